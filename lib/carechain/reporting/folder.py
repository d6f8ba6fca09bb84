"""A report's folder: which files in it are the report's, and replacing those alone."""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from carechain.io.writing.ownership import claim, refusal, write_files

SUMMARY = "summary.json"
_ALWAYS = (
    SUMMARY, "README.md", "report.html", "report.ipynb", "claims.csv", "objectives.csv", "run.json", "tables.xlsx",
)  # fmt: skip
_PART = re.compile(r"(figures|tables)/[\w-]+\.\w+")


def summary_of(folder: Path) -> dict[str, Any]:
    """A report's title, finding, hash of the case and files. Empty unless the folder holds a report."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if re.fullmatch("[0-9a-f]{64}", summary["data"]) and {"title", "finding"} <= summary.keys():
            return summary
    return {}


def check_report(folder: Path, names: Collection[str] = _ALWAYS, *, overwrite: bool = False) -> list[Path]:
    """Raise unless a report's files may be written here. Returns those of the report that is here now."""
    summary = summary_of(folder)
    if not summary and not overwrite and any(folder.glob("[!.]*")):
        raise refusal([folder, *(folder / name for name in names if (folder / name).exists())], "report")
    parts = filter(_PART.fullmatch, summary.get("files") or _unlisted_parts(folder, names))
    own = [folder / name for name in (*_ALWAYS, *parts) if summary]
    claim([folder / name for name in names], own, "report", overwrite=overwrite)
    return own


def write_report(files: Mapping[str, bytes], folder: Path, *, overwrite: bool = False) -> Path:
    """Replace the report in this folder. Whatever a user has put there stays."""
    stale = check_report(folder, files, overwrite=overwrite)
    write_files({folder / name: content for name, content in files.items()}, stale)
    return folder


def _unlisted_parts(folder: Path, names: Collection[str]) -> list[str]:
    """Version 0.1 kept no list. Its page names its figures; its notebook, which git ignores, its tables."""
    parts = [name for name in names if name.startswith("tables/")]
    with suppress(OSError, ValueError):
        page = (folder / "README.md").read_text("utf-8")
        parts += re.findall(r"(?m)^!\[.*\]\((figures/[\w-]+\.png)\)\n\n\*", page)
        parts += [name for name in names if f"]({name})" in page]
        tables = re.findall(r'"table": "([\w-]+)"', (folder / "report.ipynb").read_text("utf-8"))
        parts += [f"tables/{name}.csv" for name in tables]
    return parts
