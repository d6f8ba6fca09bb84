"""The face that every study shows: load, solve, verify and sweep, written once."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from carechain.core import resources, solving, sweeps
from carechain.core.case import Case
from carechain.core.definition import C, Definition
from carechain.core.errors import InputError, SolverError
from carechain.core.jobs.parallel import Failure
from carechain.core.jobs.stopping import many_solves
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.io.files.sources import Source


class Study(Definition[C]):
    """A study: a model and a verifier for one kind of case, and the functions that follow from them.

    Parameters
    ----------
    title : str
        As a heading would have it.
    case_type : type
        Its subclass of `Case`.
    build : callable
        Makes the `Model` of a case.
    replay : callable
        The verifier. It takes a case and the schema's plan tables, typed and with names resolved, and gives a
        `Verification`.
    obstacles : callable, optional
        Direct checks of a case, run before solving. Each sentence that it yields proves the case infeasible.
    sense : callable, optional
        Gives `min`, the default, or `max` for a case.
    measures : callable, optional
        Gives figures by name for a case and its result, which a sweep lists after the costs.
    default_gap : float, optional
        The gap to prove, where a solve names none.
    first_plans : callable, optional
        Yields plans of a case, as tables, for the general search. It starts from the best that it has time to see.
    relaxation : callable, optional
        Gives a cvxpy problem whose optimum, with its integers relaxed, no plan of the case can beat. With
        `first_plans`, it is the bound where the model is too large to give one.
    diagnose : callable, optional
        Takes a case that was proven infeasible, and the seconds that it may spend. It yields sentences on why.
    engine : str, optional
        The module of an engine's hook, for a study in this package.
    """

    def load(self, source: Source | None = None, /, **parameters: Any) -> C:
        """Read a case: the shipped one, or your own.

        Parameters
        ----------
        source : path or dict of DataFrames, optional
            A folder of CSVs, an .xlsx, or tables by name.
        **parameters
            Values that override the case's parameters.

        Raises
        ------
        InputError
            With every problem found, each by file, row and column.
        """
        return self.case_type(
            resources.shipped("data", self.name) if source is None else source, **parameters
        )

    def is_shipped(self, case: C) -> bool:
        """Whether the case has exactly the shipped data and parameters, so that claims apply."""
        return case == self.load()

    def verify(self, case: C, plan: Source | Result) -> Verification:
        """Replay a plan against the rules, and price it. No model takes part.

        Parameters
        ----------
        plan : Result, dict of DataFrames or path
            The plan, or the folder or .xlsx that it was saved in.
        """
        self.require_case(case)
        check = solving.verified(self, case, plan.tables if isinstance(plan, Result) else plan)
        return replace(check, doubts=list(dict.fromkeys([*case.doubts, *check.doubts])))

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
        request = solving.request_of(self, method, solver, time_limit, gap)
        return solving.solve(solving.Task(self, case, request), verbose)

    def solve_many(
        self, cases: Iterable[C], *, jobs: int | None = None, scheduler: str | None = None, **options: Any
    ) -> list[Result]:
        """Solve several cases on all cores, or on a Dask cluster.

        Parameters
        ----------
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
        results = []
        for result in self._solve_all(list(cases), jobs, scheduler, options):
            if isinstance(result, Failure):
                raise SolverError(result.message)
            results.append(result)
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
        self.require_case(case)
        points = sweeps.grid(case, vary)
        cases = [sweeps.varied(case, point) for point in points]
        valid = [varied for varied in cases if not isinstance(varied, Failure)]
        solved = iter(self._solve_all(valid, jobs, scheduler, options))
        rows, notes = [], []
        for point, varied in zip(points, cases, strict=True):
            result = varied if isinstance(varied, Failure) else next(solved)
            rows.append(sweeps.row(point, varied, result, self.measures))
            notes.append(sweeps.note(varied, result))
        return pd.DataFrame(rows).assign(note=notes)

    def _solve_all(
        self, cases: list[Any], jobs: int | None, scheduler: str | None, options: dict[str, Any]
    ) -> list[Result | Failure]:
        request = solving.request_of(self, **options)
        with many_solves(request.time_limit):
            return solving.solve_all(self, cases, request, jobs, scheduler)


def packaged_study(case: Case) -> Study[Any]:
    """The study in this package on which a user's own kind of case builds, or else the user's own study."""
    for kind in type(case).__mro__:
        if kind.__module__.startswith("carechain.") and vars(kind).get("_study"):
            return vars(kind)["_study"]
    return study_of(case)


def study_of(case: Case) -> Study[Any]:
    """For code that is given a case alone. A study leaves itself on its class of case, so nothing is imported."""
    if case._study is None:
        raise InputError(f"no Study has {type(case).__name__} as its case_type")
    return case._study
