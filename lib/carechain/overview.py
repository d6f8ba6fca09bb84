"""What `carechain check` says: how a case was understood, without solving it."""

import datetime as dt
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from carechain.core.case import Case
from carechain.core.display.markup import count, listing, number, table_text
from carechain.core.study import study_of
from carechain.io.schema import Table

_MOST_NAMED = 6


@dataclass(frozen=True)
class Overview:
    """A case in brief. `obstacles` are the sentences of the study's direct checks, which prove it infeasible."""

    study: str
    tables: dict[str, dict[str, Any]]
    names: dict[str, list[str]]
    calendar: dict[str, Any] | None
    parameters: dict[str, Any]
    sources: dict[str, str]
    notes: list[str]
    obstacles: list[str]
    doubts: list[str] = field(default_factory=list)
    advice: str = ""
    """What to run next, for a history. No direct check applies to one."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        tables = [(name, t["rows"], number(t.get("units")), t["form"]) for name, t in self.tables.items()]
        parameters = [(name, _shown(value), self.sources[name]) for name, value in self.parameters.items()]
        sizes = [f"{count(len(n), kind)}: {listing(n, _MOST_NAMED)}" for kind, n in self.names.items() if n]
        sections = {
            "Doubts": self.doubts,
            "Tables": _lines(tables, ["table", "rows", "units", "form"]),
            "Sizes": sizes,
            "Calendar": [self._span()] if self.calendar else [],
            "Parameters": _lines(parameters, ["name", "value", "source"]),
            "Notes": self.notes or ["Nothing was merged, estimated or ignored."],
            "Infeasible": self.obstacles,
        }
        parts = ["\n  ".join([title, *lines]) for title, lines in sections.items() if lines]
        verdict = "no plan can keep its rules" if self.obstacles else "no direct check rules out a plan"
        unsettled = f" It has {count(len(self.doubts), 'doubt')}: see the top." if self.doubts else ""
        if self.advice:
            return "\n\n".join([*parts, f"The {self.study} files are well formed.{unsettled}", self.advice])
        return "\n\n".join([*parts, f"The {self.study} case is well formed, and {verdict}.{unsettled}"])

    def _span(self) -> str:
        assert self.calendar
        dates = "{first} to {last}".format(**self.calendar) if self.calendar["first"] else "without dates"
        return f"{count(self.calendar['periods'], self.calendar['unit'])}, {dates}"


def overview(case: Case) -> Overview:
    """Say what was read, and run the study's direct checks."""
    obstacles = () if case._why_not_to_solve else study_of(case).obstacles(case)
    return Overview(
        study=case.schema.study,
        tables={table.name: _in_brief(case, table) for table in case.schema.tables},
        names=case.names,
        calendar=_calendar(case),
        parameters=dict(case.parameters),
        sources=dict(case.sources),
        notes=case.notes,
        obstacles=[case.with_dates_in(sentence) for sentence in obstacles],
        doubts=case.doubts,
        advice=case._why_not_to_solve,
    )


def _in_brief(case: Case, table: Table) -> dict[str, Any]:
    frame = case._tables[table.name]
    forms = {"matrix": table.matrix, "empty": frame.empty, "with estimates": table.name in case.estimated}
    brief = {"rows": len(frame), "form": ", ".join(form for form, applies in forms.items() if applies)}
    if "units" in frame and not table.matrix and len(frame):
        brief["units"] = float(frame["units"].sum())
    return brief


def _calendar(case: Case) -> dict[str, Any] | None:
    """How far the required tables reach. None if they have no periods."""
    periods = []
    for table in case.schema.tables:
        if table.period and not table.optional:
            periods += case._tables[table.name][table.period.name].tolist()
    if not periods:
        return None
    last = int(max(periods))
    span = {"unit": case.schema.period, "periods": last, "first": None, "last": None}
    if dates := case.calendar:
        span |= {"first": dates.label(1), "last": dates.text(dates.date(last + 1) - dt.timedelta(1))}
    return span


def _lines(rows: list[Any], titles: list[str]) -> list[str]:
    return table_text(pd.DataFrame(rows, columns=titles)).splitlines()


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,.10g}" if isinstance(value, int | float) else value or ""
