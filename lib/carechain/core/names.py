"""Matching names as people type them."""

import difflib
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_DIGITS = {zero + digit: str(digit) for zero in (0x0660, 0x06F0) for digit in range(10)}
# Direction marks, joiners and the like, which are pasted in unseen.
_INVISIBLE = dict.fromkeys([0xAD, 0x061C, *range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060, 0xFEFF])
_PLAIN = _DIGITS | _INVISIBLE
# Arabic yeh, alef maksura and kaf as their Persian forms; no tatweel; one apostrophe.
_LETTERS = {0x064A: "\u06cc", 0x0649: "\u06cc", 0x0643: "\u06a9", 0x0640: None, 0x2019: "'"}
_MOST_COMPARED = 2000


def plain(text: str) -> str:
    """The text with ASCII digits and no invisible marks."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PLAIN)


@lru_cache(maxsize=65536)
def fold(name: str) -> str:
    """The key under which two spellings of a user's name are the same name."""
    return "".join(plain(name).translate(_LETTERS).casefold().split())


def fold_keyword(name: str) -> str:
    """The same for our own words (tables, columns, parameters), where `_` and `-` count as spaces."""
    return fold(name).replace("_", "").replace("-", "")


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.0) -> str | None:
    """The valid name that looks most like `name`."""
    spelled = {fold_keyword(v): v for _, v in zip(range(_MOST_COMPARED), valid, strict=False)}
    found = difflib.get_close_matches(fold_keyword(name)[:100], spelled, n=1, cutoff=cutoff)
    return spelled[found[0]] if found else None


def suggest(name: str, valid: Iterable[str]) -> str:
    """The tail of an error message that offers the nearest valid name."""
    found = nearest(name, valid)
    return "" if found is None else f"; the nearest valid name is {quoted(found)}"


def quoted(value: object) -> str:
    """A user's value for an error message: on one line, and cut short if long."""
    text = "".join(c if c >= " " else repr(c)[1:-1] for c in str(value)[:81])
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"
