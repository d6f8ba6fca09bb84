"""Parallel tempering over the batches' times.

A plan is a row per batch: the last minute at which it suits a patient, its wished release, and whether it is wanted.
Rows go by run, in any order. All else follows greedily: runs take cyclotrons, and each hospital takes the
longest sequence of injections that the batches allow. So every such plan is feasible, and its profit true.

On a booked day each run keeps to its row's cyclotron, and further rows, one for each turn, say who is passed over.
A required dose that is missed is charged for, so only a plan without that charge is feasible.
"""

import math
from typing import NamedTuple

import numpy as np

from carechain.engines.kernel_support import Floats1, Floats2, Floats3, Ints1, below, exponential, seed_random

_MINUTE, _RELEASE, _WANTED = range(3)
_PASSED_OVER = _WANTED
_SAME = 1e-7  # minutes
_SHIFTS = (3.0, 12.0, 45.0)  # minutes: to fine-tune, to make room for an injection, and to pass one


class Problem(NamedTuple):
    """The curve's pieces, the hospitals, and the plant. `doses[h, n, k]` is turn k's, if hospital h has n turns."""

    breaks: Floats1
    slopes: Floats1
    intercepts: Floats1
    travel: Floats1
    opens: Floats1
    closes: Floats1
    spacing: Floats1
    trip_cost: Floats1
    turns: Ints1
    doses: Floats3
    cyclotrons: int
    runs: int
    batches: int
    capacity: float
    setup_min: float
    setup_cost: float
    beam_cost: float
    margin: float
    may_idle: bool
    exact_dose: bool
    # The rest is empty unless the day is booked. Hospitals with early bookings then come first.
    bookings: (
        Floats2  # by turn: the earliest and latest start, the doses, and the charge for each that is missed
    )
    first_turn: Ints1  # by hospital
    outages: Floats2  # cyclotron from 0, start and end


class Work(NamedTuple):
    """Room for pricing a plan. It holds the times of the plan that was priced last."""

    trial: Floats2  # a plan
    release: Floats1  # by batch
    received: Floats1
    by_minute: Ints1  # the batches that are made
    run_end: Floats1  # by run
    by_end: Ints1
    slot: Ints1  # the run's number in the models
    room: Floats1
    free_until: Floats1  # by cyclotron
    runs_left: Ints1
    times: Floats1  # by turn of one hospital
    minutes: Floats2  # by hospital and turn; NaN where the hospital has no time for the turn
    no_doses: Floats3  # empty
    spare: Floats1  # by run: its room while a delivery is tried


def workspace(p: Problem) -> Work:
    runs, turns = p.cyclotrons * p.runs, p.doses.shape[2]
    batches = runs * p.batches
    return Work(
        trial=np.zeros((batches + len(p.bookings), 3)),
        release=np.zeros(batches),
        received=np.zeros(batches),
        by_minute=np.zeros(batches, np.int64),
        run_end=np.zeros(runs),
        by_end=np.zeros(runs, np.int64),
        slot=np.zeros(runs, np.int64),
        room=np.zeros(runs),
        free_until=np.zeros(p.cyclotrons),
        runs_left=np.zeros(p.cyclotrons, np.int64),
        times=np.zeros(turns),
        minutes=np.full((len(p.turns), turns), np.nan),
        no_doses=np.zeros((0, 0, 0)),
        spare=np.zeros(runs),
    )


def temper(
    p: Problem,
    w: Work,
    plans: Floats3,
    profits: Floats1,
    heats: Floats1,
    best: Floats2,
    best_profit: float,
    moves: int,
    seed: int,
) -> float:
    """Give each plan `moves` at its heat, and then let neighbours swap. Returns the profit of `best`."""
    seed_random(seed)
    trial, batches = w.trial, len(w.release)
    for at in range(len(plans)):
        plan = plans[at]
        for _ in range(moves):
            _copy(plan, trial)
            if len(p.bookings) and below(4) == 0:
                _move_for_patient(p, trial, batches)
            else:
                _move(p, trial[:batches])
            profit = _profit(p, trial, w, w.no_doses)
            if profit - profits[at] >= -heats[at] * exponential():
                _copy(trial, plan)
                profits[at] = profit
                if profit > best_profit:
                    _copy(trial, best)
                    best_profit = profit
    for at in range(seed % 2, len(plans) - 1, 2):
        if (profits[at + 1] - profits[at]) * (1 / heats[at] - 1 / heats[at + 1]) >= -exponential():
            _copy(plans[at], trial)
            _copy(plans[at + 1], plans[at])
            _copy(trial, plans[at + 1])
            profits[at], profits[at + 1] = profits[at + 1], profits[at]
    return best_profit


def record_doses(p: Problem, w: Work, plan: Floats2, doses: Floats3) -> None:
    """Write a plan's `doses` by hospital, turn and batch, and leave its times in `w`."""
    _profit(p, plan, w, doses)


def _copy(source: Floats2, target: Floats2) -> None:
    for row in range(len(source)):
        for column in range(3):
            target[row, column] = source[row, column]


def _swap(plan: Floats2, one: int, other: int) -> None:
    for column in range(3):
        plan[one, column], plan[other, column] = plan[other, column], plan[one, column]


def _insert(order: Ints1, size: int, item: int, keys: Floats1) -> None:
    """Put the item among the first `size` of `order`, which are sorted by their keys."""
    while size and keys[order[size - 1]] > keys[item]:
        order[size] = order[size - 1]
        size -= 1
    order[size] = item


def _move(p: Problem, plan: Floats2) -> None:
    minute, release, wanted = plan[:, _MINUTE], plan[:, _RELEASE], plan[:, _WANTED]
    this, other, hospital = below(len(plan)), below(len(plan)), below(len(p.turns))
    sign = 2 * below(2) - 1
    moves_both = below(2) == 1  # the minute and the release
    shift = sign * (1 + math.floor(_SHIFTS[below(len(_SHIFTS))] * exponential()))
    beside = minute[other] + sign * p.spacing[hospital]
    kind = below(10)
    if kind == 0:
        release[this] += shift
    elif kind == 1:
        minute[this] += shift
        if moves_both:
            release[this] += shift
    elif kind == 2:  # one injection away from another batch
        if moves_both:
            release[this] += beside - minute[this]
        minute[this] = beside
    elif kind == 3:  # just in time for a delivery
        release[this] = min(minute[other], minute[this]) - p.travel[hospital]
    elif kind == 4:  # in the same deliveries as another batch
        minute[this], release[this], wanted[this] = beside, release[other], 1
    elif kind == 5:  # to another run
        _swap(plan, this, other)
    elif kind == 6:
        wanted[this] = 1 - wanted[this]
    elif kind == 7:  # with all batches before it, or all after it
        side, pivot = 2 * below(2) - 1, minute[this]
        for batch in range(len(plan)):
            if (minute[batch] - pivot) * side >= 0:
                minute[batch] += shift
                if moves_both:
                    release[batch] += shift
    elif kind == 8:  # with all that leave together
        pivot = release[this]
        for batch in range(len(plan)):
            if abs(release[batch] - pivot) < 1:
                release[batch] += shift
                if moves_both:
                    minute[batch] += shift
    else:  # afresh, for one hospital
        minute[this] = p.opens[hospital] + below(p.closes[hospital] - p.opens[hospital] + 1)
        release[this] = minute[this] - p.travel[hospital] - below(p.turns[hospital]) * p.spacing[hospital]
        wanted[this] = 1


def _move_for_patient(p: Problem, plan: Floats2, batches: int) -> None:
    """Pass a patient over, or fit a batch to the booking, in a delivery that starts with this or an earlier one."""
    this, hospital = below(batches), below(len(p.turns))
    rank = below(p.turns[hospital])
    before = below(rank + 1)
    turn = p.first_turn[hospital] + rank
    earliest, latest = p.bookings[turn - before, 0], p.bookings[turn - before, 1]
    arrival = earliest + below(3) * (latest - earliest) / 2
    kind = below(4)
    if kind == 0:
        plan[batches + turn, _PASSED_OVER] = 1 - plan[batches + turn, _PASSED_OVER]
        return
    plan[this, _WANTED] = 1
    if kind != 1:
        plan[this, _RELEASE] = arrival - p.travel[hospital]
    if kind != 2:
        plan[this, _MINUTE] = max(p.bookings[turn, 0], arrival + before * p.spacing[hospital])


def _profit(p: Problem, plan: Floats2, w: Work, record: Floats3) -> float:
    """Also writes the plan's doses into `record`, unless that is empty."""
    profit = -_produce(p, plan, w)
    made = 0
    minute = plan[:, _MINUTE]
    for batch in range(len(w.release)):
        if w.release[batch] < math.inf:
            _insert(w.by_minute, made, batch, minute)
            made += 1
    for hospital in range(len(p.turns)):
        if len(p.bookings):
            profit += _best_delivery(p, hospital, plan, made, w, record)
            continue
        turns = _longest_sequence(p, hospital, minute, made, w)
        sales = p.margin * p.doses[hospital, turns].sum()
        if sales > p.trip_cost[hospital]:
            profit += p.margin * _fill(p, hospital, turns, minute, made, w, record) - p.trip_cost[hospital]
    return profit


def _produce(p: Problem, plan: Floats2, w: Work) -> float:
    """Set the releases, and return their cost. The latest run goes first, to the cyclotron that is free longest."""
    for run in range(len(w.room)):
        w.room[run], w.run_end[run] = p.capacity, math.inf
        for batch in range(run * p.batches, (run + 1) * p.batches):
            at = batch
            while at % p.batches and plan[at - 1, _MINUTE] > plan[at, _MINUTE]:
                _swap(plan, at - 1, at)
                at -= 1
        for batch in range(run * p.batches, (run + 1) * p.batches):
            if plan[batch, _WANTED]:
                w.run_end[run] = -plan[batch, _RELEASE]
        _insert(w.by_end, run, run, w.run_end)
    for cyclotron in range(p.cyclotrons):
        w.free_until[cyclotron], w.runs_left[cyclotron] = math.inf, p.runs
    cost = 0.0
    for run in w.by_end:
        cyclotron = run // p.runs if len(p.bookings) else int(w.free_until.argmax())
        w.runs_left[cyclotron] -= 1
        w.slot[run] = cyclotron * p.runs + w.runs_left[cyclotron]
        beam_on, minutes = _time_between_outages(p, plan, run, w.free_until[cyclotron], w)
        if beam_on < math.inf:
            cost += p.setup_cost + p.beam_cost * minutes
            w.free_until[cyclotron] = beam_on - p.setup_min
        if not w.runs_left[cyclotron]:
            w.free_until[cyclotron] = -math.inf
    return cost


def _time_between_outages(
    p: Problem, plan: Floats2, run: int, free_until: float, w: Work
) -> tuple[float, float]:
    """As `_time_run`. A run that would overlap an outage comes before it."""
    while True:
        beam_on, minutes = _time_run(p, plan, run, free_until, w)
        end, limit = -math.inf, free_until
        for batch in range(run * p.batches, (run + 1) * p.batches):
            if w.release[batch] < math.inf:
                end = max(end, w.release[batch])
        for outage in range(len(p.outages)):
            cyclotron, down, up = p.outages[outage, 0], p.outages[outage, 1], p.outages[outage, 2]
            if cyclotron == run // p.runs and end > down + _SAME and beam_on - p.setup_min < up - _SAME:
                limit = min(limit, down)
        if limit == free_until:
            return beam_on, minutes
        free_until = limit


def _time_run(p: Problem, plan: Floats2, run: int, free_until: float, w: Work) -> tuple[float, float]:
    """When the beam goes on, and for how long. A release in the way comes forward; one that cannot, never comes."""
    beam_on, received, minutes = math.inf, math.inf, 0.0
    for batch in range((run + 1) * p.batches - 1, run * p.batches - 1, -1):
        w.release[batch] = math.inf
        due = plan[batch, _MINUTE]
        lag = max(due - min(plan[batch, _RELEASE], free_until), p.breaks[0])
        if beam_on < math.inf:
            without_pause = _lag_that_fills(p, due - beam_on)
            lag = max(lag, without_pause) if p.may_idle else without_pause
        if not plan[batch, _WANTED] or lag > p.breaks[-1]:
            continue
        piece = 0
        while lag > p.breaks[piece + 1]:
            piece += 1
        needs = p.slopes[piece] * lag + p.intercepts[piece]
        start = due - lag - needs
        pause = beam_on - start if beam_on < math.inf else 0.0
        if start >= p.setup_min and needs <= received and pause >= -_SAME and (p.may_idle or pause <= _SAME):
            w.release[batch], w.received[batch] = due - lag, needs
            beam_on, received, minutes = start, needs, max(minutes, needs)
    return beam_on, minutes


def _lag_that_fills(p: Problem, minutes: float) -> float:
    """The least lag that, with its bombardment, takes these minutes."""
    for piece in range(len(p.slopes)):
        lag = (minutes - p.intercepts[piece]) / max(1 + p.slopes[piece], _SAME)
        if lag <= p.breaks[piece + 1]:
            return max(lag, p.breaks[piece])
    return math.inf


def _longest_sequence(p: Problem, hospital: int, minute: Floats1, made: int, w: Work) -> int:
    """The most injections that one delivery allows, with their times in `minutes`."""
    travel, closes = p.travel[hospital], p.closes[hospital] + _SAME
    most = 0
    for first in range(made):
        arrival = max(w.release[w.by_minute[first]] + travel, p.opens[hospital])
        if arrival > minute[w.by_minute[first]] + _SAME:
            continue
        if p.exact_dose:
            free, end = minute[w.by_minute[first]], made
        else:  # one batch can serve every turn
            free, end = arrival, first + 1
        leaves = free - travel + _SAME
        turns = 0
        for at in range(first, end):
            batch = w.by_minute[at]
            while w.release[batch] <= leaves and free <= minute[batch] + _SAME and turns < p.turns[hospital]:
                time = minute[batch] if p.exact_dose else free
                if time > closes:
                    break
                w.times[turns], free = time, time + p.spacing[hospital]
                turns += 1
        if turns > most:
            most = turns
            for turn in range(turns):
                w.minutes[hospital, turn] = w.times[turn]
            if most == p.turns[hospital]:
                break
    return most


def _fill(
    p: Problem, hospital: int, turns: int, minute: Floats1, made: int, w: Work, record: Floats3
) -> float:
    """The doses that the runs have room for. Each turn takes first from the batch that would expire first."""
    leaves = w.minutes[hospital, 0] - p.travel[hospital] + _SAME
    sold, first = 0.0, 0
    for turn in range(turns):
        time, wanted = w.minutes[hospital, turn], p.doses[hospital, turns, turn]
        while minute[w.by_minute[first]] < time - _SAME:
            first += 1
        for at in range(first, made):
            batch = w.by_minute[at]
            if not wanted or (p.exact_dose and minute[batch] > time + _SAME):
                break
            run = batch // p.batches
            if w.release[batch] <= leaves and w.room[run]:
                given = min(wanted, w.room[run])
                w.room[run] -= given
                wanted -= given
                sold += given
                if len(record):
                    record[hospital, turn, batch] = given
    return sold


def _best_delivery(p: Problem, hospital: int, plan: Floats2, made: int, w: Work, record: Floats3) -> float:
    """What a booked hospital adds to the profit, if its delivery leaves at whichever release suits it best."""
    first = p.first_turn[hospital]
    best, leaves, charge = 0.0, math.inf, 0.0
    for turn in range(first, first + p.turns[hospital]):
        charge += p.bookings[turn, 2] * p.bookings[turn, 3]
    # All the releases that come before the hospital could take a delivery are as one.
    soonest = p.opens[hospital] - p.travel[hospital]
    for at in range(-1, made):
        time = soonest if at < 0 else w.release[w.by_minute[at]]
        if at >= 0 and not soonest < time <= p.closes[hospital] - p.travel[hospital] + _SAME:
            continue
        for run in range(len(w.room)):
            w.spare[run] = w.room[run]
        worth = _serve(p, hospital, time, plan, made, w, w.spare, w.no_doses) - p.trip_cost[hospital]
        if worth > best:
            best, leaves = worth, time
    if leaves < math.inf:
        _serve(p, hospital, leaves, plan, made, w, w.room, record)
    return best - charge


def _serve(
    p: Problem,
    hospital: int,
    leaves: float,
    plan: Floats2,
    made: int,
    w: Work,
    room: Floats1,
    record: Floats3,
) -> float:
    """What the patients bring, each as early as booked, and taking first from the batch that would expire first."""
    free, worth = leaves + p.travel[hospital], 0.0
    for rank in range(p.turns[hospital]):
        turn = p.first_turn[hospital] + rank
        time, latest, ordered = (
            max(free, p.bookings[turn, 0]),
            p.bookings[turn, 1] + _SAME,
            p.bookings[turn, 2],
        )
        if time > latest or plan[len(w.release) + turn, _PASSED_OVER]:
            continue
        wanted = ordered
        for at in range(made):
            batch = w.by_minute[at]
            run, due = batch // p.batches, plan[batch, _MINUTE]
            if due < time - _SAME or w.release[batch] > leaves + _SAME or not room[run]:
                continue
            if p.exact_dose:
                if due > latest or (wanted < ordered and due > time + _SAME):
                    break
                time = due
            given = min(wanted, room[run])
            room[run] -= given
            wanted -= given
            if len(record):
                record[hospital, rank, batch], w.minutes[hospital, rank] = given, time
            if not wanted:
                break
        if wanted < ordered:
            free = time + p.spacing[hospital]
            worth += (ordered - wanted) * (p.margin + p.bookings[turn, 3])
    return worth
