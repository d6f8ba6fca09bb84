import os
import signal
import subprocess
import sys
import textwrap
import time

import cvxpy as cp
import numpy as np
import pytest

from carechain import InputError
from carechain.core.solvers import scip
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options, relative_gap
from carechain.core.solvers.program import ProgramBuilder
from carechain.core.solvers.solver import Compiled, solve_problem

both_solvers = pytest.mark.parametrize("solver", ["highs", "scip"])


def market_split(slack):
    """Cornuejols and Dawande's kind of problem: tiny, and far beyond either solver."""
    weights = np.random.default_rng(0).integers(0, 100, (7, 60))
    x = cp.Variable(60, boolean=True)
    miss = weights @ x - weights.sum(axis=1) // 2
    if slack:
        return cp.Problem(cp.Maximize(1000 - cp.norm1(miss))), x
    return cp.Problem(cp.Minimize(cp.sum(x)), [miss == 0]), x


@both_solvers
def test_a_maximum_keeps_its_constant_and_its_sign(solver):
    x = cp.Variable(3, boolean=True)
    problem = cp.Problem(cp.Maximize(np.array([5, 4, 3]) @ x + 100), [np.array([2, 3, 1]) @ x <= 3])
    outcome = solve_problem(problem, Options(solver))
    assert (outcome.status, outcome.gap) == ("optimal", 0)
    assert (outcome.objective, outcome.bound) == pytest.approx((108, 108))
    assert x.value.tolist() == [1, 0, 1]


@both_solvers
def test_variables_of_every_kind_get_their_values_back(solver):
    cube = cp.Variable((2, 3, 4), integer=True, bounds=[0, 50])
    free, positive = cp.Variable(), cp.Variable(2, nonneg=True)
    wanted = np.arange(24).reshape(2, 3, 4)
    constraints = [cube >= wanted - 0.5, free >= -2.5]
    problem = cp.Problem(cp.Minimize(cp.sum(cube) + free + cp.max(positive)), constraints)
    assert solve_problem(problem, Options(solver)).objective == pytest.approx(wanted.sum() - 2.5)
    assert (cube.value == wanted).all()
    assert (free.value, *positive.value) == pytest.approx((-2.5, 0, 0))


@both_solvers
def test_a_limit_before_any_plan_gives_no_plan(solver):
    problem, x = market_split(slack=False)
    outcome = solve_problem(problem, Options(solver, time_limit=0.5))
    assert (outcome.status, outcome.x, outcome.objective, x.value) == ("no_solution", None, None, None)


@pytest.mark.slow
@both_solvers
def test_a_limit_after_a_plan_gives_the_bound_and_gap(solver):
    problem, _ = market_split(slack=True)
    outcome = solve_problem(problem, Options(solver, time_limit=2))
    assert outcome.status == "feasible"
    assert outcome.objective < outcome.bound <= 1000 + 1e-6
    assert outcome.gap == pytest.approx((outcome.bound - outcome.objective) / abs(outcome.objective))


@both_solvers
def test_infeasible_is_said_so(solver):
    x = cp.Variable(integer=True)
    outcome = solve_problem(cp.Problem(cp.Minimize(x), [x >= 0.2, x <= 0.8]), Options(solver))
    assert outcome.status == "infeasible"


def test_highs_does_not_stop_at_its_own_default_gap():
    rng = np.random.default_rng(3)
    weight = rng.integers(1000, 2000, 30)
    value, room = weight + rng.integers(0, 20, 30), int(weight.sum() // 2)
    best = np.zeros(room + 1)
    for w, v in zip(weight, value, strict=True):
        best[w:] = np.maximum(best[w:], best[:-w] + v)
    x = cp.Variable(30, boolean=True)
    problem = cp.Problem(cp.Maximize(value @ x + 500_000), [weight @ x <= room])
    assert solve_problem(problem, Options("highs")).objective == pytest.approx(best[-1] + 500_000, abs=1e-3)


def test_highs_runs_after_other_code_gave_it_more_threads():
    x = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(x), [x >= 1.5])
    other = Highs(Compiled(problem).program, threads=3)
    assert other.solve(Options()).objective == solve_problem(problem, Options()).objective == 2


def test_scip_is_kept_from_its_false_optimum(public_benchmarks):
    model = scip.new_model()
    model.readProblem(str(public_benchmarks / "scip-false-optimum.mps"))
    model.setParams({"separating/maxrounds": 0, "separating/maxroundsroot": 0})
    assert abs(scip.run_model(model, [], Options()).objective) == pytest.approx(1_829_905.6)


def test_no_plan_is_lost_to_bounds_that_cvxpy_infers():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.pos((x @ [3, 6] - 5) * -2.0) + 100 * cp.sum(x)))
    assert solve_problem(problem, Options()).objective == pytest.approx(10)


def test_a_model_that_is_not_linear_is_refused():
    with pytest.raises(InputError, match="must be linear"):
        Compiled(cp.Problem(cp.Minimize(cp.exp(cp.Variable()))))


def lazy_model(separator):
    builder = ProgramBuilder()
    x = builder.variables(4, cost=[-1, -1, -1, -2], upper=1, integer=True)
    model = scip.Scip(builder.build())
    model.add_lazy_constraints(separator, x)
    return model


def test_lazy_constraints_survive_presolve_and_symmetry():
    def at_most_two_and_not_the_first(x, whole):
        cuts = [scip.Cut([0, 1, 2, 3], [1, 1, 1, 1], 2), scip.Cut([0], [1], 0), scip.Cut([1], [1], 0)]
        return [cut for cut in cuts if x[list(cut.columns)].sum() > cut.upper + 1e-6]

    assert lazy_model(at_most_two_and_not_the_first).solve(Options()).x.round().tolist() == [0, 0, 1, 1]


def test_an_error_in_a_separator_is_raised():
    with pytest.raises(ZeroDivisionError):
        lazy_model(lambda x, whole: 1 / 0).solve(Options())


@both_solvers
def test_the_log_goes_through_python_and_only_when_asked(solver, capfd, monkeypatch):
    x = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(x), [x >= 1.5])
    solve_problem(problem, Options(solver))
    assert capfd.readouterr() == ("", "")
    written = []
    monkeypatch.setattr(sys, "stdout", type("Out", (), {"write": written.append, "flush": lambda _: None})())
    solve_problem(problem, Options(solver, verbose=True))
    assert "optimal" in "".join(written).lower()


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@both_solvers
def test_ctrl_c_stops_a_solve(solver):
    script = f"""
        import signal, numpy as np, cvxpy as cp
        from carechain.core.solvers.options import Options
        from carechain.core.solvers.solver import Compiled, solve_program
        signal.signal(signal.SIGINT, signal.default_int_handler)
        weights = np.random.default_rng(0).integers(0, 100, (7, 60))
        x = cp.Variable(60, boolean=True)
        program = Compiled(cp.Problem(cp.Minimize(cp.sum(x)), [weights @ x == weights.sum(1) // 2])).program
        print("solving", flush=True)
        try:
            solve_program(program, Options("{solver}"))
        except KeyboardInterrupt:
            raise SystemExit(42)
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 42
        finally:
            process.kill()


def test_rows_can_be_added_one_at_a_time_or_in_blocks():
    builder = ProgramBuilder()
    x = builder.variables((2, 2), cost=[[1, 2], [4, 3]])
    builder.rows(2, (1, x), lower=[1, 2])
    builder.row((1, x[0, 0]), upper=0.5)
    outcome = Highs(builder.build(offset=10)).solve(Options())
    assert outcome.objective == pytest.approx(17.5)
    assert outcome.duals == pytest.approx([2, 3, -1])


@pytest.mark.parametrize(
    ("objective", "bound", "gap"), [(100, 99, 0.01), (-100, -101, 0.01), (0, 1e-9, 0), (0, -1, np.inf)]
)
def test_relative_gap(objective, bound, gap):
    assert relative_gap(objective, bound) == pytest.approx(gap)
