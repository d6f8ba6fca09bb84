import math
from dataclasses import replace

import pandas as pd
import pytest
from organ_transport.small_days import STYLES, brute_force, cheapest_timing, dial_a_ride_text, small_day
from tiers import mostly_slow

from carechain import organ_transport
from carechain.core.solvers.options import Options
from carechain.engines.organ_transport import labelling, proof
from carechain.engines.organ_transport.day import Day, Route, narrowed
from carechain.engines.organ_transport.master import Master
from carechain.engines.organ_transport.progress import Effort, Progress, TooLarge
from carechain.engines.organ_transport.proof import Proof
from carechain.engines.organ_transport.runtime import INTERPRETED
from carechain.engines.organ_transport.timing import Timer

SHIPPED = organ_transport.load()
FIVE = SHIPPED.replace(orders=SHIPPED.orders.head(5))


def cost(result):
    assert result.status in ("optimal", "infeasible")
    return result.objective if result.has_plan else math.inf


def by_prices(proof):
    proof.branch_and_price([])


def proven(day, way, compiles=False):
    """The optimum and the highest bound on the way, with no first plan: that would often be the optimum already."""
    progress, bounds = Progress(day, Options()), [0.0]
    progress.raise_bound = lambda bound: bounds.append(min(bound, progress.target))
    way(Proof(day, progress, Effort(Options(), compiles)))
    return progress.cost * day.money, max(bounds) * day.money


@pytest.mark.parametrize("style", mostly_slow(STYLES, 2))
def test_fast_agrees_with_brute_force(style):
    cases = [small_day(seed, style) for seed in range(4)]
    optima = [brute_force(case) for case in cases]
    assert sum(map(math.isfinite, optima)) >= 3
    for case, least in zip(cases, optima, strict=True):
        assert cost(organ_transport.solve(case)) == pytest.approx(least, rel=1e-6)
        for way in (Proof.list_all_sets, by_prices):
            assert proven(narrowed(Day.of(case)), way)[0] == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("style", mostly_slow(STYLES, 5))
def test_timing_agrees_with_linear_programs(style):
    for seed in range(5):
        case = small_day(seed, style, orders=5, hospitals=6)
        forward = case.orders[case.orders["origin"] < case.orders["destination"]]
        if len(forward):
            case = case.replace(orders=forward, fleet=case.fleet.assign(capacity=99))
            route = Route(tuple(range(1, len(case.places))), tuple(range(len(forward))))
            day = Day.of(case)
            tour = Timer(day, INTERPRETED).cheapest(0, route, math.inf, Effort(Options()))
            ambulance, orders = next(case.fleet.itertuples()), list(case.orders.itertuples())
            expected = cheapest_timing(case, ambulance, orders, case.places[1:])
            assert (tour.cost * day.money if tour else math.inf) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("style", mostly_slow(STYLES, 2))
@pytest.mark.parametrize("way", [by_prices, Proof.add_orders_in_turn])
def test_the_proofs_for_large_days_agree_with_the_listing(compiled, monkeypatch, style, way):
    case = small_day(0, style, orders=6, hospitals=7, ambulances=4)
    optimum = organ_transport.solve(case).objective
    monkeypatch.setattr(proof, "SMALL_DAY", 0)
    monkeypatch.setattr(proof, "_FIRST_SUBSET", 3)
    monkeypatch.setattr(proof, "_SUBSET_STEPS", (2, 2))
    found, bound = proven(narrowed(Day.of(case)), way, compiles=True)
    assert found == pytest.approx(optimum) and optimum * 0.999 < bound <= optimum + 1e-6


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
    day = narrowed(Day.of(case)).droppable()
    assert proven(replace(day, orders=day.orders[:1]), Proof.list_all_sets)[0] <= both + 1e-6 < first


@pytest.mark.parametrize("cuts", [True, False])
def test_cuts_and_branches_on_pairs_keep_the_optimum(compiled, monkeypatch, tmp_path, cuts):
    split, fractional = Master.split_pair, []
    monkeypatch.setattr(
        Master, "split_pair", lambda master: fractional.append(split(master)) or fractional[-1]
    )
    if not cuts:
        monkeypatch.setattr(Master, "add_cuts", lambda *_: False)
    for seed, window, shift in [(0, 15, 200), (1, 50, 130), (2, 40, 200), (3, 30, 140), (4, 20, 200)]:
        text = dial_a_ride_text(seed, requests=11, vehicles=4, window=window, shift=shift)
        (tmp_path / "day.txt").write_text(text, encoding="utf-8")
        case = organ_transport.read_dial_a_ride(tmp_path / "day.txt")
        optimum, before = organ_transport.solve(case).objective, len(fractional)
        del fractional[before:]
        assert proven(narrowed(Day.of(case)), by_prices, compiles=True)[0] == pytest.approx(optimum)
    assert any(fractional)


def test_labels_stop_at_their_room(monkeypatch):
    monkeypatch.setattr(labelling, "_MOST_LABELS", 20)
    with pytest.raises(TooLarge):
        proven(narrowed(Day.of(SHIPPED)), by_prices)


@pytest.mark.slow
def test_public_dial_a_ride_files(compiled, public_benchmarks):
    folder = public_benchmarks / "dial-a-ride"
    for row in pd.read_csv(folder / "optima.csv").itertuples():
        result = organ_transport.solve(organ_transport.read_dial_a_ride(folder / row.file))
        assert cost(result) == pytest.approx(row.objective, abs=0.006), row.file
        assert result.details["progress"]["bound"].max() <= row.objective + 0.006
