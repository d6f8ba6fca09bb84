"""The layout that docs/architecture.md describes."""

import ast
import graphlib
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from api_reference import pages

import carechain
from carechain import studies

PACKAGE = Path(carechain.__file__).parent
STUDIES = [name.replace("-", "_") for name in studies.NAMES]
PAPERS = [name.replace("-", "_") for name in studies.PAPERS]
# In each list, a part imports only those before it. Those in one string do not import each other.
LAYERS = {
    "": [
        "io", "core", "words figures", "methods operations", " ".join(STUDIES), "engines studies",
        "uncertain_demand overview workspace", "notebook", "reporting coursework", "cli", "__main__",
    ],
    "core": [
        "errors resources copies fingerprint tables", "display", "solvers", "verification claims exercise dating",
        "changes grouping", "verdicts result conflicts shortcuts", "case", "charts engine grading jobs",
        "definition sweeps", "solving", "study", "edited", "model", "relaxation",
    ],
}  # fmt: skip
# Purchasing, F-18's booking and dispatch are no part of their papers, and have packages of their own.
_NO_ROOMS = {"__init__", "__pycache__", "purchasing", "booking", "dispatch"}
ROOMS = [
    "schema", "case", "verifier", "plans", "paper", "diagnose", "study", "generator", "analysis", "claims", "plots",
    "exhibits", "wording", "exercises",
]  # fmt: skip
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}
every_study = pytest.mark.parametrize("study", STUDIES)
every_paper = pytest.mark.parametrize("study", PAPERS)


def imports(tree):
    """The modules that it names anywhere, inside functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in TREES else node.module


IMPORTS = {module: set(imports(tree)) for module, tree in TREES.items()}


def reached(module):
    found, waiting = set(), [module]
    while waiting:
        new = IMPORTS.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def within(package):
    return [module for module in TREES if f"{module}.".startswith(f"carechain.{package}.".replace("..", "."))]


def arrows(package):
    """Which of a package's modules and folders import which others."""
    depth, modules = len(f"carechain.{package}".rstrip(".").split(".")), within(package)
    part = {module: module.split(".")[depth] for module in modules if module.count(".") >= depth}
    found = {(module, name) for module in part for name in IMPORTS[module] if name in part}
    return {(module, name) for module, name in found if part[module] != part[name]}, part


def is_allowed_exception(module, name):
    """The released homes of names that now live in operations, and a study's own folder there."""
    if module in ("carechain.methods.backtest", "carechain.methods.forecast", "carechain.methods.operations"):
        return name.startswith("carechain.operations.")
    return any(module in within(f"operations.{study}") and name in within(study) for study in STUDIES)


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    level = {name: at for at, names in enumerate(LAYERS[package]) for name in names.split()}
    found, part = arrows(package)
    assert found and set(part.values()) <= set(level)
    upwards = {(module, name) for module, name in found if level[part[name]] >= level[part[module]]}
    assert not {arrow for arrow in upwards if not is_allowed_exception(*arrow)}


@pytest.mark.parametrize("package", ["io", "engines", "operations"])
def test_no_two_parts_of_a_folder_import_each_other(package):
    found, part = arrows(package)
    order = graphlib.TopologicalSorter()
    for module, name in found:
        order.add(part[module], part[name])
    assert list(order.static_order())


def test_there_is_no_import_cycle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(TREES)


def named_studies(module):
    return {study for name in IMPORTS[module] for study in STUDIES if study in name.split(".")}


@pytest.mark.parametrize("package", ["engines", "operations"])
def test_shared_code_knows_no_study_and_a_studys_folder_only_its_own(package):
    for module in within(package):
        borrowed = {"blood_routing"} if module == "carechain.engines.blood_service.hook" else set()
        assert named_studies(module) <= {*module.split("."), *borrowed}, module


@every_paper
def test_every_paper_has_the_same_rooms(study):
    assert {path.stem for path in (PACKAGE / study).iterdir()} - _NO_ROOMS == set(ROOMS)
    for room in ROOMS:
        module = import_module(f"carechain.{study}.{room}")
        assert getattr(import_module(f"carechain.{study}"), room) is module  # no function hides it
    assert all(map(callable, import_module(f"carechain.{study}.paper").FAMILIES))


@every_study
def test_only_the_hook_leads_to_an_engine(study):
    for module in [*within(study), *within(f"operations.{study}")]:
        named = [text for text in strings(module) if "carechain.engines" in text]
        is_the_room = module == f"carechain.{study}.study"
        assert named == ([f"carechain.engines.{study}.hook"] if is_the_room else []), module
        assert "study_of" not in names_in(module)


@every_study
def test_an_engine_stands_in_only_for_steps_that_its_study_has(study):
    declared = import_module(f"carechain.{study}").STUDY
    assert set(import_module(declared.engine).ENGINE.steps) <= set(declared.steps)


def strings(module):
    return [node.value for node in ast.walk(TREES[module]) if isinstance(getattr(node, "value", None), str)]


def names_in(module):
    """Every variable, attribute and imported name."""
    return {getattr(node, part, None) for node in ast.walk(TREES[module]) for part in ("id", "attr", "name")}


@pytest.mark.parametrize(
    ("names", "folder", "allowed"),
    [
        ({"_contents"}, "", {"core.case"}),
        ({"graded"}, "", {"core.grading", "core.solving"}),
        ({"FunctionType", "__code__"}, "", set()),
        ({"Thread", "ThreadPoolExecutor"}, "engines", {"engines.threads"}),
    ],
)
def test_some_things_are_done_in_one_place(names, folder, allowed):
    assert {
        module.removeprefix("carechain.") for module in within(folder) if names & names_in(module)
    } == allowed


def test_only_the_shared_compiler_imports_numba():
    users = [module for module in TREES if any(name.startswith("numba") for name in IMPORTS[module])]
    assert users and all(module.rpartition(".")[0] == "carechain.engines" for module in users)


def test_the_writer_knows_no_studys_tables():
    schemas = [studies.get(name).case_type.schema for name in studies.NAMES]
    tables = {table.name for schema in schemas for table in (*schema.tables, *schema.plan)}
    assert not tables & set(strings("carechain.io.writing.writer"))


def test_the_blood_service_uses_only_stable_names():
    stable = {module: set(import_module(module).__all__) for page in pages().values() for module in page}
    for module in within("blood_service"):
        for node in ast.walk(TREES[module]):
            if isinstance(node, ast.Import):
                assert all(alias.name in stable for alias in node.names if "carechain" in alias.name), module
            if isinstance(node, ast.ImportFrom) and re.match(r"carechain(?!\.blood_service)", node.module):
                names = {alias.name for alias in node.names if f"{node.module}.{alias.name}" not in stable}
                assert names <= stable.get(node.module, set()), module
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                assert is_defined_in(module, node.attr), (module, node.attr)


def is_defined_in(module, name):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.FunctionDef) and node.name == name:
            return True
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and node.attr == name:
            return True
    return name in ("_asdict", "_replace", "_fields")  # those of a NamedTuple


@every_paper
def test_the_papers_model_reads_only_what_is_public_of_a_case(study):
    nodes = [node for node in ast.walk(TREES[f"carechain.{study}.paper"]) if isinstance(node, ast.Attribute)]
    read = {node.attr for node in nodes if ast.unparse(node.value) in ("case", "self.case")}
    assert read
    assert not [name for name in read if name.startswith("_")]


@every_study
def test_a_verifier_imports_no_model(study):
    names = reached(f"carechain.{study}.verifier")
    own = {name.split(".", 2)[2] for name in names if name.startswith(f"carechain.{study}.")}
    reading = {f"purchasing.{name}" for name in ("budgets", "columns", "rules", "template", "terms")}
    assert own - {"sheets", "purchasing.checks", "booking.lists", "dispatch.midnight", *reading} == {
        "case",
        "schema",
    }
    direct = IMPORTS[f"carechain.{study}.verifier"]
    shared = ("core.display.markup", "io.names", "core.result", "core.verification", "words")
    allowed = {f"carechain.{study}.{name}" for name in own} | {f"carechain.{name}" for name in shared}
    assert direct <= {
        *allowed,
        "carechain",
        *sys.stdlib_module_names,
        "collections.abc",
        "numpy",
        "numpy.typing",
        "pandas",
    }


@every_study
def test_every_study_has_the_same_face(study):
    module = import_module(f"carechain.{study}")
    face = {"Case", "build", "generate", "is_shipped", "load", "solve", "solve_many", "sweep", "verify"}
    assert face <= set(module.__all__)
    assert all(callable(getattr(module, name)) for name in face)


def test_reading_a_case_loads_no_solver():
    script = (
        "import sys; from carechain import studies; [studies.get(name).load() for name in studies.NAMES];"
        "print({'cvxpy', 'highspy', 'pyscipopt', 'matplotlib', 'numba', 'pyvrp'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
