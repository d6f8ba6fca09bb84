"""Inventory routing of blood units that age, expire and come back from cross-matching.

After Kazemi, Rabbani and Tavakkoli-Moghaddam (2015). Each day a blood centre chooses which sites to
visit, by which routes and with which units, at the least cost of holding, waste and driving.

>>> from carechain import blood_routing
>>> case = blood_routing.load()
>>> result = blood_routing.solve(case.replace(vehicles=2))
>>> result.status, result.verified
('optimal', True)
"""

from carechain.blood_routing.analysis import backtest, forecast
from carechain.blood_routing.case import Case
from carechain.blood_routing.generator import excerpt, generate, read_inventory_routing
from carechain.blood_routing.study import STUDY, build

__all__ = [
    "Case", "backtest", "build", "excerpt", "forecast", "generate", "is_shipped", "load",
    "read_inventory_routing", "solve", "solve_many", "sweep", "verify",
]  # fmt: skip

load = STUDY.load
is_shipped = STUDY.is_shipped
solve = STUDY.solve
solve_many = STUDY.solve_many
sweep = STUDY.sweep
verify = STUDY.verify
