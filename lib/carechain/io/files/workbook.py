"""Reading the sheets of an .xlsx workbook."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, lru_cache, partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.styles.numbers import is_builtin
from openpyxl.worksheet.cell_range import CellRange

from carechain.io import limits
from carechain.io.files.grid import Grid, make_grid
from carechain.io.names import quoted
from carechain.io.schema import Table
from carechain.io.units import currencies
from carechain.io.values import Formatted, Unreadable, as_text

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"f(?<=[<:]f)[\s>/]")


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, Callable[[Table, int | None], Grid]]]:
    """A reader for each sheet, by its name. Raises ValueError, also for damage that reading it meets."""
    try:
        limits.check_unpacked_size(path)
        # It warns of styles and extensions that we do not read.
        with warnings.catch_warnings(action="ignore"), ExitStack() as books:

            @cache
            def book(data_only: bool) -> Any:
                """Opening one can take a pass over every sheet, so formulas wait until a sheet has any."""
                opened = openpyxl.load_workbook(path, read_only=True, data_only=data_only)
                return books.enter_context(closing(opened))

            yield {sheet.title: partial(_read_sheet, book, sheet.title) for sheet in book(True).worksheets}
    except (ValueError, OSError):
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        cause = f"is not a readable .xlsx workbook: damaged, or locked with a password ({error})"
        raise ValueError(cause) from None


def _read_sheet(book: Callable[[bool], Any], name: str, table: Table, most_rows: int | None) -> Grid:
    stored = book(True)[name]
    stored.reset_dimensions()  # the size that a sheet declares is often wrong, and may be a million rows
    with stored._get_source() as source:  # openpyxl's streaming reader does not report merged cells
        xml = source.read()
    formulas: Any = repeat(repeat(None))
    if _FORMULA.search(xml):
        typed = book(False)[name]
        typed.reset_dimensions()
        formulas = typed.iter_rows(values_only=True)
    rows = (_row(*both) for both in zip(stored.iter_rows(), formulas, strict=False))
    grid = make_grid(islice(rows, most_rows))
    grid.merged = [
        CellRange(cells.decode()) for cells in _MERGED.findall(xml, max(xml.rfind(b"sheetData"), 0))
    ]
    grid.epoch = stored.parent.epoch.date()
    return grid


def _row(cells: Any, formulas: Any) -> list[Any]:
    row = list(map(_cell, cells, formulas))
    while row and row[-1] is None:  # cells with a format and no value
        row.pop()
    return row


def _cell(cell: Any, formula: Any) -> Any:
    value = cell.value
    if value is None:
        if formula is not None and cell.data_type != "str":  # "str" is a formula that gave ""
            return Unreadable(
                f"the formula {quoted(formula)} has no stored value; open the workbook in Excel and save it"
            )
    elif cell.data_type == "e":
        return Unreadable(f"holds the spreadsheet error {value}")
    elif type(value) in (int, float) and (shown := cell.number_format or "General") != "General":
        if type(value) is int and re.fullmatch("00+", shown):
            return Formatted(value, str(value).zfill(len(shown)))
        if sign := _sign(shown):
            return Formatted(value, as_text(value), sign)
    return value


@lru_cache
def _sign(number_format: str) -> str:
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):
        return "%"
    if is_builtin(number_format):  # its $ stands for the reader's own currency
        return ""
    pieces = re.findall(r'[^\s\d#,.;"\\_*()\[\]?@-]+', number_format.replace("[$", "["))
    return next(filter(currencies, pieces), "")
