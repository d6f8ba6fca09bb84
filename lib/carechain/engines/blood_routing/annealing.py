"""Runs the search's kernel in short slices."""

import math
from collections.abc import Iterable, Iterator
from copy import deepcopy

import numpy as np

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Stops
from carechain.core.solvers.options import Options
from carechain.engines.blood_routing.instance import Priced, plan_of
from carechain.engines.blood_routing.kernels.arrays import (
    COST,
    SHORTFALL,
    Instance,
    State,
    empty_state,
    workspace,
)
from carechain.engines.blood_routing.kernels.ruin_and_recreate import anneal
from carechain.engines.compiling import Kernels

# The heat at the start of a first run and of a later one, and at the end, as shares of what a visit costs.
_HOT, _WARM, _COLD = 2.0, 0.6, 0.03
# Labels a day, for one site and for all: with few sites, each schedule matters more.
_FEWEST_LABELS, _ALL_LABELS = 4, 32
WORK_PER_SECOND = 8e8  # on a usual core; it only shares out a time limit
_COOLING = 0.9  # of a run. The rest betters the best plan, at a tenth of the last heat
_QUENCH = 0.1
_SLICE = 2e7  # work, or about 30 ms: short for Ctrl-C, and long beside the wait for the interpreter's lock
_INTERPRETED_SLICE = 5e4  # about as long
_LEAST_SLICES = 20  # the steps in which a short run cools


class Annealer:
    """One chain of plans, and the best feasible one that it has met."""

    def __init__(self, case: Case, data: Instance, kernels: Kernels, seed: int) -> None:
        self._case, self._data, self._kernels = case, data, kernels
        self._slice = _SLICE if kernels.compiled else _INTERPRETED_SLICE
        self._seeds = np.random.default_rng(seed)
        places, days = data.demand.shape
        self._space = workspace(data, max(_FEWEST_LABELS, _ALL_LABELS // (places - 1)))
        self._current, self._trial, self._best = (empty_state(data) for _ in range(3))
        trip = data.cost_per_km * (data.km[0] + data.km[:, 0])
        urgency = 1 + 2 * trip.max() + data.waste_cost + days * data.rate.max()
        per_unit = (1 + trip.mean()) / max(data.demand.mean(), 1)
        self._prices = np.array([per_unit / 4, urgency, per_unit / 1000])
        self._visit_cost = 0.0

    def score(self) -> tuple[float, float]:
        """The best plan's shortfall and cost, or infinities."""
        totals = self._best.totals
        return float(totals[SHORTFALL]), float(totals[COST] + self._data.fixed_cost)

    def best(self) -> Priced | None:
        """The best plan."""
        best = self._best
        if best.totals[COST] == np.inf:
            return None
        stops = {
            divmod(route, self._data.vehicles): best.stops[route, 1 : size + 1].tolist()
            for route, size in enumerate(best.size.tolist())
            if size
        }
        return Priced(*self.score(), plan_of(self._case, stops, best.sent[1:].transpose(0, 2, 1).copy()))

    def run(self, work: float) -> Iterator[None]:
        """Cool over a fixed amount of work, and yield after each slice."""
        slices = max(math.ceil(work / self._slice), _LEAST_SLICES)
        return self._cool(np.arange(slices) / slices, work / slices)

    def run_for(self, options: Options) -> Iterator[None]:
        """Cool until the time limit, and yield after each slice."""
        seconds = options.time_limit
        assert seconds is not None

        def shares() -> Iterator[float]:
            while left := options.remaining:
                yield 1 - left / seconds

        return self._cool(shares(), min(self._slice, seconds * WORK_PER_SECOND / _LEAST_SLICES))

    def polish(self, stops: Stops, found: Priced | None) -> None:
        """Load these routes, and better them for a slice."""
        self._start_from(stops, found)
        self._anneal(_COLD, self._slice)

    def _cool(self, shares: Iterable[float], work: float) -> Iterator[None]:
        """A chain that has run before is only warmed, so that it keeps the days on which it drives."""
        hot = _WARM if self._visit_cost else _HOT
        quenched = False
        for share in shares:
            if share >= _COOLING and not quenched and self._best.totals[COST] < np.inf:
                self._continue_from(self._best)
                quenched = True
            heat = hot * (_COLD / hot) ** min(share / _COOLING, 1)
            if quenched:
                heat *= _QUENCH
            self._anneal(heat, work)
            yield

    def _continue_from(self, state: State) -> None:
        self._current, self._trial = (deepcopy(state) for _ in range(2))

    def _start_from(self, stops: Stops, found: Priced | None) -> None:
        data, state = self._data, empty_state(self._data)
        if found:
            sent = found.plan.delivered.transpose(0, 2, 1)
            state.drop[1:] = sent.sum(axis=2)
            state.sent[1:] = state.drop[1:, :, None] if data.ageless else sent
            for day, by_age in enumerate(state.sent.sum(axis=0)):
                state.spare[day : day + len(by_age)] -= by_age[::-1]
        for (day, vehicle), places in stops.items():
            route, path = day * data.vehicles + vehicle, [0, *places, 0]
            state.stops[route, : len(path)], state.size[route] = path, len(places)
            state.legs[route, : len(path) - 1] = data.km[path[:-1], path[1:]]
            state.route_of[places, day], state.load[route] = route, state.drop[places, day].sum()
        self._continue_from(state)

    def _anneal(self, heat: float, work: float) -> None:
        """`heat` is the mean worsening that is accepted, as a share of what a visit costs in the first plan."""
        if not self._visit_cost:
            self._call_kernel(heat, 1)  # one step, for a first plan
        self._call_kernel(heat, work)

    def _call_kernel(self, heat: float, work: float) -> None:
        state = self._current
        self._kernels.call(
            anneal, self._data, state, self._trial, self._best, *self._space, self._prices,
            float(heat * self._visit_cost), int(work), int(self._seeds.integers(2**31)),
        )  # fmt: skip
        if not self._visit_cost and state.totals[COST] < np.inf:
            cost = self._data.cost_per_km * state.km.sum() + 0.05 * np.abs(state.site_cost).sum()
            self._visit_cost = cost / max(state.size.sum(), 1) or 1.0
