"""A site's own bombardment curve, from the physics of its cyclotron."""

import math
import numbers

import pandas as pd

from carechain.core.display.markup import number
from carechain.core.errors import InputError
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy.schema import WEEK

_FINEST = 1e-4  # as an error: about 200 pieces, which is all that a solver can use
# Half-lives of beam: they make 99.9% of the most, and past them the curve is too steep to solve.
_SATURATED = 10
_HALVINGS = 40  # of the search for a piece's end
_ROUNDING = 1e-6  # as a share: added so that a saved table stays above the true curve


def physical_curve(
    *,
    doses: float,
    dose_mbq: float,
    synthesis_yield: float,
    saturation_yield: float,
    beam_current: float,
    half_life_min: float = 109.77,
    shelf_life_min: float = 600,
    longest_beam_min: float = 600,
    error: float = 0.01,
) -> pd.DataFrame:
    """The `bombardment` table for a full run. It is never below the true curve, and at most `error` above it.

    With k = ln 2 / half-life, the minutes of beam that a lag needs are

        F(lag) = -ln(1 - doses dose_mbq exp(k lag) / (synthesis_yield saturation_yield beam_current)) / k

    Every batch is sized for a full run, which errs on the safe side. F is convex, so its chords lie above it.

    Parameters
    ----------
    doses : float
        The doses in a full run: the case's `run_capacity`.
    dose_mbq : float
        One dose's activity at injection, in MBq.
    synthesis_yield : float
        The share of the target's activity that becomes product, up to 1.
    saturation_yield : float
        The target's activity after an endless bombardment, in MBq per microampere.
    beam_current : float
        In microamperes.
    half_life_min : float
        In minutes. The default is F-18's.
    shelf_life_min, longest_beam_min : float
        The curve ends at this lag, or where it needs this many minutes of beam, whichever comes first.
        No beam is longer than ten half-lives.
    error : float
        The most by which the table may pass the true curve, as a share of it. A smaller one takes more pieces.

    Returns
    -------
    pandas.DataFrame
        For `case.replace(bombardment=...)`.

    Raises
    ------
    InputError
        If a value is out of range, or the beam cannot make a full run even for a lag of 0.
    """
    for name, value in dict(locals()).items():
        if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
            raise InputError(f"{name} must be a number above 0, not {value!r}")
    if synthesis_yield > 1:
        raise InputError(f"synthesis_yield is a share, such as 0.6, and not {synthesis_yield:g}")
    if error < _FINEST:
        raise InputError(f"error must be at least {_FINEST:g}, not {error:g}")
    longest_beam_min = min(longest_beam_min, _SATURATED * half_life_min)
    k, saturation = math.log(2) / half_life_min, synthesis_yield * saturation_yield * beam_current
    needed, most = doses * dose_mbq, saturation * -math.expm1(-k * longest_beam_min)
    if needed >= most:
        raise InputError(
            f"a full run needs {number(needed)} MBq, but {number(longest_beam_min)} minutes of beam make "
            f"{number(most)}: give fewer doses, or more current"
        )

    def beam(lag: float) -> float:
        return -math.log1p(-needed * math.exp(k * lag) / saturation) / k

    def chord_is_close(start: float, end: float) -> bool:
        slope = (beam(end) - beam(start)) / (end - start)
        # It comes nearest to passing (1 + error) F where the two are parallel.
        worst = min(max(math.log(slope / (1 + error + slope) * saturation / needed) / k, start), end)
        return (beam(start) + slope * (worst - start)) * (1 + 2 * _ROUNDING) <= (1 + error) * beam(worst)

    last = min(shelf_life_min, math.log(most / needed) / k, WEEK)
    lags = [0.0]
    while not chord_is_close(lags[-1], last):
        near, far = lags[-1], last
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            near, far = (middle, far) if chord_is_close(lags[-1], middle) else (near, middle)
        lags.append(near)
    lags.append(last)
    return Curve.through(lags, [beam(lag) * (1 + _ROUNDING) for lag in lags]).to_frame("lag_to_min")
