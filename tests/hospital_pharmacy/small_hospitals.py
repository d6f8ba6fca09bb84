"""Cases small enough for the paper's model, or for enumeration."""

import numpy as np
import pandas as pd

from carechain import hospital_pharmacy

PAPERS_RULES = {"pharmacy_expiry": False, "cover_rule": True}


def awkward(seed, drugs=2, weeks=6, **parameters):
    """Short lives, dear overtime and orders, leads from 0, and wards that are worth skipping."""
    rng = np.random.default_rng(seed)
    names, wards = [f"D{at}" for at in range(drugs)], ["Large", "Small"]

    def draw(low, high):
        return rng.uniform(low, high, drugs).round(2)

    settings = {
        "alpha": rng.choice([0, 0.3, 0.8, 1]),
        "gamma": rng.choice([0, 0.4, 1]),
        "theta_cost": rng.choice([0.2, 0.5, 0.8]),
        "review_gap_weeks": rng.choice([0, 1, 1, 2]),
        "order_window_weeks": rng.integers(2, 5),
        "regular_h": 4,
        "overtime_cost": 30,
        "review_h": 0.5,
        "order_cost": 80,
    }
    stores = {
        "drug": names,
        "shelf_life_weeks": rng.choice([2, 3, 5, 30], drugs),
        "max_shortage_share": rng.choice([0.05, 0.25, 0.5], drugs),
        "warehouse_capacity": draw(300, 700),
        "pharmacy_capacity": draw(230, 400),
        "opening_warehouse": draw(100, 500),
        "opening_pharmacy": draw(60, 160),
        "warehouse_holding": draw(0.02, 0.2),
        "pharmacy_holding": draw(0.05, 0.3),
        "expiry_cost": draw(0, 4),
        "receive_h": 0.005,
        "transfer_h": 0.004,
    }
    offers = [
        (drug, supplier, round(rng.uniform(*prices), 2), 0.3, rng.integers(200, 600), life)
        for drug in names
        for supplier, prices, life in (("Near", (8, 10), None), ("Far", (6, 8), rng.integers(1, 4)))
    ]
    demand = [
        (drug, ward, week, rng.integers(*sizes))
        for drug in names
        for ward, sizes in zip(wards, ((50, 110), (0, 25)), strict=True)
        for week in range(1, weeks + 1)
    ]
    columns = ["drug", "supplier", "price", "transport_cost", "capacity", "life_weeks"]
    tables = {
        "drugs": pd.DataFrame(stores),
        "suppliers": pd.DataFrame(
            {"supplier": ["Near", "Far"], "lead_weeks": [rng.integers(2), rng.integers(1, 3)]}
        ),
        "offers": pd.DataFrame(offers, columns=columns),
        "wards": pd.DataFrame({"ward": wards, "delivery_h": [0.3, 0.2]}),
        "demand": pd.DataFrame(demand, columns=["drug", "ward", "week", "units"]),
    }
    return hospital_pharmacy.load(tables, **settings | parameters)


def plain(drug="Aspirin", ward="ICU", supplier="North", **parameters):
    """One drug with a crisp demand of 10 a week for 6 weeks, so that plans can be worked out on paper."""
    stores = {
        "drug": drug,
        "shelf_life_weeks": 10,
        "max_shortage_share": 0.2,
        "warehouse_capacity": 50,
        "pharmacy_capacity": 25,
        "opening_warehouse": 20,
        "opening_pharmacy": 10,
        "warehouse_holding": 0.1,
        "pharmacy_holding": 0.2,
        "expiry_cost": 3,
        "receive_h": 0.1,
        "transfer_h": 0.05,
    }
    offer = {
        "drug": drug,
        "supplier": supplier,
        "price": 5,
        "transport_cost": 1,
        "capacity": 40,
        "life_weeks": 4,
    }
    tables = {
        "drugs": pd.DataFrame([stores]),
        "suppliers": pd.DataFrame({"supplier": [supplier, "South"], "lead_weeks": [2, 1]}),
        "offers": pd.DataFrame([offer]),
        "wards": pd.DataFrame({"ward": [ward], "delivery_h": [0.2]}),
        "demand": pd.DataFrame({"drug": drug, "ward": ward, "week": range(1, 7), "units": 10}),
    }
    settings = {
        "objective": "cost",
        "pessimistic": 1,
        "optimistic": 1,
        "order_window_weeks": 3,
        "regular_h": 3,
        "overtime_cost": 10,
        "review_h": 0.5,
        "order_cost": 7,
    }
    return hospital_pharmacy.load(tables, **settings | parameters)
