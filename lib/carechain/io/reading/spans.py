"""How long a period is, and which days each date of a table stands for."""

import datetime as dt
import math
from dataclasses import replace
from itertools import pairwise

from carechain.io.calendars import Calendar
from carechain.io.reading.date_columns import DateColumn

ONE_DAY = dt.timedelta(1)


def with_length(
    calendar: Calendar, length: tuple[int, int] | None, dates: list[dt.date], pinned: bool
) -> Calendar:
    """The calendar with periods of the given length, or else of the length that the dates show."""
    month_ends = _month_ends(dates, calendar)
    if length is None:
        parts = [calendar.parts(date) for date in dates]
        gaps = {(later - date).days for date, later in pairwise(dates)}
        if gaps and (month_ends or len({day for _, _, day in parts}) == 1):
            length = 0, math.gcd(*(12 * (b[0] - a[0]) + b[1] - a[1] for a, b in pairwise(parts)))
        else:
            step = math.gcd(*gaps)
            evenly_spaced = len(gaps) == 1 and len(dates) > 2
            length = (step, 0) if gaps and (step % 7 == 0 or evenly_spaced) else (1, 0)
    if length[1] and month_ends and not pinned:
        calendar = replace(calendar, start=calendar.start - ONE_DAY * (calendar.parts(calendar.start)[2] - 1))
    return replace(calendar, days=length[0], months=length[1])


def by_period(column: DateColumn, calendar: Calendar) -> bool:
    """Whether each date stands for a whole period, as in a weekly report, and not for a day."""
    dates = column.dates
    if calendar.months and (
        _month_ends(dates, calendar) or len({calendar.parts(date)[2] for date in dates}) == 1
    ):
        return len(set(map(calendar.number, dates))) == len(dates)
    return len({date - calendar.date(calendar.number(date)) for date in dates}) == 1


def spans(column: DateColumn, calendar: Calendar) -> list[tuple[dt.date, dt.date]]:
    """The first day that each date stands for, and the day after the last: a period, a month, a week or a day."""
    dates = column.dates
    if not by_period(column, calendar):
        own = with_length(Calendar(dates[0], hijri=calendar.hijri), None, dates, pinned=False)
        if own.months and calendar.months:
            calendar = replace(own, months=1)
        else:
            calendar = Calendar(dates[0], 7 if own.days and own.days % 7 == 0 else 1)
    return [(calendar.date(period), calendar.date(period + 1)) for period in map(calendar.number, dates)]


def _month_ends(dates: list[dt.date], calendar: Calendar) -> bool:
    return bool(dates) and all(calendar.parts(date + ONE_DAY)[2] == 1 for date in dates)


def months_of(column: DateColumn) -> Calendar | None:
    """The months, if each date stands for one: the first or last days of months, or three with the same day."""
    dates, hijri = column.dates, any(day.hijri for day in column.days.values())
    if len(dates) < 2:
        return None
    calendar = Calendar(dates[0], hijri=hijri)
    days = {calendar.parts(date)[2] for date in dates}
    months = with_length(calendar, None, dates, pinned=False)
    if months.months != 1 or not (days == {1} or _month_ends(dates, calendar) or len(dates) > 2):
        return None
    return months
