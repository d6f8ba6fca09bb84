"""A student's day of transplant orders, and the checks of the exercise notebook.

Each gives a `Feedback`, which is true or else holds a hint.
"""

import itertools
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from carechain import organ_transport
from carechain.core.display.markup import number
from carechain.core.exercise import (
    Function,
    Hint,
    constraints,
    expect_number,
    one_number,
    show_plain_numbers,
    task,
)
from carechain.core.result import Result
from carechain.core.solvers.options import Options
from carechain.core.solvers.solver import solve_problem
from carechain.organ_transport.case import Case

__all__ = ["check_arrival", "check_both", "check_margin", "check_product", "check_traffic", "instance"]

_FAR = 1000.0  # bounds a variable that the student's constraints leave free


def instance(seed: int) -> Case:
    """A synthetic day that has a plan, and a dearer one when traffic delays double."""
    show_plain_numbers()
    for attempt in itertools.count():
        case = organ_transport.generate(
            int(np.random.default_rng([seed, attempt]).integers(2**31)), ready=True
        )
        usual, doubled = (organ_transport.solve(case.replace(delay_factor=factor)) for factor in (1, 2))
        if doubled.has_plan and usual.has_plan and doubled.costs.sum() > usual.costs.sum() + 1:
            break
    return case


@task(
    "Read a plan",
    answer=one_number,
    first_hint='Look at `result.tables["deliveries"]`. Which column is the time in transit of an order, '
    "and which is its limit? Work out the time to spare of every order first.",
)
def check_margin(result: Result, hours: float) -> str:
    """Check the least time to spare under a cold-ischaemia limit."""
    rides = result.tables["deliveries"]
    spare = rides["max_transit_h"] - rides["transit_h"]
    mistakes = {
        "that is in minutes; give hours.": 60 * spare.min(),
        "that is the most time to spare; the question asks for the least.": spare.max(),
        "that is a time in transit; subtract it from the order's limit.": rides["transit_h"][spare.idxmin()],
        "the sign is wrong: the limit is the larger of the two.": -spare.min(),
    }
    expect_number(
        hours, spare.min(), mistakes, "compare transit_h with max_transit_h in the deliveries table.", 5e-3
    )
    return f"order {rides['order'][spare.idxmin()]} is nearest its limit, with {number(spare.min(), 2)} h to spare."


@task(
    "Time a leg",
    answer=Function("leave_h, minutes", one_number),
    first_hint="Do one by hand: 20 minutes from 8.5, which is 08:30. Which row of `case.traffic` holds that "
    "time, and how long does the leg then take? Mind the units.",
)
def check_arrival(case: Case, arrival: Callable[[float, float], float]) -> str:
    """Check the time of arrival in traffic.

    `arrival` is a function of the hour of leaving, and the minutes on empty roads.
    """
    bands = case.bands

    def delay(time: float, side: Any = "right") -> float:
        return bands["delay"].iloc[np.searchsorted(bands["from_h"], time, side) - 1]

    for leave, minutes in [(8.5, 20), (6.5, 30), (15.9, 24), (16, 24), (19.95, 30), (20, 30)]:
        hours, asked = minutes / 60, f"for {minutes} minutes from {leave:g}"
        before = delay(leave, "left")
        mistakes = {
            f"{asked} you add minutes to hours; divide by 60.": leave + minutes * (1 + delay(leave)),
            f"{asked} you count the delay alone; the leg takes 1 + delay times as long.": leave + hours * delay(leave),
            f"{asked} you leave out the traffic.": leave + hours,
            f"{asked} you give the duration; add it to the time of leaving.": hours * (1 + delay(leave)),
            f"{asked} you use the band that ends then, but to_h is not in it.": leave + hours * (1 + before),
            f"{asked} you use the band of arrival; the start decides.": leave + hours * (1 + delay(leave + hours)),
        }  # fmt: skip
        right = leave + hours * (1 + delay(leave))
        expect_number(arrival(leave, minutes), right, mistakes, f"it is wrong {asked}.", 1e-6)
    return "every leg is right. Leaving at 20 arrives before leaving at 19.95: the earliest start is not always best."


@task(
    "Double the traffic",
    answer=one_number,
    first_hint="`result` is already the best plan in the usual traffic. `organ_transport.solve` plans the "
    "day afresh from a changed copy of the case, and each result has its `objective`.",
)
def check_traffic(case: Case, extra_cost: float) -> str:
    """Check what twice the traffic delay costs."""
    usual, doubled = (
        organ_transport.solve(case.replace(delay_factor=factor)).costs.sum() for factor in (1, 2)
    )
    mistakes = {
        "that is the whole cost in heavy traffic; subtract the usual cost.": doubled,
        "the sign is wrong: subtract the usual cost from the new one.": usual - doubled,
        "replace returns a new case and leaves the old one as it was; solve the new one.": 0,
    }
    expect_number(
        extra_cost, doubled - usual, mistakes, "solve with delay_factor=2, and subtract the objectives."
    )
    return f"twice the delay costs {number(doubled - usual, 2)} more, even with the day planned afresh."


@task(
    "Multiply two choices",
    answer=Function("g, x, y", constraints),
    first_hint="Write out the four cases of `x` and `y`, with the `g` that each needs. Some constraints must "
    "hold `g` down where it should be 0, and one must push it up where it should be 1.",
)
def check_both(both: Callable[[Any, Any, Any], Any]) -> str:
    """Check the linear form of a product of two binaries.

    `both` is a function of g, x and y. It returns cvxpy constraints.
    """
    g, x, y = (cp.Variable(name=name, boolean=True) for name in "gxy")
    rows = _linear(both(g, x, y))
    for arc, band in itertools.product((0, 1), repeat=2):
        low, high = _range(g, [*rows, x == arc, y == band], f"x = {arc} and y = {band}")
        if high > arc * band + 0.5:
            zero = {(1, 0): "y", (0, 1): "x", (0, 0): "either"}[arc, band]
            raise Hint(f"with x = {arc} and y = {band}, g may still be 1. Keep it at or below {zero}.")
        if low < arc * band - 0.5:
            raise Hint("with x = 1 and y = 1, g may still be 0, so the traffic would be free. Push it up.")
    return "g equals x times y in all four cases. These are the paper's (32) to (34)."


@task(
    "Multiply a choice by a time",
    answer=Function("u, p, t, horizon", constraints),
    first_hint="What must `u` be when `p` is 0, and when it is 1? Bound it from above and below for each "
    "case. A bound does no harm in the other case if `horizon` moves it out of reach.",
)
def check_product(case: Case, product: Callable[[Any, Any, Any, float], Any]) -> str:
    """Check the linear form of a binary times a time, and solve the paper's model with it.

    `product` is a function of u, p, t and the horizon. It returns cvxpy constraints.
    """
    u = cp.Variable(name="u", bounds=[0, _FAR])
    p = cp.Variable(name="p", boolean=True)
    t = cp.Variable(name="t")
    horizon = float(case.bands["to_h"].max())
    rows = _linear(product(u, p, t, horizon))
    for chosen, time in itertools.product((0, 1), (0.0, 7.25, horizon)):
        setting = f"p = {chosen} and t = {time:g}"
        low, high = _range(
            u, [*rows, p == chosen, t == time], setting, " Is your big M at least the horizon?"
        )
        if high > chosen * time + 1e-4:
            cure = "Keep it at or below t." if chosen else "Cap it by a multiple of p."
            raise Hint(f"with {setting}, u may be as much as {high:g}. {cure}")
        if low < chosen * time - 1e-4:
            raise Hint(
                f"with {setting}, u may be as little as {low:g}. Hold it up to t, but only when p is 1."
            )
    is_kept = (case.fleet.index < 2) | case.fleet["ambulance"].isin(case.order_terms["carrier"].head(2))
    model = organ_transport.build(
        small := case.replace(orders=case.orders.head(2), fleet=case.fleet[is_kept])
    )
    v = model.variables
    del model.constraints["(37) zero, if not"]
    model.constraints["(36) the time, if chosen"] = [
        row
        for name, choice, end in (("U", "P", 0), ("R", "D", 1))
        for (m, node), k in itertools.product(enumerate(small.ends[:, end]), range(len(small.fleet)))
        for row in _linear(product(v[name][m, k], v[choice][m, k], v["T"][node, k], horizon))
    ]
    return f"u equals p times t. With your rows as (36) and (37), on your first two orders: {model.solve().headline()}"


def _linear(rows: list[Any]) -> list[Any]:
    if not all(side.is_affine() for row in rows for side in row.args):
        raise Hint("a constraint is not linear. Only add variables, and multiply them by plain numbers.")
    return rows


def _range(variable: Any, rows: list[Any], setting: str, advice: str = "") -> tuple[float, float]:
    low, high = (
        solve_problem(cp.Problem(sense(variable), rows), Options()).objective
        for sense in (cp.Minimize, cp.Maximize)
    )
    if low is None or high is None:
        raise Hint(f"your constraints forbid {setting} altogether.{advice}")
    return low + 0.0, high + 0.0
