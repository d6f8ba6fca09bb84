"""Rows that every plan keeps, and fractions of orders do not. With them, a solver proves a small case in seconds.

They are the (l, S) inequalities of lot-sizing (Barany, Van Roy and Wolsey 1984), on requirements in whole packs.
"""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from carechain.hospital_pharmacy.case import Case, members

_LONGEST_SPAN = 6  # weeks
_LEAST_PART = 0.01  # of a pack: less is rounded down, as its row would have huge coefficients


def ordered_in_time(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """What must have arrived by week l came before week k, or with an order that arrives in weeks k to l.

        sum of Q[o,t] that arrive before k + sum of (R[l] - R[a-1]) y[o,t] that arrive in a = k to l >= R[l]

    R is the requirement so far. Shortage and missed safety stock stand in for orders.
    """
    b, weeks = case.batches, case.weeks
    if not len(b.offer):
        return {}
    # A rationed plan gives up any safety stock for a unit less short.
    floors = np.zeros(case.floors[0].shape) if case.objective == "ration" else case.floors[0]
    required, worth = _in_packs(case, _beyond_stock(case) + floors)
    before = np.maximum.accumulate(np.pad(required, ((0, 0), (1, 0))), axis=1)[:, :-1]
    drug, arrives = b.drug[len(b.held) :], b.placed + b.lead
    by_arrival = members(drug * weeks + arrives, required.size)
    arrived, switched = (
        cp.reshape(by_arrival @ each[b.offer, b.placed], required.shape, order="C") for each in (v.Q, v.y)
    )

    def so_far(by_week: Any, but_last: int = 0) -> Any:
        return by_week @ sp.csr_array(np.tri(weeks, k=-but_last).T)

    missed = cp.sum(v.EP, axis=1) + v.SF[0] if floors.any() else cp.sum(v.EP, axis=1)
    given = cp.multiply(worth, so_far(missed))
    rows = [so_far(arrived) + given >= required]
    # A least quantity that is more than all that is still needed adds its surplus to what is bought.
    in_all, least = required.max(axis=1), case.purchasing.min_units[b.offer]
    surplus = (before[drug, arrives] + least - in_all[drug]).clip(min=0)
    bought = members(drug, len(in_all)) @ (
        v.Q[b.offer, b.placed] - cp.multiply(surplus, v.y[b.offer, b.placed])
    )
    rows.append(bought + given[:, -1] >= in_all)
    for back in range(min(_LONGEST_SPAN, weeks)):
        earlier = sp.eye_array(weeks, k=back, format="csr")
        given += cp.multiply((required - before @ earlier).clip(min=0), switched @ earlier)
        rows.append(so_far(arrived, but_last=back + 1) + given >= required)
    return {"enough is ordered in time": rows}


def _beyond_stock(case: Case) -> NDArray[np.float64]:
    """By drug and week: the need so far, less the stock that has come in and has not expired."""
    need, held = case.factors.least * case.demand_units.sum(axis=1), case.held
    given = np.zeros(need.shape)
    np.add.at(given, (held["at"], held["first"]), held["units"])
    lost = case._use_of_stock(need).lost if case.pharmacy_expiry else 0
    return (need - given).cumsum(axis=1) - case._in_pharmacy.sum(axis=1, keepdims=True) + lost


def _in_packs(case: Case, required: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Rounded up, where every order of a drug is a multiple of one pack; and what a unit missed is then worth."""
    offers, drugs = case.offer_terms, range(len(case.drugs))
    smallest = offers.groupby("at")["pack_units"].transform("min")
    fits = (offers["pack_units"] % smallest == 0).groupby(offers["at"]).transform("all")
    pack = smallest[fits].groupby(offers["at"]).first().reindex(drugs).to_numpy()[:, None]
    # Where a ward may go short, the last part of a pack often does, and rounding would only weaken the rows.
    is_rounded = (pack > 0) & (case.purchasing.shortage_caps[:, None] == 0)
    packs = np.ceil(required / pack - _LEAST_PART)
    last_part = (required / pack - packs + 1).clip(max=1)
    worth = np.where(is_rounded, 1 / last_part, 1).max(axis=1, keepdims=True)
    return np.where(is_rounded, pack * packs, required).clip(min=0), worth
