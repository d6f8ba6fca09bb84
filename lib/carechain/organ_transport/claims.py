"""What Mirzapour Al-e-hashem, Amoozad Khalili and Khazaei Kouhpar (2021) report, beside our runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from carechain import organ_transport
from carechain.core import resources
from carechain.core.claims import Claim, agrees
from carechain.core.display.markup import count, listing, number
from carechain.core.model import Model
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.organ_transport.case import Case

__all__ = [
    "claims",
    "model_size",
    "printed_routes",
    "published",
    "published_fixed_costs",
    "published_small_cases",
    "without_assumed_times",
]

_STUDY = "organ-transport"
_UNIT = "currency units"  # the paper names no currency


class Tour(NamedTuple):
    ambulance: str
    route: str
    orders: list[str]
    drive_min: float

    def same_as(self, other: "Tour") -> bool:
        return (self.route, self.orders) == (other.route, other.orders)


def published() -> pd.Series:
    """The paper's single figures, by name."""
    return resources.published(_STUDY, "results").set_index("figure")["value"]


def published_fixed_costs() -> pd.DataFrame:
    """Tables 5 and 7."""
    return resources.published(_STUDY, "fixed_costs")


def published_small_cases() -> list[float]:
    """The five costs of Table 7, then those of Tables 8 and 9."""
    return [*published_fixed_costs()["objective"], *published()[["peak traffic", "doubled service"]]]


def printed_routes(case: Case) -> Verification:
    """The routes of Figs. 3 to 5, at their cheapest times. It takes the shipped case, with any costs and times."""
    return organ_transport.verify(
        case, {name: resources.published(_STUDY, name) for name in ("routes", "assignments")}
    )


def without_assumed_times(case: Case) -> Case:
    """The case with no service time and no way to or from the depot, which leaves only published times."""
    minutes = case.travel_minutes
    minutes.loc[case.depot], minutes[case.depot] = 0, 0
    return case.replace(travel_minutes=minutes, service_factor=0)


def model_size(model: Model) -> pd.Series:
    """The counts of Fig. 2 for a built model, named as in `published`."""
    from carechain.core.solvers.solver import Compiled

    program = Compiled(model.problem()).program
    (rows, columns), binary = program.matrix.shape, program.integer.sum()
    return pd.Series(
        {
            "constraints": rows,
            "variables": columns,
            "binary variables": binary,
            "other variables": columns - binary,
            "non-zero coefficients": program.matrix.count_nonzero(),
        }
    )


def paired_tours(case: Case, printed: Verification, ours: Result) -> dict[str, tuple[Tour, Tour]]:
    """By printed ambulance, its tour and ours. Like ambulances can swap, so they pair by the orders in common."""
    theirs, own = _tours(printed), _tours(ours)
    kind = case.fleet.set_index("ambulance")["carries_patients"]
    likeness = np.zeros((len(theirs), len(own)))
    for row, one in enumerate(theirs):
        for column, other in enumerate(own):
            if kind[one.ambulance] == kind[other.ambulance]:
                likeness[row, column] = 1 + len(set(one.orders) & set(other.orders))
    rows, columns = linear_sum_assignment(likeness, maximize=True)
    return {theirs[r].ambulance: (theirs[r], own[c]) for r, c in zip(rows, columns, strict=True)}


def _tours(plan: Result | Verification) -> list[Tour]:
    carried = plan.tables["deliveries"].groupby("ambulance")["order"].agg(list)
    return [
        Tour(tour.ambulance, tour.route, carried[tour.ambulance], tour.drive_min)
        for tour in plan.tables["tours"].itertuples()
    ]


def penalties(plan: Result | Verification) -> float:
    return float(plan.costs[["earliness", "lateness"]].sum())


def claims(
    case: Case,
    best: Result,
    *,
    fixed_costs: Sequence[Result],
    no_patient_ambulance: Result,
    peak: Result,
    doubled_service: Result,
    fitted: str = "",
    unfitted_fixed_costs: Sequence[Result] = (),
    unready_peak: Result | None = None,
    fitted_routes: Result | None = None,
    size: pd.Series | None = None,
) -> list[Claim]:
    """The paper's results, each with its verdict.

    Parameters
    ----------
    case : Case
        The shipped case.
    fixed_costs : sequence of Result
        Orders 1 to 5 at the five fixed costs of Table 5.
    no_patient_ambulance, peak, doubled_service : Result
        Those orders with no such ambulance, as in Table 8, and as in Table 9.
    fitted : str
        What in those runs was fitted to the first cost of Table 7.
    unfitted_fixed_costs : sequence of Result
        As `fixed_costs`, with nothing fitted. They show whether Fig. 6 rests on the fit.
    unready_peak : Result, optional
        As `peak`, with no ready times.
    fitted_routes : Result, optional
        All twelve orders with that fit, and the least capacities that the printed routes need.
        Figs. 3 to 5 are judged on it, or else on `best`.
    size : pandas.Series, optional
        From `model_size`. Without it, the size in Fig. 2 is not checked.
    """
    paper, base = published(), fixed_costs[0]
    named = "patient" in " ".join(no_patient_ambulance.notes)

    def changed(where: str, name: str, what: str, run: Result, fit: str, target: bool, note: str) -> Claim:
        claim = Claim.printed(
            where, what, paper[name], run.objective, decimals=2, unit=_UNIT, fitted=fit, target=target, note=note,
            headline=True,
        )  # fmt: skip
        rise = run.costs.sum() / base.costs.sum() - 1
        theirs = f"{claim.published} ({paper[f'{name} rise']:+.0%})"
        return replace(claim, published=theirs, ours=f"{claim.ours} ({rise:+.2%})")

    fit_at_peak = f"{fitted}, and that no order is ready before 16:00" if fitted else ""
    miss = doubled_service.costs.sum() / paper["doubled service"] - 1
    return [
        _main_case(case, best),
        Claim.printed(
            "Table 7", "Least cost of five transfers in the morning", paper["five orders"], base.objective,
            decimals=1, unit=_UNIT, fitted=fitted, target=bool(fitted), headline=True,
            note="The table's other four costs are judged under Fig. 6.",
        ),
        changed(
            "Table 8", "peak traffic", "Least cost of five transfers in the evening traffic peak", peak, fit_at_peak,
            bool(fitted), _peak_note(peak, unready_peak),
        ),
        changed(
            "Table 9", "doubled service", "Least cost of five transfers if loading and unloading take twice as long",
            doubled_service, fitted, False,
            f"Ours is off by {miss:+.1%}. It depends on the capacities and the times to the depot, which the paper "
            "does not give.",
        ),
        *_routes(case, best, fitted_routes, fitted),
        _fixed_cost_steps(fixed_costs, unfitted_fixed_costs, fitted),
        Claim.statement(
            "Section 4", "The five transfers if no ambulance carries patients", "infeasible",
            no_patient_ambulance.status, holds=no_patient_ambulance.status == "infeasible" and named,
            test="infeasible, because of the patient",
            note="A weak test: it follows directly from the text's rule on patients, which we add to the equations.",
        ),
        _size(size),
        Claim.unchecked(
            "Section 4", "The time to solve the case, and one with twice the hospitals and ambulances",
            f"{number(paper['seconds'], 0)} s, and about an hour",
            needs="It needs the authors' code, CPLEX and computer, and the larger case is not printed.",
        ),
    ]  # fmt: skip


def _main_case(case: Case, best: Result) -> Claim:
    lenient = case.replace(orders=case.orders.assign(early_cost_per_h=0))
    paid, least = penalties(printed_routes(case)), penalties(printed_routes(lenient))
    return Claim.printed(
        "Fig. 2", "Least cost of a day of twelve organ and patient transfers", published()["objective"],
        best.objective, decimals=0, unit=_UNIT, headline=True,
        note="The paper gives no fixed cost, cost of a minute or times to the depot for this case, and higher ones "
        "than we assume would give its figure. But on our assumed times its own routes pay "
        f"{number(paid, 0)} in penalties alone at Table 2's rates, or {number(least, 0)} if earliness is free, as "
        "the text allows.",
    )  # fmt: skip


def _peak_note(peak: Result, unready: Result | None) -> str:
    note = "The paper has no ready times, so a match may be chance."
    if unready is not None:
        note += f" Without them the cost is {number(unready.objective, 2)}."
    if paid := penalties(peak):
        note += f" Of our cost, {number(paid, 0)} is a penalty for a missed window, and not driving."
    return note


def _routes(case: Case, best: Result, fitted_routes: Result | None, fitted: str) -> list[Claim]:
    printed = printed_routes(case)
    assumed = paired_tours(case, printed, best)
    judged = paired_tours(case, printed, fitted_routes or best)
    fit = ""
    if fitted_routes is not None:
        fit = ", and ".join(filter(None, [fitted, "the least capacities that the printed routes need"]))

    def same(pairs: dict[str, tuple[Tour, Tour]], ambulances: list[str]) -> bool:
        return all(name in pairs and pairs[name][0].same_as(pairs[name][1]) for name in ambulances)

    def claim(where: str, what: str, ambulances: list[str]) -> Claim:
        pairs = [judged[name] for name in ambulances if name in judged]
        theirs, ours = ("; ".join(_in_brief(pair[side]) for pair in pairs) for side in (0, 1))
        without_fit = same(assumed, ambulances)
        note = "On the assumed inputs our plan " + (
            "has it too." if without_fit else "differs from the paper's."
        )
        return Claim.statement(
            where, what, theirs, ours, holds=same(judged, ambulances), test="the same orders, and stops in order",
            fitted="" if without_fit else fit, target=True, plan_specific=True, note=note if fit else "",
        )  # fmt: skip

    return [
        claim("Figs. 3 and 4", "The routes of the two organ ambulances", ["A1", "A2"]),
        claim("Fig. 5", "The route of the patient ambulance", ["A3"]),
    ]


def _in_brief(tour: Tour) -> str:
    return f"orders {listing(tour.orders, most=12)} in {count(tour.route.count('›') - 1, 'stop')}"


def _fixed_cost_steps(runs: Sequence[Result], unfitted: Sequence[Result], fitted: str) -> Claim:
    theirs = np.diff(published_fixed_costs()["objective"])

    def steps(results: Sequence[Result]) -> np.ndarray:
        return np.diff([run.costs.sum() for run in results])

    def hold(results: Sequence[Result]) -> bool:
        return all(agrees(one, other, 1) for one, other in zip(theirs, steps(results), strict=True))

    def in_words(rises: np.ndarray) -> str:
        return "; ".join(number(rise, 1) for rise in rises)

    note = "The paper's rises are those of using one ambulance of each type at every level."
    if unfitted and hold(unfitted):
        fitted = ""
    elif unfitted:
        note += f" With the assumed depot ours are {in_words(steps(unfitted))}."
    return Claim.statement(
        "Fig. 6", "The rise in least cost from each level of fixed cost to the next", in_words(theirs),
        in_words(steps(runs)), holds=hold(runs), test="each step agrees", kind="trend", fitted=fitted, note=note,
    )  # fmt: skip


def _size(size: pd.Series | None) -> Claim:
    paper, what, counted = published(), "The size of the linear model", ("variables", "constraints")

    def in_words(counts: pd.Series) -> str:
        return ", ".join(f"{number(counts[name])} {name}" for name in counted)

    if size is None:
        return Claim.unchecked("Fig. 2", what, in_words(paper), needs="It needs a built model: give `size`.")
    return Claim.statement(
        "Fig. 2", what, in_words(paper), in_words(size), test="both counts agree",
        holds=all(agrees(paper[name], size[name], 0) for name in counted),
        note="Counts depend on how a model is typed in, which the paper does not list. Ours has no arcs that "
        "cannot be driven, and one row for each product of a load and an arc, where (29) to (31) take three.",
    )  # fmt: skip
