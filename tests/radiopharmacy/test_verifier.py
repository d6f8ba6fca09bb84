import numpy as np
import pandas as pd
import pytest

from carechain import radiopharmacy


@pytest.fixture(scope="module")
def case():
    return radiopharmacy.load(batches_per_run=2)


@pytest.fixture
def plan():
    """Lags of 90, 135 and 180 minutes, which need 35.3, 48.2 and 62.6."""
    batch = ["cyclotron", "run", "batch"]
    return {
        "runs": pd.DataFrame([(1, 1, 380.0), (1, 2, 700.0)], columns=["cyclotron", "run", "start_min"]),
        "batches": pd.DataFrame(
            [(1, 1, 1, 35.3, 480.0), (1, 1, 2, 12.9, 500.0), (1, 2, 1, 62.6, 800.0)],
            columns=[*batch, "bombardment_min", "release_min"],
        ),
        "deliveries": pd.DataFrame(
            [("Shahid Beheshti", 570.0), ("Parsa", 600.0), ("Namazi", 980.0)],
            columns=["hospital", "delivery_min"],
        ),
        "injections": pd.DataFrame(
            [("Shahid Beheshti", "1", 570.0), ("Parsa", "2", 635.0), ("Namazi", "1", 980.0)],
            columns=["hospital", "patient", "start_min"],
        ),
        "doses": pd.DataFrame(
            [
                ("Shahid Beheshti", "1", 1, 1, 1, 8.0),
                ("Parsa", "2", 1, 1, 2, 5.0),
                ("Namazi", "1", 1, 2, 1, 8.0),
            ],
            columns=["hospital", "patient", *batch, "doses"],
        ),
    }


def test_a_plan_is_priced(case, plan):
    check = radiopharmacy.verify(case, plan)
    assert check.ok
    assert check.objective == pytest.approx(21 * 30_000 - 2 * 1500 - 110.8 * 1200 - 6000)
    assert check.tables["lags"]["lag_min"].tolist() == [90, 135, 180]
    assert check.tables["lags"]["needed_min"].tolist() == pytest.approx([35.3, 48.2, 62.6])


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "rule"),
    [
        ("runs", 0, "start_min", -1, "run order"),
        ("runs", 1, "start_min", 499, "run order"),
        ("runs", 0, "start_min", 415, "batch time"),
        ("batches", 2, "bombardment_min", 62.5, "bombardment"),
        ("batches", 2, "bombardment_min", 62.7, "bombardment"),
        ("injections", 1, "start_min", 636, "bombardment"),
        ("deliveries", 1, "delivery_min", 589, "travel time"),
        ("deliveries", 1, "delivery_min", 636, "delivery first"),
        ("doses", 1, "doses", 9, "order"),
        ("doses", 1, "doses", 0.5, "one dose"),
        ("doses", 1, "doses", -2, "one dose"),
        ("doses", 1, "doses", 0, "injection"),
        ("doses", 2, "batch", 2, "unknown batch"),
    ],
)
def test_one_edit_breaks_one_rule(case, plan, table, row, column, value, rule):
    plan[table].loc[row, column] = value
    assert radiopharmacy.verify(case, plan).rules == {rule}


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"cyclotrons": 0}, "cyclotrons"),
        ({"runs_per_cyclotron": 1}, "runs"),
        ({"batches_per_run": 1}, "batches"),
        ({"run_capacity": 12}, "run capacity"),
        ({"idle_in_run": False}, "idle in run"),
        ({"travel_time_factor": 1.01}, "travel time"),
    ],
)
def test_a_tighter_case_breaks_one_rule(case, plan, changes, rule):
    assert radiopharmacy.verify(case.replace(**changes), plan).rules == {rule}


def test_windows_and_the_longest_lag(case, plan):
    def broken(**tables):
        return radiopharmacy.verify(case.replace(**tables), plan).rules

    assert broken(hospitals=case.hospitals.assign(opens_min=575)) == {"delivery window"}
    assert broken(hospitals=case.hospitals.assign(closes_min=[630, 840, 1080, 1080])) == {"closing time"}
    assert broken(bombardment=case.bombardment.head(2).assign(lag_to_min=[100, 179])) == {"lag"}


@pytest.mark.parametrize(
    ("table", "rule"), [("runs", "setup"), ("deliveries", "delivery first"), ("injections", "injection")]
)
def test_a_missing_row(case, plan, table, rule):
    plan[table] = plan[table].iloc[:-1]
    assert radiopharmacy.verify(case, plan).rules == {rule}


def test_a_second_delivery(case, plan):
    plan["deliveries"].loc[3] = ("Parsa", 610)
    assert radiopharmacy.verify(case, plan).rules == {"one delivery"}


@pytest.mark.parametrize(
    ("patient", "start", "rules"),
    [("1", 590, set()), ("1", 591, {"injection spacing"}), ("3", 590, {"injection order"})],
)
def test_turns_at_a_hospital(case, plan, patient, start, rules):
    plan["deliveries"].loc[1, "delivery_min"] = 590
    plan["injections"].loc[3] = ("Parsa", patient, start)
    plan["doses"].loc[3] = ("Parsa", patient, 1, 1, 2, 1)
    assert radiopharmacy.verify(case.replace(dose_rule="at_least"), plan).rules == rules


@pytest.mark.parametrize(
    ("rule", "minutes", "ok"),
    [
        ("equal", 65.8, True),
        ("equal", 66.6, True),
        ("equal", 66.2, False),
        ("at_least", 66.2, True),
        ("at_least", 65.7, False),
    ],
)
def test_either_piece_counts_at_a_break(case, plan, rule, minutes, ok):
    plan["injections"].loc[2, "start_min"] = 990
    plan["batches"].loc[2, "bombardment_min"] = minutes
    assert radiopharmacy.verify(case.replace(dose_rule=rule), plan).ok == ok


def test_no_edit_crashes_it(case, plan):
    rng = np.random.default_rng(0)
    for name, table in plan.items():
        for column in table.columns.drop("patient", errors="ignore"):
            value = "Ghazi Tabatabaei" if column == "hospital" else rng.choice([-7, 10**9])
            edited = table.copy()
            edited.loc[len(table) - 1, column] = value
            assert radiopharmacy.verify(case, plan | {name: edited}).violations
