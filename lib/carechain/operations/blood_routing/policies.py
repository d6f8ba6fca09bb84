"""How blood routing looks ahead from a history, and how each policy decides a day."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from carechain.blood_routing.case import Case
from carechain.blood_routing.study import STUDY
from carechain.core import solving
from carechain.core.display.markup import listing
from carechain.core.solvers.options import Options
from carechain.operations.blood_routing import levels, rule
from carechain.operations.blood_routing.replay import Dispatch, Network, take
from carechain.operations.forecast import Floats, Forecast, Ints
from carechain.operations.planning import Operations, Replanning, Tables, best_plan
from carechain.operations.supply import Supply

_PROVABLE = 40  # site-days, up to which hindsight is proven best within a second or two
_ANY_PLAN = 0.05  # a gap that is soon proven
_THOROUGH = 10  # times a window's effort per site and day, for the one plan that the others are held against
# Supply over use. Past this, a depot cannot ship all its old units, so using them saves nothing.
_SURPLUS = 1.2


class Routing(Operations[Case]):
    """A blood-routing case read as history, up to its last day of demand."""

    period, item, season = "day", "site", 7
    shortest_history = 14  # each weekday twice
    horizon = 7  # each weekday once, and two or three rounds of deliveries
    fallback = "tops each site up for the day, the emptiest first"

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.names = case.places[1:]
        self.demand = self.case.daily_demand[:, : self.case.demand["day"].max()].astype(float)
        self.reach = levels.life(case)
        self._supply = Supply(
            self.case, self.case.daily_supply[None], self.demand.shape[1], "supply" in case._unfinished_logs
        )

    def _replay(self, start: int) -> Network:
        return Network(self.case, start)

    def _outlook(
        self, replay: Network, seen: int, ahead: int, forecast: Forecast, service: float | None
    ) -> dict[str, Any]:
        case = self.case
        demand, safety, most = levels.for_a_plan(case, forecast, service, ahead)
        held = [replay.held_or_due(place) for place in range(1, len(case.places))]
        room = np.minimum(case.target, np.column_stack([most, demand + safety, held]).max(axis=1))
        demand = np.minimum(demand, case.target[:, None])
        floors = self._table(units=np.minimum(safety, case.target[:, None] - demand)).query("units > 0")
        return self._tables(demand, self._supply.ahead(seen, ahead)[0], floors) | {
            "sites": case.sites.assign(target_level=room)
        }

    def _tables(self, demand: Any, supply: Ints, safety: pd.DataFrame) -> Tables:
        supplied = pd.DataFrame({"day": range(1, len(supply) + 1), "units": supply})
        return {"demand": self._table(units=demand), "supply": supplied, "safety_stock": safety}

    def _other_doubts(self) -> Iterator[str]:
        return self._supply.doubts()

    def _caveats(self, forecast: Forecast, ahead: int, service: float, made: Case) -> Iterator[str]:
        yield from self._supply.notes(ahead)
        demand, safety, _ = levels.for_a_plan(self.case, forecast, service, ahead)
        needed = (demand + safety).max(axis=1)
        if small := [name for name, over in zip(self.names, needed > self.case.target, strict=True) if over]:
            yield f"The target level leaves too little room for that service at {listing(small)}."
        if lowered := [
            name for name, less in zip(self.names, made.target < self.case.target, strict=True) if less
        ]:
            yield f"The target level is lowered at {listing(lowered)}, since more might expire if demand is low."
        if self.case.max_age == 0:
            yield "Units that last one day cannot be kept as safety stock, so it is added to each day's demand."

    def _known(self, start: int, met: Floats | None) -> dict[str, Any]:
        # No site can meet more in a day than it may hold.
        demand = np.minimum(self.demand[:, start - 1 :], self.case.target[:, None]) if met is None else met
        supply = self.case.daily_supply[start - 1 : self.demand.shape[1]]
        return self._tables(demand, supply, self.case.safety_stock[:0])

    def _by_rule(self, replay: Network, forecast: Forecast, service: float | None) -> Dispatch:
        wanted = np.minimum(levels.for_one_day(forecast, service), self.case.target)
        return rule.top_up(self.case, replay, wanted, self._has_surplus(replay.now))

    def _has_surplus(self, today: int) -> bool:
        """Whether most recent days brought more than the sites use, so that the depot's old units are spare."""
        lately = slice(today - 1 - self.shortest_history, today - 1)
        used = self.demand[:, lately].sum(axis=0).mean() * self.case.transfusion_ratio
        supplied = np.median(self.case.daily_supply[lately])
        return self.case.max_age is not None and bool(supplied > _SURPLUS * used)

    def _by_plan(
        self, replay: Network, window: Case, forecast: Forecast, service: float | None
    ) -> tuple[Dispatch, bool]:
        days = _dispatches(window, _search(window))
        if days is None:
            return self._by_rule(replay, forecast, service), True
        if self._has_surplus(replay.now):
            return _freshened(days[:1], replay.at_depot), False
        # Fresh units that the plan leaves over are spare only if it looks as far as their expiry.
        if window.max_age is not None and window.max_age < window.days:
            return _freshened(days, replay.at_depot), False
        return days[0], False

    def _with_hindsight(self, case: Case) -> list[Dispatch] | None:
        if case.daily_demand.size <= _PROVABLE:
            return _dispatches(case, best_plan(case, 0))
        return _dispatches(case, _search(case, _THOROUGH))


@dataclass(frozen=True, eq=False)
class _Search(Replanning):
    """A good plan for a fixed amount of work, which no clock cuts short. A proof would take far longer."""

    effort: float

    def run(self, options: Options) -> solving.Found:
        search = self.study.step("search", self.case)
        return solving.Found([(self.case, search(self.case, options, self.effort))])


def _search(case: Case, effort: float = 1) -> Tables | None:
    plan = _Search(STUDY, case, solving.request_of(STUDY), effort).plan()
    if plan is None and case.daily_demand.size <= _PROVABLE:
        return best_plan(case, _ANY_PLAN)  # a search can miss the few plans of a tight case
    return plan


def _dispatches(case: Case, plan: Tables | None) -> list[Dispatch] | None:
    if plan is None:
        return None
    days = [Dispatch([], {}) for _ in range(case.days)]
    for (day, _), stops in plan["routes"].sort_values("stop").groupby(["day", "vehicle"])["site"]:
        days[day - 1].routes.append([case.place_index[site] for site in stops])
    for day, site, age, units in plan["deliveries"][["day", "site", "age", "units"]].itertuples(index=False):
        days[day - 1].loads.setdefault(case.place_index[site], Counter())[age] = int(units)
    return days


def _freshened(days: list[Dispatch], depot: Counter[int]) -> Dispatch:
    """The first day, loaded with the freshest units that no later day is to ship.

    To a plan, units that just outlast the forecast are as good as fresh ones. If demand is lower, they expire.
    """
    for later, dispatch in enumerate(days[1:], 1):
        for load in dispatch.loads.values():
            depot -= Counter({age - later: units for age, units in load.items()})
    # The sites that were to get the freshest units still do.
    order = sorted(days[0].loads.items(), key=lambda item: (min(item[1]), item[0]))
    return Dispatch(days[0].routes, {place: take(depot, load.total(), True) for place, load in order})
