"""Neither the currency nor 999999999 for "no limit" changes a plan, in any study, method or solver."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from small_cases import TINY
from tiers import mostly_slow

from carechain import studies

WAYS = [(method, solver) for method in ("fast", "paper") for solver in ("highs", "scip")]
# Settings under which money is the objective, or decides it.
SETTINGS = [
    ("radiopharmacy", {}),
    ("blood-routing", {}),
    ("blood-network", {"objective": "cost", "max_shortage": 0.6}),
    ("blood-network", {"objective": "cost", "max_shortage": 0.6, "whole_units": True}),
    ("organ-transport", {}),
    ("hospital-pharmacy", {"objective": "cost"}),
    ("hospital-pharmacy", {"objective": "compromise"}),
    ("blood-service", {}),
]
LIMITS = {
    "radiopharmacy": ["run_capacity"],
    "blood-routing": ["vehicle_capacity", "route_limit_km", "target_level"],
    "blood-network": ["capacity", "backup_max_cost"],
    "organ-transport": ["capacity", "max_transit_h", "max_shift_h", "back_by_h"],
    "hospital-pharmacy": ["capacity", "warehouse_capacity", "pharmacy_capacity", "regular_h"],
    "blood-service": ["capacity", "max_route_min"],
}


def changed(case, chosen, change):
    """The case with `change` applied to every parameter and column that is `chosen`."""
    changes = {f.name: change(f, case.parameters[f.name]) for f in case.schema.parameters if chosen(f)}
    for table in case.schema.tables:
        frame = case.tables[table.name]
        shown = [f for f in table.columns if chosen(f) and (f.name in frame or not f.lenient)]
        if len(frame) and (columns := {f.name: change(f, frame[f.name]) for f in shown}):
            changes[table.name] = frame.assign(**columns)
    return case.replace(**changes)


@cache
def in_own_currency(setting):
    name, parameters = SETTINGS[setting]
    case = TINY[name]().replace(**parameters)
    return case, studies.get(name).solve(case, gap=1e-6).objective


# Each setting on its engine, and the quickest of them by every method and solver.
EVERY_WAY = list(product(range(len(SETTINGS)), range(len(WAYS))))
QUICK = [(setting, way) for setting, way in EVERY_WAY if setting == 1 or (way == 0 and setting < 6)]


@pytest.mark.parametrize(("setting", "way"), mostly_slow(EVERY_WAY, QUICK))
def test_the_currency_changes_no_optimum(setting, way):
    (case, best), (method, solver) = in_own_currency(setting), WAYS[way]
    assert best > 0
    for rate in (1e-8, 10 ** np.random.default_rng([setting, way]).uniform(-8, 12), 1e12):
        priced = changed(
            case, lambda f: f.unit.startswith("money"), lambda f, v, r=rate: v if v is None else v * r
        )
        result = studies.get(case.schema.study).solve(priced, method, solver=solver, gap=1e-6)
        assert result.status == "optimal", rate
        is_money = case.parameters.get("objective") != "compromise"
        assert result.objective / (rate if is_money else 1) == pytest.approx(best, rel=1e-4), rate


@pytest.mark.parametrize("name", mostly_slow(studies.NAMES, ["blood-routing", "blood-network"]))
def test_nines_mean_no_limit(name):
    case = TINY[name]().replace(**dict(reversed(SETTINGS))[name])
    if name == "blood-routing":
        case = case.replace(policy="max_level")  # no depot can fill a site of that size
    ample, nines = (
        changed(
            case,
            lambda f: f.name in LIMITS[name],
            lambda f, _, n=n: min(n, 300) if n < 1e9 - 1 and f.name.endswith("_h") else n,
        )
        for n in (1_000_000, 999_999_999)
    )
    best = studies.get(name).solve(ample, gap=1e-6).objective
    for method, solver in WAYS:
        result = studies.get(name).solve(nines, method, solver=solver, gap=1e-6)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-5)), (
            method,
            solver,
        )
