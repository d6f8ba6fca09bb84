"""The exact method: bound every set of orders, partition, and time only the sets that are chosen."""

import math

import numpy as np

from carechain.core.options import Options
from carechain.organ_transport.day import Day, Route, Tour, narrowed
from carechain.organ_transport.lookups import Lookups
from carechain.organ_transport.masks import Floats, bits_of, mask_of
from carechain.organ_transport.master import Columns, Fleet, Prices
from carechain.organ_transport.partition import Partitioner
from carechain.organ_transport.progress import Allowance, Progress
from carechain.organ_transport.search import Search
from carechain.organ_transport.timing import best_tour

# Shares of the most that an order can pay. More steps bound earliness more closely, but make more labels.
_COARSE_STEPS, _FINE_STEPS = (1 / 64, 1 / 8), (1 / 128, 1 / 32, 1 / 12, 1 / 5, 1 / 2)
_WORK_PER_TIMING = 200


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


def lookups_for(day: Day, progress: Progress) -> Lookups:
    budget = min(progress.cost - least_cost(day), 1e5)
    paid = sum(
        order.early_rate * max(order.earliest - time, 0) + order.late_rate * max(time - order.latest, 0)
        for tour in progress.plan or ()
        for order in (day.orders[number] for number in tour.route.orders)
        for time in [tour.times[1 + tour.route.places.index(order.destination)]]
    )
    steps = _FINE_STEPS if progress.plan is None or paid > budget / 10 else _COARSE_STEPS
    return Lookups(narrowed_by(day, progress), [budget * step for step in steps])


def prove(
    day: Day, progress: Progress, allowance: Allowance, options: Options, prices: Prices | None = None
) -> None:
    """Find the best plan and prove it, or raise `TooLarge`.

    With `prices` at which no route has a negative reduced cost, only sets within the gap are listed.
    """
    lookups, lists = lookups_for(day, progress), []
    for kind in range(len(day.kinds)):
        elsewhere, ceiling, prizes = _cost_elsewhere(day, kind), progress.target, None
        if prices is not None:
            elsewhere, prizes = np.where(np.isinf(elsewhere), math.inf, 0.0), prices.order
            ceiling += prices.kind[kind] - prices.value(Fleet.of(day))
        lists.append(
            Search(lookups, kind, ceiling, allowance, options, elsewhere=elsewhere, prizes=prizes).run()
        )
    sizes = [len(found.orders) for found in lists]
    orders, cost = (np.concatenate([getattr(found, name) for found in lists]) for name in ("orders", "cost"))
    if prices is not None:
        cost += bits_of(orders, len(day.orders)) @ prices.order
    kinds = np.repeat(np.arange(len(lists)), sizes)

    def settle(column: int, cutoff: float) -> Tour | None:
        kind = int(kinds[column])
        route = lists[kind].route(column - sum(sizes[:kind]))
        return _cheapest(lookups, kind, route, cost[column], cutoff, allowance, options)

    for bound in Partitioner(
        day, Columns(kinds, orders, cost), settle, progress, allowance, options
    ).bounds():
        progress.raise_bound(bound)
    progress.close()


def _cost_elsewhere(day: Day, kind: int) -> Floats:
    """By order, the least that the fleet's other ambulances cost if one of this kind leaves it to them."""
    others = [at != kind or len(other.members) > 1 for at, other in enumerate(day.kinds)]
    return lone_costs(day)[others].min(axis=0, initial=math.inf)


def _cheapest(
    lookups: Lookups,
    kind: int,
    route: Route,
    lower: float,
    cutoff: float,
    allowance: Allowance,
    options: Options,
) -> Tour | None:
    """The best tour for a route's orders. Mostly it is that route, at the very cost of its lower bound."""
    day, tried = lookups.day, {route}
    if best := best_tour(day, kind, route, cutoff, options):
        cutoff = best.cost
    if cutoff <= lower * (1 + 1e-9):
        return best
    carried = np.isin(np.arange(len(day.orders)), route.orders)
    required = np.where(carried, math.inf, 0.0)
    rivals = Search(
        lookups, kind, cutoff, allowance, options, "routes", int(mask_of(carried)), required
    ).run()
    for rival, bound in enumerate(rivals.cost):
        if bound >= cutoff * (1 - 1e-9):
            break
        if (route := rivals.route(rival)) not in tried:
            tried.add(route)
            allowance.spend(_WORK_PER_TIMING)
            if tour := best_tour(day, kind, route, cutoff, options):
                best, cutoff = tour, tour.cost
    return best
