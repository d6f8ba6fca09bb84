"""What a verifier returns."""

from dataclasses import dataclass, field

import pandas as pd

from carechain.core.display.markup import NO_MATH, count, escape_html, number, table_html
from carechain.core.display.remarks import doubt_lines, doubts_html


@dataclass(frozen=True)
class Violation:
    """A broken rule: its short name, and a sentence that says where and by how much."""

    rule: str
    message: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.message}"


@dataclass(frozen=True, eq=False)
class Verification:
    """A plan replayed against the rules. It is true when no rule is broken.

    Attributes
    ----------
    violations : list of Violation
        Each with a `rule` and a `message`.
    objective : float
        The plan's objective.
    costs : pandas.Series
        Its price by item.
    tables : dict of str to pandas.DataFrame
        What the replay works out, such as stock by day.
    notes : list of str
        What a planner should know that breaks no rule and has no price, such as units that expire for free.
    doubts : list of str
        Why the plan may still be wrong. It may keep every rule here, and break one that was not read.
    """

    violations: list[Violation]
    objective: float
    costs: pd.Series
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """No rule is broken."""
        return not self.violations

    @property
    def rules(self) -> set[str]:
        """The names of the broken rules."""
        return {violation.rule for violation in self.violations}

    def __bool__(self) -> bool:
        return self.ok

    def _headline(self) -> str:
        verdict = "keeps every rule" if self.ok else f"has {count(len(self.violations), 'violation')}"
        return f"The plan {verdict}. Its objective is {objective_text(self.objective)}."

    def __repr__(self) -> str:
        verdict = "\n  ".join([self._headline(), *map(str, self.violations), *self.notes])
        return "\n".join([*doubt_lines(self.doubts), verdict])

    def _repr_html_(self) -> str:
        broken = pd.DataFrame([(v.rule, v.message) for v in self.violations], columns=["rule", "what"])
        words = " ".join([self._headline(), *self.notes])
        page = f'<div class="{NO_MATH}">{doubts_html(self.doubts)}<p>{escape_html(words)}</p></div>'
        return page + ("" if self.ok else table_html(broken))


def objective_text(value: float) -> str:
    if 1e-11 < abs(value) < 1e-4:
        return f"{value:.6g}"
    return number(value, 2 if abs(value) >= 10 else 6)
