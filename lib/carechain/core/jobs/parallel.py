"""Running many independent tasks: in local processes, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from carechain.core.errors import InputError
from carechain.core.jobs.cluster import run_on_cluster
from carechain.core.solvers.progress import QUIET

JOBS = "CARECHAIN_JOBS"
SHARE_FILE = "CARECHAIN_JOBS_FILE"
"""Names a file with the cores that this process may use now: reports that run together share them."""
SCHEDULER = "CARECHAIN_SCHEDULER"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_TRACKER_FILTER = "ignore:resource_tracker:UserWarning"  # a child interpreter inherits `sys.warnoptions`
_inside_task = threading.local()


@dataclass(frozen=True)
class Failure:
    """A task that raised, or whose worker died."""

    message: str


def usable_cores(jobs: int | None = None) -> int:
    """The cores asked for, by argument or by CARECHAIN_JOBS, and never more than there are."""
    from joblib import cpu_count  # heeds CPU affinity and container quotas

    asked = os.environ.get(JOBS) if jobs is None else str(jobs)
    if asked and not (asked.isdecimal() and int(asked) >= 1):
        raise InputError(f"jobs must be a whole number of at least 1, not {asked}")
    return min(int(asked or cpu_count()), cpu_count())


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    label: str | None = None,
) -> Iterator[tuple[int, Any]]:
    """Yield (position, `function(task)` or a `Failure`) as tasks finish. A `label` shows a progress bar."""
    from tqdm.auto import tqdm

    workers = usable_cores(jobs)
    if not tasks:
        return
    scheduler = scheduler or os.environ.get(SCHEDULER)
    nested = getattr(_inside_task, "active", False)
    if scheduler and not nested:
        finished = run_on_cluster(partial(attempt, function), tasks, scheduler, Failure)
    elif nested or workers == 1 or len(tasks) == 1:
        finished = ((at, attempt(function, task, alone=len(tasks) == 1)) for at, task in enumerate(tasks))
    else:
        finished = _run_in_processes(function, tasks, workers)
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    hidden = label is None or nested or not watched or bool(os.environ.get(QUIET))
    with closing(finished):
        yield from tqdm(finished, label, len(tasks), leave=False, disable=hidden, file=sys.stderr)


def attempt(function: Callable[[Any], Any], task: Any, alone: bool = False) -> Any:
    """Run one task. Unless it is `alone`, any tasks that it starts stay in its own process."""
    before = getattr(_inside_task, "active", False)
    _inside_task.active = before or not alone
    try:
        return function(task)
    except Exception as error:
        return Failure(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")
    finally:
        _inside_task.active = before


def _share(workers: int) -> int:
    with suppress(KeyError, OSError, ValueError):
        return max(1, min(workers, int(Path(os.environ[SHARE_FILE]).read_text(encoding="utf-8"))))
    return workers


def _run_in_processes(function: Callable[[Any], Any], tasks: Sequence[Any], workers: int) -> Any:
    from joblib import delayed

    waiting = deque(range(len(tasks)))
    running: set[int] = set()

    def handed_out(share: int) -> Iterator[Any]:
        """Tasks until none is left, or until a report that has ended frees more cores."""
        while waiting and _share(workers) == share:
            running.add(at := waiting.popleft())
            yield delayed(_numbered)(function, at, tasks[at])

    while waiting:
        share = _share(workers)
        with suppress(BrokenExecutor):
            for at, answer in _pool(share)(handed_out(share)):
                running.remove(at)
                yield at, answer
        # A dying worker takes down every running task, so each of those gets one more try, on its own.
        while running:
            at = running.pop()
            try:
                yield from _pool(workers)([delayed(_numbered)(function, at, tasks[at])])
            except BrokenExecutor:
                yield at, Failure("the worker process died, perhaps for lack of memory")


def _pool(workers: int) -> Any:
    from joblib import Parallel, parallel_config

    # When this process is killed, as a kernel is on restart, joblib's tracker removes its semaphores and warns.
    if _TRACKER_FILTER not in sys.warnoptions:
        sys.warnoptions.append(_TRACKER_FILTER)
    warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning, "joblib")  # on tasks that Ctrl-C cancels
    with parallel_config(
        "loky", inner_max_num_threads=1, initializer=end_with_parent, initargs=(os.getpid(),)
    ):
        return Parallel(
            workers, return_as="generator_unordered", pre_dispatch=workers, batch_size=1, max_nbytes=None
        )


def _numbered(function: Callable[[Any], Any], at: int, task: Any) -> tuple[int, Any]:
    return at, attempt(function, task)


def end_with_parent(parent: int) -> None:
    """In a child process: leave Ctrl-C to the parent, and end when it ends, however it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        kill_tree(psutil.Process())

    threading.Thread(target=watch, daemon=True).start()


def kill_tree(process: psutil.Process) -> None:
    """End a process and all that it started. A kernel has its own session, so no group signal reaches it."""
    with suppress(psutil.Error):
        for member in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                # A tracker ends by itself, once it has removed the semaphores that the others leave.
                if "resource_tracker" not in " ".join(member.cmdline()):
                    member.kill()
        psutil.wait_procs([process], timeout=5)
