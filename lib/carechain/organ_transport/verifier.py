"""Replays a timed plan stop by stop. It knows the rules, and nothing of any model."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from carechain.core.display.markup import clock, count, listing, number
from carechain.core.result import Result
from carechain.core.verification import Verification, Violation
from carechain.organ_transport.case import BAND_MARGIN, Case

_TOLERANCE = 1e-6
_STOP_COLUMNS = [
    "ambulance", "stop", "place", "arrive_h", "start_h", "leave_h", "delivers", "picks_up", "load",
    "drive_min", "delay",
]  # fmt: skip
_UNSERVED_COLUMNS = ["order", "cargo", "origin", "destination", "unserved_cost"]
_TOUR_COLUMNS = ["ambulance", "route", "leave_h", "back_h", "drive_min", "fixed_cost", "driving_cost"]
_DELIVERY_COLUMNS = [
    "order", "cargo", "ambulance", "picked_up_h", "delivered_h", "transit_h", "max_transit_h", "early_h",
    "late_h", "early_cost", "late_cost",
]  # fmt: skip


class Stop(NamedTuple):
    """With `revisits` a stop handles the one `order` that it names. Otherwise it names none."""

    place: str
    order: str | None
    start_h: float


Stops = list[Stop]
"""A tour, from where it sets out. The return is not listed."""


class _Ride(NamedTuple):
    """An order, and the positions in its tour of its pickup and its delivery. One that is aboard boards at 0."""

    order: Any
    pickup: int
    delivery: int


def itineraries(case: Case, routes: pd.DataFrame) -> dict[str, Stops]:
    """Each ambulance that drives, in the fleet's order. A time that is not given is NaN."""
    found = {}
    for ambulance, starts_at, comes_home in case.fleet_terms[
        ["ambulance", "starts_at", "comes_home"]
    ].to_numpy():
        rows = routes[routes["ambulance"] == ambulance].sort_values("stop")
        stops = []
        for place, order, start in rows[["place", "for_order", "start_h"]].itertuples(index=False):
            is_named = case.revisits and place != case.depot and not pd.isna(order)
            stops.append(Stop(place, order if is_named else None, start))
        while stops and stops[-1].place == case.depot:
            stops.pop()
        if not stops:
            if len(rows) and comes_home:
                found[ambulance] = [Stop(starts_at, None, math.nan)]
            continue
        if stops[0].place == starts_at and rows["stop"].iloc[0] == 0:
            stops[0] = stops[0]._replace(order=None)
        elif stops[0].place != case.depot:
            stops.insert(0, Stop(starts_at, None, math.nan))
        found[ambulance] = stops
    return found


def routes_table(case: Case, tours: Mapping[str, Stops]) -> pd.DataFrame:
    rows = [
        (ambulance, at, stop.place, stop.start_h, stop.order)
        for ambulance, stops in tours.items()
        for at, stop in enumerate(stops)
    ]
    table = pd.DataFrame(rows, columns=["ambulance", "stop", "place", "start_h", "for_order"])
    return table if case.revisits else table.drop(columns="for_order")


def replay(case: Case, tours: dict[str, Stops], assignments: pd.DataFrame) -> Verification:
    broken: list[Violation] = []
    carrier = _carriers(case, assignments, broken)
    stop_rows, tour_rows, delivery_rows = [], [], []
    orders = list(case.order_terms.itertuples())
    for ambulance in case.fleet_terms.itertuples():
        stops = tours.get(ambulance.ambulance, [])
        own = [order for order in orders if carrier.get(order.order) == ambulance.ambulance]
        broken += _start_faults(ambulance, stops)
        rides = [ride for order in own if (ride := _ride(case, order, ambulance, stops, broken))]
        if stops:
            rows = _drive(case, ambulance, stops, rides, broken)
            stop_rows += rows
            tour_rows.append(_tour(ambulance, rows, broken))
            delivery_rows += [(ride.order.Index, _deliver(ride, ambulance, stops, broken)) for ride in rides]
    tables = {
        "tours": pd.DataFrame(tour_rows, columns=_TOUR_COLUMNS),
        "stops": pd.DataFrame(stop_rows, columns=_STOP_COLUMNS),
        "deliveries": pd.DataFrame([row for _, row in sorted(delivery_rows)], columns=_DELIVERY_COLUMNS),
    }
    costs = {
        "fixed": tables["tours"]["fixed_cost"].sum(),
        "driving": tables["tours"]["driving_cost"].sum(),
        "earliness": tables["deliveries"]["early_cost"].sum(),
        "lateness": tables["deliveries"]["late_cost"].sum(),
    }
    if len(optional := case.order_terms[case.order_terms["forfeit"] < math.inf]):
        left = optional[~optional["order"].isin(carrier)]
        tables["unserved"] = left[_UNSERVED_COLUMNS].reset_index(drop=True)
        costs["unserved"] = left["forfeit"].sum()
    return Verification(
        broken, float(sum(costs.values())), pd.Series(costs, dtype=float), tables, unserved_notes(tables)
    )


def unserved(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """The orders that a plan leaves, each with its cargo."""
    left = tables.get("unserved", pd.DataFrame())
    return [f"{order.order} ({order.cargo})" for order in left.itertuples()]


def unserved_notes(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """The sentence that names them all, if there are any."""
    if left := unserved(tables):
        return [f"NOT served: {count(len(left), 'order')}, {listing(left, most=len(left))}."]
    return []


def measures(case: Case, result: Result) -> dict[str, float]:
    tours, deliveries = result.tables["tours"], result.tables["deliveries"]
    return {
        "ambulances": len(tours),
        "drive_min": tours["drive_min"].sum(),
        "late_min": 60 * deliveries["late_h"].sum(),
        "transit_h": deliveries["transit_h"].sum(),
    }


def _carriers(case: Case, assignments: pd.DataFrame, broken: list[Violation]) -> dict[str, str]:
    listed = Counter(assignments["order"])
    for order, forfeit in case.order_terms[["order", "forfeit"]].itertuples(index=False):
        if listed[order] > 1 or (not listed[order] and math.isinf(forfeit)):
            broken.append(
                Violation("one ambulance", f"order {order} has {count(listed[order], 'ambulance')}")
            )
    return dict(zip(assignments["order"], assignments["ambulance"], strict=True))


def _start_faults(ambulance: Any, stops: Stops) -> Iterator[Violation]:
    name = ambulance.ambulance
    if not stops:
        if ambulance.comes_home:
            yield Violation("return", f"{name} must drive back from {ambulance.starts_at}, but has no route")
        return
    place, _, leave = stops[0]
    if place != ambulance.starts_at:
        yield Violation("start", f"{name} sets out from {place}, but is at {ambulance.starts_at}")
    if leave < ambulance.free_from_h - _TOLERANCE:
        soon = f"{_span(ambulance.free_from_h - leave)} before it is free"
        yield Violation("available", f"{name} sets out at {clock(leave)}, {soon}")
    if ambulance.comes_home and not stops[1:] and leave > ambulance.first_leave_h + _TOLERANCE:
        late = f"{_span(leave - ambulance.first_leave_h)} after it could"
        yield Violation("return", f"{name} has no order, but starts for the depot {late}")


def _ride(case: Case, order: Any, ambulance: Any, stops: Stops, broken: list[Violation]) -> _Ride | None:
    who = f"order {order.order} rides {ambulance.ambulance}"
    # Setting out from a hospital is no stop there.
    named = order.order if case.revisits else None
    calls = [stop.place if at and stop.order == named else None for at, stop in enumerate(stops)]
    if order.patient and not ambulance.carries_patients:
        broken.append(Violation("patient ambulance", f"{who}, which does not carry patients"))
    if order.carrier not in ("", ambulance.ambulance):
        tie = "is aboard" if order.is_aboard else "may ride only"
        broken.append(Violation("own ambulance", f"{who}, but {tie} {order.carrier}"))
    needed = [order.destination] if order.is_aboard else [order.origin, order.destination]
    if missed := [place for place in needed if place not in calls]:
        no_stop = "has no stop for it" if case.revisits else "does not stop"
        broken.append(Violation("pickup and delivery", f"{who}, which {no_stop} at {' or '.join(missed)}"))
        return None
    ride = _Ride(order, 0 if order.is_aboard else calls.index(order.origin), calls.index(order.destination))
    if ride.pickup > ride.delivery:
        wrong_way = f"which reaches {order.destination} before {order.origin}"
        broken.append(Violation("pickup first", f"{who}, {wrong_way}"))
        return None
    return ride


def _drive(
    case: Case, ambulance: Any, stops: Stops, rides: list[_Ride], broken: list[Violation]
) -> list[dict[str, Any]]:
    """A row per stop and one for the return. `drive_min` and `delay` are those of the leg that leaves."""
    name, minutes = ambulance.ambulance, case.travel_minutes
    rows: list[dict[str, Any]] = []
    arrive, load, seen = math.nan, 0.0, set()
    for at, (place, _, start) in enumerate(stops):
        delivers = [ride.order for ride in rides if ride.delivery == at]
        picks_up = [ride.order for ride in rides if ride.pickup == at]
        again = f"{name} comes to {place} a second time"
        if at and place == case.depot:
            broken.append(Violation("one tour", again))
        elif place in seen and not case.revisits:
            broken.append(Violation("one visit", f"{again}, which needs revisits=yes"))
        elif at and not delivers and not picks_up:
            broken.append(Violation("idle stop", f"{name} has nothing to pick up or deliver at {place}"))
        if at:
            seen.add(place)
        if start < arrive - _TOLERANCE:
            soon = f"at {clock(start)}, {_span(arrive - start)} before it can be there"
            broken.append(Violation("travel time", f"{name} starts at {place} {soon}"))
        load += sum(order.volume for order in picks_up) - sum(order.volume for order in delivers)
        if load > ambulance.capacity + _TOLERANCE:
            over = f"a load of {number(load)}, over its {number(ambulance.capacity)}"
            broken.append(Violation("capacity", f"{name} leaves {place} with {over}"))
        leave = start + sum(o.pickup_h for o in picks_up) + sum(o.dropoff_h for o in delivers)
        delay = delay_at(case, leave)
        if delay is None:
            broken.append(Violation("traffic bands", f"{name} leaves {place} at {clock(leave)}, in no band"))
        following = stops[at + 1].place if at + 1 < len(stops) else case.depot
        drive = 0.0 if following == place else minutes.at[place, following] * (1 + (delay or 0))
        collects = [order for order in picks_up if not order.is_aboard]
        handled = [", ".join(order.order for order in group) for group in (delivers, collects)]
        row = (name, at, place, arrive, start, leave, *handled, round(load, 9) + 0.0, drive, delay or 0.0)
        rows.append(dict(zip(_STOP_COLUMNS, row, strict=True)))
        arrive = leave + drive / 60
    home = (name, len(stops), case.depot, arrive, arrive, math.nan, "", "", 0.0, math.nan, math.nan)
    return [*rows, dict(zip(_STOP_COLUMNS, home, strict=True))]


def delay_at(case: Case, leave: float) -> float | None:
    """Of a leg that starts then, or None outside the traffic bands."""
    moment = leave + BAND_MARGIN / 2  # 7.7 + 0.1 + 0.2 must count as 8, however it rounds
    bands = case.traffic.to_numpy()
    return next((case.delay_factor * delay for start, end, delay in bands if start <= moment < end), None)


def _tour(ambulance: Any, rows: list[dict[str, Any]], broken: list[Violation]) -> tuple[Any, ...]:
    name, leave, back = ambulance.ambulance, rows[0]["leave_h"], rows[-1]["arrive_h"]
    if back > ambulance.back_by_h + _TOLERANCE:
        late = f"{_span(back - ambulance.back_by_h)} after {clock(ambulance.back_by_h)}"
        broken.append(Violation("back by", f"{name} is back {late}"))
    if back - leave > ambulance.max_shift_h + _TOLERANCE:
        over = (
            f"{_span(back - leave - ambulance.max_shift_h)} more than its {number(ambulance.max_shift_h)} h"
        )
        broken.append(Violation("shift", f"{name} is away {over}"))
    drive = sum(row["drive_min"] for row in rows[:-1])
    route = " › ".join(place for place, _ in itertools.groupby(row["place"] for row in rows))
    return name, route, leave, back, drive, ambulance.fixed_cost, ambulance.cost_per_min * drive


def _deliver(ride: _Ride, ambulance: Any, stops: Stops, broken: list[Violation]) -> tuple[Any, ...]:
    order, who = ride.order, f"order {ride.order.order}"
    picked_up, delivered = stops[ride.pickup].start_h, stops[ride.delivery].start_h
    transit = delivered - picked_up
    if order.is_ageing:
        transit = delivered - order.clamped_h
    early, late = (
        h if h > 1e-12 else 0.0 for h in (order.earliest_h - delivered, delivered - order.latest_h)
    )
    since = "" if math.isnan(order.clamped_h) else f", which runs from {clock(order.clamped_h)}"
    hard_early, hard_late = math.isinf(order.early_cost_per_h), math.isinf(order.late_cost_per_h)
    for rule, excess, words in (
        ("ischaemia", transit - order.max_transit_h, "is in transit {} past its limit" + since),
        ("pickup window", order.ready_h - picked_up, "is picked up {} before it is ready"),
        ("pickup window", picked_up - order.pickup_by_h, "is picked up {} too late"),
        ("delivery window", early if hard_early else 0.0, "is delivered {} before its hard window"),
        ("delivery window", late if hard_late else 0.0, "is delivered {} after its hard window"),
    ):
        if excess > _TOLERANCE:
            broken.append(Violation(rule, f"{who} {words.format(_span(excess))}"))
    return (
        order.order, order.cargo, ambulance.ambulance, math.nan if order.is_aboard else picked_up, delivered,
        transit, order.max_transit_h if math.isfinite(order.max_transit_h) else math.nan, early, late,
        0.0 if hard_early else early * order.early_cost_per_h,
        0.0 if hard_late else late * order.late_cost_per_h,
    )  # fmt: skip


def _span(hours: float) -> str:
    return f"{number(60 * hours, 1)} min" if hours >= 1 / 60 else f"{3600 * hours:.2g} s"
