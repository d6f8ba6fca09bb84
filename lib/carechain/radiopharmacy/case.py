"""A radiopharmacy case, with its curve and its hospitals in the form that the code uses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core import case
from carechain.core.case import derived
from carechain.core.display.markup import clock, number
from carechain.core.errors import Problem
from carechain.io.names import quoted
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.schema import SCHEMA, WEEK

_MOST_PIECES = 1000
_LONGEST_BOMBARDMENT = 1e6
_HALF_A_DAY = 720

Floats = NDArray[np.float64]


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


def _next_day(minute: float) -> str:
    return f"for {clock(minute / 60)} on the next day, write {clock(minute / 60 + 24)}"


class Case(case.Case):
    """Hospitals, their patients' orders, the cyclotrons and the bombardment curve.

    Tables and parameters read as attributes, such as `case.patients` and `case.price`. The properties below
    hold the same data as arrays for a model, with the paper's symbols. Arrays by hospital and by patient
    follow the rows of those tables.
    """

    schema = SCHEMA

    def own_problems(self) -> Iterator[Problem]:
        for row, hospital in enumerate(self.by_name.values()):
            if hospital.closes < hospital.opens:
                closes, opens = (f"{number(t)} ({clock(t / 60)})" for t in (hospital.closes, hospital.opens))
                cause = f"{quoted(hospital.name)} closes at {closes}, before it opens at {opens}"
                yield self.problem_at(
                    "hospitals", row, "closes_min", f"{cause}; {_next_day(hospital.closes)}"
                )
            elif hospital.closes > WEEK and set(f"{hospital.closes:.0f}") != {"9"}:
                cause = f"'{hospital.closes:.0f}' is past the limit of {WEEK:,}; for no limit write 999999999"
                yield self.problem_at("hospitals", row, "closes_min", cause)
        if (pieces := len(self.bombardment)) > _MOST_PIECES:
            cause = f"has {pieces:,} pieces, past the limit of {_MOST_PIECES:,}; fit it with fewer"
            yield self.problem_at("bombardment", None, None, cause)
        start = 0.0
        for row, end, slope, intercept in self.bombardment.itertuples():
            (least, lag), (most, _) = sorted((slope * lag + intercept, lag) for lag in (start, end))
            if end <= start:
                cause = f"'{end:g}' must be above the {start:g} at which the piece before it ends"
                yield self.problem_at("bombardment", row, "lag_to_min", cause)
            elif least < -1e-9:
                cause = f"the piece gives {number(least)} minutes of bombardment at a lag of {lag:g}, below 0"
                yield self.problem_at("bombardment", row, "intercept", cause)
            elif most > _LONGEST_BOMBARDMENT:
                cause = f"it reaches {number(most)} minutes, past the limit of {_LONGEST_BOMBARDMENT:,.0f}"
                yield self.problem_at("bombardment", row, "slope", cause)
            start = end

    def own_notes(self) -> Iterator[str]:
        for name, hospital in self.by_name.items():
            if self.opens.max() - hospital.closes > _HALF_A_DAY:
                yield f"{name} closes over 12 hours before another hospital opens; {_next_day(hospital.closes)}."

    @derived
    def curve(self) -> Curve:
        """Minutes of bombardment by minutes of lag."""
        pieces = self.bombardment
        return Curve([0, *pieces["lag_to_min"]], pieces["slope"], pieces["intercept"])

    @property
    def margin(self) -> float:
        """P - MC: what a dose brings, net of material."""
        return self.price - self.material_cost

    @derived
    def by_name(self) -> dict[str, Hospital]:
        """Each hospital with its orders."""
        columns = (self.travel, self.trip_cost, self.opens, self.hospitals["closes_min"], self.spacing)
        rows = zip(self.hospitals["hospital"], *(column.tolist() for column in columns), strict=True)
        found = {row[0]: Hospital(*row, orders={}) for row in rows}  # type: ignore[misc]
        for hospital, patient, doses in self.patients.itertuples(index=False):
            found[hospital].orders[patient] = doses
        return found

    @derived
    def travel(self) -> Floats:
        """TrT: the minutes of the journey, with `travel_time_factor`, by hospital."""
        return self.hospitals["travel_min"].to_numpy(float) * self.travel_time_factor

    @derived
    def trip_cost(self) -> Floats:
        """TrC: the cost of the delivery, with `travel_cost_factor`, by hospital."""
        return self.hospitals["travel_cost"].to_numpy(float) * self.travel_cost_factor

    @derived
    def spacing(self) -> Floats:
        """ID: the minutes from one injection to the next, with `injection_time_factor`, by hospital."""
        return self.hospitals["injection_min"].to_numpy(float) * self.injection_time_factor

    @derived
    def opens(self) -> Floats:
        """ET: the minute of the earliest delivery, by hospital."""
        return self.hospitals["opens_min"].to_numpy(float)

    @derived
    def closes(self) -> Floats:
        """LT: the minute of the latest injection, by hospital, cut down where it stands for "no limit".

        Once all are open, a best plan need never stand still, so it ends before its batches could in turn.
        """
        one_batch = self.setup_min + self.most_bombardment + self.curve.breaks[-1]
        done = self.opens.max() + math.prod(self.plant) * one_batch
        return np.minimum(self.hospitals["closes_min"].to_numpy(float), done)

    @property
    def horizon(self) -> float:
        """The minute by which everything is done."""
        return float(self.closes.max())

    @property
    def most_bombardment(self) -> float:
        """The curve's highest value."""
        return max(*self.curve.start_values, *self.curve.end_values)

    @derived
    def ordered(self) -> Floats:
        """D: the doses ordered, by patient."""
        return self.patients["doses"].to_numpy(float)

    @derived
    def hospital_of(self) -> NDArray[np.int64]:
        """Each patient's hospital, as a row of `hospitals`."""
        return pd.Index(self.hospitals["hospital"]).get_indexer(self.patients["hospital"])

    @derived
    def plant(self) -> tuple[int, int, int]:
        """Cyclotrons, runs and batches, without those that no best plan needs, and at least one of each.

        Doses can be moved until each patient is linked to at most one run that is not full, and takes from
        one batch of any run.
        """
        patients = max(int((self.ordered > 0).sum()), 1)
        runs = patients + int(self.ordered.sum()) // max(self.run_capacity, 1)
        cyclotrons, batches = max(min(self.cyclotrons, runs), 1), min(self.batches_per_run, patients)
        return cyclotrons, max(min(self.runs_per_cyclotron, runs - cyclotrons + 1), 1), batches

    @derived
    def batch_index(self) -> NDArray[np.int64]:
        """Each batch's number b, by cyclotron, run and place in the run."""
        return np.arange(math.prod(self.plant)).reshape(self.plant)

    @derived
    def in_run(self) -> Floats:
        """By run and batch, 1 if the batch is in the run: `in_run @ x` sums each run's batches."""
        return np.kron(np.eye(math.prod(self.plant[:2])), np.ones(self.plant[2])).astype(float)

    @derived
    def so_far(self) -> Floats:
        """By batch and batch: `so_far @ x` sums, for each batch, itself and those before it in its run."""
        return np.tril(self.in_run.T @ self.in_run)
