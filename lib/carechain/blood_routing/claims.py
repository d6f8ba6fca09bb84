"""What Kazemi, Rabbani and Tavakkoli-Moghaddam (2015) report, beside our runs."""

import pandas as pd

from carechain.blood_routing.case import Case
from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.markup import number
from carechain.core.result import Result

__all__ = ["claims", "figures", "most_site_holding", "published"]


def published() -> pd.Series:
    """The paper's results, under the names that `figures` uses."""
    return resources.published("blood-routing", "results").set_index("figure")["value"]


def figures(base: Result, max_level: Result, no_returns: Result) -> pd.Series:
    """Our values of the paper's results, from its three runs."""
    stock = max_level.tables["stock"]
    change = no_returns.costs / max_level.costs - 1
    return pd.Series(
        {
            "total cost": base.objective,
            "routing share": base.costs["routing"] / base.costs.sum(),
            "holding share": base.costs["holding"] / base.costs.sum(),
            "units wasted": base.tables["stock"]["wasted"].sum(),
            "maximum-level cost": max_level.objective,
            "cost without returns": no_returns.costs.sum() / max_level.costs.sum() - 1,
            "routing without returns": change["routing"],
            "holding without returns": change["holding"],
            "returns at Sari on day 3": stock.query("site == 'Sari' and day == 3")["returned"].sum(),
        }
    )


def most_site_holding(case: Case) -> float:
    """The holding cost if every site were filled every day, and all it kept paid its dearest rate."""
    return float(case._holding[1:].max(axis=1) @ (case._target[:, None] - case._demand).sum(axis=1))


def claims(case: Case, base: Result, max_level: Result, no_returns: Result) -> list[Claim]:
    """`max_level` has that policy and no waste cost; `no_returns` is the same with a ratio of 1."""
    paper, ours = published(), figures(base, max_level, no_returns)

    def cost(name: str, what: str) -> Claim:
        note = "The paper gives neither the depot's place nor its holding cost."
        return Claim.figure("Section 5", what, paper[name], ours[name], relative=0.001, note=note)

    def share(name: str, what: str, note: str = "") -> Claim:
        return Claim.figure("Section 5", what, paper[name], ours[name], absolute=0.005, share=True, note=note)

    def units(name: str, what: str) -> Claim:
        return Claim.figure("Section 5", what, paper[name], ours[name], plan_specific=True)

    implied = paper["holding share"] * paper["total cost"]
    return [
        cost("total cost", "Total cost"),
        share("routing share", "Routing's share of the cost", "It moves with the holding cost."),
        share(
            "holding share",
            "Holding's share of the cost",
            f"That share is {number(implied, 0)}; the sites can run up at most "
            f"{number(most_site_holding(case), 0)}. A rate at the depot would supply the rest.",
        ),
        units("units wasted", "Units wasted"),
        cost("maximum-level cost", "Cost under the maximum-level policy"),
        share("cost without returns", "Change in cost without returns", "Depot holding would dilute it."),
        share(
            "routing without returns",
            "Change in routing cost without returns",
            "The depot's place is assumed.",
        ),
        share(
            "holding without returns", "Change in holding cost without returns", "Ours has no depot holding."
        ),
        units("returns at Sari on day 3", "Units that return at Sari on day 3"),
        Claim.unchecked(
            "Section 4",
            "Time to solve",
            f"{paper['seconds']:g} s",
            needs="CPLEX on the authors' machine. Our times are in docs/benchmarks.md.",
        ),
    ]
