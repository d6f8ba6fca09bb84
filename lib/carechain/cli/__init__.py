"""The `carechain` command."""

import errno
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Annotated, Any

import typer

import carechain
from carechain.cli import dispatch, notebooks, orders, planning, teaching
from carechain.cli.options import BAD_INPUT, CHECK_FAILED, INTERRUPTED
from carechain.core.errors import InputError, SolverError

app = typer.Typer(
    help="Healthcare-logistics studies that you can rerun, check and point at your own data.",
    epilog="Exit codes: 0 done, 1 a check failed, 2 bad input or usage, 3 infeasible, 4 no plan in time, "
    "130 stopped by Ctrl-C.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _saying_if_stopped(command: Callable[..., Any]) -> Callable[..., Any]:
    """typer catches Ctrl-C before `main` can, and drops its line."""

    @wraps(command)
    def run(*arguments: Any, **keywords: Any) -> Any:
        try:
            return command(*arguments, **keywords)
        except KeyboardInterrupt as interrupt:
            print(str(interrupt) or "Stopped.", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None

    return run


for _commands in (notebooks.app, planning.app, orders.app, dispatch.app, teaching.app):
    for _command in _commands.registered_commands:
        _command.callback = _command.callback and _saying_if_stopped(_command.callback)
        app.registered_commands.append(_command)


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    if version:
        print(f"carechain {carechain.__version__}")
        raise typer.Exit


def _run() -> None:
    try:
        try:
            app(prog_name="carechain")
        finally:
            sys.stdout.flush()
    except OSError as error:
        # Every file is written under its name, so a full disk without one is that of `> file`.
        if error.errno not in (errno.ENOSPC, errno.EDQUOT) or error.filename:
            raise
        with suppress(OSError):
            sys.stdout.close()  # or Python tries again as it ends, and changes the exit code
        raise InputError(f"standard output: cannot be written: {error.strerror}") from None


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # a name in Persian must not stop a run in another locale
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        _run()
    except (InputError, SolverError, OSError) as error:
        print(f"carechain: {error}", file=sys.stderr)
        sys.exit(CHECK_FAILED if isinstance(error, SolverError) else BAD_INPUT)
