"""Checks the objectives, constraints and options that AUGMECON2 and the fuzzy goals are given."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carechain.core.display.markup import count
from carechain.core.errors import InputError
from carechain.core.solvers import interrupts
from carechain.core.solvers.options import OPTION_FIELDS, Options
from carechain.core.solvers.solver import require_numbers
from carechain.io.names import quoted
from carechain.io.reading.parameters import read_settings

Objectives = Mapping[str, Any] | Sequence[Any]


def read_options(solver: str | None, time_limit: float | None, gap: float, verbose: bool = False) -> Options:
    limit = None if time_limit == math.inf else time_limit
    read = read_settings(OPTION_FIELDS, {"solver": solver, "time_limit": limit, "gap": gap})
    return Options(
        read["solver"], read["time_limit"], read["gap"] or 0.0, verbose, interrupt=interrupts.current()
    )


def read_model(
    objectives: Objectives, constraints: Iterable[Any], least: int = 1
) -> tuple[list[str], NDArray[np.float64], list[Any], list[Any]]:
    """The objectives' names, the signs that make each a minimum, the costs to minimise, and the constraints."""
    import cvxpy as cp

    if not isinstance(objectives, Mapping):
        listed = objectives if isinstance(objectives, Sequence) else [objectives]
        objectives = {f"f{at}": objective for at, objective in enumerate(listed, 1)}
    if len(objectives) < least:
        raise InputError(f"give at least {count(least, 'objective')}, not {len(objectives)}")
    for name, objective in objectives.items():
        if not isinstance(objective, cp.Minimize | cp.Maximize):
            raise InputError(f"the objective {quoted(name)} must be a cp.Minimize or a cp.Maximize")
        _check(objective, f"the objective {quoted(name)}")
    constraints = list(constraints)
    for at, constraint in enumerate(constraints, 1):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"constraint {at} is a {type(constraint).__name__}, not a cvxpy constraint")
        _check(constraint, f"constraint {at}")
    signs = np.array([1.0 if isinstance(o, cp.Minimize) else -1.0 for o in objectives.values()])
    costs = [sign * cp.sum(o.expr) for sign, o in zip(signs, objectives.values(), strict=True)]
    return list(objectives), signs, costs, constraints


def _check(part: Any, name: str) -> None:
    require_numbers(part, name)
    if not part.is_dcp():
        raise InputError(f"{name} is not convex by cvxpy's rules")
