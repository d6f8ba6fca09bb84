"""Clock times that may be another day's. A likely slip is refused, and any other gets a doubt or a note."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from carechain.core.case import Case
from carechain.core.display.markup import clock, count, listing, number
from carechain.core.errors import Problem
from carechain.organ_transport.schema import CLOSING_TIMES, LATEST_HOUR

# A time this many hours before what it should follow is taken for one past midnight: the first if the
# traffic bands cover the next day's, and the second in any case.
_LIKELY_TOMORROW_H, _SURELY_TOMORROW_H = 6, 18
_PICKUP_WINDOW = ["ready_h", "pickup_by_h"]


class _EarlyTime(NamedTuple):
    """A clock time that comes before one that it should follow, and so may be the next day's."""

    problem: Problem
    is_refused: bool


class _LongWaits(NamedTuple):
    """Orders whose pickup window closes most of a day before their delivery window opens, by how that is read."""

    mistyped: list[Any]
    unclear: list[Any]
    meant: list[Any]


class Midnight:
    """`orders` and `fleet` are the case's, with every column of a running day."""

    def __init__(self, case: Case, orders: pd.DataFrame, fleet: pd.DataFrame) -> None:
        self._case, self._fleet = case, fleet
        self._orders = orders.copy()
        self._orders.loc[orders["aboard"].notna(), _PICKUP_WINDOW] = math.nan

    def problems(self) -> Iterator[Problem]:
        yield from self._clamped_yesterday()
        yield from (early.problem for early in self._early_times() if early.is_refused)
        for order in self._long_waits().mistyped:
            hours = order.pickup_by_h
            cause = f"'{hours:g}' is before earliest_h, {order.earliest_h:g}; {tomorrow(hours)}"
            yield self._case.problem_at("orders", order.Index, "pickup_by_h", cause)

    def notes(self) -> Iterator[str]:
        yield from (f"{early.problem}." for early in self._early_times())
        if overnight := [order.order for order in self._long_waits().meant]:
            yield (
                f"Read as picked up more than {_SURELY_TOMORROW_H} h before the delivery window opens, as typed: "
                f"{count(len(overnight), 'order')} ({listing(overnight)})."
            )

    def doubts(self) -> Iterator[str]:
        orders, begins = self._orders, self._case.fleet_terms["first_leave_h"].min()
        is_untimed = orders[[*_PICKUP_WINDOW, "latest_h"]].isna().all(axis=1)
        for order in orders[is_untimed & (orders["clamp_h"] > begins + 2 * _LIKELY_TOMORROW_H)].itertuples():
            yield (
                f"Order {order.order} is read as not clamped until {clock(order.clamp_h)}, so it waits until then. "
                f"If the day before is meant, write {order.clamp_h - 24:g} in clamp_h; if not, give its ready_h."
            )
        for order in self._long_waits().unclear:
            yield (
                f"Order {order.order} is picked up by {clock(order.pickup_by_h)}, and has no limit on the "
                f"{number(order.earliest_h - order.pickup_by_h, 1)} h until its delivery window opens. In "
                f"pickup_by_h, {tomorrow(order.pickup_by_h)}; if it is to ride so long, give its max_transit_h."
            )

    def _clamped_yesterday(self) -> Iterator[Problem]:
        """Last night's 23:00, read as tonight's, would give an organ a day that it does not have."""
        available = self._fleet.set_index("ambulance")["available_h"].dropna()
        for order in self._orders.dropna(subset="clamp_h").itertuples():
            later = {column: getattr(order, column) for column in ("latest_h", *_PICKUP_WINDOW)}
            if order.aboard in available:
                later = {f"{order.aboard}'s available_h": available[order.aboard]}
            for what, hours in later.items():
                if order.clamp_h - hours > _LIKELY_TOMORROW_H:
                    yesterday = (
                        f"if {clock(order.clamp_h)} the day before is meant, write {order.clamp_h - 24:g}"
                    )
                    cause = f"'{order.clamp_h:g}' is long after {what}, {hours:g}; {yesterday}"
                    yield self._case.problem_at("orders", order.Index, "clamp_h", cause)
                    break

    def _long_waits(self) -> _LongWaits:
        """Someone who writes 25 for 1 a.m. elsewhere in the orders is likely to mean 1 where they write 1."""
        orders, waits = self._orders, _LongWaits([], [], [])
        pickups_pass_24 = _any_past_24(orders[_PICKUP_WINDOW])
        deliveries_pass_24 = _any_past_24(orders[["earliest_h", "latest_h"]])
        waits_long = orders["earliest_h"] - orders["pickup_by_h"] > _SURELY_TOMORROW_H
        for order in orders[waits_long].itertuples():
            outlasts_limit = order.earliest_h - order.pickup_by_h > order.max_transit_h
            if outlasts_limit or not (pickups_pass_24 or deliveries_pass_24):
                waits.mistyped.append(order)
            elif pickups_pass_24 or not math.isnan(order.max_transit_h):
                waits.meant.append(order)
            else:
                waits.unclear.append(order)
        return waits

    def _early_times(self) -> Iterator[_EarlyTime]:
        """Each clock time that comes before the first traffic band, or before its order is ready."""
        orders, day_ends = self._orders, self._case.traffic["to_h"].max()
        first_band = ("the first traffic band", self._case.traffic["from_h"].min())
        first_ready = ("every order's ready_h", orders["ready_h"].min(skipna=False))

        def if_before(table: str, row: Any, column: str, follows: tuple[str, float]) -> Iterator[_EarlyTime]:
            hours, (what, reference) = getattr(row, column), follows
            if not hours < reference:  # a blank is before nothing
                return
            if hours + 24 > day_ends:
                allowed = _SURELY_TOMORROW_H
            elif follows is first_band and column in CLOSING_TIMES[table]:
                allowed = 0  # as typed, the window would close before anyone may drive
            else:
                allowed = _LIKELY_TOMORROW_H
            cause = f"'{hours:g}' is before {what}, {reference:g}; {tomorrow(hours)}"
            yield _EarlyTime(
                self._case.problem_at(table, row.Index, column, cause), reference - hours > allowed
            )

        for ambulance in self._fleet.itertuples():
            if ambulance.available_h + 24 < min(day_ends, ambulance.back_by_h):
                yield from if_before("fleet", ambulance, "available_h", first_band)
            yield from if_before("fleet", ambulance, "back_by_h", first_band)
            # On a running day, the orders that an ambulance was there for may be done.
            if math.isnan(ambulance.available_h):
                yield from if_before("fleet", ambulance, "back_by_h", first_ready)
        for order in orders.itertuples():
            ready = ("ready_h", order.ready_h)
            yield from if_before("orders", order, "latest_h", first_band)
            yield from if_before("orders", order, "pickup_by_h", first_band)
            yield from if_before("orders", order, "latest_h", ready)
            # An opening time before another is harmless, unless the next day's would fit too.
            closes = min(day_ends, order.latest_h)
            if order.earliest_h + 24 < closes:
                yield from if_before("orders", order, "earliest_h", first_band)
            if order.ready_h + 24 < closes:
                yield from if_before("orders", order, "ready_h", first_band)
            if order.earliest_h > 0 and order.earliest_h + 24 < closes:
                yield from if_before("orders", order, "earliest_h", ready)


def _any_past_24(times: pd.DataFrame) -> bool:
    hours = times.to_numpy(float)
    return bool(((hours > 24) & (hours <= LATEST_HOUR)).any())


def tomorrow(hours: float) -> str:
    return f"if {clock(hours)} the next day is meant, write {hours + 24:g}"
