"""One site's deliveries, chosen while every other site's stay as they are.

A dynamic program steps through the days. It tries a few loads at each visit and keeps a few shelves a day,
so its schedule keeps the site's rules but is not proven best.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from carechain.blood_routing.case import Case

Units = tuple[tuple[int, int], ...]
"""(cohort, units) pairs, oldest first. A cohort is the day on which its units were of age 0."""

_SHELVES_KEPT = 3
_LONGEST_COVER = 10  # days that one visit provides for


class Offer(NamedTuple):
    """A place on a vehicle's route: the cost of the detour, and the room aboard."""

    cost: float
    vehicle: int
    room: int


class Drop(NamedTuple):
    day: int
    vehicle: int
    units: Units


class Schedule(NamedTuple):
    """`cost` is the site's holding and waste, less the holding that the depot saves."""

    cost: float
    drops: tuple[Drop, ...]


class _Morning(NamedTuple):
    """The site before a day's delivery, with that day's returns on the shelf."""

    cost: float
    shelf: Units
    returning: tuple[Units, ...]


class _Label(NamedTuple):
    morning: _Morning
    driving: float
    drops: tuple[Drop, ...]


class Site:
    def __init__(self, case: Case, place: int) -> None:
        self._days, self._wait, self._waste_cost = case.days, case.release_days, case.waste_cost
        self._max_age = math.inf if case.max_age is None else case.max_age
        self._share = case._return_share.as_integer_ratio()
        self._always_fills = case.policy == "order_up_to"
        self._target = int(case._target[place - 1])
        self._demand: list[int] = case._demand[place - 1].tolist()
        self._rates: list[float] = case._holding[place].tolist()
        self._depot_until: list[float] = np.append(0, case._holding[0].cumsum()).tolist()
        opening = tuple((-age, n) for age, n in reversed(list(enumerate(case._opening[place].tolist()))) if n)
        self._opening = _Morning(0.0, opening, ())

    def priced(self, drops: Sequence[Drop]) -> Schedule:
        """The schedule of these drops, which must keep the site's rules."""
        morning, arriving = self._opening, {drop.day: drop.units for drop in drops}
        for day in range(self._days):
            morning = self._live(morning, day, arriving.get(day, ()))
        return Schedule(morning.cost, tuple(drops))

    def schedule(
        self, offers: Sequence[Sequence[Offer]], spare: Mapping[int, int], fresh_first: bool
    ) -> Schedule | None:
        """Given each day's offers, cheapest first, and the depot's spare units by cohort."""
        cohorts = sorted((cohort for cohort, units in spare.items() if units), reverse=fresh_first)
        labels: list[list[_Label]] = [[_Label(self._opening, 0.0, ())], *([] for _ in range(self._days))]
        for day in range(self._days):
            shippable = [cohort for cohort in cohorts if 0 <= day - cohort <= self._max_age]
            for label in _worth_keeping(labels[day]):
                left = {cohort: spare[cohort] for cohort in shippable}
                for cohort, units in (pair for drop in label.drops for pair in drop.units):
                    if cohort in left:
                        left[cohort] -= units
                for until, successor in self._successors(label, day, offers[day], left):
                    labels[until].append(successor)
        best = min(labels[-1], key=_total, default=None)
        return best and Schedule(best.morning.cost, best.drops)

    def _successors(
        self, label: _Label, day: int, offers: Sequence[Offer], depot: Mapping[int, int]
    ) -> Iterator[tuple[int, _Label]]:
        """No visit, a visit that fills the site, and each least load that lasts until a later day."""
        level = _count(label.morning.shelf)
        room = self._target - level
        if room >= 0 and level >= self._demand[day]:
            yield day + 1, label._replace(morning=self._live(label.morning, day, ()))
        most = min(room, _count(depot.items()), max((offer.room for offer in offers), default=0))
        if most <= 0 or level + most < self._demand[day] or (self._always_fills and most < room):
            return

        def visited(load: int, units: Units, morning: _Morning) -> _Label:
            offer = next(offer for offer in offers if offer.room >= load)
            drops = (*label.drops, Drop(day, offer.vehicle, units))
            return _Label(morning, label.driving + offer.cost, drops)

        units = _picked(depot, most)
        yield day + 1, visited(most, units, self._live(label.morning, day, units))
        load, units, morning, until = 0, (), label.morning, day
        while not self._always_fills and until < min(self._days, day + _LONGEST_COVER):
            level = _count(morning.shelf) + load * (until == day)
            if level > self._target:
                return
            if level >= self._demand[until]:
                morning = self._live(morning, until, units if until == day else ())
                until += 1
                if load and (until == self._days or _count(morning.shelf) < self._demand[until]):
                    yield until, visited(load, units, morning)
            elif (load := load + self._demand[until] - level) > most or until - day > self._max_age:
                return
            else:  # a larger load changes what is used and what returns, so live its days again
                units, morning, until = _picked(depot, load), label.morning, day

    def _live(self, morning: _Morning, day: int, arriving: Units) -> _Morning:
        """The next morning."""
        cost, needed, (above, below) = morning.cost, self._demand[day], self._share
        for cohort, units in arriving:
            last_age = min(self._max_age, self._days - 1 - cohort)
            cost -= units * (self._depot_until[int(last_age) + 1] - self._depot_until[day - cohort])
        kept, unused = [], []
        for cohort, units in _merged(morning.shelf, arriving):
            used = min(needed, units)
            needed -= used
            if back := used * above // below:
                unused.append((cohort, back))
            if units > used:
                cost += (units - used) * self._rates[day - cohort]
                if day - cohort < self._max_age:
                    kept.append((cohort, units - used))
                else:
                    cost += (units - used) * self._waste_cost
        returning = (*morning.returning, tuple(unused))
        if len(returning) < self._wait or day + 1 == self._days:
            return _Morning(cost, tuple(kept), returning)
        usable = tuple(pair for pair in returning[0] if day + 1 - pair[0] <= self._max_age)
        cost += self._waste_cost * (_count(returning[0]) - _count(usable))
        return _Morning(cost, _merged(tuple(kept), usable), returning[1:])


def _total(label: _Label) -> float:
    return label.morning.cost + label.driving


def _worth_keeping(labels: list[_Label]) -> list[_Label]:
    """The cheapest few, each with more on its shelf than the one before."""
    kept, fullest = [], -1
    for label in sorted(labels, key=_total):
        if (level := _count(label.morning.shelf)) > fullest:
            kept.append(label)
            fullest = level
    return kept[:_SHELVES_KEPT]


def _count(units: Iterable[tuple[int, int]]) -> int:
    return sum([n for _, n in units])


def _picked(depot: Mapping[int, int], load: int) -> Units:
    """A load from the depot's cohorts, in the order in which they stand."""
    picked = []
    for cohort, units in depot.items():
        if load and units:
            picked.append((cohort, min(load, units)))
            load -= picked[-1][1]
    return tuple(sorted(picked))


def _merged(one: Units, other: Units) -> Units:
    if not one or not other:
        return one or other
    units = dict(one)
    for cohort, more in other:
        units[cohort] = units.get(cohort, 0) + more
    return tuple(sorted(units.items()))
