"""The search and the proof in turn, and then side by side."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from carechain.core.result import Draft
from carechain.core.solvers.options import DEFAULT_GAP, Options, Status
from carechain.engines.organ_transport.day import Day, Order, Tour, narrowed
from carechain.engines.organ_transport.hardest_orders import HardestOrders
from carechain.engines.organ_transport.progress import Effort, OutOfTime, Progress, TooLarge
from carechain.engines.organ_transport.proof import SMALL_DAY, Proof
from carechain.engines.organ_transport.search import Search, first_plan
from carechain.engines.organ_transport.timetable import Timetable, plan_tables
from carechain.organ_transport.case import Case
from carechain.organ_transport.diagnose import Loosening

_SMALL_DAY_WORK = 16e6  # past this, listing every set is seldom the quickest proof
_LONE_STOPS_WORK = 1e6  # the same where no two orders share a stop: routes are longer, and far more
_RUNS_BEFORE_PROOF = 6, 12  # of the search, with a plan and with none: a good plan narrows every window
_WORK_WITH_NO_LIMIT, _RUNS_WITH_NO_LIMIT = 3e8, 30  # some minutes
_ROUNDS_FOR_CONFLICTS = 2  # per order: a conflict need not be ranked well, as the caller thins it out
_WRAP_UP_SECONDS = 0.5
_BEYOND_PROOF = 60  # orders: twice as many as the hardest that a bound can take in
_SHARE_FOR_A_BOUND = 0.2  # of the time, on such a day


def solve(case: Case, options: Options) -> Draft:
    day = narrowed(Day.of(case))
    effort = effort_within(options)
    return draft_of(case, day, best_plan(day, effort), effort, options)


def effort_within(options: Options) -> Effort:
    """With time kept back to make the plan's tables."""
    return Effort(options.step(options.remaining - min(_WRAP_UP_SECONDS, 0.05 * options.remaining)))


def draft_of(
    case: Case,
    day: Day,
    progress: Progress,
    effort: Effort,
    options: Options,
    earlier: Sequence[Timetable] = (),
) -> Draft:
    notes = []
    cost, bound = progress.cost * day.money, progress.bound * day.money
    late = effort.options.remaining <= 0
    if not progress.finished and not late:
        notes.append("The day is too large to prove: the search stopped at its own limit of work and memory.")
    still_compiling = effort.kernels.went_without and not progress.finished and late
    if progress.plan is None and progress.finished:
        return Draft("infeasible", "highs")
    if progress.plan is None:
        return Draft("no_solution", "highs", bound=bound, notes=notes, still_compiling=still_compiling)
    status: Status = "optimal" if progress.finished else "feasible"
    steps = pd.DataFrame(progress.history, columns=["step", "best_plan", "bound"]).replace(math.inf, math.nan)
    tables = plan_tables(case, day, progress.plan, effort.runtime, options, earlier)
    return Draft(
        status,
        "highs",
        tables,
        cost,
        min(bound, cost),
        notes,
        {"steps": steps},
        cut_short=late,
        still_compiling=still_compiling,
    )


def has_plan(case: Case, orders: list[int], loosening: Loosening, options: Options) -> bool | None:
    """The study's step of this name."""
    day = _day_of(case)
    errands = range(len(case.orders), len(day.orders))
    looser_orders = [
        _looser(day.orders[number], loosening, len(case.nodes)) for number in (*orders, *errands)
    ]
    kinds = []
    for kind in day.kinds:
        kind = kind._replace(
            capacity=kind.capacity + loosening.capacity,
            shift=kind.shift + loosening.shift_min / 60,
            back_by=kind.back_by + loosening.shift_min / 60,
            free=kind.free - loosening.free_min / 60,
        )
        spares = (0,) * loosening.ambulances
        if kind.tag and spares:
            kinds += [kind, kind._replace(tag=0, members=spares)]
        else:
            kinds.append(kind._replace(members=kind.members + spares))
    return _has_plan(replace(day, orders=looser_orders, kinds=kinds), options)


def _looser(order: Order, by: Loosening, nodes: int) -> Order:
    """`nodes` counts the case's own. What is aboard comes from a later one."""
    if by.any_ambulance and order.origin < nodes:
        order = order._replace(elsewhere=0.0)
    clamped = order.expires - order.limit if order.expires < math.inf else -math.inf
    return order._replace(
        limit=order.limit + by.transit_min / 60,
        expires=order.expires + by.transit_min / 60,
        opens=order.opens - by.delivery_min / 60,
        closes=order.closes + by.delivery_min / 60,
        ready=max(order.ready - by.pickup_min / 60, clamped),
        pickup_by=order.pickup_by + by.pickup_min / 60,
    )


@lru_cache(maxsize=2)
def _day_of(case: Case) -> Day:
    """An explanation asks dozens of questions about a case, with `revisits` and without."""
    return Day.of(case)


def _has_plan(day: Day, options: Options) -> bool | None:
    """Whether any plan keeps the rules, or None if the search cannot tell in time."""
    progress = best_plan(narrowed(day), Effort(replace(options.step(gap=1.0, quiet=True), verbose=False)))
    if progress.plan is not None:
        return True
    return False if progress.finished else None


def conflicting_orders(case: Case, options: Options) -> list[int]:
    """Few orders that have no plan together, found by adding the hardest one by one; failing that, all."""
    day = _day_of(case)
    size, rows = len(day.orders), list(range(len(case.orders)))
    with suppress(OutOfTime):
        hardest = HardestOrders(narrowed(day), Effort(options, size > SMALL_DAY), _ROUNDS_FOR_CONFLICTS)
        for count in range(1, size):
            chosen, part, _ = hardest.subset(count)
            if not hardest.served and _has_plan(part, options) is False:
                return [row for row in chosen if row in rows] or rows
    return rows


def best_plan(day: Day, effort: Effort, start: list[Tour] | None = None) -> Progress:
    """Only a cheaper plan replaces the one to `start` from."""
    progress, unlimited = Progress(day, effort.options), effort.options.time_limit is None

    def step(name: str, action: Callable[[], None], work: float = math.inf) -> None:
        if not progress.finished:
            try:
                with suppress(TooLarge), effort.at_most(work):
                    action()
            finally:
                progress.record(name)

    def take_runs(with_plan: float, without: float) -> None:
        taken = 0
        while not progress.finished:
            wanted = with_plan if progress.plan else without
            if taken >= wanted:
                break
            search.take()
            taken += 1

    if start is not None:
        progress.offer(start)
        progress.record("the earlier plan")
    if len(left := day.leavings()) == len(day.orders):
        progress.offer(left)
    if not day.kinds or not day.orders:
        progress.close()
        return progress
    with suppress(OutOfTime):
        effort.check_time()
        if len(day.orders) <= SMALL_DAY:
            step("ruin and recreate", lambda: first_plan(day, progress, effort))
            stops = {end for order in day.orders for end in (order.origin, order.destination)}
            listing = _LONE_STOPS_WORK if len(stops) == 2 * len(day.orders) else _SMALL_DAY_WORK
            step("all sets of orders", lambda: Proof(day, progress, effort).list_all_sets(), listing)
        if progress.finished:
            return progress
        effort.compiles = True
        work = _WORK_WITH_NO_LIMIT if unlimited else math.inf
        with Search(day, progress, effort) as search:
            step("ruin and recreate", lambda: take_runs(*_RUNS_BEFORE_PROOF))
            effort.on_work = search.keep_up
            step(
                "branch and price", lambda: Proof(day, progress, effort).branch_and_price(search.tours), work
            )
            is_beyond_proof = _is_beyond_proof(day, progress, effort)
            with effort.for_a_share(_SHARE_FOR_A_BOUND) if is_beyond_proof else nullcontext():
                step(
                    "the hardest orders",
                    lambda: Proof(day, progress, effort).add_orders_in_turn(),
                    work - effort.spent,
                )
            if not is_beyond_proof:
                runs = _RUNS_WITH_NO_LIMIT if unlimited else math.inf
                step("ruin and recreate", lambda: take_runs(runs, runs))
            is_open = not progress.finished
        if is_beyond_proof and is_open:
            search.use_both_cores()
    progress.record("ruin and recreate")
    return progress


def _is_beyond_proof(day: Day, progress: Progress, effort: Effort) -> bool:
    """Whether the solve is all but sure to reach its time limit, once branch and price has given up."""
    options = effort.options
    if options.time_limit is None or options.gap > DEFAULT_GAP or progress.plan is None:
        return False
    return len(day.orders) > _BEYOND_PROOF and bool(effort.runtime.compiled)
