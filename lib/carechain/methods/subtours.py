"""Finding subtours, and overloaded sets of stops, in whole or fractional routing solutions.

Node 0 is the depot. `flow` is a square matrix: how often each arc is driven, or each edge in one direction.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

__all__ = ["most_overloaded_set", "subtours", "tours", "weakly_joined_sets"]

_SCALE = 100_000  # SciPy's maximum flow takes whole capacities
_NOISE = 1e-6


def subtours(flow: NDArray[np.float64]) -> list[NDArray[np.int64]]:
    """The sets of nodes that are joined to one another but not to the depot."""
    used = (flow + flow.T) > _NOISE
    _, part = connected_components(sp.csr_array(used), directed=False)
    return [np.flatnonzero(part == label) for label in np.unique(part[used.any(axis=1) & (part != part[0])])]


def tours(flow: NDArray[np.float64], directed: bool) -> list[list[int]]:
    """The tours from the depot in a whole solution, each as its stops in order."""
    left = np.rint(flow if directed else flow + flow.T).astype(int)
    found = []
    while left[0].any():
        stops = [0]
        while len(stops) == 1 or stops[-1] != 0:
            here = stops[-1]
            stops.append(int(left[here].argmax()))
            left[here, stops[-1]] -= 1
            if not directed:
                left[stops[-1], here] -= 1
        found.append(stops[1:-1])
    return found


def weakly_joined_sets(
    flow: NDArray[np.float64], visited: NDArray[np.float64], margin: float = 0.05
) -> list[NDArray[np.int64]]:
    """Sets whose border is crossed less than twice as often as one of their nodes is `visited`.

    These are the subtour constraints that a fractional solution breaks by more than `margin`.
    """
    if found := subtours(flow):
        return found
    both_ways = flow + flow.T
    graph = sp.csr_array(np.rint(both_ways * _SCALE).astype(np.int32))
    settled = visited < margin
    settled[0] = True
    for node in np.argsort(-visited, kind="stable"):
        if settled[node]:
            continue
        crossing, inside = _minimum_cut(graph, int(node), 2 * visited[node] - margin)
        if inside is not None:
            found.append(inside)
            settled[inside] = True
        elif crossing >= 2 - margin:
            _settle_path(both_ways, int(node), settled)
    return found


def most_overloaded_set(flow: NDArray[np.float64], loads: NDArray[np.float64]) -> NDArray[np.int64] | None:
    """The set, if any, that most breaks "crossings >= 2 x its load". `loads` are in full vehicles."""
    size = len(flow)
    capacity = np.zeros((size + 1, size + 1))
    capacity[:size, :size] = flow + flow.T
    capacity[size, 1:size] = 2 * np.maximum(loads[1:], 0)
    graph = sp.csr_array(np.rint(capacity * _SCALE).astype(np.int32))
    _, inside = _minimum_cut(graph, size, capacity[size].sum() - 0.01)
    return None if inside is None or len(inside) == 1 else inside[inside < size]


def _minimum_cut(graph: sp.csr_array, source: int, below: float) -> tuple[float, NDArray[np.int64] | None]:
    """The cut between `source` and the depot, and the source's side if the cut is `below`."""
    best = maximum_flow(graph, source, 0)
    value = best.flow_value / _SCALE
    if value >= below:
        return value, None
    return value, np.sort(breadth_first_order((graph - best.flow) > 0, source, return_predecessors=False))


def _settle_path(both_ways: NDArray[np.float64], node: int, settled: NDArray[np.bool_]) -> None:
    # Taking in a neighbour over a full edge never widens a cut, so it needs no test of its own.
    settled[node] = True
    waiting = [node]
    while waiting:
        for neighbour in np.flatnonzero((both_ways[waiting.pop()] > 1 - _NOISE) & ~settled):
            settled[neighbour] = True
            waiting.append(int(neighbour))
