"""What Mirzapour Al-e-hashem, Amoozad Khalili and Khazaei Kouhpar (2021) report, beside our runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from carechain import organ_transport
from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.display.markup import number
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.organ_transport.case import Case

__all__ = [
    "claims",
    "printed_routes",
    "published",
    "published_fixed_costs",
    "published_small_cases",
    "without_assumed_times",
]

_STUDY = "organ-transport"
_CLOSE = 0.001  # of a published cost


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


def claims(
    case: Case,
    best: Result,
    *,
    fixed_costs: Sequence[Result],
    no_patient_ambulance: Result,
    peak: Result,
    doubled_service: Result,
    fitted: str = "",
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
    """
    paper = published()
    first, *others = published_fixed_costs()["objective"]
    base, *dearer = fixed_costs
    found = [run.costs.sum() for run in dearer]
    named = "patient" in " ".join(no_patient_ambulance.notes)

    def changed(where: str, name: str, what: str, run: Result, note: str) -> Claim:
        claim = Claim.figure(
            where, what, paper[name], run.objective, relative=_CLOSE, fitted=fitted, note=note
        )
        rise = run.costs.sum() / base.costs.sum() - 1
        published = f"{claim.published} ({paper[f'{name} rise']:+.0%})"
        return replace(claim, published=published, ours=f"{claim.ours} ({rise:+.2%})", headline=True)

    return [
        _main_case(case, best),
        Claim.figure(
            "Table 7", "Least cost of five orders", first, base.objective, relative=_CLOSE, fitted=fitted,
            target=bool(fitted), headline=True,
        ),
        Claim.statement(
            "Table 7, Fig. 6", "The same at 2, 4, 10 and 20 times the fixed costs", "; ".join(map(number, others)),
            "; ".join(number(cost, 2) for cost in found), holds=np.allclose(found, others, rtol=_CLOSE),
            test=f"each within {_CLOSE:.1%}", fitted=fitted,
            note="The printed steps mean one ambulance of each type throughout.",
        ),
        changed(
            "Table 8", "peak traffic", "Cost with windows at 16 to 20", peak,
            "We read the table as having no order ready before 16. Otherwise most driving avoids the peak.",
        ),
        changed(
            "Table 9", "doubled service", "Cost with service times doubled", doubled_service,
            "It turns on the depot's place and the unit of the penalties, which the paper does not give.",
        ),
        Claim.statement(
            "Section 4", "Without a patient ambulance", "infeasible", no_patient_ambulance.status,
            holds=no_patient_ambulance.status == "infeasible" and named, test="infeasible, because of the patient",
        ),
        Claim.unchecked(
            "Fig. 2", "The model's size, and the time to solve it",
            f"{number(paper['variables'])} variables, {number(paper['constraints'])} constraints, "
            f"{number(paper['seconds'], 0)} s", needs="The model as typed in, with its index ranges, and CPLEX.",
        ),
    ]  # fmt: skip


def _main_case(case: Case, best: Result) -> Claim:
    printed, lenient = printed_routes(case), case.replace(orders=case.orders.assign(early_cost_per_h=0))
    paid, least = (plan.costs[["earliness", "lateness"]].sum() for plan in (printed, printed_routes(lenient)))
    shared = printed.tables["tours"]["route"].isin(best.tables["tours"]["route"])
    return Claim.figure(
        "Figs. 2 to 5", "Least cost of the twelve orders", published()["objective"], best.objective,
        relative=_CLOSE, headline=True,
        note=f"The paper gives no depot, fixed cost or cost of a minute for it. Our plan has {shared.sum()} of its "
        f"{len(shared)} routes. They pay {number(paid, 0)} in penalties at Table 2's rates, but {number(least, 2)} "
        "with none for earliness, which its text allows.",
    )  # fmt: skip
