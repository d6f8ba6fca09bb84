"""Cases to test on: seeded synthetic ones, excerpts, and the field's public benchmark files."""

import os
from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_routing.case import Case
from carechain.io import limits
from carechain.io.files.number_file import NumberFile


def generate(
    seed: int = 0,
    *,
    sites: int = 6,
    days: int = 3,
    vehicles: int = 2,
    one_way: bool = False,
    **parameters: Any,
) -> Case:
    """A synthetic case, with sites scattered round the depot. With `one_way`, distances differ by direction."""
    rng = np.random.default_rng(seed)
    names = [f"Site {number}" for number in range(1, sites + 1)]
    places = ["Centre", *names]
    position = np.vstack([[0, 0], rng.uniform(-50, 50, (sites, 2)).round()])
    km = np.linalg.norm(position[:, None] - position, axis=2)
    km = np.ceil(km * (rng.uniform(1, 1.5, km.shape) if one_way else 1))
    demand = rng.poisson(rng.uniform(2, 10, (sites, 1)), (sites, days))
    target = np.ceil(np.maximum(demand.max(axis=1), 1) * rng.uniform(1.3, 2.4, sites))
    settings = {
        "depot": places[0],
        "vehicles": vehicles,
        # Enough to fill every site on one day, however the loads pack.
        "vehicle_capacity": int(target.sum() / max(vehicles, 1) + target.max()),
        "cost_per_km": 3,
        "waste_cost": 60,
        "max_age": 2,
        "release_days": 1,
        "transfusion_ratio": 0.7,
        "policy": "max_level",
    }
    by_day = pd.MultiIndex.from_product([names, range(1, days + 1)], names=["site", "day"])
    by_age = pd.MultiIndex.from_product([names, range(3)], names=["site", "age"])
    tables = {
        "parameters": pd.DataFrame(
            [(name, value, "synthetic") for name, value in settings.items()],
            columns=["name", "value", "source"],
        ),
        "sites": pd.DataFrame(
            {"site": names, "target_level": target, "x": position[1:, 0], "y": position[1:, 1]}
        ),
        "distances": pd.DataFrame(km, places, places),
        "demand": pd.DataFrame({"units": demand.ravel()}, by_day),
        "supply": pd.DataFrame({"day": range(1, days + 1), "units": target.sum()}),
        "holding": pd.DataFrame({"cost": rng.uniform(0.5, 4, len(by_age)).round(2)}, by_age),
    }
    return Case(tables, **parameters)


def excerpt(case: Case, *, sites: int = 5, days: int = 3) -> Case:
    """The first days at the busiest sites: a case small enough for the paper's model.

    It keeps the whole fleet and supply, and is `case` itself if that is no larger.
    """
    if len(case.sites) <= sites and case.days <= days:
        return case
    busiest = np.sort(np.argsort(-case.daily_demand[:, :days].sum(axis=1), kind="stable")[:sites])
    places, days = [case.depot, *(case.places[at + 1] for at in busiest)], min(days, case.days)
    tables = {}
    for name, rows in case.tables.items():
        if "day" in rows:
            rows = rows[~(rows["day"] > days)]
        named = rows.filter(["site", "place"]).isin(places).all(axis=1)
        tables[name] = rows.loc[places, places] if name == "distances" else rows[named]
    # Rows of zero keep the horizon, even if it opens with quiet days.
    by_day = pd.MultiIndex.from_product([places[1:], range(1, days + 1)], names=["site", "day"])
    tables["demand"] = pd.DataFrame({"units": case.daily_demand[busiest, :days].ravel()}, by_day)
    return case.replace(**tables)


def read_inventory_routing(path: str | os.PathLike[str], **parameters: Any) -> Case:
    """Read a file in the format of Archetti, Bertazzi, Laporte and Speranza (2007).

    Opening stock pays no holding cost here, though the single-vehicle literature charges it.

    Nothing in it expires or returns. Keywords set parameters, and the policy is `max_level` unless set.
    """
    file = NumberFile(path)
    nodes, days, capacity, *fleet = file.row("nodes", "days", "vehicle_capacity", optional=["vehicles"])
    nodes, days = file.count(nodes, "nodes", least=2), file.count(days, "days")
    limits.check_model_size(days * nodes**2, f"{nodes:,} nodes over {days:,} days")
    _, *centre, centre_stock, supply, centre_rate = file.row("id", "x", "y", "stock", "supply", "holding")
    columns = ["id", "x", "y", "stock", "target_level", "min_level", "demand", "holding"]
    rows = []
    for _ in range(nodes - 1):
        rows.append(file.row(*columns))
        if rows[-1][columns.index("min_level")]:
            file.fail("only a minimum level of 0 is supported", "min_level")
    file.expect_end()
    sites = pd.DataFrame(rows, columns=columns)
    sites["site"] = [f"Site {number:g}" for number in sites["id"]]
    places = ["Depot", *sites["site"]]
    position = np.vstack([centre, sites[["x", "y"]]])
    km = np.floor(np.linalg.norm(position[:, None] - position, axis=2) + 0.5)
    calendar = pd.DataFrame({"day": range(1, days + 1)})
    tables = {
        "parameters": {
            "depot": places[0],
            "vehicles": fleet[0] if fleet else 1,
            "vehicle_capacity": np.floor(capacity),
            "cost_per_km": 1,
            "waste_cost": 0,
            "max_age": None,
            "release_days": 1,
            "transfusion_ratio": 1,
            "policy": "max_level",
        },
        "sites": sites[["site", "target_level", "x", "y"]],
        "distances": pd.DataFrame(km, places, places),
        "demand": sites[["site"]].assign(units=sites["demand"]).merge(calendar, how="cross"),
        "supply": calendar.assign(units=supply),
        "holding": pd.DataFrame({"site": places, "cost": [centre_rate, *sites["holding"]]}),
        "stock": pd.DataFrame({"site": places, "age": 0, "units": [centre_stock, *sites["stock"]]}),
    }
    return Case(tables, **parameters)
