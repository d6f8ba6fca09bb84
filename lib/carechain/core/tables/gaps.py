"""Missing rows count as zero. Where a log is too regular for that to be likely, they raise a doubt."""

import datetime as dt
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from carechain.core.tables.calendars import Calendar
from carechain.core.tables.date_columns import DateColumn
from carechain.core.tables.doubts import END, GAPS, SPACING, to_ignore
from carechain.core.tables.layout import Layout
from carechain.core.tables.schema import Table
from carechain.core.tables.shapes import numbers_in
from carechain.core.tables.spans import ONE_DAY, months_of, spans

_LONG_GAP_DAYS = 7  # longer than a weekend with holidays, or than the wait for a weekly delivery
_LONG_GAP_PERIODS = 7
_FEWEST_DATES = 5  # that show a log's rhythm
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
        layout.notes.append(clause)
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
        if long := [gap for gap in [*inner, at_end] if gap[0] >= _LONG_GAP_DAYS]:
            more = f", the longest of {len(long)} such gaps" if len(long) > 1 else ""
            layout.notes.append(
                f"{_no_rows(max(long), calendar)}{more}. Missing dates count as zero: check that the export is complete"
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
        if max(lengths) >= max(_LONG_GAP_DAYS, _TIMES_THE_USUAL * (usual + 1)):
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
    if calendar.days != 1 or len(column.dates) <= 2 or column.table.may_be_empty:
        return
    if steps == {7} or months_of(column):
        clause = f"the dates are a {'week' if steps == {7} else 'month'} apart, but each row counts for its one day"
        column.layout.notes.append(clause)
        column.layout.doubt(
            SPACING,
            f"{clause}. Give each day its row, or if this is right, {to_ignore(column.table.name, SPACING)}",
        )
