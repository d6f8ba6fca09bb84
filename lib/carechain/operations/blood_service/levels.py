"""From a forecast to whole units by site, product and day. Most of its series are rare counts."""

from typing import NamedTuple

import numpy as np
import scipy

from carechain.blood_service.case import Case
from carechain.operations.forecast import Floats, Forecast, Ints, loads_for, whole

_SHARE_OF_SHORTAGE = 0.1  # about the chance that a unit of safety stock is needed on a given day


class Levels(NamedTuple):
    """`perishable` says by product, and `crowded` by site, that the safety stock is less than the service needs."""

    demand: Ints
    safety: Ints
    perishable: Ints
    crowded: Ints


def for_a_plan(case: Case, forecast: Forecast, service: float | None, ahead: int) -> Levels:
    """Day k's safety stock covers the errors of all k days, up to the shelf life."""
    shape = len(case.sites), len(case.products), forecast.mean.shape[1]
    mean, life = forecast.mean.reshape(shape), case.products[["shelf_life_days"]].to_numpy(float)
    demand = np.stack([_shared_out(mean[:, product]) for product in range(shape[1])], axis=1)
    wanted = np.zeros_like(demand)
    if service is not None:
        covered = np.fmin(np.arange(shape[2]), life - 1).astype(int)
        spare = np.take_along_axis(forecast.safety_stock(service), np.tile(covered, (shape[0], 1)), axis=1)
        wanted = np.maximum(loads_for(forecast, spare).reshape(shape) - demand.cumsum(axis=2), 0)
    # No more than a site is expected to use in the days that a fresh unit has left after one night.
    usable = np.floor(mean.mean(axis=2, keepdims=True) * (life - 1) + 0.5)
    demand, wanted, in_date = (units[..., :ahead] for units in (demand, wanted, np.fmin(wanted, usable)))
    safety = in_date.astype(int)
    room = np.maximum(case.sites[["capacity"]].to_numpy(float) - demand.sum(axis=1), 0)
    for site, day in np.argwhere(safety.sum(axis=1) > room):
        safety[site, :, day] = _trimmed(safety[site, :, day], mean[site].mean(axis=1), int(room[site, day]))
    return Levels(demand, safety, (wanted - in_date).sum(axis=(0, 2)), (in_date - safety).sum(axis=(1, 2)))


def _shared_out(mean: Floats) -> Ints:
    """One product's whole units by site and day. Each goes to the site that is furthest behind its expected total.

    Rounded site by site, twenty hospitals that each expect a third of a unit would need none.
    """
    units, behind = np.zeros(mean.shape, int), np.zeros(len(mean))
    for day, total in enumerate(whole(mean.sum(axis=0, keepdims=True))[0]):
        behind += mean[:, day]
        for _ in range(total):
            site = np.where(mean[:, day] > 0, behind, -np.inf).argmax()
            units[site, day] += 1
            behind[site] -= 1
    return units


def _trimmed(safety: Ints, daily: Floats, room: int) -> Ints:
    """One site's safety stock by product, without the units that a day's demand is least likely to reach."""
    product = np.repeat(np.arange(len(safety)), safety)
    before = np.concatenate([np.arange(units) for units in safety]) + daily[product].round()
    kept = np.argsort(-scipy.special.pdtrc(before, daily[product]), kind="stable")[:room]
    return np.bincount(product[kept], minlength=len(safety))


def safety_cost(case: Case) -> float:
    """The case's own, unless it is no more than keeping the unit would cost."""
    holding = case.sites["holding_cost"].max()
    if case.safety_cost > holding:
        return case.safety_cost
    if case.products["shortage_cost"].any():
        return holding + _SHARE_OF_SHORTAGE * case.products["shortage_cost"].max()
    trips = case.fleet["fixed_cost"] + case.fleet["cost_per_km"] * (case.km[0] + case.km[:, 0]).max()
    return holding + max(trips.max(), 1)
