"""Labelling: partial routes grow a stop at a time, in order of time, and those that another beats are dropped.

A label stands for leaving its last stop at its time or later, until traffic next falls. Within such a spell,
leaving sooner is never worse. A label never overprices a route: it takes the lightest traffic and the least
earliness that it stands for. With hard windows and even traffic it is exact, since two numbers for each order
aboard then say all about its transit limit (Gschwind and Irnich, 2015).
"""

from math import inf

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


def grow(net: Network, terms: Terms, store: Store, guide: Store, work: int) -> None:
    """Extend labels until so much work is done in all. A guide that has looked back prunes them by its `to_go`.

    With `looking_back`, go through the labels again from the last, and work out their own `to_go`.
    """
    state, labels = store.state[0], store.labels
    while state.work < work and state.tick < TICKS and _has_room(state):
        if state.looking_back:
            at, state.done = state.done, labels[state.done].queued
            state.tick = 0 if state.done else TICKS
            if labels[at].to_go < inf:
                labels[at].to_go = _extend(net, terms, store, guide, at) - labels[at].cost
        elif store.queues[state.tick]:
            at = store.queues[state.tick]
            store.queues[state.tick] = labels[at].queued
            if labels[at].to_go < inf:
                labels[at].queued, state.done = state.done, at
                _extend(net, terms, store, guide, at)
        else:
            state.tick += 1


def _has_room(state: State) -> bool:
    return state.labels < state.most and state.cargo < CARGO_PER_LABEL * state.most


def _is_open(label: Label, number: int) -> bool:
    return not (label.closed >> number if number < WORD else label.closed_2 >> (number - WORD)) & 1


def _extend(net: Network, terms: Terms, store: Store, guide: Store, at: int) -> float:
    """Make every next stop, and go home. Returns a bound on the whole cost of the routes through the label."""
    state, label, tolls = store.state[0], store.labels[at], terms.tolls
    ambulance, band, hours = net.kinds[state.kind], net.bands[label.band], net.hours[label.place]
    load, carrying, deadline, on_offer, left = 0.0, False, ambulance.back_by, 0.0, inf
    for slot in range(label.cargo, label.cargo + label.aboard):
        cargo = store.cargo[slot]
        order, deadline, left = net.orders[cargo.order], min(deadline, cargo.deadline), cargo.left
        if order.destination:
            load, carrying, tolls[order.destination] = load + order.volume, True, 0.0
            on_offer += terms.prizes[cargo.order] / 2
    bound, least = label.cost - on_offer, inf
    for number in range(state.orders):
        if _is_open(label, number):
            tolls[net.orders[number].origin] = tolls[net.orders[number].destination] = 0.0
            on_offer += max(terms.prizes[number], 0.0)
    bound = bound + _to_come(net, terms, store, label) if state.droppable else label.cost - on_offer
    state.work += 1 + state.orders // 16
    legs, through = terms.legs[label.place], terms.through[label.place]
    for place in range(len(hours)):
        wanted, tolls[place] = tolls[place] >= 0 and legs[place], -1.0
        if wanted and bound <= state.ceiling and label.leave + hours[place] * band.factor <= deadline + SLACK:
            onward = _visit(net, terms, store, guide, at, place, load, deadline, on_offer)
            least = min(least, onward)
            if state.looking_back:
                through[place] = min(through[place], onward)
    if bound > state.ceiling:
        return bound
    drive = hours[0] * band.factor
    if (
        carrying
        or not label.place
        or label.odd & state.paired
        or drive > min(left, deadline - label.leave) + SLACK
    ):
        return least
    cost = label.cost + ambulance.rate * drive
    if cost <= state.ceiling and not state.looking_back:
        store.ends[state.ends], store.end_costs[state.ends] = at, cost
        state.ends += 1
    return min(least, cost)


def _to_come(net: Network, terms: Terms, store: Store, label: Label) -> float:
    """A bound on the driving still to do, less the prizes of further orders. Places still of use have a toll of 0.

    A stop costs at least half its legs to the two nearest such places. The stops that are owed pay that toll in
    full. At the others, it comes out of the prizes of the orders that would use them.
    """
    state, tolls, hours = store.state[0], terms.tolls, net.hours
    rate = net.kinds[state.kind].rate * net.bands[label.band].lightest / 2
    tolls[0] = tolls[label.place] = 0.0
    for place in range(len(hours)):
        legs = 1 + (place != label.place and place != 0) if tolls[place] == 0 else 0
        for other in terms.nearest[place]:
            if not legs:
                break
            if tolls[other] >= 0:
                tolls[place] = tolls[place] + rate * min(hours[place][other], hours[other][place])
                legs = legs - 1
    total, gain, cliques = tolls[0] + tolls[label.place], 0.0, 0
    for slot in range(label.cargo, label.cargo + label.aboard):
        end = net.orders[store.cargo[slot].order].destination
        total, tolls[end] = total + tolls[end] * (end > 0), 0.0
    for number in range(state.orders):
        if _is_open(label, number):
            order, prize = net.orders[number], max(terms.prizes[number], 0.0)
            for end in (order.origin, order.destination):
                paid = min(prize, tolls[end])
                prize, tolls[end] = prize - paid, tolls[end] - paid
            at = 0
            while at < cliques and not (number < WORD and terms.cliques[at].clashing >> number & 1):
                at += 1
            clique = terms.cliques[at]
            if at == cliques:
                clique.clashing, clique.gain, cliques = -1, 0.0, cliques + (prize > 0)
            if prize > 0:
                clique.clashing = clique.clashing & terms.clashes[number]
                gain = gain + max(prize - clique.gain, 0.0)
                clique.gain = max(prize, clique.gain)
    return total - gain * state.hope


def _visit(
    net: Network,
    terms: Terms,
    store: Store,
    guide: Store,
    at: int,
    place: int,
    load: float,
    by: float,
    on_offer: float,
) -> float:
    """Stop at a place, with each choice among its pickups. An ambulance never comes back, so it delivers all."""
    state, label, orders, bands = store.state[0], store.labels[at], net.orders, net.bands
    ambulance, band, handled = net.kinds[state.kind], bands[label.band], net.handled[place]
    drive, near = net.hours[label.place][place] * band.factor, net.shortest[place]
    arrive = opens = label.leave + drive
    delivers, dropping, earned, kept, earliest, early_rate = False, 0.0, 0.0, label.key + 0, -inf, 0.0
    for slot in range(label.cargo, label.cargo + label.aboard):
        cargo = store.cargo[slot]
        order = orders[cargo.order]
        way = near[order.destination] * band.lightest
        if arrive + way > cargo.deadline + SLACK or drive + way > cargo.left + SLACK:
            return inf
        if order.destination == place:
            delivers, dropping, load = True, dropping + order.dropoff, load - order.volume
            opens, by = max(opens, order.opens), min(by, band.fall + cargo.left)
            kept, earned = kept ^ terms.keys[cargo.order], earned + terms.prizes[cargo.order] / 2
            if order.earliest > earliest:
                earliest, early_rate = order.earliest, order.early_rate
    offered, least = 0, inf
    for bit, number in enumerate(handled):
        if number < 0:
            break
        if orders[number].origin == place and _is_open(label, number):
            offered |= 1 << bit
    choice = offered + 1
    while choice and _has_room(state):
        choice = (choice - 1) & offered
        if not (choice or delivers):
            break
        state.work += 1
        start, closes, service, loaded, prize, fine = opens, by, dropping, load, earned, 0.0
        key, odd, picked, picked_2, closed = kept, label.odd, label.picked, label.picked_2, label.closed
        for bit, number in enumerate(handled):
            if not choice >> bit:
                break
            if choice >> bit & 1:
                order, rules = orders[number], terms.rules_of[number]
                start = max(start, order.ready)
                closes = min(closes, order.pickup_by)
                service = service + order.pickup
                loaded = loaded + order.volume
                prize = prize + terms.prizes[number] / 2
                key = key ^ terms.keys[number]
                fine, odd = fine + penalty(terms, odd & rules), odd ^ rules
                fine, closed = inf if picked & terms.clashes[number] else fine, closed | terms.clashes[number]
                picked |= 1 << number if number < WORD else 0
                picked_2 |= 0 if number < WORD else 1 << (number - WORD)
        closes, step = min(closes, net.last_departure - service), 0
        while start <= closes + SLACK and loaded <= ambulance.capacity + 2 * SLACK and fine < inf:
            # This piece of the window ends where traffic falls, or the bound on earliness steps down.
            now = band_at(bands, start + service, label.band + 0)
            end = bands[now].fall - service
            last = min(closes, end - BAND_MARGIN / 2)
            while start < earliest and step < len(terms.steps):
                cut = earliest - terms.steps[step] / early_rate
                if cut > start:
                    end = min(end, cut)
                    break
                step += 1
            new = store.labels[state.labels + 1]
            new.place, new.leave, new.band, new.key, new.parent = place, start + service, now, key, at
            new.cost = label.cost + ambulance.rate * drive - prize + fine
            new.odd, new.picked, new.picked_2, new.closed = odd, picked, picked_2, closed
            if bands[now].factor < inf:
                # A label leaves before traffic next falls, so any wait past that moment is time in transit.
                elapsed = max(drive, start - band.fall)
                bound = (
                    _load(net, store, label, new, choice, start, min(end, closes), last, elapsed)
                    + prize
                    - on_offer
                )
                if bound <= state.ceiling:
                    bound = max(bound, admit(net, terms, store, guide, label, new))
                least = min(least, bound)
            start = end
    return least


def _load(
    net: Network, store: Store, label: Label, new: Label, choice: int, start: float, end: float, last: float,
    elapsed: float,
) -> float:  # fmt: skip
    """Write a new label's cargo, and add its penalties. Returns a bound on its cost once home, with no more prizes.

    The stop starts between `start` and `last`, and earliness is paid as at `end`.
    """
    state, rows, place = store.state[0], store.cargo, new.place
    service, near, lightest = new.leave - start, net.shortest[place], net.bands[new.band].lightest
    top = new.cargo = state.cargo
    for slot in range(label.cargo, label.cargo + label.aboard):
        old = rows[slot]
        order, left = net.orders[old.order], old.left - elapsed
        if order.destination != place:
            cargo, top = rows[top], top + 1
            cargo.order = old.order
            cargo.left = left - service
            cargo.deadline = min(old.deadline, last + left)
        elif start > order.latest:
            new.cost += order.late_rate * (start - order.latest)
        elif end < order.earliest:
            new.cost += order.early_rate * (order.earliest - end)
    for bit, number in enumerate(net.handled[place]):
        if not choice >> bit:
            break
        if choice >> bit & 1:
            order, slot, top = net.orders[number], top, top + 1
            while slot > new.cargo and rows[slot - 1].order > number:
                moved, other, slot = rows[slot], rows[slot - 1], slot - 1
                moved.order, moved.left, moved.deadline = other.order, other.left, other.deadline
            cargo = rows[slot]
            cargo.order, cargo.left = number, order.limit - service
            cargo.deadline = min(order.closes, last + order.limit)
    new.aboard, home, late, ambulance = top - new.cargo, near[0], 0.0, net.kinds[state.kind]
    for slot in range(new.cargo, top):
        cargo = rows[slot]
        order, cargo.left = net.orders[cargo.order], min(cargo.left, cargo.deadline - new.leave)
        way = near[order.destination]
        if way * lightest > cargo.left + SLACK:
            return inf
        home = max(home, way + net.shortest[order.destination][0])
        if new.leave + way * lightest > order.latest:
            late += order.late_rate * (new.leave + way * lightest - order.latest)
    if new.leave + home * lightest > ambulance.back_by + SLACK:
        return inf
    return new.cost + ambulance.rate * home * lightest + late
