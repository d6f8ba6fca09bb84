"""The paper's tables and figures, with ours beside them."""

from collections.abc import Mapping, Sequence

import pandas as pd

from carechain.blood_routing.case import Case
from carechain.blood_routing.claims import figures, published
from carechain.core import resources
from carechain.core.display.markup import percent
from carechain.core.result import Result

__all__ = ["comparison", "contents", "demand", "distances", "holding", "optimum"]


def contents() -> pd.DataFrame:
    """Every table and figure of the paper, in its order, for `notebook.contents`."""
    return resources.published("blood-routing", "contents")


def demand(case: Case) -> pd.DataFrame:
    """Table 3: the units cross-matched, with a row for each site and a column for each day."""
    days = range(1, case.days + 1)
    titles = [case.calendar.label(day) if case.calendar else f"day {day}" for day in days]
    return pd.DataFrame(case.daily_demand, case.sites["site"], titles)


def distances(case: Case) -> pd.DataFrame:
    """Table 4: the km between the sites, without the depot."""
    return pd.DataFrame(case.km[1:, 1:], case.sites["site"], case.places[1:])


def holding(case: Case) -> pd.DataFrame:
    """Table 5: the sites' holding costs, with ages counted from 1 as they are there."""
    titles = [f"age {age + 1}" for age in range(case.ages)]
    return pd.DataFrame(case.holding_rate[1:], case.sites["site"], titles)


def optimum(readings: Mapping[str, Sequence[Result]]) -> pd.DataFrame:
    """Section 5's best plan, as published and under each reading: a name for the runs of `claims.figures`."""
    values = _beside_the_paper(readings)
    values["waste share"] = 1 - values["routing share"] - values["holding share"]
    return pd.DataFrame(
        {
            "status": _statuses(readings, 0),
            "objective": values["total cost"],
            **{item: _percentages(values[f"{item} share"]) for item in ("routing", "holding", "waste")},
            "units wasted": values["units wasted"],
        },
        values.index,
    )


def comparison(readings: Mapping[str, Sequence[Result]]) -> pd.DataFrame:
    """Section 5's comparison with Coelho and Laporte's model, for the same `readings` as `optimum`."""
    values = _beside_the_paper(readings)
    changes = {
        f"change in {item}": _percentages(values[f"{item} without returns"], signed=True)
        for item in ("cost", "routing", "holding")
    }
    return pd.DataFrame(
        {
            "status": _statuses(readings, 1),
            "objective": values["maximum-level cost"],
            "cost without returns": pd.Series({name: runs[2].objective for name, runs in readings.items()}),
            **changes,
            "units back at Sari on day 3": values["returns at Sari on day 3"],
        },
        values.index,
    )


def _beside_the_paper(readings: Mapping[str, Sequence[Result]]) -> pd.DataFrame:
    rows = {"Published": published()} | {name: figures(*runs) for name, runs in readings.items()}
    return pd.DataFrame(rows).T.rename_axis("source")


def _statuses(readings: Mapping[str, Sequence[Result]], run: int) -> pd.Series:
    return pd.Series({name: runs[run].status for name, runs in readings.items()})


def _percentages(shares: pd.Series, *, signed: bool = False) -> pd.Series:
    """The paper's are whole, and ours show what was rounded."""
    words = pd.Series(
        {name: percent(share, 0 if name == "Published" else 1) for name, share in shares.items()}
    )
    return words.mask(shares > 0, "+" + words) if signed else words
