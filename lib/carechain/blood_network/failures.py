"""What becomes of a plan when one of its centres fails."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_network.case import Case
from carechain.blood_network.verify import objectives
from carechain.core.errors import InputError
from carechain.core.result import Result
from carechain.core.study import study_of


def centre_failures(case: Case, result: Result, *, most: int | None = None, **options: Any) -> pd.DataFrame:
    """One row for each centre that the plan uses, busiest first, with the shortage if it is out in every period.

    `unchanged` is the shortage if its deliveries are simply lost. `shortage` and `cost` are those of the least
    shortage that the other open centres can reach: openings are already paid for, and no backup rule applies.
    `most` limits the number of centres. Other keywords are those of `solve_many`.
    """
    study = study_of(case)
    if not result.has_plan:
        raise InputError(f"there is no plan for a centre to fail in: the status is {result.status}")
    centres, flows = case.centres, result.tables["flows"]
    running = centres["centre"][case._exists | centres["centre"].isin(result.tables["openings"]["centre"])]
    shipped = flows.groupby("from")["units"].sum().reindex(running, fill_value=0.0)
    shipped = shipped.round(6).sort_values(ascending=False, kind="stable").iloc[:most]
    variants = [_with_only(case, set(running) - {centre}) for centre in shipped.index]
    solved = iter(study.solve_many([variant for variant in variants if variant is not None], **options))
    rows = []
    for (centre, units), variant in zip(shipped.items(), variants, strict=True):
        lost = study.verify(
            case,
            result.tables
            | {"flows": flows[flows["from"] != centre], "reserves": result.tables["reserves"][:0]},
        )
        row = {"centre": centre, "shipped": units, "unchanged": objectives(lost)["shortage"]}
        if variant is None:
            row |= {"status": "no other centre", "shortage": row["unchanged"]}
        else:
            after = next(solved)
            row |= {"status": after.status, "gap": after.gap} | (objectives(after) if after.has_plan else {})
        rows.append(row)
    return pd.DataFrame(rows, columns=["centre", "shipped", "unchanged", "status", "gap", "shortage", "cost"])


def _with_only(case: Case, running: set[str]) -> Case | None:
    """The case in which these centres exist and no others, or None if that leaves no network."""
    centres, links = case.centres, case.links
    gone = set(centres["centre"]) - running
    links = links[~(links["from"].isin(gone) | links["to"].isin(gone))]
    if not running or links.empty:
        return None
    return case.replace(
        centres=centres[centres["centre"].isin(running)].assign(opening_cost=np.nan),
        links=links,
        objective="shortage",
        centres_per_hospital=0,
        max_shortage=None,
        min_coverage=None,
    )
