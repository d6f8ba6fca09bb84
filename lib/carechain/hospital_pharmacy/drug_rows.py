"""One drug's rules as rows of a program, and the lot-sizing cuts that tighten them."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from carechain.core.program import ProgramBuilder
from carechain.hospital_pharmacy.drug import Drug, Floats, Ints, dot

Term = tuple[Any, Any]

_LONGEST_CUT = 26  # weeks


@dataclass(frozen=True)
class Pattern:
    """A drug's yes-or-no decisions: positions among its possible orders, and the weeks of its transfers."""

    orders: tuple[int, ...]
    transfers: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Block:
    """The columns of one drug. `orders` says which of its possible orders `y` and `q` stand for."""

    drug: Drug
    orders: Ints
    y: Ints
    q: Ints
    x: Ints
    moved: Ints
    delivered: Ints
    short: Ints
    warehouse: Ints
    pharmacy: Ints
    """Both stocks have the opening stock first, then each week's end."""
    cost: Term
    hours: list[Term]
    """Terms of one row per week."""
    batch_of: Ints
    """For the opening stock and then each order, its batch, or -1 if it outlasts the horizon."""
    flow: Ints
    flow_batch: Ints
    flow_week: Ints

    def pattern(self, x: Floats) -> Pattern:
        """An order or a transfer of nothing is left out."""
        orders = self.orders[(x[self.y] > 0.5) & (x[self.q] > 0)]
        transfers = np.flatnonzero((x[self.x] > 0.5) & (x[self.moved] > 0))
        return Pattern(tuple(orders.tolist()), tuple(transfers.tolist()))

    def weekly_hours(self, x: Floats) -> Floats:
        terms = [(rate * x[columns]).reshape(len(self.x), -1).sum(axis=1) for rate, columns in self.hours]
        return np.sum(terms, axis=0)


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


def add_drug(builder: ProgramBuilder, drug: Drug, pattern: Pattern | None = None) -> Block:
    """With a `pattern`, what is left is a small LP."""
    weeks, free = drug.weeks, pattern is None
    orders = np.arange(len(drug.offer)) if pattern is None else np.array(pattern.orders, int)
    placed, arrives = drug.placed[orders], drug.arrives[orders]
    allowed = np.ones(weeks) if pattern is None else np.isin(np.arange(weeks), pattern.transfers)
    y = builder.variables(len(orders), lower=not free, upper=1, integer=free)
    x = builder.variables(weeks, lower=allowed * (not free), upper=allowed, integer=free)
    q = builder.variables(len(orders), upper=drug.capacity[orders])
    moved = builder.variables(weeks, upper=drug.largest_transfer * allowed)
    delivered = builder.variables(weeks, upper=drug.most)
    short = builder.variables(weeks, upper=drug.may_lack)
    warehouse = _stock(builder, weeks, drug.opening_warehouse, drug.warehouse_capacity)
    pharmacy = _stock(builder, weeks, drug.opening_pharmacy, drug.pharmacy_capacity)

    # Stock that outlasts the horizon is all alike. The rest is kept apart by its first and last week.
    first, last = np.append(0, arrives), np.append(drug.shelf_life - 1, drug.last_week[orders])
    perishes, batch_of = last < weeks, np.full(len(first), -1)
    keys, batch_of[perishes] = np.unique((first * weeks + last)[perishes], return_inverse=True)
    begins, ends = np.divmod(keys, weeks)
    usable = (np.arange(weeks) >= begins[:, None]) & (np.arange(weeks) <= ends[:, None])
    flow_batch, flow_week = np.nonzero(usable & (allowed > 0))
    flow, expired = builder.variables(len(flow_batch)), builder.variables(len(keys))
    supply = np.append(warehouse[0], q)
    builder.rows(
        weeks,
        *((1, warehouse[1:]), (-1, warehouse[:-1]), (1, moved)),
        *(grouped(weeks, arrives, q, -1), grouped(weeks, ends, expired)),
        lower=0,
        upper=0,
    )
    builder.rows(weeks, (1, pharmacy[1:]), (-1, pharmacy[:-1]), (-1, moved), (1, delivered), lower=0, upper=0)
    builder.rows(weeks, (1, delivered), (1, short), lower=drug.need)
    if len(keys):
        leaving = grouped(len(keys), flow_batch, flow)
        builder.rows(
            len(keys), leaving, (1, expired), grouped(len(keys), batch_of, supply, -1), lower=0, upper=0
        )
        dated = grouped(weeks, flow_week, flow, -1)
        builder.rows(weeks, (1, moved), dated, lower=0)
        lasting = builder.variables(weeks + 1, upper=np.append(0, np.full(weeks, np.inf)))
        arriving = grouped(weeks, np.where(perishes, -1, first), supply, -1)
        builder.rows(
            weeks, (1, lasting[1:]), (-1, lasting[:-1]), (1, moved), dated, arriving, lower=0, upper=0
        )

    priced = [
        (drug.price[orders], q),
        (drug.order_cost, y),
        (drug.warehouse_holding, warehouse[1:]),
        (drug.pharmacy_holding, pharmacy[1:]),
        (drug.expiry_cost, expired),
    ]
    cost = (
        np.concatenate([np.broadcast_to(rate, columns.shape) for rate, columns in priced]),
        np.concatenate([columns for _, columns in priced]),
    )
    hours = [grouped(weeks, arrives, q, drug.receive_h), (drug.review_h, x), (drug.transfer_h, moved)]
    block = Block(
        drug, orders, y, q, x, moved, delivered, short, warehouse, pharmacy, cost, hours,
        batch_of, flow, flow_batch, flow_week,
    )  # fmt: skip
    _safety_stock(builder, block)
    if free:
        builder.rows(len(y), (1, q), (-drug.capacity, y), upper=0)
        builder.rows(weeks, (1, moved), (-drug.largest_transfer, x), upper=0)
        builder.rows(len(drug.order_spans), (drug.order_spans[:, placed], y), upper=1)
        builder.rows(len(drug.transfer_spans), (drug.transfer_spans, x), upper=1)
        _tighten(builder, block, usable)
    return block


def _stock(builder: ProgramBuilder, weeks: int, opening: float, capacity: float) -> Ints:
    return builder.variables(
        weeks + 1,
        lower=np.append(opening, np.zeros(weeks)),
        upper=np.append(opening, np.full(weeks, capacity)),
    )


def _safety_stock(builder: ProgramBuilder, block: Block) -> None:
    """One row per week and lead time, which an order of that lead or a longer one switches on."""
    drug = block.drug
    placed = drug.placed[block.orders]
    leads = drug.arrives[block.orders] - placed
    for lead in np.unique(leads):
        weeks = np.unique(placed[leads == lead])
        most = drug.largest_transfer * -(-(lead + 1) // (drug.review_gap + 1))
        builder.rows(
            len(weeks),
            (1, block.moved[weeks[:, None] + np.arange(lead + 1)]),
            (-1, block.warehouse[weeks + 1]),
            (-1, block.pharmacy[weeks + 1]),
            (most * ((placed == weeks[:, None]) & (leads >= lead)), block.y),
            upper=most,
        )


def _tighten(builder: ProgramBuilder, block: Block, usable: Any) -> None:
    """Rows that every plan keeps, and that fractions of orders and transfers do not."""
    drug, weeks = block.drug, block.drug.weeks
    # A week without a transfer lives on the pharmacy's stock.
    before, certain = (1, block.pharmacy[:-1]), drug.need - drug.may_lack
    builder.rows(weeks, before, (1, block.short), (drug.need, block.x), lower=drug.need)
    builder.rows(weeks, before, (certain, block.x), lower=certain)
    # A short-dated batch can only fill the pharmacy, and meet the demand of its few weeks.
    transfers = -(-usable.sum(axis=1) // (drug.review_gap + 1))
    room = np.minimum(drug.pharmacy_capacity + dot(usable, drug.most), transfers * drug.largest_transfer)
    batch = block.batch_of[1:]
    if count := len(room):
        opening = np.where(np.arange(count) == block.batch_of[0], drug.opening_warehouse, 0)
        limit = grouped(count, batch, block.y, -room[batch])
        builder.rows(count, grouped(count, block.flow_batch, block.flow), limit, upper=opening)


def lot_sizing_cuts(block: Block, x: Floats, least_violation: float) -> tuple[sp.csr_array, Floats]:
    """Rows `matrix @ x >= lower` that `x` breaks: the worst one for each last week of a span.

    A span's need is met by shortage, by the stock before it, or by orders that arrive in it. An order
    gives no more than its size, nor more than the need from its arrival on. The same holds, without
    shortage, of the need that may not go short; and from week 1, of the need net of opening stock.
    """
    drug, week = block.drug, np.arange(block.drug.weeks)
    stock = x[block.warehouse[:-1]] + x[block.pharmacy[:-1]]
    arrives, y, q = drug.arrives, x[block.y], x[block.q]
    length = week - week[:, None]
    violations, kinds = [], []
    for may_lack, net in itertools.product((True, False), (False, True)):
        need = drug.need if may_lack else drug.need - drug.may_lack
        total = np.maximum(np.append(0, need.cumsum()) - net * stock[0], 0)
        ahead = np.maximum(total[1:] - total[arrives, None], 0)  # by order and last week
        gives = np.zeros(length.shape)
        np.add.at(gives, arrives[y > 0], np.minimum(q[:, None], ahead * y[:, None])[y > 0])
        open_need = np.where(length >= 0, (np.diff(total) - may_lack * x[block.short])[:, None] - gives, 0)
        violation = (
            open_need[::-1].cumsum(axis=0)[::-1] - (not net) * stock[:, None]
        )  # by first and last week
        violation[(length < 0) | ((week[:, None] > 0) if net else (length >= _LONGEST_CUT))] = 0
        violations.append(violation[::-1].round(9))  # so that of equal cuts the shortest wins
        kinds.append((may_lack, net, total, ahead))
    worst = np.array(violations)
    rows, lower = [], []
    for last in np.flatnonzero(worst.max(axis=(0, 1)) > least_violation):
        kind, back = divmod(int(worst[:, :, last].argmax()), drug.weeks)
        first, (may_lack, net, total, ahead) = drug.weeks - 1 - back, kinds[kind]
        inside = (arrives >= first) & (arrives <= last)
        by_need = (ahead[:, last] * y <= q + 1e-9) & (ahead[:, last] < drug.capacity)
        row = np.zeros(len(x))
        row[[block.warehouse[first], block.pharmacy[first]]] = not net
        row[block.short[first : last + 1]] = may_lack
        row[block.y[inside & by_need]] = ahead[inside & by_need, last]
        row[block.q[inside & ~by_need]] = 1
        rows.append(row)
        lower.append(total[last + 1] - total[first])
    return sp.csr_array(np.reshape(rows, (len(rows), len(x)))), np.array(lower)
