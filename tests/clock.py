"""The fixture `clock`: the clock of every time limit, under a test's control."""

import math
import threading

import pytest

from carechain.core.solvers import options, scip
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.progress import Progress
from carechain.engines import threads


class Clock:
    """It stands still until it is given a `tick`, and then moves on by that much at each look."""

    def __init__(self):
        self.time = self.tick = self.tick_after_first_plan = 0.0
        self.only_the_search_takes_time = False

    def __call__(self):
        if not self.only_the_search_takes_time or threading.current_thread() is not threading.main_thread():
            self.time += self.tick
        return self.time


class _InterruptedAtTheLimit:
    """A solver has a clock of its own, but polls for Ctrl-C. So that is how it learns of the test's."""

    def __init__(self, limits):
        self._limits = limits

    def __getattr__(self, name):
        return not self._limits.remaining if name == "interrupted" else getattr(self._limits, name)


@pytest.fixture
def clock(monkeypatch):
    clock, report, listening, optimise = Clock(), Progress.report, Highs._listening, scip._optimise

    def reporting(self, objective=None, bound=None):
        report(self, objective, bound)
        if objective and math.isfinite(objective):
            clock.tick = clock.tick or clock.tick_after_first_plan

    monkeypatch.setattr(options, "now", clock)
    monkeypatch.setattr(Progress, "report", reporting)
    monkeypatch.setattr(
        Highs,
        "_listening",
        lambda self, limits, raised: listening(self, _InterruptedAtTheLimit(limits), raised),
    )
    monkeypatch.setattr(
        scip, "_optimise", lambda model, limits: optimise(model, _InterruptedAtTheLimit(limits))
    )
    monkeypatch.setattr(threads, "_POLL", 0.005)
    return clock
