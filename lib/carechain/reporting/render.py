"""Writing a report's folder from its executed notebook."""

import datetime as dt
import json
import platform
import re
from importlib.metadata import version
from pathlib import Path

import nbformat
import pandas as pd

from carechain.core.cache import SOLVER_PACKAGES
from carechain.core.claims import claims_table
from carechain.core.markup import escape_markdown
from carechain.core.writer import csv_bytes, workbook_bytes, write_atomically
from carechain.reporting.content import Content, read_content
from carechain.reporting.page import html_page
from carechain.reporting.runner import Run

SUMMARY = "summary.json"


def render(run: Run, folder: Path) -> Content:
    """Only run.json, the notebook and the workbook hold clock times, and git ignores those."""
    content = read_content(nbformat.read(run.folder / "report.ipynb", as_version=4))
    title = content.title or run.job.study
    claims = content.claims if content.claims is not None and run.job.is_paper else claims_table([])
    sheets = content.tables | ({"claims": claims} if len(claims) else {})
    objectives = pd.DataFrame(content.objectives, columns=["solve", "status", "objective", "gap"])
    summary = {"title": title, "finding": content.finding, "data": run.job.case.fingerprint}
    files = {
        "README.md": _markdown(title, content).encode(),
        "report.html": html_page(title, content.finding, content.blocks).encode(),
        "report.ipynb": (run.folder / "report.ipynb").read_bytes(),
        "claims.csv": csv_bytes(_rounded(claims)),
        "objectives.csv": csv_bytes(_rounded(objectives)),
        SUMMARY: _json(summary),
        "run.json": _json(_provenance(run, content)),
        "tables.xlsx": workbook_bytes(sheets or {"objectives": objectives}),
        **{f"tables/{name}.csv": csv_bytes(_rounded(table)) for name, table in content.tables.items()},
        **{f"figures/{name}.png": png for name, png in content.figures.items()},
    }
    for name, data in files.items():
        write_atomically(folder / name, data)
    return content


def _markdown(title: str, content: Content) -> str:
    finding = "\n>\n".join(f"> {escape_markdown(text, starts_line=True)}" for text in content.finding)
    parts = [f"# {title}", finding]
    for block in content.blocks:
        if block.kind == "prose":
            # In a fence, a git host leaves the formula's backslashes and underscores alone.
            parts.append(re.sub(r"(?ms)^\$\$\s*(.*?)\s*\$\$$", r"```math\n\1\n```", block.markdown))
        elif block.kind == "output":
            parts.append(block.markdown)
    return "\n\n".join(filter(None, parts)) + "\n"


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Without the solvers' last digits, which differ between machines."""

    def tidy(cell: object) -> object:
        return float(f"{round(cell, 7):.11g}") if isinstance(cell, float) else cell

    return table.astype(object).map(tidy)


def _json(value: object) -> bytes:
    return (json.dumps(value, indent=2, ensure_ascii=False) + "\n").encode()


def _provenance(run: Run, content: Content) -> dict[str, object]:
    packages = ("carechain", *SOLVER_PACKAGES, "matplotlib", "papermill")
    return {
        "study": run.job.study,
        "finished": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "seconds": round(run.seconds, 2),
        "versions": {"python": platform.python_version(), **{name: version(name) for name in packages}},
        "parameters": dict(run.job.case.parameters),
        "notebook_parameters": run.job.parameters,
        "data_hash": run.job.case.fingerprint,
        "is_paper": run.job.is_paper,
        "warnings": content.warnings,
    }
