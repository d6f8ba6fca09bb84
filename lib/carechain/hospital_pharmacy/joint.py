"""All drugs in one program: an LP once each has a pattern, and else the whole problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core.highs import Highs
from carechain.core.options import Options
from carechain.core.program import Outcome, ProgramBuilder
from carechain.core.solver import solve_program
from carechain.hospital_pharmacy.aim import Aim, Scale, Totals
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.drug import Drug, Factors, Floats, drugs_of
from carechain.hospital_pharmacy.drug_rows import Block, Pattern, add_drug, grouped
from carechain.hospital_pharmacy.drug_search import Column, Prices
from carechain.hospital_pharmacy.tables import plan_tables

_NOTHING = 1e-9  # weeks of demand


class Hospital:
    """A case's drugs, and what ties them together. `most_short` limits each drug's total shortage."""

    def __init__(self, case: Case, most_short: Floats | None = None) -> None:
        self.case, self.drugs = case, drugs_of(case)
        self.most_short = np.full(len(self.drugs), math.inf) if most_short is None else most_short
        units = np.array([drug.unit for drug in self.drugs])
        spend = np.mean([drug.weekly_spend for drug in self.drugs])
        self.scale = Scale(float(spend / 100 or 1), float(units.mean() / 100))
        self.ward_h = 7 * case.wards["delivery_h"].to_numpy()[:, None] * case._demand.any(axis=0)
        self.spare_h = case.regular_h - self.ward_h.sum(axis=0)
        # A ward that gets nothing for a week saves its hours, if every drug can bear that shortage.
        self.ward_need = Factors.of(case).least * case._demand / units[:, None, None]
        self._room = np.minimum([drug.may_lack for drug in self.drugs], (self.most_short / units)[:, None])
        self.skippable = (self.ward_need <= self._room[:, None] + _NOTHING).all(axis=0) & (self.ward_h > 0)

    def most_spare_h(self) -> Floats:
        """By week, more than skipping wards can leave: the tightest of the drugs' fractional knapsacks."""
        saving = np.broadcast_to(self.ward_h * self.skippable, self.ward_need.shape)
        need = np.maximum(self.ward_need * self.skippable, 1e-15)
        order = np.argsort(-saving / need, axis=1, kind="stable")
        saving, need = np.take_along_axis(saving, order, 1), np.take_along_axis(need, order, 1)
        left = self._room[:, None] + _NOTHING - (need.cumsum(axis=1) - need)
        return self.spare_h + (saving * np.clip(left / need, 0, 1)).sum(axis=1).min(axis=0)


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan for all drugs, with its totals as the program counts them."""

    cost: float
    shortage: float
    columns: list[Column]
    skipped: NDArray[np.bool_]
    prices: Prices
    _blocks: list[Block]
    _x: Floats

    def tables(self, case: Case) -> dict[str, pd.DataFrame]:
        orders: list[tuple[int, int, float]] = []
        transfers, x = [], np.where(self._x > _NOTHING, self._x, 0)
        for at, block in enumerate(self._blocks):
            drug, chosen = block.drug, block.orders
            orders += zip(drug.offer[chosen], drug.placed[chosen], x[block.q] * drug.unit, strict=True)
            transfers += [(at, week, batch, units * drug.unit) for week, batch, units in _by_batch(block, x)]
        served = case._demand * ~self.skipped
        total = served.sum(axis=1, keepdims=True)
        delivered = np.array([x[block.delivered] * block.drug.unit for block in self._blocks])
        return plan_tables(case, orders, transfers, delivered[:, None] * served / np.where(total, total, 1))


def _by_batch(block: Block, x: Floats) -> list[tuple[int, int, float]]:
    """(week, order's week from 1 or 0 for opening stock, amount). Like batches leave in order of arrival."""
    drug = block.drug
    labels, first = np.append(0, drug.placed[block.orders] + 1), np.append(-1, drug.arrives[block.orders])
    left = np.append(drug.opening_warehouse, x[block.q])
    lasting = x[block.moved] - np.bincount(block.flow_week, x[block.flow], drug.weeks)
    draws = [*zip(block.flow_batch, block.flow_week, x[block.flow], strict=True)]
    draws += [(-1, week, amount) for week, amount in enumerate(lasting)]
    rows = []
    for batch, week, amount in (draw for draw in draws if draw[2] > _NOTHING):
        for source in sorted(np.flatnonzero((block.batch_of == batch) & (first <= week)), key=first.item):
            if (taken := min(amount, left[source])) > _NOTHING:
                rows.append((week, labels[source], taken))
                left[source] -= taken
                amount -= taken
    return rows


class Joint:
    def __init__(self, hospital: Hospital, aim: Aim, patterns: Sequence[Pattern | None]) -> None:
        self._hospital, builder, weeks = hospital, ProgramBuilder(), hospital.case.weeks
        self._blocks = blocks = [
            add_drug(builder, *pair) for pair in zip(hospital.drugs, patterns, strict=True)
        ]
        self._wards, self._weeks = np.nonzero(hospital.skippable)
        free = None in patterns
        self._skip = builder.variables(len(self._wards), upper=free, integer=free)
        factors = Factors.of(hospital.case)
        for block, need, most_short in zip(blocks, hospital.ward_need, hospital.most_short, strict=True):
            drug: Drug = block.drug
            if most_short < math.inf:
                builder.row((1, block.short), upper=most_short / drug.unit)
            if free and len(self._skip):
                lost, skip = grouped(weeks, self._weeks, self._skip, need[hospital.skippable])
                builder.rows(weeks, (1, block.short), (-lost, skip), lower=0)
                refused = lost * factors.most / factors.least
                builder.rows(weeks, (1, block.delivered), (refused, skip), upper=drug.most)
        self._totals = Totals(builder, aim, hospital.scale)
        saved = grouped(weeks, self._weeks, self._skip, -hospital.ward_h[hospital.skippable])
        self._totals.define(
            [block.cost for block in blocks],
            [(block.drug.unit, block.short) for block in blocks],
            [saved, *(term for block in blocks for term in block.hours)],
            hospital.spare_h,
            hospital.case.overtime_cost,
        )
        self._program = builder.build()

    def search(self, start: Plan | None, options: Options) -> tuple[Outcome, list[Pattern], Any]:
        """The whole problem as one MILP: its outcome in the aim's units, the patterns, and the wards skipped."""
        program, known = self._program, None
        if start is not None:
            values = np.zeros(len(program.cost))
            values[self._skip] = start.skipped[self._hospital.skippable]
            for block, column in zip(self._blocks, start.columns, strict=True):
                assert column.pattern is not None
                values[block.y[list(column.pattern.orders)]] = values[
                    block.x[list(column.pattern.transfers)]
                ] = 1
            lower, upper = (
                np.where(program.integer, values, side) for side in (program.lower, program.upper)
            )
            fixed = replace(program, lower=lower, upper=upper, integer=np.zeros(len(values), bool))
            known = Highs(fixed).solve(options).x
        found = solve_program(program, options, known)
        outcome = Outcome(
            found.status, bound=None if found.bound is None else found.bound * self._totals.unit
        )
        if found.x is None:
            return outcome, [], None
        skipped = np.zeros_like(self._hospital.skippable)
        skipped[self._wards, self._weeks] = found.x[self._skip] > 0.5
        return outcome, [block.pattern(found.x) for block in self._blocks], skipped

    def quantities(self, options: Options, skipped: Any = None) -> Plan | None:
        """The best plan with these patterns. Without `skipped`, wards are skipped where that comes free."""
        lp, totals, options = Highs(self._program), self._totals, replace(options, verbose=False)
        if skipped is not None:
            self._skip_wards(lp, skipped)
        solved = lp.solve(options)
        if solved.status != "optimal" or solved.x is None:
            return None
        prices, x = totals.prices(solved), solved.x
        if skipped is None and (skipped := self._free_to_skip(x)).any():
            self._skip_wards(lp, skipped)
            if (again := lp.solve(options).x) is None:
                return None
            x = again
        if not (prices.cost and prices.shortage):  # the aim is blind to one total, so lower that too
            lp.native.changeColBounds(int(totals.aim), -math.inf, x[totals.aim])
            for total in (totals.cost, totals.shortage):
                lp.native.changeColCost(int(total), 1.0)
            x = x if (polished := lp.solve(options)).status != "optimal" else np.asarray(polished.x)
        columns = [Column.of(block, x, whole=True) for block in self._blocks]
        hospital = self._hospital
        hours = sum(column.hours for column in columns) - (hospital.ward_h * skipped).sum(axis=0)
        overtime = hospital.case.overtime_cost * np.maximum(hours - hospital.spare_h, 0).sum()
        cost, shortage = (sum(getattr(column, total) for column in columns) for total in ("cost", "shortage"))
        return Plan(float(cost + overtime), float(shortage), columns, skipped, prices, self._blocks, x)

    def _skip_wards(self, lp: Highs, skipped: Any) -> None:
        hospital, factors = self._hospital, Factors.of(self._hospital.case)

        def bound(columns: Any, lower: Any, upper: Any) -> None:
            lp.native.changeColsBounds(len(columns), columns.astype(np.int32), lower * 1.0, upper * 1.0)

        bound(self._skip, skipped[hospital.skippable], skipped[hospital.skippable])
        for block, lost in zip(self._blocks, (hospital.ward_need * skipped).sum(axis=1), strict=True):
            drug = block.drug
            bound(block.short, np.minimum(lost, drug.may_lack), drug.may_lack)
            bound(block.delivered, 0 * lost, np.maximum(drug.most - lost * factors.most / factors.least, 0))

    def _free_to_skip(self, x: Floats) -> Any:
        """In weeks of overtime, wards that can take all of their need out of the shortage already planned."""
        hospital = self._hospital
        skipped, overtime = np.zeros_like(hospital.skippable), x[self._totals.overtime]
        short = np.array([x[block.short] for block in self._blocks])
        saving, need = hospital.ward_h[hospital.skippable], hospital.ward_need[:, self._wards, self._weeks]
        burden = (need / np.maximum(short[:, self._weeks], _NOTHING)).max(axis=0)
        for at in np.argsort(burden / saving, kind="stable"):
            week = self._weeks[at]
            if overtime[week] > 0 and (need[:, at] <= short[:, week] + _NOTHING).all():
                skipped[self._wards[at], week] = True
                short[:, week] -= need[:, at]
                overtime[week] -= saving[at]
        return skipped
