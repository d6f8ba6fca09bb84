"""Loading a notebook's case, and showing its tables and its plan's."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from carechain.core import resources
from carechain.core.case import Case
from carechain.core.display.markup import listing
from carechain.core.display.remarks import doubts_html, doubts_markdown
from carechain.core.errors import InputError
from carechain.core.jobs.parameters import read_changes
from carechain.core.result import Result
from carechain.io.names import quoted, suggest
from carechain.notebook._outputs import attach, bullets, say, show, show_doubts, show_routine, table
from carechain.notebook._parameters import stray_names
from carechain.workspace import find_data

# How a value's source begins, where a reader should not take the value on trust.
_MARKED = {
    "assumed": "Assumed parameters",
    "calibrated": "Calibrated to the paper's results",
    "synthetic": "Synthetic parameters",
    "set": "Changed for this run",
}


def load(study: Any, data: Any = None, changes: Mapping[str, Any] | str | None = None) -> Any:
    """Load the case that a notebook's parameters name, and show its doubts.

    Parameters
    ----------
    study : module
        Such as `carechain.blood_routing`.
    data : path or dict of DataFrames, optional
        By default, the shipped case. A path may start at the notebook, or as JupyterLab's file browser shows it.
    changes : dict or str, optional
        Parameters to override. Text is read as JSON, which is what `papermill -p` passes.
    """
    if isinstance(data, str | os.PathLike) and data:
        data = find_data(data, Path())
    case = study.load(data, **read_changes(changes))
    if stray := stray_names([field.name for field in case.schema.parameters]):
        show(doubts_html(list(stray.values())), doubts_markdown(list(stray.values())), stray=stray)
    show_doubts(case.doubts, leading=True)
    return case


def find(named: str | os.PathLike[str], *, shipped: bool = False) -> Path:
    """The file or folder that a parameter names, found as `load` finds `data`.

    With `shipped` it is one that comes with carechain, such as `data/blood-service/region`.
    """
    if shipped:
        return resources.shipped(os.fspath(named))
    return find_data(named, Path())


def inputs(case: Case, *names: str, headers: Mapping[str, str] | None = None) -> None:
    """Show a case: what its reading ignored or estimated, its parameters with their sources, and some tables.

    Parameters
    ----------
    *names : str
        The tables to show, each with the meaning and the units of its schema. An empty one is left out.
    headers : mapping of str to str, optional
        Other titles for some columns.
    """
    bullets(note for note in case.notes if note not in case._routine_notes)
    show_routine(case._routine_notes)
    sentences = []
    for mark, words in _MARKED.items():
        if marked := [
            name for name, source in case.sources.items() if source.lower().split(" ")[0].strip(",:;") == mark
        ]:
            sentences.append(f"{words}: {listing(marked, most=len(marked))}.")
    say(" ".join(sentences))
    table(case.describe(), "parameters", "The parameters, and where each value comes from.")
    described = {declared.name: declared for declared in case.schema.tables}
    for name in names:
        declared = _named(described, name)
        unit = f" In {declared.columns[1].unit}." if declared.matrix and declared.columns[1].unit else ""
        if len(frame := case.with_dates({name: case.tables[name]})[name]):
            caption = re.split(r"(?<=\.) ", declared.meaning.replace("`", ""))[
                0
            ]  # the rest is on filling it in
            table(frame, name, caption + unit, headers=headers, case=case)


def plan(
    case: Case,
    solved: Result,
    /,
    *,
    headers: Mapping[str, str] | None = None,
    clocks: Sequence[str] = (),
    **captions: str,
) -> None:
    """Show some of a plan's tables, and have the report save the others. Without a plan, do nothing.

    Parameters
    ----------
    case : Case
        Its schema gives the units.
    headers, clocks
        As for `table`.
    **captions : str
        The tables to show, by name, each with its caption.
    """
    if solved.has_plan:
        for name, caption in captions.items():
            table(_named(solved.tables, name), name, caption, headers=headers, case=case, clocks=clocks)
    for name, frame in solved.tables.items():
        if name not in captions:
            attach(frame, name)


def _named(tables: Mapping[str, Any], name: str) -> Any:
    if name not in tables:
        raise InputError(f"{quoted(name)} is not a table{suggest(name, list(tables))}")
    return tables[name]
