"""Blood groups and components, as people type them."""

import re

from carechain.io.names import plain

_RH = r"(?:\+(?:ve)?|-(?:ve)?|pos(?:iti[a-z]+)?|neg(?:ati[a-z]+)?)"
_GROUP = re.compile(
    rf"(?<![\w-])(ab|a|b|o|0)(?: ?\((?:i+|iv)\))?[ _,]*\(?(?:rh)?[ _]*\(?d?\)?[ _]*({_RH})\)?(?!\w)"
)
_LOOKALIKES = str.maketrans("\u2212\u2013\u0430\u0432\u043e", "--abo")  # dashes, and Cyrillic letters
_COMPONENTS = {
    "red cells": re.compile(
        r"\b(l?p?rbcs?|rcc|cgr|red (blood )?cells?|packed cells|er[yi]thro\w*|eritro\w*)\b"
    ),
    "platelets": re.compile(r"\b(platelets?|plts?|th?rombo\w*|plaque\w*)\b"),
    "plasma": re.compile(r"\b(plasma|ffp|pfc|pf24)\b"),
    "cryoprecipitate": re.compile(r"\b[ck]ryo\w*"),
    "whole blood": re.compile(r"\bwhole blood\b"),
}


def blood_group(text: str, *, alone: bool = False) -> str | None:
    """The group that a text such as `O neg` or `0 Rh-` names, as `O-`. If `alone`, it must say nothing else."""
    typed = plain(text).casefold().translate(_LOOKALIKES).strip()
    found = _GROUP.fullmatch(typed) if alone else _GROUP.search(typed)
    if not found:
        return None
    sign = "+" if found[2][0] in "+p" else "-"
    return found[1].upper().replace("0", "O") + sign


def component(text: str) -> str | None:
    """The component that a text such as `RBC, leucodepleted` names."""
    typed = plain(text).casefold().replace("_", " ")
    return next((name for name, pattern in _COMPONENTS.items() if pattern.search(typed)), None)
