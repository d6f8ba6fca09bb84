"""Claims for reading, in a notebook, a report and the scorecard: headline results first, each kind apart."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from carechain.core.claims import AS_PRINTED, TOLERANCE, VERDICTS
from carechain.core.display.markup import percent

KIND_TITLES = {"result": "Results", "trend": "Trends", "arithmetic": "The paper's own arithmetic"}
MEANINGS = {
    "reproduced": "we get it, with no fitted input",
    "calibrated": "we get it, with inputs fitted to the paper's results",
    "differs": "we get something else, which a missing input or another fair reading could explain",
    "inconsistent": "the paper's own figures rule it out under every fair reading",
    "not checkable": "it needs data that the paper does not give",
}
CAVEAT = (
    "We worked from machine transcriptions of the papers, without their figures, so a slip may be our "
    "copy's and not the authors'."
)
_RULE = (
    f"A number agrees if ours rounds to the digits that the paper prints, or is within {percent(TOLERANCE)} of it. "
    "Every paper is held to this one rule."
)


def tolerance_rule(claims: pd.DataFrame) -> str:
    """No text if some number was given a tolerance of its own, as a user's claims may be."""
    numbers = claims[pd.to_numeric(claims["value"], errors="coerce").notna()]
    if len(numbers) and numbers["tolerance"].isin([AS_PRINTED, percent(TOLERANCE)]).all():
        return _RULE
    return ""


def tally(claims: pd.DataFrame) -> str:
    """Such as `3 reproduced, 1 differs`."""
    parts = []
    for verdict in VERDICTS:
        times = sum(claims["verdict"] == verdict)
        if times:
            parts.append(f"{times} {'differ' if verdict == 'differs' and times > 1 else verdict}")
    words = ", ".join(parts)
    if holding := sum(claims["stand_in"].str.startswith("holds")):
        words += f" ({holding} {'holds' if holding == 1 else 'hold'} on a stand-in)"
    return words


def in_brief(claims: pd.DataFrame) -> str:
    """The verdicts on one table or figure. A trend that holds must not pass for a result that we get."""
    parts = []
    for kind, label in {"result": "", "trend": "trend: ", "arithmetic": "its arithmetic: "}.items():
        of_kind = claims[claims["kind"] == kind]
        if len(of_kind) > 1:
            parts.append(label + tally(of_kind))
        elif len(of_kind) == 1:
            verdict, stand_in = of_kind["verdict"].iloc[0], of_kind["stand_in"].iloc[0]
            parts.append(f"{label}{verdict} ({stand_in})" if stand_in else label + verdict)
    return "; ".join(parts)


def _rests_on(claim: Mapping[Any, Any]) -> str:
    sentences = []
    if claim["stand_in"]:
        sentences.append(f"It {claim['stand_in']}.")
    if claim["fitted"] not in ("", "yes"):
        sentences.append(f"Fitted: {claim['fitted']}.")
    return " ".join(sentences)


def full_note(claim: Mapping[Any, Any]) -> str:
    return f"{_rests_on(claim)} {claim['note']}".strip()


def tally_by_kind(claims: pd.DataFrame) -> str:
    """A sentence for each kind. A trend is easier to match than an optimum, so they are never added up."""
    counted = {title: tally(claims[claims["kind"] == kind]) for kind, title in KIND_TITLES.items()}
    return " ".join(f"{title}: {words}." for title, words in counted.items() if words)


def headlines(claims: pd.DataFrame) -> pd.DataFrame:
    """The results that the paper leads with, beside ours."""
    leading = claims[claims["headline"].astype(bool)]
    basis = [_rests_on(claim) for claim in leading.to_dict("records")]
    return leading[["claim", "published", "ours", "verdict"]].assign(note=basis)


def key(claims: pd.DataFrame) -> str:
    """What the verdicts among these claims mean, for a reader who meets them first here."""
    used = [verdict for verdict in VERDICTS if verdict in set(claims["verdict"])]
    return " ".join(f"{verdict.capitalize()}: {MEANINGS[verdict]}." for verdict in used)
