from functools import cache

import numpy as np
import pandas as pd
import pytest
from hospital_pharmacy.by_lot import issued_past_date
from tiers import mostly_slow

from carechain import InputError, hospital_pharmacy
from carechain.hospital_pharmacy import backtest, forecast
from carechain.operations.backtest import POLICIES
from carechain.operations.forecast import Forecast
from carechain.operations.hospital_pharmacy import rule
from carechain.operations.hospital_pharmacy.replay import Move, Stores

START, WEEKS, HORIZON = 14, 20, 6
STYLES = {
    "plain": {},
    "spans and packs": {"order_window_weeks": 3, "weeks_elapsed": 1, "regular_h": 1, "pack": 25},
    "short lives": {"life": 3, "lead": 0, "review_gap_weeks": 0, "opening": (250, 45), "room": 60},
    "weekly orders": {"life": 2, "order_window_weeks": 0, "review_gap_weeks": 0, "opening": (20, 50)},
    "run dry": {"opening": (0, 5), "lead": 2, "cover_rule": True},
}


def history(style="plain", **changes):
    given = {"life": 52, "lead": 1, "pack": None, "opening": (90, 80)} | STYLES[style] | changes
    life, lead, pack, opening = (given.pop(name) for name in ("life", "lead", "pack", "opening"))
    cells = pd.MultiIndex.from_product(
        [["A", "B"], ["North", "South"], range(1, WEEKS + 1)], names=["drug", "ward", "week"]
    )
    units = np.random.default_rng(0).poisson(np.repeat([20, 10, 4, 0], WEEKS))
    drugs = {
        "drug": ["A", "B"], "shelf_life_weeks": life, "max_shortage_share": 0.2, "warehouse_capacity": 600,
        "pharmacy_capacity": given.pop("room", 200), "opening_warehouse": [opening[0], 25],
        "opening_pharmacy": [opening[1], 15],
        "warehouse_holding": 0.05, "pharmacy_holding": 0.1, "expiry_cost": 1, "receive_h": 0.01, "transfer_h": 0.01,
    }  # fmt: skip
    offers = {"drug": ["A", "B"], "supplier": "S", "price": [4, 9], "transport_cost": 0.1, "capacity": 900}
    tables = {
        "parameters": {"review_h": 0.2, "order_cost": 20, "overtime_cost": 3, "order_window_weeks": 1}
        | given,
        "drugs": pd.DataFrame(drugs),
        "suppliers": pd.DataFrame({"supplier": ["S"], "lead_weeks": lead}),
        "offers": pd.DataFrame(offers | {"pack_units": pack}),
        "wards": pd.DataFrame({"ward": ["North", "South"], "delivery_h": 0.1}),
        "demand": pd.DataFrame({"units": units}, cells),
        "on_order": pd.DataFrame([("B", "S", 2, 6)], columns=["drug", "supplier", "arrival_week", "units"]),
    }
    return hospital_pharmacy.load(tables)


@cache
def replayed(style):
    policies = POLICIES if style == "plain" else ["planned", "rule"]
    return backtest(history(style), START, HORIZON, 0.98, policies=policies)


@pytest.mark.parametrize("style", mostly_slow(STYLES, 1))
def test_units_balance(style):
    test = replayed(style)
    opening = test.case.drugs[["opening_warehouse", "opening_pharmacy"]].to_numpy().sum()
    for run in test.runs.values():
        stock = run.stock
        assert stock["arrived"].sum() == pytest.approx(6 + run.plan["orders"]["units"].sum())
        left = stock["closing"][stock["week"] == WEEKS].sum()
        assert opening + stock["arrived"].sum() == pytest.approx(
            stock["met"].sum() + stock["wasted"].sum() + left
        )
        assert stock["met"].sum() == pytest.approx(run.plan["deliveries"]["units"].sum())
        assert stock["demand"].sum() == test.case.demand_units[..., START - 1 :].sum()
    assert style != "short lives" or test.policies["waste_share"]["planned"] > 0


@pytest.mark.parametrize("style", mostly_slow(STYLES, 1))
def test_the_verifier_prices_each_replay_alike_and_finds_the_spans_kept(style):
    test = replayed(style)
    for run in test.runs.values():
        plan = {name: table.assign(week=table["week"] - START + 1) for name, table in run.plan.items()}
        case = test.case.replace(
            demand=plan["deliveries"], objective="cost", pessimistic=1, optimistic=1,
            weeks_elapsed=test.case.weeks_elapsed + START - 1,
        )  # fmt: skip
        check = hospital_pharmacy.verify(case, plan)
        assert len(plan["orders"]) and check.costs.to_dict() == pytest.approx(run.costs.to_dict())
        assert check.rules == set(run.breaches) <= ({"safety stock"} if case.cover_rule else set())
        assert issued_past_date(case, plan) == pytest.approx(0, abs=1e-5)


def test_later_demand_changes_no_earlier_decision():
    case, week = history(), 16
    later = (case.demand["week"] >= week) & (case.demand["ward"] == "South")
    other = case.replace(demand=case.demand.assign(units=case.demand["units"] + 12 * later))
    changed = backtest(other, START, HORIZON, 0.98, policies=["planned", "rule"])
    for name, run in changed.runs.items():
        for table in ("orders", "transfers"):
            now, before = run.plan[table], replayed("plain").runs[name].plan[table]
            pd.testing.assert_frame_equal(
                now[now["week"] <= week], before[before["week"] <= week], check_exact=True
            )
        assert not now.equals(before)


def test_with_a_perfect_forecast_nothing_is_short():
    case = history("spans and packs")
    truth = np.pad(case.demand_units.sum(axis=1), ((0, 0), (0, 20)))

    def oracle(past, ahead, season):
        return Forecast.certain(truth[:, past.shape[1] :][:, :ahead])

    table = backtest(
        case, START, HORIZON, policies=["planned", "rule", "hindsight"], forecaster=oracle
    ).policies
    assert not table[["unmet_share", "fallbacks"]].to_numpy().any()
    assert table["cost"]["hindsight"] <= 1.005 * table["cost"].min()


def test_a_drug_that_has_run_dry_is_ordered_in_spite_of_the_cover_rule():
    test = replayed("run dry")
    planned = test.runs["planned"]
    assert planned.fallbacks[0] == START and WEEKS not in planned.fallbacks
    assert planned.plan["orders"].iloc[0].tolist()[:3] == ["A", "S", START]
    short = planned.stock.query("met < demand")
    assert short[["drug", "week"]].to_numpy().tolist()[:2] == [["A", START], ["A", START + 1]]
    assert "cover rule" in " ".join(test.notes)


def test_the_cost_per_unit_credits_the_closing_stock():
    run = replayed("plain").runs["rule"]
    closing = run.stock.query("week == @WEEKS")["closing"].to_numpy()
    gain = (closing - [170, 25 + 15 + 6]) @ [4.1, 9.1]
    assert run.figures["cost_per_unit"] == pytest.approx((run.costs.sum() - gain) / run.stock["met"].sum())


def test_what_expires_first_is_transferred_first():
    stock = pd.DataFrame([("A", 1, 30)], columns=["drug", "life_weeks", "units"])
    stores = Stores(history().replace(stock=stock), START)
    stores.step({"A": Move(transfer=20)})
    assert stores.costs["expiry"] == 10 and stores.by_drug["A"].warehouse(START) == 90


def test_a_forecast_is_crisp_and_ready_to_solve():
    ahead = forecast(history(), 8, 0.98)
    assert (ahead.weeks, ahead.pessimistic, ahead.optimistic, ahead.weeks_elapsed) == (8, 1, 1, WEEKS)
    assert ahead.demand_units.mean(axis=2) == pytest.approx(np.array([[20, 10], [4, 0]]), rel=0.25)
    stock = hospital_pharmacy.solve(ahead).tables["stock"].merge(ahead.safety_stock)
    assert len(stock) == 16 and not stock["short"].any()
    assert (stock["pharmacy"] >= stock["in_pharmacy"] - 1e-5).all() and stock["in_pharmacy"].min() > 0
    assert (stock["warehouse"] + stock["pharmacy"] >= stock["units"] - 1e-5).all()


@pytest.mark.parametrize("slower", [{"lead": 4}, {"order_window_weeks": 6}, {"review_gap_weeks": 3}])
def test_a_longer_wait_for_a_delivery_takes_more_safety_stock(slower):
    quick, slow = (forecast(history(**given), 3).safety_stock for given in ({}, slower))
    assert (slow["units"] > quick["units"]).all()


def test_misuse_is_named():
    with pytest.raises(InputError, match="needs 12 weeks of demand, but a start in week 12 leaves 11 weeks"):
        backtest(history(), 12)
    with pytest.raises(InputError, match="no order of some drugs can arrive"):
        backtest(history(lead=3), START, 3)


@pytest.mark.parametrize(
    ("arrival", "arrives"),
    [
        ({"arrival_week": 2}, START + 1),
        ({"arrival_week": START + 2}, START + 2),
        ({"arrival_date": "2024-04-10"}, START + 1),
        ({"arrival_date": "2024-01-10"}, START),
    ],
)
def test_an_order_on_its_way_arrives_when_it_is_due(tmp_path, arrival, arrives):
    coming = pd.DataFrame([{"drug": "B", "supplier": "S", "units": 6.125} | arrival])
    case = history().replace(start_date="2024-01-01").replace(on_order=coming)
    for same in (case, hospital_pharmacy.load(case.save(tmp_path / "case"))):
        stores = Stores(same._aged_to(START), START)
        assert [b.arrives for b in stores.by_drug["B"].batches if b.units == 6.125] == [arrives]
    test = backtest(case, START, HORIZON, policies=["rule"])
    assert ("due before the start" in " ".join(test.doubts)) == (arrival.get("arrival_date") == "2024-01-10")


def test_a_forecast_keeps_an_order_by_its_date():
    coming = pd.DataFrame([{"drug": "B", "supplier": "S", "units": 6, "arrival_date": "2024-05-29"}])
    case = history().replace(start_date="2024-01-01").replace(on_order=coming)
    assert list(forecast(case, 4).on_order["arrival_week"]) == [2]
    late = forecast(case.replace(on_order=coming.assign(arrival_date="2024-03-01")), 4)
    assert list(late.on_order["arrival_week"]) == [1] and "due before the start" in late.doubts[0]


def test_a_drug_that_has_run_dry_still_gets_a_plan_and_a_warning():
    dry, full = (forecast(history("run dry", **opening), 6) for opening in ({}, {"opening": (200, 100)}))
    assert hospital_pharmacy.solve(dry).has_plan
    lost = (full.demand_units - dry.demand_units).sum(axis=1)
    assert lost[0, :2].sum() == pytest.approx(full.demand_units[0, :, :2].sum() - 5, abs=1e-4)
    assert not lost[1].any() and not lost[0, 3:].any()
    assert f"all the demand for A: {lost.sum():.2f} units, from week 1" in dry.note
    assert "No plan meets" not in full.note


def test_the_rule_wastes_nothing_that_a_pharmacy_without_dates_has_room_for():
    test = backtest(history(life=3, pharmacy_expiry=False), START, HORIZON, policies=["rule"])
    assert test.policies["waste_share"].item() == pytest.approx(0)


def lots(*rows):
    return pd.DataFrame([("A", *row) for row in rows], columns=["drug", "life_weeks", "units", "store"])


def test_what_expires_in_the_pharmacy_meets_no_demand():
    case = history(opening=(0, 0)).replace(stock=lots((1, 150, "pharmacy"), (2, 5, "pharmacy")))
    stores = Stores(case, START)
    stores.step({})
    assert stores.state()["stock"].query("drug == 'A'").to_numpy().tolist() == [["A", 1, 5, "pharmacy"]]
    stores.step({})
    first = case.demand_units[0, :, START - 1].sum()
    assert stores.plan()["deliveries"].query("drug == 'A'")["units"].sum() == pytest.approx(first + 5)
    assert stores.costs["expiry"] == 150 - first


def test_the_rule_passes_over_a_batch_that_would_expire_on_the_shelf():
    case = history(opening=(300, 0)).replace(stock=lots((1, 100, "warehouse")))
    store = Stores(case, START).by_drug["A"]
    move = rule.top_up(case, store, START, Forecast.certain(np.full((1, 13), 30.0)), None)
    assert dict(move.by_life) == {1: 30, 52: 30}  # one week of each, as the next transfer is in two


def test_hindsight_meets_all_demand_beside_a_batch_that_it_leaves_to_expire():
    case = history(opening=(300, 0)).replace(stock=lots((1, 100, "warehouse")))
    table = backtest(case, START, HORIZON, policies=["hindsight"]).policies
    assert table["unmet_share"].item() == 0 < table["waste_share"].item()


def test_a_forecast_keeps_the_dates_of_the_pharmacys_stock():
    ahead = forecast(history().replace(stock=lots((1, 100, "pharmacy"))), 4)
    assert ["A", 1, 100, "pharmacy"] in ahead.stock.to_numpy().tolist()
    assert hospital_pharmacy.solve(ahead).tables["stock"]["expired_in_pharmacy"][0] > 50


def test_a_horizon_too_short_for_the_next_order_gets_a_warning():
    short, usual = (backtest(history(), WEEKS, weeks, policies=["rule"]) for weeks in (2, None))
    assert ["may end before" in " ".join(test.notes) for test in (short, usual)] == [True, False]
