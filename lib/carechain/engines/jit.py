"""Hands a package of kernels to numba. No other module compiles anything.

The package lists in `ENTRY_POINTS` the functions that are called from outside. Their annotations are their types.
"""

import inspect
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from carechain.engines import kernel_support

Function = Callable[..., Any]

# Kernels allocate nothing and never divide by zero, so they need neither reference counts nor checks.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# In compiled code, `np.random` is numba's own generator, of which each thread has one.
overload(kernel_support.seed_random, _OPTIONS, strict=False)(lambda seed: lambda seed: np.random.seed(seed))
overload(kernel_support.uniform, _OPTIONS, strict=False)(lambda: lambda: np.random.random())
register_jitable(**_OPTIONS)(kernel_support.exponential)
register_jitable(**_OPTIONS)(kernel_support.below)


def compiled(package: str, folder: Path) -> dict[Function, Function]:
    """Each entry point's compiled form, which numba reads from the folder or else compiles into it.

    These do not check their arguments' types, since that takes longer than a short kernel runs.
    """
    return {
        function: dispatcher.compile(signature(function))
        for function, dispatcher in _dispatchers(package, folder).items()
    }


def signature(function: Function) -> tuple[Any, ...]:
    """numba's types for a function's arguments."""
    hints = get_type_hints(function, include_extras=True)
    return tuple(_numba_type(hints[name]) for name in inspect.signature(function).parameters)


@contextmanager
def never_compiling(package: str) -> Iterator[None]:
    """Raise where numba would quietly compile what its cache lacks, which no time limit could stop."""

    class Refusal(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].__module__.startswith(f"{package}."):
                raise LookupError("the cache lacks a kernel")

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Refusal()):
        yield


@cache
def _dispatchers(package: str, folder: Path) -> dict[Function, Any]:
    kernels = import_module(package)
    # numba reads the setting as it wraps a function, so a user's own numba code keeps its own cache.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        wrap = numba.njit(cache=True, nogil=True, **_OPTIONS)
        dispatchers = {function: wrap(function) for function in kernels.ENTRY_POINTS}
    finally:
        numba.config.CACHE_DIR = usual
    for found in pkgutil.iter_modules(kernels.__path__, f"{package}."):
        for _, function in inspect.getmembers(import_module(found.name), inspect.isfunction):
            if function.__module__ != found.name:
                continue
            if function in dispatchers:
                _share(function, dispatchers[function])
            else:
                inline = function not in kernel_support.NOT_INLINED
                register_jitable(forceinline=inline, **_OPTIONS)(function)
    return dispatchers


def _share(entry_point: Function, dispatcher: Any) -> None:
    """Let other kernels call an entry point without compiling it a second time."""
    overload(entry_point, _OPTIONS, strict=False)(lambda *types: lambda *arguments: dispatcher(*arguments))


def _numba_type(hint: Any, dimensions: int = 0) -> Any:
    if get_origin(hint) is Annotated:  # such as `Ints2`
        _, hint, dimensions = get_args(hint)
    if get_origin(hint):  # such as `Sequence[Sequence[float]]`
        return _numba_type(get_args(hint)[0], dimensions + 1)
    if dimensions:
        return numba.types.Array(numba.from_dtype(kernel_support.dtype_of(hint)), dimensions, "C")
    if issubclass(hint, tuple):
        fields = get_type_hints(hint, include_extras=True).values()
        return numba.types.NamedTuple([_numba_type(field) for field in fields], hint)
    return numba.typeof(hint())
