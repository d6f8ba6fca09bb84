"""Text, tables and figures, each displayed with the labels that the report reads."""

import base64
import datetime as dt
import inspect
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import display
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from carechain.core.case import Case
from carechain.core.display import remarks, style
from carechain.core.display.captions import caption_html, caption_markdown, item_of, link_target
from carechain.core.display.markup import (
    NO_MATH,
    clock,
    count,
    escape_html,
    escape_markdown,
    flat,
    number,
    percent,
    table_html,
    table_markdown,
)
from carechain.core.jobs import codec
from carechain.io.schema import Field
from carechain.io.values import is_blank

_MOST_ROWS, _MOST_COLUMNS = 60, 30
_PER_HOUR = {"clock_h": 1, "clock_min": 60}
_UNIT_ENDING = re.compile(r"(_per)?_(h|min|km|days|weeks|units)$")
_PLAIN = str | int | float | np.number | np.bool_ | dt.date | dt.timedelta


def output(html: str, markdown: str, **labels: Any) -> tuple[dict[str, str], dict[str, Any]]:
    """What Jupyter shows, and the labels that the report reads."""
    bundle = {"text/html": f'<div class="{NO_MATH}">{html}</div>', "text/plain": markdown}
    return bundle, {"carechain": {"markdown": markdown, **labels}}


def show(html: str, markdown: str, **labels: Any) -> None:
    bundle, metadata = output(html, markdown, **labels)
    display(bundle, raw=True, metadata=metadata)


def paragraphs_of(texts: Iterable[str]) -> tuple[str, str]:
    kept = [text for text in texts if text]
    return (
        "".join(f"<p>{escape_html(text)}</p>" for text in kept),
        "\n\n".join(escape_markdown(text, starts_line=True) for text in kept),
    )


def _file_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name):
        raise ValueError(f"{name!r} names a file in the report: use a-z, 0-9, - and _")
    return name


def stored(value: Any) -> str:
    return json.dumps(codec.encode(value))  # as text, since a notebook's JSON has no NaN


def _storable(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index as columns, one row of titles, and as text whatever is no number, date or duration."""

    def plain(cell: Any) -> Any:
        if is_blank(cell):
            return None
        return cell if isinstance(cell, _PLAIN) else str(cell)

    frame = flat(pd.DataFrame(frame))
    titles = [" ".join(map(number, title)).strip() if isinstance(title, tuple) else title for title in frame]
    columns = [
        c if c.dtype.kind in "biuf" else pd.Series(map(plain, c), c.index, object) for _, c in frame.items()
    ]
    plain_frame = pd.DataFrame({at: column.array for at, column in enumerate(columns)}).infer_objects()
    return plain_frame.set_axis(list(map(plain, titles)), axis="columns")


def say(*paragraphs: str) -> None:
    """Show paragraphs of plain text that were computed from the run. Empty ones are skipped."""
    if any(paragraphs):
        show(*paragraphs_of(paragraphs))


def finding(*paragraphs: str) -> None:
    """Show what the run found. The report moves it to the top, and the scorecard quotes it.

    Give paragraphs of plain text, the answer first. Empty ones are skipped.
    """
    show(*paragraphs_of(paragraphs), finding=[text for text in paragraphs if text])


def show_doubts(doubts: Sequence[str], *, leading: bool) -> None:
    """The report moves `leading` doubts to its top, and repeats none of those."""
    if doubts:
        show(
            remarks.doubts_html(doubts), remarks.doubts_markdown(doubts), doubts=list(doubts), leading=leading
        )


def show_routine(notes: Sequence[str]) -> None:
    if notes:
        show(remarks.folded_html(notes), remarks.folded_markdown(notes))


def bullets(items: Iterable[str]) -> None:
    """Show a list of plain text. Without any item, nothing is shown."""
    if lines := list(items):
        show(
            "<ul>{}</ul>".format("".join(f"<li>{escape_html(line)}</li>" for line in lines)),
            "\n".join(f"- {escape_markdown(line, starts_line=True)}" for line in lines),
        )


def table(
    frame: pd.DataFrame,
    name: str,
    caption: str,
    *,
    headers: Mapping[str, str] | None = None,
    columns: Sequence[str] | None = None,
    case: Case | None = None,
    clocks: Sequence[str] = (),
    shows: str = "",
) -> None:
    """Show a rounded table, which the report saves whole.

    If it has `status` and `objective` columns, `carechain report --check` watches its objectives.

    Parameters
    ----------
    frame : DataFrame
        Columns of any type. A named index counts as a column.
    name : str
        Names the file, `tables/<name>.csv`, in a-z, 0-9, - and _.
    caption, shows : str
        As for `figure`.
    headers : mapping of str to str, optional
        The titles, with units, under which to show some columns.
    columns : sequence of str, optional
        Show only those of these that the frame has, in this order.
    case : Case, optional
        Take units and clock columns from its schema, and hide columns that are blank throughout.
    clocks : sequence of str
        More columns of hours to show as hh:mm.
    """
    shown = frame = _storable(frame)
    if columns is not None:
        shown = shown.filter(columns)
    if case is not None and len(shown):
        shown = shown.dropna(axis="columns", how="all")
    if len(shown) > _MOST_ROWS or shown.shape[1] > _MOST_COLUMNS:
        caption += f" Part of it is shown; the report's tables/{name}.csv has all {count(len(frame), 'row')}."
    fields = _fields(case, name) if case is not None else {}
    per_hour = {title: _PER_HOUR[f.kind] for title, f in fields.items() if f.kind in _PER_HOUR}
    per_hour |= dict.fromkeys(clocks, 1)
    shown = _readable(shown.iloc[:_MOST_ROWS, :_MOST_COLUMNS], per_hour)
    titles = {title: _title(field, title in per_hour) for title, field in fields.items()}
    html, markdown = captioned(shown.rename(columns=titles | dict(headers or {})), caption)
    if target := link_target(caption):
        show(target, target)
    show(
        html,
        markdown,
        table=_file_name(name),
        frame=stored(frame),
        objectives=stored(watched_rows(frame, name)),
        caption=caption,
    )
    _say_what_it_shows(shows)


def sheet(
    frame: pd.DataFrame, title: str, *, headers: Mapping[str, str] | None = None, note: str = ""
) -> None:
    """Show every row of a table that someone will work from. In print it has its own pages, each with its title.

    It is not saved: `plan` or `attach` does that. A column that is blank throughout is left out.

    Parameters
    ----------
    headers : mapping of str to str, optional
        As for `table`.
    note : str
        What the holder of this sheet alone must know. It stands under the title.
    """
    shown = _storable(frame).dropna(axis="columns", how="all").rename(columns=dict(headers or {}))
    lines = f"<b>{escape_html(title)}</b>"
    if note:
        lines += f"<br>{escape_html(note)}"
    # A browser repeats a table's head on every page.
    head = (
        f'<thead><tr><th class="title" colspan="{shown.shape[1]}" style="text-align:left">{lines}</th></tr>'
    )
    show(
        f'<div class="scroll sheet">{table_html(shown).replace("<thead>", head, 1)}</div>',
        f"**{escape_markdown(title)}** {escape_markdown(note)}".rstrip() + f"\n\n{table_markdown(shown)}",
    )


def watched_rows(frame: pd.DataFrame, name: str) -> list[list[Any]]:
    if not {"status", "objective"} <= set(frame.columns):
        return []
    rows = zip(frame["status"], frame["objective"], frame.get("gap", [0.0] * len(frame)), strict=True)
    return [[f"{name}, row {at}", *row] for at, row in enumerate(rows, 1) if pd.notna(row[0])]


def captioned(frame: pd.DataFrame, caption: str, look: str = "scroll") -> tuple[str, str]:
    return (
        f'{caption_html(caption)}<div class="{look}">{table_html(frame)}</div>',
        f"{caption_markdown(caption)}\n\n{table_markdown(frame)}",
    )


def _fields(case: Case, name: str) -> dict[str, Field]:
    """The columns of the schema's table of this name, and any other whose name has one meaning."""
    declared = [table for table in (*case.schema.tables, *case.schema.plan) if not table.matrix]
    every = [*case.schema.parameters, *(field for table in declared for field in table.columns)]
    clear = {f.name: f for f in every if all(g.unit == f.unit for g in every if g.name == f.name)}
    return clear | {field.name: field for table in declared if table.name == name for field in table.columns}


def _title(field: Field, is_clock: bool) -> str:
    """`max_transit_h` as `max transit (h)`."""
    words = (_UNIT_ENDING.sub("", field.name) if field.unit else field.name).replace("_", " ")
    return words if is_clock or field.unit in ("", words) else f"{words} ({field.unit})"


def _readable(frame: pd.DataFrame, per_hour: Mapping[str, int]) -> pd.DataFrame:
    """Clock times as hh:mm, gaps as percentages, and no `gap` or `note` column that has nothing to say."""
    for title, times in frame.loc[:, frame.columns.isin(list(per_hour))].select_dtypes("number").items():
        frame = frame.assign(**{str(title): (times / per_hour[str(title)]).map(clock, na_action="ignore")})
    if (
        "gap" in frame
        and {"status", "objective"} & set(frame.columns)
        and pd.api.types.is_numeric_dtype(frame["gap"])
    ):
        gaps = frame["gap"].map(lambda gap: "" if pd.isna(gap) else percent(gap, 2))
        frame = frame.assign(gap=gaps) if (frame["gap"] > 1e-6).any() else frame.drop(columns="gap")
    if "note" in frame and all(map(is_blank, frame["note"])):
        frame = frame.drop(columns="note")
    return frame


def attach(frame: pd.DataFrame, name: str) -> None:
    """Have the report save a frame as `table` does, without showing it."""
    show("", "", table=_file_name(name), frame=stored(_storable(frame)))


def figure(drawn: Any, name: str, caption: str, *, shows: str = "") -> None:
    """Show a figure, which the report saves as `figures/<name>.png`.

    Parameters
    ----------
    caption : str
        What is drawn, in words that need no other text. One of the paper's starts with its number: `Fig. 6.`
    shows : str
        What to see in it, computed from the run.
    """
    png = style.png_bytes(drawn if hasattr(drawn, "savefig") else style.figure_of(drawn))
    if target := link_target(caption):
        show(target, target)
    bundle = {"image/png": base64.b64encode(png).decode(), "text/plain": caption}
    display(bundle, raw=True, metadata={"carechain": {"figure": _file_name(name), "caption": caption}})
    markdown = f"*{caption_markdown(caption)}*" if caption else ""
    if item_of(caption):
        markdown = caption_markdown(caption)
    show(caption_html(caption, below=True), markdown, caption=caption)
    _say_what_it_shows(shows)


def _say_what_it_shows(sentence: str) -> None:
    if sentence:
        html, markdown = paragraphs_of([sentence])
        show(f'<div class="shows">{html}</div>', markdown)


def source(*functions: Callable[..., Any]) -> None:
    """Show functions of the library, such as constraint families, from their source so that the two cannot drift."""
    code = "\n".join(inspect.getsource(function) for function in functions)
    names = escape_html(", ".join(function.__name__ for function in functions))
    coloured = highlight(code, PythonLexer(), HtmlFormatter(noclasses=True, nobackground=True))
    show(
        f"<details open><summary>The code: {names}</summary>{coloured}</details>",
        f"<details><summary>The code: {names}</summary>\n\n```python\n{code}```\n\n</details>",
        source=True,
    )
