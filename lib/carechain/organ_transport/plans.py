"""Filling in the orders and times that a plan leaves blank."""

import itertools
import math
from dataclasses import replace
from typing import Any

import pandas as pd

from carechain.core.errors import InputError
from carechain.core.verification import Verification, Violation
from carechain.engines.organ_transport.timetable import filled
from carechain.organ_transport.case import Case
from carechain.organ_transport.verifier import Stop, Stops, itineraries, replay, routes_table


def time_and_replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    """Fill in the orders and times that a plan leaves blank, and hand it to the verifier."""
    tours, assignments = itineraries(case, plan["routes"]), plan["assignments"]
    untimed = []
    for ambulance, stops in tours.items():
        own = set(assignments["order"][assignments["ambulance"] == ambulance])
        if case.revisits:
            tours[ambulance] = stops = _with_orders(case, ambulance, stops, own)
        if any(math.isnan(stop.start_h) for stop in stops):
            tours[ambulance], kept = filled(case, ambulance, stops, own)
            untimed += [] if kept else [ambulance]
    check = replay(case, tours, assignments)
    words = "cannot keep every hard limit at any times, so its blank times are set as early as possible"
    return replace(
        check,
        violations=[*check.violations, *(Violation("timing", f"{a} {words}") for a in untimed if not check)],
        tables={"routes": routes_table(case, tours), "assignments": assignments} | check.tables,
    )


def _with_orders(case: Case, ambulance: str, stops: Stops, own: set[str]) -> Stops:
    """A stop for each end of an order. A call at a hospital that names none delivers first, and then picks up."""
    calls = [list(rows) for _, rows in itertools.groupby(stops, lambda stop: (stop.place, stop.order))]
    delivers: list[list[str]] = [[] for _ in calls]
    picks_up: list[list[str]] = [[] for _ in calls]
    for order in case.orders[case.orders["order"].isin(own)].itertuples():
        if ends := _calls_for(order, ambulance, [call[0] for call in calls]):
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


def _calls_for(order: Any, ambulance: str, calls: Stops) -> tuple[int, int] | None:
    """Where an order is picked up and delivered: at the calls that name it, or else on its one direct ride."""

    def at(place: str) -> list[int]:
        here = [position for position, call in enumerate(calls) if call.place == place]
        named = [position for position in here if calls[position].order == order.order]
        return named[:1] or [position for position in here if calls[position].order is None]

    pickups, deliveries = at(order.origin), at(order.destination)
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
