"""What the blood-routing methods share: a plan and its tables."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.core.display.markup import count
from carechain.methods._shelves import Shelves

_SAME_KM = 1e-9

Stops = dict[tuple[int, int], list[int]]


@dataclass(frozen=True)
class Plan:
    """`stops` holds the places on each (day, vehicle)'s route; `delivered` is by site, age and day."""

    stops: Stops
    delivered: NDArray[np.int64]

    def tables(self, case: Case) -> dict[str, pd.DataFrame]:
        """The plan tables, without stops that deliver nothing and make no difference to the cost."""
        served = self.delivered.sum(axis=1) > 0
        stops = [
            (day + 1, vehicle + 1, stop, case.places[place])
            for (day, vehicle), places in sorted(self.stops.items())
            for stop, place in enumerate(_without_idle_stops(case, places, served[:, day]), 1)
        ]
        units = self.delivered.transpose(2, 0, 1)
        drops = [
            (day + 1, case.places[at + 1], age, units[day, at, age]) for day, at, age in np.argwhere(units)
        ]
        tables = {
            "routes": pd.DataFrame(stops, columns=["day", "vehicle", "stop", "site"]),
            "deliveries": pd.DataFrame(drops, columns=["day", "site", "age", "units"]),
        }
        if case.safety.any():
            short = self.shortfall(case)
            missed = [(case.places[at + 1], day + 1, short[at, day]) for at, day in np.argwhere(short)]
            tables["safety_shortfall"] = pd.DataFrame(missed, columns=["site", "day", "units"])
        return tables

    def shortfall(self, case: Case) -> NDArray[np.int64]:
        """The units by which the usable stock ends below the safety stock, by site and day."""
        shelves = Shelves(
            case.opening[1:], case.returning, case.daily_demand, case.return_share, case.release_days
        )
        usable = np.zeros_like(case.safety)
        for day in range(case.days):
            shelves.units += self.delivered[:, :, day]
            shelves.issue()
            usable[:, day] = shelves.units[:, : case.max_age].sum(axis=1)
            shelves.next_day()
        return np.maximum(case.safety - usable, 0)


def model_values(case: Case, plan: dict[str, pd.DataFrame], vehicles: int) -> dict[str, NDArray[np.float64]]:
    """A plan's routes and deliveries as x, y and q of the paper's model. What that has no room for is left out."""
    places, legs, size = case.place_index, case.legs, len(case.places)
    x, y = np.zeros((len(legs[0]), vehicles, case.days)), np.zeros((size, vehicles, case.days))
    for (day, vehicle), stops in plan["routes"].sort_values("stop").groupby(["day", "vehicle"])["site"]:
        if 1 <= day <= case.days and 1 <= vehicle <= vehicles:
            path, flow = [0, *stops.map(places), 0], np.zeros((size, size))
            np.add.at(flow, (path[:-1], path[1:]), 1)
            x[:, vehicle - 1, day - 1] = (flow if case.directed else flow + flow.T)[legs]
            y[path, vehicle - 1, day - 1] = 1
    q = np.zeros((size - 1, case.ages, vehicles, case.days))
    for day, site, age, units in plan["deliveries"][["day", "site", "age", "units"]].itertuples(index=False):
        if 1 <= day <= case.days and 0 <= age < case.ages and places[site]:
            q[places[site] - 1, age, y[places[site], :, day - 1].argmax(), day - 1] += units
    return {"x": x, "y": y, "q": q}


def shortfall_notes(tables: dict[str, pd.DataFrame]) -> list[str]:
    """A sentence on the safety stock that a plan misses, if it misses any."""
    if not len(missed := tables.get("safety_shortfall", pd.DataFrame())):
        return []
    by_site = missed.groupby("site", sort=False)["units"].sum().sort_values(ascending=False, kind="stable")
    return [
        f"The plan falls short of the safety stock by {count(by_site.sum(), 'unit')}, summed over the days, at "
        f"{count(len(by_site), 'site')}; most of all at {by_site.index[0]}. The table safety_shortfall lists them."
    ]


def _without_idle_stops(case: Case, places: list[int], served: NDArray[np.bool_]) -> list[int]:
    km, kept = case.km, [0]
    for place, following in itertools.pairwise([*places, 0]):
        detour = km[kept[-1], place] + km[place, following] - km[kept[-1], following]
        if served[place - 1] or detour < -_SAME_KM or (detour > _SAME_KM and case.cost_per_km):
            kept.append(place)
    return kept[1:]


def flow_matrix(case: Case, start: NDArray[np.int64], end: NDArray[np.int64], driven: NDArray) -> NDArray:
    """How often each leg is `driven`, as a square matrix of places."""
    flow = np.zeros(case.km.shape)
    flow[start, end] = driven
    return flow
