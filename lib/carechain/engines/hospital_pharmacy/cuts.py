"""The (l, S) inequalities of lot-sizing, for the orders and for the transfers.

The need of weeks k to l is met by the stock before week k, by shortage, or by what arrives in them. An
arrival gives no more than its size, and no more than the need that is still open when it comes. Safety
stock, the cover rule and whole packs all make earlier arrivals bring more, so they leave less open. Nor
does an order give more than the need of the weeks in which it is in date.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from carechain.engines.hospital_pharmacy.drug import Drug, Flags, Floats, Ints, dot
from carechain.engines.hospital_pharmacy.lot_sizing import LotSizing

_LONGEST_SPAN = 30  # weeks: a longer cut is dense, and orders are seldom so far apart
_LEAST_VIOLATION = 0.02  # weeks of demand: a weaker cut slows the LP more than it lifts the bound


@dataclass(frozen=True, eq=False)
class Family:
    """Inequalities for one stream of arrivals. Amounts are cumulative, from the first week."""

    switch: Ints
    amount: Ints
    arrives: Ints
    capacity: Floats
    required: Floats
    """By week, what must have arrived by its end."""
    before: Floats
    """By arrival, what must have arrived in earlier weeks if it is switched on."""
    consumed: Floats
    stocks: tuple[Ints, ...]
    """By week: what has arrived before it counts as `consumed` plus these columns."""
    slacks: tuple[Ints, ...]
    """Columns by week that stand in for arrivals: shortage, and missed safety stock."""
    cumulative: bool = False
    """The slacks count from the first week, and not from the span's."""
    spared: tuple[Floats, Ints] | None = None
    """By arrival: a higher `before`, and the column of how much of that the pharmacy's surplus spares."""
    in_life: Floats | None = None
    """By arrival: the most that it can give before it expires."""

    def violations(self, values: Floats) -> Floats:
        """By first and last week."""
        week, on = np.arange(len(self.required)), np.flatnonzero(values[self.switch] > 0)
        per_switch, sized, spares = self._terms(on, week)
        gives = per_switch * values[self.switch[on], None] + sized * values[self.amount[on], None]
        if self.spared:
            gives += spares * values[self.spared[1][on], None]
        from_each_arrival = np.vstack([gives[::-1].cumsum(axis=0)[::-1], 0 * week])
        later = from_each_arrival[np.searchsorted(self.arrives[on], week)]
        slack = np.append(0, sum((values[columns] for columns in self.slacks), 0 * week).cumsum())
        start = self.consumed + sum(values[stock] for stock in self.stocks)
        if not self.cumulative:
            start = start - slack[:-1]
        violation = self.required - slack[1:] - start[:, None] - later
        length = week - week[:, None]
        return np.where((length >= 0) & (length < _LONGEST_SPAN), violation.round(9), 0)

    def cuts(self, first: Ints, last: Ints, columns: int) -> tuple[Floats, Floats]:
        """The rows of these spans, and their lower bounds."""
        rows, week = np.zeros((len(first), columns)), np.arange(len(self.required))
        inside = self.arrives >= first[:, None]
        per_switch, sized, spares = (
            inside * term.T for term in self._terms(np.arange(len(self.arrives)), last)
        )
        rows[:, self.switch], rows[:, self.amount] = per_switch, sized
        if self.spared:
            rows[:, self.spared[1]] = spares
        for stock in self.stocks:
            rows[np.arange(len(first)), stock[first]] = 1
        for slack in self.slacks:
            rows[:, slack] += (self.cumulative | (week >= first[:, None])) & (week <= last[:, None])
        return rows, self.required[last] - self.consumed[first]

    def _terms(self, arrivals: Ints, last: Ints) -> tuple[Floats, Flags, Flags]:
        """By arrival and last week: the coefficients of its switch, its amount and what the surplus spares."""
        required, before = self.required[last], self.before[arrivals, None]
        in_time = self.arrives[arrivals, None] <= last
        top = self.spared[0][arrivals, None] if self.spared else before
        spares = (required >= top) & (top > before)
        still_open = np.maximum(required - np.where(spares, top, before), 0)
        if self.in_life is not None:
            still_open = np.minimum(still_open, self.in_life[arrivals, None])
        by_need = in_time & (still_open < self.capacity[arrivals, None])
        return still_open * by_need, in_time & ~by_need, spares & by_need


class Separator:
    def __init__(self, model: LotSizing) -> None:
        self._streams = [list(_orders(model)), list(_transfers(model))]

    def violated(self, values: Floats) -> tuple[sp.csr_array, Floats]:
        """Rows `matrix @ values >= lower` that `values` break: for each stream and first week, the worst.

        An arrival counts by its size only where its capacity is less than the open need. These few cuts
        describe the Wagner-Whitin case; the worst of all (l, S) cuts take many more rounds to the same bound.
        """
        found = [(np.zeros((0, len(values))), np.zeros(0))]
        for families in self._streams:
            violation = np.array([family.violations(values) for family in families])
            worst = violation.max(axis=2)
            for kind, family in enumerate(families):
                first = np.flatnonzero((worst.argmax(axis=0) == kind) & (worst[kind] > _LEAST_VIOLATION))
                if len(first):
                    found.append(family.cuts(first, violation[kind, first].argmax(axis=1), len(values)))
        rows, lower = map(np.concatenate, zip(*found, strict=True))
        return sp.csr_array(rows), lower


def _needs(
    model: LotSizing, store: int
) -> Iterator[tuple[Floats, Floats, tuple[Ints, ...], tuple[Ints, ...]]]:
    """(need, floor on the stock, `Family.stocks`, slacks): of what no plan may miss, then of what some may."""
    drug, targets = model.drug, model.drug.targets[store]
    floor = np.maximum(targets - drug.most_shortfall, 0)
    stocks = (model.warehouse[:-1], model.pharmacy[:-1])[store:]
    yield drug.certain, floor, stocks, ()
    slacks = (model.short,) if (drug.certain < drug.need).any() else ()
    if (floor < targets).any():
        missed = model.shortfall[store]
        yield drug.need, targets, (*stocks, np.append(missed[0], missed[:-1])), (*slacks, missed)
    elif slacks:
        yield drug.need, targets, stocks, slacks


def _earlier(by_week: Floats) -> Floats:
    return np.append(0, by_week[:-1])


def _in_life(drug: Drug, need: Floats, floor: Floats) -> Floats | None:
    """By order, the need of its weeks in date and the highest floor in them. Infinite if it outlasts the horizon."""
    # Stock is of use past its date in a pharmacy that keeps none, and covers an order even if it then expires.
    if drug.cover_rule or not drug.pharmacy_expiry:
        return None
    orders, week = drug.orders, np.arange(drug.weeks)
    in_date = (week >= orders.arrives[:, None]) & (week <= orders.last_week[:, None])
    gives = dot(in_date, need) + (in_date * floor).max(axis=1)
    return np.where(orders.last_week < drug.weeks, gives, np.inf)


def _transfers(model: LotSizing) -> Iterator[Family]:
    drug = model.drug
    week, capacity = np.arange(drug.weeks), np.full(drug.weeks, drug.largest_transfer)
    for need, floor, stocks, slacks in _needs(model, store=1):
        required, consumed = need.cumsum() + floor, _earlier(need.cumsum())
        before = _earlier(required)
        yield Family(model.x, model.moved, week, capacity, required, before, consumed, stocks, slacks)


def _orders(model: LotSizing) -> Iterator[Family]:
    """Each need gives two families: on all that was ordered so far, and on the stock, which leaves waste out."""
    drug, placed, arrives = model.drug, model.drug.orders.placed, model.drug.orders.arrives
    least, top, _ = drug.cover_reserves
    for need, floor, stocks, slacks in _needs(model, store=0):
        total, waived = (need - drug.given).cumsum(), np.append(0, (need - drug.certain).cumsum())
        required, consumed = total + floor, _earlier(total)
        # The cover rule keeps only the need that is certain in stock until the order arrives.
        covered = consumed[arrives] - (waived[arrives] - waived[np.minimum(placed + 1, arrives)])
        # After a longer lead, stock that covered the order may expire before the span starts.
        before = np.maximum(
            _earlier(required)[arrives], np.where(arrives - placed == 1, covered + least, -np.inf)
        )
        in_life = _in_life(drug, need, floor)
        on_stock = Family(
            model.y, model.q, arrives, drug.orders.capacity, required, before, consumed, stocks, slacks, in_life=in_life
        )  # fmt: skip

        required = np.maximum.accumulate(np.maximum(required - drug.opening_pharmacy + drug.too_old(need), 0))
        covered = covered - drug.opening_pharmacy
        before = np.maximum(_earlier(required)[arrives], covered + least)
        if (step := drug.pack_step) and not slacks:
            required, before = (step * np.ceil(amount / step - 1e-6) for amount in (required, before))
            if in_life is not None:
                in_life = step * np.ceil(in_life / step)
        yield replace(
            on_stock, required=required, before=before, consumed=0 * consumed, stocks=(model.ordered[:-1],),
            cumulative=True, spared=(covered + top, model.spared) if len(model.spared) else None, in_life=in_life,
        )  # fmt: skip
        yield on_stock
