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

from carechain.core.model import Model
from carechain.core.study import Study, deferred
from carechain.organ_transport import diagnose
from carechain.organ_transport.case import Case
from carechain.organ_transport.formats import read_dial_a_ride, read_pickup_and_delivery
from carechain.organ_transport.generate import generate
from carechain.organ_transport.plans import price_routes, time_and_replay
from carechain.organ_transport.verify import measures

__all__ = [
    "Case", "build", "generate", "is_shipped", "load", "price_routes", "read_dial_a_ride",
    "read_pickup_and_delivery", "solve", "solve_many", "sweep", "verify",
]  # fmt: skip

STUDY = Study(
    title="Organ transport",
    case_type=Case,
    methods={
        "fast": deferred(f"{__name__}.fast.engine", "solve"),
        "paper": deferred(f"{__name__}.paper", "solve"),
    },
    replay=time_and_replay,
    obstacles=diagnose.obstacles,
    explain=diagnose.explain,
    measures=measures,
)
load = STUDY.load
is_shipped = STUDY.is_shipped
solve = STUDY.solve
solve_many = STUDY.solve_many
sweep = STUDY.sweep
verify = STUDY.verify


def build(case: Case) -> Model:
    """The paper's linearised model in cvxpy. It suits about five orders.

    Parameters
    ----------
    case : Case

    Returns
    -------
    Model
    """
    from carechain.organ_transport import paper

    return paper.build(case)
