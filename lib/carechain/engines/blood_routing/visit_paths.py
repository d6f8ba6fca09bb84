"""Lot-sizing rows, which change no plan and make the bound strong over long horizons.

A site's visits form a path through the days, with an arc from each visit to the next: the shortest-path form
of lot sizing. An arc says how little and how much can be left on each night that it spans, and how old that is.
"""

from dataclasses import dataclass

import numpy as np

from carechain.blood_routing.case import Case
from carechain.core.solvers.program import ProgramBuilder
from carechain.engines.blood_routing.kernels.arrays import Instance, Ints
from carechain.engines.blood_routing.stock_rows import Stock, least_rates

_LONGEST_ARC = 12  # days. A longer wait is a chain of these, which keeps the model linear in the horizon
LONGEST_SPAN = 8  # days; rounding over longer spans adds rows but little strength


@dataclass(frozen=True)
class _Arcs:
    """Those of one length, by site and first day. Day 0 is the eve of the horizon, with the opening stock."""

    columns: Ints
    allowed: Ints
    least: list[Ints]
    most: list[Ints]
    """For each night of the arc, the stock that is left."""


def needed(case: Case, floor: Ints, longest: int) -> list[Ints]:
    """Entry `k`, by site and day: the least stock that morning to last `k` days without a delivery.

    It has a last column for the end of the horizon, and counts on the most that can return.
    """
    net = np.pad(case.daily_demand - case.most_returned, ((0, 0), (0, 1)))
    tables = [np.pad(floor, ((0, 0), (1, 0)))]
    for _ in range(longest):
        tables.append(np.maximum(tables[0], net + np.pad(tables[-1][:, 1:], ((0, 0), (0, 1)))))
    return tables


def least_delivered(case: Case, data: Instance, floor: Ints) -> Ints:
    """By a span's length less one, site and first day: what it needs beyond the most that it can start with."""
    days = np.arange(case.days)
    life = data.demand_before[1:, np.minimum(days + data.max_age, case.days)] - data.demand_before[1:, days]
    carried = np.minimum(np.roll(data.ceiling[1:] - data.demand[1:], 1, axis=1), life + floor.max())
    carried[:, 0] = data.opening[1:].sum(axis=1)
    return np.maximum(np.array(needed(case, floor, LONGEST_SPAN))[1:, :, :-1] - carried, 0)


def add_visit_paths(builder: ProgramBuilder, case: Case, data: Instance, stock: Stock) -> None:
    """In a relaxation, the arcs also carry the holding that their units' ages add to the least rate."""
    days = case.days
    need = needed(case, stock.floor, _LONGEST_ARC)
    arcs = []
    for length in range(1, min(_LONGEST_ARC, days + 1) + 1):
        if (found := _add_arcs(builder, case, data, stock, need, length)) is None:
            break
        arcs.append(found)

    _add_path_rows(builder, stock.visit, arcs)
    _add_least_left(builder, data, stock.left, arcs, need)
    may_hold_more = data.always_fills or (data.rate[1:] < data.rate[0]).any()
    if may_hold_more or (data.target > data.capacity).any():
        most = [_term(arc, -units, night, days) for arc in arcs for night, units in enumerate(arc.most)]
        builder.rows(stock.left.size, (1, stock.left.ravel()), *most, upper=0)


def _term(arcs: _Arcs, factor: Ints | int, shift: int, days: int) -> tuple[Ints, Ints]:
    """For each site and day from 1, the arc that began `shift` days before."""

    def shifted(values: Ints) -> Ints:
        return np.pad(values, ((0, 0), (shift, days)))[:, 1 : days + 1].ravel()

    return shifted(factor * arcs.allowed), shifted(arcs.columns)


def _add_path_rows(builder: ProgramBuilder, visit: Ints, arcs: list[_Arcs]) -> None:
    """One arc leaves the eve of the horizon, and each visit ends one arc and begins the next."""
    sites, days = visit.shape
    leaving = [_term(arc, 1, 0, days) for arc in arcs]
    arriving = [_term(arc, -1, length, days) for length, arc in enumerate(arcs, 1)]
    builder.rows(sites, *((arc.allowed[:, 0], arc.columns[:, 0]) for arc in arcs), lower=1, upper=1)
    builder.rows(visit.size, *leaving, *arriving, lower=0, upper=0)
    if len(arcs) < _LONGEST_ARC:
        builder.rows(visit.size, *leaving, (-1, visit.ravel()), lower=0, upper=0)
    else:  # an arc of the longest kind may end without a visit
        builder.rows(visit.size, *leaving, (-1, visit.ravel()), lower=0)
        builder.rows(visit.size, *arriving[:-1], (1, visit.ravel()), lower=0)


def _add_least_left(
    builder: ProgramBuilder, data: Instance, left: Ints, arcs: list[_Arcs], need: list[Ints]
) -> None:
    """Each night's stock lasts until the end of its arc."""
    days = left.shape[1]
    # Where each arc starts from a full site, and nothing expires or returns, it fixes what is left.
    is_fixed = data.always_fills and data.ageless and len(arcs) < _LONGEST_ARC
    least = []
    for arc in arcs:
        nights = arc.most if is_fixed else arc.least
        least += [_term(arc, -units, night, days) for night, units in enumerate(nights)]
    for length, arc in enumerate(arcs, 1):
        # What a full vehicle cannot bring must be there the night before.
        count = arc.allowed.shape[1] - 1
        carried = np.maximum(need[length][:, :count] - data.capacity - need[0][:, :count], 0)
        if carried.any() and not is_fixed:
            tomorrows = _Arcs(arc.columns[:, 1:], arc.allowed[:, 1:], [], [])
            least.append(_term(tomorrows, -carried, 0, days))
    builder.rows(left.size, (1, left.ravel()), *least, lower=0)


def _add_arcs(
    builder: ProgramBuilder, case: Case, data: Instance, stock: Stock, need: list[Ints], length: int
) -> _Arcs | None:
    demand, returned, floor = (
        np.pad(units, ((0, 0), (1, 0))) for units in (data.demand[1:], case.most_returned, stock.floor)
    )
    count = demand.shape[1] + 1 - length
    nights = [slice(night, night + count) for night in range(length)]
    room = np.pad(data.ceiling[1:], ((0, 0), (1, 0))) - demand
    room[:, 0] = data.opening[1:].sum(axis=1)
    least = [need[length - 1 - night][:, days] for night, days in enumerate(nights)]
    most = [room[:, nights[0]]]
    for days in nights[1:]:
        most.append(np.minimum(most[-1] + (returned - demand)[:, days], room[:, days]))
    allowed = np.all([low <= high for low, high in zip(least, most, strict=True)], axis=0)
    for night, days in enumerate(nights):
        # The opening stock is a day younger than the eve of the horizon makes it.
        age = np.full(count, night)
        age[0] -= 1
        allowed &= (age <= data.max_age) | (demand[:, days] == 0)
        allowed &= (age < data.max_age) | (floor[:, days] == 0)
    if not allowed.any() and length > 1:
        return None
    cost = np.zeros(allowed.shape)
    if stock.sent is None:
        rates = np.pad(least_rates(data), ((0, 0), (1, 0), (0, 0)))
        for night, days in enumerate(nights):
            dearer = rates[:, days, min(night, rates.shape[2] - 1)] - rates[:, days, 0]
            cost[:, 1:] += (least[night] * dearer)[:, 1:]
            if night <= data.max_age < night + data.release_days:
                # All that is issued now comes back too old, but for what each age's floor rounds away.
                rounded = (data.max_age - night) * (data.back_below - 1)
                back = np.maximum(demand * data.back_above - rounded, 0) // data.back_below
                back[:, demand.shape[1] - data.release_days :] = 0
                cost[:, 1:] += data.waste_cost * back[:, days][:, 1:]
    columns = np.zeros(allowed.shape, int)
    columns[allowed] = builder.variables(int(allowed.sum()), cost=cost[allowed], upper=1)
    return _Arcs(columns, allowed.astype(int), least, most)
