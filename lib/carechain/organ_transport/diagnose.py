"""Why a day has no plan, in the dispatcher's terms."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from carechain.core.display.markup import clock, listing, number
from carechain.core.solvers.options import Options
from carechain.engines.organ_transport.day import SLACK, Day, Order
from carechain.organ_transport.case import Case

_Loosen = Callable[[Day, float], Day]

_REVISITS = "revisits=yes (a tour may then come back to a hospital)"
_SHARED_STOPS = "revisits=no (orders at one hospital then share a stop, and its start time)"


def obstacles(case: Case) -> Iterator[str]:
    day = Day.of(case)
    if not day.kinds:
        yield f"The fleet is empty, so nothing can carry {_orders(case, list(range(len(day.orders))))}."
        return
    for row, order in zip(case.orders.itertuples(), day.orders, strict=True):
        if cause := _no_ambulance(day, order) or _no_time(day, order):
            yield f"Order {row.order} ({row.cargo}, {row.origin} to {row.destination}) {cause}."


def _no_ambulance(day: Day, order: Order) -> str | None:
    able = [kind for kind in day.kinds if kind.carries_patients or not order.patient]
    if not able:
        return "needs an ambulance that carries patients, and the fleet has none"
    if not any(kind.takes(order) for kind in able):
        room = max(kind.capacity for kind in able)
        return (
            f"has a volume of {number(order.volume)}, but the largest capacity that may carry it is "
            f"{number(room)}: {number(order.volume - room)} short"
        )
    return None


def _no_time(day: Day, order: Order) -> str | None:
    """Each bound takes the shortest way in the lightest traffic that the order could meet."""
    able, lightest = [kind for kind in day.kinds if kind.takes(order)], min(day.factors)
    out, home = lightest * day.shortest[0, order.origin], lightest * day.shortest[order.destination, 0]
    pickup = max(day.edges[0] + out, order.ready)
    if pickup > order.pickup_by + SLACK:
        return (
            f"must be picked up by {clock(order.pickup_by)}, but no ambulance is there before {clock(pickup)}"
        )
    if (wait := order.opens - order.pickup_by) > order.limit + SLACK:
        return (
            f"must be picked up by {clock(order.pickup_by)} and not delivered before {clock(order.opens)}: "
            f"{_minutes(wait - order.limit)} past its cold-ischaemia limit"
        )
    on_the_road = (max(pickup, order.opens - order.limit), min(order.closes, order.pickup_by + order.limit))
    met = min(day.factors[day.band(on_the_road[0]) : day.band(on_the_road[1]) + 1], default=lightest)
    if met == math.inf:
        return (
            f"must travel between {listing([clock(time) for time in on_the_road])}, outside the traffic bands"
        )
    transit = order.pickup + met * day.shortest[order.origin, order.destination]
    if transit > order.limit + SLACK:
        return (
            f"takes at least {_minutes(transit)} from pickup to delivery, but its cold-ischaemia limit "
            f"(max_transit_h) is {_minutes(order.limit)}: {_minutes(transit - order.limit)} over"
        )
    delivery = max(
        pickup + order.pickup + lightest * day.shortest[order.origin, order.destination], order.opens
    )
    if delivery > order.closes + SLACK:
        return f"must be delivered by {clock(order.closes)}, but cannot arrive before {clock(delivery)}"
    if (leave := delivery + order.dropoff) > day.last_departure + SLACK:
        return f"is not done before {clock(leave)}, but the traffic bands end at {clock(day.edges[-1])}"
    if leave + home > (back_by := max(kind.back_by for kind in able)) + SLACK:
        return f"keeps its ambulance out until {clock(leave + home)}, but it must be back by {clock(back_by)}"
    if (away := out + transit + order.dropoff + home) > (shift := max(kind.shift for kind in able)) + SLACK:
        return (
            f"needs a shift of at least {_minutes(away)}, but the longest (max_shift_h) is {_minutes(shift)}"
        )
    return None


def explain(case: Case, options: Options) -> list[str]:
    """A few orders that conflict, and each loosening of one rule that lets them all be served."""
    from carechain.engines.organ_transport.engine import conflicting_orders, has_plan

    whole, other_rule = Day.of(case), Day.of(case.replace(revisits=not case.revisits))
    setting = _SHARED_STOPS if case.revisits else _REVISITS
    setting_serves_all = _shared(case, range(len(whole.orders))) and has_plan(
        other_rule, options.step(options.remaining / 4)
    )
    group = conflicting_orders(whole, options.step(options.remaining / 3))
    for left_out in reversed(group[:]):
        rest = [number for number in group if number != left_out]
        if rest and has_plan(_part(whole, rest), options.step(options.remaining / 4)) is False:
            group = rest
    day, remedies = _part(whole, group), []
    shared = _shared(case, group)
    if (
        shared
        and not setting_serves_all
        and has_plan(_part(other_rule, group), options.step(options.remaining / 4))
    ):
        remedies.append(f"you set {setting}")
    for words, loosen, most in _LOOSENINGS:
        if (amount := _least(day, loosen, most, options)) is not None:
            remedies.append(words.format(number(amount)))
    cause = f"No plan serves {_orders(case, group)}{' together' * (len(group) > 1)}"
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


def _shared(case: Case, numbers: Iterable[int]) -> list[str]:
    """The hospitals at which more than one of these orders has an end. Only there does `revisits` matter."""
    ends = Counter(case.orders[["origin", "destination"]].to_numpy()[list(numbers)].flat)
    return [place for place, orders in ends.items() if orders > 1]


def _part(day: Day, numbers: list[int]) -> Day:
    return replace(day, orders=[day.orders[number] for number in numbers])


def _least(day: Day, loosen: _Loosen, most: int, options: Options) -> int | None:
    """The least whole amount of a loosening that is seen to give a plan."""
    from carechain.engines.organ_transport.engine import has_plan

    if not has_plan(loosen(day, most), options.step(options.remaining / 4)):
        return None
    too_little, enough = 0, most
    while enough - too_little > 1:
        middle = (too_little + enough) // 2
        works = has_plan(loosen(day, middle), options.step(options.remaining / 4))
        too_little, enough = (too_little, middle) if works else (middle, enough)
    return enough


def _orders_by(**signs: int) -> _Loosen:
    return lambda day, minutes: replace(
        day, orders=[_moved(order, signs, minutes / 60) for order in day.orders]
    )


def _fleet_by(unit: float, **signs: int) -> _Loosen:
    return lambda day, amount: replace(day, kinds=[_moved(kind, signs, amount * unit) for kind in day.kinds])


def _moved(record: Any, signs: dict[str, int], amount: float) -> Any:
    return record._replace(**{name: getattr(record, name) + sign * amount for name, sign in signs.items()})


def _more_ambulances(day: Day, extra: float) -> Day:
    return replace(day, kinds=[kind._replace(members=kind.members + (0,) * int(extra)) for kind in day.kinds])


_LOOSENINGS: tuple[tuple[str, _Loosen, int], ...] = (
    ("the fleet has {} more of each kind of ambulance", _more_ambulances, 16),
    ("cold-ischaemia limits are {} min longer", _orders_by(limit=1), 1024),
    ("hard delivery windows are {} min wider on each side", _orders_by(opens=-1, closes=1), 1024),
    ("pickup windows are {} min wider on each side", _orders_by(ready=-1, pickup_by=1), 1024),
    ("capacities are {} larger", _fleet_by(1, capacity=1), 1024),
    ("shifts are {} min longer and end that much later", _fleet_by(1 / 60, shift=1, back_by=1), 1024),
)


def _orders(case: Case, numbers: list[int]) -> str:
    names = [f"{row.order} ({row.cargo})" for row in case.orders.iloc[numbers].itertuples()]
    return f"order{'s' * (len(names) > 1)} {listing(names, most=12)}"


def _minutes(hours: float) -> str:
    return f"{number(round(60 * hours, 1))} min"
