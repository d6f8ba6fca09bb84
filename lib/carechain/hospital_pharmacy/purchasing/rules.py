"""A case's purchasing rules, as the arrays that models and checks read."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from carechain.core.case import Case
from carechain.hospital_pharmacy.purchasing import budgets
from carechain.io.names import fold


class Purchasing(NamedTuple):
    """What `Case.purchasing` gives.

    Attributes
    ----------
    goal : str
        What the objective measures: `cost`, `shortage` or `compromise`.
    shortage_caps : numpy.ndarray
        By drug: its `max_shortage_share`, or all of its demand if it is rationed.
    urgency : numpy.ndarray
        By week: what a unit short weighs beside a unit of safety stock, between rationed plans of equal shortage.
    min_units : numpy.ndarray
        By offer.
    order_costs, min_order_values : numpy.ndarray
        By supplier.
    budgets : pandas.DataFrame
        Those that cover any of the plan's weeks: a name in `budget`, `from_week`, `to_week` and `amount`.
    budget_weeks : numpy.ndarray
        By budget and week: the orders placed then are paid from it.
    storages : pandas.DataFrame
        The rows of `storage` that have a capacity.
    volumes : scipy.sparse.csr_array
        By storage and drug: the room that a unit takes there.
    on_delivery : numpy.ndarray
        By drug: its storage counts it after a week's deliveries, and not at the week's end.
    descriptions : dict
        Of the drugs that have one.
    """

    goal: str
    shortage_caps: NDArray[np.float64]
    urgency: NDArray[np.float64]
    min_units: NDArray[np.float64]
    order_costs: NDArray[np.float64]
    min_order_values: NDArray[np.float64]
    budgets: pd.DataFrame
    budget_weeks: NDArray[np.bool_]
    storages: pd.DataFrame
    volumes: sp.csr_array
    on_delivery: NDArray[np.bool_]
    descriptions: dict[str, str]

    @property
    def has_supplier_terms(self) -> bool:
        """Whether any supplier has an `order_cost` or a `min_order_value`."""
        return bool(self.order_costs.any() or self.min_order_values.any())

    @property
    def ties_drugs(self) -> bool:
        """Whether any rule is shared by several drugs."""
        return self.has_supplier_terms or len(self.budgets) > 0 or len(self.storages) > 0

    def titles(self, drugs: Iterable[str]) -> list[str]:
        """The drugs as a sentence names them: each with any description, since its name may be a bare code."""
        return [
            f"{drug} ({self.descriptions[drug]})" if drug in self.descriptions else drug for drug in drugs
        ]


def purchasing_of(case: Case) -> Purchasing:
    drugs, suppliers, week = case.drugs, case.suppliers, np.arange(1, case.weeks + 1)
    goal, caps = case.objective, drugs["max_shortage_share"].to_numpy(float)
    urgency = np.zeros(case.weeks)
    if goal == "ration":
        # A unit that is kept from a ward for a week counts toward two safety stocks, so it must weigh more than two.
        urgency = 3.0 * (case.weeks - week)
        # The cap is a fuzzy number too, and a share of 1 could then be less than all.
        everything = max(case.factors.least / case.factors.firm, 1)
        goal, caps = "shortage", np.where(drugs["vital"], caps, everything)
    periods = budgets.in_weeks(case)
    periods["from_week"] = periods["from_week"].clip(lower=1)
    periods["to_week"] = periods["to_week"].clip(upper=case.weeks)
    periods = periods[periods["from_week"] <= periods["to_week"]].reset_index(drop=True)
    storages = case.storage.dropna(subset="capacity").reset_index(drop=True)
    kept_in = drugs["storage"].fillna("").map(fold).to_numpy(str)
    is_there = storages["storage"].map(fold).to_numpy(str)[:, None] == kept_in
    return Purchasing(
        goal=goal,
        shortage_caps=caps,
        urgency=urgency,
        min_units=case.offers["min_units"].to_numpy(float),
        order_costs=suppliers["order_cost"].to_numpy(float),
        min_order_values=suppliers["min_order_value"].to_numpy(float),
        budgets=periods,
        budget_weeks=(week >= periods[["from_week"]].to_numpy(int))
        & (week <= periods[["to_week"]].to_numpy(int)),
        storages=storages,
        volumes=sp.csr_array(is_there * drugs["volume"].to_numpy()),
        on_delivery=is_there[storages["on_delivery"].to_numpy(bool)].any(axis=0),
        descriptions=dict(drugs[["drug", "description"]].dropna().to_numpy()),
    )
