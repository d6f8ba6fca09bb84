"""The two processes that mark one notebook, each run step by step under `marking`'s watch.

    python -m carechain.coursework.sitting answer|check FOLDER [STEP TO SKIP]...

`answer` runs the student's cells and keeps only their answers. `check` starts afresh, sets the task up again
and gives those answers to the library's checks. So whatever the cells did to the seed, the case or the checks
stays behind in the first process.
"""

import ast
import inspect
import json
import os
import pickle
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import psutil

from carechain.core import exercise
from carechain.core.exercise import Feedback, error_text, is_blank
from carechain.core.jobs.parallel import end_with_parent, kill_tree
from carechain.coursework.tasks import Task, checks_of, givens, tasks_of
from carechain.io.writing.ownership import write_files

REQUEST, STEP, DONE = "request.json", "step", "done"
Step = Callable[[], dict[str, Any]]


def answer_file(folder: Path, task: Task) -> Path:
    return folder / f"{task.name}.pickle"


def outcome_file(folder: Path, role: str, step: int) -> Path:
    return folder / f"{role}-{step}.json"


class _Answer:
    """A task's last attempt, kept in its file while the cells run. A blank is no attempt, and undoes none.

    Once a value has been passed to the check, its variable is free for other uses. A function is only written
    again to mend it, so there a new one counts even unchecked.
    """

    def __init__(self, task: Task, variables: dict[str, Any], folder: Path) -> None:
        self.task, self.variables, self.path = task, variables, answer_file(folder, task)
        self.signature, self.takes_function = inspect.signature(task.check), task.check.takes_function
        self.held: Any = None  # the variable's last value that could be an answer
        self.kept: Any = None
        self.checked = False
        self.held_when_checked: Any = None

    def submit(self, /, *arguments: Any, **keywords: Any) -> Feedback:
        """Stands in for the check."""
        try:
            answer = self.signature.bind(*arguments, **keywords).args[-1]
        except TypeError:
            answer = None
        if not is_blank(answer):
            self._keep(list(answer) if inspect.isgenerator(answer) else answer)
            self.look()
            self.checked, self.held_when_checked = True, self.held
        return Feedback(self.task.name, True, "it will be checked later.")

    def look(self) -> None:
        value = self.variables.get(self.task.answer)
        is_reused = self.takes_function and callable(self.held) and not callable(value)
        if not is_blank(value) and not is_reused:
            self.held = value

    def restore(self) -> None:
        """Undo a blank: a later answer may be built on this one."""
        self.look()
        if self.held is not None and is_blank(self.variables.get(self.task.answer)):
            self.variables[self.task.answer] = self.held

    def keep_unchecked(self) -> None:
        if self.held is None:
            return
        is_function = self.takes_function and inspect.isfunction(self.held)
        if not self.checked or (is_function and self.held is not self.held_when_checked):
            self._keep(self.held)

    def _keep(self, answer: Any) -> None:
        try:
            content = cloudpickle.dumps({self.task.answer: answer})
        except Exception as error:  # such as a function that uses an open file
            content = pickle.dumps(f"the answer cannot be passed to the check: {error_text(error)}")
        write_files({self.path: content})
        self.kept = answer


class _LookFirst(ast.NodeTransformer):
    """Has the answers looked at before each statement that could blank one in the middle of a cell."""

    NAME = "_carechain_look"

    def visit_Module(self, node: ast.Module) -> ast.Module:
        body: list[ast.stmt] = []
        for statement in node.body:
            if isinstance(statement, ast.Assign | ast.FunctionDef):
                body += ast.parse(f"get_ipython().{self.NAME}()").body
            body.append(statement)
        return ast.Module(body, [])


def _answer_steps(request: dict[str, Any], folder: Path) -> list[Step]:
    """One step for each cell. Its outcome names the checks for which it made a new attempt."""
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    module = checks_of(request["study"])
    # This also does the slow imports, off the clock.
    case = givens(request["study"], request["seed"])["case"]
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    shell.enable_gui = lambda gui=None: None  # for %matplotlib
    shell.user_ns["seed"] = request["seed"]
    answers = [_Answer(task, shell.user_ns, folder) for task in tasks_of(request["study"])]

    def look() -> None:
        for answer in answers:
            answer.look()

    def run(source: str) -> dict[str, Any]:
        before = {answer: answer.kept for answer in answers}
        ran = shell.run_cell(source)
        for answer in answers:
            answer.restore()
        for answer in answers:
            answer.keep_unchecked()
        outcome: dict[str, Any] = {"attempts": [a.task.name for a in answers if a.kept is not before[a]]}
        if error := ran.error_before_exec or ran.error_in_exec:
            outcome["fault"] = f"raised {error_text(error)}"
        return outcome

    setattr(shell, _LookFirst.NAME, look)
    shell.ast_transformers.append(_LookFirst())
    for answer in answers:
        setattr(module, answer.task.name, answer.submit)
    module.instance = lambda seed: case  # type: ignore[attr-defined]
    return [partial(run, source) for source in request["cells"]]


def _check_steps(request: dict[str, Any], folder: Path) -> list[Step]:
    """One step for each task."""
    variables = givens(request["study"], request["seed"])
    namespaces = [(vars(module), dict(vars(module))) for module in (exercise, checks_of(request["study"]))]

    def check(task: Task) -> dict[str, Any]:
        if not answer_file(folder, task).exists():
            return {}
        if isinstance(answers := pickle.loads(answer_file(folder, task).read_bytes()), str):
            return {"passed": False, "message": answers}
        feedback = eval(ast.unparse(task.call), variables | {task.answer: answers[task.answer]})
        return {"passed": feedback.passed, "message": feedback.message}

    def fairly(task: Task) -> dict[str, Any]:
        """An answer that is a function runs here, and could rebind what the checks call."""
        try:
            outcome = check(task)
        finally:
            changed = [name for now, was in namespaces for name in was if now.get(name) is not was[name]]
            for now, was in namespaces:
                now.update(was)
        return (
            {"passed": False, "message": f"the answer changes the checks' {changed[0]}."}
            if changed
            else outcome
        )

    return [partial(fairly, task) for task in tasks_of(request["study"])]


def main(role: str, folder: Path, skipped: set[int]) -> None:
    request = json.loads((folder / REQUEST).read_bytes())
    end_with_parent(request["parent"])
    steps = {"answer": _answer_steps, "check": _check_steps}[role](request, folder)
    sys.path.append(request["home"])  # a student's own modules, which can hide none of the library's
    sys.dont_write_bytecode = True
    os.dup2(
        sys.stdout.fileno(), sys.stderr.fileno()
    )  # the log is for a failed set-up: a student could fill the disk
    for at, step in enumerate(steps):
        # Cells build on each other, so they are run again; a check that is done stays done.
        if at not in skipped and (role == "answer" or at > max(skipped, default=-1)):
            (folder / STEP).write_bytes(b"%d" % at)
            try:
                outcome = step()
            except (Exception, SystemExit) as error:
                outcome = {"fault": f"raised {error_text(error)}"}
            write_files({outcome_file(folder, role, at): json.dumps(outcome).encode()})
    (folder / STEP).write_bytes(DONE.encode())
    kill_tree(psutil.Process())  # with any thread or process that the student's code has left running


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), set(map(int, sys.argv[3:])))
