import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from blood_network.tiny_networks import designs, least_cost, tiny
from tiers import mostly_slow

from carechain import blood_network
from carechain.blood_network import objectives
from carechain.engines.blood_network import whole_units
from carechain.methods.augmecon import augmecon

CASE = blood_network.load()
WAYS = [("fast", "highs"), ("paper", "highs"), ("fast", "scip")]


def values(result):
    return list(objectives(result).values())


@pytest.mark.parametrize(("method", "solver"), WAYS)
@pytest.mark.parametrize(("objective", "best"), [("shortage", 0.570233), ("coverage", 760), ("cost", 0)])
def test_each_objective_reaches_its_reference(objective, best, method, solver):
    result = blood_network.solve(CASE.replace(objective=objective), method, solver=solver)
    assert result.status == "optimal" and result.verified
    assert result.objective == pytest.approx(best, abs=1e-6)
    assert result.sense == ("max" if objective == "coverage" else "min")
    assert objectives(result)["coverage"] == 760


@pytest.mark.parametrize(
    ("limit", "cost"), [(0.6, 30411.73), (0.7, 24939.22), (1.0, 16012.99), (1.5, 6896.75)]
)
def test_least_cost_under_a_limit_on_shortage(limit, cost):
    result = blood_network.solve(CASE.replace(objective="cost", min_coverage=760, max_shortage=limit))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cost, abs=0.006)
    assert result.costs.sum() == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("seed", "whole"),
    mostly_slow(
        [(0, False), (1, False), (2, False), (3, False), (4, True), (5, True)], [(1, False), (5, True)]
    ),
)
def test_tiny_cases_match_brute_force(seed, whole):
    case = tiny(seed, whole_units=whole)
    every = designs(case)
    shortage = min(d.shortage for d in every)
    coverage = max(d.coverage for d in every if d.shortage <= shortage + 1e-9)
    widest = max(d.coverage for d in every)
    then = min(d.shortage for d in every if d.coverage == widest)
    limit, floor = round(shortage + 0.3, 2), widest // 2
    for method in ("fast", "paper"):
        expected = [shortage, coverage, least_cost(every, shortage, coverage)]
        assert values(blood_network.solve(case, method)) == pytest.approx(expected, abs=1e-4)
        expected = [then, widest, least_cost(every, then, widest)]
        assert values(blood_network.solve(case.replace(objective="coverage"), method)) == pytest.approx(
            expected, abs=1e-4
        )
    bounded = case.replace(objective="cost", max_shortage=limit, min_coverage=floor)
    cheapest = least_cost(every, limit, floor)
    for method, solver in WAYS:
        assert blood_network.solve(bounded, method, solver=solver).objective == pytest.approx(
            cheapest, abs=1e-4
        )


def test_the_tiny_cases_make_each_rule_bind():
    changes = {
        "moves": lambda case: case.replace(moves=case.moves.assign(cost=0)),
        "mobile units": lambda case: case.replace(mobile_units=2),
        "centre stock": lambda case: case.replace(centres=case.centres.assign(capacity=np.nan)),
        "hospital stock": lambda case: case.replace(hospitals=case.hospitals.assign(capacity=np.nan)),
        "min donation": lambda case: case.replace(min_donation=0),
    }
    cases = [tiny(seed) for seed in range(4)]
    for rule, loosen in changes.items():
        assert any(
            values(blood_network.solve(loosen(case))) != pytest.approx(values(blood_network.solve(case)))
            for case in cases
        ), rule


@pytest.mark.parametrize("seed", mostly_slow(range(6), 3))
def test_methods_agree_on_seeded_networks(seed):
    sizes = {"donors": 3, "sites": seed % 4, "centres": 3, "hospitals": 4, "periods": 1 + seed % 3}
    case = blood_network.generate(seed, **sizes, min_donation=8 * (seed % 2))
    case = case.replace(objective="cost", max_shortage=0.55 * case.periods)
    fast, paper = (blood_network.solve(case, method) for method in ("fast", "paper"))
    assert fast.status == paper.status == "optimal"
    assert values(fast) == pytest.approx(values(paper), rel=1e-5)


def test_whole_units_are_proven_on_the_shipped_case():
    result = blood_network.solve(CASE.replace(whole_units=True))
    assert result.status == "optimal"
    assert (result.tables["flows"]["units"] % 1 == 0).all()
    # Any centre reaches any hospital, so a pair of shares is possible exactly if the units add up.
    demand, supply = CASE.demand_units, CASE.supply_units.sum(axis=0)
    levels = [np.unique([b / d for d in column for b in range(int(d) + 1)]) for column in demand.T]
    first, second = (
        (d[:, None] - np.floor(d[:, None] * shares + 1e-9)).sum(axis=0)
        for d, shares in zip(demand.T, levels, strict=True)
    )
    possible = (first[:, None] <= supply[0]) & (first[:, None] + second <= supply.sum())
    assert result.objective == pytest.approx(np.add.outer(*levels)[possible].min())


def test_whole_units_with_too_many_levels_use_plain_integers(monkeypatch):
    case = tiny(7, whole_units=True, objective="cost", max_shortage=1.1)
    by_levels = values(blood_network.solve(case))
    monkeypatch.setattr(whole_units, "_MOST_LEVELS", -1)
    assert values(blood_network.solve(case)) == pytest.approx(by_levels)


def test_whole_units_round_fractional_limits_inwards():
    case = tiny(2, whole_units=True, min_donation=2.5)
    case = case.replace(
        supply=case.supply.assign(units=case.supply["units"] + 0.7),
        centres=case.centres.assign(capacity=1.5),
        mobile_sites=case.mobile_sites.assign(capacity=5.5),
    )
    assert values(blood_network.solve(case)) == pytest.approx(values(blood_network.solve(case, "paper")))


def test_a_hospital_may_hold_back_for_a_period_of_small_demand():
    tables = {
        "parameters": {"mobile_units": 0, "centres_per_hospital": 1},
        "donors": pd.DataFrame({"donor": ["d"], "importance": [1]}),
        "centres": pd.DataFrame({"centre": ["c"], "capacity": [0], "opening_cost": [None]}),
        "hospitals": pd.DataFrame({"hospital": ["h", "idle"], "capacity": [None, None]}),
        "supply": pd.DataFrame({"donor": ["d"], "period": [1], "units": [6]}),
        "demand": pd.DataFrame(
            {"hospital": ["h", "h"], "period": [1, 3], "units": [10, 2], "holding_cost": [5, 1]}
        ),
        "links": pd.DataFrame({"from": ["d", "c", "c"], "to": ["c", "h", "idle"], "cost": [1, 1, 1]}),
    }
    for method in ("fast", "paper"):
        result = blood_network.solve(blood_network.load(tables), method)
        assert values(result) == pytest.approx([0.6, 3, 22])
        assert result.tables["reserves"].to_numpy().tolist() == [[1, "h", 2]]


def test_a_backup_cost_limit_forces_a_centre_open():
    result = blood_network.solve(CASE.replace(objective="cost", backup_max_cost=60))
    assert result.objective == 800
    assert result.tables["openings"]["centre"].tolist() == ["Behshahr centre"]


def test_ten_times_the_hospitals():
    result = blood_network.solve(blood_network.generate(hospitals=240))
    assert result.status == "optimal" and result.verified


@pytest.mark.parametrize("whole", [False, True])
def test_no_time_gives_no_plan(whole):
    case = CASE.replace(whole_units=whole)
    assert blood_network.solve(case, time_limit=1e-6).status == "no_solution"
    assert blood_network.pareto(case, time_limit=1e-6).status == "no_solution"


def test_the_same_plan_twice():
    first, second = (blood_network.solve(blood_network.generate(3, hospitals=8)) for _ in range(2))
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name])


def test_a_reader_can_change_the_model():
    case = tiny(1, objective="coverage", min_donation=0)
    model = blood_network.build(case)
    model.constraints["open it"] = model.variables["Z"][1] == 1
    assert model.solve().costs["opening"] > 0
    assert len(augmecon(model.objectives, model.problem().constraints, grid=2)) >= 2
    del model.constraints["(24) one destination per group"]
    assert "one destination" in {violation.rule for violation in model.solve().violations}


def test_a_sweep_lists_all_three_objectives():
    table = blood_network.sweep(tiny(0), {"mobile_units": [1, 3]}, jobs=1)
    assert table["status"].tolist() == ["optimal", "infeasible"]
    assert table.loc[0, ["shortage", "coverage", "cost"]].tolist() == values(blood_network.solve(tiny(0)))


def test_importing_the_study_is_light():
    code = (
        "import sys, carechain.blood_network; sys.exit('cvxpy' in sys.modules or 'matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_what_is_free_is_not_done_without_need():
    case = blood_network.generate(3, donors=3, sites=3, centres=2, hospitals=3, periods=3, mobile_units=1)
    free = case.replace(
        links=case.links.assign(cost=0),
        moves=case.moves.iloc[:0],
        supply=case.supply.assign(units=10 * case.supply["units"]),
    )
    plan = blood_network.solve(free).tables
    assert plan["service"]["unmet"].sum() == pytest.approx(0)
    assert plan["flows"]["units"].sum() == pytest.approx(2 * case.demand["units"].sum())
    assert plan["placements"]["site"].nunique() == 1


def test_moves_that_are_left_free_are_named():
    case = tiny(0)
    assert not case.notes
    notes = blood_network.solve(case.replace(moves=case.moves.iloc[:1])).notes
    assert any("s2 to s1" in note and "free" in note for note in notes)
