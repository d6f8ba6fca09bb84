"""Mixing inequalities: lot sizing where whole vehicle-loads are what limits.

Over each span of days, the stock carried in and the trips made must cover the need. Rounding several spans with
the same first day at once (Günlük and Pochet, 2001) closes most of the gap that fractional trips leave.
"""

from collections.abc import Callable, Iterator

import numpy as np

from carechain.blood_routing.case import Case
from carechain.core.solvers.scip import Cut
from carechain.engines.blood_routing.kernels.arrays import Floats, Instance, Ints
from carechain.engines.blood_routing.stock_rows import Stock
from carechain.engines.blood_routing.visit_paths import LONGEST_SPAN, least_delivered, needed

_MARGIN = 0.01  # of a load, by which a cut must be broken


def mixing_cuts(case: Case, data: Instance, stock: Stock, trips: Ints) -> Callable[[Floats], Iterator[Cut]]:
    """A separator for the whole network, and for each site that holds more than a vehicle."""
    need = np.array(needed(case, stock.floor, LONGEST_SPAN))[1:]
    least = least_delivered(case, data, stock.floor)
    groups = [(np.arange(len(stock.visit)), trips)]
    groups += [
        (np.array([site]), stock.visit[site]) for site in np.flatnonzero(data.target[1:] > data.capacity)
    ]

    def separate(x: Floats) -> Iterator[Cut]:
        for sites, entries in groups:
            needs = need[:, sites].sum(axis=1)
            loads = _vehicle_loads(least[:, sites].sum(axis=1), data.capacity)
            for first in range(case.days):
                span = entries[first : first + LONGEST_SPAN]
                lacking = loads[: len(span), first] - x[span].cumsum()
                if lacking[last := int(lacking.argmax())] > _MARGIN:
                    yield Cut(span[: last + 1], -np.ones(last + 1), -loads[last, first])
                carried = stock.left[sites, first - 1]
                if first and (cut := _mixed(x, carried, span, needs[: len(span), first], data.capacity)):
                    yield cut

    return separate


def _vehicle_loads(units: Ints, capacity: int) -> Ints:
    """Rounded up."""
    return -(-units // capacity)


def _mixed(x: Floats, carried: Ints, trips: Ints, needs: Ints, capacity: int) -> Cut | None:
    """The most broken inequality of "carried + capacity x the first k trips >= needs[k]", if one is."""
    loads = _vehicle_loads(needs, capacity)
    last_load = needs - capacity * (loads - 1)
    lacking = loads - x[trips].cumsum()
    chain: list[int] = []  # spans with ever smaller last loads, each lacking more trips than the one before
    for span in np.argsort(-last_load, kind="stable").tolist():
        most_so_far = lacking[chain[-1]] if chain else 0
        if lacking[span] > most_so_far + 1e-6:
            chain.append(span)
    if not chain:
        return None
    weights = np.zeros(len(trips))
    weights[chain] = -np.diff(last_load[chain], append=0)
    least = float(weights @ loads)
    if lacking[chain[-1]] > 1:
        rest = capacity - last_load[chain[0]]
        weights[chain[-1]] += rest
        least += rest * (loads[chain[-1]] - 1)
    cut = Cut(
        np.append(carried, trips), -np.append(np.ones(len(carried)), weights[::-1].cumsum()[::-1]), -least
    )
    return cut if np.dot(cut.coefficients, x[cut.columns]) > cut.upper + _MARGIN * capacity else None
