"""Replays a radiopharmacy plan from setup to injection. It knows the rules, and nothing of any model."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from carechain.core.display.markup import clock, count, number
from carechain.core.result import Result
from carechain.core.verification import Verification, Violation
from carechain.radiopharmacy.case import Case, booked_times

_SLACK = 1e-4
"""Minutes or doses by which a plan may miss a rule: a solver's rounding, and no more."""

_LAG_COLUMNS = ["hospital", "patient", "cyclotron", "run", "batch", "lag_min", "needed_min", "received_min"]

Objection = Callable[[str, str], None]
"""Notes a broken rule, by its name and a sentence."""


class _Batch(NamedTuple):
    release: float
    received: float


Batches = dict[tuple[int, int, int], _Batch]
Arrivals = dict[str, float]
Starts = dict[tuple[str, str], float]


def replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    """Follow every dose from its run to its patient, noting each broken rule, and price the plan."""
    violations: list[Violation] = []

    def broken(rule: str, message: str) -> None:
        violations.append(Violation(rule, message))

    doses = plan["doses"][plan["doses"]["doses"] != 0]
    batches = _produce(case, plan["runs"], plan["batches"], broken)
    delivered = _deliver(case, plan["deliveries"], broken)
    injected = _inject(case, plan["injections"], delivered, broken)
    service = _fill_orders(case, doses, injected, broken)
    lags = _follow_doses(case, doses, batches, delivered, injected, broken)
    _keep_bookings(case, service, broken)
    _avoid_outages(case, plan["runs"], batches, broken)
    sold = doses["doses"].sum()
    costs = pd.Series(
        {
            "sales": case.price * sold,
            "material": -case.material_cost * sold,
            "setups": -case.setup_cost * len(plan["runs"]),
            "bombardment": -case.bombardment_cost_per_min * plan["batches"]["bombardment_min"].sum(),
            "trips": -sum(case.by_name[name].cost for name in plan["deliveries"]["hospital"]),
        },
        dtype=float,
    )
    return Verification(violations, float(costs.sum()), costs + 0.0, {"lags": lags, "service": service})


def measures(case: Case, result: Result) -> dict[str, float]:
    """The figures of a plan that a sweep lists."""
    service = result.tables["service"]
    ordering = service[service["ordered"] > 0]
    served = int((ordering["doses"] > 0).sum())
    return {
        "bombardment_min": result.tables["batches"]["bombardment_min"].sum(),
        "runs": len(result.tables["runs"]),
        "patients": served,
        "patient_share": served / len(ordering) if len(ordering) else 1.0,
        "dose_share": ordering["doses"].sum() / ordering["ordered"].sum() if len(ordering) else 1.0,
    }


def _at(minutes: float) -> str:
    return f"minute {_amount(minutes)} ({clock(minutes / 60)})"


def _amount(value: float) -> str:
    """With enough decimals to show any miss that counts."""
    return number(value, 4).rstrip("0").rstrip(".")


def _minutes(value: float) -> str:
    return "1 minute" if _amount(value) == "1" else f"{_amount(value)} minutes"


def _produce(case: Case, runs: pd.DataFrame, table: pd.DataFrame, broken: Objection) -> Batches:
    starts = {(cyclotron, run): start for cyclotron, run, start in runs.itertuples(index=False)}
    released: dict[tuple[int, int], list[Any]] = {key: [] for key in starts}
    for cyclotron, run, *batch in table.sort_values("batch").itertuples(index=False):
        released.setdefault((cyclotron, run), []).append(batch)
    batches, free = {}, dict[int, float]()
    for (cyclotron, run), rows in sorted(released.items()):
        who = f"cyclotron {cyclotron}, run {run}"
        if not 1 <= cyclotron <= case.cyclotrons:
            broken("cyclotrons", f"{who}: the case has {count(case.cyclotrons, 'cyclotron')}")
        if not 1 <= run <= case.runs_per_cyclotron:
            broken("runs", f"{who}: a cyclotron has {count(case.runs_per_cyclotron, 'run')}")
        start = starts.get((cyclotron, run))
        if start is None:
            broken("setup", f"{who} releases a batch, but is not among the runs")
        elif start < free.get(cyclotron, 0) - _SLACK:
            before = f"the run before it ends at {_at(free[cyclotron])}" if cyclotron in free else "midnight"
            broken("run order", f"{who} starts at {_at(start)}, before {before}")
        now, received = (math.nan if start is None else start + case.setup_min), 0.0
        for batch, minutes, release in rows:
            what, ready = f"{who}, batch {batch}", now + minutes
            if not 1 <= batch <= case.batches_per_run:
                most = count(case.batches_per_run, "batch", "batches")
                broken("batches", f"{what}: a run has {most}")
            if minutes < -_SLACK:
                broken("batch time", f"{what} is bombarded for {_amount(minutes)} minutes")
            if release < ready - _SLACK:
                early = f"is released at {_at(release)}, but is not ready until {_at(ready)}"
                broken("batch time", f"{what} {early}")
            if not case.idle_in_run and release > ready + _SLACK:
                wait = f"waits {_amount(release - ready)} minutes in the cyclotron"
                broken("idle in run", f"{what} {wait}")
            now, received = release, received + minutes
            batches[cyclotron, run, batch] = _Batch(release, received)
        free[cyclotron] = max(free.get(cyclotron, 0), now)
    return batches


def _deliver(case: Case, table: pd.DataFrame, broken: Objection) -> dict[str, float]:
    for name, times in Counter(table["hospital"]).items():
        if times > 1:
            broken("one delivery", f"{name} gets {times} deliveries")
    for name, time in table.itertuples(index=False):
        hospital = case.by_name[name]
        if not hospital.opens - _SLACK <= time <= hospital.closes + _SLACK:
            window = f"{clock(hospital.opens / 60)} to {clock(hospital.closes / 60)}"
            broken("delivery window", f"{name}'s delivery at {_at(time)} is outside {window}")
    return dict(table.itertuples(index=False))


def _inject(case: Case, table: pd.DataFrame, delivered: Arrivals, broken: Objection) -> Starts:
    injected = {(name, patient): time for name, patient, time in table.itertuples(index=False)}
    for (name, patient), time in injected.items():
        hospital, what = case.by_name[name], f"{name}, patient {patient} is injected at {_at(time)}"
        if patient not in hospital.orders:
            broken("order", f"{what}, but the hospital has no such patient")
        if name not in delivered:
            broken("delivery first", f"{what}, but the hospital gets no delivery")
        elif time < delivered[name] - _SLACK:
            broken("delivery first", f"{what}, before the delivery at {_at(delivered[name])}")
        if time > hospital.closes + _SLACK:
            broken("closing time", f"{what}, after closing at {_at(hospital.closes)}")
    for name, hospital in case.by_name.items():
        served = [patient for patient in hospital.orders if (name, patient) in injected]
        for earlier, later in itertools.pairwise(served):
            apart = injected[name, later] - injected[name, earlier]
            what = f"{name}, patient {later} is injected {_amount(abs(apart))} minutes"
            if apart < -_SLACK:
                broken("injection order", f"{what} before patient {earlier}")
            elif apart < hospital.spacing - _SLACK:
                needed = f"after patient {earlier}, but an injection takes {_amount(hospital.spacing)}"
                broken("injection spacing", f"{what} {needed}")
    return injected


def _fill_orders(case: Case, doses: pd.DataFrame, injected: Starts, broken: Objection) -> pd.DataFrame:
    given: dict[tuple[str, str], float] = {}
    loads: dict[tuple[int, int], float] = {}
    for name, patient, cyclotron, run, _, amount in doses.itertuples(index=False):
        given[name, patient] = given.get((name, patient), 0) + amount
        loads[cyclotron, run] = loads.get((cyclotron, run), 0) + amount
    for (name, patient), amount in given.items():
        what = f"{name}, patient {patient} gets {_amount(amount)} doses"
        if amount > (ordered := case.by_name[name].orders.get(patient, 0)) + _SLACK:
            broken("order", f"{what}, but ordered {ordered}")
        if (name, patient) not in injected:
            broken("injection", f"{what}, but no injection")
    for name, patient in injected:
        if (name, patient) not in given:
            broken("injection", f"{name}, patient {patient} is injected, but gets no dose")
    for (cyclotron, run), load in loads.items():
        if load > case.run_capacity + _SLACK:
            over = f"yields {_amount(load)} doses, over its {case.run_capacity}"
            broken("run capacity", f"cyclotron {cyclotron}, run {run} {over}")
    service = case.patients.rename(columns={"doses": "ordered"})
    patients = list(zip(service["hospital"], service["patient"], strict=True))
    return service.assign(
        doses=[float(given.get(patient, 0)) for patient in patients],
        start_min=[injected.get(patient, math.nan) for patient in patients],
    )


def _keep_bookings(case: Case, service: pd.DataFrame, broken: Objection) -> None:
    bookings = zip(case.booked_from, case.booked_to, case.is_required, strict=True)
    for row, (earliest, latest, required) in zip(service.itertuples(), bookings, strict=True):
        who, start = f"{row.hospital}, patient {row.patient}", row.start_min
        for miss, side in ((earliest - start, "early"), (start - latest, "late")):
            # A start before midnight breaks other rules, booked or not.
            if miss > _SLACK and (booking := booked_times(earliest, latest)):
                off = f"{_minutes(miss)} too {side} for the booking of {booking}"
                broken("appointment", f"{who} is injected at {_at(start)}, {off}")
        if required and row.doses < row.ordered - _SLACK:
            short = f"gets {_amount(row.doses)} of {count(row.ordered, 'dose')}"
            broken("required", f"{who} is required, but {short}")


def _avoid_outages(case: Case, runs: pd.DataFrame, batches: Batches, broken: Objection) -> None:
    for cyclotron, run, start in runs.itertuples(index=False):
        releases = [batch.release for key, batch in batches.items() if key[:2] == (cyclotron, run)]
        end = max(releases, default=start)
        for outage in case.down_times:
            if outage.cyclotron == cyclotron and start < outage.end - _SLACK and end > outage.start + _SLACK:
                span = f"lasts from {_at(start)} to {_at(end)}"
                broken("outage", f"cyclotron {cyclotron}, run {run} {span}, and so overlaps {outage}")


def _follow_doses(
    case: Case,
    doses: pd.DataFrame,
    batches: Batches,
    delivered: Arrivals,
    injected: Starts,
    broken: Objection,
) -> pd.DataFrame:
    rows, pieces = [], list(case.bombardment.itertuples(index=False))
    for name, patient, cyclotron, run, number_in_run, amount in doses.itertuples(index=False):
        who = f"{name}, patient {patient}"
        source = f"cyclotron {cyclotron}, run {run}, batch {number_in_run}"
        if amount < 1 - _SLACK:
            broken("one dose", f"{who} gets {_amount(amount)} doses from {source}, below 1")
        if (batch := batches.get((cyclotron, run, number_in_run))) is None:
            broken("unknown batch", f"{who} gets doses from {source}, which is not made")
            continue
        arrives = batch.release + case.by_name[name].travel
        if arrives > delivered.get(name, math.inf) + _SLACK:
            late = f"cannot arrive until {_at(arrives)}, after the delivery at {_at(delivered[name])}"
            broken("travel time", f"{who}: {source} {late}")
        if (name, patient) not in injected:
            continue
        lag = injected[name, patient] - batch.release
        needed = _needed(case, pieces, lag, batch.received)
        rows.append((name, patient, cyclotron, run, number_in_run, lag, needed, batch.received))
        what = f"{who} is injected {_amount(lag)} minutes after the release of {source}"
        if math.isnan(needed):
            broken("lag", f"{what}, but the curve runs from 0 to {number(pieces[-1][0])}")
        elif _miss(case, needed, batch.received) > _SLACK:
            has = (
                f"needs {_amount(needed)} minutes of bombardment, but the batch has {_amount(batch.received)}"
            )
            broken("bombardment", f"{what}, which {has}")
    return pd.DataFrame(rows, columns=_LAG_COLUMNS)


def _needed(case: Case, pieces: list[Any], lag: float, received: float) -> float:
    """The curve at this lag, read from the table itself. At a break, the piece that suits the batch."""
    starts = [0.0, *(end for end, _, _ in pieces)]
    values = [
        slope * lag + intercept
        for start, (end, slope, intercept) in zip(starts, pieces, strict=False)
        if start - _SLACK <= lag <= end + _SLACK
    ]
    return min(values, key=lambda value: _miss(case, value, received), default=math.nan)


def _miss(case: Case, needed: float, received: float) -> float:
    return abs(needed - received) if case.dose_rule == "equal" else needed - received
