"""Pictures of organ-transport plans. Each draws in `ax` if it takes one, or else in a new figure.

A plan is a `Result`, or the `Verification` that `verify` or `price_routes` gives.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from carechain.core.charts import cost_split
from carechain.core.display import maps, style
from carechain.core.display.markup import clock, count, listing, number, percent
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.organ_transport.case import Case
from carechain.organ_transport.dispatch.as_driven import joined
from carechain.organ_transport.dispatch.replanning import Replan
from carechain.organ_transport.verifier import unserved

__all__ = [
    "CLOCKS",
    "HEADERS",
    "as_driven",
    "cost_split",
    "fixed_costs",
    "headers",
    "ischaemia",
    "notice",
    "routes",
    "timelines",
    "what_if",
]

HEADERS = {
    "earliest_h": "window opens", "latest_h": "window closes", "early_cost_per_h": "early (money/h)",
    "late_cost_per_h": "late (money/h)", "max_transit_h": "longest transit", "cost_per_min": "driving (money/min)",
    "delay": "delay (share)", "arrive_h": "arrives", "start_h": "starts", "leave_h": "leaves", "back_h": "back",
    "picks_up": "picks up", "drive_min": "driving (min)", "driving_cost": "driving (money)",
    "picked_up_h": "picked up", "delivered_h": "delivered", "transit_h": "in transit (h)", "early_h": "early (h)",
    "late_h": "late (h)", "early_cost": "early (money)", "late_cost": "late (money)", "objective": "cost",
    "pickup_h": "pickup takes", "dropoff_h": "drop-off takes", "clamp_h": "limit runs from",
    "available_h": "free from", "unserved_cost": "if not served (money)",
}  # fmt: skip
"""Titles for the columns of a case's and a plan's tables, for `notebook.table`."""
CLOCKS = ("arrive_h", "start_h", "leave_h", "back_h", "picked_up_h", "delivered_h")
"""The columns of a plan's tables that are times of day."""

Plan = Result | Verification

_MISSED_H = 1e-4  # less is rounding
_MOST_NAMED = 16  # places on a route
_WINDOW: dict[str, Any] = {"facecolor": "none", "edgecolor": style.GREEN, "linewidth": 1.2}


def headers(currency: str) -> dict[str, str]:
    """`HEADERS`, with a currency's name for money."""
    titles = HEADERS | {"fixed_cost": "fixed cost (money)", "objective": "cost (money)"}
    return {column: title.replace("(money", f"({currency}") for column, title in titles.items()}


def missed_windows(plan: Plan) -> pd.DataFrame:
    rides = plan.tables["deliveries"]
    return rides[rides["early_h"] + rides["late_h"] > _MISSED_H]


def _name_the_unserved(figure: Figure, tables: Mapping[str, pd.DataFrame]) -> None:
    """A picture of what is carried would otherwise look complete."""
    if names := [style.shortened(name) for name in unserved(tables)]:
        figure.suptitle(f"NOT served: {listing(names, 4)}", color=style.RED, weight="bold", wrap=True)


@style.styled
def timelines(case: Case, plan: Plan, most_ambulances: int = 6) -> Figure:
    """A panel for each of the first ambulances, over the traffic bands: its day, then each order's ride and window."""
    return _timelines(case, plan.tables, most_ambulances)


@style.styled
def as_driven(case: Case, replans: Sequence[Replan], most_ambulances: int = 6) -> Figure:
    """The `timelines` of a day that was planned again, with a line at each time of planning.

    Parameters
    ----------
    case : Case
        The whole day, with every order that was carried.
    replans : sequence of Replan
        In order, each made from the one before.
    """
    return _timelines(case, joined(case, replans), most_ambulances, [again.now for again in replans])


def _timelines(
    case: Case, tables: Mapping[str, pd.DataFrame], most_ambulances: int, moments: Sequence[float] = ()
) -> Figure:
    tours, stops, deliveries = (tables[name] for name in ("tours", "stops", "deliveries"))
    ambulances, orders = tours["ambulance"].unique()[:most_ambulances], case.order_terms.set_index("order")
    tours = tours[tours["ambulance"].isin(ambulances)]
    marks: dict[str, Line2D] = {}
    rows = [2.6 + (deliveries["ambulance"] == name).sum() for name in ambulances] or [1]
    figure, grid = style.panels(
        len(rows), height=1.1 + 0.23 * sum(rows) + 0.3 * len(rows), sharex=True, height_ratios=rows
    )
    span = (min(tours["leave_h"], default=0) - 0.25, max(tours["back_h"], default=24) + 0.25)
    for ambulance, ax in zip(ambulances, grid, strict=False):
        _shade_traffic(ax, case, span, labelled=ax is grid[0])
        own = stops[stops["ambulance"] == ambulance].dropna(subset="leave_h")
        out = tours[tours["ambulance"] == ambulance]
        ax.barh(0, own["drive_min"] / 60, 0.5, own["leave_h"], color=style.BLACK, linewidth=0)
        ax.barh(0, own["leave_h"] - own["start_h"], 0.8, own["start_h"], color=style.ORANGE, linewidth=0)
        ax.hlines([0] * len(out), out["leave_h"], out["back_h"], color=style.BLACK, linewidth=0.7, zorder=0.5)
        carried = deliveries[deliveries["ambulance"] == ambulance].sort_values(
            "picked_up_h", na_position="first"
        )
        for row, ride in enumerate(carried.itertuples(), 1):
            marks |= _draw_ride(ax, row, ride, orders.loc[ride.order], span)
        for now in moments:
            reach = [-0.6, len(carried) + 0.7]
            (marks["Planned again"],) = ax.plot(
                [now, now], reach, "--", color=style.BLACK, lw=0.8, zorder=0.6
            )
        names = [style.shortened(f"{ride.order}: {ride.cargo}") for ride in carried.itertuples()]
        ax.set_yticks(range(len(carried) + 1), ["Ambulance", *names])
        ax.set(
            title=style.shortened(ambulance, 60),
            ylim=(len(carried) + 0.7, -1.6 if ax is grid[0] else -0.8),
        )
        ax.grid(False)
    grid[-1].set(xlim=span, xlabel="Time of day (hh:mm). Darker bands have more traffic delay.")
    grid[-1].xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10]))
    grid[-1].xaxis.set_major_formatter(FuncFormatter(lambda hours, _: clock(hours)))
    legend = {
        "Driving": Patch(color=style.BLACK), "At a stop": Patch(color=style.ORANGE),
        "Organ aboard": Patch(color=style.BLUE), "Patient aboard": Patch(color=style.PURPLE),
        "Delivery window": Patch(**_WINDOW), "Window missed": Line2D([], [], ls="", marker="X", color=style.RED),
    } | marks  # fmt: skip
    style.legend_below(figure, list(legend.values()), list(legend), 5 if marks else 6)
    if tours.empty:
        grid[0].set(yticks=[], title="No ambulance goes out")
    _name_the_unserved(figure, tables)
    return figure


def _draw_ride(
    ax: Axes, row: int, ride: Any, order: pd.Series, span: tuple[float, float]
) -> dict[str, Line2D]:
    """Returns the marks that only a running day has, for the legend."""
    marks, boards = {}, ride.picked_up_h
    opens, closes = np.clip([order["earliest_h"], order["latest_h"]], span[0] - 1, span[1] + 1)
    ax.barh(row, closes - opens, 0.72, opens, **_WINDOW)
    if math.isnan(boards):
        boards = span[0] + 0.01 * (span[1] - span[0])
        (marks["Aboard already"],) = ax.plot(boards, row, "<", color=style.BLACK, ms=6)
    elif order["clamped_h"] < boards - _MISSED_H:
        waits = [order["clamped_h"], boards]
        (marks["Clamped, and waiting"],) = ax.plot(waits, [row, row], ":", color=style.BLACK, lw=1.2)
    ax.barh(row, ride.delivered_h - boards, 0.36, boards, color=_cargo_colour(order), linewidth=0)
    if order["expires_h"] < span[1]:
        (marks["Limit ends"],) = ax.plot(order["expires_h"], row, "|", color=style.RED, ms=11, mew=2)
    if ride.early_h + ride.late_h > _MISSED_H:
        ax.plot(ride.delivered_h, row, "X", color=style.RED, mec="white", ms=8)
    return marks


def _cargo_colour(order: pd.Series) -> str:
    return style.PURPLE if order["patient"] else style.BLUE


def _shade_traffic(ax: Axes, case: Case, span: tuple[float, float], labelled: bool) -> None:
    heaviest = max(case.bands["delay"].max(), 1)
    for opens, closes, delay in case.bands.to_numpy():
        opens, closes = max(opens, span[0]), min(closes, span[1])
        if closes > opens:
            ax.axvspan(
                opens, closes, facecolor=style.GREY, alpha=0.4 * delay / heaviest, edgecolor="white", zorder=0
            )
        if labelled and closes - opens > 0.07 * (span[1] - span[0]):
            ax.text((opens + closes) / 2, -1, f"+{percent(delay, 0)}", ha="center", va="center", size=8)


class Sketch:
    """A case's places on a map: to scale if it has coordinates, or else placed by the travel times."""

    def __init__(self, case: Case, more_places: Iterable[str] = ()) -> None:
        self.places = list(dict.fromkeys([*case.places, *more_places]))
        self._where = None if case.coordinates is None else case.coordinates.loc[self.places]
        if self._where is None:
            self.points = maps.embed(case.travel_minutes.loc[self.places, self.places].to_numpy())
        else:
            self.points = maps.project(self._where)
        self._labels: list[tuple[Axes, dict[int, str], Sequence[np.ndarray]]] = []

    def frame(self, ax: Axes, labels: dict[int, str], arrowheads: Sequence[np.ndarray] = ()) -> None:
        """Draw the depot and name the axes. `labels`, by position in `places`, wait for `finish`."""
        x, y = self.points[0]
        ax.scatter(x, y, s=60, marker="s", c="white", edgecolors=style.BLACK, zorder=3)
        ax.set(xlabel="x (minutes, sketched)", ylabel="y (minutes, sketched)")
        ax.margins(0.17)
        ax.set_aspect("equal", "datalim")
        if self._where is not None:
            maps.to_scale(ax, self._where)
        self._labels.append((ax, labels, arrowheads))

    def tour(self, ax: Axes, plan: Plan, ambulance: str, title: str, **line: Any) -> None:
        stops = plan.tables["stops"].loc[lambda rows: rows["ambulance"] == ambulance]
        # Stops in a row at one hospital are drawn as one.
        path = [self.places.index(place) for place, _ in itertools.groupby(stops["place"])]
        legs = list(itertools.pairwise(path))
        for start, end in legs:
            arrow = {"arrowstyle": "-|>", "lw": 1.5, "shrinkB": 3, "mutation_scale": 13, **line}
            if (end, start) in legs:  # there and back would lie on one line
                arrow["connectionstyle"] = "arc3,rad=0.12"
            ax.annotate("", self.points[end], self.points[start], arrowprops=arrow)
        faces = [style.BLACK if place in path else "white" for place in range(1, len(self.places))]
        x, y = self.points[1:].T
        ax.scatter(x, y, s=22, c=faces, ec=style.BLACK, zorder=4)
        turns: dict[int, list[str]] = {}
        if path[0] != 0:
            turns[path[0]] = ["Start"]
        # Setting out from a hospital is no stop there, so the first stop may be at the same one.
        calls = [self.places.index(place) for place, _ in itertools.groupby(stops["place"].iloc[1:-1])]
        ax.set_title(f"{title}: {count(len(calls), 'stop')}, {number(stops['drive_min'].sum(), 0)} min")
        for turn, place in enumerate(calls, 1):
            turns.setdefault(place, []).append(str(turn))
        labels = {}
        for place, numbers in turns.items():
            name = style.shortened(self.places[place]) if len(path) <= _MOST_NAMED else ""
            labels[place] = f"{', '.join(numbers)}. {name}"
        self.frame(ax, labels, [self._arrowhead(*leg) for leg in legs])

    def _arrowhead(self, start: int, end: int) -> np.ndarray:
        back = self.points[start] - self.points[end]
        return self.points[end] + back / (np.linalg.norm(back) or 1) * 0.05 * np.ptp(self.points)

    def finish(self, figure: Figure, marks: Mapping[str, tuple[str, str]] | None = None) -> Figure:
        """Add the legend, with each mark's shape and fill, and then the labels."""
        hospitals = marks or {"Stop": ("o", style.BLACK), "Other hospital": ("o", "white")}
        looks = [("s", "white"), *hospitals.values()]
        handles = [
            Line2D([], [], ls="", marker=shape, mfc=fill, mec=style.BLACK, ms=6) for shape, fill in looks
        ]
        style.legend_below(figure, handles, [self.places[0], *hospitals])
        # Lay the figure out once, and hide it, or it is laid out and drawn again for each panel's labels.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        figure.set_visible(False)
        for ax, labels, arrowheads in self._labels:
            ax.apply_aspect()
            # On a small map, other places and arrowheads get a blank label, so that no name covers them.
            clear = []
            if len(self.places) <= _MOST_NAMED:
                clear = [*np.delete(self.points, list(labels), axis=0), *arrowheads]
            points = np.vstack([self.points[list(labels)], *clear])
            maps.label_points(ax, points, [*labels.values(), *[""] * len(clear)], size=8.5)
        figure.set_visible(True)
        return figure


@style.styled
def routes(case: Case, plan: Plan, most_ambulances: int = 6) -> Figure:
    """A map for each of the first ambulances, with its stops numbered: to scale, or else from the travel times."""
    ambulances = plan.tables["tours"]["ambulance"].head(most_ambulances)
    sketch = Sketch(case, plan.tables["stops"]["place"])
    columns = max(min(len(ambulances), 2), 1)
    rows = max(math.ceil(len(ambulances) / columns), 1)
    figure, grid = style.panels(rows, columns, height=0.4 + 3.7 * rows)
    for at, (ambulance, ax) in enumerate(zip(ambulances, grid, strict=False)):
        sketch.tour(ax, plan, ambulance, style.shortened(ambulance, 20), color=style.colour(at))
    for ax in grid[len(ambulances) :]:
        ax.set_axis_off()
    _name_the_unserved(figure, plan.tables)
    return sketch.finish(figure)


@style.styled
def ischaemia(case: Case, plan: Plan, most_orders: int = 30, ax: Axes | None = None) -> Figure:
    """Each order's time in transit against its limit, for those that use the largest share of it.

    The time runs from the order's `clamp_h`, if it has one.
    """
    rides, is_alone = plan.tables["deliveries"], ax is None
    rides = rides.assign(share=rides["transit_h"].astype(float) / rides["max_transit_h"].astype(float))
    rides = rides.sort_values("share", ascending=False, kind="stable").head(most_orders)
    ax, rows = style.axes(ax, height=1.3 + 0.24 * len(rides)), np.arange(len(rides))
    orders = case.order_terms.set_index("order")
    ax.barh(rows, rides["max_transit_h"].fillna(0), 0.7, color=style.LIGHT, linewidth=0)
    colours = [_cargo_colour(orders.loc[name]) for name in rides["order"]]
    ax.barh(rows, rides["transit_h"].fillna(0), 0.4, color=colours, linewidth=0)
    for row, ride in zip(rows, rides.itertuples(), strict=True):
        if math.isfinite(ride.share):
            end = (max(ride.max_transit_h, ride.transit_h), row)
            ax.annotate(percent(ride.share, 0), end, (4, 0), textcoords="offset points", va="center", size=8)
    ax.set_yticks(rows, [style.shortened(f"{ride.order}: {ride.cargo}") for ride in rides.itertuples()])
    since = "the clamp, or else the pickup," if orders["clamped_h"].notna().any() else "pickup"
    ax.set(xlabel=f"From {since} to delivery (hours)", ylabel="Order", ylim=(len(rides) - 0.4, -0.6))
    ax.margins(x=0.08)
    ax.grid(False, axis="y")
    handles = [Patch(color=colour) for colour in (style.BLUE, style.PURPLE, style.LIGHT)]
    ax.legend(handles, ["Organ", "Patient", "Limit"], loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    if is_alone:
        _name_the_unserved(style.figure_of(ax), plan.tables)
    return style.figure_of(ax)


@style.styled
def fixed_costs(objectives: pd.DataFrame, ax: Axes | None = None, *, currency: str = "money") -> Figure:
    """Each column of objectives against the index, which is the whole fleet's fixed cost."""
    ax = style.axes(ax, height=3.2)
    for at, (name, values) in enumerate(objectives.items()):
        look: dict[str, Any] = {
            "marker": style.MARKERS[at],
            "ms": 9 - 4 * min(at, 1),
            "ls": "--" if at else "-",
        }
        ax.plot(objectives.index, values, color=style.colour(at), label=str(name).capitalize(), **look)
    ax.set(xlabel=f"Fixed cost of the whole fleet ({currency})", ylabel=f"Least total cost ({currency})")
    ax.legend()
    style.thousands(ax.xaxis)
    style.thousands(ax.yaxis)
    return style.figure_of(ax)


@style.styled
def notice(costs: pd.DataFrame, known: Mapping[str, Result], *, currency: str = "money") -> Figure:
    """A panel for each column of a day's costs by hours of notice, against its plan for orders `known` in advance."""
    figure, grid = style.panels(1, costs.shape[1], height=3.6)
    for ax, (rule, totals) in zip(grid, costs.items(), strict=True):
        least, at = known[str(rule)].costs.sum(), np.arange(len(totals))
        bars = ax.bar(at, totals, 0.6, color=style.BLUE)
        ax.bar_label(bars, [number(total, 0) for total in totals], label_type="center", color="white")
        line = ax.axhline(least, color=style.RED, ls="--")
        ax.set_xticks(at, [number(hours) for hours in totals.index])
        title = f"{rule}\n{number(least, 0)} if known in advance"
        ax.set(title=title, xlabel="Notice (hours)", ylabel=f"The day's cost ({currency})")
        ax.grid(False, axis="x")
        style.thousands(ax.yaxis)
    style.legend_below(figure, [bars, line], ["Planned again at each call", "Every order known in advance"])
    return figure


@style.styled
def what_if(runs: Mapping[float, Result], varied: str, *, currency: str = "money") -> Figure:
    """Each run's cost, split by what it pays for, with the ambulances that it uses, and its hours.

    `runs` are by the value of what was varied, and `varied` gives its name and unit.
    """

    def name(value: float, run: Result) -> str:
        if not run.has_plan:
            return number(value)
        late, transit = run.tables["deliveries"][["late_h", "transit_h"]].sum()
        facts = [f"{len(run.tables['tours'])} used", f"{transit:.1f} h in transit"]
        if left := unserved(run.tables):
            facts.insert(0, f"{len(left)} NOT served")
        if late > _MISSED_H:
            facts.append(f"{number(60 * late, 0)} min late")
        if run.status != "optimal":
            facts.append("unproven")
        return f"{value:g}\n{', '.join(facts)}"

    figure = cost_split({name(value, run): run for value, run in runs.items()}, currency=currency)
    figure.set_figheight(figure.get_figheight() + 0.3)
    figure.axes[0].set_ylabel(varied, wrap=True)
    return figure
