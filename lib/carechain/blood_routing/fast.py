"""Blood routing by branch-and-cut: one SCIP tree, with cuts found at whole and fractional points."""

import json
import os

import numpy as np

from carechain.blood_routing.case import Case
from carechain.blood_routing.modelling import plan_tables
from carechain.blood_routing.route_rows import Routes, add_routes
from carechain.blood_routing.stock_rows import add_stock
from carechain.core.options import Options
from carechain.core.program import Outcome, ProgramBuilder
from carechain.core.result import Draft
from carechain.core.scip import Scip
from carechain.core.solver import solve_program
from carechain.methods.subtours import tours

_SETTINGS = json.loads(os.environ.get("SET", "{}"))


def solve(case: Case, options: Options) -> Draft:
    builder = ProgramBuilder()
    routes = add_routes(builder, case, add_stock(builder, case))
    solver = options.solver or "scip"
    outcome = (_branch_and_cut if solver == "scip" else _cut_and_solve_again)(builder, routes, options)
    if outcome.x is None:
        return Draft(outcome.status, solver, bound=outcome.bound)
    x = outcome.x
    found = [
        (day, vehicle, stops)
        for day in range(case.days)
        for vehicle, stops in enumerate(tours(routes.flow(x, day), case._directed))
    ]
    tables = plan_tables(case, found, routes.stock.delivered(case, x))
    return Draft(outcome.status, solver, tables, outcome.objective, outcome.bound)


def _branch_and_cut(builder: ProgramBuilder, routes: Routes, options: Options) -> Outcome:
    stock = routes.stock
    tree = Scip(builder.build(), _SETTINGS)
    tree.add_lazy_constraints(
        routes.cuts, np.concatenate([routes.driven, routes.trips, stock.visit, stock.load], None)
    )
    # As the paper advises: settle the visits before the edges.
    for priority, columns in enumerate([stock.visit.ravel(), routes.trips], 1):
        for column in columns:
            tree.native.chgVarBranchPriority(tree.variables[column], priority)
    outcome = tree.solve(options)
    if os.environ.get("STAT"):
        tree.native.writeStatistics(os.environ["STAT"])
    return outcome


def _cut_and_solve_again(builder: ProgramBuilder, routes: Routes, options: Options) -> Outcome:
    """HiGHS takes no cuts during its search, so it starts again after each batch."""
    bound = None
    while True:
        outcome = solve_program(builder.build(), options)
        bound = max((b for b in (bound, outcome.bound) if b is not None), default=None)
        cuts = [] if outcome.x is None else list(routes.cuts(outcome.x, whole=True))
        if not cuts:
            return Outcome(outcome.status, outcome.x, outcome.objective, bound)
        for cut in cuts:
            builder.row((cut.coefficients, cut.columns), upper=cut.upper)
