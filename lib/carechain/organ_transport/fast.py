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

from carechain.core.options import Options, Status
from carechain.core.result import Draft
from carechain.organ_transport.case import Case
from carechain.organ_transport.day import Day, narrowed
from carechain.organ_transport.fragments import all_fragments, is_dial_a_ride
from carechain.organ_transport.insertion import Improver
from carechain.organ_transport.masks import MOST_ORDERS
from carechain.organ_transport.network import solve_flow
from carechain.organ_transport.plans import plan_tables
from carechain.organ_transport.pricing import Pool
from carechain.organ_transport.progress import Allowance, OutOfTime, Progress, TooLarge
from carechain.organ_transport.proof import least_cost, prove
from carechain.organ_transport.subsets import Subsets

_EFFORTS = (1, 4, 16, 64)
_WORK = 1_000_000  # labels per unit of effort: about a second's worth
_MOST_LISTED = 17  # orders: past this, listing every set is seldom the quickest proof
_FEWEST_FOR_FLOW = 9
_WRAP_UP_SECONDS = 0.5

_Step = tuple[str, Callable[[], None]]


def solve(case: Case, options: Options) -> Draft:
    day = narrowed(Day.of(case))
    searching = options.step(options.remaining - min(_WRAP_UP_SECONDS, 0.05 * options.remaining))
    progress = search(day, searching)
    solver, notes = (options.solver if _suits_flow(day) else None) or "highs", []
    if not progress.finished and searching.remaining > 0:
        notes.append("The day is too large to prove: the search stopped at its own limit of work and memory.")
    if progress.plan is None:
        if progress.finished:
            return Draft("infeasible", solver)
        return Draft("no_solution", solver, bound=progress.bound, notes=notes)
    status: Status = "optimal" if progress.finished else "feasible"
    steps = pd.DataFrame(progress.history, columns=["step", "best_plan", "bound"]).replace(math.inf, math.nan)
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
    return progress


def _suits_flow(day: Day) -> bool:
    return is_dial_a_ride(day) and len(day.orders) >= _FEWEST_FOR_FLOW


def _steps(day: Day, progress: Progress, options: Options) -> Iterator[_Step]:
    size = len(day.orders)
    improver = Improver(day, progress, options)
    pool, subsets = Pool(day, progress, options), Subsets(day, progress, options)

    def flow(work: float) -> None:
        solve_flow(day, all_fragments(day, Allowance(work), options), progress, options)

    def generate(beam: int, work: float) -> None:
        pool.add_tours(improver.seen.values())
        prices = None
        with suppress(TooLarge):
            pool.generate(beam, allowance := Allowance(work))
            prices = pool.generate(math.inf, allowance)
        with suppress(TooLarge):
            pool.recombine(Allowance(work / 2))
        if prices is not None and not progress.finished:
            prove(day, progress, Allowance(4 * work), options, prices)

    yield (
        "insertion",
        partial(improver.run, 1 if _suits_flow(day) else min(size**3 // 48 + 1, 100, 3000 // size + 1)),
    )
    for effort in _EFFORTS:
        work = effort * _WORK
        if _suits_flow(day):
            yield "flow through fragments", partial(flow, 4 * work)
        if size <= _MOST_LISTED:
            yield "all sets of orders", partial(prove, day, progress, Allowance(16 * work), options)
        # A first, cheap bound, in case time runs out before the next.
        yield "the hardest orders", partial(subsets.grow, work / 10)
        yield "a smaller fleet", partial(improver.shrink_fleet, 200 * effort)
        yield "ruin and recreate", partial(improver.run, 500 * effort)
        if size <= MOST_ORDERS:
            yield "column generation", partial(generate, 50 * effort, 1.5 * work)
        yield "the hardest orders", partial(subsets.grow, work)
