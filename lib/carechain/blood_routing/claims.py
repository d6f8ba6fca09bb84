"""What Kazemi, Rabbani and Tavakkoli-Moghaddam (2015) report, beside our runs."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import pandas as pd

from carechain.blood_routing.case import Case
from carechain.blood_routing.study import STUDY
from carechain.core import resources
from carechain.core.claims import Claim, agrees
from carechain.core.display.markup import listing, number, percent
from carechain.core.result import Result

__all__ = ["claims", "figures", "most_site_holding", "published"]

_MONEY = "currency units"  # the paper names no currency
_RETURNS = (
    "It is weak evidence: any plan that meets Sari's demand of day 2 with day-old units gets half of them back, "
    "and without the fit, other plans of the same cost get fewer."
)


def published() -> pd.Series:
    """The paper's results, under the names that `figures` uses."""
    return resources.published("blood-routing", "results").set_index("figure")["value"]


def figures(base: Result, max_level: Result, no_returns: Result) -> pd.Series:
    """Our values of the paper's results, from its three runs. A model from `paper` is taken at its own word.

    `base` is the case as it stands. `max_level` has that policy and no waste cost, and `no_returns` is the same with
    a transfusion ratio of 1, which stands for the model of Coelho and Laporte (2014).
    """
    runs = base, max_level, no_returns
    costs, flexible, unreturned = (
        r.details["costs"].iloc[0] if "costs" in r.details else r.costs for r in runs
    )
    units, flexible_units = (r.details.get("units", r.tables["stock"]) for r in runs[:2])
    at_sites = units["site"] != _depot()
    return pd.Series(
        {
            "total cost": base.objective,
            "routing share": costs["routing"] / costs.sum(),
            "holding share": costs["holding"] / costs.sum(),
            "units wasted": units.loc[at_sites, "wasted"].sum(),
            "maximum-level cost": max_level.objective,
            "cost without returns": unreturned.sum() / flexible.sum() - 1,
            "routing without returns": unreturned["routing"] / flexible["routing"] - 1,
            "holding without returns": unreturned["holding"] / flexible["holding"] - 1,
            "returns at Sari on day 3": flexible_units.query("site == 'Sari' and day == 3")["returned"].sum(),
        }
    )


@cache
def _depot() -> str:
    return STUDY.load().depot


def most_site_holding(case: Case) -> float:
    """The holding cost if every site were filled every day, and all it kept paid its dearest rate."""
    return float(case.holding_rate[1:].max(axis=1) @ (case.target[:, None] - case.daily_demand).sum(axis=1))


def claims(
    case: Case,
    base: Result,
    max_level: Result,
    no_returns: Result,
    *,
    fitted: str = "",
    unfitted: Sequence[Result] = (),
) -> list[Claim]:
    """The paper's results, each beside ours. It takes the paper's case, and the runs that `figures` does.

    `fitted` names the inputs of those runs that were fitted to the total cost, and to holding's share of it.
    `unfitted` is the same three runs without those inputs: a result that they give too rests on no fit.
    """
    paper, ours = published(), figures(base, max_level, no_returns)
    without_fit = figures(*unfitted) if unfitted else None

    def claim(name: str, what: str, unit: str = "", note: str = "", **marks: Any) -> Claim:
        scale = 100 if unit == "%" else 1
        decimals = 2 if unit == _MONEY else 0

        def judged(values: pd.Series, **more: Any) -> Claim:
            theirs, value = scale * paper[name], scale * values[name]
            return Claim.printed(
                "Section 5", what, theirs, value, decimals=decimals, unit=unit, **marks, **more
            )

        if without_fit is not None:
            plain = judged(without_fit, note=f"It needs no fitted input. {note}".strip())
            if plain.agrees:
                return plain
            note = f"{note} Without the fit: {plain.ours}.".strip()
        return judged(ours, fitted=fitted, note=note)

    def cost(name: str, what: str, **marks: Any) -> Claim:
        miss = abs(ours[name] - paper[name])
        note = f"The last {number(miss, 2)}, or {percent(miss / paper[name], 2)}, is unexplained."
        return claim(name, what, _MONEY, note, headline=True, **marks)

    return [
        cost("total cost", "Cost of the three-day plan", target=True),
        claim("units wasted", "Units that expire at the hospitals", headline=True),
        cost("maximum-level cost", "Cost if a van may leave a hospital less than full, and waste is free"),
        claim(
            "cost without returns",
            "Extra cost if unused units never come back (Coelho and Laporte's model)",
            "%",
            headline=True,
        ),
        _split(case, paper, ours, fitted),
        claim("routing without returns", "Change in routing cost under Coelho and Laporte's model", "%"),
        claim("holding without returns", "Change in holding cost under Coelho and Laporte's model", "%"),
        claim(
            "returns at Sari on day 3",
            "Units that come back at Sari on day 3",
            note=_RETURNS,
            plan_specific=True,
        ),
        Claim.unchecked(
            "Section 4",
            "Time to solve",
            f"{paper['seconds']:g} s",
            needs="It needs CPLEX on the authors' machine. Our times are in docs/benchmarks.md.",
        ),
    ]


def _split(case: Case, paper: pd.Series, ours: pd.Series, fitted: str) -> Claim:
    """One claim, since with the total and the waste known, either share settles the other."""
    shares = ["routing share", "holding share"]
    return Claim.statement(
        "Section 5",
        "Shares of routing and of holding in the cost",
        listing([percent(paper[share], 0) for share in shares]),
        listing([percent(ours[share]) for share in shares]),
        holds=all(agrees(100 * paper[share], 100 * ours[share], 0) for share in shares),
        test="both as printed",
        fitted=fitted,
        target=True,
        note=f"The paper's share puts holding at {number(paper['holding share'] * paper['total cost'], 0)}, but at the "
        f"hospitals it can cost {number(most_site_holding(case), 0)} at most. So we charge the depot too, "
        "which (1) does not.",
    )
