"""A paper's model in cvxpy, open for a reader to change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from carechain.core import solving
from carechain.core.case import Case
from carechain.core.errors import InputError
from carechain.core.jobs import cache
from carechain.core.result import Draft, Result
from carechain.core.solvers.options import Options, Sense
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.solver import Compiled, require_numbers, solve_program
from carechain.core.study import study_of

Describe = Callable[[tuple[int, ...], float], str]
"""Words for one row of a constraint, given its index and the amount by which it cannot be met.

They finish "A plan exists if ...". For an equality the amount is left side minus right side.
"""


@dataclass(eq=False, repr=False)
class Model:
    """Named variables, and constraints by equation number. Add, change or drop any, then `solve`.

    Attributes
    ----------
    case : Case
        The data that the model was built from.
    variables : dict of str to cvxpy.Variable
        `v` gives the same as attributes: `model.v.x`.
    objective : cvxpy.Minimize or cvxpy.Maximize
        Assign another to change it.
    constraints : dict
        By name, one cvxpy constraint or a list of them.
    read_plan : callable
        Gives the plan's tables by name, from the variables' values.
    """

    case: Case
    variables: dict[str, Any]
    objective: Any
    constraints: dict[str, Any]
    read_plan: Callable[[], dict[str, pd.DataFrame]]
    _relaxable: Mapping[str, Describe] = field(default_factory=dict)
    """The families (each a single constraint) to loosen when looking for the cause of infeasibility."""

    @property
    def v(self) -> SimpleNamespace:
        """The variables as attributes, which is how a constraint family takes them."""
        return SimpleNamespace(**self.variables)

    def add(self, *families: Mapping[str, Any]) -> None:
        """Add what constraint families return, or dicts of your own. Each replaces any of the same name."""
        for family in families:
            self.constraints.update(family)

    def drop(self, *beginnings: str) -> None:
        """Remove the constraints whose names begin so, such as "(9)". One that matches none is an `InputError`."""
        for beginning in beginnings:
            if not (names := [name for name in self.constraints if name.startswith(beginning)]):
                raise InputError(f"no constraint's name begins with {beginning!r}")
            for name in names:
                del self.constraints[name]

    def problem(self) -> Any:
        """The model as it now stands."""
        import cvxpy as cp

        return cp.Problem(self.objective, flatten(self.constraints))

    def solve(
        self,
        *,
        solver: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        verbose: bool = False,
    ) -> Result:
        """Solve the model as it now stands, and leave the plan in its variables.

        Parameters
        ----------
        solver, time_limit, gap, verbose
            As for a study's `solve`.

        Returns
        -------
        Result
            `objective` and `bound` are this model's own. The plan is still replayed against the original
            rules: `verifier_objective` and `costs` are its price there, and `violations` the rules it breaks.

        Raises
        ------
        KeyboardInterrupt
            On Ctrl-C. The variables and `carechain.interrupted_result()` then have the best plan so far.
        """
        self._check()
        self._zero_unused()
        study = study_of(self.case)
        request = solving.request_of(study, "paper", solver, time_limit, gap)
        return solving.solve(_AsItStands(study, self.case, request, self), verbose)

    def _check(self) -> None:
        import cvxpy as cp

        if not isinstance(self.objective, cp.Minimize | cp.Maximize):
            raise InputError("the objective must be a cp.Minimize(...) or a cp.Maximize(...)")
        require_numbers(self.objective, "the objective")
        for name, family in self.constraints.items():
            for constraint in flatten({name: family}):
                if not isinstance(constraint, cp.Constraint):
                    raise InputError(f"{name!r} is not a cvxpy constraint: it compares no variable")
                require_numbers(constraint, f"the constraint {name!r}")
                if not constraint.is_dcp():
                    raise InputError(f"the constraint {name!r} must be linear, with or without integers")

    def _zero_unused(self) -> None:
        """A model that is partly built has variables in no constraint, and the plan's tables need their values."""
        used = {variable.id for variable in self.problem().variables()}
        for part in self.variables.values():
            if not hasattr(part, "variables"):
                continue
            for variable in part.variables():
                if variable.id not in used:
                    variable.save_value(np.zeros(variable.shape))

    def _solve_program(self, program: Program, options: Options) -> Outcome:
        return solve_program(program, options)

    def _solve_once(self, options: Options) -> Outcome:
        """Solve, and leave the plan in the variables."""
        compiled = Compiled(self.problem())
        # A reader may have changed anything, so the matrices are the key.
        entry = cache.Entry(self.case, [compiled.program.fingerprint(), options.solver, options.gap], None)
        outcome = None if options.verbose else entry.get()
        if outcome is None:
            outcome = self._solve_program(compiled.program, options)
            entry.put(outcome, complete=outcome.status in ("optimal", "infeasible"))
        compiled.assign(outcome.x)
        return outcome

    def _run(self, options: Options) -> Draft:
        outcome = self._solve_once(options.reporting())
        tables = {} if outcome.x is None else self.read_plan()
        return Draft(outcome.status, options.solver or "highs", tables, outcome.objective, outcome.bound)

    def _break_ties(self, second: Any, held: list[Any], options: Options) -> dict[str, pd.DataFrame]:
        """After a solve: the plan with the least `second` that keeps `held`, or else the plan as it is."""
        import cvxpy as cp

        values = {variable: variable.value for variable in self.problem().variables()}
        tied = replace(self, objective=cp.Minimize(second), constraints=self.constraints | {"held": held})
        if tied._solve_once(options).x is None:
            for variable, value in values.items():
                variable.save_value(value)
        return self.read_plan()

    def describe(self) -> pd.DataFrame:
        """The size of each constraint family, in the columns `constraint` and `rows`."""
        rows = [(name, sum(c.size for c in flatten({name: v}))) for name, v in self.constraints.items()]
        return pd.DataFrame(rows, columns=["constraint", "rows"])

    def __repr__(self) -> str:
        size = sum(variable.size for variable in self.problem().variables())
        lines = [f"  {name}: {rows:,}" for name, rows in self.describe().to_numpy()]
        return "\n".join([f"{size:,} variables ({', '.join(self.variables)}). Rows by constraint:", *lines])


@dataclass(frozen=True, eq=False)
class _AsItStands(solving.Task):
    """To solve a model that a reader may have changed."""

    model: Model

    is_cached = False  # its matrices are, in `Model._solve_once`
    explains = False
    has_own_rules = True

    @property
    def sense(self) -> Sense:
        return "max" if self.model.objective.NAME == "maximize" else "min"

    def run(self, options: Options) -> solving.Found:
        return solving.Found([(self.case, self.model._run(options))])


def flatten(constraints: Mapping[str, Any]) -> list[Any]:
    flat: list[Any] = []
    for family in constraints.values():
        flat += family if isinstance(family, list | tuple) else [family]
    return flat
