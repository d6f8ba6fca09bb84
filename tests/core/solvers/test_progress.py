import io
import sys
import time

import cvxpy as cp
import numpy as np
import pytest
from small_cases import SMALL
from tiers import mostly_slow

from carechain import studies
from carechain.core.solvers import progress
from carechain.core.solvers.options import Options
from carechain.core.solvers.solver import solve_problem


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("money", [1, 1e-6])
def test_a_solvers_trace_closes_in_on_the_optimum_from_both_sides(solver, money):
    rng = np.random.default_rng(1)
    x = cp.Variable(30, boolean=True)
    value, weights = money * rng.uniform(10, 99, 30), rng.integers(10, 99, (3, 30))
    options = Options(solver, progress=progress.Progress("max"))
    best = solve_problem(
        cp.Problem(cp.Maximize(value @ x + money), [weights @ x <= 500]), options.reporting()
    )
    trace = options.progress.trace(best.objective, best.bound).iloc[:-1]
    assert trace["objective"].dropna().is_monotonic_increasing
    assert 0.9 * best.objective < trace["objective"].max() <= best.objective * (1 + 1e-9)
    assert 1.1 * best.objective > trace["bound"].min() >= best.objective * (1 - 1e-9)


@pytest.mark.parametrize("method", mostly_slow(["fast", "paper"], 1))
@pytest.mark.parametrize("name", studies.NAMES)
def test_no_study_reports_a_plan_or_bound_that_is_too_good(name, method):
    result = studies.get(name).solve(SMALL[name](), method, gap=1e-6)
    trace, sign = result.details["progress"], 1 if result.sense == "min" else -1
    assert trace["objective"].iloc[-1] == result.objective
    assert not (sign * (result.objective - trace["objective"]) > 1e-4 * result.objective).any()
    assert not (sign * (trace["bound"] - result.objective) > 1e-4 * result.objective).any()


@pytest.mark.parametrize("terminal", [True, False])
def test_the_line_shows_in_a_terminal_and_not_in_a_log(terminal, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_START", 0)
    solve = progress.Progress()
    solve.report(2000, 1900)
    solve.report(2100, 1800)
    with solve.shown():
        while terminal and not screen.getvalue():
            time.sleep(0.01)
    assert ("best plan 2,000, bound 1,900, gap 5.00%" in screen.getvalue()) == terminal
