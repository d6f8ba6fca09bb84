"""Replays a hospital-pharmacy plan week by week. It knows the rules, and nothing of any model."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.display.markup import count, number
from carechain.core.result import Result
from carechain.core.verification import Verification, Violation
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.purchasing import checks

_ROUNDING = 1e-6  # of all that a drug needs and holds
_FLOWS = [
    "ordered", "received", "transferred", "expired", "warehouse", "pharmacy", "expired_in_pharmacy", "issued_expired",
]  # fmt: skip
_FLOORS = ["units", "in_pharmacy"]
_COSTS = ["purchase", "transport", "orders", "warehouse_holding", "pharmacy_holding", "overtime", "expiry"]

_Breaks = Callable[[str, int, str], None]


@dataclass
class _Batch:
    label: int
    first: int
    last: int
    left: float
    received: bool = True
    in_pharmacy: bool = False


def replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    broken: list[Violation] = []
    low, high = (1 + case.pessimistic) / 2, (1 + case.optimistic) / 2
    firm = case.alpha * low + (1 - case.alpha) * high
    shift = case.alpha / 2 * (high - low)
    drugs = case.drugs.set_index("drug")
    before = _before_the_plan(case)
    held = pd.Series(
        {name: sum(b.left for b in own if b.first <= case.weeks) for name, own in before.items()}
    )
    slack = _ROUNDING * (1 + case.demand_units.sum(axis=(1, 2)) + held)
    orders, transfers, deliveries = (
        _counted(case, plan[name], what, broken)
        for name, what in (("orders", "an order"), ("transfers", "a transfer"), ("deliveries", "a delivery"))
    )
    orders = _priced(case, orders, firm, slack, broken)
    delivered = np.zeros(case.demand_units.shape)
    cells = case.positions("drug", deliveries), case.positions("ward", deliveries), deliveries["week"] - 1
    np.add.at(delivered, cells, deliveries["units"])
    short = _shortage(case, delivered, (low + shift, high - shift, firm), slack.to_numpy(), broken)

    bought, moved, wasted = map(_by_drug, (orders, transfers, plan["pharmacy_waste"]))
    flows = np.array(
        [
            _stores(
                case, drug, before[drug.Index], bought[drug.Index], moved[drug.Index], wasted[drug.Index],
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
    weekly |= {"demand": case.demand_units.sum(axis=1), "delivered": delivered.sum(axis=1), "short": short}
    index = pd.MultiIndex.from_product([drugs.index, hours["week"]], names=["drug", "week"])
    stock = pd.DataFrame({name: values.ravel() for name, values in weekly.items()}, index).reset_index()
    purchasing = checks.tables(case._usual, orders, stock)
    broken += checks.violations(orders, purchasing)
    if "supplier_orders" in purchasing:
        costs["orders"] += purchasing["supplier_orders"]["order_cost"].sum()
    tables = {"stock": stock, "hours": hours} | purchasing
    if len(case.safety_stock):
        tables["safety_shortfall"] = _shortfall(case, stock, plan["safety_shortfall"], slack, broken)
    totals = {"cost": float(costs.sum()), "shortage": float(short.sum())}
    if case.objective != "compromise":
        return Verification(
            broken,
            totals[case.purchasing.goal],
            costs,
            tables,
            doubts=list(checks.doubts(case._usual, stock)),
        )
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
    if not case.pharmacy_expiry:
        figures["issued_expired"] = stock["issued_expired"].sum()
    figures["overtime_h"] = result.tables["hours"]["overtime"].sum()
    if "safety_shortfall" in result.tables:
        figures["safety_shortfall"] = result.tables["safety_shortfall"][_FLOORS].sum(axis=None)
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
    orders = orders.merge(case._usual.offer_terms, "left", on=["drug", "supplier"])
    for row in orders.itertuples():
        said = f"week {row.week}: {row.drug} is ordered from {row.supplier}"
        if pd.isna(row.price):
            broken.append(Violation("offer", f"{said}, which does not offer it"))
            continue
        if row.units > firm * row.capacity + slack[row.drug]:
            over = f"{_units(row.units)}, over its firm capacity of {number(firm * row.capacity, 2)}"
            broken.append(Violation("supplier capacity", f"{said}: {over}"))
        if abs(row.units - np.round(row.units / row.pack_units) * row.pack_units) > _ROUNDING * row.units:
            odd = f"{_units(row.units)}, which is not whole packs of {number(row.pack_units)}"
            broken.append(Violation("whole packs", f"{said}: {odd}"))
        if row.week + row.lead > case.weeks:
            broken.append(Violation("horizon", f"{said}, to arrive after week {case.weeks}"))
    return orders.dropna(subset="price").astype({"lead": int, "life": int})


def _shortage(
    case: Case, delivered: Any, factors: tuple[float, float, float], slack: Any, broken: list[Violation]
) -> Any:
    """By drug and week: what the wards lack of the least that meets their demand."""
    (least, most, firm), demand = factors, case.demand_units
    drugs, wards = case.drugs["drug"].tolist(), case.wards["ward"].tolist()
    for drug, ward, week in np.argwhere(delivered > most * demand + slack[:, None, None]):
        got, limit = delivered[drug, ward, week], most * demand[drug, ward, week]
        said = f"{wards[ward]} gets {_units(got)} of {drugs[drug]}, but can use {number(limit, 2)} at most"
        broken.append(Violation("demand", f"week {week + 1}: {said}"))
    short = np.maximum(least * demand - delivered, 0).sum(axis=1)
    short[short < 1e-3 * slack[:, None]] = 0
    allowed = case.purchasing.shortage_caps[:, None] * firm * demand.sum(axis=1)
    for drug, week in np.argwhere(short > allowed + slack[:, None]):
        said = f"{_units(short[drug, week])} short, over the {number(allowed[drug, week], 2)} allowed"
        broken.append(Violation("shortage cap", f"week {week + 1}: {drugs[drug]} is {said}"))
    return short


def _stores(
    case: Case,
    drug: Any,
    batches: list[_Batch],
    orders: list[Any],
    transfers: list[Any],
    waste: list[Any],
    issued: Any,
    firm: float,
    slack: float,
    broken: list[Violation],
) -> Any:
    """One drug's `_FLOWS` by week."""

    def breaks(rule: str, week: int, what: str) -> None:
        broken.append(Violation(rule, f"week {week}: {drug.Index} {what}"))

    ordered, moved = np.zeros((2, case.weeks + 1))
    placed = sorted((row.week, row.lead, row.life, row.units) for row in orders)
    for week, lead, life, units in placed:
        ordered[week] += units
        batches.append(_Batch(week, week + lead, week + lead + life - 1, units))
    for row in transfers:
        moved[row.week] += row.units
    stored = [batch for batch in batches if not batch.in_pharmacy]
    (received, expired, warehouse), taken = _warehouse(case, stored, transfers, slack, breaks)
    lots = [batch for batch in batches if batch.in_pharmacy] + taken
    pharmacy, thrown_out, issued_expired = _pharmacy(case, lots, waste, issued, slack, breaks)

    for rule, verb, amounts, most in (
        ("warehouse capacity", "in the warehouse", warehouse, firm * drug.warehouse_capacity),
        ("pharmacy capacity", "in the pharmacy", pharmacy, firm * drug.pharmacy_capacity),
        ("transfer size", "in one transfer", moved, firm * drug.pharmacy_capacity),
    ):
        for week in np.flatnonzero(amounts > most + slack).tolist():
            said = f"has {_units(amounts[week])} {verb}, over the firm capacity of {number(most, 2)}"
            breaks(rule, week, said)
    _check_intervals(case, drug, [week for week, *_ in placed], np.flatnonzero(moved).tolist(), breaks)
    if case.cover_rule:
        for week, lead, *_ in placed:
            held, due = warehouse[week] + pharmacy[week], moved[week : week + lead + 1].sum()
            if held < due - slack:
                lacking = f"less than the {number(due, 2)} transferred until it arrives (cover_rule=yes)"
                breaks("safety stock", week, f"is ordered with {_units(held)} in stock, {lacking}")
    flows = np.array(
        [ordered, received, moved, expired + thrown_out, warehouse, pharmacy, thrown_out, issued_expired]
    )
    flows[flows < 1e-3 * slack] = 0
    return flows[:, 1:]


def _warehouse(
    case: Case, batches: list[_Batch], transfers: list[Any], slack: float, breaks: _Breaks
) -> tuple[Any, list[_Batch]]:
    """By week, the units received, expired and in stock; and what the transfers take, with its dates."""
    received, expired, stock = flows = np.zeros((3, case.weeks + 1))
    batches = sorted(batches, key=lambda batch: batch.last)
    draws, taken = defaultdict(list), []
    for row in sorted(transfers, key=lambda row: pd.isna(row.batch)):
        draws[row.week].append((row.batch, row.units))
    for week in range(1, case.weeks + 1):
        at_hand = [batch for batch in batches if batch.first <= week <= batch.last]
        received[week] = sum(batch.left for batch in at_hand if batch.received and batch.first == week)
        for label, units in draws[week]:
            for batch in at_hand:
                if pd.isna(label) or batch.label == label:
                    part = min(units, batch.left)
                    batch.left -= part
                    units -= part
                    taken.append(_Batch(batch.label, week, batch.last, part))
            if units > slack:
                source = "the warehouse" if pd.isna(label) else f"batch {label:.0f}"
                breaks("warehouse stock", week, f"takes {_units(units)} more than {source} has in date")
            # What is missing goes on without a date, so that one fault is not named again in the pharmacy.
            taken.append(_Batch(0, week, case.weeks + 1, units))
        expired[week] = sum(batch.left for batch in at_hand if batch.last == week)
        stock[week] = sum(batch.left for batch in at_hand if batch.last > week)
    return flows, taken


def _pharmacy(
    case: Case, lots: list[_Batch], waste: list[Any], issued: Any, slack: float, breaks: _Breaks
) -> Any:
    """By week: the units in stock, those that expire, and those that are issued past their date.

    What expires first is issued first, but for the units that the plan leaves to expire, which go only where
    nothing else is in date. So the plan's `pharmacy_waste` can change a cost, and never hides an expired unit.
    """
    stock, expired, issued_expired = flows = np.zeros((3, case.weeks + 1))
    arriving = defaultdict(list)
    for lot in lots:
        arriving[lot.first].append(lot)
    # Both are by last week: the units in date on the shelf, and those that the plan still means to issue.
    shelf: dict[int, float] = dict.fromkeys(sorted({lot.last for lot in lots}), 0.0)
    meant = dict(shelf)
    for lot in lots:
        meant[lot.last] += lot.left
    for row in waste:
        if case.pharmacy_expiry and row.week in meant:
            meant[row.week] -= row.units
    past_date = 0.0
    for week in range(1, case.weeks + 1):
        for lot in arriving[week]:
            shelf[lot.last] += lot.left
        wanted = issued[week - 1]
        for allowed in (meant, shelf):
            for last in shelf:
                part = max(min(wanted, shelf[last], allowed[last]), 0)
                shelf[last] -= part
                meant[last] -= part
                wanted -= part
        late = min(wanted, past_date)
        past_date -= late
        if late > slack:
            issued_expired[week] = late
            if case.pharmacy_expiry:
                said = "past their date. Only pharmacy_expiry=no allows that, to reproduce the paper: solve again"
                breaks("expiry", week, f"reaches the wards with {_units(late)} {said}")
        if wanted - late > slack:
            breaks("pharmacy stock", week, f"is issued {_units(wanted - late)} beyond the pharmacy's stock")
        ending = shelf.pop(week, 0.0)
        past_date += ending
        stock[week] = sum(shelf.values())
        if case.pharmacy_expiry:
            expired[week] = ending
        else:
            stock[week] += past_date
    return flows


def _by_drug(table: pd.DataFrame) -> defaultdict[str, list[Any]]:
    rows = defaultdict(list)
    for row in table.itertuples():
        rows[row.drug].append(row)
    return rows


def _before_the_plan(case: Case) -> dict[str, list[_Batch]]:
    """Each drug's opening stock, its older batches and its orders on their way, labelled 0, -1, -2 and on."""
    drugs = {row.drug: row for row in case.drugs.itertuples()}
    offered = {(row.drug, row.supplier): row.life_weeks for row in case.offers.itertuples()}
    batches = {
        name: [_Batch(0, 1, row.shelf_life_weeks, row.opening_warehouse, False)]
        for name, row in drugs.items()
    }
    for row in case.stock.itertuples():
        label = -len(batches[row.drug])
        batches[row.drug].append(_Batch(label, 1, row.life_weeks, row.units, False, row.store == "pharmacy"))
    for row in case.on_order.itertuples():
        lives = row.life_weeks, offered.get((row.drug, row.supplier)), drugs[row.drug].shelf_life_weeks
        last = row.arrival_week + next(weeks for weeks in lives if pd.notna(weeks)) - 1
        batches[row.drug].append(_Batch(-len(batches[row.drug]), row.arrival_week, last, row.units))
    for name, row in drugs.items():
        batches[name].append(_Batch(0, 1, row.shelf_life_weeks, row.opening_pharmacy, False, True))
    return batches


def _check_intervals(case: Case, drug: Any, orders: list[int], transfers: list[int], breaks: _Breaks) -> None:
    """The review gap and the order windows, from the last transfer and order before week 1."""
    if pd.notna(drug.weeks_since_order):
        orders = [1 - int(drug.weeks_since_order), *orders]
    if pd.notna(drug.weeks_since_transfer):
        transfers = [1 - int(drug.weeks_since_transfer), *transfers]
    for earlier, later in itertools.pairwise(transfers):
        if later - earlier <= case.review_gap_weeks:
            breaks("review gap", later, f"is transferred again too soon after week {earlier}")
    window = case.order_window_weeks
    step = max(window, 1)
    for start in range(1 - case.weeks_elapsed % step - step, case.weeks + 1, step):
        end = min(start + window, case.weeks)
        if len(weeks := [week for week in orders if start <= week <= end]) > 1:
            span = f"weeks {start} to {end}" if window else "one week"
            breaks("order window", weeks[1], f"has {len(weeks)} orders in {span}")


def _shortfall(
    case: Case, stock: pd.DataFrame, declared: pd.DataFrame, slack: pd.Series, broken: list[Violation]
) -> pd.DataFrame:
    """By how much each week ends below the safety stock. A plan may miss it only by what it declares."""
    closing, floors = stock.set_index(["drug", "week"]), case.safety_stock

    def by_week(rows: pd.DataFrame) -> pd.DataFrame:
        dated = rows.dropna(subset="week").astype({"week": int})
        return dated.set_index(["drug", "week"])[_FLOORS].reindex(closing.index)

    every_week = floors[floors["week"].isna()].set_index("drug")[_FLOORS]
    wanted = by_week(floors).fillna(every_week.reindex(stock["drug"]).set_axis(closing.index)).fillna(0)
    held = np.column_stack([closing["warehouse"] + closing["pharmacy"], closing["pharmacy"]])
    rounding = slack[stock["drug"]].to_numpy()[:, None]
    missed = wanted - held
    missed = missed.where(missed > rounding, 0)
    for row, kind in np.argwhere(missed > by_week(declared).fillna(0) + rounding):
        drug, week = missed.index[row]
        store = "the pharmacy's safety stock" if kind else "its safety stock"
        said = f"week {week}: {drug} ends {_units(missed.iat[row, kind])} below {store}"
        broken.append(
            Violation("safety shortfall", f"{said}, which the plan's safety_shortfall does not declare")
        )
    return missed[missed.any(axis=1)].reset_index()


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
    excess = (goals["value"] - goals["aspiration"]).clip(lower=0)
    missed = excess / goals["tolerance"].where(goals["tolerance"] > 0)
    return goals.assign(membership=(1 - missed).fillna(0)).reset_index()
