"""Why a blood network has no plan, in the planner's terms."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from carechain.blood_network.case import Case
from carechain.core.display.markup import count, listing, number
from carechain.core.result import Draft
from carechain.core.solvers.options import Options

_MOST_NAMED = 5
_TOLERANCE = 1e-9
_BOUNDED = {"max_shortage": ("shortage", "least"), "min_coverage": ("coverage", "most")}


def obstacles(case: Case) -> Iterator[str]:
    if case.mobile_units > len(case.mobile_sites):
        sites = count(len(case.mobile_sites), "mobile site")
        yield f"mobile_units is {case.mobile_units}, and each needs a site of its own, but the case has {sites}."
    yield from _too_few_centres(case)
    if case.min_coverage is not None and case.min_coverage > (most := most_coverage(case)) * (1 + _TOLERANCE):
        yield (
            f"No plan can meet min_coverage of {number(case.min_coverage)}: assigning every donor group in every "
            f"period that it can give covers {number(most)}, which is {number(case.min_coverage - most)} short."
        )
    if case.max_shortage is not None:
        yield from _too_little_blood(case)


def most_coverage(case: Case) -> float:
    """The coverage if every group that has a link and can give `min_donation` is assigned."""
    able = _linked_donors(case)[:, None] & (case.usable(case.supply_units) >= case.least_donation)
    return float(case.donors["importance"].to_numpy() @ able.sum(axis=1))


def shortage_floor(case: Case) -> float:
    """The least shortage if all the blood were in one store that reached every hospital."""
    demand, left = case.demand_units.sum(axis=0), _blood_by_period(case).cumsum()
    shortage = 0.0
    # A unit lowers the share most in the period of least demand.
    for period in sorted(np.flatnonzero(demand), key=lambda period: demand[period]):
        used = min(demand[period], left[period:].min())
        left[period:] -= used
        shortage += 1 - used / demand[period]
    return float(shortage)


def explain(case: Case, options: Options, formulate: Callable[[Case], Any]) -> list[str]:
    """Past the direct checks, only the two bounds can rule out every plan: find how far each can go."""
    bounds = {name: getattr(case, name) for name in _BOUNDED if getattr(case, name) is not None}
    notes: list[str] = []
    for done, parameter in enumerate(bounds):
        share = options.step(options.remaining / (len(bounds) - done))
        notes += _how_far(case, parameter, share, formulate)
    if bounds and not notes:
        named = listing([f"{parameter} of {limit:.10g}" for parameter, limit in bounds.items()])
        notes.append(f"No plan can meet {named}.")
    return notes


def _how_far(case: Case, parameter: str, options: Options, formulate: Callable[[Case], Any]) -> Iterator[str]:
    """The best that the objective with this bound can reach, under the other bound or else without it."""
    from carechain.blood_network.plans import solve_in_order

    name, extreme = _BOUNDED[parameter]
    (other,) = _BOUNDED.keys() - {parameter}
    limit, other_limit = getattr(case, parameter), getattr(case, other)

    def optimum(other_limit: float | None) -> Draft:
        model = formulate(case.replace(objective=name, **{parameter: None, other: other_limit}))
        return solve_in_order(replace(model, objectives={name: model.objectives[name]}), options)

    best = optimum(other_limit)
    given = "" if other_limit is None else f" together with {other} of {other_limit:.10g}"
    if best.status == "infeasible":  # the other bound fails alone
        best, given = optimum(None), ""
        if best.objective is not None and (best.objective <= limit) == (name == "shortage"):
            return  # and this one can be met
    if best.objective is None:
        return
    found = "possible" if best.status == "optimal" else "found in the time"
    # Rounded outwards, so that the figure can be used as the bound.
    reached = math.ceil(best.objective * 1e6 - 1e-3) / 1e6 if name == "shortage" else best.objective
    yield f"No plan can meet {parameter} of {limit:.10g}{given}: the {extreme} {found} is {reached:.10g}."
    if name == "shortage":
        yield from _cut_off_hospitals(case)


def _linked_donors(case: Case) -> np.ndarray:
    return np.isin(np.arange(len(case.donors)), case.link_start["donor"])


def _blood_by_period(case: Case) -> np.ndarray:
    blood = case.usable(case.supply_units)[_linked_donors(case)].sum(axis=0)
    blood[0] += case.centres["stock"].sum() + case.hospitals["stock"].sum()
    return blood


def _too_few_centres(case: Case) -> Iterator[str]:
    hospitals, backups = case.places_of["hospital"], case.links[case.is_backup]
    linked = np.bincount(case.link_end["hospital"][case.is_backup], minlength=len(hospitals))
    lacking = hospitals[linked < case.centres_per_hospital]
    within = (
        ""
        if case.backup_max_cost is None
        else f" within the backup_max_cost of {number(case.backup_max_cost)}"
    )
    for hospital in lacking[:_MOST_NAMED]:
        centres = backups["from"][backups["to"] == hospital].tolist()
        has = f"links to only {listing(centres)}" if centres else "no link to any centre"
        yield f"{hospital} has {has}{within}, but centres_per_hospital is {case.centres_per_hospital}."
    if len(lacking) > _MOST_NAMED:
        yield f"Also short of centres: {listing(lacking[_MOST_NAMED:].tolist(), most=30)}."


def _too_little_blood(case: Case) -> Iterator[str]:
    if (floor := shortage_floor(case)) > case.max_shortage + _TOLERANCE:
        missing = (case.demand_units.sum(axis=0) - _blood_by_period(case)).cumsum()
        last = int(missing.argmax())
        yield (
            f"No plan can meet max_shortage of {case.max_shortage:.10g}: demand up to period {last + 1} exceeds all "
            f"the blood there is by {count(missing[last], 'unit')}, so the shortage is at least {floor:.6g}."
        )


def _cut_off_hospitals(case: Case) -> list[str]:
    fed = set(case.centres["centre"][case.centres["stock"] > 0]) | set(
        case.donors["donor"][case.supply_units.any(axis=1)]
    )
    for _ in range(3):
        fed |= set(case.links["to"][case.links["from"].isin(fed)])
    needy = case.places_of["hospital"][case.demand_units.sum(axis=1) > case.hospitals["stock"].to_numpy()]
    cut_off = [hospital for hospital in needy if hospital not in fed]
    return [f"No chain of links brings blood to {listing(cut_off)}."] if cut_off else []
