"""What a column holds, told from its cells and the words of its title."""

import datetime as dt
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carechain.io.dates import is_date, is_weekday, readings
from carechain.io.files.grid import HEADER_SEARCH_ROWS, Cells
from carechain.io.files.layout import Column
from carechain.io.names import fold, plain, words
from carechain.io.schema import Field
from carechain.io.values import as_text, decimal_marks, is_blank, read_cell

MOST_SAMPLED = 1000  # of a column's different cells, to tell what it holds
_RECENT_SERIALS = range(36_526, 62_000)  # Excel's day numbers from 2000 to 2069
_SIGNED = Field("units", "number", "", minimum=None)
_FLAG = Field("", "flag", "")
_CLOCKS = re.compile(
    r"\d\d?[:h][0-5]\d(:\d\d)? ?([ap]m)?( ?(-|\u2013|to) ?\d\d?[:h][0-5]\d ?([ap]m)?)?", re.I
)
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(days?)?|week(day|end)s?|daily")
IDENTIFIERS = {"no", "nr", "num", "number", "id", "#", "ref", "reference", "serial", "barcode", "din", "po"}


def title_words(title: str) -> set[str]:
    """With `BloodGroup` as two words."""
    return set(words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))


def titled(column: Column, said: Collection[str]) -> bool:
    """Whether its title has one of these words."""
    return not title_words(column.title).isdisjoint(said)


def texts(column: Column, most: int = MOST_SAMPLED) -> list[str]:
    """Its first different values, without blanks."""
    return list(dict.fromkeys(filter(None, map(as_text, islice(column.cells.values, most)))))


def rows_where(column: Column, test: Callable[[str], object]) -> NDArray[np.bool_]:
    return np.array([bool(test(as_text(cell))) for cell in column.cells.values], bool)[column.cells.codes]


def labels_in(column: Column) -> Cells:
    """Its cells, with the spellings of one label as one: `Issued`, `issued` and `Issued.`."""
    return column.cells.changed([fold(as_text(cell)).rstrip(".:") for cell in column.cells.values])


def numbers_in(column: Column, delimiter: str | None = None) -> NDArray[np.float64]:
    """Each row's number, or NaN. The reader judges the cells later, so this one forgives."""
    marks = decimal_marks(column.cells.values)
    points_group = not marks and delimiter == ";" and not any("," in text for text in texts(column))
    mark = "," if marks == {","} or points_group else "."
    values = np.full(len(column.cells.values), np.nan)
    for code, cell in enumerate(column.cells.values):
        with suppress(ValueError):
            values[code] = read_cell(cell, _SIGNED, mark)
    return values[column.cells.codes]


def flag_of(text: str) -> bool | None:
    with suppress(ValueError):
        return read_cell(text, _FLAG)
    return True if text.casefold() == "x" else None


def _mostly(column: Column, test: Callable[[Any], object]) -> bool:
    sample = [cell for cell in column.cells.values[:HEADER_SEARCH_ROWS] if not is_blank(cell)]
    return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample) > 0


def holds_dates(column: Column) -> bool:
    return _mostly(column, is_date)


def holds_compact_dates(column: Column) -> bool:
    """Such as 20240518. Serial numbers seldom pass for these."""
    sample = texts(column)
    with suppress(ValueError):
        return bool(sample) and all(len(text) == 8 and readings(text) for text in sample)
    return False


def holds_day_numbers(column: Column) -> bool:
    """Dates as Excel counts them, such as 45430. An issue's number may look the same, so the title counts too."""
    found = [re.fullmatch(r"(\d{5})([.,]\d*)?", text) for text in texts(column)]
    serials = bool(found) and all(day and int(day[1]) in _RECENT_SERIALS for day in found)
    return serials and not titled(column, {*IDENTIFIERS, "code", "price", "cost", "value", "amount"})


def holds_clock_times(column: Column) -> bool:
    """Times of day without a date, or spans of them."""
    return _mostly(
        column,
        lambda cell: isinstance(cell, dt.time | dt.timedelta) or _CLOCKS.fullmatch(plain(as_text(cell))),
    )


def holds_weekdays(column: Column) -> bool:
    def only_weekdays(cell: Any) -> bool:
        said = [word for word in words(as_text(cell)) if word.isalnum() and word not in ("to", "and", "only")]
        return bool(said) and all(_WEEKDAY.fullmatch(word) or is_weekday(word) for word in said)

    return all(map(only_weekdays, texts(column, HEADER_SEARCH_ROWS))) and _mostly(column, only_weekdays)


def holds_flags(column: Column) -> bool:
    """Yes for some rows and not for others, in words. Ones and zeros may as well be counts."""
    sample = texts(column)
    differ = len(sample) > 1 or not column.cells.filled.all()
    return (
        bool(sample)
        and differ
        and all(flag_of(text) is not None and not text[0].isdigit() for text in sample)
    )


def holds_only_numbers(column: Column) -> bool:
    return _mostly(column, lambda cell: re.fullmatch(r"\W{0,2}\d[\d.,' ]*\W{0,2}", plain(as_text(cell))))


def identifies_rows(column: Column) -> bool:
    """Whether it holds each row's own number, as that of an issue, a lot or a bag."""
    different = len(column.cells.values)
    if 2 * different < len(column.cells.codes) or holds_dates(column):
        return False
    return titled(column, IDENTIFIERS) or _mostly(
        column, lambda cell: re.search(r"\d{5}|[^\W\d]\W?\d{3}", as_text(cell))
    )
