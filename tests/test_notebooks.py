"""The shipped notebooks, on an analyst's own workbooks and on the papers' cases."""

import html
import re
from itertools import groupby

import nbformat
import openpyxl
import pandas as pd
import pytest
from browsing import assert_readable
from processes import carechain
from saving import AWKWARD_NAMES, renamed
from small_cases import SMALL
from tiers import mostly_slow

from carechain import blood_routing, studies
from carechain.core.display.captions import cited_items, item_of
from carechain.core.resources import published, shipped
from carechain.reporting.drift import drift
from carechain.workspace import REPORTS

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
        names.add(tuple(name for name in re.findall(r"(?m)^\w+", cell.source) if name != "log"))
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
@pytest.mark.parametrize("study", REPORTS)
def test_a_fresh_report_is_as_the_committed_one_and_fits_a_phone(study, tmp_path, browser):
    done = carechain("report", study, "--jobs", "1", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    kept, fresh = shipped("reports", study), tmp_path / "reports" / study
    assert drift(kept, fresh) == []
    assert numbered_captions(fresh) == numbered_captions(kept)
    for path in (fresh / "report.html", fresh.parent / "index.html"):
        assert_readable(browser, path)


def readme(folder):
    return (folder / "README.md").read_text(encoding="utf-8")


def numbered_captions(folder):
    labels = re.findall(r"(?m)^\*\*([^*]+)\*\* ", readme(folder))
    return [item for item, _ in groupby(filter(None, map(item_of, labels)))]


@pytest.mark.parametrize("study", studies.PAPERS)
def test_a_report_has_its_papers_tables_and_figures_in_order(study):
    """Each study's own tests hold this list to the paper."""
    items, folder = published(study, "contents").astype(object).fillna(""), shipped("reports", study)
    shown = list(items["item"][items["absent"] == ""])
    assert numbered_captions(folder) == shown
    part = readme(folder).partition("\n## The paper's tables and figures\n")[2].partition("\n## ")[0]
    rows = re.findall(r"(?m)^\| \[?((?:Table|Fig\.|Section) [\w.]+)(?:]\(#(.*?)\))? \|.* \| (.*) \|$", part)
    index = rows[: len(items)]
    assert [item for item, _, _ in index] == list(items["item"])
    assert [item for item, target, _ in index if target and part.count(f'<a id="{target}">') == 1] == shown
    assert not [item for item, _, verdict in index if not verdict]
    cited = {item for where in claims_of(study)["where"] for item in cited_items(where)}
    assert {item for item in cited if not item.startswith("Section")} <= set(items["item"])


def claims_of(study):
    return pd.read_csv(shipped("reports", study, "claims.csv"), encoding="utf-8-sig")


@pytest.mark.parametrize("study", studies.PAPERS)
def test_every_paper_is_held_to_one_tolerance_and_says_what_was_run(study):
    claims = claims_of(study)
    assert set(claims["tolerance"][claims["value"].notna()]) <= {"as printed", "0.1%"}
    assert set(claims["verdict"][claims["stand_in"].notna()]) <= {"not checkable"}
    assert f"- **{study}.** " in readme(shipped("reports")).partition("## What was run")[2]


@pytest.mark.parametrize("study", REPORTS)
def test_every_figure_has_a_caption_and_a_sentence_on_what_it_shows(study):
    figures = re.findall(r"(?m)^!\[.*\n\n(.*)\n\n(.*)", readme(shipped("reports", study)))
    assert figures
    for caption, shows in figures:
        assert caption.startswith("*") and len(caption.split()) >= 8, caption
        assert re.fullmatch(r"[^#*!|<].*\.", shows), caption


@pytest.mark.parametrize("study", studies.NAMES)
def test_a_first_screen_is_short_and_has_no_greek(study):
    first = readme(shipped("reports", study)).partition("\n## ")[0]
    answer = " ".join(re.findall(r"(?m)^> (.*)", first))
    assert 10 < len(answer.split()) < 150
    assert first.index("?") < first.index("\n> ")
    assert not re.search(r"(?i)lambda|alpha|λ|α", first)
