"""Sets of orders as bit masks, so that NumPy can handle many thousands of them in one call."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_ORDERS = 62
_CHUNK_BITS = 11

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def bits_of(masks: Ints, size: int) -> NDArray[np.bool_]:
    return (masks[..., None] >> np.arange(size) & 1).astype(bool)


def mask_of(bits: NDArray[np.bool_]) -> Ints:
    return bits @ (1 << np.arange(bits.shape[-1]))


class OverOrders:
    """The sum or maximum of `values[row, order]` over a set of orders, by table look-up."""

    def __init__(self, values: Floats, combine: np.ufunc) -> None:
        values, self._combine, self._tables = np.atleast_2d(values), combine, []
        for first in range(0, values.shape[1], _CHUNK_BITS):
            table = np.zeros((len(values), 1))
            for column in values.T[first : first + _CHUNK_BITS]:
                table = np.hstack([table, combine(table, column[:, None])])
            self._tables.append(table)

    def __call__(self, masks: Ints, rows: Any = 0) -> Floats:
        parts = []
        for at, table in enumerate(self._tables):
            width = table.shape[1]
            parts.append(table.take(rows * width + ((masks >> at * _CHUNK_BITS) & (width - 1))))
        return reduce(self._combine, parts)
