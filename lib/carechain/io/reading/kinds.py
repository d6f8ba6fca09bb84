"""Rows that must not be added up, since a status, a unit of measure, a code or a blood group tells them apart."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io.blood import blood_group, component
from carechain.io.doubts import KEPT, to_ignore, to_keep
from carechain.io.errors import Problem
from carechain.io.files.grid import Cells, repeated
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold, listed, quoted, words
from carechain.io.reading.shapes import (
    holds_clock_times,
    holds_dates,
    holds_only_numbers,
    labels_in,
    numbers_in,
    texts,
    title_words,
    titled,
)
from carechain.io.reading.status import check_status
from carechain.io.schema import Schema, Table
from carechain.io.values import as_text

_MOST_KINDS = 4  # a column with more values holds people, places or numbers
_CODES = {"item", "product", "article", "material", "medication", "medicine", "drug", "sku", "ndc", "code"}
_KINDS = re.compile(
    r"^(typ|tipo|kind$|categor|class|movement|direction|transaction|version|scenario|produ|artik|einheit)|^art$|sart$"
)
_NUMBERS = {"no", "nr", "id", "number"}
_PLACES = {"location", "store"}
_URGENCIES = {"routine", "urgent", "stat", "emergency", "elective", "standard", "standing", "adhoc", "prn"}
_COUNTS = {"", "unit", "each", "ea", "piece", "pc", "item", "bag"}
_MEASURES = {
    *("box", "boxe", "pack", "packet", "pk", "case", "carton", "bottle", "strip", "blister", "dozen", "pool"),
    *("vial", "ampoule", "ampule", "amp", "tablet", "tab", "capsule", "cap", "syringe", "ml", "l", "mg", "g"),
}
# Rows that differ only in these are parts of one amount.
WHO_WHERE_WHEN = {
    *("clerk", "user", "by", "staff", "operator", "technician", "tech", "nurse", "doctor", "physician"),
    *("prescriber", "pharmacist", "initials", "driver", "patient", "donor", "mrn", "sex", "gender", "shift"),
    *("ward", "department", "dept", "room", "bed", "region", "district", "city", "town", "area", "clinic"),
    *("note", "notes", "comment", "comments", "remark", "remarks", "description", "contact", "phone"),
    *("email", "address", "created", "updated", "modified", "printed", "exported", "birth", "dob"),
    "manufacturer",
}
_CIRCUMSTANCES = {"payment", "payer", "billing", "cost", "session", "procedure"}
# With one of these words, a title such as `patient type` names no kind of item.
_BESIDE_A_KIND = (WHO_WHERE_WHEN | _CIRCUMSTANCES) - {"description"}
_OF_A_LOG = {
    *WHO_WHERE_WHEN,
    *_CIRCUMSTANCES,
    *_NUMBERS,
    *("courier", "cabinet", "bay", "bin", "shelf", "station", "drive", "venue", "supplier", "centre"),
    *("lot", "batch", "ref", "weekday", "day", "week", "month", "year", "hour"),
    *("priority", "urgency", "urgent", "indication", "diagnosis", "specialty", "source"),
}


@dataclass
class _Occurrence:
    """A kind of thing, and the first row that has it."""

    layout: Layout
    column: Column
    at: int

    @property
    def text(self) -> str:
        return as_text(self.column.cells.at(self.at))

    def problem(self, cause: str) -> Problem:
        return self.layout.problem(self.column, self.at, cause)

    def __str__(self) -> str:
        return f"{quoted(self.text)} in {self.layout.table}, row {self.layout.rows[self.at]}"


def check_kinds(layouts: Mapping[Table, Layout], schema: Schema) -> list[Problem]:
    """The refusals, once the periods are numbered. Doubts and notes go to each layout."""
    counts = {table: layout for table, layout in layouts.items() if "units" in layout.columns}
    problems = [problem for table, layout in layouts.items() for problem in check_status(layout, table)]
    problems += _mixed_measures(counts, by_item=not schema.blood)
    if schema.blood:
        advice = schema.advice_on("blood group")
        problems += _pooled_blood(counts, "blood group", _group_reader, advice)
        problems += _pooled_blood(counts, "component", lambda column: component, advice)
        problems += [problem for layout in counts.values() for problem in _column_per_group(layout, advice)]
    else:
        problems += [problem for table, layout in counts.items() for problem in _other_items(layout, table)]
    for table, layout in counts.items():
        if (layout.dates and layout.adds_up) or table.lots:
            _doubt_other_kinds(layout, table)
    return problems


def _first_rows(
    layout: Layout, column: Column, kind_of: Callable[[str], str | None]
) -> dict[str, _Occurrence]:
    codes, first = np.unique(column.cells.codes, return_index=True)
    found: dict[str, _Occurrence] = {}
    for at in np.sort(first[[bool(as_text(column.cells.values[code])) for code in codes]]):
        if kind := kind_of(as_text(column.cells.at(at))):
            found.setdefault(kind, _Occurrence(layout, column, int(at)))
    return found


def _group_reader(column: Column) -> Callable[[str], str | None]:
    """Groups in full show themselves. An ABO group or an Rh sign alone needs its title."""
    said, values = title_words(column.title), {text.upper() for text in texts(column)}
    if any(map(blood_group, values)):
        return blood_group
    if said & {"abo", "rh", "rhd", "rhesus"} or ("blood" in said and said & {"group", "type", "grp"}):
        return lambda text: f"{'Rh' if 'rh' in ''.join(said) else 'ABO'} {text.upper()}"
    if values <= {"A", "B", "AB", "O"} and (values & {"AB", "O"} or "group" in said):
        return lambda text: f"ABO {text.upper()}"
    return lambda text: None


def _pooled_blood(
    layouts: Mapping[Table, Layout],
    kind: str,
    reader: Callable[[Column], Callable[[str], str | None]],
    advice: str,
) -> Iterator[Problem]:
    """A plan lets any unit meet any demand. So all the tables together may name one group, and one component."""
    scales: dict[str, dict[str, _Occurrence]] = {}
    kind_columns: dict[str, Column] = {}
    for layout in layouts.values():
        for column in layout.others:
            read = reader(column)
            sample = texts(column)
            if len(column.cells.values) > 1000 or 2 * sum(bool(read(text)) for text in sample) < len(sample):
                continue
            for name, occurrence in _first_rows(layout, column, read).items():
                scale = name.split()[0] if name.startswith(("ABO ", "Rh ")) else ""
                scales.setdefault(scale, {}).setdefault(name, occurrence)
                kind_columns[layout.table] = column
    for occurrences in scales.values():
        first, *others = occurrences.values()
        if others:
            title = first.column.title
            yield others[0].problem(
                f"{quoted(others[0].text)} is another {kind} than {first}, and this study lets any unit meet any "
                f"demand.{advice} Plan one {kind} at a time: {to_keep(title, [first.text])}. Only for a rough "
                f"count of all of them together, {to_ignore(title)}"
            )
    chosen = [column for column in kind_columns.values() if column.chosen]
    for table, layout in layouts.items():
        if chosen and table.name not in kind_columns and len(layout.rows):
            layout.doubt(
                KEPT,
                f"no column gives the {kind}, so every row counts for the one that keep chose. If that is right, "
                f"{to_ignore(table.name, KEPT)}; if not, add the column {quoted(chosen[0].title)}",
            )
    for column in kind_columns.values():
        column.explained = True


def _column_per_group(layout: Layout, advice: str) -> Iterator[Problem]:
    groups = [column.title for column in layout.others if blood_group(column.title, alone=True)]
    if len(groups) > 1:
        cause = (
            f"{listed(groups)} are blood groups, and this study lets any unit meet any demand.{advice} Give the "
            f"units of one group at a time. Only for a rough count of all of them together, set ignore to "
            f"'{'; '.join(groups)}'"
        )
        yield Problem(layout.label, cause, layout.header_row)


def _measure(text: str) -> str:
    """`Vials` is `vial`, and `each` is any plain count."""
    said = [word.removesuffix("s") for word in words(text) if word.isalnum() and word != "s"]
    return "each" if set(said) <= {*_COUNTS, "1"} else " ".join(said)


def _holds_measures(column: Column) -> bool:
    """A column called `unit` may as well hold a ward or a bag's number."""
    said, sample = title_words(column.title), texts(column)
    if said & {"uom", "measure"} or said in ({"pack", "size"}, {"pack", "units"}):
        return True
    measures = [text for text in sample if not _MEASURES.isdisjoint(_measure(text).split()[:1])]
    counts = [text for text in sample if _measure(text) == "each" and text[0].isalpha()]
    if said & {"unit", "pack", "package", "packaging"}:
        return bool(measures or counts)
    return bool(measures) and len(measures) + len(counts) == len(sample) and not said & {"form", "route"}


def _mixed_measures(layouts: Mapping[Table, Layout], by_item: bool) -> Iterator[Problem]:
    """An item is counted in one unit, in every table. Different items may have different ones."""
    seen: dict[str, tuple[str, _Occurrence]] = {}
    for table, layout in layouts.items():
        item = layout.columns.get(table.item) if by_item else None
        items = item.cells.codes if item else np.zeros(len(layout.rows), np.intp)
        for column in filter(_holds_measures, layout.others):
            if column is layout.columns["units"].pack:
                continue
            column.explained = True
            for at in np.flatnonzero(~repeated([items, column.cells.codes]) & column.cells.filled):
                here = _Occurrence(layout, column, int(at))
                name = fold(as_text(item.cells.at(at))) if item else ""
                measure, first = seen.setdefault(name, (_measure(here.text), here))
                if measure != _measure(here.text) and (first.layout is not layout or first.column is column):
                    yield here.problem(
                        f"{quoted(here.text)} is another unit of measure than {first}, so the two cannot be added "
                        f"or compared. Give all quantities in one unit; if they are, {to_ignore(column.title)}"
                    )
                    break


def _other_items(layout: Layout, table: Table) -> Iterator[Problem]:
    """Where a case has one drug, a log need not name it. Then several item codes mean several drugs."""
    item = table.item
    if item not in layout.assumed:
        return
    for column in layout.others:
        values = texts(column)
        if titled(column, _CODES) and not titled(column, _OF_A_LOG - _NUMBERS):
            column.explained = True
            if len(values) > 1 and not column.chosen:
                cause = (
                    f"holds {listed(values, most=3)}, but the case has one {item}, for which every row would "
                    f"count. Say which rows are its own: {to_keep(column.title, values[:1])}. If all are, "
                    + to_ignore(table.name, column.title)
                )
                yield Problem(layout.label, cause, layout.header_row, column.title)


def _doubt_other_kinds(layout: Layout, table: Table) -> None:
    """Any other column with a few values that seem to matter: by its title, or by how its rows differ."""
    named = [f.name for f in table.columns if f.refers or f.period or f.kind == "choice"]
    amounts = numbers_in(layout.columns["units"])
    issues = ~(amounts < 0)  # a return is netted, whatever it is called
    # Dates in one week have become one number, but are still different cells.
    key = {name: labels_in(layout.columns[name]).codes[issues] for name in named if name in layout.columns}
    one = np.zeros(issues.sum(), np.intp)
    for column in filter(_may_be_a_kind, layout.others):
        labels = labels_in(column)[issues]
        if _names_a_kind(column) or (table.lots and titled(column, _PLACES)):
            item = key.get(
                table.item if table.grouped else "drug", one
            )  # a drug may well have its own code and class
            matters = _tells_apart([item], labels.codes)
        else:
            is_log = bool(table.amount or not table.lots)
            matters = is_log and _seems_to_matter([one, *key.values()], labels, amounts[issues])
        if matters:
            values = [as_text(cell) for cell in column.cells.values]
            usual = values[np.bincount(column.cells.codes).argmax()]
            all_count = (
                to_keep(column.title, values) if column.marks_totals else to_ignore(table.name, column.title)
            )
            layout.doubt(
                column.title,
                f"rows were counted alike although {quoted(column.title)} tells them apart: "
                f"{listed(dict.fromkeys(value or 'blank' for value in values), most=5)}. To use only some, "
                f"{to_keep(column.title, [usual])}, or the like; if all of them count, {all_count}",
            )


def _tells_apart(key: list[NDArray[np.intp]], kinds: NDArray[np.intp]) -> bool:
    return bool(repeated([*key, kinds]).sum() < repeated(key).sum())


def _seems_to_matter(key: list[NDArray[np.intp]], labels: Cells, amounts: NDArray[np.float64]) -> bool:
    """People and places take turns. A status has a rare value, another unit other sizes, a second series every day."""
    if not 1 < len(labels.values) <= _MOST_KINDS or not _tells_apart(key, labels.codes):
        return False
    rows = pd.Series(amounts).groupby(labels.codes)
    sizes, shares = rows.median(), rows.size() / len(amounts)
    side_by_side = not repeated([*key, labels.codes]).any() and shares.max() == shares.min()
    few = len(labels.values) == 2
    return bool(sizes.max() >= 4 * sizes.min() or (few and (shares.min() <= 0.2 or side_by_side)))


def _names_a_kind(column: Column) -> bool:
    said = title_words(column.title)
    if titled(column, _BESIDE_A_KIND) or (said & _NUMBERS and not said & _CODES):
        return False
    return any(word in _CODES or _KINDS.search(word) for word in said)


def _may_be_a_kind(column: Column) -> bool:
    if column.explained or column.chosen or len(column.cells.values) < 2:
        return False
    if {fold(text) for text in texts(column)} <= _URGENCIES:
        return False
    if _names_a_kind(column):
        return True
    if len(column.cells.values) > 4 * _MOST_KINDS or titled(column, _OF_A_LOG) or column.marks_totals:
        return False
    initials = all(len(text) == 2 and text.isupper() and text.isalpha() for text in texts(column))
    return not (initials or holds_only_numbers(column) or holds_dates(column) or holds_clock_times(column))
