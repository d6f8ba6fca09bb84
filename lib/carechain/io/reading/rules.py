"""Columns and tables that a study does not read, but that look like a rule of the user's site."""

import re
from collections.abc import Collection, Iterator, Mapping

from carechain.io.blood import component
from carechain.io.doubts import Doubt, subject, to_ignore
from carechain.io.errors import Problem
from carechain.io.files.layout import Column, Layout
from carechain.io.names import fold, listed, quoted, words
from carechain.io.reading.kinds import WHO_WHERE_WHEN
from carechain.io.reading.shapes import (
    MOST_SAMPLED,
    holds_clock_times,
    holds_dates,
    holds_flags,
    holds_weekdays,
    texts,
    title_words,
    titled,
)
from carechain.io.schema import PLACES, Schema, Table
from carechain.io.values import as_text

_LIMITS = {
    *("min", "minimum", "least", "max", "maximum", "limit", "limits", "cap", "capacity", "budget", "quota"),
    *("moq", "vpe", "multiple", "pack", "lead", "deadline", "window", "priority", "urgent"),
    *("safety", "reserve"),
    *("fridge", "freezer", "cold", "temperature", "storage", "shelf", "expiry", "closed", "opens", "closes"),
    *("available", "allowed", "required", "requires", "forbidden", "only", "must", "frequency", "fee"),
}
_RULE_TABLES = {
    *_LIMITS,
    *("closures", "holidays", "calendar", "windows", "hours", "shifts", "outages", "maintenance", "downtime"),
    *("vehicles", "vans", "fleet", "drivers", "cyclotrons", "budgets", "fridges", "contracts", "recalls"),
    *("substitutes", "substitution", "substitutions", "compatibility"),
    *("rules", "constraints", "restrictions"),
}


def check_columns(
    layouts: Mapping[Table, Layout], schema: Schema, names: Mapping[str, Mapping[str, str]]
) -> Iterator[Problem]:
    """Refuse the rules whose neglect could harm a patient, and raise a doubt about the rest."""
    for table, layout in layouts.items():
        if table not in schema.tables or table is PLACES or (table.amount and not table.optional):
            continue  # a log's other columns describe what happened
        unread = [column for column in layout.others if not column.explained and not column.chosen]
        unread = [column for column in unread if texts(column)]
        for rule in schema.lacks:
            if rule.table != table.name:
                continue
            stated = [c for c in unread if re.search(rule.titles, " ".join(words(c.title)))]
            stated = [c for c in stated if _looks_like_a_rule(c, layout, names) or _is_in_hours(c)]
            if stated:
                entries = "; ".join(subject(table.name, column.title) for column in stated)
                titles = " and ".join(column.title for column in stated)
                cause = f"{rule.cause}. To plan without it, set ignore to '{entries}'"
                yield Problem(layout.label, cause, layout.header_row, titles)
        for column in unread:
            if reason := _looks_like_a_rule(column, layout, names):
                layout.doubt(
                    column.title,
                    f"the column {quoted(column.title)} {reason}, but this study has no such rule, so the plan "
                    f"may break it.{schema.advice_on(column.title)} Check the plan against it, and then "
                    + to_ignore(table.name, column.title),
                )


def _is_in_hours(column: Column) -> bool:
    return titled(column, {"h", "hour", "hours", "min", "time", "at", "from", "until"})


def _looks_like_a_rule(column: Column, layout: Layout, names: Mapping[str, Mapping[str, str]]) -> str:
    """What makes it look like one, or nothing."""
    limit = titled(column, _LIMITS) and not titled(column, {"note", "notes", "comment", "comments", "dose"})
    if not limit and titled(column, WHO_WHERE_WHEN - {"by", "shift", "patient", "driver", "ward"}):
        return ""
    if holds_clock_times(column):
        return "holds times of day"
    if holds_weekdays(column):
        return "holds days of the week"
    if titled(column, {"tracer", "isotope", "radiopharmaceutical"}) and len(texts(column)) > 1:
        return "names several products"
    if holds_flags(column):
        return "says yes or no"
    if holds_dates(column) and not titled(
        column, {"received", "ordered", "order", "placed", "collected", "last"}
    ):
        return "holds dates"
    values = {fold(text) for text in texts(column) if not text.isdecimal()}
    is_a_copy = any(_in_rows(column) == _in_rows(claimed) for claimed in layout.columns.values())
    if (
        "product" in names
        and values
        and all(map(component, texts(column)))
        and "product" not in layout.columns
    ):
        return "ties each row to a component"
    for kind, known in names.items():
        if values and values <= known.keys() and not is_a_copy:
            return f"ties each row to {'an' if kind[0] in 'aeiou' else 'a'} {kind}"
    return "seems to state a limit or a need" if limit else ""


def _in_rows(column: Column) -> list[str]:
    return [fold(as_text(column.cells.values[code])) for code in column.cells.codes[:MOST_SAMPLED]]


def check_other_tables(
    others: Mapping[str, Layout], schema: Schema, filled: Collection[str]
) -> tuple[list[Problem], list[Doubt]]:
    """The same for the files and sheets that are none of the study's tables."""
    problems, doubts = [], []
    own = [table.name for table in schema.tables if table.name in filled or not table.lenient]
    for name, layout in others.items():
        if not len(layout.rows) or _is_a_copy(name, own):
            continue
        titles = [column.title for column in layout.others]
        said = " ".join(words(" ".join([name, *titles])))
        if rule := next((r for r in schema.lacks if not r.table and re.search(r.titles, said)), None):
            problems.append(Problem(layout.label, f"{rule.cause}. To plan without it, {to_ignore(name)}"))
        elif title_words(name) & _RULE_TABLES or _holds_rules(layout) or schema.advice_on(name):
            text = (
                f"The table {quoted(name)}, with {listed(titles, most=5)}, looks like a rule, but this study does "
                f"not read it, so the plan may break it.{schema.advice_on(name)} Check the plan against it, and "
                f"then {to_ignore(name)}."
            )
            doubts.append(Doubt(text, name))
    return problems, doubts


def _is_a_copy(name: str, tables: Collection[str]) -> bool:
    """As `sites old` is, but not `stock limits`."""
    said = title_words(name)
    return any(
        set(words(table)) <= said and not (said - set(words(table))) & _RULE_TABLES for table in tables
    )


def _holds_rules(layout: Layout) -> bool:
    columns = [column for column in layout.others if texts(column)]
    dates = [column for column in columns if holds_dates(column)]
    if dates and (len(columns) == 1 or any(titled(column, {"from", "until", "start"}) for column in dates)):
        return True
    timetable = not dates and any(holds_clock_times(column) or holds_weekdays(column) for column in columns)
    return timetable or any(titled(column, _LIMITS) for column in columns)
