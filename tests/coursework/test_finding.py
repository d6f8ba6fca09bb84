"""Which of a student's files is marked, and what the teacher is told of the rest."""

import os
import shutil
from pathlib import Path

import nbformat
import pytest

from carechain import coursework, studies
from carechain.coursework import finding, roster
from carechain.coursework.copies import SOLUTION
from carechain.coursework.tasks import tasks_of

STUDY, OWN = "blood-routing", "blood-routing.ipynb"
SAVED = Path(__file__).parents[1] / "saved"


def put(path, answered=0, *, study=STUDY, seed=1, last="", saved=None):
    """A copy with its first few tasks answered."""
    notebook = coursework.exercise(study, seed)
    worked = coursework.exercise(study, seed, solved=True)
    tasks = [at for at, cell in enumerate(worked.cells) if SOLUTION.search(cell.source)]
    for at in tasks[:answered]:
        notebook.cells[at].source = worked.cells[at].source.replace("SOLUTION", "")
    notebook.cells.append(nbformat.v4.new_code_cell(last))
    notebook.metadata["carechain"] = {"handed_out_with_seed": seed}
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)
    if saved:
        os.utime(path, (saved, saved))


def found_in(home):
    found = finding.find(home / OWN, STUDY, 1, {"me": 1, "classmate": 2})
    name = found.notebook.path.relative_to(home).as_posix() if found.notebook else found.fault
    return name, " ".join(found.notes)


@pytest.mark.parametrize(
    "name",
    [
        "blood-routing-Copy1.ipynb",
        "my answers.ipynb",
        "week 3/done/تمرین.IPYNB",
        "blood-routing.ipynb.json",
        "organ-transport.ipynb",
        "blood-routing-solution.ipynb",
    ],
)
def test_a_renamed_notebook_is_found(tmp_path, name):
    put(tmp_path / name, 2)
    put(tmp_path / "other.ipynb", 5, study="radiopharmacy")
    assert found_in(tmp_path) == (name, f"Marked {name}.")
    put(tmp_path / OWN)
    assert found_in(tmp_path) == (name, f"Marked {name}. Has no answers: {OWN}.")


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/notebooks/**/*.ipynb")), ids=lambda path: path.stem)
def test_a_released_notebook_is_known_by_what_it_holds(path):
    notebook = finding.read(path)
    if "exercises" not in path.relative_to(SAVED).parts:
        assert not notebook.studies()
        return
    assert notebook.studies() == {path.stem}
    released = [task for task in tasks_of(path.stem) if not task.check.came_later]
    tasks = len(released) if path.parent.name == "solutions" else 0
    assert notebook.attempted(path.stem) == list(range(1, tasks + 1))


@pytest.mark.parametrize("study", studies.PAPERS)
def test_a_notebook_without_its_imports_is_known_by_its_checks(study):
    calls = {at: f"exercises.{task.name}(x)" for at, task in enumerate(tasks_of(study))}
    assert finding.Notebook(Path("a.ipynb"), calls, None).studies() == {study}


def test_of_several_the_fullest_is_marked_and_the_rest_are_named(tmp_path):
    put(tmp_path / "old.ipynb", 3, last="# old", saved=1000)
    put(tmp_path / "new.ipynb", 3, saved=2000)
    put(tmp_path / OWN, 1)
    name, note = found_in(tmp_path)
    assert name == "new.ipynb"
    assert f"{finding.RIVAL}: {OWN} (task 1) and old.ipynb (tasks 1, 2 and 3)." in note
    put(tmp_path / OWN, 3, saved=500)
    name, note = found_in(tmp_path)
    assert name == OWN and "Has the same code: new.ipynb." in note


@pytest.mark.parametrize(
    "name", [".ipynb_checkpoints/blood-routing-checkpoint.ipynb", "blood-routing-checkpoint.ipynb"]
)
def test_a_checkpoint_is_no_answer(tmp_path, name):
    put(tmp_path / name, 5)
    assert found_in(tmp_path) == (f"{OWN} is missing", f"Not marked, as it is a checkpoint: {name}.")
    put(tmp_path / OWN, 1)
    assert found_in(tmp_path) == (OWN, "")


def test_a_classmates_copy_and_the_teachers_are_not_marked_under_another_name(tmp_path):
    put(tmp_path / "mine.ipynb", 5, seed=2)
    assert found_in(tmp_path)[0] == "mine.ipynb is the copy that was handed to classmate"
    put(tmp_path / OWN, 1)
    nbformat.write(coursework.exercise(STUDY, solved=True), tmp_path / "blood-routing-solution-Copy1.ipynb")
    name, note = found_in(tmp_path)
    assert name == OWN
    assert "handed to classmate: mine.ipynb" in note and "worked copy: blood-routing-solution-Copy1" in note


def test_a_renamed_worked_copy_displaces_no_attempt_and_is_told(tmp_path):
    nbformat.write(coursework.exercise(STUDY, solved=True), tmp_path / "reference.ipynb")
    put(tmp_path / OWN)
    name, note = found_in(tmp_path)
    assert name == "reference.ipynb" and "BEGIN SOLUTION" in note
    put(tmp_path / OWN, 1)
    name, note = found_in(tmp_path)
    assert name == OWN and f"{finding.RIVAL}: reference.ipynb" in note


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "answers.zip").touch()
    (tmp_path / "half.ipynb").write_text("{", encoding="utf-8")
    (tmp_path / "._half.ipynb").touch()
    assert found_in(tmp_path)[1] == "Not a readable notebook: half.ipynb. Not unpacked: answers.zip."
    (tmp_path / OWN).touch()
    assert found_in(tmp_path)[0] == f"{OWN} is not a readable notebook"
    put(tmp_path / "again.ipynb", 1)
    assert found_in(tmp_path) == (
        "again.ipynb",
        f"Marked again.ipynb. Not a readable notebook: {OWN} and half.ipynb.",
    )


def test_a_class_without_a_record_has_the_studies_of_its_renamed_notebooks(tmp_path):
    (tmp_path / "student-1").mkdir()
    shutil.copy(SAVED / "9db6bb4" / "notebooks" / "exercises" / OWN, tmp_path / "student-1" / "mine.ipynb")
    assert list(roster.read_class(tmp_path)[1]) == [("student-1", STUDY)]
