import json
import os
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
from processes import carechain, wait_until

from carechain import InputError, SolverError, blood_routing
from carechain.core.jobs import cache, parallel
from carechain.engines.blood_routing.hook import ENGINE

CASE = blood_routing.generate(1, sites=5)
GRID = {"vehicles": [0, 1, 2], "waste_cost": [0, 20, 40, 60], "policy": ["max_level", "order_up_to"]}


@pytest.fixture(scope="module")
def local_table():
    return blood_routing.sweep(CASE, GRID, jobs=1)


def test_a_grid_gives_one_row_per_point_on_any_number_of_cores(local_table):
    assert list(local_table)[:7] == [*GRID, "status", "objective", "bound", "gap"]
    assert len(local_table) == 24
    assert set(local_table.query("vehicles == 0")["status"]) == {"infeasible"}
    assert local_table.loc[22, "objective"] == pytest.approx(blood_routing.solve(CASE).objective)
    pd.testing.assert_frame_equal(blood_routing.sweep(CASE, GRID, jobs=2), local_table)


def test_a_point_that_fails_is_a_row(monkeypatch):
    case = CASE.replace(stock=pd.DataFrame({"site": ["Site 1"], "age": [1], "units": [1]}))
    real = ENGINE.solve
    monkeypatch.setitem(blood_routing.STUDY.methods, "fast", lambda c, o: 1 / (c.max_age - 1) and real(c, o))
    table = blood_routing.sweep(case, {"max_age": [0, 1, 2]}, jobs=1)
    assert table["status"].tolist() == ["error", "error", "optimal"]
    assert "past max_age" in table["note"][0]
    assert "ZeroDivisionError" in table["note"][1]


def test_a_bad_name_or_value_stops_the_sweep_before_it_starts():
    with pytest.raises(InputError, match=r"(?s)nearest valid name is 'vehicles'.*'x' is not a number"):
        blood_routing.sweep(CASE, {"vehicle": [1], "waste_cost": [1, "x"]})


@pytest.mark.skipif(parallel.usable_cores() < 2, reason="needs worker processes")
def test_a_task_that_kills_its_worker_fails_alone():
    answers = dict(parallel.run_tasks(lambda task: task or os._exit(1), [1, 0, 2, 3], jobs=2))
    assert isinstance(answers.pop(1), parallel.Failure)
    assert answers == {0: 1, 2: 2, 3: 3}


def test_cores_are_not_oversubscribed():
    def workers_of_an_inner_sweep(_):
        return {os.getpid(), *dict(parallel.run_tasks(lambda _: os.getpid(), range(3))).values()}

    pids = set().union(*dict(parallel.run_tasks(workers_of_an_inner_sweep, range(8), jobs=500)).values())
    assert len(pids) <= parallel.usable_cores()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each in a folder of its own."""
    processes = []

    def start(name, *arguments):
        (tmp_path / name).mkdir()
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL))

    try:
        contact = tmp_path / "scheduler.json"
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", str(contact))
        wait_until(lambda: contact.exists() and contact.read_text(encoding="utf-8").strip().endswith("}"))
        address = json.loads(contact.read_text(encoding="utf-8"))["address"]
        for name in ("one", "two"):
            start(name, "worker", address, "--nthreads", "1", "--no-nanny")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_same_table_even_if_a_worker_is_killed(cluster, local_table, tmp_path):
    from distributed import Client

    address, workers = cluster
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        pd.testing.assert_frame_equal(blood_routing.sweep(CASE, GRID, scheduler=address), local_table)
        wait_until(lambda: not any(client.has_what().values()))

        def kill_midway():
            wait_until(lambda: any(client.has_what().values()) and all(client.processing().values()))
            workers[0].kill()

        killer = threading.Thread(target=kill_midway)
        killer.start()
        table = blood_routing.sweep(CASE, GRID, scheduler=address)
        killer.join()
        assert workers[0].wait(10) != 0
        pd.testing.assert_frame_equal(table, local_table)

    done = carechain("sweep", "blood-routing", "--vary", "vehicles=1,2", "--scheduler", address, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "63,545.43" in done.stdout


@pytest.fixture
def in_threads(monkeypatch):
    """A cluster of one worker, inside this process."""
    from distributed import LocalCluster

    monkeypatch.setattr("carechain.core.jobs.cluster._WORKER_SECONDS", 1)
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None) as local:
        yield local


def test_a_worker_that_joins_late_is_checked(in_threads, monkeypatch):
    from distributed import Client

    def run(client, function, workers, on_error):
        return {worker: cache.code_version() if worker == first else "another" for worker in workers}

    first = in_threads.workers[0].address
    monkeypatch.setattr(Client, "run", run)
    answers = parallel.run_tasks(time.sleep, [0] + [0.2] * 200, scheduler=in_threads.scheduler_address)
    next(answers)
    in_threads.scale(2)
    with pytest.raises(InputError, match="lacks this version"):
        list(answers)


def test_a_sweep_that_loses_every_worker_ends(in_threads):
    answers = parallel.run_tasks(time.sleep, [0] + [0.2] * 200, scheduler=in_threads.scheduler_address)
    next(answers)
    in_threads.scale(0)
    with pytest.raises(SolverError, match=r"all workers .* were lost"):
        list(answers)


@pytest.mark.slow
@pytest.mark.skipif(parallel.usable_cores() < 2, reason="needs worker processes")
@pytest.mark.parametrize("stop", ["break", "os._exit(0)"])
def test_tasks_that_are_stopped_leave_no_warning(stop):
    script = f"""
import os, time
from carechain.core.jobs.parallel import run_tasks
for _ in run_tasks(time.sleep, [0, 60, 60, 60], jobs=2):
    {stop}
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=50, check=True
    )
    assert done.stderr == ""
