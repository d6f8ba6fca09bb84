"""Parallel tempering over the batches' times.

A plan is a row per batch: the last minute at which it suits a patient, its wished release, and whether it is wanted.
Rows go by run, in any order. All else follows greedily: runs take cyclotrons, and each hospital takes the
longest sequence of injections that the batches allow. So every such plan is feasible, and its profit true.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carechain.engines import compiling

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_MINUTE, _RELEASE, _WANTED = range(3)
_SAME = 1e-7  # minutes
_SHIFTS = (3.0, 12.0, 45.0)  # minutes: to fine-tune, to make room for an injection, and to pass one


class Problem(NamedTuple):
    """The curve's pieces, the hospitals, and the plant. `doses[h, n, k]` is turn k's, if hospital h has n turns."""

    breaks: Floats
    slopes: Floats
    intercepts: Floats
    travel: Floats
    opens: Floats
    closes: Floats
    spacing: Floats
    trip_cost: Floats
    turns: Ints
    doses: Floats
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


class _Work(NamedTuple):
    """Scratch arrays, so that pricing a plan allocates nothing."""

    release: Floats  # by batch
    received: Floats
    by_minute: Ints  # the batches that are made
    run_end: Floats  # by run
    by_end: Ints
    slot: Ints  # the run's number in the models
    room: Floats
    free_until: Floats  # by cyclotron
    runs_left: Ints
    times: Floats  # by turn of one hospital
    minutes: Floats  # by hospital and turn


@compiling.kernel
def temper(
    p: Problem,
    plans: Floats,
    profits: Floats,
    heats: Floats,
    best: Floats,
    best_profit: float,
    moves: int,
    seed: int,
) -> float:
    """Give each plan `moves` at its heat, and then let neighbours swap. Returns the profit of `best`."""
    np.random.seed(seed)
    work, trial = _work(p), np.empty_like(best)
    unrecorded = np.zeros((0, 0, 0))
    for at in range(len(plans)):
        plan = plans[at]
        for _ in range(moves):
            _copy(plan, trial)
            _move(p, trial)
            profit = _profit(p, trial, work, unrecorded)
            if profit - profits[at] >= -heats[at] * np.random.exponential():
                _copy(trial, plan)
                profits[at] = profit
                if profit > best_profit:
                    _copy(trial, best)
                    best_profit = profit
    for at in range(seed % 2, len(plans) - 1, 2):
        if (profits[at + 1] - profits[at]) * (1 / heats[at] - 1 / heats[at + 1]) >= -np.random.exponential():
            _copy(plans[at], trial)
            _copy(plans[at + 1], plans[at])
            _copy(trial, plans[at + 1])
            profits[at], profits[at + 1] = profits[at + 1], profits[at]
    return best_profit


@compiling.kernel
def spell_out(p: Problem, plan: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The doses by hospital, turn and batch; the minutes by hospital and turn; each batch's bombardment and release.

    Batches are numbered as in the models. A turn that its hospital has no time for has NaN as its minute.
    """
    w = _work(p)
    doses = np.zeros((len(p.turns), p.doses.shape[2], len(plan)))
    _profit(p, plan, w, doses)
    received, release = np.zeros(len(plan)), np.zeros(len(plan))
    for batch in range(len(plan)):
        received[_number(p, w, batch)], release[_number(p, w, batch)] = w.received[batch], w.release[batch]
    return doses, w.minutes, received, release


@compiling.kernel
def _work(p: Problem) -> _Work:
    runs, turns = p.cyclotrons * p.runs, p.doses.shape[2]
    batches = runs * p.batches
    return _Work(
        np.zeros(batches), np.zeros(batches), np.zeros(batches, np.int64),
        np.zeros(runs), np.zeros(runs, np.int64), np.zeros(runs, np.int64), np.zeros(runs),
        np.zeros(p.cyclotrons), np.zeros(p.cyclotrons, np.int64), np.zeros(turns),
        np.full((len(p.turns), turns), np.nan),
    )  # fmt: skip


_hot: Any = compiling.kernel(_nrt=False)  # these allocate nothing, so they need not count references


@_hot
def _copy(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        for column in range(3):
            target[row, column] = source[row, column]


@_hot
def _swap(plan: Floats, one: int, other: int) -> None:
    for column in range(3):
        plan[one, column], plan[other, column] = plan[other, column], plan[one, column]


@_hot
def _insert(order: Ints, size: int, item: int, keys: Floats) -> None:
    """Put the item among the first `size` of `order`, which are sorted by their keys."""
    while size and keys[order[size - 1]] > keys[item]:
        order[size] = order[size - 1]
        size -= 1
    order[size] = item


@_hot
def _number(p: Problem, w: _Work, batch: int) -> int:
    return w.slot[batch // p.batches] * p.batches + batch % p.batches


@_hot
def _pick(count: int) -> int:
    return int(np.random.random() * count)


@_hot
def _move(p: Problem, plan: Floats) -> None:
    minute, release, wanted = plan[:, _MINUTE], plan[:, _RELEASE], plan[:, _WANTED]
    this, other, hospital = _pick(len(plan)), _pick(len(plan)), _pick(len(p.turns))
    sign, with_release = 2 * _pick(2) - 1, _pick(2)
    shift = sign * (1 + math.floor(_SHIFTS[_pick(len(_SHIFTS))] * np.random.exponential()))
    beside = minute[other] + sign * p.spacing[hospital]
    kind = _pick(10)
    if kind == 0:
        release[this] += shift
    elif kind == 1:
        minute[this] += shift
        release[this] += shift * with_release
    elif kind == 2:  # one injection away from another batch
        release[this] += (beside - minute[this]) * with_release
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
        side, pivot = 2 * _pick(2) - 1, minute[this]
        for batch in range(len(plan)):
            if (minute[batch] - pivot) * side >= 0:
                minute[batch] += shift
                release[batch] += shift * with_release
    elif kind == 8:  # with all that leave together
        pivot = release[this]
        for batch in range(len(plan)):
            if abs(release[batch] - pivot) < 1:
                release[batch] += shift
                minute[batch] += shift * with_release
    else:  # afresh, for one hospital
        minute[this] = p.opens[hospital] + _pick(p.closes[hospital] - p.opens[hospital] + 1)
        release[this] = minute[this] - p.travel[hospital] - _pick(p.turns[hospital]) * p.spacing[hospital]
        wanted[this] = 1


@_hot
def _profit(p: Problem, plan: Floats, w: _Work, record: Floats) -> float:
    """Also writes the plan's doses into `record`, unless that is empty."""
    profit, made = -_produce(p, plan, w), 0
    minute = plan[:, _MINUTE]
    for batch in range(len(plan)):
        if w.release[batch] < math.inf:
            _insert(w.by_minute, made, batch, minute)
            made += 1
    for hospital in range(len(p.turns)):
        turns = _longest_sequence(p, hospital, minute, made, w)
        sales = p.margin * p.doses[hospital, turns].sum()
        if sales > p.trip_cost[hospital]:
            profit += p.margin * _fill(p, hospital, turns, minute, made, w, record) - p.trip_cost[hospital]
    return profit


@_hot
def _produce(p: Problem, plan: Floats, w: _Work) -> float:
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
        cyclotron = int(w.free_until.argmax())
        w.runs_left[cyclotron] -= 1
        w.slot[run] = cyclotron * p.runs + w.runs_left[cyclotron]
        beam_on, minutes = _time_run(p, plan, run, w.free_until[cyclotron], w)
        if beam_on < math.inf:
            cost += p.setup_cost + p.beam_cost * minutes
            w.free_until[cyclotron] = beam_on - p.setup_min
        if not w.runs_left[cyclotron]:
            w.free_until[cyclotron] = -math.inf
    return cost


@_hot
def _time_run(p: Problem, plan: Floats, run: int, free_until: float, w: _Work) -> tuple[float, float]:
    """When the beam goes on, and for how long. A release in the way comes forward; one that cannot, never comes."""
    beam_on, received, minutes = math.inf, math.inf, 0.0
    for batch in range((run + 1) * p.batches - 1, run * p.batches - 1, -1):
        w.release[batch], due = math.inf, plan[batch, _MINUTE]
        lag = max(due - min(plan[batch, _RELEASE], free_until), p.breaks[0])
        if beam_on < math.inf:
            unbroken = _lag_that_fills(p, due - beam_on)
            lag = max(lag, unbroken) if p.may_idle else unbroken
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


@_hot
def _lag_that_fills(p: Problem, minutes: float) -> float:
    """The least lag that, with its bombardment, takes these minutes."""
    for piece in range(len(p.slopes)):
        lag = (minutes - p.intercepts[piece]) / max(1 + p.slopes[piece], _SAME)
        if lag <= p.breaks[piece + 1]:
            return max(lag, p.breaks[piece])
    return math.inf


@_hot
def _longest_sequence(p: Problem, hospital: int, minute: Floats, made: int, w: _Work) -> int:
    """The most injections that one delivery allows, with their times in `minutes`."""
    travel, closes, most = p.travel[hospital], p.closes[hospital] + _SAME, 0
    for first in range(made):
        arrival = max(w.release[w.by_minute[first]] + travel, p.opens[hospital])
        if arrival > minute[w.by_minute[first]] + _SAME:
            continue
        free = minute[w.by_minute[first]] if p.exact_dose else arrival
        leaves, turns = free - travel + _SAME, 0
        for at in range(first, made if p.exact_dose else first + 1):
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


@_hot
def _fill(
    p: Problem, hospital: int, turns: int, minute: Floats, made: int, w: _Work, record: Floats
) -> float:
    """The doses that the runs have room for. Each turn takes first from the batch that would expire first."""
    leaves, sold, first = w.minutes[hospital, 0] - p.travel[hospital] + _SAME, 0.0, 0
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
                wanted, sold = wanted - given, sold + given
                if len(record):
                    record[hospital, turn, _number(p, w, batch)] = given
    return sold


def warm_up() -> None:
    """Call each entry point with the types in use."""
    one, plans = np.ones(1), np.ones((1, 1, 3))
    arrays: list[Any] = [np.arange(2.0), *[one] * 7, np.ones(1, int), np.ones((1, 2, 1))]
    problem = Problem._make([*arrays, 1, 1, 1, 1.0, 1.0, 1.0, 1.0, 1.0, True, True])
    temper(problem, plans, one.copy(), one, plans[0].copy(), 0.0, 1, 0)
    spell_out(problem, plans[0])
