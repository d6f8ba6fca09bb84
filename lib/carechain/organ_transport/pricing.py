"""Column generation, for days with too many sets of orders to list: better plans, and often a bound."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from carechain.core.options import Options
from carechain.organ_transport.day import Day, Route, Tour
from carechain.organ_transport.labels import Search
from carechain.organ_transport.partition import Columns, Master, Partitioner, Prices, price
from carechain.organ_transport.progress import Progress
from carechain.organ_transport.proof import tables_for
from carechain.organ_transport.stops import Allowance, TooLarge, bits_of
from carechain.organ_transport.timing import best_tour

_COLUMNS_PER_SEARCH = 150
_NEGLIGIBLE = 1e-6


class Pool:
    """For each kind and set of orders met so far, the route with the lowest cost or bound."""

    def __init__(self, day: Day, progress: Progress, options: Options) -> None:
        self.day, self.progress, self.options = day, progress, options
        self._routes: dict[tuple[int, int], tuple[float, Route]] = {}

    def add_tours(self, tours: Iterable[Tour]) -> None:
        for tour in tours:
            self._add(tour.kind, tour.cost, tour.route)

    def _add(self, kind: int, cost: float, route: Route) -> bool:
        key = (kind, sum(1 << number for number in route.orders))
        if better := key not in self._routes or cost < self._routes[key][0] - _NEGLIGIBLE:
            self._routes[key] = (cost, route)
        return better

    def _columns(self, keys: Iterable[tuple[int, int]]) -> Columns:
        kinds, orders = np.array(listed := list(keys), np.int64).reshape(-1, 2).T
        return Columns(kinds, orders, np.array([self._routes[key][0] for key in listed]))

    @property
    def _forfeit(self) -> float:
        return min(
            self.progress.cost, len(self.day.orders) * max((c for c, _ in self._routes.values()), default=1e4)
        )

    def generate(self, beam: float, allowance: Allowance) -> Prices | None:
        """Add routes until none is worth its orders' prices. Returns them if no label was dropped on the way."""
        day, progress = self.day, self.progress
        tables, master = tables_for(day, progress, self.options), Master(day, self._forfeit, self.options)
        fresh, fleet = list(self._routes), [len(kind.members) for kind in day.kinds]
        while True:
            master.add(self._columns(fresh))
            prices, fresh, least, complete = master.prices(), [], [], True
            for kind, ceiling in enumerate(prices.kind):
                found = Search(tables, kind, ceiling, allowance, "best", prizes=prices.order, beam=beam).run()
                least.append(found.cost.min(initial=ceiling))
                complete &= found.complete
                orders = found.orders[:_COLUMNS_PER_SEARCH]
                costs = found.cost[: len(orders)] + bits_of(orders, len(day.orders)) @ prices.order
                fresh += [
                    (kind, int(orders[at]))
                    for at, c in enumerate(costs)
                    if self._add(kind, c, found.route(at))
                ]
            prices = Prices(prices.order, np.array(least), prices.order.sum() + np.dot(least, fleet))
            if complete:
                progress.raise_bound(prices.value)
            if not fresh or progress.finished:
                return prices if complete else None

    def recombine(self, allowance: Allowance) -> None:
        """Look for a better plan among the routes in the pool."""
        columns, routes = self._columns(self._routes), [route for _, route in self._routes.values()]

        def settle(column: int, cutoff: float) -> Tour | None:
            return best_tour(self.day, int(columns.kind[column]), routes[column], cutoff, self.options)

        prices = price(self.day, columns, self._forfeit, self.options)
        with suppress(TooLarge):
            Partitioner(self.day, columns, prices, settle, self.progress, allowance, self.options).run()
