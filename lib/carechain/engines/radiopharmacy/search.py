"""The search for a good plan of a large day: parallel tempering, run in short sweeps."""

import math

import numpy as np
import pandas as pd

from carechain.engines.compiling import Kernels
from carechain.engines.radiopharmacy.kernels.tempering import Problem, record_doses, temper, workspace
from carechain.engines.radiopharmacy.preprocessing import BookedDay, Day, Links, largest_orders
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.case import Floats
from carechain.radiopharmacy.plans import plan_tables

_PLANS = 10  # enough for plans at neighbouring heats to swap often
# As shares of what a patient brings: from saving minutes of beam to giving up a patient.
_COLD, _HOT = 0.01, 0.4
_MOVES = 200  # per plan and sweep: a sweep takes milliseconds, so a deadline or Ctrl-C is seen at once
_INTERPRETED_MOVES = 10  # the same for interpreted kernels, which are hundreds of times slower


class Search:
    """The same sweeps give the same plans. `profit` is that of the best plan met.

    Interpreted kernels work on one plan only.
    """

    _heat_range = _COLD, _HOT

    def __init__(self, day: Day, kernels: Kernels) -> None:
        self._day, self.kernels = day, kernels
        self._problem = self._stated()
        self._work = workspace(self._problem)
        count, self._moves = (_PLANS, _MOVES) if kernels.compiled else (1, _INTERPRETED_MOVES)
        self._heats = np.geomspace(*self._heat_range, count) * (abs(day.case.margin) or 1) * day.doses.mean()
        self._plans = np.zeros((count, *self._work.trial.shape))
        self._best = self._plans[0].copy()
        self._score = -float(self._problem.bookings[:, 2:].prod(axis=1).sum())
        self._profits = np.full(count, self._score)
        self.sweeps = 0

    def _stated(self) -> Problem:
        return _problem(self._day)

    @property
    def profit(self) -> float:
        return self._score

    def sweep(self) -> None:
        state = self._plans, self._profits, self._heats, self._best, self._score
        profit = self.kernels.call(temper, self._problem, self._work, *state, self._moves, self.sweeps)
        self._score = float(profit)
        self.sweeps += 1

    def links(self) -> Links:
        """Those of the best plan. A turn that gets no dose leaves its place to the next."""
        doses, *_ = self._timed()
        links = np.zeros((len(self._day.doses), math.prod(self._day.shape)), bool)
        for given, turns in zip(doses, self._day.turns, strict=True):
            served = given[given.any(axis=1)] > 0
            links[turns[: len(served)]] = served
        return links

    def plan(self) -> dict[str, pd.DataFrame]:
        """The best plan as the search has timed it, which needs no solver."""
        case, batch = self._day.case, self._day.case.batch_index
        given, minutes, received, release = self._timed()
        doses, injection = np.zeros((batch.size, len(case.patients))), np.zeros(len(case.patients))
        for at, hospital in enumerate(self._day.hospitals):
            turns = np.isfinite(minutes[at]).sum()
            rows = np.flatnonzero(case.patients["hospital"] == hospital.name)[largest_orders(hospital, turns)]
            doses[:, rows], injection[rows] = given[at, :turns].T, minutes[at, :turns]
        return plan_tables(case, doses[batch], received[batch], release[batch], injection)

    def _timed(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Doses by hospital, turn and batch; minutes by hospital and turn; each batch's bombardment and release.

        Batches are numbered as in the models.
        """
        problem, work = self._problem, workspace(self._problem)
        doses = np.zeros((*work.minutes.shape, len(work.release)))
        self.kernels.call(record_doses, problem, work, self._best, doses)
        numbers = work.slot[:, None] * problem.batches + np.arange(problem.batches)
        order = numbers.ravel().argsort()
        return doses[..., order], work.minutes, work.received[order], work.release[order]


class BookedSearch(Search):
    """`profit` is minus infinity until a plan serves all who are required."""

    _day: BookedDay
    # Hotter plans than these serve next to nobody, since few times suit a booking.
    _heat_range = 0.02, 0.2
    _checked = math.nan, False
    """A score, and whether its plan serves them."""

    def _stated(self) -> Problem:
        day, case, usual = self._day, self._day.case, _problem(self._day)
        # A delivery that leaves early has the fewest batches to choose from, so it chooses first.
        opens = np.array([day.earliest[turns].min() for turns in day.turns])
        order = np.argsort(opens - usual.travel, kind="stable")
        self._turns = turns = np.concatenate([day.turns[at] for at in order])
        # No plan gains as much by missing a required dose.
        run = case.setup_cost + case.bombardment_cost_per_min * case.most_bombardment
        charge = 1 + run + usual.trip_cost.max() + abs(case.margin) * min(case.run_capacity, day.doses.sum())
        outages = np.array(case.down_times, float).reshape(-1, 3) - [1, 0, 0]
        return usual._replace(
            opens=opens[order],
            closes=np.array([day.closes[day.turns[at]].max() for at in order]),
            travel=usual.travel[order],
            spacing=usual.spacing[order],
            trip_cost=usual.trip_cost[order],
            turns=usual.turns[order],
            bookings=np.column_stack([day.earliest, day.closes, day.doses, charge * day.required])[turns],
            first_turn=np.cumsum(usual.turns[order]) - usual.turns[order],
            outages=outages,
        )

    @property
    def profit(self) -> float:
        if self._checked[0] != (score := self._score):
            is_whole = self._by_turn()[0].sum(axis=1) >= self._day.doses
            self._checked = score, bool(is_whole[self._day.required].all())
        return score if self._checked[1] else -math.inf

    def links(self) -> Links:
        return self._by_turn()[0] > 0

    def plan(self) -> dict[str, pd.DataFrame]:
        return self._day.plan(*self._by_turn())

    def _by_turn(self) -> tuple[Floats, Floats, Floats, Floats]:
        """As `_timed`, with the day's turns in place of hospitals and theirs."""
        doses, minutes, received, release = self._timed()
        listed = np.arange(minutes.shape[1]) < self._problem.turns[:, None]
        back = self._turns.argsort()
        return doses[listed][back], minutes[listed][back], received, release


def _problem(day: Day) -> Problem:
    case, first = day.case, [turns[0] for turns in day.turns]
    curve = day.curve if case.dose_rule == "equal" else _running_maximum(day.curve)
    sizes = np.array([len(turns) for turns in day.turns], np.int64)
    doses = np.zeros((len(sizes), sizes.max() + 1, sizes.max()))
    for at, hospital in enumerate(day.hospitals):
        orders = np.array(list(hospital.orders.values()))
        for size in range(sizes[at] + 1):
            doses[at, size, :size] = orders[largest_orders(hospital, size)]
    cyclotrons, runs, batches = day.shape
    return Problem(
        breaks=np.array(curve.breaks, float),
        slopes=np.array(curve.slopes, float),
        intercepts=np.array(curve.intercepts, float),
        travel=np.array(day.travel[first], float),
        opens=np.array(day.earliest[first], float),
        closes=np.array(day.closes[first], float),
        spacing=np.array([hospital.spacing for hospital in day.hospitals], float),
        trip_cost=np.array([hospital.cost for hospital in day.hospitals], float),
        turns=sizes,
        doses=doses,
        cyclotrons=cyclotrons,
        runs=runs,
        batches=batches,
        capacity=float(case.run_capacity),
        setup_min=float(case.setup_min),
        setup_cost=float(case.setup_cost),
        beam_cost=float(case.bombardment_cost_per_min),
        margin=float(case.margin),
        may_idle=bool(case.idle_in_run),
        exact_dose=case.dose_rule == "equal",
        bookings=np.zeros((0, 4)),
        first_turn=np.zeros(0, np.int64),
        outages=np.zeros((0, 3)),
    )


def _running_maximum(curve: Curve) -> Curve:
    """Under `at_least`, what a batch needs to suit every lag up to each one. It is flat across a dip."""
    pieces, peak = [], 0.0
    for start, end, slope, intercept in zip(
        curve.starts, curve.ends, curve.slopes, curve.intercepts, strict=True
    ):
        peak = max(peak, slope * start + intercept)
        passes_peak = np.clip((peak - intercept) / slope, start, end) if slope > 0 else end
        if passes_peak > start or start == end:
            pieces.append((passes_peak, 0, peak))
        if passes_peak < end:
            pieces.append((end, slope, intercept))
        peak = max(peak, slope * end + intercept)
    ends, slopes, intercepts = zip(*pieces, strict=True)
    return Curve([curve.breaks[0], *ends], slopes, intercepts)
