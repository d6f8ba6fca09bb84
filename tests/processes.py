"""Helpers for tests that start the command or other processes."""

import io
import os
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest import mock

import nbformat
import psutil
import pytest

COMMAND = [sys.executable, "-m", "carechain"]


def carechain(*arguments, cwd, **environment):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        timeout=800,
        check=False,
    )


def in_process(*arguments):
    """The command's exit code, output and errors, without the second that a new process takes."""
    from carechain.cli import main

    with (
        mock.patch.object(sys, "argv", ["carechain", *map(str, arguments)]),
        mock.patch.dict(os.environ),
        mock.patch("signal.signal"),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(io.StringIO()) as errors,
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code, output.getvalue(), errors.getvalue()


def files(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def rendered(folder, show, source="show()", before=()):
    """The files of a report whose one cell calls `show`, after any Markdown cells, without a kernel."""
    from carechain import blood_routing
    from carechain.reporting.content import read_content
    from carechain.reporting.plan import Job
    from carechain.reporting.render import render

    cell = nbformat.v4.new_code_cell(source)

    places = {}

    def display(data, raw, metadata=None, display_id=None):
        places[display_id] = len(cell.outputs)
        cell.outputs.append(nbformat.v4.new_output("display_data", data, metadata=metadata or {}))

    def update(data, raw, metadata, display_id):
        cell.outputs[places[display_id]].update(data=data, metadata=metadata)

    with (
        mock.patch("carechain.notebook._outputs.display", display),
        mock.patch.multiple("carechain.notebook._paper", display=display, update_display=update, _shown={}),
    ):
        show()
    prose = [nbformat.v4.new_markdown_cell(text) for text in before]
    nbformat.write(nbformat.v4.new_notebook(cells=[*prose, cell]), path := folder / "report.ipynb")
    job = Job("blood-routing", path, blood_routing.generate(1, sites=2), {}, is_paper=True)
    return render(SimpleNamespace(job=job, notebook=path, seconds=0), read_content(path))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
