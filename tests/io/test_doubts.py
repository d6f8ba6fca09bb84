"""Rules that were not applied, the two ways to settle a doubt, and the places where one must show."""

import json
from pathlib import Path

import pandas as pd
import pytest
from exports import blood, daily, folder_of, load, subjects, units, variant

from carechain import InputError, blood_routing, studies
from carechain.core.resources import shipped

REAL = shipped().parent / "shared" / "real"
SITES = ["delivery_days", "closed_on", "opens", "closes", "service_min"]


def test_rules_that_raise_a_doubt():
    assert subjects(load("closed-days")) == [*(f"sites.{title}" for title in SITES), "closed_days"]
    assert subjects(load("two-vans")) == ["vehicles"]
    assert load("closed-days", ignore=[*SITES, "closed_days.csv"]).doubts == []


@pytest.mark.parametrize(
    ("name", "words", "entries"),
    [
        ("clamp-time", "column cross_clamp: .*Call it clamp_h", "orders.cross_clamp"),
        (
            "vehicle-out",
            "column current_location and available_from",
            "fleet.current_location; fleet.available_from",
        ),
        ("cyclotron-down", "cyclotrons.csv: says when a cyclotron is out", "cyclotrons; appointment"),
    ],
)
def test_rules_that_stop(name, words, entries):
    with pytest.raises(InputError, match=f"{words}.*set ignore to '{entries.split(';')[0]}"):
        load(name)
    assert any("ignore has left out" in note.lower() for note in load(name, ignore=entries).notes)


@pytest.mark.parametrize(
    ("title", "north", "south", "doubted"),
    [
        ("Annahme", "08:00-12:00", "09:00-11:00", True),
        ("Touren", "Mon Wed", "Tue", True),
        ("Kühlung", "yes", "no", True),
        ("served after", "South", "North", True),
        ("MinOrder", "5", "8", True),
        ("phone", "0151 1", "0151 2", False),
        ("city", "North", "South", False),
        ("updated", "2026-01-02", "2026-02-03", False),
        ("beds", "200", "350", False),
    ],
)
def test_a_rule_shows_by_what_its_column_holds(tmp_path, title, north, south, doubted):
    case = load(blood(tmp_path, sites=f"site,target_level,{title} | North,12,{north} | South,12,{south}"))
    assert subjects(case) == ([f"sites.{title}"] if doubted else [])


def test_other_files(tmp_path):
    harmless = {"contacts": "site,phone | North,1", "sites old": "site,target_level,max | North,9,1"}
    assert load(blood(tmp_path, **harmless)).doubts == []
    assert subjects(load(blood(tmp_path, feiertage="Tag | 2027-01-10"))) == ["feiertage"]


def test_a_cancelled_order_is_not_carried_in_silence(tmp_path):
    header, *orders = (folder_of("there-and-back") / "orders.csv").read_text(encoding="utf-8").splitlines()
    folder = variant(
        tmp_path, "there-and-back", orders=f"{header},state | {orders[0]},open | {orders[1]},cancelled"
    )
    assert subjects(load(folder)) == ["orders.state"]
    assert load(folder, keep="state!=cancelled").names["order"] == ["heart"]


@pytest.mark.parametrize("name", studies.NAMES)
def test_the_shipped_cases_are_clean(name):
    assert [doubt for doubt in studies.get(name).load().doubts if "fuzzy" not in doubt] == []


@pytest.mark.skipif(not REAL.is_dir(), reason="the real series are not part of the project")
def test_real_cases_are_clean():
    folders = [path for path in REAL.iterdir() if path.is_dir()]
    cases = [load(folder) for folder in folders]
    cases.append(load(REAL / "pharmacy-history").replace(demand=pd.read_csv(REAL / "drug-sales-weekly.csv")))
    assert folders and [doubt for case in cases for doubt in case.doubts if "fuzzy" not in doubt] == []


def test_settings_in_the_file_and_beside_it_add_up(tmp_path):
    parameters = (folder_of("closed-days") / "parameters.csv").read_text(
        encoding="utf-8"
    ) + "ignore,closed_days\nignore,opens\n"
    folder = variant(tmp_path, "closed-days", parameters=parameters + "ignore,not_in_this_export")
    case = load(folder, ignore="closes, service_min")
    assert subjects(case) == ["sites.delivery_days", "sites.closed_on"]
    assert case.ignore == "closed_days; opens; not_in_this_export; closes; service_min"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ignore": "statsu"}, "'statsu' is no table, file or column.*'status'"),
        ({"keep": "statsu=Verified"}, "no table has the column 'statsu'.*'status'"),
        (
            {"keep": "status=Verifed"},
            "no row has 'status=Verifed'; the values are 'Verified' and 'Cancelled'",
        ),
        ({"keep": "Verified"}, "is no condition"),
        ({"ignore": "demand"}, "the table demand is missing"),
    ],
)
def test_a_slip_in_a_setting(settings, words):
    with pytest.raises(InputError, match=words):
        load("cancelled-rows", **settings)


def test_ignoring_a_table_of_the_study():
    case = load("over-target", ignore="stock")
    assert case.stock.empty and "Ignore has left out 'stock.csv'." in case.notes
    assert len(case.replace(stock=load("over-target").stock).stock) == 1


def test_doubts_follow_replace():
    case = load("closed-days")
    assert case.replace(vehicles=3).doubts == case.doubts
    assert case.replace(sites=case.sites.assign(target_level=20), note="x").doubts == case.doubts
    assert subjects(case.replace(ignore=SITES)) == ["closed_days"]
    assert subjects(case.replace(ignore=SITES).replace(ignore="closed_days")) == []
    repeated = load("duplicate-rows")
    assert repeated.replace(demand=repeated.demand.assign(units=3)).doubts == repeated.doubts
    new_export = pd.DataFrame({"Issued": ["2025-03-10"], "site": "North", "Qty": 4})
    assert repeated.replace(demand=new_export).doubts == []


def test_keep_acts_on_a_new_export_too():
    case = load("cancelled-rows", keep="status=Verified")
    export = pd.read_csv(folder_of("cancelled-rows") / "demand.csv").assign(qty=[1, 2, 4])
    assert units(case.replace(demand=export)) == [5]
    assert units(case.replace(wards=case.wards)) == [15]


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_doubts_follow_save(tmp_path, name):
    case = load("closed-days", ignore="opens", keep="site=North|South")
    again = blood_routing.load(case.save(tmp_path / name))
    assert (again, again.doubts) == (case, case.doubts) and len(case.doubts) == 5
    assert "Only the rows with site=North|South were read." in again.notes
    assert blood_routing.load(case.to_frames()).doubts == case.doubts
    settled = blood_routing.load(tmp_path / name, ignore=[*SITES[:2], *SITES[3:], "closed_days"])
    assert settled.doubts == blood_routing.load(settled.save(tmp_path / name)).doubts == []


def test_doubts_follow_a_forecast(tmp_path):
    history = daily("date,site,units", "{date},North,5", "2027-01-04", 21)
    supply = daily("date,units", "{date},9", "2027-01-04", 28)
    case = load(blood(tmp_path, history, supply=supply, vans="van,capacity | Big,15"))
    assert subjects(case) == ["demand.end", "vans"]
    ahead = blood_routing.forecast(case, 3)
    assert subjects(ahead) == subjects(blood_routing.load(ahead.save(tmp_path / "ahead"))) == ["vans"]


def test_doubts_come_first_wherever_the_plan_is(tmp_path):
    folder = variant(tmp_path, "two-vans")
    (folder / "vehicles.csv").write_text("<b>van</b>,capacity\n=1+1,15\n")
    places = "place,lat,lon\nCentre,53.4,-2.9\nNorth,53.5,-2.9\nSouth,53.3,-2.9\n"
    (folder / "places.csv").write_text(places)
    case = load(folder)
    result, (doubt,) = blood_routing.solve(case), case.doubts
    check = blood_routing.verify(case, result)
    assert result.doubts == check.doubts == blood_routing.build(case).solve().doubts == [doubt]
    assert result.summary().startswith(f"Doubt: {doubt}") and repr(check).startswith(f"Doubt: {doubt}")
    assert next(iter(result.to_dict().items())) == ("doubts", [doubt])
    page = result._repr_html_()
    assert (
        page.index("&lt;b&gt;van") < page.index("Optimal") < page.index("<details>") and "<b>van" not in page
    )
    assert "'vehicles.csv' was ignored" not in result.summary() and "'vehicles.csv' was ignored" in str(
        result.notes
    )
    sheets = pd.read_excel(result.save(tmp_path / "plan.xlsx"), sheet_name=None)
    assert next(iter(sheets.values()))["doubt"].tolist() == [doubt]
    assert blood_routing.verify(case, result.save(tmp_path / "plan")).ok
    assert json.loads(Path(case.save_geojson(result, tmp_path / "map.geojson")).read_text(encoding="utf-8"))[
        "doubts"
    ] == [doubt]
    blood_routing.solve(load(folder, ignore="vehicles")).save(tmp_path / "plan")
    assert not (tmp_path / "plan" / "doubts.csv").exists()


@pytest.mark.parametrize("day", ["22", "2027-01-25"])
def test_a_plan_says_where_a_van_meets_a_closed_door(tmp_path, day):
    history = daily("date,site,units", "{date},North,5", "2027-01-04", 21)
    supply = daily("date,units", "{date},9", "2027-01-04", 21)
    holidays = f"date,site,closed | {day},Centre,yes | 3,Centre,yes | {day},South,no"
    folder = blood(tmp_path, history, supply=supply, holidays=holidays, stock="site,age,units | Centre,0,30")
    ahead = blood_routing.forecast(load(folder), 1)
    result = blood_routing.solve(ahead)
    assert ahead.doubts == [] and result.doubts == blood_routing.verify(ahead, result).doubts
    assert ["A van calls at Centre on day 1 (2027-01-25)" in doubt for doubt in result.doubts] == [True]
    assert blood_routing.solve(ahead.replace(holidays=ahead.holidays.assign(site="South"))).doubts == []
