"""The commands and the notebook for uncertain demand, as an analyst meets them."""

import json
import sys

import pandas as pd
import pytest
from processes import carechain, in_process
from saving import renamed

from carechain import InputError, blood_routing, hospital_pharmacy, uncertain_demand


def test_a_history_is_known_by_its_tables(tmp_path):
    pharmacy = hospital_pharmacy.generate(drugs=1, wards=1, weeks=3)
    assert uncertain_demand.load(pharmacy.save(tmp_path / "a.xlsx")) == pharmacy
    assert uncertain_demand.load(blood_routing.load().to_frames(), vehicles=9).vehicles == 9
    with pytest.raises(InputError, match="the table wards is missing"):
        uncertain_demand.load(
            {name: table for name, table in pharmacy.to_frames().items() if name != "wards"}
        )


def test_the_backtest_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)  # or it would draw a notebook's bar
    uncertain_demand.generate(days=18, start_date="2024-03-01").save(tmp_path / "history")
    command = (
        "backtest",
        "blood-routing",
        "history",
        "--from",
        "2024-03-17",
        "--horizon",
        3,
        "--json",
        "--out",
    )
    _, output, errors = in_process(*command, "done")
    policies = json.loads(output)["policies"]
    assert list(policies) == ["planned", "mean", "rule", "hindsight"] and "2 of 2 days" in errors
    assert all({"cost", "unmet_share", "waste_share"} <= set(row) for row in policies.values())
    assert pd.read_csv(tmp_path / "done" / "deliveries.csv")["day"].min() == 17

    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "routes.csv").write_text("my own", encoding="utf-8")
    code, _, errors = in_process(*command, "mine")
    assert code == 2 and "routes.csv" in errors and "of 2 days" not in errors


def test_the_forecast_command_writes_a_case_and_spares_the_history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history = uncertain_demand.generate(days=18)
    history.save(tmp_path / "history")
    command = ("forecast", "blood-routing", "history", "--ahead", 3, "--service", 0.95, "--out")
    assert in_process(*command, "next.xlsx")[0] == 0
    assert blood_routing.load(tmp_path / "next.xlsx") == blood_routing.forecast(history, 3, 0.95)
    assert in_process(*command, "history", "--force")[0] == 2
    assert blood_routing.load(tmp_path / "history") == history


@pytest.mark.slow
def test_a_report_on_an_analysts_pharmacy(tmp_path):
    renamed(hospital_pharmacy.generate(drugs=2, suppliers=1, wards=2, weeks=13, order_window_weeks=1)).save(
        tmp_path / "my.xlsx"
    )
    settings = ("--set", "ahead=5", "--set", "service=0.97", "--jobs", 1)
    done = carechain("report", "uncertain-demand", "--data", "my.xlsx", *settings, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "reports" / "uncertain-demand"
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Over 1 week of this history" in page and "<b>x</b>" not in page
    assert {path.stem for path in (folder / "figures").iterdir()} == {"forecast", "stock", "tradeoff"}
    assert '"warnings": []' in (folder / "run.json").read_text(encoding="utf-8")
