"""What becomes of a plan when one of its centres fails."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_network.case import Case
from carechain.blood_network.verify import objectives
from carechain.core.errors import InputError
from carechain.core.result import Result
from carechain.core.study import study_of

_COLUMNS = ["centre", "shipped", "unchanged", "reshipped", "shortage", "cost", "proven"]


def centre_failures(case: Case, result: Result, *, most: int | None = None, **options: Any) -> pd.DataFrame:
    """One row for each of a plan's open centres, busiest first, with the shortage if it is out in every period.

    - `unchanged`: its deliveries are simply lost.
    - `reshipped`: the least shortage from the other open centres, without the donors who were assigned to it.
    - `shortage` and `cost`: the same, if those donors can be sent elsewhere. Openings are already paid for.

    No backup rule or bound applies after a failure. `most` limits the number of centres, and other keywords
    are those of `solve_many`.
    """
    study = study_of(case)
    if not result.has_plan:
        raise InputError(f"there is no plan for a centre to fail in: the status is {result.status}")
    plan, centres = result.tables, case._places["centre"]
    running = centres[case._exists | centres.isin(plan["openings"]["centre"])]
    shipped = plan["flows"].groupby("from")["units"].sum().reindex(running, fill_value=0.0)
    shipped = shipped.round(6).sort_values(ascending=False, kind="stable").iloc[:most]
    variants = {
        centre: _after_failure(case, plan, centre, set(running) - {centre}) for centre in shipped.index
    }
    solved = iter(study.solve_many([variant for pair in variants.values() for variant in pair], **options))
    rows = []
    for centre, units in shipped.items():
        left = {
            "flows": plan["flows"][plan["flows"]["from"] != centre],
            "reserves": plan["reserves"].iloc[:0],
        }
        unchanged = objectives(study.verify(case, plan | left))["shortage"]
        if variants[centre]:
            reshipped, redirected = next(solved), next(solved)
            cost = redirected.costs.sum() if redirected.has_plan else np.nan
            proven = reshipped.status == redirected.status == "optimal"
            rows.append((centre, units, unchanged, reshipped.objective, redirected.objective, cost, proven))
        else:
            rows.append((centre, units, unchanged, unchanged, unchanged, np.nan, True))
    return pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[1:-1], float))


def _after_failure(case: Case, plan: dict[str, pd.DataFrame], failed: str, running: set[str]) -> list[Case]:
    """The case with only the running centres, without and with the failed one's donors. Empty if none is left."""
    centres, links, supply = case.centres, case.links, case.supply
    gone = set(centres["centre"]) - running
    links = links[~(links["from"].isin(gone) | links["to"].isin(gone))]
    if not running or links.empty:
        return []
    reduced = case.replace(
        centres=centres[centres["centre"].isin(running)].assign(opening_cost=np.nan),
        links=links,
        objective="shortage",
        centres_per_hospital=0,
        max_shortage=None,
        min_coverage=None,
    )
    stranded = plan["assignments"][plan["assignments"]["to"] == failed]
    lost = supply.set_index(["donor", "period"]).index.isin(
        list(zip(stranded["donor"], stranded["period"], strict=True))
    )
    return [reduced.replace(supply=supply.assign(units=supply["units"].mask(lost, 0))), reduced]
