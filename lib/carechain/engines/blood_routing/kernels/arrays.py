"""The arrays in which the compiled search keeps its case, its plans and its sums. It allocates none itself.

Row 0 of an array by place is the depot's.
A cohort is the units that were fresh on the same day. Those of age `a` on day `t` are cohort `t + ages - 1 - a`,
so the oldest comes first. Where age changes nothing there is one age, and a cohort is a day's supply.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carechain.engines.kernel_support import Floats1, Floats2, Ints1, Ints2, Ints3, Ints4

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

# The entries of `State.totals`.
COST, SHORTFALL, EXCESS = range(3)
# The fields of a label. Those from SHORT on serve only goods that age.
LEVEL, PARENT, OFFER, LEFT, SHORT, PARENT_DAY, OLDEST, NEWEST = range(8)
# The rows of a label's stock: its shelf, what it has drawn from the depot, then a row per day of returns.
SHELF, DRAWN, RETURNS = range(3)


class Instance(NamedTuple):
    """Costs count in `money`, a hundredth of a typical leg's, so that no tolerance depends on the currency."""

    money: float
    ageless: bool
    always_fills: bool
    vehicles: int
    capacity: int
    longest_route: float
    cost_per_km: float
    waste_cost: float
    max_age: int
    release_days: int
    back_above: int
    back_below: int
    """Of `n` units issued, `n * back_above // back_below` come back."""
    fixed_cost: float
    """The depot's holding if it shipped nothing, and returns from before the first day that expire."""
    km: Floats2
    km_to: Floats2
    """The transpose, so that both are read along a row."""
    nearest: Ints2
    """By place, the sites in order of distance."""
    target: Ints1
    ceiling: Ints2
    """By place and day, the most at hand. It is above the target while a site works off its opening stock."""
    demand: Ints2
    demand_before: Ints2
    """By place and morning, the demand of all earlier days."""
    safety: Ints2
    """By place and day, as much of the safety stock as the ceiling leaves room for."""
    opening: Ints2
    returning: Ints3
    """By place, age and day, up to `release_days`: what returns from before the first day."""
    supply: Ints1
    """By cohort."""
    rate: Floats2
    saving: Floats2
    """By day and age, the holding that the depot is spared by shipping a unit."""


class State(NamedTuple):
    """A plan. Route `day * vehicles + vehicle` is `stops[route, : size + 2]`, with the depot at both ends."""

    stops: Ints2
    legs: Floats2
    """The km from each entry of `stops` to the next."""
    size: Ints1
    km: Floats1
    load: Ints1
    route_of: Ints2
    """By place and day; -1 without a visit."""
    drop: Ints2
    sent: Ints3
    """By place, day and age."""
    site_cost: Floats1
    """Holding and waste, less the holding that the depot is spared."""
    site_short: Ints1
    spare: Ints1
    """By cohort, the supply that is not shipped. It may be overdrawn."""
    totals: Floats1


class Offers(NamedTuple):
    """By day, the routes that one site could join, each with its cheapest insertion."""

    size: Ints1
    cost: Floats2
    room: Ints2
    route: Ints2
    position: Ints2
    kept: Ints1
    """1 on a day whose visit stays as it is, and is then the only offer."""
    weight: Floats1
    """A factor on each day's penalty."""
    push: Ints1
    """One number: an overload that an earlier visit might take over."""
    taken: Ints1
    """The answer: the offer taken each day, or -1."""


class Labels(NamedTuple):
    """By morning and slot, the partial schedules of one site. A slot with an infinite `rank` is free."""

    rank: Floats2
    cost: Floats2
    extra: Floats2
    """For goods that age, the detours and penalties, which `cost` then leaves out."""
    sent: Ints3
    """By morning, slot and age, the last drop."""
    fields: Ints3
    stock: Ints4
    """By morning, slot, row, and cohort less the day."""
    simulated: Ints2
    """By row and cohort, the stock that is being stepped through the days."""
    drop: Ints1
    wish: Ints2
    """By day and age, the loads to try first: the site's last ones, perhaps changed at random."""
    overdraws: Ints1
    """By day, the closing stock above which a site of ageless goods overdraws the depot."""
    work: Ints1
    """A count of the work done, in about nanoseconds. It stands in for the clock."""


class Move(NamedTuple):
    """What one step of the search changes, so that only this is kept or undone."""

    sites: Ints1
    moved: Ints1
    """By place, 1 if it is in `sites`."""
    touched: Ints1
    """By route, 1 if it has changed."""
    order: Floats1
    bias: Floats1
    """By day, a factor on the detours."""


def empty_state(data: Instance) -> State:
    """A plan without visits."""
    (places, days), ages = data.demand.shape, data.rate.shape[1]
    routes = days * data.vehicles
    return State(
        stops=_ints(routes, places + 1),
        legs=np.zeros((routes, places + 1)),
        size=_ints(routes),
        km=np.zeros(routes),
        load=_ints(routes),
        route_of=_ints(places, days) - 1,
        drop=_ints(places, days),
        sent=_ints(places, days, ages),
        site_cost=np.zeros(places),
        site_short=_ints(places),
        spare=data.supply.copy(),
        totals=np.full(3, np.inf),
    )


def workspace(data: Instance, slots: int) -> tuple[Offers, Labels, Move]:
    """Room for the sums of one search, which keeps `slots` labels a day."""
    (places, days), ages = data.demand.shape, data.rate.shape[1]
    fleet = (days, max(data.vehicles, 1))
    rows = RETURNS + (data.release_days if data.back_above or data.returning.any() else 0)
    offers = Offers(
        _ints(days),
        np.zeros(fleet),
        _ints(*fleet),
        _ints(*fleet),
        _ints(*fleet),
        _ints(days),
        np.ones(days),
        _ints(1),
        _ints(days),
    )
    labels = Labels(
        rank=np.zeros((days + 1, slots)),
        cost=np.zeros((days + 1, slots)),
        extra=np.zeros((days + 1, slots)),
        sent=_ints(days + 1, slots, ages),
        fields=_ints(days + 1, slots, NEWEST + 1),
        stock=_ints(days + 1, slots, rows, ages),
        simulated=_ints(rows, days + ages),
        drop=_ints(days + ages),
        wish=_ints(days, ages),
        overdraws=_ints(days),
        work=_ints(1),
    )
    move = Move(_ints(places), _ints(places), _ints(days * data.vehicles), np.zeros(places), np.ones(days))
    return offers, labels, move


def _ints(*shape: int) -> Ints:
    return np.zeros(shape, np.int64)
