"""The sentences in which the notebook says what a run found. Each is plain text."""

from collections.abc import Mapping

import pandas as pd

from carechain.blood_network import claims
from carechain.blood_network.analysis import Front
from carechain.blood_network.case import Case
from carechain.blood_network.verifier import objectives
from carechain.core.display.markup import count, listing, money, number, percent
from carechain.core.result import Result

__all__ = [
    "backup_price", "beside_the_paper", "cost_checks", "failures", "findings", "flows", "front", "supply",
    "trade_offs", "unmet_shares",
]  # fmt: skip

_AIMS = {"shortage": "least shortage", "coverage": "most coverage", "cost": "least cost"}
_DUST = 1e-6


def findings(case: Case, result: Result, currency: str) -> list[str]:
    """The answer for a manager, with what shortage means. No paragraph without a plan."""
    if not result.has_plan:
        return []
    values, aim = objectives(result), _AIMS[case.objective]
    plan = f"The plan with the {aim}"
    if result.status != "optimal":
        plan = f"The best plan found, not proven to have the {aim},"
    opened = listing(result.tables["openings"]["centre"].tolist(), most=4) or "no new centre"
    answer = f"{plan} opens {opened}, and costs {money(values['cost'], currency)} in all. {_shortage(case, result)}"
    rest = [_coverage(case, result), _mobile_units(case, result)]
    for source in ("assumed", "synthetic"):
        if links := (case.links["source"] == source).sum():
            rest.append(f"The inputs include {count(links, f'{source} transport cost')}.")
    return [answer, " ".join(filter(None, rest))]


def _shortage(case: Case, result: Result) -> str:
    worst = result.tables["service"].groupby("period")["unmet_share"].max()
    if worst.max() < _DUST:
        return "Every hospital gets all the blood that it needs."
    lacks, total = "The worst-served hospital lacks", number(worst.sum(), 3)
    if case.periods == 1:
        return f"{lacks} {percent(worst.max())} of the blood it needs: a “shortage” of {total}."
    if case.periods == 2:
        shares = f"{percent(worst[1])} of the blood it needs in period 1 and {percent(worst[2])} in period 2"
    else:
        shares = (
            f"{percent(worst.mean())} of the blood it needs on average, and {percent(worst.max())} at most"
        )
    return f"{lacks} {shares}. Added over the periods, that is a “shortage” of {total}."


def _coverage(case: Case, result: Result) -> str:
    if len(result.tables["assignments"]) == len(case.donors) * case.periods:
        return "Every donor group has a place to give."
    full = case.donors["importance"].sum() * case.periods
    if not full:
        return ""
    share = percent(objectives(result)["coverage"] / full, 0)
    return f"Weighted by importance, {share} of the donor groups have a place to give."


def _by_mobile_units(case: Case, result: Result) -> float:
    moved = result.tables["flows"]
    return float(moved["units"][moved["from"].isin(case.places_of["site"])].sum())


def _mobile_units(case: Case, result: Result) -> str:
    if not case.mobile_units:
        return ""
    units = _by_mobile_units(case, result)
    if not units:
        return "The mobile units carry no blood."
    return f"The mobile units carry {count(units, 'unit')} of blood."


def supply(case: Case) -> str:
    """Whether there is enough blood over all periods."""
    stock = case.centres["stock"].sum() + case.hospitals["stock"].sum()
    most, needed = case.supply_units.sum() + stock, case.demand_units.sum()
    source = "Donors and opening stock" if stock else "Donors"
    said = f"{source} can supply {count(most, 'unit')} in all, and the hospitals need {number(needed)}"
    if most < needed:
        return f"{said}, so every plan leaves at least {percent(1 - most / needed)} of demand unmet."
    return f"{said}."


def flows(case: Case, result: Result) -> str:
    """Which centre ships most, and what the mobile units do."""
    moved = result.tables["flows"]
    shipped = moved[moved["from"].isin(case.places_of["centre"])].groupby("from")["units"].sum()
    if shipped.empty:
        return "No blood reaches a hospital in this plan."
    sentences = [
        f"The busiest centre, {shipped.round(6).idxmax()}, ships {percent(shipped.max() / shipped.sum(), 0)} of the "
        f"{count(shipped.sum(), 'unit')} delivered.",
        _mobile_units(case, result),
    ]
    giving = case.supply_units[case.supply_units > 0]
    if case.mobile_units and not _by_mobile_units(case, result) and len(giving):
        room = case.capacities["site"].max()
        if room < giving.min():
            sentences.append(
                f"A donor group gives at one place only. The largest mobile unit takes {count(room, 'unit')} and the "
                f"smallest group can give {number(giving.min())}, so using one would leave blood uncollected."
            )
    return " ".join(filter(None, sentences))


def front(case: Case, found: Front, currency: str) -> str:
    """What the two ends of a front cost, and how short they leave the worst-served hospital."""
    if not len(found):
        return found.headline()

    def point(at: int) -> str:
        shortage, cost = found.points.loc[at, ["shortage", "cost"]]
        return f"{percent(shortage / case.periods, 0)} at point {at + 1}, which costs {money(cost, currency)}"

    said = f"In an average period the worst-served hospital lacks {point(0)}."
    cheapest, shortages = int(found.points["cost"].argmin()), found.points["shortage"]
    if shortages[cheapest] > shortages[0] + _DUST:
        said += f" Saving money leaves it shorter: it lacks {point(cheapest)}."
    if found.status != "optimal":
        said += " The search stopped at its limit, so better plans may exist."
    return said


def trade_offs(found: Front, currency: str) -> tuple[str, str]:
    """What coverage costs on a front, and what its plan of least shortage and its cheapest give up."""
    points = found.points
    levels = points.groupby(points["shortage"].round(6))
    prices = levels["cost"].max() - levels["cost"].min()
    price = (
        "No two of these plans have the same shortage and differ in cost, so they put no price on coverage."
    )
    if prices.max() > _DUST:
        alike = levels.get_group(prices.idxmax())
        price = (
            "Plans in one column have the same shortage, and show what coverage costs. That is at most "
            f"{money(prices.max(), currency)}, to go from {number(alike['coverage'].min())} to "
            f"{number(alike['coverage'].max())} points at a shortage of {number(prices.idxmax(), 3)}."
        )
    fairest, cheapest = points.iloc[0], points.iloc[int(points["cost"].argmin())]
    ends = (
        f"The plan of least shortage ({number(fairest['shortage'], 3)}) covers {count(fairest['coverage'], 'point')} "
        f"and costs {money(fairest['cost'], currency)}."
    )
    if cheapest["cost"] < fairest["cost"]:
        ends += (
            f" The cheapest costs {money(cheapest['cost'], currency)}, with a shortage of "
            f"{number(cheapest['shortage'], 3)} and a coverage of {number(cheapest['coverage'])}."
        )
    return price, f"Where two lines cross, each plan wins on one objective and loses on the other. {ends}"


def unmet_shares(plans: Mapping[str, Result]) -> str:
    """How evenly each named plan spreads what is lacking."""
    sentences = []
    for name, plan in plans.items():
        service = plan.tables["service"]
        shares = service[service["demand"] > 0].groupby("period")["unmet_share"]
        spread = (shares.max() - shares.min()).max()
        if not (service["unmet_share"] > _DUST).any():
            sentences.append(f"{name}: no hospital is short.")
        elif spread < _DUST:
            sentences.append(f"{name}: in each period, all hospitals lack the same share.")
        else:
            sentences.append(
                f"{name}: within a period, shares differ by up to {number(100 * spread, 1)} percentage points."
            )
    return " ".join(sentences)


def backup_price(extra_cost: pd.DataFrame, currency: str, *, proven: bool) -> str:
    """The most that a backup rule adds, from the table that `plots.backup_price` draws."""
    priced = extra_cost.astype(float).melt(var_name="rule", value_name="extra", ignore_index=False).dropna()
    free = int((priced["extra"] <= _DUST).sum())
    if priced.empty:
        said = "No plan was found under any rule."
    elif free == len(priced):
        said = "No rule that has a plan adds anything to the cost."
    else:
        dearest = priced.iloc[int(priced["extra"].argmax())]
        said = (
            f"A rule is free where the cheapest plan opens enough centres anyway, as in {free} of the "
            f"{count(len(priced), 'bar')}. The most that one adds is {money(dearest['extra'], currency)}, for "
            f"{dearest['rule']} when the shortage may reach {number(dearest.name, 2)}."
        )
    if not proven:
        said += " Some solves stopped at their limit, so these prices are not proven."
    return said


def failures(table: pd.DataFrame, normal: float) -> str:
    """The hardest of the failures that `centre_failures` finds, against the `normal` shortage."""
    planned = table.dropna(subset=["reshipped", "shortage"])
    if planned.empty:
        return "No plan for a failure was found in the time."
    hardest = planned.loc[planned["reshipped"].round(6).idxmax()]
    before, unchanged, reshipped, redirected = (
        number(shortage, 2) for shortage in (normal, *hardest[["unchanged", "reshipped", "shortage"]])
    )
    said = (
        f"The hardest centre to make up for is {hardest['centre']}. Losing it takes the shortage from {before} to "
        f"{unchanged}. Re-planning the deliveries brings that to {reshipped}, and redirecting its donors too brings "
        f"it to {redirected}."
    )
    if not table["proven"].all():
        said += " Some solves stopped at their limit, so better plans may exist."
    return said


def cost_checks(plans: pd.DataFrame, transfers: pd.DataFrame) -> tuple[str, str]:
    """What each of the two tables of `exhibits.cost_checks` shows."""
    cheapest, theirs, at_random, dearest = plans.iloc[:, 0]
    printed, rerouted, _ = transfers.iloc[:, 0]
    place = "within" if cheapest <= theirs <= dearest else "outside"
    return (
        f"The paper's cost lies {place} our range. It is {number(theirs / cheapest, 1)} times the least, and "
        f"{percent(theirs / at_random, 0)} of what a plan that ignores distance costs on average. If only Table 10 "
        f"were in thousands, it would be {number(1000 * theirs / dearest, 0)} times our dearest plan.",
        f"Rerouting alone saves {percent(1 - rerouted / printed, 0)}, with the same total at every mobile unit and "
        "every centre.",
    )


def beside_the_paper(
    case: Case, least: Result, matched: Mapping[int, Result], currency: str
) -> dict[str, str]:
    """The `finding` on the paper, and what `table-10`, `fronts`, `table-11` and `table-12` show, by those names.

    `least` and `matched` are as in `exhibits`, with the periods swapped.
    """
    paper = claims.printed_points()
    ours = pd.DataFrame({point: objectives(plan) for point, plan in matched.items()}).T
    serving = paper.index.drop(paper["shortage"].idxmax())
    theirs, mine = paper["cost"][serving], ours["cost"][serving]
    best = objectives(least)["shortage"]
    carried = pd.Series([_by_mobile_units(case, plan) for plan in matched.values()])
    return {
        "finding": "Our copy of the paper leaves unclear which period's demand comes first. To compare with it, we "
        f"swap the two and use whole units of blood: the shortage is then {number(best, 3)}. Its plans cost about "
        f"{number((theirs / mine).mean(), 0)} times ours, and may not be the cheapest.",
        "table-10": f"Points 1 to 8 cost {number(theirs.min())} to {money(theirs.max(), currency)} in the paper, and "
        f"{number(mine.min())} to {number(mine.max())} here. The shortages are close only because we set the "
        f"paper's as limits. Ours can fall to {number(best, 3)}, at a cost of {number(objectives(least)['cost'])}.",
        "fronts": f"Points 1 to 8 of the paper cost {number((theirs / mine).min(), 1)} to "
        f"{number((theirs / mine).max(), 1)} times as much as our plans with no more shortage.",
        "table-11": "The gaps differ because the best values do. Our least shortage is "
        f"{number(best, 3)} and the paper's {number(paper['shortage'].min(), 3)}; our least cost is "
        f"{number(ours['cost'].min())} and the paper's {number(paper['cost'].min())}.",
        "table-12": f"The paper's mobile units send {number(claims.published_transfers().to_numpy().sum())} in all, "
        f"where Table 2 allows {number(case.periods * case.capacities['site'].sum())}. Ours send "
        f"{number(_by_mobile_units(case, least))} at the least shortage. Of our {len(matched)} plans in Table 10, "
        f"{(carried > 0).sum()} use a mobile unit, for at most {count(carried.max(), 'unit')}.",
    }
