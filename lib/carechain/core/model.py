"""A paper's model in cvxpy, open for a reader to change."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core import edited, solving
from carechain.core.case import Case
from carechain.core.changes import Changes, Imprint, Point, assign, changes_between, flatten, imprint
from carechain.core.errors import InputError
from carechain.core.grouping import Grouping
from carechain.core.jobs import cache
from carechain.core.result import Draft, Result
from carechain.core.solvers.options import Options, Sense
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.solver import Compiled, require_numbers, solve_program, solve_whole_last
from carechain.core.study import packaged_study, study_of
from carechain.io.files.sources import Source

FindBroken = Callable[[SimpleNamespace], list[Any]]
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
    values_of : callable, optional
        The way back, for the search to start from a plan: from its tables, it gives arrays by variable's name.
        The variables that it leaves out are solved for.
    groups : mapping of str to Grouping, optional
        How the variables group, for the search. A model without a first plan is built along the first of them.
        By default, axes of one length are taken to run over the same things.
    lazy : dict, optional
        By the name of a family in `constraints`, the function that `add_lazy` takes.
    enforces : mapping of str to tuple of str, optional
        For the families that state a rule of the problem, the verifier's names for it. If such a family is dropped
        or edited, a result lists those violations as `waived`.
    whole_last : tuple of str, optional
        Integer variables that come out whole, or nearly, once the other integers are chosen, as units on a route do.
        A step of the search leaves them continuous, and makes them whole only if it has gained.
    first_goal : tuple of str and expression, optional
        What is made least before the objective, with its name for a sentence, such as `worst unmet share`.
    most_integers : float
        A model with more, besides `whole_last`, is seldom proven whole, so the search gets most of the time.
        A subclass may set its own.
    """

    case: Case
    variables: dict[str, Any]
    objective: Any
    constraints: dict[str, Any]
    read_plan: Callable[[], dict[str, pd.DataFrame]]
    _relaxable: Mapping[str, Describe] = field(default_factory=dict)
    """The families (each a single constraint) to loosen when looking for the cause of infeasibility."""
    _: KW_ONLY
    values_of: Callable[[dict[str, pd.DataFrame]], dict[str, Any]] | None = None
    groups: Mapping[str, Grouping] = field(default_factory=dict)
    lazy: dict[str, FindBroken] = field(default_factory=dict)
    enforces: Mapping[str, Collection[str]] = field(default_factory=dict)
    whole_last: Collection[str] = ()
    first_goal: tuple[str, Any] | None = None
    _with_big_m: Collection[Callable[..., Mapping[str, Any]]] = ()
    """The study's families whose big-Ms are cut down to what its own rules can use."""
    _imprints: dict[Case, list[Imprint]] = field(default_factory=dict)
    """Of the study's own model, by case."""

    most_integers: ClassVar[float] = 1500
    _ordering: ClassVar[tuple[str, ...]] = ()
    """The families that only rule out `_relabellings` of a plan."""

    @property
    def v(self) -> SimpleNamespace:
        """The variables as attributes, which is how a constraint family takes them."""
        return SimpleNamespace(**self.variables)

    def add(self, *families: Mapping[str, Any]) -> None:
        """Add what constraint families return, or dicts of your own. Each replaces any of the same name."""
        for family in families:
            self.constraints.update(family)

    def add_lazy(self, name: str, find_broken: FindBroken) -> None:
        """Add a family that is too large to write out. Its constraints join the model only once they are broken.

        Parameters
        ----------
        find_broken : callable
            It gets a solution as arrays, named as in `v`, and returns a list of linear cvxpy constraints that the
            solution breaks. The list must be empty only if the solution keeps the whole family.
        """
        self.constraints[name], self.lazy[name] = [], find_broken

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

    def changes(self) -> Changes:
        """How this model differs from the one that its study builds. Rows are compared, and not their names."""
        self._check()
        return self._changes_from(self._case_to_compare())

    def solve(
        self,
        *,
        solver: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        verbose: bool = False,
        start: Source | Result | None = None,
        search: bool | None = None,
        repeatable: bool = False,
    ) -> Result:
        """Solve the model as it now stands, and leave the plan in its variables.

        A model that is too large to prove goes to the general search, which mends and improves a first plan.

        Parameters
        ----------
        solver, time_limit, gap, verbose
            As for a study's `solve`.
        start : Result, dict of DataFrames or path, optional
            The search's first plan, in place of the engine's. It may break rules.
        search : bool, optional
            True to search whatever the model's size, and False never to.
        repeatable : bool
            Search on one core. A search that reaches its gap within the limit then gives the same plan every time.

        Returns
        -------
        Result
            `objective` and `bound` are this model's own. The plan is still replayed against the study's rules:
            `verifier_objective` and `costs` are its price there, and `violations` the rules it breaks.

        Raises
        ------
        KeyboardInterrupt
            On Ctrl-C. The variables and `carechain.interrupted_result()` then have the best plan so far.
        """
        self._check()
        study = study_of(self.case)
        request = solving.request_of(study, "paper", solver, time_limit, gap)
        wishes = solving.Wishes(self._read_start(start), search, repeatable)
        return solving.solve(_AsItStands(study, self.case, request, self, wishes), verbose)

    def _read_start(self, start: Source | Result | None) -> dict[str, pd.DataFrame] | None:
        if start is None:
            return None
        if self.values_of is None:
            raise InputError("this model has no `values_of`, so it cannot start from a plan")
        if isinstance(start, Result) and not start.has_plan:
            raise InputError(f"there is no plan to start from: the status is {start.status}")
        return self.case.read_plan(start.tables if isinstance(start, Result) else start)

    def _best(self, options: Options, wishes: solving.Wishes, built_by: Any = None) -> Draft:
        """What `solve` finds, before it is verified. `built_by` is the study, if nobody has had the model since."""
        self._zero_unused()
        if wishes.engines_draft or (built_by is packaged_study(self.case) and built_by.first_plans):
            return edited.whole_or_searched(self, self, Changes(), options, wishes)
        # Only a model that says more than its rows has a use for the comparison, which builds the study's again.
        changes = self.changes() if self.enforces or self.values_of else Changes()
        draft = edited.best_plan(self, changes, options, wishes)
        waived = {rule for name in changes.dropped for rule in self.enforces.get(name, ())}
        return replace(draft, changes=changes, waived_rules=waived)

    def _changes_from(self, case: Case) -> Changes:
        if case not in self._imprints:
            self._imprints[case] = [imprint(usual) for usual in self._usual_forms(case)]
        own = imprint(self)
        return min(
            (changes_between(usual, own) for usual in self._imprints[case]), key=lambda c: len(c.dropped)
        )

    # What a study's model may refine

    def _case_to_compare(self) -> Case:
        """The case of which the study builds this very model."""
        return self.case

    def _usual_forms(self, case: Case) -> Iterator["Model"]:
        """The study's own model, in each form in which it is written."""
        if (build := packaged_study(case).build) is None:
            raise InputError("this study has no `build`, so there is no model to compare with")
        yield build(case)

    def _shortfall(self) -> Any:
        """What is made least before the objective, such as the safety stock that a plan misses, or None."""
        return self.first_goal[1] if self.first_goal else None

    @property
    def _shortfall_unproven(self) -> str:
        if self.first_goal:
            return f"The time limit came before it was proven that no plan has a lower {self.first_goal[0]}."
        return "The time limit came before the least shortfall of safety stock was proven."

    def _ties(self) -> list[Any]:
        """The expressions that the search makes least after the objective, in order."""
        return []

    def _cuts(self) -> dict[str, Any]:
        """Rows that the study's own rules imply, and that only speed up a solve."""
        return {}

    def _relabellings(self, point: Point) -> Iterator[Point]:
        """Other points that stand for the same plan. Together they must reach every such point."""
        return iter(())

    def _finished(self, draft: Draft, options: Options) -> Draft:
        """The draft with the study's own touches, whether the whole model or the search found it."""
        return draft

    def _solve_program(self, program: Program, options: Options) -> Outcome:
        return solve_program(program, options)

    # Solving it whole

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

    @property
    def _separators(self) -> dict[str, FindBroken]:
        return {name: find for name, find in self.lazy.items() if name in self.constraints}

    def _solve_once(self, options: Options) -> Outcome:
        """Solve, and leave the plan in the variables."""
        compiled = Compiled(self.problem())
        # A reader may have changed anything, so the matrices are the key.
        entry = cache.Entry(self.case, [compiled.program.fingerprint(), options.solver, options.gap], None)
        outcome = None if options.verbose else entry.get()
        if outcome is None:
            if self.whole_last:
                outcome = solve_whole_last(compiled.program, self._whole_last_in(compiled), options)
            else:
                outcome = self._solve_program(compiled.program, options)
            entry.put(outcome, complete=outcome.status in ("optimal", "infeasible"))
        compiled.assign(outcome.x)
        return outcome

    def _whole_last_in(self, compiled: Compiled) -> NDArray[np.bool_]:
        columns = np.zeros(len(compiled.program.cost), bool)
        for variable in filter(compiled.has, map(self._variable, self.whole_last)):
            columns[compiled.columns(variable)] = True
        return columns & compiled.program.integer

    def _variable(self, name: str) -> Any:
        if name not in self._plain_variables:
            raise InputError(
                f"the model's `groups`, `values_of` or `whole_last` name {name!r}, which is none of its variables"
            )
        return self.variables[name]

    def _rounds(self, options: Options) -> Iterator[Outcome]:
        """Solve, add the lazy constraints that the answer breaks, and solve again, until it breaks none.

        Each round is a relaxation, so its outcome has the best bound so far.
        """
        if not self._separators:
            yield self._solve_once(options.reporting())
            return
        bounds: list[float] = []
        while True:
            outcome = self._solve_once(options)
            if outcome.bound is not None:
                bounds.append(outcome.bound)
            best = (min if self._sense == "max" else max)(bounds, default=None)
            options.progress.report(bound=best)
            yield replace(outcome, bound=best)
            if outcome.x is None or not self._add_broken():
                return

    def _add_broken(self) -> bool:
        values = SimpleNamespace(**{name: variable.value for name, variable in self._plain_variables.items()})
        broken = {name: find(values) for name, find in self._separators.items()}
        for name, constraints in broken.items():
            self.constraints[name] += tuple(constraints)  # in place, so the model's copies share them
            if constraints and all(constraint.value() for constraint in constraints):
                raise InputError(
                    f"the lazy family {name!r} returned only constraints that the solution keeps"
                )
        return any(broken.values())

    def _draft(self, outcome: Outcome, options: Options) -> Draft:
        tables = {} if outcome.x is None else self.read_plan()
        bound = None if outcome.status == "infeasible" else outcome.bound
        return Draft(outcome.status, options.solver or "highs", tables, outcome.objective, bound)

    def _run(self, options: Options) -> Draft:
        safest, least = self._with_least_shortfall(options)
        if least.status not in ("optimal", "feasible"):
            return Draft(least.status, options.solver or "highs")
        values = {variable: variable.value for variable in self.problem().variables()}
        draft = safest._solve_whole(options)
        if not draft.tables and least.x is not None:
            # The plan of least shortfall is still a plan.
            assign(values)
            draft = self._draft(
                replace(least, status="feasible", objective=self.objective.value, bound=None), options
            )
        if least.status == "feasible":
            # A bound on the objective would then prove too much.
            draft = replace(
                draft, status="feasible", bound=None, notes=[self._shortfall_unproven], cut_short=True
            )
        return self._finished(draft, options)

    def _solve_whole(self, options: Options) -> Draft:
        *_, outcome = self._rounds(options)
        return self._draft(outcome, options)

    def _with_least_shortfall(self, options: Options) -> tuple[Self, Outcome]:
        """The model with its `_shortfall` held at the least, and the outcome of finding that."""
        import cvxpy as cp

        if (missed := self._shortfall()) is None:
            return self, Outcome("optimal")
        share = options.step(options.remaining / 2, gap=0, quiet=True)
        *_, least = replace(self, objective=cp.Minimize(missed))._rounds(share)
        # A solver would use any more room than this to miss another week.
        held = {"least shortfall": missed <= (least.objective or 0) * (1 + 1e-12)}
        return replace(self, constraints=self.constraints | held), least

    def _break_ties(self, second: Any, held: list[Any], options: Options) -> dict[str, pd.DataFrame]:
        """After a solve: the plan with the least `second` that keeps `held`, or else the plan as it is."""
        import cvxpy as cp

        values = {variable: variable.value for variable in self.problem().variables()}
        tied = replace(self, objective=cp.Minimize(second), constraints=self.constraints | {"held": held})
        *_, outcome = tied._rounds(options.step(quiet=True))
        if outcome.x is None:
            assign(values)
        return self.read_plan()

    @property
    def _plain_variables(self) -> dict[str, Any]:
        """Without the expressions that `variables` may also name."""
        import cvxpy as cp

        return {name: part for name, part in self.variables.items() if isinstance(part, cp.Variable)}

    @property
    def _sense(self) -> Sense:
        return "max" if self.objective.NAME == "maximize" else "min"

    @property
    def _sign(self) -> int:
        """The objective times this is minimised."""
        return -1 if self._sense == "max" else 1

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
    wishes: solving.Wishes

    is_cached = False  # its matrices are, in `Model._solve_once`
    explains = False
    has_own_rules = True

    @property
    def sense(self) -> Sense:
        return self.model._sense

    def run(self, options: Options) -> solving.Found:
        return solving.Found([(self.case, self.model._best(options, self.wishes))])
