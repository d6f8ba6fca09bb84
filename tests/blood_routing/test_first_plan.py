"""The heuristics that start the search, and that stand in for it when time runs out."""

import numpy as np
import pytest
from blood_routing.random_weeks import random_case

from carechain import blood_routing
from carechain.blood_routing import fast
from carechain.blood_routing.first_plan import first_plan
from carechain.blood_routing.loads import better_loads
from carechain.blood_routing.route_rows import add_routes, route_km
from carechain.blood_routing.rule_of_thumb import rules_of_thumb
from carechain.blood_routing.short_routes import shorten
from carechain.blood_routing.site_search import _State, improved
from carechain.blood_routing.stock_rows import add_stock
from carechain.core.options import Options
from carechain.core.program import Outcome, ProgramBuilder


def checked(case, plan):
    return blood_routing.verify(case, plan.tables(case))


def test_local_search_keeps_the_stops_and_never_lengthens():
    case = blood_routing.generate(3, sites=12, one_way=True)
    route = list(range(1, 13))
    assert sorted(shorter := shorten(case, route)) == route
    assert route_km(case, shorter) < route_km(case, route)


def test_rescheduling_keeps_every_rule_and_saves_what_the_verifier_finds():
    savings = []
    for case in (random_case(seed, sites=6, days=6) for seed in range(40)):
        for plan in [plan for plan in rules_of_thumb(case, Options()) if checked(case, plan).ok][:1]:
            better = improved(case, plan, 25, Options())
            assert checked(case, better).ok
            savings.append(checked(case, plan).objective - checked(case, better).objective)
            assert _State(case, plan).cost - _State(case, better).cost == pytest.approx(savings[-1], abs=1e-6)
            assert better_loads(case, better, Options(), seconds=0) is not None
    assert min(savings) >= -1e-6
    assert sum(saving > 1 for saving in savings) >= 15


@pytest.mark.parametrize(
    "changes", [{}, {"policy": "order_up_to"}, {"max_age": None, "transfusion_ratio": 1}]
)
def test_the_first_plan_is_near_the_optimum(changes):
    case = blood_routing.generate(2, sites=7, days=4, **changes)
    optimum = blood_routing.solve(case).objective
    assert optimum - 1e-6 <= checked(case, first_plan(case, Options())).objective <= 1.15 * optimum


@pytest.mark.parametrize("seed", [1, 3, 4, 6])
def test_a_first_plan_changes_no_optimum(seed, monkeypatch):
    case = random_case(seed, sites=5, days=4)
    unaided = blood_routing.solve(case)
    monkeypatch.setattr(fast, "_SMALL", 0)
    aided = blood_routing.solve(case)
    assert (aided.status, aided.objective) == (unaided.status, pytest.approx(unaided.objective))


@pytest.mark.parametrize("policy", ["order_up_to", "max_level"])
def test_the_first_plan_stands_if_the_search_finds_none(policy, monkeypatch):
    monkeypatch.setattr(fast, "_branch_and_cut", lambda *arguments: Outcome("no_solution"))
    result = blood_routing.solve(blood_routing.generate(sites=10, days=6, max_age=42, policy=policy))
    assert (result.status, result.verified, result.bound) == ("feasible", True, 0)


@pytest.mark.parametrize("policy", ["order_up_to", "max_level"])
def test_a_long_horizon_gets_a_plan_even_if_no_solver_finds_one(policy, monkeypatch):
    monkeypatch.setattr(fast, "_search", lambda case, plan, options: (Outcome("no_solution"), plan))
    monkeypatch.setattr("carechain.blood_routing.first_plan.plan_by_detours", lambda case, options: None)
    case = blood_routing.generate(sites=25, days=14, vehicles=3, max_age=42, policy=policy)
    result = blood_routing.solve(case, time_limit=600)
    assert (result.status, result.verified, result.bound) == ("feasible", True, 0)


def test_fractional_loads_are_made_whole():
    case = blood_routing.generate(1, sites=2, days=1, vehicles=1, max_age=None, transfusion_ratio=1)
    builder = ProgramBuilder()
    routes = add_routes(builder, case, add_stock(builder, case))
    x = np.zeros(builder.size)
    routes.write(x, {(0, 0): [1, 2]})
    x[routes.stock.visit], x[routes.stock.load] = 1, case._demand + 0.75
    assert (fast._plan_of(routes, x).delivered.sum(axis=1) == case._demand).all()
