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
_LISTING_SHARES = (1 / 64, 1 / 8, 1)  # of the way from the least bound to the ceiling
_SLOTS = 2**19 - 1

Rule = tuple[Sequence[int], float, bool]
"""The orders, penalty and pairing of one of the kernel's rules."""


@dataclass
class Found:
    """The routes within the ceiling, cheapest first. `cost` is each one's lower bound less its duals."""

    cost: Floats
    ends: Ints
    store: kernel.Store
    network: Network
    terms: kernel.Terms
    runtime: Runtime

    def columns(self, count: int | None = None) -> Columns:
        """Of the first routes, the cheapest for each set of orders."""
        labels, state = self.store.labels, self.store.state[0]
        ends = self.ends[:count]
        words = np.c_[_pick(labels, ends, "picked"), _pick(labels, ends, "picked_2")].astype("<i8")
        _, first_of_each_set = np.unique(words.view("V16"), return_index=True)
        rows = np.sort(first_of_each_set)
        bits = np.unpackbits(words[rows].view(np.uint8), axis=1, bitorder="little").view(bool)
        orders = np.c_[bits[:, :WORD], bits[:, 64:]][:, : state.orders]
        return Columns(np.full(len(rows), state.kind), orders, self.cost[rows])

    def places(self, at: int) -> tuple[int, ...]:
        label, places = self.store.labels[int(self.ends[at])], []
        while label.parent:
            places.append(int(label.place))
            label = self.store.labels[label.parent]
        return tuple(places[::-1])

    def as_guide(self, ceiling: float, effort: Effort) -> "Found":
        """Run the backward pass. Its completion bounds prune searches with the same duals, up to this ceiling."""
        store, state = self.store, self.store.state[0]
        state.floor = self.cost.min(initial=state.ceiling)
        state.ceiling = ceiling
        state.backward = True
        state.tick = 0
        while state.tick < TICKS:
            before = state.work
            self.runtime.call(grow, self.network, self.terms, store, store, before + _SLICE)
            effort.spend(state.work - before)
        return self


class Labelling:
    """See the kernels for `steps`. A `wide` day is droppable, and pays for closer bounds on what is to come."""

    def __init__(self, day: Day, steps: Sequence[float], effort: Effort, wide: bool = False) -> None:
        orders = day.columns
        most_pickups = np.bincount(orders.origin).max()
        most_handled = np.bincount(np.r_[orders.origin, orders.destination]).max()
        if len(day.orders) > MOST_ORDERS or most_pickups > _MOST_PICKUPS or most_handled > WORD:
            raise TooLarge
        self.day, self._steps, self._effort, self._wide = day, steps, effort, wide
        self._packed: dict[Runtime, tuple[Network, kernel.Terms]] = {}

    def run(
        self,
        kind: int,
        keep: int,
        ceiling: float,
        duals: Floats,
        *,
        rules: Sequence[Rule] = (),
        dual_share: float = 1.0,
        legs: NDArray[np.bool_] | None = None,
        guide: Found | None = None,
    ) -> Found:
        """The routes whose bound is at most `ceiling`. `kernel.State` and `kernel.Terms` explain the arguments.

        A search that starts interpreted starts again once the kernels are compiled. Its work counts only once.
        """
        effort, charged = self._effort, 0
        while True:
            runtime = guide.runtime if guide else effort.runtime
            network, terms = self._terms(runtime, duals, rules, legs)
            store = self._new_store(runtime, network, kind)
            state = store.state[0]
            state.keep, state.ceiling, state.dual_share = keep, ceiling, dual_share
            state.droppable = self._wide and keep == BEST
            state.paired = sum(1 << bit for bit, (_, _, paired) in enumerate(rules) if paired)
            state.most_labels = _MOST_LABELS - (guide.store.state[0].labels if guide else 0)
            guide_store = guide.store if guide else store
            while state.tick < TICKS and (guide or runtime is effort.runtime):
                runtime.call(grow, network, terms, store, guide_store, state.work + _SLICE)
                effort.spend(max(state.work - charged, 0))
                charged = max(state.work, charged)
                if max(state.labels, state.cargo // CARGO_PER_LABEL) >= state.most_labels:
                    raise TooLarge
            if state.tick == TICKS:
                rows = np.arange(state.ends)
                ends, cost = _pick(store.ends, rows).astype(np.int64), _pick(store.end_costs, rows)
                by_cost = np.argsort(cost, kind="stable")
                return Found(cost[by_cost], ends[by_cost], store, network, terms, runtime)

    def routes(self, kind: int, ceiling: float) -> Iterator[tuple[float, tuple[int, ...]]]:
        """The bound and places of every route within the ceiling that carries all the orders, cheapest first.

        They are listed up to a cost that grows as they are asked for, so some come twice.
        """
        # With a dual above the ceiling for each order, only a route with them all is within it.
        duals = np.full(len(self.day.orders), ceiling + 1)
        total = duals.sum()
        found = self.run(kind, SETS, ceiling - total, duals)
        if not len(found.cost):
            return
        least = found.cost[0] + total
        yield least, found.places(0)
        yield least, found.places(0)  # so that the caller can stop here, if that route costs no more
        guide = found.as_guide(ceiling - total, self._effort)
        for share in _LISTING_SHARES:
            top = least + share * (ceiling - least)
            found = self.run(kind, ROUTES, top - total, duals, guide=guide)
            yield from ((bound, found.places(at)) for at, bound in enumerate(found.cost + total))
            yield top, guide.places(0)

    def _terms(
        self, runtime: Runtime, duals: Floats, rules: Sequence[Rule], legs: NDArray[np.bool_] | None
    ) -> tuple[Network, kernel.Terms]:
        """What one search looks up."""
        if runtime not in self._packed:
            self._packed[runtime] = runtime.network(self.day), self._terms_of_the_day(runtime)
        network, terms = self._packed[runtime]
        allowed = ~np.eye(len(self.day.hours), dtype=bool)
        allowed[:, 0] = False  # the way home is no stop
        if legs is not None:
            allowed &= legs
        rules_of = np.zeros(len(duals), np.int64)
        for bit, (orders, _, _) in enumerate(rules):
            rules_of[list(orders)] |= 1 << bit
        records = [kernel.Rule(*_words(orders), cost, paired) for orders, cost, paired in rules]
        return network, terms._replace(
            duals=runtime.array(np.append(duals, 0), float),
            legs=runtime.array(allowed, bool),
            through=runtime.array(np.full(allowed.shape, math.inf), float),
            rules=runtime.array(records, kernel.Rule),
            rules_of=runtime.array(rules_of, int),
        )

    def _terms_of_the_day(self, runtime: Runtime) -> kernel.Terms:
        """Those that differ between searches are left empty."""
        day = self.day
        apart = np.minimum(day.hours, np.transpose(day.hours))
        np.fill_diagonal(apart, math.inf)
        return kernel.Terms(
            duals=(),
            legs=(),
            through=[],
            rules=(),
            rules_of=(),
            missed=runtime.array(self._missed, int),
            steps=runtime.array(self._steps, float),
            keys=runtime.array(random_keys(len(day.orders) + 1), int),
            nearest=runtime.array(apart.argsort(kind="stable")[:, :-1], int),
            conflicts=runtime.array(self._conflicts, int),
            cliques=runtime.zeros(kernel.Clique, len(day.orders) + 1),
            stop_costs=runtime.array([-1] * len(day.hours), float),
        )

    @cached_property
    def _conflicts(self) -> list[int]:
        """By order, those that cannot share its ambulance. Only on a droppable day does a pair alone show that."""
        day = self.day
        conflicts = [0] * len(day.orders)
        if not self._wide:
            return conflicts
        loosest = Kind._make(map(max, zip(*day.kinds, strict=True)))._replace(start=0, free=-math.inf)
        nearest_start = np.min([day.hours[kind.start] for kind in day.kinds], axis=0).tolist()
        timer = Timer(
            replace(day, hours=[nearest_start, *day.hours[1:]], kinds=[loosest]), self._effort.runtime
        )
        for one, other in combinations(range(min(len(conflicts), WORD)), 2):
            routes = _routes_of_pair(day, (one, other))
            if not any(timer.cheapest(0, route, math.inf, self._effort) for route in routes):
                conflicts[one] |= 1 << other
                conflicts[other] |= 1 << one
        return conflicts

    @cached_property
    def _missed(self) -> Ints:
        """By place and tick, the two words of the orders that cannot be picked up after leaving there and then."""
        day, orders = self.day, self.day.columns
        places = np.arange(len(day.hours))[:, None]
        times = np.linspace(day.edges[0], day.last_departure, TICKS) - BAND_MARGIN
        first_tick = np.searchsorted(times, orders.pickup_by - day.shortest[:, orders.origin], "right")
        first_tick[(orders.origin == places) | (orders.destination == places)] = (
            0  # no place is visited twice
        )
        table = np.zeros((len(places), TICKS + 1, 2), np.int64)
        word, bit = np.divmod(range(len(day.orders)), WORD)
        np.bitwise_or.at(table, (places, first_tick, word), 1 << bit)
        return np.bitwise_or.accumulate(table, axis=1).reshape(len(places), -1)

    def _new_store(self, runtime: Runtime, network: Network, kind: int) -> kernel.Store:
        """With one label that sets out in each traffic period."""
        day = self.day
        starts_period = [at == 0 or factor < day.factors[at - 1] for at, factor in enumerate(day.factors)]
        spare = (
            2 * len(day.factors) + len(self._steps) + 2
        )  # one stop's labels are made before the room is checked
        size = _MOST_LABELS + spare
        store = kernel.Store(
            labels=runtime.zeros(kernel.Label, size),
            cargo=runtime.zeros(kernel.Cargo, CARGO_PER_LABEL * size + spare * len(day.orders)),
            buckets=runtime.zeros(int, _SLOTS),
            queues=runtime.zeros(int, TICKS),
            ends=runtime.zeros(int, size),
            end_costs=runtime.zeros(float, size),
            periods=runtime.array(np.cumsum(starts_period), int),
            state=runtime.zeros(kernel.State, 1),
        )
        state = store.state[0]
        state.kind, state.orders, state.slots = kind, len(day.orders), _SLOTS
        for leave in day.departures(kind):
            self._add_first_label(store, network, kind, leave)
        return store

    def _add_first_label(self, store: kernel.Store, network: Network, kind: int, leave: float) -> None:
        day, ambulance, state = self.day, self.day.kinds[kind], store.state[0]
        state.labels += 1
        label = store.labels[state.labels]
        band = day.band(leave)
        label.place, label.leave, label.band = ambulance.start, leave, band
        label.cost, label.to_go = ambulance.fixed, -math.inf
        label.closed, label.closed_2 = _words(np.flatnonzero(np.isinf(day.lone_costs[kind])))
        label.next_in_queue = store.queues[0]
        store.queues[0] = state.labels
        home_by = min(ambulance.back_by, day.last_return)
        if ambulance.shift < home_by - day.edges[0] - SLACK:
            # A shift that can bind rides along as one more order, which is delivered at the depot.
            shift = store.cargo[state.cargo]
            shift.order = len(day.orders)
            shift.left = ambulance.shift
            shift.deadline = min(network.bands[band].fall + ambulance.shift, home_by)
            label.cargo, label.aboard = state.cargo, 1
            state.cargo += 1


def _routes_of_pair(day: Day, pair: tuple[int, int]) -> Iterator[Route]:
    rides = [(day.orders[number].origin, day.orders[number].destination) for number in pair]
    for path in permutations({*rides[0], *rides[1]}):
        if all(path.index(origin) < path.index(destination) for origin, destination in rides):
            yield Route(path, pair)


def _words(orders: Iterable[int]) -> tuple[int, int]:
    """A set of orders as the kernels hold it."""
    high, low = divmod(sum(1 << int(number) for number in orders), 1 << WORD)
    return low, high


def _pick(table: Sequence[object], rows: Ints, field: str = "") -> NDArray:
    """Rows of a runtime's table, or one field of them."""
    if isinstance(table, np.ndarray):
        return (table[field] if field else table)[rows]
    return np.array([getattr(table[at], field) if field else table[at] for at in rows.tolist()])
