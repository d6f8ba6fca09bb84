"""Reading the files of whitespace-separated numbers in which benchmark sets come."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from carechain.io.errors import InputError, Problem
from carechain.io.files.encoding import decode
from carechain.io.files.sources import check_file
from carechain.io.names import quoted


class NumberFile:
    """Hands out a file's non-empty lines in turn. Every fault is an `InputError` that names the line."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._line = Path(path), 0
        try:
            check_file(self._path)
            lines = decode(self._path.read_bytes()).rstrip("\x1a").splitlines()
        except (OSError, ValueError) as error:
            self.fail(str(error))
        self._lines = [(number, line.split()) for number, line in enumerate(lines, 1) if line.strip()][::-1]

    def __len__(self) -> int:
        """The lines not yet read."""
        return len(self._lines)

    def row(self, *columns: str, optional: Sequence[str] = ()) -> list[Any]:
        if not self._lines:
            self.fail(f"the file ends here, before a line of {' '.join(columns)}")
        self._line, words = self._lines.pop()
        if not len(columns) <= len(words) <= len(columns) + len(optional):
            self.fail(f"has {len(words)} values, but needs {len(columns)}: {' '.join(columns)}")
        return [self._number(word, name) for word, name in zip(words, [*columns, *optional], strict=False)]

    def count(self, value: float, column: str, least: int = 1) -> int:
        """A value from the last line read, which must be a count."""
        if value != int(value) or value < least:
            self.fail(f"'{value:g}' is not a whole number of at least {least}", column)
        return int(value)

    def expect_end(self) -> None:
        if self._lines:
            self._line = self._lines[-1][0]
            self.fail("is a line more than the first line announces")

    def fail(self, cause: str, column: str | None = None) -> NoReturn:
        raise InputError([Problem(str(self._path), cause, self._line or None, column)]) from None

    def _number(self, word: str, column: str) -> float:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            self.fail(f"{quoted(word)} is not a finite number", column)
        return value
