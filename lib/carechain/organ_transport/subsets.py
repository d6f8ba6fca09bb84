"""A bound for a large day: no plan for all orders costs less than the best plan for the hardest of them."""

import math
from bisect import bisect_right
from dataclasses import replace

import numpy as np

from carechain.core.options import Options
from carechain.organ_transport.day import Day
from carechain.organ_transport.insertion import Improver
from carechain.organ_transport.progress import Progress
from carechain.organ_transport.proof import lone_costs, narrowed_by, prove
from carechain.organ_transport.stops import Allowance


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

    def grow(self, allowance: float) -> None:
        """Go on until a subset takes more than this much work, and then raise `TooLarge`."""
        size = len(self.day.orders)
        while len(self.chosen) < size and not self.progress.finished:
            whole, part = (
                narrowed_by(self.day, self.progress),
                Progress(Options(gap=1e-3), self.progress.bound * 0),
            )
            day = only(whole, self.chosen)
            Improver(day, part, self.options).run(10 * len(self.chosen))
            try:
                prove(day, part, Allowance(allowance), self.options)
            finally:
                self.progress.raise_bound(part.bound)
            if part.plan is None:
                return
            waiting = [number for number in range(size) if number not in self.chosen]
            trial = Improver(
                replace(day, orders=[whole.orders[n] for n in self.chosen + waiting]),
                Progress(Options()),
                self.options,
            )
            extra = [trial.cost_with(part.plan, at) for at in range(len(self.chosen), size)]
            self.chosen.append(waiting[int(np.argmax(extra))])
