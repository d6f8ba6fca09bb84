"""The lots that a model tells apart, and the matrices that add them up."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from carechain.blood_service.case import Case


class Lots:
    """Each *lot-day* is a product's units of one expiry, on a day on which they can be in stock.

    All units that may still leave the depot on the last day, and do not expire then, are one lot. With `keeping`,
    all of a product's units are.

    Attributes
    ----------
    product, expires, day : array
        By lot-day. Products and days count from 0.
    may_leave, is_last, outlasts : array of bool
        By lot-day: it has the life to leave the depot; it expires that night; it is the merged lot.
    entering : array
        The opening stock and the supply, by place and lot-day.
    overnight : matrix
        Units by lot-day, times this, are the same units on the next morning.
    per_day, per_product_day : matrix
        Units by lot-day, times these, are their sums.
    """

    def __init__(self, case: Case, keeping: bool = False) -> None:
        self._case, self._keeping, days = case, keeping, case.days
        least_life = case.products["min_life_days"].to_numpy()
        self._outlasting = days + np.maximum(least_life - 1, 1)
        entering = self._keyed(case.entering)
        lots = entering.groupby(["product", "expires"], as_index=False)["day"].min()
        rows = [(p, e, t) for p, e, first in lots.to_numpy() for t in range(first, min(e, days))]
        self.product, self.expires, self.day = np.array(rows or [(0, 1, 0)]).T
        self._index = pd.MultiIndex.from_arrays([self.product, self.expires, self.day])
        self.size = len(self.day)
        self.may_leave = self.expires - self.day >= least_life[self.product]
        self.is_last = self.expires == self.day + 1
        self.outlasts = self.expires == self._outlasting[self.product]
        self.entering = self.by_lot_day(
            case.entering, case.place_numbers(case.entering["site"]), len(case.places)
        )
        goes_on = ~self.is_last & (self.day < days - 1)
        self.overnight = sp.csr_array(
            (goes_on[:-1] * 1.0, (np.arange(self.size - 1), np.arange(1, self.size))), (self.size,) * 2
        )
        self.per_day = one_hot(self.day, days)
        self.per_product_day = one_hot(self.product * days + self.day, len(case.products) * days)

    def by_lot_day(self, rows: pd.DataFrame, owners: Any, count: int) -> NDArray[np.float64]:
        """The `units` of a table's rows, by each row's owner and lot-day. A lot that the case lacks is left out."""
        at = self._index.get_indexer(pd.MultiIndex.from_frame(self._keyed(rows)))
        units, is_known = np.zeros((count, self.size)), (at >= 0) & (owners >= 0)
        np.add.at(units, (owners[is_known], at[is_known]), rows["units"].to_numpy(float)[is_known])
        return units

    def _keyed(self, rows: pd.DataFrame) -> pd.DataFrame:
        product = self._case.product_numbers(rows["product"])
        expires = self._outlasting[product]
        if not self._keeping:
            expires = np.fmin(rows["expires"].to_numpy(float), expires)
        return pd.DataFrame(
            {"product": product, "expires": expires, "day": rows["day"].to_numpy() - 1}, dtype=int
        )


def one_hot(numbers: Any, count: int) -> sp.csr_array:
    """A row for each number, with a 1 in that number's column."""
    return sp.csr_array((np.ones(len(numbers)), (np.arange(len(numbers)), numbers)), (len(numbers), count))
