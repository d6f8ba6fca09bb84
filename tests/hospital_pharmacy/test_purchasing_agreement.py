"""`fast` and `paper` on seeded small cases with the purchasing rules and all the others at once."""

import functools

import numpy as np
import pytest
from engines.hospital_pharmacy.rules_in_play import running, short_lived
from hospital_pharmacy.tiny_formularies import RULES, budgets, storages, tiny
from tiers import mostly_slow

from carechain import hospital_pharmacy
from carechain.hospital_pharmacy.plans import TIE_GAP

OBJECTIVES = ["cost", "ration", "shortage", "compromise"]
SEEDS = range(4, 21)
OLDER_RULES = {
    "whole packs": ("offers", "pack_units", np.nan),
    "safety stock": ("safety_stock", "units", 0),
    "fuzzy demand": ("parameters", "pessimistic", 1),
    "order window": ("parameters", "order_window_weeks", 0),
    "review gap": ("parameters", "review_gap_weeks", 0),
    "cover rule": ("parameters", "cover_rule", False),
}


@functools.cache
def purchased(seed, drugs=2, weeks=6):
    rng = np.random.default_rng([seed, 3])
    make = short_lived if seed % 2 else running
    case = make(seed, drugs, weeks, cover_rule=seed % 3 == 0)

    def draw(rows, *choices):
        return rng.choice(choices, rows)

    stores = case.drugs.assign(
        storage="fridge",
        volume=draw(drugs, 0.5, 1, 1.5),
        vital=draw(drugs, False, True),
        max_shortage_share=np.minimum(case.drugs["max_shortage_share"] + draw(drugs, 0, 0.2), 1),
    )
    offers = case.offers.assign(
        min_units=draw(2 * drugs, 0, 110, 190), lead_weeks=draw(2 * drugs, np.nan, np.nan, 0, 2)
    )
    terms = {"order_cost": draw(2, 0, 60, 200), "min_order_value": draw(2, 0, 1200, 2200)}
    early, late = drugs * rng.choice([700, 1500]), drugs * rng.choice([1200, 2000, 3500])
    case = case.replace(
        drugs=stores,
        offers=offers,
        suppliers=case.suppliers.assign(**terms),
        budget=budgets((1, 2, early), (2, weeks, late)),
        storage=storages(fridge=1e6),
    )
    # A fridge drawn at random is nearly always too small for the opening stock, or too large to matter.
    roomy = hospital_pharmacy.solve(case.replace(objective="ration"), "paper")
    if roomy.status == "infeasible":
        return case
    used = roomy.tables["storage_use"]["volume"]
    return case.replace(storage=storages(fridge=np.ceil(max(used.iloc[0], 0.85 * used.max()))))


@functools.cache
def exact(seed, objective):
    return hospital_pharmacy.solve(purchased(seed).replace(objective=objective), "paper", gap=1e-7)


def shortfall(result):
    missed = result.tables.get("safety_shortfall")
    return 0 if missed is None else missed[["units", "in_pharmacy"]].to_numpy().sum()


def assert_within(result, best, gap):
    """The plan is within its gap of the optimum, and the bound is on the optimum's other side."""
    assert result.status == best.status
    if best.status == "infeasible":
        return
    sign, noise = 1 if best.sense == "min" else -1, 1e-5 * max(10, abs(best.objective))
    assert best.status == "optimal" and result.verified
    assert sign * result.bound <= sign * best.objective + noise
    assert -noise <= sign * (result.objective - best.objective) <= gap * max(abs(result.objective), 1) + noise


@pytest.mark.parametrize(
    ("seed", "objective"),
    mostly_slow([(seed, goal) for seed in SEEDS for goal in OBJECTIVES], [(7, "ration"), (13, "cost")]),
)
def test_both_methods_find_the_same_optimum(seed, objective):
    case, best = purchased(seed).replace(objective=objective), exact(seed, objective)
    result = hospital_pharmacy.solve(case, gap=1e-6)
    assert_within(result, best, 1e-6)
    assert shortfall(result) == pytest.approx(shortfall(best), abs=0.01)
    if best.status == "optimal" and case.purchasing.goal == "shortage":
        assert result.costs.sum() == pytest.approx(best.costs.sum(), rel=1.1 * TIE_GAP)


@pytest.mark.slow
def test_both_methods_agree_on_a_fridge_that_counts_deliveries():
    moved = 0
    for seed in range(30):
        usual = hospital_pharmacy.load(tiny(seed), objective="ration")
        case = usual.replace(storage=usual.storage.eval("capacity = 1.5 * capacity").assign(on_delivery=True))
        best = hospital_pharmacy.solve(case, "paper", gap=1e-7)
        assert_within(hospital_pharmacy.solve(case, gap=1e-6), best, 1e-6)
        if best.has_plan:
            loose = hospital_pharmacy.solve(
                case.replace(storage=case.storage.assign(on_delivery=False)), "paper"
            )
            moved += "shared storage" in hospital_pharmacy.verify(case, loose).rules
    assert moved >= 3


@pytest.mark.parametrize("seed", mostly_slow(SEEDS, [13]))
def test_the_bound_at_the_default_gap_is_valid(seed):
    assert_within(hospital_pharmacy.solve(purchased(seed)), exact(seed, "cost"), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [rule for rule in RULES | OLDER_RULES if rule != "vital"])
def test_each_rule_moves_the_optimum_of_some_of_those_seeds(rule):
    table, column, lifted = (RULES | OLDER_RULES)[rule]

    def moves(seed):
        case, best = purchased(seed), exact(seed, "cost")
        if best.status != "optimal":
            return False
        change = {column: lifted}
        if table != "parameters":
            change = {table: getattr(case, table).assign(**change)}
        other = hospital_pharmacy.solve(case.replace(**change), "paper", gap=1e-6)
        return other.status == "optimal" and abs(other.objective - best.objective) > 0.1

    assert any(map(moves, SEEDS))


@pytest.mark.slow
def test_vital_drugs_leave_some_of_those_seeds_no_rationed_plan():
    def is_barred(seed):
        if exact(seed, "ration").status != "infeasible":
            return False
        case = purchased(seed).replace(objective="ration")
        return hospital_pharmacy.solve(case.replace(drugs=case.drugs.assign(vital=False)), "paper").has_plan

    assert any(map(is_barred, SEEDS))
