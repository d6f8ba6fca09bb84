"""The exact model of a booked day: the assignment, with a turn for each patient, and runs between the outages."""

import itertools
import math

import numpy as np
import pandas as pd

from carechain.engines.radiopharmacy.assignment import Assignment
from carechain.engines.radiopharmacy.batches import Columns
from carechain.engines.radiopharmacy.preprocessing import BookedDay
from carechain.radiopharmacy.case import Floats
from carechain.radiopharmacy.diagnose import working_times


class Bookings(Assignment):
    """Any of a hospital's turns may be left out, so the delivery has a time of its own."""

    day: BookedDay

    def _add_batches(self) -> None:
        super()._add_batches()
        case, builder, latest = self.day.case, self._builder, self.day.last_release
        for cyclotron, runs in enumerate(self._batch, 1):
            stretches = np.array(working_times(case, cyclotron)).reshape(-1, 2)
            if stretches.tolist() == [[0, math.inf]]:
                continue
            opens, closes = np.minimum(stretches, latest).T
            first, last, count = runs[:, 0], runs[:, -1], len(runs)
            within = builder.variables((count, len(stretches)), upper=stretches[:, 0] <= latest, integer=True)
            builder.rows(count, (1, within), (-1, self.made[last]), lower=0, upper=0)
            start = (1, self.release[first]), (-1, self.received[first]), (-case.setup_min, self.made[last])
            builder.rows(count, *start, (-opens, within), lower=0)
            builder.rows(count, (1, self.release[last]), (latest - closes, within), upper=latest)

    def _add_turns(self) -> None:
        day, builder, batches = self.day, self._builder, self._batch.size
        count, hospitals = len(day.doses), len(day.hospitals)
        self.taken = builder.variables(count, lower=day.required, upper=1, integer=True)
        self.start = builder.variables(count, lower=day.earliest, upper=day.closes)
        self.serves = builder.variables((count, batches), upper=1, integer=True)
        first = [day.earliest[turns].min() for turns in day.turns]
        last = np.array([day.closes[turns].max() for turns in day.turns])
        self.delivery = builder.variables(hospitals, lower=first, upper=last)
        trip_cost = np.array([hospital.cost for hospital in day.hospitals])[day.hospital_of]
        self._leads = builder.variables(count, cost=-trip_cost, upper=1, integer=True)
        """By turn, whether it is the first that its hospital serves."""
        split = math.inf if day.capacity_binds else 0
        builder.rows(count, (1, self.serves), (-1, self.taken), lower=0, upper=split)
        builder.rows(batches, (1, self.serves.T), (-1, self.made), lower=0)
        for turn, serves in enumerate(self.serves):
            builder.rows(batches, (1, serves), (-1, self.made), upper=0)
            builder.rows(len(self._by_run), (1, serves[self._by_run]), (-1, self.taken[turn]), upper=0)
        for at, (turns, most) in enumerate(zip(day.turns, day.per_batch, strict=True)):
            if most < len(turns):
                builder.rows(batches, (1, self.serves[turns].T), (-most, self.made), upper=0)
            self._add_order(at, last[at])

    def _add_order(self, at: int, last: float) -> None:
        """A served patient follows the delivery, and all those served who are listed earlier."""
        day, builder, taken, start = self.day, self._builder, self.taken, self.start
        turns, spacing = day.turns[at], day.hospitals[at].spacing
        leads = self._leads[turns]
        builder.row((1, leads), upper=1)
        builder.rows(len(turns), (1, leads), (-1, taken[turns]), upper=0)
        builder.row((1, self.delivery[at]), (last - day.closes[turns], leads), upper=last)
        for rank, turn in enumerate(turns):
            builder.row((1, taken[turn]), (-1, leads[: rank + 1]), upper=0)
            room = last - day.earliest[turn] + rank * spacing
            waits = (1, self.delivery[at]), (spacing, taken[turns[:rank]]), (-1, start[turn])
            builder.row(*waits, (room, taken[turn]), upper=room)
        for earlier, later in itertools.combinations(turns, 2):
            room, both = day.closes[earlier] + spacing - day.earliest[later], taken[[earlier, later]]
            if day.earliest[earlier] + spacing > day.closes[later] + 1e-9:
                builder.row((1, both), upper=1)
            elif room > 0:
                builder.row((1, start[earlier]), (-1, start[later]), (room, both), upper=2 * room - spacing)

    def _add_doses(self) -> None:
        day, builder, serves = self.day, self._builder, self.serves.ravel()
        self._given = given = builder.variables(self.serves.shape, cost=day.case.margin)
        most = np.minimum(day.doses, day.case.run_capacity).repeat(self._batch.size)
        builder.rows(given.size, (1, given.ravel()), (-1, serves), lower=0)
        builder.rows(given.size, (1, given.ravel()), (-most, serves), upper=0)
        whole = np.where(day.required, 0, -math.inf)
        builder.rows(len(given), (1, given), (-day.doses, self.taken), lower=whole, upper=0)

    def _add_cost_floor(self) -> None:
        """A turn's least lag follows from who leads its hospital. Also holds each run to its capacity."""
        day, builder, by_run = self.day, self._builder, self._by_run
        runs, capacity = len(by_run), min(day.case.run_capacity, day.doses.sum())
        turn, leader, lag = self._least_lags()
        needed = np.array([day.curve.lowest(minutes - 1e-9) for minutes in lag])
        for too_old in np.flatnonzero(np.isinf(needed)):
            builder.row((1, self.taken[turn[too_old]]), (1, self._leads[leader[too_old]]), upper=1)
        turn, leader, needed = (array[np.isfinite(needed)] for array in (turn, leader, needed))
        levels, level_of = np.unique(needed, return_inverse=True)
        reaches = self._reaches(levels)
        builder.rows(runs, (1, self._given.T[by_run]), (-capacity, reaches[:, 0]), upper=0)
        sold = builder.variables(len(turn))
        builder.rows(len(turn), (1, sold), (-day.doses[turn], self._leads[leader]), upper=0)
        for own, given in enumerate(self._given):
            builder.row((1, given), (-1, sold[turn == own]), lower=0, upper=0)
        for level in range(len(levels)):
            builder.row((1, sold[level_of >= level]), (-capacity, reaches[:, level]), upper=0)
        for own, level in zip(turn, level_of, strict=True):
            milder = np.tile(self._leads[leader[(turn == own) & (level_of < level)]], (runs, 1))
            builder.rows(runs, (1, self.serves[own, by_run]), (-1, milder), (-1, reaches[:, level]), upper=0)

    def _least_lags(self) -> tuple[Columns, Columns, Floats]:
        """For each turn and each that may lead it, itself included: the two, and the least lag."""
        day, pairs = self.day, []
        for hospital, turns in zip(day.hospitals, day.turns, strict=True):
            for leader, turn in itertools.combinations_with_replacement(turns, 2):
                wait = 0.0
                if leader != turn:
                    wait = max(day.earliest[turn] - day.closes[leader], hospital.spacing)
                pairs.append((turn, leader, hospital.travel + wait))
        turn, leader, lag = np.array(pairs).T
        return turn.astype(int), leader.astype(int), lag

    def plan(self, x: Floats) -> dict[str, pd.DataFrame]:
        return self.day.plan(x[self._given], x[self.start], x[self.received], x[self.release])
