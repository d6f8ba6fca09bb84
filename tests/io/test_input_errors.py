"""Bad input is refused with the file, row, column, value and cause."""

import pickle
import zipfile

import openpyxl
import pandas as pd
import pytest
from saving import copy_case, edit

from carechain import InputError, blood_routing
from carechain.io import limits
from carechain.io.files.encoding import decode


def refusal(source, **parameters):
    with pytest.raises(InputError) as caught:
        blood_routing.load(source, **parameters)
    return caught.value


@pytest.mark.parametrize(
    ("table", "old", "new", "words"),
    [
        ("demand", "Neka,2", "Nekka,2", "row 12, column site: 'Nekka' is not a known site; the nearest valid name is 'Neka'"),
        ("demand", "Neka,2", "Neka,1", "row 12, column site and day: 'Neka', '1' repeats row 11"),
        ("demand", "Neka,2,7", "Neka,2,-7", "row 12, column units: '-7' is negative"),
        ("demand", "Neka,2,7", "Neka,2,inf", "'inf' is not a finite number"),
        ("demand", "Neka,2,7", "Neka,2,NaN", "'NaN' is not a finite number"),
        ("demand", "Neka,2,7", "Neka,2,1e999", "is not a finite number"),
        ("demand", "Neka,2,7", "Neka,2,7.5", "'7.5' is not a whole number"),
        ("demand", "Neka,2,7", "Neka,2,seven", "'seven' is not a number"),
        ("demand", "Neka,2,7", "Neka,2,", "row 12, column units: is blank"),
        ("demand", "Neka,2,7", "Neka,2,7,5", "row 12: has more cells than the header"),
        ("demand", "Neka,2,7", '"Neka,2,7', "row 12 opens a quotation mark"),
        ("demand", "Neka,2,7", "Neka,20260101,7", "row 12, column day: '20260101' is past the limit of 3,660"),
        ("demand", "units", "unit", "row 1, column units: is missing from the header; is 'unit' meant for it?"),
        ("demand", "site,day", "site,Site,day", "appears twice in the header"),
        ("holding", "age", "ages", "column ages: is not a known column; the nearest valid name is 'age'"),
        ("holding", "8.19", '"8,190"', None),
        ("sites", "Babol,3", "Babol,3\nBABOL,4", "row 10, column site: 'Babol' repeats row 9"),
        ("distances", "Zirab,Babol", "Zirab,Babool", "has no column for 'Babol'; is 'Babool' meant for it?"),
        ("distances", "Babol,42,94", "Babol,42,x", "row 10, column Behshahr: 'x' is not a number"),
        ("distances", "Babol,42,94,42,143,70,31,21,59,0", "", "has no row for 'Babol'"),
        ("parameters", "vehicles,3", "vehicels,3", "'vehicels' is not a parameter; the nearest valid name is 'vehicles'"),
        ("parameters", "vehicles,3,published", "", "the parameter vehicles is missing"),
        ("parameters", "ratio,0.5", "ratio,50", "row 9, column value: transfusion_ratio '50' is past the limit of 1"),
        ("parameters", "order_up_to", "order_up", "the nearest valid name is 'order_up_to'"),
    ],
)  # fmt: skip
def test_one_fault(tmp_path, table, old, new, words):
    folder = copy_case(tmp_path)
    edit(folder / f"{table}.csv", old, new)
    if words is None:
        assert blood_routing.load(folder).holding.loc[0, "cost"] == 8190  # the other rows show the mark
    else:
        message = str(refusal(folder))
        assert f"{table}.csv" in message
        assert words in message


def test_every_problem_is_listed_at_once(tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "demand.csv", "Sari,1,79", "Sary,1,-79")
    edit(folder / "parameters.csv", "140", "many")
    (folder / "supply.csv").rename(folder / "suply.csv")
    error = pickle.loads(pickle.dumps(refusal(folder)))
    assert len(error.problems) == 4
    assert "the table supply is missing; is 'suply' meant for it?" in str(error)


def test_a_misspelt_optional_table_is_not_ignored(tmp_path):
    folder = copy_case(tmp_path)
    (folder / "stocks.csv").write_text("site,age,units\nSari,0,5\n", encoding="utf-8")
    assert "is 'stocks' meant for it?" in str(refusal(folder))


def test_an_ambiguous_number_is_named(tmp_path):
    folder = copy_case(tmp_path)
    (folder / "holding.csv").write_text("site;age;cost\nSari;0;1.234\n", encoding="utf-8")
    assert "row 2, column cost: '1.234' is ambiguous" in str(refusal(folder))
    assert "'1,234' is ambiguous" in str(refusal(None, cost_per_km="1,234"))


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"site\n\xc5\n", "ambiguous: line 2 has 'Å' in Windows-1252"),
        ("site\nMálaga\n".encode("cp1252") + "بهشهر".encode("cp1256"), "ambiguous"),
        ("site\nZürich\n".encode() + b"M\xe1laga", "line 2 is UTF-8, but other parts"),
        (b"\xff\xfea", "not valid utf-16"),
    ],
)
def test_an_ambiguous_encoding_is_named(raw, words):
    with pytest.raises(ValueError, match=words):
        decode(raw)


def test_sources_that_are_no_case(tmp_path):
    (tmp_path / "bad.xlsx").write_bytes(b"not a zip")
    (tmp_path / "old.xls").write_bytes(b"")
    (tmp_path / "holding.csv").touch()
    assert "holding.csv: is empty" in str(refusal(tmp_path))
    assert "no such file or folder" in str(refusal(tmp_path / "absent"))
    assert "not a readable .xlsx" in str(refusal(tmp_path / "bad.xlsx"))
    assert "not a readable .xls workbook" in str(refusal(tmp_path / "old.xls"))
    assert "a folder of CSV files or an .xlsx" in str(refusal(tmp_path / "holding.csv"))
    assert "the table demand is missing" in str(refusal(tmp_path))


def test_a_spreadsheet_error_is_named(tmp_path):
    book = openpyxl.load_workbook(blood_routing.load().save(tmp_path / "case.xlsx"))
    book["demand"]["C3"] = "#DIV/0!"
    book.save(tmp_path / "case.xlsx")
    assert "sheet demand, row 3, column units: holds the spreadsheet error" in str(
        refusal(tmp_path / "case.xlsx")
    )


def test_a_huge_file_is_refused_unread(tmp_path):
    folder = copy_case(tmp_path)
    with (folder / "demand.csv").open("r+b") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "past the limit of 200 MB" in str(refusal(folder))


def test_a_workbook_that_unpacks_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    path = blood_routing.load().save(tmp_path / "case.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    assert "unpacks to 2 MB, past the limit of 1 MB" in str(refusal(path))


def test_a_model_too_large_is_refused_before_it_is_built():
    supply = pd.DataFrame({"day": [3000], "units": [1]})
    with pytest.raises(InputError, match=r"8 sites over 3,000 days .* past the limit of 5,000,000"):
        blood_routing.load(max_age=None).replace(supply=supply)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"method": "fats"}, "'fast'"), ({"solver": "cplex"}, "highs, scip"), ({"time_limit": -1}, "above 0")],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        blood_routing.solve(blood_routing.load(), **options)
