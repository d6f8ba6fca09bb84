"""The study's parts, put together. Only this room names the engine."""

from carechain.blood_routing.case import Case
from carechain.blood_routing.diagnose import explain, obstacles
from carechain.blood_routing.verifier import measures, replay
from carechain.core.definition import deferred
from carechain.core.model import Model
from carechain.core.study import Study

_PAPER = "carechain.blood_routing.paper"


def build(case: Case) -> Model:
    """The paper's model in cvxpy, to change and solve. `paper.start` gives it without constraints."""
    return deferred(_PAPER, "build")(case)


STUDY: Study[Case] = Study(
    title="Blood routing",
    case_type=Case,
    build=build,
    methods={"paper": deferred(_PAPER, "solve")},
    replay=replay,
    obstacles=obstacles,
    explain=explain,
    measures=measures,
    steps={"search": deferred(_PAPER, "search")},
    engine="carechain.engines.blood_routing.hook",
)
