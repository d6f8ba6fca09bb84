"""A blood-routing case, and its tables as arrays. Place 0 is the depot; days count from 0."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.schema import SCHEMA
from carechain.core import case, limits
from carechain.core.errors import Problem
from carechain.core.names import fold, quoted


class Case(case.Case):
    """Sites, distances, demand, supply, holding costs and opening stock."""

    schema = SCHEMA

    def _check(self) -> Iterator[Problem]:
        sites = self.sites
        for row in sites.index[sites["site"].map(fold) == fold(self.depot)]:
            cause = f"{quoted(self.depot)} is the depot's name; a site needs a name of its own"
            yield self._problem("sites", row, "site", cause)
        if self.max_age is not None:
            for row, age in self.stock["age"][self.stock["age"] > self.max_age].items():
                yield self._problem("stock", row, "age", f"'{age}' is past max_age, {self.max_age}")
        size = len(sites) + 1
        limits.check_model_size(
            self.days * size * (size + 5 * self._ages),
            f"{size - 1:,} sites over {self.days:,} days with {self._ages:,} ages",
        )

    @cached_property
    def places(self) -> list[str]:
        """The depot, then the sites."""
        return [self.depot, *self.sites["site"]]

    @cached_property
    def days(self) -> int:
        """The last day in `demand` or `supply`."""
        return int(max([*self.demand["day"], *self.supply["day"]]))

    @cached_property
    def _ages(self) -> int:
        """How many ages, from 0, a usable unit can have within the horizon."""
        reachable = int(max(self.stock["age"], default=0)) + self.days
        return reachable if self.max_age is None else min(reachable, self.max_age + 1)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.places)}

    @cached_property
    def _km(self) -> NDArray[np.float64]:
        km = self.distances.loc[self.places, self.places].to_numpy(copy=True)
        np.fill_diagonal(km, 0)
        return km

    @cached_property
    def _directed(self) -> bool:
        return bool((self._km != self._km.T).any())

    @cached_property
    def _longest_route(self) -> float:
        return math.inf if self.route_limit_km is None else self.route_limit_km

    @cached_property
    def _target(self) -> NDArray[np.int64]:
        """By site."""
        return self.sites["target_level"].to_numpy()

    @cached_property
    def _demand(self) -> NDArray[np.int64]:
        """By site and day."""
        units = np.zeros((len(self.places) - 1, self.days), int)
        units[self.demand["site"].map(self._index) - 1, self.demand["day"] - 1] = self.demand["units"]
        return units

    @cached_property
    def _supply(self) -> NDArray[np.int64]:
        units = np.zeros(self.days, int)
        units[self.supply["day"] - 1] = self.supply["units"]
        return units

    @cached_property
    def _opening(self) -> NDArray[np.int64]:
        """By place and age."""
        units = np.zeros((len(self.places), self._ages), int)
        for site, age, held in self.stock.itertuples(index=False):
            units[self._index[site], age] = held
        return units

    @cached_property
    def _holding(self) -> NDArray[np.float64]:
        """By place and age."""
        rates = np.zeros((len(self.places), self._ages))
        for site, rows in self.holding.groupby("site"):
            by_age = rows.dropna().set_index("age")["cost"].sort_index()
            for_all = rows["cost"][rows["age"].isna()]
            ages = np.arange(self._ages, dtype=float)
            if len(for_all):
                rates[self._index[site]] = by_age.reindex(ages, fill_value=for_all.iloc[0])
            else:
                rates[self._index[site]] = by_age.reindex(ages, method="ffill").fillna(by_age.iloc[0])
        return rates

    @cached_property
    def _return_share(self) -> Fraction:
        """1 - transfusion_ratio, exactly as typed: in floats, (1 - 0.9) * 10 is below 1."""
        return 1 - Fraction(f"{self.transfusion_ratio:.15g}")

    @cached_property
    def _most_returned(self) -> NDArray[np.int64]:
        """By site and day, the most usable units that can come back."""
        most, wait, share = np.zeros_like(self._demand), self.release_days, self._return_share
        if wait < self.days and (self.max_age is None or wait <= self.max_age):
            most[:, wait:] = self._demand[:, :-wait].astype(object) * share.numerator // share.denominator
        return most
