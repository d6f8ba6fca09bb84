"""Bad input, by file, row and column."""

from collections.abc import Iterable
from dataclasses import dataclass

_MOST_SHOWN = 200


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the input.

    Attributes
    ----------
    source : str
        The file, sheet or parameter.
    cause : str
        What is wrong.
    row : int or None
        Counted as a spreadsheet does, from 1.
    column : str or None
        The column's header.
    """

    source: str
    cause: str
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [self.source] if self.source else []
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column}")
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


class InputError(ValueError):
    """Bad input or usage.

    Attributes
    ----------
    problems : list of Problem
        Everything that was found.
    """

    def __init__(self, problems: str | Iterable[Problem]) -> None:
        self.problems = [Problem("", problems)] if isinstance(problems, str) else list(problems)
        super().__init__(self.problems)

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback: the fault is in the input, and not in the code."""
        return f"InputError: {self}".splitlines()

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"{len(self.problems):,} problems:"]
        lines += [f"  {problem}" for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"  and {len(self.problems) - _MOST_SHOWN:,} more")
        return "\n".join(lines)
