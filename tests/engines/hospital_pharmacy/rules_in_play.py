"""Seeded small cases with every rule in play."""

import numpy as np
import pandas as pd
from hospital_pharmacy.small_hospitals import awkward


def running(seed, drugs=1, weeks=8, **parameters):
    """`awkward`, and at random: packs, both safety stocks, aged stock, orders on their way, and a history."""
    rng = np.random.default_rng([seed, 1])
    settings = {
        "objective": "cost",
        "order_window_weeks": rng.integers(1, 4),
        "weeks_elapsed": rng.integers(4),
    }
    case = awkward(seed, drugs, weeks, **settings | parameters)
    names = case.drugs["drug"]

    def maybe(**columns):
        return pd.DataFrame({"drug": names} | columns)[rng.random(drugs) < 0.6]

    def draw(*choices):
        return rng.choice(choices, drugs)

    stores = case.drugs.assign(
        weeks_since_order=draw(1, 2, 9),
        weeks_since_transfer=draw(1, 9, 9),
        opening_pharmacy=case.drugs["opening_pharmacy"] + 50,
        opening_warehouse=case.drugs["opening_warehouse"] / 2,
        max_shortage_share=case.drugs["max_shortage_share"] * draw(0, 1),
        pharmacy_holding=case.drugs["pharmacy_holding"] * draw(1, 4),
    )
    packs = [[np.nan, np.nan], [60, 60], [40, 100], [np.nan, 75]][rng.integers(4)]
    return case.replace(
        drugs=stores,
        suppliers=case.suppliers.assign(lead_weeks=rng.integers([3, 4])),
        offers=case.offers.assign(pack_units=packs * drugs),
        safety_stock=maybe(units=draw(0, 60, 250), in_pharmacy=draw(0, 30, 90)),
        stock=maybe(life_weeks=draw(1, 2, 4), units=draw(40, 120)),
        on_order=maybe(
            supplier="Near", arrival_week=draw(1, 2, 4), units=draw(60, 200), life_weeks=draw(1, 3, 30)
        ),
    )


def short_lived(seed, drugs=1, weeks=7, **parameters):
    """`running` with short lives, old lots in the pharmacy, and reasons to let stock expire there."""
    rng = np.random.default_rng([seed, 2])
    settings = {
        "order_window_weeks": rng.choice([0, 0, 1, 2]),
        "review_gap_weeks": rng.choice([0, 0, 1]),
        "cover_rule": rng.random() < 0.2,
    }
    case = running(seed, drugs, weeks, **settings | parameters)

    def draw(*choices):
        return rng.choice(choices, drugs)

    stores = case.drugs.assign(
        shelf_life_weeks=draw(3, 4, 5, 30),
        max_shortage_share=draw(0, 0.3, 0.3, 1),
        expiry_cost=case.drugs["expiry_cost"] * draw(0, 1),
        warehouse_holding=case.drugs["warehouse_holding"] * draw(1, 10),
        warehouse_capacity=case.drugs["warehouse_capacity"] * draw(0.3, 1),
    )
    shelved = pd.DataFrame(
        {"drug": stores["drug"], "life_weeks": draw(1, 2, 3, 6), "units": draw(30, 130), "store": "pharmacy"}
    )
    return case.replace(drugs=stores, stock=pd.concat([case.stock, shelved], ignore_index=True))
