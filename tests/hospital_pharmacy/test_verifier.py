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
    # The warehouse holds 20, 0, 34, 14, 14. In week 6, 4 expire there and 1 in the pharmacy.
    # Week 3 takes 3.4 + 1.4 hours.
    assert check.costs.to_dict() == pytest.approx(
        {
            "purchase": 170,
            "transport": 34,
            "orders": 7,
            "warehouse_holding": 8.2,
            "pharmacy_holding": 4,
            "overtime": 18,
            "expiry": 15,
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


def test_the_cover_rule_holds_only_where_a_case_sets_it():
    late = plan(**GOOD, orders=((2, 30),))
    assert hospital_pharmacy.verify(CASE, late).ok
    (violation,) = hospital_pharmacy.verify(CASE.replace(cover_rule=True), late).violations
    assert violation.rule == "safety stock" and "cover_rule=yes" in violation.message


def test_a_window_of_0_allows_one_order_a_week():
    offers = pd.concat([CASE.offers, CASE.offers.assign(supplier="South")])
    case, tables = CASE.replace(order_window_weeks=0, offers=offers), plan(**GOOD, orders=((1, 15), (2, 15)))
    assert hospital_pharmacy.verify(case, tables).ok
    assert hospital_pharmacy.verify(case.replace(order_window_weeks=1), tables).rules == {"order window"}
    tables["orders"] = tables["orders"].assign(week=2, supplier=["North", "South"])
    assert hospital_pharmacy.verify(case, tables).rules == {"order window"}


PARKED = {"transfers": ((2, 20), (4, 25)), "deliveries": (10, 10, 10, 8, 8, 8)}
TWO_WEEKS = CASE.replace(
    offers=CASE.offers.assign(life_weeks=2)
)  # the order of week 1 keeps in weeks 3 and 4


def test_stock_that_is_parked_in_the_pharmacy_keeps_its_date():
    check = hospital_pharmacy.verify(TWO_WEEKS, plan(**PARKED))
    assert [violation.rule for violation in check.violations] == ["expiry"] * 2
    for week, violation in zip((5, 6), check.violations, strict=True):
        assert violation.message.startswith(
            f"week {week}: Aspirin reaches the wards with 8 units past their date"
        )
        assert "pharmacy_expiry=no" in violation.message
    assert check.tables["stock"]["expired_in_pharmacy"].tolist() == [0, 0, 0, 17, 0, 0]


def test_a_pharmacy_without_dates_still_counts_what_it_issues_past_them():
    check = hospital_pharmacy.verify(TWO_WEEKS.replace(pharmacy_expiry=False), plan(**PARKED))
    stock = check.tables["stock"]
    assert check.ok and stock["issued_expired"].tolist() == [0, 0, 0, 0, 8, 8]
    assert stock["pharmacy"].tolist() == [0, 10, 0, 17, 9, 1]


def test_a_unit_can_be_issued_in_its_last_week_and_no_later():
    def rules(life):
        return hospital_pharmacy.verify(
            CASE.replace(offers=CASE.offers.assign(life_weeks=life)), plan(**PARKED)
        ).rules

    assert (rules(4), rules(3)) == (set(), {"expiry"})


@pytest.mark.parametrize("fresh", [True, False])
def test_the_pharmacys_opening_stock_has_a_date(fresh):
    drugs = CASE.drugs.assign(opening_warehouse=0, opening_pharmacy=30 * fresh, shelf_life_weeks=2)
    older = pd.DataFrame(
        {"drug": ["Aspirin"], "life_weeks": 2, "units": 30 * (not fresh), "store": "pharmacy"}
    )
    tables = plan(transfers=((4, 20), (6, 10)))
    (violation,) = hospital_pharmacy.verify(CASE.replace(drugs=drugs, stock=older), tables).violations
    assert violation.rule == "expiry" and "week 3" in violation.message


def test_a_lot_in_the_pharmacy_cannot_be_transferred():
    older = pd.DataFrame({"drug": ["Aspirin"], "life_weeks": 9, "units": 20, "store": "pharmacy"})
    tables = plan(**GOOD)
    tables["transfers"]["batch"] = [-1, 1, 1]
    assert "warehouse stock" in hospital_pharmacy.verify(CASE.replace(stock=older), tables).rules


def test_declared_waste_changes_the_picking_but_hides_nothing():
    def waste(week, units):
        return {"pharmacy_waste": pd.DataFrame({"drug": ["Aspirin"], "week": week, "units": units})}

    older = pd.DataFrame({"drug": ["Aspirin"], "life_weeks": 1, "units": 4, "store": "pharmacy"})
    for declared, expired in ((0, 0), (3, 3), (99, 4), (-5, 0)):
        check = hospital_pharmacy.verify(CASE.replace(stock=older), plan(**GOOD) | waste(1, declared))
        assert check.ok and check.tables["stock"]["expired"][0] == expired
    assert hospital_pharmacy.verify(TWO_WEEKS, plan(**PARKED) | waste(4, 17)).rules == {"expiry"}
    assert hospital_pharmacy.verify(CASE, plan(**GOOD) | waste(6, 30)).ok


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
