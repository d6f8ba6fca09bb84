"""Reads two benchmark formats: dial-a-ride (Cordeau, 2006), and pickup and delivery (Li and Lim, 2001)."""

import math
import os
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.errors import InputError, Problem
from carechain.core.tables import limits
from carechain.core.tables.number_file import NumberFile
from carechain.organ_transport.case import Case

_COLUMNS = ["id", "x", "y", "service", "load", "earliest", "latest"]
_PAIRED_COLUMNS = ["id", "x", "y", "load", "earliest", "latest", "service", "pickup", "delivery"]
_VEHICLE_COST = 1000


def read_dial_a_ride(path: str | os.PathLike[str], **parameters: Any) -> Case:
    """A case with hard windows, no traffic and no fixed cost. Keywords set parameters.

    Minutes and cost are the unrounded Euclidean distance. The file's ride limit runs from the end
    of the pickup, so `max_transit_h` adds the pickup's service time. The first line may count
    requests or nodes, and the closing depot line may be absent: copies of the files differ in both.

    Parameters
    ----------
    path : path-like
    **parameters
        As for `load`.

    Returns
    -------
    Case
    """
    file = NumberFile(path)
    vehicles, size, shift, capacity, ride = file.row("vehicles", "n", "max_route", "capacity", "max_ride")
    vehicles, size = file.count(vehicles, "vehicles"), file.count(size, "n")
    n = size // 2 if size % 2 == 0 and len(file) in (size + 1, size + 2) else size
    limits.check_model_size((2 * n + 1) ** 2 + n * vehicles, f"{n:,} requests and {vehicles:,} vehicles")
    rows: list[list[float]] = []
    for node in range(2 * n + 1 + (len(file) > 2 * n + 1)):
        rows.append(file.row(*_COLUMNS))
        if rows[-1][0] != node:
            file.fail(f"'{rows[-1][0]:g}' is out of order: node {node} comes here", "id")
        if n < node <= 2 * n and rows[-1][4] != -rows[node - n][4]:
            file.fail(f"must unload the {rows[node - n][4]:g} that node {node - n} loads", "load")
        if node > 2 * n and rows[-1][1:3] != rows[0][1:3]:
            file.fail("the tours must end where they start", "x")
    file.expect_end()
    nodes = _in_hours(pd.DataFrame(rows, columns=_COLUMNS))
    depot, pickups, deliveries = nodes.iloc[0], nodes[1 : n + 1], nodes[n + 1 : 2 * n + 1]
    back_by = nodes["latest"].iloc[-1 if len(nodes) > 2 * n + 1 else 0]
    fleet = {"capacity": capacity, "fixed_cost": 0, "back_by_h": back_by, "max_shift_h": shift / 60}
    return Case(_tables(depot, pickups, deliveries, ride / 60, vehicles, fleet), **parameters)


def read_pickup_and_delivery(path: str | os.PathLike[str], **parameters: Any) -> Case:
    """A case with hard windows, no traffic and no limit on a ride, from a file of Li and Lim (2001).

    Minutes and cost are the unrounded Euclidean distance. The set's records put fewer vehicles first, so a
    vehicle costs 1,000. Some files span several days.

    Parameters
    ----------
    path : path-like
    **parameters
        As for `load`.

    Returns
    -------
    Case
    """
    file = NumberFile(path)
    vehicles, capacity, _ = file.row("vehicles", "capacity", "speed")
    vehicles, size = file.count(vehicles, "vehicles"), len(file)
    limits.check_model_size(size**2 + size * vehicles, f"{size:,} nodes and {vehicles:,} vehicles")
    rows: list[list[float]] = []
    for node in range(max(size, 3)):
        rows.append(file.row(*_PAIRED_COLUMNS))
        if rows[-1][0] != node:
            file.fail(f"'{rows[-1][0]:g}' is out of order: node {node} comes here", "id")
    nodes = _in_hours(pd.DataFrame(rows, columns=_PAIRED_COLUMNS))
    pickups = nodes[1:].query("delivery > 0")
    deliveries = nodes.reindex(pickups["delivery"])
    paired = (deliveries[["pickup", "load"]].to_numpy() == pickups[["id", "load"]].to_numpy() * [1, -1]).all(
        axis=1
    )
    in_pairs = {*pickups["id"][paired], *deliveries["id"][paired]}
    if unpaired := [node for node in range(1, size) if node not in in_pairs]:
        cause = (
            f"node {unpaired[0]} is in no pair of a pickup and a delivery that name each other and one load"
        )
        raise InputError([Problem(str(path), cause)])
    depot = nodes.iloc[0]
    fleet = {"capacity": capacity, "fixed_cost": _VEHICLE_COST, "back_by_h": depot["latest"]}
    return Case(_tables(depot, pickups, deliveries, math.nan, vehicles, fleet), **parameters)


def _in_hours(nodes: pd.DataFrame) -> pd.DataFrame:
    return nodes.assign(**nodes[["service", "earliest", "latest"]] / 60)


def _tables(
    depot: pd.Series,
    pickups: pd.DataFrame,
    deliveries: pd.DataFrame,
    longest_ride_h: float,
    vehicles: int,
    fleet: dict[str, float],
) -> dict[str, Any]:
    """`pickups` and `deliveries` have a row for each order, and `fleet` the columns that a format sets."""
    pickups, deliveries = pickups.reset_index(drop=True), deliveries.reset_index(drop=True)
    numbers = range(1, len(pickups) + 1)
    origins, destinations = ([f"{end} {number}" for number in numbers] for end in ("Pickup", "Delivery"))
    places = ["Depot", *origins, *destinations]
    position = np.vstack([nodes[["x", "y"]] for nodes in (depot, pickups, deliveries)])
    orders = {
        "order": numbers, "origin": origins, "destination": destinations, "cargo": "patient",
        "earliest_h": deliveries["earliest"], "latest_h": deliveries["latest"],
        "early_cost_per_h": None, "late_cost_per_h": None, "max_transit_h": longest_ride_h + pickups["service"],
        "pickup_h": pickups["service"], "dropoff_h": deliveries["service"], "volume": pickups["load"],
        "ready_h": pickups["earliest"], "pickup_by_h": pickups["latest"],
    }  # fmt: skip
    names = [f"V{number}" for number in range(1, vehicles + 1)]
    return {
        "parameters": {"depot": places[0]},
        "travel_minutes": pd.DataFrame(np.linalg.norm(position[:, None] - position, axis=2), places, places),
        "orders": pd.DataFrame(orders),
        "fleet": pd.DataFrame({"ambulance": names, "carries_patients": True, "cost_per_min": 1, **fleet}),
        "traffic": pd.DataFrame({"from_h": [depot["earliest"]], "to_h": fleet["back_by_h"] + 1, "delay": 0}),
    }
