"""The sentences in which the notebook says what a run found.

Each gives plain text. One that is named after a function of `plots` says what that figure shows. `currency` is the
word for money, such as `toman`.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from carechain.core import resources
from carechain.core.display.markup import count, listing, money, number, percent
from carechain.core.result import Result
from carechain.hospital_pharmacy import plots
from carechain.hospital_pharmacy.case import Case

__all__ = [
    "against_alpha", "answer", "case_size", "cover_rule", "fuzzy_number", "goals", "headers", "orders", "overview",
    "papers_rules", "pharmacy_flow", "risk", "rule_costs", "spending", "storage", "trade_off", "what_if",
    "window",
]  # fmt: skip

_SAME_SHORTFALL = 0.02  # of one below the safety stock: the solves do not tell nearer ones apart
_ROUNDING = 1e-6
_AIMS = {"compromise": "best-balanced", "cost": "cheapest", "shortage": "best-supplied"}


def headers(currency: str) -> dict[str, str]:
    """Titles for the columns of the notebook's tables."""
    return plots.HEADERS | {
        "cost": f"cost ({currency})", "bound": "proven bound on that goal",
        "theta_cost": "weight on cost",
        "warehouse_holding": f"warehouse holding ({currency} per unit-week)",
        "pharmacy_holding": f"pharmacy holding ({currency} per unit-week)",
        "expiry_cost": f"expiry cost ({currency} per unit)",
    }  # fmt: skip


def answer(case: Case, result: Result, currency: str, *, synthetic: bool = False) -> str:
    """The plan for a manager: its orders, cost, shortage and waste, and then any doubt."""
    totals, aim = _totals(result), _AIMS[case.purchasing.goal]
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
    if left_out := round(case._usual.left_out["units"].sum(), 1):
        words += f" That is without {count(left_out, 'unit')} of demand that no order can reach, which will be short."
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


def goals(result: Result) -> str:
    """Which goal a compromise meets better."""
    mu = result.tables["goals"].set_index("goal")["membership"].round(3).sort_values()
    if mu.iloc[0] == mu.iloc[1]:
        return f"Our plan meets both goals equally well, at {mu.iloc[0]:.3f}."
    return (
        f"Our plan meets the {mu.index[1]} goal better than the {mu.index[0]} goal: {mu.iloc[1]:.3f} against "
        f"{mu.iloc[0]:.3f}."
    )


def orders(result: Result, drugs: Sequence[str]) -> str:
    """In how few orders these drugs are bought, and for which of them the first is the largest."""
    placed = result.tables["orders"].sort_values("week")
    sizes = {drug: placed.loc[placed["drug"] == drug, "units"].round().tolist() for drug in drugs}
    sentences = [f"{drug} is not ordered." for drug, units in sizes.items() if not units]
    if most := max(map(len, sizes.values()), default=0):
        sentences.append(f"No drug here is bought in more than {count(most, 'order')}.")
    if early := [drug for drug, units in sizes.items() if len(units) > 1 and units[0] > max(units[1:])]:
        sentences.append(f"The first order is the largest for {listing(early)}.")
    return " ".join(sentences)


def pharmacy_flow(result: Result, drug: str) -> str:
    """How one drug reaches the wards, and how much of it is past its date."""
    stock = result.tables["stock"]
    weekly = stock[stock["drug"] == drug]
    words = (
        f"{drug} enters the pharmacy in {(weekly['transferred'] > 0).sum()} of {count(len(weekly), 'week')}."
    )
    if demand := weekly["demand"].sum():
        words += f" The wards get {percent(weekly['delivered'].sum() / demand)} of their likely demand."
    if late := round(weekly["issued_expired"].sum()):
        words += f" The hatched bars are stock that waits there past its date: at least {_units(late)}."
    return words


def risk(case: Case, risks: pd.DataFrame) -> tuple[str, str]:
    """A finding on what sampled demand leaves unmet, blank if nothing, and what the figure shows.

    `risks` has a row for each named plan, the main one first, with its `alpha`, its `shortage` and the percentage
    `unmet`.
    """
    unmet = risks["unmet"].round(1)
    if not unmet.any():
        return "", "Every plan meets all but a trace of the sampled demand."
    shows = f"On average, the main plan leaves {unmet.iloc[0]}% unmet."
    others = risks.assign(unmet=unmet).iloc[1:]
    full = others[(others["shortage"].round() == 0) & (others["unmet"] > 0)]
    if len(full):
        shares = [f"{share}% at alpha {alpha:g}" for share, alpha in full[["unmet", "alpha"]].to_numpy()]
        shows += f" Even a plan that counts no shortage leaves {listing(shares)}."
    if case.pessimistic == case.optimistic or not unmet.iloc[0]:
        return "", shows
    sentences = []
    if unmet.iloc[0] > round(100 * risks["shortage"].iloc[0] / case.demand["units"].sum(), 1):
        sentences.append("Expect more shortage than planned.")
    sentences.append(f"In simulations with varying demand and no extra orders, {unmet.iloc[0]}% goes unmet.")
    if case.factors.least < 1:
        sentences.append(
            f"The model aims low: it counts {percent(case.factors.least)} of a ward's forecast as a full supply."
        )
    return " ".join(sentences), shows


def papers_rules(result: Result) -> str:
    """A finding on the compromise under the paper's rules, which the headline claims quote."""
    totals = _totals(result)
    return (
        "The plan compared below follows the paper's rules, which track expiry only in the warehouse. Given our "
        "made-up discounts on short-dated stock, it issues at least "
        f"{percent(totals['issued_expired'] / totals['delivered'], 0)} of its units past their date."
    )


def rule_costs(ours: Result, covered: Result, undated: Result) -> str:
    """What the cover rule adds to the least cost, and what ignoring the pharmacy's dates seems to save."""
    return (
        f"Ignoring the dates makes the plan look {percent(1 - undated.costs.sum() / ours.costs.sum())} cheaper. "
        f"The cover rule adds at most {percent(covered.costs.sum() / (ours.bound or np.nan) - 1)} to the cost."
    )


def cover_rule(free: Result, covered: Result) -> str:
    """The shortage of one case without the cover rule and with it."""
    return (
        f"The wards go {_units(_totals(covered)['short'])} short with the cover rule, and "
        f"{number(_totals(free)['short'], 0)} without it."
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
        f"At alpha {alpha:g}, cutting the shortage from {number(leanest['shortage'], 0)} to "
        f"{_units(fullest['shortage'])} takes our cost from {money(leanest['cost'], currency)} to "
        f"{money(fullest['cost'], currency)}."
    )


def against_alpha(sweep: pd.DataFrame, theta_cost: float, *, beside_paper: bool = False) -> str:
    """How the goals move with alpha at a sweep's highest and lowest gamma, and in the paper's Table 4 if asked."""
    rows, sentences = sweep[np.isclose(sweep["theta_cost"], theta_cost)], []
    for gamma in sorted({rows["gamma"].min(), rows["gamma"].max()}, reverse=True):
        moves = _with_alpha(sweep, theta_cost, gamma)
        if beside_paper:
            theirs = _with_alpha(resources.published("hospital-pharmacy", "table4"), theta_cost, gamma)
            moves += ", as in the paper" if theirs == moves else f", while in the paper it {theirs}"
        sentences.append(f"At gamma {gamma:g}, more caution {moves}.")
    if beside_paper:
        costs = rows.pivot(index="alpha", columns="gamma", values="cost")
        if len(alike := costs.columns[costs.T.round(-6).duplicated(keep=False)]):
            sentences.append(f"Our lines for gamma {listing([f'{gamma:g}' for gamma in alike])} coincide.")
    return " ".join(sentences)


def _with_alpha(sweep: pd.DataFrame, theta_cost: float, gamma: float) -> str:
    line = sweep[np.isclose(sweep["theta_cost"], theta_cost) & (sweep["gamma"] == gamma)].sort_values("alpha")
    cost, shortage = _course(line["cost"]), _course(line["shortage"])
    if cost == shortage:
        return f"{cost} cost and shortage"
    return f"{cost} cost and {shortage} shortage"


def _course(values: pd.Series) -> str:
    steps = values.round(2).diff().dropna()
    steps = steps[steps.abs() > 0.02 * (values.max() - values.min())]  # a smaller one does not show
    if steps.empty:
        return "does not change"
    if (steps > 0).all():
        return "raises"
    if (steps < 0).all():
        return "lowers"
    return "has no steady effect on"


def window(runs: Mapping[str, Result], currency: str) -> str:
    """What the second of two named order windows changes in cost and shortage."""
    if lacking := [name for name, run in runs.items() if not run.has_plan]:
        return f"With a window of {' or '.join(lacking)}, no plan was found."
    (_, before), (name, after) = runs.items()
    saved = before.costs.sum() - after.costs.sum()
    was, now = (round(_totals(run)["short"]) for run in (before, after))
    short = "the same shortage" if was == now else f"{_units(now)} short in place of {number(was, 0)}"
    return (
        f"With a window of {name}, the plan found costs {money(abs(saved), currency)} "
        f"{'less' if saved >= 0 else 'more'}, with {short}."
    )


def spending(result: Result, currency: str) -> str:
    """What the plan buys, and which budget has the least left."""
    words = f"The plan's orders come to {money(result.costs[['purchase', 'transport']].sum(), currency)}"
    if "spending" not in result.tables:
        return f"{words}, and no budget limits them."
    tightest = result.tables["spending"].sort_values("left", kind="stable").iloc[0]
    left = money(max(round(tightest["left"], 2), 0), currency)
    return f"{words}. The budget for {tightest['budget']} has the least left: {left}."


def storage(result: Result) -> str:
    """How often each shared storage is all but full."""
    use = result.tables["storage_use"]
    full = (use["volume"] >= 0.95 * use["capacity"]).groupby(use["storage"], sort=False).sum()
    weeks = [f"{count(times, 'week')} for {name}" for name, times in full.items() if times]
    if not weeks:
        return "No storage is ever counted 95% full."
    return f"At least 95% of the room is in use in {listing(weeks)}."


def what_if(before: Result, after: Result, currency: str, *, rationed: bool = False) -> str:
    """What a change to the case does to its plan. A difference in cost that the gaps could explain is no finding.

    `rationed` says that the rules could not all hold after the change, so that `after` is of `objective=ration`.
    """
    if not after.has_plan:
        if after.status == "infeasible":
            return "There is no plan, not even a rationed one."
        return "No plan was found within the time limit."
    sentences = []
    if rationed:
        sentences.append(f"The rules cannot all hold, and the rationed plan leaves {_short(after)}.")
    elif _short(before) != _short(after):
        sentences.append(f"The plan leaves {_short(after)}.")
    if sentences and round(_totals(before)["short"], 1):
        sentences.append(f"Without the change, it leaves {_short(before)}.")
        if rationed and not _differ(before, after):
            sentences.append("The gaps could explain any difference.")
    if not rationed:
        sentences.append(_change_in_cost(before, after, currency))
    was, now = _below_safety_stock(before), _below_safety_stock(after)
    if not rationed and not math.isclose(was, now, rel_tol=_SAME_SHORTFALL, abs_tol=1):
        sentences.append(f"Safety stock is missed by {number(now, 0)} unit-weeks, against {number(was, 0)}.")
    if not before.status == after.status == "optimal":
        sentences.append("The two plans are not both proven best.")
    return " ".join(sentences)


def _short(result: Result) -> str:
    short = result.tables["stock"].groupby("drug")["short"].sum().round(1)
    if not short.any():
        return "no drug short"
    return f"{count((short > 0).sum(), 'drug')} short, by {count(math.ceil(round(short.sum(), 1)), 'unit')}"


def _change_in_cost(before: Result, after: Result, currency: str) -> str:
    change = after.costs.sum() - before.costs.sum()
    amount = f"{money(abs(change), currency)} {'more' if change > 0 else 'less'}"
    if not all(math.isclose(run.objective or 0, run.costs.sum()) for run in (before, after)):
        return f"The plan found costs {amount}, which proves nothing, since cost is not the only goal."
    if _differ(before, after):
        return f"The plan costs {amount}, which is beyond the gaps."
    if max(math.inf if run.gap is None else run.gap for run in (before, after)) <= _ROUNDING:
        return "The least cost does not change."
    words = "Any change in cost is within the gaps of the solves"
    if before.bound is None or after.bound is None:
        return f"{words}."
    most = max(before.costs.sum() - after.bound, after.costs.sum() - before.bound)
    return f"{words}, and at most {money(round(most, 2), currency)}."


def _differ(one: Result, other: Result) -> bool:
    """Whether the bound of one lies above the objective of the other."""
    lowest = min(run.objective or 0 for run in (one, other))
    return any(run.bound is not None and run.bound > lowest * (1 + _ROUNDING) for run in (one, other))


def _below_safety_stock(result: Result) -> float:
    if "safety_shortfall" not in result.tables:
        return 0.0
    return float(result.tables["safety_shortfall"]["units"].sum())


def _totals(result: Result) -> pd.Series:
    return result.tables["stock"][["demand", "delivered", "short", "expired", "issued_expired"]].sum()


def _units(amount: float) -> str:
    return count(round(amount), "unit")
