"""Branch-and-cut on either solver, in turns. Between two turns a tree can be given a lower cutoff."""

import math
from dataclasses import replace

import pyscipopt

from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.scip import Scip, Separator
from carechain.engines.blood_routing.cutting_planes import with_cuts
from carechain.engines.blood_routing.kernels.arrays import Ints

WORK_PER_STEP_ROW = 50  # a simplex step costs at least these nanoseconds per row
_TURN = 2e8  # the work of a turn

# Long root loops, restarts and thorough strong branching cost more than they save on the public files.
_SETTINGS = {
    "presolving/maxrestarts": 0,
    "separating/maxroundsroot": 30,
    "branching/relpscost/maxreliable": 1,
    "heuristics/farkasdiving/freq": -1,
}


def bound_of(outcome: Outcome) -> float:
    """The least that a solution below the cutoff can cost."""
    if outcome.status == "infeasible":
        return math.inf
    return -math.inf if outcome.bound is None else outcome.bound


class ScipTree:
    """One tree, with cuts at whole and fractional points. `cuts` reads only the `watched` columns."""

    def __init__(
        self, program: Program, cuts: Separator, watched: Ints, priorities: Ints, *, heuristics: bool
    ) -> None:
        self._scip = Scip(program)
        self._rows = len(program.row_upper)
        self._nodes = 1  # in the next turn
        self._steps = 0  # of the simplex, so far
        self.done = False
        native = self._scip.native
        if not heuristics:
            native.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        native.setParams(_SETTINGS)
        self._scip.add_lazy_constraints(cuts, watched)
        for column, priority in zip(watched.tolist(), priorities.tolist(), strict=True):
            native.chgVarBranchPriority(self._scip.variables[column], priority)

    def turn(self, options: Options, cutoff: float = math.inf) -> tuple[Outcome, float]:
        """Search on for a solution below the cutoff. Returns where the tree stands, and the work done."""
        native = self._scip.native
        if cutoff < math.inf:
            native.setObjlimit(cutoff * self._scip.scale)
        nodes_so_far = native.getNTotalNodes() if self._steps else 0
        native.setParam("limits/totalnodes", nodes_so_far + self._nodes)
        outcome = self._scip.solve(replace(options, gap=0))
        self.done = outcome.status in ("optimal", "infeasible")
        steps = 0
        if options.remaining and not self.done:
            steps = native.getNLPIterations() + 1 - self._steps
        work = WORK_PER_STEP_ROW * steps * self._rows
        self._steps += steps
        self._nodes = max(2 * self._nodes if work < _TURN else self._nodes // 2, 4)
        return outcome, work


class HighsTree:
    """HiGHS takes no cuts during its search, so each turn starts again with those that the last one broke."""

    def __init__(self, program: Program, cuts: Separator) -> None:
        self._program, self._cuts = program, cuts
        self.done = False

    def turn(self, options: Options, cutoff: float) -> tuple[Outcome, float]:
        """As `ScipTree.turn`."""
        highs = Highs(self._program, user_objective_scale=0, objective_bound=cutoff)
        outcome = highs.solve(options)
        steps = max(highs.native.getInfo().simplex_iteration_count, 0)
        cuts = [] if outcome.x is None else list(self._cuts(outcome.x, True))
        self._program = with_cuts(self._program, cuts)
        self.done = not cuts
        work = WORK_PER_STEP_ROW * steps * len(self._program.row_upper)
        if cuts:
            outcome = Outcome("no_solution", bound=outcome.bound)
        return outcome, work
