"""The model that the notebook writes out."""

import numpy as np
import pandas as pd
import pytest
from hospital_pharmacy.small_hospitals import awkward, plain
from notebook_cells import Kernel, defined_in

from carechain import hospital_pharmacy
from carechain.hospital_pharmacy import claims

DATA = plain().to_frames()


@pytest.fixture(scope="module")
def cells():
    return Kernel("hospital-pharmacy", data=DATA).run("by_fast", only_model=True)


@pytest.mark.parametrize("seed", range(6))
def test_the_cells_write_the_librarys_model(cells, seed):
    goals = pd.DataFrame({"goal": ["cost", "shortage"], "aspiration": 0, "tolerance": [1e5, 100]})
    case = awkward(seed, objective=("cost", "shortage", "compromise")[seed % 3], cover_rule=seed < 3)
    model, _ = cells["assemble"](case.replace(goals=goals, pharmacy_expiry=seed != 1))
    assert not model.changes()


def test_its_cost_goals_and_lambda_agree_with_fast(cells):
    small = cells["small"].replace(objective="compromise", cost_tolerance_ratio=None)
    fast = hospital_pharmacy.solve(small, gap=1e-6)
    assert cells["built"].verified and cells["built"].objective == pytest.approx(
        cells["runs"]["fast"].objective
    )
    assert cells["tolerance"].tolist() == pytest.approx(fast.tables["goals"]["tolerance"].tolist(), rel=1e-4)
    assert cells["by_hand"].objective == pytest.approx(fast.objective, abs=1e-4)


def test_the_corrections_lead_from_the_printed_model_to_ours(cells):
    steps = cells["steps"]
    costs = [step.objective for step in steps.values()]
    assert list(steps)[1:] == list(claims.CORRECTIONS)
    free = [name for name, change in zip(claims.CORRECTIONS, np.diff(costs), strict=True) if abs(change) < 1]
    assert free == ["(24) is left out"]
    assert costs[-1] == pytest.approx(cells["built"].objective)
    undated, dated = list(steps.values())[-2:]
    assert {violation.rule for violation in undated.violations} >= {"expiry"} and dated.verified
    assert steps["As printed"].verifier_objective > costs[0]


@pytest.mark.parametrize(
    "edit",
    [
        ("buying + holding", "buying + 2 * holding"),
        ("pharmacy + v.QO -", "pharmacy + 0.9 * v.QO -"),
        ("e1 + share * (e2 - e1)", "e1"),
        ("~lots.keeps", "0 * lots.keeps"),
    ],
)
def test_editing_an_equation_changes_the_result(cells, edit):
    edited = defined_in("hospital-pharmacy", edit)["assemble"](cells["small"])[0].solve(gap=1e-6)
    assert edited.changes
    assert edited.has_plan and edited.objective != pytest.approx(cells["built"].objective, rel=1e-5)
