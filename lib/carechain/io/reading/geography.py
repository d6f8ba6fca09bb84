"""What a case's `places` give it: coordinates, and estimates of the legs that are not given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.io.errors import Problem
from carechain.io.names import fold, listed, meant, misspelt, quoted, several
from carechain.io.places import great_circle_km, position_text, shorter_than_straight, suspect_coordinates
from carechain.io.reading.legs import leg_places, read_legs
from carechain.io.reading.reader import Reader
from carechain.io.schema import DEPOT, PLACES, ROAD_FACTOR, SPEED, Field, Schema, Table

_MOST_NAMED = 20  # missing pairs or places
_INSTEAD = "Coordinates in a table places can stand for it"


class Geography:
    """Reads `places`, then the tables that have legs. `estimated` marks the cells that it filled in."""

    def __init__(self, reader: Reader, schema: Schema, settings: dict[str, Any]) -> None:
        self._reader, self._schema, self._settings = reader, schema, settings
        self.estimated: dict[str, NDArray[np.bool_]] = {}
        self.notes: list[str] = []
        before = len(reader.problems)
        self.places = reader.table(PLACES) if schema.mapped else pd.DataFrame()
        self._readable = PLACES.name in reader.layouts and len(reader.problems) == before
        if self._readable:
            self._check_coordinates()
        self._readable &= len(reader.problems) == before
        self._points: dict[str, list[float]] = {}
        if self._readable:
            self._points = {fold(name): point for name, *point in self.places.itertuples(index=False)}

    def _check_coordinates(self) -> None:
        origin = self._reader.origins[PLACES.name]
        for row, column, cause, sure in suspect_coordinates(self.places):
            if sure:
                self._reader.problems.append(Problem(origin.label, cause, origin.rows[row], column))
            else:
                self.notes.append(f"In places, {cause}")

    def legs(self, table: Table) -> pd.DataFrame:
        """A matrix, whole."""
        reader = self._reader
        label, cell = table.columns
        given, layout = read_legs(reader, table), reader.layouts.get(table.name)
        if layout and self._readable and not len(layout.rows) and not self._points:
            cause = "has a header but no rows" if layout.columns else f"the table {table.name} is missing"
            self._fault(table, f"{cause} ({table.meaning.rstrip('.')}). {_INSTEAD}")
            given = None
        if given is None or layout is None or not self._readable:
            reader.unreadable_kinds.add(label.defines)
            return pd.DataFrame()
        # Beside a list, `places` may hold more than the case needs. Those count only if they can be reached.
        if label.defines and (
            not len(layout.rows) or ("to" in layout.columns and self._settings.get(SPEED.name))
        ):
            given = self._with_every_place(table, given)
        values, names = given.to_numpy(float, copy=True), list(given.index)
        np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
        if (missing := np.isnan(values)).any():
            values[missing] = self._estimates(cell, names, names)[missing]
            unknown = np.argwhere(np.triu(np.isnan(values)))
            if len(layout.rows):
                for start, end in unknown[:_MOST_NAMED]:
                    self._fault(table, f"has no leg between {quoted(names[start])} and {quoted(names[end])}")
                if len(unknown) > _MOST_NAMED:
                    self._fault(table, f"lacks {len(unknown) - _MOST_NAMED:,} more legs")
            if self._points:
                self._require(cell, [names[at] for at in np.unique(unknown)])
            which = f"all {table.name}"
            if len(layout.rows):
                pairs = [f"{names[start]} - {names[end]}" for start, end in np.argwhere(np.triu(missing))]
                which = f"{several(len(pairs), 'leg')} of {table.name} ({listed(pairs, _MOST_NAMED)})"
            self._mark(table, cell, missing, which)
        return pd.DataFrame(values, given.index, given.columns)

    def _with_every_place(self, table: Table, given: pd.DataFrame) -> pd.DataFrame:
        """Where the legs define the places, `places` adds its own, and its order, which a saved case keeps."""
        label = table.columns[0]
        names = dict.fromkeys(
            [*(self._reader.define(label, name) for name in self.places["place"]), *given.index]
        )
        if len(names) == len(given) and given.notna().all(axis=None):
            return given
        self._reader.names[label.defines] = {fold(name): name for name in names}
        leg_places(self._reader, table)  # refuses too many
        order = pd.Index(list(names), dtype="str")
        return given.reindex(index=order.rename("from"), columns=order)

    def from_depot(self, table: Table) -> pd.DataFrame:
        """A table with a leg from the depot in each row."""
        reader = self._reader
        layout = reader.layouts.get(table.name)
        leg = next(f for f in table.columns if f.from_depot)
        name = next(f.name for f in table.columns if f.defines)
        if not self._points and self._readable:
            if not layout or leg.name in layout.columns:
                return reader.table(table)
            reader.problems.append(
                Problem(layout.label, f"is missing from the header. {_INSTEAD}", layout.header_row, leg.name)
            )
        frame = reader.table(with_optional_leg(table))
        if reader.problems:
            return frame
        spare = self.places["place"][~self.places["place"].map(fold).isin(frame[name].map(fold))]
        if depot := self._settings[DEPOT.name] or (spare.iloc[0] if len(spare) == 1 else None):
            reader.names[DEPOT.name] = {fold(depot): depot}
        missing = frame[leg.name].isna().to_numpy()
        if ends := list(frame[name][missing]):
            if not depot:
                self._fault(PLACES, f"{leg.name} cannot be estimated: name its start in the parameter depot")
                return frame
            self._require(leg, [depot, *ends])
            frame.loc[missing, leg.name] = self._estimates(leg, [depot], ends)[0]
            if leg.maximum and frame[leg.name].max() > leg.maximum:
                self._fault(PLACES, f"an estimate of {leg.name} is past the limit of {leg.maximum:,g}")
            which = f"{leg.name} from {quoted(depot)} to {listed(ends, _MOST_NAMED)}"
            self._mark(table, leg, missing[:, None] & (frame.columns == leg.name), which)
        return frame

    def coordinates(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
        """By place, once every table is read. None unless all the places have them."""
        if not self._points:
            return None
        known = {
            k: name for kind in self._schema.mapped for k, name in self._reader.names.get(kind, {}).items()
        }
        if spare := [name for name in self.places["place"] if fold(name) not in known]:
            self.notes.append(
                f"In places, what the case does not use was ignored: {listed(spare, _MOST_NAMED)}."
            )
        if absent := [name for key, name in known.items() if key not in self._points]:
            self.notes.append(
                f"In places, there is no row for {listed(absent, _MOST_NAMED)}, so no map is to scale."
            )
            return None
        index = pd.Index(list(known.values()), name="place")
        coordinates = pd.DataFrame([self._points[key] for key in known], index, ["latitude", "longitude"])
        for table in self._schema.tables:
            in_km = table.matrix and table.columns[-1].unit == "km"
            if in_km and (clause := shorter_than_straight(tables[table.name], coordinates)):
                self.notes.append(f"In places, {clause}")
        return coordinates

    def _estimates(self, leg: Field, starts: list[str], ends: list[str]) -> NDArray[np.float64]:
        """NaN where a place has no coordinates."""
        start, end = (
            np.array([self._points.get(fold(n), [np.nan] * 2) for n in ns]) for ns in (starts, ends)
        )
        factor, speed = (self._settings.get(f.name) for f in (ROAD_FACTOR, SPEED))
        km = great_circle_km(start, end) * (factor if isinstance(factor, float) else 1)
        return km if leg.unit == "km" or not isinstance(speed, float) else 60 * km / speed

    def _require(self, leg: Field, names: list[str]) -> None:
        """Name what keeps the legs of these places from being estimated."""
        used = {key for known in self._reader.names.values() for key in known}
        spare = [name for name in self.places["place"] if fold(name) not in used]
        for name in [name for name in names if fold(name) not in self._points][:_MOST_NAMED]:
            self._fault(PLACES, f"has no row for {quoted(name)}{meant(misspelt(name, spare))}")
        if leg.unit != "km" and self._settings[SPEED.name] is None:
            self._fault(PLACES, "times cannot be estimated from coordinates without the parameter speed_kmh")

    def _fault(self, table: Table, cause: str) -> None:
        self._reader.problems.append(Problem(self._reader.layouts[table.name].label, cause))

    def _mark(self, table: Table, leg: Field, cells: NDArray[np.bool_], which: str) -> None:
        self.estimated[table.name] = cells
        if not self._reader.problems:
            speed = "" if leg.unit == "km" else f", at {self._settings[SPEED.name]:g} km/h"
            around = position_text(*np.median(list(self._points.values()), axis=0))
            self.notes.append(
                f"Estimated, not measured: {which}, as great-circle distance times "
                f"{self._settings[ROAD_FACTOR.name]:g}{speed}. The places lie around {around}."
            )


def with_optional_leg(table: Table) -> Table:
    """The table without the need for the column that coordinates can estimate."""
    return replace(
        table, columns=tuple(replace(f, optional=True) if f.from_depot else f for f in table.columns)
    )
