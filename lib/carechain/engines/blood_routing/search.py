"""The search, on a thread of its own beside the proof.

It first makes runs of fixed and doubling work, whose plans are the same every time. The proof takes only
these. With a time limit, a tournament of runs follows, paced by the clock so as to end with it.
"""

import itertools
import math
import threading
from collections import deque
from collections.abc import Iterator
from types import TracebackType
from typing import Self

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Stops
from carechain.core.solvers.options import Options
from carechain.engines import compiling
from carechain.engines.blood_routing.annealing import KERNELS, WORK_PER_SECOND, Annealer
from carechain.engines.blood_routing.construction import rule_of_thumb
from carechain.engines.blood_routing.instance import Priced, best_of, is_small
from carechain.engines.blood_routing.kernels.arrays import Instance

WORK_PER_SITE_DAY = 5e5  # of the first run: enough for the optimum of most cases that can be proven
_WORK_PER_CHAIN = {True: 1e6, False: 6e6}  # per site-day, by `ageless`: less tells chains apart only by luck
_MOST_CHAINS = 16
_SLICES_PER_SUGGESTION = 8  # so that the proof's routes take at most an eighth of the search's time
_FIXED_SHARE = 0.2  # of a time limit, for the fixed runs
_COMPILING_SECONDS = 120  # with more time than this, the proof waits for the compiler
_HEAD_START = 2.0  # seconds, and at least the fixed share, in which the tree has a small case to itself
_POLL_SECONDS = 0.1


class Search:
    """Runs inside its `with` block. `best` is the best plan so far, from whatever run."""

    def __init__(self, case: Case, data: Instance, options: Options) -> None:
        self._case, self._data, self._options = case, data, options
        self.best: Priced | None = None
        self.went_without = False
        """The compiler was not done, so the proof had no plans from here."""
        self.began_late = False
        """The compiler was not done when the search was to begin."""
        self._fixed: list[Priced | None] = []
        self._chains: list[Annealer] = []
        self._more_fixed = not is_small(case)
        self._suggested: deque[tuple[Stops, Priced | None]] = deque(maxlen=1)
        self._changed, self._over = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._guarded, daemon=True)
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        if self._more_fixed or self._options.time_limit:
            self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        self._over.set()
        if self._thread.is_alive():
            self._thread.join(3 * _POLL_SECONDS)  # longer only while numba loads, which harms nothing
        if self._error and not error:
            raise self._error

    def finish(self) -> None:
        """Let the search have the rest of the time."""
        while self._thread.is_alive() and self._options.remaining:
            self._thread.join(min(_POLL_SECONDS, self._options.remaining))

    def plan_after(self, work: float, at_least_one: bool) -> Priced | None:
        """The best plan of the fixed runs that fit into this much work. Waits for them if need be."""
        ends = itertools.accumulate(self._fixed_runs())
        count = max(sum(1 for _ in itertools.takewhile(lambda end: end <= work, ends)), at_least_one)
        with self._changed:
            while len(self._fixed) < count and self._more_fixed and self._options.remaining:
                self._changed.wait(_POLL_SECONDS)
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

    def _guarded(self) -> None:
        try:
            self._run()
        except BaseException as error:
            self._error = error
        finally:
            self._end_fixed_runs()

    def _run(self) -> None:
        options = self._options
        if is_small(self._case) and self._over.wait(max(_HEAD_START, _FIXED_SHARE * options.remaining)):
            return
        if not self._load():
            return
        runs = enumerate(self._fixed_runs()) if self._more_fixed else ()
        for seed, work in runs:
            annealer = Annealer(self._case, self._data, seed)
            if not self._follow(annealer, annealer.run(work)):
                return
            self._chains.append(annealer)
            with self._changed:
                self._fixed.append(annealer.best())
                self._changed.notify_all()
        self._end_fixed_runs()
        self._tournament()

    def _tournament(self) -> None:
        """Annealing seldom changes the days on which a plan drives, so try many chains and go on with the best."""
        per_chain = _WORK_PER_CHAIN[self._data.ageless] * self._case.daily_demand.size
        entrants = min(int(self._options.remaining * WORK_PER_SECOND / 3 / per_chain), _MOST_CHAINS)
        rounds = [entrants, math.ceil(entrants / 4), 1] if entrants > 1 else [1]
        for done, size in enumerate(rounds):
            if not done and (size > 1 or not self._chains):
                chains = [Annealer(self._case, self._data, len(self._fixed) + seed) for seed in range(size)]
                self._chains += chains
            else:
                chains = sorted(self._chains, key=Annealer.score)[:size]
            seconds = self._options.remaining / (len(rounds) - done) / size
            if not all(self._follow(chain, chain.run_for(seconds)) for chain in chains):
                return

    def _load(self) -> bool:
        if compiling.load(KERNELS, wait=0) is None:
            self.began_late = True
            self._record(rule_of_thumb(self._case, self._data))
            if (self._options.time_limit or math.inf) < _COMPILING_SECONDS:
                self.went_without = self._more_fixed
                self._end_fixed_runs()
        while compiling.load(KERNELS, wait=0) is None:
            if self._over.wait(_POLL_SECONDS):
                return False
        return True

    def _follow(self, annealer: Annealer, slices: Iterator[None]) -> bool:
        """Keep a run's plans, and try the proof's routes between its slices. False if it was cut off."""
        for done, _ in enumerate(slices):
            if self.best is None or annealer.score() < self.best[:2]:
                self._record(annealer.best())
            if self._over.is_set() or not self._options.remaining:
                return False
            if self._suggested and not done % _SLICES_PER_SUGGESTION:
                aside = Annealer(self._case, self._data, 0)
                stops, found = self._suggested.pop()
                aside.polish(stops, found)
                if aside.score() < (self.best or (math.inf,))[:2] or found is self.best:
                    self._chains.append(aside)
                self._record(aside.best())
        return True

    def _record(self, found: Priced | None) -> None:
        with self._changed:
            self.best = best_of(self.best, found)
        # A plan that misses safety stock may yet give way to a dearer one.
        if found and not found.shortfall:
            self._options.progress.report(objective=found.cost * self._data.money)

    def _end_fixed_runs(self) -> None:
        with self._changed:
            self._more_fixed = False
            self._changed.notify_all()
