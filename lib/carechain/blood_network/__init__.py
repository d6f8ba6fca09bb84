"""Where blood is collected and which centres open, under three objectives.

After Ghasemi, Ebrahimi, Norouzzadeh and Gheibi (2016). Donor groups give at mobile sites or centres, and
centres supply hospitals, with the least shortage, the most coverage of donors and the least cost.

>>> from carechain import blood_network
>>> case = blood_network.load()
>>> result = blood_network.solve(case.replace(objective="cost", max_shortage=1))
>>> result.status, result.verified
('optimal', True)
>>> list(blood_network.pareto(case).points)[:3]
['shortage', 'coverage', 'cost']
"""

from carechain.blood_network.analysis import Front, centre_failures, pareto
from carechain.blood_network.case import Case
from carechain.blood_network.generator import generate
from carechain.blood_network.study import STUDY, build
from carechain.blood_network.verifier import objectives

__all__ = [
    "Case", "Front", "build", "centre_failures", "generate", "is_shipped", "load", "objectives", "pareto", "solve",
    "solve_many", "sweep", "verify",
]  # fmt: skip

load = STUDY.load
is_shipped = STUDY.is_shipped
solve = STUDY.solve
solve_many = STUDY.solve_many
sweep = STUDY.sweep
verify = STUDY.verify
