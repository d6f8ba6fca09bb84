"""Finding the tables in a folder, a workbook or a dict of DataFrames, as grids of raw cells."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from carechain.core import limits
from carechain.core.encoding import decode
from carechain.core.errors import InputError, Problem
from carechain.core.names import fold_keyword, nearest, quoted
from carechain.core.schema import Table
from carechain.core.values import Formatted, Unreadable, as_text, is_blank

Source = str | os.PathLike[str] | Mapping[str, Any]
Row = tuple[int, Sequence[Any]]

HEADER_SEARCH_ROWS = 50
_TEXT_SUFFIXES = (".csv", ".tsv")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_GUARDED_FORMULA = re.compile(r"'+[=+\-@]")


@dataclass
class Grid:
    """A table's non-empty rows, each with its row number in the file."""

    label: str
    rows: list[Row]
    delimiter: str | None = None


@dataclass
class Found:
    """What a source holds. A table whose file could not be read maps to None."""

    label: str
    grids: dict[str, Grid | None] = field(default_factory=dict)
    strangers: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


def find_tables(source: Source, tables: Collection[Table]) -> Found:
    if isinstance(source, Mapping):
        return _from_frames(source, tables)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"give a folder, a workbook or a dict of DataFrames, not {type(source).__name__}")
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            return _from_folder(path, tables)
        if not path.exists():
            cause = "no such file or folder"
        elif path.suffix.lower() in _WORKBOOK_SUFFIXES:
            return _from_workbook(path, tables)
        else:
            cause = "give a folder of CSV files or an .xlsx workbook"
    except OSError as error:
        cause = f"cannot be read: {error.strerror or error}"
    raise InputError([Problem(str(path), cause)])


def header_score(cells: Sequence[Any], table: Table) -> int:
    """How many of the table's column names this row holds."""
    wanted = {fold_keyword(column.name) for column in table.columns[: 1 if table.matrix else None]}
    return len(wanted & {fold_keyword(as_text(cell)) for cell in cells})


def _match(found: Found, names: Mapping[Any, str], tables: Collection[Table]) -> dict[Any, Table]:
    """Pair each file, sheet or key with the table that it is named for."""
    by_key = {fold_keyword(table.name): table for table in tables}
    holder: dict[str, Any] = {}
    for item, name in names.items():
        key = fold_keyword(name)
        if key not in by_key:
            found.strangers.append(name)
        elif key in holder:
            cause = f"{quoted(holder[key])} and {quoted(item)} are both the table {by_key[key].name}"
            found.problems.append(Problem(found.label, cause))
        else:
            holder[key] = item
    return {item: by_key[key] for key, item in holder.items()}


def misspelt(name: str, strangers: Collection[str]) -> str | None:
    """The unknown name that is a near miss of `name`, if any."""
    return nearest(name, strangers, cutoff=0.8)


def _from_frames(frames: Mapping[str, Any], tables: Collection[Table]) -> Found:
    found = Found("the tables")
    for name, table in _match(found, {name: str(name) for name in frames}, tables).items():
        frame = frames[name]
        if table.name == "parameters" and isinstance(frame, Mapping):
            frame = pd.DataFrame(
                {"name": list(frame), "value": pd.Series(list(frame.values()), dtype=object)}
            )
        if not isinstance(frame, pd.DataFrame):
            found.problems.append(Problem(f"table {name}", f"is a {type(frame).__name__}, not a DataFrame"))
            found.grids[table.name] = None
            continue
        if table.matrix and not header_score(list(frame.columns), table):
            frame = frame.rename_axis("from")
        if any(level is not None and level not in frame.columns for level in frame.index.names):
            frame = frame.reset_index()
        cells = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
        found.grids[table.name] = Grid(f"table {name}", _filled(enumerate(cells, 1)))
    return found


def _from_folder(folder: Path, tables: Collection[Table]) -> Found:
    found = Found(str(folder))
    files = {
        path.name: path.stem
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _TEXT_SUFFIXES and not path.name.startswith((".", "~"))
    }
    for name, table in _match(found, files, tables).items():
        try:
            found.grids[table.name] = _read_text_table(folder / name, table)
        except (ValueError, OSError, csv.Error) as error:
            found.problems.append(Problem(str(folder / name), getattr(error, "strerror", None) or str(error)))
            found.grids[table.name] = None
    return found


def check_file(path: Path) -> None:
    if not path.is_file():
        raise ValueError("is not an ordinary file" if path.exists() else "no such file")
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        raise ValueError(f"is {size / 2**20:,.1f} MB, past the limit of {limits.FILE_BYTES // 2**20} MB")


def _read_text_table(path: Path, table: Table) -> Grid:
    check_file(path)
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        raise ValueError("is a workbook under a CSV file's name; save it as CSV UTF-8")
    text = decode(raw).lstrip("\ufeff").rstrip("\x1a")

    def header_fit(delimiter: str) -> tuple[int, int]:
        top = zip(range(HEADER_SEARCH_ROWS), _split(text[:100_000], delimiter), strict=False)
        return max(((header_score(row, table), len(row)) for _, row in top), default=(0, 0))

    delimiter = max(",;\t", key=header_fit)
    rows = []
    for number, row in enumerate(_split(text, delimiter), 1):
        if any("\n" in cell and delimiter in cell for cell in row) and text.count('"') % 2:
            raise ValueError(f"row {number} opens a quotation mark that is never closed")
        rows.append((number, [cell[1:] if _GUARDED_FORMULA.match(cell) else cell for cell in row]))
    return Grid(str(path), _filled(iter(rows)), delimiter)


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _filled(rows: Iterator[Row]) -> list[Row]:
    kept, cells = [], 0
    for number, row in rows:
        cells += max(len(row), 1)
        if cells > limits.TABLE_CELLS:
            raise ValueError(f"has more than {limits.TABLE_CELLS:,} cells, the limit for a table")
        if not all(map(is_blank, row)):
            kept.append((number, row))
    return kept


def _from_workbook(path: Path, tables: Collection[Table]) -> Found:
    import openpyxl

    found = Found(str(path))
    try:
        check_file(path)
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > limits.UNPACKED_BYTES:
            most = limits.UNPACKED_BYTES // 2**20
            raise ValueError(f"unpacks to {unpacked / 2**20:,.0f} MB, past the limit of {most} MB")
        with (
            warnings.catch_warnings(action="ignore"),  # about styles and extensions that we do not read
            closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as stored,
            closing(openpyxl.load_workbook(path, read_only=True)) as typed,
        ):
            for name, table in _match(found, {s.title: s.title for s in stored.worksheets}, tables).items():
                rows = _filled(_sheet_rows(stored[name], typed[name]))
                found.grids[table.name] = Grid(f"{path}, sheet {name}", rows)
    except ValueError as error:
        raise InputError([Problem(str(path), str(error))]) from None
    except OSError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        cause = f"is not a readable .xlsx workbook: damaged, or locked with a password ({error})"
        raise InputError([Problem(str(path), cause)]) from None
    return found


def _sheet_rows(stored: Any, typed: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and may be a million rows.
    stored.reset_dimensions()
    typed.reset_dimensions()
    both = zip(stored.iter_rows(), typed.iter_rows(values_only=True), strict=True)
    for number, (cells, formulas) in enumerate(both, 1):
        yield number, [_sheet_cell(cell, formula) for cell, formula in zip(cells, formulas, strict=True)]


def _sheet_cell(cell: Any, formula: Any) -> Any:
    value = cell.value
    if value is None:
        if formula is not None and cell.data_type != "str":  # "str" is a formula that gave ""
            return Unreadable(
                f"the formula {quoted(formula)} has no stored value; open the workbook in Excel and save it"
            )
    elif cell.data_type == "e":
        return Unreadable(f"holds the spreadsheet error {value}")
    elif type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return Formatted(value, str(value).zfill(len(cell.number_format)))
    return value
