"""The depot and its hospitals as they meet the true demand. The verifier keeps the books."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_service.case import Case
from carechain.blood_service.shelves import Shelves
from carechain.blood_service.study import STUDY
from carechain.operations.planning import Replay, Tables, shifted


class Region(Replay):
    """`case` has the true days from `start`, which it counts from 1. A decision is a plan whose day 1 is today."""

    def __init__(self, case: Case, start: int, names: list[str]) -> None:
        super().__init__(start)
        self._case, self._before, self._names = case, start - 1, names
        self._shelves = Shelves(case)
        self._days = self._shelves.days()
        self._stock = case.stock

    def state(self) -> dict[str, Any]:
        return {"stock": self._stock}

    def step(self, decision: Tables) -> None:
        case, shelves, day = self._case, self._shelves, next(self._days)
        today = {name: decision[name].query("day == 1") for name in ("routes", "deliveries", "courier_loads")}
        for van, stops in today["routes"].merge(case.vans.reset_index()).sort_values("stop").groupby("index"):
            shelves.drive(van, case.place_numbers(stops["site"]).tolist())
        links = case.links[["from", "to", "courier"]].reset_index()
        by_courier = (
            today["courier_loads"].astype(links.dtypes[1:]).merge(links).rename(columns={"to": "site"})
        )
        for rows in (by_courier, today["deliveries"].assign(index=None)):
            where = case.place_numbers(rows["site"]), case.product_numbers(rows["product"])
            lasting = rows["expires"].astype(float).fillna(np.inf) + day - 1
            for move in zip(*where, rows["units"].astype(int), lasting, rows["index"], strict=True):
                shelves.send(*move)
        shelves.meet_demand()
        left = [
            (place, product, expires - day, units)
            for place, shelf in zip(case.places, shelves.units, strict=True)
            for product, lots in zip(case.products["product"], shelf, strict=True)
            for expires, units in sorted(lots.items())
            if units and expires > day
        ]
        self._stock = pd.DataFrame(left, columns=["site", "product", "expires", "units"]).replace(
            np.inf, np.nan
        )
        self.now += 1
        if day == case.days:
            self._close_the_books()

    def _close_the_books(self) -> None:
        case, check = self._case, STUDY.verify(self._case, self._shelves.plan())
        self.costs.update(check.costs.drop("safety stock").to_dict())
        days, key = range(1, case.days + 1), ["day", "site", "product"]
        every = pd.MultiIndex.from_product([days, case.places, case.products["product"]], names=key)
        tables = [check.tables[name].set_index(key).reindex(every) for name in ("stock", "shortages")]
        rows = pd.concat(tables, axis=1).drop(columns="date", errors="ignore").fillna(0).astype(int)
        depot = rows.xs(case.depot, level="site").groupby("day").sum()
        flows = depot[["opening", "received", "sent", "expired", "closing"]]
        self.depot_ledger = list(flows.set_axis(depot.index + self._before).itertuples(name=None))
        rows = rows.drop(case.depot, level="site")
        demand, arrived = case.daily_demand.transpose(2, 0, 1).ravel(), rows["received"] - rows["sent"]
        met = demand - rows["short"]
        when = rows.index.get_level_values("day") + self._before
        stock = rows["opening"], arrived, met - rows["issued"], rows["opening"] + arrived
        ends = rows["expired"], rows["closing"]
        self.ledger = list(zip(when, self._names * case.days, *stock, demand, met, *ends, strict=True))

    def plan(self) -> Tables:
        return {name: shifted(rows, "day", self._before) for name, rows in self._shelves.plan().items()}
