"""Reads the inventory-routing benchmark format of Archetti, Bertazzi, Laporte and Speranza (2007)."""

import os
from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_routing.case import Case
from carechain.core import limits
from carechain.core.number_file import NumberFile


def read_inventory_routing(path: str | os.PathLike[str], **parameters: Any) -> Case:
    """A case in which nothing expires or returns. The policy is `max_level`; keywords set parameters.

    Opening stock pays no holding cost here, though the single-vehicle literature charges it.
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
