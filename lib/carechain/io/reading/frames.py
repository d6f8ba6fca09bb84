"""The reverse of reading: a case's contents as frames that `read_case` takes back."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from carechain.io.calendars import Calendar
from carechain.io.date_labels import date_labels
from carechain.io.reading.contents import Contents
from carechain.io.schema import (
    EXPIRES,
    EXPIRY,
    IGNORE,
    KEEP,
    PARAMETERS,
    PERIOD_LENGTH,
    START_DATE,
    Field,
    Schema,
    Table,
)


def frames_of(
    case: Contents, schema: Schema, *, dated: Collection[str], state_start: bool, state_length: bool
) -> dict[str, pd.DataFrame]:
    """The tables, and the parameters but for `ignore` and `keep`. They may share memory with the case.

    The `dated` tables get dates for their numbers. The calendar's start and its period's length can be stated as
    parameters, where the rows would not show them.
    """
    inferred = {}
    if case.calendar and state_start:
        inferred[START_DATE.name] = case.calendar.label(1)
    if case.calendar and state_length:
        inferred[PERIOD_LENGTH.name] = case.calendar.length
    parameters = parameters_frame(case, schema, inferred)
    frames = {PARAMETERS.name: parameters[~parameters["name"].isin([IGNORE.name, KEEP.name])]}
    for table in schema.tables:
        frames[table.name] = _table_frame(case, table, table.name in dated)
    return frames


def parameters_frame(case: Contents, schema: Schema, inferred: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each parameter in use, and for each of the `inferred` ones that the case does not set."""
    in_use = case.parameters_in_use(schema)
    rows = []
    for field in schema.parameters:
        if field.name in in_use:
            rows.append(parameter_row(field, in_use[field.name], case.sources[field.name]))
        elif field.name in inferred:
            rows.append(parameter_row(field, inferred[field.name], "inferred"))
    return pd.DataFrame(rows, columns=["name", "value", "unit", "source", "meaning"], dtype=object)


def parameter_row(parameter: Field, value: Any, source: str) -> list[Any]:
    return [parameter.name, value, parameter.unit, source, parameter.meaning.replace("`", "")]


def _with_last_days(lots: pd.DataFrame, calendar: Calendar, as_dates: bool) -> pd.DataFrame:
    """With the dates that were given in `expires`. Where the rows get dates, the other last days must too."""
    dates = lots.get(EXPIRY, pd.Series(index=lots.index, dtype="str"))
    if as_dates:
        dates = dates.fillna(date_labels(lots[EXPIRES], calendar))
    if dates.notna().any():
        lots = lots.assign(**{EXPIRES: dates.astype(object).where(dates.notna(), lots[EXPIRES])})
    return lots.drop(columns=EXPIRY, errors="ignore")


def _table_frame(case: Contents, table: Table, with_dates: bool) -> pd.DataFrame:
    frame = case.tables[table.name]
    if table.name in case.lots:
        frame = case.lots[table.name].reset_index(drop=True)
    if table.lots == EXPIRES and case.calendar:
        frame = _with_last_days(frame, case.calendar, as_dates=with_dates)
    if with_dates and table.period and case.calendar:
        dates = date_labels(frame[table.period.name], case.calendar)
        frame = frame.assign(**{table.period.name: dates})
        frame = frame.rename(columns={table.period.name: table.period.date_name})
    estimated = case.estimated.get(table.name)
    if estimated is None:
        return frame.reset_index(allow_duplicates=True) if table.matrix else frame
    # Estimates are left out, so that they are made again, and marked again, on reading.
    if not table.matrix:
        return frame.mask(estimated)
    start, end = np.nonzero(~estimated & ~np.eye(len(frame), dtype=bool))
    legs = (frame.index[start], frame.columns[end], frame.to_numpy()[start, end])
    return pd.DataFrame({field.name: cells for field, cells in zip(table.as_list.columns, legs, strict=True)})
