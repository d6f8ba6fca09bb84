"""What the reader says about input that it could read."""

from typing import NamedTuple


class Note(NamedTuple):
    """A routine note only says how a file was read, and is folded away beside a plan.

    What was left out, taken as zero or as fresh, or decoded by a guess is not routine.
    """

    text: str
    routine: bool = True

    def on_table(self, table: str) -> "Note":
        """This clause as a sentence."""
        return Note(f"In {table}, {self.text}.", self.routine)
