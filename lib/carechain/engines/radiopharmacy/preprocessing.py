"""A case as `fast` sees it: turns at each hospital, and batches that reach a set of lags.

A turn is a hospital's first, second, ... injection, whoever gets it. Unlike a patient, a turn has a known
least lag: the journey, and the injections before it.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io import limits
from carechain.radiopharmacy.case import Case, Floats, Hospital
from carechain.radiopharmacy.diagnose import (
    earliest_injection,
    first_possible,
    most_injections,
    obstacle,
    patient_obstacle,
)
from carechain.radiopharmacy.plans import plan_tables

Links = NDArray[np.bool_]
"""By turn and batch, whether the batch serves the turn. Batches go by cyclotron, run and place in the run."""


class Day:
    """Needs a case with at least one hospital that has no obstacle. Arrays are by turn."""

    def __init__(self, case: Case) -> None:
        self.case, self.shape = case, case.plant
        cut_down = zip(case.by_name.values(), case.closes.tolist(), strict=True)
        self.hospitals = [replace(h, closes=closes) for h, closes in cut_down if self._is_visited(h)]
        self._invert_curve()
        self._list_turns()
        limits.check_model_size(
            math.prod(self.shape) * (len(self.doses) * (2 + self.most_intervals) + 2 * len(self.bands))
            + sum(len(h.orders) * len(turns) for h, turns in zip(self.hospitals, self.turns, strict=True)),
            f"{len(case.patients):,} patients and {math.prod(self.shape):,} batches",
        )

    def _is_visited(self, hospital: Hospital) -> bool:
        return not obstacle(self.case, hospital)

    def _most_per_batch(self, hospital: Hospital, turns: int) -> int:
        if not hospital.spacing:
            return turns
        return min(turns, math.floor(self.spread / hospital.spacing + 1e-9) + 1)

    def _invert_curve(self) -> None:
        case = self.case
        latest = max(h.closes for h in self.hospitals)
        nearest = min(h.travel for h in self.hospitals)
        self.curve = case.curve.between(nearest, max(latest - case.setup_min, nearest))
        self.bands = self.curve.bands(or_below=case.dose_rule == "at_least")
        self.last_release = max(h.closes - h.travel for h in self.hospitals)
        self.spread = max(band.spread for band in self.bands)
        """The most by which two lags of one batch can differ."""
        self.most_intervals = max(len(band.top) for band in self.bands)

    def _list_turns(self) -> None:
        case = self.case
        sizes = [most_injections(case, h) for h in self.hospitals]
        self.per_batch = [
            self._most_per_batch(h, size) for h, size in zip(self.hospitals, sizes, strict=True)
        ]
        """By hospital, the most turns that one batch can serve."""
        batches = math.prod(self.shape)
        sizes = [min(size, most * batches) for size, most in zip(sizes, self.per_batch, strict=True)]
        self.turns = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        """By hospital, its turns in order."""
        self.hospital_of = at = np.repeat(np.arange(len(sizes)), sizes)
        rank = np.concatenate([np.arange(size) for size in sizes])
        self.travel = np.array([h.travel for h in self.hospitals])[at]
        wait = rank * np.array([h.spacing for h in self.hospitals])[at]
        first = np.array([max(h.opens, earliest_injection(case, h)) for h in self.hospitals])
        self.closes = np.array([h.closes for h in self.hospitals])[at]
        self.earliest = np.minimum(first[at] + wait, self.closes)
        self.least_lag = np.minimum(self.travel + wait, self.curve.breaks[-1])
        self.least_bombardment = np.array([self.curve.lowest(lag - 1e-9) for lag in self.least_lag])
        largest = [sorted(h.orders.values(), reverse=True) for h in self.hospitals]
        self.doses = np.concatenate([orders[:size] for orders, size in zip(largest, sizes, strict=True)])
        """What a turn adds if the hospital's largest orders are the ones filled."""
        fullest = sum(sum(o[: most * self.shape[2]]) for o, most in zip(largest, self.per_batch, strict=True))
        self.capacity_binds = fullest > case.run_capacity

    def plain_bound(self) -> float:
        """No plan earns more, since each dose bears at least its share of a full run that could serve its turn."""
        case = self.case
        share = (case.setup_cost + case.bombardment_cost_per_min * self.least_bombardment) / case.run_capacity
        earned = np.bincount(self.hospital_of, self.doses * np.maximum(case.margin - share, 0))
        return float(np.maximum(earned - [hospital.cost for hospital in self.hospitals], 0).sum())


class BookedDay(Day):
    """Bookings tell a hospital's patients apart, so each patient whom a plan could serve has a turn of their own.

    `earliest` and `closes` are then the patient's own. Needs a case with such a patient.
    """

    def __init__(self, case: Case, rows: NDArray[np.int64]) -> None:
        self.rows = rows[np.argsort(case.hospital_of[rows], kind="stable")]
        """Each turn's row of `patients`."""
        super().__init__(case)

    def _is_visited(self, hospital: Hospital) -> bool:
        return hospital.name in set(self.case.patients["hospital"][self.rows])

    def _list_turns(self) -> None:
        case, rows = self.case, self.rows
        self.hospital_of = at = np.unique(case.hospital_of[rows], return_inverse=True)[1]
        self.turns = [np.flatnonzero(at == hospital) for hospital in range(len(self.hospitals))]
        self.per_batch = [
            self._most_per_batch(h, len(turns)) for h, turns in zip(self.hospitals, self.turns, strict=True)
        ]
        self.travel = case.travel[case.hospital_of[rows]]
        self.closes = np.minimum(case.booked_to[rows], case.closes[case.hospital_of[rows]])
        booked = zip(at, case.booked_from[rows], strict=True)
        first = [first_possible(case, self.hospitals[hospital], minute) for hospital, minute in booked]
        self.earliest = np.minimum(first, self.closes)
        self.least_lag = self.travel
        self.least_bombardment = np.array([self.curve.lowest(lag - 1e-9) for lag in self.least_lag])
        self.doses, self.required = case.ordered[rows], case.is_required[rows]
        self.capacity_binds = self.doses.sum() > case.run_capacity

    def plan(
        self, doses: Floats, minutes: Floats, received: Floats, release: Floats
    ) -> dict[str, pd.DataFrame]:
        """The tables, from doses by turn and batch, minutes by turn, and each batch's bombardment and release."""
        case, batch = self.case, self.case.batch_index
        given, injection = np.zeros((batch.size, len(case.ordered))), np.zeros(len(case.ordered))
        given[:, self.rows], injection[self.rows] = doses.T, minutes
        return plan_tables(case, given[batch], received[batch], release[batch], injection)


def servable(case: Case) -> NDArray[np.int64]:
    """The rows of `patients` that nothing plainly rules out."""
    worthwhile = np.array([not obstacle(case, hospital) for hospital in case.by_name.values()])
    rows = np.flatnonzero(worthwhile[case.hospital_of] & (case.ordered > 0)).tolist()
    return np.array([row for row in rows if not patient_obstacle(case, row)], int)


def largest_orders(hospital: Hospital, count: int) -> NDArray[np.int64]:
    """The places in the hospital's list of the patients with its largest orders, in the listed order."""
    return np.sort(np.argsort([-doses for doses in hospital.orders.values()], kind="stable")[:count])
