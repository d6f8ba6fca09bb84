"""All drugs in one program: an LP once each has a pattern, and else the whole problem."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program, ProgramBuilder
from carechain.core.solvers.solver import solve_program
from carechain.engines.hospital_pharmacy.drug import NOTHING, Flags, Floats
from carechain.engines.hospital_pharmacy.hospital import Hospital, Plan
from carechain.engines.hospital_pharmacy.lot_sizing import LotSizing, Pattern, grouped
from carechain.engines.hospital_pharmacy.objective import Objective, Totals
from carechain.engines.hospital_pharmacy.pricing import Column

_EXCESS = 1e-4  # what a week's delivery weighs beside the totals, so that no ward gets more than it needs


class Joint:
    """`programs` are the drugs' own, with or without their cuts."""

    def __init__(
        self,
        hospital: Hospital,
        objective: Objective,
        models: Sequence[LotSizing],
        programs: Sequence[Program],
    ) -> None:
        self._hospital, self._models = hospital, models
        builder, weeks = ProgramBuilder(), hospital.case.weeks
        self._at = [builder.variables(len(own.cost), lower=own.lower, upper=own.upper) for own in programs]
        parts = list(zip(models, self._at, strict=True))
        self._short = np.array([at[model.short] for model, at in parts])
        self._delivered = np.array([at[model.delivered] for model, at in parts])
        self._wards, self._weeks = np.nonzero(hospital.skippable)
        self._skip = builder.variables(len(self._wards), upper=1)
        self._integers = np.concatenate([*(at[model.integers] for model, at in parts), self._skip])
        if len(self._skip):
            self._add_skipping_rows(builder)
        self._totals = Totals(builder, objective, hospital.scale)
        saved = grouped(weeks, self._weeks, self._skip, -hospital.ward_h[hospital.skippable])
        hours = sp.hstack([model.hours for model in models], format="coo")
        self._totals.define(
            [(model.cost, at) for model, at in parts],
            [(np.array([[model.drug.unit] for model in models]), self._short)],
            [saved, grouped(weeks, hours.row, hours.col, hours.data)],
            hospital.spare_h,
            hospital.case.overtime_cost,
        )
        shared = builder.build()
        own = sp.block_diag([program.matrix for program in programs], format="csr")
        own.resize(own.shape[0], builder.size)
        self._program = replace(
            shared,
            matrix=sp.csr_array(sp.vstack([shared.matrix, own])),
            row_lower=np.concatenate([part.row_lower for part in (shared, *programs)]),
            row_upper=np.concatenate([part.row_upper for part in (shared, *programs)]),
        )

    def _add_skipping_rows(self, builder: ProgramBuilder) -> None:
        """A ward that is skipped is short of all that it needs, and takes no delivery."""
        hospital = self._hospital
        weeks, factors = hospital.case.weeks, hospital.case.factors
        for at, need in enumerate(hospital.ward_need):
            lost, skip = grouped(weeks, self._weeks, self._skip, need[hospital.skippable])
            builder.rows(weeks, (1, self._short[at]), (-lost, skip), lower=0)
            refused = lost * factors.most / factors.least
            builder.rows(weeks, (1, self._delivered[at]), (refused, skip), upper=self._models[at].drug.most)

    def search(self, start: Plan | None, options: Options) -> tuple[Outcome, list[Pattern], Flags | None]:
        """The whole problem as one MILP: its outcome in the objective's units, the patterns, and the wards skipped."""
        program = replace(self._program, integer=np.isin(np.arange(len(self._program.cost)), self._integers))
        known = None
        if start is not None:
            fixed = self._fixed([column.pattern for column in start.columns], start.skipped)
            known = Highs(fixed).solve(options).x
        found = solve_program(program, options, known)
        outcome = Outcome(
            found.status, bound=None if found.bound is None else found.bound * self._totals.unit
        )
        if found.x is None:
            return outcome, [], None
        skipped = np.zeros_like(self._hospital.skippable)
        skipped[self._wards, self._weeks] = found.x[self._skip] > 0.5
        patterns = [model.whole(found.x[at])[1] for model, at in zip(self._models, self._at, strict=True)]
        return outcome, patterns, skipped

    def quantities(
        self, patterns: Sequence[Pattern | None], options: Options, skipped: Flags | None = None
    ) -> Plan | None:
        """The best plan with these patterns. Without `skipped`, wards are skipped where that comes free."""
        lp = Highs(self._fixed(patterns, skipped))
        totals = self._totals
        options = replace(options, verbose=False)
        solved = lp.solve(options)
        if solved.status != "optimal" or solved.x is None:
            return None
        x = solved.x
        if skipped is None:
            skipped = self._free_to_skip(x)
            if skipped.any():
                chosen = 1.0 * skipped[self._hospital.skippable]
                lp.native.changeColsBounds(len(chosen), self._skip.astype(np.int32), chosen, chosen)
                if (solved := lp.solve(options)).status != "optimal" or solved.x is None:
                    return None
                x = solved.x
        # Of equal plans, take one that no other betters in both totals.
        lp.native.changeColBounds(int(totals.value), -math.inf, x[totals.value])
        columns = np.append([totals.cost, totals.shortage], self._delivered).astype(np.int32)
        lp.native.changeColsCost(
            len(columns), columns, np.append([1, 1], np.full(self._delivered.size, _EXCESS))
        )
        if (polished := lp.solve(options)).status == "optimal":
            x = np.asarray(polished.x)
        parts = zip(self._models, self._at, strict=True)
        return self._hospital.plan([Column.of(model, x[at]) for model, at in parts], skipped)

    def _fixed(self, patterns: Sequence[Pattern | None], skipped: Flags | None) -> Program:
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        for model, at, pattern in zip(self._models, self._at, patterns, strict=True):
            lower[at[model.integers]], upper[at[model.integers]] = model.bounds(pattern)
        lower[self._skip] = upper[self._skip] = 0 if skipped is None else skipped[self._hospital.skippable]
        return replace(self._program, lower=lower, upper=upper)

    def _free_to_skip(self, x: Floats) -> Flags:
        """In weeks of overtime, wards that can take all of their need out of the shortage already planned."""
        hospital = self._hospital
        skipped = np.zeros_like(hospital.skippable)
        overtime, short = x[self._totals.overtime], x[self._short]
        saving, need = hospital.ward_h[hospital.skippable], hospital.ward_need[:, self._wards, self._weeks]
        burden = (need / np.maximum(short[:, self._weeks], NOTHING)).max(axis=0)
        for at in np.argsort(burden / saving, kind="stable"):
            week = self._weeks[at]
            if overtime[week] > 0 and (need[:, at] <= short[:, week] + NOTHING).all():
                skipped[self._wards[at], week] = True
                short[:, week] -= need[:, at]
                overtime[week] -= saving[at]
        return skipped
