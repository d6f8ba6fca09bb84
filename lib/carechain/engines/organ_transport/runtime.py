"""The two ways to run the kernels, and their data in the form that each needs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from carechain.engines import compiling
from carechain.engines.organ_transport.day import Day, Order
from carechain.engines.organ_transport.kernels.network import Ambulance, Band, Network, dtype_of
from carechain.organ_transport.case import BAND_MARGIN

KERNELS = "carechain.engines.organ_transport.kernels.compiled"


@dataclass(frozen=True, eq=False)
class Runtime:
    """`compiled` has the compiled kernels by name, or is None to interpret them."""

    compiled: dict[str, Any] | None = None

    def call(self, kernel: Any, *arguments: Any) -> Any:
        return (self.compiled[kernel.__name__] if self.compiled else kernel)(*arguments)

    def zeros(self, kind: type, size: int) -> Any:
        """Numbers or records, all zero. Only those that are used take up memory."""
        return np.zeros(size, dtype_of(kind)) if self.compiled else defaultdict(kind)

    def array(self, values: Any, kind: type) -> Any:
        """Numbers in rows of equal length, or records."""
        if issubclass(kind, tuple) and not self.compiled:
            return values
        array = np.array(values, dtype_of(kind), order="C")
        return array if self.compiled else array.tolist()

    def network(self, day: Day) -> Network:
        """After the day's orders comes one that stands for the shift: it rides from the depot and back."""
        handled: list[list[int]] = [[] for _ in day.hours]
        for number, order in enumerate(day.orders):
            handled[order.origin].append(number)
            handled[order.destination].append(number)
        width, never = max(map(len, handled)) + 1, math.inf
        shift = Order(
            0, 0, False, 0.0, 0.0, 0.0, never, -never, never, -never, never, -never, never, 0.0, 0.0
        )
        return Network(
            self.array(day.hours, float),
            self.array(day.shortest, float),
            self.array([*day.orders, shift], Order),
            self.array([Ambulance(*kind[:-1]) for kind in day.kinds], Ambulance),
            self.array(_bands(day), Band),
            self.array([row + [-1] * (width - len(row)) for row in handled], int),
            float(day.last_departure),
        )


INTERPRETED = Runtime()


def quickest() -> Runtime:
    """The compiled kernels if they are ready. If not, the compiler is started, and nothing waits for it."""
    return _compiled() if compiling.load(KERNELS, wait=0) else INTERPRETED


@cache
def _compiled() -> Runtime:
    return Runtime(compiling.load(KERNELS).ENTRY_POINTS)


def random_keys(size: int) -> Sequence[int]:
    """For hashing: the same numbers of 31 bits on every run."""
    return np.random.default_rng(0).integers(2**30, 2**31, size).tolist()


def _bands(day: Day) -> list[Band]:
    bands: list[Band] = []
    for start, factor in reversed(list(zip(day.edges, day.factors, strict=False))):
        if not bands:
            bands.append(Band(start, math.inf, factor, factor, math.inf))
            continue
        following = bands[-1]
        fall = following.start if following.factor < factor else following.fall
        bands.append(
            Band(start, following.start - BAND_MARGIN / 2, factor, min(factor, following.lightest), fall)
        )
    return bands[::-1]
