"""A cvxpy model with several objectives, compiled once and solved under many weights and limits.

Every objective is minimised here: one to maximise has its sign changed.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from carechain.core.errors import InputError, SolverError
from carechain.core.highs import Highs
from carechain.core.options import Options, Status
from carechain.core.program import Outcome, Program
from carechain.core.solver import Compiled, polished, solve_program
from carechain.methods._neighbours import Neighbours

Vector = NDArray[np.float64]

# On a program this small, sub-MIPs, restarts, pooled cuts and strong branching cost more than they save.
_SMALL = 250  # integer variables
_PLAIN_SEARCH: dict[str, Any] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
    "mip_pool_soft_limit": 50,
}
_POLISH_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class Answer:
    """One solve. `values` are the objectives, and `bound` is on their weighted sum."""

    status: Status
    values: Vector
    plan: Any = None
    bound: float = -np.inf


def _without_plan(status: Status, bound: float = -np.inf) -> Answer:
    return Answer(status, np.zeros(0), None, bound)


class Linear:
    """A model that cvxpy can state as a mixed-integer linear program."""

    tolerance = 1e-9

    def __init__(self, costs: Sequence[Any], constraints: Sequence[Any]) -> None:
        self._costs = costs
        self._affine = all(cost.is_affine() for cost in costs)
        # cvxpy compiles one objective, so each goes in as a row with a marker, and is read back out.
        markers = cp.Variable(len(costs))
        marked = [cost <= markers[k] for k, cost in enumerate(costs)]
        self._compiled = Compiled(cp.Problem(cp.Minimize(0), [*constraints, *marked]))
        program, columns = self._compiled.program, self._compiled.columns(markers)
        rows = program.matrix[:, columns].tocsc().indices
        self._matrix = program.matrix[rows].toarray()
        self._matrix[:, columns] = 0
        self._constants = -program.row_upper[rows]
        others = np.setdiff1d(np.arange(len(program.row_upper)), rows)
        program.lower[columns] = program.upper[columns] = 0
        # Rows are scaled, or the solver's absolute tolerance would depend on an objective's unit.
        largest = np.abs(self._matrix).max(axis=1)
        self._row_scale = 1 / np.clip(np.where(largest > 0, largest, 1), None, 1)
        self._program = replace(
            program,
            matrix=sp.csr_array(sp.vstack([program.matrix[others], self._row_scale[:, None] * self._matrix])),
            row_lower=np.concatenate([program.row_lower[others], np.full(len(costs), -np.inf)]),
            row_upper=program.row_upper[others],
        )
        self._neighbours = Neighbours(self._program, self._matrix) if Neighbours.suit(self._program) else None

    def worst_possible(self) -> Vector:
        """What the variables' own bounds allow each objective to reach, which may be infinite."""
        ends = np.where(self._matrix > 0, self._program.upper, self._program.lower)
        return (self._matrix * np.where(self._matrix == 0, 0, ends)).sum(axis=1) + self._constants

    def minimise(self, weights: Vector, limits: Vector, options: Options, start: Answer | None) -> Answer:
        known = None if start is None else start.plan
        if self._neighbours:
            known = self._neighbours.best(weights, eased(self, limits) - self._constants, known)
        # Easing shows in the answer unless `_polish` takes it back, so a plain LP first tries without.
        is_lp = not self._program.integer.any()
        outcome = self._solve(self._step(weights, limits if is_lp else eased(self, limits)), options, known)
        if is_lp and outcome.status == "infeasible":
            outcome = self._solve(self._step(weights, eased(self, limits)), options, known)
        bound = -np.inf if outcome.bound is None else outcome.bound
        if outcome.x is None:
            return _without_plan(outcome.status, bound)
        x = self._polish(self._step(weights, limits), outcome.x, options)
        if self._neighbours:
            self._neighbours.add(x)
        if self._affine:
            return Answer(outcome.status, self._matrix @ x + self._constants, x, bound)
        self.assign(x)
        return Answer(outcome.status, _values(self._costs), x, bound)

    def _step(self, weights: Vector, limits: Vector) -> Program:
        return replace(
            self._program,
            cost=weights @ self._matrix,
            offset=float(weights @ self._constants),
            row_upper=np.concatenate([self._program.row_upper, self._row_scale * (limits - self._constants)]),
        )

    def _polish(self, program: Program, x: Vector, options: Options) -> Vector:
        """Round the integers and solve for the rest, since a big M turns their tolerance into real units."""
        if program.integer.any() and (program.lower < program.upper)[~program.integer].any():
            seconds = None if options.time_limit is None else max(options.remaining, _POLISH_SECONDS)
            x = np.asarray(polished(program, Outcome("feasible", x), seconds).x)
        return np.where(program.integer, x.round(), x)

    def _solve(self, program: Program, options: Options, known: Vector | None) -> Outcome:
        if options.solver == "scip":
            return solve_program(program, options, known)
        small = np.count_nonzero(program.integer & (program.lower < program.upper)) <= _SMALL
        return Highs(program, mip_feasibility_tolerance=1e-7, **(_PLAIN_SEARCH if small else {})).solve(
            options, known
        )

    def assign(self, plan: Any) -> None:
        self._compiled.assign(plan)


class Conic:
    """Any other convex model, through cvxpy's own interfaces: Clarabel, or SCIP where there are integers."""

    tolerance = 1e-7

    def __init__(self, costs: Sequence[Any], constraints: Sequence[Any]) -> None:
        self._costs, self._constraints = costs, list(constraints)
        self._weights, self._limits = cp.Parameter(len(costs), nonneg=True), cp.Parameter(len(costs))
        self._problems: dict[tuple[int, ...], Any] = {}
        self._variables = self._problem(()).variables()

    def _problem(self, limited: tuple[int, ...]) -> Any:
        """A parameter cannot be infinite, so each set of limited objectives has its own problem."""
        if limited not in self._problems:
            total = sum(self._weights[k] * cost for k, cost in enumerate(self._costs))
            limits = [self._costs[k] <= self._limits[k] for k in limited]
            self._problems[limited] = cp.Problem(cp.Minimize(total), [*self._constraints, *limits])
        return self._problems[limited]

    def worst_possible(self) -> Vector:
        return np.full(len(self._costs), np.inf)

    def minimise(self, weights: Vector, limits: Vector, options: Options, start: Answer | None) -> Answer:
        if options.remaining <= 0:
            return _without_plan("no_solution")
        problem = self._problem(tuple(np.flatnonzero(np.isfinite(limits))))
        self._weights.value, self._limits.value = (
            weights,
            np.where(np.isfinite(limits), eased(self, limits), 0),
        )
        seconds = min(options.remaining, 1e20)
        on_scip = problem.is_mixed_integer() or options.solver == "scip"
        # As for any SCIP solve here; and Ctrl-C must reach Python, or the next step would start.
        scip = {"limits/time": seconds, "conflict/useboundlp": "o", "misc/catchctrlc": False}
        how = (
            {"solver": cp.SCIP, "scip_params": scip}
            if on_scip
            else {"solver": cp.CLARABEL, "time_limit": seconds}
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # the status says the same
                problem.solve(verbose=options.verbose, **how)
        except cp.error.SolverError:
            return _without_plan("no_solution")
        if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise SolverError("an objective is unbounded")
        if problem.status == cp.INFEASIBLE:
            return _without_plan("infeasible")
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return _without_plan("no_solution")
        values, plan = _values(self._costs), [np.copy(variable.value) for variable in self._variables]
        if problem.status == cp.OPTIMAL:
            return Answer("optimal", values, plan, float(weights @ values))
        return Answer("feasible", values, plan)

    def assign(self, plan: Any) -> None:
        for at, variable in enumerate(self._variables):
            variable.save_value(None if plan is None else plan[at])


Subproblems = Linear | Conic
Compiler = Callable[[Sequence[Any], Sequence[Any]], Subproblems]
"""From costs and constraints, for a caller that has its own way to solve each step."""


def compile_model(costs: Sequence[Any], constraints: Sequence[Any], solver: str | None) -> Subproblems:
    problem = cp.Problem(cp.Minimize(sum(costs)), list(constraints))
    if not all(constraint.is_dcp() for constraint in constraints):
        raise InputError("a constraint is not convex by cvxpy's rules")
    if unset := [parameter.name() for parameter in problem.parameters() if parameter.value is None]:
        raise InputError(f"the parameter {unset[0]} has no value")
    try:
        return Linear(costs, constraints)
    except InputError:
        if solver == "highs":
            raise
        return Conic(costs, constraints)


def eased(model: Subproblems, limits: Vector) -> Vector:
    """Limits that the plan which set them is sure to meet, whatever the solver's rounding."""
    return limits + model.tolerance * np.maximum(1, np.abs(limits))


def _values(costs: Sequence[Any]) -> Vector:
    return np.array([np.asarray(cost.value).item() for cost in costs], float)
