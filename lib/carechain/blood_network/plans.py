"""What both blood-network formulations need: objectives solved in order, and a solution as plan tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from carechain.blood_network.case import Case
from carechain.core.display.markup import listing
from carechain.core.result import Draft
from carechain.core.solvers.options import Options, Status
from carechain.core.verification import objective_text
from carechain.methods._subproblems import Compiler
from carechain.methods.augmecon import lexicographic

Array = NDArray[np.float64]
_DUST = 1e-9


@dataclass(frozen=True)
class Solution:
    """A plan as arrays. All but `opened` have one column per period."""

    opened: NDArray[np.bool_]
    occupied: NDArray[np.bool_]
    assigned: NDArray[np.bool_]
    """By link; only those from donors count."""
    flow: Array
    unmet: Array
    held: Array


@dataclass(frozen=True)
class Formulation:
    """The three objectives by name, the constraints, and how to read the variables' values."""

    objectives: Mapping[str, Any]
    constraints: list[Any]
    plan: Callable[[], dict[str, pd.DataFrame]]
    compiler: Compiler | None = None


def solving_time(options: Options, plans: int = 1) -> float:
    """The time left, less a little for reading and verifying the plans."""
    return max(0.95 * options.remaining, options.remaining - plans, 1e-6)


def solve_in_order(model: Formulation, options: Options) -> Draft:
    """Optimise the first of the model's objectives, and break ties by the others."""
    solver = options.solver or "highs"
    if options.remaining <= 0:
        return Draft("no_solution", solver)
    best = lexicographic(
        model.objectives,
        model.constraints,
        solver=solver,
        time_limit=solving_time(options),
        gap=options.gap,
        verbose=options.verbose,
        _compiler=model.compiler,
    )
    if best.status in ("infeasible", "no_solution"):
        return Draft(best.status, solver, bound=best.bounds.iloc[0])
    unsettled = [name for name in best.proven.index[1:] if not best.proven[name]]
    notes = [f"The time ran out before ties were settled by {listing(unsettled)}."] if unsettled else []
    notes += [
        f"No tied plan can beat a {name} of {objective_text(best.bounds[name])}."
        for name in unsettled[:1]
        if best.proven.iloc[0] and np.isfinite(best.bounds[name])
    ]
    status: Status = "optimal" if best.proven.iloc[0] else "feasible"
    return Draft(
        status,
        solver,
        model.plan(),
        best.values.iloc[0],
        best.bounds.iloc[0],
        notes,
        cut_short=bool(unsettled),
    )


def read_solution(case: Case, opened: Any, occupied: Any, assigned: Any, *units: Any) -> Solution:
    """The values of cvxpy expressions. They are 0 where no constraint mentions a variable."""
    chosen = (_value(x, case) > 0.5 for x in (opened, occupied, assigned))
    return Solution(*chosen, *(_value(x, case) for x in units))


def _value(expression: Any, case: Case) -> Any:
    if expression is None:  # a case without mobile sites
        return np.zeros((0, case.periods))
    return np.zeros(expression.shape) if expression.value is None else expression.value


def plan_tables(case: Case, solution: Solution) -> dict[str, pd.DataFrame]:
    def tidy(units: Array) -> Array:
        return np.where(case.whole_units | (np.abs(units - units.round()) < _DUST), units.round(), units)

    flow, held = tidy(solution.flow), tidy(solution.held)
    flow[flow < 100 * _DUST] = 0
    start, end = case.links["from"].to_numpy(), case.links["to"].to_numpy()
    when, link = np.nonzero((solution.assigned & (case.link_start["donor"] >= 0)[:, None]).T)
    assignments = pd.DataFrame({"period": when + 1, "donor": start[link], "to": end[link]})
    when, link = np.nonzero(flow.T)
    flows = pd.DataFrame(
        {"period": when + 1, "from": start[link], "to": end[link], "units": flow[link, when]}
    )
    when, at = np.nonzero(((held > 100 * _DUST) & (tidy(solution.unmet) > 100 * _DUST)).T)
    reserves = pd.DataFrame(
        {"period": when + 1, "hospital": case.places_of["hospital"][at], "units": held[at, when]}
    )
    return {
        "openings": pd.DataFrame({"centre": case.places_of["centre"][solution.opened & ~case.exists]}),
        "placements": _placements(case, solution.occupied),
        "assignments": assignments,
        "flows": flows,
        "reserves": reserves,
    }


def model_values(case: Case, plan: dict[str, pd.DataFrame]) -> dict[str, Array]:
    """A plan's openings and flows, as Z and Q of the paper's model. The assignments follow from them."""
    flows = plan["flows"].merge(case.links[["from", "to"]].assign(link=range(len(case.links))))
    flows = flows[flows["period"].between(1, case.periods)]
    units = np.zeros((len(case.links), case.periods))
    units[flows["link"], flows["period"] - 1] = flows["units"]
    return {"Q": units, "Z": case.exists | case.places_of["centre"].isin(plan["openings"]["centre"])}


def _placements(case: Case, occupied: NDArray[np.bool_]) -> pd.DataFrame:
    """Number the units so that moving costs least, and so that none moves without need."""
    rows: list[tuple[int, int, str]] = []
    before = np.zeros(0, int)
    for period, taken in enumerate(occupied.T, 1):
        sites = np.flatnonzero(taken)
        if len(before) == len(sites):
            cost = case.move_cost[np.ix_(before, sites)] / (case.move_cost.max(initial=0) or 1)
            cost += _DUST * (before[:, None] != sites)
            sites = sites[linear_sum_assignment(cost)[1]]
        rows += [(period, unit, site) for unit, site in enumerate(case.places_of["site"][sites], 1)]
        before = sites
    return pd.DataFrame(rows, columns=["period", "unit", "site"])
