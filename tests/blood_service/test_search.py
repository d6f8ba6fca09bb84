"""The general search on the blood service: its first plans, its bound, and the routing engine's part."""

import cvxpy as cp
import pandas as pd
import pytest
from blood_service.brute_force import best_week
from blood_service.tiny_cases import CORNERS, seeded
from tiers import mostly_slow

from carechain import InputError, blood_routing, blood_service
from carechain.blood_service import bound, first_plan, model, wording
from carechain.core import edited
from carechain.core.resources import shipped
from carechain.core.solvers.options import Options
from carechain.core.solvers.solver import solve_problem
from carechain.engines.blood_service.hook import ENGINE

REGION = shipped("data", "blood-service") / "region"


def test_the_shipped_case_has_its_reference_optimum_by_both_solvers():
    case = blood_service.load()
    for solver, hold_back in (("highs", False), ("scip", True)):
        result = blood_service.solve(case.replace(hold_back=hold_back), solver=solver)
        assert (result.status, result.objective) == ("optimal", pytest.approx(1706.80))


@pytest.mark.parametrize("seed", [*CORNERS, *mostly_slow(range(60), 8)])
def test_the_search_agrees_with_brute_force(seed):
    tiny = CORNERS[seed][0] if seed in CORNERS else seeded(seed)
    best, result = best_week(tiny), blood_service.build(tiny.case()).solve(search=True, time_limit=60)
    if best is None:
        assert result.status == "infeasible"
        return
    assert result.verified
    assert (result.status, result.verifier_objective) == ("optimal", pytest.approx(best.cost, abs=1e-4))


@pytest.mark.parametrize("seeds", mostly_slow([range(15), range(15, 160)], 1), ids=str)
def test_no_plan_beats_the_bound_and_a_first_plan_breaks_no_rule_but_shortage(seeds):
    reached = []
    for tiny in map(seeded, seeds):
        case, best = tiny.case(), best_week(tiny)
        for plan in first_plan.first_plans(case):
            assert blood_service.verify(case, plan).rules <= {"shortage"}
        if best and best.cost:
            reached.append(edited._relaxed_bound(blood_service.STUDY, case, Options()) / best.cost)
    assert max(reached) <= 1 + 1e-9
    assert sum(reached) > 0.3 * len(reached)


def test_the_regions_first_plan_leaves_nobody_short():
    case = blood_service.load(REGION)
    check = blood_service.verify(case, next(first_plan.first_plans(case)))
    assert check.ok
    assert check.tables["shortages"].empty
    assert 0.4 * check.objective < solve_problem(bound.relaxation(case), Options(gap=0.01)).bound < 8285


def test_a_limit_too_short_to_search_still_gives_the_first_plan():
    result = blood_service.solve(blood_service.load(REGION), time_limit=1e-3)
    assert result.verified
    assert result.status == "feasible"
    assert "There was no time to improve on a rule of thumb." in result.notes


def test_a_rule_of_ones_own_holds_on_the_region():
    built = blood_service.build(blood_service.load(REGION))
    built.add({"stops a route": cp.sum(built.v.y[1:], axis=0) <= 6})
    result = built.solve(time_limit=120, gap=0.9)
    assert result.verified
    assert result.tables["routes"].groupby(["day", "vehicle", "van"]).size().max() <= 6
    assert 0 < result.bound < 8285


def test_a_first_plan_with_a_forbidden_shortage_is_mended():
    case = blood_service.generate(2, sites=8, days=5)
    case = case.replace(products=case.products.assign(shortage_cost=None))
    idle = {name: rows[rows["day"] < 5] for name, rows in next(first_plan.first_plans(case)).items()}
    assert blood_service.verify(case, idle).rules == {"shortage", "hold back"}
    assert blood_service.build(case).solve(start=idle, search=True, time_limit=120, gap=0.99).verified


def test_an_impossible_week_says_where_it_falls_short():
    case = blood_service.load()
    products, demand = case.products.assign(shortage_cost=None), case.demand
    demand.loc[0, "units"] = 500
    result = blood_service.solve(case.replace(products=products, demand=demand))
    assert result.status == "infeasible"
    assert "red cells O- at H01 on day 1" in result.notes[0]
    assert "shortage_cost" in result.notes[1]


def test_dropping_the_closed_days_waives_that_rule():
    built = blood_service.build(blood_service.load())
    built.drop("closed days")
    result = built.solve()
    assert result.objective < 1706.8
    assert {broken.rule for broken in result.waived} == {"closed"}
    assert not result.faults


def test_dropping_the_least_life_lets_old_units_leave():
    case = blood_service.generate(1, sites=2, days=2)
    built = blood_service.build(case.replace(products=case.products.assign(min_life_days=50)))
    built.drop("least life")
    result = built.solve()
    assert result.verifier_objective == pytest.approx(result.objective)
    assert {broken.rule for broken in result.waived} == {"least life"}


def test_a_history_is_refused_as_too_large_to_plan(monkeypatch):
    monkeypatch.setattr(model, "_MOST_VARIABLES", 100)
    with pytest.raises(InputError, match="4 sites and 2 vans over 4 days need about"):
        blood_service.build(blood_service.load())


def one_product(seed):
    """The same week for both studies."""
    routing = blood_routing.generate(seed, sites=4, days=3, max_age=None, transfusion_ratio=1)
    routing = routing.replace(holding=pd.DataFrame({"site": routing.places, "cost": [0.2, 1, 2, 3, 4]}))
    product = {"product": "goods", "shelf_life_days": None, "waste_cost": 0, "shortage_cost": None}
    van = {"vehicle": "van", "count": 2, "capacity": routing.vehicle_capacity, "cost_per_km": 3}
    return routing, blood_service.load(
        {
            "parameters": {"depot": routing.depot, "depot_holding_cost": 0.2},
            "products": pd.DataFrame([product]),
            "sites": routing.sites[["site", "target_level"]].assign(holding_cost=[1, 2, 3, 4]),
            "distances": routing.distances,
            "fleet": pd.DataFrame([van]),
            "demand": routing.demand.assign(product="goods"),
            "supply": routing.supply.assign(product="goods"),
        }
    )


@pytest.mark.parametrize("seed", mostly_slow(range(8), 2))
def test_with_one_product_the_model_and_the_routing_study_agree(seed):
    routing, case = one_product(seed)
    optimum = pytest.approx(blood_routing.solve(routing).objective)
    assert blood_service.solve(case, "paper").objective == optimum
    searched = blood_service.build(case).solve(search=True)
    assert (searched.status, searched.verifier_objective) == ("optimal", optimum)
    assert "The general search found this plan, starting from the engine's plan." in searched.notes


def test_the_routing_engine_gets_no_case_with_a_rule_that_it_lacks():
    _, case = one_product(0)
    fleet, products = case.fleet, case.products
    for changes in (
        {"fleet": fleet.assign(fixed_cost=5)},
        {"fleet": pd.concat([fleet, fleet.assign(vehicle="other")])},
        {"products": products.assign(shelf_life_days=2)},
        {"products": products.assign(shortage_cost=1)},
        {"closed": pd.DataFrame({"day": [2]})},
        {"couriers": pd.DataFrame({"from": ["Centre"], "to": ["Site 1"], "cost": [1]})},
        {"sites": case.sites.assign(capacity=None)},
    ):
        changed = case.replace(**changes)
        assert ENGINE.unknown_rules(changed) or not ENGINE.solve(changed, Options()).tables, changes


@pytest.mark.parametrize("search", [False, True])
def test_couriers_alone_serve_a_week_without_vans(search):
    case = blood_service.load()
    result = blood_service.build(case.replace(fleet=case.fleet.assign(count=0))).solve(search=search, gap=0.5)
    assert result.verified
    assert result.tables["routes"].empty
    assert result.costs["couriers"] > 0


@pytest.mark.parametrize(("count", "said"), [(0, "by 0 vans"), (9, "by 18 vans")])
def test_the_overview_counts_the_fleet_and_not_the_models_vans(count, said):
    case = blood_service.load()
    assert said in wording.overview(case.replace(fleet=case.fleet.assign(count=count)))
