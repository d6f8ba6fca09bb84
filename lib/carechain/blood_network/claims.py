"""What Ghasemi, Ebrahimi, Norouzzadeh and Gheibi (2016) report, beside our runs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from carechain.blood_network.case import Case
from carechain.blood_network.diagnose import most_coverage, shortage_floor
from carechain.blood_network.front import Front
from carechain.blood_network.schema import OBJECTIVES
from carechain.core import resources
from carechain.core.claims import Claim
from carechain.core.markup import listing, number
from carechain.core.result import Result

__all__ = [
    "claims", "dominated", "gaps", "most_coverage", "published_gaps", "published_points", "published_transfers",
    "shortage_floor", "transfers",
]  # fmt: skip

_STUDY = "blood-network"
_BETTER = np.array([-1, 1, -1])
_LAST_DIGIT = 0.01  # Table 11 cuts its percentages off after two decimals


def published_points() -> pd.DataFrame:
    """Table 10, with its thousands multiplied out."""
    table = resources.published(_STUDY, "table10").set_index("solution")
    return (table * [1, 1000, 1000]).set_axis(OBJECTIVES, axis="columns")


def published_gaps() -> pd.DataFrame:
    """Table 11, in per cent. The cost column is text, and the last row is the mean."""
    return resources.published(_STUDY, "table11").set_index("solution").set_axis(OBJECTIVES, axis="columns")


def published_transfers() -> pd.DataFrame:
    """Table 12: units by centre and mobile site."""
    return resources.published(_STUDY, "table12").set_index("centre")


def gaps(points: pd.DataFrame) -> pd.DataFrame:
    """Each value's distance from the best in its column, in per cent. It is undefined if that best is 0."""
    values = points[list(OBJECTIVES)]
    best = (values * _BETTER).max() * _BETTER
    return 100 * (values - best).abs() / best.where(best > 0)


def dominated(points: pd.DataFrame) -> dict[int, int]:
    """For each point that another beats, the first that does."""
    merit = points[list(OBJECTIVES)] * _BETTER
    beaten_by = {
        at: merit.index[(merit >= row).all(axis=1) & (merit > row).any(axis=1)]
        for at, row in merit.iterrows()
    }
    return {at: others[0] for at, others in beaten_by.items() if len(others)}


def transfers(case: Case, result: Result) -> pd.DataFrame:
    """A plan's units by centre and mobile site, over all periods."""
    units = result.tables["flows"].groupby(["to", "from"])["units"].sum()
    pairs = pd.MultiIndex.from_product([case._places["centre"], case._places["site"]], names=["centre", None])
    return units.reindex(pairs, fill_value=0.0).unstack(sort=False)


def claims(case: Case, front: Front) -> list[Claim]:
    """`front` is that of the paper's case."""
    opened = front[0].tables["openings"]["centre"].tolist()
    candidates = case._places["centre"][~case._exists].tolist()
    all_open = sum(len(result.tables["openings"]) == len(candidates) for result in front)
    return [
        *_extremes(case, front),
        *_points(case, front),
        *_gaps(),
        *_transfers(case, front),
        Claim.statement(
            "Section 4",
            "Both candidate centres open",
            listing(candidates),
            listing(opened),
            holds=opened == candidates,
            test="in the cheapest plan of least shortage",
            note=f"They do at {all_open} of our {len(front)} points.",
        ),
    ]


def _extremes(case: Case, front: Front) -> Iterator[Claim]:
    paper, ours = published_points(), front.points
    supply, demand = (
        listing([number(units) for units in table.sum(axis=0)]) for table in (case._supply, case._demand)
    )
    fairest, cheapest = paper.loc[paper["shortage"].idxmin()], paper.loc[paper["cost"].idxmin()]
    yield Claim.figure(
        "Table 10",
        "Least shortage",
        fairest["shortage"],
        ours["shortage"].min(),
        absolute=0.0005,
        note=f"Supply is {supply} against demand of {demand}. Opening stock, which is not given, could explain it.",
    )
    yield Claim.figure(
        "Table 10",
        "Most coverage",
        paper["coverage"].max(),
        ours["coverage"].max(),
        ruled_out=paper["coverage"].max() > most_coverage(case),
        note=f"Table 1's importances sum to {number(case.donors['importance'].sum())} a period. Even without the "
        f"column's factor of 1,000, the figure is past {number(most_coverage(case))}.",
    )
    yield Claim.figure(
        "Table 10",
        "Cost at the least shortage",
        fairest["cost"],
        ours["cost"].iloc[0],
        relative=0.001,
        note="Move costs and opening stock are not given, and (3) as printed charges some costs several times.",
    )
    yield Claim.figure(
        "Table 10",
        "Least cost",
        cheapest["cost"],
        ours["cost"].min(),
        relative=0.001,
        note="A plan that ships nothing pays only for moves and for holding opening stock. Neither is given.",
    )
    shortage = ours.loc[ours["cost"].idxmin(), "shortage"]
    yield Claim.figure(
        "Table 10", "Shortage at the least cost", cheapest["shortage"], shortage, absolute=0.0005
    )


def _points(case: Case, front: Front) -> Iterator[Claim]:
    paper, ours = published_points(), front.points[list(OBJECTIVES)]

    def words(point: pd.Series) -> str:
        return (
            f"shortage {point['shortage']:.3f}, coverage {point['coverage']:,.0f}, cost {point['cost']:,.0f}"
        )

    for at, point in paper.iterrows():
        nearest = ours.loc[(ours["shortage"] - point["shortage"]).abs().idxmin()]
        too_much = point["coverage"] > most_coverage(case)
        causes = [f"Its coverage is past {number(most_coverage(case))}."] * bool(too_much)
        causes += ["Its shortage needs opening stock."] * bool(point["shortage"] < shortage_floor(case))
        yield Claim.statement(
            "Table 10",
            f"Point {at}",
            words(point),
            words(nearest),
            holds=np.allclose(nearest, point, rtol=0.001),
            test="0.1%, at the nearest shortage",
            ruled_out=too_much,
            note=" ".join(causes),
        )
    beaten = dominated(paper)
    yield Claim.statement(
        "Table 10",
        "Its points are Pareto solutions",
        f"{len(paper)} of {len(paper)}",
        f"{len(paper) - len(beaten)} of {len(paper)}",
        holds=not beaten,
        test="no row beats another",
        ruled_out=bool(beaten),
        note=f"In the table itself, {listing([f'{by} beats {at}' for at, by in beaten.items()])}."
        if beaten
        else "",
    )


def _gaps() -> Iterator[Claim]:
    """Table 11 follows from Table 10 alone, so a difference is an inconsistency."""
    worked, table = gaps(published_points()), published_gaps()
    printed = table.drop("mean").set_axis(worked.index)

    def column(what: str, matches: pd.Series) -> Claim:
        return Claim.statement(
            "Table 11",
            what,
            f"{len(matches)} figures",
            f"{matches.sum()} agree",
            holds=matches.all(),
            test="to the last digit",
            ruled_out=not matches.all(),
            note="Worked out from the paper's Table 10, not from our front.",
        )

    def figure(what: str, published: float, ours: float, note: str = "") -> Claim:
        wrong = abs(published - ours) > _LAST_DIGIT
        return Claim.figure(
            "Table 11", what, published, ours, absolute=_LAST_DIGIT, ruled_out=wrong, note=note
        )

    agrees = (worked[["shortage", "coverage"]] - printed[["shortage", "coverage"]]).abs() <= _LAST_DIGIT
    odd = agrees.index[~agrees["shortage"]]
    yield column("Shortage gaps", agrees["shortage"])
    for at in odd:
        as_fraction = abs(worked["shortage"][at] / 100 - printed["shortage"][at]) <= _LAST_DIGIT
        note = "The printed figure is the fraction, not the percentage." if as_fraction else "From Table 10."
        yield figure(f"Shortage gap of point {at} (%)", printed["shortage"][at], worked["shortage"][at], note)
    yield column("Coverage gaps", agrees["coverage"])
    at_least = printed["cost"].str.startswith("≥")
    stated = printed["cost"].str.lstrip("≥ ").astype(float)
    yield column(
        "Cost gaps", (worked["cost"] >= stated) & (at_least | (worked["cost"] <= stated + _LAST_DIGIT))
    )
    without_last = (
        f"The printed gaps of all but the last point average {printed['shortage'].iloc[:-1].mean():.3f}."
    )
    yield figure("Mean shortage gap (%)", table["shortage"]["mean"], worked["shortage"].mean(), without_last)
    yield figure(
        "Mean coverage gap (%)", table["coverage"]["mean"], worked["coverage"].mean(), "From Table 10."
    )
    largest = printed[["shortage", "coverage"]].max(axis=None)
    yield Claim.statement(
        "Section 4",
        "The gaps are under 3%",
        "under 3%",
        f"up to {largest:g}%",
        holds=largest < 3,
        test="Table 11's shortage and coverage gaps",
        ruled_out=largest >= 3,
        note="These gaps measure the trade-off between objectives, and not the solver's accuracy.",
    )


def _transfers(case: Case, front: Front) -> Iterator[Claim]:
    ours = pd.concat([transfers(case, result).sum() for result in front], axis="columns").max(axis="columns")
    room = case.mobile_sites.set_index("site")["capacity"] * case.periods
    for site, shipped in published_transfers().sum().items():
        yield Claim.figure(
            "Table 12",
            f"Units shipped from {site}",
            shipped,
            ours[site],
            ruled_out=shipped > room[site],
            plan_specific=True,
            note=f"By Table 2 it takes in at most {number(room[site])} in all. Ours is the most on the front.",
        )
