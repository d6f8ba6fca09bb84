"""What hospitals and cyclotrons would each do alone, at given prices for a dose. Their gains sum to a bound."""

import math
from typing import NamedTuple

import numpy as np

from carechain.engines.kernel_support import Floats1, Floats2, Ints1, Ints2


class Market(NamedTuple):
    """Visits are in the order in which they can follow each other. Offers go by slot, and then by what they need."""

    visit_price: Ints1
    visit_doses: Floats1
    visit_hospital: Ints1
    visit_slot: Ints1
    steps: Ints2  # from a visit, or from -1 for a hospital's first, to another; by the latter
    trip_cost: Floats1
    first_offer: Ints1  # by slot, and one more
    offer_price: Ints1
    offer_turn: Ints1
    offer_beam: Floats1
    offer_clear: Ints1  # how many slots come early enough for the run before
    longest_beam: Floats2  # by cyclotron and slot
    doses: Floats1  # by turn
    worth: Floats1
    runs: int
    capacity: float
    setup_cost: float
    beam_cost: float


class Scratch(NamedTuple):
    gain: Floats1  # by visit
    before: Ints1
    last: Ints1  # by hospital
    chosen: Ints1  # by hospital, and then by cyclotron
    run_gain: Floats1  # by offer, for the run that just meets it
    best: Floats2  # by number of runs and of slots
    choice: Ints2
    value: Floats1  # by turn
    offer: Ints1
    ranked: Ints1


def scratch(m: Market) -> Scratch:
    visits, turns, shape = len(m.visit_price), len(m.doses), (m.runs + 1, len(m.first_offer))
    return Scratch(
        gain=np.zeros(visits),
        before=np.zeros(visits, np.int64),
        last=np.zeros(len(m.trip_cost), np.int64),
        chosen=np.zeros(len(m.trip_cost) + len(m.longest_beam), np.int64),
        run_gain=np.zeros(len(m.offer_price)),
        best=np.zeros(shape),
        choice=np.zeros(shape, np.int64),
        value=np.zeros(turns),
        offer=np.zeros(turns, np.int64),
        ranked=np.zeros(turns, np.int64),
    )


def trade(m: Market, s: Scratch, ranges: Ints2, prices: Floats1, surplus: Floats1) -> float:
    """The bound. `surplus` gets, by price, the doses that hospitals have room for, less those that runs make.

    `ranges` has the first and last slot in which each hospital's delivery may leave, where -1 is no delivery, and
    then each cyclotron's fewest and most runs. `chosen` gets what each takes.
    """
    for at in range(len(surplus)):
        surplus[at] = 0
    total = _hospitals(m, s, ranges, prices, surplus)
    for slot in range(len(m.first_offer) - 1):
        _rank_offers(m, s, prices, slot, m.first_offer[slot + 1])
    for cyclotron in range(len(m.longest_beam)):
        total += _cyclotron(m, s, ranges, prices, cyclotron, surplus)
    return total


def _hospitals(m: Market, s: Scratch, ranges: Ints2, prices: Floats1, surplus: Floats1) -> float:
    """Each takes its best path of visits, or none."""
    for visit in range(len(s.gain)):
        s.gain[visit] = -math.inf
    for hospital in range(len(s.last)):
        s.last[hospital] = -1
    for step in range(len(m.steps)):
        before, visit = m.steps[step, 0], m.steps[step, 1]
        hospital = m.visit_hospital[visit]
        if not ranges[hospital, 0] <= m.visit_slot[visit] <= ranges[hospital, 1]:
            continue
        gain = s.gain[before] if before >= 0 else -m.trip_cost[hospital]
        gain += m.visit_doses[visit] * prices[m.visit_price[visit]]
        if gain > s.gain[visit]:
            s.gain[visit], s.before[visit] = gain, before
            if s.last[hospital] < 0 or gain > s.gain[s.last[hospital]]:
                s.last[hospital] = visit
    total = 0.0
    for hospital in range(len(s.last)):
        visit = s.last[hospital]
        if visit >= 0 and s.gain[visit] < 0 and ranges[hospital, 0] < 0:
            visit = s.last[hospital] = -1
        s.chosen[hospital] = -1
        if visit >= 0:
            total += s.gain[visit]
            s.chosen[hospital] = m.visit_slot[visit]
        while visit >= 0:
            surplus[m.visit_price[visit]] += m.visit_doses[visit]
            visit = s.before[visit]
    return total


def _rank_offers(m: Market, s: Scratch, prices: Floats1, slot: int, end: int) -> int:
    """Price the slot's runs, up to an offer. Returns how many turns the last one could gain from, as `ranked`."""
    count = 0
    for turn in range(len(s.value)):
        s.value[turn] = 0
    for offer in range(m.first_offer[slot], end):
        turn = m.offer_turn[offer]
        value = m.worth[turn] - prices[m.offer_price[offer]]
        # More beam for nothing new is never best, but a cyclotron may have to make a run that gains from nobody.
        s.run_gain[offer] = -math.inf
        if offer == m.first_offer[slot]:
            s.run_gain[offer] = -m.setup_cost - m.beam_cost * m.offer_beam[offer]
        if value <= s.value[turn]:
            continue
        at = 0
        while at < count and s.ranked[at] != turn:
            at += 1
        count = max(count, at + 1)
        while at and s.value[s.ranked[at - 1]] < value:
            s.ranked[at] = s.ranked[at - 1]
            at -= 1
        s.ranked[at], s.value[turn], s.offer[turn] = turn, value, offer
        gain, room = -m.setup_cost - m.beam_cost * m.offer_beam[offer], m.capacity
        for rank in range(count):
            given = min(room, m.doses[s.ranked[rank]])
            gain += given * s.value[s.ranked[rank]]
            room -= given
            if not room:
                break
        s.run_gain[offer] = gain
    return count


def _cyclotron(
    m: Market, s: Scratch, ranges: Ints2, prices: Floats1, cyclotron: int, surplus: Floats1
) -> float:
    """Its best sequence of runs. `best[n, k]` is for n runs that release in the first k slots."""
    slots, row = len(m.first_offer) - 1, len(s.last) + cyclotron
    for runs in range(1, ranges[row, 1] + 1):
        s.best[runs, 0] = -math.inf
        for slot in range(slots):
            best, choice = s.best[runs, slot], -1
            for offer in range(m.first_offer[slot], m.first_offer[slot + 1]):
                if m.offer_beam[offer] > m.longest_beam[cyclotron, slot]:
                    break
                gain = s.run_gain[offer] + s.best[runs - 1, m.offer_clear[offer]]
                if gain > best:
                    best, choice = gain, offer
            s.best[runs, slot + 1], s.choice[runs, slot + 1] = best, choice
    runs, left = ranges[row, 0], slots
    for more in range(runs + 1, ranges[row, 1] + 1):
        if s.best[more, slots] > s.best[runs, slots]:
            runs = more
    total, s.chosen[row] = s.best[runs, slots], runs
    while runs and left:
        offer = s.choice[runs, left]
        if offer < 0:
            left -= 1
            continue
        room = m.capacity
        for rank in range(_rank_offers(m, s, prices, left - 1, offer + 1)):
            turn = s.ranked[rank]
            given = min(room, m.doses[turn])
            surplus[m.offer_price[s.offer[turn]]] -= given
            room -= given
        runs, left = runs - 1, m.offer_clear[offer]
    return total
