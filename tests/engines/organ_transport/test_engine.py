import subprocess
import sys
import threading

import pandas as pd
import pytest
from organ_transport.small_days import dial_a_ride_text

from carechain import organ_transport
from carechain.engines import compiling
from carechain.engines.organ_transport import engine
from carechain.engines.organ_transport.master import Master

LARGE = organ_transport.generate(hospitals=20, orders=30, ambulances=6)


@pytest.fixture
def dial_a_ride(tmp_path):
    (tmp_path / "day.txt").write_text(dial_a_ride_text(0, requests=19, vehicles=6), encoding="utf-8")
    return organ_transport.read_dial_a_ride(tmp_path / "day.txt")


def test_the_papers_case_loads_no_compiler():
    script = "import sys; from carechain import organ_transport as o; o.solve(o.load(), verbose=True); "
    run = subprocess.run(
        [sys.executable, "-c", script + "print('numba' in sys.modules)"], capture_output=True, text=True
    )
    assert run.stdout.splitlines()[-2:] == ["all sets of orders: best plan 1,410.93, bound 1,410.93", "False"]


def test_a_proven_plan_is_the_same_with_and_without_the_compiler(compiled, monkeypatch, dial_a_ride):
    first = organ_transport.solve(dial_a_ride, verbose=True)
    monkeypatch.setattr(compiling, "load", lambda *_, **__: None)
    second = organ_transport.solve(dial_a_ride, verbose=True)
    assert first.status == "optimal" and first.details["steps"]["step"].iloc[-1] == "branch and price"
    pd.testing.assert_frame_equal(first.tables["routes"], second.tables["routes"])
    pd.testing.assert_frame_equal(first.details["steps"], second.details["steps"])


@pytest.mark.slow
def test_a_day_past_the_allowance_gets_a_plan_and_a_true_bound(compiled, monkeypatch):
    monkeypatch.setattr(engine, "_WORK_WITH_NO_LIMIT", 2e6)
    monkeypatch.setattr(engine, "_RUNS_WITH_NO_LIMIT", 1)
    result = organ_transport.solve(LARGE)
    assert (result.status, result.verified) == ("feasible", True)
    assert result.objective / 2 < result.bound < result.objective
    assert any("too large to prove" in note for note in result.notes)
    trace = result.details["progress"]
    assert trace["objective"].nunique() > 2 and trace["bound"].nunique() > 1


def test_time_limits_with_no_compiler(monkeypatch):
    monkeypatch.setattr(compiling, "load", lambda *_, **__: None)
    assert organ_transport.solve(LARGE, time_limit=1e-6).status == "no_solution"
    result = organ_transport.solve(LARGE, time_limit=2)
    assert (result.status, result.verified) == ("feasible", True)
    assert 0 < result.bound < result.objective


def test_an_interrupt_stops_the_search_too(compiled, monkeypatch, dial_a_ride):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    monkeypatch.setattr(Master, "solve", interrupt)
    with pytest.raises(KeyboardInterrupt):
        organ_transport.solve(dial_a_ride, verbose=True)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_a_gap_is_honoured():
    result = organ_transport.solve(organ_transport.load(), gap=0.1)
    assert result.status == "optimal" and 0 < result.gap <= 0.1
    assert result.bound <= 1410.93 <= result.objective + 0.005
