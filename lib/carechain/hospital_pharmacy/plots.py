"""Pictures of hospital-pharmacy plans. Each function returns a matplotlib figure.

Each draws in `ax` if it takes one, or else in a new figure. `currency` is the word for money on an axis.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from carechain.core.charts import period_axis
from carechain.core.display import style
from carechain.core.display.markup import listing, number
from carechain.core.errors import InputError
from carechain.core.result import Result
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.claims import dominated
from carechain.io.names import quoted, suggest

__all__ = [
    "HEADERS", "against_alpha", "calendar", "fuzzy_number", "hours", "memberships", "orders", "pharmacy_flow",
    "risk", "shortage", "spending", "storage", "trade_off",
]  # fmt: skip

HEADERS = {
    "max_shortage_share": "shortage cap (share)", "first": "goal put first", "cost": "cost (money)",
    "shortage": "shortage (units)", "bound": "bound on the first", "unmet": "unmet when sampled (%)",
    "expired": "expired in the stores (units)", "issued_expired": "issued past their date (units)",
}  # fmt: skip
"""Titles for the columns of a case's and a plan's tables, for `notebook.table`."""

_MOST_DRUGS = 30
_MOST_LABELLED = 8  # orders of one drug: more leave no room for their sizes
_FULL_LIFE: dict[str, Any] = {"color": style.BLUE, "lw": 3}
_SHORT_DATED: dict[str, Any] = {"color": style.ORANGE, "lw": 3, "ls": (0, (1.5, 0.5))}


@style.styled
def fuzzy_number(case: Case, ax: Axes | None = None) -> Figure:
    """The triangle of a demand or a capacity, and the crisp values that alpha takes from it."""
    ax, factors = style.axes(ax, height=2.9), case.factors
    ax.plot([case.pessimistic, 1, case.optimistic], [0, 1, 0], label="Membership")
    ax.plot(
        [(1 + case.pessimistic) / 2, (1 + case.optimistic) / 2], [0.5, 0.5], "o:", label="Midpoints E1 and E2"
    )
    met = f"Meets a demand: {factors.least:.3f} to {factors.most:.3f}"
    ax.axvspan(factors.least, factors.most, color=style.GREEN, alpha=0.15, label=met)
    ax.axvline(factors.firm, color=style.RED, ls="--", label=f"Usable capacity: {factors.firm:.3f}")
    ax.set(xlabel="Value (multiple of the likely one)", ylabel="Membership (0 to 1)", ylim=(0, 1.05))
    return _with_legend(ax)


@style.styled
def memberships(result: Result, *, currency: str = "money") -> Figure:
    """Each goal's membership function, and where a compromise lies on it."""
    figure, grid = style.panels(1, 2, height=2.9, sharey=True)
    for ax, goal, unit in zip(grid, result.tables["goals"].itertuples(), (currency, "units"), strict=True):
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
    ax.bar(at - 0.2, totals["demand"], 0.4, lw=0, label="Likely demand")
    ax.bar(at + 0.2, totals["short"], 0.4, color=style.RED, lw=0, label="Shortage")
    ax.set_xticks(at, [style.shortened(name, 16) for name in totals.index], rotation=90 if len(at) > 6 else 0)
    ax.set(xlabel="Drug", ylabel=f"Over {case.weeks} weeks (units)")
    ax.grid(False, axis="x")
    style.thousands(ax.yaxis)
    return _with_legend(ax)


@style.styled
def orders(result: Result, drugs: Sequence[str], *, case: Case | None = None) -> Figure:
    """Orders, receipts and warehouse stock, with a panel per drug. A `case` adds its dates."""
    figure, grid = style.panels(len(drugs), height=1 + 1.6 * len(drugs), sharex=True)
    for ax, drug in zip(grid, drugs, strict=True):
        weekly = _weekly(result, drug)
        ax.bar(weekly.index - 0.2, weekly["ordered"], 0.4, color=style.ORANGE, lw=0, label="Ordered")
        ax.bar(weekly.index + 0.2, weekly["received"], 0.4, color=style.BLUE, lw=0, label="Received")
        ax.plot(weekly["warehouse"], color=style.GREY, lw=1.2, label="In the warehouse at the week's end")
        _mark_expiry(ax, weekly["expired"] - weekly["expired_in_pharmacy"], "Expires there")
        ax.set(title=style.shortened(drug, 60), ylabel="Units")
        style.thousands(ax.yaxis)
    _weeks(grid[-1], case)
    fullest = max(grid, key=lambda ax: len(ax.get_legend_handles_labels()[1]))
    style.legend_below(figure, *fullest.get_legend_handles_labels())
    return figure


@style.styled
def pharmacy_flow(result: Result, drug: str, ax: Axes | None = None, *, case: Case | None = None) -> Figure:
    """One drug into and out of the pharmacy, with any units that expire there or are issued past their date.

    A `case` adds its dates, and its safety stock in the pharmacy.
    """
    ax, weekly = style.axes(ax), _weekly(result, drug)
    ax.bar(weekly.index - 0.2, weekly["transferred"], 0.4, color=style.BLUE, lw=0, label="From the warehouse")
    ax.bar(weekly.index + 0.2, weekly["delivered"], 0.4, color=style.GREEN, lw=0, label="To the wards")
    if (late := weekly["issued_expired"]).any():
        look: dict[str, Any] = {"color": style.RED, "hatch": "////", "edgecolor": "white", "lw": 0}
        ax.bar(weekly.index + 0.2, late, 0.4, label="Of those, past their date", **look)
    _mark_expiry(ax, weekly["expired_in_pharmacy"], "Expires in the pharmacy")
    size = 3 if len(weekly) <= 60 else 0  # markers would hide the bars of more weeks
    ax.plot(weekly["demand"], "o-", color=style.BLACK, lw=1, ms=size, label="Likely demand")
    ax.plot(weekly["pharmacy"], "s--", color=style.ORANGE, lw=1, ms=size, label="Stock at the week's end")
    if case is not None and (floor := case.floors[1, list(case.drugs["drug"]).index(drug)]).any():
        ax.step(weekly.index, floor, ":", where="mid", color=style.RED, label="Safety stock")
    ax.set(title=style.shortened(drug, 60), ylabel="Units")
    style.thousands(ax.yaxis)
    _weeks(ax, case)
    return _with_legend(ax, columns=4)


@style.styled
def calendar(case: Case, result: Result, ax: Axes | None = None) -> Figure:
    """Each order as a bar from its week to its arrival. Of many drugs, those that cost most."""
    placed = result.tables["orders"].merge(case.offer_terms, on=["drug", "supplier"])
    spend = (placed["units"] * placed["price"]).groupby(placed["drug"]).sum()
    spend = spend.reindex(case.drugs["drug"], fill_value=0)
    drugs = spend.index[spend.index.isin(spend.nlargest(_MOST_DRUGS).index)]
    ax = style.axes(ax, height=1.4 + 0.3 * len(drugs))
    labelled = case.weeks <= 40 and placed["drug"].value_counts().max() <= _MOST_LABELLED
    for order in placed[placed["drug"].isin(drugs)].itertuples():
        row, arrives = drugs.get_loc(order.drug), order.week + order.lead
        look = _SHORT_DATED if order.life < case.drugs["shelf_life_weeks"].iloc[order.at] else _FULL_LIFE
        ax.plot([order.week, arrives], [row, row], marker="|", ms=8, solid_capstyle="butt", **look)
        if labelled:
            words = number(order.units, 0)
            middle, blank = (order.week + order.lead / 2, row - 0.2), {"fc": "white", "lw": 0, "pad": 0}
            ax.annotate(words, middle, ha="center", size=8, bbox=blank, zorder=1.5)  # over a window's line
    moved = result.tables["stock"].query("transferred > 0")
    window = case.order_window_weeks
    starts = range(1 + -case.weeks_elapsed % window, case.weeks + 1, window) if window > 1 else []
    for start in starts:
        ax.axvline(start, color=style.GREY, lw=0.8, ls=":", zorder=1)
    moved = moved[moved["drug"].isin(drugs)]
    ax.plot(moved["week"], drugs.get_indexer(moved["drug"]) + 0.3, ".", color=style.GREY, ms=2.5)
    ax.set_yticks(range(len(drugs)), [style.shortened(name) for name in drugs])
    ax.set(ylim=(len(drugs) - 0.3, -0.7), xlim=(0.5, case.weeks + 0.5), ylabel="Drug")
    ax.grid(False)
    _weeks(ax, case)
    legend = {
        "Order to arrival (units)": Line2D([], [], **_FULL_LIFE),
        "The same, short-dated": Line2D([], [], **_SHORT_DATED),
        "Transfer to the pharmacy": Line2D([], [], color=style.GREY, ls="", marker="."),
    }
    if starts:
        legend["An order window starts"] = Line2D([], [], color=style.GREY, ls=":", lw=1)
    style.legend_below(style.figure_of(ax), list(legend.values()), list(legend))
    return style.figure_of(ax)


@style.styled
def hours(case: Case, result: Result, ax: Axes | None = None) -> Figure:
    """Staff hours by week and task."""
    ax, table = style.axes(ax, height=3), result.tables["hours"].set_index("week")
    below = np.zeros(len(table))
    for task in ("wards", "reviews", "transfers", "receiving"):
        ax.bar(table.index, table[task], bottom=below, lw=0, label=task.capitalize())
        below = below + table[task]
    ax.axhline(
        case.regular_h, color=style.BLACK, ls="--", lw=1.2, label=f"Regular hours ({number(case.regular_h)})"
    )
    ax.set(ylabel="Staff time (hours)", ylim=(0, 1.1 * max(below.max(), 1e-9)))
    _weeks(ax, case)
    return _with_legend(ax)


@style.styled
def trade_off(tables: Mapping[str, pd.DataFrame], *, currency: str = "money") -> Figure:
    """`cost` against `shortage`, coloured by `alpha`, with a panel per named sweep. Lines join the efficient rows."""
    figure, grid = style.panels(1, len(tables), height=3.6, sharex=True, sharey=True)
    size, unit = _scaled(max(table["cost"].max() for table in tables.values()), currency)
    for ax, (name, table) in zip(grid, tables.items(), strict=True):
        for at, (alpha, rows) in enumerate(table.groupby("alpha")):
            ax.plot(rows["shortage"], rows["cost"] / size, ls="", label=f"alpha {alpha:g}", **_look(at))
            efficient = rows[~dominated(rows)].sort_values("shortage")
            ax.plot(efficient["shortage"], efficient["cost"] / size, color=style.colour(at), lw=1, alpha=0.6)
        ax.set(title=name, xlabel="Shortage (units)")
        ax.locator_params(axis="x", nbins=5)
        style.thousands(ax.xaxis)
    grid[0].set_ylabel(f"Cost ({unit})")
    style.thousands(grid[0].yaxis)
    style.legend_below(figure, *grid[0].get_legend_handles_labels())
    return figure


@style.styled
def against_alpha(sweep: pd.DataFrame, theta_cost: float, *, currency: str = "money") -> Figure:
    """Both goals against `alpha` at one `theta_cost` of a sweep, with a line per `gamma`. Like lines merge."""
    rows = sweep[np.isclose(sweep["theta_cost"], theta_cost)].sort_values(["gamma", "alpha"])
    size, unit = _scaled(rows["cost"].max(), currency)
    goals = {"cost": (size, f"Cost ({unit})"), "shortage": (1, "Shortage (units)")}
    grid = style.panels(1, 2 if rows["shortage"].any() else 1, height=3.2)[1]
    alike: dict[bytes, list[Any]] = {}
    for _, line in rows.groupby("gamma"):
        levels = line[list(goals)] / rows[list(goals)].max().replace(0, 1)
        alike.setdefault(levels.round(2).to_numpy().tobytes(), []).append(line)
    for ax, (goal, (per, name)) in zip(grid, goals.items(), strict=False):
        for at, lines in enumerate(alike.values()):
            gammas = listing([f"{line['gamma'].iloc[0]:g}" for line in lines])
            ax.plot(lines[0]["alpha"], lines[0][goal] / per, label=f"gamma {gammas}", **_look(at))
        ax.set(xlabel="Alpha (0 to 1)", ylabel=name, xticks=rows["alpha"].unique())
        style.thousands(ax.yaxis)
    return _with_legend(grid[0])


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


@style.styled
def spending(case: Case, result: Result, ax: Axes | None = None, *, currency: str = "money") -> Figure:
    """Each week's orders at their price and transport, and their running sum within each budget."""
    ax, placed = style.axes(ax), result.tables["orders"].merge(case.offers, on=["drug", "supplier"])
    paid = (placed["units"] * (placed["price"] + placed["transport_cost"])).groupby(placed["week"]).sum()
    paid = paid.reindex(range(1, case.weeks + 1), fill_value=0)
    ax.bar(paid.index, paid, 0.6, color=style.BLUE, lw=0, label="The week's orders")
    for at, budget in enumerate(case.purchasing.budgets.itertuples()):
        labels = ("", "") if at else ("Spent of a budget so far", "Budget")
        ax.plot(
            paid.loc[budget.from_week : budget.to_week].cumsum(), "o-", color=style.ORANGE, label=labels[0]
        )
        ax.hlines(
            budget.amount, budget.from_week - 0.4, budget.to_week + 0.4, style.RED, "--", label=labels[1]
        )
    ax.set(ylabel=f"Price and transport ({currency})")
    style.thousands(ax.yaxis)
    _weeks(ax, case)
    return _with_legend(ax)


@style.styled
def storage(case: Case, result: Result, ax: Axes | None = None) -> Figure:
    """How full each shared storage is, week by week. The case must have one with a capacity."""
    ax = style.axes(ax, height=2.9)
    for at, (name, weekly) in enumerate(result.tables["storage_use"].groupby("storage", sort=False)):
        # A space keeps a name that starts with _ in the legend.
        label = f" {style.shortened(str(name))}"
        ax.plot(weekly["week"], 100 * weekly["volume"] / weekly["capacity"], label=label, **_look(at))
    ax.axhline(100, color=style.RED, ls="--", label="Capacity")
    ax.set(ylabel="Room in use (%)", ylim=(0, 108))
    _weeks(ax, case)
    return _with_legend(ax)


def _weekly(result: Result, drug: str) -> pd.DataFrame:
    stock = result.tables["stock"]
    if not (own := stock["drug"] == drug).any():
        raise InputError(f"{quoted(drug)} is not a drug{suggest(drug, stock['drug'].unique())}")
    return stock[own].set_index("week")


def _mark_expiry(ax: Axes, units: pd.Series, label: str) -> None:
    if len(lost := units[units > 1e-6 * units.max()]):
        ax.plot(lost, "X", color=style.RED, ms=8, zorder=3, label=label)


def _weeks(ax: Axes, case: Case | None) -> None:
    ax.set(xlabel="Week", xlim=(0.3, None))
    style.whole_ticks(ax.xaxis)
    if case is not None:
        period_axis(ax, case)


def _scaled(largest: float, unit: str) -> tuple[float, str]:
    for size, name in ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands")):
        if largest >= 10 * size:
            return size, f"{name} of {unit}" if unit != "money" else f"{unit}, {name}"
    return 1, unit


def _look(at: int) -> dict[str, Any]:
    return {"color": style.colour(at), "marker": style.MARKERS[at % len(style.MARKERS)]}


def _with_legend(ax: Axes, columns: int = 6) -> Figure:
    figure = style.figure_of(ax)
    style.legend_below(figure, *ax.get_legend_handles_labels(), columns=columns)
    return figure
