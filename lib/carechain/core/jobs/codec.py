"""Results and tables as plain JSON values. Decoding builds only the types named here, and runs no code."""

import datetime as dt
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.changes import Changes
from carechain.core.result import Result
from carechain.core.solvers.program import Outcome
from carechain.core.verification import Violation
from carechain.io.schema import Field, Table

_RECORDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Result, Changes, Outcome, Violation, Table, Field)
}
# Most lists are columns of these, and need no call for each item.
_PLAIN = {str, int, float, bool, type(None)}
_TIMES: dict[str, Any] = {
    "moment": (dt.datetime, pd.Timestamp),
    "date": (dt.date, dt.date.fromisoformat),
    "duration": (dt.timedelta, pd.Timedelta),
}


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, dt.date | dt.timedelta):
        return {next(name for name, (kind, _) in _TIMES.items() if isinstance(value, kind)): str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        if _PLAIN.issuperset(map(type, value)):
            return list(value)
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, dict):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": [value.ravel().tolist(), str(value.dtype), value.shape]}
    if isinstance(value, pd.RangeIndex):
        return {"range": [value.start, value.stop, value.step, value.name]}
    if isinstance(value, pd.Index):
        return {"index": [encode(value.tolist()), list(value.names), str(value.dtype)]}
    if isinstance(value, pd.Series):
        return {"series": [*_column(value), encode(value.index), encode(value.name)]}
    if isinstance(value, pd.DataFrame):
        return {"frame": [[_column(c) for _, c in value.items()], encode(value.index), encode(value.columns)]}
    if _RECORDS.get(type(value).__name__) is type(value):
        return {type(value).__name__: {f.name: encode(getattr(value, f.name)) for f in fields(value)}}
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _column(series: pd.Series) -> list[Any]:
    return [encode(series.tolist()), str(series.dtype)]


def decode(value: Any) -> Any:
    if isinstance(value, list):
        if _PLAIN.issuperset(map(type, value)):
            return list(value)
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in _RECORDS:
        return _RECORDS[kind](**{name: decode(item) for name, item in content.items()})
    if kind in _TIMES:
        return _TIMES[kind][1](content)
    match kind, decode(content):
        case "tuple", items:
            return tuple(items)
        case "dict", pairs:
            return dict(pairs)
        case "array", [items, dtype, shape]:
            return np.array(items, dtype).reshape(shape)
        case "range", [start, stop, step, name]:
            return pd.RangeIndex(start, stop, step, name=name)
        case "index", [items, [name], dtype]:
            return pd.Index(items, name=name, dtype=dtype)
        case "index", [items, names, _]:
            return pd.MultiIndex.from_tuples(items, names=names)
        case "series", [items, dtype, index, name]:
            return pd.Series(items, index, dtype, name)
        case "frame", [columns, index, titles]:
            data = {at: pd.Series(items, dtype=dtype) for at, (items, dtype) in enumerate(columns)}
            frame = pd.DataFrame(data, index=range(len(index)))
            return frame.set_axis(index).set_axis(titles, axis="columns")
    raise ValueError(f"unknown stored type {kind!r}")
