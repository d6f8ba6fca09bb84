"""The Pareto front of shortage, coverage and cost, with a verified plan for each point."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_network.case import Case
from carechain.blood_network.schema import OBJECTIVES
from carechain.blood_network.verify import objectives
from carechain.core.case import read_settings
from carechain.core.display.markup import NO_MATH, count, escape_html, table_html, table_text
from carechain.core.display.remarks import doubt_lines, doubts_html
from carechain.core.errors import InputError
from carechain.core.jobs import cache
from carechain.core.jobs.stopping import many_solves
from carechain.core.result import Draft, Result
from carechain.core.solvers.options import Options, Status
from carechain.core.study import study_of
from carechain.core.tables.schema import Field

_GRID = tuple(
    Field(f"{name}_levels", "whole", f"Limits tried on {name}.", minimum=2, maximum=10_000)
    for name in ("shortage", "coverage")
)
_EXPLAIN_SECONDS = 30.0


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """Plans of which none is at least as good as another in all three objectives, least shortage first.

    Attributes
    ----------
    status : str
        `optimal` if every solve was proven, and `feasible` if a limit left points unproven or missing.
    points : pandas.DataFrame
        A row per plan, with its three objectives and the centres that it opens.
    results : list of Result
        The plans, which indexing and iterating give too. A plan's `objective` is its cost, and its `bound`
        holds for all plans with as little shortage and as much coverage.
    payoff : pandas.DataFrame
        The best plan for each objective in turn.
    solves : int
        How many MILPs it took.
    notes : list of str
        What a planner should know.
    doubts : list of str
        Why the plans may be wrong for you.
    """

    status: Status
    points: pd.DataFrame
    results: list[Result]
    payoff: pd.DataFrame
    solves: int
    notes: list[str]
    doubts: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, point: int) -> Result:
        return self.results[point]

    def headline(self) -> str:
        """A sentence on the number of points, and what is proven.

        Returns
        -------
        str
        """
        if not self.results:
            return Result("", self.status).headline()
        proof = "all proven" if self.status == "optimal" else "stopped at a limit, so better ones may exist"
        return f"The front has {count(len(self), 'point')}, {proof}. The verifier accepts every plan."

    def __repr__(self) -> str:
        points = [table_text(self.points)] if self.results else []
        return "\n".join([*doubt_lines(self.doubts), self.headline(), *self.notes, *points])

    def _repr_html_(self) -> str:
        said = escape_html(" ".join([self.headline(), *self.notes]))
        words = f'<div class="{NO_MATH}">{doubts_html(self.doubts)}<p>{said}</p></div>'
        return words + (table_html(self.points.rename_axis("point")) if self.results else "")


def pareto(
    case: Case,
    method: str = "fast",
    *,
    shortage_levels: int = 12,
    coverage_levels: int = 5,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    verbose: bool = False,
) -> Front:
    """The front by AUGMECON2: least cost under a grid of limits on shortage and coverage.

    Parameters
    ----------
    case : Case
        The front keeps to its `max_shortage` and `min_coverage`.
    shortage_levels, coverage_levels : int
        How many limits to try on each.
    method, solver, time_limit, gap, verbose
        As for `solve`. The time limit is for the whole front.

    Returns
    -------
    Front
    """
    if not isinstance(case, Case):
        raise InputError(f"give a blood-network case, as `load` returns it, not {type(case).__name__}")
    case = case.replace(objective="cost")
    # Slack is rewarded so lightly that a gap of the usual size could hide it.
    request = study_of(case)._request(method, solver, time_limit, 0.0 if gap is None else gap)
    request |= read_settings(_GRID, {"shortage_levels": shortage_levels, "coverage_levels": coverage_levels})
    options = Options(request["solver"], request["time_limit"], request["gap"], verbose)

    def compute() -> dict[str, Any]:
        with many_solves(options.time_limit):
            return _search(case, request, options)

    found = compute() if verbose else cache.remember(
        case,
        ["pareto", request | {"time_limit": None}],
        compute,
        time_limit=options.time_limit,
        complete=lambda found: found["status"] in ("optimal", "infeasible"),
    )  # fmt: skip
    found["notes"] = [*found["notes"], *case.notes]
    found["results"] = [replace(result, doubts=case.doubts) for result in found["results"]]
    return Front(points=_points(found["results"]), doubts=case.doubts, **found)


def _search(case: Case, request: dict[str, Any], options: Options) -> dict[str, Any]:
    from carechain.blood_network.modelling import solving_time
    from carechain.methods._grid_search import undominated
    from carechain.methods.augmecon import augmecon

    study = study_of(case)
    if obstacles := list(study.obstacles(case)):
        payoff = pd.DataFrame(columns=list(OBJECTIVES), dtype=float)
        return {"status": "infeasible", "results": [], "payoff": payoff, "solves": 0, "notes": obstacles}
    model = import_module(
        "carechain.blood_network." + {"fast": "fast.engine", "paper": "paper"}[request["method"]]
    ).formulate(case)
    solver = options.solver or "highs"
    front = augmecon(
        {name: model.objectives[name] for name in ("cost", "shortage", "coverage")},
        model.constraints,
        grid={"shortage": request["shortage_levels"], "coverage": request["coverage_levels"]},
        solver=solver,
        time_limit=solving_time(options, plans=request["shortage_levels"]),
        gap=options.gap,
        verbose=options.verbose,
        _compiler=model.compiler,
    )
    results = []
    for at, (proven, bound) in enumerate(front.proofs.itertuples(index=False)):
        front.assign(at)
        draft = Draft(
            "optimal" if proven else "feasible", solver, model.plan(), front.points["cost"][at], bound
        )
        results.append(
            study.finish(
                case, draft, request["method"], options.step(gap=max(options.gap, study.default_gap))
            )
        )
    # A plan that was cut short can be better than its model said, so compare what the verifier found.
    values = _points(results)[list(OBJECTIVES)].to_numpy(float) * [1, -1, 1]
    results = [
        results[at]
        for at in undominated(
            values, 1e-7 * np.maximum(np.abs(values).max(axis=0, initial=0), [1, 1e-30, 1e-30])
        )
    ]
    payoff = front.payoff.loc[[name for name in OBJECTIVES if name in front.payoff.index], list(OBJECTIVES)]
    notes = list(study.explain(case, options.step(_EXPLAIN_SECONDS))) if front.status == "infeasible" else []
    return {
        "status": front.status,
        "results": results,
        "payoff": payoff,
        "solves": front.solves,
        "notes": notes,
    }


def _points(results: list[Result]) -> pd.DataFrame:
    rows = [
        {
            **objectives(result),
            "opened": ", ".join(result.tables["openings"]["centre"]),
            "status": result.status,
            "gap": result.gap,
        }
        for result in results
    ]
    return pd.DataFrame(rows, columns=[*OBJECTIVES, "opened", "status", "gap"]).astype({"gap": float})
