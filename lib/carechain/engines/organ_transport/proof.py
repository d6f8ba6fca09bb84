"""The proof: find the sets of orders that could be in a better plan, and partition them."""

import heapq
import itertools
import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from carechain.engines.organ_transport.all_sets import AllSets
from carechain.engines.organ_transport.column_generation import ColumnGeneration, WideColumnGeneration
from carechain.engines.organ_transport.day import Day, Route, Tour, narrowed
from carechain.engines.organ_transport.hardest_orders import HardestOrders
from carechain.engines.organ_transport.kernels.timing import SAME_COST
from carechain.engines.organ_transport.labelling import Labelling
from carechain.engines.organ_transport.master import Columns, Fleet, Master
from carechain.engines.organ_transport.progress import Effort, Progress, TooLarge
from carechain.engines.organ_transport.set_partitioning import Node, Partitioner, Tree
from carechain.engines.organ_transport.timing import Timer

# Shares of the most that an order can pay. More steps bound earliness more closely, but make more labels.
_COARSE_STEPS, _FINE_STEPS = (1 / 8, 1 / 64), (1 / 2, 1 / 5, 1 / 12, 1 / 32, 1 / 128)
# Of the bound: sets are listed within this, then twice this, and so on up to the best plan.
_FIRST_REACH = 0.0005
_LISTING_WORK = 3e6  # past this, a node is quicker to branch on than to list
_RECOMBINING_WORK = 5e5
SMALL_DAY = 17
"""The most orders for which every set is listed."""
_FIRST_SUBSET, _SUBSET_STEPS = 12, (2, 6)  # orders, and the fewest and most to add at once
_GROWTH = 1.5  # of a labelling's work with each further order
_LONG_LABELLING = 12e6  # the work that each larger subset aims to stay within


class Proof:
    """Works on the day with the hard windows that any plan better than the best so far must keep."""

    def __init__(self, day: Day, progress: Progress, effort: Effort) -> None:
        budget = max(min(progress.cost, day.unaffordable) - day.least_cost, 0.0)
        self.day, self.progress, self.effort = narrowed(day, budget), progress, effort
        penalties_matter = progress.plan is None or sum(map(day.least_penalty, progress.plan)) > budget / 10
        shares = _FINE_STEPS if penalties_matter else _COARSE_STEPS
        self.steps = [budget * share for share in shares]

    def list_all_sets(self) -> None:
        """With no prices, which is quickest on a small day."""
        day = self.day
        parts = [Columns.of(day.leavings(), len(day.orders))]
        sets = AllSets(day, self.steps, self.effort)
        for kind in range(len(day.kinds)):
            others = [at != kind or len(other.members) > 1 for at, other in enumerate(day.kinds)]
            parts.append(sets.sets(kind, self.progress.target, day.least_costs(others)))
        self._follow(Partitioner(self, Columns.joined(parts)).bounds(Fleet.of(day), self.progress.bound))

    def branch_and_price(self, tours: Iterable[Tour]) -> None:
        """For narrow windows, where labelling is quick. Elsewhere it raises `TooLarge`."""
        self._follow(_Pricer(self, tours).bounds(Fleet.of(self.day), self.progress.bound))

    def add_orders_in_turn(self) -> None:
        """For wide windows. Each range of fleets is bounded by ever more of the hardest orders, and at last by all."""
        self._follow(self._bounds_by_subsets())

    def _follow(self, bounds: Iterator[float]) -> None:
        for bound in bounds:
            self.progress.raise_bound(bound)
        self.progress.close()

    def _bounds_by_subsets(self) -> Iterator[float]:
        hardest, size = HardestOrders(self.day, self.effort), len(self.day.orders)
        numbers = itertools.count(1)
        subsets: dict[int, WideColumnGeneration] = {}
        queue = [(Node(self.progress.bound, 0, Fleet.of(self.day)), min(_FIRST_SUBSET, size))]
        while queue and queue[0][0].bound < self.progress.target:
            start, count = heapq.heappop(queue)
            others = queue[0][0].bound if queue else math.inf
            if count > size:  # prices can do no more for it
                self.recombine(subsets[size].master, start.fleet)
                for bound in self.close_by_listing(start, subsets[size]):
                    yield min(bound, others)
                continue
            if count not in subsets:
                _, day, tours = hardest.subset(count)
                subsets[count] = WideColumnGeneration(day, self.steps, self, tours)
            generation = subsets[count]
            for node in generation.tighten(start):
                yield min(node.bound, others)
            if node.bound >= self.progress.target:
                continue
            if fleets := node.fleet.split(generation.master.used()):
                for fleet in fleets:
                    heapq.heappush(queue, (replace(node, number=next(numbers), fleet=fleet), count))
            elif count < size:
                affordable = math.log(_LONG_LABELLING / (generation.last_work + 1), _GROWTH)
                step = round(np.clip(affordable, *_SUBSET_STEPS))
                known = [larger for larger in subsets if larger > count]
                following = min(known, default=min(count + step, size))
                heapq.heappush(queue, (replace(node, prices=None), following))
            else:
                heapq.heappush(queue, (node, size + 1))  # listing is slow, and lower bounds come first

    def close_by_listing(
        self, node: Node, generation: ColumnGeneration, work: float = math.inf
    ) -> Iterator[float]:
        """Partition the sets whose reduced cost is small, then ever larger. Yields a rising bound on the node.

        Raises `TooLarge` if one listing takes more than `work`.
        """
        labelling, progress = Labelling(self.day, self.steps, self.effort), self.progress
        top, reach = node.bound, _FIRST_REACH * max(node.bound, progress.target / 100)
        while top < progress.target:
            top = progress.target if node.bound + 1.5 * reach > progress.target else node.bound + reach
            with self.effort.at_most(work):
                columns = generation.within(node, top, labelling)
            yield from Partitioner(self, columns, top).bounds(node.fleet, node.bound)
            reach *= 2

    def recombine(self, master: Master, fleet: Fleet) -> None:
        """Look briefly for a better plan among the sets met so far. What that proves holds for them alone."""
        with suppress(TooLarge), self.effort.at_most(_RECOMBINING_WORK):
            columns = master.columns.take(np.flatnonzero(master.columns.orders.any(axis=1)))
            for _ in Partitioner(self, columns).bounds(fleet):
                pass

    def cheapest(self, kind: int, orders: tuple[int, ...], cutoff: float) -> Tour | None:
        """The best tour for a set of orders, if below `cutoff`. Mostly it is the route with the least bound."""
        if kind >= len(self.day.kinds):
            return next((tour for tour in self.day.leavings(orders) if tour.cost < cutoff), None)
        day = narrowed(replace(self.day, orders=[self.day.orders[number] for number in orders]), cutoff)
        timer = Timer(day, self.effort.runtime)
        search = AllSets if len(self.day.orders) <= SMALL_DAY else Labelling
        routes = search(day, self.steps, self.effort).routes
        own = tuple(range(len(orders)))
        best, tried = None, set()
        for bound, places in routes(kind, cutoff):
            if bound >= cutoff * (1 - SAME_COST):
                break
            if places not in tried:
                tried.add(places)
                if tour := timer.cheapest(kind, Route(places, own), cutoff, self.effort):
                    best, cutoff = tour._replace(route=Route(places, orders)), tour.cost
        return best


class _Pricer(Tree):
    """The tree of set partitioning, with the sets that column generation finds at each node."""

    _proof: Proof

    def __init__(self, proof: Proof, tours: Iterable[Tour]) -> None:
        super().__init__(proof)
        labelling = Labelling(proof.day, proof.steps, proof.effort)
        self._listable = math.inf  # the widest gap whose sets may be few enough to list
        self._next_recombining = 0.0
        self._generation = ColumnGeneration(labelling, self._master, proof, tours)

    def _relax(self, node: Node) -> Iterator[Node]:
        for tighter in self._generation.tighten(node):
            node = tighter
            yield node
        if not self._queue and node.bound < self._target:
            if self._proof.effort.spent > self._next_recombining:
                self._proof.recombine(self._master, node.fleet)
                self._next_recombining = self._proof.effort.spent + 3 * _RECOMBINING_WORK
            self._generation.rule_out_legs(node)

    def _whole(self, node: Node) -> Generator[float, None, list[Node]]:
        self._settle_chosen(node)
        yield from self._proof.close_by_listing(node, self._generation)
        return []

    def _part(self, node: Node, pair: tuple[int, int]) -> Generator[float, None, list[Node]]:
        """A node with a narrow gap has few sets within it, and a list of them is far quicker to branch on."""
        if self._target - node.bound < self._listable:
            reached = node.bound
            try:
                for reached in self._proof.close_by_listing(node, self._generation, _LISTING_WORK):
                    yield reached
                return []
            except TooLarge:
                self._listable = max(
                    reached - node.bound, min(self._target - node.bound, _FIRST_REACH * node.bound) / 2
                )
        return (yield from super()._part(node, pair))
