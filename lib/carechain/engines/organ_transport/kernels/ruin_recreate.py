"""Ruin and recreate under simulated annealing: take some orders out, and put each back where it costs least."""

from math import inf, log

from carechain.engines.organ_transport.kernels.insertion import (
    OUT,
    Annealing,
    Plan,
    chance,
    insert,
    takes,
    tour_cost,
)
from carechain.engines.organ_transport.kernels.network import Network
from carechain.organ_transport.case import SLACK

_MOST_REMOVED = 14
_LONGEST_STRING = 10
# The chances of each kind of ruin: the rest are strings.
_AT_RANDOM, _RELATED, _WHOLE_TOUR, _SWAP_KINDS = 0.1, 0.2, 0.03, 0.05
_FREE_AMBULANCE = (
    0.1  # the chance that a round's new ambulances come free, or no one order would ever pay for one
)
_OPTIMISTIC = 0.15  # the chance that a round's estimates ignore traffic and earliness
# The chance that a round diversifies: it skips many places, and goes on past its allowance.
# That makes up for estimates that mislead.
_DIVERSIFY = 0.08
# The chance of skipping a place, so that one ruin is mended in many ways.
_BLINK, _DIVERSE_BLINK = 0.02, 0.5
_LEEWAY = 3.0  # an order may be served at up to this many forfeits more than its own, but seldom is
_MOST_FORFEIT = 1e14  # past this, rounding would hide the other costs


def anneal(net: Network, work: Annealing, rounds: int) -> None:
    """Go on for so many rounds. `best` is the cheapest plan met that leaves out no order that must be served."""
    state, current, trial = work.state[0], work.current, work.trial
    has_traffic_or_earliness = net.bands[0].end < inf
    for number in range(state.orders):
        if net.orders[number].early_rate:
            has_traffic_or_earliness = True
    for _ in range(rounds):
        _ruin(net, work)
        optimistic = has_traffic_or_earliness and chance(state) < _OPTIMISTIC
        if optimistic != state.optimistic:
            state.optimistic = optimistic
            for vehicle in range(state.vehicles):
                trial.vehicles[vehicle].driven = False
        free = chance(state) < _FREE_AMBULANCE
        style = chance(state)
        allowed = -state.heat * log(chance(state))
        diversify = chance(state) < _DIVERSIFY and state.heat > 0 and not state.exact
        state.blink = _DIVERSE_BLINK if diversify else _BLINK
        waiting = _queue(net, work, style)
        for at in range(waiting):
            number = work.waiting[at]
            if current.carrier[number] == OUT:
                if work.forfeits[number] < _MOST_FORFEIT and net.orders[number].forfeit == inf:
                    work.forfeits[number] *= state.growth
                allowed += work.forfeits[number]
        cost, complete = 0.0, True
        for vehicle in range(state.vehicles):
            allowed += current.vehicles[vehicle].cost
            cost += trial.vehicles[vehicle].cost
        for at in range(waiting):
            if cost >= allowed and not diversify:
                break
            number = work.waiting[at]
            # Orders that share their stops may be worth serving together, though none is alone.
            most = work.forfeits[number] * (1 + _LEEWAY * chance(state) ** 3)
            extra = insert(net, work, number, most if diversify else min(most, allowed - cost), free)
            if extra < inf:
                cost += extra
            else:
                cost += work.forfeits[number]
                complete = complete and net.orders[number].forfeit < inf
        if cost < allowed:
            _copy(work, trial, current, False)
            if complete and cost < state.best_cost - SLACK:
                state.best_cost = cost
                _copy(work, trial, work.best, True)
        else:
            _copy(work, current, trial, False)
        state.heat *= state.cooling
        if state.decay < 1:
            number = int(chance(state) * state.orders)
            if net.orders[number].forfeit == inf:
                work.forfeits[number] = max(work.forfeits[number] * state.decay, state.least_forfeit)


def _queue(net: Network, work: Annealing, style: float) -> int:
    """Put the orders that are out into `waiting`, and count them. Their ranks are random.

    By `style` they favour large orders, those that have been hard to place, narrow windows or long rides.
    """
    state, ranks, waiting, count = work.state[0], work.ranks, work.waiting, 0
    for number in range(state.orders):
        if work.trial.carrier[number] != OUT:
            continue
        order, size = net.orders[number], 0.0
        if style < 0.15:
            size = order.volume
        elif style < 0.4:
            size = work.forfeits[number]
        elif style < 0.6:
            size = 1 / (1e-2 + order.pickup_by - order.ready + order.closes - order.opens) ** 2
        elif style > 0.8:
            size = net.hours[order.origin][order.destination]
        rank, at = (size + 1e-3) * chance(state), count
        while at and ranks[at - 1] < rank:
            ranks[at], waiting[at] = ranks[at - 1], waiting[at - 1]
            at -= 1
        ranks[at], waiting[at] = rank, number
        count += 1
    return count


def _copy(work: Annealing, source: Plan, target: Plan, every_tour: bool) -> None:
    """End a round. Mostly the two plans differ only in the few tours that it has changed."""
    for number in range(work.state[0].orders):
        target.carrier[number] = source.carrier[number]
    for vehicle in range(work.state[0].vehicles):
        if not (every_tour or work.trial.vehicles[vehicle].changed):
            continue
        work.trial.vehicles[vehicle].changed = False
        path, copy, at = source.paths[vehicle], target.paths[vehicle], 0
        while at == 0 or path[at - 1]:
            copy[at] = path[at]
            at += 1
        old, new = target.vehicles[vehicle], source.vehicles[vehicle]
        old.cost, old.kind, old.driven = new.cost, new.kind, False


def _ruin(net: Network, work: Annealing) -> None:
    """Take out orders at random, a whole tour, or strings of stops near one order from several tours.

    An infinite cost marks a tour that has changed.
    """
    state, plan = work.state[0], work.trial
    carrier, vehicles = plan.carrier, plan.vehicles
    seed, style = int(chance(state) * state.orders), chance(state)
    left = 1 + int(chance(state) * min(state.orders, _MOST_REMOVED))
    one, other = vehicles[max(carrier[seed], 0)], vehicles[int(chance(state) * state.vehicles)]
    if chance(state) < _SWAP_KINDS and one.kind != other.kind:
        one.kind, other.kind = other.kind, one.kind
        one.cost = other.cost = inf
        for number in range(state.orders):
            if carrier[number] != OUT and not takes(net, vehicles[carrier[number]].kind, number):
                carrier[number] = OUT
    for number in work.related[seed]:
        if style < _AT_RANDOM:
            number = int(chance(state) * state.orders)
        vehicle = carrier[number]
        if left <= 0:
            break
        if vehicle == OUT:
            continue
        if style < _AT_RANDOM + _RELATED:
            carrier[number] = OUT
            left -= 1
        elif vehicles[vehicle].cost < inf:
            left -= _remove_string(net, work, number, style > 1 - _WHOLE_TOUR)
        vehicles[vehicle].cost = inf
    for vehicle in range(state.vehicles):
        if vehicles[vehicle].cost == inf:
            _close_up(net, work, vehicle)


def _remove_string(net: Network, work: Annealing, number: int, whole_tour: bool) -> int:
    """Take out the orders of a string of stops around this order's delivery. Returns how many they are."""
    state, carrier = work.state[0], work.trial.carrier
    vehicle = carrier[number]
    path = work.trial.paths[vehicle]
    size = centre = removed = 0
    while path[size]:
        if path[size] == net.orders[number].destination:
            centre = size
        size += 1
    length = 1 + int(chance(state) * min(size, _LONGEST_STRING))
    if whole_tour:
        length = size
    start = min(max(centre - int(chance(state) * length), 0), size - length)
    for at in range(start, start + length):
        for handled in net.handled[path[at]]:
            if handled < 0:
                break
            if carrier[handled] == vehicle:
                carrier[handled] = OUT
                removed += 1
    return removed


def _close_up(net: Network, work: Annealing, vehicle: int) -> None:
    """Drop a tour's idle stops, and price it. One may have been a short cut: then the whole tour goes."""
    carrier, path, tour = work.trial.carrier, work.trial.paths[vehicle], work.trial.vehicles[vehicle]
    size = at = 0
    while path[at]:
        for number in net.handled[path[at]]:
            if number < 0:
                break
            if carrier[number] == vehicle:
                path[size] = path[at]
                size += 1
                break
        at += 1
    path[size], tour.driven, tour.changed = 0, False, True
    tour.cost = tour_cost(net, work, vehicle, path, inf) if size else 0.0
    if tour.cost == inf:
        path[0], tour.cost, tour.driven = 0, 0.0, False
        for number in range(work.state[0].orders):
            if carrier[number] == vehicle:
                carrier[number] = OUT
