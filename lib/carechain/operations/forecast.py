"""Forecasts of demand series, and the stock that meets a share of that demand.

The forecast blends exponential smoothers, from slow to quick and from no season to a full one. Each is
weighted by how well it has lately forecast the series, so a shift in level soon hands over to the quick ones.
The spread comes from the blend's own errors on periods that it had not yet seen. A rare item gets its plain
rate instead, and a count's spread.

>>> week = [30, 32, 31, 35, 36, 12, 10]
>>> predict([week * 8], ahead=3, season=7).mean.round().tolist()
[[30.0, 32.0, 31.0]]
"""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carechain.core.errors import InputError
from carechain.io.names import quoted
from carechain.operations.demand_law import Law
from carechain.operations.smoothing import TINY, Flags, established_series, filled, new_series

__all__ = ["SHORTEST_HISTORY", "Forecast", "predict", "starts"]

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

SHORTEST_HISTORY = 12
"""Periods: four to start the smoothers, and eight errors to measure."""

_LONGEST_HISTORY = 260  # five years of weeks: older periods have no weight left, and only take time
_FEWEST_SINCE = 3  # periods with demand, or else the last two: fewer may be a rare item's
_BY_CHANCE = 1e-3  # a first run of zeros that is less likely than this came before the series began
_MOST_STEPS = 100  # of Newton's method: each takes more than half of the shortage away, and ten are usual
_CLOSE = 1e-9  # of the shortage allowed


@dataclass(frozen=True, eq=False)
class Forecast:
    """What some series are expected to demand in the periods ahead, and how far off that may be.

    A total is taken to be gamma distributed, or negative binomial if `whole`.

    Parameters
    ----------
    mean : array
        By series and period ahead.
    variance : array
        In the same shape: of the total over the first period, over the first two, and so on.
    single_variance : array
        In the same shape: of each period alone.
    whole : bool or array
        Whether demand comes in whole units: for all series, or for each.
    pack : float or array
        Likewise, the number of units that whole demand is a multiple of.
    """

    mean: Floats
    variance: Floats
    single_variance: Floats
    whole: bool | Flags = False
    pack: float | Floats = 1.0

    @classmethod
    def certain(cls, demand: ArrayLike) -> Self:
        """A forecast of this demand, by series and period, that cannot be wrong and so asks for no safety stock."""
        mean = np.asarray(demand, float)
        return cls(mean, 0 * mean, 0 * mean)

    def band(self, share: float = 0.9) -> tuple[Floats, Floats]:
        """A range for each period's demand.

        Parameters
        ----------
        share : float
            The share of periods that should fall within it.

        Returns
        -------
        low, high : array
            By series and period ahead. Both ends belong to it. They are whole for whole demand, and then
            often hold more than the share: at a mean of 0.2, no range of whole units holds 90% exactly.
        """
        return self._law(self.mean, self.single_variance).band(share)

    def safety_stock(self, service: float, lead: ArrayLike = 0) -> Floats:
        """The stock to hold beyond the mean, for a stock that must last one period, two periods, and so on.

        It is the least whose expected shortage is within `1 - service` of the demand between two deliveries.

        Parameters
        ----------
        service : float
            The share of demanded units to be met.
        lead : int or array
            How many of those periods pass before a delivery can help, for all series or for each. The rest
            are the time between two deliveries.

        Returns
        -------
        array
            By series and number of periods to last.
        """
        check_service(service)
        total, periods = self.mean.cumsum(axis=1), np.arange(1, self.mean.shape[1] + 1)
        allowed = (1 - service) * total * np.maximum(periods - np.reshape(lead, (-1, 1)), 1) / periods
        law, stock = self._law(total, self.variance), total.astype(float)
        # The shortage is convex in the stock, so Newton's method closes in from below.
        lacking = total > 0
        for _ in range(_MOST_STEPS):
            shortage, chance = law[lacking].shortage(stock[lacking])
            excess = np.maximum(shortage - allowed[lacking], 0)
            stock[lacking] += excess / np.maximum(chance, TINY**2)
            lacking[lacking] = excess > _CLOSE * allowed[lacking]
            if not lacking.any():
                break
        return (stock - total).round(6)

    def shortage(self, stock: ArrayLike) -> Floats:
        """The demand that a stock is expected to leave unmet, if it must last one period, two, and so on.

        It is by series and number of periods to last. So is `stock`, unless it is a column with one value for each
        series.
        """
        law = self._law(self.mean.cumsum(axis=1), self.variance)
        return law.shortage(np.broadcast_to(np.asarray(stock, float), law.mean.shape))[0]

    def _law(self, mean: Floats, variance: Floats) -> Law:
        return Law.fitted(mean, variance, np.reshape(self.whole, (-1, 1)), np.reshape(self.pack, (-1, 1)))

    def _only(self, rows: list[int]) -> Self:
        """The forecast of some of the series."""
        whole, pack = (np.broadcast_to(part, len(self.mean))[rows] for part in (self.whole, self.pack))
        return type(self)(self.mean[rows], self.variance[rows], self.single_variance[rows], whole, pack)


Forecaster = Callable[[Floats, int, int], Forecast]
"""Called as `predict` is: with the history, the periods ahead and the season's length."""


def whole(mean: Floats) -> Ints:
    """Round the running total, so that a third of a unit a day is one unit in three days, and not none."""
    return np.diff(np.floor(mean.cumsum(axis=1).round(6) + 0.5), prepend=0).astype(int)


def loads_for(forecast: Forecast, spare: Floats) -> Ints:
    """The whole units that cover the mean and this much more, by series and periods to last."""
    return np.ceil((forecast.mean.cumsum(axis=1) + spare).round(6)).astype(int)


def check_service(service: Any) -> None:
    """Refuse a service that is no share, or that no finite stock can give."""
    if not isinstance(service, numbers.Real) or not 0 < float(service) < 1:
        raise InputError(f"service is a share above 0 and below 1, such as 0.99, not {quoted(service)}")


def predict(
    history: ArrayLike, ahead: int, season: int = 1, *, ordinary: ArrayLike | None = None
) -> Forecast:
    """Forecast some series of demand, each from its own history alone.

    Parameters
    ----------
    history : array
        Units by series and period, oldest first. It needs `SHORTEST_HISTORY` periods.
    season : int
        The periods after which a pattern may repeat: 7 for days, 52 for weeks, 1 for none.
    ordinary : array of bool, optional
        By period, or by series and period: false where the history says nothing of usual demand, as on a holiday.

    Returns
    -------
    Forecast
        The means, and the variances that past errors suggest.
    """
    demand = np.atleast_2d(np.asarray(history, float))
    if demand.ndim != 2 or not (np.isfinite(demand) & (demand >= 0)).all():
        raise InputError("a history is a table of numbers from 0 up, with a row for each series")
    if demand.shape[1] < SHORTEST_HISTORY:
        raise InputError(f"a forecast needs {SHORTEST_HISTORY} periods of history, not {demand.shape[1]}")
    if min(ahead, season) < 1:
        raise InputError(f"ahead and season must be at least 1, not {ahead} and {season}")
    counts = _ordinary(demand, ordinary)
    demand, counts = demand[:, -_LONGEST_HISTORY:], counts[:, -_LONGEST_HISTORY:]
    counts |= ~counts.any(axis=1, keepdims=True)
    demand = filled(demand, counts, season)
    first = np.array(
        [np.flatnonzero(own)[starts(row[own])[0]] for row, own in zip(demand, counts, strict=True)]
    )
    is_new = (counts & (np.arange(demand.shape[1]) >= first[:, None])).sum(axis=1) < SHORTEST_HISTORY
    pack, parts = _packs(demand * counts), np.zeros((3, len(demand), ahead))
    for start, new in set(zip(first, is_new, strict=True)):
        rows = (first == start) & (is_new == new)
        since = demand[rows, start:], counts[rows, start:]
        if new:
            parts[:, rows] = new_series(*since, ahead)
        else:
            parts[:, rows] = established_series(*since, pack[rows, None], ahead, season)
    whole = pack > 0
    is_mixed = whole.any() and not whole.all()
    return Forecast(
        parts[0], parts[1], parts[2], whole if is_mixed else bool(whole.all()), np.maximum(pack, 1)
    )


def _ordinary(demand: Floats, ordinary: ArrayLike | None) -> Flags:
    try:
        return np.broadcast_to(np.asarray(True if ordinary is None else ordinary, bool), demand.shape).copy()
    except ValueError:
        raise InputError(f"ordinary must fit the history's shape, {demand.shape}") from None


def _packs(demand: Floats) -> Floats:
    """By series, the most units that every period's demand is a multiple of. 0 where they are not whole."""
    whole = ((demand % 1 == 0) & (demand < 2**53)).all(axis=1, keepdims=True)
    common = np.gcd.reduce((demand * whole).astype(np.int64), axis=1)
    return np.maximum(common, whole[:, 0]).astype(float)


def starts(history: ArrayLike) -> NDArray[np.intp]:
    """Where each series begins. The zeros before a new drug or site are no season, and no errors of the forecast.

    `history` is as for `predict`. It gives each series' periods to leave out: 0 unless they are too many zeros to
    have come by chance.
    """
    demand = np.atleast_2d(history)
    first = np.zeros(len(demand), np.intp)
    for at, used in enumerate(map(np.flatnonzero, demand)):
        if len(used) >= _FEWEST_SINCE or (len(used) == 2 and used[0] == demand.shape[1] - 2):
            since, pauses = demand.shape[1] - used[0], np.diff(used, append=demand.shape[1]) - 1
            idle = (since - len(used) + 1) / (since + 2)
            first[at] = used[0] * (idle ** used[0] < _BY_CHANCE and used[0] > 2 * pauses.max())
    return first
