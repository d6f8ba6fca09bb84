"""A relaxation without clocks, which only counts the runs that reach each level of bombardment.

A turn needs at least its level, and a run holds only so many doses, and so many turns of one hospital. With runs
counted and not numbered it solves at once, and rounds their number up where the other models would have to branch.
"""

import numpy as np

from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import ProgramBuilder
from carechain.engines.radiopharmacy.preprocessing import Day


def counting_bound(day: Day, options: Options) -> float | None:
    """No plan earns more. It gives a hospital's largest orders its first turns, which can only flatter a plan."""
    case, builder, (cyclotrons, runs_each, batches) = day.case, ProgramBuilder(), day.shape
    levels, level_of = np.unique(day.least_bombardment, return_inverse=True)
    step_cost = case.bombardment_cost_per_min * np.diff(levels, prepend=0)
    step_cost[0] += case.setup_cost
    runs = builder.variables(len(levels), cost=-step_cost, upper=cyclotrons * runs_each, integer=True)
    builder.rows(len(levels) - 1, (1, runs[:-1]), (-1, runs[1:]), lower=0)
    trip_cost = np.zeros(len(day.doses))
    trip_cost[[turns[0] for turns in day.turns]] = [hospital.cost for hospital in day.hospitals]
    taken = builder.variables(len(day.doses), cost=-trip_cost, upper=1, integer=True)
    sold = builder.variables(len(day.doses), cost=case.margin)
    builder.rows(len(sold), (1, sold), (-day.doses, taken), upper=0)
    for turns, per_batch in zip(day.turns, day.per_batch, strict=True):
        builder.rows(len(turns) - 1, (1, taken[turns[:-1]]), (-1, taken[turns[1:]]), lower=0)
        for rank, turn in enumerate(turns):
            builder.row((1, taken[turns[rank:]]), (-per_batch * batches, runs[level_of[turn]]), upper=0)
    capacity = min(case.run_capacity, day.doses.sum())
    for level, reaching in enumerate(runs):
        builder.row((1, sold[level_of >= level]), (-capacity, reaching), upper=0)
    return Highs(builder.build("max")).solve(options).bound
