"""Which file in a student's folder is their notebook for a study. Nothing is run to decide it."""

import ast
import json
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from carechain import studies
from carechain.core.display.markup import listing
from carechain.coursework.tasks import Task, tasks_of
from carechain.io.files.sources import check_file

RIVAL = "Not marked, though it has answers too"
_ARCHIVES = (".zip", ".rar", ".7z", ".tar", ".gz", ".tgz")
_MOST_NAMED = 5


@dataclass(frozen=True)
class Notebook:
    """`cells` has the code by its place in the notebook. `seed` is that with which it was handed out, if it says."""

    path: Path
    cells: dict[int, str]
    seed: Any

    @property
    def code(self) -> str:
        return "\n".join(self.cells.values())

    @property
    def is_worked(self) -> bool:
        return "BEGIN SOLUTION" in self.code

    def studies(self) -> set[str]:
        """Those whose exercises it imports, or failing that, whose checks it calls."""
        code, found = self.code, set()
        for study in studies.PAPERS:
            if re.search(
                rf"\b{study.replace('-', '_')}(\.| +import +(\([\w\s,]*?|[\w ,]*?))\bexercises\b", code
            ):
                found.add(study)
        if found:
            return found
        for name in set(re.findall(r"\b(check_\w+)\(", code)):
            owners = [s for s in studies.PAPERS if name in [task.name for task in tasks_of(s)]]
            if len(owners) == 1:
                found.update(owners)
        return found

    def attempted(self, study: str) -> list[int]:
        """The numbers of the tasks in which something is written, right or wrong."""
        trees = [(source, _parsed(source)) for source in self.cells.values()]
        return [
            at
            for at, task in enumerate(tasks_of(study), 1)
            if any(_attempts(tree, task) if tree else task.name in source for source, tree in trees)
        ]


@dataclass
class Found:
    """The notebook to mark, or else the `fault` that leaves none; and what the teacher should know of the choice."""

    notebook: Notebook | None = None
    fault: str = ""
    notes: list[str] = field(default_factory=list)


def read(path: Path) -> Notebook | None:
    try:
        check_file(path)
        content = json.loads(path.read_bytes())
        cells = {
            at: "".join(c["source"]) for at, c in enumerate(content["cells"], 1) if c["cell_type"] == "code"
        }
        return Notebook(
            path, cells, content.get("metadata", {}).get("carechain", {}).get("handed_out_with_seed")
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def studies_in(home: Path) -> set[str]:
    """The studies for which a student's folder has a notebook, under any name."""
    notebooks = [read(path) for path in _files(home) if _is_notebook(path)]
    return {study for notebook in notebooks if notebook for study in notebook.studies()}


def strays(folder: Path) -> list[str]:
    """The notebooks that lie in a class's folder itself, and so are nobody's."""
    return sorted(path.name for path in folder.glob("[!.]*") if _is_notebook(path) and path.is_file())


def find(expected: Path, study: str, seed: int, seeds: Mapping[str, int]) -> Found:
    """The student's notebook, which was handed out as `expected`.

    Only one is marked, and never for its score: otherwise a folder of guesses would pass.
    """
    home, found = expected.parent, Found(fault=f"{expected.name} is missing")
    files, candidates = list(_files(home)), {}
    blank_handed_out = not _is_teachers(expected.name, study)
    passed_over: dict[str, list[str]] = defaultdict(list)  # the files' names, by the reason

    for path in sorted({*filter(_is_notebook, files), *filter(os.path.exists, [expected])}):
        name = path.relative_to(home).as_posix()
        if (notebook := read(path)) is None:
            passed_over["Not a readable notebook"].append(name)
            if path == expected:
                found.fault = f"{name} is not a readable notebook"
        elif not _holds(notebook, study, expected):
            continue
        elif owners := [student for student, other in seeds.items() if other == notebook.seed != seed]:
            found.fault = f"{name} is the copy that was handed to {owners[0]}"
            passed_over[f"Not marked, as it was handed to {owners[0]}"].append(name)
        elif blank_handed_out and notebook.is_worked and _is_teachers(name, study):
            passed_over["Not marked, as it is the worked copy"].append(name)
        else:
            candidates[name] = notebook

    attempted = {name: notebook.attempted(study) for name, notebook in candidates.items()}

    def rank(name: str) -> tuple[bool, int, bool, float]:
        """A worked copy that is kept beside a student's own attempts does not displace them."""
        is_own_work = name == expected.name or not candidates[name].is_worked
        tasks = len(attempted[name])
        return is_own_work and tasks > 0, tasks, name == expected.name, _saved(home / name)

    if candidates:
        marked = max(candidates, key=rank)
        found.notebook = candidates.pop(marked)
        if marked != expected.name or candidates:
            found.notes.append(f"Marked {marked}.")
        if blank_handed_out and found.notebook.is_worked:
            found.notes.append("It has the worked copy's BEGIN SOLUTION lines.")
        for name, other in candidates.items():
            if other.code.strip() == found.notebook.code.strip():
                passed_over["Has the same code"].append(name)
            elif tasks := attempted[name]:
                passed_over[RIVAL].append(
                    f"{name} ({'task' if len(tasks) == 1 else 'tasks'} {listing(tasks)})"
                )
            else:
                passed_over["Has no answers"].append(name)
    if not any(attempted.values()):
        for why, path in _last_resorts(files, study):
            passed_over[why].append(path.relative_to(home).as_posix())
    found.notes += [f"{why}: {listing(names, _MOST_NAMED)}." for why, names in passed_over.items()]
    return found


def _last_resorts(files: list[Path], study: str) -> Iterator[tuple[str, Path]]:
    """Where a teacher might look for answers that were not handed in properly."""
    for path in files:
        saved = read(path) if _is_checkpoint(path) else None
        if saved and study in saved.studies() and saved.attempted(study):
            yield "Not marked, as it is a checkpoint", path
        elif path.name.lower().endswith(_ARCHIVES):
            yield "Not unpacked", path


def _files(home: Path) -> Iterator[Path]:
    """No link to a folder is followed, and of what is hidden only checkpoints are seen."""
    for folder, folders, names in os.walk(home):
        folders[:] = sorted(f for f in folders if f == ".ipynb_checkpoints" or not f.startswith((".", "__")))
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def _is_checkpoint(path: Path) -> bool:
    return path.parent.name.endswith("ipynb_checkpoints") or path.name.lower().endswith("-checkpoint.ipynb")


def _is_notebook(path: Path) -> bool:
    """A browser may add an ending to what it downloads."""
    return path.name.lower().endswith((".ipynb", ".ipynb.json", ".ipynb.txt")) and not _is_checkpoint(path)


def _holds(notebook: Notebook, study: str, expected: Path) -> bool:
    """The name counts only for a notebook whose code names no study."""
    held = notebook.studies()
    return study in held if held else notebook.path == expected


def _is_teachers(name: str, study: str) -> bool:
    return f"{study}-solution" in name or name.endswith(f"solutions/{study}.ipynb")


def _saved(path: Path) -> float:
    return os.path.getmtime(path) if os.path.exists(path) else 0


def _parsed(source: str) -> ast.Module | None:
    with warnings.catch_warnings(action="ignore"):
        try:
            return ast.parse(re.sub(r"(?m)^[%!].*", "", source))
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return None


def _attempts(tree: ast.Module, task: Task) -> bool:
    """Whether a cell gives the task's variable a value or its function a body, or checks something else."""
    blanks: set[ast.AST] = set()
    for node in ast.walk(tree):  # which reaches a statement before its parts
        match node:
            case ast.Assign([target], ast.Constant(value)) if value in (None, Ellipsis):
                blanks.add(target)
            case ast.FunctionDef(task.answer, body=body) if not all(map(_does_nothing, body)):
                return True
            case ast.FunctionDef():
                blanks.update(ast.walk(node))  # its local variables are no answers
            case ast.Name(task.answer, ast.Store()) if node not in blanks:
                return True
            case ast.Call(ast.Attribute(attr=task.name), [*_, last]) if (
                getattr(last, "id", None) != task.answer
            ):
                return True
    return False


def _does_nothing(statement: ast.stmt) -> bool:
    match statement:
        case ast.Pass() | ast.Expr(ast.Constant()):
            return True
    return False
