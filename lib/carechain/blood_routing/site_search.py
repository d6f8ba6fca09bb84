"""Betters a plan by taking a few sites out of it, and scheduling them again one at a time."""

import copy
import itertools
import math
import random
from collections import Counter
from collections.abc import Sequence

import numpy as np

from carechain.blood_routing.case import Case
from carechain.blood_routing.modelling import Plan
from carechain.blood_routing.route_rows import route_km
from carechain.blood_routing.short_routes import shorten
from carechain.blood_routing.site_schedule import Drop, Offer, Schedule, Site
from carechain.core.options import Options

_MOST_REMOVED = 12
_HEAT = 0.5  # the mean worsening that is accepted at first, as a share of the driving cost of a visit
_BIASES = (0.2, 1.0, 1.0, 3.0)


def improved(case: Case, plan: Plan, rounds: int, options: Options) -> Plan:
    """Simulated annealing. It does the same work every time, unless time runs short."""
    rng = random.Random(0)
    best = current = _State(case, plan)
    heat = _HEAT * current.driving / max(sum(map(len, plan.stops.values())), 1)
    for done in range(rounds):
        if not options.remaining:
            break
        progress = max(done / rounds, options.elapsed / (options.time_limit or math.inf))
        biases = [rng.choice(_BIASES) for _ in range(case.days)] if rng.random() < 0.6 else None
        trial = current.rescheduled(_some_sites(current, rng), biases, fresh_first=rng.random() < 0.7)
        if trial and trial.cost < current.cost + rng.expovariate(1) * heat * (1 - progress) ** 2:
            current = trial
            best = min(best, current, key=lambda state: state.cost)
    return best.plan()


def _some_sites(state: "_State", rng: random.Random) -> list[int]:
    """Neighbours, or now and then a route's stops: the farthest first, or in any order."""
    km, sites = state.km, range(1, len(state.km))
    routes = [stops for stops in state.stops.values() if stops]
    if routes and rng.random() < 0.1:
        places = list(rng.choice(routes))
    else:
        places = sorted(sites, key=km[rng.choice(sites)].__getitem__)[: rng.randint(1, _MOST_REMOVED)]
    rng.shuffle(places)
    return sorted(places, key=km[0].__getitem__, reverse=True) if rng.random() < 0.5 else places


class _State:
    """A plan in the form that the search changes. `cost` leaves out a constant of the depot's."""

    def __init__(self, case: Case, plan: Plan) -> None:
        self.case, self.km = case, case._km.tolist()
        self._sites = {place: Site(case, place) for place in range(1, len(case.places))}
        keys = np.ndindex(case.days, min(case.vehicles, len(self._sites)))
        self.stops = {key: list(plan.stops.get(key, ())) for key in keys}
        self._lengths = {key: route_km(case, stops) for key, stops in self.stops.items()}
        self._room = dict.fromkeys(self.stops, case.vehicle_capacity)
        self._spare = Counter({-age: units for age, units in enumerate(case._opening[0].tolist()) if units})
        self._spare.update(dict(enumerate(case._supply.tolist())))
        self._schedules: dict[int, Schedule] = {}
        drops: dict[int, list[Drop]] = {place: [] for place in self._sites}
        for (day, vehicle), stops in self.stops.items():
            for place in stops:
                by_age = enumerate(plan.delivered[place - 1, :, day].tolist())
                drops[place].append(
                    Drop(day, vehicle, tuple(sorted((day - age, n) for age, n in by_age if n)))
                )
        for place, site in self._sites.items():
            self._schedules[place] = site.priced(drops[place])
            self._load(drops[place], 1)

    @property
    def driving(self) -> float:
        return self.case.cost_per_km * sum(self._lengths.values())

    @property
    def cost(self) -> float:
        return self.driving + sum(schedule.cost for schedule in self._schedules.values())

    def plan(self) -> Plan:
        delivered = np.zeros((len(self._sites), self.case._ages, self.case.days), int)
        for place, schedule in self._schedules.items():
            for day, _, units in schedule.drops:
                for cohort, count in units:
                    delivered[place - 1, day - cohort, day] = count
        return Plan(self.stops, delivered)

    def rescheduled(
        self, places: list[int], biases: list[float] | None, fresh_first: bool
    ) -> "_State | None":
        """A copy with new schedules for these sites, or None if one has none.

        The first site sees each day's detours times its bias. It can so open a route that the others then join.
        """
        new = copy.copy(self)
        new._lengths, new._room, new._spare = dict(self._lengths), dict(self._room), self._spare.copy()
        new._schedules = dict(self._schedules)
        new.stops = {key: [p for p in stops if p not in places] for key, stops in self.stops.items()}
        for place in places:
            new._load(self._schedules[place].drops, -1)
            for day, vehicle, _ in self._schedules[place].drops:
                new._lengths[day, vehicle] = route_km(self.case, new.stops[day, vehicle])
        for place in places:
            if not new._insert(place, biases if place == places[0] else None, fresh_first):
                return None
        for key, stops in new.stops.items():
            if stops != self.stops[key]:
                new.stops[key] = shorten(self.case, stops)
                new._lengths[key] = route_km(self.case, new.stops[key])
        return new if max(new._lengths.values()) <= self.case._longest_route else None

    def _insert(self, place: int, biases: list[float] | None, fresh_first: bool) -> bool:
        case, km = self.case, self.km
        offers: list[list[Offer]] = [[] for _ in range(case.days)]
        insertions = {}
        for (day, vehicle), stops in self.stops.items():
            legs = enumerate(itertools.pairwise([0, *stops, 0]))
            detour, at = min([(km[a][place] + km[place][b] - km[a][b], at) for at, (a, b) in legs])
            insertions[day, vehicle] = detour, at
            if self._lengths[day, vehicle] + detour <= case._longest_route:
                cost = case.cost_per_km * detour * (biases[day] if biases else 1)
                offers[day].append(Offer(cost, vehicle, self._room[day, vehicle]))
        schedule = self._sites[place].schedule([sorted(day) for day in offers], self._spare, fresh_first)
        if schedule is None:
            return False
        self._schedules[place] = schedule
        self._load(schedule.drops, 1)
        for day, vehicle, _ in schedule.drops:
            detour, at = insertions[day, vehicle]
            self.stops[day, vehicle].insert(at, place)
            self._lengths[day, vehicle] += detour
        return True

    def _load(self, drops: Sequence[Drop], sign: int) -> None:
        for day, vehicle, units in drops:
            for cohort, count in units:
                self._spare[cohort] -= sign * count
                self._room[day, vehicle] -= sign * count
