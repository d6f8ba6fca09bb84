"""The depot and its sites as they meet the true demand. It knows the rules, and nothing of any model."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from carechain.blood_routing.case import Case
from carechain.core.errors import SolverError
from carechain.operations.planning import Replay


@dataclass(frozen=True)
class Dispatch:
    """One day's work. `routes` lists each vehicle's places, and `loads` each place's units by age."""

    routes: list[list[int]]
    loads: dict[int, Counter[int]]


def take(shelf: Counter[int], units: int, fresh_first: bool = False) -> Counter[int]:
    """Remove up to this many units from a shelf, and return them by age."""
    taken: Counter[int] = Counter()
    for age in sorted(shelf, reverse=not fresh_first):
        if units <= 0:
            break
        taken[age] = min(shelf[age], units)
        units -= taken[age]
    shelf.subtract(taken)
    return +taken


def route_km(case: Case, route: Sequence[int]) -> float:
    return float(sum(case.km[leg] for leg in itertools.pairwise([0, *route, 0])))


class Network(Replay):
    """`shelves[place]` holds this morning's units by age. The day's supply and returns are not yet in it."""

    def __init__(self, case: Case, start: int) -> None:
        super().__init__(start)
        self._case = case
        self._max_age = math.inf if case.max_age is None else case.max_age
        self.shelves: list[Counter[int]] = [Counter() for _ in case.places]
        for row in case.stock.itertuples():
            self.shelves[case.place_index[row.site]][row.age] += row.units
        # Units out on cross-match, by (place, the day they left the shelf, their age on that day).
        self._out: Counter[tuple[int, int, int]] = Counter()
        for row in case.crossmatched.itertuples():
            self._out[case.place_index[row.site], start - row.days_ago, row.age] += row.units
        self._stops: list[tuple[Any, ...]] = []
        self._drops: list[tuple[Any, ...]] = []
        self.costs.update(routing=0.0, holding=0.0, waste=0.0)

    @property
    def at_depot(self) -> Counter[int]:
        """What can ship today, by age."""
        return self.shelves[0] + Counter({0: int(self._case.daily_supply[self.now - 1])})

    def level(self, place: int) -> int:
        """A site's usable units before any delivery: those carried, and those back from cross-match."""
        return sum(
            n for age, n in (self.shelves[place] + self._returns(place)).items() if age <= self._max_age
        )

    def held_or_due(self, place: int) -> int:
        """The most that a site can come to hold without a delivery."""
        out = sum(units for (at, *_), units in self._out.items() if at == place)
        return self.shelves[place].total() + math.floor(self._case.return_share * int(out))

    def _returns(self, place: int) -> Counter[int]:
        wait, share = self._case.release_days, self._case.return_share
        due = {
            age: units for (at, day, age), units in self._out.items() if (at, day + wait) == (place, self.now)
        }
        return +Counter({age + wait: math.floor(share * int(units)) for age, units in due.items()})

    def step(self, decision: Dispatch) -> None:
        case, depot = self._case, self.at_depot
        opening, at_hand = self.shelves[0].total(), depot.total()
        for vehicle, route in enumerate(decision.routes, 1):
            self.costs["routing"] += case.cost_per_km * route_km(case, route)
            self._stops += [(self.now, vehicle, stop, case.places[at]) for stop, at in enumerate(route, 1)]
        for place in range(1, len(case.places)):
            load = +decision.loads.get(place, Counter())
            depot.subtract(load)
            self._drops += [(self.now, case.places[place], *item) for item in sorted(load.items())]
            self._serve(place, load)
        if min(depot.values(), default=0) < 0:
            raise SolverError(f"on day {self.now} a policy shipped units that the depot did not have")
        wasted = self._overnight(0, depot)
        flows = opening, at_hand - opening, at_hand - depot.total(), wasted
        self.depot_ledger.append((self.now, *flows, self.shelves[0].total()))
        self.now += 1
        self._out = Counter(
            {key: n for key, n in self._out.items() if key[1] + case.release_days >= self.now}
        )

    def _serve(self, place: int, load: Counter[int]) -> None:
        opening, returned = self.shelves[place], self._returns(place)
        shelf = opening + returned + load
        returned_expired = sum(shelf.pop(age) for age in list(shelf) if age > self._max_age)
        at_hand, demand = shelf.total(), int(self._case.daily_demand[place - 1, self.now - 1])
        issued = take(shelf, demand)
        for age, units in issued.items():
            self._out[place, self.now, age] = units
        wasted = returned_expired + self._overnight(place, shelf)
        self.costs["waste"] += self._case.waste_cost * wasted
        flows = opening.total(), load.total(), returned.total(), at_hand, demand, issued.total(), wasted
        self.ledger.append((self.now, self._case.places[place], *flows, self.shelves[place].total()))

    def _overnight(self, place: int, left: Counter[int]) -> int:
        """Pay for what is left, and age it. Returns the units that expire."""
        rates = self._case.holding_rate[place]
        self.costs["holding"] += sum(rates[age] * units for age, units in sorted((+left).items()))
        self.shelves[place] = Counter({age + 1: n for age, n in left.items() if n and age < self._max_age})
        return left.total() - self.shelves[place].total()

    def state(self) -> dict[str, Any]:
        places = self._case.places
        stock = [
            (places[at], *item) for at, shelf in enumerate(self.shelves) for item in sorted(shelf.items())
        ]
        out = [(places[at], self.now - day, age, units) for (at, day, age), units in self._out.items()]
        return {
            "stock": pd.DataFrame(stock, columns=["site", "age", "units"]),
            "crossmatched": pd.DataFrame(out, columns=["site", "days_ago", "age", "units"]),
        }

    def plan(self) -> dict[str, pd.DataFrame]:
        return {
            "routes": pd.DataFrame(self._stops, columns=["day", "vehicle", "stop", "site"]),
            "deliveries": pd.DataFrame(self._drops, columns=["day", "site", "age", "units"]),
        }
