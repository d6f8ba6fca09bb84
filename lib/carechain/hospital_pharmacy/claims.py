"""What Salmannejad, Mirghafoori, Andalib Ardakani and Mirfakhroddini (2021) report, beside our runs.

Their data is not published, so levels cannot be checked. Their arithmetic can, and so can their trends.
"""

import numpy as np
import pandas as pd

from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.markup import count, number, percent
from carechain.core.result import Result
from carechain.hospital_pharmacy.case import Case
from carechain.methods.fuzzy import Goal, satisfaction

__all__ = ["audited_table4", "claims", "dominated", "implied_aspiration", "published"]

_STUDY = "hospital-pharmacy"
_ROUNDING = 0.0015  # of a membership printed to three decimals, some of them cut and not rounded
_NO_DATA = "The hospital's data. Our value is for the synthetic case."
_SYNTHETIC = "On the synthetic case."


def published() -> pd.Series:
    """The paper's Table 3, and the results in its text."""
    return resources.published(_STUDY, "results").set_index("figure")["value"]


def implied_aspiration() -> float:
    """The cost aspiration that the costs and memberships of the paper's Table 4 give: the rows' median."""
    rows = resources.published(_STUDY, "table4")
    return float((rows["cost"] - (1 - rows["mu_cost"]) * published()["cost tolerance"]).median())


def dominated(rows: pd.DataFrame) -> pd.Series:
    """Whether another row at the same alpha is no worse in cost and shortage, and better in one."""
    alpha, totals = rows["alpha"].to_numpy(), rows[["cost", "shortage"]].to_numpy(float)
    lead = totals[:, None] - totals
    noise = 1e-9 * (1 + totals[:, None])
    beaten = (lead >= -noise).all(axis=2) & (lead > noise).any(axis=2) & (alpha[:, None] == alpha)
    return pd.Series(beaten.any(axis=1), rows.index)


def audited_table4() -> pd.DataFrame:
    """The paper's Table 4, with how far each row's memberships are `off`, and whether it is `dominated`."""
    rows, paper = resources.published(_STUDY, "table4"), published()
    off = np.maximum(
        abs(Goal(implied_aspiration(), paper["cost tolerance"]).membership(rows["cost"]) - rows["mu_cost"]),
        abs(Goal(0, paper["shortage tolerance"]).membership(rows["shortage"]) - rows["mu_shortage"]),
    )
    return rows.assign(off=off, dominated=dominated(rows))


def claims(case: Case, base: Result, table4: pd.DataFrame, unmet_share: float) -> list[Claim]:
    """`table4` is our sweep. `unmet_share` is what sampled demand leaves unmet under a plan with no shortage."""
    return [*_table3(base), *_compromise(case, base, unmet_share), *_table4(table4)]


def _level(where: str, what: str, name: str, ours: float, decimals: int = 0) -> Claim:
    shown = number(published()[name], decimals)
    return Claim.unchecked(where, what, shown, needs=_NO_DATA, ours=number(ours, decimals))


def _table3(base: Result) -> list[Claim]:
    paper, goals, implied = published(), base.tables["goals"].set_index("goal"), implied_aspiration()
    rows = resources.published(_STUDY, "table4")
    enough = rows.loc[rows["shortage"] == 0, "cost"].min()
    printed = paper["cost aspiration"]
    as_printed = Goal(printed, paper["cost tolerance"]).membership(paper["cost"])
    return [
        Claim.figure(
            "Table 3",
            "Cost aspiration, against the one that Table 4 implies",
            printed,
            round(implied),
            relative=0.01,
            ruled_out=abs(as_printed - paper["cost membership"]) > _ROUNDING,
            note=f"As printed it gives the plan a membership of {as_printed:.3f}. It seems to have lost a digit.",
        ),
        _level("Table 3", "Shortage aspiration", "shortage aspiration", goals.at["shortage", "aspiration"]),
        Claim.statement(
            "Table 3",
            "Cost tolerance",
            number(paper["cost tolerance"], 0),
            f"at most {number(enough - implied, 0)}",
            holds=implied + paper["cost tolerance"] <= enough,
            test="ends no higher than Table 4's cost of no shortage",
            note=f"It ends at {(implied + paper['cost tolerance']) / 1e9:.1f} billion, but Table 4 has no shortage "
            f"at {enough / 1e9:.1f}. Minimising shortage with no regard to cost would explain it.",
        ),
        _level("Table 3", "Shortage tolerance", "shortage tolerance", goals.at["shortage", "tolerance"]),
    ]


def _compromise(case: Case, base: Result, unmet_share: float) -> list[Claim]:
    paper, goals, stock = published(), base.tables["goals"].set_index("goal"), base.tables["stock"]
    where, mu = "Section 4", goals["membership"]
    misses = {name: 1 - paper[f"{name} membership"] for name in mu.index}
    weights = {"cost": case.theta_cost, "shortage": 1 - case.theta_cost}
    from_mus = satisfaction(misses, dict.fromkeys(misses, Goal(0, 1)), weights, case.gamma)
    purchases, short = base.costs["purchase"] / base.costs.sum(), stock.groupby("drug")["short"].sum()
    mu_cost = Goal(implied_aspiration(), paper["cost tolerance"]).membership(paper["cost"])
    mu_short = Goal(0, paper["shortage tolerance"]).membership(paper["shortage"])

    def arithmetic(what: str, name: str, value: float, fitted: bool = False) -> Claim:
        note = "With the aspiration that Table 4 implies." if fitted else "From the paper's own figures."
        return Claim.figure(where, what, paper[name], value, absolute=0.001, fitted=fitted, note=note)

    return [
        arithmetic("Lambda follows from the memberships", "lambda", from_mus),
        arithmetic("The cost membership follows from the cost", "cost membership", mu_cost, fitted=True),
        arithmetic("The shortage membership follows from the shortage", "shortage membership", mu_short),
        _level(where, "Lambda", "lambda", base.objective or 0, 3),
        _level(where, "Cost membership", "cost membership", mu["cost"], 3),
        _level(where, "Shortage membership", "shortage membership", mu["shortage"], 3),
        _level(where, "Cost (toman)", "cost", base.costs.sum()),
        _level(where, "Units short", "shortage", short.sum()),
        Claim.unchecked(
            where, "Gap left", percent(paper["relative gap"]), needs=_NO_DATA, ours=percent(base.gap or 0)
        ),
        Claim.statement(
            where,
            "The weightier goal, shortage, is the better met",
            f"{paper['shortage membership']:.3f} against {paper['cost membership']:.3f}",
            f"{mu['shortage']:.3f} against {mu['cost']:.3f}",
            holds=mu["shortage"] > mu["cost"],
            test="the higher membership",
            note=_SYNTHETIC,
        ),
        Claim.statement(
            where,
            "Purchases' share of the cost",
            f"over {percent(paper['purchase share'], 0)}",
            percent(purchases, 2),
            holds=purchases > paper["purchase share"],
            test="over that share",
            fitted=True,
            note="The synthetic costs were scaled to it.",
        ),
        Claim.figure(
            where,
            "Units that expire",
            paper["units expired"],
            stock["expired"].sum(),
            absolute=0.5,
            plan_specific=True,
            note="On the synthetic case, where short-dated offers make expiry possible.",
        ),
        Claim.figure(
            where,
            "Share of demand that goes unmet",
            paper["shortage share"],
            unmet_share,
            absolute=0.005,
            share=True,
            plan_specific=True,
            note="Ours is a plan with no shortage at all, replayed against sampled demand. The paper counts "
            "shortage from the low end of the fuzzy demand.",
        ),
        Claim.unchecked(
            "Fig. 4",
            "Drugs that run short",
            f"only drug {paper['drug short']:.0f}",
            needs=_NO_DATA,
            ours=f"{(short > 0.5).sum()} of {len(short)}",
        ),
    ]


def _table4(ours: pd.DataFrame) -> list[Claim]:
    theirs = audited_table4()
    off, beaten = int((theirs["off"] > _ROUNDING).sum()), int(theirs["dominated"].sum())
    high, low = (ours[ours["gamma"] == gamma] for gamma in (ours["gamma"].max(), ours["gamma"].min()))
    imbalance = (high["mu_cost"] - high["mu_shortage"]).abs().max()
    by_weight = low.pivot(index="theta_cost", columns="alpha", values="mu_cost")
    follows = (by_weight.diff().iloc[1:] >= -1e-9).all() & (by_weight.iloc[-1] > by_weight.iloc[0])

    def rising(rows: pd.DataFrame) -> pd.Series:
        return (rows.pivot(index="alpha", columns="theta_cost", values="cost").diff().iloc[1:] > 0).all()

    def span(rows: pd.DataFrame) -> str:
        costs = rows["cost"] / 1e9
        return (
            f"{costs.min():.1f} to {costs.max():.1f} billion, up to {number(rows['shortage'].max(), 0)} short"
        )

    def trend(where: str, what: str, found: str, holds: bool, test: str, note: str = _SYNTHETIC) -> Claim:
        return Claim.statement(where, what, "yes", found, holds=holds, test=test, note=note)

    return [
        Claim.unchecked("Table 4", f"The {len(theirs)} rows", span(theirs), needs=_NO_DATA, ours=span(ours)),
        Claim.statement(
            "Table 4",
            "Each row's memberships follow from its cost and shortage",
            "all rows",
            f"all but {count(off, 'row')} of the paper's",
            holds=not off,
            test=f"within {_ROUNDING}",
            ruled_out=off > 0,
            note="With the implied aspiration. These may be slips of our copy.",
        ),
        Claim.statement(
            "Table 4",
            "Each compromise is efficient",
            "all rows",
            f"{beaten} of the paper's rows are dominated, and {dominated(ours).sum()} of ours",
            holds=not beaten,
            test="no row at the same alpha is better in both goals",
            ruled_out=beaten > 0,
            note="Solves that stop at a gap would explain most.",
        ),
        trend(
            "Table 4",
            "A high gamma balances the goals",
            f"memberships differ by {imbalance:.3f} at most",
            imbalance <= 0.02,
            "within 0.02 at the highest gamma",
        ),
        trend(
            "Table 4",
            "A low gamma follows the weights",
            f"at {follows.sum()} of {len(follows)} alphas",
            follows.all(),
            "the cost membership rises with its weight",
        ),
        trend(
            "Figs. 7, 8",
            "At a high gamma, a higher alpha costs more",
            f"at {rising(high).sum()} of {len(rising(high))} weights",
            rising(high).all(),
            "cost rises at every step of alpha",
        ),
        trend(
            "Figs. 7, 8",
            "At a low gamma, cost does not rise steadily with alpha",
            f"it falls somewhere at {(~rising(low)).sum()} of {len(rising(low))} weights",
            not rising(low).all(),
            "cost falls at some step of alpha",
            "On the synthetic case. The paper's ups and downs may come from its gap.",
        ),
    ]
