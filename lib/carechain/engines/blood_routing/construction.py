"""A plan as a dispatcher would make it, which stands in while the search is being compiled.

Each day, visit the sites that would run short, and bring enough for a few days.
"""

import itertools

import numpy as np

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Stops
from carechain.engines.blood_routing.instance import Priced, plan_of, route_km
from carechain.engines.blood_routing.kernels.arrays import Instance, Ints

_COVERS = (3, 2, 1)  # days that a visit provides for


def rule_of_thumb(case: Case, data: Instance) -> Priced | None:
    """The best plan of a few settings, or None if each breaks a rule."""
    circuit = _nearest_neighbours(data)
    settings = itertools.product(_COVERS[: 1 if data.always_fills else None], (True, False), (True, False))
    plans: list[Priced] = []
    for cover, careful, fresh_first in settings:
        if (careful or data.safety.any()) and (fresh_first or not data.ageless):
            plans += filter(None, [_day_by_day(case, data, circuit, cover, careful, fresh_first)])
    return min(plans, key=lambda found: found[:2], default=None)


def _nearest_neighbours(data: Instance) -> list[int]:
    circuit, seen = [0], np.zeros(len(data.km), bool)
    for _ in data.km[1:]:
        sites = data.nearest[circuit[-1]]
        circuit.append(int(sites[seen[sites].argmin()]))
        seen[circuit[-1]] = True
    return circuit[1:]


def _day_by_day(
    case: Case, data: Instance, circuit: list[int], cover: int, careful: bool, fresh_first: bool
) -> Priced | None:
    """A `careful` plan also brings the safety stock."""
    (places, ages), wait, demand = data.opening.shape, data.release_days, data.demand[1:]
    stock, sent = data.opening.copy(), np.zeros((places - 1, ages, case.days), int)
    back = np.zeros((places - 1, ages + wait, case.days + wait), int)
    back[:, :ages, :wait] = data.returning[1:]
    routes: Stops = {}
    cost, shortfall = data.fixed_cost, 0
    for day in range(case.days):
        stock[0, 0] += case.daily_supply[day]
        stock[1:] += back[:, :ages, day]
        level, safety = stock[1:].sum(axis=1), data.safety[1:, day]
        room, lacking = (
            data.ceiling[1:, day] - level,
            np.maximum(demand[:, day] + careful * safety - level, 0),
        )
        later = (demand - case.most_returned)[:, day + 1 : day + min(cover, data.max_age + 1)].sum(axis=1)
        wishes = [room] if data.always_fills else [np.clip(lacking + later, lacking, room), lacking]
        for wish in wishes:
            loads = np.where(lacking > 0, wish, 0)
            if loads.sum() <= stock[0].sum() and (packed := _pack(data, circuit, loads)) is not None:
                break
        else:
            return None
        if (loads > room).any() or (room < 0).any() or (level + loads < demand[:, day]).any():
            return None
        routes |= {(day, vehicle): stops for vehicle, stops in enumerate(packed)}
        for site in np.flatnonzero(loads):
            sent[site, :, day] = _take(stock[:1], loads[[site]], fresh_first)
        stock[1:] += sent[:, :, day]
        back[:, wait:, day + wait] = (
            _take(stock[1:], demand[:, day], False) * data.back_above // data.back_below
        )
        wasted = stock[1:, data.max_age :].sum() + back[:, data.max_age + 1 :, day].sum()
        cost += (
            (stock * data.rate)[1:].sum()
            + data.waste_cost * wasted
            - (sent[:, :, day] @ data.saving[day]).sum()
        )
        shortfall += np.maximum(safety - stock[1:, : data.max_age].sum(axis=1), 0).sum()
        stock = stock if data.ageless else np.pad(stock[:, :-1], ((0, 0), (1, 0)))
    cost += data.cost_per_km * sum(route_km(data.km, stops) for stops in routes.values())
    return Priced(float(shortfall), float(cost), plan_of(case, routes, sent))


def _take(shelves: Ints, units: Ints, fresh_first: bool) -> Ints:
    """Remove that many units from each shelf, and return them by age."""
    younger = shelves.cumsum(axis=1)
    ahead = younger - shelves if fresh_first else younger[:, -1:] - younger
    taken = np.clip(units[:, None] - ahead, 0, shelves)
    shelves -= taken
    return taken


def _pack(data: Instance, circuit: list[int], loads: Ints) -> list[list[int]] | None:
    """Along the circuit, each stop joins the latest route that has room for it."""
    routes: list[list[int]] = []
    aboard: list[int] = []
    limited = data.longest_route < np.inf
    for place in (place for place in circuit if loads[place - 1] > 0):
        for at in reversed(range(len(routes))):
            fits = aboard[at] + loads[place - 1] <= data.capacity
            if fits and not (limited and route_km(data.km, [*routes[at], place]) > data.longest_route):
                break
        else:
            at = len(routes)
            if (
                at == data.vehicles
                or loads[place - 1] > data.capacity
                or route_km(data.km, [place]) > data.longest_route
            ):
                return None
            routes.append([])
            aboard.append(0)
        routes[at].append(place)
        aboard[at] += loads[place - 1]
    return routes
