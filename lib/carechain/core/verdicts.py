"""Claims for reading, in a notebook, a report and the scorecard: headline results first, each kind apart."""

import pandas as pd

from carechain.core.claims import VERDICTS

KIND_TITLES = {"result": "Results", "trend": "Trends", "arithmetic": "The paper's own arithmetic"}
CAVEAT = (
    "We worked from machine transcriptions of the papers, without their figures, so a slip may be our "
    "copy's and not the authors'."
)


def tally(claims: pd.DataFrame) -> str:
    """Such as `3 reproduced, 1 differs`."""
    verdicts = claims["verdict"].tolist()
    counts = {verdict: verdicts.count(verdict) for verdict in VERDICTS if verdict in verdicts}
    return ", ".join(
        f"{n} {'differ' if verdict == 'differs' and n > 1 else verdict}" for verdict, n in counts.items()
    )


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
