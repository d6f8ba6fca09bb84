"""The sentences in which the notebook says what a run found.

Each function returns plain text. A `currency` is the word that follows an amount.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from carechain.blood_routing.case import Case
from carechain.blood_routing.claims import published
from carechain.core.display.markup import count, listing, money, number, percent
from carechain.core.result import Result

__all__ = [
    "answer", "comparison", "depot_rates", "detour", "optimum", "overview", "policies", "reproduction",
    "rounds", "routes", "saving", "sensitivity", "stock", "waste",
]  # fmt: skip

_WORTH_SAYING = 0.01  # of the cost


def overview(case: Case) -> str:
    """The size of a case."""
    return (
        f"The depot has {count(case.vehicles, 'vehicle')} for {count(len(case.sites), 'site')}. "
        f"Over {count(case.days, 'day')} the demand is {count(case.daily_demand.sum(), 'unit')}, "
        f"the supply {number(case.daily_supply.sum())} and the opening stock {number(case.opening.sum())}."
    )


def answer(case: Case, result: Result, currency: str) -> str:
    """What a plan costs, drives and wastes, and then any doubt about it."""
    cost, trips = result.objective or 0, result.tables["trips"]
    at_sites, at_depot = _wasted(case, result)
    plan = "cheapest plan" if result.status == "optimal" else "best plan found"
    split = ""
    if cost:
        split = f", {percent(result.costs['routing'] / cost, 0)} of it for driving"
    sentences = [
        f"The {plan} meets {count(case.days, 'day')} of demand for {money(cost, currency)}{split}.",
        f"It has {count(len(trips), 'route')}, {_km(trips['km'].sum())} in all, and wastes "
        f"{count(at_sites.sum(), 'unit')} of blood at the sites and {number(at_depot.sum())} at the depot.",
    ]
    if len(result.tables.get("safety_shortfall", [])):
        sentences.append("It cannot keep all the safety stock.")
    if result.status != "optimal" and result.gap is None:
        sentences.append("It is not proven cheapest.")
    elif result.status != "optimal":
        sentences.append(
            f"It is not proven cheapest: another may cost up to {percent(result.gap or 0)} less."
        )
    if any(source.lower().startswith("synthetic") for source in case.sources.values()):
        sentences.append("It rests on synthetic inputs.")
    return " ".join(sentences)


def routes(case: Case, result: Result) -> str:
    """A plan's longest route, and those that cover no distance."""
    trips, stops = result.tables["trips"], result.tables["routes"]
    if trips.empty:
        return "No vehicle leaves the depot."
    longest = trips.iloc[trips["km"].argmax()]
    sentences = []
    if longest["km"]:
        its_stops = stops[(stops["day"] == longest["day"]) & (stops["vehicle"] == longest["vehicle"])]
        sentences.append(
            f"The longest route is vehicle {longest['vehicle']}'s on day {longest['day']}: "
            f"{_km(longest['km'])}, with {count(len(its_stops), 'stop')}."
        )
    still = trips[trips["km"] == 0]
    if len(still):
        served = stops.merge(still[["day", "vehicle"]])["site"].unique().tolist()
        sentences.append(
            f"The plan takes {count(still['load'].sum(), 'unit')} to {listing(served)} on "
            f"{count(len(still), 'route')} of 0 km: such a route is free, but needs a vehicle."
        )
    return " ".join(sentences)


def rounds(result: Result, currency: str) -> str:
    """How far the loop of cuts raised the bound."""
    loop = result.details["rounds"].dropna(subset="bound")
    if loop.empty:
        return "Time ran out before any round gave a bound."
    first, last = loop.iloc[0], loop.iloc[-1]
    start = f"Round 1 has {count(first['subtours'], 'subtour')}, and a bound of {money(first['bound'], currency)}."
    if result.status != "optimal" or last["subtours"]:
        return f"{start} The loop stopped before it had proven a plan."
    if len(loop) == 1:
        return f"{start} So no further cut is needed."
    cost = money(result.objective or 0, currency)
    return f"{start} Round {last['round']} has no subtour, so its plan, at {cost}, is the best."


def stock(case: Case, result: Result) -> str:
    """Where the demand lies, and where the units that meet it come from."""
    needs, held = case.daily_demand.sum(axis=1), result.tables["stock"]
    if not needs.any():
        return "No site has any demand."
    usable = held[(held["site"] != case.depot) & (held["age"] < case.ages)]
    return (
        f"{case.places[needs.argmax() + 1]} needs {number(needs.max())} of the {count(needs.sum(), 'unit')}. "
        f"Over all sites, deliveries put {count(usable['delivered'].sum(), 'unit')} on the shelves, "
        f"and returns from cross-matching {number(usable['returned'].sum())}."
    )


def waste(case: Case, result: Result) -> str:
    """How much expires, and when."""
    at_sites, at_depot = _wasted(case, result)
    by_day = at_sites.add(at_depot, fill_value=0)
    if not by_day.any():
        return "No unit expires."
    when = "all" if by_day.max() == by_day.sum() else number(by_day.max())
    words = (
        f"The plan wastes {count(by_day.sum(), 'unit')}, {when} on day {by_day.idxmax()}, against a supply of "
        f"{number(case.daily_supply.sum())}."
    )
    held = result.tables["stock"]
    last = held[(held["site"] == case.depot) & (held["day"] == case.days)]
    if spare := last["left"].sum() - last["wasted"].sum():
        words += f" The depot ends with {count(spare, 'unit')} still in date, which may expire later."
    return words


def detour(case: Case) -> str:
    """The distance between two sites that going by way of a third shortens most. No text if there is none."""
    km, sites = case.km[1:, 1:], case.places[1:]
    by_way_of = km[:, :, None] + km[None]
    saved = km[:, None, :] - by_way_of
    start, via, end = np.unravel_index(saved.argmax(), saved.shape)
    if saved.max() <= 0:
        return ""
    return (
        f"{sites[start]} to {sites[end]} is given as {_km(km[start, end])}, though it is "
        f"{_km(by_way_of[start, via, end])} by way of {sites[via]}. We keep every distance as given."
    )


def depot_rates(towns: Sequence[str]) -> str:
    """Which town's holding rates the depot gets, of the `towns` whose rates give the paper's share."""
    others = f" Those of {listing(towns[1:])} would do as well." if len(towns) > 1 else ""
    share = percent(published()["holding share"], 0)
    return f"The paper gives {share}. We take {towns[0]}'s rates, the first that round to it.{others}"


def reproduction(fitted: Result, unfitted: Result, corrected: Result, currency: str) -> str:
    """What lies between the published cost and ours: the printed model with and without the fit, and our model."""
    moved = abs((corrected.objective or 0) - (unfitted.objective or 0))
    return (
        f"The paper reports {money(published()['total cost'], currency)}, but not where the depot stands or what "
        "storage costs there. We assume free storage, in Sari. If we fit both to the paper instead, its model "
        f"gives {number(fitted.objective, 0)}. We also correct two of its equations, which moves our cost by "
        f"{money(moved, currency)}."
    )


def optimum(fitted: Result, unfitted: Result) -> str:
    """How far the printed model's best plan is from the published cost, with and without the fitted inputs."""
    theirs = published()["total cost"]
    return (
        f"With a depot in Sari that holds stock for free, the printed model costs {_against(unfitted, theirs)} than "
        f"the paper says. With the two fitted inputs it costs {_against(fitted, theirs, 2)}, but the fit aimed at that."
    )


def comparison(fitted: Sequence[Result], corrected: Sequence[Result]) -> str:
    """What returns save in the printed model and in the corrected one. Each has the runs of `claims.figures`."""
    printed, ours = (_against(runs[2], runs[1].objective or 1) for runs in (fitted, corrected))
    return (
        f"Without returns, the plan costs {percent(published()['cost without returns'], 0)} more in the paper, "
        f"{printed} in its printed model with our fit, and {ours} in the corrected model."
    )


def saving(filled: Result, free: Result, currency: str) -> str:
    """What `max_level` saves over `order_up_to`. No text unless both are proven, and the saving is worth a line."""
    if filled.status != "optimal" or free.status != "optimal":
        return ""
    cost = filled.objective or 0
    saved = cost - (free.objective or 0)
    if saved <= _WORTH_SAYING * cost:
        return ""
    return (
        f"Letting vans leave a site less than full, instead of filling it on every visit, saves "
        f"{money(saved, currency)} ({percent(saved / cost, 0)})."
    )


def policies(filled: Result, free: Result, currency: str) -> str:
    """Which costs `max_level` lowers or raises, against `order_up_to`."""
    sentences = []
    if filled.has_plan and free.has_plan:
        saved = (filled.costs - free.costs).round().sort_values(ascending=False)
        for verb, amounts in {"saves": saved[saved > 0], "spends a further": -saved[saved < 0]}.items():
            if len(amounts):
                items = [f"{money(amount, currency)} on {item}" for item, amount in amounts.items()]
                sentences.append(f"Leaving sites less than full {verb} {listing(items)}.")
        sentences = sentences or ["The two policies cost the same."]
    return " ".join(sentences + _unsettled(pd.Series([filled.status, free.status])))


def sensitivity(sweeps: Sequence[tuple[pd.DataFrame, str, str]], currency: str) -> str:
    """How the cost changes between the two ends of each sweep, given as for `notebook.sweeps`."""
    sentences = []
    for table, column, label in sweeps:
        planned = table[table["status"].isin(["optimal", "feasible"])]
        if planned.empty:
            continue
        (first, low), (last, high) = planned[["objective", column]].to_numpy()[[0, -1]]
        if len(planned) == 1:
            sentences.append(f"The plan costs {money(first, currency)} at a {_measure(label, low)}.")
            continue
        change = "the same as"
        if round(last - first):
            change = f"{money(abs(last - first), currency)} {'more' if last > first else 'less'} than"
        sentences.append(f"At a {_measure(label, high)} the plan costs {change} at {low:,.10g}.")
    return " ".join(sentences + _unsettled(pd.concat([table["status"] for table, _, _ in sweeps])))


def _measure(label: str, value: float) -> str:
    """`Shelf life (days)` and 3 as `shelf life of 3 days`."""
    name, _, unit = label.lower().removesuffix(")").partition(" (")
    if value == 1:
        unit = unit.removesuffix("s")
    return f"{name} of {value:,.10g} {unit}".strip()


def _unsettled(statuses: pd.Series) -> list[str]:
    """A sentence for each kind of run that ended without a proven plan."""
    endings = {
        "No plan exists": statuses == "infeasible",
        "No plan was found": statuses.isin(["no_solution", "error"]),
        "The plan is not proven cheapest": statuses == "feasible",
    }
    return [
        f"{words} in {runs.sum()} of the {len(runs)} runs." for words, runs in endings.items() if runs.any()
    ]


def _against(run: Result, cost: float, decimals: int = 1) -> str:
    change = (run.objective or 0) / cost - 1
    return f"{percent(abs(change), decimals)} {'more' if change > 0 else 'less'}"


def _wasted(case: Case, result: Result) -> tuple[pd.Series, pd.Series]:
    """The units that expire each day at the sites, and at the depot."""
    held = result.tables["stock"]
    is_depot = held["site"] == case.depot
    return held[~is_depot].groupby("day")["wasted"].sum(), held[is_depot].groupby("day")["wasted"].sum()


def _km(distance: float) -> str:
    return f"{round(distance, 1):,.10g} km"
