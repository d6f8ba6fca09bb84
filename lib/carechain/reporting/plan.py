"""Deciding what each report will run. All input is checked here, before any notebook starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nbformat
from papermill.translators import PythonTranslator

from carechain import studies
from carechain.core.case import Case, read_settings
from carechain.core.errors import InputError, Problem
from carechain.core.names import fold_keyword, quoted, suggest
from carechain.core.options import OPTION_FIELDS
from carechain.core.schema import Field
from carechain.workspace import Workspace


@dataclass(frozen=True)
class Job:
    """One report to make. `parameters` go to the notebook's parameters cell."""

    study: str
    notebook: Path
    case: Case
    parameters: dict[str, Any]
    is_paper: bool


def plan_jobs(
    names: Sequence[str], data: Path | None, settings: Mapping[str, str], workspace: Workspace
) -> list[Job]:
    """A setting applies to each of the chosen studies that has it, and one of them must."""
    chosen = list(dict.fromkeys(studies.get(name) for name in names or studies.NAMES))
    if data is not None and len(chosen) != 1:
        raise InputError("--data holds one study's case: name that study")
    own_fields = {study: _notebook_fields(workspace.notebook(study.name)) for study in chosen}
    known = [f.name for s in chosen for f in (*s.case_type.schema.parameters, *own_fields[s])]
    problems = [
        Problem("", f"{quoted(name)} is not a parameter{suggest(name, known)}")
        for name in settings
        if fold_keyword(name) not in map(fold_keyword, known)
    ]
    jobs = []
    for study in chosen:
        try:
            changes = _typed(study.case_type.schema.parameters, settings)
            parameters = _typed(own_fields[study], settings)
            source = data or workspace.data(study.name)
            case = study.load(source, **changes)
        except InputError as error:
            problems += error.problems
            continue
        if source is not None:
            parameters["data"] = str(source.expanduser().resolve())
        if changes:
            parameters["changes"] = changes
        jobs.append(Job(study.name, workspace.notebook(study.name), case, parameters, study.is_shipped(case)))
    if problems:
        raise InputError(dict.fromkeys(problems))
    return jobs


def _typed(fields: Sequence[Field], settings: Mapping[str, str]) -> dict[str, Any]:
    own = {fold_keyword(field.name) for field in fields}
    return read_settings(fields, {name: text for name, text in settings.items() if fold_keyword(name) in own})


def _notebook_fields(path: Path) -> list[Field]:
    """The parameters cell's own settings, typed by their defaults. papermill would only guess and warn."""
    try:
        cells = nbformat.read(path, as_version=4).cells
    except Exception as error:  # nbformat raises several unrelated kinds
        raise InputError([Problem(str(path), f"is not a readable notebook: {error}")]) from None
    options = {field.name: field for field in OPTION_FIELDS}
    fields = []
    for cell in (cell for cell in cells if "parameters" in cell.metadata.get("tags", ())):
        for parameter in PythonTranslator.inspect(cell):
            field = Field(parameter.name, "text", "", minimum=None)
            if parameter.name in options:
                field = options[parameter.name]
            elif parameter.default in ("True", "False"):
                field = replace(field, kind="flag")
            elif parameter.default.lstrip("-")[:1].isdigit():
                field = replace(
                    field, kind="whole" if parameter.default.strip("-_0123456789") == "" else "number"
                )
            if parameter.name not in ("data", "changes"):
                fields.append(field)
    return fields
