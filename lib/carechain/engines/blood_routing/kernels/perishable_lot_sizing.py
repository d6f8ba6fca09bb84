"""One site's visits and loads where units age, expire or return, with every other site's held as they are.

A label is the site's stock by cohort on the morning of a visit. Its load grows from nothing: the days are
simulated until one runs short, what lacks is added, and they are simulated again, since a larger load changes what
is issued and so what returns. Each morning reached gives a label. Every rule is kept exactly, but few labels are,
so the schedule is good and not proven best.
"""

from typing import NamedTuple

import numpy as np

from carechain.engines.blood_routing.kernels.arrays import (
    DRAWN,
    NEWEST,
    OFFER,
    OLDEST,
    PARENT,
    PARENT_DAY,
    RETURNS,
    SHELF,
    SHORT,
    Instance,
    Labels,
    Offers,
    State,
)
from carechain.engines.blood_routing.kernels.lot_sizing import (
    LONGEST_COVER,
    best_offer,
    clear,
    last_label,
    slot_for,
)
from carechain.engines.kernel_support import Ints1, Ints2, Ints3, Ints4, not_inlined, uniform

_WORK_PER_DAY, _WORK_PER_COHORT = 45, 6
_OWN_AGE_SHARE = 0.15  # of the days, on which the preferred age is drawn anew
_ONE_COHORT_SHARE = 0.3  # of the schedules, which stay with one cohort: fewer returns are then rounded away


class _Visit(NamedTuple):
    """The site, and the day and slot of the label that is being extended."""

    site: int
    day: int
    slot: int


class _Load(NamedTuple):
    """The sums of `labels.drop`, whose units lie in the cohorts from `low` up to `high`."""

    units: int
    cost: float
    """Less than 0, since the depot is spared their holding."""
    extra: float
    """The penalty for overdrawing the depot."""
    low: int
    high: int


class _Night(NamedTuple):
    """A site's stock at a day's end."""

    cost: float
    """Holding and waste so far."""
    usable: int
    due_back: int
    """The day's issued units that will return in date."""
    expected_cost: float
    """What the usable units have yet to cost, so that labels with more and less stock compare fairly."""
    expected_waste: int


@not_inlined
def schedule_perishable(
    data: Instance,
    state: State,
    site: int,
    offers: Offers,
    labels: Labels,
    penalty: float,
    urgency: float,
    only_wishes: bool,
) -> bool:
    """As `schedule_ageless`. With `only_wishes`, every load starts from `labels.wish`."""
    days, ages = len(offers.size), data.rate.shape[1]
    clear(labels.rank)
    _label_opening_stock(data, site, labels)
    if not offers.kept[0]:  # without a visit, the opening stock reaches the mornings that it lasts until
        _simulate(data, offers, labels, _Visit(site, 0, 0), _Load(0, 0.0, 0.0, 0, 0), -1, 0.0, urgency)
    usual_age = _random_age(ages)
    keeps_cohort = uniform() < _ONE_COHORT_SHARE
    for day in range(days):
        age = _random_age(ages) if uniform() < _OWN_AGE_SHARE else usual_age
        if not offers.size[day]:
            continue
        wished = 0
        for at in range(ages):
            wished += labels.wish[day, at]
        for slot in range(labels.rank.shape[1]):
            if labels.rank[day, slot] == np.inf:
                continue
            visit = _Visit(site, day, slot)
            preferred = day + ages - 1 - age
            if keeps_cohort and labels.fields[day, slot, NEWEST] >= day:
                preferred = labels.fields[day, slot, NEWEST]
            if wished:
                _try_loads(data, state, offers, labels, visit, preferred, True, penalty, urgency)
            if not (wished and only_wishes):
                _try_loads(data, state, offers, labels, visit, preferred, False, penalty, urgency)
    return _trace_back(data, state, site, offers, labels)


def _random_age(ages: int) -> int:
    """Fresh units last longest, the oldest leave the most to other sites, and any age may be cheap to hold."""
    draw = uniform()
    if draw < 0.35:
        return 0
    if draw < 0.6:
        return ages - 1
    return int(ages * uniform() ** 2)


def _label_opening_stock(data: Instance, site: int, labels: Labels) -> None:
    """Write slot 0 of day 0."""
    ages = data.rate.shape[1]
    oldest, newest = len(labels.drop), -1
    for row in range(labels.stock.shape[2]):
        for cohort in range(ages):
            age = ages - 1 - cohort
            day_back = row - RETURNS
            units = 0
            if row == SHELF:
                units = data.opening[site, age]
            elif day_back >= 0 and age + day_back < ages:
                units = data.returning[site, age + day_back, day_back]
            labels.stock[0, 0, row, cohort] = units
            if units:
                oldest, newest = min(oldest, cohort), max(newest, cohort)
    labels.rank[0, 0] = labels.cost[0, 0] = labels.extra[0, 0] = 0
    labels.fields[0, 0, OLDEST], labels.fields[0, 0, NEWEST] = oldest, newest
    labels.fields[0, 0, SHORT] = 0


@not_inlined
def _try_loads(
    data: Instance,
    state: State,
    offers: Offers,
    labels: Labels,
    visit: _Visit,
    preferred: int,
    from_wish: bool,
    penalty: float,
    urgency: float,
) -> None:
    """Try ever larger loads for a label. They are of the `preferred` cohort if it lasts, else of the nearest."""
    site, day, _ = visit
    ages = data.rate.shape[1]
    room = data.ceiling[site, day] - _at_hand(labels.stock, labels.fields, visit, data.release_days)
    load = _first_load(data, state.spare, labels, visit, room if from_wish else 0)
    labels.work[0] += ages
    if room < 0:
        return
    is_cheaper_here = data.rate[site, 0] < data.rate[0, 0] or data.rate[site, -1] < data.rate[0, -1]
    while True:
        free = room - load.units
        if data.always_fills and free:
            lacking, needed_on = free, day
        else:
            offer, driving = best_offer(offers, day, load.units, penalty)
            lacking, needed_on = _simulate(data, offers, labels, visit, load, offer, driving, urgency)
            if lacking == 0 and is_cheaper_here:
                lacking, needed_on = free, day
        # Stop on the way where the site or a vehicle is full.
        lacking = min(lacking, free)
        if not data.always_fills:
            for offer in range(offers.size[day]):
                if offers.room[day, offer] > load.units:
                    lacking = min(lacking, offers.room[day, offer] - load.units)
        oldest_in_date = max(day, needed_on + ages - 1 - data.max_age)
        if lacking <= 0 or oldest_in_date >= day + ages:
            return
        if needed_on - day > LONGEST_COVER and offers.size[needed_on - 1]:
            return
        load = _add_units(data, state.spare, labels, visit, load, lacking, preferred, oldest_in_date, penalty)


def _at_hand(stock: Ints4, fields: Ints3, visit: _Visit, release_days: int) -> int:
    """A label's units before the delivery: on the shelf, and back that morning."""
    _, day, slot = visit
    units = 0
    for cohort in range(fields[day, slot, OLDEST], fields[day, slot, NEWEST] + 1):
        units += stock[day, slot, SHELF, cohort - day]
        if stock.shape[2] > RETURNS:
            units += stock[day, slot, RETURNS + day % release_days, cohort - day]
    return units


def _first_load(data: Instance, spare: Ints1, labels: Labels, visit: _Visit, most: int) -> _Load:
    """Set `labels.drop` to as much of the wish as the depot can spare, freshest first, up to `most` units."""
    _, day, slot = visit
    fresh = day + data.rate.shape[1] - 1
    total, cost = 0, 0.0
    low, high = fresh + 1, 0
    for cohort in range(fresh, day - 1, -1):
        units = 0
        if total < most:
            available = spare[cohort] - labels.stock[day, slot, DRAWN, cohort - day]
            units = max(min(labels.wish[day, fresh - cohort], most - total, available), 0)
        labels.drop[cohort] = units
        if units:
            total += units
            cost -= units * data.saving[day, fresh - cohort]
            low, high = cohort, max(high, cohort + 1)
    return _Load(total, cost, 0.0, low, high)


def _add_units(
    data: Instance,
    spare: Ints1,
    labels: Labels,
    visit: _Visit,
    load: _Load,
    wanted: int,
    preferred: int,
    oldest: int,
    penalty: float,
) -> _Load:
    """Add to `labels.drop` from the `preferred` cohort, then younger ones, then older ones down to `oldest`.

    If the depot can spare none at all, it is overdrawn.
    """
    _, day, slot = visit
    total, cost, extra, low, high = load
    fresh = day + data.rate.shape[1] - 1
    start = max(preferred, oldest)
    for step in range(fresh - oldest + 2):
        cohort = start + step if start + step <= fresh else fresh - step
        if cohort >= oldest:
            available = spare[cohort] - labels.stock[day, slot, DRAWN, cohort - day] - labels.drop[cohort]
            units = min(wanted, available)
        elif total == load.units:
            cohort, units = fresh, wanted
            extra += penalty * units
        else:
            break
        if units > 0:
            labels.drop[cohort] += units
            total += units
            wanted -= units
            cost -= units * data.saving[day, fresh - cohort]
            low, high = min(low, cohort), max(high, cohort + 1)
            if not wanted:
                break
    return _Load(total, cost, extra, low, high)


def _simulate(
    data: Instance,
    offers: Offers,
    labels: Labels,
    visit: _Visit,
    load: _Load,
    offer: int,
    driving: float,
    urgency: float,
) -> tuple[int, int]:
    """Step from a label and a load until the stock fails or a kept visit comes, with a label each morning.

    Returns the first units that lack, and the day to which they must last. They are 0 if nothing lacks, and
    negative if returns overfill the site.
    """
    site, day, slot = visit
    days, fields, simulated = len(offers.size), labels.fields, labels.simulated
    low, high = _deliver(labels, visit, load)
    cost = load.cost + labels.cost[day, slot]
    extra = load.extra + driving + labels.extra[day, slot]
    short = fields[day, slot, SHORT]
    lacking, needed_on = 0, day
    for today in range(day, days):
        labels.work[0] += _WORK_PER_DAY + _WORK_PER_COHORT * max(high - low, 0)
        returns_row = RETURNS + today % data.release_days
        level = _shelve_returns(simulated, returns_row, low, high)
        if level > data.ceiling[site, today]:
            return -1, today
        if level < data.demand[site, today]:
            if not lacking:
                lacking, needed_on = data.demand[site, today] - level, today
            break
        night = _issue(data, simulated, site, today, returns_row, low, high, cost)
        cost = night.cost
        missing = data.safety[site, today] - night.usable
        if missing > 0:
            short += missing
            extra += urgency * missing
            if not lacking and today - day < data.max_age:
                lacking, needed_on = missing, today + 1
        while low < high and _is_gone(simulated, low):
            low += 1

        morning = today + 1
        if morning == days:
            value, level = cost, 0
        elif offers.size[morning]:
            value = cost + night.expected_cost + data.waste_cost * night.expected_waste
            level = night.usable + night.due_back
        else:
            continue
        at = slot_for(labels.rank, fields, morning, value + extra, level)
        if at >= 0:
            labels.cost[morning, at], labels.extra[morning, at] = cost, extra
            fields[morning, at, PARENT], fields[morning, at, PARENT_DAY] = slot, day
            fields[morning, at, OFFER], fields[morning, at, SHORT] = offer, short
            _store_stock(labels, visit, load, morning, at, low, high)
        if morning < days and offers.kept[morning]:
            break
    return lacking, needed_on


def _deliver(labels: Labels, visit: _Visit, load: _Load) -> tuple[int, int]:
    """Set `labels.simulated` to the label's stock and the load. Returns the range of cohorts that it holds."""
    _, day, slot = visit
    stock, simulated = labels.stock, labels.simulated
    held_low, held_high = labels.fields[day, slot, OLDEST], labels.fields[day, slot, NEWEST] + 1
    low, high = held_low, held_high
    if load.units:
        low, high = min(low, load.low), max(high, load.high)
    for cohort in range(low, high):
        is_held = held_low <= cohort < held_high
        for row in range(RETURNS, len(simulated)):
            simulated[row, cohort] = stock[day, slot, row, cohort - day] if is_held else 0
        simulated[SHELF, cohort] = stock[day, slot, SHELF, cohort - day] if is_held else 0
        if load.low <= cohort < load.high:
            simulated[SHELF, cohort] += labels.drop[cohort]
    return low, high


def _shelve_returns(simulated: Ints2, returns_row: int, low: int, high: int) -> int:
    """Put the morning's returns on the shelf, and count it."""
    level = 0
    for cohort in range(low, high):
        if len(simulated) > RETURNS:
            simulated[SHELF, cohort] += simulated[returns_row, cohort]
            simulated[returns_row, cohort] = 0
        level += simulated[SHELF, cohort]
    return level


def _issue(
    data: Instance,
    simulated: Ints2,
    site: int,
    today: int,
    returns_row: int,
    low: int,
    high: int,
    cost: float,
) -> _Night:
    """The stock rule: issue the oldest units first, note those that will return, and discard what expires."""
    days, ages = data.demand.shape[1], data.rate.shape[1]
    has_returns = len(simulated) > RETURNS and today + data.release_days < days
    needed = data.demand[site, today]
    usable = due_back = expected_waste = 0
    expected_cost = 0.0
    for cohort in range(low, high):
        if not simulated[SHELF, cohort]:
            continue
        age = today + ages - 1 - cohort
        issued = min(needed, simulated[SHELF, cohort])
        needed -= issued
        left = simulated[SHELF, cohort] - issued
        if has_returns:
            back = issued * data.back_above // data.back_below
            if age + data.release_days > data.max_age:
                cost += data.waste_cost * back
            else:
                simulated[returns_row, cohort] = back
                due_back += back
        cost += left * data.rate[site, age]
        if age == data.max_age:
            cost += left * data.waste_cost
            left = 0
        elif age + 1 < ages:  # the depot's saving on these lies ahead, and so does a night's holding
            expected_cost += left * (data.saving[today + 1, age + 1] + data.rate[site, age + 1])
            expiry = today + data.max_age - age
            if expiry < days:  # what the demand until then cannot take will be wasted
                demand = data.demand_before[site, expiry + 1] - data.demand_before[site, today + 1]
                expected_waste = max(expected_waste, usable + left - demand)
        simulated[SHELF, cohort] = left
        usable += left
    return _Night(cost, usable, due_back, expected_cost, expected_waste)


def _is_gone(simulated: Ints2, cohort: int) -> bool:
    """Whether a cohort has no units on the shelf, and none that have yet to return."""
    units = simulated[SHELF, cohort]
    for row in range(RETURNS, len(simulated)):
        units += simulated[row, cohort]
    return units == 0


def _store_stock(
    labels: Labels, visit: _Visit, load: _Load, morning: int, at: int, low: int, high: int
) -> None:
    """Give a new label the simulated stock, the load that led to it, and all that it has drawn from the depot."""
    _, day, slot = visit
    stock, ages = labels.stock, labels.stock.shape[3]
    if low >= high or morning == len(stock) - 1:  # there is none, or the horizon has ended
        low, high = len(labels.drop), 0
    labels.fields[morning, at, OLDEST], labels.fields[morning, at, NEWEST] = low, high - 1
    for cohort in range(low, high):
        stock[morning, at, SHELF, cohort - morning] = labels.simulated[SHELF, cohort]
        for row in range(RETURNS, len(labels.simulated)):
            stock[morning, at, row, cohort - morning] = labels.simulated[row, cohort]
    fresh = day + ages - 1
    for cohort in range(day, fresh + 1):
        labels.sent[morning, at, fresh - cohort] = (
            labels.drop[cohort] if load.low <= cohort < load.high else 0
        )
    for cohort in range(morning, morning + ages):
        drawn = 0
        if cohort <= fresh:
            drawn = stock[day, slot, DRAWN, cohort - day] + labels.sent[morning, at, fresh - cohort]
        stock[morning, at, DRAWN, cohort - morning] = drawn
    labels.work[0] += 2 * ages


def _trace_back(data: Instance, state: State, site: int, offers: Offers, labels: Labels) -> bool:
    slot = last_label(labels.rank)
    if slot < 0:
        return False
    morning, ages = len(offers.size), data.rate.shape[1]
    state.site_cost[site] = labels.cost[morning, slot]
    state.site_short[site] = labels.fields[morning, slot, SHORT]
    for day in range(morning):
        offers.taken[day] = -1
        for age in range(ages):
            state.sent[site, day, age] = 0
    while morning:
        day = labels.fields[morning, slot, PARENT_DAY]
        offers.taken[day] = labels.fields[morning, slot, OFFER]
        for age in range(ages):
            state.sent[site, day, age] = labels.sent[morning, slot, age]
        morning, slot = day, labels.fields[morning, slot, PARENT]
    return True
