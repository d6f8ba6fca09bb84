"""Deciding what each report will run. All input is checked here, before any notebook starts."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nbformat

from carechain import studies
from carechain.core.case import Case, read_settings
from carechain.core.errors import InputError, Problem
from carechain.core.names import fold_keyword, quoted, suggest
from carechain.core.options import OPTION_FIELDS
from carechain.core.schema import Field, Kind
from carechain.workspace import Workspace

_KINDS: dict[type, Kind] = {bool: "flag", int: "whole", float: "number"}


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
    defaults = {study: _notebook_defaults(workspace.notebook(study.name)) for study in chosen}
    own_fields = {study: _notebook_fields(defaults[study]) for study in chosen}
    known = [f.name for s in chosen for f in (*s.case_type.schema.parameters, *own_fields[s])]
    problems = [
        Problem("", f"{quoted(name)} is not a parameter{suggest(name, known)}")
        for name in settings
        if fold_keyword(name) not in map(fold_keyword, known)
    ]
    jobs = []
    for study in chosen:
        try:
            fields = study.case_type.schema.parameters
            changes = read_settings(fields, defaults[study].get("changes") or {}) | _typed(fields, settings)
            parameters = _typed(own_fields[study], settings)
            source = data or _own_data(workspace, study.name, defaults[study].get("data"))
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


def _own_data(workspace: Workspace, study: str, named: Any) -> Path | None:
    """The case that the notebook names, or else the workspace's in whichever form it now has."""
    if named is None or Path(str(named)).with_suffix("").as_posix() == f"../data/{study}":
        return workspace.data(study)
    return workspace.notebook(study).parent / Path(str(named)).expanduser()


def _notebook_defaults(path: Path) -> dict[str, Any]:
    """The values in the parameters cell."""
    try:
        cells = nbformat.read(path, as_version=4).cells
    except Exception as error:  # nbformat raises several unrelated kinds
        raise InputError([Problem(str(path), f"is not a readable notebook: {error}")]) from None
    source = "\n".join(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ()))
    try:
        lines = [line for line in ast.parse(source).body if isinstance(line, ast.Assign)]
        return {ast.unparse(line.targets[0]): ast.literal_eval(line.value) for line in lines}
    except (SyntaxError, ValueError):
        raise InputError([Problem(str(path), "its parameters cell may hold only literal values")]) from None


def _notebook_fields(defaults: Mapping[str, Any]) -> list[Field]:
    """A notebook's own settings, typed by their defaults. papermill would only guess and warn."""
    options = {field.name: field for field in OPTION_FIELDS}
    options["experiment_time_limit"] = replace(
        options["time_limit"], name="experiment_time_limit", optional=False
    )
    return [
        options.get(name) or Field(name, _KINDS.get(type(value), "text"), "", minimum=None)
        for name, value in defaults.items()
        if name not in ("data", "changes")
    ]
