"""Finding the tables in a folder, a workbook or a dict of DataFrames, as grids of raw cells."""

import csv
import io
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from carechain.io import limits
from carechain.io.doubts import CASE_DOUBTS
from carechain.io.errors import InputError, Problem
from carechain.io.files.encoding import decode, is_code_page
from carechain.io.files.grid import HEADER_SEARCH_ROWS, Grid, make_grid
from carechain.io.files.layout import find_header, header_score
from carechain.io.names import fold_keyword, ignored, listed, meant, misspelt, quoted, words
from carechain.io.notes import Note
from carechain.io.schema import HOLIDAYS, PARAMETERS, PLACES, Table
from carechain.io.selection import Selection
from carechain.io.values import as_text

Source = str | os.PathLike[str] | Mapping[str, Any]

_TEXT_SUFFIXES = (".csv", ".tsv")
_OTHER_WORKBOOK_SUFFIXES = (".xls", ".ods")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", *_OTHER_WORKBOOK_SUFFIXES)
_UNREAD_SUFFIXES = (".xlsb", ".numbers")
_OUR_OWN = ("guide", "COLUMNS.md", "README.md")  # what comes with a saved or shipped case
_GUARDED_FORMULA = re.compile(r"'+[=+\-@]")
_STATED_ENCODING = re.compile(rb'(?im)^[ ",;\t]*encoding[ "]*[,;\t][ "]*(\w[\w -]*)')


@dataclass
class Found:
    """What a source holds. A table with a problem maps to None, and an optional one may be left out."""

    label: str
    grids: dict[str, Grid | None] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    selection: Selection = field(default_factory=Selection)
    other_tables: dict[str, Grid] = field(default_factory=dict)
    """The first rows of the files and sheets that are none of a case's tables."""

    @property
    def filled(self) -> list[str]:
        """The tables that have more than a header."""
        return [name for name, grid in self.grids.items() if grid and len(grid.numbers) > 1]


@dataclass
class _Item:
    """A file, sheet or frame. `name` is what it goes by as a table, and `read` takes a limit on rows."""

    title: str
    label: str
    name: str
    read: Callable[[Table, int | None], Grid] | None


def find_tables(
    source: Source,
    tables: Collection[Table],
    code_page: str | None = None,
    plan: Collection[Table] = (),
    select: Callable[[Grid | None], Selection] | None = None,
) -> Found:
    """A case gives its `plan` tables, which may lie beside its own and are not taken for one of them.

    It also gives `select`, which finds in its table of parameters what to leave out of the others.
    """
    sort = partial(_sort, tables=tables, plan=plan, select=select)
    if isinstance(source, Mapping):
        items = [
            _Item(str(name), f"table {name}", str(name), partial(_read_frame, frame))
            for name, frame in source.items()
        ]
        return sort(Found("the tables"), "table", items)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"give a folder, a workbook or a dict of DataFrames, not {type(source).__name__}")
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            return sort(Found(str(path)), "file", _files(path, code_page))
        if path.exists() and path.suffix.lower() not in _WORKBOOK_SUFFIXES:
            raise ValueError("give a folder of CSV files or an .xlsx, .xls or .ods workbook")
        check_file(path, "no such file or folder")
        with _open_sheets(path) as sheets:
            items = [_Item(name, f"{path}, sheet {name}", name, read) for name, read in sheets.items()]
            return sort(Found(str(path)), "sheet", items)
    except InputError:
        raise
    except (ValueError, OSError) as error:
        raise InputError([Problem(str(path), _cause(error))]) from None


def find_table(source: Any, table: Table, code_page: str | None, selection: Selection) -> Found:
    """One table, from a DataFrame or from a file of any name."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        label, read = str(path), partial(_read_text, path, code_page)
        if path.suffix.lower() in _WORKBOOK_SUFFIXES:
            read = partial(_read_workbook, path)
    else:
        label, read = f"table {table.name}", partial(_read_frame, source)
    item = _Item(label, label, table.name, read)
    return _sort(Found(label, selection=selection), "file", [item], [table], (), None)


def _open_sheets(path: Path) -> AbstractContextManager[dict[str, Callable[[Table, int | None], Grid]]]:
    """Imports a reader only now, as openpyxl is slow to import."""
    if path.suffix.lower() in _OTHER_WORKBOOK_SUFFIXES:
        from carechain.io.files.other_workbooks import open_other_sheets

        return open_other_sheets(path)
    from carechain.io.files.workbook import open_sheets

    return open_sheets(path)


def _cause(error: Exception) -> str:
    return f"cannot be read: {error.strerror or error}" if isinstance(error, OSError) else str(error)


def _sort(
    found: Found,
    kind: str,
    items: list[_Item],
    tables: Collection[Table],
    plan: Collection[Table],
    select: Callable[[Grid | None], Selection] | None,
) -> Found:
    """Read each item that is named for a table. Refuse one that seems meant for a table, and name the rest."""
    by_key = {fold_keyword(name): table for table in tables for name in (table.name, *table.aliases)}
    taken: dict[str, _Item] = {}
    unknown = []

    def take(item: _Item) -> None:
        if (table := by_key.get(fold_keyword(item.name))) is None or item.read is None:
            if item.title not in _OUR_OWN:
                unknown.append(item)
        elif (first := taken.setdefault(table.name, item)) is not item:
            cause = f"{quoted(first.title)} and {quoted(item.title)} are both the table {table.name}"
            found.problems.append(Problem(found.label, cause))
        else:
            try:
                grid = item.read(table, None)
                found.grids[table.name] = replace(
                    grid, label=item.label, table=table.name, selection=found.selection
                )
            except (ValueError, OSError, csv.Error) as error:
                found.problems.append(Problem(item.label, _cause(error)))
                found.grids[table.name] = None

    settings = [item for item in items if fold_keyword(item.name) == PARAMETERS.name]
    for item in settings:
        take(item)
    if select:
        found.selection = select(found.grids.get(PARAMETERS.name))
    unwanted = []
    for item in items:
        if item in settings:
            continue
        if found.selection.ignores_table(item.name, item.title):
            unwanted.append(item.title)
        else:
            take(item)
    if unwanted:
        found.notes.append(Note(f"ignore has left out {listed(unwanted)}", routine=False))
    if unknown:
        found.notes.append(Note(ignored(kind, [item.title for item in unknown])))
    candidates = [item for item in unknown if item.name not in [table.name for table in plan]]
    for table in tables:
        if table is not CASE_DOUBTS and not table.lenient:
            _check_present(found, table, candidates, tables if plan else ())
    for item in candidates:
        with suppress(ValueError, OSError, csv.Error):
            if select and item.read:
                found.other_tables[item.name] = replace(
                    item.read(CASE_DOUBTS, HEADER_SEARCH_ROWS), label=item.label
                )
    return found


def _check_present(found: Found, table: Table, unknown: list[_Item], tables: Collection[Table]) -> None:
    grid = found.grids.get(table.name)
    # A template has every optional table, empty. A user may fill a copy of it.
    unfilled = bool(tables) and table.optional and grid is not None and len(grid.numbers) == 1
    if table.name in found.grids and not unfilled:
        return
    close = _stand_in(table, unknown, tables)
    if close and table is PLACES:  # where it is needed, the legs say so
        found.notes.append(Note(f"if {quoted(close)} holds coordinates, call it places"))
    elif close and table.name == HOLIDAYS:  # no plan needs them
        found.notes.append(Note(f"if {quoted(close)} lists days with unusual demand, call it holidays"))
    elif close and grid:
        found.problems.append(Problem(grid.label, f"has no rows{meant(close)}"))
    elif close or not table.optional:
        hint = meant(close) or f" ({table.meaning.rstrip('.')})"
        if close and Path(close).suffix.lower() in _UNREAD_SUFFIXES:
            hint += " Save it as CSV or .xlsx"
        found.problems.append(Problem(found.label, f"the table {table.name} is missing{hint}"))
        found.grids[table.name] = None


def _stand_in(table: Table, unknown: list[_Item], tables: Collection[Table]) -> str | None:
    """The unknown file or sheet that seems meant for this one of the `tables`, by its name or its header."""
    if close := misspelt(table.name, [item.name for item in unknown]):
        return next((item.title for item in unknown if item.name == close and not item.read), close)
    if not tables:
        return None
    for item in unknown:
        if not item.name:
            continue
        named = re.search(f"{' ?'.join(words(table.name))}s?(?![a-z])", " ".join(words(item.name)))
        header = []
        with suppress(ValueError, OSError, csv.Error):
            if item.read:
                grid = item.read(table, HEADER_SEARCH_ROWS)
                header = grid.row(find_header(grid, table)) if len(grid.numbers) else []
        score = header_score(header, table)
        if named and (score or not item.read):
            return item.title
        # An old copy of a required table, in any form, may fit as well, and is no reason to refuse.
        fitting = [
            other
            for other in tables
            if header_score(header, other) == sum(map(bool, map(as_text, header)))
            and (score >= sum(not f.optional for f in other.titled) or not (other.optional or other is table))
        ]
        if fitting == [table]:
            return item.title
    return None


def _read_frame(frame: Any, table: Table, most_rows: int | None) -> Grid:
    if table is PARAMETERS and isinstance(frame, Mapping):
        frame = pd.DataFrame({"name": list(frame), "value": pd.Series(list(frame.values()), dtype=object)})
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"is a {type(frame).__name__}, not a DataFrame")
    if table.matrix and not header_score(list(frame.columns), table):
        frame = frame.rename_axis("from") if frame.index.nlevels == 1 else frame
    elif (
        (table.amount or table is PLACES)
        and frame.index.names == [None]
        and frame.index.dtype.kind not in "iu"
    ):
        title = "date" if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) else "index"
        frame = frame.rename_axis("place" if table is PLACES else title)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    columns = (column.tolist() for _, column in frame.iloc[:most_rows].items())
    return make_grid(chain([list(frame.columns)], zip(*columns, strict=True)))


def _files(folder: Path, code_page: str | None) -> list[_Item]:
    paths = [p for p in sorted(folder.iterdir()) if not p.name.startswith((".", "~"))]
    texts = [path for path in paths if path.suffix.lower() in _TEXT_SUFFIXES]
    for path in texts:
        if code_page is None and fold_keyword(path.stem) == PARAMETERS.name:
            with suppress(ValueError, OSError):  # reading it as a table reports these
                check_file(path)
                stated = _STATED_ENCODING.search(path.read_bytes().replace(b"\0", b""))
                code_page = stated[1].decode().strip() if stated else None
    if code_page and not is_code_page(code_page):
        raise ValueError(f"the encoding {quoted(code_page)} is not a known code page, such as windows-1251")
    items, taken = [], {fold_keyword(path.stem) for path in texts}
    newer = {fold_keyword(p.stem) for p in paths if p.suffix.lower() in (".xlsx", ".xlsm", ".txt")}
    for path in paths:
        if path not in texts and path.is_dir():
            continue
        suffix, read = path.suffix.lower(), None
        if path in texts or suffix == ".txt":
            read = partial(_read_text, path, code_page)
        elif suffix in _WORKBOOK_SUFFIXES:
            read = partial(_read_workbook, path)
        name = path.stem if read or suffix in _UNREAD_SUFFIXES else ""
        if path not in texts and fold_keyword(name) in taken:  # a CSV file outranks what it was saved from
            read = None
        if suffix in _OTHER_WORKBOOK_SUFFIXES and fold_keyword(name) in newer:
            read = None
        items.append(_Item(path.name, str(path), name, read))
    return items


def _read_workbook(path: Path, table: Table, most_rows: int | None) -> Grid:
    """A workbook that is one table of a folder: its sheet of that name, or its only sheet with anything in it."""
    check_file(path)
    with _open_sheets(path) as sheets:
        chosen = [
            name for name in sheets if len(sheets) == 1 or fold_keyword(name) == fold_keyword(table.name)
        ]
        chosen = chosen or [
            name for name, read in sheets.items() if len(read(table, HEADER_SEARCH_ROWS).numbers)
        ]
        if len(chosen) != 1:
            raise ValueError(
                f"has {len(chosen)} sheets that could be the table; call one of them {table.name}"
            )
        grid = sheets[chosen[0]](table, most_rows)
        others = [name for name in sheets if name not in chosen]
        return replace(grid, notes=[Note(ignored("sheet", others))] if others else [])


def check_file(path: Path, absent: str = "no such file") -> None:
    if not path.exists():
        # JupyterLab's file browser starts one folder above the notebooks.
        if not path.is_absolute() and (above := Path("..", path)).exists():
            raise ValueError(f"{absent}; is {quoted(above.as_posix())} meant?")
        raise ValueError(absent)
    if not path.is_file():
        raise ValueError("is not an ordinary file")
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        raise ValueError(f"is {size / 2**20:,.1f} MB, past the limit of {limits.FILE_BYTES // 2**20} MB")


def _read_text(path: Path, code_page: str | None, table: Table, most_rows: int | None) -> Grid:
    check_file(path)
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        raise ValueError("is a workbook under a CSV file's name; save it as CSV UTF-8")
    notes: list[Note] = []
    text = decode(raw, code_page, notes).lstrip("\ufeff").rstrip("\x1a")

    def header_fit(delimiter: str) -> tuple[int, ...]:
        """A wide table's header may have none of our names. Then the separator is the one in most rows."""
        top = list(islice(_split(text[:100_000], delimiter), HEADER_SEARCH_ROWS))
        score, width = max(((header_score(row, table), len(row)) for row in top), default=(0, 0))
        return score, 0 if score else sum(len(row) > 1 for row in top), width

    delimiter = max(",;\t", key=header_fit)
    if text.count('"') % 2:
        for number, row in enumerate(_split(text, delimiter), 1):
            if any("\n" in cell and delimiter in cell for cell in row):
                raise ValueError(f"row {number} opens a quotation mark that is never closed")
    grid = make_grid(islice(_split(text, delimiter), most_rows), delimiter)
    if "'" in text:  # the writer puts an apostrophe before text that a spreadsheet would run as a formula
        for column in grid.columns:
            column.values[:] = [
                cell[1:] if cell and _GUARDED_FORMULA.match(cell) else cell for cell in column.values
            ]
    return replace(grid, notes=notes)


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # a StringIO takes four bytes a letter
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
