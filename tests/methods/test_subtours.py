import itertools

import numpy as np
import pytest

from carechain.methods.subtours import (
    most_overloaded_set,
    subtours,
    tours,
    underserved_sets,
    weakly_joined_sets,
)

SIZE = 7
SETS = [list(s) for size in range(1, SIZE) for s in itertools.combinations(range(1, SIZE), size)]


def arcs(*loops):
    flow = np.zeros((SIZE, SIZE))
    for loop in loops:
        np.add.at(flow, (loop, np.roll(loop, -1)), 1)
    return flow


def mixture(rng):
    """An average of three ways to cover the nodes with two loops."""
    return sum(arcs(*np.split(rng.permutation(SIZE), [rng.integers(2, 6)])) for _ in range(3)) / 3


def crossings(flow, nodes):
    return (flow + flow.T)[nodes].sum() - (flow + flow.T)[np.ix_(nodes, nodes)].sum()


def test_whole_solutions():
    assert [s.tolist() for s in subtours(arcs([0, 2], [1, 3, 5]))] == [[1, 3, 5]]
    assert tours(arcs([0, 4, 1], [0, 2]), directed=True) == [[2], [4, 1]]
    assert tours(arcs([0, 4, 1], [0, 2]), directed=False) == [[2], [1, 4]]


@pytest.mark.parametrize("seed", range(30))
def test_separation_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    flow, loads = mixture(rng), rng.uniform(0, 0.35, SIZE)
    found = weakly_joined_sets(flow, np.ones(SIZE))
    assert bool(found) == any(crossings(flow, s) < 1.95 for s in SETS)
    assert all(crossings(flow, s) < 1.95 for s in found)

    worst, overloaded = (
        max(2 * loads[s].sum() - crossings(flow, s) for s in SETS),
        most_overloaded_set(flow, loads),
    )
    if overloaded is None:
        assert worst <= 0.01
    else:
        assert 2 * loads[overloaded].sum() - crossings(flow, overloaded) == pytest.approx(worst)
    assert all(crossings(flow, s) / 2 < np.ceil(loads[s].sum()) for s in underserved_sets(flow, loads))


def test_a_route_that_needs_two_vehicles_is_found():
    needs = np.array([0, 0.6, 0.6, 0.1, 0.1, 0.1, 0.1])
    assert [1, 2] in [s.tolist() for s in underserved_sets(arcs([0, 1, 2], [0, 3, 4, 5, 6]), needs)]
