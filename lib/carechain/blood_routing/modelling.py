"""What the blood-routing methods share: a plan and its tables, the legs, and the exact floor."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.blood_routing.case import Case

Stops = dict[tuple[int, int], list[int]]


@dataclass(frozen=True)
class Plan:
    """`stops` holds the places on each (day, vehicle)'s route; `delivered` is by site, age and day."""

    stops: Stops
    delivered: NDArray[np.int64]

    def tables(self, case: Case) -> dict[str, pd.DataFrame]:
        stops = [
            (day + 1, vehicle + 1, stop, case.places[place])
            for (day, vehicle), places in sorted(self.stops.items())
            for stop, place in enumerate(places, 1)
        ]
        units = self.delivered.transpose(2, 0, 1)
        drops = [
            (day + 1, case.places[at + 1], age, units[day, at, age]) for day, at, age in np.argwhere(units)
        ]
        return {
            "routes": pd.DataFrame(stops, columns=["day", "vehicle", "stop", "site"]),
            "deliveries": pd.DataFrame(drops, columns=["day", "site", "age", "units"]),
        }


def legs(case: Case) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Both ends of every edge, or of every arc where distances differ by direction."""
    pairs = ~np.eye(len(case.places), dtype=bool)
    start, end = np.nonzero(pairs if case._directed else np.triu(pairs))
    return start, end


def flow_matrix(case: Case, start: NDArray[np.int64], end: NDArray[np.int64], driven: NDArray) -> NDArray:
    flow = np.zeros(case._km.shape)
    flow[start, end] = driven
    return flow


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
