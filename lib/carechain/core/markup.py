"""Numbers, text and tables for display. Whatever a user typed comes out as typed."""

import html
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.values import is_blank

# JupyterLab typesets dollar signs in HTML output, except inside these classes.
NO_MATH = "tex2jax_ignore mathjax_ignore"

_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]<>|$~&]|(?<![^\W_])_|_(?![^\W_])|:(?=//|\w+:)|(?<=www)\.|@")
_BLOCK_START = re.compile(r"^(\d*)([#+=-]|(?<=\d)[.)](?= |$))")


def escape_html(text: object) -> str:
    return html.escape(str(text))


def escape_markdown(text: object, *, starts_line: bool = False) -> str:
    escaped = _MARKDOWN_SIGNS.sub(lambda sign: "\\" + sign[0], " ".join(str(text).split()))
    return _BLOCK_START.sub(r"\1\\\2", escaped) if starts_line else escaped


def number(value: Any, decimals: int | None = None) -> str:
    """A value for reading: thousands marked, and unless told, as few decimals as say enough."""
    if is_blank(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        return str(value)
    places = _decimals([float(value)]) if decimals is None else decimals
    return f"{round(float(value), places) + 0.0:,.{places}f}"


def percent(share: float, decimals: int = 1) -> str:
    return f"{number(100 * share, decimals)}%"


def count(quantity: float, noun: str, plural: str | None = None) -> str:
    """`1 unit`, `3 units`."""
    return f"{number(quantity)} {noun if quantity == 1 else plural or noun + 's'}"


def listing(items: Sequence[object], most: int = 8) -> str:
    """`A, B and C`, cut short past `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def clock(hours: float) -> str:
    """6.5 as 06:30."""
    minutes = round(hours * 60)
    return f"{'-' if minutes < 0 else ''}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"


def _decimals(values: Sequence[float]) -> int:
    finite = [abs(value) for value in values if math.isfinite(value)]
    largest = max(finite, default=0)
    if largest >= 1e7 or all(abs(value - round(value)) < 1e-6 for value in finite):
        return 0
    if largest >= 10:
        return 2
    return next((d for d in (2, 3) if all(abs(v - round(v, d)) < 1e-9 for v in finite)), 3 + (largest < 0.1))


def text_cells(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """A frame's header and rows as text, and which columns are numbers."""
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns, numeric = [], []
    for _, series in frame.items():
        is_number = pd.api.types.is_numeric_dtype(series) and not pd.api.types.is_bool_dtype(series)
        places = _decimals(series.dropna().astype(float).tolist()) if is_number else None
        columns.append([number(value, places) for value in series])
        numeric.append(is_number)
    return [str(title) for title in frame.columns], [list(r) for r in zip(*columns, strict=True)], numeric


def table_html(frame: pd.DataFrame) -> str:
    header, rows, numeric = text_cells(frame)

    def cell_html(text: str, right: bool, tag: str) -> str:
        # Short cells stay on one line, so that a long note takes its room from no other column.
        wrap = ";white-space:nowrap" if tag == "td" and len(text) <= 24 else ""
        return f'<{tag} dir="auto" style="text-align:{"right" if right else "left"}{wrap}">{escape_html(text)}</{tag}>'

    def line(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(cell_html(*pair, tag) for pair in zip(cells, numeric, strict=True))}</tr>"

    body = "".join(line(row, "td") for row in rows)
    return f'<table class="{NO_MATH}"><thead>{line(header, "th")}</thead><tbody>{body}</tbody></table>'


def table_markdown(frame: pd.DataFrame) -> str:
    header, rows, numeric = text_cells(frame)
    lines = [f"| {' | '.join(map(escape_markdown, row))} |" for row in (header, *rows)]
    lines.insert(1, "|" + "|".join("--:" if right else "---" for right in numeric) + "|")
    return "\n".join(lines)


def table_text(frame: pd.DataFrame, most_rows: int | None = None) -> str:
    header, rows, numeric = text_cells(frame.iloc[:most_rows])
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    pads = [str.rjust if right else str.ljust for right in numeric]
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        for row in (header, *rows)
    ]
    return "\n".join(lines + [f"and {count(len(frame) - len(rows), 'more row')}"] * (len(frame) > len(rows)))
