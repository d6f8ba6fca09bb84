"""A dispatcher's rule, which takes no solver: every day, top each site up to a level."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.operations.blood_routing.replay import Dispatch, Network, route_km, take

_SHORTER = 1e-9  # km: a smaller saving is a rounding error


class _Insertion(NamedTuple):
    extra_km: float
    routes: list[list[int]]
    """All of them, with the new stop."""
    room: int
    """In the vehicle that makes it."""


def top_up(case: Case, network: Network, levels: NDArray[np.int64], fresh_first: bool) -> Dispatch:
    """Visit each site that is below its level. If vehicles or units are scarce, the emptiest come first."""
    held = np.array([network.level(place) for place in range(1, len(case.places))])
    fills = case.policy == "order_up_to"
    up_to = case.target if fills else levels
    wanted = np.where(held < levels, up_to - held, 0)
    depot = network.at_depot
    routes: list[list[int]] = []
    units: Counter[int] = Counter()  # by place
    for site in np.argsort(held / np.maximum(levels, 1), kind="stable").tolist():
        options = list(_insertions(case, routes, units, site + 1))
        room = max((option.room for option in options), default=0)
        most = min(wanted[site], depot.total() - units.total(), room)
        if most > 0 and (most == wanted[site] or not fills):
            routes = min(option for option in options if option.room >= most).routes
            units[site + 1] = int(most)
    loads = {place: take(depot, amount, fresh_first) for place, amount in units.items()}
    return Dispatch(_shortened(case, routes, units), loads)


def _insertions(case: Case, routes: list[list[int]], units: Counter[int], place: int) -> Iterator[_Insertion]:
    """Each route's best way to add a stop. A vehicle that has no route yet may start one."""
    for vehicle, route in enumerate([*routes, []][: case.vehicles]):
        before, after = [0, *route], [*route, 0]
        detours = case.km[before, place] + case.km[place, after] - case.km[before, after]
        at = int(detours.argmin())
        longer = [*route[:at], place, *route[at:]]
        if route_km(case, longer) <= case.longest_route + _SHORTER:
            room = case.vehicle_capacity - sum(units[stop] for stop in route)
            yield _Insertion(float(detours[at]), [*routes[:vehicle], longer, *routes[vehicle + 1 :]], room)


def _shortened(case: Case, routes: list[list[int]], units: Counter[int]) -> list[list[int]]:
    """Move one stop at a time while that saves driving, so that the rule is a fair rival to a plan."""
    improved = True
    while improved:
        improved = False
        for place in units:
            others = [rest for route in routes if (rest := [stop for stop in route if stop != place])]
            lengths = [route_km(case, route) for route in others]
            saved = sum(route_km(case, route) for route in routes) - sum(lengths)
            moves = [move for move in _insertions(case, others, units, place) if move.room >= units[place]]
            # Where roads break the triangle inequality, leaving a stop out can lengthen a route.
            if (
                moves
                and min(moves).extra_km < saved - _SHORTER
                and max(lengths, default=0) <= case.longest_route
            ):
                routes = min(moves).routes
                improved = True
    return routes
