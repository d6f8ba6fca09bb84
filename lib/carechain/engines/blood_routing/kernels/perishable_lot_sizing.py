"""One site's visits and loads where units age, expire or return, with every other site's held as they are.

A label is the site's stock by cohort on the morning of a visit. Its load grows from nothing: the days are
lived until one runs short, what lacks is added, and they are lived again, since a larger load changes what is
issued and so what returns. Each morning reached gives a label. Every rule is kept exactly, but few labels are,
so the schedule is good and not proven best.
"""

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
from carechain.engines.kernel_support import uniform

_WORK_PER_DAY, _WORK_PER_COHORT = 45, 6
_OWN_AGE_SHARE = 0.15  # of the days, on which the preferred age is drawn anew
_ONE_COHORT_SHARE = 0.3  # of the schedules, which stay with one cohort: fewer returns are then rounded away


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
    rank, days, ages = labels.rank, len(offers.size), data.rate.shape[1]
    clear(rank)
    _open(data, site, labels)
    # Slot 0 of day 0 is the opening stock. Without a visit it reaches the mornings that it lasts until.
    if not offers.kept[0]:
        _live(data, site, offers, labels, 0, 0, -1, 0.0, 0.0, 0, 0, urgency)
    liked, one_cohort = _some_age(ages), uniform() < _ONE_COHORT_SHARE
    for day in range(days):
        age = _some_age(ages) if uniform() < _OWN_AGE_SHARE else liked
        wished = 0
        for at in range(ages):
            wished += labels.wish[day, at]
        for slot in range(rank.shape[1] if offers.size[day] else 0):
            if rank[day, slot] == np.inf:
                continue
            first = day + ages - 1 - age
            if one_cohort and labels.fields[day, slot, NEWEST] >= day:
                first = labels.fields[day, slot, NEWEST]
            if wished:
                _visit(data, state, site, offers, labels, day, slot, first, True, penalty, urgency)
            if not (wished and only_wishes):
                _visit(data, state, site, offers, labels, day, slot, first, False, penalty, urgency)
    return _trace_back(data, state, site, offers, labels)


def _some_age(ages: int) -> int:
    """Fresh units last longest, the oldest leave the most to other sites, and any age may be cheap to hold."""
    draw = uniform()
    return 0 if draw < 0.35 else ages - 1 if draw < 0.6 else int(ages * uniform() ** 2)


def _open(data: Instance, site: int, labels: Labels) -> None:
    ages, oldest, newest = data.rate.shape[1], len(labels.drop), -1
    for row in range(labels.stock.shape[2]):
        for cohort in range(ages):
            age, units = ages - 1 - cohort, 0
            if row == SHELF:
                units = data.opening[site, age]
            elif row >= RETURNS and age + row - RETURNS < ages:
                units = data.returning[site, age + row - RETURNS, row - RETURNS]
            labels.stock[0, 0, row, cohort] = units
            if units:
                oldest, newest = min(oldest, cohort), max(newest, cohort)
    labels.rank[0, 0], labels.cost[0, 0], labels.extra[0, 0] = 0, 0, 0
    labels.fields[0, 0, OLDEST], labels.fields[0, 0, NEWEST], labels.fields[0, 0, SHORT] = oldest, newest, 0


def _visit(
    data: Instance,
    state: State,
    site: int,
    offers: Offers,
    labels: Labels,
    day: int,
    slot: int,
    first: int,
    from_wish: bool,
    penalty: float,
    urgency: float,
) -> None:
    """Try ever larger loads for a label. They are of cohort `first` if it lasts, else of the nearest."""
    stock, drop, ages = labels.stock, labels.drop, data.rate.shape[1]
    fresh, room = day + ages - 1, data.ceiling[site, day]
    for cohort in range(labels.fields[day, slot, OLDEST], labels.fields[day, slot, NEWEST] + 1):
        room -= stock[day, slot, SHELF, cohort - day]
        if stock.shape[2] > RETURNS:
            room -= stock[day, slot, RETURNS + day % data.release_days, cohort - day]
    load, cost, extra, oldest, newest = 0, 0.0, 0.0, fresh + 1, -1
    for cohort in range(fresh, day - 1, -1):
        spare = state.spare[cohort] - stock[day, slot, DRAWN, cohort - day]
        units = max(min(labels.wish[day, fresh - cohort], room - load, spare), 0) if from_wish else 0
        drop[cohort] = units
        if units:
            load, cost = load + units, cost - units * data.saving[day, fresh - cohort]
            oldest, newest = cohort, max(newest, cohort)
    labels.work[0] += ages
    dumps = data.rate[site, 0] < data.rate[0, 0] or data.rate[site, -1] < data.rate[0, -1]
    while room >= 0:
        lacking, lasting = room - load, day
        if load == room or not data.always_fills:
            offer, driving = best_offer(offers, day, load, penalty)
            lacking, lasting = _live(
                data,
                site,
                offers,
                labels,
                day,
                slot,
                offer,
                cost,
                extra + driving,
                oldest,
                newest + 1,
                urgency,
            )
            if lacking == 0 and dumps:  # the depot holds it dearer
                lacking, lasting = room - load, day
        # Stop on the way where the site or a vehicle is full.
        lacking = min(lacking, room - load)
        for offer in range(0 if data.always_fills else offers.size[day]):
            if offers.room[day, offer] > load:
                lacking = min(lacking, offers.room[day, offer] - load)
        last = max(day, lasting + ages - 1 - data.max_age)  # the oldest cohort that is usable when needed
        if lacking <= 0 or last > fresh or (lasting - day > LONGEST_COVER and offers.size[lasting - 1]):
            return
        start, before = max(first, last), load
        for step in range(fresh - last + 2):
            # Younger ones first, then older ones, and failing all an overdraft.
            cohort = start + step if start + step <= fresh else fresh - step
            units = lacking
            if cohort >= last:
                spare = state.spare[cohort] - stock[day, slot, DRAWN, cohort - day] - drop[cohort]
                units = min(lacking, spare)
            elif load > before:
                break
            else:
                cohort, extra = fresh, extra + penalty * units
            if units > 0:
                drop[cohort] += units
                load, lacking = load + units, lacking - units
                cost -= units * data.saving[day, fresh - cohort]
                oldest, newest = min(oldest, cohort), max(newest, cohort)
                if not lacking:
                    break


def _live(
    data: Instance,
    site: int,
    offers: Offers,
    labels: Labels,
    day: int,
    slot: int,
    offer: int,
    cost: float,
    extra: float,
    drop_from: int,
    drop_to: int,
    urgency: float,
) -> tuple[int, int]:
    """Live from a label and a drop until the stock fails or a kept visit comes, with a label each morning.

    `cost` is what the drop costs the site, and `extra` its detour and penalties. Returns the first units that
    lack, and the day to which they must last. They are 0 if nothing lacks, and negative if returns overfill.
    """
    stock, living, fields = labels.stock, labels.living, labels.fields
    days, ages, rows, wait = len(offers.size), data.rate.shape[1], len(living), data.release_days
    held_from, held_to = fields[day, slot, OLDEST], fields[day, slot, NEWEST] + 1
    low, high = held_from, held_to
    if drop_from < drop_to:
        low, high = min(low, drop_from), max(high, drop_to)
    for cohort in range(low, high):
        held = held_from <= cohort < held_to
        for row in range(RETURNS, rows):
            living[row, cohort] = stock[day, slot, row, cohort - day] if held else 0
        living[SHELF, cohort] = stock[day, slot, SHELF, cohort - day] if held else 0
        if drop_from <= cohort < drop_to:
            living[SHELF, cohort] += labels.drop[cohort]
    cost, extra = cost + labels.cost[day, slot], extra + labels.extra[day, slot]
    short, lacking, lasting = fields[day, slot, SHORT], 0, day
    for today in range(day, days):
        labels.work[0] += _WORK_PER_DAY + _WORK_PER_COHORT * max(high - low, 0)
        level, needed, ring = 0, data.demand[site, today], RETURNS + today % wait
        for cohort in range(low, high):
            if rows > RETURNS:
                living[SHELF, cohort] += living[ring, cohort]
                living[ring, cohort] = 0
            level += living[SHELF, cohort]
        if level > data.ceiling[site, today]:
            return -1, today
        if level < needed:
            return (lacking, lasting) if lacking else (needed - level, today)
        usable, coming, lost, ahead = 0, 0, 0, 0.0
        for cohort in range(low, high):
            units, age = living[SHELF, cohort], today + ages - 1 - cohort
            if not units:
                continue
            used = min(needed, units)
            needed, units = needed - used, units - used
            if rows > RETURNS and today + wait < days:
                back = used * data.back_above // data.back_below
                if age + wait > data.max_age:
                    cost += data.waste_cost * back
                else:
                    living[ring, cohort] = back
                    coming += back
            cost += units * data.rate[site, age]
            if age == data.max_age:
                cost, units = cost + units * data.waste_cost, 0
            elif age + 1 < ages:  # the depot's saving on these lies ahead, and so does a night's holding
                ahead += units * (data.saving[today + 1, age + 1] + data.rate[site, age + 1])
                expiry = today + data.max_age - age
                if expiry < days:  # what the demand until then cannot take will be wasted
                    taken = data.eaten[site, expiry + 1] - data.eaten[site, today + 1]
                    lost = max(lost, usable + units - taken)
            living[SHELF, cohort] = units
            usable += units
        if usable < data.safety[site, today]:
            missing = data.safety[site, today] - usable
            short, extra = short + missing, extra + urgency * missing
            if not lacking and today - day < data.max_age:
                lacking, lasting = missing, today + 1
        while low < high and not living[SHELF, low] and not _is_out(labels, low):
            low += 1
        morning = today + 1
        if morning == days or offers.size[morning]:
            value, level = (
                (cost, 0) if morning == days else (cost + ahead + data.waste_cost * lost, usable + coming)
            )
            at = slot_for(labels.rank, fields, morning, value + extra, level)
            if at >= 0:
                labels.cost[morning, at], labels.extra[morning, at] = cost, extra
                fields[morning, at, PARENT], fields[morning, at, PARENT_DAY] = slot, day
                fields[morning, at, OFFER], fields[morning, at, SHORT] = offer, short
                _store(labels, day, slot, morning, at, low, high, drop_from, drop_to)
            if morning < days and offers.kept[morning]:
                break
    return lacking, lasting


def _is_out(labels: Labels, cohort: int) -> bool:
    """Whether units of a cohort have yet to return."""
    out = 0
    for row in range(RETURNS, len(labels.living)):
        out += labels.living[row, cohort]
    return out > 0


def _store(
    labels: Labels,
    day: int,
    slot: int,
    morning: int,
    at: int,
    low: int,
    high: int,
    drop_from: int,
    drop_to: int,
) -> None:
    stock, ages = labels.stock, labels.stock.shape[3]
    empty = low >= high or morning == len(stock) - 1
    labels.fields[morning, at, OLDEST] = len(labels.drop) if empty else low
    labels.fields[morning, at, NEWEST] = -1 if empty else high - 1
    for cohort in range(low, low if empty else high):
        stock[morning, at, SHELF, cohort - morning] = labels.living[SHELF, cohort]
        for row in range(RETURNS, len(labels.living)):
            stock[morning, at, row, cohort - morning] = labels.living[row, cohort]
    for cohort in range(day, day + ages):
        labels.sent[morning, at, day + ages - 1 - cohort] = (
            labels.drop[cohort] if drop_from <= cohort < drop_to else 0
        )
    for cohort in range(morning, morning + ages):
        drawn = 0
        if cohort < day + ages:
            drawn = stock[day, slot, DRAWN, cohort - day] + labels.sent[morning, at, day + ages - 1 - cohort]
        stock[morning, at, DRAWN, cohort - morning] = drawn
    labels.work[0] += 2 * ages


def _trace_back(data: Instance, state: State, site: int, offers: Offers, labels: Labels) -> bool:
    slot, morning, ages = last_label(labels.rank), len(offers.size), data.rate.shape[1]
    if slot < 0:
        return False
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
