"""Claims for reading, in a notebook, a report and the scorecard: headline results first, each kind apart."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from carechain.core.claims import AS_PRINTED, TOLERANCE, VERDICTS
from carechain.core.display.markup import percent

KIND_TITLES = {"result": "Results", "trend": "Trends", "arithmetic": "The paper's own arithmetic"}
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
    numbers = claims[pd.to_numeric(claims["allowed"]) > 0]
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
    """The verdict on one claim, or the tally of several."""
    if len(claims) > 1:
        return tally(claims)
    verdict, stand_in = claims["verdict"].iloc[0], claims["stand_in"].iloc[0]
    return f"{verdict} ({stand_in})" if stand_in else verdict


def full_note(claim: Mapping[Any, Any]) -> str:
    """A claim's note, after what its verdict rests on."""
    sentences = []
    if claim["stand_in"]:
        sentences.append(f"It {claim['stand_in']}.")
    if claim["fitted"] not in ("", "yes"):
        sentences.append(f"Fitted: {claim['fitted']}.")
    return " ".join([*sentences, claim["note"]]).strip()


def tally_by_kind(claims: pd.DataFrame) -> str:
    """A sentence for each kind. A trend is easier to match than an optimum, so they are never added up."""
    counted = {title: tally(claims[claims["kind"] == kind]) for kind, title in KIND_TITLES.items()}
    return " ".join(f"{title}: {words}." for title, words in counted.items() if words)


def headlines(claims: pd.DataFrame) -> pd.DataFrame:
    """The results that the paper leads with, beside ours."""
    return in_columns(
        claims[claims["headline"].astype(bool)], "claim", "published", "ours", "verdict", "fitted"
    )


def in_columns(claims: pd.DataFrame, *titles: str) -> pd.DataFrame:
    """These columns, less any that is blank throughout."""
    return claims[[title for title in titles if claims[title].fillna("").astype(bool).any()]]
