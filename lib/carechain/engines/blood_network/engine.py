"""The same problem with binaries only where there is a choice to make."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.blood_network import plans
from carechain.blood_network.case import Case
from carechain.blood_network.paper import carried, limits
from carechain.blood_network.plans import Formulation, Solution
from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.engines.blood_network.whole_units import WholeUnits


def solve(case: Case, options: Options) -> Draft:
    model = formulate(case)
    in_order = {case.objective: model.objectives[case.objective], **model.objectives}
    return plans.solve_in_order(replace(model, objectives=in_order), options)


def formulate(case: Case) -> Formulation:
    v = _variables(case)
    moving, placing = _mobile_units(case, v) if len(case.mobile_sites) else (0, [])
    importance = case.donors["importance"].to_numpy() @ case.out_of["donor"]
    cost = (
        cp.sum(case.links["cost"].to_numpy() @ v.flow)
        + cp.sum(cp.multiply(case.holding_rate, v.held))
        + case.centres["opening_cost"].fillna(0).to_numpy() @ v.opened
    )
    goals = {
        "shortage": cp.Minimize(cp.sum(v.worst)),
        "coverage": cp.Maximize(cp.sum(importance @ v.assigned)),
        "cost": cp.Minimize(cost + moving),
    }
    shares = [
        v.unmet >= 0,
        v.unmet <= cp.multiply(case.demand_units, v.worst[None]),
        v.worst >= 0,
        v.worst <= 1,
    ]
    constraints = [
        *shares,
        *placing,
        *_donations(case, v),
        *_centres(case, v),
        *limits(case, goals).values(),
    ]
    if effort := _unpriced_effort(case, v, constraints):
        goals["unpriced effort"] = cp.Minimize(sum(effort))
    whole = (
        partial(WholeUnits, demand=case.demand_units, unmet=v.unmet, worst=v.worst)
        if case.whole_units
        else None
    )
    return Formulation(goals, constraints, lambda: _plan(case, v), whole)


def _variables(case: Case) -> SimpleNamespace:
    periods, most = case.periods, case.most_flow
    from_donor = (case.link_start["donor"] >= 0)[:, None]
    every_period = np.ones(periods)

    def stock(room: np.ndarray) -> Any:
        return cp.Variable(room.shape, bounds=[0, case.usable(room)])

    sites = len(case.mobile_sites)
    return SimpleNamespace(
        most=most,
        flow=cp.Variable(most.shape, bounds=[0, most]),
        # Fixed at 0 on all but the donors' links, so that presolve drops them.
        assigned=cp.Variable(
            most.shape, integer=True, bounds=[0, 1.0 * (from_donor & (most >= case.least_donation))]
        ),
        opened=cp.Variable(len(case.centres), integer=True, bounds=[1.0 * case.exists, 1]),
        occupied=cp.Variable((sites, periods), boolean=True) if sites else None,
        stored=stock(np.outer(case.capacities["centre"], every_period)),
        held=stock(case.hospital_ceiling),
        unmet=cp.Variable(case.demand_units.shape),
        worst=cp.Variable(periods),
    )


def _mobile_units(case: Case, v: SimpleNamespace) -> tuple[Any, list[Any]]:
    """The cost of moving, and the constraints."""
    taken = case.into["site"] @ v.flow
    room = np.minimum(case.into["site"] @ v.most, case.usable(case.capacities["site"])[:, None])
    rules = [
        cp.sum(v.occupied, axis=0) == case.mobile_units,
        taken <= cp.multiply(room, v.occupied),
        case.out_of["site"] @ v.flow <= taken,
    ]
    if (links := case.link_end["site"] >= 0).any():
        rules.append(v.assigned[links] <= v.occupied[case.link_end["site"][links]])
    if not case.move_cost.any() or case.periods == 1:
        return 0, rules
    # Between two whole placements this is an assignment problem, whose cheapest answer is whole unasked.
    moves = cp.Variable((*case.move_cost.shape, case.periods - 1), nonneg=True)
    rules += [cp.sum(moves, axis=1) == v.occupied[:, :-1], cp.sum(moves, axis=0) == v.occupied[:, 1:]]
    return cp.sum(cp.multiply(case.move_cost[:, :, None], moves)), rules


def _unpriced_effort(case: Case, v: SimpleNamespace, constraints: list[Any]) -> list[Any]:
    """What is free but not effortless, as a last tie-break: blood on free links, free openings and free moves."""
    effort = []
    if (free := case.links["cost"].to_numpy() == 0).any() and not case.whole_units:
        # A unit that meets a need passes three links at most, so it is still sent.
        effort.append(cp.sum(v.flow[free]) + 4 * cp.sum(v.unmet))
    if (free := case.centres["opening_cost"].to_numpy() == 0).any():
        effort.append(cp.sum(v.opened[free]))
    sites = len(case.mobile_sites)
    if 0 < case.mobile_units < sites and case.periods > 1 and (case.move_cost + np.eye(sites) == 0).any():
        arrivals = cp.Variable((sites, case.periods - 1), nonneg=True)
        constraints.append(arrivals >= cp.diff(v.occupied, axis=1))
        effort.append(cp.sum(arrivals))
    return effort


def _donations(case: Case, v: SimpleNamespace) -> list[Any]:
    links = case.link_start["donor"] >= 0
    if not links.any():
        return []
    rules = [
        case.out_of["donor"] @ v.assigned <= 1,
        v.flow[links] <= cp.multiply(v.most[links], v.assigned[links]),
    ]
    if case.min_donation:
        rules.append(v.flow[links] >= case.least_donation * v.assigned[links])
    return rules


def _centres(case: Case, v: SimpleNamespace) -> list[Any]:
    backups = case.into["hospital"].multiply(case.is_backup) @ case.out_of["centre"].T
    net_inflow = (case.into["centre"] - case.out_of["centre"]) @ v.flow
    used = case.into["hospital"] @ v.flow + carried(v.held, case.hospitals["stock"]) - v.held
    rules = [
        backups @ v.opened >= case.centres_per_hospital,
        v.stored <= net_inflow + carried(v.stored, case.centres["stock"]),
        used + v.unmet == case.demand_units,
    ]
    centre = np.maximum(case.link_start["centre"], case.link_end["centre"])
    at_candidate, from_donor = (centre >= 0) & ~case.exists[centre], case.link_start["donor"] >= 0
    if (links := at_candidate & from_donor).any():
        rules.append(v.assigned[links] <= v.opened[centre[links], None])
    if (links := at_candidate & ~from_donor).any():
        rules.append(v.flow[links] <= cp.multiply(v.most[links], v.opened[centre[links], None]))
    return rules


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    solution = plans.read_solution(case, v.opened, v.occupied, v.assigned, v.flow, v.unmet, v.held)
    return plans.plan_tables(case, solution if case.min_donation else _with_free_coverage(case, solution))


def _with_free_coverage(case: Case, solution: Solution) -> Solution:
    """Assign each idle group that has somewhere to go: a solve that is cut short can miss this."""
    ready = case.into["centre"].T @ solution.opened[:, None] + case.into["site"].T @ solution.occupied
    assigned, donor = solution.assigned.copy(), case.link_start["donor"]
    busy = case.out_of["donor"] @ assigned > 0
    for link, period in np.argwhere((ready > 0) & (donor >= 0)[:, None]):
        if not busy[donor[link], period]:
            assigned[link, period] = busy[donor[link], period] = True
    return replace(solution, assigned=assigned)
