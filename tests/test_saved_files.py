"""What a release gave its users works with every later one. Never regenerate those under `saved/`: add to them."""

import ast
import json
from itertools import product
from pathlib import Path

import nbformat
import pytest
from tiers import mostly_slow

from carechain import studies
from carechain.core.exercise import Feedback

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
@pytest.mark.parametrize("study", studies.PAPERS)
def test_a_case_and_plan_of_format_1_open_whole(study, suffix):
    folder = SAVED / "format-1"
    case = studies.get(study).load(folder / study / f"case{suffix}")
    check = studies.get(study).verify(case, folder / study / f"plan{suffix}")
    assert check.ok
    assert check.objective == pytest.approx(json.loads((folder / "objectives.json").read_bytes())[study])


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
@pytest.mark.parametrize("study", studies.PAPERS)
def test_a_case_and_plan_of_9db6bb4_open_whole(study, suffix):
    # Its routing case is a forecast, with dates and safety stock.
    folder = SAVED / "9db6bb4" / "saves"
    case = studies.get(study).load(folder / study / f"case{suffix}")
    check = studies.get(study).verify(case, folder / study / f"plan{suffix}")
    assert check.ok and not case.doubts
    assert check.objective == pytest.approx(json.loads((folder / "objectives.json").read_bytes())[study])
    assert bool(case.calendar) == (study in ("blood-routing", "hospital-pharmacy"))


def test_a_released_plan_that_issues_expired_drugs_opens_and_fails():
    # One order of a drug that keeps for two weeks was to last for eight.
    study, folder = studies.get("hospital-pharmacy"), SAVED / "9db6bb4" / "hospital-pharmacy"
    check = study.verify(study.load(folder / "case"), folder / "plan")
    assert check.rules == {"expiry"} and "pharmacy_expiry=no" in check.violations[0].message
    as_released = study.load(folder / "case", pharmacy_expiry="no", cover_rule="yes")
    check = study.verify(as_released, folder / "plan")
    assert check.ok and check.objective == pytest.approx(844)
    assert study.solve(as_released, gap=1e-7).objective == pytest.approx(844)


def run_released(release, notebook, **parameters):
    """The values of the last lines of its cells, in this process: a kernel apiece would triple the time."""
    variables, values = {}, []
    for cell in nbformat.read(SAVED / release / "notebooks" / notebook, as_version=4).cells:
        if cell.cell_type == "code":
            *body, last = ast.parse(cell.source).body
            shows = isinstance(last, ast.Expr)
            exec(compile(ast.Module(body if shows else [*body, last], []), notebook, "exec"), variables)
            if shows:
                values.append(eval(compile(ast.Expression(last.value), notebook, "eval"), variables))
            if "parameters" in cell.metadata.get("tags", ()):
                variables |= parameters
    return variables, values


@pytest.fixture
def one_core(monkeypatch, tmp_path):
    monkeypatch.setenv("CARECHAIN_JOBS", "1")
    monkeypatch.setenv("CARECHAIN_CACHE", str(tmp_path))
    monkeypatch.chdir(tmp_path)


RELEASES = ["format-1", "9db6bb4"]


def each_released_study(*quick):
    """`test_api` holds every released notebook to the stable names at once, so few need to run every time."""
    return pytest.mark.parametrize(
        ("release", "study"), mostly_slow(product(RELEASES, studies.PAPERS), quick)
    )


@each_released_study()
def test_a_users_copy_of_the_released_notebook_runs(study, release, one_core):
    # On the paper's case the claims run too. The pharmacy's takes a minute, so it gets a saved case.
    data = str(SAVED / "format-1" / study / "case") if study == "hospital-pharmacy" else None
    variables, _ = run_released(release, f"{study}.ipynb", data=data)
    assert variables["result"].verified
    assert variables["is_paper"] == (data is None)


def test_a_released_notebook_runs_on_a_released_case(one_core):
    data = str(SAVED / "9db6bb4" / "saves" / "blood-routing" / "case.xlsx")
    variables, _ = run_released("9db6bb4", "blood-routing.ipynb", data=data)
    assert variables["result"].verified and not variables["is_paper"]


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_the_released_pharmacy_notebook_runs_on_the_shipped_case(release, one_core):
    variables, _ = run_released(release, "hospital-pharmacy.ipynb")
    assert variables["is_paper"] and variables["result"].verified
    assert not variables["result"].tables["stock"]["issued_expired"].any()


@each_released_study(("format-1", "organ-transport"), ("9db6bb4", "radiopharmacy"))
def test_a_worked_copy_of_the_released_exercises_passes(study, release, one_core):
    _, values = run_released(release, f"exercises/solutions/{study}.ipynb")
    checks = [value for value in values if isinstance(value, Feedback)]
    assert len(checks) >= 4
    assert all(checks)


@pytest.mark.slow
@pytest.mark.parametrize("study", studies.PAPERS)
def test_an_unsolved_copy_of_the_released_exercises_runs(study, one_core):
    _, values = run_released("9db6bb4", f"exercises/{study}.ipynb")
    checks = [value for value in values if isinstance(value, Feedback)]
    assert len(checks) >= 4 and not any(checks)


@pytest.mark.slow
def test_the_released_notebook_on_uncertain_demand_runs(one_core):
    variables, _ = run_released("9db6bb4", "uncertain-demand.ipynb")
    assert variables["result"].verified and len(variables["outcome"]) == 4


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_the_released_tour_runs(release, one_core):
    variables, _ = run_released(release, "tour.ipynb")
    assert [result.verified for result in variables["results"].values()] == [True] * 5
