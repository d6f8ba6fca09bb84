import pandas as pd
import pytest
from blood_network.tiny_networks import tiny

from carechain import InputError, blood_network
from carechain.blood_network.diagnose import shortage_floor

CASE = blood_network.load()


def cause(case):
    result = blood_network.solve(case)
    assert result.status == "infeasible"
    return " ".join(result.notes)


def with_link(start, end):
    return pd.concat([CASE.links, pd.DataFrame({"from": [start], "to": [end], "cost": [1]})])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"links": with_link("Sari donors", "Zare Sari")}, "row 152, column to: 'Zare Sari' is a hospital"),
        ({"links": with_link("Sari centre", "Babol centre")}, "a centre links only to a hospital"),
        ({"links": with_link("Zare Sari", "Sari centre")}, "sends no blood"),
        ({"links": with_link("Sary centre", "Zare Sari")}, "nearest valid name is 'Sari centre'"),
        ({"links": with_link("Sari centre", "Zare Sari")}, "repeats row"),
        (
            {
                "hospitals": pd.DataFrame(
                    {"hospital": [*CASE.hospitals["hospital"], "SARI centre"], "capacity": None}
                )
            },
            "also names a centre",
        ),
        ({"demand": CASE.demand.assign(units=1.5), "whole_units": True}, "column units: '1.5' is not whole"),
        ({"demand": CASE.demand.replace({"period": {2: 20260101}})}, "period"),
        ({"objective": "speed"}, "objective"),
        ({"min_donation": -1}, "min_donation"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        CASE.replace(**changes)


def test_a_model_too_large_is_refused():
    case = blood_network.generate(hospitals=240)
    with pytest.raises(InputError, match="3,000 periods"):
        case.replace(demand=case.demand.replace({"period": {2: 3000}}))


def test_a_case_survives_a_workbook(tmp_path):
    assert blood_network.is_shipped(blood_network.load(CASE.save(tmp_path / "case.xlsx")))
    assert blood_network.load(tiny(0).save(tmp_path / "tiny")) == tiny(0)


def test_a_hospital_with_too_few_centres_is_named():
    links = CASE.links
    words = cause(CASE.replace(links=links[(links["to"] != "Zare Sari") | (links["from"] == "Sari centre")]))
    assert words == "Zare Sari has links to only Sari centre, but centres_per_hospital is 2."
    assert "Shohada Behshahr has links to only Behshahr centre within" in cause(
        CASE.replace(backup_max_cost=59)
    )


def test_direct_causes():
    assert "max_shortage of 0.5" in (words := cause(CASE.replace(max_shortage=0.5))) and "532 units" in words
    assert "min_coverage of 800" in (words := cause(CASE.replace(min_coverage=800))) and "40 short" in words
    assert "3 mobile sites" in cause(CASE.replace(mobile_units=4))


def test_a_bound_that_only_a_solve_rules_out_comes_with_one_that_works():
    words = cause(CASE.replace(whole_units=True, max_shortage=0.58))
    assert words == "No plan can meet max_shortage of 0.58: the least possible is 0.595239."


def test_only_the_bound_at_fault_is_blamed():
    links = CASE.links
    cut_off = CASE.replace(links=links[links["to"] != "Zare Sari"], centres_per_hospital=0)
    words = cause(cut_off.replace(max_shortage=1, min_coverage=100))
    assert "the least possible is 2." in words and "brings blood to Zare Sari" in words
    assert "meet min_coverage" not in words


def test_two_bounds_that_clash():
    # One mobile unit: the important group has little blood, and the other has plenty.
    tables = {
        "parameters": {"mobile_units": 1, "centres_per_hospital": 1, "max_shortage": 0.5, "min_coverage": 5},
        "donors": pd.DataFrame({"donor": ["a", "b"], "importance": [9, 1]}),
        "mobile_sites": pd.DataFrame({"site": ["sa", "sb"], "capacity": None}),
        "centres": pd.DataFrame({"centre": ["c"], "capacity": None, "opening_cost": None}),
        "hospitals": pd.DataFrame({"hospital": ["h"], "capacity": None}),
        "supply": pd.DataFrame({"donor": ["a", "b"], "period": 1, "units": [1, 8]}),
        "demand": pd.DataFrame({"hospital": ["h"], "period": 1, "units": 10}),
        "links": pd.DataFrame(
            {"from": ["a", "b", "sa", "sb", "c"], "to": ["sa", "sb", "c", "c", "h"], "cost": 1}
        ),
    }
    words = cause(blood_network.load(tables))
    assert "together with min_coverage of 5: the least possible is 0.9." in words
    assert "together with max_shortage of 0.5: the most possible is 1." in words


@pytest.mark.parametrize("seed", range(5))
def test_the_direct_floor_never_passes_a_plan(seed):
    case = blood_network.generate(seed, donors=2, sites=0, centres=1, hospitals=3, periods=5)
    roomy = case.replace(centres=case.centres.assign(capacity=None))
    assert shortage_floor(case) <= blood_network.solve(case).objective + 1e-9
    assert shortage_floor(roomy) == pytest.approx(blood_network.solve(roomy).objective)
