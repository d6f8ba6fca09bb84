"""Adding up a log: rows with the same key become one, returns are netted, and repeats raise a doubt."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io import limits
from carechain.io.doubts import REPEATS, RETURNS, subject, to_ignore
from carechain.io.errors import Problem
from carechain.io.files.grid import repeated
from carechain.io.files.layout import Layout
from carechain.io.names import quoted, several
from carechain.io.reading.shapes import MOST_SAMPLED, identifies_rows
from carechain.io.reading.stamps import hour_of
from carechain.io.schema import Table
from carechain.io.values import as_text

Values = dict[str, NDArray[Any]]

SUM_DECIMALS = 9  # so that 0.1 and 0.2 add up to the 0.3 that a user would type
_USUAL_RETURNS = 1 / 3  # of the units issued


def added_up(table: Table, layout: Layout, values: Values, problems: list[Problem]) -> Values:
    """A log's rows, merged by key. Amounts add up; a rate, such as a cost, must be the same in all."""
    assert table.amount
    amount = table.amount.name
    group = _groups([values[name] for name in table.key])
    first = np.unique(group, return_index=True)[1]
    units = values[amount].astype(float)
    if layout.shares is not None:
        units = units * layout.shares
    elif len(first) == len(group) and not (units < 0).any():
        return values
    merged = {name: column[first] for name, column in values.items()}
    amounts = pd.Series(units).groupby(group)
    sums = amounts.sum().round(SUM_DECIMALS).where(amounts.size() > 1, amounts.first()).to_numpy()
    merged[amount] = np.minimum(sums, limits.LARGEST_NUMBER)
    for at in first[sums > limits.LARGEST_NUMBER]:
        cause = f"adds up with its like to more than {limits.LARGEST_NUMBER:g}"
        problems.append(layout.problem(layout.columns[amount], at, cause))
    for name in layout.columns.keys() - {*table.key, amount}:
        filled = np.flatnonzero(layout.columns[name].cells.filled)
        source = first.copy()
        source[group[filled[::-1]]] = filled[::-1]
        merged[name] = values[name][source]
        for at in filled[values[name][filled] != merged[name][group[filled]]]:
            cause = f"{quoted(as_text(values[name][at]))} differs from row {layout.rows[source[group[at]]]}, "
            problems.append(layout.problem(layout.columns[name], at, cause + "with which this row adds up"))
    if (units < 0).any():
        problems += _net_returns(table, layout, units, merged)
    if len(first) < len(group) and layout.shares is None:
        note = (
            f"{several(len(group), 'dated row' if layout.dates else 'row')} were added up to {len(first):,}"
        )
        layout.note(f"{note} ({len(group) - len(first):,} merged)")
    layout.rows = layout.rows[first]
    return merged


def _groups(columns: list[NDArray[Any]]) -> NDArray[np.intp]:
    """Each row's number among the different rows, in order of appearance."""
    codes = [pd.factorize(column, use_na_sentinel=False)[0] for column in columns]
    return pd.Series(codes[0]).groupby(codes, sort=False).ngroup().to_numpy()


def _net_returns(table: Table, layout: Layout, units: NDArray[Any], merged: Values) -> list[Problem]:
    """A return undoes an issue. What its own period cannot absorb comes off the periods before it."""
    assert table.amount and table.period
    amount, period = table.amount.name, table.period.name
    issued, returned, at = units[units > 0].sum(), -units[units < 0].sum(), int(np.argmax(units < 0))
    if returned > issued or (returned == issued and len(units) > 2):
        cause = (
            f"{quoted(as_text(layout.columns[amount].cells.at(at)))} is negative, as most of the units are. "
            "Give issues as positive numbers, and returns as negative ones"
        )
        return [layout.problem(layout.columns[amount], at, cause)]
    net = merged[amount]
    series = _groups([merged[name] for name in table.key if name != period] or [np.zeros(len(net))])
    before_the_log = 0.0
    for number in np.unique(series[net < 0]):
        rows, owed = np.flatnonzero(series == number), 0.0
        for row in rows[np.argsort(-merged[period][rows].astype(int))]:
            left = round(net[row] - owed, SUM_DECIMALS)
            net[row], owed = max(left, 0), max(-left, 0)
        before_the_log += owed
    layout.note(
        f"{several(int((units < 0).sum()), 'negative row')} counted as returns, and took "
        f"{several(returned - before_the_log, 'unit')} off the issues of the same {table.period.period} or earlier"
    )
    if before_the_log:
        layout.note(
            f"{before_the_log:,.10g} returned units had no issue before them, and were left out",
            routine=False,
        )
    if returned > _USUAL_RETURNS * issued or (units < 0).mean() > 0.5:
        layout.doubt(
            RETURNS,
            f"negative rows, such as row {layout.rows[at]}, take back {returned / issued:.0%} of the units. They "
            f"were netted as returns. If they are something else, such as a ledger's issues, correct the signs; "
            f"if they are returns, {to_ignore(table.name, RETURNS)}",
        )
    return []


def doubt_repeats(layout: Layout, table: Table) -> None:
    """Two issues may be alike, but not to their number or their second, and not day after day."""
    if "units" not in layout.columns or not (repeats := layout.repeated_rows()).any():
        return
    stamps = layout.stamps.cells.values[:MOST_SAMPLED] if layout.stamps else []
    to_the_second = any(round(3600 * (hour_of(cell) or 0)) % 60 for cell in stamps)
    if to_the_second or any(map(identifies_rows, layout.others)) or _overlaps(layout, table, repeats):
        layout.doubt(
            REPEATS,
            f"row {layout.rows[repeats][0]} repeats an earlier row in every cell "
            f"({several(len(set(layout.rows[repeats].tolist())), 'such row')}). "
            f"All were counted. To count each once, set keep to "
            f"'{subject(table.name, REPEATS)}=first'; if all are real, {to_ignore(table.name, REPEATS)}",
        )


def _overlaps(layout: Layout, table: Table, repeats: NDArray[np.bool_]) -> bool:
    """Whether it has one row per day and name but for its repeats, as when two exports overlap."""
    if not layout.dates:
        return False
    key = [layout.dates, *(layout.columns[name] for name in table.key if name in layout.columns)]
    same_key = repeated(column.cells.codes for column in key)
    amounts = layout.columns["units"].cells.codes
    varied = len(set(amounts)) > 3 and (repeats.sum() > 2 or len(set(amounts)) > 10)
    return bool(varied and same_key.sum() == repeats.sum())
