"""Integers that are left continuous at first must still come out whole, and at the true optimum."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from carechain.core.solvers.options import Options
from carechain.core.solvers.solver import Compiled, solve_whole_last


def solved(objective, rules, late):
    compiled = Compiled(cp.Problem(objective, rules))
    is_late = np.zeros(len(compiled.program.cost), bool)
    is_late[compiled.columns(late)] = True
    return solve_whole_last(compiled.program, is_late, Options())


@pytest.mark.parametrize("seed", range(12))
def test_a_knapsack_whose_relaxation_is_fractional(seed):
    rng = np.random.default_rng(seed)
    worth, weight, fee = rng.integers(3, 20, (3, 3))
    units, opened = cp.Variable(3, integer=True, bounds=[0, 3]), cp.Variable(3, boolean=True)
    found = solved(
        cp.Maximize(worth @ units - fee @ opened), [weight @ units <= 25, units <= 3 * opened], units
    )
    packings = [np.array(each) for each in itertools.product(range(4), repeat=3) if weight @ each <= 25]
    best = max(worth @ each - fee @ (each > 0) for each in packings)
    assert (found.status, found.objective) == ("optimal", pytest.approx(best))


def test_a_program_that_only_fractions_satisfy_is_infeasible():
    units, opened = cp.Variable(integer=True), cp.Variable(boolean=True)
    assert solved(cp.Minimize(opened), [2 * units == 1 + 2 * opened], units).status == "infeasible"
