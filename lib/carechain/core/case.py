"""A validated, unchanging set of input tables and parameters."""

import os
import re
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
from carechain.core.fingerprint import fingerprint
from carechain.io.calendars import Calendar
from carechain.io.doubts import CASE_DOUBTS, END, FORECAST, Doubt, doubts_frame
from carechain.io.files.sources import Source
from carechain.io.names import listed, quoted, suggest
from carechain.io.reading.contents import ON_EXPIRY, Contents, read_case, read_plan
from carechain.io.reading.parameters import read_settings
from carechain.io.reading.reader import Origin
from carechain.io.schema import (
    DATE_ORDER,
    ENCODING,
    HOLIDAYS,
    IGNORE,
    KEEP,
    NOTE,
    PARAMETERS,
    PERIOD_LENGTH,
    PLACES,
    READING,
    ROAD_FACTOR,
    START_DATE,
    Field,
    Schema,
)
from carechain.io.selection import Selection
from carechain.io.writing import geojson
from carechain.io.writing.writer import write_tables

T = TypeVar("T")

_LAST_DATED = 5200  # a broken plan may have periods that no calendar reaches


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

    Raises
    ------
    InputError
        With every problem found, each by file, row and column.
    """

    schema: ClassVar[Schema]
    _study: ClassVar[Any] = None
    """The `Study` that has this class as its `case_type`."""

    def __init_subclass__(cls) -> None:
        # A study that follows the 0.1 manual must not lose its checks in silence.
        for old, new in {"_check": "own_problems", "_notes": "own_notes", "_doubts": "own_doubts"}.items():
            if old in vars(cls):
                setattr(cls, new, vars(cls)[old])

    def __init__(self, source: Source, /, **parameters: Any) -> None:
        self._hold(read_case(source, self.schema, read_settings(self.schema.parameters, parameters), None))

    def _hold(self, contents: Contents) -> Self:
        self._contents, self._parameters, self._tables = contents, contents.parameters, contents.tables
        self._names = contents.names
        self._derived: dict[object, Any] = {}
        if problems := list(self.own_problems()):
            raise InputError(problems)
        return self

    def own_problems(self) -> Iterable[Problem]:
        """For a study to override: faults across rows and tables, each from `problem_at`. Any refuses the case."""
        return ()

    def own_notes(self) -> Iterable[str]:
        """For a study to override: sentences on input that is valid, but may not be what was meant."""
        return ()

    def own_doubts(self) -> Iterable[str]:
        """For a study to override: reasons why a plan may be wrong for this user. Each says how to settle it."""
        return ()

    def problem_at(self, table: str, row: Any, column: str | None, cause: str) -> Problem:
        """A problem at a table's row label (for `parameters`, the parameter's name), or None for no row."""
        origin = self._contents.origins.get(table, Origin(f"table {table}"))
        if table == PARAMETERS.name and row not in origin.rows:
            return Problem(str(row), cause)
        return Problem(origin.label, cause, origin.rows.get(row), column)

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """The typed tables by name. A matrix is a square frame, labelled by place both ways."""
        return MappingProxyType(detached(self._tables))

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter's value. The reader's own, such as `encoding`, are listed only where in use."""
        shared = {f.name: f.default for f in READING if f in self.schema.parameters}
        if self._contents.estimated:
            del shared[ROAD_FACTOR.name]
        return MappingProxyType(
            {n: v for n, v in self._parameters.items() if n not in shared or v != shared[n]}
        )

    @property
    def sources(self) -> Mapping[str, str]:
        """Where each parameter's value comes from: as its file says, `default`, or `set` if overridden."""
        return MappingProxyType({name: self._contents.sources[name] for name in self.parameters})

    @property
    def names(self) -> dict[str, list[str]]:
        """The names that the case defines, in order, by kind of thing, such as `site` or `drug`."""
        return {kind: list(names.values()) for kind, names in self._names.items()}

    @property
    def notes(self) -> list[str]:
        """Sentences on all that was ignored, merged, converted or estimated, then the study's warnings."""
        read, on_dates = self._contents, []
        if read.calendar and (period := self.schema.period):
            length = f" Period length: {read.calendar.length}." * (period == "period")
            order = f" Dates were read {read.date_order.replace('_', ' ')}." if read.date_order else ""
            on_dates = [f"{period.capitalize()} 1 starts on {read.calendar.label(1)}.{length}{order}"]
        remark = filter(None, [self._parameters[NOTE.name]])
        return [*remark, *on_dates, *chain(*read.notes.values()), *read.map_notes, *self.own_notes()]

    @property
    def doubts(self) -> list[str]:
        """Why a plan for this case may be wrong for you, each with the way to settle it. Empty for clean input."""
        return [*(doubt.text for doubt in self._contents.doubts), *self.own_doubts()]

    def _made_from(self, history: "Case", doubts: Iterable[str] = ()) -> Self:
        """This case with the notes and doubts of the history that it was forecast from, and further doubts."""
        # A history ends with its demand, and supply that runs on is known in advance.
        inherited = [
            doubt for doubt in history._contents.doubts if (doubt.table, doubt.column) != ("demand", END)
        ]
        inherited += [Doubt(text, "demand", FORECAST) for text in doubts]
        contents = replace(self._contents.with_doubts(inherited), notes=history._contents.notes)
        return object.__new__(type(self))._hold(contents)

    def _aged_to(self, period: int) -> Self:
        """This case as it stands at the start of a later period: its dated lots older, its overdue orders due then."""
        due = self._contents.with_orders_due(period, self.schema)
        if due is self._contents and not due.lots:
            return self
        aged = due.aged_to(period, self.schema)
        # Without their dates, the lots keep these ages in every case that is made from this one.
        notes = aged.notes | {"": aged.notes[""] + aged.notes[ON_EXPIRY], ON_EXPIRY: []}
        return object.__new__(type(self))._hold(replace(aged, lots={}, notes=notes))

    @property
    def _routine_notes(self) -> tuple[str, ...]:
        """The notes that only say how the files were read. What was left out, or taken as zero, is not routine."""
        notes = chain(*self._contents.notes.values())
        return tuple(note for note in notes if not re.search("left out|as zero|as fresh|code page", note))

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
        marks = self._contents.estimated.items()
        return {
            n: detached(pd.DataFrame(cells, self._tables[n].index, self._tables[n].columns))
            for n, cells in marks
        }

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            if name in self._parameters:
                return self._parameters[name]
            if name in self._tables:
                return detached(self._tables[name])
        raise AttributeError(f"a {self.schema.study} case has no {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"a case does not change: use case.replace({name}=...)")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}  # a worker derives what it needs

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._parameters, *self._tables]

    def replace(self, /, **changes: Any) -> Self:
        """A new case with other parameter values or whole tables, checked as if read from a file.

        Parameters
        ----------
        **changes
            A value for a parameter's name, or a DataFrame for a table's.

        Returns
        -------
        Case
            It keeps the notes on the tables that stay.
        """
        tables = {name: changes.pop(name) for name in self._tables if name in changes}
        for name, value in changes.items():
            if isinstance(value, pd.DataFrame):
                raise InputError(f"{quoted(name)} is not a table{suggest(name, self._tables)}")
        values = read_settings(self.schema.parameters, changes)
        changed = {name: value for name, value in values.items() if value != self._parameters[name]}
        reread = (
            f.name for f in self.schema.parameters if f.defines or f.refers or (f in READING and f != NOTE)
        )
        ages_move = bool(self._contents.lots) and "max_age" in changed
        if tables or ages_move or not changed.keys().isdisjoint(reread):
            return self._read_again(tables, changed)
        return self._with_parameters(changed) if changed else self

    def _read_again(self, tables: dict[str, Any], changed: dict[str, Any]) -> Self:
        old, moved = self._contents, START_DATE.name in changed
        kept_dates = old.dated - tables.keys()
        spent = {ENCODING: True, DATE_ORDER: old.dated and not tables, PERIOD_LENGTH: kept_dates}
        if late := [field.name for field, used in spent.items() if used and field.name in changed]:
            raise InputError(f"{late[0]} acts as the files are read: give it to load")
        # If the calendar can move, the rows that came with dates keep their dates, not their numbers.
        may_move = moved or any(table.period for table in self.schema.tables if table.name in tables)
        dated = kept_dates if may_move else frozenset()
        frames = self._frames(dated, pins={PERIOD_LENGTH} if dated or moved else set())
        # A table that was only edited keeps its doubts. One with other columns is a new export.
        exports = [name for name, frame in tables.items() if not _is_edit_of(frame, frames[name])]
        doubted = [doubt for doubt in old.doubts if doubt.table not in exports]
        standing = Selection.read(old.parameters).standing(self.schema)
        new = read_case(frames | tables, self.schema, changed, None if moved else old, standing, doubted)
        if dated and old.calendar and new.calendar:
            _require_in_step(old.calendar, new.calendar)
        notes = {
            name: own if name in (*tables, ON_EXPIRY) else [*dict.fromkeys(old.notes[name] + own)]
            for name, own in new.notes.items()
        }
        new = replace(
            new,
            parameters=new.parameters | Selection.read(old.parameters, changed).settings,
            sources=new.sources
            | {f.name: old.sources[f.name] for f in (IGNORE, KEEP) if f.name not in changed},
            notes=notes,
            dated=new.dated | kept_dates,
            date_order=new.date_order or old.date_order,
        )
        return object.__new__(type(self))._hold(new)

    def _with_parameters(self, changed: Mapping[str, Any]) -> Self:
        """Shares the tables, which no such change can respell, so that a sweep does not read them again."""
        old, origin = self._contents, self._contents.origins[PARAMETERS.name]
        rows = {name: row for name, row in origin.rows.items() if name not in changed}
        new = replace(
            old,
            parameters=old.parameters | dict(changed),
            sources=old.sources | dict.fromkeys(changed, "set"),
            origins=old.origins | {PARAMETERS.name: Origin(origin.label, rows)},
        )
        return object.__new__(type(self))._hold(new)

    def read_plan(self, plan: Source) -> dict[str, pd.DataFrame]:
        """Read a plan for this case, without judging it.

        Parameters
        ----------
        plan : path or dict of DataFrame
            A folder of CSV files, an .xlsx workbook, or the tables by name.

        Returns
        -------
        dict of DataFrame
            The tables that the verifier reads, typed, with names spelt as in the case.
        """
        return read_plan(plan, self.schema, self._contents)

    def with_dates(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Put the date beside each day, week or period, if the case has a calendar.

        Parameters
        ----------
        tables : dict of DataFrame
            Such as a plan's.

        Returns
        -------
        dict of DataFrame
            With a column `date` after `day`, `week` or `period`, as text: the period's first day.
        """
        dated = dict(tables)
        for name, frame in tables.items() if self.calendar else ():
            for field in (
                Field(str(title), "whole", "")
                for title in frame
                if frame.empty or pd.api.types.is_numeric_dtype(frame[title])
            ):
                if field.period == self.schema.period:
                    dated[name] = dated[name].drop(columns=field.date_name, errors="ignore")
                    after = list(dated[name].columns).index(field.name) + 1
                    dated[name].insert(after, field.date_name, self._labels(frame[field.name]))
        return dated

    def with_dates_in(self, sentence: str) -> str:
        """Put the date after each `day 3` or `week 12` in a sentence, if the case has a calendar.

        Returns
        -------
        str
            Unchanged if one of the case's names has that form, since it could not be told from a period.
        """
        period = re.compile(rf"\b{self.schema.period} (\d{{1,4}})\b(?![,.]\d| \()", re.I)
        calendar = self.calendar
        if calendar is None or any(map(period.search, chain(*self.names.values()))):
            return sentence
        return period.sub(
            lambda said: (
                said[0] + (f" ({calendar.label(int(said[1]))})" if int(said[1]) <= _LAST_DATED else "")
            ),
            sentence,
        )

    def _labels(self, periods: pd.Series) -> pd.Series:
        assert self.calendar
        labels = {n: self.calendar.label(n) for n in periods.dropna().unique() if 0 <= n <= _LAST_DATED}
        return periods.map(labels).astype("str")

    def to_frames(self) -> dict[str, pd.DataFrame]:
        """The case in the form that `load` takes.

        Returns
        -------
        dict of DataFrame
            The tables by name, `parameters` among them.
        """
        frames = self._for_saving(self._frames(dated=(), pins={START_DATE, PERIOD_LENGTH}))
        return frames | {PARAMETERS.name: frames[PARAMETERS.name][["name", "value", "source"]]}

    def _for_saving(self, frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """The frames with the case's doubts. What `keep` and `ignore` have already left out goes into the note."""
        selection = Selection.read(self._parameters)
        standing = selection.standing(self.schema)
        said = [self._parameters[NOTE.name]]
        if selection.conditions:
            said.append(f"Only the rows with {self._parameters[KEEP.name]} were read.")
        if done := [entry for entry in selection.ignored if entry not in standing.ignored]:
            said.append(f"The reading left out {listed(done)}.")
        values = {IGNORE: standing.settings[IGNORE.name], NOTE: " ".join(filter(None, said))}
        described = frames[PARAMETERS.name]
        rows = described[described["name"] != NOTE.name].to_numpy().tolist()
        rows += [_row(f, value, self._contents.sources[f.name]) for f, value in values.items() if value]
        frames = frames | {PARAMETERS.name: pd.DataFrame(rows, columns=described.columns, dtype=object)}
        if self._contents.doubts:
            frames[CASE_DOUBTS.name] = doubts_frame(self._contents.doubts)
        return frames

    def _frames(self, dated: Iterable[str], pins: set[Field]) -> dict[str, pd.DataFrame]:
        """With dates for numbers in the `dated` tables, and the `pins` set to what the calendar has."""
        pinned = (
            {START_DATE: self.calendar.label(1), PERIOD_LENGTH: self.calendar.length} if self.calendar else {}
        )
        pinned = {f: value for f, value in pinned.items() if f in pins and f in self.schema.parameters}
        described = self._described({f.name: value for f, value in pinned.items()})
        frames = {PARAMETERS.name: described[~described["name"].isin([IGNORE.name, KEEP.name])]}
        for table in self.schema.tables:
            frame, estimated = detached(self._tables[table.name]), self._contents.estimated.get(table.name)
            if table.name in self._contents.lots:
                frame = detached(self._contents.lots[table.name]).reset_index(drop=True)
            if table.period and table.name in dated:
                frame[table.period.name] = self._labels(frame[table.period.name])
                frame = frame.rename(columns={table.period.name: table.period.date_name})
            # Estimates are left out, so that they are made again, and marked again, on reading.
            if table.matrix and estimated is not None:
                start, end = np.nonzero(~estimated & ~np.eye(len(frame), dtype=bool))
                legs = (frame.index[start], frame.columns[end], frame.to_numpy()[start, end])
                frame = pd.DataFrame(dict(zip((f.name for f in table.as_list.columns), legs, strict=True)))
            elif table.matrix:
                frame = frame.reset_index(allow_duplicates=True)
            elif estimated is not None:
                frame = frame.mask(estimated)
            frames[table.name] = frame
        return frames

    def describe(self) -> pd.DataFrame:
        """The parameters, for reading.

        Returns
        -------
        DataFrame
            A row for each: `name`, `value`, `unit`, `source` and `meaning`.
        """
        return self._described({})

    def _described(self, inferred: Mapping[str, Any]) -> pd.DataFrame:
        values = {**inferred, **self.parameters}
        sources = dict.fromkeys(inferred, "inferred") | dict(self.sources)
        rows = [_row(f, values[f.name], sources[f.name]) for f in self.schema.parameters if f.name in values]
        return pd.DataFrame(rows, columns=["name", "value", "unit", "source", "meaning"], dtype=object)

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
        # An order's typed week stays a number: a forecast counts that from today, and a date from the calendar.
        dated = [t for t in self.schema.tables if t.amount or t.name in self._contents.dated]
        periods = {t.name: self._tables[t.name][t.period.name] for t in dated if t.period}
        shows_start = any((numbers == 1).any() for numbers in periods.values())
        frames = self._frames(
            periods if self.calendar else (), {PERIOD_LENGTH, *[START_DATE] * (not shows_start)}
        )
        frames = {
            name: frame for name, frame in self._for_saving(frames).items() if len(frame) or name != HOLIDAYS
        }
        written = [table for table in (PARAMETERS, *self.schema.tables, CASE_DOUBTS) if table.name in frames]
        return write_tables(frames, path, written, kind="case", overwrite=overwrite)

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
        return geojson.write(
            self.schema, self._contents, tables, target, getattr(plan, "doubts", self.doubts)
        )

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the values and their dates, the same whatever form they were read from."""
        return fingerprint(self.schema, self._contents)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        sizes = ", ".join(
            f"{name} ({len(frame):,} rows)"
            for name, frame in self._tables.items()
            if len(frame) or name not in (PLACES.name, HOLIDAYS)
        )
        return f"<{self.schema.study} case: {sizes}>"

    def _repr_html_(self) -> str:
        return f"<p>{escape_html(repr(self)[1:-1])}</p>{table_html(self.describe())}"


def _row(parameter: Field, value: Any, source: str) -> list[Any]:
    return [parameter.name, value, parameter.unit, source, parameter.meaning.replace("`", "")]


def _is_edit_of(frame: Any, own: pd.DataFrame) -> bool:
    titles = {*own.columns, *(Field(title, "whole", "").date_name for title in own.columns)}
    return isinstance(frame, pd.DataFrame) and set(frame.columns) <= titles


def _require_in_step(old: Calendar, new: Calendar) -> None:
    """Rows that were added up by the week cannot be shared out among weeks that start on another day."""
    if old.date(old.number(new.start)) != new.start:
        raise InputError(
            f"the case's tables were added up by the {old.length} from {old.label(1)}, which does not fit a start "
            f"on {new.label(1)}: load the files again, with start_date"
        )
