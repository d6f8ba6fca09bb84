"""Seeded synthetic radiopharmacy cases of any size."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.core import resources
from carechain.core.errors import InputError
from carechain.radiopharmacy.case import Case


def generate(seed: int = 0, *, hospitals: int = 4, patients: int = 10, **parameters: Any) -> Case:
    """A synthetic day, with the shipped curve, prices and cyclotrons unless keywords set others.

    Every hospital has a patient. Distant hospitals tend to open later, as in the paper's case.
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
