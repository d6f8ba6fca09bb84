"""The search, on a thread of its own beside the proof.

It first makes runs of fixed and doubling work, whose plans are the same every time. The proof takes only
these. With a time limit, a tournament of runs follows, paced by the clock so as to end with it.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import Self

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Stops
from carechain.core.solvers.options import Options
from carechain.engines.blood_routing.annealing import WORK_PER_SECOND, Annealer
from carechain.engines.blood_routing.construction import rule_of_thumb
from carechain.engines.blood_routing.instance import Priced, best_of, is_small
from carechain.engines.blood_routing.kernels import KERNELS
from carechain.engines.blood_routing.kernels.arrays import Instance
from carechain.engines.kernel_source import KernelSource
from carechain.engines.threads import Background

WORK_PER_SITE_DAY = 5e5  # of the first run: enough for the optimum of most cases that can be proven
# Of a chain in the tournament, per site-day: less tells chains apart only by luck.
_WORK_PER_AGELESS_CHAIN, _WORK_PER_PERISHABLE_CHAIN = 1e6, 6e6
_MOST_CHAINS = 16
_SLICES_PER_SUGGESTION = 8  # so that the proof's routes take at most an eighth of the search's time
_FIXED_SHARE = 0.2  # of a time limit, for the fixed runs
_COMPILING_SECONDS = 120  # with more time than this, the proof waits for the compiler
# Site-days. With fewer the proof soon has plans of its own, and with more one interpreted step can take seconds.
_INTERPRETED_SIZES = range(100, 401)
_INTERPRETED_SECONDS = 2.0
_HEAD_START = 2.0  # seconds, and at least the fixed share, in which the tree has a small case to itself


class Search:
    """Runs inside its `with` block. `best` is the best plan so far, from whatever run."""

    def __init__(self, case: Case, data: Instance, options: Options) -> None:
        self._case, self._data, self._options = case, data, options
        self.best: Priced | None = None
        self.kernels = KernelSource(KERNELS)
        self.skipped_fixed_runs = False
        """The compiler was not done, so the proof had no plans from here."""
        self._fixed: list[Priced | None] = []
        self._chains: list[Annealer] = []
        self._more_fixed = not is_small(case)
        self._suggested: deque[tuple[Stops, Priced | None]] = deque(maxlen=1)
        self._thread = Background(self._run)

    def __enter__(self) -> Self:
        if self._more_fixed or self._options.time_limit:
            self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._thread.__exit__(kind, error, trace)

    def finish(self) -> None:
        """Let the search have the rest of the time."""
        self._thread.wait(self._options)

    def plan_after(self, work: float, at_least_one: bool) -> Priced | None:
        """The best plan of the fixed runs that fit into this much work. Waits for them if need be."""
        count = 0
        for total in itertools.accumulate(self._fixed_runs()):
            if total > work:
                break
            count += 1
        if at_least_one:
            count = max(count, 1)
        self._thread.wait_until(lambda: len(self._fixed) >= count or not self._more_fixed, self._options)
        return best_of(*self._fixed[:count])

    def suggest(self, stops: Stops, found: Priced | None) -> None:
        """Routes from the proof, with their plan if it has loads for them."""
        self._record(found)
        self._suggested.append((stops, found))

    def _fixed_runs(self) -> Iterator[float]:
        work = WORK_PER_SITE_DAY * self._case.daily_demand.size
        left = _FIXED_SHARE * WORK_PER_SECOND * (self._options.time_limit or math.inf)
        work = min(work, left)
        while work <= left:
            yield work
            work, left = 2 * work, left - work

    def _run(self) -> None:
        if is_small(self._case) and not self._give_head_start():
            return
        if not self._wait_for_compiler():
            return
        if self._more_fixed and not self._make_fixed_runs():
            return
        self._tournament()

    def _give_head_start(self) -> bool:
        """False if the solve has ended meanwhile."""
        head_start = self._options.step(max(_HEAD_START, _FIXED_SHARE * self._options.remaining))
        while head_start.remaining and not self._thread.stopped:
            self._thread.pause()
        return not self._is_over()

    def _wait_for_compiler(self) -> bool:
        """Find first plans without it, if it is not done. False if the solve has ended meanwhile."""
        if self.kernels.get().compiled:
            return True
        first = rule_of_thumb(self._case, self._data)
        self._record(first)
        if self._more_fixed and (self._options.time_limit or math.inf) < _COMPILING_SECONDS:
            self._improve_interpreted(first)
            self.skipped_fixed_runs = True
            self._end_fixed_runs()
        while not self.kernels.get().compiled:
            self._thread.pause()
            if self._thread.stopped:
                return False
        return True

    def _improve_interpreted(self, first: Priced | None) -> None:
        """One short run, for which the proof waits. Beside the proof, it would keep it from Python's lock."""
        if first and self._case.daily_demand.size in _INTERPRETED_SIZES:
            annealer = self._annealer(0)
            annealer.polish(first.plan.stops, first)
            seconds = min(_FIXED_SHARE * self._options.remaining, _INTERPRETED_SECONDS)
            self._follow(annealer, annealer.run_for(self._options.step(seconds)))

    def _make_fixed_runs(self) -> bool:
        """False if they were cut off."""
        for seed, work in enumerate(self._fixed_runs()):
            annealer = self._annealer(seed)
            if not self._follow(annealer, annealer.run(work)):
                return False
            self._chains.append(annealer)
            with self._thread.changing():
                self._fixed.append(annealer.best())
        self._end_fixed_runs()
        return True

    def _tournament(self) -> None:
        """Annealing seldom changes the days on which a plan drives, so try many chains and go on with the best."""
        options = self._options
        per_site_day = _WORK_PER_AGELESS_CHAIN if self._data.ageless else _WORK_PER_PERISHABLE_CHAIN
        per_chain = per_site_day * self._case.daily_demand.size
        entrants = min(int(options.remaining * WORK_PER_SECOND / 3 / per_chain), _MOST_CHAINS)
        rounds = [entrants, math.ceil(entrants / 4), 1] if entrants > 1 else [1]
        for done, size in enumerate(rounds):
            if not done and (size > 1 or not self._chains):
                chains = [self._annealer(len(self._fixed) + seed) for seed in range(size)]
                self._chains += chains
            else:
                chains = sorted(self._chains, key=Annealer.score)[:size]
            seconds = options.remaining / (len(rounds) - done) / size
            for chain in chains:
                if not self._follow(chain, chain.run_for(options.step(seconds))):
                    return

    def _follow(self, annealer: Annealer, slices: Iterator[None]) -> bool:
        """Keep a run's plans, and try the proof's routes between its slices. False if it was cut off."""
        for done, _ in enumerate(slices):
            if self._beats_best(annealer):
                self._record(annealer.best())
            if self._is_over():
                return False
            if self._suggested and done % _SLICES_PER_SUGGESTION == 0:
                self._try_suggestion(*self._suggested.pop())
        return True

    def _try_suggestion(self, stops: Stops, found: Priced | None) -> None:
        annealer = self._annealer(0)
        annealer.polish(stops, found)
        if self._beats_best(annealer) or found is self.best:
            self._chains.append(annealer)
        self._record(annealer.best())

    def _annealer(self, seed: int) -> Annealer:
        return Annealer(self._case, self._data, self.kernels.get(), seed)

    def _beats_best(self, annealer: Annealer) -> bool:
        best = self.best
        if best is None:
            return annealer.score() < (math.inf, math.inf)
        return annealer.score() < (best.shortfall, best.cost)

    def _is_over(self) -> bool:
        return self._thread.stopped or not self._options.remaining

    def _record(self, found: Priced | None) -> None:
        with self._thread.changing():
            self.best = best_of(self.best, found)
        # A plan that misses safety stock may yet give way to a dearer one.
        if found and not found.shortfall:
            self._options.progress.report(objective=found.cost * self._data.money)

    def _end_fixed_runs(self) -> None:
        with self._thread.changing():
            self._more_fixed = False
