"""The model of `fast` for one batch per run under the `equal` rule, with batches in order of time.

All patients of a batch are then injected at one minute, give or take a dip in the curve. With batches
numbered by their position in that order, a hospital's day is a path through them, and the cyclotrons have no
numbers to permute. The model leaves out the capacity of a run, so it is exact unless that binds.
"""

import itertools
import math
from typing import Any

import numpy as np

from carechain.core.solvers.program import ProgramBuilder
from carechain.engines.radiopharmacy.batches import Batches, Columns
from carechain.engines.radiopharmacy.preprocessing import Day, Links
from carechain.radiopharmacy.case import Floats

_MOST_STEPS = 50_000  # turns times pairs of batches: past this the root LP takes longer than a user waits


def suits(day: Day) -> bool:
    """Whether this model describes the day, is not too large, and loses little by leaving out capacity."""
    if day.case.dose_rule != "equal" or day.shape[2] > 1 or max(day.per_batch) > 1:
        return False
    typical_load = sum(day.doses[turns].mean() for turns in day.turns)
    return typical_load <= day.case.run_capacity and len(day.doses) * _positions(day) ** 2 <= _MOST_STEPS


def _positions(day: Day) -> int:
    return min(math.prod(day.shape), len(day.doses))


class Positional:
    """Without `holes`, a lag may lie between the intervals that a batch reaches: a relaxation."""

    def __init__(self, day: Day, holes: bool) -> None:
        self.day, self._builder, self._count = day, ProgramBuilder(), _positions(day)
        builder, count = self._builder, self._count
        self._batches = batches = Batches(builder, day, count, charged=1)
        self._holes = batches.holes() if holes else []
        self._day_start, self._day_end = day.earliest.min(), day.closes.max() + day.spread
        self._source, self._target = np.triu_indices(count, 1)
        # Batches that are not made come first.
        builder.rows(count - 1, (1, batches.made[1:]), (-1, batches.made[:-1]), lower=0)
        builder.rows(count - 1, (1, batches.closes[1:]), (-1, batches.closes[:-1]), lower=0)
        self.serves = builder.variables((len(day.doses), count), upper=1)
        self._add_cyclotrons()
        for at in range(len(day.hospitals)):
            joins, step = self._add_path(at)
            minute = self._own_minutes()
            self._add_window(at, minute, joins, step)
            self._add_spacing(day.hospitals[at].spacing, minute, step)
            self._add_travel(at, minute, joins, step)
        self.program = builder.build("max")

    def links(self, x: Floats) -> Links:
        """With each batch given a cyclotron and a run."""
        serves, follows = x[self.serves] > 0.5, x[self._follows] > 0.5
        following = dict(zip(self._before[follows].tolist(), self._after[follows].tolist(), strict=True))
        links = np.zeros((len(serves), *self.day.shape[:2]), bool)
        for cyclotron, batch in enumerate(np.flatnonzero(x[self._place[0]] > 0.5).tolist()):
            for run in itertools.count():
                links[:, cyclotron, run] = serves[:, batch]
                if batch not in following:
                    break
                batch = following[batch]
        return links.reshape(len(serves), -1)

    def arranged(self, links: Links, minutes: Floats) -> Links:
        """By turn and batch, given each batch's last minute."""
        order = np.argsort(np.where(links.any(axis=0), minutes, -1), kind="stable")
        return links[:, order[-self._count :]]

    def _add_path(self, at: int) -> tuple[Columns, Columns]:
        """Returns the batches that the hospital joins, and its steps from one to the next that it joins."""
        day, builder, count = self.day, self._builder, self._count
        turns = day.turns[at]
        serves = self.serves[turns]
        worth = day.case.margin * day.doses[turns] - np.where(turns == turns[0], day.hospitals[at].cost, 0)
        taken = builder.variables(len(turns), cost=worth, upper=1, integer=True)
        builder.rows(len(turns), (1, serves), (-1, taken), lower=0, upper=0)
        joins = builder.variables(count, upper=1, integer=True)
        builder.rows(count, (1, serves.T), (-1, joins), lower=0, upper=0)
        builder.rows(count, (1, joins), (-1, self._batches.made), upper=0)
        by_turn = builder.variables((len(turns) - 1, len(self._source)), upper=1)
        step = builder.variables(len(self._source), upper=1)
        builder.rows(len(step), (1, by_turn.T), (-1, step), lower=0, upper=0)
        for rank, batch in np.ndindex(len(by_turn), count):
            builder.row((1, by_turn[rank, self._source == batch]), (-1, serves[rank, batch]), upper=0)
            arrives = by_turn[rank, self._target == batch]
            builder.row((1, arrives), (-1, serves[rank + 1, batch]), lower=0, upper=0)
        self._add_least_lags(turns, taken)
        return joins, step

    def _add_window(self, at: int, minute: Columns, joins: Columns, step: Columns) -> None:
        """A batch leaves room for the hospital's turns before it since opening, and after it until closing."""
        day, builder, hospital = self.day, self._builder, self.day.hospitals[at]
        first = day.turns[at][0]
        room = self._day_end - hospital.closes - day.spread
        for batch, made in enumerate(self._batches.made):
            started = (self._day_start - day.earliest[first], self.serves[first, : batch + 1])
            before = (-hospital.spacing, step[self._target <= batch])
            builder.row((1, minute[batch]), (-self._day_start, made), started, before, lower=0)
            after = step[self._source >= batch]
            goes_on = [(room, joins[batch:]), (-room, after)]  # one more batch than steps, if any
            own = [(1, minute[batch]), (day.spread, joins[batch])]
            builder.row(*own, (hospital.spacing, after), *goes_on, upper=self._day_end)

    def _add_spacing(self, spacing: float, minute: Columns, step: Columns) -> None:
        builder, spread = self._builder, self.day.spread
        opens, closes = self._batches.opens, self._batches.closes
        for first, last, direct in zip(self._source, self._target, step, strict=True):
            between = step[(self._source >= first) & (self._target <= last)]
            # From the first batch's opening to the last one's close, with the widths of those between.
            span = [(1, closes[first + 1 : last + 1]), (-1, opens[first:last])]
            builder.row(*span, (-spacing, between), lower=0)
            if spread:
                builder.row(
                    (1, minute[last]), (-1, minute[first]), (-spacing - spread, direct), lower=-spread
                )

    def _add_travel(self, at: int, minute: Columns, joins: Columns, step: Columns) -> None:
        """Every batch that the hospital joins arrives before its first injection."""
        day, builder, batches, hospital = self.day, self._builder, self._batches, self.day.hospitals[at]
        starts = self.serves[day.turns[at][0]]
        builder.rows(self._count, (1, minute), (-1, batches.release), (-hospital.travel, joins), lower=0)
        slack = day.last_release + hospital.travel - self._day_start + day.spread
        for first, last in zip(self._source, self._target, strict=True):
            both = builder.variables(upper=1)  # it has started by the first batch, and joins the last
            builder.row((1, both), (-1, joins[last]), (1, starts[first + 1 : last + 1]), lower=0)
            builder.row((1, both), (-1, step[(self._source <= first) & (self._target == last)]), lower=0)
            delivery = [(-1, minute[first]), (hospital.spacing, step[self._target <= first])]
            unless = [(slack, both), (self._day_start, batches.made[first])]
            builder.row(
                (1, batches.release[last]),
                *delivery,
                *unless,
                upper=slack + self._day_start - hospital.travel,
            )

    def _add_least_lags(self, turns: Columns, taken: Columns) -> None:
        """With more turns than cyclotrons, some batches also wait for another of the hospital's runs."""
        day, builder, batches, count = self.day, self._builder, self._batches, self._count
        cyclotrons, runs, _ = day.shape
        serves, least_lag, least = self.serves[turns].T, day.least_lag[turns], day.least_bombardment[turns]
        lag: list[Any] = [(1, batches.closes), (-1, batches.release), (-least_lag, serves)]
        bombardment: list[Any] = [(1, batches.received), (-least, serves)]
        if len(turns) > cyclotrons:
            waiting, behind = np.nonzero(~np.eye(len(turns), dtype=bool))
            wait = day.case.setup_min + least[behind]
            needed = np.array([day.curve.lowest(lag - 1e-9) for lag in least_lag[waiting] + wait])
            possible = np.isfinite(needed)
            waiting, behind, wait, needed = (array[possible] for array in (waiting, behind, wait, needed))
            waits = builder.variables((count, len(wait)), upper=1)
            builder.row((1, waits), (-1, taken[cyclotrons:]), lower=0)
            for turn in range(len(turns)):
                builder.rows(count, (1, waits[:, waiting == turn]), (-1, serves[:, turn]), upper=0)
                # With two runs a day, a run that follows another is followed by none.
                involved = (behind == turn) | ((waiting == turn) & (runs == 2))
                builder.row((1, waits[:, involved]), (-1, taken[turn]), upper=0)
            builder.rows(count, (1, waits), (-1, self._follows.reshape(count, -1)), upper=0)
            lag.append((-wait, waits))
            bombardment.append((least[waiting] - needed, waits))
        builder.rows(count, *lag, lower=0)
        builder.rows(count, *bombardment, lower=0)

    def _own_minutes(self) -> Columns:
        """By batch, a hospital's own minute of injection. In a batch that it skips, the batch's last minute."""
        builder, batches, count, spread = self._builder, self._batches, self._count, self.day.spread
        if not spread:
            return batches.closes
        minute = builder.variables(count, upper=self._day_end)
        builder.rows(count, (1, minute), (-1, batches.opens), lower=0)
        builder.rows(count, (1, minute), (-1, batches.closes), upper=0)
        for before, after in self._holes:
            beyond = builder.variables(count, upper=1, integer=True)
            builder.rows(count, (1, minute), (-1, before), (-spread, beyond), upper=0)
            builder.rows(count, (1, after), (-1, minute), (spread, beyond), upper=spread)
        return minute

    def _add_cyclotrons(self) -> None:
        """Chains of runs: at most one per cyclotron, and none longer than its runs."""
        day, builder, batches, count = self.day, self._builder, self._batches, self._count
        cyclotrons, runs, _ = day.shape
        setup = day.case.setup_min
        builder.rows(count, (1, batches.release), (-1, batches.received), (-setup, batches.made), lower=0)
        self._before, self._after = before, after = np.nonzero(~np.eye(count, dtype=bool))
        self._follows = follows = builder.variables(len(before), upper=1, integer=True)
        self._place = place = builder.variables((runs, count), upper=1)
        links = builder.variables((runs - 1, len(before)), upper=1)
        builder.rows(count, (1, place.T), (-1, batches.made), lower=0, upper=0)
        builder.row((1, place[0]), upper=cyclotrons)
        builder.rows(len(follows), (1, links.T), (-1, follows), lower=0, upper=0)
        for run, batch in np.ndindex(runs - 1, count):
            builder.row((1, links[run, before == batch]), (-1, place[run, batch]), upper=0)
            builder.row((1, links[run, after == batch]), (-1, place[run + 1, batch]), lower=0, upper=0)
        slack = day.last_release + setup
        builder.rows(
            len(follows), (1, batches.release[before]), (-1, batches.release[after]), (1, batches.received[after]),
            (slack, follows), upper=slack - setup,
        )  # fmt: skip
