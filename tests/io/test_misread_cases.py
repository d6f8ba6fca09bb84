"""Small invented cases that once gave a wrong answer as a good one, and others of their kinds."""

import datetime as dt
import itertools
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from saving import copy_case, edit, read_rows, refusal, write_rows
from tiers import mostly_slow

from carechain import blood_routing, hospital_pharmacy, organ_transport, studies

CASES = Path(__file__).with_name("cases")


def copied(name, tmp_path):
    return Path(shutil.copytree(CASES / name, tmp_path / name))


def test_a_merged_value_holds_for_every_row():
    case = organ_transport.load(CASES / "merged-cells.xlsx")
    assert list(case.orders["max_transit_h"]) == [2, 2]
    assert case.notes == ["In orders, a merged cell's value holds for all that it covers: 'I2:I3'."]
    assert organ_transport.solve(case).objective == pytest.approx(315)


def test_merged_names_titles_and_tall_rows(tmp_path):
    case = blood_routing.load()
    book = openpyxl.load_workbook(case.save(tmp_path / "case.xlsx"))
    book["demand"].merge_cells("A2:A4")
    book["supply"].insert_rows(2)
    book["supply"].insert_rows(4)
    for area in ("A1:A2", "B1:B2", "A3:A4", "B3:C4"):
        book["supply"].merge_cells(area)
    book.save(tmp_path / "case.xlsx")
    assert blood_routing.load(tmp_path / "case.xlsx") == case


def test_a_limit_with_a_unit_in_its_header_is_kept():
    assert organ_transport.solve(organ_transport.load(CASES / "unit-in-header")).status == "infeasible"


@pytest.mark.parametrize("name", studies.NAMES)
def test_every_column_and_parameter_may_state_its_own_unit(name):
    study = studies.get(name)
    case = study.load()
    frames = case.to_frames()
    for table in case.schema.tables:
        titles = {f.name: f"{f.name} ({f.unit})" for f in table.columns if f.unit and not table.matrix}
        frames[table.name] = frames[table.name].rename(columns=titles)
    frames["parameters"]["name"] = [f"{row.name} [{row.unit}]" for row in case.describe().itertuples()]
    again = study.load(frames)
    assert (again, again.notes) == (case, case.notes)


@pytest.mark.parametrize(
    ("name", "table", "column", "title", "times"),
    [
        ("organ-transport", "orders", "pickup_h", "pickup_min", 60),
        ("organ-transport", "orders", "max_transit_h", "Max transit (minutes)", 60),
        ("organ-transport", "orders", "latest_h", "latest_h [min]", 60),
        ("organ-transport", "fleet", "cost_per_min", "cost per hour (€)", 60),
        ("organ-transport", "traffic", "delay", "delay (%)", 100),
        ("hospital-pharmacy", "suppliers", "lead_weeks", "lead_days", 7),
        ("hospital-pharmacy", "drugs", "pharmacy_holding", "pharmacy_holding (USD/unit/day)", 1 / 7),
        ("radiopharmacy", "hospitals", "opens_min", "opens in hours", 1 / 60),
        ("blood-routing", "holding", "age", "age (hours)", 24),
    ],
)
def test_another_unit_is_converted(name, table, column, title, times):
    case = studies.get(name).load()
    frame = case.tables[table]
    again = case.replace(
        **{table: frame.assign(**{column: frame[column] * times}).rename(columns={column: title})}
    )
    pd.testing.assert_frame_equal(again.tables[table], frame)
    assert any(f"In {table}, '{title}' was converted to" in note for note in again.notes)


def test_a_time_or_a_percentage_is_not_converted_twice():
    case = organ_transport.load(CASES / "organ-waits-aboard")
    case = case.replace(
        orders=case.orders.assign(ready_min=["06:30", 390]).drop(columns="ready_h"),
        traffic=pd.DataFrame({"from_h": [0, 12], "to_h": [12, 24], "delay %": ["50%", 50]}),
    )
    assert (list(case.orders["ready_h"]), list(case.traffic["delay"])) == ([6.5, 6.5], [0.5, 0.5])


@pytest.mark.parametrize(
    ("name", "table", "column", "title", "words"),
    [
        (
            "organ-transport",
            "orders",
            "ready_h",
            "ready time",
            "the nearest valid name is 'ready_h', in hours",
        ),
        ("organ-transport", "fleet", "max_shift_h", "max_shift_h (km)", "'km' cannot be converted"),
        ("organ-transport", "traffic", "delay", "delay (min)", "delay is a plain number"),
        ("organ-transport", "fleet", "cost_per_min", "cost (EUR)", "is 'cost (EUR)' meant for it?"),
        ("blood-network", "hospitals", "stock", "opening stock", "the nearest valid name is 'stock'"),
        ("blood-network", "hospitals", "stock", "stock (thousands)", "'thousands' cannot be converted"),
        ("hospital-pharmacy", "offers", "life_weeks", "life (months)", "is not a known column"),
        ("blood-routing", "holding", "age", "age (hours)", "'3, or 0.125 days' is not a whole"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(name, table, column, title, words):
    study = studies.get(name)
    frames = study.load().to_frames()
    frames[table] = frames[table].assign(**{column: 3}).rename(columns={column: title})
    assert words in refusal(study, frames)


@pytest.mark.parametrize(
    ("row", "km"),
    [
        ("route_limit_km (km),100,", 100),
        ("route_limit_miles,100,", 160.9344),
        ("route_limit_km,100,mi", 160.9344),
    ],
)
def test_a_parameter_in_another_unit(tmp_path, row, km):
    folder = blood_routing.load().save(tmp_path / "case")
    edit(folder / "parameters.csv", "route_limit_km,,km", row)
    assert blood_routing.load(folder).route_limit_km == pytest.approx(km)
    edit(folder / "parameters.csv", row, "route_limit_km,3,hours")
    assert "'hours' cannot be converted: route_limit_km is in km" in refusal(blood_routing, folder)


def test_the_corner_of_a_matrix_states_its_unit(tmp_path):
    edit(copy_case(tmp_path) / "distances.csv", "from", "from (miles)")
    assert blood_routing.load(tmp_path / "case").distances.loc["Babol", "Blood centre"] == pytest.approx(
        67.592448
    )


@pytest.mark.parametrize("name", ["opening stock.csv", "Stock (2).csv", "inventory.csv", "stock.xlsb"])
@pytest.mark.parametrize("template", [False, True])
def test_a_table_under_another_name_is_refused(tmp_path, name, template):
    folder = copied("table-named-otherwise", tmp_path)
    (folder / "opening stock.csv").rename(folder / name)
    if template:
        (folder / "stock.csv").write_text("site,age,units\n", encoding="utf-8")
    message = refusal(blood_routing, folder)
    assert ("stock.csv: has no rows" if template else "the table stock is missing") in message
    assert f"is '{Path(name).stem}" in message
    (folder / name).replace(folder / "stock.csv")
    assert blood_routing.solve(blood_routing.load(folder)).objective == pytest.approx(14.5)


def test_all_that_is_ignored_is_named_and_survives_a_change(tmp_path):
    folder = copy_case(tmp_path)
    header, *rows = read_rows(folder / "sites.csv")
    write_rows(folder / "sites.csv", [["March"], [*header, "phone", ""], *[[*row, "1", "2"] for row in rows]])
    shutil.copy(folder / "demand.csv", folder / "demand 2023.csv")
    (folder / "stock photo.png").touch()
    case = blood_routing.load(folder)
    assert case.notes == [
        "The files 'demand 2023.csv' and 'stock photo.png' were ignored.",
        "In sites, what stands above the header was ignored: 'March'.",
        "In sites, the columns 'phone' and '(column 4, without a title)' were ignored.",
    ]
    assert case.replace(vehicles=9).notes == case.replace(supply=case.supply).notes == case.notes
    assert case.replace(sites=case.sites).notes == case.notes[:1]
    book = openpyxl.load_workbook(case.save(tmp_path / "case.xlsx"))
    book.create_sheet("Sheet1")
    book.save(tmp_path / "case.xlsx")
    assert blood_routing.load(tmp_path / "case.xlsx").notes == ["The sheet 'Sheet1' was ignored."]


@pytest.mark.parametrize("name", mostly_slow(studies.NAMES, 4))
def test_a_shipped_or_saved_case_ignores_nothing(tmp_path, name):
    study = studies.get(name)
    for source in (None, study.load().save(tmp_path / "case"), study.load().save(tmp_path / "case.xlsx")):
        assert not [note for note in study.load(source).notes if "ignored" in note or "unknown" in note]


@pytest.mark.parametrize(
    "spelling", ["${}.{}", '"{},{} €"', "EUR {}.{}", "{}.{} ریال", '"R$ {},{}"', "{}.{}USD"]
)
def test_currency_signs(tmp_path, spelling):
    folder = copied("currency-signs", tmp_path)
    for amount in ("1.00", "1.50", "2.00"):
        edit(folder / "holding.csv", f"${amount}", spelling.format(*amount.split(".")))
    assert blood_routing.solve(blood_routing.load(folder)).objective == pytest.approx(94.5)


@pytest.mark.parametrize(
    ("table", "old", "new", "words"),
    [
        ("holding", "$1.50", "£1.50", "row 3, column cost: is in '£', but "),
        ("parameters", "cost_per_km,2", "cost_per_km,2 €", "give all money in one currency"),
        ("holding", "cost", "cost (EUR)", "give all money in one currency"),
        ("holding", "$1.50", "-$1.50", "'-$1.50' is negative"),
        ("holding", "$1.50", "$1.5k", "is not a number"),
        ("supply", "1,40", "1,$40", "'$40' is not a number of units"),
    ],
)
def test_money_that_is_refused(tmp_path, table, old, new, words):
    edit(copied("currency-signs", tmp_path) / f"{table}.csv", old, new)
    assert words in refusal(blood_routing, tmp_path / "currency-signs")


def test_two_currencies_in_the_formats_of_a_workbook(tmp_path):
    book = openpyxl.load_workbook(blood_routing.load().save(tmp_path / "case.xlsx"))
    book["holding"]["C2"].number_format = "#,##0.00\\ [$€-407]"
    book.save(tmp_path / "case.xlsx")
    assert blood_routing.load(tmp_path / "case.xlsx") == blood_routing.load()
    book["holding"]["C3"].number_format = '"£"#,##0.00'
    book.save(tmp_path / "case.xlsx")
    assert "row 3, column cost: is in '£'" in refusal(blood_routing, tmp_path / "case.xlsx")


def test_times_in_the_1904_calendar():
    assert openpyxl.load_workbook(CASES / "times-1904.xlsx").epoch == dt.datetime(1904, 1, 1)
    case = organ_transport.load(CASES / "times-1904.xlsx")
    assert list(case.orders["latest_h"]) == [10, 25.5]
    assert organ_transport.solve(case).objective == pytest.approx(315)


def test_an_assumed_code_page_is_named_and_can_be_set(tmp_path):
    folder = copied("windows-1251", tmp_path)
    (note,) = [note for note in organ_transport.load(folder).notes if note.startswith("In orders")]
    assert "read as Windows-1256" in note
    assert "the parameter encoding" in note
    case = organ_transport.load(folder, encoding="windows-1251")
    assert "Седу Гитима" in case.names["order"]
    assert not [note for note in case.notes if "UTF-8" in note]
    with (folder / "parameters.csv").open("ab") as file:
        file.write(b"Encoding,cp1251\n")
    assert organ_transport.load(folder) == case == organ_transport.load(case.save(tmp_path / "saved"))
    assert "'klingon' is not a known code page" in refusal(organ_transport, folder, encoding="klingon")


def test_a_deadline_past_midnight():
    assert "25" in refusal(organ_transport, CASES / "past-midnight")


def test_no_organ_waits_aboard():
    result = organ_transport.solve(organ_transport.load(CASES / "organ-waits-aboard"))
    assert result.objective == pytest.approx(315)
    assert list(result.tables["deliveries"].set_index("order")["transit_h"][["K1", "H1"]]) == pytest.approx(
        [0.25 + 15 / 60, 0.25 + 40 / 60]
    )


def test_nines_for_no_limit():
    result = blood_routing.solve(blood_routing.load(CASES / "nines-for-no-limit"), "paper")
    assert result.objective == pytest.approx(94.5)


@pytest.mark.slow
def test_large_money():
    case = hospital_pharmacy.load(CASES / "large-money")
    as_printed = case.replace(pharmacy_expiry=False, cover_rule=True)
    by_scip = [
        hospital_pharmacy.solve(c, "paper", solver="scip", gap=1e-6).objective for c in (as_printed, case)
    ]
    assert by_scip == pytest.approx([0.6663, hospital_pharmacy.solve(case, gap=1e-6).objective], abs=5e-5)


def test_small_money():
    case = blood_routing.load(CASES / "small-money")
    result = blood_routing.solve(case, solver="highs")
    assert result.costs["routing"] / case.cost_per_km == pytest.approx(136)


@pytest.mark.parametrize("stops", list(itertools.permutations(["North", "South", "East", "West"])))
def test_no_organ_waits_aboard_where_another_order_of_stops_costs_the_same(stops):
    case = organ_transport.load(CASES / "organ-waits-aboard")
    along_one_road = pd.Series({"Base": 0, "North": 10, "South": 20, "East": 30, "West": 40})
    orders = case.orders.assign(
        origin=stops[::2],
        destination=stops[1::2],
        earliest_h=[9, 15],
        latest_h=[10, 16],
        max_transit_h=24,
        ready_h=None,
    )
    minutes = along_one_road.apply(lambda here: abs(along_one_road - here))
    case = case.replace(orders=orders, travel_minutes=minutes)
    result = organ_transport.solve(case)
    in_turn = {
        "routes": pd.DataFrame({"ambulance": "A2", "stop": [1, 2, 3, 4], "place": stops}),
        "assignments": pd.DataFrame({"order": orders["order"], "ambulance": "A2"}),
    }
    other = organ_transport.verify(case, in_turn)
    rides = [plan.tables["deliveries"]["transit_h"].sum() for plan in (result, other)]
    assert other.ok
    assert result.objective < other.objective - 1e-6 or rides[0] <= rides[1] + 1e-6
