"""In which weeks each supplier gets an order: a small MILP, whose size does not grow with the number of drugs.

It takes from a plan who supplies what, and the last week in which each unit could be ordered. It then brings those
orders forward, until each week's reaches its minimum and is worth its cost, within the budgets.
"""

from collections.abc import Sequence

import numpy as np

from carechain.core.solvers.highs import QUICK, Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import ProgramBuilder
from carechain.core.solvers.scaling import with_scaled_rows
from carechain.engines.hospital_pharmacy.drug import NOTHING, Flags, Floats
from carechain.engines.hospital_pharmacy.lot_sizing import grouped
from carechain.engines.hospital_pharmacy.pricing import Column
from carechain.engines.hospital_pharmacy.shared_limits import SharedLimits

_NO_OTHER_SOURCE = 10.0  # what it costs to lose a drug's only offer, in multiples of its price
_LEAST_PREMIUM = 0.1  # of its price, for a drug that changes supplier: it may have to buy more at a time
_OVER_BUDGET = 0.5  # of the excess
_MOST_AHEAD = 26  # weeks by which an order is brought forward
_NODES = 200


class Needs:
    """By supplier and last week to order: the `value` at its prices, the `spend`, and the cost of going `elsewhere`.

    `early` has a third axis: the cost of ordering so many weeks sooner.
    """

    def __init__(self, limits: SharedLimits, plan: Sequence[Column], storage_prices: Floats) -> None:
        self._limits, case = limits, limits.hospital.case
        self.value, self.spend, self.elsewhere = np.zeros((3, *limits.orders.shape))
        self.early = np.zeros((*limits.orders.shape, case.weeks))
        for column, rent in zip(plan, storage_prices @ case.volumes, strict=True):
            self._add(column, rent)

    def _add(self, column: Column, rent: float) -> None:
        model, values, drug = column.model, column.values, column.model.drug
        orders, sizes, ahead = drug.orders, values[model.q], np.arange(drug.weeks)
        stock = values[model.warehouse[1:]] + values[model.pharmacy[1:]]
        arrived = np.bincount(orders.arrives, sizes, drug.weeks).cumsum()
        needed = np.maximum.accumulate(np.append(0, arrived - stock + drug.targets.max(axis=0)))
        needed[-1] = arrived[-1]
        holding = min(drug.warehouse_holding, drug.pharmacy_holding) + rent * drug.unit
        for at in np.flatnonzero(sizes > NOTHING):
            units = np.diff((needed - sizes[:at].sum()).clip(0, sizes[at]))
            offer, price = orders.offer[at], orders.price[at]
            others = orders.price[orders.offer != offer]
            premium = (
                max(others.min() - price, _LEAST_PREMIUM * price) if len(others) else _NO_OTHER_SOURCE * price
            )
            is_too_old = ahead > orders.last_week[at] - orders.arrives[at]
            latest = np.maximum(ahead - orders.arrives[at], 0) + orders.placed[at]
            units, seller = np.bincount(latest, units, drug.weeks), self._limits.seller[offer]
            self.value[seller] += units * drug.unit * self._limits.price[offer]
            self.spend[seller] += units * price
            self.elsewhere[seller] += units * premium
            self.early[seller] += np.outer(units, holding * ahead + premium * is_too_old)


def open_weeks(limits: SharedLimits, needs: Needs, margins: Floats, must_open: Flags) -> Flags:
    """By supplier and week. `margins` tighten the budgets and the minimums, by the rows of `limits`."""
    case, builder = limits.hospital.case, ProgramBuilder()
    shape = limits.orders.shape
    is_open = builder.variables(shape, cost=limits.fee[limits.orders], lower=must_open, upper=1, integer=True)
    ahead = np.arange(case.weeks)[:, None] - np.arange(case.weeks)
    seller, due, placed = np.nonzero((needs.spend > 0)[:, :, None] & (ahead >= 0) & (ahead <= _MOST_AHEAD))
    share = builder.variables(len(seller), cost=needs.early[seller, due, due - placed])
    elsewhere = builder.variables(shape, cost=needs.elsewhere)
    builder.rows(len(share), (1, share), (-1, is_open[seller, placed]), upper=0)
    met = grouped(is_open.size, is_open[seller, due], share)
    builder.rows(is_open.size, met, (1, elsewhere.ravel()), lower=1)

    # An order can always be filled up with stock that is not needed.
    least = (limits.least + margins)[limits.orders]
    value = grouped(is_open.size, is_open[seller, placed], share, needs.value[seller, due])
    filling = builder.variables(shape, cost=1)
    builder.rows(is_open.size, value, (1, filling.ravel()), (-least.ravel(), is_open.ravel()), lower=0)
    for weeks, amount in zip(case.budget_weeks, (limits.most - margins)[limits.budgets], strict=True):
        builder.row(
            (needs.spend[seller, due] * weeks[placed], share),
            (needs.spend * weeks, elsewhere),
            (weeks, filling),
            (-1, builder.variables(cost=_OVER_BUDGET)),
            upper=amount,
        )
    program = with_scaled_rows(builder.build())[0]
    found = Highs(program, mip_max_nodes=_NODES, **QUICK).solve(Options(gap=0.05))
    is_chosen = np.ones(shape, bool) if found.x is None else found.x[is_open] > 0.5
    return is_chosen | (limits.fee + limits.least == 0)[limits.orders]
