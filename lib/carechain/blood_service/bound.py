"""A bound on the cost, for cases whose model is too large to give one."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from carechain import Model
from carechain.blood_service import model
from carechain.blood_service.case import Case
from carechain.blood_service.lots import Lots


def relaxation(case: Case) -> Any:
    """A small linear program that costs no more than any plan.

    In it nothing expires and nothing is routed. A unit pays its share of a full van's round trip, or of a full
    courier. Only the safety stock pays for holding, and only what can never leave the depot is waste.
    """
    v = model.variables(case, Lots(case, keeping=True))
    km, vans = floyd_warshall(csgraph_from_dense(case.km, null_value=np.inf)), case.vans
    round_trip = vans["fixed_cost"].to_numpy() + np.outer(km[0, 1:] + km[1:, 0], vans["cost_per_km"])
    by_van = (round_trip / vans["capacity"].clip(lower=1).to_numpy()).min(axis=1)
    by_courier = (case.links["cost"] / case.links["capacity"].clip(lower=1)).fillna(0).to_numpy()
    moving = cp.sum(by_van @ v.delivered) + cp.sum(by_courier @ v.carried)
    holding = np.append(case.depot_holding_cost, case.sites["holding_cost"]).clip(max=case.safety_cost)
    keeping = holding @ cp.sum(case.safety - v.missing, axis=(1, 2))
    cost = cp.Minimize(_certain_waste(case) + moving + keeping + model.unmet_cost(case, v))
    rules = model.stock_balance(case, v) | model.demand(case, v) | model.safety_stock(case, v)
    return Model(case, vars(v), cost, rules, dict).problem()


def _certain_waste(case: Case) -> float:
    lots = case.entering.merge(case.products, on="product")
    cannot_leave = lots["expires"] - lots["day"] + 1 < lots["min_life_days"]
    lost = lots[(lots["site"] == case.depot) & cannot_leave & (lots["expires"] <= case.days)]
    return float(lost["units"] @ lost["waste_cost"])
