"""One week's purchase orders, and the pages that they make."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from carechain.core.display.markup import NO_MATH, count, listing, number
from carechain.core.display.pages import Folder, Page, Section

FOLDER = Folder("orders", "Supplier")
_MONEY = ("value", "transport", "order_cost", "total", "minimum", "amount", "these_orders", "planned", "left")
_TITLES = {
    "pack_units": "pack size", "price": "unit price", "life_weeks": "life on arrival (weeks)",
    "amount": "available", "planned": "all planned orders", "fullest": "most at a week's end", "fullest_on": "when",
    "after_delivery": "most before a week's issues", "short": "units short", "demand": "demand in the plan's weeks",
    "first_arrival": "an order can arrive", "minimum": "minimum value",
}  # fmt: skip
_RATIONED = (
    "These orders aim at the least shortage that the limits allow over all the plan's weeks, so money that a later "
    "month lacks can cut a dear drug now. Have a pharmacist approve the shortages before anything is sent."
)
_FINEST_PRICE = 6  # decimals


@dataclass(frozen=True, eq=False)
class SupplierOrder:
    """One supplier's order of one week.

    Attributes
    ----------
    supplier : str
        Its name.
    ordered : str
        The day on which to place it, or `week 1` in a case without dates.
    lines : pandas.DataFrame
        A row for each `drug`, with its `description`, the supplier's `code`, `packs`, `pack_units`, `units`, the
        `price` of a unit, `value`, `transport`, when it is `due`, and the `life_weeks` that the offer promises.
    order_cost, minimum : float
        The supplier's cost for an order, and the least `value` that it takes.
    """

    supplier: str
    ordered: str
    lines: pd.DataFrame
    order_cost: float
    minimum: float

    @property
    def value(self) -> float:
        """The lines at their prices, which is what counts towards the `minimum`."""
        return float(self.lines["value"].sum())

    @property
    def transport(self) -> float:
        """The carriage of all lines."""
        return float(self.lines["transport"].sum())

    @property
    def total(self) -> float:
        """The value, the transport and the order cost."""
        return self.value + self.transport + self.order_cost

    def _page(self, currency: str) -> Page:
        """It goes to the supplier, so it has nothing but this order."""
        due = listing(list(self.lines.sort_values("due_week")["due"].unique()))
        facts = [f"Ordered: {self.ordered}. Due: {due}.", *_in(currency)]
        lines = self.lines.drop(columns=["due_week", "transport"])
        sums = pd.DataFrame([[self.value, self.transport, self.order_cost, self.total]], columns=_MONEY[:4])
        closing = [f"{blank}: {40 * '_'}" for blank in ("Order number", "Deliver to", "Approved by")]
        if self.minimum:
            closing.insert(
                0, f"The value, {number(self.value, 2)}, meets the minimum of {number(self.minimum, 2)}."
            )
        sections = [_section("", facts, lines), _section("Total", [], sums), Section("", closing)]
        return Page(self.supplier, f"Purchase order to {self.supplier}", sections)


@dataclass(frozen=True, eq=False)
class PurchaseOrders:
    """One week's orders from a verified plan, and what the pharmacist should know before sending them.

    The tables cover all the plan's weeks. Their days are dates as text, or `week 3` in a case without dates.

    Attributes
    ----------
    week, ordered : int, str
        The plan's week in which to place the orders, and its first day.
    suppliers : dict of str to SupplierOrder
        The suppliers that get an order.
    rationed : bool
        The plan is that of `objective=ration`.
    short_before_arrival : pandas.DataFrame
        The drugs that stock and open orders cannot supply until the `first_arrival` of a new order: the units `short`,
        `from` and `to` when, beside the `demand` of all weeks. It includes what `forecast` left out.
    other_shortage : pandas.DataFrame
        Likewise, whatever else goes short.
    below_safety_stock : list of str
        The drugs that end some week below their safety stock, each with any description.
    expiring : pandas.DataFrame
        Each lot that the plan does not use up: its `source`, `use_by`, `units`, the units `unused` and their `value`.
        Stock in hand is valued at its drug's lowest price.
    spending : pandas.DataFrame
        Each budget's `amount` that is still available, the price and transport of `these_orders` and of all that is
        `planned`, and what is then `left`.
    storage : pandas.DataFrame
        Each storage's `capacity`, its `fullest` at a week's end, and its most `after_delivery`.
    later : pandas.DataFrame
        The `suppliers`, `lines` and `value` of each later week with orders.
    doubts, notes : list of str
        Those of the result, and what was done to make orders of it.
    why_rationed : list of str
        Which rules could not hold, and by how much.
    currency : str
        The word for money on the pages.
    """

    week: int
    ordered: str
    suppliers: dict[str, SupplierOrder]
    rationed: bool
    short_before_arrival: pd.DataFrame
    other_shortage: pd.DataFrame
    below_safety_stock: list[str]
    expiring: pd.DataFrame
    spending: pd.DataFrame
    storage: pd.DataFrame
    later: pd.DataFrame
    doubts: list[str]
    notes: list[str]
    why_rationed: list[str]
    currency: str

    @property
    def totals(self) -> pd.DataFrame:
        """A row for each supplier: its `lines`, `value`, `minimum`, `transport`, `order_cost` and `total`."""
        columns = ["value", "minimum", "transport", "order_cost", "total"]
        rows = [
            (name, len(order.lines), *(getattr(order, column) for column in columns))
            for name, order in self.suppliers.items()
        ]
        return pd.DataFrame(rows, columns=["supplier", "lines", *columns])

    def headline(self) -> str:
        """What to order and what goes short, in a few sentences."""
        totals = self.totals
        words = f"There is nothing to order for {self.ordered}."
        if len(totals):
            words = (
                f"Order {count(totals['lines'].sum(), 'line')} from {count(len(totals), 'supplier')} for "
                f"{self.ordered}, at {self._money(totals['total'].sum())} in all."
            )
        elif len(self.later):
            words += f" The next order is for {self.later['ordered'].iloc[0]}."
        if urgent := len(self.short_before_arrival):
            words += f" {count(urgent, 'drug')} will run short before any order can arrive."
        if other := len(self.other_shortage):
            words += f" The plan {'also ' if urgent else ''}leaves {count(other, 'drug')} short."
        return f"RATIONED. {words}" if self.rationed else words

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write `orders.html`, to print, and `orders.xlsx`: the pharmacist's page, and then one for each supplier.

        The folder `to-send` has each supplier's page alone, in both forms. An earlier save is replaced whole.

        Parameters
        ----------
        overwrite : bool
            Replace files that carechain did not write, or that were edited since. Without it they raise `InputError`.
        """
        return FOLDER.save(self._own_page(), self._pages_to_send(), folder, overwrite=overwrite)

    def _money(self, amount: float) -> str:
        return f"{number(amount, 2)} {self.currency}".strip()

    def _pages_to_send(self) -> list[Page]:
        return [order._page(self.currency) for order in self.suppliers.values()]

    def _own_page(self) -> Page:
        title = (
            f"{'RATIONED orders' if self.rationed else 'Orders'} for {self.ordered}: the pharmacist's page"
        )
        opening = Section("", [self.headline(), "This page is not for suppliers.", *_in(self.currency)])
        sections = [opening, *self._sections(), Section("Notes", self.notes)]
        return Page("Pharmacist", title, sections, self.doubts)

    def _sections(self) -> Iterator[Section]:
        """What could harm a patient comes first."""
        if self.rationed:
            yield Section("Rationed", [_RATIONED, *self.why_rationed])
        words = "None."
        if len(self.short_before_arrival):
            words = "No order can prevent this. Borrow these drugs, ask for an urgent delivery, or use a substitute."
        yield _section("Short before any order can arrive", [words], self.short_before_arrival)
        words = "The plan leaves these drugs short." if len(self.other_shortage) else "None."
        low = []
        if names := self.below_safety_stock:
            low.append(
                f"Below safety stock in some week, so at more risk of running out: {listing(names, 40)}."
            )
        yield _section("Other shortage", [words, *low], self.other_shortage)
        if self.suppliers:
            yield _section("Orders to send", [], self.totals)
        if len(self.spending):
            words = "A budget counts price and transport, in the week of the order."
            yield _section("Spending against budget", [words], self.spending)
        if len(self.storage):
            yield _section("Storage against its room", list(self._on_storage()), self.storage)
        yield _section("Lots that will expire unused", list(self._on_expiry()), self.expiring)
        if len(self.later):
            yield _section("Later orders", ["Do not send these yet: plan again each week."], self.later)

    def _on_expiry(self) -> Iterator[str]:
        if len(self.expiring):
            yield (
                f"What is left of them is worth {self._money(self.expiring['value'].sum())}. The plan uses a lot "
                "only in weeks that it lasts in full, so the date on its label may be up to six days later."
            )
        else:
            yield "None that the plan holds, within its weeks."
        # The reader drops a lot that does not last a whole week, so no plan knows of it.
        yield from (note for note in self.notes if "what expires" in note)

    def _on_storage(self) -> Iterator[str]:
        crowded = self.storage[self.storage["after_delivery"].round(2) > self.storage["capacity"]]
        if crowded.empty:
            yield "The stock fits at a week's end, and also once a week's deliveries have come."
        else:
            yield (
                "The plan keeps to each capacity at a week's end. Until the week's issues have left, the stock may not "
                f"fit: {listing(list(crowded['storage']))}. If there is no spare room, set its on_delivery to yes."
            )

    def __repr__(self) -> str:
        return self._own_page().text(most_rows=15)

    def _repr_html_(self) -> str:
        shown = "".join(page.html(level=3) for page in (self._own_page(), *self._pages_to_send()))
        return f'<div class="{NO_MATH}">{shown}</div>'


def _in(currency: str) -> list[str]:
    return [f"Amounts are in {currency}."] if currency else []


def _section(heading: str, sentences: Sequence[str], rows: pd.DataFrame) -> Section:
    """With titles in words, money to the cent, prices in full, and no column that says nothing."""
    rows = rows.dropna(axis="columns", how="all")
    if "vital" in rows and not rows["vital"].any():
        rows = rows.drop(columns="vital")
    decimals = dict.fromkeys(_MONEY, 2)
    if "price" in rows:
        exact = (
            n for n in range(2, _FINEST_PRICE) if np.allclose(rows["price"].round(n), rows["price"], 0, 1e-9)
        )
        decimals["price"] = next(exact, _FINEST_PRICE)
    titles = {name: _TITLES.get(name, name.replace("_", " ")) for name in rows}
    places = {titles[name]: decimals[name] for name in rows if name in decimals}
    return Section(heading, sentences, rows.rename(columns=titles), places)
