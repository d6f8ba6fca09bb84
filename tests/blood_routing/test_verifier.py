import pandas as pd
import pytest

from carechain import InputError, blood_routing

STOPS = [(1, 1, 1, "A"), (1, 1, 2, "B"), (2, 1, 1, "A")]
DROPS = [(1, "A", 0, 10), (1, "B", 0, 4), (2, "A", 0, 5), (2, "A", 1, 4)]


@pytest.fixture(scope="module")
def case():
    places = ["Bank", "A", "B"]
    parameters = {
        "depot": "Bank", "vehicles": 2, "vehicle_capacity": 14, "cost_per_km": 2, "waste_cost": 100,
        "max_age": 1, "release_days": 1, "transfusion_ratio": 0.9, "policy": "order_up_to", "route_limit_km": 12,
    }  # fmt: skip
    tables = {
        "sites": pd.DataFrame({"site": ["A", "B"], "target_level": [10, 4]}),
        "distances": pd.DataFrame([[0, 3, 6], [3, 0, 4], [5, 9, 0]], places, places),
        "demand": pd.DataFrame({"site": ["A", "A", "B", "B"], "day": [1, 2, 1, 2], "units": [10, 6, 1, 1]}),
        "supply": pd.DataFrame({"day": [1, 2], "units": [20, 5]}),
        "holding": pd.DataFrame(
            {"site": ["Bank", "A", "A", "B"], "age": [None, 0, 1, 0], "cost": [0.5, 1, 7, 2]}
        ),
    }
    return blood_routing.load(tables | {"parameters": parameters})


def plan(stops=STOPS, drops=DROPS):
    return {
        "routes": pd.DataFrame(stops, columns=["day", "vehicle", "stop", "site"]),
        "deliveries": pd.DataFrame(drops, columns=["day", "site", "age", "units"]),
    }


def test_a_plan_worked_out_on_paper(case):
    check = blood_routing.verify(case, plan())
    assert check.ok
    # One of A's ten comes back, and its five old units go first. B lets two expire; the depot's are free.
    assert check.costs.to_dict() == {
        "routing": 2 * (12 + 6),
        "holding": 0.5 * (6 + 2) + 4 + 2 * (3 + 2),
        "waste": 200,
    }
    assert check.tables["stock"]["returned"].sum() == 1


@pytest.mark.parametrize(
    ("rule", "broken"),
    [
        ("fleet", plan([*STOPS[:2], (2, 3, 1, "A")])),
        ("horizon", plan([*STOPS, (3, 1, 1, "A")])),
        ("horizon", plan(drops=[*DROPS, (0, "A", 0, 1)])),
        ("one route", plan([*STOPS, (1, 1, 1.5, "Bank")])),
        ("one visit", plan([*STOPS, (2, 2, 1, "A")])),
        ("route limit", plan([(1, 1, 1, "B"), (1, 1, 2, "A"), STOPS[2]])),
        ("delivery needs a visit", plan(STOPS[:2])),
        ("vehicle capacity", plan(drops=[(1, "A", 0, 11), *DROPS[1:]])),
        ("target level", plan(drops=[*DROPS[:3], (2, "A", 1, 5)])),
        ("order up to", plan(drops=[*DROPS[:3], (2, "A", 1, 3)])),
        ("demand", plan(STOPS[:2], DROPS[:2])),
        ("depot stock", plan(drops=[*DROPS[:2], (2, "A", 0, 9)])),
        ("depot stock", plan(drops=[(1, "A", 1, 10), *DROPS[1:]])),
        ("age", plan(drops=[*DROPS, (2, "A", 2, 1)])),
        ("whole units", plan(drops=[*DROPS[:2], (2, "A", 0, 4.5), (2, "A", 1, 4.5)])),
        ("whole units", plan(drops=[*DROPS, (2, "B", 0, -1)])),
        ("demand", plan([], [])),
    ],
)
def test_each_rule_can_be_broken(case, rule, broken):
    check = blood_routing.verify(case, broken)
    assert not check
    assert rule in check.rules


def test_returns_past_the_oldest_age_are_waste(case):
    check = blood_routing.verify(case.replace(max_age=0), plan(drops=DROPS[:2]))
    assert check.tables["stock"].query("site == 'A' and day == 2")["wasted"].sum() == 1


def test_units_older_than_any_that_exist_are_objected_to(case):
    check = blood_routing.verify(case.replace(max_age=None), plan(drops=[(1, "B", 1, 4)]))
    assert "depot stock" in check.rules


def test_an_unknown_site_in_a_plan_is_bad_input(case):
    with pytest.raises(InputError, match="row 2, column site: 'AA' is not a known"):
        blood_routing.verify(case, plan([(1, 1, 1, "AA")]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vehicles": 0}, "by day 1, but a fleet of 0 vehicles"),
        (
            {"vehicle_capacity": 8},
            "A needs at least 10 units delivered by day 1, but one visit a day brings at most 8",
        ),
        ({"route_limit_km": 10}, "B needs a delivery by day 1, but the shortest round trip is 11 km"),
        (
            {"supply": pd.DataFrame({"day": [1], "units": [12]})},
            "by day 1, but Bank can supply at most 12: 2 short",
        ),
        (
            {"sites": pd.DataFrame({"site": ["A", "B"], "target_level": [7, 4]})},
            "on day 1, but its target level is 7",
        ),
        # No direct check sees that the first day's spare supply expires, so the families are relaxed.
        ({"max_age": 0, "policy": "max_level"}, "Bank gets 2 units more on day 2"),
    ],
)
def test_an_infeasible_case_says_why(case, changes, words):
    result = blood_routing.solve(case.replace(**changes))
    assert (result.status, result.objective, result.tables) == ("infeasible", None, {})
    assert words in " ".join(result.notes)


def test_checks_across_tables_name_the_row(case):
    with pytest.raises(InputError, match="row 2, column age: '5' is past max_age"):
        case.replace(stock=pd.DataFrame({"site": ["B"], "age": [5], "units": [1]}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 3 10\n1 0 0 5 5 .3\n", "ends here"),
        ("2 3 10\n1 0 0 5 5 .3\n2 3 4 x 5 0 1 .2\n", "row 3, column stock: 'x' is not a finite number"),
        ("2 3 10\n1 0 0 5 5 .3\n2 3 4 1 5 1 1 .2\n", "column min_level"),
        ("2 20260101 10\n", "past the limit"),
    ],
)
def test_a_bad_benchmark_file_is_refused(tmp_path, text, words):
    (tmp_path / "bad.dat").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        blood_routing.read_inventory_routing(tmp_path / "bad.dat")
