"""Fuzzy constraints and fuzzy goals for any linear cvxpy model.

`at_most`, `at_least` and `equal` give the crisp equivalents of Jiménez, Arenas, Bilbao and Rodríguez
(2007). `payoff_table` and `compromise` weigh several objectives after Torabi and Hassini (2009).
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from carechain.core.errors import InputError
from carechain.core.solvers.options import DEFAULT_GAP, Options, Sense, Status, relative_gap
from carechain.core.solvers.program import Outcome
from carechain.core.solvers.solver import solve_problem
from carechain.methods._arguments import read_model, read_options

__all__ = [
    "Compromise", "Goal", "Payoff", "Triangular", "at_least", "at_most", "compromise", "equal",
    "payoff_table", "satisfaction",
]  # fmt: skip

_PAYOFF_SHARE = 0.7  # of a time limit: the table takes several solves, and the compromise one
_FULL = 1e4  # a membership of 1 inside a model, so that goals in billions give neither tiny nor huge terms
_NO_CONFLICT = 1e-6  # a relative range below this is the solver's noise


def _is_expression(value: Any) -> bool:
    return hasattr(value, "is_nonneg")


@dataclass(frozen=True, eq=False)
class Triangular:
    """A triangular fuzzy number, or an array of them.

    With a non-negative cvxpy expression `x` on the right, `a * x` (elementwise) and `a @ x` are fuzzy
    expressions. They add to each other, and to anything crisp on their right.

    Parameters
    ----------
    low, likely, high : float or array
        The least, the most likely and the greatest value.
    """

    low: Any
    likely: Any
    high: Any

    __array_ufunc__ = None  # so that an array on the left defers to this class

    def __post_init__(self) -> None:
        if any(map(_is_expression, self._corners)):
            return
        try:
            corners = np.array(np.broadcast_arrays(*self._corners), float)
        except (TypeError, ValueError):
            raise InputError("low, likely and high must be numbers, or arrays of one shape") from None
        if not np.isfinite(corners).all() or (np.diff(corners, axis=0) < 0).any():
            raise InputError("a triangular number needs finite values with low <= likely <= high")
        for name, corner in zip(("low", "likely", "high"), corners, strict=True):
            object.__setattr__(self, name, corner)

    @classmethod
    def around(cls, likely: Any, low: float, high: float) -> Self:
        """A triangular number whose ends are multiples of its likely value."""
        likely = np.asarray(likely, float)
        return cls(np.minimum(low * likely, high * likely), likely, np.maximum(low * likely, high * likely))

    @property
    def _corners(self) -> tuple[Any, Any, Any]:
        return self.low, self.likely, self.high

    @property
    def expected_interval(self) -> tuple[Any, Any]:
        """E1 and E2: the midpoints of the two sides."""
        return (self.low + self.likely) / 2, (self.likely + self.high) / 2

    @property
    def expected_value(self) -> Any:
        """The crisp stand-in for a fuzzy objective."""
        return self.at(0.5)

    def at(self, share: float) -> Any:
        """A point of the expected interval: E1 + share (E2 - E1)."""
        first, second = self.expected_interval
        return (1 - share) * first + share * second

    def __add__(self, other: Any) -> "Triangular":
        theirs = other._corners if isinstance(other, Triangular) else (other,) * 3
        return Triangular(*(mine + their for mine, their in zip(self._corners, theirs, strict=True)))

    def __mul__(self, factor: Any) -> "Triangular":
        _require_non_negative(factor)
        if any(map(_is_expression, (factor, *self._corners))):
            import cvxpy as cp

            return Triangular(*(cp.multiply(corner, factor) for corner in self._corners))
        return Triangular(*(corner * np.asarray(factor) for corner in self._corners))

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, factor: Any) -> "Triangular":
        _require_non_negative(factor)
        return Triangular(*(corner @ factor for corner in self._corners))


def _require_non_negative(factor: Any) -> None:
    if isinstance(factor, Triangular):
        raise InputError("the product of two triangular numbers is not triangular")
    if not (factor.is_nonneg() if _is_expression(factor) else (np.asarray(factor) >= 0).all()):
        raise InputError("a fuzzy coefficient needs a non-negative factor: declare variables nonneg=True")


def _share(name: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise InputError(f"{name} must be from 0 to 1, not {value}")
    return value


def _at(side: Any, share: float) -> Any:
    return side.at(share) if isinstance(side, Triangular) else side


def at_most(left: Any, right: Any, alpha: float) -> Any:
    """`left <= right` to the degree `alpha`, which is `left.at(alpha) <= right.at(1 - alpha)`.

    Either side may be crisp. `alpha` runs from 0 to 1, and a higher degree is stricter.
    """
    return _at(left, _share("alpha", alpha)) <= _at(right, 1 - alpha)


def at_least(left: Any, right: Any, alpha: float) -> Any:
    """`left >= right` to the degree `alpha`: `at_most` with the sides swapped."""
    return at_most(right, left, alpha)


def equal(left: Any, right: Any, alpha: float) -> list[Any]:
    """`left == right` to the degree `alpha`: `at_least` and `at_most`, each to the degree `alpha / 2`."""
    half = _share("alpha", alpha) / 2
    return [at_least(left, right, half), at_most(left, right, half)]


@dataclass(frozen=True)
class Goal:
    """What an objective should reach, and how far it may miss.

    Parameters
    ----------
    aspiration : float
        The value that satisfies fully.
    tolerance : float
        A value that is worse by this much does not satisfy at all.
    sense : {"min", "max"}
        Which way is better.
    """

    aspiration: float
    tolerance: float
    sense: Sense = "min"

    def __post_init__(self) -> None:
        if not (np.isfinite([self.aspiration, self.tolerance]).all() and self.tolerance > 0):
            raise InputError("a goal needs a finite aspiration and a tolerance above 0")
        if self.sense not in ("min", "max"):
            raise InputError(f"a goal's sense is 'min' or 'max', not {self.sense!r}")

    @classmethod
    def between(cls, best: float, worst: float, sense: Sense = "min", unit: float = 1.0) -> Self:
        """The goal over a range of values.

        Parameters
        ----------
        sense : {"min", "max"}
            Which way is better.
        unit : float
            A small amount of the objective. A range below a millionth of it is taken for none.

        Returns
        -------
        Goal
            If there is no range, its tolerance is the size of `best`, and at least `unit`.
        """
        size = max(abs(best), unit)
        spread = worst - best if sense == "min" else best - worst
        return cls(float(best), float(spread if spread > _NO_CONFLICT * size else size), sense)

    def membership(self, value: Any) -> Any:
        """How well a value satisfies the goal: linear, and capped at 1.

        Past the tolerance it is negative, so such plans can still be ranked.
        """
        return 1 - self._miss(value, 1)

    def _miss(self, value: Any, full: float) -> Any:
        excess = (value - self.aspiration) * ((full if self.sense == "min" else -full) / self.tolerance)
        if _is_expression(value):
            import cvxpy as cp

            return cp.pos(_opaque()(excess))
        return np.maximum(excess, 0)


@cache
def _opaque() -> Any:
    """An identity that hides its argument's bounds. cvxpy infers wrong ones from 0 * inf, and cuts off plans."""
    from cvxpy.atoms.affine.wraps import Wrap

    def unbounded(self: Any) -> tuple[Any, Any]:
        return np.full(self.shape, -np.inf), np.full(self.shape, np.inf)

    return type("opaque", (Wrap,), {"bounds_from_args": unbounded})


def satisfaction(
    values: Mapping[str, Any], goals: Mapping[str, Goal], weights: Mapping[str, float], gamma: float
) -> Any:
    """Lambda: `gamma` times the least membership, plus `1 - gamma` times their weighted sum.

    Parameters
    ----------
    values : dict
        The objectives' values by name, as numbers or as cvxpy expressions.
    goals : dict of Goal
        One for each value.
    weights : dict
        Each objective's weight, by name. They add up to 1.
    gamma : float
        From 0 to 1: the weight of the least satisfied goal.

    Returns
    -------
    float or cvxpy expression
        At most 1, and concave in the values.
    """
    _check_preferences(values, weights, gamma)
    if set(goals) != set(values):
        raise InputError(f"give one goal for each of {', '.join(values)}")
    misses = {name: goal._miss(values[name], _FULL) for name, goal in goals.items()}
    if any(map(_is_expression, misses.values())):
        import cvxpy as cp

        worst = cp.max(cp.hstack(list(misses.values())))
    else:
        worst = np.max(list(misses.values()), axis=0)
    return 1 - (gamma * worst + (1 - gamma) * sum(weights[name] * misses[name] for name in goals)) / _FULL


def _check_preferences(names: Iterable[str], weights: Mapping[str, float], gamma: float) -> None:
    _share("gamma", gamma)
    if set(weights) != set(names):
        raise InputError(f"give one weight for each of {', '.join(names)}")
    if abs(sum(_share("a weight", weight) for weight in weights.values()) - 1) > 1e-9:
        raise InputError("the weights must add up to 1")


@dataclass(frozen=True, eq=False)
class Payoff:
    """`table` has a row for each objective put first, and a column for each objective's value there.

    `status` is `optimal` if every step was proven. Without a plan, `table` and `goals` are empty.
    """

    status: Status
    table: pd.DataFrame
    bounds: dict[str, float | None]
    """On each objective alone."""
    goals: dict[str, Goal]


@dataclass(frozen=True, eq=False)
class Compromise:
    """The best lambda for `goals`, and a bound on it. The model's variables hold the plan."""

    status: Status
    objective: float | None
    bound: float | None
    values: dict[str, float]
    memberships: dict[str, float]
    goals: dict[str, Goal]

    @property
    def gap(self) -> float | None:
        """|objective - bound| / |objective|, or None without both."""
        return relative_gap(self.objective, self.bound)


def payoff_table(
    objectives: Mapping[str, Any],
    constraints: Iterable[Any],
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
) -> Payoff:
    """Optimise each objective, then the others in turn without giving any of it up.

    Parameters
    ----------
    objectives : dict
        Linear `cp.Minimize` and `cp.Maximize` objects, by name.
    constraints : iterable of cvxpy constraints
        They must be linear. Variables may be integer.
    solver : {"highs", "scip"}, optional
        HiGHS by default, where the model is linear.
    time_limit : float, optional
        Seconds for all the solves together.
    gap : float
        The relative gap to prove in each solve.

    Returns
    -------
    Payoff
        The table, and goals that run from each objective's best value in it to its worst.
    """
    return _payoff(objectives, constraints, read_options(solver, time_limit, gap))


def compromise(
    objectives: Mapping[str, Any],
    constraints: Iterable[Any],
    weights: Mapping[str, float],
    gamma: float,
    *,
    goals: Mapping[str, Goal] | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
) -> Compromise:
    """The plan of greatest `satisfaction`.

    `weights` and `gamma` are as for `satisfaction`, and the rest as for `payoff_table`, which by default gives the
    `goals`. It gives lambda, its bound and each goal's membership, and leaves the plan in the variables.
    """
    import cvxpy as cp

    senses, options = _senses(objectives), read_options(solver, time_limit, gap)
    *_, rules = read_model(objectives, constraints)
    _check_preferences(objectives, weights, gamma)
    goals_proven = True
    if goals is None:
        payoff = _payoff(objectives, rules, options.step(_PAYOFF_SHARE * options.remaining))
        if not payoff.goals:
            return Compromise(payoff.status, None, None, {}, {}, {})
        goals, goals_proven = payoff.goals, payoff.status == "optimal"
    if {name: goal.sense for name, goal in goals.items()} != senses:
        raise InputError("give one goal for each objective, with the same sense")
    expressions = {name: objective.expr for name, objective in objectives.items()}
    problem = cp.Problem(cp.Maximize(satisfaction(expressions, goals, weights, gamma)), rules)
    outcome = _solve_scaled(problem, options)
    if outcome.x is None:
        return Compromise(outcome.status, None, outcome.bound, {}, {}, dict(goals))
    values = {name: float(expression.value) for name, expression in expressions.items()}
    return Compromise(
        outcome.status if goals_proven else "feasible",
        float(satisfaction(values, goals, weights, gamma)),
        outcome.bound,
        values,
        {name: float(goals[name].membership(value)) for name, value in values.items()},
        dict(goals),
    )


def _solve_scaled(problem: Any, options: Options) -> Outcome:
    """Solve for a multiple of lambda, or its slopes would pass for zero in the solver."""
    import cvxpy as cp

    scaled = cp.Problem(type(problem.objective)(_FULL * problem.objective.expr), problem.constraints)
    found = solve_problem(scaled, options)
    objective, bound = (None if value is None else value / _FULL for value in (found.objective, found.bound))
    return Outcome(found.status, found.x, objective, bound)


def _senses(objectives: Mapping[str, Any]) -> dict[str, Sense]:
    import cvxpy as cp

    if not objectives or not all(isinstance(o, cp.Minimize | cp.Maximize) for o in objectives.values()):
        raise InputError("give the objectives by name, each a cp.Minimize or a cp.Maximize")
    return {name: "min" if isinstance(o, cp.Minimize) else "max" for name, o in objectives.items()}


def _payoff(objectives: Mapping[str, Any], constraints: Iterable[Any], options: Options) -> Payoff:
    from carechain.methods._grid_search import in_order
    from carechain.methods._subproblems import Linear

    senses = _senses(objectives)
    names, signs, costs, rules = read_model(objectives, constraints)
    model, size = Linear(costs, rules), len(names)
    rows, bounds, proven = [], {}, True
    for k, name in enumerate(names):
        order = sorted(range(size), key=lambda other: other != k)
        ranked = in_order(model, order, np.full(size, np.inf), options.step(options.remaining / (size - k)))
        bounds[name] = float(signs[k] * ranked.bounds[k]) if np.isfinite(ranked.bounds[k]) else None
        if ranked.answer is None:
            return Payoff(ranked.status, pd.DataFrame(), bounds, {})
        model.assign(ranked.answer.plan)
        rows.append(ranked.answer.values)
        proven &= ranked.status == "optimal"
    ends = zip(names, signs * np.min(rows, axis=0), signs * np.max(rows, axis=0), model.units, strict=True)
    goals = {name: Goal.between(best, worst, senses[name], unit) for name, best, worst, unit in ends}
    table = pd.DataFrame(signs * rows + 0.0, pd.Index(names, name="first"), names)
    return Payoff("optimal" if proven else "feasible", table, bounds, goals)
