"""The stable names are documented, cover what the notebooks use, and still take the release's arguments."""

import ast
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import nbformat
import pytest
import typer
from api_reference import members, stable_names

from carechain import cli
from carechain.core.resources import shipped

SAVED = Path(__file__).parent / "saved"
RELEASES = ["format-1", "9db6bb4"]
NOTEBOOKS = [
    path
    for folder in (shipped("notebooks"), *(SAVED / release / "notebooks" for release in RELEASES))
    for path in sorted(folder.rglob("*.ipynb"))
    if ".ipynb_checkpoints" not in path.parts
]


def faults(name, thing):
    text = inspect.getdoc(thing) or ""
    if not text:
        yield f"{name} has no docstring"
    if inspect.isclass(thing):
        for member, value in members(thing):
            yield from faults(f"{name}.{member}", value)
    elif inspect.isroutine(thing):
        parameters = "".join(re.findall(r"(?s)Parameters\n-+\n(.*?)(?:\n\n|$)", text))
        for entry, meaning in re.findall(r"(?m)^(\S.*)((?:\n +.*)*)", parameters):
            for parameter in re.findall(r"\w+", entry.partition(" : ")[0]):
                if parameter not in inspect.signature(thing).parameters:
                    yield f"{name} describes {parameter}, which it does not take"
            if not meaning and "{" not in entry:
                yield f"{name} only repeats its signature for {entry}"


@pytest.mark.parametrize("module", stable_names())
def test_all_that_is_public_is_documented(module):
    found = [
        f for name, thing in stable_names()[module].items() if callable(thing) for f in faults(name, thing)
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: "/".join(path.parts[-3:]))
def test_a_notebook_uses_stable_names_only(path):
    cells = nbformat.read(path, as_version=4).cells
    nodes = list(ast.walk(ast.parse("\n".join(cell.source for cell in cells if cell.cell_type == "code"))))
    stable = {f"{module}.{name}" for module, names in stable_names().items() for name in names}
    imported = {
        alias.asname or alias.name: f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("carechain")
        for alias in node.names
    }
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    used = {
        f"{imported[node.value.id]}.{node.attr}"
        for node in attributes
        if isinstance(node.value, ast.Name) and imported.get(node.value.id) in stable_names()
    }
    assert used
    assert not (used | set(imported.values())) - stable - set(stable_names())
    assert not [node.attr for node in attributes if re.match("_[a-z]", node.attr)]


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_functions_take_the_released_arguments(release):
    # A null stands for a name that is no function, or that only private code could give arguments to.
    released = json.loads((SAVED / release / "signatures.json").read_text(encoding="utf-8"))
    broken = []
    for name, (positional, keywords, required) in released.items():
        module, path = name.split(":")
        thing = import_module(module)
        try:
            for part in path.split("."):
                thing = getattr(thing, part)
            if positional is not None:
                signature = inspect.signature(thing)
                assert list(signature.parameters)[: len(positional)] == positional
                signature.bind(*positional, **dict.fromkeys(keywords))
                signature.bind(
                    *(p for p in positional if p in required), **{k: 0 for k in keywords if k in required}
                )
        except (AttributeError, TypeError, AssertionError) as error:
            broken.append(f"{name}: {error}")
    assert not broken, "\n".join(broken)


def test_the_released_commands_take_the_released_flags():
    commands = typer.main.get_command(cli.app).commands
    for name, flags in json.loads((SAVED / "9db6bb4" / "flags.json").read_bytes()).items():
        known = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert set(flags) <= known, name
