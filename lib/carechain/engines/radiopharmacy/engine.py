"""Radiopharmacy by a ladder of relaxations, each tighter than the last, of which the top is exact.

Every rung gives a bound, and links between turns and batches that the exact model turns into a plan. The
climb ends when plan and bound meet, most often on the first rung.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from carechain.core.result import Draft
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options, Status
from carechain.core.solvers.program import Outcome
from carechain.core.solvers.progress import Progress
from carechain.core.solvers.solver import polished, solve_program
from carechain.engines.kernel_source import KernelSource
from carechain.engines.radiopharmacy.assignment import Assignment
from carechain.engines.radiopharmacy.bookings import Bookings
from carechain.engines.radiopharmacy.branching import falling_bounds
from carechain.engines.radiopharmacy.completion import LEAN_HIGHS, completed
from carechain.engines.radiopharmacy.counting import counting_bound
from carechain.engines.radiopharmacy.kernels import KERNELS
from carechain.engines.radiopharmacy.positional import Positional, suits
from carechain.engines.radiopharmacy.preprocessing import BookedDay, Day, Links, servable
from carechain.engines.radiopharmacy.search import BookedSearch, Search
from carechain.engines.radiopharmacy.timetable import Timetable, TooLarge
from carechain.engines.threads import Background
from carechain.radiopharmacy.case import Case, Floats
from carechain.radiopharmacy.diagnose import notes
from carechain.radiopharmacy.plans import plan_tables

_SMALL = 100  # turns times batches: up to here the proof comes sooner than the search's kernels load
_FEWEST_SWEEPS, _MOST_SWEEPS = 3, 400  # before the proof: one for each turn and batch, or as time allows
_SECONDS_PER_LINK = 2e-4  # to build and presolve a model, which no time limit interrupts
_COUNTING_SHARE, _COUNTING_GAP = 0.1, 1e-3  # only a huge day needs more than a moment, for its last digits
_SEARCH_SHARE = 0.4  # of the time left: the bound needs the rest
_COMPILE_SECONDS = 20  # ample for the first compile: with less to spare, the solve does not wait
_RESERVE_SHARE, _RESERVE_SECONDS = 0.1, 1.0  # kept back to make a plan of a rung that is cut short
_TIMETABLE_SHARE = 0.8  # of the time left
_PATIENCE, _HEADWAY = 10, 0.03  # so many branchings must close this share of the gap
_SAME_MONEY = 1e-9  # as a share of the bound, so that the currency makes no difference


def solve(case: Case, options: Options) -> Draft:
    rows = servable(case)
    if case.is_required.sum() > case.is_required[rows].sum():
        return Draft("infeasible", "none")
    if not len(rows):
        return Draft("optimal", "none", _nothing(case), 0.0, 0.0, notes(case, _nothing(case)))
    ladder = _BookedLadder(BookedDay(case, rows), options) if case.is_booked else _Ladder(Day(case), options)
    ladder.run()
    if ladder.profit == -math.inf:
        if ladder.is_infeasible:
            return Draft("infeasible", options.solver or "highs")
        return Draft("no_solution", options.solver or "highs", bound=ladder.bound, cut_short=True)
    status: Status = "optimal" if ladder.closed else "feasible"
    solver, tables = options.solver or "highs", ladder.plan()
    return Draft(
        status,
        solver,
        tables,
        ladder.profit,
        ladder.bound,
        notes(case, tables),
        cut_short=ladder.cut_short,
        still_compiling=ladder.kernels.went_without and not ladder.closed,
    )


def _nothing(case: Case) -> dict[str, pd.DataFrame]:
    nobody = np.zeros((1, 1, 1, len(case.patients)))
    return plan_tables(case, nobody, nobody[..., 0], nobody[..., 0], nobody[0, 0, 0])


class _BoundsOnly(Progress):
    """For a relaxation, whose solutions are no plans."""

    def __init__(self, whole: Progress) -> None:
        self._whole = whole

    def report(self, objective: float | None = None, bound: float | None = None) -> None:
        self._whole.report(bound=bound)


class _Ladder:
    """The best plan so far and the best bound. The plan is a solution of the exact model, or else the search's."""

    _new_search: type[Search] = Search
    _sweeps_factor = 1

    def __init__(self, day: Day, options: Options) -> None:
        self._day, self._options = day, options
        self._size = len(day.doses) * math.prod(day.shape)
        self._reserve = min(_RESERVE_SHARE * (options.time_limit or math.inf), _RESERVE_SECONDS)
        self._solution: Floats | None = None
        self._tables = _nothing(day.case)
        self.profit, self.bound = 0.0, day.plain_bound()
        # With a required patient, making nothing is no plan.
        if day.case.is_required.any():
            self.profit = -math.inf
        self.cut_short = self.is_infeasible = False
        self._overloaded = False  # a relaxation's links have filled a run past its capacity
        self.kernels = KernelSource(KERNELS)
        options.progress.report(self.profit, self.bound)

    @cached_property
    def exact(self) -> Assignment:
        return Assignment(self._day)

    @property
    def closed(self) -> bool:
        if self.profit == -math.inf:
            return self.is_infeasible
        return self.bound - self.profit <= self._options.gap * abs(self.profit) + _SAME_MONEY * abs(
            self.bound
        )

    def plan(self) -> dict[str, pd.DataFrame]:
        if self._solution is None:
            return self._tables
        return self.exact.plan(self.exact.earliest(self._solution))

    def run(self) -> None:
        if self._size <= _SMALL or not self._options.remaining:
            return self._climb()
        counting = self._options.step(_COUNTING_SHARE * self._options.remaining, gap=_COUNTING_GAP)
        self._tighten(counting_bound(Day(self._day.case), replace(counting, verbose=False)))
        self._find_first_plan()
        if self._options.time_limit is None or self.closed:
            return self._climb()
        # The search goes on beside the proof. Its plans count only if time runs out, so that a proof is repeatable.
        with Background(lambda: self._search_on(thread)) as thread:
            thread.start()
            self._climb()
            if self.closed:
                return
            thread.wait(self._before_reserve())
            thread.finish()
        self.cut_short = True
        self._adopt(self._search)

    def _before_reserve(self) -> Options:
        return self._options.step(max(self._options.remaining - self._reserve, 0))

    def _find_first_plan(self) -> None:
        spare = _SEARCH_SHARE * self._options.remaining
        kernels = self.kernels.get(wait=spare if spare > _COMPILE_SECONDS else 0)
        self._search = search = self._new_search(self._day, kernels)
        options = self._options.step(_SEARCH_SHARE * self._options.remaining)
        sweeps = self._sweeps_factor * min(self._size, _MOST_SWEEPS)
        while search.sweeps < sweeps and (options.remaining or search.sweeps < _FEWEST_SWEEPS):
            search.sweep()
            options.progress.report(search.profit)
        self.cut_short = search.sweeps < sweeps or not kernels.compiled
        self._adopt(search)

    def _search_on(self, thread: Background) -> None:
        while not thread.stopped:
            if self._search.kernels.compiled:
                self._search.sweep()
                self._options.progress.report(self._search.profit)
            elif (kernels := self.kernels.get()).compiled:
                self._search = self._new_search(self._day, kernels)
            else:  # interpreted, it would keep the proof's callbacks waiting for Python's lock
                thread.pause()

    def _adopt(self, search: Search) -> None:
        """Take the search's plan if it is better, and time it exactly if there is time."""
        if search.profit > self.profit:
            self._tables, self.profit = search.plan(), search.profit
            self._solution = None
            if self._options.remaining > self._size * _SECONDS_PER_LINK:
                self._offer(self._timed(search.links()))
            if self._solution is None:
                self.cut_short = True

    def _climb(self) -> None:
        options = self._options
        for make in self._rungs():
            if self.closed or options.remaining <= self._reserve + self._size * _SECONDS_PER_LINK:
                return
            model = make()
            start = self._start(model)
            outcome = self._prove(model, self._before_reserve(), start)
            self._tighten(outcome.bound)
            if isinstance(model, Assignment):
                self._offer(outcome)
                self.is_infeasible = outcome.status == "infeasible"
            elif outcome.x is not None and not self.closed:
                links = model.links(outcome.x)
                self._overloaded = (self._day.doses @ links).max() > self._day.case.run_capacity
                self._offer(self._timed(links))
            if outcome.status != "optimal":
                return

    def _rungs(self) -> Iterator[Callable[[], Assignment | Positional]]:
        day = self._day
        if suits(day):
            yield lambda: Positional(day, holes=False)
            if day.most_intervals > 1 and not self._overloaded:
                yield lambda: Positional(day, holes=True)
        yield lambda: self.exact

    def _start(self, model: Assignment | Positional) -> Floats | None:
        x = self._solution
        if x is None or isinstance(model, Assignment):
            return x
        links = model.arranged(self.exact.links(x), x[self.exact.batches.closes])
        return completed(model, links, self._options.step()).x

    def _prove(self, model: Assignment | Positional, options: Options, start: Floats | None) -> Outcome:
        if isinstance(model, Positional):
            options = replace(options, progress=_BoundsOnly(options.progress))
        if options.solver == "scip":
            return solve_program(model.program, options.reporting(), start)
        return Highs(model.program, **LEAN_HIGHS).solve(options.reporting(), start)

    def _timed(self, links: Links) -> Outcome:
        return completed(self.exact, self.exact.arranged(links), self._options.step(gap=0).wrapping_up())

    def _tighten(self, bound: float | None) -> None:
        if bound is not None:
            self.bound = min(self.bound, bound)
            self._options.progress.report(bound=self.bound)

    def _offer(self, outcome: Outcome) -> None:
        outcome = polished(self.exact.program, outcome)
        # At equal profit the model's plan is better than the search's: it can start a proof, and be retimed.
        margin = _SAME_MONEY * abs(self.bound)
        if self._solution is None and self.profit:
            margin = -margin
        if outcome.objective is not None and outcome.objective > self.profit + margin:
            self._solution, self.profit = outcome.x, outcome.objective
            self._options.progress.report(self.profit)


class _BookedLadder(_Ladder):
    """Turns are patients here, which the positional model cannot tell apart."""

    _day: BookedDay
    _new_search = BookedSearch
    _sweeps_factor = 4

    @cached_property
    def exact(self) -> Assignment:
        return Bookings(self._day)

    def _rungs(self) -> Iterator[Callable[[], Assignment | Positional]]:
        yield lambda: self.exact

    def _climb(self) -> None:
        day = self._day
        if self._size > _SMALL and day.shape[2] == 1 and day.case.dose_rule == "at_least":
            with suppress(TooLarge):
                self._lower_by_timetable()
        super()._climb()

    def _lower_by_timetable(self) -> None:
        """For as long as that gains, since only the exact model can close the last of the gap."""
        options = self._options.step(_TIMETABLE_SHARE * self._options.remaining)
        if self.closed or not options.remaining or not (kernels := self.kernels.get()).compiled:
            return
        enough = self.profit
        if math.isfinite(enough):
            enough += options.gap * abs(enough)
        worth, bounds = abs(self._day.case.margin) or 1, list[float]()
        for bound in falling_bounds(Timetable(self._day, kernels), worth, enough, options):
            self._tighten(bound)
            bounds.append(bound)
            if len(bounds) > _PATIENCE and bounds[-1 - _PATIENCE] - bound < _HEADWAY * (bound - enough):
                return
