"""The cheapest times for one route.

With each leg's traffic factor fixed, every rule bounds a time or the difference of two, and the
penalties are convex: push all stops as early as they go, then delay sets of them while that pays.
Branch and bound settles the factors, starting from the lightest traffic that each leg could meet.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from carechain.engines.organ_transport.kernels.network import Network, band_at, surcharge
from carechain.organ_transport.case import BAND_MARGIN, SLACK

SAME_COST = 1e-9  # relative
_TRANSIT_WEIGHT = 1e-6  # of the lowest penalty: an hour in transit then counts only between equal costs


@dataclass(slots=True)
class Stop:
    """`opens` to `closes` is its hard window, and `low` to `high` what is left of that in one branch."""

    place: int = 0
    hours: float = 0.0
    service: float = 0.0
    load: float = 0.0
    opens: float = 0.0
    closes: float = 0.0
    low: float = 0.0
    high: float = 0.0
    factor: float = 0.0
    elapsed: float = 0.0
    time: float = 0.0
    best_time: float = 0.0
    slope: float = 0.0
    reached_by: int = 0


@dataclass(slots=True)
class Ride:
    """An order, with the positions of its two stops."""

    order: int = 0
    start: int = 0
    end: int = 0


@dataclass(slots=True)
class Link:
    """Delaying the stop `tail` by more than `room` drags `head` along."""

    tail: int = 0
    head: int = 0
    room: float = 0.0
    flow: float = 0.0


@dataclass(slots=True)
class Split:
    """A branch: the stop `at` starts before `edge`, or else not."""

    at: int = 0
    edge: float = 0.0
    before: bool = False
    last_side: bool = False


@dataclass(slots=True)
class State:
    """`cost` and `transit` are those of the best times so far. `depth` is -1 once no branch is left."""

    kind: int = 0
    legs: int = 0
    rides: int = 0
    depth: int = 0
    fixed: float = 0.0
    cutoff: float = 0.0
    cost: float = 0.0
    transit: float = 0.0
    lowest_rate: float = 0.0
    minds_transit: bool = False


class Schedule(NamedTuple):
    """Position 0 is the setting out, then come the stops, then the return."""

    stops: Sequence[Stop]
    rides: Sequence[Ride]
    links: Sequence[Link]
    splits: Sequence[Split]
    state: Sequence[State]
    position: list[int]
    """By place."""


def set_route(
    net: Network, schedule: Schedule, kind: int, path: Sequence[int], carrier: Sequence[int], vehicle: int
) -> bool:
    """Lay out a path, which ends at place 0, with the orders that `vehicle` carries. False if overloaded."""
    stops, state, position = schedule.stops, schedule.state[0], schedule.position
    ambulance = net.kinds[kind]
    first, capacity = max(net.bands[0].start, ambulance.free), ambulance.capacity + SLACK
    at = rides = 0
    place, state.fixed = ambulance.start, ambulance.fixed
    load, lowest_rate, fits = 0.0, inf, True
    while True:
        stop, position[place] = stops[at], at
        service, opens, closes = 0.0, -inf, inf
        for number in net.handled[place]:
            if number < 0:
                break
            if carrier[number] != vehicle:
                continue
            order = net.orders[number]
            if order.origin == place:
                service += order.pickup
                load += order.volume
                opens, closes = max(opens, order.ready), min(closes, order.pickup_by)
                continue
            service += order.dropoff
            load -= order.volume
            opens, closes = max(opens, order.opens), min(closes, order.closes, order.expires)
            if order.elsewhere < inf:
                state.fixed += surcharge(net, kind, number)
            lowest_rate = min(lowest_rate, order.early_rate or inf, order.late_rate or inf)
            ride = schedule.rides[rides]
            ride.order, ride.start, ride.end = number, position[order.origin], at
            rides += 1
        fits = fits and load <= capacity
        stop.place, stop.hours, stop.service, stop.load = place, net.hours[place][path[at]], service, load
        stop.opens, stop.closes = max(opens, first - service), min(closes, net.last_departure - service)
        place = path[at]
        at += 1
        if not place:
            break
    if rides == 1:
        only = schedule.rides[0]
        stops[only.end].closes = min(stops[only.end].closes, net.orders[only.order].alone_by)
    home = stops[at]
    home.place, home.service, home.opens, home.closes = 0, 0.0, first, ambulance.back_by
    state.kind, state.legs, state.rides, state.depth = kind, at, rides, 0
    state.cost, state.transit, state.lowest_rate = inf, inf, lowest_rate
    return fits


def branch_and_bound(net: Network, schedule: Schedule, nodes: int) -> None:
    """Look at so many more branches for times that cost less than `state.cutoff`."""
    stops, splits, state = schedule.stops, schedule.splits, schedule.state[0]
    for _ in range(nodes):
        cost, transit = _relaxed_cost(net, schedule), 0.0
        tie = SAME_COST * (1 + cost)
        if state.minds_transit and cost < inf:
            for at in range(state.rides):
                ride = schedule.rides[at]
                transit += stops[ride.end].time
                if not net.orders[ride.order].is_ageing:
                    transit -= stops[ride.start].time
        if cost < state.cutoff and (cost < state.cost - tie or transit < state.transit - SLACK):
            if _split(net, schedule):
                continue
            state.cost, state.transit = cost, transit
            state.cutoff = cost + tie if state.minds_transit else cost - tie
            for at in range(state.legs):
                stops[at].best_time = stops[at].time
        while state.depth and splits[state.depth - 1].last_side:
            state.depth -= 1
        if not state.depth:
            state.depth = -1
            return
        split = splits[state.depth - 1]
        split.before, split.last_side = not split.before, True


def _split(net: Network, schedule: Schedule) -> bool:
    """Branch at the last stop that is left in heavier traffic than assumed, if there is one."""
    bands, state = net.bands, schedule.state[0]
    band, found, split = 0, False, schedule.splits[state.depth]
    for at in range(state.legs):
        stop = schedule.stops[at]
        band = band_at(bands, stop.time + stop.service, band)
        if bands[band].factor > stop.factor:
            edge = later = band
            while edge == band and stop.high + stop.service >= bands[later].end:
                later += 1
                if bands[later].factor < bands[band].factor:
                    edge = later
            split.at, split.edge, split.before = at, bands[edge].start - stop.service, edge > band
            split.last_side, found = False, True
    if found:
        state.depth += 1
    return found


def _relaxed_cost(net: Network, schedule: Schedule) -> float:
    """Time the current branch as if each leg met the lightest traffic within its bounds."""
    stops, rides, state = schedule.stops, schedule.rides, schedule.state[0]
    ambulance, legs = net.kinds[state.kind], state.legs
    if not _set_windows(net, schedule) or not _push(net, schedule, True):
        return inf
    cost = state.fixed
    for at in range(legs):
        cost += ambulance.rate * stops[at].hours * stops[at].factor
    if state.lowest_rate == inf and not state.minds_transit:
        return cost
    lateness = _penalties(net, schedule, False)
    if cost + lateness >= state.cutoff:
        return inf
    # Mostly no delivery need be early, which one more push shows.
    for at in range(state.rides):
        stop = stops[rides[at].end]
        stop.time = max(stop.time, net.orders[rides[at].order].earliest)
    if not _push(net, schedule, False) or _penalties(net, schedule, True) > lateness:
        for at in range(legs + 1):
            stops[at].time = stops[at].low
    elif not state.minds_transit:
        return cost + lateness
    while _delay(net, schedule):
        pass
    return cost + _penalties(net, schedule, True)


def _set_windows(net: Network, schedule: Schedule) -> bool:
    """Each stop's window within the branch and the cutoff, with `time` at its start. False if no money is left."""
    stops, rides, state = schedule.stops, schedule.rides, schedule.state[0]
    ambulance, legs = net.kinds[state.kind], state.legs
    budget = state.cutoff - state.fixed
    for at in range(legs + 1):
        stop = stops[at]
        stop.low, stop.high = stop.opens, stop.closes
        if at < legs:
            budget -= ambulance.rate * stop.hours * net.bands[0].lightest
    if budget <= 0:
        return False
    for at in range(state.depth):
        split = schedule.splits[at]
        if split.before:
            stops[split.at].high = min(stops[split.at].high, split.edge - BAND_MARGIN)
        else:
            stops[split.at].low = max(stops[split.at].low, split.edge)
    if state.lowest_rate < inf:
        for at in range(state.rides):
            order, stop = net.orders[rides[at].order], stops[rides[at].end]
            if order.early_rate:
                stop.low = max(stop.low, order.earliest - budget / order.early_rate)
            if order.late_rate:
                stop.high = min(stop.high, order.latest + budget / order.late_rate)
    stops[legs].time = stops[legs].low
    for at in range(legs - 1, -1, -1):
        stop = stops[at]
        stop.high = min(stop.high, stops[at + 1].high - stop.service - stop.hours)
        stop.time = stop.low
    return True


def _penalties(net: Network, schedule: Schedule, with_earliness: bool) -> float:
    total = 0.0
    for at in range(schedule.state[0].rides):
        ride = schedule.rides[at]
        order, time = net.orders[ride.order], schedule.stops[ride.end].time
        if time > order.latest + SLACK:
            total += order.late_rate * (time - order.latest)
        elif with_earliness and time < order.earliest - SLACK:
            total += order.early_rate * (order.earliest - time)
    return total


def _push(net: Network, schedule: Schedule, sets_low: bool) -> bool:
    """Raise each `time` as far as the rules require. With `sets_low`, `low` and the factors follow it."""
    stops, bands, state = schedule.stops, net.bands, schedule.state[0]
    home, shift, settled = stops[state.legs], net.kinds[state.kind].shift, False
    while not settled:
        band, arrive, elapsed = 0, -inf, 0.0
        for at in range(state.legs + 1):
            stop = stops[at]
            if arrive > stop.time:
                stop.time = arrive
            if stop.time > stop.high + SLACK:
                return False
            if sets_low:
                band = later = band_at(bands, stop.time + stop.service, band)
                factor = bands[band].factor
                while factor > bands[later].lightest and stop.high + stop.service >= bands[later].end:
                    later += 1
                    factor = min(factor, bands[later].factor)
                if factor == inf and at < state.legs:
                    return False
                stop.low, stop.factor, stop.elapsed = stop.time, factor, elapsed
            gap = stop.service + stop.hours * stop.factor
            arrive, elapsed = stop.time + gap, elapsed + gap
        settled = True
        for at in range(state.rides + 1):
            start, end, limit = stops[0], home, shift
            if at < state.rides:
                ride = schedule.rides[at]
                start, end, limit = stops[ride.start], stops[ride.end], net.orders[ride.order].limit
            if end.time - start.time > limit + 2 * SLACK:
                if end.elapsed - start.elapsed > limit + SLACK:
                    return False
                start.time, settled = end.time - limit, False
    return True


def _delay(net: Network, schedule: Schedule) -> bool:
    """Delay one set of stops for as long as that pays. False if none would."""
    stops, links, state = schedule.stops, schedule.links, schedule.state[0]
    legs = state.legs
    weight = _TRANSIT_WEIGHT * (state.lowest_rate if state.lowest_rate < inf else 1.0)
    for at in range(legs + 1):
        stop, link = stops[at], links[at]
        stop.slope = inf if stop.time >= stop.high - SLACK else 0.0
        link.tail, link.head, link.flow = at, (at + 1) % (legs + 1), 0.0
        gap = stops[at + 1].elapsed - stop.elapsed if at < legs else -net.kinds[state.kind].shift
        link.room = stops[link.head].time - stop.time - gap
    for at in range(state.rides):
        ride, link = schedule.rides[at], links[legs + 1 + at]
        order, start, end = net.orders[ride.order], stops[ride.start], stops[ride.end]
        link.tail, link.head, link.flow = ride.end, ride.start, 0.0
        link.room = order.limit - end.time + start.time
        if end.time < order.earliest - SLACK:
            end.slope -= order.early_rate
        elif end.time >= order.latest - SLACK:
            end.slope += order.late_rate
        if state.minds_transit:
            end.slope += weight
            if not order.is_ageing:
                start.slope -= weight
    if not _mark_worth_delaying(stops, legs + 1, links, legs + 1 + state.rides, weight / 10):
        return False
    step = inf
    for at in range(legs + 1 + state.rides):
        link = links[at]
        stop = stops[link.tail]
        if stop.reached_by:
            step = min(step, stop.high - stop.time, inf if stops[link.head].reached_by else link.room)
            if at > legs:
                order = net.orders[schedule.rides[at - legs - 1].order]
                for kink in (order.earliest, order.latest):
                    if stop.time < kink - SLACK:
                        step = min(step, kink - stop.time)
    for at in range(legs + 1):
        if stops[at].reached_by:
            stops[at].time += step
    return True


def _mark_worth_delaying(
    stops: Sequence[Stop], size: int, links: Sequence[Link], count: int, zero: float
) -> bool:
    """Mark stops that gain more than they lose by starting later, with all the stops that they drag along.

    This is a minimum cut. Each gain flows along tight links to losses that cancel it, and the stops
    within reach of a gain that is left over are the answer. `reached_by` counts links from 1, signed by direction.
    """
    for source in range(size):
        while stops[source].slope < -zero:
            for at in range(size):
                stops[at].reached_by = 0
            stops[source].reached_by, sink, grown = count + 1, -1, True
            while grown and sink < 0:
                grown = False
                for at in range(count):
                    link = links[at]
                    if link.room > SLACK:
                        continue
                    if stops[link.tail].reached_by and not stops[link.head].reached_by:
                        reached, stops[link.head].reached_by = link.head, at + 1
                    elif link.flow > zero and stops[link.head].reached_by and not stops[link.tail].reached_by:
                        reached, stops[link.tail].reached_by = link.tail, -at - 1
                    else:
                        continue
                    grown = True
                    if stops[reached].slope > zero:
                        sink = reached
                        break
            if sink < 0:
                return True
            amount = min(-stops[source].slope, stops[sink].slope)
            for sending in (False, True):
                at = sink
                while at != source:
                    forward, link = stops[at].reached_by > 0, links[abs(stops[at].reached_by) - 1]
                    if sending:
                        link.flow += amount if forward else -amount
                    elif not forward:
                        amount = min(amount, link.flow)
                    at = link.tail if forward else link.head
            stops[source].slope += amount
            stops[sink].slope -= amount
    return False
