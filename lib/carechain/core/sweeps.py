"""The points of a sweep, and its table."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from carechain.core.case import Case
from carechain.core.errors import InputError
from carechain.core.jobs.parallel import Failure
from carechain.core.result import Result
from carechain.io import limits
from carechain.io.reading.parameters import read_settings

_OUTCOME = ("status", "objective", "bound", "gap")


def grid(case: Case, vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every combination of the values, each checked as a file's would be."""
    axes, problems = [], []
    for name, values in vary.items():
        values = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        if not values:
            raise InputError(f"there are no values for {name}")
        axis = []
        for value in values:
            try:
                axis.append(read_settings(case.schema.parameters, {name: value}))
            except InputError as error:
                problems += error.problems
        axes.append(axis)
    if problems:
        raise InputError(dict.fromkeys(problems))
    if (size := math.prod(map(len, axes))) > limits.SWEEP_POINTS:
        raise InputError(f"the grid has {size:,} points, past the limit of {limits.SWEEP_POINTS:,}")
    return [{k: v for setting in point for k, v in setting.items()} for point in itertools.product(*axes)]


def varied(case: Case, point: dict[str, Any]) -> Case | Failure:
    try:
        return case.replace(**point)
    except InputError as error:
        return Failure(str(error))


def row(
    point: dict[str, Any],
    case: Any,
    result: Result | Failure,
    measures: Callable[[Any, Result], Mapping[str, float]],
) -> dict[str, Any]:
    """A point's settings, outcome, costs and measures."""
    cells = {f"{name}_setting" if name in _OUTCOME else name: value for name, value in point.items()}
    if isinstance(result, Failure):
        return cells | dict.fromkeys(_OUTCOME, math.nan) | {"status": "error"}
    for name in _OUTCOME:
        value = getattr(result, name)
        cells[name] = math.nan if value is None else value
    if result.has_plan:
        figures = {**result.costs, **measures(case, result)}
        cells |= {f"{name}_value" if name in cells else name: value for name, value in figures.items()}
    return cells


def note(case: Any, result: Result | Failure) -> str:
    """What is said of this point, without the notes on the input that every row would repeat."""
    if isinstance(result, Failure):
        return result.message
    on_input = case.notes
    return " ".join(sentence for sentence in result.notes if sentence not in on_input)
