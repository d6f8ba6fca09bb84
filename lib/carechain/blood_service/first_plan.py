"""A first plan without a model: visit the hospitals that are due, on routes from PyVRP, and fill the vans."""

import warnings
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyvrp
from numpy.typing import NDArray
from pyvrp.stop import MaxIterations

from carechain.blood_service.case import Case
from carechain.blood_service.shelves import Shelves, take

_DAYS_AHEAD = 3
_SMALL_VAN_PREMIUM = 0.05
# PyVRP counts money in whole numbers. The prize for a unit must stay below its penalty for an overload.
_DEAREST_LEG, _MOST_PRIZE = 1000, 10_000


class _Order(NamedTuple):
    site: int
    product: int
    units: int
    lasting: int
    worth: float
    """What going without would cost."""


def first_plans(case: Case) -> Iterator[dict[str, pd.DataFrame]]:
    """Plans for the search to start from, with and without an early round before closed days.

    They send the largest vans first. One step of the search can move a route to a smaller van, but a larger one pays
    only once later stops are dropped too.
    """
    fleet = case.fleet
    dearer = 1 + _SMALL_VAN_PREMIUM * (fleet["capacity"] < fleet["capacity"].max())
    prices = {name: dearer * fleet[name].max() for name in ("fixed_cost", "cost_per_km")}
    case = case.replace(fleet=fleet.assign(**prices))
    for early in (False, True):
        shelves = Shelves(case)
        for _ in shelves.days():
            top_up(shelves, _DAYS_AHEAD, early)
            shelves.meet_demand()
        yield shelves.plan()
        if case.is_open.all():  # there is no early round to try
            return


def top_up(shelves: Shelves, ahead: int, early: bool = False) -> None:
    """One day's vans and couriers. A site is due if it would run low before it can next be visited.

    The vans' spare room is filled for some days `ahead`. If `early`, idle vans take some of
    what tomorrow's would have to bring for a closed day.
    """
    case, today = shelves.case, shelves.day
    sites = (np.flatnonzero(case.is_open[:, today - 1]) + 1).tolist()
    last_day = {site: _last_to_cover(case, site, today) for site in sites}
    spare = _send_vans(shelves, last_day, {})
    if early and today < case.days:
        visited = {site for stops, _ in spare.values() for site in stops}
        next_round = {site: _last_to_cover(case, site, today + 1) for site in sites if site not in visited}
        spare |= _send_vans(
            shelves, {site: last for site, last in next_round.items() if last > today + 1}, spare
        )
    for link, courier in case.links[case.links["from"] == case.depot].sort_values("cost").iterrows():
        site = case.places.index(courier["to"])
        urgent = _orders(shelves, {site: today}, {(site,): np.fmin(courier["capacity"], np.inf)})
        if sum(order.worth for order in urgent) > courier["cost"]:
            for order in urgent:
                shelves.send(*order[:4], courier=link)
    later = {site: min(last_day[site] + ahead, case.days) for stops, _ in spare.values() for site in stops}
    for order in _orders(shelves, later, dict(spare.values())):
        shelves.send(*order[:4])


def _last_to_cover(case: Case, site: int, day: int) -> int:
    """The last day before the next on which a van may come."""
    return day + int(np.argmax(np.append(case.is_open[site - 1, day:], True)))


def _send_vans(
    shelves: Shelves, last_day: dict[int, int], busy: Collection[int]
) -> dict[int, tuple[tuple[int, ...], float]]:
    """Route and load the vans that are not `busy`. It gives each one's stops, and the room that it has left."""
    case, capacity = shelves.case, shelves.case.vans["capacity"].to_numpy()
    due = _orders(shelves, last_day, {(site,): capacity.max() for site in last_day})
    loads, worth = np.zeros((2, len(case.places)))
    for order in due:
        loads[order.site] += order.units
        worth[order.site] += order.worth
    spare = {}
    for van, stops in routes_for(case, loads, worth, busy=busy).items():
        shelves.drive(van, stops)
        load = sum(shelves.send(*order[:4]) for order in due if order.site in stops)
        spare[van] = tuple(stops), capacity[van] - load
    return spare


def _orders(shelves: Shelves, last_day: dict[int, int], spare: dict[tuple[int, ...], float]) -> list[_Order]:
    """What sites lack until their `last_day`, soonest first. Those in one key of `spare` share that much room."""
    case, spare, orders = shelves.case, dict(spare), []
    stock = {place: [lots.copy() for lots in shelves.units[place]] for place in (0, *last_day)}
    room = {site: np.fmin(shelves.capacity[site], np.inf) - shelves.held(site) for site in last_day}
    sharing = {site: stops for stops in spare for site in stops}
    for site, choices, units, day, price in _needs(case, shelves, last_day):
        for product in choices:
            units -= take(stock[site][product], units, day).total()
            fits = int(max(min(units, room[site], spare[sharing[site]]), 0))
            if sent := take(stock[0][product], fits, shelves.lasting_to_leave(product, day)).total():
                orders.append(_Order(site, product, sent, day, sent * price))
                units -= sent
                room[site] -= sent
                spare[sharing[site]] -= sent
    return orders


def _needs(case: Case, shelves: Shelves, last_day: dict[int, int]) -> Iterator[tuple[Any, ...]]:
    """The site, the products that will do, the units, the day, and the price of going without one."""
    for day in range(shelves.day, max(last_day.values(), default=0) + 1):
        for site in (site for site, last in last_day.items() if day <= last):
            demand = shelves.demand[site - 1, :, day - 1]
            for product in np.flatnonzero(demand):
                yield site, shelves.choices[product], demand[product], day, shelves.shortage_cost[product]
    for site, last in last_day.items():
        safety = shelves.safety[site, :, last - 1]
        for product in np.flatnonzero(safety):
            yield site, [product], safety[product], last + 1, case.safety_cost


def routes_for(
    case: Case, loads: NDArray[Any], worth: NDArray[Any], iterations: int = 100, busy: Collection[int] = ()
) -> dict[int, list[int]]:
    """Each van's stops for one day's loads, by place. A stop that fits no van, or is not worth it, is left out."""
    places, vans = np.append(0, np.flatnonzero(loads)), case.vans.drop(index=list(busy))
    if len(places) == 1 or vans.empty:
        return {}
    km = case.km[np.ix_(places, places)]
    kinds = vans.drop_duplicates("vehicle").fillna({"max_route_min": 1e9})
    scale = _DEAREST_LEG / (km.max() * vans["cost_per_km"].max() + vans["fixed_cost"].max() or 1)
    minutes = km * 60 / (case.speed_kmh or np.inf) + np.append(0, case.sites["stop_min"])[places]
    seconds = np.ceil(60 * minutes * (1 - np.eye(len(places)))).astype(int)
    prizes = np.minimum(scale * worth, _MOST_PRIZE * loads).astype(int)
    stops = [
        pyvrp.Client(at, [int(loads[j])], prize=prizes[j], required=False) for at, j in enumerate(places) if j
    ]
    fleet = [
        pyvrp.VehicleType(
            int((vans["vehicle"] == kind.vehicle).sum()),
            [kind.capacity],
            fixed_cost=round(scale * kind.fixed_cost),
            shift_duration=int(60 * kind.max_route_min),
            profile=at,
        )
        for at, kind in enumerate(kinds.itertuples())
    ]
    costs = [np.rint(scale * rate * km).astype(int) for rate in kinds["cost_per_km"]]
    locations = [pyvrp.Location(0, 0)] * len(places)
    data = pyvrp.ProblemData(locations, stops, [pyvrp.Depot(0)], fleet, costs, [seconds] * len(fleet))
    with warnings.catch_warnings(action="ignore"):  # PyVRP warns where stops must be left out
        best = pyvrp.solve(data, MaxIterations(iterations), collect_stats=False).best
    routes: dict[int, list[int]] = {}
    for route in filter(pyvrp.Route.is_feasible, best.routes()):
        of_its_kind = vans.index[vans["vehicle"] == kinds["vehicle"].iloc[route.vehicle_type()]]
        van = min(set(of_its_kind) - set(routes))
        routes[van] = [int(places[stop.idx + 1]) for stop in route if stop.is_client()]
    return routes
