"""What every check says to no answer, to an answer of the wrong type, and to a right one in another form."""

import ast
import functools
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import cvxpy as cp
import nbformat
import numpy as np
import pandas as pd
import pytest
from tiers import mostly_slow

from carechain import coursework, studies
from carechain.core.exercise import error_text, is_blank
from carechain.coursework.copies import SOLUTION
from carechain.coursework.tasks import tasks_of

RELEASED = Path(__file__).parents[1] / "saved" / "9db6bb4" / "notebooks" / "exercises"
NUMPY = re.compile(r"np\.(float|int|str_|True_|False_)|array\(|dtype")
SET_UP = re.compile(r'cp\.Variable|result\.tables\["\w+"\]$')  # lines of a solution that a hint may give
every_study = pytest.mark.parametrize(
    "study", mostly_slow(studies.PAPERS, ["blood-routing", "blood-network"])
)


def definitions(notebook):
    """The variables of a notebook, with nothing drawn or checked."""
    variables = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            kept = [line for line in ast.parse(cell.source).body if not isinstance(line, ast.Expr)]
            exec(compile(ast.Module(kept, []), "cell", "exec"), variables)
    return variables


@functools.cache
def worked(study):
    return definitions(coursework.exercise(study, solved=True))


def check(task, answer):
    feedback = eval(ast.unparse(task.call), worked(task.study) | {task.answer: answer})
    assert not NUMPY.search(feedback.message), feedback
    return feedback


def wrong_values(study):
    return {
        "text": "12.5",
        "NumPy's text": np.str_("12"),
        "a list of text": [np.str_("a"), np.str_("b")],
        "a list of fractions": [np.float64(1.5), np.float64(2.5)],
        "a list of lists": [[1, 2], [3, 4]],
        "a dict": {"km": np.float64(1)},
        "a matrix": np.eye(3),
        "a column": pd.Series([1.5, 2.5]),
        "a table": pd.DataFrame({"km": [1.0]}),
        "a method": pd.Series([1.5]).sum,
        "NaN": float("nan"),
        "NumPy's NaN": np.float64("nan"),
        "pandas' NA": pd.NA,
        "infinity": np.inf,
        "a complex number": 1j,
        "a duration": pd.Timedelta(minutes=5),
        "a variable": cp.Variable(),
        "an expression": 2 * cp.Variable(3),
        "an objective": cp.Minimize(cp.Variable()),
        "a result": worked(study)["result"],
        "a case": worked(study)["case"],
        "a bool": True,
        "NumPy's bool": np.False_,
        "a number": np.float64(2.5),
        "a constraint": cp.Variable() >= 0,
    }


def wanted_for(right):
    """The words for a right value's type, and which of the wrong values have that type after all."""
    if isinstance(right, list):
        return "a list of whole numbers", ()
    return "one number", ("a number",)


RETURNS = {
    "dominates": ("True or False", ("a bool", "NumPy's bool")),
    **dict.fromkeys(["returns", "score", "firm", "arrival", "needed"], ("one number", ("a number",))),
    **dict.fromkeys(["epsilon_step", "augmented_step"], ("a cvxpy objective", ())),
    **dict.fromkeys(
        [
            "subtour_cut",
            "hold_others",
            "worst_share",
            "meet_demand",
            "both",
            "product",
            "travel_rule",
            "piecewise",
        ],
        ("cvxpy constraint", ("a constraint",)),
    ),
}


@every_study
def test_a_wrong_type_is_told_which_to_give(study):
    for task in tasks_of(study):
        right = worked(study)[task.answer]
        for name, value in wrong_values(study).items():
            wanted, fitting = ("a function of (", ()) if callable(right) else wanted_for(right)
            if name not in fitting and not (callable(right) and callable(value)):
                feedback = check(task, value)
                assert not feedback and feedback.message.startswith(f"give {wanted}"), (name, feedback)


@every_study
def test_a_function_that_returns_a_wrong_type_is_told_which_to_return(study):
    functions = [task for task in tasks_of(study) if callable(worked(study)[task.answer])]
    assert functions
    for task in functions:
        wanted, fitting = RETURNS[task.answer]
        for name, value in (wrong_values(study) | {"nothing": None, "an empty list": []}).items():
            if name not in fitting:
                feedback = check(task, lambda *_, value=value: value)
                assert not feedback, (name, feedback)
                assert wanted in feedback.message.partition("should return")[2], (name, feedback)
        assert "not one of ()" in check(task, lambda: 1).message
        assert "raised KeyError: 3" in check(task, lambda *_: {}[np.int64(3)]).message
        assert "raised SystemExit" in check(task, lambda *_: exec("raise SystemExit")).message


def other_forms(right):
    if isinstance(right, bool):
        return [np.bool_, int]
    if isinstance(right, cp.Constraint):
        return [lambda rule: [rule]]
    if isinstance(right, tuple):
        return [lambda step: [step[0], tuple(step[1])]]
    if isinstance(right, list) and isinstance(right[0], cp.Constraint):
        return [lambda rules: (rules[:1], iter(rules[1:]))]
    if isinstance(right, list):
        return [tuple, set, np.array, pd.Series, lambda places: [float(place) for place in places]]
    return [float, np.float64, np.array, lambda x: np.array([x]), Fraction, lambda x: Decimal(float(x))]


@every_study
def test_a_right_answer_passes_in_any_fair_form(study):
    for task in tasks_of(study):
        right = worked(study)[task.answer]
        if not callable(right):
            assert all(check(task, form(right)) for form in other_forms(right)), task.name
            continue
        calls = []

        def varied(*arguments, right=right, calls=calls):
            forms = other_forms(value := right(*arguments))
            calls.append(arguments)
            return forms[len(calls) % len(forms)](value)

        assert check(task, varied), task.name


@every_study
@pytest.mark.parametrize("folder", [RELEASED, None], ids=["released", "current"])
def test_each_untouched_task_gives_its_own_first_hint(study, folder):
    blank = nbformat.read(folder / f"{study}.ipynb", 4) if folder else coursework.exercise(study)
    variables = definitions(blank)
    cells = coursework.exercise(study, solved=True).cells
    lines = [
        line for cell in cells for found in SOLUTION.finditer(cell.source) for line in found[0].split("\n")
    ]
    solutions = {line.strip().removeprefix("return ").rpartition(" = ")[2] for line in lines}
    hints, tasks = set(), [task for task in tasks_of(study) if not (folder and task.check.came_later)]
    for task in tasks:
        feedback = eval(ast.unparse(task.call), variables)
        opening, _, hint = feedback.message.partition(". ")
        assert (feedback.passed, opening) == (False, "there is no answer so far")
        assert len(hint.split()) > 15
        assert not [line for line in solutions if len(line) > 20 and line in hint and not SET_UP.match(line)]
        hints.add(hint)
    assert len(hints) == len(tasks)


def test_a_check_says_what_else_stops_it():
    distance, returns = tasks_of("blood-routing")[:2]
    case, result = (worked("blood-routing")[name] for name in ("case", "result"))
    assert "`check_distance(case, result, km)`" in distance.check(275).message
    assert "`result` is now a number" in distance.check(case, 1.5, 275).message
    assert distance.check(case, km=worked("blood-routing")["km"], result=result)
    assert "Add `import math`" in returns.check(eval("lambda units, ratio: math.floor(1)", {})).message
    assert "for units = 7 and ratio = 0.5" in returns.check(lambda units, ratio: print(end="")).message
    policy, _, cut = tasks_of("blood-routing")[2:5]
    assert "no variable of your own" in check(cut, lambda x, places: cp.sum(x) <= cp.Variable()).message
    assert "not linear" in check(cut, lambda x, places: x[0, 1] * x[1, 0] <= 0).message
    assert "rounded" in check(policy, round(worked("blood-routing")["extra_cost"])).message


def test_only_a_function_that_does_nothing_is_blank():
    def untouched(x):
        """Its docstring is no answer."""

    assert is_blank(untouched) and is_blank(lambda x: ...)
    assert not any(map(is_blank, [lambda x: 0, lambda x: x, lambda x: print(x), 0, [], "", np.zeros(2)]))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ((np.float64(1.5), np.str_("a (b)"), np.True_), "(1.5, 'a (b)', True)"),
        ([np.array([[1], [2]], dtype=np.int8), np.array(2.5)], "[[[1], [2]], 2.5]"),
        ([np.zeros(5000, int)], "[[0, 0, 0, ..., 0, 0, 0]]"),
        ("use np.array([1])", "use np.array([1])"),
    ],
)
def test_an_error_shows_numpys_values_plainly(value, text):
    assert error_text(ValueError(value)) == f"ValueError: {text}"


@pytest.mark.parametrize("study", studies.PAPERS)
def test_every_figure_has_a_caption(study):
    cells = coursework.exercise(study).cells
    figures = [at for at, cell in enumerate(cells) if re.search(r"(?m)^plots\.", cell.source)]
    assert figures
    assert all(cells[at + 1].source.startswith("**Figure.** ") for at in figures)


@pytest.mark.slow
def test_no_cell_of_a_released_notebook_shows_a_numpy_repr(tmp_path):
    from nbclient import NotebookClient

    notebook = nbformat.read(RELEASED / "solutions" / "blood-routing.ipynb", 4)
    looks = ["km", "list(arcs.argmax(axis=1)), arcs[0, 0] > 0, np.str_('a')", "print([km])"]
    notebook.cells += [nbformat.v4.new_code_cell(source) for source in looks]
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("text") or output.data["text/plain"] for output in outputs]
    assert not [text for text in shown if NUMPY.search(text)]
    assert float(shown[-3]) == worked("blood-routing")["km"]
