"""The hospital pharmacy by decomposition: the payoff table, then one compromise or several."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from carechain.core import cache
from carechain.core.options import DEFAULT_GAP, Options, Status
from carechain.core.result import Draft
from carechain.hospital_pharmacy import aim as aims
from carechain.hospital_pharmacy import goals as fuzzy_goals
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.goals import Goals
from carechain.hospital_pharmacy.joint import Hospital, Plan
from carechain.hospital_pharmacy.pool import Answer, Infeasible, Pool

_TIE_GAP = 0.01  # on the cost of a plan for least shortage, which nobody asked to prove
_PAYOFFS_KEPT = 8
_payoffs: dict[tuple[str, float, str | None], pd.DataFrame] = {}
"""The latest proven payoff tables, since a what-if on alpha or the weights needs the same one."""


def solve(case: Case, options: Options) -> Draft:
    try:
        if case.objective == "compromise":
            return compromises([case], options)[0]
        if case.objective == "cost":
            return _draft(case, aims.COST, Pool(Hospital(case)).solve(aims.COST, options), options)
        return _draft(
            case, aims.SHORTAGE, _least_shortage(case, options, tie_gap=max(options.gap, _TIE_GAP)), options
        )
    except Infeasible:
        return Draft("infeasible", options.solver or "highs")


def compromises(cases: Sequence[Case], options: Options) -> list[Draft]:
    """Cases that differ only in gamma and theta_cost share one pool, and each takes its best plan at the end.

    The first has what is left of the time limit, and each of the others a limit of its own.
    """
    first, solver = cases[0], options.solver or "highs"
    goals = goals_of(first, options)
    if not goals.by_name:
        return [Draft(goals.status, solver) for _ in cases]
    pool = Pool(Hospital(first))
    targets = [aims.compromise(goals.by_name, case.gamma, case.theta_cost) for case in cases]
    try:
        answers = [
            pool.solve(aim, Options(options.solver, options.time_limit, options.gap) if at else options)
            for at, aim in enumerate(targets)
        ]
    except Infeasible:
        return [Draft("infeasible", solver) for _ in cases]
    drafts = []
    for case, aim, answer in zip(cases, targets, answers, strict=True):
        final = pool.answer(aim, options.gap, answer.bound)
        draft = _draft(case, aim, replace(final, proven=final.proven or answer.proven), options, sign=-1)
        drafts.append(goals.carried_by(draft))
    return drafts


def goals_of(case: Case, options: Options) -> Goals:
    if given := fuzzy_goals.given_goals(case):
        return given
    loosest, gap = fuzzy_goals.loosest(case), fuzzy_goals.payoff_gap(case, options.gap)
    key = (loosest.fingerprint, gap, options.solver)
    entry = cache.Entry(loosest, ["payoff table", *key[1:]], None)
    table = _payoffs[key] if key in _payoffs else entry.get()
    if table is None:
        try:
            table, proven = _payoff_table(loosest, options.step(gap=gap))
        except Infeasible:
            return Goals("infeasible")
        if table is None:
            return Goals("no_solution")
        if not proven:
            # With a ratio, no goal rests on the cost of the least shortage, which is the hardest entry.
            enough = case.cost_tolerance_ratio and gap > DEFAULT_GAP and (table["gap"] <= gap).all()
            goals = fuzzy_goals.goals_from(case, table, "optimal" if enough else "feasible")
            return replace(goals, cut_short=True)
        entry.put(table, complete=True)
    _payoffs[key] = table
    for stale in list(_payoffs)[:-_PAYOFFS_KEPT]:
        _payoffs.pop(stale, None)
    return fuzzy_goals.goals_from(case, table.copy(), "optimal")


def _payoff_table(case: Case, options: Options) -> tuple[pd.DataFrame | None, bool]:
    seconds = fuzzy_goals.PAYOFF_SHARE * options.remaining
    pool = Pool(Hospital(case))
    cheapest = pool.solve(aims.COST, options, seconds / 2)
    if cheapest.plan is None:
        return None, False
    plan, proven = cheapest.plan, cheapest.proven
    # Within a wider gap, the least shortage at this cost is that of the plan's own patterns.
    if options.gap <= DEFAULT_GAP and plan.shortage > 0:
        held = replace(aims.SHORTAGE, most_cost=plan.cost * (1 + 1e-9))
        second = pool.solve_whole(held, options.step(max(0.7 * seconds - options.elapsed, 0)))
        plan, proven = second.plan or plan, proven and second.proven
    fullest = _least_shortage(case, options, options.gap, max(seconds - options.elapsed, 0))
    if fullest.plan is None:
        return None, False
    values = [(plan.cost, plan.shortage), (fullest.plan.cost, fullest.plan.shortage)]
    bounds: list[float | None] = [min(cheapest.bound, plan.cost), min(fullest.bound, fullest.plan.shortage)]
    return fuzzy_goals.payoff_frame(values, bounds), proven and fullest.proven


def _least_shortage(case: Case, options: Options, tie_gap: float, seconds: float = math.inf) -> Answer:
    """The least shortage, then the cheapest plan with it. It is `proven` if both are.

    Shortage alone ties no drugs together, so the total is least only if each drug's is.
    """
    soft, tie = options.step(seconds), options.step(gap=tie_gap)
    with suppress(Infeasible):  # mostly there need be none, and cost guides a search better than shortage
        none = Pool(Hospital(case, np.zeros(len(case.drugs)))).solve(aims.COST, tie, seconds)
        return Answer(none.plan, 0.0, none.proven)
    first = Pool(Hospital(case)).solve(aims.SHORTAGE, options, soft.remaining / 2)
    if first.plan is None:
        return first
    most_short = np.array([column.shortage for column in first.plan.columns]) * (1 + 1e-9)
    second = Pool(Hospital(case, most_short), [first.plan]).solve(aims.COST, tie, soft.remaining)
    return Answer(second.plan, first.bound, first.proven and second.proven)


def _draft(case: Case, aim: aims.Aim, answer: Answer, options: Options, sign: int = 1) -> Draft:
    solver, bound = options.solver or "highs", sign * answer.bound
    plan: Plan | None = answer.plan
    if plan is None:
        return Draft("no_solution", solver, bound=bound)
    objective = sign * aim.value(plan.cost, plan.shortage)
    status: Status = "optimal" if answer.proven else "feasible"
    return Draft(status, solver, plan.tables(case), objective, bound, cut_short=not answer.proven)
