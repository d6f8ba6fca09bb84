"""Giving the pharmacy's fields their columns, where packs or another use of a title could mislead.

Each `of_` function is a table's `claim`.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from carechain.io.doubts import to_ignore
from carechain.io.files.layout import Column, Layout, claim, holds_numbers, similar_titles
from carechain.io.names import fold_keyword, misspelt, plain, quoted, words
from carechain.io.reading.shapes import numbers_in, rows_where, texts, title_words
from carechain.io.reading.totals import is_total_word
from carechain.io.schema import Field, Table
from carechain.io.units import currencies
from carechain.io.values import as_text, read_cell

Known = Mapping[str, Mapping[str, str]]

LEAST_QUANTITY = (
    "moq", "min_qty", "min_quantity", "minimum_qty", "minimum_quantity", "minimum_units", "min_order_qty",
    "min_order_quantity", "minimum_order_qty", "minimum_order_quantity", "minimum_order", "min_order",
)  # fmt: skip
PACKS = {"pack", "packs", "box", "boxes", "carton", "cartons", "case", "cases", "package", "packages", "pk"}
_PACK_SIZE = Field("pack_units", "number", "", "units", aliases=("pack_size", "units_per_pack"))
_HALF_A_CENT = 0.0051
_LITRES = re.compile(r"(.*?)[ _(\[]+(?:in )?(?:l|litres?|liters?)[)\]]?", re.I)
_IN_LITRES = re.compile(r"(.*\d)\s*(?:l|litres?|liters?)", re.I)
_FILLERS = {"per", "/", "in", "of", "no", "number"}
_COUNTED = {
    "units", "qty", "quantity", "on", "hand", "stock", "issued", "used", "order", "ordered", "outstanding", "due",
}  # fmt: skip


def of_drugs(layout: Layout, table: Table, known: Known, filled: Collection[str]) -> None:
    _claim_litres(layout, _field(table, "volume"))
    harmless = {"description", "storage"}
    if "storage" not in filled:
        harmless.add("volume")
    _claim(layout, table, harmless)


def of_suppliers(layout: Layout, table: Table, known: Known, filled: Collection[str]) -> None:
    _claim(layout, table, ())


def of_offers(layout: Layout, table: Table, known: Known, filled: Collection[str]) -> None:
    claim(layout, [_field(table, "pack_units")])
    pack = layout.columns.get("pack_units")
    prices = _in_packs(layout, table, {"price", "cost", "net", "contract"}, needs={"price", "cost"})
    least = _in_packs(
        layout, table, {"moq", "min", "minimum", "order", "qty", "quantity"}, needs={"moq", "min", "minimum"}
    )
    # A price list rounds its unit prices, so the pack's outranks any but our own column.
    claim(layout, [replace(_field(table, "price"), aliases=())] if pack else [_field(table, "price")])
    if (price := layout.columns.get("price")) and pack:
        sizes = numbers_in(pack, layout.delimiter)
        for column in prices:
            gaps = np.abs(
                numbers_in(column, layout.delimiter) / sizes.clip(1e-9) - numbers_in(price, layout.delimiter)
            )
            column.explained = not (gaps > _HALF_A_CENT).any()
    _convert(layout, _field(table, "price"), prices, pack)
    _claim(layout, table, {"code"})
    _convert(layout, _field(table, "min_units"), least, pack)
    if pack and (moq := layout.columns.get("min_units")) and not moq.pack:
        _doubt_least_quantity(layout, moq, pack)


def _doubt_least_quantity(layout: Layout, moq: Column, pack: Column) -> None:
    least = numbers_in(moq, layout.delimiter)
    below_a_pack = (least > 1) & (least < numbers_in(pack, layout.delimiter))
    if below_a_pack.any() and title_words(moq.title).isdisjoint({"unit", "units"}):
        layout.doubt(
            moq.title,
            f"{quoted(moq.title)} was read as units, but in row {layout.rows[below_a_pack][0]} it is less than one "
            "pack. Call it min_packs if it counts packs, or else min_units",
        )


def of_quantities(layout: Layout, table: Table, known: Known, filled: Collection[str]) -> None:
    """For demand, stock and orders on their way."""
    counts = _in_packs(layout, table, _COUNTED, needs=())
    claim(layout, table.columns)
    counts_units = [
        column for column in layout.others if title_words(column.title) & {"qty", "quantity", "hand"}
    ]
    if "units" in layout.columns or counts_units or not counts:
        layout.others += counts
        return
    claim(layout, [_PACK_SIZE])
    if pack := layout.columns.pop(_PACK_SIZE.name, None):
        pack.chosen = True
        layout.others.append(pack)
    _convert(layout, _field(table, "units"), counts, pack)


def of_budget(layout: Layout, table: Table, known: Known, filled: Collection[str]) -> None:
    _refuse_rows_by_drug(layout)
    # A column called `budget` may hold the names or the amounts.
    titled = [column for column in layout.others if fold_keyword(column.title) == "budget"]
    claim(layout, table.columns)
    if titled and titled[0] in layout.others:
        claim(layout, [replace(_field(table, "name"), aliases=("budget",))])
    if not layout.columns.keys() & {"from_week", "from_date"}:
        claim(layout, [replace(_field(table, "month"), aliases=("period",))])
    forms = ({"from_week", "to_week"}, {"from_date", "to_date"}, {"month"})
    if not any(form <= layout.columns.keys() for form in forms):
        layout.fault("needs the columns from_week and to_week, from_date and to_date, or month")
    # A budget may well be called Total, but a month or a date may not.
    drop_total_row(
        layout,
        [layout.columns[name] for name in ("from_week", "from_date", "month") if name in layout.columns],
    )
    for column in layout.others:
        if title_words(column.title) & {
            "spent",
            "committed",
            "remaining",
            "left",
            "actual",
        } and holds_numbers(column):
            column.explained = True
            layout.doubt(
                column.title,
                f"{quoted(column.title)} was not taken off the amounts. Give all that is spent or committed in "
                f"one column, spent, or {to_ignore(layout.table, column.title)}",
            )


def drop_total_row(layout: Layout, columns: list[Column]) -> None:
    """Leave out a row that says Total in one of these columns."""
    for column in columns:
        if (totals := rows_where(column, is_total_word)).any():
            layout.note(f"a row of totals was ignored: row {layout.rows[totals][0]}")
            layout.keep(~totals)


def of_storage(layout: Layout, table: Table, known: Known, filled: Collection[str]) -> None:
    _refuse_rows_by_drug(layout)
    _claim_litres(layout, _field(table, "capacity"))
    claim(layout, table.columns)


def _refuse_rows_by_drug(layout: Layout) -> None:
    for column in layout.others:
        if fold_keyword(column.title) in ("drug", "ward", "supplier"):
            layout.fault(
                "ties each row to one name, but a row here holds for all the drugs together", column.title
            )


def _field(table: Table, name: str) -> Field:
    return next(field for field in table.columns if field.name == name)


def _claim_litres(layout: Layout, field: Field) -> None:
    """Room has no unit of its own. Only one may be stated, so that volumes and capacities cannot state two."""
    if field.unit:  # a user's own field of that name
        return
    names = map(fold_keyword, (field.name, *field.aliases))
    by_name = {
        fold_keyword(found[1]): c for c in layout.others if (found := _LITRES.fullmatch(plain(c.title)))
    }
    if column := next(filter(None, map(by_name.get, names)), None):
        layout.columns[field.name] = layout.take(column)
        column.cells = column.cells.changed([_without_litres(cell) for cell in column.cells.values])


def _without_litres(cell: Any) -> Any:
    found = _IN_LITRES.fullmatch(as_text(cell))
    return found[1] if found else cell


def _in_packs(layout: Layout, table: Table, said: set[str], needs: Collection[str]) -> list[Column]:
    """Take the columns whose titles speak of packs, with none but these other words."""
    found, declared = [], set().union(*table.titles)
    for column in layout.others:
        if fold_keyword(column.title) in declared:
            continue
        title = {word for word in title_words(column.title) if not currencies(word)}
        is_a_size = title & {"per", "/"} and "units" in title
        has_its_word = not needs or not title.isdisjoint(needs)
        # `Pack` and `Pack qty` are a size, where `Packs` is a count.
        is_a_count = bool(needs) or any(word.endswith("s") for word in title & PACKS)
        if (
            title & PACKS
            and title <= PACKS | _FILLERS | said
            and has_its_word
            and is_a_count
            and not is_a_size
        ):
            found.append(layout.take(column))
    return found


def _convert(layout: Layout, field: Field, columns: list[Column], pack: Column | None) -> None:
    """Read the one column in packs as this field, unless the field has its own."""
    if field.name in layout.columns or not columns:
        layout.others += columns
        return
    column, *rest = columns
    if pack is None:
        cause = "is in packs, but no column gives their size: add pack_units, or give it in single units"
    elif rest:
        cause = f"gives {field.name}, as {quoted(rest[0].title)} does: remove one of them"
    else:
        column.pack, column.unit = pack, " ".join(filter(currencies, words(column.title)))
        layout.columns[field.name] = column
        layout.note(
            f"{quoted(column.title)} was converted to {field.unit} by {quoted(pack.title)}, as {field.name}"
        )
        return
    if field.lenient:
        layout.others += columns
        _doubt(layout, column, cause)
    else:
        layout.columns[field.name] = column
        layout.fault(cause, column.title)


def _claim(layout: Layout, table: Table, harmless: Collection[str]) -> None:
    """As `claim`, but a lenient field passes over a column that is something else. No plan rests on the `harmless`."""
    claim(layout, [field for field in table.columns if not field.lenient])
    for field in table.columns:
        if not field.lenient:
            continue
        trial = replace(layout, columns=dict(layout.columns), problems=[], notes=[])
        claim(trial, [field])
        if column := trial.columns.get(field.name):
            cause = (
                trial.problems[0].cause if trial.problems else _misfit(column, field, field.name in harmless)
            )
            if not cause:
                layout.columns[field.name] = layout.take(column)
                layout.notes += trial.notes
                continue
            if layout.columns.pop(field.name, None):
                layout.others.append(column)
            column.title = as_text(column.heading)
        else:
            column, cause = _lookalike(layout, field), f"may be meant for {field.name}"
        if column and field.name not in harmless:
            _doubt(layout, column, cause)


def _misfit(column: Column, field: Field, harmless: bool) -> str:
    """Why the column is not this field. Among numbers that a plan rests on, a bad cell is the reader's to refuse."""
    if field.numeric and not harmless:
        is_words = texts(column) and np.isnan(numbers_in(column)).all()
        return f"holds {quoted(texts(column)[0])}, which is not a plain number" if is_words else ""
    try:
        for cell in column.cells.values:
            read_cell(cell, field, decimal=None if harmless else ".", comma_separated=True)
    except ValueError as error:
        return f"cannot be {field.name}, as {error}"
    return ""


def _lookalike(layout: Layout, field: Field) -> Column | None:
    if not field.numeric:
        return None
    titles = [*similar_titles(layout, field), misspelt(field.name, [c.title for c in layout.others])]
    return next((column for column in layout.others if column.title in titles), None)


def _doubt(layout: Layout, column: Column, cause: str) -> None:
    column.explained = True
    layout.doubt(
        column.title,
        f"the column {quoted(column.title)} was not read, so the plan may break it ({cause}). Put that right, or "
        + to_ignore(layout.table, column.title),
    )
