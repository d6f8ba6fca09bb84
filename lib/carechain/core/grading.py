"""Whether a verified plan is `optimal` or only `feasible`. A method's own word on that is not taken."""

from dataclasses import replace

from carechain.core.errors import SolverError
from carechain.core.result import Draft, Result, tolerance_unit
from carechain.core.solvers.options import relative_gap
from carechain.core.verification import Verification

_AGREEMENT = 1e-5  # between a model's objective and the verifier's, relative


def graded(result: Result, draft: Draft, check: Verification, gap: float) -> Result:
    """Hold a method to the verifier's objective, and to the gap that it was asked to prove."""
    if not check.ok:
        raise SolverError(f"the {result.method} method gave a plan that the verifier rejects. {check!r}")
    objective, bound = float(check.objective), result.bound
    unit = tolerance_unit(objective, check.costs)
    sign = 1 if result.sense == "min" else -1
    slack = _AGREEMENT * max(unit, abs(objective))
    # A model may overprice a plan that it has not finished tightening, but may never underprice one.
    if draft.objective is not None and sign * (objective - draft.objective) > slack:
        raise SolverError(f"the model prices its plan at {draft.objective}, the verifier at {objective}")
    if bound is not None and sign * (bound - objective) > 0:
        if sign * (bound - objective) > slack:
            raise SolverError(f"the bound {bound} is past a verified plan of {objective}")
        bound = objective
    result = replace(result, status="feasible", objective=objective, bound=bound)
    reached = relative_gap(objective, bound, unit)
    if bound is None or reached is None or draft.provisional:
        return result
    # The solver's own proof stands if the two differ only by its feasibility tolerance.
    allowance = _AGREEMENT * unit if draft.status == "optimal" else 0.0
    if reached <= gap + 1e-12 or abs(objective - bound) <= gap * abs(objective) + allowance:
        return replace(result, status="optimal")
    return result
