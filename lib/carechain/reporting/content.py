"""What an executed notebook holds: its text, code, tables, figures, claims and objectives."""

import ast
import base64
import json
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import nbformat
import pandas as pd

from carechain.core.display.captions import item_of, marked_as_ours
from carechain.core.display.markup import escape_html, escape_markdown
from carechain.core.display.remarks import doubts_html, doubts_markdown
from carechain.core.jobs import codec
from carechain.reporting.sanitise import safe_html, safe_svg

_PICTURES = {"image/png": "png", "image/svg+xml": "svg", "image/jpeg": "jpg", "image/gif": "gif"}
_MODELS = re.compile(r"\b(cp|paper|v)\.\w|\.(constraints|variables)\[|\.add\(")
_LONGEST_QUESTION = 120  # words
_SHOWS = re.compile(r"\b(nb|wording|exhibits|plots)\.\w|\bshow\w*\(|^(import|from) ", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    """`prose` is a Markdown cell, `code` one that models or computes, `folded` other code, `output` its result."""

    kind: Literal["prose", "code", "folded", "output"]
    markdown: str
    html: str = ""
    caption: str = ""


@dataclass
class Content:
    title: str = ""
    question: str = ""
    blocks: list[Block] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    finding: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, bytes] = field(default_factory=dict)
    claims: pd.DataFrame | None = None
    ran: str = ""
    has_index: bool = False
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
    cells = nbformat.read(path, as_version=4).cells
    for cell in cells:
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
                if _is_a_question(source):
                    content.question, source = source.strip(), ""
            content.blocks.append(Block("prose", source.strip()))
        elif cell.cell_type == "code" and cell.source.strip():
            content.blocks.append(Block("folded" if _is_folded(cell) else "code", cell.source.strip()))
            for output in cell.outputs:
                if stray := output.get("metadata", {}).get("carechain", {}).get("stray"):
                    content.doubts += [text for name, text in stray.items() if not _is_read(name, cells)]
                else:
                    _read_output(output, content)
    if content.has_index:
        content.blocks = _with_ours_marked(content.blocks)
    reason = content.main_result.get("reason", [])
    content.finding = list(dict.fromkeys([*reason, *content.finding]))
    return content


def _is_a_question(text: str) -> bool:
    """A short question under the title stands before the answer. Any other opening would only push that down."""
    return "?" in text and "\n#" not in text and len(text.split()) <= _LONGEST_QUESTION


def _is_folded(cell: Any) -> bool:
    """A report keeps in place the code that models or computes, and sets aside what only sets up or shows a result."""
    tags = set(cell.metadata.get("tags", ()))
    if tags & {"model", "report-show"}:
        return False
    if tags & {"report-fold", "parameters", "injected-parameters"}:
        return True
    return bool(_SHOWS.search(cell.source) and not _MODELS.search(cell.source))


def code_title(source: str) -> str:
    """The line on which a reader clicks to see a cell."""
    title = "The model's code" if _MODELS.search(source) else "The code"
    if functions := re.findall(r"(?m)^def (\w+)", source):
        return f"{title}: {', '.join(functions)}"
    return title


def _is_read(name: str, cells: list[Any]) -> bool:
    """The kernel cannot tell a slip from a parameter of the user's own, which a later cell reads."""
    for cell in cells:
        if cell.cell_type != "code":
            continue
        try:
            names = [node for node in ast.walk(ast.parse(cell.source)) if isinstance(node, ast.Name)]
            if any(node.id == name and isinstance(node.ctx, ast.Load) for node in names):
                return True
        except SyntaxError:  # such as a magic
            if name in cell.source:
                return True
    return False


def _with_ours_marked(blocks: list[Block]) -> list[Block]:
    """The section on the data is left alone: it has the paper's own values, and says which we assume."""
    marked, section = [], ""
    for block in blocks:
        if block.kind == "prose" and (headings := re.findall(r"(?m)^## (.*)", block.markdown)):
            section = headings[-1]
        if block.caption and not item_of(block.caption) and section != "The data":
            markdown = f"**Ours.** {block.markdown}" if block.markdown else ""  # some are for the HTML alone
            marked.append(replace(block, markdown=markdown, html=marked_as_ours(block.html)))
        else:
            marked.append(block)
    return marked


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
    content.ran = labels.get("ran", content.ran)
    if "contents" in labels:
        content.has_index = True
    if "result" in labels:
        content.results.append(labels)
    if "table" in labels:
        content.tables[unused(labels["table"], content.tables)] = codec.decode(json.loads(labels["frame"]))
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
        content.blocks.append(Block("output", labels["markdown"], html, labels.get("caption", "")))
    elif form := next((form for form in _PICTURES if form in data), None):
        path = _keep_picture(form, data[form], labels.get("figure", "figure"), content)
        caption = labels.get("caption", "A figure")
        html = f'<img alt="{escape_html(caption)}" src="{path}">'
        content.blocks.append(Block("output", f"![{escape_markdown(caption)}]({path})", html))
    elif "application/vnd.jupyter.widget-view+json" not in data:
        content.blocks += _text(data)


def _keep_picture(form: str, stored: str, name: str, content: Content) -> str:
    """Add it to the report's files, and return its path."""
    stem = unused(name, [Path(path).stem for path in content.figures])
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


def unused(name: str, taken: Collection[str]) -> str:
    return next(n for n in (name, *(f"{name}-{i}" for i in range(2, len(taken) + 3))) if n not in taken)


def _verbatim(text: str) -> Block:
    return Block("output", fenced(text, "text"), f"<pre>{escape_html(text)}</pre>")


def fenced(text: str, language: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text.rstrip()}\n{fence}"
