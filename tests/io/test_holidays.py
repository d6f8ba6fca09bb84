"""The table `holidays`, as it is read and saved."""

import datetime as dt

import pandas as pd
import pytest

from carechain import InputError, blood_routing, hospital_pharmacy, uncertain_demand


def dated(**tables):
    """Three weeks of a log, from 3 March 2025."""
    case = uncertain_demand.generate(days=21, start_date="2025-03-03")
    frames = case.to_frames() | case.with_dates({"demand": case.demand, "supply": case.supply})
    frames |= {name: frames[name].drop(columns="day") for name in ("demand", "supply")}
    frames["parameters"] = frames["parameters"].query("name != 'start_date'")
    return blood_routing.load(frames | {name: pd.DataFrame(rows) for name, rows in tables.items()})


def test_a_holiday_outside_the_history_moves_no_calendar():
    plain, listed = dated(), dated(holidays={"date": ["2001-01-01", "2025-03-10", "2090-12-25"]})
    assert (listed.calendar, listed.days) == (plain.calendar, plain.days)
    assert listed.demand.equals(plain.demand) and len(listed.holidays) == 3
    assert listed != plain


@pytest.mark.parametrize(
    "cells",
    [
        ["01/05/2025", "25/12/2025"],
        ["05/01/2025", "12/25/2025"],
        ["1 May 25", "Thursday, 25 December 2025"],
        [dt.datetime(2025, 5, 1), 46016],
    ],
)
def test_dates_are_read_in_any_form(cells):
    case = dated(holidays={"Date": cells, "Name": ["May Day", "Christmas"]})
    assert case == dated(holidays={"date": ["2025-05-01", "2025-12-25"]})


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_holidays_are_saved_only_if_there_are_some(tmp_path, name):
    plain = hospital_pharmacy.generate(drugs=2, wards=2, weeks=3)
    rows = {
        "week": [2, "2025-12-24"],
        "until": [None, "2025-12-26"],
        "ward": ["ward 2", None],
        "closed": "yes",
    }
    case = plain.replace(holidays=pd.DataFrame(rows))
    assert hospital_pharmacy.load(case.save(tmp_path / name)) == case != plain
    assert not [path for path in plain.save(tmp_path / "plain").iterdir() if "holidays" in path.name]
    assert "holidays" not in (tmp_path / "plain" / "COLUMNS.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"date": ["01/05/2025"]}, "is ambiguous"),
        ({"date": ["Easter"]}, "is not a date"),
        ({"date": ["2025-05-03"], "until": ["2025-05-01"]}, "is before"),
        ({"date": ["2025-05-03"], "until": [9]}, "both ends as dates"),
        ({"date": [3], "site": ["Genral"]}, "nearest valid name is 'General'"),
    ],
)
def test_a_slip_is_named(rows, words):
    with pytest.raises(InputError, match=words):
        dated(holidays=rows)


def test_a_list_under_another_name_stops_no_plan():
    assert dated(public_holidays={"date": ["2025-05-01"]}) == dated()
