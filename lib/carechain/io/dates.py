"""Reading one cell as a date. Where the order of its numbers is in doubt, each order gives a reading."""

import datetime as dt
import numbers
import re
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jdatetime
import pandas as pd

from carechain.io.names import fold, plain, quoted, words
from carechain.io.values import Unreadable, as_text

ORDERS = ("day_first", "month_first", "year_first")
EXCEL_EPOCH = dt.date(1899, 12, 30)

_YEARS = range(1910, 2200)  # Excel gives 1900 and 1904 to a time without a date
_SOLAR_YEARS = range(1300, 1430)
_LUNAR_YEARS = range(1430, 1500)  # today in the lunar Hijri calendar, but decades away in the solar one
_SERIALS = range(20_000, 80_000)  # Excel's day numbers from 1954 to 2119
_LAST_SHORT_YEAR = 68  # 68 is 2068 and 69 is 1969, as in POSIX
_LANGUAGES = ("en", "fr", "de", "es", "pt", "it", "nl", "tr", "ru", "fa")
_TIME = re.compile(
    r"(?:^|[\sT,]+)(?:at |- )?\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AaPp]\.?[Mm]\.?|[قب]\.?ظ\.?)?"
    r"\s*(?:Z|UTC|GMT|[A-Z]{1,3}T)?\s*(?:[+-]\d\d?:?(?:\d\d)?)?(?=\s|$)"
)
_FILLERS = ("st", "nd", "rd", "th", "er", "of", "de", "г", "ماه", "年", "月", "日")


class Day(NamedTuple):
    date: dt.date
    hijri: bool = False


Readings = dict[str, Day]
"""A cell's date under each of the `ORDERS` that gives one."""


def date_order(text: str) -> str:
    """The order that a text such as `day first`, `DMY` or `mm/dd/yyyy` names. Raises ValueError."""
    letters = "".join(dict.fromkeys(fold(text)))
    for order, initials in zip(ORDERS, ("dmy", "mdy", "ymd"), strict=True):
        if (
            "".join(words(text)).startswith(order.partition("_")[0])
            or re.sub(r"[\W_]", "", letters) == initials
        ):
            return order
    raise ValueError(f"{quoted(text)} is not one of {', '.join(ORDERS)}")


def without_time(cell: Any) -> Any:
    """The cell's day, as written: no time zone is applied. A log has far fewer days than times."""
    if isinstance(cell, str):
        text = plain(cell)
        return _TIME.sub(" ", text).strip() or text
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    return cell.date() if isinstance(cell, dt.datetime) and cell is not pd.NaT else cell


def is_date(cell: Any) -> bool:
    """Whether it can only be a date, as a bare number cannot."""
    with suppress(ValueError):
        return not re.fullmatch(r"[\d.,]\d*[.,]?\d*", plain(as_text(cell))) and bool(readings(cell, "period"))
    return False


def readings(cell: Any, period: str = "day", epoch: dt.date = EXCEL_EPOCH) -> Readings:
    """Raises ValueError where there is none. A `week` or a `period` may be 2024-W10, or March 2024."""
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    cell = without_time(cell)
    if isinstance(cell, numbers.Real | str) and (serial := re.fullmatch(r"(\d{5})([.,]\d*)?", as_text(cell))):
        cell = epoch + dt.timedelta(int(serial[1])) if int(serial[1]) in _SERIALS else cell
    elif isinstance(cell, jdatetime.date):
        return dict.fromkeys(ORDERS, _day(cell.year, cell.month, cell.day))
    if isinstance(cell, dt.date) and cell.year in _YEARS:
        return dict.fromkeys(ORDERS, Day(cell))
    return _text_readings(as_text(cell), period)


@lru_cache(maxsize=16384)
def _text_readings(text: str, period: str) -> Readings:
    found = {}
    fault = "is not a date, such as 2024-03-31, 31/03/2024, 31 March 2024 or 1403/01/12"
    try:
        orders = _orders(text, period)
    except ValueError as error:
        orders, fault = {}, str(error)
    for order, parts in orders.items():
        try:
            found[order] = _day(*parts)
        except ValueError as error:
            fault = str(error)
    if not found:
        raise ValueError(f"{quoted(text)} {fault}")
    return found


def _orders(text: str, period: str) -> dict[str, tuple[int, int, int]]:
    """The year, month and day under each order."""
    if period != "day" and (week := re.fullmatch(r"(\d{4})[- ]?[Ww](\d\d?)", text)):
        with suppress(ValueError):
            return dict.fromkeys(
                ORDERS, dt.date.fromisocalendar(int(week[1]), int(week[2]), 1).timetuple()[:3]
            )
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?:T?\d{6}Z?)?$", r"\1-\2-\3", text)
    digits = re.findall(r"[0-9]+", text)
    if (
        not digits
        or any(len(number) not in (1, 2, 4) for number in digits)
        or (month := _month(text)) is None
    ):
        return {}
    years = [int(number) for number in digits if len(number) == 4]
    small = [int(number) for number in digits if len(number) < 4]
    if month and years and (month[1] != (years[0] < _YEARS[0])):
        raise ValueError("has the month of one calendar and the year of another")
    match len(years), [*month[:1], *small]:
        case 1, [only] if period != "day":
            return dict.fromkeys(ORDERS, (years[0], only, 1))
        case 1, [first, second] if month or len(digits[0]) == 4:
            return dict.fromkeys(ORDERS, (years[0], first, second))
        case 1, [first, second] if len(digits[2]) == 4:
            return {"day_first": (years[0], second, first), "month_first": (years[0], first, second)}
        case 0, [_, _, _] if month and month[1]:
            raise ValueError("needs all four digits of its year")
        case 0, [named, first, last] if month:
            return dict.fromkeys(ORDERS, (_year(last), named, first)) | {
                "year_first": (_year(first), named, last)
            }
        case 0, [first, second, last]:
            parts = [(_year(last), second, first), (_year(last), first, second), (_year(first), second, last)]
            return dict(zip(ORDERS, parts, strict=True))
        case 0, [_, _]:
            raise ValueError("needs a day, a month and a year")
    return {}


def month_of(text: str) -> dt.date | None:
    """The first day of a month that is written as 2027-08, 08/2027, Aug 2027, Aug-27 or 08/27."""
    text = plain(text).strip()
    digits = re.findall(r"[0-9]+", text)
    named = _month(text)
    if named is None or (named and named[1]) or len(digits) + bool(named) != 2:
        return None
    if named and len(digits[0]) == 2 and text[0].isdigit():
        return None  # 24-Jan is a day
    month, year = (str(named[0]), digits[0]) if named else sorted(digits, key=len)
    whole_year = _year(int(year)) if len(year) == 2 else int(year)
    if whole_year in _YEARS and 1 <= int(month) <= 12 and len(year) in (2, 4):
        return dt.date(whole_year, int(month), 1)
    return None


def _year(short: int) -> int:
    return short + (2000 if short <= _LAST_SHORT_YEAR else 1900)


def _day(year: int, month: int, day: int) -> Day:
    if year in _LUNAR_YEARS:
        raise ValueError("may be a lunar Hijri date, which is not read; give Gregorian or Solar Hijri dates")
    if year not in _YEARS and year not in _SOLAR_YEARS:
        raise ValueError(f"is in the year {year}")
    try:
        hijri = year in _SOLAR_YEARS
        return Day(
            jdatetime.date(year, month, day).togregorian() if hijri else dt.date(year, month, day), hijri
        )
    except ValueError:
        raise ValueError("is not a day of the calendar") from None


def is_weekday(word: str) -> bool:
    return word in _names()[1]


def _month(text: str) -> tuple[int, bool] | tuple[()] | None:
    """The month that the text names, and whether it is Solar Hijri. None if it has an unknown word."""
    said = [fold(word) for word in re.findall(r"[^\W\d_]+", re.sub(r"\S*\s?شنبه", "", text))]
    if not said:
        return ()
    months, weekdays = _names()
    if not all(word in months or word in weekdays or word in _FILLERS for word in said):
        return None
    named = [word for word in said if word in months]
    if len(named) == 2 and named[0] in weekdays:  # "mar" is also Tuesday
        del named[0]
    if len(named) > 1:
        return None
    return months[named[0]] if named else ()


@cache
def _names() -> tuple[dict[str, tuple[int, bool]], set[str]]:
    from babel.dates import get_day_names, get_month_names

    months, weekdays = {"sept": (9, False)}, set()
    for language in _LANGUAGES:
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():
                    months.setdefault(fold(name).rstrip("."), (number, False))
            weekdays |= {
                word for name in get_day_names(width, locale=language).values() for word in words(name)
            }
    for names in (jdatetime.date.j_months_fa, jdatetime.date.j_months_en):
        months |= {fold(name): (number, True) for number, name in enumerate(names, 1)}
    return months, weekdays
