"""A dispatcher's day at the command line."""

import json
import shutil
from pathlib import Path

import pytest
from organ_transport.running_days import running_day
from processes import files, in_process

from carechain import organ_transport

DAY = running_day()
HEART = DAY.orders.iloc[[1]].assign(order="H6", cargo="heart", max_transit_h=4, clamp_h=10, latest_h=13)


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    folder = tmp_path_factory.mktemp("morning")
    assert in_process("dispatch", DAY.save(folder / "day.xlsx"), "--out", folder / "first")[0] == 0
    return folder


@pytest.fixture(autouse=True)
def desk(morning, tmp_path, monkeypatch):
    shutil.copytree(morning, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def replan(*arguments):
    return in_process("replan", *arguments, "--time-limit", 60)


def test_each_replan_starts_from_the_last_folder():
    HEART.to_csv("new.csv", index=False)
    code, output, _ = replan(
        "first", "--now", "10:18", "--orders", "new.csv", "--cancel", "U5", "--out", "second", "--json"
    )
    said = json.loads(output)
    assert (code, said["now"], said["unserved"]) == (0, 10.3, [])
    assert "H6" in [row["order"] for row in said["changes"]] and "NaN" not in output
    assert organ_transport.verify(
        organ_transport.load("second/case"), "second/plan"
    ).objective == pytest.approx(said["objective"])
    assert "Take on order H6" in Path("second/changes.csv").read_text(encoding="utf-8")

    code, _, errors = replan("second", "--now", "01:00")
    assert code == 2 and "write 25:00" in errors

    # Over the morning's folder, of which no sheet and no order may be left.
    assert replan("second", "--now", "25:00", "--out", "first")[0] == 0
    assert not [name for name in files(Path("first")) if "to-send" in name or "unserved" in name]
    assert replan("first", "--now", "26:00")[0] == 0


@pytest.mark.parametrize(
    ("inputs", "out"),
    [
        (["first"], "first"),
        (["first"], "first/plan"),
        (["day.xlsx", "first/plan"], "first"),
        (["day.xlsx", "first"], "first/../first"),
    ],
)
def test_not_even_force_writes_over_the_earlier_plan(inputs, out):
    before = files(Path())
    code, _, errors = replan(*inputs, "--now", 11, "--out", out, "--force")
    assert code == 2 and "which this plan is made from" in errors
    assert files(Path()) == before


@pytest.mark.parametrize("name", ["changes.csv", "case/orders.csv", "to-send/Out.html", "dispatch.json"])
def test_a_users_file_stops_the_whole_save(name):
    Path("second", name).parent.mkdir(parents=True)
    Path("second", name).write_text("mine", encoding="utf-8")
    code, _, errors = replan("first", "--now", 10.3, "--out", "second")
    assert code == 2 and "--force" in errors
    assert files(Path("second")) == {name: b"mine"}


def test_an_edited_file_needs_force_and_an_added_one_stays():
    Path("first/case/notes.txt").write_text("mine", encoding="utf-8")
    with Path("first/plan/routes.csv").open("a", encoding="utf-8") as routes:
        routes.write("\n")
    assert in_process("dispatch", "day.xlsx", "--out", "first")[0] == 2
    assert in_process("dispatch", "day.xlsx", "--out", "first", "--force")[0] == 0
    assert Path("first/case/notes.txt").exists()


def test_an_infeasible_day_changes_no_file():
    HEART.assign(clamp_h=6).to_csv("new.csv", index=False)
    shutil.copytree("first", "second")
    before = files(Path())
    code, output, errors = replan("first", "--now", 10.3, "--orders", "new.csv", "--out", "second")
    assert code == 3 and "H6" in output and "from an earlier run" in errors
    assert files(Path()) == before


def test_strict_saves_nothing_at_a_doubt():
    HEART.assign(max_transit_h=None).to_csv("new.csv", index=False)
    code, output, _ = replan("first", "--now", 10.3, "--orders", "new.csv", "--out", "second", "--strict")
    assert code == 1 and output.startswith("Doubt:") and not Path("second").exists()


def test_a_doubt_on_the_new_orders_is_settled_as_it_says():
    HEART.assign(assigned="Parked").to_csv("new.csv", index=False)
    arguments = ("first", "--now", 10.3, "--orders", "new.csv", "--strict")
    code, output, _ = replan(*arguments)
    assert code == 1 and "'orders.assigned'" in output
    assert replan(*arguments, "--ignore", "orders.assigned", "--out", "second")[0] == 0
    assert replan("second", "--now", 11, "--strict")[0] == 0


def test_sheets_for_a_given_plan_only_if_it_keeps_the_rules():
    code, output, _ = in_process("dispatch", "day.xlsx", "first/plan")
    assert code == 0 and "Ambulance Parked" in output
    code, output, _ = in_process(
        "dispatch", "first", "--set", "service_factor=9", "--out", "second", "--json"
    )
    assert code == 1 and json.loads(output)["violations"] and not Path("second").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["day.xlsx"], "give the earlier PLAN"),
        (["first", "--orders", "a.csv", "--orders", "b.csv"], "one file"),
    ],
)
def test_slips_are_named(arguments, words):
    code, _, errors = replan(*arguments, "--now", 11)
    assert code == 2 and words in errors
