"""Good plans quickly: take a few orders out, put each back where it costs least, and repeat."""

import math
import random
from functools import lru_cache, partial

from carechain.core.options import Options
from carechain.organ_transport.day import Day, Order, Route, Tour, plan_cost
from carechain.organ_transport.placing import Placer
from carechain.organ_transport.progress import Progress, check_time
from carechain.organ_transport.timing import best_tour

_MOST_REMOVED = 10
_REMEMBERED = 50_000
_EMPTY = Route((), ())
_HEAT, _COOLING = 1.0, 0.03  # at first, as a share of the cost per order; and the share left at the end
_UNAFFORDABLE = 1e30


class Improver:
    """Ruin and recreate, with simulated annealing. `seen` has the best tour met for each set of orders."""

    def __init__(self, day: Day, progress: Progress, options: Options) -> None:
        self.day, self.progress, self.options = day, progress, options
        self.seen: dict[tuple[int, tuple[int, ...]], Tour] = {}
        self._random = random.Random(0)
        placer = lru_cache(100)(partial(Placer, day))
        self._placings = lru_cache(_REMEMBERED)(
            lambda kind, route, number: placer(kind, route).placings(number)
        )
        self._timed = lru_cache(_REMEMBERED)(self._time)
        self._whole_fleet = [len(kind.members) for kind in day.kinds]
        self._forfeits = [_UNAFFORDABLE] * len(day.orders)
        self._unfinished: list[Tour] = []

    def run(self, rounds: int) -> None:
        """Anneal from the best plan so far. Until there is one, a plan that serves more orders wins."""
        self._forfeits = [_UNAFFORDABLE] * len(self.day.orders)
        self._unfinished = self._anneal(self.progress.plan or self._unfinished, self._whole_fleet, rounds)

    def shrink_fleet(self, rounds: int) -> None:
        """Try to do with one ambulance fewer of each kind in turn, or a cheaper one in its place."""
        kinds = self.day.kinds
        for k in sorted(range(len(kinds)), key=lambda k: -kinds[k].fixed):
            plan = self.progress.plan or []
            fleet = [
                min(
                    sum(tour.kind == at for tour in plan) + (kind.fixed < kinds[k].fixed) - (at == k),
                    len(kind.members),
                )
                for at, kind in enumerate(kinds)
            ]
            able = [kind for kind, most in zip(kinds, fleet, strict=True) if most > 0]
            if (
                kinds[k].fixed
                and fleet[k] >= 0
                and all(any(a.takes(o) for a in able) for o in self.day.orders)
            ):
                shortest = min((tour for tour in plan if tour.kind == k), key=lambda t: len(t.route.orders))
                self._forfeits = [self.progress.cost / len(self.day.orders)] * len(self.day.orders)
                self._anneal([tour for tour in plan if tour is not shortest], fleet, rounds // len(kinds))

    def inserted(self, plan: list[Tour], number: int) -> list[Tour] | None:
        """The plan with one more order, or None if it fits nowhere."""
        longer = plan[:]
        return longer if self._insert(longer, number, self._whole_fleet, 1.0) else None

    def _anneal(self, plan: list[Tour], fleet: list[int], rounds: int) -> list[Tour]:
        """An order may stay out at a forfeit, which grows for as long as it does."""
        orders, chance, forfeits = self.day.orders, self._random, self._forfeits
        left_out = self._unserved(plan)
        for done in range(rounds):
            changed = self._ruined(plan, left_out)
            waiting = self._unserved(changed)
            chance.shuffle(waiting)
            if not plan or chance.random() < 0.3:
                waiting.sort(key=lambda number: (-forfeits[number], -orders[number].volume))
            # Now and then a new ambulance comes free, or no single order would ever pay for one.
            fixed_share = 0.0 if chance.random() < 0.15 else 1.0
            missing = [number for number in waiting if not self._insert(changed, number, fleet, fixed_share)]
            if not missing:
                self.progress.offer(changed)
            heat = (
                _HEAT * min(self.progress.cost, plan_cost(plan)) / len(orders) * _COOLING ** (done / rounds)
            )
            forfeited = sum(forfeits[number] for number in missing) - sum(
                forfeits[number] for number in left_out
            )
            if plan_cost(changed) - plan_cost(plan) + forfeited <= -heat * math.log(1 - chance.random()):
                plan, left_out = changed, missing
            for number in left_out:
                forfeits[number] = min(forfeits[number] * 1.02, _UNAFFORDABLE)
        return plan

    def _unserved(self, plan: list[Tour]) -> list[int]:
        return sorted(set(range(len(self.day.orders))).difference(*(tour.route.orders for tour in plan)))

    def _ruined(self, plan: list[Tour], left_out: list[int]) -> list[Tour]:
        """The plan without one tour, or some orders at random, or some that are close to one another."""
        if not plan:
            return []
        chance, orders = self._random, self.day.orders
        served = [number for tour in plan for number in tour.route.orders]
        how_many, style = chance.randint(1, min(len(served), _MOST_REMOVED)), chance.random()
        if style < 0.1:
            removed = set(chance.choice(plan).route.orders[: 2 * _MOST_REMOVED])
        elif style < 0.45:
            removed = set(chance.sample(served, how_many))
        else:
            seed = orders[chance.choice(left_out or served)]
            served.sort(key=lambda number: self._distance(seed, orders[number]) * chance.uniform(0.6, 1.4))
            removed = set(served[:how_many])
        kept = []
        for tour in plan:
            staying = tuple(number for number in tour.route.orders if number not in removed)
            needed = {place for n in staying for place in (orders[n].origin, orders[n].destination)}
            route = Route(tuple(place for place in tour.route.places if place in needed), staying)
            if route == tour.route:
                kept.append(tour)
            elif staying and (shorter := self._timed(tour.kind, route)):
                kept.append(shorter)
        return kept

    def _distance(self, one: Order, other: Order) -> float:
        hours = self.day.hours
        apart = hours[one.origin][other.origin] + hours[one.destination][other.destination]
        return 3 * apart + abs(min(one.latest, one.closes) - min(other.latest, other.closes))

    def _insert(self, plan: list[Tour], number: int, fleet: list[int], fixed_share: float) -> bool:
        """Add an order to the plan where it costs least, unless that is more than its forfeit."""
        check_time(self.options)
        offers = [
            (extra, at, tour.kind, tour.cost, route)
            for at, tour in enumerate(plan)
            for extra, route in self._placings(tour.kind, tour.route, number)
        ]
        offers += [
            (extra + fixed_share * kind.fixed, len(plan), k, (1 - fixed_share) * kind.fixed, route)
            for k, kind in enumerate(self.day.kinds)
            if sum(tour.kind == k for tour in plan) < fleet[k]
            for extra, route in self._placings(k, _EMPTY, number)
        ]
        least, choice = self._forfeits[number], None
        for estimate, at, kind, before, route in sorted(offers):
            if estimate >= least - 1e-6:
                break
            if (tour := self._timed(kind, route)) and tour.cost - before < least:
                least, choice = tour.cost - before, (at, tour)
        if choice is not None:
            plan[choice[0] : choice[0] + 1] = [choice[1]]
        return choice is not None

    def _time(self, kind: int, route: Route) -> Tour | None:
        tour = best_tour(self.day, kind, route, self.progress.cost, self.options, good_enough=True)
        if tour and ((known := self.seen.get((kind, route.orders))) is None or tour.cost < known.cost):
            self.seen[kind, route.orders] = tour
        return tour
