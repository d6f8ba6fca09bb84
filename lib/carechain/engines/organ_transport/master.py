"""The linear relaxation of sharing the orders among the ambulances, and the prices that it gives."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Program
from carechain.engines.organ_transport.day import Day, Tour
from carechain.engines.organ_transport.progress import Effort, OutOfTime

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

WHOLE = 1e-6
"""A share of a column that is this near to 0 or 1 counts as that."""
_WORK_PER_SOLVE, _ENTRIES_PER_WORK = 300, 400  # a pivot costs by the program's entries


class Pair(NamedTuple):
    """A branch: two orders ride in one ambulance, or do not."""

    one: int
    other: int
    together: bool


class Columns(NamedTuple):
    """Sets of orders, a row of `orders` for each, with a kind of ambulance and a lower bound on the cost."""

    kind: Ints
    orders: NDArray[np.bool_]
    cost: Floats

    def take(self, rows: Ints) -> Self:
        return type(self)(self.kind[rows], self.orders[rows], self.cost[rows])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of(cls, tours: list[Tour], size: int) -> Self:
        orders = np.zeros((len(tours), size), bool)
        for row, tour in zip(orders, tours, strict=True):
            row[list(tour.route.orders)] = True
        return cls(
            np.array([tour.kind for tour in tours], int),
            orders,
            np.array([tour.cost for tour in tours], float),
        )

    def obey(self, pairs: Sequence[Pair]) -> NDArray[np.bool_]:
        """Which columns keep these branches."""
        allowed = np.ones(len(self.cost), bool)
        for one, other, together in pairs:
            first, second = self.orders[:, one], self.orders[:, other]
            allowed &= first == second if together else ~(first & second)
        return allowed


class Fleet(NamedTuple):
    """The fewest and the most ambulances of each kind that a plan uses. After so many `driven` kinds come those that
    leave an order.
    """

    fewest: Ints
    most: Ints
    driven: int

    @classmethod
    def of(cls, day: Day) -> Self:
        most = np.array(
            [min(len(kind.members), len(day.orders)) for kind in day.kinds] + [1] * len(day.forfeits)
        )
        return cls(0 * most, most, len(day.kinds))

    def in_use(self) -> list[int]:
        """The driven kinds that it allows."""
        return np.flatnonzero(self.most[: self.driven]).tolist()

    def split(self, used: Floats) -> list[Self]:
        """Two fleets that exclude the use of part of an ambulance, or none if all are used whole."""
        partial = abs(used - used.round())
        if partial[: self.driven].max(initial=0) > WHOLE:
            # Whole ambulances settle most of what is left.
            partial[self.driven :] = 0
        kind, below = np.arange(len(used)) == partial.argmax(), np.floor(used).astype(int)
        fewer, more = np.where(kind, below, self.most), np.where(kind, below + 1, self.fewest)
        return [self._replace(most=fewer), self._replace(fewest=more)] if partial.max() > WHOLE else []


class Prices(NamedTuple):
    """What each order is worth, each ambulance of a kind, and each cut. A plan costs no less than these
    plus its reduced costs.
    """

    order: Floats
    kind: Floats
    cut: Floats
    cuts: Ints
    """The three orders of each cut."""

    def on_cuts(self, cuts: Ints) -> Self:
        """With other cuts: those that are new have no price."""
        return self._replace(cut=(cuts[:, None] == self.cuts).all(axis=2) @ self.cut, cuts=cuts)

    def mixed(self, other: Self, weight: float) -> Self:
        """This share of these prices, and the rest of the other's."""
        return type(self)._make(
            [*(weight * a + (1 - weight) * b for a, b in zip(self[:3], other[:3], strict=True)), self.cuts]
        )

    def worth(self, orders: NDArray[np.bool_]) -> Floats:
        """Of sets of orders, a row for each. Unlike a product of matrices, `einsum` makes no copy in floats."""
        binding = self.cut < 0
        in_cuts = _in_cuts(orders, self.cuts[binding])
        return np.einsum("ij,j->i", orders, self.order) + np.einsum("ij,j->i", in_cuts, self.cut[binding])

    def reduced(self, columns: Columns) -> Floats:
        return columns.cost - self.worth(columns.orders) - self.kind[columns.kind]

    def value(self, fleet: Fleet) -> float:
        """A bound on every plan within the fleet's limits, if no reduced cost is negative."""
        ambulances = np.minimum(self.kind * fleet.fewest, self.kind * fleet.most)
        return float(self.order.sum() + self.cut.sum() + ambulances.sum())


class Master:
    """Each row has an artificial variable, so there are always prices.

    A cut names three orders. At most one tour of a plan carries two or more of them (Jepsen and others, 2008).
    """

    def __init__(self, day: Day, artificial_cost: float, effort: Effort) -> None:
        self._effort = effort
        self._orders = len(day.orders)
        # The first row of a cut, and the first column of a set.
        self._first = len(day.orders) + len(day.kinds) + len(day.forfeits)
        ones = np.ones(self._first)
        program = Program(
            artificial_cost * ones, sp.eye_array(len(ones)), ones, ones, 0 * ones, math.inf * ones, ones < 0
        )
        self._lp = Highs(program, presolve="off", simplex_strategy=0, user_objective_scale=0)
        self.columns = Columns(np.zeros(0, int), np.zeros((0, self._orders), bool), np.zeros(0))
        self.cuts = np.zeros((0, 3), int)
        self._binding = np.zeros(0, bool)
        self.shares = np.zeros(0)

    def add(self, columns: Columns) -> None:
        kinds = columns.kind[:, None] == np.arange(self._first - self._orders)
        zero = np.zeros(len(columns.cost))
        entries = _entries(np.c_[columns.orders, kinds, _in_cuts(columns.orders, self.cuts)])
        self._lp.native.addCols(len(zero), columns.cost, zero, zero + math.inf, *entries)
        self.columns = Columns.joined([self.columns, columns])

    def add_cuts(self, most: int, most_in_all: int) -> bool:
        """Add the cuts that the last solution breaks most, in place of those with no price. False if it breaks none."""
        most = min(most, most_in_all - int(self._binding.sum()))
        carries, weighted = self._chosen()
        pairs = weighted.T @ carries
        one, other = np.nonzero(np.triu((pairs > WHOLE) & (pairs < 1 - WHOLE), 1))
        triples = (weighted[:, one] * carries[:, other]).T @ carries
        excess = (pairs[one, other, None] + pairs[one] + pairs[other] - 2 * triples - 1).round(6)
        pair, third = np.nonzero((excess > 0.05) & (np.arange(self._orders) > other[:, None]))
        cuts, counts = list[list[int]](), np.zeros(self._orders)
        for at in np.argsort(-excess[pair, third], kind="stable")[: 100 * most]:
            cut = [one[pair[at]], other[pair[at]], third[at]]
            if len(cuts) < most and counts[cut].max() < 3:  # cuts on the same orders do much the same
                cuts.append(cut)
                counts[cut] += 1
        if cuts:
            rows = np.flatnonzero(~self._binding).astype(np.int32) + self._first
            self._lp.native.deleteRows(len(rows), rows)
            entries = _entries(_in_cuts(self.columns.orders, np.array(cuts)).T, self._first)
            ones = np.ones(len(cuts))
            self._lp.native.addRows(len(cuts), -math.inf * ones, ones, *entries)
            self.cuts = np.vstack([self.cuts[self._binding], cuts])
        return bool(cuts)

    def set_cost(self, column: int, cost: float) -> None:
        self.columns.cost[column] = cost
        self._lp.native.changeColCost(self._first + column, cost)

    def restrict(self, pairs: Sequence[Pair]) -> None:
        upper = np.where(self.columns.obey(pairs), math.inf, 0.0)
        numbers = np.arange(len(upper), dtype=np.int32) + self._first
        self._lp.native.changeColsBounds(len(upper), numbers, np.zeros(len(upper)), upper)

    def solve(self, fleet: Fleet) -> Prices:
        """Also sets `shares`, by column."""
        native = self._lp.native
        for row, (fewest, most) in enumerate(zip(fleet.fewest, fleet.most, strict=True), self._orders):
            native.changeRowBounds(row, fewest, most)
        outcome = self._lp.solve(Options(time_limit=self._effort.options.step().time_limit))
        if outcome.duals is None or outcome.x is None:
            raise OutOfTime
        pivots = native.getInfo().simplex_iteration_count
        self._effort.spend(_WORK_PER_SOLVE + (pivots + 10) * native.getNumNz() // _ENTRIES_PER_WORK)
        order, kind, cut = np.split(outcome.duals, [self._orders, self._first])
        self.shares, self._binding = outcome.x[self._first :], cut < 0
        return Prices(order, kind, cut.clip(max=0), self.cuts)

    def used(self) -> Floats:
        """Ambulances of each kind."""
        return np.bincount(self.columns.kind, self.shares, self._first - self._orders).astype(float)

    def split_pair(self) -> tuple[int, int] | None:
        """Two orders that ride together in one chosen set and apart in another, by shares as even as can be."""
        carries, weighted = self._chosen()
        together = weighted.T @ carries
        fractional = np.minimum(together, together.diagonal() - together).round(7)
        return divmod(int(fractional.argmax()), len(fractional)) if fractional.max() > 0 else None

    def _chosen(self) -> tuple[Floats, Floats]:
        """The orders of the sets that have a share, as ones and as that share."""
        used = np.flatnonzero(self.shares > WHOLE)
        return self.columns.orders[used].astype(float), self.columns.orders[used] * self.shares[used, None]


def _in_cuts(orders: NDArray[np.bool_], cuts: Ints) -> NDArray[np.bool_]:
    first, second, third = (orders[:, named] for named in cuts.T)
    return first & second | third & (first | second)


def _entries(matrix: NDArray[np.bool_], offset: int = 0) -> tuple[int, Ints, Ints, Floats]:
    """The rows of a matrix of ones as HiGHS takes them."""
    rows, columns = np.nonzero(matrix)
    return len(rows), np.searchsorted(rows, np.arange(len(matrix))), columns + offset, np.ones(len(rows))
