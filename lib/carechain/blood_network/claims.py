"""What Ghasemi, Ebrahimi, Norouzzadeh and Gheibi (2016) report, beside our runs."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from carechain.blood_network.analysis import Front
from carechain.blood_network.case import Case
from carechain.blood_network.diagnose import most_coverage, shortage_floor
from carechain.blood_network.schema import OBJECTIVES
from carechain.blood_network.verifier import objectives
from carechain.core import resources
from carechain.core.claims import Claim, agrees
from carechain.core.display.markup import listing, number
from carechain.core.result import Result

__all__ = [
    "claims", "dominated", "gaps", "most_coverage", "published_gaps", "published_points", "published_transfers",
    "shortage_floor", "transfers",
]  # fmt: skip

_STUDY = "blood-network"
_BETTER = np.array([-1, 1, -1])


def printed_points() -> pd.DataFrame:
    """Table 10's figures as printed. We take its thousands to be those of the cost tables too."""
    return resources.published(_STUDY, "table10").set_index("solution").set_axis(OBJECTIVES, axis="columns")


def published_points() -> pd.DataFrame:
    """Table 10's shortage, coverage and cost by point, with its thousands multiplied out."""
    return printed_points() * [1, 1000, 1000]


def published_gaps() -> pd.DataFrame:
    """Table 11, in per cent. The cost column is text, and the last row is the mean."""
    return resources.published(_STUDY, "table11").set_index("solution").set_axis(OBJECTIVES, axis="columns")


def published_transfers() -> pd.DataFrame:
    """Table 12: units by centre and mobile site."""
    return resources.published(_STUDY, "table12").set_index("centre")


def gaps(points: pd.DataFrame) -> pd.DataFrame:
    """Each shortage, coverage and cost's distance from the best in its column, as Table 11 measures it.

    It is in per cent, and undefined where the best is 0.
    """
    values = points[list(OBJECTIVES)]
    best = (values * _BETTER).max() * _BETTER
    return 100 * (values - best).abs() / best.where(best > 0)


def dominated(points: pd.DataFrame) -> dict[int, int]:
    """For each point that another beats in `shortage`, `coverage` and `cost`, the first that does."""
    merit = points[list(OBJECTIVES)] * _BETTER
    beaten_by = {
        at: merit.index[(merit >= row).all(axis=1) & (merit > row).any(axis=1)]
        for at, row in merit.iterrows()
    }
    return {at: others[0] for at, others in beaten_by.items() if len(others)}


def transfers(case: Case, result: Result) -> pd.DataFrame:
    """A plan's counterpart of Table 12: units by centre and mobile site, over all periods."""
    units = result.tables["flows"].groupby(["to", "from"])["units"].sum()
    pairs = pd.MultiIndex.from_product(
        [case.places_of["centre"], case.places_of["site"]], names=["centre", None]
    )
    return units.reindex(pairs, fill_value=0.0).unstack(sort=False)


def claims(
    case: Case, front: Front, readings: Mapping[str, Result] | None = None, *, dearest: Result | None = None
) -> list[Claim]:
    """The paper's results beside ours, and its tables against each other. It takes the paper's case.

    `readings` has the plan of least shortage under each fair reading of the printed model. The paper is judged on the
    one whose shortage is nearest its own, or by default on the front's first point. `dearest` is the costliest plan of
    that shortage, for the note on the paper's cost.
    """
    paper = printed_points()
    fairest = paper.loc[paper["shortage"].idxmin()]
    readings = readings or {"the corrected model": front[0]}
    shortages = pd.Series({name: objectives(plan)["shortage"] for name, plan in readings.items()})
    reading = (shortages - fairest["shortage"]).abs().idxmin()
    plan = readings[reading]
    opened = plan.tables["openings"]["centre"].tolist()
    candidates = list(case.places_of["centre"][~case.exists])
    found = listing([f"{value:.3f} with {name}" for name, value in shortages.items()])
    cost_note = "We take Table 10's thousands to be the unit of the cost tables too."
    if dearest is not None and objectives(plan)["cost"] < fairest["cost"] <= objectives(dearest)["cost"]:
        cost_note += (
            f" Ours is the least; equally short plans cost up to {number(objectives(dearest)['cost'], 0)}. So the "
            "paper's plan may not be the cheapest. Its costs of moving a mobile unit, which it does not give, may also "
            "explain some of the difference."
        )
    return [
        Claim.printed(
            "Table 10", "Least shortage (the worst-served hospital's unmet share of demand, added over two periods)",
            fairest["shortage"], shortages[reading], decimals=3, headline=True,
            note=f"We get {found}. Table 8 skips hospital 17, whose demand would raise the shortage.",
        ),
        Claim.printed(
            "Table 10", "Cost of the plan with the least shortage (the paper names no currency)", fairest["cost"],
            objectives(plan)["cost"], decimals=0, headline=True, note=cost_note,
        ),
        Claim.statement(
            "Section 4", "New blood centres to open", listing(candidates), listing(opened), headline=True,
            holds=opened == candidates, test="in the cheapest plan of least shortage",
        ),
        Claim.printed(
            "Table 10", "Least cost", paper["cost"].min(), front.points["cost"].min(), decimals=0,
            note="A plan that ships nothing pays only to move the mobile units and to hold opening stock. The paper "
            "gives neither, and we assume none.",
        ),
        _coverage(case),
        _efficiency(),
        *_gaps(),
        _transfers(case, plan),
    ]  # fmt: skip


def _arithmetic(
    where: str, what: str, published: str, ours: str, holds: bool, test: str, note: str = ""
) -> Claim:
    """The paper's numbers against each other, under a test that allows every fair reading."""
    return Claim.statement(
        where,
        what,
        published,
        ours,
        holds=holds,
        test=test,
        ruled_out=not holds,
        kind="arithmetic",
        note=note,
    )


def _coverage(case: Case) -> Claim:
    printed, most = printed_points()["coverage"], most_coverage(case)
    next_best = 1000 * (1 - case.donors["importance"].min() / most)
    possible = printed.map(
        lambda value: value <= next_best or agrees(value, next_best, 0) or agrees(value, 1000, 0)
    )
    others = listing([number(value) for value in sorted(printed[~possible])])
    return _arithmetic(
        "Table 10", "The coverages follow from Table 1's importances", f"{len(printed)} figures",
        f"{max(possible.sum(), (printed <= most).sum())} are possible", possible.all() or printed.max() <= most,
        "as points, or as thousandths of full coverage",
        f"As points, coverage cannot exceed {number(most)}. As thousandths, nothing lies between 1,000 and "
        f"{next_best:.0f}, which leaves out the least important group for one period. Yet the table has {others}.",
    )  # fmt: skip


def _efficiency() -> Claim:
    points, beaten = len(published_points()), dominated(published_points())
    return _arithmetic(
        "Table 10", "Its nine plans are Pareto solutions: none is beaten by another",
        f"{points} of {points}", f"{points - len(beaten)} of {points}",
        not beaten, "no row beats another",
        "One plan beats another if it is no worse in any objective, and better in one. Here "
        f"{listing([f'{by} beats {at}' for at, by in beaten.items()])}.",
    )  # fmt: skip


def _gaps() -> Iterator[Claim]:
    points, table = printed_points(), published_gaps()[["shortage", "coverage"]]
    printed, worked = table.drop("mean").set_axis(points.index), gaps(points)[table.columns]
    last = points.index[-1]
    worked.loc[last, "shortage"] /= 100
    means = {"shortage": printed["shortage"].drop(last).mean(), "coverage": printed["coverage"].mean()}
    worked = pd.concat([worked, pd.DataFrame([means])]).set_axis(table.index)
    cut_off = np.floor(100 * worked.to_numpy() + 1e-9) / 100
    misses = [
        f"Point {table.index[row]}'s {table.columns[column]} gap is {cut_off[row, column]:.2f}, printed as {value:.2f}."
        for (row, column), value in np.ndenumerate(table.to_numpy())
        if not agrees(value, cut_off[row, column], 2)
    ]
    yield Claim.statement(
        "Table 11", "Its gaps and means follow from Table 10", f"{table.size} figures",
        f"{table.size - len(misses)} agree", holds=not misses, test="cut off at two decimals, as the paper does",
        kind="arithmetic",
        note=" ".join([
            *misses, "The authors may have worked from unrounded shortages, or divided by point 6's shortage in place "
            "of the least. We read point 9's shortage gap as a ratio, and leave it out of the mean.",
        ]),
    )  # fmt: skip
    largest, mean = printed.max(axis=None), table.loc["mean"].max()
    yield Claim.statement(
        "Table 11", "The text's remark that the gaps are under 3%", "under 3%", f"up to {largest:g}%",
        holds=largest < 3, test="Table 11's shortage and coverage gaps", ruled_out=min(largest, mean) >= 3,
        kind="arithmetic", note=f"The text may mean their averages, which are at most {mean:g}%.",
    )  # fmt: skip


def _transfers(case: Case, plan: Result) -> Claim:
    shipped = published_transfers().sum()
    room = case.mobile_sites.set_index("site")["capacity"][shipped.index] * case.periods
    return _arithmetic(
        "Table 12", "The mobile units ship no more than they can take in",
        listing([number(units) for units in shipped]), f"at most {listing([number(units) for units in room])}",
        bool((shipped <= room).all()), "Table 2's capacities, over both periods",
        f"In our plan of least shortage they ship {number(transfers(case, plan).to_numpy().sum())}.",
    )  # fmt: skip
