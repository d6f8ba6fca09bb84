"""The study's parts, put together. Only this room names the engine."""

from carechain.blood_network.case import Case
from carechain.blood_network.diagnose import explain, obstacles
from carechain.blood_network.verifier import measures, replay
from carechain.core.definition import deferred
from carechain.core.model import Model
from carechain.core.study import Study

_PAPER = "carechain.blood_network.paper"


def build(case: Case) -> Model:
    """The paper's model in cvxpy. Its `objectives` holds all three by name, ready for `augmecon`."""
    return deferred(_PAPER, "build")(case)


STUDY: Study[Case] = Study(
    title="Blood network",
    case_type=Case,
    build=build,
    methods={"paper": deferred(_PAPER, "solve")},
    replay=replay,
    obstacles=obstacles,
    explain=lambda case, options: explain(case, options, STUDY.step("formulate", case)),
    sense=lambda case: "max" if case.objective == "coverage" else "min",
    measures=measures,
    steps={"formulate": deferred(_PAPER, "formulate")},
    engine="carechain.engines.blood_network.hook",
)
