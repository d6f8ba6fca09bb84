"""Rows that sum other rows. Their sums give them away, whatever their labels say."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io.dates import readings
from carechain.io.doubts import TOTALS, to_ignore, to_keep
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold, fold_keyword, known_name, listed, quoted, words
from carechain.io.reading.shapes import labels_in, numbers_in, rows_where
from carechain.io.schema import Field, Table
from carechain.io.values import as_text

TOTAL_WORDS = ("total", "totals", "sum", "grandtotal", "subtotal", "جمع", "جمعکل", "مجموع")
_MOST_LABELS = 1000
_MOST_SUBTOTALS, _FEWEST_SUBTOTALS = 100, 3  # different labels, and rows under one
# A row of n units equals its neighbours' sum by chance about once in n. Past these odds, several do not.
_ODDS_AGAINST_CHANCE = 500

Rows = NDArray[np.bool_]


@dataclass
class _Sums:
    """How each of some suspect rows compares with the rows that it may sum."""

    equal: Rows
    parts: NDArray[np.intp]
    """How many of those rows are not zero."""
    at_least: Rows


@dataclass
class _Log:
    """Each row's amount, and its code in each column of the key. A code of -1 is no valid name or date."""

    amounts: NDArray[np.float64]
    keys: list[NDArray[np.intp]]

    def groups(self, suspects: Rows) -> Iterator[NDArray[Any]]:
        """The ways in which a total may gather rows: by the whole key first, by part of it, and by position."""
        for size in range(len(self.keys), -1, -1):
            for chosen in combinations(self.keys, size):
                group = np.zeros(len(suspects), np.intp)
                for codes in chosen:
                    group = pd.factorize(group * (codes.max() + 2) + codes + 1)[0]
                yield group
        yield np.cumsum(suspects) - suspects  # the block above each
        yield np.cumsum(suspects)  # the block below

    def compare(self, suspects: Rows, parts: Rows, group: NDArray[Any], *, together: bool) -> _Sums:
        """Suspects in one group count `together`, or else each by itself."""
        size, own = group.max() + 1, group[suspects]
        sums = np.bincount(group[parts], self.amounts[parts], size)[own]
        counts = np.bincount(group[parts & (self.amounts != 0)], minlength=size)[own]
        stated = self.amounts[suspects]
        if together:
            stated = np.bincount(own, stated, size)[own]
        rounding = 0.006 * counts if (self.amounts % 1).any() else 1e-9
        return _Sums(np.abs(stated - sums) <= rounding, counts, stated >= sums)

    def comparisons(self, suspects: Rows, parts: Rows) -> Iterator[_Sums]:
        for at, group in enumerate(self.groups(suspects)):
            yield self.compare(suspects, parts, group, together=at == 0)

    def beyond_chance(self, rows: Rows, parts: NDArray[np.intp]) -> bool:
        sums = np.unique(np.abs(self.amounts[rows][parts > 1]))  # the same figures each day prove nothing
        return _too_many_for_chance(sums)


def _too_many_for_chance(sums: NDArray[np.float64]) -> bool:
    """Whether chance would hardly make all of these sums agree."""
    return len(sums) > 1 and np.log(np.maximum(sums, 2)).sum() >= math.log(_ODDS_AGAINST_CHANCE)


def drop_totals(
    layout: Layout, table: Table, names: Mapping[Field, Mapping[str, str]], amounts: list[Column]
) -> None:
    """Leave out the rows that sum others, and raise a doubt about those that only may."""
    if not len(layout.rows):
        return
    keys, invalid, says_total = _keys(layout, table, names)
    values = sum(
        (np.nan_to_num(numbers_in(column, layout.delimiter)) for column in amounts),
        np.zeros(len(layout.rows)),
    )
    log = _Log(values, keys)
    others = [column for column in layout.others if column not in amounts]
    marked = [(column, _rows_that_say_total(column)) for column in others]
    if keys:
        for _, rows in marked:
            says_total |= rows & (keys[-1] < 0)  # without a date or a name, it can be nothing else
    totals = says_total | _invalid_totals(log, invalid & ~says_total, ~invalid)
    if not layout.counted(table):  # a numbered table cannot repeat a key, so no total hides among its parts
        for column, rows in marked:
            if (rows & ~invalid).any() and not rows.all():
                found = _marked_totals(log, layout, column, rows & ~invalid, ~invalid & ~rows & ~totals)
                column.marks_totals = bool(found.any())
                totals |= found
    if not (layout.counted(table) or table.lots):
        for column in others:
            if not 1 < len(column.cells.values) <= _MOST_LABELS:
                continue
            found = _unmarked_totals(log, layout, column, ~invalid & ~totals)
            column.marks_totals |= bool(found.any())
            totals |= found
            _doubt_subtotals(log, layout, column, ~invalid & ~totals)
        if not totals.any() and not layout.doubts:
            _doubt_largest(log, layout, ~invalid)
    if totals.any():
        rows_named = listed(layout.rows[totals].tolist(), most=10)
        layout.note(f"a row of totals was ignored: row {rows_named}")
        layout.keep(~totals)


def _rows_that_say_total(column: Column) -> Rows:
    # A log may have a million different numbers and stamps, which all end in a digit.
    labels = (
        (at, c) for at, c in enumerate(column.cells.values) if isinstance(c, str) and not c[-1:].isdigit()
    )
    return np.isin(column.cells.codes, [at for at, label in labels if _has_total_word(label)])


def is_total_word(text: str) -> bool:
    return fold_keyword(text).rstrip(":") in TOTAL_WORDS


def _has_total_word(text: str) -> bool:
    return is_total_word(text) or any(word in TOTAL_WORDS for word in words(text))


def _keys(
    layout: Layout, table: Table, names: Mapping[Field, Mapping[str, str]]
) -> tuple[list[NDArray[np.intp]], Rows, Rows]:
    """The key's codes; the rows with a cell that is no valid name or date; and those where it says Total."""
    keys = []
    invalid, says_total = np.zeros((2, len(layout.rows)), bool)
    for field, known in names.items():
        if column := layout.columns.get(field.name):
            order = {name: at for at, name in enumerate(known.values())}
            unknown = rows_where(column, lambda text: not known_name(text, known))  # noqa: B023
            codes = [order.get(_name_within(as_text(cell), known), -1) for cell in column.cells.values]
            keys.append(np.array(codes, np.intp)[column.cells.codes])
            invalid |= unknown
            says_total |= unknown & rows_where(column, _only_says_total(known))
    if table.period and (column := layout.dates or layout.columns.get(table.period.name)):
        valid = np.array([_is_period(cell, table) for cell in column.cells.values], bool)[column.cells.codes]
        keys.append(np.where(valid, column.cells.codes, -1))
        invalid |= ~valid
        says_total |= ~valid & rows_where(column, _has_total_word)
    return keys, invalid, says_total


def _only_says_total(known: Mapping[str, str]) -> Any:
    """`North Total` does, but `Total parenteral nutrition` is a drug that the case does not know."""

    def test(text: str) -> bool:
        rest = " ".join(word for word in words(text) if word not in (*TOTAL_WORDS, "grand", "sub", "for"))
        return _has_total_word(text) and (not rest or any(words(n) == words(rest) for n in known.values()))

    return test


def _name_within(text: str, known: Mapping[str, str]) -> str:
    """The known name that a label is, or that it holds with one more word, as `Summe North` does."""
    said = text.split()
    shorter = [" ".join(said[1:]), " ".join(said[:-1])]
    return known_name(text, known) or next((known[fold(t)] for t in shorter if fold(t) in known), "")


def _is_period(cell: Any, table: Table) -> bool:
    assert table.period
    text = as_text(cell)
    if text.replace(".", "").isdecimal() or (not text and table.period.optional):
        return True
    with suppress(ValueError):
        return bool(readings(cell, "period"))
    return False


def _invalid_totals(log: _Log, suspects: Rows, parts: Rows) -> Rows:
    """Of rows that would be refused, those that sum others. A mistyped name must not pass for one."""
    found = np.zeros(len(suspects), bool)
    if not suspects.any():
        return found
    most_parts = np.full(suspects.sum(), -1)
    for group in log.groups(suspects):
        sums = log.compare(suspects, parts, group, together=False)
        most_parts = np.maximum(most_parts, np.where(sums.equal, sums.parts, -1))
    if (most_parts >= 0).all() and log.beyond_chance(suspects, most_parts):
        return suspects
    undated = log.keys[-1][suspects] < 0
    unnamed = np.all([codes[suspects] < 0 for codes in log.keys], axis=0)
    if undated.all() and (most_parts > 1).all():
        return suspects
    found[suspects] = (most_parts > 1) & unnamed
    return found


def _marked_totals(log: _Log, layout: Layout, column: Column, suspects: Rows, parts: Rows) -> Rows:
    """Rows that say Total in a column such as `product`. It may also be a value, as of a `fill` that is not partial."""
    found = np.zeros(len(suspects), bool)
    comparisons = list(log.comparisons(suspects, parts))
    alone = [log.compare(suspects, parts, group, together=False) for group in log.groups(suspects)]
    by_key = comparisons[0]
    all_equal = np.any([sums.equal for sums in comparisons + alone], axis=0).all()
    true_sum = any((sums.equal & (sums.parts > 1)).any() for sums in comparisons + alone)
    plainly = all(is_total_word(as_text(label)) for label in column.cells[suspects].values)
    if parts.any() and all_equal and (true_sum or plainly):
        return suspects
    beside_parts = by_key.parts > 0
    if (by_key.parts > 1).any() and by_key.equal[beside_parts].all():
        found[suspects] = beside_parts  # a total without parts is all that is known of its day
    elif plainly and beside_parts.any() and by_key.at_least[beside_parts].all():
        _doubt(layout, column, suspects, "may sum the others, though the figures do not quite agree")
    return found


def _unmarked_totals(log: _Log, layout: Layout, column: Column, rows: Rows) -> Rows:
    """Rows under any label, or none, that sum all the others. They hold half of the table's units."""
    labels = labels_in(column)
    shares = np.bincount(labels.codes[rows], log.amounts[rows], len(labels.values))
    for code in np.flatnonzero(np.abs(2 * shares - shares.sum()) <= 0.05 * abs(shares.sum())):
        suspects = rows & (labels.codes == code)
        if not shares[code] or _has_total_word(labels.values[code]):
            continue
        for coarse, sums in enumerate(log.comparisons(suspects, rows & ~suspects)):
            if sums.equal.all() and log.beyond_chance(suspects, sums.parts):
                return suspects
            is_lone = coarse and suspects.sum() == 1
            at_the_foot = suspects[-1] and not any(map(_has_total_word, labels.values))
            fewest_parts = 5 if is_lone and not at_the_foot else 2
            copies = sums.equal.all() and log.beyond_chance(suspects, sums.parts + 1)
            if copies or (sums.equal.mean() >= 0.8 and (sums.equal & (sums.parts >= fewest_parts)).any()):
                _doubt(layout, column, suspects, "equal the sum of the others")
                break
    return np.zeros(len(rows), bool)


def _doubt_subtotals(log: _Log, layout: Layout, column: Column, rows: Rows) -> None:
    """A label whose every row sums the rows just above it, as a department's does under its wards."""
    if len(column.cells.values) > _MOST_SUBTOTALS or np.count_nonzero(rows) < 2 * _FEWEST_SUBTOTALS:
        return
    amounts, labels = log.amounts[rows], labels_in(column).codes[rows]
    new_key = np.any([np.diff(codes[rows], prepend=-2) != 0 for codes in log.keys], axis=0)
    found, position = np.zeros(len(amounts), bool), np.arange(len(amounts))
    above = np.cumsum(amounts) - amounts
    while True:
        first = np.maximum.accumulate(np.where(new_key | np.roll(found, 1), position, 0))
        sums_block = np.isclose(amounts, above - above[first]) & (position - first > 1) & (amounts > 0)
        counts = np.bincount(labels)
        always = (np.bincount(labels, sums_block) == counts) & (counts >= _FEWEST_SUBTOTALS)
        if not (always[labels] & ~found).any():
            break
        found |= always[labels]
    if found.any():
        _doubt(
            layout,
            column,
            np.isin(np.arange(len(rows)), np.flatnonzero(rows)[found]),
            "sum the rows above them",
        )


def _doubt_largest(log: _Log, layout: Layout, rows: Rows) -> None:
    """A total may have no label of its own. Then it is the largest row of each day, and half of the day's units."""
    group = next(log.groups(rows))
    amounts = pd.Series(log.amounts[rows], np.flatnonzero(rows)).groupby(group[rows])
    largest, several = amounts.max(), amounts.size() > 2
    if several.mean() < 0.5 or not np.allclose(2 * largest[several], amounts.sum()[several]):
        return
    if _too_many_for_chance(largest[several].to_numpy()):
        first = layout.rows[amounts.idxmax()[several].min()]
        layout.doubt(
            TOTALS,
            f"one row of each date equals the sum of the others, as row {first} does. All were "
            f"added up. If those are totals, remove them; if not, {to_ignore(layout.table, TOTALS)}",
        )


def _doubt(layout: Layout, column: Column, rows: Rows, finding: str) -> None:
    labels = list(dict.fromkeys(as_text(cell) for cell in column.cells[rows].values))
    layout.doubt(
        column.title,
        f"the rows whose {quoted(column.title)} is {listed([label or 'blank' for label in labels], most=3)} "
        f"{finding}, as in row {layout.rows[rows][0]}. They were added to the others. If they are totals, "
        f"{to_keep(column.title, labels, others=True)}; if not, {to_ignore(layout.table, column.title)}",
    )
