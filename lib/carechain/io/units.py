"""Units and currencies, as people write them in headers and cells."""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache

from carechain.io.names import fold_keyword, quoted, words
from carechain.io.schema import Field

Terms = dict[tuple[str, bool], Fraction]
"""A unit: the size of each of its dimensions, and whether it stands after "per"."""

_SIZES: dict[str, dict[str, Fraction | int]] = {
    "time": {
        "s sec secs second seconds": Fraction(1, 60),
        "min mins minute minutes دقیقه": 1,
        "h hr hrs hour hours ساعت": 60,
        "d day days night روز": 24 * 60,
        "wk wks week weeks هفته": 7 * 24 * 60,
    },
    "length": {
        "metre metres meter meters": Fraction(1, 1000),  # not "m", which is also minutes and miles
        "km kms kilometre kilometres kilometer kilometers کیلومتر": 1,
        "mi mile miles": Fraction("1.609344"),
    },
    "count": {"unit units bag bags dose doses item items piece pieces pcs each qty count number عدد واحد": 1},
    "share": {"share fraction ratio": 1, "% pct percent": Fraction(1, 100)},
    "angle": {"° deg degree degrees decimal": 1},
    "money": {"money currency": 1},
}
_MEASURES = {
    word: (dimension, Fraction(size))
    for dimension, sizes in _SIZES.items()
    for spellings, size in sizes.items()
    for word in spellings.split()
}
_SPEEDS = {"mph": "miles per hour", "kph": "km per hour", "kmh": "km per hour", "kmph": "km per hour"}
_PER = ("per", "/", "a")
_FILLERS = ("in", "of", "from", "midnight", "hh", "mm", "hhmm")

# Each line is one currency. A sign that several share agrees with any of them.
_CURRENCIES = (
    "USD $ US$ dollar dollars", "CAD $ C$ CA$", "AUD $ A$ AU$", "NZD $ NZ$", "MXN $", "SGD $", "HKD $",
    "EUR € euro euros", "GBP £", "EGP £", "JPY ¥", "CNY ¥ RMB", "INR ₹ Rs", "PKR Rs", "RUB ₽ руб", "UAH ₴",
    "TRY ₺ TL", "KRW ₩", "ILS ₪", "BRL R$", "PLN zł", "CZK Kč", "HUF", "RON", "CHF", "SEK kr", "NOK kr",
    "DKK kr", "ZAR", "NGN ₦", "KES", "AED", "SAR", "IRR ریال rial rials", "IRT تومان toman tomans",
)  # fmt: skip
_AMOUNT = re.compile(r"([+-]?)\s*([^\d\s+\-.,]*)\s*([+-]?[.,]?\d(?:.*\d)?)\s*([^\d\s.]*)\.?")


@lru_cache(maxsize=1024)
def currencies(sign: str) -> frozenset[str]:
    """The currencies that a sign, code or word can stand for: none if it is no currency."""
    named = {line[:3] for line in _CURRENCIES if sign.casefold() in line.casefold().split()}
    if not named and len(sign) == 1 and unicodedata.category(sign) == "Sc":  # any other currency symbol
        named = {sign}
    return frozenset(named)


def split_currency(text: str) -> tuple[str, str]:
    """An amount such as $1.50 or 1,50 EUR as its number and its currency. Other text is left whole."""
    found = _AMOUNT.fullmatch(text)
    if found and currencies(sign := found[2] + found[4]):
        return found[1] + found[3], sign
    return text, ""


def conversion(unit: str, field: Field) -> Fraction:
    """What turns a value in `unit` into the field's own unit. Raises ValueError where nothing does."""
    own = words(field.unit)
    if words(unit) == own:
        return Fraction(1)
    wanted = _terms(own, own) or {("count" if field.kind == "whole" else "share", False): Fraction(1)}
    given = _terms(words(unit), own)
    if given is None or not given.keys() <= wanted.keys():
        target = f"in {field.unit}" if own else field.unit or "a plain number"
        raise ValueError(f"{quoted(unit)} cannot be converted: {field.name} is {target}")
    factor = Fraction(1)
    for (dimension, below), size in given.items():
        factor *= (size / wanted[dimension, below]) ** (-1 if below else 1)
    return factor


def is_unit(unit: str, field: Field) -> bool:
    """Whether every word of it is known."""
    return _terms(words(unit), words(field.unit)) is not None


def is_measure(unit: str, field: Field) -> bool:
    """Whether it is a unit of what the field measures, as miles are for km."""
    return (_terms(words(unit), []) or {}).keys() == (_terms(words(field.unit), []) or {}).keys()


def _terms(unit: list[str], own: list[str]) -> Terms | None:
    """None if a word is unknown. A field's `own` words, such as vehicles, are always known."""
    terms: Terms = {}
    below = False
    for word in " ".join(map(_SPEEDS.get, unit, unit)).split():
        below |= word in _PER
        if measure := _MEASURES.get("money" if currencies(word) else word):
            if terms.setdefault((measure[0], below and measure[0] != "money"), measure[1]) != measure[1]:
                return None
        elif word not in (*_PER, *_FILLERS, *own):
            return None
    return terms


def stem(name: str) -> list[str]:
    """A name's words without its unit: `cost_per_km` is cost, and `ready_h` is ready."""
    kept = [w for w in words(name) if w != "per" and _MEASURES.get(w, ("",))[0] not in ("time", "length")]
    return kept or words(name)


@lru_cache(maxsize=4096)
def stated_unit(title: str, field: Field) -> str | None:
    """The unit in a title that is the field's name with a unit, as `age (days)` or `ready_min`, else None."""
    head, *aside = re.split(r"[(\[]", title, maxsplit=1)
    said, bracketed = words(head), re.sub(r"[()\[\]]", " ", "".join(aside)).strip()
    if fold_keyword(head) == fold_keyword(field.name) or said == words(field.name):
        return bracketed
    if not field.numeric:
        return None
    for name in (words(field.name), stem(field.name)):
        unit = " ".join([*said[len(name) :], bracketed]).strip()
        # `cost (EUR)` does not say that it is `cost_per_km`.
        needed = _terms(words(field.name)[len(name) :], words(field.name)) or {}
        terms = _terms(words(unit), [])
        if said[: len(name)] == name and terms and terms.keys() >= needed.keys():
            return unit
    return None
