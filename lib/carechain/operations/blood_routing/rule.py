"""A dispatcher's rule, which takes no solver: every day, top each site up to a level."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.operations.blood_routing.replay import Dispatch, Network

_SHORTER = 1e-9  # km: a smaller saving is a rounding error


def top_up(case: Case, network: Network, levels: NDArray[np.int64], fresh_first: bool) -> Dispatch:
    """Visit each site that is below its level. If vehicles or units are scarce, the emptiest come first."""
    held = np.array([network.level(place) for place in range(1, len(case.places))])
    fills = case.policy == "order_up_to"
    wanted = np.where(held < levels, (case.target if fills else levels) - held, 0)
    depot, routes, units = network.at_depot, list[list[int]](), Counter[int]()
    for site in np.argsort(held / np.maximum(levels, 1), kind="stable").tolist():
        options = list(_insertions(case, routes, units, site + 1))
        most = min(
            wanted[site], depot.total() - units.total(), max((room for *_, room in options), default=0)
        )
        if most > 0 and (most == wanted[site] or not fills):
            _, routes, _ = min(option for option in options if option[2] >= most)
            units[site + 1] = int(most)
    loads = {place: take(depot, amount, fresh_first) for place, amount in units.items()}
    return Dispatch(_shortened(case, routes, units), loads)


def take(shelf: Counter[int], units: int, fresh_first: bool) -> Counter[int]:
    """Remove up to this many units from a shelf, and return them by age."""
    taken: Counter[int] = Counter()
    for age in sorted(shelf, reverse=not fresh_first):
        taken[age] = min(shelf[age], units - taken.total())
    shelf.subtract(taken)
    return +taken


def _km(case: Case, route: Sequence[int]) -> float:
    return float(sum(case.km[leg] for leg in itertools.pairwise([0, *route, 0])))


def _insertions(
    case: Case, routes: list[list[int]], units: Counter[int], place: int
) -> Iterator[tuple[float, list[list[int]], int]]:
    """Each route's best way to add a stop: the extra km, all routes after it, and the room in that vehicle."""
    for vehicle, route in enumerate([*routes, []][: case.vehicles]):
        before, after = [0, *route], [*route, 0]
        detours = case.km[before, place] + case.km[place, after] - case.km[before, after]
        at = int(detours.argmin())
        longer = [*route[:at], place, *route[at:]]
        if _km(case, longer) <= case.longest_route + _SHORTER:
            room = case.vehicle_capacity - sum(units[stop] for stop in route)
            yield float(detours[at]), [*routes[:vehicle], longer, *routes[vehicle + 1 :]], room


def _shortened(case: Case, routes: list[list[int]], units: Counter[int]) -> list[list[int]]:
    """Move one stop at a time while that saves driving, so that the rule is no straw man."""
    improved = True
    while improved:
        improved = False
        for place in units:
            others = [rest for route in routes if (rest := [stop for stop in route if stop != place])]
            lengths = [_km(case, route) for route in others]
            saved = sum(_km(case, route) for route in routes) - sum(lengths)
            moves = [move for move in _insertions(case, others, units, place) if move[2] >= units[place]]
            # Where roads break the triangle inequality, leaving a stop out can lengthen a route.
            if moves and min(moves)[0] < saved - _SHORTER and max(lengths, default=0) <= case.longest_route:
                routes, improved = min(moves)[1], True
    return routes
