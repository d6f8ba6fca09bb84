"""Ruin and recreate under simulated annealing: take some orders out, and put each back where it costs least."""

from math import inf, log

from carechain.engines.organ_transport.kernels.insertion import (
    OUT,
    Annealing,
    Plan,
    State,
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
_AT_RANDOM, _RELATED, _WHOLE_TOUR, _SWAP_KINDS = 0.25, 0.25, 0.03, 0.05
# The chances that a round's new ambulances come free, or no one order would ever pay for one; that its estimates
# are hopeful; and that it is wild: it skips many places, and goes on past its allowance, which a later stop may mend.
_FREE_AMBULANCE, _HOPEFUL, _WILD = 0.1, 0.15, 0.08
_BLINK, _WILD_BLINK = 0.02, 0.5  # the chance of skipping a place, so that one ruin is mended in many ways
_LEEWAY = 3.0  # an order may be served at up to this many forfeits more than its own, but seldom is
_MOST_FORFEIT = 1e14  # past this, rounding would hide the other costs


def anneal(net: Network, work: Annealing, rounds: int) -> None:
    """Go on for so many rounds. `best` is the cheapest plan met that leaves no order out."""
    state, current, trial, ranks = work.state[0], work.current, work.trial, work.ranks
    plain = net.bands[0].end == inf
    for number in range(state.orders):
        plain = plain and not net.orders[number].early_rate
    for _ in range(rounds):
        _copy(state, current, trial)
        _ruin(net, work)
        hopeful = not plain and chance(state) < _HOPEFUL
        for vehicle in range(state.vehicles if hopeful != state.hopeful else 0):
            trial.vehicles[vehicle].driven = False
        state.hopeful, free, style = hopeful, chance(state) < _FREE_AMBULANCE, chance(state)
        allowed, wild = -state.heat * log(chance(state)), chance(state) < _WILD and state.heat > 0
        state.blink = _WILD_BLINK if wild else _BLINK
        for number in range(state.orders):
            order, waiting = net.orders[number], trial.carrier[number] == OUT
            size = order.volume * (style < 0.3) + net.hours[order.origin][order.destination] * (style > 0.8)
            ranks[number] = (size + 1e-3) * chance(state) if waiting else 0.0
            if current.carrier[number] == OUT:
                work.forfeits[number] *= state.growth if work.forfeits[number] < _MOST_FORFEIT else 1.0
                allowed += work.forfeits[number]
        cost, complete = 0.0, True
        for vehicle in range(state.vehicles):
            allowed += current.vehicles[vehicle].cost
            cost += trial.vehicles[vehicle].cost
        while cost < allowed or wild:
            number = 0
            for other in range(state.orders):
                number = other if ranks[other] > ranks[number] else number
            if not ranks[number]:
                break
            ranks[number] = 0.0
            # Orders that share their stops may be worth serving together, though none is alone.
            most = work.forfeits[number] * (1 + _LEEWAY * chance(state) ** 3)
            extra = insert(net, work, number, most if wild else min(most, allowed - cost), free)
            cost += extra if extra < inf else work.forfeits[number]
            complete = complete and extra < inf
        if cost < allowed:
            _copy(state, trial, current)
            if complete and cost < state.best_cost - SLACK:
                state.best_cost = cost
                _copy(state, trial, work.best)
        state.heat *= state.cooling


def _copy(state: State, source: Plan, target: Plan) -> None:
    for number in range(state.orders):
        target.carrier[number] = source.carrier[number]
    for vehicle in range(state.vehicles):
        path, copy, at = source.paths[vehicle], target.paths[vehicle], 0
        same = True
        while at == 0 or path[at - 1]:
            same, copy[at] = same and copy[at] == path[at], path[at]
            at += 1
        old, new = target.vehicles[vehicle], source.vehicles[vehicle]
        old.driven, old.cost, old.kind = old.driven and same and old.cost == new.cost, new.cost, new.kind


def _ruin(net: Network, work: Annealing) -> None:
    """Take out orders at random, a whole tour, or strings of stops near one order from several tours."""
    state, plan = work.state[0], work.trial
    carrier, vehicles = plan.carrier, plan.vehicles
    seed, style = int(chance(state) * state.orders), chance(state)
    left = 1 + int(chance(state) * min(state.orders, _MOST_REMOVED))
    one, other = vehicles[max(carrier[seed], 0)], vehicles[int(chance(state) * state.vehicles)]
    if chance(state) < _SWAP_KINDS and one.kind != other.kind:
        one.kind, other.kind, one.cost, other.cost = other.kind, one.kind, inf, inf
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
            vehicles[vehicle].cost, carrier[number], left = inf, OUT, left - 1
        elif vehicles[vehicle].cost < inf:
            vehicles[vehicle].cost, path, size, centre = inf, plan.paths[vehicle], 0, 0
            while path[size]:
                centre = size if path[size] == net.orders[number].destination else centre
                size += 1
            length = 1 + int(chance(state) * min(size, _LONGEST_STRING))
            length = size if style > 1 - _WHOLE_TOUR else length
            start = min(max(centre - int(chance(state) * length), 0), size - length)
            for at in range(start, start + length):
                for handled in net.handled[path[at]]:
                    if handled < 0:
                        break
                    if carrier[handled] == vehicle:
                        carrier[handled], left = OUT, left - 1
    for vehicle in range(state.vehicles):
        if vehicles[vehicle].cost == inf:
            _close_up(net, work, vehicle)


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
    path[size], tour.driven = 0, False
    tour.cost = tour_cost(net, work, vehicle, path, inf) if size else 0.0
    if tour.cost == inf:
        path[0], tour.cost = 0, 0.0
        for number in range(work.state[0].orders):
            carrier[number] = OUT if carrier[number] == vehicle else carrier[number]
