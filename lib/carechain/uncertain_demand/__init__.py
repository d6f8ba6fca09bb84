"""What the uncertain-demand notebook needs: a history of any study that can be backtested.

It reproduces no paper, so it is not a study, and has no claims.

>>> from carechain import uncertain_demand
>>> history = uncertain_demand.operations(uncertain_demand.load())
>>> history.item, history.period, history.demand.shape
('site', 'day', (3, 63))
"""

from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from carechain import blood_routing, blood_service, hospital_pharmacy
from carechain.core.case import Case
from carechain.core.errors import InputError
from carechain.io.files.sources import Source, find_tables
from carechain.operations.planning import Operations, operations_of

__all__ = ["NAME", "TITLE", "generate", "load", "operations", "package_of", "study_of"]

NAME, TITLE = "uncertain-demand", "Uncertain demand"
_STUDIES = (blood_routing, hospital_pharmacy, blood_service)


def load(source: Source | None = None, /, **parameters: Any) -> Case:
    """Read a blood-routing, hospital-pharmacy or blood-service history, whichever its tables are for.

    The arguments are as for a study's `load`. By default it is the synthetic history of `generate`.
    """
    return generate(**parameters) if source is None else study_of(source).load(source, **parameters)


def study_of(source: Source | None) -> ModuleType:
    """The package, such as `carechain.blood_routing`, that has the most of its tables in this source."""
    if source is None:
        return blood_routing

    def tables_found(study: ModuleType) -> int:
        grids = find_tables(source, study.Case.schema.tables).grids
        if study is blood_service and grids.get("products") is None:
            return 0  # a routing case may hold a fleet and closed days, which it does not read
        return sum(grid is not None for grid in grids.values())

    return max(_STUDIES, key=tables_found)


def package_of(case_type: type) -> ModuleType:
    """The package that can forecast, solve and backtest a kind of case."""
    for study in _STUDIES:
        if issubclass(case_type, study.Case):
            return study
    raise InputError("only blood-routing, hospital-pharmacy and blood-service have forecasts and backtests")


def operations(case: Case) -> Operations[Any]:
    """A case, read as history: its `demand` by item and period, with their names."""
    return operations_of(package_of(type(case)).STUDY, case)


def generate(seed: int = 0, *, days: int = 63, **parameters: Any) -> blood_routing.Case:
    """A synthetic history of platelets: quiet weekends, one small site, and one whose use jumps by 40%.

    The jump comes after three quarters of the days.
    """
    sites, day = ["General", "Cancer centre", "Cottage hospital"], np.arange(days)
    usual = np.outer([24, 12, 3], np.array([1.1, 1.2, 1.15, 1.1, 1.1, 0.7, 0.65])[day % 7])
    usual[1, day >= 0.75 * days] *= 1.4
    points = np.array([[0, 0], [18, 9], [26, -8], [41, 14]])
    km = np.linalg.norm(points[:, None] - points, axis=2).round()
    settings = {
        "depot": "Centre", "vehicles": 1, "vehicle_capacity": 200, "cost_per_km": 2, "waste_cost": 100,
        "max_age": 4, "release_days": 1, "transfusion_ratio": 1, "policy": "max_level",
    }  # fmt: skip
    by_day = pd.MultiIndex.from_product([sites, day + 1], names=["site", "day"])
    tables = {
        "parameters": pd.DataFrame(
            {"name": list(settings), "value": list(settings.values()), "source": "synthetic"}
        ),
        "sites": pd.DataFrame(
            {"site": sites, "target_level": [120, 80, 25], "x": points[1:, 0], "y": points[1:, 1]}
        ),
        "distances": pd.DataFrame(km, ["Centre", *sites], ["Centre", *sites]),
        "demand": pd.DataFrame({"units": np.random.default_rng(seed).poisson(usual).ravel()}, by_day),
        "supply": pd.DataFrame({"day": day + 1, "units": 110}),
        "holding": pd.DataFrame({"site": sites, "cost": 0.5}),
    }
    return blood_routing.Case(tables, **parameters)
