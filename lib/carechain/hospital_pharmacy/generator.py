"""Seeded synthetic hospital-pharmacy cases of any size. The defaults give the shipped one."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.core import resources
from carechain.core.errors import InputError
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.schema import SCHEMA
from carechain.io import limits

# Calibrated to the paper's totals: 680,000 units, and 23 billion toman to meet them.
_UNITS_PER_DRUG_WEEK = 680_000 / (25 * 27)
_MEAN_PRICE = 49_500


def generate(
    seed: int = 0,
    *,
    drugs: int = 25,
    suppliers: int = 10,
    wards: int = 12,
    weeks: int = 27,
    **parameters: Any,
) -> Case:
    """A synthetic case on the scale of the paper's. Other keywords set parameters."""
    if min(drugs, suppliers, wards, weeks) < 1:
        raise InputError("a case needs at least one drug, supplier, ward and week")
    limits.check_model_size(drugs * wards * weeks, f"{drugs:,} drugs, {wards:,} wards and {weeks:,} weeks")
    rng = np.random.default_rng(seed)
    window = min(8, max(2, weeks // 3))
    shares = np.resize(resources.published(SCHEMA.study, "table2")["max_shortage_share"], drugs)
    heavy = shares == shares.min()  # the paper gives its three most used drugs the least shortage
    demand = _demand(rng, heavy, wards, weeks)
    weekly = np.maximum(demand.sum(axis=1).mean(axis=1), 1)
    price = rng.lognormal(0, 0.8, drugs)
    price *= _MEAN_PRICE * weekly.sum() / (price @ weekly)

    def weeks_of_demand(least: float, most: float) -> Any:
        return np.ceil(weekly * rng.uniform(least, most, drugs)).astype(int)

    stores = pd.DataFrame(
        {
            "drug": _names("Drug", drugs),
            "shelf_life_weeks": rng.choice([window + 4, 26, 52, 78, 104], drugs),
            "max_shortage_share": shares,
            "warehouse_capacity": weeks_of_demand(window + 1, window + 4),
            "pharmacy_capacity": weeks_of_demand(3, 4),
            "opening_warehouse": weeks_of_demand(2.8, 3.4),
            "opening_pharmacy": weeks_of_demand(1.4, 1.8),
            "warehouse_holding": (0.0008 * price).round(1),
            "pharmacy_holding": (0.0014 * price).round(1),
            "expiry_cost": (0.3 * price).round(-1),
            "receive_h": rng.uniform(0.0008, 0.0016, drugs).round(5),
            "transfer_h": rng.uniform(0.0006, 0.0012, drugs).round(5),
        }
    )
    sellers = pd.DataFrame(
        {"supplier": _names("Supplier", suppliers), "lead_weeks": rng.permutation(suppliers) % 3 + 1}
    )
    offers = [
        (drug, sellers["supplier"][seller], *terms)
        for drug, listed, use in zip(stores["drug"], price, weekly, strict=True)
        for seller, *terms in _offers(rng, suppliers, listed, use, window)
    ]
    daily_hours = (rng.uniform(0.3, 0.7, wards) * drugs / 25 * 12 / wards).round(3)
    by_cell = pd.MultiIndex.from_product(
        [stores["drug"], _names("Ward", wards), range(1, weeks + 1)], names=["drug", "ward", "week"]
    )
    rows = pd.DataFrame({"units": demand.ravel()}, by_cell).reset_index()
    tables = {
        "parameters": _parameters(drugs, window),
        "drugs": stores,
        "suppliers": sellers,
        "offers": pd.DataFrame(
            offers, columns=["drug", "supplier", "price", "transport_cost", "capacity", "life_weeks"]
        ),
        "wards": pd.DataFrame({"ward": _names("Ward", wards), "delivery_h": daily_hours}),
        "demand": rows[rows["units"] > 0],
    }
    return Case(tables, **parameters)


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind} {number}" for number in range(1, count + 1)]


def _demand(rng: np.random.Generator, heavy: Any, wards: int, weeks: int) -> Any:
    """By drug, ward and week: wards of uneven size, a slow wave per drug, and weekly noise."""
    drugs = len(heavy)
    level = rng.lognormal(0, 0.5, drugs) * np.where(heavy, 7, 1)
    used = (rng.random((drugs, wards)) < 0.7) | heavy[:, None]
    used[np.arange(drugs), rng.integers(wards, size=drugs)] = True
    split = used * rng.lognormal(0, 0.5, wards) * rng.lognormal(0, 0.4, (drugs, wards))
    wave = 1 + 0.12 * np.sin(2 * np.pi * (np.arange(weeks) / 26 + rng.random((drugs, 1))))
    mean = (level[:, None] * split / split.sum(axis=1, keepdims=True))[:, :, None] * wave[:, None]
    mean *= rng.uniform(0.75, 1.25, mean.shape)
    return rng.poisson(mean * _UNITS_PER_DRUG_WEEK * drugs * weeks / mean.sum())


def _offers(rng: np.random.Generator, suppliers: int, price: float, weekly: float, window: int) -> Any:
    """The first can cover a whole order window. Others are often cheaper, but smaller or short-dated."""
    sellers = rng.choice(suppliers, min(suppliers, int(rng.integers(3, 6))), replace=False)
    short_dated = rng.random() < 0.4
    for rank, seller in enumerate(sellers):
        factor, cover, life = 1.0, rng.uniform(window + 3, window + 6), None
        if rank == 1 and short_dated:
            factor, cover, life = rng.uniform(0.7, 0.85), rng.uniform(0.8, 1.4) * window, rng.integers(2, 5)
        elif rank:
            factor, cover = rng.uniform(0.88, 1.08), rng.uniform(0.6, 1.5) * window
        transport = price * rng.uniform(0.001, 0.002)
        yield seller, round(price * factor, -1), round(transport, 1), np.ceil(cover * weekly), life


def _parameters(drugs: int, window: int) -> pd.DataFrame:
    published = {field.name: field.default for field in SCHEMA.parameters if field.default is not None}
    del published["pharmacy_expiry"], published["cover_rule"]  # these defaults are not the paper's
    own = {"order_window_weeks": window, "regular_h": 96 * drugs / 25, "review_h": 1, "order_cost": 200_000}
    rows = [
        (name, value, "published" if published.get(name) == value else "synthetic")
        for name, value in (published | own).items()
    ]
    # Table 3 as printed gives ten times this. It rests on the digit that the cost aspiration seems to have lost.
    rows.append(("cost_tolerance_ratio", 1.271, "calibrated"))
    return pd.DataFrame(rows, columns=["name", "value", "source"])
