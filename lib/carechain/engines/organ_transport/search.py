"""The search: runs of ruin and recreate, ever longer, on a thread beside the proof.

A run depends only on its number and the plan that it starts from. The proof takes each run's result at a set count
of its own work, however far ahead the thread is. If the proof has a better plan by then, the later runs are made
again from that. So the two trade plans, and yet what the proof sees is the same every time.

A day that is too large to prove runs to its time limit, where no plan is repeatable. There the search gets both cores.
"""

import itertools
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Self

from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, Tour, plan_cost
from carechain.engines.organ_transport.progress import Effort, OutOfTime, Progress
from carechain.engines.organ_transport.runs import COLD, WARM, Outcome, Run, Start
from carechain.engines.threads import Background, Stop, each

_MOST_ROUNDS_PER_ORDER = 512  # of one run beside the proof: more runs then gain more than longer ones
_STEPS = 32  # of a run: after each its tours are noted, for the proof to start from
_WORK_PER_ROUND = 100  # about twice what a round takes in traffic, so that the proof seldom waits
_SLICE_SECONDS = (
    0.02  # of a call of the kernel: after each, the thread must wait its turn for the interpreter
)
_IN_TURN = Start.BEST, Start.FEWER_AMBULANCES, Start.AFRESH


class _Stage(NamedTuple):
    """Two runs side by side until the share `end` of the time, from the best plans of so many `fleets`."""

    end: float
    start: Start
    fleets: int = 1


# One ambulance fewer means more driving, and only a long run with each fleet tells which is cheaper.
_STAGES = (
    _Stage(0.15, Start.FEWER_AMBULANCES),
    _Stage(0.45, Start.SHAKEN, fleets=2),
    _Stage(0.6, Start.FEWER_AMBULANCES),
    _Stage(0.95, Start.SHAKEN),
    _Stage(1.0, Start.BEST),
)


class _Overtaken(Exception):
    """A run is of no more use: the solve has ended, the proof has a better plan, or the compiler is done."""


def first_plan(day: Day, progress: Progress, effort: Effort) -> None:
    """A short run for a small day. A plan that pays penalties, or none, is worth more rounds: they narrow the proof."""
    annealer, size = Annealer(day, effort.runtime, []), len(day.orders)
    annealer.run(1)
    for rounds in (size, 6 * size):
        annealer.set_heat(WARM, COLD, rounds)
        for _ in range(rounds):
            effort.check_time()
            annealer.run(1)
        progress.offer(annealer.best)
        if progress.plan and not any(map(day.least_penalty, progress.plan)):
            return


class Search:
    """The thread runs inside a `with` block. `tours` are those met in the runs that the proof has taken."""

    def __init__(self, day: Day, progress: Progress, effort: Effort) -> None:
        self._day, self._progress, self._effort = day, progress, effort
        self._runs = [Outcome(progress.plan or [], progress.plan is not None, [])]
        self._taken = 1
        self._due = effort.spent
        self._best = _Best(day, effort)
        self._thread = Background(self._work)
        self.tours: dict[Tour, None] = {}

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._thread.__exit__(kind, error, trace)
        if not self._progress.finished:
            self._progress.offer(self._best.plan)

    def keep_up(self, spent: float) -> None:
        """Take the runs that are due after so much work, counted from the last that was taken early."""
        while spent >= self._due + _WORK_PER_ROUND * self._rounds(self._taken):
            due = self._due + _WORK_PER_ROUND * self._rounds(self._taken)
            self.take()
            self._due = due

    def take(self) -> None:
        """Wait for the next run, and trade plans."""
        if not self._thread.wait_until(lambda: len(self._runs) > self._taken, self._effort.options):
            raise OutOfTime
        with self._thread.changing():
            run, progress = self._runs[self._taken], self._progress
            cost = plan_cost(run.plan if run.complete else None)
            if progress.plan and progress.cost < cost * (1 - 1e-9):
                self._runs[self._taken :] = [Outcome(progress.plan, True, [])]
        self._taken += 1
        self._due = self._effort.spent
        progress.offer(run.plan if run.complete else None)
        self.tours |= dict.fromkeys(run.tours)

    def _rounds(self, number: int) -> int:
        return len(self._day.orders) * min(2 ** (number - 1), _MOST_ROUNDS_PER_ORDER)

    def _work(self) -> None:
        while not self._thread.stopped:
            with self._thread.changing():
                number, before = len(self._runs), self._runs[-1]
            run = self._run(number, before)
            with self._thread.changing():
                if run and self._runs[-1] is before:
                    self._runs.append(run)

    def _run(self, number: int, before: Outcome) -> Outcome | None:
        """None if it is overtaken."""
        runtime, rounds = self._effort.runtime, self._rounds(number)
        steps = min(_STEPS, rounds)

        def is_overtaken() -> bool:
            return self._thread.stopped or self._runs[-1] is not before or runtime is not self._effort.runtime

        slices = _Slices(self._best, is_overtaken)
        is_long = rounds >= 16 * len(self._day.orders)
        start = _IN_TURN[number % len(_IN_TURN)] if before.complete and is_long else Start.BEST
        run = Run(
            self._day, runtime, number, steps, lambda annealer, _: slices.make(annealer, rounds // steps)
        )
        with suppress(_Overtaken):
            return run.improve(before, start)
        return None

    def use_both_cores(self) -> None:
        """After the `with` block. These runs cool by the clock, so the solve must end at its time limit."""
        options, seeds = self._effort.options, itertools.count(len(self._runs))
        seconds, began = options.remaining, time.perf_counter()
        self._best.offer(self._progress.plan)
        for stage in _STAGES:
            plans = self._best.by_fleet()[: stage.fleets]
            jobs = [(next(seeds), plans[0]), (next(seeds), plans[-1])]
            work = partial(self._run_until, began + stage.end * seconds, stage.start)
            each(work, jobs, lambda: options.remaining <= 0)
            self._progress.offer(self._best.plan)

    def _run_until(self, end: float, start: Start, job: tuple[int, list[Tour]], stop: Stop) -> None:
        seed, plan = job
        slices, began = _Slices(self._best, stop), time.perf_counter()

        def advance(annealer: Annealer, step: int) -> None:
            slices.make_until(annealer, began + (end - began) * (step + 1) / _STEPS)

        # With one core, the first job has had all the time.
        if began < end and not stop():
            with suppress(_Overtaken):
                Run(self._day, self._effort.runtime, seed, _STEPS, advance).improve(
                    Outcome(plan, True, []), start
                )


class _Best:
    """The best plan with each fleet that any run has met, finished or not. Fleets of one fixed cost count as one."""

    def __init__(self, day: Day, effort: Effort) -> None:
        self._day, self._progress = day, effort.options.progress
        self._lock = threading.Lock()
        self._plans: dict[float, list[Tour]] = {}

    @property
    def plan(self) -> list[Tour] | None:
        return next(iter(self.by_fleet()), None)

    def by_fleet(self) -> list[list[Tour]]:
        """The cheapest first."""
        with self._lock:
            return sorted(self._plans.values(), key=plan_cost)

    def offer(self, plan: list[Tour] | None) -> None:
        if plan is None:
            return
        fixed = math.fsum(self._day.kinds[tour.kind].fixed for tour in plan if tour.route.places)
        with self._lock:
            self._plans[fixed] = min(self._plans.get(fixed, plan), plan, key=plan_cost)
        self._progress.report(objective=plan_cost(plan) * self._day.money)


class _Slices:
    """Makes rounds in calls that are short on any day and machine. How rounds are sliced changes no plan."""

    def __init__(self, best: _Best, is_overtaken: Callable[[], bool]) -> None:
        self._best, self._is_overtaken, self._size = best, is_overtaken, 1
        self._offered = math.inf

    def make(self, annealer: Annealer, rounds: int) -> None:
        while rounds:
            rounds -= self._slice(annealer, min(rounds, self._size))

    def make_until(self, annealer: Annealer, end: float) -> None:
        while time.perf_counter() < end:
            self._slice(annealer, self._size)

    def _slice(self, annealer: Annealer, rounds: int) -> int:
        if self._is_overtaken():
            raise _Overtaken
        began = time.thread_time()
        annealer.run(rounds)
        fitting = rounds * _SLICE_SECONDS / max(time.thread_time() - began, 1e-6)
        self._size = max(1, int(min(fitting, 2 * self._size)))
        if annealer.best_cost != self._offered:
            self._offered = annealer.best_cost
            self._best.offer(annealer.best)
        return rounds
