"""Students' copies of the exercises, made from the worked solutions so that the two cannot drift."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import nbformat

from carechain.core.resources import shipped
from carechain.coursework.roster import notebook_name, record
from carechain.io.writing.ownership import write_files

SOLUTION = re.compile(r"^( *)#+ BEGIN SOLUTION\n.*?^ *#+ END SOLUTION$", re.MULTILINE | re.DOTALL)
SEED = re.compile(r"^seed = (\d+)", re.MULTILINE)


def exercise(study: str, seed: int | None = None, *, solved: bool = False) -> Any:
    """A study's exercise notebook, with its own seed unless one is given."""
    notebook = nbformat.read(shipped("notebooks", "exercises", "solutions", f"{study}.ipynb"), as_version=4)
    for cell in notebook.cells:
        if seed is not None and "parameters" in cell.metadata.get("tags", ()):
            cell.source = SEED.sub(f"seed = {seed}", cell.source)
        if not solved and cell.cell_type == "code":
            cell.source = SOLUTION.sub(_placeholder, cell.source)
    if not solved:
        notebook.cells = [cell for cell in notebook.cells if "solution" not in cell.metadata.get("tags", ())]
    return notebook


def _placeholder(solution: re.Match[str]) -> str:
    indent = solution[1]
    return f"{indent}# Your answer goes here." + (f"\n{indent}..." if indent else "")


def write_class(folder: Path, studies: Sequence[str], seeds: Mapping[str, int], *, solved: bool) -> int:
    """Write each student's notebooks, and return how many. One that is there already is left alone."""
    names = {study: notebook_name(study, solved=solved) for study in studies}
    record(folder, seeds, list(names.values()))
    written = 0
    for student, seed in seeds.items():
        copies = {}
        for study, name in names.items():
            if not os.path.lexists(path := folder / student / name):
                notebook = exercise(study, seed, solved=solved)
                notebook.metadata["carechain"] = {"handed_out_with_seed": seed}
                copies[path] = nbformat.writes(notebook).encode()
        write_files(copies)
        written += len(copies)
    return written
