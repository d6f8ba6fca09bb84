"""The stock side of the proof's model: what each site gets on each day, given the days it is visited.

The rows on each site's total stock are exact where age changes nothing. Otherwise they are a relaxation, and
small; the rows by age then make the model exact, and large.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import small_share
from carechain.core.solvers.program import ProgramBuilder
from carechain.engines.blood_routing.kernels.arrays import Floats, Instance, Ints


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
    demand, ceiling, safety = data.demand[1:], data.ceiling[1:], data.safety[1:]
    by_age, shape = exact and not data.ageless, demand.shape
    unused = data.opening[1:].sum(axis=1)[:, None] - demand.cumsum(axis=1) + demand
    room = np.minimum(ceiling - np.maximum(unused, 0) * data.ageless, data.capacity)
    floor = np.maximum(safety - min(shortfall, safety.max()), 0).astype(int)
    rate = 0 if by_age else least_rates(data)[:, :, 0]
    visit = builder.variables(shape, upper=1, integer=True)
    load = builder.variables(
        shape, cost=-data.saving[:-1, 0] * data.ageless, upper=room, integer=whole or by_age
    )
    left = builder.variables(shape, cost=rate, lower=floor, upper=ceiling - demand)
    builder.rows(visit.size, (1, load.ravel()), (-room.ravel(), visit.ravel()), upper=0)
    held = [(1, left.ravel())]
    if expires := data.max_age < data.rate.shape[1]:
        cost = 0 if by_age else data.waste_cost + data.rate[1:, -1:]
        wasted = builder.variables(shape, cost=cost, upper=(ceiling - demand) * _present(data)[1][:, -1])
        held.append((1, wasted.ravel()))
        builder.rows(visit.size, *held, upper=(ceiling - demand).ravel())
    if data.always_fills:
        builder.rows(visit.size, *held, ((demand - data.target[1:, None]).ravel(), visit.ravel()), lower=0)
    missing = safety > floor
    short = builder.variables(int(missing.sum()))
    builder.rows(len(short), (1, short), (1, left[missing]), lower=safety[missing])
    if len(short) and shortfall < math.inf:
        builder.row((1, short), upper=shortfall)
    sent = load[:, None] if data.ageless else None
    if by_age:
        sent = _add_ages(builder, data, load, left, wasted if expires else None)
    else:
        _add_totals(builder, case, data, load, left, wasted if expires else None)
    return Stock(visit, load, left, short, sent, floor)


def least_rates(data: Instance) -> Floats:
    """By site, day and age, the least holding rate of a usable unit that can be there and is no younger."""
    usable = _present(data)[1] & (np.arange(data.rate.shape[1])[:, None] < data.max_age)
    rates = np.where(usable, data.rate[1:, :, None], data.rate[1:].max(axis=1)[:, None, None])
    return np.minimum.accumulate(rates[:, ::-1], axis=1)[:, ::-1].transpose(0, 2, 1)


def _present(data: Instance) -> tuple[Ints, Ints]:
    """Where a unit can be: at the depot by age and day, and at each site."""
    ages, days = data.rate.shape[1], data.demand.shape[1]
    cohort = np.arange(days) + ages - 1 - np.arange(ages)[:, None]
    own = np.zeros((len(data.target), len(data.supply)), bool)
    own[:, :ages] = data.opening[:, ::-1] > 0
    site, age, day = np.nonzero(data.returning)
    own[site, cohort[age, day]] = True
    at_depot = data.supply[cohort] > 0
    return at_depot, at_depot | own[1:, cohort] | data.ageless


def _before(columns: Ints) -> tuple[Ints, Ints]:
    """A term that takes off the previous day's column, along the last axis."""
    first_day = np.arange(columns.shape[-1]) == 0
    return np.broadcast_to(first_day - 1, columns.shape).ravel(), np.roll(columns, 1, axis=-1).ravel()


def _add_totals(
    builder: ProgramBuilder, case: Case, data: Instance, load: Ints, left: Ints, wasted: Ints | None
) -> None:
    demand, days = data.demand[1:], load.shape[1]
    change = -demand
    change[:, 0] += data.opening[1:].sum(axis=1)
    terms: list[tuple[Ints | int, Ints]] = [(1, left.ravel()), _before(left), (-1, load.ravel())]
    if wasted is not None:
        terms.append((1, wasted.ravel()))
        # What is left tonight is issued or wasted within its life.
        for day in range(days - data.max_age):
            life = slice(day + 1, day + 1 + data.max_age)
            builder.rows(
                len(left), (1, left[:, day]), (-1, wasted[:, life]), upper=demand[:, life].sum(axis=1)
            )
    least = change.copy()
    least[:, : data.release_days] += data.returning[1:].sum(axis=1)
    builder.rows(left.size, *terms, lower=least.ravel(), upper=(change + case.most_returned).ravel())
    if not data.ageless:
        shipped = builder.variables(data.saving[:-1].T.shape, cost=-data.saving[:-1].T)
        builder.rows(days, (1, shipped.T), (-1, load.T), lower=0, upper=0)
        _add_supply(builder, data, shipped[None])
    elif (data.supply.cumsum() < (demand.cumsum(axis=1) + data.target[1:, None]).sum(axis=0)).any():
        supply = np.minimum(data.supply, data.target.sum() * days)
        depot = builder.variables(days)
        builder.rows(days, (1, depot), _before(depot), (1, load.T), lower=supply, upper=supply)


def _add_supply(builder: ProgramBuilder, data: Instance, sent: Ints) -> None:
    """No cohort is overdrawn."""
    ages = sent.shape[1]
    for cohort, units in enumerate(data.supply.tolist()):
        if units < data.ceiling.sum():
            builder.row((1, np.diagonal(sent, cohort + 1 - ages, axis1=1, axis2=2)), upper=units)


def _add_ages(builder: ProgramBuilder, data: Instance, load: Ints, left: Ints, wasted: Ints | None) -> Ints:
    """Stock by age, with returns, waste and oldest-first issue. Returns the deliveries by age."""
    (sites, days), ages, wait = load.shape, data.rate.shape[1], data.release_days
    age, shape = np.arange(ages)[:, None], (sites, ages, days)
    at_depot, at_site = _present(data)
    demand, ceiling = data.demand[1:, None, :], data.ceiling[1:, None, :]
    sent = builder.variables(shape, cost=-data.saving[:-1].T, upper=ceiling * at_depot, integer=True)
    used = builder.variables(shape, upper=demand * at_site, integer=True)
    holding = data.rate[1:, :, None] + data.waste_cost * (age == data.max_age)
    kept = builder.variables(shape, upper=(ceiling - demand) * at_site, cost=holding, integer=True)
    returns = (days - wait) * (data.back_above > 0)
    waste = data.waste_cost * (age + wait > data.max_age)
    back = builder.variables((sites, ages, returns), cost=waste, integer=True)
    _add_supply(builder, data, sent)

    for g, t in np.ndindex(ages, days):
        arriving = data.opening[1:, g] * (t == 0) + (data.returning[1:, g, t] if t < wait else 0)
        inflow = [(-1, kept[:, g - 1, t - 1])] if g and t else []
        inflow += [(-1, back[:, g - wait, t - wait])] if returns and min(g, t) >= wait else []
        terms = [(1, kept[:, g, t]), (1, used[:, g, t]), (-1, sent[:, g, t]), *inflow]
        builder.rows(sites, *terms, lower=arriving, upper=arriving)

    def by_age(columns: Ints) -> Ints:
        return columns.transpose(0, 2, 1).reshape(load.size, -1)

    builder.rows(load.size, (1, by_age(used)), lower=demand.ravel(), upper=demand.ravel())
    builder.rows(load.size, (1, by_age(sent)), (-1, load.ravel()), lower=0, upper=0)
    builder.rows(load.size, (1, by_age(kept)[:, : data.max_age]), (-1, left.ravel()), lower=0, upper=0)
    if wasted is not None:
        builder.rows(load.size, (1, kept[:, -1].ravel()), (-1, wasted.ravel()), lower=0, upper=0)
    share = Fraction(data.back_above, data.back_below)
    for i, t in np.ndindex(sites, days):
        needed = int(data.demand[i + 1, t])
        if t < returns:
            above, below = small_share(share, needed).as_integer_ratio()
            builder.rows(ages, (above, used[i, :, t]), (-below, back[i, :, t]), lower=0, upper=below - 1)
        room = int(data.ceiling[i + 1, t]) - needed
        for g in np.flatnonzero(at_site[i, :, t])[1:] if needed and room else ():
            # At each age, either nothing younger is used or nothing as old is left.
            dips_below = builder.variables(upper=1, integer=True)
            builder.row((1, used[i, :g, t]), (-needed, dips_below), upper=0)
            builder.row((1, kept[i, g:, t]), (room, dips_below), upper=room)
    return sent
