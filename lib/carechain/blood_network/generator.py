"""Seeded synthetic blood networks of any size."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_network.case import Case
from carechain.core.errors import InputError
from carechain.io import limits

_NEAREST = 6  # places of each kind that a place is linked to


def generate(
    seed: int = 0,
    *,
    donors: int = 6,
    sites: int = 4,
    centres: int = 4,
    hospitals: int = 24,
    periods: int = 2,
    **parameters: Any,
) -> Case:
    """A synthetic case with supply for about four fifths of the demand.

    Half the centres are candidates, and there are mobile units for half the sites, with move costs.
    """
    if min(donors, centres, hospitals, periods) < 1 or sites < 0:
        raise InputError("a network needs at least one donor group, centre, hospital and period")
    places = donors + sites + centres + hospitals
    limits.check_model_size(
        places * (sites + centres + periods), f"{places:,} places over {periods:,} periods"
    )
    rng = np.random.default_rng(seed)
    side = 50 * np.sqrt(centres)
    sizes = {"Donors": donors, "Site": sites, "Centre": centres, "Hospital": hospitals}
    names = {kind: np.array([f"{kind} {n}" for n in range(1, size + 1)], str) for kind, size in sizes.items()}
    position = {kind: rng.uniform(0, side, (size, 2)) for kind, size in sizes.items()}

    def near(kind: str, other: str, rate: float, most: int = _NEAREST) -> pd.DataFrame:
        km = np.linalg.norm(position[kind][:, None] - position[other], axis=2)
        at, to = np.nonzero(km.argsort(axis=1).argsort(axis=1) < most)
        return pd.DataFrame(
            {"from": names[kind][at], "to": names[other][to], "cost": np.ceil(rate * km[at, to])}
        )

    def by_period(kind: str, column: str, **values: np.ndarray) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([names[kind], range(1, periods + 1)], names=[column, "period"])
        return pd.DataFrame({name: array.ravel() for name, array in values.items()}, index)

    demand = rng.poisson(rng.uniform(10, 60, (hospitals, 1)) * rng.uniform(0.8, 1.25, periods))
    weight = rng.uniform(0.5, 1.5, (donors, 1)) * rng.uniform(0.8, 1.2, (donors, periods))
    supply = np.ceil(0.8 * demand.sum() * weight / weight.sum())
    opening = np.where(
        np.arange(centres) < (centres + 1) // 2, np.nan, rng.uniform(2, 6, centres) * demand.sum() / centres
    )
    settings = {"mobile_units": (sites + 1) // 2, "centres_per_hospital": min(centres, 2)}
    delivery = near("Hospital", "Centre", 1).rename(columns={"from": "to", "to": "from"})
    # A unit that comes to the donors spares them the journey.
    links = [
        near("Donors", "Site", 0.5),
        near("Donors", "Centre", 1.5),
        near("Site", "Centre", 0.5),
        delivery,
    ]
    tables = {
        "parameters": pd.DataFrame(
            [(name, value, "synthetic") for name, value in settings.items()],
            columns=["name", "value", "source"],
        ),
        "donors": pd.DataFrame({"donor": names["Donors"], "importance": 10 * rng.integers(3, 10, donors)}),
        "mobile_sites": pd.DataFrame(
            {"site": names["Site"], "capacity": np.ceil(supply.mean() * rng.uniform(0.5, 1.5, sites))}
        ),
        "centres": pd.DataFrame(
            {"centre": names["Centre"], "capacity": np.ceil(supply.mean()), "opening_cost": opening.round()}
        ),
        "hospitals": pd.DataFrame(
            {"hospital": names["Hospital"], "capacity": np.ceil(demand.mean(axis=1) / 2)}
        ),
        "supply": by_period("Donors", "donor", units=supply),
        "demand": by_period(
            "Hospital", "hospital", units=demand, holding_cost=rng.integers(2, 20, demand.shape)
        ),
        "links": pd.concat(links, ignore_index=True).assign(source="synthetic"),
        "moves": near("Site", "Site", 4, most=sites).query("cost > 0"),
    }
    return Case(tables, **parameters)
