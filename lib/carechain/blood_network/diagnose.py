"""Why a blood-network case has no plan, in the planner's terms."""

import math
from collections.abc import Iterator

import numpy as np

from carechain.blood_network.case import Case
from carechain.core.markup import count, listing, number
from carechain.core.options import Options

_MOST_NAMED = 5
_TOLERANCE = 1e-9


def obstacles(case: Case) -> Iterator[str]:
    if case.mobile_units > len(case.mobile_sites):
        sites = count(len(case.mobile_sites), "mobile site")
        yield f"mobile_units is {case.mobile_units}, and each needs a site of its own, but the case has {sites}."
    yield from _too_few_centres(case)
    yield from _overfull_hospitals(case)
    if case.min_coverage is not None and case.min_coverage > (most := most_coverage(case)) * (1 + _TOLERANCE):
        yield (
            f"No plan can meet min_coverage of {number(case.min_coverage)}: assigning every donor group in every "
            f"period that it can give covers {number(most)}, which is {number(case.min_coverage - most)} short."
        )
    if case.max_shortage is not None:
        yield from _too_little_blood(case)


def most_coverage(case: Case) -> float:
    """The coverage if every group that has a link and can give `min_donation` is assigned."""
    able = _linked_donors(case)[:, None] & (case._usable(case._supply) >= case._least_donation)
    return float(case.donors["importance"].to_numpy() @ able.sum(axis=1))


def shortage_floor(case: Case) -> float:
    """The least shortage if all the blood were in one store that reached every hospital."""
    demand, left = case._demand.sum(axis=0), _blood_by_period(case).cumsum()
    shortage = 0.0
    # A unit lowers the share most in the period of least demand.
    for period in sorted(np.flatnonzero(demand), key=lambda period: demand[period]):
        used = min(demand[period], left[period:].min())
        left[period:] -= used
        shortage += 1 - used / demand[period]
    return float(shortage)


def explain(case: Case, options: Options) -> list[str]:
    """Past the direct checks, only the two bounds can rule out every plan: find how far each can go."""
    from carechain.blood_network import fast

    free = case.replace(max_shortage=None, min_coverage=None)
    shortage = (case.max_shortage, "max_shortage", "shortage", "least")
    coverage = (case.min_coverage, "min_coverage", "coverage", "most")
    pairs = [
        (one, other) for one, other in ((shortage, coverage), (coverage, shortage)) if one[0] is not None
    ]
    notes = []
    for done, ((limit, parameter, name, extreme), (other_limit, other, *_)) in enumerate(pairs):
        share = options.step(options.remaining / (len(pairs) - done))
        best = fast.solve(free.replace(objective=name, **{other: other_limit}), share, break_ties=False)
        given = "" if other_limit is None else f" together with {other} of {other_limit:.10g}"
        if best.status == "infeasible":  # the other bound fails alone
            best, given = fast.solve(free.replace(objective=name), share, break_ties=False), ""
            if best.objective is None or (best.objective <= limit) == (name == "shortage"):
                continue
        if best.objective is not None:
            found = "possible" if best.status == "optimal" else "found in the time"
            # Rounded outwards, so that the figure can be used as the bound.
            reached = math.ceil(best.objective * 1e6 - 1e-3) / 1e6 if name == "shortage" else best.objective
            notes.append(
                f"No plan can meet {parameter} of {limit:.10g}{given}: the {extreme} {found} is {reached:.10g}."
            )
            if name == "shortage":
                notes += _cut_off_hospitals(case)
    bounds = listing([f"{parameter} of {limit:.10g}" for (limit, parameter, *_), _ in pairs])
    return notes or [f"No plan can meet {bounds}."] * bool(pairs)


def _linked_donors(case: Case) -> np.ndarray:
    return np.isin(np.arange(len(case.donors)), case._start["donor"])


def _blood_by_period(case: Case) -> np.ndarray:
    blood = case._usable(case._supply)[_linked_donors(case)].sum(axis=0)
    blood[0] += case.centres["stock"].sum() + case.hospitals["stock"].sum()
    return blood


def _too_few_centres(case: Case) -> Iterator[str]:
    hospitals, backups = case._places["hospital"], case.links[case._is_backup]
    linked = np.bincount(case._end["hospital"][case._is_backup], minlength=len(hospitals))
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


def _overfull_hospitals(case: Case) -> Iterator[str]:
    left = case.hospitals["stock"].to_numpy() - case._demand[:, 0]
    for hospital, units, room in zip(case._places["hospital"], left, case._capacity["hospital"], strict=True):
        if units > room + _TOLERANCE:
            yield (
                f"{hospital} ends period 1 with at least {count(units, 'unit')} of its opening stock, but its "
                f"capacity is {number(room)}: {number(units - room)} too many."
            )


def _too_little_blood(case: Case) -> Iterator[str]:
    if (floor := shortage_floor(case)) > case.max_shortage + _TOLERANCE:
        missing = (case._demand.sum(axis=0) - _blood_by_period(case)).cumsum()
        last = int(missing.argmax())
        yield (
            f"No plan can meet max_shortage of {case.max_shortage:.10g}: demand up to period {last + 1} exceeds all "
            f"the blood there is by {count(missing[last], 'unit')}, so the shortage is at least {floor:.6g}."
        )


def _cut_off_hospitals(case: Case) -> list[str]:
    fed = set(case.centres["centre"][case.centres["stock"] > 0]) | set(
        case.donors["donor"][case._supply.any(axis=1)]
    )
    for _ in range(3):
        fed |= set(case.links["to"][case.links["from"].isin(fed)])
    needy = case._places["hospital"][case._demand.sum(axis=1) > case.hospitals["stock"].to_numpy()]
    cut_off = [hospital for hospital in needy if hospital not in fed]
    return [f"No chain of links brings blood to {listing(cut_off)}."] if cut_off else []
