"""Backtests on real demand, over several stretches of each series, and the forecast's errors and speed."""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Trial
from carechain import Case, blood_routing, hospital_pharmacy, uncertain_demand
from carechain.core.display.markup import number, percent
from carechain.core.jobs import parallel
from carechain.hospital_pharmacy.purchasing.generator import formulary
from carechain.operations.backtest import PolicyRun

# The first and last period, and the service. The first stretch of each is the one with a target.
_PLATELETS = ((99, 182, 0.99), (29, 98, 0.99), (57, 140, 0.95))
_DRUGS = ((105, 156, 0.98), (53, 104, 0.98), (27, 78, 0.95))
_MOST_UNMET = {"platelets-history": 0.015, "pharmacy-history": 0.03}
_SERVICES = (0.5, 0.8, 0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 0.999)
_RULE_WINDOWS = (0, 1, 2, 3, 4, 6)


def trials() -> Iterator[Trial]:
    for ahead in (13, 52):
        for out_of_stock in (0, 60):
            name = f"300 drugs, {ahead} weeks ahead, {out_of_stock} out of stock"
            yield Trial(name, {"forecast": partial(_large_pharmacy, ahead, out_of_stock)})
    for seed in range(3):
        run = partial(_at_equal_fill, partial(_with_purchasing_rules, seed), 27, 40, 0.98, windows=(0,))
        yield Trial(f"purchasing rules, 6 drugs, seed {seed}", {"backtest": run})


def _with_purchasing_rules(seed: int) -> Case:
    """A synthetic formulary with three weeks of stock, and a fifth more money than its mean demand costs."""
    case = formulary(seed, drugs=6, suppliers=2, weeks=40)
    weekly = case.demand_units.sum(axis=1).mean(axis=1)
    spending = case.offers.groupby("drug", sort=False)["price"].first().to_numpy() @ weekly
    first = np.arange(27, 53, 4)
    return case.replace(
        budget=pd.DataFrame({"from_week": first, "to_week": first + 3, "amount": round(4.8 * spending)}),
        drugs=case.drugs.assign(opening_pharmacy=(3 * weekly).round()),
        stock=case.stock[:0],
    )


def _net_cost(run: PolicyRun) -> float:
    return float(run.costs.sum() - run.stock_gain)


def _rule_at(case: Case, start: int, unmet_share: float) -> float:
    """The rule's net cost where it leaves this share unmet, between its runs for several services.

    Only runs that no other beats in both count. It is infinite if none serves that well.
    """
    runs = [
        hospital_pharmacy.backtest(case, start, service=service, policies=["rule"]).runs["rule"]
        for service in _SERVICES
    ]
    unmet, cost = np.array(sorted((run.figures["unmet_share"], _net_cost(run)) for run in runs)).T
    is_best = cost == np.minimum.accumulate(cost)
    return float(np.interp(unmet_share, unmet[is_best], cost[is_best], left=np.inf))


def _at_equal_fill(
    load: Callable[[], Case], start: int, end: int, service: float, windows: tuple[int, ...] = _RULE_WINDOWS
) -> dict[str, Any]:
    """The plans against the rule under the same order window, and under whichever of `windows` suits it best."""
    os.environ[parallel.QUIET] = "1"
    case = load()
    case = case.replace(demand=case.demand[case.demand["week"] <= end])
    planned = hospital_pharmacy.backtest(case, start, service=service, policies=["planned"]).runs["planned"]
    unmet, ours = planned.figures["unmet_share"], _net_cost(planned)
    theirs = {window: _rule_at(case.replace(order_window_weeks=window), start, unmet) for window in windows}
    same, best = theirs[case.order_window_weeks], min(theirs, key=theirs.__getitem__)
    note = (
        f"{percent(unmet, 2)} unmet, {len(planned.fallbacks)} fallbacks, {len(planned.rationed)} weeks rationed, "
        f"breaches {planned.breaches}; rule {same:,.0f}, and at best {theirs[best]:,.0f} with a window of {best}"
    )
    winner = "planned" if ours < same else "rule"
    return {"status": f"{winner} wins", "objective": ours, "note": note, "wrong": bool(planned.fallbacks)}


def _large_pharmacy(ahead: int, out_of_stock: int) -> dict[str, Any]:
    """From a year of twelve wards' demand. Making the case is not timed."""
    case = hospital_pharmacy.generate(drugs=300, weeks=52)
    drugs = case.drugs
    drugs.loc[drugs.index[:out_of_stock], ["opening_warehouse", "opening_pharmacy"]] = 0
    case = case.replace(drugs=drugs)
    started, cpu = time.perf_counter(), time.process_time()
    hospital_pharmacy.forecast(case, ahead)
    return {"status": "measured", "seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu}


def real(folder: Path) -> Iterator[Trial]:
    for study, name, stretches in (
        (blood_routing, "platelets-history", _PLATELETS),
        (hospital_pharmacy, "pharmacy-history", _DRUGS),
    ):
        load = partial(study.load, folder / name)
        for stretch in stretches:
            most_unmet = _MOST_UNMET[name] if stretch == stretches[0] else 1
            yield Trial(
                "{}, {} to {} at {}".format(name, *stretch),
                {"backtest": partial(_run, study, load, *stretch, most_unmet)},
            )
        yield Trial(f"{name}, forecast errors", {"forecast": partial(_accuracy, load)})
    for window in (1, 0):
        load = partial(hospital_pharmacy.load, folder / "pharmacy-history", order_window_weeks=window)
        for stretch in _DRUGS:
            name = "pharmacy-history, {} to {} at {}".format(*stretch)
            run = partial(_at_equal_fill, load, *stretch)
            yield Trial(f"{name}, window {window}, equal fill", {"backtest": run})
    yield Trial(
        "platelets-daily, 183 to 440 at 0.99",
        {"backtest": partial(_run, blood_routing, partial(_one_hospital, folder), 183, 440, 0.99, 1)},
    )


def _one_hospital(folder: Path) -> Case:
    """The whole daily series, at the hospital of the quarter's case and with its usual supply."""
    case, use = blood_routing.load(folder / "platelets-quarter"), pd.read_csv(folder / "platelets-daily.csv")
    supply = use.assign(units=int(case.supply["units"].median()))
    return case.replace(demand=use.assign(site=case.places[1]), supply=supply)


def _run(
    study: ModuleType, load: Callable[[], Case], start: int, end: int, service: float, most_unmet: float
) -> dict[str, Any]:
    os.environ[parallel.QUIET] = "1"
    case = load()
    period = uncertain_demand.operations(case).period
    case = case.replace(demand=case.demand[case.demand[period] <= end])
    policies = study.backtest(case, start, service=service).policies
    note = "; ".join(
        f"{name} {number(row.cost, 0)} ({number(row.cost_per_unit, 3)} a unit), {percent(row.unmet_share, 2)} unmet, "
        f"{percent(row.waste_share, 2)} wasted, {row.fallbacks:.0f} fallbacks"
        for name, row in policies.iterrows()
    )
    planned = policies.loc["planned"]
    winner = "planned" if planned["cost_per_unit"] < policies.loc["rule", "cost_per_unit"] else "rule"
    return {
        "status": f"{winner} wins",
        "objective": planned["cost"],
        "note": note,
        "wrong": planned["unmet_share"] > most_unmet,
    }


def _accuracy(load: Callable[[], Case], first: int = 28, ahead: int = 4) -> dict[str, Any]:
    """From every origin: the root mean square error of the next periods' total, over a seasonal mean's."""
    history = uncertain_demand.operations(load())
    demand, season = history.demand, history.season
    errors, inside = [], []
    for seen in range(first, demand.shape[1] - ahead + 1):
        past, came = demand[:, :seen], demand[:, seen : seen + ahead]
        forecast, step = history.expected(seen, ahead), season if seen >= season else 1
        usual = sum(past[:, later % step :: step].mean(axis=1) for later in range(seen, seen + ahead))
        errors.append([forecast.mean.sum(axis=1), usual] - came.sum(axis=1))
        low, high = forecast.band(0.9)
        inside.append((low <= came) & (came <= high))
    ours, seasonal = np.sqrt(np.mean(np.square(errors), axis=0))
    note = f"{np.mean(ours / seasonal):.2f} times a seasonal mean's; the 90% band holds {percent(np.mean(inside))}"
    return {"status": "measured", "note": note}
