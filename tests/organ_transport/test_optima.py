import itertools
import math

import pandas as pd
import pytest
from organ_transport.small_days import STYLES, brute_force, small_day
from tiers import mostly_slow

from carechain import InputError, organ_transport

SHIPPED = organ_transport.load()
FIVE = SHIPPED.replace(orders=SHIPPED.orders.head(5))
EVENING = FIVE.replace(orders=FIVE.orders.assign(earliest_h=16, latest_h=20))


def cost(result):
    assert result.status in ("optimal", "infeasible")
    return result.objective if result.has_plan else math.inf


@pytest.mark.parametrize(
    ("case", "objective"),
    [
        (SHIPPED, 1410.93),
        (FIVE, 889.00),
        (FIVE.replace(service_factor=2), 924.84),
        (EVENING, 698.93),
        (EVENING.replace(traffic=SHIPPED.traffic.query("from_h >= 16")), 1040.39),
    ],
)
def test_reference_values(case, objective):
    result = organ_transport.solve(case)
    assert (result.status, result.verified, result.gap) == ("optimal", True, 0)
    assert result.objective == pytest.approx(objective, abs=0.005)


@pytest.mark.parametrize("style", mostly_slow(STYLES, ["capacity", "shifts"]))
def test_fast_agrees_with_brute_force(style):
    cases = [small_day(seed, style) for seed in range(4)]
    optima = [brute_force(case) for case in cases]
    assert [cost(organ_transport.solve(case)) for case in cases] == pytest.approx(optima, rel=1e-6)
    assert sum(map(math.isfinite, optima)) >= 2


@pytest.mark.parametrize("style", mostly_slow(STYLES, ["ischaemia", "breaks"]))
@pytest.mark.parametrize(
    ("solver", "seed"),
    [("highs", 4), *(pytest.param(*way, marks=pytest.mark.slow) for way in [("highs", 5), ("scip", 6)])],
)
def test_fast_agrees_with_paper(style, solver, seed):
    days = (small_day(later, style) for later in itertools.count(seed, 3))
    case = next(day for day in days if organ_transport.solve(day).has_plan)
    by_paper = organ_transport.solve(case, "paper", solver=solver)
    assert cost(organ_transport.solve(case)) == pytest.approx(cost(by_paper), rel=2e-6)


@pytest.mark.parametrize(
    ("style", "lifted"),
    [
        ("capacity", {"volume": 0}),
        ("ischaemia", {"max_transit_h": None}),
        ("penalties", {"early_cost_per_h": 0, "late_cost_per_h": 0}),
        ("hard", {"ready_h": None, "pickup_by_h": None}),
    ],
)
def test_the_small_days_do_bind_their_rule(style, lifted):
    cases = [small_day(seed, style) for seed in range(4)]
    freed = [case.replace(orders=case.orders.assign(**lifted)) for case in cases]
    assert (
        sum(cost(organ_transport.solve(c)) for c in freed)
        < sum(cost(organ_transport.solve(c)) for c in cases) - 1
    )


def test_a_gap_is_honoured():
    result = organ_transport.solve(SHIPPED, gap=0.1)
    assert result.status == "optimal" and 0 < result.gap <= 0.1
    assert result.bound <= 1410.93 <= result.objective + 0.005


def test_the_same_plan_twice():
    first, second = (organ_transport.solve(organ_transport.generate(3, orders=9)) for _ in range(2))
    pd.testing.assert_frame_equal(first.tables["routes"], second.tables["routes"])


def test_a_reader_can_change_the_model():
    case = FIVE.replace(orders=FIVE.orders.head(2), traffic=FIVE.traffic.head(2), fleet=FIVE.fleet.head(2))
    model = organ_transport.build(case)
    model.constraints["apart"] = model.variables["P"][0] + model.variables["P"][1] <= 1
    assert len(model.solve().tables["tours"]) == 2 > len(organ_transport.solve(case).tables["tours"])

    model = organ_transport.build(case.replace(orders=case.orders.assign(max_transit_h=0.3)))
    assert model.solve().status == "infeasible"
    del model.constraints["(10) cold ischaemia"]
    assert {violation.rule for violation in model.solve().violations} == {"ischaemia"}


def night(bands=(0, 24), fleet=None, **columns):
    places = ["Base", "North", "East", "South"]
    minutes = [[0, 10, 20, 30], [10, 0, 15, 25], [20, 15, 0, 40], [30, 25, 40, 0]]
    orders = {
        "order": ["K1", "H1"], "origin": ["North", "South"], "destination": "East", "cargo": ["kidney", "heart"],
        "earliest_h": [9, 13], "latest_h": [10, 14], "early_cost_per_h": [100, 500],
        "late_cost_per_h": [100, 500], "max_transit_h": [4, 2], "pickup_h": 0.25, "dropoff_h": 0.25, "volume": 1,
    }  # fmt: skip
    ambulances = {"ambulance": ["A1", "A2"], "carries_patients": True, "capacity": 4, "fixed_cost": [100, 80]}
    tables = {
        "parameters": {"depot": "Base"},
        "travel_minutes": pd.DataFrame(minutes, places, places),
        "orders": pd.DataFrame(orders | columns),
        "fleet": pd.DataFrame(ambulances | {"cost_per_min": 1} | (fleet or {})),
        "traffic": pd.DataFrame([(*bands, 0)], columns=["from_h", "to_h", "delay"]),
    }
    return organ_transport.load(tables)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_the_papers_model_keeps_no_organ_waiting_aboard(solver):
    result = organ_transport.solve(night(), "paper", solver=solver)
    assert result.objective == pytest.approx(315)
    assert result.tables["deliveries"]["transit_h"].tolist() == pytest.approx([0.5, 0.25 + 40 / 60])


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("nines", [999_999_999, 9999, 1e12])
def test_nines_are_no_limit(method, nines):
    fleet = dict.fromkeys(["capacity", "back_by_h", "max_shift_h"], nines)
    case = night((0, nines), fleet, **dict.fromkeys(["latest_h", "pickup_by_h", "max_transit_h"], nines))
    blank = organ_transport.solve(night(latest_h=None, max_transit_h=None))
    assert organ_transport.solve(case, method).objective == pytest.approx(blank.objective)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_nines_close_a_road(method):
    minutes = night().travel_minutes
    minutes.loc["North", "South"] = minutes.loc["South", "Base"] = 999_999_999
    assert organ_transport.solve(night().replace(travel_minutes=minutes), method).objective == pytest.approx(
        315
    )


@pytest.mark.parametrize(
    ("bands", "times", "column"),
    [
        ((18, 30), {"ready_h": "23:00", "latest_h": "01:00"}, "latest_h"),
        ((0, 24), {"ready_h": 23, "latest_h": 1}, "latest_h"),
        ((0, 48), {"ready_h": 14, "latest_h": 1}, "latest_h"),
        ((6, 30), {"latest_h": 1}, "latest_h"),
        ((18, 30), {"ready_h": 1}, "ready_h"),
        ((18, 30), {"pickup_by_h": 1}, "pickup_by_h"),
        ((0, 30), {"ready_h": 23, "earliest_h": 1}, "earliest_h"),
        ((0, 30), {"ready_h": 23, "pickup_by_h": 1}, "pickup_by_h"),
        ((0, 30), {"earliest_h": 23, "latest_h": 1}, "latest_h"),
        ((0, 30), {"earliest_h": 23, "pickup_by_h": 1}, "pickup_by_h"),
        ((0, 48), {"earliest_h": 26, "pickup_by_h": 1}, "pickup_by_h"),
        ((18, 30), {"fleet": {"back_by_h": 1}}, "back_by_h"),
        ((0, 30), {"ready_h": 22, "fleet": {"back_by_h": 1}}, "back_by_h"),
        ((18, 1), {}, "to_h"),
    ],
)
def test_a_time_past_midnight_is_refused_with_what_to_write(bands, times, column):
    with pytest.raises(InputError, match=f"column {column}: .* write 25"):
        night(bands, **{"earliest_h": None, "latest_h": None} | times)


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(
    "times",
    [
        {"max_transit_h": [30, 2], "pickup_by_h": [10, None]},
        {"max_transit_h": [None, 2], "pickup_by_h": [10, 34]},
    ],
)
def test_an_order_may_be_picked_up_on_one_day_and_delivered_on_the_next(method, times):
    case = night((0, 48), earliest_h=32, latest_h=35, **times)
    assert not case.doubts and "1 order (K1)" in case.notes[0]
    kidney = organ_transport.solve(case, method).tables["deliveries"].iloc[0]
    assert (kidney["picked_up_h"], kidney["delivered_h"]) == pytest.approx((10, 32))


def test_a_day_long_ride_that_nothing_bears_out_is_a_doubt():
    times = {"earliest_h": 26, "latest_h": 28, "pickup_by_h": [1, None]}
    (doubt,) = organ_transport.solve(night((0, 48), max_transit_h=None, **times)).doubts
    assert "Order K1" in doubt and "write 25" in doubt and "give its max_transit_h" in doubt
    assert not night((0, 48), max_transit_h=30, **times).doubts


def test_an_order_that_is_due_before_it_is_ready_is_noted():
    assert not night(ready_h=8).notes
    (note,) = night(ready_h=11).notes
    assert "latest_h" in note and "write 34" in note
