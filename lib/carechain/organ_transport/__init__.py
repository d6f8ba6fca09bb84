"""Ambulance routes for transplant organs and patients, through traffic and within ischaemia limits.

After Mirzapour Al-e-hashem, Amoozad Khalili and Khazaei Kouhpar (2021). A dispatcher chooses which
ambulance carries each order, by which route and when, at the least cost of ambulances, driving,
earliness and lateness.

>>> from carechain import organ_transport
>>> case = organ_transport.load()
>>> result = organ_transport.solve(case.replace(orders=case.orders.head(5)))
>>> result.status, result.verified
('optimal', True)
"""

from carechain.organ_transport.analysis import price_routes
from carechain.organ_transport.case import Case
from carechain.organ_transport.dispatch.replanning import Replan, replan
from carechain.organ_transport.dispatch.sheets import CrewSheets, crew_sheets
from carechain.organ_transport.generator import generate, read_dial_a_ride, read_pickup_and_delivery
from carechain.organ_transport.study import STUDY, build

__all__ = [
    "Case", "CrewSheets", "Replan", "build", "crew_sheets", "generate", "is_shipped", "load", "price_routes",
    "read_dial_a_ride", "read_pickup_and_delivery", "replan", "solve", "solve_many", "sweep", "verify",
]  # fmt: skip

load = STUDY.load
is_shipped = STUDY.is_shipped
solve = STUDY.solve
solve_many = STUDY.solve_many
sweep = STUDY.sweep
verify = STUDY.verify
