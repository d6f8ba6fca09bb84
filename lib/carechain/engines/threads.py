"""Working on all drugs at once. HiGHS lets go of the interpreter while it solves, so threads share the cores."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from carechain.core.jobs.parallel import usable_cores

T = TypeVar("T")
Stop = Callable[[], bool]

_MOST_THREADS = 4  # more would only wait for the interpreter
_POLL = 0.1  # seconds: a wait without an end would not see every kind of interrupt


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
