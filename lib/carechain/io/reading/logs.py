"""A log that is read beside a case, with the case's names, products and calendar."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from carechain.io.errors import InputError
from carechain.io.files.sources import find_table
from carechain.io.names import ignored
from carechain.io.reading.contents import Contents
from carechain.io.reading.kinds import check_kinds
from carechain.io.reading.locating import locate_all
from carechain.io.reading.periods import choose_numbers_or_dates
from carechain.io.reading.products import respell_products
from carechain.io.reading.reader import Reader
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
    if unread := [column.title for column in layout.others if not column.chosen]:
        layout.note(ignored("column", unread))
    notes = [note.on_table(table.name).text for note in layout.notes]
    return rows, notes, [doubt.text for doubt in layout.doubts if not selection.settles(doubt)]
