"""Local search on the order of one route's stops."""

import numpy as np
from numpy.typing import NDArray

from carechain.blood_routing.case import Case


def shorten(case: Case, route: list[int]) -> list[int]:
    """Reverse a stretch, or move one of up to three stops, for as long as that shortens the route."""
    path = np.array([0, *route, 0])
    while len(path) > 3 and (better := _best_move(case._km, path)) is not None:
        path = better
    return path[1:-1].tolist()


def _best_move(distances: NDArray[np.float64], path: NDArray[np.int64]) -> NDArray[np.int64] | None:
    km = distances[np.ix_(path, path)]
    forward, backward = np.diagonal(km, 1), np.diagonal(km, -1)
    turned = np.append(0, (backward - forward).cumsum())
    first, last = np.triu_indices(len(path) - 1, k=1)  # the legs that a reversal replaces
    change = km[first, last] + km[first + 1, last + 1] - forward[first] - forward[last]
    change += turned[last] - turned[first + 1]
    if change[at := change.argmin()] < -1e-9:
        return np.concatenate([path[: first[at] + 1], path[last[at] : first[at] : -1], path[last[at] + 1 :]])
    for length in range(1, min(4, len(path) - 2)):
        head, leg = np.ogrid[1 : len(path) - length, : len(path) - 1]
        tail = head + length - 1
        change = km[head - 1, tail + 1] - forward[head - 1] - forward[tail]
        change = change + km[leg, head] + km[tail, leg + 1] - forward[leg]
        change[(leg >= head - 1) & (leg <= tail)] = 0
        if change.min() < -1e-9:
            start, after = np.unravel_index(change.argmin(), change.shape)
            moved = np.arange(start + 1, start + 1 + length)
            return np.insert(np.delete(path, moved), after + 1 - length * (after > start), path[moved])
    return None
