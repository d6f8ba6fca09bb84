"""A folder with notebooks and cases for a user to edit, and the shipped ones outside such a folder."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from carechain import studies
from carechain.core.errors import InputError, Problem
from carechain.core.resources import shipped
from carechain.io.writing.ownership import write_files
from carechain.io.writing.writer import workbook_bytes

HISTORY_NOTEBOOK = "uncertain-demand"
"""It is reported as the studies are, but has no paper, no exercises and no case of its own to edit."""
ORDERS_NOTEBOOK = "next-weeks-orders"
"""Likewise, but its case is the pharmacy's exports."""
REPORTS = (*studies.NAMES, ORDERS_NOTEBOOK, HISTORY_NOTEBOOK)
PURCHASING = "purchasing"
"""The template for a pharmacy's own exports, under `data/`."""

MARKER = "carechain.toml"
_MARKER_TEXT = "# This file marks a carechain workspace.\nformat = 1\n"
_README = """\
# A carechain workspace

1. Put your own figures into a case under `data/`. What each column means is in the workbook's `guide`
   sheet, or in the folder's `COLUMNS.md`. `carechain check STUDY` says what it understood.
2. `carechain report STUDY` writes `reports/STUDY/report.html` from that case. Open
   `reports/index.html` in a browser.
3. `carechain lab` opens the notebooks in `notebooks/`, which read the same cases.
4. `carechain report uncertain-demand --data PATH` forecasts and backtests a history of blood or drug demand.
5. `data/purchasing` is for a pharmacy's exports: items, prices, stock by lot, open orders and issues. Its figures
   are synthetic. Put yours in their place, and make the case of the coming weeks with
   `carechain forecast hospital-pharmacy data/purchasing --ahead 13 --out coming`.
   `carechain orders --out orders` goes on to the purchase orders, as does `carechain report next-weeks-orders`.

These commands use this workspace when they are run in this folder or below it.
"""


@dataclass(frozen=True)
class Workspace:
    """Where a command works. Unless `initialised`, it uses the shipped notebooks and cases."""

    root: Path
    initialised: bool

    @classmethod
    def current(cls) -> "Workspace":
        here = Path.cwd()
        root = _root_of(here)
        return cls(root or here, root is not None)

    @property
    def cache(self) -> Path:
        return self.root / ".carechain-cache"

    def notebook(self, study: str) -> Path:
        own = self.root / "notebooks" / f"{study}.ipynb"
        return own if self.initialised and own.is_file() else shipped("notebooks", own.name)

    def data(self, study: str) -> Path | None:
        """The workspace's case for this study, or None for the shipped one."""
        found = _existing_cases(self.root, case_name(study))
        if not self.initialised or (study not in studies.NAMES and not found):
            return None
        if len(found) != 1:
            cause = "has both a folder and a workbook" if found else "has no case"
            advice = "remove one" if found else "run carechain init again"
            raise InputError(
                [Problem(str(self.root / "data"), f"{cause} for {study}: {advice}, or give a path")]
            )
        return found[0]


def case_name(study: str) -> str:
    """What a notebook's case is called under `data/`."""
    return PURCHASING if study == ORDERS_NOTEBOOK else study


def shipped_exports() -> Path:
    return shipped("data", "hospital-pharmacy", PURCHASING)


def _root_of(here: Path) -> Path | None:
    return next((folder for folder in (here, *here.parents) if (folder / MARKER).is_file()), None)


def find_data(named: str | os.PathLike[str], notebooks: Path) -> Path:
    """The case that a notebook in this folder names: from there, or else as JupyterLab's file browser shows it."""
    path = Path(named).expanduser()
    if os.path.lexists(notebooks / path):
        return notebooks / path
    # The browser starts at the workspace or the checkout, and shows a leading slash above its list.
    above = notebooks.resolve().parent
    root = _root_of(above) or above
    from_root = root / path.relative_to(path.anchor)
    return from_root if os.path.lexists(from_root) else notebooks / path


def initialise(root: Path, *, xlsx: bool) -> tuple[list[Path], list[Path]]:
    """Fill a workspace, wholly or not at all. Returns the files written, and those left alone."""
    files = {root / MARKER: _MARKER_TEXT.encode(), root / "README.md": _README.encode()}
    for notebook in [
        *shipped("notebooks").glob("*.ipynb"),
        *shipped("notebooks", "exercises").glob("*.ipynb"),
    ]:
        files[root / notebook.relative_to(shipped())] = notebook.read_bytes()
    kept = []
    for study in studies.NAMES:
        if existing := _cases_in_use(root, study):
            case = existing[0]
            kept += existing
        else:
            case = root / "data" / (f"{study}.xlsx" if xlsx else study)
            files |= _case_files(study, case)
        notebook = root / "notebooks" / f"{study}.ipynb"
        files[notebook] = _reading(files[notebook], f"../data/{case.name}")
    if existing := _cases_in_use(root, PURCHASING):
        exports = existing[0].name
        kept += existing
    else:
        exports = f"{PURCHASING}.xlsx" if xlsx else PURCHASING
        files |= _export_files(root / "data", xlsx=xlsx)
    notebook = root / "notebooks" / f"{ORDERS_NOTEBOOK}.ipynb"
    files[notebook] = _reading(files[notebook], f"../data/{exports}")
    missing = {path: content for path, content in files.items() if not os.path.lexists(path)}
    write_files(missing)
    return list(missing), kept + [path for path in files if path not in missing]


def _existing_cases(root: Path, study: str) -> list[Path]:
    return [path for path in (root / "data" / study, root / "data" / f"{study}.xlsx") if path.exists()]


def _cases_in_use(root: Path, study: str) -> list[Path]:
    """A case that is there stays whole: a table that the user deleted must not come back."""
    return [path for path in _existing_cases(root, study) if path.is_file() or any(path.glob("[!.]*"))]


def _export_files(data: Path, *, xlsx: bool) -> dict[Path, bytes]:
    """The purchasing template as it is shipped. Saved as a case, it would have all the paper's columns."""
    folder = shipped_exports()
    if not xlsx:
        return {data / PURCHASING / path.name: path.read_bytes() for path in sorted(folder.iterdir())}
    # Read as numbers, the codes would lose their zeros.
    sheets = {path.stem: pd.read_csv(path, dtype={"Item code": str}) for path in sorted(folder.glob("*.csv"))}
    book = data / f"{PURCHASING}.xlsx"
    return {book: workbook_bytes(sheets, book)}


def _case_files(study: str, target: Path) -> dict[Path, bytes]:
    with TemporaryDirectory() as scratch:
        saved = studies.get(study).load().save(Path(scratch, target.name))
        if saved.is_file():
            return {target: saved.read_bytes()}
        return {target / path.name: path.read_bytes() for path in saved.iterdir()}


def _reading(notebook: bytes, data: str) -> bytes:
    """The notebook with its `data` parameter set."""
    content = json.loads(notebook)
    for cell in content["cells"]:
        if "parameters" in cell["metadata"].get("tags", ()):
            cell["source"] = [re.sub("^data = None", f'data = "{data}"', line) for line in cell["source"]]
    return json.dumps(content, indent=1, ensure_ascii=False).encode()
