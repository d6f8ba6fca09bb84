"""Input as people really save it gives the same case as a clean file."""

import datetime as dt
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from saving import AWKWARD_NAMES, copy_case, edit, read_rows, renamed, write_rows

from carechain import InputError, blood_routing, hospital_pharmacy
from carechain.core.resources import shipped
from carechain.io.schema import Field
from carechain.io.values import read_cell

CLEAN = blood_routing.load()
NUMBER = re.compile(r"[\d.]+")


def resaved(tmp_path, change=lambda rows: rows, case=CLEAN, **how):
    folder = case.save(tmp_path / "case")
    for path in folder.glob("*.csv"):
        write_rows(path, change(read_rows(path)), **how)
    return blood_routing.load(folder)


def each_cell(change):
    return lambda rows: [[change(cell) for cell in row] for row in rows]


def each_number(change):
    return each_cell(lambda cell: change(cell) if NUMBER.fullmatch(cell) else cell)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        *((name, ["مرکز", "Zürich"]) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        ("cp1252", ["Málaga", "Zürich Süd", "Åre"]),
        ("cp1256", ["مركز خون", "بهشهر", "گلوگاه"]),
    ],
)
def test_encodings_and_separators(tmp_path, encoding, names, delimiter):
    case = renamed(CLEAN, names)
    assert resaved(tmp_path, case=case, encoding=encoding, delimiter=delimiter) == case


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda text: text.replace(".", ","),
        lambda text: f"{float(text):,.2f}",
        lambda text: f"{float(text):,.2f}".translate(str.maketrans(",.", ".,")),
        lambda text: f"{float(text):,g}",
        lambda text: f"{float(text):,g}".replace(",", "\u202f"),
        lambda text: f"{float(text):,g}".replace(",", "'"),
        lambda text: f"{float(text):,g}".translate(str.maketrans("0123456789.,", "۰۱۲۳۴۵۶۷۸۹٫٬")),
        lambda text: text.translate(str.maketrans("0123456789", "٠١٢٣٤٥٦٧٨٩")),
        lambda text: f"{float(text):E}",
    ],
)
def test_numbers(tmp_path, spell, delimiter):
    assert resaved(tmp_path, each_number(spell), delimiter=delimiter) == CLEAN


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: [["Blood centre, March"], [], *rows],
        lambda rows: [["sep=,"], *rows],
        lambda rows: [part for row in rows for part in (row, [], [""] * len(row))],
        lambda rows: [["", row[0], "", *row[1:], ""] for row in rows],
        lambda rows: [[*row, "remark" if at == 0 else "ok"] for at, row in enumerate(rows)],
        lambda rows: [[f" {cell.upper().replace('_', ' ')} " for cell in rows[0]], *rows[1:]],
        each_cell(lambda cell: f"\u00a0{cell} \u200f"[:-1]),
    ],
)
def test_layouts(tmp_path, change):
    assert resaved(tmp_path, change) == CLEAN


def test_file_names_and_references_in_any_case_and_spacing(tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "demand.csv", "Qaemshahr", " QAEM shahr")
    edit(folder / "distances.csv", "Blood centre", "blood  Centre")
    edit(folder / "parameters.csv", "policy,order_up_to", "Policy,Order up to")
    (folder / "demand.csv").rename(folder / "Demand .CSV")
    assert blood_routing.load(folder) == CLEAN


def test_both_spellings_of_yeh_and_kaf(tmp_path):
    case = renamed(CLEAN, ["مرکز", "نکای ۲"])
    folder = case.save(tmp_path / "case")
    edit(folder / "demand.csv", "نکای ۲", "نكاي 2")
    assert blood_routing.load(folder) == case


def test_a_matrix_in_another_order_with_a_blank_diagonal(tmp_path):
    folder = copy_case(tmp_path)
    header, *rows = read_rows(folder / "distances.csv")
    rows[1][2] = ""
    write_rows(folder / "distances.csv", [[row[0], *row[:0:-1]] for row in [header, *rows[3:], *rows[:3]]])
    assert blood_routing.load(folder) == CLEAN


@pytest.mark.parametrize(
    ("kind", "cells", "value"),
    [
        ("flag", ["yes", "Yes", "TRUE", "1", 1, 1.0, True, "y"], True),
        ("flag", ["no", "NO", "false", "0", 0, False], False),
        (
            "clock_h",
            ["6.5", "06:30", "6:30:00", "۰۶:۳۰", "6:30 AM", dt.time(6, 30), dt.timedelta(hours=6.5)],
            6.5,
        ),
        ("clock_h", ["24:00", dt.timedelta(days=1), dt.datetime(1900, 1, 1)], 24),
        ("clock_min", [840, "14:00", "2:00 pm", dt.time(14)], 840),
        ("number", ["25%", "0,25", ".25"], 0.25),
    ],
)
def test_spellings_of_one_value(kind, cells, value):
    assert [read_cell(cell, Field("x", kind, ""), None) for cell in cells] == [value] * len(cells)


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_awkward_names_survive_a_saved_case_and_plan(tmp_path, name):
    case = renamed(CLEAN)
    again = blood_routing.load(case.save(tmp_path / name))
    assert again.places == AWKWARD_NAMES[:9]
    assert again == case
    result = blood_routing.solve(case)
    check = blood_routing.verify(again, result.save(tmp_path / f"plan-{name}"))
    assert (check.ok, check.objective) == (True, result.objective)


def test_no_saved_cell_is_a_formula(tmp_path):
    case = renamed(CLEAN)
    book = openpyxl.load_workbook(case.save(tmp_path / "case.xlsx"))
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert book["distances"]["B1"].value == "=1+1"
    assert read_rows(case.save(tmp_path / "case") / "distances.csv")[0][1] == "'=1+1"


def test_a_workbook_with_titles_other_sheet_names_and_padded_codes(tmp_path):
    case = renamed(CLEAN, ["Centre", "007"])
    book = openpyxl.load_workbook(case.save(tmp_path / "case.xlsx"))
    book["sites"]["A2"], book["sites"]["A2"].number_format = 7, "000"
    for sheet in book:
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"], sheet.title = "March", f"{sheet.title.upper()} "
    book.save(tmp_path / "case.xlsx")
    assert blood_routing.load(tmp_path / "case.xlsx") == case


def test_a_formula_is_read_by_its_stored_value(tmp_path):
    book = openpyxl.load_workbook(CLEAN.save(tmp_path / "case.xlsx"))
    book["supply"]["B2"] = "=290+3"
    book.save(tmp_path / "bare.xlsx")
    with pytest.raises(
        InputError, match=r"sheet supply, row 2, column units: the formula '=290\+3' has no stored"
    ):
        blood_routing.load(tmp_path / "bare.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "bare.xlsx") as bare,
        zipfile.ZipFile(tmp_path / "stored.xlsx", "w") as stored,
    ):
        for name in bare.namelist():
            stored.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>293</v>", bare.read(name)))
    assert blood_routing.load(tmp_path / "stored.xlsx") == CLEAN


def test_dataframes_with_keys_in_the_index():
    tables = dict(CLEAN.tables) | {"parameters": dict(CLEAN.parameters)}
    tables["demand"] = tables["demand"].set_index(["site", "day"])
    assert blood_routing.load(tables) == CLEAN


def test_a_default_equals_the_same_value_typed():
    frames = hospital_pharmacy.load(shipped("data", "hospital-pharmacy") / "example").to_frames()
    frames["parameters"] = frames["parameters"].query("name != 'regular_h'")
    case = hospital_pharmacy.load(frames)
    assert case == hospital_pharmacy.load(frames, regular_h=str(case.regular_h))


def test_a_case_does_not_change():
    case = blood_routing.load()
    demand = case.demand
    demand.loc[0, "units"] = 1
    assert case.demand.loc[0, "units"] == 3
    assert case.replace(demand=demand) != case == CLEAN
    with pytest.raises(AttributeError, match="replace"):
        case.vehicles = 1
    assert case.replace(vehicles=2).sources["vehicles"] == "set"
    assert isinstance(case.describe(), pd.DataFrame)
