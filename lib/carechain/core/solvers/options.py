"""What every solve is told: the solver, the time it may take and the gap it must prove."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from carechain.core.solvers.interrupts import Interrupt
from carechain.core.solvers.progress import Progress
from carechain.io.schema import Field

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
Sense = Literal["min", "max"]

DEFAULT_GAP = 1e-6
_WRAP_UP_SECONDS = 2.0
OPTION_FIELDS = (
    Field("method", "choice", "How to solve.", optional=True, default="fast", choices=("fast", "paper")),
    Field("solver", "choice", "Blank for the method's own choice.", optional=True, choices=("highs", "scip")),
    Field("time_limit", "number", "Blank for none.", "seconds", optional=True, above=0),
    Field("gap", "number", "The relative gap to prove.", optional=True, maximum=1),
)


def now() -> float:
    """The clock of every time limit. Methods read it through their `Options`, so that a test can set it."""
    return time.monotonic()


@dataclass(frozen=True)
class Options:
    """The clock starts when these are made, so one limit covers every step that shares them."""

    solver: str | None = None
    time_limit: float | None = None
    gap: float = DEFAULT_GAP
    verbose: bool = False
    started: float = field(default_factory=lambda: now(), compare=False)
    progress: Progress = field(default_factory=Progress, compare=False)
    whole_problem: bool = False
    """The solver's own plans and bounds are the problem's, so it reports them to `progress` itself."""
    interrupt: Interrupt = field(default_factory=Interrupt, compare=False)
    """Ctrl-C leaves no time to the options that share this. A step with new `Options` runs to its end."""

    @property
    def interrupted(self) -> bool:
        return self.interrupt.pressed

    @property
    def elapsed(self) -> float:
        return now() - self.started

    @property
    def remaining(self) -> float:
        if self.interrupted:
            return 0.0
        return math.inf if self.time_limit is None else max(self.time_limit - self.elapsed, 0.0)

    def step(self, seconds: float = math.inf, gap: float | None = None, *, quiet: bool = False) -> Self:
        """Options for one step of a method: at most `seconds`, and never past the overall limit.

        A `quiet` step solves another problem, so its progress is not this one's.
        """
        limit = min(seconds, self.remaining)
        return replace(
            self,
            time_limit=None if limit == math.inf else limit,
            gap=self.gap if gap is None else gap,
            started=now(),
            progress=Progress() if quiet else self.progress,
            whole_problem=False,
        )

    def wrapping_up(self) -> Self:
        """For a step that makes a plan of what was found. A limit keeps time back for it, but Ctrl-C cannot."""
        if not self.interrupted:
            return self
        return replace(self, time_limit=_WRAP_UP_SECONDS, started=now(), interrupt=Interrupt())

    @contextmanager
    def while_building(self) -> Iterator[None]:
        """A study's `build` takes only a case. One that must solve something finds its time in `for_building`."""
        token = _building.set(self)
        try:
            yield
        finally:
            _building.reset(token)

    def reporting(self) -> Self:
        """The same options, for one solve whose plans and bounds are those of the whole problem."""
        return replace(self, whole_problem=True)


_building: ContextVar[Options | None] = ContextVar("building", default=None)


def for_building(gap: float) -> Options:
    """Half of what is left of the solve that asked for the model, or no limit outside a solve."""
    options = _building.get()
    return options.step(options.remaining / 2, quiet=True) if options else Options(gap=gap)


def relative_gap(objective: float | None, bound: float | None, unit: float = 1.0) -> float | None:
    """|objective - bound| / |objective|. Differences within the solvers' tolerance count as none.

    That tolerance is absolute, so where the objective may be tiny, give the size of a `unit` of it.
    """
    if objective is None or bound is None:
        return None
    difference = abs(objective - bound)
    if difference <= 1e-7 * unit + 1e-12 * abs(objective):
        return 0.0
    return difference / abs(objective) if objective else math.inf
