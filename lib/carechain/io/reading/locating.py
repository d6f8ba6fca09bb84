"""Locating each table's columns, in whichever form it has: long or wide, numbered or dated, typed or exported."""

import re
from collections.abc import Collection, Iterable, Mapping

from carechain.io.doubts import Doubt, to_ignore
from carechain.io.errors import Problem
from carechain.io.files.grid import HEADER_SEARCH_ROWS, Grid
from carechain.io.files.layout import Layout, body, check_absent, claim, find_header, header_score
from carechain.io.files.sources import Found
from carechain.io.names import fold, plain, quoted
from carechain.io.reading.bags import count_units, locate_last_days
from carechain.io.reading.geography import with_optional_leg
from carechain.io.reading.groups import Stems, columns_per_group, join_groups
from carechain.io.reading.legs import locate_legs
from carechain.io.reading.lots import locate_lots, with_expiry
from carechain.io.reading.parameters import ANNOTATED
from carechain.io.reading.periods import join_labels
from carechain.io.reading.recurring import move_weekdays
from carechain.io.reading.series import Names, claim_by_content, claim_dates, claim_quantity, fill_sole_names
from carechain.io.reading.shapes import texts
from carechain.io.reading.stamps import split_stamps
from carechain.io.reading.sums import doubt_repeats
from carechain.io.reading.totals import drop_totals
from carechain.io.reading.wide import by_group, locate_wide
from carechain.io.schema import EXPIRES, EXPIRY, PARAMETERS, PLACES, Field, Table
from carechain.io.values import as_text, is_blank

_Known = dict[str, dict[str, str]]
"""For each kind of thing, its names as typed, by folded key."""


def locate_all(
    found: Found, tables: Iterable[Table], plan: bool, named: Mapping[str, Mapping[str, str]]
) -> dict[Table, Layout]:
    """The layout of each table that can be read. The problems of the others join those of `found`.

    `named` has the names that are known before any of these tables is read.
    """
    layouts: dict[Table, Layout] = {}
    known: _Known = {kind: dict(names) for kind, names in named.items()}
    for table in tables:
        grid = found.grids.get(table.name)
        if table.name not in found.grids or (table.lenient and grid and not len(grid.numbers)):
            layouts[table] = Layout(found.label, table=table.name)
        elif grid and not len(grid.numbers):
            found.problems.append(Problem(grid.label, "is empty: it has not even a header"))
        elif grid:
            form, layout = _locate(grid, table, known, plan, found.filled)
            if table is PLACES and not layout.columns.keys() & {"latitude", "longitude"}:
                layout = Layout(grid.label, table=table.name)
                layout.note("there is no latitude or longitude, so the table was ignored")
            elif table.lots == EXPIRES and not len(layout.rows) and layout.others:
                # Only an export's rows show what its columns are.
                layout = Layout(grid.label, table=table.name, notes=layout.notes, doubts=layout.doubts)
                layout.note("there are no rows", routine=False)
            elif not layout.problems or not table.amount:
                expected = with_expiry(form) if EXPIRY in layout.columns else with_optional_leg(form)
                check_absent(layout, expected.titled)
            if table.lenient and any(problem.row == layout.header_row for problem in layout.problems):
                layout = _set_aside(layout)
            found.problems += layout.problems
            if not layout.problems:
                layouts[form] = layout
            for field in table.columns:
                if field.defines and field.name in layout.columns:
                    cells = layout.columns[field.name].cells.values
                    names = {fold(as_text(cell)): as_text(cell) for cell in cells if not is_blank(cell)}
                    known.setdefault(field.defines, {}).update(names)
    return layouts


def _set_aside(layout: Layout) -> Layout:
    """No rows, and a doubt, for a table of another shape than ours."""
    fault = next(problem for problem in layout.problems if problem.row == layout.header_row)
    cause = f"its column {quoted(fault.column)} {fault.cause}" if fault.column else f"it {fault.cause}"
    text = (
        f"The table {quoted(layout.table)} was not read, so the plan may break it: {cause.rstrip('?')}. Put that "
        f"right, or check the plan against it and then {to_ignore(layout.table)}."
    )
    return Layout(layout.label, table=layout.table, doubts=[Doubt(text, layout.table)])


def _locate(
    grid: Grid, table: Table, known: _Known, plan: bool, filled: Collection[str]
) -> tuple[Table, Layout]:
    """The table in the form that the grid has, and its columns."""
    if table.matrix:
        return locate_legs(grid, table)
    layout = body(grid, start := find_header(grid, table))
    if table.claim:
        table.claim(layout, table, known, filled)
    else:
        claim(layout, (ANNOTATED if table is PARAMETERS else table).columns)
    names = {
        field: {key: name for kind in field.refers for key, name in known.get(kind, {}).items()}
        for field in table.columns
        if field.refers and (field.name in table.key or table.lots)
    }
    if table.grouped:
        names = _products(layout, table, known, names)
    for field in table.columns:
        if field.by_unit:
            count_units(layout, table, field)
    if table.period and plan:
        claim_dates(layout, table)
    elif table.period:
        move_weekdays(layout, table)
        layout = _series(grid, start, layout, table, names)
    if table.lots == EXPIRES:
        locate_last_days(layout, table, names)
    elif table.lots:
        locate_lots(layout, table, names)
    return table, layout


def _products(
    layout: Layout, table: Table, known: _Known, names: dict[Field, dict[str, str]]
) -> dict[Field, dict[str, str]]:
    """Join the products and their groups. Returns the names, with each spelling that this table has of a product."""
    field = table.grouped[0]
    products = {key: name for kind in field.refers for key, name in known.get(kind, {}).items()}
    units = next((f for f in table.columns if f.name == "units"), None)
    if units and units.name not in layout.columns and (heads := columns_per_group(layout, products)):
        by_group(layout, table, units, heads)
    join_groups(layout, table, products)
    if field not in names or field.name not in layout.columns:
        return names
    spellings = filter(Stems(products.values()).knows, texts(layout.columns[field.name]))
    return names | {field: products | {fold(text): text for text in spellings}}


def _series(grid: Grid, start: int, layout: Layout, table: Table, names: Names) -> Layout:
    """A table by period in the long form. Its periods are in `layout.dates` where they are not numbered."""
    assert table.period
    as_declared = all(f.name in layout.columns for f in table.columns if not f.optional)
    wide = None
    is_long = layout.by_unit or (bool(table.grouped) and "units" in layout.columns)
    if table.amount and not as_declared and not is_long:
        last = start if header_score(grid.row(start), table) else HEADER_SEARCH_ROWS
        headers = range(min(last + 1, len(grid.numbers) - 1))
        wide = next(filter(None, (locate_wide(grid, at, table, names) for at in headers)), None)
    if wide:
        layout = wide
    else:
        claim_dates(layout, table, as_declared)
        join_labels(layout, table)
        if layout.dates:
            split_stamps(layout)
        if (layout.dates or layout.by_unit) and table.amount:  # an export, whose titles are its system's own
            claim_by_content(layout, names, layout.others)
            claim_quantity(layout, table.amount)
        if not (layout.dates or table.period.name in layout.columns):
            _refuse_spans(layout, table.period.period)
        if units := layout.columns.get("units"):
            drop_totals(layout, table, names, [units])
    if table.amount:
        fill_sole_names(layout, names)
    # A table whose period may be blank holds levels, such as a safety stock, which do not add up.
    layout.adds_up = bool(table.amount and not table.period.optional)
    if layout.adds_up and layout.dates:
        doubt_repeats(layout, table)
    return layout


def _refuse_spans(layout: Layout, period: str) -> None:
    span = re.compile(rf"({period}s?|{period[0]}|wks?)\.? ?\d+ ?(-|\u2013|to|/|&|\+) ?\D*\d+", re.I)
    if titles := [column.title for column in layout.others if span.fullmatch(plain(column.title))]:
        layout.fault(f"stands for several {period}s: give each {period} its own column", titles[0])
