"""A model's solution as the plan's tables."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.hospital_pharmacy.case import Case

_NOTHING = 1e-7


def plan_tables(
    case: Case,
    orders: Iterable[tuple[int, int, float]],
    transfers: Iterable[tuple[int, int, int, float]],
    delivered: NDArray[np.float64],
) -> dict[str, pd.DataFrame]:
    """From (offer, week, units), (drug, week, batch, units), and units by drug, ward and week from 0."""
    drugs, wards = case.drugs["drug"].to_numpy(), case.wards["ward"].to_numpy()
    bought = _frame(orders, ["offer", "week"])
    bought = bought.join(case._offers[["at", "drug", "supplier"]], on="offer").sort_values(["at", "week"])
    moved = _frame(transfers, ["at", "week", "batch"]).sort_values(["at", "week", "batch"])
    at, ward, week = np.nonzero(delivered > _NOTHING)
    tables = {
        "orders": bought[["drug", "supplier", "week", "units"]],
        "transfers": moved.assign(drug=drugs[moved["at"]])[["drug", "week", "batch", "units"]],
        "deliveries": pd.DataFrame(
            {"drug": drugs[at], "ward": wards[ward], "week": week, "units": delivered[at, ward, week]}
        ),
    }
    return {
        name: table.assign(week=table["week"] + 1).reset_index(drop=True) for name, table in tables.items()
    }


def _frame(rows: Iterable[tuple[float, ...]], keys: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=[*keys, "units"], dtype=float).astype(dict.fromkeys(keys, int))
    return frame[frame["units"] > _NOTHING]
