"""The compiled search: simulated annealing over removals of a few sites' visits, and their best return."""

import numpy as np

from carechain.engines.blood_routing.kernels.arrays import (
    COST,
    EXCESS,
    SHORTFALL,
    Instance,
    Labels,
    Move,
    Offers,
    State,
)
from carechain.engines.blood_routing.kernels.lot_sizing import schedule_ageless
from carechain.engines.blood_routing.kernels.perishable_lot_sizing import schedule_perishable
from carechain.engines.blood_routing.kernels.routes import (
    copy,
    insert,
    keep_visit,
    make_offers,
    price,
    remove,
    two_opt,
)
from carechain.engines.kernel_support import (
    Floats1,
    Ints1,
    below,
    exponential,
    not_inlined,
    seed_random,
    uniform,
)

# The entries of `prices`: for a unit of overload, for one of missing safety stock, and the least of the first.
PENALTY, URGENCY, LEAST_PENALTY = range(3)

_TRIES = 30  # at a first schedule for a site, each with other ages
_STEPS_PER_RUIN = 8  # the others are 2-opt moves, which take a small part of the time
_FEASIBLE_SHARE, _PENALTY_STEP = 0.4, 0.005  # good plans lie at the edge of the feasible ones
_RELIEFS, _MOST_RELIEVED = 2, 12  # rounds and stops, for a plan that only its overload keeps from being taken
_MOST_REMOVED = 10  # sites: more are seldom put back as well as they were
_WINDOW = 6  # days. Past a few visits, a site's schedule is better changed a part at a time
# Shares of the ruins: that keep the visits and only load anew, that open all days, and that favour or avoid a day.
_RELOAD_SHARE, _ALL_DAYS_SHARE, _BIASED_SHARE = 0.1, 0.4, 0.1
_ROUTE_SHARE, _STRING_SHARE = 0.02, 0.3  # of the others; the rest take a site's nearest neighbours
_MUTATED_SHARE = 0.7  # of the new loads of goods that age, since the programme tries few mixes of ages itself


def anneal(
    data: Instance,
    current: State,
    trial: State,
    best: State,
    offers: Offers,
    labels: Labels,
    move: Move,
    prices: Floats1,
    heat: float,
    work: int,
    seed: int,
) -> None:
    """Search at one temperature until that much work is done. `trial` must equal `current`, and does after."""
    seed_random(seed)
    until = labels.work[0] + work
    steps = 0
    while labels.work[0] < until:
        labels.work[0] += 25
        slack = heat * exponential()
        steps += 1
        if steps % _STEPS_PER_RUIN and current.totals[COST] < np.inf:
            if not two_opt(data, current, trial, move, slack):
                continue
            complete = True
        else:
            complete = _ruin_and_recreate(data, current, trial, offers, labels, move, prices)
            _adapt_penalty(prices, current.totals[EXCESS] > 0, best.totals[COST] < np.inf)
        if complete:
            price(data, trial, move, labels)
            limit = _value(current.totals, prices) + slack
            for _ in range(_RELIEFS):
                # Worth relieving if only the penalty on its overload keeps it from being taken.
                excess = trial.totals[EXCESS]
                if not (excess and limit <= _value(trial.totals, prices) < limit + prices[PENALTY] * excess):
                    break
                complete = _relieve(data, trial, offers, labels, move, prices)
                if not complete:
                    break
                price(data, trial, move, labels)
        if complete and _is_new_best(trial.totals, best.totals):
            copy(data, trial, best, move, True)
        if complete and _value(trial.totals, prices) < _value(current.totals, prices) + slack:
            copy(data, trial, current, move, False)
        else:
            copy(data, current, trial, move, False)
        _forget(move)


def _value(totals: Floats1, prices: Floats1) -> float:
    return totals[COST] + prices[URGENCY] * totals[SHORTFALL] + prices[PENALTY] * totals[EXCESS]


def _adapt_penalty(prices: Floats1, is_overloaded: bool, has_plan: bool) -> None:
    """The penalty settles where the search spends a set share of its steps on feasible plans."""
    change = is_overloaded - (1 - _FEASIBLE_SHARE)
    if not has_plan:
        change *= 10
    penalty = prices[PENALTY] * (1 + _PENALTY_STEP * change)
    prices[PENALTY] = min(max(penalty, prices[LEAST_PENALTY]), 1e4 * prices[URGENCY])


def _is_new_best(totals: Floats1, best: Floats1) -> bool:
    if totals[EXCESS]:
        return False
    if totals[SHORTFALL] == best[SHORTFALL]:
        return totals[COST] < best[COST] - 1e-7
    return totals[SHORTFALL] < best[SHORTFALL]


def _forget(move: Move) -> None:
    for site in range(len(move.moved)):
        move.moved[site] = 0
    for route in range(len(move.touched)):
        move.touched[route] = 0


@not_inlined
def _ruin_and_recreate(
    data: Instance, current: State, trial: State, offers: Offers, labels: Labels, move: Move, prices: Floats1
) -> bool:
    places, days = current.route_of.shape
    seed, day = 1 + below(places - 1), below(days)
    for _ in range(days):
        if current.route_of[seed, day] < 0:
            day = (day + 1) % days
    first, last = _choose_window(day, days)
    is_first_plan = current.totals[COST] == np.inf
    if is_first_plan:  # it is built whole, or keeps the visits that it was given
        first = 0
        last = 0 if _has_visits(current.size) else days
        count = 0
        for site in range(1, places):
            count = _add(move, site, count)
    else:
        count = _choose_sites(data, current, move, seed, day, last > 0)
    _sort_sites(data, move, count)
    for at in range(count):
        _take_out(data, trial, move, move.sites[at], first, last)

    biased_day = biased_sites = 0
    if last > first and uniform() < _BIASED_SHARE:
        if uniform() < 0.5:  # the first sites see one day as cheap, and so open a route for the others
            biased_day = first + below(last - first)
            move.bias[biased_day] = uniform() * 0.5
            biased_sites = 1 + below(count)
        else:  # all see one day as dear
            biased_day = day
            move.bias[biased_day] = 5.0
            biased_sites = count

    complete = True
    mutate = last == 0 and not is_first_plan
    for at in range(count):
        if at == biased_sites:
            move.bias[biased_day] = 1
        site = move.sites[at]
        complete = _put_back(data, trial, offers, labels, move, site, first, last, prices, mutate)
        tries = 0
        while is_first_plan and not complete and tries < _TRIES:
            _take_out(data, trial, move, site, 0, days)
            complete = _put_back(data, trial, offers, labels, move, site, 0, days, prices, False)
            tries += 1
        if not complete:
            break
    move.bias[biased_day] = 1
    return complete


def _choose_window(day: int, days: int) -> tuple[int, int]:
    """The range of days whose visits may change: none, all, or a few round this day."""
    draw = uniform()
    if draw < _RELOAD_SHARE:
        return 0, 0
    if draw <= _RELOAD_SHARE + _ALL_DAYS_SHARE * min(1.0, (_WINDOW / days) ** 2):
        return 0, days
    length = 1 + below(min(days, _WINDOW))
    first = max(min(day - below(length), days - length), 0)
    return first, first + length


@not_inlined
def _relieve(
    data: Instance, state: State, offers: Offers, labels: Labels, move: Move, prices: Floats1
) -> bool:
    """Load anew the sites of each overloaded route, so that they take some of it on their other visits.

    Overload weighs more on that day than on others. It may so pass through a full route to one with room.
    """
    for route in range(len(state.size)):
        if not move.touched[route] or state.load[route] <= data.capacity:
            continue
        day, size = route // data.vehicles, state.size[route]
        offers.weight[day] = 2
        start = below(size)
        complete = True
        for at in range(min(size, _MOST_RELIEVED)):
            site = state.stops[route, 1 + (start + at) % size]
            offers.push[0] = state.load[route] - data.capacity
            if offers.push[0] <= 0 or not complete:
                break
            move.moved[site] = 1
            _take_out(data, state, move, site, 0, 0)
            complete = _put_back(data, state, offers, labels, move, site, 0, 0, prices, False)
        offers.weight[day], offers.push[0] = 1, 0
        if not complete:
            return False
    return True


def _has_visits(sizes: Ints1) -> bool:
    visits = 0
    for size in sizes:
        visits += size
    return visits > 0


def _choose_sites(data: Instance, state: State, move: Move, seed: int, day: int, reroutes: bool) -> int:
    """The sites nearest to a seed, or strings of stops near it on one day, or some of its route's stops."""
    sites = len(move.sites) - 1
    draw = uniform()
    wanted = 1 + below(min(_MOST_REMOVED, sites))
    route = state.route_of[seed, day]
    count = 0
    if route >= 0 and not reroutes:
        count = _add(move, seed, count)
        for _ in range(below(3)):
            count = _add(move, state.stops[route, 1 + below(state.size[route])], count)
    elif route >= 0 and draw < _ROUTE_SHARE * min(1.0, 2 * _MOST_REMOVED / state.size[route]):
        for at in range(state.size[route]):
            count = _add(move, state.stops[route, at + 1], count)
    elif route >= 0 and draw < _STRING_SHARE:
        for rank in range(sites):
            site = data.nearest[seed, rank]
            route = state.route_of[site, day]
            if route < 0 or move.touched[route]:
                continue
            move.touched[route] = 1
            size = state.size[route]
            at = 1
            while state.stops[route, at] != site:
                at += 1
            length = 1 + below(min(size, wanted))
            start = max(min(at - below(length), size + 1 - length), 1)
            for at in range(start, start + length):
                count = _add(move, state.stops[route, at], count)
            if count >= wanted:
                break
    else:
        for rank in range(wanted):
            count = _add(move, data.nearest[seed, rank], count)
    return count


def _add(move: Move, site: int, count: int) -> int:
    if move.moved[site]:
        return count
    move.sites[count] = site
    move.moved[site] = 1
    return count + 1


def _sort_sites(data: Instance, move: Move, count: int) -> None:
    """At random, the largest first, the farthest first or the nearest first, in the shares 4:4:2:1."""
    rule = below(11)
    for at in range(count):
        site, key = move.sites[at], uniform()
        if rule == 10:
            key = data.km[0, site]
        elif rule >= 8:
            key = -data.km[0, site]
        elif rule >= 4:
            key = -data.target[site] - key
        while at and move.order[at - 1] > key:
            move.sites[at], move.order[at] = move.sites[at - 1], move.order[at - 1]
            at -= 1
        move.sites[at], move.order[at] = site, key


def _take_out(data: Instance, state: State, move: Move, site: int, first: int, last: int) -> None:
    """Unload all of a site's drops, and remove its stops within the window. `sent` stays, as a wish."""
    _, days, ages = state.sent.shape
    for day in range(days):
        route = state.route_of[site, day]
        if route < 0:
            continue
        move.touched[route] = 1
        # A site that found no schedule is taken out again, and its wish must not reach the depot twice.
        if state.drop[site, day]:
            for age in range(ages):
                state.spare[day + ages - 1 - age] += state.sent[site, day, age]
        state.load[route] -= state.drop[site, day]
        state.drop[site, day] = 0
        if first <= day < last:
            remove(data, state, site, day)


@not_inlined
def _put_back(
    data: Instance,
    state: State,
    offers: Offers,
    labels: Labels,
    move: Move,
    site: int,
    first: int,
    last: int,
    prices: Floats1,
    mutate: bool,
) -> bool:
    """Schedule a site that has been taken out, and load its drops. False if it finds no schedule."""
    _, days, ages = state.sent.shape
    penalty, urgency = prices[PENALTY], prices[URGENCY]
    for day in range(days):
        if first <= day < last:
            offers.kept[day] = 0
            labels.work[0] += 2 * make_offers(data, state, site, day, move.bias[day], penalty, offers)
        else:
            keep_visit(data, state, site, day, offers)
        for age in range(ages):
            labels.wish[day, age] = state.sent[site, day, age]
    labels.work[0] += 100 + days * (30 + ages)
    if data.ageless:
        found = schedule_ageless(data, state, site, offers, labels, penalty, urgency)
    else:
        only_wishes = mutate and uniform() < _MUTATED_SHARE
        if only_wishes:
            _mutate(labels, offers)
        found = schedule_perishable(data, state, site, offers, labels, penalty, urgency, only_wishes)
    if not found:
        return False
    for day in range(days):
        offer = offers.taken[day]
        if offer < 0:
            continue
        route = offers.route[day, offer]
        if not offers.kept[day]:
            insert(data, state, site, day, route, offers.position[day, offer])
        for age in range(ages):
            state.spare[day + ages - 1 - age] -= state.sent[site, day, age]
            state.drop[site, day] += state.sent[site, day, age]
        state.load[route] += state.drop[site, day]
        move.touched[route] = 1
    return True


def _mutate(labels: Labels, offers: Offers) -> None:
    """Take a few units off the wished loads, or add some of another age, or both."""
    days, ages = labels.wish.shape
    day = below(days)
    for _ in range(1 + below(2)):
        for _ in range(days):
            if not offers.kept[day]:
                day = (day + 1) % days
        age = below(ages)
        for _ in range(ages):
            if not labels.wish[day, age]:
                age = (age + 1) % ages
        units = 1 + int(uniform() ** 3 * labels.wish[day, age])
        kind = below(4)  # add, take off, and twice both
        if kind != 0:
            labels.wish[day, age] = max(labels.wish[day, age] - units, 0)
        if kind != 1:
            choices = min(ages, day + 2) if below(4) else ages  # mostly an age that the supply can have
            labels.wish[day, below(choices)] += units
        day = (day + below(2)) % days
