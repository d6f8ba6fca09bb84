"""In which weeks each supplier gets an order: a small MILP, whose size does not grow with the number of drugs.

It takes from a plan who supplies what, and the last week in which each pack could be ordered. It then brings those
orders forward, until each week's reaches its minimum and is worth its cost, within the budgets and the storages.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from carechain.core.solvers.highs import QUICK, Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import ProgramBuilder
from carechain.core.solvers.scaling import with_scaled_rows
from carechain.engines.hospital_pharmacy.drug import NOTHING, Drug, Flags, Floats
from carechain.engines.hospital_pharmacy.lot_sizing import Term, grouped
from carechain.engines.hospital_pharmacy.pricing import Column
from carechain.engines.hospital_pharmacy.shared_limits import SharedLimits

_NO_OTHER_SOURCE = 10.0  # what it costs to lose a drug's only offer, in multiples of its price
_LEAST_PREMIUM = 0.1  # of its price, for a drug that changes supplier: it may have to buy more at a time
_FALLBACK_WEEKS = 3  # within which that other supplier must have an order
_SPARE_LINES, _NEAR_MINIMUM = 1.0, 0.05  # by which an order should pass its minimum, and the cost of less
_OVER_LIMIT = 0.5  # the cost of passing a budget or a storage, as a share of the excess in money
_MOST_AHEAD = 13  # weeks by which an order is brought forward
_NODES, _GAP = 200, 0.05


class Needs:
    """A plan's orders, each put off as long as it can be.

    Attributes
    ----------
    value, spend, elsewhere : array
        By supplier and week: their value at its prices, their cost, and the extra cost of another supplier.
    early : array
        By supplier, week and weeks sooner: the cost of ordering them then.
    volume : array
        By storage, supplier and week.
    occupied : array
        By storage and week: the volume in stock.
    fallbacks : set
        The supplier and week of a need, and those of the next best offer for some drug in it.
    """

    def __init__(self, limits: SharedLimits, plan: Sequence[Column]) -> None:
        self._limits, shape = limits, limits.orders.shape
        self.value, self.spend, self.elsewhere = np.zeros((3, *shape))
        self.early, self.volume = np.zeros((*shape, shape[1])), np.zeros((len(limits.storages), *shape))
        self.occupied, self._squares = limits.load_of(plan)[limits.storages], np.zeros(shape[0])
        self.fallbacks: set[tuple[int, int, int, int]] = set()
        for column, volume in zip(plan, limits.volumes.T, strict=True):
            self._add_drug(column, volume * column.model.drug.unit)

    @property
    def typical_line(self) -> Floats:
        """By supplier: the value of the line that a unit of money is in, on average."""
        return self._squares / self.value.sum(axis=1).clip(min=NOTHING)

    def _add_drug(self, column: Column, volume: Floats) -> None:
        model, values, drug = column.model, column.values, column.model.drug
        orders, sizes = drug.orders, values[model.q]
        stock = values[model.warehouse[1:]] + values[model.pharmacy[1:]]
        arrived = np.bincount(orders.arrives, sizes, drug.weeks).cumsum()
        needed = np.maximum.accumulate(arrived - stock + drug.targets.max(axis=0))
        self.occupied -= np.outer(volume, arrived)
        for at in np.flatnonzero(sizes > NOTHING).tolist():
            due = (needed - sizes[:at].sum()).clip(0, sizes[at])
            if pack := orders.pack[at]:
                due = pack * np.ceil(due / pack - 1e-6)
            due = np.where(due > 1e-6, due.clip(min=orders.least[at]), 0)
            due[: orders.arrives[at]], due[-1] = 0, sizes[at]
            self.occupied += np.outer(volume, due)
            lead = orders.arrives[at] - orders.placed[at]
            self._add_order(drug, at, np.roll(np.diff(due, prepend=0), -lead), volume)

    def _add_order(self, drug: Drug, at: int, units: Floats, volume: Floats) -> None:
        """`units` are by the last week in which to order them."""
        orders, sellers, ahead = drug.orders, self._limits.seller[drug.orders.offer], np.arange(drug.weeks)
        seller, price, leads = sellers[at], orders.price[at], orders.arrives - orders.placed
        premium = _NO_OTHER_SOURCE * price
        if len(others := np.flatnonzero(sellers != seller)):
            other = others[orders.price[others].argmin()]
            premium = max(orders.price[other] - price, _LEAST_PREMIUM * price)
            for week in np.flatnonzero(units > NOTHING).tolist():
                self.fallbacks.add((seller, week, sellers[other], week + leads[at] - leads[other]))
        value = units * drug.unit * self._limits.price[orders.offer[at]]
        self.value[seller] += value
        self._squares[seller] += value.sum() ** 2
        self.spend[seller] += units * price
        self.elsewhere[seller] += units * premium
        self.volume[:, seller] += np.outer(volume, units)
        is_too_old = ahead > orders.last_week[at] - orders.arrives[at]
        holding = min(drug.warehouse_holding, drug.pharmacy_holding)
        self.early[seller] += np.outer(units, holding * ahead + premium * is_too_old)


def open_weeks(limits: SharedLimits, needs: Needs, margins: Floats, must_open: Flags) -> Flags:
    """By supplier and week. `margins` tighten the limits, row by row."""
    case, builder, shape = limits.hospital.case, ProgramBuilder(), limits.orders.shape
    is_open = builder.variables(shape, cost=limits.fee[limits.orders], lower=must_open, upper=1, integer=True)
    ahead = np.arange(case.weeks)[:, None] - np.arange(case.weeks)
    seller, due, placed = np.nonzero((needs.value > 0)[:, :, None] & (ahead >= 0) & (ahead <= _MOST_AHEAD))
    share = builder.variables(len(seller), cost=needs.early[seller, due, due - placed])
    elsewhere = builder.variables(shape, cost=needs.elsewhere)
    builder.rows(len(share), (1, share), (-1, is_open[seller, placed]), upper=0)
    builder.rows(
        is_open.size, grouped(is_open.size, is_open[seller, due], share), (1, elsewhere.ravel()), lower=1
    )
    own, week, rival, last = np.array(sorted(needs.fallbacks), int).reshape(-1, 4).T
    weeks = last[:, None] - np.arange(_FALLBACK_WEEKS)
    in_time = -1.0 * (weeks >= 0), is_open[rival[:, None], weeks.clip(0, case.weeks - 1)]
    builder.rows(len(own), (1, elsewhere[own, week]), in_time, upper=0)

    # An order can be filled up with stock that is not needed. Lines come whole, so it should have some to spare.
    least = (limits.least + margins)[limits.orders]
    safe = least + _SPARE_LINES * needs.typical_line[:, None] * (least > 0)
    value = grouped(is_open.size, is_open[seller, placed], share, needs.value[seller, due])
    filling, near = builder.variables(shape, cost=1), builder.variables(shape, cost=_NEAR_MINIMUM)
    for wanted, lacking in ((least, filling), (safe, near)):
        builder.rows(is_open.size, value, (1, lacking.ravel()), (-wanted.ravel(), is_open.ravel()), lower=0)

    def limit(row: Any, *terms: Term, used: Any = 0) -> None:
        excess = builder.variables(cost=_OVER_LIMIT * limits.in_money[row])
        builder.row(*terms, (-1, excess), upper=limits.most[row] - margins[row] - used)

    for row, paid in zip(limits.budgets, case.purchasing.budget_weeks, strict=True):
        spend = needs.spend[seller, due] * paid[placed]
        limit(row, (spend, share), (needs.spend * paid, elsewhere), (paid, filling))
    lead = case.suppliers["lead_weeks"].to_numpy()[seller]
    for (storage, week), row in np.ndenumerate(limits.storages):
        waiting = needs.volume[storage, seller, due] * ((placed + lead <= week) & (week < due + lead))
        limit(row, (waiting, share), used=needs.occupied[storage, week])

    program = with_scaled_rows(builder.build())[0]
    found = Highs(program, mip_max_nodes=_NODES, **QUICK).solve(Options(gap=_GAP))
    is_chosen = np.ones(shape, bool) if found.x is None else found.x[is_open] > 0.5
    return is_chosen | (limits.fee + limits.least == 0)[limits.orders]
