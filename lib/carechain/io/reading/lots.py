"""Stock as its systems export it: a row per unit or lot, with an expiry date in place of an age or a life."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from carechain.io.calendars import Calendar
from carechain.io.dates import month_of
from carechain.io.doubts import REPEATS, to_ignore
from carechain.io.errors import InputError, Problem
from carechain.io.files.grid import Cells, repeated
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold_keyword, listed, quoted, several
from carechain.io.notes import Note
from carechain.io.reading.date_columns import DateColumn, settle
from carechain.io.reading.reader import Reader
from carechain.io.reading.series import (
    EXPIRY_TITLES,
    Names,
    claim_by_content,
    claim_quantity,
    fill_sole_names,
)
from carechain.io.reading.shapes import (
    holds_only_numbers,
    identifies_rows,
    numbers_in,
    texts,
    titled,
)
from carechain.io.reading.sums import SUM_DECIMALS, doubt_repeats
from carechain.io.reading.totals import drop_totals
from carechain.io.schema import EXPIRES, EXPIRY, Field, Table
from carechain.io.values import as_text

_LOT_TITLES = {"lot", "batch", "unit", "bag", "donation", "din", "serial", "barcode"}


def life_field(table: Table) -> Field:
    return next(field for field in table.columns if field.name == table.lots)


def locate_lots(layout: Layout, table: Table, names: Names) -> None:
    """Find the columns of an export, whose titles are its system's own."""
    for field in table.columns:
        _release_other_choices(layout, field)
    expiry = expiry_column(layout)
    exported = expiry is not None or any(map(tells_lots_apart, layout.others))
    if expiry:
        layout.columns[EXPIRY] = layout.take(expiry)
    if not exported:
        return
    claim_by_content(layout, names, layout.others)
    claim_quantity(layout, next(field for field in table.columns if field.name == "units"))
    fill_sole_names(layout, names)
    if "units" not in layout.columns and _is_a_row_per_unit(layout):
        layout.columns["units"] = Column("units", Cells([1], np.zeros(len(layout.rows), np.intp)))
        layout.note("each row is one unit")
        _doubt_units_listed_twice(layout)
    if units := layout.columns.get("units"):
        drop_totals(layout, table, names, [units])
        doubt_repeats(layout, table)
    for column in filter(tells_lots_apart, layout.others):
        column.explained = True
    layout.adds_up = True


def _release_other_choices(layout: Layout, field: Field) -> None:
    """A column such as `store` counts under any title if it holds our choices, and under none if it holds others."""

    def fits(column: Column) -> list[bool]:
        return [fold_keyword(text) in field.choices for text in texts(column)]

    if not field.choices:
        return
    if claimed := layout.columns.get(field.name):
        if fits(claimed) and not any(fits(claimed)):
            layout.others.append(layout.columns.pop(field.name))
    elif holders := [column for column in layout.others if fits(column) and all(fits(column))]:
        layout.columns[field.name] = layout.take(holders[0])
        layout.note(f"{quoted(holders[0].title)} was read as {field.name}")


def expiry_column(layout: Layout) -> Column | None:
    found = [column for column in layout.others if EXPIRY_TITLES.search(fold_keyword(column.title))]
    found = [column for column in found if any(re.search(r"\d.*\d.*\d|\D\d\d", t) for t in texts(column))]
    found = [column for column in found if not titled(column, {"days", "weeks", "months", "cost", "time"})]
    if len(found) > 1:
        titles = listed([column.title for column in found])
        layout.fault(f"{titles} hold expiry dates: {to_ignore(layout.table, found[1].title)}, or the other")
    return found[0] if found else None


def tells_lots_apart(column: Column) -> bool:
    return titled(column, _LOT_TITLES) or identifies_rows(column)


def _is_a_row_per_unit(layout: Layout) -> bool:
    """Each row has its own number, and no other column could be a quantity."""
    numbers = [c for c in layout.others if tells_lots_apart(c) and not titled(c, {"lot", "batch"})]
    numbers = [column for column in numbers if 2 * len(column.cells.values) > len(layout.rows)]
    counts = [c for c in layout.others if holds_only_numbers(c) and not identifies_rows(c)]
    return bool(numbers) and all(titled(column, {"volume", "ml"}) for column in counts)


def _doubt_units_listed_twice(layout: Layout) -> None:
    numbers = max(filter(tells_lots_apart, layout.others), key=lambda column: len(column.cells.values))
    again = repeated([numbers.cells.codes]) & numbers.cells.filled
    if (again := again & ~layout.repeated_rows()).any():
        layout.doubt(
            REPEATS,
            f"the unit in row {layout.rows[again][0]} has the {quoted(numbers.title)} of an earlier one. Both were "
            f"counted. Remove the row that is out of date, or if both are real, {to_ignore(layout.table, REPEATS)}",
        )


def with_expiry(table: Table) -> Table:
    """The table as an export has it. A row needs an expiry date or a life, and rows may share a key."""
    columns = [replace(f, optional=True) if f.name == table.lots else f for f in table.columns]
    key = (*table.key, EXPIRY) if table.amount else ()  # a log still adds up
    return replace(table, columns=(*columns, Field(EXPIRY, "text", "", optional=True)), key=key)


def read_lots(
    reader: Reader, table: Table, calendar: Calendar | None, order: str | None, parameters: Mapping[str, Any]
) -> pd.DataFrame:
    """The export's rows, typed, each with its `expiry_date` as year-month-day."""
    layout = reader.layouts[table.name]
    if column := layout.columns.get(EXPIRY):
        if not (lack := _lacks(table, calendar, parameters)):
            reader.problems += _write_as_dates(layout, table, column, order)
        elif table.lots != EXPIRES and (table.lots in layout.columns or life_field(table).optional):
            layout.columns.pop(EXPIRY)
            layout.doubt(column.title, f"{quoted(column.title)} was not used, since {lack}")
        else:
            layout.columns.pop(EXPIRY)
            reader.problems.append(
                Problem(layout.label, f"cannot be used, since {lack}", layout.header_row, column.title)
            )
            return reader.table(with_expiry(table))
    before = len(reader.problems)
    lots = reader.table(with_expiry(table))
    if len(reader.problems) == before and not life_field(table).optional:
        blank = layout.columns.get(EXPIRY) or layout.columns[table.lots]
        for at in np.flatnonzero(lots[table.lots].isna() & lots[EXPIRY].isna()):
            reader.problems.append(layout.problem(blank, at, "is blank, but needs a value"))
    return lots


def _lacks(table: Table, calendar: Calendar | None, parameters: Mapping[str, Any]) -> str:
    if calendar is None:
        return "nothing says on which date the plan starts: set the parameter start_date"
    if table.lots == "age" and parameters["max_age"] is None:
        return "max_age is blank, as for goods that keep: set it"
    return ""


def _write_as_dates(layout: Layout, table: Table, column: Column, order: str | None) -> list[Problem]:
    """A drug that expires in a month, as 08/2027, keeps until that month's end."""
    months = [month_of(cell) if isinstance(cell, str) else None for cell in column.cells.values]
    ends = [month and _month_end(month) for month in months]
    if any(ends):
        layout.note("what expires in a given month keeps until that month's last day")
    column.cells = column.cells.changed(
        [end or cell for end, cell in zip(ends, column.cells.values, strict=True)]
    )
    dates = DateColumn.read(table, layout, column, Field("day", "whole", ""))
    try:
        settle([dates], order if all(order in found for found in dates.readings.values()) else None)
    except InputError as error:
        return error.problems
    cells = [
        dates.days[c].date.isoformat() if c in dates.days else v for c, v in enumerate(dates.cells.values)
    ]
    column.cells = Cells(cells, dates.cells.codes)
    return []


def _month_end(first: dt.date) -> dt.date:
    return (first + dt.timedelta(31)).replace(day=1) - dt.timedelta(1)


class Start(NamedTuple):
    """The period of a calendar from which lots are aged. A forecast starts after the history."""

    calendar: Calendar | None
    period: int
    arrivals_dated: bool

    def days_until(self, date: Any) -> float:
        if pd.isna(date) or self.calendar is None:
            return np.nan
        return (dt.date.fromisoformat(date) - self.calendar.date(self.period)).days

    def wait_for(self, arrivals: pd.Series) -> pd.Series:
        """The periods before each order comes. A typed week that the calendar has passed counts from the start."""
        on_calendar = (arrivals >= self.period) | self.arrivals_dated
        return (arrivals - self.period).clip(lower=0).where(on_calendar, arrivals - 1)


def aged(
    table: Table, lots: pd.DataFrame, start: Start, parameters: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[Note]]:
    """The study's own table for a plan from `start`, and notes on what was left out. Rows keep their labels."""
    if table.amount:  # a log's last days are counted as its own days are
        start = start._replace(period=1)
    days_left = lots[EXPIRY].map(start.days_until).astype(float)
    stated = lots[table.lots].astype(float)
    notes = []
    if table.lots == "age":
        age = (parameters["max_age"] or 0) - days_left
        if early := int((age < 0).sum()):
            clause = f"what expires later than max_age allows counts as fresh ({several(early, 'row')})"
            notes.append(Note(clause, routine=False))
        life = np.fmax(stated, age.clip(lower=0))
        expired = days_left < 0
        when = "before day 1"
    elif table.lots == EXPIRES:
        life = np.fmin(stated, days_left + 1)
        expired = days_left + 1 < (lots[table.period.name] if table.period else 1)
        when = "before it arrives" if table.period else "before day 1"
    else:
        # A week counts only if the lot is in date on all of its days.
        weeks = (days_left + 1) // 7 - (start.wait_for(lots[table.period.name]) if table.period else 0)
        life = np.fmin(stated, weeks)
        expired = weeks < 1
        when = "within its week of arrival" if table.period else "before week 1 is over"
    if days_left.notna().any():
        both = ", or as stated where that is worse" if stated.notna().any() else ""
        notes.insert(0, Note(f"{table.lots} was worked out from the expiry dates{both}"))
    if expired.any():
        size = f"{several(int(expired.sum()), 'row')}, {several(lots['units'][expired].sum(), 'unit')}"
        notes.append(Note(f"what expires {when} was left out ({size})", routine=False))
    typed = lots.assign(**{table.lots: life}).drop(columns=EXPIRY)[~expired]
    if not life_field(table).optional:
        typed = typed.astype({table.lots: "int64"})
    if table.key and not table.amount:
        sums = typed.groupby(list(table.key), sort=False)["units"].transform("sum").round(SUM_DECIMALS)
        typed = typed.assign(units=sums).drop_duplicates(list(table.key))
    return typed, notes


def check_fresh(
    layout: Layout, table: Table, calendar: Calendar | None, order: str | None, max_age: Any
) -> Iterator[Problem]:
    """Refuse supply that is older than the age 0 at which the study takes it in."""
    assert table.period
    ages = [column for column in layout.others if titled(column, {"age"}) and holds_only_numbers(column)]
    found = [(column, numbers_in(column)) for column in ages if not titled(column, {"donor"})]
    if (column := expiry_column(layout)) and calendar and isinstance(max_age, int):
        yield from _write_as_dates(layout, table, column, order)
        expiry = pd.to_datetime(
            pd.Series(map(as_text, column.cells.values)), format="%Y-%m-%d", errors="coerce"
        )
        last_day = (expiry - pd.Timestamp(calendar.start)).dt.days.to_numpy(float)[column.cells.codes] + 1
        found.append((column, max_age - last_day + numbers_in(layout.columns[table.period.name])))
    elif column:
        reason = f"{quoted(column.title)} was not used, and every unit was taken as fresh"
        layout.doubt(column.title, f"{reason}. If they are, {to_ignore(table.name, column.title)}")
    for column, age in found:
        if (age > 0).any():
            at = int(np.nanargmax(age))
            yield layout.problem(
                column,
                at,
                f"these units are {several(int(age[at]), 'day')} old, but this study takes all {table.name} as fresh, "
                f"and would use them past their date. Put what is in hand in stock. For the rest, lower max_age by "
                f"its age on arrival, and {to_ignore(table.name, column.title)}",
            )
