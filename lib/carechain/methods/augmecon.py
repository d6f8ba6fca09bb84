"""Pareto fronts of cvxpy models, by AUGMECON2 (Mavrotas and Florios, 2013).

The first objective is optimised while limits on the others are tightened step by step. The slack of each
limit earns a small reward, so that no point is merely weakly efficient.

>>> import cvxpy as cp
>>> x = cp.Variable(3, boolean=True)
>>> goals = {"value": cp.Maximize([5, 4, 3] @ x), "risk": cp.Minimize([4, 2, 1] @ x)}
>>> augmecon(goals, [cp.sum(x) == 2], exact=True).points.to_numpy().tolist()
[[9.0, 6.0], [8.0, 5.0], [7.0, 3.0]]
"""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.display.markup import count
from carechain.core.errors import InputError
from carechain.core.solvers.options import Status
from carechain.io.names import quoted, suggest
from carechain.methods._arguments import Objectives, read_model, read_options
from carechain.methods._grid_search import Search, in_order
from carechain.methods._subproblems import Compiler, Vector, compile_model

__all__ = ["Front", "Optimum", "augmecon", "lexicographic"]

_LEVELS = 10
_MOST_LEVELS = 1_000_000  # a finer grid has steps within the solver's tolerance


@dataclass(frozen=True, eq=False)
class Front:
    """Points that neither dominate nor repeat each other, best first in the first objective.

    `status` is `optimal` if every solve was proven, `feasible` if a limit left points unproven or
    missing, and `infeasible` or `no_solution` if there are none.
    """

    status: Status
    points: pd.DataFrame
    """A row per point, and a column per objective."""
    proofs: pd.DataFrame
    """Per point: whether it is `proven`, and the `bound` on the first objective among plans that are
    at least as good in the others."""
    payoff: pd.DataFrame
    """A row per objective: the best plan for it, with ties broken by the others in order."""
    solves: int
    _assign: Callable[[int], None] = field(repr=False)

    def assign(self, point: int) -> None:
        """Give the model's cvxpy variables their values at one row of `points`, counted from 0."""
        self._assign(point)

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"<Front: {count(len(self), 'point')} from {count(self.solves, 'solve')}, {self.status}>"


@dataclass(frozen=True, eq=False)
class Optimum:
    """A lexicographic optimum, by objective. Each bound holds given the objectives before it."""

    status: Status
    values: pd.Series
    bounds: pd.Series
    proven: pd.Series


def augmecon(
    objectives: Objectives,
    constraints: Iterable[Any] = (),
    *,
    grid: int | Mapping[str, int] = _LEVELS,
    exact: bool = False,
    worst: Mapping[str, float] | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = 0.0,
    verbose: bool = False,
    _compiler: Compiler | None = None,
) -> Front:
    """The Pareto front of two or more objectives. The first is optimised, and the others become limits.

    Parameters
    ----------
    objectives : dict or list
        `cp.Minimize` and `cp.Maximize` objects, by name or in a list.
    constraints : iterable of cvxpy constraints
        They must be convex. Variables may be integer.
    grid : int or dict
        The number of limits tried on each objective after the first, as one number or by name.
    exact : bool
        Return the whole front. Every objective must take whole values only.
    worst : dict, optional
        By name, values past which points are not wanted. The grid then starts there.
    solver : {"highs", "scip"}, optional
        HiGHS by default, where the model is linear.
    time_limit : float, optional
        Seconds for all the solves together.
    gap : float
        The relative gap to prove in each solve.
    verbose : bool
        Show the solver's log.

    Returns
    -------
    Front
        The points, what is proven of each, and a way to get each one's plan.
    """
    options = read_options(solver, time_limit, gap, verbose)
    names, signs, costs, rules = read_model(objectives, constraints, least=2)
    if exact and options.gap:
        raise InputError("an exact front needs a gap of 0")
    levels = None if exact else _read_grid(grid, names)
    limits = _read_worst(worst or {}, names, signs)
    model = _compiler(costs, rules) if _compiler else compile_model(costs, rules, options.solver)
    search = Search(model, levels, np.floor(limits) if exact else limits, options)
    points = search.run()
    model.assign(None)
    values = np.reshape([point.answer.values for point in points], (-1, len(names)))
    bounds = np.minimum([point.bound for point in points], values[:, 0])
    proofs = {"proven": np.array([point.proven for point in points], bool), "bound": signs[0] * bounds + 0.0}
    best_in = pd.Index(names[: len(search.payoff)], name="best in")
    return Front(
        search.status,
        pd.DataFrame(signs * values + 0.0, columns=names),
        pd.DataFrame(proofs),
        pd.DataFrame(signs * search.payoff + 0.0, best_in, names),
        search.solves,
        lambda at: model.assign(points[at].answer.plan),
    )


def lexicographic(
    objectives: Objectives,
    constraints: Iterable[Any] = (),
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = 0.0,
    verbose: bool = False,
    _compiler: Compiler | None = None,
) -> Optimum:
    """Optimise the first objective, break ties by the second, and so on.

    The arguments are as for `augmecon`. It gives each objective's value and bound, and leaves the plan in the
    variables.
    """
    options = read_options(solver, time_limit, gap, verbose)
    names, signs, costs, rules = read_model(objectives, constraints, least=1)
    model = _compiler(costs, rules) if _compiler else compile_model(costs, rules, options.solver)
    ranked = in_order(model, range(len(names)), np.full(len(names), np.inf), options)
    model.assign(None if ranked.answer is None else ranked.answer.plan)
    return Optimum(
        ranked.status,
        pd.Series(np.nan if ranked.answer is None else signs * ranked.answer.values + 0.0, names),
        pd.Series(signs * ranked.bounds + 0.0, names),
        pd.Series(ranked.proven, names),
    )


def _require_known(given: Iterable[str], names: Sequence[str], argument: str) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"{argument} cannot be given for {quoted(name)}{suggest(str(name), names)}")


def _read_grid(grid: int | Mapping[str, int], names: Sequence[str]) -> list[int]:
    by_name = grid if isinstance(grid, Mapping) else dict.fromkeys(names[1:], grid)
    _require_known(by_name, names[1:], "grid")
    levels = [by_name.get(name, _LEVELS) for name in names[1:]]
    for size in levels:
        if not isinstance(size, numbers.Integral) or not 2 <= size <= _MOST_LEVELS:
            raise InputError(
                f"a grid needs a whole number of points from 2 to {_MOST_LEVELS:,}, not {quoted(size)}"
            )
    return levels


def _read_worst(worst: Mapping[str, float], names: Sequence[str], signs: Vector) -> Vector:
    _require_known(worst, names, "worst")
    for name, value in worst.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(
                f"the worst value of {quoted(name)} must be a finite number, not {quoted(value)}"
            )
    return np.array([sign * worst[n] if n in worst else np.inf for n, sign in zip(names, signs, strict=True)])
