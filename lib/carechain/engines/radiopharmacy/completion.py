"""Solving a model with most of its links fixed, to time a plan exactly."""

from dataclasses import replace
from typing import Any

from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome
from carechain.engines.radiopharmacy.assignment import Assignment
from carechain.engines.radiopharmacy.positional import Positional
from carechain.engines.radiopharmacy.preprocessing import Links

# These models solve in few nodes, and HiGHS would spend most of its time on heuristics and restarts.
LEAN_HIGHS: dict[str, Any] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_NODES = 100  # with most links fixed, more nodes only prove what is already found


def completed(model: Assignment | Positional, links: Links, options: Options) -> Outcome:
    """The best times and doses for these links, or for some of them if there are none for all."""
    lower, upper = model.program.lower.copy(), model.program.upper.copy()
    upper[model.serves[~links]] = 0
    for required in (1, 0):
        lower[model.serves[links]] = required
        part = Highs(replace(model.program, lower=lower, upper=upper), mip_max_nodes=_NODES, **LEAN_HIGHS)
        if (outcome := part.solve(replace(options, verbose=False))).x is not None:
            break
    return outcome
