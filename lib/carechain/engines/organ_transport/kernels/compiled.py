"""Compiled copies of the kernels. The originals stay plain Python, so that a small day never loads numba."""

from types import FunctionType
from typing import Any, get_args, get_origin, get_type_hints

import numba

from carechain.engines import compiling
from carechain.engines.organ_transport.kernels import (
    insertion,
    labelling,
    labels,
    network,
    ruin_recreate,
    timing,
)

_CALLED = (
    timing.set_route,
    timing.branch_and_bound,
    ruin_recreate.anneal,
    insertion.insert,
    labelling.grow,
)

ENTRY_POINTS: dict[str, Any] = {}
"""By name. They skip numba's look at the arguments' types, which takes longer than timing a route."""


def warm_up() -> None:
    """Compile each kernel that is called from outside, for the types that its annotations stand for."""
    copies: dict[str, Any] = {}
    for module in (network, timing, insertion, ruin_recreate, labels, labelling):
        names = dict(vars(module))
        for name, function in vars(module).items():
            if isinstance(function, FunctionType) and function.__module__ == module.__name__:
                inner = function not in _CALLED
                # Kernels allocate nothing, so they can do without numba's costly counting of references.
                options = {
                    "_nrt": False,
                    "no_cfunc_wrapper": True,
                    "no_cpython_wrapper": inner,
                    "cache": not inner,
                }
                copies[name] = compiling.kernel(FunctionType(function.__code__, names), **options)
        names |= copies
    for function in _CALLED:
        *arguments, _ = get_type_hints(function).values()
        ENTRY_POINTS[function.__name__] = copies[function.__name__].compile(
            tuple(map(_numba_type, arguments))
        )


def _numba_type(hint: Any, dimensions: int = 0) -> Any:
    if get_origin(hint):
        return _numba_type(get_args(hint)[0], dimensions + 1)
    if dimensions:
        return numba.types.Array(numba.from_dtype(network.dtype_of(hint)), dimensions, "C")
    if issubclass(hint, tuple):
        return numba.types.NamedTuple([_numba_type(field) for field in get_type_hints(hint).values()], hint)
    return numba.typeof(hint())
