"""A plan as a dispatcher would make it, which stands in while the search is being compiled.

Each day, visit the sites that would run short, and bring enough for a few days.
"""

import itertools
from fractions import Fraction

import numpy as np

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Stops
from carechain.engines.blood_routing.instance import Priced, best_of, plan_of, route_km
from carechain.engines.blood_routing.kernels.arrays import Instance, Ints
from carechain.methods._shelves import Shelves, a_day_older, picked

_COVERS = (3, 2, 1)  # days that a visit provides for


def rule_of_thumb(case: Case, data: Instance) -> Priced | None:
    """The best plan of a few settings, or None if each breaks a rule."""
    circuit = _nearest_neighbours(data)
    covers = _COVERS[:1] if data.always_fills else _COVERS
    with_safety = (True, False) if data.safety.any() else (True,)
    fresh_first = (True,) if data.ageless else (True, False)
    settings = itertools.product(covers, with_safety, fresh_first)
    return best_of(*(_day_by_day(case, data, circuit, *setting) for setting in settings))


def _nearest_neighbours(data: Instance) -> list[int]:
    circuit, seen = [0], np.zeros(len(data.km), bool)
    for _ in data.km[1:]:
        sites = data.nearest[circuit[-1]]
        circuit.append(int(sites[seen[sites].argmin()]))
        seen[circuit[-1]] = True
    return circuit[1:]


def _day_by_day(
    case: Case, data: Instance, circuit: list[int], cover: int, with_safety: bool, fresh_first: bool
) -> Priced | None:
    share = Fraction(data.back_above, data.back_below)
    shelves = Shelves(data.opening[1:], data.returning[1:], data.demand[1:], share, data.release_days)
    depot = data.opening[0].copy()
    sent = np.zeros((*shelves.units.shape, case.days), int)
    routes: Stops = {}
    cost, shortfall = data.fixed_cost, 0
    for day in range(case.days):
        depot[0] += case.daily_supply[day]
        for loads in _loads_to_try(case, data, day, shelves.units.sum(axis=1), cover, with_safety):
            if loads.sum() <= depot.sum() and (packed := _pack(data, circuit, loads)) is not None:
                break
        else:
            return None
        routes |= {(day, vehicle): stops for vehicle, stops in enumerate(packed)}
        for site in np.flatnonzero(loads):
            sent[site, :, day] = picked(depot, loads[site], fresh_first)
            depot -= sent[site, :, day]
        shelves.units += sent[:, :, day]
        level = shelves.units.sum(axis=1)
        if (level > data.ceiling[1:, day]).any() or (level < data.demand[1:, day]).any():
            return None

        shelves.issue()
        left = shelves.units
        wasted = left[:, data.max_age :].sum() + shelves.returned_expired
        saved = (sent[:, :, day] @ data.saving[day]).sum()
        cost += (left * data.rate[1:]).sum() + data.waste_cost * wasted - saved
        shortfall += np.maximum(data.safety[1:, day] - left[:, : data.max_age].sum(axis=1), 0).sum()
        shelves.next_day(ageing=not data.ageless)
        if not data.ageless:
            depot = a_day_older(depot)
    cost += data.cost_per_km * sum(route_km(data.km, stops) for stops in routes.values())
    return Priced(float(shortfall), float(cost), plan_of(case, routes, sent))


def _loads_to_try(
    case: Case, data: Instance, day: int, level: Ints, cover: int, with_safety: bool
) -> list[Ints]:
    """For the sites that would run short today: enough for `cover` days, and failing that for today."""
    needed = data.demand[1:, day]
    if with_safety:
        needed = needed + data.safety[1:, day]
    lacking = np.maximum(needed - level, 0)
    room = data.ceiling[1:, day] - level
    if data.always_fills:
        return [np.where(lacking > 0, room, 0)]
    days = slice(day + 1, day + min(cover, data.max_age + 1))
    later = (data.demand[1:, days] - case.most_returned[:, days]).sum(axis=1)
    return [np.where(lacking > 0, np.clip(lacking + later, lacking, room), 0), lacking]


def _pack(data: Instance, circuit: list[int], loads: Ints) -> list[list[int]] | None:
    """Along the circuit, each stop joins the latest route that has room for it."""
    routes: list[list[int]] = []
    aboard: list[int] = []

    def fits(stops: list[int], load: int) -> bool:
        if load > data.capacity:
            return False
        return data.longest_route == np.inf or route_km(data.km, stops) <= data.longest_route

    for place in circuit:
        if (load := loads[place - 1]) <= 0:
            continue
        for at in reversed(range(len(routes))):
            if fits([*routes[at], place], aboard[at] + load):
                routes[at].append(place)
                aboard[at] += load
                break
        else:
            if len(routes) == data.vehicles or not fits([place], load):
                return None
            routes.append([place])
            aboard.append(load)
    return routes
