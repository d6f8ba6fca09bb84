import json
from dataclasses import replace

import pandas as pd
import pytest
from blood_service.tiny_cases import A_POS, DEPOT, GOOD_PLAN, O_NEG, TWO_DAYS, Product, frame, plan_frames

from carechain import InputError, blood_service
from carechain.blood_service.case import Case
from carechain.blood_service.schema import SHEETS
from carechain.blood_service.verifier import replay


def checked(case, plan=GOOD_PLAN):
    check = replay(case, case.read_plan(plan_frames(plan)))
    assert check.violations == []
    return check


def rows(table, columns=None):
    return list((table[columns.split()] if columns else table).itertuples(index=False, name=None))


@pytest.fixture(scope="module")
def sheets():
    return checked(TWO_DAYS.case()).tables


def test_the_trips(sheets):
    assert rows(sheets["trips"]) == [(1, "large van", 1, "Centre › A › B › Centre", 90, 120, 7)]


def test_a_driver_has_times_and_loads_for_each_stop(sheets):
    assert rows(sheets["driver_sheets"]) == [
        (1, "large van", 1, 0, DEPOT, "", "08:00", 0, 0, 7, ""),
        (1, "large van", 1, 1, "A", "08:30", "08:40", 30, 4, 3, "2 × red cells A+; 2 × red cells O-"),
        (1, "large van", 1, 2, "B", "08:55", "09:15", 15, 3, 0, "2 × saline; 1 × red cells O-"),
        (1, "large van", 1, 3, DEPOT, "10:00", "", 45, 0, 0, ""),
    ]


def test_a_time_after_midnight_says_so():
    sheet = checked(TWO_DAYS.case(leave_at="23:05")).tables["driver_sheets"]
    assert list(sheet["arrive"]) == ["", "23:35", "00:00 (+1 day)", "01:05 (+1 day)"]


def test_without_a_speed_there_are_no_times():
    fleet = [van._replace(max_route_min=None) for van in TWO_DAYS.fleet]
    check = checked(replace(TWO_DAYS, speed_kmh=None, fleet=fleet).case())
    assert rows(check.tables["driver_sheets"], "arrive leave") == [
        ("", "08:00"),
        ("", ""),
        ("", ""),
        ("", ""),
    ]
    assert check.tables["trips"]["minutes"].isna().all()
    assert "speed_kmh" in check.notes[-1]


def test_the_pick_list_goes_by_van_and_destination(sheets):
    assert rows(sheets["pick_list"]) == [
        (1, DEPOT, "large van 1", "A", A_POS, "day 2", 2, ""),
        (1, DEPOT, "large van 1", "A", O_NEG, "day 5", 2, ""),
        (1, DEPOT, "large van 1", "B", O_NEG, "day 5", 1, ""),
        (1, DEPOT, "large van 1", "B", "saline", "", 2, ""),
        (2, "A", "courier 1", "B", O_NEG, "day 5", 1, ""),
    ]


def test_the_pick_list_has_dates_where_the_case_has():
    sheet = checked(TWO_DAYS.case(start_date="2027-02-26")).tables["pick_list"]
    assert list(sheet["expiry"]) == ["2027-02-27", "2027-03-02", "2027-03-02", "", "2027-03-02"]


def numbered(supply, plan, demand=None):
    """The pick list of a plan, where each unit of supply is (day, expires, number)."""
    demand = {("A", O_NEG, 3): 0} | (demand or {})
    tables = replace(TWO_DAYS, stock=[], closed=[], demand=demand).frames()
    tables["supply"] = frame(supply, "day expires unit").assign(product=O_NEG, units=1)
    return rows(checked(Case(tables), plan).tables["pick_list"], "day from to units unit")


def van_to_a(day, *lots):
    loads = [("deliveries", (day, "A", O_NEG, expires, units)) for expires, units in lots]
    return [("routes", (day, "large van", 1, 1, "A")), *loads]


def test_numbers_are_picked_oldest_first_once_each_and_not_before_they_arrive():
    supply = [(2, 5, "late"), (1, 5, "007"), (1, 5, None), (1, 4, "old"), (1, 5, "008")]
    assert numbered(supply, [*van_to_a(1, (5, 1), (4, 1)), *van_to_a(2, (5, 3))]) == [
        (1, DEPOT, "A", 1, "old"),
        (1, DEPOT, "A", 1, "007"),
        (2, DEPOT, "A", 1, "008"),
        (2, DEPOT, "A", 1, "late"),
        (2, DEPOT, "A", 1, ""),
    ]
    assert numbered(supply[:3], van_to_a(1, (5, 2))) == [(1, DEPOT, "A", 1, "007"), (1, DEPOT, "A", 1, "")]


def test_a_hospital_is_told_a_number_only_while_it_has_issued_none_of_that_lot():
    supply = [(1, 5, "W1"), (1, 5, "W2")]
    plan = [*van_to_a(1, (5, 2)), ("courier_loads", (2, "A", "B", 1, O_NEG, 5, 1))]

    def handed_over(issued_on):
        issue = ("issues", (issued_on, "A", O_NEG, O_NEG, 5, 1))
        return numbered(supply, [*plan, issue], {("A", O_NEG, issued_on): 1})[-1]

    assert handed_over(issued_on=2) == (2, "A", "B", 1, "W1")
    assert handed_over(issued_on=1) == (2, "A", "B", 1, "")


def test_what_to_book_and_what_to_expect(sheets):
    assert rows(sheets["courier_bookings"]) == [(2, "A", "B", 1, 1, 12, "1 × red cells O-")]
    assert rows(sheets["expiring"]) == [(1, DEPOT, A_POS, 1), (1, "A", O_NEG, 1)]
    assert rows(sheets["shortages"]) == [(2, "B", A_POS, 1, 1)]
    assert rows(sheets["unmet_shares"]) == [("A", 3, 0, 0), ("B", 4, 1, 0.25)]
    assert rows(sheets["substitutions"]) == [(1, "B", A_POS, O_NEG, 1, 1)]
    assert rows(sheets["safety_shortfall"]) == [(2, "A", O_NEG, 2, 1, 1)]


@pytest.mark.parametrize(
    ("needed", "given", "to_others"),
    [("A pos", "0 Rh-", 2), ("A+", "O+", 0), ("red cells O-", "irradiated O neg", 0), ("fresh", "frozen", 0)],
)
def test_o_negative_is_counted_only_where_another_group_gets_it(needed, given, to_others):
    case = replace(
        TWO_DAYS,
        products=[Product(needed), Product(given)],
        substitutes={(needed, given): 1},
        demand={("A", needed, 1): 2},
        stock=[("A", given, 1, 1), ("A", given, 2, 1)],
        supply=[],
        safety={},
    ).case()
    plan = [("issues", (1, "A", needed, given, expires, 1)) for expires in (1, 2)]
    assert rows(checked(case, plan).tables["substitutions"]) == [(1, "A", needed, given, 2, to_others)]


def test_the_stock_runs_from_opening_to_closing(sheets):
    assert rows(sheets["stock"]) == [
        (1, DEPOT, O_NEG, 0, 4, 3, 0, 0, 1),
        (1, DEPOT, A_POS, 3, 0, 2, 0, 1, 0),
        (1, DEPOT, "saline", 3, 0, 2, 0, 0, 1),
        (1, "A", O_NEG, 2, 2, 0, 1, 1, 2),
        (1, "A", A_POS, 0, 2, 0, 2, 0, 0),
        (1, "B", O_NEG, 0, 1, 0, 1, 0, 0),
        (1, "B", "saline", 0, 2, 0, 1, 0, 1),
        (2, DEPOT, O_NEG, 1, 0, 0, 0, 0, 1),
        (2, DEPOT, A_POS, 0, 1, 0, 0, 0, 1),
        (2, DEPOT, "saline", 1, 0, 0, 0, 0, 1),
        (2, "A", O_NEG, 2, 0, 1, 0, 0, 1),
        (2, "B", O_NEG, 0, 1, 0, 1, 0, 0),
        (2, "B", "saline", 1, 0, 0, 0, 0, 1),
    ]


def test_the_routes_are_drawn_on_a_map(tmp_path):
    places = frame([(DEPOT, 52.0, 4.0), ("A", 52.2, 4.1), ("B", 52.2, 4.3)], "place latitude longitude")
    case = Case(TWO_DAYS.frames() | {"places": places})
    path = case.save_geojson(plan_frames(GOOD_PLAN), tmp_path / "routes.geojson")
    shapes = [feature["geometry"] for feature in json.loads(path.read_text(encoding="utf-8"))["features"]]
    lines = [shape["coordinates"] for shape in shapes if shape["type"] == "LineString"]
    assert lines == [[[4.0, 52.0], [4.1, 52.2], [4.3, 52.2], [4.0, 52.0]]]


@pytest.mark.parametrize("dates", [{}, {"start_date": "2027-02-26"}], ids=["days", "dates"])
@pytest.mark.parametrize("name", ["plan", "plan.xlsx"])
def test_a_saved_plan_has_every_sheet_and_is_read_back(tmp_path, name, dates):
    case, path = TWO_DAYS.case(**dates), tmp_path / name
    blood_service.solve(replace(TWO_DAYS, closed=[]).case(**dates)).save(path)
    result = blood_service.solve(case)
    result.save(path)
    saved = (
        pd.read_excel(path, sheet_name=None, engine="openpyxl")
        if path.is_file()
        else [file.stem for file in path.iterdir()]
    )
    assert set(SHEETS) <= set(saved)
    check = blood_service.verify(case, path)
    assert check.ok
    assert check.objective == pytest.approx(result.objective)


def test_a_plan_is_not_saved_over_the_stock_of_a_case(tmp_path):
    case = TWO_DAYS.case()
    case.save(tmp_path)
    with pytest.raises(InputError, match=r"stock\.csv"):
        blood_service.solve(case).save(tmp_path)
    assert Case(tmp_path) == case


def test_a_plan_does_not_become_the_stock_of_a_case_that_has_none(tmp_path):
    for name, table in replace(TWO_DAYS, stock=[]).frames().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(InputError, match="holds a case"):
        blood_service.solve(TWO_DAYS.case()).save(tmp_path)
    assert not (tmp_path / "stock.csv").exists()
