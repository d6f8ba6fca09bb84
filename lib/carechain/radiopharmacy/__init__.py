"""Production, delivery and injection of F-18, which decays on its way to the patient.

After Radmehr, Abdollahzadeh Sangroudi and Sahebjamnia (2020). A producer chooses its cyclotron runs, the
orders to fill and the minute of every injection. The longer a dose waits, the longer it must be bombarded.

>>> from carechain import radiopharmacy
>>> case = radiopharmacy.load()
>>> result = radiopharmacy.solve(case.replace(cyclotrons=1))
>>> result.status, result.verified
('optimal', True)
"""

from carechain.radiopharmacy.analysis import physical_curve
from carechain.radiopharmacy.booking.failure import Replan, replan
from carechain.radiopharmacy.booking.sheets import DaySheets, day_sheets
from carechain.radiopharmacy.case import Case
from carechain.radiopharmacy.generator import excerpt, generate, generate_booked
from carechain.radiopharmacy.study import STUDY, build

__all__ = [
    "Case", "DaySheets", "Replan", "build", "day_sheets", "excerpt", "generate", "generate_booked", "is_shipped",
    "load", "physical_curve", "replan", "solve", "solve_many", "sweep", "verify",
]  # fmt: skip

load = STUDY.load
is_shipped = STUDY.is_shipped
solve = STUDY.solve
solve_many = STUDY.solve_many
sweep = STUDY.sweep
verify = STUDY.verify
