"""What a notebook shows. Each call displays in Jupyter, and labels its output for the report.

Text given to these functions is plain text, never markup, so a user's names are safe in an f-string.
"""

import base64
import inspect
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd
from IPython.display import display

from carechain.core import codec, style
from carechain.core.charts import sensitivity
from carechain.core.claims import VERDICTS, Claim, claims_table
from carechain.core.markup import (
    NO_MATH,
    clock,
    count,
    escape_html,
    escape_markdown,
    listing,
    number,
    percent,
    table_html,
    table_markdown,
)
from carechain.core.result import Result

__all__ = [
    "attach", "bullets", "claims", "clock", "compare", "count", "figure", "finding", "listing", "number",
    "percent", "result", "say", "sensitivity", "source", "table",
]  # fmt: skip

_MOST_ROWS, _MOST_COLUMNS = 60, 30


def _show(html: str, markdown: str, **labels: Any) -> None:
    bundle = {"text/html": f'<div class="{NO_MATH}">{html}</div>', "text/plain": markdown}
    display(bundle, raw=True, metadata={"carechain": {"markdown": markdown, **labels}})


def _paragraphs(texts: Iterable[str]) -> tuple[str, str]:
    kept = [text for text in texts if text]
    return (
        "".join(f"<p>{escape_html(text)}</p>" for text in kept),
        "\n\n".join(escape_markdown(text, starts_line=True) for text in kept),
    )


def _file_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name):
        raise ValueError(f"{name!r} names a file in the report: use a-z, 0-9, - and _")
    return name


def say(*paragraphs: str) -> None:
    """Sentences computed from the run. Empty ones are skipped."""
    _show(*_paragraphs(paragraphs))


def finding(*paragraphs: str) -> None:
    """What the run found. The report moves it to the top, and the scorecard quotes the first paragraph."""
    _show(*_paragraphs(paragraphs), finding=[text for text in paragraphs if text])


def bullets(items: Iterable[str]) -> None:
    if lines := list(items):
        _show(
            "<ul>{}</ul>".format("".join(f"<li>{escape_html(line)}</li>" for line in lines)),
            "\n".join(f"- {escape_markdown(line, starts_line=True)}" for line in lines),
        )


def table(frame: pd.DataFrame, name: str, caption: str, *, headers: Mapping[str, str] | None = None) -> None:
    """A rounded table, saved whole as `tables/<name>.csv`. A named index counts as a column.

    `headers` gives columns the titles, with units, under which to show them. If the table has `status`
    and `objective` columns, `report --check` watches its objectives.
    """
    shown = _readable(frame.iloc[:_MOST_ROWS, :_MOST_COLUMNS]).rename(columns=dict(headers or {}))
    if len(frame) > _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        caption += f" Part of it is shown; the report's tables/{name}.csv has all {count(len(frame), 'row')}."
    html, markdown = _paragraphs([caption])
    watched = []
    if {"status", "objective"} <= set(frame.columns):
        gaps = frame["gap"] if "gap" in frame else [0.0] * len(frame)
        rows = zip(frame["status"], frame["objective"], gaps, strict=True)
        watched = [[f"{name}, row {at}", *row] for at, row in enumerate(rows, 1)]
    _show(
        f'<div class="caption">{html}</div><div class="scroll">{table_html(shown)}</div>',
        f"{markdown}\n\n{table_markdown(shown)}",
        table=_file_name(name),
        frame=_json_safe(codec.encode(frame)),
        objectives=_json_safe(codec.encode(watched)),
    )


def _readable(frame: pd.DataFrame) -> pd.DataFrame:
    """Gaps as percentages, and no `gap` or `note` column that has nothing to say."""
    if {"status", "gap"} <= set(frame.columns) and pd.api.types.is_numeric_dtype(frame["gap"]):
        gaps = frame["gap"].map(lambda gap: "" if pd.isna(gap) else percent(gap, 2))
        frame = frame.assign(gap=gaps) if (frame["gap"] > 1e-6).any() else frame.drop(columns="gap")
    if "note" in frame and not frame["note"].fillna("").astype(bool).any():
        frame = frame.drop(columns="note")
    return frame


def attach(frame: pd.DataFrame, name: str) -> None:
    """Save a table as `tables/<name>.csv` without showing it."""
    _show("", "", table=_file_name(name), frame=_json_safe(codec.encode(frame)))


def compare(results: Mapping[str, Result]) -> pd.DataFrame:
    """One row per named result, with its status, objective, gap and costs."""
    rows = [
        {
            "run": name,
            "status": solved.status,
            "objective": solved.objective,
            "gap": solved.gap,
            **solved.costs,
        }
        for name, solved in results.items()
    ]
    return pd.DataFrame(rows).astype({"objective": float, "gap": float})


def figure(drawn: Any, name: str, caption: str) -> None:
    """A matplotlib figure (or its axes), saved as `figures/<name>.png`."""
    png = style.png_bytes(drawn if hasattr(drawn, "savefig") else style.figure_of(drawn))
    display(
        {"image/png": base64.b64encode(png).decode(), "text/plain": caption},
        raw=True,
        metadata={"carechain": {"figure": _file_name(name), "caption": caption}},
    )
    html, markdown = _paragraphs([caption])
    _show(f'<div class="caption below">{html}</div>', f"*{markdown}*" if caption else "")


def result(solved: Result, name: str = "plan") -> None:
    """A solve's status, proof and notes. `report --check` watches its objective."""
    watched = [[name, solved.status, solved.objective, solved.gap]]
    lines = [solved.headline(), *solved.notes, *map(str, solved.violations)]
    _show(*_paragraphs(lines), objectives=_json_safe(watched), result=name, status=solved.status)


def claims(checked: Iterable[Claim]) -> None:
    """The paper's claims with their verdicts, saved as `claims.csv`."""
    frame = claims_table(checked)
    tally = Counter(frame["verdict"])
    html, markdown = _paragraphs(
        [
            f"Verdicts on {count(len(frame), 'claim')}: {', '.join(f'{v} {tally[v]}' for v in VERDICTS if tally[v])}."
        ]
    )
    shown = frame.loc[:, :"note"]
    _show(
        f'{html}<div class="scroll claims">{table_html(shown)}</div>',
        f"{markdown}\n\n{table_markdown(shown)}",
        claims=_json_safe(codec.encode(frame)),
    )


def source(*functions: Callable[..., Any]) -> None:
    """The library code that builds an equation, read from the library so that the two cannot drift."""
    from pygments import highlight
    from pygments.formatters import HtmlFormatter
    from pygments.lexers import PythonLexer

    code = "\n".join(inspect.getsource(function) for function in functions)
    names = escape_html(", ".join(function.__name__ for function in functions))
    coloured = highlight(code, PythonLexer(), HtmlFormatter(noclasses=True, nobackground=True))
    _show(
        f"<details open><summary>The code: {names}</summary>{coloured}</details>",
        f"<details><summary>The code: {names}</summary>\n\n```python\n{code}```\n\n</details>",
        source=True,
    )


def _json_safe(value: Any) -> str:
    return json.dumps(value)  # as text, since a notebook's JSON has no NaN
