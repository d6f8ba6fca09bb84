"""Seeded synthetic blood-routing cases of any size."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_routing.case import Case


def generate(
    seed: int = 0,
    *,
    sites: int = 6,
    days: int = 3,
    vehicles: int = 2,
    one_way: bool = False,
    **parameters: Any,
) -> Case:
    """A synthetic case. `one_way` makes distances differ by direction; other keywords set parameters."""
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
