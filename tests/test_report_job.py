"""The report job, on a workspace whose notebook is small."""

import json
import os
import shutil
import signal
import subprocess
import sys

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from processes import COMMAND, alive, carechain, wait_until
from saving import edit

from carechain import blood_routing
from carechain.reporting.drift import drift
from carechain.reporting.plan import plan_jobs
from carechain.workspace import Workspace

BODY = """
import sys
from carechain import Claim, blood_routing, notebook as nb
case = blood_routing.load(data, **changes)
result = blood_routing.solve(case)
nb.result(result)
nb.finding(f"The cost is {nb.number(result.objective)}.")
nb.table(result.tables["trips"], "trips", "Routes")
nb.claims([
    Claim.figure("Table 1", "Cost", 63545, result.objective, absolute=1),
    Claim.figure("Table 1", "Routes", 4, len(result.tables["trips"]), plan_specific=True),
])
print("a warning", file=sys.stderr)
nb.say(f"Python {sys.prefix}, detail {detail!r}")
"""


def write_notebook(root, *more):
    parameters = new_code_cell("data = None\nchanges = {}\ndetail = True", metadata={"tags": ["parameters"]})
    about_paper = new_markdown_cell("Only in Sari.", metadata={"tags": ["paper-only"]})
    cells = [new_markdown_cell("# Small\n\n$$x^2 \\tag{1}$$"), parameters, new_code_cell(BODY), about_paper]
    notebook = new_notebook(cells=cells + [new_code_cell(source) for source in more])
    notebook.metadata.kernelspec = {"name": "someone-elses", "display_name": "Other", "language": "python"}
    nbformat.write(notebook, root / "notebooks" / "blood-routing.ipynb")


def report(root, *arguments, **environment):
    return carechain("report", "blood-routing", *arguments, cwd=root, **environment)


def files(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    root = tmp_path_factory.mktemp("workspace")
    (root / "carechain.toml").touch()
    (root / "notebooks").mkdir()
    blood_routing.load().save(root / "data" / "blood-routing")
    write_notebook(root)
    decoy = root / "jupyter" / "kernels" / "python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text('{"argv": ["false"], "display_name": "Decoy"}', encoding="utf-8")
    done = report(root, JUPYTER_PATH=str(root / "jupyter"), JUPYTER_DATA_DIR=str(root / "jupyter"))
    assert done.returncode == 0, done.stderr
    return root


@pytest.fixture
def root(reported, tmp_path):
    return shutil.copytree(reported, tmp_path / "copy")


def test_a_report_has_its_files_and_its_finding_first(reported):
    made = files(reported / "reports" / "blood-routing")
    assert {
        "README.md",
        "claims.csv",
        "tables/trips.csv",
        "report.html",
        "report.ipynb",
        "tables.xlsx",
    } <= set(made)
    assert made["README.md"].startswith(b"# Small\n\n> The cost is 63,545.43.")
    assert f"Python {sys.prefix},".encode() in made["report.html"]
    assert b"<math" in made["report.html"]
    assert b"a warning" not in made["README.md"]
    assert json.loads(made["run.json"])["data_hash"] == blood_routing.load().fingerprint
    assert "| [blood-routing](blood-routing/README.md) | 2 |" in (reported / "reports/README.md").read_text(
        "utf-8"
    )


def test_a_second_run_gives_the_same_files_and_keeps_the_users(root):
    (root / "reports" / "blood-routing" / "notes.txt").write_text("mine", encoding="utf-8")
    before = files(root / "reports")
    assert report(root, "--no-cache").returncode == 0
    changed = {
        name.rpartition("/")[2] for name, raw in files(root / "reports").items() if before.pop(name) != raw
    }
    assert changed <= {"report.html", "report.ipynb", "run.json", "tables.xlsx"}
    assert not before


def test_other_parameters_give_no_claims_and_no_words_about_the_paper(root):
    assert report(root, "--set", "vehicles=2", "--set", "detail=false", "--out", "elsewhere").returncode == 0
    made = files(root / "elsewhere" / "blood-routing")
    assert b"Only in Sari" not in made["README.md"]
    assert b"detail False" in made["README.md"]
    assert len(made["claims.csv"].splitlines()) == 1


def test_changes_typed_into_the_notebook_count_too(root):
    edit(root / "notebooks" / "blood-routing.ipynb", "changes = {}", "changes = {'vehicles': 2}")
    (job,) = plan_jobs(["blood-routing"], None, {"waste_cost": "5"}, Workspace(root, initialised=True))
    assert (job.parameters["changes"], job.is_paper) == ({"vehicles": 2, "waste_cost": 5}, False)


def test_a_failed_notebook_names_its_cell_and_leaves_the_last_report(root):
    before = files(root / "reports")
    write_notebook(root, "1 / 0")
    done = report(root)
    assert done.returncode == 1
    assert "failed at cell 5" in done.stderr
    assert "ZeroDivisionError" in done.stderr
    assert files(root / "reports") == before


def test_a_folder_that_is_not_a_report_is_never_replaced(root):
    done = report(root, "--out", "data")
    assert (done.returncode, "is not a report" in done.stderr) == (2, True)


def test_check_passes_until_a_demand_figure_changes(root):
    before = files(root / "reports")
    assert report(root, "--check").returncode == 0
    edit(root / "data" / "blood-routing" / "demand.csv", "Sari,1,79", "Sari,1,70")
    done = report(root, "--check")
    assert (done.returncode, "the objective was 63,545.43" in done.stdout) == (1, True)
    assert files(root / "reports") == before


def test_another_plan_of_equal_cost_is_no_drift(reported, root):
    kept, fresh = (folder / "reports" / "blood-routing" for folder in (reported, root))
    (fresh / "tables" / "trips.csv").write_text("another plan", encoding="utf-8")
    lines = (fresh / "claims.csv").read_text(encoding="utf-8").splitlines()
    lines[2] = "Table 1,Routes,4,9,exact,differs,,9,0,yes"
    (fresh / "claims.csv").write_text("\n".join(lines), encoding="utf-8")
    assert drift(kept, fresh) == []
    edit(fresh / "claims.csv", "reproduced", "differs")
    assert drift(kept, fresh) == ["Table 1: Cost: the verdict was reproduced and is differs"]


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_no_process_and_no_half_report(root, name):
    before = files(root / "reports")
    write_notebook(
        root,
        "import pathlib, time\nfrom carechain.core.parallel import map_tasks\n"
        "map_tasks(lambda _: (pathlib.Path('started').touch(), time.sleep(600)), range(4))",
    )
    run = psutil.Popen(
        [*COMMAND, "report", "blood-routing"],
        cwd=root,
        env=os.environ | {"TMPDIR": str(root.parent)},
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until((root / "notebooks" / "started").exists)
        family = run.children(recursive=True)
        run.send_signal(getattr(signal, name))
        assert run.wait(60) != 0
    finally:
        if alive(run):
            run.kill()
    assert len(family) >= 2
    wait_until(lambda: not any(map(alive, family)), 30)
    assert files(root / "reports") == before
