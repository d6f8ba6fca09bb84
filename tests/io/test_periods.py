"""Labels of periods that lose their meaning, dates that contradict each other, and logs with parts missing."""

import datetime as dt

import pandas as pd
import pytest
from exports import blood, daily, drugs, folder_of, load, subjects, units

from carechain import InputError, blood_network, hospital_pharmacy


@pytest.mark.parametrize(
    ("name", "start", "right"),
    [
        ("year-and-week", "2024-07-01", [100] * 26 + [200] * 26),
        ("yyyyww", "2024-12-23", [20, 30]),
        ("week-ending", "2025-03-03", [70, 70]),
        ("weekday-number", "2024-03-13", [4, 5, 1]),
        ("serial-title", "2025-03-10", [1, 2]),
        ("utc-midnights", "2025-03-29", [1, 2, 3, 4]),
        ("weekday-log", "2025-01-06", [100, 100]),
    ],
)
def test_the_right_periods(name, start, right):
    case = load(name)
    in_order = case.demand.sort_values(case.schema.period)
    assert (case.calendar.label(1), in_order["units"].tolist(), subjects(case)) == (start, right, [])


def test_an_order_arrives_in_the_week_that_holds_its_date():
    assert load("week-ending").on_order["arrival_week"].tolist() == [2]
    assert load("weekday-number").demand["day"].tolist() == [1, 3, 6]


@pytest.mark.parametrize(
    ("name", "words"),
    [("half-converted-year", "day and month swapped"), ("week-ranges", "Week 1-2: stands for several weeks")],
)
def test_a_stop(name, words):
    with pytest.raises(InputError, match=words):
        load(name)


def test_half_converted_dates_that_were_saved_as_text(tmp_path):
    days = [dt.date(2025, 1, 1) + dt.timedelta(n) for n in range(364)]
    cells = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in days]
    with pytest.raises(InputError, match="day and month swapped"):
        load(drugs(tmp_path, " | ".join(["date,qty", *(f"{cell},10" for cell in cells)])))
    right = [f"{day}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in days]
    assert set(units(load(drugs(tmp_path, " | ".join(["date,qty", *(f"{cell},10" for cell in right)]))))) == {
        70
    }


def test_months_are_spread_over_their_weeks(tmp_path):
    case = load("monthly")
    assert (case.weeks, subjects(case)) == (78, ["demand.spacing"])
    assert case.demand["units"].mean() == pytest.approx(99, abs=0.1)
    assert case.demand["units"].between(97, 108).all()
    for table in (
        "drug,Jan-24,Feb-24,Mar-24 | Heparin,310,290,310",
        "month,qty | Jan-24,310 | Feb-24,290 | Mar-24,310",
        "date,qty | 2024-01,310 | 2024-02,290 | 2024-03,310",
        "date,qty | 2024-01-31,310 | 2024-02-29,290 | 2024-03-31,310",
    ):
        case = load(drugs(tmp_path, table))
        assert (case.calendar.label(1), units(case)) == ("2024-01-01", [70] * 13)
    with pytest.raises(InputError, match="is a month"):
        load(drugs(tmp_path, "date,qty | 2024-01,310"))


def test_headings_such_as_jan_24_are_the_networks_periods():
    case = blood_network.load()
    wide = case.demand.pivot(index="hospital", columns="period", values="units")
    wide.columns = [f"{month:%b-%y}" for month in pd.date_range("2024-11", periods=wide.shape[1], freq="MS")]
    read = case.replace(demand=wide.reset_index())
    assert (read.calendar.label(1), read.calendar.length) == ("2024-11-01", "month")
    assert read.demand["units"].sum() == case.demand["units"].sum()


def test_years(tmp_path):
    wide = load(drugs(tmp_path, "Jahr,week,Heparin | 2025.0,1,30 | 2024.0,52,20 | Total,,50"))
    assert wide.demand.sort_values("week")["units"].tolist() == [20, 30]
    plans_own = load(drugs(tmp_path, "year,week,drug,units | 2024,1,Heparin,20 | 2025,2,Heparin,30"))
    assert (plans_own.calendar, units(plans_own)) == (None, [20, 30])
    log = "year,month,day,site,units | 2027,1,31,North,4 | 2027,2,1,North,3"
    case = load(blood(tmp_path, log, supply="day,units | 1,9"))
    assert (case.calendar.label(1), case.demand["day"].tolist()) == ("2027-01-31", [1, 2])
    with pytest.raises(InputError, match="starts again with each 'month'"):
        load(blood(tmp_path, "month,day,site,units | 1,31,North,4 | 2,1,North,3"))


def test_numbers_beside_dates(tmp_path):
    def days(log, **settings):
        return load(blood(tmp_path, log, supply="day,units | 1,9"), **settings).demand["day"].tolist()

    assert days("day,date,site,units | 3,2024-03-13,North,1 | 4,2024-03-14,North,1") == [1, 2]
    assert days("day,Issued,site,units | 5,2024-03-15,North,1 | 1,2024-03-18,North,1") == [1, 4]
    assert days("day,date,site,units | 1,2024-03-13,North,1 | 5,2024-03-13,North,1") == [
        1,
        5,
    ]  # the export's date
    clash = "day,date,site,units | 1,2024-03-13,North,1 | 2,2024-03-14,North,1 | 3,2024-03-25,North,1"
    with pytest.raises(InputError, match="row 4, column date: '2024-03-25' does not go with the row's day"):
        days(clash)
    assert (days(clash, ignore="demand.day"), days(clash, ignore="date")) == ([1, 2, 13], [1, 2, 3])


def test_numbers_beside_dates_keep_step_with_a_dated_table(tmp_path):
    demand = "day,date,site,units | 1,2027-01-06,North,1 | 3,2027-01-08,North,1"
    case = load(blood(tmp_path, demand, supply="date,units | 2027-01-08,9"))
    assert case.supply["day"].tolist() == [3]


def test_an_issues_number_is_no_date(tmp_path):
    with pytest.raises(InputError, match="is missing from the header"):
        load(blood(tmp_path, "Issue no,site,units | 45726,North,1 | 45727,North,2"))


def test_midnights_east_of_greenwich(tmp_path):
    log = "date,site,units | 2025-03-28T23:00:00Z,North,1 | 2025-03-30T22:00:00Z,North,2"
    assert subjects(load(blood(tmp_path, log, supply="day,units | 1,9"))) == ["demand.time_zone"]


def test_logs_that_end_early(tmp_path):
    assert subjects(load("log-stops-early")) == ["supply.end"]
    assert subjects(load("partial-last-day")) == ["demand.last_day"]
    assert load("partial-last-day")._unfinished_logs == {"demand"}
    assert load("partial-last-day", ignore="demand.last_day")._unfinished_logs == set()
    whole = (folder_of("partial-last-day") / "demand.csv").read_text(
        encoding="utf-8"
    ) + "2025-01-20 16:00,North,18"
    assert load(blood(tmp_path, whole, supply="day,units | 1,9")).doubts == []


def test_usual_pauses_raise_no_doubt(tmp_path):
    demand = daily("date,site,units", "{date},North,5", "2027-01-04", 42)
    rows = daily("date,units", "{date},40", "2027-01-04", 42).split(" | ")
    weekdays = [row for at, row in enumerate(rows[1:]) if at % 7 < 5]
    for supply in (weekdays, rows[1::7], rows[3::7], rows[1:2]):
        assert load(blood(tmp_path, demand, supply=" | ".join([rows[0], *supply]))).doubts == []
    lost_fortnight = " | ".join(rows[:10] + rows[24:])
    assert subjects(load(blood(tmp_path, demand, supply=lost_fortnight))) == ["supply.gaps"]


def test_a_week_that_stops_on_wednesday_is_still_left_out(tmp_path):
    rows = daily("date,qty", "{date},20", "2025-01-06", 17).split(" | ")
    working = [row for at, row in enumerate(rows[1:]) if at % 7 < 5]
    assert units(load(drugs(tmp_path, " | ".join([rows[0], *working])))) == [100, 100]


def test_weeks_of_the_year_without_their_year(tmp_path):
    log = " | ".join(["week,drug,units", *(f"{week},Heparin,5" for week in (50, 51, 52, 1, 2))])
    assert subjects(hospital_pharmacy.load(drugs(tmp_path, log))) == ["demand.gaps"]


@pytest.mark.parametrize(
    ("log", "subject"),
    [
        ("date,qty | 2026-01-30,440 | 2026-02-27,400 | 2026-03-31,440 | 2026-04-30,430", "demand.spacing"),
        ("date,qty | 2026-01-05,200 | 2026-01-19,200 | 2026-02-02,200", "demand.spacing"),
        ("date,dow,qty | 2026-06-01,Tue,5 | 2026-06-07,Mon,5", "demand.dow"),
    ],
)
def test_dates_that_may_mean_something_else(tmp_path, log, subject):
    assert subject in subjects(load(drugs(tmp_path, log)))


def test_a_fiscal_year_is_the_users_to_date(tmp_path):
    with pytest.raises(InputError, match="starts again with each 'FY'"):
        load(drugs(tmp_path, "FY,week,drug,units | 24/25,52,Heparin,1 | 25/26,1,Heparin,2"))


def test_times_in_a_column_of_their_own(tmp_path):
    log = daily("date,time,site,units", "{date},07:15,North,1 | {date},16:00,North,9", "2027-01-04", 15)
    cut_off = blood(tmp_path, log.rpartition(" | ")[0], supply="day,units | 1,9")
    assert subjects(load(cut_off)) == ["demand.last_day"]
