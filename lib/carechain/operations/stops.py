"""Finds where a log seems to stop: last periods that are too empty to have come by chance."""

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

from carechain.operations.smoothing import Flags, Floats, dispersion, usual_demand, weekdays

_BY_CHANCE = 1e-4  # so that a few hundred sound series seldom raise a doubt
# Earlier periods with demand, or a third of a short history: fewer may be one patient's course.
_FEWEST_DEMANDS = 8
_FEWEST_PERIODS = 8  # earlier ones, to know how low a period can be
_LOOKED_BACK = 56  # periods, or two seasons if that is longer


def cut_off(units: Floats, ordinary: Flags, season: int, *, empty_only: bool = False) -> NDArray[np.intp]:
    """By series, how many last periods seem to be missing: a run of zeros, and a period that is only part full."""
    periods = units.shape[1]
    used = ordinary & (units > 0)
    before = ordinary & np.logical_or.accumulate(used[:, ::-1], axis=1)[:, ::-1]
    since_first = np.logical_or.accumulate(used, axis=1)
    usual = usual_demand(units, before & since_first, season)
    missing = np.zeros(len(units), np.intp)
    for at in np.flatnonzero(used.sum(axis=1) >= min(_FEWEST_DEMANDS, periods / 3)):
        demands, cycle = np.flatnonzero(used[at]), weekdays(season)
        # A weekday that never has demand is no sign of anything.
        own = np.flatnonzero(
            ordinary[at] & since_first[at] & np.isin(np.arange(periods) % cycle, demands % cycle)
        )
        earlier, zeros = own[own <= demands[-1]][-max(_LOOKED_BACK, 2 * season) :], own[own > demands[-1]]
        if len(zeros):
            if not _too_long_a_pause(units[at, earlier], usual[at, earlier], usual[at, zeros]):
                continue
            missing[at] = periods - zeros[0]
        if not empty_only and _ends_too_low(units[at, earlier], usual[at, earlier]):
            missing[at] = periods - demands[-1]
    return missing


def _lump(units: Floats, usual: Floats) -> float:
    """Demand varies as much as if it came in lumps of this size, at random."""
    return float(dispersion(units[None], usual[None], np.ones((1, len(units)), bool))[0])


def _too_long_a_pause(units: Floats, usual: Floats, usual_in_pause: Floats) -> bool:
    longest = np.diff(np.flatnonzero(units), prepend=-1).max() - 1
    if len(usual_in_pause) <= 2 * longest:
        return False
    # The chance of no lump at all, at a rate that is itself known only from these units.
    seen, expected = units.sum(), min(usual_in_pause.sum(), 2 * units.mean() * len(usual_in_pause))
    return bool(seen / _lump(units, usual) * np.log1p(expected / seen) > -np.log(_BY_CHANCE))


def _ends_too_low(units: Floats, usual: Floats) -> bool:
    """Real demand has wider tails than any formula, so it must also be far below every earlier period."""
    if len(units) <= _FEWEST_PERIODS or not usual.all():
        return False
    share = units / usual
    if 2 * share[-1] >= min(share[:-1].min(), 1):
        return False
    lump = _lump(units[:-1], usual[:-1])
    return bool(scipy.special.gammaincc(units[-1] / lump + 1, usual[-1] / lump) < _BY_CHANCE)
