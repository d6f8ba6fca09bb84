"""Finding why a model is infeasible, by loosening its constraint families."""

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from carechain.core.model import Model
from carechain.core.solvers.options import Options

_MOST_ROWS_NAMED = 5


def relax_families(model: Model, options: Options) -> list[str]:
    """For each family whose loosening alone admits a plan, where it must give way and by how much.

    If none does alone, they are loosened together.
    """
    names = [name for name in model._relaxable if name in model.constraints]
    remedies = []
    for tried, name in enumerate(names):
        share = options.step(options.remaining / (len(names) - tried))
        if found := _least_loosening(model, [name], share):
            remedies.append(found)
    if not remedies and len(names) > 1 and (found := _least_loosening(model, names, options)):
        remedies.append(found)
    # A remedy too long to name in full helps only if there is no other.
    remedies.sort(key=len)
    sentences: list[str] = []
    shown = [words for words in remedies if len(words) <= _MOST_ROWS_NAMED] or remedies[:1]
    for words in shown:
        named = words[:_MOST_ROWS_NAMED]
        if len(words) > len(named):
            named.append(f"{len(words) - len(named)} more")
        opening = "Or" if sentences else "A plan exists"
        sentences.append(f"{opening} if {', and '.join(named)}.")
    return sentences


def _least_loosening(model: Model, names: Sequence[str], options: Options) -> list[str]:
    constraints, slacks = dict(model.constraints), {}
    for name in names:
        original = constraints[name]
        slacks[name] = slack = cp.Variable(original.shape, nonneg=True)
        constraints[name] = [original.expr <= slack]
        if isinstance(original, cp.constraints.Equality):
            constraints[name].append(-original.expr <= slack)
    objective = cp.Minimize(sum(cp.sum(slack) for slack in slacks.values()))
    if not replace(model, objective=objective, constraints=constraints)._run(options).tables:
        return []
    return [
        model._relaxable[name](index, float(amount))
        for name, slack in slacks.items()
        for index, amount in np.ndenumerate(model.constraints[name].expr.value)
        if slack.value[index] > 1e-5
    ]
