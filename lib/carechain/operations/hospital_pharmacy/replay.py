"""The warehouse and the pharmacy as they meet the true demand. It knows the rules, and nothing of any model."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from carechain.hospital_pharmacy.case import Case
from carechain.operations.forecast import Floats
from carechain.operations.hospital_pharmacy import budgets
from carechain.operations.planning import Replay

NOTHING = 1e-6
"""Units: a solver's rounding, which is no order and no transfer."""

_ROUNDING = 1e-7  # of a limit, as in the verifier
_COSTS = ("purchase", "transport", "orders", "warehouse_holding", "pharmacy_holding", "overtime", "expiry")


class Move(NamedTuple):
    """One drug's week: the units to transfer, and the units to order from a supplier."""

    transfer: float = 0.0
    order: float = 0.0
    supplier: str | None = None
    by_life: tuple[tuple[int, float], ...] = ()
    """The transfer as (weeks of life left, units). Without it, what expires first goes first."""


@dataclass
class Batch:
    """Units in a store, or on their way to the warehouse, that can leave it from `arrives` to `last_week`."""

    supplier: str | None
    arrives: int
    last_week: float
    """Infinite in a pharmacy that keeps no dates."""
    units: float
    label: int = 0
    """Its `batch` in a plan that starts where the replay does."""

    @classmethod
    def ordered(cls, offer: Any, week: int, units: float) -> Self:
        return cls(offer.supplier, week + offer.lead, week + offer.lead + offer.life - 1, units)


@dataclass
class Store:
    """One drug. `terms` is its row of `drugs`, and `offers` its rows of `offer_terms` by supplier.

    `batches` are in the warehouse or on their way, and `shelf` in the pharmacy.
    """

    terms: Any
    offers: dict[str, Any]
    last_order: int | None
    last_transfer: int | None
    batches: list[Batch] = field(default_factory=list)
    shelf: list[Batch] = field(default_factory=list)
    on_delivery: bool = False

    @property
    def pharmacy(self) -> float:
        return sum(batch.units for batch in self.shelf)

    def warehouse(self, week: int) -> float:
        """The units that have arrived by this week."""
        return sum(batch.units for batch in self.batches if batch.arrives <= week)

    def expect(self, supplier: str, arrives: int, life: int, units: float, label: int) -> None:
        self.batches.append(Batch(supplier, arrives, arrives + life - 1, units, label))


def by_date(batches: Iterable[Batch]) -> list[Batch]:
    return sorted(batches, key=lambda batch: batch.last_week)


def usable(batches: Iterable[Batch], week: int, total: Floats) -> float:
    """Their units, less what would expire within `total`, the running demand from this week on."""
    units = 0.0
    for batch in by_date(batches):
        needed = total[int(batch.last_week) - week] if batch.last_week - week < len(total) else math.inf
        units = max(units, min(units + batch.units, needed))
    return units


def in_storage(store: Store, week: int, demand: Floats, coming: Iterable[Batch] = ()) -> Floats:
    """The units that its storage counts in this week and each after it, with this demand and these further batches."""
    left, counted = [replace(batch) for batch in (*store.shelf, *store.batches, *coming)], []
    for now, wanted in enumerate(demand, week):
        at_hand = [batch for batch in left if batch.arrives <= now <= batch.last_week]
        delivered = sum(batch.units for batch in at_hand)
        _draw(at_hand, wanted)
        closing = sum(batch.units for batch in at_hand if batch.last_week > now)
        counted.append(delivered if store.on_delivery else closing)
    return np.array(counted)


def on_order_at(case: Case, start: int) -> pd.DataFrame:
    """The orders on their way at the start of this week, which counts as 1.

    A date, or a week that is still to come, is the history's own. Any other week already counts from the start.
    """
    rows = case.on_order
    is_own = (rows["arrival_week"] >= start) | ("on_order" in case._dated_tables)
    return rows.assign(arrival_week=rows["arrival_week"] - is_own * (start - 1))


class Stores(Replay):
    """`by_drug` holds each drug's stock at the beginning of this week."""

    def __init__(self, case: Case, start: int) -> None:
        super().__init__(start)
        self._case, self._start = case, start
        self.by_drug: dict[str, Store] = {}
        row: Any
        for row, on_delivery in zip(case.drugs.itertuples(), case.purchasing.on_delivery, strict=True):
            since = (row.weeks_since_order, row.weeks_since_transfer)
            ordered, moved = (None if pd.isna(weeks) else start - int(weeks) for weeks in since)
            opening = Batch(None, start - 1, start + row.shelf_life_weeks - 1, row.opening_warehouse)
            self.by_drug[row.drug] = Store(row, {}, ordered, moved, [opening], on_delivery=on_delivery)
            self._shelve(self.by_drug[row.drug], opening, row.opening_pharmacy)
        for row in case.offer_terms.itertuples():
            self.by_drug[row.drug].offers[row.supplier] = row
        labels = {drug: itertools.count(-1, -1) for drug in self.by_drug}
        for row in case.stock.itertuples():
            older = Batch(None, start - 1, start + row.life_weeks - 1, row.units, next(labels[row.drug]))
            if row.store == "pharmacy":
                self._shelve(self.by_drug[row.drug], older, row.units)
            else:
                self.by_drug[row.drug].batches.append(older)
        for row in on_order_at(case, start).itertuples():
            store = self.by_drug[row.drug]
            if pd.notna(row.life_weeks):
                life = int(row.life_weeks)
            elif row.supplier in store.offers:
                life = store.offers[row.supplier].life
            else:
                life = store.terms.shelf_life_weeks
            store.expect(row.supplier, start + row.arrival_week - 1, life, row.units, next(labels[row.drug]))
        self._rows: dict[str, list[tuple[Any, ...]]] = {"orders": [], "transfers": [], "deliveries": []}
        self.costs.update(dict.fromkeys(_COSTS, 0.0))
        self._suppliers = case.suppliers.set_index("supplier")
        self._budgets = budgets.numbered(case, start).fillna({"spent": 0.0})
        self._values: dict[tuple[int, str], float] = defaultdict(float)
        """By week and supplier, what its order is worth."""
        self._values_in_time: dict[tuple[int, str], float] = defaultdict(float)
        """The same, of the lines that arrive within the history."""

    def running_budgets(self) -> list[tuple[float, int]]:
        """For each budget that covers this week: what is left of it, and how many weeks it has after this one."""
        week, rows = self.now - self._start + 1, self._budgets
        return [
            (row.amount - row.spent, row.to_week - week)
            for row in rows.itertuples()
            if row.from_week <= week <= row.to_week
        ]

    def volume_ahead(self, case: Case, demand: Floats) -> Floats:
        """By storage and week ahead: what the stock in hand and on order takes, with this demand for its drugs."""
        volumes, stores = case.purchasing.volumes, [self.by_drug[drug] for drug in case.names["drug"]]
        stored = np.zeros(demand.shape)
        for at in volumes.nonzero()[1]:
            stored[at] = in_storage(stores[at], self.now, demand[at])
        return volumes @ stored

    def step(self, decision: dict[str, Move]) -> None:
        case, hours = self._case, 0.0
        served = np.zeros(len(case.wards), bool)
        wards = case.wards["ward"].tolist()
        for (drug, store), demand in zip(
            self.by_drug.items(), case.demand_units[..., self.now - 1], strict=True
        ):
            move = decision.get(drug, Move())
            opening = store.warehouse(self.now - 1) + store.pharmacy
            self._order(drug, store, move)
            arrived = sum(batch.units for batch in store.batches if batch.arrives == self.now)
            hours += store.terms.receive_h * arrived + self._transfer(drug, store, move)
            at_hand, wanted = store.pharmacy, float(demand.sum())
            met = wanted
            if at_hand <= wanted - NOTHING:
                met = at_hand if at_hand > NOTHING else 0.0
            _draw(store.shelf, met)
            for ward in np.flatnonzero(demand * met):  # short or not, each ward gets the same share
                self._rows["deliveries"].append((drug, wards[ward], self.now, demand[ward] * (met / wanted)))
                served[ward] = True
            expired = self._close(store)
            closing = store.warehouse(self.now) + store.pharmacy
            self.ledger.append(
                (self.now, drug, opening, arrived, 0.0, at_hand, wanted, met, expired, closing)
            )
        hours += 7 * case.wards["delivery_h"][served].sum()
        self.costs["overtime"] += case.overtime_cost * max(hours - case.regular_h, 0)
        self.now += 1

    def _order(self, drug: str, store: Store, move: Move) -> None:
        if move.supplier is None or move.order <= NOTHING:
            return
        offer = store.offers[move.supplier]
        store.expect(move.supplier, self.now + offer.lead, offer.life, move.order, self.now - self._start + 1)
        store.last_order = self.now
        week, rows, order = self.now - self._start + 1, self._budgets, (self.now, move.supplier)
        is_running = (rows["from_week"] <= week) & (week <= rows["to_week"])
        rows["spent"] += is_running * (offer.price + offer.transport_cost) * move.order
        self._values[order] += offer.price * move.order
        if self.now + offer.lead > self._case.weeks:
            return  # it serves weeks after the history, so this backtest neither gains by it nor pays
        if order not in self._values_in_time:
            self.costs["orders"] += self._suppliers["order_cost"][move.supplier]
        self._values_in_time[order] += offer.price * move.order
        self._rows["orders"].append((drug, move.supplier, self.now, move.order))
        self.costs["purchase"] += offer.price * move.order
        self.costs["transport"] += offer.transport_cost * move.order
        self.costs["orders"] += self._case.order_cost

    def _transfer(self, drug: str, store: Store, move: Move) -> float:
        """Move as much of the transfer as the warehouse has. Returns the hours that it takes."""
        units = min(move.transfer, store.warehouse(self.now))
        if units <= NOTHING:
            return 0.0
        at_hand = [batch for batch in store.batches if batch.arrives <= self.now]
        before, left = [batch.units for batch in at_hand], units
        for life, part in move.by_life:
            left -= _draw(
                [batch for batch in at_hand if batch.last_week == self.now + life - 1], min(part, left)
            )
        _draw(at_hand, left)
        for batch, held in zip(at_hand, before, strict=True):
            if (taken := held - batch.units) > 0:
                self._shelve(store, batch, taken)
                self._rows["transfers"].append((drug, self.now, batch.label, taken))
        store.last_transfer = self.now
        return self._case.review_h + store.terms.transfer_h * units

    def _shelve(self, store: Store, batch: Batch, units: float) -> None:
        last_week = batch.last_week if self._case.pharmacy_expiry else math.inf
        store.shelf.append(replace(batch, last_week=last_week, units=units))

    def _close(self, store: Store) -> float:
        """Pay for the week's closing stock. Returns the units that expire, in either store."""
        expired = 0.0
        for batches in (store.batches, store.shelf):
            expired += sum(batch.units for batch in batches if batch.last_week <= self.now)
            batches[:] = [batch for batch in batches if batch.last_week > self.now and batch.units > 0]
        self.costs["expiry"] += store.terms.expiry_cost * expired
        self.costs["warehouse_holding"] += store.terms.warehouse_holding * store.warehouse(self.now)
        self.costs["pharmacy_holding"] += store.terms.pharmacy_holding * store.pharmacy
        return expired

    def stock_value(self) -> float:
        return sum(
            min((offer.price + offer.transport_cost for offer in store.offers.values()), default=0)
            * (store.pharmacy + store.warehouse(self._case.weeks))
            for store in self.by_drug.values()
        )

    def excused(self) -> Counter[str]:
        """An order that reached its least value may lose lines to the end of the history."""
        least = self._suppliers["min_order_value"] * (1 - _ROUNDING) - NOTHING
        return Counter(
            "least order value"
            for order, value in self._values_in_time.items()
            if value < least[order[1]] <= self._values[order]
        )

    def state(self) -> dict[str, Any]:
        now, stores = self.now, self.by_drug.values()
        passed = now - self._start
        running = self._budgets[self._budgets["to_week"] > passed]
        held, coming = [], []
        for drug, store in self.by_drug.items():
            for batch in store.batches:
                if batch.units <= NOTHING:
                    continue
                if batch.arrives < now:
                    held.append((drug, batch.last_week - now + 1, batch.units, "warehouse"))
                else:
                    life = batch.last_week - batch.arrives + 1
                    coming.append((drug, batch.supplier, batch.arrives - now + 1, life, batch.units))
            for batch in store.shelf:
                if self._case.pharmacy_expiry and batch.units > NOTHING:
                    held.append((drug, batch.last_week - now + 1, batch.units, "pharmacy"))
        return {
            "drugs": self._case.drugs.assign(
                max_shortage_share=0.0,
                opening_warehouse=0.0,
                opening_pharmacy=0.0 if self._case.pharmacy_expiry else [store.pharmacy for store in stores],
                weeks_since_order=[None if s.last_order is None else now - s.last_order for s in stores],
                weeks_since_transfer=[
                    None if s.last_transfer is None else now - s.last_transfer for s in stores
                ],
            ),
            "budget": running.assign(
                from_week=running["from_week"] - passed, to_week=running["to_week"] - passed
            ),
            "stock": pd.DataFrame(held, columns=["drug", "life_weeks", "units", "store"]),
            "on_order": pd.DataFrame(
                coming, columns=["drug", "supplier", "arrival_week", "life_weeks", "units"]
            ),
        }

    def plan(self) -> dict[str, pd.DataFrame]:
        columns = {
            "orders": ["drug", "supplier", "week", "units"],
            "transfers": ["drug", "week", "batch", "units"],
            "deliveries": ["drug", "ward", "week", "units"],
        }
        return {name: pd.DataFrame(rows, columns=columns[name]) for name, rows in self._rows.items()}


def _draw(batches: Iterable[Batch], units: float) -> float:
    """Take so many units, of those that expire first. Returns how many there were."""
    left = units
    for batch in by_date(batches):
        taken = min(left, batch.units)
        batch.units -= taken
        left -= taken
    return units - left
