"""The table of legs between places: a matrix, a list of pairs, or estimates from coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from carechain.io import limits
from carechain.io.errors import InputError, Problem
from carechain.io.files.grid import Grid
from carechain.io.files.layout import Layout, body, claim, convert, find_header
from carechain.io.names import fold, fold_keyword, meant, misspelt, quoted, several, words
from carechain.io.reading.reader import Origin, Reader
from carechain.io.schema import Table
from carechain.io.units import is_measure
from carechain.io.values import as_text, is_blank

_MOST_HINTS = 200  # each compares against every unknown title
_OF_A_LEG = ("distance", "dist", "length", "road", "travel", "driving", "drive", "time", "duration")


def locate_legs(grid: Grid, table: Table) -> tuple[Table, Layout]:
    """The columns of a list if the header has `from` and `to`, and else those of a matrix."""
    layout = body(grid, find_header(grid, table.as_list))
    start, end, amount = table.as_list.columns
    claim(layout, [start, end])
    starts = layout.columns["from"].cells.values if "from" in layout.columns else []
    if len(layout.columns) < 2 or "to" in (fold(as_text(cell)) for cell in starts):
        layout = body(grid, find_header(grid, table))
        claim(layout, table.titled, once=False)
        for corner in layout.columns.values():  # it can say what the cells are in
            convert(layout, corner, table.columns[-1])
        return table, layout
    claim(layout, [amount])
    units = [(c, " ".join(word for word in words(c.title) if word not in _OF_A_LEG)) for c in layout.others]
    units = [
        (c, unit)
        for c, unit in units
        if is_measure(unit, amount) or fold_keyword(c.title) == table.columns[-1].name
    ]
    if amount.name not in layout.columns and len(units) == 1:
        ((column, unit),) = units
        column.unit = unit
        layout.columns[amount.name] = layout.take(column)
        convert(layout, column, amount)
    return table.as_list, layout


def read_legs(reader: Reader, table: Table) -> pd.DataFrame | None:
    """The given legs as a square frame, with NaN for the others. None if they cannot be read."""
    if (layout := reader.layouts.get(table.name)) is None:
        reader.unreadable_kinds.add(table.columns[0].defines)
        return None
    before = len(reader.problems)
    legs = (
        _list(reader, table)
        if "to" in layout.columns or not len(layout.rows)
        else _matrix(reader, table, layout)
    )
    return None if len(reader.problems) > before else legs


def leg_places(reader: Reader, table: Table) -> dict[str, str] | None:
    """The places between which legs run, by folded name. None if some could not be read."""
    kinds = table.columns[0].refers or (table.columns[0].defines,)
    places = {key: name for kind in kinds for key, name in reader.names.get(kind, {}).items()}
    if len(places) ** 2 > limits.TABLE_CELLS:
        cause = f"{len(places):,} places need more than {limits.TABLE_CELLS:,} legs, the limit for a table"
        raise InputError([Problem(reader.layouts[table.name].label, cause)])
    return places if reader.unreadable_kinds.isdisjoint(kinds) else None


def _list(reader: Reader, table: Table) -> pd.DataFrame | None:
    before, legs = len(reader.problems), reader.table(table.as_list)
    if (places := leg_places(reader, table)) is None or len(reader.problems) > before:
        return None
    names = pd.Index(list(places.values()), dtype="str")
    given = np.full((len(names), len(names)), np.nan)
    given[names.get_indexer(legs["from"]), names.get_indexer(legs["to"])] = legs.iloc[:, 2]
    if mirrored := int((np.isnan(given) & ~np.isnan(given.T)).sum()):
        reader.layouts[table.name].note(f"one direction serves for both in {several(mirrored, 'pair')}")
    given = np.where(np.isnan(given), given.T, given)
    np.fill_diagonal(given, 0)
    reader.origins[table.name] = Origin(reader.layouts[table.name].label)  # a place has no one row
    return pd.DataFrame(given, names.rename("from"), names)


def _matrix(reader: Reader, table: Table, layout: Layout) -> pd.DataFrame | None:
    (label_field, cell_field), corner = table.columns, layout.columns["from"]
    before, labels = len(reader.problems), reader.column(table, label_field, corner)
    reader.check_key(layout, {"from": labels})
    if (places := leg_places(reader, table)) is None:
        return None
    read: dict[str, Any] = {}
    for column in layout.others:
        if (place := places.get(fold(column.title))) in read:
            reader.problems.append(Problem(layout.label, "appears twice", layout.header_row, column.title))
        elif place is not None:
            for at in np.flatnonzero(labels == place):
                if is_blank(column.cells.at(at)):
                    column.cells.put(at, 0)
            read[place] = reader.column(table, cell_field, replace(column, scale=corner.scale))
    layout.others = [column for column in layout.others if fold(column.title) not in places]
    unknown, with_row = [column.title for column in layout.others], set(labels)
    for place in places.values():
        if place not in read:
            close = misspelt(place, unknown) if len(reader.problems) < _MOST_HINTS else None
            cause = f"has no column for {quoted(place)}{meant(close)}"
            reader.problems.append(Problem(layout.label, cause, layout.header_row))
        if place not in with_row:
            reader.problems.append(Problem(layout.label, f"has no row for {quoted(place)}"))
    if len(reader.problems) > before:
        return None
    reader.origins[table.name] = Origin(layout.label, dict(zip(labels, layout.rows.tolist(), strict=True)))
    order = list(places.values())
    return pd.DataFrame(read, index=pd.Index(list(labels), name="from"), dtype=float).loc[order, order]
