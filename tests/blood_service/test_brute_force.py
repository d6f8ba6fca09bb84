"""The model and the verifier against exhaustive search."""

import math
from dataclasses import replace
from functools import cache

import pytest
from blood_service.brute_force import best_week
from blood_service.tiny_cases import CORNERS, DEPOT, plan_frames, seeded
from tiers import mostly_slow

from carechain import blood_service
from carechain.blood_service.verifier import replay

SEEDS = range(160)


@cache
def best_of(seed):
    return best_week(seeded(seed))


def assert_solved_as(best, tiny):
    result = blood_service.solve(tiny.case())
    if best is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    if tiny.fair:
        assert result.tables["unmet_shares"]["unmet_share"].max() == pytest.approx(float(best.worst_share))
    assert result.objective == pytest.approx(best.cost, abs=1e-4)


@pytest.mark.parametrize("seed", mostly_slow(SEEDS, 12))
def test_the_model_agrees_with_brute_force(seed):
    assert_solved_as(best_of(seed), seeded(seed))


@pytest.mark.parametrize("name", CORNERS)
def test_the_model_agrees_in_the_corners(name):
    tiny, _ = CORNERS[name]
    assert_solved_as(best_week(tiny), tiny)


@pytest.mark.parametrize("name", CORNERS)
def test_brute_force_finds_the_cost_worked_out_by_hand(name):
    tiny, cost = CORNERS[name]
    assert best_week(tiny).cost == cost


@pytest.mark.parametrize("seeds", mostly_slow([SEEDS[:12], SEEDS[12:]], 1), ids=str)
def test_the_verifier_passes_and_prices_the_plans_of_brute_force(seeds):
    for seed in filter(best_of, seeds):
        best, case = best_of(seed), seeded(seed).case()
        check = replay(case, case.read_plan(plan_frames(best.rows)))
        assert check.violations == [], seed
        assert check.objective == pytest.approx(best.cost), seed
        assert check.tables["unmet_shares"]["unmet_share"].max() == pytest.approx(float(best.worst_share)), (
            seed
        )


def each(table, **values):
    return lambda tiny: replace(tiny, **{table: [row._replace(**values) for row in getattr(tiny, table)]})


def only(table, keep):
    return lambda tiny: replace(tiny, **{table: [row for row in getattr(tiny, table) if keep(row)]})


def setting(**values):
    return lambda tiny: replace(tiny, **values)


def room_for_the_opening_stock(tiny):
    held = {site.site: sum(row[3] for row in tiny.stock if row[0] == site.site) for site in tiny.sites}
    sites = [
        site._replace(capacity=site.capacity and max(site.capacity, held[site.site])) for site in tiny.sites
    ]
    return replace(tiny, sites=sites)


def nothing_outlasts_the_week(tiny):
    stock = [(place, name, last and min(last, tiny.days), units) for place, name, last, units in tiny.stock]
    return replace(tiny, stock=stock)


def nothing_keeps(tiny):
    products = [row._replace(shelf_life_days=row.shelf_life_days or tiny.days) for row in tiny.products]
    return replace(tiny, products=products)


def shortage_is_allowed(tiny):
    return replace(
        tiny, products=[row._replace(shortage_cost=row.shortage_cost or 30) for row in tiny.products]
    )


WITHOUT = {
    "mixed vans": only("fleet", lambda van: van.vehicle == "small van"),
    "a second van of a kind": each("fleet", count=1),
    "the count of vans": each("fleet", count=3),
    "van capacity": each("fleet", capacity=99),
    "fixed cost": each("fleet", fixed_cost=0),
    "route minutes": each("fleet", max_route_min=None),
    "stop minutes": each("sites", stop_min=0),
    "a closed site": only("closed", lambda row: row[0] is None),
    "a day closed for all": only("closed", lambda row: row[0] is not None),
    "one-way distances": lambda tiny: replace(tiny, km={leg: tiny.km[min(leg), max(leg)] for leg in tiny.km}),
    "couriers from the depot": only("couriers", lambda courier: courier.start != DEPOT),
    "couriers to the depot": only("couriers", lambda courier: courier.end != DEPOT),
    "couriers between sites": only("couriers", lambda courier: DEPOT in courier[:2]),
    "courier capacity": each("couriers", capacity=None),
    "least life": each("products", min_life_days=0),
    "supply's own expiry": lambda tiny: replace(tiny, supply=[(*row[:3], None) for row in tiny.supply]),
    "goods that keep": nothing_keeps,
    "lots that outlast the week": nothing_outlasts_the_week,
    "waste": each("products", waste_cost=0),
    "site capacity": each("sites", capacity=None),
    "a start above capacity": room_for_the_opening_stock,
    "substitutes": setting(substitutes={}),
    "forbidden shortage": shortage_is_allowed,
    "safety stock": setting(safety={}),
    "holding": each("sites", holding_cost=0),
    "depot holding": setting(depot_holding_cost=0),
    "holding back": setting(hold_back=False),
    "no holding back": setting(hold_back=True),
    "fair": setting(fair=False),
}


def cost_of(best):
    return best.cost if best else math.inf


def assert_three_seeds(differs):
    found = filter(differs, SEEDS)
    assert None not in [next(found, None) for _ in range(3)]


@pytest.mark.slow
@pytest.mark.parametrize("rule", WITHOUT)
def test_each_rule_changes_the_optimum_of_some_seeds(rule):
    def differs(seed):
        changed = WITHOUT[rule](seeded(seed))
        return changed != seeded(seed) and cost_of(best_week(changed)) != cost_of(best_of(seed))

    assert_three_seeds(differs)


@pytest.mark.slow
def test_some_seeds_are_best_with_a_stop_that_gets_nothing():
    assert_three_seeds(
        lambda seed: cost_of(best_week(seeded(seed), pass_through=False)) > cost_of(best_of(seed))
    )


@pytest.mark.slow
def test_some_seeds_have_no_plan_but_most_have():
    assert 5 <= [best_of(seed) for seed in SEEDS].count(None) <= len(SEEDS) / 4
