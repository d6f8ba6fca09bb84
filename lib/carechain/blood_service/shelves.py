"""Whole units on their shelves, moved day by day and written down as a plan."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_service.case import Case


class Shelves:
    """The stock on `day`, which counts from 1. Places, products, vans and couriers go by their numbers.

    Each move takes the oldest units that last until the day `lasting`, as many as there are, and gives their count.
    """

    def __init__(self, case: Case, heeds_least_life: bool = True) -> None:
        self.case, self.day = case, 0
        self._places, self._products = case.places, list(case.products["product"])
        self.units: list[list[Counter[float]]] = [[Counter() for _ in self._products] for _ in self._places]
        """By place and product, the units by their last day."""
        self.choices = [[product] for product in range(len(self._products))]
        """By product, what may meet its demand: itself, and then its substitutes, cheapest first."""
        for pair in case.allowed_substitutes.sort_values("cost", kind="stable").itertuples():
            self.choices[self._products.index(pair.needed)].append(self._products.index(pair.given))
        self.demand, self.safety = case.daily_demand, case.safety
        self.capacity = np.append(np.nan, case.sites["capacity"])
        self.shortage_cost = case.products["shortage_cost"].fillna(np.inf).to_numpy()
        self._least_life = case.products["min_life_days"].to_numpy() * heeds_least_life
        self._vans = case.vans[["vehicle", "van"]].to_numpy()
        self._links = case.links[["from", "to", "courier"]].to_numpy()
        self._arrived: dict[tuple[int, int], Counter[float]] = defaultdict(Counter)
        self._rows: dict[str, list[tuple[Any, ...]]] = {table.name: [] for table in case.schema.plan}

    def days(self) -> Iterator[int]:
        """Each day in turn, with what has expired gone and that day's supply in."""
        entering = self.case.entering
        for day in range(1, self.case.days + 1):
            self.day = day
            self._arrived.clear()
            for shelf in self.units:
                for lots in shelf:
                    lots.pop(day - 1, None)
            for row in entering[entering["day"] == day].itertuples():
                self.units[self._places.index(row.site)][self._products.index(row.product)][row.expires] += (
                    row.units
                )
            yield day

    def held(self, place: int) -> int:
        return sum(lots.total() for lots in self.units[place])

    def lasting_to_leave(self, product: int, lasting: float) -> float:
        """The day until which a unit must last, to leave the depot today and serve until `lasting`."""
        return max(lasting, self.day + self._least_life[product] - 1)

    def drive(self, van: int, sites: list[int]) -> None:
        for stop, site in enumerate(sites, 1):
            self._rows["routes"].append((self.day, *self._vans[van], stop, self._places[site]))

    def send(self, to: int, product: int, units: int, lasting: float = 0, courier: int | None = None) -> int:
        """Send units by van, or by a courier. Those that came today stay."""
        table, where, start = "deliveries", [self._places[to]], 0
        if courier is not None:
            table, where = "courier_loads", self._links[courier]
            start = self._places.index(where[0])
        if start == 0:
            lasting = self.lasting_to_leave(product, lasting)
        taken = take(self.units[start][product] - self._arrived[start, product], units, lasting)
        self.units[start][product].subtract(taken)
        self.units[to][product].update(taken)
        self._arrived[to, product].update(taken)
        self._rows[table] += [(self.day, *where, self._products[product], *lot) for lot in taken.items()]
        return taken.total()

    def issue(self, site: int, needed: int, given: int, units: int, lasting: float = 0) -> int:
        taken = take(self.units[site][given], units, lasting)
        names = self._places[site], self._products[needed], self._products[given]
        self._rows["issues"] += [(self.day, *names, *lot) for lot in taken.items()]
        return taken.total()

    def meet_demand(self) -> None:
        """Issue as a ward would: each product to those who need it, and then the cheapest substitutes."""
        unmet = self.demand[:, :, self.day - 1].copy()
        for choice in range(max(map(len, self.choices))):
            for site, needed in np.argwhere(unmet):
                if choice < len(self.choices[needed]):
                    unmet[site, needed] -= self.issue(
                        site + 1, needed, self.choices[needed][choice], unmet[site, needed]
                    )

    def plan(self) -> dict[str, pd.DataFrame]:
        """All that was done, as the plan's tables."""
        tables = {}
        for table in self.case.schema.plan:
            rows = pd.DataFrame(self._rows[table.name], columns=[column.name for column in table.columns])
            if "units" in rows:
                rows = rows.groupby(list(rows.columns.drop("units")), as_index=False)["units"].sum()
                rows["expires"] = rows["expires"].replace(np.inf, np.nan).astype("Int64")
            tables[table.name] = rows
        return tables


def take(lots: Counter[float], units: int, lasting: float) -> Counter[float]:
    """Remove up to so many of the oldest units that last until that day."""
    taken: Counter[float] = Counter()
    for expires in sorted(lots):
        if units <= 0:
            break
        if expires >= lasting and lots[expires]:
            taken[expires] = min(lots[expires], units)
            lots[expires] -= taken[expires]
            units -= taken[expires]
    return taken
