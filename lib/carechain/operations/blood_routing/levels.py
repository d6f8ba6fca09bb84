"""From a forecast to whole units by site and day: the demand, the safety stock, and the most worth holding.

A plan takes its demand as certain. Left to itself it loads just what the forecast uses, up to the last day in
date. Then a busy day brings the van back early, and a quiet one ends in waste. These levels guard against both.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from carechain.blood_routing.case import Case
from carechain.operations.forecast import Floats, Forecast, Ints, loads_for, whole

_LONGEST_LIFE = 60  # days: no load is meant to last so long that a longer life could matter
# A visit's cost, as a share of a trip of its own: between that and the way out alone, on a tour that passes near.
# It takes no account of the neighbours, so that no site's stock depends on which others there are.
_SHARED_TRIP = 0.75
# The chance that a load runs low before the van was to come again, as a multiple of the share left unmet. Below
# one in ten the stock costs more than the trips that it saves, and at one in two it takes no stock at all.
_EARLY_RETURNS, _LEAST_CHANCE, _EVEN_CHANCE = 10, 0.1, 0.5


class Levels(NamedTuple):
    """`demand` and `safety` are by site and day, and `most` by site. None heeds the target levels."""

    demand: Ints
    safety: Ints
    most: Floats


def life(case: Case) -> int:
    """The days of forecast that the levels need: a unit's life, and at least two."""
    return 2 if case.max_age is None else int(np.clip(case.max_age + 1, 2, _LONGEST_LIFE))


def for_one_day(forecast: Forecast, service: float | None) -> Ints:
    """By site, the stock that gives this service if it is topped up every day."""
    if service is None:
        return whole(forecast.mean)[:, 0]
    return loads_for(forecast, forecast.safety_stock(service))[:, 0]


def for_a_plan(case: Case, forecast: Forecast, service: float | None, ahead: int) -> Levels:
    """Day k's safety stock covers the errors of all k days, since a load that has left cannot be changed."""
    demand, days = whole(forecast.mean), np.arange(forecast.mean.shape[1])
    if case.max_age == 0:  # no unit outlives the day, so what is spare must be planned as if it were demand
        demand = (demand + (for_one_day(forecast, service) - demand[:, 0])[:, None])[:, :ahead]
        return Levels(demand, np.zeros_like(demand), np.full(len(demand), np.inf))
    daily = spaced = demand.cumsum(axis=1)
    if service is not None:
        # Errors from before a shelf life are forgotten: that stock is gone either way.
        covered = days if case.max_age is None else np.minimum(days, case.max_age)
        # A stock runs short on its last day, which keeps to its own share. A rare item's is not run down by then.
        is_rare = forecast.mean[:, : life(case)].sum(axis=1) < 1
        spare = forecast.safety_stock(service, lead=np.where(is_rare, 0, len(days)))[:, covered]
        # Only the last day before a visit runs short, so with visits two days apart it may miss twice as much.
        last_day = forecast.safety_stock(max(2 * service - 1, service / 2))[:, :1]
        chance = min(max(_EARLY_RETURNS * (1 - service), _LEAST_CHANCE), _EVEN_CHANCE)
        until_then = NormalDist().inv_cdf(1 - chance) * np.sqrt(
            np.pad(forecast.variance, ((0, 0), (1, 0)))[:, covered]
        )
        daily = loads_for(forecast, spare)
        spaced = loads_for(forecast, np.maximum(np.where(days > 0, spare, 0), last_day + until_then))
    choices = np.column_stack([daily[:, 0], spaced[:, 1:]])
    lasting = _days_between_visits(case, forecast, choices, case.waste_cost)
    without_waste = _days_between_visits(case, forecast, choices, 0)
    is_visited_daily = (lasting == 1) | (ahead == 1) | (case.policy == "order_up_to")
    is_past_next_visit = (days >= lasting[:, None]) & (lasting < life(case))[:, None]
    loads = np.where(is_visited_daily[:, None] | is_past_next_visit, daily, spaced)
    safety = np.maximum(loads - demand.cumsum(axis=1), 0)
    busiest = [np.convolve(row, np.ones(n)).max() for row, n in zip(demand, lasting, strict=True)]
    most = busiest + safety[np.arange(len(safety)), lasting - 1]
    # Under order_up_to the target level is what a visit must reach, and not the plan's to choose.
    free = (lasting >= without_waste) | (case.policy == "order_up_to")
    return Levels(demand[:, :ahead], safety[:, :ahead], np.where(free, np.inf, most))


def _days_between_visits(case: Case, forecast: Forecast, loads: Ints, waste_cost: float) -> Ints:
    """By site: the number that costs least a day in driving, holding and expected waste, if the load fits."""
    days = np.arange(1, life(case) + 1)
    loads, total = loads[:, : len(days)], forecast.mean.cumsum(axis=1)[:, : len(days)]
    driving = _SHARED_TRIP * case.cost_per_km * (case.km[0] + case.km[:, 0])[1:, None]
    cost = driving + case.holding_rate[1:, :1] * (loads * days - total.cumsum(axis=1))
    if case.max_age is not None:
        last, used = min(case.max_age, len(days) - 1), max(case.transfusion_ratio, 1e-6)
        short = np.column_stack([forecast.shortage(load[:, None] / used)[:, last] for load in loads.T])
        cost = cost + waste_cost * (loads - used * (total[:, [last]] - short))
    fits = (loads <= np.minimum(case.target, case.vehicle_capacity)[:, None]) | (days == 1)
    return np.where(fits, cost / days, np.inf).argmin(axis=1) + 1
