"""The plan that the general search works on, and the small programs that it cuts from the whole."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from carechain.core.errors import UNBOUNDED, SolverError
from carechain.core.solvers.highs import QUICK, Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program, Rows
from carechain.core.solvers.solver import polished, solve_program, solve_whole_last

Floats = NDArray[np.float64]
Numbers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Separator = Callable[[Floats], Rows | None]
"""The lazy rows that a whole-numbered point breaks, or None if it breaks none."""

_FEASIBLE = 2e-6  # a little more than the solvers allow themselves
_ROUNDING = 1e-11  # of the sum of a row's terms
_OBJECTIVE_SIZE = 1e6  # one group's part in a large plan is then still far above the solvers' tolerances
_NO_GAIN = 1e-3  # in an objective of that size
_FEW = 5  # largest coefficients: a row that misses by more rewards small steps, and is never forced
_PART_GAP = 0.002  # of the share of the objective that a part's columns stand for


@dataclass(frozen=True, eq=False)
class WorkingPlan:
    """Values for every column of a program that is minimised. It never changes, so threads can share it."""

    program: Program
    by_column: sp.csc_array
    x: Floats
    activity: Floats
    tolerance: Floats
    penalty: Floats
    """By row, the price of breaking it by one unit. A row without one must be kept."""
    whole_last: Mask
    """The columns that must be whole, but that `program` leaves continuous."""
    size: float = 1.0
    """The order of size of the objective."""

    @classmethod
    def at(cls, program: Program, x: Floats, whole_last: Mask) -> Self:
        by_column = sp.csc_array(program.matrix)
        by_column.eliminate_zeros()
        limits = np.nan_to_num(np.abs(program.row_upper), posinf=0)
        tolerance = _FEASIBLE + _ROUNDING * (abs(program.matrix) @ np.abs(x) + limits)
        plan = cls(program, by_column, x, program.matrix @ x, tolerance, np.zeros(len(tolerance)), whole_last)
        return plan.aimed_at(program.cost)

    def aimed_at(self, cost: Floats, offset: float = 0.0) -> Self:
        size = float(max(np.abs(cost) @ np.abs(self.x), np.abs(cost).max(initial=0))) or 1.0
        return replace(self, program=replace(self.program, cost=cost, offset=offset), size=size)

    def held_at(self, row: int) -> Self:
        """The plan, with this row limited to what it is now."""
        upper, tolerance = self.program.row_upper.copy(), self.tolerance.copy()
        upper[row] = self.activity[row]
        tolerance[row] += _ROUNDING * abs(upper[row])
        return replace(self, program=replace(self.program, row_upper=upper), tolerance=tolerance)

    def changed(self, columns: Numbers, change: Floats) -> Self:
        x = self.x.copy()
        x[columns] += change
        return replace(self, x=x, activity=self.activity + self.by_column[:, columns] @ change)

    @cached_property
    def cost(self) -> float:
        return float(self.program.cost @ self.x + self.program.offset)

    @cached_property
    def misses(self) -> Floats:
        """By row, how far the plan is from keeping it."""
        miss = np.maximum(self.program.row_lower - self.activity, self.activity - self.program.row_upper)
        return np.where(miss > self.tolerance, miss, 0)

    @cached_property
    def broken_rows(self) -> Numbers:
        return np.flatnonzero(self.misses)

    @cached_property
    def penalised_cost(self) -> float:
        """Infinite if a row without a penalty is broken, or a column is out of its range."""
        prices, program = self.penalty[self.broken_rows], self.program
        if (
            not prices.all()
            or (self.x < program.lower - _FEASIBLE).any()
            or (self.x > program.upper + _FEASIBLE).any()
        ):
            return np.inf
        return self.cost + float(prices @ self.misses[self.broken_rows])

    def part(self, free: Mask, ignored: ArrayLike = ()) -> "Part":
        """The program over the `free` columns, with the others fixed. `ignored` rows need not be kept."""
        program, columns = self.program, np.flatnonzero(free)
        block = self.by_column[:, columns]
        touched, renumbered = np.unique(block.indices, return_inverse=True)
        matrix = sp.csc_array((block.data, renumbered, block.indptr), (len(touched), len(columns))).tocsr()
        activity, start = self.activity[touched], self.x[columns]
        lower, upper = program.row_lower[touched], program.row_upper[touched]
        # A row that is kept only within the tolerance must not make the part infeasible.
        is_kept = self.misses[touched] == 0
        lower = np.where(is_kept, np.minimum(lower, activity), lower)
        upper = np.where(is_kept, np.maximum(upper, activity), upper)
        is_ignored = np.isin(touched, ignored)
        lower[is_ignored], upper[is_ignored] = -np.inf, np.inf
        fixed = activity - matrix @ start
        small = Program(
            program.cost[columns], matrix, lower - fixed, upper - fixed,
            program.lower[columns], program.upper[columns], program.integer[columns],
        )  # fmt: skip
        return Part(self, columns, *_with_slack(small, start, self.penalty[touched]))

    def all_or_nothing_rows(self) -> Numbers:
        """The broken rows that have only integers, and miss by no more than a few of them."""
        matrix = self.program.matrix[self.broken_rows]
        is_near = self.misses[self.broken_rows] <= _FEW * _largest_by_row(matrix)
        has_only_integers = abs(matrix) @ ~self.program.integer == 0
        return self.broken_rows[is_near & has_only_integers]

    def part_to_force(self, rows: Numbers, kept: Numbers) -> "Part":
        """The program that mends `rows` with their own columns. It breaks other rows least, and none of `kept`."""
        matrix, free = self.program.matrix, np.zeros(len(self.x), bool)
        free[matrix[rows].nonzero()[1]] = True
        penalty = 1 / _largest_by_row(matrix).clip(min=_FEASIBLE)
        penalty[np.append(rows, kept)] = 0
        return replace(self.aimed_at(np.zeros(len(self.x))), penalty=penalty).part(free)

    def whole(self) -> "Part":
        """The whole program, without slack."""
        return Part(self, np.arange(len(self.x)), self.program, self.x)


@dataclass(frozen=True)
class Answer:
    """What came of a part. `change` is to its columns, and None if it found no plan."""

    outcome: Outcome
    change: Floats | None
    cuts: list[Rows]
    work: float
    """Roughly the seconds that it took, from counts that no other load on the machine changes."""


@dataclass(frozen=True)
class Part:
    """A small program, and the plan that it was cut from. Columns for slack come after `columns`."""

    plan: WorkingPlan
    columns: Numbers
    program: Program
    start: Floats
    tolerance: float = 1e-6

    @property
    def is_whole(self) -> bool:
        return self.program is self.plan.program

    def solve(
        self, options: Options, separate: Separator | None = None, known_cuts: Rows | None = None
    ) -> Answer:
        """Solve, and solve again with any lazy rows that the answer breaks."""
        if not len(self.columns):
            return Answer(Outcome("optimal"), np.zeros(0), [], 0.01)
        plan, scale = self.plan, _OBJECTIVE_SIZE / self.plan.size
        program = replace(self.program, cost=scale * self.program.cost, offset=scale * self.program.offset)
        cuts: list[Rows] = []
        broken, work, bound = known_cuts, 0.0, None
        while True:
            if broken is not None and len(broken.lower):
                program = self._with_cuts(program, broken)
            try:
                found = self._made_whole(program, self._solve_once(program, options, self.start), options)
            except SolverError as error:
                if str(error) == UNBOUNDED:
                    raise
                found = Outcome("no_solution")  # one part's numerical trouble need not end the search
            work += 0.01 + 1.5e-6 * program.matrix.nnz
            work += (2e-4 if program.integer.any() else 2e-5) * found.iterations
            if found.bound is not None:
                bound = found.bound / scale
            if found.x is None:
                return Answer(Outcome(found.status, bound=bound), None, cuts, work)
            values = np.where(program.integer | self._whole_last, found.x.round(), found.x)
            values = values.clip(program.lower, program.upper)
            change = values[: len(self.columns)] - plan.x[self.columns]
            if not separate or not (broken := separate(plan.changed(self.columns, change).x)):
                return Answer(Outcome(found.status, bound=bound), change, cuts, work)
            cuts.append(broken)

    @property
    def _whole_last(self) -> Mask:
        return np.pad(self.plan.whole_last[self.columns], (0, len(self.start) - len(self.columns)))

    def _made_whole(self, program: Program, found: Outcome, options: Options) -> Outcome:
        """Keep the choices, and solve again for the columns that are whole last, if any of them is not."""
        if found.x is None or np.abs(found.x - found.x.round())[self._whole_last].max(initial=0) < 1e-9:
            return found
        if program.cost @ found.x > program.cost @ self.start - _NO_GAIN and not len(self.plan.broken_rows):
            return replace(found, x=self.start)
        exact = replace(program.with_integers_of(found.x), integer=program.integer | self._whole_last)
        # A step that was cut off has its gain only if it is made whole.
        whole = self._solve_once(
            exact, replace(options, time_limit=options.time_limit and 2 * options.time_limit), None
        )
        return replace(found, x=whole.x)

    def _solve_once(self, program: Program, options: Options, start: Floats | None) -> Outcome:
        share = len(self.columns) / len(self.plan.x)
        if not program.integer.any():
            start = None
        if self.is_whole and (late := self._whole_last).any():
            return solve_whole_last(replace(program, integer=program.integer | late), late, options, start)
        if options.solver == "scip" or self.is_whole:
            found = solve_program(program, options, start)
        else:
            gap = _PART_GAP * share * _OBJECTIVE_SIZE
            solver = Highs(program, mip_abs_gap=gap, primal_feasibility_tolerance=self.tolerance, **QUICK)
            found = solver.solve(options, start)
        if found.x is None or program.integer.all():
            return found
        is_whole = np.abs(found.x - found.x.round())[program.integer].max(initial=0) < 1e-11
        return found if is_whole else polished(program, found, max(options.remaining, 1))

    def _with_cuts(self, program: Program, cuts: Rows) -> Program:
        """The program with those of the lazy rows that its columns could break."""
        matrix = cuts.matrix[:, self.columns]
        fixed = cuts.matrix @ self.plan.x - matrix @ self.plan.x[self.columns]
        matrix.resize(matrix.shape[0], len(program.cost))
        rising, falling = matrix.maximum(0), matrix.minimum(0)
        most = rising @ program.upper + falling @ program.lower + fixed
        least = rising @ program.lower + falling @ program.upper + fixed
        rows = Rows(matrix, cuts.lower - fixed, cuts.upper - fixed)
        return program.with_rows(program.rows.joined(rows.only((most > cuts.upper) | (least < cuts.lower))))


def _largest_by_row(matrix: sp.csr_array) -> Floats:
    return abs(matrix).max(axis=1).toarray()


def _with_slack(program: Program, start: Floats, penalty: Floats) -> tuple[Program, Floats]:
    """A column more for each finite side of each row that has a penalty."""
    over = np.flatnonzero((penalty > 0) & np.isfinite(program.row_upper))
    under = np.flatnonzero((penalty > 0) & np.isfinite(program.row_lower))
    rows, signs = np.append(over, under), np.append(-np.ones(len(over)), np.ones(len(under)))
    if not (count := len(rows)):
        return program, start
    activity = program.matrix @ start
    misses = np.append((activity - program.row_upper)[over], (program.row_lower - activity)[under])
    # In units of the row's largest coefficient, so that the penalty on a sum of money is not a tiny cost.
    units = _largest_by_row(program.matrix[rows])
    slack = sp.csr_array((signs * units, (rows, np.arange(count))), (len(penalty), count))
    wider = replace(
        program,
        cost=np.append(program.cost, penalty[rows] * units),
        matrix=sp.csr_array(sp.hstack([program.matrix, slack])),
        lower=np.append(program.lower, np.zeros(count)),
        upper=np.append(program.upper, np.full(count, np.inf)),
        integer=np.append(program.integer, np.zeros(count, bool)),
    )
    return wider, np.append(start, misses.clip(min=0) / units)
