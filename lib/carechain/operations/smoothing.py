"""The estimates behind `forecast.predict`: a blend of smoothers, and a plain rate for rare or new demand.

Arrays are by series and period, and no row depends on another. Periods that are not `ordinary` teach nothing.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

TINY = 1e-12

_WARM_UP = 4  # periods
_FURTHEST = 28  # periods ahead, or a season: beyond that, the last season of the forecast repeats
_SMOOTHING = np.array([0.02, 0.06, 0.15, 0.3, 0.6])  # memories from fifty periods down to two
_SEASON_STRENGTH = np.array([0, 0.5, 0.8, 1])  # a pattern seen in few seasons is partly noise
_MEMORY = 0.98  # an error loses half its weight in 35 periods
_TRUST = 0.5  # of the likelihood: smoothers this alike should share the weight, not win it outright
_PEAK_DRIFT = 1 / 26  # of a season: a winter's peak comes a week or two early or late, a weekday's never
_GROWTH = 1.5  # variance grows as this power of the mean: between counts (1) and percentage errors (2)
_INTERMITTENT = 0.2  # the share of periods without demand from which a series is intermittent
_LONG_RUN = 8  # periods with demand: more than one patient's course
_DEMANDS_REMEMBERED = 20  # a rare item's rate looks back over about this many periods with demand
_ODDS = 10  # by which the blend must beat the plain rate of an intermittent series
_PAST_A_COURSE = 4  # periods ahead: one patient's course of treatment says little of demand that far off
_LATEST = 6  # like periods that say what is usual
_LONGEST_CYCLE = 7  # periods
_BY_CHANCE = 1e-3  # errors so small that a Poisson count gives them less often show a steadier demand


class Estimate(NamedTuple):
    """By series and period ahead: the means, the variances of the running totals, and those of single periods."""

    mean: Floats
    variance: Floats
    single_variance: Floats


def weekdays(season: int) -> int:
    """The periods after which a like one comes. In a long season, the last few say more than the last seasons."""
    return season if season <= _LONGEST_CYCLE else 1


def usual_demand(demand: Floats, ordinary: Flags, season: int) -> Floats:
    """For each period, the mean of the latest ordinary ones before it: on its weekday, where periods are days.

    Without any, it is the mean of the next ones, and failing that of the whole series.
    """
    cycle = weekdays(season)
    overall = (demand * ordinary).sum(axis=1) / np.maximum(ordinary.sum(axis=1), 1)
    usual = np.repeat(overall[:, None], demand.shape[1], axis=1)
    for place in range(min(cycle, demand.shape[1])):
        values, counts = demand[:, place::cycle], ordinary[:, place::cycle]
        in_turn = np.take_along_axis(values, np.argsort(~counts, axis=1, kind="stable"), axis=1)
        running = np.pad(in_turn.cumsum(axis=1), ((0, 0), (1, 0)))
        before = counts.cumsum(axis=1) - counts
        last = np.where(before > 0, before, np.minimum(counts.sum(axis=1, keepdims=True), _LATEST))
        first = np.maximum(last - _LATEST, 0)
        units = np.take_along_axis(running, last, axis=1) - np.take_along_axis(running, first, axis=1)
        np.divide(units, last - first, out=usual[:, place::cycle], where=last > 0)
    return usual


def dispersion(demand: Floats, usual: Floats, counts: Flags) -> Floats:
    """By series, the variance around usual demand for each unit of it: 1 for a Poisson count, and no less for any."""
    squared, units = ((demand - usual) ** 2 * counts).sum(axis=1), (demand * counts).sum(axis=1)
    whole = (demand * counts % 1 == 0).all(axis=1)
    return np.maximum(squared / np.maximum(units, TINY), np.where(whole, 1, TINY))


def filled(demand: Floats, ordinary: Flags, season: int) -> Floats:
    """The history with usual demand in the periods that are not ordinary."""
    return demand if ordinary.all() else np.where(ordinary, demand, usual_demand(demand, ordinary, season))


def new_series(demand: Floats, ordinary: Flags, ahead: int) -> Estimate:
    """For a series too new to have errors: its mean so far, which is itself uncertain."""
    seen, periods = ordinary.sum(axis=1, keepdims=True), np.arange(1, ahead + 1)
    mean = (demand * ordinary).sum(axis=1, keepdims=True) / seen
    squares = ((demand - mean) ** 2 * ordinary).sum(axis=1, keepdims=True)
    mean = np.repeat(mean, ahead, axis=1)
    spread = np.maximum(squares / np.maximum(seen - 1, 1), mean)  # at least a count's
    return Estimate(mean, spread * periods * (1 + periods / seen), spread * (1 + 1 / seen))


def established_series(demand: Floats, ordinary: Flags, pack: Floats, ahead: int, season: int) -> Estimate:
    """The blend, or the plain rate where demand is intermittent and the blend does no better.

    `pack` is a column: the units that each series comes in, or 0 if they are not whole.
    """
    # Once there are two seasons, errors from before the first was complete say nothing of today's.
    warm_up = max(_WARM_UP, season if 2 * season <= demand.shape[1] else 0)
    tested = max(min(ahead, max(_FURTHEST, season)), _PAST_A_COURSE)
    made = _forecasts_from_each_period(demand, ordinary, warm_up, tested, season)
    further = np.tile(made[:, -1, -season:], ahead // season + 1)
    mean = np.hstack([made[:, -1], further])[:, : max(ahead, tested)]

    counts = _windows(ordinary[:, warm_up:], tested)
    came, past = _windows(demand[:, warm_up:], tested) * counts, made[:, :-1] * counts
    weights = _recency(ordinary, _MEMORY)[:, warm_up:, None] * _windows(
        np.ones_like(demand[:1, warm_up:]), tested
    )
    intermittent = _is_intermittent(demand, ordinary, season)
    singles = _variance(came, past, weights * counts, mean, np.ones(tested), pack, intermittent)
    totals = _variance(
        came.cumsum(axis=2), past.cumsum(axis=2), weights * counts[..., :1], mean.cumsum(axis=1),
        np.arange(1, tested + 1), pack, intermittent,
    )  # fmt: skip
    blend = np.array([mean, np.maximum.accumulate(totals, axis=1), singles])

    if intermittent.any():
        rates, plain = _plain_rate(demand, ordinary, pack, mean.shape[1])
        odds = _log_odds(came, past, rates[:, warm_up - 1 : -1, None] * counts, weights)
        near, far = (odds[:, distance - 1] > np.log(_ODDS) for distance in (1, _PAST_A_COURSE))
        # A quiet spell between two patients is no reason to hold less, but a rise is a reason to hold more.
        blend_wins = far | (near & (mean[:, 0] > plain.mean[:, 0]))
        blend = np.where(intermittent & ~blend_wins[:, None], plain, blend)
    return Estimate(*blend[..., :ahead])


def _windows(values: NDArray[np.generic], ahead: int) -> Floats:
    """By series, origin and period ahead: what came, and 0 past the end."""
    padded = np.pad(values.astype(float), ((0, 0), (0, ahead - 1)))
    return np.lib.stride_tricks.sliding_window_view(padded, ahead, axis=1)


def _recency(ordinary: Flags, memory: float | Floats) -> Floats:
    """A period's weight, which falls with each ordinary period after it."""
    return memory ** (ordinary.sum(axis=1, keepdims=True) - ordinary.cumsum(axis=1))


def _is_intermittent(demand: Floats, ordinary: Flags, season: int) -> Flags:
    """A column. A weekday that never has demand is a pattern, and its zeros do not count."""
    in_use, used = ordinary, (demand > 0) & ordinary
    if 2 * season <= demand.shape[1]:
        place = np.arange(demand.shape[1]) % season
        in_use = ordinary & (used @ (place[:, None] == np.arange(season)))[:, place]
    # Zeros that end a long run of demand are a fall in its level, which the blend follows.
    goes_on = np.logical_or.accumulate(used[:, ::-1], axis=1)[:, ::-1]
    in_use = in_use & (goes_on | (used.sum(axis=1, keepdims=True) < _LONG_RUN))
    return (in_use & ~used).sum(axis=1, keepdims=True) >= _INTERMITTENT * in_use.sum(axis=1, keepdims=True)


def _plain_rate(demand: Floats, ordinary: Flags, pack: Floats, ahead: int) -> tuple[Floats, Estimate]:
    """The rate after each period, and the estimate from the last. The rarer the demand, the longer its memory."""
    seen = ordinary.sum(axis=1, keepdims=True)
    frequency = ((demand > 0) & ordinary).sum(axis=1, keepdims=True) / seen
    weights = ordinary * _recency(ordinary, np.maximum(1 - frequency / _DEMANDS_REMEMBERED, _MEMORY))
    rates = (weights * demand).cumsum(axis=1) / np.maximum(weights.cumsum(axis=1), TINY)
    rate, weights = rates[:, -1:], weights / weights.sum(axis=1, keepdims=True)
    sample = 1 / (weights**2).sum(axis=1, keepdims=True)
    off = np.sqrt(weights) * (demand - rate)
    squared = (off**2).sum(axis=1, keepdims=True)
    spread = np.maximum(squared * sample / np.maximum(sample - 1, 1), pack * rate)

    # A course of treatment puts demand in runs, so that a total varies more than its periods add up to.
    carry = (off[:, 1:] * off[:, :-1]).sum(axis=1, keepdims=True) / np.maximum(squared, TINY)
    carry = np.where(carry > 2 / np.sqrt(sample), carry, 0)
    periods = np.arange(1, ahead + 1)
    added = 2 * (carry ** (periods - 1)).cumsum(axis=1) - 1  # what each further period adds to the variance
    uncertain = (1 + carry) / (1 - carry) / sample  # the rate's own variance, as a share of a period's
    variance = spread * (added.cumsum(axis=1) + uncertain * periods**2)
    every = np.ones(ahead)
    return rates, Estimate(rate * every, variance, spread * (1 + uncertain) * every)


def _log_odds(came: Floats, blend: Floats, rate: Floats, weights: Floats) -> Floats:
    """By series and period ahead, for the blend against the rate. Only periods with demand are evidence."""
    of_blend, of_rate = ((weights * (came - made) ** 2).sum(axis=1) + TINY for made in (blend, rate))
    return (weights * (came > 0)).sum(axis=1) * np.log(of_rate / of_blend)


def _forecasts_from_each_period(
    demand: Floats, ordinary: Flags, warm_up: int, ahead: int, season: int
) -> Floats:
    """By series, periods seen (from `warm_up` to all) and period ahead. None uses a later period.

    Each distance ahead has its own weights: the latest level is best for next week, the season for next winter.
    """
    demand, (series, periods) = demand.copy(), demand.shape
    decay = (1 - _SMOOTHING[:, None]) ** np.arange(periods)[::-1]
    squared = np.zeros((series, len(_SEASON_STRENGTH), len(_SMOOTHING), ahead))
    errors = np.zeros((series, 1, 1, ahead))
    recent: deque[Floats] = deque(maxlen=ahead)
    made: list[Floats] = []
    for seen in range(warm_up, periods + 1):
        if due := len(recent):
            counts = ordinary[:, seen - 1]
            demand[~counts, seen - 1] = made[-1][~counts, 0]
            latest = np.stack([each[..., distance] for distance, each in enumerate(recent)], axis=-1)[counts]
            missed = latest - demand[counts, seen - 1, None, None, None]
            squared[counts, ..., :due] = _MEMORY * squared[counts, ..., :due] + missed**2
            errors[counts, ..., :due] = _MEMORY * errors[counts, ..., :due] + 1
        pattern = _pattern(demand[:, :seen], season)[:, None, np.arange(seen + ahead) % season]
        index = 1 + _SEASON_STRENGTH[:, None] * (pattern - 1)
        # A ratio of sums, since a mean of ratios fails where the season is 0, as on a closed Sunday.
        units = np.einsum("st,at->sa", demand[:, :seen], decay[:, -seen:])
        usual = np.einsum("sgt,at->sga", index[..., :seen], decay[:, -seen:])
        recent.appendleft((units[:, None] / np.maximum(usual, TINY))[..., None] * index[:, :, None, seen:])
        least = squared.min(axis=(1, 2), keepdims=True)
        weights = ((least + TINY) / (squared + TINY)) ** (_TRUST * errors / 2)
        made.append((weights * recent[0]).sum(axis=(1, 2)) / weights.sum(axis=(1, 2)))
    return np.stack(made, axis=1)


def _pattern(demand: Floats, season: int) -> Floats:
    """By series and place in the season: demand over its mean in the whole season around it."""
    series, seen = demand.shape
    if seen < season:
        return np.ones((series, season))
    running = np.concatenate([np.zeros((series, 1)), demand.cumsum(axis=1)], axis=1)
    first = np.clip(np.arange(seen) - season // 2, 0, seen - season)
    both = np.zeros((2, series, seen + -seen % season))
    both[..., :seen] = demand, (running[:, first + season] - running[:, first]) / season
    by_place = both.reshape(2, series, -1, season).sum(axis=2)
    if _PEAK_DRIFT * season >= 1:
        by_place = scipy.ndimage.gaussian_filter1d(by_place, _PEAK_DRIFT * season, mode="wrap")
    return (by_place[0] + TINY) / (by_place[1] + TINY)


def _variance(
    came: Floats,
    past: Floats,
    weights: Floats,
    mean: Floats,
    overlap: NDArray[np.number],
    pack: Floats,
    intermittent: Flags,
) -> Floats:
    """By series and period ahead: the recent squared errors, brought to the size of today's `mean`.

    Errors of totals that `overlap` are not independent, so they count as fewer.
    """
    squared = (weights * (came - past) ** 2).sum(axis=1)
    units = (weights * came).sum(axis=1) + TINY
    # An intermittent series' forecast may have been nothing when demand came, so its errors go by the unit.
    size = (weights * past**_GROWTH).sum(axis=1) + mean[:, : len(overlap)] ** _GROWTH + TINY
    size = np.where(intermittent, np.maximum(units, (weights * past).sum(axis=1)), size)
    errors = np.maximum(weights.sum(axis=1) ** 2 / np.maximum((weights**2).sum(axis=1), TINY), TINY)
    # A variance from few errors is itself uncertain, which costs service unless it is raised.
    spread = squared / size * (1 + 2 * overlap / errors)
    # Further ahead than the history can test, go on from the furthest that it can.
    tested = ((weights > 0).sum(axis=1) >= 2 * overlap + _WARM_UP).cumprod(axis=1).sum(axis=1, keepdims=True)
    distance = np.minimum(np.arange(mean.shape[1]), np.maximum(tested - 1, 0))
    variance = np.take_along_axis(spread, distance, axis=1) * mean ** np.where(intermittent, 1, _GROWTH)

    # Counts vary at least as a Poisson count does, unless their errors are too small for that.
    count = np.where(intermittent, pack, np.minimum(pack, 1))  # round figures of a busy series are no packs
    least = scipy.special.chdtri(errors[:, :1], 1 - _BY_CHANCE) / errors[:, :1]
    is_steady = squared[:, :1] < least * count * units[:, :1]
    return np.where(is_steady, variance, np.maximum(variance, count * mean))
