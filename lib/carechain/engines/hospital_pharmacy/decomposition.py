"""Lagrangian decomposition by drug, which keeps what it learns for the next objective on the same case.

At any prices for money, shortage and hours, each drug is a problem of its own. The sum of their bounds is then a
line in the plane of cost and shortage that no plan lies below, whatever the objective.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from carechain.core.solvers.options import Options, relative_gap
from carechain.engines.hospital_pharmacy import master
from carechain.engines.hospital_pharmacy.branch_and_cut import ROOT_ROUNDS, Tree
from carechain.engines.hospital_pharmacy.drug import Floats, dot
from carechain.engines.hospital_pharmacy.hospital import Hospital, Plan
from carechain.engines.hospital_pharmacy.joint import Joint
from carechain.engines.hospital_pharmacy.lot_sizing import Pattern
from carechain.engines.hospital_pharmacy.objective import Objective
from carechain.engines.hospital_pharmacy.pricing import Column, Prices
from carechain.engines.hospital_pharmacy.start import first_plan
from carechain.engines.threads import Stop, each

_PRICE_ROUNDS = 15  # of column generation, which mostly settles in three or four
_PRICE_SHARE = 0.03  # of the gap: prices that lose less of the bound are good enough
_SEARCH_ROUNDS = 4  # at different prices, before the MILP takes over
_EFFORTS = (0, 40, 80, 160, 400, 800, 1600, *[3200] * 6)  # LPs per drug, pass by pass
_WORTH_ASSEMBLY = 400  # LPs per drug, beside which one LP of all drugs is cheap
_MOST_DUALITY_GAP = 0.85  # of the gap: where prices leave this much open, they have to move
_SLACK_SHARE = 0.8  # of the gap, left to the drugs' trees; the rest is for what prices cannot settle


@dataclass(frozen=True, eq=False)
class Answer:
    """`bound` is on the objective."""

    plan: Plan | None
    bound: float
    proven: bool


@dataclass(frozen=True, eq=False)
class _Roots:
    """The value of each drug's LP at some prices, and the bound that these give."""

    prices: Prices
    values: list[float]
    bound: float


class Pool:
    """Each drug's LP, and the columns, lines and plans found so far. It starts with a plan, unless it is `late`."""

    def __init__(self, hospital: Hospital, late: Stop, starts: Sequence[Pattern | None]) -> None:
        self.hospital, self._spare_h = hospital, hospital.most_spare_h()
        self._lines: list[master.Line] = []
        self._assembly_seconds, self._dived = 0.0, False
        firsts = each(
            lambda at, stop: first_plan(hospital.drugs[at], starts[at], stop), range(len(starts)), late
        )
        trees = [tree for tree in firsts if tree and tree.found]
        self._lps, self._columns = [tree.lp for tree in trees], [tree.found for tree in trees]
        has_plan = len(trees) == len(firsts)
        self.first = hospital.plan([tree.found[-1] for tree in trees]) if has_plan else None
        self._plans = [self.first] if self.first else []

    def solve(self, objective: Objective, options: Options) -> Answer:
        """Prove `options.gap`, or stop at the time limit."""
        if not self._plans:
            return Answer(None, -math.inf, False)
        if self._dived:
            self._reoptimise(objective, self._assemble(objective), options)
        if not self._report(objective, options).proven:
            self._decompose(objective, options)
        answer = self._report(objective, options)
        return answer if answer.proven or self._late(options)() else self.solve_whole(objective, options)

    def solve_whole(self, objective: Objective, options: Options) -> Answer:
        """One MILP with all cuts, from the best plan so far. It closes what prices cannot."""
        models = [lp.model for lp in self._lps]
        limit = options.step(max(options.remaining - self._reserve(), 0))
        joint = Joint(self.hospital, objective, models, [lp.with_cuts() for lp in self._lps])
        outcome, patterns, skipped = joint.search(self._best(objective), limit)
        if patterns and (plan := joint.quantities(patterns, Options(), skipped)):
            self._keep(plan)
        answer = self._report(objective, options, -math.inf if outcome.bound is None else outcome.bound)
        return replace(answer, proven=answer.proven or outcome.status == "optimal")

    def answer(self, objective: Objective, gap: float, bound: float = -math.inf) -> Answer:
        """The best plan so far for this objective, and the best bound."""
        plan, scale = self._best(objective), self.hospital.scale
        bound = max(bound, master.bound(objective, self._lines, scale))
        reached = relative_gap(
            objective.value(plan.cost, plan.shortage) if plan else None, bound, objective.unit(scale)
        )
        return Answer(plan, bound, reached is not None and reached <= gap)

    def _report(self, objective: Objective, options: Options, bound: float = -math.inf) -> Answer:
        answer = self.answer(objective, options.gap, bound)
        if answer.plan:
            least = objective.value(answer.plan.cost, answer.plan.shortage)
            value, bound = objective.sign * least, objective.sign * min(answer.bound, least)
            options.progress.report(value, bound)
            if options.verbose:
                print(f"{options.elapsed:7.1f} s: plan {value:.8g}, bound {bound:.8g}")
        return answer

    def _decompose(self, objective: Objective, options: Options) -> None:
        """Search the drugs at fixed prices. If that cannot close the gap, move the prices."""
        late = self._late(options)
        roots = self._column_generation(objective, options)
        centre = replace(roots, bound=-math.inf)
        for _ in range(_SEARCH_ROUNDS):
            if late() or (self._report(objective, options).proven and self._dived):
                return
            bound = self._search(objective, roots, options)
            if late() or self.answer(objective, options.gap).proven:
                return
            centre = max(centre, replace(roots, bound=bound), key=lambda tried: tried.bound)
            prices = centre.prices.towards(self._blend(objective, whole=True).prices, 0.5)
            roots = self._relax(objective, prices, late)

    def _column_generation(self, objective: Objective, options: Options) -> _Roots:
        """The prices at which the drugs' LPs give the best bound."""
        cost, shortage, _ = np.max(objective.pieces, axis=0)
        prices = Prices(cost, shortage, 0 * self._spare_h)
        if self._lines:
            prices = self._blend(objective, whole=False).prices
        late = self._late(options)
        best = self._relax(objective, prices, late)
        for _ in range(_PRICE_ROUNDS):
            blend = self._blend(objective, whole=False)
            if late() or blend.value - best.bound <= max(_PRICE_SHARE * options.gap, 1e-7) * abs(blend.value):
                break
            best = max(best, self._relax(objective, blend.prices, late), key=lambda tried: tried.bound)
        return best

    def _relax(self, objective: Objective, prices: Prices, late: Stop) -> _Roots:
        """Solve each drug's LP at these prices, which gives a line, and a column for each drug."""
        rounds = 1 if self._lines else ROOT_ROUNDS

        def relax(at: int, stop: Stop) -> float:
            if stop():
                return 0.0
            lp = self._lps[at]
            lp.price(prices)
            value, point = lp.solve(lp.model.bounds(), rounds=rounds)
            self._columns[at].append(Column.of(lp.model, point, whole=False))
            return value

        values = each(relax, range(len(self._lps)), late)
        return _Roots(prices, values, self._add_line(objective, prices, values))

    def _search(self, objective: Objective, roots: _Roots, options: Options) -> float:
        """Grow the drugs' trees, with ever more effort, while their slack is what keeps the gap open.

        Returns the bound at these prices.
        """
        prices, late = roots.prices, self._late(options)
        parts = zip(self._lps, self._whole_columns(), roots.values, strict=True)
        trees = [Tree(lp, prices, known, floor) for lp, known, floor in parts]
        budget = _SLACK_SHARE * options.gap * abs(roots.bound)
        for effort in _EFFORTS:
            # Every drug gets one whole dive, so that a cheap drug has no poor plan for being within the gap.
            tolerance = _slack_cap(np.array([tree.slack for tree in trees]), budget) if self._dived else 0.0
            self._dived = True
            open_trees = sorted(
                (tree for tree in trees if tree.slack > tolerance), key=lambda tree: -tree.slack
            )
            each(partial(Tree.search, tolerance=tolerance, effort=effort), open_trees, late)
            for tree, columns in zip(trees, self._columns, strict=True):
                columns += [column for column in tree.found if column not in columns]
            slack = sum(tree.slack for tree in trees)
            bound = self._add_line(objective, prices, [tree.bound for tree in trees])
            plan = self._assemble(objective)
            done = self.answer(objective, options.gap).proven or late()
            if not done and slack > budget and effort < _WORTH_ASSEMBLY:
                self._report(objective, options)
                continue
            if len(objective.pieces) > 1 or prices.hours.any() or plan.overtime_h.any():
                self._reoptimise(objective, plan, options)
            if (answer := self._report(objective, options)).proven or late():
                break
            assert answer.plan is not None
            value = objective.value(answer.plan.cost, answer.plan.shortage)
            allowed = options.gap * abs(value)
            duality_gap = value - bound - slack  # no search at these prices can remove it
            if duality_gap <= _MOST_DUALITY_GAP * allowed:
                budget = 0.9 * (allowed - duality_gap)
            elif slack > max(budget, duality_gap):
                budget = 0.9 * duality_gap
            else:
                break
        return bound

    def _whole_columns(self) -> list[list[Column]]:
        return [[column for column in columns if column.pattern] for columns in self._columns]

    def _assemble(self, objective: Objective) -> Plan:
        """Give each drug the plan that has most weight in the master."""
        self._plans.append(self.hospital.plan(self._blend(objective, whole=True).leading))
        return self._plans[-1]

    def _reoptimise(self, objective: Objective, plan: Plan, options: Options) -> None:
        """Keep a plan's patterns, and solve for the quantities of all drugs together."""
        started, models = options.elapsed, [lp.model for lp in self._lps]
        joint = Joint(self.hospital, objective, models, [model.program for model in models])
        if better := joint.quantities([column.pattern for column in plan.columns], options):
            self._keep(better)
        self._assembly_seconds = options.elapsed - started

    def _reserve(self) -> float:
        """Seconds to leave for turning patterns into a plan."""
        return 1.5 * self._assembly_seconds

    def _late(self, options: Options) -> Stop:
        return lambda: options.remaining <= self._reserve()

    def _keep(self, plan: Plan) -> None:
        self._plans.append(plan)
        for columns, column in zip(self._columns, plan.columns, strict=True):
            columns.append(column)

    def _best(self, objective: Objective) -> Plan | None:
        """Ties go to the lower totals, so that no plan in the pool dominates the one chosen, and then to the later."""
        allowed = (plan for plan in reversed(self._plans) if plan.cost <= objective.most_cost * (1 + 1e-9))
        return min(
            allowed, key=lambda p: (objective.value(p.cost, p.shortage), p.shortage, p.cost), default=None
        )

    def _add_line(self, objective: Objective, prices: Prices, bounds: list[float]) -> float:
        """From each drug's bound at these prices. Returns what that line alone proves."""
        self._lines.append(
            (prices.cost, prices.shortage, sum(bounds) - float(dot(prices.hours, self._spare_h)))
        )
        return master.bound(objective, self._lines[-1:], self.hospital.scale)

    def _blend(self, objective: Objective, whole: bool) -> master.Blend:
        usable = self._whole_columns() if whole else self._columns
        return master.blend(self.hospital, objective, usable, self._spare_h)


def _slack_cap(slacks: Floats, budget: float) -> float:
    """The highest level at which the slacks, each cut off there, add up to `budget`."""
    ordered = np.sort(np.minimum(slacks, budget))
    below = ordered.cumsum() - ordered
    return float(((budget - below) / np.arange(len(ordered), 0, -1)).max())
