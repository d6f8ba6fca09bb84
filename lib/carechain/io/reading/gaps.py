"""Missing rows count as zero. Where a log is too regular for that to be likely, they raise a doubt."""

import datetime as dt
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from carechain.io.calendars import Calendar
from carechain.io.doubts import END, GAPS, SPACING, to_ignore
from carechain.io.files.layout import Layout
from carechain.io.names import quoted
from carechain.io.reading.date_columns import DateColumn
from carechain.io.reading.shapes import holds_weekdays, numbers_in
from carechain.io.reading.spans import ONE_DAY, spans
from carechain.io.schema import Table
from carechain.io.values import as_text
from carechain.io.weekdays import WEEKDAYS

_LONG_GAP_DAYS = 7  # longer than a weekend with holidays, or than the wait for a weekly delivery
_LONG_GAP_PERIODS = 7
_FEWEST_DATES = 5  # that show a log's rhythm
_WEEKDAYS = {name.casefold(): at for at, name in enumerate(WEEKDAYS)}
_MANY_DATES = 20
_TIMES_THE_USUAL = 3  # how much longer than the other gaps a gap must be


def doubt_skipped_numbers(table: Table, layout: Layout) -> None:
    """Weeks of the year, such as 51, 52, 1 and 2, would pass for a plan's own."""
    assert table.period
    if not table.amount or table.optional or table.may_be_empty:
        return
    given = numbers_in(layout.columns[table.period.name])
    numbers = sorted({0, *given[np.isfinite(given)].astype(int).tolist()})
    *others, (missing, before) = sorted((b - a - 1, a) for a, b in pairwise(numbers)) or [(0, 0)]
    if missing >= _LONG_GAP_PERIODS:
        clause = (
            f"there are no rows for {table.period.name}s {before + 1:,} to {before + missing:,}, which count as "
            "zero. Numbers run from 1 at the start of the plan: if these are a calendar's, give dates"
        )
        layout.note(clause, routine=False)
        if len(others) >= 3 and not others[-1][0]:
            layout.doubt(GAPS, f"{clause}. If not, {to_ignore(table.name, GAPS)}")


def doubt_gaps(series: Iterable[DateColumn], calendar: Calendar) -> None:
    covered = [(column, spans(column, calendar)) for column in series if column.days]
    end = max((days[-1][1] for _, days in covered), default=calendar.start)
    for column, days in covered:
        layout = column.layout
        edges = pairwise([(calendar.start, calendar.start), *days, (end, end)])
        *inner, at_end = [((to - since).days, since) for (_, since), (to, _) in edges]
        _doubt_spacing(column, calendar)
        _doubt_weekdays(column)
        if long := [gap for gap in [*inner, at_end] if gap[0] >= _LONG_GAP_DAYS]:
            more = f", the longest of {len(long)} such gaps" if len(long) > 1 else ""
            layout.note(
                f"{_no_rows(max(long), calendar)}{more}. Missing dates count as zero: "
                "check that the export is complete",
                routine=False,
            )
        if len(days) < _FEWEST_DATES:
            continue
        lengths = [length for length, _ in inner]
        usual = float(np.percentile(lengths, 90, method="lower"))
        if at_end[0] > max(2 * usual, min(max(lengths), _LONG_GAP_DAYS - 1), 1):
            layout.doubt(
                END,
                f"{_no_rows(at_end, calendar)}, though another table runs on. In a plan they count as zero. Export "
                f"the same days for all tables, or if there was none, {to_ignore(layout.table, END)}",
            )
        each = (days[0][1] - days[0][0]).days
        otherwise_whole = len(days) >= _MANY_DATES and np.count_nonzero(lengths) == 1 and max(lengths) > 3
        if otherwise_whole or max(lengths) >= max(_LONG_GAP_DAYS, _TIMES_THE_USUAL * (usual + each)):
            layout.doubt(
                GAPS,
                f"{_no_rows(max(inner), calendar)}, far longer than its usual pause. They count as zero. Export "
                f"them, or if there was none, {to_ignore(layout.table, GAPS)}",
            )


def _no_rows(gap: tuple[int, dt.date], calendar: Calendar) -> str:
    length, since = gap
    until = since + ONE_DAY * (length - 1)
    return f"there are no rows for the {length:,} days from {calendar.text(since)} to {calendar.text(until)}"


def _doubt_spacing(column: DateColumn, calendar: Calendar) -> None:
    """A weekly delivery is usual, but demand on one day a week is a weekly report."""
    steps = {(later - date).days for date, later in pairwise(column.dates)}
    if calendar.days not in (1, 7) or len(column.dates) <= 2 or column.table.may_be_empty:
        return
    if min(steps) >= 26 and max(steps) <= 35:
        apart = "a month"
    elif steps == {14}:
        apart = "two weeks"
    elif steps == {7} and calendar.days == 1:
        apart = "a week"
    else:
        return
    clause = f"the dates are {apart} apart, but each row counts for its one {calendar.length}"
    column.layout.note(clause)
    advice = (
        f"Give each {calendar.length} its row, or if this is right, {to_ignore(column.table.name, SPACING)}"
    )
    column.layout.doubt(SPACING, f"{clause}. {advice}")


def _doubt_weekdays(column: DateColumn) -> None:
    """Weekdays that do not go with their dates show a wrong year, or day and month the wrong way round."""
    weekdays = np.full(len(column.cells.values), -1)
    weekdays[list(column.days)] = [day.date.weekday() for day in column.days.values()]
    for named in column.layout.others:
        if len(named.cells.values) > 2 * len(_WEEKDAYS) or not holds_weekdays(named):
            continue
        said = np.array([_WEEKDAYS.get(as_text(cell)[:3].casefold(), -1) for cell in named.cells.values])
        stated, real = said[named.cells.codes], weekdays[column.cells.codes]
        wrong = (stated >= 0) & (real >= 0) & (stated != real)
        if (said >= 0).all() and wrong.mean() > 0.3:  # a night shift may count for the day before
            column.layout.doubt(
                named.title,
                f"{quoted(named.title)} does not go with the dates, as in row {column.layout.rows[wrong][0]}. "
                f"The dates were used. Check their year and date_order, and then "
                + to_ignore(column.table.name, named.title),
            )
