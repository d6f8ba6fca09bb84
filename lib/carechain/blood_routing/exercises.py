"""A student's blood-routing case, and the checks of the exercise notebook.

Each gives a `Feedback`, which is true or else holds a hint.
"""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np

from carechain import blood_routing
from carechain.blood_routing.case import Case
from carechain.core.display.markup import count, number
from carechain.core.exercise import (
    Function,
    Hint,
    expect_linear,
    expect_number,
    one_constraint,
    one_number,
    show_plain_numbers,
    task,
    whole_numbers,
)
from carechain.core.result import Result
from carechain.core.solvers.options import Options
from carechain.core.solvers.solver import solve_problem
from carechain.methods.subtours import subtours

__all__ = [
    "check_distance", "check_hold_others", "check_policy", "check_returns", "check_subtour", "check_subtour_cut",
    "instance", "loose_tour", "tour_model",
]  # fmt: skip


def instance(seed: int) -> Case:
    """A synthetic case, feasible under both policies, whose shortest loose tour falls apart."""
    show_plain_numbers()
    for attempt in itertools.count():
        case = blood_routing.generate(int(np.random.default_rng([seed, attempt]).integers(2**31)), sites=6)
        filled = case.replace(policy="order_up_to")
        if subtours(loose_tour(case)) and blood_routing.solve(filled).has_plan:
            break
    return case


def tour_model(case: Case) -> tuple[Any, Any, list[Any]]:
    """The arcs `x[i, j]`, the objective, and the list of constraints that enter and leave each place once."""
    x = cp.Variable(case.km.shape, boolean=True)
    degrees = [cp.sum(x, axis=0) == 1, cp.sum(x, axis=1) == 1, cp.trace(x) == 0]
    return x, cp.Minimize(cp.sum(cp.multiply(case.km, x))), degrees


def loose_tour(case: Case) -> np.ndarray:
    """The cheapest arcs that enter and leave each place once: 1 where a row's place leads to a column's.

    Place 0 is the depot.
    """
    x, objective, degrees = tour_model(case)
    solve_problem(cp.Problem(objective, degrees), Options())
    return x.value.astype(int)


@task(
    "Read a plan",
    answer=one_number,
    first_hint="`list(result.tables)` names the tables. Look for the one that has a row for each route "
    "driven, and see what its columns hold.",
)
def check_distance(case: Case, result: Result, km: float) -> str:
    """Check the kilometres that a plan drives."""
    trips, stops = result.tables["trips"], result.tables["routes"]
    homeward = case.distances.loc[stops.groupby(["day", "vehicle"])["site"].last(), case.depot].sum()
    mistakes = {
        "that is the cost of driving; the question asks for kilometres.": result.costs["routing"],
        "every vehicle also drives back to the depot.": trips["km"].sum() - homeward,
        "that is day 1 alone; add up all the days.": trips.loc[trips["day"] == 1, "km"].sum(),
    }
    expect_number(km, trips["km"].sum(), mistakes, "the trips table has one row per route, with its length.")
    return f"{count(len(trips), 'route')} cover {number(km)} km."


@task(
    "Count the returns",
    answer=Function("units, ratio", one_number),
    first_hint="Work one out by hand: of 7 units at a ratio of 0.5, how many whole ones come back? Then try "
    "your rule on 10 units at 0.9, and see whether Python agrees with you.",
)
def check_returns(returns: Callable[[int, float], int]) -> str:
    """Check the rule (12).

    `returns` goes from the units cross-matched and the transfusion ratio to the units that return.
    """
    for units, ratio in [(7, 0.5), (8, 0.75), (9, 0.7), (10, 0.9), (5, 0.8), (0, 0.5), (100, 0.55)]:
        exact = (1 - Fraction(str(ratio))) * units
        asked = f"for {units} units at a ratio of {ratio}"
        mistakes = {
            f"{asked} you return part of a unit; round down.": float(exact),
            f"{asked} you round up; only whole units come back.": math.ceil(exact),
            f"{asked} you count the units transfused; the others return.": math.floor(units - exact),
            f"{asked} floats give {(1 - ratio) * units!r}; use Fraction(str(ratio)).": int(
                (1 - ratio) * units
            ),
        }
        expect_number(returns(units, ratio), math.floor(exact), mistakes, f"it is wrong {asked}.")
    return "the floor is exact, even where floats fall just short of a whole number."


@task(
    "Change the policy",
    answer=one_number,
    first_hint="`result` is already the best plan under one policy. `blood_routing.solve` finds the best "
    "under the other, from a changed copy of the case, and each result has its `objective`.",
)
def check_policy(case: Case, extra_cost: float) -> str:
    """Check what `order_up_to` costs over `max_level`."""
    free, filled = (
        blood_routing.solve(case.replace(policy=p)).costs.sum() for p in ("max_level", "order_up_to")
    )
    mistakes = {
        "that is the whole cost under order_up_to; subtract the cost under max_level.": filled,
        "the sign is wrong: a rule added can never make the best plan cheaper.": free - filled,
        "replace returns a new case and leaves the old one as it was; solve the new one.": 0,
    }
    expect_number(extra_cost, filled - free, mistakes, "solve once per policy, and subtract the objectives.")
    return f"filling every visited site costs {number(filled - free, 2)} more."


@task(
    "Find a subtour",
    answer=whole_numbers,
    first_hint="Each row of `arcs` has a single 1, in the column of the next place. Start at any site, and "
    "follow the arcs until you are back. Did you pass the depot?",
)
def check_subtour(arcs: np.ndarray, places: Any) -> str:
    """Check that some places form one loop that misses the depot. `arcs` is as `loose_tour` gives them."""
    chosen = set(places)
    if not chosen or not chosen <= set(range(len(arcs))):
        raise Hint(f"give a list of place numbers, each from 1 to {len(arcs) - 1}.")
    if 0 in chosen:
        raise Hint("place 0 is the depot. A subtour is a loop that never reaches it.")
    for place in sorted(chosen):
        if (following := int(arcs[place].argmax())) not in chosen:
            raise Hint(
                f"place {place} leads to place {following}, which you left out. Follow the arcs round."
            )
    if chosen not in [set(loop) for loop in subtours(arcs)]:
        raise Hint("those are several loops; give one.")
    return f"places {sorted(chosen)} are served by a vehicle that never leaves the depot."


@task(
    "Cut it off",
    answer=Function("x, places", one_constraint),
    first_hint="Draw three places. How many arcs join them to each other if they form a loop? How many can, "
    "at most, if they are part of a longer tour?",
)
def check_subtour_cut(case: Case, subtour_cut: Callable[[Any, list[int]], Any]) -> str:
    """Run the paper's loop with a student's cut, which must remove each subtour and no proper tour.

    `subtour_cut` goes from the arcs `x` and a list of places to a cvxpy constraint.
    """
    x, objective, constraints = tour_model(case)
    size = len(case.places)
    whole_tours = [[0, *order] for order in itertools.permutations(range(1, size))]
    for rounds in itertools.count(1):
        outcome = solve_problem(cp.Problem(objective, constraints), Options())
        arcs = x.value
        if not (loops := subtours(arcs)):
            return f"{count(rounds, 'round')} of your cuts give the shortest tour, {number(outcome.objective)} km."
        for places in (loop.tolist() for loop in loops):
            cut = subtour_cut(x, list(places))
            expect_linear([cut])
            if any(variable is not x for variable in cut.variables()):
                raise Hint(
                    "write the cut in the `x` that your function is given, with no variable of your own."
                )
            x.value = arcs
            if cut.value():
                raise Hint(
                    f"the loop {places} still keeps your constraint. It has {len(places)} arcs inside."
                )
            for tour in whole_tours:
                x.value = np.eye(size)[np.roll(tour, -1)[np.argsort(tour)]]
                if not cut.value():
                    raise Hint(f"your cut for {places} also forbids the proper tour {tour}. Loosen it.")
            constraints.append(cut)
    raise AssertionError


@task(
    "Fix and optimise",
    answer=Function("z, visits, sites", one_constraint),
    first_hint="List the rows that are not in `sites`. A cvxpy variable and a NumPy array can both be indexed "
    "by such a list, and two things of one shape can be set equal.",
    came_later=True,
)
def check_hold_others(case: Case, hold_others: Callable[[Any, np.ndarray, list[int]], Any]) -> str:
    """Run fix-and-optimise with a student's constraint, which must hold all visits but those of some sites.

    `hold_others` goes from the variable `z`, the present visits and a list of sites to a cvxpy constraint.
    """
    model = blood_routing.build(blood_routing.excerpt(case, sites=4))
    z = model.v.z
    _expect_only_others_held(z, hold_others)
    costs = []
    for sites in (None, [0, 1], [2, 3]):
        model.add({"held": z == 1 if sites is None else hold_others(z, z.value.copy(), sites)})
        costs.append(model.solve().objective)
    return (
        f"on the four busiest sites, two steps take the cost from {number(costs[0])} to {number(costs[-1])}."
    )


def _expect_only_others_held(z: Any, hold_others: Callable[[Any, np.ndarray, list[int]], Any]) -> None:
    visits = np.indices(z.shape).sum(axis=0) % 2
    for sites in ([1, 2], [0, 3]):
        held = hold_others(z, visits.copy(), list(sites))
        expect_linear([held])
        if any(variable is not z for variable in held.variables()):
            raise Hint(
                "write the constraint in the `z` that your function is given, with no variable of your own."
            )
        z.value = visits
        if not held.value():
            raise Hint(
                "the present plan breaks your constraint. It must stay possible, or a step could lose."
            )
        for site, day in np.ndindex(z.shape):
            changed = visits.copy()
            changed[site, day] = 1 - visits[site, day]
            z.value = changed
            if site in sites and not held.value():
                raise Hint(f"you hold site {site}, which is in {sites} and should be free. Hold the others.")
            if site not in sites and held.value():
                change = "drop" if visits[site, day] else "add"
                raise Hint(
                    f"with {sites} free, your constraint still lets the solver {change} a visit to site {site}."
                )
