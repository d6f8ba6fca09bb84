"""Seeded synthetic formularies of any size, under tight purchasing rules."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.errors import InputError
from carechain.hospital_pharmacy.case import Case
from carechain.io import limits

_AMPLE = 100_000  # units: no store or supplier limits a drug
_SETTINGS = {
    "objective": "cost", "pessimistic": 1, "optimistic": 1, "review_gap_weeks": 0, "order_window_weeks": 0,
    "review_h": 0, "order_cost": 4, "overtime_cost": 30,
}  # fmt: skip


def formulary(
    seed: int = 0, *, drugs: int = 300, suppliers: int = 6, weeks: int = 13, **parameters: Any
) -> Case:
    """A synthetic formulary with packs, least quantities and order values, budgets, old lots and a fridge.

    Its limits are tight: they are the figures of one plan that meets all demand. That plan buys from each
    drug's first offer, for arrivals every four weeks from week 3, and every two for the fridge.

    Parameters
    ----------
    seed : int
        The same seed and sizes give the same case.
    drugs, suppliers, weeks : int
        Its size. A drug has two offers, unless there is only one supplier.
    **parameters
        The case's parameters. They do not move the limits, so a stricter one can leave it without a plan.

    Returns
    -------
    Case
    """
    return _with_its_plan(seed, drugs, suppliers, weeks, **parameters)[0]


def _with_its_plan(
    seed: int, drugs: int, suppliers: int, weeks: int, /, **parameters: Any
) -> tuple[Case, dict[str, pd.DataFrame]]:
    if min(drugs, suppliers, weeks) < 1:
        raise InputError("a formulary needs at least one drug, supplier and week")
    limits.check_model_size(drugs * weeks, f"{drugs:,} drugs over {weeks:,} weeks")
    rng, fridge = np.random.default_rng(seed), np.zeros(weeks)
    rows: dict[str, list[Any]] = defaultdict(list)
    leads = {f"Supplier {at + 1}": 1 + at % 2 for at in range(suppliers)}
    for at in range(drugs):
        drug, is_cold = f"Drug {at + 1:0{len(str(drugs))}}", at % 4 == 0
        weekly = np.clip(rng.lognormal(3.55, 0.95), 4, 1000)
        demand = rng.poisson(weekly * rng.gamma(14, 1 / 14, weeks))
        shelf_life = rng.choice([8, 26] if is_cold else [52, 104])
        offers = list(_offers(rng, drug, rng.lognormal(2.3 if is_cold else 0.4, 0.85), list(leads)))
        old = (rng.integers(1, 4), round(5 * weekly) if at % 5 == 0 else 0)
        bought, moved, closing = _plain_plan(demand, offers[0], shelf_life, old, 2 if is_cold else 4)
        supplier, price = offers[0]["supplier"], offers[0]["price"]
        rows["offers"] += offers
        rows["drugs"].append({
            "drug": drug, "shelf_life_weeks": shelf_life, "max_shortage_share": 0, "warehouse_capacity": _AMPLE,
            "pharmacy_capacity": _AMPLE, "opening_warehouse": 0, "opening_pharmacy": demand[:2].sum(),
            "warehouse_holding": round(0.004 * price, 4), "pharmacy_holding": round(0.005 * price, 4),
            "expiry_cost": 0.5, "receive_h": 0.0005, "transfer_h": 0.0005, "storage": "fridge" if is_cold else None,
        })  # fmt: skip
        rows["stock"].append((drug, *old))
        for week in range(weeks):
            rows["flows"].append((drug, "Wards", week + 1, demand[week], moved[week]))
        for week in np.flatnonzero(bought).tolist():
            rows["orders"].append((drug, supplier, week + 1 - leads[supplier], bought[week], price))
        if is_cold:
            fridge += closing

    flows = pd.DataFrame(rows["flows"], columns=["drug", "ward", "week", "units", "moved"])
    orders = pd.DataFrame(rows["orders"], columns=["drug", "supplier", "week", "units", "price"])
    value = (orders["units"] * orders.pop("price")).astype(float)
    least = np.floor(value.groupby([orders["supplier"], orders["week"]]).sum().groupby("supplier").min())
    periods = [(first, min(first + 3, weeks)) for first in range(1, weeks, 4)]
    tables = {
        "parameters": pd.DataFrame(
            (_SETTINGS | {"regular_h": 96 * max(drugs / 300, 1)}).items(), columns=["name", "value"]
        ).assign(source="synthetic"),
        "drugs": pd.DataFrame(rows["drugs"]),
        "suppliers": pd.DataFrame(leads.items(), columns=["supplier", "lead_weeks"]).assign(
            order_cost=15, min_order_value=[least.get(supplier, 0) for supplier in leads]
        ),
        "offers": pd.DataFrame(rows["offers"]),
        "wards": pd.DataFrame({"ward": ["Wards"], "delivery_h": 0.5}),
        "demand": flows.drop(columns="moved"),
        "stock": pd.DataFrame(rows["stock"], columns=["drug", "life_weeks", "units"]).query("units > 0"),
        "budget": pd.DataFrame(periods, columns=["from_week", "to_week"]).assign(
            amount=[np.ceil(value[orders["week"].between(*period)].sum()) for period in periods]
        ),
        "storage": pd.DataFrame({"storage": ["fridge"], "capacity": fridge.max()}),
    }
    transfers = flows[["drug", "week"]].assign(units=flows["moved"])
    plan = {"orders": orders, "transfers": transfers, "deliveries": tables["demand"]}
    return Case(tables, **parameters), plan


def _offers(
    rng: np.random.Generator, drug: str, price: float, sellers: list[str]
) -> Iterator[dict[str, Any]]:
    """The second asks three times the least quantity, and is short-dated half of the time."""
    pack = rng.choice([1, 5, 10, 28, 50])
    least = pack * rng.choice([1, 1, 2, 4])
    terms = (price, least, None), (price * rng.uniform(0.88, 1.1), 3 * least, rng.choice([4, np.nan]))
    for seller, (asked, min_units, life) in zip(rng.permutation(sellers).tolist(), terms, strict=False):
        yield {
            "drug": drug, "supplier": seller, "price": max(round(asked, 2), 0.05), "transport_cost": 0,
            "capacity": _AMPLE, "life_weeks": life, "pack_units": pack, "min_units": min_units,
        }  # fmt: skip


def _plain_plan(demand: Any, offer: dict[str, Any], shelf_life: int, old: tuple[Any, Any], every: int) -> Any:
    """By week: what arrives, what is transferred, and the closing stock, if what expires first is used first."""
    bought, moved, closing = flows = np.zeros((3, len(demand)))
    # Lots are by the last week in which they can be used, counted from 0.
    left = {old[0] - 1: old[1], shelf_life - 1: demand[:2].sum()}
    for last, units in left.items():
        closing[:last] += units
    for week, wanted in enumerate(demand):
        if (lacking := wanted - sum(units for last, units in left.items() if last >= week)) > 0:
            arrival = week - (week - 2) % every
            last = arrival + shelf_life - 1
            more = np.ceil(lacking / offer["pack_units"]) * offer["pack_units"]
            more = max(more, offer["min_units"] - bought[arrival])
            bought[arrival] += more
            left[last] = left.get(last, 0) + more
            closing[arrival:last] += more
        for last in left:
            part = min(wanted, left[last]) if last >= week else 0
            left[last] -= part
            wanted -= part
            closing[week:last] -= part
            if last != shelf_life - 1:
                moved[week] += part
    return flows
