"""The exact method: bound every set of orders, partition, and time only the sets that are chosen."""

import math
from itertools import count

import numpy as np

from carechain.core.options import Options
from carechain.organ_transport.day import Day, Tour, narrowed
from carechain.organ_transport.labels import Found, Search, Tables
from carechain.organ_transport.partition import Columns, Partitioner, Prices, price
from carechain.organ_transport.progress import Progress
from carechain.organ_transport.stops import Allowance, Floats, bits_of
from carechain.organ_transport.timing import best_tour


def lone_costs(day: Day) -> Floats:
    """By kind and order, the least fixed and driving cost of any tour that carries it."""
    orders, shortest = day.columns, day.shortest
    loop = (
        shortest[0, orders.origin]
        + shortest[orders.origin, orders.destination]
        + shortest[orders.destination, 0]
    )
    loop = loop * min(day.factors)
    costs = [
        np.where([kind.takes(o) for o in day.orders], kind.fixed + kind.rate * loop, math.inf)
        for kind in day.kinds
    ]
    return np.array(costs).reshape(len(day.kinds), len(day.orders))


def least_cost(day: Day) -> float:
    """A bound on any plan's fixed and driving cost."""
    return float(lone_costs(day).min(axis=0, initial=math.inf).max())


def narrowed_by(day: Day, progress: Progress) -> Day:
    """The day with the hard windows that any better plan must keep."""
    return narrowed(day, max(progress.cost - least_cost(day), 0.0))


def tables_for(day: Day, progress: Progress, options: Options) -> Tables:
    return Tables(narrowed_by(day, progress), min(progress.cost - least_cost(day), 1e6), options)


def prove(
    day: Day, progress: Progress, allowance: Allowance, options: Options, prices: Prices | None = None
) -> None:
    """Find the best plan and prove it, or raise `TooLarge`.

    With `prices` at which no route has a negative reduced cost, only sets within the gap are listed.
    """
    tables = tables_for(day, progress, options)
    lists = []
    for kind in range(len(day.kinds)):
        elsewhere = _cost_elsewhere(day, kind)
        if prices is None:
            search = Search(tables, kind, progress.target, allowance, elsewhere=elsewhere)
        else:
            ceiling = progress.target - prices.value + prices.kind[kind]
            required = np.where(np.isinf(elsewhere), math.inf, 0.0)
            search = Search(tables, kind, ceiling, allowance, elsewhere=required, prizes=prices.order)
        lists.append(search.run())
    sizes = [len(found.orders) for found in lists]
    orders, cost = (np.concatenate([getattr(found, name) for found in lists]) for name in ("orders", "cost"))
    if prices is not None:
        cost = cost + bits_of(orders, len(day.orders)) @ prices.order
    columns = Columns(np.repeat(np.arange(len(lists)), sizes), orders, cost)
    prices = price(day, columns, min(progress.cost, len(day.orders) * cost.max(initial=1)), options)
    progress.raise_bound(prices.value)

    def settle(column: int, cutoff: float) -> Tour | None:
        kind = int(columns.kind[column])
        return _cheapest(
            tables, kind, lists[kind], column - sum(sizes[:kind]), cost[column], cutoff, allowance
        )

    Partitioner(day, columns, prices, settle, progress, allowance, options).run()
    progress.close()


def _cost_elsewhere(day: Day, kind: int) -> Floats:
    """By order, the least that the fleet's other ambulances cost if one of this kind leaves it to them."""
    others = [at != kind or len(other.members) > 1 for at, other in enumerate(day.kinds)]
    return lone_costs(day)[others].min(axis=0, initial=math.inf)


def _cheapest(
    tables: Tables, kind: int, found: Found, at: int, lower: float, cutoff: float, allowance: Allowance
) -> Tour | None:
    """The best tour for a set of orders. Mostly it is the route that gave the bound, at that very cost."""
    day, tried = tables.day, {route := found.route(at)}
    best = best_tour(day, kind, route, cutoff, tables.options)
    if best is not None and best.cost <= lower * (1 + 1e-9):
        return best
    cutoff = cutoff if best is None else best.cost
    required = np.where(bits_of(found.orders[at], len(day.orders)), math.inf, 0.0)
    rivals = Search(tables, kind, cutoff, allowance, "routes", int(found.orders[at]), required).run()
    for rival, bound in enumerate(rivals.cost):
        if bound >= cutoff * (1 - 1e-9):
            break
        if (route := rivals.route(rival)) not in tried:
            tried.add(route)
            allowance.spend(200)
            if tour := best_tour(day, kind, route, cutoff, tables.options):
                best, cutoff = tour, tour.cost
    return best
