"""Replays a blood-network plan period by period. It knows the rules, and nothing of any model."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from carechain.blood_network.case import Case
from carechain.blood_network.schema import OBJECTIVES
from carechain.core.display.markup import count, listing, number
from carechain.core.result import Result
from carechain.core.verification import Verification, Violation

_SERVICE = ["period", "hospital", "demand", "received", "used", "unmet", "unmet_share", "stock"]
_THROUGHPUT = ["period", "place", "carried", "received", "shipped", "stock", "discarded"]
_TOLERANCE = 1e-6

Units = Mapping[tuple[int, str], float]
"""By period and place."""


def replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    broken: list[Violation] = []
    plan = {name: _within_horizon(case, name, table, broken) for name, table in plan.items()}
    listed = case.centres["centre"].isin(plan["openings"]["centre"])
    open_centres = set(case.centres["centre"][listed | case.centres["opening_cost"].isna()])
    occupied, moving = _place_units(case, plan["placements"], broken)
    ready = occupied | {(period, centre) for period in _periods(case) for centre in open_centres}
    flows = _flows(case, plan["flows"], ready, broken)
    sent, received = (
        defaultdict(float, flows.groupby(["period", end])["units"].sum()) for end in ("from", "to")
    )
    coverage = _donate(case, plan["assignments"], flows, ready, broken)
    passed = [
        *_pass_on(case, occupied, sent, received, broken),
        *_store(case, open_centres, sent, received, broken),
    ]
    service = pd.DataFrame(_serve(case, plan["reserves"], received, broken), columns=_SERVICE)
    broken += _backups(case, open_centres)

    spent = (flows["units"] * flows["cost"]).groupby(flows["from"].map(case.kind_of)).sum()
    held = service.merge(case.demand, on=["hospital", "period"])
    costs = pd.Series(
        {
            "collection": spent.get("donor", 0),
            "transfer": spent.get("site", 0),
            "delivery": spent.get("centre", 0),
            "holding": held["stock"] @ held["holding_cost"],
            "opening": case.centres["opening_cost"][listed].sum(),
            "moves": moving,
        },
        dtype=float,
    )
    shortage = service.groupby("period")["unmet_share"].max().sum()
    values = dict(zip(OBJECTIVES, map(float, (shortage, coverage, costs.sum())), strict=True))
    broken += _bounds(case, values)
    tables = {
        "objectives": pd.DataFrame({"name": list(values), "value": list(values.values())}),
        "service": service.sort_values("period", kind="stable", ignore_index=True),
        "throughput": pd.DataFrame(passed, columns=_THROUGHPUT).sort_values(
            "period", kind="stable", ignore_index=True
        ),
    }
    return Verification(broken, values[case.objective], costs, tables)


def objectives(result: Result | Verification) -> dict[str, float]:
    """A plan's shortage, coverage and cost."""
    table = result.tables["objectives"]
    return dict(zip(table["name"], table["value"].tolist(), strict=True))


def measures(case: Case, result: Result) -> dict[str, float]:
    return objectives(result) | {
        "unmet": result.tables["service"]["unmet"].sum(),
        "centres_opened": len(result.tables["openings"]),
    }


def _periods(case: Case) -> range:
    return range(1, case.periods + 1)


def _exceeds(amount: float, limit: float) -> bool:
    return amount > limit + _TOLERANCE * max(1, abs(limit))


def _units(amount: float) -> str:
    return count(amount, "unit")


def _within_horizon(case: Case, name: str, table: pd.DataFrame, broken: list[Violation]) -> pd.DataFrame:
    if "period" not in table:
        return table
    inside = table["period"].between(1, case.periods)
    for period in table["period"][~inside].unique():
        broken.append(
            Violation("horizon", f"{name} has period {period}, but periods run from 1 to {case.periods}")
        )
    return table[inside]


def _place_units(
    case: Case, placements: pd.DataFrame, broken: list[Violation]
) -> tuple[set[tuple[int, str]], float]:
    """The occupied sites by period, and the cost of moving."""
    standing = {(period, unit): site for period, unit, site in placements.itertuples(index=False)}
    occupied = Counter((period, site) for (period, _), site in standing.items())
    per_period = Counter(period for period, _ in standing)
    for period in _periods(case):
        if per_period[period] != case.mobile_units:
            what = f"{count(per_period[period], 'mobile unit')} placed, but there must be {case.mobile_units}"
            broken.append(Violation("mobile units", f"period {period}: {what}"))
    for period, unit in standing:
        if not 1 <= unit <= case.mobile_units:
            what = f"unit {unit} is placed, but the fleet has {case.mobile_units}"
            broken.append(Violation("mobile units", f"period {period}: {what}"))
    for (period, site), units in occupied.items():
        if units > 1:
            broken.append(
                Violation("one unit per site", f"period {period}: {units} mobile units stand at {site}")
            )
    price = {(start, end): cost for start, end, cost in case.moves.itertuples(index=False)}
    moving = sum(
        price.get((standing.get((period - 1, unit)), site), 0) for (period, unit), site in standing.items()
    )
    return set(occupied), moving


def _not_ready(
    case: Case, period: int, place: str, ready: set[tuple[int, str]], what: str
) -> Iterator[Violation]:
    if (period, place) not in ready:
        if case.kind_of[place] == "site":
            yield Violation("occupied site", f"{what}, but no mobile unit stands at {place}")
        if case.kind_of[place] == "centre":
            yield Violation("open centre", f"{what}, but {place} is not open")


def _flows(
    case: Case, flows: pd.DataFrame, ready: set[tuple[int, str]], broken: list[Violation]
) -> pd.DataFrame:
    """The flows that can be replayed, each with its link's cost."""
    priced = flows[flows["units"] != 0].merge(case.links[["from", "to", "cost"]], "left", ["from", "to"])
    for period, start, end, units, cost in priced.itertuples(index=False):
        what = f"period {period}: {start} sends {_units(units)} to {end}"
        if units < 0:
            broken.append(Violation("negative units", what))
        elif case.whole_units and units % 1:
            broken.append(Violation("whole units", f"{what}, which is not a whole number"))
        if math.isnan(cost):
            broken.append(Violation("link", f"{what}, but there is no such link"))
        for place in (start, end):
            broken += _not_ready(case, period, place, ready, what)
    return priced[(priced["units"] > 0) & priced["cost"].notna()]


def _donate(
    case: Case,
    assignments: pd.DataFrame,
    flows: pd.DataFrame,
    ready: set[tuple[int, str]],
    broken: list[Violation],
) -> float:
    """The coverage."""
    links = set(zip(case.links["from"], case.links["to"], strict=True))
    supply = {(period, donor): units for donor, period, units in case.supply.itertuples(index=False)}
    given = {
        (p, a, b): units for p, a, b, units, _ in flows.itertuples(index=False) if case.kind_of[a] == "donor"
    }
    goes_to = defaultdict(list)
    for period, donor, place in assignments.itertuples(index=False):
        goes_to[period, donor].append(place)
        what = f"period {period}: {donor} is assigned to {place}"
        if (donor, place) not in links:
            broken.append(Violation("link", f"{what}, but there is no such link"))
        broken += _not_ready(case, period, place, ready, what)
        if _exceeds(case.min_donation, units := given.get((period, donor, place), 0)):
            short = f"gives {_units(units)}, under the least of {number(case.min_donation)}"
            broken.append(Violation("min donation", f"{what} and {short}"))
    for (period, donor), places in goes_to.items():
        if len(places) > 1:
            broken.append(
                Violation("one destination", f"period {period}: {donor} is assigned to {listing(places)}")
            )
    total: dict[tuple[int, str], float] = defaultdict(float)
    for (period, donor, place), units in given.items():
        total[period, donor] += units
        if place not in goes_to.get((period, donor), ()):
            what = f"{donor} gives {_units(units)} at {place}, but is not assigned there"
            broken.append(Violation("donation needs an assignment", f"period {period}: {what}"))
    for (period, donor), units in total.items():
        if _exceeds(units, most := supply.get((period, donor), 0)):
            what = f"{donor} gives {_units(units)}, over its supply of {number(most)}"
            broken.append(Violation("supply", f"period {period}: {what}"))
    importance = dict(case.donors.itertuples(index=False))
    return sum(importance[donor] for _, donor in goes_to)


def _pass_on(
    case: Case, occupied: set[tuple[int, str]], sent: Units, received: Units, broken: list[Violation]
) -> Iterator[tuple[Any, ...]]:
    for site, capacity in zip(case.places_of["site"], case.capacities["site"], strict=True):
        for period in _periods(case):
            taken, shipped = received[period, site], sent[period, site]
            what = f"period {period}: {site} takes in {_units(taken)}"
            if _exceeds(taken, capacity):
                broken.append(Violation("site capacity", f"{what}, over its capacity of {number(capacity)}"))
            if _exceeds(shipped, taken):
                broken.append(Violation("site balance", f"{what}, but passes on {number(shipped)}"))
            if (period, site) in occupied:
                yield period, site, 0.0, taken, shipped, 0.0, _left(taken, shipped)


def _store(
    case: Case, open_centres: set[str], sent: Units, received: Units, broken: list[Violation]
) -> Iterator[tuple[Any, ...]]:
    """A centre keeps all that it has room for, since that costs nothing, and discards the rest."""
    rooms = case.usable(case.capacities["centre"])
    for centre, room, carried in zip(case.places_of["centre"], rooms, case.centres["stock"], strict=True):
        if centre not in open_centres:
            continue
        for period in _periods(case):
            at_hand, shipped = carried + received[period, centre], sent[period, centre]
            if _exceeds(shipped, at_hand):
                what = f"{centre} ships {_units(shipped)}, but has {number(at_hand)}"
                broken.append(Violation("centre stock", f"period {period}: {what}"))
            kept = min(_left(at_hand, shipped), room)
            yield (
                period,
                centre,
                carried,
                received[period, centre],
                shipped,
                kept,
                _left(at_hand, shipped + kept),
            )
            carried = kept


def _serve(
    case: Case, reserves: pd.DataFrame, received: Units, broken: list[Violation]
) -> Iterator[tuple[Any, ...]]:
    reserved = {(period, hospital): units for period, hospital, units in reserves.itertuples(index=False)}
    hospitals = zip(
        case.places_of["hospital"], case.capacities["hospital"], case.hospitals["stock"], strict=True
    )
    for (hospital, capacity, stock), demand in zip(hospitals, case.demand_units.tolist(), strict=True):
        unaided = stock  # what it would hold with no delivery: no plan is to blame for that much
        for period, needed in enumerate(demand, 1):
            unaided -= needed
            at_hand, kept_back = stock + received[period, hospital], reserved.get((period, hospital), 0)
            who = f"period {period}: {hospital}"
            if kept_back < 0:
                broken.append(Violation("negative units", f"{who} reserves {_units(kept_back)}"))
            elif case.whole_units and kept_back % 1:
                broken.append(
                    Violation("whole units", f"{who} reserves {_units(kept_back)}, not a whole number")
                )
            if _exceeds(kept_back, at_hand):
                broken.append(
                    Violation("reserve", f"{who} reserves {_units(kept_back)}, but has {number(at_hand)}")
                )
            used = min(needed, _left(at_hand, max(kept_back, 0)))
            stock, unmet = _left(at_hand, used), _left(needed, used)
            if _exceeds(stock, max(capacity, unaided)):
                what = f"{who} is left with {_units(stock)}, over its capacity of {number(capacity)}"
                broken.append(Violation("hospital capacity", what))
            yield (
                period,
                hospital,
                needed,
                received[period, hospital],
                used,
                unmet,
                unmet / (needed or 1),
                stock,
            )


def _left(had: float, gone: float) -> float:
    """Never negative, and free of rounding dust."""
    return float(had - gone) if had - gone > 1e-9 * max(1, had) else 0.0


def _backups(case: Case, open_centres: set[str]) -> Iterator[Violation]:
    links = case.links[case.links["from"].isin(open_centres)]
    within = ""
    if case.backup_max_cost is not None:
        links = links[links["cost"] <= case.backup_max_cost]
        within = f" at a cost of {number(case.backup_max_cost)} or less"
    linked = Counter(links["to"])
    for hospital in case.places_of["hospital"]:
        if linked[hospital] < case.centres_per_hospital:
            what = f"{hospital} is linked to {count(linked[hospital], 'open centre')}{within}"
            yield Violation("backup", f"{what}, but needs {case.centres_per_hospital}")


def _bounds(case: Case, values: dict[str, float]) -> Iterator[Violation]:
    if case.max_shortage is not None and _exceeds(values["shortage"], case.max_shortage):
        yield Violation(
            "max shortage", f"the shortage is {values['shortage']:.6g}, over {case.max_shortage:g}"
        )
    if case.min_coverage is not None and _exceeds(case.min_coverage, values["coverage"]):
        what = f"the coverage is {number(values['coverage'])}, under {number(case.min_coverage)}"
        yield Violation("min coverage", what)
