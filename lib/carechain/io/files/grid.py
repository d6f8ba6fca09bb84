"""A file's or a sheet's raw cells."""

import datetime as dt
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, count, islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io import limits
from carechain.io.dates import EXCEL_EPOCH
from carechain.io.notes import Note
from carechain.io.selection import Selection
from carechain.io.values import is_blank

HEADER_SEARCH_ROWS = 50
_ROWS_AT_ONCE = 256  # few enough that the garbage collector never has many to visit


@dataclass(frozen=True)
class Cells:
    """A column, as its different values and each row's choice among them. A long log has few to read."""

    values: list[Any]
    codes: NDArray[np.intp]

    def __getitem__(self, rows: Any) -> "Cells":
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return Cells(list(compress(self.values, used.tolist())), (np.cumsum(used) - 1)[codes])

    def at(self, row: Any) -> Any:
        return self.values[self.codes[row]]

    def changed(self, values: Sequence[Any]) -> "Cells":
        """With these in place of its values. Those that are now the same are kept once."""
        distinct = _Collector(text=False)
        distinct.add(values)
        cells = distinct.cells()
        return Cells(cells.values, cells.codes[self.codes])

    def put(self, rows: Any, value: Any) -> None:
        self.codes[rows] = len(self.values)
        self.values.append(value)

    @property
    def filled(self) -> NDArray[np.bool_]:
        return np.array([not is_blank(value) for value in self.values], bool)[self.codes]


def repeated(columns: Iterable[NDArray[np.intp]]) -> NDArray[np.bool_]:
    """The rows that have the same codes as an earlier one, in all of these columns."""
    return pd.DataFrame(dict(enumerate(columns))).duplicated().to_numpy()


@dataclass
class Grid:
    """The non-empty rows of a table's source, column by column. A row that is too short ends in None."""

    numbers: NDArray[np.intp]
    """Each row's number in the file."""
    columns: list[Cells]
    delimiter: str | None = None
    label: str = ""
    merged: list[Any] = field(default_factory=list)
    """A sheet's merged ranges, whose value is in their first cell alone."""
    epoch: dt.date = EXCEL_EPOCH
    """The day before day 1, for a date that shows as a number."""
    notes: list[Note] = field(default_factory=list)
    table: str = ""
    selection: Selection = field(default_factory=Selection)
    """The columns and rows that the user wants left out."""

    def row(self, at: int) -> list[Any]:
        return [column.at(at) for column in self.columns]


class _Collector:
    """Gathers a column, and keeps each different cell once."""

    def __init__(self, text: bool) -> None:
        self._text = text
        self._first_rows: dict[Any, int] = {}
        self._rows = array("q")

    def add(self, cells: Sequence[Any]) -> None:
        # Python takes 1 and True for one key, so cells that are not all text go with their type.
        keys = cells if self._text else zip(map(type, cells), cells, strict=True)
        try:
            self._rows.extend(map(self._first_rows.setdefault, keys, count(len(self._rows))))
        except TypeError:
            raise ValueError("has a cell that holds a list or the like, not one value") from None

    def cells(self) -> Cells:
        values = list(self._first_rows) if self._text else [value for _, value in self._first_rows]
        return Cells(values, np.searchsorted(list(self._first_rows.values()), self._rows))


def make_grid(rows: Iterable[Sequence[Any]], delimiter: str | None = None) -> Grid:
    """Raises ValueError past the limit on cells."""
    collectors: list[_Collector] = []
    rows, height = iter(rows), 0
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        width = max(len(collectors), 1, *map(len, chunk))
        if (height + len(chunk)) * width > limits.TABLE_CELLS:
            raise ValueError(f"has more than {limits.TABLE_CELLS:,} cells, the limit for a table")
        while len(collectors) < width:
            collectors.append(_Collector(text=bool(delimiter)))
            collectors[-1].add([None] * height)
        blank: Any = [None] * len(chunk)
        for collector, cells in zip_longest(collectors, zip_longest(*chunk), fillvalue=blank):
            collector.add(cells)
        height += len(chunk)
    columns = [collectors.pop(0).cells() for _ in range(len(collectors))]  # each frees its memory in turn
    empty = np.arange(height)
    for filling in sorted(columns, key=lambda column: len(column.values)):  # the quickest to test comes first
        empty = empty[~filling[empty].filled]
    kept = np.delete(np.arange(height), empty)
    return Grid(kept + 1, [Cells(column.values, column.codes[kept]) for column in columns], delimiter)
