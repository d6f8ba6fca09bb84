"""Blood routing by branch-and-cut: one SCIP tree, with cuts found at whole and fractional points."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.first_plan import first_plan
from carechain.blood_routing.modelling import plan_tables
from carechain.blood_routing.route_rows import Routes, add_routes
from carechain.blood_routing.rule_of_thumb import rule_of_thumb
from carechain.blood_routing.stock_rows import add_stock
from carechain.blood_routing.verify import replay
from carechain.core.errors import SolverError
from carechain.core.options import Options
from carechain.core.program import Outcome, ProgramBuilder
from carechain.core.result import Draft
from carechain.core.scip import Scip
from carechain.core.solver import solve_program
from carechain.methods.subtours import tours

# Long root loops, restarts and thorough strong branching cost more than they save on the public files.
_SETTINGS = {
    "presolving/maxrestarts": 0,
    "separating/maxroundsroot": 30,
    "branching/relpscost/maxreliable": 1,
    "heuristics/farkasdiving/freq": -1,
}
_SMALL = 45  # site-days, up to which the tree finds plans sooner than the heuristic does


def solve(case: Case, options: Options) -> Draft:
    might_stop = options.time_limit is not None and case._demand.size > _SMALL
    fallback = rule_of_thumb(case, options.step(options.remaining / 5)) if might_stop else None
    draft = _search(case, options)
    if fallback and draft.status in ("feasible", "no_solution"):
        cost, tables = fallback
        if not draft.tables or cost < replay(case, draft.tables).objective:
            return replace(
                draft, status="feasible", tables=tables, objective=cost, bound=max(draft.bound or 0, 0)
            )
    return draft


def _search(case: Case, options: Options) -> Draft:
    builder = ProgramBuilder()
    routes = add_routes(builder, case, add_stock(builder, case))
    start = _start(builder, routes, options) if case._demand.size > _SMALL else None
    solver = options.solver or "scip"
    outcome = (_branch_and_cut if solver == "scip" else _cut_and_solve_again)(builder, routes, options, start)
    x = start if outcome.x is None else outcome.x
    if x is None:
        return Draft(outcome.status, solver, bound=outcome.bound)
    found = [
        (day, vehicle, stops)
        for day in range(case.days)
        for vehicle, stops in enumerate(tours(routes.flow(x, day), case._directed))
    ]
    tables = plan_tables(case, found, routes.stock.delivered(case, _with_whole_loads(routes, found, x)))
    status = "feasible" if outcome.x is None else outcome.status
    return Draft(status, solver, tables, outcome.objective, max(outcome.bound or 0, 0))  # no cost is negative


def _start(builder: ProgramBuilder, routes: Routes, options: Options) -> NDArray[np.float64] | None:
    plan = first_plan(routes.case, options.step(options.remaining / 2))
    if plan is None:
        return None
    x = np.append(plan.stock, np.zeros(builder.size - len(plan.stock)))
    routes.write(x, [(*key, stops) for key, stops in plan.stops.items() if stops])
    return x


def _branch_and_cut(
    builder: ProgramBuilder, routes: Routes, options: Options, start: NDArray[np.float64] | None
) -> Outcome:
    stock = routes.stock
    tree = Scip(builder.build(), _SETTINGS)
    tree.add_lazy_constraints(
        routes.cuts, np.concatenate([routes.driven, routes.trips, stock.visit, stock.load], None)
    )
    # As the paper advises: settle the visits before the edges.
    for priority, columns in enumerate([stock.visit.ravel(), routes.trips], 1):
        for column in columns:
            tree.native.chgVarBranchPriority(tree.variables[column], priority)
    return tree.solve(options, start)


def _cut_and_solve_again(
    builder: ProgramBuilder, routes: Routes, options: Options, start: NDArray[np.float64] | None
) -> Outcome:
    """HiGHS takes no cuts during its search, so it starts again after each batch."""
    bound = 0.0
    while True:
        outcome = solve_program(builder.build(), options, start)
        bound = max(bound, outcome.bound or 0)
        cuts = [] if outcome.x is None else list(routes.cuts(outcome.x, whole=True))
        if not cuts:
            return outcome if outcome.status == "infeasible" else replace(outcome, bound=bound)
        for cut in cuts:
            builder.row((cut.coefficients, cut.columns), upper=cut.upper)


def _with_whole_loads(
    routes: Routes, found: list[tuple[int, int, list[int]]], x: NDArray[np.float64]
) -> NDArray[np.float64]:
    """On fixed routes the loads are a network flow, so whole ones exist that cost no more."""
    loads = x[routes.stock.load]
    if np.allclose(loads, loads.round(), rtol=0, atol=1e-4):
        return x
    case, builder = routes.case, ProgramBuilder()
    stock = add_stock(builder, case, whole_loads=True)
    visits = x[stock.visit].round().ravel()
    builder.rows(len(visits), (1, stock.visit.ravel()), lower=visits, upper=visits)
    for day, _, stops in found:
        builder.row((1, stock.load[np.array(stops) - 1, day]), upper=case.vehicle_capacity)
    whole = solve_program(builder.build(), Options(gap=0)).x
    if whole is None:
        raise SolverError("the routes that were found admit no whole loads")
    return whole
