"""The routing side of the fast model, and the cuts that complete it.

Vehicles are alike, so an edge has one variable a day and none per vehicle. That leaves no mirror images
to search. Capacity then needs cuts: a set of sites is entered at least as often as its load requires.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Stops, flow_matrix
from carechain.core.solvers.program import ProgramBuilder
from carechain.core.solvers.scip import Cut
from carechain.engines.blood_routing.instance import route_km
from carechain.engines.blood_routing.kernels.arrays import Instance, Ints
from carechain.engines.blood_routing.stock_rows import Stock
from carechain.engines.blood_routing.visit_paths import LONGEST_SPAN, least_delivered
from carechain.methods.subtours import (
    most_overloaded_set,
    subtours,
    tours,
    underserved_sets,
    weakly_joined_sets,
)

_TOLERANCE = 1e-4
_CUT_SPAN = 3  # periods, over which sets that need whole vehicles are sought; longer spans seldom have one


@dataclass(frozen=True)
class Routes:
    """Column numbers: `driven` by leg, `visit` and `load` by site, and all by period, which is mostly a day."""

    case: Case
    data: Instance
    start: Ints
    end: Ints
    visit: Ints
    load: Ints
    driven: Ints
    trips: Ints
    lengths: Ints
    """No column: the days in each period."""
    needs: dict[tuple[int, int], NDArray[np.float64]]
    """By place, the vehicle-loads that must arrive from one day to another, where they exceed one in all."""

    def flow(self, x: NDArray[np.float64], day: int) -> NDArray[np.float64]:
        return flow_matrix(self.case, self.start, self.end, x[self.driven[:, day]])

    def stops(self, x: NDArray[np.float64]) -> Stops:
        """The routes of a whole solution."""
        return {
            (day, vehicle): places
            for day in range(len(self.trips))
            for vehicle, places in enumerate(tours(self.flow(x, day), self.case.directed))
        }

    def watched(self) -> tuple[Ints, Ints]:
        """The columns that `cuts` reads, and their priority in branching: as the paper advises, edges last."""
        groups = [np.append(self.driven, self.load), self.visit.ravel(), self.trips]
        return np.concatenate(groups), np.repeat(np.arange(len(groups)), [len(group) for group in groups])

    def cuts(self, x: NDArray[np.float64], whole: bool, days: Sequence[int] = ()) -> Iterator[Cut]:
        """Those that a point breaks on these days, or on any."""
        days = days or range(len(self.trips))
        per_day = self._whole_cuts if whole else self._fractional_cuts
        found = [cut for day in days for cut in per_day(x, day)]
        if not whole:
            found += self._span_cuts(x, days)
        for cut in found:
            if np.dot(cut.coefficients, x[cut.columns]) > cut.upper + _TOLERANCE:
                yield cut

    def _whole_cuts(self, x: NDArray[np.float64], day: int) -> Iterator[Cut]:
        case, flow = self.case, self.flow(x, day).round()
        for places in subtours(flow):
            yield self._subtour_cut(x, day, places)
        if case.vehicles > 1:
            # The sites that hang together once the depot is taken out are the routes.
            flow[0], flow[:, 0] = 0, 0
            for places in subtours(flow):
                yield self._capacity_cut(day, places)
        if case.route_limit_km is not None and self._degrees_hold(x, day):
            for stops in tours(self.flow(x, day), case.directed):
                if route_km(case.km, stops) > self.data.longest_route:
                    yield self._long_route_cut(day, stops)

    def _fractional_cuts(self, x: NDArray[np.float64], day: int) -> Iterator[Cut]:
        days = self.lengths[day]
        flow, visited = self.flow(x, day) / days, np.append(1, x[self.visit[:, day]] / days)
        too_used = np.triu(flow + flow.T > np.minimum.outer(visited, visited) + 0.02)
        for ends in np.argwhere(too_used[1:, 1:]) + 1:
            yield self._subtour_cut(x, day, ends)
        for places in weakly_joined_sets(flow, visited):
            yield self._subtour_cut(x, day, places)
        if self.case.vehicles > 1:
            loads = np.append(0, x[self.load[:, day]]) / (self.data.capacity * days)
            if (overloaded := most_overloaded_set(flow, loads)) is not None:
                yield self._capacity_cut(day, overloaded)

    def _span_cuts(self, x: NDArray[np.float64], days: Sequence[int]) -> Iterator[Cut]:
        """Over a span of days, a set is entered at least as often as it needs whole vehicle-loads."""
        if not self.needs:
            return
        flows = {day: self.flow(x, day) for day in days}
        for (first, last), needs in self.needs.items():
            if first not in flows or last not in flows:
                continue
            for places in underserved_sets(np.sum([flows[t] for t in range(first, last + 1)], axis=0), needs):
                columns, weights = zip(
                    *(self._entries(t, places) for t in range(first, last + 1)), strict=True
                )
                loads = math.ceil(needs[places].sum() - 1e-6)
                yield Cut(np.concatenate(columns), -np.concatenate(weights), -loads)

    def _degrees_hold(self, x: NDArray[np.float64], day: int) -> bool:
        """SCIP may ask about a point that breaks its other rows too, where no tours can be traced."""
        flow = self.flow(x, day).round()
        out, into = flow.sum(axis=1), flow.sum(axis=0)
        if self.case.directed:
            return bool((out == into).all())
        return bool(((out + into) % 2 == 0).all())

    def _entries(self, day: int, places: Ints) -> tuple[Ints, NDArray[np.float64]]:
        """Columns and weights that count how often a set of sites is entered, in the sparser of two ways."""
        member = np.zeros(len(self.case.places), bool)
        member[places] = True
        if 2 * len(places) <= len(member):
            stops, inside = self.visit[places - 1, day], member[self.start] & member[self.end]
        else:
            stops = np.append(self.visit[~member[1:], day], self.trips[day])
            inside = ~member[self.start] & ~member[self.end]
        edges = self.driven[inside, day]
        return np.append(stops, edges), np.append(np.ones(len(stops)), -np.ones(len(edges)))

    def _subtour_cut(self, x: NDArray[np.float64], day: int, places: Ints) -> Cut:
        """(17): a set is entered if its most visited site is."""
        columns, weights = self._entries(day, places)
        visits = self.visit[places - 1, day]
        most_visited = visits[x[visits].argmax()]
        other = columns != most_visited
        if other.all():
            return Cut(np.append(columns, most_visited), np.append(-weights, 1), 0)
        return Cut(columns[other], -weights[other], 0)

    def _capacity_cut(self, day: int, places: Ints) -> Cut:
        columns, weights = self._entries(day, places)
        coefficients = np.append(-self.data.capacity * weights, np.ones(len(places)))
        return Cut(np.append(columns, self.load[places - 1, day]), coefficients, 0)

    def _long_route_cut(self, day: int, stops: list[int]) -> Cut:
        """Not all of this route's legs. Those between sites outweigh two depot edges driven twice."""
        weights = np.zeros(self.case.km.shape)
        for leg in itertools.pairwise([0, *stops, 0]):
            edge = leg if self.case.directed else (min(leg), max(leg))
            weights[edge] = 1 if 0 in leg else 3
        on_route = weights[self.start, self.end]
        return Cut(self.driven[on_route > 0, day], on_route[on_route > 0], 3 * len(stops) - 2)


def add_routes(builder: ProgramBuilder, case: Case, data: Instance, stock: Stock, periods: int) -> Routes:
    """With fewer `periods` than days, the days of a period share their edges, which is a relaxation."""
    start, end = case.legs
    km = data.km[start, end]
    trips = builder.variables(case.days, upper=data.vehicles, integer=True)
    builder.rows(case.days, (1, stock.load.T), (-data.capacity, trips), upper=0)
    builder.rows(stock.visit.size, (1, stock.visit.ravel()), (-1, np.tile(trips, len(stock.visit))), upper=0)
    spans = np.array_split(np.arange(case.days), periods)
    lengths = np.array([len(span) for span in spans])
    trips, visit, load = (_summed(builder, daily, spans) for daily in (trips[None], stock.visit, stock.load))
    trips = trips[0]
    # There and back to a single site drives its depot edge twice.
    most = np.where((start == 0) & (not case.directed), 2, 1)[:, None] * lengths
    driven = builder.variables(most.shape, cost=data.cost_per_km * km[:, None], upper=most, integer=True)
    for place, stops in enumerate([trips, *visit]):
        leaving, entering = start == place, end == place
        if case.directed:
            builder.rows(periods, (1, driven[leaving].T), (-1, stops), lower=0, upper=0)
            builder.rows(periods, (1, driven[entering].T), (-1, stops), lower=0, upper=0)
        else:
            builder.rows(periods, (1, driven[leaving | entering].T), (-2, stops), lower=0, upper=0)
    if data.longest_route < data.km.sum():
        builder.rows(periods, (km, driven.T), (-data.longest_route, trips), upper=0)
    needs = {}
    least = least_delivered(case, data, stock.floor)
    for first, last in itertools.combinations_with_replacement(range(periods), 2):
        day, length = spans[first][0], lengths[first : last + 1].sum()
        if length <= LONGEST_SPAN:
            loads = least[length - 1, :, day] / data.capacity
            builder.row((1, trips[first : last + 1]), lower=math.ceil(loads.sum() - 1e-9))
            if loads.sum() > 1 and last - first < _CUT_SPAN:
                needs[first, last] = np.append(0, loads)
    return Routes(case, data, start, end, visit, load, driven, trips, lengths, needs)


def _summed(builder: ProgramBuilder, daily: Ints, spans: list[Ints]) -> Ints:
    if len(spans) == daily.shape[1]:
        return daily
    sums = builder.variables((len(daily), len(spans)))
    for period, span in enumerate(spans):
        builder.rows(len(daily), (1, daily[:, span]), (-1, sums[:, period]), lower=0, upper=0)
    return sums
