"""Forecasts and backtests under the purchasing rules."""

import pandas as pd
import pytest
from operations.test_pharmacy_backtest import WEEKS, history

from carechain import hospital_pharmacy
from carechain.hospital_pharmacy import forecast


def budget(*rows):
    return pd.DataFrame(rows, columns=["from_week", "to_week", "amount"])


def spans(case):
    return case.budgets[["from_week", "to_week", "amount"]].to_numpy().tolist()


def purchasing(fridge=400, least_value=300, **changes):
    case = history(order_window_weeks=0, review_gap_weeks=0, pack=10, **changes)
    return case.replace(
        drugs=case.drugs.assign(storage="Fridge", volume=[1, 2], vital=[False, True]),
        storage=pd.DataFrame({"storage": ["Fridge"], "capacity": fridge}),
        suppliers=case.suppliers.assign(order_cost=15, min_order_value=least_value),
        offers=case.offers.assign(min_units=[50, 20], lead_weeks=[None, 2]),
    )


def test_a_forecast_keeps_the_purchasing_rules():
    case = purchasing(objective="ration")
    ahead = forecast(case, 5)
    for name in ("offers", "suppliers", "storage"):
        pd.testing.assert_frame_equal(ahead.tables[name], case.tables[name])
    assert ahead.drugs["vital"].tolist() == [False, True] and ahead.volumes.toarray().tolist() == [[1, 2]]
    assert ahead.objective == "ration" and "the objective is ration" in ahead.note
    assert not ahead.doubts and ahead.left_out.empty and "cut to fit" not in ahead.note


def test_budgets_that_reach_past_the_history_are_in_its_weeks():
    ahead = forecast(history().replace(budget=budget((1, 4, 10), (21, 22, 500), (23, 30, 700))), 5)
    assert spans(ahead) == [[1, 2, 500], [3, 5, 700]]
    assert "no effect: weeks 1 to 4" in ahead.note and not ahead.doubts


def test_budgets_within_the_history_count_from_the_first_planned_week():
    ahead = forecast(history().replace(budget=budget((1, 2, 500), (3, WEEKS, 700))), 5)
    assert spans(ahead) == [[1, 2, 500], [3, 5, 700]] and "count from that week" in ahead.note


def test_a_budget_that_is_already_running_raises_a_doubt():
    ahead = forecast(history().replace(budget=budget((18, 23, 500))), 5)
    assert spans(ahead) == [[1, 3, 500]] and "weeks 18 to 23" in ahead.doubts[0]


def test_safety_stock_is_cut_to_a_shared_storage_and_the_note_says_so():
    roomy, small = (forecast(purchasing(fridge), 5) for fridge in (400, 20))
    assert (roomy.volumes @ roomy.floors[0]).min() > 20
    assert small.volumes @ small.floors[0] == pytest.approx(20) and (small.floors[1] <= small.floors[0]).all()
    assert "in Fridge would take" in small.note


@pytest.mark.parametrize("objective", ["cost", "ration"])
def test_only_demand_that_no_order_can_reach_is_left_out(tmp_path, objective):
    penniless = {"budget": budget((21, 30, 1))}
    dry, full = (
        forecast(purchasing(opening=opening, objective=objective).replace(**penniless), 6)
        for opening in ((0, 5), (90, 80))
    )
    wanted = full.demand_units.sum(axis=1)
    assert full.left_out.empty
    assert dry.left_out.to_numpy().tolist() == [["A", 1, pytest.approx(wanted[0, 0] - 5)]]
    assert dry.demand_units.sum() + dry.left_out["units"].sum() == pytest.approx(wanted.sum())
    assert hospital_pharmacy.load(dry.save(tmp_path / "case")).left_out["week"].tolist() == [1]
