"""Days of the week, as people list them."""

import re
from functools import cache

from carechain.io.names import fold, plain, quoted

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_ENGLISH = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_OTHER_LANGUAGES = ("fr", "de", "es", "it", "nl", "tr", "ru")
_SETS = {
    **dict.fromkeys(("daily", "all", "everyday"), range(7)),
    **dict.fromkeys(("weekday", "weekdays"), range(5)),
    **dict.fromkeys(("weekend", "weekends"), range(5, 7)),
    **dict.fromkeys(("none", "never", "and", "only", "every"), range(0)),
}


def read_weekdays(text: str) -> str:
    """`Fri-Sun, Tuesday` as `Tue Fri Sat Sun`, and no day at all as `none`. Raises ValueError."""
    typed = plain(text).casefold().replace(".", "").replace("every day", "daily")
    typed = re.sub(r"\s*(?:[-\u2013]|\b(?:to|through|thru)\b)\s*", "-", typed)
    fault = ValueError(f"{quoted(text)} is not a list of weekdays, such as Mon Wed Fri or Mon-Fri")
    parts = re.findall(r"[^\s,;/|&+]+", typed)
    days: set[int] = set()
    for part in parts:
        if part in _SETS:
            days.update(_SETS[part])
            continue
        named = [_number(word) for word in part.split("-")]
        if -1 in named:
            raise fault
        days.update(named)
        if len(named) == 2:  # Mon-Wed-Fri is a list
            first, last = named
            days.update((first + ahead) % 7 for ahead in range((last - first) % 7))
    if not days and parts not in (["none"], ["never"]):
        raise fault
    return " ".join(WEEKDAYS[day] for day in sorted(days)) or "none"


def _number(word: str) -> int:
    """From 0 for Monday, or -1."""
    for day, name in enumerate(_ENGLISH):
        if len(word) > 1 and (f"{name}s".startswith(word) or (word, day) == ("weds", 2)):
            return day
    days = _in_other_languages().get(fold(word), set())
    return next(iter(days)) if len(days) == 1 else -1


@cache
def _in_other_languages() -> dict[str, set[int]]:
    from babel.dates import get_day_names

    days: dict[str, set[int]] = {}
    for language in _OTHER_LANGUAGES:
        for width in ("wide", "abbreviated"):
            for day, name in get_day_names(width, locale=language).items():
                days.setdefault(fold(name).rstrip("."), set()).add(day)
    return days
