import json

import openpyxl
import pandas as pd
import pytest
from processes import carechain, in_process
from saving import copy_case, edit, renamed
from tiers import mostly_slow

from carechain import blood_routing, studies, uncertain_demand
from carechain.core.resources import shipped

DATA = shipped("data", "blood-routing")


def test_json_is_one_object_and_nothing_else(tmp_path):
    done = carechain("solve", "blood-routing", "--json", "--verbose", "--out", "plan", cwd=tmp_path)
    answer = json.loads(done.stdout)
    assert done.returncode == 0
    assert {"study", "status", "objective", "bound", "gap", "verified", "seconds", "costs"} <= set(answer)
    assert (answer["status"], answer["verified"]) == ("optimal", True)
    assert sum(answer["costs"].values()) == pytest.approx(answer["objective"])


def test_a_planner_edits_a_saved_plan_and_has_it_priced(tmp_path):
    plan = tmp_path / "plan.xlsx"
    assert in_process("solve", "blood-routing", "--out", plan)[0] == 0
    code, output, _ = in_process("verify", "blood-routing", DATA, plan)
    assert (code, "63,545.43" in output) == (0, True)
    book = openpyxl.load_workbook(plan)
    book["deliveries"]["D2"] = 1
    book.save(plan)
    code, output, _ = in_process("verify", "blood-routing", DATA, plan)
    assert (code, "demand: day 1: Behshahr" in output) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["solve", "blood-routing", "--set", "vehicles=1"], 3, "short"),
        (["solve", "blood-routing", "--method", "paper", "--time-limit", "0.000001"], 4, "No plan was found"),
        (["solve", "blood-rooting"], 2, "nearest valid name is 'blood-routing'"),
        (["solve", "blood-routing", "--set", "vehicles"], 2, "NAME=VALUE"),
        (["solve", "blood-routing", "--out", DATA], 2, "holds the case itself"),
        (["solve", "blood-routing", "--fast"], 2, "--fast"),
        (["report", "blood-routing", "--set", "vehicle=2"], 2, "nearest valid name is 'vehicles'"),
        (["report", "blood-routing", "--set", "vehicles=two"], 2, "'two' is not a number"),
        (["report", "blood-routing", "--set", "time_limit=soon"], 2, "'soon' is not a number"),
        (["report", "--data", DATA], 2, "name that study"),
        (["sweep", "blood-routing", "--vary", "vehicles=2", "--out", "table.txt"], 2, ".csv or .xlsx"),
    ],
)
def test_exit_codes(tmp_path, monkeypatch, arguments, code, words):
    monkeypatch.chdir(tmp_path)
    ended, output, errors = in_process(*arguments)
    assert ended == code
    assert words in (errors if code == 2 else output)
    assert not list(tmp_path.iterdir())


def test_bad_input_goes_to_standard_error_in_full(tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "demand.csv", "Sari,1,79", "Sary,1,-79")
    done = carechain("solve", "blood-routing", folder, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 3)


@pytest.mark.slow
def test_persian_names_need_no_utf8_locale(tmp_path):
    renamed(blood_routing.load()).save(tmp_path / "case")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "ascii"}
    for arguments in (["solve", "case"], ["solve", "case", "--out", "plan"], ["verify", "case", "plan"]):
        assert carechain(arguments[0], "blood-routing", *arguments[1:], cwd=tmp_path, **plain).returncode == 0


def test_sweep_writes_one_tidy_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = ["--vary", "vehicles=1,2", "--vary", "policy=max_level,order_up_to"]
    assert in_process("sweep", "blood-routing", *grid, "--jobs", 1, "--out", tmp_path / "grid.csv")[0] == 0
    assert pd.read_csv(tmp_path / "grid.csv")["status"].tolist() == [
        "optimal",
        "infeasible",
        "optimal",
        "optimal",
    ]


@pytest.mark.parametrize(("flags", "suffix"), mostly_slow([([], ""), (["--xlsx"], ".xlsx")], 1))
def test_init_writes_every_case_and_overwrites_nothing(tmp_path, flags, suffix, monkeypatch):
    assert in_process("init", tmp_path, *flags)[0] == 0
    for name in studies.NAMES:
        assert studies.get(name).is_shipped(studies.get(name).load(tmp_path / "data" / f"{name}{suffix}"))
        assert f"../data/{name}{suffix}" in (tmp_path / "notebooks" / f"{name}.ipynb").read_text(
            encoding="utf-8"
        )
    assert not list(tmp_path.rglob("solutions"))

    blood_routing.load(vehicles=1).save(tmp_path / "data" / f"blood-routing{suffix}")
    (tmp_path / "notebooks" / "blood-routing.ipynb").write_text("mine", encoding="utf-8")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert in_process("init", tmp_path, "--xlsx")[0] == 0
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    monkeypatch.chdir(tmp_path / "notebooks")
    assert in_process("solve", "blood-routing")[0] == 3


def test_a_forecast_and_a_backtest_save_under_the_same_rule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    uncertain_demand.generate(days=30, start_date="2024-05-01").save("history")
    forecast = ["forecast", "blood-routing", "history", "--ahead", "2", "--out"]
    backtest = [
        "backtest",
        "blood-routing",
        "history",
        "--from",
        "2024-05-29",
        "--horizon",
        "2",
        "--json",
        "--out",
    ]
    assert in_process(*forecast, "next")[0] == 0
    assert len(blood_routing.load("next").safety_stock) > 0
    code, output, _ = in_process(*backtest, "replay")
    assert (code, set(json.loads(output)["policies"])) == (0, {"planned", "mean", "rule", "hindsight"})
    assert set(pd.read_csv("replay/deliveries.csv")["day"]) <= {29, 30}
    for command, out in (
        (forecast, "replay"),
        (backtest, "next"),
        (forecast, "history"),
        (backtest, "history"),
    ):
        assert in_process(*command, out)[:2] == (2, "")
