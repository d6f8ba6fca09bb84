"""Labels: partial routes, held as one array per field.

A label stands for leaving its last stop at its time or later, until traffic next falls. Within such a
spell, leaving sooner is never worse. So of the labels with the same place, orders and spell, one that
is later and dearer merges into its better, which takes on the looser transit limits of the two.
No real route is lost or overpriced, but a merged label may promise more than any route keeps.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from carechain.organ_transport.lookups import Ticks
from carechain.organ_transport.masks import Floats, Ints

_TIME_BITS = 20
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64).view(np.int64)


class Labels(NamedTuple):
    place: Ints
    picked: Ints
    aboard: Ints
    closed: Ints
    """Orders that are picked up already, or now never can be."""
    leave: Floats
    cost: Floats
    load: Floats
    parent: Ints
    left: Ticks

    @property
    def size(self) -> int:
        return len(self.cost)

    def take(self, rows: Ints) -> Self:
        return type(self)._make(field.take(rows, axis=0) for field in self)

    def between(self, first: int, end: int) -> Self:
        return type(self)._make(field[first:end] for field in self)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return parts[0] if len(parts) == 1 else cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def merged(self, key: Sequence[Ints]) -> Self:
        """Of the labels that agree in `key`, those that no other beats in both time and cost."""
        if self.size < 2:
            return self
        # One sort brings equal keys together, in order of time. A clash of hashes only splits a group.
        hashed = sum(part * mixer for part, mixer in zip(key, _MIXERS, strict=True))
        moment = (self.leave - self.leave.min()) * ((2**_TIME_BITS - 2) / (np.ptp(self.leave) + 1e-9))
        order = np.argsort((hashed >> _TIME_BITS << _TIME_BITS) | moment.astype(np.int64), kind="stable")
        new_group = np.zeros(self.size, bool)
        for part in key:
            new_group[1:] |= np.diff(part[order]) != 0
        # Lowering each group below the last lets one running minimum serve them all.
        cost = self.cost[order]
        record = np.minimum.accumulate(cost - np.cumsum(new_group) * (np.ptp(cost) + 1))
        heads = np.flatnonzero(new_group | (np.diff(record, prepend=np.inf) < 0))
        return self.take(order[heads])._replace(
            cost=np.minimum.reduceat(cost, heads),
            leave=np.minimum.reduceat(self.leave[order], heads),
            closed=np.bitwise_and.reduceat(self.closed[order], heads),
            left=_run_maxima(self.left, order, heads),
        )


def _run_maxima(table: Ticks, order: Ints, heads: Ints) -> Ticks:
    """`np.maximum.reduceat(table[order], heads)`, several times faster when runs are short."""
    lengths = np.diff(heads, append=len(order))
    longest_first = np.argsort(~lengths.astype(np.min_scalar_type(lengths.max())), kind="stable")
    starts, longer_than = heads[longest_first], len(heads) - np.cumsum(np.bincount(lengths))
    maxima = table.take(order[starts], axis=0)
    for step, runs in enumerate(longer_than[1:-1], 1):
        np.maximum(maxima[:runs], table.take(order[starts[:runs] + step], axis=0), out=maxima[:runs])
    back = np.empty_like(longest_first)
    back[longest_first] = np.arange(len(heads))
    return maxima.take(back, axis=0)
