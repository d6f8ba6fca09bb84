"""A plan's routes and its case's places as GeoJSON (RFC 7946)."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from carechain.io.errors import InputError
from carechain.io.reading.contents import Contents
from carechain.io.schema import Schema
from carechain.io.writing.ownership import claim, destination, write_files

_OPENING = b'{"type": "FeatureCollection", "generator": "carechain", '


def check_map(
    schema: Schema, coordinates: pd.DataFrame | None, path: str | os.PathLike[str], *, overwrite: bool
) -> Path:
    """Raise InputError unless the case can be mapped and the file written, before work is spent on a plan."""
    if coordinates is None:
        needs = "a table places, with the latitude and longitude of every place"
        raise InputError(
            f"GeoJSON needs {needs}" if schema.mapped else f"{schema.study} has no places to map"
        )
    target, own = destination(path), []
    with suppress(OSError):
        if target.is_file():
            with target.open("rb") as file:
                own = [target] if file.read(len(_OPENING)) == _OPENING else []
    claim([target], own, "route map", overwrite=overwrite)
    return target


def write(
    schema: Schema, case: Contents, plan: Mapping[str, pd.DataFrame], target: Path, doubts: list[str]
) -> Path:
    assert case.coordinates is not None
    at = {place: [longitude, latitude] for place, latitude, longitude in case.coordinates.itertuples()}
    kinds = {name: kind for kind in schema.mapped for name in case.names.get(kind, {}).values()}
    kinds |= {case.parameters.get("depot") or "": "depot"}
    features = [
        _feature("Point", point, {"place": place, "kind": kinds[place]}) for place, point in at.items()
    ]
    for stops, facts in _routes(schema, case, plan):
        features.append(_feature("LineString", [at[stop] for stop in stops], facts | {"stops": stops}))
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False, allow_nan=False) for feature in features)
    first = f'"doubts": {json.dumps(doubts, ensure_ascii=False)},\n' if doubts else ""
    write_files({target: _OPENING + f'{first}"features": [\n{lines}\n]}}\n'.encode()})
    return target


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": properties,
    }


def _routes(
    schema: Schema, case: Contents, plan: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[list[str], Any]]:
    """Each line's places, and what else its rows say."""
    depot = next(iter(case.names.get("depot", {}).values()), case.parameters.get("depot"))
    for table in schema.plan:
        rows = plan[table.name]
        if table.drawn_as == "tours":
            place = next(f.name for f in table.columns if set(f.refers) & set(schema.mapped))
            key = [name for name in (*table.key, "date") if name != "stop" and name in rows]
            starts = {}
            if table.sets_out and ".".join(table.sets_out) not in schema.taken:
                vehicles, column = table.sets_out
                starts = case.tables[vehicles].set_index(key[0])[column].dropna().to_dict()
            for (vehicle, *_), route in rows.sort_values("stop").groupby(key, dropna=False):
                stops = _whole_tour(starts.get(vehicle, depot), list(route[place]), depot)
                if len(stops) > 1:
                    yield stops, _records(route[key])[0]
        elif table.drawn_as == "links":
            for link in _records(rows):
                yield [link.pop("from"), link.pop("to")], link
        elif table.drawn_as == "trips" and depot:
            for trip in _records(rows):
                yield [depot, trip.pop(table.columns[0].name)], trip


def _whole_tour(start: Any, stops: list[Any], depot: Any) -> list[str]:
    if stops[0] != start:
        stops = [start, *stops]
    if stops[-1] != depot:
        stops = [*stops, depot]
    return stops


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(frame.to_json(orient="records"))
