"""The model of Ghasemi, Ebrahimi, Norouzzadeh and Gheibi (2016).

Indices: l link, j mobile site, n centre, k hospital, t period. The paper has a family of variables for each
kind of link, and separate ones for candidate centres. Here a link is a row of `case.links`, and an existing
centre is one whose Z is 1, so one constraint serves several equation numbers.

| Variable    | Paper                      | Meaning                                     |
|-------------|----------------------------|---------------------------------------------|
| R[l,t]      | RI, RC, RD, RF, RT, RS, RG | the link is assigned                        |
| Q[l,t]      | QI, QC, QD, QF, QT, QS, QG | units on the link                           |
| Y[j1,j2,t]  | Y                          | a mobile unit goes from j1 to j2, or stays  |
| Z[n]        | Z                          | the centre is open                          |
| IC[n,t]     | IC                         | a centre's stock                            |
| ID[k,t]     | ID                         | a hospital's stock                          |
| B[k,t]      | B                          | unmet demand                                |
| W[t]        |                            | the worst unmet share, which makes (1) linear |

(30) and (31) are the variables' types. Each departure from the printed model is marked "Corrected".
"""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.blood_network import modelling
from carechain.blood_network.case import Case
from carechain.blood_network.modelling import Formulation, Solution, carried, into, out_of, value_of
from carechain.core.markup import count, number
from carechain.core.model import Describe, Model, flatten
from carechain.core.options import Options
from carechain.core.result import Draft


@dataclass(eq=False, repr=False)
class ThreeObjectives(Model):
    """`solve` optimises `objective`, and breaks ties by the rest of `objectives`."""

    case: Case
    objectives: dict[str, Any] = field(default_factory=dict)

    def _run(self, options: Options) -> Draft:
        ties = {name: goal for name, goal in self.objectives.items() if goal is not self.objective}
        model = Formulation({"objective": self.objective} | ties, flatten(self.constraints), self._plan)
        return modelling.solve_in_order(model, options)


def solve(case: Case, options: Options) -> Draft:
    return build(case)._run(options)


def formulate(case: Case) -> Formulation:
    model = build(case)
    return Formulation(model.objectives, flatten(model.constraints), model._plan)


def build(case: Case) -> ThreeObjectives:
    v = _variables(case)
    goals = objectives(case, v)
    constraints = {
        "(1) the worst share": cp.multiply(case._demand, v.W[None]) >= v.B,
        **(mobile_units(case, v) if len(case.mobile_sites) else {}),
        **donations(case, v),
        **stock(case, v),
        **centres(case, v),
        **modelling.bounds(case, goals),
    }
    return ThreeObjectives(
        case, vars(v), goals[case.objective], constraints, lambda: _plan(case, v), _remedies(case), goals
    )


def objectives(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(1) to (3). Corrected: (3) charges an opening once, and a hospital's stock once, not once per centre."""
    importance = case.donors["importance"].to_numpy() @ out_of(case, "donor")
    cost = (
        cp.sum(case.links["cost"].to_numpy() @ v.Q)
        + cp.sum(cp.multiply(case._holding, v.ID))
        + case.centres["opening_cost"].fillna(0).to_numpy() @ v.Z
    )
    if case._move_cost.any() and case.periods > 1:
        cost += cp.sum(cp.multiply(case._move_cost[:, :, None], v.Y[:, :, 1:]))
    return {
        "shortage": cp.Minimize(cp.sum(v.W)),
        "coverage": cp.Maximize(cp.sum(importance @ v.R)),
        "cost": cp.Minimize(cost),
    }


def mobile_units(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (5) starts in period 2, so the first placement is free, and (16) sums over donors."""
    arriving, leaving = cp.sum(v.Y, axis=0), cp.sum(v.Y, axis=1)
    to_site = into(case, "site")
    rules = {
        "(4) one unit per site": arriving <= 1,
        "(6) every unit is placed": cp.sum(arriving, axis=0) == case.mobile_units,
        "(16) a site passes on what it takes in": out_of(case, "site") @ v.Q <= to_site @ v.Q,
    }
    if case.periods > 1:
        rules["(5) a unit leaves from where it stood"] = leaving[:, 1:] <= arriving[:, :-1]
    if to_site.nnz:
        links = case._end["site"] >= 0
        rules["(7) donors go to occupied sites"] = v.R[links] <= arriving[case._end["site"][links]]
    return rules | _capacity("(20) a site's capacity", to_site @ v.Q, case._capacity["site"])


def donations(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Each link's big M is the most that it could usefully carry. `min_donation` is our addition."""
    from_donor = out_of(case, "donor")
    rules = {
        "(8) to (14) blood needs an assigned link": cp.multiply(modelling.most_flow(case), v.R) >= v.Q,
        "(15) a group's supply": from_donor @ v.Q <= case._supply,
        "(24) one destination per group": from_donor @ v.R <= 1,
    }
    if case.min_donation:
        rules["min_donation"] = from_donor @ v.Q >= case.min_donation * (from_donor @ v.R)
    return rules


def stock(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(17) and (18) are inequalities, so a centre may discard."""
    net_inflow = (into(case, "centre") - out_of(case, "centre")) @ v.Q
    used = into(case, "hospital") @ v.Q + carried(v.ID, case.hospitals["stock"]) - v.ID
    return {
        "(17), (18) a centre's stock": net_inflow + carried(v.IC, case.centres["stock"]) >= v.IC,
        "(19) a hospital's stock": used + v.B == case._demand,
        **_capacity("(21), (22) a centre's capacity", v.IC, case._capacity["centre"]),
        **_capacity("(23) a hospital's capacity", v.ID, case._capacity["hospital"]),
    }


def centres(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (25), which ties even an empty site to a centre, is left out; (8) to (14) tie any that ships."""
    centre = np.maximum(case._start["centre"], case._end["centre"])
    backups = into(case, "hospital").multiply(case._is_backup).tocsr()
    rules = {"(26) backup centres": backups @ v.R >= case.centres_per_hospital}
    if case._exists.any():
        rules["existing centres are open"] = v.Z[case._exists] == 1
    if (centre >= 0).any():
        rules["(27) to (29) links need an open centre"] = v.R[centre >= 0] <= v.Z[centre[centre >= 0], None]
    return rules


def _capacity(name: str, units: Any, capacity: np.ndarray) -> dict[str, Any]:
    limited = np.isfinite(capacity)
    return {name: units[limited] <= capacity[limited, None]} if limited.any() else {}


def _variables(case: Case) -> SimpleNamespace:
    links, periods = len(case.links), case.periods
    sites, centres, hospitals = (len(case._places[kind]) for kind in ("site", "centre", "hospital"))

    def units(name: str, rows: int, most: Any = None) -> Any:
        return cp.Variable((rows, periods), name, integer=case.whole_units, bounds=[0, most])

    v = SimpleNamespace(
        R=cp.Variable((links, periods), "R", boolean=True),
        Q=units("Q", links),
        Z=cp.Variable(centres, "Z", boolean=True),
        IC=units("IC", centres),
        ID=units("ID", hospitals),
        B=units("B", hospitals, case._demand),
        W=cp.Variable(periods, "W", bounds=[0, 1]),
    )
    if sites:
        v.Y = cp.Variable((sites, sites, periods), "Y", boolean=True)
    return v


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    sites = len(case.mobile_sites)
    occupied = value_of(getattr(v, "Y", None), (sites, sites, case.periods)).sum(axis=0)
    opened, assigned, flow, unmet, held = (value_of(x, x.shape) for x in (v.Z, v.R, v.Q, v.B, v.ID))
    return modelling.plan_tables(
        case, Solution(opened > 0.5, occupied > 0.5, assigned > 0.5, flow, unmet, held)
    )


def _remedies(case: Case) -> dict[str, Describe]:
    donors = case._places["donor"]
    sites = case._places["site"][np.isfinite(case._capacity["site"])]
    return {
        "max_shortage": lambda at, by: f"max_shortage is {case.max_shortage + by:.6g}",
        "min_coverage": lambda at, by: f"min_coverage is {number(case.min_coverage - by)}",
        "min_donation": lambda at, by: (
            f"{donors[at[0]]} may give {count(by, 'unit')} less in period {at[1] + 1}"
        ),
        "(20) a site's capacity": lambda at, by: (
            f"{sites[at[0]]} takes {count(by, 'unit')} more in period {at[1] + 1}"
        ),
    }
