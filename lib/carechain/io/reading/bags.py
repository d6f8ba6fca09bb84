"""Exports with a row for each numbered unit, and lots whose last day is given by its number or its date."""

import re
from dataclasses import replace

import numpy as np

from carechain.io.blood import split_product
from carechain.io.doubts import REPEATS, to_ignore
from carechain.io.files.grid import Cells, repeated
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold, fold_keyword, listed, plain, quoted, several
from carechain.io.reading.lots import expiry_column, tells_lots_apart
from carechain.io.reading.series import (
    EXPIRY_TITLES,
    Names,
    claim_by_content,
    claim_quantity,
    fill_sole_names,
)
from carechain.io.reading.shapes import (
    IDENTIFIERS,
    holds_compact_dates,
    holds_day_numbers,
    holds_only_numbers,
    labels_in,
    numbers_in,
    texts,
    title_words,
    titled,
)
from carechain.io.reading.sums import doubt_repeats
from carechain.io.reading.totals import drop_totals
from carechain.io.schema import EXPIRES, EXPIRY, Field, Table
from carechain.io.values import as_text

_UNIT = "unit"
_OF_A_UNIT = {"unit", "bag", "donation", "din", "serial", "barcode", "isbt", "pack"}
_BESIDE_THOSE = {*IDENTIFIERS, "identification", "identifier", "blood", "128"}
_NO_QUANTITY = {
    *IDENTIFIERS,
    "volume",
    "ml",
    "code",
    "price",
    "cost",
    "age",
    "mrn",
    "patient",
    "days",
    "shelf",
}
_DAY_NUMBER = re.compile(
    r"-?\d{1,4}([.,]\d+)?|9\d{4,5}|\d{6,7}"
)  # the rest are a spreadsheet's dates, or 20270131


def count_units(layout: Layout, table: Table, amount: Field) -> None:
    """Find the units' own numbers. Without a quantity, each of their rows is one unit."""
    if (claimed := layout.columns.get(_UNIT)) and not any(re.search(r"\d", text) for text in texts(claimed)):
        layout.columns.pop(_UNIT)
        if texts(claimed):  # wards, or units of measure
            layout.others.append(claimed)
    found = [column for column in layout.others if _numbers_units(column)]
    numbers = layout.columns.get(_UNIT) or max(found, key=lambda c: len(c.cells.values), default=None)
    if numbers is None:
        return
    claim_quantity(layout, amount)
    if amount.name not in layout.columns and not any(map(_may_be_a_quantity, layout.others)):
        layout.columns[amount.name] = Column(amount.name, Cells([1], np.zeros(len(layout.rows), np.intp)))
        layout.note("each row is one unit")
        layout.by_unit = True
    if numbers in layout.others and any(field.name == _UNIT for field in table.columns):
        layout.columns[_UNIT] = layout.take(numbers)
        layout.note(f"{quoted(numbers.title)} was read as {_UNIT}")
    numbers.explained = True
    if amount.name in layout.columns:
        _doubt_units_listed_twice(layout, table, numbers)


def _numbers_units(column: Column) -> bool:
    """A short number under a title such as `bag` may as well be a count."""
    said, sample = title_words(column.title), texts(column, 5)
    if not (said & _OF_A_UNIT and said <= _OF_A_UNIT | _BESIDE_THOSE):
        return False
    shape = r"\d" if said & IDENTIFIERS else r"\d{3}|^[^\W\d]\d"
    return 2 * sum(bool(re.search(shape, text)) for text in sample) > len(sample)


def _may_be_a_quantity(column: Column) -> bool:
    if titled(column, _NO_QUANTITY) or holds_day_numbers(column) or holds_compact_dates(column):
        return False
    return holds_only_numbers(column) and not (tells_lots_apart(column) or "." in texts(column)[0][:-3])


def _doubt_units_listed_twice(layout: Layout, table: Table, numbers: Column) -> None:
    """The components of one donation share its number, and so may the parts of a split unit."""
    key = [labels_in(numbers).codes]
    if products := layout.columns.get(table.item):
        stems = [fold(split_product(as_text(cell))[0]) for cell in products.cells.values]
        key.append(products.cells.changed(stems).codes)
    amounts = numbers_in(layout.columns["units"])
    returned = np.isin(key[0], key[0][amounts < 0])  # it may well be issued again
    single = np.flatnonzero(numbers.cells.filled & (amounts == 1) & ~returned)
    if len(again := single[repeated(codes[single] for codes in key)]):
        layout.doubt(
            REPEATS,
            f"the unit {quoted(as_text(numbers.cells.at(again[0])))} in row {layout.rows[again[0]]} is listed "
            f"earlier too ({several(len(again), 'such row')}). Each row was read as a unit of its own. Remove the "
            f"rows that are out of date, or if they are parts of one donation, {to_ignore(layout.table, REPEATS)}",
        )


def locate_last_days(layout: Layout, table: Table, names: Names) -> None:
    """Find the lots' columns. Days' numbers stay in `expires`, and dates move to `expiry_date`."""
    own, other = layout.columns.get(EXPIRES), expiry_column(layout)
    if own and other and own.cells.filled.any():
        titles = listed([own.title, other.title])
        layout.fault(
            f"{titles} both say when units expire: {to_ignore(table.name, other.title)}, or the other"
        )
    elif other:
        own = layout.columns[EXPIRES] = layout.take(other)
        layout.note(f"{quoted(other.title)} was read as {EXPIRES}")
    if own and own.cells.filled.any():
        _part_dates_from_numbers(layout, own)
    else:
        _refuse_ages(layout)
    if not table.period:
        claim_by_content(layout, names, layout.others)
        claim_quantity(layout, next(field for field in table.columns if field.name == "units"))
        fill_sole_names(layout, names)
        if (units := layout.columns.get("units")) and (EXPIRY in layout.columns or layout.others):
            drop_totals(layout, table, names, [units])
            doubt_repeats(layout, table)
    for column in layout.others:
        column.explained |= tells_lots_apart(column) or titled(
            column, {"bled", "drawn", "donated", "collection"}
        )
    layout.adds_up = True


def _part_dates_from_numbers(layout: Layout, column: Column) -> None:
    cells = column.cells.values
    is_number = [bool(_DAY_NUMBER.fullmatch(plain(as_text(cell)))) for cell in cells]
    dates = column.cells.changed([None if number else c for c, number in zip(cells, is_number, strict=True)])
    if dates.filled.any():
        layout.columns[EXPIRY] = replace(column, cells=dates)
        column.cells = column.cells.changed([c if n else None for c, n in zip(cells, is_number, strict=True)])
        column.unit = ""


def _refuse_ages(layout: Layout) -> None:
    """Unread, they would leave old units with their whole shelf life."""
    for column in layout.others:
        is_an_age = titled(column, {"age", "life", "left", "remaining"}) and not titled(column, {"donor"})
        if (is_an_age or EXPIRY_TITLES.search(fold_keyword(column.title))) and np.nansum(numbers_in(column)):
            layout.fault(
                f"seems to say how old the units are: give their last day, as a date or a day's number, in a column "
                f"{EXPIRES}. If it says something else, {to_ignore(layout.table, column.title)}",
                column.title,
            )
