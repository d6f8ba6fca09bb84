"""The holidays and closed days that a case lists, and what they do to a forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from carechain.core.case import Case
from carechain.io.calendars import LENGTHS
from carechain.io.reading.holidays import days_of
from carechain.io.schema import HOLIDAYS
from carechain.operations.forecast import Forecast
from carechain.operations.smoothing import TINY, Flags, Floats, dispersion, usual_demand, weekdays

# Standard deviations, as shares of usual demand: of a holiday's effect before any is seen, and between holidays.
_UNKNOWN, _BETWEEN = 0.5, 0.15


class DaysOff(NamedTuple):
    """The share of each period's days that are closed, and that are holidays. Periods are the last axis."""

    closed: Floats
    holiday: Floats


class Holidays:
    """A case's table `holidays`, for series that have a name on each of some `axes`, such as drug and ward."""

    def __init__(self, case: Case, axes: Mapping[str, Sequence[str]]) -> None:
        self._length, self._shape = LENGTHS[case.schema.period][0], tuple(map(len, axes.values()))
        self._rows: list[tuple[tuple[Any, ...], range, bool]] = []
        self.undated = 0
        """The rows with dates, where the case has no calendar to place them in."""
        for row in case.tables.get(HOLIDAYS, pd.DataFrame()).to_dict("records"):
            given = {column: None if pd.isna(cell) else cell for column, cell in row.items()}
            days = days_of(row["date"], given["until"], case.calendar, self._length)
            if days is None:
                self.undated += 1
            elif all(given.get(kind) in (None, *names) for kind, names in axes.items()):
                series = [
                    names.index(given[kind]) if given.get(kind) else slice(None)
                    for kind, names in axes.items()
                ]
                self._rows.append((tuple(series), days, row["closed"]))

    def days_off(self, periods: int) -> DaysOff:
        """For the first periods of the case's calendar, which may go on past its history."""
        if not self._rows:
            return DaysOff(*np.zeros((2, *self._shape, periods)))
        closed, holiday = np.zeros((2, *self._shape, periods * self._length), bool)
        for series, days, is_closed in self._rows:
            (closed if is_closed else holiday)[(*series, slice(max(days.start, 0), max(days.stop, 0)))] = True
        by_period = (*self._shape, periods, self._length)
        return DaysOff(*(days.reshape(by_period).mean(axis=-1) for days in (closed, holiday & ~closed)))


def on_holidays(
    forecast: Forecast, ahead: Floats, demand: Floats, past: Floats, ordinary: Flags, season: int
) -> Forecast:
    """A forecast of ordinary periods, moved toward what each series' earlier holidays showed.

    `past` and `ahead` are the holidays' shares of the periods. The less they showed, the less it moves.
    """
    if not (ahead.any() and past.any()):
        return forecast
    usual, mean = usual_demand(demand, ordinary, season), forecast.mean
    on_the_days = np.maximum((past * (demand - (1 - past) * usual)).sum(axis=1, keepdims=True), 0)
    expected = (past**2 * usual).sum(axis=1, keepdims=True) + TINY
    # A holiday on a quiet Sunday is no quieter than one on a Monday, so it is also held against the whole week.
    weekly = (past**2 * _week_mean(usual, season)).sum(axis=1, keepdims=True) + TINY
    shown = np.maximum(
        on_the_days / expected * mean, np.minimum(on_the_days / weekly * _week_mean(mean, season), mean)
    )
    error = dispersion(demand, usual, ordinary)[:, None] / expected
    trust = _UNKNOWN**2 / (_UNKNOWN**2 + error)
    moved = mean + ahead * trust * (shown - mean)
    unsure = (ahead * mean) ** 2 * trust * (error + _BETWEEN**2) * past.any(axis=1, keepdims=True)
    return scaled(forecast, (moved + TINY) / (mean + TINY), unsure)


def _week_mean(units: Floats, season: int) -> Floats:
    """Where periods are days, the mean of the week around each."""
    days = min(weekdays(season), units.shape[1])
    means = np.lib.stride_tricks.sliding_window_view(units, days, axis=1).mean(axis=2)
    return np.pad(means, ((0, 0), (days // 2, (days - 1) // 2)), "edge")


def scaled(forecast: Forecast, factor: Floats, unsure: Floats | float = 0) -> Forecast:
    """Each period's mean and variance times a factor, with some more variance."""
    added = np.diff(forecast.variance, prepend=0) * (factor - 1) + unsure
    return replace(
        forecast,
        mean=forecast.mean * factor,
        variance=np.maximum(forecast.variance + added.cumsum(axis=1), 0),
        single_variance=forecast.single_variance * factor + unsure,
    )
