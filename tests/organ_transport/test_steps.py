"""The steps that need no engine agree with the engine's."""

import math

import pytest
from organ_transport.small_days import STYLES, small_day
from tiers import mostly_slow

from carechain import organ_transport
from carechain.core.solvers.options import Options
from carechain.organ_transport import diagnose, plans
from carechain.organ_transport.diagnose import Loosening
from carechain.organ_transport.study import STUDY

SHIPPED = organ_transport.load()
BOTH_AT_SEVEN = SHIPPED.replace(
    orders=SHIPPED.orders.iloc[[0, 3]].assign(ready_h=7, pickup_by_h=7), fleet=SHIPPED.fleet.head(1)
)


def with_and_without_engine(case, routes, assignments):
    plan = case.read_plan({"routes": routes, "assignments": assignments})
    return STUDY.replay(case, plan), plans.time_and_replay(case, plan, plans.cheapest_times)


@pytest.mark.parametrize("revisits", [False, True])
@pytest.mark.parametrize("style", mostly_slow(STYLES, ["falling"]))
def test_blank_times_cost_the_same(style, revisits):
    case = small_day(1, style).replace(revisits=revisits)
    best = organ_transport.solve(case)
    if not best.has_plan:
        pytest.skip("this day has no plan")
    routes = best.tables["routes"]
    routes["start_h"] = routes["start_h"].where(routes["stop"] == 1)
    for check in with_and_without_engine(case, routes, best.tables["assignments"]):
        assert check.ok and check.objective == pytest.approx(best.objective, abs=1e-3)


@pytest.mark.parametrize(
    ("limit", "further_stop", "rules"), [(0.1, [], {"ischaemia", "timing"}), (9, ["Sina"], {"idle stop"})]
)
def test_a_route_that_no_times_can_save_breaks_the_same_rules(limit, further_stop, rules):
    case = SHIPPED.replace(orders=SHIPPED.orders.head(1).assign(max_transit_h=limit))
    order = case.orders.iloc[0]
    timed = organ_transport.price_routes(case, {"A1": [order["origin"], order["destination"], *further_stop]})
    routes = timed.tables["routes"].assign(start_h=math.nan)
    for check in with_and_without_engine(case, routes, timed.tables["assignments"]):
        assert check.rules == rules


def tight(orders=None, fleet=None):
    first = SHIPPED.orders.head(1).assign(**orders or {})
    return SHIPPED.replace(orders=first, fleet=SHIPPED.fleet.head(1).assign(**fleet or {}))


@pytest.mark.parametrize(
    ("case", "loosening"),
    [
        (BOTH_AT_SEVEN, Loosening(ambulances=1)),
        (BOTH_AT_SEVEN, Loosening(pickup_min=13)),
        (tight({"max_transit_h": 0.1}), Loosening(transit_min=60)),
        (tight({"earliest_h": 6, "latest_h": 6, "late_cost_per_h": None}), Loosening(delivery_min=600)),
        (tight({"volume": 3}, {"capacity": 1}), Loosening(capacity=2)),
        (tight(fleet={"max_shift_h": 0.5, "back_by_h": 6.5}), Loosening(shift_min=120)),
    ],
)
def test_each_limit_gives_alike(case, loosening):
    rows = list(range(len(case.orders)))
    for has_plan in (STUDY.step("has plan", case), diagnose.has_plan):
        assert has_plan(case, rows, Loosening(), Options()) is False
        assert has_plan(case, rows, loosening, Options()) is True


@pytest.mark.slow
def test_a_conflict_is_explained_in_the_same_words():
    own = diagnose.explain(BOTH_AT_SEVEN, Options(), diagnose.has_plan, diagnose.conflicting_orders)
    assert own == organ_transport.solve(BOTH_AT_SEVEN).notes[:1]
