"""Copies that share no memory with what a case holds."""

import copy
import datetime as dt
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

_UNCHANGING = (str, int, float, type(None), dt.date, dt.timedelta, np.generic, Number)


def detached(value: Any) -> Any:
    """A copy of which no edit, however deep, reaches `value`.

    A read-only view or a shallow frame would not do: `np.add.at` and `Series.array` write through them.
    Arrays are read-only all the same, so that an edit meant for the case fails and is not just lost.
    """
    if isinstance(value, _UNCHANGING):
        return value
    if isinstance(value, np.ndarray):
        array = value.copy(order="K")
        array.flags.writeable = False
        return array
    if isinstance(value, pd.DataFrame):
        frame = value.copy()
        frame.index, frame.columns = detached(value.index), detached(value.columns)
        return frame
    if isinstance(value, pd.Series):
        return value.copy().set_axis(detached(value.index))
    if isinstance(value, pd.Index):
        return value.copy(deep=True)
    if type(value) is dict:
        if _all_plain(value.values()):
            return value.copy()
        return {key: detached(part) for key, part in value.items()}
    if type(value) is list:
        return value.copy() if _all_plain(value) else [detached(part) for part in value]
    if isinstance(value, tuple):
        rebuild = getattr(value, "_make", tuple)  # a named tuple keeps its names
        return rebuild(map(detached, value))
    return copy.deepcopy(value)


def _all_plain(parts: Any) -> bool:
    """Without a Python loop, since verifiers look up a place in a case's lists for every row of a plan."""
    return set(map(type, parts)) <= {str, int, float}
