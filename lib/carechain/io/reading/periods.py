"""Labels of periods that mean nothing by themselves: a week without its year, a month, the end of a week."""

import datetime as dt
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io.dates import ORDERS, month_of, readings, without_time
from carechain.io.doubts import to_ignore
from carechain.io.errors import InputError
from carechain.io.files.grid import Cells
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold_keyword, listed, quoted
from carechain.io.reading.shapes import numbers_in, texts, titled
from carechain.io.schema import Table
from carechain.io.values import as_text, is_blank

_YEARS = range(1990, 2100)
_YEAR_AND_WEEK = re.compile(r"((?:19|20)\d\d)[-/ ]?([0-4]\d|5[0-3])(\.0)?")


def join_labels(layout: Layout, table: Table) -> None:
    """Make dates of weeks such as 202501, of months such as Jan-24, and of numbers beside a column of years."""
    assert table.period
    name, unit = table.period.name, table.period.period
    numbers = layout.columns.get(name)
    if layout.dates:
        if unit != "day" and (months := as_months(layout.dates.cells.values)):
            layout.dates.cells = layout.dates.cells.changed(months)
        return
    if not numbers:
        return
    weeks = [_YEAR_AND_WEEK.fullmatch(as_text(cell)) for cell in numbers.cells.values]
    if unit == "week" and any(weeks):
        labels = [f"{w[1]}-W{w[2]}" if w else c for w, c in zip(weeks, numbers.cells.values, strict=True)]
        cells = numbers.cells.changed(labels)
        layout.note(f"{name} gives a year and its week, as ISO 8601 counts them")
    elif unit != "day" and (months := as_months(numbers.cells.values)):
        cells = numbers.cells.changed(months)
    elif joined := _with_year(layout, numbers, unit):
        cells = joined
    else:
        return
    layout.dates = layout.columns.pop(name)
    layout.dates.cells = cells


def as_months(cells: Sequence[Any]) -> list[Any] | None:
    """Each month's first day, if the cells name months. `Jan-24` may be a day, but not in a run of months."""
    first = next((cell for cell in cells if not is_blank(cell)), None)
    if not isinstance(first, str) or not month_of(first):
        return None
    months = {cell: month for cell in cells if isinstance(cell, str) and (month := month_of(cell))}
    counted = sorted({12 * month.year + month.month for month in months.values()})
    steps = [later - earlier for earlier, later in pairwise(counted)]
    in_full = all(re.search(r"\d{4}", cell) for cell in months)
    if in_full or not (steps and np.median(steps) <= 3):
        return None
    return [months.get(cell, cell) for cell in cells]


def _with_year(layout: Layout, numbers: Column, unit: str) -> Cells | None:
    """Dates, where the numbers start again with a new year or month. Otherwise they are the plan's own."""
    counts = numbers_in(numbers)
    years = [column for column in layout.others if _holds_years(column)]
    months = [column for column in layout.others if fold_keyword(column.title) == "month"]
    for column in filter(_holds_fiscal_years, layout.others):
        order = np.array([as_text(cell) for cell in column.cells.values])[column.cells.codes]
        if _starts_again(np.array([order]), counts):
            layout.fault(
                f"starts again with each {quoted(column.title)}: give each {unit}'s first date instead",
                numbers.title,
            )
    parts = [*years[:1], *months[:1]] if unit == "day" else years[:1]
    if not parts or np.isnan(counts).all():
        return None
    columns = [numbers_in(part) for part in parts]
    if np.isnan(columns).all(axis=1).any() or not _starts_again(np.array(columns), counts):
        return None
    titles = listed([*(part.title for part in parts), numbers.title])
    if unit == "period" or not years:
        cause = f"starts again with each {quoted(parts[-1].title)}: give each {unit}'s first date instead"
        layout.fault(cause, numbers.title)
        return None
    rows, codes = np.unique(np.nan_to_num([*columns, counts]).astype(int), axis=1, return_inverse=True)
    layout.note(f"the dates come from {titles}" + (", in ISO 8601 weeks" if unit == "week" else ""))
    for part in parts:
        layout.take(part)
    cells = Cells([_date_of(row, unit) for row in rows.T.tolist()], codes.ravel())
    incomplete = np.isnan([*columns, counts]).any(axis=0)  # a total, or a mistake for the reader to name
    for at in np.flatnonzero(incomplete):
        cells.put(at, " ".join(as_text(part.cells.at(at)) for part in (*parts, numbers)))
    return cells[:]


def _holds_years(column: Column) -> bool:
    if len(column.cells.values) > len(_YEARS):
        return False
    years = {number for number in numbers_in(column) if not np.isnan(number)}
    return bool(years) and all(year in _YEARS for year in years) and max(years) - min(years) < len(years)


def _holds_fiscal_years(column: Column) -> bool:
    """Such as 24/25 or FY25, whose first day only the user knows."""
    values = texts(column)
    return bool(values) and all(
        re.fullmatch(r"(FY ?)?(20)?\d\d[/-](20)?\d\d|FY ?(20)?\d\d", v, re.I) for v in values
    )


def _starts_again(parts: NDArray[Any], counts: NDArray[Any]) -> bool:
    spans = pd.Series(counts).groupby(list(parts)).agg(["min", "max"])
    return bool((spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]).any())


def _date_of(parts: list[int], unit: str) -> Any:
    if unit == "week":
        return "{}-W{:02}".format(*parts)
    if len(parts) == 3:
        return "{}-{:02}-{:02}".format(*parts)
    year, day = parts
    return dt.date(year, 1, 1) + dt.timedelta(day - 1) if year and 1 <= day <= 366 else f"day {day} of {year}"


def days_back_to_start(column: Column, dates: list[dt.date], unit: str) -> int:
    """How far each date lies past its period's first day, where the title says that it is the last."""
    says_end = titled(column, {"end", "ends", "ending", "ended", "ende", "fin"})
    ends = says_end or fold_keyword(column.title) in ("w/e", "we")
    step = math.gcd(*((later - date).days for date, later in pairwise(dates)))
    if not ends or unit == "day" or step % 7:
        return 0
    if unit == "week" or titled(column, {"week", "wk", "w", "we"}):
        return 6
    return max(step - 1, 0)


def choose_numbers_or_dates(layouts: Mapping[Table, Layout]) -> None:
    """Settle what counts in the tables that have both. Numbers do, unless they are the calendar's own.

    Raises InputError where the two contradict each other.
    """
    both = {table: layout for table, layout in layouts.items() if layout.rival_dates}
    fits = {table: _fit(table, layout) for table, layout in both.items()}
    telling = [fit for fit in fits.values() if fit]
    others_dated = any(layout.dates and not table.optional for table, layout in layouts.items())
    of_calendar = bool(telling) and all(fit.of_calendar and not fit.from_one for fit in telling)
    use_dates = of_calendar or any(not fit.in_step for fit in telling)
    for table, layout in both.items():
        assert table.period and layout.rival_dates
        name, column, fit = table.period.name, layout.rival_dates, fits[table]
        own_title = column.title == table.period.date_name
        if fit and not (fit.in_step or fit.of_calendar):
            if own_title:
                cause = (
                    f"{quoted(as_text(column.cells.at(fit.odd_row)))} does not go with the row's {name}, as the "
                    f"other rows count them. To use the dates, {to_ignore(table.name, name)}; to use the "
                    f"numbers, {to_ignore(table.name, column.title)}"
                )
                raise InputError([layout.problem(column, fit.odd_row, cause)])
        elif fit and (use_dates or (others_dated and own_title)):
            layout.dates = layout.take(column)
            layout.columns.pop(name)
            layout.note(f"the dates are those of {quoted(column.title)}, so {name} was ignored")
        elif own_title:
            layout.take(column)
            layout.note(
                f"{name} gives the numbers, so the column {quoted(column.title)} was ignored; "
                f"to use the dates, remove {name}"
            )


class _Fit:
    """How a table's numbers go with its dates."""

    def __init__(self, pairs: list[tuple[float, dt.date, int]], unit: str) -> None:
        pairs = sorted(pairs)
        length = {"day": 1, "week": 7}.get(unit)
        if length:
            starts = np.array([date.toordinal() - length * number for number, date, _ in pairs])
            self.in_step = bool(np.ptp(starts) < length)
            self.odd_row = pairs[int(np.abs(starts - np.median(starts)).argmax())][2]
        else:
            back = [b[2] for a, b in pairwise(pairs) if b[0] > a[0] and b[1] <= a[1]]
            self.in_step, self.odd_row = not back, back[0] if back else 0
        self.from_one = pairs[0][0] == 1
        self.of_calendar = any(
            all(abs(number - part(date)) <= slack for number, date, _ in pairs)
            for part, slack in _PARTS[unit]
        )


# Each is a number that a calendar gives to a date, and by how much systems differ on it.
_PARTS: dict[str, list[tuple[Any, int]]] = {
    "day": [
        (dt.date.isoweekday, 0),
        (lambda date: date.isoweekday() % 7 + 1, 0),
        (lambda date: (date.isoweekday() + 1) % 7 + 1, 0),
        (lambda date: date.day, 0),
        (lambda date: date.timetuple().tm_yday, 0),
    ],
    "week": [(lambda date: date.isocalendar().week, 0), (lambda date: date.timetuple().tm_yday / 7 + 0.5, 1)],
    "period": [(lambda date: date.month, 0), (lambda date: date.isocalendar().week, 0)],
}


def _fit(table: Table, layout: Layout) -> _Fit | None:
    """Under the order of day and month that fits best. None if the dates say nothing, as an export's own does."""
    assert table.period and layout.rival_dates
    cells = layout.rival_dates.cells
    cells = cells.changed([without_time(cell) for cell in cells.values])
    numbers = numbers_in(layout.columns[table.period.name])
    rows = np.unique([cells.codes, np.nan_to_num(numbers)], axis=1, return_index=True)[1]
    rows = rows[cells.filled[rows] & ~np.isnan(numbers[rows])]
    if len(set(cells.codes[rows])) < min(len(set(numbers[rows])), 2) or not len(rows):
        return None
    fits = []
    for order in ORDERS:
        with suppress(ValueError, KeyError):
            dates = [readings(cells.at(at), "period", layout.epoch)[order].date for at in rows]
            fits.append(
                _Fit(list(zip(numbers[rows], dates, rows.tolist(), strict=True)), table.period.period)
            )
    return max(fits, key=lambda fit: (fit.in_step, fit.of_calendar), default=None)
