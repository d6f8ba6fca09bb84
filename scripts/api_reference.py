"""The stable names, and their reference pages, read from the docstrings."""

import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import carechain.methods
from carechain import studies

_ROOMS = ("paper", "model", "plots", "claims", "exhibits", "wording", "exercises")
_DECLARATIONS = (carechain.Field, carechain.Schema, carechain.Table)  # only their arguments are stable
_MOVED = {
    "carechain.methods.backtest": "carechain.operations.backtest",
    "carechain.methods.forecast": "carechain.operations.forecast",
    "carechain.methods.operations": "carechain.operations.planning",
}
_INDEX = """\
# The stable names

These names, with their arguments and members, keep working in later releases. So do the command and its flags, the
notebooks' parameters, and the [input and plan tables](../input-reference.md). All else is internal:
`carechain.core`, `io`, `engines`, `operations` and `reporting`, each study's other modules, and names that start
with `_`. Of `Study`, `Schema`, `Table` and `Field`, only what these pages describe is stable.

The pages are generated from the docstrings. [The library](../library.md) shows the names in use.

| Module | Names |
|---|---|
"""


def pages() -> dict[str, list[str]]:
    """The public modules, by the page that describes them."""
    methods = [f"carechain.methods.{m.name}" for m in pkgutil.iter_modules(carechain.methods.__path__)]
    found = {
        "carechain": ["carechain", "carechain.words", "carechain.figures"],
        "notebook": ["carechain.notebook"],
    }
    found["methods"] = [name for name in methods if "._" not in name and import_module(name).__all__]
    for study in studies.NAMES:
        package = f"carechain.{study.replace('-', '_')}"
        rooms = [f"{package}.{room}" for room in _ROOMS]
        found[study] = [package, *filter(find_spec, rooms)]
    found["uncertain-demand"] = [f"carechain.uncertain_demand{room}" for room in ("", ".plots", ".wording")]
    return found


def stable_names() -> dict[str, dict[str, Any]]:
    modules = [import_module(name) for names in pages().values() for name in names]
    return {m.__name__: {name: getattr(m, name) for name in sorted(m.__all__)} for m in modules}


def members(kind: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that a class adds to its public bases."""
    if kind in _DECLARATIONS:
        return
    for name, member in vars(kind).items():
        is_member = isinstance(member, property | cached_property | classmethod) or inspect.isfunction(member)
        if is_member and not name.startswith("_") and not _overrides_a_hook(kind, name):
            yield name, getattr(kind, name)


def _overrides_a_hook(kind: type, name: str) -> bool:
    return kind is not carechain.Case and name.startswith("own_")


def _signature(function: Any) -> str:
    """With its types, which the docstrings do not repeat, and without their modules."""
    given = inspect.signature(function)
    shown = [p for p in given.parameters.values() if p.name != "self" and p.name[0] != "_"]
    text = re.sub(r"<(?:\w+ )?([\w.<>]+)[^<>]*>", r"\1", str(given.replace(parameters=shown)))
    text = re.sub(r"\b(?:[a-z_]\w*\.)+(?=[A-Za-z])", "", text)
    text = re.sub(r"ndarray\[tuple\[\w+, \.\.\.\], dtype\[\w+\]\]", "ndarray", text)
    return text.replace("~C", "Case")


def _markdown(docstring: str) -> str:
    """NumPy's sections become lists. Indented maths is already a code block."""
    text, *sections = re.split(r"(?m)^([A-Z][A-Za-z ]+)\n-{3,}\n", docstring)
    parts = [re.sub(r"(?m)^::\n", "", text).replace("::\n", ":\n").strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in ("Parameters", "Returns", "Yields", "Raises", "Attributes"):
            entries = re.findall(r"(?m)^(\S.*)((?:\n +.*)*)", body)
            body = "\n".join(f"- `{head}` {' '.join(words.split())}".rstrip() for head, words in entries)
        parts.append(f"{title}:\n\n{body.strip()}")
    joined = re.sub(r"\n{3,}", "\n\n", "\n\n".join(parts))
    return re.sub(r"(?m)^>>> .*(\n.+)*", lambda example: textwrap.indent(example[0], "    "), joined)


def _entry(name: str, thing: Any, level: str = "###") -> Iterator[str]:
    is_function = inspect.isroutine(thing) and not isinstance(thing, cached_property)
    yield f"{level} `{name}{_signature(thing) if is_function else ''}`"
    if callable(thing) or isinstance(thing, property | cached_property):
        yield _markdown(inspect.getdoc(thing) or "")
    if inspect.isclass(thing):
        for member, value in members(thing):
            yield from _entry(f"{name}.{member}", value, "####")


def reference() -> dict[str, str]:
    """Each page's text, by file name."""
    names, texts, rows = stable_names(), {}, []
    for page, modules in pages().items():
        parts = [f"# {page}", "Generated from the docstrings. See also [all the stable names](README.md)."]
        for module in modules:
            rows.append(f"| [`{module}`]({page}.md) | {', '.join(f'`{name}`' for name in names[module])} |\n")
            home = import_module(_MOVED.get(module, module))
            parts += [f"## {module}", _markdown(inspect.getdoc(home) or "")]
            for name, thing in names[module].items():
                if getattr(thing, "__qualname__", "").startswith("Study.") and inspect.ismethod(thing):
                    parts += [
                        f"### `{name}{_signature(thing)}`",
                        "As [in every study](carechain.md#study).",
                    ]
                else:
                    parts += _entry(name, thing)
        texts[f"{page}.md"] = "\n\n".join(part for part in parts if part) + "\n"
    return {"README.md": _INDEX + "".join(rows), **texts}
