"""A paper's model in cvxpy, open for a reader to change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from carechain.core import cache
from carechain.core.case import Case
from carechain.core.options import Options
from carechain.core.program import Outcome, Program
from carechain.core.result import Draft, Result
from carechain.core.solver import Compiled, solve_program
from carechain.core.study import study_of

Describe = Callable[[tuple[int, ...], float], str]
"""Words for one row of a constraint, given its index and the amount by which it cannot be met.

They finish "A plan exists if ...". For an equality the amount is left side minus right side.
"""


@dataclass(eq=False, repr=False)
class Model:
    """Named variables, and constraints by equation number. Add, change or delete any, then `solve`.

    A value in `constraints` is one cvxpy constraint or a list of them.
    """

    case: Case
    variables: dict[str, Any]
    objective: Any
    constraints: dict[str, Any]
    _plan: Callable[[], dict[str, pd.DataFrame]]
    """Reads the plan tables from the variables' values."""
    _relaxable: Mapping[str, Describe] = field(default_factory=dict)
    """The families (each a single constraint) to loosen when looking for the cause of infeasibility."""

    def problem(self) -> Any:
        """The model as it now stands, as a `cvxpy.Problem`."""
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
        """Solve the model as it now stands.

        The plan is still checked against the original rules. After a constraint is dropped, the
        result may have `verified` false, with the broken rules in `violations`.
        """
        study = study_of(self.case)
        options = study.options(solver, time_limit, gap, verbose)
        return study.finish(self.case, self._run(options), "paper", options, strict=False)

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
        outcome = self._solve_once(options)
        tables = {} if outcome.x is None else self._plan()
        return Draft(outcome.status, options.solver or "highs", tables, outcome.objective, outcome.bound)

    def describe(self) -> pd.DataFrame:
        """Each constraint family with its number of rows."""
        rows = [(name, sum(c.size for c in flatten({name: v}))) for name, v in self.constraints.items()]
        return pd.DataFrame(rows, columns=["constraint", "rows"])

    def __repr__(self) -> str:
        size = sum(variable.size for variable in self.problem().variables())
        lines = [f"  {name}: {rows:,}" for name, rows in self.describe().to_numpy()]
        return "\n".join([f"{size:,} variables ({', '.join(self.variables)}). Rows by constraint:", *lines])


def flatten(constraints: Mapping[str, Any]) -> list[Any]:
    return [
        c
        for family in constraints.values()
        for c in (family if isinstance(family, list | tuple) else [family])
    ]
