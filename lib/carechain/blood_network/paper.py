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

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from carechain.blood_network import plans
from carechain.blood_network.case import Case
from carechain.blood_network.plans import Formulation
from carechain.core.changes import flatten
from carechain.core.grouping import Grouping
from carechain.core.model import Model
from carechain.core.result import Draft
from carechain.core.solvers.options import Options

__all__ = [
    "FAMILIES", "ThreeObjectives", "build", "carried", "centres", "donations", "limits", "mobile_units", "objectives",
    "start", "stock", "worst_share",
]  # fmt: skip

_ENFORCES = {
    "(4) one unit per site": ["one unit per site"],
    "(6) every unit is placed": ["mobile units"],
    "(7) donors go to occupied sites": ["occupied site"],
    "(15) a group's supply": ["supply"],
    "(20) a site's capacity": ["site capacity"],
    "(23) a hospital's capacity": ["hospital capacity"],
    "(24) one destination per group": ["one destination"],
    "(26) backup centres": ["backup"],
    "(27) to (29) links need an open centre": ["open centre"],
    "min_donation": ["min donation"],
    "max_shortage": ["max shortage"],
    "min_coverage": ["min coverage"],
}


@dataclass(eq=False, repr=False)
class ThreeObjectives(Model):
    """A `Model` whose `solve` optimises `objective`, and breaks ties by the rest of `objectives`.

    Attributes
    ----------
    objectives : dict
        The cvxpy objectives `shortage`, `coverage` and `cost`, ready for `augmecon`.
    """

    case: Case
    objectives: dict[str, Any] = field(default_factory=dict)

    most_integers = 50_000  # few of its links' binaries are real choices

    def _ties(self) -> list[Any]:
        ties = [goal for goal in self.objectives.values() if goal is not self.objective]
        return [goal.expr if isinstance(goal, cp.Minimize) else -goal.expr for goal in ties]

    def _run(self, options: Options) -> Draft:
        ties = {name: goal for name, goal in self.objectives.items() if goal is not self.objective}
        while True:
            model = Formulation(
                {"objective": self.objective} | ties, flatten(self.constraints), self.read_plan
            )
            draft = plans.solve_in_order(model, options)
            if not draft.tables or not self._add_broken():
                return draft


def solve(case: Case, options: Options) -> Draft:
    return build(case)._run(options)


def formulate(case: Case) -> Formulation:
    model = build(case)
    return Formulation(model.objectives, flatten(model.constraints), model.read_plan)


def start(case: Case) -> ThreeObjectives:
    """The variables and the objectives, with no constraint yet."""
    v = _variables(case)
    goals = objectives(case, v)
    return ThreeObjectives(
        case,
        vars(v),
        goals[case.objective],
        {},
        lambda: _plan(case, v),
        objectives=goals,
        values_of=lambda plan: plans.model_values(case, plan),
        groups=_groups(case),
        enforces=_ENFORCES,
        _with_big_m=(donations,),
    )


def build(case: Case) -> ThreeObjectives:
    """The whole model: `start`, and every family in `FAMILIES`."""
    model = start(case)
    for family in FAMILIES:
        model.add(family(case, model.v))
    return model


def objectives(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(1) to (3), by name: least `shortage`, most `coverage` and least `cost`.

    ::

        (1)  min  sum_t W[t]
        (2)  max  sum_{l,t} importance[l] R[l,t]                   over the donors' links
        (3)  min  cost Q + holding ID + opening Z + move_cost Y

    Corrected: (3) charges an opening once, not per period, and a hospital's stock once, not once per centre.
    """
    importance = case.donors["importance"].to_numpy() @ case.out_of["donor"]
    cost = (
        cp.sum(case.links["cost"].to_numpy() @ v.Q)
        + cp.sum(cp.multiply(case.holding_rate, v.ID))
        + case.centres["opening_cost"].fillna(0).to_numpy() @ v.Z
    )
    if case.move_cost.any() and case.periods > 1:
        cost += cp.sum(cp.multiply(case.move_cost[:, :, None], v.Y[:, :, 1:]))
    return {
        "shortage": cp.Minimize(cp.sum(v.W)),
        "coverage": cp.Maximize(cp.sum(importance @ v.R)),
        "cost": cp.Minimize(cost),
    }


def worst_share(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """The maximum in (1), made linear: W is at least every hospital's unmet share.

    ::

        (1)  demand[k,t] W[t] >= B[k,t]
    """
    return {"(1) the worst share": cp.multiply(case.demand_units, v.W[None]) >= v.B}


def mobile_units(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(4) to (7), (16) and (20): where the mobile units stand, and what passes through them.

    ::

        (4)   sum_j1 Y[j1,j,t] <= 1
        (5)   sum_j2 Y[j,j2,t] <= sum_j1 Y[j1,j,t-1]
        (6)   sum_{j1,j2} Y[j1,j2,t] = mobile_units
        (7)   R[l,t] <= sum_j1 Y[j1,j,t]               for each link l into site j
        (16)  Q out of j <= Q into j
        (20)  Q into j <= capacity[j]

    Corrected: (5) starts in period 2, so the first placement is free, and (16) sums over donors.

    A case without mobile sites has none of these.
    """
    if case.mobile_sites.empty:
        return {}
    arriving, leaving = cp.sum(v.Y, axis=0), cp.sum(v.Y, axis=1)
    taken_in, site = case.into["site"] @ v.Q, case.link_end["site"]
    rules = {
        "(4) one unit per site": arriving <= 1,
        "(6) every unit is placed": cp.sum(arriving, axis=0) == case.mobile_units,
        "(16) a site passes on what it takes in": case.out_of["site"] @ v.Q <= taken_in,
    }
    if case.periods > 1:
        rules["(5) a unit leaves from where it stood"] = leaving[:, 1:] <= arriving[:, :-1]
    if (site >= 0).any():
        rules["(7) donors go to occupied sites"] = v.R[site >= 0] <= arriving[site[site >= 0]]
    if (limited := np.isfinite(room := case.capacities["site"])).any():
        rules["(20) a site's capacity"] = taken_in[limited] <= room[limited, None]
    return rules


def donations(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(8) to (15) and (24): blood needs an assigned link, and a donor group goes to one place.

    ::

        (8) to (14)  Q[l,t] <= most_flow[l,t] R[l,t]
        (15)         Q out of i <= supply[i,t]
        (24)         R out of i <= 1
                     Q out of i >= min_donation R out of i        (our addition)
    """
    given, assigned = case.out_of["donor"] @ v.Q, case.out_of["donor"] @ v.R
    rules = {
        "(8) to (14) blood needs an assigned link": cp.multiply(case.most_flow, v.R) >= v.Q,
        "(15) a group's supply": given <= case.supply_units,
        "(24) one destination per group": assigned <= 1,
    }
    if case.min_donation:
        rules["min_donation"] = given >= case.min_donation * assigned
    return rules


def stock(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(17) to (19) and (21) to (23): stock from period to period. A centre may discard.

    ::

        (17), (18)    IC[n,t] <= IC[n,t-1] + Q into n - Q out of n
        (19)          ID[k,t-1] + Q into k - ID[k,t] + B[k,t] = demand[k,t]
        (21) to (23)  IC[n,t] <= capacity[n],  ID[k,t] <= capacity[k]

    Added: (23) takes `Case.hospital_ceiling`, so a hospital that opens overfull gets nothing until there is room.
    """
    net_inflow = (case.into["centre"] - case.out_of["centre"]) @ v.Q
    used = case.into["hospital"] @ v.Q + carried(v.ID, case.hospitals["stock"]) - v.ID
    rules = {
        "(17), (18) a centre's stock": net_inflow + carried(v.IC, case.centres["stock"]) >= v.IC,
        "(19) a hospital's stock": used + v.B == case.demand_units,
    }
    if (limited := np.isfinite(room := case.capacities["centre"])).any():
        rules["(21), (22) a centre's capacity"] = v.IC[limited] <= room[limited, None]
    if (limited := np.isfinite(case.capacities["hospital"])).any():
        rules["(23) a hospital's capacity"] = v.ID[limited] <= case.hospital_ceiling[limited]
    return rules


def centres(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(26) to (29): each hospital has its backup, and links need an open centre.

    ::

        (26)          R into k >= centres_per_hospital       over the links that count as backup
        (27) to (29)  R[l,t] <= Z[n]                         for each link l at centre n

    Corrected: (25), which ties even an empty site to a centre, is left out; (8) to (14) tie any that ships.
    """
    centre = np.maximum(case.link_start["centre"], case.link_end["centre"])
    backups = case.into["hospital"].multiply(case.is_backup).tocsr()
    rules = {"(26) backup centres": backups @ v.R >= case.centres_per_hospital}
    if case.exists.any():
        rules["existing centres are open"] = v.Z[case.exists] == 1
    if (centre >= 0).any():
        rules["(27) to (29) links need an open centre"] = v.R[centre >= 0] <= v.Z[centre[centre >= 0], None]
    return rules


def limits(case: Case, goals: Mapping[str, Any]) -> dict[str, Any]:
    """The case's own limits on the model's `objectives`: (1) <= `max_shortage`, and (2) >= `min_coverage`."""
    rules = {}
    if case.max_shortage is not None:
        rules["max_shortage"] = goals["shortage"].expr <= case.max_shortage
    if case.min_coverage is not None:
        rules["min_coverage"] = goals["coverage"].expr >= case.min_coverage
    return rules


def carried(held: Any, first: pd.Series) -> Any:
    """Opening stock by place and period: `first` in period 1, and then what the period before `held`."""
    periods = held.shape[1]
    return held @ sp.eye_array(periods, k=1).tocsr() + np.outer(first, np.arange(periods) == 0)


def _own_limits(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    return limits(case, objectives(case, v))


FAMILIES = (worst_share, mobile_units, donations, stock, centres, _own_limits)


def _variables(case: Case) -> SimpleNamespace:
    links, periods = len(case.links), case.periods
    sites, centres, hospitals = (len(case.places_of[kind]) for kind in ("site", "centre", "hospital"))

    def units(name: str, rows: int, most: Any = None) -> Any:
        return cp.Variable((rows, periods), name, integer=case.whole_units, bounds=[0, most])

    v = SimpleNamespace(
        R=cp.Variable((links, periods), "R", boolean=True),
        Q=units("Q", links),
        Z=cp.Variable(centres, "Z", boolean=True),
        IC=units("IC", centres),
        ID=units("ID", hospitals),
        B=units("B", hospitals, case.demand_units),
        W=cp.Variable(periods, "W", bounds=[0, 1]),
    )
    if sites:
        v.Y = cp.Variable((sites, sites, periods), "Y", boolean=True)
    return v


def _groups(case: Case) -> dict[str, Grouping]:
    """Only choices are grouped. Flows follow from them, over the whole network."""
    by_period = {"R": 1, "Y": 2} if len(case.mobile_sites) else {"R": 1}
    return {
        "period": Grouping(by_period, in_order=True),
        "donor": Grouping({"R": (0, case.link_start["donor"])}),
    }


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    occupied = cp.sum(v.Y, axis=0) if len(case.mobile_sites) else None
    return plans.plan_tables(case, plans.read_solution(case, v.Z, occupied, v.R, v.Q, v.B, v.ID))
