"""A case's contents with other tables or parameters, checked as if they were read from files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from carechain.io.calendars import Calendar
from carechain.io.errors import InputError
from carechain.io.names import quoted, suggest
from carechain.io.reading.contents import ON_EXPIRY, Contents, read_case
from carechain.io.reading.frames import frames_of
from carechain.io.reading.parameters import read_settings
from carechain.io.reading.reader import Origin
from carechain.io.schema import (
    ANY_GROUP,
    DATE_ORDER,
    ENCODING,
    HOLDING_RATE,
    IGNORE,
    KEEP,
    NOTE,
    PARAMETERS,
    PERIOD_LENGTH,
    READING,
    START_DATE,
    TEMPLATE,
    Field,
    Schema,
)
from carechain.io.selection import Selection


def with_changes(old: Contents, schema: Schema, changes: Mapping[str, Any]) -> Contents:
    """`changes` holds whole tables and parameters' values, by name. Returns `old` itself if nothing differs."""
    tables = {name: changes[name] for name in old.tables if name in changes}
    settings = {name: value for name, value in changes.items() if name not in tables}
    for name, value in settings.items():
        if isinstance(value, pd.DataFrame):
            raise InputError(f"{quoted(name)} is not a table{suggest(name, old.tables)}")
    values = read_settings(schema.parameters, settings)
    changed = {name: value for name, value in values.items() if value != old.parameters[name]}
    if tables or any(_affects_tables(field, old) for field in schema.parameters if field.name in changed):
        return _read_again(old, schema, tables, changed)
    return _with_parameters(old, changed) if changed else old


def _affects_tables(parameter: Field, case: Contents) -> bool:
    if parameter.name == "max_age" and case.lots:  # their ages are worked out from it
        return True
    return bool(parameter.defines or parameter.refers) or (parameter in READING and parameter != NOTE)


def _with_parameters(old: Contents, changed: dict[str, Any]) -> Contents:
    """Shares the tables, so that a sweep does not read them again."""
    origin = old.origins[PARAMETERS.name]
    rows = {name: row for name, row in origin.rows.items() if name not in changed}
    return replace(
        old,
        parameters={**old.parameters, **changed},
        sources={**old.sources, **dict.fromkeys(changed, "set")},
        origins={**old.origins, PARAMETERS.name: Origin(origin.label, rows)},
    )


def _read_again(old: Contents, schema: Schema, tables: dict[str, Any], changed: dict[str, Any]) -> Contents:
    _refuse_late_settings(old, schema, tables, changed)
    still_dated = old.dated.difference(tables)
    new_start = START_DATE.name in changed
    calendar_may_move = new_start or any(table.period for table in schema.tables if table.name in tables)
    # If the calendar can move, the rows that came with dates keep their dates, not their numbers.
    dated = still_dated if calendar_may_move else frozenset()
    frames = frames_of(old, schema, dated=dated, state_start=False, state_length=bool(dated) or new_start)

    # A table that was only edited keeps its doubts. One with other columns is a new export.
    exports = [name for name, frame in tables.items() if not _is_edit_of(frame, frames[name])]
    new = read_case(
        frames | tables,
        schema,
        changed,
        earlier=None if new_start else old,
        standing=Selection.read(old.parameters).standing(schema),
        doubted=[doubt for doubt in old.doubts if doubt.table not in exports],
    )
    if dated and old.calendar and new.calendar:
        _require_in_step(old.calendar, new.calendar)

    # Typed frames do not show how the files were read, so that comes from the old case.
    notes = dict(new.notes)
    for name in notes.keys() - {*tables, ON_EXPIRY}:
        notes[name] = tuple(dict.fromkeys(old.notes[name] + new.notes[name]))
    sources = {name: old.sources[name] for name in (IGNORE.name, KEEP.name) if name not in changed}
    return replace(
        new,
        parameters={**new.parameters, **Selection.read(old.parameters, changed).settings},
        sources={**new.sources, **sources},
        notes=notes,
        dated=new.dated | still_dated,
        date_order=new.date_order or old.date_order,
    )


def _refuse_late_settings(
    old: Contents, schema: Schema, tables: Mapping[str, Any], changed: Mapping[str, Any]
) -> None:
    """These act on text that the case no longer has."""
    too_late = [ENCODING, ANY_GROUP, TEMPLATE, HOLDING_RATE]
    if old.dated and not tables:
        too_late.append(DATE_ORDER)
    if old.dated.difference(tables):
        too_late.append(PERIOD_LENGTH)
    for setting in too_late:
        if setting.name in changed and setting in schema.parameters:
            raise InputError(f"{setting.name} acts as the files are read: give it to load")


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
