"""A case's log as a forecast should read it: without holidays, closed days and an end that is missing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core.case import Case
from carechain.core.display.markup import count, listing
from carechain.core.errors import InputError
from carechain.io.doubts import FORECAST, LAST_DAY, to_ignore
from carechain.operations.forecast import Forecast, Forecaster, predict
from carechain.operations.holidays import Holidays, on_holidays, scaled
from carechain.operations.smoothing import TINY, Flags, Floats, filled
from carechain.operations.stops import cut_off

Ints = NDArray[np.intp]

_SHARE_MEMORY = 0.95  # a period's weight in a part's share of its item halves in 13 periods
_MOSTLY = 0.5  # a period that is open for less, or has less of its own demand, says nothing of the usual
# So long without demand, an item is more likely out of use than missing from an export.
_OUT_OF_USE = {"day": 28, "week": 13}


@dataclass(frozen=True)
class _Past:
    """The first periods of a log."""

    by_part: Floats
    """By item, part and period: as if each part had been open and had reported."""
    demand: Floats
    """The same by item and period."""
    ordinary: Flags
    holiday: Floats
    """By item and period, the holidays' share of it, where its demand shows their effect."""
    item_stops: Ints
    part_stops: Ints
    """The last periods that seem to be missing, by item and by part. Past `_OUT_OF_USE`, they count as zero."""


class History:
    """The demand of a case's items. Each item's may be in parts, as a drug's is by ward.

    `units` is by item, part and period. `axes` names the items, and the parts if there are any. Items that
    are all the combinations of several columns, such as site and product, have those in `keys`.
    """

    def __init__(
        self,
        case: Case,
        units: Floats,
        axes: Mapping[str, Sequence[str]],
        season: int,
        keys: Mapping[str, Sequence[str]],
    ) -> None:
        self._case, self._units, self._axes, self._season = case, units, axes, season
        self._period = case.schema.period
        self._keys = keys
        self._holidays = Holidays(case, axes if len(keys) == 1 else keys)
        self._latest: tuple[int, _Past] | None = None

    def forecast(self, seen: int, ahead: int, forecaster: Forecaster) -> Forecast:
        """Nothing after the first `seen` periods reaches the forecaster. Holidays are known in advance."""
        past = self._past(seen)
        if forecaster is predict:
            forecast = predict(past.demand, ahead, self._season, ordinary=past.ordinary)
        else:
            forecast = forecaster(
                filled(past.demand, past.ordinary, self._season).copy(), ahead, self._season
            )
        shape = (len(past.demand), ahead)
        if not all(
            np.shape(part) == shape and (part >= 0).all() for part in (forecast.mean, forecast.variance)
        ):
            raise InputError(f"the forecaster must give means and variances from 0 up, in the shape {shape}")
        closed, holiday = self._days_ahead(seen, ahead)
        forecast = on_holidays(forecast, holiday, past.demand, past.holiday, past.ordinary, self._season)
        return scaled(forecast, 1 - closed) if closed.any() else forecast

    def split(self, seen: int, ahead: int) -> Floats:
        """By item, part and period ahead: each part's recent share of its item, among the parts that are open."""
        shares = _shares(self._past(seen).by_part)[..., None]
        opened = shares * (1 - self._days_off(seen + ahead)[0][..., seen:])
        total = opened.sum(axis=1, keepdims=True)
        return np.where(total > 0, opened / np.maximum(total, TINY), shares)

    def _days_off(self, periods: int) -> tuple[Floats, Floats]:
        """The closed days' and the holidays' shares, by item, part and period."""
        closed, holiday = (
            days.reshape(*self._units.shape[:2], -1) for days in self._holidays.days_off(periods)
        )
        # Days that are off in every week, such as weekends, are part of the usual.
        usual = holiday[..., : self._units.shape[2]].min(axis=2, keepdims=True)
        return closed, np.maximum(holiday - usual, 0)

    def _days_ahead(self, seen: int, ahead: int) -> tuple[Floats, Floats]:
        """The same by item, for the periods ahead."""
        shares = _shares(self._past(seen).by_part)[..., None]
        closed, holiday = ((shares * days[..., seen:]).sum(axis=1) for days in self._days_off(seen + ahead))
        return closed.round(12), holiday  # shares add up to 1 only roughly

    def _past(self, seen: int) -> _Past:
        if self._latest is None or self._latest[0] != seen:
            self._latest = seen, self._read(seen)
        return self._latest[1]

    def _read(self, seen: int) -> _Past:
        units, (closed, holiday) = self._units[..., :seen], self._days_off(seen)
        is_open = 1 - closed >= _MOSTLY
        units_if_open = units / np.where(is_open, 1 - closed, 1)
        by_part, known = self._filled(units_if_open, is_open)
        holiday_share = (_shares(by_part)[..., None] * holiday).sum(axis=1)
        item_stops = self._item_stops(by_part.sum(axis=1), known & (holiday_share == 0))

        part_stops = np.zeros(units.shape[1], np.intp)
        if units.shape[1] > 1 and (going_on := item_stops == 0).any():
            usual_days = (is_open & (holiday == 0))[going_on].any(axis=0)
            part_stops = cut_off(by_part[going_on].sum(axis=0), usual_days, self._season)
            if (reported := self._reported(part_stops, seen)).any(axis=1).all() and not reported.all():
                by_part, known = self._filled(units_if_open, is_open & reported)

        known &= self._reported(item_stops, seen)
        demand = by_part.sum(axis=1)
        is_whole = (units.sum(axis=1) % 1 == 0).all(axis=1)
        demand[is_whole] = demand[is_whole].round()
        return _Past(
            by_part, demand, known & (holiday_share == 0), holiday_share * known, item_stops, part_stops
        )

    def _filled(self, units: Floats, counts: Flags) -> tuple[Floats, Flags]:
        """With usual demand where a part's does not count; and by item and period, whether most is its own."""
        periods = units.shape[2]
        full = filled(units.reshape(-1, periods), counts.reshape(-1, periods), self._season).reshape(
            units.shape
        )
        return full, counts.any(axis=1) & ((full * counts).sum(axis=1) >= _MOSTLY * full.sum(axis=1))

    def _item_stops(self, demand: Floats, ordinary: Flags) -> Ints:
        """Each item by its own numbers. Quiet items show a stop only together, and no one item speaks for them."""
        is_whole = self._case.is_settled("demand", LAST_DAY)
        stops = cut_off(demand, ordinary, self._season, empty_only=is_whole)
        if len(demand) > 1:
            total = demand.sum(axis=0)
            totals = np.array([total, np.delete(demand, demand.sum(axis=1).argmax(), axis=0).sum(axis=0)])
            usual_days = np.tile(ordinary.mean(axis=0) > _MOSTLY, (2, 1))
            together = cut_off(totals, usual_days, self._season, empty_only=is_whole).min()
            stops = np.maximum(stops, together * demand.any(axis=1))
        return stops

    def _reported(self, stops: Ints, seen: int) -> Flags:
        """By series and period."""
        set_aside = np.where(stops > _OUT_OF_USE[self._period], 0, stops)
        return np.arange(seen) < seen - set_aside[:, None]

    def doubts(self) -> Iterator[str]:
        """On the whole history."""
        period, seen = self._period, self._units.shape[2]
        past = self._past(seen)
        for (kind, names), stops in zip(self._axes.items(), (past.item_stops, past.part_stops), strict=False):
            if (short := (stops > 0) & (stops <= _OUT_OF_USE[period])).any():
                yield (
                    f"The demand of {self._stopped(names, stops * short)} is too low to be chance, so the log "
                    f"seems to be cut off. Forecasts rest on the {period}s before that. Export the log in full. If "
                    f"the {kind} is closed or out of use, list it in the table holidays as closed, with an until "
                    f"date. To accept the forecast as it is, {to_ignore('demand', FORECAST)}."
                )
            listed = self._has_a_row(kind, seen)
            if (unlisted := (stops > _OUT_OF_USE[period]) & ~listed).any():
                yield (
                    f"There is no demand for {self._stopped(names, stops * unlisted)}, so little or none is forecast. "
                    f"Export the log again in full, or confirm it with a row of 0 units for the last {period}."
                )
        closed, _ = self._days_off(seen)
        if in_use := self._items(((closed == 1) & (self._units > 0)).any(axis=(1, 2))):
            yield (
                f"There was demand for {in_use} on {period}s that holidays lists as closed, and none "
                f"is forecast for closed {period}s. Set closed to no where there can be some."
            )
        if self._holidays.undated:
            yield (
                f"The case has no dates, so {count(self._holidays.undated, 'dated row')} of holidays had no effect. "
                f"Set start_date, or give the {period}s' numbers."
            )

    def _has_a_row(self, kind: str, period: int) -> Flags:
        """By item or by part."""
        rows = self._case.demand.loc[lambda rows: rows[self._period] == period]
        columns = {kind: self._axes[kind]} if kind in rows else self._keys
        every = pd.MultiIndex.from_product(list(columns.values()))
        return every.isin(pd.MultiIndex.from_frame(rows[list(columns)]))

    def notes(self, ahead: int) -> Iterator[str]:
        """On a forecast from the whole history."""
        period, seen = self._period, self._units.shape[2]
        past, (_, holiday) = self._past(seen), self._days_ahead(seen, ahead)
        if listed := np.flatnonzero(np.any(self._days_off(seen + ahead), axis=(0, 1, 2))).tolist():
            before = sum(at < seen for at in listed)
            yield (
                f"Holidays and closed days are allowed for in {count(before, period)} of the history "
                f"and {count(len(listed) - before, period)} ahead."
            )
        if unseen := self._items(holiday.any(axis=1) & ~past.holiday.any(axis=1)):
            yield f"The history of {unseen} has no holiday to learn from, so those ahead are forecast as usual."
        if idle := self._items(~past.demand.any(axis=1)):
            yield f"The history has no demand for {idle}, so no safety stock is set there."

    def _items(self, chosen: Flags | np.bool_) -> str:
        """Their names, or nothing."""
        names = next(iter(self._axes.values()))
        return listing([names[at] for at in np.flatnonzero(chosen).tolist()]) if chosen.any() else ""

    def _stopped(self, names: Sequence[str], stops: Ints) -> str:
        """Such as `A and B in the last 3 days, and C in the last day`. It names all, for the user to check each."""
        groups = []
        for length in sorted(set(stops.tolist()) - {0}):
            stopped = [name for name, own in zip(names, stops, strict=True) if own == length]
            who = "all of them" if len(stopped) == len(names) > 2 else listing(stopped, most=len(stopped))
            groups.append(f"{who} in the last {self._period if length == 1 else count(length, self._period)}")
        return ", and ".join(groups)


def _shares(by_part: Floats) -> Floats:
    """By item and part."""
    recent = np.einsum("ipt,t->ip", by_part, _SHARE_MEMORY ** np.arange(by_part.shape[2])[::-1])
    recent[recent.sum(axis=1) == 0] = 1
    return recent / recent.sum(axis=1, keepdims=True)
