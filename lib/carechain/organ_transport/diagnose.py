"""Why a day has no plan, in the dispatcher's terms."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from carechain.core.display.markup import clock, listing, number
from carechain.core.errors import InputError
from carechain.core.solvers.options import Options
from carechain.organ_transport.case import SLACK, Case, Node, Roads, UncheckedCase
from carechain.organ_transport.schema import LATEST_HOUR


class Loosening(NamedTuple):
    """How far each limit gives. `_REMEDIES` has their meanings."""

    ambulances: int = 0
    transit_min: int = 0
    delivery_min: int = 0
    pickup_min: int = 0
    capacity: int = 0
    shift_min: int = 0
    free_min: int = 0
    any_ambulance: int = 0


_HasPlan = Callable[[Case, list[int], Loosening, Options], bool | None]
_ConflictingOrders = Callable[[Case, Options], list[int]]

_AS_STATED = Loosening()
_REVISITS = "revisits=yes (a tour may then come back to a hospital)"
_SHARED_STOPS = "revisits=no (orders at one hospital then share a stop, and its start time)"
_REMEDIES = {  # by limit, the words and the most that is tried
    "ambulances": ("the fleet has {} more of each kind of ambulance", 16),
    "transit_min": ("cold-ischaemia limits are {} min longer", 1024),
    "delivery_min": ("hard delivery windows are {} min wider on each side", 1024),
    "pickup_min": ("pickup windows are {} min wider on each side", 1024),
    "capacity": ("capacities are {} larger", 1024),
    "shift_min": ("shifts are {} min longer and end that much later", 1024),
    "free_min": ("ambulances are free {} min sooner", 1024),
    "any_ambulance": ("the column ambulance is left blank", 1),
}


def obstacles(case: Case) -> Iterator[str]:
    """Each order that no ambulance could carry even with nothing else to do, and each ambulance that has no tour."""
    orders, fleet = case.order_terms, list(case.fleet_terms.itertuples())
    required = np.flatnonzero(np.isinf(orders["forfeit"])).tolist()
    if not fleet:
        if required:
            yield f"The fleet is empty, so nothing can carry {_orders(case, required)}."
        return
    nodes = [*case.nodes, *map(Node, case.fleet_terms["starts_at"].unique())]
    roads = Roads.between(case, nodes)
    start = {node.place: at for at, node in enumerate(nodes)}
    for order, ends in zip(orders.iloc[required].itertuples(), case.ends[required].tolist(), strict=True):
        own = [ambulance for ambulance in fleet if order.carrier in ("", ambulance.ambulance)]
        allowed = [ambulance for ambulance in own if ambulance.carries_patients or not order.patient]
        able = [ambulance for ambulance in allowed if order.volume <= ambulance.capacity + SLACK]
        way = f"{order.origin} to {order.destination}"
        if order.is_aboard:
            ends[0], way = start[own[0].starts_at], f"aboard {order.carrier}, to {order.destination}"
        elif order.carrier:
            way += f", only by {order.carrier}"
        cause = _no_time(order, able, roads, start, *ends) if able else _no_ambulance(order, allowed)
        if cause:
            yield f"Order {order.order} ({order.cargo}, {way}) {cause}."
    loads = orders[orders["is_aboard"]].groupby("carrier")["volume"].sum()
    for ambulance in fleet:
        if cause := _no_tour(
            ambulance, loads.get(ambulance.ambulance, 0.0), roads, start[ambulance.starts_at]
        ):
            yield f"{ambulance.ambulance} {cause}."


def _no_tour(ambulance: Any, load: float, roads: Roads, start: int) -> str | None:
    if load > ambulance.capacity + SLACK:
        return f"has a load of {number(load)} aboard, but its capacity is {number(ambulance.capacity)}"
    if not ambulance.comes_home:
        return None
    if ambulance.first_leave_h > roads.last_departure + SLACK:
        ends = clock(roads.edges[-1])
        return (
            f"must return from {ambulance.starts_at}, but is not free before the traffic bands end at {ends}"
        )
    lightest = min(roads.factors[roads.band(ambulance.first_leave_h) :])
    return _not_home(ambulance, lightest * roads.shortest[start, 0])


def _not_home(ambulance: Any, hours: float) -> str | None:
    must, back = f"must return from {ambulance.starts_at}", ambulance.first_leave_h + hours
    if hours > LATEST_HOUR:
        return f"{must}, but the road is closed"
    if back > ambulance.back_by_h + SLACK:
        return f"{must} by {clock(ambulance.back_by_h)}, but is not back before {clock(back)}"
    if hours > ambulance.max_shift_h + SLACK:
        return (
            f"{must}, which takes {_minutes(hours)}, but its max_shift_h is {_minutes(ambulance.max_shift_h)}"
        )
    return None


def _stranded(case: Case) -> Iterator[str]:
    """Each ambulance that must return, and cannot by the direct road. It is no obstacle, as a tour may be quicker."""
    for ambulance in case.fleet_terms.query("comes_home").itertuples():
        roads = Roads.between(case, [Node(case.depot), Node(ambulance.starts_at)])
        if cause := _not_home(
            ambulance, roads.hours[1][0] * roads.factors[roads.band(ambulance.first_leave_h)]
        ):
            yield f"{ambulance.ambulance} {cause}."


def _no_ambulance(order: Any, allowed: list[Any]) -> str:
    if not allowed and order.carrier:
        return f"needs an ambulance that carries patients, and {order.carrier} does not"
    if not allowed:
        return "needs an ambulance that carries patients, and the fleet has none"
    room = max(ambulance.capacity for ambulance in allowed)
    return (
        f"has a volume of {number(order.volume)}, but the largest capacity that may carry it is "
        f"{number(room)}: {number(order.volume - room)} short"
    )


def _no_time(
    order: Any, able: list[Any], roads: Roads, start: dict[str, int], origin: int, destination: int
) -> str | None:
    """Each bound takes the shortest way in the lightest traffic that the order could meet."""
    opens = order.earliest_h if math.isinf(order.early_cost_per_h) else -math.inf
    closes = order.latest_h if math.isinf(order.late_cost_per_h) else math.inf
    limit, pickup_by = order.max_transit_h, order.pickup_by_h
    lightest, ride = min(roads.factors), roads.shortest[origin, destination]
    outs = [lightest * roads.shortest[start[ambulance.starts_at], origin] for ambulance in able]
    there = min(
        max(roads.edges[0], ambulance.free_from_h) + out for ambulance, out in zip(able, outs, strict=True)
    )
    out, home = min(outs), lightest * roads.shortest[destination, 0]

    pickup = max(there, order.ready_h)
    if pickup_by < order.clamped_h:
        return f"must be picked up by {clock(pickup_by)}, but is not clamped until {clock(order.clamped_h)}"
    if pickup > pickup_by + SLACK:
        return f"must be picked up by {clock(pickup_by)}, but no ambulance is there before {clock(pickup)}"
    if opens - pickup_by > limit + SLACK:
        return (
            f"must be picked up by {clock(pickup_by)} and not delivered before {clock(opens)}: "
            f"{_minutes(opens - pickup_by - limit)} past its cold-ischaemia limit"
        )

    first, last = max(pickup, opens - limit), min(closes, pickup_by + limit)
    factor = min(roads.factors[roads.band(first) : roads.band(last) + 1], default=lightest)
    if factor == math.inf:
        return f"must travel between {clock(first)} and {clock(last)}, outside the traffic bands"
    transit = order.pickup_h + factor * ride
    if transit > limit + SLACK:
        return (
            f"takes at least {_minutes(transit)} from pickup to delivery, but its cold-ischaemia limit "
            f"(max_transit_h) is {_minutes(limit)}: {_minutes(transit - limit)} over"
        )

    delivery = max(pickup + order.pickup_h + lightest * ride, opens)
    if delivery > order.expires_h + SLACK:
        return (
            f"has a cold-ischaemia limit that runs from {clock(order.clamped_h)} to {clock(order.expires_h)}, "
            f"but it cannot be delivered before {clock(delivery)}: {_minutes(delivery - order.expires_h)} over"
        )
    if delivery > closes + SLACK:
        return f"must be delivered by {clock(closes)}, but cannot arrive before {clock(delivery)}"
    leave = delivery + order.dropoff_h
    if leave > roads.last_departure + SLACK:
        return f"is not done before {clock(leave)}, but the traffic bands end at {clock(roads.edges[-1])}"
    back_by = max(ambulance.back_by_h for ambulance in able)
    if leave + home > back_by + SLACK:
        return f"keeps its ambulance out until {clock(leave + home)}, but it must be back by {clock(back_by)}"
    away = out + transit + order.dropoff_h + home
    shift = max(ambulance.max_shift_h for ambulance in able)
    if away > shift + SLACK:
        return (
            f"needs a shift of at least {_minutes(away)}, but the longest (max_shift_h) is {_minutes(shift)}"
        )
    return None


def explain(case: Case, options: Options, has_plan: _HasPlan, conflicting: _ConflictingOrders) -> list[str]:
    """A few orders that conflict, and each loosening of one rule that lets them all be served."""

    def serves(day: Case, rows: list[int], loosening: Loosening = _AS_STATED) -> bool | None:
        return has_plan(day, rows, loosening, options.step(options.remaining / 4))

    if stranded := list(_stranded(case)):
        return stranded
    every, other_rule = list(range(len(case.orders))), case.replace(revisits=not case.revisits)
    setting = _SHARED_STOPS if case.revisits else _REVISITS
    setting_serves_all = _shared(case, every) and serves(other_rule, every)

    group = conflicting(case, options.step(options.remaining / 3))
    for left_out in reversed(group[:]):
        rest = [row for row in group if row != left_out]
        if rest and serves(case, rest) is False:
            group = rest

    shared, remedies = _shared(case, group), []
    if shared and not setting_serves_all and serves(other_rule, group):
        remedies.append(f"you set {setting}")
    for limit, (words, most) in _REMEDIES.items():
        if amount := _least(limit, most, lambda loosening: serves(case, group, loosening)):
            remedies.append(words.format(number(amount)))

    cause = f"No plan serves {_orders(case, group)}"
    if len(group) > 1:
        cause += " together"
    if shared and not case.revisits:
        cause += f" (they share {listing(shared)}, and an ambulance stops at a hospital only once)"
    sentences = [f"{cause}."]
    if setting_serves_all:
        sentences.append(f"The whole day has a plan with {setting}.")
    if remedies:
        subject = "they can be served" if len(group) > 1 else "it can be served"
        sentences.append(f"With no other order, {subject} if {', or if '.join(remedies)}.")
    elif not setting_serves_all:
        sentences.append("We found no one limit whose loosening would help: do the traffic bands leave time?")
    return [" ".join(sentences)]


def has_plan(case: Case, rows: list[int], loosening: Loosening, options: Options) -> bool | None:
    """Whether any plan serves these rows of `orders` once the limits give. None if that cannot be told in time."""
    from carechain.organ_transport import paper

    try:
        model = paper.build(_loosened(case, rows, loosening))
    except InputError:  # too large for the paper's model
        return None
    status = model._solve_once(options.step(gap=1, quiet=True)).status
    return None if status == "no_solution" else status != "infeasible"


def conflicting_orders(case: Case, options: Options) -> list[int]:
    """Rows of `orders` that have no plan together, on a day that has none. All will do: `explain` thins them out."""
    return list(range(len(case.orders)))


def _loosened(case: Case, rows: list[int], by: Loosening) -> Case:
    orders, fleet = case.orders.iloc[rows].copy(), case.fleet.copy()
    orders["max_transit_h"] += by.transit_min / 60
    for opens, closes, minutes in (
        ("earliest_h", "latest_h", by.delivery_min),
        ("ready_h", "pickup_by_h", by.pickup_min),
    ):
        orders[opens] = (orders[opens] - minutes / 60).clip(lower=0)
        orders[closes] += minutes / 60
    fleet["capacity"] += by.capacity
    fleet[["back_by_h", "max_shift_h"]] += by.shift_min / 60
    if "available_h" in fleet:
        fleet["available_h"] = (fleet["available_h"] - by.free_min / 60).clip(lower=0)
    if by.any_ambulance:
        orders = orders.drop(columns="ambulance", errors="ignore")
    kinds = fleet.drop_duplicates(fleet.columns.drop("ambulance")).drop(
        columns="must_return", errors="ignore"
    )
    for copy in range(min(by.ambulances, len(rows))):
        fleet = pd.concat([fleet, kinds.assign(ambulance=kinds["ambulance"] + f" (spare {copy})")])
    return UncheckedCase(case.to_frames() | {"orders": orders, "fleet": fleet})


def _least(limit: str, most: int, serves: Callable[[Loosening], bool | None]) -> int | None:
    """The least whole amount by which one limit must give, found by bisection. None if `most` is too little."""
    if not serves(Loosening(**{limit: most})):
        return None
    too_little, enough = 0, most
    while enough - too_little > 1:
        middle = (too_little + enough) // 2
        if serves(Loosening(**{limit: middle})):
            enough = middle
        else:
            too_little = middle
    return enough


def _shared(case: Case, rows: list[int]) -> list[str]:
    """The hospitals at which more than one of these orders has an end. Only there does `revisits` matter."""
    ends = Counter(case.orders[["origin", "destination"]].to_numpy()[rows].flat)
    return [place for place, orders in ends.items() if orders > 1]


def _orders(case: Case, rows: list[int]) -> str:
    names = [f"{order.order} ({order.cargo})" for order in case.orders.iloc[rows].itertuples()]
    return f"{'orders' if len(names) > 1 else 'order'} {listing(names, most=12)}"


def _minutes(hours: float) -> str:
    return f"{number(round(60 * hours, 1))} min"
