"""Pictures of blood-network plans and fronts. Each function returns a matplotlib figure.

Each draws in `ax` if it takes one, or else in a new figure.
"""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from carechain.blood_network.analysis import Front
from carechain.blood_network.case import Case
from carechain.blood_network.schema import KINDS, OBJECTIVES
from carechain.core.display import maps, style
from carechain.core.display.markup import count, number
from carechain.core.errors import InputError
from carechain.core.result import Result

__all__ = [
    "backup_price",
    "failures",
    "flows",
    "front",
    "network_map",
    "parallel_coordinates",
    "unmet_shares",
]

SHORTAGE_AXIS = "Shortage (worst hospital's unmet share, summed over periods)"
_COVERAGE = "Coverage of donors (importance points)"
_KIND_TITLES = ("Donor groups", "Mobile sites", "Centres", "Hospitals")
_MOST_NAMED = 45  # places in one column
_MOST_MARKED = 6
_HATCHES = ("", "//", "..", "xx")
_COLOURS = dict(zip(KINDS, (style.RED, style.ORANGE, style.BLUE, style.GREEN), strict=True))


@style.styled
def front(found: Front, ax: Axes | None = None, *, currency: str = "money") -> Figure:
    """Cost against shortage; or, if coverage varies, coverage against shortage with cost as the colour.

    Markers tell which centres open.
    """
    _require_points(found)
    ax = style.axes(ax, height=4.4)
    figure, points = style.figure_of(ax), found.points
    labels = _opening_labels(found)
    varies = points["coverage"].nunique() > 1
    height = "coverage" if varies else "cost"
    shade = mpl.cm.ScalarMappable(mpl.colors.Normalize(points["cost"].min(), points["cost"].max()))
    handles = []
    for at, label in enumerate(labels.unique()):
        group, marker = points[labels == label], style.MARKERS[at % len(style.MARKERS)]
        colour = shade.to_rgba(group["cost"]) if varies else style.colour(at)
        ax.scatter(
            group["shortage"],
            group[height],
            70,
            color=colour,
            marker=marker,
            ec=style.BLACK,
            lw=0.5,
            zorder=3,
        )
        handles.append(
            Line2D([], [], ls="", marker=marker, ms=7, color=style.GREY if varies else style.colour(at))
        )
    if varies:
        style.thousands(figure.colorbar(shade, ax=ax, label=f"Cost ({currency})").ax.yaxis)
    ax.set(xlabel=SHORTAGE_AXIS, ylabel=_COVERAGE if varies else f"Cost ({currency})")
    ax.margins(0.08)
    style.thousands(ax.yaxis)
    style.legend_below(
        figure, handles, list(labels.unique()), columns=3 if labels.str.len().max() < 45 else 2
    )
    if len(points) <= 40:
        maps.label_points(
            ax, points[["shortage", height]].to_numpy(), [str(at + 1) for at in range(len(points))]
        )
    return figure


@style.styled
def parallel_coordinates(found: Front, ax: Axes | None = None, *, currency: str = "money") -> Figure:
    """A line per plan across the three objectives, each with its best value at the top."""
    _require_points(found)
    ax = style.axes(ax, height=4.0)
    values = found.points[list(OBJECTIVES)]
    best, worst = values.min(), values.max()
    best["coverage"], worst["coverage"] = worst["coverage"], best["coverage"]
    heights = ((values - worst) / (best - worst)).fillna(1.0)
    labels = _opening_labels(found)
    order = list(labels.unique())
    looks: dict[str, dict[str, Any]] = {
        label: {"color": style.colour(at), "marker": style.MARKERS[at], "ms": 4}
        for at, label in enumerate(order)
    }
    for row, label in zip(heights.to_numpy(), labels, strict=True):
        ax.plot(row, lw=1.2, alpha=0.75, **looks[label])
    for at, name in enumerate(OBJECTIVES):
        ax.plot([at, at], [0, 1], color=style.BLACK, lw=1, zorder=1)
        ax.text(at, 1.04, number(best[name]), ha="center")
        ax.text(at, -0.04, number(worst[name]), ha="center", va="top")
    titles = ["Shortage (worst unmet shares, summed)", _COVERAGE, f"Cost ({currency})"]
    ax.set_xticks(range(3), [title.replace(" (", "\n(", 1) for title in titles])
    ax.set_yticks([0, 1], ["worst", "best"])
    ax.set(xlim=(-0.35, 2.25), ylim=(-0.13, 1.13), ylabel="Place within the front's range")
    ax.grid(False)
    handles = [Line2D([], [], **look) for look in looks.values()]
    style.legend_below(style.figure_of(ax), handles, order, columns=3 if max(map(len, order)) < 45 else 2)
    return style.figure_of(ax)


@style.styled
def flows(case: Case, result: Result, period: int | None = None, ax: Axes | None = None) -> Figure:
    """The network in four columns, with each link as wide as its blood in one period, or by default in all."""
    moved = result.tables["flows"]
    moved = moved[moved["period"] == period] if period else moved
    units = moved.groupby(["from", "to"], as_index=False)["units"].sum()
    tallest = max(map(len, case.places_of.values()))
    ax = style.axes(ax, height=float(np.clip(1.6 + 0.2 * tallest, 3.4, 10)))
    at = _layout(case, units)
    largest = units["units"].to_numpy().max(initial=1e-9)
    thickest = 9 if tallest <= _MOST_NAMED else 4
    lines = LineCollection(
        [(at[start], at[end]) for start, end in zip(units["from"], units["to"], strict=True)],
        linewidths=0.3 + thickest * units["units"].to_numpy() / largest,
        colors=[_COLOURS[case.kind_of[start]] for start in units["from"]],
        alpha=0.55,
    )
    ax.add_collection(lines)
    active = {*units["from"], *units["to"]}
    closed = set(case.places_of["centre"][~case.exists]) - set(result.tables["openings"]["centre"])
    backing = {"boxstyle": "square,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    sides = {"donor": ((-8, 0), "right"), "hospital": ((8, 0), "left")}
    for name, kind in case.kind_of.items():
        named = len(case.places_of[kind]) <= (_MOST_NAMED if kind in sides else _MOST_NAMED // 2)
        face = _COLOURS[kind] if name in active else "white"
        look: dict[str, Any] = {
            "marker": "X" if name in closed else "o",
            "ms": 8 if named else 3,
            "mfc": face,
            "mec": style.BLACK,
        }
        ax.plot(*at[name], mew=0.6, zorder=3, **look)
        if named:
            offset, align = sides.get(kind, ((0, 11), "center"))
            text = style.shortened(name, 26)
            ax.annotate(
                text,
                at[name],
                offset,
                textcoords="offset points",
                ha=align,
                va="center",
                size=8,
                bbox=backing,
            )
    ax.set_xticks(range(4), _KIND_TITLES)
    ax.set(xlim=(-0.75, 3.95), ylim=(0, 1.02), yticks=[])
    ax.grid(False)
    ax.spines[:].set_visible(False)
    legend = {
        "no blood passes": Line2D([], [], ls="", marker="o", ms=8, mfc="white", mec=style.BLACK, mew=0.6)
    }
    if closed:
        legend["not opened"] = Line2D([], [], ls="", marker="X", ms=8, mfc="white", mec=style.BLACK, mew=0.6)
    if len(units):
        for share in (1, 0.2):
            shown = float(f"{share * largest:.1g}")
            legend[count(shown, "unit")] = Line2D(
                [], [], color=style.GREY, solid_capstyle="butt", lw=0.3 + thickest * shown / largest
            )
    style.legend_below(style.figure_of(ax), list(legend.values()), list(legend))
    return style.figure_of(ax)


@style.styled
def network_map(case: Case, result: Result, ax: Axes | None = None) -> Figure:
    """The plan's flows over all periods, on a map that is true to scale. The case needs a `places` table."""
    if (where := case.coordinates) is None:
        raise InputError("a map needs a places table, with each place's latitude and longitude")
    ax = style.axes(ax, height=5.5)
    at = pd.DataFrame(maps.project(where), where.index)
    units = result.tables["flows"].groupby(["from", "to"], as_index=False)["units"].sum()
    segments = np.stack([at.loc[units[end]] for end in ("from", "to")], axis=1)
    widths = 0.4 + 5 * units["units"] / units["units"].to_numpy().max(initial=1e-9)
    colours = [_COLOURS[case.kind_of[start]] for start in units["from"]]
    ax.add_collection(LineCollection(list(segments), linewidths=widths, colors=colours, alpha=0.55))
    for kind, marker, label in zip(KINDS, style.MARKERS, _KIND_TITLES, strict=False):
        if len(names := case.places_of[kind]):
            (x, y), size = at.loc[names].to_numpy().T, 9 if kind == "centre" else 5
            ax.plot(x, y, marker, ms=size, color=_COLOURS[kind], mec=style.BLACK, mew=0.5, label=label)
    maps.to_scale(ax, where)
    style.legend_below(style.figure_of(ax), *ax.get_legend_handles_labels())
    named = at.index if len(at) <= _MOST_NAMED // 2 else case.places_of["centre"][:_MOST_NAMED]
    maps.label_points(ax, at.loc[named].to_numpy(), [style.shortened(name, 20) for name in named])
    return style.figure_of(ax)


@style.styled
def unmet_shares(results: Mapping[str, Result], most: int = 40) -> Figure:
    """A panel per named plan, with each hospital's unmet share by period. Past `most`, the worst served."""
    shares = {
        name: result.tables["service"].pivot_table("unmet_share", "hospital", "period", sort=False)
        for name, result in results.items()
    }
    overall = pd.concat(shares, axis="columns").sum(axis=1).round(6)
    hospitals = overall.index[overall.index.isin(overall.nlargest(most).index)]
    figure, grid = style.panels(1, len(shares), height=1.5 + 0.19 * max(len(hospitals), 6), sharey=True)
    for ax, (name, table) in zip(grid, shares.items(), strict=True):
        periods, service = table.shape[1], results[name].tables["service"]
        dates = service.groupby("period")["date"].first() if "date" in service else {}
        for at, (period, column) in enumerate(table.loc[hospitals].items()):
            colour = style.colour(at) if periods <= _MOST_MARKED else mpl.colormaps["cividis"](at / periods)
            look = {
                "marker": style.MARKERS[at % _MOST_MARKED],
                "color": colour,
                "alpha": 0.85,
                "clip_on": False,
            }
            ax.plot(
                column.to_numpy(),
                range(len(hospitals)),
                ls="",
                label=dates.get(period, f"period {period}"),
                **look,
            )
        ax.set(title=name, xlabel="Unmet share of demand (%)", xlim=(0, 1), ylim=(len(hospitals) - 0.5, -0.5))
        ax.xaxis.set_major_formatter(PercentFormatter(1, symbol=""))
    grid[0].set_yticks(range(len(hospitals)), [style.shortened(name, 26) for name in hospitals])
    handles, labels = grid[0].get_legend_handles_labels()
    every = -(-len(labels) // 12)
    style.legend_below(figure, handles[::every], labels[::every])
    return figure


@style.styled
def backup_price(extra_cost: pd.DataFrame, ax: Axes | None = None, *, currency: str = "money") -> Figure:
    """Bars of extra cost, from a table with a row per limit on shortage and a column per backup rule."""
    ax = style.axes(ax)
    _grouped_bars(ax, extra_cost.set_axis([number(limit, 2) for limit in extra_cost.index]), decimals=0)
    ax.set(xlabel=SHORTAGE_AXIS.replace("Shortage", "Limit on shortage"), ylabel=f"Extra cost ({currency})")
    return style.figure_of(ax)


@style.styled
def failures(table: pd.DataFrame, normal: float, ax: Axes | None = None) -> Figure:
    """The shortages that `centre_failures` finds, against the `normal` shortage with no failure."""
    ax = style.axes(ax, height=4.2)
    names = {
        "unchanged": "nothing changes",
        "reshipped": "deliveries re-planned",
        "shortage": "donors redirected too",
    }
    line = ax.axhline(normal, color=style.BLACK, ls="--", lw=1, zorder=0.9)
    bars = table.set_index("centre")[list(names)].rename(
        columns=names, index=lambda name: style.shortened(name, 18)
    )
    _grouped_bars(ax, bars, decimals=2, also={"no failure": line})
    ax.set(xlabel="The centre that fails", ylabel=SHORTAGE_AXIS.replace(" share, ", "\nshare, "))
    return style.figure_of(ax)


def _layout(case: Case, units: pd.DataFrame) -> dict[str, tuple[int, float]]:
    """Centres keep their order, and every other place moves level with those it trades with, so few lines cross."""
    height = {
        name: (row + 0.5) / len(names) for names in case.places_of.values() for row, name in enumerate(names)
    }
    for kind, own, other in (("hospital", "to", "from"), ("site", "from", "to"), ("donor", "from", "to")):
        for name, links in units[units[own].isin(case.places_of[kind])].groupby(own):
            height[name] = round(np.average(links[other].map(height), weights=links["units"]), 6)
    return {
        name: (x, 1 - (row + 0.5) / len(names))
        for x, names in enumerate(case.places_of.values())
        for row, name in enumerate(sorted(names, key=height.__getitem__))
    }


def _grouped_bars(
    ax: Axes, table: pd.DataFrame, decimals: int, also: Mapping[str, Line2D] | None = None
) -> None:
    legend: dict[str, object] = {}
    width = 0.8 / table.shape[1]
    backing = {"boxstyle": "square,pad=0.05", "facecolor": "white", "edgecolor": "none"}
    for at, (name, values) in enumerate(table.astype(float).items()):
        x = np.arange(len(table)) - 0.4 + (at + 0.5) * width
        legend[name] = bars = ax.bar(
            x, values.fillna(0), 0.92 * width, color=style.colour(at), hatch=_HATCHES[at % len(_HATCHES)]
        )
        ax.bar_label(
            bars, [number(value, decimals) or "no plan" for value in values], size=8, padding=2, bbox=backing
        )
    legend |= also or {}
    ax.set_xticks(range(len(table)), table.index)
    ax.grid(False, axis="x")
    ax.margins(y=0.1)
    style.thousands(ax.yaxis)
    style.legend_below(style.figure_of(ax), list(legend.values()), list(legend), columns=4)


def _require_points(found: Front) -> None:
    if not len(found):
        raise InputError(f"there is no front to draw: the status is {found.status}")


def _opening_labels(found: Front) -> pd.Series:
    """By name while that is readable, else by number."""
    opened = [result.tables["openings"]["centre"].tolist() for result in found]
    names = pd.Series(
        [f"opens {', '.join(style.shortened(c, 20) for c in centres) or 'no centre'}" for centres in opened]
    )
    if names.nunique() <= _MOST_MARKED and names.str.len().max() <= 64:
        return names
    sizes = pd.Series(map(len, opened))
    if sizes.nunique() <= _MOST_MARKED:
        return sizes.map(lambda size: f"opens {count(size, 'centre')}")
    bands = sizes.groupby(pd.cut(sizes, _MOST_MARKED), observed=True)
    return (
        "opens "
        + bands.transform("min").astype(str)
        + " to "
        + bands.transform("max").astype(str)
        + " centres"
    )
