"""Days that start in the middle, against brute force."""

import math
import re

import pandas as pd
import pytest
from organ_transport.small_days import RULES, STYLES, TWISTS, brute_force, running_day, twisted
from tiers import mostly_slow

from carechain import organ_transport
from carechain.organ_transport import plans


def cost(case, method="fast"):
    result = organ_transport.solve(case, method, gap=1e-6)
    assert result.status == "infeasible" or (result.status == "optimal" and result.verified)
    return result.objective if result.has_plan else math.inf


def agreed(case):
    """The optimum. The paper's model is too slow for a stop at each end of three orders."""
    least = brute_force(case)
    assert cost(case) == pytest.approx(least, rel=1e-6)
    if not case.revisits or len(case.orders) < 3:
        assert cost(case, "paper") == pytest.approx(least, rel=1e-5)
    return least


def without(case, rule):
    table = "fleet" if rule in RULES[:3] else "orders"
    return case.replace(**{table: getattr(case, table).drop(columns=rule)})


@pytest.mark.slow
@pytest.mark.parametrize("revisits", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_alone(rule, revisits):
    size = {"orders": 2 if revisits else 3, "hospitals": 3}
    cases = [running_day(seed, style, [rule], revisits, **size) for seed, style in enumerate(STYLES)]
    optima = [agreed(case) for case in cases]
    assert sum(map(math.isfinite, optima)) > len(cases) / 2
    assert optima != pytest.approx([cost(without(case, rule)) for case in cases])


@pytest.mark.parametrize(("orders", "revisits"), mostly_slow([(3, False), (2, True), (3, True)], 1))
@pytest.mark.parametrize("style", mostly_slow(STYLES, ["breaks"]))
def test_all_rules_together(style, orders, revisits):
    optima = [agreed(running_day(seed, style, RULES, revisits, orders=orders)) for seed in range(3)]
    assert min(optima) < math.inf


@pytest.mark.parametrize("twist", mostly_slow(TWISTS, ["several aboard", "no fleet"]))
@pytest.mark.parametrize("style", mostly_slow(["falling", "capacity", "shifts", "instant"], 1))
def test_corners(style, twist):
    assert min(agreed(twisted(running_day(seed, style), twist)) for seed in range(2)) < math.inf


@pytest.mark.slow
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("revisits", [False, True])
def test_blank_times_are_the_cheapest_with_and_without_the_engine(style, revisits):
    cases = [running_day(seed, style, RULES, revisits) for seed in range(3)]
    solved = [(case, result) for case in cases if (result := organ_transport.solve(case)).has_plan]
    assert solved
    for case, result in solved:
        routes = result.tables["routes"]
        for kept in (routes["stop"] < 0, routes["stop"] == 0, routes["stop"] == 1):
            plan = result.tables | {"routes": routes.assign(start_h=routes["start_h"].where(kept))}
            by_model = plans.time_and_replay(case, case.read_plan(plan), plans.cheapest_times)
            for check in (organ_transport.verify(case, plan), by_model):
                assert check.ok and check.objective == pytest.approx(result.objective, rel=1e-5)


def remedied(case, words):
    """As a dispatcher would follow the advice."""
    orders, fleet = case.orders, case.fleet
    amount = int(re.sub(r"\D", "", words) or 0)
    hours = amount / 60
    if "revisits" in words:
        return case.replace(revisits=not case.revisits)
    if "more of each kind" in words:
        spares = [
            fleet.assign(ambulance=fleet["ambulance"] + f"-{n}", must_return=False) for n in range(amount)
        ]
        fleet = pd.concat([fleet, *spares])
    elif "cold-ischaemia" in words:
        orders["max_transit_h"] += hours
    elif "delivery windows" in words:
        orders[["earliest_h", "latest_h"]] += [-hours, hours]
    elif "pickup windows" in words:
        orders[["ready_h", "pickup_by_h"]] += [-hours, hours]
    elif "capacities" in words:
        fleet["capacity"] += amount
    elif "shifts" in words:
        fleet[["back_by_h", "max_shift_h"]] += hours
    elif "are free" in words:
        fleet["available_h"] -= hours
    else:
        assert words == "the column ambulance is left blank"
        orders = orders.drop(columns="ambulance")
    return case.replace(orders=orders, fleet=fleet)


@pytest.mark.slow
def test_the_orders_that_are_blamed_conflict_and_each_remedy_works():
    tried = ""
    for seed in range(320):
        case = twisted(
            running_day(seed, STYLES[seed % len(STYLES)]),
            ("none", "several aboard", "all must return", "twins")[seed % 4],
        )
        notes = " ".join(organ_transport.solve(case).notes)
        if said := re.search(r"No plan serves orders? (.*?)\. .*can be served if (.*?)\.", notes):
            blamed = case.orders["order"].isin(re.findall(r"(\d+) \(", said[1]))
            part = case.replace(orders=case.orders[blamed])
            assert brute_force(part) == math.inf, seed
            for words in said[2].split(", or if "):
                assert brute_force(remedied(part, words)) < math.inf, (seed, words)
            tried += said[2]
    assert all(words in tried for words in ("cold-ischaemia", "are free", "left blank", "more of each"))
