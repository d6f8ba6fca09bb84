"""The two ways in which engines use threads: a search beside a proof, and the same work on each of many items.

The solvers and the compiled kernels release Python's lock, so threads share the cores.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from carechain.core.jobs.parallel import usable_cores
from carechain.core.solvers.options import Options

T = TypeVar("T")
Stop = Callable[[], bool]

_MOST_THREADS = 4  # more would only wait for the interpreter
_POLL = 0.05  # seconds: a wait without an end would see neither the time limit nor every kind of interrupt
_SECONDS_TO_STOP = 0.3  # a search takes longer only while numba loads, and then ends by itself


class Background:
    """Runs `work` on a thread, from `start()` until the `with` block ends. Its error is raised in the block's thread.

    The work must look at `stopped` every few milliseconds.
    """

    def __init__(self, work: Callable[[], None]) -> None:
        self._work = work
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self._is_running = False
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(_SECONDS_TO_STOP)
        if self._error and not error:
            raise self._error

    def start(self) -> Self:
        self._is_running = True
        self._thread.start()
        return self

    @property
    def stopped(self) -> bool:
        return self._stop.is_set()

    def pause(self) -> None:
        """For the work, while it has nothing to do: wait a moment."""
        self._stop.wait(_POLL)

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Hold this to change what the two threads share."""
        with self._changed:
            yield
            self._changed.notify_all()

    def wait_until(self, ready: Callable[[], bool], options: Options) -> bool:
        """Whether `ready()` came true before the work ended or the time ran out."""
        with self._changed:
            while not ready():
                if self._error:
                    raise self._error
                if not self._is_running or not (left := options.remaining):
                    return False
                self._changed.wait(min(left, _POLL))
        return True

    def wait(self, options: Options) -> None:
        """Until the work ends or the time runs out."""
        self.wait_until(lambda: False, options)

    def finish(self) -> None:
        """Stop the work, and wait for it however long that takes."""
        self._stop.set()
        self.wait_until(lambda: False, Options())

    def _run(self) -> None:
        try:
            self._work()
        except BaseException as error:
            self._error = error
        finally:
            with self.changing():
                self._is_running = False


def each(work: Callable[[Any, Stop], T], items: Sequence[Any], late: Stop) -> list[T]:
    """`work(item, stop)` for each item. `stop()` turns true once it is `late`, or on Ctrl-C or an error.

    No item's work may depend on another's, so that the number of cores changes no answer.
    """
    count, cancelled = min(usable_cores(), _MOST_THREADS, len(items)), threading.Event()
    if count <= 1:
        return [work(item, late) for item in items]
    executor = ThreadPoolExecutor(count)
    try:
        futures = [executor.submit(work, item, lambda: cancelled.is_set() or late()) for item in items]
        while (state := wait(futures, _POLL, FIRST_EXCEPTION)).not_done:
            if any(future.exception() for future in state.done):
                break
        return [future.result() for future in futures if future in state.done]
    finally:
        cancelled.set()
        executor.shutdown(wait=False, cancel_futures=True)
