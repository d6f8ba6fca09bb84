"""The exact model of `fast`: turns take doses from batches, and each batch picks one band of the curve."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import ProgramBuilder
from carechain.engines.radiopharmacy.batches import Batches, Columns
from carechain.engines.radiopharmacy.preprocessing import Day, Links, largest_orders
from carechain.radiopharmacy.case import Floats
from carechain.radiopharmacy.plans import RELEASE_WEIGHT, plan_tables


class Assignment:
    """`program`, and its columns by name. Batches are numbered by cyclotron, run and place in the run."""

    def __init__(self, day: Day) -> None:
        self.day, self._builder = day, ProgramBuilder()
        self._batch = day.case.batch_index
        self._by_run = self._batch.reshape(-1, day.shape[2])
        self._add_batches()
        self._add_turns()
        self._add_lags()
        self._add_doses()
        self._add_cost_floor()
        self.program = self._builder.build("max")

    def _add_batches(self) -> None:
        day, case, builder, count = self.day, self.day.case, self._builder, self._batch.size
        first, later = self._by_run[:, 0], self._by_run[:, 1:].ravel()
        # A run's unused batches come first, so its last batch says whether it is made and what it costs.
        self.batches = batches = Batches(builder, day, count, np.isin(np.arange(count), self._by_run[:, -1]))
        self.made, self.received, self.release = batches.made, batches.received, batches.release
        builder.rows(len(later), (1, self.made[later]), (-1, self.made[later - 1]), lower=0)
        added = [(1, self.received[later]), (-1, self.received[later - 1])]
        builder.rows(len(later), *added, lower=0)
        elapsed = [(-1, self.release[later]), (1, self.release[later - 1])]
        builder.rows(len(later), *added, *elapsed, lower=-math.inf if case.idle_in_run else 0, upper=0)

        run_made = self.made[self._batch[:, :, -1]]
        for batch, made in zip(first, run_made.ravel(), strict=True):
            previous = [] if batch in self._batch[:, 0, 0] else [(-1, self.release[batch - 1])]
            start = [(1, self.release[batch]), (-1, self.received[batch]), (-case.setup_min, made)]
            builder.row(*start, *previous, lower=0)
        earlier_run, later_run = run_made[:, :-1].ravel(), run_made[:, 1:].ravel()
        builder.rows(len(later_run), (1, earlier_run), (-1, later_run), lower=0)

    def _add_turns(self) -> None:
        day, builder, batches = self.day, self._builder, self._batch.size
        count = len(day.doses)
        worth = np.zeros(count) if day.capacity_binds else day.case.margin * day.doses
        worth[[turns[0] for turns in day.turns]] -= [hospital.cost for hospital in day.hospitals]
        self.taken = builder.variables(count, cost=worth, upper=1, integer=True)
        self.start = builder.variables(count, lower=day.earliest, upper=day.closes)
        self.delivery = self.start[[turns[0] for turns in day.turns]]
        self.serves = builder.variables((count, batches), upper=1, integer=True)
        split = math.inf if day.capacity_binds else 0
        builder.rows(count, (1, self.serves), (-1, self.taken), lower=0, upper=split)
        builder.rows(batches, (1, self.serves.T), (-1, self.made), lower=0)
        for hospital, turns, most in zip(day.hospitals, day.turns, day.per_batch, strict=True):
            later = turns[1:]
            builder.rows(len(later), (1, self.taken[later - 1]), (-1, self.taken[later]), lower=0)
            apart = [(1, self.start[later]), (-1, self.start[later - 1])]
            builder.rows(len(later), *apart, (-hospital.spacing, self.taken[later]), lower=0)
            if most == 1 or most < len(turns):
                builder.rows(batches, (1, self.serves[turns].T), (-most, self.made), upper=0)
            for turn in turns:
                if day.capacity_binds:
                    taken = np.full(len(self._by_run), self.taken[turn])
                    builder.rows(len(taken), (1, self.serves[turn, self._by_run]), (-1, taken), upper=0)
                if most > 1:
                    builder.rows(batches, (1, self.serves[turn]), (-1, self.made), upper=0)

    def _groups(self) -> list[Columns]:
        """Sets of one hospital's turns, of which a batch serves at most one."""
        groups: list[Columns] = []
        for turns, most in zip(self.day.turns, self.day.per_batch, strict=True):
            if most == 1:
                groups.append(turns)
            else:
                groups.extend(turns[:, None])
        return groups

    def _add_lags(self) -> None:
        day, builder, batches = self.day, self._builder, self._batch.size
        opens, closes = self.batches.opens, self.batches.closes
        longest_wait = max(max(band.bottom[-1, 0], band.top[-1, 0]) for band in day.bands)
        latest = day.last_release + longest_wait
        has_start = max(max(band.bottom[0, 0], band.top[0, 0]) for band in day.bands) > day.curve.breaks[0]
        for group in self._groups():
            serves, first = self.serves[group].T, day.turns[day.hospital_of[group[0]]][0]
            at = day.hospital_of[first]
            room = day.last_release + day.travel[first] - day.earliest[day.turns[at]].min()
            delivery = np.full(batches, self.delivery[at])
            wait = (1, self.release), (-1, delivery)
            builder.rows(batches, *wait, (room, serves), upper=room - day.travel[first])
            builder.rows(batches, (1, closes), (-1, self.release), (-day.least_lag[group], serves), lower=0)
            builder.rows(batches, (1, closes), (-day.earliest[group], serves), lower=0)
        gaps = self.batches.holes()
        for turn, serves in enumerate(self.serves):
            start = np.full(batches, self.start[turn])
            late, early = day.closes[turn], latest - day.earliest[turn]
            builder.rows(batches, (1, start), (-1, closes), (late, serves), upper=late)
            if has_start:
                builder.rows(batches, (1, opens), (-1, start), (early, serves), upper=early)
            for before, after in gaps:
                beyond = builder.variables(batches if day.capacity_binds else 1, upper=1, integer=True)
                beyond = np.broadcast_to(beyond, batches)
                up_to_hole = (1, start), (-1, before), (late, serves), (-day.spread, beyond)
                past_hole = (1, after), (-1, start), (early, serves), (day.spread, beyond)
                builder.rows(batches, *up_to_hole, upper=late)
                builder.rows(batches, *past_hole, upper=early + day.spread)

    def _add_doses(self) -> None:
        """Only where a run can fill up does it matter who has which turn, and from which batches."""
        day, builder = self.day, self._builder
        self._given = self.serves
        self._who: list[Columns] = []
        if not day.capacity_binds:
            return
        self._given = builder.variables(self.serves.shape, cost=day.case.margin)
        builder.rows(self.serves.size, (1, self._given.ravel()), (-1, self.serves.ravel()), lower=0)
        for hospital, turns in zip(day.hospitals, day.turns, strict=True):
            orders = np.array(list(hospital.orders.values()))
            who = builder.variables((len(turns), len(orders)), upper=orders > 0, integer=True)
            self._who.append(who)
            builder.rows(len(turns), (1, who), (-1, self.taken[turns]), lower=0, upper=0)
            builder.rows(len(turns), (1, self._given[turns]), (-orders, who), upper=0)
            for rank, turn in enumerate(turns):
                most = min(orders[rank:].max(), day.case.run_capacity)
                builder.rows(self._batch.size, (1, self._given[turn]), (-most, self.serves[turn]), upper=0)
            for earlier, later in itertools.pairwise(who):
                for patient in range(len(orders)):
                    builder.row((1, later[: patient + 1]), (-1, earlier[:patient]), upper=0)

    def _add_cost_floor(self) -> None:
        """A run costs at least what its most demanding turn needs. Also holds each run to its capacity."""
        day, builder, runs = self.day, self._builder, len(self._by_run)
        levels, level_of = np.unique(day.least_bombardment, return_inverse=True)
        reaches = self._reaches(levels)
        for group in self._groups():
            for rank, turn in enumerate(group):
                reached = reaches[:, level_of[turn]]
                builder.rows(runs, (1, self.serves[turn, self._by_run]), (-1, reached), upper=0)
                if rank < len(group) - 1:
                    by_batch = np.repeat(reached, day.shape[2])
                    builder.rows(len(by_batch), (1, self.serves[group[rank:]].T), (-1, by_batch), upper=0)
        if not day.capacity_binds:
            return
        for level in range(len(levels)):
            given = self._given[level_of >= level].T[self._by_run]
            builder.rows(runs, (1, given), (-day.case.run_capacity, reaches[:, level]), upper=0)

    def _reaches(self, levels: Floats) -> Columns:
        """By run, whether its bombardment reaches each of these rising levels. A run that is made has the first."""
        builder, runs, last = self._builder, len(self._by_run), self._by_run[:, -1]
        reaches = builder.variables((runs, len(levels)), upper=1)
        builder.rows(runs, (1, reaches[:, 0]), (-1, self.made[last]), lower=0, upper=0)
        builder.rows(reaches[:, 1:].size, (1, reaches[:, 1:].ravel()), (-1, reaches[:, :-1].ravel()), upper=0)
        builder.rows(runs, (np.diff(levels, prepend=0), reaches), (-1, self.received[last]), upper=0)
        return reaches

    def links(self, x: Floats) -> Links:
        return x[self.serves] > 0.5

    def arranged(self, links: Links) -> Links:
        """The same plan with unused batches first in their run, and unused runs last on their cyclotron."""
        used = links.sum(axis=0)[self._batch] > 0
        order = np.take_along_axis(self._batch, np.argsort(used, axis=2, kind="stable"), axis=2)
        runs = np.argsort(~used.any(axis=2), axis=1, kind="stable")
        return links[:, np.take_along_axis(order, runs[:, :, None], axis=1).ravel()]

    def earliest(self, x: Floats) -> Floats:
        """The same batches and doses, with the injections as early as they can be, and then the releases late."""
        program = self.program
        fixed = program.integer | (program.cost != 0)
        cost = np.zeros(len(x))
        cost[self.start] = -1
        cost[self.release] = RELEASE_WEIGHT / len(self.release)
        lower, upper = np.where(fixed, x, [program.lower, program.upper])
        shifted = replace(program, cost=cost, lower=lower, upper=upper, integer=np.zeros_like(fixed))
        moved = Highs(shifted).solve(Options()).x
        return x if moved is None else moved

    def plan(self, x: Floats) -> dict[str, pd.DataFrame]:
        day, patients = self.day, self.day.case.patients
        doses, injection = np.zeros((self._batch.size, len(patients))), np.zeros(len(patients))
        for at, (hospital, turns) in enumerate(zip(day.hospitals, day.turns, strict=True)):
            rows = np.flatnonzero(patients["hospital"] == hospital.name)
            orders = np.array(list(hospital.orders.values()))
            taken = turns[x[self.taken[turns]] > 0.5]
            given = x[self._given[taken]].T
            if day.capacity_binds:
                who = x[self._who[at][: len(taken)]].argmax(axis=1)
            else:  # a batch that serves a turn gives the whole order
                who = largest_orders(hospital, len(taken))
                given = given * orders[who]
            doses[:, rows[who]] = given
            injection[rows[who]] = x[self.start[taken]]
        batch = self._batch
        return plan_tables(day.case, doses[batch], x[self.received[batch]], x[self.release[batch]], injection)
