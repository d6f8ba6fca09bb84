"""The rest of a day after a failure, on the study's own model: patients first, then their times, then profit."""

import copy
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.solver import Compiled, polished, solve_program
from carechain.radiopharmacy.booking.past import NOISE, Past
from carechain.radiopharmacy.case import Case, Floats
from carechain.radiopharmacy.paper import build
from carechain.radiopharmacy.plans import model_values, plan_tables

_HELD = 1e-6  # by how much a later aim may spoil an earlier one


class Rescue:
    """`case` has the new outage. The past's runs and batches must be numbered from 1 without a gap."""

    def __init__(self, case: Case, past: Past) -> None:
        self._case = case = copy.copy(case)
        case._spare = len(past.plan["batches"]) + max(past.plan["runs"]["cyclotron"], default=0)
        case._spare += len(past.plan["runs"])
        self._past, self._model = past, build(case)
        self._v = self._model.v
        # A required patient who cannot be served must not cost the others their plan.
        self._model.constraints.pop("(B3) every dose if required", None)
        self._given = model_values(case, dict(past.plan))["LO"]
        patients = case.patients[["hospital", "patient"]]
        self._told = (
            patients.merge(past.plan["injections"], how="left")["start_min"].fillna(0).to_numpy(float)
        )
        self._fixed: list[tuple[Any, Any, Any]] = []
        self._starts = np.full(case.plant[:2], np.nan)
        self._released = np.zeros(case.plant, bool)
        self._model.add(
            {"the runs so far": self._runs_so_far(), "the deliveries so far": self._deliveries_so_far()}
        )
        self._aims = self._add_aims()

    def _fix(self, variable: Any, index: Any, value: Any) -> Any:
        """The earlier plan's times keep its rules only to within a solver's noise."""
        self._fixed.append((variable, index, value))
        return cp.abs(variable[index] - value) <= NOISE

    def _runs_so_far(self) -> list[Any]:
        case, v, now, begun = self._case, self._v, self._past.now, self._past.begun
        received, rules = case.so_far @ v.BT, []
        for number, (s, r) in enumerate(np.ndindex(*case.plant[:2])):
            batches, run = case.batch_index[s, r], begun.get((s + 1, r + 1))
            if run is None:
                free = np.nanmax([now, *self._starts[s, :r] + case.setup_min])
                rules.append(v.ST[batches[0]] >= free * v.Y[number])
                continue
            self._starts[s, r], self._released[s, r, : len(run.released)] = run.start, True
            if run.released or run.goes_on:
                rules += [v.Y[number] == 1, self._fix(v.ST, batches[0], run.start)]
            for b, batch in zip(batches, run.released, strict=False):
                rules += [
                    self._fix(v.BT, b, batch.added),
                    self._fix(v.CT, b, batch.release),
                    v.LS[b] <= batch.doses,
                ]
            for b in batches[len(run.released) :]:
                if run.goes_on:
                    rules.append(received[b] >= run.beam * v.YLO[b])
                    rules.append(v.CT[b] - received[b] >= (now - run.beam) * v.YLO[b] - NOISE)
                else:
                    rules.append(v.LS[b] == 0)
        return rules

    def _deliveries_so_far(self) -> list[Any]:
        case, v, dispatched = self._case, self._v, self._past.dispatched
        rules = []
        for i, name in enumerate(case.by_name):
            if name not in dispatched:
                rules.append(v.DT[i] >= (self._past.now + case.travel[i] - NOISE) * v.YD[i])
                continue
            rules.append(self._fix(v.DT, i, dispatched[name]))
            for p in np.flatnonzero(case.hospital_of == i):
                rules.append(self._fix(v.LO, (slice(None), p), self._given[:, p]))
                if self._given[:, p].any():
                    rules.append(self._fix(v.IT, p, self._told[p]))
        return rules

    def _add_aims(self) -> Any:
        """Each is made greatest in turn. One whole order outweighs all part orders, and a required one all others."""
        case, v, promised = self._case, self._v, self._given.sum(axis=0)
        given, aims = cp.sum(v.LO, axis=0), cp.Variable(3)
        whole, moved = cp.Variable(len(promised), boolean=True), cp.Variable(len(promised), nonneg=True)
        weights = (promised.sum() + 1) * (promised > 0) * (1 + len(promised) * case.is_required)
        unless_served = case.horizon * (1 - v.YI)
        rules = [
            given <= promised,
            given >= cp.multiply(promised, whole),
            moved >= v.IT - self._told - unless_served,
            moved >= self._told - v.IT - unless_served,
            aims[0] == weights @ whole + cp.sum(given),
            aims[1] == -cp.sum(moved),
            aims[2] == self._model.objective.expr / (abs(case.margin) or 1),
        ]
        self._model.add({"the aims": rules})
        return aims

    def solve(self, options: Options) -> tuple[dict[str, pd.DataFrame], bool]:
        """The plan, which is empty if there was no time for any, and whether it is proven best in all three aims."""
        compiled = Compiled(self._model.problem())
        program, columns = compiled.program, compiled.columns(self._aims)
        best, is_proven = self._salvaged(compiled, columns[0], options), True
        for at, column in enumerate(columns):
            # The patients matter most, so they get most of the time.
            share = options.step(
                options.remaining * (1 if at == len(columns) - 1 else 0.6), quiet=True, gap=0
            )
            aimed = _aimed_at(program, column)
            found = polished(aimed, solve_program(aimed, share, best.x))
            is_proven = is_proven and found.status == "optimal"
            if found.x is not None:
                best = found
            if best.x is None:
                return {}, False
            lower = program.lower.copy()
            lower[column] = best.x[column] - _HELD
            program = replace(program, lower=lower)
        compiled.assign(best.x)
        return self._plan(), is_proven

    def _salvaged(self, compiled: Compiled, aim: int, options: Options) -> Outcome:
        """The best plan in which nobody changes batch. It is quick to find, and the other solves start from it."""
        upper = compiled.program.upper.copy()
        upper[compiled.columns(self._v.YLO)[self._given == 0]] = 0
        program = _aimed_at(replace(compiled.program, upper=upper), aim)
        return polished(program, solve_program(program, options.step(quiet=True, gap=0)))

    def _plan(self) -> dict[str, pd.DataFrame]:
        case, v = self._case, self._v
        for variable, index, value in self._fixed:
            variable.value[index] = value
        doses, added, release = (x.value[case.batch_index] for x in (v.LO, v.BT, v.CT))
        doses = _snapped(doses, doses.round())
        injection = _snapped(v.IT.value, self._told)
        delivery = np.array([self._past.dispatched.get(name, np.nan) for name in case.by_name])
        past = self._starts, self._released
        return plan_tables(case, doses, added.cumsum(axis=2), release, injection, delivery, past)


def _aimed_at(program: Program, column: int) -> Program:
    cost = np.zeros_like(program.cost)
    cost[column] = 1
    return replace(program, cost=cost, offset=0.0, sense="max")


def _snapped(values: Floats, exact: Floats) -> Floats:
    return np.where(np.abs(values - exact) <= 2 * NOISE, exact, values)
