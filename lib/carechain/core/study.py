"""The face that every study shows: load, solve, verify and sweep, written once."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Generic, TypeVar

import pandas as pd

from carechain.core import resources
from carechain.core.case import Case, read_settings
from carechain.core.errors import InputError, SolverError
from carechain.core.jobs import cache
from carechain.core.jobs.parallel import Failure, run_tasks
from carechain.core.jobs.stopping import many_solves, stoppable
from carechain.core.result import Draft, Result, tolerance_unit
from carechain.core.solvers import jit
from carechain.core.solvers.options import DEFAULT_GAP, OPTION_FIELDS, Options, Sense, relative_gap
from carechain.core.solvers.progress import Progress
from carechain.core.tables import limits
from carechain.core.tables.sources import Source
from carechain.core.verification import Verification

C = TypeVar("C", bound=Case)

_EXPLAIN_SECONDS = 30.0
_AGREEMENT = 1e-5  # between a model's objective and the verifier's, relative


def study_of(case: Case) -> "Study[Any]":
    """The study whose package defines this case's class, in its `__init__` or in a module of its own."""
    module = import_module(type(case).__module__)
    return (module if hasattr(module, "STUDY") else import_module(module.__package__ or "")).STUDY


def deferred(module: str, function: str) -> Callable[..., Any]:
    """A function whose module is imported on the first call: cvxpy alone takes a second to load."""
    return lambda *arguments: getattr(import_module(module), function)(*arguments)


@dataclass(frozen=True, eq=False)
class Study(Generic[C]):
    """A study's parts. Its package holds one of these as `STUDY`, and exports its methods."""

    title: str
    case_type: type[C]
    methods: Mapping[str, Callable[[C, Options], Draft]]
    """`paper`, and `fast` if the study has an engine."""
    replay: Callable[[C, dict[str, pd.DataFrame]], Verification]
    """The verifier, given the plan tables of the schema, typed and with names resolved."""
    obstacles: Callable[[C], Iterable[str]] = lambda case: ()
    """Direct checks, run before solving. Each sentence that it yields proves the case infeasible."""
    explain: Callable[[C, Options], Iterable[str]] = lambda case, options: ()
    """Run when a method proves infeasible a case that has no obstacle."""
    sense: Callable[[C], Sense] = lambda case: "min"
    measures: Callable[[C, Result], Mapping[str, float]] = field(default=lambda case, result: {})
    """Figures of a plan that a sweep lists after the objective and costs."""
    default_gap: float = DEFAULT_GAP

    @property
    def name(self) -> str:
        return self.case_type.schema.study

    def load(self, source: Source | None = None, /, **parameters: Any) -> C:
        """Read a case: the shipped one, or your own.

        Parameters
        ----------
        source : path or dict of DataFrames, optional
            A folder of CSVs, an .xlsx, or tables by name.
        **parameters
            Values that override the case's parameters.

        Returns
        -------
        Case

        Raises
        ------
        InputError
            With every problem found, each by file, row and column.
        """
        return self.case_type(
            resources.shipped("data", self.name) if source is None else source, **parameters
        )

    def is_shipped(self, case: C) -> bool:
        """Whether the case has exactly the shipped data and parameters, so that claims apply.

        Parameters
        ----------
        case : Case

        Returns
        -------
        bool
        """
        return case == self.load()

    def verify(self, case: C, plan: Source | Result) -> Verification:
        """Replay a plan against the rules, and price it. No model takes part.

        Parameters
        ----------
        case : Case
        plan : Result, dict of DataFrames or path
            The plan, or the folder or .xlsx that it was saved in.

        Returns
        -------
        Verification
            The broken rules, if any, and the plan's objective and costs.
        """
        self._require_case(case)
        check = self.replay(case, case.read_plan(plan.tables if isinstance(plan, Result) else plan))
        violations = [
            replace(broken, message=case.with_dates_in(broken.message)) for broken in check.violations
        ]
        return replace(
            check,
            violations=violations,
            tables=case.with_dates(check.tables),
            doubts=[*case.doubts, *map(case.with_dates_in, check.doubts)],
        )

    def solve(
        self,
        case: C,
        method: str = "fast",
        *,
        solver: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        verbose: bool = False,
    ) -> Result:
        """Find the best plan, and verify it.

        Parameters
        ----------
        case : Case
        method : {"fast", "paper"}
            Our engine, or the published formulation, which suits small cases.
        solver : {"highs", "scip"}, optional
            By default, the method's own choice.
        time_limit : float, optional
            Seconds, after which the best plan so far is returned with a bound.
        gap : float, optional
            The relative gap to prove, as a fraction. By default 1e-6, or 0.01 for the pharmacy.
        verbose : bool
            Print the solver's log.

        Returns
        -------
        Result
            Any plan in it has passed `verify`.

        Raises
        ------
        KeyboardInterrupt
            On Ctrl-C. `carechain.interrupted_result()` then has the best plan so far.
        """
        self._require_case(case)
        request = self._request(method, solver, time_limit, gap)
        if not verbose and (stored := self._stored(case, request)):
            return _with_input_notes(case, stored)
        options = self._started(case, request, verbose)

        def solve_and_store() -> Result:
            result = self._solve(case, request, options)
            self._store(case, request, result)
            return _with_input_notes(case, result)

        return stoppable(solve_and_store, options)

    def solve_many(
        self, cases: Iterable[C], *, jobs: int | None = None, scheduler: str | None = None, **options: Any
    ) -> list[Result]:
        """Solve several cases on all cores, or on a Dask cluster.

        Parameters
        ----------
        cases : iterable of Case
        jobs : int, optional
            Cores to use. All of them by default.
        scheduler : str, optional
            The address of a running Dask cluster.
        **options
            `method`, `solver`, `time_limit` and `gap`, as for `solve`.

        Returns
        -------
        list of Result
            In the order of `cases`.
        """
        cases, results = list(cases), []
        request = self._request(**options)
        with many_solves(request["time_limit"]):
            answers = self._solve_all(cases, request, jobs, scheduler)
        for case, answer in zip(cases, answers, strict=True):
            if isinstance(answer, Failure):
                raise SolverError(answer.message)
            results.append(_with_input_notes(case, answer))
        return results

    def sweep(
        self,
        case: C,
        vary: Mapping[str, Iterable[Any]],
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Solve every combination of the values in `vary`.

        Parameters
        ----------
        case : Case
        vary : mapping of str to values
            For each parameter, the values to try.
        jobs, scheduler, **options
            As for `solve_many`.

        Returns
        -------
        pandas.DataFrame
            One row per combination: the varied parameters, `status`, `objective`, `bound`, `gap`, the costs,
            the study's own measures and `note`. A point that cannot be solved has the status `error`.
            A column whose name the table already uses gets `_setting` (a parameter) or `_value` after it.
        """
        self._require_case(case)
        request = self._request(**options)
        points = _grid(case, vary)
        cases = [_varied(case, point) for point in points]
        valid = [varied for varied in cases if not isinstance(varied, Failure)]
        with many_solves(request["time_limit"]):
            solved = iter(self._solve_all(valid, request, jobs, scheduler))
        rows, notes = [], []
        for point, varied in zip(points, cases, strict=True):
            answer = varied if isinstance(varied, Failure) else next(solved)
            row = {f"{name}_setting" if name in _OUTCOME else name: value for name, value in point.items()}
            if isinstance(answer, Failure):
                row |= dict.fromkeys(_OUTCOME, math.nan) | {"status": "error"}
            else:
                row |= {name: math.nan if (v := getattr(answer, name)) is None else v for name in _OUTCOME}
                figures = {**answer.costs, **self.measures(varied, answer)} if answer.has_plan else {}
                row |= {f"{name}_value" if name in row else name: v for name, v in figures.items()}
            rows.append(row)
            notes.append(answer.message if isinstance(answer, Failure) else " ".join(answer.notes))
        return pd.DataFrame(rows).assign(note=notes)

    def options(
        self, solver: str | None, time_limit: float | None, gap: float | None, verbose: bool = False
    ) -> Options:
        """Checked options, with the clock started."""
        request = self._request("fast", solver, time_limit, gap)
        return Options(request["solver"], request["time_limit"], request["gap"], verbose)

    def finish(self, case: C, draft: Draft, method: str, options: Options, strict: bool = True) -> Result:
        """Verify a method's answer and make it a result. If `strict`, a plan that fails is an error."""
        result = Result(
            self.name, draft.status, None, _finite(draft.bound), self.sense(case),
            details=draft.details, notes=list(map(case.with_dates_in, draft.notes)), method=method, solver=draft.solver,
            _cut_short=draft.cut_short, _plan_schema=case.schema.plan, doubts=draft.doubts,
        )  # fmt: skip
        if result.has_plan:
            check = self.verify(case, draft.tables)
            result = replace(
                result, objective=draft.objective, verifier_objective=float(check.objective),
                costs=check.costs, tables=case.with_dates(draft.tables) | check.tables, violations=check.violations,
                notes=[*check.notes, *result.notes],
                doubts=[*result.doubts, *(doubt for doubt in check.doubts if doubt not in case.doubts)],
            )  # fmt: skip
            if strict:
                result = _settled(result, draft, check, options.gap)
        trace = {"progress": options.progress.trace(result.objective, result.bound)}
        return replace(result, details=result.details | trace, seconds=options.elapsed)

    def _require_case(self, case: Any) -> None:
        if not isinstance(case, self.case_type):
            raise InputError(f"give a {self.name} case, as `load` returns it, not {type(case).__name__}")

    def _request(
        self,
        method: str = "fast",
        solver: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
    ) -> dict[str, Any]:
        limit = None if time_limit == math.inf else time_limit
        given = {"method": method, "solver": solver, "time_limit": limit}
        return read_settings(OPTION_FIELDS, given | {"gap": self.default_gap if gap is None else gap})

    def _started(self, case: C, request: dict[str, Any], verbose: bool = False) -> Options:
        progress = Progress(self.sense(case))
        return Options(request["solver"], request["time_limit"], request["gap"], verbose, progress=progress)

    def _solve(self, case: C, request: dict[str, Any], options: Options | None = None) -> Result:
        options = options or self._started(case, request)
        if obstacles := list(self.obstacles(case)):
            draft = Draft("infeasible", "none", notes=obstacles)
        else:
            options.interrupt.searching = request["method"] == "fast" and "fast" in self.methods
            draft = (self.methods.get(request["method"]) or self.methods["paper"])(case, options)
            if draft.status == "infeasible" and not draft.notes:
                draft.notes += self.explain(case, options.step(_EXPLAIN_SECONDS, quiet=True))
                draft.cut_short = options.remaining <= 0
        return self.finish(case, draft, request["method"], options)

    def _entry(self, case: C, request: dict[str, Any]) -> cache.Entry:
        return cache.Entry(case, request | {"time_limit": None}, request["time_limit"])

    def _stored(self, case: C, request: dict[str, Any]) -> Result | None:
        stored = self._entry(case, request).get()
        return stored if isinstance(stored, Result) else None

    def _store(self, case: C, request: dict[str, Any], result: Result) -> None:
        if jit.NOT_READY in result.notes:  # the next run, within the same limit, will do better
            return
        complete = result.status in ("optimal", "infeasible") and not result._cut_short
        self._entry(case, request).put(result, complete)

    def _solve_all(
        self, cases: Sequence[C], request: dict[str, Any], jobs: int | None, scheduler: str | None
    ) -> list[Any]:
        for case in cases:
            self._require_case(case)
        answers: dict[C, Any] = {case: self._stored(case, request) for case in cases}
        missing = [case for case, answer in answers.items() if answer is None]
        tasks = [(case, request) for case in missing]
        for at, answer in run_tasks(_solve_task, tasks, jobs=jobs, scheduler=scheduler, label=self.name):
            answers[missing[at]] = answer
            if isinstance(answer, Result):
                self._store(missing[at], request, answer)  # at once, so that a killed run resumes
        return [answers[case] for case in cases]


_OUTCOME = ("status", "objective", "bound", "gap")


def _with_input_notes(case: Case, result: Result) -> Result:
    """Added after the cache, as equal cases can come from different files."""
    notes, doubts = [*result.notes, *case.notes], [*case.doubts, *result.doubts]
    return replace(result, notes=notes, doubts=doubts, _routine_notes=case._routine_notes)


def _solve_task(task: tuple[Case, dict[str, Any]]) -> Result:
    case, request = task
    return study_of(case)._solve(case, request)


def _grid(case: Case, vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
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


def _varied(case: C, point: dict[str, Any]) -> Any:
    try:
        return case.replace(**point)
    except InputError as error:
        return Failure(str(error))


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _settled(result: Result, draft: Draft, check: Verification, gap: float) -> Result:
    """Hold a method to the verifier's objective, and to the gap that it was asked to prove."""
    if not check.ok:
        raise SolverError(f"the {result.method} method gave a plan that the verifier rejects. {check!r}")
    objective, bound = float(check.objective), result.bound
    unit = tolerance_unit(objective, check.costs)
    sign, slack = (1 if result.sense == "min" else -1), _AGREEMENT * max(unit, abs(objective))
    # A model may overprice a plan that it has not finished tightening, but may never underprice one.
    if draft.objective is not None and sign * (objective - draft.objective) > slack:
        raise SolverError(f"the model prices its plan at {draft.objective}, the verifier at {objective}")
    if bound is not None and sign * (bound - objective) > 0:
        if sign * (bound - objective) > slack:
            raise SolverError(f"the bound {bound} is past a verified plan of {objective}")
        bound = objective
    proven = relative_gap(objective, bound, unit)
    # The solver's own proof stands if the two differ only by its feasibility tolerance.
    allowance = _AGREEMENT * unit if draft.status == "optimal" else 0.0
    within = (
        bound is not None
        and proven is not None
        and not draft.provisional
        and (proven <= gap + 1e-12 or abs(objective - bound) <= gap * abs(objective) + allowance)
    )
    return replace(result, status="optimal" if within else "feasible", objective=objective, bound=bound)
