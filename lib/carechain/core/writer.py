"""Writing tables as a folder of CSVs or a formatted workbook, with users' text kept as text."""

import csv
import io
import os
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.errors import InputError, Problem
from carechain.core.schema import Field, Table
from carechain.core.values import is_blank

_FORMULA = re.compile(r"(?!-[\d.,]+%?$)'*[=+\-@]")
_GUIDE_HEADER = ["table", "column", "unit", "meaning"]


def write_tables(
    frames: Mapping[str, pd.DataFrame], path: str | os.PathLike[str], described: Sequence[Table] = ()
) -> Path:
    """Write a workbook if the path ends in .xlsx, else a folder. `described` tables get a guide."""
    target = Path(path).expanduser()
    check_destination(target)
    try:
        if target.suffix.lower() == ".xlsx":
            write_atomically(target, workbook_bytes(frames, described))
        else:
            for name, frame in frames.items():
                write_atomically(target / f"{name}.csv", csv_bytes(frame))
            if described:
                write_atomically(target / "COLUMNS.md", _guide_markdown(described).encode())
    except OSError as error:
        raise InputError([Problem(str(target), f"cannot be written: {error.strerror}")]) from None
    return target


def write_table(frame: pd.DataFrame, path: Path, sheet: str) -> Path:
    """Write one table as a .csv or an .xlsx."""
    write_atomically(
        path, workbook_bytes({sheet: frame}) if path.suffix.lower() == ".xlsx" else csv_bytes(frame)
    )
    return path


def check_destination(target: Path, case: Path | None = None, *, one_table: bool = False) -> None:
    """Refuse a path that cannot take the output, or that would overwrite the `case`, before work is spent."""
    suffix, fault = target.suffix.lower(), None
    if one_table and suffix not in (".csv", ".xlsx"):
        fault = "give a name that ends in .csv or .xlsx"
    elif one_table or suffix == ".xlsx":
        fault = "is a folder" if target.is_dir() else None
    elif target.is_file() or suffix in (".csv", ".xls", ".ods", ".json"):
        fault = "give a folder (for one CSV per table) or a name that ends in .xlsx"
    if case and target.exists():
        replaced = target.parent if one_table and suffix == ".csv" else target
        fault = "holds the case itself: choose another place" if replaced.samefile(case) else fault
    if blocker := next((parent for parent in target.parents if parent.is_file()), None):
        fault = f"cannot be written, since {blocker} is a file"
    if fault:
        raise InputError([Problem(str(target), fault)])


def write_atomically(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new one, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8, with the mark that Excel needs only where there is text beyond ASCII."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([_csv_cell(c) for c in row] for row in _rows(frame))
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _rows(frame: pd.DataFrame) -> Iterable[list[Any]]:
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    for row in (list(frame.columns), *frame.astype(object).to_numpy().tolist()):
        yield [_plain_cell(cell) for cell in row]


def _plain_cell(cell: Any) -> Any:
    if isinstance(cell, np.generic):
        cell = cell.item()
    if is_blank(cell):
        return None
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float) and not np.isfinite(cell):
        return str(cell)
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return int(cell)
    return cell if isinstance(cell, int | float) else str(cell)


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


def _guide_markdown(tables: Sequence[Table]) -> str:
    return "\n".join(["# What the columns mean\n", *map(table_guide_markdown, tables)])


def workbook_bytes(frames: Mapping[str, pd.DataFrame], described: Sequence[Table] = ()) -> bytes:
    from openpyxl import Workbook
    from openpyxl.comments import Comment

    book = Workbook()
    book.remove(book.active)
    tables = {table.name: table for table in described}
    for name, frame in frames.items():
        sheet = _add_sheet(book, name, list(_rows(frame)))
        notes = (
            {title: (unit, text) for title, unit, text in guide_rows(tables[name])} if name in tables else {}
        )
        for cell in sheet[1]:
            if cell.value in notes:
                unit, text = notes[cell.value]
                cell.comment = Comment(f"{text} Unit: {unit}." if unit else text, "carechain", 120, 300)
    if described:
        guide = [
            [table.name, *row] for table in described for row in [["", "", table.meaning], *guide_rows(table)]
        ]
        _add_sheet(book, "guide", [_GUIDE_HEADER, *guide])
    buffer = io.BytesIO()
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
    for cell, column in zip(sheet[1], zip(*rows[:200], strict=True), strict=False):
        cell.font = Font(bold=True, color="FFFFFF")
        cell.fill = PatternFill("solid", fgColor="0B5A8A")
        widest = max(10 if isinstance(value, float) else len(str(value or "")) for value in column)
        sheet.column_dimensions[cell.column_letter].width = min(widest + 3, 90)
    sheet.freeze_panes = "A2"
    return sheet
