"""Columns of dates, and the one order of day and month that fits them all."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from carechain.io.calendars import Calendar
from carechain.io.dates import ORDERS, Day, Readings, date_order, readings
from carechain.io.errors import InputError, Problem
from carechain.io.files.grid import Cells
from carechain.io.files.layout import Column, Layout
from carechain.io.names import quoted
from carechain.io.reading.stamps import without_times
from carechain.io.schema import Field, Table
from carechain.io.values import Unreadable, as_text, is_blank

_Cell = tuple[Readings, Callable[[str], Problem]]
"""A date's readings, and what places a problem with it in its file."""


@dataclass
class DateColumn:
    """A table's column of dates, with the readings of each different cell. A cell at fault has none."""

    table: Table
    layout: Layout
    field: Field
    source: Column
    cells: Cells
    readings: dict[int, Readings]
    days: dict[int, Day]
    """The reading that `settle` chose."""

    @classmethod
    def read(
        cls, table: Table, layout: Layout, source: Column | None = None, field: Field | None = None
    ) -> "DateColumn":
        """By default, the column that gives the table's periods."""
        source, field = source or layout.dates, field or table.period
        assert source and field
        cells, found = without_times(source.cells), dict[int, Readings]()
        for code, cell in enumerate(cells.values):
            try:
                if not is_blank(cell):
                    found[code] = readings(cell, field.period, layout.epoch)
            except ValueError as error:
                cells.values[code] = Unreadable(str(error))
        return cls(table, layout, field, source, cells, found, {})

    @property
    def dates(self) -> list[dt.date]:
        return sorted({day.date for day in self.days.values()})

    def problem(self, code: int, cause: str) -> Problem:
        """A problem at the first row that has this cell."""
        cause = f"{quoted(self.cells.values[code])} {cause}"
        return self.layout.problem(self.source, int(np.argmax(self.cells.codes == code)), cause)

    def number(self, calendar: Calendar) -> None:
        """Put the periods' numbers in the layout."""
        values = [
            calendar.number(self.days[code].date) if code in self.days else cell
            for code, cell in enumerate(self.cells.values)
        ]
        cells = Cells(values, self.cells.codes)
        self.layout.columns[self.field.name] = replace(self.source, cells=cells, unit="")

    def leave_out(self, unwanted: Callable[[dt.date], bool]) -> int:
        """Drop rows by their date, and return how many."""
        codes = [code for code, day in self.days.items() if unwanted(day.date)]
        if not codes:
            return 0
        kept = ~np.isin(self.cells.codes, codes)
        self.layout.keep(kept)
        self.cells = Cells(self.cells.values, self.cells.codes[kept])
        self.days = {code: day for code, day in self.days.items() if not unwanted(day.date)}
        return int((~kept).sum())

    def move(self, to: Callable[[dt.date], dt.date]) -> None:
        self.days = {code: day._replace(date=to(day.date)) for code, day in self.days.items()}

    def spread(self, months: Calendar) -> None:
        """Make a row for each day of a row's month, with an equal share of its units."""
        first, length = np.zeros((2, len(self.cells.values)), np.intp)
        for code, day in self.days.items():
            month = months.number(day.date)
            first[code] = months.date(month).toordinal()
            length[code] = months.date(month + 1).toordinal() - first[code]
        lengths = length[self.cells.codes]
        rows = np.repeat(np.arange(len(lengths)), lengths)
        offsets = np.arange(len(rows)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        ordinals, codes = np.unique(first[self.cells.codes][rows] + offsets, return_inverse=True)
        self.layout.shares = 1 / lengths
        self.layout.keep(rows)
        self.cells = Cells([dt.date.fromordinal(ordinal) for ordinal in ordinals], codes)
        self.days = {code: Day(date, months.hijri) for code, date in enumerate(self.cells.values)}


def settle(columns: Sequence[DateColumn], stated: str | None, start: Readings | None = None) -> str | None:
    """Give every cell its day. Returns the order, or None if no date depends on it. Raises InputError."""
    titled = {order for column in columns if (order := _read_as_titled(column, stated))} - {"year_first"}
    cells: list[_Cell] = [
        (found, partial(c.problem, code)) for c in columns for code, found in c.readings.items()
    ]
    if start:
        cells.append((start, partial(Problem, "start_date")))
    doubtful = [cell for cell in cells if len(cell[0]) < len(ORDERS) or len(set(cell[0].values())) > 1]
    stated = stated or (titled.pop() if len(titled) == 1 else None)
    possible = _possible_orders(doubtful, stated)
    for found, problem in doubtful:
        if len({found[order] for order in possible}) > 1:
            shown = " or ".join(f"{_text(found[order])} ({order})" for order in possible)
            cause = f"is ambiguous: it could be {shown}, and no date in the case settles it; "
            raise InputError([problem(f"{cause}set the parameter date_order to {' or '.join(possible)}")])
    for column in columns:
        column.days = {code: found[possible[0]] for code, found in column.readings.items()}
        _check_half_converted(column)
    return possible[0] if doubtful else stated


def _possible_orders(doubtful: Sequence[_Cell], stated: str | None) -> list[str]:
    possible = [stated] if stated else list(ORDERS)
    reason = f"the dates are {stated}"
    for found, problem in doubtful:
        only = f"can only be {' or '.join(found)}"
        if not (left := [order for order in possible if order in found]):
            raise InputError(
                [problem(f"{only}, but {reason}; write all dates one way, and check date_order")]
            )
        if left != possible:
            possible, reason = left, str(problem(only))
    if doubtful and len(possible) > 1 and possible[-1] == "year_first":
        # A short year nearly always stands last. It is in doubt only if the dates would then lie far apart.
        *spans, year_first = (_span([found[order].date for found, _ in doubtful]) for order in possible)
        if 2 * year_first >= min(spans):
            possible.pop()
    return possible


def _span(dates: Sequence[dt.date]) -> dt.timedelta:
    return max(dates) - min(dates)


def _text(day: Day) -> str:
    return Calendar(day.date, hijri=day.hijri).label(1)


def _read_as_titled(column: DateColumn, stated: str | None) -> str | None:
    """Hold a column to the order in its own title, such as `date (dd/mm/yyyy)`, and return that order."""
    try:
        order = date_order(column.source.unit)
    except ValueError:
        return None
    for code, found in column.readings.items():
        if order in found:
            column.readings[code] = dict.fromkeys(ORDERS, found[order])
        elif stated not in found:
            cause = f"can only be {' or '.join(found)}, but the title says {order}; write all dates one way"
            raise InputError([column.problem(code, f"{cause}, and check date_order")])
    return order


def _check_half_converted(column: DateColumn) -> None:
    """A spreadsheet set to the other order turns 05/03 into a wrong date, and leaves 25/03 as text."""
    dates = {code: day.date for code, day in column.days.items()}
    text = {
        c: date for c, date in dates.items() if re.match(r"\d\d?\D\d\d?\D", as_text(column.cells.values[c]))
    }
    real = {code: date for code, date in dates.items() if code not in text}
    if not (text and real and min(d.day for d in text.values()) > 12 >= max(d.day for d in real.values())):
        return
    swapped = text | {code: dt.date(date.year, date.day, date.month) for code, date in real.items()}
    spans = [_span(list(version.values())) for version in (swapped, dates)]
    turns = [_turns([version[code] for code in sorted(version)]) for version in (swapped, dates)]
    # Over a whole year both versions span the same, and only the order of the rows can speak for one.
    no_better = len(real) > 12 and spans[0] <= spans[1] * 1.5 and turns[1] > 0
    if swapped != dates and (2 * spans[0] < spans[1] or turns[0] < turns[1] or no_better):
        code = next(code for code, date in real.items() if date.day != date.month)
        cause = "seems to have its day and month swapped, as the dates past the 12th are text; "
        raise InputError([column.problem(code, cause + "import the column again, as text")])


def _turns(dates: Sequence[dt.date]) -> int:
    """How often the dates run against their main direction."""
    forward = np.diff([date.toordinal() for date in dates]) > 0
    return int(min(forward.sum(), (~forward).sum()))
