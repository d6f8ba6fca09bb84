"""One run of the search: where it starts, which ambulances it has, and how it cools."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, Tour, plan_cost
from carechain.engines.organ_transport.runtime import Runtime

# The heat at the start and end of a run, as shares of the cost per order.
HOT, WARM, COLD = 0.3, 0.12, 0.02
_SHAKEN = 0.6
_SLOW_GROWTH = 1.001  # of a forfeit in a round: any faster, and a plan has no time to make room for an order
_LEAST_FORFEIT = 0.7  # of the cost per order
_SHRINKING, _YIELDING = 0.35, 0.8  # the shares of a run after which each ends


class Start(Enum):
    BEST = auto()
    AFRESH = auto()
    FEWER_AMBULANCES = auto()
    SHAKEN = auto()
    """The best plan and no further ambulance, with orders that may stay out for a while."""


class Outcome(NamedTuple):
    """`plan` is the best so far, and leaves orders out if it is not `complete`. `tours` were met on the way."""

    plan: list[Tour]
    complete: bool
    tours: list[Tour]


@dataclass
class Run:
    """It takes so many `steps`, each at one heat. `advance` makes the rounds of a step, by their count or the clock."""

    day: Day
    runtime: Runtime
    seed: int
    steps: int
    advance: Callable[[Annealer, int], None]

    def improve(self, before: Outcome, start: Start) -> Outcome:
        self._tours: dict[Tour, None] = {}
        self._best = before.plan if before.complete else None
        if start is Start.BEST:
            annealer = self._cool(self._annealer(self.day, before.plan), WARM)
        elif start is Start.AFRESH and self.day.forfeits:
            half = self.steps // 2
            annealer = self._cool(self._annealer(self.day, self._serve_all(half)), WARM, half)
        elif start is Start.AFRESH:
            annealer = self._cool(self._annealer(self.day, []), HOT)
        elif start is Start.SHAKEN:
            annealer = self._shake(before.plan)
        else:
            annealer = self._shake(*self._shrink(before.plan))
        if self._best is None:
            return Outcome(annealer.current, False, list(self._tours))
        return Outcome(self._best, True, [*self._tours, *self._best])

    def _annealer(self, day: Day, plan: list[Tour]) -> Annealer:
        annealer = Annealer(day, self.runtime, plan, self.seed)
        annealer.run(1)
        return annealer

    def _cool(self, annealer: Annealer, heat: float, first_step: int = 0) -> Annealer:
        unit = annealer.cost_per_order
        for step in range(first_step, self.steps):
            done = (step + 1 - first_step) / (self.steps - first_step)
            if done > _YIELDING:
                annealer.hold_forfeits()
            self._step(annealer, step, unit * heat * (COLD / heat) ** done)
        return annealer

    def _step(self, annealer: Annealer, step: int, heat: float) -> None:
        annealer.set_heat(1, 1, 1, heat)
        self.advance(annealer, step)
        self._tours |= dict.fromkeys(annealer.current)
        if annealer.best_cost < plan_cost(self._best):
            self._best = annealer.best

    def _serve_all(self, steps: int) -> list[Tour]:
        """Tours made as if no order could be left. An ambulance may pay for itself only when it is full."""
        orders = [order._replace(forfeit=math.inf, left_as=-1) for order in self.day.orders]
        annealer = self._annealer(replace(self.day, orders=orders, forfeits=()), [])
        heat = WARM * annealer.cost_per_order
        for step in range(steps):
            self._step(annealer, step, heat)
        return annealer.current

    def _shrink(self, plan: list[Tour]) -> tuple[list[Tour], int]:
        """Do without one ambulance after another, while that pays. Returns the last whole plan, and the next step.

        An order's forfeit grows while it is out, so those that are hard to place come to push out the others.
        """
        step, last = 0, round(_SHRINKING * self.steps)
        while step < last and (smaller := _without_an_ambulance(self.day, plan, self.seed + step)):
            day, rest = smaller
            annealer = Annealer(day, self.runtime, rest, self.seed, growth=_SLOW_GROWTH)
            heat = HOT * annealer.cost_per_order
            while step < last and annealer.best_cost >= plan_cost(plan):
                self._step(annealer, step, heat)
                step += 1
            plan = annealer.best or plan
        return plan, step

    def _shake(self, plan: list[Tour], first_step: int = 0) -> Annealer:
        """Full ambulances leave few moves that keep every order in. With a few out, the plan can change its shape."""
        used = Counter(tour.kind for tour in plan)
        counts = [used[at] if kind.fixed else len(kind.members) for at, kind in enumerate(self.day.kinds)]
        annealer = Annealer(_with_fleet(self.day, counts), self.runtime, plan, self.seed, growth=_SLOW_GROWTH)
        annealer.lower_forfeits(_LEAST_FORFEIT * annealer.cost_per_order)
        return self._cool(annealer, _SHAKEN, first_step)


def _without_an_ambulance(day: Day, plan: list[Tour], turn: int) -> tuple[Day, list[Tour]] | None:
    """The day and plan less the emptiest ambulance of one kind that has a fixed cost, if the rest could serve."""
    plan = [tour for tour in plan if tour.route.places]
    paid = sorted({tour.kind for tour in plan if day.kinds[tour.kind].fixed})
    required = [order for order in day.orders if order.left_as < 0]
    for at in range(len(paid)):
        spared = paid[(turn + at) % len(paid)]
        dropped = min((tour for tour in plan if tour.kind == spared), key=lambda tour: len(tour.route.orders))
        rest = [tour for tour in plan if tour is not dropped]
        counts = [sum(tour.kind == number for tour in rest) for number in range(len(day.kinds))]
        for number, kind in enumerate(day.kinds):
            if kind.fixed < day.kinds[spared].fixed:  # a cheaper ambulance may take its place
                counts[number] += 1
        smaller = _with_fleet(day, counts)
        left = [kind for kind in smaller.kinds if kind.members]
        if left and all(any(kind.takes(order) for kind in left) for order in required):
            return smaller, rest
    return None


def _with_fleet(day: Day, counts: list[int]) -> Day:
    kinds = [
        kind._replace(members=kind.members[:count]) for kind, count in zip(day.kinds, counts, strict=True)
    ]
    return replace(day, kinds=kinds)
