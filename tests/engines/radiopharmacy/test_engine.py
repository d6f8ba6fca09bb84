import numpy as np
import pandas as pd
import pytest
from radiopharmacy.awkward_days import day, near, optimum
from tiers import mostly_slow

from carechain import radiopharmacy
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome
from carechain.core.solvers.solver import solve_program
from carechain.engines import compiling
from carechain.engines.radiopharmacy import engine as fast
from carechain.engines.radiopharmacy import positional
from carechain.engines.radiopharmacy.assignment import Assignment
from carechain.engines.radiopharmacy.completion import completed
from carechain.engines.radiopharmacy.counting import counting_bound
from carechain.engines.radiopharmacy.kernels import KERNELS
from carechain.engines.radiopharmacy.preprocessing import Day
from carechain.engines.radiopharmacy.search import Search
from carechain.engines.threads import Background


@pytest.mark.parametrize("seed", mostly_slow(range(6), 1))
def test_positions_agree_with_numbered_batches(seed):
    plant = {"cyclotrons": 1 + seed % 2, "runs_per_cyclotron": 3 - seed % 2}
    case = radiopharmacy.generate(seed, hospitals=2, patients=6, bombardment_cost_per_min=300, **plant)
    assert positional.suits(Day(case))
    models = positional.Positional(Day(case), holes=True), Assignment(Day(case))
    first, second = (solve_program(model.program, Options()).objective for model in models)
    assert first == near(second)


def searched(case, sweeps):
    search = Search(Day(case), compiling.load(KERNELS))
    for _ in range(sweeps):
        search.sweep()
    return search


def timed_profit(case):
    """The verifier's price of the search's plan, once its links are timed. The search may not claim more."""
    search, model = searched(case, 30), Assignment(Day(case))
    links = model.arranged(search.links())
    timed = completed(model, links, Options())
    check = radiopharmacy.verify(case, model.plan(timed.x))
    assert check.ok and np.array_equal(model.links(timed.x), links)
    untimed = radiopharmacy.verify(case, search.plan())
    assert untimed.ok and 0 < search.profit - 1e-4 <= untimed.objective <= check.objective + 1e-4
    return check.objective


@pytest.mark.parametrize("seed", mostly_slow(range(14), 4))
def test_the_searchs_plans_are_true_on_curves_that_jump_and_fall(seed):
    assert timed_profit(case := day(seed, patients=4)) <= optimum(case) + 1e-4


@pytest.mark.parametrize("seed", mostly_slow(range(14), 4))
def test_the_search_finds_the_optimum_on_a_rising_curve(seed):
    rising = pd.DataFrame({"lag_to_min": [100, 260], "slope": [0.2, 0.5], "intercept": [20, -10]})
    assert timed_profit(case := day(seed, patients=4).replace(bombardment=rising)) == near(optimum(case))


def test_the_bounds_without_clocks_hold_and_are_often_met():
    met = 0
    for case in (day(seed, patients=4) for seed in range(20)):
        best, counted = optimum(case), counting_bound(Day(case), Options())
        assert 0 < best - 1e-4 <= counted <= Day(case).plain_bound() + 1e-4
        met += counted == near(best)
    assert met >= 3


def test_the_large_day_with_two_batches_is_within_two_percent_before_any_branching(monkeypatch):
    monkeypatch.setattr(fast, "_MOST_SWEEPS", 100)
    monkeypatch.setattr(fast._Ladder, "_prove", None)
    case = radiopharmacy.generate(hospitals=8, patients=30, cyclotrons=3, batches_per_run=2)
    assert radiopharmacy.solve(case, gap=0.02).gap <= 0.02


@pytest.mark.parametrize(
    ("changes", "best"),
    [({}, 2_304_745.6), ({"batches_per_run": 2}, 2_392_840.0), ({"dose_rule": "at_least"}, 2_394_880.0)],
)
def test_the_search_prices_the_papers_best_plans_as_the_verifier_does(changes, best):
    assert searched(radiopharmacy.load(**changes), 150).profit == near(best)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("seed", [30, 31, 33, 34])
def test_a_first_plan_changes_no_optimum(seed, compiled, monkeypatch):
    case = day(seed)
    assert (best := optimum(case)) > 0
    monkeypatch.setattr(fast, "_SMALL", 0)
    if not compiled:
        monkeypatch.setattr(compiling, "load", lambda name, wait: None)
    assert optimum(case) == near(best)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_plan_stands_if_the_proof_gets_nowhere(compiled, monkeypatch):
    monkeypatch.setattr(fast._Ladder, "_prove", lambda *arguments: Outcome("no_solution"))
    monkeypatch.setattr(fast, "counting_bound", lambda day, options: None)
    monkeypatch.setattr(Background, "wait", lambda *_: None)
    if not compiled:
        monkeypatch.setattr(compiling, "load", lambda name, wait: None)
    result = radiopharmacy.solve(radiopharmacy.load(batches_per_run=3), time_limit=600)
    assert (result.status, result.verified) == ("feasible", True)
    assert 1_500_000 < result.objective < result.bound


def test_the_searchs_own_plan_stands_if_no_model_can_be_built_in_time(monkeypatch):
    monkeypatch.setattr(fast, "_SECONDS_PER_LINK", 1e9)
    monkeypatch.setattr(fast, "Assignment", None)
    monkeypatch.setattr(fast, "counting_bound", lambda day, options: None)
    monkeypatch.setattr(Background, "wait", lambda *_: None)
    result = radiopharmacy.solve(radiopharmacy.load(batches_per_run=3), time_limit=600)
    assert (result.status, result.verified) == ("feasible", True)
    assert 2_300_000 < result.objective < result.bound < 2_550_000 - 9200


def test_the_trace_holds_true_plans_and_true_bounds():
    trace = radiopharmacy.solve(radiopharmacy.load()).details["progress"]
    assert len(trace) > 2
    assert [trace["objective"].max(), trace["bound"].min()] == [near(2_304_745.6)] * 2


def test_a_large_day_gets_the_same_plan_twice_within_a_loose_gap():
    case = radiopharmacy.generate(hospitals=6, patients=18, cyclotrons=3)
    first, second = (radiopharmacy.solve(case, gap=0.1) for _ in range(2))
    assert first.verified and first.gap <= 0.1
    assert all(first.tables[name].equals(second.tables[name]) for name in first.tables)


def test_with_no_time_there_is_still_a_plan_and_a_true_bound():
    result = radiopharmacy.solve(radiopharmacy.load(), time_limit=1e-6)
    assert (result.status, result.objective, result.verified) == ("feasible", 0, True)
    assert result.bound >= 2_304_745.6
