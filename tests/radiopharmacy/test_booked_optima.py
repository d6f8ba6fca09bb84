"""Booked days against enumeration and known values, and the reasons given where there is no plan."""

from pathlib import Path

import pandas as pd
import pytest
from notebook_cells import defined_in
from radiopharmacy.awkward_days import near, optimum
from radiopharmacy.booked_days import RULES, best_by_whole_hospitals, enumerated_optimum, tiny_day
from tiers import mostly_slow

from carechain import radiopharmacy

CASES = Path(__file__).parents[1] / "cases" / "rules"
SEEDS = range(12)
SETS = {rule: (rule,) for rule in RULES} | {"all": RULES}
TRIALS = [(seed, rules, dose) for seed in SEEDS for rules in SETS for dose in ("at_least", "equal")]
QUICK = [
    (0, "windows", "equal"),
    (3, "appointments", "at_least"),
    (5, "required", "equal"),
    (9, "all", "at_least"),
]


def down(*rows):
    return pd.DataFrame(rows, columns=["cyclotron", "from_min", "to_min"])


@pytest.mark.parametrize(
    ("seed", "rules", "dose_rule"), mostly_slow(TRIALS, [*QUICK, (8, "outages", "at_least")])
)
def test_both_methods_agree_with_enumeration(seed, rules, dose_rule):
    case = tiny_day(seed, SETS[rules], dose_rule)
    best = enumerated_optimum(case)
    for method in ("fast", "paper"):
        if best is None:
            result = radiopharmacy.solve(case, method)
            assert result.status == "infeasible" and "B's patient x" in result.notes[0]
        else:
            assert optimum(case, method) == near(best)


@pytest.mark.slow
@pytest.mark.parametrize("rules", SETS)
def test_most_seeded_days_have_a_plan_and_the_rules_bind(rules):
    ruled, free = ([radiopharmacy.solve(tiny_day(seed, r)) for seed in SEEDS] for r in (SETS[rules], ()))
    pairs = [(one.objective, other.objective) for one, other in zip(ruled, free, strict=True) if one.has_plan]
    assert len(pairs) >= 9 and sum(one < other - 1e-3 for one, other in pairs) >= 6


@pytest.mark.parametrize(
    ("method", "solver"), mostly_slow([("fast", None), ("paper", None), ("fast", "scip")], 1)
)
def test_the_reference_day(reference_studies, method, solver):
    case = radiopharmacy.load(reference_studies / "radiopharmacy" / "booked")
    assert not case.doubts and optimum(case, method, solver=solver) == near(16_586)


@pytest.mark.slow
def test_the_reference_day_without_its_outages(reference_studies):
    case = radiopharmacy.load(reference_studies / "radiopharmacy" / "booked")
    assert optimum(case.replace(outages=down())) == near(32_656)


@pytest.mark.slow
@pytest.mark.parametrize(("outages", "profit"), [([], 2910), ([(1, "07:00", "10:00")], 2730)])
def test_clinics_lists_with_and_without_an_outage(outages, profit):
    case = radiopharmacy.load(CASES / "appointments").replace(outages=down(*outages))
    result = radiopharmacy.solve(case)
    assert (result.status, result.objective, best_by_whole_hospitals(case)) == (
        "optimal",
        near(profit),
        near(profit),
    )
    served = result.tables["injections"].merge(case.patients)
    assert served["start_min"].tolist() == pytest.approx(served["appointment"].tolist())


@pytest.mark.parametrize("seed", mostly_slow([1, 0, 2, 3], 1))
def test_the_notebook_writes_the_same_families(seed):
    model = defined_in("radiopharmacy")["assemble"](tiny_day(seed))
    assert not model.changes() and sum(name.startswith("(B") for name in model.constraints) == 5


def lone_patient(outages=(), closes=900, **booking):
    """A run takes 20 minutes of setup and 30 of beam, the journey 60, and a dose keeps for 200."""
    hospital = {
        "travel_min": 60,
        "travel_cost": 5,
        "opens_min": 480,
        "closes_min": closes,
        "injection_min": 30,
    }
    tables = {
        "hospitals": pd.DataFrame({"hospital": ["A"], **hospital}),
        "patients": pd.DataFrame(
            {"hospital": ["A"], "patient": "Ann", "doses": 2, "required": True, **booking}
        ),
        "bombardment": pd.DataFrame({"lag_to_min": [200], "slope": 0, "intercept": 30}),
        "outages": down(*outages),
    }
    money = {"price": 100, "material_cost": 0, "bombardment_cost_per_min": 1, "setup_cost": 10}
    plant = {"cyclotrons": 1, "runs_per_cyclotron": 1, "batches_per_run": 1, "run_capacity": 3}
    return radiopharmacy.load(tables, **money, **plant, setup_min=20, dose_rule="at_least")


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_plant_is_not_cut_down_past_the_one_cyclotron_that_works(method):
    case = lone_patient([(1, 0, None), (2, 0, 1440)]).replace(cyclotrons=10**9)
    assert radiopharmacy.solve(case, method).tables["runs"]["cyclotron"].tolist() == [3]


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("late", [{"appointment": 3000}, {"outages": [(1, 0, 3000)]}])
def test_a_hospital_that_never_closes_waits_for_a_booking_or_an_outage(method, late):
    assert optimum(lone_patient(closes=999_999_999, **late), method) == near(200 - 30 - 10 - 5)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_required_patient_is_served_at_a_loss(method):
    assert optimum(lone_patient().replace(price=0), method) == near(-45)
    assert optimum(lone_patient(required=False, appointment=600).replace(price=0), method) == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"appointment": "15:30"}, "the booking of 15:30 is 30 minutes after the hospital closes at 15:00"),
        ({"latest_min": "07:45"}, "07:45 or earlier is 15 minutes before the hospital opens at 08:00"),
        (
            {"appointment": "09:00", "outages": [(1, 0, "07:22")]},
            "with cyclotron 1's outage from 00:00 to 07:22, setup, bombardment and travel allow no injection before "
            "09:12, 12 minutes too late for the booking of 09:00",
        ),
        ({"outages": [(1, 0, None)]}, "outage from 00:00 on, no run can supply a dose"),
        ({"doses": 5}, "need 5 doses, but all runs together yield 3: 2 short"),
    ],
)
def test_a_plain_obstacle_is_named_with_its_size(arguments, words):
    result = radiopharmacy.solve(lone_patient(**arguments))
    assert result.status == "infeasible" and words in result.notes[0]


def two_required(times, **changes):
    patients = pd.DataFrame(
        {"hospital": "A", "patient": ["Ann", "Bo"], "appointment": times, "required": True}
    )
    return lone_patient(**changes).replace(patients=patients)


def test_two_required_patients_who_clash_are_named():
    note = radiopharmacy.solve(two_required([540, 560])).notes[0]
    assert "A's patient Ann and A's patient Bo are both required" in note and "10 minutes too late" in note


def test_what_must_give_way_is_found_and_does_give_a_plan():
    # The one delivery leaves by 08:00, and so is 10 minutes too old at Bo's turn.
    case = two_required([540, 690])
    notes = " ".join(radiopharmacy.solve(case).notes)
    assert "Bo is injected 10 minutes before the booking of 11:30" in notes
    assert (
        "Ann is injected 10 minutes after the booking of 09:00" in notes
        and "goes without 1 of 1 dose" in notes
    )
    assert radiopharmacy.solve(two_required([540, 680])).verified


def test_an_outage_that_leaves_room_for_one_run_of_two_is_named():
    case = two_required([540, 570], outages=[(1, 0, 395)]).replace(run_capacity=1, runs_per_cyclotron=2)
    assert "cyclotron 1's outage from 00:00 to 06:35 ends 15 minutes sooner" in " ".join(
        radiopharmacy.solve(case).notes
    )
    assert radiopharmacy.solve(case.replace(outages=down((1, 0, 380)))).verified


@pytest.mark.slow
def test_an_outage_in_the_way_of_two_runs_is_named_once():
    patients = pd.DataFrame(
        {"hospital": "A", "patient": list("xyz"), "appointment": [540, 570, 600], "required": True}
    )
    case = lone_patient([(1, 0, 425)]).replace(patients=patients, run_capacity=1, runs_per_cyclotron=3)
    (note,) = (note for note in radiopharmacy.solve(case).notes if "sooner" in note)
    assert note.endswith("if cyclotron 1's outage from 00:00 to 07:05 ends 95 minutes sooner.")


@pytest.mark.parametrize(
    ("change", "rule", "words"),
    [
        ({"appointment": 545}, "appointment", "5 minutes too early for the booking of 09:05"),
        ({"earliest_min": 541}, "appointment", "1 minute too early"),
        ({"latest_min": 538}, "appointment", "2 minutes too late"),
        ({"doses": 3}, "required", "Ann is required, but gets 2 of 3 doses"),
        ({"outages": [(1, 400, 431)]}, "outage", "overlaps cyclotron 1's outage from 06:40 to 07:11"),
        ({"outages": [(1, 479, None)]}, "outage", "from 07:59 on"),
        ({"outages": [(1, 440, 441)]}, "outage", "run 1 lasts from minute 430"),
    ],
)
def test_the_verifier_rejects_a_plan_that_breaks_one_rule(change, rule, words):
    plan = radiopharmacy.solve(lone_patient(appointment=540))
    assert radiopharmacy.verify(lone_patient([(1, 0, 430), (1, 480, None)], appointment=540), plan).ok
    (broken,) = radiopharmacy.verify(lone_patient(**change), plan).violations
    assert broken.rule == rule and words in broken.message


def test_the_verifier_misses_a_required_patient_who_is_left_out():
    nothing = radiopharmacy.solve(lone_patient(required=False).replace(price=0))
    assert radiopharmacy.verify(lone_patient(), nothing).rules == {"required"}


def test_generated_days_differ_by_seed_and_have_every_rule():
    case = radiopharmacy.generate_booked(4)
    assert case == radiopharmacy.generate_booked(4) != radiopharmacy.generate_booked(5)
    assert (
        case.is_required.any()
        and len(case.down_times) == 2
        and (case.booked_to - case.booked_from == 20).all()
    )
    assert not case.doubts and radiopharmacy.solve(case).status == "optimal"
