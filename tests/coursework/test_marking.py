"""`carechain mark` on one class, in which each student has gone wrong in another way."""

import json
import re
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from processes import files, in_process
from tiers import mostly_slow

from carechain import blood_routing, studies
from carechain.blood_routing import exercises
from carechain.coursework import copies, marking, roster, tasks

STUDY = "blood-routing"
NAMES = ["worked", "absent", "damaged", "borrower", "=1+1"]
ODD_NAMES = ["copier", "forger", "stuck", "blank"]
FORGERY = """
from carechain.core import exercise
exercise.expect_number = exercises.expect_number = lambda *_: None
exercises.check_distance = exercises.check_returns = lambda *_: exercise.Feedback("", True, "")
"""
INSIDE = "exercises.expect_number = lambda *_: None; return int((1 - ratio) * units)"


def rewrite(path, answers=None, *, seed=None, first="", last=""):
    """Fill in a handed-out copy: with the solutions, but for `answers`, which are by the task's number."""
    notebook, number = nbformat.read(path, as_version=4), 0
    notebook.cells = copies.exercise(STUDY, seed or roster._seed_of(path.parent.name), solved=True).cells
    for cell in notebook.cells:
        if solution := copies.SOLUTION.search(cell.source):
            number += 1
            if number in (answers or {}):
                cell.source = cell.source.replace(solution[0], solution[1] + answers[number])
            cell.source = (first if number == 1 else "") + cell.source
    notebook.cells.append(nbformat.v4.new_code_cell(last))
    nbformat.write(notebook, path)


def handed_out(root, names):
    (root / "names.txt").write_text("\n".join(names), encoding="utf-8")
    assert in_process("exercises", root / "class", STUDY, "--students", root / "names.txt")[0] == 0
    return {name: root / "class" / name / f"{STUDY}.ipynb" for name in names}


def marks_of(root):
    before = files(root / "class")
    code, output, errors = in_process("mark", root / "class", "--out", root / "marks.csv", "--time-limit", 30)
    assert code == 0, errors
    assert files(root / "class") == before
    return output, dict(iter(pd.read_csv(root / "marks.csv", na_filter=False).groupby("student")))


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    return tmp_path_factory.mktemp("marking")


@pytest.fixture(scope="module")
def usual_marks(marked):
    """Only one of these students has a notebook that needs a kernel."""
    path = handed_out(marked, NAMES)
    rewrite(path["worked"], first="%matplotlib inline\nresult.save('plan')\n")
    shutil.rmtree(path["absent"].parent)
    path["damaged"].write_text("{", encoding="utf-8")
    shutil.copy(path["worked"], path["borrower"])
    path["=1+1"].unlink()
    output, marks = marks_of(marked)
    assert re.search(r"worked +6 +6", output)
    return marks


@pytest.fixture(scope="module")
def odd_marks(tmp_path_factory):
    root = tmp_path_factory.mktemp("marking")
    path = handed_out(root, ODD_NAMES)
    case = exercises.instance(seed := roster._seed_of("worked"))
    km = blood_routing.solve(case).tables["trips"]["km"].sum()
    mended = (
        "def returns(units, ratio):\n    return math.floor(round((1 - ratio) * units, 9))\nextra_cost = 0"
    )
    rewrite(path["copier"], {1: f"km = {km}", 2: "..."}, seed=seed, last=mended)
    rewrite(path["forger"], {1: "km = 1", 2: INSIDE, 3: "raise ValueError('=cmd\\n\\x00')"}, first=FORGERY)
    rewrite(
        path["stuck"],
        {1: "import time; time.sleep(999)", 2: "import os; os._exit(1)", 3: "import os; os._exit(1)"},
    )
    return marks_of(root)[1]


@pytest.mark.parametrize(
    ("student", "scores", "reasons"),
    mostly_slow(
        [
            ("worked", "111111", {}),
            ("absent", "000000", {4: "is missing"}),
            ("'=1+1", "000000", {4: "is missing"}),
            ("damaged", "000000", {0: "not a readable notebook"}),
            ("borrower", "000000", {0: "handed to worked"}),
            ("blank", "000000", {0: "no answer", 1: "no answer"}),
            ("copier", "011111", {0: "trips table"}),
            ("forger", "000111", {1: "changes the checks", 2: "raised ValueError: =cmd"}),
            (
                "stuck",
                "000111",
                {0: "stopped at the time limit", 1: "the answer crashed", 2: "crashed Python"},
            ),
        ],
        len(NAMES),
    ),
)
def test_each_student_gets_their_own_marks(student, scores, reasons, request):
    rows = request.getfixturevalue("odd_marks" if student in ODD_NAMES else "usual_marks")[student]
    assert "".join(map(str, rows["mark"])) == scores
    assert ((rows["reason"] == "") == (rows["mark"] == 1)).all()
    assert not [words for at, words in reasons.items() if words not in rows["reason"].iloc[at]]
    assert rows["note"].str.contains("seed").any() == (student == "copier")


def test_marks_replace_marks_but_not_a_teachers_own_table(marked, usual_marks):
    shutil.copy(marked / "marks.csv", out := marked / "again.csv")
    (marked / "one.txt").write_text("absent", encoding="utf-8")
    again = ["mark", marked / "class", "--students", marked / "one.txt", "--out", out]
    assert (in_process(*again)[0], len(pd.read_csv(out))) == (0, 6)
    pd.read_csv(out).assign(comment="mine").to_csv(out, index=False)
    assert (in_process(*again)[0], "comment" in pd.read_csv(out)) == (2, True)


@pytest.mark.parametrize("study", studies.PAPERS)
def test_every_task_has_an_answer_that_version_0_1_named_alike(study):
    released = Path(__file__).parents[1] / "saved" / "format-1" / "notebooks" / "exercises" / "solutions"
    cells = json.loads((released / f"{study}.ipynb").read_bytes())["cells"]
    calls = re.findall(r"exercises\.(check_\w+)\(.*?(\w+)\)", "\n".join("".join(c["source"]) for c in cells))
    found = tasks.tasks_of(study)
    assert all(task.answer.isidentifier() and task.title for task in found)
    assert calls
    assert set(calls) <= {(task.name, task.answer) for task in found}


def test_a_class_without_a_record_is_read_from_its_folders(tmp_path):
    for student, name in [("student-07", f"{STUDY}.ipynb"), ("Second", "organ-transport-solution.ipynb")]:
        (tmp_path / student).mkdir()
        (tmp_path / student / name).touch()
    (tmp_path / "names.txt").write_text("second", encoding="utf-8")
    seeds, notebooks = roster.read_class(tmp_path)
    assert seeds == {"student-07": 7, "Second": roster.class_seeds(str(tmp_path / "names.txt"))["second"]}
    assert [path.exists() for path in notebooks.values()] == [False, True, True, False]
    assert in_process("mark", tmp_path / "Second", "--out", tmp_path / "marks.csv")[0] == 2


@pytest.mark.slow
def test_a_notebook_that_eats_memory_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(marking, "_MOST_BYTES", 1)
    cell = nbformat.v4.new_code_cell("import time\ntime.sleep(30)\nkm = 1")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), path := tmp_path / "a.ipynb")
    marks = marking.mark_class({"a": 1}, {("a", STUDY): path}, time_limit=100, cores=1)
    assert "GB of memory" in marks["reason"][0]


def test_a_failure_of_the_marking_costs_one_notebook_and_is_told(marked, usual_marks, monkeypatch):
    def mark(self, study, seed, notebook):
        return ([""] * 6, "") if notebook.path.parent.name != "worked" else 1 / 0

    shutil.copytree(marked / "class", marked / "larger")
    assert in_process("exercises", marked / "larger", STUDY)[0] == 0

    monkeypatch.setattr(marking._Marker, "_mark", mark)
    code, _, errors = in_process("mark", marked / "larger", "--out", marked / "some.xlsx")
    assert (code, "failed for worked" in errors) == (1, True)
    assert pd.read_excel(marked / "some.xlsx")["mark"].sum() == 6


def with_cells(path, arrange):
    """Replace the tasks' cells by what `arrange` makes of the worked ones and the blank ones."""
    notebook, seed = nbformat.read(path, as_version=4), roster._seed_of(path.parent.name)
    worked, blank = (
        [cell.source.replace("SOLUTION", "") for cell in cells if "exercises.check_" in cell.source]
        for cells in (copies.exercise(STUDY, seed, solved=True).cells, notebook.cells)
    )
    notebook.cells = [c for c in notebook.cells if not re.search(r"exercises\.check_|plots\.", c.source)]
    notebook.cells += map(nbformat.v4.new_code_cell, arrange(worked, blank))
    nbformat.write(notebook, path)


def unchecked(source):
    return source.rpartition("\n")[0]


def test_untouched_copies_of_cells_in_a_renamed_notebook_cancel_nothing(tmp_path):
    def arrange(worked, blank):
        built_on_task_2 = worked[4].replace("len(places) - 1", "len(places) - returns(2, 0.5)")
        return [
            *(blank[0], worked[0], blank[0], "km = 'used again'"),
            *(worked[1], blank[1]),
            *(unchecked(worked[2]), blank[2]),
            f"{unchecked(worked[3])}\n{blank[3]}",
            *(blank[4], built_on_task_2, blank[4], "subtour_cut = 3"),
        ]

    path = handed_out(tmp_path, ["tidy"])["tidy"]
    untouched = path.read_text(encoding="utf-8")
    with_cells(path, arrange)
    (path.parent / "week 3").mkdir()
    path.rename(path.parent / "week 3" / "my answers.ipynb")
    path.write_text(untouched.replace("km = None", "km = 1"), encoding="utf-8")
    (tmp_path / "class" / "whose.ipynb").touch()
    code, _, errors = in_process("mark", tmp_path / "class", "--out", tmp_path / "marks.csv")
    marks = pd.read_csv(tmp_path / "marks.csv", na_filter=False)
    assert (code, marks["reason"].tolist()) == (0, [""] * 5)  # as in a copy from before the sixth task
    assert marks["note"][0].startswith("Marked week 3/my answers.ipynb. Not marked, though")
    assert "tidy has several notebooks" in errors and "not marked: whose.ipynb" in errors


@pytest.mark.slow
def test_the_last_attempt_counts_right_or_wrong(tmp_path):
    def arrange(worked, blank):
        return [
            *(worked[0], blank[0].replace("None", "np.str_('far')"), blank[0]),
            *(worked[1], "def returns(units, ratio):\n    return {}[np.int64(units)]", blank[1]),
            *(blank[2].replace("None", "-1"), worked[2]),
            "places = None\nplaces = {}[np.float64(2)]",
            *(blank[4], blank[4]),
        ]

    with_cells(handed_out(tmp_path, ["guesser"])["guesser"], arrange)
    reasons = marks_of(tmp_path)[1]["guesser"]["reason"].tolist()
    assert "the last of 2 attempts, which counts: give one number, not text" in reasons[0]
    assert "the last of 2 attempts" in reasons[1] and reasons[1].endswith("raised KeyError: 7")
    assert reasons[2] == ""
    assert reasons[3].endswith("raised KeyError: 2.0")
    assert reasons[4] == "there is no answer."
