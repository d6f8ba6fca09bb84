"""Forecasts of cases whose logs are cut off, or that list holidays."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from carechain import blood_routing, hospital_pharmacy, uncertain_demand
from carechain.io.doubts import LAST_DAY, Doubt
from carechain.operations.forecast import Forecast

EXPORTS = Path(__file__).parents[1] / "cases" / "exports"
WEEK = np.array([1.2, 1.3, 1.2, 1.1, 1.2, 0.6, 0.4])
DAYS, WEEKS = 56, 30


def sites(demand, holidays=None, supply=200, zeros=False, **parameters):
    """A routing case from units by site and day. As in a log, a day without demand has no row."""
    names, days = list(demand), np.arange(len(next(iter(demand.values())))) + 1
    rows = (
        pd.DataFrame(demand, pd.Index(days, name="day")).rename_axis(columns="site").stack().rename("units")
    )
    places = ["Centre", *names]
    km = [[0 if a == b else 40 if "Centre" in (a, b) else 2 for b in places] for a in places]
    tables = uncertain_demand.generate(days=1).to_frames() | {
        "sites": pd.DataFrame({"site": names, "target_level": 400}),
        "distances": pd.DataFrame(km, places, places),
        "holding": pd.DataFrame({"site": names, "cost": 0.5}),
        "demand": (rows if zeros else rows[rows > 0]).reset_index(),
        "supply": pd.DataFrame({"day": days, "units": supply}),
    }
    return blood_routing.load(
        tables | ({"holidays": pd.DataFrame(holidays)} if holidays else {}), **parameters
    )


def busy(seed=0, mean=40, days=DAYS):
    return np.random.default_rng(seed).poisson(mean * np.resize(WEEK, days))


def pharmacy(units, holidays=None):
    """A pharmacy from units by drug, ward and week."""
    drugs, wards, weeks = units.shape
    case = hospital_pharmacy.generate(drugs=drugs, wards=wards, weeks=weeks, suppliers=2)
    cells = pd.MultiIndex.from_product(
        [case.drugs["drug"], case.wards["ward"], range(1, weeks + 1)], names=["drug", "ward", "week"]
    )
    rows = pd.DataFrame({"units": units.ravel()}, cells).query("units > 0").reset_index()
    ample = case.drugs.assign(
        opening_pharmacy=900, opening_warehouse=900, pharmacy_capacity=5000, warehouse_capacity=5000
    )
    case = case.replace(
        demand=rows, drugs=ample, offers=case.offers.assign(capacity=5000), start_date="2025-01-06"
    )
    return case.replace(holidays=pd.DataFrame(holidays)) if holidays else case


def on_wards(seed=0):
    return np.random.default_rng(seed).poisson([[60], [40]], (2, 2, WEEKS))


def unfinished(case, table):
    return object.__new__(type(case))._hold(case._contents.with_doubts([Doubt("Cut off.", table, LAST_DAY)]))


def test_an_export_cut_off_in_the_morning_is_no_fall_in_demand():
    case = blood_routing.load(EXPORTS / "partial-last-day")
    ahead = blood_routing.forecast(case, 7)
    assert ahead.daily_demand.tolist() == [[20] * 7] and ahead.calendar.label(1) == "2025-01-20"
    assert ahead.doubts == case.doubts

    whole = blood_routing.forecast(
        blood_routing.load(EXPORTS / "partial-last-day", ignore="demand.last_day"), 7
    )
    assert whole.daily_demand.max() < 20 and not whole.doubts


def test_the_numbers_alone_show_a_last_day_that_is_far_too_low():
    ahead = blood_routing.forecast(sites({"North": [*busy()[:-3], 3]}), 7)
    assert ahead.daily_demand.sum() == pytest.approx(280, rel=0.1)
    assert ["North in the last day is too low" in doubt for doubt in ahead.doubts] == [True]


def test_a_supply_log_that_stops_early_is_no_fall_in_supply():
    case = blood_routing.load(EXPORTS / "log-stops-early")
    ahead = blood_routing.forecast(case, 7)
    assert ahead.daily_supply.tolist() == [40] * 7
    assert "supply log stops 5 days early" in ahead.note and len(ahead.doubts) == 1

    with_a_zero = case.replace(supply=pd.concat([case.supply, pd.DataFrame({"day": [14], "units": 0})]))
    assert blood_routing.forecast(with_a_zero, 7).daily_supply.max() < 20
    none_came = blood_routing.forecast(
        blood_routing.load(EXPORTS / "log-stops-early", ignore="supply.end"), 7
    )
    assert none_came.daily_supply.max() < 20 and not none_came.doubts


def test_a_numbered_supply_log_that_stops_early_is_doubted_too():
    case = sites({"North": busy()})
    ahead = blood_routing.forecast(case.replace(supply=case.supply[:-4]), 3)
    assert ahead.daily_supply.tolist() == [200] * 3
    assert ["set ignore to 'supply.end'" in doubt for doubt in ahead.doubts] == [True]


def test_ignore_accepts_a_doubted_forecast_and_does_not_lower_it():
    demand = {"North": busy() * (np.arange(DAYS) < 50), "South": busy(1)}
    doubted, accepted = sites(demand), sites(demand, ignore="demand.forecast")
    ahead = blood_routing.forecast(accepted, 3)
    assert ahead == blood_routing.forecast(doubted, 3) and not ahead.doubts
    assert not blood_routing.backtest(accepted, DAYS, 2, policies="rule").doubts


def test_one_rare_demand_gets_a_small_safety_stock():
    ahead = blood_routing.forecast(blood_routing.load(EXPORTS / "one-rare-demand"), 7, 0.99)
    assert ahead.safety.min() >= 1 and ahead.safety.max() <= 3 and not ahead.doubts


def test_an_unfinished_day_is_the_first_to_be_planned():
    whole = busy(days=DAYS + 1)
    case = unfinished(sites({"North": [*whole[:-1], 30]}, start_date="2025-01-06"), "demand")
    ahead, day_before = (
        blood_routing.forecast(each, 7)
        for each in (case, sites({"North": whole[:-1]}, start_date="2025-01-06"))
    )
    assert ahead == day_before and ahead.calendar.label(1) == "2025-03-03"
    assert "before the end of day 57 (2025-03-03)" in ahead.note
    test = blood_routing.backtest(case, DAYS, 2, policies="rule")
    assert test.end == DAYS and "before the end of day 57" in " ".join(test.notes)


def test_an_unfinished_week_is_the_first_to_be_planned():
    units = on_wards()
    case, week_before = unfinished(pharmacy(units), "demand"), pharmacy(units[..., :-1])
    ahead = hospital_pharmacy.forecast(case, 4)
    assert (ahead.demand_units == hospital_pharmacy.forecast(week_before, 4).demand_units).all()
    assert ahead.calendar.date(1) == case.calendar.date(WEEKS)
    assert hospital_pharmacy.backtest(case, WEEKS - 2, policies="rule").end == WEEKS - 1


def test_an_unfinished_day_of_supply_lowers_no_later_day():
    case = unfinished(sites({"North": busy()}, supply=[200] * (DAYS - 1) + [60]), "supply")
    assert blood_routing.forecast(case, 7).daily_supply.tolist() == [200] * 7


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize("missing", [1, 5, 20])
def test_a_site_that_stops_early_keeps_its_forecast_with_a_doubt(missing, zeros):
    cut = busy() * (np.arange(DAYS) < DAYS - missing)
    ahead = blood_routing.forecast(sites({"North": cut, "South": busy(1)}, zeros=zeros), 7)
    assert ahead.daily_demand[0].sum() == pytest.approx(280, rel=0.1) and ahead.safety[0].max() < 60
    (doubt,) = ahead.doubts
    assert f"North in the last {'day' if missing == 1 else f'{missing} days'} is too low" in doubt


def test_listing_the_site_as_closed_settles_it():
    demand = {"North": busy() * (np.arange(DAYS) < 50), "South": busy(1)}
    closed = {"day": [51], "until": DAYS + 3, "site": "North", "closed": "yes"}
    ahead = blood_routing.forecast(sites(demand, closed), 7)
    assert not ahead.doubts and not ahead.daily_demand[0, :3].any() and ahead.daily_demand[1].all()
    assert ahead.daily_demand[0, 3:] == pytest.approx(40 * WEEK[3:], rel=0.2)


def test_a_site_that_has_long_had_no_demand_gets_none():
    demand = {"North": busy(days=84) * (np.arange(84) < 42), "South": busy(1, days=84)}
    absent, stated = (blood_routing.forecast(sites(demand, zeros=zeros), 7) for zeros in (False, True))
    assert absent.daily_demand[0].sum() <= 1 and absent == stated
    assert "no demand for North in the last 42 days" in absent.doubts[0] and not stated.doubts


def test_quiet_sites_show_a_stop_together():
    demand = np.random.default_rng(2).poisson(2, (6, DAYS)) * (np.arange(DAYS) < DAYS - 3)
    ahead = blood_routing.forecast(sites(dict(zip("ABCDEF", demand, strict=True)), zeros=True), 7)
    assert "all of them in the last 3 days" in ahead.doubts[0]
    assert ahead.daily_demand.mean() == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(("cut", "name"), [(np.s_[0, :], "Drug 1"), (np.s_[:, 1], "Ward 2")])
def test_a_drug_or_a_ward_that_stops_early_keeps_its_forecast(cut, name):
    units = on_wards()
    units[(*cut, slice(-4, None))] = 0
    ahead = hospital_pharmacy.forecast(pharmacy(units), 4)
    assert ahead.demand_units.mean(axis=2) == pytest.approx(np.array([[60, 40]] * 2), rel=0.12)
    assert [f"{name} in the last 4 weeks" in doubt for doubt in ahead.doubts] == [True]


def test_the_end_of_one_patients_course_is_no_stop():
    course = np.isin(np.arange(DAYS), range(35, 42)).astype(int)
    assert not blood_routing.forecast(sites({"North": course, "South": busy()}), 2).doubts


def test_sound_series_seldom_raise_a_doubt():
    rng, doubted = np.random.default_rng(3), 0
    means = np.repeat([0.05, 0.3, 1, 4, 30], 8)[:, None] * np.resize([1, 1, 1, 1, 1, 0.3, 0], 90)
    for days in (14, 27, 28, 45, 61, 90):
        demand = rng.poisson(means * rng.gamma(4, 1 / 4, means.shape))[:, :days]
        case = sites({f"Site {at}": row for at, row in enumerate(demand)}, zeros=True)
        doubted += len(uncertain_demand.operations(case)._doubts())
    assert doubted == 0


@pytest.mark.parametrize(
    "name", ["platelets-quarter", "platelets-month", "platelets-history", "pharmacy-year", "pharmacy-history"]
)
def test_real_demand_raises_no_doubt(real_demand, name):
    case = uncertain_demand.load(real_demand / name)
    study, end = uncertain_demand.package_of(type(case)), uncertain_demand.operations(case).demand.shape[1]
    assert not study.forecast(case, 4).doubts and not study.backtest(case, end, policies="rule").doubts


def test_a_backtest_shows_its_doubts_first(tmp_path):
    case = sites({"<North>": busy() * (np.arange(DAYS) < 53), "South": busy(1)})
    test = blood_routing.backtest(case, DAYS - 1, 2, policies="planned")
    (doubt,) = test.doubts
    assert test.to_dict()["doubts"] == [doubt] and doubt in repr(test).partition("Replayed")[0]
    assert "&lt;North&gt; in the last 3 days" in test._repr_html_().partition("Replayed")[0]
    assert (
        next(iter(pd.read_excel(test.save(tmp_path / "done.xlsx"), None, engine="openpyxl").values())).iloc[
            0, 0
        ]
        == doubt
    )


def test_no_site_changes_anothers_forecast_or_safety_stock():
    demand = {
        "Rare": np.random.default_rng(4).poisson(0.1, DAYS),
        "Busy one": busy(),
        "Small": busy(1, 3),
        "Stopped early": busy(2, 90) * (np.arange(DAYS) < 50),
    }

    def results(names):
        ahead = blood_routing.forecast(sites({name: demand[name] for name in names}, zeros=True), 7)
        return dict(
            zip(
                names, np.column_stack([ahead.daily_demand, ahead.safety, ahead.target]).tolist(), strict=True
            )
        )

    alone = {name: results([name])[name] for name in demand}
    for names in (list(demand), list(demand)[::-1], ["Stopped early", "Rare"], ["Small", "Busy one"]):
        assert results(names) == {name: alone[name] for name in names}


def test_no_drug_changes_anothers_forecast_or_safety_stock():
    units = np.random.default_rng(5).poisson([[[0.2]], [[3]], [[50]]], (3, 2, WEEKS)).astype(float)
    units[2] += 0.25
    units[:, 0, -1] += 1  # each drug alone keeps the last week
    case = pharmacy(units)

    def results(drugs):
        own = {name: case.tables[name].set_index("drug").loc[drugs] for name in ("drugs", "offers", "demand")}
        ahead = hospital_pharmacy.forecast(case.replace(**own), 6)
        return np.concatenate([ahead.demand_units, ahead.floors.swapaxes(0, 1)], axis=1)

    names = case.names["drug"]
    alone = np.concatenate([results([name]) for name in names])
    for rows in ([0, 1, 2], [2, 0, 1], [1, 0]):
        assert results([names[row] for row in rows]) == pytest.approx(alone[rows], abs=1e-6)


def with_holidays(level, days=(8, 23, 37, DAYS - 3)):
    """Busy days, of which some weekdays are holidays with this mean."""
    demand = busy()
    demand[np.array(days) - 1] = np.random.default_rng(6).poisson(level, len(days))
    return {"North": demand}, list(days)


@pytest.mark.parametrize("level", [15, 90])
def test_holidays_bend_no_ordinary_day_and_show_what_the_next_will_bring(level):
    demand, past = with_holidays(level)
    listed, unlisted = (
        uncertain_demand.operations(sites(demand, days)).expected(DAYS, 7)
        for days in ({"day": [*past, DAYS + 2]}, None)
    )
    truth = 40 * WEEK
    truth[1] = level
    assert listed.mean[0] == pytest.approx(truth, rel=0.22)
    assert listed.safety_stock(0.99)[0, 0] < 0.8 * unlisted.safety_stock(0.99)[0, 0]


def test_a_holiday_on_a_quiet_day_is_no_quieter_than_other_holidays():
    demand, past = with_holidays(18)
    expected = uncertain_demand.operations(sites(demand, {"day": [*past, DAYS + 7]})).expected(DAYS, 7)
    assert expected.mean[0, 6] == pytest.approx(16, rel=0.2)


def test_a_first_holiday_is_forecast_as_usual():
    ahead, plain = (
        blood_routing.forecast(sites({"North": busy()}, days), 7) for days in ({"day": [58]}, None)
    )
    assert ahead == plain and "North has no holiday to learn from" in ahead.note


def test_holidays_by_date_reach_the_demand_and_the_supply():
    demand, past = with_holidays(15)
    dates = pd.Timestamp("2025-01-05") + pd.to_timedelta([-400, *past, DAYS + 2, 900], "D")
    supply = np.where(np.isin(np.arange(DAYS) + 1, past), 50, 200)
    ahead = blood_routing.forecast(sites(demand, {"date": dates}, supply, start_date="2025-01-06"), 3)
    assert ahead.calendar.label(1) == "2025-03-03" and ahead.holidays.empty
    assert ahead.daily_demand[0, 1] < 0.5 * ahead.daily_demand[0, 0] and ahead.daily_supply == pytest.approx(
        [200, 50, 200], abs=2
    )
    assert "4 days of the history and 1 day ahead" in ahead.note


def test_your_own_forecaster_gets_usual_demand_for_holidays_and_nothing_of_later_days():
    demand, past = with_holidays(0)
    given = []

    def mean_so_far(history, ahead, season):
        given.append(history)
        return Forecast.certain(np.repeat(history.mean(axis=1, keepdims=True), ahead, axis=1))

    case = sites(demand, {"day": [*past, DAYS], "closed": "yes"})
    stock = (
        blood_routing.backtest(case, DAYS - 1, 2, policies="rule", forecaster=mean_so_far).runs["rule"].stock
    )
    assert [history.shape[1] for history in given] == [DAYS - 2, DAYS - 1] and given[0].min() > 5
    assert stock["arrived"].tolist()[1] == 0 < stock["arrived"].tolist()[0]


def test_a_closed_ward_takes_its_share_out_of_the_week():
    units = on_wards()
    units[:, 1, -3:] = 0
    closed = {"date": ["2025-07-14"], "until": "2025-08-13", "ward": "Ward 2", "closed": "yes"}
    ahead = hospital_pharmacy.forecast(pharmacy(units, closed), 3)
    assert not ahead.doubts
    assert ahead.demand_units.mean(axis=0) == pytest.approx(
        np.array([[60] * 3, [0, 40 * 4 / 7, 40]]), rel=0.12
    )


def test_a_week_feels_its_holidays_by_their_number():
    units = np.random.default_rng(7).poisson(700, (1, 1, WEEKS))
    units[..., [5, 12, 25]] = 500  # two days without demand in each
    first = pd.Timestamp("2025-01-06") + pd.to_timedelta(
        [7 * week + 3 for week in (5, 12, 25, WEEKS + 1)], "D"
    )
    days = [*first, *(first[:3] + pd.Timedelta(1, "D"))]
    expected = uncertain_demand.operations(pharmacy(units, {"date": days})).expected(WEEKS, 3)
    assert expected.mean[0] == pytest.approx([700, 600, 700], rel=0.04)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"day": [9], "closed": "yes"}, "demand for North on days that"),
        ({"date": ["2025-01-09"]}, "Set start_date"),
    ],
)
def test_holidays_that_do_not_fit_the_history_are_doubted(rows, words):
    assert [words in doubt for doubt in blood_routing.forecast(sites({"North": busy()}, rows), 2).doubts] == [
        True
    ]
