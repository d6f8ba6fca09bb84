"""The two small LPs of the decomposition: the best blend of known columns, and the bound from known lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from carechain.core.errors import SolverError
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, ProgramBuilder
from carechain.engines.hospital_pharmacy.drug import NOTHING, Floats
from carechain.engines.hospital_pharmacy.hospital import Hospital
from carechain.engines.hospital_pharmacy.objective import Objective, Scale, Totals
from carechain.engines.hospital_pharmacy.pricing import Column, Prices

Line = tuple[float, float, float]
"""(a, b, c), where every plan has `a * cost + b * shortage >= c`."""

_SAME_SHORTAGE = 1.02  # a column within this of a blend's shortage can stand for it


@dataclass(frozen=True, eq=False)
class Blend:
    value: float
    prices: Prices
    leading: list[Column]
    """Each drug's column with most weight in the blend."""


def blend(
    hospital: Hospital, objective: Objective, columns: Sequence[Sequence[Column]], spare_h: Floats
) -> Blend:
    """The Dantzig-Wolfe master, over these columns of each drug."""
    builder = ProgramBuilder()
    flat = [column for own in columns for column in own]
    weights = builder.variables(len(flat))
    sizes = [len(own) for own in columns]
    by_drug = np.split(weights, np.cumsum(sizes)[:-1])
    for own_weights in by_drug:
        builder.row((1, own_weights), lower=1, upper=1)
    totals = Totals(builder, objective, hospital.scale)
    totals.define(
        [(np.array([column.cost for column in flat]), weights)],
        [(np.array([column.shortage for column in flat]), weights)],
        [(np.array([column.hours for column in flat]).T, weights)],
        spare_h,
        hospital.case.overtime_cost,
    )
    solved = _solved(builder)
    x, leading = np.asarray(solved.x), []
    for own, own_weights in zip(columns, by_drug, strict=True):
        # A pattern that can deliver more can mostly deliver less too, so it is the one to keep of a blend.
        used = [(column, share) for column, share in zip(own, x[own_weights], strict=True) if share > NOTHING]
        mean = sum(column.shortage * share for column, share in used)
        enough = [pair for pair in used if pair[0].shortage <= _SAME_SHORTAGE * mean] or used
        leading.append(max(enough, key=lambda pair: pair[1])[0])
    return Blend(float(x[totals.value]) * totals.unit, totals.prices(solved), leading)


def bound(objective: Objective, lines: Sequence[Line], scale: Scale) -> float:
    """The least of the objective on or above these lines."""
    builder = ProgramBuilder()
    totals = Totals(builder, replace(objective, most_cost=np.inf), scale)
    rows = np.reshape(lines, (-1, 3)) * [scale.cost, scale.shortage, 1]
    rows = rows[rows[:, :2].any(axis=1)]
    rows /= rows[:, :2].max(axis=1, keepdims=True)
    builder.rows(len(rows), (rows[:, :2], np.array([totals.cost, totals.shortage])), lower=rows[:, 2])
    return float(_solved(builder).objective or 0) * totals.unit


def _solved(builder: ProgramBuilder) -> Outcome:
    outcome = Highs(builder.build(), presolve="off").solve(Options())
    if outcome.status != "optimal":
        raise SolverError(f"an LP that always has an optimum came back {outcome.status}")
    return outcome
