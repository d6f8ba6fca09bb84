"""On days that start in the middle, every way to a proof finds the same optimum, and no bound passes it."""

import math

import pytest
from engines.organ_transport.test_proofs import by_prices, cost, proven
from organ_transport.small_days import STYLES, TWISTS, brute_force, running_day, twisted
from tiers import mostly_slow

from carechain import organ_transport
from carechain.engines.organ_transport import engine, proof
from carechain.engines.organ_transport.day import Day, narrowed
from carechain.engines.organ_transport.proof import Proof


def treat_as_large(monkeypatch):
    monkeypatch.setattr(engine, "SMALL_DAY", 0)
    monkeypatch.setattr(proof, "SMALL_DAY", 0)
    monkeypatch.setattr(proof, "_FIRST_SUBSET", 3)
    monkeypatch.setattr(proof, "_SUBSET_STEPS", (2, 2))


def assert_proves(case, way, optimum, compiles=False):
    found, bound = proven(narrowed(Day.of(case)), way, compiles)
    assert found == pytest.approx(optimum, rel=1e-6) and bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("style", mostly_slow(STYLES, ["breaks"]))
def test_each_proof_agrees_with_brute_force(monkeypatch, style):
    cases = [running_day(seed, style, revisits=seed == 2) for seed in range(3)]
    optima = [brute_force(case) for case in cases]
    assert min(optima) < math.inf
    for case, least in zip(cases, optima, strict=True):
        assert_proves(case, Proof.list_all_sets, least)
    treat_as_large(monkeypatch)
    for case, least in zip(cases, optima, strict=True):
        assert_proves(case, by_prices, least)
        assert_proves(case, Proof.add_orders_in_turn, least)


@pytest.mark.slow
@pytest.mark.parametrize("twist", [twist for twist in TWISTS if twist != "no fleet"])
def test_the_proofs_for_large_days_agree_with_the_listing(compiled, monkeypatch, twist):
    cases = []
    for seed, orders in enumerate(range(5, 11), TWISTS.index(twist)):
        style, size = STYLES[seed % len(STYLES)], {"orders": orders, "hospitals": orders + 1, "ambulances": 4}
        cases.append(twisted(running_day(seed, style, revisits=orders == 5, **size), twist))
    optima = [cost(organ_transport.solve(case)) for case in cases]
    assert sum(map(math.isfinite, optima)) >= 2
    treat_as_large(monkeypatch)
    for case, optimum in zip(cases, optima, strict=True):
        for way in (by_prices, Proof.add_orders_in_turn):
            assert_proves(case, way, optimum, compiles=len(case.orders) > 6)
        if optimum < math.inf:
            assert cost(organ_transport.solve(case)) == pytest.approx(optimum, rel=1e-6)
