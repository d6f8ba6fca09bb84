"""The model of Mirzapour Al-e-hashem, Amoozad Khalili and Khazaei Kouhpar (2021), in its linear form.

Indices: i node, e arc, k ambulance, m order, l band. Node 0 is where a tour starts, then come
`case.nodes[1:]`, and the last node is the depot at the end. `case.network` has the arcs. A node is a hospital.
With `revisits` it is one end of one order, and no equation changes.

| Variable       | Meaning                                                  |
|----------------|----------------------------------------------------------|
| x[e,k], z[i,k] | the ambulance drives an arc, or stops at a node          |
| P[m,k], D[m,k] | it picks up, or delivers, an order                       |
| Q[e,m,k]       | the order is aboard on an arc                            |
| T[i,k], LT[i,k]| when a stop starts, and when the ambulance leaves        |
| TP[m], TD[m]   | when an order is picked up, and delivered                |
| y[i,k,l]       | it leaves in band l; alpha[i,k,l] is then LT, and else 0 |
| g[e,k,l]       | x times y                                                |
| U[m,k], R[m,k] | P times T at the origin, and D times T at the destination|
| late[m], early[m] | hours outside the delivery window                     |
| left[m]        | the order is not served, if the case has `unserved_cost` |

Equations (7) to (13) are numbered as in the paper's prose, one below their printed labels. (20) and
(21) are the variables' bounds and types. Each departure from the printed model is marked: "Corrected"
if it can change a plan, "Restated" if it cannot.
"""

import math
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.core.errors import InputError
from carechain.core.model import Model
from carechain.core.result import Draft
from carechain.core.solvers.highs import Highs
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program
from carechain.io import limits
from carechain.organ_transport.case import BAND_MARGIN, Case
from carechain.organ_transport.verifier import Stop, replay, routes_table

__all__ = [
    "FAMILIES", "arcs", "assignment", "build", "cargo", "left", "order_times", "routing", "running_day", "start",
    "timing", "total_cost", "traffic", "windows",
]  # fmt: skip

_SIZE = 1e3  # of the objective in a row of its own, whatever the currency
_INSTANT_MIN = 1e-3  # a leg this short is lost in the solver's tolerance
_SHIFT_WEIGHT = 1e-3  # of an hour away from the depot, against an hour in transit
_ENFORCES = {
    "no idle stop": ["idle stop"],
    "patients need a patient ambulance": ["patient ambulance"],
    "(10) cold ischaemia": ["ischaemia", "pickup first"],
    "the limit runs from the clamp": ["ischaemia"],
    "start where it is": ["start"],
    "not before it is free": ["available"],
    "drive home even if empty": ["return"],
    "only its own ambulance": ["own ambulance"],
    "(16) capacity": ["capacity"],
    "(18) a leg takes its time": ["travel time"],
    "hard delivery windows": ["delivery window"],
    "pickup windows": ["pickup window"],
    "back by": ["back by"],
    "shift": ["shift"],
}


def start(case: Case) -> Model:
    """The variables and the objective (1), with no constraints yet.

    Among the cheapest times for its routes, its `solve` gives those with the least time in transit.
    """
    nodes, orders, fleet, bands = len(case.nodes) + 1, len(case.orders), len(case.fleet), len(case.traffic)
    if not fleet:
        raise InputError("the fleet is empty, so there is no model to build")
    if not orders:
        raise InputError("no order is left, so there is no model to build")
    limits.check_model_size(
        nodes**2 * fleet * (orders + bands),
        f"in the paper's model, {nodes - 2:,} stops, {orders:,} orders, {fleet:,} ambulances and {bands:,} bands",
    )
    size, day = len(case.network.start), [case.bands["from_h"].min(), case.network.horizon]
    choices = {
        "x": (size, fleet), "z": (nodes, fleet), "P": (orders, fleet), "D": (orders, fleet),
        "Q": (size, orders, fleet), "y": (nodes - 1, fleet, bands), "g": (size, fleet, bands),
    }  # fmt: skip
    amounts = {
        "TP": orders, "TD": orders, "alpha": (nodes - 1, fleet, bands), "U": (orders, fleet),
        "R": (orders, fleet), "late": orders, "early": orders,
    }  # fmt: skip
    v = SimpleNamespace(
        **{name: cp.Variable(shape, name, boolean=True) for name, shape in choices.items()},
        **{name: cp.Variable((nodes, fleet), name, bounds=day) for name in ("T", "LT")},
        **{name: cp.Variable(shape, name, nonneg=True) for name, shape in amounts.items()},
    )
    if (case.network.minutes < _INSTANT_MIN).any():
        v.position = cp.Variable((nodes, fleet), "position", nonneg=True)
    if (may_be_left := np.isfinite(case.order_terms["forfeit"].to_numpy())).any():
        v.left = cp.Variable(orders, "left", bounds=[0, may_be_left.astype(float)])
    return _FineModel(case, vars(v), total_cost(case, v), {}, lambda: _plan(case, v), enforces=_ENFORCES)


def build(case: Case) -> Model:
    """The whole model: `start`, and every family in `FAMILIES`."""
    model = start(case)
    for family in FAMILIES:
        model.add(family(case, model.v))
    return model


def arcs(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last node of each arc that indexes `x`, `Q` and `g`."""
    return case.network.start, case.network.end


def left(case: Case, v: SimpleNamespace) -> Any:
    """By order, 1 if it is not served. These are plain zeros where no order has an `unserved_cost`."""
    return getattr(v, "left", np.zeros(len(case.orders)))


def total_cost(case: Case, v: SimpleNamespace) -> Any:
    """(1), with the driving term as (27) rewrites it: ambulances, driving, lateness and earliness.

        min sum_k f z[0,k] + sum_e,k v t (x + sum_l theta g) + sum_m Dp late + Ep early

    Restated: z[0,k] stands for the sum of x out of the depot. A hard side of a window has no penalty.
    Added: the cost of the orders that are left.
    """
    fleet, delay = case.fleet_terms, case.bands["delay"].to_numpy()
    minutes = case.network.minutes @ (v.x + cp.sum(cp.multiply(delay, v.g), axis=2))
    early, late = case.order_terms[["early_cost_per_h", "late_cost_per_h"]].replace(np.inf, 0).to_numpy().T
    fixed, driving = fleet["fixed_cost"].to_numpy() @ v.z[0], fleet["cost_per_min"].to_numpy() @ minutes
    unserved = case.order_terms["forfeit"].replace(np.inf, 0).to_numpy() @ left(case, v)
    return cp.Minimize(fixed + driving + late @ v.late + early @ v.early + unserved)


def assignment(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(2) to (5): one ambulance picks an order up and delivers it, and stops at both ends.

        sum_k P[m,k] = 1 - left[m],  D[m,k] = P[m,k]            (2), (3)
        P[m,k] <= z[origin,k],  D[m,k] <= z[destination,k]      (4), (5)

    Corrected: as printed, a stop may have nothing to handle, and any ambulance may carry a patient. The
    paper's text forbids both.
    """
    origin, destination = case.network.origin, case.network.destination
    unfit = np.outer(case.order_terms["patient"], ~case.fleet_terms["carries_patients"])
    return {
        "(2) one ambulance picks up": cp.sum(v.P, axis=1) == 1 - left(case, v),
        "(3) the same one delivers": v.D == v.P,
        "(4) stop at the origin": origin @ v.z >= v.P,
        "(5) stop at the destination": destination @ v.z >= v.D,
        "no idle stop": v.z[1:-1] <= (origin.T @ v.P + destination.T @ v.D)[1:-1],
        "patients need a patient ambulance": 1 - unfit >= v.P,
    }


def routing(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(6) to (8): a tour enters and leaves each stop, and starts and ends at the depot.

        sum_j x[j,i,k] = sum_j x[i,j,k] = z[i,k]      (6)
        z[i,k] <= z[0,k],  z[i,k] <= z[n+1,k]         (7), (8)

    Corrected: (6) is printed for the depot too, though no arc enters node 0 or leaves node n + 1.
    Corrected: time alone does not forbid a loop of legs that take none, so such cases number their stops.
    """
    leaving, entering = case.network.leaving, case.network.entering
    rules = {
        "(6) enter and leave each stop": [leaving[:-1] @ v.x == v.z[:-1], entering[1:] @ v.x == v.z[1:]],
        "(7) start at the depot": v.z[1:] <= v.z[:1],
        "(8) end at the depot": v.z[:-1] <= v.z[-1:],
    }
    if (instant := case.network.minutes < _INSTANT_MIN).any():
        steps = ((entering - leaving).T @ v.position)[instant]
        rules["no timeless loop"] = steps >= 1 - len(leaving) * (1 - v.x[instant])
    return rules


def cargo(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(13) to (16), with (28) to (31): orders board, ride and alight, and the load fits.

        sum_j Q[i,j,m,k] - sum_j Q[j,i,m,k] = P[m,k] at the origin, -D[m,k] at the destination, or 0
        sum_m omega[m] Q[e,m,k] <= C[k]      (16)

    Corrected: Q <= x keeps an order on its ambulance's route, and makes the products Q x equal to Q.
    """
    graph, (size, orders, fleet) = case.network, v.Q.shape
    net = (graph.leaving - graph.entering) @ cp.reshape(v.Q, (size, -1), "C")
    handled = cp.multiply(graph.origin.T[:, :, None], v.P) - cp.multiply(graph.destination.T[:, :, None], v.D)
    load = cp.sum(cp.multiply(case.order_terms[["volume"]].to_numpy(), v.Q), axis=1)
    return {
        "(13) to (15) orders board, ride and alight": cp.reshape(net, (-1, orders, fleet), "C") == handled,
        "(28) to (31) orders ride driven arcs": cp.reshape(v.x, (size, 1, fleet), "C") >= v.Q,
        "(16) capacity": load <= case.fleet_terms[["capacity"]].to_numpy().T,
    }


def timing(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(9), (17) and (18): a stop lasts its services, and a leg its time in traffic.

        LT[0,k] <= LT[i,k]                                                          (9)
        LT[i,k] = T[i,k] + sum of SP P picked up there + sum of SD D delivered      (17)
        LT[i,k] + (1 + sum_l theta y[i,k,l]) t[i,j] <= T[j,k] + M (1 - x[i,j,k])    (18)

    Restated: M is the length of the day, and of the leg in the heaviest traffic.
    """
    start, end, minutes, _, _, origin, destination, _ = case.network
    pickup, dropoff = case.order_terms[["pickup_h", "dropoff_h"]].to_numpy().T
    hours, delay = minutes[:, None] / 60, case.bands["delay"].to_numpy()
    drive = cp.multiply(hours, 1 + cp.sum(cp.multiply(delay, v.y), axis=2)[start])
    big_m = case.bands["to_h"].max() - case.bands["from_h"].min() + hours * (1 + delay.max())
    return {
        "(9) leave the depot first": v.LT[:1] <= v.LT[1:],
        "(17) a stop lasts its services": v.T + (origin.T * pickup) @ v.P + (destination.T * dropoff) @ v.D
        == v.LT,
        "(18) a leg takes its time": v.LT[start] + drive <= v.T[end] + cp.multiply(big_m, 1 - v.x),
    }


def traffic(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(23) to (26) make the step function (19) linear, and (32) to (34) its product with x.

        t[l] y[l] <= alpha[l] <= (t[l+1] - epsilon) y[l]      (24)
        sum_l alpha[l] = LT,  sum_l y[l] = 1                  (25), (26)
        g <= x,  g <= y,  g >= x + y - 1                      (32) to (34)

    Restated: the paper's 1 / M is `BAND_MARGIN`.
    """
    opens, closes = case.bands["from_h"].to_numpy(), case.bands["to_h"].to_numpy() - BAND_MARGIN
    x, y = cp.reshape(v.x, (*v.x.shape, 1), "C"), v.y[case.network.start]
    return {
        "(24) leave within the band": [
            cp.multiply(opens, v.y) <= v.alpha,
            v.alpha <= cp.multiply(closes, v.y),
        ],
        "(25) the time of leaving": cp.sum(v.alpha, axis=2) == v.LT[:-1],
        "(26) one band": cp.sum(v.y, axis=2) == 1,
        "(32) g needs the arc": v.g <= x,
        "(33) g needs the band": v.g <= y,
        "(34) both give g": v.g >= x + y - 1,
    }


def order_times(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(10) to (12): no organ outlasts its limit. (36) and (37) make a choice times a time linear.

        0 <= TD[m] - TP[m] <= AT[m]                           (10)
        TP[m] = sum_k U[m,k],  TD[m] = sum_k R[m,k]           (11), (12)
        T - M (1 - P) <= U <= T,  U <= M P,  and so for R     (36), (37)

    Restated: M is the end of the last band.
    """
    graph, big_m = case.network, case.bands["to_h"].max()
    products = [(v.U, v.P, graph.origin @ v.T), (v.R, v.D, graph.destination @ v.T)]
    limit = case.order_terms["max_transit_h"].clip(upper=big_m).to_numpy()
    return {
        "(10) cold ischaemia": [v.TP <= v.TD, limit >= v.TD - v.TP],
        "(11) pickup time": cp.sum(v.U, axis=1) == v.TP,
        "(12) delivery time": cp.sum(v.R, axis=1) == v.TD,
        "(36) the time, if chosen": [
            row
            for product, chosen, time in products
            for row in (time - big_m * (1 - chosen) <= product, product <= time)
        ],
        "(37) zero, if not": [product <= big_m * chosen for product, chosen, _ in products],
    }


def windows(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(35): hours outside the delivery window, which the objective presses down.

        late[m] >= TD[m] - b[m],  early[m] >= a[m] - TD[m]

    Corrected: the hard limits of real dispatch are added. They bind only where the case gives them.
    """
    orders, fleet, horizon = case.order_terms, case.fleet_terms, case.network.horizon

    def hours(column: pd.Series) -> np.ndarray:
        return column.replace({-np.inf: 0, np.inf: horizon}).to_numpy()

    hard_early, hard_late = np.isinf(orders[["early_cost_per_h", "late_cost_per_h"]].to_numpy().T)
    unused = horizon * (1 - v.z[0])
    # An order that is left has the times 0.
    earliest, ready = (
        cp.multiply(hours(orders[side]), 1 - left(case, v)) for side in ("earliest_h", "ready_h")
    )
    return {
        "(35) lateness": v.late >= v.TD - hours(orders["latest_h"]),
        "(35) earliness": v.early >= earliest - v.TD,
        "hard delivery windows": cp.multiply(hard_early, v.early) + cp.multiply(hard_late, v.late) <= 0,
        "pickup windows": [ready <= v.TP, hours(orders["pickup_by_h"]) >= v.TP],
        "back by": v.T[-1] <= hours(fleet["back_by_h"]) + unused,
        "shift": v.T[-1] - v.LT[0] <= hours(fleet["max_shift_h"]),
    }


def running_day(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Not in the paper: a day that has begun. Each rule is there only if the case states it.

    An order that is aboard boards at node 0 and has one `carrier`, so it needs no rule of its own.
    """
    orders, fleet, rules = case.order_terms, case.fleet_terms, {}
    if not case.may_drive.all():
        rules["start where it is"] = v.x <= case.may_drive.astype(float)
    if (free_from := fleet["free_from_h"].clip(lower=0).to_numpy()).any():
        rules["not before it is free"] = v.LT[0] >= cp.multiply(free_from, v.z[0])
    if (comes_home := fleet["comes_home"].to_numpy(float)).any():
        net = case.network
        is_empty = (net.leaving[0] * net.entering[-1]) @ v.x
        at_once = fleet["first_leave_h"].clip(upper=net.horizon).to_numpy() + net.horizon * (1 - is_empty)
        rules["drive home even if empty"] = [v.z[0] >= comes_home, v.LT[0] <= at_once]
    if (orders["carrier"] != "").any():
        carrier = orders[["carrier"]].to_numpy()
        may_carry = (carrier == "") | (carrier == fleet["ambulance"].to_numpy())
        rules["only its own ambulance"] = may_carry.astype(float) >= v.P
    if np.isfinite(orders["expires_h"]).any():
        expires = orders["expires_h"].clip(upper=case.network.horizon).to_numpy()
        rules["the limit runs from the clamp"] = cp.multiply(expires, 1 - left(case, v)) >= v.TD
    return rules


FAMILIES = (assignment, routing, cargo, timing, traffic, order_times, windows, running_day)


def solve(case: Case, options: Options) -> Draft:
    """The `paper` method, which `organ_transport.solve` calls and verifies."""
    if case.orders.empty or case.fleet.empty:
        return _only_plan(case)
    return build(case)._run(options)


def _only_plan(case: Case) -> Draft:
    """For a day with no order or no ambulance: whoever must return drives home, and any order is left."""
    away = case.fleet_terms.query("comes_home")
    tours = {row.ambulance: [Stop(row.starts_at, None, row.first_leave_h)] for row in away.itertuples()}
    nobody = pd.DataFrame(columns=["order", "ambulance"])
    check = replay(case, tours, nobody)
    if not check.ok:
        return Draft("infeasible", "none")
    tables = {"routes": routes_table(case, tours), "assignments": nobody}
    return Draft("optimal", "none", tables, check.objective, check.objective)


def no_dearer(model: Model, share: float = 0.0) -> Any:
    """After a solve: the constraint that a plan is as good as the one found, to within this share."""
    value = model.objective.value
    worse = (model.objective.expr - value) * model._sign - share * abs(value)
    return worse * (_SIZE / (abs(value) or 1)) <= 0


def tie_break(case: Any, v: SimpleNamespace) -> Any:
    """Hours in transit, and a little for the hours of the tours."""
    starts_at_pickup = ~case.order_terms["is_ageing"].to_numpy()
    return cp.sum(v.TD) - starts_at_pickup @ v.TP + _SHIFT_WEIGHT * cp.sum(v.T[-1] - v.LT[0])


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    (start, end), names, tours = arcs(case), case.fleet["ambulance"].to_numpy(), {}
    for k, name in enumerate(names):
        driven = v.x.value[:, k] > 0.5
        following, node, stops = dict(zip(start[driven], end[driven], strict=True)), 0, []
        while node in following:
            stops.append(Stop(*case.nodes[node], v.T.value[node, k]))
            node = following.pop(node)
        if stops:
            stops[0] = stops[0]._replace(place=case.fleet_terms["starts_at"].iloc[k])
        tours[name] = stops
    order, ambulance = np.nonzero(v.P.value > 0.5)
    assignments = pd.DataFrame(
        {"order": case.orders["order"].to_numpy()[order], "ambulance": names[ambulance]}
    )
    return {"routes": routes_table(case, tours), "assignments": assignments}


class _FineModel(Model):
    """At a solver's usual tolerance, big-M times the error in a binary would cross a band's margin."""

    most_integers = math.inf  # its relaxation is so weak that the general search gets no further

    def _finished(self, draft: Draft, options: Options) -> Draft:
        v = self.v
        if draft.tables and {v.TD.id, v.TP.id} <= {variable.id for variable in self.problem().variables()}:
            held = [no_dearer(self), v.x == v.x.value, v.P.value == v.P]
            draft.tables = self._break_ties(tie_break(self.case, v), held, options.step(gap=0))
        return draft

    def _solve_program(self, program: Program, options: Options) -> Outcome:
        if options.solver == "scip":
            from carechain.core.solvers.scip import Scip

            return Scip(program, {"numerics/feastol": 1e-9}).solve(options)
        return Highs(program, mip_feasibility_tolerance=1e-8).solve(options)
