"""The blood products of a whole case: one spelling for each, and no groups pooled unless the user asks."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from carechain.io.blood import GROUPS, components
from carechain.io.errors import Problem
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold, listed, quoted, suggest
from carechain.io.reading.groups import EACH, GROUP, Stems
from carechain.io.schema import ANY_GROUP, Table
from carechain.io.values import Unreadable, as_text

_Key = tuple[str, str]
"""A product's folded stem, and its group."""


class _Products(Stems):
    """The products as they are listed, and those whose groups are to be pooled."""

    def __init__(self, names: list[str], any_group: Any) -> None:
        super().__init__(names)
        entries = re.split(r"[;|\n]", any_group) if isinstance(any_group, str) else []
        entries = [part for e in entries for part in ([e] if fold(e) in self.spelt else e.split(","))]
        self.pooled = {fold(entry): entry.strip() for entry in entries if entry.strip()}
        self.without_rhd: set[str] = set()
        self.listed: dict[_Key, str] = {}
        for name in names:
            stem, group = self.split(name)
            if group == EACH or fold(stem) in self.pooled:
                self.listed.setdefault((fold(stem), ""), stem)
            else:
                self.listed.setdefault((fold(stem), group), name)

    def key(self, cell: Any) -> _Key | None:
        """None for what is no known product in any group."""
        if isinstance(cell, Unreadable) or not as_text(cell):
            return None
        stem, group = self.split(as_text(cell))
        stem = fold(stem)
        if stem not in self.spelt:
            return None
        if stem in self.pooled:
            return stem, ""
        if stem in self.without_rhd and (stem, group) not in self.listed:
            return stem, group.rstrip("+-")
        return stem, group

    def name(self, key: _Key) -> str:
        return self.listed.get(key) or f"{self.spelt[key[0]]} {key[1]}".strip()

    def respell(self, column: Column) -> None:
        keys = map(self.key, column.cells.values)
        names = [self.name(key) if key else c for key, c in zip(keys, column.cells.values, strict=True)]
        column.cells = column.cells.changed(names)

    def keys(self, column: Column) -> list[_Key | None]:
        """By row."""
        keys = [self.key(cell) for cell in column.cells.values]
        return [keys[code] for code in column.cells.codes]


def _columns(layouts: Mapping[Table, Layout]) -> Iterator[tuple[Table, Layout, Column]]:
    for table, layout in layouts.items():
        for field in table.grouped:
            if column := layout.columns.get(field.name):
                yield table, layout, column


def respell_products(layouts: Mapping[Table, Layout], names: Iterable[str], any_group: Any) -> None:
    """Spell a plan's products as its case does."""
    products = _Products(list(names), any_group)
    products.without_rhd = {
        stem for stem, group in products.listed if _is_plasma_by_abo(products, stem, group)
    }
    for _, _, column in _columns(layouts):
        products.respell(column)


def _is_plasma_by_abo(products: _Products, stem: str, group: str) -> bool:
    is_plasma = components(products.spelt[stem]) in (["plasma"], ["cryoprecipitate"])
    return is_plasma and group in ("O", "A", "B", "AB")


def settle_products(layouts: Mapping[Table, Layout], any_group: Any) -> list[Problem]:
    """Give each group that the tables name a row among the products, and return the refusals."""
    columns = list(_columns(layouts))
    if not columns or not columns[0][0].grouped[0].defines:
        return []  # the products could not be read
    (_, layout, defining), *uses = columns
    typed = [as_text(cell) for cell in defining.cells.values if not isinstance(cell, Unreadable)]
    products = _Products(list(filter(None, typed)), any_group)
    problems = list(_check_pooled(products, layout))
    _pass_over_rhd(products, layout, [column for _, _, column in uses])
    groups: dict[str, set[str]] = {stem: set() for stem in products.spelt}
    for _, _, column in columns:
        for stem, group in filter(None, map(products.key, column.cells.values)):
            if group in GROUPS and ((stem, group) in products.listed or (stem, "") in products.listed):
                groups[stem].add(group)
    # A row without a group is a product of its own, until some group needs it to stand for that.
    apart = {
        stem: sorted(named, key=GROUPS.index)
        for stem, named in groups.items()
        if named
        and ((stem, "") not in products.listed or any((stem, g) not in products.listed for g in named))
    }
    for stem, named in groups.items():
        if named and stem not in apart:
            clause = f"{quoted(products.spelt[stem])} without a group is a product apart from its groups"
            layout.note(f"{clause}, so neither meets the demand for the other", routine=False)
    problems += _check_rhd(products, uses, apart)
    for other, rows in layouts.items():
        if other.grouped and all(field.name in rows.columns for field in other.grouped):
            _spread(products, other, rows, apart, groups)
    problems += _check_ungrouped(products, uses, apart)
    for _, _, column in columns:
        products.respell(column)
    return problems


def _check_pooled(products: _Products, layout: Layout) -> Iterator[Problem]:
    for stem, entry in products.pooled.items():
        if stem in products.spelt:
            clause = f"as {ANY_GROUP.name} asks, any blood group of {quoted(entry)} meets any demand for it"
            layout.note(clause, routine=False)
        else:
            hint = suggest(entry, products.spelt.values())
            yield Problem(ANY_GROUP.name, f"{quoted(entry)} is not a product without its group{hint}")


def _pass_over_rhd(products: _Products, layout: Layout, columns: list[Column]) -> None:
    """Plasma is ordered by its ABO group alone, though its label gives the donor's RhD too."""
    named = {key for column in columns for key in map(products.key, column.cells.values) if key}
    by_abo = {stem for stem, group in [*named, *products.listed] if _is_plasma_by_abo(products, stem, group)}
    products.without_rhd = {
        s for s, group in named - products.listed.keys() if group[-1:] in ("+", "-")
    } & by_abo
    for stem in sorted(products.without_rhd):
        clause = f"{quoted(products.spelt[stem])} is named by its ABO group alone, so its RhD was passed over"
        layout.note(clause, routine=False)


def _first_rows(
    products: _Products, uses: list[tuple[Table, Layout, Column]], test: Callable[[str, str], bool]
) -> Iterator[tuple[str, Table, Layout, Column, int]]:
    """For each table and stem, the first row whose stem and group pass the test."""
    for table, layout, column in uses:
        first: dict[str, int] = {}
        for at in np.sort(np.unique(column.cells.codes, return_index=True)[1]):
            if (key := products.key(column.cells.at(at))) and test(*key):
                first.setdefault(key[0], at)
        yield from ((stem, table, layout, column, at) for stem, at in first.items())


def _check_rhd(
    products: _Products, uses: list[tuple[Table, Layout, Column]], apart: Mapping[str, list[str]]
) -> Iterator[Problem]:
    def lacks_rhd(stem: str, group: str) -> bool:
        others_have_it = any(other[-1] in "+-" for other in apart.get(stem, ()))
        return group in GROUPS[2::3] and others_have_it and (stem, "") in products.listed

    for _, _, layout, column, at in _first_rows(products, uses, lacks_rhd):
        cause = (
            f"{quoted(column.cells.at(at))} has no RhD type, but other rows of this product have: add + or -"
        )
        yield layout.problem(column, at, cause)


def _spread(
    products: _Products,
    table: Table,
    layout: Layout,
    apart: Mapping[str, list[str]],
    groups: Mapping[str, set[str]],
) -> None:
    """Repeat a row without a group for each group, where that is its one meaning. A row that names the group wins."""
    is_level = bool(table.amount and not layout.adds_up)
    if "units" in layout.columns and not is_level:
        return
    columns = [layout.columns[field.name] for field in table.grouped]
    rest = [
        layout.columns[n].cells for n in table.key if n in layout.columns and layout.columns[n] not in columns
    ]
    keys = list(zip(*map(products.keys, columns), strict=True))
    beside = [tuple(fold(as_text(cells.at(at))) for cells in rest) for at in range(len(keys))]
    typed, spread = set(zip(keys, beside, strict=True)), dict[str, None]()
    rows: list[int] = []
    names: list[list[Any]] = []
    for at, (first, *others) in enumerate(keys):
        stem, group = first or ("", None)
        # Five of each group, or five in all? A level must say so, unless there is one group.
        serves_all = group == EACH or (group == "" and not (is_level and len(groups[stem]) > 1))
        if not serves_all or stem not in apart or None in others:
            rows.append(at)
            names.append([column.cells.at(at) for column in columns])
            if group == EACH:
                names[-1][0] = products.spelt[stem]
            continue
        spread[products.spelt[stem]] = None
        for each in apart[stem]:
            given = [(s, each if g in ("", EACH) and s in apart else g) for s, g in filter(None, others)]
            exists = all(g in groups[s] or (s, g) in others for s, g in given)
            if exists and (stem, each) not in given and (((stem, each), *given), beside[at]) not in typed:
                rows.append(at)
                names.append([products.name(key) for key in [(stem, each), *given]])
    layout.keep(np.array(rows, np.intp))
    for position, field in enumerate(table.grouped):
        layout.rewrite(field.name, [row[position] for row in names])
    if spread:
        layout.note(
            f"a row without a blood group serves for each group that the case names: {listed(spread)}"
        )


def _check_ungrouped(
    products: _Products, uses: list[tuple[Table, Layout, Column]], apart: Mapping[str, list[str]]
) -> list[Problem]:
    problems = []
    for stem, table, layout, column, at in list(
        _first_rows(products, uses, lambda stem, group: stem in apart and group in ("", EACH))
    ):
        name = products.spelt[stem]
        if table.amount and not layout.adds_up:
            remedy = (
                f"Give a row for each group, or write {EACH} in a column {GROUP} if it holds for every one"
            )
        elif "units" in layout.columns:
            pooled = "; ".join([*products.pooled.values(), name])
            remedy = (
                f"Give it in a column {GROUP}. Only if any group may meet any demand for it, set the parameter "
                f"{ANY_GROUP.name} to {quoted(pooled)}"
            )
        else:
            remedy = "Add the group to its name"
        cause = (
            f"{quoted(name)} has no blood group here, but elsewhere it has {listed(apart[stem])}. {remedy}"
        )
        problems.append(layout.problem(column, at, cause))
    return problems
