"""Planning again on the paper's model: the least cost, and then the least change."""

import itertools
import math
from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.organ_transport import paper
from carechain.organ_transport.case import Case, Node
from carechain.organ_transport.verifier import Stops

# An order that moves counts for more than any change of route, and a leg for more than any change of times.
_ORDER, _LEG = 1e4, 1e2
_ROUNDING = 1e-9  # of the first solve's cost


def plan_again(
    case: Case, tours: Mapping[str, Stops], carriers: Mapping[str, str], options: Options
) -> Draft:
    """The best plan. Of equals, the one nearest to these earlier tours, with these ambulances by order."""
    if case.orders.empty or case.fleet.empty:
        return paper.solve(case, options)
    model = paper.build(case)
    draft, v, names = model._run(options), model.v, case.fleet["ambulance"].to_numpy()
    if not draft.tables:
        return draft
    same_carrier = np.array([names == carriers.get(order) for order in case.orders["order"]], float)
    same_leg, shifts = np.zeros(v.x.shape), []
    for k, name in enumerate(names):
        if stops := tours.get(name):
            path = [0, *(case.nodes.index(Node(stop.place, stop.order)) for stop in stops[1:])]
            legs = set(itertools.pairwise([*path, len(case.nodes)]))
            same_leg[:, k] = [arc in legs for arc in zip(*paper.arcs(case), strict=True)]
            timed = [(node, stop.start_h) for node, stop in zip(path, stops, strict=True)]
            shifts += [cp.abs(v.T[node, k] - start) for node, start in timed if not math.isnan(start)]
    kept = _ORDER * cp.sum(cp.multiply(same_carrier, v.P)) + _LEG * cp.sum(cp.multiply(same_leg, v.x))
    change = sum(shifts) + paper.tie_break(case, v) / _LEG - kept
    draft.tables = model._break_ties(change, [paper.no_dearer(model, _ROUNDING)], options.step(gap=0))
    return draft
