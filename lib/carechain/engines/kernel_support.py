"""What kernels may use besides `math` and NumPy: the types of their arguments, and random numbers.

A kernel is a plain function that numba can also compile. It allocates nothing, and never divides by zero.
"""

import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

# Arrays in C order, by their number of dimensions.
Ints1 = Annotated[NDArray[np.int64], int, 1]
Ints2 = Annotated[NDArray[np.int64], int, 2]
Ints3 = Annotated[NDArray[np.int64], int, 3]
Ints4 = Annotated[NDArray[np.int64], int, 4]
Floats1 = Annotated[NDArray[np.float64], float, 1]
Floats2 = Annotated[NDArray[np.float64], float, 2]
Floats3 = Annotated[NDArray[np.float64], float, 3]

Short = Annotated[int, np.int32]
"""A field of a record that takes half the room once compiled."""


@cache
def dtype_of(kind: type) -> np.dtype[Any]:
    """How compiled kernels hold a number, or a record with annotated fields."""
    hints = get_type_hints(kind, include_extras=True)
    fields = [(name, np.int32 if hint == Short else hint) for name, hint in hints.items()]
    return np.dtype((np.record, np.dtype(fields, align=True))) if fields else np.dtype(kind)


Kernel = TypeVar("Kernel", bound=Callable[..., Any])
NOT_INLINED: set[Callable[..., Any]] = set()


def not_inlined(kernel: Kernel) -> Kernel:
    """Kernels are compiled into their callers, which is quicker to run. For a large one it is slow to compile."""
    NOT_INLINED.add(kernel)
    return kernel


_this_thread = threading.local()


def seed_random(seed: int) -> None:
    """Start this thread's random numbers. They are the same when compiled, and are never NumPy's global ones."""
    _this_thread.random = np.random.RandomState(seed)


def uniform() -> float:
    return _this_thread.random.random_sample()


def exponential() -> float:
    return -math.log(1 - uniform())


def below(count: float) -> int:
    """A random whole number from 0 up to `count`, which is left out."""
    return int(uniform() * count)
