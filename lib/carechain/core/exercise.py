"""Tasks that check a student's answer by computing, and answer a mistake with a hint that fits it."""

import datetime as dt
import dis
import functools
import inspect
import math
import numbers
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.core.display.markup import NO_MATH, escape_html, listing

Reader = Callable[[Any], Any]
"""Gives an answer in the one form that a check works with, or raises `WrongType`."""

_NUMPY_REPR = re.compile(
    r"\bnp\.(?:[a-z]+\d+|str_|bytes_|longdouble)\((?P<scalar>'[^']*'|\"[^\"]*\"|[^()]*)\)"
    r"|\bnp\.(?P<truth>True|False)_"
    r"|(?<![\w.])array\((?P<array>\[.*?\]|[^(),]+)(?:,\s+shape=\([^()]*\))?(?:,\s+dtype=[^()]*)?\)",
    re.DOTALL,
)
_IMPORTS = {
    "cp": "import cvxpy as cp",
    "np": "import numpy as np",
    "pd": "import pandas as pd",
    "math": "import math",
    "Fraction": "from fractions import Fraction",
}
# The first that fits names an answer's type.
_TYPE_NAMES: list[tuple[Any, str]] = [
    (str | bytes, "text"),
    (bool | np.bool_, "True or False"),
    (dt.timedelta | dt.date | dt.time | np.timedelta64 | np.datetime64, "a time"),
    (numbers.Real | Decimal, "a number"),
    (numbers.Complex, "a complex number"),
    (pd.DataFrame, "a table (DataFrame)"),
    (pd.Series, "a column (Series)"),
    (np.ndarray, "an array"),
    (cp.Expression, "a cvxpy expression"),
    (cp.Constraint, "a cvxpy constraint"),
    (cp.Minimize | cp.Maximize, "a cvxpy objective"),
    (cp.Problem, "a cvxpy problem"),
    (type(None), "None"),
    (type(...), "the dots (...)"),
    (Callable, "a function"),
]
_TOWARDS_A_NUMBER = {
    "text": "Write it with no quotes and no unit.",
    "a time": "Convert it to the unit that the task names.",
    "a table (DataFrame)": "Pick a column, and reduce that to one value.",
    "a column (Series)": "Reduce it to one value. If it has only one, use `.item()`.",
    "an array": "Reduce it to one value.",
    "a cvxpy expression": "After a solve, its number is in `.value`.",
    "a cvxpy problem": "After a solve, its number is in `.value`.",
    "a Result": "Its numbers are in `.objective` and `.tables`.",
    "a Case": "Solve it first.",
    "a function": "Call it, with brackets: `.sum()`, not `.sum`.",
}
_TOWARDS_A_CONSTRAINT = {
    "True or False": "A comparison is a constraint only if one side has a cvxpy variable.",
    "an array": "A comparison is a constraint only if one side has a cvxpy variable.",
    "a cvxpy expression": "Compare it with something, by <=, >= or ==.",
    "text": "Write it as code, with no quotes.",
}


class Hint(Exception):
    """Raised by a check: the answer is wrong, and this is what to look at."""


class WrongType(Exception):
    """Raised by a reader. Its text completes "give" or "return": what is wanted, and what came."""

    def __init__(self, wanted: str, given: str, advice: str = "") -> None:
        super().__init__(f"{wanted}, not {given}. {advice}".strip())


@dataclass(frozen=True)
class Feedback:
    """What a check says. It is true when the answer is right."""

    task: str
    passed: bool
    message: str

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"{'Passed' if self.passed else 'Not yet'} - {self.task}: {self.message}"

    def _repr_html_(self) -> str:
        look = f"border-left:4px solid {'#009E73' if self.passed else '#D55E00'};padding:.3em .8em"
        words = re.sub(r"`([^`]+)`", r"<code>\1</code>", escape_html(repr(self)))
        return f'<div class="{NO_MATH}" style="{look}">{words}</div>'


def task(
    title: str, *, answer: Reader, first_hint: str, came_later: bool = False
) -> Callable[[Callable[..., str]], Callable[..., Feedback]]:
    """Make a check from a function that returns what was learnt, or raises `Hint`.

    The function's last argument is the student's, and reaches it through `answer`. While that is blank, the
    check gives `first_hint`. It never raises, so a notebook with unsolved tasks runs to its end.

    A task that `came_later` than its notebook's first release is not marked in a copy that lacks it.
    """

    def decorate(check: Callable[..., str]) -> Callable[..., Feedback]:
        @functools.wraps(check)
        def run(*arguments: Any, **keywords: Any) -> Feedback:
            try:
                *givens, given = _arguments(check, arguments, keywords)
                if is_blank(given):
                    return Feedback(title, False, f"there is no answer so far. {first_hint}")
                return Feedback(title, True, check(*givens, answer(given)))
            except WrongType as wrong:
                return Feedback(title, False, f"give {wrong}")
            except Hint as hint:
                return Feedback(title, False, str(hint))
            except Exception as error:  # such as from a solve with the student's constraints
                return Feedback(title, False, f"checking the answer raised {error_text(error)}")

        vars(run).update(title=title, came_later=came_later, takes_function=isinstance(answer, Function))
        return run

    return decorate


def _arguments(check: Callable[..., str], arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
    """The arguments in order, if those before the answer are still what the notebook set up."""
    signature = inspect.signature(check)
    usage = f"`{check.__name__}({', '.join(signature.parameters)})`"
    try:
        values = signature.bind(*arguments, **keywords).args
    except TypeError:
        raise Hint(f"call the check as {usage}.") from None
    for parameter, value in zip(signature.parameters.values(), values[:-1], strict=False):
        if not isinstance(value, parameter.annotation):
            raise Hint(
                f"in {usage}, `{parameter.name}` is now {type_name(value)}. Run the cell that sets it up again."
            )
    return values


def is_blank(answer: Any) -> bool:
    """Whether it is still the placeholder: None, or a function whose body does nothing."""
    if not inspect.isfunction(answer):
        return answer is None or answer is Ellipsis
    for step in dis.get_instructions(answer):
        if step.opname in ("LOAD_CONST", "RETURN_CONST"):
            if not is_blank(step.argval):
                return False
        elif step.opname not in ("RESUME", "NOP", "POP_TOP", "RETURN_VALUE"):
            return False
    return True


def type_name(value: Any) -> str:
    """What a value is, for a sentence: `text`, `a list` or `a cvxpy expression`."""
    for types, name in _TYPE_NAMES:
        if isinstance(value, types):
            return name
    name = type(value).__name__
    return f"an {name}" if name[0] in "aeiouAEIOU" else f"a {name}"


def error_text(error: BaseException) -> str:
    """A student's error on one line, with NumPy's values written as Python's, and any import that it lacks."""
    text = _NUMPY_REPR.sub(lambda found: found[found.lastgroup or 0], str(error))
    text = " ".join(f"{type(error).__name__}: {text}".split()).removesuffix(":")
    if isinstance(error, NameError) and error.name in _IMPORTS:
        return f"{text}. Add `{_IMPORTS[error.name]}`."
    return text


def one_number(answer: Any) -> float:
    if isinstance(answer, np.ndarray) and answer.size == 1:
        answer = answer.item()
    if (given := type_name(answer)) != "a number" or not isinstance(answer, numbers.Real | Decimal):
        raise WrongType("one number", given, _TOWARDS_A_NUMBER.get(given, ""))
    try:
        value = float(answer)
    except OverflowError:
        value = math.inf
    if math.isnan(value):
        raise WrongType("one number", "NaN", "That comes of a missing value, or of an empty selection.")
    if math.isinf(value):
        raise WrongType("one number", "infinity", "Look for a division by zero.")
    return value


def whole_numbers(answer: Any) -> list[int]:
    wanted = "a list of whole numbers"
    if isinstance(answer, np.ndarray):
        answer = answer.tolist()
    if not isinstance(answer, Iterable) or isinstance(
        answer, str | bytes | Mapping | pd.DataFrame | cp.Expression
    ):
        raise WrongType(wanted, type_name(answer))
    values = []
    for item in answer:
        if type_name(item) != "a number":
            raise WrongType(wanted, f"one that holds {type_name(item)}")
        if not float(item).is_integer():
            raise WrongType(wanted, f"one that holds {float(item):g}")
        values.append(int(item))
    return values


def true_or_false(answer: Any) -> bool:
    if not isinstance(answer, numbers.Integral | np.bool_):
        raise WrongType("True or False", type_name(answer))
    return bool(answer)


def constraints(answer: Any, wanted: str = "a list of cvxpy constraints") -> list[Any]:
    """One constraint is as good as a list of one, and lists may hold lists."""
    rules = list(_leaves(answer))
    if not rules:
        raise WrongType(wanted, "an empty list")
    for rule in rules:
        if not isinstance(rule, cp.Constraint):
            name = type_name(rule)
            given = name if rule is answer else f"a list that holds {name}"
            raise WrongType(wanted, given, _TOWARDS_A_CONSTRAINT.get(name, ""))
    return rules


def one_constraint(answer: Any) -> Any:
    first, *others = constraints(answer, "one cvxpy constraint")
    if others:
        raise WrongType("one cvxpy constraint", f"{1 + len(others)} of them")
    return first


def _leaves(answer: Any) -> Iterator[Any]:
    if isinstance(answer, list | tuple | set | Iterator):
        for item in answer:
            yield from _leaves(item)
    else:
        yield answer


@dataclass(frozen=True)
class Function:
    """The reader of an answer that is a function. `parameters` is as in its `def`, and `returns` reads its values."""

    parameters: str
    returns: Reader

    def __call__(self, answer: Any) -> Callable[..., Any]:
        wanted = f"a function of ({self.parameters})"
        if not callable(answer):
            advice = "Write it with `def`, and pass its name to the check without calling it."
            raise WrongType(wanted, type_name(answer), advice)
        try:
            signature = inspect.signature(answer)
        except ValueError:  # some built-in functions have none
            return functools.partial(self._ask, answer)
        try:
            signature.bind(*self.parameters.split(", "))
        except TypeError:
            raise WrongType(wanted, f"one of ({', '.join(signature.parameters)})") from None
        return functools.partial(self._ask, answer)

    def _ask(self, function: Callable[..., Any], *arguments: Any) -> Any:
        named = zip(self.parameters.split(", "), arguments, strict=True)
        plain = [f"{name} = {value:g}" for name, value in named if isinstance(value, int | float)]
        subject = f"for {listing(plain)}, your function" if plain else "your function"
        try:
            value = function(*arguments)
            try:
                return self.returns(value)
            except WrongType as wrong:
                advice = " Does every path through it end in `return`?" if value is None else ""
                message = f"{subject} should return {wrong}{advice}"
        except (Exception, SystemExit) as error:
            message = f"{subject} raised {error_text(error)}"
        raise Hint(message)


def expect_number(
    answer: float, right: float, mistakes: Mapping[str, float], otherwise: str, tolerance: float = 1e-4
) -> None:
    """Pass `right`. `mistakes` maps each hint to the number that its mistake would give."""

    def matches(value: float) -> bool:
        return math.isclose(answer, value, rel_tol=tolerance, abs_tol=tolerance)

    if matches(right):
        return
    for hint, value in mistakes.items():
        if matches(value):
            raise Hint(hint)
    if answer and answer in [round(float(right), decimals) for decimals in range(4)]:
        raise Hint("that looks rounded; give the number as it is computed.")
    raise Hint(otherwise)


def expect_linear(rules: Iterable[Any]) -> None:
    """Refuse constraints or objectives that cvxpy cannot turn into linear ones."""
    if not all(rule.is_dcp() for rule in rules):
        raise Hint("that is not linear. Only add variables, and multiply them by plain numbers.")


def show_plain_numbers() -> None:
    """In IPython, show NumPy's values as `275.0` and `[1, 5]`, for whatever a student looks at on the way."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is None:
        return
    formatter = shell.display_formatter.formatters["text/plain"]
    formatter.for_type(np.ndarray, lambda array, out, _: out.text(np.array2string(array, separator=", ")))
    for scalar in set(np.sctypeDict.values()):
        formatter.for_type(scalar, lambda value, out, _: out.text(str(value)))
    formatter.for_type(np.str_, lambda value, out, _: out.pretty(str(value)))
    if hasattr(shell, "kernel"):
        np.set_printoptions(legacy="1.25")  # for a printed list of them
