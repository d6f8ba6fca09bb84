"""What a new plan changes for each crew, in sentences."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pandas as pd

from carechain.core.display.markup import clock, listing
from carechain.organ_transport.case import Case
from carechain.organ_transport.dispatch.so_far import SoFar

COLUMNS = ["ambulance", "order", "change"]
# The columns whose new values a crew must hear of, even if its stops and times stay.
_FOR_A_CREW = {
    "earliest_h": "delivery window", "latest_h": "delivery window", "ready_h": "pickup window",
    "pickup_by_h": "pickup window", "max_transit_h": "time limit", "clamp_h": "clamp time", "cargo": "cargo",
    "volume": "volume", "pickup_h": "loading time", "dropoff_h": "unloading time",
}  # fmt: skip
_Tables = dict[str, pd.DataFrame]


def changes(
    earlier_case: Case, earlier: _Tables, day: SoFar, case: Case, plan: _Tables, changed: dict[str, list[str]]
) -> pd.DataFrame:
    """`changed` has, by order, the columns that have new values. A change that concerns no crew has no ambulance."""
    old, new = _rides(earlier_case, earlier), _rides(case, plan)
    still_open, known = set(case.orders["order"]), set(earlier_case.orders["order"])
    old = {name: ride for name, ride in old.items() if name not in set(day.delivered["order"])}
    rows = []
    for ambulance in case.fleet["ambulance"]:
        made = int((day.driven["ambulance"] == ambulance).sum())
        place = day.whereabouts.set_index("ambulance").at[ambulance, "place"]
        was, will = (
            _next_leg(earlier, ambulance, place, max(made - 1, 0)),
            _next_leg(plan, ambulance, place, 0),
        )
        if will and will != was:
            rows.append((ambulance, "", f"Leave {will}" + (f", and not {was}." if was else ".")))
        elif was and not will:
            rows.append((ambulance, "", f"Stand down: do not leave {was}."))
        for name, ride in old.items():
            if ride.ambulance == ambulance and (name not in new or new[name].ambulance != ambulance):
                rows.append((ambulance, name, _taken_off(ride, new.get(name), name in still_open)))
        for name, ride in new.items():
            if ride.ambulance == ambulance:
                said = _on_the_sheet(ride, old.get(name), changed.get(name, []))
                rows += [(ambulance, name, sentence) for sentence in said]
    for order in case.orders.itertuples():
        if order.order not in known and order.order not in new:
            rows.append(("", order.order, f"The new {_label(order)} is NOT served."))
    return pd.DataFrame(rows, columns=COLUMNS)


def _rides(case: Case, plan: _Tables) -> dict[str, Any]:
    ends = case.orders[["order", "origin", "destination"]]
    return {ride.order: ride for ride in plan["deliveries"].merge(ends, on="order").itertuples()}


def _next_leg(plan: _Tables, ambulance: str, place: str, first: int) -> str:
    """The first real drive from where the ambulance is next free, counted from this row of its tour."""
    stops = plan["stops"]
    rows = list(stops[stops["ambulance"] == ambulance].itertuples())[first:]
    for stop, following in pairwise(rows):
        if stop.place == place != following.place:
            return f"{place} at {clock(stop.leave_h)} for {following.place}"
    return ""


def _taken_off(old: Any, new: Any, is_open: bool) -> str:
    if not is_open:
        return f"Do not collect {_label(old)}: it is cancelled."
    if new is None:
        return f"Do not collect {_label(old)}: it is now NOT served."
    return f"{new.ambulance} takes {_label(old)} instead."


def _on_the_sheet(new: Any, old: Any, columns: list[str]) -> Iterator[str]:
    pickup, delivery = _pickup(new), _delivery(new)
    if old is None or old.ambulance != new.ambulance:
        whose = "" if old is None else f" from {old.ambulance}"
        collect = "" if pd.isna(new.picked_up_h) else f"pick it up {pickup}, and "
        yield f"Take on {_label(new)}{whose}: {collect}deliver it {delivery}."
        return
    if not pd.isna(new.picked_up_h) and pickup != _pickup(old):
        yield f"Pick up {_label(new)} {pickup}, and not {_instead(_pickup(old), pickup)}."
    if delivery != _delivery(old):
        yield f"Deliver {_label(new)} {delivery}, and not {_instead(_delivery(old), delivery)}."
    if others := list(dict.fromkeys(_FOR_A_CREW[column] for column in columns if column in _FOR_A_CREW)):
        yield f"There is a new {listing(others)} for {_label(new)}."


def _instead(old: str, new: str) -> str:
    """Only the old time, where the place is the same."""
    place, at, time = old.rpartition(" at ")
    return f"at {time}" if new.startswith(place + at) else old


def _pickup(ride: Any) -> str:
    return f"at {ride.origin} at {clock(ride.picked_up_h)}"


def _delivery(ride: Any) -> str:
    return f"to {ride.destination} at {clock(ride.delivered_h)}"


def _label(order: Any) -> str:
    return f"order {order.order} ({order.cargo})"
