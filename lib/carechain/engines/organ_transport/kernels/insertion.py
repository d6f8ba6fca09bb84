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
    changed: bool = False
    """In this round."""


class Plan(NamedTuple):
    """By vehicle, the hospitals and then 0; and by order, the vehicle."""

    vehicles: Sequence[Vehicle]
    paths: list[list[int]]
    carrier: list[int]


@dataclass(slots=True)
class Visit:
    """A stop as the estimate sees it, and the time, band and cost with which it is left if none waits.

    `leg` is the hours to it on empty roads. If it starts after `due`, it or a later stop misses a hard window.
    """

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
    leg: float = 0.0
    due: float = 0.0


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

    Each round multiplies `heat` by `cooling`, the forfeits of the orders left out by `growth`, and one at random
    by `decay`, down to `least_forfeit`.
    On an `even` day no cost depends on the time. If no ride or shift has a limit either, estimates are `exact`.
    """

    orders: int = 0
    vehicles: int = 0
    width: int = 0
    random: int = 0
    heat: float = 0.0
    cooling: float = 0.0
    growth: float = 0.0
    decay: float = 0.0
    least_forfeit: float = 0.0
    blink: float = 0.0
    best_cost: float = 0.0
    offers: int = 0
    chosen: int = 0
    chosen_cost: float = 0.0
    optimistic: bool = False
    even: bool = False
    exact: bool = False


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
    waiting: list[int]
    tried_spare: list[int]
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
    if work.state[0].exact:
        cost = _drive(net, work, vehicle, path)
        return cost if cost < cutoff else inf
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


def price_order(net: Network, work: Annealing, number: int, most: float, free: bool) -> float:
    """The least that an order adds to the trial plan, if that is below `most`. Its offer is then the `chosen` one.

    With `free`, a new ambulance is priced without its fixed cost.
    """
    state, plan, order = work.state[0], work.trial, net.orders[number]
    _gather_offers(net, work, number, most, free)
    least, state.chosen = most, -1
    for at in range(state.offers):
        offer = work.offers[at]
        if offer.estimate >= least and not state.optimistic:
            break
        path, tour = plan.paths[offer.vehicle], plan.vehicles[offer.vehicle]
        before = net.kinds[tour.kind].fixed if free and not path[0] else tour.cost
        _splice(path, offer, order, work.path)
        plan.carrier[number] = offer.vehicle
        found = tour_cost(net, work, offer.vehicle, work.path, before + least)
        if state.exact:  # its row of visits now has the new path
            tour.driven = False
        if found < inf:
            state.chosen, state.chosen_cost, least = at, found, found - before
    plan.carrier[number] = OUT
    return least if state.chosen >= 0 else inf


def insert(net: Network, work: Annealing, number: int, most: float, free: bool) -> float:
    """Add an order to the trial plan where it costs least, if that is below `most`. Returns what it adds."""
    if price_order(net, work, number, most, free) == inf:
        return inf
    state, plan = work.state[0], work.trial
    offer = work.offers[state.chosen]
    path, tour = plan.paths[offer.vehicle], plan.vehicles[offer.vehicle]
    for at in range(_splice(path, offer, net.orders[number], work.path)):
        path[at] = work.path[at]
    extra = state.chosen_cost - tour.cost
    tour.cost, tour.driven, tour.changed = state.chosen_cost, state.exact, True
    plan.carrier[number] = offer.vehicle
    return extra


def _gather_offers(net: Network, work: Annealing, number: int, most: float, free: bool) -> None:
    state, plan, order = work.state[0], work.trial, net.orders[number]
    state.offers = 0
    for kind in range(len(net.kinds)):
        work.tried_spare[kind] = 0
    shares = False
    for place in (order.origin, order.destination):
        shares = shares or net.handled[place][1] >= 0
    for vehicle in range(state.vehicles):
        tour, is_spare = plan.vehicles[vehicle], not plan.paths[vehicle][0]
        # Of the unused vehicles of one kind, only the first need be tried.
        if (is_spare and work.tried_spare[tour.kind]) or not takes(net, tour.kind, number):
            continue
        if not tour.driven:
            _drive(net, work, vehicle, plan.paths[vehicle])
        fixed = surcharge(net, tour.kind, number)
        if is_spare:
            work.tried_spare[tour.kind] = 1
            # Its row has the drive home from where it stands, which nobody pays for yet.
            fixed += work.visits[(vehicle + 1) * state.width + 1].cost
            fixed += 0.0 if free else net.kinds[tour.kind].fixed
        if state.even and not (shares and _calls_at_an_end(net, plan, vehicle, order)):
            most = _estimate_by_slack(net, work, vehicle, number, fixed, most)
        else:
            most = _estimate_places(net, work, vehicle, number, fixed, most)


def _calls_at_an_end(net: Network, plan: Plan, vehicle: int, order: Order) -> bool:
    for place in (order.origin, order.destination):
        for number in net.handled[place]:
            if number < 0:
                break
            if plan.carrier[number] == vehicle:
                return True
    return False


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
) -> float:
    """Offer each pair of positions for an order. A hospital that is on the route already keeps its one stop."""
    state, visits, order, tour = work.state[0], work.visits, net.orders[number], work.trial.vehicles[vehicle]
    ambulance, depot = net.kinds[tour.kind], (vehicle + 1) * state.width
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
        if visits[origin or first - 1].load > room or visits[first].due < pickup.low:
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
            if (
                carrying.cost - visit.cost + fixed >= most
                or carrying.leave - visit.service > visit.due + SLACK
            ):
                break
    return most


def _estimate_by_slack(
    net: Network, work: Annealing, vehicle: int, number: int, fixed: float, most: float
) -> float:
    """The same for an even day and two new stops. A delay is then free up to `due`, so the rest need not be driven."""
    visits, order, hours = work.visits, net.orders[number], net.hours
    ambulance, factor = net.kinds[work.trial.vehicles[vehicle].kind], net.bands[0].factor
    origin, destination, ready, opens = order.origin, order.destination, order.ready, order.opens
    pickup_by, closes, limit = order.pickup_by + SLACK, order.closes + SLACK, order.limit + SLACK
    rate, room = ambulance.rate * factor, ambulance.capacity + SLACK - order.volume
    first = depot = (vehicle + 1) * work.state[0].width
    while first == depot or visits[first].place:
        before = visits[first]
        first += 1
        if before.leave > pickup_by:
            break
        if visits[first].due < ready or before.load > room:
            continue
        leg = hours[before.place][origin]
        start = max(before.leave + leg * factor, ready)
        if start > pickup_by:
            continue
        place, leave, transit, extra = origin, start + order.pickup, order.pickup, fixed + rate * leg
        second = first
        while True:
            visit, leg = visits[second], hours[place][destination]
            start = max(leave + leg * factor, opens)
            if start <= closes and visit.due >= start and transit + leg * factor <= limit:
                onward = hours[destination][visit.place]
                estimate = extra + rate * (leg + onward - visit.leg)
                if estimate < most and start + order.dropoff + onward * factor <= visit.due + SLACK:
                    most = min(most, _offer(work, estimate, vehicle, first - depot - 1, second - depot - 1))
            leg = hours[origin][visit.place] if second == first else visit.leg
            start, extra = max(leave + leg * factor, visit.low), extra + rate * (leg - visit.leg)
            if extra >= most or not visit.place or start > visit.due + SLACK or visit.load > room:
                break
            place, leave, transit = visit.place, start + visit.service, transit + leg * factor + visit.service
            if leave > closes or transit > limit:
                break
            second += 1
    return most


def _offer(work: Annealing, estimate: float, vehicle: int, first: int, second: int) -> float:
    """Keep the best offers in order. Returns the estimate that a further one must beat."""
    state, offers = work.state[0], work.offers
    kept = 1 if state.exact else MOST_OFFERS
    if chance(state) > state.blink:
        at = state.offers
        while at and offers[at - 1].estimate > estimate:
            moved, better = offers[at], offers[at - 1]
            moved.estimate, moved.vehicle = better.estimate, better.vehicle
            moved.first, moved.second = better.first, better.second
            at -= 1
        offer = offers[at]
        offer.estimate, offer.vehicle, offer.first, offer.second = estimate, vehicle, first, second
        state.offers = min(state.offers + 1, kept)
    return offers[kept - 1].estimate if state.offers == kept else inf


def _drive(net: Network, work: Annealing, vehicle: int, path: Sequence[int]) -> float:
    """Fill a vehicle's row of visits, from where it sets out to the depot. Returns the cost, if it keeps the rules."""
    state, plan, tour = work.state[0], work.trial, work.trial.vehicles[vehicle]
    row, ambulance = (vehicle + 1) * state.width, net.kinds[tour.kind]
    before, home, fits = work.visits[row], row, True
    before.place, before.leave, tour.driven = ambulance.start, max(net.bands[0].start, ambulance.free), True
    while True:
        place = path[home - row]
        home += 1
        visit = work.visits[home]
        _restart(visit, place, before, False)
        visit.load, visit.leg = before.load, net.hours[before.place][place]
        for number in net.handled[place]:
            if number < 0:
                break
            if plan.carrier[number] == vehicle:
                _add_order(net, visit, number, state.optimistic)
        if not place:
            visit.high = ambulance.back_by
        on_time = _go(net, before, visit, visit, ambulance.rate, state.optimistic)
        fits = fits and on_time and visit.load <= ambulance.capacity + SLACK
        if not place:
            break
        fits = fits and visit.leave <= net.last_departure + SLACK
        before = visit
    leave_by, lightest = inf, net.bands[0].lightest
    for at in range(home, row, -1):
        visit = work.visits[at]
        visit.due = min(visit.high, leave_by - visit.service)
        leave_by = min(visit.due - visit.leg * lightest, net.last_departure)
    return ambulance.fixed + work.visits[home].cost if fits else inf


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
