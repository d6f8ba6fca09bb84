"""Bounds that need no tree, and so serve the largest cases."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from carechain.blood_routing.case import Case
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Program
from carechain.core.solvers.scip import Cut
from carechain.engines.blood_routing.kernels.arrays import Floats, Instance

_STALL_ROUNDS, _STALL_GAIN = 3, 3e-4  # the cuts have stalled if so many rounds raise the bound by less


def counting_bound(case: Case, data: Instance) -> float:
    """A site needs some visits, and each visit a leg that leads there and a leg that leads away."""
    net_demand = (case.daily_demand - case.most_returned).cumsum(axis=1)
    lacking = net_demand.max(axis=1) - data.opening[1:].sum(axis=1)
    visits = np.ceil(np.maximum(lacking, 0) / np.clip(data.ceiling[1:].max(axis=1), 1, data.capacity))
    km = data.km + np.diag(np.full(len(data.km), np.inf))
    return float(data.cost_per_km * visits @ (km.min(axis=0) + km.min(axis=1))[1:] / 2)


class CuttingPlanes:
    """The linear relaxation on HiGHS, whose simplex is quicker on large models and can be stopped at once."""

    def __init__(self, program: Program, separate: Callable[[Floats], Iterable[Cut]]) -> None:
        self._program, self._separate = program, separate
        self._lp = Highs(replace(program, integer=np.zeros_like(program.integer)))
        self._cuts: list[Cut] = []
        self.duals = np.zeros(0)
        """Those of `strengthened()`, once the rounds have run to their end."""

    def rounds(self, options: Options) -> Iterator[tuple[float, int]]:
        """Each round's bound, which is infinite if there is no plan, and its simplex steps times its rows."""
        native, bounds = self._lp.native, []
        while (outcome := self._lp.solve(options)).status == "optimal":
            assert outcome.x is not None and outcome.objective is not None and outcome.duals is not None
            yield outcome.objective, native.getInfo().simplex_iteration_count * native.getNumRow()
            bounds.append(outcome.objective - self._program.offset)
            self.duals = outcome.duals
            stall = _STALL_GAIN * abs(bounds[-1])
            if len(bounds) > _STALL_ROUNDS and bounds[-1] - bounds[-1 - _STALL_ROUNDS] <= stall:
                return
            if not options.remaining or not (cuts := list(self._separate(outcome.x))):
                return
            # Slack cuts slow every later step. They go only as the bound rises, so that no cycle arises.
            if len(bounds) > 1 and bounds[-1] > bounds[-2] + stall:
                self._drop_slack_cuts(outcome.x)
            rows, upper = _matrix(cuts, len(outcome.x))
            native.addRows(
                len(cuts), np.full(len(cuts), -np.inf), upper, rows.nnz, rows.indptr, rows.indices, rows.data
            )
            self._cuts += cuts
        if outcome.status == "infeasible":
            yield np.inf, 0

    def strengthened(self) -> Program:
        """The program with the cuts that are in use."""
        return with_cuts(self._program, self._cuts)

    def _drop_slack_cuts(self, x: Floats) -> None:
        rows, upper = _matrix(self._cuts, len(x))
        slack = rows @ x < upper - 0.05
        self._lp.native.deleteRows(int(slack.sum()), np.flatnonzero(slack) + len(self._program.row_upper))
        self._cuts = [cut for cut, gone in zip(self._cuts, slack, strict=True) if not gone]


def with_cuts(program: Program, cuts: Sequence[Cut]) -> Program:
    """The program with a row for each cut."""
    rows, upper = _matrix(cuts, len(program.cost))
    return replace(
        program,
        matrix=sp.csr_array(sp.vstack([program.matrix, rows])),
        row_lower=np.append(program.row_lower, np.full(len(cuts), -np.inf)),
        row_upper=np.append(program.row_upper, upper),
    )


def _matrix(cuts: Sequence[Cut], size: int) -> tuple[sp.csr_array, Floats]:
    starts = np.cumsum([0, *(len(cut.columns) for cut in cuts)])
    columns = np.concatenate([np.zeros(0, int), *(cut.columns for cut in cuts)])
    values = np.concatenate([np.zeros(0), *(cut.coefficients for cut in cuts)])
    upper = np.array([cut.upper for cut in cuts], float)
    return sp.csr_array((values, columns, starts), (len(cuts), size)), upper
