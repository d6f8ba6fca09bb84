"""Lowers the timetable's bound: by subgradient steps on its prices, and by branching on runs and dispatches."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from carechain.core.solvers.options import Options
from carechain.engines.radiopharmacy.batches import Columns
from carechain.engines.radiopharmacy.timetable import Timetable
from carechain.radiopharmacy.case import Floats

# The number of steps, and the first one's length as a share of a dose's worth.
_AT_ROOT, _AT_BRANCH = (4000, 0.03), (400, 0.006)
_LAST_LENGTH = 0.0006
_UNDECIDED = 0.25  # runs, by which a cyclotron's choice is off its mean
# What is kept of the slope's mean and of its mean square, as in the Adam method.
_MOMENTUM, _MEMORY = 0.9, 0.99


class _Node(NamedTuple):
    bound: float
    ranges: Columns
    rises: Floats
    chosen: Columns
    """By late step, each hospital's slot and each cyclotron's number of runs."""


def falling_bounds(timetable: Timetable, worth: float, enough: float, options: Options) -> Iterator[float]:
    """A bound after each branching, until it is as low as `enough`, the time is up, or nobody wavers."""

    def lowered(parent: _Node, ranges: Columns, steps: int, length: float) -> _Node:
        best, rises, chosen = parent, parent.rises, []
        mean, square = np.zeros((2, len(rises)))
        for step, size in enumerate(worth * np.geomspace(length, _LAST_LENGTH, steps), 1):
            if best.bound <= enough or not options.remaining:
                break
            bound, slope = timetable.evaluated(ranges, rises)
            if bound < best.bound:
                best = best._replace(bound=bound, rises=rises)
            if 2 * step > steps:
                chosen.append(timetable.chosen())
            mean = _MOMENTUM * mean + (1 - _MOMENTUM) * slope
            square = _MEMORY * square + (1 - _MEMORY) * slope**2
            rises = (rises - size * mean / (np.sqrt(square / (1 - _MEMORY**step)) + 0.1)).clip(min=0)
        return best._replace(ranges=ranges, chosen=np.array(chosen, np.int64).reshape(-1, len(ranges)))

    whole, ties = timetable.whole_ranges(), count()
    node = lowered(_Node(np.inf, whole, timetable.first_rises(), whole[:0]), whole, *_AT_ROOT)
    waiting: list[tuple[float, int, _Node]] = []
    while True:
        yield node.bound
        if (
            node.bound <= enough
            or not options.remaining
            or not (halves := _halves(node, timetable.hospitals))
        ):
            return
        for ranges in halves:
            child = lowered(node, ranges, *_AT_BRANCH)
            heapq.heappush(waiting, (-child.bound, next(ties), child))
        node = heapq.heappop(waiting)[-1]


def _halves(node: _Node, hospitals: int) -> list[Columns]:
    """The ranges, parted at the mean choice of the cyclotron that wavers most, or failing that of the hospital."""
    if not len(node.chosen):
        return []
    # No delivery counts as one that leaves before the hospital's others, by half the spread of all.
    made = np.where(node.chosen < 0, node.chosen.max(axis=0), node.chosen)
    choices = np.where(node.chosen < 0, made.min(axis=0) - max(np.ptp(made), 2) / 2, node.chosen)
    wavering = np.abs(choices - choices.mean(axis=0)).mean(axis=0) * (np.ptp(node.chosen, axis=0) > 0)
    if wavering[hospitals:].max() > _UNDECIDED:
        wavering[:hospitals] = 0
    if not wavering.any():
        return []
    at = wavering.argmax()
    cut = node.chosen[choices[:, at] < choices[:, at].mean(), at].max()
    early, late = node.ranges.copy(), node.ranges.copy()
    early[at, 1], late[at, 0] = cut, cut + 1
    return [early, late]
