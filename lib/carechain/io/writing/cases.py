"""Saving a case, as frames or as files, so that it reads back the same."""

import os
from pathlib import Path

import pandas as pd

from carechain.io.doubts import CASE_DOUBTS, doubts_frame
from carechain.io.names import listed
from carechain.io.reading.contents import Contents
from carechain.io.reading.frames import frames_of, parameter_row
from carechain.io.schema import HOLIDAYS, IGNORE, KEEP, NOTE, PARAMETERS, Schema
from carechain.io.selection import Selection
from carechain.io.writing.writer import write_tables


def case_frames(case: Contents, schema: Schema) -> dict[str, pd.DataFrame]:
    """With numbered periods. They may share memory with the case."""
    frames = frames_of(case, schema, dated=(), state_start=True, state_length=True)
    frames = _with_remarks(frames, case, schema)
    return frames | {PARAMETERS.name: frames[PARAMETERS.name][["name", "value", "source"]]}


def save_case(case: Contents, schema: Schema, path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """With dates, if the case has a calendar."""
    periods = {}
    for table in schema.tables:
        # An order's typed week stays a number: a forecast counts that from today, and a date from the calendar.
        if table.period and (table.amount or table.name in case.dated):
            periods[table.name] = case.tables[table.name][table.period.name]
    rows_show_start = any((numbers == 1).any() for numbers in periods.values())
    frames = frames_of(case, schema, dated=periods, state_start=not rows_show_start, state_length=True)
    frames = _with_remarks(frames, case, schema)
    if HOLIDAYS in frames and not len(frames[HOLIDAYS]):
        del frames[HOLIDAYS]
    written = [table for table in (PARAMETERS, *schema.tables, CASE_DOUBTS) if table.name in frames]
    return write_tables(frames, path, written, kind="case", overwrite=overwrite)


def _with_remarks(frames: dict[str, pd.DataFrame], case: Contents, schema: Schema) -> dict[str, pd.DataFrame]:
    """Adds the case's doubts. What `keep` and `ignore` have already left out goes into the parameter `note`."""
    selection = Selection.read(case.parameters)
    standing = selection.standing(schema)
    sentences = [case.parameters[NOTE.name]]
    if selection.conditions:
        sentences.append(f"Only the rows with {case.parameters[KEEP.name]} were read.")
    if left_out := [entry for entry in selection.ignored if entry not in standing.ignored]:
        sentences.append(f"The reading left out {listed(left_out)}.")

    parameters = frames[PARAMETERS.name]
    rows = parameters[parameters["name"] != NOTE.name].to_numpy().tolist()
    if ignore := standing.settings[IGNORE.name]:
        rows.append(parameter_row(IGNORE, ignore, case.sources[IGNORE.name]))
    if note := " ".join(filter(None, sentences)):
        rows.append(parameter_row(NOTE, note, case.sources[NOTE.name]))
    frames = frames | {PARAMETERS.name: pd.DataFrame(rows, columns=parameters.columns, dtype=object)}
    if case.doubts:
        frames[CASE_DOUBTS.name] = doubts_frame(case.doubts)
    return frames
