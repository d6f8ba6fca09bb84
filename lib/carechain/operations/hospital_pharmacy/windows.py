"""The case of the weeks ahead, eased where its stock in hand would leave it without any plan."""

from typing import Any

import numpy as np
import pandas as pd

from carechain.core.solvers.options import Options
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.study import STUDY
from carechain.operations.forecast import Floats
from carechain.operations.hospital_pharmacy.replay import Batch, Move, Stores, in_storage
from carechain.operations.planning import Tables, best_plan


def within_reach(case: Case) -> Case:
    """With the demand that no order or transfer can reach in time moved to `left_out`."""
    free = _without_purchasing_rules(case)
    return _without(case, np.array(STUDY.step("shares out of reach", free)(free)))


def _without(case: Case, shares: Floats) -> Case:
    """With these shares of the demand, by drug and week, as its `left_out`."""
    lost = shares * case.demand_units.sum(axis=1)
    if not lost.any():
        return case
    at, week = np.nonzero(lost)
    left_out = {"drug": case.drugs["drug"].to_numpy()[at], "week": week + 1, "units": lost[at, week]}
    rows = case.demand
    rows["units"] *= 1 - shares[case.positions("drug", rows), rows["week"] - 1]
    return case.replace(demand=rows, left_out=pd.DataFrame(left_out))


def rationed_plan(window: Case, stores: Stores, gap: float) -> Tables | None:
    """The least shortage. Where even the vital drugs must go short, theirs is made least first."""
    window = window.replace(objective="ration")
    plan, is_vital = best_plan(window, gap), window.drugs["vital"].to_numpy(bool)
    if plan is not None or not is_vital.any():
        return plan
    vital = for_the_others(window, stores, dict.fromkeys(window.drugs["drug"][~is_vital], Move()))
    if (first := best_plan(vital.replace(drugs=vital.drugs.assign(vital=False)), gap)) is None:
        return None
    stock, shares = first["stock"].query("short > 0"), np.zeros((len(window.drugs), window.weeks))
    shares[window.positions("drug", stock), stock["week"] - 1] = (stock["short"] / stock["demand"]).clip(
        upper=1
    )
    return best_plan(_without(window, shares), gap)


def drugs_without_plan(case: Case) -> list[str]:
    """Those that would have none with any amount of money and shared room."""
    free = _without_purchasing_rules(case)
    return STUDY.step("drugs without plan", free)(free, Options())


def _without_purchasing_rules(case: Case) -> Case:
    """Money, room and minimums can be changed, so what they put out of reach is for the solve to report."""
    rules = "budget storage drugs.storage suppliers.order_cost suppliers.min_order_value offers.min_units"
    return case.replace(objective="cost", **case._lifted(*rules.split()))


def with_room_for_stock(window: Case, stores: Stores) -> Case:
    """With each shared storage as large as what is already bought will make it. No plan could take that back."""
    return _with_capacity(
        window, np.maximum(window.purchasing.storages["capacity"], _fullest(window, stores))
    )


def for_the_others(window: Case, stores: Stores, moves: dict[str, Move]) -> Case:
    """Without the drugs that have these moves, and without the money and the room that they take."""
    if not moves:
        return window
    demand, spent = window.demand_units.sum(axis=1), 0.0
    stored = np.zeros(demand.shape)
    for drug, move in moves.items():
        store, at = stores.by_drug[drug], window.names["drug"].index(drug)
        coming = []
        if move.supplier:
            offer = store.offers[move.supplier]
            spent += (offer.price + offer.transport_cost) * move.order
            coming.append(Batch.ordered(offer, stores.now, move.order))
        stored[at] = in_storage(store, stores.now, demand[at], coming)
    room = window.purchasing.storages["capacity"] - (window.purchasing.volumes @ stored).max(axis=1)
    budget = window.budget
    budget["spent"] += spent * (budget["from_week"] <= 1)
    own = {name: rows[~rows["drug"].isin(moves)] for name, rows in window.tables.items() if "drug" in rows}
    last = {"drug": own["drugs"]["drug"][:1], "ward": window.names["ward"][0], "week": window.weeks}
    # A row of zero keeps the horizon.
    rows = pd.concat([own["demand"], pd.DataFrame(last | {"units": 0.0})])
    own["demand"] = rows.drop_duplicates(["drug", "ward", "week"])
    others = window.replace(**own, budget=budget)
    return _with_capacity(others, np.maximum(room, _fullest(others, stores)))


def _fullest(window: Case, stores: Stores) -> Floats:
    """By storage, the most that the stock in hand and on its way will take."""
    return stores.volume_ahead(window, window.demand_units.sum(axis=1)).max(axis=1)


def _with_capacity(window: Case, capacity: Any) -> Case:
    if (capacity == window.purchasing.storages["capacity"]).all():
        return window
    return window.replace(storage=window.purchasing.storages.assign(capacity=capacity))
