"""The bounds for long and large cases, forced on small ones, against the paper's model."""

import pytest
from blood_routing.random_weeks import mid_operation, random_case
from tiers import mostly_slow

from carechain import blood_routing
from carechain.engines.blood_routing import decomposition, instance, proof


def compared(case):
    """Whether there was an optimum to compare."""
    ours, theirs = blood_routing.solve(case), blood_routing.solve(case, "paper")
    assert ours.status == theirs.status
    if ours.has_plan:
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)
    return ours.has_plan


@pytest.mark.parametrize("make", mostly_slow([random_case, mid_operation], 1))
def test_windows_and_mixing_cuts_lose_no_plan(monkeypatch, make):
    monkeypatch.setattr(proof, "_SHORTEST_WINDOW", 2)
    bounds, turns = [], decomposition.Windows.turns

    def watched(self, options):
        for bound, work in turns(self, options):
            bounds.append(bound)
            yield bound, work

    monkeypatch.setattr(decomposition.Windows, "turns", watched)
    assert sum(compared(make(seed, sites=3, days=4)) for seed in range(8)) >= 5
    assert len(bounds) >= 10


@pytest.mark.slow
def test_pooled_days_and_stock_without_ages_lose_no_plan(monkeypatch):
    monkeypatch.setattr(proof, "_MOST_EDGES", 20)
    monkeypatch.setattr(proof, "_MOST_AGED", 0)
    monkeypatch.setattr(instance, "_SMALL", 0)
    assert sum(compared(mid_operation(seed, sites=3, days=4)) for seed in range(8, 16)) >= 5
