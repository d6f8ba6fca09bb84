"""The folder that holds one moment of a day: its case, its plan and its sheets. The next replan starts from it."""

import json
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from carechain.core.display.pages import digest
from carechain.core.errors import InputError, Problem
from carechain.core.result import save_plan
from carechain.io.writing.ownership import claim, destination, write_files, writing
from carechain.io.writing.writer import csv_bytes
from carechain.organ_transport.case import Case
from carechain.organ_transport.dispatch.replanning import Replan
from carechain.organ_transport.dispatch.sheets import FOLDER, CrewSheets

CASE, PLAN = "case", "plan"
_RECORD = "dispatch.json"
_OF_A_REPLAN = ("changes", "whereabouts", "driven", "delivered")


class Record(NamedTuple):
    """The time of a replan, and a digest of each file but the sheets, which keep their own."""

    now: float | None
    files: dict[str, str]


def record_of(folder: Path) -> Record | None:
    """None unless `save_folder` wrote there."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        saved = json.loads((destination(folder) / _RECORD).read_bytes())
        return Record(None if saved["now"] is None else float(saved["now"]), dict(saved["files"]))
    return None


def check_folder(folder: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Raise before work is spent. Not even `overwrite` replaces what the new plan is made from."""
    target = destination(folder).resolve()
    files = [_RECORD, "sheets.xlsx", *(f"{name}.csv" for name in _OF_A_REPLAN)]
    parts = {(target / name).resolve() for name in (CASE, PLAN, "to-send", *files)}
    for source in inputs:
        path = destination(source).resolve()
        if path == target or parts & {path, *path.parents}:
            cause = (
                f"saving here would write over {source}, which this plan is made from: choose another folder"
            )
            raise InputError([Problem(str(folder), cause)])
    FOLDER.claim(destination(folder), overwrite=overwrite)
    _claim(destination(folder), [], overwrite)


def save_folder(
    folder: Path,
    case: Case,
    plan: Mapping[str, pd.DataFrame],
    sheets: CrewSheets,
    again: Replan | None = None,
    *,
    overwrite: bool,
) -> Path:
    """Write all of it or nothing, so that no sheet ever lies beside another plan than its own."""
    target = destination(folder)
    with writing("the temporary folder"), tempfile.TemporaryDirectory() as aside:
        pages = _files_in(sheets.save(Path(aside, "pages")))
        case.save(Path(aside, "day", CASE))
        save_plan(plan, case.schema.plan, sheets.doubts, Path(aside, "day", PLAN), overwrite=False)
        files = _files_in(Path(aside, "day"))
    if again:
        files |= {f"{name}.csv": csv_bytes(getattr(again, name)) for name in _OF_A_REPLAN}
    record = Record(again.now if again else None, {name: digest(files[name]) for name in sorted(files)})
    earlier = [*FOLDER.claim(target, pages, overwrite=overwrite), *_claim(target, files, overwrite)]
    files |= pages | {_RECORD: json.dumps(record._asdict(), indent=1).encode()}
    write_files({target / name: content for name, content in files.items()}, earlier)
    return target


def _claim(folder: Path, names: Iterable[str], overwrite: bool) -> list[Path]:
    """Returns the files of an earlier save, which are ours until edited."""
    earlier, own = [], []
    if record := record_of(folder):
        own.append(folder / _RECORD)
        for path in (path for part in ("", CASE, PLAN) for path in (folder / part).glob("*")):
            recorded = record.files.get(path.relative_to(folder).as_posix())
            if recorded and path.is_file():
                earlier.append(path)
                if recorded == digest(path.read_bytes()):
                    own.append(path)
    wanted = dict.fromkeys([folder / _RECORD, *(folder / name for name in names), *earlier])
    claim(wanted, own, "dispatch folder", overwrite=overwrite)
    return earlier


def _files_in(folder: Path) -> dict[str, bytes]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
