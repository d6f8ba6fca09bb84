"""The best week of a tiny case, by trying every move and issue of whole units from every stock that can arise.

It reads the plain rows of `tiny_cases.Tiny`, and uses no solver and nothing of the library.
"""

import math
from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import pairwise, permutations, product
from typing import NamedTuple

DEPOT = "Centre"


class Best(NamedTuple):
    cost: float
    worst_share: Fraction
    rows: tuple
    """The plan, as pairs of a table's name and a row."""


def best_week(tiny, pass_through=True):
    """The best plan, or None if there is none. Without `pass_through`, a van must deliver wherever it stops."""
    week = _Week(tiny, pass_through)
    nothing = tuple(0 for _ in week.sites)
    # A state is each place's units, one (product, expires) for each, and in a fair week each site's units short.
    states = {(tuple(() for _ in week.places), nothing): (0, nothing, ())}
    for day in range(1, tiny.days + 1):
        moved = {}
        for (shelves, told_apart), (cost, short, rows) in states.items():
            for after, (price, more) in week.moves(day, week.morning(day, shelves)).items():
                _keep(moved, (after, told_apart), cost + price, short, rows + more)
        states = {}
        for (shelves, _), (cost, short, rows) in moved.items():
            for ends in product(*(week.ends(day, *pair) for pair in zip(week.places, shelves, strict=True))):
                left, prices, lacking, issues = zip(*ends, strict=True)
                total = tuple(map(sum, zip(short, lacking[1:], strict=True)))
                state = (left, total if tiny.fair else nothing)
                _keep(states, state, cost + sum(prices), total, sum(issues, rows))
    plans = [Best(cost, week.worst_share(short), rows) for cost, short, rows in states.values()]
    return min(plans, key=lambda plan: (plan.worst_share if tiny.fair else 0, plan.cost), default=None)


def _keep(best, key, cost, *rest):
    if key not in best or cost < best[key][0]:
        best[key] = (cost, *rest)


def _limit(value):
    return math.inf if value is None else value


def _blank(expires):
    return None if expires == math.inf else expires


def _shares(units, ways):
    """Every way to send up to so many units in so many ways."""
    return [split for split in product(range(units + 1), repeat=ways) if sum(split) <= units]


class _Week:
    def __init__(self, tiny, pass_through):
        self.tiny, self.pass_through = tiny, pass_through
        self.sites = {site.site: site for site in tiny.sites}
        self.places = [DEPOT, *self.sites]
        self.products = {row.product: row for row in tiny.products}
        self.moves, self.ends, self.drive = cache(self._moves), cache(self._ends), cache(self._drive)

    def worst_share(self, short):
        needs = [sum(units for (at, _, _), units in self.tiny.demand.items() if at == s) for s in self.sites]
        return max(Fraction(units, max(need, 1)) for units, need in zip(short, needs, strict=True))

    def morning(self, day, shelves):
        held = dict(zip(self.places, map(list, shelves), strict=True))
        for place, name, expires, units in self.tiny.stock if day == 1 else ():
            held[place] += [(name, _limit(expires))] * units
        for arrives, name, units, expires in self.tiny.supply:
            if arrives == day:
                last_day = expires or day + _limit(self.products[name].shelf_life_days) - 1
                held[DEPOT] += [(name, last_day)] * units
        return tuple(tuple(sorted(held[place])) for place in self.places)

    def _open_sites(self, day):
        return [site for site in self.sites if not {(site, day), (None, day)} & set(self.tiny.closed)]

    def _drive(self, day, loads):
        """The cheapest routes that bring each site its load, as their cost and their rows."""
        wanted = dict(loads)
        vans = [(kind, van) for kind in self.tiny.fleet for van in range(1, kind.count + 1)]
        stops = [site for site in self._open_sites(day) if self.pass_through or site in wanted]
        best = (math.inf, ())
        for owners in product([None, *vans], repeat=len(stops)):
            if any(owner is None and site in wanted for site, owner in zip(stops, owners, strict=True)):
                continue
            cost, rows = 0, ()
            for kind, van in filter(None, dict.fromkeys(owners)):
                own = [site for site, owner in zip(stops, owners, strict=True) if owner == (kind, van)]
                price, order = min((self._price(kind, order, wanted), order) for order in permutations(own))
                cost += price
                rows += tuple(("routes", (day, kind.vehicle, van, *stop)) for stop in enumerate(order, 1))
            if cost < best[0]:
                best = (cost, rows)
        return best

    def _price(self, kind, order, wanted):
        km = sum(self.tiny.km[leg] for leg in pairwise([DEPOT, *order, DEPOT]))
        minutes = Fraction(60 * km, self.tiny.speed_kmh) + sum(self.sites[site].stop_min for site in order)
        if minutes > _limit(kind.max_route_min) or sum(wanted.get(site, 0) for site in order) > kind.capacity:
            return math.inf
        return kind.fixed_cost + kind.cost_per_km * km

    def _sendings(self, day, place, shelf):
        """All that a place can send from its morning stock, as (from, to, courier's row, lot, units), and its cost."""
        ways = [
            (courier.end, row) for row, courier in enumerate(self.tiny.couriers) if courier.start == place
        ]
        lots = Counter(shelf)
        if place == DEPOT:
            ways += [(site, None) for site in self._open_sites(day)]
            lots = {
                lot: n for lot, n in lots.items() if lot[1] - day + 1 >= self.products[lot[0]].min_life_days
            }
        for splits in product(*(_shares(units, len(ways)) for units in lots.values())):
            sent = [
                (place, *way, lot, units)
                for lot, split in zip(lots, splits, strict=True)
                for way, units in zip(ways, split, strict=True)
                if units
            ]
            by_van, by_courier = Counter(), Counter()
            for _, end, row, _, units in sent:
                if row is None:
                    by_van[end] += units
                else:
                    by_courier[row] += units
            cost, routes = self.drive(day, tuple(sorted(by_van.items())))
            fits = all(units <= _limit(self.tiny.couriers[row].capacity) for row, units in by_courier.items())
            if fits and cost < math.inf:
                cost += sum(self.tiny.couriers[row].cost for row in by_courier)
                yield sent, cost, routes + tuple(self._row(day, *move) for move in sent)

    def _row(self, day, start, end, row, lot, units):
        if row is None:
            return "deliveries", (day, end, lot[0], _blank(lot[1]), units)
        courier = sum(other[:2] == (start, end) for other in self.tiny.couriers[: row + 1])
        return "courier_loads", (day, start, end, courier, lot[0], _blank(lot[1]), units)

    def _moves(self, day, shelves):
        """For each stock that the day's moves can leave, the cheapest way to it."""
        reached = {}
        for choice in product(
            *(self._sendings(day, *pair) for pair in zip(self.places, shelves, strict=True))
        ):
            sendings, costs, rows = zip(*choice, strict=True)
            held, receivers = dict(zip(self.places, map(list, shelves), strict=True)), set()
            for start, end, _, lot, units in (move for sent in sendings for move in sent):
                receivers.add(end)
                for _ in range(units):
                    held[start].remove(lot)
                    held[end].append(lot)
            if all(len(held[site]) <= _limit(self.sites[site].capacity) for site in receivers - {DEPOT}):
                _keep(
                    reached, tuple(tuple(sorted(units)) for units in held.values()), sum(costs), sum(rows, ())
                )
        return reached

    def _ends(self, day, place, shelf):
        """Each way for a place to end the day: what it keeps, the cost, its units short and its issues."""
        tiny, best = self.tiny, {}
        demand = Counter({name: tiny.demand.get((place, name, day), 0) for name in self.products})
        holding = tiny.depot_holding_cost if place == DEPOT else self.sites[place].holding_cost
        uses = [
            [None, *(name for name in +demand if name == given or (name, given) in tiny.substitutes)]
            for given, _ in shelf
        ]
        for choice in product(*uses):
            met = Counter(filter(None, choice))
            short = demand - met
            left = [lot for lot, use in zip(shelf, choice, strict=True) if use is None]
            if met - demand or any(self.products[name].shortage_cost is None for name in short):
                continue
            if not tiny.hold_back and any(name in short for name, _ in left):
                continue
            kept = tuple(lot for lot in left if lot[1] > day)
            issued = [(use, *lot) for lot, use in zip(shelf, choice, strict=True) if use]
            cost = holding * len(kept)
            cost += sum(self.products[name].waste_cost for name, expires in left if expires == day)
            cost += sum(self.products[name].shortage_cost * units for name, units in short.items())
            cost += sum(tiny.substitutes[needed, given] for needed, given, _ in issued if needed != given)
            for name in self.products:
                wanted = tiny.safety.get((place, name, day), tiny.safety.get((place, name, None), 0))
                cost += tiny.safety_cost * max(wanted - sum(lot[0] == name for lot in kept), 0)
            rows = tuple(("issues", (day, place, use, name, _blank(last), 1)) for use, name, last in issued)
            _keep(best, (kept, short.total()), cost, rows)
        return [(kept, cost, short, rows) for (kept, short), (cost, rows) in best.items()]
