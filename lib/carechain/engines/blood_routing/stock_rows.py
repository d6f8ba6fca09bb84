"""The stock side of the proof's model: what each site gets on each day, given the days it is visited.

The rows on each site's total stock are exact where age changes nothing. Otherwise they are a relaxation, and
small; the rows by age then make the model exact, and large.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.core.solvers.program import ProgramBuilder
from carechain.engines.blood_routing.kernels.arrays import Floats, Instance, Ints
from carechain.methods._shelves import small_share


@dataclass(frozen=True)
class Stock:
    """Column numbers, by site and day. `left` is the usable stock at the day's end."""

    visit: Ints
    load: Ints
    left: Ints
    short: Ints
    sent: Ints | None
    """By site, age and day. None in a relaxation."""
    floor: Ints
    """No column: the least that `left` may be."""


def add_stock(
    builder: ProgramBuilder, case: Case, data: Instance, shortfall: float, *, exact: bool, whole: bool = False
) -> Stock:
    """Stock that misses at most `shortfall` units of safety stock in all.

    Without ages the loads are a network flow, and come out whole at a vertex without being forced.
    """
    by_age = exact and not data.ageless  # then the columns by age bear the costs
    demand, safety = data.demand[1:], data.safety[1:]
    floor = np.maximum(safety - min(shortfall, safety.max()), 0).astype(int)
    visit, load = _add_deliveries(builder, data, whole=whole or by_age)
    rate = 0 if by_age else least_rates(data)[:, :, 0]
    left = builder.variables(load.shape, cost=rate, lower=floor, upper=data.ceiling[1:] - demand)
    wasted = _add_waste(builder, data, left, priced=not by_age)
    if data.always_fills:
        _add_filling(builder, data, visit, left, wasted)
    short = _add_shortfall(builder, safety, floor, left, shortfall)
    if by_age:
        return Stock(visit, load, left, short, _add_ages(builder, data, load, left, wasted), floor)
    _add_total_balance(builder, case, data, load, left, wasted)
    _add_total_supply(builder, data, load)
    sent = load[:, None] if data.ageless else None
    return Stock(visit, load, left, short, sent, floor)


def _add_deliveries(builder: ProgramBuilder, data: Instance, whole: bool) -> tuple[Ints, Ints]:
    """Visits and loads. A load needs a visit, and room in the vehicle and at the site."""
    room, cost = data.ceiling[1:], np.zeros(data.demand.shape[1])
    if data.ageless:
        opening_left = data.opening[1:] - data.demand_before[1:, :-1]
        room = room - np.maximum(opening_left, 0)
        cost = -data.saving[:-1, 0]
    room = np.minimum(room, data.capacity)
    visit = builder.variables(room.shape, upper=1, integer=True)
    load = builder.variables(room.shape, cost=cost, upper=room, integer=whole)
    builder.rows(visit.size, (1, load.ravel()), (-room.ravel(), visit.ravel()), upper=0)
    return visit, load


def _add_waste(builder: ProgramBuilder, data: Instance, left: Ints, priced: bool) -> Ints | None:
    """The units that expire on the shelf, or None if none can. They take room until the day's end."""
    if data.max_age >= data.rate.shape[1]:
        return None
    room = data.ceiling[1:] - data.demand[1:]
    can_expire = _can_be_at_site(data)[:, -1]
    cost = data.waste_cost + data.rate[1:, -1:] if priced else 0
    wasted = builder.variables(left.shape, cost=cost, upper=np.where(can_expire, room, 0))
    builder.rows(left.size, (1, left.ravel()), (1, wasted.ravel()), upper=room.ravel())
    return wasted


def _add_filling(
    builder: ProgramBuilder, data: Instance, visit: Ints, left: Ints, wasted: Ints | None
) -> None:
    """After a visit, the site ends the day with its target level less the demand."""
    held = [(1, left.ravel())]
    if wasted is not None:
        held.append((1, wasted.ravel()))
    after_demand = data.target[1:, None] - data.demand[1:]
    builder.rows(visit.size, *held, (-after_demand.ravel(), visit.ravel()), lower=0)


def _add_shortfall(builder: ProgramBuilder, safety: Ints, floor: Ints, left: Ints, most: float) -> Ints:
    """A column for each site and day that may end below its safety stock."""
    may_miss = safety > floor
    short = builder.variables(int(may_miss.sum()))
    builder.rows(len(short), (1, short), (1, left[may_miss]), lower=safety[may_miss])
    if len(short) and most < math.inf:
        builder.row((1, short), upper=most)
    return short


def least_rates(data: Instance) -> Floats:
    """By site, day and age, the least holding rate of a usable unit that can be there and is no younger."""
    usable = _can_be_at_site(data) & (np.arange(data.rate.shape[1])[:, None] < data.max_age)
    rates = np.where(usable, data.rate[1:, :, None], data.rate[1:].max(axis=1)[:, None, None])
    return np.minimum.accumulate(rates[:, ::-1], axis=1)[:, ::-1].transpose(0, 2, 1)


def _cohorts(data: Instance) -> Ints:
    """By age and day."""
    ages, days = data.rate.shape[1], data.demand.shape[1]
    return np.arange(days) + ages - 1 - np.arange(ages)[:, None]


def _can_be_at_depot(data: Instance) -> NDArray[np.bool_]:
    """By age and day."""
    return data.supply[_cohorts(data)] > 0


def _can_be_at_site(data: Instance) -> NDArray[np.bool_]:
    """By site, age and day: whether such a unit can come from the depot, the opening stock or an early return."""
    cohorts = _cohorts(data)
    is_own = np.zeros((len(data.target), len(data.supply)), bool)
    is_own[:, : len(cohorts)] = data.opening[:, ::-1] > 0
    site, age, day = np.nonzero(data.returning)
    is_own[site, cohorts[age, day]] = True
    return _can_be_at_depot(data) | is_own[1:, cohorts] | data.ageless


def _less_yesterday(columns: Ints) -> tuple[Ints, Ints]:
    """A term that takes off the previous day's column, along the last axis."""
    factors = np.full(columns.shape, -1)
    factors[..., 0] = 0
    return factors.ravel(), np.roll(columns, 1, axis=-1).ravel()


def _add_total_balance(
    builder: ProgramBuilder, case: Case, data: Instance, load: Ints, left: Ints, wasted: Ints | None
) -> None:
    """A site's stock changes by its load, demand and waste, and by returns between the fewest and the most."""
    demand, days = data.demand[1:], load.shape[1]
    terms: list[tuple[Ints | int, Ints]] = [(1, left.ravel()), _less_yesterday(left), (-1, load.ravel())]
    if wasted is not None:
        terms.append((1, wasted.ravel()))
        # What is left tonight is issued or wasted within its life.
        for day in range(days - data.max_age):
            life = slice(day + 1, day + 1 + data.max_age)
            issued = demand[:, life].sum(axis=1)
            builder.rows(len(left), (1, left[:, day]), (-1, wasted[:, life]), upper=issued)
    change = -demand
    change[:, 0] += data.opening[1:].sum(axis=1)
    least = change.copy()
    least[:, : data.release_days] += data.returning[1:].sum(axis=1)
    builder.rows(left.size, *terms, lower=least.ravel(), upper=(change + case.most_returned).ravel())


def _add_total_supply(builder: ProgramBuilder, data: Instance, load: Ints) -> None:
    """The depot has what it ships to all sites together."""
    days = load.shape[1]
    if not data.ageless:
        saving = data.saving[:-1].T
        shipped = builder.variables(saving.shape, cost=-saving)
        builder.rows(days, (1, shipped.T), (-1, load.T), lower=0, upper=0)
        _add_cohort_supply(builder, data, shipped[None])
        return
    most_shipped = (data.demand_before[1:, 1:] + data.target[1:, None]).sum(axis=0)
    if (data.supply.cumsum() < most_shipped).any():
        supply = np.minimum(data.supply, data.target.sum() * days)
        depot = builder.variables(days)
        builder.rows(days, (1, depot), _less_yesterday(depot), (1, load.T), lower=supply, upper=supply)


def _add_cohort_supply(builder: ProgramBuilder, data: Instance, sent: Ints) -> None:
    """No cohort is overdrawn. `sent` is by site, age and day."""
    ages = sent.shape[1]
    for cohort, units in enumerate(data.supply.tolist()):
        if units < data.ceiling.sum():
            builder.row((1, np.diagonal(sent, cohort + 1 - ages, axis1=1, axis2=2)), upper=units)


class _ByAge(NamedTuple):
    """Column numbers by site, age and day. `back` ends with the last day whose issues return within the horizon."""

    sent: Ints
    issued: Ints
    kept: Ints
    back: Ints


def _add_ages(builder: ProgramBuilder, data: Instance, load: Ints, left: Ints, wasted: Ints | None) -> Ints:
    """The stock rule, exactly. Returns the deliveries by age."""
    at_site = _can_be_at_site(data)
    units = _columns_by_age(builder, data, at_site)
    _add_cohort_supply(builder, data, units.sent)
    _add_ageing(builder, data, units)
    _add_sums_over_ages(builder, data, units, load, left, wasted)
    for site, day in np.ndindex(load.shape):
        if day < units.back.shape[2]:
            _add_returns(builder, data, units, site, day)
        _add_oldest_first(builder, data, units, site, day, np.flatnonzero(at_site[site, :, day]))
    return units.sent


def _columns_by_age(builder: ProgramBuilder, data: Instance, at_site: NDArray[np.bool_]) -> _ByAge:
    sites, ages, days = shape = at_site.shape
    age = np.arange(ages)[:, None]
    demand, ceiling = data.demand[1:, None, :], data.ceiling[1:, None, :]
    most_sent = np.where(_can_be_at_depot(data), ceiling, 0)
    most_issued = np.where(at_site, demand, 0)
    most_kept = np.where(at_site, ceiling - demand, 0)
    keeping_cost = data.rate[1:, :, None] + np.where(age == data.max_age, data.waste_cost, 0)
    return_cost = np.where(age + data.release_days > data.max_age, data.waste_cost, 0)
    return_days = days - data.release_days if data.back_above else 0
    return _ByAge(
        sent=builder.variables(shape, cost=-data.saving[:-1].T, upper=most_sent, integer=True),
        issued=builder.variables(shape, upper=most_issued, integer=True),
        kept=builder.variables(shape, cost=keeping_cost, upper=most_kept, integer=True),
        back=builder.variables((sites, ages, return_days), cost=return_cost, integer=True),
    )


def _add_ageing(builder: ProgramBuilder, data: Instance, units: _ByAge) -> None:
    """What is kept or issued was delivered, was kept yesterday a day younger, or has come back."""
    sites, ages, days = units.sent.shape
    wait = data.release_days
    for age, day in np.ndindex(ages, days):
        terms = [(1, units.kept[:, age, day]), (1, units.issued[:, age, day]), (-1, units.sent[:, age, day])]
        if age and day:
            terms.append((-1, units.kept[:, age - 1, day - 1]))
        if units.back.size and age >= wait and day >= wait:
            terms.append((-1, units.back[:, age - wait, day - wait]))
        given = np.zeros(sites, int)
        if day == 0:
            given += data.opening[1:, age]
        if day < wait:
            given += data.returning[1:, age, day]
        builder.rows(sites, *terms, lower=given, upper=given)


def _add_sums_over_ages(
    builder: ProgramBuilder, data: Instance, units: _ByAge, load: Ints, left: Ints, wasted: Ints | None
) -> None:
    def by_site_day(columns: Ints) -> Ints:
        return columns.transpose(0, 2, 1).reshape(load.size, -1)

    demand, usable = data.demand[1:].ravel(), by_site_day(units.kept)[:, : data.max_age]
    builder.rows(load.size, (1, by_site_day(units.issued)), lower=demand, upper=demand)
    builder.rows(load.size, (1, by_site_day(units.sent)), (-1, load.ravel()), lower=0, upper=0)
    builder.rows(load.size, (1, usable), (-1, left.ravel()), lower=0, upper=0)
    if wasted is not None:
        builder.rows(load.size, (1, units.kept[:, -1].ravel()), (-1, wasted.ravel()), lower=0, upper=0)


def _add_returns(builder: ProgramBuilder, data: Instance, units: _ByAge, site: int, day: int) -> None:
    """Of each age, the share of the issued units comes back, rounded down."""
    share = small_share(Fraction(data.back_above, data.back_below), data.demand[site + 1, day])
    above, below = share.as_integer_ratio()
    issued, back = units.issued[site, :, day], units.back[site, :, day]
    builder.rows(len(issued), (above, issued), (-below, back), lower=0, upper=below - 1)


def _add_oldest_first(
    builder: ProgramBuilder, data: Instance, units: _ByAge, site: int, day: int, ages: Ints
) -> None:
    """At each of the `ages` that can be there, either nothing younger is issued or nothing as old is kept."""
    demand = int(data.demand[site + 1, day])
    room = int(data.ceiling[site + 1, day]) - demand
    if not demand or not room:
        return
    for age in ages[1:]:
        issues_younger = builder.variables(upper=1, integer=True)
        builder.row((1, units.issued[site, :age, day]), (-demand, issues_younger), upper=0)
        builder.row((1, units.kept[site, age:, day]), (room, issues_younger), upper=room)
