"""Whole units without integer flows.

With whole units, a period's worst share is one of finitely many levels b / demand. Once those levels and the
other binaries are chosen, what is left is a network flow with whole data, whose vertices are whole. So the
search branches on levels, and only on those that a better plan could have.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from carechain.core.errors import SolverError
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options, relative_gap
from carechain.core.solvers.program import Outcome, Program, ProgramBuilder
from carechain.methods._subproblems import Linear, Vector

Window = tuple[Vector, Vector]
"""The least and the most that each period's worst share may be."""

_MOST_LEVELS = 20_000  # past this, one unit hardly matters, and plain integers do as well
_NARROWING_ROUNDS = 4  # each round's levels tighten the next round's LP, less and less
_STALLED = 0.9  # a round that leaves this much of the window is the last
_NEARBY_GAP = 1e-3  # the first plan only has to narrow the window
_HAIR = 1e-7  # the solver's tolerance on a share
# The share of the remaining time that each preparing step may take, so that the exact search always gets some.
_RELAXING, _ROUNDING, _REFITTING, _NARROWING = 0.4, 0.3, 0.2, 0.3


class WholeUnits(Linear):
    """The model with continuous flows, solved as if they were whole. `unmet` and `worst` are plain variables."""

    def __init__(
        self, costs: Sequence[Any], constraints: Sequence[Any], demand: Vector, unmet: Any, worst: Any
    ) -> None:
        super().__init__(costs, constraints)
        self._demand = demand
        self._unmet, self._worst = self._compiled.columns(unmet), self._compiled.columns(worst)

    def _solve(self, program: Program, options: Options, known: Vector | None) -> Outcome:
        relaxed = super()._solve(program, options.step(_RELAXING * options.remaining), known)
        if relaxed.status == "infeasible":
            return relaxed
        best, bound = known, -np.inf if relaxed.bound is None else relaxed.bound

        def value(x: Vector | None) -> float:
            return np.inf if x is None else float(program.cost @ x + program.offset)

        def is_proven() -> bool:
            return (
                best is not None and (relative_gap(value(best), min(bound, value(best))) or 0) <= options.gap
            )

        def search(within: Program, window: Window, step: Options, start: Vector | None) -> Outcome:
            nonlocal best
            found = self._search(within, window, step, start)
            if found.x is not None and value(found.x[: len(program.cost)]) < value(best):
                best = found.x[: len(program.cost)]
            return found

        if relaxed.x is not None and not is_proven():
            # Round: keep the relaxed plan's choices, and try the levels within one unit of its shares.
            shares, reach = relaxed.x[self._worst], self._one_unit()
            step = options.step(_ROUNDING * options.remaining, max(options.gap, _NEARBY_GAP))
            search(
                program.with_integers_of(relaxed.x),
                (shares - reach, shares + reach),
                step.wrapping_up(),
                None,
            )
        if best is not None and not is_proven():
            search(
                program,
                (best[self._worst], best[self._worst]),
                options.step(_REFITTING * options.remaining),
                best,
            )
        finished = is_proven()
        if not finished:
            window = self._narrow(program, value(best), options.step(_NARROWING * options.remaining))
            exact = Outcome("infeasible") if window is None else search(program, window, options, best)
            finished = exact.status in ("optimal", "infeasible")
            if exact.status == "infeasible":
                bound = np.inf
            elif exact.bound is not None:
                bound = max(bound, exact.bound)
        if best is None:
            return Outcome("infeasible") if finished else Outcome("no_solution", bound=bound)
        return Outcome("optimal" if finished else "feasible", best, value(best), min(bound, value(best)))

    def _one_unit(self) -> Vector:
        """By period, the share that one unit is of a hospital's demand, on average."""
        needy = self._demand > 0
        return (needy / np.maximum(self._demand, 1)).sum(axis=0) / np.maximum(needy.sum(axis=0), 1)

    def _search(self, program: Program, window: Window, options: Options, start: Vector | None) -> Outcome:
        stepped = self._with_levels(program, window)
        if stepped is None:
            return Outcome("infeasible")
        extended, periods, levels = stepped
        if start is not None:
            start = np.concatenate([start, start[self._worst][periods] >= levels - 1e-9])
        return super()._solve(extended, options, start)

    def _with_levels(
        self, program: Program, window: Window
    ) -> tuple[Program, NDArray[np.int64], Vector] | None:
        """The program with a binary for "the worst share reaches this level", and each one's period and level.

        None if some period has no level in the window.
        """
        low, high = np.clip(window[0] - _HAIR, 0, 1), np.clip(window[1] + _HAIR, 0, 1)
        sizes = [np.unique(demand[demand > 0]) for demand in self._demand.T]
        if np.dot([size.sum() for size in sizes], high - low) > _MOST_LEVELS:
            integer = program.integer.copy()
            integer[self._unmet] = True
            return replace(program, integer=integer), np.zeros(0, int), np.zeros(0)
        added = ProgramBuilder()
        added.variables(
            len(program.cost),
            cost=program.cost,
            lower=program.lower,
            upper=program.upper,
            integer=program.integer,
        )
        periods, levels = [], []
        for period, size in enumerate(sizes):
            shares = {
                d: np.arange(np.ceil(low[period] * d), np.floor(high[period] * d) + 1) / d for d in size
            }
            steps = np.unique(np.concatenate([*shares.values(), np.zeros(int(low[period] == 0))]))
            if not len(steps):
                return None
            reaches = added.variables(len(steps) - 1, upper=1, integer=True)
            added.row((1, self._worst[period]), (-np.diff(steps), reaches), lower=steps[0], upper=steps[0])
            added.rows(max(len(reaches) - 1, 0), (1, reaches[1:]), (-1, reaches[:-1]), upper=0)
            for column, demand in zip(self._unmet[:, period], self._demand[:, period], strict=True):
                if demand:
                    own = shares[demand][shares[demand] > steps[0]]
                    free = np.floor(steps[0] * demand + 1e-9)
                    added.row((1, column), (-1, reaches[np.searchsorted(steps, own) - 1]), upper=free)
            periods += [period] * len(reaches)
            levels += steps[1:].tolist()
        extra = added.build(offset=program.offset)
        widened = sp.hstack([program.matrix, sp.csr_array((program.matrix.shape[0], len(levels)))])
        extended = replace(
            extra,
            matrix=sp.csr_array(sp.vstack([widened, extra.matrix])),
            row_lower=np.concatenate([program.row_lower, extra.row_lower]),
            row_upper=np.concatenate([program.row_upper, extra.row_upper]),
        )
        return extended, np.array(periods, int), np.array(levels)

    def _narrow(self, program: Program, cutoff: float, options: Options) -> Window | None:
        """The shares that the linear relaxation allows a plan as good as `cutoff`, or None if there are none."""
        low, high = np.zeros(len(self._worst)), np.ones(len(self._worst))
        limit = cutoff - program.offset + 1e-7 * max(1, abs(cutoff))
        program = replace(
            program,
            matrix=sp.csr_array(sp.vstack([program.matrix, program.cost[None]])),
            row_lower=np.append(program.row_lower, -np.inf),
            row_upper=np.append(program.row_upper, limit),
        )
        current = program
        for _ in range(_NARROWING_ROUNDS):
            width = (high - low).sum()
            size = len(current.cost)
            relaxation = Highs(replace(current, cost=np.zeros(size), offset=0, integer=np.zeros(size, bool)))
            for period, column in enumerate(self._worst):
                for sign, ends in ((1, low), (-1, high)):
                    relaxation.native.changeColCost(int(column), sign)
                    extreme = relaxation.solve(options)
                    if extreme.status == "infeasible":
                        return None
                    if extreme.status != "optimal" or extreme.x is None:
                        return low, high
                    ends[period] = extreme.x[column] - sign * 1e-6
                relaxation.native.changeColCost(int(column), 0)
            if (stepped := self._with_levels(program, (low, high))) is None:
                return None
            current = stepped[0]
            if (high - low).sum() > _STALLED * width:
                break
        return low, high

    def _polish(self, program: Program, x: Vector, options: Options) -> Vector:
        """The cheapest flows for these choices and levels. It is a vertex, so they are whole."""
        program = self._program.with_integers_of(x)
        allowed = np.floor(self._demand * x[self._worst] + np.minimum(10 * _HAIR * self._demand, 0.01))
        program.upper[self._unmet] = allowed
        program.lower[self._worst] = program.upper[self._worst] = (allowed / np.maximum(self._demand, 1)).max(
            axis=0
        )
        free = np.full(len(self._matrix), np.inf)
        flows = replace(
            program,
            cost=self._matrix.sum(axis=0),  # of the three objectives, only cost can still change
            row_upper=np.concatenate([program.row_upper, free]),
            integer=np.zeros(len(x), bool),
        )
        settled = Highs(flows, solver="simplex").solve(Options())
        if settled.x is None:
            raise SolverError("a plan in whole units could not be recovered")
        return settled.x
