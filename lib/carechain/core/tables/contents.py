"""Reading a whole case or plan: find its tables, locate their columns, number its dates, type its cells."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core.errors import InputError, Problem
from carechain.core.tables.calendars import Calendar
from carechain.core.tables.doubts import Doubt
from carechain.core.tables.geography import Geography, loosened
from carechain.core.tables.grid import Grid
from carechain.core.tables.holidays import read_holidays
from carechain.core.tables.layout import Layout, body, check_absent, claim, find_header
from carechain.core.tables.legs import locate_legs
from carechain.core.tables.names import fold, ignored
from carechain.core.tables.parameters import ANNOTATED, read_parameters, resolve_parameters
from carechain.core.tables.reader import Names, Origin, Reader
from carechain.core.tables.schema import ENCODING, HOLIDAYS, PARAMETERS, PLACES, START_DATE, Schema, Table
from carechain.core.tables.series import locate_plan, locate_series
from carechain.core.tables.sources import Found, Source, find_tables
from carechain.core.tables.timeline import number_case, number_plan
from carechain.core.tables.values import as_text, is_blank


@dataclass(frozen=True)
class Contents:
    """All that was read of a case."""

    parameters: dict[str, Any]
    sources: dict[str, str]
    tables: dict[str, pd.DataFrame]
    names: Names
    origins: dict[str, Origin]
    notes: dict[str, list[str]]
    """What was ignored, merged or converted, by table. Notes on the whole source are under ""."""
    calendar: Calendar | None
    date_order: str | None
    dated: frozenset[str]
    """The tables that gave dates, not numbers."""
    coordinates: pd.DataFrame | None
    estimated: dict[str, NDArray[np.bool_]]
    """By table, the cells that come from coordinates."""
    map_notes: list[str]
    doubts: tuple[Doubt, ...] = ()
    unfinished: frozenset[str] = frozenset()
    """The logs that were exported before their last day or week had ended."""


def read_case(
    source: Source, schema: Schema, overrides: Mapping[str, Any], earlier: Contents | None
) -> Contents:
    """Numbered periods keep the calendar of the `earlier` case. Raises InputError with every problem."""
    tables = (PARAMETERS, *schema.tables)
    found = find_tables(source, tables, overrides.get(ENCODING.name), schema.plan)
    layouts = _locate_all(found, tables, plan=False)
    reader = Reader(layouts, found.problems, {})
    parameters, sources = read_parameters(reader, schema.parameters, overrides)
    calendar, order = None, None
    try:
        if any(table.period for table in layouts):
            inherited = (earlier.calendar, earlier.dated) if earlier else (None, ())
            calendar, order = number_case(layouts, parameters, *inherited)
    except InputError as error:
        reader.problems += error.problems
        reader.layouts = {name: layout for name, layout in reader.layouts.items() if not layout.dates}
    if calendar and parameters[START_DATE.name]:
        parameters[START_DATE.name] = calendar.label(1)
    geography, typed = Geography(reader, schema, parameters), {}
    for table in schema.tables:
        if table is PLACES:
            typed[table.name] = geography.places
        elif table.name == HOLIDAYS:
            typed[table.name] = read_holidays(reader, table, order)
        elif table.matrix:
            typed[table.name] = geography.legs(table)
        elif any(column.from_depot for column in table.columns):
            typed[table.name] = geography.from_depot(table)
        else:
            typed[table.name] = reader.table(table)
    resolve_parameters(reader, schema.parameters, parameters)
    if reader.problems:
        # A wrong guess at a code page would explain names that do not match.
        faulty = {problem.source for problem in reader.problems}
        guesses = [
            Problem(g.label, note)
            for g in found.grids.values()
            if g and g.label in faulty
            for note in g.notes
            if ENCODING.name in note
        ]
        raise InputError(dict.fromkeys(reader.problems + guesses))
    notes = {"": [f"{note[0].upper()}{note[1:]}." for note in found.notes]}
    for name, layout in reader.layouts.items():
        unread = [ignored("column", [column.title for column in layout.others])] if layout.others else []
        notes[name] = [f"In {name}, {note}." for note in layout.notes + unread]
    dated = frozenset(name for name, layout in reader.layouts.items() if layout.dates and len(layout.rows))
    return Contents(
        parameters, sources, typed, reader.names, reader.origins, notes, calendar, order, dated,
        geography.coordinates(typed), geography.estimated, geography.notes,
    )  # fmt: skip


def read_plan(source: Source, schema: Schema, case: Contents) -> dict[str, pd.DataFrame]:
    found = find_tables(source, schema.plan, case.parameters[ENCODING.name])
    layouts = _locate_all(found, schema.plan, plan=True)
    number_plan(layouts, case.calendar, case.date_order)
    reader = Reader(layouts, found.problems, {kind: dict(names) for kind, names in case.names.items()})
    typed = {table.name: reader.table(table) for table in schema.plan}
    if reader.problems:
        raise InputError(reader.problems)
    return typed


def _locate_all(found: Found, tables: Iterable[Table], plan: bool) -> dict[Table, Layout]:
    """The layout of each table that can be read. The problems of the others join those of `found`."""
    layouts: dict[Table, Layout] = {}
    known: Names = {}  # as typed, for the headers of wide tables
    for table in tables:
        grid = found.grids.get(table.name)
        if table.name not in found.grids:
            layouts[table] = Layout(found.label)
        elif grid and not len(grid.numbers):
            found.problems.append(Problem(grid.label, "is empty: it has not even a header"))
        elif grid:
            form, layout = _locate(grid, table, known, plan)
            if table is PLACES and not layout.columns.keys() & {"latitude", "longitude"}:
                layout = Layout(
                    grid.label, notes=["there is no latitude or longitude, so the table was ignored"]
                )
            elif not layout.problems or not table.amount:
                check_absent(layout, loosened(form).titled)
            found.problems += layout.problems
            layouts |= {} if layout.problems else {form: layout}
            for field in (f for f in table.columns if f.defines and f.name in layout.columns):
                cells = layout.columns[field.name].cells.values
                known.setdefault(field.defines, {}).update(
                    {fold(as_text(c)): as_text(c) for c in cells if not is_blank(c)}
                )
    return layouts


def _locate(grid: Grid, table: Table, known: Names, plan: bool) -> tuple[Table, Layout]:
    """The table in the form that the grid has, and its columns."""
    if table.matrix:
        return locate_legs(grid, table)
    if table.period:
        return table, locate_plan(grid, table) if plan else locate_series(grid, table, known)
    layout = body(grid, find_header(grid, table))
    claim(layout, (ANNOTATED if table is PARAMETERS else table).columns)
    return table, layout
