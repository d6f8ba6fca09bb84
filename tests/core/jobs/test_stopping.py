"""Ctrl-C, pressed at a set point of a solve and not at a set time."""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
from importlib import import_module
from types import SimpleNamespace
from unittest import mock

import pytest
from processes import wait_until
from small_cases import SMALL
from tiers import mostly_slow

import carechain
from carechain import blood_network, blood_routing, hospital_pharmacy, organ_transport, radiopharmacy, studies
from carechain.cli import main
from carechain.core.jobs import cache
from carechain.core.solvers import interrupts, progress
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.progress import Progress
from carechain.engines.blood_routing.hook import ENGINE

UNFINISHED = {
    "radiopharmacy": lambda: radiopharmacy.generate(1, hospitals=12, patients=60),
    "blood-routing": lambda: blood_routing.generate(1, sites=25, days=6),
    "organ-transport": lambda: organ_transport.generate(1, hospitals=25, orders=25, ambulances=14),
    "hospital-pharmacy": lambda: hospital_pharmacy.generate(1, drugs=4, weeks=20, objective="cost"),
}


@pytest.fixture(autouse=True)
def as_in_a_terminal():
    """A test run in the background ignores Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def press():
    signal.raise_signal(signal.SIGINT)


def press_at_first_plan(monkeypatch):
    """Returns a list that gets the objective that was on show."""
    gc.collect()  # an earlier test's SCIP model reports once more as it is freed
    shown, report = [], Progress.report

    def reporting(self, objective=None, bound=None):
        report(self, objective, bound)
        if objective and abs(objective) < float("inf") and not shown:
            shown.append(objective)
            press()

    monkeypatch.setattr(Progress, "report", reporting)
    return shown


def press_after_first_answer(monkeypatch):
    solve = Highs.solve

    def solving(*arguments):
        outcome = solve(*arguments)
        if not interrupts.is_stopping():
            press()
        return outcome

    monkeypatch.setattr(Highs, "solve", solving)


def kept(solve):
    with pytest.raises(KeyboardInterrupt, match=r"^Stopped.* carechain\.interrupted_result\(\)$") as caught:
        solve()
    result = carechain.interrupted_result()
    assert caught.type is KeyboardInterrupt and caught.value.result is result
    assert result.verified and "interrupted" in result.notes[0]
    return result


def is_no_worse(result, shown):
    return (1 if result.sense == "min" else -1) * (result.objective - shown) <= 1e-6 * abs(shown)


@pytest.mark.parametrize("limit", mostly_slow([None, 600], 1))
@pytest.mark.parametrize("name", UNFINISHED)
def test_an_engine_keeps_the_plan_on_show_and_caches_nothing(name, limit, monkeypatch, tmp_path):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    monkeypatch.setattr("carechain.engines.compiling.load", lambda *_, **__: None)
    study, case, shown = studies.get(name), UNFINISHED[name](), press_at_first_plan(monkeypatch)
    result = kept(lambda: study.solve(case, time_limit=limit, gap=1e-6))
    assert result.status == "feasible" and is_no_worse(result, shown[0])
    assert study.verify(case, result).ok
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("name", mostly_slow(["radiopharmacy", "organ-transport", "hospital-pharmacy"], 1))
def test_the_papers_method_keeps_the_solvers_plan(name, solver, monkeypatch):
    case = SMALL[name]()
    if name == "hospital-pharmacy":  # presolve would finish the small one
        case = hospital_pharmacy.generate(1, drugs=3, suppliers=2, wards=2, weeks=13, objective="cost")
    shown = press_at_first_plan(monkeypatch)
    assert is_no_worse(kept(lambda: studies.get(name).solve(case, "paper", solver=solver)), shown[0])


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_network_keeps_the_plan_of_its_first_objective(method, whole, monkeypatch):
    case = SMALL["blood-network"]().replace(whole_units=whole, objective="shortage")
    press_after_first_answer(monkeypatch)
    result = kept(lambda: blood_network.solve(case, method))
    assert any("before ties were settled" in note for note in result.notes)


def test_a_compromise_keeps_a_plan_while_its_goals_are_worked_out(monkeypatch):
    case = hospital_pharmacy.generate(77, drugs=2, suppliers=2, wards=2, weeks=7)
    press_after_first_answer(monkeypatch)
    result = kept(lambda: hospital_pharmacy.solve(case))
    assert result.status == "feasible" and any("provisional" in note for note in result.notes)


@pytest.mark.parametrize("name", mostly_slow(studies.NAMES, 3))
def test_a_model_keeps_its_plan_in_its_variables(name, monkeypatch, tmp_path):
    case = blood_routing.generate(1, sites=2, days=2) if name == "blood-routing" else SMALL[name]()
    model = import_module(f"carechain.{name.replace('-', '_')}").build(case)
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    press_after_first_answer(monkeypatch)
    assert kept(model.solve).objective == pytest.approx(model.objective.value, rel=1e-5)
    assert not list(tmp_path.iterdir())


def test_ctrl_c_does_not_wait_for_a_model_to_be_built(monkeypatch):
    monkeypatch.setitem(blood_routing.STUDY.methods, "paper", lambda *_: [press(), pytest.fail("it went on")])
    with pytest.raises(KeyboardInterrupt, match="before a plan was found"):
        blood_routing.solve(SMALL["blood-routing"](), "paper")
    assert carechain.interrupted_result() is None


def test_a_second_press_gives_up_the_plan_but_an_echo_of_the_first_does_not(monkeypatch):
    clock, survived = SimpleNamespace(monotonic=lambda: now), []
    monkeypatch.setattr(interrupts, "time", clock)

    def method(case, options):
        nonlocal now
        for now in (0.0, 0.1, 5.0):
            press()
            survived.append(now)

    now = 0.0
    monkeypatch.setitem(blood_routing.STUDY.methods, "fast", method)
    with pytest.raises(KeyboardInterrupt, match="no plan was kept"):
        blood_routing.solve(SMALL["blood-routing"]())
    assert survived == [0.0, 0.1]


@pytest.mark.parametrize("out", [[], ["--out", "plan.xlsx"]])
def test_the_command_saves_the_plan_says_where_and_exits_130(out, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(sys, "argv", ["carechain", "solve", "organ-transport", "--json", *out])
    press_at_first_plan(monkeypatch)
    with pytest.raises(SystemExit) as ended:
        main()
    output, errors = capsys.readouterr()
    (line,) = errors.splitlines()
    opening, _, place = line.partition(" is in ")
    assert (ended.value.code, opening) == (130, "Stopped. The best plan so far")
    assert out[1:] in ([], [place])
    check = organ_transport.verify(organ_transport.load(), place)
    assert check.ok and check.objective == pytest.approx(json.loads(output)["objective"])


@pytest.mark.parametrize("command", [["solve"], ["sweep", "--vary", "vehicles=2", "--no-cache"]])
def test_a_command_with_no_plan_yet_says_so_in_one_line(command, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(blood_routing.STUDY.methods, "paper", lambda *_: press())
    monkeypatch.setattr("carechain.cli.planning.end_tidily_on_sigterm", lambda: None)
    arguments = [*command, "blood-routing", "--method", "paper", "--out", "out.xlsx"]
    monkeypatch.setattr(sys, "argv", ["carechain", *arguments])
    with mock.patch.dict(os.environ), pytest.raises(SystemExit) as ended:
        main()
    (line,) = capsys.readouterr().err.splitlines()
    assert ended.value.code == 130 and line.startswith("Stopped before")
    assert not list(tmp_path.iterdir())


STOPPED_SOLVE = """
import signal
from carechain import organ_transport
from carechain.core.solvers.progress import Progress
signal.signal(signal.SIGINT, signal.default_int_handler)
Progress.report = lambda *_, **__: signal.raise_signal(signal.SIGINT)
organ_transport.solve(organ_transport.load())
print("it went on")
"""


def test_a_script_ends_in_one_line_and_leaves_its_plan_in_a_file(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", STOPPED_SOLVE], env=environment, capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert line.startswith("KeyboardInterrupt: Stopped.") and not done.stdout
    assert done.returncode == -signal.SIGINT or os.name == "nt"
    assert organ_transport.verify(organ_transport.load(), line.partition(" is in ")[2]).ok


@pytest.mark.slow
def test_jupyter_shows_one_line_and_the_next_cell_has_the_plan(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    from carechain.reporting.kernel import own_kernel_environment

    monkeypatch.setenv("JUPYTER_PATH", own_kernel_environment(tmp_path)["JUPYTER_PATH"])
    sources = [STOPPED_SOLVE, "import carechain; carechain.interrupted_result().verified"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    NotebookClient(notebook, kernel_name="python3", allow_errors=True, startup_timeout=300).execute()
    (error,), (answer,) = (cell.outputs for cell in notebook.cells)
    (line,) = error.traceback
    assert error.ename == "KeyboardInterrupt" and line.endswith("carechain.interrupted_result()")
    assert answer.data["text/plain"] == "True"


@pytest.mark.parametrize(
    ("seconds", "limit", "quiet", "times"),
    [(11, None, "", 1), (9, None, "", 0), (11, 60, "", 0), (11, None, "1", 0)],
)
@pytest.mark.parametrize("many", [False, True])
def test_a_long_solve_without_a_limit_tells_a_log_once(
    seconds, limit, quiet, times, many, monkeypatch, capsys
):
    now, looks, fast = [0.0], [], ENGINE.solve

    def clock():
        looks.append(threading.current_thread())
        return now[0]

    def slow(case, options):
        now[0] = seconds
        looks.clear()
        watchers = set(threading.enumerate()) - before
        wait_until(lambda: all(looks.count(watcher) > 3 for watcher in watchers))
        return fast(case, options)

    monkeypatch.setenv(progress.QUIET, quiet)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=clock))
    monkeypatch.setattr(progress, "_TICK", 0.001)
    monkeypatch.setitem(blood_routing.STUDY.methods, "fast", slow)
    monkeypatch.setattr("tqdm.tqdm.monitor_interval", 0)  # its thread would pass for a watcher
    case, before = SMALL["blood-routing"](), set(threading.enumerate())
    if many:
        blood_routing.solve_many([case], time_limit=limit)
    else:
        blood_routing.solve(case, time_limit=limit)
    output, errors = capsys.readouterr()
    assert not output
    assert errors.count("Ctrl-C") == errors.count("--time-limit") == times
