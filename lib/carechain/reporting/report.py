"""The report job: run the notebooks aside, then publish each report whole, or check it for drift."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from carechain.core.display.markup import count
from carechain.core.errors import InputError
from carechain.core.tables.ownership import claim, destination, write_files
from carechain.reporting.content import read_content
from carechain.reporting.drift import drift, has_comparable_data
from carechain.reporting.folder import check_report, write_report
from carechain.reporting.plan import Job
from carechain.reporting.render import render
from carechain.reporting.runner import Run, run_notebooks
from carechain.reporting.scorecard import is_scorecard, scorecard


def make_reports(
    jobs: Sequence[Job],
    out: Path,
    cores: int,
    environment: Mapping[str, str],
    *,
    check: bool,
    overwrite: bool = False,
) -> list[str]:
    """Returns each report's outcome: `failed`, `unsaved`, `drifted`, `unchanged`, or the status of its plan.

    One that shows no plan is `done`.
    """
    if not check:
        _check_scorecard(out, overwrite)
        for job in jobs:
            check_report(destination(out / job.study), overwrite=overwrite)
    with (
        TemporaryDirectory(prefix="carechain-", ignore_cleanup_errors=True) as scratch,
        closing(run_notebooks(jobs, Path(scratch), cores, environment)) as runs,
    ):
        finish = partial(_check, out=out) if check else partial(_publish, out=out, overwrite=overwrite)
        return [_failed(run) if run.failure else finish(run) for run in runs]


def _check_scorecard(out: Path, overwrite: bool) -> None:
    page = out / "README.md"
    claim([page], [page] if is_scorecard(page) else [], "scorecard", overwrite=overwrite)


def _failed(run: Run) -> str:
    print(f"{run.job.study}: {run.job.notebook} failed at {run.failure}", file=sys.stderr, flush=True)
    return "failed"


def _check(run: Run, out: Path) -> str:
    fresh = write_report(render(run, read_content(run.notebook)), run.folder / "rendered")
    changes = drift(out / run.job.study, fresh)
    verdict = f"drifted in {count(len(changes), 'way')}" if changes else "no drift"
    if not changes and not has_comparable_data(out / run.job.study):
        verdict += (
            " in objectives or claims. The report on file is of version 0.1, whose data cannot be compared"
        )
    print("\n  ".join([f"{run.job.study}: {verdict}", *changes]), flush=True)
    return "drifted" if changes else "unchanged"


def _publish(run: Run, out: Path, overwrite: bool) -> str:
    study, content = run.job.study, read_content(run.notebook)
    files, outcome = render(run, content), content.main_result.get("status", "done")
    try:
        folder = write_report(files, destination(out / study), overwrite=overwrite)
        _check_scorecard(out, overwrite)
        write_files({out / "README.md": scorecard(out).encode()})
    except InputError as error:
        print(f"carechain: {error}", file=sys.stderr, flush=True)
        folder, outcome = write_report(files, Path(mkdtemp(prefix=f"carechain-{study}-"))), "unsaved"
    print(f"{study}: {outcome}, {run.seconds:.0f} s, {folder / 'report.html'}", flush=True)
    return outcome
