"""Filling in the orders and times that a plan leaves blank."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from carechain.core.errors import InputError
from carechain.core.solvers.options import Options
from carechain.core.verification import Verification, Violation
from carechain.organ_transport.case import Case, Node, Roads, UncheckedCase
from carechain.organ_transport.verifier import Stop, Stops, itineraries, replay, routes_table

_CheapestTimes = Callable[[Case, str, Stops, list[int]], list[float] | None]


def time_and_replay(case: Case, plan: dict[str, pd.DataFrame], cheapest: _CheapestTimes) -> Verification:
    """Fill in the orders and times that a plan leaves blank, and hand it to the verifier."""
    tours, assignments = itineraries(case, plan["routes"]), plan["assignments"]
    impossible, starts = [], case.fleet_terms.set_index("ambulance")["starts_at"]
    for ambulance, stops in tours.items():
        own = set(assignments["order"][assignments["ambulance"] == ambulance])
        if case.revisits:
            tours[ambulance] = stops = [stops[0], *_with_orders(case, ambulance, stops[1:], own)]
        if not any(math.isnan(stop.start_h) for stop in stops):
            continue
        carried, times = carried_rows(case, stops, own), None
        # The verifier objects to a repeated stop or a wrong start whatever the times.
        if len(set(_path(case, stops))) == len(stops) and stops[0].place == starts[ambulance]:
            times = cheapest(case, ambulance, stops, carried)
            if times is None:
                impossible.append(ambulance)
        tours[ambulance] = [
            stop._replace(start_h=time) if math.isnan(stop.start_h) else stop
            for stop, time in zip(
                stops, times or _earliest_times(case, ambulance, stops, carried), strict=True
            )
        ]
    check = replay(case, tours, assignments)
    violations = list(check.violations)
    if violations:
        words = "cannot keep every hard limit at any times, so its blank times are set as early as possible"
        violations += [Violation("timing", f"{ambulance} {words}") for ambulance in impossible]
    tables = {"routes": routes_table(case, tours), "assignments": assignments}
    return replace(check, violations=violations, tables=tables | check.tables)


def cheapest_times(case: Case, ambulance: str, stops: Stops, carried: list[int]) -> list[float] | None:
    """The cheapest start of each stop that keeps the given ones, or None if no times keep the hard limits.

    `carried` has rows of `orders`. This solves the paper's model of one ambulance, with its arcs fixed.
    """
    from carechain.organ_transport import paper

    if not carried or len(stops) - 1 > len(set(case.ends[carried].flat) - {0}):
        # The model needs an order, and has no node for an idle stop. The verifier objects to one whatever the times.
        return _earliest_times(case, ambulance, stops, carried)
    # Who may carry an order is the verifier's to say, and no matter of times.
    orders = case.orders.iloc[carried].drop(columns=["ambulance", "unserved_cost"], errors="ignore")
    if "aboard" in orders:
        orders["aboard"] = orders["aboard"].where(orders["aboard"].isna(), ambulance)
    fleet = case.fleet[case.fleet["ambulance"] == ambulance]
    alone = UncheckedCase(case.to_frames() | {"orders": orders, "fleet": fleet})
    path = [alone.nodes.index(node) for node in _path(case, stops)]
    legs = set(itertools.pairwise([*path, len(alone.nodes)]))
    model = paper.start(alone)
    v = model.v
    for family in (
        paper.routing,
        paper.timing,
        paper.traffic,
        paper.order_times,
        paper.windows,
        paper.running_day,
    ):
        model.add(family(alone, v))
    driven = [arc in legs for arc in zip(*paper.arcs(alone), strict=True)]
    given = [
        (node, stop.start_h) for node, stop in zip(path, stops, strict=True) if not math.isnan(stop.start_h)
    ]
    model.add(
        {
            "the route": [v.x[:, 0] == driven, v.P == 1, v.D == 1],
            "the given times": [v.T[node, 0] == start for node, start in given],
        }
    )
    return v.T.value[path, 0].tolist() if model._run(Options()).tables else None


def _earliest_times(case: Case, ambulance: str, stops: Stops, carried: list[int]) -> list[float]:
    """Times that wait only for what is given or not yet allowed, so that the verifier can name the fault."""
    path, nodes, ends = _path(case, stops), case.nodes, case.ends
    roads, orders = (
        Roads.between(case, [Node(stop.place) for stop in stops]),
        list(case.order_terms.itertuples()),
    )
    times = [stop.start_h for stop in stops]
    if math.isnan(times[0]):
        just_in_time = roads.latest_departure(1, times[1]) if stops[1:] else roads.edges[0]
        free, first = case.fleet_terms.set_index("ambulance").loc[ambulance, ["free_from_h", "first_leave_h"]]
        times[0] = max(just_in_time, first if first < math.inf else free)
    leave = times[0]
    for at, node in enumerate(path[1:], 1):
        picked = [orders[row] for row in carried if nodes[ends[row, 0]] == node]
        dropped = [orders[row] for row in carried if nodes[ends[row, 1]] == node]
        if math.isnan(times[at]):
            factor = roads.factors[roads.band(leave)]
            arrive = leave + roads.hours[at - 1][at] * (factor if factor < math.inf else 1)
            opens = [order.earliest_h for order in dropped if math.isinf(order.early_cost_per_h)]
            times[at] = max([arrive, *(order.ready_h for order in picked), *opens])
        leave = (
            times[at] + sum(order.pickup_h for order in picked) + sum(order.dropoff_h for order in dropped)
        )
    return times


def _path(case: Case, stops: Stops) -> list[Node]:
    """Wherever a tour sets out, that is the case's first node."""
    return [case.nodes[0], *(Node(stop.place, stop.order) for stop in stops[1:])]


def carried_rows(case: Case, stops: Stops, own: set[str]) -> list[int]:
    """The rows of the ambulance's own orders that this tour picks up and then delivers."""
    path, nodes, rows = _path(case, stops), case.nodes, []
    for row, (name, ends) in enumerate(zip(case.orders["order"], case.ends, strict=True)):
        origin, destination = nodes[ends[0]], nodes[ends[1]]
        visits_both = origin in path and destination in path
        if name in own and visits_both and path.index(origin) < path.index(destination):
            rows.append(row)
    return rows


def still_needed(case: Case, tours: dict[str, Stops], carriers: dict[str, str]) -> dict[str, Stops]:
    """Earlier tours less the stops that none of their orders now has. `carriers` has each order's ambulance."""
    needed, comes_home = {}, case.fleet_terms.set_index("ambulance")["comes_home"]
    for ambulance, stops in tours.items():
        own = {order for order, carrier in carriers.items() if carrier == ambulance}
        nodes = {case.nodes[end] for end in case.ends[carried_rows(case, stops, own)].flat}
        calls = [stop for stop in stops[1:] if Node(stop.place, stop.order) in nodes]
        if calls:
            needed[ambulance] = [stops[0], *calls]
        elif comes_home[ambulance]:
            needed[ambulance] = [stops[0]._replace(start_h=math.nan)]
    return needed


def _with_orders(case: Case, ambulance: str, stops: Stops, own: set[str]) -> Stops:
    """A stop for each end of an order. A call at a hospital that names none delivers first, and then picks up."""
    calls = [list(rows) for _, rows in itertools.groupby(stops, lambda stop: (stop.place, stop.order))]
    delivers: list[list[str]] = [[] for _ in calls]
    picks_up: list[list[str]] = [[] for _ in calls]
    firsts = [call[0] for call in calls]
    for order in case.order_terms[case.orders["order"].isin(own)].itertuples():
        if order.is_aboard:
            for position in _calls_at(order.destination, order, firsts)[:1]:
                delivers[position].append(order.order)
        elif ends := _calls_for(order, ambulance, firsts):
            picks_up[ends[0]].append(order.order)
            delivers[ends[1]].append(order.order)
    named = []
    for call, dropped, picked in zip(calls, delivers, picks_up, strict=True):
        if call[0].order is not None:
            named += call
            continue
        # Rows that are left over keep no order, so that the verifier objects to them.
        for row, name in itertools.zip_longest(call, [*dropped, *picked]):
            named.append(Stop(call[0].place, name, row.start_h if row else math.nan))
    return named


def _calls_at(place: str, order: Any, calls: Stops) -> list[int]:
    here = [position for position, call in enumerate(calls) if call.place == place]
    named = [position for position in here if calls[position].order == order.order]
    return named[:1] or [position for position in here if calls[position].order is None]


def _calls_for(order: Any, ambulance: str, calls: Stops) -> tuple[int, int] | None:
    """Where an order is picked up and delivered: at the calls that name it, or else on its one direct ride."""
    pickups, deliveries = _calls_at(order.origin, order, calls), _calls_at(order.destination, order, calls)
    in_turn = itertools.pairwise(sorted(pickups + deliveries))
    rides = [(first, second) for first, second in in_turn if first in pickups and second in deliveries]
    if len(rides) > 1:
        raise InputError(
            f"{ambulance} drives from {order.origin} to {order.destination} {len(rides)} times, and order "
            f"{order.order} could ride on any: name it in for_order, at its pickup and at its delivery"
        )
    if rides:
        return rides[0]
    # The wrong way round, which the verifier will say.
    return (pickups[0], deliveries[0]) if pickups and deliveries else None
