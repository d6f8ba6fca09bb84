"""A plan from a MILP that knows the routes only by their detours.

Two steps alternate. With the routes fixed, a small MILP chooses visits and loads, paying for each visit
the detour that it would add. With the visits fixed, local search shortens the routes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.modelling import Plan, Stops
from carechain.blood_routing.route_rows import route_km
from carechain.blood_routing.short_routes import shorten
from carechain.blood_routing.stock_rows import add_stock
from carechain.core.highs import Highs
from carechain.core.options import Options
from carechain.core.program import ProgramBuilder

_ROUNDS = 6


def plan_by_detours(case: Case, options: Options) -> Plan | None:
    sites, vehicles = len(case.places) - 1, min(case.vehicles, len(case.places) - 1)
    circuit = shorten(case, list(range(1, sites + 1)))
    needed = case._target[np.array(circuit) - 1].cumsum() / case.vehicle_capacity
    sectors = np.array_split(circuit, max(1, min(vehicles, math.ceil(needed[-1]))))
    sectors += [np.array([], int)] * vehicles
    stops = {(t, k): shorten(case, sectors[k].tolist()) for t, k in np.ndindex(case.days, vehicles)}
    best, least = None, math.inf
    for _ in range(_ROUNDS):
        cost, plan = _choose_visits(case, stops, options)
        if plan is None or cost >= least - 1e-6:
            break
        stops = plan.stops
        if all(route_km(case, route) <= case._longest_route for route in stops.values()):
            best, least = plan, cost
    return best


def _choose_visits(case: Case, stops: Stops, options: Options) -> tuple[float, Plan | None]:
    builder = ProgramBuilder()
    stock = add_stock(builder, case, whole_loads=True)
    stock_columns, sites = builder.size, len(stock.visit)
    visits, loads = {}, {}
    for key, route in stops.items():
        detours = _detours(case, route)
        rest = max(route_km(case, route) - detours[np.array(route, int) - 1].sum(), 0)
        drives = builder.variables(cost=case.cost_per_km * rest, upper=1, integer=True)
        visits[key] = builder.variables(sites, cost=case.cost_per_km * detours, upper=1, integer=True)
        loads[key] = builder.variables(sites)
        builder.rows(sites, (1, visits[key]), (-1, np.full(sites, drives)), upper=0)
        builder.rows(
            sites, (1, loads[key]), (-np.minimum(case._target, case.vehicle_capacity), visits[key]), upper=0
        )
        builder.row((1, loads[key]), (-case.vehicle_capacity, drives), upper=0)
        if case.route_limit_km is not None:
            builder.row((detours, visits[key]), (rest, drives), upper=case.route_limit_km)
    for day in range(case.days):
        for total, parts in ((stock.visit, visits), (stock.load, loads)):
            today = [(1, columns) for (t, _), columns in parts.items() if t == day]
            builder.rows(sites, (-1, total[:, day]), *today, lower=0, upper=0)
    program = builder.build()
    x = Highs(program, mip_max_nodes=20, mip_allow_restart=False).solve(options.step(gap=0.01)).x
    if x is None:
        return math.inf, None
    x = np.where(program.integer, x.round(), x)
    chosen = {key: (np.flatnonzero(x[columns]) + 1).tolist() for key, columns in visits.items()}
    routes = {
        key: shorten(
            case, [*(p for p in stops[key] if p in places), *(p for p in places if p not in stops[key])]
        )
        for key, places in chosen.items()
    }
    driving = case.cost_per_km * sum(route_km(case, route) for route in routes.values())
    cost = driving + program.cost[:stock_columns] @ x[:stock_columns]
    return cost, Plan(routes, stock.delivered(case, x))


def _detours(case: Case, route: list[int]) -> NDArray[np.float64]:
    """By site: what its cheapest insertion adds to the route, or what it adds where it now stands."""
    km, path = case._km, np.array([0, *route, 0])
    detours = (km[path[:-1]] + km[:, path[1:]].T - km[path[:-1], path[1:], None]).min(axis=0)
    before, here, after = path[:-2], path[1:-1], path[2:]
    detours[here] = km[before, here] + km[here, after] - km[before, after]
    return detours[1:]
