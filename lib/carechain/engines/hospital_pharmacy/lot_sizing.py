"""One drug's rules as a program: lot-sizing in two stores, with stock that expires."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from carechain.core.solvers.program import ProgramBuilder
from carechain.engines.hospital_pharmacy.drug import NOTHING, Drug, Floats, Ints, dot

Term = tuple[Any, Any]

# Of the cost: where a week's surplus in the pharmacy before every order costs less, its rows do not pay.
_SURPLUS_MATTERS = 1e-3


@dataclass(frozen=True)
class Pattern:
    """A drug's whole-number decisions. Once they are fixed, its quantities are an LP."""

    orders: tuple[int, ...]
    """Positions among its possible orders."""
    transfers: tuple[int, ...]
    packs: tuple[int, ...] | None = None
    """For each possible order that comes in packs. None leaves them open."""


def grouped(count: int, row: Ints, columns: Ints, coefficients: ArrayLike = 1.0) -> Term:
    """A term for `ProgramBuilder.rows` that puts each column in its `row`, if there is such a row."""
    kept = np.flatnonzero((row >= 0) & (row < count))
    kept = kept[np.argsort(row[kept], kind="stable")]
    rows = row[kept]
    slot = np.arange(len(rows)) - np.searchsorted(rows, rows)
    values = np.zeros((count, slot.max(initial=0) + 1))
    at = np.zeros(values.shape, int)
    values[rows, slot], at[rows, slot] = np.broadcast_to(coefficients, row.shape)[kept], columns[kept]
    return values, at


class LotSizing:
    """A drug's `program`, and its columns by name.

    `y` and `q` are whether each order is placed and its size, and `x` and `moved` the same of each
    week's transfer. Both stocks have the opening stock first, then each week's end. The warehouse opens
    empty, and its stock arrives as held batches. `integers` are `y`, `x` and `packs`, in that order.

    `expired` is what each of the `wasteful` batches loses in either store. `parked` are the transfers of
    such units, by batch and week, which a full warehouse or the pharmacy's safety stock can make worthwhile.
    """

    def __init__(self, drug: Drug) -> None:
        self.drug = drug
        self._builder = ProgramBuilder()
        self._arrives = np.append(drug.held.arrives, drug.orders.arrives)
        self._add_variables()
        self._add_batches()
        self._balances()
        self._expiry()
        self._decisions()
        if drug.cover_rule:
            self._cover()
        self.shortfall = self._safety_stock()
        self._tighten()
        if drug.orders.least.any():
            self._surplus_of_least_quantities()
        self.ordered, self.spared = self._for_cuts()
        self.program = self._builder.build()
        self.cost = self._costs()
        self.hours = self._hours()

    def _add_variables(self) -> None:
        builder, drug, orders, weeks = self._builder, self.drug, self.drug.orders, self.drug.weeks
        self.in_packs = np.flatnonzero(orders.pack)
        self.y = builder.variables(len(orders.offer), upper=1, integer=True)
        # Transfers that take no time and bar no other are no choice.
        is_free = drug.review_gap == 0 and drug.review_h == 0
        self.x = builder.variables(weeks, lower=is_free, upper=drug.may_transfer, integer=True)
        most_packs = np.round(orders.capacity[self.in_packs] / orders.pack[self.in_packs])
        self.packs = builder.variables(len(most_packs), upper=most_packs, integer=True)
        self.integers = np.arange(builder.size, dtype=np.int32)
        self.q = builder.variables(len(self.y), upper=orders.capacity)
        self.moved = builder.variables(weeks, upper=drug.largest_transfer)
        self.delivered = builder.variables(weeks, upper=drug.most)
        self.short = builder.variables(weeks, upper=drug.need - drug.certain)
        self.warehouse = self._stock(0, drug.warehouse_capacity)
        self.pharmacy = self._stock(drug.opening_pharmacy, drug.pharmacy_capacity)

    def _add_batches(self) -> None:
        """Each source of stock is held, ordered, or in the pharmacy from the start, as if it arrived in week -1."""
        builder, drug, weeks = self._builder, self.drug, self.drug.weeks
        held, orders = drug.held, drug.orders
        self.supply = np.append(
            builder.variables(len(held.units), lower=held.units, upper=held.units), self.q
        )
        dates = np.flatnonzero(drug.in_pharmacy) if drug.pharmacy_expiry else np.zeros(0, int)
        opening = builder.variables(len(dates), lower=drug.in_pharmacy[dates], upper=drug.in_pharmacy[dates])
        self._sources = np.append(self.supply, opening)
        # Those with the same first and last week are one batch.
        first = np.append(self._arrives, np.full(len(dates), -1))
        last = np.minimum(np.concatenate([held.last_week, orders.last_week, dates]), weeks)
        keys, self.batch_of = np.unique(first * (weeks + 1) + last, return_inverse=True)
        self.first, self.last = np.divmod(keys, weeks + 1)
        may_waste = np.concatenate([np.ones(len(held.units)), drug.may_waste, np.ones(len(dates))])
        self.wasteful = np.flatnonzero((self.last < weeks) & (np.bincount(self.batch_of, may_waste) > 0))
        self.expired = builder.variables(len(self.wasteful))
        self._parked_of, self._parked_in = self._parking()
        self.parked = builder.variables(len(self._parked_of))

    def _costs(self) -> Floats:
        drug, cost = self.drug, np.zeros(self._builder.size)
        cost[self.y] = drug.order_cost
        cost[self.q] = drug.orders.price
        cost[self.warehouse[1:]] = drug.warehouse_holding
        cost[self.pharmacy[1:]] = drug.pharmacy_holding
        cost[self.expired] = drug.expiry_cost
        return cost

    def _hours(self) -> sp.coo_array:
        """By week and column."""
        drug, weeks = self.drug, self.drug.weeks
        receiving = drug.receive_h * np.r_[drug.held.received, np.ones(len(self.q))]
        rates = np.concatenate([receiving, np.repeat([drug.review_h, drug.transfer_h], weeks)])
        rows = np.append(self._arrives, np.tile(np.arange(weeks), 2))
        columns = np.concatenate([self.supply, self.x, self.moved])
        return sp.coo_array((rates, (rows, columns)), shape=(weeks, self._builder.size))

    def bounds(self, pattern: Pattern | None = None) -> Ints:
        """The lower and the upper bounds of the integers: as the rules have them, or fixed to a pattern."""
        bounds = np.array([self.program.lower[self.integers], self.program.upper[self.integers]], np.int64)
        if pattern is not None:
            bounds[:, self.y] = bounds[:, self.x] = 0
            bounds[:, self.y[list(pattern.orders)]] = bounds[:, self.x[list(pattern.transfers)]] = 1
            if pattern.packs is not None:
                bounds[:, self.packs] = pattern.packs
        return bounds

    def whole(self, values: Floats) -> tuple[Floats, Pattern]:
        """A plan's values without rounding errors, and without any order or transfer of nothing."""
        values = np.where(values > NOTHING, values, 0)
        values[self.integers] = values[self.integers].round()
        values[self.q[self.in_packs]] = values[self.packs] * self.drug.orders.pack[self.in_packs]
        for switch, amount in ((self.y, self.q), (self.x, self.moved)):
            values[switch] *= values[amount] > 0
            values[amount] *= values[switch]
        chosen = (
            np.flatnonzero(values[self.y]),
            np.flatnonzero(values[self.x]),
            values[self.packs].astype(int),
        )
        return values, Pattern(*(tuple(part.tolist()) for part in chosen))

    def transfers(self, values: Floats) -> Iterator[tuple[int, int, float]]:
        """(week, label of the batch, amount) for a plan's values. Of what is used, what expires first leaves first."""
        held, orders = self.drug.held, self.drug.orders
        labels = np.append(held.label, orders.placed + 1)
        last_week = np.append(held.last_week, orders.last_week)
        left, arrives = values[self.supply], self.first[self.batch_of]
        lost = np.bincount(self.wasteful, values[self.expired], len(self.first))
        sources = sorted(np.flatnonzero(left), key=last_week.item)
        unused = np.zeros(len(left))
        for source in reversed(sources):
            unused[source] = min(left[source], lost[self.batch_of[source]])
            left[source] -= unused[source]
            lost[self.batch_of[source]] -= unused[source]
        for week in np.flatnonzero(values[self.moved]).tolist():
            now = self._parked_in == week
            parked = np.bincount(
                self.wasteful[self._parked_of[now]], values[self.parked[now]], len(self.first)
            )
            amount = max(values[self.moved[week]] - parked.sum(), 0)
            for source in sources:
                if not arrives[source] <= week <= last_week[source]:
                    continue
                batch = self.batch_of[source]
                used, wasted = min(amount, left[source]), min(parked[batch], unused[source])
                if used + wasted > NOTHING:
                    yield week, labels[source], used + wasted
                    left[source] -= used
                    amount -= used
                    unused[source] -= wasted
                    parked[batch] -= wasted

    def missed(self, values: Floats) -> float:
        """A plan's shortfall of safety stock, with what its shortage adds to that."""
        return float(values[self.shortfall].sum() + dot(self.drug.urgency, values[self.short]))

    def stored(self, on_delivery: bool) -> tuple[Ints, Ints]:
        """The weeks and the columns of what takes up room: at a week's end, or once its deliveries have come."""
        week = np.arange(self.drug.weeks)
        parts = [(week, self.warehouse[1:]), (week, self.pharmacy[1:])]
        if on_delivery:
            parts += [(week, self.delivered), (self.last[self.wasteful], self.expired)]
        weeks, columns = map(np.concatenate, zip(*parts, strict=True))
        return weeks, columns

    def pharmacy_waste(self, values: Floats) -> Floats:
        """By week, what expires in the pharmacy."""
        weeks, columns = self._lost_in_pharmacy()
        return np.bincount(weeks, values[columns], self.drug.weeks).astype(float)

    def _parking(self) -> tuple[Ints, Ints]:
        """For each of `parked`: its batch's position among the `wasteful`, and its week.

        A unit that is moved in its last week would only expire in the other store.
        """
        first, last = self.first[self.wasteful, None], self.last[self.wasteful, None]
        week = np.arange(self.drug.weeks)
        of, weeks = np.nonzero((first >= 0) & (week >= first) & (week < last) & self.drug.pharmacy_expiry)
        return of, weeks

    def _lost_in_pharmacy(self) -> tuple[Ints, Ints]:
        """The week in which each expires, and the columns: what was parked there, and its own opening stock."""
        last, opening = self.last[self.wasteful], self.first[self.wasteful] < 0
        return np.append(last[self._parked_of], last[opening]), np.append(self.parked, self.expired[opening])

    def _stock(self, opening: float, capacity: float) -> Ints:
        weeks = self.drug.weeks
        lower, upper = np.append(opening, np.zeros(weeks)), np.append(opening, np.full(weeks, capacity))
        return self._builder.variables(weeks + 1, lower=lower, upper=upper)

    def _balances(self) -> None:
        builder, drug, weeks = self._builder, self.drug, self.drug.weeks
        lost_in, lost = self._lost_in_pharmacy()
        flows = (
            grouped(weeks, self._arrives, self.supply, -1),
            grouped(weeks, self.last[self.wasteful], self.expired),
            grouped(weeks, lost_in, lost, -1),
        )
        builder.rows(weeks, *_change(self.warehouse), (1, self.moved), *flows, lower=0, upper=0)
        flows_in_pharmacy = (-1, self.moved), (1, self.delivered), grouped(weeks, lost_in, lost)
        builder.rows(weeks, *_change(self.pharmacy), *flows_in_pharmacy, lower=0, upper=0)
        builder.rows(weeks, (1, self.delivered), (1, self.short), lower=drug.need)
        if drug.most_short < math.inf:
            builder.row((1, self.short), upper=drug.most_short)

    def _expiry(self) -> None:
        """Batches that expire in their order of arrival form a queue, where first in, first out loses no plan.

        Only units that do not expire join it. What a queue has yet to issue must fit into its batches that are
        still in date. That takes a row for each week, where a flow from each batch would take a column for each
        of its weeks in each store. With `pharmacy_expiry=no`, a queue ends at the warehouse's door.
        """
        builder, drug, weeks = self._builder, self.drug, self.drug.weeks
        if (self.last == weeks).all():
            return
        queues = self._queues()
        parked = grouped(weeks, self._parked_in, self.parked)
        # For each queue, the terms of what it transfers and of what it issues.
        leaving: list[list[Term]] = [[(1, self.moved), (-parked[0], parked[1])]]
        issuing: list[list[Term]] = [[(1, self.delivered)]]
        if len(queues) > 1:
            leaving = self._shares(len(queues), leaving[0])
            if drug.pharmacy_expiry:
                issuing = self._shares(len(queues), issuing[0])
        elif len(self.parked):
            # Or good stock could go back to the warehouse in exchange. Shares rule that out by themselves.
            builder.rows(weeks, *leaving[0], lower=0)
        columns, batch_of = np.append(self._sources, self.expired), np.append(self.batch_of, self.wasteful)
        sign = np.where(np.arange(len(columns)) < len(self._sources), -1, 1)
        # A batch loses no more than it has, and what it parks in the pharmacy is part of that loss.
        count = len(self.wasteful)
        rows = np.full(len(self.first), -1)
        rows[self.wasteful] = np.arange(count)
        builder.rows(count, grouped(count, rows[batch_of], columns, sign), upper=0)
        losing, parked_of = np.unique(self._parked_of, return_inverse=True)
        builder.rows(
            len(losing), grouped(len(losing), parked_of, self.parked), (-1, self.expired[losing]), upper=0
        )
        for at, queue in enumerate(queues):
            own = np.isin(batch_of, queue)
            first, last = self.first[batch_of[own]], self.last[batch_of[own]]
            waiting = [self._queue(*leaving[at], grouped(weeks, first, columns[own], sign[own]))]
            if drug.pharmacy_expiry:
                opening = grouped(weeks, np.where(first < 0, 0, -1), columns[own], sign[own])
                entering = [(-rates, moved) for rates, moved in leaving[at]]
                waiting.append(self._queue(*issuing[at], *entering, opening))
            ends = np.unique(last[last < weeks])
            in_date = (first <= ends[:, None]) & (last > ends[:, None])
            left = [(1, stock[ends + 1]) for stock in waiting]
            builder.rows(len(ends), *left, (in_date * sign[own], columns[own]), upper=0)

    def _queues(self) -> list[list[int]]:
        """The batches, in few chains along which neither the first week nor the last goes down."""
        queues: list[list[int]] = []
        for batch in range(len(self.first)):
            fitting = [queue for queue in queues if self.last[queue[-1]] <= self.last[batch]]
            if fitting:
                max(fitting, key=lambda queue: self.last[queue[-1]]).append(batch)
            else:
                queues.append([batch])
        return queues

    def _shares(self, count: int, total: list[Term]) -> list[list[Term]]:
        """Split a weekly flow among so many queues."""
        shares = self._builder.variables((count, self.drug.weeks))
        less = [(-rates, columns) for rates, columns in total]
        self._builder.rows(self.drug.weeks, (1, shares.T), *less, lower=0, upper=0)
        return [[(1, share)] for share in shares]

    def _queue(self, *out: Term) -> Ints:
        """A stock that opens empty, and falls each week by the sum of these terms."""
        waiting = self._stock(0, math.inf)
        self._builder.rows(self.drug.weeks, *_change(waiting), *out, lower=0, upper=0)
        return waiting

    def _decisions(self) -> None:
        builder, drug, orders = self._builder, self.drug, self.drug.orders
        builder.rows(len(self.y), (1, self.q), (-orders.capacity, self.y), upper=0)
        limited = np.flatnonzero(orders.least > orders.pack)
        builder.rows(len(limited), (1, self.q[limited]), (-orders.least[limited], self.y[limited]), lower=0)
        builder.rows(drug.weeks, (1, self.moved), (-drug.largest_transfer, self.x), upper=0)
        builder.rows(len(drug.order_spans), (drug.order_spans[:, orders.placed], self.y), upper=1)
        builder.rows(len(drug.transfer_spans), (drug.transfer_spans, self.x), upper=1)
        sizes = (-orders.pack[self.in_packs], self.packs)
        builder.rows(len(self.packs), (1, self.q[self.in_packs]), sizes, lower=0, upper=0)

    def _cover(self) -> None:
        """Stock covers the transfers until an order arrives: a row for each week and lead time.

        An order of that lead or a longer one switches it on.
        """
        drug, placed = self.drug, self.drug.orders.placed
        leads = drug.orders.arrives - placed
        for lead in np.unique(leads):
            weeks = np.unique(placed[leads == lead])
            most = drug.largest_transfer * math.ceil((lead + 1) / (drug.review_gap + 1))
            self._builder.rows(
                len(weeks),
                (1, self.moved[weeks[:, None] + np.arange(lead + 1)]),
                (-1, self.warehouse[weeks + 1]),
                (-1, self.pharmacy[weeks + 1]),
                (most * ((placed == weeks[:, None]) & (leads >= lead)), self.y),
                upper=most,
            )

    def _safety_stock(self) -> Ints:
        """The columns of what is missed of each target in each week; none if there are no targets."""
        builder, drug = self._builder, self.drug
        if not drug.targets.any():
            return np.zeros((2, 0), int)
        missed = builder.variables((2, drug.weeks), upper=np.minimum(drug.targets, drug.most_shortfall))
        pharmacy = (1, self.pharmacy[1:])
        builder.rows(drug.weeks, (1, self.warehouse[1:]), pharmacy, (1, missed[0]), lower=drug.targets[0])
        builder.rows(drug.weeks, pharmacy, (1, missed[1]), lower=drug.targets[1])
        builder.row((1, missed), (drug.urgency, self.short), upper=drug.most_shortfall)
        return missed

    def _tighten(self) -> None:
        """Rows that every plan keeps, and that fractions of orders and transfers do not."""
        builder, drug, weeks = self._builder, self.drug, self.drug.weeks
        # A week without a transfer lives on the pharmacy's stock.
        before = (1, self.pharmacy[:-1])
        floor = np.maximum(drug.targets[1] - drug.most_shortfall, 0)
        kept = np.append(0, floor[:-1])
        builder.rows(
            weeks, before, (np.maximum(drug.certain + floor - kept, 0), self.x), lower=drug.certain + floor
        )
        if (drug.certain < drug.need).any():
            builder.rows(weeks, before, (1, self.short), (drug.need, self.x), lower=drug.need)
        # What a short-dated batch brings beyond its room, it loses.
        room = drug.room(self.first[self.wasteful], self.last[self.wasteful])
        small = room < drug.orders.capacity.max(initial=0)
        own = self.batch_of[len(drug.held.units) : len(self.supply)] == self.wasteful[small, None]
        builder.rows(
            len(own), (own, self.q), (-1, self.expired[small]), (own * -room[small, None], self.y), upper=0
        )
        # Mixed-integer rounding: the last part of a pack is bought whole, or goes short.
        net = drug.need.sum() - drug.given.sum() - drug.opening_pharmacy + drug.too_old(drug.need)[-1]
        if (step := drug.pack_step) and net > 0 and (part := net % step) > NOTHING:
            builder.row((part / step, self.q), (1, self.short), lower=part * (net // step + 1))

    def _surplus_of_least_quantities(self) -> None:
        """A least quantity that is more than all that is still needed adds its surplus to what is bought."""
        drug, orders = self.drug, self.drug.orders
        floor = np.maximum(drug.targets[0] - drug.most_shortfall, 0)
        net = (
            (drug.certain - drug.given).cumsum() + floor - drug.opening_pharmacy + drug.too_old(drug.certain)
        )
        required = np.maximum.accumulate(np.append(0, net))
        if step := drug.pack_step:
            required = step * np.ceil(required / step - 1e-6)
        surplus = np.maximum(required[orders.arrives] + orders.least - required[-1], 0)
        self._builder.row((1, self.q), (-surplus, self.y), lower=required[-1])

    def _for_cuts(self) -> tuple[Ints, Ints]:
        """Columns that keep the cuts few and sparse: the units ordered so far, and the reserve that a surplus spares.

        The surplus is the pharmacy's stock at the start of an order's week, less what it needs if no transfer comes.
        """
        builder, drug, placed = self._builder, self.drug, self.drug.orders.placed
        ordered = self._stock(0, math.inf)
        builder.rows(
            drug.weeks,
            *_change(ordered),
            grouped(drug.weeks, drug.orders.arrives, self.q, -1),
            lower=0,
            upper=0,
        )
        least, top, rate = drug.cover_reserves
        surplus_cost = drug.pharmacy_holding * len(drug.order_spans)
        if not drug.cover_rule or surplus_cost < _SURPLUS_MATTERS * drug.weekly_spend * drug.weeks:
            return ordered, np.zeros(0, int)
        spared = builder.variables(len(placed))
        need = rate * drug.certain[placed]
        builder.rows(len(placed), (1, spared), (least - top, self.y), upper=0)
        builder.rows(
            len(placed), (1, spared), (-rate, self.pharmacy[placed]), (-need, self.x[placed]), upper=-need
        )
        return ordered, spared


def _change(stock: Ints) -> tuple[Term, Term]:
    return (1, stock[1:]), (-1, stock[:-1])
