"""The organ-transport search beside PyVRP and VROOM on the files of Li and Lim, and loading a day of their size."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Trial
from carechain import organ_transport
from carechain.engines import compiling
from carechain.engines.organ_transport.kernels import KERNELS

PEERS = "CARECHAIN_PEERS_PYTHON"
"""Names the Python of an environment with the packages in pickup-and-delivery/requirements.txt."""
_RUNNER = Path(__file__).with_name("pickup-and-delivery") / "run_peer.py"
_SECONDS = 30
_SCALE = 1000  # the peers count in whole numbers: this many to a minute, a unit of money or a unit of volume


def trials() -> Iterator[Trial]:
    forms = {"CSV": partial(_load, "day"), "workbook": partial(_load, "day.xlsx")}
    yield Trial("loading 400 places, 200 orders", forms)


def _load(name: str) -> dict[str, Any]:
    """Every leg differs from every other, in all its digits, which is the most that there can be to read."""
    case = organ_transport.generate(hospitals=399, orders=200, ambulances=50)
    minutes = case.travel_minutes * np.random.default_rng(0).uniform(1, 1.1, case.travel_minutes.shape)
    with TemporaryDirectory() as scratch:
        path = case.replace(travel_minutes=minutes).save(Path(scratch, name))
        started, cpu = time.perf_counter(), time.process_time()
        loaded = organ_transport.load(path)
        took = {"seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu}
    return took | {"status": "read", "wrong": not np.allclose(loaded.travel_minutes, minutes, 1e-14, 0)}


def public(folder: Path) -> Iterator[Trial]:
    if not (listed := folder / "pickup-and-delivery" / "optima.csv").exists():
        return
    for row in pd.read_csv(listed).sort_values(["orders", "file"]).itertuples():
        path = listed.with_name(row.file)
        runs = {
            "fast": partial(_ours, path),
            "PyVRP": partial(_theirs, path, "pyvrp"),
            "VROOM": partial(_theirs, path, "pyvroom"),
        }
        yield Trial(f"{path.stem}, {row.orders} orders", runs, row.objective, known_is_proven=False)


def _ours(path: Path) -> dict[str, Any]:
    compiling.load(KERNELS)
    result = organ_transport.solve(organ_transport.read_pickup_and_delivery(path), time_limit=_SECONDS)
    row = {key: getattr(result, key) for key in ("status", "objective", "bound", "gap", "seconds")}
    if result.objective is None:
        return row
    return row | {"note": f"{len(result.tables['tours'])} vehicles"}


def _theirs(path: Path, peer: str) -> dict[str, Any]:
    """A peer's routes, as our verifier times, checks and prices them."""
    python = os.path.abspath(os.environ.get(PEERS, sys.executable))
    if not _has(python, peer):
        note = f"set {PEERS} to a Python that has benchmarks/pickup-and-delivery/requirements.txt"
        return {"status": "skipped", "note": note, "seconds": None, "cpu": None}
    case = organ_transport.read_pickup_and_delivery(path)
    with TemporaryDirectory() as scratch:
        source, target = Path(scratch, "day.json"), Path(scratch, "answer.json")
        source.write_text(json.dumps(_in_whole_numbers(case)), encoding="utf-8")
        run = subprocess.run([python, _RUNNER, peer, source, target], capture_output=True, check=False)
        if run.returncode:
            cause = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            return {"status": "error", "note": cause}
        answer = json.loads(target.read_text(encoding="utf-8"))
    check = organ_transport.verify(case, _plan(case, answer["routes"]))
    row = {"seconds": answer["seconds"], "cpu": None}
    if not check.ok:
        return row | {"status": "no_solution", "note": str(check.violations[0])}
    note = f"{len(answer['routes'])} vehicles, {peer} {answer['version']}"
    return row | {"status": "feasible", "objective": check.objective, "note": note}


def _has(python: str, package: str) -> bool:
    command = [python, "-c", f"import importlib.metadata as m; m.version({package!r})"]
    return Path(python).is_file() and not subprocess.run(command, capture_output=True, check=False).returncode


def _in_whole_numbers(case: organ_transport.Case) -> dict[str, Any]:
    """Legs are rounded up, so that a route that is on time for a peer is on time. All else in these files is whole."""

    def end(place: int, opens: float, closes: float, service: float) -> dict[str, Any]:
        return {"place": place, "window": [ticks(opens), ticks(closes)], "service": ticks(service)}

    def ticks(hours: float) -> int:
        return round(hours * 60 * _SCALE)

    vehicle = case.fleet.iloc[0]
    orders = [
        (
            end(origin, order.ready_h, order.pickup_by_h, order.pickup_h),
            end(destination, order.earliest_h, order.latest_h, order.dropoff_h),
            round(order.volume * _SCALE),
        )
        for order, (origin, destination) in zip(case.orders.itertuples(), case.ends.tolist(), strict=True)
    ]
    return {
        "seconds": _SECONDS,
        "orders": orders,
        "vehicles": len(case.fleet),
        "capacity": round(vehicle["capacity"] * _SCALE),
        "fixed_cost": round(vehicle["fixed_cost"] * _SCALE),
        "window": [ticks(case.traffic["from_h"].min()), ticks(vehicle["back_by_h"])],
        "costs": np.round(case.minutes * _SCALE).astype(int).tolist(),
        "durations": np.ceil(case.minutes * _SCALE).astype(int).tolist(),
    }


def _plan(case: organ_transport.Case, routes: list[list[int]]) -> dict[str, pd.DataFrame]:
    """With no times. An order that no route picks up has no ambulance, which the verifier objects to."""
    stops = pd.DataFrame(
        [
            (ambulance, at, case.places[place])
            for ambulance, route in zip(case.fleet["ambulance"], routes, strict=False)
            for at, place in enumerate([0, *route])
        ],
        columns=["ambulance", "stop", "place"],
    )
    carried = case.orders.merge(stops, left_on="origin", right_on="place")
    return {"routes": stops, "assignments": carried[["order", "ambulance"]]}
