"""The one way to solve: check the case, look in the cache, choose a method, solve, verify and grade.

Single solves, built models, fronts, sweeps and backtests all take it. Each is a `Task`, or a subclass of it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from carechain.core.case import Case
from carechain.core.changes import Changes
from carechain.core.definition import Definition
from carechain.core.display.markup import listing
from carechain.core.errors import InputError
from carechain.core.grading import graded
from carechain.core.jobs import cache
from carechain.core.jobs.parallel import Failure, run_tasks
from carechain.core.jobs.stopping import stoppable
from carechain.core.result import Draft, Result
from carechain.core.solvers.options import OPTION_FIELDS, Options, Sense
from carechain.core.solvers.progress import Progress
from carechain.core.verification import Verification
from carechain.io.files.sources import Source
from carechain.io.reading.parameters import read_settings

STILL_COMPILING = (
    "The search was still being compiled, so a slower method stood in for some or all of this solve. "
    "Once it is compiled, the same solve may give a much better plan."
)
_EXPLAIN_SECONDS = 30.0
_MENDING_SECONDS = 60.0


class Request(NamedTuple):
    """What a user asks of a solve, checked."""

    method: str
    solver: str | None
    time_limit: float | None
    gap: float


def request_of(
    study: Definition[Any],
    method: str = "fast",
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
) -> Request:
    if time_limit == math.inf:
        time_limit = None
    if gap is None:
        gap = study.default_gap
    return Request(**read_settings(OPTION_FIELDS, Request(method, solver, time_limit, gap)._asdict()))


class Wishes(NamedTuple):
    """The arguments of `Model.solve` that concern the search."""

    start: dict[str, pd.DataFrame] | None = None
    search: bool | None = None
    repeatable: bool = False
    engines_draft: Draft | None = None
    """If the engine has already had this very case."""


class Found(NamedTuple):
    """What a task's method gives: each draft with its case, and any figures on the whole."""

    drafts: list[tuple[Case, Draft]]
    summary: dict[str, Any] | None = None


class Answer(NamedTuple):
    """The same, verified and graded."""

    results: list[Result]
    summary: dict[str, Any] | None


@dataclass(frozen=True, eq=False)
class Task:
    """To find the best plan of a case."""

    study: Definition[Any]
    case: Case
    request: Request

    is_cached: ClassVar[bool] = True
    explains: ClassVar[bool] = True
    """Time goes on why there is no plan."""
    has_own_rules: ClassVar[bool] = False
    """A reader may have changed the rules, so no obstacle is final, and a broken rule is no error."""
    takes_any_plan: ClassVar[bool] = False
    """Under rules that the engine only prices, a plan that keeps them will do, whatever its gap."""

    def __post_init__(self) -> None:
        self.study.require_case(self.case)

    @property
    def cases(self) -> list[Case]:
        return [self.case]

    @property
    def sense(self) -> Sense:
        return self.study.sense(self.case)

    @property
    def proven_within(self) -> float:
        """The gap within which a plan is `optimal`."""
        return self.request.gap

    def key(self) -> Any:
        """What decides the answer, besides the case and the request."""
        return None

    def start(self, verbose: bool = False) -> Options:
        """The options, with their clock running."""
        _, solver, time_limit, gap = self.request
        return Options(solver, time_limit, gap, verbose, progress=Progress(self.sense))

    def run(self, options: Options) -> Found:
        """Choose a method, and let it solve."""
        study, case = self.study, self.case
        fast = self._fast_method() if self.request.method == "fast" else None
        if fast:
            options.interrupt.searching = True
            return Found([(case, self._searched_on(fast(case, options), options))])
        unknown_rules = []
        if self.request.method == "fast" and not study.first_plans:
            unknown_rules = study.rules_beyond_engine(case)
        if "paper" in study.methods and not (unknown_rules and study.build):
            return Found([(case, study.methods["paper"](case, options))])
        assert study.build
        with options.while_building():
            model = study.build(case)
        draft = model._best(
            options, Wishes(search=None if self.request.method == "fast" else False), built_by=study
        )
        if unknown_rules and draft.status != "infeasible":
            draft.notes.append(f"The engine does not know {listing(unknown_rules)}, so the model was solved.")
        return Found([(case, draft)])

    def _searched_on(self, draft: Draft, options: Options) -> Draft:
        """Where the engine only prices some rules, the model takes over what it leaves unproven or unmended."""
        engine = self.study.engine_for(self.case)
        is_final = draft.status == "infeasible" or (draft.status == "optimal" and not draft.cut_short)
        if is_final or not engine or not engine.only_prices(self.case):
            return draft
        has_plan = draft.status != "no_solution"
        # The model takes about half as long to set up as the engine took.
        is_late = options.remaining <= (options.elapsed / 2 if has_plan else 0)
        if is_late or (self.takes_any_plan and has_plan):
            return draft
        if self.takes_any_plan:
            options = options.step(_MENDING_SECONDS, gap=1)
        assert self.study.build
        try:
            with options.while_building():
                model = self.study.build(self.case)
        except InputError as too_large:
            return replace(draft, notes=[*draft.notes, f"The general search could not go on: {too_large}."])
        found = model._best(options, Wishes(repeatable=True, engines_draft=draft))
        if found.status == "infeasible":
            return replace(found, notes=[])  # the study explains it better
        return draft if found.status == "no_solution" else found

    def _fast_method(self) -> Callable[[Case, Options], Draft] | None:
        if "fast" in self.study.methods:
            return self.study.methods["fast"]
        engine = self.study.engine_for(self.case)
        return engine.solve if engine and not self.study.first_plans else None


@dataclass(frozen=True, eq=False)
class _Family(Task):
    """Cases of a sweep that their engine solves together. Each plan depends on the rest, so they are stored as one."""

    others: list[Case] = field(default_factory=list)

    @property
    def cases(self) -> list[Case]:
        return [self.case, *self.others]

    def key(self) -> Any:
        return [case.fingerprint for case in self.others]

    def run(self, options: Options) -> Found:
        engine = self.study.engine_for(self.case)
        assert engine and engine.solve_family
        return Found(list(zip(self.cases, engine.solve_family(self.cases, options), strict=True)))


def solve(task: Task, verbose: bool = False) -> Result:
    """One plan, with its progress shown. Ctrl-C keeps the best so far."""
    options = task.start(verbose)
    return stoppable(lambda: answer(task, options).results[0], options)


def answer(task: Task, options: Options) -> Answer:
    """A task done in this process. One that is to print the solver's log is not taken from the cache."""
    (only,) = _answers([task], lambda _: [(0, _computed(task, options))], afresh=options.verbose)
    return only._replace(results=[_with_input_remarks(task.case, result) for result in only.results])


def solve_all(
    study: Definition[Any], cases: Sequence[Case], request: Request, jobs: int | None, scheduler: str | None
) -> list[Result | Failure]:
    """For each case its result or its failure, from all cores or a cluster."""
    tasks = _tasks(study, cases, request)
    answers = _answers(
        tasks, lambda missing: run_tasks(_computed, missing, jobs=jobs, scheduler=scheduler, label=study.name)
    )
    by_case: dict[Case, Result | Failure] = {}
    for task, found in zip(tasks, answers, strict=True):
        for at, case in enumerate(task.cases):
            by_case[case] = found if isinstance(found, Failure) else found.results[at]
    return [_with_input_remarks(case, by_case[case]) for case in cases]


def verified(study: Definition[Any], case: Case, plan: Source) -> Verification:
    """The verifier's word on a plan, with dates beside its periods. Its doubts are those on the plan alone."""
    check = study.replay(case, case.read_plan(plan))
    return replace(
        check,
        violations=[
            replace(broken, message=case.with_dates_in(broken.message)) for broken in check.violations
        ],
        tables=case.with_dates(check.tables),
        doubts=[case.with_dates_in(doubt) for doubt in check.doubts],
    )


def _with_input_remarks(case: Case, result: Any) -> Any:
    """With the case's notes and doubts. They stay out of the cache, as equal cases can come from different files."""
    if isinstance(result, Failure):
        return result
    doubts = list(dict.fromkeys([*case.doubts, *result.doubts]))
    return replace(
        result, notes=[*result.notes, *case.notes], doubts=doubts, _routine_notes=case._routine_notes
    )


def _tasks(study: Definition[Any], cases: Sequence[Case], request: Request) -> list[Task]:
    """A task for each distinct case, or for each family of them."""
    families: dict[Any, list[Case]] = {}
    for case in cases:
        study.require_case(case)
    for case in dict.fromkeys(cases):
        engine = study.engine_for(case) if request.method == "fast" else None
        family = engine.family_of(case) if engine else None
        families.setdefault(case if family is None else family, []).append(case)
    return [
        _Family(study, first, request, others) if others else Task(study, first, request)
        for first, *others in families.values()
    ]


def _answers(
    tasks: Sequence[Task], compute: Callable[[list[Task]], Iterable[tuple[int, Any]]], afresh: bool = False
) -> list[Any]:
    """Each task's answer, from the cache or else from `compute`, which yields them by position as they finish."""
    answers = {task: None if afresh else _stored(task) for task in tasks}
    missing = [task for task in tasks if answers[task] is None]
    if missing:
        for at, found in compute(missing):
            answers[missing[at]] = found
            if isinstance(found, Answer):
                _store(missing[at], found)  # at once, so that a killed run resumes
    return [answers[task] for task in tasks]


def _computed(task: Task, options: Options | None = None) -> Answer:
    options = options or task.start()
    if not task.has_own_rules and (obstacles := list(task.study.obstacles(task.case))):
        found = Found([(case, Draft("infeasible", "none", notes=obstacles)) for case in task.cases])
    else:
        found = task.run(options)
    unexplained = [draft for _, draft in found.drafts if draft.status == "infeasible" and not draft.notes]
    if unexplained and task.explains:
        explaining = options.step(_EXPLAIN_SECONDS, quiet=True)
        reasons = list(task.study.explain(task.case, explaining))
        if task.study.diagnose and explaining.remaining > 0:
            reasons += task.study.diagnose(task.case, explaining.remaining)
        for draft in unexplained:
            draft.notes, draft.cut_short = reasons, options.remaining <= 0
    return Answer([_result(task, case, draft, options) for case, draft in found.drafts], found.summary)


def _result(task: Task, case: Case, draft: Draft, options: Options) -> Result:
    bound = None
    if draft.bound is not None and math.isfinite(draft.bound):
        bound = float(draft.bound)
    result = Result(
        task.study.name,
        draft.status,
        bound=bound,
        sense=task.sense,
        notes=[case.with_dates_in(note) for note in draft.notes],
        doubts=draft.doubts,
        method=task.request.method,
        solver=draft.solver,
        _cut_short=draft.cut_short,
        _plan_schema=case.schema.plan,
        changes=draft.changes if task.has_own_rules else Changes(),
    )
    if draft.still_compiling:
        result.notes.append(STILL_COMPILING)
    if result.has_plan:
        check = verified(task.study, case, draft.tables)
        result = replace(
            result,
            objective=draft.objective,
            verifier_objective=float(check.objective),
            costs=check.costs,
            tables=case.with_dates(draft.tables) | check.tables,
            violations=check.violations,
            waived=[broken for broken in check.violations if broken.rule in draft.waived_rules],
            notes=[*check.notes, *result.notes],
            doubts=[*result.doubts, *check.doubts],
        )
        if not task.has_own_rules:
            result = graded(result, draft, check, task.proven_within)
    result.notes.extend(task.study.warnings(result))
    trace = options.progress.trace(result.objective, result.bound)
    return replace(result, details=draft.details | {"progress": trace}, seconds=options.elapsed)


def _uses_cache(task: Task) -> bool:
    """A key names the case and carechain's code, so a user's study of one of our cases would get our answers."""
    return task.is_cached and task.study.replay is task.case._study.replay


def _entry(task: Task) -> cache.Entry:
    asked = [task.request._replace(time_limit=None), task.key()]
    return cache.Entry(task.case, asked, task.request.time_limit)


def _stored(task: Task) -> Answer | None:
    stored = _entry(task).get() if _uses_cache(task) else None
    return Answer(*stored) if stored else None


def _store(task: Task, found: Answer) -> None:
    # Once the search is compiled, the next run will do better within the same limit.
    if not _uses_cache(task) or any(STILL_COMPILING in result.notes for result in found.results):
        return
    is_final = [
        result.status in ("optimal", "infeasible") and not result._cut_short for result in found.results
    ]
    _entry(task).put(found, complete=all(is_final))
