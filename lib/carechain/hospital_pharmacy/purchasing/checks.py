"""The verifier's checks of the purchasing rules, and the tables that show how near a plan comes to each limit."""

from collections.abc import Iterator

import pandas as pd

from carechain.core.display.markup import count, listing, number
from carechain.core.verification import Violation
from carechain.hospital_pharmacy.case import Case
from carechain.io.names import fold

_ROUNDING = 1e-7  # of a limit
_NOISE = 1e-5  # what a solver lets through a limit of 0


def tables(case: Case, orders: pd.DataFrame, stock: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A table for each rule that ties drugs together, if the case has it. `orders` come with their offers' terms."""
    found = {}
    if case.purchasing.has_supplier_terms:
        found["supplier_orders"] = _supplier_orders(case, orders)
    if len(case.purchasing.budgets):
        found["spending"] = _spending(case, orders)
    if len(case.purchasing.storages):
        found["storage_use"] = _storage_use(case, stock)
    return found


def violations(orders: pd.DataFrame, found: dict[str, pd.DataFrame]) -> Iterator[Violation]:
    """From the priced orders, and what `tables` gave."""
    for row in _where_over(orders, "min_units", "units").itertuples():
        said = f"{count(round(row.units, 2), 'unit')}, below its least quantity of {number(row.min_units)}"
        yield Violation(
            "least quantity", f"week {row.week}: {row.drug} is ordered from {row.supplier}: {said}"
        )
    for row in _where_over(found.get("supplier_orders"), "min_order_value", "value").itertuples():
        said = f"is worth {number(row.value, 2)}, below its least value of {number(row.min_order_value, 2)}"
        yield Violation("least order value", f"week {row.week}: the order to {row.supplier} {said}")
    for row in _where_over(found.get("spending"), "spent", "amount").itertuples():
        said = f"its orders cost {number(row.spent, 2)}, and it has {number(row.amount, 2)}"
        yield Violation("budget", f"the budget for {row.budget} is {number(-row.left, 2)} short: {said}")
    for row in _where_over(found.get("storage_use"), "volume", "capacity").itertuples():
        said = f"holds a volume of {number(row.volume, 2)}, over its capacity of {number(row.capacity, 2)}"
        yield Violation("shared storage", f"week {row.week}: {row.storage} {said}")


def doubts(case: Case, stock: pd.DataFrame) -> Iterator[str]:
    """On a shortage that the plan chose, where its objective does not show the choice."""
    short = stock.groupby("drug")["short"].sum().loc[lambda units: units > 0]
    if short.empty or case.objective not in ("cost", "ration"):
        return
    prices = (case.offers["price"] + case.offers["transport_cost"]).groupby(case.offers["drug"]).min()
    unbought = (short * prices.reindex(short.index).fillna(0)).sort_values(ascending=False, kind="stable")
    units = count(round(short.sum(), 2) or short.sum(), "unit")
    lacking = f"{units} short, of {listing(case.purchasing.titles(unbought.index), 5)}"
    if case.objective == "ration":
        yield (
            f"The plan is rationed, and leaves the wards {lacking}. It counts every unit alike, so dear drugs are "
            "cut first, whatever a patient needs. Have a pharmacist approve it, and mark in drugs.vital those that "
            "must not be cut."
        )
    else:
        yield (
            f"The plan leaves the wards {lacking}, as max_shortage_share allows. Its cost puts no price on that: "
            f"those units would cost at least {number(unbought.sum(), 2)} to buy, which is no saving. Set "
            "max_shortage_share to 0 to meet all demand, or objective=shortage to come as near as can be."
        )


def _where_over(rows: pd.DataFrame | None, smaller: str, larger: str) -> pd.DataFrame:
    if rows is None:
        return pd.DataFrame()
    return rows[rows[smaller] > rows[larger] * (1 + _ROUNDING) + _NOISE]


def _supplier_orders(case: Case, orders: pd.DataFrame) -> pd.DataFrame:
    lines = orders.assign(value=orders["units"] * orders["price"])
    totals = lines.groupby(["week", "supplier"], as_index=False).agg(
        lines=("drug", "size"), value=("value", "sum")
    )
    return totals.merge(case.suppliers[["supplier", "min_order_value", "order_cost"]])


def _spending(case: Case, orders: pd.DataFrame) -> pd.DataFrame:
    periods, paid = case.purchasing.budgets, orders["units"] * (orders["price"] + orders["transport_cost"])
    spent = [paid[orders["week"].between(row.from_week, row.to_week)].sum() for row in periods.itertuples()]
    return periods.assign(spent=spent, left=periods["amount"] - spent)


def _storage_use(case: Case, stock: pd.DataFrame) -> pd.DataFrame:
    kept = stock.merge(case.drugs[["drug", "storage", "volume"]].dropna())
    place, storages = kept["storage"].map(fold), case.purchasing.storages
    is_early = place.isin(storages["storage"][storages["on_delivery"]].map(fold))
    gone = (kept["delivered"] + kept["expired"]).where(is_early, 0)
    volume = kept["volume"] * (kept["warehouse"] + kept["pharmacy"] + gone)
    used = volume.groupby([place, kept["week"]]).sum()
    rows = [
        (row.storage, week, used.get((fold(row.storage), week), 0.0), row.capacity)
        for row in storages.itertuples()
        for week in range(1, case.weeks + 1)
    ]
    return pd.DataFrame(rows, columns=["storage", "week", "volume", "capacity"])
