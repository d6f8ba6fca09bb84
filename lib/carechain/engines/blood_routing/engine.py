"""The `fast` method: the search on one core and the proof on the other."""

from dataclasses import replace

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import shortfall_notes
from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.engines.blood_routing.annealing import Annealer
from carechain.engines.blood_routing.construction import rule_of_thumb
from carechain.engines.blood_routing.instance import best_of, instance_of
from carechain.engines.blood_routing.kernels import KERNELS
from carechain.engines.blood_routing.proof import Proof
from carechain.engines.blood_routing.search import WORK_PER_SITE_DAY, Search
from carechain.engines.kernel_source import KernelSource

_CHECKING_SECONDS = 1.5e-4  # per site-day, kept back for the plan's tables and the verifier


def solve(case: Case, options: Options) -> Draft:
    """The best plan that the time allows, and a bound."""
    data, solver = instance_of(case), options.solver or "scip"
    if options.time_limit:
        # The limit alone, and not the clock, decides how much work the fixed runs get.
        checking = min(_CHECKING_SECONDS * case.daily_demand.size, options.time_limit / 4)
        options = replace(options, time_limit=options.time_limit - checking)
    with Search(case, data, options) as search:
        proof = Proof(case, data, search, options)
        if not (proven := proof.run()):
            search.finish()
    best = proof.best
    if not proven:
        best = best_of(best, search.best) or rule_of_thumb(case, data)
    still_compiling = search.kernels.went_without and not proven
    if best is None:
        # Without a plan, a bound that assumes the safety stock can be met may not hold.
        bound = None
        if proof.bound is not None and not data.safety.any() and not proven:
            bound = proof.bound * data.money
        return Draft(
            "infeasible" if proven else "no_solution", solver, bound=bound, still_compiling=still_compiling
        )
    tables = best.plan.tables(case)
    bound = None
    if proof.bound is not None and best.shortfall <= proof.allowed:
        bound = min(proof.bound, best.cost) * data.money
    return Draft(
        "optimal" if proven else "feasible",
        solver,
        tables,
        best.cost * data.money,
        bound,
        notes=shortfall_notes(tables),
        still_compiling=still_compiling,
        cut_short=not proven or search.skipped_fixed_runs,
    )


def search_alone(case: Case, options: Options, effort: float) -> Draft:
    """A good plan for a fixed amount of work, the same on every run, without a bound.

    An `effort` of 1 takes about a millisecond per site and day.
    """
    kernels = KernelSource(KERNELS).get(wait=options.remaining)
    annealer = Annealer(case, instance_of(case), kernels, 0)
    for _ in annealer.run(effort * WORK_PER_SITE_DAY * case.daily_demand.size):
        if options.interrupted:
            break
    if found := annealer.best():
        return Draft("feasible", "none", found.plan.tables(case))
    return Draft("no_solution", "none")
