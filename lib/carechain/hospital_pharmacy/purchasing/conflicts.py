"""Where each drug has a plan, but the purchasing rules cannot all hold: which must give way, and by how much."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carechain.core.display.markup import count, listing, number
from carechain.core.model import Describe
from carechain.hospital_pharmacy.case import Case

CANNOT_HOLD = "The purchasing rules cannot all hold."
_MOST_NAMED = 4
_SOONER = 0.25


def overfull(case: Case) -> Iterator[str]:
    """Each storage that the stock in hand and on order overfills, even if the wards take all that they can."""
    rules = case.purchasing
    if rules.storages.empty:
        return
    held, week, left = case.held, np.arange(case.weeks), np.zeros((len(case.drugs), case.weeks))
    # After a delivery, the week's issues and what expires in it are still there.
    is_early, used = rules.on_delivery[:, None], case.factors.most * case.demand_units.sum(axis=1)
    last = held[["last"]].to_numpy() + is_early[held["at"]]
    in_date = (held[["first"]].to_numpy() <= week) & (week < last)
    np.add.at(left, held["at"].to_numpy(), held[["units"]].to_numpy() * in_date)
    lasting = case._in_pharmacy[:, ::-1].cumsum(axis=1)[:, ::-1]
    left += np.where(is_early, lasting[:, :-1] + used, lasting[:, 1:]) - used.cumsum(axis=1)
    for storage, volume in zip(rules.storages.itertuples(), rules.volumes @ left.clip(min=0), strict=True):
        if (over := volume.max() - storage.capacity) > 1e-6 * storage.capacity:
            yield (
                f"{storage.storage} lacks room for {_amount(over)} in week {volume.argmax() + 1}, for the "
                "stock in hand and on order alone. Check its capacity, and the drugs' volumes."
            )


def urgency(case: Case) -> NDArray[np.float64]:
    """By budget, what it weighs to overspend it. Money can often be spent early, so the blame would else wander."""
    return 1 + _SOONER * (
        case.purchasing.budgets["to_week"].rank(method="dense", ascending=False).to_numpy() - 1
    )


def loosened(case: Case, model: Any) -> Any:
    """The model, ready for `relax_families` to loosen the rules that the drugs share."""
    rules = case.purchasing
    budgets, storages, sellers = (
        list(rows.iloc[:, 0]) for rows in (rules.budgets, rules.storages, case.suppliers)
    )
    weights = urgency(case)
    model.add(model._cuts())
    if "budget" in model.constraints:
        model.add({"budget": np.diag(weights) @ model.constraints["budget"].expr <= 0})
    remedies: dict[str, Describe] = {
        "budget": lambda at, by: (
            f"the budget for {budgets[at[0]]} gets the {_amount(by / weights[at])} that it is short"
        ),
        "shared storage": lambda at, by: (
            f"{storages[at[0]]} has room for {_amount(by)} more in week {at[1] + 1}"
        ),
        "least order value": lambda at, by: (
            f"{sellers[at[0]]} takes an order of {_amount(by)} below its least value in week {at[1] + 1}"
        ),
    }
    model._relaxable = remedies
    return model


def on_misses(case: Case, budgets: Any, storages: Any, orders: Any) -> str:
    """By how much a plan passes each budget, each storage by week, and each supplier's minimum by week."""
    rules = case.purchasing
    said = [
        f"the budget for {name} is {_amount(over)} short"
        for name, over in zip(rules.budgets["budget"], budgets, strict=True)
        if over > 0
    ]
    for name, over in zip(rules.storages["storage"], storages, strict=True):
        if over.any():
            said.append(f"{name} lacks room for {_amount(over.max())} in week {over.argmax() + 1}")
    for name, under in zip(case.suppliers["supplier"], orders, strict=True):
        if under.any():
            said.append(
                f"{name} has {count((under > 0).sum(), 'order')} up to {_amount(under.max())} too small"
            )
    return listing(said, _MOST_NAMED)


def way_out(case: Case) -> list[str]:
    if case.objective != "ration":
        return ["With objective=ration, you get the plan with the least shortage that the rules allow."]
    vital = case.purchasing.titles(case.drugs["drug"][case.drugs["vital"]])
    if not vital:
        return []
    return [
        f"Rationing spares the vital drugs: {listing(vital)}. To ration one of them too, set its vital to no."
    ]


def _amount(value: float) -> str:
    """Rounded up, so that it is enough."""
    return number(math.ceil(100 * value - 1e-4) / 100)
