"""No drug reaches a ward past its date, and the paper's two rules hold only where a case asks for them."""

from pathlib import Path

import pandas as pd
import pytest
from engines.hospital_pharmacy.rules_in_play import short_lived
from hospital_pharmacy.by_lot import issued_past_date
from hospital_pharmacy.small_hospitals import plain
from tiers import mostly_slow

from carechain import hospital_pharmacy

CASES = Path(__file__).parents[1] / "cases" / "rules"
either_method = pytest.mark.parametrize("method", ["fast", "paper"])


def solved(name, method="fast", **parameters):
    result = hospital_pharmacy.solve(hospital_pharmacy.load(CASES / name, **parameters), method, gap=1e-7)
    assert result.status == "optimal"
    return result


def total(result, column):
    return result.tables["stock"][column].sum()


@either_method
def test_a_lot_with_one_week_of_life_serves_one_week(method):
    result = solved("expired-to-ward", method)
    assert (result.objective, total(result, "expired")) == pytest.approx((1251.50, 110))
    assert not result.doubts


@either_method
def test_a_two_week_drug_is_ordered_every_two_weeks(method):
    result = solved("short-life", method)
    assert result.objective == pytest.approx(1147.60)
    assert result.tables["orders"]["week"].tolist() == [2, 4, 6, 8, 10]


@either_method
def test_only_the_cover_rule_keeps_the_last_units_from_the_ward(method):
    assert solved("cover-rule", method).objective == pytest.approx(5, abs=1e-5)
    assert solved("cover-rule", method, cover_rule=True).objective == pytest.approx(10, abs=1e-5)


@either_method
def test_a_window_of_0_allows_an_order_every_week(method):
    result = solved("weekly-order", method, order_window_weeks=0)
    assert result.objective == pytest.approx(1002.00) and len(result.tables["orders"]) == 8


def test_the_fuzzy_default_is_a_doubt_until_it_is_settled(tmp_path):
    result = solved("fuzzy-defaults")
    (doubt,) = result.doubts
    assert total(result, "delivered") == pytest.approx(0.925 * 120)
    assert all(words in doubt for words in ("fuzzy", "92.5%", "pessimistic=1 and optimistic=1"))
    crisp = solved("fuzzy-defaults", pessimistic=1, optimistic=1)
    assert total(crisp, "delivered") == pytest.approx(120) and not crisp.doubts

    case = hospital_pharmacy.load(CASES / "fuzzy-defaults")
    assert hospital_pharmacy.load(case.save(tmp_path / "case")).doubts == [doubt]
    assert "87.5%" in case.replace(alpha=0).doubts[0]
    assert not hospital_pharmacy.load(CASES / "fuzzy-defaults", pessimistic=0.75).doubts
    assert not hospital_pharmacy.load().doubts


@either_method
def test_a_pharmacy_without_dates_is_a_doubt_and_its_plan_fails_with_them(method):
    result = solved("expired-to-ward", method, pharmacy_expiry=False)
    (doubt,) = result.doubts
    assert doubt.endswith("set pharmacy_expiry=yes.")
    assert "At least 110 units of Insulin would reach the wards past their date" in result.notes[0]
    case = hospital_pharmacy.load(CASES / "expired-to-ward")
    check = hospital_pharmacy.verify(case, result.tables)
    assert check.rules == {"expiry"} and "pharmacy_expiry=no" in check.violations[0].message
    assert issued_past_date(case, result.tables) == pytest.approx(110)


@pytest.mark.parametrize(
    "seed", mostly_slow([1, 3, 6, 7, 14, 2, 15, 21, 23, 41, 49, 50, 53, 55, 58, 61, 63, 71], 2)
)
def test_a_replay_by_lot_finds_nothing_issued_past_its_date(seed):
    case = short_lived(seed)
    fast, paper = (hospital_pharmacy.solve(case, method, gap=1e-6) for method in ("fast", "paper"))
    assert fast.status == paper.status == "optimal"
    assert fast.objective == pytest.approx(paper.objective, rel=2e-5)
    for result in (fast, paper):
        assert issued_past_date(case, result.tables) == pytest.approx(0, abs=1e-4)
    # The dates matter in each of these cases, and the replay can see it.
    undated = hospital_pharmacy.solve(case.replace(pharmacy_expiry=False))
    assert issued_past_date(case, undated.tables) == pytest.approx(total(undated, "issued_expired"), abs=1e-2)
    assert total(undated, "issued_expired") > 1


def older(life_weeks, units, store):
    return pd.DataFrame({"drug": "Aspirin", "life_weeks": life_weeks, "units": units, "store": store})


@either_method
def test_a_full_warehouse_parks_in_the_pharmacy_what_then_expires_there(method):
    case = plain(review_gap_weeks=0, regular_h=100)
    drugs = case.drugs.assign(
        opening_warehouse=0, opening_pharmacy=0, warehouse_capacity=10, max_shortage_share=0
    )
    case = case.replace(drugs=drugs, stock=older([2], 35, "warehouse"), demand=case.demand[:2])
    result = hospital_pharmacy.solve(case, method, gap=1e-7)
    assert result.tables["pharmacy_waste"].to_numpy().tolist() == [["Aspirin", 2, pytest.approx(5)]]
    assert result.objective == pytest.approx(10 * 0.1 + 15 * 0.2 + 15 * 3)


@either_method
def test_a_saved_plan_keeps_its_choice_of_what_expires(method, tmp_path):
    # Expiry is free and holding is not, so the old lot is left, and the surplus of fresh stock is issued.
    case = plain()
    drugs = case.drugs.assign(opening_warehouse=0, opening_pharmacy=25, expiry_cost=0, max_shortage_share=0)
    case = case.replace(drugs=drugs, stock=older([1], 10, "pharmacy"), demand=case.demand[:2])
    result = hospital_pharmacy.solve(case, method, gap=1e-7)
    assert (result.objective, total(result, "expired")) == pytest.approx((0.2 * (15 + 5), 10))
    check = hospital_pharmacy.verify(case, result.save(tmp_path / "plan.xlsx"))
    assert check.ok and check.objective == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda case: {"drugs": case.drugs.assign(opening_warehouse=0), "stock": older([1], 20, "pharmacy"),
                          "suppliers": case.suppliers.assign(lead_weeks=3)},
            "needs at least 24 units by week 3, but the first delivery cannot come before week 4, and what its "
            "stock can supply before it expires is 18",
        ),
        (
            lambda case: {"drugs": case.drugs.assign(shelf_life_weeks=3), "offers": case.offers.assign(life_weeks=1)},
            "has nothing in date for week 5",
        ),
        (
            lambda case: {"drugs": case.drugs.assign(shelf_life_weeks=2), "offers": case.offers.assign(life_weeks=1),
                          "order_window_weeks": 0},
            "would expire before it reached the wards",
        ),
    ],
)  # fmt: skip
def test_expiry_is_named_where_it_leaves_no_plan(change, words):
    result = hospital_pharmacy.solve(plain().replace(**change(plain())))
    assert result.status == "infeasible" and words in " ".join(result.notes)


def test_sampled_demand_finds_nothing_that_has_expired():
    case = hospital_pharmacy.load(CASES / "expired-to-ward")
    undated = case.replace(pharmacy_expiry=False)
    parked = hospital_pharmacy.solve(undated)
    assert hospital_pharmacy.simulate(undated, parked, samples=1)["unmet"].item() == pytest.approx(
        0, abs=1e-6
    )
    sampled = hospital_pharmacy.simulate(case, parked, samples=1)
    assert sampled[["unmet", "expired"]].to_numpy().tolist() == [pytest.approx([110, 110])]
