"""Which of an infeasible model's constraint families conflict."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from carechain.core.changes import flatten, named
from carechain.core.solvers.options import Options
from carechain.core.solvers.solver import Compiled, solve_program


def conflict_note(model: Any, own_rules: Collection[str], options: Options) -> str:
    """Leave out one family after another, for good wherever the rest still has no plan. `own_rules` go last."""
    if options.remaining <= 0:
        return "The time ran out before the rules in conflict were found."
    compiled = Compiled(model.problem())
    program = replace(compiled.program, cost=np.zeros_like(compiled.program.cost))
    names = sorted(model.constraints, key=lambda name: name in own_rules)
    is_in_force, is_least = np.ones(len(program.row_lower), bool), True
    needed: list[str] = []
    for tried, name in enumerate(names):
        others = is_in_force.copy()
        others[compiled.rows(flatten({name: model.constraints[name]}))] = False
        if (others == is_in_force).all():
            continue
        share = options.step(2 * options.remaining / (len(names) - tried + 1), quiet=True)
        status = solve_program(program.with_rows(program.rows.only(others)), share).status
        if status == "infeasible":
            is_in_force = others
        else:
            needed.insert(0, name)
            is_least &= status != "no_solution"
    if len(needed) <= 1:
        return f"No values within the variables' own ranges keep {named(needed) or 'the model'}."
    ending = (
        "Without any one of them, the others can." if is_least else "With more time, the list may be shorter."
    )
    return f"These rules cannot all hold: {named(needed, most=len(needed))}. {ending}"
