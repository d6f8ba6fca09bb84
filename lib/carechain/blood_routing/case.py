"""A blood-routing case, and its tables as arrays. Place 0 is the depot; days count from 0."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.schema import SCHEMA
from carechain.core import case
from carechain.core.case import derived
from carechain.core.display.markup import count, listing
from carechain.core.errors import Problem
from carechain.io import limits
from carechain.io.names import fold, quoted
from carechain.io.reading.holidays import days_of
from carechain.methods._shelves import Shelves


class Case(case.Case):
    """Sites, distances, demand, supply, holding costs, the state on day 1 and safety stock.

    Tables and parameters read as attributes, such as `case.demand` and `case.vehicles`. The properties
    below hold the same data as arrays for a model, with the paper's symbols. A *place* is the depot (0) or a
    site (from 1); an array by *site* leaves the depot out. Days and ages count from 0.
    """

    schema = SCHEMA

    def own_problems(self) -> Iterator[Problem]:
        sites = self.sites
        for row in sites.index[sites["site"].map(fold) == fold(self.depot)]:
            cause = f"{quoted(self.depot)} is the depot's name; a site needs a name of its own"
            yield self.problem_at("sites", row, "site", cause)
        if self.max_age is not None:
            for table in ("stock", "crossmatched"):
                for row, age in self.tables[table]["age"].loc[lambda age: age > self.max_age].items():
                    yield self.problem_at(table, row, "age", f"'{age}' is past max_age, {self.max_age}")
        size = len(sites) + 1
        limits.check_model_size(
            self.days * size * (size + 5 * self.ages),
            f"{size - 1:,} sites over {self.days:,} days with {self.ages:,} ages",
        )

    def own_notes(self) -> Iterator[str]:
        if back := int((self.crossmatched["days_ago"] > self.release_days).sum()):
            yield (
                f"Ignored {count(back, 'row')} of crossmatched from more than release_days ago: "
                "those units were back before day 1, and belong in stock."
            )
        if late := int((self.safety_stock["day"] > self.days).sum()):
            yield f"Ignored {count(late, 'row')} of safety_stock past the last day of demand and supply."
        for site, target, ceiling in zip(self.places[1:], self.target, self.ceiling, strict=True):
            if days := (np.flatnonzero(ceiling > target) + 1).tolist():
                when = f"day {days[0]}" if len(days) == 1 else f"days {listing(days)}"
                yield (
                    f"With no delivery, {site} holds up to {count(ceiling.max(), 'unit')}, above its target level "
                    f"of {target}, on {when}. It gets nothing until there is room."
                )

    def _is_closed(self, place: str, day: int) -> bool:
        return any(site in (None, place) and day - 1 in days for site, days in self._closures)

    @cached_property
    def _closures(self) -> list[tuple[str | None, range]]:
        """The closed days of `holidays`, from 0, at one place or at all."""
        rows = self.holidays[self.holidays["closed"]].astype(object)
        return [
            (row.site, days_of(row.date, row.until, self.calendar, 1) or range(0))
            for row in rows.where(rows.notna(), None).itertuples()
        ]

    @derived
    def places(self) -> list[str]:
        """The depot, then the sites."""
        return [self.depot, *self.sites["site"]]

    @derived
    def place_index(self) -> dict[str, int]:
        """Each place's position in `places`."""
        return {name: at for at, name in enumerate(self.places)}

    @derived
    def days(self) -> int:
        """The last day in `demand` or `supply`."""
        return int(max([*self.demand["day"], *self.supply["day"]]))

    @derived
    def ages(self) -> int:
        """How many ages, from 0, a usable unit can have within the horizon."""
        on_day_one = [*self.stock["age"], *(age - day for _, day, age, _ in self._due_back)]
        reachable = int(max(on_day_one, default=0)) + self.days
        return reachable if self.max_age is None else min(reachable, self.max_age + 1)

    @derived
    def km(self) -> NDArray[np.float64]:
        """The distance from each place to each place."""
        km = self.distances.loc[self.places, self.places].to_numpy(copy=True)
        np.fill_diagonal(km, 0)
        return km

    @derived
    def directed(self) -> bool:
        """Whether some distance differs by direction."""
        return bool((self.km != self.km.T).any())

    @derived
    def legs(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The places at the start and at the end of every edge, or of every arc if `directed`."""
        pairs = ~np.eye(len(self.places), dtype=bool)
        start, end = np.nonzero(pairs if self.directed else np.triu(pairs))
        return start, end

    @derived
    def longest_route(self) -> float:
        """`route_limit_km`, or infinity without one."""
        return math.inf if self.route_limit_km is None else self.route_limit_km

    @derived
    def target(self) -> NDArray[np.int64]:
        """U: the target level, by site."""
        return self.sites["target_level"].to_numpy()

    @derived
    def daily_demand(self) -> NDArray[np.int64]:
        """D: the units cross-matched, by site and day."""
        units = np.zeros((len(self.places) - 1, self.days), int)
        units[self.demand["site"].map(self.place_index) - 1, self.demand["day"] - 1] = self.demand["units"]
        return units

    @derived
    def daily_supply(self) -> NDArray[np.int64]:
        """r: the fresh units that reach the depot, by day."""
        units = np.zeros(self.days, int)
        units[self.supply["day"] - 1] = self.supply["units"]
        return units

    @derived
    def opening(self) -> NDArray[np.int64]:
        """The stock on the first morning, by place and age."""
        units = np.zeros((len(self.places), self.ages), int)
        for site, age, held in self.stock.itertuples(index=False):
            units[self.place_index[site], age] = held
        return units

    @derived
    def holding_rate(self) -> NDArray[np.float64]:
        """h: the cost of keeping a unit overnight, by place and age."""
        rates, ages = np.zeros((len(self.places), self.ages)), np.arange(self.ages, dtype=float)
        for site, rows in self.holding.groupby("site"):
            by_age = rows.dropna().set_index("age")["cost"].sort_index()
            for_all = rows["cost"][rows["age"].isna()]
            if len(for_all):
                rates[self.place_index[site]] = by_age.reindex(ages, fill_value=for_all.iloc[0])
            else:
                rates[self.place_index[site]] = by_age.reindex(ages, method="ffill").fillna(by_age.iloc[0])
        return rates

    @derived
    def return_share(self) -> Fraction:
        """1 - p: the share that comes back, exactly as typed. In floats, (1 - 0.9) * 10 is below 1."""
        return 1 - Fraction(f"{self.transfusion_ratio:.15g}")

    @derived
    def _due_back(self) -> list[tuple[int, int, int, int]]:
        """Site, day, age and units of what `crossmatched` sends back within the horizon."""
        wait = self.release_days
        return [
            (self.place_index[site] - 1, wait - days_ago, age + wait, math.floor(self.return_share * units))
            for site, days_ago, age, units in self.crossmatched.itertuples(index=False)
            if 0 <= wait - days_ago < self.days
        ]

    @derived
    def returning(self) -> NDArray[np.int64]:
        """The usable units that come back from `crossmatched`, by site, age and day."""
        units = np.zeros((len(self.target), self.ages, self.days), int)
        for site, day, age, back in self._due_back:
            if age < self.ages:
                units[site, age, day] += back
        return units

    @derived
    def returning_expired(self) -> NDArray[np.int64]:
        """The units that come back from `crossmatched` past `max_age`, as waste, by site and day."""
        units = np.zeros_like(self.daily_demand)
        for site, day, age, back in self._due_back:
            if age >= self.ages:
                units[site, day] += back
        return units

    @derived
    def ceiling(self) -> NDArray[np.int64]:
        """The most at hand, by site and day: `target`, or what the site holds with no delivery if that is more.

        No plan can take units away, so a site that opens above its target has to work them off.
        """
        ceiling = np.repeat(self.target[:, None], self.days, axis=1)
        over = self._own_units > self.target
        if over.any():
            opening, demand = self.opening[1:][over], self.daily_demand[over]
            shelves = Shelves(opening, self.returning[over], demand, self.return_share, self.release_days)
            for day in range(self.days):
                ceiling[over, day] = np.maximum(self.target[over], shelves.units.sum(axis=1))
                shelves.issue()
                shelves.next_day()
        return ceiling

    @derived
    def _own_units(self) -> NDArray[np.int64]:
        """By site, the usable units that it holds or has out on cross-match as day 1 begins."""
        return self.opening[1:].sum(axis=1) + self.returning.sum(axis=(1, 2))

    @derived
    def safety(self) -> NDArray[np.int64]:
        """The least usable stock at a day's end, by site and day. Units left at `max_age` do not count."""
        least, rows = np.zeros_like(self.daily_demand), self.safety_stock
        sites, units = rows["site"].map(self.place_index).to_numpy(int) - 1, rows["units"].to_numpy(int)
        always, dated = rows["day"].isna().to_numpy(), (rows["day"] <= self.days).to_numpy(bool)
        least[sites[always]] = units[always, None]
        least[sites[dated], rows["day"][dated].to_numpy(int) - 1] = units[dated]
        return least

    @derived
    def most_returned(self) -> NDArray[np.int64]:
        """The most usable units that can come back, `returning` among them, by site and day."""
        demand, wait, share = self.daily_demand, self.release_days, self.return_share
        most = np.zeros_like(demand)
        if wait < self.days and (self.max_age is None or wait <= self.max_age):
            most[:, wait:] = demand[:, :-wait].astype(object) * share.numerator // share.denominator
        return most + self.returning.sum(axis=1)

    @derived
    def most_held(self) -> NDArray[np.int64]:
        """The most that some best plan holds, by site: a big M that stays small where `target` is huge.

        A unit that is never issued is sent only as safety stock, to fill a site, or because the depot holds
        it dearer.
        """
        at_depot = min(self.opening[0].sum() + self.daily_supply.sum(), self.days * self.vehicle_capacity)
        is_cheaper = (self.holding_rate[1:] < self.holding_rate[0]).any(axis=1)
        spare = np.where(is_cheaper | (self.policy != "max_level"), at_depot, 0)
        received = np.maximum((self.daily_demand + self.safety).sum(axis=1), spare)
        return np.minimum(self.ceiling.max(axis=1), self._room_for(self._own_units + received))

    @derived
    def most_carried(self) -> int:
        """Q: `vehicle_capacity`, or what all the sites can take if that is less."""
        return int(min(self.vehicle_capacity, self.most_held.sum()))
