"""The model of Radmehr, Abdollahzadeh Sangroudi and Sahebjamnia (2020).

Indices: i hospital, j patient, s cyclotron, r run, l batch, q piece of the curve. Here b stands for
(s, r, l) and p for (i, j), both in order, so a batch's row is (s * runs + r) * batches + l.

| Variable       | Meaning                                              |
|----------------|------------------------------------------------------|
| LO[b,p]        | doses from a batch for a patient                     |
| LS[b]          | a batch's size                                       |
| BT[b]          | bombardment added for a batch                        |
| ST[b], CT[b]   | a batch's start and release                          |
| DT[i], IT[p]   | the times of a delivery and an injection             |
| AV[b*p]        | the bombardment that a patient needs of a batch      |
| Y[s*r]         | a run is made                                        |
| YD[i], YI[p]   | a hospital is served; a patient is                   |
| YLO[b,p]       | a batch serves a patient                             |
| YA[b*p,q]      | their lag lies on a piece                            |

(22) to (34) are the variables' types, and (35) to (41) are the linear form of (18) and (19). The paper's
YL is in no constraint. Each departure from the printed model is marked "Corrected".
"""

# ruff: noqa: SIM300 (the paper's capital letters are variables, not constants)

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from carechain.core import limits
from carechain.core.model import Model
from carechain.core.options import Options
from carechain.core.program import Outcome, Program
from carechain.core.result import Draft
from carechain.core.solver import polished, solve_program
from carechain.methods.piecewise import big_m
from carechain.radiopharmacy import diagnose
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.modelling import plan_tables, plant_shape


def solve(case: Case, options: Options) -> Draft:
    return build(case)._run(options)


def build(case: Case) -> Model:
    d = _data(case)
    v = _variables(d)
    constraints = {
        **allocation(case, d, v),
        **production(case, d, v),
        **delivery_and_injection(d, v),
        **decay(case, d, v),
        **fixed_charges(case, d, v),
    }
    return _Polished(case, vars(v), profit(case, d, v), constraints, lambda: _plan(case, d, v))


def profit(case: Case, d: SimpleNamespace, v: SimpleNamespace) -> Any:
    """(1)."""
    return cp.Maximize(
        (case.price - case.material_cost) * cp.sum(v.LO)
        - case.setup_cost * cp.sum(v.Y)
        - case.bombardment_cost_per_min * cp.sum(v.BT)
        - d.cost @ v.YD
    )


def allocation(case: Case, d: SimpleNamespace, v: SimpleNamespace) -> dict[str, Any]:
    return {
        "(2) no more than the order": cp.sum(v.LO, axis=0) <= d.doses,
        "(3) a batch's size": cp.sum(v.LO, axis=1) == v.LS,
        "(4) a run's capacity": d.in_run @ v.LS <= case.run_capacity,
    }


def production(case: Case, d: SimpleNamespace, v: SimpleNamespace) -> dict[str, Any]:
    """Without `idle_in_run`, (5) to (7) are equalities."""

    def before(earlier: Any, later: Any) -> Any:
        return earlier <= later if case.idle_in_run else earlier == later

    first, later = d.batch[:, :, 0].ravel(), d.batch[:, :, 1:].ravel()
    next_run = d.batch[:, 1:, 0].ravel()
    rules = {
        "(5) setup, then the first batch": before(
            v.ST[first] + case.setup_min * v.Y + v.BT[first], v.CT[first]
        )
    }
    if len(later):
        rules["(6) a later batch"] = before(v.ST[later] + v.BT[later], v.CT[later])
        rules["(7) batches in sequence"] = before(v.CT[later - 1], v.ST[later])
    if len(next_run):
        rules["(8) runs in sequence"] = v.CT[next_run - 1] <= v.ST[next_run]
    return rules


def delivery_and_injection(d: SimpleNamespace, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (15) lets every injection start by closing time, and in (16) the unserved take no time."""
    i = d.hospital_of
    arrival = _column(v.CT) + d.travel[None, i]
    too_late = (d.horizon + d.travel - d.opens)[None, i]
    rules = {
        "(9) travel after release": arrival <= _row(v.DT[i]) + cp.multiply(too_late, 1 - v.YLO),
        "(10) doses need a link": v.LO <= cp.multiply(d.doses[None], v.YLO),
        "(11) a link needs a dose": v.YLO <= v.LO,
        "(12) deliver by closing": v.DT <= d.closes,
        "(13) deliver after opening": v.DT >= d.opens,
        "(14) inject after the delivery": v.DT[i] <= v.IT,
        "(15) inject by closing": v.IT <= d.closes[i],
        "(17) doses need an injection": cp.sum(v.LO, axis=0) <= cp.multiply(d.doses, v.YI),
    }
    if len(d.earlier):
        # The unserved after the last injection must not be pushed past closing time.
        both_served = v.YI[d.earlier] + v.YI[d.later] - 1
        spacing = cp.multiply(d.spacing[i[d.later]], both_served)
        rules["(16) injections in order"] = v.IT[d.earlier] + spacing <= v.IT[d.later]
    return rules


def decay(case: Case, d: SimpleNamespace, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (36) sums up to the batch, and (37) picks a piece only where the batch serves the patient."""
    lag = cp.vec(_row(v.IT) - _column(v.CT), order="C")
    shortest, longest = (np.tile(t[d.hospital_of], d.batch.size) for t in (d.opens - d.horizon, d.closes))
    curve = big_m(case.curve, lag, shortest, longest, active=cp.vec(v.YLO, order="C"))
    v.AV, v.YA = curve.value, curve.pieces
    received, needed = _column(d.so_far @ v.BT), cp.reshape(v.AV, v.YLO.shape, order="C")
    unless_served = d.most_bombardment * (1 - v.YLO)
    rules = {
        "(35) no more bombardment than needed": received <= needed + unless_served,
        "(36) no less bombardment than needed": received >= needed - unless_served,
        "(37) one piece": curve.constraints["one piece"],
        "(38) a lag up to the piece's end": curve.constraints["to its end"],
        "(39) a lag from the piece's start": curve.constraints["from its start"],
        "(40) on or above its line": curve.constraints["on or above its line"],
        "(41) on or below its line": curve.constraints["on or below its line"],
    }
    if case.dose_rule == "at_least":
        del rules["(35) no more bombardment than needed"]
    return rules


def fixed_charges(case: Case, d: SimpleNamespace, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (21) is printed with 1 - YD, which would make every trip free."""
    at_hospital = np.arange(len(d.cost))[:, None] == d.hospital_of
    ordered = at_hospital @ d.doses
    most = min(case.run_capacity, d.doses.sum()) if case.cyclotrons and case.runs_per_cyclotron else 0
    return {
        "(20) doses need a setup": d.in_run @ v.LS <= most * v.Y,
        "(21) doses need a trip": at_hospital @ cp.sum(v.LO, axis=0) <= cp.multiply(ordered, v.YD),
    }


def _data(case: Case) -> SimpleNamespace:
    shape, patients = plant_shape(case), case.patients
    runs, batches = shape[0] * shape[1], shape[2]
    limits.check_model_size(
        runs * batches * len(patients) * (len(case.curve) + 3) + len(patients) ** 2,
        f"in the paper's model, {len(patients):,} patients and {runs * batches:,} batches",
    )
    hospitals = list(case._hospitals.values())
    hospital_of = patients["hospital"].map({h.name: i for i, h in enumerate(hospitals)}).to_numpy()
    earlier, later = np.nonzero(np.triu(hospital_of[:, None] == hospital_of, 1))
    columns = ("travel", "cost", "opens", "closes", "spacing")
    return SimpleNamespace(
        **{name: np.array([getattr(h, name) for h in hospitals]) for name in columns},
        doses=patients["doses"].to_numpy(float),
        hospital_of=hospital_of,
        earlier=earlier,
        later=later,
        batch=np.arange(runs * batches).reshape(shape),
        in_run=sp.kron(sp.eye_array(runs), np.ones((1, batches)), format="csr"),
        so_far=sp.kron(sp.eye_array(runs), np.tri(batches), format="csr"),
        horizon=max(h.closes for h in hospitals),
        most_bombardment=max(*case.curve.start_values, *case.curve.end_values),
    )


def _variables(d: SimpleNamespace) -> SimpleNamespace:
    batches, patients, hospitals = d.batch.size, len(d.doses), len(d.cost)

    def minutes(name: str, size: int) -> Any:
        return cp.Variable(size, name, bounds=[0, d.horizon])

    return SimpleNamespace(
        LO=cp.Variable((batches, patients), "LO", nonneg=True),
        LS=cp.Variable(batches, "LS", nonneg=True),
        BT=minutes("BT", batches),
        ST=minutes("ST", batches),
        CT=minutes("CT", batches),
        DT=minutes("DT", hospitals),
        IT=minutes("IT", patients),
        Y=cp.Variable(d.in_run.shape[0], "Y", boolean=True),
        YD=cp.Variable(hospitals, "YD", boolean=True),
        YI=cp.Variable(patients, "YI", boolean=True),
        YLO=cp.Variable((batches, patients), "YLO", boolean=True),
    )


def _column(vector: Any) -> Any:
    return cp.reshape(vector, (-1, 1), order="C")


def _row(vector: Any) -> Any:
    return cp.reshape(vector, (1, -1), order="C")


def _plan(case: Case, d: SimpleNamespace, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    tables = plan_tables(
        case, v.LO.value[d.batch], v.BT.value[d.batch].cumsum(axis=2), v.CT.value[d.batch], v.IT.value
    )
    # A reader's own constraint on DT must show in the plan.
    delivered = dict(zip(case._hospitals, v.DT.value.round(8), strict=True))
    tables["deliveries"]["delivery_min"] = tables["deliveries"]["hospital"].map(delivered).astype(float)
    return tables


class _Polished(Model):
    case: Case

    def _solve_program(self, program: Program, options: Options) -> Outcome:
        return polished(program, solve_program(program, options))

    def _run(self, options: Options) -> Draft:
        draft = super()._run(options)
        draft.notes += diagnose.notes(self.case, draft.tables) if draft.tables else []
        return draft
