"""An organ-transport case, and its tables with blanks and what-if factors resolved."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core import case, limits
from carechain.core.errors import Problem
from carechain.core.names import fold, nearest, quoted
from carechain.organ_transport.schema import SCHEMA

BAND_MARGIN = 1e-6
"""Hours. A band excludes its end, so a plan's last departure in it is this much (3.6 ms) sooner."""

_PATIENT = (fold("patient"), fold("بیمار"))


class Case(case.Case):
    """Travel times, orders, the fleet and the traffic bands."""

    schema = SCHEMA

    def _check(self) -> Iterator[Problem]:
        for order in self.orders.itertuples():
            for column, cause in self._order_faults(order):
                yield self._problem("orders", order.Index, column, cause)
        covered = -math.inf
        for band in self.traffic.sort_values("from_h").itertuples():
            if band.to_h < band.from_h + 1 / 3600:
                cause = f"'{band.to_h:g}' is not after from_h, {band.from_h:g}; write 2 a.m. tomorrow as 26"
                yield self._problem("traffic", band.Index, "to_h", cause)
            if band.from_h < covered - 1e-9:
                cause = f"'{band.from_h:g}' lies inside another band, which runs to {covered:g}"
                yield self._problem("traffic", band.Index, "from_h", cause)
            covered = max(covered, band.to_h)
        orders, fleet = len(self.orders), len(self.fleet)
        limits.check_model_size(orders * (orders + fleet), f"{orders:,} orders and {fleet:,} ambulances")

    def _order_faults(self, order: pd.Series) -> Iterator[tuple[str, str]]:
        if order.origin == order.destination:
            yield "destination", f"{quoted(order.destination)} is also the origin: there is nothing to carry"
        for column in ("origin", "destination"):
            if getattr(order, column) == self.depot:
                own_row = "a hospital on the same site needs its own name in travel_minutes"
                yield column, f"{quoted(self.depot)} is the depot; {own_row}"
        for opens, closes in (("earliest_h", "latest_h"), ("ready_h", "pickup_by_h")):
            if (end := getattr(order, closes)) < (start := getattr(order, opens)):
                yield closes, f"'{end:g}' is before {opens}, {start:g}"
        # Any other cargo is an organ, so a slip here would put a patient in the wrong ambulance.
        if fold(order.cargo) not in _PATIENT and nearest(order.cargo, ["patient"], cutoff=0.8):
            yield "cargo", f"{quoted(order.cargo)} would count as an organ; is 'patient' meant?"

    @cached_property
    def places(self) -> list[str]:
        """The depot, then the hospitals that some order starts or ends at."""
        used = {*self.orders["origin"], *self.orders["destination"]}
        return [self.depot, *(place for place in self.travel_minutes.index if place in used)]

    @cached_property
    def _minutes(self) -> NDArray[np.float64]:
        """Between `places`."""
        minutes = self.travel_minutes.loc[self.places, self.places].to_numpy(copy=True)
        np.fill_diagonal(minutes, 0)
        return minutes

    @cached_property
    def _orders(self) -> pd.DataFrame:
        """Blank limits are infinite, and so is the penalty on a hard side."""
        blanks = dict.fromkeys(["earliest_h", "ready_h"], -math.inf) | dict.fromkeys(
            ["latest_h", "pickup_by_h", "max_transit_h", "early_cost_per_h", "late_cost_per_h"], math.inf
        )
        orders = self.orders.fillna(blanks)
        orders[["pickup_h", "dropoff_h"]] *= self.service_factor
        return orders.assign(patient=orders["cargo"].map(fold).isin(_PATIENT))

    @cached_property
    def _fleet(self) -> pd.DataFrame:
        fleet = self.fleet.fillna({"back_by_h": math.inf, "max_shift_h": math.inf})
        return fleet.assign(fixed_cost=fleet["fixed_cost"] * self.fixed_cost_factor)

    @cached_property
    def _bands(self) -> pd.DataFrame:
        """In order of time."""
        bands = self.traffic.sort_values("from_h", ignore_index=True)
        return bands.assign(delay=bands["delay"] * self.delay_factor)
