"""Maps that need no network: true to scale from coordinates, or else sketched from distances."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from carechain.core.display.style import figure_of
from carechain.io.places import EARTH_RADIUS_KM, position_text

_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1))


def project(coordinates: pd.DataFrame) -> NDArray[np.float64]:
    """Each row's km east and north of the first, by the azimuthal equidistant projection.

    Distances from the first place are exact, and others within 0.5% up to 1,000 km from it.
    """
    north, east = np.radians(coordinates[["latitude", "longitude"]].to_numpy(float)).T
    turn = east - east[0]
    x = np.cos(north) * np.sin(turn)
    y = np.cos(north[0]) * np.sin(north) - np.sin(north[0]) * np.cos(north) * np.cos(turn)
    z = np.sin(north[0]) * np.sin(north) + np.cos(north[0]) * np.cos(north) * np.cos(turn)
    km, bearing = EARTH_RADIUS_KM * np.arctan2(np.hypot(x, y), z), np.arctan2(x, y)
    return np.column_stack([km * np.sin(bearing), km * np.cos(bearing)])


def to_scale(ax: Axes, coordinates: pd.DataFrame) -> None:
    """Give axes that show `project(coordinates)` their names, and the same scale both ways."""
    origin = position_text(coordinates["latitude"].iloc[0], coordinates["longitude"].iloc[0], decimals=3)
    ax.set(xlabel=f"East of {origin} (km)", ylabel="North (km)")
    ax.set_aspect("equal", "datalim")


def embed(distances: NDArray[np.float64]) -> NDArray[np.float64]:
    """Points in the plane whose distances come close to these: classical scaling, refined by SMACOF."""
    size = len(distances)
    wanted = (distances + distances.T) / 2 * (1 - np.eye(size))
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    for _ in range(100):
        pull = wanted / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = (np.diag(pull.sum(axis=1)) - pull) @ points / size
    # An eigenvector's sign is arbitrary; fix it, so that every machine draws the same map.
    farthest = points[np.abs(points).argmax(axis=0), [0, 1]]
    return (points * np.where(farthest < 0, -1, 1)).round(6)


def label_points(ax: Axes, points: NDArray[np.float64], names: Sequence[str], size: float = 8) -> None:
    """Name each point on the side where its label covers least. Call it once the figure is otherwise done."""
    figure = figure_of(ax)
    figure.draw_without_rendering()
    pixels = figure.dpi / 72
    centres = ax.transData.transform(points)
    taken = [Bbox([centre - 4 * pixels, centre + 4 * pixels]) for centre in centres]
    backing = {"boxstyle": "square,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.7}
    for point, centre, name in zip(points, centres, names, strict=True):
        label = ax.annotate(
            name, point, (0, 0), textcoords="offset points", ha="center", va="center", size=size, bbox=backing
        )
        label.set_in_layout(False)
        half = np.array(label.get_window_extent().size) / 2
        shifts = [np.array(side) * (half + gap * pixels) for gap in (5, 13) for side in _SIDES]
        boxes = [Bbox([centre + shift - half, centre + shift + half]) for shift in shifts]
        inside = [ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max) for box in boxes]
        best = int(
            np.argmin(
                [box.count_overlaps(taken) + (not fits) for box, fits in zip(boxes, inside, strict=True)]
            )
        )
        label.set_position(tuple(shifts[best] / pixels))
        taken.append(boxes[best])
