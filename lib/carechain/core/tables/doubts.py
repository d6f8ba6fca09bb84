"""Reasons why a plan may be wrong for its user, though the input could be read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Doubt:
    """A sentence, and the table and column that it is about."""

    text: str
    table: str = ""
    column: str = ""
