"""What the steps of a solve share: the best plan and bound so far, and the count of work done."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from carechain.core.solvers.options import DEFAULT_GAP, Options
from carechain.engines.kernel_source import KernelSource
from carechain.engines.organ_transport.day import Day, Tour, plan_cost
from carechain.engines.organ_transport.kernels import KERNELS
from carechain.engines.organ_transport.runtime import INTERPRETED, Runtime, runtime_of

_ROUNDING = 1e-9


class OutOfTime(Exception):
    """The time limit has passed."""


class TooLarge(Exception):
    """A step would pass its allowance of work or memory."""


class Effort:
    """Counts work in labels made, about a million to a second once compiled.

    Every choice goes by this count and not by the clock, so a solve that ends in time always ends the same way.
    `on_work` is told each new total. Until `compiles` is set, kernels are interpreted and numba is not loaded.
    """

    def __init__(self, options: Options, compiles: bool = False) -> None:
        self.options, self.compiles = options, compiles
        self.spent, self._limit = 0.0, math.inf
        self.on_work: Callable[[float], None] = lambda spent: None
        self.kernels = KernelSource(KERNELS)

    @property
    def runtime(self) -> Runtime:
        if not self.compiles:
            return INTERPRETED
        return runtime_of(self.kernels.get())

    def check_time(self) -> None:
        if self.options.remaining <= 0:
            raise OutOfTime

    def spend(self, work: float) -> None:
        self.check_time()
        self.spent += work
        self.on_work(self.spent)
        if self.spent > self._limit:
            raise TooLarge

    @contextmanager
    def at_most(self, work: float) -> Iterator[None]:
        """Raise `TooLarge` once what is inside has taken this much work."""
        outer, self._limit = self._limit, min(self._limit, self.spent + work)
        try:
            yield
        finally:
            self._limit = outer

    @contextmanager
    def for_a_share(self, share: float) -> Iterator[None]:
        """End what is inside after this share of the time that is left. What follows is then not repeatable."""
        outer, self.options = self.options, self.options.step(share * self.options.remaining)
        try:
            with suppress(OutOfTime):
                yield
        finally:
            self.options = outer


class Progress:
    """`history` has a row for each step that bettered either: its name, and the cost and bound in the user's money."""

    def __init__(self, day: Day, options: Options) -> None:
        self.plan: list[Tour] | None = None
        self.cost, self.bound = math.inf, day.least_cost
        self._day, self._options = day, options
        self.history: list[tuple[str, float, float]] = []
        # Closing the default gap altogether costs nothing more.
        self._gap = options.gap * (1 - 1e-6) if options.gap > DEFAULT_GAP else 0.0

    @property
    def target(self) -> float:
        """What a plan must cost less than to be worth finding."""
        if self.plan is None:
            return self._day.unaffordable
        return self.cost * (1 - self._gap - _ROUNDING) - _ROUNDING

    @property
    def finished(self) -> bool:
        return self.bound >= self.target

    def offer(self, plan: list[Tour] | None) -> None:
        if (cost := plan_cost(plan)) < self.cost * (1 - _ROUNDING):
            self.plan, self.cost = plan, cost
            self._options.progress.report(objective=cost * self._day.money)

    def raise_bound(self, bound: float) -> None:
        """Take a bound on the plans that beat the target."""
        self.bound = max(self.bound, min(float(bound), self.target))
        if not self.finished:
            self._options.progress.report(bound=self.bound * self._day.money)

    def close(self) -> None:
        """No plan beats the target."""
        self.bound = max(self.bound, self.target if self._gap and self.plan else self.cost)

    def record(self, step: str) -> None:
        cost, bound = self.cost * self._day.money, min(self.bound, self.cost) * self._day.money
        if not self.history or self.history[-1][1:] != (cost, bound):
            self.history.append((step, cost, bound))
            if self._options.verbose:
                print(f"{step}: best plan {cost:,.2f}, bound {bound:,.2f}")
