"""Reading a whole case or plan: find its tables, locate their columns, number its dates, type its cells."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io.calendars import Calendar
from carechain.io.doubts import CASE_DOUBTS, FORECAST, OVERDUE, Doubt
from carechain.io.errors import InputError, Problem
from carechain.io.files.grid import Grid
from carechain.io.files.layout import Layout, body
from carechain.io.files.sources import Found, Source, find_tables
from carechain.io.names import fold, fold_keyword, ignored
from carechain.io.notes import Note
from carechain.io.reading import templates
from carechain.io.reading.geography import Geography
from carechain.io.reading.holidays import read_holidays
from carechain.io.reading.kinds import check_kinds
from carechain.io.reading.locating import locate_all
from carechain.io.reading.lots import Start, aged, check_fresh, read_lots
from carechain.io.reading.parameters import (
    read_parameters,
    read_selection,
    resolve_parameters,
    typed_parameters,
)
from carechain.io.reading.products import respell_products, settle_products
from carechain.io.reading.reader import Origin, Reader
from carechain.io.reading.recurring import check_calendar
from carechain.io.reading.rules import check_columns, check_other_tables
from carechain.io.reading.timeline import number_case, number_plan, overdue_clause
from carechain.io.schema import (
    ANY_GROUP,
    ENCODING,
    EXPIRES,
    EXPIRY,
    HOLIDAYS,
    PARAMETERS,
    PLACES,
    READING,
    ROAD_FACTOR,
    START_DATE,
    Schema,
    Table,
)
from carechain.io.selection import Selection
from carechain.io.values import as_text

ON_EXPIRY = "expiry"
"""Where `Contents.notes` has what follows from the lots' dates and the plan's start."""


@dataclass(frozen=True)
class Contents:
    """All that was read of a case. Cases share its parts, so none may be edited: a change makes new contents."""

    parameters: Mapping[str, Any]
    sources: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    names: Mapping[str, Mapping[str, str]]
    """For each kind of thing, its names by folded key."""
    origins: Mapping[str, Origin]
    notes: Mapping[str, tuple[Note, ...]]
    """What was ignored, merged or converted, by table. Notes on the whole source are under ""."""
    calendar: Calendar | None
    date_order: str | None
    dated: frozenset[str]
    """The tables that gave dates, not numbers."""
    coordinates: pd.DataFrame | None
    estimated: Mapping[str, NDArray[np.bool_]]
    """By table, the cells that come from coordinates."""
    map_notes: tuple[str, ...]
    doubts: tuple[Doubt, ...] = ()
    lots: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """The tables of stock that gave expiry dates, with these, by row of the file. Their ages move with the start."""

    def parameters_in_use(self, schema: Schema) -> dict[str, Any]:
        """The study's parameters, and those of the reader's own that are set or that an estimate rests on."""
        defaults = {f.name: f.default for f in READING if f in schema.parameters}
        if self.estimated:
            del defaults[ROAD_FACTOR.name]
        return {
            name: value
            for name, value in self.parameters.items()
            if name not in defaults or value != defaults[name]
        }

    def with_doubts(self, doubts: Iterable[Doubt]) -> "Contents":
        """With the first of these on each subject, unless the parameter `ignore` settles it."""
        selection, first = Selection.read(self.parameters), dict[str, Doubt]()
        for doubt in doubts:
            if not selection.settles(doubt):
                first.setdefault(doubt.text if doubt.column == FORECAST else doubt.subject, doubt)
        return replace(self, doubts=tuple(first.values()))

    def at_start_of(self, period: int, schema: Schema) -> "Contents":
        """With the dated lots older, and the overdue orders due in this period. Itself, if there are neither."""
        due = self._with_orders_due(period, schema)
        if due is self and not self.lots:
            return self
        older = due.aged_to(period, schema)
        # Without their dates, the lots keep these ages in every case that is made from this one.
        notes = {**older.notes, "": older.notes[""] + older.notes[ON_EXPIRY], ON_EXPIRY: ()}
        return replace(older, lots={}, notes=notes)

    def _with_orders_due(self, period: int, schema: Schema) -> "Contents":
        contents = self
        for table in schema.tables:
            if not table.on_order or table.name not in self.dated:
                continue
            assert table.period and self.calendar
            rows, name = self.tables[table.name], table.period.name
            if (late := rows[name] < period).any():
                numbers = [self.origins[table.name].rows[at] for at in rows.index[late]]
                clause = overdue_clause(table.name, numbers, self.calendar.label(period))
                tables, lots = dict(contents.tables), dict(contents.lots)
                for frames in (tables, lots):
                    if (frame := frames.get(table.name)) is not None:
                        frames[table.name] = frame.assign(**{name: frame[name].clip(lower=period)})
                doubt = Doubt(f"In {table.name}, {clause}.", table.name, OVERDUE)
                contents = replace(contents, tables=tables, lots=lots).with_doubts([doubt, *contents.doubts])
        return contents

    def aged_to(self, period: int, schema: Schema) -> "Contents":
        """With the ages and lives that dated lots have at the start of this period."""
        tables, origins = dict(self.tables), dict(self.origins)
        notes: list[Note] = []
        for table in schema.tables:
            if table.name not in self.lots:
                continue
            start = Start(self.calendar, period, table.name in self.dated)
            frame, clauses = aged(table, self.lots[table.name], start, self.parameters)
            origins[table.name] = Origin(origins[table.name].label, dict(enumerate(frame.index)))
            tables[table.name] = frame.reset_index(drop=True)
            notes += [clause.on_table(table.name) for clause in clauses]
        return replace(self, tables=tables, origins=origins, notes={**self.notes, ON_EXPIRY: tuple(notes)})


def read_case(
    source: Source,
    schema: Schema,
    overrides: Mapping[str, Any],
    earlier: Contents | None = None,
    standing: Selection | None = None,
    doubted: Iterable[Doubt] = (),
) -> Contents:
    """Raises InputError with every problem.

    Numbered periods keep the calendar of the `earlier` case, and the entries of a `standing` selection act again.
    What was `doubted` in that case still is.
    """
    settings = [standing.settings if standing else {}, overrides]

    def find(form: Schema) -> Found:
        return find_tables(
            source,
            (PARAMETERS, *form.tables, CASE_DOUBTS),
            overrides.get(ENCODING.name),
            form.plan,
            lambda parameters: read_selection(parameters, *settings),
        )

    whole, found = schema, find(schema)
    if template := templates.asked_for(schema, found, overrides):
        found = find(template.schema(whole, ()))
        schema = template.schema(whole, found.filled)
    if standing:
        found.selection.again = True
        found.selection.applied = frozenset(condition.text for condition in standing.conditions)
    layouts = locate_all(found, (PARAMETERS, *schema.tables), False, _named(found, schema, overrides))
    reader = Reader(layouts, found.problems, {})
    parameters, sources = read_parameters(reader, schema.parameters, overrides)
    parameters |= found.selection.settings
    calendar, order = _number_periods(reader, layouts, parameters, earlier)
    layouts = {table: layout for table, layout in layouts.items() if table.name in reader.layouts}
    reader.problems += check_kinds(
        {t: layout for t, layout in layouts.items() if t is not PARAMETERS}, schema
    )
    if not reader.problems:  # a fault in the dates also leaves the case without a calendar
        reader.problems += check_calendar(layouts, calendar)
    if refusals := settle_products(layouts, parameters.get(ANY_GROUP.name)):
        reader.problems += refusals
        reader.unreadable_kinds |= {f.defines for table in layouts for f in table.grouped}
    for table, layout in layouts.items():
        if table.fresh:
            reader.problems += check_fresh(layout, table, calendar, order, parameters["max_age"])
    geography = Geography(reader, schema, parameters)
    typed, lots = _type_tables(reader, schema, geography, parameters, calendar, order)
    resolve_parameters(reader, schema.parameters, parameters)
    if template and not reader.problems:
        template.complete(reader, typed, parameters, sources)
        templates.forget(parameters, sources)
    doubts = [*doubted, *_doubts(reader, layouts, found, schema)]
    if not found.problems:  # an entry may name what lies in a table that could not be read
        reader.problems[:0] = found.selection.unmatched(Selection.read(overrides), doubts)
    if not template:
        reader.problems[:0] = templates.if_forgotten(schema, found, parameters)
    if reader.problems:
        raise InputError(dict.fromkeys(reader.problems + _encoding_guesses(found, reader.problems)))
    dated = frozenset(name for name, layout in reader.layouts.items() if layout.dates and len(layout.rows))
    coordinates = geography.coordinates(typed)  # it adds to the geography's notes
    contents = Contents(
        parameters=parameters,
        sources=sources,
        tables=typed,
        names=reader.names,
        origins=reader.origins,
        notes=_notes(found, reader),
        calendar=calendar,
        date_order=order,
        dated=dated,
        coordinates=coordinates,
        estimated=geography.estimated,
        map_notes=tuple(geography.notes),
        lots=lots,
    )
    contents = contents.aged_to(1, whole).with_doubts(doubts)
    return replace(contents, lots={name: rows for name, rows in lots.items() if rows[EXPIRY].notna().any()})


def _named(found: Found, schema: Schema, overrides: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """The names that parameters define, such as the depot's, by which an export's column of places is known."""
    if not any(table.lots == EXPIRES for table in schema.tables):
        return {}
    typed = {k: v for row in typed_parameters(found.grids.get(PARAMETERS.name)) for k, v in row.items()}
    names = {f.defines: overrides.get(f.name, typed.get(fold_keyword(f.name))) for f in schema.parameters}
    return {kind: {fold(as_text(name)): as_text(name)} for kind, name in names.items() if kind and name}


def _number_periods(
    reader: Reader, layouts: Mapping[Table, Layout], parameters: dict[str, Any], earlier: Contents | None
) -> tuple[Calendar | None, str | None]:
    if not any(table.period for table in layouts):
        return None, None
    try:
        inherited = (earlier.calendar, earlier.dated) if earlier else (None, ())
        calendar, order = number_case(layouts, parameters, *inherited)
    except InputError as error:
        reader.problems += error.problems
        reader.layouts = {name: layout for name, layout in reader.layouts.items() if not layout.dates}
        return None, None
    if calendar and parameters[START_DATE.name]:
        parameters[START_DATE.name] = calendar.label(1)
    return calendar, order


def _type_tables(
    reader: Reader,
    schema: Schema,
    geography: Geography,
    parameters: Mapping[str, Any],
    calendar: Calendar | None,
    order: str | None,
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """The typed tables, and those among them that are still exported lots."""
    typed, lots = {}, {}
    for table in schema.tables:
        layout = reader.layouts.get(table.name)
        if table is PLACES:
            typed[table.name] = geography.places
        elif table.name == HOLIDAYS:
            typed[table.name] = read_holidays(reader, table, order)
        elif table.read:
            typed[table.name] = table.read(reader, table, order)
        elif table.matrix:
            typed[table.name] = geography.legs(table)
        elif any(column.from_depot for column in table.columns):
            typed[table.name] = geography.from_depot(table)
        elif table.lots and layout and layout.adds_up:
            rows = read_lots(reader, table, calendar, order, parameters)
            typed[table.name] = lots[table.name] = rows.set_axis(layout.rows)
        else:
            typed[table.name] = reader.table(table)
    return typed, lots


def _doubts(reader: Reader, layouts: Mapping[Table, Layout], found: Found, schema: Schema) -> list[Doubt]:
    """All that was doubted, now or when the case was saved. Refusals join the reader's problems."""
    reader.problems += check_columns(layouts, schema, reader.names)
    other_tables = {name: _top_of(grid) for name, grid in found.other_tables.items() if len(grid.numbers)}
    refusals, on_other_tables = check_other_tables(other_tables, schema, found.filled)
    reader.problems += refusals
    doubts = [doubt for layout in layouts.values() for doubt in layout.doubts]
    return [*doubts, *on_other_tables, *_saved_doubts(found)]


def _top_of(grid: Grid) -> Layout:
    widths = [sum(bool(as_text(cell)) for cell in grid.row(at)) for at in range(len(grid.numbers))]
    return body(grid, widths.index(max(widths)))


def _saved_doubts(found: Found) -> list[Doubt]:
    grid = found.grids.get(CASE_DOUBTS.name)
    if not grid or not len(grid.numbers):
        return []
    header, *rows = ([as_text(cell) for cell in grid.row(at)][:2] for at in range(len(grid.numbers)))
    if header != [column.name for column in CASE_DOUBTS.columns]:  # a plan's, or the user's own
        found.notes.append(Note(ignored("table", [CASE_DOUBTS.name])))
        return []
    return [Doubt(text, *subject.split(".", 1)) for subject, text in rows if text]


def _encoding_guesses(found: Found, problems: list[Problem]) -> list[Problem]:
    """A wrong guess at a code page would explain names that do not match."""
    faulty = {problem.source for problem in problems}
    grids = [grid for grid in found.grids.values() if grid and grid.label in faulty]
    return [Problem(grid.label, note.text) for grid in grids for note in grid.notes if not note.routine]


def _notes(found: Found, reader: Reader) -> dict[str, tuple[Note, ...]]:
    notes = {"": tuple(Note(f"{text[0].upper()}{text[1:]}.", routine) for text, routine in found.notes)}
    for name, layout in reader.layouts.items():
        if unread := [column.title for column in layout.others if not column.chosen]:
            layout.note(ignored("column", unread))
        notes[name] = tuple(note.on_table(name) for note in layout.notes)
    return notes


def read_plan(source: Source, schema: Schema, case: Contents) -> dict[str, pd.DataFrame]:
    found = find_tables(source, schema.plan, case.parameters[ENCODING.name])
    layouts = locate_all(found, schema.plan, True, case.names)
    number_plan(layouts, case.calendar, case.date_order)
    for kind in {f.defines for table in schema.tables for f in table.grouped} - {""}:
        respell_products(layouts, case.names[kind].values(), case.parameters[ANY_GROUP.name])
    reader = Reader(layouts, found.problems, {kind: dict(names) for kind, names in case.names.items()})
    typed = {table.name: reader.table(table) for table in schema.plan}
    if reader.problems:
        raise InputError(reader.problems)
    return typed
