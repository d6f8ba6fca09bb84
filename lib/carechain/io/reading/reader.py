"""The one reader: raw cells become typed, checked tables, with every problem listed at once."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io.doubts import to_ignore, to_keep
from carechain.io.errors import Problem
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold, known_name, misspelt, quoted, suggest, words
from carechain.io.reading.sums import added_up
from carechain.io.schema import PARAMETERS, Field, Table
from carechain.io.units import currencies
from carechain.io.values import as_text, decimal_marks, plain_numbers, read_cell, sign_of

Names = dict[str, dict[str, str]]
"""For each kind of thing, its names by folded key."""

BAD = object()
"""Stands for a value that could not be read."""
_PACK = Field("pack_units", "number", "", "units", optional=True, above=0)
_MOST_NAMED = 20
_MOST_SUGGESTIONS = 200  # each compares against every valid name


@dataclass(frozen=True)
class Origin:
    """Where a table came from, so that a later check can name the file and row."""

    label: str
    rows: Mapping[Any, int] = field(default_factory=dict)


class Reader:
    """Reads the located tables of one source. Problems gather in `problems`; the caller raises them."""

    def __init__(self, layouts: Mapping[Table, Layout], problems: Iterable[Problem], names: Names) -> None:
        self.layouts = {table.name: layout for table, layout in layouts.items()}
        self.problems, self.names = list(problems), names
        self.origins: dict[str, Origin] = {}
        self.unreadable_kinds: set[str] = set()
        self._suggestions = 0
        self._currencies: dict[str, Problem] = {}
        self._marks = {
            table.name: decimal_marks(_numbers(table, layout)) for table, layout in layouts.items()
        }

    def table(self, table: Table) -> pd.DataFrame:
        """The typed table. Read those that define names before those that refer to them."""
        layout = self.layouts.get(table.name)
        if layout and not len(layout.rows) and not (table.optional or table.may_be_empty):
            cause = "has a header but no rows to use" if layout.notes else "has a header but no rows"
            reasons = [note.text for note in layout.notes if "left out" in note.text]
            self.problems += [Problem(layout.label, text) for text in (cause, *reasons)]
            layout = None
        if layout is None:
            self.unreadable_kinds |= {column.defines for column in table.columns}
            return pd.DataFrame()
        before = len(self.problems)
        is_log = bool((layout.dates or layout.by_unit or table.lots) and layout.adds_up and table.amount)
        # In a dated log, a negative row is a return.
        signed = table.amount if is_log and layout.dates else None
        fields = [replace(f, minimum=None) if f is signed else f for f in table.columns]
        values = {f.name: self.column(table, f, layout.columns.get(f.name)) for f in fields}
        if not is_log:
            self.check_key(layout, {name: values[name] for name in table.key})
        elif len(self.problems) == before and self.unreadable_kinds <= {""}:
            values = added_up(table, layout, values, self.problems)
        self.origins[table.name] = Origin(layout.label, dict(enumerate(layout.rows.tolist())))
        return pd.DataFrame({column.name: _series(values[column.name], column) for column in table.columns})

    def column(self, table: Table, wanted: Field, column: Column | None) -> NDArray[Any]:
        """Each row's value. Every different cell is read once, in the order of the rows."""
        layout = self.layouts[table.name]
        if column is None:
            return np.full(len(layout.rows), wanted.default, object)
        style, cells = self.style(table), column.cells
        values = np.full(len(cells.values), BAD)
        causes, padded = {}, []
        self.count_currencies(words(column.unit), wanted, layout, layout.header_row, column.title)
        first_rows = np.sort(np.unique(cells.codes, return_index=True)[1])
        # A matrix has too many different numbers to read one by one. Money may name its currency.
        if wanted.kind == "number" and "money" not in wanted.unit:
            numbers = plain_numbers(cells.values, wanted, style[0], column.scale)
            is_plain = ~np.isnan(numbers)
            values[is_plain] = numbers[is_plain]
            first_rows = first_rows[~is_plain[cells.codes[first_rows]]]
        for at in first_rows:
            cell, code = cells.at(at), cells.codes[at]
            try:
                values[code] = self.resolve(wanted, read_cell(cell, wanted, *style, column.scale))
            except ValueError as error:
                causes[code] = str(error)
            if wanted.refers and isinstance(values[code], str) and fold(values[code]) != fold(as_text(cell)):
                padded.append(f"{as_text(cell)} as {values[code]}")
            if wanted.defines:
                values[code] = self.define(wanted, values[code])
            elif "money" in wanted.unit:
                self.count_currencies([sign_of(cell)], wanted, layout, int(layout.rows[at]), column.title)
        if padded:
            layout.note(f"codes were matched without their leading zeros, such as {padded[0]}")
        if wanted.refers and layout.adds_up and (layout.dates or table.lots) and column.row is None:
            _offer_keep(
                column, causes, [n for kind in wanted.refers for n in self.names.get(kind, {}).values()]
            )
        if wanted.lenient and causes and all(value is BAD or value == wanted.default for value in values):
            causes[min(causes)] += (
                f". If the column means something else, {to_ignore(table.name, column.title)}"
            )
        faulty = np.flatnonzero(np.isin(cells.codes, list(causes)))
        self.problems += dict.fromkeys(layout.problem(column, at, causes[cells.codes[at]]) for at in faulty)
        if column.pack:
            return self._in_units(table, wanted, column.pack, values[cells.codes])
        return values[cells.codes]

    def _in_units(self, table: Table, wanted: Field, pack: Column, values: NDArray[Any]) -> NDArray[Any]:
        """From numbers of packs, or from their prices."""
        sizes = self.column(table, _PACK, pack)
        for at, (value, size) in enumerate(zip(values, sizes, strict=True)):
            if value is BAD or size is BAD or not value:
                continue
            if size is None:
                cause = "is blank, but the row counts in packs: give the units in one"
                self.problems.append(self.layouts[table.name].problem(pack, at, cause))
            elif "money" in wanted.unit:
                values[at] = value / size
            else:
                values[at] = value * size
        return values

    def style(self, table: Table) -> tuple[str | None, bool]:
        """The decimal mark that the table shows, or failing that the files saved the same way."""
        delimiter = self.layouts[table.name].delimiter
        marks = self._marks[table.name] or {
            mark
            for name, other in self.layouts.items()
            if other.delimiter == delimiter
            for mark in self._marks[name]
        }
        return (None, False) if len(marks) > 1 else (next(iter(marks), None), delimiter == ",")

    def count_currencies(
        self, signs: Iterable[str], wanted: Field, layout: Layout, row: int, title: str
    ) -> None:
        if "money" not in wanted.unit:
            return
        for sign in signs:
            if sign not in self._currencies and currencies(sign):
                for other, first in self._currencies.items():
                    if currencies(sign).isdisjoint(currencies(other)):
                        cause = f"is in {quoted(sign)}, but {first}; give all money in one currency"
                        self.problems.append(Problem(layout.label, cause, row, title))
                        break
                self._currencies[sign] = Problem(layout.label, f"is in {quoted(sign)}", row, title)

    def define(self, wanted: Field, value: Any) -> Any:
        if value is BAD:
            self.unreadable_kinds.add(wanted.defines)
        known = self.names.setdefault(wanted.defines, {})
        return known.setdefault(fold(value), value) if isinstance(value, str) else value

    def resolve(self, wanted: Field, value: Any) -> Any:
        """A name as it was spelt where it was defined. Raises ValueError for an unknown one."""
        if not wanted.refers or not isinstance(value, str):
            return value
        known = [self.names.get(kind, {}) for kind in wanted.refers]
        name = next(filter(None, (known_name(value, names) for names in known)), BAD)
        if name is BAD and self.unreadable_kinds.isdisjoint(wanted.refers):
            self._suggestions += 1
            valid = (n for names in known for n in names.values())
            hint = suggest(value, valid) if self._suggestions <= _MOST_SUGGESTIONS else ""
            raise ValueError(f"{quoted(value)} is not a known {' or '.join(wanted.refers)}{hint}")
        return name

    def check_key(self, layout: Layout, key: Mapping[str, Iterable[Any]]) -> None:
        first: dict[tuple[Any, ...], int] = {}
        for row, parts in zip(layout.rows.tolist(), zip(*key.values(), strict=True), strict=False):
            earlier = first.setdefault(tuple(fold(p) if isinstance(p, str) else p for p in parts), row)
            if earlier != row and BAD not in parts:
                cause = f"{', '.join(quoted(as_text(part)) for part in parts)} repeats row {earlier}"
                self.problems.append(Problem(layout.label, cause, row, " and ".join(key)))


def _offer_keep(column: Column, causes: dict[Any, str], known: list[str]) -> None:
    """An export may cover more sites or drugs than the case. The first unknown name says how to leave them out."""
    unknown = [code for code, cause in causes.items() if "is not a known" in cause]
    cells = [column.typed.get(text, text) for text in map(as_text, column.cells.values)]
    sound = {cell for code, cell in enumerate(cells) if code not in causes}
    names = list(dict.fromkeys(cells[code] for code in unknown if cells[code] not in sound))
    if names and sound and not misspelt(names[0], known):
        setting = to_keep(column.title, names[:_MOST_NAMED], others=True)
        more = ", and so on" if len(names) > _MOST_NAMED else ""
        causes[unknown[0]] += f". To leave such rows out, {setting}{more}"


def _numbers(table: Table, layout: Layout) -> Iterator[Any]:
    """The cells that can show the table's decimal mark. An angle cannot, since maps give it with a point."""
    names = (
        ["value"]
        if table is PARAMETERS
        else [f.name for f in table.columns if f.numeric and f.kind != "degrees"]
    )
    columns = layout.others if table.matrix else [c for name, c in layout.columns.items() if name in names]
    return (cell for column in columns for cell in column.cells.values)


def _series(values: NDArray[Any], column: Field) -> pd.Series:
    cleaned = [None if value is BAD else value for value in values]
    never_blank = None not in cleaned and not (column.may_be_blank and column.default is None)
    if column.numeric:
        return pd.Series(cleaned, dtype="int64" if column.kind == "whole" and never_blank else float)
    if column.kind == "flag":
        return pd.Series(cleaned, dtype=bool if never_blank else "boolean")
    return pd.Series(cleaned, dtype="str")
