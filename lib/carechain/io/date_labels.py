"""Putting dates beside the numbers of days, weeks or periods, in tables and in sentences."""

import re
from collections.abc import Iterable

import pandas as pd

from carechain.io.calendars import Calendar
from carechain.io.schema import Field

_LAST_DATED = 5200  # a broken plan may have periods that no calendar reaches


def date_labels(periods: pd.Series, calendar: Calendar) -> pd.Series:
    """Each period's first day, as text."""
    labels = {n: calendar.label(n) for n in periods.dropna().unique() if 0 <= n <= _LAST_DATED}
    return periods.map(labels).astype("str")


def table_with_dates(frame: pd.DataFrame, period: str, calendar: Calendar) -> pd.DataFrame:
    """With a column of dates after each column that counts this kind of period."""
    dated = frame
    for title in frame:
        field = Field(str(title), "whole", "")
        if field.period == period and (frame.empty or pd.api.types.is_numeric_dtype(frame[title])):
            dated = dated.drop(columns=field.date_name, errors="ignore")
            after = list(dated.columns).index(field.name) + 1
            dated.insert(after, field.date_name, date_labels(frame[field.name], calendar))
    return dated


def sentence_with_dates(sentence: str, period: str, calendar: Calendar, names: Iterable[str]) -> str:
    """With the date after each `day 3`. Unchanged if one of the case's `names` could be taken for a period."""
    mention = re.compile(rf"\b{period} (\d{{1,4}})\b(?![,.]\d| \()", re.I)
    if any(map(mention.search, names)):
        return sentence

    def with_date(found: re.Match[str]) -> str:
        number = int(found[1])
        return f"{found[0]} ({calendar.label(number)})" if number <= _LAST_DATED else found[0]

    return mention.sub(with_date, sentence)
