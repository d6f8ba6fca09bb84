"""Days that come round each week, which only a calendar can place."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from carechain.io.calendars import Calendar
from carechain.io.errors import Problem
from carechain.io.files.layout import Layout
from carechain.io.names import fold_keyword, quoted
from carechain.io.schema import Table
from carechain.io.values import as_text


def move_weekdays(layout: Layout, table: Table) -> None:
    """Weekdays that are typed among the days or dates go to the column that is meant for them."""
    assert table.period
    name = next((field.name for field in table.columns if field.kind == "weekdays"), None)
    dates = [column for column in layout.others if fold_keyword(column.title) == table.period.date_name]
    for column in filter(None, [layout.columns.get(table.period.name), *dates]):
        if name is None or name in layout.columns:
            return
        cells = column.cells.values
        weekdays = [_weekdays(cell) for cell in cells]
        if any(weekdays):
            layout.columns[name] = replace(column, cells=column.cells.changed(weekdays))
            column.cells = column.cells.changed(
                [None if w else c for w, c in zip(weekdays, cells, strict=True)]
            )


def _weekdays(cell: Any) -> str | None:
    """A text without a digit is no date and no day's number, so it is judged as weekdays."""
    return cell if isinstance(cell, str) and cell.strip() and not re.search(r"\d", cell) else None


def check_calendar(layouts: Mapping[Table, Layout], calendar: Calendar | None) -> Iterator[Problem]:
    for table, layout in layouts.items():
        for field in table.columns:
            column = layout.columns.get(field.name)
            if calendar is None and field.kind == "weekdays" and column and column.cells.filled.any():
                at = int(np.argmax(column.cells.filled))
                cause = "needs a calendar, but nothing says on which date the plan starts: set the parameter start_date"
                yield layout.problem(column, at, f"{quoted(as_text(column.cells.at(at)))} {cause}")
