"""One drug's data, made crisp at the case's alpha. Weeks count from 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carechain.hospital_pharmacy.case import Case
from carechain.methods.fuzzy import Triangular

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def dot(left: Any, right: Any) -> Any:
    """`left @ right` without BLAS, whose last bit depends on the processor and would steer the search."""
    return np.multiply(left, right).sum(axis=-1)


@dataclass(frozen=True)
class Factors:
    """Multiples of a likely value: for a capacity, and for the least and the most that meets a demand."""

    firm: float
    least: float
    most: float

    @classmethod
    def of(cls, case: Case) -> "Factors":
        one = Triangular(case.pessimistic, 1, case.optimistic)
        return cls(*(float(one.at(share)) for share in (1 - case.alpha, case.alpha / 2, 1 - case.alpha / 2)))


def largest_useful(case: Case) -> Floats:
    """By drug, a big-M for an order or a transfer: all that is ever moved, and as much again to cover it."""
    opening = case.drugs[["opening_warehouse", "opening_pharmacy"]].sum(axis=1).to_numpy()
    return 2 * (Factors.of(case).most * case._demand.sum(axis=(1, 2)) + opening)


@dataclass(frozen=True, eq=False)
class Drug:
    """Quantities are in multiples of `unit`, about a week's demand, and rates are per `unit`.

    The arrays from `offer` on have one entry for each order that could arrive within the horizon.
    """

    unit: float
    need: Floats
    """By week: delivering less than this is a shortage."""
    most: Floats
    may_lack: Floats
    shelf_life: int
    warehouse_capacity: float
    pharmacy_capacity: float
    largest_transfer: float
    opening_warehouse: float
    opening_pharmacy: float
    warehouse_holding: float
    pharmacy_holding: float
    expiry_cost: float
    receive_h: float
    transfer_h: float
    review_h: float
    order_cost: float
    review_gap: int
    order_spans: NDArray[np.bool_]
    transfer_spans: NDArray[np.bool_]
    offer: Ints
    """The row of `offers`."""
    placed: Ints
    arrives: Ints
    last_week: Ints
    """In which it can leave the warehouse."""
    price: Floats
    capacity: Floats

    @property
    def weeks(self) -> int:
        return len(self.need)

    @property
    def weekly_spend(self) -> float:
        """A rough size in money, for scaling."""
        price = self.price.mean() if len(self.price) else 0.0
        return float(price + self.warehouse_holding + self.pharmacy_holding + self.order_cost / self.weeks)


def drugs_of(case: Case) -> list[Drug]:
    factors, weekly, useful = Factors.of(case), case._demand.sum(axis=1), largest_useful(case)
    offers = {name: column.to_numpy() for name, column in case._offers.items()}
    drugs = []
    row: Any
    for at, row in enumerate(case.drugs.itertuples()):
        unit = weekly[at].mean() or max(row.opening_warehouse + row.opening_pharmacy, 1.0)
        own = np.flatnonzero((offers["at"] == at) & (offers["capacity"] > 0))
        which, placed = np.nonzero(offers["lead"][own, None] + np.arange(case.weeks) < case.weeks)
        offer, demand = own[which], weekly[at] / unit
        arrives = placed + offers["lead"][offer]
        warehouse, pharmacy = factors.firm * row.warehouse_capacity, factors.firm * row.pharmacy_capacity
        largest_order = min(useful[at], warehouse + pharmacy)
        drugs.append(
            Drug(
                unit=unit,
                need=factors.least * demand,
                most=factors.most * demand,
                may_lack=min(row.max_shortage_share * factors.firm, factors.least) * demand,
                shelf_life=row.shelf_life_weeks,
                warehouse_capacity=warehouse / unit,
                pharmacy_capacity=pharmacy / unit,
                largest_transfer=min(pharmacy, useful[at]) / unit,
                opening_warehouse=row.opening_warehouse / unit,
                opening_pharmacy=row.opening_pharmacy / unit,
                warehouse_holding=row.warehouse_holding * unit,
                pharmacy_holding=row.pharmacy_holding * unit,
                expiry_cost=row.expiry_cost * unit,
                receive_h=row.receive_h * unit,
                transfer_h=row.transfer_h * unit,
                review_h=case.review_h,
                order_cost=case.order_cost,
                review_gap=case.review_gap_weeks,
                order_spans=case._order_spans,
                transfer_spans=case._transfer_spans,
                offer=offer,
                placed=placed,
                arrives=arrives,
                last_week=arrives + offers["life"][offer] - 1,
                price=(offers["price"][offer] + offers["transport_cost"][offer]) * unit,
                capacity=np.minimum(factors.firm * offers["capacity"][offer], largest_order) / unit,
            )
        )
    return drugs
