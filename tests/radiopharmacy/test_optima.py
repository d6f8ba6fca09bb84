import pandas as pd
import pytest
from radiopharmacy.awkward_days import day, enumerated_optimum, near, optimum
from tiers import mostly_slow

from carechain import radiopharmacy
from carechain.radiopharmacy import claims

PROFITABLE = [seed for seed in range(20) if seed != 6]


@pytest.mark.parametrize(
    ("changes", "equal", "minutes", "patients", "at_least"),
    [
        ({}, 2_304_745.6, 192.96, 10, 2_394_880.0),
        ({"cyclotrons": 1}, 1_829_905.6, 214.91, 8, 2_389_307.2),
        ({"batches_per_run": 2}, 2_392_840.0, 120.80, 10, 2_394_880.0),
    ],
)
def test_reference_values(changes, equal, minutes, patients, at_least):
    case = radiopharmacy.load(**changes)
    result = radiopharmacy.solve(case)
    assert (result.status, result.objective) == ("optimal", pytest.approx(equal, abs=0.05))
    assert result.tables["batches"]["bombardment_min"].sum() == pytest.approx(minutes, abs=0.005)
    assert len(result.tables["injections"]) == patients
    assert optimum(case.replace(dose_rule="at_least")) == pytest.approx(at_least, abs=0.05)


def test_one_cyclotron_on_the_other_solver():
    assert optimum(radiopharmacy.load(cyclotrons=1), solver="scip") == near(1_829_905.6)


@pytest.mark.parametrize("seed", mostly_slow(PROFITABLE, 1))
def test_methods_and_solvers_agree(seed):
    case = day(seed)
    assert (best := optimum(case)) > 0
    for method, solver in [("fast", "scip"), ("paper", "highs"), ("paper", "scip")]:
        assert optimum(case, method, solver=solver) == near(best)


@pytest.mark.slow
def test_the_seeded_days_are_awkward():
    cases = [day(seed) for seed in range(20)]
    results = [radiopharmacy.solve(case) for case in cases]
    notes = " ".join(note for result in results for note in result.notes)
    for words in ("every run is full", "the trip costs", "curve jumps", "curve falls"):
        assert words in notes
    assert any(result.tables["doses"].duplicated(["hospital", "patient"]).any() for result in results)


@pytest.mark.parametrize("seed", mostly_slow([0, 1, 2, 3, 4, 5, 7, 9], 4))
def test_enumeration_agrees(seed):
    case = day(seed, patients=2, pieces=2, shapes=((1, 2, 1), (2, 1, 1), (1, 1, 2)))
    assert 0 < optimum(case) == near(enumerated_optimum(case))


def sawtooth(windows, **changes):
    """One batch, on a curve that takes each value at two lags 100 minutes apart."""
    opens, closes = zip(*windows, strict=True)
    names = list("AB")
    hospitals = {
        "travel_min": 10,
        "travel_cost": 0,
        "opens_min": opens,
        "closes_min": closes,
        "injection_min": 120,
    }
    return radiopharmacy.load(cyclotrons=1, runs_per_cyclotron=1, **changes).replace(
        hospitals=pd.DataFrame({"hospital": names, **hospitals}),
        patients=pd.DataFrame({"hospital": names, "patient": 1, "doses": 5}),
        bombardment=pd.DataFrame({"lag_to_min": [100, 200], "slope": 0.5, "intercept": [10, -40]}),
    )


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(
    ("rule", "later", "lags"),
    [
        ("equal", 600, [10, 110]),
        ("equal", 550, [100]),
        ("at_least", 550, [100, 150]),
        ("at_least", 595, [10, 105]),
    ],
)
def test_one_batch_reaches_both_sides_of_a_dip_but_not_the_hole_between(method, rule, later, lags):
    case = sawtooth([(500, 500), (later, later)], dose_rule=rule)
    result = radiopharmacy.solve(case, method)
    assert result.status == "optimal"
    assert sorted(case.curve(result.tables["lags"]["lag_min"].round(6))) == pytest.approx(
        sorted(case.curve(lags))
    )


def test_idle_time_can_be_worth_something():
    case = sawtooth([(300, 300), (900, 900)], batches_per_run=2)
    assert optimum(case) == near(300_000 - 1500 - 10 * 1200)
    assert optimum(case.replace(idle_in_run=False)) == near(150_000 - 1500 - 10 * 1200)


def test_a_reader_can_add_or_drop_a_constraint():
    case = sawtooth([(500, 500), (550, 550)])
    model = radiopharmacy.build(case)
    del model.constraints["(35) no more bombardment than needed"]
    assert {violation.rule for violation in model.solve().violations} == {"bombardment"}
    model.constraints["nothing for A"] = model.variables["YD"][0] == 0
    assert model.solve().tables["deliveries"]["hospital"].tolist() == ["B"]


def test_the_cost_range_ends_where_the_plan_changes():
    case = radiopharmacy.load(cyclotrons=1)
    low, high = claims.cost_range(case, radiopharmacy.solve(case))
    costs = [low + 1, 1200, high - 1, high + 1]
    *inside, outside = radiopharmacy.sweep(case, {"bombardment_cost_per_min": costs}, jobs=1)[
        "bombardment_min"
    ]
    assert inside == pytest.approx([214.91] * 3, abs=0.005)
    assert outside < 214


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_among_equal_plans_patients_and_doses_wait_least(method):
    case = sawtooth(
        [(500, 900), (600, 900)], batches_per_run=2, dose_rule="at_least", bombardment_cost_per_min=0
    )
    case = case.replace(bombardment=pd.DataFrame({"lag_to_min": [400], "slope": 0, "intercept": 9}))
    tables = radiopharmacy.solve(case, method).tables
    assert tables["injections"]["start_min"].tolist() == pytest.approx([500, 600])
    assert tables["lags"]["lag_min"].min() == pytest.approx(10)


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("seed", [0, 2, 5])
def test_nines_for_no_limit_change_no_profit(method, seed):
    def limited(most, closes):
        case = day(seed, patients=2)
        limits = dict.fromkeys(["run_capacity", "runs_per_cyclotron", "batches_per_run"], most)
        return case.replace(hospitals=case.hospitals.assign(closes_min=closes), **limits)

    assert optimum(limited(999_999_999, 999_999_999), method) == near(best := optimum(limited(50, 3000)))
    assert best > 0


@pytest.mark.parametrize("factor", [1e-8, 1e9])
def test_the_currency_changes_no_plan(factor):
    case = radiopharmacy.load(cyclotrons=1)
    money = ["price", "material_cost", "bombardment_cost_per_min", "setup_cost"]
    case = case.replace(
        hospitals=case.hospitals.assign(travel_cost=case.hospitals["travel_cost"] * factor),
        **{name: case.parameters[name] * factor for name in money},
    )
    assert optimum(case) / factor == near(1_829_905.6)
