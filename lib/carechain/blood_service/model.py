"""The model, in named families of constraints.

Indices: i site, j place (the depot first), p product, t day, k van, e leg, c courier, s substitute pair, and m for a
lot on a day (see `Lots`, which is `v.lots`).

| Variable           | Meaning                       | Variable             | Meaning                              |
|--------------------|-------------------------------|----------------------|--------------------------------------|
| delivered[i,m]     | units that a van leaves       | x[e,k,t]             | times that a leg is driven           |
| carried[c,m]       | units that a courier carries  | y[j,k,t]             | a van stops there, or sets out       |
| issued[i,m]        | units given to patients       | load[i,k,t]          | all that a van leaves at a stop      |
| left[j,m]          | units there at the day's end  | trip[c,t]            | a courier goes                       |
| substituted[i,s,t] | units given for another kind  | flow[d,e,t]          | stops reached along a leg, each way  |
| short[i,p,t]       | demand that is not met        | is_short[i,p,t]      | there is some                        |
| missing[j,p,t]     | units below the safety stock  | receives[i,t]        | something arrives                    |
| unmet[i]           | all that a site is short      | worst_share          | the largest share that is unmet      |
"""

from functools import partial
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from carechain import InputError, Model
from carechain.blood_service import plans
from carechain.blood_service.case import Case
from carechain.blood_service.groups import groups
from carechain.blood_service.lots import Lots, one_hot

__all__ = [
    "FAMILIES", "Lots", "build", "by_product", "couriers", "demand", "fairness", "km_driven", "loads",
    "no_holding_back", "routes", "safety_stock", "site_capacity", "start", "stock_balance", "sum_by", "total_cost",
]  # fmt: skip

_MOST_VARIABLES = 5_000_000
_ENFORCES = {
    "one move a day": ["one move a day"],
    "least life": ["least life"],
    "no forbidden shortage": ["shortage"],
    "no holding back": ["hold back"],
    "site capacity": ["site capacity"],
    "courier capacity": ["courier"],
    "van capacity": ["van capacity"],
    "deliver only on a visit": ["delivery needs a visit"],
    "one van a site": ["one van"],
    "closed days": ["closed"],
    "route time": ["route time"],
}


class _Week(Model):
    most_integers = 400


def start(case: Case) -> Model:
    """The variables and the objective, with no constraint yet. Add a family with `model.add(family(case, model.v))`."""
    v = variables(case, Lots(case))
    return _Week(
        case,
        vars(v),
        total_cost(case, v),
        {},
        partial(plans.read, case, v),
        values_of=partial(plans.values, case, v),
        groups=groups(case, v.lots),
        enforces=_ENFORCES,
        whole_last=("delivered", "carried", "issued", "substituted", "is_short"),
        first_goal=("worst unmet share", v.worst_share) if case.fair else None,
    )


def build(case: Case) -> Model:
    """The whole model: `start`, and every family in `FAMILIES`."""
    model = start(case)
    for family in FAMILIES:
        model.add(family(case, model.v))
    return model


def sum_by(numbers: Any, count: int, units: Any, axis: int = 0) -> Any:
    """Add up the entries on one axis that have the same number, such as couriers by the place that they leave."""
    if not len(numbers):  # cvxpy cannot evaluate a sum over nothing
        return np.zeros((*units.shape[:axis], count, *units.shape[axis + 1 :]))
    units = cp.swapaxes(units, 0, axis)
    rows, *rest = units.shape
    sums = one_hot(numbers, count).T @ cp.reshape(units, (rows, int(np.prod(rest))), order="F")
    return cp.swapaxes(cp.reshape(sums, (count, *rest), order="F"), 0, axis)


def km_driven(case: Case, v: SimpleNamespace) -> Any:
    """The length of each route, by van and day."""
    return cp.sum(cp.multiply(case.km[plans.legs(case)][:, None, None], v.x), axis=0)


def by_product(case: Case, v: SimpleNamespace, units: Any) -> Any:
    """Units by lot-day, such as `v.delivered`, added up by product and day."""
    return cp.reshape(
        units @ v.lots.per_product_day, (units.shape[0], len(case.products), case.days), order="C"
    )


def total_cost(case: Case, v: SimpleNamespace) -> Any:
    """The least cost of vans, couriers, waste, holding, shortage, substitution and missed safety stock."""
    km = km_driven(case, v)
    vans = case.vans["fixed_cost"].to_numpy() @ v.y[0] + case.vans["cost_per_km"].to_numpy() @ km
    holding = np.append(case.depot_holding_cost, case.sites["holding_cost"])[:, None]
    overnight = np.where(v.lots.is_last, case.products["waste_cost"].to_numpy()[v.lots.product], holding)
    trips = case.links["cost"].to_numpy() @ v.trip
    return cp.Minimize(cp.sum(vans + trips) + cp.sum(cp.multiply(overnight, v.left)) + unmet_cost(case, v))


def unmet_cost(case: Case, v: SimpleNamespace) -> Any:
    shortage = case.products["shortage_cost"].fillna(0).to_numpy() @ cp.sum(v.short, axis=(0, 2))
    substitution = case.allowed_substitutes["cost"].to_numpy() @ cp.sum(v.substituted, axis=(0, 2))
    return shortage + substitution + case.safety_cost * cp.sum(v.missing)


def stock_balance(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Units are neither made nor lost, move once a day, and leave the depot only with enough life."""
    morning = v.left @ v.lots.overnight + v.lots.entering
    starts, ends = case.place_numbers(case.links["from"]), case.place_numbers(case.links["to"])
    sent, brought = sum_by(starts, len(case.places), v.carried), sum_by(ends, len(case.places), v.carried)
    shipped, senders = cp.sum(v.delivered, axis=0) + sent[0], np.unique(starts[starts > 0])
    return {
        "stock at the depot": v.left[0] == morning[0] + brought[0] - shipped,
        "stock at a site": v.left[1:] == (morning + brought - sent)[1:] + v.delivered - v.issued,
        "one move a day": [shipped <= morning[0], sent[senders] <= morning[senders]],
        "least life": shipped[~v.lots.may_leave] == 0,
    }


def demand(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Demand is met from the product itself or from a substitute, or else is short."""
    pairs, products = case.allowed_substitutes, len(case.products)
    given = sum_by(case.product_numbers(pairs["given"]), products, v.substituted, axis=1)
    taken = sum_by(case.product_numbers(pairs["needed"]), products, v.substituted, axis=1)
    issued = by_product(case, v, v.issued)
    return {
        "substitutes are issued units": given <= issued,
        "demand": issued - given + taken + v.short == case.daily_demand,
        "no forbidden shortage": v.short[:, case.products["shortage_cost"].isna().to_numpy()] == 0,
    }


def no_holding_back(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """No patient goes short while the product is on the shelf, though that might spare a safety-stock penalty."""
    if case.hold_back:
        return {}
    at_risk = (case.daily_demand > 0) & case.products[["shortage_cost"]].notna().to_numpy()
    most = np.bincount(v.lots.product, v.lots.entering.sum(axis=0), len(case.products))[:, None]
    on_shelf = by_product(case, v, v.left[1:])
    return {
        "no holding back": [
            (v.short - cp.multiply(case.daily_demand, v.is_short))[at_risk] <= 0,
            (on_shelf - cp.multiply(most, 1 - v.is_short))[at_risk] <= 0,
        ]
    }


def safety_stock(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """What is kept overnight, and what is missing, make up the safety stock."""
    kept = by_product(case, v, cp.multiply(v.left, 1.0 * ~v.lots.is_last))
    return {"safety stock": (kept + v.missing - case.safety)[case.safety > 0] >= 0}


def site_capacity(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """A site holds at most its capacity after the day's moves. One that starts above it gets nothing until it fits."""
    room = case.sites[["capacity"]].to_numpy(float)
    limited = np.isfinite(room[:, 0])
    room, opening = np.nan_to_num(room), v.lots.entering[1:].sum(axis=1, keepdims=True)
    excess = np.maximum(opening - room, 0)
    brought = sum_by(case.place_numbers(case.links["to"]), len(case.places), v.carried)[1:]
    holds, arrives = (v.left[1:] + v.issued) @ v.lots.per_day, (v.delivered + brought) @ v.lots.per_day
    return {
        "site capacity": [
            (holds - room - cp.multiply(excess, 1 - v.receives))[limited] <= 0,
            (arrives - cp.multiply(room, v.receives))[limited & (excess[:, 0] > 0)] <= 0,
            # This follows from the rest, and shortens the search.
            (v.load - cp.multiply(room[:, :, None], v.y[1:]))[limited] <= 0,
        ]
    }


def couriers(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """A courier carries units only on a trip, and up to its capacity."""
    most = np.fmin(case.links[["capacity"]].to_numpy(float), v.lots.entering.sum())
    return {"courier capacity": v.carried @ v.lots.per_day <= cp.multiply(most, v.trip)}


def loads(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """A site's deliveries come on the van that stops there, and a van carries up to its capacity."""
    most = np.minimum(case.vans[["capacity"]].to_numpy(), v.lots.entering.sum())
    return {
        "deliveries are loads": cp.sum(v.load, axis=1) == v.delivered @ v.lots.per_day,
        "deliver only on a visit": v.load <= cp.multiply(most, v.y[1:]),
        "van capacity": cp.sum(v.load, axis=0) <= cp.multiply(most, v.y[0]),
    }


def routes(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Each van drives one loop through the depot, within its time, to sites that are open.

    The depot sends a token to each stop along the legs that are driven, so no loop can miss the depot. Tokens may
    go both ways round, so half as many as there are sites is room enough.
    """
    (starts, ends), places = plans.legs(case), len(case.places)
    leaving, arriving = sum_by(starts, places, v.x), sum_by(ends, places, v.x)
    degrees = [leaving + arriving == 2 * v.y]
    if plans.is_one_way(case):
        degrees = [leaving == v.y, arriving == v.y]
    forwards, visits = v.flow[0] - v.flow[1], cp.sum(v.y[1:], axis=1)
    stopping = cp.sum(cp.multiply(case.sites["stop_min"].to_numpy()[:, None, None], v.y[1:]), axis=0)
    minutes = 60 / (case.speed_kmh or np.inf) * km_driven(case, v) + stopping
    longest = case.vans[["max_route_min"]].to_numpy(float)
    limited = np.isfinite(longest[:, 0])
    return {
        "leave each stop": degrees,
        "a stop needs a van": v.y[1:] <= v.y[:1],
        "no subtours": [
            (sum_by(ends, places, forwards) - sum_by(starts, places, forwards))[1:] == visits,
            v.flow[0] + v.flow[1] <= places // 2 * cp.sum(v.x, axis=1),
        ],
        "one van a site": visits <= 1,
        "closed days": visits[~case.is_open] == 0,
        "route time": minutes[limited] <= cp.multiply(longest[limited], v.y[0][limited]),
    }


def fairness(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """With `fair`, the largest share of a site's demand that is unmet. It is made least before the cost."""
    if not case.fair:
        return {}
    return {
        "worst unmet share": [
            v.unmet == cp.sum(v.short, axis=(1, 2)),
            v.unmet <= v.worst_share * case.daily_demand.sum(axis=(1, 2)),
        ]
    }


FAMILIES = (
    stock_balance, demand, no_holding_back, safety_stock, site_capacity, couriers, loads, routes, fairness,
)  # fmt: skip


def variables(case: Case, lots: Lots) -> SimpleNamespace:
    sites, products, days = case.daily_demand.shape
    starts, vans, links = plans.legs(case)[0], len(case.vans), len(case.links)
    size = len(starts) * (vans + 2) * days + (3 * sites + links) * lots.size
    if size > _MOST_VARIABLES:
        raise InputError(
            f"{sites:,} sites and {vans:,} vans over {days:,} days need about {size:,} variables, past the limit of "
            f"{_MOST_VARIABLES:,}. If the demand is a history, forecast from it, or set start_date"
        )
    # There and back to a single site drives its edge twice.
    most = np.where((starts == 0) & (not plans.is_one_way(case)), 2, 1)[:, None, None] * np.ones((vans, days))
    whole = partial(cp.Variable, integer=True, bounds=[0, None])
    amount = partial(cp.Variable, nonneg=True)
    # cvxpy cannot give values to a `boolean` variable without entries, as in a case without couriers.
    choice = partial(cp.Variable, integer=True, bounds=[0, 1])
    return SimpleNamespace(
        lots=lots,
        delivered=whole((sites, lots.size)),
        carried=whole((links, lots.size)),
        issued=whole((sites, lots.size)),
        left=amount((sites + 1, lots.size)),
        substituted=whole((sites, len(case.allowed_substitutes), days)),
        short=amount((sites, products, days)),
        is_short=choice((sites, products, days)),
        missing=amount((sites + 1, products, days)),
        x=whole(most.shape, bounds=[0, most]),
        y=choice((sites + 1, vans, days)),
        load=amount((sites, vans, days)),
        flow=amount((2, len(starts), days)),
        trip=choice((links, days)),
        receives=choice((sites, days)),
        unmet=whole(sites),
        worst_share=amount(()),
    )
