"""The sentences in which the notebook says what a run found.

Each gives plain text. One that is named after a function of `plots` says what that figure shows. `currency` is the
word for money, such as `toman`.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from carechain.core.display.markup import count, listing, money, number, percent
from carechain.core.result import Result
from carechain.hospital_pharmacy import claims, plots
from carechain.hospital_pharmacy.case import Case

__all__ = [
    "against_alpha", "answer", "balance", "case_size", "cover_rule", "fuzzy_number", "goals", "headers",
    "lost_digit", "orders", "overview", "papers_rules", "pharmacy_flow", "risk", "rule_costs", "trade_off", "window",
]  # fmt: skip

_AIMS = {"compromise": "best-balanced", "cost": "cheapest", "shortage": "best-supplied"}


def headers(currency: str) -> dict[str, str]:
    """Titles for the columns of the notebook's tables."""
    return plots.HEADERS | {
        "cost": f"cost ({currency})", "bound": "proven least for the first",
        "theta_cost": "weight on cost",
        "warehouse_holding": f"warehouse holding ({currency} per unit-week)",
        "pharmacy_holding": f"pharmacy holding ({currency} per unit-week)",
        "expiry_cost": f"expiry cost ({currency} per unit)",
    }  # fmt: skip


def answer(case: Case, result: Result, currency: str, *, synthetic: bool = False) -> str:
    """The plan for a manager: its orders, cost, shortage and waste, and then any doubt."""
    totals, aim = _totals(result), _AIMS[case.objective]
    plan = f"The {aim} plan" if result.status == "optimal" else f"The best plan found, not proven {aim},"
    short = "No ward goes short"
    if round(totals["short"]):
        short = f"Wards go {_units(totals['short'])} short ({percent(totals['short'] / totals['demand'])} of demand)"
    waste = "nothing expires"
    if lost := round(totals["expired"] + totals["issued_expired"]):
        waste = count(lost, "unit passes its date", "units pass their date")
    words = (
        f"{plan} places {count(len(result.tables['orders']), 'order')} over {count(case.weeks, 'week')}, and costs "
        f"{money(result.costs.sum(), currency)}. {short}, and {waste}."
    )
    if synthetic:
        words += " The data is synthetic, calibrated to the paper's totals: it describes no real hospital."
    return words


def case_size(case: Case) -> str:
    """The wards, drugs, demand, offers and suppliers, counted."""
    return (
        f"The case has {count(len(case.wards), 'ward')} and {count(len(case.drugs), 'drug')}, with a likely demand of "
        f"{_units(case.demand['units'].sum())} over {count(case.weeks, 'week')}. It lists "
        f"{count(len(case.offers), 'offer')} from {count(len(case.suppliers), 'supplier')}."
    )


def overview(case: Case, result: Result, currency: str) -> dict[str, str]:
    """What to see in a plan's `calendar`, `costs`, `hours` and `shortage`, by those names."""
    return {
        "calendar": _calendar(case, result),
        "costs": _costs(result, currency),
        "hours": _hours(case, result),
        "shortage": _shortage(result),
    }


def _calendar(case: Case, result: Result) -> str:
    placed = result.tables["orders"].merge(case.offer_terms, on=["drug", "supplier"])
    if placed.empty:
        return "The plan places no order."
    short_dated = (placed["life"].to_numpy() < case.drugs["shelf_life_weeks"].to_numpy()[placed["at"]]).sum()
    weekly = placed.groupby("week").size()
    return (
        f"The plan places {count(len(placed), 'order')}, {short_dated or 'none'} for stock with less than its full "
        f"shelf life. The most in one week is {weekly.max()}."
    )


def _costs(result: Result, currency: str) -> str:
    if not (total := result.costs.sum()):
        return "The plan costs nothing."
    item = str(result.costs.idxmax()).replace("_", " ")
    return (
        f"The largest item, {item}, is {percent(result.costs.max() / total)} of the {money(total, currency)}."
    )


def _hours(case: Case, result: Result) -> str:
    overtime = result.tables["hours"].set_index("week")["overtime"].round(1)
    if not overtime.any():
        return f"No week needs more than the {number(case.regular_h)} regular hours."
    return (
        f"Overtime is needed in {(overtime > 0).sum()} of {count(case.weeks, 'week')}, and comes to "
        f"{number(overtime.sum(), 1)} hours. It peaks in week {overtime.idxmax()}."
    )


def _shortage(result: Result) -> str:
    short = result.tables["stock"].groupby("drug", sort=False)["short"].sum()
    lacking = short[short.round() > 0].sort_values(ascending=False, kind="stable")
    if lacking.empty:
        return "No drug goes short."
    if len(lacking) <= 3:
        return f"All the shortage, {_units(short.sum())}, falls on {listing(list(lacking.index))}."
    return (
        f"{len(lacking)} of the {len(short)} drugs go short, by {_units(short.sum())} in all. "
        f"{listing(list(lacking.index[:3]))} bear {percent(lacking.iloc[:3].sum() / short.sum(), 0)} of that."
    )


def fuzzy_number(case: Case) -> str:
    """What the case's alpha makes of a demand and of a capacity."""
    factors = case.factors
    if case.pessimistic == case.optimistic:
        return "Nothing is fuzzy in this case: every demand and capacity counts as given."
    return (
        f"At alpha {case.alpha:g}, a ward counts as served with {percent(factors.least)} to {percent(factors.most)} of "
        f"its likely demand, and a plan may use {percent(factors.firm)} of a likely capacity."
    )


def goals(result: Result, currency: str) -> str:
    """How well a compromise meets each goal, and between which values that is measured."""
    cost, shortage = result.tables["goals"].to_dict("records")
    return (
        f"Our cost goal is fully met at {money(cost['aspiration'], currency)} and not at all at "
        f"{money(cost['aspiration'] + cost['tolerance'], currency)}; the shortage goal at "
        f"{number(shortage['aspiration'], 0)} and at {_units(shortage['aspiration'] + shortage['tolerance'])}. Our "
        f"plan's memberships are {cost['membership']:.3f} for cost and {shortage['membership']:.3f} for shortage."
    )


def orders(result: Result, drugs: Sequence[str]) -> str:
    """How often each of these drugs is ordered, and how much at most."""
    sentences = []
    for drug in drugs:
        units = result.tables["orders"].loc[lambda rows, drug=drug: rows["drug"] == drug, "units"]
        if units.empty:
            sentences.append(f"{drug} is not ordered.")
        else:
            sentences.append(f"{drug} has {count(len(units), 'order')}, of up to {_units(units.max())}.")
    return " ".join(sentences)


def pharmacy_flow(result: Result, drug: str) -> str:
    """How one drug reaches the wards, and how much of it is past its date."""
    stock = result.tables["stock"]
    weekly = stock[stock["drug"] == drug]
    words = (
        f"{drug} enters the pharmacy in {(weekly['transferred'] > 0).sum()} of {count(len(weekly), 'week')}. The wards "
        f"get {_units(weekly['delivered'].sum())}, against a likely demand of {number(weekly['demand'].sum(), 0)}."
    )
    if late := round(weekly["issued_expired"].sum()):
        words += f" At least {count(late, 'unit is past its date', 'units are past their date')}."
    return words


def risk(case: Case, risks: pd.DataFrame) -> tuple[str, str]:
    """A finding on what sampled demand leaves unmet, blank if nothing, and what the figure shows.

    `risks` has a row for each named plan, the main one first, with its `alpha`, its `shortage` and the percentage
    `unmet`.
    """
    unmet = risks["unmet"].round(1)
    if not unmet.any():
        return "", "Every plan meets all but a trace of the sampled demand."
    shows = f"On average, every plan leaves {unmet.max()}% unmet."
    if unmet.min() < unmet.max():
        shows = (
            f'On average, the plans leave from {unmet.min()}% unmet ("{unmet.idxmin()}") to {unmet.max()}% '
            f'("{unmet.idxmax()}").'
        )
    if case.pessimistic == case.optimistic or not unmet.iloc[0]:
        return "", shows
    finding = f"When demand varies at random, this plan leaves {unmet.iloc[0]}% of it unmet."
    others = risks.iloc[1:]
    full = others.loc[(others["alpha"] == case.alpha) & (others["shortage"].round() == 0), "unmet"].round(1)
    if full.any() and round(risks["shortage"].iloc[0]):
        finding += f" Even one planned for no shortage leaves {full.iloc[0]}%."
    if case.factors.least < 1:
        finding = f"A ward counts as served at {percent(case.factors.least)} of its likely demand. {finding}"
    return finding, shows


def papers_rules(result: Result, currency: str) -> str:
    """A finding on the compromise under the paper's rules, which the headline claims quote."""
    totals = _totals(result)
    return (
        "The comparison with the paper uses its rules, which ignore expiry in the pharmacy. That plan costs "
        f"{money(result.costs.sum(), currency)}, but at least "
        f"{percent(totals['issued_expired'] / totals['delivered'], 0)} of the units it issues are past their date."
    )


def rule_costs(ours: Result, covered: Result, undated: Result) -> str:
    """What the cover rule adds to the least cost, and what ignoring the pharmacy's dates seems to save."""
    return (
        f"Ignoring the dates makes the plan look {percent(1 - undated.costs.sum() / ours.costs.sum())} cheaper. "
        f"The cover rule adds at most {percent(covered.costs.sum() / (ours.bound or np.nan) - 1)}, gaps included."
    )


def cover_rule(free: Result, covered: Result) -> str:
    """The shortage of one case without the cover rule and with it."""
    return (
        f"With the cover rule, the wards go {_units(_totals(covered)['short'])} short. Without it, they go "
        f"{_units(_totals(free)['short'])} short."
    )


def trade_off(sweep: pd.DataFrame, currency: str) -> str:
    """What the least shortage costs over the most, among a sweep's rows at its middle `alpha`."""
    alphas = sorted(set(sweep["alpha"]))
    alpha = alphas[len(alphas) // 2]
    rows = sweep[sweep["alpha"] == alpha].sort_values(["shortage", "cost"])
    fullest, leanest = rows.iloc[0], rows.iloc[-1]
    if round(fullest["shortage"]) == round(leanest["shortage"]):
        return f"At alpha {alpha:g}, every setting leaves {_units(fullest['shortage'])} short."
    return (
        f"At alpha {alpha:g}, our plans run from {_units(leanest['shortage'])} short for "
        f"{money(leanest['cost'], currency)} to {number(fullest['shortage'], 0)} short for "
        f"{money(fullest['cost'], currency)}."
    )


def against_alpha(sweep: pd.DataFrame, theta_cost: float, *, beside_paper: bool = False) -> str:
    """How the goals move with alpha at a sweep's lowest and highest gamma, and in the paper's Table 4 if asked."""
    if not beside_paper:
        return f"As alpha rises: {_with_alpha(sweep, theta_cost)}."
    words = (
        f"As alpha rises in the paper: {_with_alpha(claims.audited_table4(), theta_cost)}. "
        f"In ours: {_with_alpha(sweep, theta_cost)}."
    )
    costs = sweep[np.isclose(sweep["theta_cost"], theta_cost)].pivot(
        index="alpha", columns="gamma", values="cost"
    )
    if len(alike := costs.columns[costs.T.round(-6).duplicated(keep=False)]):
        words += f" Our lines for gamma {listing([f'{gamma:g}' for gamma in alike])} coincide."
    return words


def _with_alpha(sweep: pd.DataFrame, theta_cost: float) -> str:
    rows, parts = sweep[np.isclose(sweep["theta_cost"], theta_cost)].sort_values("alpha"), []
    for gamma in sorted({rows["gamma"].min(), rows["gamma"].max()}):
        line = rows[rows["gamma"] == gamma]
        cost, shortage = _course(line["cost"]), _course(line["shortage"])
        moves = f"cost {cost} and shortage {shortage}"
        if cost == shortage:
            moves = f"cost {cost} and so does shortage"
        parts.append(f"at gamma {gamma:g}, {moves}")
    return "; ".join(parts)


def _course(values: pd.Series) -> str:
    steps = values.round(2).diff().dropna()
    if not steps.any():
        return "stays level"
    if (steps >= 0).all():
        return "rises"
    if (steps <= 0).all():
        return "falls"
    return "goes up and down"


def lost_digit() -> str:
    """What the paper's Table 4 says of the cost goal in its Table 3."""
    paper, implied = claims.published(), claims.implied_aspiration()
    enough = claims.audited_table4().query("shortage == 0")["cost"].min()
    return (
        f"The implied aspiration is {implied / paper['cost aspiration']:.4f} times the printed one, and the paper "
        f"gives the membership as {paper['cost membership']}. The tolerance then ends at "
        f"{money(implied + paper['cost tolerance'], 'toman')}, though Table 4 has no shortage at "
        f"{money(enough, 'toman')}. That can be, since the authors take it from a plan that ignores cost."
    )


def balance(sweep: pd.DataFrame, gamma: float) -> str:
    """How far apart the two memberships lie at one gamma, in the paper's Table 4 and in our sweep."""
    theirs, ours = (
        (rows["mu_cost"] - rows["mu_shortage"])[rows["gamma"] == gamma].abs().max()
        for rows in (claims.audited_table4(), sweep)
    )
    return (
        f"The two memberships of a row differ by at most {theirs:.3f} in the paper, and {ours:.3f} in ours."
    )


def window(runs: Mapping[str, Result], currency: str) -> str:
    """Shortage and cost under each named order window."""
    sentences = []
    for name, run in runs.items():
        if run.has_plan:
            short, cost = _units(_totals(run)["short"]), money(run.costs.sum(), currency)
            sentences.append(f"With {name}, the plan found leaves {short} short and costs {cost}.")
        else:
            sentences.append(f"With {name}, no plan was found.")
    return " ".join(sentences)


def _totals(result: Result) -> pd.Series:
    return result.tables["stock"][["demand", "delivered", "short", "expired", "issued_expired"]].sum()


def _units(amount: float) -> str:
    return count(round(amount), "unit")
