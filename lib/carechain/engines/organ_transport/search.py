"""The search: runs of ruin and recreate, ever longer, on a thread beside the proof.

A run depends only on its number and the plan that it starts from. The proof takes each run's result at a set count
of its own work, however far ahead the thread is. If the proof has a better plan by then, the later runs are made
again from that. So the two trade plans, and yet what the proof sees is the same every time.
"""

from dataclasses import replace
from typing import NamedTuple, Self

from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, Tour, plan_cost
from carechain.engines.organ_transport.progress import Effort, OutOfTime, Progress
from carechain.engines.threads import Background

_MOST_ROUNDS_PER_ORDER = 512  # of one run: more runs then gain more than longer ones
_SAMPLES = 32  # times in a run that its tours are noted, for the proof to start from
_WORK_PER_ROUND = 100  # about twice what a round takes, so that the proof seldom waits
# The heat at the start and end of a run, as shares of the cost per order.
_HOT, _WARM, _COLD = 0.3, 0.12, 0.02
_SLICE = 10_000  # rounds times orders in one call of the compiled kernel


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
        self._taken = 1
        self._due = effort.spent
        self._best: list[Tour] | None = None
        self._thread = Background(self._work)
        self.tours: dict[Tour, None] = {}

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._thread.__exit__(kind, error, trace)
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
        if not self._thread.wait_until(lambda: len(self._runs) > self._taken, self._effort.options):
            raise OutOfTime
        with self._thread.changing():
            run, progress = self._runs[self._taken], self._progress
            cost = plan_cost(run.plan if run.complete else None)
            if progress.plan and progress.cost < cost * (1 - 1e-9):
                self._runs[self._taken :] = [_Run(progress.plan, True, [])]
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

    def _run(self, number: int, before: _Run) -> _Run | None:
        """None if it is overtaken: by the end, the proof's plan or the compiler."""
        runtime, rounds = self._effort.runtime, self._rounds(number)
        tours: dict[Tour, None] = {}
        day, plan, heat = self._start(number, before)
        annealer = Annealer(day, runtime, plan, number)
        annealer.run(1)
        annealer.set_heat(heat, _COLD, rounds)
        samples = min(_SAMPLES, rounds)
        # Either way a slice is short, and how rounds are sliced changes nothing.
        most = 1 + _SLICE // len(day.orders) if runtime.compiled else 1
        for _ in range(samples):
            for size in _slices(rounds // samples, most):
                if annealer.best_cost < plan_cost(self._best):
                    self._best = annealer.best
                    self._effort.options.progress.report(objective=plan_cost(self._best) * day.money)
                if (
                    self._thread.stopped
                    or self._runs[-1] is not before
                    or runtime is not self._effort.runtime
                ):
                    return None
                annealer.run(size)
            tours |= dict.fromkeys(annealer.current)
        best = annealer.best
        if best and (not before.complete or plan_cost(best) < plan_cost(before.plan)):
            return _Run(best, True, [*tours, *best])
        return _Run(before.plan if before.complete else annealer.current, before.complete, list(tours))

    def _start(self, number: int, before: _Run) -> tuple[Day, list[Tour], float]:
        """In turn: go on from the best plan, do without one of its ambulances, and start afresh."""
        day = self._day
        turn, strategy = divmod(number, 3)
        if not before.complete or strategy == 0 or self._rounds(number) < 16 * len(day.orders):
            return day, before.plan, _WARM
        if strategy == 2:
            return day, [], _HOT
        return *_without_an_ambulance(day, before.plan, turn), _HOT


def _without_an_ambulance(day: Day, plan: list[Tour], turn: int) -> tuple[Day, list[Tour]]:
    """The day and plan less the emptiest ambulance of one kind that has a fixed cost, if the rest can serve."""
    plan = [tour for tour in plan if tour.route.places]
    paid = sorted({tour.kind for tour in plan if day.kinds[tour.kind].fixed})
    if not paid:
        return day, plan
    spared = paid[turn % len(paid)]
    dropped = min((tour for tour in plan if tour.kind == spared), key=lambda tour: len(tour.route.orders))
    rest = [tour for tour in plan if tour is not dropped]
    kinds = []
    for at, kind in enumerate(day.kinds):
        count = sum(tour.kind == at for tour in rest)
        if kind.fixed < day.kinds[spared].fixed:  # a cheaper ambulance may take its place
            count += 1
        kinds.append(kind._replace(members=kind.members[:count]))
    required = [order for order in day.orders if order.left_as < 0]
    if all(any(kind.members and kind.takes(order) for kind in kinds) for order in required):
        return replace(day, kinds=kinds), rest
    return day, plan


def _slices(total: int, most: int) -> list[int]:
    return [min(most, total - done) for done in range(0, total, most)]
