"""The shipped notebooks, on an analyst's own workbooks and on the papers' cases."""

import html
import re

import nbformat
import openpyxl
import pytest
from processes import carechain
from saving import AWKWARD_NAMES, renamed
from small_cases import SMALL
from tiers import mostly_slow

from carechain import blood_routing, studies
from carechain.core.resources import shipped

NOTEBOOKS = sorted(
    path for path in shipped("notebooks").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts
)
PAPERS_PLACES = ["Sari", "Tehran", "Kashan", "Pars Isotope", "Babol", "Taleghani", "Namazi"]


def visible_text(page):
    """What a reader sees with the code folded away."""
    return html.unescape(re.sub(r"(?s)<(style|details).*?</\1>|<[^>]*>", " ", page))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_notebooks_are_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_no_cell_is_too_long_to_take_in(path):
    code = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert code
    assert not {cell.id: lines for cell in code if (lines := len(cell.source.splitlines())) > 25}


def test_the_studies_take_the_same_parameters():
    names = set()
    for study in studies.NAMES:
        cells = nbformat.read(shipped("notebooks", f"{study}.ipynb"), as_version=4).cells
        (cell,) = (cell for cell in cells if "parameters" in cell.metadata.get("tags", ()))
        names.add(tuple(re.findall(r"(?m)^\w+", cell.source)))
    assert len(names) == 1


@pytest.mark.parametrize("study", mostly_slow(studies.NAMES, ["blood-network"]))
def test_a_report_on_an_analysts_workbook(study, tmp_path):
    case = renamed(SMALL[study]())
    case.save(tmp_path / "my.xlsx")
    done = carechain(
        "report", study, "--data", "my.xlsx", "--set", "experiment_time_limit=1", "--jobs", "1", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "reports" / study
    page = (folder / "report.html").read_text(encoding="utf-8")
    text = visible_text(page)

    names = [name for kind in case.names.values() for name in kind if name in AWKWARD_NAMES]
    assert len(names) >= 5
    assert not [name for name in names if name not in text]
    assert "<b>x</b>" not in page
    assert not [word for word in [*PAPERS_PLACES, "reproduced", "Warning", " nan"] if word in text]
    assert len((folder / "claims.csv").read_bytes().splitlines()) == 1
    assert '"warnings": []' in (folder / "run.json").read_text(encoding="utf-8")
    assert "<math" in page
    assert "<img" in page
    assert not re.search(r"""<script|<link|src="(?!data:)|url\(""", page)
    book = openpyxl.load_workbook(folder / "tables.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


@pytest.mark.slow
def test_an_infeasible_case_gets_a_report_that_says_why(tmp_path):
    blood_routing.generate(1, sites=3, vehicle_capacity=1).save(tmp_path / "case")
    done = carechain("report", "blood-routing", "--data", "case", "--jobs", "1", cwd=tmp_path)
    assert done.returncode == 3
    assert "short" in (tmp_path / "reports" / "README.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("study", [*studies.NAMES, "uncertain-demand"])
def test_the_committed_report_has_not_drifted(study, tmp_path):
    done = carechain("report", study, "--check", "--jobs", "1", "--out", shipped("reports"), cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
