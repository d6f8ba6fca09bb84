"""What a plan delivers when demand is drawn at random."""

import numpy as np
import pandas as pd

from carechain.core import limits
from carechain.core.errors import InputError
from carechain.core.result import Result
from carechain.hospital_pharmacy.case import Case


def simulate(case: Case, result: Result, *, samples: int = 500, seed: int = 0) -> pd.DataFrame:
    """Replay a plan's transfers against sampled demand: one row per sample and drug.

    Each drug's demand in each week is drawn on its own, from the triangle read as a probability density.
    Orders and transfers stay as planned. The pharmacy issues whatever it has and keeps the rest,
    regardless of its capacity; demand that it cannot meet is lost.
    """
    if not result.has_plan:
        raise InputError(f"there is no plan to replay: the status is {result.status}")
    if samples < 1:
        raise InputError(f"samples must be at least 1, not {samples}")
    drugs, likely = case.drugs["drug"], case._demand.sum(axis=1)
    limits.check_model_size(samples * len(drugs), f"{samples:,} samples of {len(drugs):,} drugs")
    moved = result.tables["stock"].pivot(index="drug", columns="week", values="transferred")
    if set(moved.index) != set(drugs) or moved.shape != likely.shape:
        raise InputError("the plan is for other drugs or weeks than the case has")
    rng, shape = np.random.default_rng(seed), (samples, len(drugs))
    stock = np.tile(case.drugs["opening_pharmacy"].to_numpy(float), (samples, 1))
    demand, unmet, weeks_out = np.zeros(shape), np.zeros(shape), np.zeros(shape, int)
    for expected, arriving in zip(likely.T, moved.loc[drugs].to_numpy().T, strict=True):
        spread = case.pessimistic < case.optimistic
        wanted = expected * (rng.triangular(case.pessimistic, 1, case.optimistic, shape) if spread else 1)
        lacking = np.maximum(wanted - stock - arriving, 0)
        stock += arriving - wanted + lacking
        demand += wanted
        unmet += lacking
        weeks_out += lacking > 1e-6 * expected
    index = pd.MultiIndex.from_product([range(1, samples + 1), drugs], names=["sample", "drug"])
    columns = {"demand": demand.ravel(), "unmet": unmet.ravel(), "weeks_out": weeks_out.ravel()}
    return pd.DataFrame(columns, index).reset_index()
