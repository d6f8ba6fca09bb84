"""The routing side of the fast model, and the cuts that complete it.

Vehicles are alike, so an edge has one variable a day and none per vehicle. That leaves no mirror images
to search. Capacity then needs cuts: a set of sites is entered at least as often as its load requires.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.modelling import Stops, flow_matrix, legs
from carechain.blood_routing.stock_rows import Columns, Stock, least_delivered
from carechain.core.program import ProgramBuilder
from carechain.core.scip import Cut
from carechain.methods.subtours import (
    most_overloaded_set,
    subtours,
    tours,
    underserved_sets,
    weakly_joined_sets,
)

_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Routes:
    """Column numbers: `driven` by leg and day, `trips` by day."""

    case: Case
    stock: Stock
    start: Columns
    end: Columns
    driven: Columns
    trips: Columns
    needs: dict[tuple[int, int], NDArray[np.float64]]
    """By place, the vehicle-loads that must arrive from one day to another, where they exceed one in all."""

    def flow(self, x: NDArray[np.float64], day: int) -> NDArray[np.float64]:
        return flow_matrix(self.case, self.start, self.end, x[self.driven[:, day]])

    def write(self, x: NDArray[np.float64], routes: Stops) -> None:
        """Write routes into a solution."""
        leg = {ends: at for at, ends in enumerate(zip(self.start.tolist(), self.end.tolist(), strict=True))}
        for (day, _), stops in routes.items():
            if not stops:
                continue
            x[self.trips[day]] += 1
            for ends in itertools.pairwise([0, *stops, 0]):
                x[self.driven[leg[ends if ends in leg else ends[::-1]], day]] += 1

    def cuts(self, x: NDArray[np.float64], whole: bool) -> Iterator[Cut]:
        per_day = self._whole_cuts if whole else self._fractional_cuts
        found = [cut for day in range(self.case.days) for cut in per_day(x, day)]
        for cut in found + ([] if whole else list(self._span_cuts(x))):
            if np.dot(cut.coefficients, x[cut.columns]) > cut.upper + _TOLERANCE:
                yield cut

    def _whole_cuts(self, x: NDArray[np.float64], day: int) -> Iterator[Cut]:
        case, flow = self.case, self.flow(x, day).round()
        for places in subtours(flow):
            yield self._subtour_cut(x, day, places)
        # The sites that hang together once the depot is taken out are the routes.
        flow[0], flow[:, 0] = 0, 0
        for places in subtours(flow) if case.vehicles > 1 else ():
            yield self._capacity_cut(day, places)
        if case.route_limit_km is not None and self._degrees_hold(x, day):
            for stops in tours(self.flow(x, day), case._directed):
                if route_km(case, stops) > case.route_limit_km + 1e-6:
                    yield self._long_route_cut(day, stops)

    def _fractional_cuts(self, x: NDArray[np.float64], day: int) -> Iterator[Cut]:
        flow, visited = self.flow(x, day), np.append(1, x[self.stock.visit[:, day]])
        too_used = np.triu(flow + flow.T > np.minimum.outer(visited, visited) + 0.02)
        for ends in np.argwhere(too_used[1:, 1:]) + 1:
            yield self._subtour_cut(x, day, ends)
        for places in weakly_joined_sets(flow, visited):
            yield self._subtour_cut(x, day, places)
        if self.case.vehicles > 1:
            loads = np.append(0, x[self.stock.load[:, day]]) / self.case.vehicle_capacity
            if (overloaded := most_overloaded_set(flow, loads)) is not None:
                yield self._capacity_cut(day, overloaded)

    def _span_cuts(self, x: NDArray[np.float64]) -> Iterator[Cut]:
        """Over a span of days, a set is entered at least as often as it needs whole vehicle-loads."""
        flows = [self.flow(x, day) for day in range(self.case.days)] if self.needs else []
        for (first, last), needs in self.needs.items():
            for places in underserved_sets(np.sum(flows[first : last + 1], axis=0), needs):
                columns, weights = zip(
                    *(self._entries(t, places) for t in range(first, last + 1)), strict=True
                )
                loads = math.ceil(needs[places].sum() - 1e-6)
                yield Cut(np.concatenate(columns), -np.concatenate(weights), -loads)

    def _degrees_hold(self, x: NDArray[np.float64], day: int) -> bool:
        """SCIP may ask about a point that breaks its other rows too, where no tours can be traced."""
        flow = self.flow(x, day).round()
        out, into = flow.sum(axis=1), flow.sum(axis=0)
        return bool(((out == into) if self.case._directed else (out + into) % 2 == 0).all())

    def _entries(self, day: int, places: Columns) -> tuple[Columns, NDArray[np.float64]]:
        """Columns and weights that count how often a set of sites is entered, in the sparser of two ways."""
        member = np.zeros(len(self.case.places), bool)
        member[places] = True
        if 2 * len(places) <= len(member):
            stops, inside = self.stock.visit[places - 1, day], member[self.start] & member[self.end]
        else:
            stops = np.append(self.stock.visit[~member[1:], day], self.trips[day])
            inside = ~member[self.start] & ~member[self.end]
        edges = self.driven[inside, day]
        return np.append(stops, edges), np.append(np.ones(len(stops)), -np.ones(len(edges)))

    def _subtour_cut(self, x: NDArray[np.float64], day: int, places: Columns) -> Cut:
        """(17): a set is entered if its most visited site is."""
        columns, weights = self._entries(day, places)
        visits = self.stock.visit[places - 1, day]
        most_visited = visits[x[visits].argmax()]
        other = columns != most_visited
        if other.all():
            return Cut(np.append(columns, most_visited), np.append(-weights, 1), 0)
        return Cut(columns[other], -weights[other], 0)

    def _capacity_cut(self, day: int, places: Columns) -> Cut:
        columns, weights = self._entries(day, places)
        coefficients = np.append(-self.case.vehicle_capacity * weights, np.ones(len(places)))
        return Cut(np.append(columns, self.stock.load[places - 1, day]), coefficients, 0)

    def _long_route_cut(self, day: int, stops: list[int]) -> Cut:
        """Not all of this route's legs. Those between sites outweigh two depot edges driven twice."""
        weights = np.zeros(self.case._km.shape)
        for leg in itertools.pairwise([0, *stops, 0]):
            weights[leg if self.case._directed else tuple(sorted(leg))] = 1 if 0 in leg else 3
        on_route = weights[self.start, self.end]
        return Cut(self.driven[on_route > 0, day], on_route[on_route > 0], 3 * len(stops) - 2)


def route_km(case: Case, stops: list[int]) -> float:
    return float(case._km[[0, *stops], [*stops, 0]].sum())


def add_routes(builder: ProgramBuilder, case: Case, stock: Stock) -> Routes:
    start, end = legs(case)
    km, days = case._km[start, end], case.days
    # There and back to a single site drives its depot edge twice.
    most = np.where((start == 0) & (not case._directed), 2, 1)
    driven = builder.variables(
        (len(km), days), cost=case.cost_per_km * km[:, None], upper=most[:, None], integer=True
    )
    trips = builder.variables(days, upper=min(case.vehicles, len(stock.visit)), integer=True)
    for place, stops in enumerate([trips, *stock.visit]):
        sides = [start == place, end == place]
        for touching in sides if case._directed else [sides[0] | sides[1]]:
            builder.rows(
                days, (1, driven[touching].T), (-1 if case._directed else -2, stops), lower=0, upper=0
            )
        if place:
            builder.rows(days, (1, stops), (-1, trips), upper=0)
    builder.rows(days, (1, stock.load.T), (-case.vehicle_capacity, trips), upper=0)
    if case.route_limit_km is not None:
        builder.rows(days, (km, driven.T), (-case.route_limit_km, trips), upper=0)
    needs = {}
    for first in range(days):
        for last, units in enumerate(least_delivered(case, first).T, first):
            builder.row((1, trips[first : last + 1]), lower=math.ceil(units.sum() / case.vehicle_capacity))
            if units.sum() > case.vehicle_capacity and last - first < 3:
                needs[first, last] = np.append(0, units / case.vehicle_capacity)
    return Routes(case, stock, start, end, driven, trips, needs)
