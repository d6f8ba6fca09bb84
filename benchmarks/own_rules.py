"""A rule added by hand at real size. Where the data can state the same rule, the engine's plan is the yardstick."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from benchmarks.harness import Trial
from carechain import Case, Model, blood_routing, hospital_pharmacy, radiopharmacy
from carechain.core.study import study_of
from carechain.engines import compiling
from carechain.engines.blood_routing.kernels import KERNELS as ROUTING_KERNELS
from carechain.engines.radiopharmacy.kernels import KERNELS as F18_KERNELS

Ruled = tuple[Model, Case | None]
"""The model with the rule, and the case that states it in its data, if one can."""


def trials() -> Iterator[Trial]:
    for name, make, limit in [
        ("routing, lighter loads", _lighter_loads, 60),
        ("routing, a shorter route", _shorter_route, 60),
        ("routing, a day closed and a small van", _closed_day_and_small_van, 20),
        ("routing, one van after the first day", _one_van, 20),
        ("pharmacy, a lower cap", _lower_cap, 60),
        ("pharmacy, a budget", _budget, 20),
        ("pharmacy, a weekly budget", _weekly_budget, 20),
        ("F-18, an expiry", _expiry, 60),
    ]:
        yield Trial(f"{name}, {limit} s", {"search": partial(_run, make, limit)})


def _run(make: Callable[[], Ruled], limit: float) -> dict[str, Any]:
    model, stated = make()
    result = model.solve(time_limit=limit)
    row = {key: getattr(result, key) for key in ("status", "objective", "bound", "gap", "seconds")}
    if result.objective is None:
        return row
    note = f"first plan at {result.details['progress'].dropna(subset='objective')['seconds'].min():.0f} s"
    is_right = result.verified
    if stated is not None:
        study = study_of(stated)
        is_right &= study.verify(stated, result).ok
        if (yardstick := study.solve(stated, time_limit=limit).objective) is not None:
            behind = (result.objective / yardstick - 1) * (1 if result.sense == "min" else -1)
            note += f"; {behind:.2%} behind the engine's {yardstick:,.6g}"
    return row | {"note": note, "wrong": not is_right}


def _week() -> blood_routing.Case:
    compiling.load(ROUTING_KERNELS)
    return blood_routing.generate(3, sites=20, days=7, vehicles=3)


def _lighter_loads() -> Ruled:
    case = _week()
    model, load = blood_routing.build(case), int(0.6 * case.vehicle_capacity)
    model.add({"lighter loads": cp.sum(model.v.q, axis=(0, 1)) <= load})
    return model, case.replace(vehicle_capacity=load)


def _shorter_route() -> Ruled:
    case = _week()
    model, km = blood_routing.build(case), 1.4 * (case.km[0] + case.km[:, 0]).max()
    model.add(
        {"shorter route": cp.sum(cp.multiply(case.km[case.legs][:, None, None], model.v.x), axis=0) <= km}
    )
    return model, case.replace(route_limit_km=km)


def _roomy_week() -> blood_routing.Case:
    """No plan can skip a day unless each site has room for two days' demand."""
    case = _week()
    two_days = (case.daily_demand[:, 1:] + case.daily_demand[:, :-1]).max(axis=1)
    return case.replace(sites=case.sites.assign(target_level=np.maximum(case.target, two_days)))


def _closed_day_and_small_van() -> Ruled:
    case = _roomy_week()
    model = blood_routing.build(case)
    # Closing the depot is harder to mend than closing each site.
    model.add({"closed day": model.v.y[0, :, 3] == 0})
    model.add({"small van": cp.sum(model.v.q[:, :, 0], axis=(0, 1)) <= case.vehicle_capacity // 3})
    return model, None


def _one_van() -> Ruled:
    model = blood_routing.build(_roomy_week())
    model.add({"one van": cp.sum(model.v.y[0, :, 1:], axis=0) <= 1})
    return model, None


def _formulary() -> tuple[hospital_pharmacy.Case, Any]:
    """With the goals of its usual plan, so that every solve scores alike, and that plan's orders."""
    case = hospital_pharmacy.generate(1, drugs=250)
    usual = hospital_pharmacy.solve(case, time_limit=120)
    return case.replace(goals=usual.tables["goals"]), usual.tables["orders"].merge(case.offers)


def _lower_cap() -> Ruled:
    case, _ = _formulary()
    model, offers = hospital_pharmacy.build(case), case.offers
    every_third = np.arange(len(offers)) % 3 == 0
    capacity = offers["capacity"].where(~every_third, np.ceil(0.7 * offers["capacity"]))
    model.add(
        {"lower cap": model.v.Q[every_third] <= case.factors.firm * capacity.to_numpy()[every_third, None]}
    )
    return model, case.replace(offers=offers.assign(capacity=capacity))


def _budget() -> Ruled:
    case, orders = _formulary()
    model, spent = hospital_pharmacy.build(case), orders.query("week <= 8").eval("units * price").sum()
    model.add({"budget": cp.sum(case.offers["price"].to_numpy() @ model.v.Q[:, :8]) <= 0.8 * spent})
    return model, None


def _weekly_budget() -> Ruled:
    case, orders = _formulary()
    dearest = orders.eval("units * price").groupby(orders["week"]).sum().max()
    model = hospital_pharmacy.build(case)
    model.add({"weekly budget": case.offers["price"].to_numpy() @ model.v.Q <= 0.8 * dearest})
    return model, None


def _expiry() -> Ruled:
    compiling.load(F18_KERNELS)
    case = radiopharmacy.generate(hospitals=8, patients=30, cyclotrons=3)
    model, minutes = (
        radiopharmacy.build(case),
        0.8 * radiopharmacy.solve(case, time_limit=10).tables["lags"]["lag_min"].max(),
    )
    v = model.v
    model.add({"expiry": v.IT[None] - v.CT[:, None] <= minutes + case.horizon * (1 - v.YLO)})
    return model, None
