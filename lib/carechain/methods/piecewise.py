"""Piecewise-linear curves that may jump and fall: fitting them, inverting them, and writing them in cvxpy.

Every piece includes both its ends, so where the curve jumps it has two values and a model may use either.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from carechain.core.errors import InputError

__all__ = ["Band", "Curve", "Fit", "Formulation", "big_m", "fit_function", "fit_samples", "multiple_choice"]

_SAME = 1e-9  # closer heights or ends differ by rounding alone
_HALVINGS = 40  # of the tolerance's range, which leaves a trillionth of it

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Band:
    """A range of heights over which the x that reach a height form the same few intervals.

    `bottom` and `top` hold the intervals' ends at `low` and at `high`, one row each, from left to
    right. In between, each end moves linearly.
    """

    low: float
    high: float
    bottom: Floats
    top: Floats

    @property
    def spread(self) -> float:
        """The most by which two x at one height differ."""
        return float(max(np.ptp(self.bottom), np.ptp(self.top)))


class Curve:
    """`slopes[k] * x + intercepts[k]` from `breaks[k]` to `breaks[k + 1]`.

    Parameters
    ----------
    breaks : array
        The pieces' ends, from left to right.
    slopes, intercepts : array
        One of each for every piece.
    """

    def __init__(self, breaks: ArrayLike, slopes: ArrayLike, intercepts: ArrayLike) -> None:
        self.breaks, self.slopes, self.intercepts = (
            _finite(breaks, "breaks"), _finite(slopes, "slopes"), _finite(intercepts, "intercepts"),
        )  # fmt: skip
        if not len(self.breaks) - 1 == len(self.slopes) == len(self.intercepts) > 0:
            raise InputError(
                "a curve needs a slope and an intercept per piece, and one break more than pieces"
            )
        if (np.diff(self.breaks) < 0).any():
            raise InputError("a curve's breaks must not fall")
        self.starts, self.ends = self.breaks[:-1], self.breaks[1:]
        self.start_values = self.slopes * self.starts + self.intercepts
        self.end_values = self.slopes * self.ends + self.intercepts

    @classmethod
    def through(cls, x: ArrayLike, y: ArrayLike) -> Self:
        """The curve without a jump that joins two or more points, given in any order."""
        x, y = _points(x, y)
        slopes = np.diff(y) / np.diff(x)
        return cls(x, slopes, y[:-1] - slopes * x[:-1])

    def __len__(self) -> int:
        return len(self.slopes)

    def __repr__(self) -> str:
        return f"<curve of {len(self)} pieces from {self.breaks[0]:g} to {self.breaks[-1]:g}>"

    def __call__(self, x: ArrayLike) -> Any:
        """The value at each x: the lower one at a jump, and NaN outside the curve."""
        x = np.asarray(x, float)
        sides = [np.searchsorted(self.ends, x), np.searchsorted(self.starts, x, "right") - 1]
        pieces = np.clip(sides, 0, len(self) - 1)
        lower = (self.slopes[pieces] * x + self.intercepts[pieces]).min(axis=0)
        return np.where((x >= self.breaks[0]) & (x <= self.breaks[-1]), lower, np.nan)[()]

    def lowest(self, start: float = -math.inf, end: float = math.inf) -> float:
        """The least value over a range of x, with both its ends. It is infinite if the curve is not defined there."""
        left, right = np.maximum(self.starts, start), np.minimum(self.ends, end)
        values = np.minimum(self.slopes * left, self.slopes * right) + self.intercepts
        return float(values[left <= right].min(initial=math.inf))

    def between(self, start: float, end: float) -> Self:
        """The part of the curve over a range of x. A jump at either end keeps both its values."""
        kept = np.flatnonzero((self.ends >= start) & (self.starts <= end))
        if start > end or not len(kept):
            raise InputError(f"the curve has no part from {start:g} to {end:g}")
        breaks = np.clip(self.breaks[kept[0] : kept[-1] + 2], start, end)
        return type(self)(breaks, self.slopes[kept], self.intercepts[kept])

    def jumps(self, tolerance: float = 1e-6) -> pd.DataFrame:
        """Each jump past the tolerance: its place `at`, the values `before` and `after`, and the `step`."""
        before, after = self.end_values[:-1], self.start_values[1:]
        table = pd.DataFrame({"at": self.ends[:-1], "before": before, "after": after, "step": after - before})
        return table[table["step"].abs() > tolerance].reset_index(drop=True)

    def to_frame(self, end: str = "end") -> pd.DataFrame:
        """A row for each piece: its last x, in the column that `end` names, its `slope` and its `intercept`."""
        return pd.DataFrame({end: self.ends, "slope": self.slopes, "intercept": self.intercepts})

    def bands(self, or_below: bool = False) -> list[Band]:
        """The inverse: for every height y, the x with f(x) = y, or with `or_below` those with f(x) <= y.

        At any height, one band holds all such x. Heights that the curve skips are in no band.
        """
        heights = np.sort(np.concatenate([self.start_values, self.end_values]))
        heights = heights[np.diff(heights, prepend=-math.inf) > _SAME].tolist()
        ranges = [self._band(low, high, or_below) for low, high in itertools.pairwise(heights)]
        found = []
        for height, under, over in zip(heights, [None, *ranges], [*ranges, None], strict=True):
            # A flat piece, or two that only touch this height, give it more x than either neighbour has.
            here = self._band(height, height, or_below)
            neighbours = ([under.top] if under else []) + ([over.bottom] if over else [])
            if here and not any(_covers(intervals, here.top) for intervals in neighbours):
                found.append(here)
            if over:
                found.append(over)
        return found

    def _band(self, low: float, high: float, or_below: bool) -> Band | None:
        least = np.minimum(self.start_values, self.end_values)
        most = np.maximum(self.start_values, self.end_values)
        crosses = (least <= low + _SAME) & (most >= high - _SAME)
        under = (most <= low + _SAME) & or_below
        if not len(pieces := np.flatnonzero(crosses | under)):
            return None
        starts, ends, slopes = self.starts[pieces], self.ends[pieces], self.slopes[pieces]
        in_part = (~under & (most - least > _SAME))[pieces]
        crossing = (np.array([[low], [high]]) - self.intercepts[pieces]) / np.where(in_part, slopes, 1)
        crossing = np.clip(crossing, starts, ends)  # by height and piece
        left = np.where(in_part & ~(or_below & (slopes > 0)), crossing, starts)
        right = np.where(in_part & ~(or_below & (slopes < 0)), crossing, ends)
        apart = (left[:, 1:] > right[:, :-1] + _SAME).any(axis=0)
        return Band(low, high, *np.stack([left[:, np.r_[True, apart]], right[:, np.r_[apart, True]]], axis=2))


@dataclass(frozen=True)
class Fit:
    """A curve, and how far it is from the samples that it stands for."""

    curve: Curve
    max_error: float
    worst_at: float
    mean_error: float


def fit_samples(
    x: ArrayLike, y: ArrayLike, *, segments: int | None = None, tolerance: float | None = None
) -> Fit:
    """Join some of the samples by straight pieces, which come out short where the curve bends.

    Parameters
    ----------
    x, y : array
        The samples, in any order.
    segments : int, optional
        The most pieces to use. Give this or `tolerance`.
    tolerance : float, optional
        The largest error to allow at any sample.
    """
    x, y = _points(x, y)
    if (segments is None) == (tolerance is None):
        raise InputError("give either segments or tolerance")
    if segments is not None:
        if segments < 1:
            raise InputError(f"segments must be at least 1, not {segments}")
        too_tight, tolerance = 0.0, float(np.ptp(y))
        for _ in range(_HALVINGS):
            middle = (too_tight + tolerance) / 2
            if len(_corners(x, y, middle)) - 1 <= segments:
                tolerance = middle
            else:
                too_tight = middle
    elif tolerance is None or not tolerance >= 0:
        raise InputError(f"tolerance must be at least 0, not {tolerance}")
    kept = _corners(x, y, tolerance)
    curve = Curve.through(x[kept], y[kept])
    errors = np.abs(curve(x) - y)
    return Fit(curve, float(errors.max()), float(x[errors.argmax()]), float(errors.mean()))


def fit_function(
    function: Callable[[float], float],
    start: float,
    end: float,
    *,
    segments: int | None = None,
    tolerance: float | None = None,
    samples: int = 2001,
) -> Fit:
    """`fit_samples` on so many evenly spaced values of a function, from `start` to `end`."""
    if not start < end:
        raise InputError(f"the start, {start:g}, must be below the end, {end:g}")
    x = np.linspace(start, end, samples)
    return fit_samples(x, [function(at) for at in x.tolist()], segments=segments, tolerance=tolerance)


@dataclass(frozen=True, eq=False)
class Formulation:
    """`value` is the curve at each x if `constraints` hold. `pieces` are the binaries, by x and piece."""

    value: Any
    pieces: Any
    constraints: dict[str, Any]


def multiple_choice(curve: Curve, x: Any) -> Formulation:
    """The curve at a cvxpy scalar or vector, with one copy of x per piece.

    It needs no big-M, and its relaxation is the convex hull of the curve.

    The curve may jump and fall.
    """
    import cvxpy as cp

    shape = (x.size, len(curve))
    pieces, parts = cp.Variable(shape, "piece", boolean=True), cp.Variable(shape, "part")
    constraints = {
        "one piece": cp.sum(pieces, axis=1) == 1,
        "to its end": parts <= cp.multiply(curve.ends[None], pieces),
        "from its start": parts >= cp.multiply(curve.starts[None], pieces),
        "parts add up": cp.sum(parts, axis=1) == cp.vec(x, order="C"),
    }
    value = cp.reshape(parts @ curve.slopes + pieces @ curve.intercepts, x.shape, order="C")
    return Formulation(value, pieces, constraints)


def big_m(
    curve: Curve,
    x: Any,
    lower: ArrayLike,
    upper: ArrayLike,
    active: Any = 1,
    *,
    value: Any = None,
    pieces: Any = None,
) -> Formulation:
    """The curve at a cvxpy vector, with each piece's rows switched off by a big M.

    A row's M depends on which other piece is chosen, and is the least that lets that piece through.

    Parameters
    ----------
    curve : Curve
        It may jump and fall.
    lower, upper : float or array
        Bounds that x is known to keep.
    active : cvxpy expression or 1
        A binary for each x. Where it is 0 no piece is chosen: x may leave the curve, and the value is
        free.
    value, pieces : cvxpy variables, optional
        To use in place of new ones: a vector like `x`, and binaries by x and piece. Give `value` bounds.

    Returns
    -------
    Formulation
        The value at each x, the binaries, and the constraints by name.
    """
    import cvxpy as cp

    corners = np.array([curve.starts, curve.ends])
    heights = np.array([curve.start_values, curve.end_values])
    pieces = cp.Variable((x.size, len(curve)), "piece", boolean=True) if pieces is None else pieces
    value = cp.Variable(x.size, "value", bounds=[heights.min(), heights.max()]) if value is None else value
    limits = np.array([np.broadcast_to(limit, x.size) for limit in (lower, upper)])
    none = 1 - cp.sum(pieces, axis=1)

    def column(vector: Any) -> Any:
        return cp.reshape(vector, (-1, 1), order="C")

    # How far each line (last axis) is above the value: now, at each piece's ends, and at the limits.
    excess = column(x) @ curve.slopes[None] + curve.intercepts[None] - column(value)
    on_piece = corners[..., None] * curve.slopes + curve.intercepts - heights[..., None]
    on_piece[np.abs(on_piece) < _SAME] = 0
    at_limits = limits[..., None] * curve.slopes + curve.intercepts
    most = pieces @ on_piece.max(axis=0) + cp.multiply(at_limits.max(axis=0) - heights.min(), column(none))
    least = pieces @ on_piece.min(axis=0) + cp.multiply(at_limits.min(axis=0) - heights.max(), column(none))
    constraints = {
        "one piece": cp.sum(pieces, axis=1) == active,
        "to its end": x <= pieces @ curve.ends + cp.multiply(limits[1], none),
        "from its start": x >= pieces @ curve.starts + cp.multiply(limits[0], none),
        "on or above its line": excess <= most,
        "on or below its line": excess >= least,
    }
    return Formulation(value, pieces, constraints)


def _finite(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers") from None
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a list of finite numbers")
    return array


def _points(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    x, y = _finite(x, "x"), _finite(y, "y")
    if len(x) != len(y) or len(x) < 2:
        raise InputError(f"give two or more points, with a y for each x: there are {len(x)} x and {len(y)} y")
    order = np.argsort(x)
    if len(repeated := x[order][1:][np.diff(x[order]) == 0]):
        raise InputError(f"x = {repeated[0]:g} is given twice")
    return x[order], y[order]


def _corners(x: Floats, y: Floats, tolerance: float) -> list[int]:
    """From each corner, the farthest sample whose chord stays within the tolerance of those between."""
    corners, allowed = [0], tolerance + 1e-12 * np.abs(y).max()
    while (at := corners[-1]) < len(x) - 1:
        run, rise = x[at + 1 :] - x[at], y[at + 1 :] - y[at]
        flattest = np.maximum.accumulate((rise - allowed) / run)
        steepest = np.minimum.accumulate((rise + allowed) / run)
        corners.append(at + 1 + int(np.flatnonzero((flattest <= rise / run) & (rise / run <= steepest))[-1]))
    return corners


def _covers(outer: Floats, inner: Floats) -> bool:
    starts_before = outer[:, 0] <= inner[:, :1] + _SAME
    return bool((starts_before & (outer[:, 1] >= inner[:, 1:] - _SAME)).any(axis=1).all())
