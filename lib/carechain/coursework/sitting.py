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
from carechain.core.exercise import Feedback
from carechain.core.jobs.parallel import end_with_parent, kill_tree
from carechain.coursework.tasks import Task, checks_of, givens, tasks_of
from carechain.io.writing.ownership import write_files

REQUEST, STEP, DONE = "request.json", "step", "done"
Step = Callable[[], dict[str, Any]]


def answer_file(folder: Path, task: Task) -> Path:
    return folder / f"{task.name}.pickle"


def outcome_file(folder: Path, role: str, step: int) -> Path:
    return folder / f"{role}-{step}.json"


def _answer_steps(request: dict[str, Any], folder: Path) -> list[Step]:
    """One step for each cell. An answer is what the student last passed to its check, or else its variable."""
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    module, tasks = checks_of(request["study"]), tasks_of(request["study"])
    case = givens(request["study"], request["seed"])[
        "case"
    ]  # which also does the slow imports, off the clock
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    shell.enable_gui = lambda gui=None: None  # for %matplotlib
    shell.user_ns["seed"] = request["seed"]
    submitted: dict[str, list[Any]] = {}  # by check, the functions that its variables held at the time

    def functions(task: Task) -> list[Any]:
        return [value for value in map(shell.user_ns.get, task.answers) if inspect.isfunction(value)]

    def keep(task: Task, answers: dict[str, Any]) -> None:
        if all(answer is None for answer in answers.values()):
            return answer_file(folder, task).unlink(missing_ok=True)
        try:
            content = cloudpickle.dumps(answers)
        except Exception as error:  # such as a function that uses an open file
            content = pickle.dumps(f"the answer cannot be passed to the check: {error}")
        write_files({answer_file(folder, task): content})

    def submit(task: Task, signature: inspect.Signature, /, *arguments: Any, **keywords: Any) -> Feedback:
        passed = zip(
            map(ast.unparse, task.call.args), signature.bind(*arguments, **keywords).args, strict=False
        )
        keep(task, {name: value for name, value in passed if name in task.answers})
        if answer_file(folder, task).exists():
            submitted[task.name] = functions(task)
        return Feedback(task.name, True, "it will be checked later.")

    def run(source: str) -> dict[str, Any]:
        ran = shell.run_cell(source)
        for task in tasks:
            # A number's variable may be used again for other things; a function is only redefined to mend it.
            if submitted.get(task.name) != functions(task):
                keep(task, {name: shell.user_ns.get(name) for name in task.answers})
        error = ran.error_before_exec or ran.error_in_exec
        return {"fault": f"raised {type(error).__name__}: {error}"} if error else {}

    for task in tasks:
        setattr(module, task.name, partial(submit, task, inspect.signature(task.check)))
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
        feedback = eval(ast.unparse(task.call), variables | {name: answers[name] for name in task.answers})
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
                outcome = {"fault": f"raised {type(error).__name__}: {error}"}
            write_files({outcome_file(folder, role, at): json.dumps(outcome).encode()})
    (folder / STEP).write_bytes(DONE.encode())
    kill_tree(psutil.Process())  # with any thread or process that the student's code has left running


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), set(map(int, sys.argv[3:])))
