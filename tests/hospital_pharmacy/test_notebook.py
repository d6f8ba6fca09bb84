"""The model that the notebook writes out."""

import numpy as np
import pytest
from hospital_pharmacy.small_hospitals import awkward, plain
from model_cells import assert_same_rows, run

from carechain import hospital_pharmacy
from carechain.hospital_pharmacy import claims, paper

DATA = plain().to_frames()


@pytest.fixture(scope="module")
def cells():
    return run("hospital-pharmacy", "thrifty", data=DATA)


@pytest.mark.parametrize("alpha", [0.2, 1])
def test_the_cells_write_the_librarys_model(cells, alpha):
    case = awkward(3, objective="cost", alpha=alpha, cover_rule=True)
    model = paper.start(case)
    for name in ("pharmacy_dates", "demand", "safety_stock"):
        assert_same_rows(model, cells[name](case, model.v), getattr(paper, name)(case, model.v))
    balances = cells["stock_balance"](case, model.v) | cells["pharmacy_dates"](case, model.v)
    assert_same_rows(model, balances, paper.stock_balance(case, model.v))
    assert cells["total_cost"](case, model.v).value == pytest.approx(model.objective.value)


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


def test_the_readers_rule_moves_the_plan(cells):
    assert cells["thrifty"].verified and cells["thrifty"].objective > 1.01 * cells["built"].objective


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
    edited = run("hospital-pharmacy", "built", edit, data=DATA)["built"]
    assert edited.has_plan and edited.objective != pytest.approx(cells["built"].objective, rel=1e-5)
