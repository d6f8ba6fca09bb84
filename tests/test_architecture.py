import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import carechain
from carechain import studies

PACKAGE = Path(carechain.__file__).parent
STUDIES = [name.replace("-", "_") for name in studies.NAMES]
MAY_IMPORT = {"core": set(), "methods": {"core"}, **{name: {"core", "methods"} for name in STUDIES}}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    names = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)}
    assert {name.split(".")[1] for name in names if name.startswith("carechain.")} <= MAY_IMPORT[layer] | {
        layer
    }


@pytest.mark.parametrize("study", STUDIES)
def test_a_verifier_imports_no_model(study):
    allowed = (f"carechain.{study}.case.", f"carechain.{study}.schema.", f"carechain.{study}.verify")
    allowed += tuple(f"carechain.core.{name}." for name in ("markup", "names", "result", "verification"))
    names = {name for path in (PACKAGE / study).glob("verify*.py") for name in imports(path)}
    outside = {
        name for name in names if name.split(".")[0] not in {*sys.stdlib_module_names, "numpy", "pandas"}
    }
    assert outside
    assert not {name for name in outside if not name.startswith(allowed)}


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_has_the_same_face(study):
    module = import_module(f"carechain.{study}")
    face = {"Case", "build", "generate", "is_shipped", "load", "solve", "solve_many", "sweep", "verify"}
    assert face <= set(module.__all__)
    assert all(callable(getattr(module, name)) for name in face)


def test_reading_a_case_loads_no_solver():
    script = (
        "import sys; from carechain import studies; [studies.get(name).load() for name in studies.NAMES];"
        "print({'cvxpy', 'highspy', 'pyscipopt', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
