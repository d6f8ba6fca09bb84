"""Planning again when a cyclotron fails, and the pages that go out."""

import itertools

import pandas as pd
import pytest
from browsing import PHONE, opened, page_width
from processes import carechain
from radiopharmacy.awkward_days import near
from radiopharmacy.booked_days import RULES, enumerated_optimum, tiny_day
from tiers import mostly_slow

from carechain import radiopharmacy
from carechain.core.display import style
from carechain.core.errors import InputError
from carechain.radiopharmacy import plots
from carechain.radiopharmacy.booking.past import Past

BATCH = ["cyclotron", "run", "batch"]


@pytest.fixture(scope="module")
def case():
    """A batch needs 10 minutes of beam and a quarter of its lag. A setup takes 20, and each journey 60."""
    hospital = {"travel_min": 60, "travel_cost": 5, "opens_min": 420, "closes_min": 900, "injection_min": 30}
    patients = [("Early", "Eve", 1, 450, False), ("Mid", "Max", 1, 500, False)]
    patients += [("Late", "Lea", 2, 520, True), ("Late", "<b>Lou", 1, 600, False)]
    tables = {
        "hospitals": pd.DataFrame({"hospital": ["Early", "Mid", "Late"], **hospital}),
        "patients": pd.DataFrame(
            patients, columns=["hospital", "patient", "doses", "appointment", "required"]
        ),
        "bombardment": pd.DataFrame({"lag_to_min": [300], "slope": 0.25, "intercept": 10}),
    }
    money = {"price": 100, "material_cost": 0, "bombardment_cost_per_min": 1, "setup_cost": 10}
    plant = {"cyclotrons": 2, "runs_per_cyclotron": 2, "batches_per_run": 1, "run_capacity": 3}
    return radiopharmacy.load(tables, **money, **plant, setup_min=20, dose_rule="at_least")


def plan_of(runs, batches, doses, injections):
    injections = pd.DataFrame(injections, columns=["hospital", "patient", "start_min"])
    return {
        "runs": pd.DataFrame(runs, columns=["cyclotron", "run", "start_min"]),
        "batches": pd.DataFrame(batches, columns=[*BATCH, "bombardment_min", "release_min"]),
        "deliveries": injections.groupby("hospital", as_index=False).agg(delivery_min=("start_min", "min")),
        "injections": injections,
        "doses": pd.DataFrame(doses, columns=["hospital", "patient", *BATCH, "doses"]),
    }


@pytest.fixture
def plan():
    """At 07:00 cyclotron 1 has released, Early's van has left, and cyclotron 2's beam has been on for 5 minutes."""
    return plan_of(
        [(1, 1, 327.5), (2, 1, 395.0)],
        [(1, 1, 1, 42.5, 390.0), (2, 1, 1, 45.0, 460.0)],
        [
            ("Early", "Eve", 1, 1, 1, 1.0),
            ("Mid", "Max", 1, 1, 1, 1.0),
            ("Late", "Lea", 2, 1, 1, 2.0),
            ("Late", "<b>Lou", 2, 1, 1, 1.0),
        ],
        [("Early", "Eve", 450.0), ("Mid", "Max", 500.0), ("Late", "Lea", 520.0), ("Late", "<b>Lou", 600.0)],
    )


def outcomes(after):
    return dict(zip(after.patients["patient"], after.patients["outcome"], strict=True))


def test_the_required_patient_is_named_when_no_plan_can_fill_the_order(case, plan):
    # A new run releases at 07:45 at the earliest, too late for Lea. The one dose in hand is better used for Max.
    after = radiopharmacy.replan(case, plan, "07:00", failed=2)
    assert outcomes(after) == {
        "Eve": "unchanged",
        "Max": "unchanged",
        "Lea": "cancelled",
        "<b>Lou": "unchanged",
    }
    assert "REQUIRED, but no longer served in full: Late's patient Lea" in after.headline()
    assert (
        "run 1 was interrupted, and loses 3 doses" in after.headline()
        and "5 wasted minutes" in after.headline()
    )
    assert after.result.status == "optimal" and after.result.objective == near(300 - 15 - 30 - 42.5 - 25)
    assert after.to_ring["patient"].tolist() == ["Lea"] and radiopharmacy.verify(after.case, after.result).ok
    assert style.png_bytes(plots.gantt(after.case, after.result, now=after.now))


def test_a_dose_in_hand_goes_to_the_required_patient(case, plan):
    case = case.replace(patients=case.patients.assign(doses=1))
    plan["doses"]["doses"] = 1.0
    after = radiopharmacy.replan(case, plan, 420, failed=2)
    assert (outcomes(after)["Lea"], outcomes(after)["Max"]) == ("unchanged", "cancelled")
    assert after.case.is_required.any() and "REQUIRED" not in after.headline()


def test_patients_wait_no_longer_than_they_must(case, plan):
    # From 07:20, the beam needs 10 + (600 - release) / 4 minutes: the release is at minute 480.
    after = radiopharmacy.replan(case, plan, "07:00", failed=2, delay_min=120)
    assert after.to_ring[["patient", "outcome", "start_min"]].to_numpy().tolist() == [
        ["Lea", "moved", near(540)]
    ]


def test_a_cyclotron_that_comes_back_is_used_again(case, plan):
    case = case.replace(outages=pd.DataFrame({"cyclotron": [1], "from_min": 400, "to_min": None}))
    assert outcomes(radiopharmacy.replan(case, plan, 420, failed=2))["<b>Lou"] == "cancelled"
    assert outcomes(radiopharmacy.replan(case, plan, 420, failed=2, until="08:00"))["<b>Lou"] == "unchanged"


@pytest.mark.parametrize(("now", "failed"), [(420, 1), (460, 2), (700, 2)])
def test_a_failure_that_costs_no_batch_changes_nothing(case, plan, now, failed):
    after = radiopharmacy.replan(case, plan, now, failed=failed, delay_min=60)
    assert after.to_ring.empty and "Nobody need be rung" in after.headline()
    assert after.result.objective == pytest.approx(radiopharmacy.verify(case, plan).objective, abs=0.01)
    assert (after.patients["outcome"] == "injected").sum() == (plan["injections"]["start_min"] < now).sum()


def test_a_second_failure_builds_on_the_first(case, plan):
    first = radiopharmacy.replan(case, plan, 420, failed=2, delay_min=120)
    second = radiopharmacy.replan(first.case, first.result, 450, failed=1)
    assert second.to_ring["patient"].tolist() == ["Lea", "<b>Lou"] and len(second.result.tables["runs"]) == 3


def test_a_plan_may_skip_a_runs_number(case, plan):
    for name in ("runs", "batches", "doses"):
        plan[name]["run"] = 2
    assert radiopharmacy.replan(case, plan, 420, failed=1).to_ring.empty


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "rule"),
    [
        ("runs", 0, "start_min", 320, "already made"),
        ("batches", 0, "release_min", 389, "already made"),
        ("batches", 0, "bombardment_min", 50, "already made"),
        ("doses", 1, "doses", 2, "already made"),
        ("batches", 1, "bombardment_min", 4, "already made"),
        ("batches", 1, "bombardment_min", 46, "in the past"),
        ("deliveries", 2, "delivery_min", 470, "in the past"),
        ("deliveries", 0, "delivery_min", 455, "already sent"),
        ("injections", 0, "start_min", 455, "already sent"),
    ],
)
def test_the_check_rejects_a_plan_that_undoes_the_past(case, plan, table, row, column, value, rule):
    past, new = Past(case, plan, 420, failed=1), {name: rows.copy() for name, rows in plan.items()}
    assert not past.violations(new)
    new[table].loc[row, column] = value
    assert [broken.rule for broken in past.violations(new)] == [rule]


def test_the_check_rejects_an_interrupted_batch_and_a_run_that_starts_in_the_past(case, plan):
    assert [broken.rule for broken in Past(case, plan, 420, failed=2).violations(plan)] == ["run is over"]
    new = plan | {"runs": pd.concat([plan["runs"], plan["runs"][:1].assign(run=2, start_min=419)])}
    assert [broken.rule for broken in Past(case, plan, 420, failed=1).violations(new)] == ["in the past"]


@pytest.mark.parametrize("seed", mostly_slow([0, 3, 6, 9], 0))
def test_before_anything_is_made_as_many_are_kept_as_enumeration_allows(seed):
    case = tiny_day(seed, ("windows",))
    after = radiopharmacy.replan(case, radiopharmacy.solve(case), 0, failed=1, until=330)
    promised = after.patients[["hospital", "patient", "was_doses"]].merge(case.patients.drop(columns="doses"))
    promised = promised.rename(columns={"was_doses": "doses"}).assign(required=True)
    subsets = [rows for n in (1, 2, 3) for rows in itertools.combinations(range(len(promised)), n)]
    possible = [
        r
        for r in subsets
        if enumerated_optimum(after.case.replace(patients=promised.iloc[list(r)])) is not None
    ]
    assert (after.patients["doses"] == after.patients["was_doses"]).sum() == max(
        map(len, possible), default=0
    )


@pytest.mark.slow
@pytest.mark.parametrize("dose_rule", ["equal", "at_least"])
@pytest.mark.parametrize("seed", range(12))
def test_any_minute_of_a_day_gives_a_plan_that_keeps_its_past(seed, dose_rule):
    case = tiny_day(seed, RULES[: seed % 2 * 3], dose_rule).replace(cyclotrons=2, runs_per_cyclotron=2)
    before = radiopharmacy.solve(case)
    edges = [*before.tables["runs"]["start_min"], *before.tables["batches"]["release_min"]]
    for now, failed in itertools.product([*edges, *(edge + 25 for edge in edges)], (1, 2)):
        after = radiopharmacy.replan(case, before, now, failed=failed, until=now + 30, delay_min=20)
        assert after.result.status == "optimal"
        to_come = before.tables["batches"].query("cyclotron == @failed and release_min > @now + 1e-4")
        assert len(to_come) or after.to_ring.empty


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"now": "soon", "failed": 1}, "not a number or a clock time"),
        ({"now": 420, "failed": 3}, "the case has 2 cyclotrons"),
        ({"now": 420, "failed": 1, "until": 400}, "must be after now"),
        ({"now": 420, "failed": 1, "delay_min": -5}, "is negative"),
    ],
)
def test_a_failure_that_cannot_be_is_refused(case, plan, arguments, words):
    with pytest.raises(InputError, match=words):
        radiopharmacy.replan(case, plan, **arguments)


def test_nothing_is_planned_or_printed_from_a_broken_plan(case, plan):
    plan["injections"].loc[0, "start_min"] = 455
    for work in (radiopharmacy.day_sheets, lambda *both: radiopharmacy.replan(*both, 420, failed=1)):
        with pytest.raises(InputError, match="breaks the case's rules: appointment"):
            work(case, plan)


def test_a_hospitals_page_has_only_its_own_patients(case, plan, tmp_path):
    # This doubt names a patient of Early.
    extra = pd.DataFrame({"hospital": ["Early"], "patient": "Owl", "doses": 1, "appointment": 60})
    case = case.replace(patients=pd.concat([case.patients, extra]))
    folder = radiopharmacy.replan(case, plan, 420, failed=2).sheets.save(tmp_path / "today")
    pages = {name: (folder / "to-send" / f"{name}.html").read_text("utf-8") for name in case.by_name}
    for hospital, patient in case.patients[["hospital", "patient"]].to_numpy():
        assert [name for name, page in pages.items() if patient.replace("<b>", "&lt;b&gt;") in page] == [
            hospital
        ]
    assert "CANCELLED" in pages["Late"] and "NOT served, or only in part" in pages["Late"]
    assert all("What the plan leaves out" in page and "doubts to settle" in page for page in pages.values())
    assert "No plan can serve Early" in (folder / "sheets.html").read_text("utf-8")


def test_saved_sheets_replace_only_themselves(case, plan, tmp_path):
    sheets = radiopharmacy.day_sheets(case, plan)
    assert sheets.production["doses"].tolist() == [2, 3] and sheets.deliveries["dispatch_min"].tolist() == [
        390,
        440,
        460,
    ]
    sheets.save(sheets.save(tmp_path))
    (tmp_path / "to-send" / "Mid.html").write_text("my notes")
    with pytest.raises(InputError, match=r"Mid\.html"):
        sheets.save(tmp_path)


def test_a_day_on_which_nothing_is_made_has_pages_and_can_fail(case):
    case = case.replace(patients=case.patients.drop(columns="required"), price=0)
    result = radiopharmacy.solve(case)
    assert radiopharmacy.day_sheets(case, result)._repr_html_().count("There is NO delivery") == 3
    assert radiopharmacy.replan(case, result, 420, failed=1).patients.empty


@pytest.mark.slow
def test_the_pages_fit_a_phone(case, plan, tmp_path, browser):
    folder = radiopharmacy.replan(case, plan, 420, failed=2).sheets.save(tmp_path)
    with opened(browser, folder / "sheets.html", PHONE) as page:
        assert page_width(page) <= PHONE


@pytest.mark.slow
def test_the_report_on_a_booked_workbook_has_its_sheets_and_a_drill(case, tmp_path):
    case.save(tmp_path / "my.xlsx")
    done = carechain("report", "radiopharmacy", "--data", "my.xlsx", "--jobs", "1", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "reports" / "radiopharmacy" / "report.html").read_text(encoding="utf-8")
    assert ">F-18 list for Late<" in page and "DRILL, DO NOT ACT: F-18 list for Late" in page
    assert "<b>Lou" not in page and "Clinic 1" not in page
