"""The same problem with binaries only where there is a choice to make."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.blood_network import modelling
from carechain.blood_network.case import Case
from carechain.blood_network.modelling import Formulation, Solution, carried, into, out_of, value_of
from carechain.blood_network.schema import OBJECTIVES
from carechain.blood_network.whole_units import WholeUnits
from carechain.core.options import Options
from carechain.core.result import Draft


def solve(case: Case, options: Options, break_ties: bool = True) -> Draft:
    model = formulate(case)
    order = dict.fromkeys([case.objective, *(OBJECTIVES if break_ties else ())])
    return modelling.solve_in_order(
        replace(model, objectives={name: model.objectives[name] for name in order}), options
    )


def formulate(case: Case) -> Formulation:
    v = _variables(case)
    moving, placing = _mobile_units(case, v) if len(case.mobile_sites) else (0, [])
    importance = case.donors["importance"].to_numpy() @ out_of(case, "donor")
    cost = (
        cp.sum(case.links["cost"].to_numpy() @ v.flow)
        + cp.sum(cp.multiply(case._holding, v.held))
        + case.centres["opening_cost"].fillna(0).to_numpy() @ v.opened
    )
    goals = {
        "shortage": cp.Minimize(cp.sum(v.worst)),
        "coverage": cp.Maximize(cp.sum(importance @ v.assigned)),
        "cost": cp.Minimize(cost + moving),
    }
    shares = [v.unmet >= 0, v.unmet <= cp.multiply(case._demand, v.worst[None]), v.worst >= 0, v.worst <= 1]
    constraints = [
        *shares,
        *placing,
        *_donations(case, v),
        *_centres(case, v),
        *modelling.bounds(case, goals).values(),
    ]
    whole = (
        partial(WholeUnits, demand=case._demand, unmet=v.unmet, worst=v.worst) if case.whole_units else None
    )
    return Formulation(goals, constraints, lambda: _plan(case, v), whole)


def _variables(case: Case) -> SimpleNamespace:
    periods, most = case.periods, modelling.most_flow(case)
    from_donor = (case._start["donor"] >= 0)[:, None]
    every_period = np.ones(periods)

    def stock(kind: str) -> Any:
        room = np.outer(case._usable(case._capacity[kind]), every_period)
        return cp.Variable(room.shape, bounds=[0, room])

    sites = len(case.mobile_sites)
    return SimpleNamespace(
        most=most,
        flow=cp.Variable(most.shape, bounds=[0, most]),
        # Fixed at 0 on all but the donors' links, so that presolve drops them.
        assigned=cp.Variable(
            most.shape, integer=True, bounds=[0, 1.0 * (from_donor & (most >= case._least_donation))]
        ),
        opened=cp.Variable(len(case.centres), integer=True, bounds=[1.0 * case._exists, 1]),
        occupied=cp.Variable((sites, periods), boolean=True) if sites else None,
        stored=stock("centre"),
        held=stock("hospital"),
        unmet=cp.Variable(case._demand.shape),
        worst=cp.Variable(periods),
    )


def _mobile_units(case: Case, v: SimpleNamespace) -> tuple[Any, list[Any]]:
    """The cost of moving, and the constraints."""
    taken = into(case, "site") @ v.flow
    room = np.minimum(into(case, "site") @ v.most, case._usable(case._capacity["site"])[:, None])
    rules = [
        cp.sum(v.occupied, axis=0) == case.mobile_units,
        taken <= cp.multiply(room, v.occupied),
        out_of(case, "site") @ v.flow <= taken,
    ]
    if (links := case._end["site"] >= 0).any():
        rules.append(v.assigned[links] <= v.occupied[case._end["site"][links]])
    if not case._move_cost.any() or case.periods == 1:
        return 0, rules
    # Between two whole placements this is an assignment problem, whose cheapest answer is whole unasked.
    moves = cp.Variable((*case._move_cost.shape, case.periods - 1), nonneg=True)
    rules += [cp.sum(moves, axis=1) == v.occupied[:, :-1], cp.sum(moves, axis=0) == v.occupied[:, 1:]]
    return cp.sum(cp.multiply(case._move_cost[:, :, None], moves)), rules


def _donations(case: Case, v: SimpleNamespace) -> list[Any]:
    links = case._start["donor"] >= 0
    if not links.any():
        return []
    rules = [
        out_of(case, "donor") @ v.assigned <= 1,
        v.flow[links] <= cp.multiply(v.most[links], v.assigned[links]),
    ]
    if case.min_donation:
        rules.append(v.flow[links] >= case._least_donation * v.assigned[links])
    return rules


def _centres(case: Case, v: SimpleNamespace) -> list[Any]:
    backups = into(case, "hospital").multiply(case._is_backup) @ out_of(case, "centre").T
    net_inflow = (into(case, "centre") - out_of(case, "centre")) @ v.flow
    used = into(case, "hospital") @ v.flow + carried(v.held, case.hospitals["stock"]) - v.held
    rules = [
        backups @ v.opened >= case.centres_per_hospital,
        v.stored <= net_inflow + carried(v.stored, case.centres["stock"]),
        used + v.unmet == case._demand,
    ]
    centre = np.maximum(case._start["centre"], case._end["centre"])
    at_candidate, from_donor = (centre >= 0) & ~case._exists[centre], case._start["donor"] >= 0
    if (links := at_candidate & from_donor).any():
        rules.append(v.assigned[links] <= v.opened[centre[links], None])
    if (links := at_candidate & ~from_donor).any():
        rules.append(v.flow[links] <= cp.multiply(v.most[links], v.opened[centre[links], None]))
    return rules


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    occupied = value_of(v.occupied, (len(case.mobile_sites), case.periods)) > 0.5
    opened, assigned, flow, unmet, held = (
        value_of(x, x.shape) for x in (v.opened, v.assigned, v.flow, v.unmet, v.held)
    )
    solution = Solution(opened > 0.5, occupied, assigned > 0.5, flow, unmet, held)
    return modelling.plan_tables(case, solution if case.min_donation else _with_free_coverage(case, solution))


def _with_free_coverage(case: Case, solution: Solution) -> Solution:
    """Assign each idle group that has somewhere to go: a solve that is cut short can miss this."""
    ready = into(case, "centre").T @ solution.opened[:, None] + into(case, "site").T @ solution.occupied
    assigned, donor = solution.assigned.copy(), case._start["donor"]
    busy = out_of(case, "donor") @ assigned > 0
    for link, period in np.argwhere((ready > 0) & (donor >= 0)[:, None]):
        if not busy[donor[link], period]:
            assigned[link, period] = busy[donor[link], period] = True
    return replace(solution, assigned=assigned)
