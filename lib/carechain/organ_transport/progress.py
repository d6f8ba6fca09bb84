"""What the searches share: the best plan and bound so far, and their limits of time and work."""

import math
from dataclasses import dataclass

from carechain.core.options import DEFAULT_GAP, Options
from carechain.organ_transport.day import Tour, plan_cost

_ROUNDING = 1e-9


class OutOfTime(Exception):
    """The time limit has passed."""


def check_time(options: Options) -> None:
    if options.remaining <= 0:
        raise OutOfTime


class TooLarge(Exception):
    """A search would pass its allowance of work or memory."""


@dataclass
class Allowance:
    """Work that may still be done, counted in labels. Searches go by this, not the clock, so they repeat."""

    work: float

    def spend(self, work: int) -> None:
        self.work -= work
        if self.work < 0:
            raise TooLarge


class Progress:
    """`history` has a row for each step that bettered either: its name, the cost and the bound."""

    def __init__(self, options: Options, bound: float = 0.0) -> None:
        self.plan: list[Tour] | None = None
        self.cost, self.bound = math.inf, bound
        self.history: list[tuple[str, float, float]] = []
        self._verbose = options.verbose
        # Closing the default gap altogether costs nothing more.
        self.gap = options.gap * (1 - 1e-6) if options.gap > DEFAULT_GAP else 0.0

    @property
    def target(self) -> float:
        """What a plan must cost less than to be worth finding."""
        return self.cost if self.plan is None else self.cost * (1 - self.gap - _ROUNDING) - _ROUNDING

    @property
    def finished(self) -> bool:
        return self.bound >= self.target

    def offer(self, plan: list[Tour]) -> None:
        if (cost := plan_cost(plan)) < self.cost:
            self.plan, self.cost = plan, cost

    def raise_bound(self, bound: float | None) -> None:
        """Take a bound on the plans that beat the target."""
        if bound is not None:
            self.bound = max(self.bound, min(float(bound), self.target))

    def close(self) -> None:
        """No plan beats the target."""
        self.bound = max(self.bound, self.target if self.gap else self.cost)

    def record(self, step: str) -> None:
        if not self.history or self.history[-1][1:] != (self.cost, self.bound):
            self.history.append((step, self.cost, self.bound))
            if self._verbose:
                print(f"{step}: best plan {self.cost:,.2f}, bound {self.bound:,.2f}")
