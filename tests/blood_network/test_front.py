import itertools

import numpy as np
import pandas as pd
import pytest
from blood_network.tiny_networks import designs, least_cost, tiny
from tiers import mostly_slow

from carechain import InputError, blood_network
from carechain.blood_network import claims, objectives
from carechain.engines.blood_network import engine as fast

CASE = blood_network.load()


@pytest.fixture(scope="module")
def front():
    return blood_network.pareto(CASE, shortage_levels=9)


def assert_sound(case, found):
    assert found.status == "optimal"
    merit = found.points[["shortage", "coverage", "cost"]].to_numpy() * [1, -1, 1]
    for a, b in itertools.permutations(merit, 2):
        assert not (a <= b + 1e-6).all()
    for result, point in zip(found, found.points.to_dict("records"), strict=True):
        check = blood_network.verify(case, result)
        assert check.ok and result.status == "optimal"
        assert objectives(check).items() <= point.items()


def test_the_shipped_front_copes_with_constant_coverage(front):
    assert_sound(CASE, front)
    assert len(front) == 9 and set(front.points["coverage"]) == {760}
    assert front.points["shortage"].tolist() == pytest.approx(np.linspace(0.570233, 2, 9), abs=1e-6)
    assert front.payoff.loc["cost"].tolist() == pytest.approx([2, 760, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "whole", "method"),
    mostly_slow([(0, False, "fast"), (6, False, "paper"), (4, True, "fast")], [(4, True, "fast")]),
)
def test_each_point_is_efficient_by_brute_force(seed, whole, method):
    case = tiny(seed, whole_units=whole)
    found = blood_network.pareto(case, method, shortage_levels=3, coverage_levels=3)
    assert_sound(case, found)
    assert found.points["coverage"].nunique() > 1
    every = designs(case)
    for shortage, coverage, cost in found.points[["shortage", "coverage", "cost"]].to_numpy():
        assert least_cost(every, shortage, coverage) == pytest.approx(cost, abs=1e-4)
        assert least_cost(every, shortage, coverage + 0.5) > cost + 1e-4


@pytest.mark.slow
def test_the_front_keeps_to_the_bounds_of_the_case():
    case = CASE.replace(min_donation=30, max_shortage=1, min_coverage=700)
    found = blood_network.pareto(case, shortage_levels=3, coverage_levels=2, solver="scip")
    assert_sound(case, found)
    assert found.points["coverage"].nunique() > 1


def test_a_front_can_be_one_point():
    case = tiny(0, min_donation=100)
    assert len(blood_network.pareto(case)) == 1


def test_an_infeasible_case_has_no_points_and_a_cause():
    found = blood_network.pareto(CASE.replace(min_coverage=761))
    assert (found.status, len(found)) == ("infeasible", 0)
    assert "min_coverage" in repr(found) and "min_coverage" in found._repr_html_()


def test_bad_arguments():
    with pytest.raises(InputError, match="shortage_levels"):
        blood_network.pareto(CASE, shortage_levels=1)
    with pytest.raises(InputError, match="blood-network case"):
        blood_network.pareto("data")


def test_a_front_comes_back_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CARECHAIN_CACHE", str(tmp_path))
    first = blood_network.pareto(tiny(0), shortage_levels=2, coverage_levels=2)
    monkeypatch.setattr(fast, "formulate", None)
    second = blood_network.pareto(tiny(0), shortage_levels=2, coverage_levels=2)
    pd.testing.assert_frame_equal(first.points, second.points)
    pd.testing.assert_frame_equal(first.payoff, second.payoff)


def test_a_front_alone_is_enough_for_the_claims(front):
    shortage, cost, openings, *_ = claims.claims(CASE, front)
    assert [shortage.value, cost.value] == pytest.approx([0.570233, 32282.9], rel=1e-6)
    assert openings.verdict == "reproduced"
    assert list(claims.dominated(claims.published_points())) == [1, 2, 6]
    assert claims.published_transfers().sum().tolist() == [155, 140, 170]


def test_centre_failures(front):
    table = blood_network.centre_failures(CASE, front[0], most=2, jobs=1)
    assert table["centre"].tolist() == ["Sari centre", "Babol centre"] and table["proven"].all()
    # Babol's own donors give 120 and 150, and can reach every other centre.
    without_babol = 2 - (550 - 120) / 726 - (730 - 150) / 1086
    assert table.loc[1, ["unchanged", "reshipped", "shortage"]].tolist() == pytest.approx(
        [2, without_babol, 0.570233], abs=1e-6
    )


def test_the_only_centre_fails():
    case = blood_network.generate(centres=1, hospitals=2)
    assert blood_network.centre_failures(case, blood_network.solve(case))["shortage"].tolist() == [2]
