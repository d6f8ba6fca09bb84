"""A blood service with one product that keeps, one kind of van and no shortage is a routing case.

The routing engine then gives the general search its first routes, and a bound.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from carechain import blood_routing
from carechain.blood_service.case import Case
from carechain.blood_service.shelves import Shelves
from carechain.core.engine import Engine
from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.engines.blood_routing.hook import ENGINE as ROUTING

_RULES = """
    standard_substitutes=none leave_at hold_back depot_holding_cost sites.holding_cost sites.stop_min fleet.count
    stock stock.unit supply.unit
"""


def _solve(case: Case, options: Options) -> Draft:
    if not _is_routing(case):
        return Draft("no_solution", "none")
    draft = ROUTING.solve(_as_routing(case), options)
    if not draft.tables:
        return draft
    shelves, routes, deliveries = Shelves(case), draft.tables["routes"], draft.tables["deliveries"]
    for day in shelves.days():
        for van, (_, stops) in enumerate(routes[routes["day"] == day].sort_values("stop").groupby("vehicle")):
            shelves.drive(van, list(case.place_numbers(stops["site"])))
        for row in deliveries[deliveries["day"] == day].itertuples():
            shelves.send(case.places.index(row.site), 0, int(row.units))
        shelves.meet_demand()
    return replace(draft, tables=shelves.plan())


def _is_routing(case: Case) -> bool:
    if len(case.products) > 1 or len(case.fleet) > 1 or not case.fleet["count"].any():
        return False
    never_short = case.products["shortage_cost"].isna().all()
    return never_short and np.isinf(case.entering["expires"]).all() and case.sites["capacity"].notna().all()


def _as_routing(case: Case) -> blood_routing.Case:
    (van,) = case.fleet.itertuples()
    settings = {
        "depot": case.depot, "vehicles": van.count, "vehicle_capacity": van.capacity, "cost_per_km": van.cost_per_km,
        "waste_cost": 0, "max_age": None, "release_days": 1, "transfusion_ratio": 1, "policy": "max_level",
    }  # fmt: skip
    holding = [case.depot_holding_cost, *case.sites["holding_cost"]]
    tables = {
        "parameters": settings,
        "sites": pd.DataFrame({"site": case.sites["site"], "target_level": case.sites["capacity"]}),
        "distances": pd.DataFrame(case.km, case.places, case.places),
        "demand": case.demand[["site", "day", "units"]],
        "supply": case.supply.groupby("day", as_index=False)["units"].sum(),
        "holding": pd.DataFrame({"site": case.places, "cost": holding}),
        "stock": case.stock.groupby("site", as_index=False)["units"].sum().assign(age=0),
    }
    return blood_routing.Case(tables)


ENGINE = Engine(_solve, frozenset(_RULES.split()))
