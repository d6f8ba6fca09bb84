"""carechain replaces only what it wrote itself, as the same kind of thing."""

import errno
import io
import os
import re
import shutil
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pandas as pd
import pytest
from processes import files, in_process
from saving import copy_case, edit, read_rows, write_rows
from small_cases import SMALL
from tiers import mostly_slow

from carechain import InputError, blood_routing, cli, studies
from carechain.io.writing import writer

CASE = blood_routing.generate(1, sites=3)
both_forms = pytest.mark.parametrize("name", ["saved", "saved.xlsx"])
SOLVE = ["solve", "blood-routing", "--out"]
SWEEP = ["sweep", "blood-routing", "--vary", "vehicles=0", "--no-cache", "--jobs", "1", "--out"]


@pytest.fixture(scope="module")
def plan():
    return blood_routing.solve(CASE)


@pytest.fixture(autouse=True)
def at_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setitem(blood_routing.STUDY.methods, "fast", lambda *_: pytest.fail("it began to solve"))


def budget(path):
    book = openpyxl.Workbook()
    book.active["A1"] = "mine"
    book.save(path)


def as_version_0_1(path):
    """That version wrote the same guide, but for its last sentence."""
    if path.is_dir():
        guide = (path / "COLUMNS.md").read_text(encoding="utf-8")
        (path / "COLUMNS.md").write_text(guide[: guide.index("carechain saved")], encoding="utf-8")
    else:
        book = openpyxl.load_workbook(path)
        book["guide"].delete_rows(book["guide"].max_row)
        book.save(path)


def fill_disk_after(monkeypatch, whole_files):
    real, calls = Path.write_bytes, []

    def write(path, content):
        calls.append(path)
        if len(calls) <= whole_files:
            return real(path, content)
        real(path, content[:10])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", write)


@both_forms
@pytest.mark.parametrize("old", [False, True])
def test_like_replaces_like_and_nothing_else(tmp_path, plan, name, old):
    for first, other in ((CASE, plan), (plan, CASE)):
        path = first.save(tmp_path / type(first).__name__ / name)
        if old:
            as_version_0_1(path)
        before = files(tmp_path)
        with pytest.raises(InputError, match=re.escape(str(path))):
            other.save(path)
        assert files(tmp_path) == before
        first.save(path)
        other.save(path, overwrite=True)
    assert blood_routing.load(path) == CASE


@pytest.mark.parametrize("study", studies.PAPERS)
def test_every_plan_of_version_0_1_is_known_whole(tmp_path, study):
    saved = Path(__file__).parents[1] / "saved" / "format-1" / study
    frames = {path.stem: pd.read_csv(path) for path in (saved / "plan").glob("*.csv")}
    tables = SMALL[study]().schema.plan
    described = [table for table in tables if table.name in frames]
    as_version_0_1(writer.write_tables(frames, tmp_path / "plan", described, kind="plan"))
    (tmp_path / "plan.xlsx").write_bytes((saved / "plan.xlsx").read_bytes())
    for name in ("plan", "plan.xlsx"):
        writer.write_tables({"other": pd.DataFrame({"a": [1]})}, tmp_path / name, tables, kind="plan")
    assert set(files(tmp_path / "plan")) == {"COLUMNS.md", "other.csv"}
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx").sheetnames == ["other", "guide"]


def test_another_studys_plan_of_version_0_1_loses_only_what_its_guide_names(tmp_path, plan):
    saved = Path(__file__).parents[1] / "saved" / "format-1" / "radiopharmacy" / "plan.xlsx"
    (tmp_path / "plan.xlsx").write_bytes(saved.read_bytes())
    sheets = set(openpyxl.load_workbook(plan.save("plan.xlsx")).sheetnames)
    assert sheets == {*plan.tables, "guide", "lags", "service"}


def test_a_plan_spares_the_stock_of_a_case_typed_by_hand(tmp_path, plan):
    (copy_case(tmp_path) / "stock.csv").write_text("site,age,units\nSari,1,5\n", encoding="utf-8")
    before = files(tmp_path)
    with pytest.raises(InputError, match=r"stock\.csv: is not a plan"):
        plan.save("case")
    assert files(tmp_path) == before


def test_what_a_user_added_survives(tmp_path, plan):
    (plan.save("plan") / "notes.csv").write_text("mine", encoding="utf-8")
    book = openpyxl.load_workbook(plan.save("plan.xlsx"))
    book.create_sheet("Totals", 0)["A1"] = "=SUM(deliveries!D:D)"
    book["deliveries"]["D2"] = 9999
    book.save("plan.xlsx")
    assert (plan.save("plan") / "notes.csv").read_text(encoding="utf-8") == "mine"
    assert openpyxl.load_workbook(plan.save("plan.xlsx"))["Totals"]["A1"].value == "=SUM(deliveries!D:D)"
    assert blood_routing.verify(CASE, "plan.xlsx").ok
    for name in ("plan", "plan.xlsx"):
        with pytest.raises(InputError, match=r"notes\.csv|sheet Totals"):
            writer.write_tables(
                dict.fromkeys(["notes", "totals"], pd.DataFrame({"a": [1]})), name, kind="plan"
            )


@pytest.mark.parametrize(
    ("command", "out", "mine"),
    [
        (SOLVE, "budget.xlsx", "budget.xlsx"),
        (SOLVE, "~/budget.xlsx", "budget.xlsx"),
        (SOLVE, ".", "trips.csv"),
        (SWEEP, "budget.xlsx", "budget.xlsx"),
        (SWEEP, "~/trips.csv", "trips.csv"),
    ],
)
def test_a_users_file_is_refused_before_the_solve(tmp_path, no_solving, command, out, mine):
    budget(tmp_path / "budget.xlsx")
    (tmp_path / "trips.csv").write_text("mine", encoding="utf-8")
    before = files(tmp_path)
    code, stdout, stderr = in_process(*command, out)
    assert (code, stdout, mine in stderr, "--force" in stderr) == (2, "", True, True)
    assert files(tmp_path) == before


@pytest.mark.parametrize(("command", "out"), [(SOLVE, "a.xlsx"), (SWEEP, "a.xlsx"), (SWEEP, "~/a.csv")])
def test_force_replaces_it_and_then_no_flag_is_needed(tmp_path, command, out):
    budget(tmp_path / Path(out).name)
    assert [in_process(*command, out, *flag)[0] for flag in ([], ["--force"], [])] == [2, 0, 0]
    assert set(files(tmp_path)) == {Path(out).name}


@pytest.mark.parametrize("out", ["~/case.xlsx", "link.xlsx"])
def test_not_even_force_replaces_the_case_being_solved(tmp_path, no_solving, out):
    (tmp_path / "link.xlsx").symlink_to(CASE.save("case.xlsx"))
    code, _, stderr = in_process("solve", "blood-routing", "~/case.xlsx", f"--out={out}", "--force")
    assert (code, "holds the case itself" in stderr) == (2, True)


def test_a_link_given_is_followed_and_one_inside_a_plan_is_not(tmp_path, plan):
    (tmp_path / "latest.xlsx").symlink_to(plan.save("monday.xlsx"))
    assert plan.save("latest.xlsx") == tmp_path / "monday.xlsx"
    assert (tmp_path / "latest.xlsx").is_symlink()
    (tmp_path / "mine.csv").write_text("mine", encoding="utf-8")
    (plan.save("plan") / "stock.csv").unlink()
    (tmp_path / "plan" / "stock.csv").symlink_to(tmp_path / "mine.csv")
    with pytest.raises(InputError, match=r"stock\.csv"):
        plan.save("plan")
    plan.save("plan", overwrite=True)
    assert (tmp_path / "mine.csv").read_text(encoding="utf-8") == "mine"


def test_a_workbook_that_excel_holds_is_refused_before_the_solve(tmp_path, plan, no_solving):
    plan.save("plan.xlsx")
    (tmp_path / "~$plan.xlsx").write_bytes(b"someone")
    code, _, stderr = in_process(*SOLVE, "plan.xlsx")
    assert (code, "Excel has it open" in stderr) == (2, True)


def test_a_save_that_fails_after_the_solve_goes_elsewhere(tmp_path, monkeypatch):
    real = Path.replace

    def locked(draft, target):
        if target == Path("plan.xlsx"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(draft, target)

    monkeypatch.setattr(Path, "replace", locked)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code, _, stderr = in_process(*SOLVE, "plan.xlsx")
    assert (code, "plan.xlsx: cannot be written: Permission denied" in stderr) == (2, True)
    assert blood_routing.verify(blood_routing.load(), re.search("The plan is in (.*)", stderr)[1]).ok


def test_on_a_full_disk_the_old_plan_stays_and_the_new_is_printed(tmp_path, plan, monkeypatch):
    plan.save("plan")
    before = files(tmp_path)
    fill_disk_after(monkeypatch, 2)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code, _, stderr = in_process(*SOLVE, "plan")
    assert (code, "No space left" in stderr, "Behshahr" in stderr) == (2, True, True)
    assert files(tmp_path) == before


@pytest.mark.parametrize(("command", "whole_files"), [("init", 60), ("init", 70), ("exercises", 2)])
def test_a_second_try_mends_a_start_that_failed_midway(tmp_path, monkeypatch, command, whole_files):
    with monkeypatch.context() as full:
        fill_disk_after(full, whole_files)
        assert in_process(command, "~/tried")[0] == 2
    assert in_process(command, "~/tried")[0] == in_process(command, "clean")[0] == 0
    assert files(tmp_path / "tried") == files(tmp_path / "clean")


def test_an_edited_case_is_still_a_saved_case(tmp_path):
    edit(CASE.save("case") / "parameters.csv", "vehicles,2", "vehicles,3")
    assert blood_routing.load(CASE.save("case")) == CASE


def test_a_chart_survives_and_a_text_box_is_not_dropped_in_silence(plan):
    book = openpyxl.load_workbook(plan.save("plan.xlsx"))
    chart = openpyxl.chart.BarChart()
    chart.add_data(openpyxl.chart.Reference(book["deliveries"], 4, 2, 4, 3))
    book.create_sheet("Chart").add_chart(chart)
    book.save("plan.xlsx")
    with zipfile.ZipFile(plan.save("plan.xlsx"), "a") as parts:
        assert "xl/charts/chart1.xml" in parts.namelist()
        parts.writestr("xl/drawings/drawing9.xml", "<xdr:wsDr><xdr:sp macro=''/></xdr:wsDr>")
    with pytest.raises(InputError, match="a shape"):
        plan.save("plan.xlsx")


@pytest.mark.parametrize(
    "flags",
    [
        ["--geojson", "case/demand.csv"],
        ["--out", "case/Supply.xlsx"],
        ["--out", "a.xlsx", "--geojson", "a.xlsx"],
    ],
)
def test_no_output_takes_the_place_of_a_table_or_of_the_other_output(tmp_path, no_solving, flags):
    places = pd.DataFrame({"place": CASE.places, "latitude": 36.5, "longitude": 53.0})
    CASE.replace(places=places.assign(latitude=36.5 + places.index / 100)).save("case")
    before = files(tmp_path)
    code, _, stderr = in_process("solve", "blood-routing", "case", *flags, "--force")
    assert (code, bool(re.search("holds the case itself|name the same file", stderr))) == (2, True)
    assert files(tmp_path) == before


def test_a_plan_adds_no_table_that_a_case_in_the_folder_would_read(tmp_path, plan):
    (copy_case(tmp_path) / "stock.csv").unlink(missing_ok=True)
    with pytest.raises(InputError, match="which holds a case"):
        plan.save("case")


@pytest.mark.parametrize("study", studies.NAMES)
def test_the_tables_that_a_plan_and_a_case_both_have_are_known(study):
    schema = studies.get(study).case_type.schema
    inputs = {table.name for table in schema.tables}
    written = writer._with_derived([table.name for table in schema.plan], schema.plan)
    if written & inputs:
        assert {table.never_beside for table in schema.plan} & inputs


def add_column(path, table, title="Driver", at=None, separator=","):
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        sheet = book[table]
        column = sheet.max_column + 1 if at is None else at + 1
        sheet.insert_cols(column)
        sheet.cell(1, column, title or None)
        sheet.cell(2, column, "Reza")
        return book.save(path)
    file = path if path.suffix else path / f"{table}.csv"
    rows = read_rows(file)
    for row, cell in zip(rows, [title, "Reza"], strict=False):
        row.insert(len(row) if at is None else at, cell)
    write_rows(file, rows, separator)


@both_forms
@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize(
    ("table", "title", "at", "words"),
    [
        ("routes", "Driver", None, "column 'Driver'"),
        ("trips", "Driver", 0, "column 'Driver'"),
        ("routes", "", None, "column E"),
        ("routes", "site", None, "column 'site'"),
    ],
)
def test_a_users_column_stops_the_next_save(tmp_path, plan, no_solving, name, old, table, title, at, words):
    path = plan.save(tmp_path / name)
    if old:
        as_version_0_1(path)
    add_column(path, table, title, at, ";" if old else ",")
    before = files(tmp_path)
    with pytest.raises(InputError, match=f"{table}.*{words}"):
        plan.save(path)
    code, _, stderr = in_process(*SOLVE, name)
    assert (code, words in stderr, "--force" in stderr) == (2, True, True)
    assert files(tmp_path) == before
    plan.save(path, overwrite=True)
    assert blood_routing.verify(CASE, plan.save(path)).ok


@both_forms
def test_so_does_one_in_a_case_or_in_a_table_that_would_be_deleted(tmp_path, plan, name):
    add_column(CASE.save(tmp_path / "case" / name), "demand", "Clerk")
    with pytest.raises(InputError, match="Clerk"):
        CASE.save(tmp_path / "case" / name)
    add_column(plan.save(tmp_path / name), "trips")
    with pytest.raises(InputError, match="Driver"):
        writer.write_tables({"other": pd.DataFrame({"a": [1]})}, name, kind="plan")


@both_forms
@pytest.mark.parametrize("old", [False, True])
def test_carechains_own_columns_may_come_and_go(tmp_path, plan, name, old):
    dated = CASE.replace(start_date="2026-01-05")
    for first, second in ((dated, CASE), (blood_routing.solve(dated), plan)):
        path = first.save(tmp_path / type(first).__name__ / name)
        if old:
            as_version_0_1(path)
        second.save(path)
    assert blood_routing.verify(CASE, path).ok


@pytest.mark.parametrize("study", studies.PAPERS)
def test_a_case_of_version_0_1_has_no_column_that_passes_for_a_users(tmp_path, study):
    name = "case.xlsx"
    saved = Path(__file__).parents[1] / "saved" / "format-1" / study / name
    shutil.copyfile(saved, tmp_path / name)
    case = studies.get(study).load(name)
    assert studies.get(study).load(case.save(name)) == case


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.xlsx"])
@pytest.mark.parametrize("at", mostly_slow([0, 6], 1))
def test_a_users_column_in_a_sweep_stays(tmp_path, monkeypatch, name, at):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    sweep = [
        "sweep",
        "blood-routing",
        CASE.save("case"),
        "--no-cache",
        "--jobs",
        "1",
        "--out",
        name,
        "--vary",
    ]
    assert [in_process(*sweep, vary)[0] for vary in ("vehicles=2", "waste_cost=5")] == [0, 0]
    add_column(tmp_path / name, "sweep", "Verdict", at)
    before = (tmp_path / name).read_bytes()
    code, _, stderr = in_process(*sweep, "vehicles=2")
    assert (code, "column 'Verdict'" in stderr, "The table is in" in stderr) == (2, True, True)
    assert (tmp_path / name).read_bytes() == before


def test_a_folder_that_refuses_files_is_tried_once_as_on_windows(tmp_path, plan, monkeypatch):
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        assert len(tries) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as windows:
        windows.setattr("tempfile._os", SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse}))
        windows.setattr(os, "open", refuse)
        with pytest.raises(InputError, match=r"plan\.xlsx: cannot be written: Access is denied"):
            plan.save("plan.xlsx")


def disk_is_full(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_full_disk_names_the_workbook_that_openpyxl_was_drafting(plan, monkeypatch):
    monkeypatch.setattr(openpyxl.Workbook, "save", disk_is_full)
    with pytest.raises(InputError, match=r"plan\.xlsx .*No space left"):
        plan.save("plan.xlsx")
    code, _, stderr = in_process(*SWEEP, "sweep.xlsx")
    assert code == 2 and re.search(r"sweep\.xlsx .*No space left", stderr)


def test_a_full_disk_under_the_output_is_named_too(monkeypatch):
    monkeypatch.setattr("carechain.cli.planning.print", disk_is_full, raising=False)
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    monkeypatch.setattr(sys, "argv", ["carechain", "check", "blood-routing"])
    with pytest.raises(InputError, match="standard output: cannot be written: No space left"):
        cli._run()
