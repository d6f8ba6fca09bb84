"""The best whole loads for routes that are settled. Solutions hold the values of `add_stock`'s columns."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.modelling import Plan, Stops
from carechain.blood_routing.stock_rows import Stock, add_stock
from carechain.core.errors import SolverError
from carechain.core.highs import Highs
from carechain.core.options import Options
from carechain.core.program import Program, ProgramBuilder


def best_loads(case: Case, stops: Stops) -> NDArray[np.float64]:
    x = Highs(_loading(case, stops)[0]).solve(Options(gap=0)).x
    if x is None:
        raise SolverError("the routes that were found admit no whole loads")
    return x


def better_loads(case: Case, plan: Plan, options: Options, seconds: float) -> NDArray[np.float64] | None:
    """The plan's own loads, bettered for up to `seconds`. None if time runs out before they are read in."""
    program, stock = _loading(case, plan.stops)
    lower, upper = program.lower.copy(), program.upper.copy()
    if stock.by_age is None:
        lower[stock.load] = upper[stock.load] = plan.delivered.sum(axis=1)
    else:
        lower[stock.by_age] = upper[stock.by_age] = plan.delivered
    own = Highs(replace(program, lower=lower, upper=upper)).solve(options).x
    if own is None:
        return None
    quick = Highs(program, mip_max_nodes=20, mip_allow_restart=False)
    x = quick.solve(options.step(seconds, gap=0.01), own).x
    x = own if x is None or program.cost @ x > program.cost @ own else x
    return np.where(program.integer, x.round(), x)


def _loading(case: Case, stops: Stops) -> tuple[Program, Stock]:
    builder = ProgramBuilder()
    stock = add_stock(builder, case, whole_loads=True)
    visited = np.zeros(stock.visit.shape)
    for (day, _), places in stops.items():
        sites = np.array(places, int) - 1
        visited[sites, day] = 1
        builder.row((1, stock.load[sites, day]), upper=case.vehicle_capacity)
    program = builder.build()
    program.lower[stock.visit] = program.upper[stock.visit] = visited
    return program, stock
