"""Wide tables, with a column per name or per period, turned into long ones."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from carechain.io.blood import group_or_abo, split_product
from carechain.io.dates import is_date, month_of, readings
from carechain.io.doubts import to_ignore
from carechain.io.files.grid import Cells, Grid
from carechain.io.files.layout import Column, Layout, body, claim, convert, header_score, holds_numbers
from carechain.io.names import (
    fold,
    fold_keyword,
    known_name,
    listed,
    meant,
    misspelt,
    one_letter_off,
    plain,
    quoted,
    words,
)
from carechain.io.reading.groups import GROUP, join_groups
from carechain.io.reading.periods import join_labels
from carechain.io.reading.series import Names, claim_by_content, claim_dates, take_as_dates
from carechain.io.reading.shapes import holds_dates, holds_only_numbers, numbers_in
from carechain.io.reading.stamps import split_stamps
from carechain.io.reading.totals import TOTAL_WORDS, drop_totals
from carechain.io.schema import Field, Table
from carechain.io.units import stated_unit
from carechain.io.values import as_text, is_blank

_CALENDAR_WORDS = ("year", "month", "week", "weekday", "day", "date", "hour", "time", "quarter", "period")


def locate_wide(grid: Grid, at: int, table: Table, names: Names) -> Layout | None:
    """The long form of a wide table, if this row is the header of one."""
    assert table.period and table.amount
    header, below = grid.row(at), grid.row(at + 1)
    named = any(_named(as_text(cell), known) for cell in header for known in names.values())
    periods = sum(_period(cell, table.period) is not None for cell in header)
    if not (named or periods) or header_score(below, table) > 1:
        return None
    layout = body(grid, at)
    claim(layout, [f for f in table.columns if f is not table.amount])
    for grouped in table.grouped:
        join_groups(layout, table, names[grouped])
    heads = {
        field: [c for c in layout.others if _named(c.title, known)]
        for field, known in names.items()
        if field.name not in layout.columns
    }
    field = max(heads, key=lambda field: len(heads[field]), default=None)
    if field and any(map(holds_numbers, heads[field])) and _find_periods(layout, table, heads[field]):
        join_labels(layout, table)
        if layout.dates:
            split_stamps(layout)
        drop_totals(layout, table, names, heads[field])
        return _by_name(layout, table, field, names[field], heads[field])
    listed_below = not names or any(
        fold(as_text(cell)) in known for cell in below for known in names.values()
    )
    columns = [c for c in layout.others if _period(c.heading, table.period) is not None]
    if _is_long(layout, table, columns):
        return None
    if columns and not named and table.period.name not in layout.columns and (listed_below or layout.columns):
        return _by_period(layout, table, names, columns) if _holds_amounts(columns) else None
    return None


def _is_long(layout: Layout, table: Table, heads: list[Column]) -> bool:
    """Whether the rows have their own dates and units, so that a number in the header is no period."""
    assert table.amount
    rest = [column for column in layout.others if column not in heads]
    return any(map(holds_dates, rest)) and any(stated_unit(c.title, table.amount) is not None for c in rest)


def _holds_amounts(columns: list[Column]) -> bool:
    """Under a line such as "Exported, 2024-06-01" stands a header, and under a log's first row more dates."""
    return (
        any(map(holds_numbers, columns))
        and not all(re.match(r"[^\W\d]", as_text(column.cells.at(0))) for column in columns)
        and not any(map(holds_dates, columns))
    )


def _named(title: str, known: Mapping[str, str]) -> str | None:
    """The known name that a title is, with or without a unit in brackets."""
    return known_name(title, known) or known_name(re.sub(r"[(\[][^(\[]*$", "", title), known)


def _period(heading: Any, field: Field) -> Any:
    """A heading such as 3, `Day 3` or `W3` as its number, a date as it is, and else None."""
    text = fold_keyword(as_text(heading))
    prefixes = [field.period, field.period[0], "t"]
    if field.period == "week":
        prefixes.append("wk")
    if found := re.fullmatch(rf"(?:{'|'.join(prefixes)})?\.?(\d{{1,4}})", text):
        one_number = len(re.findall(r"\d+", as_text(heading))) == 1  # 17-24 is not 1724
        if one_number and not is_date(heading) and not as_text(heading).startswith("-"):
            return int(found[1])
    if field.period != "day" and isinstance(heading, str) and heading[:1].isalpha() and month_of(heading):
        return heading
    with suppress(ValueError):
        return readings(heading, field.period) and heading
    return None


def _find_periods(layout: Layout, table: Table, heads: list[Column]) -> bool:
    """Beside a column per name, the periods are under their own title, or else in the first column of dates."""
    assert table.period
    before = layout.others[: next(at for at, column in enumerate(layout.others) if column is heads[0])]
    dated = [c for c in layout.others if holds_dates(c)] or [c for c in before[:1] if _holds_serials(c)]
    titled = any(stated_unit(c.title, Field("date", "text", "")) is not None for c in layout.others)
    numbers = layout.columns.get(table.period.name)
    if dated and not titled and not (numbers and holds_dates(numbers)):
        # The first column serves beside its like, as a week's start does beside its end, but not beside finer dates.
        finer = [c for c in dated[1:] if len(c.cells.values) > 1 == len(dated[0].cells.values)]
        take_as_dates(layout, table.period, [dated[0], *finer])
        if numbers:
            layout.others.append(layout.columns.pop(table.period.name))
    else:
        claim_dates(layout, table, as_declared=False)
    if not (layout.dates or numbers or table.period.optional) and before:
        layout.fault(
            f"is missing from the header{meant(before[0].title)} If so, call it {table.period.name} or date",
            table.period.name,
        )
    return bool(layout.dates or numbers or layout.problems or table.period.optional)


def _holds_serials(column: Column) -> bool:
    with suppress(ValueError):
        return all(readings(cell) for cell in column.cells.values[:1])
    return False


def _by_name(
    layout: Layout, table: Table, field: Field, known: Mapping[str, str], heads: list[Column]
) -> Layout:
    assert table.amount
    seen: dict[Any, Column] = {}
    for column in heads:
        name = _named(layout.take(column).title, known)
        if seen.setdefault(name, column) is not column:
            layout.fault("appears twice in the header", column.title)
        if not known_name(column.title, known):
            column.unit = re.split(r"[(\[]", column.title)[-1].strip(")] ")
            convert(layout, column, table.amount)
    absent = [name for name in known.values() if name not in seen]
    for title in [column.title for column in layout.others]:
        if fold_keyword(title) in _CALENDAR_WORDS + TOTAL_WORDS:
            continue
        similar = (name for name in absent if one_letter_off(title, name) or _contains(title, name))
        if close := next(similar, None) or misspelt(title, known.values()):
            layout.fault(f"is not a known {field.name}; the nearest valid name is {quoted(close)}", title)
    if absent and not table.optional:
        _doubt_unknown_columns(layout, field, absent, heads)
        layout.note(
            f"a {field.name} without a column counts as zero: {listed(absent, most=20)}", routine=False
        )
    layout.note(f"there is a column per {field.name}")
    in_order = [name for name in known.values() if name in seen]
    labels = _melt(layout, table.amount, [seen[name] for name in in_order], in_order, by_column=True)
    layout.columns[field.name] = labels
    return _drop_blanks(layout, table)


def _doubt_unknown_columns(layout: Layout, field: Field, absent: list[str], heads: list[Column]) -> None:
    """A name without a column, beside a column of numbers without a name, may be one thing under two names."""
    sums = np.nansum([numbers_in(column) for column in heads], axis=0)
    for column in filter(holds_only_numbers, layout.others):
        if not set(words(column.title)) & {*_CALENDAR_WORDS, *TOTAL_WORDS} and not np.allclose(
            numbers_in(column), sums
        ):
            layout.doubt(
                column.title,
                f"the column {quoted(column.title)} is no known {field.name} and was not read, while "
                f"{listed(absent, most=3)} had no column and counted as zero. If it is theirs, rename it; if not, "
                + to_ignore(layout.table, column.title),
            )


def _contains(title: str, name: str) -> bool:
    """Whether one has all the words of the other, as `Sari hospital` has of `Sari`."""
    return set(words(name)) <= set(words(title)) or set(words(title)) <= set(words(name))


def _by_period(layout: Layout, table: Table, names: Names, heads: list[Column]) -> Layout:
    assert table.period and table.amount
    claim_by_content(layout, names, [c for c in layout.others if all(c is not head for head in heads)])
    drop_totals(layout, table, names, heads)
    for column in heads:
        layout.take(column)
    periods = [_period(column.heading, table.period) for column in heads]
    for column in layout.others:
        if (
            re.search(r"\d", plain(column.title))
            and holds_numbers(column)
            and not set(words(column.title)) & set(TOTAL_WORDS)
        ):
            layout.fault(
                f"is neither a date nor a {table.period.period}, as the columns beside it are", column.title
            )
    numbered = [isinstance(period, int) and period < 10_000 for period in periods]
    if any(numbered) and not all(numbered):
        odd = heads[numbered.index(not numbered[0])].title
        layout.fault(f"the columns mix dates with the numbers of {table.period.period}s", odd)
    elif all(numbered) and (
        years := [c for c, n in zip(heads, periods, strict=True) if _is_year(n, periods)]
    ):
        cause = f"seems to be a year: number the {table.period.period}s from 1, or give each one's first date"
        layout.fault(cause, years[0].title)
    layout.note(f"there is a column per {table.period.period}")
    labels = _melt(layout, table.amount, heads, periods, by_column=False)
    if all(numbered):
        layout.columns[table.period.name] = labels
    else:
        layout.dates = labels
        join_labels(layout, table)
    return _drop_blanks(layout, table)


def by_group(layout: Layout, table: Table, amount: Field, heads: list[Column]) -> None:
    """Make a long table of one with a column for each blood group, or for each product and group."""
    titles = [layout.take(column).title for column in heads]
    products = list(map(split_product, titles))
    for at, title in enumerate(titles):
        if products[at] in products[:at]:
            layout.fault("appears twice in the header", title)
    labels = _melt(layout, amount, heads, titles, by_column=False)
    if group_or_abo(titles[0]):
        layout.others.append(Column(GROUP, labels.cells))
        layout.note("there is a column per blood group")
    else:
        layout.columns[table.item] = labels
        layout.note(f"there is a column per {table.item}")
    cells = layout.columns[amount.name].cells
    if blanks := int((~cells.filled).sum()):
        layout.note(f"blank cells count as zero ({blanks:,})", routine=False)
        kept = cells.filled.reshape(-1, len(heads))
        kept[:, 0] |= ~kept.any(axis=1)  # a row of blanks keeps its day in the horizon
        cells.put(~cells.filled, 0)
        layout.keep(kept.ravel())


def _is_year(number: int, numbers: list[int]) -> bool:
    return 1900 < number < 2200 and 2 * len(numbers) < number


def _melt(layout: Layout, amount: Field, heads: list[Column], labels: list[Any], by_column: bool) -> Column:
    """Make a row of each cell under the `heads`, and return the column of their `labels`."""
    height, width = len(layout.rows), len(heads)
    row, head = np.indices((height, width)).transpose((0, 2, 1) if by_column else (0, 1, 2)).reshape(2, -1)
    starts = np.cumsum([0, *(len(column.cells.values) for column in heads)])
    codes = np.array([column.cells.codes + start for column, start in zip(heads, starts, strict=False)])
    cells = Cells([value for column in heads for value in column.cells.values], codes[head, row])
    titles = Cells([column.title for column in heads], head)
    layout.keep(row)
    layout.columns[amount.name] = Column(amount.name, cells.changed(cells.values), titles=titles)
    return Column("", Cells(labels, head), titles=titles, row=layout.header_row)


def _drop_blanks(layout: Layout, table: Table) -> Layout:
    """A blank cell is a missing row. A period with only blanks keeps one, as zero, to stay in the horizon."""
    assert table.amount and table.period
    cells = layout.columns[table.amount.name].cells
    kept, periods = cells.filled, layout.dates or layout.columns.get(table.period.name)
    if periods and not table.optional:
        for code in set(periods.cells.codes) - set(periods.cells.codes[kept]):
            at = np.argmax(periods.cells.codes == code)
            if not is_blank(periods.cells.values[code]):
                cells.put(at, 0)
                kept[at] = True
    if blanks := int((~cells.filled).sum()):
        layout.note(f"blank cells count as zero ({blanks:,})", routine=False)
    layout.keep(kept)
    return layout
