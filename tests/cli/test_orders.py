"""`carechain orders`, and what it leaves in its folder."""

import pandas as pd
import pytest
from hospital_pharmacy.small_purchases import small_case
from processes import files, in_process

from carechain import Result, hospital_pharmacy


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ordered(case, *flags):
    case.save("case")
    return in_process("orders", "case", "--out", "out", "--method", "paper", *flags)


def test_a_forward_case_gives_whole_units(tmp_path):
    case = small_case()
    code, output, errors = ordered(case.replace(demand=case.demand.assign(units=9.9)))
    assert code == 0, errors
    assert "taken as that of the 4 weeks ahead" in output and "Rounded up" not in output
    heparin = pd.read_excel("out/to-send/South.xlsx", header=3, engine="openpyxl").iloc[0]
    assert heparin["drug"] == "Heparin" and heparin["units"] == heparin["packs"] >= 10
    assert "RATIONED" not in (tmp_path / "out" / "orders.html").read_text(encoding="utf-8")


def test_a_history_is_forecast_and_an_old_one_is_said_to_be():
    frames, days = small_case().to_frames(), pd.date_range("2020-01-06", periods=12, freq="7D").astype(str)
    frames["demand"] = pd.DataFrame({"drug": "Heparin", "ward": "All", "date": days, "units": 10})
    code, output, errors = ordered(
        hospital_pharmacy.load(frames | {"storage": frames["storage"].assign(capacity=99)}), "--ahead", "4"
    )
    assert code == 0, errors
    assert "Orders for 2020-03-30" in output and "The week of 2020-03-30 is over" in errors


def test_too_little_money_gives_rationed_orders_and_exit_code_3(tmp_path):
    case = small_case()
    code, output, _ = ordered(case.replace(budget=case.budget.assign(amount=300)))
    assert code == 3
    assert output.index("Infeasible") < output.index("RATIONED") < output.index("Other shortage")
    assert "RATIONED" in (tmp_path / "out" / "orders.html").read_text(encoding="utf-8")


def test_without_a_plan_earlier_orders_are_named_and_left_alone(tmp_path, monkeypatch):
    case = small_case()
    assert ordered(case)[0] == 0
    before = files(tmp_path / "out")
    vital = case.replace(budget=case.budget.assign(amount=1), drugs=case.drugs.assign(vital=True))
    code, _, errors = ordered(vital)
    assert code == 3 and "Not even rationing" in errors and "from an earlier run" in errors
    assert ordered(case.replace(pharmacy_expiry=False), "--strict")[0] == 1
    monkeypatch.setattr(
        hospital_pharmacy, "solve", lambda *_, **__: Result("hospital-pharmacy", "no_solution")
    )
    assert ordered(case)[0] == 4
    assert files(tmp_path / "out") == before


@pytest.mark.parametrize(
    "flags", [["--out", "case"], ["--out", "a.xlsx"], ["--out", "mine"], ["--week", "9"]]
)
def test_bad_usage_is_refused_before_any_solve(flags, tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "orders.html").write_text("mine", encoding="utf-8")
    monkeypatch.delattr(hospital_pharmacy, "solve")
    assert ordered(small_case(), *flags)[0] == 2


def test_only_a_pharmacy_is_forecast_for_weekly_plans():
    case = small_case()
    weeks = pd.DataFrame({"drug": "Heparin", "ward": "All", "week": range(1, 15), "units": [8, 12] * 7})
    case.replace(demand=weeks).save("history")
    code, output, _ = in_process("forecast", "hospital-pharmacy", "history", "--ahead", "4", "--replanned")
    assert code == 0 and "needs a new forecast and plan every week" in output
    code, _, errors = in_process("forecast", "blood-routing", "--replanned")
    assert code == 2 and "hospital-pharmacy alone" in errors
