"""A first plan for a large day under the `equal` rule, by simulated annealing of many plans side by side.

A plan is only each batch's release and the minute of its injections. Every hospital then takes the
longest sequence of batches that it can. Arrays have the plans on their last axis.
"""

import math

import numpy as np
from numpy.typing import NDArray

from carechain.core.options import Options
from carechain.radiopharmacy.day import Day, Links
from carechain.radiopharmacy.modelling import Floats

_PLANS = 64
_REPLACED = 4  # after each sweep, by copies of the best
_SWEEPS = 50
_MOVES_PER_BATCH = 12
_MOST_MOVES = 150
_HOT, _COLD = 0.5, 0.01  # as shares of what one patient brings
_EPSILON = 1e-7


def anneal(day: Day, options: Options) -> Links:
    """The best plan met. The work done is fixed, unless time runs out first."""
    search = _Search(day, np.random.default_rng(0))
    state = search.scattered()
    profit = search.profit(state)
    best, best_profit = state[..., :1].copy(), -math.inf
    worth = day.case._margin * day.doses.mean()
    for temperature in worth * np.geomspace(_HOT, _COLD, _SWEEPS):
        for _ in range(min(_MOVES_PER_BATCH * state.shape[1], _MOST_MOVES)):
            if options.remaining <= 0:
                return search.links(best)
            moved = search.moved(state)
            earned = search.profit(moved)
            accepted = earned - profit > -temperature * search.rng.exponential(size=_PLANS)
            state, profit = np.where(accepted, moved, state), np.where(accepted, earned, profit)
            if profit.max() > best_profit:
                best, best_profit = state[..., [profit.argmax()]], profit.max()
        ranking = np.argsort(profit, kind="stable")
        worst, leaders = ranking[:_REPLACED], ranking[-_REPLACED:]
        state[..., worst], profit[worst] = state[..., leaders], profit[leaders]
    return search.links(best)


class _Search:
    """A state holds, by batch: the minute of its injections, its wished release, and 1 if it is wanted."""

    def __init__(self, day: Day, rng: np.random.Generator) -> None:
        self.day, self.rng, self._count = day, rng, math.prod(day.shape)
        self._first = first = np.array([turns[0] for turns in day.turns])
        self._travel, self._opens, self._closes = day.travel[first], day.earliest[first], day.closes[first]
        self._spacing = np.array([hospital.spacing for hospital in day.hospitals])
        self._doses = np.zeros((len(first), self._count + 1))
        for row, turns in zip(self._doses, day.turns, strict=True):
            row[1 : len(turns) + 1] = day.doses[turns][: self._count]
        trips = np.array([[hospital.cost] for hospital in day.hospitals])
        self._worth = np.maximum(day.case._margin * self._doses.cumsum(axis=1) - trips, 0)
        self._hospital = np.arange(len(first))[:, None]

    def scattered(self) -> Floats:
        at = self.rng.integers(len(self._first), size=(self._count, _PLANS))
        minute = self.rng.uniform(self._opens[at], self._closes[at]).round()
        return np.array([minute, minute - self._travel[at], np.ones(at.shape)])

    def moved(self, state: Floats) -> Floats:
        rng, plan = self.rng, np.arange(_PLANS)
        state = state.copy()
        minute, release, wanted = state
        this = rng.integers(self._count, size=_PLANS), plan
        other = rng.integers(self._count, size=_PLANS), plan
        at = rng.integers(len(self._first), size=_PLANS)
        shift = (rng.normal(size=_PLANS) * rng.choice([4, 15, 50])).round()
        beside = minute[other] + self._spacing[at] * np.where(shift < 0, -1, 1)
        also_release = rng.random(_PLANS) < 0.5
        match int(rng.integers(10)):
            case 0:
                release[this] += shift
            case 1:
                minute[this] += shift
                release[this] += shift * also_release
            case 2:  # one injection away from another batch
                release[this] += (beside - minute[this]) * also_release
                minute[this] = beside
            case 3:  # just in time for a delivery
                release[this] = np.minimum(minute[other], minute[this]) - self._travel[at]
            case 4:  # in the same deliveries as another batch
                minute[this], release[this], wanted[this] = beside, release[other], 1
            case 5:
                for values in state:
                    values[this], values[other] = values[other], values[this]
            case 6:
                wanted[this] = 1 - wanted[this]
            case 7:  # with all batches before it, or all after it
                together = (minute - minute[this]) * rng.choice([-1, 1]) >= 0
                minute += shift * together
                release += shift * together * also_release
            case 8:
                release += shift * (np.abs(release - release[this]) < 1)
            case _:
                state[:2] += shift
        return state

    def profit(self, state: Floats) -> Floats:
        day, case = self.day, self.day.case
        minute, release, cost = self._produce(state)
        order, minute, release = _by_minute(minute, release)
        turns = self._turns_from_each(minute, release)
        profit = self._worth[self._hospital, turns.max(axis=1)].sum(axis=0) - cost
        if day.capacity_binds:
            loads = np.empty(minute.shape)
            doses = self._doses[self._hospital, self._ranks(minute, release, turns)].sum(axis=1)
            np.put_along_axis(loads, order, doses, axis=0)
            by_run = loads.reshape(-1, day.shape[2], len(profit)).sum(axis=1)
            profit -= case._margin * np.maximum(by_run - case.run_capacity, 0).sum(axis=0)
        return profit

    def links(self, state: Floats) -> Links:
        order, minute, release = _by_minute(*self._produce(state)[:2])
        ranks = self._ranks(minute, release, self._turns_from_each(minute, release))[..., 0]
        links = np.zeros((len(self.day.doses), self._count), bool)
        for batch, at in np.argwhere(ranks):
            if ranks[batch, at] <= len(turns := self.day.turns[at]):
                links[turns[ranks[batch, at] - 1], order[batch, 0]] = True
        return links

    def _produce(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """Minutes, releases and cost. A release that is in the way comes forward; one that cannot, never comes."""
        day, case, curve = self.day, self.day.case, self.day.curve
        minute, wished, wanted = state.reshape(3, *day.shape, -1)
        release = np.full(minute.shape, math.inf)
        free_until, cost = np.full(minute[:, 0, 0].shape, math.inf), np.zeros(state.shape[-1])
        for run in reversed(range(day.shape[1])):
            begun = np.zeros(free_until.shape, bool)
            beam_on, offset, received, lag_before = np.zeros((4, *begun.shape))
            for batch in range(day.shape[2]):
                due = minute[:, run, batch]
                lag = np.maximum(due - np.minimum(wished[:, run, batch], free_until), curve.breaks[0])
                if batch:
                    later = (
                        np.maximum(lag, lag_before) if case.idle_in_run else self._lag_after(due - beam_on)
                    )
                    lag = np.where(begun, later, lag)
                piece = np.minimum(np.searchsorted(curve.ends, lag), len(curve) - 1)
                needs = curve.slopes[piece] * lag + curve.intercepts[piece]
                start = due - lag - needs
                made = (wanted[:, run, batch] > 0) & (lag <= curve.breaks[-1]) & (start >= case.setup_min)
                if batch:
                    in_sequence = (needs >= received) & (start >= offset - _EPSILON)
                    made &= ~begun | in_sequence & (due - lag <= free_until + _EPSILON)
                release[:, run, batch] = np.where(made, due - lag, math.inf)
                beam_on = np.where(made & ~begun, start, beam_on)
                offset, received, lag_before = np.where(
                    made, [start, needs, lag], [offset, received, lag_before]
                )
                begun |= made
            free_until = np.where(begun, beam_on - case.setup_min, free_until)
            cost += (case.setup_cost * begun + case.bombardment_cost_per_min * received).sum(axis=0)
        return state[0], release.reshape(self._count, -1), cost

    def _lag_after(self, minutes: Floats) -> Floats:
        """The lag that, with its bombardment, fills these minutes; past the curve's end if there is none."""
        curve = self.day.curve
        reached = np.maximum.accumulate(curve.ends + curve.end_values)
        piece = np.minimum(np.searchsorted(reached, minutes), len(curve) - 1)
        lag = (minutes - curve.intercepts[piece]) / np.maximum(1 + curve.slopes[piece], _EPSILON)
        return np.where((lag >= curve.starts[piece]) & (lag <= curve.ends[piece]), lag, curve.breaks[-1] + 1)

    def _turns_from_each(self, minute: Floats, release: Floats) -> NDArray[np.int16]:
        """By hospital, the batch at whose minute it takes delivery, and plan: the injections that fit."""
        travel, opens, closes, spacing = (
            array[:, None, None] for array in (self._travel, self._opens, self._closes, self._spacing)
        )
        leaves = minute - travel + _EPSILON
        usable = np.where(minute <= closes + _EPSILON, minute + _EPSILON, -math.inf)
        free = np.where(minute >= opens - _EPSILON, minute, math.inf)
        turns = np.zeros(free.shape, np.int16)
        for batch in range(self._count):
            so_far = np.s_[:, : batch + 1]
            takes = (release[batch] <= leaves[so_far]) & (usable[:, batch, None] >= free[so_far])
            turns[so_far] += takes
            np.copyto(free[so_far], minute[batch] + spacing, where=takes)
        return turns

    def _ranks(self, minute: Floats, release: Floats, turns: NDArray[np.int16]) -> NDArray[np.int64]:
        """By batch, hospital and plan: the turn that the batch serves, counted from 1, or 0."""
        first = turns.argmax(axis=1)
        free = np.take_along_axis(minute, first, axis=0)
        leaves = free - self._travel[:, None] + _EPSILON
        takes = (release[:, None] <= leaves) & (minute[:, None] <= self._closes[:, None] + _EPSILON)
        takes &= (np.arange(self._count)[:, None, None] >= first) & (turns.max(axis=1) > 0)
        for batch in range(self._count):
            takes[batch] &= minute[batch] + _EPSILON >= free
            np.copyto(free, minute[batch] + self._spacing[:, None], where=takes[batch])
        return takes.cumsum(axis=0) * takes


def _by_minute(minute: Floats, release: Floats) -> tuple[NDArray[np.int64], Floats, Floats]:
    order = np.argsort(minute, axis=0, kind="stable")
    return order, np.take_along_axis(minute, order, axis=0), np.take_along_axis(release, order, axis=0)
