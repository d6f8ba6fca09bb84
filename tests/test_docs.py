"""The manual's examples run, its links lead somewhere, and what is generated is fresh."""

import ast
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer
from api_reference import stable_names
from processes import in_process
from tiers import mostly_slow

from carechain import cli
from carechain.io import limits

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    quick = [page for page in chosen if page.parent.name != "studies"]  # those solve the papers' cases
    return pytest.mark.parametrize("page", mostly_slow(chosen, quick), ids=lambda page: page.stem)


def commands(page, language):
    return [
        shlex.split(line, comments=True) for block in blocks(page, language) for line in block.splitlines()
    ]


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CARECHAIN_JOBS", "1")
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {})


@pytest.mark.parametrize("name", ["adding-a-study", "adding-a-rule"])
def test_a_new_study_or_rule_needs_stable_names_only(name):
    nodes = list(ast.walk(ast.parse("\n".join(blocks(ROOT / "docs" / f"{name}.md", "python")))))
    ours = [
        node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("carechain")
    ]
    imported = {f"{node.module}.{alias.name}" for node in ours for alias in node.names}
    stable = {f"{module}.{name}" for module, names in stable_names().items() for name in names}
    assert imported and imported <= stable | set(stable_names())
    assert not [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr.startswith("_")]


@pages_with("console")
def test_command_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CARECHAIN_JOBS", "1")
    for program, *arguments in commands(page, "console"):
        if program == "cd":
            monkeypatch.chdir(arguments[0])
        else:
            code, _, errors = in_process(*arguments)
            assert (program, code) == ("carechain", 0), errors


@pages_with("sh")
def test_examples_that_need_a_server_or_minutes_are_at_least_well_formed(page):
    group, makefile = typer.main.get_command(cli.app), (ROOT / "Makefile").read_text(encoding="utf-8")
    for program, *arguments in commands(page, "sh"):
        if program == "carechain":
            assert group.commands[arguments[0]].make_context(arguments[0], arguments[1:])
        elif program == "make":
            assert f"\n{arguments[0]}:" in makefile


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted((ROOT / "reports").rglob("*.md"))], ids=lambda page: page.stem
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    assert not [link for link in re.findall(r"\]\(([^)#:]+)[)#]", prose) if not (page.parent / link).exists()]


def test_generated_files_are_fresh():
    generated = runpy.run_path(str(ROOT / "scripts" / "generate.py"))["generated"]()
    stale = [path.name for path, content in generated.items() if path.read_text(encoding="utf-8") != content]
    assert not stale, "run make generated"


def test_the_stated_limits_are_the_real_ones():
    page = (ROOT / "docs" / "own-data.md").read_text(encoding="utf-8")
    for stated in (
        f"| {limits.FILE_BYTES // 2**20} MB",
        f"| {limits.UNPACKED_BYTES // 2**20} MB",
        f"| {limits.TABLE_CELLS:,} cells",
        f"| {limits.MODEL_VARIABLES:,} variables",
        f"| {limits.SWEEP_POINTS:,} points",
    ):
        assert stated in page
