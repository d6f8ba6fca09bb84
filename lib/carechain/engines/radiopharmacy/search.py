"""The search for a good plan of a large day: the compiled parallel tempering, run in short sweeps."""

import math
from importlib import import_module
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from carechain.engines.radiopharmacy.preprocessing import Day, Links, largest_orders
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.plans import plan_tables

KERNELS = "carechain.engines.radiopharmacy.kernels.tempering"

_PLANS = 10  # enough for plans at neighbouring heats to swap often
# As shares of what a patient brings: from saving minutes of beam to giving up a patient.
_COLD, _HOT = 0.01, 0.4
_MOVES = 200  # per plan and sweep: a sweep takes milliseconds, so a deadline or Ctrl-C is seen at once
_PLAIN_MOVES = 10  # the same in plain Python, which is hundreds of times slower


class Search:
    """The same sweeps give the same plans. `profit` is that of the best plan met.

    Without `kernels`, which may still be compiling, it runs their code as plain Python on one plan.
    """

    def __init__(self, day: Day, kernels: Any) -> None:
        self.compiled = kernels is not None
        self._day, self._kernels = day, kernels or _in_plain_python()
        self._problem, plans = _problem(day, self._kernels), _PLANS if self.compiled else 1
        self._heats = np.geomspace(_COLD, _HOT, plans) * day.case.margin * day.doses.mean()
        self._plans, self._profits = np.zeros((plans, math.prod(day.shape), 3)), np.zeros(plans)
        self._best, self.profit, self.sweeps = self._plans[0].copy(), 0.0, 0

    def sweep(self) -> None:
        state = self._plans, self._profits, self._heats, self._best, self.profit
        moves = _MOVES if self.compiled else _PLAIN_MOVES
        self.profit = float(self._kernels.temper(self._problem, *state, moves, self.sweeps))
        self.sweeps += 1

    def links(self) -> Links:
        """Those of the best plan. A turn that gets no dose leaves its place to the next."""
        doses, *_ = self._kernels.spell_out(self._problem, self._best)
        links = np.zeros((len(self._day.doses), len(self._best)), bool)
        for given, turns in zip(doses, self._day.turns, strict=True):
            served = given[given.any(axis=1)] > 0
            links[turns[: len(served)]] = served
        return links

    def plan(self) -> dict[str, pd.DataFrame]:
        """The best plan as the search has timed it, which needs no solver."""
        case, batch = self._day.case, self._day.case.batch_index
        given, minutes, received, release = self._kernels.spell_out(self._problem, self._best)
        doses, injection = np.zeros((batch.size, len(case.patients))), np.zeros(len(case.patients))
        for at, hospital in enumerate(self._day.hospitals):
            turns = np.isfinite(minutes[at]).sum()
            rows = np.flatnonzero(case.patients["hospital"] == hospital.name)[largest_orders(hospital, turns)]
            doses[:, rows], injection[rows] = given[at, :turns].T, minutes[at, :turns]
        return plan_tables(case, doses[batch], received[batch], release[batch], injection)


def _in_plain_python() -> SimpleNamespace:
    """The kernels' own functions, calling each other, with random numbers that are not the user's."""
    module = vars(import_module(KERNELS))
    names = module | {"np": SimpleNamespace(**vars(np) | {"random": np.random.RandomState()})}
    names |= {
        name: FunctionType(f.py_func.__code__, names) for name, f in module.items() if hasattr(f, "py_func")
    }
    return SimpleNamespace(**names)


def _problem(day: Day, kernels: Any) -> Any:
    case, first = day.case, [turns[0] for turns in day.turns]
    curve = day.curve if case.dose_rule == "equal" else _running_maximum(day.curve)
    sizes = np.array([len(turns) for turns in day.turns])
    doses = np.zeros((len(sizes), sizes.max() + 1, sizes.max()))
    for at, hospital in enumerate(day.hospitals):
        orders = np.array(list(hospital.orders.values()))
        for size in range(sizes[at] + 1):
            doses[at, size, :size] = orders[largest_orders(hospital, size)]
    spacing, trip_cost = np.array([(h.spacing, h.cost) for h in day.hospitals]).T.copy()
    plant = (case.run_capacity, case.setup_min, case.setup_cost, case.bombardment_cost_per_min, case.margin)
    return kernels.Problem(
        curve.breaks, curve.slopes, curve.intercepts,
        day.travel[first], day.earliest[first], day.closes[first], spacing, trip_cost, sizes, doses,
        *day.shape, *map(float, plant), bool(case.idle_in_run), case.dose_rule == "equal",
    )  # fmt: skip


def _running_maximum(curve: Curve) -> Curve:
    """Under `at_least`, what a batch needs to suit every lag up to each one. It is flat across a dip."""
    pieces, peak = [], 0.0
    for start, end, slope, intercept in zip(
        curve.starts, curve.ends, curve.slopes, curve.intercepts, strict=True
    ):
        peak = max(peak, slope * start + intercept)
        passes_peak = np.clip((peak - intercept) / slope, start, end) if slope > 0 else end
        pieces += [(passes_peak, 0, peak)] * int(passes_peak > start or start == end)
        pieces += [(end, slope, intercept)] * int(passes_peak < end)
        peak = max(peak, slope * end + intercept)
    ends, slopes, intercepts = zip(*pieces, strict=True)
    return Curve([curve.breaks[0], *ends], slopes, intercepts)
