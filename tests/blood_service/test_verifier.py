from dataclasses import replace

import pytest
from blood_service.tiny_cases import A_POS, DEPOT, GOOD_PLAN, O_NEG, TWO_DAYS, Site, plan_frames

from carechain import Result
from carechain.blood_service.verifier import measures, replay

LARGE = TWO_DAYS.fleet[0]
COURIER = ("courier_loads", (2, "A", "B", 1, O_NEG, 5, 1))
SALINE = ("issues", (1, "B", "saline", "saline", None, 1))
LAST_ISSUE = ("issues", (2, "B", O_NEG, O_NEG, 5, 1))


def check(*added, without=(), **changes):
    """The good plan's replay, with rows added to it or taken out, in a case with these changes."""
    assert set(without) <= set(GOOD_PLAN)
    case = replace(TWO_DAYS, **changes).case()
    rows = [row for row in GOOD_PLAN if row not in without] + list(added)
    return replay(case, case.read_plan(plan_frames(rows)))


def test_a_good_plan_has_the_costs_worked_out_by_hand():
    good = check()
    assert good.violations == []
    assert list(good.costs.items()) == [
        ("vans", 20 + 2 * (30 + 15 + 45)),
        ("couriers", 12),
        ("waste", 40 + 50),
        ("shortage", 100),
        ("substitution", 7),
        ("holding", 0.5 * (2 + 3) + 1 * (2 + 1) + 2 * (1 + 1)),
        ("safety stock", 3),
    ]
    assert good.objective == 421.5


def broken(rule, words, *added, **changes):
    return pytest.param(rule, words, added, changes, id=f"{rule}: {words}")


@pytest.mark.parametrize(
    ("rule", "words", "added", "changes"),
    [
        broken("plan", "routes has this day", ("routes", (3, "small van", 1, 1, "A"))),
        broken("plan", "deliveries has this day", ("deliveries", (0, "A", "saline", None, 1))),
        broken("plan", "issues has this day", ("issues", (3, "A", O_NEG, O_NEG, 5, 1))),
        broken("plan", "-1 units at A", ("deliveries", (1, "A", "saline", None, -1))),
        broken("plan", "0.5 units", ("courier_loads", (2, DEPOT, "B", 1, "saline", None, 0.5))),
        broken("plan", "lists the depot", ("routes", (1, "large van", 1, 1.5, DEPOT))),
        broken("fleet", "small van 3 drives", ("routes", (2, "small van", 3, 1, "A"))),
        broken("fleet", "small van 0 drives", ("routes", (2, "small van", 0, 1, "A"))),
        broken("van capacity", "7 units, over its 6", fleet=[LARGE._replace(capacity=6)]),
        broken("route time", "120 minutes, over its 119", fleet=[LARGE._replace(max_route_min=119)]),
        broken("one van", "A is visited 2 times", *[("routes", (2, "small van", v, 1, "A")) for v in (1, 2)]),
        broken("one van", "is visited 2 times", *[("routes", (2, "small van", 1, n, "A")) for n in (1, 2)]),
        broken("closed", "day 2: a van stops at B", ("routes", (2, "small van", 1, 1, "B"))),
        broken("closed", "day 2: a van stops at A", ("routes", (2, "small van", 1, 1, "A")), closed=[(None, 2)]),
        broken("delivery needs a visit", "day 2: A", ("deliveries", (2, "A", "saline", None, 1))),
        broken("courier", "no courier 1 from B to A", ("courier_loads", (2, "B", "A", 1, "saline", None, 1))),
        broken("courier", "no courier 3", ("courier_loads", (2, "A", "B", 3, O_NEG, 5, 1))),
        broken("courier", "2 units, over its 1", COURIER),
        broken("stock", "but had 1", ("courier_loads", (2, DEPOT, "B", 1, "saline", None, 2))),
        broken("stock", "day 1: Centre has sent", ("courier_loads", (1, DEPOT, "B", 1, A_POS, 3, 1)), hold_back=True),
        broken("stock", "day 1, which is past", ("courier_loads", (2, "A", DEPOT, 1, O_NEG, 1, 1))),
        broken("stock", "B has issued", ("issues", (2, "B", A_POS, A_POS, 3, 1))),
        # A has older units of this product that morning, but none of this lot.
        broken("one move a day", "had 0 that morning", ("courier_loads", (1, "A", DEPOT, 1, O_NEG, 5, 1))),
        broken("least life", "need 2 days", ("courier_loads", (1, DEPOT, "B", 1, A_POS, 1, 1))),
        broken("least life", "need 3 days", products=[p._replace(min_life_days=3) for p in TWO_DAYS.products]),
        broken("site capacity", "6 units, over its 5", sites=[Site("A", 5), Site("B")]),
        broken(
            "site capacity",
            "day 2: B",
            ("courier_loads", (2, DEPOT, "B", 1, "saline", None, 1)),
            ("courier_loads", (2, DEPOT, "B", 1, O_NEG, 5, 1)),
            sites=[Site("A"), Site("B", 3)],
        ),
        broken("substitution", "gives red cells O- for red cells A+", substitutes={}),
        broken("demand", "2 units for saline, but needs 1", SALINE),
        broken("shortage", "1 unit short of saline", without=[SALINE], hold_back=True),
        broken("hold back", "day 2: B is 1 unit short of red cells O-", without=[LAST_ISSUE]),
        broken(
            "hold back",
            "day 1: A",
            ("courier_loads", (2, DEPOT, "B", 1, O_NEG, 5, 1)),
            without=[("issues", (1, "A", O_NEG, O_NEG, 1, 1)), ("deliveries", (1, "A", O_NEG, 5, 2)), COURIER],
        ),  # all that is left expires that night
    ],
)  # fmt: skip
def test_a_broken_plan_breaks_its_rule_and_no_other(rule, words, added, changes):
    (violation,) = check(*added, **changes).violations
    assert violation.rule == rule
    assert words in violation.message


def test_units_may_be_held_back_where_the_case_says_so():
    held = check(without=[LAST_ISSUE], hold_back=True)
    assert held.ok
    assert held.costs["shortage"] == 100 + 200


def test_a_van_that_stops_is_paid_for_and_an_empty_courier_is_not():
    idle = check(("routes", (2, "small van", 2, 1, "A")), ("courier_loads", (1, DEPOT, "B", 1, O_NEG, 5, 0)))
    assert idle.ok
    assert idle.objective == 421.5 + 5 + 30 + 35


def test_each_courier_on_a_link_has_its_own_price():
    assert check(("courier_loads", (2, "A", "B", 2, O_NEG, 5, 1))).costs["couriers"] == 12 + 17


def test_a_hospital_may_send_the_depot_a_unit_on_its_last_day():
    returned = check(("courier_loads", (1, "A", DEPOT, 1, O_NEG, 1, 1)))
    assert returned.ok
    assert returned.objective == 421.5 + 9


def test_a_site_may_stay_above_its_capacity_while_it_receives_nothing():
    case = replace(TWO_DAYS, sites=[Site("A", 1), Site("B")], demand={("B", O_NEG, 1): 1}).case()
    plan = plan_frames([("routes", (1, "small van", 1, 1, "A"))])
    del plan["courier_loads"]
    assert replay(case, case.read_plan(plan)).ok


def test_the_notes_tell_the_planner_what_is_short_expires_and_goes_to_others():
    assert check().notes == [
        "1 unit will be short. The worst unmet share is 25.0%, at B. With fair=yes, the plan lowers that share first.",
        "2 units will expire, 1 at Centre.",
        "1 unit of O- will go to other groups.",
    ]
    assert check(fair=True).notes[0].endswith("at B.")


def test_a_substitute_left_on_the_shelf_is_noted_and_breaks_no_rule():
    spare = check(("courier_loads", (2, DEPOT, "B", 1, O_NEG, 5, 1)))
    assert spare.ok
    assert "substitute is on the shelf: red cells A+ at B on day 2." in spare.notes[1]


def test_a_week_with_nothing_to_tell_has_no_notes():
    case = replace(TWO_DAYS, demand={("A", O_NEG, 1): 2}, supply=[], stock=[("A", O_NEG, 1, 2)]).case()
    quiet = replay(case, case.read_plan(plan_frames([("issues", (1, "A", O_NEG, O_NEG, 1, 2))])))
    assert quiet.ok
    assert quiet.notes == []


def test_the_measures_of_a_sweep():
    assert measures(TWO_DAYS.case(), Result("blood-service", "feasible", tables=check().tables)) == {
        "km": 90,
        "routes": 1,
        "courier_trips": 1,
        "short": 1,
        "expired": 2,
        "substituted": 1,
        "worst_unmet_share": 0.25,
    }
