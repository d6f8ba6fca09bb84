"""The report's sentences stay true on other cases than the paper's."""

from dataclasses import replace

import pandas as pd
from blood_network.tiny_networks import tiny

from carechain import blood_network
from carechain.blood_network import wording

CASE = blood_network.load()


def found(case):
    return " ".join(wording.findings(case, blood_network.solve(case), "EUR"))


def test_the_papers_case_in_a_managers_units():
    said = found(CASE)
    for part in (
        "32,283 EUR",
        "24.2%",
        "32.8%",
        "0.570",
        "Every donor group has a place",
        "carry no blood",
        "10 assumed",
    ):
        assert part in said


def test_mobile_units_that_carry_blood():
    case = CASE.replace(objective="cost", max_shortage=0.749)
    result = blood_network.solve(case)
    assert "carry 35 units" in wording.findings(case, result, "EUR")[1]
    assert "uncollected" not in wording.flows(case, result)


def test_enough_blood_and_too_little():
    plenty = CASE.replace(supply=CASE.supply.assign(units=1000), mobile_units=0)
    assert "gets all the blood" in found(plenty) and "mobile" not in found(plenty)
    assert "unmet" not in wording.supply(plenty)
    assert "at least 29.4%" in wording.supply(CASE)


def test_one_period_and_many():
    sizes = {"donors": 1, "sites": 1, "centres": 2, "hospitals": 2}
    one, three = (blood_network.generate(1, periods=periods, **sizes) for periods in (1, 3))
    assert "a “shortage” of 1.000" in found(one.replace(objective="cost"))
    assert "100.0% of the blood it needs on average" in found(three.replace(objective="cost"))


def test_no_plan_and_no_proof():
    assert found(tiny(0, mobile_units=3)) == ""
    unproven = replace(blood_network.solve(tiny(0)), status="feasible")
    assert "not proven to have the least shortage" in wording.findings(tiny(0), unproven, "EUR")[0]


def test_a_front_of_one_plan_that_ships_nothing():
    case = tiny(0, min_donation=100)
    front = blood_network.pareto(case)
    assert "Saving" not in wording.front(case, front, "EUR")
    assert ", 0% of the donor groups have a place" in found(case)
    price, ends = wording.trade_offs(front, "EUR")
    assert "no price" in price and "cheapest" not in ends


def test_backup_prices():
    def said(*extra, proven=True):
        return wording.backup_price(pd.DataFrame({"3 centres": extra}, [1, 2]), "EUR", proven=proven)

    assert "5 EUR, for 3 centres when the shortage may reach 2.00" in said(0, 5)
    assert "adds anything" in said(0, None)
    assert "No plan was found" in said(None, None)
    assert "not proven" in said(0, 5, proven=False)


def test_failures_without_a_plan():
    columns = ["centre", "unchanged", "reshipped", "shortage", "proven"]
    table = pd.DataFrame([("a", 2, None, None, False), ("b", 2, 1, 0.5, True)], columns=columns)
    said = wording.failures(table, 0.4)
    assert "is b." in said and "brings that to 1.00" in said and "stopped at their limit" in said
    assert wording.failures(table[:1], 0.4).startswith("No plan")
