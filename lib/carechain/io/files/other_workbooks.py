"""Reading the sheets of an .xls or .ods workbook, through calamine."""

import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse

from openpyxl.worksheet.cell_range import CellRange
from python_calamine import CalamineWorkbook

from carechain.io import limits
from carechain.io.files.grid import Grid, make_grid
from carechain.io.schema import Table
from carechain.io.values import Unreadable

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
# The records of an .xls file that start a sheet, and that hold an error as a constant or as a formula's value.
_XLS_SHEET = re.compile(rb"\x09\x08\x10\x00\x00\x06[\x10\x20\x40]\x00")
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00(....)...\x01|\x06\x00..(....)..\x02\x00.\x00\x00\x00\xff\xff", re.S
)


class _Marks(NamedTuple):
    """What calamine does not report of a sheet. It gives a cell with an error as blank, which may mean zero."""

    errors: list[tuple[int, int]]
    merged: list[tuple[tuple[int, int], tuple[int, int]]]


@contextmanager
def open_other_sheets(path: Path) -> Iterator[dict[str, Callable[[Table, int | None], Grid]]]:
    """A reader for each sheet, by its name. Raises ValueError, also for damage that reading it meets."""
    try:
        zipped = zipfile.is_zipfile(path)
        if zipped:
            limits.check_unpacked_size(path)
        marks = cache(partial(_ods_marks if zipped else _xls_marks, path))
        with CalamineWorkbook.from_path(path) as book:
            yield {name: partial(_read_sheet, book, at, marks) for at, name in enumerate(book.sheet_names)}
    except (ValueError, OSError):
        raise
    except Exception as error:  # a damaged file fails in calamine, zipfile or the XML parser
        cause = (
            f"is not a readable {path.suffix} workbook: damaged, locked with a password, or text ({error})"
        )
        raise ValueError(cause) from None


def _read_sheet(
    book: Any, at: int, all_marks: Callable[[], list[_Marks]], table: Table, most_rows: int | None
) -> Grid:
    sheet = book.get_sheet_by_index(at)
    height, width = (size + 1 for size in sheet.end or (-1, -1))
    if height * width > limits.TABLE_CELLS:
        raise ValueError(f"has more than {limits.TABLE_CELLS:,} cells, the limit for a table")
    rows = sheet.to_python(skip_empty_area=False)
    marks = all_marks()[at] if at < len(all_marks()) else _Marks([], [])
    for row, column in marks.errors:
        if row < height and column < width and rows[row][column] == "":
            rows[row][column] = Unreadable("holds a spreadsheet error, such as #REF!")
    grid = make_grid(rows[:most_rows])
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or marks.merged:
        grid.merged.append(CellRange(None, left + 1, top + 1, right + 1, bottom + 1))
    return grid


def _xls_marks(path: Path) -> list[_Marks]:
    sheets = _XLS_SHEET.split(path.read_bytes())[1:]
    return [
        _Marks([struct.unpack("<HH", found[1] or found[2]) for found in _XLS_ERROR.finditer(sheet)], [])
        for sheet in sheets
    ]


def _ods_marks(path: Path) -> list[_Marks]:
    sheets, marks, row = [], _Marks([], []), 0
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table":
                sheets.append(marks)
                marks, row = _Marks([], []), 0
            elif element.tag == f"{_TABLE}table-row":
                column, height = 0, _count(element, "rows-repeated")
                for cell in element:
                    width = _count(cell, "columns-repeated")
                    down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                    if cell.get(_CALC_TYPE) == "error" and height * width <= limits.TABLE_CELLS:
                        marks.errors.extend(product(range(row, row + height), range(column, column + width)))
                    if down * across > 1:
                        marks.merged.append(((row, column), (row + down - 1, column + across - 1)))
                    column += width
                row += height
                element.clear()
    return sheets


def _count(element: Any, name: str) -> int:
    return int(element.get(f"{_TABLE}number-{name}", 1))
