"""One way to solve a linear program or a cvxpy problem, on either solver.

cvxpy only compiles. Its own solver interfaces lose the status, the bound and the objective's constant.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from carechain.core.errors import InputError
from carechain.core.solvers.options import Options, relative_gap
from carechain.core.solvers.program import Outcome, Program, Rows
from carechain.core.solvers.scaling import with_scaled_rows

_RELAXED_SHARE = 0.9  # of the time


def solve_program(
    program: Program, options: Options, start: NDArray[np.float64] | None = None, quick: bool = False
) -> Outcome:
    """Solve on `options.solver`, HiGHS by default. `start` is a known plan, and `quick` suits a small program."""
    program.check_numbers()
    program, factors = with_scaled_rows(program)
    if options.solver == "scip":
        from carechain.core.solvers.scip import Scip

        return Scip(program).solve(options, start)
    from carechain.core.solvers.highs import QUICK, Highs

    found = Highs(program, **(QUICK if quick else {})).solve(options, start)
    return found if found.duals is None else replace(found, duals=factors * found.duals)


def solve_whole_last(
    program: Program, late: NDArray[np.bool_], options: Options, start: NDArray[np.float64] | None = None
) -> Outcome:
    """Solve with the `late` integers left continuous, which is quicker, and then for them with the others fixed.

    Only if that costs more than the gap allows is the program solved as it stands.
    """
    relaxed = replace(program, integer=program.integer & ~late)
    first = replace(options.step(_RELAXED_SHARE * options.remaining), whole_problem=options.whole_problem)
    loose = solve_program(relaxed, first, start, quick=True)
    if loose.x is None:
        return loose
    chosen = replace(relaxed.with_integers_of(loose.x), integer=program.integer)
    whole = solve_program(chosen, options.wrapping_up().step())
    gap = relative_gap(whole.objective, loose.bound)
    if gap is not None and gap <= options.gap:
        return replace(whole, status="optimal", bound=loose.bound)
    if loose.status == "optimal" or whole.x is None:
        exact = solve_program(program, options, whole.x)
        if exact.status in ("optimal", "infeasible"):
            return exact
        if exact.x is not None:
            whole = exact
    return replace(whole, status="no_solution" if whole.x is None else "feasible", bound=loose.bound)


def polished(program: Program, outcome: Outcome, time_limit: float | None = None) -> Outcome:
    """The outcome with its integers made whole and the rest solved again.

    A binary of 0.999999 times a big M lets real units through.
    """
    if outcome.x is None:
        return outcome
    linear = replace(program.with_integers_of(outcome.x), integer=np.zeros_like(program.integer))
    exact = solve_program(linear, Options(time_limit=time_limit))
    return replace(outcome, x=exact.x, objective=exact.objective) if exact.status == "optimal" else outcome


def require_numbers(part: Any, name: str) -> None:
    """Refuse a cvxpy objective or constraint that has a NaN in it, or a parameter without a value."""
    for leaf in (*part.constants(), *part.parameters()):
        if leaf.value is None:
            raise InputError(f"{name} has a parameter without a value")
        if np.isnan(leaf.value.tocoo().data if sp.issparse(leaf.value) else leaf.value).any():
            raise InputError(f"{name} holds a missing number (NaN), as from a blank cell or 0 / 0")


class Compiled:
    """A cvxpy problem as a `Program`, and the way back from a solution to its variables."""

    def __init__(self, problem: Any) -> None:
        import cvxpy as cp

        require_numbers(problem.objective, "the objective")
        for number, constraint in enumerate(problem.constraints, 1):
            require_numbers(constraint, f"constraint {number} of the model")
        try:
            self._chain = problem._construct_chain(
                cp.SCIPY, ignore_dpp=True, canon_backend=cp.SCIPY_CANON_BACKEND
            )
        except (cp.error.SolverError, cp.error.DCPError) as error:
            cause = "" if problem.is_dcp() else f": {error}"
            raise InputError(f"the model must be linear, with or without integers{cause}") from None
        # cvxpy infers bounds for pos, abs and the like, gets them wrong from 0 * inf, and so cuts off plans.
        for step in self._chain.reductions:
            if isinstance(step, cp.reductions.Dcp2Cone):
                step.solver_context = None
        with np.errstate(invalid="ignore"):
            data, self._inverse = self._chain.apply(problem)
        self._problem = problem
        stuffed = data[cp.settings.PARAM_PROB]
        self._first_column = stuffed.var_id_to_col
        ends = np.cumsum([constraint.size for constraint in stuffed.constraints])
        self._rows = {
            c.id: range(end - c.size, end) for c, end in zip(stuffed.constraints, ends, strict=True)
        }
        self._vector_id = stuffed.x.id
        size = len(data["c"])

        def block(matrix: str, side: str) -> tuple[Any, NDArray[np.float64]]:
            if data[matrix] is None:
                return sp.csr_array((0, size)), np.zeros(0)
            return data[matrix], data[side]

        def bounds(name: str, default: float) -> NDArray[np.float64]:
            return np.full(size, default) if data.get(name) is None else np.array(data[name], float)

        (equal, target), (at_most, limit) = block("A", "b"), block("G", "h")
        lower, upper = bounds("lower_bounds", -np.inf), bounds("upper_bounds", np.inf)
        binary, integer = list(data["bool_vars_idx"]), np.zeros(size, bool)
        integer[binary + list(data["int_vars_idx"])] = True
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        # cvxpy always minimises, and sets the constant aside.
        self._sign = sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self.program = Program(
            sign * data["c"],
            sp.csr_array(sp.vstack([equal, at_most])),
            np.concatenate([target, np.full(len(limit), -np.inf)]),
            np.concatenate([target, limit]),
            lower,
            upper,
            integer,
            sign * float(self._inverse[-1][cp.settings.OFFSET]),
            "max" if sign < 0 else "min",
        )

    def columns(self, variable: Any) -> NDArray[np.int64]:
        """The column numbers of a variable, in its shape."""
        return self._first_column[variable.id] + np.arange(variable.size).reshape(variable.shape, order="F")

    def has(self, variable: Any) -> bool:
        """Whether this is a variable that the objective or some constraint mentions."""
        return getattr(variable, "id", None) in self._first_column

    def rows(self, constraints: Iterable[Any]) -> NDArray[np.int64]:
        """The row numbers of some of the problem's constraints."""
        spans = [self._rows.get(constraint.id, range(0)) for constraint in constraints]
        return np.concatenate([np.arange(span.start, span.stop) for span in [range(0), *spans]])

    def further_rows(self, constraints: list[Any]) -> Rows:
        """Linear constraints that are not in the problem, as rows over its columns."""
        import cvxpy as cp

        other = Compiled(cp.Problem(cp.Minimize(0), constraints))
        matrix, ours = other.program.matrix, np.full(len(other.program.cost), -1)
        for variable in filter(self.has, other._problem.variables()):
            ours[other.columns(variable)] = self.columns(variable)
        if (ours < 0).any():
            raise InputError("a lazy constraint must be linear, in variables that the rest of the model uses")
        shape = matrix.shape[0], len(self.program.cost)
        matrix = sp.csr_array((matrix.data, ours[matrix.indices], matrix.indptr), shape)
        return Rows(matrix, other.program.row_lower, other.program.row_upper)

    def assign(self, x: NDArray[np.float64] | None) -> None:
        """Give the cvxpy variables these values, whole where they must be, or none."""
        import cvxpy as cp
        from cvxpy.reductions.solution import Solution

        values = {}
        if x is not None:
            program = self.program
            x = np.clip(np.where(program.integer, np.round(x), x), program.lower, program.upper) + 0.0
            solution = Solution(cp.OPTIMAL, 0.0, {self._vector_id: x}, {}, {})
            for step, inverse in reversed(list(zip(self._chain.reductions, self._inverse, strict=True))[:-1]):
                solution = step.invert(solution, inverse)
            values = solution.primal_vars
        for variable in self._problem.variables():
            variable.save_value(values.get(variable.id))


def solve_problem(problem: Any, options: Options) -> Outcome:
    """Solve a linear cvxpy problem. Its variables then hold the plan, or None where there is none."""
    compiled = Compiled(problem)
    outcome = solve_program(compiled.program, options)
    compiled.assign(outcome.x)
    return outcome
