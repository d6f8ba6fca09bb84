from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from blood_routing.brute_force import brute_force
from blood_routing.random_weeks import random_case
from tiers import mostly_slow

from carechain import blood_routing
from carechain.blood_routing.plans import Plan
from carechain.core.resources import shipped
from carechain.methods._shelves import small_share

METHODS = ["fast", "paper"]
FREE_WASTE = {"policy": "max_level", "waste_cost": 0}


@pytest.mark.parametrize("method", mostly_slow(["fast", "paper"], 1))
@pytest.mark.parametrize(
    ("folder", "changes", "objective", "km"),
    [
        ("", {}, 63_545.43, 664),
        ("", FREE_WASTE, 49_006.89, 612),
        ("", FREE_WASTE | {"transfusion_ratio": 1}, 61_453.50, 768),
        ("example", {}, 3_419.11, None),
    ],
)
def test_reference_values(method, folder, changes, objective, km):
    result = blood_routing.solve(
        blood_routing.load(shipped("data", "blood-routing", folder), **changes), method
    )
    assert (result.status, result.verified) == ("optimal", True)
    assert result.objective == pytest.approx(objective, abs=0.005)
    assert km is None or result.tables["trips"]["km"].sum() == km


def assert_same(one, other):
    assert (one.status, other.status) == ("optimal", "optimal")
    assert one.objective == pytest.approx(other.objective, rel=1e-5)


INFEASIBLE = [21]
FEASIBLE = [seed for seed in range(24) if seed not in INFEASIBLE]


@pytest.mark.parametrize("seed", mostly_slow(FEASIBLE, 6))
def test_the_methods_agree_on_both_solvers(seed):
    case = random_case(seed)
    solver, other = ("highs", "scip") if seed % 3 else ("scip", "highs")
    assert_same(blood_routing.solve(case, solver=other), blood_routing.solve(case, "paper", solver=solver))


@pytest.mark.parametrize("seed", INFEASIBLE)
def test_the_methods_agree_that_there_is_no_plan(seed):
    assert {blood_routing.solve(random_case(seed), method).status for method in METHODS} == {"infeasible"}


@pytest.mark.parametrize("seed", mostly_slow([0, 1, 2, 3, 4, 5], 2))
def test_the_methods_agree_on_goods_that_keep(seed):
    case = random_case(seed, sites=5)
    flat = pd.DataFrame({"site": case.places, "cost": np.linspace(0.1, 2, 6)[:: (-1) ** seed]})
    case = case.replace(max_age=None, transfusion_ratio=1, holding=flat, route_limit_km=None)
    assert_same(blood_routing.solve(case), blood_routing.solve(case, "paper"))


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("method", METHODS)
def test_nines_for_no_limit_change_no_plan(method, solver):
    def limited(most):
        case = blood_routing.generate(3, sites=3, vehicle_capacity=most, route_limit_km=most, max_age=most)
        return case.replace(
            vehicles=most, sites=case.sites.assign(target_level=most), supply=case.supply.assign(units=most)
        )

    assert_same(*(blood_routing.solve(limited(most), method, solver=solver) for most in (500, 999_999_999)))


@pytest.mark.parametrize("method", METHODS)
def test_a_site_without_a_limit_is_never_filled(method):
    case = blood_routing.generate(3, sites=3, days=1, policy="order_up_to", vehicle_capacity=999_999_999)
    case = case.replace(
        sites=case.sites.assign(target_level=[999_999_999, 20, 20]), supply=case.supply.assign(units=99)
    )
    stocked = case.replace(stock=pd.DataFrame({"site": ["Site 1"], "age": 0, "units": 15}))
    assert blood_routing.solve(case, method).status == "infeasible"
    assert set(blood_routing.solve(stocked, method).tables["routes"]["site"]) == {"Site 2", "Site 3"}


def test_a_stop_that_brings_nothing_and_saves_nothing_is_left_out():
    case = blood_routing.load()
    sari, galugah, babol = (case.place_index[name] for name in ("Sari", "Galugah", "Babol"))
    delivered = np.zeros((8, 3, 3), int)
    delivered[[galugah - 1, babol - 1], 0] = 1
    stops = {(0, 0): [sari, galugah], (0, 1): [sari], (1, 0): [galugah, sari, babol]}
    routes = Plan(stops, delivered).tables(case)["routes"]
    # Sari is at the depot, and on the short way from Galugah to Babol.
    assert routes.groupby("day")["site"].agg(list).tolist() == [["Galugah"], ["Galugah", "Sari", "Babol"]]


@pytest.mark.parametrize("seed", range(6))
def test_fast_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    policy = ("order_up_to", "max_level")[seed % 2]
    case = blood_routing.generate(seed, sites=3, vehicles=1, one_way=True, policy=policy, cost_per_km=0.2)
    case = case.replace(
        sites=case.sites.assign(target_level=4),
        demand=case.demand.assign(units=rng.integers(0, 4, 9)),
        supply=case.supply.assign(units=100),
        vehicle_capacity=100,
        transfusion_ratio=0.5,
        max_age=1 + seed // 3,
    )
    assert blood_routing.solve(case).objective == pytest.approx(brute_force(case))


@pytest.mark.parametrize("ratio", ["0.9", "0.333333333", "0.666666667", "0.1234567", "0", "1"])
def test_a_small_fraction_has_the_same_floors(ratio):
    share = 1 - Fraction(ratio)
    for most in (1, 7, 30, 200):
        small = small_share(share, most)
        assert small.denominator <= most
        assert [int(small * n) for n in range(most + 1)] == [int(share * n) for n in range(most + 1)]


def test_a_reader_can_add_and_drop_constraints():
    case = blood_routing.generate(1, sites=3)
    model = blood_routing.build(case)
    free = model.solve()
    model.constraints["always visit the first site"] = model.variables["z"][0] == 1
    model.constraints["always visit the last site"] = model.variables["z"][-1] == 1
    bound = model.solve()
    assert bound.verified
    assert bound.objective > free.objective
    del model.constraints["(15) meet the demand"]
    assert "demand" in {violation.rule for violation in model.solve().violations}


def test_small_public_files_reach_their_optima(public_benchmarks):
    folder = public_benchmarks / "inventory-routing"
    for row in pd.read_csv(folder / "optima.csv").query("sites == 5 and vehicles < 3").itertuples():
        result = blood_routing.solve(
            blood_routing.read_inventory_routing(folder / row.file, policy=row.policy)
        )
        assert (result.status, round(result.objective, 2)) == ("optimal", row.objective)
