"""From the model's variables to a plan's tables, and back."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.blood_service.case import Case
from carechain.blood_service.shelves import Shelves
from carechain.methods.subtours import tours


def is_one_way(case: Case) -> bool:
    return bool((case.km != case.km.T).any())


def legs(case: Case) -> tuple[NDArray[np.intp], ...]:
    """The places at the start and at the end of every edge, or of every arc if some distance differs by direction."""
    pairs = ~np.eye(len(case.places), dtype=bool)
    return np.nonzero(pairs if is_one_way(case) else np.triu(pairs))


def flows(case: Case, x: NDArray[np.float64]) -> Iterator[tuple[int, int, NDArray[np.float64]]]:
    """Each van and day with a route, and how often it drives from each place to each."""
    ends = legs(case)
    for van, day in np.argwhere((x > 0.5).any(axis=0)):
        flow = np.zeros_like(case.km)
        flow[ends] = x[:, van, day]
        yield van, day, flow


def read(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    """The plan in the variables. Where the model has merged lots, the oldest units go first."""
    # A reader may have dropped the rule on least life.
    shelves, lots, pairs = Shelves(case, heeds_least_life=False), v.lots, case.allowed_substitutes
    needed, given = case.product_numbers(pairs["needed"]), case.product_numbers(pairs["given"])
    arrives_at, routes = case.place_numbers(case.links["to"]), list(flows(case, v.x.value))

    def moved(units: Any, day: int) -> list[tuple[Any, ...]]:
        who, at = np.nonzero((units.value > 0.5) & (lots.day == day - 1))
        whole = np.rint(units.value[who, at]).astype(int)
        return list(zip(who, lots.product[at], whole, lots.expires[at], strict=True))

    for day in shelves.days():
        for van, on, flow in routes:
            if on == day - 1:
                shelves.drive(van, [site for tour in tours(flow, is_one_way(case)) for site in tour])
        for link, product, units, expires in moved(v.carried, day):
            shelves.send(arrives_at[link], product, units, expires, courier=link)
        for site, product, units, expires in moved(v.delivered, day):
            shelves.send(site + 1, product, units, expires)
        substituted = np.rint(v.substituted.value[:, :, day - 1]).astype(int)
        for site, product, units, expires in moved(v.issued, day):
            for pair in np.flatnonzero((given == product) & (substituted[site] > 0)):
                count = shelves.issue(
                    site + 1, needed[pair], product, min(units, substituted[site, pair]), expires
                )
                substituted[site, pair] -= count
                units -= count
            shelves.issue(site + 1, product, product, units, expires)
    return shelves.plan()


def values(case: Case, v: SimpleNamespace, plan: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """The routes and the couriers' trips of a plan, with its units if it lists any issues."""
    x, y = np.zeros(v.x.shape), np.zeros(v.y.shape)
    leg = np.zeros(case.km.shape, int)
    leg[legs(case)] = np.arange(len(x))
    if not is_one_way(case):
        leg += leg.T
    routes = _numbered(plan["routes"], case.vans[["vehicle", "van"]], case.days).sort_values("stop")
    for (van, day), stops in routes.groupby(["number", "day"])["site"]:
        places = [0, *case.place_numbers(stops), 0]
        y[places, van, day - 1] = 1
        np.add.at(x[:, van, day - 1], leg[places[:-1], places[1:]], 1)
    trip, carried = np.zeros(v.trip.shape), np.zeros(v.carried.shape)
    if len(loads := plan.get("courier_loads", pd.DataFrame())):
        loads = _numbered(loads, case.links[["from", "to", "courier"]], case.days)
        trip[loads["number"], loads["day"] - 1] = 1
        carried = v.lots.by_lot_day(loads, loads["number"].to_numpy(), len(trip))
    found = {"x": x, "y": y, "trip": trip}
    if plan["issues"].empty:
        return found
    issues = plan["issues"].rename(columns={"given": "product"})
    for name, rows in {"delivered": plan["deliveries"], "issued": issues}.items():
        found[name] = v.lots.by_lot_day(rows, case.place_numbers(rows["site"]) - 1, len(case.sites))
    return found | {"carried": carried}


def _numbered(rows: pd.DataFrame, known: pd.DataFrame, days: int) -> pd.DataFrame:
    """The rows that name one of the `known` vans or couriers on a day of the case, with its `number`."""
    return rows[rows["day"].between(1, days)].merge(known.reset_index(names="number"))
