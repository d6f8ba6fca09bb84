"""The stock side of the fast model: what each site gets on each day, given the days it is visited."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.modelling import small_share
from carechain.core.program import ProgramBuilder

Columns = NDArray[np.int64]

_LONGEST_SPAN = 8  # days; inequalities over longer spans add rows but little strength


@dataclass(frozen=True)
class Stock:
    """Column numbers, by site and day. `by_age` is None where a unit's age changes nothing."""

    visit: Columns
    load: Columns
    by_age: Columns | None

    def delivered(self, case: Case, x: NDArray[np.float64]) -> NDArray[np.int64]:
        """Units by site, age and day."""
        units = _oldest_shipped_first(case, np.rint(x[self.load])) if self.by_age is None else x[self.by_age]
        return np.rint(units).astype(int)


def add_stock(builder: ProgramBuilder, case: Case, *, whole_loads: bool = False) -> Stock:
    """Without ages the loads form a network flow, and come out whole at a vertex without being forced."""
    shape = case._demand.shape
    ageless = ages_change_nothing(case)
    unused = np.maximum(
        case._opening[1:].sum(axis=1)[:, None] - case._demand.cumsum(axis=1) + case._demand, 0
    )
    room = np.minimum(case._target[:, None] - (unused if ageless else 0 * unused), case.vehicle_capacity)
    visit = builder.variables(shape, upper=1, integer=True)
    load = builder.variables(shape, upper=room, integer=whole_loads or not ageless)
    left = builder.variables(
        shape, upper=case._target[:, None] - case._demand, cost=case._holding[1:, :1] if ageless else 0
    )
    builder.rows(visit.size, (1, load.ravel()), (-room.ravel(), visit.ravel()), upper=0)
    if case.policy == "order_up_to":
        spare = (case._target[:, None] - case._demand).ravel()
        builder.rows(visit.size, (1, left.ravel()), (-spare, visit.ravel()), lower=0)
    stock = Stock(visit, load, None if ageless else _add_ages(builder, case, load, left))
    if ageless:
        _add_balances(builder, case, load, left)
    for site in range(shape[0]):
        _add_cover_between_visits(builder, case, site, visit[site], left[site])
        if ageless and case.days <= _LONGEST_SPAN:
            _add_visit_pairs(builder, case, site, visit[site], load[site])
    return stock


def ages_change_nothing(case: Case) -> bool:
    expires = case.max_age is not None and case.max_age < case._ages
    return not expires and not case._most_returned.any() and (case._holding == case._holding[:, :1]).all()


def _add_balances(builder: ProgramBuilder, case: Case, load: Columns, left: Columns) -> None:
    opening = case._opening.sum(axis=1)
    depot = builder.variables(case.days, cost=case._holding[0, 0])
    for day in range(case.days):
        change = (day == 0) * opening + np.append(case._supply[day], -case._demand[:, day])
        carried = [(-1, left[:, day - 1])] if day else []
        builder.rows(
            len(left), (1, left[:, day]), (-1, load[:, day]), *carried, lower=change[1:], upper=change[1:]
        )
        carried = [(-1, depot[day - 1])] if day else []
        builder.row((1, depot[day]), (1, load[:, day]), *carried, lower=change[0], upper=change[0])


def _add_ages(builder: ProgramBuilder, case: Case, load: Columns, left: Columns) -> Columns:
    """Stock by age, with returns, waste and oldest-first issue. Returns the deliveries by age."""
    sites, ages, days, wait = len(load), case._ages, case.days, case.release_days
    age, day = np.ogrid[:ages, :days]
    max_age = math.inf if case.max_age is None else case.max_age
    # A unit is from a day's supply, or from the opening stock.
    opened = np.take(case._opening > 0, np.maximum(age - day, 0), axis=1) & (age >= day)
    at_depot = (age <= day) | opened[0]
    at_site = at_depot | opened[1:]
    demand = case._demand[:, None, :]
    spare = (case._target[:, None, None] - demand) * at_site
    shape = (sites, ages, days)
    sent = builder.variables(shape, upper=case._target[:, None, None] * at_depot, integer=True)
    used = builder.variables(shape, upper=demand * at_site, integer=True)
    holding = case._holding[1:, :, None] + case.waste_cost * (age == max_age)
    kept = builder.variables(shape, upper=spare, cost=holding, integer=True)
    depot = builder.variables((ages, days), cost=case._holding[0][:, None])
    returns = max(days - wait, 0)
    back = builder.variables(
        (sites, ages, returns), cost=case.waste_cost * (age + wait > max_age), integer=True
    )

    for g, t in np.ndindex(ages, days):
        opening = case._opening[:, g] * (t == 0)
        inflow = [(-1, kept[:, g - 1, t - 1])] if g and t else []
        inflow += [(-1, back[:, g - wait, t - wait])] if min(g, t) >= wait else []
        terms = [(1, kept[:, g, t]), (1, used[:, g, t]), (-1, sent[:, g, t]), *inflow]
        builder.rows(sites, *terms, lower=opening[1:], upper=opening[1:])
        fresh = opening[0] + case._supply[t] * (g == 0)
        carried = [(-1, depot[g - 1, t - 1])] if g and t else []
        builder.row((1, depot[g, t]), (1, sent[:, g, t]), *carried, lower=fresh, upper=fresh)

    for i, t in np.ndindex(sites, days):
        needed = int(case._demand[i, t])
        builder.row((1, used[i, :, t]), lower=needed, upper=needed)
        builder.row((1, sent[i, :, t]), (-1, load[i, t]), lower=0, upper=0)
        builder.row((1, kept[i, :, t]), (-1, left[i, t]), lower=0, upper=0)
        if t < returns:
            share = small_share(case._return_share, needed)
            remainder = [(share.numerator, used[i, :, t]), (-share.denominator, back[i, :, t])]
            builder.rows(ages, *remainder, lower=0, upper=share.denominator - 1)
        room = int(case._target[i]) - needed
        for g in np.flatnonzero(at_site[i, :, t])[1:] if needed and room else ():
            # At each age, either nothing younger is used or nothing as old is left.
            dips_below = builder.variables(upper=1, integer=True)
            builder.row((1, used[i, :g, t]), (-needed, dips_below), upper=0)
            builder.row((1, kept[i, g:, t]), (room, dips_below), upper=room)
    return sent


def _add_cover_between_visits(
    builder: ProgramBuilder, case: Case, site: int, visit: Columns, left: Columns
) -> None:
    """The stock carried into a span must last until the span's first visit."""
    per_visit = min(case._target[site], case.vehicle_capacity)
    for first in range(case.days):
        needed, delivered = _net_demand(case, first)[site], least_delivered(case, first)[site]
        for length, total in enumerate(needed, 1):
            span = visit[first : first + length]
            if first and total:
                builder.row(
                    (1, left[first - 1]), (total - np.append(0, needed[: length - 1]), span), lower=total
                )
            if delivered[length - 1] and per_visit:
                builder.row((1, span), lower=math.ceil(delivered[length - 1] / per_visit))


def _net_demand(case: Case, first: int) -> NDArray[np.int64]:
    """By site, the demand that returns cannot meet, summed from day `first` to each day of a span."""
    span = slice(first, first + _LONGEST_SPAN)
    net = (case._demand[:, span] - case._most_returned[:, span]).cumsum(axis=1)
    return np.maximum.accumulate(np.maximum(net, 0), axis=1)


def least_delivered(case: Case, first: int) -> NDArray[np.int64]:
    """The same, less the most that a site can carry into the span."""
    carried = case._target - case._demand[:, first - 1] if first else case._opening[1:].sum(axis=1)
    return np.maximum(_net_demand(case, first) - carried[:, None], 0)


def _add_visit_pairs(builder: ProgramBuilder, case: Case, site: int, visit: Columns, load: Columns) -> None:
    """A site's visits as a path through the days, with the level after each visit kept per step.

    This describes a site's choices far more tightly than its balances do (Solyali and Sural, 2011).
    """
    days, target, opening = case.days, case._target[site], case._opening[site + 1].sum()
    before = np.append(0, case._demand[site].cumsum())
    last, following = np.triu_indices(days + 1, k=1)
    eaten = before[following] - before[last]
    last, following, eaten = (values[eaten <= target] for values in (last, following, eaten))
    first = builder.variables(days + 1, upper=before <= opening)
    step = builder.variables(len(last), upper=1)
    level = builder.variables(len(last))
    lowest = target if case.policy == "order_up_to" else np.maximum(eaten, opening - before[last])
    builder.row((1, first), lower=1, upper=1)
    builder.rows(len(last), (1, level), (-target, step), upper=0)
    builder.rows(len(last), (1, level), (-lowest, step), lower=0)
    for day in range(days):
        into, out = following == day, last == day
        builder.row((1, first[day]), (1, step[into]), (-1, visit[day]), lower=0, upper=0)
        builder.row((1, step[out]), (-1, visit[day]), lower=0, upper=0)
        found = [(opening - before[day], first[day]), (1, level[into]), (-eaten[into], step[into])]
        builder.row((1, load[day]), (-1, level[out]), *found, lower=0, upper=0)


def _oldest_shipped_first(case: Case, loads: NDArray[np.float64]) -> NDArray[np.float64]:
    delivered = np.zeros((len(loads), case._ages, case.days))
    depot = case._opening[0].astype(float)
    for day in range(case.days):
        depot[0] += case._supply[day]
        for site in np.flatnonzero(loads[:, day]):
            older = depot[::-1].cumsum()[::-1] - depot
            delivered[site, :, day] = np.clip(loads[site, day] - older, 0, depot)
            depot -= delivered[site, :, day]
        depot = np.append(0, depot[:-1])
    return delivered
