"""What Kazemi, Rabbani and Tavakkoli-Moghaddam (2015) report, beside our runs."""

from functools import partial
from typing import Any

import pandas as pd

from carechain.blood_routing.case import Case
from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.display.markup import number
from carechain.core.result import Result

__all__ = ["claims", "figures", "most_site_holding", "published"]

_COST_TOLERANCE = 0.01  # the paper leaves out inputs that no fit can pin to the unit
_RETURNS = "Half of day 2's demand. Under (12) as printed, that needs all of it to be met with older units."


def published() -> pd.Series:
    """The paper's results, under the names that `figures` uses."""
    return resources.published("blood-routing", "results").set_index("figure")["value"]


def figures(base: Result, max_level: Result, no_returns: Result) -> pd.Series:
    """Our values of the paper's results, from its three runs. A model from `paper` is taken at its own word.

    `base` is the case as it stands. `max_level` has that policy and no waste cost, and `no_returns` is the same with
    a transfusion ratio of 1.
    """
    runs = base, max_level, no_returns
    costs, flexible, unreturned = (
        r.details["costs"].iloc[0] if "costs" in r.details else r.costs for r in runs
    )
    units, flexible_units = (r.details.get("units", r.tables["stock"]) for r in runs[:2])
    return pd.Series(
        {
            "total cost": base.objective,
            "routing share": costs["routing"] / costs.sum(),
            "holding share": costs["holding"] / costs.sum(),
            "units wasted": units["wasted"].sum(),
            "maximum-level cost": max_level.objective,
            "cost without returns": unreturned.sum() / flexible.sum() - 1,
            "routing without returns": unreturned["routing"] / flexible["routing"] - 1,
            "holding without returns": unreturned["holding"] / flexible["holding"] - 1,
            "returns at Sari on day 3": flexible_units.query("site == 'Sari' and day == 3")["returned"].sum(),
        }
    )


def most_site_holding(case: Case) -> float:
    """The holding cost if every site were filled every day, and all it kept paid its dearest rate."""
    return float(case.holding_rate[1:].max(axis=1) @ (case.target[:, None] - case.daily_demand).sum(axis=1))


def claims(
    case: Case, base: Result, max_level: Result, no_returns: Result, *, fitted: str = ""
) -> list[Claim]:
    """The paper's results, each beside ours. It takes the paper's case, and the runs that `figures` does.

    `fitted` names the inputs of those runs that were fitted to the total cost, and to holding's share of it.
    """
    paper, ours = published(), figures(base, max_level, no_returns)

    def claim(name: str, what: str, **marks: Any) -> Claim:
        return Claim.figure("Section 5", what, paper[name], ours[name], fitted=fitted, **marks)

    def cost(name: str, what: str, **marks: Any) -> Claim:
        note = f"The last {number(abs(ours[name] - paper[name]), 2)} is unexplained."
        return claim(name, what, relative=_COST_TOLERANCE, headline=True, note=note, **marks)

    share = partial(claim, absolute=0.005, share=True)  # the paper gives whole percentages
    too_much = (
        f"That share is {number(paper['holding share'] * paper['total cost'], 0)}, and the sites can run up "
        f"{number(most_site_holding(case), 0)} at most: so the depot must pay too."
    )
    return [
        cost("total cost", "Total cost", target=True),
        cost("maximum-level cost", "Cost under the maximum-level policy"),
        share("cost without returns", "Change in cost without returns", headline=True),
        share("routing share", "Routing's share of the cost"),
        share("holding share", "Holding's share of the cost", target=True, note=too_much),
        share("routing without returns", "Change in routing cost without returns"),
        share("holding without returns", "Change in holding cost without returns"),
        claim("units wasted", "Units wasted"),
        claim(
            "returns at Sari on day 3",
            "Units that return at Sari on day 3",
            plan_specific=True,
            note=_RETURNS,
        ),
        Claim.unchecked(
            "Section 4",
            "Time to solve",
            f"{paper['seconds']:g} s",
            needs="CPLEX on the authors' machine. Our times are in docs/benchmarks.md.",
        ),
    ]
