"""Batches as columns of a program: each picks one band of the curve, which fixes the lags that it reaches."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carechain.core.solvers.program import ProgramBuilder
from carechain.engines.radiopharmacy.preprocessing import Day

Columns = NDArray[np.int64]


class Batches:
    """By batch: whether it is `made`, the bombardment that it has `received`, and its `release`.

    `charged` marks those that end a run, and so bear its setup and its bombardment.
    """

    def __init__(self, builder: ProgramBuilder, day: Day, count: int, charged: ArrayLike) -> None:
        self._builder, self._day, case = builder, day, day.case
        low, high = np.array([(band.low, band.high) for band in day.bands]).T
        per_minute = np.multiply(-case.bombardment_cost_per_min, charged)
        self.made = builder.variables(
            count, cost=np.multiply(-case.setup_cost, charged), upper=1, integer=True
        )
        self.received = builder.variables(count, cost=per_minute, upper=high.max())
        self.release = builder.variables(count, upper=day.last_release)
        self.band = band = builder.variables((count, len(low)), upper=1, integer=True)
        self._rise = rise = builder.variables((count, len(low)), upper=1)
        builder.rows(band.size, (1, rise.ravel()), (-1, band.ravel()), upper=0)
        builder.rows(count, (1, band), (-1, self.made), lower=0, upper=0)
        builder.rows(count, (low, band), (high - low, rise), (-1, self.received), lower=0, upper=0)
        self.opens, self.closes = self._edge(0, 0), self._edge(day.most_intervals - 1, 1)
        """The first and last minute at which a batch suits a patient. Both are its release if it is not made."""

    def holes(self) -> list[tuple[Columns, Columns]]:
        """Where the curve dips, the stretches between `opens` and `closes` that a batch does not suit."""
        return [(self._edge(at, 1), self._edge(at + 1, 0)) for at in range(self._day.most_intervals - 1)]

    def _edge(self, interval: int, end: int) -> Columns:
        """A band with fewer intervals repeats its last, which makes the hole after it empty."""
        day, builder = self._day, self._builder
        bottom, top = np.array(
            [
                [ends[min(interval, len(ends) - 1), end] for ends in (band.bottom, band.top)]
                for band in day.bands
            ]
        ).T
        minute = builder.variables(len(self.made), upper=day.last_release + day.curve.breaks[-1])
        lag = [(bottom, self.band), (top - bottom, self._rise)]
        builder.rows(len(minute), (1, self.release), *lag, (-1, minute), lower=0, upper=0)
        return minute
