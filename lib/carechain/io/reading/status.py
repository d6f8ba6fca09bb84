"""Rows that do not count: a cancelled issue, a recalled lot, an order that has been closed."""

import re
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from carechain.io.doubts import to_ignore, to_keep
from carechain.io.errors import Problem
from carechain.io.files.layout import Column, Layout
from carechain.io.names import listed, quoted, several, words
from carechain.io.reading.shapes import (
    flag_of,
    labels_in,
    numbers_in,
    rows_where,
    texts,
    title_words,
    titled,
)
from carechain.io.schema import Table
from carechain.io.values import as_text

_TITLES = {"status", "disposition", "statut", "durum", "وضعیت"}
_ALSO_OTHER_THINGS = {"state", "condition", "estado", "stato"}
_VOID = re.compile(
    r"\b(cancel+ed|cancel|void(ed)?|deleted|rejected|reversed|storn\w+|an+ul\w+|"
    r"(ge)?sperr\w+|out of stock|expired|outdated|quarantined?|recall(ed)?|"
    r"discard(ed)?|wasted?|destroyed|damaged|blocked|on hold|returned|return|unavailable|not available|not issued|"
    r"out of service|discontinued|inactive|withdrawn)\b"
)
_SOUND = {"ok", "good", "valid", "active", "normal", "approved", "verified", "confirmed", "released"}
_IN_HAND = {*_SOUND, "available", "in stock", "in inventory", "on hand", "usable", "unrestricted", "in date"}
_ON_ITS_WAY = {*_SOUND, "open", "ordered", "on order", "sent", "pending", "shipped", "in transit", "overdue"}
_OVER = {"received", "delivered", "closed", "complete", "completed", "done"}
_USED = {*_SOUND, *_OVER, "issued", "dispensed", "transfused", "administered", "given", "used", "shipped"}
_USED |= {"collected", "picked up", "supplied", "filled", "sold", "billed", "posted", "crossmatched"}
_MOST_VALUES = 50
_MOST_NAMED = 5


def check_status(layout: Layout, table: Table) -> Iterator[Problem]:
    """Lots that cannot be used are left out. A log is refused, since only its user knows which rows are demand."""
    if table.matrix or not layout.table:
        return
    for column in list(layout.others):
        if column.chosen:
            continue
        void = np.zeros(len(layout.rows), bool)
        if len(column.cells.values) <= _MOST_VALUES:
            void = rows_where(column, _void_test(column, table))
        if table.amount and table.amount.name in layout.columns:
            void &= ~(numbers_in(layout.columns[table.amount.name]) < 0)  # a return, which is netted
        if not (void.any() or _is_status(column)):
            _doubt_marks(layout, table, column)
            continue
        column.explained = True
        if table.lots:
            _leave_out(layout, column, void)
            yield from _unknown_statuses(layout, column, _sound_lots(table))
        elif table.amount and void.any():
            yield _refusal(layout, column, void, "says that the row does not count as the others do")
        elif table.amount:
            yield from _unknown_statuses(layout, column, _USED)
        elif void.any():
            values = _values(column, void)
            layout.doubt(
                column.title,
                f"{several(int(void.sum()), 'row')} whose {quoted(column.title)} is {listed(values, most=3)} "
                f"counted like the others. To leave such rows out, {to_keep(column.title, values, others=True)}; "
                f"if they count, {to_ignore(layout.table, column.title)}",
            )


def _sound_lots(table: Table) -> set[str]:
    if table.amount:  # a log of arrivals
        return _IN_HAND | _ON_ITS_WAY | _USED
    return _ON_ITS_WAY if table.period else _IN_HAND


def _doubt_marks(layout: Layout, table: Table, column: Column) -> None:
    """A column such as `cancelled at` or `qty blocked` that some rows fill, or a remark on a lot's recall."""
    title = " ".join(words(column.title))
    if "units" not in layout.columns:
        return
    taken = _OVER if table.on_order else {"reserved", "allocated", "crossmatched"}
    if _VOID.search(title) or (table.lots and not taken.isdisjoint(title.split())):
        rows = rows_where(column, lambda text: text and flag_of(text) is not False)
    elif table.lots:
        rows = rows_where(column, lambda text: _VOID.search(text.casefold()))
    else:
        return
    if rows.any():
        column.explained = True
        at = int(np.argmax(rows))
        unmarked = _values(column, ~rows)[:_MOST_NAMED]
        choice = f" or {to_keep(column.title, unmarked)}," if 0 < len(unmarked) < _MOST_NAMED else ""
        layout.doubt(
            column.title,
            f"{quoted(column.title)} suggests that not all units count, as with {quoted(as_text(column.cells.at(at)))} "
            f"in row {layout.rows[at]}. All were counted. Correct the quantities,{choice} or if they are right, "
            + to_ignore(layout.table, column.title),
        )


def _is_status(column: Column) -> bool:
    if titled(column, {"patient", "donor", "payment", "billing"}):
        return False
    if titled(column, _ALSO_OTHER_THINGS):  # a state may be Victoria
        said = [" ".join(words(text)) for text in texts(column)]
        return any(_VOID.search(text) or text in _IN_HAND | _ON_ITS_WAY | _USED for text in said)
    return titled(column, _TITLES)


def _void_test(column: Column, table: Table) -> Callable[[str], bool]:
    """A status says so in its cells, and a column such as `cancelled` or `usable` with a yes or a no."""
    title = " ".join(sorted(title_words(column.title)))
    if texts(column) and all(flag_of(text) is not None for text in texts(column)):
        if _VOID.search(title):
            return lambda text: flag_of(text) is True
        if title.removeprefix("is ").removesuffix(" is") in _IN_HAND:
            return lambda text: flag_of(text) is False

    def is_void(text: str) -> bool:
        said = " ".join(words(text))
        if table.on_order and said in _OVER:
            return True
        # A remark may mention a recall, and `not expired` is sound.
        found = _VOID.search(said) if _is_status(column) or len(said.split()) <= 3 else None
        return found is not None and not said[: found.start()].endswith(("not ", "non ", "no "))

    return is_void


def _values(column: Column, rows: NDArray[np.bool_]) -> list[str]:
    return list(dict.fromkeys(as_text(cell) for cell in column.cells[rows].values))


def _leave_out(layout: Layout, column: Column, void: NDArray[np.bool_]) -> None:
    if void.any():
        values = listed(_values(column, void), most=5)
        what = f"what is {values} by its {quoted(column.title)}"
        if units := layout.columns.get("units"):
            what += f", {several(np.nansum(numbers_in(units, layout.delimiter)[void]), 'unit')},"
        layout.leave_out(void, what)


def _unknown_statuses(layout: Layout, column: Column, sound: set[str]) -> Iterator[Problem]:
    if not _is_status(column):
        return
    unknown = rows_where(column, lambda text: text and " ".join(words(text)) not in sound)
    if units := layout.columns.get("units"):
        unknown &= ~(numbers_in(units) < 0)
    if not unknown.any():
        return
    if len(labels_in(column).values) > 1:
        yield _refusal(
            layout, column, unknown, "is not the status of every row, and may mean that it does not count"
        )
    elif sound is not _USED:
        layout.doubt(
            column.title,
            f"every row's {quoted(column.title)} is {quoted(texts(column)[0])}, and all were taken as fit for "
            f"use. If they are, {to_ignore(layout.table, column.title)}",
        )


def _refusal(layout: Layout, column: Column, odd: NDArray[np.bool_], finding: str) -> Problem:
    at, sound = int(np.argmax(odd)), _values(column, ~odd)
    example = to_keep(column.title, sound or _values(column, odd)[:1])
    if odd.all() and len(column.cells.values) == 1:
        example = "give the rows that do"
    elif "return" in as_text(column.cells.at(at)).casefold():
        example = f"make returns negative, so that they are netted, or {example}"
    return layout.problem(
        column,
        at,
        f"{quoted(as_text(column.cells.at(at)))} {finding}; the values are {listed(texts(column), most=8)}. "
        f"Say which rows count: {example}, or the like. If all do, {to_ignore(layout.table, column.title)}",
    )
