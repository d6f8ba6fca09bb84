"""A good plan without a proof, to start the search from.

Two steps alternate. With the routes fixed, a small MILP chooses visits and loads, paying for each visit
the detour that it would add. With the visits fixed, local search shortens the routes.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.route_rows import route_km
from carechain.blood_routing.stock_rows import add_stock
from carechain.core.highs import Highs
from carechain.core.options import Options
from carechain.core.program import ProgramBuilder

Stops = dict[tuple[int, int], list[int]]
"""The places on each (day, vehicle)'s route, in order."""

_ROUNDS = 6


@dataclass(frozen=True)
class Plan:
    """`stock` holds the values of `add_stock`'s columns."""

    cost: float
    stops: Stops
    stock: NDArray[np.float64]


def first_plan(case: Case, options: Options) -> Plan | None:
    sites, vehicles = len(case.places) - 1, min(case.vehicles, len(case.places) - 1)
    circuit = shorten(case, list(range(1, sites + 1)))
    needed = case._target[np.array(circuit) - 1].cumsum() / case.vehicle_capacity
    sectors = np.array_split(circuit, max(1, min(vehicles, math.ceil(needed[-1]))))
    sectors += [np.array([], int)] * vehicles
    stops = {(t, k): shorten(case, sectors[k].tolist()) for t, k in np.ndindex(case.days, vehicles)}
    best = None
    for _ in range(_ROUNDS):
        plan = _choose_visits(case, stops, options)
        if plan is None or (best and plan.cost >= best.cost - 1e-6):
            break
        stops = plan.stops
        limit = math.inf if case.route_limit_km is None else case.route_limit_km
        if all(route_km(case, route) <= limit for route in stops.values()):
            best = plan
    return best


def _choose_visits(case: Case, stops: Stops, options: Options) -> Plan | None:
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
        return None
    x = np.where(program.integer, x.round(), x)
    chosen = {key: (np.flatnonzero(x[columns]) + 1).tolist() for key, columns in visits.items()}
    routes = {
        key: shorten(
            case, [*(p for p in stops[key] if p in places), *(p for p in places if p not in stops[key])]
        )
        for key, places in chosen.items()
    }
    driving = case.cost_per_km * sum(route_km(case, route) for route in routes.values())
    return Plan(driving + program.cost[:stock_columns] @ x[:stock_columns], routes, x[:stock_columns])


def _detours(case: Case, route: list[int]) -> NDArray[np.float64]:
    """By site: what its cheapest insertion adds to the route, or what it adds where it now stands."""
    km, path = case._km, np.array([0, *route, 0])
    detours = (km[path[:-1]] + km[:, path[1:]].T - km[path[:-1], path[1:], None]).min(axis=0)
    before, here, after = path[:-2], path[1:-1], path[2:]
    detours[here] = km[before, here] + km[here, after] - km[before, after]
    return detours[1:]


def shorten(case: Case, route: list[int]) -> list[int]:
    """Reverse a stretch, or move one of up to three stops, for as long as that shortens the route."""
    path = np.array([0, *route, 0])
    while len(path) > 3 and (better := _best_move(case._km, path)) is not None:
        path = better
    return path[1:-1].tolist()


def _best_move(distances: NDArray[np.float64], path: NDArray[np.int64]) -> NDArray[np.int64] | None:
    km = distances[np.ix_(path, path)]
    forward, backward = np.diagonal(km, 1), np.diagonal(km, -1)
    turned = np.append(0, (backward - forward).cumsum())
    first, last = np.triu_indices(len(path) - 1, k=1)  # the legs that a reversal replaces
    change = km[first, last] + km[first + 1, last + 1] - forward[first] - forward[last]
    change += turned[last] - turned[first + 1]
    if change[at := change.argmin()] < -1e-9:
        return np.concatenate([path[: first[at] + 1], path[last[at] : first[at] : -1], path[last[at] + 1 :]])
    for length in range(1, min(4, len(path) - 2)):
        head, leg = np.ogrid[1 : len(path) - length, : len(path) - 1]
        tail = head + length - 1
        change = km[head - 1, tail + 1] - forward[head - 1] - forward[tail]
        change = change + km[leg, head] + km[tail, leg + 1] - forward[leg]
        change[(leg >= head - 1) & (leg <= tail)] = 0
        if change.min() < -1e-9:
            start, after = np.unravel_index(change.argmin(), change.shape)
            moved = np.arange(start + 1, start + 1 + length)
            return np.insert(np.delete(path, moved), after + 1 - length * (after > start), path[moved])
    return None
