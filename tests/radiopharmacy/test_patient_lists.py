"""Patient lists and outages as clinics and plants send them."""

import datetime as dt
import io
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from carechain import Field, Study, Table, radiopharmacy
from carechain.core.errors import InputError

CASES = Path(__file__).parents[1] / "cases" / "rules"


@pytest.fixture
def load(tmp_path):
    """The case `appointments`, with these files, whose lines are parted by bars."""

    def loaded(settings=None, **files):
        shutil.copytree(CASES / "appointments", tmp_path, dirs_exist_ok=True)
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text.replace(" | ", "\n"), encoding="utf-8")
        return radiopharmacy.load(tmp_path, **settings or {})

    return loaded


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("appointment", "09:00", "13:30"),
        ("Appointment Time", "9:00 AM", "1:30 pm"),
        ("Time", "09:00:00", "13:30:00"),
        ("appointment", "540", "810"),
        ("appointment (h)", "9", "13.5"),
        ("appointment", "0900", "1330"),
        ("Appt", "0.375", "0.5625"),
        ("appointment", "46391.375", "46391.5625"),
        ("Injection time", "2027-01-04 09:00", "2027-01-04T13:30:00"),
        ("appointment", "04/01/2027 09:00", "04/01/2027 1:30 PM"),
    ],
)
def test_a_name_and_a_time_are_enough(load, title, first, second):
    case = load(patients=f"Clinic,Name,{title} | Royal,Bo,{second} | Royal,Ann,{first} | Coast,Ann,{second}")
    rows = [["Royal", "Ann", 1, 540], ["Royal", "Bo", 1, 810], ["Coast", "Ann", 1, 810]]
    assert case.patients.to_numpy().tolist() == rows and not case.doubts
    notes = " ".join(case.notes)
    assert "each patient was taken to need one dose" in notes and "'Royal' were put in order" in notes


@pytest.mark.parametrize("cell", [dt.time(9, 30), dt.datetime(2027, 1, 4, 9, 30), dt.timedelta(hours=9.5)])
def test_a_workbooks_times(tmp_path, cell):
    import openpyxl

    book = openpyxl.load_workbook(
        path := radiopharmacy.load(CASES / "appointments").save(tmp_path / "day.xlsx")
    )
    book.remove(book["patients"])
    sheet = book.create_sheet("patients")
    for row in (["Hospital", "Patient name", "Appointment"], ["Royal", "Ann", cell]):
        sheet.append(row)
    book.save(path)
    assert radiopharmacy.load(path).booked_to.tolist() == [570]


def test_a_booked_day_is_saved_and_read_back(tmp_path, load):
    patients = (
        "hospital,patient,appt,latest,required | Royal,Bo,10:00,10:05,x | Royal,Cy,,, | Royal,Ann,9:00,,no"
    )
    case = load({"appointment_slack_min": 10}, patients=patients, outages="cyclotron,from,until | 1,11:00,")
    assert case.patients["patient"].tolist() == ["Ann", "Cy", "Bo"] and case.is_required.tolist() == [0, 0, 1]
    assert (case.booked_from.tolist(), case.booked_to.tolist()) == ([530, 0, 590], [550, float("inf"), 605])
    assert str(case.down_times[0]) == "cyclotron 1's outage from 11:00 on"
    for name in ("saved", "saved.xlsx"):
        assert radiopharmacy.load(case.save(tmp_path / name)) == case


def test_the_one_hospital_need_not_be_named(load):
    hospitals = (
        "hospital,travel_min,travel_cost,opens_min,closes_min,injection_min | Royal,30,60,08:00,16:00,30"
    )
    case = load(hospitals=hospitals, patients="name,date,time | Ann,2027-01-04,09:00")
    assert case.patient_names == ["Royal's patient Ann"] and not case.doubts


@pytest.mark.parametrize(
    ("file", "text", "row", "words"),
    [
        (
            "patients",
            "hospital,name,appointment | Royal,A,2027-01-04 09:00 | Royal,B,2027-01-05 10:00",
            3,
            "another day",
        ),
        (
            "patients",
            "hospital,name,date,time | Royal,A,4/1/27,09:00 | Royal,B,5/1/27,10:00",
            3,
            "keep to 'date=4/1/27'",
        ),
        (
            "patients",
            "hospital,name,appointment | Royal,A,09:00 | Royal,B,tbc",
            3,
            "'tbc' is not a number or a clock",
        ),
        ("patients", "hospital,name,appointment | Royal,A,09:00 | Royal,A,10:00", 3, "repeats row 2"),
        ("patients", "hospital,name,appointment,qty | Royal,A,09:00,2", 1, "is missing from the header"),
        ("patients", "hospital,name,appointment", None, "has a header but no rows"),
        ("patients", "hospital,name | Royal,A", 1, "is missing from the header"),
        ("patients", "hospital,name,doses,scan time | Royal,A,1,09:00", 1, "one column called appointment"),
        ("patients", "hospital,name,time,required | Royal,A,09:00,maybe", 2, "neither yes nor no"),
        (
            "patients",
            "hospital,name,appt,earliest | Royal,A,11:00, | Royal,B,09:00,09:30",
            3,
            "neither before 09:30",
        ),
        ("outages", "cyclotron,from_min,to_min | 1,23:00,01:00", 2, "write 25:00"),
        ("outages", "cyclotron,from_min,to_min | 0,07:00,08:00", 2, "must be at least 1"),
        (
            "outages",
            "machine,down,up | 1,07:00,10:00",
            None,
            "needs the columns cyclotron, from_min and to_min",
        ),
        ("downtime", "cyclotron,from,to | 1,07:00,10:00", None, "table called outages"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(load, file, text, row, words):
    with pytest.raises(InputError) as error:
        load(**{file: text})
    problem = next(problem for problem in error.value.problems if words in problem.cause)
    assert f"{file}.csv" in problem.source and problem.row == row


def test_a_table_of_cyclotrons_is_told_where_its_times_belong():
    with pytest.raises(InputError, match="outages, with the columns cyclotron, from_min and to_min"):
        radiopharmacy.load(CASES / "cyclotron-down")


@pytest.mark.parametrize(
    ("files", "words", "entry"),
    [
        ({}, "needs yes in the column required", "patients.priority"),
        (
            {"patients": "hospital,name,appointment | Royal,A,9.30"},
            "Royal's patient A (00:09)",
            "patients.match",
        ),
        (
            {"patients": "hospital,name,time | Royal,A,09:00 | Royal,B,09:10"},
            "serve both",
            "patients.spacing",
        ),
        (
            {"patients": "hospital,name,earliest,latest | Royal,A,11:00,11:20 | Royal,B,9:00,9:20"},
            "order of the rows",
            "patients.spacing",
        ),
        (
            {"patients": "hospital,name,time,MBq | Royal,A,09:00,250 | Royal,B,10:00,400"},
            "one dose of the size",
            "patients.MBq",
        ),
        ({"patients": "hospital,name,time | Royal,A,2027-01-04T09:00Z"}, "in UTC", "patients.time_zone"),
        (
            {"patients": "hospital,name,doses,time | Royal,A,1,09:00"},
            "call the column appointment",
            "patients.time",
        ),
        (
            {"patients": "hospital,name,time | Royal,A,9:00", "outages": "cyclotron,from,to | 2,0,60"},
            "does nothing",
            "outages.match",
        ),
    ],
)
def test_a_likely_slip_raises_one_doubt_that_can_be_settled(load, files, words, entry):
    (doubt,) = load(**files).doubts
    assert words in doubt and f"set ignore to '{entry}'" in doubt
    assert not load({"ignore": entry}, **files).doubts


def test_a_cancelled_booking_raises_a_doubt(load):
    (doubt,) = load(
        patients="hospital,name,time,status | Royal,A,09:00,booked | Royal,B,10:00,cancelled"
    ).doubts
    assert "status!=cancelled" in doubt


def test_titles_that_older_files_had_for_other_things_stay_unread(load):
    case = load(patients="hospital,patient,doses,appointment,slot,required | Royal,A,1,AP-17,3,4")
    assert not case.is_booked and list(case.patients) == ["hospital", "patient", "doses"]


def test_a_case_without_bookings_keeps_its_hash():
    assert radiopharmacy.load().fingerprint.startswith("c3947f0e15573384")


def test_a_users_own_rules_keep_their_names():
    usual, own = (
        radiopharmacy.Case.schema,
        Field("required", "text", "What the patient needs.", optional=True),
    )
    tables = [replace(t, columns=(*t.columns, own)) if t.name == "patients" else t for t in usual.tables]

    class Case(radiopharmacy.Case):
        schema = replace(
            usual, tables=(*tables, Table("outages", "Of the mains.", (Field("hour", "whole", ""),)))
        )

    study = Study(title="Own", case_type=Case, build=radiopharmacy.build, replay=radiopharmacy.verify)
    frames = radiopharmacy.excerpt(radiopharmacy.load(), hospitals=1).to_frames()
    frames |= {
        "patients": frames["patients"].assign(required="yes"),
        "outages": pd.read_csv(io.StringIO("hour\n3")),
    }
    case = study.load(frames)
    with pytest.raises(InputError, match="only the study's own rules"):
        radiopharmacy.replan(case, {}, 420, failed=1)
    assert (
        not case.is_booked
        and set(case.patients["required"]) == {"yes"}
        and case.outages["hour"].tolist() == [3]
    )
