"""The dates of the table `holidays`. They are kept as text, so that none can stretch or shift a case's calendar."""

import pandas as pd

from carechain.io.calendars import Calendar
from carechain.io.dates import ORDERS, Day, Readings, readings
from carechain.io.names import quoted
from carechain.io.reading.reader import Reader
from carechain.io.schema import Table

_LONGEST_NUMBER = 4  # digits: a longer one is a spreadsheet's date, or one such as 20251225


def read_holidays(reader: Reader, table: Table, order: str | None) -> pd.DataFrame:
    """The typed table, with each date written one way. `order` is that of the case's other dates."""
    rows = reader.table(table)
    if rows.empty:
        return rows
    layout = reader.layouts[table.name]
    write_dates(reader, table, rows, ("date", "until"), order, or_numbers=True)
    for at, (first, last) in enumerate(zip(rows["date"], rows["until"], strict=True)):
        if reader.problems or pd.isna(last):
            continue
        if _is_number(first) != _is_number(last):
            cause = "give both ends as dates, or both as numbers"
        elif _position(last) < _position(first):
            cause = f"{quoted(last)} is before {quoted(first)}"
        else:
            continue
        reader.problems.append(layout.problem(layout.columns["until"], at, cause))
    return rows


def write_dates(
    reader: Reader,
    table: Table,
    rows: pd.DataFrame,
    columns: tuple[str, ...],
    order: str | None,
    *,
    or_numbers: bool,
) -> None:
    """Write the dates in these columns of text as a calendar's labels."""
    layout, found = reader.layouts[table.name], dict[tuple[int, str], Readings]()

    def refuse(at: int, column: str, cause: str) -> None:
        reader.problems.append(layout.problem(layout.columns[column], at, cause))

    for column in columns:
        for at, cell in enumerate(rows[column]):
            if pd.isna(cell) or (or_numbers and _is_number(cell)):
                continue
            try:
                found[at, column] = readings(cell, epoch=layout.epoch)
            except ValueError as error:
                refuse(at, column, str(error))
    # Such a list seldom comes from the system that wrote the logs, so its own dates speak first.
    possible = [by for by in ORDERS if all(by in days for days in found.values())]
    if order in possible:
        possible = [order]
    elif len(possible) > 1 and "year_first" in possible:
        possible.remove("year_first")  # a short year nearly always stands last
    for (at, column), days in found.items():
        meant = {days[by] for by in possible} or set(days.values())
        if len(meant) > 1:
            refuse(at, column, f"{quoted(rows.at[at, column])} is ambiguous: write it as year-month-day")
        day = meant.pop()
        rows.at[at, column] = Calendar(day.date, hijri=day.hijri).label(1)


def days_of(first: str, last: str | None, calendar: Calendar | None, length: int) -> range | None:
    """A row's days, from 0 at the case's start, with periods of `length` days. None for dates without a calendar."""
    start, end = _position(first), _position(last or first)
    if _is_number(first):
        return range((start - 1) * length, end * length)
    if calendar is None:
        return None
    return range(start - calendar.start.toordinal(), end - calendar.start.toordinal() + 1)


def closures_after(rows: pd.DataFrame, periods: int, calendar: Calendar | None, length: int) -> pd.DataFrame:
    """The closed days that follow a history of so many periods. Numbers count from its end."""
    kept = []
    for row in rows[rows["closed"]].to_dict("records"):
        last = row["date"] if pd.isna(row["until"]) else row["until"]
        days = days_of(row["date"], last, calendar, length)
        if days and days.stop > periods * length:
            if _is_number(last):
                row |= {"date": str(max(int(row["date"]) - periods, 1)), "until": str(int(last) - periods)}
            kept.append(row)
    return pd.DataFrame(kept, columns=rows.columns)


def _is_number(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= _LONGEST_NUMBER


def _position(cell: str) -> int:
    """A period's number, or a written date's ordinal."""
    if _is_number(cell):
        return int(cell)
    day: Day = readings(cell)["year_first"]
    return day.date.toordinal()
