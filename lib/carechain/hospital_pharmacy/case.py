"""A hospital-pharmacy case, and its tables as arrays. In arrays, weeks count from 0."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core import case, limits
from carechain.core.errors import Problem
from carechain.hospital_pharmacy.schema import SCHEMA


class Case(case.Case):
    """Drugs, suppliers and their offers, wards, and weekly demand."""

    schema = SCHEMA

    def _check(self) -> Iterator[Problem]:
        if len(self.goals) == 1:
            yield self._problem(
                "goals", self.goals.index[0], "goal", "give both cost and shortage, or neither"
            )
        drugs, wards, offers = len(self.drugs), len(self.wards), len(self.offers)
        limits.check_model_size(
            self.weeks * (drugs * (wards + 8) + 2 * offers),
            f"{drugs:,} drugs with {offers:,} offers and {wards:,} wards over {self.weeks:,} weeks",
        )

    @cached_property
    def weeks(self) -> int:
        """The last week in `demand`."""
        return int(self.demand["week"].max())

    @cached_property
    def _demand(self) -> NDArray[np.float64]:
        """By drug, ward and week."""
        units, rows = np.zeros((len(self.drugs), len(self.wards), self.weeks)), self.demand
        units[self._positions("drug", rows), self._positions("ward", rows), rows["week"] - 1] = rows["units"]
        return units

    @cached_property
    def _offers(self) -> pd.DataFrame:
        """`offers`, with the drug's position as `at`, its `lead`, and its `life` filled in."""
        offers = self.offers.reset_index(drop=True)
        at = self._positions("drug", offers)
        shelf_life = pd.Series(self.drugs["shelf_life_weeks"].to_numpy()[at])
        lead = self.suppliers["lead_weeks"].to_numpy()[self._positions("supplier", offers)]
        return offers.assign(at=at, lead=lead, life=offers["life_weeks"].fillna(shelf_life).astype(int))

    @cached_property
    def _order_spans(self) -> NDArray[np.bool_]:
        """By span and week: the spans that hold one order at most. Neighbours share a week."""
        since = np.arange(self.weeks) - np.arange(0, self.weeks, self.order_window_weeks)[:, None]
        return (since >= 0) & (since <= self.order_window_weeks)

    @cached_property
    def _transfer_spans(self) -> NDArray[np.bool_]:
        """By span and week: the spans that hold one transfer at most."""
        since = np.arange(self.weeks) - np.arange(max(self.weeks - self.review_gap_weeks, 1))[:, None]
        return (since >= 0) & (since <= self.review_gap_weeks)

    def _positions(self, kind: str, rows: pd.DataFrame) -> NDArray[np.intp]:
        """Where each row's drug, ward or supplier stands in its own table."""
        return pd.Index(self._tables[f"{kind}s"][kind]).get_indexer(rows[kind])
