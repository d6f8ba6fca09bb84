"""The best pattern of one drug at given prices: branch-and-bound on an LP that is solved again warm.

A general MIP solver spends seconds on each drug before it branches. What settles the bound is whom to
order from in each span, then roughly when, so this search asks those two questions first.
"""

import heapq
import itertools
import math
import time
from dataclasses import dataclass, replace

import highspy
import numpy as np
from numpy.typing import NDArray

from carechain.core.errors import SolverError
from carechain.core.highs import Highs
from carechain.core.program import ProgramBuilder
from carechain.hospital_pharmacy.drug import Drug, Floats, dot
from carechain.hospital_pharmacy.drug_rows import Block, Pattern, add_drug, lot_sizing_cuts

_WHOLE = 1e-6
_MIXED = 0.3  # weeks of demand from other suppliers than the main one
_CUT_ROUNDS = 4
_LEAST_VIOLATION = 0.05  # weeks of demand

Fixing = NDArray[np.int8]
"""The lower and the upper bounds of the orders, then of the transfers."""


@dataclass(frozen=True, eq=False)
class Prices:
    """What the whole problem gives for a unit of money, a unit short, and an hour in each week."""

    cost: float
    shortage: float
    hours: Floats

    def towards(self, other: "Prices", share: float) -> "Prices":
        pairs = ((self.cost, other.cost), (self.shortage, other.shortage))
        cost, shortage = (mine + share * (theirs - mine) for mine, theirs in pairs)
        return Prices(cost, shortage, self.hours + share * (other.hours - self.hours))


@dataclass(frozen=True, eq=False)
class Column:
    """What one drug's plan adds to the totals. A plan of the relaxation has no pattern."""

    cost: float
    shortage: float
    hours: Floats
    pattern: Pattern | None

    @classmethod
    def of(cls, block: Block, x: Floats, whole: bool) -> "Column":
        short = x[block.short]
        cost, shortage = dot(block.cost[0], x[block.cost[1]]), short[short > 1e-9].sum() * block.drug.unit
        return cls(cost, shortage, block.weekly_hours(x), block.pattern(x) if whole else None)

    def value(self, prices: Prices) -> float:
        return float(
            prices.cost * self.cost + prices.shortage * self.shortage + dot(prices.hours, self.hours)
        )


@dataclass(frozen=True, eq=False)
class Tree:
    """A search as far as it has gone. Every plan better than `best` is in one of the `waiting` nodes."""

    waiting: list[tuple[float, Fixing]]
    best: float = math.inf
    found: tuple[Column, ...] = ()
    """The improving plans of the last stretch."""

    @property
    def bound(self) -> float:
        """Infinite if the drug has no plan at all."""
        return min([self.best, *(value for value, _ in self.waiting)])

    @property
    def slack(self) -> float:
        return self.best - self.bound if self.waiting else 0.0


@dataclass(frozen=True, eq=False)
class Overtime:
    """For a drug that answers the others' plans: the hours that they leave, and the price of each one more."""

    spare_h: Floats
    price: float


@dataclass(frozen=True, eq=False)
class Job:
    """Search until within `tolerance` of the bound, or until there is a plan and `effort` LPs are spent."""

    drug: Drug
    most_short: float
    prices: Prices
    known: list[Pattern]
    tree: Tree | None
    """Where an earlier job at the same prices stopped."""
    tolerance: float
    effort: int
    deadline: float
    """By `time.time`, which other machines share."""
    overtime: Overtime | None = None


class Relaxation:
    """A drug's LP, kept in HiGHS between solves."""

    def __init__(self, drug: Drug, most_short: float, overtime: Overtime | None = None) -> None:
        builder = ProgramBuilder()
        self.block = block = add_drug(builder, drug)
        if most_short < math.inf:
            builder.row((1, block.short), upper=most_short / drug.unit)
        if overtime:
            extra = builder.variables(drug.weeks, cost=overtime.price)
            builder.rows(drug.weeks, *block.hours, (-1, extra), upper=overtime.spare_h)
        program = builder.build()
        self._overtime_costs = program.cost
        settings = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}
        self._lp = Highs(replace(program, integer=np.zeros(builder.size, bool)), **settings).native
        self._size, self._scale = builder.size, 1.0
        self.binaries = np.append(block.y, block.x).astype(np.int32)
        self.free = self._fixing = _unfixed(drug)
        self.spans = drug.order_spans[:, drug.placed]
        self.short_dated = drug.last_week - drug.arrives < drug.order_spans[0].sum() - 1
        self.solves = 0

    @property
    def noise(self) -> float:
        """Values that differ by less are equal, as far as the solver can tell."""
        return 1e-7 * self._scale

    def price(self, prices: Prices) -> None:
        block, objective = self.block, self._overtime_costs.copy()
        objective[block.cost[1]] = prices.cost * block.cost[0]
        objective[block.short] = prices.shortage * block.drug.unit
        for rate, columns in block.hours:
            np.add.at(objective, columns, (prices.hours * (rate * np.ones(columns.shape)).T).T)
        self._scale = objective.max() / 1000 or 1.0
        self._lp.changeColsCost(self._size, np.arange(self._size, dtype=np.int32), objective / self._scale)

    def solve(self, fixing: Fixing) -> tuple[float, Floats]:
        """The optimum and its point. It is infinite where there is none."""
        lp, changed = self._lp, np.flatnonzero((fixing != self._fixing).any(axis=0))
        lp.changeColsBounds(len(changed), self.binaries[changed], *fixing[:, changed].astype(float))
        self._fixing = fixing
        self.solves += 1
        for _ in range(2):
            lp.run()
            status = lp.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return lp.getObjectiveValue() * self._scale, np.array(lp.getSolution().col_value)
            if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound):
                return math.inf, np.zeros(0)
            # A stale basis, or other code in this process started HiGHS's shared pool with more threads.
            lp.clearSolver()
            highspy.Highs.resetGlobalScheduler(True)
        raise SolverError(f"HiGHS stopped with: {lp.modelStatusToString(status)}")

    def ignore_above(self, value: float) -> None:
        """From now on, a node that cannot beat this value counts as empty."""
        self._lp.setOptionValue("objective_bound", value / self._scale)

    def solve_with_cuts(self, fixing: Fixing, rounds: int = _CUT_ROUNDS) -> tuple[float, Floats]:
        value, x = self.solve(fixing)
        for _ in range(rounds):
            if value == math.inf:
                break
            cuts, lower = lot_sizing_cuts(self.block, x, _LEAST_VIOLATION)
            if not len(lower):
                break
            upper = np.full(len(lower), np.inf)
            self._lp.addRows(len(lower), lower, upper, cuts.nnz, cuts.indptr, cuts.indices, cuts.data)
            value, x = self.solve(fixing)
        return value, x

    def fixed_to(self, pattern: Pattern) -> Fixing:
        fixing = np.zeros_like(self.free)
        fixing[:, [*pattern.orders, *(len(self.block.y) + week for week in pattern.transfers)]] = 1
        return fixing


def search(job: Job) -> Tree:
    if time.time() > job.deadline:
        return replace(job.tree, found=()) if job.tree else Tree([(0.0, _unfixed(job.drug))])
    lp = Relaxation(job.drug, job.most_short, job.overtime)
    lp.price(job.prices)
    tree = job.tree or Tree([(0.0, lp.free)])
    root, _ = lp.solve_with_cuts(lp.free)
    diver, tolerance = _Diver(lp, tree.best), max(job.tolerance, lp.noise)
    for pattern in job.known:
        diver.dive(lp.fixed_to(pattern), lp.noise)
    newest_first = itertools.count(0, -1)
    waiting = sorted((max(value, root), next(newest_first), fixing) for value, fixing in tree.waiting)
    while waiting and waiting[0][0] < diver.best - tolerance and time.time() < job.deadline:
        if diver.best < math.inf and lp.solves >= job.effort:
            break
        for value, fixing in diver.dive(heapq.heappop(waiting)[2], tolerance, cuts=1):
            heapq.heappush(waiting, (value, next(newest_first), fixing))
    left = [(value, fixing) for value, _, fixing in waiting if value < diver.best - lp.noise]
    return Tree(left, diver.best, tuple(diver.found))


class _Diver:
    """Goes down from a node towards a plan, and keeps the best that it has seen."""

    def __init__(self, lp: Relaxation, best: float) -> None:
        self._lp, self.best = lp, best
        self.found: list[Column] = []

    def dive(self, fixing: Fixing, gain: float, cuts: int = 0) -> list[tuple[float, Fixing]]:
        """Stop where no plan can `gain` that much on the best. Returns the nodes left open, with bounds."""
        lp, passed = self._lp, []
        lp.ignore_above(self.best)
        value, x = lp.solve_with_cuts(fixing, cuts)
        while value < self.best - gain:
            children = _branch(lp, fixing, x)
            if children is None:
                self.found.append(Column.of(lp.block, x, whole=True))
                self.best = value
                break
            (fixing, other), other_value = children, value
            value, x = lp.solve(fixing)
            if value > other_value + gain / 8:  # the likelier child costs much, so look at the other
                other_value, other_x = lp.solve(other)
                if other_value < value:
                    fixing, value, x, other, other_value = other, other_value, other_x, fixing, value
            passed.append((other_value, other))
        return [*passed, (value, fixing)]


def _unfixed(drug: Drug) -> Fixing:
    return np.array([[0], [1]], np.int8).repeat(len(drug.offer) + drug.weeks, axis=1)


def _branch(lp: Relaxation, fixing: Fixing, x: Floats) -> tuple[Fixing, Fixing] | None:
    """Two parts that hold all of a node's plans, the likelier first. None if `x` is a plan.

    Span by span from the start, it settles what moves the bound: whom to order from, the
    week of a short-dated order, and the transfers that empty it. Other weeks move only the holding cost.
    """
    drug, chosen = lp.block.drug, x[lp.binaries]
    fractional = (chosen > _WHOLE) & (chosen < 1 - _WHOLE)
    if not fractional.any():
        return None
    orders = len(drug.offer)
    weight = np.where(chosen[:orders] > _WHOLE, chosen[:orders] + x[lp.block.q], 0)
    minor = None
    for span in lp.spans:
        used = np.flatnonzero(span & (weight > 0))
        dated = lp.short_dated[used].any()
        if len(used) > 1:
            share, offers, weeks = weight[used], drug.offer[used], drug.placed[used]
            by_offer = np.bincount(offers, share)
            mixed = share.sum() - by_offer.max() > _MIXED
            if np.ptp(offers) and (mixed or not dated or not np.ptp(weeks)):
                side = drug.offer == by_offer.argmax()
            else:
                side = drug.placed <= min(dot(share, weeks) / share.sum() + 1e-9, weeks.max() - 1)
            side ^= dot(share, side[used]) < share.sum() / 2
            if mixed or dated:
                return _one_of(fixing, span & side, span & ~side)
            minor = minor or _one_of(fixing, span & side, span & ~side)
        elif dated:
            ends = np.array([drug.last_week[used[0]], drug.arrives[used[0]]])
            for at in (used[0], *orders + ends[ends < drug.weeks]):
                if fractional[at]:
                    return _yes_or_no(fixing, at)
        elif fractional[used].any():
            minor = minor or _yes_or_no(fixing, used[0])
    return minor or _yes_or_no(fixing, int(fractional.argmax()))


def _one_of(fixing: Fixing, these: NDArray[np.bool_], those: NDArray[np.bool_]) -> tuple[Fixing, Fixing]:
    """A span has one order at most, so it has none of those, or none of these."""
    first, second = fixing.copy(), fixing.copy()
    first[1, np.flatnonzero(those)] = second[1, np.flatnonzero(these)] = 0
    return first, second


def _yes_or_no(fixing: Fixing, at: int) -> tuple[Fixing, Fixing]:
    yes, no = fixing.copy(), fixing.copy()
    yes[0, at], no[1, at] = 1, 0
    return yes, no
