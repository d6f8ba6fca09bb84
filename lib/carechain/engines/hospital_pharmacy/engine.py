"""The hospital pharmacy by decomposition: the safety stock first, then the payoff table, then the objective."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from carechain.core import solving
from carechain.core.copies import detached
from carechain.core.jobs import cache
from carechain.core.result import Draft, Result
from carechain.core.solvers.options import DEFAULT_GAP, Options, Status
from carechain.core.study import packaged_study
from carechain.engines.hospital_pharmacy import purchasing
from carechain.engines.hospital_pharmacy.decomposition import Answer, Pool
from carechain.engines.hospital_pharmacy.drug import Drug, Floats, drugs_of
from carechain.engines.hospital_pharmacy.hospital import Hospital, tables
from carechain.engines.hospital_pharmacy.objective import COST, SHORTAGE, Objective, compromise
from carechain.engines.hospital_pharmacy.start import (
    SHORTFALL_UNPROVEN,
    Infeasible,
    first_plan,
    least_shortfall,
    out_of_reach,
)
from carechain.engines.threads import Stop, each
from carechain.hospital_pharmacy import plans
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.plans import TIE_GAP, Goals

_GRACE = 0.9  # seconds past the time limit that a first plan may take: a late plan is better than none
_CHECKING = 1.2e-5  # seconds to verify a row of deliveries, which the time limit must also cover
_PAYOFFS_KEPT = 8
_payoffs: dict[tuple[str, float, str | None], pd.DataFrame] = {}
"""The latest proven payoff tables, since a what-if on alpha or the weights needs the same one."""


class _Problem:
    """A case with each drug held to its least shortfall of safety stock, and the clock of a whole solve."""

    def __init__(self, case: Case, options: Options, grace: float = _GRACE) -> None:
        limit = math.inf if options.time_limit is None else options.time_limit
        self._late: Stop = lambda: options.interrupted or options.elapsed > limit + min(grace, limit)
        hurry = options.step(options.remaining / 2)
        found = each(
            lambda drug, stop: least_shortfall(drug, stop, lambda: not hurry.remaining),
            drugs_of(case),
            self._late,
        )
        self.hospital = Hospital(case, [part.drug for part in found])
        self._starts = [part.pattern for part in found]
        self.shortfall_proven = all(part.proven for part in found)

    def pool(self) -> Pool:
        return Pool(self.hospital, self._late, self._starts)

    def least_shortage(self, options: Options, tie_gap: float) -> Answer:
        """The least shortage, then the cheapest plan with it. It is `proven` if both are.

        Shortage alone ties no drugs together, so the total is least only if each drug's is.
        """
        with suppress(Infeasible):  # mostly there need be none, and cost guides a search better than shortage
            pool = Pool(self.hospital.short_by_at_most([0.0] * len(self._starts)), self._late, self._starts)
            none = pool.solve(COST, options.step(gap=tie_gap, quiet=True))
            return replace(none, bound=0.0)
        first = self.pool().solve(SHORTAGE, options.step(options.remaining / 2))
        if first.plan is None:
            return first
        hospital = self.hospital.short_by_at_most(
            [column.shortage * (1 + 1e-9) for column in first.plan.columns]
        )
        pool = Pool(hospital, self._late, [column.pattern for column in first.plan.columns])
        second = pool.solve(COST, options.step(gap=tie_gap, quiet=True))
        return Answer(second.plan or first.plan, first.bound, first.proven and second.proven)

    def draft(self, case: Case, objective: Objective, answer: Answer, solver: str) -> Draft:
        plan = answer.plan
        bound = objective.sign * answer.bound
        proven = answer.proven and self.shortfall_proven
        if plan is None:
            return Draft("no_solution", solver, bound=bound)
        value = objective.sign * objective.value(plan.cost, plan.shortage)
        status: Status = "optimal" if proven else "feasible"
        notes = []
        if not self.shortfall_proven:
            notes.append(SHORTFALL_UNPROVEN)
        return Draft(
            status,
            solver,
            tables(case, plan),
            value,
            bound,
            notes,
            cut_short=not proven,
            provisional=bool(notes),
        )


def solve(case: Case, options: Options) -> Draft:
    solver = options.solver or "highs"
    if options.time_limit is not None:
        checking = min(_CHECKING * len(case.demand), options.time_limit / 2)
        options = replace(options, time_limit=options.time_limit - checking)
    if case.purchasing.ties_drugs or case.objective == "ration":
        return _with_purchasing(case._usual, options)
    if case.objective == "compromise":
        return compromises([case], options)[0]
    try:
        problem = _Problem(case, options)
        if case.objective == "cost":
            return problem.draft(case, COST, problem.pool().solve(COST, options), solver)
        return problem.draft(
            case, SHORTAGE, problem.least_shortage(options, max(options.gap, TIE_GAP)), solver
        )
    except Infeasible:
        return Draft("infeasible", solver)


def _with_purchasing(case: Case, options: Options) -> Draft:
    if case.objective != "compromise":
        return purchasing.solve(case, COST if case.objective == "cost" else SHORTAGE, options)
    if not (goals := goals_of(case, options)).by_name:
        # The cheapest plan gives provisional goals, or says why there is no plan.
        cheapest = purchasing.solve(case, COST, options.step(quiet=True))
        if cheapest.objective is None:
            return replace(cheapest, bound=None)
        goals = plans.goals_around(case, cheapest.objective, case.rough_totals["shortage"])
        return goals.carried_by(replace(cheapest, objective=None))
    objective = compromise(goals.by_name, case.gamma, case.theta_cost)
    return goals.carried_by(purchasing.solve(case, objective, options))


def compromises(cases: Sequence[Case], options: Options) -> list[Draft]:
    """Cases that differ only in gamma and theta_cost share one pool, and each takes its best plan at the end.

    The first has what is left of the time limit, and each of the others a limit of its own.
    """
    first, solver = cases[0], options.solver or "highs"
    try:
        problem = _Problem(first, options)
        pool = problem.pool()  # before the goals, so that a short limit still gives a plan
    except Infeasible:
        return [Draft("infeasible", solver) for _ in cases]
    if pool.first is None:
        return [Draft("no_solution", solver) for _ in cases]
    if not (goals := goals_of(first, options)).by_name:
        goals = plans.goals_around(first, pool.first.cost, pool.first.shortage)
    objectives = [compromise(goals.by_name, case.gamma, case.theta_cost) for case in cases]
    is_whole_problem = goals.status == "optimal" and len(cases) == 1
    own = options if is_whole_problem else options.step(quiet=True)
    answers = [pool.solve(objectives[0], own.wrapping_up())]  # the payoff table's plans were for another case
    for objective in objectives[1:]:
        answers.append(pool.solve(objective, Options(options.solver, options.time_limit, options.gap)))
    drafts = []
    for case, objective, answer in zip(cases, objectives, answers, strict=True):
        final = pool.answer(objective, options.gap, answer.bound)
        final = replace(final, proven=final.proven or answer.proven)
        drafts.append(goals.carried_by(problem.draft(case, objective, final, solver)))
    return drafts


def goals_of(case: Case, options: Options) -> Goals:
    if given := plans.given_goals(case):
        return given
    if not options.remaining:
        return Goals("no_solution")
    loosest, gap = plans.loosest(case), plans.payoff_gap(case, options.gap)
    if case.purchasing.ties_drugs and gap <= DEFAULT_GAP:
        return packaged_study(case).steps["goals"](case, options)
    key = (loosest.fingerprint, gap, options.solver)
    entry = cache.Entry(loosest, ["payoff table", *key[1:]], None)
    table = _payoffs[key] if key in _payoffs else entry.get()
    if table is None:
        try:
            share = options.step(plans.PAYOFF_SHARE * options.remaining, gap, quiet=True)
            if case.purchasing.ties_drugs:
                table, proven = _payoff_by_solves(loosest, share)
            else:
                table, proven = _payoff_table(_Problem(loosest, options, grace=0), share)
        except Infeasible:
            return Goals("infeasible")
        if table is None:
            return Goals("no_solution")
        if not proven:
            # With a ratio, no goal rests on the cost of the least shortage, which is the hardest entry.
            enough = case.cost_tolerance_ratio and gap > DEFAULT_GAP and (table["gap"] <= gap).all()
            status: Status = "optimal" if enough else "feasible"
            return replace(plans.goals_from(case, table, status), cut_short=True)
        entry.put(table, complete=True)
    _payoffs[key] = table
    for stale in list(_payoffs)[:-_PAYOFFS_KEPT]:
        _payoffs.pop(stale, None)
    return plans.goals_from(case, detached(table), "optimal")


def drugs_without_plan(case: Case, options: Options) -> list[str]:
    """The drugs that are proven, within the time limit, to have no plan even alone."""

    def has_no_plan(drug: Drug, stop: Stop) -> bool:
        try:
            first_plan(drug, None, stop)
        except Infeasible:
            return True
        return False

    return case.drugs["drug"][each(has_no_plan, drugs_of(case), lambda: not options.remaining)].tolist()


def shares_out_of_reach(case: Case) -> list[Floats]:
    """For each drug, by week: the share of its demand to leave out, so that it has a plan."""
    return each(out_of_reach, drugs_of(case), lambda: False)


class _PayoffRow(solving.Task):
    explains = False


def _payoff_by_solves(case: Case, options: Options) -> tuple[pd.DataFrame | None, bool]:
    """Under rules that the engine only prices, each row is a whole solve, with the general search behind it."""
    results: list[Result] = []
    for goals_left, goal in zip((2, 1), plans.NAMES, strict=True):
        share = options.step(options.remaining / goals_left)
        request = solving.Request("fast", share.solver, share.time_limit, share.gap)
        (result,) = solving.answer(
            _PayoffRow(packaged_study(case), case.replace(objective=goal), request), share
        ).results
        if result.status == "infeasible":
            raise Infeasible
        if not result.has_plan:
            return None, False
        results.append(result)
        if not result.tables["stock"]["short"].any():
            break
    values = [(row.costs.sum(), row.tables["stock"]["short"].sum()) for row in (results[0], results[-1])]
    bounds = [results[0].bound, results[-1].bound if values[1][1] else 0.0]
    return plans.payoff_frame(values, bounds), all(row.status == "optimal" for row in results)


def _payoff_table(problem: _Problem, options: Options) -> tuple[pd.DataFrame | None, bool]:
    pool = problem.pool()
    may_lack = any(drug.may_lack.any() for drug in problem.hospital.drugs)
    cheapest = pool.solve(COST, options.step(options.remaining / 2 if may_lack else math.inf))
    if cheapest.plan is None:
        return None, False
    plan, proven = cheapest.plan, cheapest.proven and problem.shortfall_proven
    # Within a wider gap, the least shortage at this cost is that of the plan's own patterns.
    if options.gap <= DEFAULT_GAP and plan.shortage > 0:
        held = replace(SHORTAGE, most_cost=plan.cost * (1 + 1e-9))
        second = pool.solve_whole(held, options.step(0.4 * options.remaining))
        plan, proven = second.plan or plan, proven and second.proven
    fullest = problem.least_shortage(options, options.gap) if plan.shortage else Answer(plan, 0.0, True)
    if fullest.plan is None:
        return None, False
    values = [(plan.cost, plan.shortage), (fullest.plan.cost, fullest.plan.shortage)]
    bounds: list[float | None] = [min(cheapest.bound, plan.cost), min(fullest.bound, fullest.plan.shortage)]
    return plans.payoff_frame(values, bounds), proven and fullest.proven
