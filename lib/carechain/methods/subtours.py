"""Finding subtours, and overloaded sets of stops, in whole or fractional routing solutions.

Node 0 is the depot. A `flow` is a square matrix of how often each arc is driven, or each edge in one direction.
"""

import numpy as np
from numpy.typing import NDArray

__all__ = ["most_overloaded_set", "subtours", "tours", "underserved_sets", "weakly_joined_sets"]

_NOISE = 1e-6

# These graphs have a few dozen edges and are cut thousands of times in a solve. At that size SciPy's
# routines spend ten times longer on checking their input than plain dicts do on the work.
_Graph = list[dict[int, float]]


def subtours(flow: NDArray[np.float64]) -> list[NDArray[np.int64]]:
    """Find the sets of nodes that are joined to one another but not to the depot. Each is in rising order."""
    graph = _graph(flow)
    seen, found = set(_reach(graph, 0)), []
    for node, edges in enumerate(graph):
        if edges and node not in seen:
            part = _reach(graph, node)
            seen.update(part)
            found.append(np.array(sorted(part)))
    return found


def tours(flow: NDArray[np.float64], directed: bool) -> list[list[int]]:
    """Each tour's stops in a whole solution, in order and without the depot. A `directed` flow is of arcs."""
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
    """Find the subtour constraints that a fractional solution breaks, by minimum cuts.

    These are the sets whose border is crossed less than twice as often as one of their nodes is `visited`, by more
    than `margin`.
    """
    graph, found = _graph(flow), []
    settled = {0, *np.flatnonzero(visited < margin).tolist()}
    for node in np.argsort(-visited, kind="stable").tolist():
        if node in settled:
            continue
        inside = _cut_below(graph, node, 2 * visited[node] - margin)
        if inside is None:
            # Taking in a neighbour over a full edge never widens a cut, so it needs no test of its own.
            settled.update(_reach(graph, node, least=1 - _NOISE, avoid=0))
        else:
            found.append(np.array(sorted(inside)))
            settled.update(inside)
    return found


def most_overloaded_set(flow: NDArray[np.float64], loads: NDArray[np.float64]) -> NDArray[np.int64] | None:
    """Find the set that most breaks "crossings >= 2 x its load", or None. `loads` are by node, in full vehicles."""
    graph, source = _graph(flow), len(flow)
    graph.append({node: 2 * load for node, load in enumerate(loads.tolist()) if node and load > _NOISE})
    inside = _cut_below(graph, source, sum(graph[source].values()) - 0.01)
    return np.array(sorted(inside)[:-1]) if inside and len(inside) > 1 else None


def underserved_sets(
    flow: NDArray[np.float64], needs: NDArray[np.float64], most: int = 3, margin: float = 0.1
) -> list[NDArray[np.int64]]:
    """Find sets that are entered too seldom for their needs. A heuristic: it grows a set from every node.

    `needs` are by node, in full vehicles, and a set's sum is rounded up. It gives the `most` worst sets that lack
    more than `margin` entries, worst first.
    """
    both_ways = (flow + flow.T)[1:, 1:]
    degree, needs = (flow + flow.T)[1:].sum(axis=1), needs[1:]
    seeds = np.arange(len(needs))
    member, ties, crossings = np.eye(len(needs), dtype=bool), both_ways.copy(), degree.copy()
    worst, worst_sets = np.full(len(needs), margin), np.zeros_like(member)
    for _ in seeds[1:]:
        added = np.where(member, np.inf, degree / 2 - ties - needs).argmin(axis=1)
        crossings += degree[added] - 2 * ties[seeds, added]
        ties += both_ways[added]
        member[seeds, added] = True
        lacking = np.ceil(member @ needs - _NOISE) - crossings / 2
        worse = lacking > worst + _NOISE
        worst[worse], worst_sets[worse] = lacking[worse], member[worse]
    ranked = (tuple(np.flatnonzero(worst_sets[seed]) + 1) for seed in np.argsort(-worst, kind="stable"))
    return [np.array(nodes) for nodes in dict.fromkeys(ranked) if nodes][:most]


def _graph(flow: NDArray[np.float64]) -> _Graph:
    both_ways = flow + flow.T
    graph: _Graph = [{} for _ in flow]
    starts, ends = np.nonzero(both_ways > _NOISE)
    for start, end, width in zip(
        starts.tolist(), ends.tolist(), both_ways[starts, ends].tolist(), strict=True
    ):
        graph[start][end] = width
    return graph


def _reach(
    graph: _Graph, source: int, least: float = _NOISE, stop: int | None = None, avoid: int | None = None
) -> dict[int, int]:
    """The nodes reached over edges wider than `least`, each with the node before it."""
    before, waiting = {source: source}, [source]
    for node in waiting:
        for neighbour, width in graph[node].items():
            if width > least and neighbour not in before and neighbour != avoid:
                before[neighbour] = node
                if neighbour == stop:
                    return before
                waiting.append(neighbour)
    return before


def _cut_below(graph: _Graph, source: int, enough: float) -> list[int] | None:
    """The source's side of a minimum cut from the depot, if that cut is narrower than `enough`."""
    residual = [dict(edges) for edges in graph]
    while enough > 0:
        before = _reach(residual, source, stop=0)
        if 0 not in before:
            return list(before)
        path, node = [], 0
        while node != source:
            path.append((before[node], node))
            node = before[node]
        pushed = min(residual[start][end] for start, end in path)
        for start, end in path:
            residual[start][end] -= pushed
            residual[end][start] = residual[end].get(start, 0) + pushed
        enough -= pushed
    return None
