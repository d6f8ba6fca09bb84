"""What a planner should know about a plan: who is left out and why, any fault in the curve, and why there is none."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core.display.markup import clock, count, listing, number
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.case import Case, Hospital, booked_times


def earliest_injection(case: Case, hospital: Hospital) -> float:
    """With a setup at midnight, whatever the hospital's window. Infinite if the journey is too long."""
    curve = case.curve
    lag_and_bombardment = Curve(curve.breaks, curve.slopes + 1, curve.intercepts)
    return case.setup_min + lag_and_bombardment.lowest(hospital.travel)


def obstacle(case: Case, hospital: Hospital) -> str | None:
    """Why no best plan needs to serve this hospital, if that shows without solving."""
    doses = sum(hospital.orders.values())
    if not doses:
        return "it orders nothing"
    if cause := _out_of_reach(case, hospital):
        return cause
    if case.margin * doses <= hospital.cost and not case.is_required[_rows_of(case, hospital)].any():
        return (
            f"its order of {count(doses, 'dose')} brings {number(case.margin * doses)} net of material, "
            f"and the trip costs {number(hospital.cost)}"
        )
    return None


def _rows_of(case: Case, hospital: Hospital) -> NDArray[np.int64]:
    return np.flatnonzero(case.patients["hospital"] == hospital.name)


def _out_of_reach(case: Case, hospital: Hospital) -> str | None:
    earliest = earliest_injection(case, hospital)
    if math.isinf(earliest):
        longest = number(case.curve.breaks[-1])
        return (
            f"the journey takes {number(hospital.travel)} minutes, and the longest lag allowed is {longest}"
        )
    if earliest > hospital.closes + 1e-9:
        return (
            f"setup, bombardment and travel allow no injection before {clock(earliest / 60)}, "
            f"{count(earliest - hospital.closes, 'minute')} after it closes at {clock(hospital.closes / 60)}"
        )
    for name in ("cyclotrons", "runs_per_cyclotron", "run_capacity"):
        if not case.parameters[name]:
            return f"{name} is 0"
    return None


def first_possible(case: Case, hospital: Hospital, booked_from: float) -> float:
    """The first minute from `booked_from` on at which a run between the outages could supply a lone patient."""
    curve, wanted, first = case.curve, max(booked_from, hospital.opens), math.inf
    quickest = earliest_injection(case, hospital)
    shortest_run = case.setup_min + curve.lowest(hospital.travel)
    interrupted = {outage.cyclotron for outage in case.down_times}
    if len(interrupted) < case.cyclotrons:
        # One of them never stops.
        return max(wanted, quickest)
    for cyclotron in interrupted:
        for start, end in working_times(case, cyclotron):
            minute = max(wanted, start + quickest)
            if start + shortest_run <= end + 1e-9 and minute <= end + curve.breaks[-1] + 1e-9:
                first = min(first, minute)
    return first


def working_times(case: Case, cyclotron: int) -> list[tuple[float, float]]:
    """The stretches between a cyclotron's outages, in order."""
    stretches, free = [], 0.0
    for outage in sorted(outage for outage in case.down_times if outage.cyclotron == cyclotron):
        if outage.start >= free:
            stretches.append((free, outage.start))
        free = max(free, outage.end)
    if free < math.inf:
        stretches.append((free, math.inf))
    return stretches


def patient_obstacle(case: Case, patient: int) -> str | None:
    """Why no plan can serve this row of `patients`, if that shows without solving."""
    hospital = list(case.by_name.values())[case.hospital_of[patient]]
    if cause := _out_of_reach(case, hospital):
        return cause
    earliest, latest = case.booked_from[patient], case.booked_to[patient]
    booking = f"the booking of {booked_times(earliest, latest)}"
    if earliest > hospital.closes:
        late = count(earliest - hospital.closes, "minute")
        return f"{booking} is {late} after the hospital closes at {clock(hospital.closes / 60)}"
    if latest < hospital.opens:
        early = count(hospital.opens - latest, "minute")
        return f"{booking} is {early} before the hospital opens at {clock(hospital.opens / 60)}"
    first, last = first_possible(case, hospital, earliest), min(latest, hospital.closes)
    if first <= last + 1e-9:
        return None
    given = f"with {listing(case.down_times, 4)}, " if case.down_times else ""
    if math.isinf(first):
        return f"{given}no run can supply a dose that is still fit for use"
    limit = booking if latest <= hospital.closes else f"closing at {clock(hospital.closes / 60)}"
    return (
        f"{given}setup, bombardment and travel allow no injection before {clock(first / 60)}, "
        f"{count(first - last, 'minute')} too late for {limit}"
    )


def obstacles(case: Case) -> Iterator[str]:
    """What plainly rules out every plan. Without a required patient, making nothing is always one."""
    required, who = np.flatnonzero(case.is_required), case.patient_names
    for patient in required.tolist():
        if cause := patient_obstacle(case, patient):
            yield f"{who[patient]} is required, but {cause}."
    earliest, latest, at = case.booked_from, case.booked_to, case.hospital_of
    for j, k in pairwise(required[np.argsort(at[required], kind="stable")]):
        if at[j] == at[k] and (miss := earliest[j] + case.spacing[at[j]] - latest[k]) > 1e-9:
            yield (
                f"{who[j]} and {who[k]} are both required, but an injection takes "
                f"{count(case.spacing[at[j]], 'minute')}, so the second would start {count(miss, 'minute')} too late "
                f"for the booking of {booked_times(earliest[k], latest[k])}."
            )
    needed, most = case.ordered[required].sum(), case.cyclotrons * case.runs_per_cyclotron * case.run_capacity
    if needed > most > 0:
        yield (
            f"The required patients need {count(needed, 'dose')}, but all runs together yield {number(most)}: "
            f"{number(needed - most)} short."
        )


def remedies(case: Case) -> dict[str, Callable[[tuple[int, ...], float], str]]:
    """By family of the model, words for a row that is missed by some amount."""

    def moved(side: str) -> Callable[[tuple[int, ...], float], str]:
        def words(row: tuple[int, ...], minutes: float) -> str:
            booking = booked_times(case.booked_from[row], case.booked_to[row])
            who = case.patient_names[row[0]]
            return f"{who} is injected {count(minutes, 'minute')} {side} the booking of {booking}"

        return words

    def fewer(row: tuple[int, ...], doses: float) -> str:
        return (
            f"{case.patient_names[row[0]]} goes without {number(doses)} of {count(case.ordered[row], 'dose')}"
        )

    def starts_later(row: tuple[int, ...], minutes: float) -> str:
        return f"{case.down_times[row[0]]} starts {count(minutes, 'minute')} later"

    def ends_sooner(row: tuple[int, ...], minutes: float) -> str:
        outage = case.down_times[row[0]]
        if outage.end > case.horizon:
            return f"{outage} ends by {clock(math.floor(case.horizon + 1 - minutes + 1e-6) / 60)}"
        return f"{outage} ends {count(minutes, 'minute')} sooner"

    return {
        "(B1) not before the booking": moved("before"),
        "(B2) not after the booking": moved("after"),
        "(B3) every dose if required": fewer,
        "(B4) end before an outage": starts_later,
        "(B5) or start after it": ends_sooner,
    }


def notes(case: Case, plan: dict[str, pd.DataFrame]) -> list[str]:
    """Why each hospital that gets less than its order does so, and where the curve jumps or falls."""
    return [*_shortfalls(case, plan["doses"]), *_missed_bookings(case), *_curve_warnings(case)]


def _missed_bookings(case: Case) -> Iterator[str]:
    if not case.is_booked:
        return
    hospitals, who = list(case.by_name.values()), case.patient_names
    for patient in np.flatnonzero(case.ordered).tolist():
        if not obstacle(case, hospitals[case.hospital_of[patient]]) and (
            cause := patient_obstacle(case, patient)
        ):
            yield f"{who[patient]} cannot be served: {cause}."


def _curve_warnings(case: Case) -> Iterator[str]:
    curve, jumps = case.curve, case.curve.jumps()
    falls = [f"at {number(lag)}" for lag in jumps["at"][jumps["step"] < 0]]
    falls += [
        f"from {number(start)} to {number(end)}"
        for start, end, slope in zip(curve.starts, curve.ends, curve.slopes, strict=True)
        if slope < 0
    ]
    if len(jumps):
        lags = listing([number(lag) for lag in jumps["at"]])
        yield f"The bombardment curve jumps at a lag of {lags} minutes; a plan may use either value there."
    if falls:
        yield f"The curve falls {listing(falls)} minutes, where a longer lag needs less bombardment."


def _shortfalls(case: Case, doses: pd.DataFrame) -> Iterator[str]:
    given = doses.groupby("hospital")["doses"].sum()
    for name, hospital in case.by_name.items():
        ordered, got = sum(hospital.orders.values()), given.get(name, 0)
        if not got:
            yield f"{name} is not served: {obstacle(case, hospital) or _competition(case, doses)}."
        elif got < ordered - 1e-6:
            served = doses.loc[doses["hospital"] == name, "patient"].nunique()
            cause = _limit(case, hospital, served) or _competition(case, doses)
            yield f"{name} gets {number(got)} of {count(ordered, 'dose')}: {cause}."


def _limit(case: Case, hospital: Hospital, served: int) -> str | None:
    """What keeps any plan from serving more of this hospital's patients."""
    patients = sum(doses > 0 for doses in hospital.orders.values())
    batches = case.cyclotrons * case.runs_per_cyclotron * case.batches_per_run
    if served == patients:
        return None
    if served == most_injections(case, hospital):
        return f"there is time for at most {served} of its {patients} injections"
    equal = case.dose_rule == "equal"
    if served == batches and equal and all(band.spread < hospital.spacing for band in case.curve.bands()):
        return f"under the equal rule each of its {patients} patients needs a batch, and the plant makes {batches}"
    return None


def _competition(case: Case, doses: pd.DataFrame) -> str:
    runs = case.cyclotrons * case.runs_per_cyclotron
    if doses["doses"].sum() >= runs * case.run_capacity - 1e-6:
        return f"every run is full, at {count(case.run_capacity, 'dose')}"
    if case.is_booked:
        return "no plan was found that keeps the bookings and outages, and earns more with more of its doses"
    if len(doses.drop_duplicates(["cyclotron", "run"])) == runs:
        return "every run is in use, and no plan was found that earns more by fitting in more of its doses"
    return "no plan was found in which more of its doses pay for their trip, setups and bombardment"


def most_injections(case: Case, hospital: Hospital) -> int:
    """How many patients fit before the hospital closes, and before the delivery is too old."""
    patients = sum(doses > 0 for doses in hospital.orders.values())
    first = max(hospital.opens, earliest_injection(case, hospital))
    span = min(hospital.closes - first, case.curve.breaks[-1] - hospital.travel)
    if span >= (patients - 1) * hospital.spacing or not hospital.spacing:
        return patients
    return math.floor(span / hospital.spacing + 1e-9) + 1
