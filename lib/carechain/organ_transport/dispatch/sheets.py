"""A sheet for each crew, and the dispatcher's page."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from carechain.core.display.markup import NO_MATH, clock, listing, number
from carechain.core.display.pages import Folder, Page, Section
from carechain.core.errors import InputError, Problem
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.io.files.sources import Source
from carechain.organ_transport.case import Case
from carechain.organ_transport.dispatch.replanning import Replan
from carechain.organ_transport.study import STUDY

FOLDER = Folder("sheets", "Ambulance")
_ROUNDING_H = 1e-5
_MARGINS = [
    "order", "cargo", "ambulance", "max_transit_h", "runs_from", "from_h", "expires_h", "delivered_h", "margin_h",
]  # fmt: skip
_TAKEN_ON_TRUST = (
    "Driving times are estimates, with no allowance for a break, for fuel or for a delay at a hospital. If you fall "
    "behind, the margins shrink by as much: tell the dispatcher at once."
)


@dataclass(frozen=True, eq=False)
class CrewSheets:
    """The printable pages of a verified plan: the dispatcher's, and one for each crew.

    Attributes
    ----------
    margins : pandas.DataFrame
        A row for each order that is carried, the tightest first. Its `max_transit_h` `runs_from` the `clamp` or the
        `pickup`, at `from_h`. It `expires_h`, is `delivered_h`, and has `margin_h` to spare. Without a
        limit, these are blank.
    unserved : list of str
        The orders that no ambulance carries.
    doubts : list of str
        They stand first on every page.
    """

    margins: pd.DataFrame
    unserved: list[str]
    doubts: list[str]
    _own_page: Page
    _crews_pages: dict[str, Page]

    @property
    def ambulances(self) -> list[str]:
        """Those that get a sheet: each that drives, and each that is stood down."""
        return list(self._crews_pages)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write `sheets.html`, to print, and `sheets.xlsx`: the dispatcher's page, and then one for each crew.

        The folder `to-send` has each crew's sheet alone, in both forms. No sheet of an earlier save is left there.

        Parameters
        ----------
        overwrite : bool
            Replace files that carechain did not write, or that were edited since. Without it they raise `InputError`.
        """
        return FOLDER.save(self._own_page, list(self._crews_pages.values()), folder, overwrite=overwrite)

    def __repr__(self) -> str:
        pages = (self._own_page, *self._crews_pages.values())
        return "\n\n".join(page.text(most_rows=10**6) for page in pages)

    def _repr_html_(self) -> str:
        shown = "".join(page.html(level=3) for page in (self._own_page, *self._crews_pages.values()))
        return f'<div class="{NO_MATH}">{shown}</div>'


def crew_sheets(day: Case | Replan, plan: Source | Result | Verification | None = None) -> CrewSheets:
    """Make each crew's sheet, with every organ's margin, and the dispatcher's page.

    Parameters
    ----------
    day : Case or Replan
        The sheets of a `Replan` open with what has changed.
    plan : Result, Verification, dict of DataFrames or path
        The plan for a case. A `Replan` has its own.

    Returns
    -------
    CrewSheets

    Raises
    ------
    InputError
        If there is no plan, or it breaks a rule.
    """
    if isinstance(day, Replan) and plan is None:
        case, plan, again = day.case, day.result, day
    elif not isinstance(day, Replan) and plan is not None:
        case, again = day, None
    else:
        raise InputError("give a case and its plan, or a Replan alone")
    if isinstance(plan, Result) and not plan.has_plan:
        raise InputError(f"there is no plan to make sheets of: the status is {plan.status}")
    check = STUDY.verify(case, plan.tables if isinstance(plan, Verification) else plan)
    if not check.ok:
        raise InputError(Problem("the plan", str(broken)) for broken in check.violations)
    doubts = list(dict.fromkeys([*getattr(plan, "doubts", ()), *check.doubts]))
    orders = _orders(case)
    served = set(check.tables["deliveries"]["order"])
    left = [order for name, order in orders.items() if name not in served]
    facts = _Facts(case, check.tables, again, orders, left, _margins(orders, check.tables, again), doubts)
    told = {*check.tables["tours"]["ambulance"], *(again.changes["ambulance"] if again else ())}
    crews = {name: _crews_page(facts, name) for name in case.fleet["ambulance"] if name in told}
    notes = [f"The plan keeps every rule, and costs {number(check.objective, 2)}.", *case.notes]
    if isinstance(plan, Result):
        notes = [plan.headline(), *(note for note in plan._main_notes if note not in check.notes)]
    own = _dispatchers_page(facts, list(crews), notes)
    return CrewSheets(facts.margins, [order.order for order in left], doubts, own, crews)


class _Facts(NamedTuple):
    """`orders` has the rows of `order_terms` by name, with what each limit `runs_from`. The `left` are not served."""

    case: Case
    tables: dict[str, pd.DataFrame]
    again: Replan | None
    orders: dict[str, Any]
    left: list[Any]
    margins: pd.DataFrame
    doubts: list[str]

    def title(self, whose: str) -> str:
        return f"{whose}, planned again at {_time(self.again.now)}" if self.again else whose


def _orders(case: Case) -> dict[str, Any]:
    # Where a limit ran from a pickup that is now past, `replan` gives all three of these that pickup's time.
    terms, given = case.order_terms, case.orders
    at_pickup = (given["ready_h"] == terms["clamped_h"]) & (given["pickup_by_h"] == terms["clamped_h"])
    from_pickup = terms["clamped_h"].isna() | (terms["is_aboard"] & at_pickup)
    terms = terms.assign(runs_from=from_pickup.map({True: "pickup", False: "clamp"}))
    return {order.order: order for order in terms.itertuples()}


def _margins(orders: dict[str, Any], tables: dict[str, pd.DataFrame], again: Replan | None) -> pd.DataFrame:
    rides, rows = list(tables["deliveries"].itertuples()), []
    if again:
        # A delivery may be past changing, and still lie ahead of its crew.
        rides += [ride for ride in again.delivered.itertuples() if ride.delivered_h >= again.now]
    for ride in rides:
        limit, began = ride.max_transit_h, ride.delivered_h - ride.transit_h
        runs_from = orders[ride.order].runs_from if ride.order in orders else ""
        if math.isnan(limit):
            runs_from, began = "", math.nan
        times = (began, began + limit, ride.delivered_h, limit - ride.transit_h)
        rows.append((ride.order, ride.cargo, ride.ambulance, limit, runs_from, *times))
    return pd.DataFrame(rows, columns=_MARGINS).sort_values("margin_h", kind="stable", ignore_index=True)


# The dispatcher's page


def _dispatchers_page(facts: _Facts, crews: list[str], notes: list[str]) -> Page:
    """What could harm a patient comes first."""
    again, sections = facts.again, []
    if facts.left:
        words = "No ambulance carries these. Arrange other transport, or tell both hospitals."
        sections.append(Section("NOT served", [words], _unserved_table(facts.left)))
    else:
        sections.append(Section("", ["Every order is served." if facts.orders else "No order is open."]))
    if again:
        sections.append(Section("What changed", [again.headline()], again.changes[["ambulance", "change"]]))
    sections += _limits(facts.margins, [])
    missed = [
        (_label(ride), ride.ambulance, _time(ride.delivered_h), _window(facts.orders[ride.order], ride))
        for ride in facts.tables["deliveries"].itertuples()
        if ride.early_h + ride.late_h > _ROUNDING_H
    ]
    if missed:
        table = pd.DataFrame(missed, columns=["order", "ambulance", "delivered", "window"])
        sections.append(Section("Outside the delivery window", ["Tell the receiving hospitals."], table))
    tours = [
        (tour.ambulance, _time(tour.leave_h), _time(tour.back_h), tour.route)
        for tour in facts.tables["tours"].itertuples()
    ]
    idle = [name for name in facts.case.fleet["ambulance"] if name not in crews]
    sections.append(
        Section(
            "Ambulances",
            [f"With no new work, and so no sheet: {listing(idle, len(idle))}."] if idle else [],
            pd.DataFrame(tours, columns=["ambulance", "starts", "back", "route"]),
        )
    )
    if again:
        where = again.whereabouts.assign(free_h=again.whereabouts["free_h"].map(_time))
        words = "If the earlier plan was kept until now. Check this against what the crews report."
        sections.append(
            Section("Who is where", [words], where.rename(columns={"place": "free at", "free_h": "from"}))
        )
    sections.append(Section("Notes", [*notes, *_if_not_known_ready(facts, facts.margins)]))
    return Page("Dispatcher", facts.title("The dispatcher's page"), sections, facts.doubts)


def _unserved_table(left: list[Any]) -> pd.DataFrame:
    rows = []
    for order in left:
        expires = "no limit given"
        if order.expires_h < math.inf:
            expires = _time(order.expires_h)
        elif order.max_transit_h < math.inf:
            expires = f"{_span(order.max_transit_h)} after its pickup"
        rows.append((_label(order), order.origin, order.destination, _window(order), expires))
    return pd.DataFrame(rows, columns=["order", "from", "to", "window", "expires"])


# A crew's sheet


def _crews_page(facts: _Facts, name: str) -> Page:
    stops, margins = (table[table["ambulance"] == name] for table in (facts.tables["stops"], facts.margins))
    sections = []
    if again := facts.again:
        changes = list(again.changes["change"][again.changes["ambulance"] == name])
        said = [*(changes or ["Nothing has changed for you."]), "This sheet replaces every earlier one."]
        sections.append(Section("What changed for you", said))
    opening = [*(_what_to_finish(again, name) if again else ()), " ".join(_start_and_end(facts, name, stops))]
    aboard = [
        (_label(order), order.destination)
        for order in facts.orders.values()
        if order.is_aboard and order.carrier == name
    ]
    if len(stops):
        opening.append("Aboard at the start:" if aboard else "Nothing is aboard at the start.")
    sections.append(Section("Start", opening, pd.DataFrame(aboard, columns=["order", "deliver to"])))
    if tasks := list(_tasks(facts, name, stops)):
        table = pd.DataFrame(tasks, columns=["stop", "place", "arrive", "start", "leave", "task", "window"])
        words = "If you arrive before a stop's start, wait. An early pickup can lengthen an organ's ride."
        sections.append(Section("Stops", [words], table))
    sections += _limits(margins, ["ambulance"])
    left_out = [*_if_not_known_ready(facts, margins), _TAKEN_ON_TRUST]
    if left := [f"{_label(order)} from {order.origin}" for order in facts.left]:
        left_out.insert(
            0, f"NOT served by any crew: {listing(left, len(left))}. Refer questions to the dispatcher."
        )
    if len(stops) or left:
        sections.append(Section("What the plan leaves out", left_out))
    return Page(name, facts.title(f"Ambulance {name}"), sections, facts.doubts)


def _what_to_finish(again: Replan, name: str) -> Iterator[str]:
    """The new plan starts after this, and the crew's earlier sheet is thrown away."""
    where = again.whereabouts.set_index("ambulance").loc[name]
    if where["doing"] == "on the road":
        yield f"First drive on to {where['place']}."
    elif where["doing"] != "at a stop" and where["free_h"] > again.now:
        yield f"You are free at {where['place']} from {_time(where['free_h'])}. Finish any earlier work first."
    for stop in again.driven[again.driven["ambulance"] == name].itertuples():
        work = {"deliver": stop.delivers, "pick up": stop.picks_up}
        tasks = [f"{verb} order {orders}" for verb, orders in work.items() if orders]
        if tasks and stop.leave_h > again.now:
            hours = f"{_time(stop.start_h)} to {_time(stop.leave_h)}"
            yield f"Finish the stop at {stop.place}, from {hours}: {', and '.join(tasks)}."


def _start_and_end(facts: _Facts, name: str, stops: pd.DataFrame) -> Iterator[str]:
    if stops.empty:
        yield "You have no new stop to make. Stand by for the dispatcher."
        return
    first, following, last = stops.iloc[0], stops.iloc[1], stops.iloc[-1]
    if first["place"] == following["place"]:
        yield f"Your first stop is at {first['place']} itself, at {_time(following['start_h'])}."
    else:
        yield f"Set out from {first['place']} at {_time(first['leave_h'])}, for {following['place']}."
    ambulance = facts.case.fleet_terms.set_index("ambulance").loc[name]
    latest = min(ambulance["back_by_h"], first["leave_h"] + ambulance["max_shift_h"])
    limit = f", and must be by {_time(latest)}" if latest < math.inf else ""
    yield f"You are back at {last['place']} at {_time(last['arrive_h'])}{limit}."


def _tasks(facts: _Facts, name: str, stops: pd.DataFrame) -> Iterator[tuple[str, ...]]:
    """A row for each delivery and pickup. A stop's place and times stand in its first."""
    deliveries = facts.tables["deliveries"]
    rides = [
        (facts.orders[ride.order], ride) for ride in deliveries[deliveries["ambulance"] == name].itertuples()
    ]
    for stop in stops.iloc[1:-1].itertuples():
        # Without `revisits` a hospital is visited once. With it, a stop has one order, whose name may hold a comma.
        here = [
            (order, ride)
            for order, ride in rides
            if not facts.case.revisits or order.order in (stop.delivers, stop.picks_up)
        ]
        tasks = [
            (f"Deliver {_label(order)}", _window(order, ride))
            for order, ride in here
            if order.destination == stop.place
        ]
        tasks += [
            (f"Pick up {_label(order)}, for {order.destination}", _between(order.ready_h, order.pickup_by_h))
            for order, _ in here
            if order.origin == stop.place and not order.is_aboard
        ]
        when = (str(stop.stop), stop.place, *map(_time, (stop.arrive_h, stop.start_h, stop.leave_h)))
        for at, task in enumerate(tasks):
            yield (*(("",) * len(when) if at else when), *task)


# Parts of both


def _limits(margins: pd.DataFrame, hidden: list[str]) -> Iterator[Section]:
    if margins.empty:
        return
    rows, sentences = [], []
    for ride in margins.itertuples():
        if math.isnan(ride.max_transit_h):
            rows.append((_label(ride), ride.ambulance, "none given", "", "", _time(ride.delivered_h), ""))
            continue
        began, expires = f"{ride.runs_from} {_time(ride.from_h)}", _time(ride.expires_h)
        margin, verdict = _span(ride.margin_h), f"with {_span(ride.margin_h)} to spare"
        # Only a delivery that is past changing can be so late, after a crew has fallen behind.
        if ride.margin_h < -_ROUNDING_H:
            margin, verdict = "PAST ITS LIMIT", "BEFORE it is delivered"
        if not rows:
            sentences.append(f"Order {_label(ride)} is the tightest: it expires at {expires}, {verdict}.")
        limit, delivered = _span(ride.max_transit_h), _time(ride.delivered_h)
        rows.append((_label(ride), ride.ambulance, limit, began.strip(), expires, delivered, margin))
    if (margins["runs_from"] == "pickup").any():
        sentences.append(
            "A limit runs from the pickup where no clamp time was given. If that organ was clamped earlier, it "
            "expires sooner than is shown here."
        )
    table = pd.DataFrame(
        rows, columns=["order", "ambulance", "limit", "runs from", "expires", "delivered", "margin"]
    )
    yield Section("Time limits", sentences, table.drop(columns=hidden))


def _if_not_known_ready(facts: _Facts, margins: pd.DataFrame) -> Iterator[str]:
    carried = set(margins["order"])
    names = [
        _label(order)
        for name, order in facts.orders.items()
        if name in carried and not order.is_aboard and order.ready_h == -math.inf
    ]
    if names:
        yield f"Ring ahead for what has no ready time, and is taken to be ready: {listing(names, len(names))}."


def _label(order: Any) -> str:
    return f"{order.order} ({order.cargo})"


def _window(order: Any, ride: Any = None) -> str:
    words = _between(order.earliest_h, order.latest_h)
    if ride is not None and (off := ride.early_h + ride.late_h) > _ROUNDING_H:
        minutes = math.ceil(60 * (off - _ROUNDING_H))
        words += f": {_span(minutes / 60)} {'LATE' if ride.late_h else 'EARLY'}"
    return words


def _between(opens: float, closes: float) -> str:
    if math.isinf(opens):
        return "" if math.isinf(closes) else f"by {_time(closes)}"
    return f"from {_time(opens)}" if math.isinf(closes) else f"{_time(opens)} to {_time(closes)}"


def _time(hours: float) -> str:
    """As a crew's watch shows it: 25 is `01:00 next day`."""
    days, minutes = divmod(round(60 * hours), 24 * 60)
    day = {-1: " day before", 0: "", 1: " next day"}.get(days, f" {days:+} days")
    return clock(minutes / 60) + day


def _span(hours: float) -> str:
    """Rounded down, so that no margin looks larger than it is."""
    whole, minutes = divmod(max(math.floor(60 * (hours + _ROUNDING_H)), 0), 60)
    if not whole:
        return f"{minutes} min"
    return f"{whole} h {minutes:02d} min" if minutes else f"{whole} h"
