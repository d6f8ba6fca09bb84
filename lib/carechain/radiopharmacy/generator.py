"""Cases to test on: seeded synthetic days of any size, and excerpts."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.core import resources
from carechain.core.errors import InputError
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.diagnose import obstacle


def generate(seed: int = 0, *, hospitals: int = 4, patients: int = 10, **parameters: Any) -> Case:
    """A synthetic day. Every hospital has a patient, and distant ones tend to open later, as in the paper.

    Keywords set parameters. The others, and the curve, are the shipped ones.
    """
    if not 1 <= hospitals <= patients:
        raise InputError("give at least one hospital, and at least as many patients as hospitals")
    rng = np.random.default_rng(seed)
    names = [f"Hospital {number}" for number in range(1, hospitals + 1)]
    travel = 5 * rng.integers(10, 37, hospitals)
    opens = 30 * np.round((360 + 1.8 * travel + rng.uniform(-60, 60, hospitals)) / 30)
    # Half of the patients are dealt out evenly and half at random, so lists differ without being lopsided.
    dealt = max(hospitals, patients // 2)
    at = np.sort([*np.arange(dealt) % hospitals, *rng.integers(hospitals, size=patients - dealt)])
    orders = pd.DataFrame({"hospital": np.array(names)[at], "doses": rng.integers(6, 12, patients)})
    tables = Case(resources.shipped("data", Case.schema.study)).to_frames()
    tables["parameters"] = tables["parameters"].assign(source="synthetic")
    tables["patients"] = orders.assign(patient=orders.groupby("hospital").cumcount() + 1)
    tables["hospitals"] = pd.DataFrame(
        {
            "hospital": names,
            "travel_min": travel,
            "travel_cost": (travel * rng.uniform(12, 22, hospitals)).round(-2),
            "opens_min": opens,
            "closes_min": opens + 60 * rng.integers(5, 8, hospitals),
            "injection_min": rng.choice([30, 40, 45], hospitals),
        }
    )
    return Case(tables, **parameters)


def generate_booked(seed: int = 0, *, hospitals: int = 3, patients: int = 9, **parameters: Any) -> Case:
    """A synthetic booked day, with windows of 20 minutes, a required patient and an outage on two cyclotrons.

    The first cyclotron starts late, and the second stops early. The plant grows with the patients: two cyclotrons
    of two runs for up to 12, and three of three beyond. Keywords set parameters.
    """
    if not 1 <= hospitals <= patients:
        raise InputError("give at least one hospital, and at least as many patients as hospitals")
    rng = np.random.default_rng(seed)
    names = np.array([f"Clinic {number}" for number in range(1, hospitals + 1)])
    travel = rng.integers(40, 165, hospitals)
    opens = 60 * np.round((300 + 1.8 * travel + rng.uniform(-30, 90, hospitals)) / 60)
    at = np.sort(np.arange(patients) % hospitals)
    turn = np.arange(patients) - np.searchsorted(at, at)
    earliest = opens[at] + 10 + 45 * turn - 10 * rng.integers(2, size=patients)
    size = 2 if patients <= 12 else 3
    settings = {
        "price": 9000, "material_cost": 4000, "bombardment_cost_per_min": 300, "setup_cost": 9000, "setup_min": 25,
        "cyclotrons": size, "runs_per_cyclotron": size, "batches_per_run": 1, "run_capacity": 12,
        "dose_rule": "at_least",
    }  # fmt: skip
    clinics = {
        "hospital": names,
        "travel_min": travel,
        "travel_cost": rng.integers(2000, 4000, hospitals),
        "opens_min": opens,
        "closes_min": opens + max(240, 45 * (turn.max() + 1)),
        "injection_min": 50,
    }
    orders = {
        "hospital": names[at],
        "patient": turn + 1,
        "doses": rng.integers(2, 6, patients),
        "earliest_min": earliest,
        "latest_min": earliest + 20,
        "required": np.arange(patients) == 0,
    }
    # The second cyclotron stops only once it could have supplied the required patient.
    stops = max(rng.integers(300, 480), earliest[0] - 240)
    outages = {"cyclotron": [1, 2], "from_min": [0, stops], "to_min": [rng.integers(360, 480), 1440]}
    curve = {"lag_to_min": [120, 240, 400], "slope": [0.2, 0.5, 1.1], "intercept": [15, -21, -165]}
    values = {"name": list(settings), "value": list(settings.values()), "source": "synthetic"}
    tables = {
        "parameters": values,
        "hospitals": clinics,
        "patients": orders,
        "outages": outages,
        "bombardment": curve,
    }
    return Case({name: pd.DataFrame(columns) for name, columns in tables.items()}, **parameters)


def excerpt(case: Case, *, hospitals: int = 3, patients: int = 2) -> Case:
    """A few orders for one cyclotron with two runs of one batch: a day small enough for the paper's model.

    It keeps the first `hospitals` that could be served, and at each the first `patients` that order anything.
    """
    ordering = case.patients["hospital"].unique()
    names = sorted(ordering, key=lambda name: obstacle(case, case.by_name[name]) is not None)[:hospitals]
    orders = case.patients[case.patients["hospital"].isin(names)]
    orders = orders.sort_values("doses", key=lambda doses: doses == 0, kind="stable")
    # The small plant may not suffice for those who are required.
    if case.is_required.any():
        orders = orders.drop(columns="required")
    places = case.tables["places"]
    return case.replace(
        hospitals=case.hospitals[case.hospitals["hospital"].isin(names)],
        patients=orders.groupby("hospital").head(patients).sort_index(),
        places=places[places["place"].isin(names) | ~places["place"].isin(list(case.by_name))],
        cyclotrons=min(case.cyclotrons, 1),
        runs_per_cyclotron=min(case.runs_per_cyclotron, 2),
        batches_per_run=1,
    )
