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


def excerpt(case: Case, *, hospitals: int = 3, patients: int = 2) -> Case:
    """A few orders for one cyclotron with two runs of one batch: a day small enough for the paper's model.

    It keeps the first `hospitals` that could be served, and at each the first `patients` that order anything.
    """
    ordering = case.patients["hospital"].unique()
    names = sorted(ordering, key=lambda name: obstacle(case, case.by_name[name]) is not None)[:hospitals]
    orders = case.patients[case.patients["hospital"].isin(names)]
    orders = orders.sort_values("doses", key=lambda doses: doses == 0, kind="stable")
    places = case.tables["places"]
    return case.replace(
        hospitals=case.hospitals[case.hospitals["hospital"].isin(names)],
        patients=orders.groupby("hospital").head(patients).sort_index(),
        places=places[places["place"].isin(names) | ~places["place"].isin(list(case.by_name))],
        cyclotrons=min(case.cyclotrons, 1),
        runs_per_cyclotron=min(case.runs_per_cyclotron, 2),
        batches_per_run=1,
    )
