"""Labelling: partial routes grow a stop at a time, in order of time, and the dominated ones are dropped.

A label stands for leaving its last stop at its time or later, until traffic next falls. Within such a traffic period,
leaving sooner is never worse. A label never overprices a route: it takes the lightest traffic and the least
earliness that it stands for. With hard windows and even traffic it is exact, since two numbers for each order
aboard then say all about its transit limit (Gschwind and Irnich, 2015).

A guide is a finished search whose backward pass has given each label a completion bound, `to_go`.
"""

from math import inf
from typing import NamedTuple

from carechain.engines.organ_transport.kernels.labels import (
    CARGO_PER_LABEL,
    TICKS,
    WORD,
    Label,
    State,
    Store,
    Terms,
    admit,
    penalty,
)
from carechain.engines.organ_transport.kernels.network import Network, band_at
from carechain.organ_transport.case import BAND_MARGIN, SLACK


class Arrival(NamedTuple):
    """A label's next stop, with its deliveries alone. `earliest` and `early_rate` are of the last window to open."""

    place: int
    drive: float
    delivers: bool
    opens: float
    closes: float
    service: float
    load: float
    duals: float
    key: int
    earliest: float
    early_rate: float


class Stop(NamedTuple):
    """The same stop with a choice of pickups. From `key` on, the fields are the new label's."""

    opens: float
    closes: float
    service: float
    load: float
    duals: float
    rule_cost: float
    key: int
    odd: int
    picked: int
    picked_2: int
    closed: int


def grow(net: Network, terms: Terms, store: Store, guide: Store, work: int) -> None:
    """Extend labels until so much work is done in all. With no guide, `guide` is `store` itself.

    The backward pass goes through the labels again from the last, and works out their own `to_go`.
    """
    state, labels = store.state[0], store.labels
    while state.work < work and state.tick < TICKS and _has_room(state):
        if state.backward:
            at = state.done
            state.done = labels[at].next_in_queue
            if not state.done:
                state.tick = TICKS
            if labels[at].to_go < inf:
                labels[at].to_go = _extend(net, terms, store, guide, at) - labels[at].cost
        elif store.queues[state.tick]:
            at = store.queues[state.tick]
            store.queues[state.tick] = labels[at].next_in_queue
            if labels[at].to_go < inf:
                labels[at].next_in_queue = state.done  # the queue of the backward pass
                state.done = at
                _extend(net, terms, store, guide, at)
        else:
            state.tick += 1


def _has_room(state: State) -> bool:
    return state.labels < state.most_labels and state.cargo < CARGO_PER_LABEL * state.most_labels


def _is_open(label: Label, number: int) -> bool:
    if number < WORD:
        return not label.closed >> number & 1
    return not label.closed_2 >> (number - WORD) & 1


def _extend(net: Network, terms: Terms, store: Store, guide: Store, at: int) -> float:
    """Make every next stop, and go home. Returns a bound on the whole cost of the routes through the label."""
    state, label, stop_costs = store.state[0], store.labels[at], terms.stop_costs
    ambulance, band, hours = net.kinds[state.kind], net.bands[label.band], net.hours[label.place]
    state.work += 1 + state.orders // 16

    # Mark the places where there is something to do, and add up the duals that can still be collected.
    load = duals_aboard = 0.0
    deadline = ambulance.back_by
    shift_left = inf
    may_go_home = label.parent != 0 and not label.odd & state.paired
    for slot in range(label.cargo, label.cargo + label.aboard):
        cargo = store.cargo[slot]
        order = net.orders[cargo.order]
        deadline = min(deadline, cargo.deadline)
        if order.destination:
            may_go_home = False
            load += order.volume
            duals_aboard += terms.duals[cargo.order] / 2
            stop_costs[order.destination] = 0.0
        else:  # the order that stands for the shift
            shift_left = cargo.left
    duals_left = duals_aboard
    for number in range(state.orders):
        if _is_open(label, number):
            order = net.orders[number]
            stop_costs[order.origin] = stop_costs[order.destination] = 0.0
            duals_left += max(terms.duals[number], 0.0)
    bound = label.cost - duals_left
    if state.droppable:
        bound = label.cost - duals_aboard + _least_to_come(net, terms, store, label)

    least = inf
    legs, through = terms.legs[label.place], terms.through[label.place]
    for place in range(len(hours)):
        wanted = stop_costs[place] >= 0 and legs[place] and bound <= state.ceiling
        stop_costs[place] = -1.0
        if not wanted:
            continue
        drive = hours[place] * band.factor
        if label.leave + drive <= deadline + SLACK and _cargo_allows(net, store, label, place, drive):
            arrival = _arrive(net, terms, store, label, place, drive, load, deadline)
            onward = _visit(net, terms, store, guide, at, arrival, duals_left)
            least = min(least, onward)
            if state.backward:
                through[place] = min(through[place], onward)
    if bound > state.ceiling:
        return bound

    drive = hours[0] * band.factor
    if not may_go_home or drive > min(shift_left, deadline - label.leave) + SLACK:
        return least
    cost = label.cost + ambulance.rate * drive
    if cost <= state.ceiling and not state.backward:
        store.ends[state.ends] = at
        store.end_costs[state.ends] = cost
        state.ends += 1
    return min(least, cost)


def _least_to_come(net: Network, terms: Terms, store: Store, label: Label) -> float:
    """A bound on the driving still to do, less the duals of further orders.

    The stops that must be made pay their cost in full. At the others, it comes out of the duals of the orders that
    would use them. Of orders that all conflict, only one can be served.
    """
    state, stop_costs = store.state[0], terms.stop_costs
    _set_stop_costs(net, terms, state, label)
    driving = stop_costs[0] + stop_costs[label.place]
    for slot in range(label.cargo, label.cargo + label.aboard):
        end = net.orders[store.cargo[slot].order].destination
        if end:
            driving += stop_costs[end]
        stop_costs[end] = 0.0
    total_gain, cliques = 0.0, 0
    for number in range(state.orders):
        if not _is_open(label, number):
            continue
        order, gain = net.orders[number], max(terms.duals[number], 0.0)
        for end in (order.origin, order.destination):
            paid = min(gain, stop_costs[end])
            gain -= paid
            stop_costs[end] -= paid
        if gain > 0:
            at = 0
            while at < cliques and not (number < WORD and terms.cliques[at].candidates >> number & 1):
                at += 1
            clique = terms.cliques[at]
            if at == cliques:
                cliques += 1
                clique.candidates = -1  # every order
                clique.gain = 0.0
            clique.candidates &= terms.conflicts[number]
            total_gain += max(gain - clique.gain, 0.0)
            clique.gain = max(gain, clique.gain)
    return driving - total_gain * state.dual_share


def _set_stop_costs(net: Network, terms: Terms, state: State, label: Label) -> None:
    """A stop at a marked place costs at least half of its legs to the two nearest marked places."""
    stop_costs, hours = terms.stop_costs, net.hours
    rate = net.kinds[state.kind].rate * net.bands[label.band].lightest / 2
    stop_costs[0] = stop_costs[label.place] = 0.0
    for place in range(len(hours)):
        if stop_costs[place] != 0:
            continue
        legs = 1 if place == 0 or place == label.place else 2
        for other in terms.nearest[place]:
            if stop_costs[other] >= 0:
                stop_costs[place] += rate * min(hours[place][other], hours[other][place])
                legs -= 1
                if not legs:
                    break


def _cargo_allows(net: Network, store: Store, label: Label, place: int, drive: float) -> bool:
    """Whether every order aboard could still be delivered in time by way of this place."""
    arrive = label.leave + drive
    shortest, lightest = net.shortest[place], net.bands[label.band].lightest
    for slot in range(label.cargo, label.cargo + label.aboard):
        cargo = store.cargo[slot]
        onward = shortest[net.orders[cargo.order].destination] * lightest
        if arrive + onward > cargo.deadline + SLACK or drive + onward > cargo.left + SLACK:
            return False
    return True


def _arrive(
    net: Network,
    terms: Terms,
    store: Store,
    label: Label,
    place: int,
    drive: float,
    load: float,
    closes: float,
) -> Arrival:
    """An ambulance never comes back to a place, so it delivers all that it has for it."""
    delivers = False
    opens = label.leave + drive
    service = duals = early_rate = 0.0
    key = label.key + 0
    earliest = -inf
    for slot in range(label.cargo, label.cargo + label.aboard):
        cargo = store.cargo[slot]
        order = net.orders[cargo.order]
        if order.destination == place:
            delivers = True
            opens = max(opens, order.opens)
            closes = min(closes, net.bands[label.band].fall + cargo.left)
            service += order.dropoff
            load -= order.volume
            duals += terms.duals[cargo.order] / 2
            key ^= terms.keys[cargo.order]
            if order.earliest > earliest:
                earliest, early_rate = order.earliest, order.early_rate
    return Arrival(place, drive, delivers, opens, closes, service, load, duals, key, earliest, early_rate)


def _visit(
    net: Network, terms: Terms, store: Store, guide: Store, at: int, arrival: Arrival, duals_left: float
) -> float:
    """Make the labels for each choice among the pickups, and each piece of its window. Returns their least bound.

    A choice has a bit for each order in the place's row of `handled`.
    """
    state, label = store.state[0], store.labels[at]
    ambulance, bands = net.kinds[state.kind], net.bands
    waiting = _waiting_at(net, label, arrival.place)
    least = inf
    choice = waiting + 1
    while choice and _has_room(state):
        choice = (choice - 1) & waiting  # the next subset, down to none
        if not (choice or arrival.delivers):
            break
        state.work += 1
        stop = _with_pickups(net, terms, label, arrival, choice)
        if stop.load > ambulance.capacity + 2 * SLACK or stop.rule_cost == inf:
            continue
        start = stop.opens
        while start <= stop.closes + SLACK:
            # This piece of the window ends where traffic falls, or the bound on earliness steps down.
            band = band_at(bands, start + stop.service, label.band + 0)
            end = bands[band].fall - stop.service
            latest_start = min(stop.closes, end - BAND_MARGIN / 2)
            if start < arrival.earliest:
                end = min(end, _next_earliness_step(terms, arrival, start))
            if bands[band].factor < inf:
                new = store.labels[state.labels + 1]
                new.parent, new.place, new.leave, new.band = at, arrival.place, start + stop.service, band
                new.key, new.odd, new.closed = stop.key, stop.odd, stop.closed
                new.picked, new.picked_2 = stop.picked, stop.picked_2
                new.cost = label.cost + ambulance.rate * arrival.drive - stop.duals + stop.rule_cost
                # A label leaves before traffic next falls, so any wait past that moment is time in transit.
                elapsed = max(arrival.drive, start - bands[label.band].fall)
                _unload(net, store, label, new, start, min(end, stop.closes), latest_start, elapsed)
                if choice:
                    _load(net, store, new, choice, start, latest_start)
                bound = _least_cost_once_home(net, store, new) + stop.duals - duals_left
                if bound <= state.ceiling:
                    bound = max(bound, admit(net, terms, store, guide, label, new))
                least = min(least, bound)
            start = end
    return least


def _waiting_at(net: Network, label: Label, place: int) -> int:
    """The choice of every order that the label could pick up at a place."""
    waiting = 0
    for bit, number in enumerate(net.handled[place]):
        if number < 0:
            break
        if net.orders[number].origin == place and _is_open(label, number):
            waiting |= 1 << bit
    return waiting


def _with_pickups(net: Network, terms: Terms, label: Label, arrival: Arrival, choice: int) -> Stop:
    opens, closes, service = arrival.opens, arrival.closes, arrival.service
    load, duals, key = arrival.load, arrival.duals, arrival.key
    odd, picked, picked_2, closed = label.odd, label.picked, label.picked_2, label.closed
    rule_cost = 0.0
    for bit, number in enumerate(net.handled[arrival.place]):
        if not choice >> bit:
            break
        if choice >> bit & 1:
            order = net.orders[number]
            opens = max(opens, order.ready)
            closes = min(closes, order.pickup_by)
            service += order.pickup
            load += order.volume
            duals += terms.duals[number] / 2
            key ^= terms.keys[number]
            if odd & terms.rules_of[number]:
                rule_cost += penalty(terms, odd & terms.rules_of[number])
            odd ^= terms.rules_of[number]
            if picked & terms.conflicts[number]:
                rule_cost = inf
            closed |= terms.conflicts[number]
            if number < WORD:
                picked |= 1 << number
            else:
                picked_2 |= 1 << (number - WORD)
    closes = min(closes, net.last_departure - service)
    return Stop(opens, closes, service, load, duals, rule_cost, key, odd, picked, picked_2, closed)


def _next_earliness_step(terms: Terms, arrival: Arrival, start: float) -> float:
    """The first time after `start` at which the penalty for an early delivery is down to one of the steps."""
    for step in terms.steps:
        time = arrival.earliest - step / arrival.early_rate
        if time > start:
            return time
    return inf


def _unload(
    net: Network, store: Store, label: Label, new: Label, start: float, end: float, latest_start: float,
    elapsed: float,
) -> None:  # fmt: skip
    """Charge the new label for its deliveries, and give it the cargo that stays aboard.

    The stop starts between `start` and `latest_start`, and earliness is paid as at `end`.
    """
    service = new.leave - start
    free = new.cargo = store.state[0].cargo
    for slot in range(label.cargo, label.cargo + label.aboard):
        old = store.cargo[slot]
        order = net.orders[old.order]
        if order.destination != new.place:
            cargo, left = store.cargo[free], old.left - elapsed
            cargo.order = old.order
            cargo.left = left - service
            cargo.deadline = min(old.deadline, latest_start + left)
            free += 1
        elif start > order.latest:
            new.cost += order.late_rate * (start - order.latest)
        elif end < order.earliest:
            new.cost += order.early_rate * (order.earliest - end)
    new.aboard = free - new.cargo


def _load(net: Network, store: Store, new: Label, choice: int, start: float, latest_start: float) -> None:
    """Add the pickups to the new label's cargo, which stays sorted by order."""
    rows, service = store.cargo, new.leave - start
    for bit, number in enumerate(net.handled[new.place]):
        if not choice >> bit:
            break
        if choice >> bit & 1:
            slot = new.cargo + new.aboard
            new.aboard += 1
            while slot > new.cargo and rows[slot - 1].order > number:
                target, source = rows[slot], rows[slot - 1]
                target.order, target.left, target.deadline = source.order, source.left, source.deadline
                slot -= 1
            cargo, order = rows[slot], net.orders[number]
            cargo.order = number
            cargo.left = order.limit - service
            cargo.deadline = min(order.closes, latest_start + order.limit)


def _least_cost_once_home(net: Network, store: Store, new: Label) -> float:
    """With no further duals, or infinity if some order or the ambulance must be too late. Tightens each `left`."""
    ambulance = net.kinds[store.state[0].kind]
    shortest, lightest = net.shortest[new.place], net.bands[new.band].lightest
    home, lateness = shortest[0], 0.0
    for slot in range(new.cargo, new.cargo + new.aboard):
        cargo = store.cargo[slot]
        cargo.left = min(cargo.left, cargo.deadline - new.leave)
        order = net.orders[cargo.order]
        way = shortest[order.destination]
        if way * lightest > cargo.left + SLACK:
            return inf
        home = max(home, way + net.shortest[order.destination][0])
        delivery = new.leave + way * lightest
        if delivery > order.latest:
            lateness += order.late_rate * (delivery - order.latest)
    if new.leave + home * lightest > ambulance.back_by + SLACK:
        return inf
    return new.cost + ambulance.rate * home * lightest + lateness
