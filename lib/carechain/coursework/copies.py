"""Students' copies of the exercises, made from the worked solutions so that the two cannot drift."""

import re
from typing import Any

import nbformat

from carechain.core.resources import shipped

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
