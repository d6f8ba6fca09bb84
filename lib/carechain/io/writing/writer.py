"""Writing tables as a folder of CSVs or a formatted workbook, with users' text kept as text.

A saved case or plan has a guide to its columns. The guide also says which tables carechain wrote, and as what.
"""

import csv
import datetime as dt
import io
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd

from carechain.io.errors import InputError, Problem
from carechain.io.names import fold_keyword
from carechain.io.schema import PARAMETERS, Field, Table
from carechain.io.values import flat, is_blank
from carechain.io.writing.added_columns import added_columns, csv_rows, own_columns, record
from carechain.io.writing.ownership import claim, destination, refusal, write_files, writing

_FORMULA = re.compile(r"(?!-[\d.,]+%?$)'*[=+\-@]")
_GUIDE_FILE, _GUIDE_TITLE = "COLUMNS.md", "# What the columns mean\n"
_GUIDE_SHEET, _GUIDE_HEADER = "guide", ("table", "column", "unit", "meaning")
_STAMP = "carechain saved this {}, and the next one saved here replaces these tables: {}."
# What is saved as one table is known by its header. Each kind also names its sheet.
_ONE_TABLE = {
    "sweep": ("sweep", re.compile(r".+,status,objective,bound,gap,(.+,)?note")),
    "table of marks": ("marks", re.compile("student,study,task,mark,reason,note")),
}


def write_tables(
    frames: Mapping[str, pd.DataFrame],
    path: str | os.PathLike[str],
    tables: Sequence[Table] = (),
    *,
    kind: str = "",
    overwrite: bool = False,
) -> Path:
    """Write a workbook if the path ends in .xlsx, else a folder, with a guide to the columns of `tables`.

    It replaces an earlier save of the same `kind`, such as `case` or `plan`, and keeps the files and sheets that
    a user added. A column that they added stops it: its cells are about rows that the new table may not have.
    """
    target, kind = destination(path), kind or _kind_of(frames)
    old = _claim_tables(target, frames, tables, kind, overwrite)
    matrices = {table.name for table in tables if table.matrix}
    columns = {name: list(map(str, flat(frame))) for name, frame in frames.items() if name not in matrices}
    stamp = f"{_STAMP.format(kind, ', '.join(frames))}\n\n{record(columns)}"
    if _is_workbook(target):
        added = _without(target, {*old, *frames, _GUIDE_SHEET}) if old else None
        write_files({target: workbook_bytes(frames, target, tables, stamp, added)})
    else:
        guide = "\n".join([_GUIDE_TITLE, *map(table_guide_markdown, tables), stamp, ""])
        files = {target / f"{name}.csv": csv_bytes(frame) for name, frame in frames.items()}
        write_files({target / _GUIDE_FILE: guide.encode(), **files}, [target / f"{n}.csv" for n in old])
    return target


def check_tables(path: Path, tables: Sequence[Table], *, kind: str, overwrite: bool) -> None:
    """Raise what `write_tables` would, before work is spent on the tables."""
    names = _with_derived([table.name for table in tables], tables)
    _claim_tables(destination(path), names, tables, kind, overwrite)


def write_table(
    frame: pd.DataFrame, path: Path, *, kind: str, overwrite: bool = False, settings: Collection[str] = ()
) -> Path:
    """Write one table as a .csv or an .xlsx. It replaces an earlier one of the same `kind`.

    `settings` are the parameters that an earlier sweep of the same study may have varied.
    """
    target, sheet = destination(path), _ONE_TABLE[kind][0]
    is_own = check_table(target, kind=kind, overwrite=overwrite)
    if is_own and kind == "sweep" and not overwrite:
        _refuse_columns_of_sweep(target, list(map(str, frame)), settings)
    if _is_workbook(target):
        added = _without(target, {sheet}) if is_own else None
        write_files({target: workbook_bytes({sheet: frame}, target, book=added)})
    else:
        write_files({target: csv_bytes(frame)})
    return target


def check_table(path: Path, *, kind: str, overwrite: bool) -> bool:
    """Raise what `write_table` would. Returns whether a table of this kind is there."""
    target, (sheet, own_header) = destination(path), _ONE_TABLE[kind]
    if _is_workbook(target):
        header = next((",".join(map(str, row)) for row in _sheet(target, sheet)[1]), "")
    elif target.suffix.lower() == ".csv":
        header = _text(target).partition("\n")[0]
    else:
        raise InputError([Problem(str(target), "give a name that ends in .csv or .xlsx")])
    is_own = bool(own_header.fullmatch(header))
    claim([target], [target] if is_own else [], kind, overwrite=overwrite)
    if is_own and _is_workbook(target) and not overwrite:
        _refuse_shapes(target, kind)
    return is_own


def _claim_tables(
    target: Path, names: Collection[str], tables: Sequence[Table], kind: str, overwrite: bool
) -> set[str]:
    """Hold a save to the rule. Returns the tables of the earlier save that it replaces."""
    if _is_workbook(target):
        sheets, rows = _sheet(target, _GUIDE_SHEET)
        guide = _as_markdown(rows[1:]) if _GUIDE_HEADER in rows[:1] else ""
        old = _saved_tables(guide, tables, kind)
        claim([target], [target] if old else [], kind, overwrite=overwrite)
        if old and not overwrite and (added := [s for s in sheets if s.lower() in {*names} - old]):
            raise refusal([f"{target}, sheet {sheet}" for sheet in added], kind)
        if old and not overwrite:
            _refuse_shapes(target, kind)
            _refuse_columns(target, old, own_columns(guide, tables), kind)
        return old
    if target.is_file() or target.suffix.lower() in (".csv", ".xls", ".xlsm", ".ods", ".json"):
        cause = "give a folder (for one CSV per table) or a name that ends in .xlsx"
        raise InputError([Problem(str(target), cause)])
    guide = _text(target / _GUIDE_FILE)
    old = _saved_tables(guide, tables, kind) if guide.startswith(_GUIDE_TITLE) else set()

    def files(saved: Iterable[str]) -> list[Path]:
        return [target / _GUIDE_FILE, *(target / f"{name}.csv" for name in saved)]

    claim(files(names), files(old) if old else [], kind, overwrite=overwrite)
    if not (old or overwrite) and _holds_a_case(target, tables):
        raise refusal([f"{target}, which holds a case"], kind)
    if not overwrite:
        _refuse_columns(target, old, own_columns(guide, tables), kind)
    return old


def _as_markdown(guide: Iterable[Any]) -> str:
    """A workbook's guide, in the form of a folder's."""
    return "".join(f"## {table}\n| `{column}` |\n{meaning}\n" for table, column, _, meaning in guide)


def _refuse_columns(target: Path, tables: Iterable[str], own: Mapping[str, set[str]], kind: str) -> None:
    names = sorted(name for name in tables if name in own)
    if _is_workbook(target):
        found = {f"{target}, sheet {sheet}": (sheet.lower(), rows) for sheet, rows in _sheets(target, names)}
    else:
        found = {
            str(target / f"{name}.csv"): (name, csv_rows(_text(target / f"{name}.csv"))) for name in names
        }
    added = [
        f"{place}, {column}"
        for place, (name, rows) in found.items()
        for column in added_columns(rows, own[name])
    ]
    if added:
        raise refusal(added, kind)


def _refuse_columns_of_sweep(target: Path, columns: list[str], settings: Collection[str]) -> None:
    """A sweep has no guide. But if the old one has every figure of the new, it is of the same study."""
    rows = _sheet(target, "sweep")[1] if _is_workbook(target) else csv_rows(_text(target))
    figures = columns[columns.index("gap") + 1 : -1]
    if figures and {*figures} <= {*rows[0]}:
        own = {*columns, *settings, *(f"{name}_setting" for name in settings)}
        if added := added_columns(rows, own):
            raise refusal([f"{target}, {column}" for column in added], "sweep")


def _holds_a_case(folder: Path, tables: Sequence[Table]) -> bool:
    """Whether it has a case that would read part of this plan as its own input."""
    marks = {fold_keyword(table.never_beside) for table in tables if table.never_beside}
    return bool(marks) and folder.is_dir() and any(fold_keyword(p.stem) in marks for p in folder.iterdir())


def _saved_tables(guide: str, tables: Sequence[Table], kind: str) -> set[str]:
    """The tables that a guide says carechain wrote, if they were saved as this kind of thing."""
    if stamp := re.search(_STAMP.format(r"([\w ]+)", r"([\w, -]+)"), guide):
        return set(stamp[2].split(", ")) if stamp[1] == kind else set()
    # Version 0.1 wrote no stamp.
    described = re.findall(r"(?m)^## (\w+)$", guide)
    return _with_derived(described, tables) if _kind_of(described) == kind else set()


def _kind_of(names: Collection[str]) -> str:
    return "case" if PARAMETERS.name in names else "plan"


def _with_derived(names: Collection[str], tables: Sequence[Table]) -> set[str]:
    """These names and, if they are those of a plan with these `tables`, the tables that are saved with it."""
    if not all(table.optional or table.name in names for table in tables):
        return set(names)
    return {*names, *(name for table in tables if table.name in names for name, _ in table.saved_with)}


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else ""


def _sheet(path: Path, name: str) -> tuple[list[str], list[Any]]:
    """A workbook's sheet names, and the rows of one sheet. Both are empty if it cannot be read."""
    from openpyxl import load_workbook

    with suppress(Exception):  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        if path.is_file():
            with closing(load_workbook(path, read_only=True)) as book:
                return book.sheetnames, list(book[name].values)
    return [], []


def _sheets(path: Path, names: Collection[str]) -> list[tuple[str, list[Any]]]:
    """The name and rows of each of these sheets, however a user has capitalised it."""
    from openpyxl import load_workbook

    with closing(load_workbook(path, read_only=True)) as book:
        sheets = [sheet for sheet in book.worksheets if sheet.title.lower() in names]
        for sheet in sheets:
            sheet.reset_dimensions()  # not every program keeps the stated size up to date
        return [(sheet.title, list(sheet.values)) for sheet in sheets]


def _refuse_shapes(path: Path, kind: str) -> None:
    """openpyxl keeps cells, charts and pictures, but would drop a user's text boxes, slicers and controls."""
    with ZipFile(path) as parts:
        drawings = [
            parts.read(name) for name in parts.namelist() if re.fullmatch(r"xl/drawings/\w+\.xml", name)
        ]
    if any(re.search(rb"<(\w+:)?(sp|cxnSp|grpSp|AlternateContent)[ >]", drawing) for drawing in drawings):
        raise refusal([f"{path}, a shape drawn in it"], kind)


def _without(path: Path, tables: Collection[str]) -> Any:
    """The workbook without carechain's sheets: what a user has added to it."""
    from openpyxl import load_workbook

    book = load_workbook(path, rich_text=True)
    for name in book.sheetnames:
        if name.lower() in tables:
            del book[name]
    return book


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8, with the mark that Excel needs only where there is text beyond ASCII."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([_csv_cell(c) for c in row] for row in _rows(frame))
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _rows(frame: pd.DataFrame) -> Iterable[list[Any]]:
    frame = flat(frame)
    for row in (list(frame.columns), *frame.astype(object).to_numpy().tolist()):
        yield [_plain_cell(cell) for cell in row]


def _plain_cell(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if is_blank(cell):
        return None
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float) and not np.isfinite(cell):
        return str(cell)
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return int(cell)
    if isinstance(cell, dt.datetime) and cell.time() == dt.time() and not cell.tzinfo:
        cell = cell.date()
    return cell if isinstance(cell, int | float) or type(cell) is dt.date else str(cell)


def _csv_cell(cell: Any) -> Any:
    # A spreadsheet would run this text as a formula. Our reader takes the apostrophe off again.
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def describe_field(field: Field) -> str:
    """A field's meaning, with what may be typed in it."""
    parts = [field.meaning]
    if field.choices:
        parts.append(f"One of {', '.join(field.choices)}.")
    if field.kind == "flag":
        parts.append("Yes or no.")
    if field.kind.startswith("clock"):
        parts.append("A number, or a clock time such as 06:30.")
    if field.maximum is not None:
        parts.append(f"At most {field.maximum:,.15g}.")
    if field.optional:
        default = _plain_cell(field.default)
        parts.append("Optional." if default is None else f"Optional; {default} by default.")
    return " ".join(parts)


def guide_rows(table: Table) -> list[list[str]]:
    """Column, unit and meaning."""
    titles = ["from", "(one per place)"] if table.matrix else [field.name for field in table.columns]
    return [[title, f.unit, describe_field(f)] for title, f in zip(titles, table.columns, strict=True)]


def table_guide_markdown(table: Table, heading: str = "##") -> str:
    lines = [f"{heading} {table.name}", "", table.meaning + (" Optional." if table.optional else ""), ""]
    lines += ["| Column | Unit | Meaning |", "|---|---|---|"]
    lines += [f"| `{title}` | {unit} | {text} |" for title, unit, text in guide_rows(table)]
    return "\n".join(lines) + "\n"


def workbook_bytes(
    frames: Mapping[str, pd.DataFrame],
    name_in_errors: Path | str,
    tables: Sequence[Table] = (),
    stamp: str = "",
    book: Any = None,
) -> bytes:
    """One sheet per frame and, with a `stamp`, a guide to `tables`. The sheets of `book` follow them."""
    from openpyxl import Workbook
    from openpyxl.comments import Comment

    if book is None:
        book = Workbook()
        book.remove(book.active)
    added = book.sheetnames
    guide = [[table.name, *row] for table in tables for row in [["", "", table.meaning], *guide_rows(table)]]
    notes = {(name, title): f"{text} Unit: {unit}." if unit else text for name, title, unit, text in guide}
    for name, frame in frames.items():
        for cell in _add_sheet(book, name, list(_rows(frame)))[1]:
            if note := notes.get((name, cell.value)):
                cell.comment = Comment(note, "carechain", 120, 300)
    if stamp:
        _add_sheet(book, _GUIDE_SHEET, [list(_GUIDE_HEADER), *guide, ["", "", "", stamp]])
    for name in added:
        book.move_sheet(name, len(book.sheetnames))
    buffer = io.BytesIO()
    with writing(f"{name_in_errors} (its draft in the temporary folder)"):  # where openpyxl puts each sheet
        book.save(buffer)
    return buffer.getvalue()


def _add_sheet(book: Any, name: str, rows: list[list[Any]]) -> Any:
    from openpyxl.styles import Font, PatternFill

    sheet = book.create_sheet(name if len(name) <= 31 else f"{name[:27]}~{len(book.sheetnames)}")
    for row_number, row in enumerate(rows, 1):
        for column_number, value in enumerate(row, 1):
            cell = sheet.cell(row_number, column_number, value)
            if isinstance(value, str):
                cell.data_type = "s"  # or openpyxl stores =1+1 as a formula
                # The text format keeps 007 whole on editing, but Excel shows long text in it as ###.
                cell.number_format = "@" if len(value) < 255 else "General"
            elif isinstance(value, float):
                cell.number_format = "#,##0.00##"
                if float(f"{value:.16g}") != value:  # openpyxl writes 16 digits, and some numbers need 17
                    cell.value, cell.data_type = repr(value), "n"
    for cell, column in zip(sheet[1], zip(*rows[:200], strict=True), strict=False):
        cell.font = Font(bold=True, color="FFFFFF")
        cell.fill = PatternFill("solid", fgColor="0B5A8A")
        widest = max(10 if isinstance(value, float) else len(str(value or "")) for value in column)
        sheet.column_dimensions[cell.column_letter].width = min(widest + 3, 90)
    sheet.freeze_panes = "A2"
    return sheet
