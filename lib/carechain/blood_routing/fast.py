"""Blood routing by branch-and-cut: one SCIP tree, with cuts found at whole and fractional points."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.first_plan import first_plan
from carechain.blood_routing.loads import best_loads, better_loads
from carechain.blood_routing.modelling import Plan
from carechain.blood_routing.route_rows import Routes, add_routes
from carechain.blood_routing.stock_rows import add_stock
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
_OUT_OF_TIME = Outcome("no_solution")


def solve(case: Case, options: Options) -> Draft:
    plan = first_plan(case, options.step(options.remaining / 3)) if case._demand.size > _SMALL else None
    outcome, plan = _search(case, plan, options) if options.remaining else (_OUT_OF_TIME, plan)
    solver = options.solver or "scip"
    if plan is None:
        return Draft(outcome.status, solver, bound=outcome.bound)
    status = "feasible" if outcome.x is None else outcome.status
    bound = max(outcome.bound or 0, 0)  # no cost is negative
    return Draft(status, solver, plan.tables(case), outcome.objective, bound)


def _search(case: Case, plan: Plan | None, options: Options) -> tuple[Outcome, Plan | None]:
    builder = ProgramBuilder()
    routes = add_routes(builder, case, add_stock(builder, case))
    # Loading a large model into a solver takes seconds, and no time limit interrupts it.
    start = _start(builder, routes, plan, options) if plan and options.remaining else None
    search = _cut_and_solve_again if options.solver == "highs" else _branch_and_cut
    outcome = search(builder, routes, options, start) if options.remaining else _OUT_OF_TIME
    x = start if outcome.x is None else outcome.x
    return outcome, plan if x is None else _plan_of(routes, x)


def _start(
    builder: ProgramBuilder, routes: Routes, plan: Plan, options: Options
) -> NDArray[np.float64] | None:
    stock = better_loads(routes.case, plan, options, seconds=options.remaining / 3)
    if stock is None:
        return None
    x = np.append(stock, np.zeros(builder.size - len(stock)))
    routes.write(x, plan.stops)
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


def _plan_of(routes: Routes, x: NDArray[np.float64]) -> Plan:
    case, loads = routes.case, x[routes.stock.load]
    stops = {
        (day, vehicle): places
        for day in range(case.days)
        for vehicle, places in enumerate(tours(routes.flow(x, day), case._directed))
    }
    if not np.allclose(loads, loads.round(), rtol=0, atol=1e-4):
        # On fixed routes the loads are a network flow, so whole ones exist that cost no more.
        x = best_loads(case, stops)
    return Plan(stops, routes.stock.delivered(case, x))
