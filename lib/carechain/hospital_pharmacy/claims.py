"""What Salmannejad, Mirghafoori, Andalib Ardakani and Mirfakhroddini (2021) report, beside our runs.

Their data is not published, so levels cannot be checked. Their arithmetic can, and their trends can be tried on
the synthetic case, which neither confirms nor refutes them.
"""

from functools import partial

import numpy as np
import pandas as pd

from carechain.core import resources
from carechain.core.claims import Claim, agrees
from carechain.core.display.markup import count, listing, money, number, percent
from carechain.core.result import Result
from carechain.hospital_pharmacy.case import Case
from carechain.methods.fuzzy import Goal, satisfaction

__all__ = ["CORRECTIONS", "audited_table4", "claims", "dominated", "implied_aspiration", "published"]

CORRECTIONS = {
    "(1) Orders cost money": "The paper lists this cost, but (1) leaves it out.",
    "(7) Opening stock can ship": "As printed only orders leave the warehouse, so what it holds is bought again.",
    "(26) Cover runs to the arrival": "In our copy it stops a week after the order, but (13) runs to the arrival.",
    "(20) Life belongs to the offer": "As printed life is a free choice at one price, so nothing need expire.",
    "(24) is left out": "It only forbids a ward to get less than one unit.",
    "(13) The cover rule is off": "It forbids an order when stock is low, and so can keep medicine from a ward.",
    "(3) Pharmacy stock keeps its date": "As printed it has no date there, so expired drugs can reach the wards.",
}
"""Why each correction to the printed model is needed."""

_STUDY = "hospital-pharmacy"
_DECIMALS = 3  # of the paper's memberships
_tried = partial(Claim.statement, stand_in="our synthetic case")


def published() -> pd.Series:
    """The paper's Table 3, and the results in its text."""
    return resources.published(_STUDY, "results").set_index("figure")["value"]


def implied_aspiration() -> float:
    """The cost aspiration that the paper's Table 4 gives: the median of its rows whose memberships are equal.

    There the shortage gives the cost's membership too, and to more digits than the table prints.
    """
    rows, paper = resources.published(_STUDY, "table4").query("mu_cost == mu_shortage"), published()
    missed = rows["shortage"] / paper["shortage tolerance"]
    return float((rows["cost"] - missed * paper["cost tolerance"]).median())


def dominated(rows: pd.DataFrame) -> pd.Series:
    """Whether another row at the same `alpha` is no worse in `cost` and `shortage`, and better in one."""
    alpha, totals = rows["alpha"].to_numpy(), rows[["cost", "shortage"]].to_numpy(float)
    lead = totals[:, None] - totals
    noise = 1e-9 * (1 + totals[:, None])
    beaten = (lead >= -noise).all(axis=2) & (lead > noise).any(axis=2) & (alpha[:, None] == alpha)
    return pd.Series(beaten.any(axis=1), rows.index)


def audited_table4() -> pd.DataFrame:
    """The paper's Table 4, checked against itself with the `implied_aspiration`.

    A row's memberships are `off` by so much from those of its cost and shortage, and either that `follows` by the
    casebook's tolerance or not. It is `dominated` as that function says. Its lambda is `behind`, by that share, the
    best that any row's plan of the same alpha scores at its gamma and weights.
    """
    rows, paper = resources.published(_STUDY, "table4"), published()
    goals = {
        "cost": Goal(implied_aspiration(), paper["cost tolerance"]),
        "shortage": Goal(paper["shortage aspiration"], paper["shortage tolerance"]),
    }
    off, follows, behind = [], [], []
    for row in rows.to_dict("records"):
        pairs = [(row[f"mu_{name}"], goal.membership(row[name])) for name, goal in goals.items()]
        off.append(max(abs(printed - computed) for printed, computed in pairs))
        follows.append(all(agrees(printed, computed, _DECIMALS) for printed, computed in pairs))
        weights = {"cost": row["theta_cost"], "shortage": 1 - row["theta_cost"]}
        score = partial(satisfaction, goals=goals, weights=weights, gamma=row["gamma"])
        rivals = rows[rows["alpha"] == row["alpha"]]
        best = score({name: rivals[name].to_numpy() for name in goals}).max()
        behind.append(1 - score({name: row[name] for name in goals}) / best)
    return rows.assign(off=off, follows=follows, dominated=dominated(rows), behind=behind)


def claims(case: Case, base: Result, table4: pd.DataFrame, unmet_share: float) -> list[Claim]:
    """The paper's results, trends and arithmetic, each with its verdict.

    It takes the shipped case under the paper's rules, `pharmacy_expiry=no` and `cover_rule=yes`. `base` is its
    compromise, and `table4` our sweep over `gamma`, `theta_cost` and `alpha`. `unmet_share` is what sampled demand
    leaves unmet under a plan with no shortage.
    """
    return [*_results(base, unmet_share), *_drugs(base), *_trends(base, table4), *_arithmetic(case)]


def _results(base: Result, unmet_share: float) -> list[Claim]:
    paper, cost = published(), base.costs.sum()
    purchases = base.costs["purchase"] / cost
    short, expired, late = base.tables["stock"][["short", "expired", "issued_expired"]].sum().round()

    def plan(cost: float, short: float) -> str:
        return f"{money(cost, 'toman')}, {count(short, 'unit')} short"

    return [
        Claim.unchecked(
            "Section 4; Tables 3 and 4", "Cost and shortage of the best-balanced plan",
            plan(paper["cost"], paper["shortage"]), ours=f"{plan(cost, short)}, on synthetic data", headline=True,
            needs="It needs the hospital's data, as do the costs and shortages of Tables 3 and 4. Under the paper's "
            f"rules, our plan with no shortage still leaves {percent(unmet_share)} of sampled demand unmet.",
        ),
        _tried(
            "Section 4", "Drugs that expire in the warehouse", "none", f"{count(expired, 'unit')}, on synthetic data",
            holds=expired == 0, test="none expires there", headline=True, plan_specific=True,
        ),
        _tried(
            "Section 4", "Drugs that pass their date in the pharmacy", "none, as they stay two weeks at most",
            f"at least {count(late, 'unit')}", holds=late == 0, test="none is issued past its date",
            plan_specific=True, note="The paper's model does not count these, and no equation limits the stay. Ours "
            "rest on made-up discounts on stock that keeps for a few weeks. The paper has no such discounts.",
        ),
        Claim.unchecked(
            "Section 4", "Purchases' share of the cost", f"over {percent(paper['purchase share'], 0)}",
            ours=percent(purchases, 2),
            needs="Our synthetic prices and holding costs are calibrated to this share, so they cannot test it.",
        ),
    ]  # fmt: skip


def _drugs(base: Result) -> list[Claim]:
    """Figs. 4 to 6, of which only what the text says survives in our copy."""
    stock = base.tables["stock"]
    short = stock.groupby("drug", sort=False)["short"].sum()
    lacking = short[short.round() > 0]
    fourth, tenth = (
        stock[stock["drug"] == name] for name in short.index.to_numpy().take([3, 9], mode="clip")
    )
    ordered = [round(units) for units in fourth["ordered"] if units > 0]
    by_transfer = tenth.groupby((tenth["transferred"] > 0).cumsum())[["transferred", "delivered"]].sum()
    matched = [agrees(moved, issued, 0) for moved, issued in by_transfer.to_numpy() if moved > 0]
    return [
        _tried(
            "Fig. 4", "One drug bears all the shortage", f"drug {published()['drug short']:g} alone",
            f"{count(len(lacking), 'drug')} of {len(short)}", holds=len(lacking) == 1, test="one drug is short",
            plan_specific=True, note="Prices decide which drugs go short, and ours are made up.",
        ),
        _tried(
            "Fig. 5", "The orders of drug 4", "large at first, and then smaller",
            f"{listing([number(units, 0) for units in ordered]) or '0'} units",
            holds=len(ordered) > 1 and ordered[0] > max(ordered[1:]), test="the first is the largest",
            plan_specific=True, note="The authors say that the sizes turn on the opening stock and the stores.",
        ),
        _tried(
            "Fig. 6", "What enters the pharmacy matches what it issues, for drug 10", "in most periods",
            f"at {sum(matched)} of {count(len(matched), 'transfer')}", holds=sum(matched) > len(matched) / 2,
            test="most transfers agree with the issues until the next", plan_specific=True,
            note="We compare from transfer to transfer, since (10) allows one only every other week.",
        ),
    ]  # fmt: skip


def _trends(base: Result, ours: pd.DataFrame) -> list[Claim]:
    """The tests of a sweep are also put to the paper's own Table 4, whose counts stand as the published values."""
    paper, theirs = published(), resources.published(_STUDY, "table4")
    mu = base.tables["goals"].set_index("goal")["membership"]
    found = [
        _tried(
            "Section 4", "Shortage, the weightier goal, is better met than cost",
            f"memberships of {paper['shortage membership']:.3f} and {paper['cost membership']:.3f}",
            f"{mu['shortage']:.3f} and {mu['cost']:.3f}", holds=mu["shortage"] > mu["cost"],
            test="the higher membership", kind="trend",
        )
    ]  # fmt: skip
    (said, _), (seen, holds) = _effect_of_gamma(theirs), _effect_of_gamma(ours)
    what = "A high gamma balances the goals, and a low one follows the weights"
    test = "at the highest gamma the memberships agree; at the lowest, each is higher at its highest weight"
    found.append(_tried("Table 4", what, said, seen, holds=holds, test=test, kind="trend"))
    for where, weight in (("Fig. 7", 0.3), ("Fig. 8", 0.7)):
        (said, _), (seen, holds) = _effect_of_alpha(theirs, weight), _effect_of_alpha(ours, weight)
        what = (
            f"With a weight of {weight} on cost, both goals worsen steadily with alpha only at a high gamma"
        )
        test = "both rise at every step at the highest gamma, and not at the lowest"
        found.append(_tried(where, what, said, seen, holds=holds, test=test, kind="trend"))
    return found


def _extremes(rows: pd.DataFrame, column: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows at the column's lowest value, and those at its highest."""
    return rows[rows[column] == rows[column].min()], rows[rows[column] == rows[column].max()]


def _effect_of_gamma(rows: pd.DataFrame) -> tuple[str, bool]:
    low, high = _extremes(rows, "gamma")
    equal = [agrees(one, other, _DECIMALS) for one, other in high[["mu_cost", "mu_shortage"]].to_numpy()]
    light, heavy = (part.set_index("alpha").sort_index() for part in _extremes(low, "theta_cost"))
    follows = (heavy["mu_cost"] > light["mu_cost"]) & (heavy["mu_shortage"] < light["mu_shortage"])
    words = f"balanced in {sum(equal)} of {len(equal)} rows; "
    words += f"follows the weights at {follows.sum()} of {len(follows)} alphas"
    return words, all(equal) and bool(follows.all())


def _effect_of_alpha(rows: pd.DataFrame, theta_cost: float) -> tuple[str, bool]:
    words, steady = [], []
    for line in _extremes(rows[np.isclose(rows["theta_cost"], theta_cost)], "gamma"):
        rises = (line.sort_values("alpha")[["cost", "shortage"]].diff().iloc[1:] > 0).all(axis=1)
        words.append(f"{rises.sum()} of {count(len(rises), 'step')} at gamma {line['gamma'].iloc[0]:g}")
        steady.append(rises.all())
    return f"both rise at {listing(words)}", steady == [False, True]


def _arithmetic(case: Case) -> list[Claim]:
    paper, rows, implied = published(), audited_table4(), implied_aspiration()
    misses = {name: 1 - paper[f"{name} membership"] for name in ("cost", "shortage")}
    weights = {"cost": case.theta_cost, "shortage": 1 - case.theta_cost}
    from_mus = satisfaction(misses, dict.fromkeys(misses, Goal(0, 1)), weights, case.gamma)
    printed, tolerance = paper["cost aspiration"], paper["cost tolerance"]
    as_printed, mended = (Goal(aim, tolerance).membership(paper["cost"]) for aim in (printed, implied))
    mu_short = Goal(0, paper["shortage tolerance"]).membership(paper["shortage"])
    odd = rows.loc[~rows["follows"], "off"]
    cut = int((odd < 10.0**-_DECIMALS).sum())
    return [
        Claim.printed(
            "Section 4", "Lambda follows from the memberships", paper["lambda"], from_mus, decimals=_DECIMALS,
            kind="arithmetic",
        ),
        Claim.printed(
            "Section 4; Fig. 3", "The shortage membership follows from the shortage", paper["shortage membership"],
            mu_short, decimals=_DECIMALS, kind="arithmetic",
        ),
        Claim.printed(
            "Table 3", "Cost aspiration, against the one that Table 4 implies", printed, round(implied), decimals=0,
            unit="toman", kind="arithmetic", ruled_out=not agrees(paper["cost membership"], as_printed, _DECIMALS),
            note=f"It seems to have lost a digit. The plan's membership of {paper['cost membership']} comes out "
            f"as {as_printed:.3f} with the printed one, and {mended:.3f} with the implied.",
        ),
        Claim.statement(
            "Table 4", "Each row's memberships follow from its cost and shortage", f"all {len(rows)} rows",
            f"{rows['follows'].sum()} of the paper's rows", holds=odd.empty, test="both memberships agree",
            ruled_out=len(odd) > cut, kind="arithmetic",
            note=f"With the implied aspiration. In {count(cut, 'row')} the last digit is only cut, not rounded. "
            f"The other {len(odd) - cut} are off by up to {rows['off'].max():.3f}, and may be slips of our copy.",
        ),
        Claim.unchecked(
            "Table 4", "The method gives plans that no other beats in both goals", "guaranteed",
            ours=f"another row of the same alpha beats {rows['dominated'].sum()} of the paper's {len(rows)} rows",
            kind="arithmetic",
            needs="It holds of exact optima, and the paper does not say at what gap these solves stopped. Gaps of "
            f"up to {percent(rows.loc[rows['follows'], 'behind'].max())} would explain every row whose memberships "
            f"follow. Its main solve stopped at {percent(paper['relative gap'])}.",
        ),
    ]  # fmt: skip
