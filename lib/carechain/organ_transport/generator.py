"""Seeded days, and those of two public sets: dial-a-ride (Cordeau, 2006), pickup and delivery (Li and Lim, 2001)."""

import math
import os
from typing import Any

import numpy as np
import pandas as pd

from carechain.core.errors import InputError, Problem
from carechain.io import limits
from carechain.io.files.number_file import NumberFile
from carechain.organ_transport.case import Case

_COLUMNS = ["id", "x", "y", "service", "load", "earliest", "latest"]
_PAIRED_COLUMNS = ["id", "x", "y", "load", "earliest", "latest", "service", "pickup", "delivery"]
_VEHICLE_COST = 1000

# By cargo: its share of orders, the window's hours, the penalty per hour and the ischaemia limit.
_CARGO = pd.DataFrame(
    [
        ("heart", 2, 1, 10000, 2), ("lung", 2, 2, 5000, 3), ("liver", 1, 3, 4000, 5),
        ("pancreas", 2, 3, 3000, 7), ("kidney", 3, 4, 2000, 9), ("patient", 2, 3, 1000, 4),
    ],
    columns=["cargo", "share", "window", "penalty", "limit"],
)  # fmt: skip
_DELAYS = (0, 0.5, 0.65, 0.6, 0.7, 1.25, 1.2, 0.55, 0.15)


def generate(
    seed: int = 0,
    *,
    hospitals: int = 8,
    orders: int = 6,
    ambulances: int = 3,
    ready: bool = False,
    **parameters: Any,
) -> Case:
    """A synthetic day with cargo, windows and traffic like the paper's. Keywords set parameters.

    Every third ambulance, from the first, carries patients. With `ready`, an order cannot be picked
    up until an hour before its window opens. Too few ambulances or hospitals can leave no plan.
    """
    if hospitals < 2 or orders < 1 or ambulances < 0:
        raise InputError("a day needs at least 2 hospitals, 1 order and no negative number of ambulances")
    limits.check_model_size(
        hospitals**2 + orders * (orders + ambulances), f"{hospitals:,} hospitals and {orders:,} orders"
    )
    rng = np.random.default_rng(seed)
    places = np.array(["Depot", *(f"Hospital {number}" for number in range(1, hospitals + 1))])
    position = np.vstack([[0, 0], rng.uniform(-13, 13, (hospitals, 2))])
    distance = np.linalg.norm(position[:, None] - position, axis=2)
    minutes = np.round((4 + distance) * rng.uniform(1, 1.15, distance.shape)) * (1 - np.eye(len(places)))
    cargo = _CARGO.iloc[rng.choice(len(_CARGO), orders, p=_CARGO["share"] / _CARGO["share"].sum())]
    cargo = cargo.reset_index()
    ends = np.array([rng.choice(places[1:], 2, replace=False) for _ in range(orders)])
    opens, patient = rng.integers(14, 31, orders) / 2, cargo["cargo"] == "patient"
    order_table = {
        "order": range(1, orders + 1), "origin": ends[:, 0], "destination": ends[:, 1], "cargo": cargo["cargo"],
        "earliest_h": opens, "latest_h": opens + cargo["window"], "early_cost_per_h": cargo["penalty"],
        "late_cost_per_h": cargo["penalty"], "max_transit_h": cargo["limit"],
        "pickup_h": np.where(patient, 0.1, 0.2), "dropoff_h": np.where(patient, 0.3, 0.1),
        "volume": np.where(patient, 10, 1), "ready_h": opens - 1 if ready else None,
    }  # fmt: skip
    large = np.arange(ambulances) % 3 == 0
    fleet = {
        "ambulance": [f"A{number}" for number in range(1, ambulances + 1)], "carries_patients": large,
        "capacity": np.where(large, 16, 6), "fixed_cost": np.where(large, 500, 250), "cost_per_min": 1,
    }  # fmt: skip
    tables = {
        "parameters": pd.DataFrame({"name": ["depot"], "value": places[0], "source": "synthetic"}),
        "travel_minutes": pd.DataFrame(minutes, places, places),
        "orders": pd.DataFrame(order_table),
        "fleet": pd.DataFrame(fleet),
        "traffic": pd.DataFrame({"from_h": range(6, 24, 2), "to_h": range(8, 26, 2), "delay": _DELAYS}),
    }
    return Case(tables, **parameters)


def read_dial_a_ride(path: str | os.PathLike[str], **parameters: Any) -> Case:
    """A case with hard windows, no traffic and no fixed cost. Keywords set parameters.

    Minutes and cost are the unrounded Euclidean distance. The file's ride limit runs from the end
    of the pickup, so `max_transit_h` adds the pickup's service time. The first line may count
    requests or nodes, and the closing depot line may be absent: copies of the files differ in both.
    """
    file = NumberFile(path)
    vehicles, size, shift, capacity, ride = file.row("vehicles", "n", "max_route", "capacity", "max_ride")
    vehicles, size = file.count(vehicles, "vehicles"), file.count(size, "n")
    n = size // 2 if size % 2 == 0 and len(file) in (size + 1, size + 2) else size
    limits.check_model_size((2 * n + 1) ** 2 + n * vehicles, f"{n:,} requests and {vehicles:,} vehicles")
    rows: list[list[float]] = []
    has_closing_depot = len(file) > 2 * n + 1
    lines = 2 * n + 2 if has_closing_depot else 2 * n + 1
    for node in range(lines):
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
    back_by = nodes["latest"].iloc[-1 if has_closing_depot else 0]
    fleet = {"capacity": capacity, "fixed_cost": 0, "back_by_h": back_by, "max_shift_h": shift / 60}
    return Case(_tables(depot, pickups, deliveries, ride / 60, vehicles, fleet), **parameters)


def read_pickup_and_delivery(path: str | os.PathLike[str], **parameters: Any) -> Case:
    """A case with hard windows, no traffic and no limit on a ride, from a file of Li and Lim (2001).

    Minutes and cost are the unrounded Euclidean distance. The set's records put fewer vehicles first, so a
    vehicle costs 1,000. Some files span several days.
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
    names_its_pickup = deliveries["pickup"].to_numpy() == pickups["id"].to_numpy()
    paired = names_its_pickup & (deliveries["load"].to_numpy() == -pickups["load"].to_numpy())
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
