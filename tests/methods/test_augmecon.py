import itertools

import cvxpy as cp
import numpy as np
import pytest
from tiers import mostly_slow

from carechain import InputError, SolverError
from carechain.methods import _subproblems
from carechain.methods.augmecon import augmecon, lexicographic
from carechain.methods.knapsack import read_knapsack


def rows(front):
    return sorted(map(tuple, front.points.to_numpy()))


def seeded(seed, size=3, items=8, most=1, scale=1):
    """A small integer program with mixed senses and constants, and its front by enumeration."""
    rng = np.random.default_rng(seed)
    profits, constants = scale * rng.integers(-3, 9, (size, items)), rng.integers(-20, 20, size)
    signs, weights = rng.choice([-1, 1], size), rng.integers(1, 9, (2, items))
    room = most * weights.sum(axis=1) / 2
    x = cp.Variable(items, boolean=True) if most == 1 else cp.Variable(items, integer=True)
    goals = [
        (cp.Maximize if sign > 0 else cp.Minimize)(sign * (row @ x + constant))
        for sign, row, constant in zip(signs, profits, constants, strict=True)
    ]
    plans = np.array(list(itertools.product(range(most + 1), repeat=items)))
    merit = np.unique(plans[(plans @ weights.T <= room).all(axis=1)] @ profits.T + constants, axis=0)
    front = sorted(tuple(signs * point) for point in merit if (merit >= point).all(axis=1).sum() == 1)
    return goals, [weights @ x <= room, x >= 0, x <= most], front


@pytest.mark.parametrize("name", mostly_slow(["2kp50", "2kp100"], 1))
def test_the_known_knapsack_fronts(public_benchmarks, name):
    problem = read_knapsack(public_benchmarks / "knapsack-fronts" / name)
    goals, constraints, _ = problem.model()
    front = augmecon(goals, constraints, exact=True)
    assert front.status == "optimal" and len(front) == {"2kp50": 35, "2kp100": 121}[name]
    assert rows(front) == sorted(map(tuple, problem.front))


@pytest.mark.parametrize(
    "shape",
    [*({"seed": seed} for seed in range(8)), {"seed": 8, "size": 4, "items": 7}, {"seed": 9, "size": 2},
     {"seed": 10, "items": 4, "most": 2}, {"seed": 11, "items": 4, "most": 3}, {"seed": 12, "scale": 30_000}],
)  # fmt: skip
def test_an_exact_front_equals_enumeration(shape):
    goals, constraints, expected = seeded(**shape)
    front = augmecon(goals, constraints, exact=True, solver="scip" if shape["seed"] % 4 == 3 else None)
    assert rows(front) == expected and front.proofs["proven"].all()
    for at, point in enumerate(front.points.to_numpy()):
        front.assign(at)
        assert [goal.value for goal in goals] == point.tolist()
        assert all(constraint.value() for constraint in constraints)


@pytest.mark.parametrize("seed", range(4))
def test_a_grid_gives_only_points_of_the_front(seed):
    goals, constraints, expected = seeded(seed)
    front = augmecon(goals, constraints, grid=4)
    assert len(set(rows(front))) == len(front) and set(rows(front)) <= set(expected)
    assert set(map(tuple, front.payoff.to_numpy())) <= set(rows(front))


def test_bypass_and_early_exit_skip_most_of_a_fine_grid():
    goals, constraints, expected = seeded(1)
    front = augmecon(goals, constraints, grid=1000)
    assert len(expected) > 5 and front.solves <= 9 + 3 * len(expected)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_a_continuous_front_lies_on_the_grid_in_any_unit(scale):
    x = cp.Variable(2, nonneg=True)
    front = augmecon(
        {"a": cp.Maximize(x[0]), "b": cp.Maximize(scale * x[1])}, [x <= 3, cp.sum(x) <= 4], grid=5
    )
    assert front.points["a"].tolist() == pytest.approx([3, 2.5, 2, 1.5, 1])
    assert (front.points["b"] / scale).tolist() == pytest.approx([1, 1.5, 2, 2.5, 3])
    assert front.proofs["bound"].tolist() == pytest.approx(front.points["a"].tolist())


@pytest.mark.parametrize("position", range(3))
@pytest.mark.parametrize("exact", [False, True])
def test_an_objective_that_does_not_vary(position, exact):
    x = cp.Variable(integer=True)
    goals = [cp.Minimize(x), cp.Maximize(2 * x)]
    goals.insert(position, cp.Maximize(7))
    front = augmecon(goals, [x >= 0, x <= 3], grid=4, exact=exact)
    assert len(front) == 4 and set(front.points.iloc[:, position]) == {7}


def test_worst_values_cut_the_front():
    x = cp.Variable(integer=True)
    goals = {"low": cp.Minimize(x), "high": cp.Maximize(x)}
    assert rows(augmecon(goals, [x >= 0, x <= 9], exact=True, worst={"high": 6.5, "low": 8})) == [
        (7, 7),
        (8, 8),
    ]


def test_piecewise_linear_objectives():
    x = cp.Variable(2, integer=True)
    front = augmecon([cp.Minimize(cp.norm1(x - 2)), cp.Minimize(cp.max(cp.abs(x)))], exact=True)
    assert rows(front) == [(0, 2), (2, 1), (4, 0)]


def test_a_quadratic_front():
    x = cp.Variable()
    front = augmecon([cp.Minimize(cp.square(x)), cp.Minimize(cp.square(x - 2))], grid=5)
    assert len(front) == 5
    assert np.sqrt(front.points.clip(lower=0)).sum(axis=1).tolist() == pytest.approx([2] * 5, abs=2e-3)
    front.assign(2)
    assert x.value**2 == pytest.approx(front.points["f1"][2])


def test_a_quadratic_front_with_integers():
    x = cp.Variable(integer=True)
    front = augmecon([cp.Minimize(cp.square(x)), cp.Maximize(x)], [x <= 3], exact=True)
    assert rows(front) == [(0, 0), (1, 1), (4, 2), (9, 3)]


@pytest.mark.parametrize("seed", mostly_slow(range(5), 2))
def test_a_nonlinear_front_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    slopes, need = (
        (rng.integers(1, 7, 2).astype(float), rng.integers(4, 15)) if seed else (np.array([3.0, 6]), 5)
    )
    x = cp.Variable(2, integer=True, nonneg=True)
    goals = [cp.Minimize(cp.pos((x @ slopes - need) * -2)), cp.Minimize(cp.sum_squares(x))]
    plans = np.array(list(itertools.product(range(5), repeat=2)))
    costs = np.unique(np.c_[2 * np.maximum(need - plans @ slopes, 0), (plans**2).sum(axis=1)], axis=0)
    expected = [tuple(point) for point in costs if (costs <= point).all(axis=1).sum() == 1]
    assert rows(augmecon(goals, [x <= 4], exact=True)) == expected
    assert rows(augmecon(goals, [x <= 4], grid=100)) == expected
    assert seed or expected == [(0, 1), (10, 0)]


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("money", [(1e-8, 1), (1, 1e-8), (1e12, 1e-8), (1e12, 1e12)])
def test_the_currency_changes_no_point(money, solver):
    goals, constraints, expected = seeded(9, size=2)
    priced = [type(goal)(rate * goal.expr) for rate, goal in zip(money, goals, strict=True)]
    front = augmecon(priced, constraints, grid=200, solver=solver)
    assert len(expected) > 2 and np.array(rows(front)) / money == pytest.approx(np.array(expected))
    assert front.proofs["bound"].tolist() == pytest.approx(front.points["f1"].tolist(), rel=1e-6, abs=0)
    best = lexicographic(priced, constraints, solver=solver)
    assert best.values.tolist() == pytest.approx(front.points.iloc[0].tolist(), rel=1e-9, abs=0)
    if min(money) >= 1:
        assert rows(augmecon(priced, constraints, exact=True, solver=solver)) == rows(front)
    else:
        with pytest.raises(InputError, match="whole values"):
            augmecon(priced, constraints, exact=True, solver=solver)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("money", [1e-8, 1e12])
def test_the_currency_changes_no_point_of_a_nonlinear_front(money, integer):
    x = cp.Variable(integer=integer)
    front = augmecon([cp.Minimize(money * cp.square(x)), cp.Maximize(money * x)], [x <= 3], grid=4)
    assert np.array(rows(front)) / money == pytest.approx(
        np.array([[0, 0], [1, 1], [4, 2], [9, 3]]), abs=2e-3
    )


@pytest.mark.parametrize("integer", [False, True])
def test_a_nonlinear_model_that_is_unbounded_or_has_no_plan(integer):
    x, y = cp.Variable(integer=integer), cp.Variable()
    goals = [cp.Maximize(y), cp.Minimize(cp.square(x))]
    with pytest.raises(SolverError, match="unbounded"):
        augmecon(goals, [x >= 0])
    assert augmecon(goals, [x >= 1, x <= 0]).status == "infeasible"


def test_lexicographic_breaks_ties_in_order():
    x = cp.Variable(3, nonneg=True)
    best = lexicographic(
        [cp.Maximize(cp.sum(x)), cp.Minimize(x[0]), cp.Maximize(x[1])], [x <= 2, cp.sum(x) <= 3]
    )
    assert best.status == "optimal" and best.values.tolist() == pytest.approx([3, 0, 2])
    assert x.value == pytest.approx([0, 2, 1], abs=1e-7)


def test_no_plan():
    x = cp.Variable()
    goals = [cp.Minimize(x), cp.Maximize(x)]
    front = augmecon(goals, [x >= 1, x <= 0])
    assert (front.status, len(front), list(front.points)) == ("infeasible", 0, ["f1", "f2"])
    assert lexicographic(goals, [x >= 1, x <= 0]).status == "infeasible" and x.value is None
    assert augmecon(goals, [x >= 0, x <= 1], time_limit=1e-9).status == "no_solution"
    with pytest.raises(SolverError, match=r"(?i)unbounded"):
        augmecon(goals, [x >= 0])
    with pytest.raises(SolverError, match="infinite"):
        augmecon([cp.Minimize(x), cp.Maximize(x + np.inf)], [x >= 0])


@pytest.mark.parametrize(("stops", "status"), [(1, "optimal"), (1000, "feasible")])
def test_a_step_that_is_cut_short_is_tried_again_or_marked(monkeypatch, stops, status):
    minimise, left = _subproblems.Linear.minimise, [stops]

    def cut_short(self, weights, limits, options, start):
        answer = minimise(self, weights, limits, options, start)
        if weights.all() and left[0]:
            left[0] -= 1
            return _subproblems.Answer("feasible", answer.values, answer.plan)
        return answer

    monkeypatch.setattr(_subproblems.Linear, "minimise", cut_short)
    x = cp.Variable()
    front = augmecon([cp.Minimize(x), cp.Maximize(x)], [x >= 0, x <= 1], grid=3, time_limit=1000)
    assert front.status == status
    assert front.proofs["proven"].tolist() == [True, status == "optimal", True]


X = cp.Variable()
TWO = {"low": cp.Minimize(X), "high": cp.Maximize(X)}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"objectives": [cp.Minimize(X)]}, "at least 2 objectives"),
        ({"objectives": [cp.Minimize(X), X]}, "cp.Minimize or a cp.Maximize"),
        ({"objectives": [cp.Minimize(X), cp.Maximize(X**2)]}, "not convex"),
        ({"constraints": [X**2 >= 1]}, "not convex"),
        ({"constraints": [True]}, "constraint 1 is a bool"),
        ({"constraints": [cp.Parameter(name="top") >= X]}, "without a value"),
        ({"constraints": [X**2 <= 1], "solver": "highs"}, "linear"),
        ({"constraints": [X >= 0, np.nan >= X]}, "constraint 2 holds a missing number"),
        ({"objectives": TWO | {"high": cp.Maximize(np.nan * X)}}, "'high' holds a missing"),
        ({"constraints": [cp.exp(cp.Variable(integer=True)) <= X]}, "cannot take this model"),
        ({"grid": 1}, "grid"),
        ({"grid": {"hihg": 3}}, "nearest valid name is 'high'"),
        ({"worst": {"high": float("nan")}}, "finite"),
        ({"solver": "gurobi"}, "solver"),
        ({"exact": True, "gap": 0.1}, "gap of 0"),
        ({"exact": True}, "whole values"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        augmecon(**({"objectives": TWO, "constraints": [X >= 0, X <= 1.5]} | arguments))
