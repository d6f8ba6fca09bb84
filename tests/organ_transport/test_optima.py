import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from organ_transport.small_days import STYLES, brute_force, cheapest_timing, dial_a_ride_text, small_day

from carechain import organ_transport
from carechain.core.options import Options
from carechain.organ_transport import fast, search
from carechain.organ_transport.day import Day, Route, narrowed
from carechain.organ_transport.fragments import all_fragments
from carechain.organ_transport.insertion import Improver
from carechain.organ_transport.labels import _run_maxima
from carechain.organ_transport.network import solve_flow
from carechain.organ_transport.pricing import Pool
from carechain.organ_transport.progress import Allowance, Progress, TooLarge
from carechain.organ_transport.proof import prove
from carechain.organ_transport.subsets import Subsets, only
from carechain.organ_transport.timing import best_tour

SHIPPED = organ_transport.load()
FIVE = SHIPPED.replace(orders=SHIPPED.orders.head(5))
EVENING = FIVE.replace(orders=FIVE.orders.assign(earliest_h=16, latest_h=20))


def cost(result):
    assert result.status in ("optimal", "infeasible")
    return result.objective if result.has_plan else math.inf


def proven_unaided(day):
    """With no first plan, which on a small day would often be the optimum already."""
    progress = Progress(Options())
    prove(day, progress, Allowance(math.inf), Options())
    return progress.cost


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


@pytest.mark.parametrize("style", STYLES)
def test_fast_agrees_with_brute_force(style):
    for seed in range(4):
        case = small_day(seed, style)
        optimum = pytest.approx(brute_force(case), rel=1e-6)
        assert cost(organ_transport.solve(case)) == optimum
        assert proven_unaided(narrowed(Day.of(case))) == optimum


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(("solver", "seed"), [("highs", 4), ("highs", 5), ("scip", 6)])
def test_fast_agrees_with_paper(style, solver, seed):
    case = small_day(seed, style)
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


@pytest.mark.parametrize("style", STYLES)
def test_timing_agrees_with_linear_programs(style):
    for seed in range(5):
        case = small_day(seed, style, orders=5, hospitals=6)
        forward = case.orders[case.orders["origin"] < case.orders["destination"]]
        if len(forward):
            case = case.replace(orders=forward)
            route = Route(tuple(range(1, len(case.places))), tuple(range(len(forward))))
            tour = best_tour(Day.of(case), 0, route)
            ambulance, orders = next(case.fleet.itertuples()), list(case.orders.itertuples())
            expected = cheapest_timing(case, ambulance, orders, case.places[1:])
            assert (tour.cost if tour else math.inf) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("style", STYLES)
def test_the_searches_for_large_days_keep_to_the_optimum(style):
    case = small_day(0, style, orders=6, hospitals=7, ambulances=4)
    day, optimum = narrowed(Day.of(case)), cost(organ_transport.solve(case))
    for chosen in ([0, 1, 2, 3, 4], [1, 3, 5]):
        assert proven_unaided(only(day, chosen)) <= optimum + 1e-6

    by_subsets = Progress(Options())
    Subsets(day, by_subsets, Options()).grow(1e7)
    assert by_subsets.finished and by_subsets.cost == pytest.approx(optimum)

    by_columns = Progress(Options())
    Improver(day, by_columns, Options()).run(1)
    prices = Pool(day, by_columns, Options()).generate(math.inf, Allowance(math.inf))
    assert 0 < by_columns.bound <= optimum + 1e-6
    prove(day, by_columns, Allowance(math.inf), Options(), prices)
    assert by_columns.cost == pytest.approx(optimum)


def test_a_dropped_stop_may_have_been_a_place_to_wait_for_lighter_traffic():
    places = ["Depot", "A", "B", "C"]
    orders = FIVE.orders.head(2).assign(
        origin=["A", "B"],
        destination=["B", "C"],
        earliest_h=6,
        latest_h=[8, 12],
        late_cost_per_h=None,
        max_transit_h=9,
    )
    minutes = pd.DataFrame([[0, 5, 99, 99], [99, 0, 5, 99], [60, 99, 0, 1], [59, 99, 99, 0]], places, places)
    traffic = pd.DataFrame({"from_h": [6, 10], "to_h": [10, 14], "delay": [3, 0]})
    case = FIVE.replace(orders=orders, travel_minutes=minutes, traffic=traffic)
    both, first = (cost(organ_transport.solve(case.replace(orders=orders.head(n)))) for n in (2, 1))
    assert proven_unaided(only(narrowed(Day.of(case)), [0])) <= both < first


@pytest.mark.parametrize(
    ("solver", "window", "shift"), [("highs", 15, 200), ("highs", 50, 100), ("scip", 40, 200)]
)
def test_the_flow_agrees_with_the_listing(tmp_path, solver, window, shift):
    for seed in range(3):
        (tmp_path / "day.txt").write_text(
            dial_a_ride_text(seed, window=window, shift=shift), encoding="utf-8"
        )
        day = narrowed(Day.of(organ_transport.read_dial_a_ride(tmp_path / "day.txt")))
        progress, options = Progress(Options()), Options(solver)
        solve_flow(day, all_fragments(day, Allowance(math.inf), options), progress, options)
        assert progress.finished and progress.cost == pytest.approx(proven_unaided(day))


def test_public_dial_a_ride_files(public_benchmarks):
    folder = public_benchmarks / "dial-a-ride"
    for row in pd.read_csv(folder / "optima.csv").itertuples():
        result = organ_transport.solve(organ_transport.read_dial_a_ride(folder / row.file))
        assert cost(result) == pytest.approx(row.objective, abs=0.006), row.file
        assert result.bound <= row.objective + 0.006


def test_a_day_past_the_allowance_gets_a_plan_and_a_true_bound(monkeypatch):
    case = organ_transport.generate(1, hospitals=10, orders=12, ambulances=3)
    optimum = organ_transport.solve(case).objective
    for name, value in {"_EFFORTS": (1,), "_WORK": 2000, "_MOST_LISTED": 0}.items():
        monkeypatch.setattr(fast, name, value)
    result = organ_transport.solve(case)
    assert (result.status, result.verified) == ("feasible", True)
    assert optimum / 2 < result.bound < optimum <= result.objective + 1e-6
    assert "too large to prove" in result.notes[0]


def test_time_limits():
    case = organ_transport.generate(hospitals=20, orders=30, ambulances=6)
    assert organ_transport.solve(case, time_limit=1e-6).status == "no_solution"
    result = organ_transport.solve(case, time_limit=3)
    assert (result.status, result.verified, result.notes) == ("feasible", True, [])
    assert 0 < result.bound < result.objective


def test_a_gap_is_honoured():
    result = organ_transport.solve(SHIPPED, gap=0.1)
    assert result.status == "optimal" and 0 < result.gap <= 0.1
    assert result.bound <= 1410.93 <= result.objective + 0.005


def test_the_same_plan_twice():
    first, second = (organ_transport.solve(organ_transport.generate(3, orders=9)) for _ in range(2))
    pd.testing.assert_frame_equal(first.tables["routes"], second.tables["routes"])


def test_merging_early_to_save_memory_changes_nothing(monkeypatch):
    monkeypatch.setattr(search, "_BATCH", 500)
    outcomes = set()
    for most in (1_000, 200_000, 300_000):
        monkeypatch.setattr(search, "_MOST_WAITING_BYTES", most)
        progress, day = Progress(Options()), narrowed(Day.of(SHIPPED))
        Improver(day, progress, Options()).run(20)
        with suppress(TooLarge):
            prove(day, progress, Allowance(math.inf), Options())
        outcomes.add(round(progress.cost, 2) if progress.finished else "too large")
    assert outcomes == {"too large", 1410.93}


def test_run_maxima():
    rng = np.random.default_rng(0)
    table, order = rng.integers(-99, 99, (900, 4), np.int16), rng.permutation(900)
    heads = np.array([0, 1, 2, 7, 300, 301, 899])
    assert (_run_maxima(table, order, heads) == np.maximum.reduceat(table[order], heads)).all()


def test_a_reader_can_change_the_model():
    case = FIVE.replace(orders=FIVE.orders.head(2), traffic=FIVE.traffic.head(2), fleet=FIVE.fleet.head(2))
    model = organ_transport.build(case)
    model.constraints["apart"] = model.variables["P"][0] + model.variables["P"][1] <= 1
    assert len(model.solve().tables["tours"]) == 2 > len(organ_transport.solve(case).tables["tours"])

    model = organ_transport.build(case.replace(orders=case.orders.assign(max_transit_h=0.3)))
    assert model.solve().status == "infeasible"
    del model.constraints["(10) cold ischaemia"]
    assert {violation.rule for violation in model.solve().violations} == {"ischaemia"}
