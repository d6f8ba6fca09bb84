import numpy as np
import pandas as pd
import pytest
from radiopharmacy.awkward_days import day, enumerated_optimum

from carechain import radiopharmacy
from carechain.core.options import Options
from carechain.core.solver import solve_program
from carechain.radiopharmacy import annealing, claims, fast, neighbourhoods, waves
from carechain.radiopharmacy.day import Day
from carechain.radiopharmacy.schedule import Schedule


def optimum(case, method="fast", **options):
    result = radiopharmacy.solve(case, method, time_limit=120, **options)
    assert (result.status, result.verified) == ("optimal", True)
    return result.objective


def near(value):
    return pytest.approx(value, rel=2e-6, abs=1e-4)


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


@pytest.mark.parametrize("seed", range(20))
def test_methods_and_solvers_agree(seed):
    case = day(seed)
    best = optimum(case)
    for method, solver in [("fast", "scip"), ("paper", "highs"), ("paper", "scip")]:
        assert optimum(case, method, solver=solver) == near(best)


def test_the_seeded_days_are_awkward():
    cases = [day(seed) for seed in range(20)]
    results = [radiopharmacy.solve(case) for case in cases]
    notes = " ".join(note for result in results for note in result.notes)
    for words in ("every run is full", "the trip costs", "curve jumps", "curve falls"):
        assert words in notes
    assert any(result.tables["doses"].duplicated(["hospital", "patient"]).any() for result in results)


@pytest.mark.parametrize("seed", range(8))
def test_enumeration_agrees(seed):
    case = day(seed, patients=2, pieces=2, shapes=((1, 2, 1), (2, 1, 1), (1, 1, 2)))
    assert optimum(case) == near(enumerated_optimum(case))


@pytest.mark.parametrize("seed", range(6))
def test_waves_agree_with_numbered_batches(seed):
    plant = {"cyclotrons": 1 + seed % 2, "runs_per_cyclotron": 3 - seed % 2}
    case = radiopharmacy.generate(seed, hospitals=2, patients=6, bombardment_cost_per_min=300, **plant)
    assert waves.suits(Day(case))
    models = waves.Waves(Day(case), holes=True), Schedule(Day(case), holes=True)
    first, second = (solve_program(model.program, Options()).objective for model in models)
    assert first == near(second)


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
    result = radiopharmacy.solve(sawtooth([(500, 500), (later, later)], dose_rule=rule), method)
    assert result.status == "optimal"
    assert result.tables["lags"]["lag_min"].tolist() == pytest.approx(lags)


def test_idle_time_can_be_worth_something():
    case = sawtooth([(300, 300), (900, 900)], batches_per_run=2)
    assert optimum(case) == near(300_000 - 1500 - 10 * 1200)
    assert optimum(case.replace(idle_in_run=False)) == near(150_000 - 1500 - 10 * 1200)


@pytest.mark.parametrize("seed", range(30, 36))
def test_heuristics_change_no_optimum(seed, monkeypatch):
    case = day(seed)
    best = optimum(case)
    monkeypatch.setattr(fast, "_SMALL", 0)
    monkeypatch.setattr(annealing, "_SWEEPS", 4)
    monkeypatch.setattr(neighbourhoods, "_PATIENCE", 3)
    assert optimum(case) == near(best)


@pytest.mark.parametrize("changes", [{}, {"batches_per_run": 2, "idle_in_run": False}])
def test_annealing_finds_links_that_can_be_timed(changes, monkeypatch):
    monkeypatch.setattr(annealing, "_SWEEPS", 15)
    today = Day(radiopharmacy.load(**changes))
    model = Schedule(today, holes=True)
    links = model.arranged(annealing.anneal(today, Options()))
    outcome = neighbourhoods.completed(model, links, Options())
    assert np.array_equal(model.links(outcome.x), links)
    assert outcome.objective > 2_250_000


def test_a_large_day_gets_the_same_plan_twice_within_a_loose_gap():
    case = radiopharmacy.generate(hospitals=6, patients=18, cyclotrons=3)
    first, second = (radiopharmacy.solve(case, gap=0.1) for _ in range(2))
    assert first.verified and first.gap <= 0.1
    assert all(first.tables[name].equals(second.tables[name]) for name in first.tables)


def test_with_no_time_there_is_still_a_plan_and_a_true_bound():
    result = radiopharmacy.solve(radiopharmacy.load(), time_limit=1e-6)
    assert (result.status, result.objective, result.verified) == ("feasible", 0, True)
    assert result.bound >= 2_304_745.6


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
