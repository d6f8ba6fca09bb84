"""The loops of AUGMECON2, on objectives that are all minimised. Objective 0 is the one optimised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from carechain.core.errors import InputError, SolverError
from carechain.core.solvers.options import Options, Status
from carechain.methods._subproblems import Answer, Subproblems, Vector, eased

_SLACK_WEIGHT = 1e-3  # of the first objective's range: the largest that Mavrotas and Florios advise
_SAME = 1e-6  # of an objective's range: closer points differ by the solver's noise
_LARGEST_WEIGHT = 1e6  # past this, one unit of slack is lost in the solver's tolerance
_WHOLE = 1e-4  # further from a whole number than the solver's tolerances can explain
_PATIENCE = 3  # times its even share of the time that a step may take, since most steps need far less
_MORE_PATIENCE = 4  # the factor for each further round
_MOST_PATIENCE = 100  # by then one step may take all the time that is left
_FIRST_SHARE = 0.8  # of the time, for the objective that comes first


@dataclass(frozen=True, eq=False)
class Point:
    """A plan. No plan that is as good in the other objectives beats `bound` in objective 0."""

    answer: Answer
    bound: float
    proven: bool


@dataclass(frozen=True, eq=False)
class Ranked:
    """A lexicographic solve: its last plan, and each objective's bound given those before it."""

    status: Status
    answer: Answer | None
    bounds: Vector
    proven: list[bool]
    solves: int


def in_order(model: Subproblems, order: Sequence[int], limits: Vector, options: Options,
             start: Answer | None = None) -> Ranked:  # fmt: skip
    """Minimise each objective in turn, holding those before it at their values."""
    limits, bounds, proven = limits.copy(), np.full(len(limits), -np.inf), [False] * len(limits)
    best, solves = start, 0
    for stage, k in enumerate(order):
        share = 1 / (len(order) - stage)
        if stage == 0 and len(order) > 1:
            share = _FIRST_SHARE
        weights = np.eye(len(limits))[k] / model.units
        answer = model.minimise(weights, limits, options.step(share * options.remaining), best)
        solves += 1
        if best is None and answer.status == "no_solution":
            answer = model.minimise(weights, limits, options, None)
            solves += 1
        bounds[k], proven[k] = answer.bound * model.units[k], answer.status == "optimal"
        if answer.plan is not None and (best is None or answer.values[k] <= best.values[k]):
            best = answer
        if best is None:
            return Ranked(answer.status, None, bounds, proven, solves)
        limits[k] = best.values[k]
    return Ranked("optimal" if all(proven[k] for k in order) else "feasible", best, bounds, proven, solves)


class Search:
    """`levels` is the grid's size for each objective after the first, or None for every whole value."""

    def __init__(
        self, model: Subproblems, levels: Sequence[int] | None, worst: Vector, options: Options
    ) -> None:
        self._model, self._levels, self._worst, self._options = model, levels, worst, options
        self._size = len(worst)
        self._points: list[Point] = []
        self._values = np.empty((0, self._size))
        self._solved_under = np.empty((0, self._size))
        """For each point, limits under which it is the answer."""
        self._infeasible = np.empty((0, self._size))
        self.payoff = np.empty((0, self._size))
        self._patience = _PATIENCE
        self.solves = 0
        self.status: Status = "optimal"

    def run(self) -> list[Point]:
        """The points that no other one dominates or repeats, best first in objective 0."""
        self._payoff_table()
        if not self._points:
            return []
        self._ideal = self._values.min(axis=0)
        self._nadir = np.where(np.isfinite(self._worst), self._worst, self._values.max(axis=0))
        size, spread = np.maximum(np.abs(self._ideal), self._model.units), self._nadir - self._ideal
        varies = spread > 100 * self._model.tolerance * size
        self._range = np.where(varies, spread, size)
        self._nadir = np.where(varies, self._nadir, self._ideal)
        self._same = self._model.steps / 4 if self._levels is None else _SAME * self._range
        self._weights = self._slack_weights()
        table_status = self.status
        self._sweep(self._size - 1, self._worst.copy())
        while (
            table_status == "optimal" != self.status
            and self._patience < _MOST_PATIENCE
            and self._options.remaining
        ):
            # Easy steps left time over: go round again, for those that ran out of their share.
            self._solved_under[[not point.proven for point in self._points]] = -np.inf
            self.status, self._patience = "optimal", _MORE_PATIENCE * self._patience
            self._sweep(self._size - 1, self._worst.copy())
        proven_first = np.argsort([not point.proven for point in self._points], kind="stable")
        return [self._points[proven_first[at]] for at in undominated(self._values[proven_first], self._same)]

    def _payoff_table(self) -> None:
        rows = []
        for k in range(self._size):
            # With a limit, the table may take half of it, and more only to find a first plan.
            share = self._options.remaining / (2 * self._size - k)
            order = [k, *(j for j in range(self._size) if j != k)]
            start = self._best_known(np.eye(self._size)[k], self._worst)
            ranked = in_order(self._model, order, self._worst, self._options.step(share), start)
            if ranked.status == "no_solution":
                self.solves += ranked.solves
                ranked = in_order(self._model, order, self._worst, self._options)
            self.solves += ranked.solves
            if ranked.status != "optimal":
                self.status = ranked.status
            if ranked.answer is None:
                return
            point = Point(ranked.answer, ranked.bounds[0], ranked.status == "optimal")
            limits = self._worst.copy()
            if k:
                limits[k] = ranked.answer.values[k]
            self._keep(point, limits)
            rows.append(ranked.answer.values)
        self.payoff = np.array(rows)

    def _slack_weights(self) -> Vector | None:
        """Rewarding a limit's slack is the same as charging for its objective.

        None where no weight is both safe and large enough to tell: each step then takes two solves.
        """
        if self._levels is not None:
            falling = _SLACK_WEIGHT * 10.0 ** -np.minimum(np.arange(self._size - 1), 2)
            return np.array([1, *falling]) / self._range / falling[-1]
        # All the slack there can be must be worth less than one step of objective 0.
        reach = (np.minimum(self._model.worst_possible(), self._worst) - self._ideal) / self._model.steps
        first = np.ceil(reach[1:].sum()) + 1
        safe = first <= _LARGEST_WEIGHT and self.status == "optimal"
        return np.array([first, *np.ones(self._size - 1)]) / self._model.steps if safe else None

    def _sweep(self, k: int, limits: Vector) -> Vector | None:
        """Tighten objective k step by step. Returns the worst value met in each objective, if any."""
        if k == 0:
            return self._answer(limits)
        limits, worst = limits.copy(), None
        # Early exit: if a limit admits no plan, no tighter one does.
        while (found := self._sweep(k - 1, limits)) is not None:
            worst = found if worst is None else np.maximum(worst, found)
            # Bypass: a limit that all those plans already meet would only give them again.
            tighter = self._next_limit(k, min(found[k], limits[k]))
            if tighter is None:
                break
            limits[k] = tighter
        return worst

    def _next_limit(self, k: int, reached: float) -> float | None:
        if self._levels is None:
            tighter = reached - self._model.steps[k]
            return tighter if tighter >= self._ideal[k] - self._same[k] else None
        grid = np.linspace(self._nadir[k], self._ideal[k], self._levels[k - 1])
        below = grid[grid < reached - self._same[k]]
        return float(below[0]) if len(below) else None

    def _answer(self, limits: Vector) -> Vector | None:
        """The best point within these limits. An earlier solve with looser limits may settle it."""
        if (limits <= self._infeasible).all(axis=1).any():
            return None
        fits = (self._values <= limits + self._same).all(axis=1)
        if (settled := fits & (limits <= self._solved_under + self._same).all(axis=1)).any():
            return self._values[settled.argmax()]
        if self._options.remaining <= 0:
            self.status = "feasible"
            return None
        point = self._solve(limits)
        if point is None:
            return None
        if self._levels is None and (point.answer.values > limits + self._same).any():
            raise SolverError("the objectives' coefficients are too large to tell values one unit apart")
        self._keep(point, limits)
        return point.answer.values

    def _solve(self, limits: Vector) -> Point | None:
        first = np.eye(self._size)[0]
        weights = first / self._model.steps if self._weights is None else self._weights
        start = self._best_known(weights, limits)
        options = self._options.step(self._time_share(limits) * self._options.remaining)
        answer = self._model.minimise(weights, limits, options, start)
        self.solves += 1
        if answer.status == "infeasible" and start is None:
            self._infeasible = np.vstack([self._infeasible, limits])
            return None
        proven, bound = answer.status == "optimal", answer.bound
        if answer.plan is None and start is not None:
            answer = start
        if answer.plan is not None and self._weights is None:
            held = np.array([answer.values[0], *limits[1:]])
            second = self._model.minimise((1 - first) / self._model.steps, held, self._options, answer)
            self.solves += 1
            proven &= second.status == "optimal"
            answer = answer if second.plan is None else second
        if not proven:
            self.status = "feasible"
        if answer.plan is None:
            return None
        return Point(answer, float(bound - weights[1:] @ answer.values[1:]) / weights[0], proven)

    def _time_share(self, limits: Vector) -> float:
        """Of the time left, so that a limit thins out the proofs and not one end of the front."""
        if self._levels is None:
            return 1.0
        cells, stride = 1.0, 1
        for k, levels in enumerate(self._levels, 1):
            if self._nadir[k] > self._ideal[k]:
                cells += stride * (levels - 1) * min((limits[k] - self._ideal[k]) / self._range[k], 1)
                stride *= levels
        return min(self._patience / (cells + 1), 1.0)

    def _best_known(self, weights: Vector, limits: Vector) -> Answer | None:
        fitting = np.flatnonzero((self._values <= eased(self._model, limits)).all(axis=1))
        if not len(fitting):
            return None
        return self._points[fitting[(self._values[fitting] @ weights).argmin()]].answer

    def _keep(self, point: Point, limits: Vector) -> None:
        if self._levels is None:
            whole = np.round(point.answer.values)
            if (off := np.abs(point.answer.values - whole) > _WHOLE * np.minimum(self._model.units, 1)).any():
                raise InputError(
                    f"an exact front needs objectives that take whole values, but objective {off.argmax() + 1} "
                    "does not: scale it, or give a number of grid points"
                )
            point = replace(point, answer=replace(point.answer, values=whole))
        self._points.append(point)
        self._values = np.vstack([self._values, point.answer.values])
        self._solved_under = np.vstack([self._solved_under, limits])


def undominated(values: Vector, same: Vector) -> list[int]:
    """The rows that no other row beats or repeats, in ascending order. Differences within `same` are none."""
    kept: list[int] = []
    for at, row in enumerate(values):
        if not (values[kept] <= row + same).all(axis=1).any():
            beaten = (row <= values[kept] + same).all(axis=1)
            kept = [*np.array(kept, int)[~beaten].tolist(), at]
    return sorted(kept, key=lambda at: np.round(values[at] / same).tolist())
