"""What a method finds, and the verified result that a user gets."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from carechain.core.changes import Changes
from carechain.core.display import remarks
from carechain.core.display.markup import NO_MATH, escape_html, listing, number, percent, table_html
from carechain.core.errors import InputError
from carechain.core.solvers.options import Sense, Status, relative_gap
from carechain.core.verification import Violation, objective_text
from carechain.io.doubts import PLAN_DOUBTS
from carechain.io.schema import Table
from carechain.io.writing.writer import write_tables

_DUST = 1e-11  # an objective this small is a zero with rounding errors


def tolerance_unit(objective: float | None, costs: pd.Series) -> float:
    """What absolute tolerances are multiplied by: 1, or less where a plan's money is tiny."""
    if objective is None or abs(objective) < _DUST:
        return 1.0
    return min(1.0, max([abs(objective), *costs.abs()]))


def save_plan(
    tables: Mapping[str, pd.DataFrame],
    schema: Sequence[Table],
    doubts: Sequence[str],
    path: str | os.PathLike[str],
    *,
    overwrite: bool,
) -> Path:
    """Write a plan's tables, after its doubts if it has any."""
    if doubts:
        tables, schema = {PLAN_DOUBTS.name: pd.DataFrame({"doubt": doubts}), **tables}, (PLAN_DOUBTS, *schema)
    return write_tables(tables, path, schema, kind="plan", overwrite=overwrite)


@dataclass
class Draft:
    """A method's answer, before the verifier has seen it. `tables` is the plan, or empty without one."""

    status: Status
    solver: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    objective: float | None = None
    bound: float | None = None
    notes: list[str] = field(default_factory=list)
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    cut_short: bool = False
    """The time limit stopped some step, so a longer run might differ even if this one is proven."""
    provisional: bool = False
    """The objective or the limits rest on a step that is not proven, so no gap makes this plan `optimal`."""
    doubts: list[str] = field(default_factory=list)
    still_compiling: bool = False
    """It is unproven, and had to do without its compiled search."""
    changes: Changes = field(default_factory=Changes)
    waived_rules: Collection[str] = ()
    """The verifier's names for the rules that the model drops or edits."""


@dataclass(frozen=True, eq=False)
class Result:
    """A solve's outcome.

    Attributes
    ----------
    status : str
        `optimal` (proven within the gap asked for), `feasible` (a limit was hit), `infeasible` or `no_solution`.
    objective : float or None
        As the verifier prices the plan; from `Model.solve`, that model's own value. None without a plan.
    verifier_objective : float or None
        The verifier's price, which differs from `objective` only for an edited model.
    bound : float or None
        No plan can beat it.
    sense : str
        `min` or `max`.
    costs : pandas.Series
        The verifier's price by item.
    tables : dict of str to pandas.DataFrame
        The plan, labelled with the case's names.
    details : dict of str to pandas.DataFrame
        How the method got there. `progress` has the best plan and the bound against time.
    notes : list of str
        What was ignored or assumed in the input, why a case is infeasible, and all else a planner should know.
    doubts : list of str
        Why the plan may be wrong for you, each with the way to settle it. Read these first.
    violations : list of Violation
        The rules that an edited model's plan breaks.
    waived : list of Violation
        Those of them that the model drops or edits, and so breaks on purpose. The others are its `faults`.
    changes : Changes
        From `Model.solve`, how the model differs from its study's own.
    study, method, solver : str
        What was solved, and how.
    seconds : float
        How long it took.
    """

    study: str
    status: Status
    objective: float | None = None
    bound: float | None = None
    sense: Sense = "min"
    costs: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    violations: list[Violation] = field(default_factory=list)
    method: str = ""
    solver: str = ""
    seconds: float = 0.0
    _cut_short: bool = False
    _plan_schema: tuple[Table, ...] = ()
    verifier_objective: float | None = None
    doubts: list[str] = field(default_factory=list)
    _routine_notes: tuple[str, ...] = ()
    waived: list[Violation] = field(default_factory=list)
    changes: Changes = field(default_factory=Changes)

    @property
    def _main_notes(self) -> list[str]:
        return [note for note in self.notes if note not in self._routine_notes]

    @property
    def gap(self) -> float | None:
        """|objective - bound| / |objective|, or None without both."""
        return relative_gap(self.objective, self.bound, tolerance_unit(self.objective, self.costs))

    @property
    def has_plan(self) -> bool:
        """The status is `optimal` or `feasible`."""
        return self.status in ("optimal", "feasible")

    @property
    def verified(self) -> bool:
        """There is a plan, and the verifier found no broken rule in it."""
        return self.has_plan and not self.violations

    @property
    def faults(self) -> list[Violation]:
        """The violations that no dropped or edited rule accounts for. They point to a mistake in the model."""
        waived = set(self.waived)
        return [broken for broken in self.violations if broken not in waived]

    def headline(self) -> str:
        """One or two sentences on the status, the objective and what is proven."""
        if self.status == "infeasible":
            return "Infeasible: no plan keeps every rule."
        if self.objective is None:
            known = "" if self.bound is None else f" None can beat {objective_text(self.bound)}."
            return f"No plan was found within the limit.{known}"
        if self.bound is None or self.gap is None:
            proof = "with no bound proven"
        elif self.status == "optimal" and self.gap <= 1e-6:
            proof = "proven"
        else:
            size = percent(self.gap, 2) if math.isfinite(self.gap) else "undefined"
            proof = f"bound {objective_text(self.bound)}, gap {size}"
        kind = "Optimal" if self.status == "optimal" else "Feasible, stopped at a limit"
        return f"{kind}: objective {objective_text(self.objective)}, {proof}. {self._verifiers_word()}"

    def _verifiers_word(self) -> str:
        sentences = ["The verifier accepts the plan."] if self.verified else []
        if self.waived:
            rules = listing(list(dict.fromkeys(broken.rule for broken in self.waived)))
            sentences.append(f"The plan breaks rules that this model drops or relaxes on purpose: {rules}.")
        if self.faults:
            sentences.append(f"The plan {'also ' if self.waived else ''}breaks rules of the problem.")
        price = self.verifier_objective
        if price is not None and objective_text(price) != objective_text(self.objective or 0):
            sentences.append(f"The verifier prices it at {objective_text(price)}.")
        return " ".join(sentences)

    def _objections(self) -> list[str]:
        return [*map(str, self.faults), *(f"On purpose, {broken}" for broken in self.waived)]

    def summary(self) -> str:
        """The doubts, headline, notes and costs as plain text."""
        width = max((len(str(name)) for name in self.costs.index), default=0)
        costs = [f"  {name:<{width}}  {number(value, 2):>18}" for name, value in self.costs.items()]
        notes = [*self._main_notes, *remarks.folded_lines(self._routine_notes), *self._objections()]
        return "\n".join([*remarks.doubt_lines(self.doubts), self.headline(), *notes, *costs])

    def to_dict(self) -> dict[str, Any]:
        """What `carechain solve --json` prints."""
        return {
            "doubts": self.doubts,
            "study": self.study,
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "gap": self.gap if self.gap != math.inf else None,
            "verified": self.verified,
            "seconds": self.seconds,
            "costs": {str(name): float(value) for name, value in self.costs.items()},
            "method": self.method,
            "solver": self.solver,
            "notes": self.notes,
        }

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the plan, in a form that `verify` reads back. Any doubts come first, as a table.

        Parameters
        ----------
        path : path
            A folder, for CSVs, or an .xlsx.
        overwrite : bool
            Replace files that carechain did not write as a plan. Without it they raise `InputError`.
        """
        if not self.has_plan:
            raise InputError(f"there is no plan to save: the status is {self.status}")
        return save_plan(self.tables, self._plan_schema, self.doubts, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        page = f"{remarks.doubts_html(self.doubts)}<p><strong>{escape_html(self.headline())}</strong></p>"
        page += remarks.list_html([*self._main_notes, *self._objections()])
        page += remarks.folded_html(self._routine_notes)
        if self.has_plan:
            page += table_html(self.costs.rename_axis("item").rename("amount").reset_index())
            page += f"<p>Tables: {escape_html(', '.join(self.tables))}.</p>"
        return f'<div class="{NO_MATH}">{page}</div>'
