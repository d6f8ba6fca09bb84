"""A site that opens above its target level gets nothing until there is room."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from blood_routing.brute_force import brute_force
from blood_routing.random_weeks import goods_that_keep, overstocked
from tiers import mostly_slow

from carechain import blood_routing, uncertain_demand
from carechain.blood_routing import plots

FOLDER = Path(__file__).parents[1] / "cases" / "rules" / "over-target"
METHODS = ["fast", "paper"]
POLICIES = ["max_level", "order_up_to"]


def with_north(units, **changes):
    stock = pd.DataFrame({"site": ["North"], "age": 3, "units": units})
    return blood_routing.load(FOLDER, **changes).replace(stock=stock)


def plan(*drops):
    """Fresh units by (day, site, units), each day on one route."""
    table = pd.DataFrame(drops, columns=["day", "site", "units"])
    routes = table[["day", "site"]].assign(vehicle=1, stop=range(len(table)))
    return {"routes": routes, "deliveries": table.assign(age=0)}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("policy", POLICIES)
def test_one_unit_too_many_still_has_a_plan(method, policy):
    result = blood_routing.solve(blood_routing.load(FOLDER, policy=policy), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(60 + 75 + 0.5 * (14 + 12)))
    assert result.tables["deliveries"].query("site == 'North'")["day"].min() == 3
    assert "North holds up to 13 units, above its target level of 12" in " ".join(result.notes)
    assert not result.doubts


@pytest.mark.parametrize("method", METHODS)
def test_opening_stock_may_meet_a_demand_above_the_target(method):
    case = with_north(30)

    def needing(units):
        demand = case.demand
        demand.loc[(demand["site"] == "North") & (demand["day"] == 2), "units"] = units
        return blood_routing.solve(case.replace(demand=demand), method)

    assert needing(24).status == "optimal"
    assert "but its target level is 12: 1 short" in needing(25).notes[0]


@pytest.mark.parametrize("policy", POLICIES)
def test_the_verifier_allows_the_opening_stock_and_not_a_unit_more(policy):
    case, south = with_north(19, policy=policy), [(1, "South", 12), (3, "South", 12)]
    assert blood_routing.verify(case, plan(*south, (3, "North", 5))).ok
    for drops, days in (([(2, "North", 5)], [2]), ([(1, "North", 5)], [1, 2]), ([(3, "North", 6)], [3])):
        check = blood_routing.verify(case, plan(*south, *drops))
        assert check.rules == {"target level"}
        assert [int(broken.message.split()[1]) for broken in check.violations] == days


def test_returns_of_a_plans_own_units_may_not_overfill_a_site():
    demand = pd.DataFrame({"site": "South", "day": [1, 2, 3], "units": [12, 0, 0]})
    case = with_north(13, transfusion_ratio=0, release_days=2).replace(demand=demand)
    assert blood_routing.verify(case, plan((1, "South", 12))).ok
    assert blood_routing.verify(case, plan((1, "South", 12), (2, "South", 1))).rules == {"target level"}


@pytest.mark.parametrize("seed", mostly_slow(range(12), 4))
def test_both_methods_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    case = blood_routing.generate(
        seed, sites=2, days=4, vehicles=1, one_way=True, policy=POLICIES[seed % 2], cost_per_km=0.2
    )
    case = case.replace(
        sites=case.sites.assign(target_level=3),
        demand=case.demand.assign(units=rng.integers(0, 4, 8)),
        supply=case.supply.assign(units=100),
        stock=pd.DataFrame({"site": case.places[1:], "age": rng.integers(2, size=2), "units": [4, 7]}),
        vehicle_capacity=100,
        transfusion_ratio=0.5,
        max_age=1 + seed // 2 % 2,
    )
    found = [blood_routing.solve(case, method).objective for method in METHODS]
    assert found == pytest.approx([brute_force(case)] * 2)


@pytest.mark.parametrize("seed", mostly_slow(range(12), 1))
@pytest.mark.parametrize("goods", [lambda case: case, goods_that_keep])
def test_the_methods_agree(goods, seed):
    fast, paper = (blood_routing.solve(goods(overstocked(seed, sites=3)), method) for method in METHODS)
    assert fast.status == paper.status
    assert fast.objective == pytest.approx(paper.objective, rel=1e-5)


def test_a_backtest_from_above_the_target_has_a_plan_every_day():
    history = uncertain_demand.generate(days=18)
    site, target = history.sites.iloc[0][["site", "target_level"]]
    history = history.replace(stock=pd.DataFrame({"site": [site], "age": 0, "units": target + 5}))
    test = blood_routing.backtest(history, 15, 3, policies=["planned", "rule"])
    assert not test.policies[["fallbacks", "breaches"]].to_numpy().any()


def test_the_picture_shows_the_stock_above_the_target():
    case = with_north(30)
    assert plots.stock_by_age(case, blood_routing.solve(case)).axes[0].get_ylim()[1] > 30
