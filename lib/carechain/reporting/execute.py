"""Runs one notebook through papermill, as a process of its own: papermill changes the working directory.

    python -m carechain.reporting.execute FOLDER

FOLDER holds `request.json`, and gets `progress`, and then `report.ipynb` or `failure`.
"""

import json
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from jupyter_client.manager import AsyncKernelManager
from papermill.engines import NBClientEngine, papermill_engines
from papermill.execute import ERROR_MARKER_TAG

from carechain.core.errors import InputError
from carechain.core.jobs.parallel import end_with_parent, kill_tree
from carechain.io.writing.ownership import write_files

_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")
_INJECTED, _MAY_RAISE = "injected-parameters", "raises-exception"


class CellFailed(Exception):
    """Says which cell of the notebook as it is stored, what it raised, and how its code begins."""


def execute(
    notebook: Any, parameters: dict[str, Any], folder: Path, cwd: Path, *, is_paper: bool = True
) -> Any:
    """The executed notebook. Raises `CellFailed` if a cell fails, or ends the run."""
    # An earlier run's injected parameters would override the ones that were checked.
    unwanted = {_INJECTED, ERROR_MARKER_TAG} if is_paper else {_INJECTED, ERROR_MARKER_TAG, "paper-only"}
    kept = {number: cell for number, cell in enumerate(notebook.cells, 1) if unwanted.isdisjoint(_tags(cell))}
    # By position, since older notebooks have no ids, and papermill makes up its own.
    names = [f"cell {number}" for number in kept]
    notebook.cells = list(kept.values())
    write_files({folder / "input.ipynb": nbformat.writes(notebook).encode()})
    running: Any = None
    place = "its start"

    class Engine(NBClientEngine):
        @classmethod
        def execute_managed_notebook(cls, manager: Any, kernel_name: str, **keywords: Any) -> Any:
            nonlocal running
            running = manager
            for at, cell in enumerate(manager.nb.cells):
                if _INJECTED in _tags(cell):
                    names.insert(at, "the parameters cell")

            def note_progress(cell: Any, cell_index: int) -> None:
                nonlocal place
                place = names[cell_index]
                write_files({folder / "progress": b"%d/%d" % (cell_index + 1, len(names))})

            return super().execute_managed_notebook(
                manager, kernel_name, on_cell_start=note_progress, **keywords
            )

    # papermill leaves running a kernel that it was given. Its own way to end one would leave semaphores behind.
    kernel = AsyncKernelManager(kernel_name="python3", connection_file=str(folder / "kernel.json"))
    papermill_engines.register("carechain", Engine)
    try:
        # papermill's own verdict passes over `sys.exit()`, and objects to a cell that is meant to raise.
        with suppress(papermill.PapermillExecutionError):
            papermill.execute_notebook(
                folder / "input.ipynb",
                None,
                parameters,
                engine_name="carechain",
                kernel_name="python3",
                language="python",
                cwd=cwd,
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=300,
                km=kernel,
            )
    except Exception as error:  # such as a kernel that died
        raise CellFailed(f"{place}: {type(error).__name__}: {error}") from error
    executed = running.nb
    executed.cells = [cell for cell in executed.cells if ERROR_MARKER_TAG not in _tags(cell)]
    _require_success(executed.cells, names)
    write_files({folder / "report.ipynb": nbformat.writes(executed).encode()})
    return executed


def _tags(cell: Any) -> list[str]:
    return cell.metadata.get("tags", [])


def _require_success(cells: list[Any], names: list[str]) -> None:
    for cell, name in zip(cells, names, strict=True):
        errors = [output for output in cell.get("outputs", ()) if output.output_type == "error"]
        has_stopped = cell.metadata.papermill.get("exception")
        if not has_stopped and (not errors or _MAY_RAISE in _tags(cell)):
            continue
        cause = f"raised {errors[0].ename}: {_COLOUR_CODES.sub('', errors[0].evalue)}" if errors else "failed"
        if errors and errors[0].ename == "SystemExit" and errors[0].evalue in ("", "0", "None"):
            cause = "called sys.exit(), so the rest of the notebook did not run"
        code = "\n".join(f"    {line}" for line in cell.source.splitlines()[:8])
        raise CellFailed(f"{name} {cause}\n{code}")


def main(folder: Path) -> int:
    request = json.loads((folder / "request.json").read_text(encoding="utf-8"))
    end_with_parent(request["parent"])
    path = Path(request["notebook"])
    notebook = nbformat.read(path, as_version=4)
    try:
        execute(notebook, request["parameters"], folder, path.parent, is_paper=request["is_paper"])
    except CellFailed as error:
        failure = str(error)
    except InputError as error:
        failure = f"saving its run: {error}"
    else:
        return 0
    finally:
        for kernel in psutil.Process().children():
            kill_tree(kernel)
    write_files({folder / "failure": failure.encode()})
    return 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
