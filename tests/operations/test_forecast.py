import numpy as np
import pandas as pd
import pytest
from scipy import stats
from tiers import mostly_slow

from carechain import InputError
from carechain.operations.forecast import Forecast, predict, starts

WEEK = np.array([1.2, 1.3, 1.2, 1.1, 1.2, 0.6, 0.4])


def unmet_share(demand, first, service, season, lasting=1):
    """Of stocks sized at each origin, against the demand that came."""
    short = total = 0
    for seen in range(first, demand.shape[1] - lasting + 1, 5):
        forecast = predict(demand[:, :seen], lasting, season)
        stock = forecast.mean.sum(axis=1) + forecast.safety_stock(service)[:, -1]
        came = demand[:, seen : seen + lasting].sum(axis=1)
        short, total = short + np.maximum(came - stock, 0).sum(), total + came.sum()
    return short / total


@pytest.mark.parametrize("days", [56, 59])
def test_weekdays_keep_their_place(days):
    truth = 200 * np.resize(WEEK, days + 7)
    forecast = predict(np.random.default_rng(0).poisson(truth[:days]), 7, season=7)
    assert forecast.mean[0] == pytest.approx(truth[days:], rel=0.1)


def test_looking_further_changes_no_earlier_period():
    demand = np.random.default_rng(0).poisson(20 * np.resize(WEEK, (2, 40)))
    near, far = predict(demand, 3, 7), predict(demand, 400, 7)
    assert far.mean[:, :3] == pytest.approx(near.mean) and far.variance[:, :3] == pytest.approx(near.variance)
    assert far.mean[:, 392:399] == pytest.approx(far.mean[:, 21:28])


def test_a_closed_day_is_forecast_as_closed():
    assert predict(np.resize([9, 9, 9, 9, 9, 9, 0], 42), 7, season=7).mean[0] == pytest.approx(
        [9] * 6 + [0], abs=0.01
    )


def test_a_winter_peak_is_foreseen():
    truth = 100 + 60 * np.cos(2 * np.pi * np.arange(160) / 52)
    forecast = predict(np.random.default_rng(1).poisson(truth[:138]), 18, season=52)
    assert truth[155] > 2 * truth[137] and forecast.mean[0, -1] == pytest.approx(truth[155], rel=0.15)


@pytest.mark.parametrize("after", [20, 100])
def test_a_shift_in_level_is_followed_within_ten_periods(after):
    demand = np.random.default_rng(2).poisson([50] * 100 + [after] * 10)
    assert predict(demand, 1, season=7).mean[0, 0] == pytest.approx(after, rel=0.15)


@pytest.mark.parametrize(
    ("mean", "service", "lasting"),
    mostly_slow([(0.4, 0.9, 1), (3, 0.99, 1), (40, 0.97, 1), (40, 0.99, 4)], 2),
)
def test_the_stock_gives_about_its_service_on_unseen_periods(mean, service, lasting):
    rng = np.random.default_rng(3)
    demand = rng.poisson(mean * np.resize(WEEK, 120) * rng.gamma(16, 1 / 16, (40, 120)))
    assert 0.5 < unmet_share(demand, 60, service, 7, lasting) / (1 - service) < 1.5


@pytest.mark.parametrize(
    ("whole", "law"),
    [(True, stats.nbinom(2, 0.4)), (True, stats.nbinom(0.1, 0.4)), (False, stats.gamma(9, scale=4))],
)
@pytest.mark.parametrize("lead", [0, 1])
def test_the_expected_shortage_is_the_share_allowed(whole, law, lead):
    variance = np.full((1, 2), law.var())
    forecast = Forecast(np.full((1, 2), law.mean() / 2), variance, variance, whole)
    stock = law.mean() + forecast.safety_stock(0.98, lead)[0, 1]
    shortage = law.expect(lambda units: np.maximum(units - stock, 0), lb=np.floor(stock))
    assert shortage == pytest.approx(0.02 * law.mean() * (2 - lead) / 2, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_steady_absent_and_brand_new_demand():
    forecast = predict([[5] * 20, [0] * 20, [0] * 19 + [30]], 40, season=7)
    steady, absent, new = forecast.safety_stock(0.99)
    assert forecast.mean[:2].round(6).tolist() == [[5] * 40, [0] * 40]
    assert not steady.any() and not absent.any() and 0 < new[0] < 1000
    assert np.isfinite(forecast.band()).all()


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_the_unit_changes_nothing(unit):
    demand = np.random.default_rng(4).gamma(9, 4, (2, 40))
    plain, scaled = predict(demand, 3, 7), predict(unit * demand + 0.1 * (unit > 1), 3, 7)
    assert scaled.safety_stock(0.99) / unit == pytest.approx(plain.safety_stock(0.99), rel=1e-3)


@pytest.mark.slow
def test_the_real_series_get_their_service(real_demand):
    platelets = pd.read_csv(real_demand / "platelets-daily.csv")["units"].to_numpy()[None]
    drugs = pd.read_csv(real_demand / "pharmacy-history/demand.csv").pivot_table("units", "drug", "week")
    assert unmet_share(platelets, 200, 0.99, 7) < 0.015
    assert unmet_share(drugs.to_numpy(), 52, 0.98, 52, lasting=4) < 0.03


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: predict([1] * 11, 1), "needs 12 periods of history, not 11"),
        (lambda: predict([1] * 11 + [np.nan], 1), "numbers from 0 up"),
        (lambda: predict([1] * 11 + [-1], 1), "numbers from 0 up"),
        (lambda: predict([1] * 12, 0), "at least 1"),
        (lambda: predict([1] * 12, 1).safety_stock(99), "such as 0.99"),
        (lambda: predict([1] * 12, 1).safety_stock(1), "below 1"),
    ],
)
def test_misuse_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.parametrize("since", [2, 5, 20, 70])
def test_the_zeros_before_a_series_begins_are_no_season_and_no_errors(since):
    demand = np.random.default_rng(since).poisson(100, (2, 60 + since))
    demand[0, :60] = 0
    forecast = predict(demand, 13, 52)
    assert list(starts(demand)) == [60, 0]
    assert forecast.mean[0] == pytest.approx(100, rel=0.12)
    assert 0 < forecast.safety_stock(0.99)[0, 2] < 100
    assert forecast.mean[1] == pytest.approx(predict(demand[1], 13, 52).mean[0])


def test_rare_and_seasonal_demand_keeps_its_first_zeros():
    rare, weekdays, winters = (
        [0] * 9 + [1, 0, 0, 0, 0, 0] * 10,
        [0, 0, 5, 5, 5, 5, 5] * 9,
        ([0] * 30 + [9] * 22) * 2,
    )
    assert [starts([series]).item() for series in (rare, weekdays, winters, [0] * 50 + [7], [0] * 50)] == [
        0
    ] * 5


def counts(rng, mean, dispersion, shape):
    """Poisson counts, or negative binomial ones whose variance is `dispersion` times the mean."""
    if dispersion == 1:
        return rng.poisson(mean, shape)
    return rng.negative_binomial(mean / (dispersion - 1), 1 / dispersion, shape)


@pytest.mark.parametrize("days", mostly_slow([28, 91], 1))
@pytest.mark.parametrize("dispersion", [1, 3])
@pytest.mark.parametrize("mean", [0.05, 0.2, 0.5, 1, 2, 5, 30])
def test_the_band_holds_its_share_and_is_no_wider_than_it_must_be(mean, dispersion, days):
    demand = counts(np.random.default_rng(days), mean, dispersion, (150, days + 70))
    forecast, came = predict(demand[:, :days], 7, season=7), demand[:, days:].reshape(150, 10, 7)
    for share in (0.8, 0.9):
        low, high = forecast.band(share)
        assert ((low[:, None] <= came) & (came <= high[:, None])).mean() > share - 0.02
        true_low, true_high = np.quantile(came, [(1 - share) / 2, (1 + share) / 2])
        assert (high - low).mean() < 1.25 * (true_high - true_low) + 0.5


@pytest.mark.parametrize("mean", mostly_slow([0.05, 0.2, 0.5, 1], 1))
def test_a_rare_item_gets_its_service_from_about_the_stock_that_its_true_rate_needs(mean):
    demand = np.random.default_rng(5).poisson(mean, (300, 120 + 700))
    forecast, weeks = predict(demand[:, :120], 7, season=7), demand[:, 120:].reshape(300, 100, 7).sum(axis=2)
    stock = forecast.mean.sum(axis=1) + forecast.safety_stock(0.99)[:, -1]
    assert np.maximum(weeks - stock[:, None], 0).sum() / weeks.sum() < 0.015
    enough = next(units for units in range(99) if np.maximum(weeks - units, 0).sum() < 0.01 * weeks.sum())
    assert stock.mean() < enough + 1.5 and stock.max() < 3 * enough


@pytest.mark.parametrize("pack", [1, 28])
def test_one_demand_in_four_weeks_gets_three_at_most_whenever_it_came(pack):
    forecast = predict(pack * np.eye(28), 7, season=7)
    spare = forecast.safety_stock(0.99)[:, -1] / pack
    assert spare.min() > 1 and spare.max() <= 3
    assert forecast.mean == pytest.approx(pack / 28, rel=0.05)


def test_the_band_holds_the_zeros_of_demand_in_packs_or_in_fractions():
    rng = np.random.default_rng(6)
    for demand in (28 * rng.poisson(1, (100, 98)), rng.gamma(2 * rng.poisson(0.2, (100, 98)), 0.7)):
        low, high = predict(demand[:, :91], 7, season=7).band(0.9)
        assert ((low <= demand[:, 91:]) & (demand[:, 91:] <= high)).mean() > 0.88


def test_a_quiet_spell_between_courses_of_treatment_keeps_a_course_in_stock():
    demand = np.zeros(120)
    for first in (10, 33, 71, 92):
        demand[first : first + 5] = 1
    forecast = predict(demand, 7, season=7)
    assert forecast.mean.sum() + forecast.safety_stock(0.99)[0, -1] >= 5


def test_intermittent_demand_keeps_its_weekday_and_follows_a_rise():
    rng = np.random.default_rng(7)
    clinic = rng.poisson(np.resize([0, 20, 0, 0, 0, 0, 0], 70))
    rising = rng.poisson([0.2] * 60 + [4] * 10)
    on_tuesdays, risen = predict([clinic, rising], 7, season=7).mean
    assert on_tuesdays[1] > 0.95 * on_tuesdays.sum() > 15 and risen.mean() > 2.5


def test_no_series_changes_anothers_result():
    rng = np.random.default_rng(8)
    late = rng.poisson(30, 60) * (np.arange(60) > 40)
    demand = np.array(
        [rng.poisson(0.1, 60), rng.poisson(3, 60), rng.gamma(2, 3, 60), late, 28 * rng.poisson(1, 60)]
    )

    def results(rows):
        forecast = predict(demand[rows], 9, season=7)
        return np.stack([forecast.mean, *forecast.band(), forecast.safety_stock(0.99)], axis=1)

    alone = np.concatenate([results([row]) for row in range(5)])
    for rows in ([0, 1, 2, 3, 4], [4, 2, 0, 3, 1], [1, 2], [3, 0, 0]):
        assert results(rows) == pytest.approx(alone[rows], abs=1e-6)


def test_a_period_that_is_not_ordinary_teaches_nothing():
    demand = np.random.default_rng(9).poisson(400 * np.resize(WEEK, 56))
    ordinary = ~np.isin(np.arange(56), [0, 20, 54, 55])
    empty, full = (predict(np.where(ordinary, demand, odd), 7, 7, ordinary=ordinary) for odd in (0, 999.5))
    assert (empty.mean == full.mean).all() and (empty.variance == full.variance).all() and full.whole
    assert empty.mean[0] == pytest.approx(400 * WEEK, rel=0.1)
    with pytest.raises(InputError, match="must fit the history's shape"):
        predict(demand, 7, ordinary=[True, False])
