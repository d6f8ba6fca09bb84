"""Seeded small days that stress one rule each, and their optima by brute force."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from carechain import organ_transport

STYLES = ("capacity", "ischaemia", "penalties", "hard", "falling", "shortcuts", "shifts", "breaks", "instant")
RULES = ("start_place", "available_h", "must_return", "aboard", "ambulance", "clamp_h", "unserved_cost")
TWISTS = (
    "none",
    "several aboard",
    "all must return",
    "all may be left",
    "all are left",
    "no fleet",
    "free too late",
    "twins",
)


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


def running_day(seed, style, rules=RULES, revisits=False, **size):
    """A small day with these columns of the middle of the day. `must_return` brings `start_place` with it."""
    case = small_day(seed, style, **size)
    rng = np.random.default_rng([seed, STYLES.index(style), 1])
    orders, fleet = case.orders, case.fleet

    def some(values, share):
        """Blanks but for about this share, and at least one."""
        kept = rng.random(len(values)) < share
        kept[rng.integers(len(values))] = True
        return pd.Series(values).where(kept)

    names, with_stretcher = fleet["ambulance"], fleet["ambulance"][fleet["carries_patients"]]
    able = [rng.choice(with_stretcher if cargo == "patient" else names) for cargo in orders["cargo"]]
    drawn = {
        "start_place": some(rng.choice(case.travel_minutes.index[1:], len(fleet)), 0.6),
        "available_h": some(rng.integers(24, 34, len(fleet)) / 4, 0.5),
        "must_return": some(names, 0.7).notna(),
        "aboard": some(able, 0.2),
        "ambulance": some(able, 0.3),
        "clamp_h": some(
            orders["earliest_h"] - rng.choice([0, 0.3, 0.7], len(orders)) * orders["max_transit_h"], 0.4
        ),
        "unserved_cost": some(rng.choice([0.0, 40, 150, 600, 3000], len(orders)), 0.6),
    }
    columns = {*rules, "start_place"} if "must_return" in rules else rules
    fleet = fleet.assign(**{name: drawn[name] for name in RULES[:3] if name in columns})
    orders = orders.assign(**{name: drawn[name] for name in RULES[3:] if name in columns})
    if "aboard" in rules:
        unclamped = orders["aboard"].notna() & orders.reindex(columns=["clamp_h"])["clamp_h"].isna()
        orders.loc[unclamped, "max_transit_h"] = math.nan
    return case.replace(orders=orders, fleet=fleet, revisits=revisits)


def twisted(case, twist):
    """A running day with every rule, driven into one of the `TWISTS`."""
    orders, fleet = case.orders.copy(), case.fleet.copy()
    leavable = orders.assign(unserved_cost=orders["unserved_cost"].fillna(900), aboard=None)
    if twist == "several aboard":
        orders.loc[:2, ["aboard", "clamp_h", "max_transit_h", "volume"]] = ["A0", 6.5, 4, 2]
        orders.loc[:2, "ambulance"] = None
        # Or nearly every such day would have no plan.
        orders.loc[3:, ["aboard", "unserved_cost"]] = [None, 900]
    elif twist == "all must return":
        fleet["must_return"] = True
    elif twist == "all may be left":
        orders = leavable
    elif twist == "all are left":
        orders = leavable.assign(unserved_cost=np.arange(len(orders)) % 3)
    elif twist == "no fleet":
        orders, fleet = leavable.assign(ambulance=None), fleet.head(0)
    elif twist == "free too late":
        orders = leavable
        fleet.loc[0, ["available_h", "must_return"]] = [14, False]
    elif twist == "twins":
        fleet = fleet.iloc[[0] * len(fleet)].assign(ambulance=fleet["ambulance"].to_numpy())
    return case.replace(orders=orders, fleet=fleet)


def brute_force(case):
    """Every assignment, every order of stops and every band for each leg, timed by a linear program."""
    return min(every_assignment(case).values(), default=math.inf)


def every_assignment(case):
    """The least cost by each order's ambulance, which is None for one that is left."""
    orders, fleet = _rows(case.orders, RULES[3:]), _rows(case.fleet, RULES[:3])
    choices, known, costs = [], {}, {}
    for order in orders:
        ties = {name for name in (order.aboard, order.ambulance) if pd.notna(name)}
        choices.append([row.ambulance for row in fleet if ties <= {row.ambulance}])
        if pd.notna(order.unserved_cost) and pd.isna(order.aboard):
            choices[-1].append(None)
    for carriers in itertools.product(*choices):
        total = sum(order.unserved_cost for order, name in zip(orders, carriers, strict=True) if name is None)
        for k, ambulance in enumerate(fleet):
            own = tuple(m for m, name in enumerate(carriers) if name == ambulance.ambulance)
            if (k, own) not in known:
                known[k, own] = _best_route(case, ambulance, [orders[m] for m in own])
            total += known[k, own]
        costs[carriers] = total
    return costs


def _rows(table, optional):
    return list(table.assign(**{name: math.nan for name in optional if name not in table}).itertuples())


def _given(row, column, otherwise=math.nan):
    value = getattr(row, column, None)
    return otherwise if pd.isna(value) else value


def _best_route(case, ambulance, orders):
    is_away = _given(ambulance, "start_place", case.depot) != case.depot
    if not orders and not (is_away and _given(ambulance, "must_return", False)):
        return 0
    if not ambulance.carries_patients and any(order.cargo == "patient" for order in orders):
        return math.inf
    ends = []
    for order in orders:
        name = order.order if case.revisits else ""
        ends.append(((order.origin, name) if pd.isna(order.aboard) else "start", (order.destination, name)))
    best = math.inf
    for stops in itertools.permutations(sorted(set(itertools.chain(*ends)) - {"start"})):
        path = ["start", *stops]
        rides = [(path.index(start), path.index(end)) for start, end in ends]
        loads = [
            sum(order.volume for order, (start, end) in zip(orders, rides, strict=True) if start <= at < end)
            for at in range(len(path))
        ]
        if all(start < end for start, end in rides) and max(loads) <= ambulance.capacity:
            best = cheapest_timing(case, ambulance, orders, [place for place, _ in stops], best, rides)
    return best


def cheapest_timing(case, ambulance, orders, hospitals, best=math.inf, rides=None):
    """`rides` has the positions of each order's two stops, where setting out is 0."""
    path = [_given(ambulance, "start_place", case.depot), *hospitals, case.depot]
    rides = rides or [(path.index(order.origin), path.index(order.destination)) for order in orders]
    legs, size = len(path) - 1, len(path) + len(orders)
    unit, travel = np.eye(size), case.travel_minutes
    minutes = np.array(
        [0 if one == other else travel.at[one, other] for one, other in itertools.pairwise(path)]
    )
    service = np.zeros(legs)
    rows = [(unit[legs], ambulance.back_by_h), (unit[legs] - unit[0], ambulance.max_shift_h)]
    rows += [(-unit[0], -_given(ambulance, "available_h"))]
    for penalty, order, (start, end) in zip(unit[len(path) :], orders, rides, strict=True):
        service[end] += order.dropoff_h
        if start:
            service[start] += order.pickup_h
            rows += [(-unit[start], -order.ready_h), (unit[start], order.pickup_by_h)]
        if math.isnan(clamp := _given(order, "clamp_h")):
            rows += [(unit[end] - unit[start], order.max_transit_h)]
        else:
            rows += [(-unit[start], -clamp), (unit[end], clamp + order.max_transit_h)]
        for sign, edge, rate in (
            (-1, order.earliest_h, order.early_cost_per_h),
            (1, order.latest_h, order.late_cost_per_h),
        ):
            soft = (sign * rate * unit[end] - penalty, sign * rate * edge)
            rows.append((sign * unit[end], sign * edge) if math.isnan(rate) else soft)
    traffic = case.traffic.sort_values("from_h").to_numpy()
    if not orders:
        free = _given(ambulance, "available_h", 0)
        rows += [
            (unit[0], min((max(free, opens) for opens, closes, _ in traffic if free < closes), default=-1))
        ]
    rows = [row for row in rows if not math.isnan(row[1])]

    def least_penalty(opens, closes, drive):
        chain = [(unit[at] - unit[at + 1], -service[at] - drive[at] / 60) for at in range(legs)]
        bounds = [*zip(opens - service, closes - 1e-6 - service, strict=True), *[(0, None)] * (size - legs)]
        timed = linprog(np.arange(size) > legs, *zip(*rows, *chain, strict=True), bounds=bounds)
        return timed.fun if timed.success else math.inf

    # Most routes fail even with the lightest traffic all day long, which saves trying their bands.
    floor = least_penalty(traffic[0, 0], traffic[-1, 1], minutes * (1 + traffic[:, 2].min()))
    for bands in itertools.combinations_with_replacement(traffic, legs):
        opens, closes, delay = np.array(bands).T
        drive = minutes * (1 + delay)
        cost = ambulance.fixed_cost + ambulance.cost_per_min * drive.sum()
        if cost + floor < best:
            best = min(best, cost + least_penalty(opens, closes, drive))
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
