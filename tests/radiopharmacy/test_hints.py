import cvxpy as cp
import numpy as np
import pytest

from carechain import radiopharmacy
from carechain.methods.piecewise import Curve, big_m
from carechain.radiopharmacy import exercises


@pytest.fixture(scope="module")
def case():
    return exercises.instance(5)


def test_seeds_give_different_days(case):
    assert case != exercises.instance(6)


def test_a_lag_in_hours_or_a_gain_of_nothing(case):
    result = radiopharmacy.solve(case)
    assert "hours" in exercises.check_lag(result, result.tables["lags"]["lag_min"].max() / 60).message
    assert "new case" in exercises.check_dose_rule(case, 0).message


@pytest.mark.parametrize(("shift", "words"), [(0, "two pieces meet"), (1, "row above")])
def test_a_misread_curve(case, shift, words):
    def needed(lag):
        piece = max(np.searchsorted(case.curve.ends, lag) - shift, 0)
        return case.curve.slopes[piece] * lag + case.curve.intercepts[piece]

    feedback = exercises.check_needed(case, needed)
    assert not feedback and words in feedback.message


@pytest.mark.parametrize(
    ("room", "words"),
    [
        (lambda serves, travel: 0, "must not bind"),
        (lambda serves, travel: 2000 * serves, "a minute late"),
        (lambda serves, travel: 1440 * (1 - serves), "too small"),
        (lambda serves, travel: 1e6 * (1 - serves), "larger than it need be"),
        (lambda serves, travel: serves * serves, "not linear"),
        (lambda serves, travel: (1440 + travel) * (1 - serves), "the least"),
    ],
)
def test_each_big_m_gets_its_hint(room, words):
    feedback = exercises.check_travel(
        lambda out, due, serves, travel: out + travel <= due + room(serves, travel)
    )
    assert words in feedback.message
    assert feedback.passed == (words == "the least")


@pytest.mark.parametrize(
    ("dropped", "words"),
    [
        (None, "exactly the curve"),
        ("one piece", "exactly one piece"),
        ("on or above its line", "gets through"),
        ("on or below its line", "from above"),
    ],
)
def test_each_missing_row_of_the_curve_gets_its_hint(case, dropped, words):
    def piecewise(lag, minutes, *pieces):
        curve = big_m(Curve(*pieces), cp.vec(lag, order="C"), 0, 600)
        return [
            minutes == curve.value[0],
            *(row for name, row in curve.constraints.items() if name != dropped),
        ]

    feedback = exercises.check_piecewise(case, piecewise)
    assert words in feedback.message
    assert feedback.passed == (dropped is None)


def test_the_curve_needs_binaries(case):
    feedback = exercises.check_piecewise(case, lambda lag, minutes, _, a, b: [minutes >= a * lag + b])
    assert "binaries" in feedback.message
