import pandas as pd
import pytest
from hospital_pharmacy.small_hospitals import plain

from carechain import hospital_pharmacy

CASE = plain()


def plan(orders=((1, 30),), transfers=((2, 20), (4, 15), (6, 15)), deliveries=(10,) * 6, supplier="North"):
    return {
        "orders": pd.DataFrame(orders, columns=["week", "units"]).assign(drug="Aspirin", supplier=supplier),
        "transfers": pd.DataFrame(transfers, columns=["week", "units"]).assign(drug="Aspirin"),
        "deliveries": pd.DataFrame(
            {"drug": "Aspirin", "ward": "ICU", "week": range(1, 7), "units": deliveries}
        ),
    }


GOOD = {"transfers": ((2, 20), (4, 20), (6, 10))}


def test_a_plan_is_priced_as_on_paper():
    check = hospital_pharmacy.verify(
        CASE, plan(orders=((1, 34),), deliveries=(10, 10, 10, 10, 10, 9), **GOOD)
    )
    assert check.ok
    # The warehouse holds 20, 0, 34, 14, 14, and 4 expire in week 6. Week 3 takes 3.4 + 1.4 hours.
    assert check.costs.to_dict() == pytest.approx(
        {
            "purchase": 170,
            "transport": 34,
            "orders": 7,
            "warehouse_holding": 8.2,
            "pharmacy_holding": 4.2,
            "overtime": 18,
            "expiry": 12,
        }
    )
    assert check.tables["stock"]["short"].tolist() == [0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("rule", "edit"),
    [
        ("negative units", {"orders": ((1, 30), (5, -1))}),
        ("horizon", {"orders": ((1, 30), (20260101, 1))}),
        ("horizon", {"orders": ((1, 30), (6, 1))}),
        ("offer", {"supplier": "South"}),
        ("supplier capacity", {"orders": ((1, 41),)}),
        ("order window", {"orders": ((1, 30), (4, 1))}),
        ("safety stock", {"orders": ((2, 30),)}),
        ("warehouse stock", {"orders": ((1, 29),)}),
        ("review gap", {"transfers": ((2, 20), (4, 20), (5, 10))}),
        ("transfer size", {"transfers": ((2, 20), (4, 30))}),
        ("pharmacy capacity", {"transfers": ((1, 20), (3, 25), (6, 5)), "deliveries": (8, 8, 8, 8, 8, 8)}),
        ("pharmacy stock", {"transfers": ((2, 20), (4, 15), (6, 15))}),
        ("demand", {"deliveries": (10, 11, 9, 10, 10, 10)}),
        ("shortage cap", {"deliveries": (10, 10, 10, 10, 10, 7)}),
    ],
)
def test_each_rule_is_named(rule, edit):
    assert hospital_pharmacy.verify(CASE, plan(**GOOD)).ok
    assert rule in hospital_pharmacy.verify(CASE, plan(**GOOD | edit)).rules


def test_a_full_warehouse_and_an_expired_batch_are_named():
    small = CASE.replace(drugs=CASE.drugs.assign(warehouse_capacity=29))
    assert hospital_pharmacy.verify(small, plan(**GOOD)).rules == {"warehouse capacity"}
    dated = CASE.replace(offers=CASE.offers.assign(life_weeks=3))
    assert hospital_pharmacy.verify(dated, plan(**GOOD)).rules == {"warehouse stock"}


def test_a_transfer_draws_on_the_batch_that_it_names():
    tables = plan(**GOOD)
    tables["transfers"]["batch"] = [0, 0, 1]
    (violation,) = hospital_pharmacy.verify(CASE, tables).violations
    assert "week 4" in violation.message and "batch 0" in violation.message


def test_an_empty_plan_is_only_short():
    assert hospital_pharmacy.verify(CASE, {name: rows[:0] for name, rows in plan().items()}).rules == {
        "shortage cap"
    }


def test_a_compromise_is_scored_against_the_goals_that_it_carries():
    case, tables = CASE.replace(objective="compromise"), plan(deliveries=(10, 10, 10, 10, 10, 9), **GOOD)
    assert hospital_pharmacy.verify(case, tables).rules == {"goals"}
    cost = hospital_pharmacy.verify(CASE, tables).objective
    goals = pd.DataFrame({"goal": ["shortage", "cost"], "aspiration": [0, cost - 50], "tolerance": [10, 100]})
    tables["goals"] = goals
    assert hospital_pharmacy.verify(case, tables).objective == pytest.approx(
        0.3 * 0.5 + 0.7 * (0.15 + 0.7 * 0.9)
    )
    assert hospital_pharmacy.verify(case.replace(cost_tolerance_ratio=3), tables).rules == {"goals"}
    assert hospital_pharmacy.verify(case.replace(goals=goals.assign(aspiration=1e6)), tables).objective == 1


@pytest.mark.parametrize("name", ["plan", "plan.xlsx"])
def test_a_saved_compromise_keeps_its_score(name, tmp_path):
    case = plain("=1+1", "بخش ویژه", "007", objective="compromise")
    result = hospital_pharmacy.solve(case)
    check = hospital_pharmacy.verify(case, result.save(tmp_path / name))
    assert check.ok and check.objective == pytest.approx(result.objective)
