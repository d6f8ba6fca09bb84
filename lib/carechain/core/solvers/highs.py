"""HiGHS, with a true status, a true bound and Ctrl-C."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from carechain.core.errors import UNBOUNDED, SolverError
from carechain.core.solvers import interrupts
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.scaling import objective_exponent

_Status = highspy.HighsModelStatus
_LIMITS = (
    _Status.kTimeLimit,
    _Status.kIterationLimit,
    _Status.kSolutionLimit,
    _Status.kInterrupt,
    _Status.kObjectiveTarget,
)
# Each of these costs more time than it saves on a small program with few integers.
QUICK = {
    "mip_allow_restart": False, "mip_detect_symmetry": False, "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False, "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False, "mip_heuristic_run_rens": False,
    "mip_allow_cut_separation_at_nodes": False, "mip_find_analytic_centre": False,
}  # fmt: skip


class Highs:
    """A program loaded into HiGHS. Change it through `native` (a `highspy.Highs`) and solve again."""

    def __init__(self, program: Program, **settings: Any) -> None:
        program.check_numbers()
        self.native = highspy.Highs()
        self._is_mip = bool(program.integer.any())
        # One thread: sweeps use the cores, and the same input then gives the same plan.
        defaults = {"output_flag": False, "log_to_console": False, "threads": 1, "mip_abs_gap": 1e-7}
        # HiGHS undoes this scale in all that it returns, but not in callbacks or in `objective_bound`.
        defaults |= {"user_objective_scale": objective_exponent(program.cost), "infinite_cost": math.inf}
        for name, value in (defaults | settings).items():
            if self.native.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise SolverError(f"HiGHS refuses the setting {name}={value!r}")
        matrix = program.matrix.tocsr()
        sense = highspy.ObjSense.kMinimize if program.sense == "min" else highspy.ObjSense.kMaximize
        loaded = self.native.passModel(
            *(matrix.shape[1], matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise)),
            *(int(sense), program.offset, program.cost, program.lower, program.upper),
            *(program.row_lower, program.row_upper, matrix.indptr, matrix.indices, matrix.data),
            program.integer.astype(np.int32),
        )
        if loaded == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refuses the model: a constraint multiplies by 1e15 or more")

    def solve(self, options: Options, start: NDArray[np.float64] | None = None) -> Outcome:
        native = self.native
        if options.remaining <= 0:
            return Outcome("no_solution")
        options.interrupt.searching = True
        native.setOptionValue("mip_rel_gap", options.gap)
        if start is not None:
            native.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        status = self._run(options)
        if status in (_Status.kUnboundedOrInfeasible, _Status.kUnknown, _Status.kSolveError):
            presolve = native.getOptionValue("presolve")[1]
            native.clearSolver()
            native.setOptionValue("presolve", "off")  # presolve cannot tell which
            status = self._run(options)
            native.setOptionValue("presolve", presolve)
        return self._outcome(status)

    def _run(self, options: Options) -> Any:
        native = self.native
        # An LP's limit counts the time of earlier runs too; a MIP's does not.
        native.setOptionValue("time_limit", options.remaining + (0 if self._is_mip else native.getRunTime()))
        with interrupts.raised_later() as raised, self._listening(options, raised):
            if native.run() == highspy.HighsStatus.kError and native.getModelStatus() == _Status.kNotset:
                # Other code in this process started HiGHS's shared pool with more threads.
                highspy.Highs.resetGlobalScheduler(True)
                native.run()
        return native.getModelStatus()

    @contextmanager
    def _listening(self, options: Options, raised: list[BaseException]) -> Iterator[None]:
        """Python runs signal handlers only in Python code, so give it a callback to run them in."""
        native = self.native
        scale = 2.0 ** native.getOptionValue("user_objective_scale")[1] if options.whole_problem else 1.0

        def poll(event: Any) -> None:
            event.data_in.user_interrupt = bool(raised) or options.interrupted
            if options.whole_problem and self._is_mip:
                found = event.data_out
                options.progress.report(found.mip_primal_bound / scale, found.mip_dual_bound / scale)

        events = (
            [native.cbMipInterrupt] if self._is_mip else [native.cbSimplexInterrupt, native.cbIpmInterrupt]
        )
        for event in events:
            event.subscribe(poll)
        native.setOptionValue("output_flag", options.verbose)
        if options.verbose:
            native.cbLogging.subscribe(_print_log)
        try:
            yield
        finally:
            for event in events:
                event.unsubscribe(poll)
            if options.verbose:
                native.cbLogging.unsubscribe(_print_log)

    def _outcome(self, status: Any) -> Outcome:
        native = self.native
        if status == _Status.kInfeasible:
            return Outcome("infeasible")
        if status == _Status.kModelEmpty:
            lp = native.getLp()
            if any(low > 0 for low in lp.row_lower_) or any(high < 0 for high in lp.row_upper_):
                return Outcome("infeasible")
            return Outcome("optimal", np.zeros(0), lp.offset_, lp.offset_, np.zeros(lp.num_row_))
        if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            raise SolverError(UNBOUNDED)
        if status != _Status.kOptimal and status not in _LIMITS:
            raise SolverError(f"HiGHS could not solve the model ({native.modelStatusToString(status)})")
        info, solution = native.getInfo(), native.getSolution()
        proven = status == _Status.kOptimal
        bound = info.mip_dual_bound if self._is_mip and math.isfinite(info.mip_dual_bound) else None
        if not proven and info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Outcome("no_solution", bound=bound if info.mip_node_count >= 0 else None)
        objective = info.objective_function_value
        return Outcome(
            "optimal" if proven else "feasible",
            np.array(solution.col_value),
            objective,
            objective if proven and bound is None else bound,
            np.array(solution.row_dual) if proven and not self._is_mip else None,
            max(info.simplex_iteration_count, 0),
        )


def _print_log(event: Any) -> None:
    sys.stdout.write(event.message)
