"""The steps that need no engine agree with the engine's."""

import numpy as np
import pandas as pd
import pytest
from hospital_pharmacy.small_hospitals import awkward, plain

from carechain.core.solvers.options import Options
from carechain.hospital_pharmacy.study import STUDY


def both(name, case, *arguments):
    steps = [STUDY.step(name, case, method) for method in ("paper", "fast")]
    assert steps[0] is not steps[1]
    return [step(case, *arguments) for step in steps]


def with_drugs(case, **columns):
    return case.replace(drugs=case.drugs.assign(**columns))


def test_goals():
    own, engines = (goals.table() for goals in both("goals", plain(objective="compromise"), Options()))
    pd.testing.assert_frame_equal(own, engines, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("capacities", "names"), [([400, 400], []), ([400, 20], ["D1"])])
def test_drugs_without_plan(capacities, names):
    case = with_drugs(awkward(0, weeks=4), pharmacy_capacity=capacities)
    assert both("drugs without plan", case, Options()) == [names, names]


@pytest.mark.parametrize(
    ("columns", "shares"),
    [
        ({}, [0, 0, 0, 0, 0, 0]),
        # Nothing arrives before week 3, and week 1 is served first.
        ({"opening_warehouse": 0, "opening_pharmacy": 12}, [0, 0.8, 0, 0, 0, 0]),
        # No shortage makes room for the opening stock.
        ({"opening_warehouse": 500}, [0, 0, 0, 0, 0, 0]),
    ],
)
def test_shares_out_of_reach(columns, shares):
    for found in both("shares out of reach", with_drugs(plain(), **columns)):
        assert np.array(found) == pytest.approx(np.array([shares]), abs=1e-6)


def test_shares_of_fuzzy_demand_in_several_wards():
    case = with_drugs(awkward(0, weeks=4), opening_warehouse=[300, 0], opening_pharmacy=[100, 30])
    case = case.replace(suppliers=case.suppliers.assign(lead_weeks=1))
    own, engines = both("shares out of reach", case)
    assert own[1].any() and own == pytest.approx(np.array(engines), abs=1e-5)
