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
from processes import COMMAND, alive, carechain, files, in_process, wait_until
from saving import edit
from small_cases import SMALL

from carechain import InputError, blood_routing
from carechain.reporting.drift import drift
from carechain.reporting.folder import write_report
from carechain.reporting.kernel import own_kernel_environment
from carechain.reporting.plan import plan_jobs
from carechain.reporting.report import _point_to_index, _write_overviews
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
    Claim.figure("Table 1", "Cost", 63545, result.objective, absolute=1, headline=True),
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
    scorecard = (reported / "reports/README.md").read_text("utf-8")
    assert "README.md) | Cost | 63,545 | 63,545.43 | reproduced |" in scorecard
    assert "| [blood-routing](blood-routing/README.md) | 2 |" in scorecard


@pytest.mark.slow
def test_a_second_run_gives_the_same_files_and_keeps_the_users(root):
    folder = root / "reports" / "blood-routing"
    for name in ("notes.txt", "figures/photo.png", "tables/budget.csv"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("mine", encoding="utf-8")
    inside = folder.stat().st_ino
    before = files(root / "reports")
    assert report(folder, "--no-cache").returncode == 0
    assert folder.stat().st_ino == inside  # a shell that stands in it is not left in a deleted folder
    changed = {
        name.rpartition("/")[2] for name, raw in files(root / "reports").items() if before.pop(name) != raw
    }
    assert changed <= {"report.html", "report.ipynb", "run.json", "tables.xlsx"}
    assert not before


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_failed_notebook_names_its_cell_and_leaves_the_last_report(root):
    before = files(root / "reports")
    write_notebook(root, "1 / 0")
    done = report(root)
    assert done.returncode == 1
    assert "failed at cell 5" in done.stderr
    assert "ZeroDivisionError" in done.stderr
    assert files(root / "reports") == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("blood-routing/summary.json", '{"title": "My survey", "finding": [], "data": "survey.csv"}'),
        ("blood-routing/demand.csv", "site,day,units"),
        ("README.md", "# Scorecard\n\nOur targets for the year."),
    ],
)
def test_a_folder_that_is_not_a_report_is_never_replaced(tmp_path, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "blood-routing").mkdir()
    (tmp_path / name).write_text(text, encoding="utf-8")
    code, _, errors = in_process("report", "blood-routing", "--out", ".")
    assert (code, "that carechain wrote" in errors, files(tmp_path)) == (2, True, {name: text.encode()})


@pytest.mark.parametrize("listed", [True, False], ids=["today", "version 0.1"])
def test_a_report_clears_its_own_stale_files_and_no_others(root, listed):
    folder = root / "reports" / "blood-routing"
    summary = json.loads((folder / "summary.json").read_bytes())
    if not listed:
        del summary["files"]
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    fresh = {name: raw for name, raw in files(folder).items() if name != "tables/trips.csv"}
    (folder / "figures").mkdir()
    (folder / "figures" / "map.png").write_bytes(b"mine")
    with pytest.raises(InputError, match=r"map\.png: is not a report"):
        write_report(fresh | {"figures/map.png": b"ours"}, folder)
    assert files(write_report(fresh, folder)) == fresh | {"figures/map.png": b"mine"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"parameters"', '"other"', "no cells with the tag 'parameters'"),
        ("changes = {}", "", "must set changes"),
    ],
)
def test_a_notebook_that_would_ignore_a_setting_is_refused(root, old, new, words):
    edit(root / "notebooks" / "blood-routing.ipynb", old, new)
    with pytest.raises(InputError, match=words):
        plan_jobs(["blood-routing"], None, {"vehicles": "2"}, Workspace(root, initialised=True))


def test_changes_may_be_json_text(root):
    edit(root / "notebooks" / "blood-routing.ipynb", "changes = {}", """changes = '{\\"vehicles\\": 2}'""")
    workspace = Workspace(root, initialised=True)
    (job,) = plan_jobs(["blood-routing"], None, {"changes": '{"waste_cost": 5}'}, workspace)
    assert job.parameters["changes"] == {"vehicles": 2, "waste_cost": 5}
    with pytest.raises(InputError, match="a dict or JSON text"):
        plan_jobs(["blood-routing"], None, {"changes": "vehicles: 2"}, workspace)


def test_the_history_notebook_is_reported_last_with_its_own_settings(tmp_path):
    jobs = plan_jobs(
        [], None, {"ahead": "3", "start": "2024-05-01", "gamma": "0.5"}, Workspace(tmp_path, False)
    )
    assert (jobs[-1].study, jobs[-1].is_paper) == ("uncertain-demand", False)
    assert jobs[-1].parameters == {"ahead": 3, "start": "2024-05-01"}
    assert [job.study for job in jobs if job.parameters.get("changes")] == [
        "hospital-pharmacy",
        "next-weeks-orders",
    ]

    data = SMALL["hospital-pharmacy"]().save(tmp_path / "history")
    (job,) = plan_jobs(["uncertain_demand"], data, {"gamma": "0.5"}, Workspace(tmp_path, initialised=True))
    assert (job.case.schema.study, job.case.gamma) == ("hospital-pharmacy", 0.5)


@pytest.mark.slow
def test_papermill_can_pass_changes_to_a_notebook_of_version_0_1(root):
    write_notebook(root, "assert case.vehicles == 2")
    command = [
        sys.executable,
        "-m",
        "papermill",
        "notebooks/blood-routing.ipynb",
        "out.ipynb",
        "-k",
        "python3",
    ]
    environment = os.environ | own_kernel_environment(root)
    subprocess.run([*command, "-p", "changes", '{"vehicles": 2}'], cwd=root, env=environment, check=True)


@pytest.mark.slow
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
    lines[2] = "Table 1,Routes,4,9,exact,differs,,9,0,yes,result,,no"
    (fresh / "claims.csv").write_text("\n".join(lines), encoding="utf-8")
    assert drift(kept, fresh) == []
    edit(fresh / "claims.csv", "reproduced", "differs")
    assert drift(kept, fresh) == ["Table 1: Cost: the verdict was reproduced and is differs"]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_no_process_and_no_half_report(root, name):
    before = files(root / "reports")
    write_notebook(
        root,
        "import pathlib, time\nfrom carechain.core.jobs.parallel import run_tasks\n"
        "list(run_tasks(lambda _: (pathlib.Path('started').touch(), time.sleep(600)), range(4)))",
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


def test_the_job_writes_an_index_but_not_over_a_users_own(root, capsys):
    out, page = root / "reports", root / "reports" / "index.html"
    assert 'href="blood-routing/report.html"' in page.read_text("utf-8")
    page.write_text("<h1>Our planning team</h1>", "utf-8")
    _write_overviews(out, overwrite=False)
    _point_to_index(out)
    assert "left alone" in capsys.readouterr().out and "Our planning team" in page.read_text("utf-8")
    _write_overviews(out, overwrite=True)
    assert "The cost is 63,545.43." in page.read_text("utf-8")
