"""Pictures of blood-routing plans. Each function returns a matplotlib figure.

Each draws in `ax` if it takes one, or else in a new figure.
"""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from carechain.blood_routing.case import Case
from carechain.core.charts import cost_split, period_axis
from carechain.core.display import maps, style
from carechain.core.display.markup import count, number
from carechain.core.result import Result
from carechain.figures import route_maps

__all__ = ["cost_split", "cut_rounds", "routes", "stock_by_age", "waste"]

_MOST_LABELLED = 8  # rounds of cuts
_TARGET_IN_VIEW = 10  # times the most stock: a higher target level would flatten the bars
_SAFETY: dict[str, Any] = {"marker": "_", "ls": "", "color": style.RED, "ms": 9, "mew": 1.8}


def routes(case: Case, result: Result, most_days: int = 6) -> Figure:
    """A map for each of the first days: to scale with `places`, or else from `x` and `y`, or the distances.

    A route too short to see, such as one of 0 km, is drawn as a ring under the depot and named in the title.
    """
    stops = result.tables["routes"].groupby(["day", "vehicle"])["site"].agg(list).rename("stops")
    trips = result.tables["trips"].join(stops, on=["day", "vehicle"])
    days = min(case.days, most_days)
    return route_maps(case, case.places, case.km, trips, days, positions=_given_positions(case))


def _given_positions(case: Case) -> NDArray[np.float64] | None:
    given = case.sites[["x", "y"]].to_numpy()
    if np.isnan(given).any() or len(given) < 3:
        return None
    # The depot has no row in `sites`, so carry its sketched place over to the user's coordinates.
    affine = np.column_stack([maps.embed(case.km), np.ones(len(case.km))])
    return np.vstack([affine[0] @ np.linalg.lstsq(affine[1:], given)[0], given])


@style.styled
def stock_by_age(case: Case, result: Result, most_sites: int = 12) -> Figure:
    """Stock after each day's delivery, by age, beside demand. Of many sites, those with the largest targets."""
    shown = case.sites.nlargest(most_sites, "target_level").sort_index()
    stock = result.tables["stock"]
    stock = stock[stock["age"] < case.ages].assign(units=stock["used"] + stock["left"])
    oldest = int(max(stock["age"], default=0))
    band = math.ceil((oldest + 1) / 6)
    starts = range(0, oldest + 1, band)
    colours = mpl.colormaps["cividis"](np.linspace(0.92, 0.08, len(starts)))
    columns = min(len(shown), 4 if case.days <= 7 and not case.calendar else 3)
    rows = math.ceil(len(shown) / columns)
    figure, grid = style.panels(rows, columns, height=0.8 + 2 * rows)
    days = np.arange(1, case.days + 1)
    for site, target, ax in zip(shown["site"], shown["target_level"], grid, strict=False):
        own, below = stock[stock["site"] == site], np.zeros(case.days)
        for start, colour in reversed(list(zip(starts, colours, strict=True))):
            in_band = own[own["age"].between(start, start + band - 1)]
            units = in_band.groupby("day")["units"].sum().reindex(days, fill_value=0).to_numpy(float)
            ax.bar(days, units, bottom=below, color=colour, linewidth=0.4)
            below += units
        ax.axhline(target, color=style.GREY, linestyle="--", linewidth=1)
        ax.plot(
            days,
            case.daily_demand[case.place_index[site] - 1],
            "D",
            color=style.RED,
            mec="white",
            clip_on=False,
        )
        top = max(min(target, _TARGET_IN_VIEW * below.max()), below.max(), 1)  # a site may open above target
        ax.set(title=style.shortened(site), ylim=(0, 1.08 * top))
        if case.safety.any():
            ax.plot(days, (case.daily_demand + case.safety)[case.place_index[site] - 1], **_SAFETY)
        period_axis(ax, case)
        style.whole_ticks(ax.yaxis)
    for at, ax in enumerate(grid):
        ax.set(ylabel="" if at % columns else "Stock (units)", visible=at < len(shown))
    ages = [f"Age {start}" + (f" to {start + band - 1}" if band > 1 else "") for start in starts]
    handles = [
        *(Patch(color=colour) for colour in colours),
        Line2D([], [], ls="", marker="D", color=style.RED),
        Line2D([], [], ls="--", color=style.GREY, linewidth=1),
    ]
    labels = [*ages, "Demand", "Target level"]
    if case.safety.any():
        handles.append(Line2D([], [], **_SAFETY))
        labels.append("With safety stock")
    style.legend_below(figure, handles, labels, columns=6 if len(labels) <= 6 else 5)
    return figure


@style.styled
def waste(case: Case, result: Result, ax: Axes | None = None) -> Figure:
    """The units that expire each day, at the sites and at the depot, beside the day's supply."""
    ax, stock = style.axes(ax, height=2.8), result.tables["stock"]
    days, below = np.arange(1, case.days + 1), np.zeros(case.days)
    is_depot = stock["site"] == case.depot
    for where, rows, colour in (("sites", ~is_depot, style.RED), ("depot", is_depot, style.BLUE)):
        units = stock[rows].groupby("day")["wasted"].sum().reindex(days, fill_value=0).to_numpy(float)
        label = f"Expired at the {where}: {number(units.sum())}"
        ax.bar(days, units, bottom=below, color=colour, linewidth=0.4, label=label)
        below += units
    label = f"Supply: {number(case.daily_supply.sum())}"
    ax.stairs(case.daily_supply, np.arange(case.days + 1) + 0.5, baseline=None, color=style.GREY, label=label)
    ax.set_xlim(0.4, case.days + 0.6)
    ax.set(ylabel="Units", ylim=(0, 1.08 * max(below.max(), case.daily_supply.max(), 1)))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    period_axis(ax, case)
    style.whole_ticks(ax.yaxis)
    return style.figure_of(ax)


@style.styled
def cut_rounds(result: Result, ax: Axes | None = None, *, currency: str = "money") -> Figure:
    """The lower bound after each round of subtour cuts, in a result of the `paper` method."""
    ax = style.axes(ax, height=2.8)
    rounds = result.details["rounds"].dropna(subset="bound")
    ax.plot(rounds["round"], rounds["bound"], marker="o", label="Lower bound")
    if result.objective is not None:
        ax.axhline(result.objective, color=style.GREY, linestyle="--", linewidth=1, label="Cost of the plan")
    if len(rounds) <= _MOST_LABELLED:
        for row in rounds.itertuples():
            label = count(row.subtours, "subtour")
            ax.annotate(label, (row.round, row.bound), (5, -13), textcoords="offset points")
    ax.set(xlabel="Round", ylabel=f"Cost ({currency})")
    ax.margins(0.15, 0.25)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    style.whole_ticks(ax.xaxis)
    style.thousands(ax.yaxis)
    return style.figure_of(ax)
