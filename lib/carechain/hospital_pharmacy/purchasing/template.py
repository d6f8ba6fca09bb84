"""The purchasing template: a stock system's exports, read into a whole case with neutral values for the rest."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from carechain.hospital_pharmacy.purchasing.columns import PACKS, Known, drop_total_row
from carechain.io.doubts import MATCH, to_ignore
from carechain.io.files.layout import Column, Layout, claim
from carechain.io.names import fold, fold_keyword, known_name, listed, quoted, several, words
from carechain.io.reading.reader import Reader
from carechain.io.reading.shapes import numbers_in, rows_where, texts, titled
from carechain.io.schema import EXPIRY, HOLDING_RATE, NOTE, Field, Schema, Table, Template

Tables = dict[str, pd.DataFrame]

# Assumed where the exports are silent.
_HOLDING_RATE = 0.25  # of the price, a year
_SHELF_LIFE = 52  # weeks
_LEAD = 1  # week

_NO_LIMIT = 1e9
_WARD = "Hospital"
_NEUTRAL = {
    "objective": "cost", "pessimistic": 1, "optimistic": 1, "review_gap_weeks": 0, "order_window_weeks": 0,
    "overtime_cost": 0, "review_h": 0, "order_cost": 0,
}  # fmt: skip
_FILLED_IN: dict[str, dict[str, Any]] = {
    "drugs": {
        "shelf_life_weeks": None, "max_shortage_share": 0, "warehouse_capacity": _NO_LIMIT,
        "pharmacy_capacity": _NO_LIMIT, "opening_warehouse": 0, "opening_pharmacy": 0, "warehouse_holding": None,
        "pharmacy_holding": None, "expiry_cost": 0, "receive_h": 0, "transfer_h": 0,
    },
    "suppliers": {"lead_weeks": None},
    "offers": {"transport_cost": 0, "capacity": _NO_LIMIT},
    "wards": {"delivery_h": 0},
    "stock": {"life_weeks": None},
}  # fmt: skip
"""What an export may leave out. `_complete` works out those without a value."""
_FILES = {
    "drugs": "items item_list item_master products formulary",
    "suppliers": "vendors",
    "offers": "prices price_list catalogue catalog",
    "demand": "issues issue_log usage consumption",
    "stock": "lots stock_by_lot stock_on_hand inventory",
    "on_order": "open_orders outstanding_orders",
    "budget": "budgets",
}
_ITEM = "item_code item_no item_number item_id drug_code sku item product_code code product medicine"
_TITLES = {
    "drugs.drug": f"{_ITEM} item_name drug_name name",
    "drugs.description": "item_description item_name drug_name product_name name item product",
    "drugs.storage": "storage_location storage_condition storage_conditions",
    "suppliers.supplier": "supplier_name vendor vendor_name name",
    "offers.supplier": "supplier_name vendor vendor_name",
    "offers.price": "unit_price price_per_unit unit_cost cost_per_unit price_each",
    "offers.code": "supplier_item_code supplier_product_code supplier's_code product_code catalogue_no catalog_no",
    "demand.units": "quantity_issued qty_issued units_issued issued quantity qty",
    "stock.units": "quantity_on_hand qty_on_hand on_hand quantity qty",
    "on_order.supplier": "supplier_name vendor vendor_name",
    "on_order.units": "quantity_outstanding qty_outstanding outstanding quantity_due qty_due quantity qty "
    "quantity_ordered qty_ordered",
}
_DUE = Field(
    "arrival_date",
    "text",
    "",
    aliases=("due_date", "due", "expected_date", "expected", "delivery_date", "eta"),
)
_MONTHS = ["shelf", "life", "months"]


def _schema(whole: Schema, filled: Collection[str]) -> Schema:
    parameters = tuple(
        replace(field, optional=True, default=_NEUTRAL[field.name]) if field.name in _NEUTRAL else field
        for field in whole.parameters
    )
    return replace(
        whole, parameters=parameters, tables=tuple(_export(table, filled) for table in whole.tables)
    )


def _export(table: Table, filled: Collection[str]) -> Table:
    """The table as an export has it. No released case has this template, so little need be lenient."""
    columns = []
    for field in table.columns:
        path = f"{table.name}.{field.name}"
        field = replace(field, aliases=(*field.aliases, *_TITLES.get(path, "").split()))
        if field.name in _FILLED_IN.get(table.name, {}):
            field = replace(field, optional=True, default=_FILLED_IN[table.name][field.name])
        if path == "offers.supplier" and "suppliers" not in filled:
            field = replace(field, refers=(), defines="supplier")
        if path not in ("drugs.volume", "drugs.vital"):
            field = replace(field, lenient=False)
        if path != "demand.ward" or "wards" in filled:
            columns.append(field)
    return replace(
        table,
        columns=tuple(columns),
        key=tuple(name for name in table.key if name != "ward" or "wards" in filled),
        aliases=tuple(_FILES.get(table.name, "").split()),
        optional=table.optional or table.name in ("suppliers", "wards"),
        lenient=table.name == "left_out",
        claim=partial(_claim, table.claim),
    )


def _claim(usual: Any, layout: Layout, table: Table, known: Known, filled: Collection[str]) -> None:
    items = known.get("drug", {})
    if any(field.refers == ("drug",) for field in table.columns):
        _claim_item(layout, items)
    if table.name == "drugs":
        _claim_months(layout)
    if table.name == "on_order":
        claim(layout, [_DUE])
    if usual:
        usual(layout, table, known, filled)
    else:
        claim(layout, table.columns)
    if table.name == "offers" and items and layout.columns.keys() >= {"drug", "price"}:
        _leave_out_prices(layout, items)
    if table.name in ("drugs", "suppliers") and (names := layout.columns.get(table.item)):
        drop_total_row(layout, [names])
    amount = layout.columns.get("price" if table.name == "offers" else "units")
    if amount and not amount.pack and table.name in ("offers", "demand", "stock", "on_order"):
        _check_packs(layout, amount)
    if amount and table.name == "demand" and "week" in layout.columns:
        # The wards' rows add up even without dates.
        layout.by_unit = any(titled(column, {"ward"}) for column in layout.others)
    if amount and table.name == "on_order" and titled(amount, {"outstanding", "due"}):
        for column in [column for column in layout.others if titled(column, {"received"})]:
            layout.note(f"{quoted(amount.title)} counts, so {quoted(layout.take(column).title)} was ignored")


def _claim_item(layout: Layout, items: Any) -> None:
    """An export may have both the code and the name. The one that the items have counts."""
    by_title = {fold_keyword(column.title): column for column in layout.others}
    titles = map(fold_keyword, ("drug", *_TITLES["drugs.drug"].split()))
    columns = [by_title[title] for title in titles if title in by_title]
    matching = [column for column in columns if any(known_name(text, items) for text in texts(column))]
    if columns:
        layout.columns["drug"] = layout.take((matching or columns)[0])


def _claim_months(layout: Layout) -> None:
    for column in layout.others:
        if [word for word in words(column.title) if word != "in"] == _MONTHS:
            column.scale *= 52
            column.scale /= 12
            layout.columns["shelf_life_weeks"] = layout.take(column)
            layout.note(f"{quoted(column.title)} was converted to weeks, and rounded down")


def _leave_out_prices(layout: Layout, items: Any) -> None:
    """A supplier's list has more than the hospital stocks, and may have no price for some of it."""
    codes = layout.columns["drug"]
    unknown = rows_where(codes, lambda text: text and not known_name(text, items))
    if unknown.any() and not unknown.all():
        names = listed([text for text in texts(codes) if not known_name(text, items)], most=5)
        layout.leave_out(unknown, f"what is not among the items, as {names},")
    if (blank := ~layout.columns["price"].cells.filled).any():
        layout.leave_out(blank, "what has no price")


def _check_packs(layout: Layout, amount: Column) -> None:
    """A title such as `Quantity` or `Price` leaves it to another column, or to habit, to say of what."""
    in_packs = "'Price per pack'" if layout.table == "offers" else "'Packs'"
    for column in layout.others:
        if titled(column, {"uom", "unit", "measure", "per", "basis"}):
            several_units = rows_where(column, lambda text: not PACKS.isdisjoint(words(text)[:1]))
            if fold_keyword(column.title) in ("per", "priceper", "priceunit", "pricebasis"):
                several_units |= numbers_in(column) > 1
            if several_units.any():
                cause = (
                    f"counts in packs, but the plan in single units. Call {quoted(amount.title)} {in_packs}, beside a "
                    f"column 'Pack size'. If every table counts this item so, {to_ignore(column.title)}"
                )
                layout.problems.append(layout.problem(column, int(np.argmax(several_units)), cause))
    sizes = [
        column
        for column in layout.others
        if titled(column, {"pack"}) and not titled(column, {"price", "cost"})
    ]
    if (pack := layout.columns.get("pack_units")) and pack.title != "pack_units":
        sizes = [pack]
    if not titled(amount, {"unit", "units", "each"}) and any((numbers_in(size) > 1).any() for size in sizes):
        in_units = "'Unit price'" if layout.table == "offers" else "'Units'"
        layout.doubt(
            "packs",
            f"{quoted(amount.title)} was read by the single unit, though there is a pack size beside it. Call it "
            f"{in_packs} or {in_units}, whichever it is",
        )


def _complete(reader: Reader, tables: Tables, parameters: dict[str, Any], sources: dict[str, str]) -> None:
    sources |= {name: "template" for name in _NEUTRAL if sources[name] == "default"}
    _pool_wards(reader, tables)
    _fill_suppliers(reader, tables)
    assumed = [_fill_holding(tables, parameters[HOLDING_RATE.name]), _fill_shelf_lives(tables)]
    _fill_lots(reader, tables)
    _doubt_prices(reader, tables)
    _note_volumes(reader, tables)
    reader.layouts["parameters"].note(
        "the template gave neutral values to whatever was not stated: no limit on hours, stores, an order's size or "
        "how often to order, no fuzzy demand, no shortage, and the least cost"
    )
    if any(assumed) and not parameters[NOTE.name]:
        sources[NOTE.name] = "assumed"
    # As a parameter, it stays with the saved case, its forecast and every plan.
    parameters[NOTE.name] = " ".join(filter(None, [parameters[NOTE.name], *assumed])) or None


def _pool_wards(reader: Reader, tables: Tables) -> None:
    """What to buy does not depend on which ward takes it."""
    if len(tables["wards"]):
        return
    tables["demand"].insert(1, "ward", _WARD)
    reader.layouts["demand"].note(f"the issues to all wards count together, as {quoted(_WARD)}")
    tables["wards"] = pd.DataFrame({"ward": [_WARD], "delivery_h": 0.0})
    reader.define(Field("ward", "name", "", defines="ward"), _WARD)


def _fill_suppliers(reader: Reader, tables: Tables) -> None:
    offers, rows = tables["offers"], tables["suppliers"]
    if rows.empty:
        rows = pd.DataFrame({"supplier": offers["supplier"].unique()})
        rows = rows.assign(lead_weeks=np.nan, order_cost=0.0, min_order_value=0.0)
    unknown = rows["lead_weeks"].isna() & rows["supplier"].isin(
        offers["supplier"][offers["lead_weeks"].isna()]
    )
    longest = rows["supplier"].map(offers.groupby("supplier")["lead_weeks"].max())
    lead = rows["lead_weeks"].fillna(longest.fillna(_LEAD).clip(lower=_LEAD))
    tables["suppliers"] = rows.assign(lead_weeks=lead.astype("int64"))
    if unknown.any():
        reader.layouts["suppliers"].doubt(
            "lead",
            f"{listed(rows['supplier'][unknown], most=5)} has items without a lead time, so {several(_LEAD, 'week')} "
            "was assumed, or the longest of the supplier's others. A later delivery could leave a drug short. Add "
            f"'Lead time (days)' to the suppliers or the prices, or {to_ignore('suppliers', 'lead')}",
        )


def _fill_holding(tables: Tables, rate: float | None) -> str:
    """Without a cost of holding, a plan could as well buy everything at once."""
    drugs, stores = tables["drugs"], ["warehouse_holding", "pharmacy_holding"]
    if drugs[stores].notna().all(axis=None):
        return ""
    offers = tables["offers"][tables["offers"]["price"] > 0]
    price = drugs["drug"].map(offers.groupby("drug")["price"].min()).fillna(0)
    weekly = (price * (rate or _HOLDING_RATE) / 52).map(lambda cost: float(f"{cost:.6g}"))
    either = drugs[stores].max(axis=1).fillna(weekly)
    for store in stores:
        drugs[store] = drugs[store].fillna(either)
    if rate:
        return f"A year in stock costs {100 * rate:g}% of an item's lowest price."
    return f"A year in stock is assumed to cost {_HOLDING_RATE:.0%} of an item's lowest price (holding_rate)."


def _fill_shelf_lives(tables: Tables) -> str:
    drugs = tables["drugs"]
    unknown = int(drugs["shelf_life_weeks"].isna().sum())
    drugs["shelf_life_weeks"] = drugs["shelf_life_weeks"].fillna(_SHELF_LIFE).astype("int64")
    if not unknown:
        return ""
    return f"For {several(unknown, 'item')} without a shelf life, a delivery is assumed to keep {_SHELF_LIFE} weeks."


def _fill_lots(reader: Reader, tables: Tables) -> None:
    drugs, lots, layout = tables["drugs"], tables["stock"], reader.layouts["stock"]
    if lots.empty and not drugs[["opening_warehouse", "opening_pharmacy"]].any(axis=None):
        layout.doubt(
            "empty",
            "there are no rows, so the plan starts with empty shelves. Add the stock by lot, or "
            + to_ignore("stock", "empty"),
        )
    undated = lots["life_weeks"].isna()
    if EXPIRY in lots:
        undated &= lots[EXPIRY].isna()
    if undated.any():
        shelf_life = lots["drug"].map(drugs.set_index("drug")["shelf_life_weeks"])
        lots["life_weeks"] = lots["life_weeks"].mask(undated, shelf_life)
        layout.doubt(
            "undated",
            f"what has no expiry date was taken as fresh ({several(int(undated.sum()), 'row')}, such as row "
            f"{layout.rows[undated.to_numpy()][0]}), so the plan may count on it past its date. Give the dates, or "
            + to_ignore("stock", "undated"),
        )
    if not layout.adds_up:
        lots["life_weeks"] = lots["life_weeks"].astype("int64")


def _doubt_prices(reader: Reader, tables: Tables) -> None:
    demand, offers, layout = tables["demand"], tables["offers"], reader.layouts["offers"]
    used = demand["drug"][demand["units"] > 0].drop_duplicates()
    if len(unpriced := used[~used.isin(offers["drug"])]):
        layout.doubt(
            MATCH,
            f"there is no price for {listed(unpriced, most=10)}, so no plan can order what the wards need of it. "
            f"Add the price or correct its code. If you get it another way, {to_ignore('offers', MATCH)}",
        )
    if len(free := offers["drug"][offers["price"] == 0].unique()):
        layout.doubt(
            "free",
            f"{listed(free, most=10)} has a price of 0, so a plan may order any amount, and no budget counts it. "
            f"Give the price, or if it is free, {to_ignore('offers', 'free')}",
        )


def _note_volumes(reader: Reader, tables: Tables) -> None:
    drugs, layout = tables["drugs"], reader.layouts["drugs"]
    if column := layout.columns.get("volume"):
        limited = {fold(name) for name in tables["storage"].dropna()["storage"]}
        blank = drugs["storage"].fillna("").map(fold).isin(limited) & ~column.cells.filled
        if blank.any():
            names = listed(drugs["drug"][blank], most=5)
            layout.note(
                f"there is no volume for {names}, so a unit counts as 1 in its storage", routine=False
            )


PURCHASING = Template("purchasing", _schema, _complete)
