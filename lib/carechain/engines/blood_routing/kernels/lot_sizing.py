"""One site's visits and loads where age changes nothing, with every other site's held as they are.

A dynamic programme steps through the days with a few stock levels each. A visit brings just enough for some
days, or all that the site, the vehicle or the depot has room or stock for: the corners of the feasible loads.
"""

import numpy as np

from carechain.engines.blood_routing.kernels.arrays import (
    LEFT,
    LEVEL,
    OFFER,
    PARENT,
    Floats,
    Instance,
    Ints,
    Labels,
    Offers,
    State,
)
from carechain.engines.kernel_support import not_inlined

LONGEST_COVER = 30  # days that one visit provides for, unless it fills the site or the vehicle
_NIGHTS_AHEAD = 2  # that a unit on the shelf is expected to stay, when labels are compared
_WORK_PER_LEVEL = 25
# A day's choices. After the first four come the covers, and then each offer's vehicle filled.
_NO_VISIT, _FILL_SITE, _LAST_LOAD, _LAST_LOAD_AND_PUSH, _FIRST_COVER = range(-1, 4)


def slot_for(rank: Floats, fields: Ints, day: int, value: float, level: int) -> int:
    """Where to keep a label, or -1. One that is no dearer and holds no less outdoes another.

    When the slots are full, the second dearest goes: the dearest holds most, and may save a visit.
    """
    free, dearest, second = -1, -1, -1
    for slot in range(rank.shape[1]):
        other = rank[day, slot]
        if other == np.inf:
            free = slot
        elif other <= value and fields[day, slot, LEVEL] >= level:
            return -1
        elif other >= value and fields[day, slot, LEVEL] <= level:
            rank[day, slot] = np.inf
            free = slot
        elif dearest < 0 or other > rank[day, dearest]:
            dearest, second = slot, dearest
        elif second < 0 or other > rank[day, second]:
            second = slot
    if free < 0 and value > rank[day, dearest]:
        free = dearest
    elif free < 0 and value < rank[day, second]:
        free = second
    if free >= 0:
        rank[day, free], fields[day, free, LEVEL] = value, level
    return free


def best_offer(offers: Offers, day: int, load: int, penalty: float) -> tuple[int, float]:
    """The cheapest route for a load, with its detour and the penalty on what does not fit."""
    best, least = -1, np.inf
    for offer in range(offers.size[day]):
        cost = offers.cost[day, offer] + penalty * offers.weight[day] * max(load - offers.room[day, offer], 0)
        if cost < least:
            best, least = offer, cost
    return best, least


def clear(rank: Floats) -> None:
    """Free every slot."""
    for day in range(rank.shape[0]):
        for slot in range(rank.shape[1]):
            rank[day, slot] = np.inf


@not_inlined
def schedule_ageless(
    data: Instance, state: State, site: int, offers: Offers, labels: Labels, penalty: float, urgency: float
) -> bool:
    """Choose a site's offers and loads, and write them to `offers.taken` and `state`. False if none will do.

    `penalty` is the price of a unit that overloads a vehicle or overdraws the depot, and `urgency` that of a
    unit of safety stock that is missing.
    """
    rank, costs, fields = labels.rank, labels.cost, labels.fields
    days = len(offers.size)
    rate = data.rate[site, 0] - data.rate[0, 0]
    spare = 0
    for day in range(days):
        spare += state.spare[day]
        labels.overdraws[day] = max(spare, 0) + data.opening[site, 0] - data.demand_before[site, day + 1]
    clear(rank)
    rank[0, 0] = costs[0, 0] = 0
    fields[0, 0, LEVEL] = data.opening[site, 0]
    for day in range(days):
        needed, full = data.demand[site, day], data.ceiling[site, day]
        first_choice = _FILL_SITE if offers.kept[day] else _NO_VISIT
        covers = 0
        if not offers.size[day]:
            last_choice = _NO_VISIT
        elif data.always_fills:
            last_choice = _FILL_SITE
        else:
            covers = _covers(data, site, day, offers, labels)
            last_choice = _FIRST_COVER + covers + offers.size[day] - 1
        expected_rate = max(rate, 0) * min(days - 1 - day, _NIGHTS_AHEAD)
        for slot in range(rank.shape[1]):
            if rank[day, slot] == np.inf:
                continue
            held = fields[day, slot, LEVEL]
            labels.work[0] += _WORK_PER_LEVEL * (last_choice - _NO_VISIT + 1)
            for choice in range(first_choice, last_choice + 1):
                if choice == _NO_VISIT:
                    level = held
                elif choice == _FILL_SITE:
                    level = full
                elif choice == _LAST_LOAD:
                    level = held + labels.wish[day, 0]
                elif choice == _LAST_LOAD_AND_PUSH:
                    if not offers.push[0]:
                        continue
                    level = held + labels.wish[day, 0] + offers.push[0]
                elif choice < _FIRST_COVER + covers:
                    level = max(labels.drop[choice - _FIRST_COVER], held)
                else:
                    level = held + offers.room[day, choice - _FIRST_COVER - covers]
                if level < needed or level < held or level > full or (choice > _FILL_SITE and level == full):
                    continue
                offer, cost = -1, 0.0
                if choice != _NO_VISIT:
                    offer, cost = best_offer(offers, day, level - held, penalty)
                    if level == held and cost >= 0 and not offers.kept[day]:  # a stop that gains nothing
                        continue
                left = level - needed
                cost += costs[day, slot] + rate * left + urgency * max(data.safety[site, day] - left, 0)
                cost += penalty * max(left - labels.overdraws[day], 0)
                at = slot_for(
                    rank, fields, day + 1, cost + expected_rate * left, left if day + 1 < days else 0
                )
                if at >= 0:
                    costs[day + 1, at] = cost
                    fields[day + 1, at, PARENT] = slot
                    fields[day + 1, at, OFFER] = offer
                    fields[day + 1, at, LEFT] = left
    return _trace_back(data, state, site, offers, labels)


def _covers(data: Instance, site: int, day: int, offers: Offers, labels: Labels) -> int:
    """Write to `labels.drop` the levels that last to each later day, and the most that the depot can give.

    Returns how many these are.
    """
    days = len(offers.size)
    end = min(day + LONGEST_COVER, days)
    count, demand, level = 0, 0, -1
    for until in range(day, end):
        if until > day and offers.kept[until] and count:
            break
        demand += data.demand[site, until]
        level = max(level, demand + data.safety[site, until])
        if level >= data.target[site]:
            break
        can_end_here = until + 1 == days or offers.size[until + 1] > 0
        if can_end_here and (not count or level > labels.drop[count - 1]):
            labels.drop[count] = level
            count += 1
    most, demand = data.target[site], 0
    for until in range(day, end):
        demand += data.demand[site, until]
        most = min(most, labels.overdraws[until] + demand)
    if most < data.target[site]:
        labels.drop[count] = most
        count += 1
    return count


def last_label(rank: Floats) -> int:
    """The slot of the one label that has reached the end, or -1."""
    for slot in range(rank.shape[1]):
        if rank[-1, slot] < np.inf:
            return slot
    return -1


def _trace_back(data: Instance, state: State, site: int, offers: Offers, labels: Labels) -> bool:
    slot = last_label(labels.rank)
    if slot < 0:
        return False
    cost, short = 0.0, 0
    for day in range(len(offers.size) - 1, -1, -1):
        left = labels.fields[day + 1, slot, LEFT]
        offers.taken[day] = labels.fields[day + 1, slot, OFFER]
        slot = labels.fields[day + 1, slot, PARENT]
        load = left + data.demand[site, day] - labels.fields[day, slot, LEVEL]
        state.sent[site, day, 0] = load
        cost += data.rate[site, 0] * left - data.saving[day, 0] * load
        short += max(data.safety[site, day] - left, 0)
    state.site_cost[site], state.site_short[site] = cost, short
    return True
