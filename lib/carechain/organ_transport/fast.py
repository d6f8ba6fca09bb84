"""Organ transport by searches that share one best plan and one bound, in rounds of rising effort.

Insertion finds a good plan. A dial-a-ride day is then solved as a flow through its fragments, and any
other by bounding every set of orders and partitioning. Where there are too many sets, column
generation betters the plan, and either it or the hardest orders alone give the bound.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import pandas as pd

from carechain.core.options import Options
from carechain.core.result import Draft
from carechain.organ_transport.case import Case
from carechain.organ_transport.day import Day, OutOfTime, narrowed
from carechain.organ_transport.fragments import all_fragments, is_dial_a_ride
from carechain.organ_transport.insertion import Improver
from carechain.organ_transport.network import solve_flow
from carechain.organ_transport.plans import plan_tables
from carechain.organ_transport.pricing import Pool
from carechain.organ_transport.progress import Progress
from carechain.organ_transport.proof import least_cost, prove
from carechain.organ_transport.stops import MOST_ORDERS, Allowance, TooLarge
from carechain.organ_transport.subsets import Subsets

_EFFORTS = (1, 4, 16, 64)
_WORK = 1_000_000
"""Labels per unit of effort: about a second's worth."""
_SURELY_LISTED, _MAYBE_LISTED = 15, 24
_WRAP_UP_SECONDS = 0.5


def solve(case: Case, options: Options) -> Draft:
    day = narrowed(Day.of(case))
    progress = search(day, options.step(options.remaining - min(_WRAP_UP_SECONDS, 0.05 * options.remaining)))
    solver = options.solver or "highs" if is_dial_a_ride(day) else "highs"
    steps = pd.DataFrame(progress.history, columns=["step", "best_plan", "bound"]).replace(math.inf, math.nan)
    notes = []
    if not progress.finished and options.remaining > 2 * _WRAP_UP_SECONDS:
        notes.append("The day is too large to prove: the search stopped at its own limit of work and memory.")
    if progress.plan is None:
        if progress.finished:
            return Draft("infeasible", solver)
        return Draft("no_solution", solver, bound=progress.bound, notes=notes)
    status = "optimal" if progress.finished else "feasible"
    tables = plan_tables(case, day, progress.plan)
    return Draft(status, solver, tables, progress.cost, progress.bound, notes, {"steps": steps})


def search(day: Day, options: Options) -> Progress:
    progress = Progress(options, least_cost(day))
    with suppress(OutOfTime):
        for name, step in _steps(day, progress, options):
            if progress.finished:
                break
            try:
                with suppress(TooLarge):
                    step()
            finally:
                progress.record(name)
                print(
                    name,
                    progress.cost,
                    progress.bound,
                    round(options.elapsed, 2),
                    round(__import__("time").process_time(), 2),
                ) if options.verbose else 0
    return progress


def _steps(day: Day, progress: Progress, options: Options) -> Iterator[tuple[str, Callable[[], None]]]:
    size = len(day.orders)
    improver, pool, subsets = (
        Improver(day, progress, options),
        Pool(day, progress, options),
        Subsets(day, progress, options),
    )

    def flow(work: float) -> None:
        solve_flow(day, all_fragments(day, Allowance(work), options), progress, options)

    def columns(beam: int, work: float) -> None:
        pool.add_tours(improver.seen.values())
        prices = None
        with suppress(TooLarge):
            prices = pool.generate(beam, Allowance(work))
        pool.recombine(Allowance(work))
        if prices is not None and not progress.finished:
            prove(day, progress, Allowance(work), options, prices)

    yield "insertion", partial(improver.run, min(size**2 // 4 + 1, 40))
    for effort in _EFFORTS:
        work = effort * _WORK
        if is_dial_a_ride(day) and size > 8:
            yield "flow through fragments", partial(flow, 4 * work)
        if size <= _SURELY_LISTED or effort != _EFFORTS[0] and size <= _MAYBE_LISTED:
            listing = Allowance(16 * work if size <= _SURELY_LISTED else work)
            yield "all sets of orders", partial(prove, day, progress, listing, options)
        yield "insertion", partial(improver.run, 500 * effort)
        if size <= MOST_ORDERS:
            yield "column generation", partial(columns, 50 * effort, 2 * work)
        yield "the hardest orders", partial(subsets.grow, work)
