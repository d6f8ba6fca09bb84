"""Blood groups in a table: a column of their own, or one for each. They become part of the products' names."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from carechain.io.blood import blood_group, component, group_or_abo, is_rhd, split_product
from carechain.io.files.grid import Cells
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold, fold_keyword, listed, quoted
from carechain.io.reading.series import claim_holder
from carechain.io.reading.shapes import holds_dates, texts, title_words, titled
from carechain.io.reading.totals import TOTAL_WORDS
from carechain.io.schema import Field, Table
from carechain.io.values import Unreadable, as_text

GROUP = "blood_group"
EACH = "each"
"""As a group: the row holds for every group of its product."""
_TITLES = ("bloodgroup", "bloodtype", "bloodgrp", "aborh", "aborhd", "abo/rh", "abo/rhd", "abo/d", "abo")
_LOOSE_TITLES = ("group", "grp", "unitgroup", "blutgruppe", "groupesanguin", "gruposanguineo", "bloedgroep")
_RH_WORDS = {"rh", "rhd", "rhesus"}
_NO_GROUP = ("", "any", "n/a", "na", "none", "-")


class Stems:
    """The known products without their groups, such as `RBC`."""

    def __init__(self, names: Iterable[str]) -> None:
        self.spelt: dict[str, str] = {}
        for name in names:
            stem = split_product(name)[0]
            self.spelt.setdefault(fold(stem), stem)

    def split(self, name: str) -> tuple[str, str]:
        """Beside a known stem, whatever it is called, an ABO group alone counts too."""
        stem, _, last = name.rpartition(" ")
        group = EACH if last == EACH else group_or_abo(last)
        if stem and group and fold(stem) in self.spelt and fold(name) not in self.spelt:
            return stem, group
        return split_product(name)

    def knows(self, name: str) -> bool:
        return fold(self.split(name)[0]) in self.spelt


def join_groups(layout: Layout, table: Table, known: Mapping[str, str]) -> None:
    """Put each row's group into its product's name. `known` has the products so far, by folded key."""
    stems = Stems(known.values())
    groups = _take_groups(layout)
    if len(table.grouped) > 1:
        _join_pairs(layout, table, stems, groups)
        return
    (field,) = table.grouped
    if field.name not in layout.columns:
        _claim_products(layout, field, stems)
    if groups is None:
        return
    if field.name in layout.columns:
        layout.note(f"{quoted(groups.title)} gives each {field.name}'s blood group")
    elif len(stems.spelt) > 1:
        layout.others.append(groups)
        return  # the column is missing, and will be named
    else:
        stem = next(iter(stems.spelt.values()), "")
        layout.columns[field.name] = Column(groups.title, Cells([stem], np.zeros(len(layout.rows), np.intp)))
        layout.assumed.add(field.name)
        layout.note(f"every row is for a blood group of the one {field.name}, {quoted(stem)}")
    layout.columns[field.name] = _joined(layout.columns[field.name], groups)


def _join_pairs(layout: Layout, table: Table, stems: Stems, groups: Column | None) -> None:
    """In a table of substitutes, one product or one group may stand beside a pair of the other."""
    products = next((c for c in layout.others if fold_keyword(c.title) in ("product", "component")), None)
    if products is None and len(stems.spelt) == 1:
        products = Column("product", Cells([*stems.spelt.values()], np.zeros(len(layout.rows), np.intp)))
    for field in table.grouped:
        if (column := layout.columns.get(field.name)) is None:
            continue
        own = [c for c in layout.others if field.name in title_words(c.title) and _share(c, group_or_abo)]
        if own:
            layout.columns[field.name] = _joined(column, layout.take(own[0]))
        elif products and _share(column, group_or_abo) > 0.5:
            layout.columns[field.name] = replace(_joined(layout.take(products), column), title=column.title)
        elif groups:
            layout.columns[field.name] = _joined(column, groups)


def _share(column: Column, test: Callable[[str], object]) -> float:
    sample = texts(column, 100)
    return sum(bool(test(text)) for text in sample) / max(len(sample), 1)


def _holds_groups(column: Column) -> bool:
    """Groups in full show themselves. Letters alone need their title, or an AB."""
    if titled(column, {"needed", "given"}) or _share(column, group_or_abo) <= 0.5:
        return False
    in_full = _share(column, lambda text: blood_group(text, alone=True))
    has_letters = bool({"O", "AB"} & {text.upper() for text in texts(column)})
    return bool(in_full) or has_letters or titled(column, {"group", "grp", "abo", "blood"})


def _take_groups(layout: Layout) -> Column | None:
    """The column of groups, with RhD added if that has its own."""
    named = [column for column in layout.others if fold_keyword(column.title) in _TITLES]
    found = [column for column in named if texts(column)] or list(filter(_holds_groups, layout.others))
    # Groups in a notation that is not known must be refused, and not pooled.
    found = found or [c for c in layout.others if fold_keyword(c.title) in _LOOSE_TITLES and texts(c)]
    if len(found) > 1:
        found = [column for column in found if fold_keyword(column.title) == fold_keyword(GROUP)] or found
    if len(found) > 1:
        titles = listed([column.title for column in found])
        layout.fault(f"{titles} hold blood groups: call the one that counts {GROUP}", GROUP)
    signs = [column for column in layout.others if column not in found and _holds_rhd(column)]
    if not found:
        if signs:
            layout.fault(f"gives RhD types, but no column gives the ABO group: add {GROUP}", signs[0].title)
        return None
    groups = layout.take(found[0])
    if signs:
        cells = _paired(groups.cells, layout.take(signs[0]).cells, _with_rhd)
        return Column(f"{groups.title} and {signs[0].title}", cells)
    return groups


def _holds_rhd(column: Column) -> bool:
    if fold_keyword(column.title) in _RH_WORDS:
        return bool(texts(column))
    return (titled(column, _RH_WORDS) or column.title == "D") and _share(column, is_rhd) > 0.5


def _with_rhd(abo: Any, rhd: Any) -> str:
    group, sign = as_text(abo), as_text(rhd)
    in_full = blood_group(group, alone=True)
    if in_full and in_full == blood_group(f"{in_full[:-1]} {sign}", alone=True):
        return group
    return f"{group} {sign}".strip()


def _claim_products(layout: Layout, field: Field, stems: Stems) -> None:
    """Under any title. A column of components that the case lacks counts too, lest they pass for its only one."""
    columns = [column for column in layout.others if not holds_dates(column)]
    holders = [c for c in columns if _share(c, lambda text: not text.isdecimal() and stems.knows(text))]
    holders = holders or [c for c in columns if _share(c, component) > 0.5]
    holders = holders or [c for c in columns if fold_keyword(c.title) == "component"]
    claim_holder(layout, field, holders)


def _paired(first: Cells, second: Cells, join: Callable[[Any, Any], Any]) -> Cells:
    """Each different pair of cells is joined once."""
    pairs, codes = np.unique(first.codes * len(second.values) + second.codes, return_inverse=True)
    ends = (divmod(pair, len(second.values)) for pair in pairs.tolist())
    values = [join(first.values[a], second.values[b]) for a, b in ends]
    return Cells(values, codes).changed(values)


def _joined(products: Column, groups: Column) -> Column:
    typed = {}

    def join(product: Any, group: Any) -> Any:
        name = _full_name(product, group)
        typed[name] = as_text(product)
        return name

    cells = _paired(products.cells, groups.cells, join)
    faulty = np.array([isinstance(cell, Unreadable) for cell in cells.values], np.intp)[cells.codes]
    return Column(products.title, cells, titles=Cells([products.title, groups.title], faulty), typed=typed)


def _full_name(product: Any, group: Any) -> Any:
    if isinstance(product, Unreadable) or isinstance(group, Unreadable):
        return product if isinstance(product, Unreadable) else group
    name, typed = as_text(product), as_text(group)
    if typed.casefold() in _NO_GROUP:
        return name
    if fold_keyword(typed).rstrip(":") in TOTAL_WORDS:
        return typed
    stem, own = split_product(name)
    stated = EACH if typed.casefold() == EACH else group_or_abo(typed)
    if stated is None:
        return Unreadable(f"{quoted(typed)} is not a blood group, such as O-, A pos or AB")
    if own and stated not in (own, own.rstrip("+-")) and own != stated.rstrip("+-"):
        return Unreadable(f"{quoted(typed)} is not the group of {quoted(name)}")
    return name if len(own) >= len(stated) else f"{stem} {stated}".strip()


def columns_per_group(layout: Layout, known: Mapping[str, str]) -> list[Column]:
    """The columns of a wide table whose titles are groups, or else products that have groups in some way."""
    if heads := [column for column in layout.others if group_or_abo(column.title)]:
        return heads if len(heads) > 1 or blood_group(heads[0].title) else []
    stems = Stems(known.values())
    heads = [column for column in layout.others if stems.knows(column.title)]
    has_groups = any(
        fold_keyword(c.title) in _TITLES + _LOOSE_TITLES or _holds_groups(c) for c in layout.others
    )
    if not heads or not (has_groups or any(stems.split(column.title)[1] for column in heads)):
        return []
    # One that the case lacks must be named, and not passed over.
    return [column for column in layout.others if column in heads or split_product(column.title)[1]]
