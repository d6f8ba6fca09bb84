"""The paper's tables and figures, with ours beside them."""

import pandas as pd

from carechain.core import resources

__all__ = ["contents"]


def contents() -> pd.DataFrame:
    """Every table and figure of the paper, in its order, for `notebook.contents`."""
    return resources.published("blood-network", "contents")
