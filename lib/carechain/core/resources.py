"""Where the shipped notebooks and cases are."""

from pathlib import Path

import pandas as pd

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped(*parts: str) -> Path:
    """A path under `notebooks/` or `data/`: inside an installed package, or in the checkout."""
    bundled = _PACKAGE / "_bundled"
    return (bundled if bundled.is_dir() else _PACKAGE.parents[1]).joinpath(*parts)


def published(study: str, table: str) -> pd.DataFrame:
    """Figures that a paper prints, from `data/<study>/published/<table>.csv`."""
    return pd.read_csv(shipped("data", study, "published", f"{table}.csv"), encoding="utf-8")
