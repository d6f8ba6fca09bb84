"""A student's radiopharmacy case, and the checks of the exercise notebook.

Each gives a `Feedback`, which is true or else holds a hint.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from carechain import radiopharmacy
from carechain.core.display.markup import count, number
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
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.case import Case

__all__ = ["check_dose_rule", "check_lag", "check_needed", "check_piecewise", "check_travel", "instance"]

_ROUNDING = 1e-3


def instance(seed: int) -> Case:
    """A synthetic day on which some patient waits after the delivery, and the dose rule matters."""
    show_plain_numbers()
    for attempt in itertools.count():
        drawn = int(np.random.default_rng([seed, attempt]).integers(2**31))
        case = radiopharmacy.generate(drawn, hospitals=3, patients=7)
        equal, at_least = _profits(case)
        if at_least > equal + 1000 and _longest_lag(radiopharmacy.solve(case))[1] > 1:
            break
    return case


@task(
    "Read a plan",
    answer=one_number,
    first_hint="Follow one patient in the chart: find the release of their batch, and then their injection. "
    "`merge` joins two tables on the columns that they share, to do that for everyone.",
)
def check_lag(result: Result, lag: float) -> str:
    """Check a plan's longest lag."""
    (longest, waited), lags = _longest_lag(result), result.tables["lags"]
    mistakes = {
        "that is in hours; give minutes.": longest / 60,
        "a dose still decays after the delivery. The lag ends at the injection.": longest - waited,
        "that is the bombardment; the lag runs from release to injection.": lags["received_min"].max(),
        "that is the shortest lag.": lags["lag_min"].min(),
    }
    expect_number(lag, longest, mistakes, "subtract each batch's release from its patients' injection times.")
    return f"the oldest dose is {count(longest, 'minute')} old, of which {number(waited)} pass after its delivery."


@task(
    "Read the curve",
    answer=Function("lag", one_number),
    first_hint="Do a lag of 150 by hand: which row of `case.bombardment` is its piece? Then take a lag at "
    "which a row ends. How many pieces hold that one?",
)
def check_needed(case: Case, needed: Callable[[float], float]) -> str:
    """Check a reading of the curve, on every piece and at every jump.

    `needed` goes from a lag to the fewest minutes of bombardment.
    """
    curve = case.curve
    for piece, lag in enumerate((curve.starts + curve.ends) / 2):
        lines, asked = curve.slopes * lag + curve.intercepts, f"at a lag of {lag:g}"
        mistakes = {
            f"{asked} you use the row above; lag_to_min is where a piece ends.": lines[max(piece - 1, 0)],
            f"{asked} you leave out the intercept.": curve.slopes[piece] * lag,
            f"{asked} you measure from the piece's start; the slope multiplies the whole lag.": (
                lines[piece] - curve.slopes[piece] * curve.starts[piece]
            ),
        }
        expect_number(needed(float(lag)), lines[piece], mistakes, f"it is wrong {asked}.")
    for lag, before, after, _ in curve.jumps().itertuples(index=False):
        mistakes = {f"two pieces meet at {lag:g}; take the one that needs less.": max(before, after)}
        expect_number(
            needed(float(lag)), min(before, after), mistakes, f"it is wrong at the break at {lag:g}."
        )
    return f"it is right on all {len(curve)} pieces, and at the {count(len(curve.jumps()), 'jump')}."


@task(
    "Change the dose rule",
    answer=one_number,
    first_hint="`result` is already the best plan under one rule. `radiopharmacy.solve` finds the best under "
    "the other, from a changed copy of the case, and the `objective` of each result is its "
    "profit.",
)
def check_dose_rule(case: Case, gain: float) -> str:
    """Check what `at_least` earns over `equal`."""
    equal, at_least = _profits(case)
    mistakes = {
        "that is the whole profit under at_least; subtract the profit under equal.": at_least,
        "the sign is wrong: a looser rule can never lower the best profit.": equal - at_least,
        "replace returns a new case and leaves the old one as it was; solve the new one.": 0,
    }
    expect_number(gain, at_least - equal, mistakes, "solve once per rule, and subtract the objectives.")
    return f"letting a batch have more than a patient needs earns {number(at_least - equal, 2)} more."


@task(
    "Switch a constraint off",
    answer=Function("release, delivery, serves, travel", constraints),
    first_hint="First write the rule as if the batch always served the hospital. By how many minutes could "
    "the worst pair of times break it? Give it that much room, but only when `serves` is 0.",
)
def check_travel(travel_rule: Callable[..., Any]) -> str:
    """Check that (9) is written with the least valid M.

    `travel_rule` goes from `release`, `delivery`, `serves` and `travel` to a cvxpy constraint.
    """
    release, delivery, serves = cp.Variable(), cp.Variable(), cp.Variable(boolean=True)
    day = 1440
    for travel in (90, 200):
        rule = _linear(travel_rule(release, delivery, serves, travel))
        due = 600 + travel
        trials = [
            (1, 600, due, True, "a batch that arrives just in time must be allowed."),
            (1, 0, day, True, "a batch may also be released early; use an inequality."),
            (1, 601, due, False, "with serves = 1, a batch that arrives a minute late gets through."),
            (0, 601, 600, True, "with serves = 0 the rule must not bind. Multiply M by 1 - serves."),
            (
                0,
                day,
                0,
                True,
                f"M is too small: the release may be at {day} and the delivery at 0, plus travel.",
            ),
            (
                0,
                day + 1,
                0,
                False,
                "that is valid, but M is larger than it need be, which weakens the bound.",
            ),
        ]
        for serves.value, release.value, delivery.value, allowed, hint in trials:
            if all(constraint.value() for constraint in rule) != allowed:
                raise Hint(hint)
    return f"M = {day:,} + travel is the least that cuts off no plan."


@task(
    "Write the curve",
    answer=Function("lag, minutes, breaks, slopes, intercepts", constraints),
    first_hint="`cp.Variable(len(slopes), boolean=True)` makes a binary for each piece. How many of them may "
    "be 1? Then say what the chosen piece asks of `lag`, and what of `minutes`.",
)
def check_piecewise(case: Case, piecewise: Callable[..., Any]) -> str:
    """Check that some constraints allow exactly the points of the curve.

    `piecewise` goes from `lag`, `minutes`, `breaks`, `slopes` and `intercepts` to cvxpy constraints.
    """
    curve = case.curve
    lag, minutes, at, direction = cp.Variable(), cp.Variable(), cp.Parameter(), cp.Parameter()
    rule = _linear(piecewise(lag, minutes, curve.breaks.copy(), curve.slopes.copy(), curve.intercepts.copy()))
    box = 10 * curve.end_values.max()
    problem = cp.Problem(cp.Minimize(direction * minutes), [*rule, lag == at, cp.abs(minutes) <= box])
    if not problem.is_mixed_integer():
        raise Hint("the curve is not convex, so it takes binaries: one per piece, with boolean=True.")

    def extreme(x: float, sign: int) -> float:
        at.value, direction.value = x, sign
        return math.nan if solve_problem(problem, Options()).x is None else float(minutes.value)

    near_ends = (curve.starts + 1, curve.ends - 1)
    for x in [*np.ravel(near_ends, order="F"), *curve.jumps()["at"]]:
        least, most = _values(curve, x)
        low, high = extreme(x, 1), extreme(x, -1)
        but = f"at a lag of {x:g} the curve is {number(least)}, but"
        if math.isnan(low):
            raise Hint(f"a lag of {x:g} is ruled out. A piece that is not chosen must constrain nothing.")
        if low < least - _ROUNDING:
            raise Hint(f"{but} {number(low)} gets through. Choose exactly one piece, and keep the lag on it.")
        if high > most + _ROUNDING and low <= least + _ROUNDING:
            raise Hint(f"{but} {number(high)} gets through. Pin the minutes to the piece from above too.")
        if abs(low - least) > _ROUNDING or abs(high - most) > _ROUNDING:
            raise Hint(f"{but} yours gives {number(low)}. A piece's intercept counts only if it is chosen.")
    if not math.isnan(extreme(curve.breaks[-1] + 1, 1)):
        raise Hint(f"a lag past {curve.breaks[-1]:g} gets through. The last piece has an end too.")
    return (
        f"your constraints give exactly the curve on all {len(curve)} pieces, with both values at each jump."
    )


def _linear(rule: list[Any]) -> list[Any]:
    if not all(constraint.is_dcp() for constraint in rule):
        raise Hint(
            "a product of two variables is not linear. Bound one of them by a constant times the binary."
        )
    return rule


def _values(curve: Curve, x: float) -> tuple[float, float]:
    values = (curve.slopes * x + curve.intercepts)[(curve.starts <= x) & (x <= curve.ends)]
    return values.min(), values.max()


def _profits(case: Case) -> list[float]:
    return [radiopharmacy.solve(case.replace(dose_rule=rule)).costs.sum() for rule in ("equal", "at_least")]


def _longest_lag(result: Result) -> tuple[float, float]:
    """The longest lag, and how much of it comes after the delivery."""
    lags = result.tables["lags"].merge(result.tables["injections"]).merge(result.tables["deliveries"])
    oldest = lags.loc[lags["lag_min"].idxmax()]
    return oldest["lag_min"], oldest["start_min"] - oldest["delivery_min"]
