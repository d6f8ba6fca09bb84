"""Perishable stock as arrays by age: the oldest units are issued first, a share of them returns, and all age."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]


class Shelves:
    """Some sites' stock, day by day. Each day, add any deliveries to `units`, then `issue`, then go to `next_day`.

    `opening` is by site and age, `returning` by site, age and day, and `demand` by site and day.
    """

    def __init__(
        self, opening: Ints, returning: Ints, demand: Ints, share: Fraction, release_days: int
    ) -> None:
        sites, self._ages = opening.shape
        days = demand.shape[1]
        self._demand = demand
        self._share = small_share(share, demand.max(initial=0))
        self._wait = min(release_days, days)
        self._due = np.zeros((sites, self._ages + self._wait, days + self._wait), int)
        self._due[:, : self._ages, : returning.shape[2]] = returning
        self._day = 0
        self.units = opening + self._due[:, : self._ages, 0]
        """By site and age, with the morning's returns."""

    @property
    def returned_expired(self) -> int:
        """The units that came back this morning past the last age."""
        return int(self._due[:, self._ages :, self._day].sum())

    def issue(self) -> None:
        """Meet as much of the day's demand as there are units for."""
        issued = picked(self.units, self._demand[:, self._day])
        self.units -= issued
        back = issued * self._share.numerator // self._share.denominator
        self._due[:, self._wait :, self._day + self._wait] += back

    def next_day(self, ageing: bool = True) -> None:
        """Units of the last age expire. Without `ageing`, they stay as they are."""
        self._day += 1
        if ageing:
            self.units = a_day_older(self.units)
        self.units += self._due[:, : self._ages, self._day]


def picked(shelves: Ints, units: Ints, fresh_first: bool = False) -> Ints:
    """By age, what is taken from a shelf to make up so many units. Age is the last axis of `shelves`."""
    no_older = shelves.cumsum(axis=-1)
    taken_before = no_older - shelves if fresh_first else no_older[..., -1:] - no_older
    return np.clip(units[..., None] - taken_before, 0, shelves)


def a_day_older(shelves: Ints) -> Ints:
    older = np.zeros_like(shelves)
    older[..., 1:] = shelves[..., :-1]
    return older


def small_share(share: Fraction, most_units: int) -> Fraction:
    """The fraction with the smallest terms that has the same floor as `share` for 0 to `most_units` units.

    A ratio typed as 0.333333333 would otherwise need more digits than a solver's tolerance has.
    """
    most_units = max(int(most_units), 1)
    close = share.limit_denominator(most_units)
    if close <= share:
        return close
    # Step down to its neighbour in the Farey sequence.
    below = pow(close.numerator, -1, close.denominator)
    below += (most_units - below) // close.denominator * close.denominator
    return Fraction((close.numerator * below - 1) // close.denominator, below)
