"""A bound for a large day: no plan for all orders costs less than the best plan for the hardest of them."""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from carechain.core.options import Options
from carechain.organ_transport.day import Day, Tour, plan_cost
from carechain.organ_transport.insertion import Improver
from carechain.organ_transport.progress import Allowance, Progress
from carechain.organ_transport.proof import lone_costs, narrowed_by, prove
from carechain.organ_transport.timing import best_tour


def only(day: Day, chosen: list[int]) -> Day:
    """A day of these orders alone, on which what is left of any real tour is allowed and no dearer.

    The stops that drop out may have been short cuts, or places to wait for lighter traffic. So legs
    take the shortest way, in the lightest traffic to come before the last such stop could end.
    """
    others = [order for number, order in enumerate(day.orders) if number not in chosen]
    service = np.bincount(
        [*day.columns.origin, *day.columns.destination], [*day.columns.pickup, *day.columns.dropoff]
    )
    last = bisect_right(day.edges, max((order.closes for order in others), default=0) + service.max() + 1e-5)
    factors = [*np.minimum.accumulate(day.factors[:last][::-1])[::-1].tolist(), *day.factors[last:]]
    orders = [day.orders[number] for number in chosen]
    return replace(day, hours=day.shortest.tolist(), orders=orders, factors=factors)


class Subsets:
    """Solves ever larger subsets, each time adding the order that the last optimum serves worst."""

    def __init__(self, day: Day, progress: Progress, options: Options) -> None:
        self.day, self.progress, self.options = day, progress, options
        self.chosen = [int(lone_costs(day).min(axis=0).argmax())]
        self._start: list[Tour] | None = None
        self._solved_cost = self._last_work = 0.0

    def grow(self, work: float) -> None:
        """Go on while the last subset took less than this. The last of all is the day itself."""
        while self._last_work < work and not self.progress.finished:
            allowance = Allowance(4 * work)
            if len(self.chosen) == len(self.day.orders):
                prove(self.day, self.progress, allowance, self.options)
                return
            whole = narrowed_by(self.day, self.progress)
            day = only(whole, self.chosen)
            part = self._first_plan(day)
            try:
                prove(day, part, allowance, self.options)
            finally:
                self.progress.raise_bound(part.bound)
                self._start = part.plan
            self._solved_cost, self._last_work = part.cost, 4 * work - allowance.work
            if part.plan is not None:
                self._add_hardest(whole, day, part.plan)

    def _first_plan(self, day: Day) -> Progress:
        part, size = Progress(Options()), len(day.orders)
        tours = [best_tour(day, tour.kind, tour.route, options=self.options) for tour in self._start or ()]
        if tours and None not in tours:
            part.offer([tour for tour in tours if tour])
        # After a jump in cost a much better plan may exist, and knowing it saves far more than it takes.
        jumped = part.cost > self._solved_cost * (1 + 1 / size)
        Improver(day, part, self.options).run(size**2 if jumped else size)
        return part

    def _add_hardest(self, whole: Day, day: Day, plan: list[Tour]) -> None:
        waiting = [number for number in range(len(whole.orders)) if number not in self.chosen]
        everyone = replace(day, orders=[whole.orders[number] for number in self.chosen + waiting])
        improver = Improver(everyone, Progress(Options()), self.options)
        costs = [plan_cost(improver.inserted(plan, len(self.chosen) + at)) for at in range(len(waiting))]
        self.chosen.append(waiting[int(np.argmax(costs))])
        grown = replace(day, orders=[whole.orders[number] for number in self.chosen])
        self._start = Improver(grown, Progress(Options()), self.options).inserted(plan, len(self.chosen) - 1)
