"""The one reader: raw cells become typed, checked tables, with every problem listed at once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.errors import Problem
from carechain.core.layout import Columns, locate_columns
from carechain.core.names import fold, fold_keyword, quoted, suggest
from carechain.core.schema import PARAMETERS, Field, Table
from carechain.core.sources import Found, misspelt
from carechain.core.values import NUMERIC_KINDS, as_text, decimal_marks, is_blank, read_cell

Names = dict[str, dict[str, str]]
"""For each kind of thing, its names by folded key."""

_BAD = object()
_MOST_SUGGESTIONS = 200  # each compares against every valid name


@dataclass
class Origin:
    """Where a table came from, so that a later check can name the file and row."""

    label: str
    rows: dict[Any, int] = field(default_factory=dict)


class Reader:
    """Reads the tables of one source. Problems gather in `problems`; the caller raises them."""

    def __init__(self, found: Found, tables: Sequence[Table], names: Names | None = None) -> None:
        self.problems = list(found.problems)
        self.names: Names = {} if names is None else names
        self.origins: dict[str, Origin] = {}
        self._found = found
        self._unreadable_kinds: set[str] = set()
        self._suggestions = 0
        self._columns = {table.name: self._locate(table) for table in tables}
        self._marks = {table.name: decimal_marks(self._numeric_cells(table)) for table in tables}

    def parameters(
        self, fields: Sequence[Field], overrides: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, str]]:
        """Each parameter's value and its stated source. Call `resolve_parameters` after the tables."""
        columns = self._columns[PARAMETERS.name]
        origin = self.origins[PARAMETERS.name] = Origin(columns.label if columns else self._found.label)
        by_key = {fold_keyword(parameter.name): parameter for parameter in fields}
        values: dict[str, Any] = {}
        sources: dict[str, str] = {}
        for at, row in enumerate(columns.row_numbers if columns else []):
            assert columns
            name = as_text(columns.cells["name"][at])
            parameter = by_key.get(fold_keyword(name))
            if parameter is None:
                cause = f"{quoted(name)} is not a parameter{suggest(name, [f.name for f in fields])}"
                self.problems.append(Problem(columns.label, cause, row, "name"))
            elif parameter.name in origin.rows:
                cause = f"{quoted(name)} repeats row {origin.rows[parameter.name]}"
                self.problems.append(Problem(columns.label, cause, row, "name"))
            elif parameter.name not in overrides:
                origin.rows[parameter.name] = row
                try:
                    cell = columns.cells["value"][at]
                    values[parameter.name] = read_cell(cell, parameter, *self._style(PARAMETERS))
                except ValueError as error:
                    self.problems.append(Problem(columns.label, f"{parameter.name} {error}", row, "value"))
                    values[parameter.name] = _BAD
                if "source" in columns.cells:
                    sources[parameter.name] = as_text(columns.cells["source"][at])
        for parameter in fields:
            if parameter.name in overrides:
                values[parameter.name], sources[parameter.name] = overrides[parameter.name], "set"
            elif parameter.name not in values and parameter.may_be_blank:
                values[parameter.name], sources[parameter.name] = parameter.default, "default"
            elif parameter.name not in values:
                values[parameter.name] = _BAD
                if columns is not None:
                    cause = f"the parameter {parameter.name} is missing ({parameter.meaning.rstrip('.')})"
                    self.problems.append(Problem(origin.label, cause))
            if parameter.defines:
                self._define(parameter, [values[parameter.name]])
        return {f.name: values[f.name] for f in fields}, {f.name: sources.get(f.name, "") for f in fields}

    def resolve_parameters(self, fields: Sequence[Field], values: dict[str, Any]) -> None:
        origin = self.origins[PARAMETERS.name]
        for parameter in fields:
            if parameter.refers:
                row = origin.rows.get(parameter.name)
                label, column = (origin.label, "value") if row else (parameter.name, None)
                values[parameter.name] = self._resolve(values[parameter.name], parameter, label, row, column)

    def table(self, table: Table) -> pd.DataFrame:
        """The typed table. Read those that define names before those that refer to them."""
        columns = self._columns[table.name]
        if columns is None:
            self._unreadable_kinds |= {column.defines for column in table.columns}
            return pd.DataFrame()
        if not columns.row_numbers and not (table.optional or table.may_be_empty):
            self.problems.append(Problem(columns.label, "has a header but no rows"))
            self._unreadable_kinds |= {column.defines for column in table.columns}
            return pd.DataFrame()
        if table.matrix:
            return self._matrix(table, columns)
        self.origins[table.name] = Origin(columns.label, dict(enumerate(columns.row_numbers)))
        blanks = [None] * len(columns.row_numbers)
        values = {
            column.name: self._column(table, columns, column, columns.cells.get(column.name, blanks))
            for column in table.columns
        }
        self._check_key(columns, table.key, zip(*(values[name] for name in table.key), strict=True))
        return pd.DataFrame({column.name: _series(values[column.name], column) for column in table.columns})

    def _locate(self, table: Table) -> Columns | None:
        if table.name in self._found.grids:
            grid = self._found.grids[table.name]
            return None if grid is None else locate_columns(grid, table, self.problems)
        close = misspelt(table.name, self._found.strangers)
        if table.optional and close is None:
            return Columns(self._found.label, None, 1, [], {}, [])
        hint = f"; is {quoted(close)} meant for it?" if close else f" ({table.meaning.rstrip('.')})"
        self.problems.append(Problem(self._found.label, f"the table {table.name} is missing{hint}"))
        return None

    def _numeric_cells(self, table: Table) -> Iterable[Any]:
        columns = self._columns[table.name]
        if columns is None:
            return
        for column in table.columns:
            if column.kind in NUMERIC_KINDS or (table is PARAMETERS and column.name == "value"):
                yield from columns.cells.get(column.name, [])
        for _, cells in columns.places:
            yield from cells

    def _style(self, table: Table) -> tuple[str | None, bool]:
        """The decimal mark that the table shows, or failing that the files saved the same way."""
        columns = self._columns[table.name]
        assert columns
        marks = self._marks[table.name] or {
            mark
            for name, other in self._columns.items()
            if other and other.delimiter == columns.delimiter
            for mark in self._marks[name]
        }
        if len(marks) > 1:
            return None, False
        return next(iter(marks), None), columns.delimiter == ","

    def _column(
        self, table: Table, columns: Columns, column: Field, cells: Sequence[Any], title: str | None = None
    ) -> list[Any]:
        style, title = self._style(table), title or column.name
        values = []
        for row, cell in zip(columns.row_numbers, cells, strict=True):
            try:
                value = read_cell(cell, column, *style)
            except ValueError as error:
                self.problems.append(Problem(columns.label, str(error), row, title))
                value = _BAD
            values.append(self._resolve(value, column, columns.label, row, title) if column.refers else value)
        return self._define(column, values) if column.defines else values

    def _define(self, column: Field, values: list[Any]) -> list[Any]:
        if any(value is _BAD for value in values):
            self._unreadable_kinds.add(column.defines)
        known = self.names.setdefault(column.defines, {})
        return [known.setdefault(fold(value), value) if isinstance(value, str) else value for value in values]

    def _resolve(self, value: Any, column: Field, label: str, row: int | None, title: str | None) -> Any:
        if not isinstance(value, str):
            return value
        for kind in column.refers:
            if (name := self.names.get(kind, {}).get(fold(value))) is not None:
                return name
        if self._unreadable_kinds.isdisjoint(column.refers):
            cause = f"{quoted(value)} is not a known {' or '.join(column.refers)}"
            if (count := self._suggestions) < _MOST_SUGGESTIONS:
                self._suggestions = count + 1
                cause += suggest(value, (n for k in column.refers for n in self.names.get(k, {}).values()))
            self.problems.append(Problem(label, cause, row, title))
        return _BAD

    def _check_key(self, columns: Columns, key: Sequence[str], values: Iterable[tuple[Any, ...]]) -> None:
        first: dict[tuple[Any, ...], int] = {}
        for row, parts in zip(columns.row_numbers, values, strict=False):
            if any(part is _BAD for part in parts):
                continue
            earlier = first.setdefault(tuple(fold(p) if isinstance(p, str) else p for p in parts), row)
            if earlier != row:
                shown = ", ".join(quoted(as_text(part)) for part in parts)
                self.problems.append(
                    Problem(columns.label, f"{shown} repeats row {earlier}", row, " and ".join(key))
                )

    def _matrix(self, table: Table, columns: Columns) -> pd.DataFrame:
        label_field, cell_field = table.columns
        before = len(self.problems)
        labels = self._column(table, columns, label_field, columns.cells["from"])
        self._check_key(columns, ["from"], ((label,) for label in labels))
        kinds = label_field.refers or (label_field.defines,)
        places = {key: name for kind in kinds for key, name in self.names.get(kind, {}).items()}
        if not self._unreadable_kinds.isdisjoint(kinds):
            return pd.DataFrame()

        read: dict[str, list[Any]] = {}
        for title, cells in columns.places:
            place = places.get(fold(title))
            if place in read:
                self.problems.append(Problem(columns.label, "appears twice", columns.header_row, title))
            elif place is not None:
                own = [0 if to == place and is_blank(c) else c for to, c in zip(labels, cells, strict=True)]
                read[place] = self._column(table, columns, cell_field, own, title)
        strangers = [title for title, _ in columns.places if fold(title) not in places]
        with_row = set(labels)
        for place in places.values():
            if place not in read:
                close = misspelt(place, strangers) if len(self.problems) < _MOST_SUGGESTIONS else None
                cause = f"has no column for {quoted(place)}"
                cause += f"; is {quoted(close)} meant for it?" if close else ""
                self.problems.append(Problem(columns.label, cause, columns.header_row))
            if place not in with_row:
                self.problems.append(Problem(columns.label, f"has no row for {quoted(place)}"))
        if len(self.problems) > before:
            return pd.DataFrame()
        self.origins[table.name] = Origin(columns.label, dict(zip(labels, columns.row_numbers, strict=True)))
        order = list(places.values())
        return pd.DataFrame(read, index=pd.Index(labels, name="from"), dtype=float).loc[order, order]


def _series(values: list[Any], column: Field) -> pd.Series:
    cleaned = [None if value is _BAD else value for value in values]
    never_blank = None not in cleaned and not (column.may_be_blank and column.default is None)
    if column.kind == "whole" and never_blank:
        return pd.Series(cleaned, dtype="int64")
    if column.kind in NUMERIC_KINDS:
        return pd.Series([np.nan if value is None else value for value in cleaned], dtype=float)
    if column.kind == "flag":
        return pd.Series(cleaned, dtype=bool if never_blank else "boolean")
    return pd.Series(cleaned, dtype="str")
