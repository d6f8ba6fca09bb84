"""The study's parts, put together. Only this room names the engine."""

from functools import cache

import pandas as pd

from carechain.core.definition import deferred
from carechain.core.model import Model
from carechain.core.study import Study
from carechain.core.verification import Verification
from carechain.organ_transport import diagnose, plans
from carechain.organ_transport.case import Case
from carechain.organ_transport.verifier import measures

_PAPER = "carechain.organ_transport.paper"


def build(case: Case) -> Model:
    """The paper's linearised model in cvxpy. It suits about five orders."""
    return deferred(_PAPER, "build")(case)


def _replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    # The step is chosen when a time is first found blank, so that a timed plan loads no engine.
    step = cache(lambda: STUDY.step("cheapest times", case))
    return plans.time_and_replay(case, plan, lambda *arguments: step()(*arguments))


STUDY: Study[Case] = Study(
    title="Organ transport",
    case_type=Case,
    build=build,
    methods={"paper": deferred(_PAPER, "solve")},
    replay=_replay,
    obstacles=diagnose.obstacles,
    explain=lambda case, options: diagnose.explain(
        case, options, STUDY.step("has plan", case), STUDY.step("conflicting orders", case)
    ),
    measures=measures,
    steps={
        "has plan": diagnose.has_plan,
        "conflicting orders": diagnose.conflicting_orders,
        "cheapest times": plans.cheapest_times,
        "plan again": deferred("carechain.organ_transport.dispatch.least_change", "plan_again"),
    },
    engine="carechain.engines.organ_transport.hook",
)
