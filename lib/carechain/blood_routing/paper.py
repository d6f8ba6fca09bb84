"""The model of Kazemi, Rabbani and Tavakkoli-Moghaddam (2015), solved by their loop of subtour cuts.

Indices: i site, g age, k vehicle, t day, e edge (see `Case.legs`). Axis 0 of `y` has the depot first.

| Variable    | Meaning                                      | Data | In the case         |
|-------------|----------------------------------------------|------|---------------------|
| q[i,g,k,t]  | units delivered                              | U    | `target`            |
| d[i,g,t]    | units cross-matched                          | D    | `daily_demand`      |
| beta[i,g,t] | of those, the units that come back later     | r    | `daily_supply`      |
| inv[i,g,t]  | units left at a site (inv0[g,t]: the depot)  | h    | `holding_rate`      |
| u[i,t]      | units wasted                                 | p    | `transfusion_ratio` |
| L[i,g,t]    | age g may be issued                          | R    | `release_days`      |
| x[e,k,t]    | times that an edge is driven                 | G    | `max_age`           |
| y[i,k,t]    | a vehicle stops at a place                   | Q    | `vehicle_capacity`  |
| z[i,t]      | some vehicle stops at a site                 | K    | `vehicles`          |
| short[i,t]  | units below the safety stock                 |      |                     |

(20) to (22), which set impossible ages and days to zero, hold by construction, and (25) and (26)
are the variables' types. Each departure from the printed model is marked "Corrected".
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.blood_routing.plans import Plan, flow_matrix, model_values, shortfall_notes
from carechain.core.changes import Point
from carechain.core.display.markup import count, number
from carechain.core.grouping import Grouping
from carechain.core.model import Describe, Model
from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.io import limits
from carechain.methods._shelves import small_share
from carechain.methods.subtours import subtours, tours

__all__ = [
    "FAMILIES", "at_hand", "big_m", "build", "by_route", "capacities", "carried", "later", "loops", "oldest_first",
    "return_terms", "returns", "returns_and_waste", "routing", "safety_stock", "start", "stock_balance",
    "stock_policy", "subtour_cut", "total_cost", "valid_inequalities", "waste",
]  # fmt: skip

_SUBTOURS = "(17) no subtours"
_ROUND_COLUMNS = ["round", "bound", "subtours", "sites"]
_SAFETY = "safety stock"
_SEARCH_GAP = 0.05
_HARMLESS_M = 1000  # units: an M up to this size need not be cut down
_ENFORCES = {
    "(2) deliver only on a visit": ["delivery needs a visit"],
    "(3) stay within the target level": ["target level"],
    "(4) a visit fills the site": ["order up to"],
    "(14) a vehicle's capacity": ["vehicle capacity"],
    "(15) meet the demand": ["demand"],
    "(18) one vehicle per site": ["one visit"],
    "fleet size": ["fleet"],
    "cold chain": ["route limit"],
    _SAFETY: ["safety stock"],
}


def start(case: Case) -> Model:
    """The variables and the objective (1), with no constraint yet.

    Add a family with `model.add(family(case, model.v))`. Once it has `routing`, its `solve` runs the paper's loop of
    subtour cuts. A result's `details` has the loop's `rounds`, and the `costs` and `units` (returned and wasted) that
    the model itself counts.
    """
    v = _variables(case)
    return _CutLoop(
        case,
        vars(v),
        total_cost(case, v),
        {},
        lambda: _plan(case, v),
        _remedies(case),
        values_of=lambda plan: model_values(case, plan, v.y.shape[1]),
        groups=_groups(case),
        lazy={_SUBTOURS: partial(_broken_cuts, case, v)},
        enforces=_ENFORCES,
        _with_big_m=(stock_policy, oldest_first, capacities, safety_stock),
    )


def build(case: Case) -> Model:
    """The whole model: `start`, and every family in `FAMILIES`."""
    model = start(case)
    for family in FAMILIES:
        model.add(family(case, model.v))
    return model


def solve(case: Case, options: Options) -> Draft:
    """The `paper` method."""
    return build(case)._run(options)


def search(case: Case, options: Options, effort: float) -> Draft:
    """A good plan that need not be the best. More `effort` asks for a narrower gap."""
    return solve(case, options.step(gap=_SEARCH_GAP / effort))


def total_cost(case: Case, v: SimpleNamespace) -> Any:
    """(1) The least cost of holding, waste and driving.

        min  sum h[i,g] inv[i,g,t] + waste_cost sum u[i,t] + cost_per_km sum km[e] x[e,k,t]

    Corrected: edges at the depot count.
    Added: any holding cost given for the depot.
    """
    return cp.Minimize(sum(_costs(case, v).values()))


def _costs(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    at_sites = cp.sum(cp.multiply(case.holding_rate[1:], cp.sum(v.inv, axis=2)))
    return {
        "routing": case.cost_per_km * case.km[case.legs] @ cp.sum(v.x, axis=(1, 2)),
        "holding": at_sites + case.holding_rate[0] @ cp.sum(v.inv0, axis=1),
        "waste": case.waste_cost * cp.sum(v.u),
    }


def stock_policy(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(2) to (4): deliver on a visit, up to the target level. A is `at_hand`, and M is `big_m`.

        (2)  sum_g q[i,g,k,t] <= M[i] y[i,k,t]
        (3)  sum_g A[i,g,t] <= U[i]
        (4)  sum_g A[i,g,t] >= U[i] z[i,t]        under `order_up_to` only

    Added: in (3), U is `Case.ceiling`, so a site that opens above its target gets nothing until there is room.
    """
    target, most = case.target[:, None], big_m(case)[:, None]
    level = cp.sum(at_hand(case, v), axis=1)
    rules = {
        "(2) deliver only on a visit": cp.sum(v.q, axis=1) <= cp.multiply(most[:, :, None], v.y[1:]),
        "(3) stay within the target level": level <= case.ceiling,
    }
    if case.policy == "order_up_to":
        # Any target past M is as far out of reach as M + 1.
        rules["(4) a visit fills the site"] = level >= cp.multiply(np.minimum(target, most + 1), v.z)
    return rules


def oldest_first(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(5) to (7): a younger age is issued only when no older unit is left. M is `big_m`.

        (5)  d[i,g,t] <= M[i] L[i,g,t]
        (6)  L[i,g-1,t] <= L[i,g,t]
        (7)  inv[i,g,t] <= M[i] (1 - L[i,g-1,t])

    Corrected: (7) as printed lets young units go once the old ones are fewer than the demand.
    """
    most = big_m(case)[:, None, None]
    rules = {"(5) issue only open ages": v.d <= cp.multiply(most, v.L)}
    if case.ages > 1:
        rules["(6) open older ages first"] = v.L[:, :-1] <= v.L[:, 1:]
        rules["(7) leave no older unit behind"] = v.inv[:, 1:] <= cp.multiply(most, 1 - v.L[:, :-1])
    return rules


def stock_balance(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(8) to (11): stock ages by a day each night. A is `at_hand`.

        (8)       inv0[g,t] = inv0[g-1,t-1] - sum_ik q[i,g,k,t]
        (9)       inv0[0,t] = r[t] - sum_ik q[i,0,k,t]
        (10, 11)  inv[i,g,t] = A[i,g,t] - d[i,g,t]

    Corrected: (9) takes off what is shipped on the day that it arrives.
    """
    depot = carried(v.inv0, case.opening[0]) - cp.sum(v.q, axis=(0, 2))
    site = at_hand(case, v) - v.d
    rules = {
        "(9) fresh supply": v.inv0[0] == depot[0] + case.daily_supply,
        "(11) fresh units at a site": v.inv[:, 0] == site[:, 0],
    }
    if case.ages > 1:
        rules["(8) older units at the depot"] = v.inv0[1:] == depot[1:]
        rules["(10) older units at a site"] = v.inv[:, 1:] == site[:, 1:]
    return rules


def returns(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(12): units that are not transfused come back. a / b is 1 - p, as `return_terms` gives it.

        (12)      beta[i,g,t] = floor((1 - p) d[i,g,t]), in the linear form
        (27, 28)  0 <= a d[i,g,t] - b beta[i,g,t] <= b - 1

    Corrected: units of age 0 return too, and the whole terms a and b replace the paper's epsilon.
    """
    a, b = return_terms(case)
    remainder = a * v.d - b * v.beta
    return {"(27) returns, from below": remainder <= b - 1, "(28) returns, from above": remainder >= 0}


def waste(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(19): a site's waste is what is left at the oldest age, or comes back past it.

        (19)  u[i,t] = inv[i,G,t] + sum_{g > G-R} beta[i,g,t-R]

    Added: the waste in `Case.returning_expired`.
    """
    wasted, wait = case.returning_expired, case.release_days
    if case.max_age is not None and case.max_age < case.ages:
        wasted = wasted + v.inv[:, case.max_age]
    if case.max_age is not None and wait < case.days and case.max_age - wait + 1 < case.ages:
        too_old = cp.sum(v.beta[:, max(case.max_age - wait + 1, 0) :, :-wait], axis=1)
        wasted = wasted + cp.hstack([np.zeros((v.u.shape[0], wait)), too_old])
    return {"(19) waste": v.u == wasted}


def returns_and_waste(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(12), (19), (27) and (28): `waste` and `returns` together."""
    return waste(case, v) | returns(case, v)


def capacities(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(13) to (15): sites and vehicles have limits, and demand is met.

        (13)  sum_g inv[i,g,t] <= U[i]
        (14)  sum_ig q[i,g,k,t] <= Q y[0,k,t]
        (15)  sum_g d[i,g,t] = D[i,t]

    Added: in (13), as in (3), U is `Case.ceiling`.
    """
    load = min(case.vehicle_capacity, big_m(case).sum())
    return {
        "(13) a site's capacity": cp.sum(v.inv, axis=1) <= case.ceiling,
        "(14) a vehicle's capacity": cp.sum(v.q, axis=(0, 1)) <= load * v.y[0],
        "(15) meet the demand": cp.sum(v.d, axis=1) == case.daily_demand,
    }


def routing(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(16) to (18), (23) and (24): stops lie on routes. (17) starts empty, and `solve` fills it.

        (16)      sum_{e at i} x[e,k,t] = 2 y[i,k,t]
        (18)      sum_k y[i,k,t] <= 1
        (23, 24)  z[i,t] <= sum_k y[i,k,t] <= K z[i,t]

    Corrected: (16) counts edges at the depot. With one-way distances it balances in and out.
    Added: the fleet's size, which may be 0, and `route_limit_km`.
    """
    start, end = case.legs
    places = np.arange(len(case.places))[:, None]
    x, y = by_route(v.x), by_route(v.y)
    leaving, entering = (start == places) @ x, (end == places) @ x
    stops = cp.sum(v.y[1:], axis=1)
    rules = {
        "(16) degrees": [leaving == y, entering == y] if case.directed else leaving + entering == 2 * y,
        _SUBTOURS: [],
        "(18) one vehicle per site": stops <= 1,
        "(23) a visit needs a vehicle": v.z <= stops,
        "(24) a vehicle makes a visit": v.y.shape[1] * v.z >= stops,
        "fleet size": cp.sum(v.y[0], axis=0) <= case.vehicles,
    }
    if case.route_limit_km is not None:
        length = cp.sum(cp.multiply(case.km[start, end][:, None, None], v.x), axis=0)
        rules["cold chain"] = length <= case.route_limit_km
    return rules


def subtour_cut(case: Case, v: SimpleNamespace, places: NDArray[np.int64]) -> Any:
    """(17) for one set S of sites, given as positions in `case.places`: no loop within it.

    sum_{e within S} x[e,k,t] <= sum_{i in S} y[i,k,t] - y[m,k,t]        for each m in S
    """
    inside = np.isin(case.legs, places).all(axis=0) @ by_route(v.x)
    stops = by_route(v.y)[places]
    return inside[None] <= cp.sum(stops, axis=0, keepdims=True) - stops


def valid_inequalities(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(29) to (33): they tighten the bound, and rule out only the relabellings of a plan's vehicles.

        (29)  x[0i,k,t] <= 2 y[i,k,t]
        (30)  x[ij,k,t] <= y[i,k,t]
        (31)  y[i,k,t] <= y[0,k,t]
        (32)  y[0,k,t] <= y[0,k-1,t]
        (33)  y[i,k,t] <= sum_{j < i} y[j,k-1,t]

    Corrected: (33) is for sites only, since at the depot it would ground every vehicle but the first.
    """
    start, end = case.legs
    x, y = by_route(v.x), by_route(v.y)
    at_depot = (start == 0) | (end == 0)
    rules = {
        "(29) depot edges need a stop": x[at_depot] <= 2 * y[(start + end)[at_depot]],
        "(31) a stop needs a route": v.y[1:] <= v.y[:1],
    }
    if not at_depot.all():
        rules["(30) edges need their stops"] = [x[~at_depot] <= y[ends[~at_depot]] for ends in (start, end)]
    if v.y.shape[1] > 1:
        earlier = np.tri(len(case.sites), k=-1) @ by_route(v.y[1:, :-1])
        rules["(32) use vehicles in order"] = v.y[0, 1:] <= v.y[0, :-1]
        rules["(33) number routes by first site"] = by_route(v.y[1:, 1:]) <= earlier
    return rules


def safety_stock(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Not in the paper: end each day with `Case.safety`, or as near to it as any plan comes.

        sum_{g < G} inv[i,g,t] + short[i,t] >= safety[i,t]

    `solve` first finds the least sum of `short`, and then the least cost with no more than that.

    A case without safety stock gets no constraint.
    """
    if not case.safety.any():
        return {}
    usable = cp.sum(v.inv[:, : case.max_age], axis=1) if case.max_age != 0 else 0
    # What lies past M is missed by every plan alike.
    return {_SAFETY: usable + v.short >= np.minimum(case.safety, big_m(case)[:, None])}


FAMILIES = (
    stock_policy,
    oldest_first,
    stock_balance,
    returns_and_waste,
    capacities,
    routing,
    valid_inequalities,
    safety_stock,
)


def at_hand(case: Case, v: SimpleNamespace) -> Any:
    """By site, age and day, what is there before demand is met: carried, returned and delivered.

        A[i,g,t] = inv[i,g-1,t-1] + beta[i,g-R,t-R] + sum_k q[i,g,k,t]

    The first day carries `Case.opening`, and the first R days get `Case.returning`.
    """
    returned = later(v.beta, case.release_days) + case.returning
    return carried(v.inv, case.opening[1:]) + returned + cp.sum(v.q, axis=2)


def carried(left: Any, opening: NDArray[np.int64]) -> Any:
    """Each morning's stock: `opening` on the first, and then what was `left` the night before, a day older.

    The last axis of `opening` is age, and the last two of `left` are age and day.
    """
    return later(left, 1) + opening[..., None] * (np.arange(left.shape[-1]) == 0)


def later(units: Any, days: int) -> Any:
    """The same units, some days later and as much older.

    Their last two axes are age and day, and those that fall off either are dropped.
    """
    *others, ages, horizon = units.shape
    if days >= min(ages, horizon):
        return np.zeros(units.shape)
    kept = units[(*[slice(None)] * len(others), slice(-days), slice(-days))]
    older = cp.concatenate([np.zeros((*others, days, horizon - days)), kept], axis=len(others))
    return cp.concatenate([np.zeros((*others, ages, days)), older], axis=len(others) + 1)


def by_route(array: Any) -> Any:
    """`x` or `y` as a matrix with a column per vehicle and day, its last two axes, so that it can be multiplied."""
    return cp.reshape(array, (array.shape[0], -1), order="C")


def big_m(case: Case) -> NDArray[np.int64]:
    """Each site's highest `Case.ceiling`, cut down where it stands for "no limit": a huge M opens a closed gate."""
    return np.minimum(case.ceiling.max(axis=1), np.maximum(case.most_held, _HARMLESS_M))


def return_terms(case: Case) -> tuple[int, int]:
    """The share that returns, 1 - p, as the simplest numerator and denominator that round every demand alike."""
    return small_share(case.return_share, case.daily_demand.max()).as_integer_ratio()


def loops(case: Case, v: SimpleNamespace) -> list[list[int]]:
    """The subtours of the last solve: each set of places that a vehicle drives round without passing the depot."""
    return _loops_in(case, v.x.value)


def _loops_in(case: Case, driven: NDArray[np.float64]) -> list[list[int]]:
    found = {tuple(places.tolist()) for flow in _flows(case, driven).values() for places in subtours(flow)}
    return [list(places) for places in sorted(found)]


def _broken_cuts(case: Case, v: SimpleNamespace, values: SimpleNamespace) -> list[Any]:
    return [subtour_cut(case, v, np.array(places)) for places in _loops_in(case, values.x)]


def _groups(case: Case) -> dict[str, Grouping]:
    """Quantities have no day: a stop that moves changes what its site needs on the others."""
    site_of = np.arange(len(case.places)) - 1
    start, end = case.legs
    by_site = dict.fromkeys(("q", "d", "beta", "inv", "u", "short", "L", "z"), 0)
    on_routes = {"y": (0, site_of), "x": (0, site_of[start], site_of[end])}
    return {
        "site": Grouping(by_site | on_routes, distance=case.km[1:, 1:]),
        "day": Grouping({"x": 2, "y": 2, "z": 1}, in_order=True),
    }


def _variables(case: Case) -> SimpleNamespace:
    sites, ages, days = len(case.sites), case.ages, case.days
    vehicles, start = min(max(case.vehicles, 1), sites), case.legs[0]
    limits.check_model_size(
        (len(start) + sites * ages) * vehicles * days,
        f"in the paper's model, {sites:,} sites and {vehicles:,} vehicles over {days:,} days",
    )
    # There and back to a single site drives its depot edge twice.
    most = np.where((start == 0) & (not case.directed), 2, 1)[:, None, None] * np.ones((vehicles, days))

    def units(name: str, *shape: int) -> Any:
        return cp.Variable(shape, name, integer=True, bounds=[0, None])

    return SimpleNamespace(
        q=units("q", sites, ages, vehicles, days),
        d=units("d", sites, ages, days),
        beta=units("beta", sites, ages, days),
        inv=units("inv", sites, ages, days),
        inv0=units("inv0", ages, days),
        u=units("u", sites, days),
        short=units("short", sites, days),
        L=cp.Variable((sites, ages, days), "L", boolean=True),
        x=cp.Variable(most.shape, "x", integer=True, bounds=[0, most]),
        y=cp.Variable((sites + 1, vehicles, days), "y", boolean=True),
        z=cp.Variable((sites, days), "z", boolean=True),
    )


def _flows(case: Case, driven: NDArray[np.float64]) -> dict[tuple[int, int], np.ndarray]:
    (_, vehicles, days), legs = driven.shape, case.legs
    return {(t, k): flow_matrix(case, *legs, driven[:, k, t]) for t, k in np.ndindex(days, vehicles)}


def _own_figures(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    """The costs, waste and returns that the model itself counts: after an edit, the verifier's may differ."""
    if any(x.value is None for x in (v.x, v.inv, v.inv0, v.u, v.beta)):
        return {}
    wait = min(case.release_days, case.days)
    returned = np.pad(v.beta.value.sum(axis=1), [(0, 0), (wait, 0)])[:, : case.days]
    returned += case.returning.sum(axis=1) + case.returning_expired
    site_days = pd.MultiIndex.from_product([case.places[1:], range(1, case.days + 1)], names=["site", "day"])
    units = pd.DataFrame({"returned": returned.ravel(), "wasted": v.u.value.ravel()}, site_days)
    costs = pd.DataFrame({name: [float(cost.value)] for name, cost in _costs(case, v).items()})
    return {"costs": costs, "units": units.reset_index()}


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    stops = {
        key: tour for key, flow in _flows(case, v.x.value).items() for tour in tours(flow, case.directed)
    }
    return Plan(stops, np.rint(v.q.value.sum(axis=2)).astype(int)).tables(case)


class _CutLoop(Model):
    """Solve without (17), add it for each subtour in the answer, and solve again.

    Each round starts afresh. The paper's third step hands the last answer to CPLEX, to mend into a first plan.
    """

    case: Case

    _ordering = ("(32) use vehicles in order", "(33) number routes by first site")

    def _relabellings(self, point: Point) -> Iterator[Point]:
        v = self.v
        _, vehicles, days = v.y.shape
        for day, vehicle in itertools.product(range(days), range(1, vehicles)):
            swapped = {variable: point[variable].copy() for variable in (v.q, v.x, v.y)}
            for values in swapped.values():
                values[..., [0, vehicle], day] = values[..., [vehicle, 0], day]
            yield point | swapped

    def _shortfall(self) -> Any:
        return cp.sum(self.v.short) if _SAFETY in self.constraints else None

    def _finished(self, draft: Draft, options: Options) -> Draft:
        notes = [*draft.notes, *shortfall_notes(draft.tables)]
        return replace(draft, notes=notes, details=draft.details | _own_figures(self.case, self.v))

    def _solve_whole(self, options: Options) -> Draft:
        case = self.case
        rounds: list[tuple[int, float | None, int, str]] = []
        for outcome in self._rounds(options):
            found = loops(case, self.v) if outcome.x is not None and _SUBTOURS in self.constraints else []
            names = "; ".join(", ".join(case.places[at] for at in places) for places in found)
            rounds.append((len(rounds) + 1, outcome.bound, len(found), names))
        details = {"rounds": pd.DataFrame(rounds, columns=_ROUND_COLUMNS)}
        return replace(self._draft(outcome, options), details=details)


def _remedies(case: Case) -> dict[str, Describe]:
    sites = case.places[1:]

    def change(units: float) -> str:
        return f"{count(round(abs(units)), 'unit')} {'more' if units > 0 else 'less'}"

    return {
        "(15) meet the demand": lambda at, by: f"{sites[at[0]]} needs {change(by)} on day {at[1] + 1}",
        "(9) fresh supply": lambda at, by: f"{case.depot} gets {change(by)} on day {at[0] + 1}",
        "(14) a vehicle's capacity": lambda at, by: f"a vehicle carries {change(by)} on day {at[1] + 1}",
        "(3) stay within the target level": lambda at, by: (
            f"{sites[at[0]]} may hold {change(by)} than its target level on day {at[1] + 1}"
        ),
        "(4) a visit fills the site": lambda at, by: (
            f"a visit on day {at[1] + 1} may leave {sites[at[0]]} with {change(-by)} than its target level"
        ),
        "cold chain": lambda at, by: f"a route on day {at[1] + 1} may be {number(by)} km longer",
    }
