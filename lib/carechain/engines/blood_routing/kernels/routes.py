"""Edits of a plan's routes: removing and inserting stops, 2-opt and 2-opt*, pricing and copying."""

import numpy as np

from carechain.engines.blood_routing.kernels.arrays import (
    COST,
    EXCESS,
    SHORTFALL,
    Instance,
    Labels,
    Move,
    Offers,
    State,
)
from carechain.engines.kernel_support import below, not_inlined, uniform

_BLINK = 0.01  # the chance of overlooking a place in a route, as Christiaens and Vanden Berghe advise
_NEIGHBOURS = 12  # among which a 2-opt move seeks its new leg


def remove(data: Instance, state: State, site: int, day: int) -> None:
    """Take an unloaded stop off its route."""
    route, stops = state.route_of[site, day], state.stops
    at = 1
    while stops[route, at] != site:
        at += 1
    leg = data.km[stops[route, at - 1], stops[route, at + 1]]
    state.km[route] += leg - state.legs[route, at - 1] - state.legs[route, at]
    state.legs[route, at - 1] = leg
    for later in range(at, state.size[route] + 1):
        stops[route, later], state.legs[route, later] = stops[route, later + 1], state.legs[route, later + 1]
    state.size[route] -= 1
    state.route_of[site, day] = -1


def insert(data: Instance, state: State, site: int, day: int, route: int, after: int) -> None:
    """Put a stop on a route, behind position `after`."""
    stops, legs = state.stops, state.legs
    for later in range(state.size[route] + 1, after, -1):
        stops[route, later + 1], legs[route, later + 1] = stops[route, later], legs[route, later]
    there, onward = data.km_to[site, stops[route, after]], data.km[site, stops[route, after + 2]]
    state.km[route] += there + onward - legs[route, after]
    stops[route, after + 1] = site
    legs[route, after], legs[route, after + 1] = there, onward
    state.size[route] += 1
    state.route_of[site, day] = route


def too_long(data: Instance, km: float) -> float:
    """A route's km over the limit, as units of overload, so that one penalty serves both."""
    return 0.0 if km <= data.longest_route else 1 + data.capacity * (km / data.longest_route - 1)


def make_offers(
    data: Instance, state: State, site: int, day: int, bias: float, penalty: float, offers: Offers
) -> int:
    """A day's routes that no other beats in both detour and room. Returns the legs looked at."""
    count = looked = 0
    seen_empty = False
    for route in range(day * data.vehicles, (day + 1) * data.vehicles):
        size = state.size[route]
        if not size and seen_empty:
            continue
        seen_empty |= not size
        least, position = np.inf, 0
        there = data.km_to[site, 0]
        for at in range(size + 1):
            following = np.uint64(state.stops[route, at + 1])  # unsigned, it needs no test for wrapping
            detour = there + data.km[site, following] - state.legs[route, at]
            if detour < least and (not at or uniform() > _BLINK):
                least, position = detour, at
            there = data.km_to[site, following]
        looked += size + 10
        over = too_long(data, state.km[route] + least) - too_long(data, state.km[route])
        cost = data.cost_per_km * least * bias + penalty * over
        room = max(data.capacity - state.load[route], 0)
        kept, beaten = 0, False
        for other in range(count):
            dearer, roomier = offers.cost[day, other] - cost, offers.room[day, other] - room
            beaten |= dearer <= 0 and roomier >= 0
            if beaten or dearer < 0 or roomier > 0:
                _write_offer(
                    offers, day, kept, offers.cost[day, other], offers.room[day, other],
                    offers.route[day, other], offers.position[day, other],
                )  # fmt: skip
                kept += 1
        if not beaten:
            _write_offer(offers, day, kept, cost, room, route, position)
            kept += 1
        count = kept
    offers.size[day] = count
    return looked


def keep_visit(data: Instance, state: State, site: int, day: int, offers: Offers) -> None:
    """Offer a site only the visit that it has that day, if it has one."""
    route = state.route_of[site, day]
    offers.size[day] = offers.kept[day] = route >= 0
    if route >= 0:
        _write_offer(offers, day, 0, 0.0, max(data.capacity - state.load[route], 0), route, 0)


def _write_offer(
    offers: Offers, day: int, at: int, cost: float, room: int, route: int, position: int
) -> None:
    offers.cost[day, at], offers.room[day, at] = cost, room
    offers.route[day, at], offers.position[day, at] = route, position


@not_inlined
def two_opt(data: Instance, old: State, new: State, move: Move, slack: float) -> bool:
    """Join a random stop to a near one, by turning a stretch of their route or swapping their routes' ends.

    Does nothing, and returns False, if the two new legs cost `slack` more than the two old ones.
    """
    places, days = old.route_of.shape
    site, day = 1 + below(places - 1), below(days)
    near = data.nearest[site, below(min(_NEIGHBOURS, places - 1))]
    one, other = old.route_of[site, day], old.route_of[near, day]
    if one < 0 or other < 0 or site == near:
        return False
    stops = old.stops
    i = j = 1
    while stops[one, i] != site:
        i += 1
    while stops[other, j] != near:
        j += 1
    # Cut each route after position i and j. Then join head to head, or head to tail.
    straight = one != other and uniform() < 0.5
    if straight:
        j -= 1
    elif uniform() < 0.5:
        i, j = i - 1, j - 1
    a, b, c, d = stops[one, i], stops[one, i + 1], stops[other, j], stops[other, j + 1]
    joined = data.km[a, d] + data.km[c, b] if straight else data.km[a, c] + data.km[b, d]
    if data.cost_per_km * (joined - old.legs[one, i] - old.legs[other, j]) >= slack:
        return False
    if one == other:
        i, j = min(i, j), max(i, j)
        for at in range(i + 1, j + 1):
            new.stops[one, at] = stops[one, i + 1 + j - at]
    else:
        end, other_end = old.size[one], old.size[other]
        if straight:
            new.size[one] = _append(old, other, j + 1, other_end + 1, 1, new, one, i)
            new.size[other] = _append(old, one, i + 1, end + 1, 1, new, other, j)
        else:
            new.size[one] = _append(old, other, j, 0, -1, new, one, i)
            size = _append(old, one, end, i, -1, new, other, 0)
            new.size[other] = _append(old, other, j + 1, other_end + 1, 1, new, other, size)
    for route in (one, other):
        move.touched[route] = 1
        new.load[route] = 0
        new.stops[route, new.size[route] + 1] = 0
        for at in range(new.size[route] + 1):
            stop = new.stops[route, at + 1]
            new.legs[route, at] = data.km[new.stops[route, at], stop]
            if stop:
                new.load[route] += new.drop[stop, day]
                new.route_of[stop, day] = route
    return True


def _append(
    old: State, source: int, start: int, end: int, step: int, new: State, route: int, size: int
) -> int:
    for at in range(start, end, step):
        size += 1
        new.stops[route, size] = old.stops[source, at]
    return size


def price(data: Instance, state: State, move: Move, labels: Labels) -> None:
    """Add up `state.totals` afresh, so that no rounding builds up."""
    km = cost = excess = 0.0
    short = spare = 0
    for route in range(len(state.size)):
        if move.touched[route]:
            length = 0.0
            for at in range(state.size[route] + 1):
                length += state.legs[route, at]
            state.km[route] = length
            labels.work[0] += 4 * state.size[route] + 20
        km += state.km[route]
        excess += max(state.load[route] - data.capacity, 0) + too_long(data, state.km[route])
    for site in range(len(state.site_cost)):
        cost += state.site_cost[site]
        short += state.site_short[site]
    for cohort in range(len(state.spare)):
        if data.ageless:  # earlier days' supply serves as well
            spare += state.spare[cohort]
        else:
            spare = state.spare[cohort]
        excess += max(-spare, 0)
    state.totals[COST] = data.cost_per_km * km + cost
    state.totals[SHORTFALL] = short
    state.totals[EXCESS] = excess
    labels.work[0] += 4 * len(state.size) + len(state.site_cost) + 100


@not_inlined
def copy(data: Instance, source: State, to: State, move: Move, whole: bool) -> None:
    """Copy what a move has changed, or the whole plan."""
    places, days, ages = source.sent.shape
    for site in range(1, places):
        if whole or move.moved[site]:
            to.site_cost[site], to.site_short[site] = source.site_cost[site], source.site_short[site]
            for day in range(days):
                to.route_of[site, day] = source.route_of[site, day]
                if to.drop[site, day] or source.drop[site, day]:
                    to.drop[site, day] = source.drop[site, day]
                    for age in range(ages):
                        to.sent[site, day, age] = source.sent[site, day, age]
    for route in range(len(source.size)):
        if whole or move.touched[route]:
            size, day = source.size[route], route // data.vehicles
            to.size[route], to.km[route], to.load[route] = size, source.km[route], source.load[route]
            for at in range(size + 2):
                to.stops[route, at], to.legs[route, at] = source.stops[route, at], source.legs[route, at]
                to.route_of[source.stops[route, at], day] = route
    for cohort in range(len(source.spare)):
        to.spare[cohort] = source.spare[cohort]
    for at in range(len(source.totals)):
        to.totals[at] = source.totals[at]
