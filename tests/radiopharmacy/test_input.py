import subprocess
import sys

import pandas as pd
import pytest
from tiers import mostly_slow

from carechain import radiopharmacy
from carechain.core.display import style
from carechain.core.errors import InputError
from carechain.radiopharmacy import plots


def edited(table, row, **values):
    frames = radiopharmacy.load().to_frames()
    for column, value in values.items():
        frames[table].loc[row, column] = value
    return frames


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "words"),
    [
        ("bombardment", 2, "lag_to_min", 190, "'190' must be above the 190"),
        ("bombardment", 0, "lag_to_min", 0, "must be above 0"),
        ("bombardment", 3, "intercept", -300, "at a lag of 270, below 0"),
        ("bombardment", 7, "slope", 1e9, "past the limit"),
        (
            "hospitals",
            2,
            "closes_min",
            700,
            "'Namazi' closes at 700 (11:40), before it opens at 720 (12:00); for 11:40 on the next day, write 35:40",
        ),
        ("hospitals", 2, "closes_min", 20260101, "past the limit"),
        (
            "patients",
            6,
            "hospital",
            "Nemazi",
            "'Nemazi' is not a known hospital; the nearest valid name is 'Namazi'",
        ),
        ("patients", 1, "patient", "1", "repeats row 2"),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, table, row, column, value, words):
    for name, frame in edited(table, row, **{column: value}).items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(InputError) as error:
        radiopharmacy.load(tmp_path)
    (problem,) = error.value.problems
    assert f"{table}.csv" in problem.source and problem.row == row + 2 and column in problem.column
    assert words in problem.cause


@pytest.mark.parametrize("method", mostly_slow(["fast", "paper"], 1))
@pytest.mark.parametrize(
    ("values", "words"),
    [
        (
            {"travel_min": 521},
            "is not served: the journey takes 521 minutes, and the longest lag allowed is 520",
        ),
        (
            {"opens_min": 0, "closes_min": 270},
            "is not served: setup, bombardment and travel allow no injection before",
        ),
        ({"travel_cost": 540_000}, "is not served: its order of 18 doses brings 540,000"),
        ({"closes_min": 750}, "gets 10 of 18 doses: there is time for at most 1 of its 2 injections"),
    ],
)
def test_a_hospital_left_out_is_explained(method, values, words):
    frames = edited("hospitals", 2, **values)
    frames["patients"] = frames["patients"].iloc[6:]
    result = radiopharmacy.solve(radiopharmacy.load(frames, runs_per_cyclotron=1), method)
    assert result.status == "optimal"
    assert result.notes[2].startswith(f"Namazi {words}")
    assert "Ghazi Tabatabaei" in result.tables["deliveries"]["hospital"].tolist()


def test_a_hospital_that_can_just_be_reached_is_served():
    frames = edited("hospitals", 2, opens_min=0, closes_min=30 + 62.6 + 180)
    result = radiopharmacy.solve(radiopharmacy.load(frames))
    assert result.tables["runs"]["start_min"].min() == pytest.approx(0)


def test_a_window_that_looks_to_be_past_midnight_is_pointed_out():
    frames = edited("hospitals", 0, opens_min=30, closes_min=120)
    assert not radiopharmacy.load(frames).notes
    frames["hospitals"].loc[1, ["opens_min", "closes_min"]] = [22 * 60, 25 * 60]
    assert "for 02:00 on the next day, write 26:00" in radiopharmacy.load(frames).notes[0]


def test_a_night_shift_earns_what_the_same_day_does():
    case = radiopharmacy.load(cyclotrons=1)
    later = case.hospitals.assign(
        opens_min=["20:00"] * 2 + ["24:00"] * 2, closes_min=["26:00"] * 2 + ["30:00"] * 2
    )
    assert radiopharmacy.solve(case.replace(hospitals=later)).objective == pytest.approx(1_829_905.6)


def test_too_few_batches_are_named_as_the_cause():
    assert (
        "each of its 3 patients needs a batch"
        in radiopharmacy.solve(radiopharmacy.load(cyclotrons=1)).notes[0]
    )


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("name", ["cyclotrons", "runs_per_cyclotron", "run_capacity", "price"])
def test_a_day_with_nothing_to_make(method, name):
    case = radiopharmacy.load(**{name: 0})
    result = radiopharmacy.solve(case, method)
    assert (result.status, result.objective, len(result.tables["runs"])) == ("optimal", 0, 0)
    assert sum("is not served" in note for note in result.notes) == 4


def test_a_huge_plant_is_cut_down_or_refused_before_it_is_built():
    case = radiopharmacy.load(cyclotrons=10**9, runs_per_cyclotron=10**9, batches_per_run=10**9)
    assert radiopharmacy.solve(case.replace(patients=case.patients.head(1))).status == "optimal"
    huge = case.replace(patients=case.patients.assign(doses=10**6), run_capacity=1)
    for method in ("fast", "paper"):
        with pytest.raises(InputError, match="past the limit"):
            radiopharmacy.solve(huge, method)


def test_awkward_names_survive_figures_and_a_saved_plan(tmp_path):
    case = radiopharmacy.load(cyclotrons=1)
    names = dict(zip(case.hospitals["hospital"], ["=1+1", "$5 <b>x</b> $", "a|b", "نمازی"], strict=True))
    case = case.replace(
        hospitals=case.hospitals.replace(names),
        patients=case.patients.replace(names | {"1": "$_$", "2": "007"}),
    )
    result = radiopharmacy.solve(case)
    figure = plots.gantt(case, result)
    assert style.png_bytes(figure) and style.png_bytes(plots.curve(case, result))
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()][1:] == list(names.values())
    assert {"$_$", "007"} <= {text.get_text() for text in figure.axes[0].texts}
    for path in ("plan", "plan.xlsx"):
        check = radiopharmacy.verify(case, result.save(tmp_path / path))
        assert check.ok and check.objective == pytest.approx(result.objective)


def test_an_empty_plan_and_a_smooth_curve_can_be_drawn():
    case = radiopharmacy.load(price=0).replace(
        bombardment=pd.DataFrame({"lag_to_min": [400], "slope": 0.3, "intercept": 9})
    )
    result = radiopharmacy.solve(case)
    assert not any("curve" in note for note in result.notes)
    assert len(plots.curve(case, result).axes) == 1
    assert [text.get_text() for text in plots.gantt(case, result).axes[0].texts] == ["not served"] * 4


def test_importing_the_study_loads_no_model_code():
    code = (
        "import sys, carechain.radiopharmacy; sys.exit('cvxpy' in sys.modules or 'matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
