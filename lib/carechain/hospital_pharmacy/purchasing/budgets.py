"""A case's budgets, as runs of its weeks."""

import pandas as pd

from carechain.core.case import Case


def in_weeks(case: Case) -> pd.DataFrame:
    """Every budget: its name in `budget`, `from_week`, `to_week` and `amount`. The weeks may lie outside the plan's."""
    rows = case.budget.reset_index(drop=True)
    spans = [f"weeks {row.from_week} to {row.to_week}" for row in rows.itertuples()]
    named = rows.assign(budget=rows["name"].fillna(pd.Series(spans, dtype=str)))
    return named[["budget", "from_week", "to_week", "amount"]]
