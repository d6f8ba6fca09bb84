"""Solving a model near a known plan: to time its batches exactly, or to improve on it."""

from dataclasses import replace
from typing import Any

import numpy as np

from carechain.core.highs import Highs
from carechain.core.options import Options
from carechain.core.program import Outcome
from carechain.radiopharmacy.day import Links
from carechain.radiopharmacy.modelling import Floats
from carechain.radiopharmacy.schedule import Schedule
from carechain.radiopharmacy.waves import Waves

# These models solve in few nodes, and HiGHS would spend most of its time on heuristics and restarts.
LEAN_HIGHS: dict[str, Any] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_NODES = 100
_PATIENCE = 20  # tries without a gain


def completed(model: Schedule | Waves, links: Links, options: Options) -> Outcome:
    """The best times and doses for these links, or for some of them if there are none for all."""
    outcome = _within(model, links, options, required=links)
    return _within(model, links, options) if outcome.x is None else outcome


def improved(model: Schedule, best: Outcome, options: Options) -> Outcome:
    """Free a few hospitals or batches at a time, starting with any hospital that has nothing."""
    day, rng = model.day, np.random.default_rng(0)
    links = np.zeros(model.serves.shape, bool) if best.x is None else model.links(best.x)
    missing = sorted((turns for turns in day.turns if not links[turns].any()), key=len)
    sizes, failures = {"hospitals": 2.0, "batches": 2.0}, 0
    while failures < _PATIENCE and options.remaining > 0:
        free, kind = np.zeros_like(links), None if missing else rng.choice(list(sizes))
        if kind is None:
            free[missing.pop()] = True
        elif kind == "hospitals":
            free[np.isin(day.hospital_of, rng.permutation(len(day.turns))[: int(sizes[kind])])] = True
        else:
            batches = rng.permutation(links.shape[1])[: max(int(sizes[kind]), 2)]
            free[np.ix_(links[:, batches].any(axis=1) | ~links.any(axis=1), batches)] = True
        outcome = _within(model, links | free, options.step(gap=1e-4), start=best.x)
        if kind is not None:
            sizes[kind] = max(sizes[kind] + (0.25 if outcome.status == "optimal" else -0.5), 1)
            failures += 1
        if outcome.x is not None and (outcome.objective or 0) > (best.objective or 0) * (1 + 1e-6) + 1e-6:
            best, links, failures = outcome, model.links(outcome.x), 0
    return best


def _within(
    model: Schedule | Waves,
    allowed: Links,
    options: Options,
    *,
    required: Links | None = None,
    start: Floats | None = None,
) -> Outcome:
    lower, upper = model.program.lower.copy(), model.program.upper.copy()
    upper[model.serves[~allowed]] = 0
    if required is not None:
        lower[model.serves[required]] = 1
    part = replace(model.program, lower=lower, upper=upper)
    return Highs(part, mip_max_nodes=_NODES, **LEAN_HIGHS).solve(replace(options, verbose=False), start)
