"""The study's parts, put together. Only this room names the engine."""

from carechain.core.definition import deferred
from carechain.core.model import Model
from carechain.core.study import Study
from carechain.organ_transport.case import Case
from carechain.organ_transport.diagnose import explain, obstacles
from carechain.organ_transport.plans import time_and_replay
from carechain.organ_transport.verifier import measures

_PAPER = "carechain.organ_transport.paper"


def build(case: Case) -> Model:
    """The paper's linearised model in cvxpy. It suits about five orders."""
    return deferred(_PAPER, "build")(case)


STUDY: Study[Case] = Study(
    title="Organ transport",
    case_type=Case,
    build=build,
    methods={"paper": deferred(_PAPER, "solve")},
    replay=time_and_replay,
    obstacles=obstacles,
    explain=explain,
    measures=measures,
    engine="carechain.engines.organ_transport.hook",
)
