"""How far a plan has got by some moment: who is where with what aboard, and what is left of it."""

import math
from typing import Any, NamedTuple

import pandas as pd

from carechain.core.verification import Verification
from carechain.organ_transport.case import SLACK, Case
from carechain.organ_transport.verifier import Stop, Stops, delay_at, itineraries

_WHEREABOUTS = ["ambulance", "doing", "place", "free_h", "aboard"]


class _Position(NamedTuple):
    """Where an ambulance is next free, after so many `stops` and `legs` of its tour. Setting out counts as a stop."""

    doing: str
    place: str
    free_h: float
    stops: int = 0
    legs: int = 0


class SoFar(NamedTuple):
    """`fleet` and `orders` are those of the rest of the day, and `tours` what the plan has left for each ambulance."""

    whereabouts: pd.DataFrame
    driven: pd.DataFrame
    delivered: pd.DataFrame
    spent: float
    fleet: pd.DataFrame
    orders: pd.DataFrame
    tours: dict[str, Stops]


def so_far(case: Case, plan: Verification, now: float) -> SoFar:
    """If the plan was kept until `now`. A stop or a leg that began before then is finished."""
    tours, stops = itineraries(case, case.read_plan(plan.tables)["routes"]), plan.tables["stops"]
    deliveries = plan.tables["deliveries"].set_index("order", drop=False)
    orders = case._with_mid_day("orders").set_index("order", drop=False)
    fleet = case._with_mid_day("fleet").copy()
    day_begins = case.traffic["from_h"].min()
    whereabouts, rest, past, delivered, spent = [], {}, [], [], 0.0
    for ambulance in case.fleet_terms.itertuples():
        name, at = ambulance.ambulance, ambulance.Index
        rows = stops[stops["ambulance"] == name]
        position = _position(case, ambulance, list(rows.itertuples()), now)
        done = tours.get(name, [])[1 : position.stops]
        aboard = []
        for order in orders.loc[deliveries["order"][deliveries["ambulance"] == name]].itertuples():
            if _has_stopped(done, order.destination, order.order):
                delivered.append(order.order)
            elif not pd.isna(order.aboard) or _has_stopped(done, order.origin, order.order):
                aboard.append(order.order)
        orders.loc[aboard, "aboard"] = name
        whereabouts.append((name, position.doing, position.place, position.free_h, ", ".join(aboard)))
        fleet.loc[at, ["start_place", "available_h"]] = [position.place, max(position.free_h, day_begins)]
        if position.stops:
            past += list(rows.index[: position.stops])
            spent += ambulance.fixed_cost + ambulance.cost_per_min * rows["drive_min"][: position.legs].sum()
            # Its shift began when it set out, and it is paid for already.
            back_by = min(ambulance.back_by_h, rows["leave_h"].iloc[0] + ambulance.max_shift_h)
            fleet.loc[at, "back_by_h"] = back_by if back_by < math.inf else math.nan
            fleet.loc[at, ["max_shift_h", "fixed_cost"]] = [math.nan, 0.0]
            fleet.loc[at, "must_return"] = position.place != case.depot
        if left := _rest_of(tours.get(name, []), position):
            rest[name] = left
    orders.loc[orders["aboard"].notna(), "unserved_cost"] = math.nan
    made = deliveries[deliveries["order"].isin(delivered)].reset_index(drop=True)
    return SoFar(
        pd.DataFrame(whereabouts, columns=_WHEREABOUTS),
        stops.loc[past].reset_index(drop=True),
        made,
        float(spent + made["early_cost"].sum() + made["late_cost"].sum()),
        fleet,
        orders.drop(delivered).reset_index(drop=True),
        rest,
    )


def _position(case: Case, ambulance: Any, rows: list[Any], now: float) -> _Position:
    """`rows` are the tour's in the table `stops`, of which the last is the return."""
    begun = sum(row.start_h < now - SLACK for row in rows[:-1])
    if not begun:
        doing = "busy" if ambulance.free_from_h > now + SLACK else "standing by"
        return _Position(doing, ambulance.starts_at, max(now, ambulance.free_from_h))
    last, following = rows[begun - 1], rows[begun]
    if last.leave_h >= now - SLACK:
        return _Position("at a stop", last.place, max(last.leave_h, now), begun, begun - 1)
    doing = "on the road" if following.arrive_h > now else "standing by"
    if following is not rows[-1] and delay_at(case, following.start_h) is None:
        # A tour could not start there and then, outside the traffic bands, so this stop is kept too.
        return _Position(doing, following.place, following.leave_h, begun + 1, begun)
    return _Position(doing, following.place, max(following.arrive_h, now), begun, begun)


def _has_stopped(stops: Stops, place: str, order: str) -> bool:
    return any(stop.place == place and stop.order in (None, order) for stop in stops)


def _rest_of(tour: Stops, position: _Position) -> Stops:
    left = tour[position.stops :]
    if not position.stops:
        return left
    if position.legs < position.stops:
        return [Stop(position.place, None, position.free_h), *left]
    return [Stop(position.place, None, left[0].start_h), *left] if left else []
