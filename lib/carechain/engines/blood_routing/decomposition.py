"""A bound for long horizons, from windows of days that are solved apart: Lagrangian decomposition.

One tree must close the gaps of all the weeks at once, and their nodes multiply. With a tree for each window they
only add up. Every row goes to one window, with a copy of each column that it uses, and the duals of the linear
relaxation share out each column's cost among its copies. The shares add up to the cost, so the windows' bounds
add up to a bound, whatever the duals; with optimal ones it is no less than the relaxation's.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.scip import Cut
from carechain.engines.blood_routing.kernels.arrays import Floats, Ints
from carechain.engines.blood_routing.route_rows import Routes
from carechain.engines.blood_routing.stock_rows import Stock
from carechain.engines.blood_routing.trees import ScipTree, bound_of


class Windows:
    """A program cut into `count` windows of about equal length."""

    def __init__(self, program: Program, routes: Routes, stock: Stock, duals: Floats, count: int) -> None:
        self._program, self._routes, self._duals = program, routes, duals
        days = len(routes.trips)
        ends = np.linspace(0, days, count + 1).round()[1:-1] - 0.5
        anchors = [stock.visit, stock.load, stock.left, routes.driven, routes.trips]
        self._row_in, self._column_in = (np.searchsorted(ends, at) for at in _days(program, anchors, days))
        self._reduced = program.cost - program.matrix.T @ duals
        self._outcomes = [Outcome("no_solution")] * count
        self._columns = [np.zeros(0, int)] * count

    def turns(self, options: Options) -> Iterator[tuple[float, float]]:
        """Give each window's tree a turn in rotation until all are done. Yields the bound and a turn's work."""
        trees: dict[int, ScipTree] = {}
        waiting = list(range(len(self._outcomes)))
        while waiting and options.remaining:
            window = waiting.pop(0)
            tree = trees.pop(window, None) or self._tree(window)
            self._outcomes[window], work = tree.turn(options)
            if not tree.done:
                trees[window] = tree
                waiting.append(window)
            bounds = [bound_of(outcome) for outcome in self._outcomes]
            yield np.inf if np.inf in bounds else self._program.offset + sum(bounds), work

    def joined(self) -> Floats | None:
        """The windows' solutions side by side. Their routes are whole, but their stocks need not meet."""
        x = np.zeros(len(self._reduced))
        for window, (outcome, columns) in enumerate(zip(self._outcomes, self._columns, strict=True)):
            if outcome.x is None:
                return None
            own = self._column_in[columns] == window
            x[columns[own]] = outcome.x[own]
        return x

    def _tree(self, window: int) -> ScipTree:
        whole = self._program
        rows, own = self._row_in == window, self._column_in == window
        matrix = whole.matrix[np.flatnonzero(rows)]
        self._columns[window] = columns = np.union1d(matrix.indices, np.flatnonzero(own))
        cost = matrix.T @ self._duals[rows] + np.where(own, self._reduced, 0)
        part = Program(
            cost[columns], matrix[:, columns], whole.row_lower[rows], whole.row_upper[rows],
            whole.lower[columns], whole.upper[columns], whole.integer[columns],
        )  # fmt: skip
        watched, priorities = self._routes.watched()
        cuts = partial(_cuts_within, self._routes, columns, own)
        mine = own[watched]
        return ScipTree(
            part, cuts, np.searchsorted(columns, watched[mine]), priorities[mine], heuristics=False
        )


def _cuts_within(routes: Routes, columns: Ints, own: Ints, x: Floats, whole: bool) -> Iterator[Cut]:
    everywhere = np.zeros(len(own))
    everywhere[columns] = x
    for cut in routes.cuts(everywhere, whole, np.flatnonzero(own[routes.trips]).tolist()):
        yield Cut(np.searchsorted(columns, cut.columns), cut.coefficients, cut.upper)


def _days(program: Program, anchors: list[Ints], days: int) -> tuple[Floats, Floats]:
    """A day for each row and column: the mean of those that it is tied to. Any choice gives a valid bound."""
    ties, day = (program.matrix != 0).astype(float), np.full(len(program.cost), np.nan)
    for columns in anchors:
        day[columns] = np.arange(days)
    for _ in range(2):  # every column is within two rows of an anchor
        day = np.where(np.isnan(day), _mean(ties.T, _mean(ties, day)), day)
    return np.nan_to_num(_mean(ties, day)), np.nan_to_num(day)


def _mean(ties: sp.csr_array, values: Floats) -> Floats:
    known = ties @ (~np.isnan(values)).astype(float)
    return np.divide(ties @ np.nan_to_num(values), known, out=np.full(len(known), np.nan), where=known > 0)
