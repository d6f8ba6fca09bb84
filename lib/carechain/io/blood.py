"""Blood groups and components, as people type them."""

import re
from functools import lru_cache

from carechain.io.names import plain

_RH = r"(?:\+(?:ve)?|-(?:ve)?|pos(?:iti[a-z]+)?|neg(?:ati[a-z]+)?)"
_ABO = r"(ab|a|b|o|0)(?: ?\((?:i+|iv)\))?"
_RHD = rf"\(?(?:rh(?:esus)?)?[ _]*\(?d?\)?[ _]*(?:- ?(?=pos|neg))?({_RH})\)?"
_FULL = rf"{_ABO}[ _,/]*(?:- ?(?=rh))?{_RHD}(?!\w)"
_GROUP = re.compile(rf"(?<![\w-]){_FULL}")
# Fy(a-) and its like are other antigens. A dash with a space on both sides only parts the words.
_IN_A_NAME = re.compile(rf"(?<!\w)(?<!(?:fy|jk|kp|le|lu)\()(?!\w+ - (?!pos|neg|rh)\w){_FULL}", re.I)
_ABO_IN_A_NAME = re.compile(r"(?<![\w(])\(?(AB|A|B|O|ab$|a$|b$|o$|0$)\)?(?![\w+]|-\w)")
# Dashes, and Cyrillic letters.
_LOOKALIKES = str.maketrans("\u2212\u2013\u2010\u0430\u0432\u043e\u0410\u0412\u041e", "---aboABO")
GROUPS = tuple(abo + rhd for abo in ("O", "A", "B", "AB") for rhd in ("-", "+", ""))
"""In the usual order, with and without RhD."""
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
    return _written(*found.groups()) if found else None


def _written(abo: str, rhd: str = "") -> str:
    sign = "+" if rhd[:1].lower() in ("+", "p") else "-"
    return abo.upper().replace("0", "O") + (sign if rhd else "")


def group_or_abo(text: str) -> str | None:
    """The same for a text that is only a group, and may lack its RhD, as plasma's does."""
    abo = re.fullmatch(_ABO, plain(text).casefold().translate(_LOOKALIKES).strip())
    return _written(abo[1]) if abo else blood_group(text, alone=True)


def is_rhd(text: str) -> bool:
    """Whether it is an RhD type alone, such as `neg` or `Rh+`."""
    return bool(re.fullmatch(_RHD, plain(text).casefold().translate(_LOOKALIKES).strip()))


@lru_cache(maxsize=4096)
def split_product(name: str) -> tuple[str, str]:
    """A name such as `O neg red cells` as `red cells` and `O-`. The group is empty if it has none, or several.

    An ABO group alone counts only beside a known component, since `Product A` has none.
    """
    name = plain(name).strip()
    typed = name.translate(_LOOKALIKES).replace("_", " ")
    found = list(_IN_A_NAME.finditer(typed))
    if not found and (component(name) or group_or_abo(name)):
        found = list(_ABO_IN_A_NAME.finditer(typed))
    if len(found) != 1:
        return name, ""
    before, after = name[: found[0].start()].rstrip(" _,-/:("), name[found[0].end() :].lstrip(" _,-/:")
    before = re.sub(r"[ ,]*\b(blood )?(group|type)$", "", before, flags=re.I)
    return f"{before} {after}".strip(), _written(*found[0].groups())


def component(text: str) -> str | None:
    """The component that a text such as `RBC, leucodepleted` names."""
    return next(iter(components(text)), None)


def components(text: str) -> list[str]:
    """All that it names: `platelets in plasma` has two."""
    typed = plain(text).casefold().replace("_", " ")
    return [name for name, pattern in _COMPONENTS.items() if pattern.search(typed)]
