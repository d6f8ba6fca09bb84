"""A synthetic history of a blood service, in which most series are rare counts."""

import numpy as np
import pandas as pd

from carechain import blood_service

RATES = {"red cells O-": 0.6, "red cells A+": 3, "red cells AB-": 0.06, "platelets": 1.2}
MONDAY = "2027-03-01"


def history(sizes=(2, 0.6, 0.3), days=42, seed=0, **changes):
    """Each hospital needs `RATES` times its size a day. No van drives on a Sunday."""
    random = np.random.default_rng(seed)
    sites, products, day = [f"H{n + 1}" for n in range(len(sizes))], list(RATES), np.arange(1, days + 1)
    usual, places = np.outer(sizes, list(RATES.values())), ["Centre", *sites]
    points = np.vstack([[0, 0], random.uniform(-30, 30, (len(sites), 2))])
    km = np.linalg.norm(points[:, None] - points, axis=2).round()

    def counts(means, **keys):
        index = pd.MultiIndex.from_product([*keys.values(), day], names=[*keys, "day"])
        return pd.DataFrame({"units": random.poisson(means.ravel().repeat(days))}, index).reset_index()

    life = [35, 35, 35, 5]
    stock = [
        (place, product, expires - 1, int(np.ceil(3 * rate)) + 1)
        for place, rates in zip(places, [usual.sum(axis=0), *usual], strict=True)
        for product, expires, rate in zip(products, life, rates, strict=True)
    ]
    tables = {
        "parameters": {
            "depot": "Centre",
            "start_date": MONDAY,
            "standard_substitutes": "red_cells",
            "substitution_cost": 20,
        },
        "products": pd.DataFrame(
            {"product": products, "shelf_life_days": life, "waste_cost": 100, "shortage_cost": 600}
        ),
        "sites": pd.DataFrame(
            {"site": sites, "capacity": 15 + np.round(30 * np.array(sizes)), "holding_cost": 0.5}
        ),
        "distances": pd.DataFrame(km, places, places),
        "fleet": pd.DataFrame(
            {"vehicle": ["van"], "capacity": 25 * len(sites), "fixed_cost": 40, "cost_per_km": 1}
        ),
        "closed": pd.DataFrame({"weekday": ["Sunday"]}),
        "couriers": pd.DataFrame(
            {"from": ["Centre", sites[0]], "to": sites[:2], "cost": [200, 90], "capacity": 10}
        ),
        "demand": counts(usual, site=sites, product=products),
        "supply": counts(usual.sum(axis=0) * [1.2, 1.2, 1.2, 1.5], product=products),
        "stock": pd.DataFrame(stock, columns=["site", "product", "expires", "units"]),
    }
    return blood_service.load(tables | changes)
