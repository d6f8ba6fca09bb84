"""Pointing out a name in the parameters cell that the notebook would ignore."""

import ast
from collections.abc import Collection
from typing import Any

from IPython import get_ipython

from carechain.core.errors import InputError
from carechain.io.names import nearest, quoted

NAMES = (
    "data", "changes", "method", "solver", "gap", "time_limit", "experiment_time_limit", "currency",
    "service", "ahead", "start", "log",
)  # fmt: skip
_ALIKE = 0.72  # `dta` is a slip for `data`, and `dry_run` is the user's own


def stray_names(case_parameters: Collection[str]) -> dict[str, str]:
    """A sentence for each name that looks like a slip. Any other name may be the user's own."""
    found = {}
    for name in _names_set():
        if name in NAMES:
            continue
        if name in case_parameters:
            advice = f'It is a parameter of the case, so write changes = {{"{name}": ...}}.'
        elif meant := nearest(name, NAMES, _ALIKE):
            advice = f"Did you mean {quoted(meant)}?"
        else:
            continue
        found[name] = (
            f"The parameters cell sets {quoted(name)}, which is no parameter of the notebook. {advice}"
        )
    return found


def _names_set() -> list[str]:
    """What the parameters cell set when it was last run, with what papermill passed in after it."""
    injected: list[str] = []
    for source in reversed(getattr(get_ipython(), "user_ns", {}).get("In", [])):
        names = _literals_assigned(source)
        if source.startswith("# Parameters\n"):
            injected += names
        elif len(set(names) & set(NAMES)) >= 2:
            return names + injected
    return injected


def _literals_assigned(source: str) -> list[str]:
    """No names, unless the cell does nothing but assign literal values."""
    names: list[str] = []
    try:
        for line in ast.parse(source).body:
            if not isinstance(line, ast.Assign):
                return []
            ast.literal_eval(line.value)
            names += map(ast.unparse, line.targets)
    except (SyntaxError, ValueError, TypeError):
        return []
    return names


def explain_missing_names() -> None:
    """Where a slip leaves a parameter unset, have IPython name the slip in place of the NameError."""
    shell = get_ipython()
    if shell is not None and not shell.custom_exceptions:
        shell.set_custom_exc((NameError,), _show_name_error)


def _show_name_error(shell: Any, kind: type, error: NameError, trace: Any, tb_offset: Any = None) -> None:
    slips = [
        name for name in _names_set() if name not in NAMES and nearest(name, NAMES, _ALIKE) == error.name
    ]
    if slips and error.name:
        cause = f"the parameters cell does not set {quoted(error.name)}; is {quoted(slips[0])} meant for it?"
        shell.showtraceback((InputError, InputError(cause), None))
    else:
        shell.showtraceback((kind, error, trace), tb_offset=tb_offset, running_compiled_code=True)
