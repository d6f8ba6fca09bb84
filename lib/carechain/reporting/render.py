"""A report's files, from its executed notebook."""

import datetime as dt
import json
import platform
import re
from importlib.metadata import version

import pandas as pd

from carechain.core import verdicts
from carechain.core.claims import claims_table
from carechain.core.display.captions import caption_html
from carechain.core.display.markup import count, escape_markdown, table_html, table_markdown
from carechain.core.display.remarks import doubts_markdown
from carechain.core.jobs.cache import SOLVER_PACKAGES
from carechain.io.writing.writer import csv_bytes, workbook_bytes
from carechain.reporting.content import Block, Content, code_title, fenced
from carechain.reporting.folder import SUMMARY
from carechain.reporting.page import report_page
from carechain.reporting.runner import Run


def render(run: Run, content: Content) -> dict[str, bytes]:
    """The files by name. Only run.json, the notebook and the workbook hold clock times: git ignores those."""
    title = content.title or run.job.study
    claims = content.claims if content.claims is not None and run.job.is_paper else claims_table([])
    sheets = content.tables | ({"claims": claims} if len(claims) else {})
    objectives = pd.DataFrame(content.objectives, columns=["solve", "status", "objective", "gap"])
    summary = {"title": title, "finding": content.finding, "data": run.job.case.fingerprint}
    if content.doubts:
        summary["doubts"] = content.doubts
        sheets = {"doubts": pd.DataFrame({"doubt": content.doubts})} | sheets
    if content.ran and len(claims):
        summary["ran"] = content.ran
    lead = _lead(claims)
    files = {
        "README.md": _markdown(title, lead, content).encode(),
        "report.html": report_page(title, content, lead.html).encode(),
        "report.ipynb": run.notebook.read_bytes(),
        "claims.csv": csv_bytes(_rounded(claims)),
        "objectives.csv": csv_bytes(_rounded(objectives)),
        "run.json": _json(_provenance(run, content)),
        "tables.xlsx": workbook_bytes(sheets or {"objectives": objectives}, "tables.xlsx"),
        **{f"tables/{name}.csv": csv_bytes(_rounded(table)) for name, table in content.tables.items()},
        **content.figures,
    }
    return {SUMMARY: _json(summary | {"files": sorted(files)}), **files}


def _lead(claims: pd.DataFrame) -> Block:
    """The paper's headline results beside ours, what their verdicts mean, and the count of all its claims."""
    headlines = verdicts.headlines(claims)
    if headlines.empty:
        return Block("output", "")
    if not headlines["note"].any():
        headlines = headlines.drop(columns="note")
    caption = "The paper's headline results, beside ours."
    words = f"{verdicts.key(headlines)} We judge {count(len(claims), 'claim')} in all. {verdicts.tally_by_kind(claims)}"
    html = f'{caption_html(caption)}<div class="scroll">{table_html(headlines)}</div>'
    return Block(
        "output",
        f"{caption}\n\n{table_markdown(headlines)}\n\n{words}",
        f'{html}<div class="shows"><p>{words}</p></div>',
    )


def _markdown(title: str, lead: Block, content: Content) -> str:
    finding = "\n>\n".join(f"> {escape_markdown(text, starts_line=True)}" for text in content.finding)
    parts = [f"# {title}", doubts_markdown(content.doubts), _prose(content.question), finding, lead.markdown]
    for block in content.blocks:
        if block.kind == "prose":
            parts.append(_prose(block.markdown))
        elif block.kind == "code":
            code = fenced(block.markdown, "python")
            parts.append(f"<details><summary>{code_title(block.markdown)}</summary>\n\n{code}\n\n</details>")
        elif block.kind == "output":
            parts.append(block.markdown)
    return "\n\n".join(filter(None, parts)) + "\n"


def _prose(markdown: str) -> str:
    """In a fence, a git host leaves a formula's backslashes and underscores alone."""
    return re.sub(r"(?ms)^\$\$\s*(.*?)\s*\$\$$", r"```math\n\1\n```", markdown.strip())


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Without the solvers' last digits, which differ between machines."""

    def tidy(cell: object) -> object:
        return round(float(f"{cell:.11g}"), 7) if isinstance(cell, float) else cell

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
