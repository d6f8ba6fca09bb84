"""Replays a hospital-pharmacy plan week by week. It knows the rules, and nothing of any model."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.markup import count, number
from carechain.core.result import Result
from carechain.core.verification import Verification, Violation
from carechain.hospital_pharmacy.case import Case

_ROUNDING = 1e-6  # of all that a drug needs and holds
_FLOWS = ["ordered", "received", "transferred", "expired", "warehouse", "pharmacy"]
_COSTS = ["purchase", "transport", "orders", "warehouse_holding", "pharmacy_holding", "overtime", "expiry"]


@dataclass
class _Batch:
    label: int
    first: int
    last: int
    left: float


def replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    broken: list[Violation] = []
    low, high = (1 + case.pessimistic) / 2, (1 + case.optimistic) / 2
    firm, shift = case.alpha * low + (1 - case.alpha) * high, case.alpha / 2 * (high - low)
    drugs = case.drugs.set_index("drug")
    slack = _ROUNDING * (
        1 + case._demand.sum(axis=(1, 2)) + drugs["opening_warehouse"] + drugs["opening_pharmacy"]
    )
    orders, transfers, deliveries = (
        _counted(case, plan[name], what, broken)
        for name, what in (("orders", "an order"), ("transfers", "a transfer"), ("deliveries", "a delivery"))
    )
    orders = _priced(case, orders, firm, slack, broken)
    delivered = np.zeros(case._demand.shape)
    cells = case._positions("drug", deliveries), case._positions("ward", deliveries), deliveries["week"] - 1
    np.add.at(delivered, cells, deliveries["units"])
    short = _shortage(case, delivered, (low + shift, high - shift, firm), slack.to_numpy(), broken)

    bought, moved = dict(list(orders.groupby("drug"))), dict(list(transfers.groupby("drug")))
    flows = np.array(
        [
            _stores(
                case, drug, bought.get(drug.Index, orders[:0]), moved.get(drug.Index, transfers[:0]),
                delivered[at].sum(axis=0), firm, slack.iloc[at], broken,
            )
            for at, drug in enumerate(drugs.itertuples())
        ]
    )  # fmt: skip
    weekly = dict(zip(_FLOWS, flows.transpose(1, 0, 2), strict=True))
    hours = _hours(case, weekly, delivered)
    amounts = [
        orders["units"] @ orders["price"],
        orders["units"] @ orders["transport_cost"],
        case.order_cost * len(orders),
        drugs["warehouse_holding"] @ weekly["warehouse"].sum(axis=1),
        drugs["pharmacy_holding"] @ weekly["pharmacy"].sum(axis=1),
        case.overtime_cost * hours["overtime"].sum(),
        drugs["expiry_cost"] @ weekly["expired"].sum(axis=1),
    ]
    costs = pd.Series(amounts, _COSTS, float)
    weekly |= {"demand": case._demand.sum(axis=1), "delivered": delivered.sum(axis=1), "short": short}
    index = pd.MultiIndex.from_product([drugs.index, hours["week"]], names=["drug", "week"])
    stock = pd.DataFrame({name: values.ravel() for name, values in weekly.items()}, index).reset_index()
    tables = {"stock": stock, "hours": hours}
    totals = {"cost": float(costs.sum()), "shortage": float(short.sum())}
    if case.objective != "compromise":
        return Verification(broken, totals[case.objective], costs, tables)
    goals = _scored(case, plan["goals"], totals, broken)
    mu = goals["membership"].to_numpy()
    score = case.gamma * mu.min() + (1 - case.gamma) * (mu @ [case.theta_cost, 1 - case.theta_cost])
    return Verification(broken, float(score), costs, tables | {"goals": goals})


def measures(case: Case, result: Result) -> dict[str, float]:
    stock = result.tables["stock"]
    figures = {
        "cost": result.costs.sum(),
        "shortage": stock["short"].sum(),
        "expired": stock["expired"].sum(),
    }
    figures["overtime_h"] = result.tables["hours"]["overtime"].sum()
    if case.objective == "compromise":
        figures |= {
            f"mu_{name}": mu for name, mu in result.tables["goals"][["goal", "membership"]].to_numpy()
        }
    return figures


def _units(amount: float) -> str:
    return count(round(amount, 2) or amount, "unit")


def _counted(case: Case, table: pd.DataFrame, what: str, broken: list[Violation]) -> pd.DataFrame:
    """The rows that move something within the horizon."""
    inside = table["week"].between(1, case.weeks)
    for row in table[(table["units"] < 0) | (~inside & (table["units"] > 0))].itertuples():
        said = f"week {row.week}: {row.drug} has {what} of {_units(row.units)}"
        if row.units < 0:
            broken.append(Violation("negative units", said))
        else:
            broken.append(Violation("horizon", f"{said}, but the weeks run from 1 to {case.weeks}"))
    return table[inside & (table["units"] > 0)]


def _priced(
    case: Case, orders: pd.DataFrame, firm: float, slack: pd.Series, broken: list[Violation]
) -> pd.DataFrame:
    """The orders that have an offer, with its terms."""
    orders = orders.merge(case._offers, "left", on=["drug", "supplier"])
    for row in orders.itertuples():
        said = f"week {row.week}: {row.drug} is ordered from {row.supplier}"
        if pd.isna(row.price):
            broken.append(Violation("offer", f"{said}, which does not offer it"))
            continue
        if row.units > firm * row.capacity + slack[row.drug]:
            over = f"{_units(row.units)}, over its firm capacity of {number(firm * row.capacity, 2)}"
            broken.append(Violation("supplier capacity", f"{said}: {over}"))
        if row.week + row.lead > case.weeks:
            broken.append(Violation("horizon", f"{said}, to arrive after week {case.weeks}"))
    return orders.dropna(subset="price").astype({"lead": int, "life": int})


def _shortage(
    case: Case, delivered: Any, factors: tuple[float, float, float], slack: Any, broken: list[Violation]
) -> Any:
    """By drug and week: what the wards lack of the least that meets their demand."""
    (least, most, firm), demand = factors, case._demand
    drugs, wards = case.drugs["drug"].tolist(), case.wards["ward"].tolist()
    for drug, ward, week in np.argwhere(delivered > most * demand + slack[:, None, None]):
        got, limit = delivered[drug, ward, week], most * demand[drug, ward, week]
        said = f"{wards[ward]} gets {_units(got)} of {drugs[drug]}, but can use {number(limit, 2)} at most"
        broken.append(Violation("demand", f"week {week + 1}: {said}"))
    short = np.maximum(least * demand - delivered, 0).sum(axis=1)
    short[short < 1e-3 * slack[:, None]] = 0
    allowed = case.drugs["max_shortage_share"].to_numpy()[:, None] * firm * demand.sum(axis=1)
    for drug, week in np.argwhere(short > allowed + slack[:, None]):
        said = f"{_units(short[drug, week])} short, over the {number(allowed[drug, week], 2)} allowed"
        broken.append(Violation("shortage cap", f"week {week + 1}: {drugs[drug]} is {said}"))
    return short


def _stores(
    case: Case,
    drug: Any,
    orders: pd.DataFrame,
    transfers: pd.DataFrame,
    issued: Any,
    firm: float,
    slack: float,
    broken: list[Violation],
) -> Any:
    """One drug's `_FLOWS` by week."""

    def breaks(rule: str, week: int, what: str) -> None:
        broken.append(Violation(rule, f"week {week}: {drug.Index} {what}"))

    flows = np.zeros((len(_FLOWS), case.weeks + 1))
    ordered, received, moved, expired, warehouse, pharmacy = flows
    placed = sorted(zip(orders["week"], orders["lead"], orders["life"], orders["units"], strict=True))
    batches = [_Batch(0, 1, drug.shelf_life_weeks, drug.opening_warehouse)]
    for week, lead, life, units in placed:
        ordered[week] += units
        if week + lead <= case.weeks:
            received[week + lead] += units
            batches.append(_Batch(week, week + lead, week + lead + life - 1, units))
    batches.sort(key=lambda batch: batch.last)
    draws: dict[int, list[tuple[float, float]]] = {}
    for week, label, units in zip(transfers["week"], transfers["batch"], transfers["units"], strict=True):
        draws.setdefault(week, []).append((label, units))

    pharmacy[0], most_in_pharmacy = drug.opening_pharmacy, firm * drug.pharmacy_capacity
    for week in range(1, case.weeks + 1):
        at_hand = [batch for batch in batches if batch.first <= week <= batch.last]
        for label, units in sorted(draws.get(week, []), key=lambda draw: pd.isna(draw[0])):
            moved[week] += units
            for batch in (batch for batch in at_hand if pd.isna(label) or batch.label == label):
                taken = min(units, batch.left)
                batch.left, units = batch.left - taken, units - taken
            if units > slack:
                source = "the warehouse" if pd.isna(label) else f"batch {label:.0f}"
                breaks("warehouse stock", week, f"takes {_units(units)} more than {source} has in date")
        expired[week] = sum(batch.left for batch in at_hand if batch.last == week)
        warehouse[week] = sum(batch.left for batch in at_hand if batch.last > week)
        pharmacy[week] = pharmacy[week - 1] + moved[week] - issued[week - 1]
        if pharmacy[week] < -slack:
            breaks("pharmacy stock", week, f"is issued {_units(-pharmacy[week])} beyond the pharmacy's stock")
        pharmacy[week] = max(pharmacy[week], 0)
        for rule, verb, amount, most in (
            ("warehouse capacity", "in the warehouse", warehouse[week], firm * drug.warehouse_capacity),
            ("pharmacy capacity", "in the pharmacy", pharmacy[week], most_in_pharmacy),
            ("transfer size", "in one transfer", moved[week], most_in_pharmacy),
        ):
            if amount > most + slack:
                breaks(
                    rule, week, f"has {_units(amount)} {verb}, over the firm capacity of {number(most, 2)}"
                )

    for earlier, later in itertools.pairwise(sorted(draws)):
        if later - earlier <= case.review_gap_weeks:
            breaks("review gap", later, f"is transferred again too soon after week {earlier}")
    for start in range(1, case.weeks + 1, case.order_window_weeks):
        end = min(start + case.order_window_weeks, case.weeks)
        if len(weeks := [week for week, *_ in placed if start <= week <= end]) > 1:
            breaks("order window", weeks[1], f"has {len(weeks)} orders in weeks {start} to {end}")
    for week, lead, *_ in placed:
        held, due = warehouse[week] + pharmacy[week], moved[week : week + lead + 1].sum()
        if held < due - slack:
            lacking = f"{_units(held)} in stock, less than the {number(due, 2)} transferred until it arrives"
            breaks("safety stock", week, f"is ordered with {lacking}")
    flows[flows < 1e-3 * slack] = 0
    return flows[:, 1:]


def _hours(case: Case, weekly: dict[str, Any], delivered: Any) -> pd.DataFrame:
    hours = pd.DataFrame(
        {
            "receiving": case.drugs["receive_h"].to_numpy() @ weekly["received"],
            "reviews": case.review_h * (weekly["transferred"] > 0).sum(axis=0),
            "transfers": case.drugs["transfer_h"].to_numpy() @ weekly["transferred"],
            "wards": 7 * case.wards["delivery_h"].to_numpy() @ delivered.any(axis=0),
        },
        pd.RangeIndex(1, case.weeks + 1, name="week"),
    )
    total = hours.sum(axis=1)
    return hours.assign(total=total, overtime=(total - case.regular_h).clip(lower=0)).reset_index()


def _scored(
    case: Case, carried: pd.DataFrame, totals: dict[str, float], broken: list[Violation]
) -> pd.DataFrame:
    """The goals with their memberships. The case's own goals come before the plan's."""
    goals = (case.goals if len(case.goals) else carried).set_index("goal").reindex(list(totals))
    for name in goals.index[~(goals["tolerance"] > 0)]:
        broken.append(Violation("goals", f"a compromise needs a {name} goal with a tolerance above 0"))
    aspiration, tolerance = goals.loc["cost"]
    if not len(case.goals) and case.cost_tolerance_ratio and aspiration > 0:
        expected = case.cost_tolerance_ratio * aspiration
        if abs(tolerance - expected) > 1e-6 * expected:
            said = f"{number(tolerance, 2)}, but cost_tolerance_ratio makes it {number(expected, 2)}"
            broken.append(Violation("goals", f"the cost tolerance is {said}"))
    goals["value"] = pd.Series(totals)
    missed = (goals["value"] - goals["aspiration"]).clip(lower=0) / goals["tolerance"].where(
        goals["tolerance"] > 0
    )
    return goals.assign(membership=(1 - missed).fillna(0)).reset_index()
