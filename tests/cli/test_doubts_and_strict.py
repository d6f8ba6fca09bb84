import json
from subprocess import CompletedProcess

import pytest
from exports import blood, daily, folder_of
from processes import carechain, in_process

VANS = folder_of("two-vans")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CompletedProcess(arguments, *in_process(*arguments))


def test_strict_fails_on_a_doubt_and_saves_nothing(tmp_path):
    solve = ["solve", "blood-routing", VANS, "--json", "--out", "plan"]
    done = run(*solve, "--strict")
    assert (done.returncode, (tmp_path / "plan").exists()) == (1, False)
    assert "'vehicles'" in json.loads(done.stdout)["doubts"][0] and "--strict" in done.stderr
    assert run(*solve).returncode == 0 and (tmp_path / "plan" / "doubts.csv").is_file()
    verify = run("verify", "blood-routing", VANS, "plan", "--strict")
    assert (verify.returncode, verify.stdout.startswith("Doubt: ")) == (1, True)
    settled = run(*solve, "--strict", "--ignore", "vehicles")
    assert (settled.returncode, json.loads(settled.stdout)["doubts"]) == (0, [])


@pytest.mark.parametrize(
    "command",
    [
        ["check"],
        ["sweep", "--vary", "vehicles=2"],
        ["forecast"],
        ["backtest", "--from", "16", "--horizon", "2"],
    ],
)
def test_every_command_leads_with_the_doubt(tmp_path, command):
    demand = daily("date,site,units", "{date},North,2", "2027-01-04", 16)
    supply = daily("date,units", "{date},3", "2027-01-04", 16)
    folder = blood(tmp_path, demand, supply=supply, vans="van,capacity | Big,15")
    done = run(command[0], "blood-routing", folder, *command[1:], "--strict")
    assert (done.returncode, done.stdout.startswith("Doubt"), "'vans'" in done.stdout) == (1, True, True)


def test_keep_and_ignore_may_repeat(tmp_path):
    settings = ["--keep", "blood_group=O-|AB+", "--keep", "product=RBC", "--ignore", "blood_group"]
    done = run("check", "blood-routing", folder_of("blood-group"), *settings, "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["doubts"], found["tables"]["demand"]["units"]) == (0, [], 32)


def test_a_strict_report_is_not_published(tmp_path):
    done = run("report", "blood-routing", "--data", VANS, "--strict", "--out", "out")
    assert (done.returncode, "Doubt: " in done.stderr, (tmp_path / "out").exists()) == (1, True, False)


@pytest.mark.slow
def test_a_report_opens_with_its_doubts(tmp_path):
    done = carechain("report", "blood-routing", "--data", VANS, "--out", "out", cwd=tmp_path)
    assert done.returncode == 0 and "Doubt: " in done.stdout
    page = (tmp_path / "out" / "blood-routing" / "report.html").read_text(encoding="utf-8")
    assert page.index('class="doubts"') < page.index('class="finding"') and page.count('class="doubts"') == 1
    for path in ("README.md", "blood-routing/README.md"):
        assert "1 doubt to settle" in (tmp_path / "out" / path).read_text(encoding="utf-8")
