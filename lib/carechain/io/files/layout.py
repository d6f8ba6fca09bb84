"""Locating a table's header and columns in a grid of raw cells."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from statistics import median_high
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carechain.io.dates import EXCEL_EPOCH, is_date
from carechain.io.doubts import KEPT, Doubt, to_ignore
from carechain.io.errors import Problem
from carechain.io.files.grid import HEADER_SEARCH_ROWS, Cells, Grid, repeated
from carechain.io.names import fold_keyword, listed, meant, misspelt, nearest, quoted, several, words
from carechain.io.notes import Note
from carechain.io.schema import EXPIRES, Field, Table
from carechain.io.selection import Selection
from carechain.io.units import conversion, stated_unit, stem
from carechain.io.values import as_text, is_blank


@dataclass(eq=False)
class Column:
    """Raw cells under a title. `unit` is what the title states, and `scale` converts from that."""

    title: str
    cells: Cells
    unit: str = ""
    scale: Fraction = Fraction(1)
    heading: Any = None
    """The title's raw cell."""
    titles: Cells | None = None
    """Each cell's own title, where it comes from a wide table."""
    row: int | None = None
    """The row that all its cells come from, if they were titles."""
    typed: dict[str, str] = field(default_factory=dict)
    """For each name to which a blood group was added, the cell as the file has it."""
    chosen: bool = False
    """The parameter `keep` chose rows by it."""
    explained: bool = False
    """A check has recognised it, so the others raise no doubt about it."""
    marks_totals: bool = False
    """Rows of totals were known by it, and would count again if it were ignored."""
    pack: "Column | None" = None
    """Each row's pack size, where its cells count packs or give their price."""


@dataclass
class Layout:
    """A table's body: the columns of the schema by name, and the others, such as a matrix's places."""

    label: str
    delimiter: str | None = None
    header_row: int = 1
    rows: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, int))
    """Each row's number in the file."""
    epoch: dt.date = EXCEL_EPOCH
    table: str = ""
    columns: dict[str, Column] = field(default_factory=dict)
    dates: Column | None = None
    stamps: Column | None = None
    """The dates as written, with their times of day."""
    rival_dates: Column | None = None
    """One of the `others`, with dates beside the periods' numbers."""
    shares: NDArray[np.float64] | None = None
    """The part of its amount that each row stands for, where a month was spread over its days."""
    adds_up: bool = False
    """Rows with the same key are parts of one amount, if they are dated or are lots."""
    by_unit: bool = False
    """It has a row for each unit, so its rows add up even without dates."""
    assumed: set[str] = field(default_factory=set)
    """The columns that were filled in, since they could hold only one name."""
    others: list[Column] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    def note(self, clause: str, *, routine: bool = True) -> None:
        self.notes.append(Note(clause, routine))

    def doubt(self, about: str, clause: str) -> None:
        """Raise a doubt `about` a column or a topic. The first on each stands."""
        if all(doubt.column != about for doubt in self.doubts):
            self.doubts.append(Doubt(f"In {self.table}, {clause}.", self.table, about))

    def fault(self, cause: str, title: str | None = None) -> None:
        """Note a problem in the header."""
        self.problems.append(Problem(self.label, cause, self.header_row, title))

    def problem(self, column: Column, at: Any, cause: str) -> Problem:
        """A problem in a cell, by its place in the file."""
        title = column.titles.at(at) if column.titles else column.title
        return Problem(self.label, cause, column.row or int(self.rows[at]), title)

    def take(self, column: Column) -> Column:
        """Remove one of the `others`, which has found its use."""
        self.others = [other for other in self.others if other is not column]
        return column

    def keep(self, rows: NDArray[Any]) -> None:
        """Keep only these rows, given by a mask or by positions."""
        self.rows = self.rows[rows]
        self.shares = None if self.shares is None else self.shares[rows]
        for column in self._all_columns():
            column.cells, column.titles = column.cells[rows], column.titles and column.titles[rows]

    def leave_out(self, rows: NDArray[np.bool_], what: str) -> None:
        size = several(int(rows.sum()), "row")
        self.note(f"{what} was left out ({size}, such as row {self.rows[rows][0]})", routine=False)
        self.keep(~rows)

    def repeated_rows(self) -> NDArray[np.bool_]:
        """Those that are the same as an earlier one in every cell."""
        columns = [
            column
            for column in self._all_columns()
            if len(self.rows) and not self._is_the_exports_own(column)
        ]
        if not columns or any(np.bincount(c.cells.codes).max(initial=0) < 2 for c in columns):
            return np.zeros(len(self.rows), bool)
        return repeated(column.cells.codes for column in columns)

    def _is_the_exports_own(self, column: Column) -> bool:
        """Whether it numbers the lines or names the export, and so differs between two copies of a row."""
        said = words(column.title)
        if column not in self.others:
            return False
        if said[-1:] in (["row"], ["line"], ["#"], ["index"]):
            first = as_text(column.cells.values[0])
            return len(column.cells.values) == len(self.rows) and first in ("0", "1")
        return not {"export", "exported", "extracted", "file", "loaded", "printed"}.isdisjoint(said)

    def rewrite(self, name: str, cells: Sequence[Any]) -> None:
        """Give a column these values, one for each row."""
        self.columns[name].cells = Cells(list(cells), np.arange(len(cells))).changed(cells)

    def _all_columns(self) -> list[Column]:
        return list(filter(None, [*self.columns.values(), self.dates, self.stamps, *self.others]))

    def counted(self, table: Table) -> bool:
        """Whether it has periods that are given by number."""
        numbers = None if self.dates or not table.period else self.columns.get(table.period.name)
        return bool(numbers and numbers.cells.filled.any())


def header_score(cells: Sequence[Any], table: Table) -> int:
    """How many of the table's columns this row names."""
    titles = {_title_key(cell) for cell in cells if isinstance(cell, str)}
    return sum(not titles.isdisjoint(spellings) for spellings in table.titles)


@lru_cache(maxsize=4096)
def _title_key(title: str) -> str:
    return fold_keyword(re.split(r"[(\[]", title)[0])


def find_header(grid: Grid, table: Table) -> int:
    """The row with most of the table's titles. An export may have next to none: then the first full row."""
    top = [grid.row(at) for at in range(min(len(grid.numbers), HEADER_SEARCH_ROWS))]
    scores = [header_score(row, table) for row in top]
    best = scores.index(max(scores))
    if (table.amount or table.lots == EXPIRES) and scores[best] < 2:
        widths = [sum(not is_blank(cell) for cell in row) for row in top]
        usual = median_high(widths)
        is_short = widths[best] < usual  # a line such as "Date, 2024-06-01" is no header
        if not scores[best] or is_short or _is_a_logs_row(top, best):
            return next(at for at, width in enumerate(widths) if width >= usual)
    return best


def _is_a_logs_row(rows: list[list[Any]], at: int) -> bool:
    """Whether its dates run down the table. Then a cell such as `Day`, for a shift, is no title."""
    columns = [column for column, cell in enumerate(rows[at]) if is_date(cell)]
    return any(sum(is_date(row[column]) for row in rows) > 1 for column in columns[:1])


def body(grid: Grid, start: int) -> Layout:
    """What lies under the header at `start`. No column has a use yet."""
    header_row, rows = int(grid.numbers[start]), grid.numbers[start + 1 :]
    layout = Layout(grid.label, grid.delimiter, header_row, rows, grid.epoch, grid.table)
    layout.notes += grid.notes
    above = [text for at in range(start) if (text := " ".join(filter(None, map(as_text, grid.row(at)))))]
    if above := [text for text in above if not text.startswith("sep=")]:
        layout.note(f"what stands above the header was ignored: {listed(above)}")
    columns, header = _unmerged(grid, start + 1, layout), grid.row(start)
    for at, (title, cells) in enumerate(zip(header, columns, strict=True)):
        if grid.delimiter and title is None:  # an unquoted 1,5 would otherwise be read as 1
            for row in np.flatnonzero(cells.filled):
                cause = f"has more cells than the header ({quoted(cells.at(row))} is left over); "
                cause += "put a value that holds the separator in double quotes"
                layout.problems.append(Problem(grid.label, cause, int(layout.rows[row])))
        elif not is_blank(title) or cells.filled.any():
            layout.others.append(
                Column(as_text(title) or f"(column {at + 1}, without a title)", cells, heading=title)
            )
    _select(layout, grid.selection)
    return layout


def _select(layout: Layout, selection: Selection) -> None:
    """Leave out the rows and columns that the parameters `keep` and `ignore` name."""
    if selection.drops_repeats(layout.table) and (repeats := layout.repeated_rows()).any():
        layout.leave_out(repeats, "as keep asks, what repeats an earlier row")
    kept = np.ones(len(layout.rows), bool)
    for column in layout.others:
        cells = column.cells
        for condition in selection.conditions_on(layout.table, column.title, map(as_text, cells.values)):
            holds = np.array([condition.holds(as_text(cell)) for cell in cells.values], bool)[cells.codes]
            column.chosen = True
            kept &= holds
            if not holds.all():
                values = listed(
                    dict.fromkeys(as_text(cell) or "blank" for cell in cells[~holds].values), most=8
                )
                size = several(int((~holds).sum()), "row")
                layout.note(
                    f"keep has left out {size} whose {quoted(column.title)} is {values}", routine=False
                )
    if not kept.all():
        layout.keep(kept)
    if len(kept) and not kept.any():
        layout.doubt(KEPT, f"keep has left no row at all. If that is right, {to_ignore(layout.table, KEPT)}")
    unwanted = [column for column in layout.others if selection.ignores_column(layout.table, column.title)]
    if unwanted:
        titles = listed([layout.take(column).title for column in unwanted])
        layout.note(f"ignore has left out {titles}", routine=False)


def _unmerged(grid: Grid, first: int, layout: Layout) -> list[Cells]:
    """The rows from `first` on, with a merged cell's value in every row and column that it covers."""
    columns = [column[first:] for column in grid.columns]
    numbers = grid.numbers[first:]
    spread = []
    for area in grid.merged:
        top, end = np.searchsorted(numbers, [area.min_row, area.max_row + 1])
        if top < end and numbers[top] == area.min_row and area.min_col <= len(columns):
            value = columns[area.min_col - 1].at(top)
            for cells in columns[area.min_col - 1 : area.max_col]:
                cells.put(slice(top, end), value)
            spread.append(area.coord)
    if spread:
        layout.note(f"a merged cell's value holds for all that it covers: {listed(spread, most=10)}")
    return columns


def claim(layout: Layout, fields: Sequence[Field], once: bool = True) -> None:
    """Give each field its column: that of its very name, or else of its name with a unit, or of an alias."""
    plain_names = [(wanted, wanted.name, False) for wanted in fields]
    others = [(wanted, name, True) for wanted in fields for name in (wanted.name, *wanted.aliases)]
    for wanted, name, with_unit in plain_names + others:
        if wanted.name in layout.columns:
            continue
        spelt = wanted if name == wanted.name else replace(wanted, name=name)
        units = [(column, stated_unit(column.title, spelt)) for column in layout.others]
        claims = [(column, unit) for column, unit in units if unit == "" or (unit and with_unit)]
        if claims:
            if len(claims) > 1 and once:
                layout.fault("appears twice in the header", wanted.name)
            column, unit = claims[0]
            column.unit = unit or ""
            if not with_unit:
                column.title = wanted.name
            convert(layout, layout.columns.setdefault(wanted.name, layout.take(column)), wanted)


def convert(layout: Layout, column: Column, wanted: Field) -> None:
    """Set the column's scale from the unit in its title."""
    if column.unit and wanted.numeric:
        try:
            column.scale = conversion(column.unit, wanted)
        except ValueError as error:
            layout.fault(str(error), column.title)
        if column.scale != 1:
            layout.note(converted(column.title, wanted))


def converted(title: str, wanted: Field) -> str:
    rounded = f", and rounded {wanted.rounds}" if wanted.rounds else ""
    return f"{quoted(title)} was converted to {wanted.unit or 'a share of 1'}, as {wanted.name}{rounded}"


def check_absent(layout: Layout, fields: Iterable[Field]) -> None:
    """Refuse a missing column, and an unknown one that seems meant for an optional one."""
    titles = [column.title for column in layout.others]
    for absent in fields:
        if absent.name in layout.columns or (absent.period and layout.dates) or absent.lenient:
            continue
        similar = similar_titles(layout, absent)
        if not absent.optional:
            close = similar[0] if similar else nearest(absent.name, titles, cutoff=0.5)
            instead = f", and so is {absent.date_name}" if absent.period else ""
            layout.fault(f"is missing from the header{instead}{meant(close)}", absent.name)
            continue
        close = misspelt(absent.name, titles)
        if not close and similar and absent.numeric:
            close = similar[0]
        if close and absent.kind != "text":
            unit = f", in {absent.unit}" if absent.unit else ""
            layout.fault(
                f"is not a known column; the nearest valid name is {quoted(absent.name)}{unit}", close
            )


def similar_titles(layout: Layout, wanted: Field) -> list[str]:
    """Those of the unread columns of numbers that have the words of a field's name."""
    said = set(stem(wanted.name))
    return [c.title for c in layout.others if said <= set(words(c.title)) and holds_numbers(c)]


def holds_numbers(column: Column) -> bool:
    """Whether it holds any number or time, unlike a `stock note`."""
    return any(re.match(r"\W*\d", as_text(value)) for value in column.cells.values)
