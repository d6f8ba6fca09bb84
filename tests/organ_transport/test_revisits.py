"""With `revisits`, each pickup and each delivery is a stop of its own."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from organ_transport.small_days import STYLES, brute_force, small_day
from tiers import mostly_slow

from carechain import InputError, organ_transport
from carechain.organ_transport import plots

FOLDER = Path(__file__).parents[1] / "cases" / "rules" / "there-and-back"
ONCE, CASE = organ_transport.load(FOLDER), organ_transport.load(FOLDER, revisits="yes")
METHODS = ["fast", "paper"]
TOUR = [("Royal", 11, "heart"), ("General", 12, "heart"), ("General", 15, "kidney"), ("Royal", 16, "kidney")]


def price(stops, case=CASE):
    return organ_transport.price_routes(case, {"A1": stops}, {"A1": case.orders["order"]})


@pytest.mark.parametrize("method", METHODS)
def test_there_and_back(method):
    result = organ_transport.solve(CASE, method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(170))
    assert result.tables["tours"]["route"].tolist() == ["Base › Royal › General › Royal › Base"]
    assert result.tables["routes"]["for_order"].tolist()[1:] == ["heart", "heart", "kidney", "kidney"]


@pytest.mark.parametrize("method", METHODS)
def test_without_it_the_diagnosis_names_it(method):
    result = organ_transport.solve(ONCE, method)
    assert result.status == "infeasible"
    assert "The whole day has a plan with revisits=yes" in result.notes[0]


def test_the_diagnosis_does_not_name_it_where_it_would_not_help():
    at_once = ONCE.orders.assign(ready_h=11, pickup_by_h=11)
    for case in (ONCE, CASE):
        result = organ_transport.solve(case.replace(orders=at_once))
        assert result.status == "infeasible" and "revisits" not in result.notes[0]
    assert "only once" not in result.notes[0]


def test_the_diagnosis_promises_no_more_than_it_has_seen():
    # With revisits the heart and either other order could ride, but not all three.
    lung = ONCE.orders.tail(1).assign(order="lung", destination="Coast")
    orders = pd.concat([ONCE.orders, lung]).assign(latest_h=[12.5, 16.5, 17])
    (note,) = organ_transport.solve(ONCE.replace(orders=orders)).notes
    assert "The whole day" not in note and "if you set revisits=yes" in note


def test_orders_that_need_one_start_time_are_told_so():
    twins = CASE.orders.assign(origin="Royal", destination="General", ready_h=11, pickup_by_h=11)
    assert "has a plan with revisits=no" in organ_transport.solve(CASE.replace(orders=twins)).notes[0]


def with_a_hospital_for_each_end(case):
    """The same day without the parameter."""
    real = [case.depot, *case.orders["origin"], *case.orders["destination"]]
    names, size = [case.depot, *(f"End {at}" for at in range(1, len(real)))], len(case.orders)
    minutes = case.travel_minutes.loc[real, real].to_numpy() * np.not_equal.outer(real, real)
    return case.replace(
        travel_minutes=pd.DataFrame(minutes, names, names),
        orders=case.orders.assign(origin=names[1 : size + 1], destination=names[size + 1 :]),
    )


@pytest.mark.parametrize("seed", mostly_slow(range(3), 1))
@pytest.mark.parametrize("style", mostly_slow(STYLES, ["capacity", "hard"]))
def test_fast_equals_brute_force(style, seed):
    case = small_day(seed, style, hospitals=3)
    found = organ_transport.solve(case.replace(revisits=True)).objective
    assert (math.inf if found is None else found) == pytest.approx(
        brute_force(with_a_hospital_for_each_end(case))
    )


@pytest.mark.parametrize("style", mostly_slow(STYLES, ["capacity", "hard", "breaks"]))
def test_the_methods_agree(style):
    case = small_day(1, style, orders=2, hospitals=2).replace(revisits=True)
    fast, paper = (organ_transport.solve(case, method) for method in METHODS)
    assert (fast.status, fast.objective) == (paper.status, pytest.approx(paper.objective, rel=1e-5))


@pytest.mark.slow
def test_a_day_for_the_compiled_search():
    case = organ_transport.generate(hospitals=5, orders=20, ambulances=6, ready=True).replace(revisits=True)
    result = organ_transport.solve(case, gap=0.9)
    assert result.verified and len(result.tables["routes"].dropna()) == 2 * 20


@pytest.mark.parametrize("name", ["plan", "plan.xlsx"])
def test_a_saved_case_and_plan_open(tmp_path, name):
    case = organ_transport.load(CASE.save(tmp_path / "case"))
    check = organ_transport.verify(case, organ_transport.solve(CASE).save(tmp_path / name))
    assert case.revisits and check.ok and check.objective == pytest.approx(170)


def test_without_it_the_verifier_objects_and_names_it():
    check = organ_transport.verify(ONCE, organ_transport.solve(CASE))
    assert "one visit" in check.rules and "needs revisits=yes" in repr(check)


def test_plans_without_it_have_no_further_column():
    result = organ_transport.solve(ONCE.replace(orders=ONCE.orders.head(1)))
    assert list(result.tables["routes"]) == ["ambulance", "stop", "place", "start_h"]


@pytest.mark.parametrize(
    ("rule", "stops", "orders"),
    [
        ("pickup and delivery", TOUR[:3], {}),
        ("pickup and delivery", [*TOUR[:3], ("Coast", 17, "kidney")], {}),
        ("pickup first", [TOUR[1], ("Royal", 13, "heart"), *TOUR[2:]], {}),
        ("idle stop", [*TOUR, ("Royal", 17, "kidney")], {}),
        ("idle stop", [*TOUR, "General"], {}),
        ("one tour", [*TOUR[:2], ("Base", 13), *TOUR[2:]], {}),
        ("pickup window", [*TOUR[:2], ("General", 14, "kidney"), TOUR[3]], {}),
        ("travel time", [*TOUR[:2], ("General", 12, "kidney"), TOUR[3]], {"ready_h": 11}),
        # The kidney's ride ends at the second call at Royal, and not at the first.
        ("ischaemia", TOUR, {"max_transit_h": [4, 0.9]}),
        ("capacity", [TOUR[0], ("General", 11.6, "kidney"), TOUR[1], TOUR[3]], {"ready_h": 11, "volume": 4}),
    ],
)
def test_each_rule_can_be_broken(rule, stops, orders):
    assert price(TOUR).ok
    assert rule in price(stops, CASE.replace(orders=CASE.orders.assign(**orders))).rules


@pytest.mark.parametrize(
    "stops",
    [
        ["Royal", "General", "Royal"],
        [("Royal", 11), ("General", 12), ("General", 15), ("Royal", 16)],
        ["Royal", "General", ("General", None, "kidney"), "Royal"],
    ],
)
def test_a_planners_route_need_not_name_the_orders(stops):
    check = organ_transport.price_routes(CASE, {"A1": stops})
    assert check.ok and check.objective == pytest.approx(170)
    assert check.tables["routes"]["for_order"].tolist()[1:] == ["heart", "heart", "kidney", "kidney"]


def test_a_route_that_could_carry_an_order_twice_must_say_when():
    case = CASE.replace(orders=CASE.orders.assign(origin="Royal", destination="General"))
    with pytest.raises(InputError, match=r"Royal to General 2 times.*for_order"):
        price(["Royal", "General"] * 2, case)
    named = [(place, None, order) for order in ("heart", "kidney") for place in ("Royal", "General")]
    assert price(named, case).objective == pytest.approx(100 + 15 + 3 * 20 + 20)


def test_the_pictures_use_the_hospitals_names():
    result = organ_transport.solve(CASE)
    ax = plots.routes(CASE, result).axes[0]
    assert {text.get_text() for text in ax.texts} == {"", "1, 3. Royal", "2. General"}
    assert ax.get_title(loc="left") == "A1: 3 stops, 70 min"
    rows = plots.timelines(CASE, result).axes[0].get_yticklabels()
    assert [row.get_text() for row in rows] == ["Ambulance", "heart: heart", "kidney: kidney"]
