"""What a pharmacist is told where the purchasing rules cannot all hold, and where a plan leaves wards short."""

import re

import pandas as pd
import pytest
from hospital_pharmacy.tiny_formularies import budgets, storages, tables

from carechain import hospital_pharmacy

both_methods = pytest.mark.parametrize("method", ["fast", "paper"])
RATION = "With objective=ration, you get the plan with the least shortage that the rules allow."


def solved(given, method="fast", **parameters):
    return hospital_pharmacy.solve(hospital_pharmacy.load(given, **parameters), method, gap=1e-6)


@both_methods
def test_the_month_that_is_short_is_named_with_the_amount(method):
    # The weeks begin on 15 and 22 February, and 1 and 8 March. February's money is all needed in February.
    months = pd.DataFrame({"month": ["2027-02", "2027-03"], "amount": [2000, 1800]})
    given = tables({"A": [10, 10, 30, 30]}, [{"drug": "A", "price": 100}], budget=months)
    result = solved(given, method, start_date="2027-02-15")
    assert result.status == "infeasible" and result.bound is None
    assert result.notes[:3] == [
        "The purchasing rules cannot all hold.",
        "A plan exists if the budget for March 2027 gets the 4,200 that it is short.",
        RATION,
    ]
    assert solved(given, method, start_date="2027-02-15", objective="ration").objective == pytest.approx(42)


@both_methods
def test_the_amount_counts_whole_packs_and_each_rule_that_could_give_way(method):
    given = tables(
        {"A": [10]},
        [{"drug": "A", "price": 3, "pack_units": 4}],
        [{"min_order_value": 45}],
        budget=budgets((1, 1, 40)),
    )
    assert solved(given, method).notes[1:3] == [
        "A plan exists if the budget for week 1 gets the 8 that it is short.",
        "Or if S takes an order of 9 below its least value in week 1.",
    ]


@both_methods
def test_a_fridge_that_a_least_quantity_overfills_is_named(method):
    drugs = {"A": {"storage": "fridge", "volume": 2}}
    given = tables(
        {"A": [10]}, [{"drug": "A", "price": 1, "min_units": 30}], drugs=drugs, storage=storages(fridge=25)
    )
    assert solved(given, method).notes[1] == "A plan exists if fridge has room for 15 more in week 1."


@pytest.mark.parametrize(("capacity", "status"), [(39, "infeasible"), (40, "optimal")])
def test_stock_that_overfills_a_fridge_is_no_matter_for_rationing(capacity, status):
    drugs = {"A": {"storage": "fridge", "volume": 2, "opening_pharmacy": 10, "opening_warehouse": 20}}
    result = solved(
        tables({"A": [10, 5]}, [{"drug": "A", "price": 1}], drugs=drugs, storage=storages(fridge=capacity))
    )
    assert result.status == status and RATION not in result.notes
    if status == "infeasible":
        assert result.notes[0].startswith("fridge lacks room for 1 in week 1, for the stock in hand")


def test_a_drug_that_runs_short_by_itself_is_blamed_before_the_budget():
    drugs = {"A": {"description": "Insulin"}}
    given = tables(
        {"A": [10, 10]}, [{"drug": "A", "price": 1}], [{"lead_weeks": 1}], drugs, budget=budgets((1, 2, 1))
    )
    notes = solved(given).notes
    assert notes[0].startswith("A (Insulin) needs at least 10 units by week 1") and notes[1] == RATION


def test_vital_drugs_that_the_money_cannot_buy_are_named():
    given = tables(
        {"A": [10]}, [{"drug": "A", "price": 2}], drugs={"A": {"vital": True}}, budget=budgets((1, 1, 15))
    )
    assert solved(given, objective="ration").notes[1:3] == [
        "A plan exists if the budget for week 1 gets the 5 that it is short.",
        "Rationing spares the vital drugs: A. To ration one of them too, set its vital to no.",
    ]


def test_a_large_case_is_told_about_how_much_it_lacks():
    case = hospital_pharmacy.generate_formulary(6, drugs=20)
    case = case.replace(suppliers=case.suppliers[["supplier", "lead_weeks"]], storage=case.storage[:0])
    needed = hospital_pharmacy.solve(case.replace(budget=case.budget[:0])).costs["purchase"]
    result = hospital_pharmacy.solve(case.replace(budget=budgets((1, 13, 0.8 * needed))))
    short = re.search(r"weeks 1 to 13 is ([\d,.]+) short", result.notes[1])[1]
    assert result.status == "infeasible" and result.notes[2] == RATION
    assert float(short.replace(",", "")) == pytest.approx(0.2 * needed, rel=0.05)


@both_methods
def test_a_shortage_that_lowers_the_cost_is_a_doubt(method):
    offers = [{"drug": "A", "price": 3, "transport_cost": 1}]
    given = tables({"A": [10, 10]}, offers, drugs={"A": {"max_shortage_share": 0.25}})
    result = solved(given, method)
    (doubt,) = result.doubts
    assert "5 units short, of A" in doubt and "at least 20.00 to buy, which is no saving" in doubt
    assert hospital_pharmacy.verify(hospital_pharmacy.load(given), result).doubts == [doubt]
    assert not solved(given, method, objective="shortage").doubts
    assert not solved(tables({"A": [10, 10]}, offers), method).doubts


@pytest.mark.parametrize(("money", "doubts"), [(30, 1), (60, 0)])
def test_a_rationed_plan_has_a_doubt_if_it_cuts_anything(money, doubts):
    offers = [{"drug": "A", "price": 5}, {"drug": "B", "price": 1}]
    result = solved(tables({"A": [10], "B": [10]}, offers, budget=budgets((1, 1, money))), objective="ration")
    assert len(result.doubts) == doubts
    assert all("6 units short, of A" in doubt and "drugs.vital" in doubt for doubt in result.doubts)
