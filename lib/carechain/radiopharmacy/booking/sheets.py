"""A day's pages to print: the production sheet, and a list for each hospital with none but its own patients."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from carechain.core.display.markup import NO_MATH, clock, count, listing, number
from carechain.core.display.pages import Folder, Page, Section
from carechain.core.errors import InputError
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.io.files.sources import Source
from carechain.radiopharmacy.case import Case, booked_times
from carechain.radiopharmacy.diagnose import patient_obstacle
from carechain.radiopharmacy.study import STUDY

_FOLDER = Folder("sheets", "Hospital")
_BATCH = ["cyclotron", "run", "batch"]
_SHORT = 1e-4  # doses
_LEFT_OUT = (
    "The plan counts doses of one size, and does not work out a patient's activity: measure each dose before it is "
    "given. It has no time for synthesis, quality control or release unless the travel time includes them, and no "
    "allowance for traffic."
)
_IF_LATE = (
    "Each dose is made for its time. If an injection will be late, ask the pharmacy whether the dose will do."
)


class Change(NamedTuple):
    """What the pages of a new plan say of the failure. The tables are those of `Replan`."""

    now: float
    sentences: Sequence[str]
    patients: pd.DataFrame
    to_ring: pd.DataFrame
    earlier: Case
    """The day as it was booked, before any delay, and with all who are required."""


def checked(case: Case, plan: Result | Source) -> tuple[dict[str, pd.DataFrame], Verification]:
    """A plan's tables and their replay. Nobody may work from a plan that breaks a rule."""
    STUDY.require_case(case)
    if isinstance(plan, Result) and not plan.has_plan:
        raise InputError(f"there is no plan: the status is {plan.status}")
    tables = case.read_plan(plan.tables if isinstance(plan, Result) else plan)
    check = STUDY.replay(case, tables)
    if not check.ok:
        raise InputError(f"the plan breaks the case's rules: {listing(check.violations, 3)}")
    return tables, check


def day_sheets(case: Case, plan: Result | Source) -> "DaySheets":
    """The production sheet and each hospital's list, to read, print or save.

    Parameters
    ----------
    case : Case
        The day.
    plan : Result, dict of DataFrame or path
        Its plan. One that breaks a rule raises `InputError`.

    Returns
    -------
    DaySheets
        Each page first names the patients who are not served.
    """
    return DaySheets._of(case, plan, None)


@dataclass(frozen=True, eq=False, repr=False)
class DaySheets:
    """A verified plan as pages to print. Times in the tables are minutes from midnight.

    Attributes
    ----------
    production : pandas.DataFrame
        A row for each batch: its `cyclotron`, `run` and `batch`, the run's `start_min`, the `bombardment_min` added
        for it, its `release_min` and its `doses`.
    deliveries : pandas.DataFrame
        A row for each `hospital` that is served: when its doses leave (`dispatch_min`) and arrive (`delivery_min`),
        and their `batches` in words.
    patients : pandas.DataFrame
        A row for each `patient` who ordered: the `hospital`, whether `required`, the time `booked` in words, the
        doses `ordered`, the `start_min`, the `doses`, their `batches` in words, and `why` there are fewer.
    doubts, notes : list of str
        Those of the plan. They may name anyone, so they are only on the production sheet.
    """

    production: pd.DataFrame
    deliveries: pd.DataFrame
    patients: pd.DataFrame
    doubts: list[str]
    notes: list[str]
    _outages: list[str]
    _change: Change | None

    @classmethod
    def _of(cls, case: Case, plan: Result | Source, change: Change | None) -> "DaySheets":
        tables, check = checked(case, plan)
        doses = tables["doses"][tables["doses"]["doses"] > 0]
        loads = doses.groupby(_BATCH, as_index=False)["doses"].sum()
        made = tables["runs"].merge(tables["batches"]).merge(loads, how="left").fillna({"doses": 0})
        trips = tables["deliveries"]
        trips = trips.assign(
            dispatch_min=trips["delivery_min"] - [case.by_name[name].travel for name in trips["hospital"]],
            batches=[_in_words(case, doses[doses["hospital"] == name]) for name in trips["hospital"]],
        )
        doubts, notes = case.doubts, case.notes
        if isinstance(plan, Result):
            doubts, notes = plan.doubts, [note for note in plan.notes if note not in plan._routine_notes]
            if plan.status != "optimal":
                notes.insert(0, "The search stopped at its limit, so a plan that does better may exist.")
        return cls(
            made[[*_BATCH, "start_min", "bombardment_min", "release_min", "doses"]],
            trips[["hospital", "dispatch_min", "delivery_min", "batches"]].sort_values("dispatch_min"),
            _patients(case, check.tables["service"], doses, change),
            list(doubts),
            list(notes),
            [str(outage) for outage in case.down_times],
            change,
        )

    def headline(self) -> str:
        """Who is served and who is not, in a few sentences."""
        if self._change:
            return " ".join(self._change.sentences)
        return _tally(self.patients)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write `sheets.html`, to print, and `sheets.xlsx`: the production sheet, and then each hospital's list.

        The folder `to-send` has each hospital's list alone, in both forms. An earlier save is replaced whole.

        Parameters
        ----------
        overwrite : bool
            Replace files that carechain did not write, or that were edited since. Without it they raise `InputError`.
        """
        own, *lists = self._pages()
        return _FOLDER.save(own, lists, folder, overwrite=overwrite)

    def _pages(self) -> list[Page]:
        own = Page("Production", self._title("Production sheet"), list(self._for_the_pharmacy()), self.doubts)
        lists = [
            Page(name, self._title(f"F-18 list for {name}"), list(self._for_hospital(name)))
            for name in self.patients["hospital"].unique()
        ]
        return [own, *lists]

    def _title(self, words: str) -> str:
        return f"{words}, CHANGED at {_time(self._change.now)}" if self._change else words

    def _for_the_pharmacy(self) -> Iterator[Section]:
        """What could harm a patient comes first."""
        opening = self._change.sentences if self._change else [self.headline()]
        yield Section(
            "", [*opening, "This page names the patients of every hospital, so keep it in the pharmacy."]
        )
        if self._change:
            yield _calls("Ring now", self._change.to_ring)
        yield _missed(self.patients, ["hospital", "patient", "required", "booked", "ordered", "doses", "why"])
        made = self.production
        rows = made[_BATCH].assign(
            **{
                "setup starts": made["start_min"].map(_time),
                "beam on": (made["release_min"] - made["bombardment_min"]).map(_time),
                # Rounding down would leave a dose short.
                "beam (min)": np.ceil(10 * made["bombardment_min"] - 1e-3) / 10,
                "release": made["release_min"].map(_time),
                "doses": made["doses"],
            }
        )
        trips = self.deliveries
        sent = trips[["hospital"]].assign(
            leaves=trips["dispatch_min"].map(_time),
            arrives=trips["delivery_min"].map(_time),
            doses=trips["batches"],
        )
        if self._change:
            now = self._change.now
            rows["state"] = np.select(
                [made["release_min"] <= now + 1e-4, made["start_min"] < now - 1e-4],
                ["made", "under way"],
                "to make",
            )
            sent["state"] = np.where(trips["dispatch_min"] < now - 1e-4, "sent", "to send")
        down = [f"No run overlaps {listing(self._outages, len(self._outages))}."] if self._outages else []
        yield Section("Batches", down if len(made) else ["None."], rows, {"beam (min)": 1})
        yield Section("Deliveries", [] if len(trips) else ["None."], sent)
        yield Section("What the plan leaves out", [_LEFT_OUT])
        if self.notes:
            yield Section("Notes", self.notes)

    def _for_hospital(self, name: str) -> Iterator[Section]:
        own = self.patients[self.patients["hospital"] == name]
        arrivals = self.deliveries.loc[self.deliveries["hospital"] == name, "delivery_min"]
        opening = [f"The delivery arrives at {_time(minute)}." for minute in arrivals] or [
            "There is NO delivery."
        ]
        if self.doubts:
            opening.insert(
                0, "The pharmacy has doubts to settle about this plan. Confirm it with them before you act."
            )
        if self._change:
            opening.insert(0, "A cyclotron has failed. This list replaces the earlier one.")
        yield Section("", [*opening, _tally(own)])
        if self._change:
            calls = self._change.to_ring
            yield _calls("Tell these patients", calls[calls["hospital"] == name].drop(columns="hospital"))
        yield _missed(own, ["patient", "required", "booked", "ordered", "doses"])
        if len(served := own[own["doses"] > 0]):
            rows = served.assign(time=served["start_min"].map(_time), **{"from": served["batches"]})
            columns = ["time", "patient", "booked", "doses", "from"]
            yield Section(
                "Injections", [_IF_LATE], _filled(rows.sort_values("start_min", kind="stable")[columns])
            )
        yield Section("What the plan leaves out", [_LEFT_OUT])

    def __repr__(self) -> str:
        return self._pages()[0].text(most_rows=60)

    def _repr_html_(self) -> str:
        return f'<div class="{NO_MATH}">{"".join(page.html(level=3) for page in self._pages())}</div>'


def _patients(case: Case, service: pd.DataFrame, doses: pd.DataFrame, change: Change | None) -> pd.DataFrame:
    keys = list(zip(service["hospital"], service["patient"], strict=True))
    given = dict(iter(doses.groupby(["hospital", "patient"])))
    booked, promised = case, {}
    if change:
        booked = change.earlier
        promised = change.patients.set_index(["hospital", "patient"])["was_doses"].to_dict()

    def why(at: int) -> str:
        got = service["doses"].iloc[at]
        if got >= case.ordered[at] - _SHORT:
            return ""
        if change:
            return "the failure" if got < promised.get(keys[at], 0) - _SHORT else "as in the earlier plan"
        return patient_obstacle(case, at) or "the plan has no room for them, or earns more without"

    rows = service[["hospital", "patient"]].assign(
        required=booked.is_required,
        booked=list(map(booked_times, booked.booked_from, booked.booked_to)),
        ordered=service["ordered"],
        start_min=service["start_min"],
        doses=service["doses"],
        batches=[_in_words(case, given[key]) if key in given else "" for key in keys],
        why=[why(at) for at in range(len(keys))],
    )
    return rows[rows["ordered"] > 0].reset_index(drop=True)


def _in_words(case: Case, doses: pd.DataFrame) -> str:
    """Such as `4 from cyclotron 1, run 2`."""
    parts = []
    for key, amount in doses.groupby(_BATCH)["doses"].sum().to_dict().items():
        source = "cyclotron {}, run {}, batch {}" if case.batches_per_run > 1 else "cyclotron {}, run {}"
        parts.append(f"{number(amount)} from {source.format(*key)}")
    return "; ".join(parts)


def _time(minutes: Any) -> str:
    return "" if pd.isna(minutes) else clock(minutes / 60)


def _tally(patients: pd.DataFrame) -> str:
    served, whole = int((patients["doses"] > 0).sum()), int((patients["why"] == "").sum())
    words = f"The plan serves {served} of {count(len(patients), 'patient')}"
    if served > whole:
        words += f", {served - whole} of them only in part"
    return f"{words}."


def _missed(patients: pd.DataFrame, columns: list[str]) -> Section:
    rows = patients[patients["why"] != ""][columns].rename(columns={"doses": "gets"})
    if rows.empty:
        return Section("NOT served", ["Nobody: every order is filled."])
    return Section("NOT served, or only in part", [], _filled(rows))


def _calls(heading: str, calls: pd.DataFrame) -> Section:
    if calls.empty:
        return Section(heading, ["Nobody: no time or dose changes."])
    doses = [f"{number(new)} of {number(old)}" for new, old in calls[["doses", "was_doses"]].to_numpy()]
    rows = calls.filter(["hospital", "patient", "required"]).assign(
        change=calls["outcome"].replace("cancelled", "CANCELLED"),
        was=calls["was_min"].map(_time),
        now=calls["start_min"].map(_time),
        doses=doses,
    )
    return Section(heading, [], _filled(rows))


def _filled(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that say nothing."""
    return rows.drop(
        columns=[name for name in ("required", "booked", "now") if name in rows and not rows[name].any()]
    )
