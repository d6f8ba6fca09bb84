"""One drug's data, made crisp at the case's alpha. Weeks count from 0."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carechain.hospital_pharmacy.case import Case, use_of_stock

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

NOTHING = 1e-9  # weeks of demand: an LP's rounding
_DIGITS = 11  # of a week's demand, in a plan's tables


def dot(left: Any, right: Any) -> Any:
    """`left @ right` without BLAS, whose last bit depends on the processor and would steer the search."""
    return np.multiply(left, right).sum(axis=-1)


class Held(NamedTuple):
    """Batches that need no decision: the warehouse's stock, and orders on their way."""

    units: Floats
    arrives: Ints
    last_week: Ints
    label: Ints
    """Its `batch` in a plan's transfers."""
    received: Flags
    """It takes hours to receive."""


class Orders(NamedTuple):
    """The orders that could be placed, in order of arrival."""

    offer: Ints
    """The row of `offers`."""
    placed: Ints
    arrives: Ints
    last_week: Ints
    """In which it can leave the warehouse."""
    price: Floats
    capacity: Floats
    pack: Floats
    """0 where any quantity will do."""
    least: Floats
    """In whole packs."""


@dataclass(frozen=True, eq=False)
class Drug:
    """Quantities are in multiples of `unit`, about a week's demand, and rates are per `unit`."""

    unit: float
    need: Floats
    """By week: delivering less than this is a shortage."""
    most: Floats
    may_lack: Floats
    warehouse_capacity: float
    pharmacy_capacity: float
    largest_transfer: float
    in_pharmacy: Floats
    """The pharmacy's opening stock by its last week, and then what outlasts the horizon."""
    pharmacy_expiry: bool
    cover_rule: bool
    warehouse_holding: float
    pharmacy_holding: float
    expiry_cost: float
    receive_h: float
    transfer_h: float
    review_h: float
    order_cost: float
    review_gap: int
    order_spans: Flags
    transfer_spans: Flags
    may_transfer: Flags
    held: Held
    orders: Orders
    safety_stock: Floats
    """By week: in both stores, and in the pharmacy."""
    pack_step: float
    """Every order is a multiple of this, if it is not 0."""
    urgency: Floats
    """By week, what a shortage adds to the shortfall of safety stock."""
    most_short: float = math.inf
    most_shortfall: float = math.inf
    """Limits on the total shortage, and on the total that is missed of `targets`."""

    @property
    def weeks(self) -> int:
        return len(self.need)

    @cached_property
    def opening_pharmacy(self) -> float:
        return float(self.in_pharmacy.sum())

    @cached_property
    def may_waste(self) -> Flags:
        """By order: whether a best plan could let any of it expire. Else a smaller order would do as well."""
        if self.cover_rule or self.safety_stock.any() or not self.pharmacy_expiry:
            return np.ones(len(self.orders.offer), bool)
        return (self.orders.pack > 0) | (self.orders.least > 0)

    def room(self, first: Ints, last: Ints) -> Floats:
        """The most that is of use from batches with these weeks: their demand, and a pharmacy that keeps no dates."""
        week = np.arange(self.weeks)
        usable = (week >= first[:, None]) & (week <= last[:, None])
        transfers = np.ceil(usable.sum(axis=1) / (self.review_gap + 1))
        kept = 0 if self.pharmacy_expiry else self.pharmacy_capacity
        return np.minimum(kept + dot(usable, self.most), transfers * self.largest_transfer)

    def too_old(self, need: Floats) -> Floats:
        """By week, the least of the stock in hand and on its way that has expired without meeting this need."""
        if not self.pharmacy_expiry:
            return np.zeros(self.weeks)
        return use_of_stock(
            need, self.in_pharmacy, self.held.arrives, self.held.last_week, self.held.units
        ).lost

    def in_units(self, amounts: Any) -> Any:
        """In the case's own units, without the last digits, so that an order of 30 is not 29.999999999997."""
        return np.round(amounts * self.unit, _DIGITS - math.ceil(math.log10(self.unit)))

    @cached_property
    def certain(self) -> Floats:
        """By week, the need that may not go short."""
        return self.need - np.minimum(self.may_lack, self.most_short)

    @cached_property
    def given(self) -> Floats:
        """By week, the held units that arrive."""
        return np.bincount(self.held.arrives, self.held.units, self.weeks).astype(float)

    @cached_property
    def targets(self) -> Floats:
        """The safety stock, less what every plan misses: before anything can arrive, and past the capacities."""
        # Not from `certain`: the safety stock comes first, so a limit on the shortage may not lower it.
        week, used = np.arange(self.weeks), (self.need - self.may_lack).cumsum()
        ordered = week >= self.orders.arrives.min(initial=self.weeks)
        both = np.where(ordered, np.inf, self.opening_pharmacy + self.given.cumsum() - used)
        both = np.minimum(both, self.warehouse_capacity + self.pharmacy_capacity)
        pharmacy = np.where(self.may_transfer, self.pharmacy_capacity, self.opening_pharmacy - used)
        return np.minimum(self.safety_stock, np.maximum([both, np.minimum(both, pharmacy)], 0))

    @cached_property
    def cover_reserves(self) -> tuple[Floats, Floats, Floats]:
        """By order, what the cover rule leaves in stock when it arrives: `least`, and `top - rate * surplus`.

        Without a transfer in the week of arrival, the pharmacy already holds that week's need. With one, the
        pharmacy's stock and the transfers until then must last to the next transfer, and the stock at the time of
        the order covers each of the two: so it is at least half of that need, and all of it less the surplus.
        """
        placed, arrives = self.orders.placed, self.orders.arrives
        if not self.cover_rule:
            return np.zeros(len(placed)), np.zeros(len(placed)), np.zeros(len(placed))
        total, lead = np.append(0, self.certain.cumsum()), arrives - placed
        own = self.certain[arrives] * (lead > 0)
        after = total[np.minimum(arrives + 1 + self.review_gap, self.weeks)] - total[arrives + 1]
        waiting = total[arrives] - total[np.minimum(placed + 1, arrives)]
        least = np.clip((own + after - waiting) / 2, 0, own)
        prompt = lead == 1
        top = own + prompt * np.minimum(np.minimum(self.certain[placed], own), after)
        rate = np.where(prompt, 1, (own - least) / np.maximum(own + after - least, NOTHING))
        return least, top, rate

    @cached_property
    def weekly_spend(self) -> float:
        """A rough size in money, for scaling."""
        price = self.orders.price.min() if len(self.orders.price) else 0.0
        spend = price + self.warehouse_holding + self.pharmacy_holding + self.order_cost / self.weeks
        return float(spend or self.expiry_cost)


def drugs_of(case: Case) -> list[Drug]:
    factors, weekly, useful = case.factors, case.demand_units.sum(axis=1), 2 * case._most_needed
    offers, held = (
        {name: column.to_numpy() for name, column in rows.items()} for rows in (case.offer_terms, case.held)
    )
    offers["min_units"] = case.purchasing.min_units
    caps, movable, drugs = case.purchasing.shortage_caps, case.largest_useful, []
    floors, urgency = case.floors, case.purchasing.urgency
    row: Any
    for at, row in enumerate(case.drugs.itertuples()):
        unit = weekly[at].mean() or max(useful[at] / 2, 1.0)
        demand, own = weekly[at] / unit, held["at"] == at
        warehouse, pharmacy = factors.firm * row.warehouse_capacity, factors.firm * row.pharmacy_capacity
        orders = _orders(case, offers, at, min(useful[at], warehouse + pharmacy))
        drugs.append(
            Drug(
                unit=unit,
                need=factors.least * demand,
                most=factors.most * demand,
                may_lack=min(caps[at] * factors.firm, factors.least) * demand,
                warehouse_capacity=warehouse / unit,
                pharmacy_capacity=pharmacy / unit,
                largest_transfer=min(pharmacy, movable[at]) / unit,
                in_pharmacy=case._in_pharmacy[at] / unit,
                pharmacy_expiry=case.pharmacy_expiry,
                cover_rule=case.cover_rule,
                warehouse_holding=row.warehouse_holding * unit,
                pharmacy_holding=row.pharmacy_holding * unit,
                expiry_cost=row.expiry_cost * unit,
                receive_h=row.receive_h * unit,
                transfer_h=row.transfer_h * unit,
                review_h=case.review_h,
                order_cost=case.order_cost,
                review_gap=case.review_gap_weeks,
                order_spans=case.order_spans,
                transfer_spans=case.transfer_spans,
                may_transfer=case.may_transfer[at],
                held=Held(
                    held["units"][own] / unit,
                    *(held[name][own] for name in ("first", "last", "batch", "received")),
                ),
                orders=orders._replace(
                    price=orders.price * unit,
                    capacity=orders.capacity / unit,
                    pack=orders.pack / unit,
                    least=orders.least / unit,
                ),
                safety_stock=floors[:, at] / unit,
                pack_step=_pack_step(orders.pack) / unit,
                urgency=urgency if floors[:, at].any() else 0 * urgency,
            )
        )
    return [_within_life(drug) for drug in drugs]


def _pack_step(packs: Floats) -> float:
    """What every order is a multiple of, or 0."""
    packs = np.unique(packs)
    if not packs.all():
        return 0.0
    if (packs % 1 == 0).all():
        return np.gcd.reduce(packs.astype(int))
    return packs[0] if len(packs) == 1 else 0.0


def _within_life(drug: Drug) -> Drug:
    """The drug with its orders cut down to what can be used or kept as safety stock, in whole packs.

    That pays for those that expire, and for all where there are least quantities.
    """
    if drug.cover_rule or not drug.pharmacy_expiry:
        return drug
    orders = drug.orders
    useful = drug.room(orders.arrives, orders.last_week) + drug.safety_stock.max()
    size = np.where(orders.pack, orders.pack, 1)
    useful = np.where(orders.pack, size * np.ceil(useful / size), useful).clip(min=orders.least)
    is_cut = (orders.last_week < drug.weeks) | orders.least.any()
    capacity = np.where(is_cut, np.minimum(orders.capacity, useful), orders.capacity)
    return replace(drug, orders=orders._replace(capacity=capacity))


def _orders(case: Case, offers: dict[str, Any], at: int, largest: float) -> Orders:
    """A drug's possible orders, in the case's own units. None need exceed `largest`, rounded up to a pack."""
    own = np.flatnonzero(offers["at"] == at)
    pack = np.nan_to_num(offers["pack_units"][own].astype(float))
    firm = case.factors.firm * offers["capacity"][own]
    size = np.where(pack, pack, 1)
    least = offers["min_units"][own]
    least = np.where(pack, size * np.ceil(least / size - NOTHING), least)
    most = np.maximum(largest, least)
    in_packs = size * np.minimum(np.floor(firm / size + NOTHING), np.ceil(most / size))
    capacity = np.where(pack, in_packs, np.minimum(firm, most))
    capacity[capacity < least] = 0
    placed = np.arange(case.weeks)[:, None] - offers["lead"][own]
    arrives, which = np.nonzero((placed >= 0) & case.may_order[at, np.maximum(placed, 0)] & (capacity > 0))
    offer = own[which]
    price = offers["price"][offer] + offers["transport_cost"][offer]
    last_week = arrives + offers["life"][offer] - 1
    return Orders(
        offer, placed[arrives, which], arrives, last_week, price, capacity[which], pack[which], least[which]
    )
