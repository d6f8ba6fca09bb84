"""A student's hospital-pharmacy case, and the checks of the exercise notebook.

Each gives a `Feedback`, which is true or else holds a hint.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from carechain import hospital_pharmacy
from carechain.core.display.markup import count, number, percent
from carechain.core.exercise import (
    Function,
    Hint,
    constraints,
    expect_linear,
    expect_number,
    one_number,
    show_plain_numbers,
    task,
)
from carechain.core.result import Result
from carechain.core.solvers.options import Options
from carechain.core.solvers.solver import solve_problem
from carechain.hospital_pharmacy.case import Case
from carechain.methods.fuzzy import Goal, Triangular, satisfaction

__all__ = [
    "check_capacity",
    "check_crisp_demand",
    "check_lambda",
    "check_shortage",
    "check_strictest",
    "instance",
]


def instance(seed: int) -> Case:
    """A synthetic case that has a plan at every alpha, and whose compromise leaves some shortage."""
    show_plain_numbers()
    for attempt in itertools.count():
        drawn = int(np.random.default_rng([seed, attempt]).integers(2**31))
        case = hospital_pharmacy.generate(drawn, drugs=4, suppliers=3, wards=2, weeks=12, gamma=0.6)
        if hospital_pharmacy.solve(case.replace(alpha=1, objective="cost"), gap=0.5).has_plan:
            break
    return case


@task(
    "Read a plan",
    answer=one_number,
    first_hint="`list(result.tables)` names the tables. One has a row for each drug and week: look through "
    "its columns before you work anything out.",
)
def check_shortage(result: Result, units_short: float) -> str:
    """Check the shortage read from a plan."""
    stock = result.tables["stock"]
    below_likely = stock["demand"].sum() - stock["delivered"].sum()
    mistakes = {
        "that is likely demand less deliveries. The model counts shortage from a lower figure.": below_likely,
        "that is lambda, the plan's score. The stock table has a column for shortage.": result.objective or 0,
        "that is one drug's; add up all of them.": stock.groupby("drug")["short"].sum().max(),
    }
    expect_number(
        units_short, stock["short"].sum(), mistakes, "add up the column `short` of the stock table."
    )
    return (
        f"{count(round(units_short), 'unit')} count as short, yet the wards get {number(below_likely, 0)} fewer "
        "than their likely demand. The last task shows why."
    )


@task(
    "Ask for certainty",
    answer=one_number,
    first_hint="Two parameters change, and `case.replace` takes both at once. `hospital_pharmacy.solve` "
    "gives a result for the copy. What does its `objective` then measure?",
)
def check_strictest(case: Case, cost: float) -> str:
    """Check the least cost at alpha 1."""
    runs = {
        alpha: hospital_pharmacy.solve(case.replace(objective="cost", alpha=alpha))
        for alpha in (1, 0, case.alpha)
    }
    least = {alpha: float(run.costs.sum()) for alpha, run in runs.items()}
    if 0 < cost <= 1:
        raise Hint('that is lambda. Set objective="cost", and the objective is money.')
    unchanged = least[case.alpha]
    mistakes = {
        "that is the cost at your case's own alpha. replace returns a new case; solve that one.": unchanged,
        "that is alpha 0, the loosest reading.": least[0],
    }
    otherwise = "change both alpha and objective, solve, and take the result's objective."
    expect_number(cost, least[1], mistakes, otherwise, tolerance=0.011)  # two solves may differ by their gap
    return f"the strictest reading costs {percent(least[1] / least[0] - 1)} more than the loosest."


@task(
    "Score a compromise",
    answer=Function("mu_cost, mu_shortage, gamma, theta_cost", one_number),
    first_hint="Write the two parts on lines of their own, and then mix them. What should the score be when "
    "`gamma` is 1, and when it is 0? The weights of cost and shortage add up to 1.",
)
def check_lambda(score: Callable[[float, float, float, float], float]) -> str:
    """Check the score of a compromise. `score` is a function of mu_cost, mu_shortage, gamma and theta_cost."""
    goals = dict.fromkeys(("cost", "shortage"), Goal(1, 1, "max"))
    for cost, short, gamma, theta in [(0.414, 0.987, 0.3, 0.3), (0.9, 0.2, 0.8, 0.6), (0.5, 0.7, 0, 0.25)]:

        def lambda_at(gamma: float, theta: float, mu: tuple[float, float] = (cost, short)) -> float:
            values = dict(zip(goals, mu, strict=True))
            return float(satisfaction(values, goals, {"cost": theta, "shortage": 1 - theta}, gamma))

        asked = f"for memberships {cost} and {short}, gamma {gamma} and theta_cost {theta}"
        right, swapped = lambda_at(gamma, theta), lambda_at(1 - gamma, theta)
        mistakes = {
            f"{asked} you give the weighted sum alone; mix in the lesser membership.": lambda_at(0, theta),
            f"{asked} your gamma weighs the sum; it should weigh the lesser membership.": swapped,
            f"{asked} your theta_cost weighs shortage.": lambda_at(gamma, 1 - theta),
            f"{asked} you take the greater membership.": right + gamma * abs(cost - short),
        }
        expect_number(score(cost, short, gamma, theta), right, mistakes, f"it is wrong {asked}.")
    return "the paper's memberships of 0.414 and 0.987 give its lambda of 0.695."


@task(
    "Make a capacity crisp",
    answer=Function("low, likely, high, alpha", one_number),
    first_hint="Find E1 and E2 in the figure, and write each from the corners of the triangle. For a "
    "capacity, which of the two is the wary end?",
)
def check_capacity(firm: Callable[[float, float, float, float], float]) -> str:
    """Check the crisp form of a fuzzy capacity. `firm` is a function of low, likely, high and alpha."""
    for low, likely, high, alpha in [(75, 100, 115, 0.8), (10, 40, 50, 0.25), (0, 6, 30, 1)]:
        size = Triangular(low, likely, high)
        corners = high - alpha * (high - low)
        asked = f"for ({low}, {likely}, {high}) at alpha {alpha}"
        mistakes = {
            f"{asked} you promise more as alpha rises; a surer capacity is a smaller one.": size.at(alpha),
            f"{asked} you blend the corners; blend E1 and E2, the sides' midpoints.": corners,
            f"{asked} you give the expected value, which ignores alpha.": size.expected_value,
        }
        given = firm(low, likely, high, alpha)
        expect_number(given, size.at(1 - alpha), mistakes, f"it is wrong {asked}.")
    return "alpha moves a capacity from E2 down to E1."


@task(
    "Make a fuzzy constraint crisp",
    answer=Function("served, low, likely, high, alpha", constraints),
    first_hint="`served` needs a ceiling and a floor, and task 4 gives the ceiling if you ask it for the "
    "right degree. As `alpha` rises, which way should the floor move, and from where?",
)
def check_crisp_demand(case: Case, meet_demand: Callable[[Any, Any, Any, Any, float], Any]) -> str:
    """Check the crisp form of a fuzzy equality, by solving for the least and the most that it allows.

    `meet_demand` is a function of served, low, likely, high and alpha. It returns cvxpy constraints.
    """
    demand = Triangular.around(case.demand_units[0].sum(axis=0), case.pessimistic, case.optimistic)
    for alpha in (0.6, 0.2, 1):
        served = cp.Variable(case.weeks)
        rules = meet_demand(served, demand.low, demand.likely, demand.high, alpha)
        expect_linear(rules)
        far, ends = 10 * demand.high.max(), []
        for sense in (cp.Minimize, cp.Maximize):
            problem = cp.Problem(sense(cp.sum(served)), [*rules, served >= -far, served <= far])
            if solve_problem(problem, Options()).x is None:
                raise Hint(
                    f"at alpha {alpha} nothing keeps your constraints. Each side takes alpha / 2, not alpha."
                )
            ends.append(served.value)
        _compare_ends(np.array(ends), demand, alpha, far)
    share = Triangular(case.pessimistic, 1, case.optimistic).at(case.alpha / 2)
    return f"at alpha {case.alpha:g}, {percent(float(share))} of the likely demand counts as meeting it."


def _compare_ends(ends: Any, demand: Triangular, alpha: float, far: float) -> None:
    least = demand.at(alpha / 2)
    most = demand.at(1 - alpha / 2)
    spread = alpha / 2 * (demand.high - demand.low)
    if np.allclose(ends, [least, most]):
        return
    if math.isclose(abs(ends).max(), far):
        raise Hint(
            f"nothing limits `served` from {'below' if ends.min() < 0 else 'above'}. An equality has two sides."
        )
    if np.allclose(ends, [demand.low + spread, demand.high - spread]):
        raise Hint("you blend low and high. Blend E1 and E2, the midpoints of the triangle's sides.")
    if np.allclose(*ends):
        raise Hint(f"you allow one value only. At alpha {alpha} a whole interval meets the demand.")
    week = int(abs(ends - [least, most]).max(axis=0).argmax())
    raise Hint(
        f"at alpha {alpha} you allow {number(ends[0, week])} to {number(ends[1, week])} units in week {week + 1}. "
        "Each end should lie alpha / 2 of the way in from E1 or E2."
    )
