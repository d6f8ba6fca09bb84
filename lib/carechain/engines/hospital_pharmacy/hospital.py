"""What ties the drugs together, and a plan for all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carechain.engines.hospital_pharmacy.drug import NOTHING, Drug, Flags, Floats
from carechain.engines.hospital_pharmacy.objective import Scale
from carechain.engines.hospital_pharmacy.pricing import Column
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.plans import plan_tables

_KEPT = 2e-7  # weeks of demand: a safety stock missed by the LP's tolerance is kept
_TYPICAL_TOTAL = 100.0  # what a drug's week counts as, in money and in units, in a program of all drugs


@dataclass(frozen=True, eq=False)
class Plan:
    """A column for each drug, and by ward and week whether the ward gets nothing."""

    cost: float
    shortage: float
    overtime_h: Floats
    columns: list[Column]
    skipped: Flags


class Hospital:
    """A case's drugs, and the hours that they share."""

    def __init__(self, case: Case, drugs: Sequence[Drug]) -> None:
        self.case, self.drugs = case, drugs
        units, spend = np.array([(drug.unit, drug.weekly_spend) for drug in drugs]).T
        money = spend.mean() or case.overtime_cost or 1
        self.scale = Scale(float(money / _TYPICAL_TOTAL), float(units.mean() / _TYPICAL_TOTAL))
        self.ward_h = 7 * case.wards["delivery_h"].to_numpy()[:, None] * case.demand_units.any(axis=0)
        self.spare_h = case.regular_h - self.ward_h.sum(axis=0)
        # A ward that gets nothing for a week saves its hours, if every drug can bear that shortage.
        self.ward_need = case.factors.least * case.demand_units / units[:, None, None]
        self._room = np.array([drug.need - drug.certain for drug in drugs])[:, None] + NOTHING
        self.skippable = (self.ward_need <= self._room).all(axis=0) & (self.ward_h > 0)

    def short_by_at_most(self, units: Sequence[float]) -> "Hospital":
        """The same, with a limit on each drug's total shortage."""
        limits = zip(self.drugs, units, strict=True)
        return Hospital(self.case, [replace(drug, most_short=most / drug.unit) for drug, most in limits])

    def most_spare_h(self) -> Floats:
        """By week, more than skipping wards can leave: the tightest of the drugs' fractional knapsacks."""
        saving = np.broadcast_to(self.ward_h * self.skippable, self.ward_need.shape)
        need = np.maximum(self.ward_need * self.skippable, 1e-15)
        order = np.argsort(-saving / need, axis=1, kind="stable")
        saving, need = np.take_along_axis(saving, order, 1), np.take_along_axis(need, order, 1)
        left = self._room - (need.cumsum(axis=1) - need)
        return self.spare_h + (saving * np.clip(left / need, 0, 1)).sum(axis=1).min(axis=0)

    def plan(self, columns: Sequence[Column], skipped: Flags | None = None) -> Plan:
        """Any plans of the drugs make a plan together, since overtime has no limit."""
        skipped = np.zeros_like(self.skippable) if skipped is None else skipped
        hours = sum(column.hours for column in columns) - (self.ward_h * skipped).sum(axis=0)
        overtime = np.where(hours > self.spare_h + NOTHING, hours - self.spare_h, 0)
        cost = sum(column.cost for column in columns) + self.case.overtime_cost * overtime.sum()
        shortage = sum(column.shortage for column in columns)
        return Plan(float(cost), float(shortage), overtime, list(columns), skipped)


def tables(case: Case, plan: Plan) -> dict[str, pd.DataFrame]:
    """Each drug's deliveries go to the wards that are served, in proportion to their demand."""
    orders: list[tuple[int, int, float]] = []
    transfers, delivered, missed, waste = [], [], [], []
    for at, column in enumerate(plan.columns):
        model, values, drug = column.model, column.values, column.model.drug
        orders += zip(drug.orders.offer, drug.orders.placed, drug.in_units(values[model.q]), strict=True)
        transfers += [
            (at, week, batch, drug.in_units(units)) for week, batch, units in model.transfers(values)
        ]
        delivered.append(drug.in_units(values[model.delivered]))
        waste.append(drug.in_units(model.pharmacy_waste(values)))
        pharmacy = values[model.pharmacy[1:]]
        lacking = drug.safety_stock - [pharmacy + values[model.warehouse[1:]], pharmacy]
        missed.append(drug.in_units(np.where(lacking > _KEPT, lacking, 0)))
    served = case.demand_units * ~plan.skipped
    total = served.sum(axis=1, keepdims=True)
    by_ward = np.array(delivered)[:, None] * served / np.where(total, total, 1)
    return plan_tables(case, orders, transfers, by_ward, np.stack(missed, axis=1), np.array(waste))
