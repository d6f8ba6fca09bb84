"""The study's parts, put together. Only this room names the engine."""

from carechain.core.definition import deferred
from carechain.core.model import Model
from carechain.core.study import Study
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.diagnose import obstacles
from carechain.radiopharmacy.verifier import measures, replay

_PAPER = "carechain.radiopharmacy.paper"


def build(case: Case) -> Model:
    """The paper's model in cvxpy, to change and solve. `paper.start` gives it without constraints."""
    return deferred(_PAPER, "build")(case)


STUDY: Study[Case] = Study(
    title="Radiopharmacy",
    case_type=Case,
    build=build,
    methods={"paper": deferred(_PAPER, "solve")},
    replay=replay,
    obstacles=obstacles,
    explain=deferred(_PAPER, "explain"),
    sense=lambda case: "max",
    measures=measures,
    engine="carechain.engines.radiopharmacy.hook",
)
