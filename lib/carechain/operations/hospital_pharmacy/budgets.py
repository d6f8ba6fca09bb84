"""A history's budgets, as they stand in the first week that is planned or replayed."""

from collections.abc import Iterator

import pandas as pd

from carechain.core.display.markup import listing
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.purchasing.budgets import in_weeks


def _counted_from(case: Case, start: int) -> pd.DataFrame:
    """Every budget, with `start` as week 1."""
    rows = in_weeks(case)
    if _are_the_historys(case, start):
        rows[["from_week", "to_week"]] -= start - 1
    return rows


def _are_the_historys(case: Case, start: int) -> bool:
    """Whether the budgets' weeks are the history's own. It holds for all or none, or two could meet in one week."""
    return "budget" in case._dated_tables or bool((in_weeks(case)["to_week"] >= start).any())


def open_at(case: Case, start: int) -> pd.DataFrame:
    """The table `budget` of a case that begins in this week: those that have not ended."""
    return after(_counted_from(case, start).rename(columns={"budget": "name"}), 0)


def after(rows: pd.DataFrame, weeks: int) -> pd.DataFrame:
    """A table `budget`, for a case that begins so many weeks later."""
    rows = rows[rows["to_week"] > weeks]
    return rows.assign(
        from_week=(rows["from_week"] - weeks).clip(lower=1),
        to_week=rows["to_week"] - weeks,
        amount=rows["amount"].clip(lower=0),
    )


def notes(case: Case, start: int) -> Iterator[str]:
    rows = _counted_from(case, start)
    if len(rows) and not _are_the_historys(case, start):
        yield f"No budget reaches week {start} of the history, so the budgets' weeks count from that week, as 1."
    if ended := rows["budget"][rows["to_week"] < 1].tolist():
        yield f"Budgets that end before week {start} of the history have no effect: {listing(ended)}."


def doubts(case: Case, start: int) -> Iterator[str]:
    rows = _counted_from(case, start)
    if len(rows) and (rows["to_week"] < 1).all():
        yield f"Every budget ends before week {start} of the history, so spending has no limit. Add the next ones."
    for name in rows["budget"][(rows["from_week"] < 1) & (rows["to_week"] >= 1)]:
        yield (
            f"The budget for {name} began before week {start} of the history, and all of its amount is taken to "
            "be left. Give what is left, from that week on."
        )
