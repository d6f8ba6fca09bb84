"""SCIP, with a true status, a true bound, Ctrl-C, and a safe handler for lazy constraints."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyscipopt
from numpy.typing import NDArray
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT
from pyscipopt.scip import Expr, ExprCons, Term

from carechain.core.errors import UNBOUNDED, SolverError
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.progress import Progress
from carechain.core.solvers.scaling import objective_exponent

_POLL_SECONDS = 0.05  # how soon a waiting thread sees an interrupt


@dataclass(frozen=True)
class Cut:
    """`coefficients @ x[columns] <= upper`."""

    columns: Sequence[int] | NDArray[np.int64]
    coefficients: Sequence[float] | NDArray[np.float64]
    upper: float


Separator = Callable[[NDArray[np.float64], bool], Iterable[Cut]]
"""Given a point and whether it is whole, the cuts that it breaks. At a whole point it must miss none."""


def new_model() -> Any:
    """An empty, silent `pyscipopt.Model` with the settings that every solve needs."""
    model = pyscipopt.Model()
    model.hideOutput()
    # Conflict analysis of LPs that exceed the cutoff can cut off the optimum, and "prove" a worse plan.
    model.setParam("conflict/useboundlp", "o")
    model.setParam("misc/catchctrlc", False)
    return model


def _optimise(model: Any, options: Options) -> None:
    """SCIP runs on a thread of its own, since only a thread that runs Python sees `interrupt_main`."""
    if options.verbose:
        model.redirectOutput()  # through Python's stdout, or Jupyter shows nothing
        model.hideOutput(False)
    with ThreadPoolExecutor(1) as thread:
        # The redirected log needs the GIL held.
        solving = thread.submit(model.optimize if options.verbose else model.optimizeNogil)
        try:
            while not solving.done() and not options.interrupted:
                wait([solving], _POLL_SECONDS)
        finally:
            while not solving.done():  # asked again and again, as a solve that is just starting forgets it
                with suppress(Exception):
                    model.interruptSolve()
                wait([solving], _POLL_SECONDS)
    if error := solving.exception():
        raise SolverError(f"SCIP could not solve the model ({error})") from error


def run_model(model: Any, variables: Sequence[Any], options: Options) -> Outcome:
    """Solve a `new_model()` and read SCIP's own status."""
    if options.remaining <= 0:
        return Outcome("no_solution")
    model.setParam("limits/time", min(options.remaining + model.getSolvingTime(), 1e20))
    model.setParam("limits/gap", options.gap)
    options.interrupt.searching = True
    _optimise(model, options)
    status = model.getStatus()
    if status == "inforunbd":
        # Presolve cannot tell which. Without an objective, nothing is unbounded.
        model.freeTransform()
        model.setObjective(Expr())
        if (found := run_model(model, [], options)).status in ("infeasible", "no_solution"):
            return Outcome(found.status)
    if status == "infeasible":
        return Outcome("infeasible")
    if status in ("unbounded", "inforunbd"):
        raise SolverError(UNBOUNDED)
    if status == "unknown":
        raise SolverError("SCIP could not solve the model")
    bound = model.getDualbound()
    bound = None if model.isInfinity(abs(bound)) else bound
    if model.getNSols() == 0:
        return Outcome("no_solution", bound=bound)
    best = model.getBestSol()
    x = np.array([model.getSolVal(best, variable) for variable in variables])
    proven = status in ("optimal", "gaplimit")
    return Outcome(
        "optimal" if proven else "feasible",
        x,
        model.getSolObjVal(best),
        bound,
        iterations=model.getNLPIterations(),
    )


class Scip:
    """A program loaded into SCIP. `native` is the `pyscipopt.Model`, and `variables` its columns.

    `native`'s objective is the program's times `scale`.
    """

    def __init__(self, program: Program, settings: dict[str, Any] | None = None) -> None:
        program.check_numbers()
        self.native = model = new_model()
        self.scale = 2.0 ** objective_exponent(program.cost)
        if np.abs(program.matrix.data).max(initial=0) >= model.infinity():
            raise SolverError("SCIP refuses the model: a constraint multiplies by 1e20 or more")
        model.setParams(settings or {})
        columns = zip(program.lower, program.upper, self.scale * program.cost, program.integer, strict=True)
        self.variables = [
            model.addVar(
                vtype=_variable_type(whole, lower, upper),
                lb=_finite(lower),
                ub=_finite(upper),
                obj=cost,
            )
            for lower, upper, cost, whole in columns
        ]
        terms = [Term(variable) for variable in self.variables]
        matrix = program.matrix.tocsr()
        indices, data = matrix.indices.tolist(), matrix.data.tolist()
        for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
            if math.isfinite(lower) or math.isfinite(upper):
                span = range(matrix.indptr[row], matrix.indptr[row + 1])
                total = Expr({terms[indices[at]]: data[at] for at in span})
                model.addCons(ExprCons(total, lhs=_finite(lower), rhs=_finite(upper)))
        model.addObjoffset(self.scale * program.offset)
        if program.sense == "max":
            model.setMaximize()
        self._lazy: _LazyConstraints | None = None

    def add_lazy_constraints(self, separator: Separator, columns: Iterable[int]) -> None:
        """Enforce a family too large to write out. `separator` sees only `columns`; the rest read as 0."""
        model = self.native
        self._lazy = _LazyConstraints(separator, self.variables, list(columns))
        model.includeConshdlr(
            self._lazy, "lazy", "constraints added when broken",
            sepapriority=1000, enfopriority=-2_000_000, chckpriority=-2_000_000, sepafreq=1,
        )  # fmt: skip
        model.addPyCons(model.createCons(self._lazy, "lazy", propagate=False))
        # These reason from the rows that SCIP can see, which are not the whole problem.
        model.setParam("misc/allowstrongdualreds", False)
        model.setParam("misc/allowweakdualreds", False)
        model.setParam("misc/usesymmetry", 0)
        model.setParam("constraints/components/maxprerounds", 0)
        model.setParam("constraints/components/propfreq", -1)

    def solve(self, options: Options, start: NDArray[np.float64] | None = None) -> Outcome:
        if start is not None:
            solution = self.native.createSol()
            for variable, value in zip(self.variables, start, strict=True):
                self.native.setSolVal(solution, variable, value)
            self.native.addSol(solution)
        if options.whole_problem:
            self._report_to(options.progress)
        try:
            found = run_model(self.native, self.variables, options)
        finally:
            if self._lazy and self._lazy.error:
                raise self._lazy.error
        objective, bound = (None if v is None else v / self.scale for v in (found.objective, found.bound))
        return replace(found, objective=objective, bound=bound)

    def _report_to(self, progress: Progress) -> None:
        def report(model: Any, event: Any) -> None:
            best = model.getSolObjVal(model.getBestSol()) if model.getNSols() else math.inf
            values = (best, model.getDualbound())
            progress.report(*(None if model.isInfinity(abs(v)) else v / self.scale for v in values))

        events = [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
        self.native.attachEventHandlerCallback(report, events)


def _variable_type(whole: bool, lower: float, upper: float) -> str:
    if not whole:
        return "CONTINUOUS"
    return "BINARY" if lower >= 0 and upper <= 1 else "INTEGER"


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class _LazyConstraints(pyscipopt.Conshdlr):
    def __init__(self, separator: Separator, variables: list[Any], columns: list[int]) -> None:
        self._separator, self._variables, self._columns = separator, variables, columns
        self._watched = [variables[column] for column in columns]
        self.error: BaseException | None = None

    def _cuts(self, solution: Any, whole: bool) -> list[Cut] | None:
        """None if the separator failed. PySCIPOpt would print its exception and go on."""
        try:
            x = np.zeros(len(self._variables))
            value = self.model.getSolVal
            x[self._columns] = [value(solution, variable) for variable in self._watched]
            return list(self._separator(x, whole))
        except BaseException as error:
            self.error = self.error or error
            self.model.interruptSolve()
            return None

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        return {
            "result": SCIP_RESULT.FEASIBLE if self._cuts(solution, True) == [] else SCIP_RESULT.INFEASIBLE
        }

    def consenfolp(self, *arguments: Any) -> dict[str, Any]:
        cuts = self._cuts(None, True)
        if cuts is None:
            return {"result": SCIP_RESULT.CUTOFF}
        for cut in cuts:
            terms = zip(cut.coefficients, cut.columns, strict=True)
            self.model.addCons(pyscipopt.quicksum(a * self._variables[j] for a, j in terms) <= cut.upper)
        return {"result": SCIP_RESULT.CONSADDED if cuts else SCIP_RESULT.FEASIBLE}

    consenfops = consenfolp

    def conssepalp(self, *arguments: Any) -> dict[str, Any]:
        model, result = self.model, SCIP_RESULT.DIDNOTFIND
        for cut in self._cuts(None, False) or ():
            row = model.createEmptyRowUnspec(lhs=None, rhs=cut.upper, local=False, removable=True)
            model.cacheRowExtensions(row)
            for coefficient, column in zip(cut.coefficients, cut.columns, strict=True):
                model.addVarToRow(row, self._variables[column], coefficient)
            model.flushRowExtensions(row)
            infeasible = model.addCut(row, forcecut=True)
            model.addPoolCut(row)
            model.releaseRow(row)
            if infeasible:
                return {"result": SCIP_RESULT.CUTOFF}
            result = SCIP_RESULT.SEPARATED
        return {"result": result}

    def conslock(self, constraint: Any, locktype: Any, positive: int, negative: int) -> None:
        # A cut not yet written may push a variable either way.
        for variable in self._watched:
            if not constraint.isOriginal():
                variable = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, locktype, positive + negative, positive + negative)
