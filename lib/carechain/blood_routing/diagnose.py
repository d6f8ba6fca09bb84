"""Why a blood-routing case has no plan, in the planner's terms."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from carechain.blood_routing.case import Case
from carechain.core.display.markup import count, number
from carechain.core.solvers.options import Options


def obstacles(case: Case) -> Iterator[str]:
    """Sentences that each prove the case infeasible, without solving."""
    sites, opening = case.places[1:], case.opening.sum(axis=1)
    # What each site must have been sent by each day, even if nothing expires and every return is usable.
    needed = np.cumsum(case.daily_demand - case.most_returned, axis=1) - opening[1:, None]
    needed = np.maximum(needed, 0)
    room = case.target - opening[1:] - case.returning[:, :, 0].sum(axis=1)
    if case.policy == "order_up_to":
        needed[:, 0] = np.where(needed[:, 0] > 0, np.maximum(room, needed[:, 0]), 0)
    needed = np.maximum.accumulate(needed, axis=1)
    elapsed = np.arange(1, case.days + 1)
    roads = shortest_path(csgraph_from_dense(case.km, null_value=np.inf))
    for at, site in enumerate(sites):
        target = case.target[at]
        for day in np.flatnonzero(case.daily_demand[at] > case.ceiling[at]):
            units = case.daily_demand[at, day]
            yield (
                f"{site} needs {count(units, 'unit')} on day {day + 1}, but its target level is {target}: "
                f"{units - case.ceiling[at, day]} short."
            )
        if case.vehicles:
            yield from _shortfall(site, needed[at], case.vehicle_capacity * elapsed, "one visit a day brings")
        round_trip = roads[0, at + 1] + roads[at + 1, 0]
        if case.route_limit_km is not None and round_trip > case.route_limit_km + 1e-6 and needed[at].any():
            yield (
                f"{site} needs a delivery by day {needed[at].nonzero()[0][0] + 1}, but the shortest round "
                f"trip is {number(round_trip)} km, over the limit of {number(case.route_limit_km)}."
            )
    total, network = needed.sum(axis=0), "The network"
    yield from _shortfall(network, total, opening[0] + case.daily_supply.cumsum(), f"{case.depot} can supply")
    fleet = float(case.vehicles * case.vehicle_capacity) * elapsed
    yield from _shortfall(network, total, fleet, f"a fleet of {count(case.vehicles, 'vehicle')} carries")


def _shortfall(who: str, needed: np.ndarray, possible: np.ndarray, limit: str) -> Iterator[str]:
    if (needed > possible).any():
        day = (needed > possible).argmax()
        yield (
            f"{who} needs at least {count(needed[day], 'unit')} delivered by day {day + 1}, but {limit} "
            f"at most {number(possible[day])}: {number(needed[day] - possible[day])} short."
        )


def explain(case: Case, options: Options) -> list[str]:
    """What would have to give way for a plan to exist."""
    from carechain.blood_routing.paper import build
    from carechain.core.relaxation import relax_families

    return relax_families(build(case.replace(safety_stock=case.safety_stock.head(0))), options)
