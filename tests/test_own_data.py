"""The walk in docs/own-data.md, from a raw export to a report, and `carechain check`."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from processes import carechain, in_process
from saving import edit

from carechain import studies

PAGE = Path(__file__).resolve().parents[1] / "docs" / "own-data.md"
WALK = PAGE.read_text(encoding="utf-8").split("\n## ")[1]


def blocks(language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", WALK)


@pytest.fixture
def march(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("march").mkdir()
    for name, text in zip(re.findall(r"`(march/\w+\.csv)`", WALK), blocks("csv"), strict=True):
        Path(name).write_text(text, encoding="utf-8")
    return tmp_path / "march"


def test_the_walk(march):
    *quick, _ = (shlex.split(line)[1:] for line in "".join(blocks("sh")).splitlines())
    (checked, solved, verified) = runs = [in_process(*arguments) for arguments in quick]
    assert [code for code, _, _ in runs] == [0, 0, 0], runs
    assert blocks("text")[0] in checked[1]
    assert "3 days, 2024-03-11 to 2024-03-13" in checked[1]
    assert "Estimated, not measured" in solved[1]
    assert "keeps every rule" in verified[1]
    deliveries = pd.read_excel("plan.xlsx", "deliveries")
    assert (deliveries["units"].sum(), deliveries["date"].min()) == (25, "2024-03-11")
    route = json.loads(Path("routes.geojson").read_text(encoding="utf-8"))["features"][-1]
    assert route["geometry"]["coordinates"][0] == [-2.961, 53.402]


@pytest.mark.slow
def test_the_walks_report(march):
    report = shlex.split("".join(blocks("sh")).splitlines()[-1])[1:]
    done = carechain(*report, "--jobs", 1, cwd=march.parent)
    assert done.returncode == 0, done.stderr
    page = Path("reports/blood-routing/report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("2024-03-11", "Estimated, not measured", "Clerk"))


def test_check_has_the_exit_codes_of_solve(march):
    code, output, _ = in_process("check", "blood-routing", "march", "--set", "vehicles=0")
    assert (code, "no plan can keep its rules" in output) == (3, True)
    for table in ("demand", "supply"):
        edit(
            march / f"{table}.csv",
            "13/03" if table == "demand" else "13 Mar",
            "10/03" if table == "demand" else "10 Mar",
        )
    code, _, errors = in_process("check", "blood-routing", "march")
    assert (code, "set the parameter date_order" in errors) == (2, True)
    code, output, _ = in_process("check", "blood-routing", "march", "--set", "date_order=dmy", "--json")
    assert json.loads(output)["calendar"] == {
        "unit": "day",
        "periods": 3,
        "first": "2024-03-10",
        "last": "2024-03-12",
    }


@pytest.mark.parametrize("name", studies.NAMES)
def test_check_lists_every_table(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, output, _ = in_process("check", name)
    assert code == 0
    assert all(f"\n  {table} " in output for table in studies.get(name).load().tables)
