"""Locating a table's header and columns in a grid of raw cells."""

from dataclasses import dataclass
from typing import Any

from carechain.core.errors import Problem
from carechain.core.names import fold_keyword, nearest, quoted
from carechain.core.schema import Table
from carechain.core.sources import HEADER_SEARCH_ROWS, Grid, header_score, misspelt
from carechain.core.values import as_text, is_blank


@dataclass
class Columns:
    """Raw cells by column: the schema's names, and for a matrix the places as typed."""

    label: str
    delimiter: str | None
    header_row: int
    row_numbers: list[int]
    cells: dict[str, list[Any]]
    places: list[tuple[str, list[Any]]]


def locate_columns(grid: Grid, table: Table, problems: list[Problem]) -> Columns | None:
    """The table's columns, or None (with the problems noted) where its header cannot be used."""
    if not grid.rows:
        problems.append(Problem(grid.label, "is empty: it has not even a header"))
        return None
    top = grid.rows[:HEADER_SEARCH_ROWS]
    start = max(range(len(top)), key=lambda i: header_score(top[i][1], table))
    header_row, header = top[start][0], [as_text(cell) for cell in top[start][1]]
    body = grid.rows[start + 1 :]
    faults: list[Problem] = []

    def column(at: int) -> list[Any]:
        return [row[at] if at < len(row) else None for _, row in body]

    known = {fold_keyword(field.name): field for field in table.columns[: 1 if table.matrix else None]}
    cells: dict[str, list[Any]] = {}
    strangers: list[tuple[str, int]] = []
    for at, title in enumerate(header):
        field = known.get(fold_keyword(title))
        if field is None or (table.matrix and cells):
            strangers += [(title, at)] if title else []
        elif field.name in cells:
            faults.append(Problem(grid.label, "appears twice in the header", header_row, field.name))
        else:
            cells[field.name] = column(at)

    titles = [title for title, _ in strangers]
    for field in known.values():
        if field.name in cells:
            continue
        if not field.optional:
            close = nearest(field.name, titles, cutoff=0.5)
            hint = f"; is {quoted(close)} meant for it?" if close else ""
            faults.append(Problem(grid.label, f"is missing from the header{hint}", header_row, field.name))
        elif close := misspelt(field.name, titles):
            cause = f"is not a known column; the nearest valid name is {quoted(field.name)}"
            faults.append(Problem(grid.label, cause, header_row, close))

    problems += faults
    if faults:
        return None
    if grid.delimiter:
        problems += _overlong_rows(grid, start)
    places = [(title, column(at)) for title, at in strangers] if table.matrix else []
    return Columns(grid.label, grid.delimiter, header_row, [number for number, _ in body], cells, places)


def _overlong_rows(grid: Grid, start: int) -> list[Problem]:
    """An unquoted 1,5 in a comma-separated file would otherwise be read as 1."""
    width = len(grid.rows[start][1])
    return [
        Problem(
            grid.label,
            f"has more cells than the header ({quoted(row[width])} is left over); "
            "put a value that holds the separator in double quotes",
            number,
        )
        for number, row in grid.rows[start + 1 :]
        if not all(map(is_blank, row[width:]))
    ]
