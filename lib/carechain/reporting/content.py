"""What an executed notebook holds: its text, code, tables, figures, claims and objectives."""

import base64
import json
import re
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from carechain.core import codec
from carechain.core.markup import escape_html, escape_markdown


@dataclass(frozen=True)
class Block:
    """`prose` is a Markdown cell, `code` a code cell, and `output` what a cell showed."""

    kind: Literal["prose", "code", "output"]
    markdown: str
    html: str = ""


@dataclass
class Content:
    title: str = ""
    blocks: list[Block] = field(default_factory=list)
    finding: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, bytes] = field(default_factory=dict)
    claims: pd.DataFrame | None = None
    objectives: list[list[Any]] = field(default_factory=list)
    status: str | None = None
    """Of the first result shown, which is the plan for the case as given."""
    warnings: list[str] = field(default_factory=list)


def read_content(notebook: Any) -> Content:
    content = Content()
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            source = cell.source
            if not content.title and (title := re.match(r"# +(.*)\n?", source)):
                content.title, source = title[1], source[title.end() :]
            content.blocks.append(Block("prose", source.strip()))
        elif cell.cell_type == "code" and cell.source.strip():
            content.blocks.append(Block("code", cell.source.strip()))
            for output in cell.outputs:
                _read_output(output, content)
    return content


def _read_output(output: Any, content: Content) -> None:
    if output.output_type == "stream":
        if output.name == "stderr":
            content.warnings.append(output.text)
        else:
            content.blocks.append(_verbatim(output.text))
        return
    data, labels = output.get("data", {}), output.get("metadata", {}).get("carechain", {})
    content.objectives += json.loads(labels.get("objectives", "[]"))
    content.status = content.status or labels.get("status")
    if "table" in labels:
        content.tables[_unused(labels["table"], content.tables)] = codec.decode(json.loads(labels["frame"]))
    if "claims" in labels:
        content.claims = pd.concat(
            [content.claims, codec.decode(json.loads(labels["claims"]))], ignore_index=True
        )
    if "finding" in labels:
        content.finding += labels["finding"]
    elif "markdown" in labels:
        html = data["text/html"]
        html = html.replace("<details open>", "<details>") if "source" in labels else html
        content.blocks.append(Block("output", labels["markdown"], html))
    elif "image/png" in data:
        name = _unused(labels.get("figure", "figure"), content.figures)
        content.figures[name] = base64.b64decode(data["image/png"])
        caption = labels.get("caption", "A figure")
        image = f'<img alt="{escape_html(caption)}" src="data:image/png;base64,{data["image/png"].strip()}">'
        content.blocks.append(Block("output", f"![{escape_markdown(caption)}](figures/{name}.png)", image))
    elif "text/markdown" in data:
        content.blocks.append(Block("prose", data["text/markdown"]))
    elif "text/plain" in data and "application/vnd.jupyter.widget-view+json" not in data:
        plain = _verbatim(data["text/plain"])
        content.blocks.append(Block("output", plain.markdown, data.get("text/html", plain.html)))


def _unused(name: str, taken: dict[str, Any]) -> str:
    return next(n for n in (name, *(f"{name}-{i}" for i in range(2, len(taken) + 3))) if n not in taken)


def _verbatim(text: str) -> Block:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return Block("output", f"{fence}text\n{text.rstrip()}\n{fence}", f"<pre>{escape_html(text)}</pre>")
