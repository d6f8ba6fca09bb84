"""Students' copies of the exercises, made from the worked solutions so that the two cannot drift."""

import re
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import nbformat

from carechain.core.encoding import decode
from carechain.core.errors import InputError, Problem
from carechain.core.names import fold, quoted
from carechain.core.resources import shipped
from carechain.core.sources import check_file

_SOLUTION = re.compile(r"^( *)#+ BEGIN SOLUTION\n.*?^ *#+ END SOLUTION$", re.MULTILINE | re.DOTALL)


def exercise(study: str, seed: int | None = None, *, solved: bool = False) -> Any:
    """A study's exercise notebook, with its own seed unless one is given."""
    notebook = nbformat.read(shipped("notebooks", "exercises", "solutions", f"{study}.ipynb"), as_version=4)
    for cell in notebook.cells:
        if seed is not None and "parameters" in cell.metadata.get("tags", ()):
            cell.source = re.sub(r"(?m)^seed = \d+", f"seed = {seed}", cell.source)
        if not solved and cell.cell_type == "code":
            cell.source = _SOLUTION.sub(_placeholder, cell.source)
    if not solved:
        notebook.cells = [cell for cell in notebook.cells if "solution" not in cell.metadata.get("tags", ())]
    return notebook


def _placeholder(solution: re.Match[str]) -> str:
    indent = solution[1]
    return f"{indent}# Your answer goes here." + (f"\n{indent}..." if indent else "")


def class_seeds(students: str) -> dict[str, int]:
    """A folder name and a seed for each student, from a count or from a file with one name a line."""
    if students.isdecimal():
        if not 1 <= int(students) <= 10_000:
            raise InputError(f"--students must be from 1 to 10,000, not {students}")
        return {f"student-{seed:0{len(students)}d}": seed for seed in range(1, int(students) + 1)}
    try:
        check_file(Path(students))
        lines = decode(Path(students).read_bytes()).splitlines()
    except (OSError, ValueError) as error:
        raise InputError([Problem(students, str(error))]) from None
    seeds: dict[str, int] = {}
    first: dict[str, int] = {}
    problems = []
    for row, line in enumerate(lines, 1):
        if folder := re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", line.strip()).strip(". ")[:100]:
            if (earlier := first.setdefault(fold(folder), row)) != row:
                problems.append(Problem(students, f"{quoted(line.strip())} repeats row {earlier}", row))
            # From the name, so that a late addition to the list changes nobody else's instance.
            seeds[folder] = zlib.crc32(fold(folder).encode())
    if problems or not seeds:
        raise InputError(problems or [Problem(students, "has no names")])
    return seeds


def write_class(folder: Path, studies: Sequence[str], seeds: Mapping[str, int], *, solved: bool) -> int:
    """Write each student's notebooks, and return how many. One that is there already is left alone."""
    written = 0
    for student, seed in seeds.items():
        for study in studies:
            path = folder / student / f"{study}{'-solution' * solved}.ipynb"
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                if not path.exists():
                    nbformat.write(exercise(study, seed, solved=solved), path)
                    written += 1
            except OSError as error:
                raise InputError([Problem(str(path), f"cannot be written: {error.strerror}")]) from None
    return written
