"""The tables that a planner, a driver and the centre work from, made from the record of a replay."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from carechain.blood_service.case import Case
from carechain.blood_service.schema import SHEETS
from carechain.methods.blood_groups import group_of
from carechain.words import clock, count, number

Row = tuple[Any, ...]
_THEN = " › "  # unlike an arrow, it turns with Persian text


class Move(NamedTuple):
    """Units of one lot on their way. Without a `courier` they go by van. `expires` is infinite if they keep."""

    day: int
    start: str
    end: str
    courier: int | None
    product: str
    expires: float
    units: int


class Issue(NamedTuple):
    day: int
    site: str
    needed: str
    given: str
    expires: float
    units: int


class Trip(NamedTuple):
    """A van's day. `legs` has the km to each stop, and then back."""

    day: int
    vehicle: str
    van: int
    stops: list[str]
    legs: list[float]
    minutes: float
    load: int

    @property
    def name(self) -> str:
        return f"{self.vehicle} {self.van}"


@dataclass
class Record:
    """What happened in a replay. The plain rows are those of the sheets."""

    trips: list[Trip] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)
    bookings: list[Row] = field(default_factory=list)
    shortages: list[Row] = field(default_factory=list)
    shortfalls: list[Row] = field(default_factory=list)
    stock: list[Row] = field(default_factory=list)


def tables(case: Case, record: Record) -> dict[str, pd.DataFrame]:
    """The sheets by name."""
    cargo: dict[Row, Counter[str]] = defaultdict(Counter)
    for move in record.moves:
        cargo[move.day, move.start, move.end, move.courier][move.product] += move.units
    rows = {
        "trips": [
            (
                *trip[:3],
                _THEN.join([case.depot, *trip.stops, case.depot]),
                sum(trip.legs),
                trip.minutes,
                trip.load,
            )
            for trip in record.trips
        ],
        "driver_sheets": [row for trip in record.trips for row in _driver_sheet(case, trip, cargo)],
        "pick_list": list(_pick_list(case, record)),
        "courier_bookings": [(*row, _by_product(cargo[row[:4]])) for row in record.bookings],
        "expiring": [(*row[:3], expired) for *row, expired, _ in record.stock if expired],
        "shortages": record.shortages,
        "unmet_shares": list(_unmet_shares(case, record)),
        "substitutions": list(_substitutions(record)),
        "safety_shortfall": record.shortfalls,
        "stock": record.stock,
    }
    return {name: pd.DataFrame(rows[name], columns=titles.split()) for name, titles in SHEETS.items()}


def _by_product(cargo: Counter[str]) -> str:
    return "; ".join(f"{number(units)} × {product}" for product, units in cargo.items())


def _driver_sheet(case: Case, trip: Trip, cargo: dict[Row, Counter[str]]) -> Iterator[Row]:
    """A line for leaving the depot, one for each stop, and one for the return."""
    stop_min = dict(zip(case.sites["site"], case.sites["stop_min"], strict=True))
    pace = math.nan if case.speed_kmh is None else 60 / case.speed_kmh
    now, load = case.leave_at, trip.load
    yield *trip[:3], 0, case.depot, "", _time(now), 0.0, 0, load, ""
    for stop, (site, km) in enumerate(zip(trip.stops, trip.legs, strict=False), 1):
        arrives = now + pace * km
        now = arrives + stop_min[site]
        here = cargo[trip.day, case.depot, site, None]
        load -= here.total()
        yield (
            *trip[:3],
            stop,
            site,
            _time(arrives),
            _time(now),
            round(km, 1),
            here.total(),
            load,
            _by_product(here),
        )
    km = trip.legs[-1]
    yield *trip[:3], len(trip.legs), case.depot, _time(now + pace * km), "", round(km, 1), 0, load, ""


def _time(minutes: float) -> str:
    if not math.isfinite(minutes):
        return ""
    days, minutes = divmod(round(minutes), 24 * 60)
    if days:
        return f"{clock(minutes / 60)} (+{count(days, 'day')})"
    return clock(minutes / 60)


def _pick_list(case: Case, record: Record) -> Iterator[Row]:
    """What each place hands to each van and courier, oldest first, with a line for each unit that has a number."""
    vans = {(trip.day, site): trip.name for trip in record.trips for site in trip.stops}
    order = {place: index for index, place in enumerate(case.places)}
    picks: dict[int, Counter[Row]] = defaultdict(Counter)
    for day, start, end, courier, product, expires, units in record.moves:
        carrier = vans.get((day, end), "") if courier is None else f"courier {courier}"
        picks[day][order[start], courier is not None, carrier, order[end], product, expires] += units
    # By place, product and expiry, the numbers that are sure to be there, in the order of their arrival.
    known: dict[Row, list[str]] = defaultdict(list)
    numbered = case.entering[case.entering["unit"].fillna("") != ""]
    for day in range(1, case.days + 1):
        for row in numbered[numbered["day"] == day].itertuples():
            known[row.site, row.product, row.expires] += [row.unit] * row.units
        arriving = []
        for (origin, _, carrier, goal, product, expires), units in sorted(picks[day].items()):
            start, end = case.places[origin], case.places[goal]
            shelf = known[start, product, expires]
            taken = shelf[: int(units)]
            del shelf[: int(units)]
            arriving.append(((end, product, expires), taken))
            for unit, times in Counter(taken).items():
                yield day, start, carrier, end, product, _expiry(case, expires), times, unit
            if units > len(taken):
                yield day, start, carrier, end, product, _expiry(case, expires), units - len(taken), ""
        for lot, taken in arriving:
            known[lot] += taken
        # A hospital chooses which units of a lot to issue, so nobody can say which are left.
        for issue in (issue for issue in record.issues if issue.day == day):
            known.pop((issue.site, issue.given, issue.expires), None)


def _expiry(case: Case, expires: float) -> str:
    if expires == math.inf:
        return ""
    if case.calendar is None:
        return f"day {expires:.0f}"
    try:
        return case.calendar.label(int(expires))
    except (OverflowError, ValueError):  # a day past the calendar's last year
        return f"day {expires:.0f}"


def _unmet_shares(case: Case, record: Record) -> Iterator[Row]:
    short: Counter[str] = Counter()
    for _, site, _, _, units in record.shortages:
        short[site] += units
    for site, demand in zip(case.places[1:], case.daily_demand.sum(axis=(1, 2)).tolist(), strict=True):
        yield site, demand, short[site], short[site] / max(demand, 1)


def _substitutions(record: Record) -> Iterator[Row]:
    swaps = sorted(issue for issue in record.issues if issue.needed != issue.given)
    for (day, site, needed, given), issues in itertools.groupby(swaps, key=lambda issue: issue[:4]):
        units = sum(issue.units for issue in issues)
        to_others = group_of(given) == "O-" and group_of(needed) != "O-"
        yield day, site, needed, given, units, units if to_others else 0
