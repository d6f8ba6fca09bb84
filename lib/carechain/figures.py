"""What a study's figures are made with, so that all have one look: its style, its axes, and maps of routes.

The colours suit colour-blind readers, and a name is drawn as typed, never as a formula.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from carechain.core.case import Case
from carechain.core.charts import cost_split, period_axis, period_name
from carechain.core.display import maps, style
from carechain.core.display.markup import count, listing, number
from carechain.core.display.style import colour, legend_below, panels, shortened, styled, whole_ticks

__all__ = [
    "colour", "cost_split", "legend_below", "panels", "period_axis", "period_name", "route_maps", "shortened",
    "styled", "whole_ticks",
]  # fmt: skip

_MOST_NAMED = 25  # sites on a map
_MOST_VEHICLES = 12  # in a legend
_TOO_SHORT = 0.04  # of a map's span: a route within it is hidden by the depot's mark
_LINES = ("-", "--", "-.", ":")
_COURIER: dict[str, Any] = {"color": style.GREY, "linewidth": 1}


@styled
def route_maps(
    case: Case,
    places: Sequence[str],
    km: NDArray[np.float64],
    trips: pd.DataFrame,
    days: int,
    *,
    vehicles: Sequence[str] = (),
    couriers: pd.DataFrame | None = None,
    positions: NDArray[np.float64] | None = None,
) -> Figure:
    """A map of the routes on each of the first `days`. One too short to see is a ring under the depot.

    Parameters
    ----------
    places, km
        The depot and then the sites, and the distances between them.
    trips : DataFrame
        A row for each route: `day`, `vehicle` (a number from 1), `stops` (a list of sites, in order) and `km`.
    vehicles : sequence of str, optional
        Their names, in the order of their numbers.
    couriers : DataFrame, optional
        Direct trips to draw as thin arcs: `day`, `from` and `to`.
    positions : array, optional
        The x and y of each place, for a case without coordinates. By default they are sketched from `km`.
    """
    if case.coordinates is not None:
        points, unit = maps.project(case.coordinates.loc[list(places)]), "km"
    elif positions is not None:
        points, unit = positions, "as given"
    else:
        points, unit = maps.embed(km), "km, sketched"
    if couriers is None:
        couriers = pd.DataFrame(columns=["day", "from", "to"])
    at = dict(zip(places, points, strict=True))
    columns = min(days, 2 if days <= 6 else 3)
    rows = math.ceil(days / columns)
    width, height = np.ptp(points, axis=0) + 1e-9
    panel_height = np.clip(style.WIDTH / columns * height / width, 2.2, 3.8) + 0.6
    figure, grid = panels(rows, columns, height=0.4 + rows * panel_height)
    for day, ax in enumerate(grid[:days], 1):
        today, direct = trips[trips["day"] == day], couriers[couriers["day"] == day]
        hidden = _draw_routes(ax, today, at, max(width, height))
        for start, end in direct[["from", "to"]].to_numpy():
            arc = {"arrowstyle": "->", "connectionstyle": "arc3,rad=0.25", "shrinkB": 4, **_COURIER}
            ax.annotate("", at[end], at[start], arrowprops=arc)
        visited = np.isin(places[1:], [*itertools.chain(*today["stops"]), *direct["to"]])
        ax.scatter(*points[0], s=130, marker="s", c="white", edgecolors=style.BLACK, zorder=3)
        ax.scatter(*points[1:].T, s=26, c=np.where(visited, style.BLACK, "white"), ec=style.BLACK, zorder=4)
        colon = ": " if columns <= 2 else ":\n"
        title = f"{period_name(case, day)}{colon}{count(len(today), 'route')}, {_km(today)}"
        ax.set(title=title + _rings_named(hidden, vehicles), xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        ax.margins(0.14)
        ax.set_aspect("equal", "datalim")
        if case.coordinates is not None:
            maps.to_scale(ax, case.coordinates.loc[list(places)])
    for ax in grid[days:]:
        ax.set_axis_off()
    _map_legend(figure, sorted(set(trips["vehicle"])), vehicles, places[0], len(couriers) > 0)
    if len(points) <= _MOST_NAMED + 1:
        _name_sites(grid[:days], points[1:], list(places[1:]))
    return figure


def _draw_routes(ax: Axes, trips: pd.DataFrame, at: dict[str, Any], span: float) -> pd.DataFrame:
    """Returns the trips that are too short to see. The first place in `at` is the depot."""
    depot = next(iter(at.values()))
    hidden: list[int] = []
    for vehicle, stops in trips[["vehicle", "stops"]].to_numpy():
        path = np.array([depot, *(at[site] for site in stops), depot])
        if np.linalg.norm(path - depot, axis=1).max() <= _TOO_SHORT * span:
            _ring(ax, depot, vehicle, len(hidden))
            hidden.append(vehicle)
        ax.plot(*path.T, **_look(vehicle))
        for start, end in itertools.pairwise(path):
            if np.linalg.norm(end - start) > 0.06 * span:
                head = {"arrowstyle": "-|>", "color": _look(vehicle)["color"], "shrinkA": 0, "shrinkB": 0}
                ax.annotate("", start + 0.55 * (end - start), start + 0.54 * (end - start), arrowprops=head)
    return trips[trips["vehicle"].isin(hidden)]


def _km(trips: pd.DataFrame) -> str:
    return f"{number(round(trips['km'].sum(), 1))} km"


def _rings_named(hidden: pd.DataFrame, names: Sequence[str]) -> str:
    if hidden.empty:
        return ""
    plural = "s" if len(hidden) > 1 else ""
    if names:
        which = listing([shortened(names[vehicle - 1], 16) for vehicle in hidden["vehicle"]], most=2)
    else:
        which = f"vehicle{plural} {listing(hidden['vehicle'].tolist(), most=3)}"
    return f"\nRing{plural}: {which}, {_km(hidden)}"


def _map_legend(
    figure: Figure, used: list[int], names: Sequence[str], depot: str, has_couriers: bool
) -> None:
    handles, labels = [], []
    for vehicle in used[:_MOST_VEHICLES]:
        handles.append(Line2D([], [], **_look(vehicle)))
        labels.append(names[vehicle - 1] if names else f"Vehicle {vehicle}")
    if has_couriers:
        handles.append(Line2D([], [], **_COURIER))
        labels.append("Courier")
    for marker, face, size in [("s", "white", 9), ("o", style.BLACK, 5), ("o", "white", 5)]:
        handles.append(Line2D([], [], ls="", marker=marker, mfc=face, mec=style.BLACK, ms=size))
    legend_below(figure, handles, [*labels, depot, "Visited", "Not visited"], columns=4 if names else 6)


def _ring(ax: Axes, depot: NDArray[np.float64], vehicle: int, earlier: int) -> None:
    """Hang a ring from the depot, round the `earlier` ones. Its size is in inches, whatever the map's scale."""
    radius = 0.13 + 0.05 * earlier
    on_map: Any = ax.transData
    at_depot = style.figure_of(ax).dpi_scale_trans + ScaledTranslation(depot[0], depot[1], on_map)
    ax.add_artist(
        Circle((0, -radius), radius, transform=at_depot, fill=False, lw=1.8, zorder=2, **_look(vehicle))
    )


def _name_sites(grid: NDArray[Any], points: NDArray[np.float64], names: list[str]) -> None:
    """Placing labels costs a drawing of the whole figure, so the other maps copy the first one's."""
    first, *others = grid
    maps.label_points(first, points, names, size=9)
    for label in first.texts[-len(names) :]:
        backing = {"boxstyle": "square,pad=0.05", "fc": "white", "ec": "none", "alpha": 0.7}
        look = {"ha": "center", "va": "center", "size": label.get_size(), "bbox": backing, "in_layout": False}
        for ax in others:
            ax.annotate(label.get_text(), label.xy, label.get_position(), textcoords="offset points", **look)


def _look(vehicle: int) -> dict[str, Any]:
    return {"color": style.colour(vehicle - 1), "linestyle": _LINES[(vehicle - 1) % len(_LINES)]}
