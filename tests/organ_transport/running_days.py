"""A day that has begun, with one of everything that such a day can state."""

import pandas as pd

from carechain import organ_transport

PLACES = ["Depot", "North", "East", "South", "West"]


def running_day(**changes):
    """Every leg takes 30 minutes, and every stop 6.

    Out has a heart aboard, Home only drives back, Parked must take the liver, and the lung cannot arrive in time.
    """
    orders = pd.DataFrame(
        {
            "order": ["H1", "K2", "L3", "P4", "U5"],
            "origin": ["South", "North", "South", "West", "West"],
            "destination": ["East", "East", "West", "North", "East"],
            "cargo": ["heart", "kidney", "liver", "patient", "lung"],
            "earliest_h": [10, 10, 10, 12, 10], "latest_h": [10.5, 12, 14, 14, 12],
            "early_cost_per_h": 60, "late_cost_per_h": 600, "max_transit_h": [4, 9, 6, None, 3],
            "pickup_h": 0.1, "dropoff_h": 0.1, "volume": 1, "ready_h": [None, 10, None, 11, None],
            "clamp_h": [7, None, 9.5, None, 7.25], "aboard": ["Out", None, None, None, None],
            "ambulance": [None, None, "Parked", None, None], "unserved_cost": [None, None, None, None, 5000],
        }
    )  # fmt: skip
    fleet = pd.DataFrame(
        {
            "ambulance": ["Out", "Home", "Parked", "Spare"], "carries_patients": [False, False, True, False],
            "capacity": [4, 0, 4, 4], "fixed_cost": [0, 0, 100, 900], "cost_per_min": 1,
            "start_place": ["North", "South", None, None], "available_h": 10,
            "must_return": [True, True, False, False],
        }
    )  # fmt: skip
    tables = {
        "parameters": {"depot": "Depot"},
        "travel_minutes": pd.DataFrame([[30 * (a != b) for a in PLACES] for b in PLACES], PLACES, PLACES),
        "orders": orders,
        "fleet": fleet,
        "traffic": pd.DataFrame({"from_h": [6], "to_h": [30], "delay": [0]}),
    }
    return organ_transport.load(tables | changes)
