"""An organ-transport case, and its tables with blanks and what-if factors resolved."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core import case
from carechain.core.case import derived
from carechain.core.display.markup import clock, count, listing, number
from carechain.core.errors import Problem
from carechain.io import limits
from carechain.io.names import fold, nearest, quoted
from carechain.organ_transport.schema import LATEST_HOUR, SCHEMA

BAND_MARGIN = 1e-6
"""Hours. A band excludes its end, so a plan's last departure in it is this much (3.6 ms) sooner."""

_PATIENT = (fold("patient"), fold("بیمار"))
_ENDS = {"orders": ["latest_h", "pickup_by_h"], "fleet": ["back_by_h"], "traffic": ["to_h"]}
_NO_LIMIT = 1e8  # from here a clock time is no date typed by mistake, such as 20260101

# A time this many hours before what it should follow is taken for one past midnight: the first if the
# traffic bands cover the next day's, and the second in any case.
_LIKELY_TOMORROW_H, _SURELY_TOMORROW_H = 6, 18


class Node(NamedTuple):
    """Where a tour may stop once. With `revisits` it handles one `order`, and otherwise any."""

    place: str
    order: str | None = None


class Network(NamedTuple):
    """The paper's graph. Node 0 is the depot, then come `nodes[1:]`, and last the depot again.

    Attributes
    ----------
    start, end, minutes : numpy.ndarray
        By arc: its first and last node, and its time on empty roads.
    leaving, entering : numpy.ndarray
        By node and arc: 1 where the arc leaves the node, or enters it.
    origin, destination : numpy.ndarray
        By order and node: 1 where the order is picked up, or delivered.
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

    def own_problems(self) -> Iterator[Problem]:
        for order in self.orders.itertuples():
            for column, cause in self._order_faults(order):
                yield self.problem_at("orders", order.Index, column, cause)
        for table, columns in _ENDS.items():
            for (row, column), hours in self._tables[table][columns].stack().items():
                if LATEST_HOUR < hours < _NO_LIMIT and set(f"{hours:.0f}") != {"9"}:
                    cause = f"'{hours:.15g}' is past the limit of {LATEST_HOUR} hours; for none, write 999"
                    yield self.problem_at(table, row, column, cause)
        yield from (problem for problem, refused in self._past_midnight() if refused)
        for order, reading in self._long_waits():
            if reading == "slip":
                hours = order.pickup_by_h
                cause = f"'{hours:g}' is before earliest_h, {order.earliest_h:g}; {_tomorrow(hours)}"
                yield self.problem_at("orders", order.Index, "pickup_by_h", cause)
        covered = -math.inf
        for band in self.traffic.sort_values("from_h").itertuples():
            if band.to_h < band.from_h + 1 / 3600:
                cause = f"'{band.to_h:g}' is not after from_h, {band.from_h:g}; {_tomorrow(band.to_h)}"
                yield self.problem_at("traffic", band.Index, "to_h", cause)
            if band.from_h < covered - 1e-9:
                cause = f"'{band.from_h:g}' lies inside another band, which runs to {covered:g}"
                yield self.problem_at("traffic", band.Index, "from_h", cause)
            covered = max(covered, band.to_h)
        orders, fleet = len(self.orders), len(self.fleet)
        limits.check_model_size(orders * (orders + fleet), f"{orders:,} orders and {fleet:,} ambulances")

    def own_notes(self) -> Iterator[str]:
        yield from (f"{problem}." for problem, _ in self._past_midnight())
        if overnight := [order.order for order, reading in self._long_waits() if reading == "meant"]:
            yield (
                f"Read as picked up more than {_SURELY_TOMORROW_H} h before the delivery window opens, as typed: "
                f"{count(len(overnight), 'order')} ({listing(overnight)})."
            )

    def own_doubts(self) -> Iterator[str]:
        for order, reading in self._long_waits():
            if reading == "unclear":
                yield (
                    f"Order {order.order} is picked up by {clock(order.pickup_by_h)}, and has no limit on the "
                    f"{number(order.earliest_h - order.pickup_by_h, 1)} h until its delivery window opens. In "
                    f"pickup_by_h, {_tomorrow(order.pickup_by_h)}; if it is to ride so long, give its max_transit_h."
                )

    def _long_waits(self) -> Iterator[tuple[Any, Literal["slip", "unclear", "meant"]]]:
        """Orders whose pickup window closes most of a day before their delivery window opens, and what that is.

        Someone who writes 25 for 1 a.m. elsewhere in the orders is likely to mean 1 where they write 1.
        """
        orders = self.orders

        def counts_on(*columns: str) -> bool:
            hours = orders[list(columns)].to_numpy(float)
            return bool(((hours > 24) & (hours <= LATEST_HOUR)).any())

        in_pickups, in_deliveries = counts_on("ready_h", "pickup_by_h"), counts_on("earliest_h", "latest_h")
        for order in orders[orders["earliest_h"] - orders["pickup_by_h"] > _SURELY_TOMORROW_H].itertuples():
            outlasts_limit = order.earliest_h - order.pickup_by_h > order.max_transit_h
            if outlasts_limit or not (in_pickups or in_deliveries):
                yield order, "slip"
            elif in_pickups or not math.isnan(order.max_transit_h):
                yield order, "meant"
            else:
                yield order, "unclear"

    def _past_midnight(self) -> Iterator[tuple[Problem, bool]]:
        """Clock times that may be the next day's, and whether that is so likely that they are refused."""
        first, last = self.traffic["from_h"].min(), self.traffic["to_h"].max()
        bands, orders = ("the first traffic band", first), self.orders
        first_ready = ("every order's ready_h", orders["ready_h"].min(skipna=False))
        times: list[tuple[Any, ...]] = [
            ("fleet", row, "back_by_h", hours, *earlier, last)
            for row, hours in self.fleet["back_by_h"].items()
            for earlier in (bands, first_ready)
        ]
        for row in orders.itertuples():
            ready, end = ("ready_h", row.ready_h), min(last, row.latest_h)
            pairs = [("latest_h", bands, last), ("pickup_by_h", bands, last), ("latest_h", ready, last)]
            # An opening time before another is harmless, unless the next day's would fit too.
            opening = [
                ("earliest_h", bands),
                ("ready_h", bands),
                *[("earliest_h", ready)] * (row.earliest_h > 0),
            ]
            pairs += [
                (column, earlier, end) for column, earlier in opening if getattr(row, column) + 24 < end
            ]
            times += [("orders", row.Index, c, getattr(row, c), *earlier, end) for c, earlier, end in pairs]
        for table, row, column, hours, what, earlier, end in times:
            if hours < earlier:
                cause = f"'{hours:g}' is before {what}, {earlier:g}; {_tomorrow(hours)}"
                closed = what == bands[0] and column in _ENDS[table]
                enough = _SURELY_TOMORROW_H if hours + 24 > end else 0 if closed else _LIKELY_TOMORROW_H
                yield self.problem_at(table, row, column, cause), earlier - hours > enough

    def _order_faults(self, order: pd.Series) -> Iterator[tuple[str, str]]:
        if order.origin == order.destination:
            yield "destination", f"{quoted(order.destination)} is also the origin: there is nothing to carry"
        for column in ("origin", "destination"):
            if getattr(order, column) == self.depot:
                own_row = "a hospital on the same site needs its own name in travel_minutes"
                yield column, f"{quoted(self.depot)} is the depot; {own_row}"
        for opens, closes in (("earliest_h", "latest_h"), ("ready_h", "pickup_by_h")):
            if (end := getattr(order, closes)) < (start := getattr(order, opens)):
                yield closes, f"'{end:g}' is before {opens}, {start:g}; {_tomorrow(end)}"
        # Any other cargo is an organ, so a slip here would put a patient in the wrong ambulance.
        if fold(order.cargo) not in _PATIENT and nearest(order.cargo, ["patient"], cutoff=0.8):
            yield "cargo", f"{quoted(order.cargo)} would count as an organ; is 'patient' meant?"

    @derived
    def places(self) -> list[str]:
        """The depot, then the hospitals that some order starts or ends at."""
        used = {*self.orders["origin"], *self.orders["destination"]}
        return [self.depot, *(place for place in self.travel_minutes.index if place in used)]

    @derived
    def nodes(self) -> tuple[Node, ...]:
        """One for each of `places`. With `revisits`: the depot, then a copy of a hospital for each end of an order."""
        if not self.revisits:
            return tuple(Node(place) for place in self.places)
        rides = self.orders[["order", "origin", "destination"]].itertuples(index=False)
        return (Node(self.depot), *(Node(place, order) for order, *ends in rides for place in ends))

    @derived
    def ends(self) -> NDArray[np.intp]:
        """By order, the positions in `nodes` of its pickup and of its delivery."""
        if self.revisits:
            return np.arange(1, len(self.nodes)).reshape(-1, 2)
        places = pd.Index(self.places)
        return np.column_stack([places.get_indexer(self.orders[end]) for end in ("origin", "destination")])

    @derived
    def minutes(self) -> NDArray[np.float64]:
        """Driving times on empty roads, between `nodes`."""
        return self._minutes_between([node.place for node in self.nodes])

    def _minutes_between(self, places: list[str]) -> NDArray[np.float64]:
        at = self.travel_minutes.index.get_indexer(places)
        return np.where(at[:, None] == at, 0.0, self.travel_minutes.to_numpy()[np.ix_(at, at)])

    @derived
    def order_terms(self) -> pd.DataFrame:
        """`orders` with the flag `patient`. A limit that is none is infinite, and so is a hard side's penalty."""
        blanks = dict.fromkeys(["earliest_h", "ready_h"], -math.inf) | dict.fromkeys(
            ["latest_h", "pickup_by_h", "max_transit_h", "early_cost_per_h", "late_cost_per_h"], math.inf
        )
        orders = _unlimited(self.orders.fillna(blanks), ["latest_h", "pickup_by_h", "max_transit_h"])
        orders[["pickup_h", "dropoff_h"]] *= self.service_factor
        return orders.assign(patient=orders["cargo"].map(fold).isin(_PATIENT))

    @derived
    def fleet_terms(self) -> pd.DataFrame:
        """`fleet`, with infinity for a limit that is none."""
        fleet = _unlimited(self.fleet, ["back_by_h", "max_shift_h"])
        return fleet.assign(fixed_cost=fleet["fixed_cost"] * self.fixed_cost_factor)

    @derived
    def bands(self) -> pd.DataFrame:
        """`traffic` in order of time. A last band with no end gets one that no cheapest plan passes."""
        bands, orders = self.traffic.sort_values("from_h", ignore_index=True), self.order_terms
        bands["delay"] *= self.delay_factor
        # Past the last time that is worth waiting for, a tour only drives and serves.
        waits = max(bands["from_h"].max(), orders[["earliest_h", "ready_h"]].max(axis=None))
        leg = self.minutes[self.minutes <= 60 * LATEST_HOUR].max() / 60 * (1 + bands["delay"].max())
        enough = waits + orders[["pickup_h", "dropoff_h"]].sum(axis=None) + (len(self.nodes) + 1) * leg + 1
        return bands.assign(to_h=bands["to_h"].where(bands["to_h"] <= LATEST_HOUR, math.ceil(enough)))

    @derived
    def network(self) -> Network:
        """The nodes and arcs of the paper's model. A leg of more than two weeks is taken for no road."""
        places, last = [*range(len(self.nodes)), 0], len(self.nodes)
        minutes, nodes = self.minutes[np.ix_(places, places)], np.eye(last + 1)
        possible = (nodes == 0) & (minutes <= 60 * LATEST_HOUR)
        possible[last] = possible[:, 0] = possible[0, last] = False
        start, end = np.nonzero(possible)
        home = minutes[possible[:, last], last].max(initial=0) / 60 * (1 + self.bands["delay"].max())
        return Network(
            start, end, minutes[start, end], nodes[:, start], nodes[:, end], nodes[self.ends[:, 0]],
            nodes[self.ends[:, 1]], self.bands["to_h"].max() + home,
        )  # fmt: skip


def _tomorrow(hours: float) -> str:
    return f"if {clock(hours)} the next day is meant, write {hours + 24:g}"


def _unlimited(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return table.assign(**table[columns].where(table[columns] <= LATEST_HOUR, math.inf))
