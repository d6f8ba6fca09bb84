"""Coordinates: distances on the globe, and the mistakes that geocoded lists tend to have."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io.names import quoted

EARTH_RADIUS_KM = 6371.0088  # the mean radius of the WGS 84 ellipsoid

_MOST_COMPARED = 200
_FAR_KM = 100  # nearer than this to the others, no place is odd
_TIMES_NEARER = 5  # a correction must bring a place this much nearer to the others
# Past these distances a mistake is refused, and short of them only named. Real places can mirror each other:
# Alexandria's coordinates, swapped, are nearly Cairo's.
_SURELY_SWAPPED_KM, _SURELY_MIRRORED_KM = 500, 1000
_ROUNDING_KM = 1  # how much shorter than the straight line a given road may be, as places are not points


def great_circle_km(start: NDArray[Any], end: NDArray[Any]) -> NDArray[np.float64]:
    """From each row of latitude and longitude in `start` to each in `end`, by the haversine formula."""
    (north, east), (to_north, to_east) = np.radians(start).T[:, :, None], np.radians(end).T
    half_chord = (
        np.sin((to_north - north) / 2) ** 2
        + np.cos(north) * np.cos(to_north) * np.sin((to_east - east) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(half_chord, 0, 1)))


def position_text(latitude: float, longitude: float, decimals: int = 1) -> str:
    north = "S" if latitude < 0 else "N"
    east = "W" if longitude < 0 else "E"
    return f"{abs(latitude):.{decimals}f}°{north}, {abs(longitude):.{decimals}f}°{east}"


def suspect_coordinates(places: pd.DataFrame) -> Iterator[tuple[Any, str, str, bool]]:
    """Coordinates that look wrong: the row's label, the column, the cause, and whether it is beyond doubt."""
    points = places[["latitude", "longitude"]].to_numpy(float)
    for row, (latitude, longitude) in zip(places.index, points, strict=True):
        if abs(latitude) > 90:
            fits_swapped = abs(longitude) <= 90 and abs(latitude) <= 180
            hint = "; are latitude and longitude swapped?" if fits_swapped else ""
            yield row, "latitude", f"'{latitude:g}' is not between -90 and 90{hint}", True
        elif abs(longitude) > 180:
            yield row, "longitude", f"'{longitude:g}' is not between -180 and 180", True
    if len(points) < 2 or (np.abs(points) > [90, 180]).any():
        return
    sample = np.linspace(0, len(points) - 1, min(len(points), _MOST_COMPARED)).astype(int)

    def remoteness(moved: NDArray[Any]) -> NDArray[np.float64]:
        km = great_circle_km(moved, points[sample])
        km[sample, np.arange(len(sample))] = np.nan
        return np.nanmedian(km, axis=1)

    far = remoteness(points)
    corrections = [
        (
            remoteness(points[:, ::-1]),
            "latitude",
            "are its latitude and longitude swapped?",
            _SURELY_SWAPPED_KM,
        ),
        (remoteness(points * [-1, 1]), "latitude", "has its latitude the wrong sign?", _SURELY_MIRRORED_KM),
        (remoteness(points * [1, -1]), "longitude", "has its longitude the wrong sign?", _SURELY_MIRRORED_KM),
    ]
    for at in np.flatnonzero(far > _FAR_KM):
        row = places.index[at]
        lies = f"{quoted(places['place'].iloc[at])} lies {far[at]:,.0f} km from the others"
        helpful = [fix for fix in corrections if fix[0][at] * _TIMES_NEARER < far[at]]
        if not points[at].any() and far[at] > _SURELY_SWAPPED_KM:
            yield row, "latitude", f"{lies}, at 0, 0, which stands for an address that was not found", True
        elif helpful:
            _, column, question, surely = helpful[0]
            yield row, column, f"{lies}; {question}", bool(far[at] > surely)
        elif far[at] > _TIMES_NEARER**2 * np.median(far):
            yield row, "latitude", f"{lies}; is that right?", False


def shorter_than_straight(km: pd.DataFrame, coordinates: pd.DataFrame) -> str | None:
    """A clause on given roads that are shorter than the straight line, if any are."""
    points = coordinates.loc[km.index].to_numpy()
    straight, swapped = great_circle_km(points, points), great_circle_km(points[:, ::-1], points[:, ::-1])
    excess, swapped_excess = (
        np.nan_to_num(0.95 * line - _ROUNDING_KM - km.to_numpy()) for line in (straight, swapped)
    )
    if excess.max() <= 0:
        return None
    start, end = np.unravel_index(excess.argmax(), excess.shape)
    fits_swapped = swapped_excess.max() <= 0 and np.abs(points).max() <= 90
    return (
        f"{quoted(km.index[start])} and {quoted(km.index[end])} are {straight[start, end]:,.1f} km apart, but the "
        f"road between them is given as {km.iloc[start, end]:g} km; "
        + ("are latitude and longitude swapped throughout?" if fits_swapped else "are the coordinates right?")
    )
