import datetime as dt
from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest
from tiers import mostly_slow

from carechain import InputError, blood_routing, uncertain_demand
from carechain.blood_routing import backtest, forecast
from carechain.operations.backtest import POLICIES
from carechain.operations.blood_routing import rule
from carechain.operations.blood_routing.replay import Dispatch, Network
from carechain.operations.forecast import Forecast

START, DAYS = 19, 24
STYLES = {
    "plain": {},
    "returns": {"transfusion_ratio": 0.7, "release_days": 2, "max_age": 3},
    "filled": {"policy": "order_up_to", "max_age": None},
    "scarce": {"vehicle_capacity": 30},
}


def history(style="plain", **changes):
    stock = pd.DataFrame(
        [("General", 2, 20), ("Cottage hospital", 3, 9), ("Centre", 1, 40)], columns=["site", "age", "units"]
    )
    out = pd.DataFrame([("General", 1, 1, 10)], columns=["site", "days_ago", "age", "units"])
    return uncertain_demand.generate(days=DAYS, **STYLES[style]).replace(
        stock=stock, crossmatched=out, **changes
    )


@cache
def replayed(style):
    return backtest(history(style), START, 4, policies=POLICIES if style == "plain" else ["planned", "rule"])


@pytest.mark.parametrize("style", mostly_slow(STYLES, 2))
def test_units_balance(style):
    test = replayed(style)
    for run in test.runs.values():
        stock = run.stock
        assert stock["opening"][stock["day"] == START].tolist() == [20, 0, 9]
        assert stock["arrived"].sum() == run.plan["deliveries"]["units"].sum() > 0
        came = 29 + stock["arrived"].sum() + stock["returned"].sum()
        assert (
            came == stock["met"].sum() + stock["wasted"].sum() + stock["closing"][stock["day"] == DAYS].sum()
        )
        assert stock["demand"].sum() == test.case.daily_demand[:, START - 1 :].sum()
        assert (stock["met"] == np.minimum(stock["demand"], stock["at_hand"])).all()


@pytest.mark.parametrize("style", STYLES)
def test_the_verifier_prices_each_replay_alike(style):
    test = replayed(style)

    def from_one(table):
        return table[table["day"] >= START].assign(day=lambda rows: rows["day"] - START + 1)

    for run in test.runs.values():
        met = from_one(run.stock)[["site", "day", "met"]].rename(columns={"met": "units"})
        case = test.case.replace(demand=met, supply=from_one(test.case.supply))
        check = blood_routing.verify(case, {name: from_one(table) for name, table in run.plan.items()})
        assert check.costs.to_dict() == pytest.approx(run.costs.to_dict())
        # Only returns that no one could foresee may overfill a site.
        assert check.rules == set(run.breaches) <= ({"target level"} if style == "returns" else set())


def test_later_demand_changes_no_earlier_decision():
    case, day = history(), 21
    later = case.demand["day"] >= day
    other = case.replace(demand=case.demand.assign(units=case.demand["units"] + 9 * later))
    changed = backtest(other, START, 4, policies=["planned", "mean", "rule"])
    for name, run in changed.runs.items():
        for table, rows in run.plan.items():
            before = replayed("plain").runs[name].plan[table]
            pd.testing.assert_frame_equal(rows[rows["day"] <= day], before[before["day"] <= day])
        assert not run.plan["deliveries"].equals(replayed("plain").runs[name].plan["deliveries"])


def test_with_a_perfect_forecast_nothing_is_short():
    case = history("returns")
    truth = np.pad(case.daily_demand, ((0, 0), (0, 7)))

    def oracle(past, ahead, season):
        return Forecast.certain(truth[:, past.shape[1] :][:, :ahead])

    # The usual horizon: a shorter one ends before units that come back from cross-match expire.
    table = backtest(case, START, forecaster=oracle).policies
    assert not table[["unmet_share", "fallbacks", "breaches"]].to_numpy().any()
    assert (
        table["cost"]["hindsight"]
        <= table["cost"]["planned"]
        == table["cost"]["mean"]
        < table["cost"]["rule"]
    )


def test_days_without_a_plan_follow_the_rule_and_are_counted():
    test = replayed("scarce")
    planned = test.runs["planned"]
    assert planned.fallbacks and test.policies["fallbacks"]["planned"] == len(planned.fallbacks)
    assert (planned.stock.groupby("day")["arrived"].sum()[planned.fallbacks] == 30).all()
    assert test.policies["unmet_share"].min() > 0
    assert "planned had no plan in" in " ".join(test.notes)


def test_the_oldest_units_go_first_and_unmet_demand_is_lost():
    demand = pd.DataFrame(
        [("General", 1, 25), ("General", 2, 9), ("General", 3, 0)], columns=["site", "day", "units"]
    )
    network = Network(history(demand=demand), 1)
    network.step(Dispatch([[1]], {1: Counter({0: 10})}))
    assert network.shelves[1] == {1: 5}
    network.step(Dispatch([], {}))
    network.step(Dispatch([[1]], {1: Counter({0: 3})}))
    assert network.shelves[1] == {1: 3} and network.costs["waste"] == 9 * 100


def test_the_rule_keeps_to_the_fleet_and_serves_the_emptiest_first():
    case = history(vehicles=2, vehicle_capacity=30, route_limit_km=60)
    work = rule.top_up(case, Network(case, START), np.array([60, 25, 12]), fresh_first=False)
    assert sorted(work.routes) == [[1], [2]]  # the third site is too far
    assert work.loads == {2: {1: 25}, 1: {1: 15, 0: 15}}


def test_a_forecast_is_ready_to_solve():
    case = history()
    low, high = (forecast(case, 3, service) for service in (0.9, 0.99))
    assert high.days == 3 and high.daily_supply.tolist() == [110] * 3 and high.stock.equals(case.stock)
    assert high.demand.equals(low.demand) and (high.safety > low.safety).all()
    result = blood_routing.solve(high)
    stock = result.tables["stock"].query("site != 'Centre' and age < 4")
    assert (stock.pivot_table("left", "site", "day", "sum").loc[high.places[1:]] >= high.safety).all(
        axis=None
    )
    assert "forecast from 24 days" in " ".join(result.notes)


def test_a_forecast_keeps_rare_demand_and_known_supply():
    case = history()
    rare = pd.DataFrame({"site": "General", "day": range(3, DAYS + 1, 3), "units": 1})
    supply = pd.concat([case.supply, pd.DataFrame({"day": [DAYS + 1, DAYS + 2], "units": [0, 7]})])
    ahead = forecast(case.replace(demand=rare, supply=supply), 21)
    assert 5 <= ahead.daily_demand[0].sum() <= 9 and ahead.safety[0].all() and not ahead.safety[1:].any()
    assert ahead.daily_supply[:2].tolist() == [0, 7] and ahead.daily_supply[2:].all()


def test_a_site_holds_less_where_waste_is_dear():
    dear, free = (forecast(history(waste_cost=cost, cost_per_km=20), 7) for cost in (1000, 0))
    assert free.target.tolist() == [120, 80, 25] and dear.target[0] < 120
    assert "target level is lowered" in " ".join(dear.notes)
    assert (dear.daily_demand + dear.safety <= dear.target[:, None]).all()


def test_units_that_last_one_day_carry_their_safety_stock_in_the_demand():
    case = uncertain_demand.generate(days=DAYS)
    lasting, one_day = forecast(case, 1), forecast(case.replace(max_age=0), 1)
    assert (one_day.daily_demand == lasting.daily_demand + lasting.safety).all() and not one_day.safety.any()


def test_a_site_that_is_too_small_is_named():
    case = history()
    ahead = forecast(case.replace(sites=case.sites.assign(target_level=[25, 80, 25])), 3)
    assert "too little room for that service at General." in " ".join(ahead.notes)
    assert blood_routing.solve(ahead).has_plan


def test_dates_go_on_from_the_history(tmp_path):
    case = history(start_date="2024-02-20")
    assert forecast(case, 2).calendar.date(1) == dt.date(2024, 3, 15)
    starts = (dt.date(2024, 3, 13), "13/03/2024", "23")
    assert [uncertain_demand.operations(case).first_period(start) for start in starts] == [23] * 3
    test = backtest(case, "2024-03-13", 2, policies="planned")
    routes = pd.read_csv(test.save(tmp_path / "done") / "routes.csv")
    assert (routes["day"][0], routes["date"][0]) == (23, "2024-03-13")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda case: forecast(blood_routing.load(), 3), "too short.* 14 days .* has 3 days"),
        (lambda case: forecast(case, 0), "ahead is a whole number of days"),
        (lambda case: forecast(case, 2.5), "ahead is a whole number of days"),
        (lambda case: forecast(case, 3, 99), "such as 0.99"),
        (lambda case: forecast("folder", 3), "give a blood-routing case"),
        (
            lambda case: forecast(case, 3, forecaster=lambda *_: Forecast.certain([[1]])),
            "shape",
        ),
        (lambda case: backtest(case, 14), "a start in day 14 leaves 13 days"),
        (lambda case: backtest(case, 25), "not within the history's 24 days"),
        (lambda case: backtest(case, "2024-03-01"), "has no dates"),
        (
            lambda case: backtest(case.replace(start_date="2024-02-20"), "03/04/2024"),
            "ambiguous",
        ),
        (lambda case: backtest(case, 20, -1), "horizon is a whole number"),
        (
            lambda case: backtest(case, 20, policies=["planed"]),
            "nearest valid name is 'planned'",
        ),
    ],
)
def test_misuse_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call(history())


@pytest.mark.parametrize("name", ["ahead", "ahead.xlsx"])
def test_a_saved_forecast_still_says_that_it_is_one(tmp_path, name):
    ahead = forecast(history().replace(note="From the May export."), 3)
    saved = blood_routing.load(ahead.save(tmp_path / name))
    assert saved == ahead == ahead.replace(note=None)
    assert saved.notes[0].startswith("From the May export. Demand is a forecast from 24 days")
