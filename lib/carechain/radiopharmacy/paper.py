"""The model of Radmehr, Abdollahzadeh Sangroudi and Sahebjamnia (2020).

Indices: i hospital, j patient, s cyclotron, r run, l batch, q piece of the curve. Here b stands for
(s, r, l), as `Case.batch_index` numbers them, and p for (i, j), a row of `patients`.

| Variable     | Meaning                                         | Data      | In the case               |
|--------------|-------------------------------------------------|-----------|---------------------------|
| LO[b,p]      | doses from a batch for a patient                | D         | `ordered`                 |
| LS[b]        | a batch's size                                  | Cap       | `run_capacity`            |
| BT[b]        | bombardment added for a batch                   | P - MC    | `margin`                  |
| ST[b], CT[b] | a batch's start and release                     | SeT, SeC  | `setup_min`, `setup_cost` |
| DT[i], IT[p] | the times of a delivery and an injection        | TC        | `bombardment_cost_per_min`|
| AV[b,p]      | the bombardment that a patient needs of a batch | TrT, TrC  | `travel`, `trip_cost`     |
| Y[s*r]       | a run is made                                   | ET, LT    | `opens`, `closes`         |
| YD[i], YI[p] | a hospital is served; a patient is              | ID        | `spacing`                 |
| YLO[b,p]     | a batch serves a patient                        | F         | `curve`                   |
| YA[b*p,q]    | their lag lies on a piece                       | E, a, b   | its ends, slopes, intercepts |
| YO[o,r]      | a run comes after outage o of its cyclotron     | EA, LA    | `booked_from`, `booked_to`|

(22) to (34) are the variables' types, and (35) to (41) are the linear form of (18) and (19). The paper's
YL is in no constraint. Each M is worked out from the data. Each departure from the printed model is marked
"Corrected". (B1) to (B5), for a booked day, are not in the paper.
"""

# ruff: noqa: SIM300 (the paper's capital letters are variables, not constants)

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.core.display.markup import listing
from carechain.core.grouping import Grouping
from carechain.core.model import Model
from carechain.core.relaxation import relax_families
from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.solver import polished, solve_program
from carechain.io import limits
from carechain.methods.piecewise import big_m
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.diagnose import notes, remedies
from carechain.radiopharmacy.plans import RELEASE_WEIGHT, model_values, plan_tables

__all__ = [
    "FAMILIES", "allocation", "appointments", "build", "curve_pieces", "decay", "delivery_and_injection",
    "fixed_charges", "outages", "production", "profit", "start",
]  # fmt: skip

_ENFORCES = {
    "(2) no more than the order": ["order"],
    "(4) a run's capacity": ["run capacity"],
    "(5) setup, then the first batch": ["batch time", "idle in run", "run order"],
    "(6) a later batch": ["batch time", "idle in run"],
    "(7) batches in sequence": ["batch time", "idle in run"],
    "(8) runs in sequence": ["run order"],
    "(9) travel after release": ["travel time"],
    "(11) a link needs a dose": ["one dose"],
    "(12) deliver by closing": ["delivery window"],
    "(13) deliver after opening": ["delivery window"],
    "(14) inject after the delivery": ["delivery first"],
    "(15) inject by closing": ["closing time"],
    "(16) injections in order": ["injection order", "injection spacing"],
    "(35) no more bombardment than needed": ["bombardment"],
    "(36) no less bombardment than needed": ["bombardment"],
    "(B1) not before the booking": ["appointment"],
    "(B2) not after the booking": ["appointment"],
    "(B3) every dose if required": ["required"],
    "(B4) end before an outage": ["outage"],
    "(B5) or start after it": ["outage"],
}


def start(case: Case) -> Model:
    """The variables and the objective (1). Add each family with `model.add(family(case, model.v))`."""
    v = _variables(case)
    return _Retimed(
        case,
        vars(v),
        profit(case, v),
        {},
        lambda: _plan(case, v),
        remedies(case),
        values_of=lambda plan: model_values(case, plan),
        groups=_groups(case),
        enforces=_ENFORCES,
    )


def build(case: Case) -> Model:
    """The whole model: `start`, and every family in `FAMILIES`."""
    model = start(case)
    for family in FAMILIES:
        model.add(family(case, model.v))
    return model


def solve(case: Case, options: Options) -> Draft:
    """The `paper` method, as the study's own `solve` calls it."""
    return build(case)._run(options)


def explain(case: Case, options: Options) -> list[str]:
    """What would have to give way for a plan to exist. The other patients can be left out, so they play no part."""
    required = case.replace(patients=case.patients[case.is_required])
    opening = f"No plan gives every dose to the required patients: {listing(required.patient_names)}."
    model = build(required)
    # An outage gives way once for all of its cyclotron's runs.
    model.add({name: cp.max(rows.expr, axis=1) <= 0 for name, rows in outages(required, model.v).items()})
    return [opening, *relax_families(model, options)]


def profit(case: Case, v: SimpleNamespace) -> Any:
    """(1) The most profit: sales net of material, less setups, bombardment and trips.

    max  (P - MC) sum LO[b,p] - SeC sum Y[s,r] - TC sum BT[b] - sum TrC[i] YD[i]
    """
    production = case.setup_cost * cp.sum(v.Y) + case.bombardment_cost_per_min * cp.sum(v.BT)
    return cp.Maximize(case.margin * cp.sum(v.LO) - production - case.trip_cost @ v.YD)


def allocation(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(2) to (4): fill an order at most once, and a run at most to capacity.

    (2)  sum_b LO[b,p] <= D[p]
    (3)  sum_p LO[b,p] = LS[b]
    (4)  sum_l LS[s,r,l] <= Cap
    """
    return {
        "(2) no more than the order": cp.sum(v.LO, axis=0) <= case.ordered,
        "(3) a batch's size": cp.sum(v.LO, axis=1) == v.LS,
        "(4) a run's capacity": case.in_run @ v.LS <= case.run_capacity,
    }


def production(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(5) to (8): a run starts with a setup, and batches and runs follow each other.

        (5)  ST[s,r,1] + SeT Y[s,r] + BT[s,r,1] <= CT[s,r,1]
        (6)  ST[b] + BT[b] <= CT[b]
        (7)  CT[s,r,l] <= ST[s,r,l+1]
        (8)  CT[s,r,last] <= ST[s,r+1,1]

    Without `idle_in_run`, (5) to (7) are equalities.
    """

    def before(earlier: Any, later: Any) -> Any:
        return earlier <= later if case.idle_in_run else earlier == later

    batch = case.batch_index
    first, later, next_run = batch[:, :, 0].ravel(), batch[:, :, 1:].ravel(), batch[:, 1:, 0].ravel()
    ready = v.ST[first] + case.setup_min * v.Y + v.BT[first]
    rules = {"(5) setup, then the first batch": before(ready, v.CT[first])}
    if len(later):
        rules["(6) a later batch"] = before(v.ST[later] + v.BT[later], v.CT[later])
        rules["(7) batches in sequence"] = before(v.CT[later - 1], v.ST[later])
    if len(next_run):
        rules["(8) runs in sequence"] = v.CT[next_run - 1] <= v.ST[next_run]
    return rules


def delivery_and_injection(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(9) to (17): one delivery waits for all of a hospital's batches, and its patients then take turns.

        (9)         CT[b] + TrT[i] <= DT[i] + M (1 - YLO[b,p])
        (10, 11)    YLO[b,p] <= LO[b,p] <= D[p] YLO[b,p]
        (12 to 15)  ET[i] <= DT[i] <= IT[p] <= LT[i]
        (16)        IT[i,j] + ID[i] (YI[i,j] + YI[i,k] - 1) <= IT[i,k]        for j < k
        (17)        sum_b LO[b,p] <= D[p] YI[p]

    Corrected: (15) lets every injection start by closing time, and in (16) the unserved take no time.
    """
    i = case.hospital_of
    arrival = v.CT[:, None] + case.travel[None, i]
    too_late = (case.horizon + case.travel - case.opens)[None, i]
    rules = {
        "(9) travel after release": arrival <= v.DT[i][None] + cp.multiply(too_late, 1 - v.YLO),
        "(10) doses need a link": v.LO <= cp.multiply(case.ordered[None], v.YLO),
        "(11) a link needs a dose": v.YLO <= v.LO,
        "(12) deliver by closing": v.DT <= case.closes,
        "(13) deliver after opening": v.DT >= case.opens,
        "(14) inject after the delivery": v.DT[i] <= v.IT,
        "(15) inject by closing": v.IT <= case.closes[i],
        "(17) doses need an injection": cp.sum(v.LO, axis=0) <= cp.multiply(case.ordered, v.YI),
    }
    j, k = np.nonzero(np.triu(i[:, None] == i, 1))
    if len(j):
        apart = cp.multiply(case.spacing[i[k]], v.YI[j] + v.YI[k] - 1)
        rules["(16) injections in order"] = v.IT[j] + apart <= v.IT[k]
    return rules


def decay(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(35) and (36): a batch has had its run's bombardment so far, and that is what its patients need.

        (35)  sum_{k <= l} BT[s,r,k] <= AV[b,p] + M (1 - YLO[b,p])        under the `equal` rule only
        (36)  sum_{k <= l} BT[s,r,k] >= AV[b,p] - M (1 - YLO[b,p])

    Corrected: (36) sums up to the batch, and not to the run's last.
    """
    received, unless_served = (case.so_far @ v.BT)[:, None], case.most_bombardment * (1 - v.YLO)
    rules = {"(36) no less bombardment than needed": received >= v.AV - unless_served}
    if case.dose_rule == "equal":
        rules["(35) no more bombardment than needed"] = received <= v.AV + unless_served
    return rules


def curve_pieces(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(37) to (41): AV is the curve F at the lag IT[p] - CT[b]. `piecewise.big_m` finds the least M of each row.

        (37)      sum_q YA[b,p,q] = YLO[b,p]
        (38, 39)  E[q-1] - M (1 - YA[b,p,q]) <= lag <= E[q] + M (1 - YA[b,p,q])
        (40, 41)  -M (1 - YA[b,p,q]) <= a[q] lag + b[q] - AV[b,p] <= M (1 - YA[b,p,q])

    Corrected: (37) picks a piece only where the batch serves the patient.
    """
    lag, served, value = (cp.vec(x, order="C") for x in (v.IT[None] - v.CT[:, None], v.YLO, v.AV))
    low, high = (np.tile(t[case.hospital_of], v.CT.size) for t in (case.opens - case.horizon, case.closes))
    rows = big_m(case.curve, lag, low, high, active=served, value=value, pieces=v.YA).constraints
    return {
        "(37) one piece": rows["one piece"],
        "(38) a lag up to the piece's end": rows["to its end"],
        "(39) a lag from the piece's start": rows["from its start"],
        "(40) on or above its line": rows["on or above its line"],
        "(41) on or below its line": rows["on or below its line"],
    }


def _with_plain_ms(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(38) to (41) as the notebook has them, with one M for each piece. They admit the same plans."""
    curve, off, longest = case.curve, 1 - v.YA, case.horizon
    lag, value = (cp.vec(x, order="C")[:, None] for x in (v.IT[None] - v.CT[:, None], v.AV))
    excess = lag @ curve.slopes[None] + curve.intercepts[None] - value
    most = (np.abs(curve.slopes) * longest + np.abs(curve.intercepts) + curve.end_values.max())[None]
    return {
        "(38) a lag up to the piece's end": lag <= curve.ends[None] + longest * off,
        "(39) a lag from the piece's start": lag >= curve.starts[None] - (longest + curve.ends[-1]) * off,
        "(40) on or above its line": excess <= cp.multiply(most, off),
        "(41) on or below its line": excess >= -cp.multiply(most, off),
    }


def fixed_charges(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(20) and (21): doses need a setup and a trip.

        (20)  sum_l LS[s,r,l] <= M Y[s,r]
        (21)  sum_bj LO[b,i,j] <= M YD[i]

    Corrected: (21) is printed with 1 - YD, which would make every trip free.
    """
    at_hospital = np.arange(v.YD.size)[:, None] == case.hospital_of
    given, ordered = at_hospital @ cp.sum(v.LO, axis=0), at_hospital @ case.ordered
    most = min(case.run_capacity, ordered.sum()) if case.cyclotrons and case.runs_per_cyclotron else 0
    return {
        "(20) doses need a setup": case.in_run @ v.LS <= most * v.Y,
        "(21) doses need a trip": given <= cp.multiply(ordered, v.YD),
    }


def appointments(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(B1) to (B3): a served patient is injected when booked, and a required one gets every dose.

    (B1)  EA[p] YI[p] <= IT[p]
    (B2)  IT[p] <= LA[p] + M (1 - YI[p])
    (B3)  sum_b LO[b,p] >= D[p]        for a required patient
    """
    closes, rules = case.closes[case.hospital_of], {}
    latest = np.minimum(case.booked_to, closes)
    if case.booked_from.any():
        rules["(B1) not before the booking"] = cp.multiply(case.booked_from, v.YI) <= v.IT
    if (latest < closes).any():
        rules["(B2) not after the booking"] = v.IT <= latest + cp.multiply(closes - latest, 1 - v.YI)
    if case.is_required.any():
        rules["(B3) every dose if required"] = cp.sum(v.LO, axis=0) >= case.ordered * case.is_required
    return rules


def outages(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(B4) and (B5): each run of a cyclotron lies before or after each of its outages, from FROM[o] to TO[o].

        (B4)  CT[s,r,last] <= FROM[o] + M YO[o,r]
        (B5)  ST[s,r,1] >= TO[o] YO[o,r]

    A run that is not made takes no time, so it always has a place.
    """
    if not case.down_times:
        return {}
    cyclotron, start, end = np.array(case.down_times).T
    batch = case.batch_index[cyclotron.astype(int) - 1]
    # No run starts after the horizon.
    start, end = start[:, None], np.minimum(end, case.horizon + 1)[:, None]
    return {
        "(B4) end before an outage": v.CT[batch[:, :, -1]] <= start + case.horizon * v.YO,
        "(B5) or start after it": v.ST[batch[:, :, 0]] >= cp.multiply(end, v.YO),
    }


FAMILIES = (
    allocation, production, delivery_and_injection, decay, curve_pieces, fixed_charges, appointments, outages,
)  # fmt: skip


def _variables(case: Case) -> SimpleNamespace:
    cyclotrons, runs, per_run = case.plant
    batches, patients, hospitals = cyclotrons * runs * per_run, len(case.patients), len(case.hospitals)
    limits.check_model_size(
        batches * patients * (len(case.curve) + 3) + patients**2,
        f"in the paper's model, {patients:,} patients and {batches:,} batches",
    )

    def minutes(name: str, size: int) -> Any:
        return cp.Variable(size, name, bounds=[0, case.horizon])

    v = SimpleNamespace(
        LO=cp.Variable((batches, patients), "LO", nonneg=True),
        LS=cp.Variable(batches, "LS", nonneg=True),
        BT=minutes("BT", batches),
        ST=minutes("ST", batches),
        CT=minutes("CT", batches),
        DT=minutes("DT", hospitals),
        IT=minutes("IT", patients),
        AV=cp.Variable((batches, patients), "AV", bounds=[0, case.most_bombardment]),
        Y=cp.Variable(cyclotrons * runs, "Y", boolean=True),
        YD=cp.Variable(hospitals, "YD", boolean=True),
        YI=cp.Variable(patients, "YI", boolean=True),
        YLO=cp.Variable((batches, patients), "YLO", boolean=True),
        YA=cp.Variable((batches * patients, len(case.curve)), "YA", boolean=True),
    )
    if case.down_times:
        v.YO = cp.Variable((len(case.down_times), runs), "YO", boolean=True)
    return v


def _groups(case: Case) -> dict[str, Grouping]:
    """Only choices are grouped. Times and doses follow from them, for the whole day at once."""
    batches, patients = case.batch_index.size, len(case.patients)
    hospital, run = case.hospital_of, case.in_run.argmax(axis=0)
    by_hospital = {"YD": 0, "YI": (0, hospital), "YLO": (1, hospital), "YA": (0, np.tile(hospital, batches))}
    by_run = {"Y": 0, "YLO": (0, run), "YA": (0, run.repeat(patients))}
    return {"hospital": Grouping(by_hospital), "run": Grouping(by_run)}


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    doses, added, release = (x.value[case.batch_index] for x in (v.LO, v.BT, v.CT))
    return plan_tables(case, doses, added.cumsum(axis=2), release, v.IT.value, v.DT.value)


class _Retimed(Model):
    """Among the timings of the best plan, takes the one in which patients and doses wait least."""

    case: Case

    most_integers = 500

    def _usual_forms(self, case: Any) -> Iterator[Model]:
        yield (model := build(case))
        model.add(_with_plain_ms(case, model.v))
        yield model

    def _solve_program(self, program: Program, options: Options) -> Outcome:
        return polished(program, solve_program(program, options))

    def _finished(self, draft: Draft, options: Options) -> Draft:
        v = self.v
        if draft.tables:
            held = [
                x == x.value for x in (*self.objective.variables(), v.YI, v.YLO, v.YA) if x.value is not None
            ]
            waiting = cp.sum(v.IT) - RELEASE_WEIGHT * cp.sum(v.CT) / v.CT.size
            draft.tables = self._break_ties(waiting, held, options)
            draft.notes += notes(self.case, draft.tables)
        return draft
