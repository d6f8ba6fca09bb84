"""What Salmannejad, Mirghafoori, Andalib Ardakani and Mirfakhroddini (2021) report, beside our runs.

Their data is not published, so levels cannot be checked. Their arithmetic can, and so can their trends.
"""

from functools import partial

import numpy as np
import pandas as pd

from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.display.markup import count, number, percent
from carechain.core.result import Result
from carechain.hospital_pharmacy.case import Case
from carechain.methods.fuzzy import Goal, satisfaction

__all__ = ["CORRECTIONS", "audited_table4", "claims", "dominated", "implied_aspiration", "published"]

CORRECTIONS = {
    "(1) Orders cost money": "The paper lists this cost, but (1) leaves it out.",
    "(7) Opening stock can ship": "As printed only orders leave the warehouse, so what it holds is bought again.",
    "(26) Cover runs to the arrival": "Its last line stops a week after the order, though (13) runs to the arrival.",
    "(20) Life belongs to the offer": "As printed life is a free choice at one price, so nothing need expire.",
    "(24) is left out": "It only forbids a ward to get less than one unit.",
    "(13) The cover rule is off": "It forbids an order when stock is low, and so can keep medicine from a ward.",
    "(3) Pharmacy stock keeps its date": "As printed it keeps for ever, so expired drugs can reach the wards.",
}
"""Why each correction to the printed model is needed."""

_STUDY = "hospital-pharmacy"
_ROUNDING = 0.0015  # of a membership printed to three decimals, some of them cut and not rounded
_BALANCED = 0.02  # between two memberships: the gap to which the sweep is solved


def published() -> pd.Series:
    """The paper's Table 3, and the results in its text."""
    return resources.published(_STUDY, "results").set_index("figure")["value"]


def implied_aspiration() -> float:
    """The cost aspiration that the costs and memberships of the paper's Table 4 give: the rows' median."""
    rows = resources.published(_STUDY, "table4")
    return float((rows["cost"] - (1 - rows["mu_cost"]) * published()["cost tolerance"]).median())


def dominated(rows: pd.DataFrame) -> pd.Series:
    """Whether another row at the same `alpha` is no worse in `cost` and `shortage`, and better in one."""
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
    """The paper's results, trends and arithmetic, each with its verdict.

    It takes the shipped case under the paper's rules, `pharmacy_expiry=no` and `cover_rule=yes`. `base` is its
    compromise, and `table4` our sweep over `gamma`, `theta_cost` and `alpha`. `unmet_share` is what sampled demand
    leaves unmet under a plan with no shortage.
    """
    return [*_results(base, unmet_share), *_trends(base, table4), *_arithmetic(case, table4)]


def _results(base: Result, unmet_share: float) -> list[Claim]:
    paper = published()
    purchases = base.costs["purchase"] / base.costs.sum()
    expired, late = base.tables["stock"][["expired", "issued_expired"]].sum().round()

    def plan(score: float | None, cost: float, short: float) -> str:
        return f"lambda {score:.3f}: {cost / 1e9:.2f} billion toman, {number(short, 0)} units short"

    return [
        Claim.unchecked(
            "Section 4", "The best compromise", plan(*paper[["lambda", "cost", "shortage"]]),
            ours=plan(base.objective, base.costs.sum(), base.tables["stock"]["short"].sum()), headline=True,
            needs="The hospital's data, as do the goals of Table 3, the levels of Table 4 and Figs. 4 to 6. "
            "Ours is for the synthetic case. Shortage counts from the low end of the fuzzy "
            f"demand: against sampled demand, our plan with none leaves {percent(unmet_share)} unmet.",
        ),
        Claim.unchecked(
            "Section 4", "No drug expires", "none",
            ours=f"{number(expired, 0)} in the stores, and at least {count(late, 'unit')} issued past their date",
            needs="The hospital's data. Ours is for the synthetic case. The printed model dates stock in the "
            "warehouse alone, so it cannot see what expires in the pharmacy.", plan_specific=True,
        ),
        Claim.statement(
            "Section 4", "Purchases' share of the cost", f"over {percent(paper['purchase share'], 0)}",
            percent(purchases, 2), holds=purchases > paper["purchase share"], test="over that share",
            fitted="the synthetic prices and holding costs", target=True, headline=True,
        ),
    ]  # fmt: skip


def _trends(base: Result, ours: pd.DataFrame) -> list[Claim]:
    paper = published()
    mu = base.tables["goals"].set_index("goal")["membership"]
    high, low = (ours[ours["gamma"] == gamma] for gamma in (ours["gamma"].max(), ours["gamma"].min()))
    imbalance = (high["mu_cost"] - high["mu_shortage"]).abs().max()
    by_weight = low.pivot(index="theta_cost", columns="alpha", values="mu_cost")
    follows = (by_weight.diff().iloc[1:] >= -1e-9).all() & (by_weight.iloc[-1] > by_weight.iloc[0])
    steady, unsteady = (
        (rows.pivot(index="alpha", columns="theta_cost", values="cost").diff().iloc[1:] > 0).all()
        for rows in (high, low)
    )

    def trend(
        where: str, what: str, found: str, holds: bool, test: str, said: str = "yes", more: str = ""
    ) -> Claim:
        note = f"On the synthetic case.{more}"
        return Claim.statement(where, what, said, found, holds=holds, test=test, note=note, kind="trend")

    return [
        trend(
            "Section 4", "The weightier goal, shortage, is the better met",
            f"{mu['shortage']:.3f} against {mu['cost']:.3f}", mu["shortage"] > mu["cost"], "the higher membership",
            f"{paper['shortage membership']:.3f} against {paper['cost membership']:.3f}",
        ),
        trend(
            "Table 4", "A high gamma balances the goals", f"memberships differ by {imbalance:.3f} at most",
            imbalance <= _BALANCED, f"within {_BALANCED} at the highest gamma",
        ),
        trend(
            "Table 4", "A low gamma follows the weights", f"at {follows.sum()} of {len(follows)} alphas",
            follows.all(), "the cost membership rises with its weight",
        ),
        trend(
            "Figs. 7, 8", "At a high gamma, a higher alpha costs more", f"at {steady.sum()} of {len(steady)} weights",
            steady.all(), "cost rises at every step of alpha",
        ),
        trend(
            "Figs. 7, 8", "At a low gamma, cost does not rise steadily with alpha",
            f"it falls somewhere at {(~unsteady).sum()} of {len(unsteady)} weights", not unsteady.all(),
            "cost falls at some step of alpha", more=" The paper's ups and downs may come from its gap.",
        ),
    ]  # fmt: skip


def _arithmetic(case: Case, ours: pd.DataFrame) -> list[Claim]:
    paper, rows, implied = published(), audited_table4(), implied_aspiration()
    misses = {name: 1 - paper[f"{name} membership"] for name in ("cost", "shortage")}
    weights = {"cost": case.theta_cost, "shortage": 1 - case.theta_cost}
    from_mus = satisfaction(misses, dict.fromkeys(misses, Goal(0, 1)), weights, case.gamma)
    printed, tolerance = paper["cost aspiration"], paper["cost tolerance"]
    as_printed, mended = (Goal(aim, tolerance).membership(paper["cost"]) for aim in (printed, implied))
    mu_short = Goal(0, paper["shortage tolerance"]).membership(paper["shortage"])
    enough = rows.loc[rows["shortage"] == 0, "cost"].min()
    off, beaten = int((rows["off"] > _ROUNDING).sum()), int(rows["dominated"].sum())
    figure, statement = (partial(make, kind="arithmetic") for make in (Claim.figure, Claim.statement))
    return [
        figure("Section 4", "Lambda follows from the memberships", paper["lambda"], from_mus, absolute=0.001),
        figure(
            "Section 4", "The shortage membership follows from the shortage", paper["shortage membership"],
            mu_short, absolute=0.001,
        ),
        figure(
            "Table 3", "Cost aspiration, against the one that Table 4 implies", printed, round(implied),
            relative=0.01, ruled_out=abs(as_printed - paper["cost membership"]) > _ROUNDING,
            note=f"It seems to have lost a digit. The plan's membership of {paper['cost membership']} comes out "
            f"as {as_printed:.3f} with the printed one, and {mended:.3f} with the implied.",
        ),
        statement(
            "Table 3", "Cost tolerance", number(tolerance, 0), f"at most {number(enough - implied, 0)}",
            holds=implied + tolerance <= enough, test="ends no higher than Table 4's cost of no shortage",
            note=f"It ends at {(implied + tolerance) / 1e9:.1f} billion, but Table 4 has no shortage at "
            f"{enough / 1e9:.1f}. Minimising shortage with no regard to cost would explain it.",
        ),
        statement(
            "Table 4", "Each row's memberships follow from its cost and shortage", "all rows",
            f"all but {count(off, 'row')} of the paper's", holds=not off, test=f"within {_ROUNDING}",
            ruled_out=off > 0, note="With the implied aspiration. These may be slips of our copy.",
        ),
        statement(
            "Table 4", "Each compromise is efficient", "all rows",
            f"{beaten} of the paper's rows are dominated, and {dominated(ours).sum()} of ours", holds=not beaten,
            test="no row at the same alpha is better in both goals",
            note=f"Solves that stop at a gap, as its main one does at {percent(paper['relative gap'])}, would "
            "explain most.",
        ),
    ]  # fmt: skip
