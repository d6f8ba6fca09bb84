"""Labels, which are partial routes: how they are stored, and when one dominates another."""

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
    """A partial route that leaves `place` at `leave`, in `band`. Label 0 stands for none.

    `closed` orders are picked up already, or now never can be. `odd` has a bit for each rule of whose orders it has
    picked up an odd number. It has so many orders `aboard`, whose records start at `cargo` and whose hash is `key`.
    `to_go` bounds the cost still to come, and is infinite once the label is dominated.

    The kernels add 0 to a `Short` to widen it, so that a function is compiled for one type only.
    """

    leave: float = 0.0
    cost: float = 0.0
    closed: int = 0
    closed_2: int = 0
    odd: int = 0
    key: Short = 0
    next_in_bucket: Short = 0
    place: Short = 0
    band: Short = 0
    aboard: Short = 0
    cargo: Short = 0
    parent: Short = 0
    next_in_queue: Short = 0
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
    """Orders that all conflict, so that only the best `gain` among them can be had. `candidates` could join them."""

    candidates: int = 0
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
    are then pruned by a closer bound on what is to come. A `dual_share` below 1 counts on only that share of the
    duals in it, which is quicker but may miss routes. `done` is the last label extended, and the `backward` pass
    starts there.
    """

    kind: int = 0
    keep: int = 0
    orders: int = 0
    ceiling: float = 0.0
    floor: float = 0.0
    paired: int = 0
    droppable: bool = False
    dual_share: float = 0.0
    backward: bool = False
    slots: int = 0
    most_labels: int = 0
    labels: int = 0
    cargo: int = 0
    ends: int = 0
    tick: int = 0
    done: int = 0
    work: int = 0


class Store(NamedTuple):
    """`buckets` is a hash table of chains of labels that may dominate one another. `ends` are labels that get home."""

    labels: Sequence[Label]
    cargo: Sequence[Cargo]
    buckets: list[int]
    queues: list[int]
    ends: list[int]
    end_costs: list[float]
    periods: Sequence[int]
    """By band, its traffic period: how often traffic has fallen before it."""
    state: Sequence[State]


class Terms(NamedTuple):
    """What a search looks up. Costs are less the orders' `duals`: half at the pickup, and half on delivery."""

    duals: Sequence[float]
    legs: Sequence[Sequence[bool]]
    """Those that may be driven."""
    through: list[list[float]]
    """The backward pass lowers this to a bound on the routes that drive each leg."""
    rules: Sequence[Rule]
    rules_of: Sequence[int]
    """By order, a bit for each rule that names it."""
    missed: Sequence[Sequence[int]]
    """By place and tick, the two words of the orders that cannot be picked up afterwards."""
    steps: Sequence[float]
    """The penalties, from the largest, at which the bound on an early delivery steps down."""
    keys: Sequence[int]
    """By order, a random number for hashing."""
    nearest: Sequence[Sequence[int]]
    """By place, the others from the nearest."""
    conflicts: Sequence[int]
    """By order, the first word of the orders that no one ambulance can carry as well."""
    cliques: Sequence[Clique]
    stop_costs: list[float]
    """By place, the least cost of a stop there after the label in hand. It is -1 where that has nothing to do."""


def admit(net: Network, terms: Terms, store: Store, guide: Store, parent: Label, new: Label) -> float:
    """Keep a new label unless it is dominated or too dear. Returns the guide's bound on its whole cost."""
    state, first = store.state[0], net.bands[0].start
    tick = max(int((new.leave - first) / (net.last_departure - first) * (TICKS - 1)), 0)
    missed = terms.missed[new.place]
    new.closed |= missed[2 * tick]
    new.closed_2 = parent.closed_2 | missed[2 * tick + 1]
    if new.odd and not _settle_rules(terms, new):
        return inf
    bound = -inf
    if guide.state[0].backward:
        bound = max(_compare(terms, guide, store, new, state.ceiling), guide.state[0].floor)
        if state.backward or bound > state.ceiling:
            return bound
    if state.keep != ROUTES:
        if _compare(terms, store, store, new, -SLACK) > -SLACK:
            return bound
        _add_to_bucket(terms, store, new)
    state.labels += 1
    state.cargo += new.aboard
    new.to_go = -inf
    tick = max(tick, state.tick)
    new.next_in_queue = store.queues[tick]
    store.queues[tick] = state.labels
    return bound


def _settle_rules(terms: Terms, new: Label) -> bool:
    """Forget the rules whose orders are all closed. False if that leaves one of a pair without the other."""
    bit = 0
    while new.odd >> bit:
        rule = terms.rules[bit]
        if new.odd >> bit & 1 and not (rule.orders & ~new.closed or rule.orders_2 & ~new.closed_2):
            if rule.paired:
                return False
            new.odd ^= 1 << bit
        bit += 1
    return True


def _add_to_bucket(terms: Terms, store: Store, new: Label) -> None:
    """Put the new label first in its chain, and take out those that it dominates."""
    slot = _slot(store, new, new.key + 0)
    new.next_in_bucket = store.buckets[slot]
    store.buckets[slot] = store.state[0].labels + 1
    last = new
    while last.next_in_bucket:
        old = store.labels[last.next_in_bucket]
        saving = old.cost - new.cost
        if (
            saving >= 0
            and old.key == new.key
            and _extra_cost(terms, store, new, store, old, saving) <= saving
        ):
            old.to_go = inf
            last.next_in_bucket = old.next_in_bucket
        else:
            last = old


def _compare(terms: Terms, known: Store, store: Store, new: Label, enough: float) -> float:
    """By how much a known label dominates a new one; or, from a guide, a bound on its whole cost. Stops at `enough`.

    Where orders are droppable, labels with one order less aboard count too.
    """
    state = known.state[0]
    best = -inf if state.backward else enough
    may_drop = new.aboard if state.droppable else 0
    for without in range(1 + may_drop):
        key, cost = new.key + 0, new.cost
        if without:
            number = store.cargo[new.cargo + without - 1].order
            key ^= terms.keys[number]
            cost -= terms.duals[number] / 2
        at = known.buckets[_slot(known, new, key)]
        while at:
            old = known.labels[at]
            value = cost + max(old.to_go, state.floor - old.cost) if state.backward else cost - old.cost
            if value > best and old.leave <= new.leave + SLACK and old.key == key:
                best = max(best, value - _extra_cost(terms, known, old, store, new, value - best))
                if best > enough:
                    return best
            at = old.next_in_bucket
    return best


def _slot(store: Store, label: Label, key: int) -> int:
    state = store.state[0]
    if state.keep == SETS:
        key += 31 * (label.picked % 1000003) + label.picked_2 % 999983
    return (key + 7919 * label.place + 104729 * store.periods[label.band]) % state.slots


def penalty(terms: Terms, rules: int) -> float:
    """Of the rules whose bits are set."""
    total, bit = 0.0, 0
    while rules >> bit:
        if rules >> bit & 1:
            total += terms.rules[bit].penalty
        bit += 1
    return total


def _extra_cost(terms: Terms, store: Store, label: Label, others: Store, other: Label, most: float) -> float:
    """The most that going on as the other label does can cost this one extra. Past `most`, infinity will do."""
    state = store.state[0]
    lost = label.closed & ~other.closed  # the orders that only the other can still pick up
    if label.leave > other.leave + SLACK or label.closed_2 & ~other.closed_2:
        return inf
    if lost and not state.droppable:
        return inf
    if label.place != other.place or store.periods[label.band] != store.periods[other.band]:
        return inf
    if state.keep == SETS and (label.picked != other.picked or label.picked_2 != other.picked_2):
        return inf
    # With another key, the other label has one more order aboard, which this one has dropped.
    dropped = 0 if label.key == other.key else 1
    if (label.odd ^ other.odd) & state.paired or label.aboard + dropped != other.aboard:
        return inf

    lost_duals, number = 0.0, 0
    while lost:
        while not lost & 15:
            lost >>= 4
            number += 4
        lost_duals += max(terms.duals[number], 0.0) * (lost & 1)  # quicker than a branch
        if lost_duals > most:
            return inf
        lost >>= 1
        number += 1

    # Both lists of cargo are sorted by order. No limit of this label may be tighter than the other's.
    at, last = other.cargo + 0, other.cargo + other.aboard - 1
    for slot in range(label.cargo, label.cargo + label.aboard):
        mine = store.cargo[slot]
        if at < last and others.cargo[at].order < mine.order:
            at += 1
        theirs = others.cargo[at]
        at += 1
        if (
            mine.order != theirs.order
            or mine.left < theirs.left - SLACK
            or mine.deadline < theirs.deadline - SLACK
        ):
            return inf
    return lost_duals + penalty(terms, label.odd & ~other.odd)
