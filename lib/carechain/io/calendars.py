"""The dates of a case's days, weeks or periods."""

import datetime as dt
from calendar import monthrange
from dataclasses import dataclass

import jdatetime

from carechain.io.names import several
from carechain.io.weekdays import WEEKDAYS

LENGTHS = {"day": (1, 0), "week": (7, 0), "month": (0, 1), "quarter": (0, 3), "year": (0, 12)}
"""A period's length in days, or else in months, by its name."""


@dataclass(frozen=True)
class Calendar:
    """Periods of equal length, counted from 1.

    Parameters
    ----------
    start : datetime.date
        The first day of period 1.
    days, months : int
        A period's length. One of the two is 0.
    hijri : bool
        Whether dates are shown, and months counted, in the Solar Hijri calendar.
    """

    start: dt.date
    days: int = 1
    months: int = 0
    hijri: bool = False

    @property
    def length(self) -> str:
        """A period's length in words, such as `week` or `10 days`."""
        named = {size: name for name, size in LENGTHS.items()}
        size = several(self.days, "day") if self.days else several(self.months, "month")
        return named.get((self.days, self.months), size)

    def date(self, period: int) -> dt.date:
        """The first day of a period."""
        if self.days:
            return self.start + dt.timedelta((int(period) - 1) * self.days)
        year, month, day = self.parts(self.start)
        year, month = divmod(12 * year + month - 1 + (int(period) - 1) * self.months, 12)
        if not self.hijri:
            return dt.date(year, month + 1, min(day, monthrange(year, month + 1)[1]))
        first = jdatetime.date(year, month + 1, 1)
        last = jdatetime.j_days_in_month[month] + (month == 11 and first.isleap())
        return first.replace(day=min(day, last)).togregorian()

    def number(self, date: dt.date) -> int:
        """The period in which a date falls. It is below 1 for a date before the start."""
        date = dt.date(date.year, date.month, date.day)
        if self.days:
            return (date - self.start).days // self.days + 1
        (year, month, _), (first_year, first_month, _) = self.parts(date), self.parts(self.start)
        period = (12 * (year - first_year) + month - first_month) // self.months + 1
        return period - (date < self.date(period))

    def label(self, period: int) -> str:
        """A period's first day, as the reader takes it: 2024-05-18, or 1403/02/29 in a Solar Hijri case."""
        return self.text(self.date(period))

    def weekday(self, period: int) -> str:
        """The day of the week on which a period starts, from `Mon` to `Sun`."""
        return WEEKDAYS[self.date(period).weekday()]

    def text(self, date: dt.date) -> str:
        """Any date, written as `label` writes it."""
        return ("{}/{:02}/{:02}" if self.hijri else "{}-{:02}-{:02}").format(*self.parts(date))

    def parts(self, date: dt.date) -> tuple[int, int, int]:
        """A date's year, month and day in this calendar."""
        own = jdatetime.date.fromgregorian(date=date) if self.hijri else date
        return own.year, own.month, own.day
