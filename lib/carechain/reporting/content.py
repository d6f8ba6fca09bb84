"""What an executed notebook holds: its text, code, tables, figures, claims and objectives."""

import base64
import json
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import nbformat
import pandas as pd

from carechain.core.display.markup import escape_html, escape_markdown
from carechain.core.display.remarks import doubts_html, doubts_markdown
from carechain.core.jobs import codec
from carechain.reporting.sanitise import safe_html, safe_svg

_PICTURES = {"image/png": "png", "image/svg+xml": "svg", "image/jpeg": "jpg", "image/gif": "gif"}
_MODELS = re.compile(r"\b(cp|paper|v)\.\w|\.(constraints|variables)\[|\.add\(|^def |^\s*while ", re.MULTILINE)
_SHOWS = re.compile(r"\bnb\.\w|^(import|from) ", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    """`prose` is a Markdown cell, `code` a cell that models, `folded` other code, `output` what it showed."""

    kind: Literal["prose", "code", "folded", "output"]
    markdown: str
    html: str = ""


@dataclass
class Content:
    title: str = ""
    blocks: list[Block] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    finding: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, bytes] = field(default_factory=dict)
    claims: pd.DataFrame | None = None
    objectives: list[list[Any]] = field(default_factory=list)
    results: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def main_result(self) -> dict[str, Any]:
        """The labels of the plan for the case as given."""
        return min(self.results, key=lambda labels: labels["result"] != "plan", default={})


def read_content(path: Path, doubts: Iterable[str] = ()) -> Content:
    """The case's own `doubts` lead the report, whatever the notebook shows."""
    content = Content(doubts=list(doubts))
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            source = cell.source
            for name, forms in cell.get("attachments", {}).items():  # pictures pasted into the cell
                for form in [form for form in _PICTURES if form in forms][:1]:
                    image = forms[form] if "svg" not in form else base64.b64decode(forms[form]).decode()
                    source = source.replace(
                        f"attachment:{name}", _keep_picture(form, image, "pasted", content)
                    )
            if not content.title and (title := re.match(r"# +(.*)\n?", source)):
                content.title, source = title[1], source[title.end() :]
            content.blocks.append(Block("prose", source.strip()))
        elif cell.cell_type == "code" and cell.source.strip():
            content.blocks.append(Block("folded" if _is_folded(cell) else "code", cell.source.strip()))
            for output in cell.outputs:
                _read_output(output, content)
    reason = content.main_result.get("reason", [])
    content.finding = list(dict.fromkeys([*reason, *content.finding]))
    return content


def _is_folded(cell: Any) -> bool:
    """A report shows the code that models or computes, and folds what only sets up or words a result."""
    tags = set(cell.metadata.get("tags", ()))
    if tags & {"report-show", "report-fold", "parameters", "injected-parameters"}:
        return "report-show" not in tags
    return bool(_SHOWS.search(cell.source) and not _MODELS.search(cell.source))


def _read_output(output: Any, content: Content) -> None:
    if output.output_type == "stream":
        if output.name == "stderr":
            content.warnings.append(output.text)
        else:
            content.blocks.append(_verbatim(output.text))
        return
    if output.output_type == "error":  # of a cell tagged `raises-exception`
        content.blocks.append(_verbatim(f"{output.ename}: {output.evalue}"))
        return
    data, labels = output.get("data", {}), output.get("metadata", {}).get("carechain", {})
    content.objectives += json.loads(labels.get("objectives", "[]"))
    if "result" in labels:
        content.results.append(labels)
    if "table" in labels:
        content.tables[_unused(labels["table"], content.tables)] = codec.decode(json.loads(labels["frame"]))
    if "claims" in labels:
        content.claims = pd.concat(
            [content.claims, codec.decode(json.loads(labels["claims"]))], ignore_index=True
        )
    if "doubts" in labels:
        new = [doubt for doubt in labels["doubts"] if doubt not in content.doubts]
        if labels["leading"]:
            content.doubts += new
        elif new:
            content.blocks.append(Block("output", doubts_markdown(new), doubts_html(new)))
    elif "finding" in labels:
        content.finding += labels["finding"]
    elif "markdown" in labels:
        html = data["text/html"]
        html = html.replace("<details open>", "<details>") if "source" in labels else html
        content.blocks.append(Block("output", labels["markdown"], html))
    elif form := next((form for form in _PICTURES if form in data), None):
        path = _keep_picture(form, data[form], labels.get("figure", "figure"), content)
        caption = labels.get("caption", "A figure")
        html = f'<img alt="{escape_html(caption)}" src="{path}">'
        content.blocks.append(Block("output", f"![{escape_markdown(caption)}]({path})", html))
    elif "application/vnd.jupyter.widget-view+json" not in data:
        content.blocks += _text(data)


def _keep_picture(form: str, stored: str, name: str, content: Content) -> str:
    """Add it to the report's files, and return its path."""
    stem = _unused(name, [Path(path).stem for path in content.figures])
    path = f"figures/{stem}.{_PICTURES[form]}"
    content.figures[path] = safe_svg(stored) if form == "image/svg+xml" else base64.b64decode(stored)
    return path


def _text(data: dict[str, Any]) -> list[Block]:
    """The richest form that is safe to show, of an output that no `carechain.notebook` call made."""
    if "text/markdown" in data:
        return [Block("prose", data["text/markdown"])]
    if html := safe_html(data.get("text/html", "")).strip():
        html = f'<div class="scroll">{html}</div>'
        return [Block("output", re.sub(r"\n(?=\s*\n)", "&#10;", html), html)]  # a blank line would end it
    if latex := data.get("text/latex", "").strip():
        formula = re.fullmatch(r"\$+([^$]*)\$+|\\\[(.*)\\\]|([^$]*\\[^$]*)", latex, re.DOTALL)
        return [Block("prose", f"$$\n{''.join(formula.groups('')).strip()}\n$$" if formula else latex)]
    return [_verbatim(data["text/plain"])] if "text/plain" in data else []


def _unused(name: str, taken: Collection[str]) -> str:
    return next(n for n in (name, *(f"{name}-{i}" for i in range(2, len(taken) + 3))) if n not in taken)


def _verbatim(text: str) -> Block:
    return Block("output", fenced(text, "text"), f"<pre>{escape_html(text)}</pre>")


def fenced(text: str, language: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text.rstrip()}\n{fence}"
