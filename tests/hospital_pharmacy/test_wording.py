"""The notebook's sentences stay true on other data."""

from dataclasses import replace

import pandas as pd
import pytest
from hospital_pharmacy.small_hospitals import plain

from carechain import hospital_pharmacy
from carechain.hospital_pharmacy import claims, wording


def test_the_answer_has_its_currency_and_its_doubts():
    case = plain()
    result = hospital_pharmacy.solve(case)
    words = wording.answer(case, result, "EUR")
    assert words.startswith("The cheapest plan") and " EUR. " in words and "synthetic" not in words
    assert f"{round(result.tables['stock']['short'].sum())} units short" in words
    doubted = wording.answer(case, replace(result, status="feasible"), "EUR", synthetic=True)
    assert "not proven cheapest" in doubted and "synthetic" in doubted


def test_units_issued_past_their_date_are_not_called_fresh():
    old = pd.DataFrame({"drug": ["Aspirin"], "life_weeks": 1, "units": 24, "store": "pharmacy"})
    case = plain(pharmacy_expiry=False).replace(stock=old, drugs=plain().drugs.assign(opening_pharmacy=0))
    result = hospital_pharmacy.solve(case)
    assert "pass their date" in wording.answer(case, result, "EUR")
    assert "past its date" in wording.pharmacy_flow(result, "Aspirin")


def test_a_plan_with_nothing_to_do():
    case = plain()
    idle = case.drugs.assign(opening_warehouse=0, opening_pharmacy=0)
    case = case.replace(demand=case.demand.assign(units=0), drugs=idle)
    result = hospital_pharmacy.solve(case)
    shows = wording.overview(case, result, "EUR")
    assert shows["calendar"] == "The plan places no order." and shows["costs"] == "The plan costs nothing."
    assert shows["shortage"] == "No drug goes short." and shows["hours"].startswith("No week needs more")
    assert wording.orders(result, ["Aspirin"]) == "Aspirin is not ordered."
    assert "No ward goes short, and nothing expires." in wording.answer(case, result, "EUR")


@pytest.mark.parametrize(
    ("spread", "shortage", "unmet", "sentences"),
    [
        (0.2, [5, 0], [9.0, 4.0], 3),
        (0.2, [0, 0], [4.0, 4.0], 3),
        (0.2, [1000, 0], [4.0, 4.0], 2),  # no more than was planned
        (0.2, [0, 0], [0.0, 0.0], 0),
        (0, [5, 0], [9.0, 0.0], 0),
    ],
)
def test_the_risk_is_a_finding_only_where_varying_demand_goes_unmet(spread, shortage, unmet, sentences):
    case = plain(pessimistic=1 - spread, optimistic=1 + spread)
    risks = pd.DataFrame({"alpha": case.alpha, "shortage": shortage, "unmet": unmet}, ["main", "fullest"])
    finding, shows = wording.risk(case, risks)
    assert f"{finding} ".count(". ") == sentences and "alpha" not in finding
    assert (f"{unmet[0]}%" in shows) == any(unmet)


def test_the_course_of_each_goal_is_read_from_the_sweep():
    rows = claims.audited_table4()
    assert "At gamma 0.9, more caution raises cost and shortage." in wording.against_alpha(rows, 0.3)
    backwards = rows.assign(alpha=1 - rows["alpha"], shortage=0)
    assert "0.9, more caution lowers cost and does not change shortage." in wording.against_alpha(
        backwards, 0.3
    )
    assert "while in the paper" not in wording.against_alpha(rows, 0.3, beside_paper=True)
    assert "as in the paper" not in wording.against_alpha(backwards, 0.3, beside_paper=True)
    assert "every setting leaves 0 units short" in wording.trade_off(backwards, "EUR")
