"""What Mirzapour Al-e-hashem, Amoozad Khalili and Khazaei Kouhpar (2021) report, beside our runs."""

from collections.abc import Sequence

import pandas as pd

from carechain import organ_transport
from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.markup import count, number
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.organ_transport.case import Case

__all__ = ["claims", "printed_routes", "published", "published_fixed_costs", "without_assumed_times"]

_STUDY = "organ-transport"
_ASSUMED = "The paper gives neither the depot's place nor the cost of a minute."


def published() -> pd.Series:
    """The paper's single figures, by name."""
    return resources.published(_STUDY, "results").set_index("figure")["value"]


def published_fixed_costs() -> pd.DataFrame:
    """Tables 5 and 7."""
    return resources.published(_STUDY, "fixed_costs")


def printed_routes(case: Case) -> Verification:
    """The routes of Figs. 3 to 5, at their cheapest times."""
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
) -> list[Claim]:
    """`best` solves the whole case. The others solve orders 1 to 5, and `fixed_costs` follows Table 5."""
    paper, base = published(), fixed_costs[0].costs.sum()
    named = any("patient" in note for note in no_patient_ambulance.notes)

    def changed(where: str, name: str, what: str, run: Result, note: str) -> list[Claim]:
        rise = run.costs.sum() / base - 1
        return [
            Claim.figure(where, f"Cost {what}", paper[name], run.objective, relative=0.001, note=_ASSUMED),
            Claim.figure(
                where, f"Rise {what}", paper[f"{name} rise"], rise, absolute=0.005, share=True, note=note
            ),
        ]

    return [
        *_main_case(case, best),
        *_fixed_costs(fixed_costs),
        Claim.statement(
            "Section 4", "Without a patient ambulance", "infeasible", no_patient_ambulance.status,
            holds=no_patient_ambulance.status == "infeasible" and named, test="infeasible, because of the patient",
        ),
        *changed(
            "Table 8", "peak traffic", "with windows at 16 to 20", peak,
            "Nothing says when an organ is ready, so the ambulances may drive before the peak.",
        ),
        *changed("Table 9", "doubled service", "with service times doubled", doubled_service, ""),
        Claim.unchecked(
            "Section 4", "Time to solve", f"{number(paper['seconds'], 0)} s", needs="It needs CPLEX and their computer."
        ),
        Claim.unchecked(
            "Section 4", "Time for twice the hospitals and ambulances", "about an hour", needs="That case is not given."
        ),
    ]  # fmt: skip


def _main_case(case: Case, best: Result) -> list[Claim]:
    paper, printed = published(), printed_routes(case)
    paid, least = (
        plan.costs[["earliness", "lateness"]].sum()
        for plan in (printed, printed_routes(without_assumed_times(case)))
    )
    model = organ_transport.build(case)
    variables = sum(variable.size for variable in model.variables.values())
    found = [
        Claim.figure(
            "Fig. 2", "Least cost of the twelve orders", paper["objective"], best.objective, relative=0.001,
            note=_ASSUMED,
        ),
        Claim.figure(
            "Figs. 2 to 5", "Cost of the printed routes", paper["objective"], printed.objective, relative=0.001,
            ruled_out=min(paid, least) > paper["objective"],
            note=f"At Table 2's rates per hour, their penalties alone are {number(paid, 0)}, and {number(least, 0)} "
            "with no service or depot time.",
        ),
    ]  # fmt: skip
    ours = set(best.tables["tours"]["route"])
    for figure, tour in enumerate(printed.tables["tours"].itertuples(), 3):
        stops = tour.route.count("›") - 1
        found.append(
            Claim.statement(
                f"Fig. {figure}", f"The best route of ambulance {figure - 2}", count(stops, "stop"),
                "in our plan" if tour.route in ours else "not in our plan", holds=tour.route in ours,
                test="the same stops in the same order", plan_specific=True,
            )
        )  # fmt: skip
    why = "The paper does not list the model as typed in, with its index ranges. Ours has no product of Q and x."
    return [
        *found,
        Claim.figure("Fig. 2", "Variables in the linear model", paper["variables"], variables, note=why),
        Claim.figure(
            "Fig. 2", "Its constraints", paper["constraints"], model.describe()["rows"].sum(), note=why
        ),
    ]


def _fixed_costs(runs: Sequence[Result]) -> list[Claim]:
    table = published_fixed_costs()
    found = [
        Claim.figure("Table 7", f"Cost of problem {at}", printed, run.objective, relative=0.001, note=_ASSUMED)
        for at, printed, run in zip(table["problem"], table["objective"], runs, strict=True)
    ]  # fmt: skip
    one_of_each = table["patient_ambulance"] + table["organ_ambulance"]
    rest = (table["objective"] - one_of_each).round(6).unique()
    agree = sum(run.costs["fixed"] == fixed for run, fixed in zip(runs, one_of_each, strict=True))
    rises = pd.Series([run.objective for run in runs]).diff().dropna() > 0
    return [
        *found,
        Claim.statement(
            "Table 7", "One ambulance of each type is used", "in all problems", f"in {agree} of {len(runs)}",
            holds=agree == len(runs), test="the fixed cost paid",
            note=f"Less one of each, every printed cost leaves {' or '.join(map(number, rest))}. "
            "Where we differ, one ambulance that delivers late is cheaper.",
        ),
        Claim.statement(
            "Fig. 6", "Cost against fixed cost", "rises", f"rises in {rises.sum()} of {len(rises)} steps",
            holds=rises.all(), test="every step rises",
        ),
    ]  # fmt: skip
