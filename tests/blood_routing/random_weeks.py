"""Seeded cases with every rule in play."""

import math

import numpy as np
import pandas as pd

from carechain import blood_routing


def random_case(seed, sites=4, days=3):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    case = blood_routing.generate(
        seed,
        sites=sites,
        days=days,
        vehicles=pick(1, 2, 3),
        one_way=pick(True, False),
        policy=pick("order_up_to", "max_level"),
        max_age=pick(None, 0, 1, 2, 3),
        release_days=pick(1, 1, 2, 5),
        transfusion_ratio=pick(0, 0.333333333, 0.5, 0.9, 1, 1),
    )
    oldest = 2 if case.max_age is None else case.max_age
    stock = [(place, rng.integers(oldest + 1), rng.integers(3)) for place in case.places]
    flat = pd.DataFrame({"site": case.places, "cost": rng.uniform(0, 3, sites + 1).round(2)})
    longest = 1.15 * (case.km[0] + case.km[:, 0]).max()
    return case.replace(
        stock=pd.DataFrame(stock, columns=["site", "age", "units"]),
        holding=pick(case.holding, flat),
        vehicle_capacity=math.ceil(case.vehicle_capacity * pick(0.6, 0.8, 1)),
        route_limit_km=pick(None, None, longest) if case.vehicles > 1 else None,
    )


def mid_operation(seed, sites=4, days=3):
    """The same, with units out on cross-match, and a safety stock that cannot always be kept."""
    case, rng = random_case(seed, sites, days), np.random.default_rng([seed, 1])
    names, oldest = case.places[1:], 2 if case.max_age is None else case.max_age
    out = [
        (site, rng.integers(case.release_days) + 1, rng.integers(oldest + 1), rng.integers(4))
        for site in names
    ]
    least = [(site, None, rng.integers(1, 4)) for site in names] + [(names[0], 2, rng.integers(12))]
    return case.replace(
        crossmatched=pd.DataFrame(out, columns=["site", "days_ago", "age", "units"]),
        safety_stock=pd.DataFrame(least, columns=["site", "day", "units"]),
    )


def overstocked(seed, sites=4, days=4):
    """In mid-operation, with one site above its target on day 1, and one that returns may put above it."""
    case, rng = mid_operation(seed, sites, days), np.random.default_rng([seed, 2])
    stock, out = case.stock, case.crossmatched
    stock.loc[1, "units"] = case.target[0] + rng.integers(1, 2 * case.target[0])
    stock.loc[2, "units"] = case.target[1] - rng.integers(3)
    out.loc[1, ["days_ago", "age", "units"]] = 1, 0, 2 * case.target[1]
    return case.replace(stock=stock, crossmatched=out)


def goods_that_keep(case):
    flat = pd.DataFrame({"site": case.places, "cost": np.resize([1.0, 0.2, 2.0], len(case.places))})
    return case.replace(max_age=None, transfusion_ratio=1, holding=flat, crossmatched=case.crossmatched[:0])
