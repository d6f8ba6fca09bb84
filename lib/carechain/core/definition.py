"""What a study declares, and how its steps are found: in its engine, or else in the study itself."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Generic, TypeVar

import pandas as pd

from carechain.core.case import Case
from carechain.core.engine import Engine, installed_engine
from carechain.core.errors import InputError
from carechain.core.result import Draft, Result
from carechain.core.solvers.options import DEFAULT_GAP, Options, Sense
from carechain.core.verification import Verification

C = TypeVar("C", bound=Case)


def deferred(module: str, function: str) -> Callable[..., Any]:
    """A function whose module is imported on the first call: cvxpy alone takes a second to load."""
    return lambda *arguments: getattr(import_module(module), function)(*arguments)


@dataclass(frozen=True, eq=False, kw_only=True)
class Definition(Generic[C]):
    """`Study` describes the stable fields. Those from `methods` on are for the studies in this package."""

    title: str
    case_type: type[C]
    build: Callable[[C], Any] | None = None
    replay: Callable[[C, dict[str, pd.DataFrame]], Verification]
    obstacles: Callable[[C], Iterable[str]] = lambda case: ()
    sense: Callable[[C], Sense] = lambda case: "min"
    measures: Callable[[C, Result], Mapping[str, float]] = lambda case, result: {}
    default_gap: float = DEFAULT_GAP
    first_plans: Callable[[C], Iterable[dict[str, pd.DataFrame]]] | None = None
    relaxation: Callable[[C], Any] | None = None
    diagnose: Callable[[C, float], Iterable[str]] | None = None
    engine: str = ""

    methods: Mapping[str, Callable[[C, Options], Draft]] = field(default_factory=dict)
    """By name, a method that does more than solve what `build` gives."""
    explain: Callable[[C, Options], Iterable[str]] = lambda case, options: ()
    """Says why a case that has no obstacle is infeasible."""
    warnings: Callable[[Result], Iterable[str]] = lambda result: ()
    """What a planner should know of a verified plan."""
    steps: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    """Further work for which an engine may have a quicker way. These versions need no engine."""

    def __post_init__(self) -> None:
        if self.build is None and "paper" not in self.methods:
            raise InputError(f"the study {self.title!r} needs `build`, which makes its model of a case")
        # Others' studies may be defined again, as when a cell is rerun.
        if "_study" not in vars(self.case_type) or not self.case_type.__module__.startswith("carechain."):
            self.case_type._study = self

    @property
    def name(self) -> str:
        return self.case_type.schema.study

    def require_case(self, case: Any) -> None:
        if not isinstance(case, self.case_type):
            raise InputError(f"give a {self.name} case, as `load` returns it, not {type(case).__name__}")

    def engine_for(self, case: C) -> Engine | None:
        """The engine, if there is one and it knows every rule that this case states."""
        engine = self._installed_engine()
        return engine if engine and not engine.unknown_rules(case) else None

    def rules_beyond_engine(self, case: C) -> list[str]:
        engine = self._installed_engine()
        return engine.unknown_rules(case) if engine else []

    def step(self, name: str, case: C, method: str = "fast") -> Callable[..., Any]:
        """The quickest version of a step that is right for this case. The `paper` method takes the study's own."""
        engine = self.engine_for(case) if method == "fast" else None
        if engine and name in engine.steps:
            return engine.steps[name]
        return self.steps[name]

    def _installed_engine(self) -> Engine | None:
        return installed_engine(self.engine) if self.engine else None
