"""Planning again: start from the earlier tours, and of equal plans take the one that moves fewest orders."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from carechain.core.result import Draft
from carechain.core.solvers.options import DEFAULT_GAP, Options
from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, Tour, narrowed, plan_cost
from carechain.engines.organ_transport.engine import best_plan, draft_of, effort_within
from carechain.engines.organ_transport.kernels.timing import SAME_COST
from carechain.engines.organ_transport.progress import Effort, OutOfTime, Progress
from carechain.engines.organ_transport.runtime import INTERPRETED
from carechain.engines.organ_transport.timetable import Timetable, timetable_of
from carechain.engines.organ_transport.timing import Timer
from carechain.organ_transport.case import Case
from carechain.organ_transport.plans import carried_rows
from carechain.organ_transport.verifier import Stops

_FOR_COST = 0.9  # of the time: the rest is for moving orders back
_PRICE_OF_A_MOVE = 1e-6  # of the plan's cost: well above rounding, and too little to be worth a dearer plan
_ROUNDS_PER_ORDER = 30


def plan_again(
    case: Case, tours: Mapping[str, Stops], carriers: Mapping[str, str], options: Options
) -> Draft:
    """The study's step of this name."""
    day, earlier = narrowed(Day.of(case, usual=carriers)), []
    for ambulance, stops in tours.items():
        own = {order for order, carrier in carriers.items() if carrier == ambulance}
        earlier.append(timetable_of(case, day, ambulance, stops, carried_rows(case, stops, own)))
    effort = effort_within(options.step(_FOR_COST * options.remaining))
    progress = best_plan(day, effort, _with_every_order(day, earlier, Effort(options.step(quiet=True))))
    if progress.plan:
        is_proven = progress.finished and options.gap <= DEFAULT_GAP
        settling = effort_within(options.step(quiet=True))
        settling.compiles = effort.compiles
        progress.plan = _with_fewest_moves(day, progress, settling, is_proven)
    return draft_of(case, day, progress, effort, options, earlier)


def _with_every_order(day: Day, earlier: list[Timetable], effort: Effort) -> list[Tour] | None:
    """The earlier tours that still hold, with each other order put in where it costs least. None if one cannot be."""
    timer, plan = Timer(day, INTERPRETED), list[Tour]()
    with suppress(OutOfTime):
        for kind, route, _ in earlier:
            if all(day.kinds[kind].takes(day.orders[number]) for number in route.orders):
                plan += filter(None, [timer.cheapest(kind, route, day.unaffordable, effort)])
        served, left = {number for tour in plan for number in tour.route.orders}, []
        # Those that must stay with one ambulance have the fewest places to go.
        for number in sorted(set(range(len(day.orders))) - served, key=lambda at: -day.orders[at].elsewhere):
            effort.check_time()
            longer = Annealer(day, INTERPRETED, plan).with_order(number)
            if longer and plan_cost(longer) < plan_cost(plan) + day.orders[number].forfeit:
                plan = longer
            elif day.orders[number].left_as >= 0:
                left.append(number)
            else:
                return None
        return plan + day.leavings(left)
    return None


def _with_fewest_moves(day: Day, progress: Progress, effort: Effort, is_proven: bool) -> list[Tour]:
    """Solves again with a small price on each order that leaves its crew. An unproven plan only gets a short search."""
    plan, price = progress.plan or [], _PRICE_OF_A_MOVE * (1 + progress.cost)

    def moves(tour: Tour) -> int:
        tag = day.kinds[tour.kind].tag if tour.route.places else 0
        return sum(day.orders[number].tag not in (0, tag) for number in tour.route.orders)

    def priced(tours: list[Tour], each: float) -> list[Tour]:
        return [tour._replace(cost=tour.cost + each * moves(tour)) for tour in tours]

    if not any(map(moves, plan)):
        return plan
    orders = [
        order._replace(elsewhere=order.elsewhere + price, forfeit=order.forfeit + price)
        if order.tag
        else order
        for order in day.orders
    ]
    forfeits = tuple(order.forfeit for order in orders if order.left_as >= 0)
    settled = replace(day, orders=orders, forfeits=forfeits)
    if is_proven:
        found = best_plan(settled, effort, priced(plan, price)).plan
    else:
        annealer = Annealer(settled, effort.runtime, priced(plan, price))
        for _ in range(_ROUNDS_PER_ORDER * len(orders)):
            if effort.options.remaining <= 0:
                break
            annealer.run(1)
        found = annealer.best
    if found and plan_cost(found := priced(found, -price)) <= progress.cost * (1 + SAME_COST) + SAME_COST:
        return found
    return plan
