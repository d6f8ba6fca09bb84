"""The model that the notebook writes out is the library's, and the paper's worked example comes out of it."""

import pandas as pd
import pytest
from notebook_functions import assert_same_rows, defined_in
from radiopharmacy.awkward_days import day, near, optimum
from tiers import mostly_slow

from carechain import radiopharmacy
from carechain.radiopharmacy import claims, paper


@pytest.fixture(scope="module")
def cells():
    return defined_in("radiopharmacy")


@pytest.mark.parametrize("seed", mostly_slow([0, 1, 2, 3, 5], 2))
def test_the_model_written_out_is_the_librarys(cells, seed):
    case = day(seed)
    model = paper.start(case)
    v = model.v
    written = cells["delivery"](case, v) | cells["injection"](case, v)
    assert_same_rows(model, written, paper.delivery_and_injection(case, v))
    assert_same_rows(model, cells["decay"](case, v), paper.decay(case, v))
    assert cells["net_profit"](case, v).value == pytest.approx(paper.profit(case, v).value)
    # The library's (38) to (41) have smaller Ms, so those are compared by their optimum.
    built = cells["assemble"](case).solve()
    assert built.verified and 0 < built.objective == near(optimum(case))


def test_editing_an_equation_changes_the_result():
    case, edit = day(1), ("received >= v.AV - unless_served", "received >= 0")
    built = defined_in("radiopharmacy", edit)["assemble"](case).solve()
    assert built.objective > optimum(case) + 1
    assert "bombardment" in {violation.rule for violation in built.violations}


def test_as_printed_the_trips_are_free(cells):
    case = radiopharmacy.load()
    cells.update(case=case, exactly={})
    bound = radiopharmacy.solve(case.replace(travel_cost_factor=0))
    printed = cells["solve_within"](bound, cells["printed_trips"], cells["printed_pieces"])
    assert [printed.objective, printed.verifier_objective] == [near(bound.objective), near(2_304_745.6)]


def test_the_four_clock_times_of_figure_2():
    case = radiopharmacy.load()
    times = claims._worked_example(case, radiopharmacy.solve(case))[:4]
    assert [60 * claim.value for claim in times] == pytest.approx([417.54, 519.70, 585, 675], abs=0.005)
    assert {claim.verdict for claim in times} == {"reproduced"}


@pytest.mark.parametrize(
    ("values", "verdict"),
    [([1, 1, 0.9, 0.5], "reproduced"), ([0.9, 1, 0.8, 0.5], "differs"), ([1, 1, 1, 0.5], "not checkable")],
)
def test_a_trend_counts_only_from_half_to_double(values, verdict):
    assert claims._trend("", "", pd.Series(values, [0.5, 1, 2, 4], name="dose_share")).verdict == verdict


def test_an_excerpt_passes_over_what_cannot_be_served():
    case = radiopharmacy.load()
    case = case.replace(
        hospitals=case.hospitals.assign(travel_min=[600, 80, 180, 150]),
        patients=case.patients.assign(doses=[5, 5, 5, 0, 7, 9, 8, 10, 7, 9]),
    )
    small = radiopharmacy.excerpt(case)
    assert (small.ordered.tolist(), small.plant) == ([7, 9, 8, 10, 7, 9], (1, 2, 1))
