"""What a notebook shows. Each call displays in Jupyter, and labels its output for the report.

Text given to these functions is plain text, never markup, so a user's names are safe in an f-string.
"""

from IPython import get_ipython

from carechain.core.charts import sensitivity
from carechain.core.display.markup import clock, count, listing, money, number, percent
from carechain.core.jobs.parameters import read_changes
from carechain.notebook._cases import find, inputs, load, plan
from carechain.notebook._crews import crew_sheets
from carechain.notebook._orders import order_review, order_sheets
from carechain.notebook._outputs import attach, bullets, figure, finding, say, sheet, source, table
from carechain.notebook._paper import claims, contents
from carechain.notebook._parameters import explain_missing_names
from carechain.notebook._results import (
    agree,
    audit,
    before_after,
    best,
    compare,
    edits,
    ladder,
    progress,
    result,
    sweeps,
)
from carechain.notebook._sheets import day_sheets

__all__ = [
    "agree", "attach", "audit", "before_after", "best", "bullets", "claims", "clock", "compare", "contents",
    "count", "crew_sheets", "day_sheets", "edits", "figure", "find", "finding", "inputs", "ladder", "listing", "load",
    "money", "number", "order_review", "order_sheets", "percent", "plan", "progress", "result", "say", "sensitivity",
    "sheet", "source", "sweeps", "table",
]  # fmt: skip

explain_missing_names()

# Version 0.1's notebooks import this module and then unpack `**changes`, which `papermill -p` leaves as text.
_variables = getattr(get_ipython(), "user_ns", {})
if "data" in _variables and isinstance(_text := _variables.get("changes"), str) and _text.startswith("{"):
    _variables["changes"] = read_changes(_text)
