"""The kernels' data in the form that they need: structured arrays when compiled, and lists when interpreted."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from carechain.engines.compiling import Kernels
from carechain.engines.kernel_support import dtype_of
from carechain.engines.organ_transport.day import NO_CARGO, Day, Order
from carechain.engines.organ_transport.kernels.network import Ambulance, Band, Network
from carechain.organ_transport.case import BAND_MARGIN


class Runtime(Kernels):
    """Kernels, with the means to make their data."""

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
        """After the day's orders comes one that stands for the shift: it rides from the start to the depot."""
        handled: list[list[int]] = [[] for _ in day.hours]
        for number, order in enumerate(day.orders):
            handled[order.origin].append(number)
            handled[order.destination].append(number)
        width = max(map(len, handled)) + 1
        return Network(
            self.array(day.hours, float),
            self.array(day.shortest, float),
            self.array([*day.orders, NO_CARGO], Order),
            self.array([Ambulance(*kind[:-1]) for kind in day.kinds], Ambulance),
            self.array(_bands(day), Band),
            self.array([row + [-1] * (width - len(row)) for row in handled], int),
            float(day.last_departure),
        )


INTERPRETED = Runtime()


@cache
def runtime_of(kernels: Kernels) -> Runtime:
    """The same object each time, so that a step can tell when the compiled kernels have come."""
    return Runtime(kernels.compiled) if kernels.compiled else INTERPRETED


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
