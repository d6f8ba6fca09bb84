"""A validated, unchanging set of input tables and parameters. `carechain.io` reads and writes them."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from carechain.core.copies import detached
from carechain.core.display.markup import escape_html, table_html
from carechain.core.errors import InputError, Problem
from carechain.core.fingerprint import fingerprint, is_used
from carechain.io.calendars import Calendar
from carechain.io.date_labels import sentence_with_dates, table_with_dates
from carechain.io.doubts import END, FORECAST, LAST_DAY, Doubt
from carechain.io.files.sources import Source
from carechain.io.reading.changes import with_changes
from carechain.io.reading.contents import Contents, read_case, read_plan
from carechain.io.reading.frames import parameters_frame
from carechain.io.reading.logs import Amendments, read_amendments, read_log
from carechain.io.reading.parameters import read_settings
from carechain.io.reading.reader import Origin
from carechain.io.schema import HOLIDAYS, IGNORE, KEEP, NOTE, PARAMETERS, PLACES, Schema, Table
from carechain.io.selection import Selection
from carechain.io.writing import geojson
from carechain.io.writing.cases import case_frames, save_case

T = TypeVar("T")
C = TypeVar("C", bound="Case")
_DTYPES = {"name": "str", "text": "str", "flag": "bool"}


class Case:
    """A study's input. Tables and parameters read as attributes: `case.demand`, `case.vehicles`.

    A case never changes. Whatever it hands out is a copy: to change a table, edit it and pass it to `replace`.
    Its arrays are read-only, so copy one before you edit it.

    Parameters
    ----------
    source : path or dict of DataFrame
        A folder of CSV files, a workbook, or the tables by name.
    **parameters
        Values that override those in the table `parameters`. `ignore` and `keep` add to the table's, and may be
        lists: `ignore=["closed_days"]`, `keep={"status": "Issued"}`.

    Attributes
    ----------
    schema : Schema
        The study's tables and parameters. A study subclasses `Case`, and sets this on the class.

    Raises
    ------
    InputError
        With every problem found, each by file, row and column.
    """

    schema: ClassVar[Schema]
    _study: ClassVar[Any] = None
    """The `Study` that has this class as its `case_type`."""

    _headroom = 1
    """By how much `_room_for` widens a big-M."""

    _hides_unused_columns: ClassVar[bool] = False
    """A `lenient` column is handed out only where it is used, so older programs can still merge or unpack rows."""

    def __init_subclass__(cls) -> None:
        # A study that follows the 0.1 manual must not lose its checks in silence.
        for old, new in {"_check": "own_problems", "_notes": "own_notes", "_doubts": "own_doubts"}.items():
            if old in vars(cls):
                setattr(cls, new, vars(cls)[old])

    def __init__(self, source: Source, /, **parameters: Any) -> None:
        self._hold(read_case(source, self.schema, read_settings(self.schema.parameters, parameters)))

    def _hold(self, contents: Contents) -> Self:
        self._contents = contents
        self._tables = contents.tables  # not copies: for library code that only reads them
        self._derived: dict[object, Any] = {}
        if problems := list(self.own_problems()):
            raise InputError(problems)
        return self

    def _with(self, contents: Contents) -> Self:
        """A case of the same study with these contents, held to the study's own checks."""
        if contents is self._contents:
            return self
        return object.__new__(type(self))._hold(contents)

    def _seen_as(self, base: type[C]) -> C:
        """A case of the study that this one extends. Whatever has a name that is `taken` is left out of it."""
        if base not in self._derived:
            taken, tables, own = self.schema.taken, {}, self._contents
            for table in base.schema.tables:
                rows = pd.DataFrame() if table.name in taken else own.tables[table.name]
                lost = [f for f in table.columns if taken & {table.name, f"{table.name}.{f.name}"}]
                blank = {f.name: pd.Series(f.default, rows.index, _DTYPES.get(f.kind, float)) for f in lost}
                tables[table.name] = rows.assign(**blank)
            kept = {name: value for name, value in own.parameters.items() if name not in taken}
            values = {f.name: kept.get(f.name, f.default) for f in base.schema.parameters}
            notes = dict.fromkeys(tables, ()) | {**own.notes}
            sources = dict.fromkeys(values, "default") | {**own.sources}
            contents = replace(own, tables=tables, parameters=values, notes=notes, sources=sources)
            self._derived[base] = object.__new__(base)._hold(contents)
        return self._derived[base]

    # What a study adds

    def own_problems(self) -> Iterable[Problem]:
        """For a study to override: faults across rows and tables, each from `problem_at`. Any refuses the case."""
        return ()

    def own_notes(self) -> Iterable[str]:
        """For a study to override: sentences on input that is valid, but may not be what was meant."""
        return ()

    def own_doubts(self) -> Iterable[str]:
        """For a study to override: reasons why a plan may be wrong for this user. Each says how to settle it."""
        return ()

    @property
    def _why_not_to_solve(self) -> str:
        """For input that is only there to be forecast from: that it is, and what to run instead."""
        return ""

    def problem_at(self, table: str, row: Any, column: str | None, cause: str) -> Problem:
        """A problem for `own_problems`, which names the file and the row that the user knows.

        Parameters
        ----------
        table : str
            A table's name in the schema, or `parameters`.
        row : object
            The row's label in that table's frame, or the parameter's name. None for the whole table.
        column : str or None
            The column at fault, if there is one.
        cause : str
            What is wrong, and how to put it right.
        """
        origin = self._contents.origins.get(table, Origin(f"table {table}"))
        if table == PARAMETERS.name and row not in origin.rows:
            return Problem(str(row), cause)
        return Problem(origin.label, cause, origin.rows.get(row), column)

    # What a case holds

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            if name in self._contents.parameters:
                return self._contents.parameters[name]
            if name in self._tables:
                return self._handed_out(name, self._tables[name])
        raise AttributeError(f"a {self.schema.study} case has no {name!r}")

    def _handed_out(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        if self._hides_unused_columns:
            added = [
                f for table in self.schema.tables if table.name == name for f in table.columns if f.lenient
            ]
            if unused := [f.name for f in added if f.name in rows and not is_used(f, rows[f.name].unique())]:
                rows = rows.drop(columns=unused)
        return detached(rows)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"a case does not change: use case.replace({name}=...)")
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._contents.parameters, *self._tables]

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """The typed tables by name. A matrix is a square frame, labelled by place both ways."""
        return MappingProxyType({name: self._handed_out(name, rows) for name, rows in self._tables.items()})

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter's value. The reader's own, such as `encoding`, are listed only where in use."""
        return MappingProxyType(self._contents.parameters_in_use(self.schema))

    @property
    def sources(self) -> Mapping[str, str]:
        """Where each parameter's value comes from: as its file says, `default`, or `set` if overridden."""
        return MappingProxyType({name: self._contents.sources[name] for name in self.parameters})

    @property
    def names(self) -> dict[str, list[str]]:
        """The names that the case defines, in order, by kind of thing, such as `site` or `drug`."""
        return {kind: list(names.values()) for kind, names in self._contents.names.items()}

    @property
    def calendar(self) -> Calendar | None:
        """The dates of the days, weeks or periods. None if the case only numbers them."""
        return self._contents.calendar

    @property
    def coordinates(self) -> pd.DataFrame | None:
        """`latitude` and `longitude` by place, from the table `places`. None unless every place has them."""
        return detached(self._contents.coordinates)

    @property
    def estimated(self) -> dict[str, pd.DataFrame]:
        """For each table with estimates from coordinates, a frame of its shape that is True for them."""
        frames = {}
        for name, cells in self._contents.estimated.items():
            table = self._tables[name]
            frames[name] = detached(pd.DataFrame(cells, table.index, table.columns))
        return frames

    def describe(self) -> pd.DataFrame:
        """The parameters, for reading: a row for each, with `name`, `value`, `unit`, `source` and `meaning`."""
        return parameters_frame(self._contents, self.schema, inferred={})

    # Notes and doubts

    @property
    def notes(self) -> list[str]:
        """Sentences on all that was ignored, merged, converted or estimated, then the study's warnings."""
        notes = []
        if remark := self._contents.parameters[NOTE.name]:
            notes.append(remark)
        if self.calendar and self.schema.period:
            notes.append(self._calendar_note(self.calendar))
        notes += [note.text for note in chain(*self._contents.notes.values())]
        return [*notes, *self._contents.map_notes, *self.own_notes()]

    def _calendar_note(self, calendar: Calendar) -> str:
        note = f"{self.schema.period.capitalize()} 1 starts on {calendar.label(1)}."
        if self.schema.period == "period":
            note += f" Period length: {calendar.length}."
        if self._date_order:
            note += f" Dates were read {self._date_order.replace('_', ' ')}."
        return note

    @property
    def _routine_notes(self) -> tuple[str, ...]:
        """The notes that only say how the files were read."""
        return tuple(note.text for note in chain(*self._contents.notes.values()) if note.routine)

    @property
    def doubts(self) -> list[str]:
        """Why a plan for this case may be wrong for you, each with the way to settle it. Empty for clean input."""
        return [*(doubt.text for doubt in self._contents.doubts), *self.own_doubts()]

    # How the files were read, which forecasts and backtests must know

    @property
    def _dated_tables(self) -> frozenset[str]:
        """The tables that gave dates, not numbers."""
        return self._contents.dated

    @property
    def _date_order(self) -> str | None:
        """Such as `day_first`, if the files' dates needed one."""
        return self._contents.date_order

    @property
    def _reading_doubts(self) -> tuple[Doubt, ...]:
        """The doubts with their subjects, without the study's own."""
        return self._contents.doubts

    @property
    def _unfinished_logs(self) -> frozenset[str]:
        """The tables that were exported before their last day or week had ended."""
        return frozenset(doubt.table for doubt in self._reading_doubts if doubt.column == LAST_DAY)

    def is_settled(self, table: str, topic: str) -> bool:
        """For `own_doubts`: whether the parameter `ignore` names a table's column, or a subject such as `repeats`."""
        return Selection.read(self._contents.parameters).settles(Doubt("", table, topic))

    # Other cases from this one

    def replace(self, /, **changes: Any) -> Self:
        """A new case with other parameter values or whole tables, checked as if read from a file.

        Give a value for a parameter's name, or a DataFrame for a table's. The tables that stay keep their notes.
        """
        return self._with(with_changes(self._contents, self.schema, changes))

    def _with_headroom(self, factor: int) -> Self:
        """The same case, for a model with rules of a user's own. They may need more than the study's can use."""
        roomy = copy.copy(self)
        roomy._headroom = factor
        return roomy

    def _room_for(self, useful: Any) -> Any:
        """A big-M, from the most that is of use under the study's own rules."""
        return useful if self._headroom == 1 else self._headroom * np.maximum(useful, 1)

    def _aged_to(self, period: int) -> Self:
        """This case as it stands at the start of a later period: its dated lots older, its overdue orders due then."""
        return self._with(self._contents.at_start_of(period, self.schema))

    def _ignoring(self, entries: Any) -> Self:
        """With further entries in `ignore`, which may wait for a file that is still to be read."""
        own = self._contents.parameters
        selection = Selection.read(own, read_settings((IGNORE,), {IGNORE.name: entries}))
        return self._with(replace(self._contents, parameters={**own, **selection.settings}))

    def _doubting(self, doubts: Iterable[Doubt]) -> Self:
        return self._with(self._contents.with_doubts([*self._contents.doubts, *doubts]))

    def _made_from(self, history: "Case", doubts: Iterable[str] = ()) -> Self:
        """This case with the notes and doubts of the history that it was forecast from, and further doubts."""
        # A history ends with its demand, and supply that runs on is known in advance.
        inherited = [d for d in history._reading_doubts if (d.table, d.column) != ("demand", END)]
        inherited += [Doubt(text, "demand", FORECAST) for text in doubts]
        return self._with(replace(self._contents.with_doubts(inherited), notes=history._contents.notes))

    # Plans and dates

    def read_plan(self, plan: Source) -> dict[str, pd.DataFrame]:
        """Read a plan from a folder, an .xlsx or DataFrames by name, without judging it.

        It gives the tables that the verifier reads, typed, with names spelt as in the case.
        """
        return read_plan(plan, self.schema, self._contents)

    def read_log(self, log: Any, table: Table, **settings: Any) -> tuple[pd.DataFrame, list[str], list[str]]:
        """Read a log of what was done, in any form that the case's own logs may have.

        Parameters
        ----------
        log : path or DataFrame
            A CSV file or a workbook, of any name.
        table : Table
            Its columns: a period, names that the case defines, and `units`. Rows with the same key add up.
        **settings
            `ignore` and `keep`, for this log.

        Returns
        -------
        rows, notes, doubts
            The typed table, with periods numbered as in the case, and the sentences on how it was read.
        """
        return read_log(log, table, self.schema, self._contents, read_settings((IGNORE, KEEP), settings))

    def _read_amendments(self, source: Any, name: str) -> Amendments:
        """New and changed rows for one of the case's tables, from a DataFrame or a file of any name."""
        table = next(table for table in self.schema.tables if table.name == name)
        return read_amendments(source, table, self.schema, self._contents)

    def with_dates(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """The tables with a column `date` after each `day`, `week` or `period`, if the case has a calendar.

        The date is the period's first day, as text.
        """
        if self.calendar is None:
            return dict(tables)
        return {
            name: table_with_dates(frame, self.schema.period, self.calendar) for name, frame in tables.items()
        }

    def with_dates_in(self, sentence: str) -> str:
        """Put the date after each `day 3` or `week 12` in a sentence, if the case has a calendar.

        If one of the case's names has that form, the sentence stays as it is: the two could not be told apart.
        """
        if self.calendar is None:
            return sentence
        return sentence_with_dates(sentence, self.schema.period, self.calendar, chain(*self.names.values()))

    # Saving

    def to_frames(self) -> dict[str, pd.DataFrame]:
        """The case in the form that `load` takes: the tables by name, `parameters` among them."""
        frames = case_frames(self._contents, self.schema)
        return {name: self._handed_out(name, rows) for name, rows in frames.items()}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the case, with each column's meaning and unit, so that `load` reads it back.

        Dates stay dates. Estimated legs are not written, but estimated again from `places`.

        Parameters
        ----------
        path : path
            A folder, for a CSV file per table, or a name that ends in .xlsx.
        overwrite : bool
            Replace files that carechain did not write as a case. Without it they raise InputError.
        """
        return save_case(self._contents, self.schema, path, overwrite=overwrite)

    def save_geojson(self, plan: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the places and a plan's routes as GeoJSON, for a GIS or a web map. It needs coordinates.

        Parameters
        ----------
        plan : Result, dict of DataFrame or path
            The plan, or the folder or .xlsx that it was saved in.
        path : path
            The file to write, such as routes.geojson.
        overwrite : bool
            Replace a file that carechain did not write as a route map.

        Returns
        -------
        Path
            Where it was written. A route is drawn in straight lines from stop to stop.
        """
        target = geojson.check_map(self.schema, self.coordinates, path, overwrite=overwrite)
        if not getattr(plan, "has_plan", True):
            raise InputError(f"there is no plan to save: the status is {plan.status}")
        tables = self.with_dates(self.read_plan(getattr(plan, "tables", plan)))
        doubts = getattr(plan, "doubts", self.doubts)
        return geojson.write(self.schema, self._contents, tables, target, doubts)

    # Comparing, copying and showing

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the values and their dates, the same whatever form they were read from."""
        return fingerprint(self.schema, self._contents)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}  # a worker derives what it needs

    def __repr__(self) -> str:
        sizes = ", ".join(
            f"{name} ({len(frame):,} rows)"
            for name, frame in self._tables.items()
            if len(frame) or name not in (PLACES.name, HOLIDAYS)
        )
        return f"<{self.schema.study} case: {sizes}>"

    def _repr_html_(self) -> str:
        return f"<p>{escape_html(repr(self)[1:-1])}</p>{table_html(self.describe())}"


def derived(compute: Callable[[Any], T]) -> cached_property[T]:
    """A case's property that is computed once and handed out as a copy, so that no edit reaches a solve."""
    return _Derived(compute)


class _Derived(cached_property[T]):
    def __get__(self, case: Any, owner: Any = None) -> Any:
        if case is None:
            return self
        if self not in case._derived:
            case._derived[self] = self.func(case)
        return detached(case._derived[self])
