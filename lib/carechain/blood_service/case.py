"""A blood service's case, and its tables as arrays."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import carechain
from carechain import Problem, derived
from carechain.blood_service.schema import SCHEMA
from carechain.methods.blood_groups import mismatch, standard_pairs
from carechain.words import count, quoted

_STANDARD_TABLES = {
    "none": [],
    "red_cells": ["red cells"],
    "plasma": ["plasma"],
    "both": ["red cells", "plasma"],
}


class Case(carechain.Case):
    """Products, hospitals, vans and couriers, with the demand, supply and stock of some days.

    Tables and parameters read as attributes, such as `case.demand`. In the arrays, a *place* is the depot (0) or a
    site (from 1), an array by *site* leaves the depot out, and days count from 0. In the frames they count from 1.
    """

    schema = SCHEMA

    def own_problems(self) -> Iterator[Problem]:
        for row in self.sites.index[self.sites["site"].str.casefold() == self.depot.casefold()]:
            yield self.problem_at("sites", row, "site", f"{quoted(self.depot)} is the depot's name")
        for row in self.couriers.index[self.couriers["from"] == self.couriers["to"]]:
            yield self.problem_at("couriers", row, "to", "is where the courier starts")
        for row in self.substitutes.index[self.substitutes["needed"] == self.substitutes["given"]]:
            yield self.problem_at("substitutes", row, "given", "is the product that is needed")
        for row, needed, given in self.substitutes[["needed", "given"]].itertuples():
            reason, never = mismatch(needed, given)
            if never:
                cause = f"{quoted(given)} for {quoted(needed)} {reason}; remove the row"
                yield self.problem_at("substitutes", row, "given", cause)
        if self.standard_substitutes != "none" and self.substitution_cost is None:
            cause = "needs the parameter substitution_cost: what it costs to give a unit of another group"
            yield self.problem_at("parameters", "standard_substitutes", "value", cause)
        for row in self.closed.index[self.closed["day"].isna() & self.closed["weekday"].isna()]:
            yield self.problem_at("closed", row, "day", "is blank, but needs a day, a date or a weekday")
        for row in self.supply.index[self.supply["expires"] < self.supply["day"]]:
            yield self.problem_at("supply", row, "expires", "is before the day of arrival")
        perishes = self.stock["product"].map(self._shelf_life).notna()
        for row in self.stock.index[perishes & self.stock["expires"].isna()]:
            yield self.problem_at("stock", row, "expires", "is blank, but this product has a shelf life")
        if self.speed_kmh is None:
            for row in self.fleet.index[self.fleet["max_route_min"].notna()]:
                yield self.problem_at("fleet", row, "max_route_min", "needs the parameter speed_kmh")

    def own_notes(self) -> Iterator[str]:
        for component in _STANDARD_TABLES[self.standard_substitutes]:
            if pairs := standard_pairs(self.products["product"], component):
                yield f"The standard table for {component} allows {count(len(pairs), 'substitution')}."
            else:
                yield (
                    f"The standard table for {component} matched no product. It needs two compatible groups under "
                    f"one name that says what they are, such as '{component} A+' and '{component} AB+'."
                )
        if self.holidays["closed"].any():
            yield "The closed days of holidays only shape forecasts. To bar the vans, list them in closed too."

    def own_doubts(self) -> Iterator[str]:
        for needed, given in self.substitutes[["needed", "given"]].to_numpy():
            reason, _ = mismatch(needed, given)
            if reason and not self.is_settled("substitutes", "match"):
                yield (
                    f"In substitutes, {quoted(given)} for {quoted(needed)} {reason}, and the plan may do so for any "
                    "patient. Remove the row, or if your policy allows it, set ignore to 'substitutes.match'."
                )
        twice = self.stock.dropna(subset="unit").merge(self.supply, on=["product", "unit"])["unit"]
        if len(twice) and not self.is_settled("supply", "repeats"):
            yield (
                f"The unit {quoted(twice.iloc[0])} is both in stock and in supply, and counts twice "
                f"({count(len(twice), 'such unit')}). Remove it from one, or set ignore to 'supply.repeats'."
            )
        if self.safety_stock["units"].any() and not self.safety_cost:
            yield "There is a safety stock, but missing it costs nothing, so no plan will keep it. Set safety_cost."

    @derived
    def places(self) -> list[str]:
        """The depot, then the sites."""
        return [self.depot, *self.sites["site"]]

    @derived
    def days(self) -> int:
        """The last day in `demand` or `supply`."""
        return int(max([*self.demand["day"], *self.supply["day"]]))

    @derived
    def km(self) -> NDArray[np.float64]:
        """The distance from each place to each place."""
        km = self.distances.loc[self.places, self.places].to_numpy(float, copy=True)
        np.fill_diagonal(km, 0)
        return km

    @derived
    def vans(self) -> pd.DataFrame:
        """The fleet with a row for each van, which `van` numbers within its kind. No more are listed than sites."""
        vans = self.fleet.loc[self.fleet.index.repeat(self.fleet["count"].clip(upper=len(self.sites)))]
        if vans.empty:  # a model needs a van, so it gets one that is of no use
            vans = self.fleet.head(1).assign(capacity=0, fixed_cost=1.0)
        return (
            vans.assign(van=vans.groupby("vehicle").cumcount() + 1)
            .drop(columns="count")
            .reset_index(drop=True)
        )

    @derived
    def links(self) -> pd.DataFrame:
        """The couriers, with `courier` to number the rows that share a link."""
        couriers = self.couriers.reset_index(drop=True)
        return couriers.assign(courier=couriers.groupby(["from", "to"]).cumcount() + 1)

    @derived
    def is_open(self) -> NDArray[np.bool_]:
        """Whether a van may come, by site and day."""
        is_open = np.ones((len(self.sites), self.days), bool)
        for at, (delivery_days, closed_on) in enumerate(
            self.sites[["delivery_days", "closed_on"]].to_numpy()
        ):
            if pd.notna(delivery_days):
                is_open[at] &= self._falls_on(delivery_days)
            if pd.notna(closed_on):
                is_open[at] &= ~self._falls_on(closed_on)
        for site, day, weekdays in self.closed[["site", "day", "weekday"]].to_numpy():
            days = self._falls_on(weekdays) if pd.isna(day) else np.arange(1, self.days + 1) == day
            if pd.isna(site) or site == self.depot:
                is_open[:, days] = False
            else:
                is_open[self.places.index(site) - 1, days] = False
        return is_open

    def _falls_on(self, weekdays: str) -> NDArray[np.bool_]:
        assert self.calendar  # the reader refuses weekdays without one
        return np.array([self.calendar.weekday(day + 1) in weekdays for day in range(self.days)])

    @derived
    def allowed_substitutes(self) -> pd.DataFrame:
        """What may stand in for what: `needed`, `given` and `cost`. A row of `substitutes` overrides the standard."""
        rows = self.substitutes[["needed", "given", "cost"]].to_numpy().tolist()
        for component in _STANDARD_TABLES[self.standard_substitutes]:
            rows += [
                [*pair, self.substitution_cost]
                for pair in standard_pairs(self.products["product"], component)
            ]
        allowed = pd.DataFrame(rows, columns=["needed", "given", "cost"]).astype(self.substitutes.dtypes)
        return allowed.drop_duplicates(["needed", "given"], ignore_index=True)

    @derived
    def entering(self) -> pd.DataFrame:
        """The stock and the supply as one frame: `day`, `site`, `product`, `expires`, `units` and `unit`.

        `expires` is infinite for what keeps.
        """
        supply = self.supply.assign(site=self.depot)
        whole_life = supply["day"] + supply["product"].map(self._shelf_life).astype(float) - 1
        rows = pd.concat(
            [self.stock.assign(day=1), supply.fillna({"expires": whole_life})], ignore_index=True
        )
        rows = rows.loc[rows["units"] > 0, ["day", "site", "product", "expires", "units", "unit"]]
        return rows.astype({"expires": float}).fillna({"expires": np.inf}).reset_index(drop=True)

    @derived
    def daily_demand(self) -> NDArray[np.int64]:
        """The units needed, by site, product and day."""
        units, rows = np.zeros((len(self.places), len(self.products), self.days), int), self.demand
        units[self.place_numbers(rows["site"]), self.product_numbers(rows["product"]), rows["day"] - 1] = (
            rows["units"]
        )
        return units[1:]

    @derived
    def safety(self) -> NDArray[np.int64]:
        """The safety stock, by place, product and day."""
        least, rows = np.zeros((len(self.places), len(self.products), self.days), int), self.safety_stock
        always, dated = rows[rows["day"].isna()], rows[rows["day"] <= self.days]
        least[self.place_numbers(always["site"]), self.product_numbers(always["product"])] = always[["units"]]
        on = dated["day"].to_numpy(int) - 1
        least[self.place_numbers(dated["site"]), self.product_numbers(dated["product"]), on] = dated["units"]
        return least

    def place_numbers(self, names: pd.Series) -> NDArray[np.intp]:
        """Each name's position in `places`."""
        return pd.Index(self.places).get_indexer(names)

    def product_numbers(self, names: pd.Series) -> NDArray[np.intp]:
        """Each name's position in `products`."""
        return pd.Index(self.products["product"]).get_indexer(names)

    @property
    def _shelf_life(self) -> pd.Series:
        return self.products.set_index("product")["shelf_life_days"]
