"""Solves one day with PyVRP or VROOM, on two cores. It needs no carechain, so it runs in the peers' environment.

    python run_peer.py PEER DAY.json ANSWER.json

The day is in whole numbers. The answer has each route as the places between leaving the depot, 0, and coming back.
"""

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from importlib.metadata import version
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

_CORES = 2
_MOST_EXPLORATION = 5

Day = dict[str, Any]
Routes = list[list[int]]


def by_pyvrp(day: Day) -> Routes:
    """It has no threads, so each core gets a seed, and the better plan is kept."""
    with ProcessPoolExecutor(_CORES) as pool:
        return min(pool.map(_one_seed, repeat(day), range(_CORES)))[1]


def _one_seed(day: Day, seed: int) -> tuple[float, Routes]:
    import pyvrp
    from pyvrp.stop import MaxRuntime

    shipments = [
        pyvrp.Shipment(
            pickup["place"], delivery["place"], *pickup["window"], pickup["service"],
            *delivery["window"], delivery["service"], [volume],
        )
        for pickup, delivery, volume in day["orders"]
    ]  # fmt: skip
    opens, closes = day["window"]
    fleet = pyvrp.VehicleType(
        day["vehicles"], [day["capacity"]], fixed_cost=day["fixed_cost"], tw_early=opens, tw_late=closes
    )
    costs, durations = np.array(day["costs"]), np.array(day["durations"])
    places = [pyvrp.Location(0, 0)] * len(costs)
    data = pyvrp.ProblemData(places, [], [pyvrp.Depot(0)], [fleet], [costs], [durations], shipments=shipments)
    result = pyvrp.solve(data, MaxRuntime(day["seconds"]), seed, collect_stats=False)
    routes = [
        [day["orders"][stop.idx][stop.is_delivery()]["place"] for stop in route if stop.is_shipment()]
        for route in result.best.routes()
    ]
    return result.cost(), routes


def by_vroom(day: Day) -> Routes:
    import vroom

    problem = vroom.Input()
    problem.set_durations_matrix("car", np.array(day["durations"], np.uint32))
    problem.set_costs_matrix("car", np.array(day["costs"], np.uint32))
    shift, costs = vroom.TimeWindow(*day["window"]), vroom.VehicleCosts(fixed=day["fixed_cost"])
    for number in range(day["vehicles"]):
        problem.add_vehicle(
            vroom.Vehicle(number, 0, 0, capacity=[day["capacity"]], time_window=shift, costs=costs)
        )
    for *ends, volume in day["orders"]:
        pickup, delivery = (
            vroom.ShipmentStep(
                end["place"],
                end["place"],
                default_service=end["service"],
                time_windows=[vroom.TimeWindow(*end["window"])],
            )
            for end in ends
        )
        problem.add_shipment(pickup, delivery, vroom.Amount([volume]))
    steps = problem.solve(_MOST_EXPLORATION, _CORES, timedelta(seconds=day["seconds"])).routes
    stops = steps[steps["type"].isin(["pickup", "delivery"])]
    return [route.tolist() for _, route in stops.groupby("vehicle_id")["location_index"]]


def main(peer: str, source: str, target: str) -> None:
    day, started = json.loads(Path(source).read_text(encoding="utf-8")), time.perf_counter()
    routes = {"pyvrp": by_pyvrp, "pyvroom": by_vroom}[peer](day)
    answer = {"routes": routes, "seconds": time.perf_counter() - started, "version": version(peer)}
    Path(target).write_text(json.dumps(answer), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
