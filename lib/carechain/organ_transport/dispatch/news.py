"""New, changed and cancelled orders, laid over those that are still open."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from carechain.core.display.markup import clock, count, listing
from carechain.core.errors import InputError, Problem
from carechain.io.names import fold, known_name, quoted, suggest
from carechain.io.reading.logs import Amendments
from carechain.io.values import as_text
from carechain.organ_transport.case import LATEST_HOUR, Case
from carechain.organ_transport.dispatch.so_far import SoFar

_OF_THE_PICKUP = ("origin", "cargo", "aboard")  # which cannot change once it is made


class RestOfDay(NamedTuple):
    """`changed` has, by order, the columns that have new values."""

    case: Case
    changed: dict[str, list[str]]
    notes: list[str]
    doubts: list[str]


def rest_of_day(
    case: Case, day: SoFar, picked_up: pd.Series, now: float, news: Any, cancelled: Iterable[Any]
) -> RestOfDay:
    """`picked_up` has the earlier plan's times, by order."""
    before, orders = (table.set_index("order") for table in (case._with_mid_day("orders"), day.orders))
    dropped, problems = _cancelled(case, day, cancelled)
    read = case._read_amendments(news, "orders")
    changed: dict[str, list[str]] = {}
    is_new = ~read.rows["order"].isin(before.index)
    for at, row in read.rows.iterrows():
        name, given = row["order"], row.drop("order").dropna()
        if name in dropped:
            problems.append(read.problem(at, "order", f"{quoted(name)} is also among the cancelled"))
        elif is_new[at]:
            problems += _lacking(read, at, list(before.index))
        elif columns := [
            column for column, value in given.items() if not _is(before.at[name, column], value)
        ]:
            if faults := list(_too_late(read, at, columns, day)):
                problems += faults
            else:
                orders.loc[name, columns], changed[name] = given[columns].tolist(), columns
    if problems:
        raise InputError(dict.fromkeys(problems))
    is_sent_again = len(read.rows) > is_new.sum() + len(changed)
    doubts = list(_perhaps_delivered(case, read.rows[is_new], now, is_sent_again))
    if read.doubts and is_sent_again:
        doubts.append(
            "No row of the new orders cancels one, whatever its status: name it among the cancelled."
        )
    orders = pd.concat([orders, read.rows[is_new].set_index("order")])
    # A limit that ran from the pickup goes on running. The pickup's window closes on it, so that a sheet can tell.
    is_running = (
        orders["aboard"].notna() & (orders["max_transit_h"] <= LATEST_HOUR) & orders["clamp_h"].isna()
    )
    for column in ("clamp_h", "ready_h", "pickup_by_h"):
        orders[column] = orders[column].mask(is_running, picked_up.reindex(orders.index))
    orders = orders.drop(dropped).reset_index()
    try:
        rest = case.replace(orders=orders, fleet=day.fleet)
    except InputError as error:
        raise InputError(_traced(problem, orders, read) for problem in error.problems) from None
    return RestOfDay(rest._doubting(read.doubts), changed, list(read.notes), doubts)


def _lacking(read: Amendments, at: int, known: list[str]) -> list[Problem]:
    name, problems = read.rows.at[at, "order"], list(read.lacking(at))
    if problems and "destination" not in read.titles:
        cause = (
            f"{quoted(name)} is no open order, and the row is too short for a new one{suggest(name, known)}"
        )
        return [read.problem(at, "order", cause)]
    return problems


def _perhaps_delivered(case: Case, new: pd.DataFrame, now: float, is_sent_again: bool) -> Iterator[str]:
    """A case that was planned again has forgotten what was delivered, so a whole list would bring it back."""
    last_planned = case.fleet_terms["free_from_h"].min()
    is_suspect = (new["latest_h"] < now) | (is_sent_again and last_planned > -math.inf)
    if names := list(new["order"][is_suspect]):
        yield (
            f"Taken for new, though overdue or sent with orders that are known: {count(len(names), 'order')} "
            f"({listing(names)}). Take any that has been delivered out of the new orders."
        )


def _is(old: Any, new: Any) -> bool:
    """A list that is sent again may have been rounded on its way."""
    return abs(old - new) < 1e-9 if isinstance(new, float) else old == new


def _cancelled(case: Case, day: SoFar, names: Iterable[Any]) -> tuple[list[str], list[Problem]]:
    known = {fold(name): name for name in case.names.get("order", [])}
    aboard = day.orders.set_index("order")["aboard"].dropna()
    dropped, causes = [], []
    for typed in map(as_text, names):
        name = known_name(typed, known)
        if name is None:
            causes.append(f"{quoted(typed)} is not a known order{suggest(typed, known.values())}")
        elif delivered := _delivery_of(name, day):
            causes.append(f"order {name} {delivered}")
        elif name in aboard:
            causes.append(
                f"order {name} is aboard {aboard[name]}, and must be set down somewhere: give it another "
                "destination instead, which may be its origin"
            )
        else:
            dropped.append(name)
    return list(dict.fromkeys(dropped)), [Problem("cancelled", cause) for cause in causes]


def _delivery_of(name: str, day: SoFar) -> str:
    made = day.delivered[day.delivered["order"] == name]
    return (
        f"is past changing: its delivery began at {clock(made['delivered_h'].iloc[0])}" if len(made) else ""
    )


def _too_late(read: Amendments, at: int, columns: list[str], day: SoFar) -> Iterator[Problem]:
    name = read.rows.at[at, "order"]
    if delivered := _delivery_of(name, day):
        yield read.problem(at, listing(columns), f"order {name} {delivered}")
    elif not pd.isna(carrier := day.orders.set_index("order").at[name, "aboard"]):
        for column in set(columns) & set(_OF_THE_PICKUP):
            yield read.problem(at, column, f"cannot change: order {name} is aboard {carrier} already")


def _traced(problem: Problem, orders: pd.DataFrame, read: Amendments) -> Problem:
    """A fault in the orders that are left, told by the row that the user wrote, or else by the order's name."""
    if problem.source != "table orders" or problem.row is None:
        return problem
    # Rows count from 1, and the first is the header.
    name = orders.at[problem.row - 2, "order"]
    for at in read.rows.index[read.rows["order"] == name]:
        return read.problem(at, problem.column, problem.cause)
    return replace(problem, source=f"order {name}", row=None)
