"""Measures each trial in a process of its own, so that memory is the trial's alone.

A study's module here has `trials()`, and `public(folder)`, `real(folder)` and `reference(folder)` where there are
public files, real demand or reference cases for it.
"""

import multiprocessing
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil

from carechain import Case, Result
from carechain.core.study import study_of
from carechain.engines import compiling

Group = tuple[str] | tuple[str, Path]
"""The name of a module's function that yields trials, and the folder to give it."""
Run = Callable[[], Result | Mapping[str, Any]]
"""The work to time. A mapping may give `status`, `objective`, `bound`, `gap`, `note` and `wrong`."""


@dataclass(frozen=True)
class Trial:
    """One problem, and the methods to compare on it. Ratios are to the first."""

    name: str
    runs: Mapping[str, Run]
    known: float | None = None
    """The published minimum, to two decimals."""
    known_is_proven: bool = True


def solving(case: Callable[[], Case], *methods: str, kernels: str = "", **options: Any) -> dict[str, Run]:
    """Runs that solve a case by each method. Making the case is not timed, nor is compiling the `kernels`."""

    def run(method: str) -> Result:
        if kernels:
            compiling.load(kernels)
        made = case()
        return study_of(made).solve(made, method, **options)

    return {method: lambda method=method: run(method) for method in methods}


def trials_of(study: str, group: Group) -> list[Trial]:
    module = import_module(f"benchmarks.{study.replace('-', '_')}")
    function, *folder = group
    return list(getattr(module, function)(*folder)) if hasattr(module, function) else []


def measure(study: str, group: Group, trial: Trial, method: str) -> dict[str, Any]:
    context = multiprocessing.get_context("spawn")
    answers, sender = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(study, group, trial.name, method, sender))
    child.start()
    sender.close()
    process, peak = psutil.Process(child.pid), 0
    try:
        while not answers.poll(0.1):
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)])
                )
        row = answers.recv()
        child.join(5)  # so that it can stop its workers
    except EOFError:
        row = {"status": "error", "note": "the process died", "wrong": True}
    finally:
        child.kill()
        child.join()
    row["MB"] = max(peak, row.pop("rss", 0)) / 2**20
    verdict = _against_known(trial, row)
    notes = filter(None, (verdict.get("note"), row.get("note")))
    return row | verdict | {"note": "; ".join(notes)}


def _child(study: str, group: Group, name: str, method: str, sender: Any) -> None:
    for library in ("cvxpy", "highspy", "pyscipopt"):
        import_module(library)  # loading is not solving
    run = next(trial for trial in trials_of(study, group) if trial.name == name).runs[method]
    started, cpu = time.perf_counter(), time.process_time()
    try:
        answer = run()
    except Exception as error:
        answer = {"status": "error", "note": f"{type(error).__name__}: {error}", "wrong": True}
    row = {"seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu}
    if isinstance(answer, Result):
        answer = {key: getattr(answer, key) for key in ("status", "objective", "bound", "gap", "seconds")}
    sender.send(row | dict(answer) | {"rss": psutil.Process().memory_info().rss})


def _against_known(trial: Trial, row: Mapping[str, Any]) -> dict[str, Any]:
    if trial.known is None:
        return {}
    objective, bound, rounding = row.get("objective"), row.get("bound"), 0.011
    if row.get("status") == "infeasible" or (bound is not None and bound > trial.known + rounding):
        return {"known": trial.known, "wrong": True, "note": "the bound is past a known plan"}
    if objective is not None and objective < trial.known - rounding:
        return {"known": trial.known, "wrong": trial.known_is_proven, "note": "better than the listed value"}
    above = "" if objective is None else f"{objective / trial.known - 1:.2%} above the listed value"
    return {"known": trial.known} | (
        {"note": above} if objective and objective > trial.known + rounding else {}
    )
