"""What a pharmacist should know beside the orders: the money, the room, what will expire and what will run short."""

import datetime as dt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.hospital_pharmacy.case import Case

_TRACE = 0.005  # units: less would be shown as 0.00


def first_day(case: Case, week: int) -> str:
    """A date, or `week 3` in a case without any."""
    return case.calendar.label(week) if case.calendar else f"week {week}"


def last_day(case: Case, week: int) -> str:
    if case.calendar is None:
        return f"week {week}"
    return case.calendar.text(case.calendar.date(week + 1) - dt.timedelta(1))


def below_safety_stock(case: Case, tables: dict[str, pd.DataFrame]) -> list[str]:
    if "safety_shortfall" not in tables:
        return []
    return case.purchasing.titles(tables["safety_shortfall"]["drug"].unique())


def spending(case: Case, lines: pd.DataFrame, week: int) -> pd.DataFrame:
    """From every week's priced lines."""
    paid, rows = lines["value"] + lines["transport"], []
    for budget in case.purchasing.budgets.itertuples():
        within = lines["week"].between(budget.from_week, budget.to_week)
        planned = paid[within].sum()
        span = first_day(case, budget.from_week), last_day(case, budget.to_week)
        now = paid[within & (lines["week"] == week)].sum()
        rows.append((budget.budget, *span, budget.amount, now, planned, budget.amount - planned))
    return pd.DataFrame(rows, columns=["budget", "from", "to", "amount", "these_orders", "planned", "left"])


def storage(case: Case, stock: pd.DataFrame) -> pd.DataFrame:
    """Just after a delivery, the same week's issues are still on the shelf."""
    closing = _weekly(case, stock, "warehouse") + _weekly(case, stock, "pharmacy")
    at_hand = closing + _weekly(case, stock, "delivered") + _weekly(case, stock, "expired")
    at_end, after_delivery = case.purchasing.volumes @ closing, case.purchasing.volumes @ at_hand
    return case.purchasing.storages[["storage", "capacity"]].assign(
        fullest=at_end.max(axis=1),
        fullest_on=[last_day(case, week + 1) for week in at_end.round(6).argmax(axis=1)],
        after_delivery=after_delivery.max(axis=1),
    )


def _weekly(case: Case, rows: pd.DataFrame, column: str) -> NDArray[np.float64]:
    """By drug and week."""
    rows, units = rows[rows["week"] <= case.weeks], np.zeros((len(case.drugs), case.weeks))
    np.add.at(units, (case.positions("drug", rows), rows["week"].to_numpy(int) - 1), rows[column])
    return units


def _lots_in_hand(case: Case) -> pd.DataFrame:
    """What is in either store or on its way, with the `first` and `last` week of its use."""
    drugs, offers = case.drugs, case.offer_terms
    fresh = drugs.assign(
        units=drugs["opening_warehouse"] + drugs["opening_pharmacy"], life_weeks=drugs["shelf_life_weeks"]
    )
    coming = case.on_order.merge(offers[["drug", "supplier", "life", "price"]], "left")
    shelf_life = coming["drug"].map(drugs.set_index("drug")["shelf_life_weeks"])
    coming["life_weeks"] = coming["life_weeks"].fillna(coming["life"]).fillna(shelf_life)
    parts = [
        fresh.assign(source="opening stock", first=1),
        case.stock.assign(source="in stock", first=1),
        coming.assign(
            source=[f"on order from {name}" for name in coming["supplier"]], first=coming["arrival_week"]
        ),
    ]
    lots = pd.concat(parts, ignore_index=True)
    lots["price"] = lots["price"].fillna(lots["drug"].map(offers.groupby("drug")["price"].min()))
    lots["last"] = lots["first"] + lots["life_weeks"] - 1
    lots = lots.reindex(columns=["drug", "source", "first", "last", "units", "price"])
    return lots[lots["units"] > 0].astype({"first": int, "last": int})


def _described(case: Case, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.merge(case.drugs[["drug", "description"]])
    rows.insert(1, "description", rows.pop("description"))
    return rows


def expiring(case: Case, lines: pd.DataFrame, stock: pd.DataFrame) -> pd.DataFrame:
    """The verifier's expired units, by lot. Of lots that end in the same week, the last to arrive is left over."""
    ordered = lines.assign(
        source=[f"to order from {row.supplier}, {first_day(case, row.week)}" for row in lines.itertuples()],
        first=lines["due_week"],
        last=lines["due_week"] + lines["life"] - 1,
    )
    lots = _lots_in_hand(case)
    lots = pd.concat([lots, ordered.filter(lots.columns)], ignore_index=True)
    lots = lots.merge(stock[["drug", "week", "expired"]].rename(columns={"week": "last"}))
    lots = lots.sort_values(["last", "drug", "first"], ascending=[True, True, False])
    taken_before = lots.groupby(["drug", "last"])["units"].cumsum() - lots["units"]
    lots["unused"] = np.minimum(lots["expired"] - taken_before, lots["units"])
    lots = lots.assign(
        use_by=[last_day(case, week) for week in lots["last"]], value=lots["unused"] * lots["price"]
    )
    columns = ["drug", "source", "use_by", "units", "unused", "value"]
    return _described(case, lots.loc[lots["unused"] >= _TRACE, columns])


def shortages(case: Case, stock: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What runs short before any order can arrive, and what else the plan leaves short."""
    arrival, left_out = _first_arrivals(case), _weekly(case, case.left_out, "units")
    too_soon = np.arange(1, case.weeks + 1) < arrival[:, None]
    unavoidable = (_short_without_orders(case) + left_out) * too_soon
    # A plan may spread the same shortage over other weeks, so only what it adds in all is its own.
    so_far = (_weekly(case, stock, "short") + left_out - unavoidable).cumsum(axis=1)
    for_good = np.minimum.accumulate(so_far[:, ::-1], axis=1)[:, ::-1].clip(0)
    demand = case.demand_units.sum(axis=(1, 2)) + left_out.sum(axis=1)
    urgent = _short_by_drug(case, unavoidable, demand)
    urgent["first_arrival"] = [
        first_day(case, int(week)) if np.isfinite(week) else "none possible" for week in arrival[urgent.index]
    ]
    other = _short_by_drug(case, np.diff(for_good, prepend=0), demand)
    return _described(case, urgent), _described(case, other)


def _first_arrivals(case: Case) -> NDArray[np.float64]:
    """By drug, the first week in which a new order can be there. It is infinite if none can."""
    offers = case.offer_terms
    smallest = np.fmax(offers["pack_units"], offers["min_units"])
    offers = offers[(offers["capacity"] > 0) & (smallest <= case.factors.firm * offers["capacity"])]
    lead = offers.groupby("at")["lead"].min().reindex(range(len(case.drugs))).astype(float).fillna(np.inf)
    first_order = np.where(case.may_order.any(axis=1), case.may_order.argmax(axis=1) + 1, np.inf)
    return first_order + lead.to_numpy()


def _short_without_orders(case: Case) -> NDArray[np.float64]:
    need = case.factors.least * case.demand_units.sum(axis=1)
    return need - np.diff(case._use_of_stock(need).met, prepend=0)


def _short_by_drug(case: Case, short: NDArray[np.float64], demand: NDArray[np.float64]) -> pd.DataFrame:
    """Vital drugs first, and then the soonest. The index is the drug's position."""
    lacking = short > _TRACE / case.weeks
    first, last = lacking.argmax(axis=1) + 1, case.weeks - lacking[:, ::-1].argmax(axis=1)
    rows = case.drugs[["drug", "vital"]].reset_index(drop=True)
    rows["from"] = [first_day(case, week) for week in first]
    rows["to"] = [last_day(case, week) for week in last]
    rows = rows.assign(short=short.sum(axis=1), demand=demand, week=first)
    rows = rows[rows["short"] >= _TRACE].sort_values(["vital", "week"], ascending=[False, True])
    return rows.drop(columns="week")
