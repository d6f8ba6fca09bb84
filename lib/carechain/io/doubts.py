"""Reasons why a plan may be wrong for its user, though the input could be read."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from carechain.io.schema import Field, Table

_TEXT = Field("doubt", "text", "The reason, and the way to settle it.")
CASE_DOUBTS = Table(
    "doubts",
    "What was in doubt in the files that this case came from. Delete a row once you have settled it.",
    (Field("subject", "text", "The name by which `ignore` settles it."), _TEXT),
    optional=True,
)
PLAN_DOUBTS = Table(
    "doubts", "Why this plan may be wrong for you. Read these first.", (_TEXT,), optional=True
)

# What a doubt can be about, besides a table or a column. `ignore` takes these as it takes a column.
TOTALS, REPEATS, RETURNS, KEPT = "totals", "repeats", "returns", "kept"
GAPS, END, LAST_DAY, SPACING, TIME_ZONE = "gaps", "end", "last_day", "spacing", "time_zone"
OVERDUE, FORECAST, MATCH = "overdue", "forecast", "match"
TOPICS = (TOTALS, REPEATS, RETURNS, KEPT, GAPS, END, LAST_DAY, SPACING, TIME_ZONE, OVERDUE, FORECAST, MATCH)


@dataclass(frozen=True)
class Doubt:
    """A sentence, and the table and the column or topic that it is about."""

    text: str
    table: str = ""
    column: str = ""

    @property
    def subject(self) -> str:
        return subject(self.table, self.column)


def subject(table: str, column: str = "") -> str:
    """The name that `ignore` takes. A comma or semicolon would split it in two."""
    name = f"{table}.{column}" if column else table
    return " ".join(name.replace(",", " ").replace(";", " ").replace("=", " ").split())


def to_ignore(table: str, column: str = "") -> str:
    """The setting that settles a doubt or a refusal, for the end of its sentence."""
    return f"set ignore to '{subject(table, column)}'"


def to_keep(title: str, values: Iterable[str], *, others: bool = False) -> str:
    """The setting that keeps the rows with these values, or all the `others`."""
    relation = "!=" if others else "="
    return f"set keep to '{subject(title)}{relation}{'|'.join(values)}'"


def doubts_frame(doubts: Iterable[Doubt]) -> pd.DataFrame:
    """The doubts as a saved case holds them."""
    return pd.DataFrame([(doubt.subject, doubt.text) for doubt in doubts], columns=["subject", "doubt"])
