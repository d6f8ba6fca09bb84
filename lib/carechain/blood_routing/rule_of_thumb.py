"""Plans as a dispatcher would make them, which take no solver.

Each day, visit the sites that would run short, and bring enough for a few days.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.modelling import Plan, Stops
from carechain.blood_routing.route_rows import route_km
from carechain.blood_routing.short_routes import shorten
from carechain.core.options import Options


def rules_of_thumb(case: Case, options: Options) -> list[Plan]:
    """A plan for each of a few settings. Returns may overfill a site, so each needs verifying."""
    circuit = shorten(case, list(range(1, len(case.places))))
    covers = (3, 1, 7) if case.policy == "max_level" else (1,)
    settings = itertools.product(covers, (True, False))
    return [plan for how in settings if options.remaining and (plan := _day_by_day(case, circuit, *how))]


def _day_by_day(case: Case, circuit: list[int], cover: int, fresh_first: bool) -> Plan | None:
    share, wait = case._return_share, case.release_days
    stock = case._opening.copy()
    shape = (len(circuit), case._ages, case.days)
    delivered, used = np.zeros(shape, int), np.zeros(shape, int)
    routes: Stops = {}
    for day in range(case.days):
        stock[0, 0] += case._supply[day]
        if day >= wait and wait < case._ages:
            issued = used[:, :-wait, day - wait].astype(object)
            stock[1:, wait:] += (issued * share.numerator // share.denominator).astype(int)
        level = stock[1:].sum(axis=1)
        room, lacking = case._target - level, np.maximum(case._demand[:, day] - level, 0)
        ahead = slice(day + 1, day + cover)
        later = np.maximum((case._demand - case._most_returned)[:, ahead].sum(axis=1), 0)
        wishes = [room] if case.policy == "order_up_to" else [np.minimum(lacking + later, room), lacking]
        for wish in wishes:
            loads = np.where(lacking > 0, wish, 0)
            if loads.sum() <= stock[0].sum() and (packed := _pack(case, circuit, loads)) is not None:
                break
        else:
            return None
        routes |= {(day, vehicle): shorten(case, stops) for vehicle, stops in enumerate(packed)}
        for site, load in enumerate(loads):
            delivered[site, :, day] = _take(stock[0], load, fresh_first)
            stock[site + 1] += delivered[site, :, day]
            used[site, :, day] = _take(stock[site + 1], case._demand[site, day], fresh_first=False)
        stock = np.pad(stock[:, :-1], ((0, 0), (1, 0)))
    return Plan(routes, delivered)


def _take(shelf: NDArray[np.int64], units: int, fresh_first: bool) -> NDArray[np.int64]:
    """Remove that many units from the shelf, and return them by age."""
    ahead = shelf.cumsum() - shelf if fresh_first else shelf.sum() - shelf.cumsum()
    taken = np.clip(units - ahead, 0, shelf)
    shelf -= taken
    return taken


def _pack(case: Case, circuit: list[int], loads: NDArray[np.int64]) -> list[list[int]] | None:
    """Along the circuit, each stop joins the latest route that has room for it."""
    limit = case._longest_route
    routes: list[list[int]] = []
    for place in (place for place in circuit if loads[place - 1] > 0):
        for route in reversed(routes):
            longer = [*route, place]
            if loads[np.array(longer) - 1].sum() <= case.vehicle_capacity and route_km(case, longer) <= limit:
                route.append(place)
                break
        else:
            routes.append([place])
    return routes if len(routes) <= case.vehicles and loads.max() <= case.vehicle_capacity else None
