"""Forecasts and backtests under the purchasing rules."""

import numpy as np
import pandas as pd
import pytest
from operations.test_pharmacy_backtest import HORIZON, START, WEEKS, history

from carechain import hospital_pharmacy
from carechain.hospital_pharmacy import backtest, forecast
from carechain.operations.forecast import Forecast
from carechain.operations.hospital_pharmacy import policies
from carechain.operations.hospital_pharmacy.replay import Move, Stores


def budget(*rows):
    return pd.DataFrame(rows, columns=["from_week", "to_week", "amount"])


def spans(case):
    return case.purchasing.budgets[["from_week", "to_week", "amount"]].to_numpy().tolist()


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
    assert ahead.drugs["vital"].tolist() == [False, True] and ahead.purchasing.volumes.toarray().tolist() == [
        [1, 2]
    ]
    assert ahead.objective == "ration" and "the objective is ration" in ahead.note
    assert not ahead.doubts and ahead.left_out.empty and "cut to fit" not in ahead.note


def test_budgets_that_reach_past_the_history_are_in_its_weeks():
    ahead = forecast(history().replace(budget=budget((1, 4, 10), (21, 22, 500), (23, 30, 700))), 5)
    assert spans(ahead) == [[1, 2, 500], [3, 5, 700]]
    assert "weeks 1 to 4 of the history ended before" in " ".join(ahead.notes) and not ahead.doubts


def test_budgets_within_the_history_count_from_the_first_planned_week():
    ahead = forecast(history().replace(budget=budget((1, 2, 500), (3, WEEKS, 700))), 5)
    assert spans(ahead) == [[1, 2, 500], [3, 5, 700]] and "count from that week" in ahead.note


def test_a_budget_that_is_already_running_raises_a_doubt():
    ahead = forecast(history().replace(budget=budget((18, 23, 500))), 5)
    assert spans(ahead) == [[1, 3, 500]] and "weeks 18 to 23" in ahead.doubts[0]


def test_safety_stock_is_cut_to_a_shared_storage_and_the_note_says_so():
    roomy, small = (forecast(purchasing(fridge), 5) for fridge in (400, 20))
    assert (roomy.purchasing.volumes @ roomy.floors[0]).min() > 20
    assert (
        small.purchasing.volumes @ small.floors[0] == pytest.approx(20)
        and (small.floors[1] <= small.floors[0]).all()
    )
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


def monthly(**months):
    rows = pd.DataFrame({"month": [f"{name} 2024" for name in months], "amount": months.values()})
    return history().replace(start_date="2024-01-01").replace(budget=rows)


def test_a_dated_budget_stays_dated_and_keeps_what_is_spent():
    case = monthly(May=900, June=700)  # the forecast starts on 20 May
    assert "May 2024 began before" in forecast(case, 5).doubts[0]
    ahead = forecast(case.replace(budget=case.budget.assign(spent=[600, None])), 5)
    assert spans(ahead) == [[1, 2, 300], [3, 5, 700]] and not ahead.doubts
    assert ahead.budget["month"].tolist() == ["2024-05", "2024-06"]
    assert "Every budget ends before" in forecast(monthly(March=900), 5).doubts[0]


def test_a_replanned_forecast_keeps_the_first_weeks_safety_stock():
    case = history().replace(start_date="2024-01-01")
    case = case.replace(stock=pd.DataFrame([{"drug": "A", "expiry_date": "2025-01-01", "units": 5}]))
    once, weekly = forecast(case, 9), forecast(case, 9, replanned=True)
    assert (once.floors[..., -1] > once.floors[..., 0]).all()
    assert (weekly.floors == once.floors[..., :1]).all() and "every week" in weekly.note


def test_the_replay_pays_a_supplier_once_a_week_and_carries_the_budget():
    stores = Stores(purchasing().replace(budget=budget((START, START + 1, 900), (START + 2, 30, 700))), START)
    stores.step({"A": Move(order=50, supplier="S"), "B": Move(order=20, supplier="S")})
    assert stores.costs["orders"] == 2 * 20 + 15
    left = 900 - 50 * 4.1 - 20 * 9.1
    assert spans(history().replace(**stores.state())) == [[1, 1, pytest.approx(left)], [2, 16, 700]]


def as_it_came(case, factor=1):
    """A forecaster that knows the true demand, and expects so many times as much."""
    truth = np.pad(case.demand_units.sum(axis=1), ((0, 0), (0, 20)), "mean")
    return lambda past, ahead, season: Forecast.certain(factor * truth[:, past.shape[1] :][:, :ahead])


def replayed(case, policy, factor=1):
    return backtest(case, START, HORIZON, policies=[policy], forecaster=as_it_came(case, factor))


def unmet(run):
    totals = run.stock.groupby("drug")[["demand", "met"]].sum()
    return (totals["demand"] - totals["met"]).round(4).to_dict()


POLICIES = [
    "rule",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("planned", "mean", "hindsight")),
]


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_the_rules_and_pays_what_the_verifier_asks(policy):
    case = purchasing(fridge=130, opening=(20, 40)).replace(budget=budget((START, 16, 700), (17, 30, 900)))
    run = replayed(case, policy).runs[policy]
    assert not run.breaches and not run.fallbacks and unmet(run) == {"A": 0, "B": 0}
    orders = run.plan["orders"]
    assert len(orders) > 1 and run.costs["orders"] == 20 * len(orders) + 15 * orders["week"].nunique()


@pytest.mark.parametrize("policy", POLICIES)
def test_money_that_is_short_goes_to_the_vital_drug_first(policy):
    case = purchasing(least_value=0, opening=(20, 40)).replace(budget=budget((START, 30, 450)))
    case = case.replace(drugs=case.drugs.assign(opening_warehouse=[20, 0], opening_pharmacy=[40, 10]))
    test = replayed(case, policy)
    run = test.runs[policy]
    assert 0 < run.costs[["purchase", "transport"]].sum() <= 450 and not run.breaches and not run.fallbacks
    assert unmet(run)["A"] > 0 == unmet(run)["B"]
    assert (f"{policy} rationed in" in " ".join(test.notes)) == (policy != "rule")


@pytest.mark.parametrize("policy", POLICIES[:2])
def test_a_fridge_that_overfills_is_named_and_stops_no_plan(policy):
    case = purchasing(fridge=110, least_value=0, opening=(20, 40))
    # It fits if 60 a week are used, and 30 are.
    test = replayed(case.replace(on_order=case.on_order.assign(drug="A", units=90)), policy, factor=2)
    assert set(test.runs[policy].breaches) == {"shared storage"} and not test.runs[policy].fallbacks
    assert "overfills when less is used" in " ".join(test.notes)


@pytest.mark.parametrize("policy", POLICIES[:2])
def test_a_fridge_that_counts_deliveries_is_kept_by_plan_and_rule(policy):
    def fullest(on_delivery):
        case = purchasing(fridge=130, least_value=0, opening=(20, 20)).replace(order_cost=200)
        run = replayed(case.replace(storage=case.storage.assign(on_delivery=on_delivery)), policy).runs[
            policy
        ]
        assert not run.breaches and not run.fallbacks
        stock = run.stock.eval("there = opening + arrived")
        return (stock["there"] * stock["drug"].map({"A": 1, "B": 2})).groupby(stock["week"]).sum().max()

    assert fullest(True) <= 130 + 1e-6 < fullest(False)


def first_orders(case, mean=(30, 4)):
    operations = policies.Pharmacy(case)
    expected = Forecast.certain(np.outer(mean, np.ones(13)))
    moves = operations._by_rule(Stores(case, START), expected, None)
    return {drug: (move.supplier, move.order) for drug, move in moves.items() if move.order}


def with_a_second_supplier(case, **terms):
    """One that sells A for more, in any quantity."""
    offer = {"drug": "A", "supplier": "T", "price": 5, "transport_cost": 0, "capacity": 900} | terms
    return case.replace(
        suppliers=pd.concat([case.suppliers, pd.DataFrame([{"supplier": "T", "lead_weeks": 1}])]),
        offers=pd.concat([case.offers, pd.DataFrame([offer])]),
    )


def test_the_rule_fills_an_order_with_what_would_run_out_soonest():
    assert first_orders(purchasing(least_value=0, opening=(0, 50))) == {"A": ("S", 50)}
    assert first_orders(purchasing(least_value=300, opening=(0, 50))) == {"A": ("S", 80)}


@pytest.mark.parametrize("obstacle", [{"fridge": 110}, {"least_value": 1e6}])
def test_the_rule_turns_to_another_supplier_where_a_minimum_is_out_of_reach(obstacle):
    case = purchasing(**{"least_value": 0} | obstacle, opening=(0, 50))
    assert first_orders(case) == {}
    assert first_orders(with_a_second_supplier(case)) == {"A": ("T", 10)}


def test_the_rule_takes_waste_over_going_without():
    case = purchasing(fridge=1000, least_value=800, life=2, opening=(0, 30))
    orders = first_orders(case, mean=(30, 0))
    assert orders == {"A": ("S", 200)}


def test_a_line_that_arrives_after_the_history_breaks_no_least_value():
    case = purchasing(opening=(0, 0))
    for units, excused in ((20, 1), (10, 0)):
        stores = Stores(case, WEEKS - 1)
        stores.step({"A": Move(order=50, supplier="S"), "B": Move(order=units, supplier="S")})
        assert len(stores.plan()["orders"]) == 1 and stores.excused()["least order value"] == excused


@pytest.mark.slow
def test_a_drug_that_falls_back_on_the_rule_shares_the_budget_with_the_plan():
    case = purchasing(least_value=0, opening=(0, 5), lead=2, cover_rule=True)
    case = case.replace(
        drugs=case.drugs.assign(opening_warehouse=0, vital=False), budget=budget((START, 30, 400))
    )
    run = replayed(case, "planned").runs["planned"]
    assert START in run.fallbacks and run.costs["purchase"] > 200 and "budget" not in run.breaches


@pytest.mark.parametrize("slip", [{"opening": (0, 5)}, {"opening": (25, 10), "order_window_weeks": 0}])
def test_demand_that_nothing_can_reach_is_no_cause_to_fall_back(slip):
    case = history(**slip)
    case = case.replace(demand=case.demand.query("week <= @START + 2"))
    run = replayed(case, "planned").runs["planned"]
    assert not run.fallbacks and not run.rationed and not run.breaches and unmet(run)["A"] > 0


@pytest.mark.slow
@pytest.mark.parametrize(("start", "end", "service"), [(105, 156, 0.98), (53, 104, 0.98), (27, 78, 0.95)])
def test_on_real_demand_plans_beat_the_rule_at_the_same_fill(real_demand, start, end, service):
    case = hospital_pharmacy.load(real_demand / "pharmacy-history", order_window_weeks=0)
    case = case.replace(demand=case.demand.query("week <= @end"))
    planned = backtest(case, start, service=service, policies=["planned"]).runs["planned"]
    assert not planned.fallbacks and planned.figures["unmet_share"] < 1 - service
    for window in (0, 1, 4):
        other = case.replace(order_window_weeks=window)
        runs = [
            backtest(other, start, service=aim, policies=["rule"]).runs["rule"] for aim in (0.995, 0.98, 0.9)
        ]
        shares, costs = [run.figures["unmet_share"] for run in runs], [net_cost(run) for run in runs]
        assert net_cost(planned) < np.interp(planned.figures["unmet_share"], shares, costs)


def net_cost(run):
    return run.costs.sum() - run.stock_gain
