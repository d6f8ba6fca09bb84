"""Tiny cases with purchasing rules, as plain tables, and a brute force that shares no code with the library."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog

LINE_COST = 2
# Each rule's table and column, and the value that lifts it.
RULES = {
    "least quantity": ("offers", "min_units", 0),
    "offer's lead": ("offers", "lead_weeks", np.nan),
    "supplier's order cost": ("suppliers", "order_cost", 0),
    "least order value": ("suppliers", "min_order_value", 0),
    "budget": ("budget", "amount", 1e6),
    "shared storage": ("storage", "capacity", 1e6),
    "volume": ("drugs", "volume", 1),
    "vital": ("drugs", "vital", False),
}
_FIRST = 1e6  # what a unit short weighs beside money, in a case that rations
_DRUG = {
    "shelf_life_weeks": 50, "max_shortage_share": 0, "warehouse_capacity": 1e6, "pharmacy_capacity": 1e6,
    "opening_warehouse": 0, "opening_pharmacy": 0, "warehouse_holding": 0, "pharmacy_holding": 0,
    "expiry_cost": 0, "receive_h": 0, "transfer_h": 0,
}  # fmt: skip
_SETTINGS = {
    "objective": "cost", "pessimistic": 1, "optimistic": 1, "review_gap_weeks": 0, "order_window_weeks": 0,
    "review_h": 0, "order_cost": LINE_COST,
}  # fmt: skip


def tables(demand, offers, suppliers=(), drugs=None, **others):
    """`demand` has each drug's weeks. What is not given neither costs nor limits, and supplier S delivers at once."""
    weekly = [
        (drug, "Ward", week, units) for drug, weeks in demand.items() for week, units in enumerate(weeks, 1)
    ]
    return {
        "parameters": pd.DataFrame(_SETTINGS.items(), columns=["name", "value"]),
        "drugs": pd.DataFrame(_DRUG | {"drug": drug} | (drugs or {}).get(drug, {}) for drug in demand),
        "suppliers": pd.DataFrame({"supplier": "S", "lead_weeks": 0} | row for row in suppliers or [{}]),
        "offers": pd.DataFrame(
            {"supplier": "S", "transport_cost": 0, "capacity": 1e6} | row for row in offers
        ),
        "wards": pd.DataFrame({"ward": ["Ward"], "delivery_h": 0}),
        "demand": pd.DataFrame(weekly, columns=["drug", "ward", "week", "units"]),
    } | {name: pd.DataFrame(rows) for name, rows in others.items()}


def budgets(*rows):
    return pd.DataFrame(rows, columns=["from_week", "to_week", "amount"])


def storages(**capacities):
    return pd.DataFrame(capacities.items(), columns=["storage", "capacity"])


def tiny(seed):
    """Two drugs over four weeks, or three over three, with every purchasing rule, and few packs to an order."""
    rng = np.random.default_rng(seed)
    names, weeks = ("ABC", 3) if seed % 2 else ("AB", 4)

    def draw(*choices):
        return choices[rng.integers(len(choices))]

    drugs, offers = {}, []
    for drug in names:
        holding = draw(0.1, 0.3, 0.8)
        drugs[drug] = {
            "shelf_life_weeks": draw(2, 3, 50), "max_shortage_share": draw(0, 0, 0.25),
            "opening_pharmacy": draw(4, 7, 9), "warehouse_holding": holding, "pharmacy_holding": holding,
            "expiry_cost": draw(0, 1.5), "storage": draw("fridge", "fridge", "safe"), "volume": draw(0.5, 1, 2),
            "vital": draw(False, False, True),
        }  # fmt: skip
        for supplier in "ST":
            pack = draw(3, 4, 5)
            offers.append({
                "drug": drug, "supplier": supplier, "price": round(rng.uniform(1, 6), 2),
                "transport_cost": draw(0, 0.4, 1), "pack_units": pack, "capacity": draw(2, 3) * pack + 1,
                "min_units": draw(0, pack + 1, 2 * pack), "life_weeks": draw(1, 2, np.nan, np.nan),
                "lead_weeks": draw(0, 2, np.nan, np.nan),
            })  # fmt: skip
    suppliers = [
        {
            "supplier": name,
            "lead_weeks": lead,
            "order_cost": draw(0, 5, 12),
            "min_order_value": draw(0, 25, 45),
        }
        for name, lead in (("S", draw(0, 1)), ("T", 1))
    ]
    return tables(
        {drug: rng.integers(2, 7, weeks) for drug in names},
        offers,
        suppliers,
        drugs,
        budget=budgets((1, 1, draw(35, 60, 90)), (1, weeks, draw(70, 110, 200)), (2, 9, draw(40, 70, 200))),
        storage=storages(fridge=draw(10, 16, 24), safe=draw(6, 14)),
    )


class Best(NamedTuple):
    cost: float
    shortage: float


class _Line(NamedTuple):
    supplier: str
    week: int
    first: int
    last: int
    units: float
    value: float
    paid: float


def brute_force(given, ration=False):
    """The best of all choices of orders, or None. `given` is like `tiny`'s: where stock lies makes no difference."""
    weeks = range(1, given["demand"]["week"].max() + 1)
    suppliers, drugs = list(given["suppliers"].itertuples()), list(given["drugs"].itertuples())
    use = _Use(given, weeks, ration)
    choices = [
        [(alone, lines) for lines in _schedules(given, drug, weeks) if (alone := use.best([(drug, lines)]))]
        for drug in drugs
    ]
    periods, allowed = list(given["budget"].itertuples()), []
    for picks in itertools.product(*choices):
        lines = [line for _, own in picks for line in own]
        buying = _cost_of_buying(lines, suppliers, periods)
        if buying is not None:
            at_least = buying + sum(use.rank(alone) for alone, _ in picks)
            allowed.append((at_least, buying, [own for _, own in picks]))

    # Drugs that share a storage do no better than each alone, so the list need not be tried to its end.
    best = None
    for at_least, buying, schedules in sorted(allowed):
        if best and at_least >= use.rank(best):
            break
        if together := use.best(list(zip(drugs, schedules, strict=True))):
            found = Best(together.cost + buying, together.shortage)
            best = min(best or found, found, key=use.rank)
    return best


def _schedules(given, drug, weeks):
    """Every way to order a drug: in each week nothing, or some packs of one offer."""
    usual = dict(zip(given["suppliers"]["supplier"], given["suppliers"]["lead_weeks"], strict=True))
    by_week = [[None] for _ in weeks]
    for offer in given["offers"][given["offers"]["drug"] == drug.drug].itertuples():
        lead = int(usual[offer.supplier] if pd.isna(offer.lead_weeks) else offer.lead_weeks)
        life = int(drug.shelf_life_weeks if pd.isna(offer.life_weeks) else offer.life_weeks)
        for week, units in itertools.product(
            weeks, range(offer.pack_units, offer.capacity + 1, offer.pack_units)
        ):
            if units >= offer.min_units and week + lead in weeks:
                money = units * offer.price, units * (offer.price + offer.transport_cost)
                by_week[week - 1].append(
                    _Line(offer.supplier, week, week + lead, week + lead + life - 1, units, *money)
                )
    return [[line for line in lines if line] for lines in itertools.product(*by_week)]


def _cost_of_buying(lines, suppliers, periods):
    """None if the lines break a budget or a least order value."""
    for period in periods:
        spent = sum(line.paid for line in lines if period.from_week <= line.week <= period.to_week)
        if spent > period.amount + 1e-9:
            return None
    cost = sum(line.paid + LINE_COST for line in lines)
    for supplier in suppliers:
        own = [line for line in lines if line.supplier == supplier.supplier]
        for week in {line.week for line in own}:
            if sum(line.value for line in own if line.week == week) < supplier.min_order_value - 1e-9:
                return None
            cost += supplier.order_cost
    return cost


class _Use:
    """The best use of what has been bought. It is a small LP, since the oldest lot first can overfill a storage."""

    def __init__(self, given, weeks, ration):
        self.weeks, self.ration = np.array(weeks), ration
        self.demand = {drug: rows["units"].to_numpy() for drug, rows in given["demand"].groupby("drug")}
        self.room = dict(zip(given["storage"]["storage"], given["storage"]["capacity"], strict=True))

    def rank(self, found):
        return found.cost + _FIRST * found.shortage if self.ration else found.cost

    def best(self, bought):
        weeks = self.weeks
        lots = [(drug, 1, drug.shelf_life_weeks, drug.opening_pharmacy) for drug, _ in bought]
        lots += [(drug, line.first, line.last, line.units) for drug, lines in bought for line in lines]
        # Each quantity is a row of factors on what each lot issues in each week, with a constant at its end.
        unit = np.eye(len(lots) * len(weeks) + 1)
        issues, one = unit[:-1].reshape(len(lots), len(weeks), -1), unit[-1]
        cost, at_most_0, in_date = 0 * one, [], []
        short = {drug.drug: np.outer(self.demand[drug.drug], one) for drug, _ in bought}
        over = {name: np.outer(np.full(len(weeks), -room), one) for name, room in self.room.items()}
        for issued, (drug, first, last, units) in zip(issues, lots, strict=True):
            left = units * one - issued.cumsum(axis=0)
            held = left * ((first <= weeks) & (weeks < last))[:, None]
            cost = cost + drug.pharmacy_holding * held.sum(axis=0)
            if last in weeks:
                cost = cost + drug.expiry_cost * left[-1]
            short[drug.drug] = short[drug.drug] - issued
            over[drug.storage] = over[drug.storage] + drug.volume * held
            at_most_0.append(-left[-1])
            in_date += [(0, None if first <= week <= last else 0) for week in weeks]
        for drug, _ in bought:
            share = 1 if self.ration and not drug.vital else drug.max_shortage_share
            at_most_0 += [
                *-short[drug.drug],
                *short[drug.drug] - np.outer(share * self.demand[drug.drug], one),
            ]
        rows, total = np.vstack([*at_most_0, *over.values()]), Best(cost, sum(short.values()).sum(axis=0))
        solved = linprog(self.rank(total)[:-1], rows[:, :-1], -rows[:, -1], bounds=in_date)
        assert solved.status in (0, 2)
        return Best(*(row @ np.append(solved.x, 1) for row in total)) if solved.success else None
