"""The engine's first plan and bound under the purchasing rules, and what the model makes of them."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hospital_pharmacy.tiny_formularies import tables
from tiers import mostly_slow

from carechain import hospital_pharmacy
from carechain.core.resources import shipped
from carechain.core.solvers.options import Options
from carechain.core.solvers.solver import Compiled, solve_program
from carechain.engines.hospital_pharmacy.drug import drugs_of
from carechain.engines.hospital_pharmacy.hook import ENGINE
from carechain.engines.hospital_pharmacy.lot_sizing import LotSizing
from carechain.hospital_pharmacy import generate_formulary
from carechain.io import limits


def searched(result):
    return any("general search" in note for note in result.notes)


@pytest.mark.parametrize(("seed", "drugs"), mostly_slow([(6, 50), (10, 150), (1, 300)], 1))
def test_a_formulary_is_proven_by_prices_alone(seed, drugs):
    result = hospital_pharmacy.solve(generate_formulary(seed, drugs=drugs))
    assert result.status == "optimal" and result.verified and not searched(result)
    assert (result.tables["supplier_orders"].eval("value - min_order_value") >= 0).all()


@pytest.mark.parametrize("seed", mostly_slow(range(8), [7]))
def test_the_engines_plan_and_bound_enclose_the_models_optimum(seed):
    case = generate_formulary(seed, drugs=6, suppliers=2, weeks=9)
    draft, best = ENGINE.solve(case, Options(gap=1e-6)), hospital_pharmacy.solve(case, gap=1e-6)
    assert best.status == "optimal" and 0.9 * best.objective < draft.bound <= best.objective * (1 + 1e-9)
    check = hospital_pharmacy.verify(case, draft.tables)
    assert check.ok == (draft.status != "no_solution")
    if check.ok:
        assert draft.objective == pytest.approx(check.objective) and check.objective >= best.objective - 1e-6


@pytest.mark.slow
def test_the_search_mends_a_plan_that_prices_leave_broken():
    case = generate_formulary(2, drugs=40)
    draft = ENGINE.solve(case, Options(gap=0.01))
    assert draft.status == "no_solution" and draft.notes[0].startswith("In the nearest plan found")
    assert not hospital_pharmacy.verify(case, draft.tables).ok
    result = hospital_pharmacy.solve(case, gap=0.5)
    assert result.verified and searched(result)


@pytest.mark.slow
def test_a_rule_of_ones_own_joins_the_purchasing_rules():
    case = generate_formulary(6, drugs=50)
    usual = hospital_pharmacy.solve(case)
    lines = (usual.tables["orders"]["week"] == 5).sum() - 3
    model = hospital_pharmacy.build(case)
    model.add({"fewer lines": cp.sum(model.v.y[:, 4]) <= lines})
    result = model.solve(gap=0.05)
    assert result.verified and (result.tables["orders"]["week"] == 5).sum() <= lines
    assert result.changes.added == ("fewer lines",) and result.bound >= 0.99 * usual.bound


def test_the_cuts_go_when_a_rule_that_they_follow_from_is_dropped():
    case = generate_formulary(drugs=2, suppliers=2, weeks=5)
    model = hospital_pharmacy.build(case)
    model.drop("(8)")
    result = model.solve()
    assert result.status == "optimal" and result.tables["orders"].empty


def test_the_cuts_raise_the_linear_bound_but_not_past_the_optimum():
    case = generate_formulary(1, drugs=3, suppliers=2, weeks=7)
    floors = pd.DataFrame({"drug": case.drugs["drug"], "units": 25})
    case = case.replace(safety_stock=floors, budget=case.budget[:0], storage=case.storage[:0])
    best = hospital_pharmacy.solve(case, "paper", gap=1e-6)
    missed = best.tables["safety_shortfall"]["units"].sum()

    def linear_bound(with_cuts):
        model = hospital_pharmacy.build(case)
        model.add({"held": cp.sum(model.v.SF) <= missed + 1e-6}, model._cuts() if with_cuts else {})
        program = Compiled(model.problem()).program
        return solve_program(replace(program, integer=np.zeros_like(program.integer)), Options()).objective

    assert linear_bound(False) + 1 < linear_bound(True) <= best.objective + 1e-6


def test_a_model_that_is_too_large_leaves_the_engines_plan(monkeypatch):
    case = generate_formulary(7, drugs=6, suppliers=2, weeks=9)
    monkeypatch.setattr(limits, "MODEL_VARIABLES", 1000)
    result = hospital_pharmacy.solve(case, gap=1e-6)
    assert result.status == "feasible" and result.verified and result.bound < result.objective
    assert result.notes[0].startswith("The general search could not go on")


def test_a_time_limit_keeps_the_first_plan(clock):
    clock.tick_after_first_plan = 100
    result = hospital_pharmacy.solve(generate_formulary(6, drugs=50), time_limit=10, gap=1e-6)
    assert result.status == "feasible" and result.verified and 0 < result.gap < 0.05


@pytest.mark.parametrize("objective", ["cost", "ration", "compromise"])
def test_a_time_limit_before_any_plan_is_no_proof_that_there_is_none(clock, objective):
    clock.tick = 1
    result = hospital_pharmacy.solve(generate_formulary(drugs=20, objective=objective), time_limit=10)
    assert result.status == "no_solution"


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0.01, 1e-6])
def test_rationing_one_drug_costs_no_other_its_safety_stock(gap):
    case = hospital_pharmacy.case_to_order(
        hospital_pharmacy.load(shipped("data", "hospital-pharmacy", "purchasing"))
    )
    usual = hospital_pharmacy.solve(case).tables["safety_shortfall"]
    fewer = case.replace(offers=case.offers.query("supplier != 'Birch Generics'"), objective="ration")
    stock = (result := hospital_pharmacy.solve(fewer, gap=gap, time_limit=20)).tables["stock"]
    (short,) = set(stock.query("short > 0")["drug"])
    assert set(result.tables["safety_shortfall"]["drug"]) == {short, *usual["drug"]}


def test_what_is_left_to_expire_in_the_pharmacy_gets_there_only_by_a_transfer():
    lots = [
        {"drug": "A", "life_weeks": 2, "units": 20, "store": "pharmacy"},
        {"drug": "A", "life_weeks": 3, "units": 30, "store": "warehouse"},
    ]
    given = tables({"A": [5, 5, 5, 0]}, [{"drug": "A", "price": 1}], stock=lots)
    model = LotSizing(drugs_of(hospital_pharmacy.load(given))[0])
    cost = np.zeros(len(model.cost))
    cost[model.moved[0]], cost[model.parked[model._parked_in == 0]] = 1, -1
    assert solve_program(replace(model.program, cost=cost), Options()).objective == pytest.approx(0)
