"""Labels, which are partial routes: how they are stored, and when one beats another."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from carechain.engines.kernel_support import Short
from carechain.engines.organ_transport.kernels.network import Network
from carechain.organ_transport.case import SLACK

WORD = 62
"""A set of orders is two words of this many bits."""
TICKS = 512  # parts of the day: labels wait in a queue for each
CARGO_PER_LABEL = 5  # room for this many on average
BEST, SETS, ROUTES = range(3)
"""What to keep: what it takes to find the best route, the best route for each set of orders, or every route."""


@dataclass(slots=True)
class Label:
    """`closed` orders are picked up already, or now never can be. Label 0 stands for none.

    `odd` has a bit for each rule of whose orders it has picked up an odd number. `key` is a hash of the orders
    aboard, whose records start at `cargo`. `to_go` bounds the cost still to come, and is infinite once it is beaten.
    """

    leave: float = 0.0
    cost: float = 0.0
    closed: int = 0
    closed_2: int = 0
    odd: int = 0
    key: Short = 0
    rival: Short = 0
    place: Short = 0
    band: Short = 0
    aboard: Short = 0
    cargo: Short = 0
    parent: Short = 0
    queued: Short = 0
    picked: int = 0
    picked_2: int = 0
    to_go: float = 0.0


@dataclass(slots=True)
class Cargo:
    """An order aboard, which must be delivered by `deadline`, and within `left` of the label's departure."""

    order: int = 0
    left: float = 0.0
    deadline: float = 0.0


@dataclass(slots=True)
class Clique:
    """Orders that all clash, so that only the best `gain` among them can be had. `clashing` could join them."""

    clashing: int = 0
    gain: float = 0.0


class Rule(NamedTuple):
    """A cut or a branch: picking up two of these orders costs `penalty`. If `paired`, one alone is barred."""

    orders: int
    orders_2: int
    penalty: float
    paired: bool


@dataclass(slots=True)
class State:
    """What a search is asked, and how far it is.

    Routes past `ceiling` are not wanted, and none is below `floor`. `paired` has a bit for each such rule.
    `droppable` says that leaving an order out never makes a route dearer or later, and no rule pairs orders. Labels
    are then pruned by a closer bound on what is to come. A `hope` below 1 counts on only that share of the prizes in
    it, which is quicker but may miss routes. `done` is the last label extended.
    """

    kind: int = 0
    keep: int = 0
    orders: int = 0
    ceiling: float = 0.0
    floor: float = 0.0
    paired: int = 0
    droppable: bool = False
    hope: float = 0.0
    looking_back: bool = False
    slots: int = 0
    most: int = 0
    labels: int = 0
    cargo: int = 0
    ends: int = 0
    tick: int = 0
    done: int = 0
    work: int = 0


class Store(NamedTuple):
    """`rivals` is a hash table of chains of labels that may beat one another. `ends` are labels that get home."""

    labels: Sequence[Label]
    cargo: Sequence[Cargo]
    rivals: list[int]
    queues: list[int]
    ends: list[int]
    end_costs: list[float]
    spells: Sequence[int]
    """By band, how often traffic has fallen."""
    state: Sequence[State]


class Terms(NamedTuple):
    """What a search looks up. Costs are less the orders' `prizes`: half at the pickup, and half on delivery."""

    prizes: Sequence[float]
    legs: Sequence[Sequence[bool]]
    """Those that may be driven."""
    through: list[list[float]]
    """Looking back lowers this to a bound on the routes that drive each leg."""
    rules: Sequence[Rule]
    rules_of: Sequence[int]
    """By order, a bit for each rule that names it."""
    missed: Sequence[Sequence[int]]
    """By place and tick, the two words of the orders that cannot be picked up afterwards."""
    steps: Sequence[float]
    """The penalties, from the largest, at which the bound on an early delivery steps down."""
    keys: Sequence[int]
    nearest: Sequence[Sequence[int]]
    clashes: Sequence[int]
    """By order, the first word of the orders that no one ambulance can carry as well."""
    cliques: Sequence[Clique]
    tolls: list[float]
    """Room for a number by place. Between labels it is -1."""


def admit(net: Network, terms: Terms, store: Store, guide: Store, label: Label, new: Label) -> float:
    """Keep a new label unless the guide or a rival rules it out. Returns the guide's bound on its whole cost."""
    state, labels, first, bound = store.state[0], store.labels, net.bands[0].start, -inf
    tick = max(int((new.leave - first) / (net.last_departure - first) * (TICKS - 1)), 0)
    missed, bit = terms.missed[new.place], 0
    new.closed, new.closed_2 = new.closed | missed[2 * tick], label.closed_2 | missed[2 * tick + 1]
    while new.odd >> bit:
        rule = terms.rules[bit]
        if new.odd >> bit & 1 and not (rule.orders & ~new.closed or rule.orders_2 & ~new.closed_2):
            if rule.paired:
                return inf
            new.odd ^= 1 << bit
        bit += 1
    if guide.state[0].looking_back:
        bound = max(_compare(terms, guide, store, new, state.ceiling), guide.state[0].floor)
        if state.looking_back or bound > state.ceiling:
            return bound
    if state.keep != ROUTES:
        if _compare(terms, store, store, new, -SLACK) > -SLACK:
            return bound
        slot, last = _slot(store, new, new.key + 0), new
        new.rival, store.rivals[slot] = store.rivals[slot], state.labels + 1
        while last.rival:
            rival = labels[last.rival]
            lead = rival.cost - new.cost
            if (
                lead >= 0
                and rival.key == new.key
                and _handicap(terms, store, new, store, rival, lead) <= lead
            ):
                rival.to_go, last.rival = inf, rival.rival
            else:
                last = rival
    state.labels, state.cargo, tick = state.labels + 1, state.cargo + new.aboard, max(tick, state.tick)
    new.to_go, new.queued, store.queues[tick] = -inf, store.queues[tick], state.labels
    return bound


def _compare(terms: Terms, known: Store, store: Store, new: Label, enough: float) -> float:
    """By how much a known label beats a new one; or, from a guide, a bound on its whole cost. Stops at `enough`.

    Where orders are droppable, labels with one order less aboard count too.
    """
    state, best = known.state[0], -inf if known.state[0].looking_back else enough
    for without in range(1 + new.aboard * state.droppable):
        key, cost = new.key + 0, new.cost
        if without:
            number = store.cargo[new.cargo + without - 1].order
            key, cost = key ^ terms.keys[number], cost - terms.prizes[number] / 2
        other = known.rivals[_slot(known, new, key)]
        while other:
            rival = known.labels[other]
            value = cost + (max(rival.to_go, state.floor - rival.cost) if state.looking_back else -rival.cost)
            if value > best and rival.leave <= new.leave + SLACK and rival.key == key:
                best = max(best, value - _handicap(terms, known, rival, store, new, value - best))
                if best > enough:
                    return best
            other = rival.rival
    return best


def _slot(store: Store, label: Label, key: int) -> int:
    state = store.state[0]
    picked = 31 * (label.picked % 1000003) + label.picked_2 % 999983 if state.keep == SETS else 0
    return (key + picked + 7919 * label.place + 104729 * store.spells[label.band]) % state.slots


def penalty(terms: Terms, rules: int) -> float:
    total, bit = 0.0, 0
    while rules >> bit:
        total += terms.rules[bit].penalty if rules >> bit & 1 else 0.0
        bit += 1
    return total


def _handicap(terms: Terms, store: Store, label: Label, others: Store, other: Label, most: float) -> float:
    """The most that going on as the other label does can cost this one extra. Past `most`, infinity will do."""
    state, lost, extra, number = store.state[0], label.closed & ~other.closed, 0.0, 0
    if label.leave > other.leave + SLACK or label.closed_2 & ~other.closed_2:
        return inf
    if lost and not state.droppable:
        return inf
    if label.place != other.place or store.spells[label.band] != store.spells[other.band]:
        return inf
    if state.keep == SETS and (label.picked != other.picked or label.picked_2 != other.picked_2):
        return inf
    if (label.odd ^ other.odd) & state.paired or label.aboard + (label.key != other.key) != other.aboard:
        return inf
    while lost:
        while not lost & 15:
            lost, number = lost >> 4, number + 4
        extra += max(terms.prizes[number], 0.0) * (lost & 1)
        lost, number = lost >> 1, number + 1
        if extra > most:
            return inf
    at = other.cargo + 0
    for slot in range(label.cargo, label.cargo + label.aboard):
        mine = store.cargo[slot]
        at += at - other.cargo + 1 < other.aboard and others.cargo[at].order < mine.order
        theirs, at = others.cargo[at], at + 1
        if (
            mine.order != theirs.order
            or mine.left < theirs.left - SLACK
            or mine.deadline < theirs.deadline - SLACK
        ):
            return inf
    return extra + penalty(terms, label.odd & ~other.odd)
