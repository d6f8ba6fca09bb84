"""The model that the notebook writes out is the library's, and as printed it gives the paper's figures."""

import numpy as np
import pandas as pd
import pytest
from blood_routing.random_weeks import mid_operation
from notebook_cells import defined_in
from tiers import mostly_slow

from carechain import blood_routing
from carechain.blood_routing import claims, paper
from carechain.core.changes import random_point, row_values


@pytest.fixture(scope="module")
def cells():
    return defined_in("blood-routing") | {"sets": []}


@pytest.mark.parametrize("seed", range(6))
def test_each_family_written_out_is_the_librarys(cells, seed):
    case = mid_operation(seed)
    model = cells["assemble"](case)
    assert not model.changes()
    cuts = {cut: cut(case, model.v, [1, 3, 4]) for cut in (cells["subtour_cut"], paper.subtour_cut)}
    mine, theirs = row_values(cuts, random_point(model)).values()
    assert mine.is_like(theirs)


@pytest.mark.parametrize("seed", [4, 5])
def test_the_notebooks_loop_agrees_with_fast(cells, seed):
    case = mid_operation(seed)
    built = cells["solve_by_cuts"](cells["assemble"](case), [])
    assert (built.status, built.verified) == ("optimal", True)
    assert built.objective == pytest.approx(blood_routing.solve(case).objective)


def test_editing_an_equation_changes_the_result():
    case = blood_routing.generate(1, sites=3)
    edited = defined_in("blood-routing", ("at_hand(case, v) - v.d", "at_hand(case, v) - 0 * v.d"))
    built = edited["solve_by_cuts"](edited["assemble"](case), [])
    assert built.objective < blood_routing.solve(case).objective - 1
    assert "demand" in {violation.rule for violation in built.violations}


def three_runs(cells, changes):
    """A and B are (12) and (9) as printed. C gives the depot holding rates, and D moves it."""
    case = blood_routing.load()
    if "C" in changes:
        cells["with_depot"].__globals__.update(case=case, town="Behshahr")
        case = cells["with_depot"](3.75 if "D" in changes else 0)
    swaps = [
        cells[name]
        for letter, name in [("A", "printed_returns"), ("B", "printed_supply")]
        if letter in changes
    ]
    flexible = case.replace(policy="max_level", waste_cost=0)
    return [
        cells["solve_by_cuts"](cells["assemble"](each, *swaps), cells["sets"])
        if swaps
        else blood_routing.solve(each)
        for each in (case, flexible, flexible.replace(transfusion_ratio=1))
    ]


@pytest.mark.parametrize(
    ("changes", "costs"),
    mostly_slow(
        [
            ("A", [63_540.57, 53_146.46, 61_453.50]),
            ("C", [70_596.93, 56_392.02, 67_578.63]),
            ("ABC", [73_506.36, 62_822.18, 70_778.67]),
        ],
        1,
    ),
)
def test_each_reading_of_the_paper(cells, changes, costs):
    assert [run.objective for run in three_runs(cells, changes)] == pytest.approx(costs, abs=0.005)


@pytest.mark.slow
def test_the_paper_as_printed_with_both_fits(cells):
    runs = three_runs(cells, "ABCD")
    assert [run.objective for run in runs] == pytest.approx([75_906.36, 65_222.18, 73_179.21], abs=0.005)
    shares = claims.figures(*runs).filter(regex="share|without")
    assert (100 * shares).round(2).tolist() == [73.14, 13.68, 12.20, 14.99, -3.74]
    assert runs[0].tables["deliveries"].query("age == 0")["units"].sum() == 182
    assert "depot stock" in {violation.rule for violation in runs[0].violations}
    checked = claims.claims(blood_routing.load(), *runs, fitted="the depot", unfitted=three_runs(cells, "AB"))
    returns = checked.pop(7)
    assert (returns.ours, returns.agrees) == ("48", True)  # whether it needs the fit turns on the tie below
    assert [(claim.ours, claim.verdict) for claim in checked] == [
        ("75,906.36 currency units", "calibrated"),
        ("1", "reproduced"),
        ("65,222.18 currency units", "differs"),
        ("12.2%", "calibrated"),
        ("73.1% and 13.7%", "calibrated"),
        ("15.0%", "calibrated"),
        ("-3.7%", "calibrated"),
        ("", "not checkable"),
    ]


@pytest.mark.slow
def test_without_the_fit_the_returns_at_sari_are_a_tie(cells):
    case = blood_routing.load(policy="max_level", waste_cost=0)
    model = cells["assemble"](case, cells["printed_supply"], cells["printed_returns"])
    for returned in (0, 48):
        model.add({"returns at Sari": model.v.beta[1, :, 1].sum() == returned})
        assert cells["solve_by_cuts"](model, cells["sets"]).objective == pytest.approx(53_146.46, abs=0.005)


def test_an_excerpt_keeps_the_busiest_sites_and_all_that_bears_on_them():
    case = mid_operation(4, sites=8, days=5)
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"place": case.places, "latitude": 36 + rng.uniform(0, 0.01, 9), "longitude": 53.0})
    case = case.replace(places=places).replace(start_date="2024-05-18")
    small = blood_routing.excerpt(case, sites=3, days=2)
    kept = [case.place_index[site] - 1 for site in small.places[1:]]
    assert (small.days, small.calendar.label(2), len(small.coordinates)) == (2, "2024-05-19", 4)
    assert small.daily_demand.sum() == np.sort(case.daily_demand[:, :2].sum(axis=1))[-3:].sum()
    assert (small.safety == case.safety[kept, :2]).all()
    assert len(small.crossmatched) == 3
    assert blood_routing.excerpt(small) is small
