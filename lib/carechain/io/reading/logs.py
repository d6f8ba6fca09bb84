"""A log or further rows that are read beside a case, with the case's names, products and calendar."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from carechain.io.doubts import Doubt
from carechain.io.errors import InputError, Problem
from carechain.io.files.layout import Layout
from carechain.io.files.sources import find_table
from carechain.io.names import ignored
from carechain.io.reading.contents import Contents
from carechain.io.reading.kinds import check_kinds
from carechain.io.reading.locating import locate_all
from carechain.io.reading.periods import choose_numbers_or_dates
from carechain.io.reading.products import respell_products
from carechain.io.reading.reader import Origin, Reader
from carechain.io.reading.rules import check_columns
from carechain.io.reading.timeline import number_plan
from carechain.io.schema import ANY_GROUP, ENCODING, IGNORE, Schema, Table
from carechain.io.selection import Selection


def read_log(
    source: Any, table: Table, schema: Schema, case: Contents, settings: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The rows added up by key, the notes and the doubts. `settings` has the log's own `ignore` and `keep`."""
    selection = Selection.read({IGNORE.name: case.parameters[IGNORE.name]}, settings)
    found = find_table(source, table, case.parameters[ENCODING.name], selection)
    layouts = locate_all(found, [table], False, case.names)
    if found.problems:
        raise InputError(found.problems)
    (layout,) = layouts.values()
    layout.by_unit = True  # so that two rows of one day add up, even without dates
    choose_numbers_or_dates(layouts)
    if layout.dates and not case.calendar:
        cause = "has dates, but the case has none: set its parameter start_date"
        raise InputError([layout.problem(layout.dates, 0, cause)])
    number_plan(layouts, case.calendar, case.date_order)
    for kind in {kind for column in table.grouped for kind in column.refers}:
        respell_products(layouts, case.names[kind].values(), case.parameters[ANY_GROUP.name])
    reader = Reader(layouts, check_kinds(layouts, schema), {k: dict(v) for k, v in case.names.items()})
    rows = reader.table(table)
    if problems := [*selection.unmatched(Selection.read(settings), layout.doubts), *reader.problems]:
        raise InputError(problems)
    notes, doubts = _remarks(layout, selection)
    return rows, list(notes), [doubt.text for doubt in doubts]


class Amendments(NamedTuple):
    """New and changed rows of a case's table, in which any cell but the key's may be blank."""

    table: Table
    rows: pd.DataFrame
    titles: frozenset[str] = frozenset()
    origin: Origin = Origin("")
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    def problem(self, row: Any, column: str | None, cause: str) -> Problem:
        return Problem(self.origin.label, cause, self.origin.rows[row], column)

    def lacking(self, row: Any) -> Iterator[Problem]:
        """What this row lacks to be a new one."""
        for column in self.table.columns:
            if not column.optional and column.name not in self.titles:
                yield self.problem(row, column.name, "is missing from the header, but a new row needs it")
            elif not column.may_be_blank and pd.isna(self.rows.at[row, column.name]):
                yield self.problem(row, column.name, "is blank, but a new row needs it")


def read_amendments(source: Any, table: Table, schema: Schema, case: Contents) -> Amendments:
    """With the checks that the case's own table had, and its `ignore`. A source of None has no rows."""
    if source is None:
        return Amendments(table, case.tables[table.name][:0])
    columns = [
        column if column.name in table.key else replace(column, optional=True) for column in table.columns
    ]
    loose = replace(table, columns=tuple(columns), may_be_empty=True)
    selection = Selection.read({IGNORE.name: case.parameters[IGNORE.name]})
    found = find_table(source, loose, case.parameters[ENCODING.name], selection)
    layouts = locate_all(found, [loose], False, case.names)
    if found.problems:
        raise InputError(found.problems)
    reader = Reader(layouts, check_kinds(layouts, schema), {k: dict(v) for k, v in case.names.items()})
    rows, layout = reader.table(loose), layouts[loose]
    if problems := [*reader.problems, *check_columns({table: layout}, schema, reader.names)]:
        raise InputError(problems)
    origin = reader.origins[table.name]
    return Amendments(table, rows, frozenset(layout.columns), origin, *_remarks(layout, selection))


def _remarks(layout: Layout, selection: Selection) -> tuple[tuple[str, ...], tuple[Doubt, ...]]:
    """The notes and the doubts on a table that has been read."""
    if unread := [column.title for column in layout.others if not column.chosen]:
        layout.note(ignored("column", unread))
    notes = tuple(note.on_table(layout.table).text for note in layout.notes)
    return notes, tuple(doubt for doubt in layout.doubts if not selection.settles(doubt))
