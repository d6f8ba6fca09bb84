"""A case with every purchasing rule, small enough to check by eye."""

import io

import pandas as pd

from carechain import hospital_pharmacy


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" | ", "\n")))


def small_case(**changes):
    """Four weeks of 10 units a week of each drug."""
    drugs = table(
        "drug,opening_warehouse,storage,volume | Insulin,20,fridge,2 | Saline,10,,1 | Heparin,10,,1"
    )
    free = [
        "opening_pharmacy",
        "warehouse_holding",
        "pharmacy_holding",
        "expiry_cost",
        "receive_h",
        "transfer_h",
    ]
    ample = {
        "warehouse_capacity": 999,
        "pharmacy_capacity": 999,
        "shelf_life_weeks": 52,
        "max_shortage_share": 0,
    }
    tables = {
        "drugs": drugs.assign(**dict.fromkeys(free, 0), **ample),
        "suppliers": table("supplier,lead_weeks,order_cost,min_order_value | North,1,15,200 | South,1,0,0"),
        "offers": table(
            "drug,supplier,price,transport_cost,capacity,pack_units,lead_weeks,life_weeks"
            " | Insulin,North,12.5,0.5,999,10,2, | Saline,North,0.0125,0,999,20,,3 | Heparin,South,3,0,999,,,"
        ),
        "wards": table("ward,delivery_h | All,0"),
        "demand": pd.DataFrame(
            [(drug, "All", week, 10) for drug in drugs["drug"] for week in range(1, 5)],
            columns=["drug", "ward", "week", "units"],
        ),
        "budget": table("name,from_week,to_week,amount | Spring,1,4,777"),
        "storage": table("storage,capacity | fridge,30"),
    }
    settings = {"objective": "cost", "pessimistic": 1, "optimistic": 1, "review_gap_weeks": 0, "review_h": 0}
    case = hospital_pharmacy.load(tables, order_window_weeks=0, order_cost=0, **settings)
    return case.replace(**changes)
