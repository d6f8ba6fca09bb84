"""The blood service: its two shipped cases, synthetic ones, and the one-product inventory-routing files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import pandas as pd

from benchmarks.harness import Trial, solving
from carechain import Result, blood_routing, blood_service
from carechain.core import resources
from carechain.engines.blood_routing.kernels import KERNELS

_MOST_SITES = 50


def _region(supply: float = 1, **parameters: bool) -> blood_service.Case:
    case = blood_service.load(resources.shipped("data", "blood-service") / "region", **parameters)
    return case.replace(supply=case.supply.assign(units=(supply * case.supply["units"]).round()))


def _with_short_routes() -> Result:
    model = blood_service.build(_region())
    model.add({"stops a route": cp.sum(model.v.y[1:], axis=0) <= 5})
    return model.solve(time_limit=60)


def _short_week(fair: bool) -> dict[str, Any]:
    result = blood_service.solve(_region(0.7, fair=fair), time_limit=60)
    worst = result.tables["unmet_shares"]["unmet_share"].max()
    figures = {name: getattr(result, name) for name in ("status", "objective", "bound", "gap")}
    return figures | {"note": f"the worst unmet share is {worst:.1%}"}


def trials() -> Iterator[Trial]:
    yield Trial("the shipped case", solving(blood_service.load, "fast", time_limit=10))
    for seed in range(1, 6):
        case = partial(blood_service.generate, seed)
        yield Trial(f"4 sites, 4 products, 4 days, seed {seed}", solving(case, "fast", time_limit=10))
    for limit in (10, 60):
        yield Trial(f"the region, {limit} s", solving(_region, "fast", time_limit=limit))
    yield Trial("the region, at most 5 stops a route", {"search": _with_short_routes})
    for name, fair in (("cheapest", False), ("fair", True)):
        yield Trial(f"the region with 70% of its supply, {name}", {"fast": partial(_short_week, fair)})
    case = partial(blood_service.generate, sites=60, products=12, days=14)
    yield Trial("60 sites, 12 products, 14 days", solving(case, "fast", time_limit=120))


def public(folder: Path) -> Iterator[Trial]:
    for name in ("inventory-routing", "inventory-routing-large"):
        if not (listed := folder / name / "optima.csv").exists():
            continue
        rows = pd.read_csv(listed).query(f"policy == 'max_level' and sites <= {_MOST_SITES}")
        for row in rows.sort_values(["vehicles", "sites"]).itertuples():
            case = partial(one_product, folder / name / row.file)
            runs = solving(case, "fast", kernels=KERNELS, time_limit=60, gap=0.02)
            title = Path(row.file).stem + (", large" if name.endswith("large") else "")
            yield Trial(title, runs, row.objective, row.kind == "optimal")


def one_product(path: Path) -> blood_service.Case:
    """An inventory-routing file as a blood service: one product that keeps, one kind of van and no shortage."""
    case = blood_routing.read_inventory_routing(path)
    holding = case.holding.set_index("site")["cost"]
    sites = case.sites[["site"]].assign(
        capacity=case.target, holding_cost=holding[case.places[1:]].to_numpy()
    )
    van = {"count": case.vehicles, "capacity": case.vehicle_capacity, "cost_per_km": case.cost_per_km}
    product = {"shelf_life_days": None, "waste_cost": 0, "shortage_cost": None}
    return blood_service.load(
        {
            "parameters": {"depot": case.depot, "depot_holding_cost": holding[case.depot]},
            "products": pd.DataFrame([{"product": "goods", **product}]),
            "sites": sites,
            "distances": case.distances,
            "fleet": pd.DataFrame([{"vehicle": "van", **van}]),
            "demand": case.demand.assign(product="goods"),
            "supply": case.supply.assign(product="goods"),
            "stock": case.stock.drop(columns="age").assign(product="goods"),
        }
    )
