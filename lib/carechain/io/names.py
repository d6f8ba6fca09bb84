"""Matching names as people type them."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

_DIGITS = {zero + digit: str(digit) for zero in (0x0660, 0x06F0) for digit in range(10)}
# Direction marks, joiners and the like, which are pasted in unseen.
_INVISIBLE = dict.fromkeys([0xAD, 0x061C, *range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060, 0xFEFF])
_PLAIN = _DIGITS | _INVISIBLE
# Arabic yeh, alef maksura and kaf as their Persian forms; no tatweel; one apostrophe.
_LETTERS = {0x064A: "\u06cc", 0x0649: "\u06cc", 0x0643: "\u06a9", 0x0640: None, 0x2019: "'"}
_MOST_COMPARED = 2000
_LONGEST_CODE = 20  # digits


def plain(text: str) -> str:
    """The text with ASCII digits and no invisible marks."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PLAIN)


@lru_cache(maxsize=65536)
def fold(name: str) -> str:
    """The key under which two spellings of a user's name are the same name."""
    return "".join(plain(name).translate(_LETTERS).casefold().split())


@lru_cache(maxsize=4096)
def fold_keyword(name: str) -> str:
    """The same for our own words (tables, columns, parameters), where `_` and `-` count as spaces."""
    return fold(name).replace("_", "").replace("-", "")


def known_name(text: str, known: Mapping[str, str]) -> str | None:
    """The name that a text stands for, among names by folded key. A spreadsheet may have made 123 of 00123."""
    key = fold(text)
    if key in known or not key.isdecimal():
        return known.get(key)
    digits = key.lstrip("0")
    alike = [known[padded] for width in range(1, _LONGEST_CODE) if (padded := digits.zfill(width)) in known]
    return alike[0] if len(set(alike)) == 1 else None


def words(text: str) -> list[str]:
    """The words and signs of a title, in lower case."""
    return re.findall(r"[^\W_]+\$?|[^\s_\-,.:()\[\]]", plain(text).translate(_LETTERS).casefold())


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.0) -> str | None:
    """The valid name that looks most like `name`."""
    spelled = {fold_keyword(v): v for _, v in zip(range(_MOST_COMPARED), valid, strict=False)}
    found = difflib.get_close_matches(fold_keyword(name)[:100], spelled, n=1, cutoff=cutoff)
    return spelled[found[0]] if found else None


def misspelt(name: str, unknown: Iterable[str]) -> str | None:
    """The unknown name that is a near miss of `name`, if any."""
    return nearest(name, unknown, cutoff=0.8)


def one_letter_off(typed: str, name: str) -> bool:
    """Whether one letter added, dropped, changed or swapped with the next makes one into the other."""
    a, b = fold_keyword(typed), fold_keyword(name)
    same = next(
        (at for at, pair in enumerate(zip(a, b, strict=False)) if pair[0] != pair[1]), min(len(a), len(b))
    )
    a, b = a[same:], b[same:]
    return a[1:] == b[1:] or a[1:] == b or a == b[1:] or a == b[1::-1] + b[2:]


def meant(close: str | None) -> str:
    """The tail of an error message that asks whether an unknown name stands for a missing one."""
    return f"; is {quoted(close)} meant for it?" if close else ""


def suggest(name: str, valid: Iterable[str]) -> str:
    """The tail of an error message that offers the nearest valid name."""
    found = nearest(name, valid)
    return "" if found is None else f"; the nearest valid name is {quoted(found)}"


def quoted(value: object) -> str:
    """A user's value for an error message: on one line, and cut short if long."""
    text = "".join(c if c >= " " else repr(c)[1:-1] for c in str(value)[:81])
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"


def listed(values: Collection[object], most: int = 200) -> str:
    """Users' values, quoted, for a sentence."""
    parts = [quoted(value) for value in list(values)[:most]]
    if len(values) > most:
        parts.append(f"{len(values) - most:,} more")
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def several(number: float, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,.10g} {noun}s"


def ignored(kind: str, names: Collection[str]) -> str:
    """The clause that names what was not read."""
    if len(names) > 1:
        return f"the {kind}s {listed(names)} were ignored"
    return f"the {kind} {listed(names)} was ignored"
