"""Planning again when a cyclotron fails, and what that means for each patient."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from carechain.core import solving
from carechain.core.definition import deferred
from carechain.core.display.markup import NO_MATH, clock, count, listing
from carechain.core.errors import InputError, SolverError
from carechain.core.result import Draft, Result
from carechain.core.solvers.options import Options
from carechain.io.files.sources import Source
from carechain.io.reading.parameters import read_settings
from carechain.io.schema import Field
from carechain.radiopharmacy.booking.past import Past, Plan, runs_of
from carechain.radiopharmacy.booking.sheets import Change, DaySheets, checked
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.schema import WEEK
from carechain.radiopharmacy.study import STUDY

_ARGUMENTS = (
    Field("now", "clock_min", "", maximum=WEEK),
    Field("failed", "whole", "", minimum=1),
    Field("until", "clock_min", "", optional=True, maximum=WEEK),
    Field("delay_min", "number", "", "minutes", maximum=WEEK),
)
_SHORT = 1e-4  # doses
_rescue = deferred("carechain.radiopharmacy.booking.rescue", "Rescue")


@dataclass(frozen=True, eq=False)
class Replan:
    """The day after a cyclotron has failed. It shows as the pharmacy's own page.

    Attributes
    ----------
    case : Case
        With the outage and any delay. A patient whose order can no longer be filled is not `required` in it.
        Give it with `result` to `replan` if something else fails.
    result : Result
        The whole day, its past included. It is `optimal` if no plan is better in the order of `replan`'s aims.
    patients : pandas.DataFrame
        A row for each patient whom the earlier plan served: `hospital`, `patient`, `required`, the earlier
        `was_min` and `was_doses`, the new `start_min` and `doses`, and the `outcome`. That is `injected` (already),
        `unchanged`, `moved`, `fewer doses`, `moved, fewer doses` or `cancelled`.
    now : float
        The minute of the failure.
    sheets : DaySheets
        The new pages to print, each with its changes first.
    """

    case: Case
    result: Result
    patients: pd.DataFrame
    now: float
    sheets: DaySheets

    @property
    def to_ring(self) -> pd.DataFrame:
        """The rows of `patients` whose time or doses change: the required first, and then by their earlier time."""
        return _to_ring(self.patients)

    def headline(self) -> str:
        """The failure, and whom it costs what, in a few sentences."""
        return self.sheets.headline()

    def __repr__(self) -> str:
        return repr(self.sheets)

    def _repr_html_(self) -> str:
        return f'<div class="{NO_MATH}">{self.sheets._pages()[0].html(level=3)}</div>'


def replan(
    case: Case,
    plan: Result | Source,
    now: float | str | dt.time,
    *,
    failed: int,
    until: float | str | dt.time | None = None,
    delay_min: float = 0,
    solver: str | None = None,
    time_limit: float | None = 60,
) -> Replan:
    """Plan the rest of the day when a cyclotron fails, keeping all that has been made, sent or injected.

    The run that the failure interrupts loses what it has not released. Only patients of the earlier plan are served.
    The aims are, in order: the most required patients in full, the most others in full, the most doses, the fewest
    minutes by which injections move, and the most profit.

    Parameters
    ----------
    case : Case
        The day as it was planned.
    plan : Result, dict of DataFrame or path
        The plan that has been followed until now. It must keep the case's rules.
    now : str, time or float
        When the cyclotron stops, such as `"07:00"`, or minutes from midnight.
    failed : int
        The cyclotron's number in the plan.
    until : str, time or float, optional
        When it works again. By default it is out for the rest of the day.
    delay_min : float
        How long after the end of their booking patients may be asked to wait.
    solver, time_limit
        As for `solve`.

    Returns
    -------
    Replan
        The new plan, whom to ring, and the pages to print. A required patient who cannot be served is named there,
        and does not make the day infeasible.

    Raises
    ------
    InputError
        For a plan that breaks the case's rules, or a time or cyclotron that cannot be.
    SolverError
        If the time limit comes before any plan.
    """
    STUDY.require_case(case)
    if type(case) is not Case:
        raise InputError(
            "replan knows only the study's own rules, so it could break those that your Case adds"
        )
    given = {"now": now, "failed": failed, "until": until, "delay_min": delay_min}
    minute, failed, back, delay = (read_settings(_ARGUMENTS, given)[name] for name in given)
    if failed > case.cyclotrons:
        raise InputError(
            f"cyclotron {failed} cannot fail: the case has {count(case.cyclotrons, 'cyclotron')}"
        )
    if back is not None and back <= minute:
        raise InputError(f"until, {clock(back / 60)}, must be after now, {clock(minute / 60)}")
    past = Past(case, _renumbered(checked(case, plan)[0]), minute, failed)
    outage = pd.DataFrame([(failed, minute, back)], columns=["cyclotron", "from_min", "to_min"], dtype=float)
    after = _delayed(case.replace(outages=pd.concat([case.outages, outage])), delay)
    request = solving.request_of(STUDY, "fast", solver, time_limit)
    result = solving.solve(_Replanning(STUDY, _without_the_lost(after, None), request, after, past))
    if not result.has_plan:
        raise SolverError("the time limit came before any new plan was found: give a longer one")
    tables = after.read_plan(result.tables)
    if broken := past.violations(tables):
        raise SolverError(f"the new plan does not keep what has happened: {listing(broken)}")
    after, patients = _without_the_lost(after, tables), _outcomes(past, tables)
    change = Change(minute, _what_happened(past, tables, back, patients), patients, _to_ring(patients), case)
    return Replan(after, result, patients, minute, DaySheets._of(after, result, change))


@dataclass(frozen=True, eq=False)
class _Replanning(solving.Task):
    """Its `case` has no required patient, for whom the study would find obstacles. `wanted` has them."""

    wanted: Case
    past: Past

    is_cached = False

    def run(self, options: Options) -> solving.Found:
        case = self.wanted
        tables, is_proven = _rescue(case, self.past).solve(options)
        solver = options.solver or "highs"
        if not tables:
            return solving.Found([(case, Draft("no_solution", solver))])
        case = _without_the_lost(case, tables)
        # A table that was replaced has lost the notes on how it was read.
        notes = [
            note for note in self.past.case.notes if note not in self.case.notes and note.startswith("In ")
        ]
        draft = Draft("feasible", solver, tables, notes=notes, cut_short=not is_proven)
        if is_proven:
            draft.status, draft.bound = "optimal", solving.verified(self.study, case, tables).objective
        return solving.Found([(case, draft)])


def _renumbered(plan: Plan) -> Plan:
    """A plan that was edited by hand may skip a run's or a batch's number."""
    runs = plan["runs"].assign(new_run=plan["runs"].groupby("cyclotron")["run"].rank().astype(int))
    places = plan["batches"].groupby(["cyclotron", "run"])["batch"].rank().astype(int)
    batches = plan["batches"].assign(new_batch=places).merge(runs[["cyclotron", "run", "new_run"]])
    doses = plan["doses"].merge(batches[["cyclotron", "run", "batch", "new_run", "new_batch"]])
    tables = dict(plan)
    for name, rows in {"runs": runs, "batches": batches, "doses": doses[doses["doses"] > 0]}.items():
        numbers = {column: rows[f"new_{column}"] for column in ("run", "batch") if column in rows}
        tables[name] = rows.assign(**numbers)[plan[name].columns]
    return tables


def _delayed(case: Case, minutes: float) -> Case:
    if not minutes:
        return case
    latest = np.where(np.isinf(case.booked_to), np.nan, np.minimum(case.booked_to + minutes, WEEK))
    earliest = np.where(case.booked_from > 0, case.booked_from, np.nan)
    patients = case.patients.drop(columns="appointment", errors="ignore")
    return case.replace(patients=patients.assign(earliest_min=earliest, latest_min=latest))


def _service(case: Case, plan: Plan) -> pd.DataFrame:
    """By row of `patients`, the `start_min` and the `doses`."""
    doses = plan["doses"].groupby(["hospital", "patient"], as_index=False)["doses"].sum()
    served = plan["injections"].merge(doses).astype({"hospital": "str", "patient": "str"})
    return case.patients[["hospital", "patient"]].merge(served, how="left").fillna({"doses": 0.0})


def _without_the_lost(case: Case, plan: Plan | None) -> Case:
    """The case in which only those are still required whose order the plan fills."""
    doses = _service(case, plan)["doses"].to_numpy() if plan else np.zeros(len(case.ordered))
    is_whole = doses >= case.ordered - _SHORT
    if is_whole[case.is_required].all():
        return case
    return case.replace(patients=case.patients.assign(required=case.is_required & is_whole))


def _outcomes(past: Past, new: Plan) -> pd.DataFrame:
    was, now = _service(past.case, past.plan), _service(past.case, new)
    rows = was.rename(columns={"start_min": "was_min", "doses": "was_doses"})
    rows.insert(2, "required", past.case.is_required)
    rows = rows.assign(start_min=now["start_min"], doses=now["doses"])[was["doses"] > 0]
    # The pages give whole minutes.
    moved = rows["start_min"].round() != rows["was_min"].round()
    fewer = rows["doses"] < rows["was_doses"] - _SHORT
    outcomes = {
        "cancelled": rows["doses"] == 0,
        "moved, fewer doses": moved & fewer,
        "moved": moved,
        "fewer doses": fewer,
        "injected": rows["was_min"] < past.now,
    }
    return rows.assign(outcome=np.select(list(outcomes.values()), list(outcomes), "unchanged")).reset_index(
        drop=True
    )


def _to_ring(patients: pd.DataFrame) -> pd.DataFrame:
    rows = patients[~patients["outcome"].isin(["injected", "unchanged"])]
    return rows.sort_values(["required", "was_min"], ascending=[False, True]).reset_index(drop=True)


def _what_happened(past: Past, new: Plan, back: float | None, patients: pd.DataFrame) -> list[str]:
    """The failure, the required patients whom it costs a dose, the count of each outcome, and what is wasted."""
    until = "for the rest of the day" if back is None else f"until {clock(back / 60)}"
    sentences = [f"Cyclotron {past.failed} failed at {clock(past.now / 60)}, and is out {until}."]
    lost = patients[patients["required"] & (patients["doses"] < patients["was_doses"] - _SHORT)]
    if names := [f"{row.hospital}'s patient {row.patient}" for row in lost.itertuples()]:
        sentences.append(f"REQUIRED, but no longer served in full: {listing(names, len(names))}.")
    served, calls = int((patients["doses"] > 0).sum()), len(_to_ring(patients))
    sentences.append(
        f"The new plan serves {served} of the {count(len(patients), 'patient')} who were planned. "
        + (f"Ring {count(calls, 'patient')}." if calls else "Nobody need be rung.")
    )
    runs = runs_of(new)
    for key, run in past.begun.items():
        beam = run.beam - sum(batch.added for batch in runs[key].batches)
        who = "Cyclotron {}, run {}".format(*key)
        unpriced = (
            f" The profit leaves out its {count(round(beam), 'wasted minute')} of beam." if beam >= 1 else ""
        )
        if run.lost:
            sentences.append(f"{who} was interrupted, and loses {count(run.lost, 'dose')}.{unpriced}")
        elif run.goes_on and len(runs[key].batches) == len(run.released):
            sentences.append(f"{who} is no longer needed: stop it.{unpriced}")
    return sentences
