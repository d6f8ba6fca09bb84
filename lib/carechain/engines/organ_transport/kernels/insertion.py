"""Puts an order where it costs least: a quick estimate ranks the places, and exact timing prices the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from carechain.engines.organ_transport.kernels.network import Network, Order, band_at, surcharge
from carechain.engines.organ_transport.kernels.timing import Schedule, branch_and_bound, set_route
from carechain.organ_transport.case import SLACK

OUT = -1
"""The carrier of an order that is left out."""
MEMORY = 2**16  # routes whose costs are remembered: these still fit the processor's cache
MOST_OFFERS = 16  # places for one order that may be timed
NODES = 40  # of the timing's branch and bound: nearly every route needs fewer


@dataclass(slots=True)
class Vehicle:
    kind: int = 0
    cost: float = 0.0
    driven: bool = False
    """Its row of `visits` is up to date."""


class Plan(NamedTuple):
    """By vehicle, the hospitals and then 0; and by order, the vehicle."""

    vehicles: Sequence[Vehicle]
    paths: list[list[int]]
    carrier: list[int]


@dataclass(slots=True)
class Visit:
    """A stop as the estimate sees it, and the time, band and cost with which it is left if none waits."""

    place: int = 0
    service: float = 0.0
    load: float = 0.0
    low: float = 0.0
    high: float = 0.0
    latest: float = 0.0
    late_rate: float = 0.0
    leave: float = 0.0
    band: int = 0
    cost: float = 0.0


@dataclass(slots=True)
class Offer:
    """The pickup comes before the stop now at `first`, and the delivery before `second`, unless they share it."""

    estimate: float = 0.0
    vehicle: int = 0
    first: int = 0
    second: int = 0


@dataclass(slots=True)
class Timed:
    """The cost of the route with this key, or a cutoff that it did not beat."""

    key: int = 0
    cost: float = 0.0
    exact: bool = False


@dataclass(slots=True)
class State:
    """`optimistic` estimates ignore traffic and earliness, so they try what the usual ones rule out.

    Each round multiplies `heat` by `cooling`, and the forfeits of the orders left out by `growth`.
    """

    orders: int = 0
    vehicles: int = 0
    width: int = 0
    random: int = 0
    heat: float = 0.0
    cooling: float = 0.0
    growth: float = 0.0
    blink: float = 0.0
    best_cost: float = 0.0
    offers: int = 0
    optimistic: bool = False


class Annealing(NamedTuple):
    """An order may stay out at its forfeit. `related[order]` has all orders, nearest first."""

    current: Plan
    trial: Plan
    best: Plan
    schedule: Schedule
    visits: Sequence[Visit]
    offers: Sequence[Offer]
    memory: Sequence[Timed]
    state: Sequence[State]
    forfeits: list[float]
    ranks: list[float]
    path: list[int]
    related: Sequence[Sequence[int]]
    keys: Sequence[int]
    """Random numbers of 31 bits."""


def chance(state: State) -> float:
    """Park and Miller's generator, which needs no overflow, so it runs the same uncompiled."""
    state.random = state.random * 48271 % 2147483647
    return state.random / 2147483647


def takes(net: Network, kind: int, number: int) -> bool:
    ambulance, order = net.kinds[kind], net.orders[number]
    if order.volume > ambulance.capacity + SLACK or surcharge(net, kind, number) == inf:
        return False
    return ambulance.carries_patients or not order.patient


def tour_cost(net: Network, work: Annealing, vehicle: int, path: Sequence[int], cutoff: float) -> float:
    """The cost of a vehicle's orders on this path, or infinity if that is not below the cutoff."""
    carrier, keys, kind = work.trial.carrier, work.keys, work.trial.vehicles[vehicle].kind
    key, place, at = keys[kind] * keys[kind], 0, 0
    while path[at]:
        key ^= keys[2 * place] * keys[2 * path[at] + 1]
        place = path[at]
        at += 1
        for number in net.handled[place]:
            if number < 0:
                break
            if carrier[number] == vehicle and net.orders[number].origin == place:
                key ^= keys[2 * number] * keys[2 * number + 2]
    timed, state = work.memory[(key >> 20) % MEMORY], work.schedule.state[0]
    if timed.key != key or (not timed.exact and timed.cost < cutoff):
        if set_route(net, work.schedule, kind, path, carrier, vehicle):
            state.cutoff = cutoff
            branch_and_bound(net, work.schedule, NODES)
        timed.key = key
        timed.exact = state.cost < inf
        timed.cost = min(state.cost, cutoff)
    return timed.cost if timed.exact and timed.cost < cutoff else inf


def insert(net: Network, work: Annealing, number: int, most: float, free: bool) -> float:
    """Add an order to the trial plan where it costs least, if that is below `most`. Returns what it adds."""
    state, plan, order = work.state[0], work.trial, net.orders[number]
    state.offers = 0
    for vehicle in range(state.vehicles):
        tour = plan.vehicles[vehicle]
        if takes(net, tour.kind, number) and (plan.paths[vehicle][0] or _is_first_spare(plan, vehicle)):
            fixed = 0.0 if free or plan.paths[vehicle][0] else net.kinds[tour.kind].fixed
            _estimate_places(net, work, vehicle, number, fixed + surcharge(net, tour.kind, number), most)
    chosen, least, cost = -1, most, inf
    for at in range(state.offers):
        offer = work.offers[at]
        if offer.estimate >= least and not state.optimistic:
            break
        path, tour = plan.paths[offer.vehicle], plan.vehicles[offer.vehicle]
        before = net.kinds[tour.kind].fixed if free and not path[0] else tour.cost
        _splice(path, offer, order, work.path)
        plan.carrier[number] = offer.vehicle
        found = tour_cost(net, work, offer.vehicle, work.path, before + least)
        if found < inf:
            chosen, least, cost = at, found - before, found
    plan.carrier[number] = OUT
    if chosen < 0:
        return inf
    offer = work.offers[chosen]
    path, tour = plan.paths[offer.vehicle], plan.vehicles[offer.vehicle]
    for at in range(_splice(path, offer, order, work.path)):
        path[at] = work.path[at]
    extra = cost - tour.cost
    tour.cost = cost
    tour.driven = False
    plan.carrier[number] = offer.vehicle
    return extra


def _is_first_spare(plan: Plan, vehicle: int) -> bool:
    """Of the unused vehicles of one kind, only the first need be tried."""
    for other in range(vehicle):
        if plan.vehicles[other].kind == plan.vehicles[vehicle].kind and not plan.paths[other][0]:
            return False
    return True


def _splice(path: Sequence[int], offer: Offer, order: Order, new: list[int]) -> int:
    """Write the path with an offer's stops into `new`, and return its length."""
    size = 0
    for at, place in enumerate(path):
        if at == offer.first:
            new[size] = order.origin
            size += 1
        if at == offer.second:
            new[size] = order.destination
            size += 1
        new[size] = place
        size += 1
        if not place:
            break
    return size


def _estimate_places(
    net: Network, work: Annealing, vehicle: int, number: int, fixed: float, most: float
) -> None:
    """Offer each pair of positions for an order. A hospital that is on the route already keeps its one stop."""
    state, visits, order, tour = work.state[0], work.visits, net.orders[number], work.trial.vehicles[vehicle]
    ambulance, depot = net.kinds[tour.kind], (vehicle + 1) * state.width
    if not tour.driven:
        _drive(net, work, vehicle)
    origin = destination = 0  # the route's own visits to these hospitals, if any
    home = depot + 1
    while visits[home].place:
        if visits[home].place == order.origin:
            origin = home
        if visits[home].place == order.destination:
            destination = home
        home += 1
    pickup, delivery, carrying, after = visits[0], visits[1], visits[2], visits[3]
    _restart(pickup, order.origin, visits[origin], origin > 0)
    _restart(delivery, order.destination, visits[destination], destination > 0)
    _add_order(net, pickup, number, state.optimistic)
    _add_order(net, delivery, number, state.optimistic)
    room = ambulance.capacity + SLACK - order.volume
    rate = ambulance.rate
    last = destination or home
    first_from, first_to = depot + 1, last
    if origin:
        first_from, first_to = origin, min(origin, last)
    # A shared stop takes the place of the route's own visit, which is then skipped.
    skip_origin = 1 if origin else 0
    skip_destination = 1 if destination else 0
    for first in range(first_from, first_to + 1):
        before = visits[first - 1]
        if before.leave > pickup.high:
            break
        if visits[origin or first - 1].load > room or visits[first].high < pickup.low:
            continue
        if not _go(net, before, pickup, carrying, rate, state.optimistic):
            continue
        transit = pickup.service
        for second in range(first + skip_origin, last + 1):
            reach = net.shortest[carrying.place][order.destination]
            if carrying.leave + reach > delivery.high + SLACK or transit + reach > order.limit + SLACK:
                break
            may_deliver = second == last or not destination
            if may_deliver and _go(net, carrying, delivery, after, rate, state.optimistic):
                for at in range(second + skip_destination, home + 1):
                    if not _go(net, after, visits[at], after, rate, state.optimistic):
                        break
                    extra = after.cost - visits[at].cost + fixed
                    if extra >= most:
                        break
                    if at == home or after.leave <= visits[at].leave:  # back on the old timetable
                        first_at = -1 if origin else first - depot - 1
                        second_at = -1 if destination else second - depot - 1
                        most = min(most, _offer(work, extra, vehicle, first_at, second_at))
                        break
            visit = visits[second]
            transit += net.hours[carrying.place][visit.place] + visit.service
            if visit.load > room or not _go(net, carrying, visit, carrying, rate, state.optimistic):
                break


def _offer(work: Annealing, estimate: float, vehicle: int, first: int, second: int) -> float:
    """Keep the best offers in order. Returns the estimate that a further one must beat."""
    state, offers = work.state[0], work.offers
    if chance(state) > state.blink:
        at = state.offers
        while at and offers[at - 1].estimate > estimate:
            moved, better = offers[at], offers[at - 1]
            moved.estimate, moved.vehicle = better.estimate, better.vehicle
            moved.first, moved.second = better.first, better.second
            at -= 1
        offer = offers[at]
        offer.estimate, offer.vehicle, offer.first, offer.second = estimate, vehicle, first, second
        state.offers = min(state.offers + 1, MOST_OFFERS)
    return offers[MOST_OFFERS - 1].estimate if state.offers == MOST_OFFERS else inf


def _drive(net: Network, work: Annealing, vehicle: int) -> None:
    """Fill a vehicle's row of visits, from where it sets out to the depot."""
    state, plan, tour = work.state[0], work.trial, work.trial.vehicles[vehicle]
    row, ambulance = (vehicle + 1) * state.width, net.kinds[tour.kind]
    before = work.visits[row]
    before.place, before.leave, tour.driven = ambulance.start, max(net.bands[0].start, ambulance.free), True
    for at, place in enumerate(plan.paths[vehicle]):
        visit = work.visits[row + at + 1]
        _restart(visit, place, before, False)
        visit.load = before.load
        for number in net.handled[place]:
            if number < 0:
                break
            if plan.carrier[number] == vehicle:
                _add_order(net, visit, number, state.optimistic)
        if not place:
            visit.high = ambulance.back_by
        _go(net, before, visit, visit, ambulance.rate, state.optimistic)
        if not place:
            break
        before = visit


def _restart(visit: Visit, place: int, like: Visit, shared: bool) -> None:
    visit.place = place
    if shared:
        visit.service = like.service
        visit.low, visit.high = like.low, like.high
        visit.latest, visit.late_rate = like.latest, like.late_rate
    else:
        visit.service = 0.0
        visit.low, visit.high = -inf, inf
        visit.latest, visit.late_rate = inf, 0.0


def _add_order(net: Network, visit: Visit, number: int, optimistic: bool) -> None:
    order = net.orders[number]
    earliest = -inf if optimistic else order.earliest
    if order.origin == visit.place:
        visit.service += order.pickup
        visit.load += order.volume
        visit.high = min(visit.high, order.pickup_by)
        visit.low = max(visit.low, order.ready, min(earliest - order.limit, visit.high))
    else:
        visit.service += order.dropoff
        visit.load -= order.volume
        visit.high = min(visit.high, order.closes)
        visit.low = max(visit.low, order.opens, min(earliest, visit.high))
        if order.latest < visit.latest:
            visit.latest, visit.late_rate = order.latest, order.late_rate


def _go(net: Network, before: Visit, visit: Visit, into: Visit, rate: float, optimistic: bool) -> bool:
    """Drive on to a visit, and note in `into` how it is left. False if that is too late."""
    leave, band = before.leave, band_at(net.bands, before.leave, before.band)
    if net.bands[band].factor == inf:
        leave, band = net.bands[band + 1].start, band + 1
    factor = net.bands[band].lightest if optimistic else net.bands[band].factor
    drive = net.hours[before.place][visit.place] * factor
    start, cost = leave + drive, before.cost + rate * drive
    if start < visit.low:
        start = visit.low
    if start > visit.latest:
        cost += visit.late_rate * (start - visit.latest)
    into.place, into.leave, into.band, into.cost = visit.place, start + visit.service, band, cost
    return start <= visit.high + SLACK
