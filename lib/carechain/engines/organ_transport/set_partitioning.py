"""Shares the orders among the ambulances by branch and cut, given a lower bound for each set that one could carry.

It branches first on the number of ambulances of each kind, since the relaxation likes to pay for part of one,
and then on whether two orders ride together. A set's true cost is asked for only when the relaxation chooses it.
"""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from carechain.engines.organ_transport.day import Day, Tour
from carechain.engines.organ_transport.master import WHOLE, Columns, Fleet, Master, Pair, Prices
from carechain.engines.organ_transport.progress import Effort, Progress

NEGLIGIBLE = 1e-6
"""A reduced cost within the linear program's own tolerance."""
_COLUMNS_PER_ROUND, _CUTS_PER_ROUND = 100, 15
_MOST_CUTS, _MOST_CUT_ROUNDS = 50, 12  # in force at once, and at the root: labels multiply with the cuts
_CUT_GAIN = 0.01  # of the gap: a round of cuts that gains less is the last
_COLUMNS_PER_WORK = 5


class Prover(Protocol):
    """What a tree needs of the proof that it is part of."""

    day: Day
    progress: Progress
    effort: Effort

    def cheapest(self, kind: int, orders: tuple[int, ...], cutoff: float) -> Tour | None: ...


@dataclass(frozen=True, order=True)
class Node:
    """No plan within these branches costs less than `bound`. `prices` prove it."""

    bound: float
    number: int
    fleet: Fleet = field(compare=False)
    pairs: tuple[Pair, ...] = field(default=(), compare=False)
    cut_rounds: int = field(default=_MOST_CUT_ROUNDS, compare=False)
    before_cuts: float = field(default=-math.inf, compare=False)
    prices: Prices | None = field(default=None, compare=False)


class Tree(ABC):
    """Best bound first. It looks only for plans that cost less than `ceiling`."""

    def __init__(self, proof: Prover, ceiling: float = math.inf) -> None:
        self._proof, self._progress, self._ceiling = proof, proof.progress, ceiling
        self._master = Master(proof.day, 2 * self._target + 1, proof.effort)
        self._tours: dict[int, Tour] = {}
        self._queue: list[Node] = []

    @property
    def _target(self) -> float:
        return min(self._progress.target, self._ceiling)

    @abstractmethod
    def _relax(self, node: Node) -> Iterator[Node]:
        """Solve the relaxation, or stop once it passes the target. Yields the node as its bound rises."""

    @abstractmethod
    def _whole(self, node: Node) -> Generator[float, None, list[Node]]:
        """Deal with a relaxation that chooses whole sets. Yields rising bounds, and returns what is left to do."""

    def bounds(self, fleet: Fleet, bound: float = 0.0) -> Iterator[float]:
        """Offers `progress` better plans until there is none, and yields a rising bound on those left."""
        queue, numbers = self._queue, itertools.count(-1, -1)
        queue.append(Node(bound, 0, fleet))
        while queue and queue[0].bound < self._target:
            start = heapq.heappop(queue)
            others = queue[0].bound if queue else math.inf
            self._master.restrict(start.pairs)
            for node in self._relax(start):
                yield min(node.bound, others, self._target)
            if node.bound < self._target:
                branching = self._branch(node)
                try:
                    while True:
                        yield min(next(branching), others, self._target)
                except StopIteration as done:
                    for branch in done.value:
                        heapq.heappush(queue, replace(branch, number=next(numbers)))
        yield self._target

    def _branch(self, node: Node) -> Generator[float, None, list[Node]]:
        master = self._master
        if fleets := node.fleet.split(master.used()):
            return [replace(node, fleet=fleet) for fleet in fleets]
        if (pair := master.split_pair()) is None:
            return (yield from self._whole(node))
        rising = node.bound - node.before_cuts > _CUT_GAIN * (self._target - node.bound)
        if node.cut_rounds and rising and master.add_cuts(_CUTS_PER_ROUND, _MOST_CUTS):
            return [replace(node, cut_rounds=node.cut_rounds - 1, before_cuts=node.bound)]
        return (yield from self._part(node, pair))

    def _part(self, node: Node, pair: tuple[int, int]) -> Generator[float, None, list[Node]]:
        yield node.bound
        return [
            replace(node, pairs=(*node.pairs, Pair(*pair, side)), cut_rounds=2, before_cuts=-math.inf)
            for side in (False, True)
        ]

    def _settle_chosen(self, node: Node) -> dict[int, float]:
        """Price the chosen sets exactly, until the plan is seen to be no better. Returns their higher costs."""
        kinds, orders, cost = self._master.columns
        chosen = np.flatnonzero(self._master.shares > WHOLE).tolist()
        room = self._target - node.bound
        raised = {}
        for column in sorted(chosen, key=lambda column: (column not in self._tours, cost[column])):
            if column not in self._tours and room > 0:
                cutoff = cost[column] + room + NEGLIGIBLE
                carried = tuple(np.flatnonzero(orders[column]).tolist())
                if tour := self._proof.cheapest(int(kinds[column]), carried, cutoff):
                    self._tours[column] = tour
                raised[column] = tour.cost if tour else cutoff
                room -= raised[column] - cost[column]
        if all(column in self._tours for column in chosen) and orders[chosen].any(axis=0).all():
            self._progress.offer([self._tours[column] for column in chosen])
        return raised


class Partitioner(Tree):
    """The tree over a list of all the sets that could be in a better plan. Few of them need enter the program."""

    def __init__(self, proof: Prover, columns: Columns, ceiling: float = math.inf) -> None:
        super().__init__(proof, ceiling)
        self._outside = columns

    def _relax(self, node: Node) -> Iterator[Node]:
        master = self._master
        while True:
            prices, outside = master.solve(node.fleet), self._outside
            reduced = np.where(outside.obey(node.pairs), prices.reduced(outside), math.inf)
            self._proof.effort.spend(len(reduced) // _COLUMNS_PER_WORK)
            least = reduced.min(initial=0)
            value = prices._replace(kind=prices.kind + least).value(node.fleet)
            count = min(_COLUMNS_PER_ROUND, (reduced < -NEGLIGIBLE).sum())
            entering = np.argsort(reduced, kind="stable")[:count]
            # With no other branch left, a set that is too dear for this one is of no more use.
            staying = np.ones(len(reduced), bool) if self._queue else reduced - least < self._target - value
            staying[entering] = False
            self._outside = outside.take(np.flatnonzero(staying))
            yield replace(node, bound=max(node.bound, value))
            if not len(entering):
                return
            master.add(outside.take(entering))
            if value >= self._target:
                return

    def _whole(self, node: Node) -> Generator[float, None, list[Node]]:
        yield node.bound
        raised = self._settle_chosen(node)
        for column, cost in raised.items():
            self._master.set_cost(column, cost)
        return [node] if raised else []
