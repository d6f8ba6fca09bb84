"""A log of past deliveries, made into the plan that is fairest to it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.blood_service.case import Case
from carechain.blood_service.first_plan import routes_for
from carechain.blood_service.shelves import Shelves, take
from carechain.blood_service.study import STUDY
from carechain.words import count, listing

_ITERATIONS = 1000
_DOUBTS = {
    "lacking": "By the case's stock and supply, the depot cannot have had {} of the log: {}. They were left out, so "
    "the price may be too high. Complete stock and supply, and check min_life_days.",
    "unrouted": "No van or courier had the room or the time for {}: {}. They count as delivered for nothing, so the "
    "price is too low. Check fleet and couriers.",
}
_BROKEN = {
    "closed": "No courier could carry all that came on a closed day, so a van was priced, which our plan may not send",
    "site capacity": "The log overfills a site at no cost, so its price may be too low. Check capacity and demand",
    "shortage": "A shortage that is forbidden has no cost, so the price is too low. Give it a shortage_cost",
}


class Deliveries:
    """The log carried out on the shelves, as a `plan` with the verifier's `check`.

    The depot sends its oldest units or, if it is `careful`, the oldest that last until their site needs them.
    """

    def __init__(self, case: Case, rows: pd.DataFrame, careful: bool) -> None:
        self.case, self.shelves, self._careful = case, Shelves(case), careful
        self._events: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self._couriers = case.links[case.links["from"] == case.depot].fillna({"capacity": np.inf})
        units = np.zeros((case.days, len(case.places), len(case.products)), int)
        at = rows["day"] - 1, case.place_numbers(rows["site"]), case.product_numbers(rows["product"])
        units[at] = rows["units"]
        for day in self.shelves.days():
            self._deliver(self._within_stock(units[day - 1]))
            self.shelves.meet_demand()
        self.plan = self.shelves.plan()
        self.check = STUDY.verify(case, self.plan)

    def rank(self) -> tuple[int, int, float]:
        """Less is fairer to the log."""
        lacking = sum(units for units, _ in self._events["lacking"])
        return lacking, len(self.check.violations), self.check.objective

    def _note(self, event: str, site: int, units: int, what: str = "") -> None:
        if units:
            self._events[event].append((units, f"{what}{self.case.places[site]} on day {self.shelves.day}"))

    def _within_stock(self, units: NDArray[np.int64]) -> NDArray[np.int64]:
        """One day's units by place and product, less those that the depot lacks. The largest loads give way."""
        for product, name in enumerate(self.case.products["product"]):
            lasting, logged = self.shelves.lasting_to_leave(product, 0), units[:, product].copy()
            left = sum(n for expires, n in self.shelves.units[0][product].items() if expires >= lasting)
            for site in np.argsort(logged, kind="stable").tolist():
                units[site, product] = min(logged[site], left)
                left -= units[site, product]
                self._note("lacking", site, logged[site] - units[site, product], f"{name} for ")
        return units

    def _deliver(self, units: NDArray[np.int64]) -> None:
        case, loads = self.case, units.sum(axis=1)
        by_courier = [self._couriers_for(site, load) for site, load in enumerate(loads)]
        fits = np.array([trips["capacity"].sum() for trips in by_courier]) >= loads
        is_closed = np.append(False, ~case.is_open[:, self.shelves.day - 1])
        by_van = np.where(is_closed & fits, 0, loads.clip(max=case.vans["capacity"].max()))
        routes = routes_for(case, by_van, np.full(len(loads), np.inf), _ITERATIONS)
        if sum(map(len, routes.values())) < np.count_nonzero(by_van):
            # The fleet is full, so the stops that a courier can serve most cheaply make room.
            fares = np.array([trips["cost"].sum() for trips in by_courier])
            routes = routes_for(case, by_van, np.where(fits, fares, np.inf), _ITERATIONS)
        for van, stops in routes.items():
            self.shelves.drive(van, stops)
            for site in stops:
                self._send(units, site, by_van[site])
        for site in np.flatnonzero(units.any(axis=1)).tolist():
            for link, room in self._couriers_for(site, units[site].sum())["capacity"].items():
                self._note("courier", site, self._send(units, site, room, link))
            self._note("unrouted", site, self._send(units, site, np.inf))

    def _couriers_for(self, site: int, load: int) -> pd.DataFrame:
        """The cheapest that can take the load, or else the largest ones, as many as it needs."""
        trips = self._couriers[self._couriers["to"] == self.case.places[site]].sort_values("cost")
        if (trips["capacity"] >= load).any():
            return trips[trips["capacity"] >= load][:1]
        trips = trips.sort_values("capacity", ascending=False, kind="stable")
        return trips[trips["capacity"].cumsum() - trips["capacity"] < load]

    def _send(self, units: NDArray[np.int64], site: int, room: float, courier: int | None = None) -> int:
        """Send what fits of a site's units, and strike it off."""
        sent = 0
        for product in np.flatnonzero(units[site]).tolist():
            for lasting, most in [*self._needs(site, product), (0, np.inf)]:
                wanted = int(min(units[site, product], room - sent, most))
                taken = self.shelves.send(site, product, wanted, lasting, courier)
                units[site, product] -= taken
                sent += taken
        return sent

    def _needs(self, site: int, product: int) -> Iterator[tuple[int, float]]:
        """Each day to come, with the demand that the site's stock does not cover."""
        if not self._careful:
            return
        stock = self.shelves.units[site][product].copy()
        for day in range(self.shelves.day, self.case.days + 1):
            demand = self.shelves.demand[site - 1, product, day - 1]
            yield day, demand - take(stock, demand, day).total()

    def _said(self, event: str, sentence: str) -> Iterator[str]:
        if self._events[event]:
            units, where = zip(*self._events[event], strict=True)
            places = listing(list(dict.fromkeys(where)), 4)
            yield self.case.with_dates_in(sentence.format(count(sum(units), "unit"), places))

    def notes(self) -> Iterator[str]:
        lasting = " and last until their hospital needed them" if self._careful else ""
        yield f"The log's units are taken to be the oldest that could leave the depot{lasting}."
        yield "The vans are taken to have driven the best routes found for each day's stops, with one visit to each."
        yield "Wards are taken to have issued the oldest units first, and then the cheapest allowed substitute."
        yield "No transfer between hospitals is assumed."
        yield from self._said(
            "courier", "On closed days or past the fleet's room, couriers are taken to have carried {}: {}."
        )

    def doubts(self) -> Iterator[str]:
        for event, sentence in _DOUBTS.items():
            yield from self._said(event, sentence)
        for rule, sentence in _BROKEN.items():
            if broken := [violation.message for violation in self.check.violations if violation.rule == rule]:
                yield f"{sentence}. It happens {count(len(broken), 'time')}, first on {broken[0]}."
