"""Dates, logs and wide tables: what they mean, and what is said when that is in doubt."""

# ruff: noqa: E501 (one case a line)

import datetime as dt
import pickle
from itertools import pairwise
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from saving import read_rows, refusal, renamed, with_files

from carechain import InputError, blood_network, blood_routing, hospital_pharmacy
from carechain.core.charts import period_axis
from carechain.core.display import style
from carechain.core.resources import shipped
from carechain.io.calendars import Calendar
from carechain.io.dates import readings

TOWNS = blood_routing.load(Path(__file__).with_name("cases") / "currency-signs")  # North, East and South
PHARMACY = hospital_pharmacy.load(shipped("data", "hospital-pharmacy") / "example")
DRUG, OTHER_DRUG, _ = PHARMACY.names["drug"]
WARD = PHARMACY.names["ward"][0]
SUPPLY = "day,units | 1,40"
MAY_18 = dt.date(2024, 5, 18)


def towns(tmp_path, demand, supply=SUPPLY, **parameters):
    return blood_routing.load(with_files(tmp_path, TOWNS, demand=demand, supply=supply), **parameters)


def rows(frame):
    return frame.to_numpy().tolist()


def noted(case, words):
    return any(words in note for note in case.notes)


def daily_log(days, start=dt.date(2024, 1, 3)):
    dates = pd.date_range(start, periods=days)
    return pd.DataFrame({"drug": DRUG, "ward": WARD, "date": dates, "units": 1})


@pytest.mark.parametrize(
    "cell",
    [
        "2024-05-18", "2024/5/18", "2024.05.18.", "20240518", 20240518, "18/05/2024", "5/18/2024", "18.5.24",
        "18 May 2024", "May 18th, 2024", "18-MAY-24", "18MAY2024", "Saturday, 18 May 2024", "18. Mai 2024",
        "sáb, 18 de mayo de 2024", "18 мая 2024 г.", "2024年5月18日", "Sat May 18 23:10:00 UTC 2024",
        "2024-05-18 23:59", "2024-05-18T23:30:00.250-07:00", "2024-05-18T00:00:00Z", "5/18/2024 1:05:00 PM",
        45430, 45430.75, "45430", MAY_18, dt.datetime(2024, 5, 18, 23), pd.Timestamp("2024-05-18 01:00+03:30"),
        "1403/02/29", "۱۴۰۳/۰۲/۲۹", "1403-2-29 14:30", "29/02/1403", "14030229", "۲۹ اردیبهشت ۱۴۰۳",
        "سه‌شنبه ۲۹ ارديبهشت ماه ۱۴۰۳", "29 Ordibehesht 1403",
    ],
)  # fmt: skip
def test_spellings_of_one_date(cell):
    assert next(iter(readings(cell).values())).date == MAY_18


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        ("01/02/2024 | 02/02/2024", "row 2, column date: '01/02/2024' is ambiguous: it could be 2024-02-01 (day_first) or 2024-01-02 (month_first), and no date in the case settles it; set the parameter date_order"),
        ("13/02/2024 | 02/14/2024", "row 3, column date: '02/14/2024' can only be month_first, but "),
        ("24/03/13 | 24/03/14", "2013-03-24 (day_first) or 2024-03-13 (year_first)"),
        ("2024-02-30", "'2024-02-30' is not a day of the calendar"),
        ("1402/12/30", "is not a day of the calendar"),
        ("1445/09/01", "may be a lunar Hijri date"),
        ("5 March", "needs a day, a month and a year"),
        ("March 2024", "is not a date, such as"),
        ("5 Mehr 2024", "has the month of one calendar and the year of another"),
        ("2024-03-01 | soon", "row 3, column date: 'soon' is not a date"),
        ("2024-03-01 | ", "row 3, column date: is blank"),
        ("3", "'3' is not a date"),
        ("2024-03-01 | 2042-03-02", "'2042-03-02' is day 6,576, past the limit of 3,660; "),
    ],
)  # fmt: skip
def test_dates_that_are_refused(tmp_path, dates, words):
    demand = " | ".join(["date,site,units", *(f"{date},North,1" for date in dates.split(" | "))])
    assert words in refusal(blood_routing, with_files(tmp_path, TOWNS, demand=demand))


@pytest.mark.parametrize(
    ("supply", "parameters", "title", "month"),
    [
        ("date,units | 13/02/2024,9", {}, "date", 2),
        ("date,units | 01/13/2024,9", {}, "date", 1),
        (SUPPLY, {"date_order": "day_first"}, "date", 2),
        (SUPPLY, {"date_order": "MDY"}, "date", 1),
        (SUPPLY, {}, "Date (dd/mm/yyyy)", 2),
    ],
)
def test_the_whole_case_settles_the_order(tmp_path, supply, parameters, title, month):
    case = towns(tmp_path, f"site,{title},units | North,01/02/2024,1", supply, **parameters)
    assert case.calendar.start.month == month
    assert noted(case, "Dates were read day first" if month == 2 else "Dates were read month first")


def test_a_stated_order_is_held_to(tmp_path):
    folder = with_files(tmp_path, TOWNS, demand="site,date,units | North,13/02/2024,1")
    assert "but the dates are month_first" in refusal(blood_routing, folder, date_order="month first")
    assert "date_order: 'uk' is not one of day_first" in refusal(blood_routing, folder, date_order="uk")
    with pytest.raises(InputError, match="give it to load"):
        blood_routing.load(folder).replace(date_order="month_first")


def test_dates_that_a_spreadsheet_converted_by_half():
    dates = [dt.datetime(2024, 11, 3), dt.datetime(2024, 12, 3), "13/03/2024", "14/03/2024"]
    with pytest.raises(InputError, match="seems to have its day and month swapped"):
        TOWNS.replace(demand=pd.DataFrame({"site": "North", "date": dates, "units": 1}))


@pytest.mark.parametrize(
    ("epoch", "serial"), [(dt.datetime(1899, 12, 30), 45430), (dt.datetime(1904, 1, 1), 43968)]
)
def test_a_workbook_in_either_date_system(tmp_path, epoch, serial):
    book = openpyxl.load_workbook(TOWNS.save(tmp_path / "case.xlsx"))
    book.epoch = epoch
    book["supply"]["A1"], book["supply"]["A2"], book["supply"]["A3"] = "date", serial, dt.date(2024, 5, 19)
    book.save(tmp_path / "case.xlsx")
    assert blood_routing.load(tmp_path / "case.xlsx") == TOWNS.replace(start_date=MAY_18)


def test_all_tables_share_one_calendar(tmp_path):
    case = towns(tmp_path, "site,day,units | North,1403/02/31,5", "date,units | 2024-05-18,9 | 2024-05-21,9")
    assert (case.calendar.start, rows(case.demand), case.days) == (MAY_18, [["North", 3, 5]], 4)
    assert noted(
        towns(tmp_path, "site,date,units | North,2024-05-18,5"), "In supply, there are no dates, so day 1"
    )


def test_optional_tables_share_it_too():
    floors = pd.DataFrame({"site": "North", "date": [None, "2024-05-19"], "units": [1, 2]})
    case = TOWNS.replace(safety_stock=floors, start_date=MAY_18)
    assert rows(case.safety_stock.fillna(0)) == [["North", 0, 1], ["North", 2, 2]]
    with pytest.raises(InputError, match="nothing says when day 1 is: set the parameter start_date"):
        TOWNS.replace(safety_stock=floors)
    with pytest.raises(InputError, match="repeats row"):  # levels do not add up
        case.replace(safety_stock=floors.assign(date="2024-05-19"))
    due = PHARMACY.offers[["drug", "supplier"]][:1].assign(arrival_date="2024-01-12", units=5)
    assert list(PHARMACY.replace(demand=daily_log(21), on_order=due).on_order["arrival_week"]) == [2]


def test_a_log_adds_up_but_numbered_rows_do_not(tmp_path):
    log = "id,Issued at,site,units | 1,2024-05-18 08:00,North,2 | 2,2024-05-19 09:00,East,1 | 3,2024-05-18 22:00,north,3"
    case = towns(tmp_path, log + " | ,,Total,6")
    assert rows(case.demand) == [["North", 1, 5], ["East", 2, 1]]
    assert noted(case, "3 dated rows were added up to 2 (1 merged)")
    assert noted(case, "the dates are those of 'Issued at'")
    assert noted(case, "a row of totals was ignored")
    numbered = with_files(tmp_path, TOWNS, demand="site,day,units | North,1,2 | North,1,3")
    assert "repeats row 2" in refusal(blood_routing, numbered)


def test_an_export_with_titles_of_its_own_as_a_workbook_in_the_folder(tmp_path):
    folder = with_files(tmp_path, TOWNS, demand=None)
    log = pd.DataFrame(
        {"Issued": pd.to_datetime(["2024-05-18 08:00"] * 2), "Hospital": "East", "Qty": [1, 2]}
    )
    log.to_excel(folder / "demand.xlsx", index=False)
    case = blood_routing.load(folder)
    assert rows(case.demand) == [["East", 1, 3]]
    assert noted(case, "'Hospital' was read as site")
    assert noted(case, "'Qty' was read as units")
    with pd.ExcelWriter(folder / "demand.xlsx") as book:
        log.to_excel(book, sheet_name="May")
        log.to_excel(book, sheet_name="June")
    assert "demand.xlsx: has 2 sheets that could be the table" in refusal(blood_routing, folder)
    assert blood_routing.load(with_files(tmp_path, TOWNS)).notes == ["The file 'demand.xlsx' was ignored."]


@pytest.mark.parametrize("above", ["Issues,,", "Date,2024-06-01", "Issues | Site,All"])
def test_a_header_with_none_of_our_titles_under_lines_with_some(tmp_path, above):
    case = towns(tmp_path, f"{above} | When,Where,Qty | 2024-05-18,East,1 | 2024-05-18,East,2")
    assert rows(case.demand) == [["East", 1, 3]]


def test_weekly_rows_in_a_daily_case_are_named(tmp_path):
    assert noted(towns(tmp_path, "date,North | 2024-05-01,5 | 2024-05-08,5 | 2024-05-15,5"), "a week apart")


def test_numbers_beside_dates(tmp_path):
    case = towns(tmp_path, "site,day,date,units | North,2,2024-05-18,5")
    assert (case.calendar, rows(case.demand)) == (None, [["North", 2, 5]])
    assert noted(case, "day gives the numbers, so the column 'date' was ignored")
    for days in (("Sat", "Sat"), (18, 18)):
        log = "site,day,date,units | North,{},2024-05-18,5 | North,{},2024-05-18,1".format(*days)
        assert rows(towns(tmp_path, log).demand) == [["North", 1, 6]]


def test_days_add_up_to_whole_weeks():
    case = PHARMACY.replace(demand=daily_log(17))
    assert (rows(case.demand[["week", "units"]]), case.calendar.label(2)) == ([[1, 7], [2, 7]], "2024-01-10")
    assert noted(case, "the last part of a week, 2024-01-17 to 2024-01-19, was left out (3 rows)")
    assert not noted(PHARMACY.replace(demand=daily_log(21)), "left out")
    assert PHARMACY.replace(demand=daily_log(15)[::7]).weeks == 3  # a weekly report
    with pytest.raises(InputError, match="covers only part of a week"):
        PHARMACY.replace(demand=daily_log(5))


def test_a_long_run_of_missing_dates():
    log = daily_log(35)
    assert noted(PHARMACY.replace(demand=log.drop(range(7, 19))), "12 days from 2024-01-10 to 2024-01-21")
    assert noted(PHARMACY.replace(demand=log[::7].drop(14)), "7 days from 2024-01-17 to 2024-01-23")
    assert not noted(PHARMACY.replace(demand=log.drop(range(7, 11))), "no rows")


@pytest.mark.parametrize(
    ("dates", "length"),
    [
        (["2024-01-01", "2024-01-02"], "day"),
        (["2024-01-01", "2024-01-08"], "week"),
        (["2024-W01", "2024-W02"], "week"),
        (["2024-01-31", "2024-02-29"], "month"),
        (["Jan 2024", "Feb 2024"], "month"),
        (["2024-01", "2024-04"], "quarter"),
        (["1403/06/01", "1403/07/01"], "month"),
    ],
)
def test_a_period_is_as_long_as_its_dates_are_apart(tmp_path, dates, length):
    plain = blood_network.load()
    named = {
        n: plain.tables[n].assign(period=plain.tables[n]["period"].map(dict(enumerate(dates, 1))))
        for n in ("demand", "supply")
    }
    case = plain.replace(**{name: frame.rename(columns={"period": "date"}) for name, frame in named.items()})
    assert (case.calendar.length, rows(case.demand)) == (length, rows(plain.demand))
    assert blood_network.load(case.save(tmp_path / "case")) == case == case.replace(demand=case.demand)


def test_a_rate_in_a_log_does_not_add_up():
    plain = blood_network.load()
    dates = pd.date_range("2024-02-01", "2024-03-05")
    log = pd.DataFrame(
        {"hospital": plain.names["hospital"][0], "date": dates, "units": 0.1, "holding_cost": 2}
    )
    frames = plain.to_frames() | {"demand": log}
    case = blood_network.load(frames, period_length="month")
    assert rows(case.demand[["period", "units", "holding_cost"]]) == [[1, 2.9, 2]]
    log.loc[3, "holding_cost"] = 5
    assert "row 5, column holding_cost: '5' differs from row 2" in refusal(
        blood_network, frames, period_length="month"
    )


@pytest.mark.parametrize(
    "demand",
    [
        "datum,Year,North,East,weekday,Total | 2024-05-18,2024,5,4,Sat,9 | 2024-05-19,2024,6,,Sun,6",
        "Issues in May | Exported,2024-06-01 | ,north,EAST (units) | 18 May 2024,5,4 | 19 May 2024,6, | Total,11,4",
        "day;North;East | 1;5;4 | 2;6;",
        "datum;East;North | 18.05.2024;4,0;5,0 | 19.05.2024;;6,0",
        "when,North,East | 45430,5,4 | 45431,6,",
        "site,1,2 | North,5,6 | East,4,",
        "Hospital,Day 1,Day 2,Total | North,5,6,11 | East,4,,4 | Total,9,6,15",
        ",18/05/2024,19/05/2024 | North,5,6 | East,4,",
    ],
)
def test_wide_tables(tmp_path, demand):
    assert rows(towns(tmp_path, demand).demand) == [["North", 1, 5], ["North", 2, 6], ["East", 1, 4]]


def test_what_a_wide_table_leaves_out_is_named(tmp_path):
    case = towns(tmp_path, "date,Year,North,East,Harbour | 2024-05-18,2024,5,4,1 | 2024-05-19,2024,,,")
    assert noted(case, "the columns 'Year' and 'Harbour' were ignored")
    assert noted(case, "a site without a column counts as zero: 'South'")
    assert case.days == 2


@pytest.mark.parametrize(
    ("demand", "words"),
    [
        (
            "date,North,Eats | 2024-05-18,5,4",
            "column Eats: is not a known site; the nearest valid name is 'East'",
        ),
        ("date,North,East clinic | 2024-05-18,5,4", "the nearest valid name is 'East'"),
        ("date,North,Nortth | 2024-05-18,5,4", "the nearest valid name is 'North'"),
        ("date,North,NORTH | 2024-05-18,5,4", "appears twice in the header"),
        ("date,North (litres) | 2024-05-18,5", "'litres' cannot be converted"),
        ("date,North,East | 2024-05-18,5,x", "row 2, column East: 'x' is not a number"),
        ("day,North | 1,5 | 1,6", "repeats row 2"),
        ("t,North,East | 1,5,4", "is 't' meant for it?"),
        ("site,Day 1,Dya 2,Day 3 | North,1,2,3", "column Dya 2: is neither a date nor a day"),
        ("site,1,2024-05-18 | North,1,2", "the columns mix dates with the numbers of days"),
        ("site,01/02/2024 | North,1", "row 1, column 01/02/2024: '01/02/2024' is ambiguous"),
        ("site,ordered,issued,units | North,2024-05-18,2024-05-19,1", "'ordered' and 'issued' hold dates"),
        ("date,source,target,units | 2024-05-18,North,East,1", "'source' and 'target' hold such names"),
        ("date,units | 2024-05-18,1", "column site: is missing from the header"),
    ],
)
def test_wide_tables_that_are_refused(tmp_path, demand, words):
    assert words in refusal(blood_routing, with_files(tmp_path, TOWNS, demand=demand))


def test_ward_may_be_left_out_only_where_there_is_one():
    wide = pd.DataFrame({DRUG: [1.5, 2], OTHER_DRUG: [3, 4]}, pd.to_datetime(["2024-01-01", "2024-01-08"]))
    case = PHARMACY.replace(wards=PHARMACY.wards[:1], demand=wide)
    assert rows(case.demand)[:2] == [[DRUG, WARD, 1, 1.5], [DRUG, WARD, 2, 2]]
    assert rows(PHARMACY.replace(demand=wide.assign(ward=WARD)).demand) == rows(case.demand)
    with pytest.raises(InputError, match="column ward: is missing"):
        PHARMACY.replace(demand=wide)
    with pytest.raises(InputError, match="is 'ward name' meant for it"):
        case.replace(demand=daily_log(7).drop(columns="ward").assign(**{"ward name": "Annex"}))
    with pytest.raises(InputError, match="column Dept: 'Annex' is not a known ward"):
        case.replace(demand=daily_log(7).drop(columns="ward").assign(Dept=[WARD] * 6 + ["Annex"]))


def test_the_real_series_load_as_they_stand(tmp_path, real_demand):
    folder = with_files(tmp_path, hospital_pharmacy.load(real_demand / "pharmacy-year"))
    (folder / "demand.csv").write_bytes((real_demand / "drug-sales-weekly.csv").read_bytes())
    case, history = hospital_pharmacy.load(folder), hospital_pharmacy.load(real_demand / "pharmacy-history")
    assert (case.weeks, case.calendar.start) == (156, dt.date(2014, 1, 5))
    sold = case.demand[case.demand["units"] > 0].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        sold, history.demand[history.demand["units"] > 0].reset_index(drop=True), atol=0.006
    )
    quarter = blood_routing.load(real_demand / "platelets-quarter")
    case = quarter.replace(demand=pd.read_csv(real_demand / "platelets-daily.csv"))
    assert (case.days, rows(case.demand[:90])) == (440, rows(quarter.demand))


@pytest.mark.parametrize("name", ["saved", "saved.xlsx"])
@pytest.mark.parametrize("start", ["2024-05-18", "1403/02/29"])
def test_a_saved_case_keeps_its_dates(tmp_path, name, start):
    case = TOWNS.replace(start_date=start)
    late = case.replace(demand=case.demand.assign(day=case.demand["day"] + 1), supply=case.supply[1:])
    for dated in (case, late):
        again = blood_routing.load(dated.save(tmp_path / name))
        assert (again, again.calendar.label(1)) == (dated, start)
    assert pickle.loads(pickle.dumps(case)) == blood_routing.load(case.to_frames()) == case != TOWNS
    assert read_rows(case.save(tmp_path / "case") / "supply.csv")[:2] == [["date", "units"], [start, "40"]]


def test_a_changed_case_keeps_or_moves_its_calendar(tmp_path):
    case = towns(
        tmp_path, "date,North | 2024-05-18,5 | 2024-05-19,6", "date,units | 2024-05-18,9 | 2024-05-19,8"
    )
    assert case.replace(demand=case.demand[1:], supply=case.supply[1:]).calendar == case.calendar
    later = case.replace(vehicles=1).replace(sites=case.sites).replace(start_date="2024-05-19")
    assert (rows(later.demand), rows(later.supply)) == ([["North", 1, 6]], [[1, 8]])
    assert noted(later, "before the start, 2024-05-19, was left out (1 row)")
    june = pd.DataFrame({"site": ["East"], "date": ["2024-06-01"], "units": [1]})
    assert rows(case.replace(demand=june).demand) == [["East", 15, 1]]
    assert case.replace(demand=june, supply=june[["date", "units"]]).calendar.label(1) == "2024-06-01"
    with pytest.raises(InputError, match="load the files again, with start_date"):
        PHARMACY.replace(demand=daily_log(21)).replace(start_date="2024-01-05")


def test_a_plan_may_have_dates_for_days():
    case = TOWNS.replace(start_date="2024-05-01")
    routes = pd.DataFrame({"day": [1, 2], "vehicle": 1, "stop": 1, "site": "North"})
    plan = case.with_dates(
        {"routes": routes, "deliveries": pd.DataFrame(columns=["day", "site", "age", "units"])}
    )
    assert list(plan["routes"]["date"]) == ["2024-05-01", "2024-05-02"]

    def days(frame, of=case):
        return list(of.read_plan(plan | {"routes": frame})["routes"]["day"])

    assert (
        days(plan["routes"])
        == days(plan["routes"].drop(columns="day"))
        == days(plan["routes"], TOWNS)
        == [1, 2]
    )
    assert days(routes.assign(date=["5/1/2024", "5/2/2024"])) == [1, 2]  # as a spreadsheet saves them again
    assert days(routes.assign(day=[None, 1], date=["2024-05-02", None])) == [2, 1]
    with pytest.raises(InputError, match="row 3, column date: '2024-05-03' is in day 3, but the row says 2"):
        days(routes.assign(date=["2024-05-01", "2024-05-03"]))
    with pytest.raises(InputError, match="the case has no dates"):
        days(plan["routes"].drop(columns="day"), TOWNS)


@pytest.mark.parametrize("hijri", [False, True])
@pytest.mark.parametrize(("days", "months"), [(1, 0), (7, 0), (0, 1), (0, 3)])
def test_a_calendar_numbers_the_dates_that_it_gives(days, months, hijri):
    for start in (dt.date(2024, 1, 31), dt.date(2024, 9, 21)):  # the second is 1403/06/31
        calendar = Calendar(start, days, months, hijri)
        for period in range(1, 30):
            date = calendar.date(period)
            assert (calendar.number(date), calendar.number(date - dt.timedelta(1))) == (period, period - 1)
            assert readings(calendar.label(period))["day_first"] == (date, hijri)


@pytest.mark.parametrize(
    ("study", "case", "table"),
    [
        (blood_routing, TOWNS, "routes"),
        (hospital_pharmacy, PHARMACY, "deliveries"),
        (blood_network, None, "flows"),
    ],
)
def test_a_solved_plan_has_dates_and_is_read_back_by_them(tmp_path, study, case, table):
    settings = {"objective": "cost", "demand": case.demand.query("week < 3")} if case is PHARMACY else {}
    case = (case or study.load()).replace(start_date="1403/12/29", **settings)
    result, period = study.solve(case), case.schema.period
    assert list(result.tables[table]["date"]) == [
        case.calendar.label(n) for n in result.tables[table][period]
    ]
    assert result.tables[table]["date"].min() == "1403/12/29"
    only_dates = {name: frame.drop(columns=period, errors="ignore") for name, frame in result.tables.items()}
    for plan in (result.save(tmp_path / "plan"), result.save(tmp_path / "plan.xlsx"), only_dates):
        check = study.verify(case, plan)
        assert (check.ok, check.objective) == (True, pytest.approx(result.objective))


def test_a_sentence_on_a_period_gets_its_date():
    case = TOWNS.replace(start_date=MAY_18)
    assert (
        case.with_dates_in("Day 2: 5 by day 15, in days 1 to 3.")
        == "Day 2 (2024-05-19): 5 by day 15 (2024-06-01), in days 1 to 3."
    )
    assert TOWNS.with_dates_in("day 2") == renamed(case, ["Day 2 clinic"]).with_dates_in("day 2") == "day 2"


@pytest.mark.parametrize(("columns", "last"), [(1, 3), (1, 90), (4, 3), (4, 400)])
def test_the_dates_on_an_axis_do_not_collide(columns, last):
    case = TOWNS.replace(start_date=MAY_18)
    with style.house_style():
        figure, (ax, *_) = style.panels(1, columns)
        ax.plot([1, last], [0, 1])
        period_axis(ax, case)
        figure.draw_without_rendering()
    labels = ax.get_xticklabels()
    assert [label.get_text() for label in labels] == [case.calendar.label(n) for n in ax.get_xticks()]
    assert len(labels) > 1
    assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(labels))


@pytest.mark.parametrize(
    ("table", "text", "units"),
    [
        ("supply", "Source,2024-03-01,2024-03-02 | Drive A,20,10 | Drive B,20,5 | Total,40,15", [40, 15]),
        ("supply", "Received,Source,Qty | 2024-03-01,A,20 | 2024-03-01,B,5 | 2024-03-01,Total:,25", [25]),
        ("demand", "date,site,product,units | 2024-03-01,North,Fresh,2 | 2024-03-01,North,Washed,3 | 2024-03-01,North,Total,5", [5]),
        ("demand", "date,shift,North | 2024-03-01,Day,3 | 2024-03-01,Night,1 | 2024-03-01,Total,4", [4]),
        ("demand", "date,site,measure,units | 2024-03-01,North,Total,2 | 2024-03-02,North,Total,3", [2, 3]),
        ("demand", "date,site,case,units | 2024-03-01,North,Total hip,2 | 2024-03-01,North,Trauma,3", [5]),
        ("demand", "day,site,remark,units | 1,North,total,2 | 2,North,,3", [2, 3]),
        ("supply", "Received,Qty | 2024-03-01,20 | 2024-03-01,5 | 2024-03-02,7", [25, 7]),
        ("demand", "Issued,Hospital,Qty | 20240301,North,2 | 20240302,North,3", [2, 3]),
        ("demand", "from,until,North | 2024-03-01,2024-03-02,2 | 2024-03-02,2024-03-03,3", [2, 3]),
    ],
)  # fmt: skip
def test_an_export_is_counted_once(tmp_path, table, text, units):
    case = towns(tmp_path, **{"demand": "day,site,units | 1,North,1"} | {table: text})
    assert list(case.tables[table]["units"]) == units


@pytest.mark.parametrize(
    ("case", "table", "text", "words"),
    [
        (TOWNS, "demand", "printed,issued,North | 2024-04-01,2024-03-01,1 | 2024-04-01,2024-03-02,1", "'printed' and 'issued' hold dates"),
        (TOWNS, "supply", "received,expires,units | 45352,2024-03-06,20", "column expires: holds dates, but does not seem to give the day"),
        (PHARMACY, "on_order", f"drug,supplier,order date,units | {DRUG},{PHARMACY.names['supplier'][0]},2024-03-05,50", "call the column that does arrival_date"),
        (TOWNS, "demand", "site,1,2,2023 | North,1,2,3", "column 2023: seems to be a year"),
        (TOWNS, "demand", "date (mm/dd/yyyy),site,units | 13/03/2024,North,1", "can only be day_first, but the title says month_first"),
    ],
)  # fmt: skip
def test_a_column_that_may_not_be_the_period_is_refused(tmp_path, case, table, text, words):
    study = blood_routing if case is TOWNS else hospital_pharmacy
    assert words in refusal(study, with_files(tmp_path, case, **{table: text}))


@pytest.mark.parametrize(
    "supply", ["date (mm/dd/yyyy),units | 04/05/2024,9", "date (yy-mm-dd),units | 24-04-05,9"]
)
def test_each_title_holds_for_its_own_dates(tmp_path, supply):
    case = towns(tmp_path, "date (dd/mm/yyyy),site,units | 04/04/2024,North,1", supply)
    assert (case.calendar.label(1), rows(case.supply)) == ("2024-04-04", [[2, 9]])


def test_weeks_of_the_year_get_a_warning(tmp_path):
    case = hospital_pharmacy.load(
        with_files(tmp_path, PHARMACY, demand=f"drug,ward,W51,W52,W1,W2 | {DRUG},{WARD},1,2,3,4")
    )
    assert noted(case, "no rows for weeks 3 to 50")
    assert not noted(PHARMACY, "no rows for")


@pytest.mark.parametrize(
    ("length", "demand", "supply", "units"),
    [
        ("month", ["2024-01", "2024-02", "2024-03"], ["2024-01-01", "2024-01-09", "2024-02-10"], [1, 1, 1]),
        ("2 weeks", ["2024-01-01", "2024-01-08", "2024-01-15", "2024-01-22"], ["2024-01-01"], [2, 2]),
        ("2 weeks", ["2024-01-01", "2024-01-08", "2024-01-15"], ["2024-01-01"], [2]),
        ("quarter", ["2024-01", "2024-02", "2024-03", "2024-04"], ["2024-01"], [3]),
    ],
)
def test_only_the_last_period_is_left_out_and_only_if_it_is_a_part(length, demand, supply, units):
    case = blood_network.load()
    tables = case.to_frames() | {
        "demand": pd.DataFrame({"hospital": case.names["hospital"][0], "date": demand, "units": 1}),
        "supply": pd.DataFrame({"donor": case.names["donor"][0], "date": supply, "units": 1}),
    }
    assert list(blood_network.load(tables, period_length=length).demand["units"]) == units
