"""The model of Kazemi, Rabbani and Tavakkoli-Moghaddam (2015), solved by their loop of subtour cuts.

Indices: i site, g age, k vehicle, t day, e edge. Axis 0 of `y` has the depot first.

| Variable    | Paper  | Meaning                                      |
|-------------|--------|----------------------------------------------|
| q[i,g,k,t]  | q      | units delivered                              |
| d[i,g,t]    | d      | units cross-matched                          |
| beta[i,g,t] | beta   | of those, the units that come back           |
| inv[i,g,t]  | Inv    | units left at a site (inv0[g,t]: the depot)  |
| u[i,t]      | u      | units wasted                                 |
| L[i,g,t]    | L      | age g may be issued                          |
| x[e,k,t]    | x      | times that an edge is driven                 |
| y[i,k,t]    | y      | a vehicle stops at a place                   |
| z[i,t]      | z      | some vehicle stops at a site                 |

(20) to (22), which set impossible ages and days to zero, hold by construction, and (25) and (26)
are the variables' types. Each departure from the printed model is marked "Corrected".
"""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.blood_routing.case import Case
from carechain.blood_routing.modelling import Plan, flow_matrix, legs, small_share
from carechain.core import limits
from carechain.core.markup import count, number
from carechain.core.model import Describe, Model
from carechain.core.options import Options
from carechain.core.result import Draft
from carechain.methods.subtours import subtours, tours

_SUBTOURS = "(17) no subtours"


def solve(case: Case, options: Options) -> Draft:
    return build(case)._run(options)


def build(case: Case) -> Model:
    v = _variables(case)
    constraints = {
        **stock_policy(case, v),
        **oldest_first(case, v),
        **stock_balance(case, v),
        **returns_and_waste(case, v),
        **capacities(case, v),
        **routing(case, v),
        **valid_inequalities(case, v),
    }
    return _CutLoop(case, vars(v), total_cost(case, v), constraints, lambda: _plan(case, v), _remedies(case))


def total_cost(case: Case, v: SimpleNamespace) -> Any:
    """(1). Corrected: edges at the depot count, and so does any holding cost given for the depot."""
    holding = cp.sum(cp.multiply(case._holding[1:], cp.sum(v.inv, axis=2)))
    depot_holding = case._holding[0] @ cp.sum(v.inv0, axis=1)
    km = case._km[legs(case)] @ cp.sum(v.x, axis=(1, 2))
    return cp.Minimize(holding + depot_holding + case.waste_cost * cp.sum(v.u) + case.cost_per_km * km)


def stock_policy(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    target = case._target[:, None]
    level = cp.sum(_at_hand(case, v), axis=1)
    rules = {
        "(2) deliver only on a visit": cp.sum(v.q, axis=1) <= cp.multiply(target[:, :, None], v.y[1:]),
        "(3) stay within the target level": level <= target,
    }
    if case.policy == "order_up_to":
        rules["(4) a visit fills the site"] = level >= cp.multiply(target, v.z)
    return rules


def oldest_first(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (7) as printed lets young units go once the old ones are fewer than the demand."""
    rules = {"(5) issue only open ages": v.d <= cp.multiply(case._target[:, None, None], v.L)}
    if case._ages > 1:
        rules["(6) open older ages first"] = v.L[:, :-1] <= v.L[:, 1:]
        none_left = cp.multiply(case._target[:, None, None], 1 - v.L[:, :-1])
        rules["(7) leave no older unit behind"] = v.inv[:, 1:] <= none_left
    return rules


def stock_balance(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (9) takes off what is shipped on the day that it arrives."""
    depot = _later(v.inv0, 1) + _on_first_day(case, case._opening[0]) - cp.sum(v.q, axis=(0, 2))
    site = _at_hand(case, v) - v.d
    rules = {
        "(9) fresh supply": v.inv0[0] == depot[0] + case._supply,
        "(11) fresh units at a site": v.inv[:, 0] == site[:, 0],
    }
    if case._ages > 1:
        rules["(8) older units at the depot"] = v.inv0[1:] == depot[1:]
        rules["(10) older units at a site"] = v.inv[:, 1:] == site[:, 1:]
    return rules


def returns_and_waste(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(27) and (28) are the floor in (12). Corrected: age 0 returns too, and whole terms replace epsilon."""
    share = small_share(case._return_share, case._demand.max())
    wasted, wait = np.zeros(v.u.shape), case.release_days
    if case.max_age is not None and case.max_age < case._ages:
        wasted = wasted + v.inv[:, case.max_age]
    if case.max_age is not None and wait < case.days and case.max_age - wait + 1 < case._ages:
        too_old = cp.sum(v.beta[:, max(case.max_age - wait + 1, 0) :, :-wait], axis=1)
        wasted = wasted + cp.hstack([np.zeros((v.u.shape[0], wait)), too_old])
    remainder = share.numerator * v.d - share.denominator * v.beta
    return {
        "(19) waste": v.u == wasted,
        "(27) returns, from below": remainder <= share.denominator - 1,
        "(28) returns, from above": remainder >= 0,
    }


def capacities(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    return {
        "(13) a site's capacity": cp.sum(v.inv, axis=1) <= case._target[:, None],
        "(14) a vehicle's capacity": cp.sum(v.q, axis=(0, 1)) <= case.vehicle_capacity * v.y[0],
        "(15) meet the demand": cp.sum(v.d, axis=1) == case._demand,
    }


def routing(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (16) counts edges at the depot. With one-way distances it balances in and out."""
    start, end = legs(case)
    places = np.arange(len(case.places))[:, None]
    x, y = _by_route(v.x), _by_route(v.y)
    leaving, entering = (start == places) @ x, (end == places) @ x
    stops = cp.sum(v.y[1:], axis=1)
    rules = {
        "(16) degrees": [leaving == y, entering == y] if case._directed else leaving + entering == 2 * y,
        _SUBTOURS: [],
        "(18) one vehicle per site": stops <= 1,
        "(23) a visit needs a vehicle": v.z <= stops,
        "(24) a vehicle makes a visit": v.y.shape[1] * v.z >= stops,
        "fleet size": cp.sum(v.y[0], axis=0) <= case.vehicles,
    }
    if case.route_limit_km is not None:
        length = cp.sum(cp.multiply(case._km[start, end][:, None, None], v.x), axis=0)
        rules["cold chain"] = length <= case.route_limit_km
    return rules


def subtour_cut(case: Case, v: SimpleNamespace, places: np.ndarray) -> Any:
    """(17) for one set of sites: for each of them as m, every vehicle and every day."""
    start, end = legs(case)
    inside = (np.isin(start, places) & np.isin(end, places)) @ _by_route(v.x)
    stops = _by_route(v.y)[places]
    return cp.reshape(inside - cp.sum(stops, axis=0), (1, -1), order="C") <= -stops


def valid_inequalities(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (33) is for sites only, since at the depot it would ground every vehicle but the first."""
    start, end = legs(case)
    x, y = _by_route(v.x), _by_route(v.y)
    at_depot = (start == 0) | (end == 0)
    rules = {
        "(29) depot edges need a stop": x[at_depot] <= 2 * y[(start + end)[at_depot]],
        "(31) a stop needs a route": v.y[1:] <= v.y[:1],
    }
    if not at_depot.all():
        rules["(30) edges need their stops"] = [x[~at_depot] <= y[ends[~at_depot]] for ends in (start, end)]
    if v.y.shape[1] > 1:
        sites = len(case.places) - 1
        earlier = np.tri(sites, k=-1) @ _by_route(v.y[1:, :-1])
        rules["(32) use vehicles in order"] = v.y[0, 1:] <= v.y[0, :-1]
        rules["(33) number routes by first site"] = _by_route(v.y[1:, 1:]) <= earlier
    return rules


def _variables(case: Case) -> SimpleNamespace:
    sites, ages, days = len(case.places) - 1, case._ages, case.days
    vehicles = min(max(case.vehicles, 1), sites)
    start, _ = legs(case)
    limits.check_model_size(
        (len(start) + sites * ages) * vehicles * days,
        f"in the paper's model, {sites:,} sites and {vehicles:,} vehicles over {days:,} days",
    )
    # There and back to a single site drives its depot edge twice.
    most = np.where((start == 0) & (not case._directed), 2, 1)[:, None, None] * np.ones((vehicles, days))

    def units(name: str, *shape: int) -> Any:
        return cp.Variable(shape, name, integer=True, bounds=[0, None])

    return SimpleNamespace(
        q=units("q", sites, ages, vehicles, days),
        d=units("d", sites, ages, days),
        beta=units("beta", sites, ages, days),
        inv=units("inv", sites, ages, days),
        inv0=units("inv0", ages, days),
        u=units("u", sites, days),
        L=cp.Variable((sites, ages, days), "L", boolean=True),
        x=cp.Variable(most.shape, "x", integer=True, bounds=[0, most]),
        y=cp.Variable((sites + 1, vehicles, days), "y", boolean=True),
        z=cp.Variable((sites, days), "z", boolean=True),
    )


def _by_route(array: Any) -> Any:
    """With one column per vehicle and day."""
    return cp.reshape(array, (array.shape[0], -1), order="C")


def _later(units: Any, days: int) -> Any:
    """The same units, that many days later and older. The last two axes are age and day."""
    *others, ages, horizon = units.shape
    if days >= min(ages, horizon):
        return np.zeros(units.shape)
    kept = units[(*[slice(None)] * len(others), slice(-days), slice(-days))]
    older = cp.concatenate([np.zeros((*others, days, horizon - days)), kept], axis=len(others))
    return cp.concatenate([np.zeros((*others, ages, days)), older], axis=len(others) + 1)


def _on_first_day(case: Case, units: np.ndarray) -> np.ndarray:
    return units[..., None] * (np.arange(case.days) == 0)


def _at_hand(case: Case, v: SimpleNamespace) -> Any:
    """Carried + returned + delivered, by site, age and day."""
    carried = _later(v.inv, 1) + _on_first_day(case, case._opening[1:])
    return cp.sum(v.q, axis=2) + carried + _later(v.beta, case.release_days)


def _flows(case: Case, v: SimpleNamespace) -> dict[tuple[int, int], np.ndarray]:
    _, vehicles, days = v.x.shape
    return {(t, k): flow_matrix(case, *legs(case), v.x.value[:, k, t]) for t, k in np.ndindex(days, vehicles)}


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    stops = {key: tour for key, flow in _flows(case, v).items() for tour in tours(flow, case._directed)}
    return Plan(stops, np.rint(v.q.value.sum(axis=2)).astype(int)).tables(case)


class _CutLoop(Model):
    """Solve without (17), add it for each subtour in the answer, and solve again."""

    case: Case

    def _run(self, options: Options) -> Draft:
        case, v = self.case, SimpleNamespace(**self.variables)
        rounds: list[tuple[int, float | None, int, str]] = []
        bound = None
        while True:
            outcome = self._solve_once(options)
            bound = max((b for b in (bound, outcome.bound) if b is not None), default=None)
            flows = (
                _flows(case, v).values() if outcome.x is not None and _SUBTOURS in self.constraints else ()
            )
            found = sorted({tuple(places) for flow in flows for places in subtours(flow)})
            names = "; ".join(", ".join(case.places[at] for at in places) for places in found)
            rounds.append((len(rounds) + 1, bound, len(found), names))
            if not found:
                break
            cuts = [subtour_cut(case, v, np.array(places)) for places in found]
            self.constraints[_SUBTOURS] = [*self.constraints[_SUBTOURS], *cuts]
        return Draft(
            outcome.status,
            options.solver or "highs",
            {} if outcome.x is None else self._plan(),
            outcome.objective,
            None if outcome.status == "infeasible" else bound,
            details={"rounds": pd.DataFrame(rounds, columns=["round", "bound", "subtours", "sites"])},
        )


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
