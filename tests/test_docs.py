"""The manual's examples run, its links lead somewhere, and what is generated is fresh."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer
from processes import carechain

from carechain import cli
from carechain.io import limits

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=[page.stem for page in chosen])


def commands(page, language):
    return [
        shlex.split(line, comments=True) for block in blocks(page, language) for line in block.splitlines()
    ]


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {})


@pages_with("console")
def test_command_examples_run(page, tmp_path):
    for program, *arguments in commands(page, "console"):
        if program == "cd":
            tmp_path /= arguments[0]
        else:
            done = carechain(*arguments, cwd=tmp_path)
            assert (program, done.returncode) == ("carechain", 0), done.stderr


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
