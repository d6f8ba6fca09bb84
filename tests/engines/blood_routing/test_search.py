"""The compiled search and the rule of thumb, against the verifier and against proven optima."""

from dataclasses import replace

import numpy as np
import pytest
from blood_routing.random_weeks import goods_that_keep, mid_operation, overstocked, random_case
from tiers import mostly_slow

from carechain import blood_routing
from carechain.core.solvers.options import Options
from carechain.engines import compiling
from carechain.engines.blood_routing.annealing import Annealer
from carechain.engines.blood_routing.construction import rule_of_thumb
from carechain.engines.blood_routing.engine import search_alone
from carechain.engines.blood_routing.instance import instance_of
from carechain.engines.blood_routing.kernels import KERNELS
from carechain.engines.kernel_source import INTERPRETED


def annealer_of(case, seed):
    return Annealer(case, instance_of(case), compiling.load(KERNELS), seed)


def searched(case, work, chains=1):
    annealers = [annealer_of(case, seed) for seed in range(chains)]
    for annealer in annealers:
        list(annealer.run(work))
    return min(annealers, key=Annealer.score).best()


def assert_priced_as_verified(case, found):
    data, check = instance_of(case), blood_routing.verify(case, found.plan.tables(case))
    assert check.ok
    assert found.cost * data.money == pytest.approx(check.objective, rel=1e-9)
    assert found.shortfall + (case.safety - data.safety[1:]).sum() == found.plan.shortfall(case).sum()


@pytest.mark.parametrize(
    "method", [lambda case: searched(case, 5e6), lambda c: rule_of_thumb(c, instance_of(c))]
)
@pytest.mark.parametrize("goods", mostly_slow([lambda case: case, goods_that_keep], 1))
@pytest.mark.parametrize("make", mostly_slow([mid_operation, overstocked], 1))
def test_a_heuristic_keeps_every_rule_and_knows_its_cost(method, goods, make):
    cases = [goods(make(seed, sites=7, days=8)) for seed in range(16)]
    plans = [(case, found) for case in cases if (found := method(case))]
    for case, found in plans:
        assert_priced_as_verified(case, found)
    assert len(plans) >= 8


@pytest.mark.parametrize(
    "make",
    mostly_slow(
        [
            random_case,
            mid_operation,
            lambda seed: goods_that_keep(mid_operation(seed)),
            lambda seed: overstocked(seed, days=3),
        ],
        1,
    ),
)
def test_the_search_finds_the_proven_optimum(make):
    compared = 0
    for case in map(make, range(12)):
        proven, found = blood_routing.solve(case), searched(case, 2e7, chains=4)
        assert (found is None) == (proven.status == "infeasible")
        if found:
            assert proven.status == "optimal"
            assert found.cost * instance_of(case).money == pytest.approx(proven.objective)
            compared += 1
    assert compared >= 8


def test_the_search_takes_up_a_plan_or_bare_routes():
    case = blood_routing.generate(2, sites=8, days=5)
    data = instance_of(case)
    rough = rule_of_thumb(case, data)
    for found in (rough, None):
        annealer = annealer_of(case, 0)
        annealer.polish(rough.plan.stops, found)
        assert_priced_as_verified(case, annealer.best())
        assert annealer.best().cost < rough.cost


@pytest.mark.parametrize("goods", mostly_slow([lambda case: case, goods_that_keep], 1))
def test_routes_that_cannot_be_loaded_are_mended_from_the_stock_that_there_is(goods):
    mended = 0
    for case in (goods(mid_operation(seed, sites=7, days=8)) for seed in range(16)):
        if not (found := searched(case, 5e6)):
            continue
        stops = {route: places for route, places in found.plan.stops.items() if route[0] < 4}
        half = replace(found.plan, stops=stops, delivered=found.plan.delivered * (np.arange(8) < 4))
        annealer = annealer_of(case, 0)
        annealer.polish(stops, found._replace(plan=half))
        if annealer.best():
            assert_priced_as_verified(case, annealer.best())
            mended += 1
    assert mended >= 8


def test_the_search_alone_gives_the_same_plan_every_time():
    case = blood_routing.generate(1, sites=6, days=9)
    one, other = (search_alone(case, Options(), 1).tables for _ in range(2))
    assert all(one[name].equals(other[name]) for name in ("routes", "deliveries"))
    assert blood_routing.verify(case, one).ok


def test_a_days_routes_take_the_first_vehicles():
    routes = search_alone(blood_routing.generate(1, sites=6, days=9, vehicles=4), Options(), 1).tables[
        "routes"
    ]
    driven = set(zip(routes["day"], routes["vehicle"], strict=True))
    assert len(driven) >= 4
    assert all(vehicle == 1 or (day, vehicle - 1) in driven for day, vehicle in driven)


@pytest.mark.parametrize("goods", [lambda case: case, goods_that_keep])
def test_interpreted_kernels_give_the_same_plan_and_leave_numpys_generator_alone(goods):
    case, plans = goods(blood_routing.generate(1, sites=5, days=4)), []
    before = np.random.get_state()
    for kernels in (compiling.load(KERNELS), INTERPRETED):
        annealer = Annealer(case, instance_of(case), kernels, 0)
        list(annealer.run(3e5))
        plans.append((annealer.score(), annealer.best().plan.stops))
    assert plans[0] == plans[1]
    np.testing.assert_equal(np.random.get_state(), before)
