"""Running the notebooks side by side, sharing the cores, and leaving no process behind."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from tqdm import tqdm

from carechain.core.errors import InputError
from carechain.core.jobs import parallel
from carechain.core.solvers.progress import QUIET
from carechain.io.writing.ownership import write_files
from carechain.reporting.kernel import own_kernel_environment
from carechain.reporting.plan import Job

_QUIET_SECONDS = 15  # between progress lines in a log


@dataclass
class Run:
    """A notebook being run in `folder`. `failure` says which cell failed, and is None on success."""

    job: Job
    folder: Path
    process: psutil.Popen
    started: float
    seconds: float = 0.0
    failure: str | None = None

    @property
    def notebook(self) -> Path:
        return self.folder / "report.ipynb"

    def progress(self) -> tuple[int, int]:
        with suppress(OSError, ValueError):
            cell, cells = (self.folder / "progress").read_text(encoding="utf-8").split("/")
            return int(cell), int(cells)
        return 0, 1


def run_notebooks(
    jobs: Sequence[Job], scratch: Path, cores: int, environment: Mapping[str, str]
) -> Generator[Run]:
    """Yield each run as it ends. A core that a finished notebook frees goes to the others' sweeps."""
    share = scratch / "cores"
    shared = {
        parallel.JOBS: str(cores),
        parallel.SHARE_FILE: str(share),
        QUIET: "1",
        "PYTHONUTF8": "1",
    }
    variables = {**environment, **own_kernel_environment(scratch), **parallel.ONE_THREAD, **shared}
    # The largest case first, as the best guess at the longest run.
    waiting = sorted(jobs, key=lambda job: sum(table.size for table in job.case.tables.values()))
    running: list[Run] = []
    progress = _Progress(len(jobs))

    def use_free_cores() -> None:
        if waiting or running:
            write_files({share: b"%d" % (cores // min(cores, len(waiting) + len(running)))})
        while waiting and len(running) < cores:
            running.append(_start(waiting.pop(), scratch, variables))

    try:
        use_free_cores()
        while running:
            while not (ended := [run for run in running if run.process.poll() is not None]):
                progress.show(len(jobs) - len(waiting) - len(running), running)
                time.sleep(0.1)
            for run in ended:
                running.remove(run)
                run.seconds = time.monotonic() - run.started
                run.failure = _failure(run) if run.process.returncode else None
                use_free_cores()  # so that the next notebook does not wait for this one's files
                progress.bar.clear()
                yield run
    finally:
        progress.bar.close()
        for run in running:
            parallel.kill_tree(run.process)


def _start(job: Job, scratch: Path, variables: Mapping[str, str]) -> Run:
    folder = scratch / job.study
    request = {
        "notebook": str(job.notebook),
        "parameters": job.parameters,
        "is_paper": job.is_paper,
        "parent": os.getpid(),
    }
    write_files({folder / "request.json": json.dumps(request).encode()})
    with (folder / "log").open("wb") as log:
        process = psutil.Popen(
            [sys.executable, "-P", "-m", "carechain.reporting.execute", str(folder)],
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    return Run(job, folder, process, time.monotonic())


def _failure(run: Run) -> str:
    if (named := run.folder / "failure").exists():
        return named.read_text(encoding="utf-8")
    log = (run.folder / "log").read_text(encoding="utf-8", errors="replace")
    try:
        write_files({run.folder / "failure": log.encode() or b"no log"})
    except InputError as error:  # on a full disk, the process could not even say why it failed
        log += str(error)
    return f"its process ended with code {run.process.returncode}\n{log[-2000:]}"


class _Progress:
    """A bar on a terminal; a line now and then in a log."""

    def __init__(self, reports: int) -> None:
        layout = "{percentage:3.0f}%|{bar:20}| {elapsed} {desc}"
        self.bar = tqdm(total=reports, bar_format=layout, leave=False, disable=not sys.stderr.isatty())
        self._reports, self._last_line = reports, -float("inf")

    def show(self, done: int, running: Sequence[Run]) -> None:
        cells = {run.job.study: run.progress() for run in running}
        text = ", ".join(
            f"{study} cell {at} of {total}" if at else f"{study} starting"
            for study, (at, total) in cells.items()
        )
        if not self.bar.disable:
            self.bar.n = done + sum(at / total for at, total in cells.values())
            self.bar.set_description_str(text)
        elif time.monotonic() - self._last_line > _QUIET_SECONDS:
            print(f"{done} of {self._reports} done; {text}", file=sys.stderr, flush=True)
            self._last_line = time.monotonic()
