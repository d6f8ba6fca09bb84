"""The parameter `template`. It acts as the files are read, and leaves a case like any other."""

from collections.abc import Iterator, Mapping
from typing import Any

from carechain.io.errors import InputError, Problem
from carechain.io.files.sources import Found
from carechain.io.names import fold_keyword, quoted
from carechain.io.reading.parameters import typed_parameters
from carechain.io.schema import HOLDING_RATE, PARAMETERS, TEMPLATE, Schema, Template
from carechain.io.values import as_text

_TELLING = 4  # missing columns: fewer are a slip in a whole case


def asked_for(schema: Schema, found: Found, overrides: Mapping[str, Any]) -> Template | None:
    """Raises InputError for a template that the study does not have."""
    if schema.template is None:
        return None
    typed = {k: v for row in typed_parameters(found.grids.get(PARAMETERS.name)) for k, v in row.items()}
    name = as_text(overrides.get(TEMPLATE.name, typed.get(TEMPLATE.name)))
    if name and fold_keyword(name) != schema.template.name:
        raise InputError(
            [Problem(TEMPLATE.name, f"{quoted(name)} is unknown; there is {schema.template.name}")]
        )
    return schema.template if name else None


def forget(parameters: dict[str, Any], sources: dict[str, str]) -> None:
    """A saved case has all its columns, so an edit of these two would do nothing there."""
    for field in (TEMPLATE, HOLDING_RATE):
        parameters[field.name], sources[field.name] = None, "default"


def if_forgotten(schema: Schema, found: Found, parameters: Mapping[str, Any]) -> Iterator[Problem]:
    """For a case without the parameter: what shows that it needs it."""
    if schema.template is None:
        return
    setting = f"set the parameter template to {schema.template.name}"
    if parameters[HOLDING_RATE.name] is not None:
        yield Problem(HOLDING_RATE.name, f"does nothing without a template: remove it, or {setting}")
    missing = [problem for problem in found.problems if "is missing" in problem.cause]
    if not missing:
        return
    tables = schema.template.schema(schema, ()).tables
    exports = {fold_keyword(name) for table in tables if not table.optional for name in table.aliases}
    filled_in = {field.name for table in tables for field in table.columns if field.optional}
    has_exports = not exports.isdisjoint(map(fold_keyword, found.other_tables))
    if has_exports or sum(problem.column in filled_in for problem in missing) >= _TELLING:
        cause = f"if these are a stock system's exports, {setting}, which fills in what only the paper needs"
        yield Problem(found.label, cause)
