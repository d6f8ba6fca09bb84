"""The model that the notebook writes out is the library's, and its printed equations do what it says."""

import pytest
from notebook_cells import defined_in
from radiopharmacy.awkward_days import day, near, optimum
from tiers import mostly_slow

from carechain import radiopharmacy


def never_closed(case):
    return case.replace(hospitals=case.hospitals.assign(closes_min=999999999))


@pytest.fixture(scope="module")
def cells():
    return defined_in("radiopharmacy")


@pytest.mark.parametrize("seed", mostly_slow([0, 1, 2, 3, 5], 2))
def test_the_model_written_out_is_the_librarys(cells, seed):
    case = day(seed)
    model = cells["assemble"](case)
    assert not model.changes()
    # The library's (38) to (41) have smaller Ms, and must give the same optimum.
    built = model.solve()
    assert built.verified and 0 < built.objective == near(optimum(case))


def test_editing_an_equation_changes_the_result():
    case, edit = day(1), ("received >= v.AV - unless_served", "received >= 0")
    built = defined_in("radiopharmacy", edit)["assemble"](case).solve()
    assert built.objective > optimum(case) + 1
    assert "bombardment" in {violation.rule for violation in built.violations}


def test_as_printed_the_trips_are_free(cells):
    case = radiopharmacy.load()
    cells.update(exactly={})
    bound = radiopharmacy.solve(never_closed(case).replace(travel_cost_factor=0))
    swaps = (cells[f"printed_{name}"] for name in ("trips", "turns", "pieces"))
    printed = cells["solve_within"](case, bound, *swaps)
    assert [printed.objective, printed.verifier_objective] == [near(bound.objective), near(2_304_745.6)]


def test_our_rewriting_of_15_and_16_leaves_the_profit_with_one_cyclotron(cells):
    case = radiopharmacy.load(cyclotrons=1)
    cells.update(exactly={})
    bound = radiopharmacy.solve(never_closed(case))
    printed = cells["solve_within"](case, bound, cells["printed_turns"], cells["printed_pieces"])
    assert printed.objective == near(bound.objective) and printed.objective == near(1_829_905.6)


def test_as_printed_a_patient_who_gets_nothing_can_hold_up_another(cells):
    case = radiopharmacy.load(cyclotrons=1, runs_per_cyclotron=1)
    case = case.replace(
        hospitals=case.hospitals[:1].assign(closes_min=530),
        patients=case.patients[:3].assign(doses=[10, 8, 0]),
    )
    ours, printed = cells["assemble"](case).solve(), cells["assemble"](case, cells["printed_turns"]).solve()
    assert [run.tables["doses"]["doses"].sum() for run in (ours, printed)] == [near(10), near(8)]


def test_an_excerpt_passes_over_what_cannot_be_served():
    case = radiopharmacy.load()
    case = case.replace(
        hospitals=case.hospitals.assign(travel_min=[600, 80, 180, 150]),
        patients=case.patients.assign(doses=[5, 5, 5, 0, 7, 9, 8, 10, 7, 9]),
    )
    small = radiopharmacy.excerpt(case)
    assert (small.ordered.tolist(), small.plant) == ([7, 9, 8, 10, 7, 9], (1, 2, 1))
