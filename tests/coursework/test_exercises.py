import nbformat
import pytest
from processes import in_process
from tiers import mostly_slow

from carechain import InputError, coursework, studies
from carechain.core.exercise import Feedback
from carechain.core.resources import shipped


def run(notebook):
    """The value of each cell and the final variables, in this process: a kernel apiece would triple the time."""
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    shell.reset()
    values = []
    for cell in notebook.cells:
        if cell.cell_type == "code":
            outcome = shell.run_cell(cell.source)
            outcome.raise_error()
            values.append(outcome.result)
    return values, dict(shell.user_ns)


def feedback(values):
    checks = [value for value in values if isinstance(value, Feedback)]
    assert 4 <= len(checks) <= 6
    return checks


@pytest.mark.slow
@pytest.mark.parametrize("study", studies.PAPERS)
def test_the_solutions_pass_on_two_different_instances(study):
    cases = []
    for seed in (2, 3_000_000_001):
        values, variables = run(coursework.exercise(study, seed, solved=True))
        assert not [check for check in feedback(values) if not check]
        cases.append(variables["case"])
    assert cases[0] != cases[1]


@pytest.mark.parametrize("study", mostly_slow(studies.PAPERS, 1))
def test_an_unsolved_copy_runs_to_its_end_and_passes_nothing(study):
    values, _ = run(nbformat.read(shipped("notebooks", "exercises", f"{study}.ipynb"), as_version=4))
    assert not any(feedback(values))


@pytest.mark.slow
def test_the_tour_runs():
    _, variables = run(nbformat.read(shipped("notebooks", "tour.ipynb"), as_version=4))
    assert set(variables["results"]) == set(studies.PAPERS)
    assert all(result.verified for result in variables["results"].values())


def test_a_class_gets_different_seeds_and_no_solutions(tmp_path):
    (tmp_path / "names.txt").write_text("First\n\nدوم\n../third\n", encoding="utf-8")
    assert in_process("exercises", tmp_path / "class", "--students", tmp_path / "names.txt")[0] == 0
    copies = {path: path.read_text(encoding="utf-8") for path in (tmp_path / "class").glob("*/*.ipynb")}
    assert len(set(copies.values())) == 3 * len(studies.PAPERS)
    assert not [path for path, text in copies.items() if "SOLUTION" in text or "Your answer" not in text]

    started = next(iter(copies))
    started.write_text("my answers", encoding="utf-8")
    assert in_process("exercises", tmp_path / "class", "--students", tmp_path / "names.txt")[0] == 0
    assert started.read_text(encoding="utf-8") == "my answers"


def test_a_repeated_student_is_refused(tmp_path):
    (tmp_path / "names.txt").write_text("First\nfirst\n", encoding="utf-8")
    with pytest.raises(InputError, match="row 2: 'first' repeats row 1"):
        coursework.class_seeds(str(tmp_path / "names.txt"))
