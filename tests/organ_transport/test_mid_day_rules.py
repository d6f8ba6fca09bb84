"""The columns of a day that starts in the middle: the verifier, the input's errors, obstacles and saved files."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from carechain import InputError, organ_transport
from carechain.io.schema import Field
from carechain.organ_transport import plans

CASES = Path(__file__).parents[1] / "cases" / "rules"
MORNING = organ_transport.load(CASES / "there-and-back")
METHODS = ["fast", "paper"]
PLACES = pd.DataFrame(
    {"place": MORNING.travel_minutes.index, "latitude": [50, 50.1, 50.2, 51], "longitude": 8}
)
A2_IS_OUT = {"start_place": [None, "Coast"], "must_return": [False, True]}
ABOARD = {"aboard": "A1", "clamp_h": 10}


def day(orders=None, fleet=None, size=1, **changes):
    """A heart from Royal to General, ready at 11:00 and due by 12:30, and then a kidney back. A2 is the dearer."""
    both = pd.concat([MORNING.fleet, MORNING.fleet.assign(ambulance="A2", fixed_cost=250)], ignore_index=True)
    return MORNING.replace(
        orders=MORNING.orders.head(size).assign(**orders or {}), fleet=both.assign(**fleet or {}), **changes
    )


def bands(*rows):
    return pd.DataFrame(rows, columns=["from_h", "to_h", "delay"])


# A1 is at Coast with the heart, A2 alone may take the kidney, and the cornea is not worth its drive.
RUNNING = day(
    fleet={"start_place": ["Coast", "General"], "available_h": [9.5, 10.25], "must_return": [False, True]},
    places=PLACES,
).replace(
    orders=MORNING.orders.iloc[[0, 1, 1]].assign(
        order=["heart", "kidney", "cornea"], destination=["General", "Royal", "Coast"], clamp_h=[8.5, -1.5, None],
        max_transit_h=[4, 24, None], aboard=["A1", None, None], ambulance=[None, "A2", None],
        unserved_cost=[None, 1500, 20],
    )
)  # fmt: skip
RUNNING_COST = (100 + 95 + 20) + (250 + 20 + 15) + 20
TOURS = {"A1": [("Coast", 10), ("General", 12)], "A2": [("General", 15), ("General", 15), ("Royal", 16)]}
CARRIERS = {"heart": "A1", "kidney": "A2"}


def check(case=RUNNING, tours=TOURS, carriers=CARRIERS):
    rows = [(name, at, *stop) for name, stops in tours.items() for at, stop in enumerate(stops)]
    routes = pd.DataFrame(rows, columns=["ambulance", "stop", "place", "start_h"])
    assignments = pd.DataFrame(carriers.items(), columns=["order", "ambulance"])
    return organ_transport.verify(case, {"routes": routes, "assignments": assignments})


def with_orders(**columns):
    return RUNNING.replace(orders=RUNNING.orders.assign(**columns))


def test_a_good_plan_is_priced_and_says_what_it_leaves():
    good = check()
    assert good.ok and good.objective == pytest.approx(RUNNING_COST)
    assert good.tables["unserved"]["order"].tolist() == ["cornea"] and "NOT served" in good.notes[0]
    assert good.tables["deliveries"]["transit_h"].tolist() == pytest.approx([3.5, 17.5])


@pytest.mark.parametrize(
    ("rule", "broken"),
    [
        ("start", {"tours": TOURS | {"A1": [("Base", 10), ("General", 12)]}}),
        ("available", {"tours": TOURS | {"A1": [("Coast", 9.4), ("General", 12)]}}),
        ("travel time", {"tours": TOURS | {"A1": [("Coast", 10), ("General", 11)]}}),
        ("return", {"tours": {"A1": TOURS["A1"]}, "carriers": {"heart": "A1"}}),
        ("return", {"tours": TOURS | {"A2": [("General", 11)]}, "carriers": {"heart": "A1"}}),
        ("pickup and delivery", {"tours": TOURS | {"A2": [("General", 15), ("Royal", 16)]}}),
        ("own ambulance", {"case": with_orders(ambulance=[None, "A1", None])}),
        ("own ambulance", {"case": with_orders(aboard=["A2", None, None])}),
        ("capacity", {"case": with_orders(volume=[7, 1, 1])}),
        ("ischaemia", {"case": with_orders(clamp_h=[7.9, -1.5, None])}),
        ("ischaemia", {"case": with_orders(clamp_h=[8.5, -8.1, None])}),
        ("pickup window", {"case": with_orders(clamp_h=[8.5, 15.1, None])}),
        ("pickup window", {"case": with_orders(clamp_h=[10.1, -1.5, None])}),
        ("shift", {"case": RUNNING.replace(fleet=RUNNING.fleet.assign(max_shift_h=[2.4, 2.4]))}),
        ("one ambulance", {"case": with_orders(unserved_cost=None)}),
        ("one ambulance", {"case": with_orders(unserved_cost=1), "carriers": {"kidney": "A2"}}),
    ],
)  # fmt: skip
def test_each_rule_can_be_broken(rule, broken):
    assert rule in check(**broken).rules


def test_a_planners_routes_need_neither_start_nor_orders():
    priced = organ_transport.price_routes(RUNNING, {"A1": ["General"], "A2": ["General", "Royal"]})
    assert priced.ok and priced.objective == pytest.approx(RUNNING_COST)


def test_without_the_engine_blank_times_wait_for_the_ambulance_and_the_clamp():
    plan = check().tables
    plan = RUNNING.read_plan(plan | {"routes": plan["routes"].assign(start_h=None)})
    timed = plans.time_and_replay(RUNNING, plan, plans.cheapest_times)
    assert timed.ok and timed.objective == pytest.approx(RUNNING_COST)


def test_a_planner_can_send_an_ambulance_straight_home():
    priced = organ_transport.price_routes(day(fleet=A2_IS_OUT), {"A1": ["Royal", "General"], "A2": []})
    assert priced.ok and priced.objective == pytest.approx(155 + 250 + 90)


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
def test_a_saved_case_and_plan_open_whole(tmp_path, suffix):
    case = organ_transport.load(RUNNING.save(tmp_path / f"case{suffix}"))
    opened = organ_transport.verify(case, organ_transport.solve(RUNNING).save(tmp_path / f"plan{suffix}"))
    assert case == RUNNING and not case.doubts
    assert opened.ok and opened.objective == pytest.approx(RUNNING_COST)


def drawn(case, path):
    features = json.loads(case.save_geojson(organ_transport.solve(case), path).read_text("utf-8"))["features"]
    return [feature["properties"]["stops"] for feature in features[len(PLACES) :]]


def test_a_map_starts_where_the_ambulance_is(tmp_path):
    case = day(fleet=A2_IS_OUT, orders={"ambulance": "A1"}, places=PLACES)
    assert drawn(case, tmp_path / "map.geojson") == [["Base", "Royal", "General", "Base"], ["Coast", "Base"]]


@pytest.mark.parametrize(
    ("orders", "fleet", "words"),
    [
        ({"aboard": "A1"}, {}, "orders, row 2, column clamp_h: is needed for an order that is aboard"),
        (ABOARD | {"ambulance": "A2"}, {}, "row 2, column ambulance: 'A2' cannot carry it: it is aboard A1"),
        (ABOARD | {"destination": "Base"}, {}, "row 2, column destination: 'Base' is the depot"),
        ({"ambulance": "A9"}, {}, "row 2, column ambulance: 'A9' is not a known ambulance"),
        ({"clamp_h": "23:00"}, {}, "row 2, column clamp_h: .*write -1"),
        (ABOARD | {"clamp_h": 23, "latest_h": None}, {"available_h": 1}, "column clamp_h: .*write -1"),
        ({"unserved_cost": -5}, {}, "row 2, column unserved_cost: '-5' is negative"),
        ({}, {"start_place": ["Base", "Cost"]}, "fleet, row 3, column start_place: .*'Coast'"),
        ({}, {"available_h": [9, "now"]}, "fleet, row 3, column available_h: 'now' is not"),
        ({}, {"must_return": ["no", "maybe"]}, "fleet, row 3, column must_return: 'maybe'"),
        ({"clamp": "08:00"}, {}, "column clamp: .*Call it clamp_h"),
        ({}, {"start": "Coast"}, "column start: .*start_place and the time available_h"),
    ],
)
def test_bad_input_is_named(orders, fleet, words):
    with pytest.raises(InputError, match=words):
        day(orders, fleet)


def test_a_night_shifts_ambulance_is_not_taken_for_free_since_the_morning():
    with pytest.raises(InputError, match=r"column available_h: .*write 25"):
        day({"ready_h": 23, "latest_h": 26}, {"available_h": "01:00"}, traffic=bands((20, 30, 0)))


@pytest.mark.parametrize(
    ("orders", "fleet", "words"),
    [
        ({"clamp_h": 8, "max_transit_h": None}, {}, "limits nothing"),
        ({}, {"available": ["no", "yes"]}, "'no'"),
    ],
)
def test_doubts(orders, fleet, words):
    assert words in day(orders, fleet).doubts[0]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (day({"clamp_h": 7.5}), "heart.*11:30.*2 min over"),
        (day({"clamp_h": 12, "pickup_by_h": 11.5}), "heart.*not clamped until 12:00"),
        (day(ABOARD | {"cargo": "patient"}), "aboard A1.*A1 does not"),
        (day(ABOARD | {"volume": 4}, size=2), "A1 has a load of 8 aboard"),
        (day({"ambulance": "A2"}, {"available_h": [0, 13]}), "only by A2.*cannot arrive before 13:47"),
        (day({}, A2_IS_OUT | {"available_h": [0, 25]}), "A2 must return.*bands end at 24:00"),
        (day({}, A2_IS_OUT | {"available_h": 11, "back_by_h": [24, 12]}), "A2 must return.*before 12:30"),
        (day({}, A2_IS_OUT | {"max_shift_h": [8, 1]}), "A2 must return.*90 min"),
        (
            day(
                {},
                A2_IS_OUT | {"available_h": [6, 14], "back_by_h": 16},
                traffic=bands((6, 13, 0), (14, 24, 1)),
            ),
            "A2",
        ),
    ],
)
def test_obstacles_name_their_cause(case, words):
    result = organ_transport.solve(case)
    assert result.status == "infeasible" and pd.Series(result.notes[:1]).str.contains(words).all()


def test_a_case_without_the_columns_is_what_it_was():
    blank = day(
        dict.fromkeys(["clamp_h", "aboard", "ambulance", "unserved_cost"]),
        dict.fromkeys(["start_place", "available_h", "must_return"]),
        size=2,
    )
    for case in (day(size=2), blank):
        assert case.fingerprint.startswith("8748f7b3")
        assert (case.orders.columns[-1], case.fleet.columns[-1]) == ("pickup_by_h", "max_shift_h")


@pytest.mark.parametrize(
    ("table", "field", "value"),
    [
        ("orders", Field("clamp_h", "number", "How long the clamping took."), 1),
        ("orders", Field("ambulance", "name", "Who took the call.", refers=("ambulance",)), "A2"),
        ("orders", Field("aboard", "flag", "Whether a surgeon rides along."), True),
        ("orders", Field("unserved_cost", "number", "For the accounts."), 1),
        ("fleet", Field("start_place", "name", "Where the crew lives.", refers=("place",)), "Coast"),
        ("fleet", Field("available_h", "number", "Hours a week."), 20),
    ],
)
def test_a_users_own_column_keeps_its_meaning(tmp_path, table, field, value):
    usual = organ_transport.Case.schema
    tables = [replace(t, columns=(*t.columns, field)) if t.name == table else t for t in usual.tables]

    class Mine(organ_transport.Case):
        schema = replace(usual, tables=tuple(tables))

    frames = day(places=PLACES).to_frames()
    case = Mine(frames | {table: frames[table].assign(**{field.name: value})})
    assert set(getattr(case, table)[field.name]) == {value}
    assert [organ_transport.solve(case, method).objective for method in METHODS] == pytest.approx([155, 155])
    assert drawn(case, tmp_path / "map.geojson") == [["Base", "Royal", "General", "Base"]]


def under_the_documented_titles(name, **titles):
    tables = {path.stem: pd.read_csv(path).rename(columns=titles) for path in (CASES / name).glob("*.csv")}
    return organ_transport.load(tables)


@pytest.mark.parametrize("method", METHODS)
def test_clamp_time(method):
    case = under_the_documented_titles("clamp-time", cross_clamp="clamp_h", assigned_to="ambulance")
    result = organ_transport.solve(case, method)
    assert (
        result.status == "infeasible"
        and "Order heart" in result.notes[0]
        and "32 min over" in result.notes[0]
    )


@pytest.mark.parametrize("method", METHODS)
def test_vehicle_out(method):
    case = under_the_documented_titles(
        "vehicle-out", current_location="start_place", available_from="available_h"
    )
    result = organ_transport.solve(case, method)
    assert (result.objective, result.tables["tours"]["ambulance"].tolist()) == (pytest.approx(305), ["A2"])
