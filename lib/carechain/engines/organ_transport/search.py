"""The search: runs of ruin and recreate, ever longer, on a thread beside the proof.

A run depends only on its number and the plan that it starts from. The proof takes each run's result at a set count
of its own work, however far ahead the thread is. If the proof has a better plan by then, the later runs are made
again from that. So the two trade plans, and yet what the proof sees is the same every time.
"""

import threading
from dataclasses import replace
from typing import NamedTuple, Self

from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, Tour, plan_cost
from carechain.engines.organ_transport.progress import Effort, Progress

_MOST_ROUNDS_PER_ORDER = 512  # of one run: more runs then gain more than longer ones
_SAMPLES = 32  # times in a run that its tours are noted, for the proof to start from
_WORK_PER_ROUND = 100  # about twice what a round takes, so that the proof seldom waits
# The heat at the start and end of a run, as shares of the cost per order.
_HOT, _WARM, _COLD = 0.3, 0.12, 0.02
_POLL_SECONDS = 0.05


class _Run(NamedTuple):
    """`plan` is the best so far, and leaves orders out if it is not `complete`."""

    plan: list[Tour]
    complete: bool
    tours: list[Tour]


def first_plan(day: Day, progress: Progress, effort: Effort) -> None:
    """A short run for a small day. A plan that pays penalties, or none, is worth more rounds: they narrow the proof."""
    annealer, size = Annealer(day, effort.runtime, []), len(day.orders)
    annealer.run(1)
    for rounds in (size, 6 * size):
        annealer.set_heat(_WARM, _COLD, rounds)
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
        self._runs = [_Run(progress.plan or [], progress.plan is not None, [])]
        self._taken, self._due, self._stopped = 1, effort.spent, False
        self._best: list[Tour] | None = None
        self._error: Exception | None = None
        self._changed, self._thread = threading.Condition(), threading.Thread(target=self._work, daemon=True)
        self.tours: dict[Tour, None] = {}

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped = True
        self._thread.join(4 * _POLL_SECONDS)
        if not self._progress.finished:
            self._progress.offer(self._best)

    def keep_up(self, spent: float) -> None:
        """Take the runs that are due after so much work, counted from the last that was taken early."""
        while spent >= self._due + _WORK_PER_ROUND * self._rounds(self._taken):
            due = self._due + _WORK_PER_ROUND * self._rounds(self._taken)
            self.take()
            self._due = due

    def take(self) -> None:
        """Wait for the next run, and trade plans."""
        with self._changed:
            while len(self._runs) <= self._taken:
                if self._error:
                    raise self._error
                self._effort.check_time()
                self._changed.wait(_POLL_SECONDS)
            run, progress = self._runs[self._taken], self._progress
            cost = plan_cost(run.plan if run.complete else None)
            if progress.plan and progress.cost < cost * (1 - 1e-9):
                self._runs[self._taken :] = [_Run(progress.plan, True, [])]
            self._taken, self._due = self._taken + 1, self._effort.spent
        progress.offer(run.plan if run.complete else None)
        self.tours |= dict.fromkeys(run.tours)

    def _rounds(self, number: int) -> int:
        return len(self._day.orders) * min(2 ** (number - 1), _MOST_ROUNDS_PER_ORDER)

    def _work(self) -> None:
        try:
            while not self._stopped:
                with self._changed:
                    number, before = len(self._runs), self._runs[-1]
                run = self._run(number, before)
                with self._changed:
                    if run and self._runs[-1] is before:
                        self._runs.append(run)
                        self._changed.notify_all()
        except Exception as error:
            self._error = error

    def _run(self, number: int, before: _Run) -> _Run | None:
        """None if it is overtaken: by the end, the proof's plan or the compiler."""
        runtime, rounds, tours = self._effort.runtime, self._rounds(number), dict[Tour, None]()
        day, plan, heat = self._start(number, before)
        annealer = Annealer(day, runtime, plan, number)
        annealer.run(1)
        annealer.set_heat(heat, _COLD, rounds)
        samples = min(_SAMPLES, rounds)
        for _ in range(samples):
            # Either way a slice is short, and how rounds are sliced changes nothing.
            for size in _slices(rounds // samples, 1 + 10_000 // len(day.orders) if runtime.compiled else 1):
                if annealer.best_cost < plan_cost(self._best):
                    self._best = annealer.best
                    self._effort.options.progress.report(objective=plan_cost(self._best) * day.money)
                if self._stopped or self._runs[-1] is not before or runtime is not self._effort.runtime:
                    return None
                annealer.run(size)
            tours |= dict.fromkeys(annealer.current)
        best = annealer.best
        if best and (not before.complete or plan_cost(best) < plan_cost(before.plan)):
            return _Run(best, True, [*tours, *best])
        return _Run(before.plan if before.complete else annealer.current, before.complete, list(tours))

    def _start(self, number: int, before: _Run) -> tuple[Day, list[Tour], float]:
        """In turn: go on from the best plan, do without one of its ambulances, and start afresh."""
        day, plan, turn = self._day, before.plan, number // 3
        if not before.complete or number % 3 == 0 or self._rounds(number) < 16 * len(day.orders):
            return day, plan, _WARM
        paid = sorted({tour.kind for tour in plan if day.kinds[tour.kind].fixed})
        if number % 3 == 1 and paid:
            spared = paid[turn % len(paid)]
            dropped = min(
                (tour for tour in plan if tour.kind == spared), key=lambda tour: len(tour.route.orders)
            )
            plan = [tour for tour in plan if tour is not dropped]
            # A cheaper ambulance may take its place.
            kinds = [
                kind._replace(
                    members=kind.members[
                        : sum(t.kind == at for t in plan) + (kind.fixed < day.kinds[spared].fixed)
                    ]
                )
                for at, kind in enumerate(day.kinds)
            ]
            if all(any(kind.members and kind.takes(order) for kind in kinds) for order in day.orders):
                return replace(day, kinds=kinds), plan, _HOT
        return day, [] if number % 3 == 2 else before.plan, _HOT


def _slices(total: int, most: int) -> list[int]:
    return [min(most, total - done) for done in range(0, total, most)]
