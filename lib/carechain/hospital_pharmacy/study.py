"""The study's parts, put together. Only this room names the engine."""

from carechain.core.definition import deferred
from carechain.core.engine import without_rules
from carechain.core.model import Model
from carechain.core.solvers.options import for_building
from carechain.core.study import Study
from carechain.hospital_pharmacy import diagnose
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.plans import goals_around
from carechain.hospital_pharmacy.verifier import measures, replay

_PAPER = "carechain.hospital_pharmacy.paper"


def build(case: Case) -> Model:
    """The paper's model in cvxpy. It suits a few drugs and weeks.

    For a compromise on a case without `goals`, this solves the payoff table.
    """
    options, goals = for_building(STUDY.default_gap), None
    if case.objective == "compromise":
        # The payoff table knows only this study's own rules, whoever solves it.
        known = without_rules(case, STUDY.rules_beyond_engine(case)) or case
        goals = STUDY.step("goals", known)(known, options)
        if goals.status == "no_solution":
            goals = goals_around(case, **case.rough_totals)
    return deferred(_PAPER, "build")(case, options, goals)


STUDY: Study[Case] = Study(
    title="Hospital pharmacy",
    case_type=Case,
    build=build,
    methods={"paper": deferred(_PAPER, "solve")},
    replay=replay,
    obstacles=diagnose.obstacles,
    explain=lambda case, options: diagnose.explain(case, options, STUDY.step("drugs without plan", case)),
    warnings=diagnose.warnings,
    sense=lambda case: "max" if case.objective == "compromise" else "min",
    measures=measures,
    default_gap=0.01,
    steps={
        "goals": deferred(_PAPER, "goals_of"),
        "drugs without plan": diagnose.drugs_without_plan,
        "shares out of reach": diagnose.shares_out_of_reach,
    },
    engine="carechain.engines.hospital_pharmacy.hook",
)
