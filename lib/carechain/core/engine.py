"""The one hook by which a study reaches its engine, and by which the engine says which rules it knows."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, TypeVar

from carechain.core.case import Case
from carechain.core.errors import InputError
from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.io.schema import HOLIDAYS, PLACES, READING, Field

C = TypeVar("C", bound=Case)


@dataclass(frozen=True, eq=False)
class Engine:
    """A quicker way to do what a study can do without it. `engines/<study>/hook.py` holds one as `ENGINE`."""

    solve: Callable[[Any, Options], Draft]
    """The `fast` method. For a study with `first_plans` it only starts the general search, and may give no plan."""
    rules: frozenset[str]
    """The rules that it keeps, as `stated_rules` names them. It gets no case that states another."""
    steps: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    """Stand-ins for the study's own steps of these names, with the same arguments."""
    family_of: Callable[[Any], Hashable | None] = lambda case: None
    """In a sweep, the cases with one answer here are solved together. None solves a case alone."""
    solve_family: Callable[[Any, Options], list[Draft]] | None = None
    priced: frozenset[str] = frozenset()
    """Further rules, on which it only puts a price. Its bound holds, but its plan may need the general search.

    A draft that is `no_solution` may then have tables all the same: those of the plan that came nearest.
    """

    def unknown_rules(self, case: Case) -> list[str]:
        known = _with_usual_meanings(self.rules | self.priced, case)
        return [rule for rule in stated_rules(case) if rule not in known]

    def only_prices(self, case: Case) -> bool:
        return not _with_usual_meanings(self.priced, case).isdisjoint(stated_rules(case))


def _with_usual_meanings(rules: frozenset[str], case: Case) -> set[str]:
    """Without those whose names a user's own rules have taken."""
    return {rule for rule in rules if case.schema.taken.isdisjoint((rule, rule.partition(".")[0]))}


def installed_engine(hook: str) -> Engine | None:
    """The engine in this module, or None if its folder is not there. A broken one still raises."""
    try:
        return import_module(hook).ENGINE
    except ModuleNotFoundError as error:
        if f"{hook}.".startswith(f"{error.name}."):
            return None
        raise


def stated_rules(case: Case) -> Iterator[str]:
    """The choices and optional inputs that a case uses, such as `policy=max_level` or `fleet.max_shift_h`.

    A rule that a study gains later is among these, since the cases that were saved before it must still load.
    """
    for parameter in case.schema.parameters:
        if parameter not in READING:
            yield from _rules_of(parameter.name, parameter, [getattr(case, parameter.name)])
    for table in case.schema.tables:
        rows = case._tables[table.name]
        if table.matrix or table.name in (PLACES.name, HOLIDAYS) or rows.empty:
            continue
        if table.optional:
            yield table.name
        for column in table.columns:
            if column.optional or column.choices:
                yield from _rules_of(
                    f"{table.name}.{column.name}", column, rows[column.name].dropna().unique()
                )


def without_rules(case: C, rules: Iterable[str]) -> C | None:
    """The case with these of its `stated_rules` left at their defaults, or None if it is then no valid case."""
    changes: dict[str, Any] = {}
    for rule in rules:
        name, _, column = rule.partition("=")[0].partition(".")
        if column:
            changes[name] = changes.get(name, case.tables[name]).drop(columns=column, errors="ignore")
        else:
            changes[name] = case.tables[name].head(0) if name in case._tables else None
    try:
        return case.replace(**changes) if changes else case
    except InputError:
        return None


def _rules_of(name: str, stated: Field, values: Any) -> list[str]:
    given = [value for value in values if value is not None]
    if stated.choices:
        return [f"{name}={value}" for value in given]
    # A rule may be on by default.
    is_on = stated.kind == "flag" and any(given)
    if stated.optional and (is_on or any(value != stated.default for value in given)):
        return [name]
    return []
