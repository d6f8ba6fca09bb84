"""Five healthcare-logistics optimisation papers, and a blood service's week, as a casebook to rerun and check.

Each study is a subpackage with the same face: `load`, `solve`, `verify`, `build`, `sweep`.
"""

from importlib.metadata import version

from carechain.core.case import Case, derived
from carechain.core.changes import Changes
from carechain.core.claims import Claim
from carechain.core.errors import InputError, Problem, SolverError
from carechain.core.grouping import Grouping
from carechain.core.jobs.stopping import interrupted_result
from carechain.core.model import Model
from carechain.core.result import Result
from carechain.core.study import Study
from carechain.core.verification import Verification, Violation
from carechain.io.calendars import Calendar
from carechain.io.schema import Field, Schema, Table, holidays_table

__version__ = version("carechain")
__all__ = [
    "Calendar", "Case", "Changes", "Claim", "Field", "Grouping", "InputError", "Model", "Problem", "Result", "Schema",
    "SolverError", "Study", "Table", "Verification", "Violation", "derived", "holidays_table", "interrupted_result",
]  # fmt: skip
