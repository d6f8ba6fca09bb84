"""What both blood-network formulations need: link matrices, bounds, and a solution as plan tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from carechain.blood_network.case import Case
from carechain.core.markup import listing
from carechain.core.options import Options, Status
from carechain.core.result import Draft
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


def out_of(case: Case, kind: str) -> sp.csr_array:
    """Places of this kind by links: 1 where the link starts there."""
    return _incidence(case._start[kind], len(case._places[kind]))


def into(case: Case, kind: str) -> sp.csr_array:
    return _incidence(case._end[kind], len(case._places[kind]))


def _incidence(place: NDArray[np.int64], places: int) -> sp.csr_array:
    links = np.flatnonzero(place >= 0)
    return sp.csr_array((np.ones(len(links)), (place[links], links)), shape=(places, len(place)))


def most_flow(case: Case) -> Array:
    """By link and period, a flow that no best plan needs to pass."""
    supply, room = case._usable(case._supply), case._usable(case._capacity["site"])[:, None]
    most = out_of(case, "donor").T @ supply
    intake = np.minimum(into(case, "site") @ most, room)
    to_site = case._end["site"] >= 0
    most[to_site] = np.minimum(most[to_site], intake[case._end["site"][to_site]])
    # A centre can discard for free, so it never sends a hospital more than that hospital will use.
    still_needed = case._demand[:, ::-1].cumsum(axis=1)[:, ::-1]
    takes = np.minimum(still_needed, case._demand + case._usable(case._capacity["hospital"])[:, None])
    return most + out_of(case, "site").T @ intake + into(case, "hospital").T @ takes


def carried(stock: Any, first: pd.Series) -> Any:
    """What each period starts with, from the stock at each period's end and before the first."""
    periods = stock.shape[1]
    return stock @ sp.eye_array(periods, k=1).tocsr() + np.outer(first, np.arange(periods) == 0)


def bounds(case: Case, objectives: Mapping[str, Any]) -> dict[str, Any]:
    rules = {}
    if case.max_shortage is not None:
        rules["max_shortage"] = objectives["shortage"].expr <= case.max_shortage
    if case.min_coverage is not None:
        rules["min_coverage"] = objectives["coverage"].expr >= case.min_coverage
    return rules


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


def value_of(expression: Any, shape: tuple[int, ...]) -> Array:
    """Zeros for a variable that the model lacks, or that no constraint mentions."""
    value = expression.value if isinstance(expression, cp.Expression) else None
    return np.zeros(shape) if value is None else np.reshape(value, shape)


def plan_tables(case: Case, solution: Solution) -> dict[str, pd.DataFrame]:
    def tidy(units: Array) -> Array:
        return np.where(case.whole_units | (np.abs(units - units.round()) < _DUST), units.round(), units)

    flow, held = tidy(solution.flow), tidy(solution.held)
    flow[flow < 100 * _DUST] = 0
    start, end = case.links["from"].to_numpy(), case.links["to"].to_numpy()
    when, link = np.nonzero((solution.assigned & (case._start["donor"] >= 0)[:, None]).T)
    assignments = pd.DataFrame({"period": when + 1, "donor": start[link], "to": end[link]})
    when, link = np.nonzero(flow.T)
    flows = pd.DataFrame(
        {"period": when + 1, "from": start[link], "to": end[link], "units": flow[link, when]}
    )
    when, at = np.nonzero(((held > 100 * _DUST) & (tidy(solution.unmet) > 100 * _DUST)).T)
    reserves = pd.DataFrame(
        {"period": when + 1, "hospital": case._places["hospital"][at], "units": held[at, when]}
    )
    return {
        "openings": pd.DataFrame({"centre": case._places["centre"][solution.opened & ~case._exists]}),
        "placements": _placements(case, solution.occupied),
        "assignments": assignments,
        "flows": flows,
        "reserves": reserves,
    }


def _placements(case: Case, occupied: NDArray[np.bool_]) -> pd.DataFrame:
    """Number the units so that moving costs least, and so that none moves without need."""
    rows: list[tuple[int, int, str]] = []
    before = np.zeros(0, int)
    for period, taken in enumerate(occupied.T, 1):
        sites = np.flatnonzero(taken)
        if len(before) == len(sites):
            cost = case._move_cost[np.ix_(before, sites)] + _DUST * (before[:, None] != sites)
            sites = sites[linear_sum_assignment(cost)[1]]
        rows += [(period, unit, site) for unit, site in enumerate(case._places["site"][sites], 1)]
        before = sites
    return pd.DataFrame(rows, columns=["period", "unit", "site"])
