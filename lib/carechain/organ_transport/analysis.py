"""From a planner's own routes to a timed and priced plan."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from carechain.core.display.markup import listing
from carechain.core.errors import InputError, Problem
from carechain.core.verification import Verification
from carechain.io.names import fold
from carechain.organ_transport.case import Case
from carechain.organ_transport.study import STUDY


def price_routes(
    case: Case, routes: Mapping[str, Iterable[Any]], orders: Mapping[str, Iterable[Any]] | None = None
) -> Verification:
    """Time, check and price a planner's own routes.

    Parameters
    ----------
    routes : mapping
        For each ambulance its hospitals in order, as names or as (name, start time) pairs. Times that are
        given stay, and the others are the cheapest that keep the rules. With `revisits`, (name, start time, order)
        says which order a stop is for, and the time may be None. An empty list is a drive home, for one that
        must return.
    orders : mapping, optional
        For each ambulance its orders. It may be left out if only one route can carry each.
    """
    rows = [
        (ambulance, at, *_as_row(case, stop))
        for ambulance, stops in routes.items()
        for at, stop in enumerate(list(stops) or [case.depot], 1)
    ]
    table = pd.DataFrame(rows, columns=["ambulance", "stop", "place", "start_h", "for_order"], dtype=object)
    pairs = _only_carriers(case, table) if orders is None else [(o, a) for a in orders for o in orders[a]]
    assignments = pd.DataFrame(pairs, columns=["order", "ambulance"])
    return STUDY.verify(case, {"routes": table, "assignments": assignments})


def _as_row(case: Case, stop: Any) -> tuple[Any, ...]:
    """A stop's place, start time and order."""
    if not isinstance(stop, tuple | list):
        return stop, None, None
    if len(stop) == 2:
        return (*stop, None)
    if len(stop) == 3 and case.revisits:
        return tuple(stop)
    raise InputError(
        "give each stop as a name, or as a (name, start time) pair; with revisits=yes, an order may come third"
    )


def _only_carriers(case: Case, routes: pd.DataFrame) -> list[tuple[str, str]]:
    paths = {name: [fold(str(p)) for p in places] for name, places in routes.groupby("ambulance")["place"]}
    pairs, problems = [], []
    for order in case.order_terms.itertuples():
        start, end = fold(order.origin), fold(order.destination)
        able = [name for name, path in paths.items() if start in path and end in path[path.index(start) :]]
        if order.is_aboard or order.carrier in able:
            able = [order.carrier]
        pairs += [(order.order, name) for name in able]
        if len(able) > 1:
            problems.append(
                Problem("", f"{listing(able)} could each carry order {order.order}: give `orders`")
            )
    if problems:
        raise InputError(problems)
    return pairs
