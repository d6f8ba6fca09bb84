"""The tasks of a study's exercises, and what they start from, as the worked notebook has them."""

import ast
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from carechain.coursework.copies import SOLUTION, exercise


@dataclass(frozen=True)
class Task:
    """A call of one of the library's checks. Its last argument is the student's answer."""

    study: str
    call: ast.Call

    @property
    def name(self) -> str:
        return ast.unparse(self.call.func).removeprefix("exercises.")

    @property
    def answer(self) -> str:
        return ast.unparse(self.call.args[-1])

    @property
    def check(self) -> Any:
        return getattr(checks_of(self.study), self.name)

    @property
    def title(self) -> str:
        return self.check.title

    def is_newer_than(self, code: str) -> bool:
        """Whether a copy with this code was handed out before the task was added."""
        return self.check.came_later and self.name not in code and self.answer not in code


def checks_of(study: str) -> ModuleType:
    return import_module(f"carechain.{study.replace('-', '_')}.exercises")


@cache
def tasks_of(study: str) -> list[Task]:
    tasks = []
    for source in _code(study):
        for statement in ast.parse(source).body:
            match statement:
                case ast.Expr(ast.Call() as call) if ast.unparse(call).startswith("exercises.check_"):
                    tasks.append(Task(study, call))
    return tasks


def givens(study: str, seed: int) -> dict[str, Any]:
    """The variables that the notebook sets up for this seed, such as `case`. Nothing is drawn or shown."""
    variables: dict[str, Any] = {}
    for source in _code(study, seed):
        statements = ast.parse(SOLUTION.sub(r"\1pass", source)).body
        kept = [statement for statement in statements if not isinstance(statement, ast.Expr)]
        exec(compile(ast.Module(kept, []), f"<{study}>", "exec"), variables)
    return variables


def _code(study: str, seed: int | None = None) -> list[str]:
    cells = exercise(study, seed, solved=True).cells
    return [c.source for c in cells if c.cell_type == "code" and "solution" not in c.metadata.get("tags", ())]
