"""How the blood service looks ahead from a history, and how each policy decides a day."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_service.case import Case
from carechain.blood_service.shelves import Shelves
from carechain.blood_service.study import STUDY
from carechain.core import solving
from carechain.core.display.markup import count, listing, number
from carechain.operations.blood_service import levels
from carechain.operations.blood_service.replay import Region
from carechain.operations.forecast import Floats, Forecast, Ints
from carechain.operations.planning import Operations, Replanning, Tables, shifted
from carechain.operations.supply import Supply

_SECONDS, _GAP = 10, 0.05  # for each day's solve
_LATELY = 28  # days of supply that show how much life a unit has as it arrives


class Service(Operations[Case]):
    """A blood service's case read as history, up to its last day of demand. An item is a site's product."""

    period, item, season = "day", "stock line", 7
    shortest_history = 14  # each weekday twice
    horizon = reach = 7
    fallback = "tops up each site that would run low before its next delivery day"

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        case, days = self.case, self.case.demand["day"].max()
        self.names = [
            f"{product} at {site}" for site in self.keys["site"] for product in self.keys["product"]
        ]
        self.demand = case.daily_demand[..., :days].reshape(-1, days).astype(float)
        supplied, rows = np.zeros((len(case.products), case.days), int), case.supply
        np.add.at(supplied, (case.product_numbers(rows["product"]), rows["day"] - 1), rows["units"])
        self._supply = Supply(case, supplied, days, "supply" in self._as_given._unfinished_logs)

    @property
    def keys(self) -> dict[str, list[str]]:
        return {"site": self.case.places[1:], "product": list(self.case.products["product"])}

    def _replay(self, start: int) -> Any:
        if start > self.demand.shape[1]:
            return None  # a forecast has no days to replay
        return Region(self.case.replace(**self._known(start, None)), start, self.names)

    def _known(self, start: int, met: Floats | None) -> dict[str, Any]:
        """The demand is always the true one, since this study prices a shortage."""
        supply = self.case.supply[self.case.supply["day"].between(start, self.demand.shape[1])]
        demand = self.demand[:, start - 1 :].astype(int)
        return self._after(start - 1, demand, 0 * demand, supply)

    def _outlook(
        self, replay: Any, seen: int, ahead: int, forecast: Forecast, service: float | None
    ) -> dict[str, Any]:
        demand, safety, *_ = levels.for_a_plan(self.case, forecast, service, ahead)
        by_item = demand.reshape(-1, ahead), safety.reshape(-1, ahead)
        changes = self._after(seen, *by_item, self._supply_ahead(seen, ahead))
        return changes | {"safety_cost": levels.safety_cost(self.case)}

    def _after(self, seen: int, demand: Ints, safety: Ints, supply: pd.DataFrame) -> dict[str, Any]:
        """The changes for a case that starts after `seen` days. `supply` has the history's numbers."""
        closed, rows = shifted(self.case.closed, "day", -seen), self._table(units=demand)
        # The last row sets the length.
        is_listed = (rows["units"] > 0) | (rows.index == rows.index[-1])
        changes = {
            "demand": rows[is_listed],
            "safety_stock": self._table(units=safety).query("units > 0"),
            "supply": shifted(supply, "day", -seen),
            "closed": closed[~(closed["day"] < 1)],
        }
        if self.case.calendar:
            changes["start_date"] = self.case.calendar.label(seen + 1)
        return changes

    def _supply_ahead(self, seen: int, ahead: int) -> pd.DataFrame:
        """The listed units as they are, and then a forecast with the life that each product's units lately had."""
        rows, known = self.case.supply, self._supply.known(seen)
        lately = rows[rows["day"].between(known - _LATELY, known)].dropna(subset="expires")
        lately = lately.loc[lately.index.repeat(lately["units"])]
        left = (lately["expires"] - lately["day"]).groupby(lately["product"]).median() // 1
        index = pd.MultiIndex.from_product(
            [self.keys["product"], seen + 1 + np.arange(ahead)], names=["product", "day"]
        )
        expected = pd.DataFrame({"units": self._supply.ahead(seen, ahead).ravel()}, index).reset_index()
        expected = expected[(expected["day"] > known) & (expected["units"] > 0)]
        expected = expected.assign(expires=expected["day"] + expected["product"].map(left))
        return pd.concat(
            [rows[rows["day"].between(seen + 1, min(known, seen + ahead))], expected], ignore_index=True
        )

    def _other_doubts(self) -> Iterator[str]:
        yield from self._supply.doubts()
        stock = self.case.stock.merge(self.case.products)
        if too_fresh := stock.loc[stock["expires"] > stock["shelf_life_days"], "units"].sum():
            yield (
                f"In stock, {count(too_fresh, 'unit')} would outlast the shelf life. A day's number in expires "
                "counts from the first day that is planned or replayed. Count from that day, or give dates."
            )

    def _caveats(self, forecast: Forecast, ahead: int, service: float, made: Case) -> Iterator[str]:
        yield from self._supply.notes(ahead)
        found = levels.for_a_plan(self.case, forecast, service, ahead)
        if products := list(compress(self.keys["product"], found.perishable)):
            yield (
                f"At some sites the safety stock of {listing(products)} is too low for that service, since more "
                "would be likely to expire."
            )
        if sites := list(compress(self.keys["site"], found.crowded)):
            yield f"The capacity leaves too little room for that service at {listing(sites)}."
        if made.safety_cost != self.case.safety_cost:
            yield f"A safety_cost of {number(made.safety_cost)} is assumed, so that a plan keeps the safety stock."
        if self.case.closed["day"].notna().any() and made.closed.empty:
            yield "All the days in closed are past. List those ahead, or give weekdays."

    def _by_rule(self, replay: Region, forecast: Forecast, service: float | None) -> Tables:
        from carechain.blood_service.first_plan import top_up

        outlook = self._outlook(replay, replay.now - 1, self.reach, forecast, service)
        shelves = Shelves(self.case.replace(**outlook | replay.state()))
        next(shelves.days())
        top_up(shelves, 0)
        return shelves.plan()

    def _by_plan(
        self, replay: Region, window: Case, forecast: Forecast, service: float | None
    ) -> tuple[Tables, bool]:
        task = Replanning(STUDY, window, solving.request_of(STUDY, time_limit=_SECONDS, gap=_GAP))
        result = solving.answer(task, task.start()).results[0]
        if result.status not in ("optimal", "infeasible"):
            replay.cut_short.append(replay.now)
        if result.has_plan:
            return result.tables, False
        return self._by_rule(replay, forecast, service), True

    def _with_hindsight(self, case: Case) -> None:
        """One plan for all the days would be too large to be good, so hindsight plans day by day too."""
