"""The purchasing rules as constraint families. The paper has none of them, and none is fuzzy.

Each gives no rows unless the case states its rule. Besides the indices and variables of `paper`: s supplier,
p budget, k storage, and z[s,t], which is 1 if the supplier gets any order in week t.
"""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp

from carechain.hospital_pharmacy.case import Case, members


def least_quantities(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """An order is nothing, or at least the offer's `min_units`.

    Q[o,t] >= min_units[o] y[o,t]
    """
    least = case.purchasing.min_units
    limited = least > 0
    if not limited.any():
        return {}
    return {"least quantity": v.Q[limited] >= cp.multiply(least[limited, None], v.y[limited])}


def supplier_orders(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """A week's lines to one supplier are one order, which has a cost of its own and a least value.

    y[o,t] <= z[s,t]                                     for s's offers
    sum of price[o] Q[o,t] >= min_order_value[s] z[s,t]  over s's offers
    """
    if not case.purchasing.has_supplier_terms or case.offers.empty:
        return {}
    seller = case.positions("supplier", case.offers)
    rules = {"a line belongs to an order": v.y <= v.z[seller]}
    least = case.purchasing.min_order_values[:, None]
    if least.any():
        prices = members(seller, len(least)).multiply(case.offers["price"].to_numpy()).tocsr()
        rules["least order value"] = prices @ v.Q >= cp.multiply(least, v.z)
    return rules


def budgets(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """The orders that are placed in a budget's weeks cost no more than it has.

    sum of (price[o] + transport_cost[o]) Q[o,t] <= amount[p]    over all offers and p's weeks
    """
    periods, offers = case.purchasing.budgets, case.offers
    if periods.empty or offers.empty:
        return {}
    spent = (offers["price"] + offers["transport_cost"]).to_numpy() @ v.Q
    return {"budget": case.purchasing.budget_weeks @ spent <= periods["amount"].to_numpy()}


def shared_storage(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """At a week's end, the drugs that share a storage fit into it, whichever store they are in.

        sum of volume[i] (IW[i,t] + IP[i,t]) <= capacity[k]    over k's drugs

    With `on_delivery`, what is issued or expires during the week counts too.
    """
    rules, b, stock = case.purchasing, case.batches, v.IW + v.IP
    if rules.storages.empty:
        return {}
    if rules.on_delivery.any():
        expired = b.of_drug @ cp.multiply(b.expires, v.QX[:, None]) + v.PX
        stock += cp.multiply(rules.on_delivery[:, None], cp.sum(v.QP, axis=1) + expired)
    return {"shared storage": rules.volumes @ stock <= rules.storages[["capacity"]].to_numpy()}


FAMILIES = (least_quantities, supplier_orders, budgets, shared_storage)
