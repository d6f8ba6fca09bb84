"""Finding the columns that a user has added to a table that carechain saved."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any

from carechain.io.names import fold_keyword, quoted
from carechain.io.schema import PARAMETERS, Table
from carechain.io.values import is_blank

_RECORD = "Their columns: "
_MATRIX_TITLE = "(one per place)"


def record(columns: Mapping[str, Sequence[str]]) -> str:
    """The line of a guide that says which columns each table was saved with."""
    return _RECORD + json.dumps(columns)


def own_columns(guide: str, tables: Sequence[Table]) -> dict[str, set[str]]:
    """By table, the columns that carechain wrote there, or that it reads and writes as part of these `tables`.

    A matrix is left out: its columns are data, as its rows are.
    """
    own = _recorded(guide) or _of_version_0_1(guide, tables)
    for table in tables:
        if table.name in own:
            own[table.name] |= {field.name for field in table.columns}
            own[table.name] |= {field.date_name for field in table.columns if field.period}
    return own


def _recorded(guide: str) -> dict[str, set[str]]:
    if line := re.search(f"(?m)^{_RECORD}(.*)$", guide):
        with suppress(ValueError, TypeError):
            return {table: set(map(str, titles)) for table, titles in dict(json.loads(line[1])).items()}
    return {}


def _of_version_0_1(guide: str, tables: Sequence[Table]) -> dict[str, set[str]]:
    """That version kept no record. Its guide describes the columns that are read, and `tables` know the others."""
    own = {name: set(titles.split()) for table in tables for name, titles in table.saved_with}
    own[PARAMETERS.name] = {"name", "value", "unit", "source", "meaning"}
    for section in re.split(r"(?m)^## ", guide)[1:]:
        own.setdefault(section.partition("\n")[0], set()).update(re.findall(r"(?m)^\| `(.+?)` \|", section))
    for titles in own.values():
        titles |= {re.sub(r"(day|week|period)$", "date", title) for title in titles}
    return {table: titles for table, titles in own.items() if _MATRIX_TITLE not in titles}


def csv_rows(text: str) -> list[list[str]]:
    """A spreadsheet may have saved the file again with its own country's separator."""
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        return list(csv.reader(io.StringIO(text), delimiter=separator))
    except csv.Error:
        return [line.split(separator) for line in text.splitlines()]


def added_columns(rows: Iterable[Sequence[Any]], own: Collection[str]) -> list[str]:
    """Words for each column that holds something, and is not one of carechain's `own`."""
    from openpyxl.utils import get_column_letter

    unseen, added = set(map(fold_keyword, own)), []
    for number, (title, *cells) in enumerate(zip_longest(*rows), 1):
        if is_blank(title):
            if not all(map(is_blank, cells)):
                added.append(f"column {get_column_letter(number)}")
        elif (key := fold_keyword(str(title))) in unseen:
            unseen.remove(key)  # a second column of that name is the user's
        else:
            added.append(f"column {quoted(str(title))}")
    return added
