"""The depot's supply in the days ahead: what the case lists, and then a forecast."""

from collections.abc import Iterator

import numpy as np

from carechain.core.case import Case
from carechain.core.display.markup import count
from carechain.io.doubts import END, to_ignore
from carechain.operations.forecast import Ints, predict, whole
from carechain.operations.holidays import Holidays, on_holidays, scaled
from carechain.operations.stops import cut_off

_WEEK = 7


class Supply:
    """A supply log, by product and day, beside a history with so many `days` of demand.

    Its last day may be `unfinished`.
    """

    def __init__(self, case: Case, units: Ints, days: int, unfinished: bool) -> None:
        self._case, self._units, self._days, self._unfinished = case, units.astype(float), days, unfinished
        self._holidays = Holidays(case, {"site": [case.depot]})
        self._last_row = int(max(case.supply["day"], default=0))

    def known(self, seen: int) -> int:
        """The last day whose supply is known. In a backtest, that is the morning's own."""
        return seen + 1 if seen < self._days else self._units.shape[1]

    def ahead(self, seen: int, ahead: int) -> Ints:
        """By product and day."""
        known = self.known(seen)
        past = self._units[:, :known]
        closed, holiday = (days.repeat(len(past), 0) for days in self._holidays.days_off(known + ahead))
        reported = np.arange(known) < known - self._missing(known)
        if self._unfinished:
            reported &= np.arange(known) != self._last_row - 1
        counts = reported & (closed[:, :known] == 0)
        ordinary = counts & (holiday[:, :known] == 0)
        forecast = predict(past, ahead, _WEEK, ordinary=ordinary)
        forecast = on_holidays(
            forecast, holiday[:, known:], past, holiday[:, :known] * counts, ordinary, _WEEK
        )
        expected = whole(scaled(forecast, 1 - closed[:, known:]).mean)
        return np.hstack([past[:, seen:].astype(int), expected])[:, :ahead]

    def _missing(self, known: int) -> int:
        """The days since the log's last row, if it seems to be cut off there.

        A row of 0 is believed, since a plan that counts on too much supply leaves patients short.
        """
        if self._case.is_settled("supply", END):
            return 0
        closed, holiday = self._holidays.days_off(known)
        units = self._units[:, :known].sum(axis=0, keepdims=True)
        empty = cut_off(units, closed + holiday == 0, _WEEK, empty_only=True)[0]
        return int(np.clip(known - self._last_row, 0, empty))

    def notes(self, ahead: int) -> Iterator[str]:
        if self._units.shape[1] >= self._days + ahead:
            return
        yield "Supply is a forecast too, past the last day that the history lists."
        if missing := self._missing(self._days):
            yield f"The supply log stops {count(missing, 'day')} early, which was not taken for a fall in supply."

    def doubts(self) -> Iterator[str]:
        """The reader already doubts a dated log that ends early."""
        is_doubted = any(
            (doubt.table, doubt.column) == ("supply", END) for doubt in self._case._reading_doubts
        )
        if (missing := self._missing(self._days)) and not is_doubted:
            yield (
                f"The supply log stops {count(missing, 'day')} before the demand does. Forecasts take supply to go on "
                "as before, and a backtest replays those days without any. Export the log in full, or if nothing "
                f"came, {to_ignore('supply', END)}."
            )
