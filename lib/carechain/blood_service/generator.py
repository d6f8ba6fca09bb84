"""Seeded synthetic weeks, of any size."""

from typing import Any

import numpy as np
import pandas as pd

from carechain import InputError
from carechain.blood_service.case import Case

# Each product's share of a hospital's demand, and its shelf life. All are synthetic.
_PRODUCTS = {
    "red cells O-": (0.05, 42), "red cells O+": (0.29, 42), "red cells A+": (0.29, 42), "platelets": (0.18, 4),
    "red cells A-": (0.04, 42), "red cells B+": (0.07, 42), "red cells B-": (0.02, 42), "red cells AB+": (0.03, 42),
    "red cells AB-": (0.01, 42), "plasma A": (0.08, 365), "plasma AB": (0.03, 365), "washed platelets": (0.03, 4),
}  # fmt: skip


def generate(seed: int = 0, *, sites: int = 4, products: int = 4, days: int = 4, **parameters: Any) -> Case:
    """A synthetic region, with up to 12 products. One hospital in four is large, and day 6 of each week is closed."""
    if not 1 <= products <= len(_PRODUCTS):
        raise InputError(f"products is a number from 1 to {len(_PRODUCTS)}, not {products}")
    rng = np.random.default_rng(seed)
    names, kinds = [f"H{number:02}" for number in range(1, sites + 1)], list(_PRODUCTS)[:products]
    share, life = np.array([_PRODUCTS[kind] for kind in kinds]).T
    position = np.vstack([[0, 0], rng.uniform(-55, 55, (sites, 2))])
    km = np.ceil(1.25 * np.linalg.norm(position[:, None] - position, axis=2))
    is_large = np.arange(sites) % 4 == 0
    daily = np.outer(np.where(is_large, 28, 6) * rng.uniform(0.8, 1.2, sites), share)
    places, hubs = ["Centre", *names], np.flatnonzero(is_large) + 1

    def table(units: Any, **axes: Any) -> pd.DataFrame:
        rows = pd.DataFrame(
            {"units": units.ravel()}, pd.MultiIndex.from_product(axes.values(), names=list(axes))
        )
        return rows.reset_index()

    keeps, calendar = life > 7, range(1, days + 1)
    opening = rng.poisson(np.vstack([daily.sum(axis=0), daily]) * np.where(keeps, 1.5, 0.7))
    held = table(opening, site=places, product=kinds)
    held = held.loc[held.index.repeat(held["units"])].assign(units=1)
    held["expires"] = rng.integers(1, held["product"].map(dict(zip(kinds, life, strict=True))))
    couriers = [("Centre", places[site], 80 + 3 * km[0, site]) for site in range(1, sites + 1)]
    for site in np.flatnonzero(~is_large) + 1:
        hub = hubs[km[site, hubs].argmin()]
        couriers.append((places[site], places[hub], 20 + km[site, hub]))
    settings = {"depot": "Centre", "speed_kmh": 55, "safety_cost": 15, "note": "Synthetic"}
    if products > 1:
        settings |= {
            "standard_substitutes": "both" if "plasma AB" in kinds else "red_cells",
            "substitution_cost": 20,
        }
    capacity = np.ceil(4 * daily.sum(axis=1) + 10)
    demand = rng.poisson(daily[:, :, None], (sites, products, days))
    tables = {
        "parameters": pd.DataFrame({"name": settings.keys(), "value": settings.values(), "source": "synthetic"}),
        "products": pd.DataFrame({"product": kinds, "shelf_life_days": life, "min_life_days": 3 * keeps}).assign(
            waste_cost=np.where(keeps, 150, 300), shortage_cost=np.where(keeps, 600, 900)
        ),
        "sites": pd.DataFrame({"site": names, "capacity": capacity, "holding_cost": 0.5, "stop_min": 15}),
        "distances": pd.DataFrame(km, places, places),
        "fleet": pd.DataFrame(
            [("large van", 1 + sites // 12, 140, 60, 1.2, 420), ("small van", 1 + sites // 10, 56, 30, 0.8, 300)],
            columns=["vehicle", "count", "capacity", "fixed_cost", "cost_per_km", "max_route_min"],
        ),
        "closed": pd.DataFrame({"day": range(6, days + 1, 7)}),
        "couriers": pd.DataFrame(couriers, columns=["from", "to", "cost"]).assign(capacity=12),
        "demand": table(demand, site=names, product=kinds, day=calendar),
        "supply": table(rng.poisson(1.08 * daily.sum(axis=0), (days, products)), day=calendar, product=kinds),
        "stock": held.groupby(["site", "product", "expires"], as_index=False)["units"].sum(),
        "safety_stock": table(np.rint(daily * keeps), site=names, product=kinds),
    }  # fmt: skip
    return Case(tables, **parameters)
