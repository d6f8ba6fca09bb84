"""Pages of headed tables, as text, as HTML to print and as a workbook, and the folder that they are saved in."""

import hashlib
import io
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from carechain.core.display.markup import (
    NO_MATH,
    escape_html,
    escape_markdown,
    number,
    table_markdown,
    table_text,
    text_cells,
)
from carechain.core.display.remarks import doubt_lines, doubts_html, doubts_markdown
from carechain.core.errors import InputError, Problem
from carechain.io.writing.ownership import claim, destination, write_files, writing

_TO_SEND = "to-send"
_LONGEST_NAME = 31  # Excel's limit on a sheet's
_RESERVED = re.compile(r"history|con|prn|aux|nul|(com|lpt)\d", re.I)  # by Excel, or by Windows
_LONGEST_UNBROKEN = 14  # characters: a date or a code
_LINE = 110  # characters of a sentence across a sheet
_STYLE = """
body { margin: 0 auto; max-width: 60rem; padding: 0 1rem 2rem; color: #1d2329; font: 15px/1.45 system-ui, sans-serif; }
section { padding-top: 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.5rem; }
h2 { margin: 1.4rem 0 .3rem; font-size: 1.05rem; break-after: avoid; }
p { margin: .3rem 0; }
.scroll { margin: .6rem 0; overflow-x: auto; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; border-bottom: 1px solid #d5dbe1; vertical-align: top; }
th { border-bottom: 2px solid #9aa7b2; vertical-align: bottom; }
@media screen { section + section { margin-top: 3rem; border-top: 3px double #9aa7b2; } }
@media print {
  html { font-size: 13px; }
  body { max-width: none; padding: 0; font-size: 1rem; }
  section + section { break-before: page; }
  .scroll { overflow: visible; }
  td[style="text-align:left"] { min-width: 6rem; overflow-wrap: anywhere; }
  table:has(th:nth-child(9)) :is(th, td) { padding: .2rem .3rem; }
  tr { break-inside: avoid; }
}
@page { margin: 15mm; }
"""


@dataclass(frozen=True, eq=False)
class Section:
    """Sentences, and then any table. `decimals` fixes the places of some columns, by their titles."""

    heading: str
    sentences: Sequence[str] = ()
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    decimals: Mapping[str, int] = field(default_factory=dict)

    def texts(self) -> tuple[pd.DataFrame, list[bool]]:
        """The table as it is shown, and which columns are numbers."""
        titles, rows, numeric = text_cells(self.table)
        texts = pd.DataFrame(rows, columns=titles)
        for title, places in self.decimals.items():
            texts[title] = [number(value, places) for value in self.table[title]]
        return texts, numeric

    def text(self, most_rows: int) -> str:
        lines = list(self.sentences)
        if self.heading:
            lines.insert(0, f"\n{self.heading}")
        if len(self.table):
            texts, numeric = self.texts()
            for title in texts.columns[numeric]:
                texts[title] = texts[title].str.rjust(max(map(len, [title, *texts[title]])))
            lines.append(table_text(texts, most_rows))
        return "\n".join(lines)

    def html(self, level: int) -> str:
        parts = [f"<p>{escape_html(sentence)}</p>" for sentence in self.sentences]
        if self.heading:
            parts.insert(0, f"<h{level}>{escape_html(self.heading)}</h{level}>")
        if len(self.table):
            texts, numeric = self.texts()
            body = "".join(_row_html(row, numeric, "td") for row in texts.to_numpy())
            head = _row_html(texts.columns, numeric, "th")
            table = f'<table class="{NO_MATH}"><thead>{head}</thead><tbody>{body}</tbody></table>'
            parts.append(f'<div class="scroll">{table}</div>')
        return "".join(parts)

    def markdown(self, level: int) -> str:
        parts = [escape_markdown(sentence, starts_line=True) for sentence in self.sentences]
        if self.heading:
            parts.insert(0, f"{'#' * level} {escape_markdown(self.heading)}")
        if len(self.table):
            texts, numeric = self.texts()
            head, _, *rows = table_markdown(texts).splitlines()
            rule = "|".join("--:" if is_number else "---" for is_number in numeric)
            parts.append("\n".join([head, f"|{rule}|", *rows]))
        return "\n\n".join(filter(None, parts))


def _row_html(texts: Iterable[str], numeric: Sequence[bool], tag: str) -> str:
    cells = []
    for text, is_number in zip(texts, numeric, strict=True):
        look = "text-align:right" if is_number else "text-align:left"
        if tag == "td" and len(text) <= _LONGEST_UNBROKEN:
            look += ";white-space:nowrap"
        cells.append(f'<{tag} dir="auto" style="{look}">{escape_html(text)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"


@dataclass(frozen=True, eq=False)
class Page:
    """`name` is for its sheet and its file."""

    name: str
    title: str
    sections: Sequence[Section]
    doubts: Sequence[str] = ()

    def text(self, most_rows: int) -> str:
        sections = [section.text(most_rows) for section in self.sections]
        return "\n".join([*doubt_lines(self.doubts), self.title, *sections])

    def html(self, level: int = 1) -> str:
        title = f"<h{level}>{escape_html(self.title)}</h{level}>"
        sections = "".join(section.html(level + 1) for section in self.sections)
        return f'<section class="sheet">{doubts_html(self.doubts)}{title}{sections}</section>'

    def markdown(self, level: int = 1) -> str:
        title = f"{'#' * level} {escape_markdown(self.title)}"
        sections = [section.markdown(level + 1) for section in self.sections]
        return "\n\n".join(filter(None, [doubts_markdown(self.doubts), title, *sections]))


@dataclass(frozen=True)
class Folder:
    """A kind of folder of pages: one for the planner, and one for each recipient, who sees no other.

    It holds `<noun>.html` and `<noun>.xlsx` with all the pages, and in `to-send` each recipient's alone.
    """

    noun: str
    """What the pages are, in the plural, such as `orders`. A saved folder is known by it, so never change it."""
    recipient: str
    """Names a file where the page's own name has no letter, such as `Supplier`."""

    def save(
        self, own: Page, to_send: Sequence[Page], folder: str | os.PathLike[str], *, overwrite: bool
    ) -> Path:
        """No page of an earlier save is left beside these."""
        target, pages = destination(folder), [own, *to_send]
        names = _distinct_names((page.name for page in pages), self.recipient)
        sheets = dict(zip(names, pages, strict=True))
        files = {self._book: _workbook(sheets, self._book)}
        for name, page in list(sheets.items())[1:]:
            files[f"{_TO_SEND}/{name}.html"] = _document([page], "<!doctype html>")
            files[f"{_TO_SEND}/{name}.xlsx"] = _workbook({name: page}, self._book)
        record = json.dumps({name: digest(content) for name, content in files.items()})
        files[self._page] = _document(pages, f"{self._mark}{record} -->")
        earlier = self.claim(target, files, overwrite=overwrite)
        write_files({target / name: content for name, content in files.items()}, earlier)
        return target

    def claim(self, folder: Path, names: Iterable[str] = (), *, overwrite: bool) -> list[Path]:
        """Raise unless these files may be written. Returns those of an earlier save, which are ours until edited."""
        if folder.is_file() or folder.suffix.lower() in (".xlsx", ".html", ".csv", ".pdf"):
            raise InputError([Problem(str(folder), f"give a folder: the {self.noun} are several files")])
        recorded, own = {}, []
        with suppress(OSError, ValueError, TypeError):
            text = (folder / self._page).read_text(encoding="utf-8")
            if text.startswith(self._mark):
                recorded = dict(json.loads(text.removeprefix(self._mark).partition(" -->\n")[0]))
                own.append(folder / self._page)
        paths = [folder / self._book, *folder.glob(f"{_TO_SEND}/*")]
        there = {path.relative_to(folder).as_posix(): path for path in paths}
        earlier = {name: path for name, path in there.items() if name in recorded and path.is_file()}
        own += [path for name, path in earlier.items() if digest(path.read_bytes()) == recorded[name]]
        wanted = dict.fromkeys([*(names or (self._page, self._book)), *earlier])
        claim([folder / name for name in wanted], own, f"set of {self.noun}", overwrite=overwrite)
        return list(earlier.values())

    @property
    def _page(self) -> str:
        return f"{self.noun}.html"

    @property
    def _book(self) -> str:
        return f"{self.noun}.xlsx"

    @property
    def _mark(self) -> str:
        return f"<!doctype html>\n<!-- carechain saved these {self.noun}, and the next ones saved here replace them: "


def digest(content: bytes) -> str:
    """By which a saved file is known to be unedited."""
    return hashlib.sha256(content).hexdigest()[:16]


def _distinct_names(wanted: Iterable[str], unnamed: str) -> list[str]:
    """Names that suit both a sheet and a file, and differ in more than their capitals."""
    names: dict[str, str] = {}
    for words in wanted:
        stem = " ".join(re.sub(r"[^\w&]", " ", words).split())[:_LONGEST_NAME].strip() or unnamed
        name, copies = stem, 1
        while name.casefold() in names or _RESERVED.fullmatch(name):
            copies += 1
            name = f"{stem[: _LONGEST_NAME - 6]} ({copies})"
        names[name.casefold()] = name
    return list(names.values())


def _document(pages: Sequence[Page], opening: str) -> bytes:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape_html(pages[0].title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join(page.html() for page in pages)
    return f'{opening}\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'.encode()


def _workbook(sheets: Mapping[str, Page], label: str) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    for name, page in sheets.items():
        _fill_sheet(book.create_sheet(name), page)
    buffer = io.BytesIO()
    with writing(f"{label} (its draft in the temporary folder)"):
        book.save(buffer)
    return buffer.getvalue()


def _fill_sheet(sheet: Any, page: Page) -> None:
    from openpyxl.styles import Alignment, Font

    columns = max(8, *(section.table.shape[1] for section in page.sections))
    row = 1

    def sentence(text: str, **font: Any) -> None:
        nonlocal row
        cell = _text_cell(sheet, row, 1, text)
        cell.font, cell.alignment = Font(name="Calibri", **font), Alignment(wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=columns)
        # Excel does not fit a row to a merged cell.
        sheet.row_dimensions[row].height = (
            1.4 * font["size"] * (1 + int(len(text) * font["size"] / 11) // _LINE)
        )
        row += 1

    for line in doubt_lines(page.doubts):
        sentence(line, size=11, bold=True, color="B34700")
    sentence(page.title, size=15, bold=True)
    for column in range(1, columns + 1):
        sheet.column_dimensions[sheet.cell(row, column).column_letter].width = 14
    for section in page.sections:
        row += 1
        if section.heading:
            sentence(section.heading, size=12, bold=True)
        for text in section.sentences:
            sentence(text, size=11)
        if len(section.table):
            _fill_table(sheet, row, section)
            row += len(section.table) + 1
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _fill_table(sheet: Any, top: int, section: Section) -> None:
    """Numbers stay numbers, and look as they do on the printed page."""
    from openpyxl.styles import Alignment, Font, PatternFill

    texts, numeric = section.texts()
    for column, (title, is_number) in enumerate(zip(texts, numeric, strict=True), 1):
        alignment = Alignment("right" if is_number else "left", "top", wrap_text=True, indent=1)
        head = _text_cell(sheet, top, column, title)
        head.font = Font(name="Calibri", size=11, bold=True, color="FFFFFF")
        head.fill, head.alignment = PatternFill("solid", fgColor="0B5A8A"), alignment
        for row, (text, value) in enumerate(zip(texts[title], section.table[title], strict=True), top + 1):
            if is_number and text and not isinstance(value, str):
                cell = sheet.cell(row, column, round(value, 9))
                cell.number_format = f"#,##0.{'0' * len(text.partition('.')[2])}".rstrip(".")
            else:
                cell = _text_cell(sheet, row, column, text)
            cell.alignment = alignment
        size = sheet.column_dimensions[head.column_letter]
        size.width = max(size.width, min(texts[title].str.len().max() + 4, 45))


def _text_cell(sheet: Any, row: int, column: int, text: str) -> Any:
    cell = sheet.cell(row, column, text)
    # Or openpyxl stores =1+1 as a formula.
    cell.data_type = "s"
    return cell
