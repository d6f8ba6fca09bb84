import math

import cvxpy as cp
import numpy as np
import pytest

from carechain import blood_routing
from carechain.blood_routing import exercises


@pytest.fixture(scope="module")
def case():
    return exercises.instance(5)


def test_a_cost_is_not_a_distance(case):
    result = blood_routing.solve(case)
    assert "cost of driving" in exercises.check_distance(case, result, result.costs["routing"]).message


@pytest.mark.parametrize(
    ("returns", "words"),
    [
        (lambda units, ratio: (1 - ratio) * units, "round down"),
        (lambda units, ratio: math.floor((1 - ratio) * units), "floats give"),
        (lambda units, ratio: math.floor(ratio * units), "transfused"),
        (lambda units, ratio: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_each_wrong_floor_gets_its_hint(returns, words):
    feedback = exercises.check_returns(returns)
    assert not feedback
    assert words in feedback.message


def test_a_loop_through_the_depot_is_no_subtour(case):
    assert "depot" in exercises.check_subtour(exercises.loose_tour(case), [0, 1]).message


@pytest.mark.parametrize(("slack", "words"), [(0, "still keeps"), (2, "also forbids")])
def test_a_cut_can_be_too_weak_or_too_strong(case, slack, words):
    feedback = exercises.check_subtour_cut(case, lambda x, s: cp.sum(x[np.ix_(s, s)]) <= len(s) - slack)
    assert not feedback
    assert words in feedback.message


def others(visits, sites):
    return [site for site in range(len(visits)) if site not in sites]


@pytest.mark.parametrize(
    ("hold", "words"),
    [
        (lambda z, visits, sites: z[sites] == visits[sites], "add a visit to site 0"),
        (lambda z, visits, sites: z == visits, "should be free"),
        (lambda z, visits, sites: z[others(visits, sites)] == 1, "the present plan breaks"),
        (lambda z, visits, sites: z[others(visits, sites)] <= visits[others(visits, sites)], "drop a visit"),
        (lambda z, visits, sites: cp.Variable() == 1, "no variable of your own"),
    ],
)
def test_a_step_must_hold_the_other_sites_and_no_more(case, hold, words):
    feedback = exercises.check_hold_others(case, hold)
    assert not feedback
    assert words in feedback.message
