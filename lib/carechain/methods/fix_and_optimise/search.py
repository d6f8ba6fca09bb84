"""Fix-and-optimise on matrices: free a few groups of variables, solve for them, keep any gain, and repeat."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from carechain.core.jobs.parallel import usable_cores
from carechain.core.solvers.interrupts import Ending
from carechain.core.solvers.options import Options, relative_gap
from carechain.core.solvers.program import Rows
from carechain.core.solvers.solver import solve_program
from carechain.methods.fix_and_optimise.neighbourhoods import Groups, Neighbourhood, Neighbourhoods
from carechain.methods.fix_and_optimise.working_plan import Answer, Floats, Part, Separator, WorkingPlan

_LEAST_WORK = 0.15  # about the seconds that a step should take
_PATIENCE = 1.03  # by which that grows at each step without a gain
_OVERRUN = 4  # a step is cut off at this many times what it should take
_REPEATABLE_OVERRUN = 60  # so that a busy machine does not cut off what an idle one finishes
_STUCK = 25  # steps without a gain
_SLOW_STEPS, _SLOW_SHARE = 10, 0.2  # mending is slow if so many steps mend less of what is broken
_MENDED = 0.001  # of what is broken: the least that counts as mending
_ROW_WORTH = 20  # what mending a row is worth at least, in the objective's largest coefficient
_RISE, _MOST_RISE = 1.2, 1e4  # of a broken row's penalty: at each step that mends nothing, and in all
_MOST_THREADS = 4  # with more, most changes would clash
_MOST_ENTRIES = 1_000_000  # a whole program with more takes a core from the steps, and gigabytes
_POLL = 0.05  # seconds
_TIDYING = 0.3  # seconds


class Search:
    """Builds, mends and improves `plan`. `bound` is on its present objective, and `is_infeasible` is proven."""

    def __init__(
        self, plan: WorkingPlan, groupings: Mapping[str, Groups], separate: Separator | None, repeatable: bool
    ) -> None:
        self.plan, self.bound, self.is_infeasible = plan, -math.inf, False
        self._neighbourhoods, self._separate = Neighbourhoods(groupings, plan), separate
        self._is_ungrouped = np.all([groups.first < 0 for groups in groupings.values()], axis=0)
        self._repeatable = repeatable
        self._threads = 1 if repeatable else min(usable_cores(), _MOST_THREADS)
        self._overrun = _REPEATABLE_OVERRUN if repeatable else _OVERRUN
        self._cuts = plan.program.rows.only(slice(0))
        self._first_penalty = plan.penalty
        self._fruitless, self._usual_work, self._has_freed_all = 0, _LEAST_WORK, False
        self._mending_steps, self._last_reviewed = 0, plan
        self._unforced: WorkingPlan | None = None

    def build(self, options: Options) -> None:
        """Relax and fix: settle one group at a time, while the rows of those still to come have slack."""
        groups = next(iter(self._neighbourhoods.groupings.values()))
        for group in range(-1, groups.count):  # first the columns in no group
            if options.remaining <= 0:
                break
            self._price_broken_rows()
            part = self.plan.part(groups.columns_of(np.array([group]), self.plan.x != 0))
            answer = self._solve(
                part, options.step(gap=0), 3 * options.remaining / (groups.count - group + 2)
            )
            self._cuts = self._cuts.joined(*answer.cuts)
            if answer.change is not None:
                self.plan = self.plan.changed(part.columns, answer.change).aimed_at(self.plan.program.cost)

    def mend(self, options: Options) -> bool:
        """Search around the broken rows, which have slack at a price that rises while they stay broken."""
        while True:
            if self._separate and (broken := self._separate(self.plan.x)):
                program = self.plan.program
                self.plan = WorkingPlan.at(
                    program.with_rows(program.rows.joined(broken)), self.plan.x, self.plan.whole_last
                )
            if not len(self.plan.broken_rows):
                self.plan = replace(self.plan, penalty=np.zeros_like(self.plan.penalty))
                return True
            if self.is_infeasible or options.remaining <= 0:
                # The rows that were forced are the cause, and not those beside them.
                self.plan = self._unforced or self.plan
                return False
            self._price_broken_rows()
            self._neighbourhoods.mended, self._last_reviewed = self.plan.broken_rows, self.plan
            self._run(lambda: self.is_infeasible or not len(self.plan.broken_rows), options)

    def improve(
        self,
        options: Options,
        bound: float | None,
        *,
        sign: int = 0,
        until_stuck: bool = False,
        relaxes: bool = False,
    ) -> bool:
        """Search until the plan is within the gap of a bound, which gives true, or until the time is up.

        Without a `bound`, the whole program is solved for one meanwhile. If it `relaxes`, so is its LP, at the start.
        With a `sign`, progress is reported.
        """
        self.bound = max(_least_cost(self.plan), -math.inf if bound is None else bound)

        def is_proven() -> bool:
            cost = self.plan.cost
            if sign:
                options.progress.report(sign * cost, sign * self.bound)
            return self.bound >= cost or (relative_gap(cost, self.bound) or 0) <= options.gap

        program = self.plan.program
        if relaxes and not is_proven() and program.matrix.nnz <= _MOST_ENTRIES:
            linear = replace(program, integer=np.zeros_like(program.integer))
            relaxed = solve_program(linear, options.step(options.remaining / 4, quiet=True))
            self.bound = max(self.bound, -math.inf if relaxed.bound is None else relaxed.bound)
        self._run(lambda: is_proven() or (until_stuck and self._fruitless >= _STUCK), options, bound is None)
        self._switch_off()
        return is_proven()

    def _price_broken_rows(self) -> None:
        """To begin with, mending them all is worth the whole objective, and each far more than any one cost."""
        plan, rows, penalty = self.plan, self.plan.broken_rows, np.zeros_like(self.plan.penalty)
        worth = max(plan.size / max(len(rows), 1), _ROW_WORTH * np.abs(plan.program.cost).max())
        penalty[rows] = worth / plan.misses[rows]
        self.plan, self._first_penalty = replace(plan, penalty=penalty), penalty

    def _mended_since(self, earlier: WorkingPlan, least_share: float) -> float:
        before, now = (float(self._first_penalty @ plan.misses) for plan in (earlier, self.plan))
        return before - now if now < (1 - least_share) * before else 0.0

    def _raise_prices(self) -> None:
        plan = self.plan
        is_rising = (plan.misses > 0) & (plan.penalty < _MOST_RISE * self._first_penalty)
        self.plan = replace(plan, penalty=np.where(is_rising, _RISE * plan.penalty, plan.penalty))

    def _force_if_slow(self) -> None:
        """Make the rows that are all or nothing hold, at the expense of the rows beside them.

        "No van drives on Sunday" is as broken with one stop left as with ten, so no small step is rewarded.
        Once it is forced, "a stop needs a van" is broken at each stop, and those can be mended one by one.
        """
        plan, first_broken = self.plan, self._neighbourhoods.mended
        is_slow, self._last_reviewed = not self._mended_since(self._last_reviewed, _SLOW_SHARE), plan
        rows = np.intersect1d(plan.all_or_nothing_rows(), first_broken)
        if not is_slow or not len(rows):
            return
        part = plan.part_to_force(rows, kept=np.setdiff1d(first_broken, plan.broken_rows))
        if (change := part.solve(Options(time_limit=_TIDYING)).change) is not None:
            self.plan, self._unforced = plan.changed(part.columns, change), self._unforced or plan
            self._price_broken_rows()

    def _switch_off(self) -> None:
        """A step that keeps its integers can leave a switch on, and paid for, with nothing behind it."""
        plan, integer = self.plan, self.plan.program.integer
        if not integer.all():
            part = plan.part(np.where(integer, plan.x != 0, self._is_ungrouped))
            self.plan = self._merged(part, self._solve(part, Options(), _TIDYING)) or plan

    def _run(self, is_over: Callable[[], bool], options: Options, needs_bound: bool = False) -> None:
        """Keep a step under way on each core. Once they get no further, a thread more solves the whole program."""
        ending = Ending(outer=options.interrupt)
        quiet = replace(options, interrupt=ending, verbose=False)
        threads = ThreadPoolExecutor(self._threads + 1)
        steps: dict[Future[Answer], tuple[Part, Neighbourhood | None]] = {}
        may_try_whole = self.plan.program.matrix.nnz <= _MOST_ENTRIES
        self._fruitless, self._usual_work = 0, _LEAST_WORK
        self._neighbourhoods.start_afresh()
        try:
            while not is_over() and options.remaining > 0:
                if may_try_whole and (needs_bound or self._has_freed_all or self._fruitless > _STUCK):
                    part, may_try_whole = self.plan.whole(), False
                    steps[threads.submit(self._solve, part, quiet, options.remaining / 2)] = part, None
                while sum(self._repeatable or near is not None for _, near in steps.values()) < self._threads:
                    near = self._neighbourhoods.next(self.plan, self._usual_work)
                    part, seconds = (
                        self.plan.part(near.free),
                        self._overrun * near.kind.effort * self._usual_work,
                    )
                    steps[threads.submit(self._solve, part, replace(quiet, gap=0), seconds)] = part, near
                for step in wait(steps, _POLL, FIRST_COMPLETED).done:
                    self._take(*steps.pop(step), step.result(), options)
            ending.is_over = True
            if options.remaining <= 0:  # what was cut off may still have a gain, or a bound
                for step in wait(steps, 4 * _POLL).done:
                    self._take(*steps.pop(step), step.result(), options)
        finally:
            ending.is_over = True
            threads.shutdown(wait=False)

    def _solve(self, part: Part, options: Options, seconds: float) -> Answer:
        def separate(x: Floats) -> Rows | None:
            return self._newly_broken(None if part.is_whole else part.plan, x)

        return part.solve(options.step(seconds), separate, self._cuts)

    def _newly_broken(self, before: WorkingPlan | None, x: Floats) -> Rows | None:
        """A step need not mend the lazy rows that were broken before it, but may break no other."""
        broken = self._separate(x) if self._separate else None
        if broken is None or before is None:
            return broken
        was_kept = broken.misses(before.x) <= before.tolerance.min()
        return broken.only(was_kept) if was_kept.any() else None

    def _take(self, part: Part, near: Neighbourhood | None, answer: Answer, options: Options) -> None:
        self._cuts = self._cuts.joined(*answer.cuts)
        if near is None:
            self._take_whole(part, answer)
            return
        plan, gain = self.plan, 0.0
        if better := self._merged(part, answer):
            self.plan, gain = better, plan.penalised_cost - better.penalised_cost
        if options.verbose:
            sizes = ", ".join(f"{name} {len(chosen)}" for name, chosen in near.chosen.items())
            print(f"Freed {sizes}: gained {gain / plan.size:.3%}; broken rows: {len(self.plan.broken_rows)}")
        was_cut_off = answer.outcome.status != "optimal"
        work = _OVERRUN * near.kind.effort * self._usual_work if was_cut_off else answer.work
        # A poor first plan has gains to give everywhere, and they must not draw the steps away from mending.
        progress = self._mended_since(plan, _MENDED) if len(plan.broken_rows) else gain
        self._neighbourhoods.learn(near, progress, work, self._usual_work)
        self._has_freed_all |= bool(near.free.all())
        self._fruitless = 0 if gain else self._fruitless + 1
        self._usual_work = max(self._usual_work * (_PATIENCE**-3 if gain else _PATIENCE), _LEAST_WORK)
        if len(self.plan.broken_rows):
            if not progress:
                self._raise_prices()
            self._mending_steps += 1
            if self._mending_steps % _SLOW_STEPS == 0:
                self._force_if_slow()

    def _merged(self, part: Part, answer: Answer) -> WorkingPlan | None:
        """The plan with the part's change, if that is a gain.

        The plan may have moved since the part was cut. Adding the change to it keeps every balance that both touch.
        """
        plan = self.plan
        if answer.change is None or not answer.change.any():
            return None
        trial = plan.changed(part.columns, answer.change)
        if trial.penalised_cost == math.inf:
            # The columns in no group, such as overtime, are in every part, and may have to be solved for again.
            shared = trial.part(self._is_ungrouped & ~plan.program.integer)
            if (change := shared.solve(Options(time_limit=_TIDYING)).change) is not None:
                trial = trial.changed(shared.columns, change)
        if trial.penalised_cost == math.inf or self._newly_broken(plan, trial.x):
            # The two changes clash, so the better one stays.
            trial = replace(part.plan.changed(part.columns, answer.change), penalty=plan.penalty)
        return trial if trial.penalised_cost < plan.penalised_cost - 1e-9 * plan.size else None

    def _take_whole(self, part: Part, answer: Answer) -> None:
        is_broken = len(self.plan.broken_rows) > 0
        self.is_infeasible = is_broken and answer.outcome.status == "infeasible"
        if answer.outcome.bound is not None:
            self.bound = max(self.bound, answer.outcome.bound)
        if answer.change is not None:
            trial = replace(part.plan.changed(part.columns, answer.change), penalty=self.plan.penalty)
            if not len(trial.broken_rows) and (is_broken or trial.cost < self.plan.cost):
                self.plan = trial


def _least_cost(plan: WorkingPlan) -> float:
    """The bound that the columns' own ranges give, such as 0 for a shortfall."""
    program = plan.program
    priced = program.cost != 0
    cheapest = np.where(program.cost > 0, program.lower, program.upper)
    return float(program.cost[priced] @ cheapest[priced] + program.offset)
