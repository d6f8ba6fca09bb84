"""Neither the currency nor a way of writing "no limit" picks the plan, and no organ waits aboard for nothing."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from organ_transport.small_days import STYLES, small_day
from scipy.optimize import linprog
from tiers import mostly_slow

from carechain import organ_transport

NINES = 999_999_999


def solved_days(style, count, **size):
    """The first seeded days that have a plan, with it."""
    cases = (small_day(seed, style, **size) for seed in range(50))
    pairs = ((case, result) for case in cases if (result := organ_transport.solve(case)).has_plan)
    found = list(itertools.islice(pairs, count))
    assert len(found) == count
    return found


def in_currency(case, factor):
    orders, fleet = case.orders.copy(), case.fleet.copy()
    orders[["early_cost_per_h", "late_cost_per_h"]] *= factor
    fleet[["fixed_cost", "cost_per_min"]] *= factor
    return case.replace(orders=orders, fleet=fleet)


@pytest.mark.parametrize("style", mostly_slow(STYLES, 2))
def test_the_currency_changes_no_plan(style):
    for case, usual in solved_days(style, 1, orders=5, hospitals=6, ambulances=3):
        for factor in (1e-8, 0.37, 1e11):
            result = organ_transport.solve(in_currency(case, factor))
            assert result.status == "optimal" and result.objective / factor == pytest.approx(usual.objective)
            pd.testing.assert_frame_equal(result.tables["routes"], usual.tables["routes"])


@pytest.mark.parametrize("style", ["ischaemia", "falling", "shortcuts"])
def test_nines_act_as_no_limit(style):
    for case, _ in solved_days(style, 2, orders=5, hospitals=6, ambulances=3):
        plain, nines = (
            organ_transport.solve(
                case.replace(
                    orders=case.orders.assign(max_transit_h=hours, early_cost_per_h=hours),
                    fleet=case.fleet.assign(capacity=room),
                )
            )
            for hours, room in ((None, 5), (NINES, NINES))
        )
        assert (nines.status, nines.objective) == ("optimal", pytest.approx(plain.objective))


def test_no_organ_waits_aboard():
    places = ["Base", "North", "East"]
    order = {
        "order": "K1", "origin": "North", "destination": "East", "cargo": "kidney", "earliest_h": 9, "latest_h": 10,
        "early_cost_per_h": 100, "late_cost_per_h": 100, "max_transit_h": 4, "pickup_h": 0.25, "dropoff_h": 0.25,
        "volume": 1,
    }  # fmt: skip
    case = organ_transport.load().replace(
        depot="Base",
        orders=pd.DataFrame([order]),
        travel_minutes=pd.DataFrame(15.0, places, places),
        traffic=pd.DataFrame({"from_h": [0], "to_h": [24], "delay": [0]}),
    )
    for plan in (organ_transport.solve(case), organ_transport.price_routes(case, {"A1": places[1:]})):
        assert plan.tables["deliveries"]["transit_h"].tolist() == pytest.approx([0.5])


def least_transit(case, ambulance, hospitals, orders, cost):
    """Over every band for each leg, by a linear program that may cost no more. Windows are soft here."""
    path = [case.depot, *hospitals, case.depot]
    legs, unit = len(path) - 1, np.eye(len(path) + len(orders))
    minutes = np.array([case.travel_minutes.at[leg] for leg in itertools.pairwise(path)])
    service, transit, rows, least = np.zeros(legs), 0, [], math.inf
    for penalty, order in zip(unit[len(path) :], orders, strict=True):
        start, end = path.index(order.origin), path.index(order.destination)
        service[[start, end]] += order.pickup_h, order.dropoff_h
        transit += unit[end] - unit[start]
        rows += [
            (unit[end] - unit[start], order.max_transit_h),
            (-order.early_cost_per_h * unit[end] - penalty, -order.early_cost_per_h * order.earliest_h),
            (order.late_cost_per_h * unit[end] - penalty, order.late_cost_per_h * order.latest_h),
        ]
    for bands in itertools.combinations_with_replacement(case.traffic.to_numpy(), legs):
        opens, closes, delay = np.array(bands).T
        drive = minutes * (1 + delay)
        chain = [(unit[at] - unit[at + 1], -service[at] - drive[at] / 60) for at in range(legs)]
        spare = cost + 1e-6 - ambulance.fixed_cost - ambulance.cost_per_min * drive.sum()
        bounds = [
            *zip(opens - service, closes - 1e-6 - service, strict=True),
            *[(0, None)] * (1 + len(orders)),
        ]
        penalties = (unit[len(path) :].sum(axis=0), spare)
        timed = linprog(transit, *zip(*rows, *chain, penalties, strict=True), bounds=bounds)
        least = min(least, timed.fun) if timed.success else least
    return least


@pytest.mark.parametrize("style", ["ischaemia", "penalties", "falling", "breaks"])
def test_no_timing_of_equal_cost_has_less_transit(style):
    for case, result in solved_days(style, 3, orders=4, hospitals=5):
        for ambulance in case.fleet.itertuples():
            stops, tours, carried = (
                result.tables[name][lambda table: table["ambulance"] == ambulance.ambulance]  # noqa: B023
                for name in ("routes", "tours", "deliveries")
            )
            if len(tours):
                cost = tours.filter(like="_cost").sum().sum() + carried.filter(like="_cost").sum().sum()
                orders = list(case.orders[case.orders["order"].isin(carried["order"])].itertuples())
                least = least_transit(case, ambulance, stops["place"][1:], orders, cost)
                assert carried["transit_h"].sum() == pytest.approx(least, abs=1e-4)


def test_a_delivery_pinned_between_a_steep_penalty_and_the_rush_hour_is_timed():
    case = small_day(5145, "shifts", orders=10, hospitals=7, ambulances=5)
    result = organ_transport.solve(case)
    assert result.status == "optimal"
    assert organ_transport.verify(case, result.tables).objective == pytest.approx(result.objective)
