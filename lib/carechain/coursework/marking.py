"""Marking a class: one row for each student and task. Whatever a notebook does costs only its own marks."""

import json
import math
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import psutil
from tqdm import tqdm

from carechain.core.errors import SolverError
from carechain.core.jobs import cache, parallel
from carechain.core.solvers.progress import QUIET
from carechain.coursework import sitting
from carechain.coursework.copies import SEED
from carechain.coursework.finding import Found, Notebook, find
from carechain.coursework.tasks import Task, checks_of, tasks_of
from carechain.io.writing.ownership import write_files

FAILED = "The marking itself failed: look at this notebook yourself."
_SET_UP_SECONDS = 600  # for the library's own imports and solves, which are not the student's to pay for
_LEAST_CHECK_SECONDS = 20  # a check may solve the case itself
_MOST_RESTARTS = 6  # one for each task
_MOST_BYTES = 2 * 2**30  # ten times what a worked copy needs
_MOST_CHARACTERS = 400  # of a reason, which may quote a student's error


@dataclass(frozen=True)
class _Marker:
    seeds: Mapping[str, int]
    time_limit: float
    stop: threading.Event

    def rows(self, student: str, study: str, found: Found) -> list[list[Any]]:
        tasks = tasks_of(study)
        misses, notes = [found.fault] * len(tasks), found.notes
        if found.notebook:
            try:
                misses, note = self._mark(study, self.seeds[student], found.notebook)
            except Exception as error:  # a student's code can damage the marker's files
                misses, note = [f"{type(error).__name__}: {error}"] * len(tasks), FAILED
            notes = [note, *notes]
        note = " ".join(map(_plain, filter(None, notes)))
        return [
            [_plain(student), study, f"{at}. {task.title}", int(not miss), _plain(miss), note]
            for at, (task, miss) in enumerate(zip(tasks, misses, strict=True), 1)
            if not (miss and found.notebook and task.is_newer_than(found.notebook.code))
        ]

    def _mark(self, study: str, seed: int, notebook: Notebook) -> tuple[list[str], str]:
        """The reasons for misses, and a note for the teacher."""
        cells = notebook.cells
        typed = set(SEED.findall(notebook.code)) - {str(seed)}
        note = f"The notebook has the seed {min(typed):.20}; it was run on {seed}." if typed else ""
        request = {"study": study, "seed": seed, "cells": list(cells.values())}
        request |= {"home": str(notebook.path.parent.resolve()), "parent": os.getpid()}
        with TemporaryDirectory(prefix="carechain-", ignore_cleanup_errors=True) as scratch:
            write_files({Path(scratch, sitting.REQUEST): json.dumps(request).encode()})
            return self._misses(tasks_of(study), cells, Path(scratch)), note

    def _misses(self, tasks: list[Task], cells: dict[int, str], folder: Path) -> list[str]:
        """The reason for each task's miss, or no text for a pass."""
        # No cell gets more than half of the time, so that the tasks after one that hangs are still marked.
        ran = self._run("answer", folder, len(cells), self.time_limit / 2, self.time_limit)
        checked: list[dict[str, Any]] = [{}] * len(tasks)
        if any(sitting.answer_file(folder, task).exists() for task in tasks):
            checked = self._run("check", folder, len(tasks), max(self.time_limit / 2, _LEAST_CHECK_SECONDS))
        steps = dict(zip(cells, ran, strict=True))
        faults = {at: f"cell {at} {step['fault']}" for at, step in steps.items() if "fault" in step}
        misses = []
        for task, outcome in zip(tasks, checked, strict=True):
            mentions = re.compile(rf"\b({task.name}\b|{task.answer} *[=(])")
            cause = next((fault for at, fault in faults.items() if mentions.search(cells[at])), "")
            if "NameError" in cause:  # which an earlier cell may explain
                cause = next(iter(faults.values()), "")
            if "fault" in outcome:
                misses.append(f"when checked, the answer {outcome['fault']}")
            elif outcome.get("passed"):
                misses.append("")
            else:
                message = outcome.get("message")
                tries = [at for at, step in steps.items() if task.name in step.get("attempts", ())]
                if message and len(tries) > 1:
                    message = (
                        f"cell {tries[-1]} has the last of {len(tries)} attempts, which counts: {message}"
                    )
                misses.append("; ".join(filter(None, [cause, message])) or "there is no answer.")
        return misses

    def _run(
        self, role: str, folder: Path, steps: int, each: float, total: float = math.inf
    ) -> list[dict[str, Any]]:
        """Each step's outcome. After a step that hangs or crashes, the process starts again without it."""
        faults: dict[int, str] = {}
        while total > 0 and len(faults) <= _MOST_RESTARTS:
            at, fault, seconds = self._watch(role, folder, list(faults), each, total)
            if at is None:
                break
            faults[at], total = fault, total - seconds
        outcomes = []
        for at in range(steps):
            path = sitting.outcome_file(folder, role, at)
            unreached = faults.get(at) or (not path.exists() and "was not reached within the limits")
            outcomes.append({"fault": unreached} if unreached else json.loads(path.read_bytes()))
        return outcomes

    def _watch(
        self, role: str, folder: Path, skipped: list[int], each: float, total: float
    ) -> tuple[int | None, str, float]:
        """The step at which the process had to be stopped, or None; why; and the seconds that its steps took."""
        (step_file := folder / sitting.STEP).unlink(missing_ok=True)
        process = _start(role, folder, skipped)
        step, spent = "", 0.0
        since = before = time.monotonic()
        try:
            while not self.stop.wait(0.05):
                ended, now = process.poll() is not None, time.monotonic()
                with suppress(OSError):
                    if (latest := step_file.read_text(encoding="utf-8")) not in (step, ""):
                        step, since = latest, now
                if step == sitting.DONE:
                    break
                if not step:
                    if ended or now - since > _SET_UP_SECONDS:
                        log = (folder / "log").read_text(encoding="utf-8", errors="replace")
                        raise SolverError(f"the exercises could not be set up: {log[-200:]}")
                elif ended:
                    return int(step), "crashed Python", spent
                elif now - since > each or spent > total:
                    return int(step), "was stopped at the time limit", spent
                elif _memory(process) > _MOST_BYTES:
                    return int(step), f"was stopped for using over {_MOST_BYTES >> 30} GB of memory", spent
                elif int(step) > max(skipped, default=-1):  # a step that is run again was paid for once
                    spent += now - before
                before = now
            return None, "", spent
        finally:
            parallel.kill_tree(process)
            with suppress(AttributeError, OSError):  # Windows has no groups
                os.killpg(process.pid, signal.SIGKILL)  # what a crashed process has orphaned


def mark_class(
    seeds: Mapping[str, int], notebooks: Mapping[tuple[str, str], Path], *, time_limit: float, cores: int
) -> pd.DataFrame:
    """Mark what was handed out as `roster.read_class` lists it. `time_limit` is the seconds for each one's cells."""
    marker = _Marker(seeds, time_limit, threading.Event())
    for study in {study for _, study in notebooks}:
        checks_of(study)  # threads that import at once can deadlock
    found = [find(path, study, seeds[student], seeds) for (student, study), path in notebooks.items()]
    with ThreadPoolExecutor(cores) as pool:
        try:
            marked = pool.map(marker.rows, *zip(*notebooks, strict=True), found)
            shown = tqdm(marked, "Marking", len(notebooks), leave=False, disable=not sys.stderr.isatty())
            rows = [row for notebook in shown for row in notebook]
        finally:
            marker.stop.set()
            pool.shutdown(cancel_futures=True)
    return pd.DataFrame(rows, columns=["student", "study", "task", "mark", "reason", "note"])


def _start(role: str, folder: Path, skipped: list[int]) -> psutil.Popen:
    """In a folder of its own, so that what a notebook saves replaces nothing that was handed in."""
    (work := folder / role).mkdir(exist_ok=True)
    own = {
        "MPLBACKEND": "agg",
        "PYTHONUTF8": "1",
        "IPYTHONDIR": str(folder / "ipython"),
        parallel.JOBS: "1",
        QUIET: "1",
    }
    shared = {
        name: value for name, value in os.environ.items() if name not in (cache.VARIABLE, parallel.SCHEDULER)
    }
    with (folder / "log").open("wb") as log:
        return psutil.Popen(
            [sys.executable, "-P", "-m", sitting.__name__, role, str(folder), *map(str, skipped)],
            cwd=work,
            env=shared | parallel.ONE_THREAD | own,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
        )


def _memory(process: psutil.Process) -> int:
    with suppress(psutil.Error):
        return process.memory_info().rss
    return 0


def _plain(text: str) -> str:
    """On one line, and with no character that a spreadsheet refuses."""
    words = "".join(c if c.isprintable() or c == "\u200c" else " " for c in text[:_MOST_CHARACTERS]).split()
    line = " ".join(words)
    return f"{line}…" if len(text) > _MOST_CHARACTERS else line
