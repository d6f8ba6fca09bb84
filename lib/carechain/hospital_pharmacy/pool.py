"""Lagrangian decomposition by drug, which keeps what it learns for the next aim on the same case.

At any prices for money, shortage and hours, the drugs part company. The sum of their bounds is then a
line in the plane of cost and shortage that no plan lies below, whatever the aim.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from carechain.core.errors import SolverError
from carechain.core.highs import Highs
from carechain.core.options import Options, relative_gap
from carechain.core.parallel import map_tasks
from carechain.core.program import Outcome, ProgramBuilder
from carechain.hospital_pharmacy.aim import Aim, Totals
from carechain.hospital_pharmacy.drug import Floats, dot
from carechain.hospital_pharmacy.drug_rows import Pattern
from carechain.hospital_pharmacy.drug_search import Column, Job, Overtime, Prices, Relaxation, Tree, search
from carechain.hospital_pharmacy.joint import Hospital, Joint, Plan

_PRICE_ROUNDS = 15
_SEARCH_ROUNDS = 4
_EFFORTS = (0, 60, 120, 250, 500, 1000, 2000, *[4000] * 5)  # LPs per drug, pass by pass
_FINEST_GAP = 5e-4  # closer than this is left to the MILP
_RESPONSE = 60  # LPs for a drug to answer the others' hours
_KNOWN_TRIED = 3
_WORTH_A_PROCESS = 300  # drug-weeks


class Infeasible(Exception):
    """Some drug has no plan. Nothing that ties the drugs together can cause that."""


@dataclass(frozen=True, eq=False)
class Answer:
    """`bound` is on the aim."""

    plan: Plan | None
    bound: float
    proven: bool


class Pool:
    def __init__(self, hospital: Hospital, plans: Sequence[Plan] = ()) -> None:
        self.hospital = hospital
        self._spare_h = hospital.most_spare_h()
        self._relaxations: list[Relaxation] = []
        self._columns: list[list[Column]] = [[] for _ in hospital.drugs]
        self._lines: list[tuple[float, float, float]] = []
        self._plans: list[Plan] = []
        self._assembly_seconds = 0.0
        for plan in plans:
            self._keep(plan)

    def solve(self, aim: Aim, options: Options, seconds: float = math.inf) -> Answer:
        """Prove `options.gap`. Once there is a plan, stop after `seconds` at the latest."""
        soft = options.step(seconds)
        if self._plans:
            self._assemble(aim, soft)
        if not self.answer(aim, options.gap).proven:
            self._decompose(aim, options, soft)
        answer = self.answer(aim, options.gap)
        limit = soft if answer.plan else options
        if answer.proven or limit.remaining <= self._reserve(limit):
            return answer
        return self.solve_whole(aim, limit)

    def solve_whole(self, aim: Aim, options: Options) -> Answer:
        """One MILP, from the best plan so far. It closes what prices cannot."""
        hospital = self.hospital
        limit = options.step(max(options.remaining - self._reserve(options), 0))
        outcome, patterns, skipped = Joint(hospital, aim, [None] * len(hospital.drugs)).search(
            self._best(aim), limit
        )
        if outcome.status == "infeasible" and not self._plans:
            raise Infeasible
        if patterns and (plan := Joint(hospital, aim, patterns).quantities(Options(), skipped)):
            self._keep(plan)
        known = -math.inf if outcome.bound is None else outcome.bound
        answer = self.answer(aim, options.gap, known)
        return Answer(answer.plan, answer.bound, answer.proven or outcome.status == "optimal")

    def answer(self, aim: Aim, gap: float, bound: float = -math.inf) -> Answer:
        """The best plan so far for this aim, and the best bound."""
        plan, bound = self._best(aim), max(bound, self._bound(aim, self._lines))
        reached = relative_gap(None if plan is None else aim.value(plan.cost, plan.shortage), bound)
        return Answer(plan, bound, reached is not None and reached <= gap)

    def _decompose(self, aim: Aim, options: Options, soft: Options) -> None:
        """Search the drugs at fixed prices, with ever more effort. If that cannot do, move the prices."""
        gap = max(options.gap, _FINEST_GAP)
        prices, estimate = self._relaxed_prices(aim, gap, soft if self._plans else options)
        centre, centre_bound = prices, -math.inf
        rounds, efforts = (_SEARCH_ROUNDS, _EFFORTS) if gap == options.gap else (1, _EFFORTS[:2])
        for _ in range(rounds):
            trees: list[Tree] = []
            budget, bound = 0.8 * gap * abs(estimate), -math.inf
            for number, effort in enumerate(efforts, 1):
                trees = self._search(prices, trees, budget, effort, soft if self._plans else options)
                slack = sum(tree.slack for tree in trees)
                bound = self._bound(aim, [self._add_line(prices, [tree.bound for tree in trees])])
                stopped = soft.remaining <= self._reserve(soft)
                if slack > budget and self._plans and not stopped and number < len(efforts):
                    continue
                self._assemble(aim, options)
                answer = self.answer(aim, gap)
                if answer.plan is None or answer.proven or stopped:
                    return
                value = aim.value(answer.plan.cost, answer.plan.shortage)
                if value - bound - slack > 0.25 * gap * abs(value):
                    self._respond(aim, answer.plan, prices, gap * abs(value), soft)
                answer = self.answer(aim, gap)
                if answer.plan is None or answer.proven:
                    return
                # What is left of the gap after the part that no search at these prices can remove.
                estimate = aim.value(answer.plan.cost, answer.plan.shortage)
                allowed = gap * abs(estimate)
                left = allowed - (estimate - bound - slack)
                if slack <= budget and left < 0.15 * allowed:
                    break
                budget = 0.9 * max(left, 0.3 * allowed if slack > budget else 0)
            if bound > centre_bound:
                centre, centre_bound = prices, bound
            best = self._best(aim)
            assert best is not None
            prices = centre.towards(best.prices.towards(self._master(aim, whole=True)[1], 0.5), 0.5)

    def _relaxed_prices(self, aim: Aim, gap: float, options: Options) -> tuple[Prices, float]:
        """Column generation on the drugs' LPs: the prices of the best bound, and that bound."""
        hospital = self.hospital
        cost, shortage, _ = np.max(aim.pieces, axis=0)
        prices = Prices(cost, shortage, np.full(len(self._spare_h), cost * hospital.case.overtime_cost / 2))
        if all(self._columns):
            prices = self._master(aim, whole=False)[1]
        best = (prices, -math.inf)
        for _ in range(_PRICE_ROUNDS):
            values = []
            for at, drug in enumerate(hospital.drugs):
                if not options.remaining:
                    return best[0], 0.0
                if new := at == len(self._relaxations):
                    self._relaxations.append(Relaxation(drug, hospital.most_short[at]))
                lp = self._relaxations[at]
                lp.price(prices)
                value, x = lp.solve_with_cuts(lp.free, 2 if new else 0)
                if value == math.inf:
                    raise Infeasible
                values.append(value)
                self._columns[at].append(Column.of(lp.block, x, whole=False))
            if (bound := self._bound(aim, [self._add_line(prices, values)])) > best[1]:
                best = (prices, bound)
            value, prices, _ = self._master(aim, whole=False)
            if value - best[1] <= 0.03 * gap * abs(value) + 1e-9:
                break
        return best

    def _search(
        self, prices: Prices, trees: list[Tree], budget: float, effort: int, limit: Options
    ) -> list[Tree]:
        """One pass over the drugs with the most slack, so that all of it may come to `budget`."""
        hospital, count = self.hospital, len(self.hospital.drugs)
        tolerance = (
            _water_level(np.array([tree.slack for tree in trees]), budget) if trees else budget / count
        )
        deadline = time.time() + limit.remaining - self._reserve(limit)
        jobs = {
            at: Job(
                drug, hospital.most_short[at], prices, [] if trees else self._known(at, prices),
                trees[at] if trees else None, tolerance, effort, deadline,
            )
            for at, drug in enumerate(hospital.drugs)
            if not trees or trees[at].slack > tolerance
        }  # fmt: skip
        if count * hospital.case.weeks < _WORTH_A_PROCESS:
            grown = dict(zip(jobs, map(search, jobs.values()), strict=True))
        else:
            grown = dict(zip(jobs, map_tasks(search, list(jobs.values())), strict=True))
        for at, tree in grown.items():
            if tree.bound == math.inf:
                raise Infeasible
            self._columns[at] += tree.found
        trees = [grown.get(at) or trees[at] for at in range(count)]
        if limit.verbose:
            slack = sum(tree.slack for tree in trees)
            print(f"{limit.elapsed:7.1f} s: searched {len(jobs)} drugs, slack {slack:.4g} of {budget:.4g}")
        return trees

    def _respond(self, aim: Aim, plan: Plan, prices: Prices, allowed: float, limit: Options) -> None:
        """Let each drug in turn answer the others' hours. At fixed prices, all crowd into the cheap weeks."""
        hospital, columns = self.hospital, list(plan.columns)
        spare_h = (
            hospital.spare_h + (hospital.ward_h * plan.skipped).sum(axis=0) - sum(c.hours for c in columns)
        )
        unpriced = Prices(prices.cost, prices.shortage, 0 * prices.hours)
        deadline = time.time() + limit.remaining - self._reserve(limit)
        for at, (drug, own) in enumerate(zip(hospital.drugs, plan.columns, strict=True)):
            assert own.pattern is not None
            overtime = Overtime(spare_h + own.hours, prices.cost * hospital.case.overtime_cost)
            known, tolerance = [own.pattern, *self._known(at, prices)], 0.3 * allowed / len(columns)
            job = Job(
                drug, hospital.most_short[at], unpriced, known, None, tolerance, _RESPONSE, deadline, overtime
            )
            columns[at] = (own, *search(job).found)[-1]
            spare_h = spare_h + own.hours - columns[at].hours
        self._quantities(aim, [column.pattern for column in columns], limit)

    def _known(self, at: int, prices: Prices) -> list[Pattern]:
        ranked = sorted(self._columns[at], key=lambda column: column.value(prices))
        return list(dict.fromkeys(column.pattern for column in ranked if column.pattern))[:_KNOWN_TRIED]

    def _assemble(self, aim: Aim, options: Options) -> None:
        """Give each drug the pattern that the master leans on most, and solve for the quantities."""
        if all(any(column.pattern for column in columns) for columns in self._columns):
            self._quantities(aim, self._master(aim, whole=True)[2], options)

    def _quantities(self, aim: Aim, patterns: list[Pattern | None], options: Options) -> None:
        started = options.elapsed
        if plan := Joint(self.hospital, aim, patterns).quantities(options):
            self._keep(plan)
            if options.verbose:
                value, bound = aim.value(plan.cost, plan.shortage), self._bound(aim, self._lines)
                print(f"{options.elapsed:7.1f} s: plan {abs(value):.8g}, bound {abs(bound):.8g}")
        self._assembly_seconds = options.elapsed - started

    def _reserve(self, options: Options) -> float:
        """Seconds to leave for turning patterns into a plan."""
        return 2 * self._assembly_seconds or 0.05 * (options.time_limit or 0)

    def _keep(self, plan: Plan) -> None:
        self._plans.append(plan)
        for columns, column in zip(self._columns, plan.columns, strict=True):
            columns.append(column)

    def _best(self, aim: Aim) -> Plan | None:
        """Ties go to the lower totals, so that no plan in the pool dominates the one chosen."""
        allowed = (plan for plan in self._plans if plan.cost <= aim.most_cost * (1 + 1e-9))
        return min(allowed, key=lambda p: (aim.value(p.cost, p.shortage), p.shortage, p.cost), default=None)

    def _add_line(self, prices: Prices, bounds: list[float]) -> tuple[float, float, float]:
        self._lines.append(
            (prices.cost, prices.shortage, sum(bounds) - float(dot(prices.hours, self._spare_h)))
        )
        return self._lines[-1]

    def _bound(self, aim: Aim, lines: Sequence[tuple[float, float, float]]) -> float:
        """The least of the aim on or above these lines."""
        builder, scale = ProgramBuilder(), self.hospital.scale
        totals = Totals(builder, Aim(aim.pieces), scale)
        for cost, shortage, least in lines:
            if size := max(cost * scale.cost, shortage * scale.shortage):
                terms = (
                    (cost * scale.cost / size, totals.cost),
                    (shortage * scale.shortage / size, totals.shortage),
                )
                builder.row(*terms, lower=least / size)
        return float(_solved(builder).objective or 0) * totals.unit

    def _master(self, aim: Aim, whole: bool) -> tuple[float, Prices, list[Pattern | None]]:
        """The best blend of each drug's columns: its value, its duals, and each drug's heaviest pattern."""
        builder = ProgramBuilder()
        usable = [[column for column in columns if column.pattern or not whole] for columns in self._columns]
        weights = [builder.variables(len(columns)) for columns in usable]
        for weight in weights:
            builder.row((1, weight), lower=1, upper=1)
        flat, every = [column for columns in usable for column in columns], np.concatenate(weights)
        totals = Totals(builder, aim, self.hospital.scale)
        totals.define(
            [(np.array([column.cost for column in flat]), every)],
            [(np.array([column.shortage for column in flat]), every)],
            [(np.array([column.hours for column in flat]).T, every)],
            self._spare_h,
            self.hospital.case.overtime_cost,
        )
        solved = _solved(builder)
        x = np.asarray(solved.x)
        heaviest = []
        for columns, weight in zip(usable, weights, strict=True):
            # A pattern that can deliver more can mostly deliver less too, so it is the one to keep of a blend.
            blend = [
                (column, share) for column, share in zip(columns, x[weight], strict=True) if share > 1e-9
            ]
            mean = sum(column.shortage * share for column, share in blend)
            enough = [pair for pair in blend if pair[0].shortage <= 1.02 * mean + 1e-6] or blend
            heaviest.append(max(enough, key=lambda pair: pair[1])[0].pattern)
        return float(x[totals.aim]) * totals.unit, totals.prices(solved), heaviest


def _solved(builder: ProgramBuilder) -> Outcome:
    outcome = Highs(builder.build(), presolve="off").solve(Options())
    if outcome.status != "optimal":
        raise SolverError(f"an LP that always has an optimum came back {outcome.status}")
    return outcome


def _water_level(slacks: Floats, budget: float) -> float:
    """The highest level at which the slacks, each cut off there, add up to `budget`."""
    ordered = np.sort(np.minimum(slacks, budget))
    below = ordered.cumsum() - ordered
    return float(((budget - below) / np.arange(len(ordered), 0, -1)).max())
