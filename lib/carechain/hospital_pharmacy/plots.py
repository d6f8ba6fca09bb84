"""Pictures of hospital-pharmacy plans. Each function returns a matplotlib figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from carechain.core import style
from carechain.core.errors import InputError
from carechain.core.markup import number
from carechain.core.names import quoted, suggest
from carechain.core.result import Result
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.drug import Factors

__all__ = [
    "against_alpha", "calendar", "fuzzy_number", "hours", "memberships", "orders", "pharmacy_flow", "risk",
    "shortage", "trade_off",
]  # fmt: skip

_MOST_DRUGS = 30


@style.styled
def fuzzy_number(case: Case, ax: Axes | None = None) -> Figure:
    """The triangle of a demand or a capacity, and the crisp values that alpha takes from it."""
    ax, factors = style.axes(ax, height=2.9), Factors.of(case)
    ax.plot([case.pessimistic, 1, case.optimistic], [0, 1, 0], label="Membership")
    ax.plot([(1 + case.pessimistic) / 2, (1 + case.optimistic) / 2], [0.5, 0.5], "o:", label="E1 and E2")
    met = f"Meets a demand: {factors.least:.3f} to {factors.most:.3f}"
    ax.axvspan(factors.least, factors.most, color=style.GREEN, alpha=0.15, label=met)
    ax.axvline(factors.firm, color=style.RED, ls="--", label=f"Firm capacity: {factors.firm:.3f}")
    ax.set(xlabel="Value (multiple of the likely one)", ylabel="Membership (0 to 1)", ylim=(0, 1.05))
    return _with_legend(ax)


@style.styled
def memberships(result: Result) -> Figure:
    """Each goal's membership function, and where a compromise lies on it."""
    figure, grid = style.panels(1, 2, height=2.9, sharey=True)
    for ax, goal, unit in zip(grid, result.tables["goals"].itertuples(), ("money", "units"), strict=True):
        end = max(goal.aspiration + goal.tolerance, goal.value)
        size, name = _scaled(end, unit)
        x = np.array([max(goal.aspiration - 0.2 * goal.tolerance, 0), goal.aspiration, end])
        ax.plot(x / size, np.minimum(1, 1 - (x - goal.aspiration) / goal.tolerance))
        ax.plot(goal.value / size, goal.membership, "o", color=style.RED, ms=8)
        title = f"{goal.goal.capitalize()}: the plan reaches {goal.membership:.3f}"
        ax.set(title=title, xlabel=f"{goal.goal.capitalize()} ({name})")
        style.thousands(ax.xaxis)
    grid[0].set_ylabel("Membership (1 is full)")
    return figure


@style.styled
def shortage(case: Case, result: Result, ax: Axes | None = None) -> Figure:
    """Demand and shortage per drug. Of many drugs, those that lack most."""
    totals = result.tables["stock"].groupby("drug", sort=False)[["demand", "short"]].sum()
    totals = totals[totals.index.isin(totals.nlargest(_MOST_DRUGS, ["short", "demand"]).index)]
    ax, at = style.axes(ax, height=3.8), np.arange(len(totals))
    ax.bar(at - 0.2, totals["demand"], 0.4, label="Likely demand")
    ax.bar(at + 0.2, totals["short"], 0.4, color=style.RED, label="Shortage")
    ax.set_xticks(at, [style.shortened(name, 16) for name in totals.index], rotation=90)
    ax.set(xlabel="Drug", ylabel=f"Over {case.weeks} weeks (units)")
    ax.grid(False, axis="x")
    style.thousands(ax.yaxis)
    return _with_legend(ax)


@style.styled
def orders(result: Result, drugs: Sequence[str]) -> Figure:
    """Orders, receipts and warehouse stock, with a panel per drug."""
    figure, grid = style.panels(len(drugs), height=1 + 1.6 * len(drugs), sharex=True)
    for ax, drug in zip(grid, drugs, strict=True):
        weekly = _weekly(result, drug)
        ax.bar(weekly.index - 0.2, weekly["ordered"], 0.4, color=style.ORANGE, label="Ordered")
        ax.bar(weekly.index + 0.2, weekly["received"], 0.4, color=style.BLUE, label="Received")
        ax.plot(weekly["warehouse"], color=style.GREY, lw=1.2, label="In the warehouse at the week's end")
        ax.set(title=style.shortened(drug, 60), ylabel="Units")
        style.thousands(ax.yaxis)
    _weeks(grid[-1])
    style.legend_below(figure, *grid[0].get_legend_handles_labels())
    return figure


@style.styled
def pharmacy_flow(result: Result, drug: str, ax: Axes | None = None) -> Figure:
    """One drug into and out of the pharmacy."""
    ax, weekly = style.axes(ax), _weekly(result, drug)
    ax.bar(weekly.index - 0.2, weekly["transferred"], 0.4, color=style.BLUE, label="From the warehouse")
    ax.bar(weekly.index + 0.2, weekly["delivered"], 0.4, color=style.GREEN, label="To the wards")
    ax.plot(weekly["demand"], "o-", color=style.BLACK, lw=1, ms=3, label="Likely demand")
    ax.plot(weekly["pharmacy"], "s--", color=style.ORANGE, lw=1, ms=3, label="Stock at the week's end")
    ax.set(title=style.shortened(drug, 60), ylabel="Units")
    style.thousands(ax.yaxis)
    _weeks(ax)
    return _with_legend(ax)


@style.styled
def calendar(case: Case, result: Result, ax: Axes | None = None) -> Figure:
    """Each order as a bar from its week to its arrival. Of many drugs, those that cost most."""
    placed = result.tables["orders"].merge(case._offers, on=["drug", "supplier"])
    spend = (placed["units"] * placed["price"]).groupby(placed["drug"]).sum()
    spend = spend.reindex(case.drugs["drug"], fill_value=0)
    drugs = spend.index[spend.index.isin(spend.nlargest(_MOST_DRUGS).index)]
    ax = style.axes(ax, height=1.4 + 0.23 * len(drugs))
    labelled = case.weeks <= 40
    for order in placed[placed["drug"].isin(drugs)].itertuples():
        row, arrives = drugs.get_loc(order.drug), order.week + order.lead
        colour = style.ORANGE if order.life < case.drugs["shelf_life_weeks"].iloc[order.at] else style.BLUE
        ax.plot([order.week, arrives], [row, row], "|-", color=colour, lw=3, ms=8, solid_capstyle="butt")
        if labelled:
            words = number(order.units, 0)
            ax.annotate(words, (arrives, row), (3, 0), textcoords="offset points", va="center", size=7)
    moved = result.tables["stock"].query("transferred > 0")
    for start in range(1, case.weeks + 1, case.order_window_weeks):
        ax.axvline(start, color=style.GREY, lw=0.8, ls=":", zorder=1)
    moved = moved[moved["drug"].isin(drugs)]
    ax.plot(moved["week"], drugs.get_indexer(moved["drug"]) + 0.3, ".", color=style.GREY, ms=2.5)
    ax.set_yticks(range(len(drugs)), [style.shortened(name) for name in drugs])
    ax.set(ylim=(len(drugs) - 0.3, -0.7), xlim=(0.5, 1.05 * case.weeks + 0.5), ylabel="Drug")
    ax.grid(False)
    _weeks(ax)
    handles = [Line2D([], [], color=colour, lw=3) for colour in (style.BLUE, style.ORANGE)]
    handles += [
        Line2D([], [], color=style.GREY, ls="", marker="."),
        Line2D([], [], color=style.GREY, ls=":", lw=1),
    ]
    names = ["Order to arrival (units)", "The same, short-dated", "Transfer", "An order window starts"]
    style.legend_below(style.figure_of(ax), handles, names)
    return style.figure_of(ax)


@style.styled
def hours(case: Case, result: Result, ax: Axes | None = None) -> Figure:
    """Staff hours by week and task."""
    ax, table = style.axes(ax, height=3), result.tables["hours"].set_index("week")
    below = np.zeros(len(table))
    for task in ("wards", "reviews", "transfers", "receiving"):
        ax.bar(table.index, table[task], bottom=below, label=task.capitalize())
        below = below + table[task]
    ax.axhline(case.regular_h, color=style.BLACK, ls="--", lw=1.2, label="Regular hours")
    ax.set(ylabel="Staff time (hours)", ylim=(0, 1.1 * max(below.max(), 1e-9)))
    _weeks(ax)
    return _with_legend(ax)


@style.styled
def trade_off(tables: Mapping[str, pd.DataFrame]) -> Figure:
    """Cost against shortage, coloured by alpha, with a panel per named sweep."""
    figure, grid = style.panels(1, len(tables), height=3.6, sharex=True, sharey=True)
    size, unit = _scaled(max(table["cost"].max() for table in tables.values()), "money")
    for ax, (name, table) in zip(grid, tables.items(), strict=True):
        for at, (alpha, rows) in enumerate(table.groupby("alpha")):
            ax.plot(rows["shortage"], rows["cost"] / size, ls="", label=f"alpha {alpha:g}", **_look(at))
        ax.set(title=name, xlabel="Shortage (units)")
        ax.locator_params(axis="x", nbins=5)
        style.thousands(ax.xaxis)
    grid[0].set_ylabel(f"Cost ({unit})")
    style.thousands(grid[0].yaxis)
    style.legend_below(figure, *grid[0].get_legend_handles_labels())
    return figure


@style.styled
def against_alpha(sweep: pd.DataFrame, theta_cost: float) -> Figure:
    """Both goals against alpha at one weight, with a line per gamma."""
    cost, short = style.panels(1, 2, height=3.2)[1]
    rows = sweep[np.isclose(sweep["theta_cost"], theta_cost)].sort_values("alpha")
    size, unit = _scaled(rows["cost"].max(), "money")
    for at, (gamma, line) in enumerate(rows.groupby("gamma")):
        # Ever smaller marks, so that lines which coincide all show.
        look = _look(at) | {"ms": max(10 - 3 * at, 3), "lw": max(3 - at, 1), "label": f"gamma {gamma:g}"}
        cost.plot(line["alpha"], line["cost"] / size, **look)
        short.plot(line["alpha"], line["shortage"], **look)
    for ax, name in ((cost, f"Cost ({unit})"), (short, "Shortage (units)")):
        ax.set(xlabel="Alpha (0 to 1)", ylabel=name, xticks=rows["alpha"].unique())
        style.thousands(ax.yaxis)
    return _with_legend(cost)


@style.styled
def risk(samples: Mapping[str, pd.DataFrame], ax: Axes | None = None) -> Figure:
    """The spread of unmet demand, from what `simulate` gives for each named plan."""
    ax, shares = style.axes(ax, height=1.2 + 0.45 * len(samples)), []
    for table in samples.values():
        totals = table.groupby("sample")[["unmet", "demand"]].sum()
        shares.append((100 * totals["unmet"] / totals["demand"]).fillna(0))
    look: dict[str, Any] = {"boxprops": {"facecolor": style.SKY}, "medianprops": {"color": style.BLACK}}
    ax.boxplot(shares, orientation="horizontal", whis=(0, 100), widths=0.5, patch_artist=True, **look)
    ax.set_yticks(range(1, len(samples) + 1), [style.shortened(name, 40) for name in samples])
    ax.set(xlabel="Unmet demand (% of sampled demand)", ylabel="Plan", xlim=(0, None))
    ax.invert_yaxis()
    return style.figure_of(ax)


def _weekly(result: Result, drug: str) -> pd.DataFrame:
    stock = result.tables["stock"]
    if not (own := stock["drug"] == drug).any():
        raise InputError(f"{quoted(drug)} is not a drug{suggest(drug, stock['drug'].unique())}")
    return stock[own].set_index("week")


def _weeks(ax: Axes) -> None:
    ax.set_xlabel("Week")
    ax.set_xlim(left=0.3)
    style.whole_ticks(ax.xaxis)


def _scaled(largest: float, unit: str) -> tuple[float, str]:
    for size, name in ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands")):
        if largest >= 10 * size:
            return size, f"{unit}, {name}"
    return 1, unit


def _look(at: int) -> dict[str, Any]:
    return {"color": style.colour(at), "marker": style.MARKERS[at % len(style.MARKERS)]}


def _with_legend(ax: Axes) -> Figure:
    figure = style.figure_of(ax)
    style.legend_below(figure, *ax.get_legend_handles_labels())
    return figure
