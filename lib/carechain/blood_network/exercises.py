"""A student's blood-network case, and the checks of the exercise notebook.

Each gives a `Feedback`, which is true or else holds a hint.
"""

import itertools
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from carechain import blood_network
from carechain.blood_network import paper
from carechain.blood_network.case import Case
from carechain.core.changes import flatten
from carechain.core.display.markup import count, number
from carechain.core.errors import SolverError
from carechain.core.exercise import (
    Function,
    Hint,
    WrongType,
    constraints,
    expect_linear,
    expect_number,
    one_number,
    show_plain_numbers,
    task,
    true_or_false,
    type_name,
)
from carechain.core.result import Result
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome
from carechain.core.solvers.solver import solve_problem

__all__ = [
    "check_augmented_step", "check_dominates", "check_epsilon_step", "check_price", "check_shortage",
    "check_worst_share", "instance",
]  # fmt: skip

Step = Callable[[Any, Any, float], tuple[Any, list[Any]]]


def instance(seed: int) -> Case:
    """A synthetic case of two periods, short of blood in both, whose least shortage is under 0.8."""
    show_plain_numbers()
    for attempt in itertools.count():
        drawn = int(np.random.default_rng([seed, attempt]).integers(2**31))
        case = blood_network.generate(drawn, donors=3, sites=2, centres=3, hospitals=6)
        worst = blood_network.solve(case).tables["service"].groupby("period")["unmet_share"].max()
        if worst.min() > 0.02 and worst.sum() < 0.8:
            break
    return case


def _read_step(answer: Any) -> tuple[Any, list[Any]]:
    wanted = "two things, a cvxpy objective and then a list of constraints"
    if not isinstance(answer, tuple | list):
        raise WrongType(wanted, type_name(answer))
    if len(answer) != 2:
        raise WrongType(wanted, count(len(answer), "thing"))
    objective, rules = answer
    if not isinstance(objective, cp.Minimize | cp.Maximize):
        raise WrongType("a cvxpy objective first", type_name(objective), "`cp.Minimize(...)` makes one.")
    return objective, constraints(rules, "a list of cvxpy constraints second")


@task(
    "Read a plan",
    answer=one_number,
    first_hint='Look at `result.tables["service"]`. Which column is a share of demand, and which hospital '
    "fares worst in period 1? `groupby` asks that of every period.",
)
def check_shortage(result: Result, shortage: float) -> str:
    """Check a plan's shortage."""
    service = result.tables["service"]
    worst = service.groupby("period")["unmet_share"].max()
    mistakes = {
        "that is the worst period alone; add up the periods.": worst.max(),
        "that is the mean over periods; add them up.": worst.mean(),
        "that adds up every hospital; only each period's worst one counts.": service["unmet_share"].sum(),
        "that is in units; the objective counts shares of demand.": service["unmet"].sum(),
        "that is in units; use the column unmet_share.": service.groupby("period")["unmet"].max().sum(),
    }
    expect_number(
        shortage, worst.sum(), mistakes, "group the service table by period, and take each maximum."
    )
    return f"the worst shares are {' and '.join(number(share, 3) for share in worst)}."


@task(
    "Price a promise",
    answer=one_number,
    first_hint="It takes two solves, each of a changed copy of the case. `case.replace` takes several "
    "parameters at once, and a result has its `objective`.",
)
def check_price(case: Case, extra_cost: float) -> str:
    """Check what it costs to tighten the limit on shortage from 1.2 to 1.0."""
    strict, loose = (_least_cost(case, limit) for limit in (1.0, 1.2))
    mistakes = {
        "that is the whole cost at a limit of 1.0; subtract the cost at 1.2.": strict,
        "the sign is wrong: a tighter limit can never make the best plan cheaper.": loose - strict,
        'the objective is still shortage, which neither limit changes; set objective="cost".': 0,
    }
    expect_number(extra_cost, strict - loose, mistakes, "solve once per limit, and subtract the objectives.")
    return f"the tighter promise costs {number(strict - loose, 2)} more."


@task(
    "Compare two plans",
    answer=Function("a, b", true_or_false),
    first_hint="First settle, for each of the three objectives, whether more or less is better. Then ask "
    "whether a plan dominates its own twin.",
)
def check_dominates(dominates: Callable[[dict[str, float], dict[str, float]], bool]) -> str:
    """Check a test of Pareto dominance.

    `dominates` says, given two plans' objectives as dicts, whether the first beats the second.
    """
    other = {"shortage": 1.0, "coverage": 500.0, "cost": 9000.0}
    trials: list[tuple[dict[str, float], bool, str]] = [
        (
            {"shortage": 0.8, "coverage": 600, "cost": 8000},
            True,
            "better in all three: more coverage is better",
        ),
        ({}, False, "equal to b: it must be strictly better in at least one objective"),
        ({"cost": 8000}, True, "cheaper and otherwise equal: ties in the other two are allowed"),
        ({"shortage": 0.8}, True, "less short and otherwise equal: one strict gain is enough"),
        ({"coverage": 600}, True, "wider in coverage and otherwise equal: one strict gain is enough"),
        ({"shortage": 0.8, "cost": 9500}, False, "less short but dearer: it may be worse in nothing"),
        ({"shortage": 1.2, "cost": 8000}, False, "cheaper but shorter of blood: it may be worse in nothing"),
        (
            {"coverage": 400, "cost": 8000},
            False,
            "cheaper but narrower in coverage: it may be worse in nothing",
        ),
    ]
    for change, right, why in trials:
        if dominates(other | change, dict(other)) != right:
            raise Hint(f"the answer should be {right} when a is {why}.")
    return "that is Pareto dominance: worse in nothing, and better in something."


@task(
    "Make the maximum linear",
    answer=Function("unmet, demand, worst", constraints),
    first_hint="How does the largest of some numbers compare with each one of them? Say only that, and leave "
    "the rest to the minimising. A comparison of cvxpy vectors holds entry by entry.",
)
def check_worst_share(case: Case, worst_share: Callable[[Any, np.ndarray, Any], Any]) -> str:
    """Check the linear form of the maximum in (1).

    `worst_share` goes from unmet units, demand and the worst share to constraints.
    """
    demand = case.demand_units[:, 0]
    unmet, worst = cp.Variable(len(demand)), cp.Variable(nonneg=True)
    rules = worst_share(unmet, demand, worst)
    if not all(side.is_affine() for rule in rules for side in rule.args):
        raise Hint("that still has a maximum or a product of variables. Bound worst by every share in turn.")
    for shares in (np.linspace(0.1, 0.6, len(demand)), np.linspace(0.9, 0.2, len(demand))):
        outcome = _solve(cp.Minimize(worst), [*rules, unmet == shares * demand])
        if outcome.objective is None:
            raise Hint("your constraints rule out unequal shares. Use an inequality, not an equality.")
        mistakes = {
            "nothing pushes worst up: it must be at least each share, not at most.": 0,
            "that is the most unmet units; divide each by its hospital's demand.": (shares * demand).max(),
            "that is the share of all demand; each hospital needs a row of its own.": shares
            @ demand
            / demand.sum(),
            "that adds the shares up; each hospital needs a row of its own.": shares.sum(),
        }
        expect_number(
            outcome.objective, shares.max(), mistakes, "worst must be at least unmet / demand everywhere."
        )
    return "minimising worst now brings it down to the largest share, and no further."


@task(
    "Take an epsilon-constraint step",
    answer=Function("cost, shortage, epsilon", _read_step),
    first_hint="Of `cost` and `shortage`, which is to be as low as it can be, and which need only be low "
    "enough? Return a pair: a cvxpy objective, and a list of constraints.",
)
def check_epsilon_step(case: Case, step: Step) -> str:
    """Check an epsilon-constraint step.

    `step` goes from cost, shortage and epsilon to an objective and constraints.
    """
    costs = [_run_step(case, step, epsilon) for epsilon in (1.0, 1.5)]
    # Only a limit that the best plan falls short of tells an inequality from an equality.
    _prefers(
        step, epsilon=1.0, better=(100, 0.5), worse=(200, 1.0), why="the limit is a ceiling: use <=, not ==."
    )
    return f"two points of the front: cost {number(costs[0], 2)} at shortage 1.0, and {number(costs[1], 2)} at 1.5."


@task(
    "Reward the slack",
    answer=Function("cost, shortage, epsilon", _read_step),
    first_hint="Start from your step of task 5, and make a `cp.Variable` for the part of the limit that a "
    "plan leaves unused. Can it be negative? Should more of it raise or lower the objective?",
)
def check_augmented_step(case: Case, step: Step) -> str:
    """Check a step that rewards the limit's slack. `step` is as for `check_epsilon_step`."""
    _prefers(
        step,
        epsilon=1.0,
        better=(100, 0.5),
        worse=(100, 0.9),
        why="of two plans of equal cost, yours does not prefer the less short. Subtract a little for the slack.",
    )
    _prefers(
        step,
        epsilon=1.0,
        better=(100, 0.9),
        worse=(100.5, 0.1),
        why="your reward is so large that it buys slack with money. Try a weight of 0.001.",
    )
    _run_step(case, step, 1.0)
    return "cost still comes first, and a tie now goes to the plan that dominates."


@lru_cache(maxsize=16)
def _least_cost(case: Case, limit: float) -> float:
    return float(blood_network.solve(case.replace(objective="cost", max_shortage=limit)).costs.sum())


def _solve(objective: Any, rules: list[Any]) -> Outcome:
    try:
        return solve_problem(cp.Problem(objective, rules), Options(gap=0))
    except SolverError:
        raise Hint("your problem is unbounded. Minimise, and keep any slack from going below 0.") from None


def _ask(step: Step, cost: Any, shortage: Any, epsilon: float) -> tuple[Any, list[Any]]:
    objective, rules = step(cost, shortage, epsilon)
    expect_linear([objective, *rules])
    return objective, rules


def _run_step(case: Case, step: Step, epsilon: float) -> float:
    """The cost that the student's step reaches on the whole model."""
    model = paper.build(case)
    cost, shortage = model.objectives["cost"].expr, model.objectives["shortage"].expr
    objective, rules = _ask(step, cost, shortage, epsilon)
    if _solve(objective, [*flatten(model.constraints), *rules]).x is None:
        raise Hint(
            f"no plan keeps your constraints at epsilon = {epsilon}. Epsilon limits shortage, not cost."
        )
    if shortage.value > epsilon + 1e-5:
        raise Hint(
            f"at epsilon = {epsilon} your plan has a shortage of {shortage.value:.3f}. Keep it at most epsilon."
        )
    if cost.value > _least_cost(case, epsilon) * (1 + 1e-5) + 1e-5:
        raise Hint(
            f"a cheaper plan keeps shortage within {epsilon}. Minimise cost, and only limit the shortage."
        )
    return float(cost.value)


def _prefers(
    step: Step, epsilon: float, better: tuple[float, float], worse: tuple[float, float], why: str
) -> None:
    """Offer the step one plan at a time, as (cost, shortage), and compare its scores."""
    scores = []
    for plan in (better, worse):
        values = cp.Variable(2)
        objective, rules = _ask(step, values[0], values[1], epsilon)
        score = _solve(objective, [*rules, values == np.array(plan)]).objective
        sign = 1 if isinstance(objective, cp.Minimize) else -1
        scores.append(np.inf if score is None else sign * score)
    if scores[0] == np.inf:
        raise Hint(
            f"you rule out a plan with a shortage of {better[1]} at epsilon = {epsilon}; the limit is a ceiling."
        )
    if not scores[0] < scores[1] - 1e-12:
        raise Hint(why)
