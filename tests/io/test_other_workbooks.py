"""Workbooks as LibreOffice saves them in .xls and .ods."""

import shutil

import pytest
from exports import CASES, blood

from carechain import InputError, blood_routing

pytestmark = pytest.mark.parametrize("suffix", ["xls", "ods"])
DEMAND = [["North", 1, 4], ["North", 2, 3], ["South", 2, 6]]


def test_dates_formulas_and_merged_cells(suffix):
    case = blood_routing.load(CASES / "workbooks" / f"week.{suffix}")
    assert (case.demand.to_numpy().tolist(), case.calendar.label(1), case.max_age) == (
        DEMAND,
        "2027-01-08",
        35,
    )


def test_one_table_of_a_folder(tmp_path, suffix):
    folder = blood(tmp_path)
    shutil.copy(CASES / "workbooks" / f"week.{suffix}", folder / f"demand.{suffix}")
    assert len(blood_routing.load(folder).demand) == 8  # the CSV file outranks it
    (folder / "demand.csv").unlink()
    assert blood_routing.load(folder).demand.to_numpy().tolist() == DEMAND


def test_an_error_in_a_wide_table_is_not_zero(suffix):
    with pytest.raises(InputError, match="sheet demand, row 4, column South: holds a spreadsheet error"):
        blood_routing.load(CASES / "workbooks" / f"formula-error.{suffix}")


def test_a_file_that_is_cut_off(tmp_path, suffix):
    whole = (CASES / "workbooks" / f"week.{suffix}").read_bytes()
    for size in range(0, len(whole) - 1024, 700):
        (path := tmp_path / f"case.{suffix}").write_bytes(whole[:size])
        with pytest.raises(InputError, match=rf"case\.{suffix}"):
            blood_routing.load(path)
