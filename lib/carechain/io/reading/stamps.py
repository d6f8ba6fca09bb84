"""What the times of day in a log show: midnights of another time zone, and an export made before the day ended."""

import datetime as dt
import re
from collections import defaultdict
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from carechain.io.dates import readings, without_time
from carechain.io.doubts import LAST_DAY, TIME_ZONE, to_ignore
from carechain.io.files.grid import Cells
from carechain.io.files.layout import Layout
from carechain.io.names import plain
from carechain.io.reading.shapes import MOST_SAMPLED, holds_clock_times, numbers_in
from carechain.io.values import as_text, is_blank

_USUAL_TIME = re.compile(r"[ T](?<=\d.)\d\d?:\d\d[\d:.]*(?: [AP]M|Z|[+-][\d:]+)?$", re.M)
_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d)(?::(\d\d))?[\d.,]*\s*(?:([ap])\.?m)?", re.I)
_IN_UTC = re.compile(r"(Z|UTC|GMT|\+00:?00)$")
_DAYS_COMPARED = 28


def without_times(cells: Cells) -> Cells:
    """A log may have a million different times. One pass over all of them removes the usual kinds."""
    if all(isinstance(cell, str) for cell in cells.values):
        days = _USUAL_TIME.sub("", "\n".join(cells.values)).split("\n")
        cells = cells.changed(days) if len(days) == len(cells.values) else cells
    return cells.changed([without_time(cell) for cell in cells.values])


def hour_of(cell: Any) -> float | None:
    """The time of day in a date's cell, if it has one."""
    if isinstance(cell, dt.datetime):
        return None if is_blank(cell) else cell.hour + cell.minute / 60 + cell.second / 3600
    text = plain(as_text(cell))
    if serial := re.fullmatch(r"\d{5}[.,](\d+)", text):
        return round(24 * float(f"0.{serial[1]}"), 4)
    if not (found := _CLOCK.search(text)):
        return None
    hour = int(found[1])
    if found[4]:
        hour = hour % 12 + (12 if found[4].lower() == "p" else 0)
    return hour + int(found[2]) / 60 + int(found[3] or 0) / 3600


def split_stamps(layout: Layout) -> None:
    """Leave the days in `layout.dates`, and keep the cells as written in `layout.stamps`."""
    assert layout.dates
    layout.stamps = replace(layout.dates)
    written = layout.dates.cells
    hours = {hour_of(cell) for cell in islice(written.values, MOST_SAMPLED) if not is_blank(cell)}
    clocks = [column for column in layout.others if holds_clock_times(column)]
    if hours <= {None, 0} and len(clocks) == 1:
        layout.stamps = replace(clocks[0])
    if hours == {0, 23} and (local := _local_midnights(written)):
        written = local
        layout.note("the times are local midnights in UTC, so 23:00 counts for the next day")
    elif _may_be_midnights(hours) and _IN_UTC.search(as_text(written.values[0])):
        layout.doubt(
            TIME_ZONE,
            "every time is the same late hour in UTC, which may be the next day's midnight where you are. The dates "
            f"were read as written. Export local dates, or if these are right, {to_ignore(layout.table, TIME_ZONE)}",
        )
    layout.dates.cells = without_times(written)


def _may_be_midnights(hours: set[float | None]) -> bool:
    late = [hour for hour in hours if hour is not None and hour >= 12 and not hour % 0.5]
    if len(late) < len(hours) or not late:
        return False
    return max(late) - min(late) == 1 or (len(late) == 1 and late[0] >= 18)


def _local_midnights(cells: Cells) -> Cells | None:
    """When the clocks go forward, midnight in London becomes 23:00 of the day before."""
    days = []
    for cell in cells.values:
        try:
            found = {day.date for day in readings(cell).values()}
        except ValueError:
            return None
        if len(found) > 1:
            return None
        days.append(found.pop() + dt.timedelta(hour_of(cell) == 23))
    return cells.changed(days) if len(set(days)) == len(days) else None


def doubt_last_day(layout: Layout, days: list[dt.date | None], codes: Any, last_label: str) -> None:
    """Raise a doubt if the last day ends at an hour after which the other days had much of their units.

    `days` holds the date of each of the rows' `codes`.
    """
    assert layout.stamps
    stamps = layout.stamps.cells
    if not any(map(hour_of, islice(stamps.values, MOST_SAMPLED))) or "units" not in layout.columns:
        return
    recent = sorted(set(filter(None, days)))[-_DAYS_COMPARED - 1 :]
    units = np.nan_to_num(numbers_in(layout.columns["units"]))
    rows: dict[Any, list[tuple[float, float]]] = defaultdict(list)
    for at in np.flatnonzero(np.array([day in recent for day in days])[codes]):
        rows[days[codes[at]]].append((hour_of(stamps.at(at)) or 0, units[at]))
    *earlier, last = recent
    end = max(hour for hour, _ in rows[last])
    later = {day: [amount for hour, amount in rows[day] if hour > end] for day in earlier}
    total = sum(amount for day in earlier for _, amount in rows[day])
    if len(earlier) < 3 or total <= 0 or not end:
        return
    if any(not later[day] for day in earlier if day.weekday() == last.weekday()):
        return  # as on a Saturday, when work always ends early
    share = sum(map(sum, later.values())) / total
    many_rows = sum(map(len, later.values())) >= 7 * len(earlier) and share >= 0.1
    every_day = len(earlier) >= 10 and all(later.values()) and share >= 0.5
    if many_rows or every_day:
        minutes = round(60 * end)
        layout.doubt(
            LAST_DAY,
            f"the last day, {last_label}, ends at {minutes // 60:02}:{minutes % 60:02}, but the days before it had "
            f"{share:.0%} of their units later than that. A plan takes the day as it stands, and a forecast leaves "
            f"it out. Export whole days, or if this one is whole, {to_ignore(layout.table, LAST_DAY)}",
        )
