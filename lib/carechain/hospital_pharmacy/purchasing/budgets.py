"""A case's budgets, as runs of its weeks. Their dates stay text, so that none can stretch or shift its calendar."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.case import Case
from carechain.core.display.markup import count, listing
from carechain.core.errors import Problem
from carechain.io.calendars import Calendar
from carechain.io.dates import Day, month_of, readings
from carechain.io.doubts import REPEATS, to_ignore
from carechain.io.names import quoted
from carechain.io.reading.holidays import write_dates
from carechain.io.reading.reader import Reader
from carechain.io.schema import Table

_ONE_DAY = dt.timedelta(1)
_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905


def in_weeks(case: Case) -> pd.DataFrame:
    """Every budget: its name in `budget`, `from_week`, `to_week`, and as `amount` what is left of it.

    The weeks may lie outside the plan's.
    """
    rows = case.budget
    spans = np.array([_weeks(row, case.calendar) for row in rows.itertuples()], int).reshape(-1, 2)
    left = (rows["amount"] - rows["spent"].fillna(0)).clip(lower=0)
    names = pd.Series([_name(row) for row in rows.itertuples()], dtype="str")
    return pd.DataFrame(
        {"budget": names, "from_week": spans[:, 0], "to_week": spans[:, 1], "amount": left.to_numpy(float)}
    )


def _weeks(row: Any, calendar: Calendar | None) -> tuple[int, int]:
    """The first and the last week whose first day it holds."""
    if pd.notna(row.from_week):
        return int(row.from_week), int(row.to_week)
    assert calendar
    if pd.notna(row.from_date):
        first, last = _day(row.from_date).date, _day(row.to_date).date
    else:
        month = _day(row.month)
        first, last = month.date, Calendar(month.date, 0, 1, month.hijri).date(2) - _ONE_DAY
    return calendar.number(first - _ONE_DAY) + 1, calendar.number(last)


def _day(label: str) -> Day:
    return readings(label, "period")["year_first"]


def _name(row: Any) -> str:
    if pd.notna(row.name):
        return str(row.name)
    if pd.notna(row.month):
        first, hijri = _day(row.month)
        return str(row.month) if hijri else f"{_MONTHS[first.month - 1]} {first.year}"
    if pd.notna(row.from_date):
        return f"{row.from_date} to {row.to_date}"
    if row.from_week == row.to_week:
        return f"week {row.from_week:.0f}"
    return f"weeks {row.from_week:.0f} to {row.to_week:.0f}"


def read(reader: Reader, table: Table, order: str | None) -> pd.DataFrame:
    """The typed table, with each date and month written one way."""
    rows = reader.table(table)
    if rows.empty:
        return rows
    layout = reader.layouts[table.name]
    write_dates(reader, table, rows, ("from_date", "to_date"), order, or_numbers=False)
    for at, cell in rows["month"].dropna().items():
        try:
            rows.at[at, "month"] = _month(cell, layout.epoch)
        except ValueError as error:
            reader.problems.append(layout.problem(layout.columns["month"], at, str(error)))
    return rows


def _month(cell: str, epoch: dt.date) -> str:
    """Its year and month. A date stands for the month that it begins or ends, which also settles 01/03/2027."""
    text = re.sub(r"^(20\d\d)(\d\d)$", r"\1-\2", cell)
    try:
        days = set(readings(month_of(text) or text, "period", epoch).values())
    except ValueError:
        days = set()
    months = set()
    for date, hijri in days:
        calendar = Calendar(date, hijri=hijri)
        if 1 in (calendar.parts(date)[2], calendar.parts(date + _ONE_DAY)[2]):
            months.add(calendar.label(1)[:-3])
    if len(months) != 1:
        # A spreadsheet makes 27 March of Mar-27, in whichever year it was typed.
        raise ValueError(f"{quoted(cell)} is not a month and its year, such as 2027-03 or March 2027")
    return months.pop()


def problems(case: Case) -> Iterator[Problem]:
    for row in case._tables["budget"].itertuples():
        if fault := _fault(row, case.calendar):
            yield case.problem_at("budget", row.Index, *fault)


def _fault(row: Any, calendar: Calendar | None) -> tuple[str | None, str] | None:
    """The column at fault, and the cause."""
    given = {name for name, value in row._asdict().items() if pd.notna(value)}
    for ends in ({"from_week", "to_week"}, {"from_date", "to_date"}):
        if len(ends & given) == 1:
            return (ends - given).pop(), "is blank, but a budget needs both its ends"
    dated = next((name for name in ("from_date", "month") if name in given), None)
    if "from_week" in given:
        if dated:
            return dated, "stands beside from_week: give the weeks or the dates, and not both"
        if row.to_week < row.from_week:
            return "to_week", f"week {row.to_week:.0f} is before the first week, {row.from_week:.0f}"
        return None
    if not dated:
        return None, "needs from_week and to_week, from_date and to_date, or a month"
    if dated == "from_date" and _day(row.to_date).date < _day(row.from_date).date:
        return "to_date", f"{quoted(row.to_date)} is before the first day, {quoted(row.from_date)}"
    if calendar is None:
        return dated, "is a date, but nothing says when week 1 is: set the parameter start_date"
    first, last = _weeks(row, calendar)
    if last < first:
        return dated, (
            f"{row.from_date} to {row.to_date} holds no week's first day ({calendar.weekday(1)}), on which its "
            "orders count: join it to the budget before or after it"
        )
    return None


def doubts(case: Case, first_week: int = 1) -> Iterator[str]:
    """For a plan that starts in this week of the case, as a forecast does after its history."""
    if case._tables["budget"].empty:
        return
    rows = in_weeks(case)
    running = rows[rows["to_week"] >= first_week]
    begun = running[(running["from_week"] < first_week) & case.budget["spent"].isna()[running.index]]
    if len(begun):
        yield (
            f"The budget for {listing(begun['budget'].tolist())} began before the plan's first week, and all of it is "
            "taken to be left. Give what is already spent or committed in the column spent, or 0 if nothing is."
        )
    twice = running[running.duplicated(["from_week", "to_week"])]
    if len(twice) and not case.is_settled("budget", REPEATS):
        yield (
            f"The budget for {twice['budget'].iloc[0]} has the same weeks as another. Each limits all the orders, so "
            f"only the smaller counts. Add them up in one row, or {to_ignore('budget', REPEATS)}."
        )


def notes(case: Case, weeks: int) -> Iterator[str]:
    """On budgets that do not fit a plan of so many weeks."""
    if case._tables["budget"].empty:
        return
    rows = in_weeks(case)
    first, last = rows["from_week"], rows["to_week"]
    inside = (last >= 1) & (first <= weeks)
    for chosen, clause in (
        (last < 1, "ended before week 1, and has no effect"),
        (
            first > weeks,
            f"begins after the last week, {weeks}, so only a plan or forecast of later weeks uses it",
        ),
        (
            inside & (last > weeks),
            f"runs past the last week, {weeks}, and the plan keeps none of it for later",
        ),
        (inside & (case.budget["spent"] > case.budget["amount"]), "is overspent, so it allows no order"),
    ):
        if chosen.any():
            yield f"The budget for {listing(rows['budget'][chosen].tolist())} {clause}."
    free = [week for week in range(1, weeks + 1) if not ((first <= week) & (week <= last)).any()]
    if free and inside.any():
        yield f"No budget limits the orders of {count(len(free), 'week')}, the first of which is week {free[0]}."
