"""The Pareto front of shortage, coverage and cost, and what the failure of a centre would cost."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_network.case import Case
from carechain.blood_network.schema import OBJECTIVES
from carechain.blood_network.study import STUDY
from carechain.blood_network.verifier import objectives
from carechain.core import solving
from carechain.core.display.markup import NO_MATH, count, escape_html, table_html, table_text
from carechain.core.display.remarks import doubt_lines, doubts_html
from carechain.core.errors import InputError
from carechain.core.jobs.stopping import many_solves
from carechain.core.result import Draft, Result
from carechain.core.solvers.options import Options, Status
from carechain.io.reading.parameters import read_settings
from carechain.io.schema import Field

_GRID = tuple(
    Field(f"{name}_levels", "whole", f"Limits tried on {name}.", minimum=2, maximum=10_000)
    for name in ("shortage", "coverage")
)
_FAILURE_COLUMNS = ["centre", "shipped", "unchanged", "reshipped", "shortage", "cost", "proven"]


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
        """A sentence on the number of points, and what is proven."""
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
    """
    STUDY.require_case(case)
    # Slack is rewarded so lightly that a gap of the usual size could hide it.
    request = solving.request_of(STUDY, method, solver, time_limit, 0.0 if gap is None else gap)
    levels = read_settings(_GRID, {"shortage_levels": shortage_levels, "coverage_levels": coverage_levels})
    task = _FrontSearch(STUDY, case.replace(objective="cost"), request, **levels)
    with many_solves(request.time_limit):
        results, summary = solving.answer(task, task.start(verbose))
    if summary is None:  # an obstacle ruled out every plan
        summary = {
            "status": "infeasible",
            "payoff": pd.DataFrame(columns=list(OBJECTIVES), dtype=float),
            "solves": 0,
        }
    if not results[0].has_plan:
        return Front(points=_points([]), results=[], notes=results[0].notes, doubts=case.doubts, **summary)
    results = _undominated(results)
    return Front(points=_points(results), results=results, notes=case.notes, doubts=case.doubts, **summary)


@dataclass(frozen=True, eq=False)
class _FrontSearch(solving.Task):
    shortage_levels: int
    coverage_levels: int

    @property
    def proven_within(self) -> float:
        return max(self.request.gap, self.study.default_gap)

    def key(self) -> Any:
        return ["pareto", self.shortage_levels, self.coverage_levels]

    def run(self, options: Options) -> solving.Found:
        from carechain.blood_network.plans import solving_time
        from carechain.methods.augmecon import augmecon

        model = self.study.step("formulate", self.case, self.request.method)(self.case)
        solver = options.solver or "highs"
        front = augmecon(
            {name: model.objectives[name] for name in ("cost", "shortage", "coverage")},
            model.constraints,
            grid={"shortage": self.shortage_levels, "coverage": self.coverage_levels},
            solver=solver,
            time_limit=solving_time(options, plans=self.shortage_levels),
            gap=options.gap,
            verbose=options.verbose,
            _compiler=model.compiler,
        )
        drafts = []
        for at, (proven, bound) in enumerate(front.proofs.itertuples(index=False)):
            front.assign(at)
            status: Status = "optimal" if proven else "feasible"
            cost = front.points["cost"][at]
            drafts.append(
                Draft(status, solver, model.plan(), cost, bound, cut_short=front.status != "optimal")
            )
        if not drafts:
            drafts.append(Draft("infeasible" if front.status == "infeasible" else "no_solution", solver))
        payoff = front.payoff.loc[
            [name for name in OBJECTIVES if name in front.payoff.index], list(OBJECTIVES)
        ]
        summary = {"status": front.status, "payoff": payoff, "solves": front.solves}
        return solving.Found([(self.case, draft) for draft in drafts], summary)


def _undominated(results: list[Result]) -> list[Result]:
    """A plan that was cut short can be better than its model said, so compare what the verifier found."""
    from carechain.methods._grid_search import undominated

    values = _points(results)[list(OBJECTIVES)].to_numpy(float) * [1, -1, 1]
    sizes = np.maximum(np.abs(values).max(axis=0), [1, 1e-30, 1e-30])
    return [results[at] for at in undominated(values, 1e-7 * sizes)]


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


def centre_failures(case: Case, result: Result, *, most: int | None = None, **options: Any) -> pd.DataFrame:
    """The shortage if each of a plan's open centres in turn is out in every period.

    No backup rule or bound applies after a failure.

    Parameters
    ----------
    most : int, optional
        Try only this many of the busiest centres.
    **options
        Those of `solve_many`.

    Returns
    -------
    pandas.DataFrame
        A row per centre, busiest first. `unchanged` is the shortage if its deliveries are simply lost;
        `reshipped` the least from the other open centres, without the donors who were assigned to it;
        `shortage` and `cost` the same if those donors can be sent elsewhere. Openings are already paid for.
    """
    if not result.has_plan:
        raise InputError(f"there is no plan for a centre to fail in: the status is {result.status}")
    plan, centres = result.tables, case.places_of["centre"]
    running = centres[case.exists | centres.isin(plan["openings"]["centre"])]
    shipped = plan["flows"].groupby("from")["units"].sum().reindex(running, fill_value=0.0)
    shipped = shipped.round(6).sort_values(ascending=False, kind="stable").iloc[:most]
    variants = {
        centre: _after_failure(case, plan, centre, set(running) - {centre}) for centre in shipped.index
    }
    solved = iter(STUDY.solve_many([variant for pair in variants.values() for variant in pair], **options))
    rows = []
    for centre, units in shipped.items():
        left = {
            "flows": plan["flows"][plan["flows"]["from"] != centre],
            "reserves": plan["reserves"].iloc[:0],
        }
        unchanged = objectives(STUDY.verify(case, plan | left))["shortage"]
        if variants[centre]:
            reshipped, redirected = next(solved), next(solved)
            cost = redirected.costs.sum() if redirected.has_plan else np.nan
            proven = reshipped.status == redirected.status == "optimal"
            rows.append((centre, units, unchanged, reshipped.objective, redirected.objective, cost, proven))
        else:
            rows.append((centre, units, unchanged, unchanged, unchanged, np.nan, True))
    return pd.DataFrame(rows, columns=_FAILURE_COLUMNS).astype(dict.fromkeys(_FAILURE_COLUMNS[1:-1], float))


def _after_failure(case: Case, plan: dict[str, pd.DataFrame], failed: str, running: set[str]) -> list[Case]:
    """The case with only the running centres, without and with the failed one's donors. Empty if none is left."""
    centres, links, supply = case.centres, case.links, case.supply
    gone = set(centres["centre"]) - running
    links = links[~(links["from"].isin(gone) | links["to"].isin(gone))]
    if not running or links.empty:
        return []
    reduced = case.replace(
        centres=centres[centres["centre"].isin(running)].assign(opening_cost=np.nan),
        links=links,
        objective="shortage",
        centres_per_hospital=0,
        max_shortage=None,
        min_coverage=None,
    )
    stranded = plan["assignments"][plan["assignments"]["to"] == failed]
    lost = supply.set_index(["donor", "period"]).index.isin(
        list(zip(stranded["donor"], stranded["period"], strict=True))
    )
    return [reduced.replace(supply=supply.assign(units=supply["units"].mask(lost, 0))), reduced]
