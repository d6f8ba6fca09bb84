"""The paper's tables, with ours beside them. Every function takes the paper's case, or plans of it.

`least` is the plan of least shortage. `matched` has a plan for each point of Table 10, by its number: the cheapest
with no more shortage than that point.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

from carechain.blood_network import claims
from carechain.blood_network.analysis import Front
from carechain.blood_network.case import Case
from carechain.blood_network.diagnose import most_coverage
from carechain.blood_network.plots import SHORTAGE_AXIS
from carechain.blood_network.verifier import objectives
from carechain.core import resources
from carechain.core.display import style
from carechain.core.result import Result

__all__ = ["contents", "cost_checks", "fronts", "input_tables", "result_tables"]

_MISSING_HOSPITAL = 17


def contents() -> pd.DataFrame:
    """Every table and figure of the paper, in its order, for `notebook.contents`."""
    return resources.published("blood-network", "contents")


def input_tables(case: Case) -> dict[str, pd.DataFrame]:
    """Tables 1 to 9 by caption, in the paper's layout. They are drawn from the case, so they are what we solve."""
    donors = pd.DataFrame(
        case.supply_units.T, ["supply, period 1", "supply, period 2"], case.places_of["donor"]
    )
    donors.loc["importance"] = case.donors["importance"].to_numpy()
    sites = case.mobile_sites.set_index("site").T
    centres = case.centres.set_index("centre")
    existing = resources.published("blood-network", "table3").set_index("centre")["capacity"]
    capacities = pd.DataFrame(
        {"capacity, paper": existing, "capacity, ours": centres["capacity"][case.exists]}
    )
    candidates = centres.loc[~case.exists, ["capacity", "opening_cost"]].T.rename(
        {"opening_cost": "opening cost"}
    )
    to_sites = _link_costs(case, "donor", "site").rename({"Neka mobile": "Neka mobile (assumed)"})
    to_centres = _link_costs(case, "donor", "centre").rename(
        columns={"Juybar donors": "Juybar donors (assumed)"}
    )
    return {
        "Table 1. The units of blood that each donor group can give, and the group's importance in points.":
            donors.rename_axis("figure"),
        "Table 2. The units of blood that each mobile unit can take in a period.":
            sites.rename_axis("figure"),
        "Table 3. The units of blood that each existing centre can hold. We leave out Neka's centre, since no cost "
        "table has it.":
            capacities.loc[existing.index].rename_axis("centre").T.rename_axis("figure"),
        "Table 4. The units of blood that each candidate centre could hold, and the cost of opening it.":
            candidates.rename_axis("figure"),
        "Table 5. The cost of sending one unit of blood from each mobile unit to each centre.":
            _link_costs(case, "site", "centre"),
        "Table 6. The distance from each donor group to each mobile unit, which we take as the cost of one unit. The "
        "paper labels the first row Behshahr; we assume that it is the unit at Neka of Tables 2 and 5.":
            to_sites,
        "Table 7. The cost of one unit of blood that a donor group gives at a centre. The paper has no column for "
        "Juybar's donors, so we assume Table 5's costs from Juybar.":
            to_centres,
        "Table 8. Each hospital's demand in units, and its cost of holding one unit. The paper prints the two periods "
        "as a pair, in an order that our copy leaves uncertain. It skips hospital 17, and has none of the capacities "
        "that its title names.":
            _hospitals(case),
        "Table 9. The cost of sending one unit of blood from each centre to each hospital.":
            _link_costs(case, "centre", "hospital"),
    }  # fmt: skip


def _link_costs(case: Case, start: str, end: str) -> pd.DataFrame:
    """A row for each place of the kind `end`, and a column for each of the kind `start`."""
    costs = case.links.pivot_table("cost", "to", "from")
    return costs.loc[case.places_of[end], case.places_of[start]].rename_axis("to")


def _hospitals(case: Case) -> pd.DataFrame:
    numbers = [at for at in range(1, len(case.hospitals) + 2) if at != _MISSING_HOSPITAL]
    columns = {"no.": numbers, "hospital": case.places_of["hospital"]}
    for title, values in {"demand": case.demand_units, "holding cost": case.holding_rate}.items():
        columns |= {f"{title}, period {period}": column for period, column in enumerate(values.T, 1)}
    return pd.DataFrame(columns)


def _our_points(case: Case, plans: Mapping[int, Result]) -> pd.DataFrame:
    """Coverage is in thousandths of the most, as we read Table 10's."""
    points = pd.DataFrame({point: objectives(plan) for point, plan in plans.items()}).T
    return points.assign(coverage=1000 * points["coverage"] / most_coverage(case))


def _side_by_side(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each column of the first table, followed by its namesakes in the others."""
    first = next(iter(tables.values()))
    return pd.DataFrame(
        {
            f"{column}, {whose}": table[column].reindex(first.index)
            for column in first
            for whose, table in tables.items()
            if column in table
        }
    )


def result_tables(
    case: Case, least: Result, matched: Mapping[int, Result], currency: str
) -> dict[str, tuple[pd.DataFrame, str]]:
    """Tables 10 to 12 and the openings of Section 4, each beside ours and with its caption, by the name of its file."""
    points = _side_by_side({"paper": claims.printed_points(), "ours": _our_points(case, matched)})
    return {
        "table-10": (
            points.rename_axis("point"),
            "Table 10. The paper's nine plans, each beside our cheapest plan with no more shortage. Shortage (Z1) is "
            "the worst hospital's unmet share, summed over periods. The paper heads coverage (Z2) and cost (Z3) "
            f"“×10³”; we read them as thousandths of full coverage, and as {currency}.",
        ),
        "table-11": (
            _gaps(case, least, matched),
            "Table 11. How far each plan of Table 10 is from the best value of each objective, in per cent. The "
            "paper's 2.83 for point 9 appears to mean 283%, and the mean shortage gaps leave that point out. A gap "
            "from a best of 0 is infinite.",
        ),
        "table-12": (
            _transfers(case, least),
            "Table 12. Blood sent from each mobile unit to each centre, in units that the paper here calls litres. It "
            "names no plan or period; ours is the plan of least shortage, over both periods. Our copy's row labels "
            "sit one row too low, and we moved them up.",
        ),
        "section-4": (_openings(case, least, matched), "Section 4. Which of the candidate centres open."),
    }


def _gaps(case: Case, least: Result, matched: Mapping[int, Result]) -> pd.DataFrame:
    points = _our_points(case, {**matched, 0: least})
    ours = claims.gaps(points).drop(0)
    worked = claims.gaps(claims.printed_points())[["shortage"]]
    for gaps in (ours, worked):
        means = gaps.mean()
        means["shortage"] = gaps["shortage"].iloc[:-1].mean()
        gaps.index = gaps.index.astype(str)
        gaps.loc["mean"] = means
    if points["cost"].min() == 0:
        ours["cost"] = [*np.where(points["cost"].drop(0) > 0, "infinite", "0"), None]
    tables = {"paper": claims.published_gaps(), "from Table 10": worked, "ours": ours}
    return _side_by_side({whose: table.add_suffix(" gap") for whose, table in tables.items()}).rename_axis(
        "point"
    )


def _transfers(case: Case, plan: Result) -> pd.DataFrame:
    tables = {"paper": claims.published_transfers().astype(float), "ours": claims.transfers(case, plan)}
    for table in tables.values():
        table.loc["total"] = table.sum()
        table.loc["most that Table 2 allows"] = case.periods * case.mobile_sites.set_index("site")["capacity"]
    return _side_by_side(tables).rename_axis("to")


def _openings(case: Case, least: Result, matched: Mapping[int, Result]) -> pd.DataFrame:
    rows = []
    for centre in case.places_of["centre"][~case.exists]:
        points = [str(at) for at, plan in matched.items() if centre in set(plan.tables["openings"]["centre"])]
        rows.append((centre, True, centre in set(least.tables["openings"]["centre"]), ", ".join(points)))
    titles = [
        "candidate",
        "opens, paper",
        "opens, ours at the least shortage",
        "our plans of Table 10 that open it",
    ]
    return pd.DataFrame(rows, columns=titles)


def cost_checks(
    case: Case, least: Result, dearest: Result, currency: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two tests of whether the paper's plans minimise cost, each a column of costs.

    The first sets its point of least shortage among ours: the cheapest, the mean cost of its blood through centres
    picked at random, and the `dearest` of the same shortage. The second prices Table 12's flows by Table 5.
    """
    points = claims.printed_points()
    flows = least.tables["flows"]
    given, received = (flows.groupby(end)["units"].sum() for end in ("from", "to"))
    at_random = (
        given.mul(_link_costs(case, "donor", "centre").mean()).sum()
        + received.mul(_link_costs(case, "centre", "hospital").mean(axis="columns")).sum()
        + least.costs[["holding", "opening", "moves"]].sum()
    )
    plans = {
        "ours, the cheapest": objectives(least)["cost"],
        "the paper's": points["cost"][points["shortage"].idxmin()],
        "ours, with centres picked at random (mean)": at_random,
        "ours, the dearest": objectives(dearest)["cost"],
    }
    units, prices = claims.published_transfers(), _link_costs(case, "site", "centre")
    # With a row and a column for every single unit, moving the same totals is an assignment problem.
    by_unit = prices.loc[
        units.index.repeat(units.sum(axis="columns")), units.columns.repeat(units.sum())
    ].to_numpy()
    transfers = {
        "as printed": (units * prices).sum(axis=None),
        "rerouted, with each centre receiving as much": by_unit[linear_sum_assignment(by_unit)].sum(),
        "each mobile unit to its nearest centre": units.sum() @ prices.min(),
    }
    title = f"cost ({currency})"
    return pd.DataFrame({title: plans}).rename_axis("plan"), pd.DataFrame({title: transfers}).rename_axis(
        "flows"
    )


@style.styled
def fronts(front: Front, matched: Mapping[int, Result], currency: str) -> Figure:
    """Table 10's points and ours, with the corrected model's `front`: whole, and enlarged where the points crowd."""
    paper = claims.printed_points()
    ours = pd.DataFrame([objectives(plan) for plan in matched.values()])
    figure, (whole, near) = style.panels(1, 2, height=4.2, sharey=True)
    for ax in (whole, near):
        ax.plot("shortage", "cost", "D", data=paper, color=style.ORANGE, mec=style.BLACK, mew=0.5, ms=7)
        ax.plot("shortage", "cost", "o", data=ours, color=style.BLUE, ms=5)
    whole.plot("shortage", "cost", ".--", data=front.points, color=style.GREY, lw=1.2, zorder=1.5)
    crowded = paper.drop(paper["shortage"].idxmax())
    whole.set(title="All nine points", ylabel=f"Cost ({currency})", ylim=(-6000, 1.12 * paper["cost"].max()))
    near.set(
        title="Points 1 to 8, enlarged",
        xlim=(crowded["shortage"].min() - 0.003, crowded["shortage"].max() + 0.003),
    )
    for ax in (whole, near):
        ax.set_xlabel(SHORTAGE_AXIS.replace(" share, ", " share,\n"))
    style.thousands(whole.yaxis)
    labels = ["the paper's Table 10", "ours: printed model, periods swapped", "our front: corrected model"]
    style.legend_below(figure, whole.lines, labels)
    alike = crowded.groupby(["shortage", crowded["cost"].round(-3)]).groups
    for place, points in alike.items():
        label = ", ".join(map(str, points))
        near.annotate(
            label, cast(tuple[float, float], place), (0, 8), textcoords="offset points", ha="center", size=9
        )
    return figure
