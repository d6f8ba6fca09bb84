"""A case as the arrays that the search and the proof read."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Plan, Stops
from carechain.engines.blood_routing.kernels.arrays import Floats, Instance, Ints
from carechain.methods._shelves import a_day_older, picked, small_share

KM_TOLERANCE = 1e-6  # the verifier's
_SMALL = 45  # site-days
_NEVER = 10**9  # days: the shelf life of goods that keep


class Priced(NamedTuple):
    """A plan, the safety stock that it misses beyond what every plan must, and its cost in `Instance.money`."""

    shortfall: float
    cost: float
    plan: Plan


def best_of(*plans: Priced | None) -> Priced | None:
    """The least shortfall, then the least cost; the first of equals."""
    return min(filter(None, plans), key=lambda found: found[:2], default=None)


def is_small(case: Case) -> bool:
    """Whether the tree alone is likely to be done before numba has so much as loaded."""
    return case.daily_demand.size <= _SMALL


def instance_of(case: Case) -> Instance:
    """The arrays of a case."""
    money, days = _typical_cost(case), case.days
    expires = case.max_age is not None and case.max_age < case.ages
    returns = case.most_returned.any() or case.returning.any()
    ageless = not expires and not returns and bool((case.holding_rate == case.holding_rate[:, :1]).all())
    ages = 1 if ageless else case.ages
    max_age = int(case.max_age) if expires else _NEVER
    opening = case.opening.sum(axis=1, keepdims=True) if ageless else case.opening
    supply = np.append(opening[0, :0:-1], case.daily_supply)
    supply[ages - 1] += opening[0, 0]
    rate = case.holding_rate[:, :ages] / money
    saving = _saving(rate[0], days, ageless)
    fixed_cost = opening[0] @ saving[0] + case.daily_supply @ saving[:days, 0]
    # A target that means "no limit" is cut down to where it changes no best plan.
    always_fills = case.policy == "order_up_to"
    out_of_reach = case.most_held + 1 if always_fills else case.most_held
    target = np.minimum(case.target, out_of_reach)
    ceiling = np.where(case.ceiling > case.target[:, None], case.ceiling, target[:, None])
    safety = np.minimum(case.safety, np.maximum(ceiling - case.daily_demand, 0))
    if max_age == 0:  # no unit is usable the next day
        safety[:] = 0
    share = small_share(case.return_share, case.daily_demand.max())
    return Instance(
        money=money,
        ageless=ageless,
        always_fills=always_fills,
        vehicles=int(min(case.vehicles, len(target))),
        capacity=max(int(case.most_carried), 1),
        longest_route=float(case.longest_route + KM_TOLERANCE),
        cost_per_km=case.cost_per_km / money,
        waste_cost=case.waste_cost / money,
        max_age=max_age,
        release_days=int(min(case.release_days, days)),
        back_above=share.numerator,
        back_below=share.denominator,
        fixed_cost=float(fixed_cost + case.returning_expired.sum() * case.waste_cost / money),
        km=np.array(case.km, float, order="C"),
        km_to=np.array(case.km.T, float, order="C"),
        nearest=_whole(np.argsort((case.km + case.km.T)[:, 1:], axis=1, kind="stable") + 1),
        target=_by_place(target),
        ceiling=_by_place(ceiling),
        demand=_by_place(case.daily_demand),
        demand_before=_by_place(np.pad(case.daily_demand.cumsum(axis=1), ((0, 0), (1, 0)))),
        safety=_by_place(safety),
        opening=_whole(opening),
        returning=_by_place(case.returning[:, :ages, : case.release_days]),
        supply=_whole(supply),
        rate=np.array(rate, float, order="C"),
        saving=saving,
    )


def plan_of(case: Case, stops: Stops, sent: Ints) -> Plan:
    """A plan, from units by site, the instance's age and day. If it has one age, the oldest ship first."""
    # Vehicles are alike, so a day with one route gives it to the first.
    by_day = groupby(sorted(stops.items()), key=lambda route: route[0][0])
    stops = {(day, vehicle): places for day, routes in by_day for vehicle, (_, places) in enumerate(routes)}
    if sent.shape[1] == case.ages:
        return Plan(stops, sent)
    delivered = np.zeros((len(sent), case.ages, case.days), int)
    depot = case.opening[0].copy()
    for day in range(case.days):
        depot[0] += case.daily_supply[day]
        up_to_site = picked(depot, np.append(0, sent[:, 0, day].cumsum()))
        delivered[:, :, day] = np.diff(up_to_site, axis=0)
        depot = a_day_older(depot - up_to_site[-1])
    return Plan(stops, delivered)


def route_km(km: Floats, stops: list[int]) -> float:
    """A route's length, from the depot and back."""
    return float(km[[0, *stops], [*stops, 0]].sum())


def _typical_cost(case: Case) -> float:
    legs = case.km[case.km > 0]
    driving = case.cost_per_km * np.median(legs) if len(legs) else 0
    typical = driving or case.holding_rate.max() or case.waste_cost or 1
    return 2.0 ** math.floor(math.log2(typical)) / 64  # a power of two divides without rounding


def _saving(depot_rate: Floats, days: int, ageless: bool) -> Floats:
    saving = np.zeros((days + 1, len(depot_rate)))
    for day in reversed(range(days)):
        saving[day] = depot_rate + (saving[day + 1] if ageless else np.append(saving[day + 1, 1:], 0))
    return saving


def _whole(values: NDArray) -> Ints:
    return np.array(values, np.int64, order="C")


def _by_place(by_site: NDArray) -> Ints:
    return _whole(np.concatenate([np.zeros_like(by_site[:1]), by_site]))
