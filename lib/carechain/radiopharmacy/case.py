"""A radiopharmacy case, with its curve and its hospitals in the form that the code uses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core import case
from carechain.core.case import derived
from carechain.core.display.markup import clock, count, listing, number
from carechain.core.errors import Problem
from carechain.io.doubts import MATCH, SPACING, to_ignore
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


class Outage(NamedTuple):
    """A row of `outages`. Its `end` is infinite if it lasts for the rest of the day."""

    cyclotron: int
    start: float
    end: float

    def __str__(self) -> str:
        until = "on" if math.isinf(self.end) else f"to {clock(self.end / 60)}"
        return f"cyclotron {self.cyclotron}'s outage from {clock(self.start / 60)} {until}"


def booked_times(earliest: float, latest: float) -> str:
    """A patient's booking for a sentence, such as `09:10 to 09:30`. Empty without one."""
    if math.isinf(latest):
        return f"{clock(earliest / 60)} or later" if earliest else ""
    if not earliest:
        return f"{clock(latest / 60)} or earlier"
    return " to ".join(dict.fromkeys([clock(earliest / 60), clock(latest / 60)]))


def _next_day(minute: float) -> str:
    return f"for {clock(minute / 60)} on the next day, write {clock(minute / 60 + 24)}"


class Case(case.Case):
    """Hospitals, their patients' orders, the cyclotrons and the bombardment curve.

    Tables and parameters read as attributes, such as `case.patients` and `case.price`. The properties below
    hold the same data as arrays for a model, with the paper's symbols. Arrays by hospital and by patient
    follow the rows of those tables.
    """

    schema = SCHEMA
    _hides_unused_columns = True

    _spare = 0
    """How many cyclotrons, runs and batches `plant` keeps beyond need, for those that are already made."""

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
        yield from self._booking_problems()

    def _booking_problems(self) -> Iterator[Problem]:
        for row in np.flatnonzero(self.booked_to < self.booked_from).tolist():
            earliest, latest = self.booked_from[row], self.booked_to[row]
            cause = f"the injection may start neither before {clock(earliest / 60)} nor after {clock(latest / 60)}"
            column = "latest_min" if self._booking("latest_min")[row] == latest else "earliest_min"
            yield self.problem_at("patients", row, column, f"{cause}; {_next_day(latest)}")
        for row, (_, start, end) in enumerate(self._all_outages):
            if end <= start:
                cause = f"the outage ends at {clock(end / 60)}, but starts at {clock(start / 60)}"
                yield self.problem_at("outages", row, "to_min", f"{cause}; {_next_day(end)}")

    def own_doubts(self) -> Iterator[str]:
        for subject, doubt in self._booking_doubts():
            if not self.is_settled(*subject):
                yield f"{doubt}, or if that is right, {to_ignore(*subject)}."

    def _booking_doubts(self) -> Iterator[tuple[tuple[str, str], str]]:
        """Slips that would cost a patient the dose."""
        at, earliest, latest, who = self.hospital_of, self.booked_from, self.booked_to, self.patient_names
        closes = self.hospitals["closes_min"].to_numpy()
        outside = np.flatnonzero((earliest > closes[at]) | (latest < self.opens[at]))
        if names := [f"{who[p]} ({booked_times(earliest[p], latest[p])})" for p in outside]:
            cause = f"No plan can serve {listing(names, 4)}, booked outside the hospital's hours"
            yield ("patients", MATCH), f"{cause}. Write times as 09:30, and check opens_min and closes_min"
        clashes = []
        if np.isfinite(latest).any():
            for j, k in combinations(np.flatnonzero(self.ordered), 2):
                if (
                    at[j] == at[k]
                    and max(earliest[j], self.opens[at[j]]) + self.spacing[at[j]] > latest[k] + 1e-9
                ):
                    clashes.append((j, k))
        if clashes := [pair for pair in clashes if not np.isin(pair, outside).any()]:
            j, k = clashes[0]
            cause = (
                f"No plan can serve both {who[j]} and {who[k]}: the second must start by {clock(latest[k] / 60)}, "
                f"but follows the first by {count(self.spacing[at[j]], 'minute')} or more"
            )
            if len(clashes) > 1:
                cause += f", and so it is with {count(len(clashes) - 1, 'more pair')}"
            remedy = "Check the times, the order of the rows, injection_min and appointment_slack_min"
            yield ("patients", SPACING), f"{cause}. {remedy}"
        # A what-if may take a cyclotron away.
        if self._absent_outages and self.sources["cyclotrons"] != "set":
            yield ("outages", MATCH), f"{self._absent_outages}. Number the cyclotrons from 1"

    @property
    def _absent_outages(self) -> str:
        absent = [str(outage) for outage in self._all_outages if outage.cyclotron > self.cyclotrons]
        if not absent:
            return ""
        return f"The case has {count(self.cyclotrons, 'cyclotron')}, so {listing(absent, 3)} does nothing"

    def own_notes(self) -> Iterator[str]:
        for name, hospital in self.by_name.items():
            if self.opens.max() - hospital.closes > _HALF_A_DAY:
                yield f"{name} closes over 12 hours before another hospital opens; {_next_day(hospital.closes)}."
        if self._absent_outages and self.sources["cyclotrons"] == "set":
            yield f"{self._absent_outages}."
        if np.isfinite(self._booking("appointment")).any() and not self.appointment_slack_min:
            yield "Each injection starts at its appointment to the minute. appointment_slack_min allows some leeway."
        if self.dose_rule == "equal" and np.isfinite(self.booked_to).any():
            yield (
                "Under dose_rule=equal, patients who are booked at different times seldom can share a batch. If a dose "
                "may have more bombardment than it needs, set dose_rule to at_least."
            )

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
        for hospital, patient, doses in self.patients[["hospital", "patient", "doses"]].to_numpy().tolist():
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

        Once all are open, every patient has come and every outage has passed, a best plan need never stand still,
        so it ends before its batches could in turn.
        """
        one_batch = self.setup_min + self.most_bombardment + self.curve.breaks[-1]
        edges = [minute for outage in self.down_times for minute in outage[1:] if minute < math.inf]
        done = max(*self.opens, *self.booked_from, *edges) + math.prod(self.plant) * one_batch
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
    def patient_names(self) -> list[str]:
        """Each patient for a sentence, such as `Parsa's patient 2`."""
        return [f"{row.hospital}'s patient {row.patient}" for row in self.patients.itertuples()]

    def _booking(self, column: str) -> Floats:
        """A column of `patients`, or NaN where a user's own rule has its name."""
        rows = self._tables["patients"]
        if f"patients.{column}" in self.schema.taken:
            return np.full(len(rows), np.nan)
        return rows[column].to_numpy(float)

    @derived
    def booked_from(self) -> Floats:
        """EA: the minute before which the injection may not start, by patient. It is 0 without a booking."""
        early = self._booking("appointment") - self.appointment_slack_min
        return np.fmax(np.fmax(early, self._booking("earliest_min")), 0)

    @derived
    def booked_to(self) -> Floats:
        """LA: the minute by which the injection starts, by patient. It is infinite without a booking."""
        late = self._booking("appointment") + self.appointment_slack_min
        return np.fmin(np.fmin(late, self._booking("latest_min")), np.inf)

    @derived
    def is_required(self) -> NDArray[np.bool_]:
        """By patient, whether the whole order must be filled."""
        return (self._booking("required") == 1) & (self.ordered > 0)

    @property
    def _all_outages(self) -> list[Outage]:
        if "outages" in self.schema.taken:
            return []
        rows = self._tables["outages"][["cyclotron", "from_min", "to_min"]].itertuples(index=False)
        return [Outage(int(number), start, end if end <= WEEK else math.inf) for number, start, end in rows]

    @derived
    def down_times(self) -> list[Outage]:
        """The outages of the case's cyclotrons, each with its `cyclotron`, `start` and `end`."""
        return [outage for outage in self._all_outages if outage.cyclotron <= self.cyclotrons]

    @property
    def is_booked(self) -> bool:
        """Whether the day has a booked time, a required patient or an outage."""
        has_times = self.booked_from.any() or np.isfinite(self.booked_to).any()
        return bool(has_times or self.is_required.any() or self.down_times)

    @derived
    def plant(self) -> tuple[int, int, int]:
        """Cyclotrons, runs and batches, without those that no best plan needs, and at least one of each.

        Doses can be moved until each patient is linked to at most one run that is not full, and takes from
        one batch of any run. With outages the cyclotrons differ, so any one of them may have to make every run.
        """
        patients = max(int((self.ordered > 0).sum()), 1) + self._spare
        runs = patients + int(self.ordered.sum()) // max(self.run_capacity, 1)
        last_down = max((outage.cyclotron for outage in self.down_times), default=0)
        cyclotrons = max(min(self.cyclotrons, last_down + runs), 1)
        if not last_down:
            runs -= cyclotrons - 1
        return cyclotrons, max(min(self.runs_per_cyclotron, runs), 1), min(self.batches_per_run, patients)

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
