"""Forecasts and backtests of a blood service, whose series are mostly rare counts."""

import json

import numpy as np
import pandas as pd
import pytest
from service_history import MONDAY, RATES, history
from typer.testing import CliRunner

from carechain import blood_service, cli, uncertain_demand
from carechain.methods.forecast import Forecast
from carechain.operations.blood_service import policies

RARE = "red cells AB-"


def poisson_forecaster(rates):
    def forecaster(past, ahead, season):
        mean = np.repeat(np.resize(rates, len(past))[:, None], ahead, axis=1).astype(float)
        return Forecast(mean, mean.cumsum(axis=1), mean, whole=True)

    return forecaster


def of(rows, product):
    return rows[rows["product"] == product]


def test_rare_demand_keeps_its_total_though_no_site_expects_half_a_unit():
    case = history(sizes=[1] * 20, days=14)
    week = blood_service.forecast(case, 7, forecaster=poisson_forecaster(list(RATES.values())))
    assert week.demand.groupby("product")["units"].sum().to_dict() == {
        p: round(140 * r) for p, r in RATES.items()
    }
    assert of(week.demand, RARE).groupby("site")["units"].sum().max() == 1


def test_the_real_forecast_neither_loses_nor_inflates_rare_counts():
    case = history(sizes=[1] * 20, days=84)
    totals = blood_service.forecast(case, 28).demand.groupby("product")["units"].sum()
    assert totals.to_dict() == pytest.approx(
        {product: 560 * rate for product, rate in RATES.items()}, rel=0.2
    )


@pytest.mark.parametrize(("service", "units"), [(0.9, 1), (0.99, 2)])
def test_a_rare_products_stock_is_a_poisson_counts(service, units):
    # At 0.1 a day, one unit leaves 4.8% unmet and two leave 0.16%.
    week = blood_service.forecast(history(), 1, service, forecaster=poisson_forecaster([0, 0, 0.1, 0]))
    assert week.safety_stock["units"].tolist() == [units] * 3


def test_no_more_platelets_are_kept_than_can_be_used_in_their_life():
    week = blood_service.forecast(history(), 7, 0.999, forecaster=poisson_forecaster([0, 0, 0, 0.5]))
    assert week.safety_stock["units"].max() == 2
    assert "safety stock of platelets is too low" in week.note


def test_the_safety_stock_fits_each_site_and_rare_groups_keep_a_unit_before_common_ones_a_tenth():
    case = history()
    case = case.replace(sites=case.sites.assign(capacity=[None, 16, 1]))
    week = blood_service.forecast(case, 7, forecaster=poisson_forecaster(list(RATES.values())))
    held = (week.safety[1:] + week.daily_demand).sum(axis=1)
    assert held[0].max() > held[1].max() == 16
    assert week.safety[2, :, -1].all() and not week.safety[3].any()
    assert "too little room for that service at H2 and H3" in week.note


def test_a_safety_cost_is_assumed_only_where_the_cases_own_cannot_count():
    case = history()
    assumed, own = (blood_service.forecast(case.replace(safety_cost=cost), 3) for cost in (0, 25))
    assert (assumed.safety_cost, own.safety_cost) == (60.5, 25)
    assert "safety_cost of 60.50 is assumed" in assumed.note and "assumed" not in own.note
    assert not assumed.doubts
    forbidding = case.replace(products=case.products.assign(shortage_cost=None))
    assert blood_service.forecast(forbidding, 3).safety_cost > 40


def test_closures_carry_forward_and_past_ones_do_not_come_back():
    closed = pd.DataFrame({"site": [None, "H1", "H2"], "day": ["Sunday", "2027-03-02", "2027-04-12"]})
    week = blood_service.forecast(history(days=40, closed=closed), 7)  # from a Saturday
    assert np.argwhere(~week.is_open).tolist() == [[0, 1], [1, 1], [1, 2], [2, 1]]


def test_a_holiday_closes_every_product_of_its_site():
    holidays = pd.DataFrame({"date": ["2027-04-13"], "site": "H1", "closed": "yes"})
    demand = blood_service.forecast(history(holidays=holidays), 3).daily_demand.sum(axis=1)
    assert demand[0, 1] == 0 < min(demand[0, 0], demand[0, 2], demand[1, 1])


def test_stock_and_listed_supply_keep_their_dates_and_numbers(tmp_path):
    stock = pd.DataFrame(
        {"site": "Centre", "product": RARE, "expires": ["2027-04-14", "2027-04-01"], "unit": ["0071", "0072"]}
    )
    supply = history().supply.assign(expires=lambda rows: rows["day"] + 2)
    supply.loc[len(supply)] = {"day": 43, "product": RARE, "units": 1, "expires": 50, "unit": "0099"}
    made = blood_service.forecast(history(stock=stock, supply=supply), 7)
    week = blood_service.load(made.save(tmp_path / "week.xlsx"))
    assert week.entering.dropna()[["day", "expires", "unit"]].to_numpy().tolist() == [
        [1, 3, "0071"],
        [1, 8, "0099"],
    ]
    later = week.supply[week.supply["day"] > 1]
    assert set(later["expires"] - later["day"]) == {2}
    assert of(later, "red cells A+")["units"].sum() == pytest.approx(6 * 3 * 2.9 * 1.2, rel=0.2)


def test_stock_that_is_numbered_from_the_historys_start_raises_a_doubt():
    case = history()
    (doubt,) = blood_service.forecast(case.replace(stock=case.stock.assign(expires=45)), 7).doubts
    assert "outlast the shelf life" in doubt


def test_a_product_whose_log_stops_raises_a_doubt():
    case = history()
    gone = (
        (case.demand["site"] == "H1") & (case.demand["product"] == "red cells A+") & (case.demand["day"] > 36)
    )
    (doubt,) = blood_service.forecast(case.replace(demand=case.demand[~gone]), 7).doubts
    assert "red cells A+ at H1 in the last 6 days" in doubt


@pytest.fixture(scope="module")
def replayed():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(policies, "_SECONDS", None)  # no clock may decide a test
        return blood_service.backtest(history(days=70, seed=1), 43)


@pytest.mark.slow
def test_safety_stock_gives_the_service_and_no_rule_is_broken(replayed):
    figures = replayed.policies
    assert figures.loc[["planned", "rule", "hindsight"], "unmet_share"].max() <= 0.01
    assert figures.at["mean", "unmet_share"] > 0.01
    assert not figures[["breaches", "fallbacks"]].any(axis=None)


@pytest.mark.slow
def test_units_are_conserved_and_the_true_demand_is_met_with_substitutes(replayed):
    case = replayed.case
    for run in replayed.runs.values():
        stock, depot = run.stock, run.depot
        assert (stock.eval("opening + arrived + returned") == stock.eval("met + wasted + closing")).all()
        assert (depot.eval("opening + arrived") == depot.eval("shipped + wasted + closing")).all()
        entered = case.stock["units"].sum() + case.supply.query("day >= 43")["units"].sum()
        left = stock.query("day == 70")["closing"].sum() + depot["closing"].iloc[-1]
        assert (
            entered
            == run.plan["issues"]["units"].sum() + stock["wasted"].sum() + depot["wasted"].sum() + left
        )
        assert stock["demand"].sum() == case.demand.query("day >= 43")["units"].sum()
        assert not (run.plan["routes"]["day"] % 7 == 0).any()
    assert any(run.stock["returned"].any() for run in replayed.runs.values())


@pytest.mark.slow
def test_no_decision_uses_the_future(monkeypatch):
    monkeypatch.setattr(policies, "_SECONDS", None)
    case = history(days=31)
    demand, supply = case.demand, case.supply
    demand.loc[demand["day"] >= 30, "units"] += 5
    supply.loc[supply["day"] > 30, "units"] *= 4
    tests = [
        blood_service.backtest(each, 29, 3, policies=["planned", "mean", "rule"])
        for each in (case, case.replace(demand=demand, supply=supply))
    ]
    for policy in tests[0].runs:
        for table in ("routes", "deliveries", "courier_loads"):
            one, other = (test.runs[policy].plan[table].query("day <= 30").to_csv() for test in tests)
            assert one == other
    assert not tests[0].runs["planned"].plan["deliveries"].equals(tests[1].runs["planned"].plan["deliveries"])


@pytest.mark.slow
def test_dated_exports_give_what_their_numbers_do():
    case = history(days=31)

    def dates(days):
        return (pd.Timestamp(MONDAY) + pd.to_timedelta(days - 1, "D")).dt.strftime("%Y-%m-%d")

    demand, supply, stock = case.demand, case.supply.assign(expires=case.supply["day"] + 3), case.stock
    dated = history(
        demand=demand.assign(date=dates(demand.pop("day"))),
        supply=supply.drop(columns="day").assign(date=dates(supply["day"]), expires=dates(supply["expires"])),
        stock=stock.assign(expires=dates(stock["expires"] + 28)),
    )
    one, other = (
        blood_service.backtest(c, 29, policies="rule") for c in (case.replace(supply=supply), dated)
    )
    assert one.runs["rule"].plan["issues"].equals(other.runs["rule"].plan["issues"])
    assert one.policies.equals(other.policies) and not other.doubts


@pytest.mark.slow
def test_without_a_plan_the_rule_decides_and_only_the_shortage_is_a_breach():
    case = history(days=30)
    case = case.replace(
        products=case.products.assign(shortage_cost=None), stock=case.stock[:0], supply=case.supply[:0]
    )
    run = blood_service.backtest(case, 29, 2, policies="planned").runs["planned"]
    assert (run.fallbacks, set(run.breaches)) == ([29, 30], {"shortage"})


@pytest.mark.slow
def test_a_solve_that_the_clock_stopped_is_said(monkeypatch):
    monkeypatch.setattr(policies, "_SECONDS", 1e-9)
    test = blood_service.backtest(history(days=29, seed=5), 29, policies="planned")
    assert "A time limit stopped 1 solve, so another run may give other figures." in test.notes


@pytest.mark.slow
def test_the_commands_on_a_case_without_dates_or_couriers(tmp_path):
    dated = history(days=30)
    case = history(
        days=30, parameters={"depot": "Centre"}, closed=dated.closed[:0], couriers=dated.couriers[:0]
    )
    source = str(case.save(tmp_path / "history"))
    assert uncertain_demand.study_of(source) is blood_service
    run = CliRunner().invoke
    assert (
        run(
            cli.app, ["forecast", "blood-service", source, "--ahead", "2", "--out", str(tmp_path / "next")]
        ).exit_code
        == 0
    )
    assert blood_service.solve(blood_service.load(tmp_path / "next"), gap=0.05).verified
    flags = ["--from", "29", "--horizon", "2", "--json", "--out", str(tmp_path / "replay.xlsx")]
    done = run(cli.app, ["backtest", "blood-service", source, *flags])
    assert json.loads(done.stdout)["policies"]["planned"]["breaches"] == 0
    assert set(pd.read_excel(tmp_path / "replay.xlsx", "issues", engine="openpyxl")["day"]) == {29, 30}
