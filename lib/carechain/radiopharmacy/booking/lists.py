"""Reading patient lists as clinics send them: a name and an appointment, in any order, with or without a date."""

import datetime as dt
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from carechain.io.dates import is_date, readings
from carechain.io.doubts import TIME_ZONE, to_ignore, to_keep
from carechain.io.errors import Problem
from carechain.io.files.grid import Cells
from carechain.io.files.layout import Column, Layout, claim, holds_numbers
from carechain.io.names import listed, quoted, words
from carechain.io.reading.reader import Origin, Reader
from carechain.io.reading.shapes import flag_of, holds_dates, texts, titled
from carechain.io.reading.stamps import hour_of
from carechain.io.schema import Field, Table
from carechain.io.values import as_text, is_blank

_DAY = 24 * 60
_TIMES = ("appointment", "earliest_min", "latest_min")
_QUANTITIES = {"dose", "doses", "qty", "quantity", "units", "count", "amount", "vials", "syringes"}
_ACTIVITIES = {"mbq", "gbq", "mci", "activity"}
_OF_THE_VISIT = {"date", "day", "of", "appointment", "appt", "scan", "injection", "exam", "visit", "booked"}
_SERIAL = re.compile(r"\d{5}[.,]\d+")  # a date and a time, as Excel counts them
_PART_OF_A_DAY = re.compile(r"0[.,]\d+")
_NUMBER = re.compile(r"\d{1,4}([.,]\d+)?")


def claim_patients(
    layout: Layout, table: Table, known: Mapping[str, Mapping[str, str]], filled: Collection[str]
) -> None:
    """A booking's title is taken only if its cells fit, since older files had such titles for other things."""
    claim(layout, [field for field in table.columns if not field.lenient])
    bookings = {field.name: field for field in table.columns if field.lenient}
    if "appointment" in bookings and "doses" not in layout.columns:
        # In a list of orders, a bare `time` may be when each came in.
        field = bookings["appointment"]
        bookings[field.name] = replace(field, aliases=(*field.aliases, "time", "start", "start time"))
    for field in bookings.values():
        _claim_among(layout, field, _holds_flags if field.kind == "flag" else _holds_times)
    if "required" in bookings and "required" in layout.columns:
        cells = _cells(layout.columns["required"])
        layout.rewrite("required", ["yes" if flag_of(as_text(cell)) else cell for cell in cells])
    times = [name for name in _TIMES if name in bookings and name in layout.columns]
    if len(layout.rows) and not any(texts(layout.columns[name]) for name in times):
        return
    _require_one_day(layout, [layout.columns[name] for name in times])
    for name in times:
        _as_times_of_day(layout, name)
    _assume_one_dose(layout)
    hospitals = list(known.get("hospital", {}).values())
    if "hospital" not in layout.columns and len(hospitals) == 1:
        _fill(layout, "hospital", hospitals[0])
        layout.note(f"no hospital is named, so every patient was taken to be at {quoted(hospitals[0])}")


def read_patients(reader: Reader, table: Table, order: str | None) -> pd.DataFrame:
    """With each hospital's booked patients in order of appointment. The others keep their places in its list."""
    rows, layout = reader.table(table), reader.layouts.get(table.name)
    if rows.empty or not layout or not any(f.lenient and f.name == "appointment" for f in table.columns):
        return rows
    places, moved = np.arange(len(rows)), []
    for hospital, booked in rows.dropna(subset="appointment").groupby("hospital", sort=False):
        places[booked.index] = booked.sort_values("appointment", kind="stable").index
        if not booked["appointment"].is_monotonic_increasing:
            moved.append(hospital)
    if moved:
        layout.note(f"the patients of {listed(moved, most=5)} were put in order of their appointments")
        reader.origins[table.name] = Origin(layout.label, dict(enumerate(layout.rows[places].tolist())))
    return rows.iloc[places].reset_index(drop=True)


def read_outages(reader: Reader, table: Table, order: str | None) -> pd.DataFrame:
    """A table of another shape is refused: a doubt would still let the plan use a cyclotron that is down."""
    layout = reader.layouts.get(table.name)
    if layout and layout.doubts and not layout.columns:
        cause = "needs the columns cyclotron, from_min and to_min, each once, such as 1, 07:00 and 10:00"
        reader.problems.append(Problem(layout.label, f"{cause}. To plan without it, {to_ignore(table.name)}"))
    return reader.table(table)


def _claim_among(layout: Layout, field: Field, fits: Callable[[Column], bool]) -> None:
    others = layout.others
    layout.others = [column for column in others if not texts(column) or fits(column)]
    # An empty column must not hide a filled one under another of the field's titles.
    filled = replace(layout, others=[column for column in layout.others if texts(column)])
    claim(filled, [field])
    claim(layout, [field])
    layout.others = [column for column in others if column is not layout.columns.get(field.name)]


def _holds_flags(column: Column) -> bool:
    """Numbers such as 4 and 6 say how many are required, and times say when."""
    return not any(text[0].isdigit() and flag_of(text) is None for text in texts(column))


def _holds_times(column: Column) -> bool:
    """A bare number counts only under a title that cannot mean a slot's number, or an injection's length."""
    said = set(words(column.title))
    if said & {"appointment", "earliest", "latest", "not"} and any(map(_NUMBER.fullmatch, texts(column))):
        return True
    cells = column.cells.values
    return any(
        isinstance(cell, dt.timedelta) or hour_of(cell) or _PART_OF_A_DAY.fullmatch(as_text(cell))
        for cell in cells
    )


def _cells(column: Column) -> list[Any]:
    return [column.cells.values[code] for code in column.cells.codes]


def _has_a_date(cell: Any) -> bool:
    return is_date(cell) or bool(_SERIAL.fullmatch(as_text(cell)))


def _require_one_day(layout: Layout, times: list[Column]) -> None:
    """Tomorrow's patients would otherwise get today's doses. No order of day and month is needed to tell."""
    days = [c for c in layout.others if set(words(c.title)) <= _OF_THE_VISIT and holds_dates(c)]
    first: dict[str, Any] = {}
    for column in [*days, *times]:
        column.explained = True
        for at, cell in enumerate(_cells(column)):
            if not _has_a_date(cell):
                continue
            day = readings(cell, "period", layout.epoch)
            if not first:
                first, text, row = day, as_text(cell), layout.rows[at]
            if any(first.get(order) == reading for order, reading in day.items()):
                continue
            remedy = "Give one day's rows, and for a time past midnight write 25:00"
            if column in days:
                remedy = f"For the first, {to_keep(column.title, [text])}"
            cause = f"{quoted(as_text(cell))} is on another day than {quoted(text)} in row {row}"
            layout.problems.append(layout.problem(column, at, f"{cause}, but a case is one day. {remedy}"))
            return
    if first:
        layout.note(f"every date is that of {quoted(text)}, so only the times of day were read")


def _as_times_of_day(layout: Layout, name: str) -> None:
    column = layout.columns[name]
    cells, written = _cells(column), texts(column)
    numbers = [text for text in written if _NUMBER.fullmatch(text)]
    if numbers and not column.unit:
        if all(map(_PART_OF_A_DAY.fullmatch, numbers)):
            layout.note(f"{quoted(column.title)} was read as parts of a day, as Excel keeps times")
            cells = [_from_part_of_a_day(cell) for cell in cells]
        elif any(re.fullmatch(r"0\d{3}", text) for text in numbers):
            layout.note(f"{quoted(column.title)} was read as hours and minutes, so 0930 is 09:30")
            cells = [re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", as_text(cell)) for cell in cells]
        elif name == "appointment" and not layout.label.startswith("table "):
            layout.note(f"numbers in {quoted(column.title)} are minutes from midnight, so 900 is 15:00")
    if any(re.search(r"\d ?(Z|UTC)$", text) for text in written):
        layout.doubt(
            TIME_ZONE,
            f"{quoted(column.title)} is in UTC, and was read as written. Export local times, or if the hospitals' "
            f"hours are on the same clock, {to_ignore(layout.table, TIME_ZONE)}",
        )
    layout.rewrite(name, [_without_date(cell) for cell in cells])


def _from_part_of_a_day(cell: Any) -> Any:
    if is_blank(cell) or not _PART_OF_A_DAY.fullmatch(text := as_text(cell)):
        return cell
    return dt.timedelta(minutes=round(_DAY * float(text.replace(",", "."))))


def _without_date(cell: Any) -> Any:
    """A date without a time stays, for the reader to refuse."""
    if not _has_a_date(cell) or (hour := hour_of(cell)) is None:
        return cell
    return dt.timedelta(minutes=round(60 * hour))


def _assume_one_dose(layout: Layout) -> None:
    """Unless another column may be the quantity, for which the reader then asks."""
    if "doses" in layout.columns:
        return
    activities = [column for column in layout.others if titled(column, _ACTIVITIES)]
    if any(titled(c, _QUANTITIES) and holds_numbers(c) and c not in activities for c in layout.others):
        return
    _fill(layout, "doses", 1)
    layout.note("there is no column doses, so each patient was taken to need one dose", routine=False)
    for column in activities:
        if len(texts(column)) > 1:
            layout.doubt(
                column.title,
                f"{quoted(column.title)} differs between patients, but the plan gives each one dose of the size "
                "that the bombardment curve is for. Add a column doses, or if that size covers them all, "
                + to_ignore(layout.table, column.title),
            )


def _fill(layout: Layout, name: str, value: Any) -> None:
    layout.columns[name] = Column(name, Cells([value], np.zeros(len(layout.rows), np.intp)))
