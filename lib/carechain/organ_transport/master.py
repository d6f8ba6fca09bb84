"""The linear relaxation of sharing the orders among the ambulances, and the prices that it gives."""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from carechain.core.highs import Highs
from carechain.core.options import Options
from carechain.core.program import Program
from carechain.organ_transport.day import Day
from carechain.organ_transport.masks import Floats, Ints, OverOrders, bits_of
from carechain.organ_transport.progress import OutOfTime


class Columns(NamedTuple):
    """Sets of orders, each with a kind of ambulance and a lower bound on its cost."""

    kind: Ints
    orders: Ints
    cost: Floats


class Fleet(NamedTuple):
    """The fewest and the most ambulances of each kind that a plan uses."""

    fewest: Ints
    most: Ints

    @classmethod
    def of(cls, day: Day) -> Self:
        most = np.array([min(len(kind.members), len(day.orders)) for kind in day.kinds])
        return cls(0 * most, most)


class Prices(NamedTuple):
    """What each order is worth, and each ambulance of a kind. A plan costs these plus its reduced costs."""

    order: Floats
    kind: Floats

    def reduced(self, columns: Columns) -> Floats:
        return columns.cost - OverOrders(self.order, np.add)(columns.orders) - self.kind[columns.kind]

    def value(self, fleet: Fleet) -> float:
        """A bound on every plan within the fleet's limits, if no reduced cost is negative."""
        return float(self.order.sum() + np.minimum(self.kind * fleet.fewest, self.kind * fleet.most).sum())


class Master:
    """A row may be met with no column at the cost `forfeit`, so there are always prices."""

    def __init__(self, day: Day, forfeit: float, options: Options) -> None:
        self._orders, self._kinds, self._options = len(day.orders), len(day.kinds), options
        ones = np.ones(self._orders + self._kinds)
        program = Program(
            forfeit * ones, sp.eye_array(len(ones)), ones, ones, 0 * ones, math.inf * ones, ones < 0
        )
        self._lp = Highs(program, presolve="off")

    def add(self, columns: Columns) -> None:
        rows = sp.csr_array(np.c_[bits_of(columns.orders, self._orders), np.eye(self._kinds)[columns.kind]])
        zero = np.zeros(len(columns.cost))
        entries = (rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self._lp.native.addCols(len(zero), columns.cost, zero, zero + math.inf, *entries)

    def solve(self, fleet: Fleet) -> tuple[Prices, Floats]:
        """The prices, and how many ambulances of each kind the relaxation uses."""
        for row, (fewest, most) in enumerate(zip(*fleet, strict=True), self._orders):
            self._lp.native.changeRowBounds(row, fewest, most)
        duals = self._lp.solve(Options(time_limit=self._options.step().time_limit)).duals
        if duals is None:
            raise OutOfTime
        used = np.array(self._lp.native.getSolution().row_value[self._orders :])
        return Prices(duals[: self._orders], duals[self._orders :]), used
