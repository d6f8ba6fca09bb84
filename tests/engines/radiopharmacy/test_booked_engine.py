"""The search and the timetable's bound, which a day of the enumeration's size never reaches by itself."""

import math
from itertools import islice

import pytest
from radiopharmacy.awkward_days import near, optimum
from radiopharmacy.booked_days import RULES, tiny_day
from tiers import mostly_slow

from carechain import radiopharmacy
from carechain.core.solvers.options import Options
from carechain.engines import compiling
from carechain.engines.radiopharmacy import engine
from carechain.engines.radiopharmacy.bookings import Bookings
from carechain.engines.radiopharmacy.branching import falling_bounds
from carechain.engines.radiopharmacy.completion import completed
from carechain.engines.radiopharmacy.kernels import KERNELS
from carechain.engines.radiopharmacy.preprocessing import BookedDay, servable
from carechain.engines.radiopharmacy.search import BookedSearch
from carechain.engines.radiopharmacy.timetable import Timetable


def day_of(case):
    return BookedDay(case, servable(case))


@pytest.mark.parametrize("dose_rule", ["at_least", "equal"])
@pytest.mark.parametrize("rules", mostly_slow([[*RULES], ["windows", "outages"], ["required"]], 1), ids=str)
@pytest.mark.parametrize("seed", mostly_slow([0, 5, 1, 3, 6, 8, 9], 2))
def test_the_searchs_plan_keeps_the_rules_at_the_profit_that_it_claims(seed, rules, dose_rule):
    case = tiny_day(seed, rules, dose_rule)
    search = BookedSearch(day_of(case), compiling.load(KERNELS))
    for _ in range(30):
        search.sweep()
    check, best = radiopharmacy.verify(case, search.plan()), optimum(case)
    assert check.ok and search.profit - 1e-4 <= check.objective <= best + 1e-4


@pytest.mark.parametrize("seed", mostly_slow([0, 1, 2, 5, 6], 1))
def test_the_search_finds_the_optimum_where_no_run_fills_up(seed):
    case = tiny_day(seed, ("windows", "outages")).replace(run_capacity=20)
    search, model = BookedSearch(day_of(case), compiling.load(KERNELS)), Bookings(day_of(case))
    for _ in range(30):
        search.sweep()
    assert 0 < completed(model, model.arranged(search.links()), Options()).objective == near(optimum(case))


def test_the_search_claims_no_plan_while_a_required_patient_is_left_out():
    case = tiny_day(0, ("required",))
    assert BookedSearch(day_of(case), compiling.load(KERNELS)).profit == -math.inf


@pytest.mark.parametrize("seed", mostly_slow(range(16), 1))
def test_the_timetables_bound_is_above_the_optimum_and_near_it(seed):
    case = radiopharmacy.generate_booked(seed, price=9000 + 1000 * (seed % 4))
    timetable = Timetable(day_of(case), compiling.load(KERNELS))
    bounds = list(islice(falling_bounds(timetable, case.margin, -math.inf, Options()), 6))
    best = optimum(case)
    assert bounds == sorted(bounds, reverse=True) and best - 1e-3 <= bounds[-1] <= best + 1.5 * case.margin


@pytest.mark.slow
@pytest.mark.parametrize("rules", [RULES, ("appointments",), ("required", "outages")], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_the_whole_ladder_gives_what_the_exact_model_does(seed, rules, monkeypatch):
    case = tiny_day(seed, rules)
    exact = radiopharmacy.solve(case)
    monkeypatch.setattr(engine, "_SMALL", 0)
    climbed = radiopharmacy.solve(case)
    assert climbed.status == exact.status and (
        not exact.has_plan or climbed.objective == near(exact.objective)
    )
