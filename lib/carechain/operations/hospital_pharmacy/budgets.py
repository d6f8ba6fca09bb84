"""A history's budgets, as they stand in the first week that is planned or replayed."""

from collections.abc import Iterator

import pandas as pd

from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.purchasing.budgets import in_weeks

_WEEKS = ["from_week", "to_week"]


def moved(case: Case, start: int) -> pd.DataFrame:
    """The table `budget` of a case whose week 1 and calendar begin in this week. Dates stay dates."""
    rows = case.budget
    if _are_the_historys(case, start):
        as_known = pd.Series(in_weeks(case)["budget"].to_numpy(), rows.index) + " of the history"
        rows["name"] = rows["name"].fillna(as_known[rows["from_week"].notna()])
        rows[_WEEKS] -= start - 1
    return rows


def numbered(case: Case, start: int) -> pd.DataFrame:
    """The same for a case that keeps the history's calendar, so in weeks alone."""
    rows, own = moved(case, start).reset_index(drop=True), in_weeks(case)
    weeks = rows[_WEEKS].fillna(own[_WEEKS] - (start - 1)).astype(int)
    return weeks.assign(name=rows["name"].fillna(own["budget"]), amount=rows["amount"], spent=rows["spent"])


def _are_the_historys(case: Case, start: int) -> bool:
    """Whether numbered budgets have the history's own weeks. It holds for all or none, or two could overlap."""
    return bool((case.budget["to_week"] >= start).any())


def notes(case: Case, start: int) -> Iterator[str]:
    if case.budget["to_week"].notna().any() and not _are_the_historys(case, start):
        yield f"No budget's weeks reach week {start} of the history, so they count from that week, as 1."


def doubts(case: Case, start: int) -> Iterator[str]:
    if len(case.budget) and (numbered(case, start)["to_week"] < 1).all():
        yield f"Every budget ends before week {start} of the history, so spending has no limit. Add the next ones."
