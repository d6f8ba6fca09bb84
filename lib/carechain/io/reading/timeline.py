"""One calendar for all the tables of a case: dates become the numbers of days, weeks or periods."""

import datetime as dt
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carechain.io.calendars import LENGTHS, Calendar
from carechain.io.dates import ORDERS, Day, date_order, month_of, readings
from carechain.io.doubts import OVERDUE, SPACING, to_ignore
from carechain.io.errors import InputError, Problem
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold, quoted, several
from carechain.io.reading.date_columns import DateColumn, settle
from carechain.io.reading.gaps import doubt_gaps, doubt_skipped_numbers
from carechain.io.reading.periods import choose_numbers_or_dates, days_back_to_start
from carechain.io.reading.spans import ONE_DAY, by_period, months_of, spans, with_length
from carechain.io.reading.stamps import doubt_last_day
from carechain.io.schema import TEMPLATE, Field, Table
from carechain.io.values import read_cell


def number_case(
    layouts: Mapping[Table, Layout],
    settings: Mapping[str, Any],
    inherited: Calendar | None,
    was_dated: Collection[str],
) -> tuple[Calendar | None, str | None]:
    """Number every dated row, and return the calendar and the order of day and month, if one was needed.

    A table that `was_dated` in an earlier case, and now has numbers, counts by the `inherited` calendar.
    Raises InputError.
    """
    choose_numbers_or_dates(layouts)
    dated = [
        DateColumn.read(table, layout)
        for table, layout in layouts.items()
        if layout.dates and len(layout.rows)
    ]
    counted = [table for table, layout in layouts.items() if layout.counted(table)]
    start = _setting(settings, "start_date", readings)
    order = settle(dated, _setting(settings, "date_order", date_order), start)
    period = next(table.period.period for table in layouts if table.period)
    length = _setting(settings, "period_length", _length) or LENGTHS.get(period)
    for column in dated:
        _to_first_days(column, period)
    # An order that is overdue must not move the start.
    leading = [column for column in dated if column.days and not column.table.optional] or dated
    days = [day for column in leading for day in column.days.values()]
    if not inherited:
        for table in counted:
            doubt_skipped_numbers(table, layouts[table])
    if not counted or (days and all(table.name not in was_dated for table in counted)):
        inherited = None
    if start:
        first = start[order or next(iter(start))]
    elif inherited:
        first = Day(inherited.start, inherited.hijri)
    elif days:
        first = min(days)
        only_optional_dates = all(column.table.optional for column in dated if column.days)
        if only_optional_dates and not all(table.optional for table in counted):
            cause = f"has dates, but nothing says when {period} 1 is: set the parameter start_date"
            raise InputError([Problem(next(column for column in dated if column.days).layout.label, cause)])
    else:
        for column in dated:  # blank or unreadable cells, which the reader will name
            column.number(Calendar(dt.date.min))
        return None, None
    calendar = Calendar(first.date, hijri=first.hijri)
    if inherited:
        length = length or (inherited.days, inherited.months)
    calendar = with_length(calendar, length, sorted({day.date for day in days}), pinned=bool(start))
    if settings.get(TEMPLATE.name) and not start:
        calendar = _ending_with_the_log([c for c in dated if c.days and not c.table.optional], calendar)

    for column in dated:
        if column.table.on_order:
            _bring_forward(column, calendar)
        if early := column.leave_out(lambda date: date < calendar.start):
            note = f"what lies before the start, {calendar.label(1)}, was left out ({several(early, 'row')})"
            column.layout.note(note, routine=False)
    series = [column for column in dated if column.days and not column.table.optional]
    _leave_out_part_period(series, calendar)
    _check_span(dated, calendar)
    for column in dated:
        column.number(calendar)
    doubt_gaps(series, calendar)
    for column in series:
        if column.layout.stamps and column.days and column.layout.shares is None:
            dates = [
                day.date if (day := column.days.get(c)) else None for c in range(len(column.cells.values))
            ]
            doubt_last_day(column.layout, dates, column.cells.codes, calendar.text(column.dates[-1]))
    if days and not inherited and not start:
        for table in counted:
            layouts[table].note(f"there are no dates, so {period} 1 is taken to start on {calendar.label(1)}")
    return calendar, order


def _to_first_days(column: DateColumn, period: str) -> None:
    """A date may stand for the week that it ends, or for a whole month in a study that counts weeks."""
    layout, readable = column.layout, len(column.days) == len(column.cells.values)
    if not column.table.amount:
        return
    if back := days_back_to_start(column.source, column.dates, period):
        column.move(lambda date: date - dt.timedelta(back))
        layout.note(f"each date is the last of its {back + 1} days")
    elif period == "week" and layout.adds_up and readable and (months := months_of(column)):
        column.spread(months)
        layout.doubt(
            SPACING,
            "the dates are a month apart, so each row's units were spread evenly over its month. A real week can "
            f"need more than that. Give weeks or days, or if this will do, {to_ignore(layout.table, SPACING)}",
        )
    elif period == "week" and not months_of(column):
        for code in column.days:
            if isinstance(cell := column.cells.values[code], str) and month_of(cell):
                raise InputError([column.problem(code, "is a month: give weeks, days, or a run of months")])


def _bring_forward(column: DateColumn, calendar: Calendar) -> None:
    """An order that should have come is still on its way. Left out, it would be bought again."""
    overdue = np.isin(column.cells.codes, [c for c, day in column.days.items() if day.date < calendar.start])
    if overdue.any():
        layout = column.layout
        layout.doubt(OVERDUE, overdue_clause(layout.table, layout.rows[overdue].tolist(), calendar.label(1)))
        column.move(lambda date: max(date, calendar.start))


def overdue_clause(table: str, rows: list[int], start: str) -> str:
    return (
        f"what was due before the start, {start}, is taken to arrive in the first week ({several(len(rows), 'row')}, "
        f"such as row {rows[0]}). Ask the supplier. Remove what has come or will not, and correct the other dates, "
        f"or {to_ignore(table, OVERDUE)}"
    )


def number_plan(layouts: Mapping[Table, Layout], calendar: Calendar | None, order: str | None) -> None:
    """Number the dated rows of a plan by its case's calendar. Raises InputError."""
    for table, layout in layouts.items():
        if not layout.dates:
            continue
        column = DateColumn.read(table, layout)
        name = column.field.name
        if calendar and name in layout.columns:
            _reconcile(column, layout.columns[name], calendar, order)
        elif calendar:
            settle([column], order if all(order in found for found in column.readings.values()) else None)
            column.number(calendar)
        elif name not in layout.columns:
            cause = f"the case has no dates: give the plan's {name} as a number, or set start_date"
            raise InputError([Problem(layout.label, cause, layout.header_row, column.source.title)])


def _reconcile(column: DateColumn, numbers: Column, calendar: Calendar, order: str | None) -> None:
    """A plan's row may have its date, its number or both. Then they must agree, lest an edit of one be lost."""
    stated = np.array([_whole(cell) for cell in numbers.cells.values], float)[numbers.cells.codes]

    def periods(by: str) -> NDArray[np.float64]:
        days = [column.readings.get(code, {}).get(by) for code in range(len(column.cells.values))]
        return np.array([day and calendar.number(day.date) for day in days], float)[column.cells.codes]

    # A spreadsheet may have rewritten our dates in its own order, which the numbers then show.
    best = max(ORDERS, key=lambda by: ((periods(by) == stated).sum(), by == order))
    settle([column], best if (periods(best) == stated).any() or best == order else None)
    column.number(calendar)
    layout, name = column.layout, column.field.name
    cells = layout.columns[name].cells
    dated = np.array([cell if isinstance(cell, int) else None for cell in cells.values], float)[cells.codes]
    if clashes := np.flatnonzero(np.abs(dated - stated) > 0).tolist():
        cause = "{} is in {} {:.0f}, but the row says {:.0f}; correct one of the two, or leave it blank"
        raise InputError(
            layout.problem(
                column.source, at, cause.format(quoted(column.cells.at(at)), name, dated[at], stated[at])
            )
            for at in clashes
        )
    for at in np.flatnonzero(~column.cells.filled | (numbers.cells.filled & np.isnan(stated))):
        cells.put(at, numbers.cells.at(at))


def _whole(cell: Any) -> int | None:
    try:
        return read_cell(cell, Field("", "whole", "", minimum=None))
    except ValueError:
        return None


def _setting(settings: Mapping[str, Any], name: str, read: Callable[[str], Any]) -> Any:
    try:
        return read(settings[name]) if isinstance(settings.get(name), str) else None
    except ValueError as error:
        raise InputError([Problem(name, str(error))]) from None


def _length(text: str) -> tuple[int, int]:
    if found := re.fullmatch(r"([1-9]\d{0,2})?(day|week|month|quarter|year)?s?", fold(text)):
        days, months = (size * int(found[1] or 1) for size in LENGTHS[found[2] or "day"])
        if days <= 366 and months <= 12:
            return days, months
    raise ValueError(f"{quoted(text)} is not a length of up to a year, such as day, week, month or 10 days")


def _ending_with_the_log(series: list[DateColumn], calendar: Calendar) -> Calendar:
    """With any part of a week at the start. Left out at the end, it would put a forecast's first orders in the past."""
    daily = [column for column in series if not by_period(column, calendar)]
    if not daily:
        return calendar
    end = max(spans(column, calendar)[-1][1] for column in daily)
    whole, rest = divmod((end - calendar.start).days, calendar.days)
    if not whole or _only_days_off(daily, end - ONE_DAY, calendar):
        return calendar
    return replace(calendar, start=calendar.start + rest * ONE_DAY)


def _leave_out_part_period(series: list[DateColumn], calendar: Calendar) -> None:
    daily = [column for column in series if not by_period(column, calendar)]
    if calendar.days == 1 or not daily:
        return
    for column in daily:
        column.layout.note(f"days were added up by the {calendar.length}, counted from {calendar.label(1)}")
    last = max(spans(column, calendar)[-1][1] for column in daily) - ONE_DAY
    period = calendar.number(last)
    # A log that ends before another table's last period has a gap, which gets a warning.
    is_last = all(calendar.number(column.dates[-1]) <= period for column in series)
    if is_last and calendar.number(last + ONE_DAY) == period and not _only_days_off(daily, last, calendar):
        part = f"part of a {calendar.length}, {calendar.label(period)} to {calendar.text(last)}"
        if period == 1:
            raise InputError([Problem(daily[0].layout.label, f"covers only {part}")])
        for column in series:
            if rows := column.leave_out(lambda date: date >= calendar.date(period)):
                column.layout.note(f"the last {part}, was left out ({several(rows, 'row')})", routine=False)


def _only_days_off(daily: list[DateColumn], last: dt.date, calendar: Calendar) -> bool:
    """Whether the rest of the last period falls on weekdays that the logs never have, as a weekend."""
    worked = {date.weekday() for column in daily for date in column.dates}
    rest = (calendar.date(calendar.number(last) + 1) - last).days - 1
    missing = {(last + ONE_DAY * ahead).weekday() for ahead in range(1, rest + 1)}
    days = (last - calendar.start).days
    working_week = len(worked) >= 5 and (days >= 7 or missing <= {5, 6})
    return missing.isdisjoint(worked) and (working_week or days >= 28)


def _check_span(dated: list[DateColumn], calendar: Calendar) -> None:
    """One mistyped year would otherwise put every other row at fault."""
    ends = sorted(
        ((day.date, at, code) for at, column in enumerate(dated) for code, day in column.days.items()),
    )
    if not ends:
        return
    date, at, code = ends[-1]
    field = dated[at].field
    if field.maximum and calendar.number(date) > field.maximum:
        first = dated[ends[0][1]].problem(ends[0][2], "is the first date")
        cause = (
            f"is {field.period} {calendar.number(date):,}, past the limit of {field.maximum:,.0f}; {first}"
        )
        raise InputError([dated[at].problem(code, cause)])
