"""What both radiopharmacy methods share: how a tie is settled, and the plan's tables."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.radiopharmacy.case import Case, Floats

_BATCH = ["cyclotron", "run", "batch"]
RELEASE_WEIGHT = 0.5
"""Ties go to the earliest injections and then to the latest releases: all of those weigh less than one patient."""


def plan_tables(
    case: Case,
    doses: Floats,
    received: Floats,
    release: Floats,
    injection: Floats,
    delivery: Floats | None = None,
    past: tuple[Floats, NDArray[np.bool_]] | None = None,
) -> dict[str, pd.DataFrame]:
    """The plan, without the runs and batches that serve nobody.

    `received` (all bombardment so far) and `release` are by cyclotron, run and batch. `doses` has a last
    axis for the rows of `patients`, and `injection` has only that. Without `delivery`, by hospital, each
    comes just in time. The `past` stays whether it serves anybody or not: the starts of the runs that have begun,
    with NaN for the others, and which batches are released.
    """
    doses = np.where(doses > 1e-5, doses.round(6), 0)
    patients = list(case.patients[["hospital", "patient"]].itertuples(index=False))
    starts, released = past or (np.full(release.shape[:2], np.nan), np.zeros(release.shape, bool))
    used = (doses.sum(axis=3) > 0) | released
    is_run = used.any(axis=2) | ~np.isnan(starts)
    runs, batches, given = [], [], []
    working = np.flatnonzero(is_run.any(axis=1))
    # Cyclotrons that are alike are numbered afresh, without those that stand idle.
    numbers = working + 1 if case.down_times else np.arange(len(working)) + 1
    for cyclotron, s in zip(numbers.tolist(), working, strict=True):
        for run, r in enumerate(np.flatnonzero(is_run[s]), 1):
            kept = np.flatnonzero(used[s, r])
            added = np.diff(received[s, r, kept], prepend=0)
            if np.isnan(start := starts[s, r]):
                start = release[s, r, kept[0]] - added[0] - case.setup_min
            runs.append((cyclotron, run, start))
            for batch, (b, minutes) in enumerate(zip(kept, added, strict=True), 1):
                batches.append((cyclotron, run, batch, minutes, release[s, r, b]))
                given += [(p, cyclotron, run, batch, doses[s, r, b, p]) for p in doses[s, r, b].nonzero()[0]]
    injections = pd.DataFrame(
        [(*patients[p], injection[p]) for p in np.flatnonzero(doses.any(axis=(0, 1, 2)))],
        columns=["hospital", "patient", "start_min"],
    )
    first = injections.groupby("hospital", sort=False)["start_min"].min()
    if delivery is not None:
        first.update(pd.Series(delivery, list(case.by_name)))
    linked = [(*patients[p], *rest) for p, *rest in sorted(given)]
    tables = {
        "runs": pd.DataFrame(runs, columns=["cyclotron", "run", "start_min"]),
        "batches": pd.DataFrame(batches, columns=[*_BATCH, "bombardment_min", "release_min"]),
        "deliveries": first.rename("delivery_min").reset_index(),
        "injections": injections,
        "doses": pd.DataFrame(linked, columns=["hospital", "patient", *_BATCH, "doses"]),
    }
    for table in tables.values():
        for column in table.columns[table.columns.str.endswith("_min")]:
            table[column] = table[column].astype(float).round(8) + 0.0
    return tables


def model_values(case: Case, plan: dict[str, pd.DataFrame]) -> dict[str, Floats]:
    """Who gets how much from which batch, as LO and YLO of the paper's model. The times follow from that."""
    doses = plan["doses"].merge(case.patients[["hospital", "patient"]].assign(row=range(len(case.patients))))
    numbers = doses[_BATCH].to_numpy(int)
    doses = doses[((numbers >= 1) & (numbers <= case.plant)).all(axis=1)]
    given = np.zeros((case.batch_index.size, len(case.patients)))
    given[case.batch_index[tuple(doses[_BATCH].to_numpy(int).T - 1)], doses["row"]] = doses["doses"]
    return {"LO": given, "YLO": np.sign(given)}
