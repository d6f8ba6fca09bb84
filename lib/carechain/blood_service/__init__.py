"""A regional blood service's week: groups and products, mixed vans, closed days, couriers and transfers.

It is no paper's case. Each day the centre chooses routes, loads and couriers, and each hospital the units to issue.

>>> from carechain import blood_service
>>> result = blood_service.solve(blood_service.load())
>>> result.status, result.verified
('optimal', True)
"""

from carechain.blood_service.analysis import backtest, forecast, price_log
from carechain.blood_service.case import Case
from carechain.blood_service.generator import generate
from carechain.blood_service.study import STUDY, build

__all__ = [
    "Case", "backtest", "build", "forecast", "generate", "is_shipped", "load", "price_log", "solve", "solve_many",
    "sweep", "verify",
]  # fmt: skip

load = STUDY.load
is_shipped = STUDY.is_shipped
solve = STUDY.solve
solve_many = STUDY.solve_many
sweep = STUDY.sweep
verify = STUDY.verify
