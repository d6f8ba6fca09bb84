"""Deciding what each report will run. All input is checked here, before any notebook starts."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import nbformat

from carechain import studies
from carechain.core.case import Case
from carechain.core.errors import InputError, Problem
from carechain.core.jobs.parameters import read_changes
from carechain.core.solvers.options import OPTION_FIELDS
from carechain.io.names import fold_keyword, quoted, suggest
from carechain.io.reading.parameters import read_settings
from carechain.io.schema import Field, Kind
from carechain.workspace import (
    HISTORY_NOTEBOOK,
    ORDERS_NOTEBOOK,
    REPORTS,
    Workspace,
    case_name,
    find_data,
    shipped_exports,
)

_KINDS: dict[type, Kind] = {bool: "flag", int: "whole", float: "number"}
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")


@dataclass(frozen=True)
class Job:
    """One report to make. `parameters` go to the notebook's parameters cell."""

    study: str
    notebook: Path
    case: Case
    parameters: dict[str, Any]
    is_paper: bool


class _Loader(NamedTuple):
    """How a report's case is read: its parameters, and whether the paper's claims apply to it."""

    fields: Sequence[Field]
    load: Callable[..., Case]
    is_paper: Callable[[Case], bool]


def plan_jobs(
    names: Sequence[str], data: Path | None, settings: Mapping[str, str], workspace: Workspace
) -> list[Job]:
    """A setting applies to each of the chosen studies that has it, and one of them must."""
    chosen = list(dict.fromkeys(map(_report_name, names or REPORTS)))
    if data is not None and len(chosen) != 1:
        raise InputError("--data holds one study's case: name that study")
    settings = read_changes(settings.get("changes")) | {k: v for k, v in settings.items() if k != "changes"}
    known: list[str] = []
    jobs, problems = [], []
    for name in chosen:
        defaults = _notebook_defaults(workspace.notebook(name))
        source = data or _own_data(workspace, name, defaults.get("data"))
        loader = _loader(name, source)
        known += [field.name for field in (*loader.fields, *_notebook_fields(defaults))]
        try:
            jobs.append(_job(name, workspace.notebook(name), loader, source, defaults, settings))
        except InputError as error:
            problems += error.problems
    unknown = [name for name in settings if fold_keyword(name) not in map(fold_keyword, known)]
    problems[:0] = [
        Problem("", f"{quoted(name)} is not a parameter{suggest(name, known)}") for name in unknown
    ]
    if problems:
        raise InputError(dict.fromkeys(problems))
    return jobs


def _report_name(name: str) -> str:
    for known in REPORTS:
        if fold_keyword(known) == fold_keyword(name):
            return known
    raise InputError(f"{quoted(name)} is not a study{suggest(name, REPORTS)}")


def _loader(name: str, source: Path | None) -> _Loader:
    if name == ORDERS_NOTEBOOK:
        study = studies.get("hospital-pharmacy")
        return _Loader(
            study.case_type.schema.parameters,
            lambda named, **changes: study.load(named or shipped_exports(), **changes),
            lambda _: False,
        )
    if name != HISTORY_NOTEBOOK:
        study = studies.get(name)
        is_paper = study.is_shipped if name in studies.PAPERS else lambda _: False
        return _Loader(study.case_type.schema.parameters, study.load, is_paper)
    from carechain import uncertain_demand

    return _Loader(
        uncertain_demand.study_of(source).Case.schema.parameters, uncertain_demand.load, lambda _: False
    )


def _job(
    name: str,
    notebook: Path,
    loader: _Loader,
    source: Path | None,
    defaults: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Job:
    changes = read_settings(loader.fields, read_changes(defaults.get("changes")))
    changes |= _typed(loader.fields, settings)
    parameters = _typed(_notebook_fields(defaults), settings)
    for key, value in parameters.items():
        if defaults[key] is None and isinstance(value, str) and _NUMBER.fullmatch(value):
            parameters[key] = ast.literal_eval(value)  # a default of None gives no type
    if parameters.get("log"):
        parameters["log"] = _from_here(str(parameters["log"]))
    case = loader.load(source, **changes)
    if source is not None:
        parameters["data"] = str(source.expanduser().resolve())
    if changes:
        parameters["changes"] = changes
    if lost := parameters.keys() - defaults.keys():
        raise InputError(
            Problem(str(notebook), f"its parameters cell must set {key}") for key in sorted(lost)
        )
    return Job(name, notebook, case, parameters, loader.is_paper(case))


def _from_here(named: str) -> str:
    """A path on the command line, for a notebook that runs in another folder."""
    path = Path(named).expanduser()
    if not path.exists():
        raise InputError([Problem(named, "no such file or folder")])
    return str(path.resolve())


def _typed(fields: Sequence[Field], settings: Mapping[str, str]) -> dict[str, Any]:
    own = {fold_keyword(field.name) for field in fields}
    return read_settings(fields, {name: text for name, text in settings.items() if fold_keyword(name) in own})


def _own_data(workspace: Workspace, study: str, named: Any) -> Path | None:
    """The case that the notebook names, or else the workspace's in whichever form it now has."""
    if named is None or Path(str(named)).with_suffix("").as_posix() == f"../data/{case_name(study)}":
        return workspace.data(study)
    return find_data(str(named), workspace.notebook(study).parent)


def _notebook_defaults(path: Path) -> dict[str, Any]:
    """The values in the parameters cell."""
    try:
        cells = nbformat.read(path, as_version=4).cells
    except Exception as error:  # nbformat raises several unrelated kinds
        raise InputError([Problem(str(path), f"is not a readable notebook: {error}")]) from None
    tagged = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ())]
    if len(tagged) != 1:
        cause = f"has {len(tagged) or 'no'} cells with the tag 'parameters', so it would ignore its settings"
        raise InputError([Problem(str(path), f"{cause}: give that tag to the cell that sets `data` alone")])
    try:
        lines = [line for line in ast.parse(tagged[0]).body if isinstance(line, ast.Assign)]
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
