"""The notebook's sentences, computed from a case and its results. `currency` is the word for money."""

import math

from carechain import Result, Verification
from carechain.blood_service.case import Case
from carechain.words import count, listing, money, number, percent

__all__ = ["against_log", "answer", "difference", "fairness", "losses", "overview", "routes", "stock"]


def overview(case: Case) -> str:
    """The size of a case."""
    vans = count(case.fleet["count"].sum(), "van")
    return (
        f"{case.depot} supplies {count(len(case.sites), 'hospital')} with {count(len(case.products), 'product')} over "
        f"{count(case.days, 'day')}, by {vans} and {count(len(case.links), 'courier link')}. "
        f"They need {count(case.daily_demand.sum(), 'unit')}. The opening stock is "
        f"{number(case.stock['units'].sum())}, and the supply {number(case.supply['units'].sum())}."
    )


def answer(case: Case, result: Result, currency: str) -> str:
    """What the plan costs and does, and how far it is proven."""
    aim = "fair" if case.fair else "cheapest"
    plan = f"The {aim} plan" if result.status == "optimal" else "The best plan found"
    text = (
        f"{plan} for {count(case.days, 'day')} costs {money(result.objective or 0, currency)}, with "
        f"{count(len(result.tables['trips']), 'van route')} and "
        f"{count(len(result.tables['courier_bookings']), 'courier trip')}. {losses(result)}"
    )
    if result.gap is None:
        return f"{text} It is not proven best."
    if result.gap > 1e-6:
        return f"{text} It is not proven best: another may cost up to {percent(result.gap)} less."
    return text


def losses(result: Result) -> str:
    """What will be short, what will expire, and how much O- goes to patients of other groups."""
    tables = result.tables
    return (
        f"The plan leaves {count(tables['shortages']['short'].sum(), 'unit')} short, lets "
        f"{number(tables['expiring']['units'].sum())} expire, and gives "
        f"{number(tables['substitutions']['o_neg_to_others'].sum())} of O- to other groups."
    )


def routes(result: Result) -> str:
    """How much goes by van, and how much by courier."""
    trips, bookings = result.tables["trips"], result.tables["courier_bookings"]
    return (
        f"In all, the vans drive {number(trips['km'].sum(), 0)} km and bring {count(trips['load'].sum(), 'unit')}. "
        f"Couriers carry {number(bookings['units'].sum())}."
    )


def stock(case: Case, result: Result) -> str:
    """Where the stock ends, and how much of the safety stock is missed."""
    last = result.tables["stock"].loc[lambda rows: rows["day"] == case.days]
    at_centre = last.loc[last["site"] == case.depot, "closing"].sum()
    text = (
        f"The last day ends with {count(last['closing'].sum() - at_centre, 'unit')} at the hospitals and "
        f"{number(at_centre)} at the centre."
    )
    if missing := result.tables["safety_shortfall"]["missing"].sum():
        text += f" Over all nights, the safety stock of {number(case.safety.sum())} is missed by {number(missing)}."
    return text


def difference(change: str, before: Result, after: Result, currency: str) -> str:
    """What a `change`, such as "A Sunday van", saves or costs. A difference that the gaps could explain is neither."""
    if after.status == "infeasible":
        return f"{change} leaves no plan that keeps every rule."
    if before.objective is None or after.objective is None:
        return f"{change} cannot be priced, as there is no plan to compare."
    rise, noise = after.objective - before.objective, 2e-6 * before.objective
    # The two optima differ by no less than `least`, and no more than `most`.
    least = (-math.inf if after.bound is None else after.bound) - before.objective
    most = after.objective - (-math.inf if before.bound is None else before.bound)
    amount, is_exact = money(abs(rise), currency), most - least <= 2 * noise
    if is_exact and abs(rise) <= noise:
        return f"{change} makes no difference to the cost."
    verb, found = ("costs", f"{amount} dearer") if rise > 0 else ("saves", f"{amount} cheaper")
    if abs(rise) <= noise:
        return f"{change} gives a plan of the same cost, but the unproven gaps could hide a difference."
    if least <= 0 <= most:
        return f"{change} gives a plan that is {found}, but the unproven gaps could explain that."
    if not is_exact:
        proven = money(min(abs(least), abs(most)), currency)
        return f"{change} {verb} at least {proven}. The plan found is {found}."
    share = f", or {percent(abs(rise) / before.objective)}" if before.objective else ""
    return f"{change} {verb} {amount}{share}."


def fairness(cheapest: Result, fair: Result, currency: str) -> str:
    """The worst unmet share in each plan of a short week, and the price of the fair one."""
    worst = []
    for name, plan in {"cheapest": cheapest, "fair": fair}.items():
        shares = plan.tables["unmet_shares"].set_index("site")
        share, short = shares["unmet_share"], count(shares["short"].sum(), "unit")
        where = listing(share.index[share == share.max()].tolist(), 3)
        found = "" if plan.status == "optimal" else " found"
        worst.append(
            f"The {name} plan{found} is {short} short, and at worst {percent(share.max())}, at {where}."
        )
    return " ".join([*worst, difference("Fairness", cheapest, fair, currency)])


def against_log(done: Verification, result: Result, currency: str) -> str:
    """The price of a log of deliveries, beside the plan's."""
    rise = done.objective - (result.objective or 0)
    text = (
        f"On these assumptions the log costs {money(done.objective, currency)}, which is "
        f"{money(abs(rise), currency)} {'more' if rise >= 0 else 'less'} than our plan. "
        "Our plan knew the demand in advance, so not all of a difference could have been saved."
    )
    if done.rules:
        text += f" The log also breaks rules that our plan must keep: {listing(sorted(done.rules))}."
    return text
