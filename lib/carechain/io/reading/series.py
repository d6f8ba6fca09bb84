"""Finding a log's dates, names and quantity, under the titles that its own system gave them."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from carechain.io.files.grid import Cells
from carechain.io.files.layout import Column, Layout, claim
from carechain.io.names import fold_keyword, known_name, listed, misspelt, plain, quoted, words
from carechain.io.reading.periods import as_months
from carechain.io.reading.shapes import holds_compact_dates, holds_dates, holds_day_numbers, texts
from carechain.io.schema import Field, Table
from carechain.io.values import as_text, is_blank

Names = Mapping[Field, Mapping[str, str]]
"""For each column that refers to something, the known names by folded key."""

EXPIRY_TITLES = re.compile(
    r"expir|^exp\.?(date|dt)?$|useby|bestbefore|outdate|verfall|caduc|p[eé]rempt|انقضا"
)
# A date under such a title is not when the units were used, supplied or delivered.
_OTHER_DATES = re.compile(rf"{EXPIRY_TITLES.pattern}|birth|^dob$|printed|exported")
_ORDER_DATES = re.compile(r"order|placed|سفارش")
_WRITTEN_NUMBER = re.compile(r"[\d.,\s]+")
_QUANTITY_TITLES = ("quantity", "qty", "on hand", "qty on hand", "quantity on hand")


def claim_dates(layout: Layout, table: Table, as_declared: bool | None = None) -> None:
    """Find the column of dates. In a case (`as_declared` is not None) either it or the numbers count."""
    assert table.period
    name = table.period.name
    claim(layout, [Field(table.period.date_name, "text", "")])
    layout.dates = layout.columns.pop(table.period.date_name, None)
    numbers = layout.columns.get(name)
    if numbers and not layout.dates and holds_dates(numbers):
        layout.dates = layout.columns.pop(name)
    elif as_declared is None:
        return
    elif numbers and layout.dates:
        if as_declared and _numbers_serve(layout, table):
            layout.others.append(layout.dates)
            layout.rival_dates, layout.dates = layout.dates, None
        else:
            layout.others.append(layout.columns.pop(name))
    elif numbers:
        found = [c for c in layout.others if holds_dates(c) and not _names_another_date(c, table.period)]
        if len(found) == 1 and _numbers_serve(layout, table):
            layout.rival_dates = found[0]
    elif not layout.dates:
        for holds in (holds_dates, holds_compact_dates, _holds_months, holds_day_numbers):
            if found := [column for column in layout.others if holds(column)]:
                take_as_dates(layout, table.period, found)
                break


def _holds_months(column: Column) -> bool:
    return bool(as_months(column.cells.values))


def _names_another_date(column: Column, period: Field) -> bool:
    title = fold_keyword(column.title)
    return bool(_OTHER_DATES.search(title) or (period.name != period.period and _ORDER_DATES.search(title)))


def take_as_dates(layout: Layout, period: Field, rivals: list[Column]) -> None:
    """Take the first column, though its title is not ours. Where that may be wrong, ask."""
    rivals = [rival for rival in rivals if not EXPIRY_TITLES.search(fold_keyword(rival.title))] or rivals
    column = rivals[0]
    if len(rivals) > 1:
        titles = listed([rival.title for rival in rivals])
        layout.fault(f"{titles} hold dates: call the one that counts {period.date_name}", period.name)
    elif _names_another_date(column, period):
        cause = f"holds dates, but does not seem to give the {period.name}: call the column that does "
        layout.fault(cause + period.date_name, column.title)
    layout.dates = layout.take(column)
    layout.note(f"the dates are those of {quoted(column.title)}")


def _numbers_serve(layout: Layout, table: Table) -> bool:
    """Whether the periods' numbers make a valid table, unlike a log's weekday or week of the year."""
    assert table.period
    numbers = [
        plain(as_text(cell)) for cell in layout.columns[table.period.name].cells.values if not is_blank(cell)
    ]
    keys = [layout.columns[name].cells.codes for name in table.key if name in layout.columns]
    return (
        all(_WRITTEN_NUMBER.fullmatch(text) and text != "0" for text in numbers)
        and bool(numbers)
        and not (keys and np.unique(keys, axis=1).shape[1] < len(layout.rows))
    )


def claim_by_content(layout: Layout, names: Names, columns: list[Column]) -> None:
    """Take the one column that holds known names, under any title."""
    for field, known in names.items():
        if field.name not in layout.columns:
            holders = [column for column in columns if _holds_names(column, known)]
            holders = holders or [column for column in columns if _holds_codes(column, known)]
            claim_holder(layout, field, holders)


def claim_holder(layout: Layout, field: Field, holders: list[Column]) -> None:
    """Take the column that holds a field's names. Several such columns are a fault."""
    if len(holders) > 1:
        titles = listed([column.title for column in holders])
        layout.fault(f"{titles} hold such names: call the one that counts {field.name}", field.name)
    if holders:
        layout.columns[field.name] = layout.take(holders[0])
        layout.note(f"{quoted(holders[0].title)} was read as {field.name}")


def _holds_names(column: Column, known: Mapping[str, str]) -> bool:
    return any(not text.isdecimal() and known_name(text, known) for text in texts(column))


def _holds_codes(column: Column, known: Mapping[str, str]) -> bool:
    """A short number may be a name by chance, and a quantity may be any number."""
    if fold_keyword(column.title) in map(fold_keyword, ("units", *_QUANTITY_TITLES)):
        return False
    found = [known_name(text, known) for text in texts(column)]
    long_codes = [name for name in found if name and len(name) >= 4]
    return 2 * len(long_codes) >= len(found) > 0 or (len(known) > 1 and len(found) > 1 and all(found))


def claim_quantity(layout: Layout, amount: Field) -> None:
    if amount.name not in layout.columns:
        claim(layout, [replace(amount, aliases=_QUANTITY_TITLES)])
        if column := layout.columns.get(amount.name):
            layout.note(f"{quoted(column.title)} was read as {amount.name}")


def fill_sole_names(layout: Layout, names: Names) -> None:
    """A column may be left out where it could hold only one name, as `ward` in a case with one ward."""
    for field, known in names.items():
        similar = [
            c.title for c in layout.others if field.name in words(c.title) or misspelt(field.name, [c.title])
        ]
        if field.name not in layout.columns and len(known) == 1 and not similar:
            (name,) = known.values()
            layout.columns[field.name] = Column(
                field.name, Cells([name], np.zeros(len(layout.rows), np.intp))
            )
            layout.assumed.add(field.name)
            layout.note(f"every row is for the one {field.name}, {quoted(name)}")
