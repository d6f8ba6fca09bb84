"""An organ-transport case, and its tables with blanks and what-if factors resolved."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from carechain.core import case
from carechain.core.case import derived
from carechain.core.display.markup import listing
from carechain.core.errors import Problem
from carechain.io import limits
from carechain.io.names import fold, nearest, quoted
from carechain.organ_transport.dispatch.midnight import Midnight, tomorrow
from carechain.organ_transport.schema import CLOSING_TIMES, LATEST_HOUR, SCHEMA

BAND_MARGIN = 1e-6
"""Hours. A band excludes its end, so a plan's last departure in it is this much (3.6 ms) sooner."""

SLACK = 1e-9
"""Rounding that is forgiven, in hours or units of volume."""

_PATIENT = (fold("patient"), fold("بیمار"))
_NO_ROAD_H = 1e7  # not infinite, as driving may be free
_NO_LIMIT = 1e8  # from here a clock time is no date typed by mistake, such as 20260101


class Node(NamedTuple):
    """Where a tour may stop once. With `revisits` it handles one `order`, and otherwise any."""

    place: str
    order: str | None = None


class Network(NamedTuple):
    """The paper's graph. Node 0 is where a tour starts, then come `nodes[1:]`, and last the depot.

    Node 0 has a set of arcs for each place that ambulances start from. `Case.may_drive` says whose they are.

    Attributes
    ----------
    start, end, minutes : numpy.ndarray
        By arc: its first and last node, and its time on empty roads.
    leaving, entering : numpy.ndarray
        By node and arc: 1 where the arc leaves the node, or enters it.
    origin, destination : numpy.ndarray
        By order and node: 1 where the order is picked up, or delivered. One that is aboard boards at node 0.
    horizon : float
        The latest return to the depot, in hours.
    """

    start: NDArray[np.intp]
    end: NDArray[np.intp]
    minutes: NDArray[np.float64]
    leaving: NDArray[np.float64]
    entering: NDArray[np.float64]
    origin: NDArray[np.float64]
    destination: NDArray[np.float64]
    horizon: float


class Case(case.Case):
    """Travel times, orders, the fleet and the traffic bands.

    Besides its tables and parameters, it has the arrays that models read, with blanks and factors resolved.
    """

    schema = SCHEMA
    _hides_unused_columns = True

    def own_problems(self) -> Iterator[Problem]:
        # A day that is running may have only its drives home left.
        if self.orders.empty and not self._is_running:
            yield self.problem_at("orders", None, None, "has a header but no rows to use")
        for order in self._with_mid_day("orders").itertuples():
            for column, cause in self._order_faults(order):
                yield self.problem_at("orders", order.Index, column, cause)
        yield from self._limits_past_the_horizon()
        yield from self._midnight.problems()
        yield from self._band_faults()
        orders, fleet = len(self.orders), len(self.fleet)
        limits.check_model_size(orders * (orders + fleet), f"{orders:,} orders and {fleet:,} ambulances")

    def own_notes(self) -> Iterator[str]:
        yield from self._midnight.notes()
        if self.orders.empty:
            yield "There is no order."
        orders = self._with_mid_day("orders")
        if len(kept := orders["order"][orders["aboard"].notna() & orders["unserved_cost"].notna()]):
            yield f"What is aboard is always delivered, so unserved_cost does not apply to {listing(list(kept))}."

    def own_doubts(self) -> Iterator[str]:
        orders = self._with_mid_day("orders")
        if len(unlimited := orders["order"][orders["clamp_h"].notna() & orders["max_transit_h"].isna()]):
            yield (
                f"clamp_h limits nothing without max_transit_h, which is blank for {listing(list(unlimited))}. "
                "Give the organ's limit, or 999 for none."
            )
        yield from self._midnight.doubts()

    def _with_mid_day(self, table: str) -> pd.DataFrame:
        """With the columns of a running day, blank where they are unused or a user's subclass has taken their names."""
        usual = self._seen_as(UncheckedCase) if self.schema.taken else self
        return usual._tables[table]

    @property
    def _is_running(self) -> bool:
        """Whether it says where and when every ambulance is free, as the rest of a day does."""
        whereabouts = self._with_mid_day("fleet")[["start_place", "available_h"]]
        return not whereabouts.empty and bool(whereabouts.notna().all(axis=None))

    @property
    def _midnight(self) -> Midnight:
        return Midnight(self, self._with_mid_day("orders"), self._with_mid_day("fleet"))

    def _limits_past_the_horizon(self) -> Iterator[Problem]:
        for table, columns in CLOSING_TIMES.items():
            for (row, column), hours in self._tables[table][columns].stack().items():
                if LATEST_HOUR < hours < _NO_LIMIT and set(f"{hours:.0f}") != {"9"}:
                    cause = f"'{hours:.15g}' is past the limit of {LATEST_HOUR} hours; for none, write 999"
                    yield self.problem_at(table, row, column, cause)

    def _band_faults(self) -> Iterator[Problem]:
        covered = -math.inf
        for band in self.traffic.sort_values("from_h").itertuples():
            if band.to_h < band.from_h + 1 / 3600:
                cause = f"'{band.to_h:g}' is not after from_h, {band.from_h:g}; {tomorrow(band.to_h)}"
                yield self.problem_at("traffic", band.Index, "to_h", cause)
            if band.from_h < covered - SLACK:
                cause = f"'{band.from_h:g}' lies inside another band, which runs to {covered:g}"
                yield self.problem_at("traffic", band.Index, "from_h", cause)
            covered = max(covered, band.to_h)

    def _order_faults(self, order: pd.Series) -> Iterator[tuple[str, str]]:
        is_aboard = not pd.isna(order.aboard)
        if order.origin == order.destination and not is_aboard:
            yield "destination", f"{quoted(order.destination)} is also the origin: there is nothing to carry"
        for column in ("destination",) if is_aboard else ("origin", "destination"):
            if getattr(order, column) == self.depot:
                own_row = "a hospital on the same site needs its own name in travel_minutes"
                yield column, f"{quoted(self.depot)} is the depot; {own_row}"
        for opens, closes in (("earliest_h", "latest_h"), ("ready_h", "pickup_by_h")):
            if (end := getattr(order, closes)) < (start := getattr(order, opens)):
                yield closes, f"'{end:g}' is before {opens}, {start:g}; {tomorrow(end)}"
        if is_aboard and not pd.isna(order.ambulance) and order.ambulance != order.aboard:
            yield "ambulance", f"{quoted(order.ambulance)} cannot carry it: it is aboard {order.aboard}"
        if is_aboard and order.max_transit_h <= LATEST_HOUR and math.isnan(order.clamp_h):
            yield "clamp_h", "is needed for an order that is aboard: say when its max_transit_h began to run"
        # Any other cargo is an organ, so a typing error here would put a patient in the wrong ambulance.
        if fold(order.cargo) not in _PATIENT and nearest(order.cargo, ["patient"], cutoff=0.8):
            yield "cargo", f"{quoted(order.cargo)} would count as an organ; is 'patient' meant?"

    @cached_property
    def _stops_by_order(self) -> list[tuple[Node, Node]]:
        """Each order's pickup and delivery. One that is aboard comes from where tours start."""
        ends = []
        for order in self._with_mid_day("orders").itertuples():
            name = order.order if self.revisits else None
            pickup = Node(order.origin, name) if pd.isna(order.aboard) else Node(self.depot)
            ends.append((pickup, Node(order.destination, name)))
        return ends

    @derived
    def places(self) -> list[str]:
        """The depot, then the hospitals at which some order is picked up or delivered."""
        used = {node.place for node in chain(*self._stops_by_order)} - {self.depot}
        return [self.depot, *(place for place in self.travel_minutes.index if place in used)]

    @derived
    def nodes(self) -> tuple[Node, ...]:
        """One for each of `places`. With `revisits`: the depot, then a copy of a hospital for each end of an order."""
        if not self.revisits:
            return tuple(Node(place) for place in self.places)
        return tuple(dict.fromkeys([Node(self.depot), *chain(*self._stops_by_order)]))

    @derived
    def ends(self) -> NDArray[np.intp]:
        """By order, the positions in `nodes` of its pickup and of its delivery. One that is aboard starts at 0."""
        position = {node: at for at, node in enumerate(self.nodes)}
        return np.array(
            [[position[node] for node in ends] for ends in self._stops_by_order], np.intp
        ).reshape(-1, 2)

    @derived
    def minutes(self) -> NDArray[np.float64]:
        """Driving times on empty roads, between `nodes`."""
        return self._minutes_between([node.place for node in self.nodes])

    def _minutes_between(self, places: list[str]) -> NDArray[np.float64]:
        at = self.travel_minutes.index.get_indexer(places)
        return np.where(at[:, None] == at, 0.0, self.travel_minutes.to_numpy()[np.ix_(at, at)])

    @derived
    def order_terms(self) -> pd.DataFrame:
        """`orders` with the flag `patient`. A limit that is none is infinite, and so is a hard side's penalty.

        `carrier` is the only ambulance that may have it, or empty. One that `is_aboard` has no pickup to time. With
        a `clamp_h`, its limit runs from `clamped_h` to `expires_h`. Either way it `is_ageing`, and a later pickup
        spares it nothing. Leaving it costs its `forfeit`.
        """
        blanks = dict.fromkeys(["earliest_h", "ready_h"], -math.inf) | dict.fromkeys(
            ["latest_h", "pickup_by_h", "max_transit_h", "early_cost_per_h", "late_cost_per_h"], math.inf
        )
        orders = _unlimited(self.orders.fillna(blanks), ["latest_h", "pickup_by_h", "max_transit_h"])
        orders[["pickup_h", "dropoff_h"]] *= self.service_factor
        given = self._with_mid_day("orders")
        aboard, clamp = given["aboard"].notna(), given["clamp_h"]
        orders.loc[aboard, ["pickup_h", "ready_h", "pickup_by_h"]] = [0.0, -math.inf, math.inf]
        return orders.assign(
            ready_h=np.fmax(orders["ready_h"], clamp),
            patient=orders["cargo"].map(fold).isin(_PATIENT),
            is_aboard=aboard,
            is_ageing=aboard | clamp.notna(),
            carrier=given["aboard"].fillna(given["ambulance"]).fillna(""),
            clamped_h=clamp,
            expires_h=(clamp + orders["max_transit_h"]).fillna(math.inf),
            forfeit=given["unserved_cost"].mask(aboard).fillna(math.inf),
        )

    @derived
    def fleet_terms(self) -> pd.DataFrame:
        """`fleet`, with infinity for a limit that is none.

        A tour `starts_at` a place, not before `free_from_h`. One that `comes_home` is driven even with no order,
        and then starts at `first_leave_h`, the first moment from then on that is in a traffic band.
        """
        fleet, given = _unlimited(self.fleet, ["back_by_h", "max_shift_h"]), self._with_mid_day("fleet")
        starts = given["start_place"].fillna(self.depot)
        free = given["available_h"].fillna(-math.inf)
        leaves = np.maximum.outer(free.to_numpy(), self.traffic["from_h"].to_numpy())
        in_band = leaves + BAND_MARGIN / 2 < self.traffic["to_h"].to_numpy()
        return fleet.assign(
            fixed_cost=fleet["fixed_cost"] * self.fixed_cost_factor,
            starts_at=starts,
            free_from_h=free,
            first_leave_h=leaves.min(axis=1, where=in_band, initial=math.inf),
            comes_home=given["must_return"].astype(bool) & (starts != self.depot),
        )

    @derived
    def bands(self) -> pd.DataFrame:
        """`traffic` in order of time. A last band with no end gets one that no cheapest plan passes."""
        bands, orders = self.traffic.sort_values("from_h", ignore_index=True), self.order_terms
        bands["delay"] *= self.delay_factor
        # Past the last time that is worth waiting for, a tour only drives and serves.
        waits = max(
            *bands["from_h"], *orders["earliest_h"], *orders["ready_h"], *self.fleet_terms["free_from_h"], 0
        )
        minutes = self._minutes_between([*self.places, *self.fleet_terms["starts_at"].unique()])
        leg = minutes[minutes <= 60 * LATEST_HOUR].max() / 60 * (1 + bands["delay"].max())
        enough = waits + orders[["pickup_h", "dropoff_h"]].sum(axis=None) + (len(self.nodes) + 1) * leg + 1
        return bands.assign(to_h=bands["to_h"].where(bands["to_h"] <= LATEST_HOUR, math.ceil(enough)))

    @cached_property
    def _arcs(self) -> pd.DataFrame:
        """Each arc's `start`, `end` and `minutes`, and the `place` that it leaves."""
        last, fleet = len(self.nodes), self.fleet_terms
        starts = list(fleet["starts_at"].unique()) or [self.depot]
        places = [*starts, *(node.place for node in self.nodes[1:]), self.depot]
        node = np.array([0] * len(starts) + list(range(1, last + 1)))
        minutes = self._minutes_between(places)
        # No arc leaves the last node or enters the first. One joins the two only for an empty drive home.
        possible = (
            (node[:, None] != node) & (node[:, None] < last) & (node > 0) & (minutes <= 60 * LATEST_HOUR)
        )
        possible[: len(starts), -1] &= np.isin(starts, fleet["starts_at"][fleet["comes_home"]])
        tail, head = np.nonzero(possible)
        return pd.DataFrame(
            {
                "start": node[tail],
                "end": node[head],
                "minutes": minutes[tail, head],
                "place": np.array(places)[tail],
            }
        )

    @derived
    def network(self) -> Network:
        """The nodes and arcs of the paper's model. A leg of more than two weeks is taken for no road."""
        start, end, minutes = (self._arcs[column].to_numpy() for column in ("start", "end", "minutes"))
        nodes = np.eye(len(self.nodes) + 1)
        home = minutes[end == len(self.nodes)].max(initial=0) / 60 * (1 + self.bands["delay"].max())
        return Network(
            start, end, minutes, nodes[:, start], nodes[:, end], nodes[self.ends[:, 0]], nodes[self.ends[:, 1]],
            self.bands["to_h"].max() + home,
        )  # fmt: skip

    @derived
    def may_drive(self) -> NDArray[np.bool_]:
        """By arc and ambulance. An arc from node 0 is for those that start at its place."""
        arcs, fleet = self._arcs, self.fleet_terms
        is_first, is_last = arcs[["start"]].to_numpy() == 0, arcs[["end"]].to_numpy() == len(self.nodes)
        starts_there = arcs[["place"]].to_numpy() == fleet["starts_at"].to_numpy()
        return ~is_first | (starts_there & (~is_last | fleet["comes_home"].to_numpy()))


class UncheckedCase(Case):
    """A part of a valid case, or a looser one. Nobody typed it, so it is not searched for typing errors."""

    def own_problems(self) -> Iterator[Problem]:
        return iter(())


@dataclass(frozen=True, eq=False)
class Roads:
    """Driving hours between places, and the traffic that multiplies them.

    Band b runs from `edges[b]` to `edges[b + 1]`. A break between bands has an infinite factor.
    """

    hours: list[list[float]]
    shortest: NDArray[np.float64]
    """Hours on empty roads by the best way round, since the matrix may break the triangle inequality."""
    edges: list[float]
    factors: list[float]

    @staticmethod
    def between(case: Case, nodes: Sequence[Node], closed: ArrayLike = False) -> "Roads":
        """`closed` marks legs that cannot be driven."""
        hours = np.where(closed, _NO_ROAD_H, case._minutes_between([node.place for node in nodes]) / 60)
        shortest = shortest_path(csgraph_from_dense(hours, null_value=np.inf))
        bands = case.bands.to_numpy().tolist()
        edges, factors = [bands[0][0]], []
        for start, end, delay in bands:
            if start > edges[-1] + SLACK:
                edges.append(start)
                factors.append(math.inf)
            if factors and factors[-1] == 1 + delay:
                edges[-1] = end
            else:
                edges.append(end)
                factors.append(1 + delay)
        return Roads(hours.tolist(), shortest, edges, factors)

    def band(self, leave: float) -> int:
        """The band of a departure, or the nearest one."""
        return bisect_right(self.edges, leave + BAND_MARGIN / 2, 1, len(self.factors)) - 1

    @property
    def last_departure(self) -> float:
        return self.edges[-1] - BAND_MARGIN

    def latest_departure(
        self, place: int, arrive: float, heaviest: float = math.inf, start: int = 0
    ) -> float:
        """When to leave `start` to be at a place just in time, in traffic no heavier than `heaviest`."""
        latest = self.edges[0]
        for band, factor in enumerate(self.factors):
            leave = arrive - self.hours[start][place] * factor
            if factor <= heaviest and leave >= self.edges[band] - SLACK:
                latest = min(leave, self.edges[band + 1] - BAND_MARGIN)
        return latest


def _unlimited(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return table.assign(**table[columns].where(table[columns] <= LATEST_HOUR, math.inf))
