"""A validated, unchanging set of input tables and parameters."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, Self

import pandas as pd

from carechain.core.errors import InputError, Problem
from carechain.core.markup import escape_html, table_html
from carechain.core.names import fold_keyword, quoted, suggest
from carechain.core.reader import Origin, Reader
from carechain.core.schema import PARAMETERS, Field, Schema
from carechain.core.sources import Source, find_tables
from carechain.core.values import read_cell
from carechain.core.writer import write_tables


def read_settings(fields: Sequence[Field], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Typed values for these names, from text or Python values. Raises InputError for any other name."""
    by_key = {fold_keyword(field.name): field for field in fields}
    values, problems = {}, []
    for name, value in settings.items():
        field = by_key.get(fold_keyword(name))
        if field is None:
            cause = f"{quoted(name)} is not a parameter{suggest(name, [f.name for f in fields])}"
            problems.append(Problem("", cause))
            continue
        try:
            values[field.name] = read_cell(value, field, decimal=None, comma_separated=True)
        except ValueError as error:
            problems.append(Problem(field.name, str(error)))
    if problems:
        raise InputError(problems)
    return values


def _unmarked(meaning: str) -> str:
    return meaning.replace("`", "")


class Case:
    """A study's input. Tables and parameters read as attributes: `case.demand`, `case.vehicles`.

    A case never changes. Editing a table that it handed out edits a copy; pass that to `replace`.
    """

    schema: ClassVar[Schema]

    def __init__(self, source: Source, /, **parameters: Any) -> None:
        """Read a folder of CSVs, an .xlsx or a dict of DataFrames. Keywords override its parameters."""
        schema = self.schema
        overrides = read_settings(schema.parameters, parameters)
        tables = (PARAMETERS, *schema.tables)
        reader = Reader(find_tables(source, tables), tables)
        self._parameters, self._sources = reader.parameters(schema.parameters, overrides)
        self._tables = {table.name: reader.table(table) for table in schema.tables}
        reader.resolve_parameters(schema.parameters, self._parameters)
        self._names, self._origins = reader.names, reader.origins
        if problems := reader.problems or list(self._check()):
            raise InputError(problems)

    def _check(self) -> Iterable[Problem]:
        """A study's own checks across rows and tables, run once every cell has been read."""
        return ()

    def _problem(self, table: str, row: Any, column: str | None, cause: str) -> Problem:
        """A problem at a table's row label (for `parameters`, the parameter's name), or None for no row."""
        origin = self._origins.get(table, Origin(f"table {table}"))
        if table == PARAMETERS.name and row not in origin.rows:
            return Problem(str(row), cause)
        return Problem(origin.label, cause, origin.rows.get(row), column)

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        return MappingProxyType({name: frame.copy(deep=False) for name, frame in self._tables.items()})

    @property
    def parameters(self) -> Mapping[str, Any]:
        return MappingProxyType(self._parameters)

    @property
    def sources(self) -> Mapping[str, str]:
        """Where each parameter's value comes from: as its file says, `default`, or `set` if overridden."""
        return MappingProxyType(self._sources)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            if name in self._parameters:
                return self._parameters[name]
            if name in self._tables:
                return self._tables[name].copy(deep=False)
        raise AttributeError(f"a {self.schema.study} case has no {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"a case does not change: use case.replace({name}=...)")
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._parameters, *self._tables]

    def replace(self, /, **changes: Any) -> Self:
        """A new case with other parameter values or whole tables, checked as if read from a file."""
        tables = {name: changes.pop(name) for name in self._tables if name in changes}
        for name, value in changes.items():
            if isinstance(value, pd.DataFrame):
                raise InputError(f"{quoted(name)} is not a table{suggest(name, self._tables)}")
        values = read_settings(self.schema.parameters, changes)
        changed = {name: value for name, value in values.items() if value != self._parameters[name]}
        if not changed and not tables:
            return self
        if tables or any(f.defines or f.refers for f in self.schema.parameters if f.name in changed):
            return type(self)(self.to_frames() | tables, **changed)
        return self._with_parameters(changed)

    def _with_parameters(self, changed: Mapping[str, Any]) -> Self:
        """Shares the tables, which no such change can respell, so that a sweep does not read them again."""
        new = object.__new__(type(self))
        new._parameters = self._parameters | dict(changed)
        new._sources = self._sources | dict.fromkeys(changed, "set")
        origin = self._origins[PARAMETERS.name]
        rows = {name: row for name, row in origin.rows.items() if name not in changed}
        new._origins = self._origins | {PARAMETERS.name: Origin(origin.label, rows)}
        new._tables, new._names = self._tables, self._names
        if problems := list(new._check()):
            raise InputError(problems)
        return new

    def to_frames(self) -> dict[str, pd.DataFrame]:
        """The tables as they stand in files, `parameters` among them."""
        frames = {PARAMETERS.name: self.describe()[["name", "value", "source"]]}
        for table in self.schema.tables:
            frame = self.tables[table.name]
            frames[table.name] = frame.reset_index(allow_duplicates=True) if table.matrix else frame
        return frames

    def describe(self) -> pd.DataFrame:
        """The parameters with their values, units, sources and meanings."""
        rows = [
            (
                field.name,
                self._parameters[field.name],
                field.unit,
                self._sources[field.name],
                _unmarked(field.meaning),
            )
            for field in self.schema.parameters
        ]
        return pd.DataFrame(rows, columns=["name", "value", "unit", "source", "meaning"], dtype=object)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the case as a folder of CSVs or an .xlsx, with each column's meaning and unit."""
        frames = self.to_frames() | {PARAMETERS.name: self.describe()}
        return write_tables(frames, path, (PARAMETERS, *self.schema.tables))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the values, the same whatever form they were read from."""
        content = {name: frame.to_csv(lineterminator="\n") for name, frame in self._tables.items()}
        text = json.dumps([self.schema.study, self._parameters, content], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(frame):,} rows)" for name, frame in self._tables.items())
        return f"<{self.schema.study} case: {sizes}>"

    def _repr_html_(self) -> str:
        return f"<p>{escape_html(repr(self)[1:-1])}</p>{table_html(self.describe())}"
