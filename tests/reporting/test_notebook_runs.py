"""What counts as a failed notebook, and which cell is blamed."""

import errno
import json
import os
from types import SimpleNamespace

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from carechain import blood_routing
from carechain.reporting.plan import Job
from carechain.reporting.report import make_reports
from carechain.reporting.runner import _failure


def tagged(source, tag):
    return new_code_cell(source, metadata={"tags": [tag]})


@pytest.fixture
def report(tmp_path, capsys):
    """Runs a notebook on a user's case. The cells given are its fourth and later ones."""

    def run(*cells, ids=True):
        opening = [
            new_markdown_cell("# Small"),
            tagged("size = 1", "parameters"),
            tagged("1 / 0", "paper-only"),
        ]
        notebook = new_notebook(cells=[*opening, *cells])
        if not ids:
            notebook.nbformat_minor = 4
            for cell in notebook.cells:
                del cell["id"]
        (path := tmp_path / "notebook.ipynb").write_text(json.dumps(notebook), encoding="utf-8")
        job = Job("blood-routing", path, blood_routing.generate(1, sites=2), {"size": 2}, is_paper=False)
        (outcome,) = make_reports([job], tmp_path / "reports", 1, os.environ, check=False)
        return outcome, capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import sys; sys.exit()", "cell 4 called sys.exit()"),
        pytest.param("raise SystemExit(0)", "cell 4 called sys.exit()", marks=pytest.mark.slow),
        pytest.param(
            "raise SystemExit('no data')", "cell 4 raised SystemExit: no data", marks=pytest.mark.slow
        ),
        pytest.param("import os; os._exit(0)", "cell 4: DeadKernelError", marks=pytest.mark.slow),
    ],
)
def test_a_notebook_that_ends_itself_is_not_published(report, tmp_path, source, words):
    outcome, errors = report(new_code_cell(source), new_code_cell("print('solved')"))
    assert outcome == "failed" and f"failed at {words}" in errors
    assert not (tmp_path / "reports").exists()


def test_a_cell_may_be_meant_to_raise_and_a_report_without_a_plan_is_not_optimal(report, tmp_path):
    outcome, _ = report(tagged("int('x')", "raises-exception"), new_code_cell("print('size', 21 * size)"))
    folder = tmp_path / "reports" / "blood-routing"
    page = (folder / "README.md").read_text(encoding="utf-8")
    assert outcome == "done" and "size 42" in page and "ValueError: invalid literal" in page
    assert "Exception" not in page
    nbformat.validate(nbformat.read(folder / "report.ipynb", as_version=4))


def test_the_cell_that_failed_is_named_without_ids_and_after_one_that_may_raise(report):
    outcome, errors = report(tagged("int('x')", "raises-exception"), new_code_cell("[][size]"), ids=False)
    assert outcome == "failed" and "failed at cell 5 raised IndexError" in errors and "[][size]" in errors


def test_a_run_that_could_not_say_why_it_failed_names_the_full_disk(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "log").touch()
    monkeypatch.setattr("pathlib.Path.write_bytes", full)
    said = _failure(SimpleNamespace(folder=tmp_path, process=SimpleNamespace(returncode=1)))
    assert str(tmp_path) in said and "No space left" in said


@pytest.mark.slow
def test_a_name_that_is_not_set_still_stops_a_notebook(report):
    outcome, errors = report(new_code_cell("import carechain.notebook"), new_code_cell("unheard_of"))
    assert outcome == "failed" and "failed at cell 5 raised NameError" in errors
