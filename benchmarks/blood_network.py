"""The blood network: the paper's case, larger synthetic ones, and AUGMECON2 on the public knapsack fronts."""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.harness import Run, Trial, solving
from carechain import blood_network
from carechain.methods.augmecon import augmecon
from carechain.methods.knapsack import Knapsack, read_knapsack

PYAUGMECON = "CARECHAIN_PYAUGMECON_PYTHON"
"""Names the Python of an environment with the packages in requirements.txt."""


def trials() -> Iterator[Trial]:
    shipped = blood_network.load
    yield Trial("the paper's case", solving(shipped, "fast", "paper", time_limit=60))
    yield Trial("its front, 12 points", _fronts(shipped, "fast", "paper"))
    yield Trial(
        "its three-way front", _fronts(partial(shipped, min_donation=30, backup_max_cost=60), "fast", "paper")
    )
    whole = partial(shipped, whole_units=True)
    yield Trial(
        "in whole units", solving(whole, "fast", time_limit=60) | solving(whole, "paper", time_limit=30)
    )
    cheapest = partial(whole, objective="cost", max_shortage=0.7)
    yield Trial("in whole units, least cost at 0.7", solving(cheapest, "fast", "paper", time_limit=30))
    many = partial(blood_network.generate, hospitals=240)
    yield Trial("240 hospitals", solving(many, "fast", "paper", time_limit=30))
    tenfold = partial(many, donors=60, sites=30, centres=40)
    yield Trial("ten times every kind of place", solving(tenfold, "fast", "paper", time_limit=50))


def _fronts(case: Callable[[], blood_network.Case], *methods: str) -> dict[str, Run]:
    def run(method: str) -> dict[str, Any]:
        front = blood_network.pareto(case(), method, time_limit=60)
        return {"status": front.status, "note": f"{len(front)} points, {front.solves} solves"}

    return {method: partial(run, method) for method in methods}


def public(folder: Path) -> Iterator[Trial]:
    for name in ("2kp50", "2kp100", "3kp40"):
        problem = read_knapsack(folder / "knapsack-fronts" / name)
        runs = {"augmecon": partial(_ours, problem), "pyaugmecon": partial(_theirs, problem)}
        yield Trial(f"{name}, the exact front", runs)


def _ours(problem: Knapsack) -> dict[str, Any]:
    objectives, constraints, _ = problem.model()
    front = augmecon(objectives, constraints, exact=True, solver="highs")
    right, note = _compare(problem, front.points.to_numpy(), front.solves)
    return {"status": front.status, "note": note, "wrong": not right}


def _theirs(problem: Knapsack) -> dict[str, Any]:
    python = os.environ.get(PYAUGMECON, "")
    if not Path(python).is_file():
        note = f"set {PYAUGMECON} to a Python that has benchmarks/requirements.txt"
        return {"status": "skipped", "note": note, "seconds": None, "cpu": None}
    # It needs a grid, and is given the smallest one with unit steps that holds the known front.
    best, worst = problem.front.max(axis=0)[1:], problem.front.min(axis=0)[1:]
    steps = int((best - worst).max())
    request = {name: getattr(problem, name).tolist() for name in ("weights", "capacities", "profits")}
    request |= {"grid": steps + 1, "nadir": (best - steps).tolist()}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.json"), Path(folder, "out.json")
        source.write_text(json.dumps(request), encoding="utf-8")
        command = [os.path.abspath(python), Path(__file__).with_name("run_pyaugmecon.py"), source, target]
        run = subprocess.run(command, cwd=folder, capture_output=True, check=False)
        if run.returncode:
            return {
                "status": "error",
                "note": run.stderr.decode(errors="replace").strip().rpartition("\n")[2],
            }
        answer = json.loads(target.read_text(encoding="utf-8"))
    right, note = _compare(problem, answer["points"], answer["solves"])
    return {
        "status": "optimal" if right else "incomplete",
        "note": f"{note}; pyaugmecon {answer['version']}, highspy {answer['highspy']}",
        "seconds": answer["seconds"],
        "cpu": answer["cpu"],
    }


def _compare(problem: Knapsack, points: Iterable[Any], solves: int) -> tuple[bool, str]:
    found, known = set(map(tuple, points)), set(map(tuple, problem.front))
    others = f" and {len(found - known)} others" if found - known else ""
    return found == known, f"{len(found & known)} of {len(known)} points{others}, {solves} solves"
