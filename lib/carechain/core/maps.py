"""Sketch maps for cases that give distances but no coordinates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from carechain.core.style import figure_of

_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1))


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
