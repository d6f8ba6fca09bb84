"""Reading one cell as a number, a clock time, a flag or a name. Each reader raises ValueError."""

import datetime as dt
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io import limits
from carechain.io.names import fold_keyword, plain, quoted, suggest
from carechain.io.schema import Field
from carechain.io.units import split_currency
from carechain.io.weekdays import read_weekdays

_SIGNS = str.maketrans({"\u2212": "-", "\u2019": "'", "\u066c": "'", "\u060c": ","})
_ARABIC_POINT = "\u066b"
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.I)
_ANGLE = re.compile(
    r"([NSEW]?)\s*([+-]?)(\d*\.?\d+(?:E[+-]\d+)?)\s*"
    r"(?:°\s*(?:(\d+\.?\d*)\s*['′]\s*(?:(\d+\.?\d*)\s*(?:[\"”]|['′]{2}))?)?)?\s*([NSEW]?)"
)
_DEBIT = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")  # as ledgers write a negative number
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Excel keeps 24:00 and later as times on the first days of its calendar, of which it has two.
_CALENDAR_STARTS = {1900: dt.datetime(1899, 12, 31), 1904: dt.datetime(1904, 1, 1)}
_YES = {"yes", "y", "true", "1", "1.0", "on", fold_keyword("بله")}
_NO = {"no", "n", "false", "0", "0.0", "off", fold_keyword("خیر")}


def _pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{group} '])\d{{3}}(?:(?P=g)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.A)


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds no usable value, such as a formula that was never calculated."""

    cause: str


@dataclass(frozen=True)
class Formatted:
    """A number in a workbook that shows as other text, as 7 does in the format 000."""

    number: float
    text: str
    sign: str = ""
    """The currency or % that it shows."""

    def __str__(self) -> str:
        return self.text


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not plain(cell).strip()
    return cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, float) and math.isnan(cell))


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells show beyond doubt."""
    marks: set[str] = set()
    shown = ""
    for cell in cells:
        # Digits around a mark that is already shown can show no other.
        if isinstance(cell, str) and not cell.replace(shown, "", 1).isdigit():
            text = _signed(cell)[0]
            fits = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                marks.add(shown := fits[0])
    return marks


def sign_of(cell: Any) -> str:
    """The currency or % that a cell shows, if any."""
    return _signed(cell)[1] if isinstance(cell, str) else getattr(cell, "sign", "")


def _signed(cell: str) -> tuple[str, str]:
    text = plain(cell).translate(_SIGNS).strip()
    return (text[:-1].strip(), "%") if text.endswith("%") else split_currency(text)


def read_cell(
    cell: Any,
    field: Field,
    decimal: str | None = ".",
    comma_separated: bool = False,
    scale: Fraction | int = 1,
) -> Any:
    """The value of a cell.

    `decimal` is the file's decimal mark, or None where nothing shows it. `scale` converts a bare number
    from the unit that its header states.
    """
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    if is_blank(cell):
        if field.may_be_blank:
            return field.default
        raise ValueError("is blank, but needs a value")
    if field.numeric:
        value = _quantity(cell, field, decimal, comma_separated)
        if scale != 1 and _clock_seconds(cell) is None and sign_of(cell) != "%":
            value = value * scale.numerator / scale.denominator
            cell = f"{as_text(cell)}, or {value:g} {field.unit}".strip()
            if field.rounds and 0 < value < math.inf:
                value = math.ceil(value - 1e-9) if field.rounds == "up" else math.floor(value + 1e-9)
        return _within_range(value, cell, field)
    if field.kind == "flag":
        return _flag(cell)
    if field.kind == "choice":
        return _choice(cell, field.choices)
    if field.kind == "weekdays":
        return read_weekdays(as_text(cell))
    if field.kind == "name" and isinstance(cell, dt.date | dt.time):
        raise ValueError(f"{quoted(cell)} is a date or time, not a name; format the cell as text")
    text = as_text(cell)
    if re.search("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", text):
        raise ValueError(f"{quoted(text)} holds a control character")
    return text


def plain_numbers(
    cells: Sequence[Any], field: Field, decimal: str | None, scale: Fraction | int = 1
) -> NDArray[np.float64]:
    """What `read_cell` gives for the cells that are bare numbers, if all are in range. The others are NaN."""
    values = np.full(len(cells), np.nan)
    if field.rounds:
        return values
    mark = decimal or ""
    for at, cell in enumerate(cells):
        if type(cell) is str:
            if cell.isascii() and cell.replace(mark, "", 1).isdigit():
                values[at] = float(cell.replace(",", "."))
        elif type(cell) is float or (type(cell) is int and abs(cell) < 1e300):
            values[at] = cell
    with np.errstate(over="ignore"):
        values = values * scale.numerator / scale.denominator + 0.0
    known = values[~np.isnan(values)]
    try:
        for extreme in (known.min(), known.max()) if len(known) else ():
            _within_range(extreme, extreme, field)
    except ValueError:
        values[:] = np.nan
    return values


def as_text(cell: Any) -> str:
    if is_blank(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def _quantity(cell: Any, field: Field, decimal: str | None, comma_separated: bool) -> float:
    if isinstance(cell, Formatted):
        return float(cell.number)
    if field.kind == "degrees" and isinstance(cell, str):
        return _degrees(cell, field)
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool | np.bool_):
        return float(cell) if not isinstance(cell, int) or abs(cell) < 1e300 else math.inf
    seconds = _clock_seconds(cell)
    if seconds is not None:
        if not field.kind.startswith("clock"):
            raise ValueError(
                f"{quoted(cell)} is a clock time; give a plain number of {field.unit or 'units'}"
            )
        return seconds / (3600 if field.kind == "clock_h" else 60)
    if not isinstance(cell, str):
        raise ValueError(f"{quoted(cell)} is not a number")
    text, sign = _signed(cell)
    if field.name == "units" and (debit := _DEBIT.fullmatch(text)):
        text = f"-{debit[1] or debit[2]}"
    if sign and not (field.kind == "number" if sign == "%" else "money" in field.unit):
        wanted = f"a number of {field.unit}" if field.unit else "a number"
        raise ValueError(f"{quoted(cell)} is not {wanted}")
    return _number(text, field, decimal, comma_separated) / (100 if sign == "%" else 1)


def _degrees(cell: str, field: Field) -> float:
    """No angle has thousands, so either mark is decimal."""
    text = plain(cell.replace("º", "°")).translate(_SIGNS).strip().upper()
    found = _ANGLE.fullmatch(re.sub(f"[,{_ARABIC_POINT}]", ".", text))
    if (
        not found
        or len(side := found[1] + found[2] + found[6]) > 1
        or max(float(n or 0) for n in found.group(4, 5)) >= 60
    ):
        raise ValueError(f"{quoted(cell)} is not an angle such as 35.69, 35.69 N or 35°41'24\"N")
    if side.isalpha() and (side in "NS") != (field.name == "latitude"):
        raise ValueError(f"{quoted(cell)} is not a {field.name}; are latitude and longitude swapped?")
    size = float(found[3]) + float(found[4] or 0) / 60 + float(found[5] or 0) / 3600
    return -size if side in ("-", "S", "W") else size


def _number(text: str, field: Field, decimal: str | None, comma_separated: bool) -> float:
    if _ARABIC_POINT in text:
        text, decimal = text.replace(_ARABIC_POINT, "."), "."
    if decimal is None and _EITHER_WAY.fullmatch(text):
        whole = field.kind == "whole"
        if comma_separated and ("." in text or whole):
            decimal = "."
        elif whole and not text.endswith("000"):
            decimal = "," if "." in text else "."
        else:
            raise ValueError(
                f"{quoted(text)} is ambiguous, since the mark could be decimal or thousands: "
                f"write {re.sub('[.,]', '', text)} or {text}0"
            )
    marks = (",", ".") if decimal == "," else (".", ",")
    for mark in marks:
        if _WRITTEN_WITH[mark].fullmatch(text):
            return float(re.sub(r"[, ']" if mark == "." else r"[. ']", "", text).replace(",", "."))
    if text.casefold().lstrip("+-") in ("nan", "inf", "infinity", "∞"):
        raise ValueError(f"{quoted(text)} is not a finite number")
    wanted = "a number or a clock time such as 06:30" if field.kind.startswith("clock") else "a number"
    raise ValueError(f"{quoted(text)} is not {wanted}")


def _clock_seconds(cell: Any) -> float | None:
    if isinstance(cell, dt.datetime) and cell.year in _CALENDAR_STARTS:
        cell = cell - _CALENDAR_STARTS[cell.year]
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    if isinstance(cell, dt.time):
        return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    if isinstance(cell, str) and (found := _CLOCK.fullmatch(plain(cell).strip())):
        hours = int(found[1])
        if found[4]:
            if not 1 <= hours <= 12:
                return None
            hours = hours % 12 + (12 if found[4].lower() == "p" else 0)
        return hours * 3600 + int(found[2]) * 60 + float((found[3] or "0").replace(",", "."))
    return None


def _within_range(value: float, cell: Any, field: Field) -> float | int:
    usual = limits.LARGEST_MONEY if "money" in field.unit else limits.LARGEST_NUMBER
    largest = usual if field.maximum is None else field.maximum
    if not math.isfinite(value):
        fault = "is not a finite number"
    elif field.kind == "whole" and abs(value - round(value)) > 1e-9:
        fault = "is not a whole number"
    elif field.above is not None and value <= field.above:
        fault = f"must be above {field.above:,g}"
    elif field.minimum is not None and value < field.minimum:
        fault = "is negative" if field.minimum == 0 else f"must be at least {field.minimum:,g}"
    elif value > largest or value < -usual:
        fault = f"is past the limit of {largest:,.15g}"
    else:
        return round(value) if field.kind == "whole" else value + 0.0
    raise ValueError(f"{quoted(as_text(cell))} {fault}")


def _flag(cell: Any) -> bool:
    word = fold_keyword(str(cell))
    if word not in _YES | _NO or str(cell).strip().startswith("-"):
        raise ValueError(f"{quoted(cell)} is neither yes nor no")
    return word in _YES


def _choice(cell: Any, choices: tuple[str, ...]) -> str:
    for choice in choices:
        if fold_keyword(choice) == fold_keyword(str(cell)):
            return choice
    raise ValueError(f"{quoted(cell)} is not one of {', '.join(choices)}{suggest(str(cell), choices)}")


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with a named index as its first columns."""
    return frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
