"""Numbers, text and tables for display. Whatever a user typed comes out as typed."""

import datetime as dt
import html
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from carechain.io.values import flat, is_blank

# JupyterLab typesets dollar signs in HTML output, except inside these classes.
NO_MATH = "tex2jax_ignore mathjax_ignore"

_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]<>|$~&]|(?<![^\W_])_|_(?![^\W_])|:(?=//|(?!\d\d:)\w+:)|(?<=www)\.|@")
_FIGURE = re.compile(r"-?\d\d+:\d\d|[-+]?[\d,.]+%")
_LONGEST_CLOCK = 1000  # hours: past it, a value stands for "no limit"
_BLOCK_START = re.compile(r"^(\d*)([#+=-]|(?<=\d)[.)](?= |$))")


def escape_html(text: object) -> str:
    return html.escape(str(text))


def escape_markdown(text: object, *, starts_line: bool = False) -> str:
    escaped = _MARKDOWN_SIGNS.sub(lambda sign: "\\" + sign[0], " ".join(str(text).split()))
    return _BLOCK_START.sub(r"\1\\\2", escaped) if starts_line else escaped


def number(value: Any, decimals: int | None = None) -> str:
    """Write a value for reading, such as `63,545.43`. A blank gives no text.

    Without `decimals`, it gets as few as say enough.
    """
    if is_blank(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, dt.datetime) and not value.tzinfo:
        return str(value).removesuffix(":00").removesuffix(" 00:00")
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        return str(value)
    places = _decimals([float(value)]) if decimals is None else decimals
    # Cut to 13 digits first, or a tie such as 0.125 is rounded by the last bit, which differs between machines.
    snapped = float(f"{float(value):.13g}") if abs(float(value)) < 1e10 else float(value)
    return f"{round(snapped, places) + 0.0:,.{places}f}"


def percent(share: float, decimals: int = 1) -> str:
    """Write a fraction as a percentage: 0.125 is `12.5%`."""
    return f"{number(100 * share, decimals)}%"


def money(amount: float, currency: str) -> str:
    """Write an amount for a sentence: `962.61 toman`, `63,545 toman` or `20.48 billion toman`."""
    if abs(amount) >= 1e9:
        return f"{number(amount / 1e9, 2)} billion {currency}"
    if abs(amount) >= 1e7:
        return f"{number(amount / 1e6, 2)} million {currency}"
    return f"{number(amount, 0 if abs(amount) >= 1e4 else None)} {currency}"


def count(quantity: float, noun: str, plural: str | None = None) -> str:
    """Write a quantity with its noun: `1 unit` or `3 units`. Give a `plural` that does not just add an s."""
    return f"{number(quantity)} {noun if quantity == 1 else plural or noun + 's'}"


def listing(items: Sequence[object], most: int = 8) -> str:
    """Join items as a sentence does: `A, B and C`. Past `most`, the rest are counted."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def clock(hours: float) -> str:
    """Write hours from midnight as a clock time: 6.5 is `06:30`."""
    if not abs(hours) < _LONGEST_CLOCK:
        return number(hours)
    minutes = round(hours * 60)
    return f"{'-' if minutes < 0 else ''}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"


def _decimals(values: Sequence[float]) -> int:
    finite = [abs(value) for value in values if math.isfinite(value)]
    largest = max(finite, default=0)
    if largest >= 1e7 or all(abs(value - round(value)) < 1e-6 for value in finite):
        return 0
    if largest < 0.01:  # such as money in millions: keep three digits
        return 2 - math.floor(math.log10(largest))
    if largest >= 10:
        return 2
    return next((d for d in (2, 3) if all(abs(v - round(v, d)) < 1e-9 for v in finite)), 3 + (largest < 0.1))


def text_cells(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """A frame's header and rows as text, and which columns are numbers, clock times or percentages."""
    frame, columns, numeric = flat(frame), [], []
    for _, series in frame.items():
        is_number = pd.api.types.is_numeric_dtype(series) and not pd.api.types.is_bool_dtype(series)
        places = _decimals(series.dropna().astype(float).tolist()) if is_number else None
        columns.append([number(value, places) for value in series])
        filled = list(filter(None, columns[-1]))
        numeric.append(is_number or (bool(filled) and all(map(_FIGURE.fullmatch, filled))))
    return (
        [title if isinstance(title, str) else number(title).replace(",", "") for title in frame.columns],
        [list(r) for r in zip(*columns, strict=True)],
        numeric,
    )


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
    if len(frame) > len(rows):
        lines.append(f"and {count(len(frame) - len(rows), 'more row')}")
    return "\n".join(lines)
