"""Solves a dial-a-ride day as a flow of ambulances through its fragments.

A node is a place and a time. Ambulances enter a fragment at its latest start and leave it at its
earliest end, which no real tour can better. Chains that turn out too slow are cut off, and the flow
is solved again.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from carechain.core.options import Options
from carechain.core.program import ProgramBuilder
from carechain.core.solver import solve_program
from carechain.organ_transport.day import SLACK, Day, Route, Tour
from carechain.organ_transport.fragments import Fragment
from carechain.organ_transport.progress import OutOfTime, Progress
from carechain.organ_transport.timing import best_tour

_Node = tuple[int, float]
_Cut = tuple[list[int], int]
"""Columns, and the most of them that may be used together."""


def solve_flow(day: Day, fragments: list[Fragment], progress: Progress, options: Options) -> None:
    network = _Network(day, fragments)
    while not progress.finished:
        outcome = solve_program(network.builder.build(), options.step(gap=progress.gap))
        if outcome.status == "infeasible":
            return progress.close()
        progress.raise_bound(outcome.bound)
        if outcome.x is not None:
            tours, cuts = network.read(outcome.x, options)
            for columns, most in cuts:
                network.builder.row((1, np.array(columns)), upper=most)
            if not cuts:
                progress.offer(tours)
                if outcome.status == "optimal":
                    return progress.close()
        if outcome.status != "optimal":
            raise OutOfTime
    return None


class _Network:
    """The first columns are the fragments. `links` has those that drive empty from one place to another."""

    def __init__(self, day: Day, fragments: list[Fragment]) -> None:
        self.day, self.fragments, self.kind = day, fragments, day.kinds[0]
        self.links: dict[tuple[int, int], list[int]] = defaultdict(list)
        arcs = [
            (
                (f.route.places[0], f.latest_start),
                (f.route.places[-1], f.earliest_end),
                self.kind.rate * f.driving,
            )
            for f in fragments
        ]
        starts, ends = _times_by_place([arc[0] for arc in arcs]), _times_by_place([arc[1] for arc in arcs])
        for tail, head in self._empty_legs(ends | {0: [day.edges[0]]}, starts | {0: [self.kind.back_by]}):
            self.links[tail[0], head[0]].append(len(arcs))
            arcs.append(
                (tail, head, self.kind.rate * self._hours(tail[0], head[0]) + self.kind.fixed * (not tail[0]))
            )
        driven = len(arcs)
        for place, times in (starts | ends).items():
            arcs += [((place, sooner), (place, later), 0.0) for sooner, later in pairwise(times)]

        self.builder = builder = ProgramBuilder()
        builder.variables(
            len(arcs), cost=[arc[2] for arc in arcs], upper=1, integer=np.arange(len(arcs)) < driven
        )
        leaving, entering, carrying = defaultdict(list), defaultdict(list), defaultdict(list)
        for column, (tail, head, _) in enumerate(arcs):
            leaving[tail].append(column)
            entering[head].append(column)
        for column, fragment in enumerate(fragments):
            for number in fragment.route.orders:
                carrying[number].append(column)
        for node in leaving | entering:
            if node[0]:
                builder.row((1, leaving[node]), (-1, entering[node]), lower=0, upper=0)
        for number in range(len(day.orders)):
            builder.row((1, carrying[number]), lower=1, upper=1)
        builder.row((1, leaving[0, day.edges[0]]), lower=1, upper=len(self.kind.members))

    def _hours(self, origin: int, destination: int) -> float:
        return self.day.hours[origin][destination] * self.day.factors[0]

    def _empty_legs(
        self, ends: dict[int, list[float]], starts: dict[int, list[float]]
    ) -> Iterator[tuple[_Node, _Node]]:
        """To each node that is the first within reach, from the last node that reaches it."""
        own_origin = {0: 0} | {order.destination: order.origin for order in self.day.orders}
        for origin, departures in ends.items():
            for destination, arrivals in starts.items():
                if destination != own_origin[origin]:
                    hours = self._hours(origin, destination) - SLACK
                    last = {bisect_left(arrivals, time + hours): time for time in departures}
                    last.pop(len(arrivals), None)
                    yield from (((origin, time), (destination, arrivals[at])) for at, time in last.items())

    def read(self, x: np.ndarray, options: Options) -> tuple[list[Tour], list[_Cut]]:
        """The tours of a flow, and cuts against whatever in it is not a tour."""
        used = x > 0.5
        starting = {
            self.fragments[at].route.places[0]: int(at) for at in np.flatnonzero(used[: len(self.fragments)])
        }
        legs = [leg for leg, columns in self.links.items() if used[columns].any()]
        following, tours, cuts = dict(legs), [], []
        firsts = [place for origin, place in legs if not origin]
        for place in firsts + list(starting):
            chain, from_depot = [], place in firsts
            while place in starting:
                chain.append(starting.pop(place))
                place = following[self.fragments[chain[-1]].route.places[-1]]
            if not chain:
                continue
            routes = [self.fragments[at].route for at in chain]
            route = Route(
                sum((r.places for r in routes), ()), tuple(sorted(n for r in routes for n in r.orders))
            )
            if from_depot and (tour := best_tour(self.day, 0, route, options=options)):
                tours.append(tour)
            else:
                closing = self.links[route.places[-1], place] + (
                    self.links[0, route.places[0]] if from_depot else []
                )
                whole = (chain + self._links_within(chain) + closing, 2 * len(chain) - (not from_depot))
                cuts += list(self._too_slow(chain)) or [whole]
        return tours, cuts

    def _links_within(self, chain: list[int]) -> list[int]:
        paths = [self.fragments[at].route.places for at in chain]
        return [column for one, other in pairwise(paths) for column in self.links[one[-1], other[0]]]

    def _too_slow(self, chain: list[int]) -> Iterator[_Cut]:
        """For each fragment reached too late, the shortest run before it that is to blame."""
        fragments = self.fragments
        for last in range(1, len(chain)):
            target = fragments[chain[last]]
            deadline, place = target.latest_start, target.route.places[0]
            for first in reversed(range(last)):
                source = fragments[chain[first]]
                deadline -= self._hours(source.route.places[-1], place)
                if source.earliest_end > deadline + SLACK:
                    ends, starts = source.route.places[-1], target.route.places[0]
                    as_late = [
                        at
                        for at, f in enumerate(fragments)
                        if f.route.places[-1] == ends and f.earliest_end > deadline + SLACK
                    ]
                    as_soon = [
                        at
                        for at, f in enumerate(fragments)
                        if f.route.places[0] == starts and f.latest_start <= target.latest_start
                    ]
                    between = chain[first + 1 : last] + self._links_within(chain[first : last + 1])
                    yield as_late + between + as_soon, 2 * (last - first)
                    break
                deadline, place = deadline - source.duration, source.route.places[0]
                if deadline >= source.latest_start:
                    break


def _times_by_place(nodes: list[_Node]) -> dict[int, list[float]]:
    times = defaultdict(list)
    for place, time in sorted(set(nodes)):
        times[place].append(time)
    return dict(times)
