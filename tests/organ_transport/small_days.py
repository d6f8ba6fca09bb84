"""Seeded small days that stress one rule each, and their optima by brute force."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from carechain import organ_transport

STYLES = ("capacity", "ischaemia", "penalties", "hard", "falling", "shortcuts", "shifts", "breaks", "instant")


def small_day(seed, style, orders=3, hospitals=4, ambulances=2):
    rng = np.random.default_rng([seed, STYLES.index(style)])
    places = ["Depot", *(f"H{i}" for i in range(hospitals))]
    choices = {"shortcuts": [3, 6, 70], "instant": [0, 0, 15]}.get(style, range(10, 36))
    minutes = rng.choice(choices, (len(places),) * 2)
    ends = np.array([rng.choice(places[1:], 2, replace=False) for _ in range(orders)])
    opens = rng.integers(26, 38, orders) / 4
    table = pd.DataFrame(
        {
            "order": range(1, orders + 1), "origin": ends[:, 0], "destination": ends[:, 1],
            "cargo": rng.choice(["patient", "heart", "kidney"], orders), "earliest_h": opens,
            "latest_h": opens + rng.choice([0, 0.5, 1.5], orders),
            "early_cost_per_h": rng.choice([0.0, 20, 200, 5000], orders),
            "late_cost_per_h": rng.choice([30.0, 300, 5000], orders),
            "max_transit_h": rng.choice([1.5, 2, 5], orders),
            "pickup_h": 0 if style == "instant" else rng.choice([0.1, 0.2], orders),
            "dropoff_h": 0 if style == "instant" else rng.choice([0.1, 0.25], orders), "volume": 1,
        }
    )  # fmt: skip
    fleet = pd.DataFrame(
        {
            "ambulance": [f"A{k}" for k in range(ambulances)], "carries_patients": np.arange(ambulances) % 2 == 0,
            "capacity": 6, "fixed_cost": rng.choice([0, 100, 400], ambulances),
            "cost_per_min": rng.choice([1, 2], ambulances),
        }
    )  # fmt: skip
    bands = [(6, 8, 0), (8, 13, 0.6)]
    if style == "capacity":
        table["volume"] = rng.integers(2, 6, orders)
    elif style == "ischaemia":
        table["max_transit_h"] = rng.choice([0.8, 1, 1.3], orders)
    elif style == "penalties":
        table = table.assign(latest_h=opens, early_cost_per_h=rng.choice([50.0, 400], orders))
        fleet["fixed_cost"] = 1000
    elif style == "hard":
        table = table.assign(latest_h=opens + 1, ready_h=opens - 1, pickup_by_h=opens + 0.25)
        for side in ("early_cost_per_h", "late_cost_per_h"):
            table.loc[rng.random(orders) < 0.6, side] = math.nan
    elif style in ("falling", "shortcuts"):
        bands = [(6, 7.5, 2), (7.5, 9, 0), (9, 13, 1)]
    elif style == "shifts":
        fleet = fleet.assign(
            max_shift_h=rng.choice([2.5, 3.5], ambulances), back_by_h=rng.choice([10, 11], ambulances)
        )
    elif style == "breaks":
        bands = [(6, 7.5, 0.3), (8.25, 13, 0.1)]
    return organ_transport.load(
        {
            "parameters": {"depot": "Depot"},
            "travel_minutes": pd.DataFrame(minutes, places, places),
            "orders": table,
            "fleet": fleet,
            "traffic": pd.DataFrame(bands, columns=["from_h", "to_h", "delay"]),
        }
    )


def brute_force(case):
    """Every assignment, every order of stops and every band for each leg, timed by a linear program."""
    orders, fleet, known = list(case.orders.itertuples()), list(case.fleet.itertuples()), {}
    best = math.inf
    for carriers in itertools.product(range(len(fleet)), repeat=len(orders)):
        total = 0
        for k in set(carriers):
            own = tuple(m for m, carrier in enumerate(carriers) if carrier == k)
            if (k, own) not in known:
                known[k, own] = _best_route(case, fleet[k], [orders[m] for m in own])
            total += known[k, own]
        best = min(best, total)
    return best


def _best_route(case, ambulance, orders):
    if not ambulance.carries_patients and any(order.cargo == "patient" for order in orders):
        return math.inf
    best = math.inf
    for path in itertools.permutations(
        {end for order in orders for end in (order.origin, order.destination)}
    ):
        rides = [(path.index(order.origin), path.index(order.destination), order.volume) for order in orders]
        loads = [sum(volume for start, end, volume in rides if start <= at < end) for at in range(len(path))]
        if all(start < end for start, end, _ in rides) and max(loads) <= ambulance.capacity:
            best = cheapest_timing(case, ambulance, orders, path, best)
    return best


def cheapest_timing(case, ambulance, orders, hospitals, best=math.inf):
    path = [case.depot, *hospitals, case.depot]
    legs, size = len(path) - 1, len(path) + len(orders)
    unit, travel = np.eye(size), case.travel_minutes
    minutes = np.array([travel.at[leg] for leg in itertools.pairwise(path)])
    service, rows = (
        np.zeros(legs),
        [(unit[legs], ambulance.back_by_h), (unit[legs] - unit[0], ambulance.max_shift_h)],
    )
    for penalty, order in zip(unit[len(path) :], orders, strict=True):
        start, end = path.index(order.origin), path.index(order.destination)
        service[[start, end]] += order.pickup_h, order.dropoff_h
        rows += [(unit[end] - unit[start], order.max_transit_h)]
        rows += [(-unit[start], -order.ready_h), (unit[start], order.pickup_by_h)]
        for sign, edge, rate in (
            (-1, order.earliest_h, order.early_cost_per_h),
            (1, order.latest_h, order.late_cost_per_h),
        ):
            soft = (sign * rate * unit[end] - penalty, sign * rate * edge)
            rows.append((sign * unit[end], sign * edge) if math.isnan(rate) else soft)
    rows = [row for row in rows if not math.isnan(row[1])]
    for bands in itertools.combinations_with_replacement(case.traffic.sort_values("from_h").to_numpy(), legs):
        opens, closes, delay = np.array(bands).T
        drive = minutes * (1 + delay)
        cost = ambulance.fixed_cost + ambulance.cost_per_min * drive.sum()
        if cost < best:
            chain = [(unit[at] - unit[at + 1], -service[at] - drive[at] / 60) for at in range(legs)]
            bounds = [
                *zip(opens - service, closes - 1e-6 - service, strict=True),
                *[(0, None)] * (size - legs),
            ]
            timed = linprog(np.arange(size) > legs, *zip(*rows, *chain, strict=True), bounds=bounds)
            best = min(best, cost + timed.fun) if timed.success else best
    return best


def dial_a_ride_text(seed, requests=6, vehicles=2, window=15, shift=200):
    """A file in Cordeau's format. Odd requests have their window at the pickup, and even ones at the delivery."""
    rng = np.random.default_rng(seed)
    pickups, deliveries = [], []
    for request in range(1, requests + 1):
        opens, load = rng.integers(30, 140), rng.integers(1, 3)
        windows = [(opens, opens + window), (0, 1440)][:: 1 if request % 2 else -1]
        pickups.append((request, *rng.integers(-10, 11, 2), 3, load, *windows[0]))
        deliveries.append((requests + request, *rng.integers(-10, 11, 2), 3, -load, *windows[1]))
    depots = [(node, 0, 0, 0, 0, 0, 200) for node in (0, 2 * requests + 1)]
    rows = [(vehicles, requests, shift, 3, 30), depots[0], *pickups, *deliveries, depots[1]]
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)
