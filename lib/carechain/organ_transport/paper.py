"""The model of Mirzapour Al-e-hashem, Amoozad Khalili and Khazaei Kouhpar (2021), in its linear form.

Indices: i node, e arc, k ambulance, m order, l band. Node 0 is the depot at the start, then come
`case.places[1:]`, and the last node is the depot at the end. `arcs(case)` lists the arcs.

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

Equations (7) to (13) are numbered as in the paper's prose, one below their printed labels. (20) and
(21) are the variables' bounds and types. Each departure from the printed model is marked "Corrected".
"""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.core import limits
from carechain.core.errors import InputError
from carechain.core.highs import Highs
from carechain.core.model import Model
from carechain.core.options import Options
from carechain.core.program import Outcome, Program
from carechain.core.result import Draft
from carechain.organ_transport.case import BAND_MARGIN, Case
from carechain.organ_transport.plans import routes_table


def solve(case: Case, options: Options) -> Draft:
    return build(case)._run(options)


def build(case: Case) -> Model:
    v = _variables(case)
    constraints = {
        **assignment(case, v),
        **routing(case, v),
        **cargo(case, v),
        **timing(case, v),
        **traffic(case, v),
        **order_times(case, v),
        **windows(case, v),
    }
    return _FineModel(case, vars(v), total_cost(case, v), constraints, lambda: _plan(case, v))


def arcs(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The first and last node of each arc."""
    end = len(case.places)
    possible = ~np.eye(end + 1, dtype=bool)
    possible[end] = possible[:, 0] = possible[0, end] = False
    return np.nonzero(possible)  # type: ignore[return-value]


def total_cost(case: Case, v: SimpleNamespace) -> Any:
    """(1), with the driving term as (27) rewrites it. A hard side of a window has no penalty."""
    fleet, delay = case._fleet, case._bands["delay"].to_numpy()
    minutes = _arc_minutes(case) @ (v.x + cp.sum(cp.multiply(delay, v.g), axis=2))
    early, late = case._orders[["early_cost_per_h", "late_cost_per_h"]].replace(np.inf, 0).to_numpy().T
    fixed, driving = fleet["fixed_cost"].to_numpy() @ v.z[0], fleet["cost_per_min"].to_numpy() @ minutes
    return cp.Minimize(fixed + driving + late @ v.late + early @ v.early)


def assignment(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: as printed, a stop may have nothing to handle, and any ambulance may carry a patient."""
    origin, destination = _ends(case)
    unfit = np.outer(case._orders["patient"], ~case._fleet["carries_patients"])
    return {
        "(2) one ambulance picks up": cp.sum(v.P, axis=1) == 1,
        "(3) the same one delivers": v.D == v.P,
        "(4) stop at the origin": origin @ v.z >= v.P,
        "(5) stop at the destination": destination @ v.z >= v.D,
        "no idle stop": v.z[1:-1] <= (origin.T @ v.P + destination.T @ v.D)[1:-1],
        "patients need a patient ambulance": 1 - unfit >= v.P,
    }


def routing(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: time alone does not forbid a loop of legs that take none, so such cases number their stops."""
    leaving, entering = _incidence(case)
    rules = {
        "(6) enter and leave each stop": [leaving[:-1] @ v.x == v.z[:-1], entering[1:] @ v.x == v.z[1:]],
        "(7) start at the depot": v.z[1:] <= v.z[:1],
        "(8) end at the depot": v.z[:-1] <= v.z[-1:],
    }
    if (instant := _arc_minutes(case) < 1e-3).any():
        position = cp.Variable(v.z.shape, "position", nonneg=True)
        steps = ((entering - leaving).T @ position)[instant]
        rules["no timeless loop"] = steps >= 1 - len(leaving) * (1 - v.x[instant])
    return rules


def cargo(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: Q <= x keeps an order on its ambulance's route, and makes the products Q x equal to Q."""
    (leaving, entering), (origin, destination) = _incidence(case), _ends(case)
    size, orders, fleet = v.Q.shape
    net = cp.reshape((leaving - entering) @ cp.reshape(v.Q, (size, -1), "C"), (-1, orders, fleet), "C")
    handled = cp.multiply(origin.T[:, :, None], v.P) - cp.multiply(destination.T[:, :, None], v.D)
    load = cp.sum(cp.multiply(case._orders[["volume"]].to_numpy(), v.Q), axis=1)
    return {
        "(13) to (15) orders board, ride and alight": net == handled,
        "(28) to (31) orders ride driven arcs": cp.reshape(v.x, (size, 1, fleet), "C") >= v.Q,
        "(16) capacity": load <= case._fleet[["capacity"]].to_numpy().T,
    }


def timing(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    (start, end), (origin, destination) = arcs(case), _ends(case)
    pickup, dropoff = case._orders[["pickup_h", "dropoff_h"]].to_numpy().T
    hours, delay = _arc_minutes(case)[:, None] / 60, case._bands["delay"].to_numpy()
    drive = cp.multiply(hours, 1 + cp.sum(cp.multiply(delay, v.y), axis=2)[start])
    big_m = case._bands["to_h"].max() - case._bands["from_h"].min() + hours * (1 + delay.max())
    return {
        "(9) leave the depot first": v.LT[:1] <= v.LT[1:],
        "(17) a stop lasts its services": v.T + (origin.T * pickup) @ v.P + (destination.T * dropoff) @ v.D
        == v.LT,
        "(18) a leg takes its time": v.LT[start] + drive <= v.T[end] + cp.multiply(big_m, 1 - v.x),
    }


def traffic(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """The step function (19), (22) by (23) to (26), and its product with x by (32) to (34)."""
    opens, closes = case._bands["from_h"].to_numpy(), case._bands["to_h"].to_numpy() - BAND_MARGIN
    x, y = cp.reshape(v.x, (*v.x.shape, 1), "C"), v.y[arcs(case)[0]]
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
    """(11) and (12) multiply a choice by a time. (36) and (37) make each product linear."""
    (origin, destination), big_m = _ends(case), case._bands["to_h"].max()
    products = [(v.U, v.P, origin @ v.T), (v.R, v.D, destination @ v.T)]
    limit = case._orders["max_transit_h"].clip(upper=big_m).to_numpy()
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
    """(35), and the hard limits of real dispatch, which the paper does not have."""
    orders, fleet, horizon = case._orders, case._fleet, _horizon(case)

    def hours(column: pd.Series) -> np.ndarray:
        return column.replace({-np.inf: 0, np.inf: horizon}).to_numpy()

    hard_early, hard_late = np.isinf(orders[["early_cost_per_h", "late_cost_per_h"]].to_numpy().T)
    unused = horizon * (1 - v.z[0])
    return {
        "(35) lateness": v.late >= v.TD - hours(orders["latest_h"]),
        "(35) earliness": v.early >= hours(orders["earliest_h"]) - v.TD,
        "hard delivery windows": cp.multiply(hard_early, v.early) + cp.multiply(hard_late, v.late) <= 0,
        "pickup windows": [hours(orders["ready_h"]) <= v.TP, hours(orders["pickup_by_h"]) >= v.TP],
        "back by": v.T[-1] <= hours(fleet["back_by_h"]) + unused,
        "shift": v.T[-1] - v.LT[0] <= hours(fleet["max_shift_h"]),
    }


def _variables(case: Case) -> SimpleNamespace:
    nodes, orders, fleet, bands = len(case.places) + 1, len(case.orders), len(case.fleet), len(case.traffic)
    if not fleet:
        raise InputError("the fleet is empty, so there is no model to build")
    limits.check_model_size(
        nodes**2 * fleet * (orders + bands),
        f"in the paper's model, {nodes - 2:,} hospitals, {orders:,} orders, {fleet:,} ambulances and {bands:,} bands",
    )
    size, day = len(arcs(case)[0]), [case._bands["from_h"].min(), _horizon(case)]
    choices = {
        "x": (size, fleet), "z": (nodes, fleet), "P": (orders, fleet), "D": (orders, fleet),
        "Q": (size, orders, fleet), "y": (nodes - 1, fleet, bands), "g": (size, fleet, bands),
    }  # fmt: skip
    amounts = {
        "TP": orders, "TD": orders, "alpha": (nodes - 1, fleet, bands), "U": (orders, fleet),
        "R": (orders, fleet), "late": orders, "early": orders,
    }  # fmt: skip
    return SimpleNamespace(
        **{name: cp.Variable(shape, name, boolean=True) for name, shape in choices.items()},
        **{name: cp.Variable((nodes, fleet), name, bounds=day) for name in ("T", "LT")},
        **{name: cp.Variable(shape, name, nonneg=True) for name, shape in amounts.items()},
    )


def _horizon(case: Case) -> float:
    """The latest return to the depot."""
    return case._bands["to_h"].max() + case._minutes[:, 0].max() / 60 * (1 + case._bands["delay"].max())


def _arc_minutes(case: Case) -> np.ndarray:
    start, end = arcs(case)
    return case._minutes[start, end % len(case.places)]


def _incidence(case: Case) -> list[np.ndarray]:
    """By node and arc: 1 where the arc leaves the node, and 1 where it enters."""
    return [np.eye(len(case.places) + 1)[:, nodes] for nodes in arcs(case)]


def _ends(case: Case) -> list[np.ndarray]:
    """By order and node: 1 at its origin, and 1 at its destination."""
    nodes = np.eye(len(case.places) + 1)
    return [
        nodes[[case.places.index(place) for place in case.orders[end]]] for end in ("origin", "destination")
    ]


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    (start, end), names, tours = arcs(case), case.fleet["ambulance"].to_numpy(), {}
    for k, name in enumerate(names):
        driven = v.x.value[:, k] > 0.5
        following, node, stops = dict(zip(start[driven], end[driven], strict=True)), 0, []
        while node in following:
            stops.append((case.places[node], v.T.value[node, k]))
            node = following.pop(node)
        tours[name] = stops
    order, ambulance = np.nonzero(v.P.value > 0.5)
    assignments = pd.DataFrame(
        {"order": case.orders["order"].to_numpy()[order], "ambulance": names[ambulance]}
    )
    return {"routes": routes_table(tours), "assignments": assignments}


class _FineModel(Model):
    """At a solver's usual tolerance, big-M times the error in a binary would cross a band's margin."""

    def _solve_program(self, program: Program, options: Options) -> Outcome:
        if options.solver == "scip":
            from carechain.core.scip import Scip

            return Scip(program, {"numerics/feastol": 1e-9}).solve(options)
        return Highs(program, mip_feasibility_tolerance=1e-8).solve(options)
