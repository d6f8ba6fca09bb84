"""Reading parameters, from their table and from keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from carechain.io.errors import InputError, Problem
from carechain.io.files.grid import Grid
from carechain.io.files.layout import Layout, body, claim, converted, find_header
from carechain.io.names import fold_keyword, quoted, suggest, words
from carechain.io.reading.reader import BAD, Origin, Reader
from carechain.io.schema import IGNORE, KEEP, PARAMETERS, Field
from carechain.io.selection import Selection, as_setting
from carechain.io.units import conversion, is_unit, stated_unit
from carechain.io.values import as_text, read_cell, sign_of

ANNOTATED = replace(
    PARAMETERS,
    columns=(*PARAMETERS.columns, *(Field(name, "text", "", optional=True) for name in ("unit", "meaning"))),
)
"""The table as a saved case has it."""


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
            value = as_setting(value) if field in (IGNORE, KEEP) else value
            values[field.name] = read_cell(value, field, decimal=None, comma_separated=True)
        except ValueError as error:
            problems.append(Problem(field.name, str(error)))
    if problems:
        raise InputError(problems)
    return values


def read_selection(grid: Grid | None, *others: Mapping[str, Any]) -> Selection:
    """What the table of parameters and these `others` say to leave out. `ignore` and `keep` may have several rows."""
    return Selection.read(*typed_parameters(grid), *others)


def typed_parameters(grid: Grid | None) -> list[dict[str, Any]]:
    """Each row's raw value by its folded name, for what must be known before the tables are read."""
    rows = []
    if grid and len(grid.numbers):
        layout = body(grid, find_header(grid, PARAMETERS))
        claim(layout, PARAMETERS.columns)
        if layout.columns.keys() >= {"name", "value"}:
            names, values = layout.columns["name"].cells, layout.columns["value"].cells
            for at in range(len(layout.rows)):
                rows.append({fold_keyword(as_text(names.at(at))): as_setting(values.at(at))})
    return rows


def read_parameters(
    reader: Reader, fields: Sequence[Field], overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Each parameter's value and its stated source. Call `resolve_parameters` after the tables."""
    layout = reader.layouts.get(PARAMETERS.name)
    values, sources = dict(overrides), dict.fromkeys(overrides, "set")
    rows: dict[str, int] = {}
    numbers = layout.rows.tolist() if layout else []
    for at, row in enumerate(numbers):
        assert layout
        cells = {name: column.cells.at(at) for name, column in layout.columns.items()}
        name = as_text(cells["name"])
        parameter = next((f for f in fields if stated_unit(name, f) is not None), None)
        if parameter is None:
            cause = f"{quoted(name)} is not a parameter{suggest(name, [f.name for f in fields])}"
            reader.problems.append(Problem(layout.label, cause, row, "name"))
        elif parameter.name in rows and parameter not in (IGNORE, KEEP):
            cause = f"{quoted(name)} repeats row {rows[parameter.name]}"
            reader.problems.append(Problem(layout.label, cause, row, "name"))
        elif parameter.name not in overrides:
            rows[parameter.name] = row
            sources[parameter.name] = as_text(cells.get("source"))
            try:
                values[parameter.name] = _value(reader, parameter, cells, layout, row)
            except ValueError as error:
                reader.problems.append(Problem(layout.label, f"{parameter.name} {error}", row, "value"))
                values[parameter.name] = BAD
    origin = reader.origins[PARAMETERS.name] = Origin(layout.label if layout else "", rows)
    for parameter in fields:
        if parameter.name not in values:
            values[parameter.name] = parameter.default if parameter.may_be_blank else BAD
            sources[parameter.name] = "default"
            if layout and not parameter.may_be_blank:
                cause = f"the parameter {parameter.name} is missing ({parameter.meaning.rstrip('.')})"
                reader.problems.append(Problem(origin.label, cause))
        if parameter.defines:
            reader.define(parameter, values[parameter.name])
    return {f.name: values[f.name] for f in fields}, sources


def _value(reader: Reader, parameter: Field, cells: dict[str, Any], layout: Layout, row: int) -> Any:
    """A row's value, in the unit that its name, its `unit` cell or the header of `value` states."""
    name, beside = as_text(cells["name"]), as_text(cells.get("unit"))
    scale = Fraction(1)
    if parameter.numeric:
        if beside != parameter.unit and not is_unit(beside, parameter):
            own = parameter.unit or "a plain number"
            layout.note(f"the unit {quoted(beside)} is unknown; {parameter.name} was read as {own}")
            beside = ""
        unit = stated_unit(name, parameter) or beside or layout.columns["value"].unit
        if (scale := conversion(unit, parameter)) != 1:
            layout.note(converted(name if unit != beside else f"{name} ({unit})", parameter))
        reader.count_currencies([sign_of(cells["value"]), *words(unit)], parameter, layout, row, "value")
    return read_cell(cells["value"], parameter, *reader.style(PARAMETERS), scale)


def resolve_parameters(reader: Reader, fields: Sequence[Field], values: dict[str, Any]) -> None:
    origin = reader.origins[PARAMETERS.name]
    for parameter in fields:
        try:
            values[parameter.name] = reader.resolve(parameter, values[parameter.name])
        except ValueError as error:
            row = origin.rows.get(parameter.name)
            label, column = (origin.label, "value") if row else (parameter.name, None)
            reader.problems.append(Problem(label, str(error), row, column))
