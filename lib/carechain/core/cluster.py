"""Sending tasks to a running Dask cluster. Cases and results travel with them, so no disk is shared."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from carechain.core.cache import code_version
from carechain.core.errors import InputError
from carechain.core.parallel import Failure, attempt

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60


def connect(address: str) -> Any:
    """A client of a scheduler that has at least one worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install carechain with its dask extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"the Dask scheduler at {address} has no workers") from None
    # A worker's answers go into this machine's cache, under this machine's version.
    versions = client.run(code_version, on_error="return")
    if others := [worker for worker, version in versions.items() if version != code_version()]:
        client.close()
        raise InputError(f"the worker {others[0]} lacks this version of carechain or of its solvers")
    return client


def run_on_cluster(function: Callable[[Any], Any], tasks: Sequence[Any], address: str) -> Any:
    with connect(address) as client:
        from distributed import as_completed

        logging.getLogger("distributed").setLevel(logging.ERROR)
        # Wrapped, so that Dask does not search the task's contents for graph keys.
        futures = [client.submit(partial(attempt, function, task), pure=False) for task in tasks]
        position = {future.key: at for at, future in enumerate(futures)}
        for future in as_completed(futures, loop=client.loop):
            try:
                answer = future.result()
            except Exception as error:  # the task killed every worker it was tried on, or the cluster went
                answer = Failure(f"{type(error).__name__}: {error}")
            yield position[future.key], answer
