"""Stopping a solve: the advice on how, the plan that is kept, and the one line that says where."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from carechain.core.errors import InputError
from carechain.core.result import Result
from carechain.core.solvers import interrupts
from carechain.core.solvers.options import Options
from carechain.core.solvers.progress import Progress
from carechain.core.verification import objective_text
from carechain.io.writing.ownership import writing

_HOW_TO_STOP = "Ctrl-C (in Jupyter, the stop button)"
_HOW_TO_LIMIT = "--time-limit SECONDS (in Python, time_limit=)"
_NOTE = "The solve was interrupted, and this is the best plan that it had found."

_kept: Result | None = None


def interrupted_result() -> Result | None:
    """The best plan of the last solve that Ctrl-C or Jupyter's stop button ended.

    Code that catches the `KeyboardInterrupt` of a solve also finds it there, as `result`.

    It is verified and has its bound, as at a time limit. It is None if that solve had no plan yet.
    """
    return _kept


def stoppable(solve: Callable[[], Result], options: Options) -> Result:
    """Run a solve that has these options, and show its progress. On Ctrl-C, keep its plan and then raise."""
    advice = ""
    if options.time_limit is None:
        advice = (
            f"This solve has no time limit. {_HOW_TO_STOP} stops it and keeps the best plan so far; "
            f"{_HOW_TO_LIMIT} sets a limit."
        )
    try:
        with (
            interrupts.as_time_limit(options.interrupt),
            options.progress.shown(not options.verbose, advice),
        ):
            result = solve()
    except KeyboardInterrupt:
        raise _keep(None, options) from None
    except Exception as error:
        if options.interrupted:  # or a loop that passes over failed solves would go on
            raise _keep(None, options) from error
        raise
    if options.interrupted:
        raise _keep(result, options)
    return result


@contextmanager
def many_solves(time_limit: float | None) -> Iterator[None]:
    """Around a sweep or a front, which Ctrl-C ends at once."""
    advice = ""
    if time_limit is None:
        advice = f"These solves have no time limit. {_HOW_TO_STOP} stops them; {_HOW_TO_LIMIT} sets a limit."
    try:
        with Progress().shown(False, advice):
            yield
    except KeyboardInterrupt:
        raise _in_one_line("Stopped before all the solves were done.", None) from None


def spare_folder() -> Path:
    """A new folder, for a plan that would otherwise end with its process."""
    with writing("the temporary folder"):
        return Path(mkdtemp(prefix="carechain-"))


def _keep(result: Result | None, options: Options) -> KeyboardInterrupt:
    global _kept
    if result is None or not result.has_plan:
        _kept = None
        if result is None and options.interrupt.searching:
            return _in_one_line("Stopped at once, so no plan was kept.", None)
        return _in_one_line("Stopped before a plan was found.", None)
    _kept = replace(result, notes=[_NOTE, *result.notes])
    return _in_one_line(_where(_kept, "carechain.interrupted_result()"), _kept)


def _where(result: Result, place: object) -> str:
    return f"Stopped. The best plan so far, with objective {objective_text(result.objective or 0)}, is in {place}"


def _in_one_line(line: str, result: Result | None) -> KeyboardInterrupt:
    """Not a subclass: only after a plain one does Python end as a shell expects of Ctrl-C."""
    error: Any = KeyboardInterrupt(line)
    error.result = result
    error._render_traceback_ = partial(list, [f"KeyboardInterrupt: {line}"])  # what IPython shows
    _hook_uncaught()
    return error


@cache
def _hook_uncaught() -> None:
    usual = sys.excepthook

    def show(kind: type[BaseException], error: Any, trace: Any) -> None:
        if kind is KeyboardInterrupt and hasattr(error, "result"):
            print(f"KeyboardInterrupt: {_last_words(error)}", file=sys.stderr)
        else:
            usual(kind, error, trace)

    sys.excepthook = show


def _last_words(error: Any) -> str:
    """A script ends here, so its plan goes to a file. At a prompt, it stays within reach."""
    if error.result is None or hasattr(sys, "ps1") or sys.flags.inspect:
        return str(error)
    try:
        return _where(error.result, error.result.save(spare_folder() / "plan"))
    except InputError as failure:
        return f"Stopped, and the best plan so far is lost. {failure}"
