"""Radiopharmacy by a ladder of relaxations, each tighter than the last, of which the top is exact.

Every rung gives a bound, and links between turns and batches that the exact model turns into a plan. The
climb ends when plan and bound meet, most often on the first rung.
"""

import math
from collections.abc import Iterator

import numpy as np

from carechain.core.highs import Highs
from carechain.core.options import Options, Status
from carechain.core.program import Outcome
from carechain.core.result import Draft
from carechain.core.solver import polished, solve_program
from carechain.radiopharmacy import diagnose, waves
from carechain.radiopharmacy.annealing import anneal
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.day import Day, Links
from carechain.radiopharmacy.modelling import Floats, plan_tables
from carechain.radiopharmacy.neighbourhoods import LEAN_HIGHS, completed, improved
from carechain.radiopharmacy.schedule import Schedule
from carechain.radiopharmacy.waves import Waves

_SMALL = 100  # turns times batches: up to here the proof comes sooner than a heuristic's plan
_HEURISTIC_SHARE = 0.4  # of the time left
_RESERVE_SHARE, _RESERVE_SECONDS = 0.1, 2.0  # kept back to make a plan of a rung that is cut short


def solve(case: Case, options: Options) -> Draft:
    nobody = np.zeros((1, 1, 1, len(case.patients)))
    tables = plan_tables(case, nobody, nobody[..., 0], nobody[..., 0], nobody[0, 0, 0])
    profit, bound, solver = 0.0, 0.0, "none"
    if not all(diagnose.obstacle(case, hospital) for hospital in case._hospitals.values()):
        search = _Search(Day(case), options)
        search.run()
        profit, bound, solver = search.profit, search.bound, options.solver or "highs"
        if search.best.x is not None:
            tables = search.exact.plan(search.exact.earliest(search.best.x))
    status: Status = "optimal" if _closed(profit, bound, options) else "feasible"
    return Draft(status, solver, tables, profit, bound, diagnose.notes(case, tables))


def _closed(profit: float, bound: float, options: Options) -> bool:
    return bound - profit <= options.gap * profit + 1e-5


class _Search:
    """The best plan so far, as a solution of the exact model, and the best bound."""

    def __init__(self, day: Day, options: Options) -> None:
        self._day, self._options = day, options
        self.exact = Schedule(day, holes=True)
        self.best, self.profit = Outcome("no_solution"), 0.0
        sales = np.bincount(day.hospital_of, day.case._margin * day.doses)
        self.bound = float(np.maximum(sales - [hospital.cost for hospital in day.hospitals], 0).sum())
        self._overloaded = False

    def run(self) -> None:
        options = self._options
        if self.exact.serves.size > _SMALL:
            self._find_first_plan()
        reserve = min(_RESERVE_SHARE * (options.time_limit or math.inf), _RESERVE_SECONDS)
        for model in self._rungs():
            start = self._start(model)
            outcome = self._prove(model, options.step(max(options.remaining - reserve, 0)), start)
            if outcome.bound is not None:
                self.bound = min(self.bound, outcome.bound)
            if model is self.exact:
                self._offer(outcome)
            elif outcome.x is not None and not _closed(self.profit, self.bound, options):
                links = model.links(outcome.x)
                self._overloaded = (self._day.doses @ links).max() > self._day.case.run_capacity
                self._offer_links(links)
            if outcome.status != "optimal" or _closed(self.profit, self.bound, options):
                return

    def _rungs(self) -> Iterator[Schedule | Waves]:
        day = self._day
        has_holes = day.most_intervals > 1
        if waves.suits(day):
            yield Waves(day, holes=False)
            if has_holes and not self._overloaded:
                yield Waves(day, holes=True)
        if has_holes:
            yield Schedule(day, holes=False)
        yield self.exact

    def _find_first_plan(self) -> None:
        day, options = self._day, self._options
        if day.case.dose_rule == "equal":
            self._offer_links(anneal(day, options.step(_HEURISTIC_SHARE * options.remaining)))
        if not waves.suits(day):
            self._offer(improved(self.exact, self.best, options.step(_HEURISTIC_SHARE * options.remaining)))

    def _start(self, model: Schedule | Waves) -> Floats | None:
        x = self.best.x
        if x is None or model is self.exact:
            return x
        links = self.exact.links(x)
        if isinstance(model, Waves):
            links = model.arranged(links, x[self.exact.batches.closes])
        return completed(model, links, self._options).x

    @staticmethod
    def _prove(model: Schedule | Waves, options: Options, start: Floats | None) -> Outcome:
        if options.solver == "scip":
            return solve_program(model.program, options, start)
        return Highs(model.program, **LEAN_HIGHS).solve(options, start)

    def _offer_links(self, links: Links) -> None:
        self._offer(completed(self.exact, self.exact.arranged(links), self._options.step(gap=0)))

    def _offer(self, outcome: Outcome) -> None:
        outcome = polished(self.exact.program, outcome)
        if outcome.objective is not None and outcome.objective > self.profit + 1e-7:
            self.best, self.profit = outcome, outcome.objective
