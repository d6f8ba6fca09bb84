import pandas as pd
import pytest
from hospital_pharmacy.small_hospitals import awkward, plain

from carechain import InputError, hospital_pharmacy
from carechain.core import resources

CASE = plain()


def test_the_shipped_case_is_the_generators_at_the_papers_size():
    case = hospital_pharmacy.load()
    assert case == hospital_pharmacy.generate() != hospital_pharmacy.generate(1)
    assert (len(case.drugs), len(case.suppliers), len(case.wards), case.weeks) == (25, 10, 12, 27)
    assert case.demand["units"].sum() == pytest.approx(680_000, rel=0.01)
    shares = resources.published("hospital-pharmacy", "table2")["max_shortage_share"]
    assert case.drugs["max_shortage_share"].tolist() == shares.tolist()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"alpha": 1.2}, "alpha"),
        ({"optimistic": 0.9}, "optimistic"),
        ({"order_window_weeks": -1}, "order_window_weeks"),
        ({"offers": CASE.offers.assign(supplier="Nort")}, "North"),
        ({"offers": CASE.offers.assign(life_weeks=0)}, "life_weeks"),
        ({"demand": CASE.demand[:1].assign(week=20260101)}, "week"),
        (
            {"goals": pd.DataFrame({"goal": ["cost"], "aspiration": 1, "tolerance": 1})},
            "both cost and shortage",
        ),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(InputError, match=words):
        CASE.replace(**change)


def test_a_huge_case_is_refused_before_it_is_made():
    with pytest.raises(InputError, match="limit"):
        hospital_pharmacy.generate(drugs=10**7)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_opening_stock_that_runs_out_names_the_drug_and_the_week(method):
    case = CASE.replace(drugs=CASE.drugs.assign(opening_warehouse=1), objective="compromise")
    result = hospital_pharmacy.solve(case, method)
    assert result.status == "infeasible"
    assert result.notes == [
        "Aspirin needs at least 16 units by week 2, but the first delivery cannot come before week 3, "
        "and its opening stock is 11: 5 units short."
    ]


@pytest.mark.parametrize(
    ("drug", "words"),
    [
        ({"shelf_life_weeks": 1, "pharmacy_capacity": 5}, "expires in week 1"),
        ({"pharmacy_capacity": 12}, "transfers come to at most"),
        ({"opening_pharmacy": 36}, "1 unit more in the pharmacy"),
        ({"opening_warehouse": 80}, "5 units more in the warehouse"),
    ],
)
def test_other_direct_causes_are_named(drug, words):
    result = hospital_pharmacy.solve(CASE.replace(drugs=CASE.drugs.assign(**drug)))
    assert result.status == "infeasible" and words in result.notes[0]


def test_too_small_a_supplier_is_named_in_every_row_of_a_sweep():
    case = CASE.replace(offers=CASE.offers.assign(capacity=5), objective="compromise")
    rows = hospital_pharmacy.sweep(case, {"gamma": [0, 1]}, jobs=1)
    assert (rows["status"] == "infeasible").all() and rows["note"].str.contains(
        "one order in each window"
    ).all()


def test_a_cause_that_no_direct_check_finds_is_found_by_loosening():
    result = hospital_pharmacy.solve(awkward(12, objective="cost"))
    assert result.status == "infeasible"
    assert "D0" in result.notes[0] and "may go short" in result.notes[1] and "week" in result.notes[1]


def test_a_dropped_rule_shows_as_a_violation():
    model = hospital_pharmacy.build(CASE)
    del model.constraints["(9) shortage cap"]
    assert {violation.rule for violation in model.solve().violations} == {"shortage cap"}


def test_fuzzy_demand_that_a_file_states_is_still_said():
    case = hospital_pharmacy.load()
    assert any("92.5% of its demand" in note for note in case.notes) and not case.doubts
    assert not any("fuzzy" in note for note in case.replace(pessimistic=1, optimistic=1).notes)
