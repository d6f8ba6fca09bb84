"""A bound for a booked day of one batch a run, which knows the clock: a Lagrangian relaxation over slots of time.

A release or a dispatch is known only by its slot, and counts at whichever end of it flatters the plan. A visit is
a patient's injection, with the earliest minute and the place in the queue that the hospital's earlier visits leave
it. All that ties hospitals to cyclotrons is that a dose needs its visit, and a release no later than the dispatch.
That tie is replaced by prices, and any prices give a bound. `branching` lowers it.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from carechain.engines.compiling import Kernels
from carechain.engines.radiopharmacy.batches import Columns
from carechain.engines.radiopharmacy.kernels.pricing import Market, scratch, trade
from carechain.engines.radiopharmacy.preprocessing import BookedDay
from carechain.radiopharmacy.case import Floats
from carechain.radiopharmacy.diagnose import working_times

_MOST_SLOTS = 320
_MOST_VISITS, _MOST_OFFERS = (
    20_000,
    1_000_000,
)  # wide windows give more, and then the steps are too slow to help
_REQUIRED_BONUS = 4  # margins: with less, a bound may leave out a required patient who is dear to serve
_SAME, _JUST_AFTER = 1e-7, 1e-6  # minutes


class Visit(NamedTuple):
    turn: int
    minute: float
    place: int


class TooLarge(Exception):
    pass


class Timetable:
    """Raises `TooLarge` for a day with too many visits.

    A visit's prices are given as `rises`, one for each slot in which its delivery may leave, over the slot before.
    """

    def __init__(self, day: BookedDay, kernels: Kernels) -> None:
        self._day, self._kernels, case = day, kernels, day.case
        self._ends = _slot_ends(day)
        self._starts = np.r_[-1.0, self._ends[:-1]]
        visits, steps = self._visits()
        kinds = sorted({visit for visit, _ in visits})
        number = {kind: at for at, kind in enumerate(kinds)}
        keys = np.array([number[visit] * len(self._ends) + slot for visit, slot in visits])
        self._keys = np.unique(keys)
        kind_of = self._keys // len(self._ends)
        self._first, self._past = (
            np.searchsorted(kind_of, kind_of),
            np.searchsorted(kind_of, kind_of, "right"),
        )
        turn = np.array([visit.turn for visit, _ in visits])
        # A required dose is worth more here, and all of them are then charged for, which only relaxes that rule.
        bonus = _REQUIRED_BONUS * abs(case.margin) * day.required
        self._charge = float(bonus @ day.doses)
        longest = self._longest_beams()
        self._market = Market(
            np.searchsorted(self._keys, keys),
            day.doses[turn],
            day.hospital_of[turn],
            np.array([slot for _, slot in visits]),
            np.array(steps, np.int64),
            np.array([hospital.cost for hospital in day.hospitals], float),
            *self._offers(kinds, longest.max(axis=0)),
            longest_beam=longest,
            doses=np.array(day.doses),
            worth=case.margin + bonus,
            runs=day.shape[1],
            capacity=float(case.run_capacity),
            setup_cost=float(case.setup_cost),
            beam_cost=float(case.bombardment_cost_per_min),
        )
        self._scratch = scratch(self._market)
        self._turn = np.array([kind.turn for kind in kinds])[kind_of]

    def first_rises(self) -> Floats:
        """Prices at which no run gains: a dose's worth, less its share of the cheapest full run."""
        day, case = self._day, self._day.case
        run = case.setup_cost + case.bombardment_cost_per_min * day.least_bombardment
        prices = (self._market.worth - run / min(case.run_capacity, day.doses.sum())).clip(min=0)
        return np.where(self._first == np.arange(len(self._first)), prices[self._turn], 0)

    def whole_ranges(self) -> Columns:
        """By hospital its first and last slot, where -1 is no delivery. Then by cyclotron its fewest and most runs."""
        cyclotrons, runs, _ = self._day.shape
        return np.array([(-1, len(self._ends))] * self.hospitals + [(0, runs)] * cyclotrons)

    @property
    def hospitals(self) -> int:
        return len(self._day.hospitals)

    def chosen(self) -> Columns:
        """What each took from its range, at the prices that were evaluated last."""
        return self._scratch.chosen.copy()

    def _visits(self) -> tuple[list[tuple[Visit, int]], list[tuple[int, int]]]:
        """Each visit with the slot of its dispatch, and the steps from one to the next."""
        day, visits, steps = self._day, list[tuple[Visit, int]](), []
        for hospital, turns in zip(day.hospitals, day.turns, strict=True):
            # A slot has its end, and not its start.
            arrivals = zip(
                self._starts + hospital.travel + _JUST_AFTER, self._ends + hospital.travel, strict=True
            )
            for slot, (soonest, latest) in enumerate(arrivals):
                start = len(visits)
                for turn in turns.tolist():
                    earliest, closes, ways = day.earliest[turn], day.closes[turn], defaultdict(list)
                    if latest >= earliest - _SAME and soonest <= closes:
                        ways[Visit(turn, max(earliest, soonest), 0)].append(-1)
                    for at, (before, _) in enumerate(visits[start:], start):
                        minute = max(earliest, before.minute + hospital.spacing)
                        if minute <= closes + _SAME:
                            ways[Visit(turn, minute, before.place + 1)].append(at)
                    for visit, sources in ways.items():
                        steps += [(source, len(visits)) for source in sources]
                        visits.append((visit, slot))
                if len(visits) > _MOST_VISITS:
                    raise TooLarge
        return visits, steps

    def _longest_beams(self) -> Floats:
        """By cyclotron and slot, the most bombardment that fits between the outages."""
        case, longest = self._day.case, np.full((self._day.shape[0], len(self._ends)), -1.0)
        for cyclotron, beams in enumerate(longest, 1):
            for start, end in working_times(case, cyclotron):
                fits = np.minimum(self._ends, end) - start - case.setup_min + _SAME
                np.maximum(beams, fits, out=beams, where=self._starts < end)
        return longest

    def _offers(
        self, kinds: list[Visit], longest: Floats
    ) -> tuple[Columns, Columns, Columns, Floats, Columns]:
        """Each visit that a release in each slot could serve, as `Market` has them."""
        day, slots = self._day, len(self._ends)
        if len(kinds) * slots > _MOST_OFFERS:
            raise TooLarge
        turn, minute, place = map(np.array, zip(*kinds, strict=True))
        spacing = np.array([hospital.spacing for hospital in day.hospitals])[day.hospital_of[turn]]
        lags = np.maximum(minute - self._ends[:, None], day.travel[turn] + place * spacing)
        distinct, where = np.unique(lags, return_inverse=True)
        beam = np.array([day.curve.lowest(lag - 2 * _JUST_AFTER) for lag in distinct])[where].reshape(
            lags.shape
        )
        price = np.searchsorted(self._keys, np.arange(len(kinds)) * slots + np.arange(slots)[:, None])
        is_in_time = np.r_[self._keys // slots, -1][price] == np.arange(len(kinds))
        slot, kind = np.nonzero(is_in_time & (beam <= longest[:, None]))
        order = np.lexsort((beam[slot, kind], slot))
        slot, kind = slot[order], kind[order]
        setup_starts = self._ends[slot] - day.case.setup_min - beam[slot, kind]
        clear = np.minimum(np.searchsorted(self._starts, setup_starts - _SAME), slot + 1)
        return (
            np.searchsorted(slot, np.arange(slots + 1)),
            price[slot, kind],
            turn[kind],
            beam[slot, kind],
            clear,
        )

    def evaluated(self, ranges: Columns, rises: Floats) -> tuple[float, Floats]:
        """The bound and its slope, for the plans that keep within the `ranges`."""
        sums = np.r_[0, rises.cumsum()]
        surplus = np.zeros(len(rises))
        total = self._kernels.call(
            trade, self._market, self._scratch, ranges, sums[1:] - sums[self._first], surplus
        )
        sums = np.r_[0, surplus.cumsum()]
        return float(total) - self._charge, sums[self._past] - sums[:-1]


def _slot_ends(day: BookedDay) -> Floats:
    """The last minutes at which a delivery can leave for each booking, with others between them."""
    edges = [day.earliest - day.travel, [outage.start for outage in day.case.down_times]]
    for hospital, turns in zip(day.hospitals, day.turns, strict=True):
        edges += [day.closes[turns[k:]] - hospital.travel - k * hospital.spacing for k in range(len(turns))]
    most, last = _MOST_SLOTS, (day.closes - day.travel).max()
    first = min(max((day.earliest - day.curve.breaks[-1]).min(), 0), last)
    soonest = min((day.earliest - day.travel).min(), last)
    ends = np.unique(np.concatenate(edges))
    ends = ends[(ends > first) & (ends < last)]
    ends = ends[:: math.ceil(2 * len(ends) / most) or 1]
    between = [np.linspace(first, soonest, most // 8).round(), np.linspace(soonest, last, most // 2).round()]
    return np.unique(np.concatenate([ends, *between, [last]]).clip(max=last))
