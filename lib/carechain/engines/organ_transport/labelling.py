"""Lower bounds on the routes of one kind of ambulance: sets up the labelling kernel, and reads its routes back."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from carechain.engines.organ_transport.day import Day, Kind, Route
from carechain.engines.organ_transport.kernels import labels as kernel
from carechain.engines.organ_transport.kernels.labelling import grow
from carechain.engines.organ_transport.kernels.labels import BEST, CARGO_PER_LABEL, ROUTES, SETS, TICKS, WORD
from carechain.engines.organ_transport.kernels.network import Network
from carechain.engines.organ_transport.master import Columns, Floats, Ints
from carechain.engines.organ_transport.progress import Effort, TooLarge
from carechain.engines.organ_transport.runtime import Runtime, random_keys
from carechain.engines.organ_transport.timing import Timer
from carechain.organ_transport.case import BAND_MARGIN, SLACK

MOST_ORDERS = 2 * WORD
_MOST_LABELS = 2_500_000  # of a search and its guide: with their cargo, at most 600 MB
_MOST_PICKUPS = 16  # at one hospital: each choice among them is a label
_SLICE = 10_000  # work between two looks at the clock
_REACHES = (1 / 64, 1 / 8, 1)
_SLOTS = 2**19 - 1

Rule = tuple[Sequence[int], float, bool]
"""The orders, penalty and pairing of one of the kernel's rules."""


@dataclass
class Found:
    """The routes within the ceiling, cheapest first. `cost` is each one's lower bound less its prizes."""

    cost: Floats
    ends: Ints
    store: kernel.Store
    network: Network
    terms: kernel.Terms
    runtime: Runtime

    def columns(self, count: int | None = None) -> Columns:
        """Of the first routes, the cheapest for each set of orders."""
        labels, state, ends = self.store.labels, self.store.state[0], self.ends[:count]
        words = np.c_[_pick(labels, ends, "picked"), _pick(labels, ends, "picked_2")].astype("<i8")
        rows = np.sort(np.unique(words.view("V16"), return_index=True)[1])
        bits = np.unpackbits(words[rows].view(np.uint8), axis=1, bitorder="little").view(bool)
        orders = np.c_[bits[:, :WORD], bits[:, 64:]][:, : state.orders]
        return Columns(np.full(len(rows), state.kind), orders, self.cost[rows])

    def places(self, at: int) -> tuple[int, ...]:
        label, places = self.store.labels[int(self.ends[at])], []
        while label.place:
            places.append(int(label.place))
            label = self.store.labels[label.parent]
        return tuple(places[::-1])

    def as_guide(self, ceiling: float, effort: Effort) -> "Found":
        """Look back, so as to guide searches with the same prizes up to this ceiling."""
        store, state = self.store, self.store.state[0]
        state.floor, state.ceiling = self.cost.min(initial=state.ceiling), ceiling
        state.looking_back, state.tick = True, 0
        while state.tick < TICKS:
            before = state.work
            self.runtime.call(grow, self.network, self.terms, store, store, before + _SLICE)
            effort.spend(state.work - before)
        return self


class Labelling:
    """See the kernels for `steps`. A `wide` day is droppable, and pays for closer bounds on what is to come."""

    def __init__(self, day: Day, steps: Sequence[float], effort: Effort, wide: bool = False) -> None:
        orders = day.columns
        pickups, stops = np.bincount(orders.origin), np.bincount(np.r_[orders.origin, orders.destination])
        if len(day.orders) > MOST_ORDERS or pickups.max() > _MOST_PICKUPS or stops.max() > WORD:
            raise TooLarge
        self.day, self._steps, self._effort, self._wide = day, steps, effort, wide
        self._packed: dict[Runtime, tuple[Network, kernel.Terms]] = {}

    def run(
        self,
        kind: int,
        keep: int,
        ceiling: float,
        prizes: Floats,
        *,
        rules: Sequence[Rule] = (),
        hope: float = 1.0,
        legs: NDArray[np.bool_] | None = None,
        guide: Found | None = None,
    ) -> Found:
        """The routes whose bound is at most `ceiling`. One that starts interpreted starts again once it is compiled."""
        effort, charged, rules_of = self._effort, 0, np.zeros(len(prizes), np.int64)
        closed = _words(np.flatnonzero(np.isinf(self.day.lone_costs[kind])))
        size = len(self.day.hours)
        legs = (np.arange(size) > 0) & ~np.eye(size, dtype=bool) & (True if legs is None else legs)
        for bit, (orders, _, _) in enumerate(rules):
            rules_of[list(orders)] |= 1 << bit
        while True:
            runtime = guide.runtime if guide else effort.runtime
            network, terms = self._for(runtime)
            terms = terms._replace(
                prizes=runtime.array(np.append(prizes, 0), float),
                legs=runtime.array(legs, bool),
                through=runtime.array(np.full(legs.shape, math.inf), float),
                rules=runtime.array(
                    [kernel.Rule(*_words(orders), cost, paired) for orders, cost, paired in rules],
                    kernel.Rule,
                ),
                rules_of=runtime.array(rules_of, int),
            )
            store = self._store(runtime, network, kind, closed)
            state = store.state[0]
            state.most = _MOST_LABELS - (guide.store.state[0].labels if guide else 0)
            state.keep, state.ceiling, state.hope = keep, ceiling, hope
            state.droppable = self._wide and keep == BEST
            state.paired = sum(paired << bit for bit, (_, _, paired) in enumerate(rules))
            while state.tick < TICKS and (guide or runtime is effort.runtime):
                runtime.call(
                    grow, network, terms, store, guide.store if guide else store, state.work + _SLICE
                )
                effort.spend(max(state.work - charged, 0))
                charged = max(state.work, charged)
                if max(state.labels, state.cargo // CARGO_PER_LABEL) >= state.most:
                    raise TooLarge
            if state.tick == TICKS:
                ends, cost = (
                    _pick(values, np.arange(state.ends)) for values in (store.ends, store.end_costs)
                )
                order = np.argsort(cost, kind="stable")
                return Found(cost[order], ends[order].astype(np.int64), store, network, terms, runtime)

    def routes(self, kind: int, ceiling: float) -> Iterator[tuple[float, tuple[int, ...]]]:
        """The bound and places of every route within the ceiling that carries all the orders, cheapest first.

        They are listed within a reach of the least bound that grows as they are asked for, so some come twice.
        """
        # With a prize above the ceiling for each order, only a route with them all is within it.
        prizes = np.full(len(self.day.orders), ceiling + 1)
        found = self.run(kind, SETS, ceiling - prizes.sum(), prizes)
        if not len(found.cost):
            return
        least = found.cost[0] + prizes.sum()
        yield least, found.places(0)
        yield least, found.places(0)  # so that the caller can stop here, if that route costs no more
        guide = found.as_guide(ceiling - prizes.sum(), self._effort)
        for share in _REACHES:
            top = least + share * (ceiling - least)
            found = self.run(kind, ROUTES, top - prizes.sum(), prizes, guide=guide)
            yield from ((bound, found.places(at)) for at, bound in enumerate(found.cost + prizes.sum()))
            yield top, guide.places(0)

    def _for(self, runtime: Runtime) -> tuple[Network, kernel.Terms]:
        if runtime not in self._packed:
            day, array = self.day, runtime.array
            apart = np.minimum(day.hours, np.transpose(day.hours)) + np.diag([math.inf] * len(day.hours))
            self._packed[runtime] = runtime.network(day), kernel.Terms(
                (), (), [], (), (), array(self._missed, int), array(self._steps, float),
                array(random_keys(len(day.orders) + 1), int), array(apart.argsort(kind="stable")[:, :-1], int),
                array(self._clashes, int), runtime.zeros(kernel.Clique, len(day.orders) + 1),
                array([-1] * len(day.hours), float),
            )  # fmt: skip
        return self._packed[runtime]

    @cached_property
    def _clashes(self) -> list[int]:
        """Only on a droppable day does a pair that fails alone fail in every tour."""
        day, clashes = self.day, [0] * len(self.day.orders)
        if not self._wide:
            return clashes
        kinds = np.array([kind[:-1] for kind in day.kinds]).max(axis=0)
        timer = Timer(replace(day, kinds=[Kind._make([*kinds.tolist(), ()])]), self._effort.runtime)
        for pair in combinations(range(min(len(clashes), WORD)), 2):
            rides = [(day.orders[number].origin, day.orders[number].destination) for number in pair]
            paths = permutations({*rides[0], *rides[1]})
            routes = (
                Route(p, pair) for p in paths if all(p.index(start) < p.index(end) for start, end in rides)
            )
            if not any(timer.cheapest(0, route, math.inf, self._effort) for route in routes):
                clashes[pair[0]] |= 1 << pair[1]
                clashes[pair[1]] |= 1 << pair[0]
        return clashes

    @cached_property
    def _missed(self) -> Ints:
        day, orders, places = self.day, self.day.columns, np.arange(len(self.day.hours))[:, None]
        times = np.linspace(day.edges[0], day.last_departure, TICKS) - BAND_MARGIN
        first = np.searchsorted(times, orders.pickup_by - day.shortest[:, orders.origin], "right")
        first[(orders.origin == places) | (orders.destination == places)] = 0
        table = np.zeros((len(places), TICKS + 1, 2), np.int64)
        (word, bit) = np.divmod(range(len(day.orders)), WORD)
        np.bitwise_or.at(table, (places, first, word), 1 << bit)
        return np.bitwise_or.accumulate(table, axis=1).reshape(len(places), -1)

    def _store(self, runtime: Runtime, network: Network, kind: int, closed: tuple[int, int]) -> kernel.Store:
        """With one label at the depot for each spell of traffic."""
        day, ambulance, zeros = self.day, self.day.kinds[kind], runtime.zeros
        falls = [at == 0 or factor < day.factors[at - 1] for at, factor in enumerate(day.factors)]
        spare = 2 * len(falls) + len(self._steps) + 2  # one stop's labels are made before the room is checked
        size = _MOST_LABELS + spare
        store = kernel.Store(
            zeros(kernel.Label, size), zeros(kernel.Cargo, CARGO_PER_LABEL * size + spare * len(day.orders)),
            zeros(int, _SLOTS), zeros(int, TICKS), zeros(int, size), zeros(float, size),
            runtime.array(np.cumsum(falls), int), zeros(kernel.State, 1),
        )  # fmt: skip
        state, home_by = store.state[0], min(ambulance.back_by, day.last_return)
        state.kind, state.orders, state.slots = kind, len(day.orders), _SLOTS
        for at in np.flatnonzero(falls).tolist():
            state.labels += 1
            band, label, cargo = network.bands[at], store.labels[state.labels], store.cargo[state.cargo]
            label.leave, label.band, label.cost, label.to_go = band.start, at, ambulance.fixed, -math.inf
            label.closed, label.closed_2 = closed
            label.queued, store.queues[0] = store.queues[0], state.labels
            if ambulance.shift < home_by - day.edges[0] - SLACK:
                cargo.order, cargo.left = len(day.orders), ambulance.shift
                cargo.deadline = min(band.fall + ambulance.shift, home_by)
                label.cargo, label.aboard, state.cargo = state.cargo, 1, state.cargo + 1
        return store


def _words(orders: Iterable[int]) -> tuple[int, int]:
    high, low = divmod(sum(1 << int(number) for number in orders), 1 << WORD)
    return low, high


def _pick(table: Sequence[object], rows: Ints, field: str = "") -> NDArray:
    """Rows of a runtime's table, or one field of them."""
    if isinstance(table, np.ndarray):
        return (table[field] if field else table)[rows]
    return np.array([getattr(table[at], field) if field else table[at] for at in rows.tolist()])
