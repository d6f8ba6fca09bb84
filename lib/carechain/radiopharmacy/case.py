"""A radiopharmacy case, with its curve and its hospitals in the form that the code uses."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from carechain.core import case
from carechain.core.errors import Problem
from carechain.core.markup import clock, number
from carechain.core.names import quoted
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.schema import SCHEMA

_MOST_PIECES = 1000
_LONGEST_BOMBARDMENT = 1e6


@dataclass(frozen=True)
class Hospital:
    """A row of `hospitals` with the case's factors applied, and its orders in the listed order."""

    name: str
    travel: float
    cost: float
    opens: float
    closes: float
    spacing: float
    orders: dict[str, int]


class Case(case.Case):
    """Hospitals, their patients' orders, the cyclotrons and the bombardment curve."""

    schema = SCHEMA

    def _check(self) -> Iterator[Problem]:
        for row, hospital in enumerate(self._hospitals.values()):
            if hospital.closes < hospital.opens:
                closes, opens = (f"{number(t)} ({clock(t / 60)})" for t in (hospital.closes, hospital.opens))
                cause = f"{quoted(hospital.name)} closes at {closes}, before it opens at {opens}"
                yield self._problem("hospitals", row, "closes_min", cause)
        if (pieces := len(self.bombardment)) > _MOST_PIECES:
            cause = f"has {pieces:,} pieces, past the limit of {_MOST_PIECES:,}; fit it with fewer"
            yield self._problem("bombardment", None, None, cause)
        start = 0.0
        for row, end, slope, intercept in self.bombardment.itertuples():
            (least, lag), (most, _) = sorted((slope * lag + intercept, lag) for lag in (start, end))
            if end <= start:
                cause = f"'{end:g}' must be above the {start:g} at which the piece before it ends"
                yield self._problem("bombardment", row, "lag_to_min", cause)
            elif least < -1e-9:
                cause = f"the piece gives {number(least)} minutes of bombardment at a lag of {lag:g}, below 0"
                yield self._problem("bombardment", row, "intercept", cause)
            elif most > _LONGEST_BOMBARDMENT:
                cause = (
                    f"the piece reaches {number(most)} minutes, past the limit of {_LONGEST_BOMBARDMENT:,.0f}"
                )
                yield self._problem("bombardment", row, "slope", cause)
            start = end

    @cached_property
    def curve(self) -> Curve:
        """Minutes of bombardment by minutes of lag."""
        pieces = self.bombardment
        return Curve([0, *pieces["lag_to_min"]], pieces["slope"], pieces["intercept"])

    @property
    def _margin(self) -> float:
        return self.price - self.material_cost

    @cached_property
    def _hospitals(self) -> dict[str, Hospital]:
        found = {
            row.hospital: Hospital(
                row.hospital,
                row.travel_min * self.travel_time_factor,
                row.travel_cost * self.travel_cost_factor,
                row.opens_min,
                row.closes_min,
                row.injection_min * self.injection_time_factor,
                {},
            )
            for row in self.hospitals.itertuples()
        }
        for hospital, patient, doses in self.patients.itertuples(index=False):
            found[hospital].orders[patient] = doses
        return found
