"""The study's parts, put together. Only this room names the engine."""

from collections.abc import Callable
from typing import Any

from carechain.core.definition import deferred
from carechain.core.model import Model
from carechain.core.study import Study
from carechain.organ_transport import diagnose, plans
from carechain.organ_transport.case import Case
from carechain.organ_transport.verifier import measures

_PAPER = "carechain.organ_transport.paper"


def build(case: Case) -> Model:
    """The paper's linearised model in cvxpy. It suits about five orders."""
    return deferred(_PAPER, "build")(case)


def _step(name: str) -> Callable[..., Any]:
    """A step that is chosen as it is called, for the case that it gets. A timed plan then loads no engine."""
    return lambda case, *arguments: STUDY.step(name, case)(case, *arguments)


STUDY: Study[Case] = Study(
    title="Organ transport",
    case_type=Case,
    build=build,
    methods={"paper": deferred(_PAPER, "solve")},
    replay=lambda case, plan: plans.time_and_replay(case, plan, _step("cheapest times")),
    obstacles=diagnose.obstacles,
    explain=lambda case, options: diagnose.explain(
        case, options, _step("has plan"), _step("conflicting orders")
    ),
    measures=measures,
    steps={
        "has plan": diagnose.has_plan,
        "conflicting orders": diagnose.conflicting_orders,
        "cheapest times": plans.cheapest_times,
    },
    engine="carechain.engines.organ_transport.hook",
)
